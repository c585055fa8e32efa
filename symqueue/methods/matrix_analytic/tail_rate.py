"""The decay rate of the wait, from two Perron roots.

The number ahead falls off like 1/ζ^n, where Y(ζ) has the Perron root ζ > 1. Each adds a service B(s), so the
transform of the wait ends at the s = -η at which B has the Perron root ζ.
"""

from functools import reduce
from operator import add

import numpy as np
from flint import arb, arb_mat

from symqueue.arithmetic.balls import Ball, TooCoarse, inexact, sign
from symqueue.arithmetic.taylor import taylor
from symqueue.basics.errors import InputError
from symqueue.methods.matrix_analytic.service_matrices import ArrivalCounts
from symqueue.solvers.bracketing import rising_crossing
from symqueue.solvers.convergence import last_pivot, poles_of
from symqueue.solvers.first_passage import as_doubles
from symqueue.solvers.ticks import tick_counts, tick_sum

_BEYOND = arb("inf")


def _growth(counted: ArrivalCounts, rates: arb_mat, level: Ball, pole: Ball) -> arb:
    """This is negative if the mean of exp(t rates) over a service has its Perron root below `level`."""
    services, scope, clock = counted.services, counted.scope, counted.rate
    tick = counted.unit + rates / clock
    values, vectors = np.linalg.eig(as_doubles(tick))
    right = arb_mat([[float(x)] for x in abs(vectors[:, values.real.argmax()]) + 1e-300])
    ratios = [a / b for a, b in zip((tick * right).entries(), right.entries(), strict=True)]
    ratio = max(x.upper() for x in ratios)  # Collatz and Wielandt's bounds on the Perron root
    if clock * (min(x.lower() for x in ratios) - 1) >= pole:
        return _BEYOND
    if not clock * (ratio - 1) < pole * 0.9:  # the sum is slow here, and its first terms may be enough
        first = [taylor(scope, h, services.variable, clock, -clock, 200) for h in services.transforms]
        if _with_repeats(counted, tick_sum(first, [tick])[0], level) > 0:
            return _BEYOND
        if not clock * (ratio - 1) < pole:
            raise TooCoarse
    counts, lost = tick_counts(scope, services.transforms, services.variable, clock, ratio)
    blur = [[arb(0, (lost * a / b).upper()) for b in right.entries()] for a in right.entries()]
    return _with_repeats(counted, tick_sum(counts, [tick / ratio])[0] + arb_mat(blur), level)


def _with_repeats(counted: ArrivalCounts, one_pass: arb_mat, level: Ball) -> arb:
    is_endless = counted.feedback is not None and counted.allowed is None
    if is_endless and sign(last_pivot((one_pass * counted.feedback).tolist(), -1)) >= 0:
        return _BEYOND
    return last_pivot(counted.with_repeats([one_pass])[0].tolist(), -level)


def decay_rate(counted: ArrivalCounts) -> arb:
    pieces, scope = [piece for law in counted.services.pieces for piece in law], counted.scope
    if all(piece.is_atom and scope(piece.delay) == 0 for piece in pieces):
        raise InputError("no work ever arrives, so there is no tail to decay")
    pole = min((inexact(x) for piece in pieces for x in poles_of(piece, scope)), default=_BEYOND, key=arb.mid)

    def by_arrivals(excess: Ball) -> arb:
        rates = reduce(add, (batch * (1 + excess) ** k for k, batch in enumerate(counted.arrivals)))
        return _growth(counted, rates, 1 + excess, pole)

    start = arb(2).log() / 8  # irrational, so that it meets no pole
    root, moves = 1 + rising_crossing(by_arrivals, start), reduce(add, counted.arrivals)
    return rising_crossing(
        lambda rate: _growth(counted, moves + inexact(rate), root, pole), start * counted.rate
    )
