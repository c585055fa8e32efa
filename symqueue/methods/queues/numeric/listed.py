"""The long-run law of a queue whose states are listed, with or without clocks."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from operator import pos
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, working_bits
from symqueue.basics import limits
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse
from symqueue.events.compiled import Exact, as_sympy
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import recurrent_states
from symqueue.events.on_arrays import on_arrays
from symqueue.events.rules import Rules
from symqueue.processes import laws
from symqueue.processes.batches import Poisson
from symqueue.solvers.finite_chain import Weights, stationary, stationary_weights
from symqueue.solvers.sparse import Graph, Tabled
from symqueue.solvers.ticks import tick_counts

Flows = dict[int, list[tuple[int, Ball]]]  # by source: (target, rate)
NEEDS_A_LAW = "without a closed form, numbers need a particular law in place of general(...)"
_S = sp.Dummy("s")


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


def values_on(rules: Rules, graph: Graph, function: sp.Basic, rows: np.ndarray) -> Tabled:
    """A function of the state as balls, and 0 outside these rows."""
    try:
        for condition in (x for x in sp.Mul.make_args(function) if isinstance(x, sp.Piecewise)):
            rows = on_arrays(condition, rules.symbols).where(graph.values, rows)  # it may rule out a pole
        found = on_arrays(function, rules.symbols).tabled(graph.values, rows)
    except ZeroDivisionError as error:
        raise InputError(f"the query divides by zero in the state {rules.describe(error.args[0])}") from None
    picks = np.zeros(graph.moves.size, int)
    picks[rows] = found.picks + 1
    return Tabled([0, *found.table], picks).mapped(ball)


@dataclass(frozen=True)
class Occupancy:
    """The `time` in each of the `recurrent` states, and by event how often its clock ends there."""

    rules: Rules
    graph: Graph
    recurrent: np.ndarray
    time: Weights
    endings: dict[str, Weights]

    def mean(self, value: sp.Expr, clock: str | None = None, where: Any = True, change: Any = pos) -> Ball:
        """Of the value after a `change`, in the states of the mask `where`."""
        if (weights := self.time if clock is None else self.endings.get(clock)) is None:
            return fmpq(0)
        is_counted = np.broadcast_to(where, self.graph.moves.size)[self.recurrent]
        rows = self.recurrent[is_counted if clock is None else is_counted & (weights.centres != 0)]
        found = weights.sum(values_on(self.rules, self.graph, value, rows)[self.recurrent].mapped(change))
        return fmpq(0) if found == 0 else found / self.time.total


def of_rates(rules: Rules, graph: Graph, cap: int) -> Occupancy:
    """For a graph without clocks, whose rates are balls."""
    recurrent = recurrent_states(rules, graph, cap)
    moves = graph.moves if len(recurrent) == graph.moves.size else graph.moves.restricted(recurrent)
    return Occupancy(rules, graph, recurrent, stationary_weights(moves), {})


@lru_cache(maxsize=6)
def occupancy(rules: Rules, cap: int, bits: int) -> Occupancy:
    """With the unbounded variables held at or below `cap`. `bits` is the working precision."""
    graph = explored(Stepper(rules), cap)
    graph = replace(graph, moves=(moves := graph.moves.mapped(cache(ball))))
    if not rules.clocks:
        return of_rates(rules, graph, cap)
    order = recurrent_states(rules, graph, cap).tolist()
    edges = list(
        zip(moves.rows.tolist(), moves.columns.tolist(), graph.events, moves.entries.array(), strict=True)
    )
    running = {source: event for source, _, event, _ in edges if rules.events[event].clock is not None}
    if not (running := {s: running[s] for s in order if s in running}):
        return of_rates(rules, graph, cap)
    flows: Flows = defaultdict(list)
    effects: Flows = defaultdict(list)
    for source, target, event, rate in edges:
        if rules.events[event].clock is not None:
            effects[source].append((target, rate))
        elif source in running and rules.events[running[source]].name in rules.events[event].restarts:
            flows[source].append((~target, rate))  # a number outside the states, so the clock is left
        else:
            flows[source].append((target, rate))
    time, ends = _with_clocks(rules, flows, effects, running, min(order, key=graph.states.__getitem__))
    endings = {
        rules.events[event].name: Weights(
            np.array([ends[s] if running.get(s) == event else 0 for s in order])
        )
        for event in set(running.values())
    }
    return Occupancy(rules, graph, np.array(order), Weights(np.array([time[s] for s in order])), endings)


def _with_clocks(
    rules: Rules, flows: Flows, effects: Flows, running: dict[int, int], recurrent: int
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

    first = recurrent if recurrent not in running else effects[recurrent][0][0]
    time: dict[int, Ball] = defaultdict(arb)
    endings: dict[int, Ball] = defaultdict(arb)
    for start, weight in stationary(first, onward).items():
        for totals, part in zip((time, endings), spans[start], strict=True):
            for s, amount in part.items():
                totals[s] += weight * amount
    if not sum(time.values()) > 0:
        raise InputError("no time passes in this queue")
    return time, endings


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
        if law is None or isinstance(law, laws.General):
            raise InputError(NEEDS_A_LAW)
        (chances,), _ = tick_counts(Balls(), (laws.continued_transform(law, _S),), _S, self.speed)
        tails = list(accumulate(chances[:0:-1], initial=arb(0)))[::-1]
        self.ticks = [(p.mid(), tail.mid() / self.speed) for p, tail in zip(chances, tails, strict=True)]
        self.ticks = self.ticks[: 1 + sum(tail > 4096 * self.tiny for tail in tails)]
        limits.at_most(len(self.ticks) * len(inside), limits.TICKS, "the number of events during the clocks")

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
