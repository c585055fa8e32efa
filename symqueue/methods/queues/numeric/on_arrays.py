"""Queries in doubles, with the events applied to all states at once.

What is not plainly a sound queue of rates without draws raises `NotVectorised`, and so goes the exact way.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.doubles import EPSILON, TOLERANCE, Rough
from symqueue.basics import limits
from symqueue.basics.trees import symbols_in
from symqueue.events.compiled import compiled
from symqueue.events.mistakes import first_cap
from symqueue.events.rules import Query, Rules, gaps_in
from symqueue.methods.in_doubles import require
from symqueue.methods.queues.numeric.long_run import safe_cap
from symqueue.solvers.finite_chain import stationary_in_doubles

_JOINS = {sp.And: np.multiply, sp.Mul: np.multiply, sp.Or: np.maximum}
_NEGLIGIBLE = 1e-14  # the share of a sum that may lie in the last quarter below a cap


class _Box:
    """Every combination of the variables' values, with the unbounded ones held at or below `cap`."""

    def __init__(self, rules: Rules, cap: int) -> None:
        self.rules = rules
        self.ranges = [range(int(v.low), 1 + int(cap if v.is_unbounded else v.high)) for v in rules.variables]
        self.shape = tuple(map(len, self.ranges))
        require(math.prod(self.shape) <= 4 * limits.REACHED_STATES)
        self._on_axes = cache(self._computed)

    def _computed(self, node: sp.Basic) -> Any:
        """Exactly, but only along the variables that the node holds. NaN where it has no value."""
        used = [node.has(x) for x in self.rules.symbols]
        if type(node) in _JOINS:
            return reduce(_JOINS[type(node)], map(self._on_axes, node.args))
        axes = [span if is_used else span[:1] for span, is_used in zip(self.ranges, used, strict=True)]
        function, found = compiled(node, self.rules.symbols), []
        for state in product(*axes):
            try:
                found.append(function(state))
            except ZeroDivisionError:
                found.append(math.nan)
        return np.array(found, float).reshape(tuple(map(len, axes)))

    def __call__(self, node: sp.Basic) -> np.ndarray:
        return np.broadcast_to(self._on_axes(node), self.shape).ravel()

    def places(self, state: Sequence[Any]) -> np.ndarray:
        """The numbers of states, and -1 for those outside the ranges."""
        found, is_inside = 0, True
        for variable, span, values in zip(self.rules.variables, self.ranges, state, strict=True):
            offsets = (np.minimum(values, span[-1]) if variable.is_unbounded else values) - span[0]
            is_inside &= (offsets >= 0) & (offsets < len(span)) & (abs(offsets - np.rint(offsets)) == 0)
            found = found * len(span) + offsets
        return np.where(is_inside, found, -1).astype(int)


class AllMoves:
    """`branches` has the sources, targets and rates of each branch of each event, in the states of a box."""

    def __init__(self, rules: Rules, cap: int) -> None:
        self.rules, self.box = rules, (box := _Box(rules, cap))
        self.rates = {e.name: np.where(box(e.guard), box(e.rate), 0) for e in rules.events}
        self.is_wrong: Any = sum(self.rates.values()) > (1 + 8 * EPSILON if rules.is_discrete else math.inf)
        self.branches = []
        for event in rules.events:
            rate = self.rates[event.name]
            chances = [np.where(box(b.guard), box(b.probability), 0) for b in event.branches]
            gap = np.abs(np.sum(chances, axis=0) - 1)
            is_sound = (rate > 0) & (gap <= 8 * EPSILON) & (np.min(chances, axis=0) >= 0)
            self.is_wrong |= (rate != 0) & ~is_sound
            for branch, chance in zip(event.branches, chances, strict=True):
                sources = np.flatnonzero(rate * chance > 0)
                targets = box.places([box(x)[sources] for x in branch.target])
                self.is_wrong[sources[targets < 0]] = True
                self.branches.append([x[targets >= 0] for x in (sources, targets, (rate * chance)[sources])])
        self.sources, self.targets, self.flows = map(np.concatenate, zip(*self.branches, strict=True))
        self.start = int(box.places([np.float64(x) for x in rules.start]))


class _Law(AllMoves):
    def __init__(self, rules: Rules, cap: int) -> None:
        super().__init__(rules, cap)
        self.states, self.law = stationary_in_doubles(
            self.start, self.sources, self.targets, self.flows, self.is_wrong
        )
        # The states in the last two quarters below the cap, for each unbounded variable.
        levels = [self.box(rules.symbols[place])[self.states] for place in rules.unbounded]
        self._ends = [(n > 0.75 * cap, (n > 0.5 * cap) & (n <= 0.75 * cap)) for n in levels]
        require(all(self.law.value[a].sum() <= 2 * self.law.value[b].sum() for a, b in self._ends))

    def total(self, values: np.ndarray) -> Rough:
        """The error is infinite unless the terms fall off, and are negligible, before the cap."""
        terms = self.law.value * (values := values[self.states])
        error = self.law.error @ abs(values) + 64 * EPSILON * (size := abs(terms).sum())
        for last, before in self._ends:
            falls = not last.any() or self.law.value[last].sum() < self.law.value[before].sum() / 2
            error += 0 if falls and abs(terms[last]).sum() <= _NEGLIGIBLE * size else math.inf
        return Rough(terms.sum(), error)

    def answer(self, query: Query, is_time: bool) -> Rough:
        weights = self.box(query.given) * (1 if query.event is None else self.rates[query.event])
        values = np.where(weights, self.box(query.value), 0)
        if is_time:
            present = self.box(self.rules.customers)
            rises = self.flows * np.maximum(present[self.targets] - present[self.sources], 0)
            return self.total(values) / self.total(np.bincount(self.sources, rises, len(present)))
        if query.kind == "rate":
            return self.total(weights * values)
        mean = self.total(weights * values) / (weight := self.total(weights))
        if query.kind != "Var":
            return mean
        spread = self.total(weights * (values - mean.value) ** 2) / weight
        return Rough(spread.value, spread.error + mean.error**2)


def answers_in_doubles(rules: Rules, wanted: Sequence[tuple[Query, bool]]) -> list[float]:
    """For queries, each with whether Little's law turns it into a time."""
    has_draws = any(b.draw is not None for e in rules.events for b in e.branches)
    require(not (rules.clocks or has_draws or symbols_in((rules, wanted)) - set(rules.symbols)))
    marks = [int(abs(x)) for gap in gaps_in(wanted) for x in gap.atoms(sp.Rational)]
    cap = 4 * max([16, first_cap(rules), *marks]) if rules.unbounded else 0
    for query, _ in wanted if rules.unbounded else ():
        rate = 1 if query.event is None else rules.event(query.event).rate
        cap = safe_cap(rules, rate * query.value ** (2 if query.kind == "Var" else 1), cap)
    while True:
        law = _Law(rules, cap)
        found = [law.answer(*item) for item in wanted]
        if all(x.error < TOLERANCE * abs(x.value) for x in found):
            return [float(x.value) for x in found]
        require(cap and not all(np.isfinite(x.error) for x in found))
        cap *= 2
