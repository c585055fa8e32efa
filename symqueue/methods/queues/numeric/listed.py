"""The long-run law of a queue whose states are listed, with or without clocks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import count

import sympy as sp
from flint import arb, arb_mat, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, working_bits
from symqueue.basics import limits
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse
from symqueue.events.compiled import Exact, Point, as_sympy, compiled
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import recurrent_states
from symqueue.events.rules import Rules
from symqueue.processes import laws
from symqueue.processes.batches import Poisson
from symqueue.solvers.finite_chain import stationary

Flows = dict[int, list[tuple[int, Ball]]]  # by source: (target, rate)
_MOST_EXACT = 130


def ball(value: Exact) -> Ball:
    return value if type(value) is fmpq else Balls()(value) if isinstance(value, sp.Basic) else fmpq(value)


@dataclass(frozen=True, repr=False)
class RoundedPoisson(Poisson):
    """Its probabilities are fractions with so many `bits`, and end well beyond the value `least_end`."""

    least_end: int
    bits: int

    @cached_property
    def _masses(self) -> list[fmpq]:
        mean, weights = inexact(ball(self.mean)), [arb(1)]
        while len(weights) <= self.least_end or weights[-1] > weights[self.least_end] / 2**self.bits:
            weights.append(weights[-1] * mean / len(weights))
        total = sum(rounded := [dyadic(weight) for weight in weights])
        return [weight / total for weight in rounded]

    def mass(self, k: int) -> sp.Expr:
        return as_sympy(self._masses[k]) if k < len(self._masses) else sp.S.Zero


@dataclass(frozen=True)
class Occupancy:
    """The share of time in each state, and by event how often per unit of time its clock ends there."""

    time: dict[Point, Ball]
    endings: dict[str, dict[Point, Ball]]
    moves: int

    def terms(self, rules: Rules, value: sp.Expr, clock: str | None) -> Iterator[tuple[Point, Ball]]:
        function = compiled(value, rules.symbols)
        for state, weight in (self.time if clock is None else self.endings.get(clock, {})).items():
            try:
                factor = function(state)
            except ZeroDivisionError:
                raise InputError(f"the query divides by zero in the state {rules.describe(state)}") from None
            if factor != 0:
                yield state, weight * ball(factor)


def balanced(flows: Flows, order: Sequence[int]) -> dict[int, Ball]:
    """The stationary law on `order`, a closed class. Moves between neighbours only give a product."""
    place = {state: i for i, state in enumerate(order)}
    if any(abs(place.get(target, -9) - place[s]) > 1 for s in order for target, _ in flows[s]):
        return stationary(order[0], flows.__getitem__)
    weights: list[Ball] = [fmpq(1) if len(order) <= _MOST_EXACT else arb(1)]
    for low, high in zip(order, order[1:], strict=False):
        up, down = (sum(r for t, r in flows[a] if t == b) for a, b in ((low, high), (high, low)))
        weights.append(weights[-1] * (up / down))
    total = sum(weights)
    return {state: weight / total for state, weight in zip(order, weights, strict=True)}


@lru_cache(maxsize=6)
def occupancy(rules: Rules, cap: int, bits: int) -> Occupancy:
    """With the unbounded variables held at or below `cap`. `bits` is the working precision."""
    graph = explored(Stepper(rules), cap)
    order = sorted(map(int, recurrent_states(rules, graph, cap)), key=graph.states.__getitem__)
    flows: Flows = defaultdict(list)
    effects: Flows = defaultdict(list)
    running = {source: event for source, _, event, _ in graph.edges if rules.events[event].clock is not None}
    shared = cache(ball)
    for source, target, event, exact in graph.edges:
        rate = ball(exact) if type(exact) is fmpq else shared(exact)
        if rules.events[event].clock is not None:
            effects[source].append((target, rate))
        elif source in running and rules.events[running[source]].name in rules.events[event].restarts:
            flows[source].append((~target, rate))  # a number outside the states, so the clock is left
        else:
            flows[source].append((target, rate))
    if not (running := {s: running[s] for s in order if s in running}):
        return Occupancy(
            {graph.states[s]: p for s, p in balanced(flows, order).items()}, {}, len(graph.edges)
        )
    time, endings = _with_clocks(rules, flows, effects, running, order)
    by_event: dict[str, dict[Point, Ball]] = defaultdict(dict)
    for s, rate in endings.items():
        by_event[rules.events[running[s]].name][graph.states[s]] = rate
    return Occupancy({graph.states[s]: p for s, p in time.items()}, by_event, len(graph.edges))


def _with_clocks(
    rules: Rules, flows: Flows, effects: Flows, running: dict[int, int], order: Sequence[int]
) -> tuple[dict[int, Ball], dict[int, Ball]]:
    """The queue starts afresh whenever a clock starts or none runs. Those moments form a chain."""
    clocks = {
        e: _Clock(rules.events[e].clock, flows, {s for s in running if running[s] == e})
        for e in set(running.values())
    }
    spans: dict[int, tuple[dict[int, arb], dict[int, arb]]] = {}

    def onward(start: int) -> list[tuple[int, Ball]]:
        if start not in running:
            spans[start] = {start: arb(1)}, {}
            return flows[start]
        clock = clocks[running[start]]
        found: dict[int, arb] = defaultdict(arb)
        stays, ends = spans[start] = clock.run_from(start)
        for s, chance in ends.items():
            for target, weight in effects[s]:
                found[target] += chance * weight
        for s, stay in stays.items():
            for target, rate in flows[s]:
                if target not in clock.inside:
                    found[max(target, ~target)] += stay * rate
        return [(target, rate.mid()) for target, rate in found.items()]

    first = order[0] if order[0] not in running else effects[order[0]][0][0]
    time: dict[int, Ball] = defaultdict(arb)
    endings: dict[int, Ball] = defaultdict(arb)
    for start, weight in stationary(first, onward).items():
        for totals, part in zip((time, endings), spans[start], strict=True):
            for s, amount in part.items():
                totals[s] += weight * amount
    total = sum(time.values())
    if not total > 0:
        raise InputError("no time passes in this queue")
    return {s: x / total for s, x in time.items()}, {s: x / total for s, x in endings.items()}


class _Clock:
    """The other events while one clock runs, uniformised: they happen at the ticks of a Poisson process."""

    def __init__(self, law: laws.Law | None, flows: Flows, inside: set[int]) -> None:
        self.inside, self.tiny = inside, arb(2) ** -working_bits()
        out = {s: inexact(sum(rate for t, rate in flows[s] if t != s)) for s in inside}
        self.speed = max(x.upper() for x in out.values())
        self.speed = self.speed if self.speed > 0 else arb(1)
        self.steps = {
            s: [(t, r / self.speed) for t, r in flows[s] if t in inside and t != s]
            + [(s, 1 - out[s] / self.speed)]
            for s in inside
        }
        self.ticks, tail = [], arb(1)
        for chance in _tick_chances(law, self.speed):
            tail = (tail - chance).mid()
            self.ticks.append((chance.mid(), tail / self.speed))
            limits.at_most(
                len(self.ticks) * len(inside), limits.TICKS, "the number of events during the clocks"
            )
            if tail < 4096 * self.tiny:
                break

    def run_from(self, start: int) -> tuple[dict[int, arb], dict[int, arb]]:
        """The mean time in each state, and the probability that the clock ends there."""
        pulse()
        stays: dict[int, arb] = defaultdict(arb)
        ends: dict[int, arb] = defaultdict(arb)
        now = {start: arb(1)}
        for chance, stay in self.ticks:
            later: dict[int, arb] = defaultdict(arb)
            for s, weight in now.items():
                ends[s] += weight * chance
                stays[s] += weight * stay
                for target, step in self.steps[s]:
                    later[target] += weight * step
            now = {s: weight for s, weight in later.items() if weight > self.tiny}
        return stays, ends


def _tick_chances(law: laws.Law | None, speed: arb) -> Iterator[arb]:
    """The probabilities of 0, 1, 2, ... ticks during the clock."""

    def number(value: sp.Expr) -> arb:
        return inexact(ball(value))

    def poisson(mean: arb) -> Iterator[arb]:
        chance = (-mean).exp()
        for k in count(1):
            yield chance
            chance = chance * mean / k

    def of_gamma(shape: arb, rate: arb) -> Iterator[arb]:
        chance = (rate / (rate + speed)) ** shape
        for k in count(1):
            yield chance
            chance = chance * (shape + k - 1) / k * speed / (rate + speed)

    if isinstance(law, laws.Deterministic):
        yield from poisson(speed * number(law.d))
    elif isinstance(law, laws.Uniform):
        low, high = speed * number(law.a), speed * number(law.b)
        for k in count(1):
            above, below = (x.gamma_lower(k, regularized=1) if x > 0 else arb(0) for x in (high, low))
            yield (above - below) / (high - low)
    elif isinstance(law, laws.Exponential | laws.Erlang | laws.Gamma):
        yield from of_gamma(number(law.moment(1) * law.rate), number(law.rate))
    elif isinstance(law, laws.Hyperexponential):
        weights = list(map(number, law.probabilities))
        for chances in zip(*(of_gamma(arb(1), number(rate)) for rate in law.rates), strict=True):
            yield sum(w * chance for w, chance in zip(weights, chances, strict=True))
    elif isinstance(law, laws.PhaseType):
        rows = [[int(i == j) - number(x) / speed for j, x in enumerate(row)] for i, row in enumerate(law.T)]
        step, alive = arb_mat(rows).inv(), arb_mat([list(map(number, law.alpha))])
        while True:
            before, alive = sum(alive.entries()), (alive * step).mid()
            yield before - sum(alive.entries())
    else:
        raise InputError("without a closed form, numbers need a particular law in place of general(...)")
