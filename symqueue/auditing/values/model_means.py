"""The queries of a queue as expressions in `Mean`, and the values of those from one chain a point."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import scipy
import sympy as sp

from symqueue.auditing.array_calculus import on_axis, weighted
from symqueue.auditing.calculator import REFUSALS, Bound, Calculator, NoValue, depth_of
from symqueue.auditing.values.derived_means import DerivedMeans, Point
from symqueue.auditing.values.one_chain import Duration, Truncated
from symqueue.auditing.values.stand_in_laws import parameter
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import substituted
from symqueue.events.rules import Query, Rules, indicator
from symqueue.events.stages import in_stages, phases_of
from symqueue.events.turns import in_turns

Mean = sp.Function("Mean")  # (the number of a query, a function of the state, where, a power, a tilt)
UNLISTED = sp.Function("Unlisted")(0)  # a meaning that one chain does not give
_DENSITY = -1  # in place of a power
_TAIL = 1e-12


class Means:
    """The `rules` have particular laws."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._queries = rules, list[Query]()
        self.derived = DerivedMeans(rules)
        self._has_states = all(phases_of(e.clock) for e in rules.clocks) and not any(
            v.is_real for v in rules.variables
        )
        self._state = {x: sp.Dummy(x.name, real=True) for x in rules.symbols}
        self.chain, self._staged = lru_cache(24)(self._chain), cache(self._in_stages)
        self._duration, self._law = lru_cache(24)(self._duration_of), lru_cache(64)(self._law_of)

    def asked(self, query: Query) -> sp.Expr:
        mean, weight = partial(self._mean, query), indicator(query.given)
        is_plain = query.kind == "rate" or (query.event is None and weight == 1)
        total = 1 if is_plain else self._mean(replace(query, density=()), weight)
        first = mean(query.value * weight) / total
        found = mean(query.value**2 * weight) / total - first**2 if query.kind == "Var" else first
        if found.has(UNLISTED):
            return self.derived.asked(query)
        letters = {x: symbol(x.name) for x in found.free_symbols if not x.is_Dummy}
        return found.xreplace(
            letters | {x: parameter(name_of(x)) for x in self._rules.parameters} | self._state
        )

    def _mean(self, query: Query, value: sp.Expr) -> sp.Expr:
        horizon, number, kinds = query.horizon, len(self._queries), sorted(mark.kind for mark in query.marks)
        is_passage = horizon is not None and horizon.kind == "first"
        known = [["elapsed"], ["left"]] * (not horizon and not query.event)
        known += [["time"], ["count"], ["count", "time"]] * is_passage
        if (kinds and kinds not in known) or not self._has_states:
            return UNLISTED
        self._queries.append(query)
        if horizon and horizon.kind == "time":
            return Mean(number, value, horizon.value, _DENSITY, 1)
        if horizon and not is_passage:
            return horizon.value * Mean(number, value, horizon.value, 0, 1)
        if query.density:
            return Mean(number, value, query.density[1], _DENSITY, 1)
        marks = {mark.kind == "count": mark.symbol for mark in query.marks}
        x, count = (marks.get(is_count, sp.Dummy()) for is_count in (False, True))
        if horizon or not marks:
            return _over_a_duration(number, value, x, count, self._state)
        is_idle = indicator(~self._rules.event(query.marks[0].event).guard)  # the time of the clock is then 0
        idle = self._mean(Query("E", value), value.xreplace({x: sp.S.Zero}) * is_idle)
        return idle + _over_a_duration(number, value, x, count, self._state)

    def _in_stages(self) -> tuple[Rules, dict[str, int]]:
        """Without clocks, and the place of each clock's stage in a state."""
        rules, places = in_turns(self._rules) if self._rules.in_slots else self._rules, dict[str, int]()
        for clock in rules.clocks:
            size, rules = len(rules.variables), in_stages(rules, [clock.name])
            places |= {clock.name: size} if len(rules.variables) > size else {}
        return rules, places

    def _at(self, thing: Any, point: Point) -> Any:
        values = dict(point)
        return substituted(thing, {x: values[name_of(x)] for x in self._rules.parameters})

    def _chain(self, point: Point, fine: bool, most: int = 700) -> tuple[Truncated, bool]:
        """The chain, and whether it has a steady state in which the cap is never met."""
        rules = self._at(self._staged()[0], point)
        if fine:
            chain, is_steady = self.chain(point, False)
            return Truncated(rules, chain.cap + 5), is_steady
        cap = 36 if sum(not rules.variables[i].is_timer for i in rules.unbounded) < 2 else 14
        while True:
            chain = Truncated(rules, cap)
            if (tail := chain.steady[chain.is_cut].sum()) < _TAIL:
                return chain, True
            cap = int(cap * 1.1 * np.log(_TAIL) / np.log(min(tail, 0.9))) + 1
            if cap > most or (cap > 4 * chain.cap and tail > 1e-3):
                return (chain if most < 200 else Truncated(rules, min(4 * chain.cap, 200))), False

    def is_light(self, point: Point) -> bool:
        with suppress(*REFUSALS):
            return not self._has_states or self._chain(point, False, 70)[1] and self.chain(point, False)[1]
        return False

    def _duration_of(self, number: int, point: Point, fine: bool) -> tuple[Truncated, Duration]:
        (chain, is_steady), query = self.chain(point, fine), self._queries[number]
        horizon, marks = self._at(query.horizon, point), {mark.kind: mark.event for mark in query.marks}
        is_in_time = horizon and horizon.kind != "first"
        if self._rules.is_discrete or self._rules.in_slots or not (is_steady or is_in_time):
            raise NoValue
        if horizon:
            chain = chain.started((*horizon.start, *chain.rules.start[len(horizon.start) :]))
            return chain, chain.in_time() if is_in_time else chain.until(
                horizon.value, marks.get("count", "")
            )
        clock = self._at(self._rules.event(*marks.values()), point)
        if "left" in marks:
            return chain, chain.left(clock, self._staged()[1].get(clock.name))
        return chain, chain.elapsed(clock, [e.name for e in self._rules.events if clock.name in e.restarts])

    def mean(self, node: sp.Basic, bound: Bound, calculator: Calculator, point: Point) -> np.ndarray:
        number, value, *rest = node.args
        depth, (at, order, tilt) = depth_of(bound), (calculator.number(x, bound) for x in rest)
        asked = tuple(k for k, x in enumerate(self._state.values()) if x in value.free_symbols)
        calculator.spend(100 * np.broadcast(at, tilt).size)
        packed = ((x.tobytes(), x.shape) for x in (at, tilt))  # so that it can be a key
        states, law = self._law(int(number), point, calculator.fine, asked, int(order.real), *packed)
        letters = list(self._state.values())
        own = {letters[k]: on_axis(row + 0j, depth) for k, row in zip(asked, states, strict=False)}
        law = law.reshape(len(law), *(1,) * (depth + 1 - law.ndim), *law.shape[1:])
        values = calculator.number(value, {**bound, **own})
        calculator.spend(np.broadcast(law, values).size // 20)
        return weighted(law, values)

    def _law_of(
        self, number: int, point: Point, fine: bool, asked: tuple[int, ...], order: int, *packed: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values of the variables that are asked for, and their joint law."""
        query = self._queries[number]
        at, tilt = (np.frombuffer(data, complex).reshape(shape) for data, shape in packed)
        if query.horizon or query.marks:
            chain, duration = self._duration(number, point, fine)
            law = duration.density(at) if order == _DENSITY else duration.transform(at, order, tilt)
            law = np.where(abs(law[chain.is_cut].sum(axis=0)) < 1e-8, law, np.nan)
        else:
            chain, is_steady = self.chain(point, fine)
            law = chain.steady * (self._weights(query, chain, point) if is_steady else np.nan)
        states, groups = np.unique(chain.states[list(asked or [0])], axis=1, return_inverse=True)
        merging = scipy.sparse.csr_array((np.ones(chain.size), (groups.ravel(), np.arange(chain.size))))
        return states, (merging @ law.reshape(chain.size, -1)).reshape(-1, *law.shape[1:])

    def _weights(self, query: Query, chain: Truncated, point: Point) -> Any:
        """How often the queue is looked at in each state. A rate with no event is that of admissions."""
        turns = 1 + chain.states[-1].max() if self._rules.in_slots else 1
        if query.event:
            return turns * chain.flows(chain.by(query.event)).sum(axis=1)
        if query.kind != "rate":
            return turns * (chain.states[-1] == 0) if self._rules.in_slots else 1
        if self._rules.is_discrete or self._rules.in_slots:
            raise NoValue
        present = chain.values(self._at(self._rules.customers, point))
        return chain.flows(np.maximum(present[chain.moves.targets] - present[chain.moves.sources], 0)).sum(
            axis=1
        )


def _over_a_duration(
    number: int, value: sp.Expr, x: sp.Dummy, count: sp.Dummy, state: Collection[sp.Basic]
) -> sp.Expr:
    """A mean in the time x and a count is a sum of transforms, or else an integral of the density."""
    if bounds := [r for r in value.atoms(sp.Rel) if r.has(x, count)]:
        if value.has(count) or len(bounds) > 1 or bounds[0].lhs != x or bounds[0].rel_op in ("==", "!="):
            return UNLISTED
        ends = (0, bounds[0].rhs) if "<" in bounds[0].rel_op else (bounds[0].rhs, sp.oo)
        return sp.Integral(Mean(number, value.xreplace({bounds[0]: sp.true}), x, _DENSITY, 1), (x, *ends))
    if not value.has(x, count):
        return Mean(number, value, 0, 0, 1)
    total, u = sp.S.Zero, sp.Dummy()
    for term in sp.Add.make_args(sp.expand_mul(sp.expand_multinomial(value))):
        k, j = (sp.S(term.as_powers_dict()[own]) for own in (x, count))
        rest = term / x**k / count**j
        s, w = (sp.cancel(rest.diff(own) / rest) for own in (x, count))
        if sp.Tuple(s, w).has(x, count, *state) or not (k.is_Integer and j.is_Integer) or min(k, j) < 0:
            return UNLISTED
        part = Mean(number, rest.xreplace({x: sp.S.Zero, count: sp.S.Zero}), -s, k, sp.exp(w + u))
        total += sp.Subs(sp.Derivative(part, (u, j)), u, 0) if j else part.xreplace({u: sp.S.Zero})
    return total
