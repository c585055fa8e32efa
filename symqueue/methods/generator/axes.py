"""The range of one variable, cut into the intervals on which every guard is decided."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TypeAlias

import sympy as sp

from symqueue.basics.trees import expressions, symbols_in
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Rules, gaps_in
from symqueue.events.structure import pieces_of

Interval: TypeAlias = tuple[
    sp.Expr, sp.Expr
]  # of whole numbers; for a real variable, 1 stands for all above 0
ZERO, ONE = sp.S.Zero, sp.S.One
MOST_SINGLES = 24


def is_segment(interval: Interval) -> bool:
    """Whether it is infinite or has a symbolic length, so that its values cannot be listed."""
    return interval[0] != interval[1] and not (interval[1] - interval[0]).is_Integer


def singles(first: sp.Expr, last: sp.Expr) -> list[Interval]:
    if not (last - first).is_Integer or last - first >= MOST_SINGLES:
        raise NoClosedForm(f"the events change at too many of the levels from {first} to {last}")
    return [(first + k, first + k) for k in range(int(last - first) + 1)]


def cuts_of(rules: Rules, place: int, *functions: sp.Basic) -> frozenset[sp.Expr]:
    """Each c such that a comparison, min or max may change between c - 1 and c."""
    variable, parts = rules.variables[place], (rules.events, rules.variables, rules.discount, functions)
    draws = {draw.symbol for event in rules.events for draw in event.draws}
    relations = {node for e in expressions(parts) for node in e.atoms(sp.Rel)}
    signs: dict[sp.Expr, set[str]] = {gap: {">="} for gap in gaps_in(parts)} | {
        r.lhs - r.rhs: set() for r in relations
    }
    for relation in relations:
        signs[relation.lhs - relation.rhs].add(relation.rel_op)
    found: set[sp.Expr] = set()
    for whole, own in signs.items():
        for gap in (g for g in pieces_of(whole) if g.has(variable.symbol) and not g.has(*draws)):
            slope, rest = gap.diff(variable.symbol), gap.xreplace({variable.symbol: ZERO})
            if not slope.is_Rational or (variable.is_real and rest != 0):
                raise NoClosedForm(f"the comparison of {gap} with 0 cannot be followed")
            # At a tie, n >= t and n < t go with the higher levels, and n > t and n <= t with the lower.
            high, low = ({">=", "<"}, {">", "<="})[:: 1 if slope > 0 else -1]
            for level in _over_phases(rules, -rest / slope, variable.low):
                found |= {sp.ceiling(level) if level.is_number else level} if own - low else set()
                found |= {(sp.floor(level) if level.is_number else level) + 1} if own - high else set()
    return frozenset({ONE} if found and variable.is_real else found)


def _over_phases(rules: Rules, level: sp.Expr, low: sp.Expr) -> Iterator[sp.Expr]:
    """A level that depends on other variables, at each of their values that leaves it near the range."""
    if not level.is_number and not all(c.is_Integer for c in level.as_coefficients_dict().values()):
        raise NoClosedForm(f"the events change at {level}, which may not be a whole number")
    if not (variable := next((v for v in rules.variables if level.has(v.symbol)), None)):
        yield level
        return
    top, slope = variable.high, level.diff(variable.symbol)
    if not (top - variable.low).is_Integer and slope.is_negative:  # as in n1 + n2 == 0
        highest = level.xreplace(
            {v.symbol: v.low if level.diff(v.symbol).is_negative else v.high for v in rules.variables}
        )
        top = variable.low + sp.floor((highest - low) / -slope)
    if not (top - variable.low).is_Integer:
        raise NoClosedForm(f"the events compare {variable.name} with another variable")
    for value in range(variable.low, top + 1):
        yield from _over_phases(rules, level.xreplace({variable.symbol: sp.Integer(value)}), low)


class Order:
    """Compares levels. Symbolic ones are taken to lie far apart, above the numbers and in a fixed order.

    `assumed` collects what that took for granted, as differences that are at least 0.
    """

    def __init__(self, ranked: Iterable[sp.Expr], positive: Iterable[sp.Symbol]) -> None:
        self._ranks = {part: k for k, part in enumerate(dict.fromkeys((ZERO, *map(_symbolic_part, ranked))))}
        self.assumed: list[sp.Expr] = [x - 1 for x in positive]
        self._known = Region(tuple(self.assumed))

    def key(self, level: sp.Expr) -> tuple[int, sp.Expr]:
        return self._ranks[_symbolic_part(level)], level - _symbolic_part(level)

    def holds(self, low: sp.Expr, high: sp.Expr) -> bool | None:
        """Whether low ≤ high; None if that depends on a jump of symbolic size."""
        if low is high or high is sp.oo or low is -sp.oo:
            return True
        if low is sp.oo or high is -sp.oo:
            return False
        if (gap := high - low).is_number:
            return bool(gap >= 0)
        if self._known.at_least_zero(gap) or self._known.at_least_zero(-gap - 1):
            return self._known.at_least_zero(gap)
        if not {_symbolic_part(low), _symbolic_part(high)} <= self._ranks.keys():
            return None
        is_below = self.key(low) < self.key(high)
        self.assumed.append(gap if is_below else -gap - 1)
        return is_below

    def at_most(self, low: sp.Expr, high: sp.Expr) -> bool:
        if (found := self.holds(low, high)) is None:
            raise NoClosedForm(f"the order of the levels {low} and {high} is not known")
        return found

    def common(self, one: Interval, other: Interval) -> Interval | None:
        if not (self.at_most(one[0], other[1]) and self.at_most(other[0], one[1])):
            return None
        return (
            other[0] if self.at_most(one[0], other[0]) else one[0],
            one[1] if self.at_most(one[1], other[1]) else other[1],
        )


def _symbolic_part(level: sp.Expr) -> sp.Expr:
    return level.as_coeff_Add()[1] if symbols_in(level) else ZERO


def intervals_of(low: sp.Expr, high: sp.Expr, cuts: Iterable[sp.Expr], order: Order) -> list[Interval]:
    """Single values and segments, from the lowest up."""
    if not low.is_Integer:
        raise NoClosedForm(f"a range starts at {low}, which is not a number")
    inside = (c for c in sorted(cuts, key=order.key) if order.key(c) > order.key(low))
    ends = [low, *(c for c in inside if high is sp.oo or order.key(c) <= order.key(high)), high + 1]
    found: list[Interval] = []
    for first, stop in pairwise(ends):
        order.at_most(first, stop)
        found += [(first, stop - 1)] if is_segment((first, stop - 1)) else singles(first, stop - 1)
    return found
