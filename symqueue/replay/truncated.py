"""Finite sums of powers of ε with a known order of the rest, for the replay of limits and series."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import factorial, inf

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.symbols import symbol
from symqueue.basics.trees import is_singular, substituted
from symqueue.checking.clock import Clock
from symqueue.formulas.analytic_rules import varies_in_terms_only, written_out_sum
from symqueue.replay.scope import Doubt, Gap

Sign = Callable[[sp.Expr], int]

_MOST_CANCELLED = 30
_FLAT = 10_000  # stands for the order of what is smaller than every power


class TooShort(Exception):
    """All the terms that were kept have cancelled."""


@dataclass(frozen=True)
class Truncated:
    """No coefficient is 0, and the rest has the order of ε^order."""

    terms: Mapping[int, Quotient]
    order: float = inf

    @property
    def lowest(self) -> float:
        return min(self.terms, default=self.order)

    @property
    def lead(self) -> Quotient:
        if not self.terms:
            raise TooShort
        return self.terms[min(self.terms)]


class Truncation:
    """Expands expressions, keeping `length` powers of each part. `sign` proves the sign of a constant."""

    def __init__(self, field: GrowingField, length: int, sign: Sign, clock: Clock) -> None:
        self.field, self.length, self.sign, self.clock = field, length, sign, clock
        self.values: dict[sp.Basic, Truncated] = {}

    def at(self, name: sp.Symbol, value: Truncated) -> "Truncation":
        other = Truncation(self.field, self.length, self.sign, self.clock)
        other.values = {key: v for key, v in self.values.items() if not key.has(name)} | {name: value}
        return other

    def made(self, terms: Mapping[int, Quotient], order: float = inf) -> Truncated:
        kept = {n: c for n, c in terms.items() if n < order and not self.field.is_zero(c)}
        end = min(kept, default=0) + self.length
        if any(n >= end for n in kept):
            return Truncated({n: c for n, c in kept.items() if n < end}, end)
        return Truncated(kept, order)

    def add(self, a: Truncated, b: Truncated) -> Truncated:
        order, zero = min(a.order, b.order), self.field.zero
        powers = (n for n in {*a.terms, *b.terms} if n < order)
        return self.made({n: a.terms.get(n, zero) + b.terms.get(n, zero) for n in powers}, order)

    def multiply(self, a: Truncated, b: Truncated) -> Truncated:
        order, terms = min(a.order + b.lowest, b.order + a.lowest), dict[int, Quotient]()
        for i, x in a.terms.items():
            self.clock.tick()
            for j, y in b.terms.items():
                if i + j >= a.lowest + b.lowest + self.length:
                    order = min(order, i + j)
                elif i + j < order:
                    terms[i + j] = terms.get(i + j, self.field.zero) + x * y
        return self.made(terms, order)

    def __call__(self, node: sp.Expr) -> Truncated:
        if node not in self.values:
            self.values[node] = self._expanded(node)
        return self.values[node]

    def _expanded(self, node: sp.Expr) -> Truncated:
        moving = [x for x in node.free_symbols if x in self.values and not self._is_constant(self.values[x])]
        if not moving:
            return self.made({0: self.field(node)})
        if node.is_Add or node.is_Mul:
            result, *rest = map(self, node.args)
            for part in rest:
                result = self.add(result, part) if node.is_Add else self.multiply(result, part)
            return result
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            half = self(node.base ** (node.exp // 2))
            square = self.multiply(half, half)
            return self.multiply(square, self(node.base)) if node.exp % 2 else square
        if node.is_Pow and node.exp.free_symbols.isdisjoint(moving):
            return self._power(self(node.base), node.exp)
        if isinstance(node, sp.Abs | sp.Max | sp.Min | sp.sign | sp.Heaviside):
            return self(self._case(node))
        if node.is_Pow or isinstance(node, sp.exp):
            base, exponent = node.as_base_exp()
            inside = self(exponent * sp.log(base))
            if inside.terms and inside.lowest < 0:
                lead = self.field.factored(self(base).lead)
                falls = (
                    self.sign_of(inside) if lead == 1 else self.sign(lead - 1) * self.sign_of(self(exponent))
                )
                if falls > 0:
                    raise Doubt(node, " grows faster than any power.")
                return Truncated({}, _FLAT)
            if node.is_Pow and self(exponent).lowest < 0:
                return self._smooth(sp.exp(exponent * sp.log(base), evaluate=False), moving)
        return self._smooth(node, moving)

    @staticmethod
    def _is_constant(value: Truncated) -> bool:
        return value.order == inf and set(value.terms) <= {0}

    def sign_of(self, value: Truncated) -> int:
        return self.sign(self.field.factored(value.lead))

    def _case(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Max | sp.Min):
            wanted = 1 if isinstance(node, sp.Max) else -1
            best = node.args[0]
            for other in node.args[1:]:
                best = other if self.sign_of(self(other - best)) == wanted else best
            return best
        sign = sp.S(self.sign_of(self(node.args[0])))
        return sign * node.args[0] if isinstance(node, sp.Abs) else node.func(sign)

    def _taylor(self, small: Truncated, coefficient: Callable[[int], sp.Expr]) -> Truncated:
        total, power = Truncated({}), Truncated({0: self.field.one})
        for k in range(self.length + 1):
            if is_singular(value := coefficient(k)):
                raise Gap("a function is singular at the point.")
            total = self.add(total, self.multiply(self.made({0: self.field(value)}), power))
            power = self.multiply(power, small)
            if power.lowest >= min(total.order, total.lowest + self.length):
                break
        return self.made(total.terms, min(total.order, power.lowest))

    def _power(self, base: Truncated, exponent: sp.Expr) -> Truncated:
        lead, lowest = base.lead, int(base.lowest)
        if not (shift := exponent * lowest).is_Integer or not (exponent.is_Integer or self.sign_of(base) > 0):
            raise Gap("a power has no series at the point.")
        small = Truncated(
            {n - lowest: c / lead for n, c in base.terms.items() if n > lowest}, base.order - lowest
        )
        front = (
            lead ** int(exponent)
            if exponent.is_Integer
            else self.field(self.field.factored(lead) ** exponent)
        )
        binomial = self._taylor(small, lambda k: sp.prod(exponent - j for j in range(k)) / sp.S(factorial(k)))
        return self.multiply(Truncated({int(shift): front}), binomial)

    def _smooth(self, node: sp.Expr, moving: list[sp.Symbol]) -> Truncated:
        """Taylor's formula in the one argument that moves, or else for a power in its logarithm."""
        x = sp.Dummy("x", real=True)
        if node.is_Pow:
            base, exponent = (self._centre(self(part)) for part in node.args)
            logarithm = self(node.exp * sp.log(node.base))
            return self._taylor(self._small(logarithm), lambda k: base**exponent / factorial(k))
        if isinstance(node, sp.Sum) and (terms := written_out_sum(node)) is not None:
            return self(terms)
        if isinstance(node, sp.Subs):
            argument, template = node.point[0], node.expr.subs(node.variables[0], x)
        elif isinstance(node, sp.Derivative):
            argument, template = node.variables[0], node.subs(node.variables[0], x)
        elif isinstance(node, sp.Sum) and (argument := varies_in_terms_only(node, set(moving))):
            template = node.xreplace({argument: x})
        else:
            argument = next(a for a in node.args if not a.free_symbols.isdisjoint(moving))
            template = node.func(*(x if a == argument else a for a in node.args))
        if not template.free_symbols.isdisjoint(moving):
            raise Doubt(node, " cannot be expanded.")
        centre = self._centre(self(argument))

        def coefficient(k: int) -> sp.Expr:
            slope = template.diff(x, k) if k else template
            if centre == 0 and (calls := slope.atoms(AppliedUndef)):
                count = slope.derivative_count if slope.is_Derivative else 0
                slope = (-1) ** count * symbol(f"{calls.pop().name}_{count}") if count else sp.S.One
            if centre == 0:
                slope = slope.xreplace({f: sp.S.One for f in slope.atoms(sp.hyper) if f.argument == x})
            return substituted(slope, {x: centre}) / factorial(k)

        return self._taylor(self._small(self(argument)), coefficient)

    def _centre(self, value: Truncated) -> sp.Expr:
        if value.order <= 0:
            raise TooShort
        if value.lowest < 0:
            raise Doubt("the argument of a function grows without bound.")
        return self.field.factored(value.terms.get(0, self.field.zero))

    @staticmethod
    def _small(value: Truncated) -> Truncated:
        return Truncated({n: c for n, c in value.terms.items() if n > 0}, value.order)


def series_at(
    field: GrowingField, value: sp.Expr, x: sp.Symbol, point: sp.Expr, last: int, clock: Clock, sign: Sign
) -> Truncated:
    """The Laurent series up to the `last` power."""
    for length in range(last + 2, last + _MOST_CANCELLED):
        series = Truncation(field, length, sign, clock)
        series.values[x] = series.made({0: field(point), 1: field.one})
        with suppress(TooShort):
            if (found := series(value)).order > last:
                return found
    raise Doubt("too many terms cancel in the series of ", value, ".")
