"""The least fixed point of an increasing and convex map, by Newton's method from 0.

A point that the map lowers lies above that fixed point, and has no other below it. A point that the map
raises lies below. Two such points prove the result.
"""

from collections.abc import Callable

from flint import arb, arb_mat

from symqueue.arithmetic.balls import TooCoarse, working_bits
from symqueue.basics.progress import pulse

Map = Callable[[list[arb]], list[arb]]


def least_fixed_point(size: int, image: Map, linearised: Callable[[list[arb]], arb_mat]) -> list[arb]:
    """`image` encloses the map. `linearised` is about I less its derivative."""

    def excess(point: list[arb]) -> list[arb]:
        return [y - x for x, y in zip(point, image(point), strict=True)]

    def solved(right: list[arb]) -> list[arb]:
        return slope.solve(arb_mat(size, 1, right).mid(), algorithm="approx").entries()

    point, tiny, previous = [arb(0)] * size, arb(2) ** -working_bits(), arb("inf")
    try:
        for _ in range(working_bits()):
            pulse()
            slope = linearised(point).mid()
            step = solved(excess(point))
            point = [(x + s).mid() for x, s in zip(point, step, strict=True)]
            largest = max(abs(s).upper() for s in step)
            if largest < tiny or (largest**2 < tiny and not largest < previous / 4):
                break
            previous = largest
        margins = solved([4 * max(abs(r).upper() for r in excess(point)) + 64 * tiny] * size)
    except ZeroDivisionError:
        raise TooCoarse from None
    lower = [max((x - margin).mid(), arb(0)) for x, margin in zip(point, margins, strict=True)]
    upper = [(x + margin).mid() for x, margin in zip(point, margins, strict=True)]
    ends = zip(lower, upper, excess(lower), excess(upper), strict=True)
    if not all(high > 0 and fall < 0 and (low == 0 or rise > 0) for low, high, rise, fall in ends):
        raise TooCoarse
    return list(map(arb.union, lower, upper))
