"""The numbers of a table, against the values that the model or the paper's sound formulas give."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symqueue.auditing.calculator import NoValue
from symqueue.auditing.context.quantities import restored
from symqueue.auditing.grids import Grid
from symqueue.auditing.outcomes import SUPPORTED, SUSPECT, UNCHECKED, AuditedStep, carrying, unchecked_at
from symqueue.auditing.table_values import Headings
from symqueue.auditing.values.blaming import Inquest
from symqueue.auditing.values.model_means import REFUSALS
from symqueue.auditing.values.one_form import Speller, shown
from symqueue.auditing.values.sources import MODEL, Plan
from symqueue.auditing.values.trials import Valuation
from symqueue.auditing.values.world import World
from symqueue.printing.expressions import latex

_OUTSIDE = r"(?![^{}]*\})(?![^()]*\))(?![^\[\]]*\])"


def _read(spell: Speller, source: str) -> list[list[sp.Expr]]:
    chains = [
        list(map(spell.read, re.split("=" + _OUTSIDE, part)))
        for part in re.split(r"(?<!\\)," + _OUTSIDE, source)
    ]
    return [sides for sides in chains if all(isinstance(side, sp.Expr) for side in sides)]


def _value(
    world: World, plan: Plan, quantity: sp.Expr, given: Mapping[sp.Expr, sp.Expr]
) -> tuple[float, bool]:
    """It must be the same whatever the other parameters are. Also whether the model gave it."""
    found, bound = [], {x: np.array(complex(value)) for x, value in given.items() if x in world.variables}
    for fine, point in enumerate(world.points):
        plain = Valuation(world.setup, plan, point, bool(fine))
        valuation = plain.moved(
            {name: value for x, value in given.items() if (name := plain.parameter_of(x))}, True
        )
        found.append(valuation.number(quantity, bound).item())
    if len(found) < 2 or not abs(found[0] - found[1].real) < 1e-7 * (1 + abs(found[0])):
        raise NoValue
    return found[0].real, any(source.kind == MODEL for source in valuation.used)


def _steps(grid: Grid, inquest: Inquest, slips: Mapping[int, Plan]) -> Iterator[AuditedStep]:
    world, headings = inquest.world, Headings(grid, partial(_read, inquest.world.spell))
    plan, inputs = world.plan(banned=inquest.banned), world.parameters | world.variables
    subject = [q for q in headings.quantities(grid.caption) if q not in inputs]
    named = [(c, own[0]) for c in grid.cells if len(own := headings.quantities(c.heads) or subject) == 1]
    for cell, quantity in ((c, q) for c, q in named if q not in inputs and not inquest.is_late):
        beside, printed = {q: c.number for c, q in named if c.line == cell.line and q in inputs}, cell.number
        given = (
            headings.fixed
            | headings.settings(cell.heads)
            | {q: sp.Rational(x.value) for q, x in beside.items()}
        )
        with suppress(*REFUSALS), np.errstate(all="ignore"):
            value, is_modelled = _value(world, plan, quantity, given)
            at = ", ".join(f"{shown(x)} = {float(number):g}" for x, number in given.items() if x in inputs)
            step = unchecked_at(printed.place, f"{latex(restored(quantity))} = {printed.text}")
            step = replace(step, reading=f"{shown(quantity)} = {printed.text} at {at}")
            said = "the model gives" if is_modelled else "the paper's formulas give"
            said += f" {value:.{len(printed.text.lstrip('-0.')) + 2}g}"
            slack = printed.unit + 1e-6 * abs(value)
            if abs(value - printed.value) <= slack:
                yield replace(step, outcome=SUPPORTED, reason=f"{said.capitalize()}, which agrees.")
                continue
            moved = (
                {x: given[x] + sp.Rational(own.unit / 2)} for x, own in beside.items() if own.may_be_rounded
            )
            rounding = sum(abs(_value(world, plan, quantity, given | change)[0] - value) for change in moved)
            if cell.is_exact and abs(value - printed.value) > slack + 1.1 * rounding:
                step = replace(
                    step,
                    outcome=SUSPECT,
                    reason="It is not the right value.",
                    counterexample=f"{said} at {at}",
                )
                for slip, believing in slips.items():
                    with suppress(*REFUSALS):
                        if abs(_value(world, believing, quantity, given)[0] - printed.value) <= slack:
                            step = carrying(step, str(world.by_number[slip].place))
                yield step


def cells_of(grid: Grid, inquest: Inquest, blamed: Iterable[int]) -> list[AuditedStep]:
    """A table of which little agrees may be of another queue."""
    slips = {k: inquest.world.plan(None, inquest.banned, inquest.believing(k, 10**9)[0]) for k in blamed}
    steps = list(_steps(grid, inquest, slips))
    if 3 * sum(step.outcome != SUSPECT for step in steps) >= len(steps):
        return steps
    reason = "Little of this table agrees, so it may be of another queue: "
    return [
        replace(s, outcome=UNCHECKED, reason=f"{reason}{s.counterexample}.", counterexample=None)
        if s.outcome == SUSPECT
        else s
        for s in steps
    ]
