"""Laurent coefficients and polynomial division, for exact rational functions of one variable."""

from collections.abc import Iterator
from itertools import count, islice

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient
from symqueue.arithmetic.truncated_series import quotient
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.reduction import substitute
from symqueue.methods.engine.linear_forms import bounded


def _taylor(field: Field, polynomial: Polynomial, x: sp.Expr, point: Quotient) -> Iterator[Quotient]:
    for k in count(1):
        yield substitute(field, polynomial, x, point)
        polynomial = polynomial.derivative(field.index(x)) / k


def laurent(field: Field, value: Quotient, x: sp.Expr, point: Quotient, last: int) -> dict[int, Quotient]:
    """The coefficient of each power of x - point, from the pole's up to `last`."""
    below = list(islice(_taylor(field, value.below, x, point), field.degree(value.below, x) + 1))
    order = next(k for k, c in enumerate(below) if not c.above.is_zero())
    above = islice(_taylor(field, value.above, x, point), max(0, last + order + 1))
    return dict(enumerate(quotient(above, below[order:], lambda c: bounded(c / below[order])), -order))


def general_term(field: Field, value: Quotient, x: sp.Expr, n: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """The coefficient of xⁿ by partial fractions, and what the first coefficients have beside it."""
    terms = []
    factors = [factor for factor, _ in field.factors(value.below)[1]]
    if field.hides(x) or any(field.degree(factor, x) > 1 for factor in factors):
        raise NoClosedForm("its generating function is no fraction with rational poles")
    for pole in (field.solved_for(x, factor) for factor in factors):
        if pole is not None:
            if pole.above.is_zero():
                raise NoClosedForm("its generating function has a pole at 0")
            for k, weight in laurent(field, value, x, pole, -1).items():
                growth = sp.expand_func(sp.binomial(n - k - 1, -k - 1)) * field.factored(pole**-1) ** n
                terms.append(field.factored(weight * (-pole) ** k) * growth)
    whole = divided(field, value.above, Quotient(value.below), x)[0]
    parts = () if whole.above.is_zero() else field.coefficients(whole.above, x)
    return sp.Add(*terms), [field.factored(Quotient(c, whole.below)) for c in parts]


def in_powers(field: Field, value: Quotient, x: sp.Expr) -> sp.Expr:
    """A polynomial in x, with each minus sign in front of its term."""
    terms = []
    for k, part in enumerate(field.coefficients(value.above, x)):
        sign = -1 if part.is_zero() or max(part.coeffs()) < 0 else 1
        terms.append(sp.Mul(sign, field.factored(Quotient(part * sign, value.below)), x**k))
    return sp.Add(*terms)


def divided(field: Field, polynomial: Polynomial, divisor: Quotient, x: sp.Expr) -> tuple[Quotient, Quotient]:
    """The quotient and the remainder, as polynomials in x."""
    if field.degree(divisor.above, x) <= 0:
        return Quotient(polynomial) / divisor, field.rational(0, 1)
    rest = bounded(field.remainder(polynomial, divisor.above, x))
    return (Quotient(polynomial) - rest) / divisor, rest


def cofactor(field: Field, polynomial: Polynomial, line: Quotient, x: sp.Expr) -> Quotient:
    """polynomial / line, for a line that divides it only modulo the equation of a root.

    The low coefficients are found from below and the high ones from above, which keeps all of them short.
    """
    given = [Quotient(c) for c in field.coefficients(polynomial, x)]
    constant, slope = (Quotient(c, line.below) for c in field.coefficients(line.above, x))
    low, high = [field.rational(0, 1)], [field.rational(0, 1)]
    for c in given[: (len(given) - 1) // 2]:
        low.append((c - slope * low[-1]) / constant)
    for c in given[: len(low) - 1 : -1]:
        high.append((c - constant * high[-1]) / slope)
    parts = [*low[1:], *high[:0:-1]]
    return sum((c * field(x) ** k for k, c in enumerate(parts)), field.rational(0, 1))
