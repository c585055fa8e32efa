"""A positive recurrent level process in doubles, with first-order estimates of the rounding errors.

Level 0 is like the others, but has no move down. With x for its row, d = down · e and D = diag(d), the
generating function solves X(z) (z² up + z local + down) = x (down - z D). Cyclic reduction gives x up to a
factor. The derivatives at z = 1 give that factor and the mean, so only the drift cancels near load 1.

Every array may hold many processes, on its leading axes.
"""

from functools import lru_cache, reduce
from typing import Any

import numpy as np

from symqueue.arithmetic.doubles import EPSILON, Rough, inverse

_FIRST = np.array([1.0, 0.0])
_MOST_ROUNDS = 40
_SAFETY = 4  # for the rounding inside the reduction, which no residual shows


@lru_cache(maxsize=2)
def unit_matrix(size: int) -> np.ndarray:
    return np.eye(size)


def _top(columns: np.ndarray) -> np.ndarray:
    return np.maximum.reduce(columns, -2, keepdims=True, initial=0)


def _bordered(generator: np.ndarray) -> np.ndarray:
    """The first column, which the others imply, gives way to ones. Then the inverse starts with the law."""
    generator[..., 0] = 1
    return generator


def generator_of(rates: np.ndarray) -> np.ndarray:
    """The rates with minus the sum of the others on the diagonal, which a subtraction would blur."""
    generator = rates.copy()
    diagonal = generator.reshape(*rates.shape[:-2], -1)[..., :: rates.shape[-1] + 1]
    diagonal[:] = 0
    diagonal -= np.add.reduce(generator, -1)
    return generator


class Reduction:
    """Cyclic reduction on the jump chain. Moving G's eigenvalue 1 to 0 keeps its rounds few near load 1.

    `slack` bounds the summed errors of each phase's rates, relative to its rate of leaving.
    """

    def __init__(self, down: np.ndarray, local: np.ndarray, up: np.ndarray, slack: Any = 2 * EPSILON) -> None:
        self.ones, self.up = np.ones((local.shape[-1], 1)), up
        self.times = -1 / local.diagonal(0, -2, -1)[..., None]
        down, local, up = down * self.times, local * self.times, up * self.times
        self.falling, rising, self._shift = down @ self.ones, up @ self.ones, 1 / len(self.ones)
        self._first = down = down - self.falling * self._shift
        self.censored = local = local + rising * self._shift
        product: Any = np.dot if local.ndim == 2 else np.matmul  # dot has half the overhead
        for round_ in range(_MOST_ROUNDS):
            stay = inverse(local)
            ahead = product(up, stay)
            returning = product(ahead, down)
            self.censored = self.censored - returning
            if round_ >= 2 and not np.count_nonzero((size := product(abs(returning), self.ones)) > EPSILON):
                break
            behind = product(down, stay)
            # Both moves come out negated, which no later product of one with the other can tell.
            local, up, down = (
                local - returning - product(behind, up),
                product(ahead, up),
                product(behind, down),
            )
        # The last inverse sums the series that carries an error in the rates into G.
        self._spread = _SAFETY * _top((abs(stay) @ self.ones) * _top(slack + size))
        self.error = slack + size + rising * self._spread

    @classmethod
    def of(cls, *blocks: Rough) -> "Reduction":
        down, local, up = np.broadcast_arrays(*(block.value for block in blocks))
        errors = sum(block.error.sum(axis=-1, keepdims=True) for block in blocks)
        return cls(down, local, up, errors / abs(local.diagonal(0, -2, -1)[..., None]))

    def passage(self) -> Rough:
        """G."""
        stay = inverse(self.censored)
        return Rough(self._shift - stay @ self._first, self._spread + abs(stay) @ self.error)

    def rate_matrix(self) -> Rough:
        """R."""
        stay = -inverse(self.censored)
        rate, scale = self.up @ stay, self.times.swapaxes(-1, -2)
        return Rough(
            rate * scale, ((abs(rate) @ self.error) * _top(abs(stay)) + abs(rate) * _top(self.error)) * scale
        )


class Correction:
    """`start` is G in doubles. A call turns the residual of a stochastic guess into Newton's step."""

    def __init__(self, down: np.ndarray, local: np.ndarray, up: np.ndarray) -> None:
        self.start = Reduction(down, local, up).passage().value
        self.stay = inverse(-local - up @ self.start)
        # The step solves Δ = N E + N up Δ G. These powers sum that series by doubling.
        self._powers = powers = [(self.stay @ up, self.start - 1 / len(up))]
        while len(powers) < 40 and abs(powers[-1][0]).max() * abs(powers[-1][1]).max() * len(up) > 1e-10:
            powers.append((powers[-1][0] @ powers[-1][0], powers[-1][1] @ powers[-1][1]))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        step = self.stay @ residual
        for left, right in self._powers:
            step += left @ step @ right
        return step


class Poisson:
    """Poisson's equation A w = v - (θ v) e with w_0 = 0, for a generator A with the law θ."""

    def __init__(self, generator: np.ndarray, slack: Any) -> None:
        self._left = _bordered(generator.copy())
        self._undone = inverse(self._left)
        self._blur, self._spread = slack * abs(self._left), abs(self._undone)

    def __call__(self, v: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, ...]:
        """θ v and its error, then w and its error."""
        w = self._undone @ v
        error = self._spread @ (abs(self._left @ w - v) + self._blur @ abs(w) + error)
        mean, its_error = w[..., :1, :].copy(), error[..., :1, :].copy()
        w[..., 0, :] = error[..., 0, :] = 0
        return mean, its_error, w, error


class Averages:
    """The law of level 0, and the mean level.

    `generator` is the sum of the three blocks, and `slack` bounds the relative error of any rate.
    """

    def __init__(
        self, reduction: Reduction, generator: np.ndarray, down: np.ndarray, slack: Any = EPSILON
    ) -> None:
        ones, unit = reduction.ones, unit_matrix(len(reduction.ones))
        self._reduction, self._slack, self._generator, self._down = reduction, slack, generator, down
        self._falling, self._rising = down @ ones, reduction.up @ ones
        self._changes = generator_of(down)
        self._sizes, self._poisson = abs(self._changes), Poisson(generator, slack)
        self._undone = inverse(boundary := _bordered(reduction.censored + reduction.falling * unit))
        law = self._undone[..., :1, :]
        self._weights, self._residual = abs(law), abs(law @ boundary - unit[:1])
        self._blur = self._weights @ reduction.error
        drift, error, self._w, self._w_error = self._poisson(
            self._falling - self._rising, slack * (self._falling + self._rising)
        )
        self._w_error += slack * abs(self._w)
        self.drift = Rough(drift, error)
        weights = self._falling - self._changes @ self._w
        self._total = self._at_level_zero(weights, self._sizes @ self._w_error + slack * self._falling)

    def _at_level_zero(self, columns: np.ndarray, errors: Any) -> Rough:
        """The row of level 0, up to its factor, times some columns."""
        times = self._reduction.times
        found = self._undone @ (columns * times)
        size = abs(found)
        own = self._weights @ (errors * times) + self._residual @ size
        return Rough(found[..., :1, :], own + self._blur * _top(size[..., 1:, :]))

    def empty(self) -> Rough:
        """The probabilities of level 0, as a row."""
        unit = unit_matrix(len(self._reduction.ones))
        return self._at_level_zero(unit, EPSILON * unit) * self.drift * self._total.reciprocal()

    def means(self) -> tuple[Rough, Rough, Rough, Rough]:
        """For one process: the rate up and the drift down in a long queue, P(level 0), and the mean level."""
        w, blur, up = self._w, self._w_error, self._reduction.up
        columns = self._rising + ((self._generator + up - self._down) @ w) * _FIRST
        errors = self._slack * self._rising + ((abs(self._generator) + up + self._down) @ blur) * _FIRST
        mean, error, offsets, offset_errors = self._poisson(columns, errors)
        columns = self._changes @ offsets + self._falling * w
        errors = self._sizes @ offset_errors + self._falling * blur
        columns[:, 1], errors[:, 1] = 1, EPSILON
        found = self._at_level_zero(columns, errors)
        excess, idle = map(Rough, *found.value, *found.error)
        growth, arrivals = map(Rough, *mean, *error)
        drift, total = (Rough(x.value[0, 0], x.error[0, 0]) for x in (self.drift, self._total))
        return arrivals, drift, idle * drift / total, growth / drift + excess / total

    def light_means(self) -> tuple[Rough, Rough]:
        """P(level > 0) and the mean excess over level 1, by sums of powers of R.

        In light traffic these are small, and would be lost as differences of the other means.
        """
        rate, ones = self._reduction.rate_matrix(), self._reduction.ones
        beyond = inverse(unit_matrix(len(ones)) - rate.value)

        def later(column: Rough) -> Rough:
            """Σ Rⁿ column over n ≥ 1."""
            found = beyond @ (rate.value @ column.value)
            error = abs(rate.value) @ column.error + rate.error @ (column.size + abs(found))
            return Rough(found, abs(beyond) @ (error + EPSILON * abs(found)))

        above = later(Rough(ones))
        idle, busy, excess = (
            Rough(x.value[0, 0], x.error[0, 0])
            for x in (self._at_level_zero(c.value, c.error) for c in (Rough(ones), above, later(above)))
        )
        return busy / (idle + busy), excess / (idle + busy)


def empty_row(down: Rough, local: Rough, up: Rough) -> Rough:
    """The probabilities of level 0, for blocks that carry errors."""
    shares = [
        (x.error / x.size).max((-2, -1), keepdims=True, where=x.size > 0, initial=0)
        for x in (down, local, up)
    ]
    generator = generator_of(down.value + local.value + up.value)
    return Averages(Reduction.of(down, local, up), generator, down.value, reduce(np.maximum, shares)).empty()
