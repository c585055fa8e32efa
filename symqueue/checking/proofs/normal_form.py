"""A problem as polynomials, with the relations between their variables."""

from collections.abc import Sequence

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient
from symqueue.arithmetic.balls import Balls, inexact, precision
from symqueue.basics.trees import transformed
from symqueue.checking.proofs.atoms import Atoms, SignOracle, Survey
from symqueue.formulas.definitions import Definition
from symqueue.formulas.reduction import Relation, labels_of, reduced, relation_of, triangular
from symqueue.formulas.system import System
from symqueue.solvers.matrix_forms import InMatrices
from symqueue.solvers.roots import Root


class NormalForm:
    """Some expressions in one field of rational functions, with the relations between its variables."""

    def __init__(
        self, system: System, wanted: Sequence[sp.Expr], sign: SignOracle, for_identity: bool = False
    ) -> None:
        survey = Survey(is_outdated=True)
        while survey.is_outdated:
            survey.is_outdated = False
            self.atoms = Atoms(system, sign, survey, for_identity)
            self.wanted = [self.atoms(e) for e in wanted]
            definitions: list[Definition] = []
            for definition in system.behind(tuple(wanted)):
                known = len(self.atoms.radicals)
                if isinstance(definition, InMatrices):
                    definition = definition.by_entries
                if definition.has_equations:
                    definition = transformed(definition, self._shallow)
                definitions += [*self.atoms.radicals[known:], definition]
        # A radical's equation may hold roots, and a root's may hold radicals: each goes after what it uses.
        self.definitions = _ordered([*definitions, *(r for r in self.atoms.radicals if r not in definitions)])
        hidden = [
            s for original in self.atoms.originals.values() for s in original.free_symbols if not s.is_Dummy
        ]
        everything = [*self.wanted, *(s for d in self.definitions for s in d.symbols), *hidden]
        ends = [
            e
            for d in self.definitions
            if isinstance(d, Root)
            for e in (d.lower, d.upper)
            if not e.is_infinite
        ]
        self.field: Field = System(self.definitions).in_field(everything, ends)
        whole = [
            (definition, self._relation(root, equation), label)
            for definition in self.definitions
            for root, equation, label in zip(
                definition.symbols, definition.relations(), labels_of(definition), strict=False
            )
        ]
        self.roots = [
            (definition, self._sharpened(definition, relation)) for definition, relation, _ in whole
        ]
        # A rank refers to the whole polynomial, so the roots are told apart before any factor is dropped.
        apart = triangular(
            self.field, [relation for _, relation, _ in whole], [label for _, _, label in whole]
        )
        self.relations = [
            min(a, b, key=lambda r: self.field.degree(r.polynomial, r.root))
            for a, (_, b) in zip(apart, self.roots, strict=True)
        ]

    def _shallow(self, part: sp.Basic) -> sp.Basic:
        return part if any(s.is_Dummy for s in part.free_symbols) else self.atoms(part)

    def _relation(self, root: sp.Symbol, equation: sp.Expr) -> Relation:
        polynomial = self.field(equation).above
        originals = self.atoms.originals
        if any(a != root and originals.get(a, a).has(root) for a in self.field.atoms_in(polynomial)):
            return Relation(root, polynomial, algebraic=False)
        return relation_of(self.field, root, equation)

    def _sharpened(self, definition: Definition, relation: Relation) -> Relation:
        """The relation without the factors that certainly do not vanish at this root."""
        field, root = self.field, relation.root
        if not relation.algebraic or not isinstance(definition, Root):
            return relation
        factors = [f for f, _ in field.factors(relation.polynomial)[1] if field.degree(f, root) > 0]
        if definition.lower == 0 and root not in self.atoms.originals:
            factors = [f for f in factors if f != field(root).above]
        ends = definition.lower, definition.upper
        if definition.is_unique and definition.index is None and all(end.is_number for end in ends):
            lines = [(f, field.coefficients(f, root)) for f in factors if field.atoms_in(f) == [root]]
            inside = [
                f
                for f, c in lines
                if len(c) == 2 and ends[0] < -field.expanded(c[0]) / field.expanded(c[1]) < ends[1]
            ]
            factors = inside or factors
        if len(factors) > 1 and not definition.inputs:
            with precision(300):
                scope = Balls({root: definition.enclose(Balls())[0]})
                factors = [f for f in factors if inexact(scope(field.expanded(f))).contains(0)]
        return Relation(root, factors[0]) if len(factors) == 1 else relation

    def value(self, index: int) -> Quotient:
        return self.field(self.wanted[index])

    def vanishes(self, polynomial: Polynomial) -> bool:
        for name in self.atoms.parities.intersection(self.field.atoms):
            polynomial = self.field.remainder(polynomial, self.field(name**2 - 1).above, name).above
        return reduced(self.field, polynomial, self.relations).is_zero()

    def shown(self, value: Quotient | Polynomial, root: sp.Expr | None = None) -> sp.Expr:
        """A value in the user's terms again; by powers of `root` if there is one."""
        found = self.field.factored(value) if root is None else self.field.collected(value, root)
        return found.xreplace({name: _plain(original) for name, original in self.atoms.originals.items()})


def _plain(original: sp.Expr) -> sp.Expr:
    dummies = (
        {d: sp.Symbol(d.name, real=True) for d in original.atoms(sp.Dummy)}
        if isinstance(original, sp.Sum | sp.Product | sp.Integral)
        else {}
    )
    return original.xreplace(dummies)


def _ordered(definitions: list[Definition]) -> tuple[Definition, ...]:
    owner = {s: d for d in definitions for s in d.symbols}
    done: dict[int, Definition] = {}
    begun: set[int] = set()  # a root's equation may hold a radical of that root

    def visit(definition: Definition) -> None:
        if id(definition) not in begun:
            begun.add(id(definition))
            for name in sorted(definition.inputs & owner.keys(), key=str):
                visit(owner[name])
            done[id(definition)] = definition

    for definition in definitions:
        visit(definition)
    return tuple(done.values())
