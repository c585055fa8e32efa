"""Arithmetic modulo the equations of roots: zero tests, and short factored forms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, at_point, moved, times
from symqueue.basics.errors import SingularError
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import Definition
from symqueue.formulas.system import System

_MOST_LANDMARKS = 6


@dataclass(frozen=True)
class Relation:
    """A polynomial that is 0. If it is `algebraic`, no other atom in it depends on `root`."""

    root: sp.Expr
    polynomial: Polynomial
    algebraic: bool = True


def substitute(field: Field, polynomial: Polynomial, atom: sp.Expr, point: Quotient) -> Quotient:
    return at_point(polynomial, field.index(atom), point) if atom in field.atoms else Quotient(polynomial)


def quotient_at(field: Field, function: Quotient, atom: sp.Expr, point: Quotient) -> Quotient:
    return moved(function, field.index(atom), point) if atom in field.atoms else function


def primitive(field: Field, polynomial: Polynomial, atom: sp.Expr) -> Polynomial:
    """The polynomial without the factors that do not hold the atom."""
    content = field.ring.constant(0)
    for coefficient in field.coefficients(polynomial, atom):
        content = content.gcd(coefficient)
    return polynomial / content


def relation_of(field: Field, root: sp.Expr, equation: sp.Expr) -> Relation:
    polynomial = field(equation).above
    if field.hides(root, polynomial):
        return Relation(root, polynomial, algebraic=False)
    return Relation(root, primitive(field, polynomial, root))


def triangular(field: Field, relations: Sequence[Relation], labels: Sequence[object]) -> list[Relation]:
    """Stronger relations for different roots of one polynomial: its divided differences, as in Vieta's
    formulas.

    Two roots are known to be different (or one root counted twice) when their labels are (family, k) with
    one family and two values of k. The same label means the same root.
    """
    found: list[Relation] = []
    for i, (relation, label) in enumerate(zip(relations, labels, strict=True)):
        polynomial, x = relation.polynomial, field(relation.root)
        seen = set()
        for earlier, other in zip(relations[:i], labels[:i], strict=True):
            if not (
                isinstance(label, tuple)
                and isinstance(other, tuple)
                and label[0] == other[0]
                and relation.algebraic
            ):
                continue
            moved = substitute(field, earlier.polynomial, earlier.root, x) / Quotient(relation.polynomial)
            if (
                field.degree(moved.above, relation.root)
                or field.degree(moved.below, relation.root)
                or other in seen
            ):
                continue
            seen.add(other)
            y = field(earlier.root)
            if other == label:
                polynomial = (x - y).above
                break
            polynomial = (
                (Quotient(polynomial) - substitute(field, polynomial, relation.root, y)) / (x - y)
            ).above
        found.append(Relation(relation.root, polynomial, relation.algebraic))
    return found


def labels_of(definition: Definition) -> list[object]:
    return [None if k is None else ("real" if k >= 0 else definition.symbols, k) for k in definition.ranks()]


def reduced(field: Field, polynomial: Polynomial, relations: Sequence[Relation]) -> Polynomial:
    """0 if the relations make the polynomial 0; otherwise a multiple of it of lower degree in the roots."""
    for relation in reversed(relations):
        if polynomial.is_zero():
            break
        if relation.algebraic and field.degree(relation.polynomial, relation.root) > 0:
            polynomial = field.remainder(polynomial, relation.polynomial, relation.root).above
    for relation in relations:
        if not relation.algebraic:
            # A parameter that is a factor of the whole equation cannot be what makes it 0.
            core = relation.polynomial / relation.polynomial.term_content()
            if not core.is_constant() and divmod(polynomial, core)[1].is_zero():
                return polynomial * 0
    return polynomial


def landmarks(field: Field, relation: Relation, others: Iterable[Polynomial] = ()) -> list[Quotient]:
    """Points that may bracket the root: where linear factors vanish, and where its polynomial is short."""
    root, f = relation.root, relation.polynomial
    points = [field.rational(k, 1) for k in (0, 1, -1)]
    factors = (factor for polynomial in others for factor, _ in field.factors(polynomial)[1])
    points += filter(None, (field.solved_for(root, factor) for factor in factors))
    parameters = [field(atom) for atom in field.atoms_in(f) if atom != root]
    if len(parameters) <= 8:
        ratios = [*parameters, *(-p for p in parameters), *(a / b for a, b in permutations(parameters, 2))]
        points += [x for x in ratios if 4 * len(substitute(field, f, root, x).above) <= len(f)]
    return list({(str(x.above), str(x.below)): x for x in points}.values())


def _size(field: Field, value: Quotient, root: sp.Expr) -> int:
    return sum(len(f) * max(1, field.degree(f, root)) ** 2 for f in field.factors_of(value))


def equivalent_forms(field: Field, value: Quotient, relation: Relation) -> Iterator[Quotient]:
    """Values equal to this one at the root, the shortest first.

    The value is made a polynomial in the root. Multiplied by a few linear factors and reduced, it often
    splits into factors that are each short; dividing by those linear factors again gives the form.
    """
    root, f = relation.root, relation.polynomial
    degree, x = field.degree(f, root), field(root)

    def rest(polynomial: Polynomial) -> Quotient:
        return field.remainder(polynomial, f, root)

    def by_power(remainder: Quotient) -> list[Quotient]:
        parts = [Quotient(c, remainder.below) for c in field.coefficients(remainder.above, root)]
        return parts + [field.rational(0, 1)] * (degree - len(parts))

    columns = [by_power(rest(times(value.below, (x**k).above))) for k in range(degree)]
    try:
        solved = field.solve(list(zip(*columns, strict=True)), [[c] for c in by_power(rest(value.above))])
    except SingularError:  # the denominator shares a factor with the polynomial
        yield value
        return
    plain = sum((c * x**k for k, (c,) in enumerate(solved)), field.rational(0, 1))
    points = landmarks(field, relation, [value.below])
    lines = [(x - p).above for p in points if not substitute(field, f, root, p).above.is_zero()][
        -_MOST_LANDMARKS:
    ]
    forms = [value]
    for chosen in (c for count in range(4) for c in combinations(lines, count)):
        multiplier = Quotient(math.prod(chosen, start=f**0))
        forms.append(rest(times(plain.above, multiplier.above)) / Quotient(plain.below) / multiplier)
    yield from sorted(forms, key=lambda form: _size(field, form, root))


def shortest_product(system: System, expression: sp.Expr) -> sp.Expr:
    margins = [c.right - c.left for c in system.conditions if isinstance(c, Comparison) and c.caveat()]
    opened, (expression, *margins) = system.opened(sp.ImmutableMatrix([expression, *margins]))
    field = opened.in_field([expression, *margins])
    value = field(expression)
    for definition in reversed(opened.behind(expression)):
        for root, equation in zip(definition.symbols, definition.relations(), strict=False):
            if root in field.atoms_in(times(value.above, value.below)):
                relation = relation_of(field, root, equation)
                if relation.algebraic and 1 < field.degree(relation.polynomial, root) <= 6:
                    value = next(equivalent_forms(field, value, relation))
    named = sp.S.One
    for margin in margins:  # 1 - ρ reads better than its numerator
        factor = field(margin)
        for part, order in ((value.above, 1), (value.below, -1)):
            while len(factor.above) > 2 and not part.is_zero() and divmod(part, factor.above)[1].is_zero():
                part /= factor.above
                value, named = value / factor**order, named * margin**order
    return field.factored(value) * named
