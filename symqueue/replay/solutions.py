"""The replay of a step that solves a formula for a parameter."""

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero
from symqueue.basics.trees import substituted, symbols_in
from symqueue.checking.clock import Clock
from symqueue.formulas.analytic_rules import Solving
from symqueue.formulas.system import System
from symqueue.replay.consequence import require_consequence
from symqueue.replay.scope import Gap, Scope
from symqueue.solvers.searches import Solution


def require_solution(rule: Solving, before: sp.Expr, value: sp.Expr, scope: Scope, clock: Clock) -> None:
    """The value, put into the formula, gives the target; or else it is defined by just that equation."""
    system, gap = scope.system, before - rule.target
    if isinstance(definition := scope.definitions.get(value), Solution):
        _require_same_equation(definition, gap, rule.variable, system)
        return
    opened = system.expanded(gap)
    if any(rule.variable in system.parameters(s) for s in symbols_in(opened) - {rule.variable}):
        raise Gap("the formula depends on ", rule.variable, " through a root.", certain=False)
    require_consequence([substituted(opened, {rule.variable: value})], [], scope, clock)


def _require_same_equation(found: Solution, gap: sp.Expr, variable: sp.Symbol, system: System) -> None:
    by_name = {s.name: s for s in system.symbols | {variable}}
    bound = (found.variable, *(s for d in found.inner for s in d.symbols))
    names = {s: by_name.get(s.name, s) for s in bound}
    is_same = names[found.variable] == variable and is_identically_zero(
        substituted(found.value - found.target, names) - gap
    )
    if not is_same or not all(d in system.definitions for d in substituted(found.inner, names)):
        raise Gap(found.symbols[0], " is defined by another equation than the formula gives.")
