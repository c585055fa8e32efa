"""Random paths of a queue, straight from its events as they were stated."""

import math
import operator
import random
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector
from symqueue.events.compiled import Exact, Point, compiled
from symqueue.events.exploring import Outcome, Stepper, law_in
from symqueue.events.rules import Branch, Event, Rules
from symqueue.processes.batches import Batch
from symqueue.simulation.draws import Draw, sampler

NO_EVENT = -1
ROUNDING = 1e-9  # values that are so close count as equal
_STATES_KEPT = 100_000

# A state, how long it lasts, the event that ends it, the coordinates at its beginning, and their slopes.
Step = tuple[Point, float, int, Sequence[float], Sequence[float]]


@dataclass(slots=True)
class _Way:
    """A branch in one state. Without draws its `target` is kept."""

    event: int
    outcome: Outcome
    draws: list[Draw]
    target: Point | None = None


@dataclass(slots=True)
class _Choice:
    ways: list[_Way]
    bounds: list[float]  # their cumulated weights


@dataclass(slots=True)
class _Options:
    """What can happen in a state. `ends` has each coordinate that falls, its speed, and its event."""

    rate: float
    by_rate: _Choice
    by_clock: dict[int, _Choice]
    alive: frozenset[int]
    slopes: list[float]
    moving: list[tuple[int, float]]  # those that are not 0
    ends: list[tuple[int, float, int]]
    is_leaving_zero: bool


class Paths:
    """A state holds 1 for a real variable that is above 0, which is all that the events may ask of it.

    The coordinates are the real variables, and then each clock's time left and its time elapsed.
    """

    def __init__(self, rules: Rules, source: random.Random, start: Vector) -> None:
        self.rules, self.source = rules, source
        self._reals = [i for i, variable in enumerate(rules.variables) if variable.is_real]
        self._first = [float(start[i]) for i in self._reals]
        timed = [i for i, event in enumerate(rules.events) if event.clock or event.slots]
        self._clocks = {event: len(self._reals) + 2 * k for k, event in enumerate(timed)}
        self._sampler = lru_cache(_STATES_KEPT)(partial(sampler, source=source))
        self._times = {i: self._sampler(e.clock) for i, e in enumerate(rules.events) if e.clock}
        self._guards = {i: compiled(rules.events[i].guard, rules.symbols) for i in timed}
        self._flows = [compiled(rules.variables[i].flow, rules.symbols) for i in self._reals]
        self._afresh = [
            frozenset(i for i in timed if rules.events[i].name in (event.name, *event.restarts))
            for event in rules.events
        ]
        whole = replace(
            rules.with_branches(self._whole),
            start=tuple(sp.sign(x) if i in self._reals else x for i, x in enumerate(start)),
            is_discrete=rules.is_discrete and not rules.in_slots,
        )
        self._stepper = Stepper(whole)
        self.start = self._stepper.start
        self._jumps = {
            id(outcome): self._jump(branch)
            for i, event in enumerate(rules.events if self._reals else ())
            for branch, outcome in zip(event.branches, self._stepper.outcomes(i), strict=True)
        }
        self._options = lru_cache(_STATES_KEPT)(self._options_in)
        self._turn = lru_cache(_STATES_KEPT)(self._turn_in)
        self._lengths = {i: self._length(e) for i, e in enumerate(rules.events) if e.slots}

    def coordinate(self, event: str) -> int:
        """Where the time left on its clock stands. The time elapsed follows it."""
        return self._clocks[self.rules.events.index(self.rules.event(event))]

    def _whole(self, branch: Branch) -> Branch:
        """What it does to the variables of whole numbers."""
        target = (self.rules.symbols[i] if i in self._reals else x for i, x in enumerate(branch.target))
        draws = tuple(draw for draw in branch.draws if isinstance(draw.law, Batch))
        return replace(branch, target=tuple(target), draws=draws)

    def _jump(self, branch: Branch) -> tuple[Callable[[Point], list[list[float]]], list[Draw]]:
        """The new real variables, from the old ones, the drawn batches and the drawn times."""
        times = [draw for draw in branch.draws if not isinstance(draw.law, Batch)]
        symbols, draws = self.rules.symbols, (*self._whole(branch).draws, *times)
        terms = [*(symbols[i] for i in self._reals), *(draw.symbol for draw in draws)]
        forms = linear_forms([branch.target[i] for i in self._reals], terms, symbols)
        return forms, [self._sampler(draw.law) for draw in times]

    def _length(self, event: Event) -> Callable[[Point], int]:
        """Draws the length of a clock in slots."""
        assert event.slots
        laws = [law_in(draw.law, self.rules.symbols) for draw in event.slots.draws]  # type: ignore[arg-type]
        length = compiled(event.slots.length, (*self.rules.symbols, *(d.symbol for d in event.slots.draws)))

        def drawn(state: Point) -> int:
            slots = length((*state, *(int(self._sampler(law(state))()) for law in laws)))
            if slots < 1 or slots != int(slots):
                place = self._stepper.place(self.rules.events.index(event), state)
                raise InputError(f"{place}a clock lasts a whole number of slots, 1 or more, not {slots}")
            return int(slots)

        return drawn

    def _choice(
        self, state: Point, enabled: Sequence[tuple[int, Exact, list[tuple[Exact, Outcome]]]]
    ) -> _Choice:
        ways = [(e, o, float(rate) * float(p)) for e, rate, live in enabled for p, o in live]
        return _Choice(
            [_Way(e, o, [self._sampler(law(state)) for law in o.laws]) for e, o, _ in ways],
            list(accumulate(way[2] for way in ways)),
        )

    def _options_in(self, state: Point) -> _Options:
        enabled = self._stepper.enabled(state)
        by_rate = self._choice(state, [x for x in enabled if x[0] not in self._clocks])
        by_clock = {x[0]: self._choice(state, [x]) for x in enabled if x[0] in self._clocks}
        flows = [(float(flow(state)), state[i]) for flow, i in zip(self._flows, self._reals, strict=True)]
        slopes = [flow if is_above else max(flow, 0.0) for flow, is_above in flows]
        ends = [(k, -slope, NO_EVENT) for k, slope in enumerate(slopes) if slope < 0]
        slopes += [sign * (event in by_clock) for event in self._clocks for sign in (-1.0, 1.0)]
        return _Options(
            by_rate.bounds[-1] if by_rate.ways else 0.0,
            by_rate,
            by_clock,
            frozenset(event for event, guard in self._guards.items() if guard(state)),
            slopes,
            [(k, slope) for k, slope in enumerate(slopes) if slope],
            ends + [(self._clocks[event], 1.0, event) for event in by_clock],
            any(flow > 0 and not is_above for flow, is_above in flows),
        )

    def _turn_in(self, event: int, state: Point) -> tuple[bool, _Choice]:
        """Whether its clock is alive, and the ways in which it fires. Their weights need not add up to 1."""
        choice = self._choice(state, self._stepper.enabled(state, event))
        if choice.ways and choice.bounds[-1] > 1 + ROUNDING:
            raise InputError(f"{self._stepper.place(event, state)}the probability is above 1")
        return event in self._guards and self._guards[event](state), choice

    def _taken(self, way: _Way, state: Point, values: list[float]) -> Point:
        """The next state. The real variables among the `values` are changed in place."""
        draws = [int(draw()) for draw in way.draws]
        target = way.target or self._stepper.target(way.event, way.outcome, state, *draws)
        way.target = None if draws else target
        if self._reals:
            (forms, times), size = self._jumps[id(way.outcome)], len(self._reals)
            terms = [1.0, *values[:size], *draws, *[draw() for draw in times]]
            values[:size] = after = applied(forms(state), terms)
            if min(after) < 0:
                raise InputError(f"{self._stepper.place(way.event, state)}a real variable would be negative")
            return self._with(target, [int(value > 0) for value in after])
        return target

    def _with(self, state: Point, reals: Sequence[int]) -> Point:
        found = list(state)
        for i, value in zip(self._reals, reals, strict=False):
            found[i] = value
        return tuple(found)

    def steps(self) -> Iterator[Step]:
        """A new path from the start. A state in which nothing can happen lasts for ever."""
        return self._in_slots() if self.rules.in_slots else self._in_time()

    def _in_time(self) -> Iterator[Step]:
        options, uniform, is_discrete = self._options, self.source.random, self.rules.is_discrete
        state, values = self.start, self._first + [0.0, 0.0] * len(self._clocks)
        kept = stale = frozenset[int]()  # the clocks that were alive, and those that must start afresh
        while True:
            here = options(state)
            if stale or here.alive != kept:
                for event, k in self._clocks.items():
                    if event not in here.alive:
                        values[k] = values[k + 1] = 0.0
                    elif event in stale or event not in kept:
                        values[k], values[k + 1] = self._times[event](), 0.0
                kept = here.alive
            rate, choice = here.rate, here.by_rate if here.rate else None
            if not rate:
                stay = math.inf
            elif is_discrete:
                stay = 1 if rate >= 1 else 1 + math.log(1 - uniform()) // math.log1p(-rate)
            else:
                stay = -math.log(1 - uniform()) / rate
            for k, speed, event in here.ends:  # of those that end together, the first listed is taken
                if values[k] < speed * stay * (1 - ROUNDING):
                    stay, choice = values[k] / speed, here.by_clock.get(event)
            if here.is_leaving_zero:
                stay, choice = 0.0, None
            way = choice and choice.ways[bisect(choice.bounds, uniform() * choice.bounds[-1])]
            yield state, stay, way.event if way else NO_EVENT, values, here.slopes
            values = values and values.copy()
            for k, slope in here.moving:
                value = values[k] + slope * stay
                values[k] = value if value > -ROUNDING * slope * stay else 0.0
            if way:
                state = (not self._reals and way.target) or self._taken(way, state, values)
                stale = self._afresh[way.event]
            else:
                above = [int(x > 0 or slope > 0) for x, slope in zip(values, here.slopes, strict=True)]
                state, stale = self._with(state, above), frozenset()

    def _in_slots(self) -> Iterator[Step]:
        """The end of a slot lasts for the time 1, and the turns of the next slot take no time."""
        state, uniform, left = self.start, self.source.random, dict[int, int]()
        while True:
            yield state, 1.0, NO_EVENT, (), ()
            for event, afresh in enumerate(self._afresh):
                is_alive, choice = self._turn(event, state)
                if is_alive:
                    left[event] = (left.get(event) or self._lengths[event](state)) - bool(choice.ways)
                    if left[event]:
                        continue
                left.pop(event, None)
                if (k := bisect(choice.bounds, uniform())) < len(choice.ways):
                    yield state, 0.0, event, (), ()
                    state = choice.ways[k].target or self._taken(choice.ways[k], state, [])
                    for other in afresh:
                        left.pop(other, None)


def linear_forms(
    values: Sequence[sp.Expr], terms: Sequence[sp.Symbol], symbols: Sequence[sp.Symbol]
) -> Callable[[Point], list[list[float]]]:
    """In a state, each value's constant and its factor of each term."""
    tests = {test: sp.Dummy() for test in sp.Tuple(*values).atoms(sp.Piecewise)}
    back, zeros = {dummy: test for test, dummy in tests.items()}, dict.fromkeys(terms, sp.S.Zero)
    hidden = [value.xreplace(tests) for value in values]
    forms = [[value.xreplace(zeros), *(value.diff(x) for x in terms)] for value in hidden]
    if any(part.has(*terms) for form in forms for part in form) or sp.Tuple(*back.values()).has(
        *set(terms).difference(symbols)
    ):
        raise InputError("the simulator needs a condition that is linear in the time and the real variables")
    rows = [[compiled(part.xreplace(back), symbols) for part in form] for form in forms]
    return lru_cache(_STATES_KEPT)(lambda state: [[float(part(state)) for part in row] for row in rows])


def applied(forms: list[list[float]], terms: Sequence[float]) -> list[float]:
    return [sum(map(operator.mul, form, terms)) for form in forms]
