"""The stationary law and the total rewards of a large sparse chain, with proven error bounds.

Solutions in doubles are refined with residuals that are exact, in whole numbers. The matrices have no
negative entry off their diagonals, so a vector v ≥ 0 with A v ≤ -1/2 bounds the error through the residual.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from flint import arb, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, inexact, is_exact, sign, working_bits
from symqueue.basics import limits
from symqueue.basics.errors import InputError, PrecisionError
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import stationary_row
from symqueue.solvers.sparse import Sparse, Tabled, largest, walked

State = TypeVar("State", bound=Hashable)
Solve = Callable[[np.ndarray, float], np.ndarray]  # from a right side, and the share of it that may be left
_MOST_EXACT_STATES = 130
_WIDEST_FACTORISED, _MOST_ITERATIONS = 400, 3000
_LEAST_TOLERANCE, _LEAK = 1e-10, 2.0**-48  # a slight leak makes the balance equations regular
_FEW_UPDATES, _MOST_UPDATES = 200_000, 40_000_000  # in an elimination
_SLACK_BITS, _SPARE_BITS = 8, 128  # by which the error may exceed the working precision; for rounding
_TOO_WIDE = "the rates of this chain differ too widely for its sparse solver"


@dataclass(frozen=True)
class Weights:
    """A law up to its factor. The errors of the entries of `centres` add up to at most `error`."""

    centres: np.ndarray
    error: Any = 0

    def sum(self, values: Tabled) -> Ball:
        sums, kept = np.zeros(len(values.table), object), values.support
        np.add.at(sums, values.picks[kept], self.centres[kept])
        terms = [(values.table[k], sums[k]) for k in np.flatnonzero(np.bincount(values.picks[kept])).tolist()]
        total = sum((x * weight for x, weight in terms), fmpq(0))
        if not terms or self.error == 0:
            return total
        return total + arb(0, self.error * largest(x for x, _ in terms))

    @cached_property
    def total(self) -> Ball:
        return self.sum(Tabled([fmpq(1)], np.zeros(len(self.centres), int)))

    def normalised(self) -> list[Ball]:
        return [(x if self.error == 0 else arb(x, self.error)) / self.total for x in self.centres]


def stationary(
    start: State, moves_from: Callable[[State], Iterable[tuple[State, Ball]]]
) -> dict[State, Ball]:
    """The law on the states that can be reached from `start`, all of which must lead back to it."""
    graph = walked(start, lambda state: ((0, rate, x) for x, rate in moves_from(state) if not rate == 0))
    return dict(zip(graph.states, stationary_weights(graph.moves).normalised(), strict=True))


def stationary_weights(moves: Sparse) -> Weights:
    """For the rates of an irreducible chain."""
    is_small, moves = moves.size <= _MOST_EXACT_STATES, moves[moves.rows != moves.columns]
    if abs(moves.rows - moves.columns).max(initial=0) <= 2:  # on a line, the last state found is at an end
        line = moves.restricted(order := moves.reached(moves.size - 1))
        if abs(line.rows - line.columns).max(initial=0) <= 1:
            rows, weights = line.by_rows(), [fmpq(1) if is_small else arb(1)]
            for i in range(1, line.size):
                weights.append(weights[-1] * (rows[i - 1][i] / rows[i][i - 1]))
            return Weights(np.array(weights, object)[np.argsort(order)])
    if is_small and all(map(is_exact, moves.entries.table)):
        generator = balls.matrix([[row.get(j, 0) for j in range(moves.size)] for row in moves.by_rows()])
        for i, row in enumerate(generator.tolist()):
            generator[i, i] -= sum(row)
        return Weights(np.array(stationary_row(generator).entries(), object))
    return Weights(*_System(moves, is_balance=True).solution(0, 0))


def stationary_in_doubles(moves: Sparse) -> np.ndarray:
    """For an irreducible chain, by inverse iteration, in which small probabilities keep their digits."""
    inflows = _inflows(moves.with_entries(moves.entries.doubles * (moves.rows != moves.columns)))
    law = np.eye(1, moves.size)[0]
    for solve in [_factorised(inflows, _LEAK)] * 3 if moves.size > 1 else ():
        law = (law := solve(inflows.diagonal() * law)) / law.sum()
    return law


def _inflows(rates: Any) -> Any:
    """The transpose of the generator."""
    from scipy.sparse import diags_array

    return rates.T - diags_array(rates.sum(axis=1), dtype=rates.dtype)


def _factorised(matrix: Any, leak: float, drop: float = 0) -> Callable[[np.ndarray], np.ndarray]:
    """The inverse of minus the matrix, after each state has lost the share `leak` of its rate.

    Entries of the factors are left out if they are below the share `drop` of their column.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spilu, splu

    matrix = (diags_array(-leak * matrix.diagonal()) - matrix).tocsc()
    plain = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 4}  # wider blocks would be mostly zeros
    try:
        if not drop:
            return splu(matrix, "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **plain).solve
        return spilu(matrix, drop, 2, "basic", "NATURAL", **plain).solve
    except RuntimeError:  # it is singular in doubles
        raise PrecisionError(_TOO_WIDE) from None


def _iterated(matrix: Any, spread: int, is_balance: bool) -> Solve:
    """BiCGSTAB, with an incomplete factorisation."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    # A flat chain is slow to cross, and fills in little. In others, the farthest states go first.
    rounds, is_flat = min(100 + spread, _MOST_ITERATIONS), spread**2 < 4 * matrix.shape[0]
    order = slice(None, None, 1 if is_flat else -1)
    factors = _factorised(matrix[order, order], 1e-9, 0.01 if is_flat else 0.1)
    rough = LinearOperator(matrix.shape, lambda x: factors(x[order])[order], dtype=float)
    # Flows that balance add up to 0. If rounding were left in that sum, no step could remove it.
    times = LinearOperator(matrix.shape, lambda x: (y := matrix @ x) - is_balance * y.mean(), dtype=float)

    def solve(right: np.ndarray, tolerance: float) -> np.ndarray:
        # From 0, the method may break down on a sparse right side.
        start = np.random.default_rng(0).random(len(right)) * np.linalg.norm(right) / len(right)
        options = {"rtol": max(tolerance, _LEAST_TOLERANCE), "maxiter": rounds, "M": rough}
        found, has_failed = bicgstab(times, -right, start, callback=lambda _: pulse(), **options)
        if has_failed and not np.linalg.norm(matrix @ found + right) < np.linalg.norm(right) / 1000:
            raise PrecisionError(_TOO_WIDE)
        return found

    return solve


class _System:
    """A x + b = 0, for A times a `scale` that makes its entries whole numbers, exactly or nearly.

    The solution is in whole numbers too, and has many bits when b is about `one`. If A is a `balance` of
    flows it is singular, so the weight of the likeliest state, the anchor, stays fixed.
    """

    def __init__(self, matrix: Sparse, is_balance: bool) -> None:
        table, self.size, self.bits = matrix.entries.table, matrix.size, working_bits() + _SPARE_BITS
        top = largest(table)
        unit = math.lcm(*(int(x.q) for x in table[: self.bits] if is_exact(x)))
        is_whole = unit * top < 2**self.bits and all(is_exact(x) and unit % x.q == 0 for x in table)
        self.scale = fmpq(unit) if is_whole else 2**self.bits / top
        self._length = int((top * self.scale).ceil()).bit_length()
        self.one = 2 ** (self.bits + self._length)
        fullest = sum(int(np.bincount(ends).max()) for ends in (matrix.rows, matrix.columns))
        self._blur = 0 if is_whole else fullest * matrix.entries.slip(self.scale)
        self._width = (62 - fullest.bit_length()) // 2  # so that no sum of products of limbs overflows

        def assembled(entries: np.ndarray) -> Any:
            return _inflows(matrix.with_entries(entries)) if is_balance else matrix.with_entries(entries)

        self._doubles = assembled(matrix.entries.mapped(lambda x: x * (self.scale / 2**self._length)).doubles)
        limbs = matrix.entries.rounded(self.scale).limbs(self._width, 1 + self._length // self._width)
        self._parts, self._is_balance = list(map(assembled, limbs)), is_balance
        # States are numbered as they are found, so the longest move forward shows how the factors fill in.
        self._spread = int((matrix.columns - matrix.rows).max())

    def solution(self, right: Any, slip: int) -> tuple[np.ndarray, arb]:
        """For a b that is off by `slip`. The error is that of the first entry, or of all in a balance."""
        if self._spread > min(_WIDEST_FACTORISED, 64 + math.isqrt(self.size)):
            with suppress(PrecisionError):
                return self._by(_iterated(self._doubles, self._spread, self._is_balance), right, slip)
            if self.size > limits.REACHED_STATES:
                raise PrecisionError(_TOO_WIDE)
        factorised = _factorised(self._doubles, _LEAK * self._is_balance)
        return self._by(lambda b, _: factorised(b), right, slip)

    def _by(self, solve: Solve, right: Any, slip: int) -> tuple[np.ndarray, arb]:
        anchor, law = list[int](), None
        if self._is_balance:
            law = 1 + solve(self._doubles.sum(axis=1), 0)
            law /= law[anchor := [int(abs(law).argmax())]]

        def undone(residual: np.ndarray, tolerance: float) -> np.ndarray:
            residual[anchor] -= residual.sum()
            found = solve(residual, tolerance / np.linalg.norm(residual))
            return found if law is None else found - law * found[anchor]

        bound, miss = self._refined(undone, anchor, self.one, None, self.one // 4)
        if 2 * miss <= self.one and bound.min() >= 0:
            gain = 2 * (bound.sum() if anchor else bound[0])
            del bound  # it is as large as the solution
            found, miss = self._refined(
                undone, anchor, right, law, (self.one << _SPARE_BITS + _SLACK_BITS) // gain
            )
            if miss < self.one >> working_bits() // 2:
                return found, (arb(miss + slip) * gain / self.one).upper()
        raise PrecisionError(_TOO_WIDE)

    def _times(self, whole: np.ndarray, shift: int) -> np.ndarray:
        """The exact product with a vector of two limbs, times 2^shift. Working in place halves the memory."""
        (high, low), total, carried = np.divmod(whole, 2**self._width), np.zeros(self.size, object), 0
        for part in self._parts:
            total += part @ high + carried
            total <<= self._width
            carried = part @ low
        total += carried
        total <<= shift
        return total

    def _refined(
        self, solve: Solve, anchor: list[int], right: Any, step: Any, enough: int
    ) -> tuple[Any, int]:
        """x from a first step, and a bound on A x + right. That is below `enough`, unless the steps stall."""
        found, residual = np.zeros(self.size, object), np.zeros(self.size, object) + right
        exponent, least, stalls = self.bits, math.inf, 0
        while True:
            pulse()
            if step is not None:
                digits = 2 * self._width - math.frexp(size := abs(step).max())[1]
                if not size < math.inf:
                    raise PrecisionError(_TOO_WIDE)
                whole = np.rint(np.ldexp(step, min(digits, exponent))).astype(np.int64)
                found += np.left_shift(whole, max(0, exponent - digits), dtype=object)
                residual += self._times(whole, max(0, exponent - digits))
            residual[anchor] = 0
            miss = max(residual.max(), -residual.min())
            least, stalls = (miss, 0) if 8 * miss < least else (least, stalls + 1)
            if miss <= enough or stalls > 2:
                return found, miss + (self._blur and self._blur * abs(found).max())
            dropped = max(0, (bits := miss.bit_length()) - 1000)  # doubles end at 2^1024
            rough = np.ldexp((residual >> dropped if dropped else residual).astype(float), dropped - bits)
            step, exponent = solve(rough, enough / miss / 2), bits - self._length


def total_reward(matrix: Sparse, rewards: Tabled) -> Ball:
    """The first entry of the x with A x + rewards = 0, for the rates A of a chain that ends."""
    if len(matrix.rows) < _FEW_UPDATES and (found := _eliminated(matrix, rewards, _FEW_UPDATES)) is not None:
        return found
    with suppress(PrecisionError):  # the end may be so rare that the equations are singular in doubles
        system = _System(matrix, is_balance=False)
        factor = system.one / largest(rewards.table)
        whole, error = system.solution(rewards.rounded(factor).array(), rewards.slip(factor))
        return arb(whole[0], error) * (system.scale / factor)
    if (found := _eliminated(matrix, rewards, _MOST_UPDATES)) is None:
        raise PrecisionError("this value is infinite, or the target is too rare for so large a chain")
    return found


def _eliminated(matrix: Sparse, rewards: Tabled, most: int) -> Ball | None:
    """The states go one by one, from the last. None if that takes more than so many updates."""
    if matrix.size > _MOST_EXACT_STATES:
        matrix = matrix.mapped(inexact)
    rows, right = matrix.by_rows(), list(rewards.array())
    users: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            users[j].add(i)
    for k in reversed(range(matrix.size)):
        pulse()
        row, earlier = rows.pop(), [i for i in users.pop() if i < k]
        if sign(pivot := -row.pop(k, 0)) <= 0:
            raise InputError("this expectation is infinite")
        if (most := most - len(earlier) * len(row)) < 0:
            return None
        for i in earlier:
            share = rows[i].pop(k) / pivot
            right[i] += share * right[k]
            for j, rate in row.items():
                rows[i][j] = rows[i].get(j, 0) + share * rate
                users[j].add(i)
    return right[0] / pivot
