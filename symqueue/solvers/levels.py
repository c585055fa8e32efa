"""Level processes (quasi-birth-death): a chain whose level moves by one at a time.

The lowest and highest levels may have blocks of their own, of any size. Between them one level
repeats, for ever or up to a last level. Everything here is exact or carries proven error bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy as sp
from flint import arb_mat, fmpq, fmpq_mat

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls
from symqueue.basics.progress import pulse
from symqueue.basics.trees import Rows
from symqueue.solvers.first_passage import identity, passage_matrix, stationary_row, times_power

Matrix = Any  # an fmpq_mat or an arb_mat
_LARGEST_EXACT = 500  # levels times phases squared; beyond it the fractions grow too long


@dataclass(frozen=True)
class Level:
    """The rates out of one level, from each of its phases. `local` has the diagonal of the generator."""

    down: Rows
    local: Rows
    up: Rows

    def pencil(self, z: sp.Expr) -> Rows:
        """z² up + z local + down."""
        return tuple(
            tuple(up * z**2 + local * z + down for down, local, up in zip(*rows, strict=True))
            for rows in zip(self.down, self.local, self.up, strict=True)
        )


@dataclass(frozen=True)
class LevelProcess:
    """`bottom` holds levels 0, 1, .... With a `last` level, `top` holds the levels that end there."""

    bottom: tuple[Level, ...]
    repeating: Level
    top: tuple[Level, ...] = ()
    last: sp.Expr | None = None


@dataclass(frozen=True)
class Weight:
    """The weight C Zⁿ u of level n, a column over its phases.

    With no C, every phase has the first entry of Zⁿ u.
    """

    shift: Matrix
    start: Matrix
    phases: Matrix | None = None

    def of_phases(self, size: int) -> Matrix:
        if self.phases is not None:
            return self.phases
        return fmpq_mat([[1] + [0] * (self.shift.nrows() - 1)] * size)


def level_number() -> Weight:
    return Weight(fmpq_mat([[1, 1], [0, 1]]), fmpq_mat([[0], [1]]))


@dataclass(frozen=True)
class _Span:
    """What is left of the levels strictly between two kept levels, once they are eliminated.

    `across` and `back` lead from one end to the other, and `home` and `away` return to the lower and the
    upper end. For each weight, `sums` holds the two maps from an end's probabilities to the weighted
    sum over the span, and the power of Z that crosses it.
    """

    across: Matrix
    back: Matrix
    home: Matrix
    away: Matrix
    sums: tuple[tuple[Matrix, Matrix, Matrix], ...]

    def joined(self, local: Matrix, other: "_Span", weights: Sequence[Weight]) -> "_Span":
        stay = balls.solve(-(local + self.away + other.home), identity(local.nrows()))
        rising, falling = self.across * stay, other.back * stay
        sums = []
        for weight, (low, high, shift), (next_low, next_high, next_shift) in zip(
            weights, self.sums, other.sums, strict=True
        ):
            middle = high + (weight.of_phases(local.nrows()) + next_low) * shift
            sums.append((low + rising * middle, next_high * shift + falling * middle, shift * next_shift))
        return _Span(
            rising * other.across,
            falling * self.back,
            self.home + rising * self.back,
            other.away + falling * other.across,
            tuple(sums),
        )


class LevelSolution:
    """The stationary law at the `wanted` levels, and its sums with the given weights.

    A finite process is solved by doubling, so the work grows with the logarithm of its length.
    An infinite one takes no weights.
    """

    def __init__(
        self, process: LevelProcess, scope: Balls, wanted: Sequence[int] = (), weights: Sequence[Weight] = ()
    ) -> None:
        self.process, self._scope = process, scope
        self.last = None if process.last is None else int(scope(process.last).p)
        size = len(process.repeating.local)
        self._is_exact = self.last is not None and self.last * size**2 <= _LARGEST_EXACT
        self._blocks: dict[int, tuple[Matrix, Matrix, Matrix]] = {}
        one = fmpq_mat([[1]])
        self._weights = [
            w if self._is_exact else Weight(arb_mat(w.shift), w.start, w.phases)
            for w in (Weight(one, one), *weights)
        ]
        first = len(process.bottom)
        if self.last is None:
            self._kept = list(range(first + 1))
        else:
            ends = {*range(first + 1), *range(self.last - len(process.top), self.last + 1)}
            self._kept = sorted(n for n in ends | set(wanted) if 0 <= n <= self.last)
        self._solve()

    def _level(self, n: int) -> tuple[Matrix, Matrix, Matrix]:
        """The blocks down, local and up."""
        process = self.process
        level = process.bottom[n] if n < len(process.bottom) else process.repeating
        if self.last is not None and self.last - n < len(process.top):
            level = process.top[n - self.last - 1]
        if id(level) not in self._blocks:
            blocks = [
                balls.matrix(self._scope.rows(b)) if b else fmpq_mat(0, 0)
                for b in (level.down, level.local, level.up)
            ]
            down, local, up = blocks if self._is_exact else map(arb_mat, blocks)
            self._blocks[id(level)] = down, local, up
        return self._blocks[id(level)]

    def _span(self, low: int, high: int) -> _Span:
        up, down = self._level(low)[2], self._level(high)[0]
        a, b = up.nrows(), down.nrows()
        sums = tuple(
            (fmpq_mat(a, w.shift.nrows()), fmpq_mat(b, w.shift.nrows()), w.shift) for w in self._weights
        )
        step = result = _Span(up, down, fmpq_mat(a, a), fmpq_mat(b, b), sums)
        for bit in bin(high - low)[3:]:
            pulse()
            local = self._level(low + 1)[1]
            result = result.joined(local, result, self._weights)
            if bit == "1":
                result = result.joined(local, step, self._weights)
        return result

    def _solve(self) -> None:
        kept = self._kept
        spans = [self._span(low, high) for low, high in pairwise(kept)]
        down, censored, up = self._level(kept[-1])
        if self.last is None:
            censored = censored + up * passage_matrix(down, censored, up)
            self.rate_matrix = up * balls.solve(-censored, identity(up.nrows()))
        ratios = []
        for n, span in zip(reversed(kept[:-1]), reversed(spans), strict=True):
            ratios.append(span.across * balls.solve(-(censored + span.away), identity(censored.nrows())))
            censored = self._level(n)[1] + span.home + ratios[-1] * span.back
        rows = [stationary_row(censored)]
        for ratio in reversed(ratios):
            rows.append(rows[-1] * ratio)
        self._rows = dict(zip(kept, rows, strict=True))
        self._spans = spans
        self._mass = self._unscaled_sum(0, kept[-1])
        if self.last is None:
            beyond = balls.solve(identity(up.nrows()) - self.rate_matrix, fmpq_mat([[1]] * up.nrows()))
            self._mass += (rows[-1] * self.rate_matrix * beyond)[0, 0]

    def _unscaled_sum(self, index: int, highest: int) -> Ball:
        weight, total = self._weights[index], fmpq(0)
        column = weight.start
        for k, n in enumerate(n for n in self._kept if n <= highest):
            row = self._rows[n]
            total += (row * weight.of_phases(row.ncols()) * column)[0, 0]
            if n < highest:
                low, high, shift = self._spans[k].sums[index]
                total += ((row * low + self._rows[self._kept[k + 1]] * high) * column)[0, 0]
                column = shift * column
        return total

    def weighted_sum(self, index: int, without_last: bool = False) -> Ball:
        return self._unscaled_sum(index + 1, self._kept[-2 if without_last else -1]) / self._mass

    def probabilities(self, n: int) -> list[Ball]:
        if self.last is not None and n > self.last:
            return [fmpq(0)] * len(self.process.repeating.local)
        top = self._kept[-1]
        row = self._rows[n] if n in self._rows else times_power(self._rows[top], self.rate_matrix, n - top)
        return [entry / self._mass for entry in row.entries()]
