"""Clocks with phase-type laws, as exponential events on one more variable each."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Rows, Vector
from symqueue.events.moves import ranges_of, value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Branch, Event, Guard, Rules, Variable, indicator
from symqueue.processes.laws import Erlang, Exponential, Gamma, Hyperexponential, Law, PhaseType

ZERO, ONE = sp.S.Zero, sp.S.One


def phases_of(law: Law | None) -> tuple[Vector, Rows] | None:
    """The law of the first phase, and the rates between phases."""
    if isinstance(law, PhaseType):
        return law.alpha, law.T
    if isinstance(law, Hyperexponential):
        return law.probabilities, tuple(map(tuple, (-sp.diag(*law.rates)).tolist()))
    if not isinstance(law, Exponential | Erlang | Gamma):
        return None
    size = ONE if isinstance(law, Exponential) else law.k if isinstance(law, Erlang) else law.shape
    if not size.is_Integer or size > limits.PHASES:
        return None
    rows = tuple(tuple(law.rate * (int(j == i + 1) - int(j == i)) for j in range(size)) for i in range(size))
    return (ONE, *[ZERO] * (size - 1)), rows


def with_plain_rates(rules: Rules) -> Rules:
    """An exponential clock is a rate."""
    return in_stages(rules, [e.name for e in rules.events if isinstance(e.clock, Exponential)])


def in_phases(rules: Rules) -> Rules | None:
    """None unless some clock has such a law."""
    names = [event.name for event in rules.events if phases_of(event.clock)]
    return in_stages(rules, names) if names else None


def is_of_phase_type(rules: Rules) -> bool:
    """Whether it has clocks, and is a plain chain once they are stages."""
    steady = replace(rules, events=tuple(replace(e, paused=sp.false, restarts=()) for e in rules.events))
    return steady.is_plain and {bool(phases_of(event.clock)) for event in rules.clocks} == {True}


def lives_on(rules: Rules, clock: Event, event: Event, branch: Branch) -> Guard:
    """Where a clock that is alive keeps the time that it has left, as that branch of an event is taken."""
    if event.name == clock.name or clock.name in event.restarts:
        return sp.false
    after = value_at(rules, clock.guard, branch.target)
    return sp.true if after == clock.guard else ranges_of(rules).settled(after)


def in_stages(rules: Rules, names: Collection[str]) -> Rules:
    """The clocks of these events have laws of phase type. A stage is 0 while its clock is not alive."""
    for name in names:
        rules = _in_stages(rules, rules.event(name))
    return rules


def _in_stages(rules: Rules, clock: Event) -> Rules:
    first, rows = phases_of(clock.clock) or ((), ())
    runs = clock.running
    stage = Namer([*rules.symbols, *rules.parameters])("stage") if len(rows) > 1 else ZERO
    ending = sp.Add(*(-sp.Add(*row) * indicator(sp.Eq(stage, i)) for i, row in enumerate(rows)))
    starts = [(sp.Integer(i), p) for i, p in enumerate(first) if p != 0]
    is_alive = value_at(rules, clock.guard, rules.start) is not sp.false
    if len(starts) > 1 and is_alive and rules.discount != 0:
        raise NoClosedForm(f"the clock of '{clock.name}' runs at the start, in a stage that is drawn")

    def branches(event: Event) -> Iterator[Branch]:
        for old in event.branches:
            kept = lives_on(rules, clock, event, old)
            cases = [(sp.true, ONE, stage * indicator(kept))]
            if starts != [(0, 1)]:
                after = value_at(rules, clock.guard, old.target, ranges_of(rules))
                if after.has(*(draw.symbol for draw in old.draws)):
                    raise NoClosedForm(f"a draw decides whether the clock of '{clock.name}' starts")
                kept &= clock.guard
                cases = [(~after, ONE, ZERO), (kept, ONE, stage), *((after & ~kept, p, i) for i, p in starts)]
            for case, p, value in cases:
                if (guard := old.guard & case) is not sp.false:
                    yield replace(
                        old, guard=guard, probability=old.probability * p, target=(*old.target, value)
                    )

    events = []
    for event in rules.events:
        changed = replace(event, branches=tuple(branches(event))) if stage != 0 else event
        changed = replace(changed, restarts=tuple(name for name in event.restarts if name != clock.name))
        if event is clock:
            changed = replace(changed, guard=runs, paused=sp.false, rate=ending, clock=None)
            for i, j in (
                (i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if i != j and x != 0
            ):
                onward = Branch(sp.true, ONE, (*rules.symbols, sp.Integer(j)))
                name = f"{event.name}, stage {i} to {j}"
                events.append(Event(name, runs & sp.Eq(stage, i), rows[i][j], None, (onward,)))
        events.append(changed)
    if stage == 0:
        return replace(rules, events=tuple(events))
    variables = (*rules.variables, Variable(stage.name, stage, ZERO, sp.Integer(len(rows) - 1)))
    start = (*rules.start, starts[0][0] if is_alive else ZERO)
    return replace(rules, variables=variables, start=start, events=tuple(events))
