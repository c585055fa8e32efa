"""Proofs that a value is exactly 0, which no ball around it can show.

The value is written as one ratio of polynomials in its roots and in whatever else has no formula. The latter
count as independent, so each of their coefficients must be 0. Such a coefficient is an algebraic number.
Resultants give a polynomial that it solves, and so a least size that it would have unless it were 0.
"""

import math
from contextlib import suppress
from functools import reduce

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.algebra import Polynomial, Quotient, atoms_of
from symqueue.arithmetic.balls import Ball, TooCoarse, inexact, is_exact, precision, working_bits
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.errors import SymqueueError
from symqueue.basics.progress import pulse
from symqueue.basics.trees import (
    Values,
    entries,
    expressions,
    is_condition,
    substituted,
    transformed,
)
from symqueue.formulas.definitions import Definition, Explicit, Scoped
from symqueue.formulas.system import System

_MOST_QUANTITIES = 300
_LARGEST_SYSTEM = 6
_SPARE_ATOMS = 200
_HIGHEST_DEGREE = 600  # of the field that all the roots span
_HIGHEST_POWER = 200
_MOST_BITS = 200_000
_UNKNOWN = sp.Symbol("#x")


class WithZeros:
    """The entries of a formula at the working precision, with an exact 0 for each that is proved to be 0."""

    def __init__(self, system: System, expression: sp.Basic, values: Values) -> None:
        self.system, self.expression, self.values = system, expression, values
        self._verdicts: dict[int, bool] = {}
        self._is_first_try = True

    def __call__(self, found: list[Ball]) -> list[Ball]:
        """Most balls that hold 0 lose it at the next precision, which costs far less than a proof."""
        is_first_try, self._is_first_try = self._is_first_try, False
        for k, value in enumerate(found if not is_condition(self.expression) else ()):
            is_open = k not in self._verdicts and not is_exact(value) and value.is_finite()
            if is_open and value.contains(0) and (value.is_zero() or not is_first_try):
                self._verdicts[k] = value.is_zero() or self._is_zero(entries(self.expression)[k])
        return [fmpq(0) if self._verdicts.get(k) else value for k, value in enumerate(found)]

    def _is_zero(self, entry: sp.Expr) -> bool:
        """The entry has a finite ball, so nothing that it divides by is 0."""
        with suppress(SymqueueError, TooCoarse):
            system, known = System(self.system.behind(entry)).substituted(self.values).settled()
            system, entry = _without_twins(system, substituted(substituted(entry, self.values), known))
            return entry == 0 or (
                len(system.definitions) <= _MOST_QUANTITIES and _Proof(system, entry).holds()
            )
        return False


def _without_twins(system: System, entry: sp.Expr) -> tuple[System, sp.Expr]:
    """Definitions that differ only in the names that they bind have the same values."""
    firsts: dict[Definition, Definition] = {}
    same: dict[sp.Symbol, sp.Expr] = {}
    for definition in (substituted(d, same) for d in system.definitions):  # `same` grows meanwhile
        nodes = (node for part in expressions(definition) for node in sp.preorder_traversal(part))
        bound = dict.fromkeys((*definition.symbols, *(node for node in nodes if node.is_Dummy)))
        form = substituted(definition, {name: sp.Symbol(f"#{k}") for k, name in enumerate(bound)})
        if (first := firsts.setdefault(form, definition)) is not definition:
            same.update(zip(definition.symbols, first.symbols, strict=True))
    entry = substituted(entry, same)
    return System(tuple(firsts.values())).pruned(entry), entry


def _with_one_exponential(system: System, entry: sp.Expr) -> tuple[System, sp.Expr]:
    """Each exp(p/q) as a power of one number, and each logarithm of a fraction in those of primes."""
    parts = list(expressions((entry, tuple(d for d in system.definitions if isinstance(d, Explicit)))))
    orders = {x: x.as_base_exp()[1] for x in atoms_of(parts) if x is sp.E or isinstance(x, sp.exp)}
    orders = {x: order for x, order in orders.items() if order.is_Rational}
    unit, base = reduce(sp.gcd, orders.values(), sp.S.Zero), sp.Symbol("#exp", real=True)
    changes = {
        x: base ** (order / unit) for x, order in orders.items() if abs(order / unit) <= _HIGHEST_POWER
    }
    for x in atoms_of(parts):
        if isinstance(x, sp.log) and x.args[0].is_Rational and 0 < x.args[0].p * x.args[0].q < 2**64:
            changes[x] = sp.Add(*(k * sp.log(prime) for prime, k in sp.factorrat(x.args[0]).items()))

    def changed(part: sp.Basic) -> sp.Basic:
        return part.xreplace(changes)

    definitions = (transformed(d, changed) if isinstance(d, Explicit) else d for d in system.definitions)
    return System((Scoped((base,), (), (sp.exp(unit),)), *definitions)), changed(entry)


class _LowPowers(GrowingField):
    """A high power or root counts as a quantity of its own."""

    def _compute(self, node: sp.Basic) -> Quotient:
        is_high = node.is_Pow and node.exp.is_Rational and max(abs(node.exp.p), node.exp.q) > _HIGHEST_POWER
        return self._atom(node) if is_high else super()._compute(node)


class _Proof:
    def __init__(self, system: System, entry: sp.Expr) -> None:
        self.system, self.entry = _with_one_exponential(*system.opened(entry))
        self._field = field = _LowPowers(len(self.system.symbols) + _SPARE_ATOMS)
        field.equations.append((sp.I, (field(sp.I) ** 2 + field.one).above))
        for definition in self.system.behind(self.entry):
            if len(definition.symbols) <= _LARGEST_SYSTEM:
                for name, value in zip(definition.symbols, definition.written_out() or (), strict=False):
                    field.values[name] = field(value)
            for name, equation in zip(definition.symbols, definition.relations(), strict=False):
                field.equations.append((name, field(equation).above))

    def _ball(self, polynomial: Polynomial) -> Ball:
        return inexact(self.system.evaluate(self._field.expanded(polynomial), {})[0])

    def _vanishing(self, polynomial: Polynomial) -> Polynomial:
        """Those factors of a polynomial that is 0 which may be the cause."""
        factors = (factor for factor, _ in polynomial.factor()[1])
        return math.prod((f for f in factors if self._ball(f).contains(0)), start=polynomial**0)

    def holds(self) -> bool:
        field = self._field
        if (value := field(self.entry).above).is_zero():
            return True
        relations = {root: self._vanishing(relation) for root, relation in field.equations}
        algebraic: dict[sp.Expr, Polynomial] = {}
        for root, relation in relations.items():
            if field.degree(relation, root) > 0 and set(field.atoms_in(relation)) <= {root, *algebraic}:
                algebraic[root] = relation
        for root, relation in reversed(relations.items()):
            # A transcendental equation is a polynomial in some function of its root.
            atom = next((x for x in field.atoms_in(relation) if x != root and x.has(root)), root)
            if field.degree(relation, atom) > 0 and not self._ball(
                field.coefficients(relation, atom)[-1]
            ).contains(0):
                value = field.remainder(value, relation, atom).above
        parts = [value]
        for atom in set(field.atoms_in(value)) - algebraic.keys():
            parts = [c for part in parts for c in field.coefficients(part, atom) if not c.is_zero()]
        if not all(self._ball(part).contains(0) for part in parts):
            return False
        return all(part.is_zero() or self._is_too_small(part, algebraic) for part in parts)

    def _is_too_small(self, number: Polynomial, relations: dict[sp.Expr, Polynomial]) -> bool:
        field = self._field
        solved = field(_UNKNOWN).above - number
        for root, relation in reversed(relations.items()):
            pulse()
            if field.degree(solved, root) > 0:
                if field.degree(solved, _UNKNOWN) * field.degree(relation, root) > _HIGHEST_DEGREE:
                    return False
                solved = solved.resultant(relation, field.index(root))
        if solved.is_zero():
            return False
        # Cauchy's bound on the roots other than 0.
        sizes = [abs(c) for c in solved.coeffs()]
        least = sizes[-1] / (sizes[-1] + max(sizes))
        bits = working_bits() + least.height_bits()
        while bits <= _MOST_BITS:
            with precision(bits):
                if not (size := abs(self._ball(number))).contains(0) or size < arb(least):
                    return bool(size < arb(least))
            bits *= 2
        return False
