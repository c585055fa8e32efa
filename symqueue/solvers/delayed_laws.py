"""The laws of service as measures with exact delays, and the horizons that suit them."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat, arb_poly, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, is_exact, precision, working_bits
from symqueue.solvers.delayed import ORIGIN, Delayed, Horizon, Shift
from symqueue.solvers.kernel import Piece, PieceValues

_MOST_SHIFTS = 3000


class _Part(PieceValues):
    @property
    def speed(self) -> fmpq:
        """A rate of stages that is fast enough for this piece."""
        poles = np.roots([float(inexact(c)) for c in reversed(self.below)])
        speeds = [rounded_up(arb(abs(pole) ** 2 / -pole.real)) for pole in poles if pole.real < 0]
        own = self.rate if is_exact(self.rate) else rounded_up(self.rate)
        return max([*speeds, fmpq(0) if self.shape == 0 else own])

    def cancelling(self, s: float) -> float:
        """The transform at s, if this is one of two pieces that grow for ever and cancel."""
        if not self.below[0] == 0:
            return 0.0
        return math.exp(-s * float(self.delay)) / (s * float(inexact(self.below[1])))

    def measure(self, horizon: Horizon, damped: Ball, state: int) -> Delayed:
        rate, length, degree = horizon.rate, horizon.length(), len(self.below) - 1

        def single(polynomial: arb_poly, shift: Shift = ORIGIN, error: Ball = 0) -> Delayed:
            return Delayed(
                horizon, {shift: {(state, state): polynomial}} if polynomial.length() else {}, arb(error)
            )

        ratio = (rate - damped - self.rate) / rate
        binomial = [inexact(self.rate / rate) ** self.shape * inexact(-damped * self.delay).exp()]
        is_endless = self.shape > 0 and not ratio == 0
        for n in range(length if is_endless else 0):
            binomial.append(binomial[-1] * ratio * (self.shape + n) / (n + 1))
        whole = min(int(self.shape.floor()), length)
        shift, error = (
            (horizon.on_grid(self.delay), horizon.on_grid(self.shape) % horizon.grid),
            horizon.cut if is_endless else 0,
        )
        line = arb_poly([1, (damped - rate) / rate])
        above, below = (
            sum(
                (
                    (line**k * (c * rate ** (k - degree) / self.below[-1])).left_shift(degree - k)
                    for k, c in enumerate(side)
                ),
                arb_poly([]),
            )
            for side in (self.above, self.below)
        )
        found = single(above)
        if (rest := below.right_shift(1).left_shift(1)).length():
            # No pole lies right of 0, or further from it than Fujiwara's bound.
            ratios = (abs(inexact(c / self.below[-1])) for c in self.below[-2::-1])
            far = 2 * max(r.upper().root(k).upper() for k, r in enumerate(ratios, 1))
            size = (1 + (rate + far) / (horizon.damping + damped)) ** degree
            with precision(working_bits() + length * degree.bit_length()):
                found = found.over(single(rest), single(arb_poly([1])), size)
        return found * single(arb_poly(binomial).left_shift(whole), shift, error)


class DelayedLaws:
    """A law for each state."""

    def __init__(self, pieces: Sequence[Sequence[Piece]], scope: Balls) -> None:
        self.laws = [[_Part(piece, scope) for piece in law] for law in pieces]
        self._parts = [part for law in self.laws for part in law]
        self.are_exact = all(is_exact(part.delay) and is_exact(part.shape) for part in self._parts)
        self.are_whole = self.are_exact and all(part.shape.q == 1 for part in self._parts)
        self.have_delays = any(not part.delay == 0 for part in self._parts)
        self.are_atoms = all(part.shape == 0 and len(part.below) == 1 for part in self._parts)
        self.may_vanish = any(p.delay == 0 and p.shape == 0 and len(p.below) == 1 for p in self._parts)
        self.speed = max(part.speed for part in self._parts)

    def cancellation(self, arrivals: float, end: float) -> float:
        """How fast the terms of a uniform law outgrow their sum, when it is drawn at this rate."""
        tilts = np.geomspace(1 / end, 1e6 / end, 120)
        return min(
            s + arrivals * max(sum(part.cancelling(s) for part in law) for law in self.laws) for s in tilts
        )

    def grid(self, *times: Ball) -> int:
        """The common denominator of the delays, the shapes and these times."""
        numbers = (*times, *(x for part in self._parts for x in (part.delay, part.shape)))
        return math.lcm(*(int(x.q) for x in numbers if is_exact(x)))

    def shifts(self, horizon: Horizon) -> float:
        """How many different sums of delays and of fractions of shapes occur in this time."""
        steps = {(horizon.on_grid(p.delay), horizon.on_grid(p.shape)) for p in self._parts}
        seen, frontier = {ORIGIN}, {ORIGIN}
        while frontier and len(seen) < _MOST_SHIFTS:
            sums = {(a + c, (b + d) % horizon.grid) for a, b in frontier for c, d in steps}
            frontier = {shift for shift in sums if shift[0] <= horizon.last} - seen
            seen |= frontier
        return math.inf if frontier else len(seen)

    def measures(self, horizon: Horizon, damped: Ball) -> Delayed:
        """The diagonal matrix of the laws, times exp(-damped t)."""
        found = horizon.constant(arb_mat(1, 1))
        for state, law in enumerate(self.laws):
            for part in law:
                found += part.measure(horizon, damped, state)
        return found


def fastest(rates: Sequence[Ball]) -> fmpq:
    """A rational rate that is at least each of these, and never 0."""
    return max(rate if is_exact(rate) else rounded_up(rate) for rate in rates) or fmpq(1)


def rounded_up(time: Ball, bits: int = 3) -> fmpq:
    """A short fraction, at most a quarter larger. As the end of a horizon, nearby times share it."""
    last = dyadic(inexact(time).upper())
    step = fmpq(2) ** (int(last.p).bit_length() - int(last.q).bit_length() - bits)
    return (last / step).ceil() * step
