"""Limits: by l'Hôpital's rule, by the sizes of powers, exponentials and logarithms, or as an estimate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import sympy as sp
from flint import arb, fmpq
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, inexact, working_bits
from symqueue.basics.errors import SymqueueError
from symqueue.basics.trees import Vector, is_singular
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import Unsupported
from symqueue.formulas.definitions import Definition, Scoped
from symqueue.printing.lines import Line

ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan)  # on the real line


_SMOOTH = (*ENTIRE, AppliedUndef)
_HIGHEST_ORDER = 8


class _NoLimit(Exception):
    pass


class ExactLimit:
    """A limit is taken where its exponentials die out, and also its powers if `narrows_powers` is set.

    The values found hold wherever none of `provisos` is 0.
    """

    def __init__(
        self, setting: Setting, narrows_powers: bool, simplified: Callable[[sp.Expr], sp.Expr] = sp.S
    ) -> None:
        self.setting, self.narrows_powers, self.simplified = setting, narrows_powers, simplified
        self.provisos: list[sp.Expr] = []
        self.y = sp.Dummy("y", real=True)  # it tends to infinity

    def of_quotient(self, body: sp.Expr, x: sp.Symbol, point: sp.Expr) -> sp.Expr | None:
        """From both sides, for a quotient of smooth functions or, at infinity, of powers that die out."""
        field, provisos = Field([body, x]), list[sp.Expr]()
        value, moving = field(body), [atom for atom in field.atoms if atom != x and atom.has(x)]
        if point.is_infinite:
            if not all(point == sp.oo and self._dies_out(atom, x) for atom in moving):
                return None
            gone = {field.index(atom): 0 for atom in moving}
            parts = (field.coefficients(part.subs(gone), x) for part in (value.above, value.below))
            tops, bottoms = ([*map(field.expanded, part)] for part in parts)
            terms: Iterable[Vector] = (
                [*zip_longest(tops, bottoms, fillvalue=sp.S.Zero)][-1:] if bottoms else []
            )
        elif all(self._is_smooth(atom, x, point, provisos) for atom in moving):
            terms = self._slopes(field.expanded(value.above), field.expanded(value.below), x, point)
        else:
            return None
        for top, bottom in terms:
            if not self.setting.proves(bottom, "="):
                self.provisos += [*provisos, bottom]
                return top / bottom
            if not self.setting.proves(top, "="):
                raise Unsupported("the limit is infinite")
        return None

    def _slopes(self, above: sp.Expr, below: sp.Expr, x: sp.Symbol, point: sp.Expr) -> Iterator[Vector]:
        for _ in range(_HIGHEST_ORDER):
            yield tuple(self.simplified(part.subs(x, point)) for part in (above, below))
            above, below = above.diff(x), below.diff(x)

    def _dies_out(self, atom: sp.Expr, x: sp.Symbol) -> bool:
        (base, exponent), proves = atom.as_base_exp(), self.setting.proves
        if base.has(x) or (slope := exponent.diff(x)).has(x):
            return False
        if base is sp.E:
            return proves(-slope, ">")
        return slope.is_Integer and proves(1 - base**slope, ">") and proves(1 + base**slope, ">")

    def _is_smooth(self, node: sp.Expr, x: sp.Symbol, point: sp.Expr, provisos: list[sp.Expr]) -> bool:
        """Whether the expression is differentiable at the point, as long as the provisos are not 0."""
        if node == x or not node.has(x) or isinstance(node, sp.Derivative | sp.Subs):
            return True
        if isinstance(node, sp.log) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0)):
            there = node.args[0].subs(x, point)
            if is_singular(there) or self.setting.proves(there, "="):
                return False
            provisos.append(there)
        elif not (node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _SMOOTH)):
            return False
        return all(self._is_smooth(part, x, point, provisos) for part in node.args)

    def by_sizes(self, body: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> sp.Expr | None:
        """From one side."""
        near = sp.sign(point) * self.y if point.is_infinite else point + side / self.y
        try:
            value = self._limit(body.xreplace({x: near}))
        except _NoLimit:
            return None
        return None if is_singular(value) else value

    def _leading(self, body: sp.Expr) -> tuple[sp.Expr, int] | None:
        """c and k, if the body is a rational function that behaves as c yᵏ."""
        if not body.is_rational_function(self.y):
            return None
        field = Field([body, self.y])
        if (value := field(body)).above.is_zero():
            raise _NoLimit
        above, below = (field.coefficients(part, self.y) for part in (value.above, value.below))
        top, bottom = field.factored(above[-1]), field.factored(below[-1])
        self.provisos.append(bottom)
        return top / bottom, len(above) - len(below)

    def _limit(self, body: sp.Expr) -> sp.Expr:
        y = self.y
        if not body.has(y):
            return body
        if leading := self._leading(body):
            if leading[1] > 0:
                raise _NoLimit
            return leading[0] if leading[1] == 0 else sp.S.Zero
        total, logarithms, rational = sp.S.Zero, sp.S.Zero, sp.S.Zero
        for term in sp.Add.make_args(body):
            constant, moving = term.as_independent(y, as_Add=False)
            if moving.is_rational_function(y):
                rational += term
            elif moving.is_Add:
                total += constant * self._limit(moving)
            elif isinstance(moving, sp.log) and (leading := self._leading(moving.args[0])):
                self.provisos.append(leading[0])
                total, logarithms = total + constant * sp.log(leading[0]), logarithms + constant * leading[1]
            else:
                total += constant * self._of_product(moving)
        if not self.setting.proves(logarithms, "="):
            raise _NoLimit
        return total + self._limit(rational)

    def _of_product(self, body: sp.Expr) -> sp.Expr:
        """The factors are exp(exponent), about c y^power, slower than any power, or have a limit."""
        value, exponent, power, is_slow, leads = sp.S.One, sp.S.Zero, sp.S.Zero, False, []
        for factor in sp.Mul.make_args(body):
            base, order = factor.as_base_exp()
            if order.has(self.y):
                if base.has(self.y) or not (base is sp.E or self.setting.proves(base, ">")):
                    raise _NoLimit
                exponent += order * sp.log(base)
            elif leading := self._leading(base):
                value, power = value * leading[0] ** order, power + leading[1] * order
                leads += [] if order.is_Integer and order > 0 else [leading[0]]
            elif order.is_Integer and order > 0 and self._is_slow(base):
                is_slow = True
            else:
                value *= self._of_factor(base, order)
        self.provisos += leads
        if exponent.has(self.y) and (leading := self._leading(exponent)) and leading[1] > 0:
            narrows = self.narrows_powers or not exponent.has(sp.log)
            return self._zero_if_positive(-leading[0], narrows)
        value *= sp.exp(self._limit(exponent))
        if (power := sp.expand(power)) == 0 and not is_slow:
            return value
        return self._zero_if_positive(-power, self.narrows_powers)

    def _zero_if_positive(self, rate: sp.Expr, narrows: bool) -> sp.Expr:
        if self.setting.taken_positive(rate) if narrows else self.setting.proves(rate, ">"):
            return sp.S.Zero
        raise _NoLimit

    def _is_slow(self, factor: sp.Expr) -> bool:
        """Whether it is a wave or a logarithm that does not settle, but stays below every power."""
        if factor.is_Add or factor.is_Mul:
            return all(self._is_slow(part) for part in factor.args if part.has(self.y))
        if not isinstance(factor, sp.log | sp.sin | sp.cos) or not (leading := self._leading(factor.args[0])):
            return False
        if isinstance(factor, sp.log):
            self.provisos.append(leading[0])
            return leading[1] != 0
        return leading[1] > 0

    def _of_factor(self, base: sp.Expr, order: sp.Expr) -> sp.Expr:
        if base.is_Add or base.is_Mul:
            value = self._limit(base)
        elif isinstance(base, sp.atan) and (leading := self._leading(base.args[0])) and leading[1] > 0:
            signs = [sign for sign in (1, -1) if self.setting.proves(sign * leading[0], ">")]
            value = signs[0] * sp.pi / 2 if signs else sp.nan
        elif isinstance(base, (*ENTIRE, sp.log, sp.asin, sp.acos)):
            inside = self._limit(base.args[0])
            self.provisos += [inside] if isinstance(base, sp.log) else []
            value = base.func(inside)
        else:
            raise _NoLimit
        if is_singular(value):
            raise _NoLimit
        if not (order.is_Integer and order > 0):
            if self.setting.proves(value, "="):
                return self._zero_if_positive(order, self.narrows_powers)
            self.provisos.append(value)
        return value**order


@dataclass(frozen=True, repr=False)
class Approach(Definition):
    """An estimate of a limit from values ever closer to the point.

    `near` holds them as functions of `gap`.
    """

    near: Scoped
    gap: sp.Dummy
    sides: tuple[int, ...]

    def lines(self) -> list[Line]:
        return [(self.symbols[0], " is a limit, estimated from values close to the point")]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        scope.note_estimate()
        light, found = scope.only(self.inputs), []
        for side in self.sides:
            # One denominator is odd, so that what alternates with a whole number does not seem to settle.
            gaps = [fmpq(side, 2 ** (working_bits() // k) + k % 2) for k in (5, 4)]
            try:
                far, close = (inexact(self.near.enclose(light.at(self.gap, gap))[0]) for gap in gaps)
            except (SymqueueError, TooCoarse):
                continue  # this side lies outside the model's range
            found.append(close + arb(0, abs(close - far).upper()))
        if not found:
            raise TooCoarse
        return [found[0].union(found[-1])]
