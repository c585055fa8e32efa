"""A queue may run away to infinity before it leaves the states that it only passes at the start."""

import numpy as np
import sympy as sp

from symqueue.basics.errors import InputError, UnstableError
from symqueue.basics.graphs import closed_classes
from symqueue.basics.trees import Vector
from symqueue.events.compiled import Point
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import DRAW, Rules
from symqueue.events.structure import Levels, levels_of
from symqueue.formulas.conditions import Comparison
from symqueue.solvers.sparse import Graph

_MOST_PHASES = 8
_ADVICE = "so the long run may depend on chance; give a `start` that the queue keeps returning to"


def stranded(rules: Rules, graph: Graph, recurrent: np.ndarray, high: int, cap: int) -> list[Point]:
    """The passing states at the cap whose only way on leads below `high`, where guards still change."""
    moves, levels, found = graph.moves, graph.values[list(rules.unbounded)], list[Point]()
    if len(recurrent) < moves.size and not (levels[:, recurrent] >= cap).all(axis=1).any():
        for level in levels:
            is_safe = moves[level[moves.rows] >= high].reaching(np.isin(np.arange(moves.size), recurrent))
            found += (graph.states[s] for s in np.flatnonzero((level >= cap) & ~is_safe))
    return found


def no_escape(rules: Rules, states: list[Point], may_compare: bool) -> list[Comparison]:
    """What brings the queue back from those states for sure. Refuses where that is not known."""
    if not states:
        return []
    complaint = f"the queue may grow without bound through the state {rules.describe(states[0])}, {_ADVICE}"
    try:
        levels = levels_of(rules)
        drifts = [_drift(levels, group) for group in _groups(levels, states)]
    except NoClosedForm:
        raise InputError(complaint) from None
    complaint = complaint.replace("{}", "")  # a comparison would put its value there
    found = [Comparison(up, "<=", down, complaint, UnstableError, True) for up, down in drifts if up != 0]
    if found and not may_compare:
        raise InputError(complaint)
    return found


def _groups(levels: Levels, states: list[Point]) -> list[list[Vector]]:
    """The sets of their phases that a long queue cannot leave, nor end by a reset."""
    moves, own = {phase: levels.tail_moves(phase) for phase in levels.tail}, set(map(levels.phase, states))
    links = {phase: [levels.phase(move.target) for move in found] for phase, found in moves.items()}
    if not all(target in links for targets in links.values() for target in targets):
        raise NoClosedForm("")
    return [
        group
        for group in closed_classes(links)
        if own.intersection(group)
        and all(move.target[levels.place].has(levels.level) for phase in group for move in moves[phase])
    ]


def _drift(levels: Levels, group: list[Vector]) -> tuple[sp.Expr, sp.Expr]:
    """The mean rates up and down within a group."""
    n, size = levels.level, len(group)
    if size > _MOST_PHASES:
        raise NoClosedForm("")
    generator, changes = sp.zeros(size), sp.zeros(size, 2)
    for i, phase in enumerate(group):
        for move in levels.tail_moves(phase):
            step = sp.expand(move.target[levels.place] - n)
            if move.event.clock or sp.Tuple(move.rate, step, move.draw or 0).has(n, sp.Min, sp.Max):
                raise NoClosedForm("")
            generator[i, group.index(levels.phase(move.target))] += move.rate
            generator[i, i] -= move.rate
            fixed, stride = step.as_independent(DRAW, as_Add=True)
            if not (stride / DRAW).is_Integer:
                raise NoClosedForm("")
            for part, scale in ((fixed, 1), (stride / DRAW, move.draw or 1)):
                changes[i, int(bool(part < 0))] += move.rate * abs(part) / scale
    generator[:, 0] = sp.ones(size, 1)
    up, down = generator.T.LUsolve(sp.eye(size)[:, 0]).T * changes
    return sp.factor(up), sp.factor(down)
