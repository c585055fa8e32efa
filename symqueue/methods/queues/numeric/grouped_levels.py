"""Proven averages for one unbounded variable with bounded jumps: levels are grouped into blocks."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from math import comb
from typing import Any

import sympy as sp
from flint import arb_mat, fmpq, fmpq_mat

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball
from symqueue.basics import limits
from symqueue.basics.errors import SingularError, UnstableError
from symqueue.basics.trees import with_entry
from symqueue.events.compiled import Point, compiled
from symqueue.events.exploring import Stepper
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.events.structure import Levels, levels_of
from symqueue.methods.queues.numeric.listed import Occupancy, ball, of_rates
from symqueue.solvers.first_passage import identity, passage_matrix, stationary_row
from symqueue.solvers.sparse import walked

_LARGEST_BLOCK = 120
_NO_CAP = 10**18


@dataclass(frozen=True)
class _Blocks:
    """`below` are the states under the first block, `block` its states, and `rates` (down, local, up)."""

    levels: Levels
    width: int
    below: list[Point]
    block: list[Point]
    rates: tuple[Any, Any, Any]

    def moved(self, state: Point, blocks: int) -> Point:
        i = self.levels.place
        return with_entry(state, i, state[i] + blocks * self.width)


@lru_cache(maxsize=4)
def _blocks(rules: Rules, functions: tuple[sp.Expr, ...]) -> _Blocks:
    if rules.clocks or any(event.draws for event in rules.events):
        raise NoClosedForm("it has clocks or unbounded jumps")
    levels = levels_of(rules, *functions, most=limits.REACHED_STATES // 2)
    n, i, width = levels.level, levels.place, 1
    for move in (move for phase in levels.tail for move in levels.tail_moves(phase)):
        jump = move.target[i] - n
        if not (jump.is_Integer and move.rate.is_Rational) or levels.phase(move.target) not in levels.tail:
            raise NoClosedForm("long queues do not all move alike")
        width = max(width, abs(int(jump)))
    if width * len(levels.tail) > _LARGEST_BLOCK or not levels.tail:
        raise NoClosedForm("a block would be too large, or empty")
    stepper = Stepper(rules)
    landings = [target[i] for state in levels.boundary for _, _, target in stepper.steps(state, _NO_CAP)]
    top = max([levels.first, stepper.start[i], *landings])

    def at(first: int, last: int) -> list[Point]:
        return [
            tuple(k if x == n else int(x) for x in phase) for k in range(first, last) for phase in levels.tail
        ]

    block = at(top, top + width)
    rates = tuple(fmpq_mat(len(block), len(block)) for _ in range(3))
    found = _Blocks(levels, width, [*levels.boundary, *at(levels.first, top)], block, rates)
    places = {found.moved(state, k): (k, j) for k in range(3) for j, state in enumerate(block)}
    for j, state in enumerate(block):
        for _, rate, target in stepper.steps(found.moved(state, 1), _NO_CAP):
            k, column = places[target]
            rates[k][j, column] += rate
            rates[1][j, j] -= rate
    _require_drift_down(*rates)
    return found


def _require_drift_down(down: Any, local: Any, up: Any) -> None:
    try:
        law = stationary_row(down + local + up)
    except SingularError:
        raise NoClosedForm("the phases of a long queue fall into separate classes") from None
    rising, falling = (sum((law * block).entries()) for block in (up, down))
    if rising >= falling:
        raise UnstableError("the queue is unstable: when it is long, it rises at least as fast as it falls")


def average_by_blocks(rules: Rules, value: sp.Expr) -> Ball:
    """Raises `NoClosedForm` unless the queue is a level process and the value a polynomial in long queues."""
    blocks = _blocks(
        rules, (value,) if value.has(sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside) else ()
    )
    levels, (_, local, up) = blocks.levels, blocks.rates
    in_tail = [value_at(rules, value, phase, levels.region) for phase in levels.tail]
    if not all(x.is_polynomial(levels.level) for x in in_tail):
        raise NoClosedForm("the query is no polynomial")
    degree = max(0 if x.is_number else int(sp.degree(x, levels.level)) for x in in_tail)
    limits.at_most(degree, limits.MOMENT_ORDER, "the degree of the query")
    one = identity(len(blocks.block))
    passage = one if len(blocks.block) == 1 else passage_matrix(*map(arb_mat, blocks.rates))
    returns = up * passage
    low = _watched_low(rules, blocks, returns)
    law = dict(zip((low.graph.states[s] for s in low.recurrent), low.time.normalised(), strict=True))
    ratio = up * balls.solve(-(local + returns), one)
    beyond = balls.solve(one - ratio, one)
    row = balls.matrix([[law.get(state, fmpq(0)) for state in blocks.block]]) * beyond
    is_below = low.graph.values[levels.place] < blocks.block[0][levels.place]
    total, found = low.mean(sp.S.One, None, is_below) + sum(row.entries()), low.mean(value, None, is_below)
    # Newton's series: f(k) = Σ C(k, m) Δᵐf(0), and Σ C(k, m) Rᵏ = Rᵐ (I − R)^(−m−1).
    function = compiled(value, rules.symbols)
    for m in range(degree + 1):
        for weight, state in zip(row.entries(), blocks.block, strict=True):
            samples = (ball(function(blocks.moved(state, k))) for k in range(m + 1))
            if not (difference := sum((-1) ** (m - k) * comb(m, k) * x for k, x in enumerate(samples))) == 0:
                found += weight * difference
        row = row * ratio * beyond
    return found / total


def _watched_low(rules: Rules, blocks: _Blocks, returns: Any) -> Occupancy:
    """The law of the queue while it is in the first block or below: a rise comes back by `returns`."""
    stepper, inside = Stepper(rules), {*blocks.below, *blocks.block}
    rows = dict(zip(blocks.block, returns.tolist(), strict=True))

    def watched(state: Point) -> list[tuple[int, Ball, Point]]:
        steps = list(stepper.steps(state, _NO_CAP))
        moves = [(event, ball(rate), target) for event, rate, target in steps if target in inside]
        if state in rows and steps:
            moves += zip(repeat(steps[0][0]), rows[state], blocks.block)
        elif len(moves) < len(steps):
            raise NoClosedForm("its phases depend on the level")
        return [move for move in moves if not move[1] == 0]

    return of_rates(rules, walked(stepper.start, watched), _NO_CAP)
