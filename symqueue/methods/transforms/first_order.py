"""The solution of a linear differential equation of first order that is analytic at 1 and is 1 there."""

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, moved
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.events.regions import NoClosedForm


def _powers(field: GrowingField, value: Quotient, z: sp.Dummy) -> list[Quotient]:
    return [Quotient(c, value.below) for c in field.coefficients(value.above, z)]


def homogeneous_solution(field: GrowingField, slope: Quotient, z: sp.Dummy, u: sp.Dummy) -> sp.Expr:
    """Of F' = slope·F, by partial fractions. What poles that are not rational leave stays an integral."""
    powers, exponent, x = sp.S.One, field.zero, field(z)
    for factor, count in slope.below.factor()[1]:
        if field.degree(factor, z) != 1:
            continue
        constant, leading = field.coefficients(factor, z)
        pole = Quotient(-constant, leading)
        for k in range(count, 0, -1):
            residue = moved(slope * (x - pole) ** k, field.index(z), pole)
            slope -= residue / (x - pole) ** k
            if k > 1:
                exponent += (
                    residue
                    * ((x - pole) ** (1 - k) - (field.one - pole) ** (1 - k))
                    / field.rational(1 - k, 1)
                )
            else:
                base, power = (x - pole) / (field.one - pole), field.factored(residue)
                typical = {x: sp.Rational(1, 3) for x in power.free_symbols}
                is_turned = power.xreplace(typical).is_negative  # which way up the base reads best
                powers *= field.factored(base**-1) ** -power if is_turned else field.factored(base) ** power
    proper = field.remainder(slope.above, slope.below, z) / Quotient(slope.below)
    for k, c in enumerate(_powers(field, slope - proper, z), 1):
        exponent += c * (x**k - field.one) / field.rational(k, 1)
    closed = powers * sp.exp(field.factored(exponent))
    if proper.above.is_zero():
        return closed
    constant, moving = field.factored(-proper).as_independent(z, as_Add=False)
    return closed * sp.exp(constant * sp.Integral(moving.xreplace({z: u}), (u, z, 1)))


def series_solution(field: GrowingField, slope: Quotient, source: Quotient, z: sp.Dummy) -> sp.Expr:
    """Of F' = slope·F + source, where both have a pole at 1, if its Taylor series there is hypergeometric.

    With w = z - 1, the equation w(p₀ + p₁w)F' = (q₀ + q₁w)F + s₀ + s₁w ties each coefficient to the last.
    """
    cleared = field.cleared([field(z - 1) ** -1, slope / field(z - 1), source / field(z - 1)])
    common = cleared[0].gcd(cleared[1]).gcd(cleared[2])
    left, q, s = (
        _powers(field, moved(Quotient(part, common), field.index(z), field(z + 1)), z) for part in cleared
    )
    if max(len(left) - 1, len(q), len(s)) > 2:
        raise NoClosedForm("the recurrence of its factorial moments has more than two terms")
    (p0, p1), (q0, q1), (s0, s1) = ([*part, field.zero, field.zero][:2] for part in (left[1:], q, s))
    if p0.above.is_zero() or not (field.is_zero(left[0]) and field.is_zero(q0 + s0)):
        raise NoClosedForm("the differential equation of its generating function is singular")
    below, first = field.factored(field.one - q0 / p0), (q1 + s1) / (p0 - q0)
    above = [sp.S.One] if p1.above.is_zero() else [sp.S.One, field.factored(-q1 / p1)]
    x = field.factored((q1 if p1.above.is_zero() else -p1) / p0 * field(z - 1))
    if s1.above.is_zero():
        return sp.hyper(above, [below], x)
    return 1 + field.factored(first * field(z - 1)) * sp.hyper(
        [1, *(a + 1 for a in above[1:])], [below + 1], x
    )
