"""Any query, as a mean in a queue with continuous time and at most one clock running.

The time, the counts of events and the ages of clocks become variables. A query in time becomes one about
the whole run of a queue that ends at some rate: E[g at the end] is the integral of g times that rate.
"""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symqueue.basics.errors import InputError, clip
from symqueue.basics.trees import with_entry
from symqueue.events.mistakes import inspected
from symqueue.events.rules import Branch, Event, Guard, Mark, Query, Rules, Variable, indicator
from symqueue.events.stages import in_stages, lives_on, phases_of
from symqueue.events.turns import in_turns
from symqueue.formulas.conditions import Condition, positive

ZERO, ONE = sp.S.Zero, sp.S.One


def reduced(rules: Rules, query: Query) -> tuple[Rules, Query]:
    """A horizon is gone from the result, and is in its `discount`. It must not be a fixed time."""
    horizon, original = query.horizon, rules
    if horizon:
        rules = replace(rules, start=horizon.start)
    together = inspected(rules).together if len(rules.clocks) > 1 else ()
    seen: Guard = sp.true  # the states in which the queue is looked at
    if rules.in_slots:
        rules = in_turns(rules)
        seen, turns = sp.Eq(rules.symbols[-1], 0), rules.variables[-1].high + 1
        if query.kind == "rate":
            query = replace(query, value=query.value * turns)
        elif not (horizon or query.event):
            query = replace(query, given=query.given & seen)
    elif rules.is_discrete and horizon:
        rules = _with_idle_slots(rules)
    for mark in query.marks:
        rules = _with_mark(rules, mark, original)
    if horizon and horizon.kind == "first":
        if any(mark.kind in ("elapsed", "left") for mark in query.marks):
            raise InputError("the clocks stop with the queue, so elapsed and left cannot be asked at first")
        rules = _stopped(rules, horizon.value & seen)
    elif horizon:
        assert horizon.kind == "exponential"
        # In discrete time a slot passes with the chance exp(-s) before the end.
        rate = sp.exp(horizon.value) - 1 if original.is_discrete else horizon.value
        rules = replace(rules, discount=rate * indicator(seen))
    staged = _to_stage(rules, together, {mark.event for mark in query.marks if mark.kind == "left"})
    return in_stages(rules, staged), replace(query, horizon=None)


def conditions_in_time(rules: Rules, query: Query) -> list[Condition]:
    """Those on a query's own start and rate."""
    if not (horizon := query.horizon):
        return []
    found = list(inspected(replace(rules, start=horizon.start)).conditions)
    return found + (
        [positive(horizon.value, "the rate of the time")] if horizon.kind == "exponential" else []
    )


def renewed(rules: Rules) -> Rules:
    """A queue with a discount starts afresh when it ends. One run is then a cycle of its steady state."""
    clocks, back = tuple(event.name for event in rules.clocks), (Branch(sp.true, ONE, rules.start),)
    afresh = Event("(afresh)", sp.true, rules.discount, None, back, restarts=clocks)
    return replace(rules, events=(*rules.events, afresh), discount=ZERO)


def with_cap(rules: Rules, x: sp.Symbol, asked: sp.Basic) -> Rules:
    """A count that is only compared with numbers need not go on past them. That shortens a list of states."""
    tests = {r for r in asked.atoms(sp.Rel) if r.lhs == x and r.rhs.is_number}
    if asked.xreplace({r: sp.Dummy() > 0 for r in tests}).has(x) or not tests:
        return rules
    i, top = rules.symbols.index(x), sp.Integer(max(1, *(int(r.rhs) + 1 for r in tests)))

    def held(branch: Branch) -> Branch:
        return replace(branch, target=with_entry(branch.target, i, sp.Min(branch.target[i], top)))

    variables = with_entry(rules.variables, i, replace(rules.variables[i], high=top))
    return replace(rules, variables=variables).with_branches(held)


def _with_idle_slots(rules: Rules) -> Rules:
    """A slot lasts an exponential time of mean 1, and something marks its end."""
    rest = 1 - sp.Add(*(event.intensity for event in rules.events))
    idle = Event("(no event)", sp.true, rest, None, (Branch(sp.true, ONE, rules.symbols),))
    return replace(rules, events=(*rules.events, idle), is_discrete=False)


def _with_mark(rules: Rules, mark: Mark, original: Rules) -> Rules:
    x = mark.symbol
    if mark.kind == "left":  # the generator knows it
        return rules
    if mark.kind == "count":
        return _with_variable(rules, x, None, lambda event, _: x + int(event.name == mark.event))
    if mark.kind == "elapsed":
        clock = rules.event(mark.event)
        flow = indicator(clock.running)
        return _with_variable(rules, x, flow, lambda e, b: x * indicator(lives_on(rules, clock, e, b)))
    if not original.is_discrete:
        return _with_variable(rules, x, ONE, lambda _, __: x)
    turn = len(original.variables) + sum(variable.is_timer for variable in rules.variables)
    return _with_variable(rules, x, None, lambda _, b: x + int(not original.in_slots or b.target[turn] == 0))


def _with_variable(
    rules: Rules, x: sp.Dummy, flow: sp.Expr | None, after: Callable[[Event, Branch], sp.Expr]
) -> Rules:
    """One more variable, which starts at 0 and has the value `after` each branch of each event."""
    events = tuple(
        replace(e, branches=tuple(replace(b, target=(*b.target, after(e, b))) for b in e.branches))
        for e in rules.events
    )
    variables = (*rules.variables, Variable(x.name, x, ZERO, sp.oo, flow=flow))
    return replace(rules, variables=variables, start=(*rules.start, ZERO), events=events)


def _stopped(rules: Rules, stop: Guard) -> Rules:
    """Where `stop` holds nothing changes any more, and the queue ends at the rate 1."""
    variables = tuple(replace(v, flow=v.flow * indicator(~stop)) if v.is_real else v for v in rules.variables)
    events = tuple(replace(event, guard=event.guard & ~stop) for event in rules.events)
    return replace(rules, variables=variables, events=events, discount=indicator(stop))


def _to_stage(rules: Rules, together: tuple[tuple[str, str], ...], asked: set[str]) -> list[str]:
    """The clocks of phase type that must become stages, so that no two clocks run at once."""

    def can_be_staged(name: str) -> bool:
        return bool(phases_of(rules.event(name).clock)) and name not in asked

    found: dict[str, None] = {}
    for pair in together:
        if not any(map(can_be_staged, pair)):
            raise InputError(
                f"the clocks of '{clip(pair[0])}' and '{clip(pair[1])}' run at once, and neither has a law of"
                " phase type with a number of stages. No formula is known for that; simulate gives estimates"
            )
        found |= dict.fromkeys(filter(can_be_staged, pair))
    return list(found)
