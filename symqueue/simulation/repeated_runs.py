"""Queries at a time or at a first passage, from many short runs that all begin at the start."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
import sympy as sp

from symqueue.basics.errors import InputError, clip, warn
from symqueue.events.compiled import Point, compiled
from symqueue.events.mistakes import inspected
from symqueue.events.rules import Query, Rules
from symqueue.simulation.estimates import BATCHES, Batches, stretches_of, summed
from symqueue.simulation.paths import ROUNDING, Paths, applied, linear_forms
from symqueue.simulation.samples import Estimator, Samples, coordinates

_LEAST_RUNS = 4  # in a batch
_FULL_TRIES = 3  # so many runs must fail at their full length before any is given up sooner
_LEAST_PATIENCE, _PATIENCE = 1000, 20  # in events, and in lengths of the longest run that has ended


class _Target:
    """When a condition first holds, while the `moving` values change at constant speeds."""

    def __init__(self, condition: sp.Basic, rules: Rules, moving: list[sp.Symbol]) -> None:
        symbols, self._is_discrete = rules.symbols, rules.is_discrete
        tests = [test for test in sp.ordered(condition.atoms(sp.Rel)) if test.has(*moving)]
        signs = {test: sp.Dummy(integer=True) for test in tests}
        by_signs = condition.xreplace({test: test.func(sign, 0) for test, sign in signs.items()})
        self.holds = compiled(by_signs, (*symbols, *signs.values()))
        sides = [side for test in tests for side in test.args]
        self._sides = linear_forms(sides, moving, symbols) if tests else None

    def time(self, state: Point, values: list[float], slopes: list[float], stay: float) -> float:
        """Infinite unless that comes before the end of the stay, or at once."""
        if not self._sides:
            return 0.0 if self.holds(state) else math.inf
        now, speeds = (applied(self._sides(state), terms) for terms in ([1, *values], [0, *slopes]))
        lines = [
            (0.0 if math.isclose(a, b, rel_tol=ROUNDING) else a - b, c - d)
            for a, b, c, d in zip(now[::2], now[1::2], speeds[::2], speeds[1::2], strict=True)
        ]
        roots = [-gap / slope if slope else -math.inf for gap, slope in lines]
        lasts = stay > 0 and not self._is_discrete  # so that the moment just after a root counts
        times = [root for root in roots if 0 <= root < stay * (1 - ROUNDING)]
        if self._is_discrete:
            times = [root // 1 + k for root in times for k in (0, 1) if root // 1 + k < stay]
        for time in sorted({0.0, *times}):
            gaps = [
                (0 if root == time else a + b * time, b) for root, (a, b) in zip(roots, lines, strict=True)
            ]
            at, after = ([gap or slope * side for gap, slope in gaps] for side in (0, lasts))
            if any(self.holds((*state, *((x > 0) - (x < 0) for x in own))) for own in (at, after)):
                return time
        return math.inf


def _deadline(query: Query) -> float:
    """A time past which the value is as good as 0, as that of P[time <= t] and exp(-s*time) is."""
    times = [mark.symbol for mark in query.marks if mark.kind == "time"]
    if not times or query.given is not sp.true or query.density:
        return math.inf
    gaps = [test.lhs - test.rhs for test in query.value.atoms(sp.Rel) if test.has(*times)]
    roots = [-gap.subs(times[0], 0) / gap.diff(times[0]) for gap in gaps]
    if not all(root.is_comparable for root in roots):
        return math.inf
    first, found = max([2.0**-40, *map(float, roots)]) * (1 + 1e-6), math.inf
    for time in (first * 2.0**k for k in range(80, -1, -1)):
        value = query.value.xreplace({times[0]: sp.Float(time)})
        if abs(value.as_coeff_Mul()[0]) > 1e-12:
            break
        found = time
    return found


class _Runs:
    def __init__(self, rules: Rules, query: Query, source: random.Random, events: int) -> None:
        assert query.horizon
        self.query, self.horizon, self.events = query, query.horizon, events
        inspected(replace(rules, start=self.horizon.start))  # refuses a start that is no state
        self.paths = Paths(rules, source, self.horizon.start)
        names = [event.name for event in rules.events]
        self.places = coordinates(self.paths, query)
        self.counted = {m.symbol: names.index(m.event) for m in query.marks if m.kind == "count"}
        time = next((mark.symbol for mark in query.marks if mark.kind == "time"), sp.Dummy())
        self.columns = [*self.places, *self.counted, time]
        is_passage = self.horizon.kind == "first"
        self.target = _Target(self.horizon.value, rules, self.columns) if is_passage else None
        self.deadline = _deadline(query) if is_passage else math.inf
        self.may_fail = is_passage and (query.kind in ("P", "pdf") or self.deadline < math.inf)
        self.value = math.nan if is_passage else float(self.horizon.value)
        if self.value < 0 or (self.value == 0 and self.horizon.kind == "exponential"):
            raise InputError(f"{clip(query.text)}: a time cannot be negative, and its rate must be positive")
        self.runs = self.spent = self.longest = self.given_up = 0

    def _run(self, patience: int) -> tuple[Point, list[float]] | None:
        """Where it ends. None if it never does, or is given up."""
        rules, target, end = self.paths.rules, self.target, self.deadline
        if not target:
            end = self.value if self.horizon.kind == "time" else self.paths.source.expovariate(self.value)
            end = math.floor(end) if rules.is_discrete else end
        now, counts, places = 0.0, [0] * (len(rules.events) + 1), list(self.places.values())
        is_moving = target and self.horizon.value.has(*self.columns)
        speeds = [0.0] * len(self.counted) + [1.0]
        row, moves = list[float](), list[float]()
        for length, (state, stay, event, values, slopes) in enumerate(
            islice(self.paths.steps(), patience), 1
        ):
            is_over = now + stay > end * (1 + ROUNDING) or stay == math.inf
            is_seen = target and (stay or not rules.in_slots)
            wait = math.inf if target or not is_over else max(end - now, 0.0)
            if target and is_seen and not is_moving:
                wait = target.time(state, row, moves, stay)
            if is_moving or wait < math.inf:
                row = [*(values[k] for k in places), *(counts[k] for k in self.counted.values()), now]
                moves = [*(slopes[k] for k in places), *speeds]
            if target and is_seen and is_moving:
                wait = target.time(state, row, moves, stay)
            if wait < math.inf or is_over:
                self.spent, self.longest = self.spent + length, max(self.longest, length)
                if wait == math.inf:
                    return None
                row = [x + slope * wait for x, slope in zip(row, moves, strict=True)]
                return state, [*row[:-1], now + wait]
            now += stay
            counts[event] += 1
        if not self.may_fail or self.deadline < math.inf:
            raise InputError(
                f"{clip(self.query.text)}: a run had not ended after {patience:,} events; simulate more"
                f" of them{', unless the condition may never come' if target else ''}"
            )
        self.given_up += 1
        self.spent += patience * (self.given_up > _FULL_TRIES)
        return None

    def stretches(self, stretches: int, length: int) -> Iterator[tuple[Samples, int]]:
        """The ends of some runs, and the number of those that had none."""
        for k in count(1):
            ends = []
            while self.spent < k * length or self.runs * stretches < k * _LEAST_RUNS:
                sooner = min(self.events, max(_LEAST_PATIENCE, _PATIENCE * self.longest))
                ends.append(self._run(self.events if self.given_up < _FULL_TRIES else sooner))
                self.runs += 1
            found = list(filter(None, ends))
            if len(found) < len(ends) and not self.may_fail:
                raise InputError(
                    f"{clip(self.query.text)}: the condition may never come, so this has no mean"
                )
            rows = np.array([row for _, row in found]).reshape(len(found), len(self.columns))
            samples = Samples.of([state for state, _ in found], np.ones(len(found)))
            failed = (len(ends) - len(found)) * (self.query.given is sp.true)
            yield replace(samples, columns=dict(zip(self.columns, rows.T, strict=True))), failed


def from_repeated_runs(rules: Rules, query: Query, events: int, source: random.Random) -> Batches:
    """The runs take about so many events in all."""
    runs, (stretches, length) = _Runs(rules, query, source, events), stretches_of(events)
    estimator = Estimator(query, rules.symbols, BATCHES * stretches)
    (found,) = summed(runs.stretches(stretches, length), [lambda ends: estimator.sums(*ends)], stretches)
    if runs.given_up:
        warn(
            f"{clip(query.text)}: {runs.given_up:,} of {runs.runs:,} runs were given up, and count as runs"
            " in which the condition never comes"
        )
    return estimator.centred(found)
