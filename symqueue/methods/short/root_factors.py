"""A root of a polynomial that factors is the root of one factor, if the others have none in its interval."""

from dataclasses import replace
from math import prod

from symqueue.formulas.body import Body
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.system import System
from symqueue.methods.short.opening import Opening, zero_of
from symqueue.solvers.roots import Root

_MOST_TERMS = 200


def with_least_polynomials(body: Body) -> Body:
    for name in [d.symbols[0] for d in body.system.behind(body.expr) if isinstance(d, Root)]:
        root = body.system.defined[name]
        if isinstance(root, Root) and root.index is None and (least := _least(root, body.system)):
            definitions = tuple(least if d is root else d for d in body.system.definitions)
            reason = "The equation of ", name, " factors, and only one factor has a root in its interval. So "
            body = body.restated(reason, body.expr, System(definitions, body.system.conditions), True)
    return body


def _least(root: Root, system: System) -> Definition | None:
    from symqueue.replay.restating import is_never_zero

    (x,) = root.symbols
    field = Opening(system.behind(x), ())
    polynomial = field.relations[x]
    if len(polynomial) > _MOST_TERMS or not field.is_algebraic(polynomial, x):
        return None
    factors = [factor for factor, _ in field.factors(polynomial)[1]]
    if len(factors) == 1 and field.degree(polynomial, x) > 1:
        return None
    factors.sort(key=lambda f: (field.degree(f, x), len(f)))
    for factor in list(factors):
        if len(factors) > 1 and is_never_zero(field.expanded(factor), system):
            factors.remove(factor)
    rest = prod(factors[1:], start=factors[0])
    slope = rest.derivative(field.index(x))
    if field.degree(rest, x) == 1 and is_never_zero(field.expanded(slope), system):
        return explicit(x, field.factored(zero_of(rest, field.index(x))))
    if field.degree(rest, x) == field.degree(polynomial, x):
        return None
    return replace(root, equation=field.collected(rest, x), rank=None)
