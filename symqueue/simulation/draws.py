"""Random times and moves."""

import math
import random
from bisect import bisect
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from symqueue.basics.errors import InputError
from symqueue.processes import batches, laws

Draw = Callable[[], float]


def chooser(weights: Sequence[object], source: random.Random) -> Callable[[], int]:
    """Picks an index in proportion to its weight."""
    bounds, uniform = list(accumulate(map(float, weights))), source.random  # type: ignore[arg-type]
    total, last = bounds[-1], len(bounds) - 1
    return lambda: bisect(bounds, uniform() * total, 0, last)


def sampler(law: laws.Law, source: random.Random) -> Draw:
    if isinstance(law, laws.Exponential):
        rate = float(law.rate)
        return lambda: source.expovariate(rate)
    if isinstance(law, laws.Erlang | laws.Gamma):
        shape, scale = float(law.k if isinstance(law, laws.Erlang) else law.shape), 1 / float(law.rate)
        return lambda: source.gammavariate(shape, scale)
    if isinstance(law, laws.Deterministic | laws.Uniform):
        low, high = map(float, (law.a, law.b) if isinstance(law, laws.Uniform) else (law.d, law.d))
        return lambda: source.uniform(low, high)
    if isinstance(law, laws.Hyperexponential):
        branch, rates = chooser(law.probabilities, source), list(map(float, law.rates))
        return lambda: source.expovariate(rates[branch()])
    if isinstance(law, laws.PhaseType):
        return _absorption_time(law, source)
    if isinstance(law, batches.Geometric):
        decay = math.inf if law.p == 1 else -math.log1p(-float(law.p))
        return lambda: 1 + int(source.expovariate(decay))
    if isinstance(law, batches.Poisson):
        return partial(np.random.default_rng(source.getrandbits(128)).poisson, float(law.mean))
    if isinstance(law, batches.Binomial):
        return partial(np.random.default_rng(source.getrandbits(128)).binomial, int(law.trials), float(law.p))
    raise InputError("a general law cannot be simulated; use a particular law")


def _absorption_time(law: laws.PhaseType, source: random.Random) -> Draw:
    first, size = chooser(law.alpha, source), len(law.T)
    rates = [-float(row[i]) for i, row in enumerate(law.T)]
    moves = [chooser([*row[:i], 0, *row[i + 1 :], -sum(row)], source) for i, row in enumerate(law.T)]

    def draw() -> float:
        time, phase = 0.0, first()
        while phase < size:
            time, phase = time + source.expovariate(rates[phase]), moves[phase]()
        return time

    return draw
