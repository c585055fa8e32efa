"""The test of a step that defines some names anew: the old values must satisfy the new definitions."""

import math
from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.facts import Fact
from symqueue.formulas.proofs import Restatement
from symqueue.formulas.reduction import primitive
from symqueue.formulas.system import System
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap, Scope
from symqueue.solvers.roots import Root


def is_never_zero(expression: sp.Expr, system: System, clock: Clock | None = None) -> bool:
    """Whether one sign is proved on the whole admissible region. The search is bounded by size."""
    prover = Prover(Problem(expression, sp.S.Zero, "!=", system), clock or Clock(math.inf))
    return bool(prover.by_signs("!="))


def scopes_around(fact: Fact, before: Scope) -> tuple[Scope, Scope]:
    """The scope of the test, which keeps the old definitions, and the scope that the fact leaves."""
    new = tuple(d for d in fact.definitions if before.definitions.keys().isdisjoint(d.symbols))
    scope = before.entering(replace(fact, definitions=new)).defining(new)
    after = replace(scope, definitions={**scope.definitions, **System(fact.definitions).defined})
    _ = after.system  # refuses a circle
    return scope, after


@check_rule.register
def _by_restatement(rule: Restatement, step: Step) -> str:
    """The scope holds the old definitions. The new ones form no circle, so they fix the same values."""
    step.require(step.fact.equations)
    for new in step.fact.definitions:
        old = step.scope.definitions[new.symbols[0]]
        if old == new:
            continue
        if isinstance(old, Root) and isinstance(new, Root | Explicit):
            _require_same_root(old, new, rule, step)
        elif isinstance(new, Explicit):
            step.require_zero([new.symbols[0] - new.value])
        else:
            raise Gap(new.symbols[0], " is defined in two ways.")
    return "The old values satisfy the new definitions, and the two forms differ by 0."


def _require_same_root(old: Root, new: Definition, rule: Restatement, step: Step) -> None:
    """The new equation is a factor of the old one, and no other factor vanishes at the root."""
    (x,) = old.symbols
    if isinstance(new, Root) and replace(new, equation=old.equation, rank=old.rank) != old:
        raise Gap("another root is chosen for ", x, ".")
    equation = new.equation if isinstance(new, Root) else x - new.value  # type: ignore[attr-defined]
    system = System(step.scope.system.definitions, rule.conditions)
    field = system.in_field([old.equation, equation])
    before, after = (primitive(field, field(e).above, x) for e in (old.equation, equation))
    rest = Quotient(before, after)
    if not rest.below.is_constant() or (not rest.above.is_constant() and old.index is not None):
        raise Gap("the new equation of ", x, " is not a factor of the old one.")
    for factor, _ in field.factors(rest.above)[1]:
        if not divmod(after, factor)[1].is_zero() and not is_never_zero(
            field.expanded(factor), system, step.clock
        ):
            raise Doubt(x, " may be a root of ", field.expanded(factor), ".")
