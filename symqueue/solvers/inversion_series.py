"""Inverting p T(s)⁻¹ by its expansion at s = oo, with a proven bound on the remainder.

In u = 1/s the transform is a sum of terms exp(-τ s) u^(ν+1), and each inverts to
(t - τ)^ν / Γ(ν + 1) for t ≥ τ. Delays are never approximated, so atoms and kinks come out right.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np
from flint import arb, arb_poly, arb_series, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, is_exact, precision, sign, working_bits
from symqueue.arithmetic.taylor import series_length
from symqueue.basics.progress import pulse
from symqueue.solvers.kernel import NumericKernel, Piece, PieceValues

Shift = tuple[fmpq, fmpq]  # a delay, and a power of u that is not whole
_ORIGIN, _MOST_SHIFTS = (fmpq(0), fmpq(0)), 5000


class _Term(PieceValues):
    """exp(-delay s) (rate u)^shape (1 + rate u)^-shape above(u) / below(u), in the law of a state."""

    def __init__(self, state: int, piece: Piece, scope: Balls) -> None:
        super().__init__(piece, scope)
        self.state, self.below = state, self.below[::-1]
        self.above = [fmpq(0)] * (len(self.below) - len(self.above)) + self.above[::-1]
        self.whole = int(self.shape) if is_exact(self.shape) and self.shape.q == 1 else 0
        self.fraction = self.shape - self.whole
        self.shift: Shift = dyadic(self.delay), dyadic(self.fraction)

    def bound(self, u: arb) -> arb:
        """The sum of the moduli of the series' terms, or infinity where that is not known to converge."""
        above, below = (arb_poly([abs(c) for c in p])(u) for p in (self.above, self.below))
        room, spent = 2 * abs(self.below[0]) - below, self.rate * u
        if not (room > 0 and (self.shape == 0 or spent < 1)):
            return arb("inf")
        return above / room * (1 if self.shape == 0 else (spent / (1 - spent)) ** inexact(self.shape))

    def series(self, length: int) -> arb_series:
        binomial = [inexact(self.rate) ** inexact(self.shape)]
        for n in range(length if not self.shape == 0 else 0):
            binomial.append(binomial[-1] * self.rate * (-self.shape - n) / (n + 1))
        return arb_series([0] * self.whole + binomial) * arb_series(self.above) / arb_series(self.below)


def _boxed(*series: arb_series) -> np.ndarray:
    """As entries of an array, which would otherwise take them for lists."""
    return np.fromiter(series, object)


def _constants(rows: Sequence[Sequence[Ball]]) -> np.ndarray:
    return np.array([_boxed(*(arb_series([x]) for x in row)) for row in rows])


class SeriesInversion:
    def __init__(self, kernel: NumericKernel, time: Ball) -> None:
        self.kernel, self.time = kernel, time
        self.terms = [_Term(i, p, kernel.scope) for i, row in enumerate(kernel.kernel.pieces) for p in row]
        self.radius = self._radius()
        self.reach = float((self.radius * time).upper())
        self.length = self._length()

    def _radius(self) -> arb:
        """An |s| beyond which T(s)/s - I has a norm below 1/2, term by term."""
        flows = [sum(map(abs, row)) for row in self.kernel.jumps]
        moves = [sum(map(abs, row)) + flow for row, flow in zip(self.kernel.generator, flows, strict=True)]
        radius = max(inexact(move).upper() for move in moves) + (1 / inexact(self.time)).upper()
        while True:
            norms = [inexact(move) for move in moves]
            for term in self.terms:
                norms[term.state] += (flows[term.state] + radius / 1000) * term.bound(1 / radius)
            if all(2 * norm < radius for norm in norms):
                return radius
            radius = (radius * 1.25).upper()

    def _length(self) -> int:
        length = math.ceil(math.e * min(self.reach, 1e15)) + 2
        while (
            length < 10**6 and length * math.log(self.reach) - math.lgamma(length + 1) > -working_bits() * 0.7
        ):
            length += 1 + length // 20
        return length

    def cost(self) -> float:
        """Roughly the seconds that `value` takes."""
        steps = {term.shift for term in self.terms} - {_ORIGIN}
        seen, frontier = {_ORIGIN}, {_ORIGIN}
        for _ in range(min(self.length, _MOST_SHIFTS)):
            sums = {(a + c, b + d) for a, b in frontier for c, d in steps}
            frontier = {(a, b) for a, b in sums if not a > self.time and b < self.length} - seen
            seen |= frontier
            if len(seen) > _MOST_SHIFTS:
                return math.inf
        size, bits = self.kernel.size, working_bits() + 2 * self.reach
        return (len(seen) * (size**2 + 2) + size**3) * self.length * (1 + bits / 150) * 1e-6

    def value(self, boundary: Sequence[Ball], weights: Sequence[Ball], with_service: bool) -> arb:
        with precision(working_bits() + int(2 * self.reach)), series_length(self.length):
            return self._summed(boundary, weights, with_service) + self._remainder(weights)

    def _remainder(self, weights: Sequence[Ball]) -> arb:
        # The terms' moduli sum to at most 2 at |s| = radius; a service transform is at most 500 there.
        size = sum(abs(inexact(w)) for w in weights)
        return arb(0, (1000 * size * arb(self.reach) ** self.length / arb.fac_ui(self.length)).upper())

    def _summed(self, boundary: Sequence[Ball], weights: Sequence[Ball], with_service: bool) -> arb:
        """The rows of p T(s)⁻¹ are found shift by shift. Each adds to the sources of later ones."""
        series, total = [term.series(self.length) for term in self.terms], arb(0)
        jumps = _constants(self.kernel.jumps) * _boxed(arb_series([0, 1]))
        inverse, (start, ends) = self._undelayed_inverse(series, jumps), _constants([boundary, weights])
        sources, queue = {_ORIGIN: (*_ORIGIN, start)}, [_ORIGIN]
        factorials: dict[fmpq, list[arb]] = {}
        while queue:
            pulse()
            delay, power, source = sources.pop(key := heapq.heappop(queue))
            row = source @ inverse
            if not with_service:
                total += self._inverted(row @ ends, delay, power, factorials)
            for term, factor in zip(self.terms, series, strict=True):
                later, higher = delay + term.delay, power + term.fraction
                if later > self.time or higher >= self.length or not len(row[term.state]):
                    continue
                served = row[term.state] * factor
                if with_service:
                    total += self._inverted(served * ends[term.state], later, higher, factorials)
                if (target := (key[0] + term.shift[0], key[1] + term.shift[1])) != key:
                    if target not in sources:
                        sources[target] = later, higher, start * 0
                        heapq.heappush(queue, target)
                    sources[target][2][:] -= jumps[term.state] * _boxed(served)
        return total

    def _undelayed_inverse(self, series: list[arb_series], jumps: np.ndarray) -> np.ndarray:
        """The inverse of T(s)/s without its shifted terms, by elimination on power series."""
        size = self.kernel.size
        unit = _constants(np.eye(size).tolist())
        rows = np.hstack(
            [unit + _constants(self.kernel.generator) * _boxed(arb_series([0, 1])) - jumps, unit]
        )
        for term, factor in zip(self.terms, series, strict=True):
            if term.shift == _ORIGIN:
                rows[term.state, :size] += jumps[term.state] * _boxed(factor)
        for k in range(size):
            rows[k] *= _boxed(rows[k, k].inv())
            others = np.arange(size) != k
            rows[others] -= np.outer(rows[others, k], rows[k])
        return rows[:, size:]

    def _inverted(
        self, series: arb_series, delay: Ball, power: Ball, factorials: dict[fmpq, list[arb]]
    ) -> arb:
        if dyadic(power) not in factorials:
            found = factorials[dyadic(power)] = [inexact(power + 1).rgamma()]
            for n in range(1, self.length):
                found.append(found[-1] / (power + n))
        elapsed = self.time - delay
        if not is_exact(elapsed) and elapsed.contains(0) and series[0] == 0:
            elapsed = arb(0, elapsed.abs_upper())  # no jump here, so it matters little which side t is on
            size = sum(abs(c) for c in series.coeffs())
            return arb(0, (size * 2 * elapsed.abs_upper()).upper())
        if sign(elapsed) == 0:
            return series[0] if power == 0 else arb(0)
        scaled = arb_poly([c * f for c, f in zip(series.coeffs(), factorials[dyadic(power)], strict=False)])
        return scaled(inexact(elapsed)) * inexact(elapsed) ** inexact(power)
