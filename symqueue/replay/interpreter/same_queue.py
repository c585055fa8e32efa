"""Whether two lists of events state one queue, whatever the names and the order of their parts.

They do if they give every exponential test function the same drift, in each state that can be reached.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import partial
from itertools import chain, permutations, product

import sympy as sp

from symqueue.basics.trees import Vector, substituted, symbols_in
from symqueue.checking.clock import Clock
from symqueue.events.compiled import Exact, Point
from symqueue.events.exploring import Stepper
from symqueue.events.premises import Inquiry
from symqueue.events.rules import Event, Query, Rules, Variable
from symqueue.events.stages import with_plain_rates
from symqueue.events.turns import in_turns
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.identities import Interpreter, passes
from symqueue.replay.interpreter.process import Process, Regime
from symqueue.replay.interpreter.splitting import Case
from symqueue.replay.scope import Doubt, Gap
from symqueue.solvers.sparse import walked

_DETOUR, _MOST_STATES = 20, 5000
Order = tuple[int, ...]  # our value for each of theirs; empty if they are the same


def likeliest_pair(ours: Sequence[Rules], theirs: Sequence[Rules]) -> tuple[Rules, Rules]:
    """A workload is compared with a workload, and a count with a count."""
    return min(
        product(ours, theirs), key=lambda pair: len({any(v.is_real for v in x.variables) for x in pair})
    )


def require_same_queue(inquiry: Inquiry, model: Rules, clock: Clock) -> None:
    """The message is that of the likeliest way to match the variables."""
    ours, theirs = (_without_constants(with_plain_rates(x)) for x in (inquiry.rules, model))
    if ours == theirs:
        return
    gaps = []
    for candidate, is_swapped in _restated(theirs, ours, inquiry.query):
        try:
            _Comparison(inquiry, ours, candidate, clock).require()
            if is_swapped and inquiry.query is None:
                raise Doubt("the model has its phases in another order, on which this measure may depend.")
            return
        except Gap as gap:
            gaps.append(gap)
    doubts = [gap for gap in gaps if not gap.certain]
    raise (*doubts, *gaps, Gap("the model has other variables or clocks than the formula's queue."))[0]


def _without_constants(rules: Rules) -> Rules:
    kept = [k for k, v in enumerate(rules.variables) if v.low != v.high]
    fixed = {v.symbol: v.low for v in rules.variables if v.low == v.high}
    narrow = _arranged(
        rules, lambda state: tuple(state[k] for k in kept), tuple(rules.variables[k] for k in kept)
    )
    return substituted(narrow, fixed) if fixed else rules


def _arranged(rules: Rules, change: Callable[[Vector], Vector], variables: tuple[Variable, ...]) -> Rules:
    events = (
        replace(e, branches=tuple(replace(b, target=change(b.target)) for b in e.branches))
        for e in rules.events
    )
    return replace(rules, variables=variables, start=change(rules.start), events=tuple(events))


def _orders(ours: Variable, theirs: Variable, asked: Set[str]) -> Iterator[Order]:
    if (ours.low, ours.high, ours.is_real) != (theirs.low, theirs.high, theirs.is_real):
        return
    by_name = tuple(map(ours.labels.index, theirs.labels)) if {*ours.labels} == {*theirs.labels} else ()
    fixed = {k: ours.labels.index(x) for k, x in enumerate(theirs.labels) if x in asked and x in ours.labels}
    others = permutations(range(int(ours.high) + 1)) if ours.labels or theirs.labels else ()
    for order in chain([by_name], others):
        if all((order[k] if order else k) == value for k, value in fixed.items()):
            yield order


def _each_order(pairs: Sequence[tuple[Variable, Variable]], asked: Set[str]) -> Iterator[tuple[Order, ...]]:
    """Like `product`, which would first list all the orders of each."""
    if not pairs:
        yield ()
        return
    for rest in _each_order(pairs[1:], asked):
        yield from ((order, *rest) for order in _orders(*pairs[0], asked))


def _mapped(value: sp.Expr, table: Mapping[int, int]) -> sp.Expr:
    if all(old == new for old, new in table.items()):
        return value
    return sp.Add(*(new * sp.KroneckerDelta(value, old) for old, new in table.items()))


def _events_in(query: Query | None) -> set[str]:
    return {*filter(None, (query.event, *(mark.event for mark in query.marks)))} if query else set()


def _restated(theirs: Rules, ours: Rules, query: Query | None) -> Iterator[tuple[Rules, bool]]:
    """Their events in our variables and with our names for the clocks, in every way that fits.

    If they have a variable, a label or an event that the query names, that is the one that it means.
    With each way comes whether it puts labels in another order.
    """
    sizes = [(len(x.variables), len(x.clocks), x.is_discrete, x.in_slots) for x in (ours, theirs)]
    if sizes[0] != sizes[1]:
        return
    words = {x.name for x in symbols_in(query)}.union(re.findall(r"\w+", query.text) if query else ())
    kept = words & {v.name for v in theirs.variables}
    events = _events_in(query) & {e.name for e in theirs.events}
    names = [v.name for v in ours.variables]
    likely = sorted(
        range(len(names)), key=lambda k: (*names, theirs.variables[k].name).index(theirs.variables[k].name)
    )
    for places in permutations(likely):
        pairs = [(v, theirs.variables[k]) for v, k in zip(ours.variables, places, strict=True)]
        if any(a.name in kept and a.name != b.name for a, b in pairs):
            continue
        for orders, clocks in (
            (o, c) for o in _each_order(pairs, words) for c in permutations(theirs.clocks)
        ):
            matches = list(zip(ours.clocks, clocks, strict=True))
            titles = {b.name: a.name for a, b in matches if a.name != b.name}
            if all(a.clock == b.clock for a, b in matches) and events.isdisjoint({*titles, *titles.values()}):
                named = (next(_orders(a, b, {*a.labels}), None) for a, b in pairs)
                yield _renamed(_in_variables(theirs, pairs, places, orders), titles), orders != tuple(named)


def _in_variables(
    theirs: Rules, pairs: Sequence[tuple[Variable, Variable]], places: Order, orders: Sequence[Order]
) -> Rules:
    def state(values: Vector) -> Vector:
        return tuple(
            _mapped(values[k], dict(enumerate(order))) for k, order in zip(places, orders, strict=True)
        )

    values = {
        b.symbol: _mapped(a.symbol, {new: old for old, new in enumerate(order)})
        for (a, b), order in zip(pairs, orders, strict=True)
    }
    moved = substituted(_arranged(theirs, state, tuple(b for _, b in pairs)), values)
    variables = (replace(a, flow=b.flow) for (a, _), b in zip(pairs, moved.variables, strict=True))
    return replace(moved, variables=tuple(variables))


def _renamed(rules: Rules, titles: Mapping[str, str]) -> Rules:
    events = (
        replace(e, name=titles.get(e.name, e.name), restarts=tuple(titles.get(x, x) for x in e.restarts))
        for e in rules.events
    )
    return replace(rules, events=tuple(events))


def _leads_to(rules: Rules, start: Vector, goal: Vector) -> bool:
    """Whether a short search finds a way."""
    if rules.shape_parameters or any(v.is_real for v in rules.variables) or symbols_in((start, goal)):
        return False
    stepper, cap = Stepper(rules, weighs=False), int(max(*start, *goal)) + _DETOUR

    def steps(state: Point) -> Iterator[tuple[int, Exact, Point]]:
        return (x for x in stepper.steps(state, cap) if all(x[2][i] < cap for i in rules.unbounded))

    return tuple(map(int, goal)) in walked(tuple(map(int, start)), steps, _MOST_STATES).states


class _Comparison:
    def __init__(self, inquiry: Inquiry, ours: Rules, theirs: Rules, clock: Clock) -> None:
        self.inquiry, self.query = inquiry, inquiry.query
        self.ours, self.theirs = (in_turns(x) if x.in_slots else x for x in (ours, theirs))
        if self.ours.symbols != self.theirs.symbols:
            raise Doubt("the model's events take other turns in a slot, so the two cannot be compared.")
        self.interpreter = Interpreter(self.ours, inquiry.system, clock)
        self.other = Process(self.interpreter.space, self.theirs, (), self.interpreter.process.parameters)

    def require(self) -> None:
        starts, query = [self.ours.start, self.theirs.start], self.query
        if query and query.horizon:
            if starts[0] != starts[1]:
                raise Gap("the model has another start.")
            starts = [(*query.horizon.start, *starts[0][len(query.horizon.start) :])]
        self.interpreter.confine_to_reached(starts)
        process = self.interpreter.process
        difference = partial(process.difference, self.other, f=process.exponential)
        self.interpreter.require_nothing(difference, "the model's events give other equations")
        if len(set(starts)) > 1 and not all(_leads_to(self.ours, *pair) for pair in permutations(starts)):
            raise Doubt("the model has another start, from which it may settle in other states.")
        for name in _events_in(query):
            meant = [e for e in self.theirs.events if e.name == name] or self.theirs.events
            tests = (partial(self._difference, (self.ours.event(name), e)) for e in meant)
            if not any(passes(partial(self.interpreter.require_nothing, test)) for test in tests):
                raise Gap(f"'{name}' is another event in the model, or none of its events does the same.")
        if self.inquiry.kind == "steady" or (query and "[" not in query.text):  # a measure by name
            self._require_same_customers()

    def _require_same_customers(self) -> None:
        for key in ("customers", "serving"):
            first, second = getattr(self.ours, key), getattr(self.theirs, key)
            if first is not None and second is not None:
                self.interpreter.require_nothing(
                    lambda case, gap=first - second, **_: case.value(gap),
                    f"the model has another number of {key}",
                )
        if {e.leaves for e in self.ours.events} - {""} != {e.leaves for e in self.theirs.events} - {""}:
            raise Gap("in the model other customers leave.")

    def _difference(
        self, events: tuple[Event, Event], case: Case, regime: Regime, clock: str | None
    ) -> Terms:
        """What one event of each queue adds to a test function, even if it changes nothing."""
        ours, totals = self.interpreter.process, [case.space.zero] * 2
        for k, (process, own) in enumerate([(ours, regime), (self.other, self.other.regime_at(case))]):
            for e, b in process.moves(own, clock):
                if e is events[k]:
                    totals[k] += process.after(case, own, e, b, ours.exponential) * case.value(
                        e.rate * b.probability
                    )
        return totals[0] - totals[1]
