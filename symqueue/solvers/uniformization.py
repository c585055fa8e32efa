"""Probabilities at a time t, from those after each tick of a Poisson clock."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from flint import arb, arb_mat, arb_poly, fmpq

from symqueue.arithmetic.balls import Ball, dyadic, inexact, is_exact, precision, working_bits
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.solvers.delayed import poisson_reach
from symqueue.solvers.first_passage import identity
from symqueue.solvers.sparse import Sparse, Tabled, largest

_SLACK_BITS = 26  # of the working precision, which the ticks need not reach
_MOST_RATE_BITS = 30  # for rates that fit into one limb
_STEPS = "the number of steps for this time (about t times the fastest rate)"


def ticks_needed(mean: Ball) -> int:
    """A count of ticks that is passed with a probability below the working precision."""
    ticks = poisson_reach(min(float(inexact(mean)), 1e18), working_bits() * math.log(2))
    limits.at_most(ticks, limits.TICKS, _STEPS)
    return ticks


def poisson_mixture(mean: Ball, after_ticks: Iterator[Ball]) -> arb:
    """Σ P(k ticks) x_k for values x_k in [0, 1]; the ticks left out widen the ball."""
    weight = (-inexact(mean)).exp()
    total, covered = arb(0), arb(0)
    for k, value in zip(range(ticks_needed(mean)), after_ticks, strict=False):
        pulse()
        total, covered = total + weight * value, covered + weight
        weight = weight * mean / (k + 1)
    return total + arb(0, abs(1 - covered).upper())


class Uniformized:
    """The first entry of exp(A t) f or, `in_steps`, of (I + A)^t f. All times share the ticks.

    With P = (A + shift I)/speed, no row of |P| sums to more than 1, so errors in Pᵏ f do not grow. `growth`
    bounds the sums of the rows of A, with the entries off its diagonal taken as positive. The vector is kept
    in fixed point, as a few limbs of 64 bits: that is as fast as doubles, and reaches any precision.
    It gets `spare` bits more than the working precision calls for.
    """

    def __init__(self, matrix: Sparse, vector: Tabled, growth: float, in_steps: bool, spare: int) -> None:
        self.matrix, self.vector, self.in_steps = matrix, vector, in_steps
        on_diagonal = matrix.entries.doubles * (matrix.rows == matrix.columns)
        leaving = np.bincount(matrix.rows, -np.minimum(on_diagonal, 0), matrix.size).max()
        self._top = dyadic(arb((1 if in_steps else leaving or 1) + growth) * (1 + 1e-9))
        self._growth = dyadic(arb(growth * (1 + 1e-9)))
        self._fullest = 1 + int(np.bincount(matrix.rows, minlength=1).max())
        self._bits = working_bits() - _SLACK_BITS + spare
        self._tops, self._factorial = list[int](), arb(1)
        self._terms: list[arb] = []  # of the power series in the mean number of ticks

    def _prepare(self) -> None:
        """P is a sum of whole matrices over powers of 2: just one, if the rates are short fractions."""
        table, bits = self.matrix.entries.table, self._bits
        unit = math.lcm(*(int(x.q) for x in table)) if all(map(is_exact, table)) else 0
        needed = int((self._top * unit).ceil()).bit_length() + 4 if unit and not self.in_steps else math.inf
        self._lead = self._width = (60 - (self._fullest * (bits // 16 + 2)).bit_length()) // 2
        if needed <= _MOST_RATE_BITS:
            self._lead, self._width = int(needed), 61 - int(needed)
        self._length = -(-(bits + 12 * (needed > _MOST_RATE_BITS)) // self._width)
        count = math.ceil(min(self._length, needed / self._lead))
        whole, self._slip = 2 ** (count * self._lead), 1 + 4 * self._fullest * (count - 1)
        if needed <= count * self._lead:
            scale = fmpq(unit * ((whole - 1) / (self._top * unit)).floor())
        else:
            scale = fmpq((whole / (1 + self._growth)).floor()) if self.in_steps else whole / self._top
            self._slip += 2 * self._fullest * self.matrix.entries.slip(scale)
        stay = int(scale if self.in_steps else whole - (self._growth * scale).ceil())
        self._speed, self._shift = whole / scale, stay / scale
        size, own = self.matrix.size, np.arange(self.matrix.size)
        entries = Tabled.joined([self.matrix.entries.rounded(scale), Tabled([stay], own * 0)])
        places = (np.concatenate([x, own]) for x in (self.matrix.rows, self.matrix.columns))
        with_stays = Sparse(size, next(places), next(places), entries)
        self._parts = [with_stays.with_entries(limb) for limb in entries.limbs(self._width, count)]
        self._size = largest(self.vector.table)
        self._unit = self._size / 2 ** (self._width * self._length)
        self._blur = self.vector.slip(1 / self._unit)
        self._now = np.array(self.vector.rounded(1 / self._unit).limbs(self._width, self._length))

    def _tick(self) -> np.ndarray:
        sums = np.array([self._parts[0] @ limb for limb in self._now])
        for j, part in enumerate(self._parts[1:], 1):
            sums[j:] += (part @ self._now[:-j].T).T
        lower = sums[:-1] & (2**self._lead - 1)
        lower <<= self._width - self._lead
        sums >>= self._lead
        sums[1:] += lower
        np.right_shift(sums[1:], self._width, carries := lower)
        sums[1:] &= 2**self._width - 1
        sums[:-1] += carries
        return sums

    def _after(self, ticks: int) -> arb:
        """The first entry of Pᵏ f."""
        while len(self._tops) <= ticks:
            pulse()
            self._tops.append(reduce(lambda high, low: (high << self._width) + low, self._now[:, 0].tolist()))
            self._now = self._tick()
        return arb(self._tops[ticks], self._blur + ticks * self._slip) * self._unit

    def at(self, time: Ball, order: int = 0) -> Ball:
        """With the `order` 1, the derivative in t."""
        ticks, limbs = float(inexact(time * self._top)) + 1, self._bits / 30
        by_ticks = (ticks - len(self._tops)) * limbs * (1e-5 + 2e-9 * len(self.matrix.rows))
        by_squares = (12 + math.log2(ticks)) * limbs * 1e-8 * self.matrix.size**3
        if by_squares < 100 and (by_ticks > 2 + 5 * by_squares or 2 * ticks > limits.TICKS):
            return self._by_squaring(time, order, int(ticks).bit_length())
        if not self._tops:
            self._prepare()
        limits.at_most(ticks, limits.TICKS, _STEPS)
        if self.in_steps:
            return self._after(int(time)) * arb(self._speed) ** int(time)
        mean = inexact(time * self._speed)
        if len(self._terms) < (count := 1 + poisson_reach(float(mean), self._bits * math.log(2))):
            for k in range(len(self._terms), count):
                self._terms.append(self._after(k) / self._factorial)
                self._factorial *= k + 1
            self._series = arb_poly(self._terms)
        # By Chernoff's bound, the terms that are left out add up to at most (e mean/K)^K.
        count = len(self._terms) - 1
        rest = arb(0, (self._size * (arb(1).exp() * mean.upper() / count) ** count).upper())
        found = self._series(mean) + rest
        if order:
            found = self._speed * (self._series.derivative()(mean) + rest) - self._shift * found
        return found * inexact(-self._shift * time).exp()

    def _by_squaring(self, time: Ball, order: int, squarings: int) -> arb:
        size = self.matrix.size
        with precision(working_bits() + 3 * squarings):
            matrix = arb_mat([[row.get(j, 0) for j in range(size)] for row in self.matrix.by_rows()])
            moved = (matrix + identity(size)) ** int(time) if self.in_steps else (matrix * arb(time)).exp()
            return (moved * (matrix**order * arb_mat([[x] for x in self.vector.array()])))[0, 0]

    def is_zero(self, steps: int) -> bool:
        """Whether no path of that many steps leads to an entry of f other than 0."""
        own = self.matrix.rows == self.matrix.columns
        links = self.matrix.with_entries(1.0 * ~own)
        stays = np.full(self.matrix.size, fmpq(1))
        np.add.at(stays, self.matrix.rows[own], self.matrix.entries[own].array())
        may_stay, support = np.array([not x == 0 for x in stays]), self.vector.support
        for _ in range(min(steps, limits.TICKS)):
            support = (links @ support > 0) | (support & may_stay)
        return steps <= limits.TICKS and not support[0]
