"""Estimates a queue's steady state from one long path of its events."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from symqueue.basics.errors import InputError
from symqueue.events.compiled import Point, compiled
from symqueue.events.mistakes import inspected
from symqueue.events.rules import Query, Rules
from symqueue.simulation.engines import Record
from symqueue.simulation.estimates import BATCHES, Batches, of_times, stretches_of, summed
from symqueue.simulation.paths import NO_EVENT, Paths, Step
from symqueue.simulation.repeated_runs import from_repeated_runs
from symqueue.simulation.samples import Estimator, Samples, coordinates

Meaning = tuple[Query, bool]  # a query, and whether its time integral is taken per admitted customer
Wanted = Meaning | tuple[str, float] | None  # or a measure of single customers, with its argument


class _Line:
    """The customers in their order of arrival, of whom the first `serving` are in service.

    Those who leave are the first ones, any one of those in service, or any of those who wait.
    """

    def __init__(self, paths: Paths) -> None:
        rules = self.rules = paths.rules
        present, serving = (compiled(x, rules.symbols) for x in (rules.customers, rules.serving))
        self.counts = lru_cache(maxsize=100_000)(lambda state: (int(present(state)), int(serving(state))))
        self.source, self.now = paths.source, 0.0
        # For each its time of arrival, its wait so far, and since when it waits now.
        self.line = deque([0.0, 0.0, 0.0] for _ in range(self.counts(paths.start)[0]))
        self.served = self.counts(paths.start)[1]

    def move(self, step: Step, target: Point, record: Record) -> None:
        now = self.now = self.now + step[1]
        line, (present, served) = self.line, self.counts(target)
        is_choice = len(line) - present == 1 < self.served
        while len(line) > present:
            place = self.source.randrange(self.served) if is_choice else 0
            if step[2] != NO_EVENT and (event := self.rules.events[step[2]]).leaves:
                if len(line) <= self.served:
                    state = self.rules.describe(step[0])
                    raise InputError(f"in the state {state}, '{event.name}' removes more than those who wait")
                place = self.source.randrange(self.served, len(line))
            came, waited, since = line[place]
            record.waits.append(waited if place < self.served else waited + now - since)
            record.sojourns.append(now - came)
            del line[place]
            self.served -= place < self.served
        line.extend([now, 0.0, now] for _ in range(present - len(line)))
        for customer in islice(line, self.served, served):
            customer[1] += now - customer[2]
        for customer in islice(line, served, self.served):
            customer[2] = now
        self.served = served


@dataclass
class _Stretch:
    """The last of the `steps` is the first of the next stretch, and counts there."""

    steps: list[Step]
    times: Record

    @cached_property
    def parts(self) -> list[tuple[Any, ...]]:
        return list(zip(*self.steps[:-1], strict=True))

    @cached_property
    def stays(self) -> Samples:
        return Samples.of(self.parts[0], self.parts[1])

    @cached_property
    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        """Each coordinate at the beginning of each step, and its slope."""
        return np.array(self.parts[3]).T, np.array(self.parts[4]).T


def _stretches(paths: Paths, length: int, with_times: bool) -> Iterator[_Stretch]:
    line, path = _Line(paths) if with_times else None, paths.steps()
    steps = [next(path)]
    while True:
        steps = [steps[-1]]
        for step in islice(path, length) if steps[0][1] < math.inf else ():
            steps.append(step)
            if step[1] == math.inf:
                break
        if steps[-1][1] == math.inf:
            raise InputError(f"no event can fire in the state {paths.rules.describe(steps[-1][0])}")
        times = Record()
        for step, following in pairwise(steps) if line else ():
            line.move(step, following[0], times)  # type: ignore[union-attr]
        yield _Stretch(steps, times)


class _Average:
    """A time average takes each step at one random moment, which has no bias."""

    def __init__(self, paths: Paths, meaning: Meaning, parts: int) -> None:
        (self.query, is_per_customer), rules = meaning, paths.rules
        self.estimator = Estimator(self.query, rules.symbols, parts)
        self.places = coordinates(paths, self.query)
        self.event = self.query.event and rules.events.index(rules.event(self.query.event))
        self.moments = np.random.default_rng(0 if not self.places else paths.source.getrandbits(128))
        self.present = is_per_customer and lru_cache(100_000)(compiled(rules.customers, rules.symbols))

    def _after(self, stretch: _Stretch, times: np.ndarray, weights: np.ndarray) -> Samples:
        """Each step, so long after its beginning."""
        columns = {x: stretch.motion[0][k] + stretch.motion[1][k] * times for x, k in self.places.items()}
        return replace(stretch.stays, weights=weights, columns={x: v.clip(0) for x, v in columns.items()})

    def __call__(self, stretch: _Stretch) -> tuple[Any, Any]:
        query, stays = self.query, stretch.stays.weights
        if query.event:
            top, bottom = self.estimator.sums(
                self._after(stretch, stays, 1.0 * (np.array(stretch.parts[2]) == self.event))
            )
            return top, stays.sum() if query.kind == "rate" else bottom
        samples = self._after(stretch, stays * self.moments.random(len(stays)), stays)
        if query.density:
            # Each passage through the point adds one over its speed.
            start, slope = (part[self.places[query.density[0]]] for part in stretch.motion)
            times = (float(query.density[1]) - start) / (speed := np.where(slope, slope, 1))
            passes = np.where(slope > 0, (times >= 0) & (times < stays), (times > 0) & (times <= stays))
            passages = self._after(stretch, times, passes * (slope != 0) / abs(speed))
            top, bottom = self.estimator.sums(samples, is_still=slope == 0)
            return top + self.estimator.total(passages), bottom
        top, bottom = self.estimator.sums(samples)
        if self.present:
            bottom = np.diff([float(self.present(step[0])) for step in stretch.steps]).clip(0).sum()
        return top, bottom


def _of_customers(name: str, argument: float, stretch: _Stretch) -> tuple[Any, Any]:
    return of_times(name.partition("_")[0], argument)[name](stretch.times)


def can_stand_in(rules: Rules, wanted: Wanted) -> bool:
    """Whether an estimate may be shown without a formula.

    A plain queue has no formula for its customers' times if its events leave their order in doubt.
    """
    if not wanted or (isinstance(wanted[0], Query) and not wanted[1]):
        return bool(wanted)
    is_plain = rules.is_plain and not (inspected(rules).together or any(e.leaves for e in rules.events))
    return (
        not is_plain
        and rules.customers is not None
        and (rules.serving is not None or isinstance(wanted[0], Query))
    )


def event_replication(rules: Rules, wanted: Sequence[Wanted], events: int, seed: int | str) -> list[Batches]:
    """So many events for the steady state, and for each query in time. For each its sums over each batch."""
    source, (stretches, length) = random.Random(seed), stretches_of(events)
    paths, found = Paths(rules, source, rules.start), dict[int, Batches]()
    steady: dict[int, Callable[[_Stretch], tuple[Any, Any]]] = {}
    for k, (what, detail) in ((k, item) for k, item in enumerate(wanted) if item):
        if isinstance(what, str):
            steady[k] = partial(_of_customers, what, detail)
        elif what.horizon:
            found[k] = from_repeated_runs(rules, what, events, random.Random(seed))
        else:
            steady[k] = _Average(paths, (what, bool(detail)), BATCHES * stretches)
    if steady:
        if objection := inspected(rules).objection:
            raise InputError(objection)
        records = _stretches(paths, length, any(isinstance(sums, partial) for sums in steady.values()))
        for (k, sums), batches in zip(
            steady.items(), summed(records, [*steady.values()], stretches), strict=True
        ):
            found[k] = sums.estimator.centred(batches) if isinstance(sums, _Average) else batches
    return [found.get(k, []) for k in range(len(wanted))]
