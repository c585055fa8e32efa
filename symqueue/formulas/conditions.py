"""What must hold for a formula to be right: ρ < 1, rates not negative, a connected chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeGuard

import numpy as np
import sympy as sp

from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, is_exact, sign, working_bits
from symqueue.arithmetic.digits import decimal_string
from symqueue.arithmetic.doubles import Doubles
from symqueue.basics import limits
from symqueue.basics.errors import InputError, LimitError, SingularError, UnstableError
from symqueue.basics.graphs import reached
from symqueue.basics.trees import Rows, symbols_in
from symqueue.printing.lines import Line, Statement

SIGNS_ALLOWED = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "!=": (-1, 1), "=": (0,)}
_BITS_TO_CALL_EQUAL = 3000


@dataclass(frozen=True)
class Condition:
    # The formula goes on to complex arguments that fail such a condition, as its analytic continuation.
    bounds_a_series: ClassVar[bool] = False

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing left to test, whatever values its symbols take."""
        return False

    @property
    def usual_range(self) -> tuple["RealBound", ...]:
        """For the convergence of a transform: bounds on its arguments that are enough, whatever the model."""
        return ()

    @cached_property
    def inputs(self) -> frozenset[sp.Symbol]:
        return frozenset(symbols_in(self))

    def enforce(self, scope: Balls) -> None:
        """Raise an error that names the cause, unless the condition holds."""
        raise NotImplementedError

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        """Two masks over a sweep: the points that surely pass, and those that surely fail."""
        raise NotImplementedError

    def caveat(self) -> Line:
        """How the condition is shown beside a formula; empty if it goes without saying."""
        return ()


def settled_sign(value: Ball) -> int:
    try:
        return sign(value)
    except TooCoarse:
        if working_bits() < _BITS_TO_CALL_EQUAL or not value.is_finite():
            raise
        return 0


@dataclass(frozen=True)
class Comparison(Condition):
    """`complaint` is the message when it fails; {} in it stands for the value of the left side."""

    left: sp.Expr
    relation: str
    right: sp.Expr
    complaint: str
    error: type[InputError] = InputError
    shown: bool = False

    @property
    def gap(self) -> sp.Expr:
        return self.left - self.right

    @property
    def statement(self) -> Statement:
        return Statement(self.left, self.right, self.relation)

    @property
    def is_idle(self) -> bool:
        """As K ≥ c is, once K has become c + 1."""
        if self.relation not in ("<=", ">=") or self.right.is_number:
            return False
        return bool((gap := self.gap).is_Rational and sp.sign(gap) in SIGNS_ALLOWED[self.relation])

    def enforce(self, scope: Balls) -> None:
        difference = scope(self.left) - scope(self.right)
        if (
            settled_sign(abs(difference) if self.relation == "!=" else difference)
            not in SIGNS_ALLOWED[self.relation]
        ):
            raise self.error(self.complaint.replace("{}", describe(scope(self.left))))

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        gap = scope(self.left) - scope(self.right)
        above, below = gap.value > gap.error, gap.value < -gap.error
        if self.relation == "!=":
            return above | below, False
        good, bad = (above, below) if self.relation[0] == ">" else (below, above)
        if np.all(good):
            return True, False
        level = (gap.value == 0) & (gap.error == 0)
        good, bad = (good | level, bad) if self.relation.endswith("=") else (good, bad | level)
        return good, False if self.error is SingularError else bad  # such a point has a formula of its own

    def caveat(self) -> Line:
        return (self.statement,) if self.shown else ()


@dataclass(frozen=True)
class RealBound(Comparison):
    """A bound on the argument of a transform, which holds on the real line only."""

    bounds_a_series = True


def is_proviso(condition: Condition) -> TypeGuard[Comparison]:
    """Whether it only keeps a formula off a value such as ρ = 1, where the model has another."""
    if not isinstance(condition, Comparison):
        return False
    return condition.shown and condition.relation == "!=" and condition.error is SingularError


def usual_bound(argument: sp.Expr, counts: bool = False) -> RealBound:
    """|z| ≤ 1 for a generating function, and s ≥ 0 for a transform."""
    left, relation, right = (abs(argument), "<=", 1) if counts else (argument, ">=", 0)
    return RealBound(left, relation, sp.S(right), "the expectation may be infinite at {}")


@dataclass(frozen=True)
class Certifying(Comparison):
    """One inequality of a proof of stability. It is tested, but what is printed is the stability itself."""


@dataclass(frozen=True)
class Assumption(Condition):
    """Something that the input left open. It cannot be tested, so it stays beside the formula."""

    wording: str

    def enforce(self, scope: Balls) -> None:
        return

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        return True, False

    def caveat(self) -> Line:
        return (self.wording,)


def describe(value: Ball) -> str:
    if is_exact(value) and len(str(value)) < 40:
        return str(value) if value.q == 1 else f"{value} ({decimal_string(value, 6).rstrip('0').rstrip('.')})"
    return decimal_string(value, 15)


def not_negative(value: sp.Expr, place: str) -> Comparison:
    return Comparison(value, ">=", sp.S.Zero, f"{place} is {{}}, but it must not be negative")


def positive(value: sp.Expr, place: str) -> Comparison:
    return Comparison(value, ">", sp.S.Zero, f"{place} is {{}}, but it must be positive")


def stable(load: sp.Expr) -> Comparison:
    complaint = "the queue is unstable: its load is {}, and a steady state needs a load below 1"
    return Comparison(load, "<", sp.S.One, complaint, UnstableError, shown=True)


def unless_zero(value: sp.Expr, complaint: str) -> Comparison:
    """Marks where a formula breaks down, so that it is derived again for that special case."""
    return Comparison(value, "!=", sp.S.Zero, complaint, SingularError)


@dataclass(frozen=True)
class Whole(Condition):
    value: sp.Expr
    place: str

    def enforce(self, scope: Balls) -> None:
        value = scope(self.value)
        if not (is_exact(value) and value.q == 1):
            raise InputError(f"{self.place} is {describe(value)}, but it must be a whole number")

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        value = scope(self.value)
        off = np.abs(value.value - np.rint(value.value))
        return off == 0, off > value.error


@dataclass(frozen=True)
class Connected(Condition):
    """Every state of a chain reaches every other or, with `target`, that one state."""

    rates: Rows
    place: str
    target: int | None = None

    def enforce(self, scope: Balls) -> None:
        self.enforce_on([[settled_sign(value) != 0 for value in row] for row in scope.rows(self.rates)])

    def enforce_on(self, links: Sequence[Sequence[bool]]) -> None:
        end = self.target or 0
        if stuck := unreached(list(zip(*links, strict=True)), [end]):
            if self.target is not None:
                raise InputError(f"{self.place}: from phase {stuck[0]} the time never ends")
            raise InputError(self._reducible(stuck[0], end))
        if self.target is None and (stuck := unreached(links, [end])):
            raise InputError(self._reducible(end, stuck[0]))

    def _reducible(self, start: int, end: int) -> str:
        return f"{self.place}: the chain is reducible, since state {end} cannot be reached from state {start}"

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        """Points where some rate is 0 are left to the exact test, unless it is 0 throughout."""
        present = [[value.size > value.error for value in row] for row in scope.rows(self.rates)]
        try:
            self.enforce_on([[bool(np.any(mask)) for mask in row] for row in present])
        except InputError:
            return False, False
        sure: Any = True
        for i, row in enumerate(present):
            for mask in (m for j, m in enumerate(row) if j != i and np.any(m)):
                sure = sure & mask
        return sure, False


def unreached(links: Sequence[Sequence[bool]], starts: Sequence[int]) -> list[int]:
    moves = {i: [j for j, linked in enumerate(row) if linked] for i, row in enumerate(links)}
    seen = set(reached({**moves, -1: starts}, -1))
    return [state for state in range(len(links)) if state not in seen]


def is_a_count(n: sp.Expr, most: int = limits.CAPACITY) -> tuple[Condition, ...]:
    too_large = Comparison(n, "<=", sp.Integer(most), f"n is {{}}, past the limit of {most:,}", LimitError)
    return Whole(n, "the number of customers"), not_negative(n, "the number of customers"), too_large
