"""An assumed order of symbolic thresholds, and the functions of the level that it cuts into pieces.

Each comparison is settled at one sample of the thresholds, and is recorded as a condition of the result.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from symqueue.basics.errors import SingularError
from symqueue.basics.trees import rebuilt
from symqueue.events.regions import NoClosedForm, Region
from symqueue.formulas.conditions import Comparison
from symqueue.printing.lines import Statement

_MOST_PIECES = 60
_CHANGING = (sp.Rel, sp.Min, sp.Max, sp.Abs, sp.Piecewise)


class Order:
    """A level is a whole-number combination of the symbols of `sample`, or oo."""

    def __init__(self, sample: Mapping[sp.Symbol, int], gaps: Iterable[sp.Expr] = ()) -> None:
        self.sample = dict(sample)
        self.values = {x: sp.Integer(k) for x, k in sample.items()}
        self._known: dict[sp.Expr, float] = {sp.oo: float("inf")}
        self._least: dict[sp.Expr, sp.Expr] = {}
        for gap in gaps:
            self.require(sp.S.Zero, gap)

    def is_level(self, value: sp.Expr, *others: sp.Symbol) -> bool:
        terms = value.as_coefficients_dict().items()
        return all(c.is_Integer and (x == 1 or x in self.sample or x in others) for x, c in terms)

    def __call__(self, level: sp.Expr) -> Any:
        """Its value at the sample."""
        if level not in self._known:
            if not self.is_level(level):
                raise NoClosedForm(f"{level} is no whole-number combination of thresholds")
            self._known[level] = int(level.xreplace(self.values))
        return self._known[level]

    def require(self, *levels: sp.Expr) -> None:
        """Each of them is at most the next."""
        for low, high in zip(levels, levels[1:], strict=False):
            if self(low) > self(high):
                raise NoClosedForm(f"the thresholds {low} and {high} lie too close together")
            if high is not sp.oo and not (high - low).is_Integer:
                constant, moving = (high - low).as_coeff_Add()
                self._least[moving] = min(constant, self._least.get(moving, constant))

    def sorted(self, levels: Iterable[sp.Expr]) -> list[sp.Expr]:
        found = sorted(set(levels), key=lambda level: (self(level), str(level)))
        self.require(*found)
        return found

    @property
    def gaps(self) -> tuple[sp.Expr, ...]:
        """What was assumed to be at least 0, without what follows from the rest."""
        kept = sorted((moving + constant for moving, constant in self._least.items()), key=self)
        for gap in reversed(kept.copy()):
            if Region(tuple(g for g in kept if g != gap)).at_least_zero(gap):
                kept.remove(gap)
        return tuple(kept)

    @property
    def statements(self) -> tuple[Statement, ...]:
        found = []
        for gap in self.gaps:
            left = sp.Add(*(c * x for x, c in gap.as_coefficients_dict().items() if c > 0 and x != 1))
            found.append(Statement(left, left - gap, ">=") if left != 0 else _upper_bound(gap))
        return tuple(found)

    @property
    def conditions(self) -> tuple[Comparison, ...]:
        complaint = "the thresholds are in another order"
        return tuple(
            Comparison(s.left, s.relation, s.right, complaint, SingularError, True) for s in self.statements
        )


def _upper_bound(gap: sp.Expr) -> Statement:
    constant, moving = gap.as_coeff_Add()
    return Statement(-moving, constant, "<=")


class Piece:
    """The levels from `first` on at which every comparison that is made has the outcome that it has there.

    min(n, c) changes after c if it `is_late`, and otherwise at c.
    """

    def __init__(self, order: Order, n: sp.Symbol, first: sp.Expr, is_late: bool) -> None:
        self.order, self.n, self.first, self.is_late = order, n, first, is_late
        self._ends: list[sp.Expr] = []

    def stop(self, limit: sp.Expr) -> sp.Expr:
        """The first level past the piece. Ask once all comparisons are made."""
        stop = min((limit, *self._ends), key=self.order)
        for end in (limit, *self._ends):
            self.order.require(self.first, stop, end)
        return stop

    def at_least_zero(self, gap: sp.Expr) -> bool:
        """For a gap whose values are whole."""
        slope = gap.coeff(self.n)
        if slope < 0:
            return not self.at_least_zero(-gap - 1)
        start = self.n - gap / slope if slope else self.first - gap
        start = sp.ceiling(start) if start.is_Rational else start
        holds = bool(self.order(start) <= self.order(self.first))
        if holds:
            self.order.require(start, self.first)
        elif slope:
            self._ends.append(start)
        else:
            self.order.require(self.first + 1, start)
        return holds

    def compared(self, gap: sp.Expr, relation: str) -> bool:
        gap = sp.expand(gap).as_content_primitive()[1]
        if not self.order.is_level(gap, self.n):
            raise NoClosedForm(f"the comparison of {gap} with 0 is not one of levels and thresholds")
        if relation in ("==", "!="):
            gap = -gap if gap.coeff(self.n) < 0 else gap
            return (self.at_least_zero(gap) and not self.at_least_zero(gap - 1)) == (relation == "==")
        gap = gap if relation[0] == ">" else -gap
        return self.at_least_zero(gap if relation[-1] == "=" else gap - 1)

    def _is_larger(self, a: sp.Expr, b: sp.Expr) -> bool:
        is_rising = sp.expand(a - b).coeff(self.n) > 0
        return self.compared(a - b, ">" if is_rising == self.is_late else ">=")

    def __call__(self, node: sp.Basic) -> sp.Basic:
        """A value or a guard with no comparison left in it."""
        if not node.has(*_CHANGING):
            return node
        if node.is_Relational:
            return sp.true if self.compared(self(node.lhs) - self(node.rhs), node.rel_op) else sp.false
        if isinstance(node, sp.And | sp.Or):
            return sp.true if (all if isinstance(node, sp.And) else any)(map(self, node.args)) else sp.false
        if isinstance(node, sp.Piecewise):
            return next(self(value) for value, test in node.args if self(test))
        parts = [self(part) for part in node.args]
        if isinstance(node, sp.Min | sp.Max | sp.Abs):
            best, *others = [parts[0], -parts[0]] if isinstance(node, sp.Abs) else parts
            for other in others:
                best = other if self._is_larger(other, best) != isinstance(node, sp.Min) else best
            return best
        return rebuilt(node, parts)


def pieces(
    order: Order, n: sp.Symbol, first: sp.Expr, stop: sp.Expr, is_late: bool = True
) -> Iterator[Piece]:
    """Pieces that tile first ≤ n < stop. Make all the comparisons of one before taking the next."""
    for _ in range(_MOST_PIECES):
        if order(first) >= order(stop):
            order.require(stop, first)
            return
        yield (piece := Piece(order, n, first, is_late))
        first = piece.stop(stop)
    raise NoClosedForm(f"the level has more than {_MOST_PIECES} segments")


def joined(runs: Sequence[tuple[sp.Expr, sp.Expr, Any]]) -> list[tuple[sp.Expr, sp.Expr, Any]]:
    """Runs (first, stop, content) in order, with neighbours of equal content made one."""
    found: list[tuple[sp.Expr, sp.Expr, Any]] = []
    for first, stop, content in runs:
        is_same = found and found[-1][1:] == (first, content)
        found.append((found.pop()[0] if is_same else first, stop, content))
    return found
