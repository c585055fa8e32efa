"""Cells forget remainders, so they may show a way that steps of 2, say, can never take."""

import numpy as np
import sympy as sp

from symqueue.basics.trees import substituted
from symqueue.events.compiled import compiled
from symqueue.events.exploring import Stepper, explored
from symqueue.events.mistakes import first_cap
from symqueue.events.reals import outline
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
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
    lost = sp.Or(*map(partition.guard, partition.lost))
    discount = rules.discount.as_independent(*rules.symbols, as_Add=False)[1]  # its rate may be a symbol
    sample = setting.sample()
    sizes = {x: int(sample(x)) for x in sorted(rules.whole_parameters, key=str)}
    for moved in (None, *sizes):
        values = {x: sp.Integer(k + (x == moved)) for x, k in sizes.items()}
        concrete = outline(substituted(rules.only(kept), values))
        ends = compiled(substituted(sp.Ne(discount, 0) | lost, values), concrete.symbols)
        cap = 2 * first_cap(concrete)
        graph = explored(Stepper(concrete, weighs=False), cap, enough=_STATES_TRIED)
        moves, is_end = graph.moves, np.array(list(map(ends, graph.states)), bool)
        is_safe = moves[~graph.at_least(cap, concrete.unbounded)[moves.columns]].reaching(is_end)
        first = [0, *moves.columns[moves.rows < 50]]
        if graph.is_whole and not (is_safe | graph.at_least(cap // 2, concrete.unbounded))[first].all():
            raise NoClosedForm("from some of its states the condition may never come")


def stays_short(rules: Rules) -> bool:
    """Whether the states that are reached can be listed, as when slots bring and take customers in step."""
    if rules.parameters or rules.clocks or any(variable.is_real for variable in rules.variables):
        return False
    graph = explored(Stepper(rules, weighs=False), cap := 2 * first_cap(rules), enough=_STATES_TRIED)
    return graph.is_whole and not graph.at_least(cap, rules.unbounded).any()
