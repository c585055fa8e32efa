"""Whether the conditions of a formula keep its queue stable, and whether a load says just when it is."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import expressions, has_unknown_function
from symqueue.checking.clock import Clock
from symqueue.checking.deciding import Decision
from symqueue.checking.findings import PROVED, REFUTED
from symqueue.checking.problem import Problem, assumed, is_whole, whole_symbols
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.system import System
from symqueue.printing.lines import Line, Statement
from symqueue.printing.notation import Transform
from symqueue.replay.scope import Gap


def _with_functions(value: sp.Expr) -> sp.Expr:
    return value.replace(
        lambda x: isinstance(x, Transform) and not any(x.orders), lambda x: sp.Function(x.name)(*x.point)
    )


def _bounds_of_laws(value: sp.Expr) -> list[Condition]:
    """The transform of a law at a rate is a probability."""
    return [assumed(call, *bound) for call in value.atoms(AppliedUndef) for bound in ((">", 0), ("<", 1))]


def require_relation(statement: Statement, system: System, clock: Clock, failure: Line) -> None:
    """Inside the region of the conditions. On its edge a rate is 0, and a formula is derived again."""
    whole = whole_symbols(system)

    def strict(c: Condition) -> Condition:
        if isinstance(c, Comparison) and c.relation in ("<=", ">=") and not is_whole(c.left - c.right, whole):
            return replace(c, relation=c.relation[0])
        return c

    left = _with_functions(statement.left)
    if (gap := left - statement.right).is_Rational and sp.Rel(gap, 0, statement.relation):
        return
    bounds = _bounds_of_laws(left)
    inside = System(system.definitions, (*map(strict, system.conditions), *bounds))
    problem = Problem(left, statement.right, statement.relation, inside)
    # Conditions on roots and on divisors are rarely needed, and often stop the proof.
    kept = (c for c in inside.conditions if not any(x.has(sp.Abs) for x in expressions(c)))
    plain = System(system.definitions, tuple(c for c in kept if getattr(c, "relation", "") != "!="))
    if Prover(replace(problem, system=plain), clock).proof() or _is_a_multiple(
        gap, statement.relation, plain, clock
    ):
        return
    if (found := Decision(problem, clock).finding()).verdict == PROVED:
        return
    has_laws = has_unknown_function((left, system.behind(left)))  # what stands in for one may be no transform
    point = found.counterexample.point if found.counterexample else ()
    example = tuple(part for k, value in enumerate(point) for part in (", " if k else " It fails at ", value))
    raise Gap(*failure, statement, ".", *example, certain=found.verdict == REFUTED and not has_laws)


def _is_a_multiple(gap: sp.Expr, relation: str, system: System, clock: Clock) -> bool:
    """Whether it is a positive multiple of a condition, as a drift is of ρ − 1."""
    for c in system.conditions:
        if isinstance(c, Comparison) and c.relation == relation == "<":
            ratio = tidied(system.inlined(gap) / system.inlined(c.left - c.right))
            if Prover(Problem(ratio, sp.S.Zero, ">", system), clock).proof():
                return True
    return False


def require_stable(drifts: Sequence[sp.Expr], system: System, clock: Clock) -> None:
    for drift in drifts:
        words = ("by the events long queues drift down only under a condition that the formula lacks: ",)
        require_relation(Statement(drift, sp.S.Zero, "<"), system, clock, words)


def require_load(load: sp.Expr, drifts: Sequence[sp.Expr], system: System, clock: Clock) -> None:
    """It is below 1 just if each drift is negative."""
    parts = load.args if isinstance(load, sp.Max) else (load,)
    if all(part.is_number for part in parts) and not load < 1:
        if all(drift.is_number and drift < 0 for drift in drifts):
            raise Gap("by the events long queues drift down, so the load is below 1.")
        return
    below = (assumed(part, "<", 1) for part in parts)
    require_stable(drifts, System(system.definitions, (*system.conditions, *below)), clock)
    plain = sp.Tuple(*map(_with_functions, drifts))
    falling = system.under(*_bounds_of_laws(plain), *(assumed(drift, "<") for drift in plain))
    for part in parts:
        require_relation(
            Statement(part, sp.S.One, "<"), falling, clock, ("where long queues drift down, it needs ",)
        )
