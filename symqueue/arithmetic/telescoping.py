"""The steps that every closed form of a sum shares: multiplying out, and taking off what telescopes."""

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient
from symqueue.basics.trees import summands

_HIGHEST_DEGREE = 12


def slope_of(expression: sp.Expr, n: sp.Symbol) -> sp.Expr | None:
    """b, if the expression is a + b n."""
    if not expression.is_polynomial(n):
        return None
    slope = sp.expand(expression).diff(n)
    return None if slope.has(n) else slope


def terms_in(expression: sp.Expr, n: sp.Symbol) -> list[sp.Expr]:
    """The terms of the expression, multiplied out where n occurs. High powers stay closed."""
    return summands(expression, [n], _HIGHEST_DEGREE)


def by_growth(term: sp.Expr, n: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The term as a sum of gⁿ times a weight: the weight of each ratio g."""
    weights: dict[sp.Expr, sp.Expr] = {}
    for part in terms_in(term, n):
        growth, weight = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(part):
            base, exponent = factor.as_base_exp()
            if base != 0 and not base.has(n) and (slope := slope_of(exponent, n)):
                growth, factor = growth * base**slope, base ** exponent.xreplace({n: sp.S.Zero})
            weight *= factor
        weights[growth] = weights.get(growth, 0) + weight
    return weights


def telescoped(
    field: Field, n: sp.Symbol, weight: Quotient, above: Quotient, below: Quotient
) -> tuple[Quotient, Quotient]:
    """The x and the rest of least degree with weight(n) = x(n + 1) above(n) - x(n) below(n) + rest(n).

    All are polynomials in n. This is the last step of Gosper's algorithm, for a term t with
    t(n + 1) below(n + 1) = t(n) above(n): the sum of (weight - rest) t is the change in x below t.
    """
    x = field.rational(0, 1)
    for j in reversed(range(field.degree(weight.above, n) + 2)):
        image = field((n + 1) ** j) * above - field(n**j) * below
        if 0 <= (degree := field.degree(image.above, n)) <= field.degree(weight.above, n):
            mine, its = (Quotient(field.coefficients(v.above, n)[degree], v.below) for v in (weight, image))
            weight, x = weight - mine / its * image, x + mine / its * field(n**j)
    return x, weight
