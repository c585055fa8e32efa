"""Proven digits of the usual measures of a large numeric queue, so that its formulas can wait until read.

As in `in_doubles`, what is not plainly valid raises `NotVectorised`, and so goes the exact way.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from flint import arb

from symqueue.arithmetic.balls import precision
from symqueue.arithmetic.doubles import NotVectorised
from symqueue.arithmetic.twofold import LEAST, MOST, Twofold
from symqueue.methods.in_doubles import ROUNDING, checked_generator, plain, require, usual_measures
from symqueue.solvers.level_doubles import unit_matrix
from symqueue.solvers.level_twofold import ProvenLevels

_LEAST_STATES = 8  # fewer are derived about as fast
_BITS = 128


def is_array(raw: Any) -> bool:
    """Whether it holds doubles and integers alone, which a copy as an array keeps as they are."""
    if isinstance(raw, list | tuple):
        return set(map(type, raw)) <= {float, int} or all(map(is_array, raw))
    return type(raw) in (float, int) or (type(raw) in (np.ndarray, np.float64) and raw.dtype in (float, int))


def _exact(raw: Any, doubles: np.ndarray) -> Twofold:
    """The entries as a model reads them. A vector becomes a column."""
    require(abs(doubles).max() < MOST and not (abs(doubles[doubles != 0]) < LEAST).any())
    shape = (doubles.size, 1) if doubles.ndim < 2 else doubles.shape
    if is_array(raw):
        return Twofold.of_decimals(doubles.reshape(shape).copy())
    return Twofold.of_fractions(np.array(raw, object).reshape(shape).tolist())


def many_states(rates: Any) -> int:
    require((states := len(rates)) >= _LEAST_STATES)
    return states


def modulated(generator: Any, arrival_rates: Any, service_rates: Any) -> ProvenLevels:
    """A chain sets both rates at every instant."""
    many_states(service_rates)
    typed, arrivals, speeds = plain(generator, 2), plain(arrival_rates, 1), plain(service_rates, 1)
    checked_generator(typed, arrivals, speeds)
    miss = (moves := _exact(generator, typed)).row_sums()
    require((miss.size[:, 0] <= -0.99 * ROUNDING * typed.diagonal()).all())
    chain, nothing = moves - miss.where(unit_matrix(len(typed))), Twofold(np.zeros(typed.shape))
    return ProvenLevels(chain, nothing, _exact(service_rates, speeds), _exact(arrival_rates, arrivals))


def switching_at_completions(arrival_rate: Any, service_rates: Any, switching: Any) -> ProvenLevels:
    arrivals = [arrival_rate] * many_states(service_rates)
    rising, speeds, typed = plain(arrivals, 1), plain(service_rates, 1), plain(switching, 2)
    checked_generator(typed, speeds, typed.diagonal())
    excess = (moves := _exact(switching, typed) - Twofold(unit_matrix(len(typed)))).row_sums()
    require(excess.size.max() <= 0.99 * ROUNDING and speeds.all() and rising[0] > 0)
    # As in `probability_row`, the first of the largest entries of a row takes up its miss.
    is_top = np.arange(len(typed)) == typed.argmax(axis=1)[:, None]
    changes = (falling := _exact(service_rates, speeds)) * (moves - excess.where(is_top))
    return ProvenLevels(changes, changes, falling, _exact(arrivals, rising))


def _measure(levels: ProvenLevels, name: str) -> arb | None:
    with np.errstate(all="ignore"), precision(_BITS), suppress(NotVectorised):
        (arrivals, drift), (idle, number) = levels.rates, levels.means
        return usual_measures(arrivals, arrivals / (arrivals + drift), 1 - idle, number - 1 + idle)[name]
    return None


def enclosure(levels: ProvenLevels, name: str) -> Callable[[], arb | None] | None:
    """None unless the queue is proven to be stable and to have customers."""
    with np.errstate(all="ignore"), precision(_BITS), suppress(NotVectorised):
        if all(rate > 0 for rate in levels.rates):
            return partial(_measure, levels, name)
    return None
