"""Quick values of any expression, to about ten digits. They guide the search, and prove nothing.

Unknown functions and families get smooth values that die out, and random variables a law on a few points.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, reduce
from itertools import count
from operator import mul

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import whole_power
from symqueue.auditing.context.quantities import QUANTITIES, Named, shape_of
from symqueue.basics.by_cases import ByCases
from symqueue.reading.unknowns import Expectation, Hidden, Opaque

BITS = 320
_OUTCOMES = 4
_MOST_TERMS = 1500
_MOST_WORK = 25_000
_MOST_ROWS = 4
_TINY = 1e-60
_SIGNS = {"==": (0,), "=": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


class NoValue(Exception):
    """The expression has no real value at this point, or none was found cheaply."""


def share(*name: object) -> float:
    """A number between 0 and 1 that depends only on the name."""
    return pow(zlib.crc32(repr(name).encode()) + 2, 65537, 2**61 - 1) / 2**61


class Point:
    """The values of the symbols. `seed` chooses the unknown functions."""

    def __init__(self, values: dict[sp.Symbol, sp.Rational], seed: int) -> None:
        self.exact, self.seed = values, seed
        self.values = {x: arb(fmpq(v.p, v.q)) for x, v in values.items()}
        self.outcome: int | None = None
        self.tolerance, self.work = 1e-11, 0
        self.known: dict[Valuer, tuple[list[object], arb]] = {}

    def value(self, expression: sp.Basic) -> arb:
        found = _compiled(expression)(self)
        if not found.is_finite():
            raise NoValue
        return found

    def meets(self, left: sp.Basic, relation: str, right: sp.Basic) -> bool:
        if left.is_infinite or right.is_infinite:
            return int(sp.sign(left if left.is_infinite else -right)) in _SIGNS[relation]
        gap = self.value(left) - self.value(right)
        return (0 if abs(gap.mid()) < _TINY else 1 if gap > 0 else -1) in _SIGNS[relation]

    def at(self, body: "Valuer", x: sp.Symbol, value: arb) -> arb:
        self.work += 1
        if self.work > _MOST_WORK:
            raise NoValue
        earlier, self.values[x] = self.values.get(x), value
        try:
            found = body(self)
        finally:
            self.values[x] = earlier
        if not found.is_finite():
            raise NoValue
        return found

    def finely(self, compute: Callable[[], arb]) -> arb:
        """For a difference of close values, which needs more terms of each series."""
        earlier, self.tolerance = self.tolerance, 1e-45
        try:
            return compute()
        finally:
            self.tolerance = earlier


Valuer = Callable[[Point], arb]


def _whole(value: arb) -> int:
    if not abs(value) < 10**6 or not abs(value - (whole := round(float(value)))) < _TINY:
        raise NoValue
    return whole


def _floor(x: arb) -> arb:
    return (x + _TINY).mid().floor()


def _binomial(n: arb, k: arb) -> arb:
    if k > _MOST_TERMS:
        return (n + 1).gamma() / (k + 1).gamma() / (n - k + 1).gamma()
    return n.bin(_whole(k)) if k >= 0 else arb(0)


_FUNCTIONS: dict[type, Callable[..., arb]] = {
    sp.Pow: pow, sp.exp: arb.exp, sp.log: arb.log, sp.sin: arb.sin, sp.cos: arb.cos, sp.tan: arb.tan,
    sp.sinh: arb.sinh, sp.cosh: arb.cosh, sp.tanh: arb.tanh, sp.atan: arb.atan, sp.gamma: arb.gamma,
    sp.Abs: abs, sp.floor: _floor, sp.ceiling: lambda x: -_floor(-x),
    sp.factorial: lambda x: (x + 1).gamma(), sp.RisingFactorial: arb.rising,
    sp.binomial: _binomial,
    sp.Min: lambda *xs: min(xs, key=arb.mid), sp.Max: lambda *xs: max(xs, key=arb.mid),
}  # fmt: skip


def _plus(a: Valuer, b: Valuer) -> Valuer:
    return lambda point: a(point) + b(point)


def _times(a: Valuer, b: Valuer) -> Valuer:
    return lambda point: a(point) * b(point)


def _no_value(_: Point) -> arb:
    raise NoValue


@lru_cache(maxsize=16384)
def _compiled(node: sp.Basic) -> Valuer:
    if node.is_Symbol:
        return lambda point: point.values[node]
    if node.is_Rational or node in (sp.E, sp.pi):
        number = arb(fmpq(node.p, node.q)) if node.is_Rational else arb(1).exp() if node is sp.E else arb.pi()
        return lambda _: number
    if node.is_Add or node.is_Mul:
        return reduce(_plus if node.is_Add else _times, map(_compiled, node.args))
    if node.is_Pow and node.exp.is_Integer and abs(node.exp) < 10**6:
        base, order = _compiled(node.base), int(node.exp)
        return lambda point: whole_power(base(point), order)
    if function := _FUNCTIONS.get(type(node)):
        parts = list(map(_compiled, node.args))
        return lambda point: function(*[part(point) for part in parts])
    if isinstance(node, sp.Determinant) and node.arg.rows <= _MOST_ROWS:
        return _compiled(node.arg.det(method="laplace"))
    if isinstance(node, Expectation):
        return _expectation(node)
    if isinstance(node, (*QUANTITIES, Hidden)):
        return _stand_in(node)
    if isinstance(node, ByCases):
        return lambda point: next(
            (_compiled(value) for value, test in node.cases if _is_true(test, point)), _no_value
        )(point)
    if isinstance(node, sp.Sum | sp.Product | sp.Integral):
        body = _compiled(node.function)
        return _remembered(
            node, reduce(lambda inner, ends: _ranged(type(node), inner, ends), node.limits, body)
        )
    if isinstance(node, sp.Limit):
        return _limit(_compiled(node.args[0]), node.args[1], node.args[2], str(node.args[3]))
    if isinstance(node, sp.Subs):
        body, place = _compiled(node.expr), _compiled(node.point[0])
        return lambda point: point.at(body, node.variables[0], place(point))
    if isinstance(node, sp.Derivative) and all(k.is_Integer and k < 5 for _, k in node.variable_count):
        return reduce(_slope, node.variables, _compiled(node.expr))
    return _no_value


def _remembered(node: sp.Basic, compute: Valuer) -> Valuer:
    """A sum inside another often has one value for all the terms."""
    symbols = list(node.free_symbols)

    def value(point: Point) -> arb:
        state = [point.outcome, point.tolerance, *(point.values[x] for x in symbols)]
        last, found = point.known.get(value, ([], None))
        if found is None or any(a is not b for a, b in zip(last, state, strict=True)):
            point.known[value] = state, (found := compute(point))
        return found

    return value


def _is_true(test: sp.Basic, point: Point) -> bool:
    if test.is_Relational:
        return point.meets(test.lhs, test.rel_op, test.rhs)
    if test is not sp.true and not isinstance(test, sp.And):
        raise NoValue
    return all(_is_true(part, point) for part in test.args)


@lru_cache(maxsize=4096)
def _waves(name: str, slots: int, seed: int, outcome: int | None) -> list[list[arb]]:
    return [[arb(0.25 + 0.6 * share(name, seed, outcome, k, j)) for j in range(slots + 1)] for k in range(2)]


def _stand_in(node: sp.Basic) -> Valuer:
    name, slots = shape_of(node)
    parts, order = list(map(_compiled, slots)), node.order if isinstance(node, Named) else 0
    is_random = isinstance(node, Hidden | Opaque)

    def value(point: Point) -> arb:
        places, total = [part(point) for part in parts], arb(0)
        for size, *rates in _waves(name, len(parts), point.seed, point.outcome if is_random else None):
            term = size * (-sum(map(mul, rates, places), arb(0))).exp()
            total += term * (-rates[-1]) ** order if order else term
        return total**3 if is_random else total / 2

    return value


def _expectation(node: Expectation) -> Valuer:
    if node.args[1] or node.args[2] or node.args[0].has(sp.Sum, sp.Product, sp.Integral):
        return _stand_in(node)
    body = _compiled(node.args[0])

    def value(point: Point) -> arb:
        earlier, total = point.outcome, arb(0)
        try:
            for point.outcome in range(_OUTCOMES):  # noqa: B020
                total += body(point)
        finally:
            point.outcome = earlier
        return total / _OUTCOMES

    return value


def _series(terms: Iterator[arb], tolerance: float) -> arb:
    total, small, marks = arb(0), 0, [math.inf]
    for k, term in enumerate(terms, 1):
        total += term
        size = float(abs(term))
        small = small + 1 if size <= tolerance * float(abs(total)) else 0
        if small >= 4 and k > 12 and (k > 40 or not total.is_zero()):
            return total
        if k % 40 == 0:
            if size > 0.3 * marks[-1] or k > _MOST_TERMS:
                break
            marks.append(size)
    raise NoValue


def _ranged(kind: type, body: Valuer, ends: sp.Tuple) -> Valuer:
    if len(ends) != 3:
        return _no_value
    x, first, last = ends
    if kind is sp.Integral:
        return _integral(body, x, first, last)

    def value(point: Point) -> arb:
        start = _whole(point.value(first))
        if last is sp.oo and kind is sp.Sum:
            return _series((point.at(body, x, arb(k)) for k in count(start)), point.tolerance)
        if not 0 <= (length := _whole(point.value(last)) + 1 - start) <= _MOST_TERMS:
            raise NoValue
        terms = (point.at(body, x, arb(start + k)) for k in range(length))
        return sum(terms, arb(0)) if kind is sp.Sum else math.prod(terms, start=arb(1))

    return value


@cache
def _nodes(is_finite: bool) -> list[tuple[arb, arb]]:
    """Places and weights of the double exponential rule, on (0, 1) or on (0, ∞)."""
    step, reach = (arb(1) / 8, 28) if is_finite else (arb(1) / 16, 64)
    found = []
    for t in (k * step for k in range(-reach, reach + 1)):
        rate = arb.pi() if is_finite else arb.pi() / 2
        u, slope = (rate * t.sinh()).exp(), rate * t.cosh() * step
        found.append((u / (1 + u), slope * u / (1 + u) ** 2) if is_finite else (u, slope * u))
    return found


def _integral(body: Valuer, x: sp.Symbol, first: sp.Expr, last: sp.Expr) -> Valuer:
    if first is -sp.oo:
        backward = _integral(lambda point: point.at(body, x, -point.values[x]), x, sp.S.Zero, sp.oo)
        forward = _integral(body, x, sp.S.Zero, last)
        return lambda point: backward(point) + forward(point)

    def value(point: Point) -> arb:
        start = point.value(first)
        length = arb(1) if last is sp.oo else point.value(last) - start
        terms = [w * point.at(body, x, start + length * u) for u, w in _nodes(last is not sp.oo)]
        total, size = sum(terms, arb(0)), sum(map(abs, terms), arb(0))
        doubt = abs(total - 2 * sum(terms[::2], arb(0))) + 1e4 * (abs(terms[0]) + abs(terms[-1]))
        if doubt > 1e-6 * size or length < 0:
            raise NoValue
        return total * length

    return value


def _limit(body: Valuer, x: sp.Symbol, place: sp.Expr, side: str) -> Valuer:
    def close(point: Point, sign: int, gap: arb) -> arb:
        near = int(sp.sign(place)) * (1 / gap) if place.is_infinite else point.value(place) + sign * gap
        return point.finely(lambda: point.at(body, x, near))

    def value(point: Point) -> arb:
        sign = 1 if side == "+" or (side == "+-" and place == 0) else -1
        far, near = (close(point, sign, arb(2) ** -bits) for bits in (38, 44))
        if abs(near) < 1e-6 and not abs(near) > abs(far) / 4:
            return arb(0)
        if not abs(near - far) < 1e-8 * abs(near):
            raise NoValue
        return near

    return value


def _slope(body: Valuer, x: sp.Symbol) -> Valuer:
    gap = arb(2) ** -24

    def value(point: Point) -> arb:
        here = point.values[x]
        return point.finely(lambda: point.at(body, x, here + gap) - point.at(body, x, here - gap)) / (2 * gap)

    return value
