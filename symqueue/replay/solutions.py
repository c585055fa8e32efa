"""The replay of a step that solves a formula for a parameter."""

import sympy as sp

from symqueue.analysis.decisions import marks_the_best, opened_in, whole_range
from symqueue.analysis.equilibria import by_cases
from symqueue.arithmetic.algebra import is_identically_zero
from symqueue.basics.trees import substituted, symbols_in
from symqueue.formulas.analytic_rules import Choosing, Solving
from symqueue.formulas.system import System
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap
from symqueue.solvers.choices import Threshold
from symqueue.solvers.searches import Solution


@check_rule.register
def _by_solving(rule: Solving, step: Step) -> str:
    """The value, put into the formula, gives the target; or else it is defined by just that equation."""
    system, gap, value = step.scope.system, step.result.right - rule.target, step.fact.result.right
    if isinstance(definition := step.scope.definitions.get(value), Solution):
        _require_same_equation(definition, gap, rule.variable, system)
    else:
        opened = system.expanded(gap)
        if any(rule.variable in system.parameters(s) for s in symbols_in(opened) - {rule.variable}):
            raise Doubt("the formula depends on ", rule.variable, " through a root.")
        step.require_zero([substituted(opened, {rule.variable: value})])
    return "With this value the formula meets its target."


def _require_same_equation(found: Solution, gap: sp.Expr, variable: sp.Symbol, system: System) -> None:
    by_name = {s.name: s for s in system.symbols | {variable}}
    bound = (found.variable, *(s for d in found.inner for s in d.symbols))
    names = {s: by_name.get(s.name, s) for s in bound}
    is_same = names[found.variable] == variable and is_identically_zero(
        substituted(found.value - found.target, names) - gap
    )
    if not is_same or not all(d in system.definitions for d in substituted(found.inner, names)):
        raise Gap(found.symbols[0], " is defined by another equation than the formula gives.")


@check_rule.register
def _by_choosing(rule: Choosing, step: Step) -> str:
    before, value, scope = step.result.right, step.fact.result.right, step.scope
    x, definition = rule.variable, scope.definitions.get(value)
    system = System(
        tuple(dict.fromkeys((*rule.definitions, *scope.system.definitions))),
        (*rule.earlier, *scope.conditions),
    )
    if rule.sense == 0:
        if (cases := by_cases(system, before, x)) is None:
            raise Doubt("the gain is not shown to fall, so there may be other equilibria.")
        if substituted(cases, system.settled()[1]) != substituted(value, system.settled()[1]):
            raise Gap("the cases of an equilibrium give ", cases, ".")
        return "The gain falls, so just one of the three cases holds."
    objective = opened_in(system, before, x)
    if not isinstance(definition, Threshold) or objective is None:
        raise Doubt("the value comes from a search.")
    test = substituted(definition.left - definition.right, {definition.variable: x})
    if (definition.first, definition.last) != whole_range(system, x):
        raise Gap("the admissible values of ", x, " are others.")
    if not marks_the_best(system, rule.sense * objective, x, test):
        raise Doubt("the test is not shown to mark the one turn of the formula.")
    small = " That it also gives the values with forms of their own is taken as given." * bool(
        system.cases(x)
    )
    return f"A step up improves the formula just while the test fails, and once it holds it holds on.{small}"
