"""How many ticks of a Poisson clock fall in a random time, and the arrivals that they bring."""

import math
from collections.abc import Sequence
from itertools import accumulate, product

import sympy as sp
from flint import arb, arb_mat, arb_poly, fmpq

from symqueue.arithmetic import truncated_series
from symqueue.arithmetic.balls import Ball, Balls, inexact, precision, working_bits
from symqueue.arithmetic.taylor import taylor
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.basics.trees import Vector
from symqueue.solvers.skip_free import SkipFree

_FEW_STATES = 6


def clock_rate(rates: Sequence[Ball]) -> arb:
    """A rate a little above all of these, and never 0."""
    top = max(inexact(rate).upper() for rate in rates)
    return (top * 1.03125).upper() if top > 0 else arb(1)


def tick_counts(
    scope: Balls, transforms: Vector, s: sp.Symbol, rate: Ball, ratio: Ball = 1
) -> tuple[list[list[arb]], arb]:
    """For each law P(j ticks) ratio^j for j = 0, 1, ..., and a bound on the sum of those left out."""
    length, bits = 32, working_bits()
    scope.at(s, fmpq(1)).rows([transforms])  # a general law is refused here
    while True:
        with precision(bits + 64 + length // 4):
            distinct = {
                h: taylor(scope, h, s, rate, -rate * ratio, length) for h in dict.fromkeys(transforms)
            }
            totals = {h: 1 if ratio == 1 else scope.at(s, rate * (1 - ratio))(h) for h in distinct}
            rests = [totals[h] - sum(counts, arb(0)) for h, counts in distinct.items()]
        if all(rest.mid() < (tiny := arb(2) ** -(bits + 16)) + 4 * rest.rad() for rest in rests):
            while length > 32 and all(counts[length - 1] < tiny for counts in distinct.values()):
                length -= 1
            lost = (
                abs(rest + sum(c[length:])).upper() for rest, c in zip(rests, distinct.values(), strict=True)
            )
            return [distinct[h][:length] for h in transforms], max(lost)
        length += length // 2
        limits.at_most(
            length, limits.TICKS_IN_A_SERVICE, "the number of the chain's steps that can fall in one service"
        )


def tick_sum(counts: list[list[arb]], step: Sequence[arb_mat], length: int = 1) -> list[arb_mat]:
    """Σ_j diag(counts[·][j]) step^j, for a power series `step` that is cut to this length.

    Paterson and Stockmeyer's scheme needs only twice the root of the number of products.
    """
    size, stride = len(counts), math.isqrt(len(counts[0])) + 1
    zero = arb_mat(size, size)

    def times(left: Sequence[arb_mat], right: Sequence[arb_mat]) -> list[arb_mat]:
        pulse()
        return truncated_series.product(left, right)

    *small, large = accumulate([step] * stride, times, initial=[zero + 1, *[zero] * (length - 1)])
    tables, rows = [[term.tolist() for term in power] for power in small], []
    for i, weights in enumerate(counts):
        padded = weights + [arb(0)] * (-len(weights) % stride)
        own = arb_mat([[x for term in table for x in term[i]] for table in tables])
        rows.append((arb_mat(len(padded) // stride, stride, padded) * own).tolist())
    groups = [
        [arb_mat([row[r * size : (r + 1) * size] for row in group]) for r in range(length)]
        for group in zip(*rows, strict=True)
    ]
    total = groups.pop()
    for group in reversed(groups):
        total = list(map(arb_mat.__add__, group, times(total, large)))
    return total


def weights_of(counts: Sequence[Sequence[Ball]], j: int) -> arb_mat:
    """The diagonal matrix of each state's probability of j ticks."""
    found = arb_mat(len(counts), len(counts))
    for i, weights in enumerate(counts):
        found[i, i] = weights[j]
    return found


def _by_blocks(counts: list[list[arb]], lost: arb, moves: Sequence[arb_mat]) -> SkipFree:
    """With many states, whole matrices are faster than a polynomial for each entry."""
    size, tiny = len(counts), arb(2) ** -(working_bits() + 8)
    blocks, ones = [arb_mat(size, size)], arb_mat([[1]] * size)
    for j in reversed(range(len(counts[0]))):
        pulse()
        longer = [weights_of(counts, j), *[arb_mat(size, size)] * (len(blocks) + len(moves) - 2)]
        for (n, block), (k, move) in product(enumerate(blocks), enumerate(moves)):
            longer[n + k] = longer[n + k] + block * move
        while len(longer) > 2 and (mass := max(x.upper() for x in (longer[-1] * ones).entries())) < tiny:
            lost, longer = (lost + mass).upper(), longer[:-1]
        blocks = longer
    return SkipFree(blocks, lost)


def arrivals_in(counts: list[list[arb]], lost: arb, moves: Sequence[arb_mat]) -> SkipFree:
    """The blocks A_k: k arrivals during a time whose law is set by the first state.

    At each tick the chain moves by `moves[k]`, with k arrivals.
    """
    size, length = len(counts), len(counts[0]) * (len(moves) - 1)
    work = length**2 * size**2 // (4 if size > _FEW_STATES else 1)
    limits.at_most(work, limits.TICK_WORK, "the work for these rates (steps² × states²)")
    if size > _FEW_STATES:
        return _by_blocks(counts, lost, moves)
    steps = [[(i, arb_poly([move[i, j] for move in moves])) for i in range(size)] for j in range(size)]
    steps = [[(i, step) for i, step in column if step.degree() >= 0] for column in steps]
    rows = []
    for start, weights in enumerate(counts):
        row = [arb_poly() for _ in range(size)]
        for weight in reversed(weights):
            pulse()
            row = [sum((row[i] * step for i, step in column), arb_poly()) for column in steps]
            row[start] += weight
        rows.append(row)
    blocks = [arb_mat([[entry[k] for entry in row] for row in rows]) for k in range(length)]
    while len(blocks) > 2 and (mass := sum(abs(e) for e in blocks[-1].entries())) * length < arb(2) ** -(
        working_bits() + 16
    ):
        lost, blocks = (lost + mass).upper(), blocks[:-1]
    return SkipFree(blocks, lost)
