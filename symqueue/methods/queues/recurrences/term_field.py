"""Exact arithmetic in which powers, factorials and sums become variables as they turn up."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import copy
from typing import TypeVar

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, atoms_of
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.trees import Values
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.reduction import quotient_at
from symqueue.methods.engine.linear_forms import Elimination, terms_in, without_zeros

Key = TypeVar("Key", bound=Hashable)

_ROOM, _LARGEST_POWER, _MOST_TERMS, _MOST_PARTS = 40, 40, 4000, 12


class TermField(GrowingField):
    """`traded` parameters are written in named ratios. `roots` gives each named root its polynomial."""

    def __init__(self, traded: Values | None = None, roots: Values | None = None) -> None:
        super().__init__(_ROOM)
        self.traded, self.roots = dict(traded or {}), dict(roots or {})
        self.landmarks: tuple[sp.Expr, ...] = ()  # the levels at which terms have become variables

    def fork(self) -> "TermField":
        """A field with the same values, whose new variables are its own."""
        other = copy(self)
        other.atoms, other.values = list(self.atoms), dict(self.values)
        return other

    def _compute(self, node: sp.Basic) -> Quotient:
        if node in self.traded:
            return self(self.traded[node])
        is_high = node.is_Pow and node.exp.is_Integer and abs(node.exp) > _LARGEST_POWER
        is_whole = is_high or next(atoms_of([node]), None) == node  # ρ^(K - c) reads best in one piece
        return self._atom(node) if is_whole else super()._compute(node)

    def lowest(self, value: Quotient) -> Quotient:
        """The value with no square of a named root in it."""
        for root, equation in reversed(self.roots.items()):
            if max(self.degree(value.above, root), self.degree(value.below, root)) > 0:
                divisor = self(equation).above
                above, below = (self.remainder(p, divisor, root) for p in (value.above, value.below))
                value = above / below
        if len(value.above) + len(value.below) > _MOST_TERMS:
            raise NoClosedForm(f"the formula would have more than {_MOST_TERMS:,} terms")
        return value

    def is_zero(self, value: Quotient) -> bool:
        return bool(self.lowest(value).above.is_zero())

    def total(self, values: Iterable[Quotient]) -> Quotient:
        return sum(values, self.zero)

    def moved(self, value: Quotient, n: sp.Symbol, level: sp.Expr) -> Quotient:
        return quotient_at(self, value, n, self(level))

    def powers(self, value: Quotient, n: sp.Symbol) -> list[Quotient]:
        """The coefficients of 1, n, n², ... in a polynomial."""
        return [
            Quotient(c, value.below) for c in self.coefficients(value.above, n) if not value.above.is_zero()
        ]

    def null_space(
        self, rows: Iterable[Mapping[Key, Quotient]], keys: Sequence[Key]
    ) -> list[dict[Key, Quotient]]:
        """A basis of the solutions of linear equations. Earlier keys are the likelier to be the free ones."""
        solved, rank = Elimination(tidy=self.lowest), {key: k for k, key in enumerate(keys)}
        for row in sorted(rows, key=len):
            form = without_zeros({key: self.lowest(c) for key, c in row.items()})
            solved = solved.assuming(form, lambda own: min(own, key=lambda x: (terms_in(own[x]), -rank[x])))
        return [
            {key: solved.values.get(key, {key: self.one}).get(free, self.zero) for key in keys}
            for free in keys
            if free not in solved.values
        ]

    def written(self, value: Quotient) -> sp.Expr:
        """By its powers, factorials and sums, each with a factored coefficient, if that is shorter."""
        value = self.lowest(value)
        special = [k for k, atom in enumerate(self.atoms) if not atom.is_Symbol]
        groups: dict[tuple[int, ...], dict[tuple[int, ...], object]] = {}
        for powers, c in value.above.terms():
            groups.setdefault(tuple(powers[k] for k in special), {})[powers] = c
        parts: list[Polynomial] = [self.ring.from_dict(group) for group in groups.values()]
        by_parts = sp.Add(*(self.factored(Quotient(part, value.below)) for part in parts[:_MOST_PARTS]))
        whole = self.factored(value)
        return whole if len(parts) > _MOST_PARTS else min(by_parts, whole, key=sp.count_ops)
