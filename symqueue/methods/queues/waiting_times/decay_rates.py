"""The decay rate of a time. The nearest singularity of its transform is real: a pole or a branch point."""

from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import unless_zero
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.theorems import DOMINANT_POLE
from symqueue.methods.queues.waiting_times.rational_form import Fraction, has_roots
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by
from symqueue.solvers.roots import Root


def _vanishes(function: sp.Expr, s: sp.Symbol, point: sp.Expr, order: int) -> bool:
    for k in range(order):
        there = function.diff(s, k).subs(s, point)
        there = there.replace(lambda x: isinstance(x, AppliedUndef) and x.args == (0,), lambda _: sp.S.One)
        if there.has(sp.zoo, sp.nan) or sp.expand(there) != 0:
            return False
    return True


def singularities(stay: Stay, name: sp.Symbol, fraction: Fraction) -> tuple[Definition, ...]:
    """The last of them is the distance from 0 to the nearest one."""
    s, field, value, atoms = fraction.s, fraction.field, fraction.value, fraction.atoms
    branches = {x: atom.shift for x, atom in atoms.items() if atom and atom.power != 0}
    poles, roots = dict[sp.Expr, sp.Expr | None](), list[Root]()

    def add(equation: sp.Expr, limit: sp.Expr, index: int | None) -> None:
        root = stay.book.name(f"{name}_{len(roots) + 1}")
        roots.append(Root((root,), equation.xreplace({s: -root}), sp.S.Zero, limit, index, index == 0))

    for factor, count in value.below.factor()[1]:
        if held := [x for x in field.atoms_in(factor) if x in atoms]:
            if len(factor) > 1:
                add(field.factored(factor), sp.Min(*(branches[x] for x in held if x in branches)), None)
        elif field.degree(factor, s) > 1:
            poles[field.collected(factor, s)] = None
        elif len(parts := field.coefficients(factor, s)) > 1:
            rate = field.factored(Quotient(*parts))
            if rate != 0 and not (atoms and _vanishes(field.expanded(value.above), s, -rate, int(count))):
                poles[field.collected(factor, s)] = rate
    if stay.may_hide_poles and has_roots([*poles, *branches.values()], fraction.system):
        raise NoClosedForm("it is not known on which side of 0 a pole lies")
    if None in poles.values():  # one factor alone may have no real zero
        add(sp.Mul(*poles), sp.oo, 0)
        poles.clear()
    rates = dict.fromkeys((*branches.values(), *poles.values()))
    least = [x for x in rates if x != 0 and not any(x == root.upper for root in roots)]
    if not least and len(roots) == 1:
        return (substituted(roots[0], {roots[0].symbols[0]: name}),)
    if not (least := [*least, *(root.symbols[0] for root in roots)]):
        raise NoClosedForm(f"the transform of the {stay.noun} has no pole")
    return (*roots, explicit(name, sp.Min(*least, evaluate=len(least) == 1 or not symbols_in(least))))


def by_singularities(stay: Stay, name: sp.Symbol, fraction: Fraction) -> Result:
    own, atoms = singularities(stay, name, fraction), fraction.atoms.values()
    words = ("The tail falls off at the distance from 0 to the nearest singularity of ",)
    found = defined_by(stay.whole, words, DOMINANT_POLE, *own)
    # A pole may cancel by a law's transform, or by the equation of a root.
    may_cancel = len(own) > 1 if atoms else fraction.has_roots and len(fraction.poles) > 1
    if not may_cancel or any(atom and atom.power != 0 for atom in atoms):
        return found
    there = fraction.field.collected(fraction.value.above, fraction.s).xreplace({fraction.s: -name})
    return replace(found, conditions=(*found.conditions, unless_zero(there, "a pole cancels")))
