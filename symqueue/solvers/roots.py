"""Roots with symbolic coefficients and a stated location."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.algebra import Field, is_identically_zero
from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact, precision, sign, to_rational
from symqueue.arithmetic.doubles import EPSILON, Doubles, NotVectorised, PlainDoubles, Rough
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import Vector, has_unknown_function, is_law_at_origin, is_singular, substituted
from symqueue.formulas.definitions import Definition, Slopes, explicit
from symqueue.printing.lines import Line, Statement, Verbatim, sequence
from symqueue.solvers.bracketing import only_crossing, roots_on_a_grid
from symqueue.solvers.polynomials import all_roots, coefficients, real_roots, roots_in_doubles

_REGIONS = {
    "left": " with a negative real part",
    "outside": " outside the unit circle",
    "plane": "",
    "anywhere": "",
}
_MOST_OCTAVES = 60
_ORDINALS = ("smallest", "second smallest", "third smallest")


@dataclass(frozen=True, repr=False)
class Root(Definition):
    """The root of `equation` = 0 between `lower` and `upper`; the equation is in the root's own symbol.

    With an `index` it is that real root of a polynomial, from 0, counted with multiplicity. Of any
    other equation only the least can be asked for.
    `is_unique` records that theory already guarantees a single root in the interval, and `rank`
    its place among all the real roots, if that is known.
    """

    equation: sp.Expr
    lower: sp.Expr = -sp.oo
    upper: sp.Expr = sp.oo
    index: int | None = None
    is_unique: bool = True
    rank: int | None = None

    @cached_property
    def coefficients(self) -> Vector | None:
        return coefficients(self.equation, self.symbols[0])

    @cached_property
    def _slope(self) -> sp.Expr:
        return self.equation.diff(self.symbols[0])

    def lines(self) -> list[Line]:
        which = "the root"
        if self.index is not None:
            which = (
                f"the {_ORDINALS[self.index]} real root"
                if self.index < 3
                else f"real root {self.index} (from 0)"
            )
        interval: Line = (
            " in ",
            Verbatim("(", "("),
            self.lower,
            Verbatim(", ", ","),
            self.upper,
            Verbatim(")", ")"),
        )
        place = () if (self.lower, self.upper) == (-sp.oo, sp.oo) else interval
        return [(self.symbols[0], f" is {which}", *place, " of ", Statement(self.equation, sp.S.Zero))]

    @property
    def is_degenerate(self) -> bool:
        return self.lower == self.upper

    @cached_property
    def at_ends(self) -> dict[sp.Expr, sp.Expr]:
        """The value of the equation at each end at which it has one."""
        ends = (end for end in (self.lower, self.upper) if not end.is_infinite)
        values = {end: substituted(self.equation, {self.symbols[0]: end}) for end in ends}
        return {end: value for end, value in values.items() if not is_singular(value)}

    @cached_property
    def solving_ends(self) -> Vector:
        values = self.at_ends.items() if self.inputs else ()
        plain = {end: x.replace(is_law_at_origin, lambda _: sp.S.One) for end, x in values}
        return tuple(end for end, x in plain.items() if is_identically_zero(x))

    def relations(self) -> Vector:
        return (self.equation,)

    def ranks(self) -> tuple[int | None, ...]:
        return (self.index if self.rank is None and self.lower == -sp.oo else self.rank,)

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        lower, upper = (None if end.is_infinite else scope(end) for end in (self.lower, self.upper))
        values = [scope(c) for c in self.coefficients or ()]
        if values and (self.index is not None or not self.is_unique or all(map(is_exact, values))):
            return [self._chosen(real_roots(values), lower, upper)]
        light = scope.only(self.inputs)

        def function(x: Ball) -> Ball:
            return light.at(self.symbols[0], inexact(x))(self.equation)

        if self.is_unique:
            return [only_crossing(function, lower, upper)]
        found = roots_on_a_grid(function, lower, upper, self._spread(scope))
        if len(found) > 1 and self.index != 0:
            raise InputError(f"the equation of {self.symbols[0]} has several roots in its interval")
        return found[:1]

    def _spread(self, scope: Balls) -> int:
        """How many octaves from 1 a sum a + b·x or an exp(b·x) turns, as it does in other units of time."""
        x, equation = self.symbols[0], self.equation
        sums = equation.atoms(sp.Add) | {1 + power.exp for power in equation.atoms(sp.exp)}
        pairs = ((own.as_independent(x, as_Add=True)[0], own.coeff(x)) for own in sums)
        sizes = (abs(inexact(scope(a)) / scope(b)) for a, b in pairs if b != 0 and not b.has(x))
        octaves = (abs(round(float(size.log_base(2)))) for size in sizes if size.is_finite() and size > 0)
        return min(max(octaves, default=0), _MOST_OCTAVES)

    def _chosen(self, roots: list[Ball], lower: Ball | None, upper: Ball | None) -> Ball:
        inside = [
            z
            for z in roots
            if (lower is None or sign(z - lower) > 0) and (upper is None or sign(upper - z) > 0)
        ]
        distinct = len({id(z) for z in inside})
        if (distinct != 1) if self.index is None else (self.index >= len(inside)):
            raise SingularError(
                f"the equation of {self.symbols[0]} has {distinct} real roots in its interval"
            )
        return inside[self.index or 0]

    def exactly(self) -> Vector | None:
        if has_unknown_function(self.equation):
            return None
        field = Field([self.equation])
        if field.atoms != [self.symbols[0]]:
            return None
        cleared = Root(
            self.symbols, field.expanded(field(self.equation).above), self.lower, self.upper, self.index
        )
        with precision(4000 if not (self.lower.is_Atom and self.upper.is_Atom) else 128):
            (value,) = cleared.enclose(Balls())
        return (to_rational(value),) if is_exact(value) else None

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list[Definition]:
        return [explicit(names[0], -slope_of(self.equation) / self._slope)]

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        if not self.is_unique:
            raise NotVectorised
        lower, upper = (float(e) if e.is_infinite else scope(e).value for e in (self.lower, self.upper))
        if self.coefficients:
            x, error = self._of_polynomial([scope(c) for c in self.coefficients], lower, upper)
        else:
            x = self._bisected(PlainDoubles({s: scope(s).value for s in self.inputs}), lower, upper)
            there = scope.only(self.inputs).at(self.symbols[0], Rough(x))
            error = (there(self.equation).size + there(self.equation).error) / there(self._slope).size
        inside = (x - error > lower) & (x + error < upper)
        return [Rough(x, np.where(inside, error + EPSILON * abs(x), np.inf))]

    def _of_polynomial(self, parts: list[Rough], lower: Any, upper: Any) -> tuple[Any, Any]:
        values = [part.value for part in parts]
        roots = roots_in_doubles(values)
        if self.index is None:
            x = roots[-1]
            for candidate in reversed(roots[:-1]):
                x = np.where(candidate > lower, candidate, x)
        elif self.lower.is_infinite:
            x = roots[self.index]
        else:
            raise NotVectorised
        for _ in range(2):
            value, slope = values[-1] * x + values[-2], values[-1]
            for coefficient in values[-3::-1]:
                value, slope = value * x + coefficient, slope * x + value
            step = value / slope
            x = x - step
        blur, size = parts[-1].error, abs(x)
        for part in parts[-2::-1]:
            blur = blur * size + part.error
        return x, abs(step) + blur / abs(slope)

    def _bisected(self, scope: PlainDoubles, lower: Any, upper: Any) -> Any:
        """Bisection on a logarithmic scale, for an equation that changes sign once above a finite end."""
        if not np.all(np.isfinite(lower)):
            raise NotVectorised

        def point(exponent: Any) -> Any:
            odds = np.exp2(exponent)
            return lower + odds if np.all(np.isinf(upper)) else (lower + odds * upper) / (1 + odds)

        low: Any = np.float64(-40)
        high = -low
        at_top = np.sign(scope.at(self.symbols[0], point(high))(self.equation))
        for _ in range(58):
            middle = (low + high) / 2
            beyond = np.sign(scope.at(self.symbols[0], point(middle))(self.equation)) == at_top
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return np.where(abs(high) < 39, point(high), np.nan)


@dataclass(frozen=True, repr=False)
class RootsIn(Definition):
    """The roots of a polynomial in a region, complex ones too, in order of their real parts.

    In the regions "left", "outside" and "anywhere" they serve as simple poles, so a repeated one is refused.
    So is one that is also a root of `other_poles`. In "plane" each root stands as often as its multiplicity.
    """

    polynomial: sp.Expr
    variable: sp.Dummy
    region: str
    other_poles: sp.Expr = sp.S.One

    def proviso(self) -> Line:
        if self.region == "plane" or not self.inputs or (len(self.symbols) == 1 and self.other_poles == 1):
            return ()
        if len(self.symbols) == 1:
            return (self.symbols[0], " is a simple pole")
        return (*sequence(self.symbols), " are distinct" if self.other_poles == 1 else " are simple poles")

    @property
    def is_degenerate(self) -> bool:
        if self.region == "plane":
            return False
        field = Field([every := self.polynomial * self.other_poles])
        parts = field(every).above.factor_squarefree()[1]
        return any(k > 1 and field.degree(part, self.variable) > 0 for part, k in parts)

    @cached_property
    def coefficients(self) -> Vector:
        return coefficients(self.polynomial, self.variable) or ()

    def lines(self) -> list[Line]:
        verb = " are the roots" if len(self.symbols) > 1 else " is the root"
        return [
            (
                *sequence(self.symbols),
                f"{verb}{_REGIONS[self.region]} of ",
                Statement(self.polynomial, sp.S.Zero),
            )
        ]

    def relations(self) -> Vector:
        return tuple(self.polynomial.xreplace({self.variable: root}) for root in self.symbols)

    def ranks(self) -> tuple[int | None, ...]:
        return tuple(-1 - i for i in range(len(self.symbols)))

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        found = roots_in([scope(c) for c in self.coefficients], self.region)
        roots = [z for z, count in found for _ in range(count if self.region == "plane" else 1)]
        if len(roots) != len(self.symbols) or sum(count for _, count in found) != len(roots):
            raise SingularError("two poles of the transform meet here")
        direction = -1 if self.region == "left" else 1
        return sorted(roots, key=lambda z: (direction * inexact(z).real.mid(), inexact(z).imag.mid()))

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list[Definition]:
        slope = -slope_of(self.polynomial) / self.polynomial.diff(self.variable)
        return [EachOf(names, slope, self.variable, self.symbols)]


def roots_in(values: Sequence[Ball], region: str) -> list[tuple[Ball, int]]:
    def is_inside(z: Ball) -> bool:
        if region == "left":
            return sign(z if is_exact(z) else z.real) < 0
        return region != "outside" or sign(abs(z) - 1) > 0

    return [(z, count) for z, count in all_roots(values) if is_inside(z)]


@dataclass(frozen=True, repr=False)
class EachOf(Definition):
    """One expression, taken at each of several points."""

    template: sp.Expr
    variable: sp.Dummy
    points: Vector

    def lines(self) -> list[Line]:
        values = " are the values of " if len(self.symbols) > 1 else " is the value of "
        equals = Verbatim(" = ", "=")
        return [
            (
                *sequence(self.symbols),
                values,
                self.template,
                " at ",
                self.variable,
                equals,
                *sequence(self.points),
            )
        ]

    def linear_form(self) -> tuple[Sequence[Vector], Vector]:
        identity = sp.eye(len(self.points)).tolist()
        return identity, tuple(self.template.xreplace({self.variable: x}) for x in self.points)

    def enclose(self, scope: Any) -> Sequence[Any]:
        light = scope.only(self.inputs)
        return [light.at(self.variable, scope(point))(self.template) for point in self.points]

    approximate = enclose

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list[Definition]:
        return [
            explicit(name, slope_of(value)) for name, value in zip(names, self.linear_form()[1], strict=True)
        ]
