"""Runs a queue's own events, and estimates queries from what it sees."""

import math
import random
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, islice

from symqueue.basics.errors import InputError
from symqueue.basics.progress import working
from symqueue.events.compiled import Point, compiled
from symqueue.events.exploring import Outcome, Stepper
from symqueue.events.mistakes import inspected
from symqueue.events.rules import Query, Rules
from symqueue.simulation.draws import sampler
from symqueue.simulation.estimates import BATCHES, Batches, of_times
from symqueue.simulation.record import Record

_WARM_UP = 2  # batches

Meaning = tuple[Query, bool]  # a query, and whether its time integral is taken per admitted customer
Wanted = Meaning | tuple[str, float] | None  # or a measure of single customers, with its argument
Choices = tuple[list[tuple[int, Outcome]], list[float]]  # with their cumulated weights


@dataclass
class _Seen:
    time_in: dict[Point, float] = field(default_factory=lambda: defaultdict(float))
    fired: dict[str, Counter[Point]] = field(default_factory=lambda: defaultdict(Counter))
    admitted: float = 0
    times: Record = field(default_factory=Record)


class _Line:
    """The customers in their order of arrival, of whom the first `serving` are in service.

    Those who leave are the first ones, or any one of those in service.
    """

    def __init__(self, rules: Rules, source: random.Random, start: Point) -> None:
        assert rules.customers is not None and rules.serving is not None
        present, serving = (compiled(x, rules.symbols) for x in (rules.customers, rules.serving))
        self.counts = lru_cache(maxsize=100_000)(lambda state: (int(present(state)), int(serving(state))))
        self.source, self.now = source, 0.0
        # For each its time of arrival, its wait so far, and since when it waits now.
        self.line = deque([0.0, 0.0, 0.0] for _ in range(self.counts(start)[0]))
        self.served = self.counts(start)[1]

    def move(self, stay: float, target: Point, record: Record) -> None:
        now = self.now = self.now + stay
        line, (present, served) = self.line, self.counts(target)
        is_choice = len(line) - present == 1 < self.served
        while len(line) > present:
            came, waited, since = line[place := self.source.randrange(self.served) if is_choice else 0]
            record.waits.append(waited if self.served else waited + now - since)
            record.sojourns.append(now - came)
            del line[place]
            self.served = max(0, self.served - 1)
        line.extend([now, 0.0, now] for _ in range(present - len(line)))
        for customer in islice(line, self.served, served):
            customer[1] += now - customer[2]
        for customer in islice(line, served, self.served):
            customer[2] = now
        self.served = served


def _batches(rules: Rules, source: random.Random, length: int, with_times: bool) -> Iterator[_Seen]:
    stepper = Stepper(rules)
    draws = {i: sampler(e.clock, source) for i, e in enumerate(rules.events) if e.clock is not None}
    present = None if rules.customers is None else compiled(rules.customers, rules.symbols)

    @lru_cache(maxsize=100_000)
    def options(state: Point) -> tuple[Choices, Choices]:
        """Those by rate, and those of the clock that runs."""
        ways = [(e, o, float(rate) * float(p)) for e, rate, live in stepper.enabled(state) for p, o in live]
        first, second = ([way for way in ways if (way[0] in draws) == timed] for timed in (False, True))
        return (
            ([way[:2] for way in first], list(accumulate(way[2] for way in first))),
            ([way[:2] for way in second], list(accumulate(way[2] for way in second))),
        )

    def trials(p: float) -> int:
        return 1 if p >= 1 else 1 + int(source.expovariate(-math.log1p(-p)))

    state, running, left = stepper.start, None, math.inf
    line = _Line(rules, source, state) if with_times else None
    while True:
        seen = _Seen()
        for _ in range(length):
            by_rate, by_clock = options(state)
            if (clock := by_clock[0][0][0] if by_clock[0] else None) != running or clock is None:
                running, left = clock, math.inf if clock is None else draws[clock]()
            rate = by_rate[1][-1] if by_rate[0] else 0
            stay = math.inf if not rate else trials(rate) if rules.is_discrete else source.expovariate(rate)
            ways, weights = by_rate
            if left <= stay:
                (ways, weights), stay, running = by_clock, left, None
            if not ways:
                raise InputError(f"no event can fire in the state {rules.describe(state)}")
            left -= stay
            event, outcome = source.choices(ways, cum_weights=weights)[0]
            target = stepper.target(
                event, outcome, state, trials(float(outcome.draw(state))) if outcome.draw else 1
            )
            seen.time_in[state] += stay
            seen.fired[rules.events[event].name][state] += 1
            if present:
                seen.admitted += max(0.0, float(present(target) - present(state)))
            if line:
                line.move(stay, target, seen.times)
            state = target
        yield seen


def _sums(rules: Rules, batches: Sequence[_Seen], query: Query, per_customer: bool) -> Batches:
    value, given = compiled(query.value, rules.symbols), compiled(query.given, rules.symbols)
    samples = [
        [
            (float(value(s)), w)
            for s, w in (b.fired[query.event] if query.event else b.time_in).items()
            if given(s)
        ]
        for b in batches
    ]
    if query.kind == "Var" and any(samples):
        mean = sum(x * w for part in samples for x, w in part) / sum(w for part in samples for _, w in part)
        samples = [[((x - mean) ** 2, w) for x, w in part] for part in samples]
    found = []
    for batch, part in zip(batches, samples, strict=True):
        weight = sum(batch.time_in.values()) if query.kind == "rate" else sum(w for _, w in part)
        found.append([sum(x * w for x, w in part), batch.admitted if per_customer else weight])
    return found


def event_replication(
    rules: Rules, wanted: Sequence[Wanted], events: int, seed: int | str
) -> list[Batches | None]:
    """One run of so many events, after a warm-up. For each query its sums over each batch."""
    queries = [item[0] for item in wanted if item and isinstance(item[0], Query)]
    is_new = not rules.is_plain or any(e.leaves for e in rules.events) or inspected(rules).together
    if is_new or any(query.horizon or query.marks or query.density for query in queries):
        raise InputError("the simulator runs only steady queues of counts, with one clock that never stands")
    with_times = any(item and isinstance(item[0], str) for item in wanted)
    run, batches = _batches(rules, random.Random(seed), math.ceil(events / BATCHES), with_times), []
    with working("simulating", BATCHES) as progress:
        for batch in islice(run, _WARM_UP, _WARM_UP + BATCHES):
            batches.append(batch)
            progress.advance()
    return [item and _estimated(rules, batches, *item) for item in wanted]


def _estimated(rules: Rules, batches: Sequence[_Seen], what: Query | str, detail: float) -> Batches | None:
    if isinstance(what, Query):
        return _sums(rules, batches, what, bool(detail))
    word = what.partition("_")[0]
    sums = of_times(word, f"{word}s", detail)[what]
    return [list(sums(batch.times)) for batch in batches]
