"""A formula as one SymPy expression in its parameters."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp

from symqueue.analysis.provisos import divisors_of, is_of_the_model
from symqueue.analysis.root_objects import RootBetween, root_between, roots_in_region
from symqueue.arithmetic.algebra import Field, shortest
from symqueue.basics import limits
from symqueue.basics.errors import InputError, LimitError, UnstableError
from symqueue.basics.trees import (
    divisors_in,
    each_entry,
    entries,
    is_condition,
    is_singular,
    larger_than,
    substituted,
)
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.problem import Problem
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import Definition
from symqueue.formulas.system import System
from symqueue.printing.expressions import listed
from symqueue.solvers.roots import Root, RootsIn

_SIGN_SECONDS = 5.0  # without a proof the branch keeps its sign(...), which is as right and only longer


def standalone(body: Body) -> sp.Basic:
    """`body` has its provisos. Outside its case the expression is NaN."""
    values: dict[sp.Symbol, sp.Expr] = {}
    case = () if is_condition(body.expr) else tuple(_case_of(body))
    for definition in body.system.behind((body.expr, case)):
        found = substituted(tuple(_values_of(definition, body.system)), values)
        values.update(zip(definition.symbols, found, strict=True))
    whole = substituted(body.expr, values)
    if larger_than(whole, 10 * limits.EXPANDED_TERMS):
        raise LimitError("as one expression the formula is too long; give some of the symbols values first")
    tests = (sp.Rel(*substituted((c.left, c.right), values), c.relation) for c in case)
    holds = sp.And(*(t for t in tests if not _fails_by_itself(whole, t)), *_roots_stay_above_0(whole))
    if holds is sp.true:
        return whole
    return each_entry(whole, lambda entry: sp.Piecewise((entry, holds), (sp.nan, True)))


def _case_of(body: Body) -> Iterator[Comparison]:
    """The provisos, except stability and the range of a transform's own argument."""
    system = body.system
    model = System(system.definitions, tuple(filter(is_of_the_model, system.conditions)))
    divisors = {sign * divisor for divisor in divisors_of(body) for sign in (1, -1)}
    for c in system.conditions:
        if not isinstance(c, Comparison) or not c.shown or c.relation == "!=" and c.gap in divisors:
            continue
        if c.bounds_a_series:
            if system.parameters(c) <= system.parameters(model.conditions):
                yield c
        elif c.error is not UnstableError:
            yield c


def _roots_stay_above_0(whole: sp.Basic) -> Iterator[sp.Basic]:
    """At a rate u of 0 a root z may be 0, and SymPy would cancel it in z/(u - z) without a word."""
    for divisor in (divisor for entry in entries(whole) for divisor in divisors_in(entry)):
        for root in divisor.atoms(RootBetween):
            equation, lower = root.args[:2]
            at_0, rest = equation(0), divisor.xreplace({root: sp.S.Zero})
            if lower == 0 and rest != 0 and all(x.is_Symbol or x.is_Mul for x in (at_0, rest)):
                yield from (sp.Ne(x, 0) for x in rest.free_symbols & at_0.free_symbols)


def _fails_by_itself(whole: sp.Basic, test: sp.Basic) -> bool:
    """Whether the expression is 0/0 where the test fails, as at load 1. SymPy can then take its limit."""
    if not isinstance(test, sp.Ne):
        return False
    field = Field([gap := test.lhs - test.rhs])
    above = field(gap).above
    for x in field.atoms_in(above):
        if x.is_Symbol and (zero := field.solved_for(x, above)):
            return is_singular(substituted(whole, {x: field.factored(zero)}))
    return False


def _values_of(definition: Definition, system: System) -> Sequence[sp.Expr]:
    if isinstance(definition, Root):
        return [_root(definition, system)]
    if isinstance(definition, RootsIn):
        return _roots(definition)
    if values := definition.written_out():
        return values
    raise InputError(
        f"{listed(definition.symbols)} has no closed form, so the formula is no single expression;"
        " evalf and lambdify give its values"
    )


def _roots(roots: RootsIn) -> list[sp.Expr]:
    if not len(roots.symbols) == len(roots.coefficients) - 1 == 2:
        return roots_in_region(roots, roots.polynomial)
    c, b, a = roots.coefficients
    centre, gap = shortest(-b / (2 * a)), sp.sqrt(shortest((b**2 - 4 * a * c) / (4 * a**2)))
    return [centre + gap, centre - gap] if roots.region == "left" else [centre - gap, centre + gap]


def _root(root: Root, system: System) -> sp.Expr:
    parts = _needed_coefficients(root)
    if parts is None or len(parts) > 3 or (root.index is not None and root.lower != -sp.oo):
        return root_between(root, root.equation, root.lower, root.upper)
    if len(parts) == 2:
        return -parts[0] / parts[1]
    c, b, a = parts
    branch, radical = _branch(root, a, b, c, system), sp.sqrt(shortest(b**2 - 4 * a * c))
    if not _sign(a, system, strictly=True) and _sign(
        c, system, strictly=True
    ):  # this form stays finite where a is 0
        return 2 * c / (-b - branch * radical)
    return (branch * radical - b) / (2 * a)


def _needed_coefficients(root: Root) -> Sequence[sp.Expr] | None:
    """Those of the equation's numerator, without the factors whose root is a number outside the interval."""
    x, field = root.symbols[0], Field([root.equation])
    if field.hides(x):
        return None
    kept = field.ring.constant(1)
    for factor, count in field.factors(field(root.equation).above)[1]:
        parts = [field.expanded(c) for c in field.coefficients(factor, x)]
        point = -parts[0] / parts[1] if len(parts) == 2 else None
        is_outside = point is not None and (
            (point - root.lower).is_nonpositive or (root.upper - point).is_nonpositive
        )
        if len(parts) > 1 and not (is_outside and root.index is None):
            kept *= factor ** (1 if root.index is None else count)
    return [field.factored(c) for c in field.coefficients(kept, x)]


def _branch(root: Root, a: sp.Expr, b: sp.Expr, c: sp.Expr, system: System) -> sp.Expr:
    """The sign of the slope at the root, which is the sign before its square root."""
    lower, upper = root.lower, root.upper
    if root.index is not None or lower.is_infinite or upper.is_infinite:
        is_larger = root.index == 1 if root.index is not None else upper.is_infinite
        witnesses = [a if is_larger else -a]
        if root.index is None and not (end := lower if is_larger else upper).is_infinite:
            witnesses.append((-1 if is_larger else 1) * (a * end**2 + b * end + c))
    else:
        # The polynomial changes sign between the ends, so its chord has the sign of its slope at the root.
        witnesses = [a * (lower + upper) + b, a * upper**2 + b * upper + c, -(a * lower**2 + b * lower + c)]
    for witness in map(shortest, reversed(witnesses)):
        if witness != 0 and (sign := _sign(witness, system, strictly=witness != shortest(witnesses[0]))):
            return sp.Integer(sign)
    return sp.sign(witnesses[0])


def _sign(value: sp.Expr, system: System, strictly: bool) -> int:
    """1 or -1 if the conditions prove that sign, and otherwise 0."""
    if value.is_Rational:
        return int(sp.sign(value))
    clock = Clock(_SIGN_SECONDS)
    with suppress(OutOfTime, LimitError):
        for sign, relation in ((1, ">"), (-1, "<")):
            if Prover(
                Problem(value, sp.S.Zero, relation if strictly else f"{relation}=", system), clock
            ).proof():
                return sign
    return 0
