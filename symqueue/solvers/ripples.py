"""How far a Fourier sum must reach, in doubles.

A nearly fixed service time d, or a chain that runs in a cycle, leaves a ripple in a function of time. Its
transform then has singularities close to the imaginary axis, near the multiples of 2π/d. Sums that all stop
short of one agree with each other, and are all wrong by that ripple.
"""

import math
from dataclasses import dataclass

import numpy as np

from symqueue.arithmetic.balls import Ball, inexact
from symqueue.arithmetic.doubles import EPSILON
from symqueue.solvers.kernel import NumericKernel, PieceValues

_LARGEST_GROWTH = 20.0  # a pole at which a law's transform is larger lies among others that the sums do see
_FEW_ARRIVALS = 6


def _double(value: Ball) -> float:
    return float(inexact(value))


class _Part:
    """A `Piece` in doubles. `above` is scaled for a denominator with the leading coefficient 1."""

    def __init__(self, piece: PieceValues) -> None:
        self.delay, self.shape, self.rate = map(_double, (piece.delay, piece.shape, piece.rate))
        above, below = (list(map(_double, side[::-1])) for side in (piece.above, piece.below))
        self.above, self.poles = np.array(above) / np.trim_zeros(below, "f")[0], np.roots(below)
        self.phases = self.shape + len(self.poles)
        # The transform of the law ends here. A pole at 0 cancels between its pieces.
        self.abscissa = max([*self.poles.real[self.poles != 0], -self.rate if self.shape else -math.inf])

    @property
    def span(self) -> float:
        """A time that the phase of the transform winds by, or 0 if it hardly winds."""
        if self.delay:
            return self.delay
        return self.phases / -self.abscissa if self.phases > 2 else 0.0

    def at(self, tilts: np.ndarray) -> np.ndarray:
        ratio = np.polyval(self.above, tilts) / np.prod(tilts[:, None] - self.poles, axis=1)
        return np.exp(-self.delay * tilts) * ratio * (self.rate / (tilts + self.rate)) ** self.shape

    def bound(self, tilts: np.ndarray, frequency: float) -> np.ndarray:
        """The modulus at tilt + i·frequency, with each pole as near as it gets to the right and above."""
        size = np.exp(-self.delay * tilts) * np.polyval(abs(self.above), np.hypot(tilts, frequency))
        for pole in self.poles:
            size /= np.hypot(np.maximum(tilts - pole.real, 0), max(frequency - abs(pole.imag), 0))
        return size * (self.rate / np.hypot(np.maximum(tilts + self.rate, 0), frequency)) ** self.shape


def _by_parts(parts: list[_Part], tilts: np.ndarray, frequency: float) -> np.ndarray:
    """Parts with different delays cancel, and their sum falls, until they are half a turn apart."""
    width = np.ptp([part.delay for part in parts] or [0])
    apart = max(frequency, math.pi / width) if width else frequency
    bound = sum((part.bound(tilts, apart) for part in parts), 0 * tilts)
    if apart == frequency:
        return bound
    return np.maximum(bound, np.abs(sum(part.at(tilts + 1j * frequency) for part in parts)))


@dataclass(frozen=True)
class Reach:
    """The frequency that a sum must pass, and the size of the ripples that it leaves out even so."""

    frequency: float
    left_out: float = 0.0


class Ripples:
    """Those of the function at `time` that may be larger than 2^-bits."""

    def __init__(self, kernel: NumericKernel, time: Ball, bits: int) -> None:
        self.time, self.damping = _double(time), bits * math.log(2)
        self.generator, self.jumps = (
            np.array([list(map(_double, row)) for row in rows]) for rows in (kernel.generator, kernel.jumps)
        )
        self.flows = self.jumps.sum(axis=1)
        laws = [row if flow else () for row, flow in zip(kernel.kernel.pieces, self.flows, strict=True)]
        self.laws = {law: [_Part(PieceValues(piece, kernel.scope)) for piece in law] for law in set(laws)}
        self._of_state = laws
        self.parts = [part for parts in self.laws.values() for part in parts]

    def _moduli(self, tilts: np.ndarray, frequency: float) -> np.ndarray:
        """Bounds on each state's |h(tilt + i·ω)| for ω from this frequency on, with a row for each tilt."""
        found = {}
        for law, parts in self.laws.items():
            exists = tilts > max((part.abscissa for part in parts), default=math.inf)
            terms = [part.at(tilts) for part in parts]
            whole = np.where(exists, np.abs(sum(terms)) + 4 * EPSILON * sum(map(np.abs, terms)), np.inf)
            found[law] = np.fmin(np.fmin(whole, _by_parts(parts, tilts, frequency)), 1e100)
        return np.stack([found[law] for law in self._of_state], axis=-1)

    def _cycle_slope(self) -> float:
        """The most radians that a mode of the chain turns while it decays by a factor e."""
        modes = np.linalg.eigvals(np.stack([self.generator, self.generator - self.jumps])).ravel()
        modes = modes[modes.real < -1e-13 * abs(modes).max()]
        return float(abs(modes.imag / modes.real).max(initial=0))

    def _law_slope(self) -> float:
        """The same for the laws: a cycle of n phases has the most, cot(π/n)."""
        if any(part.delay for part in self.parts):
            return math.inf
        return (1 + max((part.phases for part in self.parts), default=0)) / math.pi

    def of_the_steady_state(self) -> float:
        """A frequency above each zero of det T(s) that matters. They lie in Gershgorin's discs."""
        decay = self.damping / self.time
        leaving = np.diagonal(self.jumps - self.generator)

        def highest(frequency: float) -> float:
            growth = np.minimum(self._moduli(np.array([-decay]), frequency)[0], _LARGEST_GROWTH)
            radii = leaving + self.flows * (growth - 1)
            return math.sqrt((radii**2 - np.maximum(leaving - decay, 0) ** 2).max(initial=0))

        with np.errstate(all="ignore"):
            frequency = highest(0.0)
            while frequency > decay and highest(frequency / 1.2) < frequency / 1.2:
                frequency /= 1.2
        return min(frequency, decay * (2 * self._cycle_slope() + self._law_slope()))

    def _log_size(self, frequency: float, workload: float, shortest: float) -> float:
        """Chernoff's bound on the ripples from this frequency on.

        The queue is empty when the work that has come meets the time that has passed, so a ripple is no
        larger than E[exp(-z (workload + input - time))] at that frequency, whatever the real part of z.
        """
        steps = np.geomspace(0.1 / (self.time + workload), 60 / shortest, 60)
        tilts = np.concatenate([-steps, steps])
        moduli = self._moduli(tilts, frequency)
        usable = moduli.max(axis=1) < 1e9
        matrices = self.generator + (moduli[usable, :, None] - 1) * self.jumps
        growth = np.linalg.eigvals(matrices).real.max(axis=1)
        return float((self.time * tilts[usable] + (self.time + workload) * growth).min(initial=0))

    def of_a_transient(self, workload: Ball, affordable: float, usual: float) -> Reach:
        """`time` counts from when the workload has drained. A sum reaches `affordable` at the most, and only
        `usual` if it will not come to an end.
        """
        decay = self.damping / self.time
        least = decay * self._cycle_slope()
        spans = [span for parts in self.laws.values() if (span := max((p.span for p in parts), default=0))]
        if not spans:
            return Reach(least)

        def log_size(frequency: float) -> float:
            with np.errstate(all="ignore"):
                return self._log_size(max(frequency, math.pi / max(spans)), _double(workload), min(spans))

        if log_size(0.0) < -self.damping:
            return Reach(least)
        highest, repeat = least + decay * self._law_slope(), 3 * math.pi / min(spans)
        if highest <= affordable or log_size(affordable) < -self.damping:
            highest = min(highest, affordable)
            while highest > max(least, decay) and log_size(highest / 1.3) < -self.damping:
                highest /= 1.3
            if highest <= usual or not any(part.delay for part in self.parts) or repeat > usual:
                return Reach(max(least, highest))
        # Sums that pass the first ripple differ by the next ones. With two laws, a later one may be larger.
        if repeat <= usual and (len(set(spans)) == 1 or self.flows.max() * self.time < _FEW_ARRIVALS):
            return Reach(max(least, repeat))
        return Reach(least, math.exp(log_size(least)))
