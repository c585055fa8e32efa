"""Distribution functions of rational transforms in closed form, as sums of residues."""

from dataclasses import dataclass
from math import factorial
from typing import Any

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient
from symqueue.arithmetic.digits import certain
from symqueue.arithmetic.truncated_series import quotient
from symqueue.basics.errors import LimitError
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import Definition
from symqueue.formulas.reduction import primitive, quotient_at
from symqueue.solvers.kernel import Kernel
from symqueue.solvers.roots import EachOf, RootsIn, roots_in

_MOST_TERMS = 3000


@dataclass(frozen=True)
class ClosedForm:
    cdf: sp.Expr
    definitions: tuple[Definition, ...]


def closed_form(
    kernel: Kernel, boundary: Vector, right: Vector, time: sp.Expr, name: Namer, stem: str
) -> ClosedForm | None:
    """The inverse of p T(s)⁻¹ · right, or None if T is not rational or the answer would be unreadable."""
    s = kernel.variable
    try:
        form = kernel.polynomial_form(tuple((e,) for e in right), boundary)
    except LimitError:
        return None
    if form is None or len(form.determinant) > _MOST_TERMS:
        return None
    field, below = form.field, form.determinant
    above = field.rational(0, 1)
    for p, (numerator,) in zip(boundary, form.numerators, strict=True):
        above += field(p) * Quotient(numerator)
    # With symbols it is not known which side a factor's roots lie on, so only the laws' poles may cancel.
    countable = kernel.size == 1 or field.atoms_in(primitive(field, below, s)) == [s]
    common = below.gcd(above.above) if countable else below.gcd(above.above).gcd(form.law_poles)
    above, below = above / Quotient(common), below / common
    groups = _pole_groups(field, below, s, countable, kernel.size)
    return None if groups is None else sum_of_residues(field, above, below, groups, s, time, name, f"_{stem}")


def sum_of_residues(
    field: Field,
    above: Quotient,
    below: Any,
    groups: list[tuple[Any, int, int]],
    s: sp.Expr,
    time: sp.Expr,
    name: Namer,
    stem: str,
    region: str = "left",
) -> ClosedForm:
    """The inverse of above/below, from its poles in a region. `groups` are as `_pole_groups` gives them.

    With the poles on the left alone, the residue at 0 is 1.
    """
    terms: list[sp.Expr] = [sp.Integer(int(region == "left"))]
    definitions: list[Definition] = []
    poles = 0
    for factor, multiplicity, count in groups:
        weights = _laurent(field, above, below, s, multiplicity)
        powers = [time**k / factorial(k) for k in reversed(range(multiplicity))]
        if field.degree(factor, s) == 1:
            constant, leading = field.coefficients(factor, s)
            pole = Quotient(-constant, leading)
            amplitude = sum(
                field.factored(quotient_at(field, w, s, pole)) * x
                for w, x in zip(weights, powers, strict=True)
            )
            terms.append(amplitude * sp.exp(-(field.factored(-pole) * time)))
            continue
        numbers = range(poles + 1, poles + count + 1)
        roots = tuple(sp.Symbol(name.free_name(f"sigma{stem}_{j}")) for j in numbers)
        others = sp.Mul(*(field.collected(other, s) for other, _, _ in groups if other is not factor))
        definitions.append(RootsIn(roots, field.collected(factor, s), s, region, others))
        for k, (weight, power) in enumerate(zip(weights, powers, strict=True)):
            names = tuple(
                sp.Symbol(name.free_name(f"c{stem}_{j}" + f"_{k}" * (multiplicity > 1))) for j in numbers
            )
            template = field.collected(weight.above, s) / field.collected(weight.below, s)
            if region != "left":  # at its roots, only this factor's slope is left of the product rule
                template = field.factored(
                    above / Quotient(below / factor * factor.derivative(field.index(s)))
                )
            definitions.append(EachOf(names, template, s, roots))
            terms += [c * power * sp.exp(root * time) for c, root in zip(names, roots, strict=True)]
        poles += count
    return ClosedForm(sp.Add(*terms), tuple(definitions))


def _pole_groups(
    field: Field, below: Any, s: sp.Expr, countable: bool, size: int
) -> list[tuple[Any, int, int]] | None:
    """The factors with roots in Re s < 0: each with its multiplicity and the number of those roots."""
    rest = primitive(field, below, s) / field(s).above
    if not countable:
        if any(k > 1 for _, k in rest.factor_squarefree()[1]):
            return None
        count = field.degree(rest, s) - (size - 1)
        return [(rest, 1, count)] if count else []
    groups = []
    for factor, multiplicity in rest.factor()[1]:
        count = field.degree(factor, s) if size == 1 else _count_left(field.coefficients(factor, s))
        groups += [(factor, int(multiplicity), count)] * bool(count)
    return groups


def _count_left(coefficients: list[Any]) -> int:
    values = [c.leading_coefficient() for c in coefficients]
    return len(certain(lambda: [z for z, _ in roots_in(values, "left")], 16))


def _laurent(field: Field, above: Quotient, below: Any, s: sp.Expr, multiplicity: int) -> list[Quotient]:
    """The coefficients of (s - σ)^-multiplicity, ..., (s - σ)^-1 in above/below, as functions of σ."""

    def taylor(polynomial: Any, order: int) -> Quotient:
        for _ in range(order):
            polynomial = polynomial.derivative(field.index(s))
        return Quotient(polynomial / factorial(order))

    tops = (taylor(above.above, j) / Quotient(above.below) for j in range(multiplicity))
    bottoms = [taylor(below, multiplicity + j) for j in range(multiplicity)]
    return quotient(tops, bottoms, lambda rest: rest / bottoms[0])


def single_exponential(cdf: sp.Expr, time: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(c, η) if the function is 1 - c exp(-η t)."""
    amplitude, rest = (1 - cdf).as_independent(time, as_Add=False)
    return (amplitude, -rest.args[0] / time) if isinstance(rest, sp.exp) else None
