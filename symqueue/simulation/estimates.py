"""Measures as ratios of sums over a run, with confidence intervals from batches."""

import math
import random
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symqueue.basics.progress import working
from symqueue.events.rules import Rules
from symqueue.simulation.engines import Record
from symqueue.simulation.paths import ROUNDING
from symqueue.simulation.queues import Run, run_of

BATCHES = 30
_WARM_UP = 2  # batches
_LONGEST_STRETCH = 5_000

Sums = Callable[[Record], tuple[Any, Any]]  # a numerator and a denominator
Batches = list[list[Any]]  # those two, for each batch
Measure = tuple[str, tuple[tuple[str, Any], ...]]  # a name, and arguments by name


def _over_time(value: Callable[[Any, Any, int], Any]) -> Sums:
    return lambda r: (
        sum(np.asarray(value(*key), dtype=float) * time for key, time in r.time_in.items()),
        sum(r.time_in.values()),
    )


def _over(items: str, value: Callable[[Any], Any]) -> Sums:
    return lambda r: (np.sum(value(np.array(getattr(r, items), dtype=float))), len(getattr(r, items)))


def _over_workload(integral: Callable[[Any, Any], Any]) -> Sums:
    """`integral(v, d)` integrates a function of the workload while it drains from v for the time d."""

    def sums(record: Record) -> tuple[Any, Any]:
        start, duration = np.array(record.workloads).T
        return integral(start, duration).sum(), duration.sum()

    return sums


def _per_customer(count: Callable[[Any, Any, int], Any], by_class: bool) -> Sums:
    """Little's law."""
    return lambda r: (
        _over_time(count)(r)[0],
        np.array([r.admitted[0], r.admitted[1]]) if by_class else r.admitted.total(),
    )


def _of_the_state(run: Run, x: float) -> dict[str, Sums]:
    def waiting(counts: Any, serving: Any, _: int) -> Any:
        return np.subtract(counts, serving, dtype=float)

    return {
        "utilization": _over_time(lambda n, serving, i: sum(serving) / run.servers),
        "empty_probabilities": _over_time(lambda n, serving, i: (np.arange(run.phases) == i) * (sum(n) == 0)),
        "mean_number": _over_time(lambda n, serving, i: sum(n)),
        "number_moment": _over_time(lambda n, serving, i: sum(n) ** x),
        "number_probability": _over_time(lambda n, serving, i: sum(n) == x),
        "mean_queue_length": _over_time(lambda *key: waiting(*key).sum()),
        "mean_number_by_class": _over_time(lambda n, serving, i: n),
        "mean_queue_length_by_class": _over_time(waiting),
        "mean_wait": _per_customer(lambda *key: waiting(*key).sum(), False),
        "mean_sojourn": _per_customer(lambda n, serving, i: sum(n), False),
        "mean_wait_by_class": _per_customer(waiting, True),
        "mean_sojourn_by_class": _per_customer(lambda n, serving, i: n, True),
        "arrival_number_probability": lambda r: (r.found[int(x)], r.found.total()),
        "loss_probability": lambda r: (r.found.total() - r.admitted.total(), r.found.total()),
        "number_served_probability": _over("served", lambda served: served == x),
        "number_served_moment": _over("served", lambda served: served**x),
    }


def of_times(word: str, x: float) -> dict[str, Sums]:
    """The measures of the waits, the sojourns or the busy periods, with the argument x."""
    return {
        f"mean_{word}": _over(f"{word}s", lambda v: v),
        f"{word}_moment": _over(f"{word}s", lambda v: v**x),
        f"{word}_cdf": _over(f"{word}s", lambda v: v <= x * (1 + ROUNDING)),  # which must not split an atom
        f"{word}_transform": _over(f"{word}s", lambda v: np.exp(-x * v)),
    }


def _estimator(run: Run, measure: str, arguments: Mapping[str, Any]) -> Sums | None:
    """None if this measure is not one that a long run estimates."""
    takes_one = bool(re.search("(_moment|_cdf|_transform|(number|served)_probability)$", measure))
    if "state" in arguments or len(arguments) != takes_one or measure == "busy_period_transform":
        return None
    x = float(next(iter(arguments.values()), 1))
    known = _of_the_state(run, x) | of_times("busy_period", x)
    if run.sees_customers:
        known |= of_times("wait", x) | of_times("sojourn", x)
    if run.sees_workload:
        known["mean_workload"] = known["workload_moment"] = _over_workload(
            lambda v, d: (v ** (x + 1) - np.maximum(v - d, 0) ** (x + 1)) / (x + 1) if x else d
        )
        known["workload_cdf"] = _over_workload(lambda v, d: np.maximum(d - np.maximum(v - x, 0), 0))
    return known.get(measure)


@dataclass(frozen=True)
class Estimate:
    """A simulated value, and the half width of its 99% confidence interval. Both are arrays for a vector."""

    value: Any
    half_width: Any

    @classmethod
    def of(cls, batches: Sequence[Sequence[Any]]) -> "Estimate":
        """The ratio of the totals, with the spread of the batches about that ratio."""
        from scipy.special import stdtrit

        tops, bottoms = (np.array(part, dtype=float).T for part in zip(*batches, strict=True))
        with np.errstate(all="ignore"):
            value = tops.sum(axis=-1) / bottoms.sum(axis=-1)
            gaps = tops - np.asarray(value)[..., None] * bottoms
            spread = gaps.std(axis=-1, ddof=1) / bottoms.mean(axis=-1)
        return cls(value, stdtrit(len(batches) - 1, 0.995) * spread / np.sqrt(len(batches)))


def stretches_of(length: int) -> tuple[int, int]:
    """The number of stretches in a batch, and the length of each."""
    stretches = math.ceil(length / BATCHES / _LONGEST_STRETCH)
    return stretches, math.ceil(length / BATCHES / stretches)


def summed(
    records: Iterator[Any], estimators: Sequence[Callable[[Any], tuple[Any, Any]] | None], stretches: int
) -> list[Batches]:
    """Each estimator's sums over each batch, after a warm-up. None has no batches."""
    found = [[[0.0, 0.0] for _ in range(BATCHES if sums else 0)] for sums in estimators]
    total = (BATCHES + _WARM_UP) * stretches
    with working("simulating", total) as progress:
        for k, record in zip(range(total), records, strict=False):
            batch = k // stretches - _WARM_UP
            for sums, totals in zip(estimators, found, strict=True):
                if sums and batch >= 0:
                    totals[batch] = [a + b for a, b in zip(totals[batch], sums(record), strict=True)]
            progress.advance()
    return found


def replication(
    model: Any, events: Rules | None, measures: Sequence[Measure], customers: int, seed: int | str
) -> list[Batches]:
    """One run. For each measure that is simulated, its sums over each batch."""
    stretches, length = stretches_of(customers)
    run = run_of(model, events, random.Random(seed), length)
    return summed(run.records, [_estimator(run, name, dict(given)) for name, given in measures], stretches)


def is_simulated(model: Any, events: Rules | None, measures: Sequence[Measure]) -> bool:
    """Whether a run of the model would estimate any of these. One that cannot be run is refused."""
    run = run_of(model, events, random.Random(0), 1)
    return any(_estimator(run, name, dict(arguments)) for name, arguments in measures)
