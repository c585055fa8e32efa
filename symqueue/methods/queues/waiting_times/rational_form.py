"""A result as one ratio of polynomials in a variable."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient
from symqueue.basics.errors import LimitError
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.reduction import primitive, quotient_at
from symqueue.formulas.system import System
from symqueue.formulas.workbook import Result, Workbook
from symqueue.solvers.inverse_laplace import Inverse
from symqueue.solvers.roots import Root

_MOST_COUPLED = 8  # unknowns of one linear system that are written out
_NO_FRACTION = "its transform has no closed form to invert"


def without(result: Result, variable: sp.Symbol, book: Workbook) -> Result:
    """A result that serves as a formal power series needs no conditions on its variable."""
    return replace(
        result, conditions=book.system(result.definitions, result.conditions).without(variable).conditions
    )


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


@dataclass(frozen=True)
class Fraction:
    """A function of `s`, in the quantities of a system. Its parts need not all be rational."""

    field: Field
    value: Quotient
    s: sp.Symbol
    system: System

    @classmethod
    def of(cls, expression: sp.Expr, s: sp.Symbol, system: System) -> "Fraction":
        """Names for ratios of parameters are written out, so that what cancels is seen to."""
        behind, names = system.behind(expression), system.moving_with(s) - {s}
        moving = [d for d in behind if d.symbols[0] in names]
        if not all(
            isinstance(d, Explicit) or (d.linear_form() and len(d.symbols) <= _MOST_COUPLED) for d in moving
        ):
            raise NoClosedForm(_NO_FRACTION)
        opened = (
            d for d in behind if d in moving or (isinstance(d, Explicit) and d.value.is_rational_function())
        )
        expression = sp.powsimp(expression, combine="exp") if expression.has(sp.Pow) else expression
        try:
            field = System(tuple(opened)).in_field(
                [expression], [s, *(x for d in behind for x in d.relations())]
            )
            found = cls(field, field(expression), s, system)
        except LimitError:
            raise NoClosedForm(_NO_FRACTION) from None
        if any(part.free_symbols & names for part in found.parts):
            raise NoClosedForm(_NO_FRACTION)
        return found

    @cached_property
    def parts(self) -> list[sp.Expr]:
        """What the polynomials hold besides s."""
        held = (*self.field.atoms_in(self.value.above), *self.field.atoms_in(self.value.below))
        return [x for x in dict.fromkeys(held) if x != self.s]

    @cached_property
    def atoms(self) -> dict[sp.Expr, Atom | None]:
        """The parts that hold s. None stands for the transform of a general law."""
        found = {x: atom_of(x, self.s) for x in self.parts if x.has(self.s)}
        if not all(atom or isinstance(x, AppliedUndef) for x, atom in found.items()):
            raise NoClosedForm(_NO_FRACTION)
        return found

    @cached_property
    def has_roots(self) -> bool:
        return has_roots(self.parts, self.system)

    def rational(self) -> "Fraction":
        if any(x.has(self.s) for x in self.parts):
            raise NoClosedForm("its transform is not rational")
        return self

    def cancelled(self) -> "Fraction":
        """Without the poles at which the numerator is 0 by the equation of a root."""
        field, s, value = self.field, self.s, self.rational().value
        known = (d for d in self.system.definitions if isinstance(d, Root) and d.symbols[0] in self.parts)
        if len(roots := [d for d in known if d.coefficients]) != 1:
            return self
        (root,), relation = roots[0].symbols, field(roots[0].equation).above
        above, below = Quotient(value.above), Quotient(value.below)
        for factor, count, degree in self.poles:
            for _ in range(count if degree == 1 else 0):
                constant, slope = field.coefficients(factor, s)
                there = quotient_at(field, above, s, pole := Quotient(-constant, slope))
                if field.remainder(there.above, relation, root).above.is_zero():
                    above, below = (above - there) / (field(s) - pole), below / (field(s) - pole)
        top = field.remainder(above.above, relation, root) / Quotient(above.below)
        return replace(self, value=min(above / below, top / below, key=lambda x: len(x.above) + len(x.below)))

    @cached_property
    def poles(self) -> list[tuple[Polynomial, int, int]]:
        """Each factor of the denominator that holds s, with its multiplicity and its degree."""
        factors = primitive(self.field, self.value.below, self.s).factor()[1]
        return [(factor, int(k), self.field.degree(factor, self.s)) for factor, k in factors]

    @cached_property
    def coefficients(self) -> list[list[Polynomial]]:
        """Those of the numerator, and those of the denominator."""
        return [self.field.coefficients(part, self.s) for part in (self.value.above, self.value.below)]

    @property
    def at_infinity(self) -> sp.Expr:
        tops, bottoms = self.coefficients
        return (
            self.field.factored(Quotient(tops[-1], bottoms[-1])) if len(tops) >= len(bottoms) else sp.S.Zero
        )

    def require_short(self, most_poles: int, most_terms: int) -> None:
        """Its residues must be few and short. Named constants in a factor may make its zeros coincide."""
        if (
            len(self.coefficients[1]) > most_poles + 1
            or len(self.value.above) + len(self.value.below) > most_terms
        ):
            raise NoClosedForm("")
        for factor, k, degree in self.poles:
            is_hidden = any(x in self.system.defined for x in self.field.atoms_in(factor))
            if degree > 1 and (k > 1 or (is_hidden and degree > 2)):
                raise NoClosedForm("")
