"""Slotted time as continuous time: each event has its turn, and a turn lasts an exponential time of mean 1.

The queue at the start of the first turn is the queue at the end of a slot.
"""

from dataclasses import replace

import sympy as sp

from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Values, Vector
from symqueue.events.rules import Branch, Draw, Event, Guard, Rules, Variable

ZERO, ONE = sp.S.Zero, sp.S.One


def in_turns(rules: Rules) -> Rules:
    """The last variable is the turn. A clock takes two turns, and its timer is 0 while it is not alive."""
    name = Namer([*rules.symbols, *rules.parameters])
    timers = {event.name: name.fresh("left") for event in rules.events if event.slots}
    turn, size = name.fresh("turn"), len(rules.events) + len(timers)
    symbols = (*rules.symbols, *timers.values(), turn)
    events: list[Event] = []
    place = 0

    def target(values: Vector, changes: Values) -> Vector:
        after = {
            **dict(zip(rules.symbols, values, strict=True)),
            **changes,
            turn: sp.Integer((place + 1) % size),
        }
        return tuple(after.get(x, x) for x in symbols)

    def step(guard: Guard, changes: Values, draws: tuple[Draw, ...] = ()) -> Branch:
        return Branch(guard, ONE, target(rules.symbols, changes), draws)

    def add(title: str, guard: Guard, rate: sp.Expr, *branches: Branch) -> None:
        kept = tuple(branch for branch in branches if branch.guard is not sp.false)
        if guard is not sp.false and rate != 0:
            events.append(Event(title, sp.Eq(turn, place) & guard, rate, None, kept))

    for event in rules.events:
        afresh = {timers[other]: ZERO for other in (*event.restarts, event.name) if other in timers}
        fires, rest = event.guard, [step(sp.true, {})]
        if event.slots:
            left, runs = timers[event.name], event.running
            drawn = step(event.guard & sp.Eq(left, 0), {left: event.slots.length}, event.slots.draws)
            kept, discarded = step(event.guard & (left >= 1), {}), step(~event.guard, {left: ZERO})
            add(f"{event.name} (start)", sp.true, ONE, drawn, kept, discarded)
            place += 1
            fires, rest = runs & sp.Eq(left, 1), [step(runs & (left >= 2), {left: left - 1}), step(~runs, {})]
        own = tuple(replace(branch, target=target(branch.target, afresh)) for branch in event.branches)
        events.append(
            Event(event.name, sp.Eq(turn, place) & fires, event.rate, None, own, leaves=event.leaves)
        )
        add(f"{event.name} (not due)", ~fires, ONE, *rest)
        add(f"{event.name} (no luck)", fires, 1 - event.rate, *rest)
        place += 1
    added = [Variable(x.name, x, ZERO, sp.oo, is_timer=True) for x in timers.values()]
    added.append(Variable(turn.name, turn, ZERO, sp.Integer(size - 1)))
    return replace(
        rules,
        variables=(*rules.variables, *added),
        start=(*rules.start, *[ZERO] * len(added)),
        events=tuple(events),
        is_discrete=False,
        in_slots=False,
    )
