"""The measures of any queue that has a `Description`, and the public way to give one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.core import limits
from symqueue.core.conditions import (
    Comparison,
    Condition,
    is_a_count,
    not_negative,
    positive,
    unless_zero,
)
from symqueue.core.derivation import Step
from symqueue.core.errors import InputError, located
from symqueue.core.formula import Formula
from symqueue.core.printing.lines import Statement
from symqueue.core.printing.sections import Section
from symqueue.core.reading.entries import read_count, read_entry
from symqueue.core.reading.lists import as_vector, per_state
from symqueue.core.sums import dot
from symqueue.core.trees import Vector
from symqueue.core.workbook import Result
from symqueue.models.base import Entry, measure, read_state
from symqueue.models.levels import distribution
from symqueue.models.levels.description import (
    LEVEL,
    Description,
    Transition,
    in_the_level,
    least_boundary,
    read_transitions,
)
from symqueue.models.levels.solution import Solution
from symqueue.models.queue import Queue


class LevelModel(Queue):
    """The level is the number of customers, and every move up is an arrival."""

    def _describe(self) -> Description:
        raise NotImplementedError

    @cached_property
    def _description(self) -> Description:
        return self._describe()

    @cached_property
    def _solved(self) -> Solution:
        return Solution(self._book, self._description)

    @cached_property
    def _shape(self) -> tuple[Condition, ...]:
        """A rate that becomes 0 may change which states are reached, so the queue is then derived again."""
        description = self._description
        states = (*description.lower_states, *((description.boundary, i) for i in description.upper_phases))
        rates = dict.fromkeys(
            rate.as_coeff_Mul()[1] for state in states for _, rate in description.moves(state)
        )
        return tuple(unless_zero(rate, "a rate is 0") for rate in rates if not rate.is_number)

    @property
    def _load(self) -> sp.Symbol:
        return self._solved.load

    def _load_steps(self) -> Iterator[Step]:
        return self._solved.load_steps()

    @property
    def _always_defined(self) -> Vector:
        return self._solved.stationary if self._solved.phases else ()

    def _busy(self) -> Result:
        _ = self._load  # its name comes first in the workbook
        value = self._book.shortened(self._in_service() / self._description.servers)
        return Result(value, self._solved.boundary_steps)

    def _named(self, name: str, value: sp.Expr, reason: str, order: int = 0) -> Result:
        short = self._book.shortened(value)
        symbol = self._book.define(name, short)
        equations = dict.fromkeys((Statement(symbol, value), Statement(symbol, short)))
        return Result(symbol, lambda: (*self._solved.moment_steps(order), Step((reason,), tuple(equations))))

    def _number(self, order: int = 1) -> Result:
        return self._named(
            "L" if order == 1 else f"L_{order}", self._solved.moment(order), "Sum over the levels.", order
        )

    def _in_service(self) -> sp.Expr:
        return self._solved.average(self._description.in_service)

    def _waiting(self) -> Result:
        value = self._number().expression - self._in_service()
        return self._named("L_q", value, "Take away the customers who are being served.", 1)

    @cached_property
    def _throughput(self) -> sp.Expr:
        value = self._solved.average(lambda state: self._description.rate_of(state, 1))
        return value if value.is_Atom else self._book.define("lambda_bar", value)

    @property
    def _has_customers(self) -> Condition:
        return Comparison(
            self._throughput, ">", sp.S.Zero, "no customer ever arrives, so there is no time to measure"
        )

    def _time(self, name: str, count: Result) -> Result:
        value = self._book.shortened(count.expression / self._throughput)
        return replace(
            self._book.after(count, name, value, "Apply Little's law."), conditions=(self._has_customers,)
        )

    def _write_usual_quantities(self) -> None:
        self._time("W", self._waiting())
        self._time("T", self._number())

    @measure
    def empty_probabilities(self) -> Formula:
        """P(no customer, phase i), as a row."""
        return self._formula("p", distribution.level_row(self._solved, sp.S.Zero), *self._steady)

    @measure
    def state_probabilities(self, n: Entry = None) -> Formula:
        """P(n customers, phase i), as a row."""
        return self._formula("X", self._row(n), *self._steady, *is_a_count(n))

    def _row(self, n: sp.Expr) -> Result:
        return distribution.level_row(self._solved, n)

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers)."""
        row = self._row(n)
        return self._formula(
            "P", replace(row, expression=sp.Add(*row.expression)), *self._steady, *is_a_count(n)
        )

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an arrival finds n customers)."""
        row, description = self._row(n), self._description
        level = int(n) if n.is_Integer and n >= 0 else description.boundary
        rates = [description.rate_of((level, i), 1) for i in range(len(description.phases))]
        seen = replace(row, expression=dot(list(row.expression), rates) / self._throughput)
        return self._formula("P", seen, *self._steady, self._has_customers, *is_a_count(n))

    @measure
    def generating_function(self, z: Entry = None, state: int | None = None) -> Formula:
        """E[z^N], for the number of customers N; with `state`, E[z^N; that phase]."""
        phase = read_state(state, len(self._description.phases))
        return self._formula("G", distribution.generating_function(self._solved, z, phase), *self._steady)

    @measure
    def number_moment(self, k: int) -> Formula:
        """E[N^k]."""
        order = read_count(k, "the order of a moment", 1, limits.MOMENT_ORDER)
        return self._formula(f"L_{order}", self._number(order), *self._steady)

    @measure
    def mean_wait(self) -> Formula:
        """The mean time that a customer spends not being served, interruptions included."""
        return self._formula("W", self._time("W", self._waiting()), *self._steady)

    @measure
    def mean_sojourn(self) -> Formula:
        """The mean time that a customer spends in the system."""
        return self._formula("T", self._time("T", self._number()), *self._steady)


@dataclass(frozen=True, init=False, repr=False)
class LevelQueue(LevelModel):
    """Your own queue: its phases, and its transitions (from, to, step, rate[, when]).

    `step` is the change in the number of customers, n. "*" is every phase as a source, and the same phase
    as a target. A rate may hold n; from the level `boundary` on, n counts as that level.

    >>> moves = [("*", "*", 1, "lambda"), ("on", "on", -1, "mu")]
    >>> LevelQueue(["on"], moves).mean_number().expand().expr
    lambda/(-lambda + mu)
    """

    _kind = "levels"
    phases: tuple[str, ...]
    transitions: tuple[Transition, ...]
    boundary: int
    serving: Vector | None
    servers: sp.Expr

    def __init__(
        self,
        phases: object,
        transitions: object,
        boundary: object = None,
        serving: object = None,
        servers: object = 1,
    ) -> None:
        with located("phases"):
            names = tuple(str(name).strip() for name in as_vector(phases))
            if not names or len(set(names)) < len(names) or "*" in names:
                raise InputError("give at least one name, no name twice, and none that is *")
        moves = read_transitions(transitions, names)
        listed = per_state(serving, "serving", len(names), "phases", or_one=True)
        with located("serving"):
            busy = None if serving is None else tuple(map(in_the_level, listed))
        least = least_boundary(moves)
        if boundary is None and any(e.has(LEVEL) for e in (*(t.rate for t in moves), *(busy or ()))):
            raise InputError(
                "boundary: an entry depends on the level n, so say from which level on it stays the same"
            )
        top = least if boundary is None else read_count(boundary, "boundary", least, limits.BOUNDARY_STATES)
        limits.at_most(top * len(names), limits.BOUNDARY_STATES, "the number of states below the boundary")
        count = read_entry(servers, "servers")
        self._store(phases=names, transitions=moves, boundary=top, serving=busy, servers=count)
        _ = self._description.reached

    def _input_conditions(self) -> list[Condition]:
        rates = {t.rate_at(n): (t, n) for t in self.transitions for n in range(self.boundary, -1, -1)}
        place = "transitions: the rate from '{}' to '{}' at level {}"
        return [
            positive(self.servers, "servers"),
            *(
                not_negative(rate, place.format(self.phases[t.source], self.phases[t.target], n))
                for rate, (t, n) in rates.items()
            ),
        ]

    def _describe(self) -> Description:
        return Description(self.phases, self.transitions, self.boundary, self.serving, self.servers)

    def _sections(self, brief: bool = False) -> list[Section]:
        heading = (
            f"A queue with the phases {', '.join(self.phases)}, whose levels are alike from"
            f" {self.boundary} on"
        )
        return [Section((heading,), [t.line(self.phases) for t in self.transitions])]
