"""Guesses at an antiderivative. The caller must verify them, and see that they are continuous."""

from collections import defaultdict

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.arithmetic.telescoping import slope_of, terms_in

_DEEPEST = 14


def exponent_and_rest(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The u and the v of a product exp(u) v."""
    exponentials, others = sp.sift(sp.Mul.make_args(term), lambda f: isinstance(f, sp.exp), binary=True)
    return sp.Add(*(factor.exp for factor in exponentials)), sp.Mul(*others)


def merged(term: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """A product as its constant, and the rest with one exponential at most."""
    constant, moving = term.as_independent(x, as_Add=False)
    exponent, rest = exponent_and_rest(moving)
    fixed, exponent = sp.expand_mul(exponent).as_independent(x, as_Add=True)
    orders: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for base, order in (factor.as_base_exp() for factor in sp.Mul.make_args(rest)):
        orders[base] += order
    powers = (base**order for base, order in orders.items())
    return constant * sp.exp(fixed), sp.Mul(*powers, sp.exp(sp.collect(exponent, x)))


def antiderivative(body: sp.Expr, x: sp.Symbol, depth: int = _DEEPEST) -> sp.Expr | None:
    """`depth` bounds the integrations by parts."""
    total = sp.S.Zero
    for term in terms_in(body, x) if body != 0 else ():
        constant, moving = merged(term, x)
        found = _by_substitution(moving, x)
        if found is None and depth:
            is_rational = moving.is_rational_function(x)
            found = _by_fractions(moving, x) if is_rational else _by_parts(moving, x, depth)
        if found is None:
            return None
        total += constant * found
    return total


def _by_substitution(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The term may be u' times a power or the exponential of u, or a damped wave."""
    if term == 1:
        return x
    for factor in sp.Mul.make_args(term):
        base, order = factor.as_base_exp()
        if isinstance(base, sp.sin | sp.cos) and order == 1 and (pace := slope_of(base.args[0], x)):
            rate = tidied((term / factor).diff(x) * factor / term)
            if not rate.has(x):
                return term / factor * (rate * factor - factor.diff(x)) / (rate**2 + pace**2)
        if term == factor and order == -sp.S.Half and not (size := sp.expand(base + x**2)).has(x):
            return sp.asin(x / sp.sqrt(size))
        if base.has(x) and order.has(x):
            continue
        if order.has(x):
            slope, value = order.diff(x) * sp.log(base), factor
        else:
            slope, value = base.diff(x), sp.log(base) if order == -1 else base ** (order + 1) / (order + 1)
        if slope != 0 and not (constant := tidied(sp.powsimp(term / factor / slope, combine="exp"))).has(x):
            return constant * value
    return None


def _by_parts(term: sp.Expr, x: sp.Symbol, depth: int) -> sp.Expr | None:
    """A logarithm is differentiated if there is one, and otherwise the polynomial."""
    factors = sp.Mul.make_args(term)
    slow = [
        f
        for f in factors
        if isinstance(f.as_base_exp()[0], sp.log | sp.atan) and f.as_base_exp()[1].is_Integer
    ]
    part = sp.Mul(*(slow or (f for f in factors if f.is_polynomial(x))))
    if part == 1 or (inner := antiderivative(term / part, x, 0)) is None:
        return None
    rest = antiderivative(part.diff(x) * inner, x, depth - 1)
    return None if rest is None else part * inner - rest


def _by_fractions(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """Partial fractions, with an arctangent for a square that is not repeated."""
    total = sp.S.Zero
    try:
        parts = sp.Add.make_args(sp.apart(term, x))
    except (sp.PolynomialError, NotImplementedError):
        return None
    for part in parts:
        above, below = sp.fraction(sp.together(part))
        if (
            (found := antiderivative(part, x, 0)) is None
            and sp.degree(below, x) == 2
            and sp.degree(above, x) < 2
        ):
            a, b, c = sp.Poly(below, x).all_coeffs()
            slope, root = above.diff(x) / (2 * a), sp.sqrt(tidied(4 * a * c - b**2))
            rest = sp.expand(above - slope * (2 * a * x + b))
            found = slope * sp.log(below) + 2 * rest / root * sp.atan((2 * a * x + b) / root)
        if found is None:
            return None
        total += found
    return total
