"""A result as one ratio of polynomials in a variable."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient
from symqueue.basics.errors import LimitError
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.reduction import quotient_at
from symqueue.formulas.system import System
from symqueue.formulas.workbook import Result, Workbook
from symqueue.solvers.inverse_laplace import Inverse
from symqueue.solvers.roots import Root

_MOST_COUPLED = 8  # unknowns of one linear system that are written out


def moving_with(result: Result, variable: sp.Symbol, book: Workbook) -> tuple[Definition, ...]:
    """The definitions behind the result that change with the variable."""
    moving, found = {variable}, []
    for definition in book.system(result.definitions).behind(result.expression):
        if definition.inputs & moving:
            moving.update(definition.symbols)
            found.append(definition)
    return tuple(found)


def rational_in(result: Result, variable: sp.Symbol, book: Workbook) -> tuple[Field, Quotient] | None:
    found = fraction_of(result, variable, book)
    return found if found and not others_in(*found, variable) else None


def others_in(field: Field, value: Quotient, variable: sp.Symbol) -> list[sp.Expr]:
    """The parts that hold the variable and are not rational."""
    atoms = dict.fromkeys((*field.atoms_in(value.above), *field.atoms_in(value.below)))
    return [atom for atom in atoms if atom != variable and atom.has(variable)]


def fraction_of(result: Result, variable: sp.Symbol, book: Workbook) -> tuple[Field, Quotient] | None:
    """Names for ratios of parameters are written out, so that what cancels is seen to."""
    moving = moving_with(result, variable, book)
    if not all(
        isinstance(d, Explicit) or (d.linear_form() and len(d.symbols) <= _MOST_COUPLED) for d in moving
    ):
        return None
    behind = book.system(result.definitions).behind(result.expression)
    opened = tuple(
        d for d in behind if d in moving or (isinstance(d, Explicit) and d.value.is_rational_function())
    )
    expression = (
        sp.powsimp(result.expression, combine="exp") if result.expression.has(sp.Pow) else result.expression
    )
    try:
        field = System(opened).in_field([expression], [variable, *(x for d in behind for x in d.relations())])
        value = field(expression)
    except LimitError:
        return None
    atoms = {*field.atoms_in(value.above), *field.atoms_in(value.below)}
    names = {x for d in moving for x in d.symbols}
    return None if any(atom.free_symbols & names for atom in atoms) else (field, value)


def coefficients_of(field: Field, value: Quotient, variable: sp.Symbol) -> tuple[Vector, Vector]:
    """Those of the numerator and of the denominator, which starts with 1."""
    above, below = (field.coefficients(part, variable) for part in (value.above, value.below))
    tops, bottoms = (tuple(field.factored(Quotient(c, below[0])) for c in part) for part in (above, below))
    return tops, bottoms


def without(result: Result, variable: sp.Symbol, book: Workbook) -> Result:
    """A result that serves as a formal power series needs no conditions on its variable."""
    moving = {variable}
    for definition in book.system(result.definitions).definitions:
        moving.update(definition.symbols if definition.inputs & moving else ())
    kept = tuple(condition for condition in result.conditions if not condition.inputs & moving)
    return Result(result.expression, result.steps, result.definitions, kept)


def cancelled(field: Field, value: Quotient, variable: sp.Symbol, system: System) -> Quotient:
    """Without the poles at which the numerator is 0 by the equation of a root."""
    held = {*field.atoms_in(value.above), *field.atoms_in(value.below)}
    roots = [d for d in system.definitions if isinstance(d, Root) and d.symbols[0] in held and d.coefficients]
    if len(roots) != 1:
        return value
    (root,), x = roots[0].symbols, field(variable)
    relation, above, below = field(roots[0].equation).above, Quotient(value.above), Quotient(value.below)
    for factor, count in value.below.factor()[1]:
        for _ in range(int(count) if field.degree(factor, variable) == 1 else 0):
            constant, slope = field.coefficients(factor, variable)
            there = quotient_at(field, above, variable, pole := Quotient(-constant, slope))
            if field.remainder(there.above, relation, root).above.is_zero():
                above, below = (above - there) / (x - pole), below / (x - pole)
    top = field.remainder(above.above, relation, root) / Quotient(above.below)
    return min(above / below, top / below, key=lambda ratio: len(ratio.above) + len(ratio.below))


def has_roots(constants: Iterable[sp.Expr], system: System) -> bool:
    """Whether an equation may tie them, so that something cancels unseen."""
    behind = system.behind(parts := tuple(constants))
    values = sp.Tuple(*parts, *(d.value for d in behind if isinstance(d, Explicit)))
    is_radical = any(x.exp.is_Rational and not x.exp.is_Integer for x in values.atoms(sp.Pow))
    return is_radical or not all(isinstance(d, Explicit) for d in behind)


@dataclass(frozen=True)
class Atom:
    """factor · exp(-delay s) · (shift + s)^power."""

    factor: sp.Expr
    delay: sp.Expr = sp.S.Zero
    shift: sp.Expr = sp.S.Zero
    power: sp.Expr = sp.S.Zero


def atom_of(node: sp.Expr, s: sp.Symbol) -> Atom | None:
    if not node.has(s):
        return Atom(node)
    if node == s:
        return Atom(sp.S.One, power=sp.S.One)
    if isinstance(node, sp.exp):
        slope = sp.cancel(node.args[0].diff(s))
        return None if slope.has(s) else Atom(sp.exp(sp.cancel(node.args[0] - slope * s)), -slope)
    if node.is_Pow and not node.exp.has(s):
        for sign in (1, -1):
            line = sp.cancel(node.base**sign)
            if not (slope := sp.cancel(line.diff(s))).has(s):
                power = sign * node.exp
                return Atom(slope**power, shift=sp.cancel(line / slope - s), power=power)
    return None


def inverse_of_fraction(
    symbols: tuple[sp.Symbol, ...], transform: sp.Expr, variable: sp.Dummy, time: sp.Expr
) -> Inverse:
    """P(X ≤ time), where E[exp(-s X)] is a fraction in atoms. Its gamma laws say how fast it may ripple."""
    atoms = (atom_of(x, variable) for x in transform.atoms(sp.Pow))
    speed = sp.Add(*dict.fromkeys(abs(atom.shift) for atom in atoms if atom))
    return Inverse(symbols, transform, variable, time, speed=speed)
