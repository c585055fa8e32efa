"""A guard or a rate throughout a polyhedron of states, as a truth value or a ratio of polynomials."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.events.compiled import as_sympy
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.methods.queues.stability.polyhedra import Polyhedron, Row, Straddles, coefficients_on

Curve = tuple[Callable[[sp.Expr], sp.Expr], Polynomial]  # a monotone function, and its linear argument
_DIGITS = 50  # of an irrational constant; an inequality must hold by a far wider margin
_HIGHEST_POWER = 12
_WIDEST = 10**6  # a bound on a curve is rounded outwards to a multiple of one over this, or to infinity


class NotShown(NoClosedForm):
    """It could not be shown that an average exists. The message says why, to the user."""


def fraction(value: sp.Expr) -> fmpq:
    if not (value.is_number and value.is_real):
        raise NotShown(f"{value} is no real number")
    exact = value if value.is_Rational else sp.Rational(value.evalf(_DIGITS))
    return fmpq(exact.p, exact.q)


def _is_curve(node: sp.Basic) -> bool:
    is_root = node.is_Pow and not (node.exp.is_Integer and abs(node.exp) <= _HIGHEST_POWER)
    return bool((is_root or isinstance(node, sp.exp | sp.log | sp.floor | sp.ceiling)) and not node.is_number)


class Axes:
    """The coordinates, all from 0 up: the counts, a draw, a clock's time left, and the value of each curve.

    A curve is a part of a rate such as sqrt(n) or 2^-n, of which only the range is used.
    """

    def __init__(self, rules: Rules) -> None:
        weights = [x for e in rules.events for x in (e.rate, *(b.probability for b in e.branches))]
        curves = sorted(filter(_is_curve, sp.Tuple(*weights).atoms(sp.Pow, sp.Function)), key=str)
        size = len(rules.unbounded)
        self.context = fmpq_mpoly_ctx.get(("x", size + 3 + len(curves)))
        self.label, *self.coordinates = self.context.gens()
        self.counts, (self.draw, self.time, *rest) = self.coordinates[:size], self.coordinates[size:]
        self.curves = dict(zip(curves, rest, strict=True))
        self.one = self.context.constant(1)
        self._monomials = [x.monoms()[0] for x in (self.one, *self.coordinates)]
        self.everywhere = Polyhedron.orthant(len(self.coordinates))

    def row(self, linear: Polynomial) -> tuple[Row, fmpq]:
        """The constant and the factors as whole numbers, and by what they were multiplied."""
        entries = [linear[powers] for powers in self._monomials]
        scale = math.lcm(*(int(x.q) for x in entries))
        return tuple(int((x * scale).p) for x in entries), fmpq(scale)

    def span(self, region: Polyhedron, linear: Polynomial) -> tuple[Any, Any]:
        if linear.total_degree() > 1:
            raise NotShown("an effect or an exponent is not linear in the unbounded variables")
        row, scale = self.row(linear)
        low, high = (x / scale if type(x) is fmpq else x for x in region.span(row))
        return low, high

    def within_curves(self, region: Polyhedron, curves: Mapping[sp.Expr, Curve]) -> Polyhedron:
        """The part in which each curve has a value that it can have there."""
        for node, (function, argument) in curves.items():
            ends = [function(as_sympy(x).evalf(_DIGITS)).evalf(_DIGITS) for x in self.span(region, argument)]
            if not all(x.is_extended_nonnegative for x in ends):
                raise NotShown(f"the range of {node} is not known")
            low = fmpq(int(min(*ends, _WIDEST) * _WIDEST), _WIDEST)
            region = region.where(self.row(self.curves[node] - low)[0])
            if max(ends) < _WIDEST:
                high = fmpq(int(max(ends) * _WIDEST) + 1, _WIDEST)
                region = region.where(self.row(high - self.curves[node])[0])
        return region


@dataclass
class LocalValues:
    """`values` are those of the variables. Where a comparison goes both ways, `Straddles` is raised."""

    axes: Axes
    region: Polyhedron
    values: Mapping[sp.Symbol, Polynomial]
    curves: dict[sp.Expr, Curve] = field(default_factory=dict)

    def holds(self, guard: sp.Basic) -> bool:
        if guard.is_Relational:
            gap = self(guard.lhs) - self(guard.rhs)
            if guard.rel_op in ("==", "!="):
                return (self.is_not_negative(gap) and self.is_not_negative(-gap)) == (guard.rel_op == "==")
            return self.is_not_negative(gap if guard.rel_op in (">=", "<") else -gap) == ("=" in guard.rel_op)
        if isinstance(guard, sp.And | sp.Or):
            return (all if isinstance(guard, sp.And) else any)(map(self.holds, guard.args))
        if isinstance(guard, sp.ITE):
            return self.holds(guard.args[1 if self.holds(guard.args[0]) else 2])
        return not self.holds(guard.args[0]) if isinstance(guard, sp.Not) else bool(guard)

    def __call__(self, node: sp.Expr) -> Quotient:
        if node in self.values:
            return Quotient(self.values[node])
        if node.is_Add or node.is_Mul:
            return reduce(operator.add if node.is_Add else operator.mul, map(self, node.args))
        if isinstance(node, sp.Piecewise):
            return self(next(value for value, guard in node.args if self.holds(guard)))
        if isinstance(node, sp.Min | sp.Max | sp.Abs):
            options = [*map(self, node.args), *([-self(node.args[0])] if isinstance(node, sp.Abs) else [])]
            is_least = isinstance(node, sp.Min)
            return reduce(
                lambda a, b: a if self.is_not_negative(b - a if is_least else a - b) else b, options
            )
        if node.is_Pow and node.exp.is_Integer and not _is_curve(node):
            if (base := self(node.base)).above.is_zero() and node.exp < 0:
                raise ZeroDivisionError
            return base ** int(node.exp)
        fixed = {
            x: as_sympy(v(*v.context().nvars() * [0])) for x, v in self.values.items() if v.is_constant()
        }
        if (value := node.xreplace(fixed)).is_number:
            return Quotient(self.axes.one * fraction(value))
        return self._curve(
            node, [i for i, x in enumerate(node.args) if not x.xreplace(fixed).is_number], fixed
        )

    def _curve(self, node: sp.Expr, varying: list[int], fixed: dict[sp.Symbol, sp.Expr]) -> Quotient:
        if node not in self.axes.curves or len(varying) != 1:
            raise NotShown(f"nothing is known of {node} in long queues")
        args, argument = [x.xreplace(fixed) for x in node.args], self.polynomial(node.args[varying[0]])
        if node.is_Pow and not (args[0] > 0 if varying[0] else self.is_not_negative(Quotient(argument))):
            raise NotShown(f"{node} is not monotone")
        self.curves[node] = lambda x: node.func(*args[: varying[0]], x, *args[varying[0] + 1 :]), argument
        return Quotient(self.axes.curves[node])

    def polynomial(self, node: sp.Expr) -> Polynomial:
        if not (found := self(node)).below.is_one():
            raise NotShown(f"{node} is no polynomial")
        return found.above

    def is_not_negative(self, value: Quotient) -> bool:
        """Throughout the region; if not, it is negative throughout."""
        if not value.below.is_one() and not self.is_not_negative(Quotient(value.below)):
            value = -value
        top, axes = value.above, self.axes
        if top.is_constant():
            return top.is_zero() or top.leading_coefficient() > 0
        degrees = top.degrees()[1:]
        used = [x for x, power in zip(axes.coordinates, degrees, strict=True) if power]
        is_whole = not any(degrees[len(degrees) - len(axes.curves) :])
        if is_whole and top.total_degree() == 1:
            constant, *slopes = axes.row(top)[0]
            wall = tuple(x // math.gcd(*slopes) for x in (constant, *slopes))
            low, high = self.region.span(wall)
            if (type(low) is fmpq and low > -1) or (type(high) is fmpq and high < 0):
                return type(low) is fmpq and low > -1
            raise Straddles(wall)
        least_step = fmpq(1, math.lcm(*(int(c.q) for c in top.coeffs())) if is_whole else 10**_DIGITS)
        for answer, tested in ((True, top), (False, -top - least_step)):
            if all(c[0] > 0 for c in coefficients_on(tested, self.region.generators)):
                return answer
        if not is_whole or len(used) > 1:
            raise NotShown("a comparison is not linear in the unbounded variables")
        low, high = axes.span(self.region, used[0])
        if type(high) is fmpq and low.ceil() >= high.floor():
            return bool(top(*top.context().nvars() * [fmpq(low.ceil())]) >= 0)
        middle = ((low + high) / 2).ceil() if type(high) is fmpq else 2 * low.ceil() + 1
        raise Straddles(axes.row(used[0] - middle)[0])

    def whole_number(self, value: Polynomial, most: int) -> int:
        """The smaller of a linear function and `most`. The region is cut until that has one value."""
        found = int(self.axes.span(self.region, value)[0].ceil())
        while found < most and self.is_not_negative(Quotient(value - found - 1)):
            found += 1
        return min(found, most)
