"""Exponential polynomials in a normal form, such as n zⁿ exp(−s x)/(λ + s)."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.replay.scope import Doubt

# A base for each variable that is an exponent, and under None the argument of exp; all by their numbers.
Shape: TypeAlias = frozenset[tuple[sp.Symbol | None, int]]
Growth: TypeAlias = Mapping[sp.Symbol | None, Quotient]
PLAIN: Shape = frozenset()


class Coefficients(GrowingField):
    """The field of the coefficients. It numbers the bases and exponents, so that equal ones are found."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._numbers: dict[tuple[str, str], int] = {}
        self._numbered: list[Quotient] = []

    def number(self, value: Quotient) -> int:
        number = self._numbers.setdefault((str(value.above), str(value.below)), len(self._numbered))
        if number == len(self._numbered):
            self._numbered.append(value)
        return number

    def growth(self, shape: Shape) -> dict[sp.Symbol | None, Quotient]:
        return {x: self._numbered[number] for x, number in shape}

    def shape(self, growth: Growth) -> Shape:
        idle = (self.number(self.one), self.number(self.zero))
        return frozenset(
            (x, k) for x, value in growth.items() if (k := self.number(value)) != idle[x is None]
        )

    def powers(self, value: Quotient, x: sp.Symbol) -> list[Quotient]:
        """The coefficients of a polynomial in x."""
        if self.holds(Quotient(value.below), x) or any(
            a != x and a.has(x) for a in self.atoms_in(value.above)
        ):
            raise Doubt(self.factored(value), " is no polynomial in ", x, ".")
        return [Quotient(c, value.below) for c in self.coefficients(value.above, x)] or [self.zero]


class Terms:
    """A sum of terms of different shapes, each with a coefficient that is not 0."""

    __slots__ = ("field", "parts")

    def __init__(self, field: Coefficients, parts: Mapping[Shape, Quotient]) -> None:
        self.field, self.parts = field, {shape: c for shape, c in parts.items() if not c.above.is_zero()}

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: "Terms") -> "Terms":
        if not (self and other):
            return self or other
        parts = dict(self.parts)
        for shape, c in other.parts.items():
            parts[shape] = parts[shape] + c if shape in parts else c
        return Terms(self.field, parts)

    def __sub__(self, other: "Terms") -> "Terms":
        return self + Terms(self.field, {shape: -c for shape, c in other.parts.items()}) if other else self

    def __mul__(self, other: "Terms") -> "Terms":
        total = Terms(self.field, {})
        for first, a in self.parts.items():
            total += Terms(
                self.field, {self._joined(first, second): a * b for second, b in other.parts.items()}
            )
        return total

    def _joined(self, first: Shape, second: Shape) -> Shape:
        if not (first and second):
            return first or second
        growth = self.field.growth(first)
        for x, value in self.field.growth(second).items():
            growth[x] = value if x not in growth else growth[x] + value if x is None else growth[x] * value
        return self.field.shape(growth)

    def __pow__(self, order: int) -> "Terms":
        field = self.field
        if len(self.parts) > 1 and order > 0:
            return self if order == 1 else self * self ** (order - 1)
        growth, c = self.single()
        powers = {x: v * field.rational(order, 1) if x is None else v**order for x, v in growth.items()}
        return Terms(field, {field.shape(powers): c**order})

    def __iter__(self) -> Iterator[tuple[dict[sp.Symbol | None, Quotient], Quotient]]:
        return ((self.field.growth(shape), c) for shape, c in self.parts.items())

    def single(self) -> tuple[Growth, Quotient]:
        """As one term. In a sum of several the powers become atoms, and so lose their laws."""
        return next(iter(self)) if len(self.parts) == 1 else ({}, self.flat())

    def flat(self) -> Quotient:
        if self.parts.keys() <= {PLAIN}:
            return self.parts.get(PLAIN, self.field.zero)
        return self.field(self.expression())

    def expression(self) -> sp.Expr:
        shown = self.field.factored
        return sp.Add(
            *(
                sp.Mul(
                    shown(c), *(sp.exp(shown(v)) if x is None else shown(v) ** x for x, v in growth.items())
                )
                for growth, c in self
            )
        )

    def in_variable(self, x: sp.Symbol) -> Iterator[tuple["Terms", int, Quotient, Quotient]]:
        """As a sum of c xᵏ bˣ exp(a x), by c, k, b and a."""
        field = self.field
        for growth, c in self:
            base = growth.pop(x, field.one)
            growth[None], *rates = field.powers(growth.get(None, field.zero), x)
            if len(rates) > 1 or any(field.holds(value, x) for value in (base, *growth.values())):
                raise Doubt(self.expression(), " is no exponential polynomial in ", x, ".")
            for k, part in enumerate(field.powers(c, x)):
                if not part.above.is_zero():
                    yield (
                        Terms(field, {field.shape(growth): part}),
                        k,
                        base,
                        rates[0] if rates else field.zero,
                    )

    def slope(self, x: sp.Symbol) -> "Terms":
        """The derivative by a real variable."""
        field, total = self.field, Terms(self.field, {})
        for c, k, base, rate in self.in_variable(x):
            if not field.is_zero(base - field.one):
                raise Doubt("a real variable is an exponent in ", self.expression(), ".")
            factor = (field.rational(k, 1) + rate * field(x)) * field(x) ** (k - 1)
            total += c * Terms(field, {field.shape({None: rate * field(x)}): factor})
        return total

    @property
    def is_zero(self) -> bool:
        return all(map(self.field.is_zero, self.parts.values()))
