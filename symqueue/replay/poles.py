"""Each term of a sum of exponentials must be the residue of the transform at one of its poles."""

from math import factorial

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.replay.scope import Doubt


def residue_conditions(transform: sp.Expr, s: sp.Symbol, inverse: sp.Expr, time: sp.Symbol) -> list[sp.Expr]:
    """Expressions that are 0 if transform / s has exactly these Laurent coefficients at these poles."""
    field = Field([transform, s])
    if any(atom != s and atom.has(s) for atom in field.atoms):
        raise Doubt("the transform is not rational.")
    whole, index = field(transform) / field(s), field.index(s)

    def taylor(polynomial: object, order: int, pole: sp.Expr) -> sp.Expr:
        for _ in range(order):
            polynomial = polynomial.derivative(index)  # type: ignore[attr-defined]
        return field.expanded(polynomial).xreplace({s: pole}) / factorial(order)

    conditions = []
    for pole, amplitude in _amplitudes(inverse, time).items():
        powers = sp.Poly(amplitude, time, domain="EX").all_coeffs()
        order = len(powers)
        laurent = [c * factorial(order - 1 - k) for k, c in enumerate(powers)]
        for j in range(order):
            near = sp.Add(
                *(c * taylor(whole.below, order + j - i, pole) for i, c in enumerate(laurent[: j + 1]))
            )
            # A term whose coefficient is 0 needs no pole.
            conditions += [
                laurent[0] * taylor(whole.below, j, pole),
                laurent[0] * (taylor(whole.above, j, pole) - near),
            ]
    return conditions


def _amplitudes(inverse: sp.Expr, time: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(inverse):
        waves = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp) and f.has(time)]
        amplitude, pole = term / sp.Mul(*waves), sp.Add(*(wave.args[0].diff(time) for wave in waves))
        if (
            pole.has(time)
            or not amplitude.is_polynomial(time)
            or any(w.args[0].subs(time, 0) != 0 for w in waves)
        ):
            raise Doubt(term, " is no residue.")
        found[pole] = found.get(pole, 0) + amplitude
    return found
