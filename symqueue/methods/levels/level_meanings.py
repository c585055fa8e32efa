"""What the probabilities of a level chain mean in its queue, so that replay can test their equations."""

from collections.abc import Callable, Iterable
from itertools import groupby

import sympy as sp

from symqueue.events.premises import Balance, Meaning
from symqueue.formulas.facts import MODEL
from symqueue.methods.levels.layout import Layout
from symqueue.printing.notation import Bracket

Names = Callable[[sp.Expr | int, int], sp.Expr]  # the probability of a level and a phase

_N, _K = sp.Dummy("level", dummy_index=0), sp.Dummy("k", dummy_index=0)


def level_balance(
    layout: Layout, p: Names, tests: Iterable[sp.Expr], more: Iterable[Meaning] = ()
) -> Balance:
    """A test function is written as its mean, so p(n, i) is the indicator of that state."""
    chain = layout.chain
    assert chain.events
    rules, level, phases = chain.events()
    meanings, cells = [], []
    for i in range(len(chain.phases)):
        if chain.is_real(i):
            meanings.append(Meaning(p(_N, i), Bracket(phases[i]) * sp.KroneckerDelta(level, _N)))
            if runs := [sp.And(level >= a, b is None or level <= b) for a, b in _runs(layout, i)]:
                spacing, first = layout.period(i) if i in layout.upper else (1, 0)
                is_reached = spacing < 2 or (level < layout.boundary) | sp.Eq(
                    sp.Mod(level - first, spacing), 0
                )
                cells.append(sp.And(phases[i], sp.Or(*runs), is_reached))
        else:
            meanings.append(Meaning(p(_N, i), _passing(layout, p, i)))
    return Balance(
        MODEL.name, rules=rules, meanings=(*meanings, *more), tests=tuple(tests), cells=tuple(cells)
    )


def _runs(layout: Layout, phase: int) -> list[tuple[int, int | None]]:
    """The first and the last of each run of levels that a phase has."""
    groups = groupby(range(layout.boundary + 1), lambda n: layout.has((n, phase)))
    runs = [list(run) for is_there, run in groups if is_there]
    return [(run[0], None if run[-1] == layout.boundary else run[-1]) for run in runs]


def _passing(layout: Layout, p: Names, phase: int) -> sp.Expr:
    """The rate at which jumps pass a level: those that enter the phase there, or k strides before."""
    chain, boundary = layout.chain, layout.boundary
    loop = next((move for move in chain.moves((boundary, phase)) if move.target == phase), None)
    n, entering = _N - _K * loop.step if loop else _N, []
    for level, i in (*layout.lower, *((boundary, i) for i in layout.upper)):
        for move in (move for move in chain.moves((level, i)) if move.target == phase != i):
            if level < boundary:
                flow = sp.KroneckerDelta(n, move.level_after(level)) * p(level, i)
            elif move.resets:
                flow = sp.KroneckerDelta(n, move.step) * sp.Sum(p(_N, i), (_N, boundary, sp.oo))
            else:
                flow = Bracket(n - move.step >= boundary) * p(n - move.step, i)
            entering.append(move.rate * flow)
    if not loop:
        return sp.Add(*entering)
    floor = min(k for k in range(boundary + 1) if loop in chain.moves((k, phase))) + min(loop.step, 0)
    return Bracket(floor <= _N) * sp.Sum(loop.rate**_K * sp.Add(*entering), (_K, 0, sp.oo))
