"""The structure by which routes are chosen: thresholds, reachable states, and levels that are alike."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.trees import symbols_in
from symqueue.events.compiled import Point
from symqueue.events.exploring import Stepper, explored
from symqueue.events.moves import Move, moves
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import DRAW, Rules, gaps_in


def pieces_of(value: sp.Expr) -> set[sp.Expr]:
    """The expressions without min, max and cases, one of which the value equals in each state."""
    for node in sp.preorder_traversal(value):
        if isinstance(node, sp.Min | sp.Max | sp.Piecewise | sp.Abs):
            options = [part.expr for part in node.args] if isinstance(node, sp.Piecewise) else list(node.args)
            options += [-node.args[0]] if isinstance(node, sp.Abs) else []
            return {piece for option in options for piece in pieces_of(value.xreplace({node: option}))}
    return {value}


def thresholds(rules: Rules, place: int, *functions: sp.Basic) -> frozenset[sp.Expr]:
    """The values of one variable at which the two sides of a comparison, min or max are equal.

    They are those of the events and of `functions`, and may hold parameters and other variables.
    """
    n, found = rules.symbols[place], set()
    for gap in {piece for whole in gaps_in((rules.events, functions)) for piece in pieces_of(whole)}:
        if gap.has(n) and not gap.has(DRAW):
            gap = sp.expand(gap)
            if not gap.is_polynomial(n) or gap.diff(n).has(n):
                raise NoClosedForm(f"the comparison of {gap} with 0 is not linear in {n}")
            if gap.has(n):
                found.add(-gap.subs(n, 0) / gap.diff(n))
    return frozenset(found)


def settled_level(rules: Rules, place: int, *functions: sp.Basic) -> int:
    """A level of one variable from which on no comparison, min or max changes, nor one in `functions`."""
    finite = {v.symbol: v for v in rules.variables if not v.is_unbounded and not symbols_in((v.low, v.high))}
    level, n = int(max(rules.variables[place].low, 0)), rules.symbols[place]
    for threshold in thresholds(rules, place, *functions):
        used = sorted(threshold.free_symbols, key=str)
        if not finite.keys() >= set(used):
            raise NoClosedForm(f"the events or the query change at {n} = {threshold}, which is not a number")
        is_flat = all(threshold.diff(s).is_number for s in used)
        ends = [(finite[s].low, finite[s].high) for s in used]
        for values in product(*(ends if is_flat else [range(low, high + 1) for low, high in ends])):
            value = sp.S(threshold.xreplace(dict(zip(used, map(sp.S, values), strict=True))))
            level = max(level, int(sp.floor(value)) + 1) if value.is_finite else level
    # n >= 1 is settled from 1 on, but n > 1 and n == 1 only from 2 on.
    wider = Region().where(n, level - 1)
    nodes = sp.Tuple(*functions, *_parts(rules)).atoms(sp.Rel, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside)
    is_alike = all(not wider.settled(x).atoms(type(x)) for x in nodes if x.has(n) and not x.has(DRAW))
    return level - 1 if is_alike and level > rules.variables[place].low else level


def _parts(rules: Rules) -> list[sp.Basic]:
    branches = [branch for event in rules.events for branch in event.branches]
    return [
        *(part for event in rules.events for part in (event.guard, event.paused, event.rate)),
        *(part for b in branches for part in (b.guard, b.probability, *b.target, b.draw) if part is not None),
    ]


def reachable(rules: Rules, cap: int = 0, most: int = limits.SYMBOLIC_STATES) -> tuple[Point, ...]:
    """The states, in order, with the unbounded variables held at or below `cap`. Some may be transient."""
    if rules.shape_parameters:
        raise NoClosedForm(f"the states depend on {', '.join(sorted(map(str, rules.shape_parameters)))}")
    graph = explored(Stepper(rules), cap, enough=most)
    if not graph.is_whole:
        raise NoClosedForm(f"there are more than {most:,} states to treat one by one")
    return tuple(sorted(graph.states))


@dataclass(frozen=True)
class Levels:
    """A queue with one unbounded variable, the level, whose guards are all alike from level `first` on.

    `boundary` lists the reachable states below that level. `tail` has a state for each phase that long
    queues reach, with the level left as its symbol.
    """

    rules: Rules
    place: int
    first: int
    boundary: tuple[Point, ...]
    tail: tuple[tuple[sp.Expr, ...], ...]

    @property
    def level(self) -> sp.Symbol:
        return self.rules.symbols[self.place]

    @property
    def region(self) -> Region:
        return Region().where(self.level, self.first)

    def phase(self, state: tuple[sp.Expr | int, ...]) -> tuple[sp.Expr, ...]:
        """The state with its level made the symbol, as in `tail`."""
        return tuple(self.level if i == self.place else sp.S(x) for i, x in enumerate(state))

    def tail_moves(self, phase: tuple[sp.Expr, ...]) -> tuple[Move, ...]:
        return moves(self.rules, phase, self.region)


@lru_cache(maxsize=8)
def levels_of(
    rules: Rules, *functions: sp.Basic, at_least: int = 0, most: int = 8 * limits.SYMBOLIC_STATES
) -> Levels:
    """`functions` of the state are to be alike in the tail too."""
    if len(rules.unbounded) != 1:
        raise NoClosedForm("" if rules.unbounded else "it has no unbounded variable")
    (place,) = rules.unbounded
    if rules.shape_parameters:
        reachable(rules)
    first, before = max(settled_level(rules, place, *functions), at_least), None
    constants = [abs(x) for e in rules.events for b in e.branches for x in b.target[place].atoms(sp.Integer)]
    cap = 2 * (first + int(max([rules.start[place], 1, *constants])) + 2)
    while True:
        states = reachable(rules, cap, most)
        phases = [(*state[:place], *state[place + 1 :]) for state in states]
        lasting = {phase for phase, state in zip(phases, states, strict=True) if 2 * state[place] >= cap}
        passing = [
            state[place] + 1 for phase, state in zip(phases, states, strict=True) if phase not in lasting
        ]
        top = max([first, *passing])
        found = top, tuple(state for state in states if state[place] < top), sorted(lasting)
        if found == before:
            break
        before, cap = found, 2 * cap
    n = rules.symbols[place]
    tail = tuple(tuple(map(sp.S, (*phase[:place], n, *phase[place:]))) for phase in found[2])
    return Levels(rules, place, top, found[1], tail)
