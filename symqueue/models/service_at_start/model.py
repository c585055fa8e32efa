"""The queue at departures and in time, its busy period, and its branching process.

With A(z) for the arrivals during a service and V for the state at the end of an idle time, the law at
departures has x(z) [z I - A(z)] = x_0 [z V - I] A(z). In time, y(z) [Q - Λ + z Λ] = λ (z - 1) x(z).
Prabhu and Zhu, "Markov-modulated queueing systems", section 3.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix
from sympy.functions.combinatorial.numbers import stirling

from symqueue.core import limits
from symqueue.core.conditions import Comparison, Condition, is_a_count, not_negative, stable
from symqueue.core.definitions import Definition
from symqueue.core.derivation import Step
from symqueue.core.errors import SingularError
from symqueue.core.formula import Formula
from symqueue.core.printing.lines import Verbatim
from symqueue.core.reading.entries import read_count
from symqueue.core.trees import Vector, dot, rows_of
from symqueue.core.workbook import Result
from symqueue.models.base import Entry, measure, read_state
from symqueue.models.mmpp_input import MMPPInput
from symqueue.models.service_at_start.services import ServiceMatrix, Services
from symqueue.solvers.linear import LinearSystem
from symqueue.solvers.matrices import flat, named_rows

_DEPARTURES = Verbatim("x(z) [z I - A(z)] = x(0) [z V - I] A(z)", "x(z) [z I - A(z)] = x(0) [z V - I] A(z)")
_IN_TIME = Verbatim(
    "y(z) [Q + (z - 1) Λ] = λ̄ (z - 1) x(z)", r"y(z) [Q + (z - 1) \Lambda] = \bar{\lambda} (z - 1) x(z)"
)


def _at_most_one(value: sp.Expr, name: str) -> tuple[Condition, ...]:
    return not_negative(value, name), Comparison(
        value, "<=", sp.S.One, f"{name} is {{}}, but it must be at most 1"
    )


@dataclass(frozen=True, init=False, repr=False)
class ServiceAtStart(MMPPInput):
    """What `MMPP_G_1` returns for ``service_chosen_at="start"``."""

    @property
    def _size(self) -> int:
        return len(self.generator)

    @cached_property
    def _services(self) -> Services:
        s, arriving = self._book.dummy("s"), sp.diag(*self.arrival_rates)
        moments = tuple(tuple(law._moment(k) for law in self.service) for k in (1, 2))
        return Services(
            rows_of(Matrix(self.generator) - arriving),
            rows_of(arriving),
            s,
            tuple(law._transform(s) for law in self.service),
            moments,
        )

    def _matrix(self, stem: str, query: str, *arguments: sp.Expr | int) -> tuple[Matrix, Definition]:
        names = named_rows(self._book.name, stem, self._size)
        return Matrix(names), ServiceMatrix(flat(names), self._services, query, tuple(map(sp.S, arguments)))

    def _kept(self, stem: str, query: str, argument: int) -> Matrix:
        matrix, definition = self._matrix(stem, query, argument)
        self._book.add(definition)
        return matrix

    def _row(
        self, stem: str, moves: Matrix, right: Sequence[sp.Expr], weights: Sequence[sp.Expr], total: sp.Expr
    ) -> Matrix:
        """The row x with x · moves = right and x · weights = total. The columns of `moves` sum to 0."""
        names = self._book.name.several(stem, self._size)
        self._book.add(
            LinearSystem(names, (tuple(weights), *rows_of(moves.T)[1:]), (total, *list(right)[1:]))
        )
        return Matrix([names])

    def _law(self, stem: str, moves: Matrix) -> Matrix:
        return self._row(stem, moves, [sp.S.Zero] * self._size, [sp.S.One] * self._size, sp.S.One)

    @cached_property
    def _stationary(self) -> Matrix:
        return self._law("pi", Matrix(self.generator))

    @cached_property
    def _throughput(self) -> sp.Symbol:
        return self._book.define("lambda_bar", dot(list(self._stationary), self.arrival_rates))

    @cached_property
    def _after_service(self) -> Matrix:
        return self._kept("A", "derivative", 0)

    @cached_property
    def _load(self) -> sp.Symbol:
        means = self._services.moments[0]
        starts = (
            means[0]
            if len(set(means)) == 1
            else dot(list(self._law("alpha", self._after_service - sp.eye(self._size))), means)
        )
        return self._book.define("rho", self._throughput * starts)

    @property
    def _steady(self) -> tuple[Condition, ...]:
        arrives = Comparison(
            self._throughput, ">", sp.S.Zero, "every arrival rate is 0, so no service ever starts"
        )
        return arrives, stable(self._load)

    @cached_property
    def _idle_times(self) -> Matrix:
        """The mean time spent in each state while idle, by the state in which the idle time starts."""
        names, leaving = (
            named_rows(self._book.name, "N", self._size),
            rows_of(-Matrix(self._services.quiet).T),
        )
        self._book.add(
            *(
                LinearSystem(row, leaving, unit)
                for row, unit in zip(names, rows_of(sp.eye(self._size)), strict=True)
            )
        )
        return Matrix(names)

    @cached_property
    def _departures(self) -> tuple[Matrix, Matrix, sp.Expr]:
        """x_0, x(1) and the mean number that a departure leaves behind."""
        unit, ones = sp.eye(self._size), sp.ones(self._size, 1)
        a, slope, curve = (
            self._after_service,
            self._kept("B", "derivative", 1),
            self._kept("C", "derivative", 2),
        )
        v = self._idle_times * sp.diag(*self.arrival_rates)
        shape = self._law("kappa", v * self._kept("G", "passage", 1) - unit)
        drift = ones - slope * ones
        unscaled = self._row(
            "u", unit - a, shape * (v - unit) * a, drift, (shape * (ones + (v - unit) * slope * ones))[0]
        )
        scale = self._book.define("c", 1 / sp.Add(*unscaled))
        empty, whole = shape * scale, unscaled * scale
        first = empty * (v * a + (v - unit) * slope) - whole * (unit - slope)
        second = (empty * (2 * v * slope + (v - unit) * curve) * ones + whole * curve * ones)[0] / 2
        return empty, whole, sp.Add(*self._row("m", unit - a, first, drift, second))

    @cached_property
    def _empty(self) -> Vector:
        row = self._departures[0] * self._idle_times * self._throughput
        return tuple(self._book.define(f"p_{i}", sp.factor_terms(p)) for i, p in enumerate(row))

    @cached_property
    def _number(self) -> sp.Symbol:
        _, whole, left_behind = self._departures
        right = whole * self._throughput - self._stationary * sp.diag(*self.arrival_rates)
        row = self._row(
            "n", Matrix(self.generator), right, self.arrival_rates, self._throughput * left_behind
        )
        return self._book.define("L", sp.Add(*row))

    @cached_property
    def _busy(self) -> sp.Symbol:
        return self._book.define("U", 1 - sp.Add(*self._empty))

    def _load_steps(self) -> Iterator[Step]:
        reason = (
            "In a queue that never empties, the states at the starts of services form a chain with the matrix"
            " A. Under its stationary law, multiply the mean service time by the arrival rate."
        )
        yield Step((reason,), self._book.stated(self._throughput, self._load))

    def _steps(self) -> Iterator[Step]:
        yield from self._load_steps()
        yield Step(
            (
                (
                    "At departures the queue is a chain of M/G/1 type. With V for the state at the end of an"
                    " idle time, its generating function solves "
                ),
                _DEPARTURES,
                ".",
            ),
            premise=True,
        )
        reason = (
            "The chain seen at empty departures has the matrix V G, which gives their law up to a factor. The"
            " derivatives at 1 give that factor, and the mean."
        )
        yield Step((reason,), self._book.stated(*self._empty))
        yield Step(
            ("Balancing arrivals with departures gives the law in time: ", _IN_TIME, "."), premise=True
        )

    def _in_steady_state(
        self, label: str, value: sp.Basic, *definitions: Definition, conditions: tuple[Condition, ...] = ()
    ) -> Formula:
        return self._formula(label, Result(value, self._steps, definitions, conditions), *self._steady)

    def _of_a_busy_period(
        self, label: str, value: sp.Basic, definitions: Sequence[Definition], *conditions: Condition
    ) -> Formula:
        reason = (
            "The arrivals during one customer's service are its offspring, and each of them starts a busy"
            " period of its own."
        )
        return self._formula(
            label, Result(value, lambda: [Step((reason,), premise=True)], tuple(definitions), conditions)
        )

    def _from_start(self, matrix: Matrix, state: object) -> tuple[sp.Expr, tuple[Condition, ...]]:
        """The sum of a row: that of `state`, or the mix of rows with which busy periods start in steady
        state.
        """
        sums, index = [sp.Add(*row) for row in rows_of(matrix)], read_state(state, self._size)
        if index is not None or self._size == 1:
            return sums[index or 0], ()
        starts = [p * rate for p, rate in zip(self._empty, self.arrival_rates, strict=True)]
        return dot(starts, sums) / sp.Add(*starts), self._steady

    def _write_usual_quantities(self) -> None:
        _ = self._load, self._number, self._busy

    def _conditions_of(self, name: sp.Symbol) -> tuple[Condition, ...]:
        is_free = name in (self._load, self._throughput, *self._stationary, *self._after_service)
        return (*self.__dict__["_conditions"], *(() if is_free else self._steady))

    @measure
    def load(self) -> Formula:
        """The arrival rate times the mean service time in a queue that never empties."""
        return self._formula("rho", Result(self._load, self._load_steps))

    @measure
    def stability_condition(self) -> Formula:
        """The inequality under which there is a steady state."""
        return self._formula("C", Result(self._load < 1, self._load_steps))

    @measure
    def utilization(self) -> Formula:
        """The long-run fraction of time that the server is busy. It differs from the load."""
        return self._in_steady_state("U", self._busy)

    @measure
    def empty_probabilities(self) -> Formula:
        """P(no customer, state i), as a row."""
        return self._in_steady_state("p", Matrix([self._empty]))

    @measure
    def mean_number(self) -> Formula:
        """The mean number of customers in the system."""
        return self._in_steady_state("L", self._number)

    @measure
    def mean_queue_length(self) -> Formula:
        """The mean number of customers waiting."""
        return self._in_steady_state("L_q", self._number - self._busy)

    @measure
    def mean_wait(self) -> Formula:
        """The mean time before service."""
        return self._in_steady_state("W", (self._number - self._busy) / self._throughput)

    @measure
    def mean_sojourn(self) -> Formula:
        """The mean time in the system."""
        return self._in_steady_state("T", self._number / self._throughput)

    def _level(self, n: sp.Expr, weights: Sequence[sp.Expr]) -> Formula:
        names = self._book.name.several("P", self._size)
        row = ServiceMatrix(names, self._services, "level", (n, self._throughput, *self._departures[0]))
        return self._in_steady_state(
            "P", dot(names, list(weights)), row, conditions=is_a_count(n, 10 * limits.CUSTOMERS_COUNTED)
        )

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers)."""
        return self._level(n, [sp.S.One] * self._size)

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an arrival finds n customers)."""
        return self._level(n, [rate / self._throughput for rate in self.arrival_rates])

    @measure
    def generation_transform(self, k: int, z: Entry = None, w: Entry = 1, ancestors: int = 1) -> Formula:
        """E[w^(X_0 + ... + X_(k-1)) z^(X_k); last state | first state], for the generations X of a busy
        period.
        """
        number, start = read_count(k, "the generation", 0, 20), read_count(ancestors, "ancestors", 1, 1000)
        matrix, definition = self._matrix("F", "generation", z, w, number, start)
        value = matrix if number else Matrix(sp.eye(self._size) * z**start)
        return self._of_a_busy_period("F", value, [definition], *_at_most_one(z, "z"), *_at_most_one(w, "w"))

    @measure
    def number_served_transform(self, w: Entry = None) -> Formula:
        """E[w^(the number served in a busy period); last state | first state]. Any load will do."""
        matrix, definition = self._matrix("xi", "passage", w)
        return self._of_a_busy_period("xi", matrix, [definition], *_at_most_one(w, "w"))

    @measure
    def number_served_probability(self, n: Entry = None, state: int | None = None) -> Formula:
        """P(a busy period serves n customers). It starts in `state`, or as in steady state."""
        matrix, definition = self._matrix("S", "served", n)
        value, conditions = self._from_start(matrix, state)
        return self._of_a_busy_period(
            "P", value, [definition], *conditions, *is_a_count(n, limits.CUSTOMERS_COUNTED)
        )

    @measure
    def number_served_moment(self, k: int, state: int | None = None) -> Formula:
        """The k-th moment of the number served in a busy period."""
        order = read_count(k, "the order of a moment", 1, 10)
        parts = [self._matrix(f"S_{j}", "served_moment", j) for j in range(1, order + 1)]
        total = sum(
            (matrix * stirling(order, j) for j, (matrix, _) in enumerate(parts, 1)), Matrix.zeros(self._size)
        )
        return self._of_a_busy_period(
            f"S_{order}", self._from_start(total, state)[0], [d for _, d in parts], *self._steady
        )

    @measure
    def extinction_probabilities(self) -> Formula:
        """P(a busy period ends), by the state in which it starts.

        They are below 1 only for a load above 1.
        """
        load = self.load().expr
        if load.is_number and load <= 1:
            return self._of_a_busy_period("zeta", Matrix([[1] * self._size]), [])
        sums = [sp.Add(*row) for row in rows_of(self._kept("G", "passage", 1))]
        critical = Comparison(
            self._load, "!=", sp.S.One, "at load 1 a busy period ends with probability 1", SingularError
        )
        return self._of_a_busy_period("zeta", Matrix([sums]), [], critical)
