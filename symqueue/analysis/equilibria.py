"""The probability with which selfish customers join a queue that they cannot see."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from symqueue.analysis.admissible import assumptions, laws_in, proviso
from symqueue.analysis.asymptotics import along
from symqueue.analysis.decisions import chosen, star_of, with_positive_costs
from symqueue.analysis.targets import solved
from symqueue.analysis.varying import Question
from symqueue.arithmetic.algebra import Field, tidied
from symqueue.basics.errors import InputError, SymqueueError, UnstableError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import Values, is_condition
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.body import Body, after_substitution
from symqueue.formulas.conditions import Comparison, settled_sign
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.solvers.choices import Postponed

_SECONDS, _BITS = 3, 100
ZERO, ONE = sp.S.Zero, sp.S.One


def by_cases(system: System, gain: sp.Expr, q: sp.Symbol) -> sp.Expr | None:
    """For a gain that is a ratio of linear functions of q, and is shown to fall; otherwise None.

    An overloaded queue is one that nobody joins, and the root is shown to lie before that.
    """
    gain, moving = system.expanded(gain), system.moving_with(q)
    field = Field([gain, q])
    value = field(gain)
    is_linear = (field.degree(value.above, q), field.degree(value.below, q)) in ((1, 0), (1, 1))
    if not is_linear or any(atom != q and atom.has(*moving) for atom in field.atoms):
        return None
    between, steady = (proviso(q, ">="), proviso(q, "<=", ONE)), system.without(q)

    def holds(value: sp.Expr, relation: str, known: System, *more: Comparison) -> bool:
        return follows(value, relation, known.under(*more), _SECONDS)

    side = next((k for k in (1, -1) if holds(k * field.expanded(value.below), ">", system, *between)), None)
    if side is None or not holds(tidied(gain.diff(q)), "<", system, *between):
        return None
    at_0, slope = (side * field.expanded(part) for part in field.coefficients(value.above, q))
    root, joins = tidied(-at_0 / slope), proviso(at_0, ">")
    for condition in (c for c in system.conditions if c.inputs & moving):
        if not isinstance(condition, Comparison):
            return None
        gap = system.expanded(condition.gap)
        if condition.error is UnstableError:
            negative = (slope, gap.subs(q, root), gap.subs(q, 0))
            if gap.diff(q).has(q) or not all(holds(x, "<", steady, joins) for x in negative):
                return None
        elif condition.relation != "!=" and not holds(
            gap, condition.relation, steady, proviso(q, ">"), proviso(q, "<", ONE)
        ):
            return None
    none, every = (proviso(x, ">") for x in (at_0, -sp.expand(at_0 + slope)))
    tests = (~sp.Rel(c.left, c.right, c.relation) for c in (none, every))
    return sp.Piecewise(*zip((ZERO, ONE, root), (*tests, True), strict=True))


def _by_numbers(question: Question) -> Body:
    body, q = question.body, question.variable
    why, found = ("By the signs of ", body.proof.last, " at 0 and 1, the equilibrium is"), []
    if settled_sign(along(question, None, {}).values(_BITS)[0]) <= 0:
        found.append(chosen(body, q, 0, ZERO, body.system.without(q), why))
    inside = body.system.under(*assumptions(body, f"0 < {name_of(q)} < 1", set()))
    try:
        found.append(solved(replace(question, body=replace(body, system=inside)), {}))
    except InputError as error:
        if "no solution" not in str(error):
            raise InputError(f"there may be several equilibria: {error}") from None
    with suppress(UnstableError):
        if settled_sign(body.values(_BITS, {q: ONE})[0]) >= 0:
            found.append(chosen(body, q, 0, ONE, body.system.without(q), why))
    if len(found) > 1:
        places = (text(own.expr) if own.expr.is_Rational else f"about {own.doubles():.6g}" for own in found)
        raise InputError(f"there are several equilibria: {name_of(q)} = {' and '.join(places)}")
    if not found:
        raise InputError("no equilibrium was found: the gain is positive until the queue is overloaded")
    return found[0]


def _found(question: Question) -> Body:
    body, q = question.body, question.variable
    if body.is_matrix or is_condition(body.expr) or q not in body.parameters:
        raise InputError(f"this needs a single gain that depends on {name_of(q)}")
    system = with_positive_costs(body.system, body.expr, q)
    with suppress(SymqueueError):
        if (cases := by_cases(system, body.expr, q)) is not None:
            why = ("The gain ", body.proof.last, " falls as ", q, " grows. So the one equilibrium is")
            return chosen(body, q, 0, cases, system.without(q), why)
    others = tuple(s for s in body.parameters if s != q)
    if not others and not laws_in((body.expr, body.system.definitions)):
        return _by_numbers(question)
    wording = (
        " is 0 if the gain at 0 is not positive, 1 if the gain at 1 is not negative, and otherwise its root;"
        " it is not shown to be the only equilibrium",
    )
    system = body.system.without(q, Postponed((star_of(body, q),), wording, others))
    return chosen(body, q, 0, None, system, ("The equilibrium of ", body.proof.last, " is"))


def equilibrium(question: Question, values: Values) -> Body:
    origin = partial(after_substitution, partial(equilibrium, question), values)
    return replace(_found(question.given(values)), origin=origin)
