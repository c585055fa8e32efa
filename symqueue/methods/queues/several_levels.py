"""When a queue with several levels is stable, by Foster's criterion.

A combination of test functions gives each mean. That combination is itself the Lyapunov function: its drift
is the mean less the function asked about. It only has to be bounded below.
"""

from dataclasses import dataclass, replace
from itertools import combinations, product

import sympy as sp

from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import SingularError
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import indicator
from symqueue.formulas.conditions import Assumption, Certifying, Condition, stable
from symqueue.formulas.system import require
from symqueue.methods.generator.axes import is_segment
from symqueue.methods.generator.roles import Setting
from symqueue.methods.transforms.law_letters import LawLetters
from symqueue.methods.transforms.sample_point import Sample

_COMPLAINT = "the drift equations do not show that the queue is stable"
_CELLS_TRIED = 4
Signs = dict[sp.Expr, str]  # each value with its relation to 0


@dataclass(frozen=True)
class Stability:
    """The queue is stable, with finite moments, where the `signs` hold and the `load` is below 1.

    A load is known only if the work in the queue has one drift in every state but the empty one.
    """

    signs: Signs
    load: sp.Expr | None = None

    def conditions(self, letters: LawLetters) -> tuple[Condition, ...]:
        shown: list[Condition] = [Assumption("the queue is stable (tested on numbers)")]
        if self.load is not None:
            require([stable(self.load)])
            parts = sorted(sp.Add.make_args(self.load), key=str)
            is_split = 1 < len(parts) < 5 and all(x.as_coeff_Mul()[0] > 0 for x in parts)
            shares = [letters.load(f"rho_{k}", x) for k, x in enumerate(parts, 1) if is_split]
            # The conditions on the shares follow, and let a short form divide by 1 - ρ₁ with no proviso.
            sums = (sp.Add(*own) for k in range(1, len(shares)) for own in combinations(shares, k))
            shown = [
                stable(letters.load("rho", self.load, shares)),
                *(replace(stable(x), shown=False) for x in sums),
            ]
        tests = (Certifying(x, sign, sp.S.Zero, _COMPLAINT, SingularError) for x, sign in self.signs.items())
        return *shown, *require(tests)

    def holds_at(self, point: Sample) -> bool:
        return all(inexact(point(x)) > 0 for x in (*self.signs, 1 - sp.S(self.load or 0)))


def _lyapunov(setting: Setting, value: sp.Expr, degree: int, sign: int) -> tuple[sp.Expr, Signs] | None:
    """The mean of a function, and the signs under which its Lyapunov function grows with every level."""
    equations, method = setting.solver(setting.sample())
    goal = equations.goal(name := sp.Dummy("mean"), value, None)
    if (found := method.multiples(goal.row, name, equations.tier(goal, False), degree)) is None:
        return None
    terms = {}
    for row, multiple in found[1].items():
        flips = sum(not method.arguments[x].is_whole for x in row.by)
        terms[row.source.note, row.by] = sign * (-1) ** flips * method.ring.factored(multiple)
    signs = {term: ">=" for (_, by), term in terms.items() if len(by) == degree}
    for box, i in product(equations.generator.parts, setting.levels):
        x = setting.arguments[setting.rules.symbols[i]].symbol
        powers = [terms[box, (x,) * k] for k in range(degree, 0, -1) if (box, (x,) * k) in terms]
        if is_segment(box[i]) and not powers:
            return None
        signs |= dict.fromkeys(powers[:1], ">")
    return method.ring.factored(found[0]), signs


def by_foster(setting: Setting) -> Stability:
    partition, is_steady = setting.partition, setting.rules.discount == 0
    lowest = [cell for cell in partition.cells if all(cell[i][1] == 0 for i in setting.levels)]
    for cell in lowest[:_CELLS_TRIED] if is_steady else ():
        if found := _lyapunov(setting, indicator(partition.guard(cell)), 1, -1):
            return Stability(found[1], sp.expand(1 - found[0]))
    total = sp.Add(*(setting.rules.symbols[i] for i in setting.levels))
    if not (found := _lyapunov(setting, total, 2, 1) if is_steady else _lyapunov(setting, sp.S.One, 1, 1)):
        raise NoClosedForm(_COMPLAINT)
    return Stability(found[1])
