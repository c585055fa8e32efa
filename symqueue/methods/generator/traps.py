"""Cells forget remainders, so they may show a way to the end that steps of 2, say, can never take."""

from dataclasses import replace

import sympy as sp

from symqueue.basics.trees import substituted
from symqueue.events.compiled import Point, compiled
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import first_cap
from symqueue.events.reals import outline
from symqueue.events.regions import NoClosedForm
from symqueue.methods.generator.axes import is_segment
from symqueue.methods.generator.roles import Setting

_STATES_TRIED = 4000


def refuse_hidden_traps(setting: Setting) -> None:
    """Follow the states themselves, with each symbolic size at several values."""
    partition, rules = setting.partition, setting.rules
    kept = [i for i in range(len(rules.variables)) if i not in setting.marks]
    if not any(
        is_segment(cell[i]) and not rules.variables[i].is_real for cell in partition.cells for i in kept
    ):
        return
    events = (
        replace(e, branches=tuple(replace(b, target=tuple(b.target[i] for i in kept)) for b in e.branches))
        for e in rules.events
    )
    own = replace(
        rules,
        variables=tuple(rules.variables[i] for i in kept),
        start=tuple(rules.start[i] for i in kept),
        events=tuple(events),
    )
    lost = sp.Or(*map(partition.guard, partition.lost))
    discount = rules.discount.as_independent(*rules.symbols, as_Add=False)[1]  # its rate may be a symbol
    sample = setting.sample()
    sizes = {x: int(sample(x)) for x in sorted(rules.whole_parameters, key=str)}
    for moved in (None, *sizes):
        values = {x: sp.Integer(k + (x == moved)) for x, k in sizes.items()}
        concrete = outline(substituted(own, values))
        ends = compiled(substituted(sp.Ne(discount, 0) | lost, values), concrete.symbols)
        cap = 2 * first_cap(concrete)
        graph = explored(Stepper(concrete, weighs=False), cap, enough=_STATES_TRIED)

        def height(state: Point, places: tuple[int, ...] = concrete.unbounded) -> int:
            return max((state[i] for i in places), default=0)

        sources: dict[int, list[int]] = {}
        for source, target, *_ in graph.edges:
            sources.setdefault(target, []).extend([source] * (height(graph.states[target]) < cap))
        pending = [k for k, state in enumerate(graph.states) if ends(state)]
        safe = set(pending)
        while pending:
            pending += (new := set(sources.get(pending.pop(), ())) - safe)
            safe |= new
        first = {0, *(target for source, target, *_ in graph.edges if source < 50)}
        if (
            any(k not in safe and 4 * height(graph.states[k]) <= 2 * cap - 4 for k in first)
            and graph.is_whole
        ):
            raise NoClosedForm("from some of its states the condition may never come")
