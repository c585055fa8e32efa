"""The inverse of a transform that is rational in the lesser root g of a g² - (s + b) g + c = 0.

The power gᵏ is the transform of (k/t) (c/a)^(k/2) exp(-b t) I_k(2 t √(a c)), so a power series in g is
inverted term by term (Feller, "An introduction to probability theory and its applications", volume 2).
"""

import sympy as sp

from symqueue.arithmetic.algebra import Field, shortest
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.system import System
from symqueue.methods.engine.expansions import general_term
from symqueue.solvers.roots import Root

K = sp.Dummy("k", dummy_index=0, integer=True)


def in_bessel_functions(transform: sp.Expr, moving: System, s: sp.Symbol, t: sp.Expr) -> sp.Expr:
    """`moving` defines what depends on s. Where g has poles, the result holds an infinite sum."""
    roots = [d for d in moving.definitions if not isinstance(d, Explicit)]
    if len(roots) != 1 or not isinstance(root := roots[0], Root) or (root.lower, root.upper) != (0, 1):
        raise NoClosedForm
    (g,), equation = root.symbols, moving.inlined(root.equation)
    scaled = sp.cancel(-g * equation / equation.diff(s) + s * g)
    if not scaled.is_polynomial(g) or scaled.has(s) or sp.degree(scaled, g) != 2:
        raise NoClosedForm
    a, b, c = (
        shortest(sign * x) for sign, x in zip((1, -1, 1), sp.Poly(scaled, g).all_coeffs(), strict=True)
    )
    whole = sp.powsimp(moving.inlined(transform).xreplace({s: a * g + c / g - b}), combine="exp")
    shift = sp.Add(
        *(x.exp for x in sp.Mul.make_args(whole) if x.is_Pow and x.base == g and not x.exp.is_number)
    )
    field = Field([whole := sp.powsimp(whole / g**shift, combine="exp"), g])
    general, first = general_term(field, field(whole), g, K)

    def inverse(k: sp.Expr) -> sp.Expr:
        return (k + shift) * (c / a) ** ((k + shift) / 2) * sp.besseli(k + shift, 2 * t * sp.sqrt(a * c))

    terms = [x * inverse(sp.Integer(k)) for k, x in enumerate(first)]
    terms += [sp.Sum(sp.factor_terms(general) * inverse(K), (K, int(shift == 0), sp.oo))] * (general != 0)
    return sp.Add(*terms) * sp.exp(-b * t) / t
