"""The runs. Each is an endless iterator of records, one for every so many arrivals."""

import math
import random
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from symqueue.core.errors import InputError
from symqueue.simulation.draws import Draw, chooser
from symqueue.simulation.record import Record


@dataclass(frozen=True)
class SingleServer:
    """First come, first served. The chain `generator` sets the arrival rate.

    A job's law is that of the state at its arrival, or at its start. With `switching`, it is that of a
    second chain, which moves at each admitted job or, if `lost_jobs_switch`, at every arrival.
    """

    generator: Sequence[Sequence[float]]
    arrival_rates: Sequence[float]
    services: Sequence[Draw]
    at_start: bool = False
    switching: Sequence[Sequence[float]] | None = None
    capacity: float = math.inf
    lost_jobs_switch: bool = False

    def run(self, source: random.Random, stretch: int) -> Iterator[Record]:
        size, exponential, services = len(self.generator), source.expovariate, self.services
        totals = [
            rate - row[i]
            for i, (row, rate) in enumerate(zip(self.generator, self.arrival_rates, strict=True))
        ]
        events = [
            chooser([*row[:i], 0, *row[i + 1 :], self.arrival_rates[i]], source)
            for i, row in enumerate(self.generator)
        ]
        switches = [chooser(row, source) for row in self.switching or ()]
        jobs: deque[tuple[float, float]] = deque()  # the time of arrival, and the service time if it is known
        state = kind = served = 0
        now = workload = began = 0.0
        outside, completion = exponential(totals[0]), math.inf
        while True:
            record, arrivals = Record(), 0
            while arrivals < stretch:
                moment, count = min(outside, completion), len(jobs)
                record.time_in[(count,), (count > 0,), kind if switches else state] += moment - now
                record.workloads.append((workload, moment - now))
                now, workload = moment, max(0.0, workload - moment + now) if count else 0.0
                if completion <= outside:
                    record.sojourns.append(now - jobs.popleft()[0])
                    completion, served = math.inf, served + 1
                    if not jobs:
                        record.busy_periods.append(now - began)
                        record.served.append(served)
                elif (event := events[state]()) < size:
                    state, outside = event, now + exponential(totals[event])
                else:
                    outside, arrivals = now + exponential(totals[state]), arrivals + 1
                    record.found[count] += 1
                    if count < self.capacity:
                        record.admitted[0] += 1
                        jobs.append((now, 0.0 if self.at_start else services[kind if switches else state]()))
                        workload += jobs[-1][1]
                        began, served = (began, served) if count else (now, 0)
                    if switches and (count < self.capacity or self.lost_jobs_switch):
                        kind = switches[kind]()
                if jobs and completion == math.inf:
                    record.waits.append(now - jobs[0][0])
                    completion = now + (services[state]() if self.at_start else jobs[0][1])
                if (
                    len(record.workloads) > 50 * stretch
                ):  # the chain may switch far more often than jobs arrive
                    break
            yield record


@dataclass(frozen=True)
class MarkovChain:
    """`moves` gives (state, rate) pairs. `observed` gives a state's key in `Record.time_in`."""

    start: Hashable
    moves: Callable[[Any], Sequence[tuple[Any, float]]]
    observed: Callable[[Any], tuple[tuple[int, ...], tuple[float, ...], int]]

    def run(self, source: random.Random, stretch: int) -> Iterator[Record]:
        @lru_cache(maxsize=20_000)
        def table(state: Hashable) -> tuple[Any, float, Callable[[], int], list[Any]]:
            targets, rates = zip(*self.moves(state), strict=True)
            return self.observed(state), sum(rates), chooser(rates, source), list(targets)

        here, busy, served = table(self.start), 0.0, 0
        while True:
            record, arrivals, events = Record(), 0, 0
            while arrivals < stretch and events < 50 * stretch:
                key, total, choose, targets = here
                if not total:
                    raise InputError("nothing ever happens in this queue, so it cannot be simulated")
                duration, before = source.expovariate(total), sum(key[0])
                record.time_in[key] += duration
                here, events, busy = table(targets[choose()]), events + 1, busy + duration * (before > 0)
                after = sum(here[0][0])
                if after > before:
                    arrivals += 1
                    record.found[before] += 1
                    record.admitted[int(here[0][0][0] == key[0][0])] += 1
                elif after < before:
                    served += 1
                    if not after:
                        record.busy_periods.append(busy)
                        record.served.append(served)
                        busy, served = 0.0, 0
            yield record
