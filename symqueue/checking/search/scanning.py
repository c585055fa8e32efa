"""Looking along one symbol at a time: every small whole number, large values, and the bottom of each dip."""

import math
from collections.abc import Callable, Iterator

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.checking.problem import inside
from symqueue.checking.search.points import Point, Tester
from symqueue.checking.search.sampling import Search, shortened

R = sp.Rational
_WHOLE_STEPS = (
    *range(41),
    50,
    64,
    80,
    101,
    128,
    200,
    365,
    500,
    1000,
    1001,
    10**4,
    10**5 + 1,
    10**6,
    10**9,
    10**12,
)
_REAL_STEPS = (
    *(R(1, 10**k) for k in (9, 4, 2, 1)), *(R(k, 3) for k in range(1, 12)),
    *map(R, (4, 5, 6, 7, 8, 10, 13, 17, 25, 50, 100, 1000, 10**4, 10**6, 10**12)),
)  # fmt: skip
_DIPS = 2
_NARROWINGS = 70
_GOLDEN = R(38197, 100000)


def line_through(search: Search, start: Point, x: sp.Symbol) -> Iterator[Point]:
    """Admissible points that differ from the start in x only, with x rising."""
    lower, upper = search.range_of(x)
    if x in search.tester.whole:
        steps = [k for k in _WHOLE_STEPS if k <= _furthest(search.tester)]
        anchor = sp.ceiling(lower) if lower.is_finite else sp.floor(upper) if upper.is_finite else sp.S.Zero
        values = [anchor + side * k for k in steps for side in (1, -1)]
    elif lower.is_finite and upper.is_finite:
        values = [inside(lower, upper, k) for k in _REAL_STEPS]
    else:
        anchor = next((end for end in (lower, upper) if end.is_finite), sp.S.Zero)
        values = [anchor + side * k for k in (0, *_REAL_STEPS) for side in (1, -1)]
    for value in sorted({v for v in values if lower <= v <= upper}):
        if (point := search.completed({**start, x: value})) is not None:
            yield point


def _furthest(tester: Tester) -> float:
    """Sums are written out term by term, so they allow small ends only."""
    if not tester.has_sums:
        return math.inf
    sums = [node for side in tester.sides for node in side.atoms(sp.Sum, sp.Product)]
    return (
        14 if any(len(s.limits) > 1 or s.function.has(sp.Sum, sp.Product, Subscripted) for s in sums) else 200
    )


def touching_point(
    search: Search, line: list[Point], x: sp.Symbol, gap_at: Callable[[Point], float]
) -> Point | None:
    """Follow the deepest dips of the gap between the sides, and return one that seems to reach 0.

    The sides may meet at an irrational point, which no test at rational points can hit.
    """
    gaps = [gap_at(point) for point in line]
    dips = [k for k in range(1, len(line) - 1) if gaps[k - 1] > gaps[k] <= gaps[k + 1]]
    for k in sorted(dips, key=gaps.__getitem__)[:_DIPS]:
        low, best, high, least = line[k - 1][x], line[k], line[k + 1][x], gaps[k]
        for step in range(_NARROWINGS):
            middle = best[x]
            value = middle + _GOLDEN * ((high if high - middle > middle - low else low) - middle)
            value = shortened(value, 10**30)
            point = search.completed({**best, x: value})
            if point is not None and (gap := gap_at(point)) < least:
                low, high = (middle, high) if value > middle else (low, middle)
                best, least = point, gap
            else:
                low, high = (low, value) if value > middle else (value, high)
            if step == 20 and least > gaps[k] / 2:
                break
        if least < 1e-10 * gaps[k]:
            for largest in (10, 1000, 10**6):  # the place may be a short fraction after all
                if (point := search.completed({**best, x: shortened(best[x], largest)})) is not None:
                    gap_at(point)
            return best
    return None
