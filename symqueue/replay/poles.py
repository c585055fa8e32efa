"""Each term of a sum of exponentials must be the residue of the transform at one of its poles."""

from dataclasses import replace
from math import factorial

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import inexact
from symqueue.formulas.facts import Family, Residues
from symqueue.formulas.system import System
from symqueue.replay.locations import at_points
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap


@check_rule.register
def _by_residues(rule: Residues, step: Step) -> str:
    """The transform over s has these Laurent coefficients at these poles, and no other pole."""
    used, inverse, s, time = step.used[0][1][-1], step.fact.result, rule.variable, rule.time
    if isinstance(used, Family) or inverse.left not in step.fact.unknowns:
        raise Gap("the step does not go from a transform to the function that it defines.")
    transform = used.right
    field = Field([transform, s])
    if any(atom != s and atom.has(s) for atom in field.atoms):
        raise Doubt("the transform is not rational.")
    whole, index = field(transform) / field(s), field.index(s)

    def taylor(polynomial: object, order: int, pole: sp.Expr) -> sp.Expr:
        for _ in range(order):
            polynomial = polynomial.derivative(index)  # type: ignore[attr-defined]
        return field.expanded(polynomial).xreplace({s: pole}) / factorial(order)

    conditions, rest, missing = [], transform / s, field.degree(whole.below, s)
    for pole, amplitude in _amplitudes(inverse.right, time).items():
        powers = sp.Poly(amplitude, time, domain="EX").all_coeffs()
        order = len(powers)
        laurent = [c * factorial(order - 1 - k) for k, c in enumerate(powers)]
        rest -= sp.Add(*(c / (s - pole) ** (order - k) for k, c in enumerate(laurent)))
        missing -= order
        for j in range(order):
            near = sp.Add(
                *(c * taylor(whole.below, order + j - i, pole) for i, c in enumerate(laurent[: j + 1]))
            )
            # A term whose coefficient is 0 needs no pole.
            conditions += [
                laurent[0] * taylor(whole.below, j, pole),
                laurent[0] * (taylor(whole.above, j, pole) - near),
            ]
    step.require_zero(conditions, replace(step, used=step.used[1:]).given())
    if missing:  # the other zeros of the denominator must cancel
        system = System(step.scope.system.definitions, step.scope.conditions)
        for point, (value,) in at_points((rest.xreplace({s: sp.Rational(101, 7)}),), system, step.clock):
            if abs(inexact(value)) > 0:
                raise Doubt("the transform has another pole", *point, ".")
    return (
        "Each exponent is a pole of the transform, each coefficient is its residue, and no pole is missing."
    )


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
