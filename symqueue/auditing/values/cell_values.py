"""The numbers of a table, against the values that the model or the paper's sound formulas give."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from symqueue.auditing.calculator import REFUSALS, NoValue
from symqueue.auditing.context.quantities import shown
from symqueue.auditing.grids import Grid, Printed
from symqueue.auditing.outcomes import SUPPORTED, SUSPECT, UNCHECKED, AuditedStep, carrying
from symqueue.auditing.table_values import Computed, Point, Table
from symqueue.auditing.values.blaming import Inquest
from symqueue.auditing.values.sources import MODEL, Plan
from symqueue.auditing.values.trials import Valuation

_OUTSIDE = r"(?![^{}]*\})(?![^()]*\))(?![^\[\]]*\])"


class _ByValues(Table):
    """`slips` has, for each false line, the plan that believes it."""

    fault = "It is not the right value."

    def __init__(self, grid: Grid, inquest: Inquest, slips: Mapping[int, Plan]) -> None:
        self.inquest, self.world, self.slips = inquest, inquest.world, slips
        self.plan = self.world.plan(banned=inquest.banned)
        super().__init__(grid)

    def read(self, source: str) -> list[list[sp.Expr]]:
        parts = re.split(r"(?<!\\)," + _OUTSIDE, source)
        chains = (list(map(self.world.spell.read, re.split("=" + _OUTSIDE, part))) for part in parts)
        return [sides for sides in chains if all(isinstance(side, sp.Expr) for side in sides)]

    def is_parameter(self, quantity: sp.Expr) -> bool:
        return quantity in self.world.parameters | self.world.variables

    def described(self, point: Point) -> str:
        return ", ".join(
            f"{shown(x)} = {float(value):g}" for x, value in point.items() if self.is_parameter(x)
        )

    def computed(self, quantity: sp.Expr, point: Point, digits: int, plan: Plan | None = None) -> Computed:
        """It must be the same whatever the other parameters are."""
        world, found = self.world, []
        bound = {x: np.array(complex(value)) for x, value in point.items() if x in world.variables}
        with suppress(*REFUSALS), np.errstate(all="ignore"):
            for fine, start in enumerate(() if self.inquest.is_late else world.points):
                plain = Valuation(world.setup, plan or self.plan, start, bool(fine))
                valuation = plain.moved(
                    {name: point[x] for x in point if (name := plain.parameter_of(x))}, True
                )
                found.append(valuation.number(quantity, bound).item())
        if len(found) < 2 or not abs(found[0] - found[1].real) < 1e-7 * (1 + abs(found[0])):
            raise NoValue
        is_modelled = any(source.kind == MODEL for source in valuation.used)
        origin = "the model gives" if is_modelled else "the paper's formulas give"
        return Computed(Fraction(found[0].real), 1e-6, origin)

    def blamed(self, step: AuditedStep, quantity: sp.Expr, point: Point, printed: Printed) -> AuditedStep:
        for slip, believing in self.slips.items():
            with suppress(NoValue):
                if self.computed(quantity, point, 0, believing).miss(printed) <= printed.unit:
                    return carrying(step, str(self.world.by_number[slip].place))
        return step


def cells_of(grid: Grid, inquest: Inquest, blamed: Iterable[int]) -> list[AuditedStep]:
    """A table of which little agrees may be of another queue."""
    slips = {
        k: inquest.world.plan(None, inquest.banned, inquest.believing(k, 10**9)[0]) for k in sorted(blamed)
    }
    steps = [step for step in _ByValues(grid, inquest, slips).steps() if step.reading]
    if sum(step.outcome == SUSPECT for step in steps) <= 2 * sum(
        s.outcome == SUPPORTED or bool(s.carries) for s in steps
    ):
        return steps
    reason = "Little of this table agrees, so it may be of another queue: "
    return [
        replace(s, outcome=UNCHECKED, reason=f"{reason}{s.counterexample}.", counterexample=None)
        if s.outcome == SUSPECT
        else s
        for s in steps
    ]
