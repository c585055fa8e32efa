"""What the parameters of a queue must satisfy, and the mistakes that show before anything is solved."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations

import numpy as np
import sympy as sp

from symqueue.basics.errors import InputError, clip
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.compiled import as_sympy, compiled
from symqueue.events.escapes import no_escape, stranded
from symqueue.events.exploring import Stepper, explored
from symqueue.events.reals import conditions_on_reals, outline
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules, gaps_in
from symqueue.events.structure import settled_level
from symqueue.events.turns import in_turns
from symqueue.formulas.conditions import Comparison, Condition, Whole, unless_zero
from symqueue.formulas.system import require
from symqueue.processes.laws import law_conditions
from symqueue.solvers.sparse import Graph

_STATES_TRIED = 3000  # beyond these, a mistake shows when the queue is solved
_SIZES_TRIED = (3, 5, 8, 12)
_SPARE_LEVELS = 8
_AT_FIRST = ". Ask when or where it is caught, with a query such as E[time at first n == 0]"


@dataclass(frozen=True)
class Inspection:
    """What the states near the start show.

    Every query needs the `conditions`. A steady state also needs those in `steady`, and no `objection`.
    `together` has the pairs of clocks that run at once, and `unused` the events that can never fire.
    """

    conditions: tuple[Condition, ...]
    steady: tuple[Condition, ...] = ()
    objection: str = ""
    together: tuple[tuple[str, str], ...] = ()
    unused: tuple[str, ...] = ()


@lru_cache(maxsize=32)
def inspected(rules: Rules) -> Inspection:
    """Raises for a mistake. Symbolic bounds are tried at a few sizes, and a mistake must show at all."""
    found = [*_on_ranges(rules), *conditions_on_reals(rules)]
    require(found)
    for event in rules.events:
        laws = (event.clock, *(d.law for d in event.draws if not symbols_in(d.law) & set(rules.symbols)))
        place = f"event '{clip(event.name)}'"
        found += (c for law in laws if law for c in law_conditions((law,), place))
        if rules.in_slots and event.rate.is_number and event.rate > 1:
            raise InputError(f"{place}: the probability is {event.rate}, but it must not be above 1")
        if event.slots and event.slots.length.is_number:
            found.append(Whole(event.slots.length, f"{place}: the number of slots"))
        if event.slots and not event.slots.length.has(*rules.symbols):
            least = event.slots.length.xreplace({d.symbol: sp.Integer(d.least) for d in event.slots.draws})
            found.append(
                Comparison(least, ">=", sp.S.One, f"{place}: a clock lasts 1 slot or more, not {{}}")
            )
    require(found)
    if not rules.shape_parameters:
        seen = _by_exploring(rules)
        return replace(seen, conditions=(*found, *seen.conditions))
    names, errors, objected = sorted(rules.shape_parameters, key=str), [], []
    for sizes in list(permutations(_SIZES_TRIED, len(names)))[:24]:
        sample = substituted(rules, dict(zip(names, map(sp.Integer, sizes), strict=True)))
        values = f" (with {', '.join(map('{} = {}'.format, names, sizes))})"
        try:
            require(_on_ranges(sample))
            seen = _by_exploring(sample, is_sample=True)
        except InputError as error:
            errors.append(f"{error}{values}")
            continue
        conditions = (*found, *_for_every_size(rules, seen.conditions))
        objected.append(Inspection(conditions, (), seen.objection and seen.objection + values, seen.together))
        if not seen.objection:
            return objected[-1]
    if errors and not objected:
        raise InputError(errors[0])
    return objected[0] if objected else Inspection(tuple(found))


def _for_every_size(rules: Rules, tried: Iterable[Condition]) -> list[Condition]:
    """Those conditions of a sample that are on a factor of a rate, free of the state and the sizes."""
    weights = [e.rate for e in rules.events] + [
        part for e in rules.events for b in e.branches for part in (b.probability, b.draw) if part is not None
    ]
    varying = {*rules.symbols, *rules.shape_parameters}
    fixed = {w.as_independent(*varying, as_Add=False)[0].as_content_primitive()[1] for w in weights}
    fixed |= {1 - w for w in fixed} | {s for w in weights for s in w.free_symbols}
    return [c for c in tried if isinstance(c, Comparison) and c.left.as_content_primitive()[1] in fixed]


def _on_ranges(rules: Rules) -> list[Condition]:
    found: list[Condition] = [Whole(s, str(s)) for s in sorted(rules.whole_parameters, key=str)]
    for variable, first in zip(rules.variables, rules.start, strict=True):
        if variable.is_real:
            continue
        ends = [variable.low] if variable.is_unbounded else [variable.low, variable.high]
        found += [Whole(end, f"state: an end of the range of {variable.name}") for end in ends]
        found.append(Whole(first, f"start: {variable.name}"))
        outside = f"start: {variable.name} is {{}}, which is outside its range"
        if not variable.is_unbounded:
            empty = f"state: the range of {variable.name} is empty, since it ends at {{}}"
            found.append(Comparison(variable.high, ">=", variable.low, empty))
        found += [
            Comparison(first, sign, end, outside)
            for sign, end in zip((">=", "<="), ends, strict=False)
            if first != end
        ]
    return list(dict.fromkeys(found))


def first_cap(rules: Rules, *functions: sp.Basic) -> int:
    """A level of the unbounded variables some way past all their thresholds, and those in `functions`."""
    levels = [0, *(int(rules.start[place]) for place in rules.unbounded)]
    levels += (int(abs(x)) for gap in gaps_in(functions) for x in gap.atoms(sp.Rational))
    for place in rules.unbounded:
        try:
            levels.append(settled_level(rules, place))
        except NoClosedForm:
            numbers = [x for e in rules.events for x in e.guard.atoms(sp.Rational) | e.rate.atoms(sp.Integer)]
            levels.append(int(max([0, *map(abs, numbers)])))
    return max(levels) + _SPARE_LEVELS


def _by_exploring(given: Rules, is_sample: bool = False) -> Inspection:
    rules = in_turns(given) if given.in_slots else outline(given)
    stepper, cap = Stepper(rules, weighs=False), first_cap(rules)
    returning, objection, unused = list[Comparison](), "", list[str]()
    graph = explored(stepper, cap, enough=_STATES_TRIED)
    _refuse_false_leavers(stepper, graph)
    if graph.is_whole:
        try:
            far = stranded(rules, graph, recurrent_states(rules, graph, cap), cap - _SPARE_LEVELS, cap)
            returning = no_escape(rules, far, may_compare=not is_sample and given.is_plain)
        except InputError as error:
            objection = str(error)
        fired = {rules.events[event].name for event in np.unique(graph.events)}
        unused = [event.name for event in given.events if event.name not in fired and event.rate != 0]
    found: dict[tuple[sp.Expr, str], Condition] = {}
    for (value, relation), complaint in stepper.demands.items():
        key = value.as_content_primitive()[1]
        found.setdefault((key, relation), Comparison(value, relation, sp.S.Zero, complaint))
        if relation == ">=" and "add up to" not in complaint:
            found.setdefault((key, "!="), unless_zero(key, f"{key} is 0, so the queue has other moves"))
    return Inspection(
        tuple(found.values()), tuple(returning), objection, tuple(stepper.together), tuple(unused)
    )


def _refuse_false_leavers(stepper: Stepper, graph: Graph) -> None:
    """An event with `leaves` must remove somebody in some state, and never more than those who wait."""
    rules = stepper.rules
    for number, event in enumerate(rules.events):
        if not event.leaves or rules.customers is None:
            continue
        present, served = (compiled(x or sp.S.Zero, rules.symbols) for x in (rules.customers, rules.serving))
        own = graph.moves[graph.events == number]
        firings = [(graph.states[a], graph.states[b]) for a, b in zip(own.rows, own.columns, strict=True)]
        if firings and all((as_sympy(present(b)) - present(a)).is_nonnegative for a, b in firings):
            raise InputError(f"event '{clip(event.name)}': it has `leaves`, but removes no customer")
        for before, after in firings:
            if (as_sympy(present(after)) - served(before)).is_negative:
                raise InputError(f"{stepper.place(number, before)}it removes more than those who wait")


def recurrent_states(rules: Rules, graph: Graph, cap: int) -> np.ndarray:
    """The numbers of the states that the queue keeps returning to. A trap is refused."""
    moves = graph.moves
    if len(replace(moves, rows=moves.columns, columns=moves.rows).reached(0)) == moves.size:
        return np.arange(moves.size)  # all lead back to the start
    first, *others = moves.closed_classes(most=2)

    def state(members: np.ndarray) -> str:
        return rules.describe(graph.values[:, members[0]].tolist())

    def entry(members: np.ndarray) -> str:
        event = graph.events[(moves.columns == members[0]) & ~np.isin(moves.rows, members)][0]
        return f"event '{clip(rules.events[event].name)}' leads to the state {state(members)}"

    if others:
        raise InputError(
            f"there is a trap: {entry(first)}, from which {state(others[0])} is never reached, nor the other"
            f" way round; so the long run depends on chance{_AT_FIRST}"
        )
    # A state at the cap may be a dead end only because of the cap.
    if first[0] != 0 and first[0] not in moves.rows and not graph.at_least(cap, rules.unbounded)[first[0]]:
        raise InputError(f"there is a trap: {entry(first)}, in which no event can fire{_AT_FIRST}")
    return first
