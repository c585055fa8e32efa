"""A search for the zeros of an analytic function in the unit disc or in the right half plane.

It is Newton's method on the logarithmic derivative, less the zeros that are known. It may miss some.
"""

import cmath
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from flint import acb, arb

from symqueue.arithmetic.balls import working_bits
from symqueue.basics.progress import pulse
from symqueue.solvers.polynomials import depth

_STARTS, _STEPS = 30, 70
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Zero:
    """No known zero and no edge of the region is within `room`."""

    point: acb
    multiplicity: int
    room: arb


class ZeroSearch:
    """A zero is right to an eighth of the working bits. Those at 0 and, for the disc, at 1 are left out."""

    def __init__(self, function: Callable[[acb], acb], in_disc: bool) -> None:
        self.function, self.in_disc, self._known = function, in_disc, list[tuple[acb, int]]()
        self._close = arb(2) ** -(working_bits() // 16)
        for point, step in ((0, self._close**4), (1, -(self._close**2)))[: 1 + in_disc]:
            order = (step * self._slope(acb(point) + step)).real
            self._known.append((acb(point), round(float(order)) if order.is_finite() else 0))

    def _slope(self, x: acb) -> acb:
        step = abs(x).mid() * self._close**4
        slope = (self.function(x + step).mid() / self.function(x).mid() - 1) / step
        return (slope - sum(order / (x - point) for point, order in self._known)).mid()

    def _depth(self, x: acb) -> arb:
        return depth(x, self.in_disc).mid()

    def _converged(self, x: acb) -> tuple[acb, int, bool] | None:
        """A zero, its multiplicity, and whether it surely lies inside."""
        before, order, pause = None, 1, 0
        for k in range(_STEPS):
            pulse()
            if not (step := (1 / self._slope(x)).mid()).is_finite():
                return None
            if before is not None and order > 1 and not abs(step) < abs(before[1]) / 4:
                (x, step), order, pause = before, 1, k + 8  # it was a cluster of zeros, seen from afar
            elif before is not None and (ratio := (x - before[0]) / (step - before[1])).is_finite():
                guess = round(min(max(float(ratio.real), 1), 99))
                order = guess if abs(ratio - guess) < 0.1 and k > pause else 1
                is_inside = abs(step) < self._close * self._room(x)
                if abs(ratio - order) < 0.1 and (is_inside or abs(step / x) < self._close**1.5):
                    return (x - order * step).mid(), order, is_inside
            before, x = (x, step), (x - order * step).mid()
            if self._depth(x) < -abs(x) / 16:  # the function may have poles and cuts out there
                x = (1 / x if self.in_disc else -x).conjugate().mid()
        return None

    def _room(self, x: acb) -> arb:
        return min(self._depth(x), *(abs(x - point).mid() for point, _ in self._known))

    def _start(self, k: int) -> acb:
        turn, size = (k + 1) * _GOLDEN % 1, 3.0 ** ((k + 1) // 2 * (-1) ** k)
        if self.in_disc:
            return acb(cmath.rect(size / (1.5 + size) if size < 10 else turn, 2 * cmath.pi * turn))
        return acb(cmath.rect(size, 2.8 * (turn - 0.5)))

    def zeros(self, hints: Sequence[acb]) -> Iterator[Zero]:
        """It starts near the `hints`, and gives up after many starts in vain."""
        pending, failures = list(hints), 0
        while pending or failures < _STARTS:
            start = pending.pop(0) * (1 + 2.0**-20) if pending else self._start(failures)
            found = self._converged(start.mid())
            failures += not (found and found[2])
            if found is None:
                continue
            x, order, is_inside = found
            zero = Zero(x, order, self._room(x))
            self._known.append((x, order))
            if is_inside:
                yield zero
                pending += [x.conjugate()] if not hints and abs(x.imag) > self._close * abs(x) else []
