"""The rules of steps that take a limit, expand a formula, or solve it for a parameter."""

from collections.abc import Set
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symqueue.basics.trees import outermost, substituted
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Pairs, Rule

Terms: TypeAlias = tuple[tuple[int, sp.Expr], ...]  # the coefficient of each power of ε
_MOST_TERMS = 200


@dataclass(frozen=True)
class Path:
    """The variable is point + side · ε^degree, or side / ε^degree on the way to infinity, as ε falls to 0."""

    variable: sp.Symbol
    point: sp.Expr
    side: int
    degree: int = 1

    def at(self, epsilon: sp.Expr) -> sp.Expr:
        if self.point.is_infinite:
            return self.side / epsilon**self.degree
        return self.point + self.side * epsilon**self.degree

    def term(self, coefficient: sp.Expr, order: int) -> sp.Expr:
        """The coefficient times ε^order, in the variable."""
        power = sp.Rational(order, self.degree)
        if self.point.is_infinite:
            return coefficient * (self.side * self.variable) ** -power
        distance = self.side * self.variable - self.side * self.point
        # Left to itself, SymPy would multiply a number into the brackets.
        if power == 1 and distance.is_Add and coefficient.is_Rational and coefficient != 1:
            return sp.Mul(coefficient, distance, evaluate=False)
        return coefficient * distance**power


def written_out_sum(total: sp.Sum) -> sp.Expr | None:
    """The terms of a sum whose outer ends are numbers, if they are not too many."""
    term, index, first, last = outermost(total)
    if not (first.is_Integer and last.is_Integer and -1 <= last - first < _MOST_TERMS):
        return None
    return sp.Add(*(substituted(term, {index: sp.Integer(k)}) for k in range(first, last + 1)))


def varies_in_terms_only(total: sp.Sum, moving: Set[sp.Symbol]) -> sp.Symbol | None:
    """The one symbol that moves, if the sum is finite and has it only in powers."""
    if len(moving) != 1 or any(end.has(*moving, sp.oo) for limit in total.limits for end in limit):
        return None
    (x,) = moving
    parts = (part for term in sp.Add.make_args(total.function) for part in sp.Mul.make_args(term))
    powers = (part.as_base_exp() for part in parts if part.has(x))
    return x if all(base == x and not exponent.has(x) for base, exponent in powers) else None


@dataclass(frozen=True)
class RootSeries:
    """A root is the sum of `terms`, and a rest of the order of ε^order."""

    name: sp.Symbol
    terms: Terms
    order: int


@dataclass(frozen=True, kw_only=True)
class Departure(Rule):
    """A parameter leaves the formula. The steps before this one hold under the `earlier` conditions."""

    earlier: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Asymptotic(Departure):
    """Along the path, the result that is used is the sum of `terms`, and a rest of the order of ε^order.

    `bounded` names transforms that are only known to be bounded. `definitions` has the limits of roots,
    `conditions` what the step may assume, and `others` the way in from the other side.
    """

    path: Path
    terms: Terms
    order: int
    roots: tuple[RootSeries, ...]
    bounded: Pairs
    definitions: tuple[Definition, ...]
    conditions: tuple[Condition, ...]
    others: tuple["Asymptotic", ...] = ()
    is_limit: bool = True


@dataclass(frozen=True)
class Solving(Departure):
    """At the stated value of the variable, the result that is used equals `target`."""

    variable: sp.Symbol
    target: sp.Expr


@dataclass(frozen=True)
class Choosing(Departure):
    """The result that is used is least at the stated whole value of the variable, for the `sense` 1.

    It is greatest there for the sense -1. For 0 it is a gain, and the value is its equilibrium.
    """

    variable: sp.Symbol
    sense: int
    definitions: tuple[Definition, ...]  # those that the earlier conditions speak of
