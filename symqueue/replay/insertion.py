"""Functions in closed form, put into equations that hold their values and derivatives."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symqueue.basics.trees import substituted
from symqueue.formulas.facts import Equation
from symqueue.formulas.sequence_rules import Insertion, SolvesEquations
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.replay.instances import differences
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap


def _statements(equations: Sequence[Equation]) -> list[Statement]:
    if not all(isinstance(equation, Statement) for equation in equations):
        raise Doubt("a family of equations cannot be used here.")
    return list(equations)  # type: ignore[arg-type]


def _own_slope(series: sp.hyper) -> sp.Expr:
    """By its argument. With a parameter 1 above and one b below, (b + k)cₖ₊₁ = (a + k)cₖ gives it."""
    others, x = list(series.ap), series.argument
    if 1 not in others or len(others) > 2 or len(series.bq) != 1:
        return series.fdiff(3)
    others.remove(1)
    b, (constant, slope) = series.bq[0], (others[0], 1) if others else (1, 0)
    return ((constant * x - b + 1) * series + b - 1) / (x * (1 - slope * x))


def _derivative(value: sp.Expr, z: sp.Symbol, order: int, by_own_equation: bool) -> sp.Expr:
    for _ in range(order):
        names = {series: sp.Dummy() for series in value.atoms(sp.hyper)} if by_own_equation else {}
        plain = value.xreplace(names)
        inner = (plain.diff(y) * _own_slope(series) * series.argument.diff(z) for series, y in names.items())
        value = (plain.diff(z) + sp.Add(*inner)).xreplace({y: series for series, y in names.items()})
    return value


def _without_trivial_parts(value: sp.Expr) -> sp.Expr:
    empty = {x: sp.S.Zero for x in value.atoms(sp.Integral) if x.limits[0][1] == x.limits[0][2]}
    return value.xreplace(empty | {x: sp.S.One for x in value.atoms(sp.hyper) if x.argument == 0})


def _inserted(
    functions: Sequence[Equation], used: Sequence[Equation], by_own_equation: bool
) -> Iterator[sp.Expr]:
    forms = {}
    for statement in _statements(functions):
        call = statement.left
        is_plain = isinstance(call, Transform) and call.orders == (0,) and call.point[0].is_Dummy
        if not is_plain or call.name in forms or statement.right.has(Transform):
            raise Gap(statement, " is no closed form of a function.")
        forms[call.name] = call.point[0], statement.right
    for difference in (d for statement in _statements(used) for d in differences(statement)):
        values = {}
        for call in (call for call in difference.atoms(Transform) if call.name in forms):
            z, value = forms[call.name]
            value = _derivative(value, z, call.orders[0], by_own_equation)
            values[call] = _without_trivial_parts(substituted(value, {z: call.point[0]}))
        yield difference.xreplace(values)


@check_rule.register
def _by_solving(rule: SolvesEquations, step: Step) -> str:
    used = step.equations
    if step.solved or not used:
        raise Gap("the step names no equations for its closed forms to solve.")
    step.require_zero(list(_inserted(step.fact.equations, used, True)))
    return "The closed forms solve the equations that it uses."


@check_rule.register
def _by_insertion(rule: Insertion, step: Step) -> str:
    used = [equation for _, equations in step.used[1:] for equation in equations]
    step.require_zero(step.goals, list(_inserted(step.used[0][1], used, False)))
    return "The closed forms, differentiated afresh, give the same."
