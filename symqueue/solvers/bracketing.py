"""Enclosing the point where a function of one real variable changes sign."""

from collections.abc import Callable
from itertools import islice, pairwise

from flint import arb, fmpq

from symqueue.arithmetic.balls import Ball, TooCoarse, dyadic, inexact, real, working_bits
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse

Function = Callable[[Ball], Ball]
Sample = tuple[fmpq, arb]

_EXPONENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024)


def _sample(function: Function, x: Ball) -> Sample:
    try:
        return x, inexact(real(function(x)))
    except TooCoarse:
        return x, arb("nan")


def _side(sample: Sample) -> int:
    return 1 if sample[1] > 0 else -1 if sample[1] < 0 else 0


def point_between(lower: Ball | None, upper: Ball | None, odds: fmpq) -> fmpq:
    """A point of the interval: near its lower end for small odds, near its upper end for large."""
    if lower is None:
        return odds - 1 / odds if upper is None else dyadic(upper) - 1 / odds
    return dyadic(lower) + odds if upper is None else (dyadic(lower) + odds * dyadic(upper)) / (1 + odds)


def _changes(samples: list[Sample]) -> list[tuple[Sample, Sample]]:
    signed = sorted((s for s in samples if _side(s)), key=lambda s: s[0])
    return [(a, b) for a, b in pairwise(signed) if _side(a) != _side(b)]


def _not_found(samples: list[Sample]) -> Exception:
    is_sure = all(map(_side, samples))
    return InputError("the equation does not change sign in its interval") if is_sure else TooCoarse()


def only_crossing(function: Function, lower: Ball | None, upper: Ball | None) -> arb:
    """The root of a function that changes sign once between the ends; None is an infinite end."""
    samples = [_sample(function, point_between(lower, upper, fmpq(1)))]
    for exponent in _EXPONENTS:
        samples += [
            _sample(function, point_between(lower, upper, fmpq(2) ** k)) for k in (exponent, -exponent)
        ]
        if changes := _changes(samples):
            return _narrowed(function, *changes[0])
    raise _not_found(samples)


def roots_on_a_grid(function: Function, lower: Ball | None, upper: Ball | None, spread: int) -> list[arb]:
    """The first two roots that a grid over the interval shows. A pole or a jump is none.

    The grid is fine for 10 + `spread` octaves on each side of its middle.
    """
    grid = [dyadic(arb(2) ** (arb(k) / 16)) for k in range(-16 * (10 + spread), 16 * (10 + spread) + 1)]
    samples = [_sample(function, point_between(lower, upper, odds)) for odds in grid]
    tried: list[tuple[Sample, Sample]] = []
    for exponent in (0, *(k for k in _EXPONENTS if k > 10 + spread)):
        if exponent:
            samples += [
                _sample(function, point_between(lower, upper, fmpq(2) ** k)) for k in (exponent, -exponent)
            ]
        new = [change for change in _changes(samples) if all(change[0] is not old for old, _ in tried)]
        crossings = (_narrowed(function, *change) for change in new)
        if found := list(islice((x for x in crossings if vanishes(function, x)), 2)):
            return found
        tried += new
    if tried:
        raise InputError("the equation changes sign in its interval only at a pole or a jump, not at a root")
    raise _not_found(samples)


def vanishes(function: Function, crossing: arb) -> bool:
    """Whether a change of sign is a root: the function is continuous there, or falls to 0 on both sides."""
    if _sample(function, crossing)[1].is_finite():
        return True
    centre, near = dyadic(crossing), 2 * dyadic(crossing.rad())
    if near * 2 ** (working_bits() // 2) > max(abs(centre), 1):
        raise TooCoarse
    far = near * 2 ** (working_bits() // 3)
    return all(
        4 * abs(_sample(function, centre + side * near)[1]) < abs(_sample(function, centre + side * far)[1])
        for side in (-1, 1)
    )


def rising_crossing(function: Function, scale: Ball) -> arb:
    """The root in (0, oo) of a function that is negative before it and positive after it."""
    start = dyadic(inexact(scale))
    samples = [_sample(function, start)]
    for _ in range(2200):
        if changes := _changes(samples):
            return _narrowed(function, *changes[0])
        if len(samples) > 3 and not any(map(_side, samples[-3:])):
            raise TooCoarse
        points = [x for x, _ in samples]
        falling = any(_side(s) > 0 for s in samples)
        samples.append(_sample(function, min(points) / 2 if falling else max(points) * 2))
    raise _not_found([])


def _narrowed(function: Function, low: Sample, high: Sample) -> arb:
    """Secant steps, with bisection whenever they leave the bracket or stall."""
    previous, current, slope = low, high, arb("nan")
    steps = [4 * (high[0] - low[0])] * 2
    resolution = fmpq(1, 2 ** (working_bits() - 4))
    for _ in range(4 * working_bits() + 2200):
        pulse()
        x = dyadic(arb((low[0] + high[0]) / 2))
        chord = (current[1].mid() - previous[1].mid()) / (current[0] - previous[0])
        if chord.is_finite() and not chord.contains(0):
            slope = chord
            guess = dyadic(current[0] - current[1].mid() / slope)
            if abs(guess - current[0]) <= resolution * abs(current[0]):
                break
            if low[0] < guess < high[0] and 2 * abs(guess - current[0]) < steps[-2]:
                x = guess
        if not low[0] < x < high[0]:
            break
        steps.append(abs(x - current[0]))
        previous, current = current, _sample(function, x)
        if current[1].is_zero():
            return arb(x)
        if not _side(current):
            break
        low, high = (current, high) if _side(current) == _side(low) else (low, current)
    blur = abs(current[1] / slope).upper()
    gap = 4 * (resolution * max(abs(current[0]), resolution) + (dyadic(blur) if blur.is_finite() else 0))
    return arb(_closest(function, current[0], -gap, low)).union(
        arb(_closest(function, current[0], gap, high))
    )


def _closest(function: Function, x: fmpq, gap: fmpq, end: Sample) -> fmpq:
    """A point near x that certainly has the sign of this end of the bracket."""
    growth = 16
    while abs(gap) < abs(end[0] - x):
        if _side(_sample(function, x + gap)) == _side(end):
            return x + gap
        gap, growth = gap * growth, growth**2
    return end[0]
