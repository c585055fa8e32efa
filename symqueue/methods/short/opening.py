"""A formula's named quantities, written out as exact rational functions of what cannot be opened."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from math import prod

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, atoms_of
from symqueue.basics.errors import LimitError
from symqueue.basics.trees import expressions
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.reduction import Relation, equivalent_forms, primitive, reduced
from symqueue.solvers.linear import LinearSystem
from symqueue.solvers.roots import Root

_MOST_TERMS, _MOST_REDUCED_TERMS = 2500, 200
_HIGHEST_DEGREE = 60  # past it one gcd can take minutes, and FLINT does not heed Ctrl-C
_MOST_DETERMINANT_TERMS = 10**7


def size(value: Quotient) -> int:
    return len(value.above) + len(value.below)


def zero_of(polynomial: Polynomial, index: int) -> Quotient:
    """Where a polynomial that is linear in this variable vanishes."""
    return Quotient(-polynomial.subs({index: 0}), polynomial.derivative(index))


def _power_parts(node: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """ρ^(K + 1) as ρ^K times ρ, and x^(3/2) as (√x)³, so that related powers share an atom."""
    if isinstance(node, sp.exp):  # in the falling exponential, which is the one that authors write
        times, core = node.args[0].as_coeff_Mul()
        is_multiple = times.is_Integer and times != -1 and abs(times) < 20 and not core.is_Add
        return [(sp.exp(-core), -int(times))] if is_multiple else []
    if not node.is_Pow or node.exp.is_Integer:
        return []
    if node.exp.is_Rational:
        return [] if node.exp.p == 1 else [(sp.Pow(node.base, sp.Rational(1, node.exp.q)), node.exp.p)]
    whole, rest = node.exp.as_coeff_Add()
    times, core = rest.as_coeff_Mul()
    if not (whole.is_Integer and times.is_Integer and abs(whole) + abs(times) < 20) or core == node.exp:
        return []
    return [(sp.Pow(node.base, core), int(times)), (node.base, int(whole))]


class Opening(Field):
    """Calling it writes an expression out. The names in `closed` stay, as do roots and functions.

    Openings of the same definitions and `extra` expressions share their ring.
    """

    def __init__(
        self, definitions: Sequence[Definition], extra: Iterable[sp.Expr], closed: Collection[sp.Symbol] = ()
    ) -> None:
        parts = [*extra, *(e for d in definitions for e in _arithmetic_in(d))]
        powers = {atom: split for atom in atoms_of(parts) if (split := _power_parts(atom))}
        parts += [part for split in powers.values() for part, _ in split]
        radicals = [a for a in atoms_of(parts) if a.is_Pow and a.exp == sp.S.Half]
        inner = {s for atom in atoms_of(parts) for s in atom.free_symbols if not s.is_Dummy}
        super().__init__([*parts, *inner, *(a.base for a in radicals)])
        self.variables = {atom: self.values[atom] for atom in self.atoms}
        for atom in powers:
            del self.values[atom]
        self.opened: dict[sp.Symbol, Quotient] = {}
        for definition in definitions:
            self._open(definition, closed)
        equations = [(a, self(a) ** 2 - self(a.base)) for a in self.atoms if a in radicals]
        equations += [(d.symbols[0], self(d.equation)) for d in definitions if isinstance(d, Root)]
        self.relations = {
            root: primitive(self, value.above, root) if self.is_algebraic(value.above, root) else value.above
            for root, value in equations
        }

    def _compute(self, node: sp.Basic) -> Quotient:
        if parts := _power_parts(node):
            return prod((self(part) ** k for part, k in parts), start=self.rational(1, 1))
        if isinstance(node, sp.exp):  # SymPy has joined two exponentials
            raise LimitError("a product of exponentials is not opened")
        value = super()._compute(node)
        if size(value) > _MOST_TERMS or max(*value.above.degrees(), *value.below.degrees()) > _HIGHEST_DEGREE:
            raise LimitError("too long to shorten")
        return value

    def _open(self, definition: Definition, closed: Collection[sp.Symbol]) -> None:
        if isinstance(definition, Explicit):
            values = [self(definition.value)]
        elif isinstance(definition, LinearSystem):
            rows = self.rows(definition.matrix)
            if prod(sum(map(len, self.cleared(row))) for row in rows) > _MOST_DETERMINANT_TERMS:
                raise LimitError("too long to shorten")
            values = [row[0] for row in self.solve(rows, [[self(b)] for b in definition.right])]
        else:
            return
        self.opened.update(zip(definition.symbols, values, strict=True))
        self.values.update((x, self.opened[x]) for x in definition.symbols if x not in closed)

    def is_algebraic(self, polynomial: Polynomial, root: sp.Expr) -> bool:
        atoms = self.atoms_in(polynomial)
        return root in atoms and not any(atom != root and atom.has(root) for atom in atoms)

    def by_quadratics(self, value: Quotient) -> Iterator[Quotient]:
        """Equal values, by the equation of each root of degree 2 that this one holds."""
        held = self.atoms_in(value.above) + self.atoms_in(value.below)
        for root, polynomial in self.relations.items():
            is_quadratic = self.is_algebraic(polynomial, root) and self.degree(polynomial, root) == 2
            if is_quadratic and root in held and size(value) < _MOST_REDUCED_TERMS:
                for k in (1, -1) if root.is_Pow else (1,):  # a square root may be shorter below the bar
                    yield next(equivalent_forms(self, value**k, Relation(root, polynomial))) ** k

    def holds(self, expression: sp.Expr) -> bool:
        parts = ([part for part, _ in _power_parts(atom)] or [atom] for atom in atoms_of([expression]))
        return all(atom in self.variables for group in parts for atom in atoms_of(group))

    def is_zero(self, expression: sp.Expr) -> bool:
        """Whether the equations of the roots make it 0, and leave its denominator."""
        relations = [Relation(x, p, self.is_algebraic(p, x)) for x, p in self.relations.items()]
        value = self(expression)
        return (
            reduced(self, value.above, relations).is_zero()
            and not reduced(self, value.below, relations).is_zero()
        )


def _arithmetic_in(definition: Definition) -> list[sp.Expr]:
    if isinstance(definition, Root):
        ends = [end for end in (definition.lower, definition.upper) if not end.is_infinite]
        return [*definition.symbols, definition.equation, *ends]
    is_open = isinstance(definition, Explicit | LinearSystem)
    return list(expressions(definition) if is_open else definition.symbols)
