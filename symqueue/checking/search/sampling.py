"""Admissible points at which to test a claim: small ones first, then random ones, then corners."""

import math
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import combinations, pairwise, product

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.algebra import Field, Polynomial
from symqueue.arithmetic.balls import dyadic, is_exact, precision, to_rational
from symqueue.basics.errors import SymqueueError
from symqueue.basics.symbols import natural_order
from symqueue.basics.trees import expressions, symbols_in
from symqueue.checking.clock import Clock
from symqueue.checking.problem import constant_bounds, facts_of, inside
from symqueue.checking.search.points import Point, Tester
from symqueue.solvers.polynomials import real_roots

R = sp.Rational
_SMALL = [
    R(1),
    R(2),
    R(1, 2),
    R(3),
    R(1, 3),
    R(4),
    R(1, 4),
    R(2, 3),
    R(5),
    R(3, 4),
    R(0),
    R(-1),
    R(-2),
    R(-1, 2),
]
_NEAR = [R(1, 10**k) for k in (1, 2, 3, 6, 9, 15)]
_TRIES = 400
_REDRAWS = 150
_MOST_PAIRS = 12


@lru_cache(256)
def _small_between(lower: sp.Expr, upper: sp.Expr) -> list[sp.Rational]:
    return [v for v in _SMALL if lower <= v <= upper]


class Search:
    """Every choice is seeded, so a check gives the same counterexample each time."""

    def __init__(self, tester: Tester, clock: Clock) -> None:
        self.tester, self.clock, self.random = tester, clock, random.Random(0)
        self.found: list[Point] = []
        self._relevant = [x for x in tester.parameters if x in tester.relevant]
        self._ranges = constant_bounds(tester.system)

    def range_of(self, x: sp.Symbol) -> Sequence[sp.Expr]:
        return self._ranges.get(x, (-sp.oo, sp.oo))

    def _value(self, x: sp.Symbol, style: str) -> sp.Rational:
        draw = self.random
        lower, upper = self.range_of(x)
        if x in self.tester.whole:
            is_large = style == "extreme" and not self.tester.has_sums and draw.random() < 0.5
            step = draw.randint(0, 3 if style == "small" else 10 ** draw.randint(2, 3) if is_large else 12)
            if lower.is_finite:
                return min(sp.ceiling(lower) + step, sp.floor(upper))
            return sp.floor(upper) - step if upper < 3 else sp.Integer(step if style == "small" else step - 2)
        if style == "small":
            small = _small_between(lower, upper)
            if len(small) > 2:
                return small[min(draw.randrange(len(small)), draw.randrange(len(small)))]
        size = R(draw.randint(1, 40), draw.randint(1, 40)) if style != "small" else draw.choice(_SMALL[:10])
        if style == "extreme" and draw.random() < 0.5:
            size = draw.choice([R(0), *(size * near ** draw.choice((1, -1)) for near in _NEAR[:4])])
        if lower.is_finite and upper.is_finite:
            lower, upper = draw.sample([lower, upper], 2)
        elif lower.is_infinite and upper.is_infinite and style != "small" and draw.random() < 0.35:
            size = -size
        return inside(lower, upper, size)

    def completed(self, point: Point, style: str = "small") -> Point | None:
        """The point if it is admissible, with values for the symbols that its sums bring in."""
        self.clock.tick()
        if not self.tester.admits(point):
            return None
        try:
            extra = self.tester.system.parameters(self.tester.unrolled(point)) - point.keys()
        except SymqueueError:
            return None
        return {**point, **{x: self._value(x, style) for x in sorted(extra, key=natural_order)}}

    def _mended(self, point: Point, style: str) -> Point:
        """Redraw only what a missed condition depends on: many conditions are rarely all met by chance."""
        for _ in range(_REDRAWS):
            self.clock.tick()
            if not (faulty := self.tester.at_fault(point)):
                break
            point = {**point, **{x: self._value(x, style) for x in faulty}}
        return point

    def draw(self, style: str) -> Point | None:
        parameters = self.tester.parameters
        for attempt in range(_TRIES if not self.found else 40):
            point = {x: self._value(x, style if attempt < 200 else "random") for x in parameters}
            if not self.found and attempt % 100 == 30:
                point |= self._mended(point, style)
            if self.found and attempt >= 20:  # a narrow region: move from a point that is known to be in it
                kept = (
                    self.random.sample(parameters, self.random.randrange(len(parameters)))
                    if parameters
                    else []
                )
                point |= {x: value for x, value in self.random.choice(self.found).items() if x in kept}
            if attempt >= 10 and attempt % 2 and parameters:
                for _ in range(3):
                    x = self.random.choice(parameters)
                    places = self._places(point, x, self.walls)
                    point = next(
                        (p for v in places if self.tester.admits(p := {**point, x: v})),
                        {**point, x: self.random.choice(places or [point[x]])},
                    )
                    if self.tester.admits(point):
                        break
            if (complete := self.completed(point, style)) is not None:
                self.found.append(complete)
                return complete
            if not parameters:
                break
        return None

    def _polynomials(self, wanted: Sequence[sp.Expr]) -> list[tuple[Field, Polynomial]]:
        """The factors of these expressions that hold parameters only."""
        found = []
        for expression in wanted:
            try:
                field = self.tester.system.in_field([expression])
                value = field(expression)
            except SymqueueError:
                continue
            found += [
                (field, f)
                for f in field.factors_of(value)
                if set(field.atoms_in(f)) <= set(self.tester.parameters)
            ]
        return found

    @cached_property
    def walls(self) -> list[tuple[Field, Polynomial]]:
        """Polynomials along whose zeros the admissible region may end."""
        facts = [e for e, _ in facts_of(self.tester.system) if not e.is_Symbol]
        return self._polynomials(facts) if len(self.tester.parameters) <= 16 else []

    @cached_property
    def suspects(self) -> list[tuple[Field, Polynomial]]:
        """Polynomials along whose zeros the claim may change from true to false."""
        sides = self.tester.sides
        parts = expressions((sides, self.tester.system.behind(sides)))
        corners = (n.args for e in parts for n in e.atoms(sp.Abs, sp.Max, sp.Min, sp.sign))
        brackets = (n for side in sides for n in side.atoms(sp.Add) if len(n.args) <= 3)
        wanted = [a - sum(others[:1]) for a, *others in (sides, *corners)]
        wanted += sorted(brackets, key=sp.default_sort_key)[:12]
        return (
            self._polynomials([e for e in wanted if symbols_in(e)])
            if len(self.tester.parameters) <= 12
            else []
        )

    def _places(
        self, point: Point, x: sp.Symbol, polynomials: list[tuple[Field, Polynomial]]
    ) -> list[sp.Rational]:
        """Values of x between, at and close to the zeros of the polynomials, with the other symbols held."""
        zeros: set[sp.Rational] = set()
        for field, polynomial in polynomials:
            if 0 < field.degree(polynomial, x) <= 30:
                held = {
                    field.index(s): fmpq(v.p, v.q) for s, v in point.items() if s != x and s in field.atoms
                }
                line = polynomial.subs(held)
                if not line.is_constant():
                    with precision(200):
                        roots = real_roots([c.leading_coefficient() for c in field.coefficients(line, x)])
                    zeros |= {
                        to_rational(z) if is_exact(z) else shortened(to_rational(dyadic(z)), 10**25)
                        for z in roots
                    }
        ordered = sorted(zeros)
        between = (
            [_between(a, b) for a, b in pairwise([ordered[0] - 2, *ordered, ordered[-1] + 2])]
            if zeros
            else []
        )
        near = [
            z + side * gap * (abs(z) or 1)
            for gap in self.random.sample(_NEAR, 2)
            for z in ordered
            for side in (1, -1)
        ]
        places = [*between, *ordered, *near]
        if x in self.tester.whole:
            return list(dict.fromkeys(rounded(v) for v in places for rounded in (sp.floor, sp.ceiling)))
        return places

    def along_lines(self) -> Iterator[Point]:
        """From one admissible point, each symbol in turn moves to the walls and to the suspect places."""
        start = self.random.choice(self.found)
        for x in self.random.sample(self._relevant, min(4, len(self._relevant))):
            places = [
                *self._places(start, x, self.walls + self.suspects),
                *(end for end in self.range_of(x) if end.is_finite),
            ]
            for value in places[:24]:
                if (point := self.completed({**start, x: value})) is not None:
                    yield point

    def coincidences(self) -> Iterator[Point]:
        """Two symbols with one range made equal, where a strict inequality often becomes an equation."""
        pairs = [(x, y) for x, y in combinations(self._relevant, 2) if self.range_of(x) == self.range_of(y)]
        for x, y in pairs[:_MOST_PAIRS]:
            tries = ({**start, x: start[z], y: start[z]} for start in self.found[:4] for z in (x, y))
            if (point := next(filter(None, map(self.completed, tries)), None)) is not None:
                yield point

    def small_grid(self, most: int) -> Iterator[Point]:
        """Every choice of the plainest values, if there are few enough."""
        options = []
        for x in self._relevant:
            lower, upper = self.range_of(x)
            start = sp.ceiling(lower) if x in self.tester.whole and lower.is_finite else R(-1)
            options.append([start + k for k in range(4) if lower <= start + k <= upper] or [self.found[0][x]])
        if math.prod(map(len, options)) <= most:
            choices = (dict(zip(self._relevant, values, strict=True)) for values in product(*options))
            yield from filter(None, (self.completed({**self.found[0], **choice}) for choice in choices))

    def neighbour(self, point: Point) -> Point | None:
        """An admissible point after one random change: a new unit, a new value, a nudge, or a step to a
        wall.
        """
        draw, parameters = self.random, self.tester.parameters
        x, kind = draw.choice(parameters), draw.random()
        factor = draw.choice([R(2), R(10), R(1000), R(11, 10), R(101, 100)]) ** draw.choice((1, -1))
        lower, upper = self.range_of(x)
        if kind < 0.2:
            scalable = [y for y in parameters if self.range_of(y)[1] == sp.oo and y not in self.tester.whole]
            moved = {y: point[y] * factor for y in scalable}
        elif kind < 0.4 or x in self.tester.whole:
            moved = {x: self._value(x, draw.choice(("random", "extreme")))}
        elif kind < 0.6:
            moved = {x: draw.choice(self._places(point, x, self.walls + self.suspects) or [-point[x]])}
        else:
            anchor = draw.choice([end for end in (lower, upper) if end.is_finite] or [R(0)])
            moved = {x: anchor + (point[x] - anchor) * factor}
        if any(max(abs(v.p), v.q) > 10**40 for v in moved.values()):
            return None
        return self.completed({**point, **moved})

    def smaller(self, point: Point) -> Iterator[tuple[sp.Symbol, sp.Rational]]:
        """Simpler values to try for each symbol."""
        for x, value in point.items() if all(v.is_Rational for v in point.values()) else ():
            options = [*_SMALL, *(shortened(value, 10**k) for k in (1, 2, 4))]
            rank = _SMALL.index(value) if value in _SMALL else len(options)
            yield from (
                (x, v) for v in options[:rank] if v != value and (v.is_Integer or x not in self.tester.whole)
            )


def shortened(value: sp.Rational, largest_denominator: int) -> sp.Rational:
    return R(Fraction(value.p, value.q).limit_denominator(largest_denominator))


def _between(low: sp.Rational, high: sp.Rational) -> sp.Rational:
    middle = (low + high) / 2
    return next((v for k in range(12) if low < (v := shortened(middle, 10**k)) < high), middle)
