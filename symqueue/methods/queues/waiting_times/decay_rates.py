"""The decay rate of a time. The nearest singularity of its transform is real: a pole or a branch point."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import sympy as sp

from symqueue.analysis.admissible import candidate_points, laws_in
from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.balls import dyadic, to_rational
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, unless_zero
from symqueue.formulas.definitions import Definition, Explicit, explicit
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.theorems import DOMINANT_POLE
from symqueue.methods.queues.recurrences.positivity import sign_of
from symqueue.methods.queues.waiting_times.rational_form import Fraction, has_roots
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by
from symqueue.solvers.polynomials import coefficients
from symqueue.solvers.roots import Root

_POINTS = 12
_GAPS = sp.Rational(1, 10**12), sp.Rational(1, 10**6)


def _gives_poles(stay: Stay, factor: sp.Expr, degree: int) -> bool:
    """Whether the zeros of a factor of the denominator are poles or cancel, as a sample point shows."""
    s, whole, zero, found = stay.variable, stay.whole, stay.book.name.fresh("zeta"), set[bool]()
    system = stay.book.system(whole.definitions, (*stay.route.conditions, *whole.conditions))
    parts = whole.expression, system.conditions
    laws = laws_in((parts, system.behind(parts)))
    points = candidate_points(system, system.parameters(parts) - {s}, laws)
    for point in islice((x for x in points if x.is_positive and x.admits(system)), _POINTS):
        for k in range(degree):
            with suppress(SingularError):  # it has fewer zeros there
                own = Root((zero,), factor.xreplace({s: zero}), -sp.oo, sp.S.Zero, k)
                place = to_rational(dyadic(point.value(zero, (*system.definitions, own))))
                places = ({s: place * (1 - gap)} for gap in _GAPS)
                near, far = (point.value(abs(whole.expression), system.definitions, x) for x in places)
                found.add(bool(near > 1000 * far))
        if len(found) == 1 or not point.values:
            return found == {True}
    raise NoClosedForm("it is not known which zeros of the denominator of its transform are poles")


def _require_known_tails(stay: Stay, fraction: Fraction) -> None:
    """A law in the denominator gives a pole before its own singularity. Any other has that to add."""
    below = {x.func for x in fraction.field.atoms_in(fraction.value.below)}
    for law in (x.func for x, atom in fraction.atoms.items() if atom is None and x.func not in below):
        raise NoClosedForm(f"the tail of the {stay.noun} depends on that of {law}, so name a particular law")


def singularities(stay: Stay, name: sp.Symbol, fraction: Fraction) -> tuple[Definition, ...]:
    """The last of them is the distance from 0 to the nearest one."""
    s, field, value, atoms = fraction.s, fraction.field, fraction.value, fraction.atoms
    branches = {x: atom.shift for x, atom in atoms.items() if atom and atom.power != 0}
    _require_known_tails(stay, fraction)
    poles, roots = dict[sp.Expr, sp.Expr | None](), list[Root]()

    def add(equation: sp.Expr, limit: sp.Expr, has_several: bool = False) -> None:
        root, is_polynomial = stay.book.name(f"{name}_{len(roots) + 1}"), bool(coefficients(equation, s))
        index = 0 if has_several or is_polynomial else None
        roots.append(Root((root,), equation.xreplace({s: -root}), sp.S.Zero, limit, index, is_polynomial))

    for factor, _ in value.below.factor()[1]:
        if held := [x for x in field.atoms_in(factor) if x in atoms]:
            if len(factor) > 1:
                limit = sp.Min(*(branches[x] for x in held if x in branches))
                add(field.factored(factor), limit, field.degree(factor, s) > 1)
        elif degree := field.degree(factor, s):
            polynomial, parts = field.collected(factor, s), field.coefficients(factor, s)
            is_left = sign_of(polynomial.xreplace({s: -s})) == 0  # on the right a transform is finite
            if is_left and (not atoms or _gives_poles(stay, polynomial, degree)):
                poles[polynomial] = field.factored(Quotient(*parts)) if degree == 1 else None
    if stay.may_hide_poles and has_roots([*poles, *branches.values()], fraction.system):
        raise NoClosedForm("it is not known on which side of 0 a pole lies")
    if None in poles.values():  # one factor alone may have no real zero
        add(sp.Mul(*poles), sp.oo)
        poles.clear()
    rates = dict.fromkeys((*branches.values(), *poles.values()))
    least = [x for x in rates if x != 0 and not any(x == root.upper for root in roots)]
    if not least and len(roots) == 1:
        return (substituted(roots[0], {roots[0].symbols[0]: name}),)
    if not (least := [*least, *(root.symbols[0] for root in roots)]):
        raise NoClosedForm(f"the tail of the {stay.noun} ends, or falls faster than any exponential")
    return (*roots, explicit(name, sp.Min(*least, evaluate=len(least) == 1 or not symbols_in(least))))


def by_singularities(stay: Stay, name: sp.Symbol, fraction: Fraction) -> Result:
    own, atoms = singularities(stay, name, fraction), fraction.atoms.values()
    words = ("The tail falls off at the distance from 0 to the nearest singularity of ",)
    found = defined_by(stay.whole, words, DOMINANT_POLE, *own)
    # A pole may cancel by a law's transform, by the equation of a root, or at special values.
    poles, conditions = sum(degree for *_, degree in fraction.poles), list(found.conditions)
    is_single = isinstance(own[-1], Root) and not own[-1].is_unique if atoms else poles < 2
    if not (is_single or any(atom and atom.power != 0 for atom in atoms)):
        there = fraction.field.collected(fraction.value.above, fraction.s).xreplace({fraction.s: -name})
        conditions.append(unless_zero(there, "a pole cancels"))
    rates = (x for d in own[-1:] if atoms and isinstance(d, Explicit) for x in _least_of(d.value))
    for rate in (x for x in rates if sign_of(x) == 0):
        conditions.append(Comparison(rate, ">", sp.S.Zero, "this pole cancels", SingularError))
    return replace(found, conditions=tuple(conditions))


def _least_of(value: sp.Expr) -> tuple[sp.Expr, ...]:
    return value.args if isinstance(value, sp.Min) else (value,)
