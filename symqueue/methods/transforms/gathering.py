"""A rational function as an author would write it: split into a few terms, factored, and gathered."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient
from symqueue.methods.short.length import LINE, length

_MOST_TERMS, _CANDIDATES, _DEPTH = 400, 3, 4


def gathered(field: Field, value: Quotient) -> sp.Expr:
    """It is worked on in a ring of its own few variables, which is much faster."""
    atoms = [*field.atoms_in(value.above), *field.atoms_in(value.below)]
    # SymPy would turn a product of powers into a power that the ring does not have.
    plain = {x: sp.Dummy() if x is sp.E or isinstance(x, sp.exp | sp.Pow) else x for x in atoms}
    small = Field(plain.values())
    places = {field.index(atom): small.index(plain[atom]) for atom in atoms}
    value = Quotient(*(part.project_to_context(small.ring, places) for part in (value.above, value.below)))
    writer = _Writer(small)
    found = min((sp.Add(*map(writer.product, parts)) for parts in _splits(small, value)), key=length)
    return found.xreplace({own: x for x, own in plain.items()})


def _splits(field: Field, value: Quotient) -> list[list[Quotient]]:
    """Higher moments stand only in the numerator, and the terms without them often cancel."""
    highest = set(field.atoms_in(value.above)) - set(field.atoms_in(value.below))
    moments = {atom for atom in highest if field.degree(value.above, atom) == 1}
    found = [[value]]
    for atoms in dict.fromkeys(
        map(frozenset, (highest, moments, {x for x in moments if str(x).endswith("_2")}))
    ):
        rest = value.above.subs({field.index(atom): 0 for atom in atoms})
        if atoms and not rest.is_zero() and not rest.gcd(value.below).is_constant():
            found.append([Quotient(rest, value.below), Quotient(value.above - rest, value.below)])
    return found


class _Writer:
    def __init__(self, field: Field) -> None:
        self.field, self._sum = field, cache(self._written_sum)

    def product(self, value: Quotient | Polynomial, depth: int = _DEPTH) -> sp.Expr:
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(self.field.factored(value)))
        return sp.Mul(*((self._sum(base, depth) if base.is_Add else base) ** k for base, k in powers))

    def _written_sum(self, whole: sp.Expr, depth: int) -> sp.Expr:
        """By the powers of one of those few atoms whose coefficients have the shortest factors."""
        if not (depth and 2 < len(whole.args) <= _MOST_TERMS):
            return whole
        field, polynomial = self.field, self.field(whole).above
        parts = {atom: field.coefficients(polynomial, atom) for atom in field.atoms_in(polynomial)}
        atoms = sorted(
            parts, key=lambda atom: sum(len(f) for c in parts[atom] for f, _ in field.factors(c)[1])
        )
        options = (
            sp.Add(*(self.product(c, depth - 1) * atom**k for k, c in enumerate(parts[atom])))
            for atom in atoms[: _CANDIDATES if len(polynomial) < 12 else 1]
        )
        squares = (self._completed_square(polynomial, own, depth) for own in parts.values() if len(own) == 3)
        return min(whole, *options, *filter(None, squares), key=length)

    def _completed_square(
        self, whole: Polynomial, coefficients: Sequence[Polynomial], depth: int
    ) -> sp.Expr | None:
        """A discriminant is a square and one more term."""
        c, b, a = coefficients
        rest, remainder = divmod(4 * a * c - b * b, 4 * a)
        if len(rest) != 1 or not remainder.is_zero():
            return None
        return self.product(whole - rest, depth - 1) + self.product(rest)


def with_margin(field: Field, value: Quotient, name: sp.Symbol, load: sp.Expr) -> Quotient:
    """With 1 - ρ, by that name, for each factor that is a multiple of it."""
    margin = field.rational(1, 1) - field(load)
    if len(margin.above) < 2:
        return value
    trade = (field.rational(1, 1) - field(name)) / margin
    while divmod(value.below, margin.above)[1].is_zero():
        value /= trade
    while not value.above.is_zero() and divmod(value.above, margin.above)[1].is_zero():
        value *= trade
    return value


def with_repeats_named(
    values: Sequence[sp.Expr], named: Callable[[sp.Expr], sp.Symbol], unknowns: Collection[sp.Expr] = ()
) -> list[sp.Expr]:
    """A known sum gets a name if it stands so often that this saves space. Inner sums go first."""
    while True:
        counts = Counter(x for value in values for x in sp.preorder_traversal(value) if x.is_Add)
        saving = [
            x
            for x, k in counts.items()
            if (k - 1) * length(x) > (k + 4) * LINE // 2
            and not x.has(sp.Dummy, *unknowns)
            and not any(u.has(x) for u in unknowns)
        ]
        if not saving:
            return list(values)
        repeated = min(saving, key=lambda x: (length(x), sp.default_sort_key(x)))
        values = [value.xreplace({repeated: named(repeated)}) for value in values]
