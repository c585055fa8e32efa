"""What can happen in one state, or in all the states of a region at once."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector, transformed
from symqueue.events.compiled import as_sympy, compiled
from symqueue.events.regions import EVERYWHERE, Region
from symqueue.events.rules import Draw, Event, Rules, State, geometric_of

_compiled = lru_cache(maxsize=4096)(compiled)


@dataclass(frozen=True)
class Move:
    """One branch of an event. `rate` includes the branch's probability; for a clock it is that alone.

    `target` may equal the state, and may hold the symbols of the `draws`.
    """

    event: Event
    rate: sp.Expr
    target: Vector
    draws: tuple[Draw, ...] = ()

    @property
    def draw(self) -> sp.Expr | None:
        return geometric_of(self.draws)


def value_at(rules: Rules, value: sp.Basic, state: State, region: Region = EVERYWHERE) -> sp.Basic:
    """A function of the state, or a guard, at that state. What the region leaves open stays as it is."""
    if all(type(x) is int for x in state):  # SymPy would take far longer over each of many listed states
        with suppress(ZeroDivisionError, InputError):
            value = as_sympy(_compiled(value, rules.symbols)(state))  # type: ignore[arg-type]
    values = {x: sp.S(v) for x, v in zip(rules.symbols, state, strict=True) if v is not x}
    found = sp.S(value.xreplace(values))
    return region.settled(found) if region.gaps else found


def moves(rules: Rules, state: State, region: Region = EVERYWHERE) -> tuple[Move, ...]:
    """Raises `Undecided` if a guard is not the same throughout the region."""

    def here(value: sp.Basic) -> sp.Basic:
        return value_at(rules, value, state, region)

    found = []
    for event in rules.events:
        if not region.holds(value_at(rules, event.running, state)):
            continue
        rate = here(event.rate)
        for branch in event.branches if rate != 0 else ():
            if region.holds(value_at(rules, branch.guard, state)) and (p := here(branch.probability)) != 0:
                inside = with_draws(region, branch.draws)
                target = tuple(value_at(rules, value, state, inside) for value in branch.target)
                found.append(Move(event, rate * p, target, transformed(branch.draws, here)))
    return tuple(found)


def with_draws(region: Region, draws: Iterable[Draw]) -> Region:
    for draw in draws:
        region = region.where(draw.symbol, draw.least)
    return region


def ranges_of(rules: Rules) -> Region:
    """All that the ranges of the variables and the laws of the draws allow."""
    region = with_draws(EVERYWHERE, dict.fromkeys(draw for event in rules.events for draw in event.draws))
    for variable in (variable for variable in rules.variables if not variable.is_real):
        region = region.where(variable.symbol, variable.low, variable.high)
    return region
