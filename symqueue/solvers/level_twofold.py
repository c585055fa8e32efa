"""The means of a level process to some 25 proven digits: a solution in doubles, and bounds from residuals.

Level 0 is like the others, but has no move down, and a move up keeps the phase. The identities are those of
`level_doubles.Averages`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb

from symqueue.arithmetic.doubles import NotVectorised, inverse
from symqueue.arithmetic.twofold import Inverse, Twofold
from symqueue.solvers.level_doubles import Correction, unit_matrix


class _Poisson:
    """Poisson's equation A w = v − (θ v) e with w_0 = 0, for a generator A with the law θ."""

    def __init__(self, generator: Twofold) -> None:
        self._is_later = np.arange(len(generator.high)) > 0
        bordered = generator.where(self._is_later, 1.0)
        self._inverse = Inverse(bordered, inverse(bordered.high))

    def __call__(self, v: Twofold) -> tuple[arb, Twofold]:
        found = self._inverse @ v
        return found.ball(0), found.where(self._is_later[:, None])


@dataclass(frozen=True)
class ProvenLevels:
    """`generator` is that of the phase in a long queue. `falling` and `rising` are columns of rates.

    `changes` is the part of the generator that comes with a move down. What cannot be proven at this
    precision raises `NotVectorised`.
    """

    generator: Twofold
    changes: Twofold
    falling: Twofold
    rising: Twofold

    @cached_property
    def _poisson(self) -> _Poisson:
        return _Poisson(self.generator)

    @cached_property
    def _drift(self) -> tuple[arb, Twofold]:
        return self._poisson(self.falling - self.rising)

    @cached_property
    def rates(self) -> tuple[arb, arb]:
        """The rate up and the drift down in a long queue."""
        return self._poisson(self.rising)[0], self._drift[0]

    def _at_level_zero(self) -> Twofold:
        """The generator local + up G + diag(falling). The bound on G is that of `first_passage._enclosed`."""
        rising, unit = self.rising, unit_matrix(len(self.rising.high))
        down = self.changes + (falling := self.falling.where(unit))
        local = self.generator - down - rising.where(unit)
        correction = Correction(down.high, local.high, rising.high * unit)
        # The correction needs rows that sum to 1. Multiples of 2^-52 add up exactly.
        start = correction.start + 1.5 - 1.5
        start[:, 0] += 1 - start.sum(axis=1)
        guess = Twofold(start)
        guess += Twofold(correction((down + (local + rising * guess) @ guess).high))
        censored, up = local + rising * guess, rising.size + rising.error
        residual, stay = down + censored @ guess, Inverse(censored, -correction.stay)
        source = stay.bound(residual.size + residual.error)
        bound = inverse(unit - abs(stay.rough) * up.T) @ (2 * source)
        if not (bound.min() > 0 and (bound > 1.5 * source + stay.bound(up * bound)).all()):
            raise NotVectorised
        return Twofold(censored.high, censored.low, censored.error + up * bound) + falling

    @cached_property
    def means(self) -> tuple[arb, arb]:
        """P(level 0) and the mean level, if the drift is down."""
        (drift, w), falling, rising = self._drift, self.falling, self.rising
        at_level_zero, moved = _Poisson(self._at_level_zero()), self.changes @ w
        growth, offsets = self._poisson(rising + self.generator @ w + (rising - falling) * w - moved)
        total, _ = at_level_zero(falling - moved)
        excess, _ = at_level_zero(self.changes @ offsets + falling * w)
        return drift / total, growth / drift + excess / total
