"""Runs of the ready-made models. Each is an endless iterator of records, one for every so many arrivals."""

import math
import random
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from symqueue.basics.errors import InputError
from symqueue.events.compiled import Point
from symqueue.simulation.draws import Draw
from symqueue.simulation.paths import Paths

Seen = tuple[tuple[int, ...], tuple[float, ...], int]  # by class the customers and those served; the phase


@dataclass
class Record:
    """What a stretch of a run has seen. Stretches are short, so memory does not grow with the run."""

    time_in: dict[Seen, float] = field(default_factory=lambda: defaultdict(float))
    found: Counter[int] = field(default_factory=Counter)  # by the number that an arrival finds
    admitted: Counter[int] = field(default_factory=Counter)  # by class
    waits: list[float] = field(default_factory=list)
    sojourns: list[float] = field(default_factory=list)
    workloads: list[tuple[float, float]] = field(default_factory=list)  # a workload, and how long it drains
    busy_periods: list[float] = field(default_factory=list)
    served: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class SingleServer:
    """First come, first served. A state lasts for `stays[state]`, and then `moves[state]` picks the index
    size · states + next state, where size is that of the batch that arrives.

    A job's law is that of the state at its arrival, or at its start. With `switching`, it is that of a
    second chain, which moves at each admitted job or, if `lost_jobs_switch`, at every arrival. A pass is
    repeated with the probability `feedback[state]`, at most `limit()` times.
    """

    stays: Sequence[Draw]
    moves: Sequence[Callable[[], int]]
    services: Sequence[Draw]
    at_start: bool = False
    switching: Sequence[Callable[[], int]] = ()
    capacity: float = math.inf
    lost_jobs_switch: bool = False
    feedback: Sequence[float] = ()
    limit: Draw = float

    def run(self, source: random.Random, stretch: int) -> Iterator[Record]:
        size, services, switches = len(self.stays), self.services, self.switching
        jobs: deque[tuple[float, float]] = deque()  # the time of arrival, and the service time if it is known
        state = kind = served = 0
        now = workload = began = repeats = 0.0
        outside, completion = self.stays[0](), math.inf
        while True:
            record, arrivals = Record(), 0
            # The chain may switch far more often than jobs arrive, so the events are counted too.
            while arrivals < stretch and len(record.workloads) < 50 * stretch:
                moment, count = min(outside, completion), len(jobs)
                record.time_in[(count,), (count > 0,), kind if switches else state] += moment - now
                record.workloads.append((workload, moment - now))
                now, workload = moment, max(0.0, workload - moment + now) if count else 0.0
                if outside < completion:
                    before, (batch, state) = state, divmod(self.moves[state](), size)
                    outside, arrivals = now + self.stays[state](), arrivals + batch
                    began, served = (began, served) if count else (now, 0)
                    for _ in range(batch):
                        record.found[len(jobs)] += 1
                        if is_admitted := len(jobs) < self.capacity:
                            record.admitted[0] += 1
                            jobs.append(
                                (now, 0.0 if self.at_start else services[kind if switches else before]())
                            )
                            workload += jobs[-1][1]
                        if switches and (is_admitted or self.lost_jobs_switch):
                            kind = switches[kind]()
                elif repeats >= 1 and source.random() < self.feedback[state]:
                    repeats, completion = repeats - 1, now + services[state]()
                else:
                    record.sojourns.append(now - jobs.popleft()[0])
                    completion, served = math.inf, served + 1
                    if not jobs:
                        record.busy_periods.append(now - began)
                        record.served.append(served)
                if jobs and completion == math.inf:
                    record.waits.append(now - jobs[0][0])
                    repeats, completion = (
                        self.limit(),
                        now + (services[state]() if self.at_start else jobs[0][1]),
                    )
            yield record


def along(paths: Paths, observed: Callable[[Point], Seen], stretch: int) -> Iterator[Record]:
    """The run of a model that is stated by events. Every step up is an arrival."""
    steps, busy = paths.steps(), 0.0
    state, stay, *_ = next(steps)
    before = sum((seen := observed(state))[0])
    while True:
        record, arrivals, met = (
            Record(),
            0,
            dict[Point, list](),
        )
        here = met[state] = [seen, before, 0.0]  # what is seen, the customers, and the time spent
        for state, lasts, _, _, _ in islice(steps, 50 * stretch):
            if stay == math.inf:
                raise InputError("nothing ever happens in this queue, so it cannot be simulated")
            here[2] += stay
            busy = busy + stay if before else 0.0
            here = met.get(state) or met.setdefault(state, [new := observed(state), sum(new[0]), 0.0])
            if here[1] > before:
                arrivals += 1
                record.found[before] += 1
                record.admitted[int(here[0][0][0] == seen[0][0])] += 1
            elif before and not here[1]:
                record.busy_periods.append(busy)
            seen, before, stay = here[0], here[1], lasts
            if arrivals == stretch:
                break
        for key, _, time in met.values():
            record.time_in[key] += time
        yield record
