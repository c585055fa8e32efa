"""Inverting p T(s)⁻¹ along a vertical line, for times too long for the series.

This is the trapezoidal rule with Euler summation (Abate and Whitt, "Numerical inversion of Laplace
transforms of probability distributions"). The error of the rule is bounded. The error of the
summation is estimated, from sums of different lengths that all reach past the ripples that matter.
"""

import math
from collections.abc import Callable, Sequence
from operator import mul

from flint import acb, acb_mat, arb, fmpz

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, inexact, is_exact, precision, sign, working_bits
from symqueue.arithmetic.digits import SPARE_BITS
from symqueue.basics.errors import PrecisionError
from symqueue.basics.progress import pulse
from symqueue.solvers.kernel import NumericKernel
from symqueue.solvers.ripples import Reach, Ripples

_SAFETY = 16


class FourierInversion:
    def __init__(
        self,
        kernel: NumericKernel,
        time: Ball,
        boundary: Sequence[Ball],
        weights: Sequence[Ball],
        with_service: bool,
    ) -> None:
        self.kernel, self.time, self.boundary = kernel, time, boundary
        self.weights, self.with_service = weights, with_service
        self.bits = working_bits() if all(map(is_exact, (*boundary, *weights))) else working_bits() * 2 // 3
        self.most_terms = max(1000, 60_000 // (1 + kernel.size**2 // 2))
        scope = kernel.scope
        self.delays = [scope(p.delay) for row in kernel.kernel.pieces for p in row if not scope(p.delay) == 0]
        # A Fourier series cannot see a jump close to t, so the jumps are taken out and added back exactly.
        self.jumps = [
            (scope(p.delay), boundary[i] * weights[i] * scope(p.above[0]))
            for i, row in enumerate(kernel.kernel.pieces)
            for p in row
            if with_service and p.is_atom
        ]

    def _transform(self, s: acb) -> acb:
        transforms = self.kernel.transforms(s)
        right = [[w * h if self.with_service else w] for w, h in zip(self.weights, transforms, strict=True)]
        solved = balls.solve(acb_mat(self.kernel.matrix(s, transforms)), acb_mat(right)).entries()
        jumps = sum(mass * (-s * delay).exp() for delay, mass in self.jumps) / s
        return sum(p * y for p, y in zip(self.boundary, solved, strict=True)) - jumps

    def value(self) -> arb:
        self.kernel.scope.note_estimate()
        reach = Reach(Ripples(self.kernel, self.time, self.bits).of_the_steady_state())
        (smooth,) = inverted(lambda s: [self._transform(s)], self.time, self.bits, reach, self.most_terms)
        return smooth + sum(mass for delay, mass in self.jumps if sign(self.time - delay) >= 0)


def terms_up_to(frequency: float, time: Ball) -> int:
    return int(min(1e18, frequency * float(inexact(time)) / math.pi))


def inverted(
    transform: Callable[[acb], list[acb]],
    time: Ball,
    bits: int,
    reach: Reach,
    most_terms: int,
    period: Ball = None,
    slack: int = 0,
) -> list[arb]:
    """Real functions that grow no faster than 1 + t, at one time.

    The times within a quarter of one `period` need the transform at the same points. The sums may
    end once they agree to all but `slack` of the bits.
    """
    if reach.left_out > arb(2) ** (SPARE_BITS - working_bits()):
        raise PrecisionError(
            f"a nearly fixed service time leaves a ripple of up to {reach.left_out:.0e} at this time, which"
            " the inversion cannot follow; ask for fewer digits, or take a law that varies more"
        )
    order, period = (bits * 3 // 4, time) if period is None else (bits, period)
    passed = terms_up_to(reach.frequency, period)
    length = max(bits // 2, min(passed, (most_terms - passed - order) // 2) // 4)
    if passed + 2 * length + order > most_terms:
        raise PrecisionError(
            f"the inversion needs more than {most_terms:,} terms at this time and precision; "
            "ask for fewer digits or an earlier time"
        )
    with precision(working_bits() + bits // 2 + 30):
        damping, share = bits * arb(2).log(), arb(1) if period is time else inexact(time / period)
        scale = (damping * share / 2).exp() / period / fmpz(2) ** order
        sums = [[value.real / 2 for value in transform(acb(damping / (2 * period)))]]
        binomials = [fmpz.bin_uiui(order, k) for k in range(order + 1)]

        def averaged(start: int) -> list[arb]:
            for k in range(len(sums), start + order + 1):
                pulse()
                terms, turn = transform(acb(damping / 2, k * arb.pi()) / period), acb(k * share).exp_pi_i()
                sums.append([total + (turn * term).real for total, term in zip(sums[-1], terms, strict=True)])
            return [
                scale * sum(map(mul, binomials, column))
                for column in zip(*sums[start : start + order + 1], strict=True)
            ]

        while True:
            *shorter, best = (averaged(passed + length * n // 4) for n in (4, 5, 7, 8))
            spread = max(
                abs((a - b).mid()).upper() for other in shorter for a, b in zip(best, other, strict=True)
            )
            length *= 2
            if spread < arb(2) ** (slack - bits) + best[0].rad() or passed + 2 * length + order > most_terms:
                error = _SAFETY * spread + reach.left_out + (1 + 3 * inexact(time)) * arb(2) ** (1 - bits)
                return [value + arb(0, error.upper()) for value in best]
