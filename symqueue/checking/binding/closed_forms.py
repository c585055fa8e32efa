"""Closed forms of sums whose terms are polynomials times powers."""

from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.algebra import Field, is_identically_zero, tidied
from symqueue.arithmetic.telescoping import by_growth, telescoped
from symqueue.basics.trees import is_singular

_HIGHEST_DEGREE = 12


@dataclass(frozen=True)
class ClosedSum:
    """The value holds where none of `ratios` is 1 and, for an infinite sum, each is inside (-1, 1).

    None of `divisors` may be 0.
    """

    value: sp.Expr
    ratios: tuple[sp.Expr, ...]
    divisors: tuple[sp.Expr, ...] = ()


def divisors_of(*values: sp.Expr) -> list[sp.Expr]:
    powers = (p for value in values for p in sp.ordered(value.atoms(sp.Pow)))
    return [p.base for p in powers if p.exp.could_extract_minus_sign()]


def closed_sum(term: sp.Expr, n: sp.Symbol, first: sp.Expr, last: sp.Expr) -> ClosedSum | None:
    """A finite sum may be empty, but its last index must be at least its first less 1."""
    total, ratios, r = sp.S.Zero, [], sp.Dummy("r")
    for ratio, weight in by_growth(term, n).items():
        if not weight.is_polynomial(n) or any(
            p.exp > _HIGHEST_DEGREE for p in weight.atoms(sp.Pow) if p.base.has(n)
        ):
            return None
        field, is_level = Field([weight, n, r]), is_identically_zero(ratio - 1)
        if field(weight).above.is_zero():
            continue
        one = field(sp.S.One)
        x = field.factored(telescoped(field, n, field(weight), one if is_level else field(r), one)[0])
        for side, end in ((-1, first), (1, last + 1))[: 1 if last == sp.oo else 2]:
            total += side * x.xreplace({r: ratio, n: end}) * ratio**end
        if last == sp.oo or not is_level:
            ratios.append(ratio)
    return None if is_singular(total) else ClosedSum(total, tuple(ratios))


def last_ratio(term: sp.Expr, n: sp.Symbol) -> sp.Expr | None:
    """The limit of one term over the term before, if that quotient is a rational function of n."""
    quotient = sp.hypersimp(term, n)
    if quotient is None or not quotient.is_rational_function(n):
        return None
    above, below = (sp.Poly(part, n) for part in sp.fraction(sp.together(quotient)))
    if above.degree() != below.degree():
        return sp.oo if above.degree() > below.degree() else sp.S.Zero
    return tidied(above.LC() / below.LC())
