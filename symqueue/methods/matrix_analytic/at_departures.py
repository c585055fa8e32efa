"""The number of customers, by state: just after departures, and from that in time.

An empty queue has the probability c, and then the law g of the state. Departures come at the rates c x(z):

    z x(z) = [x(z) + g D(z)] Y(z).

In time, m(z) D(z) = c (z - 1) x(z). At z = 1, derivative k of either equation fixes that of its row up to a
multiple of a stationary law, and derivative k + 1, summed over the states, fixes that multiple.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from math import comb, factorial
from typing import Any

import sympy as sp
from sympy import ImmutableMatrix as Matrix
from sympy.functions.combinatorial.numbers import stirling

from symqueue.basics import limits
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Premise, Use, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine import theorems
from symqueue.methods.engine.by_matrices import balanced_row, entry_names, named_value
from symqueue.methods.engine.citing import arranged, asserted
from symqueue.methods.engine.equations import times_in_words
from symqueue.methods.engine.moments import by_order
from symqueue.methods.engine.shapes import identity, named, ones, row, transforms
from symqueue.methods.engine.stationary import solvers_of
from symqueue.methods.matrix_analytic.offspring import Offspring
from symqueue.printing.lines import Statement
from symqueue.solvers.skip_free import require_few_states

ZERO, ONE = sp.S.Zero, sp.S.One


class EmbeddedChain:
    def __init__(self, offspring: Offspring) -> None:
        self.offspring, self.book, self.size, self.z = offspring, offspring.book, offspring.size, offspring.z
        self.found: dict[tuple[str, int], Any] = {}

    def unknown(self, letter: str, z: sp.Expr, order: int = 0) -> sp.Expr:
        return transforms(self.book.name.free_name(letter), 1, self.size, z, orders=[order])

    @cached_property
    def passage(self) -> Matrix:
        """The matrix G of the states in which the number of customers first falls by one."""
        require_few_states(self.size, limits.DEPARTURE_STATES)
        return self.offspring.passage if self.size > 1 else Matrix([[1]])

    @cached_property
    def when_empty(self) -> Vector:
        """The law g of the state while the queue is empty."""
        if self.size == 1:
            return (ONE,)
        passage, offspring, column = named("G", self.passage), self.offspring, ones(self.size)
        moves = sp.Add(*(offspring.batch(k) * passage**k for k in range(len(offspring.batches))))

        def reasoning(equations: Sequence[Statement]) -> Fact:
            names = entry_names(self.book, "g", self.size)
            reason = (
                "Each customer of a batch that ends an idle time takes one passage ",
                *solvers_of(self.book, self.passage[0]),
                " to clear, which surely ends. So the state of an empty queue has a law with",
            )  # fmt: skip
            return fact(reason, [Statement(passage * column, column), *equations], rule=MODEL, unknowns=names)

        return balanced_row(
            self.book, "g", self.size, Statement(moves, ZERO), Statement(column, ONE), reasoning
        )

    @cached_property
    def at_departures(self) -> Fact:
        offspring, z = self.offspring, self.offspring.z
        x, by_state = self.unknown("x", z), ", by state" if self.size > 1 else ""
        reason = (
            "Let ", x, f" generate the number that a departure leaves{by_state}, per unit of idle time."
            " The next service starts then, or when a batch ends an idle time. One customer leaves, and those"
            " of ", offspring.meaning, " arrive:",
        )  # fmt: skip
        entering = row("g", self.when_empty) * offspring.shown_rates(z)
        return fact(reason, [Statement(z * x, (x + entering) * offspring.unknown(z))], rule=MODEL)

    @cached_property
    def over_time(self) -> Fact:
        offspring, z, idle = self.offspring, self.offspring.z, self.book.name("c")
        m = self.unknown("m", z)
        reason = (
            "Let ", m, " generate the number of customers at a random time, and let the queue be empty"
            " with the probability ", idle, ". What the arrivals add, the departures of ", self.at_departures,
            " take away:",
        )  # fmt: skip
        equations = (
            Statement(m * offspring.shown_rates(z), idle * (z - 1) * self.unknown("x", z)),
            Statement(self.unknown("m", ONE), row("pi", offspring.stationary)),
        )
        found = fact(reason, equations, rule=theorems.RATE_CONSERVATION, unknowns=[idle])
        return replace(found, after=solvers_of(self.book, offspring.stationary[0]))

    def _row(self, letter: str, order: int) -> sp.Expr:
        """Derivative `order` at 1 of x or m, by name."""
        if (letter, order) == ("m", 0):
            return row("pi", self.offspring.stationary)
        return row(f"{letter}_{order}", entry_names(self.book, f"{letter}_{order}", self.size))

    def _naming(self, letter: str, order: int) -> Fact:
        source = self.at_departures if letter == "x" else self.over_time
        equation = Statement(self._row(letter, order), self.unknown(letter, ONE, order))
        names = entry_names(self.book, f"{letter}_{order}", self.size)
        return fact(("For short, in ", source, " write"), [equation], rule=NOTATION, unknowns=names)

    def _differentiated(self, letter: str, order: int, equations: Sequence[Statement]) -> Fact:
        """Derivatives `order` and one more of an equation. With one state the first says nothing."""
        offspring, source = self.offspring, self.at_departures if letter == "x" else self.over_time
        z, orders = offspring.z, (order, order + 1) if self.size > 1 else (order + 1,)
        uses: list[Use | Fact] = [source.at({z: 1}, [z] * k) for k in orders]
        uses += [self._naming("x", k) for k in range(order + 1)]
        if letter == "x":
            uses += [offspring.coefficient_facts(k)[0] for k in range(order + 2)]
        else:
            uses += [source.at({z: 1}), *(self._naming("m", k) for k in range(1, order + 1))]
        summed = f"differentiating it {times_in_words(order + 1)} there"
        first = ("Differentiating ", source, f" {times_in_words(order)}") if order else ("Taking ", source)
        reason = (*first, " at ", Statement(z, ONE), f", and {summed} and adding over the states,")
        if self.size == 1:
            reason = ("Differentiating ", source, f" {times_in_words(order + 1)} at ", Statement(z, ONE), ",")
        solved = [self._left(k)[0] for k in range(order + (letter == "m"))]
        if letter == "x":
            solved += [offspring.coefficient(k)[0] for k in range(order + 2)]
        earlier = solvers_of(self.book, *solved, *([self.idle] if letter == "m" else []))
        return replace(fact(reason, equations, *uses), after=earlier)

    def _solved(self, letter: str, order: int, kernel: Any, source: Any) -> Vector:
        """Derivative k of `row · kernel = source`, from those of the kernel and the source."""

        def known(k: int, first: int) -> sp.Expr:
            earlier = (comb(k, j) * self._row(letter, k - j) * kernel(j) for j in range(first, k + 1))
            return source(k) - sp.Add(*earlier)

        column = ones(self.size)
        balance = Statement(kernel(0), known(order, 1))
        total = Statement(kernel(1) * column, known(order + 1, 2) * column / (order + 1))
        reasoning = partial(self._differentiated, letter, order)
        return balanced_row(self.book, f"{letter}_{order}", self.size, balance, total, reasoning)

    @by_order
    def _left(self, order: int) -> Vector:
        offspring = self.offspring
        _ = self._left(order - 1) if order else self.when_empty

        def during(k: int) -> sp.Expr:
            return factorial(k) * named(f"Y_{k}", offspring.coefficient(k))

        def source(k: int) -> sp.Expr:
            terms = (comb(k, j) * offspring.shown_slope(j) * during(k - j) for j in range(k + 1))
            return -row("g", self.when_empty) * sp.Add(*terms)

        return self._solved("x", order, lambda k: during(k) - (identity(self.size) if k < 2 else 0), source)

    @cached_property
    def idle(self) -> sp.Symbol:
        """The probability c of an empty queue."""
        offspring, z = self.offspring, self.offspring.z
        _ = self._left(0), offspring.throughput
        name, total = self.book.name("c"), self._row("x", 0) * ones(self.size)
        if self.size > 1:
            total = named_value(self.book, "X_0", total, "For short, write")
        self.book.define("c", offspring.throughput / total)

        @cache
        def explain() -> Fact:
            source, named_sums = self.over_time, solvers_of(self.book, offspring.throughput, total)
            uses: list[Fact | Use] = [source.at({z: 1}, [z]), source.at({z: 1}), self._naming("x", 0)]
            reason = ("Differentiating ", source, " at 1 shows that all who arrive leave:")
            return fact(reason, self.book.stated(name), *uses, *named_sums, solves=[name])

        self.book.solved_by(explain, name)
        return name

    @by_order
    def _present(self, order: int) -> Vector:
        _ = self.idle, self._left(order), self._present(order - 1) if order > 1 else ()
        return self._solved(
            "m", order, self.offspring.shown_slope, lambda k: k * self.idle * self._row("x", k - 1)
        )

    def _short(self, value: sp.Expr) -> sp.Expr:
        return self.book.shortened(value) if self.size == 1 else value

    def _found(self, name: str, value: sp.Expr, reason: str, rule: Premise = NOTATION) -> Result:
        """A quantity that `reason` gives in terms of earlier ones, in the parameters if that is short."""
        symbol = named_value(self.book, name, value, reason, rule)
        return Result(self._short(symbol), self.book.solvers[symbol])

    @cached_property
    def empty(self) -> Vector:
        names = self.book.name.several("p", self.size)
        self.book.add(*(explicit(p, self.idle * g) for p, g in zip(names, self.when_empty, strict=True)))

        def reason() -> Words:
            return "By ", *solvers_of(self.book, self.idle), ", an empty queue has the probabilities"

        product = asserted(NOTATION, reason, row("p", names), self.idle * row("g", self.when_empty))
        self.book.solved_by(cache(lambda: replace(product.steps(), unknowns=names, solves=names)), *names)
        return names

    def empty_row(self) -> Result:
        found = Result(Matrix([self.empty]), self.book.solvers[self.empty[0]])
        steps = arranged(found, self.unknown("m", ZERO), found.expression).steps
        return Result(found.expression.applyfunc(self._short), steps)

    @by_order
    def moment(self, order: int) -> Result:
        """E[N^order]."""
        self._present(order)
        value = sp.Add(*(stirling(order, k) * self._row("m", k) for k in range(1, order + 1)))
        if order == 1:
            return self._found("L", value * ones(self.size), "So the mean number of customers is")
        reason = f"Stirling's numbers turn the factorial moments into moment {order} of the number:"
        return self._found(f"L_{order}", value * ones(self.size), reason)

    def utilization(self) -> Result:
        return self._found("U", 1 - self.idle, "The server is busy unless the queue is empty:")

    def _mean(self, is_waiting: bool) -> sp.Expr:
        """The mean number who wait, or who are present."""
        self.moment(1)
        return self.book.name("L") - (1 - self.idle if is_waiting else 0)

    def queue_length(self) -> Result:
        return self._found(
            "L_q", self._mean(True), "All customers wait, but for one while the queue is not empty:"
        )

    def mean_time(self, letter: str) -> Result:
        """The mean wait W, or the mean sojourn time T."""
        reason = "By Little's law the mean sojourn time is"
        if letter == "W":
            reason = "All wait but one, while the queue is not empty. So by Little's law the mean wait is"
        return self._found(
            letter, self._mean(letter == "W") / self.offspring.throughput, reason, theorems.LITTLE
        )
