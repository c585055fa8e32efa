"""The states that a queue keeps returning to, as intervals of the level, and the moves out of them."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby, pairwise, permutations

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.graphs import closed_classes, reached
from symqueue.basics.trees import Vector, expressions, is_singular, symbols_in, with_entry
from symqueue.events.exploring import Stepper, explored
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison
from symqueue.methods.queues.recurrences.ordering import Order, Piece, joined, pieces
from symqueue.methods.queues.recurrences.positivity import sign_of

Phase = Vector  # a state with its level left a symbol
Node = tuple[Phase, int | None]  # with the place of its level among those that are explored
Interval = tuple[sp.Expr, sp.Expr]  # the first level, and the first one past it
Support = dict[Phase, list[Interval]]

_SPACINGS = (1000, 3137, 10733, 37889)  # no small combination of them is 0
_LONG = 6  # a segment with more levels is solved as a recurrence
_NEAR = 4  # so many steps on each side of a threshold are explored one by one


@dataclass(frozen=True)
class Flow:
    """A move from each level first ≤ n < stop of a phase. The `level` reached is n + `shift`, or is fixed."""

    source: Phase
    first: sp.Expr
    stop: sp.Expr
    rate: sp.Expr
    target: Phase
    level: sp.Expr
    shift: sp.Expr | None

    @property
    def step(self) -> int | None:
        """The shift, if it is a number."""
        return int(self.shift) if self.shift is not None and self.shift.is_Integer else None

    @property
    def is_far(self) -> bool:
        return self.shift is not None and not self.shift.is_Integer


@dataclass(frozen=True)
class Layout:
    """`needs` keep the rates positive, so that the moves are these."""

    rules: Rules
    place: int
    order: Order
    support: Support
    flows: tuple[Flow, ...]
    needs: tuple[Comparison, ...]

    @property
    def n(self) -> sp.Symbol:
        return self.rules.symbols[self.place]

    @cached_property
    def is_skip_free(self) -> bool:
        return all(flow.step in (-1, 0, 1) for flow in self.flows)

    @property
    def is_varying(self) -> bool:
        return any(flow.rate.has(self.n) and is_long(flow.first, flow.stop) for flow in self.flows)

    def holds(self, phase: Phase, level: sp.Expr) -> bool:
        order = self.order
        return any(order(first) <= order(level) < order(stop) for first, stop in self.support[phase])


def is_long(first: sp.Expr, stop: sp.Expr) -> bool:
    return not (stop - first).is_Integer or bool(stop - first > _LONG)


def level_place(rules: Rules) -> int:
    """The variable with no end or a symbolic one; failing that, the one with the most values."""
    if len(rules.unbounded) > 1:
        raise NoClosedForm("")
    if rules.clocks or any(b.draw is not None for event in rules.events for b in event.branches):
        raise NoClosedForm("segments of the level need exponential events and jumps of fixed size")
    sizes = [variable.high - variable.low for variable in rules.variables]
    open_ = [k for k, size in enumerate(sizes) if not size.is_Integer]
    if len(open_) > 1:
        raise NoClosedForm("more than one variable has no numerical bound")
    return open_[0] if open_ else sizes.index(max(sizes))


def layout_of(rules: Rules, with_loops: bool = False) -> Layout:
    """Of the orders in which the thresholds may lie, that is taken in which the most things happen.

    `with_loops`, the moves that keep the state are flows too.
    """
    place, found, reasons = level_place(rules), [], []
    for sample in _samples(rules):
        try:
            found.append(_layout(rules, place, sample, with_loops))
        except NoClosedForm as reason:
            reasons.append(reason)
    if not found:
        raise reasons[0]
    return max(found, key=_activity)


def _activity(layout: Layout) -> tuple[int, int]:
    """How many different moves there are, and in how many of the gaps between thresholds."""
    order, flows = layout.order, layout.flows
    marks = sorted({0, *order.sample.values()})
    middles = [*((a + b) / 2 for a, b in pairwise(marks)), 1.5 * marks[-1]]
    spread = sum(order(flow.first) <= x < order(flow.stop) for flow in flows for x in middles)
    return len({(flow.source, flow.rate, flow.target, flow.level) for flow in flows}), spread


def _samples(rules: Rules) -> Iterator[dict[sp.Symbol, int]]:
    """The symbols lie above the numbers in the rules, or in the widest gap between those."""
    names = sorted(rules.whole_parameters, key=lambda x: x.name.swapcase())
    if len(names) > len(_SPACINGS):
        raise NoClosedForm(f"there are more than {len(_SPACINGS)} symbolic thresholds")
    parts = (rules.variables, [event.guard for event in rules.events])
    numbers = sorted({0, *(abs(int(x)) for e in expressions(parts) for x in e.atoms(sp.Integer))})
    low, high = max(pairwise([0, *numbers]), key=lambda pair: pair[1] - pair[0])
    for ranked in permutations(names):
        yield {x: (numbers[-1] + 1) * k for x, k in zip(ranked, _SPACINGS, strict=False)}
        if names and high - low > 2 * len(names) + 1:
            yield {x: low + (high - low) * k // (len(names) + 1) for k, x in enumerate(ranked, 1)}


def _layout(rules: Rules, place: int, sample: dict[sp.Symbol, int], with_loops: bool) -> Layout:
    """The order that is recorded must also lead the start to these states, and keep the phases linked."""
    order, n, start = Order(sample), rules.symbols[place], rules.start[place]
    explorer = _Explorer(rules, place, Order(sample))
    support, passed = explorer.supports()
    flows = _within(rules, place, order, support, with_loops)
    links = {(f.source, f.target): f for f in sorted(flows, key=lambda f: order(f.stop) - order(f.first))}
    needed = [flow for (source, target), flow in links.items() if source != target]
    if passed != support:
        needed += (f for f in _within(rules, place, order, passed, False) if f not in flows)
    for flow in needed:
        order.require(flow.first + 1, flow.stop)
    first, stop = next(x for x in passed[explorer.start] if order(start) < order(x[1]))
    order.require(first, start, stop - 1)
    needs = tuple(dict.fromkeys(need for flow in flows for need in _positive(flow, n, order)))
    return Layout(rules, place, order, support, tuple(flows), needs)


def _within(rules: Rules, place: int, order: Order, support: Support, with_loops: bool) -> list[Flow]:
    """The moves out of these states, none of which may leave them."""
    variable, n = rules.variables[place], rules.symbols[place]
    flows = [
        flow
        for phase, intervals in support.items()
        for first, stop in intervals
        for flow in _flows(rules, place, order, phase, first, stop, with_loops)
    ]
    for intervals in support.values():
        order.require(variable.low, *(end for interval in intervals for end in interval), variable.high + 1)
    for flow in flows:
        first = flow.level.xreplace({n: flow.first})
        stop = first + 1 if flow.shift is None else flow.stop + flow.shift
        if flow.is_far and abs(order(flow.shift)) < order(flow.stop) - order(flow.first):
            raise NoClosedForm("a jump whose size is a symbol ends among the levels from which it is made")
        around = [(a, b) for a, b in support.get(flow.target, ()) if order(a) <= order(first) < order(b)]
        if not around or order(stop) > order(around[0][1]):
            raise NoClosedForm("the states that are reached do not form intervals of the level")
        order.require(around[0][0], first)
        order.require(stop, around[0][1])
    return flows


def _flows(
    rules: Rules, place: int, order: Order, phase: Phase, first: sp.Expr, stop: sp.Expr, with_loops: bool
) -> Iterator[Flow]:
    """Each branch is cut on its own, since the thresholds of two events need no order."""
    n = rules.symbols[place]
    for event, branch in ((e, b) for e in rules.events for b in e.branches):
        guards = [value_at(rules, guard, phase) for guard in (event.guard, branch.guard)]
        if sp.false in guards:
            continue
        weight, *target = (
            value_at(rules, x, phase) for x in (event.rate * branch.probability, *branch.target)
        )
        if tuple(target) == phase and not with_loops:
            continue
        runs = []
        for piece in pieces(order, n, first, stop):
            if all(map(piece, guards)) and (rate := _rate(piece, weight)) != 0:
                content = rate, tuple(map(piece, target))
                runs.append((piece.first, piece.stop(stop), content))
        for a, b, (rate, state) in joined(runs):
            level, end = sp.expand(state[place]), with_entry(state, place, n)
            level = level.xreplace({n: a}) if b - a == 1 and not (level - n).is_Integer else level
            shift = level - (a if b - a == 1 and not level.has(n) else n)
            if (level.has(n) and not order.is_level(shift)) or symbols_in(end) != {n} or end.count(n) > 1:
                raise NoClosedForm(f"'{event.name}' makes a jump whose size or phase depends on the state")
            if not (level.has(n) or shift.is_Integer):
                yield Flow(phase, a, b, rate, end, level, None)
            elif with_loops or (end, shift) != (phase, 0):
                yield Flow(phase, a, b, rate, end, n + shift, shift)


def _rate(piece: Piece, weight: sp.Expr) -> sp.Expr:
    """A factor such as K - n is a threshold too."""
    rate = piece(weight)
    for base, power in _factors(rate, piece.n, tuple(piece.order.sample)):
        if power > 0 and piece.order.is_level(base, piece.n) and piece.compared(base, "=="):
            return sp.S.Zero
    return rate


@cache
def _factors(rate: sp.Expr, n: sp.Symbol, sizes: tuple[sp.Symbol, ...]) -> list[tuple[sp.Expr, sp.Expr]]:
    if not rate.is_rational_function(n):
        raise NoClosedForm(f"the rate {rate} is no rational function of {n}")
    parts = (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(rate)))
    return [(base, power) for base, power in parts if base.has(n, *sizes) and power.is_Integer]


def _positive(flow: Flow, n: sp.Symbol, order: Order) -> Iterator[Comparison]:
    """The rate is positive at the first level, and no factor changes its sign before the last."""
    start, values = flow.rate.xreplace({n: flow.first}), []
    if is_singular(start) or sign_of(start.xreplace(order.values)) < 0:
        raise NoClosedForm(f"the rate {flow.rate} is not positive at {n} = {flow.first}")
    for base, _ in _factors(flow.rate, n, tuple(order.sample)):
        first, last = (base.xreplace({n: end}) for end in (flow.first, flow.stop - 1))
        onward = sp.Poly(base.xreplace({n: n + flow.first}), n).coeffs()
        if flow.stop is not sp.oo and len(onward) <= 2 and sp.degree(base, n) <= 1:
            if order.is_level(base, n) and order(first) * order(last) > 0:
                sign = sp.sign(order(first))
                order.require(sp.S.One, sign * (first if sign * base.coeff(n) >= 0 else last))
            else:
                values += [start, first * last]
        elif all(sign_of((c * first).xreplace(order.values)) > 0 for c in onward):
            sign = sign_of(first.xreplace(order.values))
            values += [] if order.is_level(base, n) else [start, *(sp.factor(c * sign) for c in onward)]
        else:
            raise NoClosedForm(f"the rate {flow.rate} may change its sign as {n} grows")
    complaint = f"the rate {flow.rate} is not positive throughout"
    yield from (Comparison(value, ">", sp.S.Zero, complaint, SingularError) for value in values)


class _Explorer:
    """Explores the queue at the sample, with the levels far from all thresholds left out."""

    def __init__(self, rules: Rules, place: int, order: Order) -> None:
        self.rules, self.place, self.order = rules, place, order
        variable = rules.variables[place]
        self.low, self.stop = variable.low, variable.high + 1
        self.start = with_entry(rules.start, place, variable.symbol)
        if symbols_in(self.start) != {variable.symbol}:
            raise NoClosedForm("the phase at the start depends on a symbol")
        self.flows: dict[Phase, list[Flow]] = {}
        phases, listed = [self.start], set()
        if len(rules.variables) > 1 and not (rules.unbounded or rules.shape_parameters):
            with suppress(InputError):  # a list of states shows too many phases far sooner than the flows
                states = explored(Stepper(rules), enough=limits.SYMBOLIC_STATES).states
                listed = {with_entry(state, place, 0) for state in states}
        for phase in phases:
            if max(len(phases), len(listed)) > limits.SEGMENT_PHASES:
                raise NoClosedForm(f"segments of the level take at most {limits.SEGMENT_PHASES} phases")
            self.flows[phase] = list(_flows(rules, place, order, phase, self.low, self.stop, False))
            phases += dict.fromkeys(f.target for f in self.flows[phase] if self._is_new(f.target, phases))

    def _is_new(self, phase: Phase, phases: list[Phase]) -> bool:
        pairs = zip(self.rules.variables, phase, strict=True)
        return phase not in phases and all(x.is_Symbol or v.low <= x <= v.high for v, x in pairs)

    def _levels(self) -> tuple[list[sp.Expr], int]:
        """The levels that are kept, and how many of the highest stand only for the cap."""
        flows = [flow for own in self.flows.values() for flow in own]
        reach = _NEAR * max([1, *(abs(flow.step or 0) for flow in flows)]) + len(self.flows)
        if reach > limits.SEGMENT_PHASES * _NEAR:
            raise NoClosedForm("its jumps are too long to treat by segments of the level")
        marks = {self.low, self.stop, self.rules.start[self.place]}
        marks |= {x for f in flows for x in (f.first, f.stop, f.level if f.shift is None else self.low)}
        if far := [f for f in flows if f.is_far]:
            if any(abs(f.step or 0) > 1 for f in flows):  # which levels are reached could hang on a remainder
                raise NoClosedForm("it has both long steps and a jump whose size is a symbol")
            marks |= {x + f.shift for f in far for x in (f.first, f.stop)}
        ends = sorted(marks - {sp.oo}, key=lambda x: (self.order(x), str(x)))
        spare = reach if self.stop is sp.oo else 0
        found: dict[int, sp.Expr] = {}
        for k in sorted(range(-reach, reach + spare + 1), key=abs):
            for mark in ends if k <= reach else ends[-1:]:
                if self.order(self.low) <= (value := self.order(mark) + k) < self.order(self.stop):
                    found.setdefault(value, mark + k)
        return [found[value] for value in sorted(found)], spare

    def supports(self) -> tuple[Support, Support]:
        """The states that recur, and those that are reached."""
        (levels, spare), order = self._levels(), self.order
        places = {order(level): k for k, level in enumerate(levels)}
        links: dict[Node, list[Node]] = {}
        for flow in (flow for own in self.flows.values() for flow in own):
            first, stop = order(flow.first), order(flow.stop)
            for k in (k for value, k in places.items() if first <= value < stop):
                end: int | None
                if flow.step is not None:
                    end = k + flow.step
                elif flow.shift is None:
                    end = places.get(order(flow.level))
                else:
                    end = bisect_left(levels, order(levels[k] + flow.shift), key=order)
                end = min(end, len(levels) - 1) if spare and end is not None else end
                links.setdefault((flow.source, k), []).append((flow.target, end))
        states = reached(links, (self.start, places.get(order(self.rules.start[self.place]))))
        if any(phase not in self.flows or k not in range(len(levels)) for phase, k in states):
            raise NoClosedForm("with the thresholds in this order a variable leaves its range")
        closed, *others = map(set, closed_classes({state: links.get(state, ()) for state in states}))
        if others:
            raise NoClosedForm("with the thresholds in this order the long run depends on chance")
        return self._intervals(closed, levels, spare), self._intervals(set(states), levels, spare)

    def _intervals(self, states: set[Node], levels: list[sp.Expr], spare: int) -> Support:
        found: Support = {}
        for phase in sorted(self.flows, key=lambda phase: [x for x in phase if x.is_Integer]):
            for is_inside, run in groupby(range(len(levels) - spare), lambda k, p=phase: (p, k) in states):  # type: ignore[misc]
                if is_inside:
                    first, *_, last = 2 * list(run)
                    is_endless = spare and last == len(levels) - spare - 1
                    interval = levels[first], sp.oo if is_endless else levels[last] + 1
                    found.setdefault(phase, []).append(interval)
        if not found:
            raise NoClosedForm("the level never returns")
        return found
