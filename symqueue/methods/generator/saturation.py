"""A queue so long that it never empties. It is stable just if its level then falls faster than it rises.

That is Foster's criterion for the level plus a term for the phase (Neuts, "Structured stochastic matrices of
M/G/1 type and their applications").
"""

from dataclasses import dataclass, replace

import sympy as sp

from symqueue.basics.trees import symbols_in, transformed
from symqueue.events.moves import Move, with_draws
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event, Rules, indicator
from symqueue.formulas.conditions import unreached
from symqueue.methods.generator.axes import ZERO
from symqueue.methods.generator.cells import Box, Partition
from symqueue.processes.laws import moment_of


@dataclass(frozen=True)
class Saturation:
    """`rules` lack the level. `rises` and `falls` have its mean steps by event, and its flow at None."""

    rules: Rules
    rises: dict[Event | None, sp.Expr]
    falls: dict[Event | None, sp.Expr]


def _by_sign(change: sp.Expr, sign: int) -> sp.Expr:
    return sp.Add(*(sign * x for x in sp.Add.make_args(change) if (x.as_coeff_Mul()[0] > 0) == (sign > 0)))


def _leading_moves(partition: Partition, cell: Box, n: sp.Symbol) -> list[Move]:
    """A rate that grows with the level outruns all others."""
    return [move for move in partition.moves(cell) if move.rate.has(n)] or list(partition.moves(cell))


def _lasting(partition: Partition, place: int) -> list[Box]:
    """The cells that long queues cannot leave, nor end by a move to a fixed level."""
    n = partition.rules.symbols[place]
    far = [cell for cell in partition.cells if cell[place][1] is sp.oo and cell not in partition.lost]

    after = {
        cell: {x for move in _leading_moves(partition, cell, n) for x in partition.landings(cell, move)}
        for cell in far
    }
    links = [[other in after[cell] for other in far] for cell in far]
    reach = [frozenset(range(len(far))).difference(unreached(links, [i])) for i in range(len(far))]
    classes = [
        [far[i] for i in sorted(own)] for own in dict.fromkeys(reach) if all(reach[j] == own for j in own)
    ]

    def is_cut_back(cell: Box) -> bool:
        is_lost = any(x in partition.lost and x[place][1] is sp.oo for x in after[cell])
        return (
            is_lost
            or partition.status(cell).discount != 0
            or any(not m.target[place].has(n) for m in _leading_moves(partition, cell, n))
        )

    lasting = [own for own in classes if not any(map(is_cut_back, own))]
    if len(lasting) > 1:
        raise NoClosedForm("long queues have several sets of phases that they cannot leave")
    return lasting[0] if lasting else []


def saturated(partition: Partition, place: int, marks: list[int]) -> Saturation | None:
    """None if long queues are always cut back. The variables at `marks` are left out too."""
    rules, n = partition.rules, partition.rules.symbols[place]
    if not (lasting := _lasting(partition, place)):
        return None
    region = partition.sizes.where(n, lasting[0][place][0])
    kept = [i for i in range(len(rules.variables)) if i != place and i not in marks]
    far = transformed(rules, region.settled)
    positive = {x: sp.Integer(sp.prime(9 + k)) for k, x in enumerate(rules.parameters)}
    slopes = {event: event.rate.diff(n) for event in far.events}
    is_fast = sp.Or(*(e.guard & sp.Ne(slope.xreplace(positive), 0) for e, slope in slopes.items()))
    events, flow = [], sp.expand(far.variables[place].flow or ZERO)
    changes = {sign: dict[Event | None, sp.Expr]({None: _by_sign(flow, sign)}) for sign in (1, -1)}
    for event, slope in slopes.items():
        branches, change = [], dict.fromkeys(changes, ZERO)
        for branch in event.branches:
            step = with_draws(region, branch.draws).settled(branch.target[place]) - n
            means = {draw.symbol: moment_of(draw.law, 1) for draw in branch.draws}
            for sign in changes if not step.has(n) else ():  # no lasting cell has any other branch
                change[sign] += (
                    _by_sign(step, sign).xreplace(means) * branch.probability * indicator(branch.guard)
                )
            branches.append(replace(branch, target=tuple(branch.target[i] for i in kept)))
        own = replace(event, branches=tuple(branches))
        if event.clock is None:
            own = replace(own, rate=slope + event.rate.xreplace({n: ZERO}) * indicator(~is_fast))
        events.append(own := replace(own, paused=event.paused | is_fast) if event.clock else own)
        for sign, value in change.items():
            changes[sign][own] = value
    start = tuple(lasting[0][i][0] for i in kept)
    found = Rules(tuple(far.variables[i] for i in kept), start, tuple(events))
    steps = (move.target[place] - n for cell in lasting for move in _leading_moves(partition, cell, n))
    rises, falls = ({key: x for key, x in own.items() if x != 0} for own in changes.values())
    if n in symbols_in((found, *rises.values(), *falls.values())) or any(x.has(n) for x in steps):
        raise NoClosedForm("long queues do not all move alike")
    return Saturation(found, rises, falls)
