"""When a queue with several levels is stable, by Foster's criterion.

A combination of test functions gives each mean. That combination is itself the Lyapunov function: its drift
is the mean less the function asked about. It only has to be bounded below.
"""

from collections.abc import Callable

import sympy as sp

from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import SingularError
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import indicator
from symqueue.formulas.conditions import Assumption, Certifying, Condition, stable
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Workbook
from symqueue.methods.generator.axes import is_segment
from symqueue.methods.generator.setting import Setting
from symqueue.methods.transforms.sample_point import Sample

_COMPLAINT = "the drift equations do not show that the queue is stable"


def _leading(
    setting: Setting, value: sp.Expr, degree: int, sign: int
) -> tuple[sp.Expr, dict[sp.Expr, str]] | None:
    """The mean of a function, and what must be positive for its Lyapunov function to grow."""
    equations, method = setting.solver(setting.sample())
    goal = equations.goal(name := sp.Dummy("mean"), value, None)
    if (found := method.multiples(goal.row, name, equations.tier(goal, False), degree)) is None:
        return None
    signs, pure = dict[sp.Expr, str](), set()
    for row, multiple in found[1].items():
        if len(row.by) == degree:
            flips = sum(not method.arguments[x].is_whole for x in row.by)
            is_pure = len(set(row.by)) == 1 and method.arguments[row.by[0]].role == "level"
            signs[sign * (-1) ** flips * method.ring.factored(multiple)] = ">" if is_pure else ">="
            pure |= {(row.source.note, row.by[0])} if is_pure else set()
    arguments = [(i, setting.arguments[setting.rules.symbols[i]].symbol) for i in setting.levels]
    needed = {(box, x) for box in equations.generator.parts for i, x in arguments if is_segment(box[i])}
    return (method.ring.factored(found[0]), signs) if needed <= pure else None


def by_foster(setting: Setting, book: Workbook) -> tuple[tuple[Condition, ...], Callable[[Sample], bool]]:
    """Conditions under which all moments are finite, and a test of them at a sample point."""
    rules, shown = setting.rules, list[Condition]()
    levels = [rules.variables[i] for i in setting.levels]
    is_empty = indicator(sp.And(*(sp.Eq(v.symbol, v.low) for v in levels)))
    if rules.discount != 0:
        found, margins = _leading(setting, sp.S.One, 1, 1), []
    elif found := _leading(setting, is_empty, 1, -1):  # the work then has one drift in every other state
        require([stable(load := sp.expand(1 - found[0]))])
        shown, margins = [stable(book.define("rho", load))], [found[0]]
    else:
        found, margins = _leading(setting, sp.Add(*(v.symbol for v in levels)), 2, 1), []
    if not found:
        raise NoClosedForm(_COMPLAINT)
    shown = shown or [Assumption("the queue is stable (tested on numbers)")]
    tests = (
        Certifying(x, relation, sp.S.Zero, _COMPLAINT, SingularError) for x, relation in found[1].items()
    )
    positive = [*margins, *found[1]]
    return (*shown, *require(tests)), lambda point: all(inexact(point(x)) > 0 for x in positive)
