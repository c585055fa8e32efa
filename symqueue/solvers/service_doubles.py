"""One server with batch Markovian arrivals and general services, in doubles with estimated errors.

`batches[k]` holds the rates of the moves that bring k customers. `Served` takes a subgenerator X to the
matrix whose row i is that of E[exp(X S)], for the service time S of state i.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symqueue.arithmetic.doubles import EPSILON, NotVectorised, Rough, inverse
from symqueue.solvers.large_passage import tails_of
from symqueue.solvers.level_doubles import Poisson, generator_of, unit_matrix

Served = Callable[[np.ndarray], np.ndarray]
_MOST_ROUNDS, _MOST_ENTRIES = 500, 4_000_000
_NOISE = 2.0**-48


class Means(NamedTuple):
    arrivals: Any
    load: Any
    busy: Any
    waiting: Any


def _at(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Σ blocks[k] matrix^k."""
    return tails_of(blocks, matrix, np.matmul)[0]


def _stochastic_fixed_point(step: Served, size: int) -> tuple[np.ndarray, float]:
    """With the error of a row. From a stochastic start the rounds stay few, even near load 1."""
    guess, before = np.full((size, size), 1 / size), np.inf
    for rounds in range(_MOST_ROUNDS + 10 * size):
        found = step(guess)
        found /= np.add.reduce(found, 1, keepdims=True)
        change = np.add.reduce(abs(found - guess), 1).max()
        if change < 16 * EPSILON or before < change < 64 * EPSILON:
            return found, (change + 2 * EPSILON) * (1 + rounds / 16)  # slow rounds leave more behind
        guess, before = found, change
    raise NotVectorised


def _derivatives(blocks: np.ndarray, order: int) -> np.ndarray:
    """The coefficient of (z − 1)^order in Σ blocks[k] z^k, for order 1 or 2."""
    k = np.arange(len(blocks), dtype=float)
    return ((k if order == 1 else k * (k - 1) / 2) @ blocks.reshape(len(blocks), -1)).reshape(blocks[0].shape)


def by_workload(batches: np.ndarray, served: Served, first: np.ndarray, second: np.ndarray) -> Means:
    """For one law, or for laws chosen at arrivals that keep the state. Their moments come as columns.

    The workload solves φ(s) (s I + Σ h(s)^k D_k) = s p. The row p is in proportion to the law of the chain
    with the busy periods cut out, whose generator is Σ D_k G^k.
    """
    size, generator = len(first), generator_of(batches.sum(axis=0))
    poisson, counted = Poisson(generator, EPSILON), _derivatives(batches, 1)
    rising, pairs = (x.sum(axis=1, keepdims=True) for x in (counted, _derivatives(batches, 2)))
    columns = np.hstack([first * rising, rising, second * rising / 2 + first**2 * pairs, first * pairs])
    means, errors, w, blur = poisson(columns, 2 * EPSILON * columns)
    load, arrivals, squares, behind = map(Rough, *means, *errors)
    if not (arrivals.value > 0 and load.value < 1):
        raise NotVectorised
    w, blur, idle = w[:, :2], blur[:, :2] + EPSILON * abs(w[:, :2]), Rough(np.float64(1)) - load
    passage, slack = _stochastic_fixed_point(lambda guess: served(_at(batches, guess)), size)
    when_idle = Poisson(generator_of(_at(batches, passage)), EPSILON)
    means, errors, offsets, _ = when_idle(w, blur)
    errors += when_idle(slack * rising, 0 * rising)[0] * abs(offsets).max(axis=0)
    empty = map(Rough, *means, *errors)
    means, errors, _, _ = poisson(w - first * (counted @ w), blur + first * (counted @ blur))
    # The covariances of the workload with the rates at which work and customers arrive.
    with_work, with_arrivals = (a - idle * b for a, b in zip(map(Rough, *means, *errors), empty, strict=True))
    workload = (squares + with_work) / idle
    return Means(arrivals, load, load, arrivals * workload + with_arrivals + behind)


def _blocks(generating: Served, batches: np.ndarray) -> np.ndarray:
    """The coefficients of a function of D(z), from its values on the unit circle."""
    count = 32
    while count < 4 * len(batches):
        count *= 2
    while count * batches[0].size <= _MOST_ENTRIES:
        blocks = np.fft.irfft(generating(np.fft.rfft(batches, count, axis=0)), count, axis=0)
        if abs(blocks[count // 2 :]).max() < EPSILON:
            return blocks[: max(2, 1 + np.flatnonzero(abs(blocks).max(axis=(1, 2)) >= EPSILON / 4)[-1])]
        count *= 2
    raise NotVectorised


def _law_and_group_inverse(generator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """θ, and a matrix Z such that x = v Z solves x (−generator) = v and x e = 0 whenever v e = 0."""
    scale = abs(generator).max() or 1.0
    fundamental = inverse(scale / len(generator) - generator)
    return scale * fundamental.mean(axis=0), fundamental


def _by_departures(batches: np.ndarray, generating: Served) -> Means:
    """Departures leave x(z), where x(z) (z I − Y(z)) = y D(z) Y(z). In time, P(z) D(z) = λ (z − 1) x(z)."""
    blocks, unit = _blocks(generating, batches), unit_matrix(batches.shape[1])
    d0, d1, d2 = generator_of(batches.sum(axis=0)), _derivatives(batches, 1), _derivatives(batches, 2)
    y0, y1, y2 = blocks.sum(axis=0), _derivatives(blocks, 1), _derivatives(blocks, 2)
    (pi, in_time), (theta, at_departures) = map(_law_and_group_inverse, (d0, generator_of(y0)))
    arrivals, load, spare = (pi @ d1).sum(), (theta @ y1).sum(), 1 - y1.sum(axis=1)
    if not (arrivals > 0 and load < 1):
        raise NotVectorised
    passage, _ = _stochastic_fixed_point(lambda guess: _at(blocks, guess), len(unit))
    shape, _ = _law_and_group_inverse(generator_of(_at(batches, passage)))
    r0, r1, r2 = shape @ d0 @ y0, shape @ (d1 @ y0 + d0 @ y1), shape @ (d2 @ y0 + d1 @ y1 + d0 @ y2)
    scale = (1 - load) / (r1.sum() - r0 @ at_departures @ spare)
    x = theta + scale * r0 @ at_departures
    slope = (scale * r1 - x + x @ y1) @ at_departures
    left = ((scale * r2 + x @ y2).sum() - slope @ spare) / (1 - load)
    number = left - ((pi @ d2).sum() + ((pi @ d1 - arrivals * x) @ in_time @ d1).sum()) / arrivals
    busy = 1 - arrivals * scale
    return Means(arrivals, load, busy, number - busy)


def by_departures(batches: np.ndarray, generating: Served) -> Means:
    """`generating` takes D(z) to Y(z), which counts the arrivals during one customer's whole service.

    The errors are estimated from a second solution, with every rate blurred in its last bits.
    """
    blurred = batches * (1 + _NOISE * np.random.default_rng(0).uniform(0, 2, batches.shape))
    blurred[0] += generator_of(blurred.sum(axis=0)) - blurred.sum(axis=0)
    pairs = zip(*(_by_departures(rates, generating) for rates in (batches, blurred)), strict=True)
    return Means(*(Rough(a, 8 * abs(a - b) + 8 * EPSILON * max(a, k > 1)) for k, (a, b) in enumerate(pairs)))
