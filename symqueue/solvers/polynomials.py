"""The roots of a polynomial in one variable, with their multiplicities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, fmpq_poly

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, TooCoarse, inexact, is_exact, working_bits
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector


def coefficients(expression: sp.Expr, variable: sp.Symbol) -> Vector | None:
    """The coefficients of 1, x, x², ..., or None if this is no polynomial in the variable."""
    if not expression.is_polynomial(variable):
        return None
    terms = [term.as_independent(variable, as_Add=False) for term in sp.Add.make_args(expression)]
    powers = [(0 if x == 1 else x.as_base_exp()[1]) for _, x in terms]
    if all(
        x == variable**k for (_, x), k in zip(terms, powers, strict=True)
    ):  # keep them as they are written
        by_power = list(zip(terms, powers, strict=True))
        return tuple(sp.Add(*(c for (c, _), k in by_power if k == n)) for n in range(max(powers) + 1))
    field = Field([expression])
    if any(atom != variable and atom.has(variable) for atom in field.atoms):
        return None
    value = field(expression)
    return tuple(
        field.factored(c) / field.factored(value.below) for c in field.coefficients(value.above, variable)
    )


def all_roots(values: Sequence[Ball]) -> list[tuple[Ball, int]]:
    """Each root once: exact if it is rational, an `arb` if it is real, and otherwise an `acb`."""
    if all(map(is_exact, values)):
        polynomial = fmpq_poly(list(values))
        if polynomial.is_zero():
            raise SingularError("the equation of a root vanishes here")
        found: list[tuple[Ball, int]] = []
        for factor, count in polynomial.factor()[1]:
            if factor.degree() == 1:
                found.append((-factor[0] / factor[1], count))
            else:
                found += [(z.real if z.imag.is_zero() else z, count) for z, _ in factor.complex_roots()]
        return found
    zeros = next(i for i, value in enumerate(values) if not value == 0)
    try:
        roots = acb_poly([acb(v) for v in values[zeros:]]).roots(tol=arb(2) ** (-working_bits() // 2))
    except ValueError:
        raise TooCoarse from None
    # The coefficients are real, so a root whose mirror image meets no other root is real.
    is_real = [z.imag.contains(0) and sum(z.conjugate().overlaps(w) for w in roots) == 1 for z in roots]
    found = [(z.real if real else z, 1) for z, real in zip(roots, is_real, strict=True)]
    return found + [(fmpq_poly([0])[0], zeros)] * bool(zeros)


def real_roots(values: Sequence[Ball]) -> list[Ball]:
    """The real roots in increasing order, each as often as its multiplicity."""
    found = [z for z, count in all_roots(values) if not isinstance(z, acb) for _ in range(count)]
    return sorted(found, key=lambda z: inexact(z).mid())


def roots_in_doubles(values: Sequence[Any]) -> list[Any]:
    """The real roots over arrays of coefficients, in increasing order; a complex one is NaN."""
    *lower, leading = values
    monic = [c / leading for c in lower]
    if len(monic) == 3:
        c, b, a = monic
        shift = a / 3
        radius = np.sqrt(shift * shift - b / 3)
        cosine = np.cos(np.arccos((shift * (b - 2 * shift * shift) - c) / (2 * radius * radius * radius)) / 3)
        if not np.isnan(cosine).any():
            centre, spread = -shift - radius * cosine, radius * np.sqrt(3 - 3 * cosine * cosine)
            return [centre - spread, centre + spread, 2 * radius * cosine - shift]
    column = np.nan_to_num(np.stack(np.broadcast_arrays(*monic), axis=-1), posinf=0, neginf=0)
    companion = np.zeros((*column.shape, len(monic))) + np.eye(len(monic), k=-1)
    companion[..., -1] = -column
    roots = np.linalg.eigvals(companion)
    return list(np.moveaxis(np.sort(np.where(roots.imag == 0, roots.real, np.nan), axis=-1), -1, 0))


def depth(z: Ball, in_disc: bool) -> Ball:
    """How far a point lies inside the unit disc, or else inside the right half plane."""
    return 1 - abs(z) if in_disc else z if is_exact(z) else z.real
