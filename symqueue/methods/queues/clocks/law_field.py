"""Exact arithmetic in z, the transforms of the clocks' laws and square roots, with series at any point."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from math import factorial

import sympy as sp
from flint import fmpq_mpoly_ctx

from symqueue.arithmetic.algebra import Polynomial, Quotient, moved
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.definitions import explicit
from symqueue.formulas.workbook import Workbook
from symqueue.methods.queues.segments.term_field import Key, TermField
from symqueue.printing.notation import Transform
from symqueue.processes.laws import General, Law, continued_transform, moment_of

_ROOM, _DEEPEST_ZERO = 64, 24
_LAW_LETTERS, _VALUE_LETTERS = ("h", "g", "v", "b", "w", "k"), ("a", "c", "b", "alpha")


def free_stem(book: Workbook, *wanted: str) -> str:
    """The first of these letters that is free with any subscript. It is then taken."""
    stem = next((x for x in wanted if book.stem(x) == x), book.stem(wanted[0]))
    book.name.taken.add(stem)
    return stem


@dataclass(frozen=True)
class LawValue:
    """A derivative of a law's transform."""

    law: Law
    point: sp.Expr
    order: int

    @property
    def scale(self) -> sp.Expr:
        """Its ratio to what is named: a moment, or the chance of so many events at the rate `point`."""
        return (-1) ** self.order * (
            sp.S.One if self.point == 0 else factorial(self.order) / self.point**self.order
        )


class LawNames:
    """A letter for each law's transform. Its values get names, so that every law is treated alike."""

    def __init__(self, laws: list[Law], book: Workbook, z: sp.Dummy, s: sp.Dummy) -> None:
        self.book, self.z, self.s = book, z, s
        self.letters: dict[Law, str] = {law: law.name for law in laws if isinstance(law, General)}
        book.name.taken.update(self.letters.values())
        self.letters |= {
            x: free_stem(book, *_LAW_LETTERS) for x in dict.fromkeys(laws) if x not in self.letters
        }
        self._stem, self._numbers = free_stem(book, *_VALUE_LETTERS), count()
        self.atoms: dict[LawValue, sp.Expr] = {}
        self.meanings: dict[sp.Expr, LawValue] = {}

    def call(self, value: LawValue) -> Transform:
        return Transform.of(self.letters[value.law], value.point, orders=[value.order])

    def atom(self, value: LawValue) -> sp.Expr:
        """A name, or the call itself if that depends on z."""
        if value not in self.atoms:
            atom: sp.Expr = self.call(value)
            if value.point == 0:
                moment = moment_of(value.law, value.order)
                atom = sp.Symbol(f"{atom.name}_{value.order}", real=True)
                if moment.is_Symbol and moment.name == atom.name:
                    atom = moment
                else:
                    self.book.add(explicit(atom, moment))
            elif not value.point.has(self.z):
                atom = sp.Symbol(f"{self._stem}_{next(self._numbers)}", real=True)
                self.book.add(explicit(atom, self._derivative(value) / value.scale))
            self.atoms[value], self.meanings[atom] = atom, value
        return self.atoms[value]

    def _derivative(self, value: LawValue) -> sp.Expr:
        slope = continued_transform(value.law, self.s).diff(self.s, value.order)
        if not isinstance(value.law, General):
            return substituted(slope, {self.s: value.point})
        if value.order == 0:
            return slope.func(value.point)
        return sp.Subs(slope, self.s, value.point)

    def written(self, expression: sp.Expr, at: sp.Expr | None = None) -> sp.Expr:
        """With each law's own transform in place of its letter, and z given a value."""
        there = {} if at is None else {self.z: at}
        calls = {x: self.meanings[x] for x in expression.atoms(Transform) if x in self.meanings}
        values = {
            x: self._derivative(LawValue(v.law, substituted(v.point, there), v.order))
            for x, v in calls.items()
        }
        return substituted(expression, values | there)


class LawField(TermField):
    """Each of `relations` is 0, and is solved for its atom: that of a square root or of a kernel's root."""

    def __init__(self, names: LawNames) -> None:
        super().__init__()
        self.ring = fmpq_mpoly_ctx.get(("x", _ROOM), "lex")
        self.zero, self.one = self.rational(0, 1), self.rational(1, 1)
        self.names, self.z = names, names.z
        self.relations: dict[sp.Expr, Polynomial] = {}
        self._radicals: dict[str, sp.Expr] = {}
        self._there: dict[tuple[sp.Expr | str | int, ...], Quotient] = {}  # atoms at points, and their series
        self(self.z)

    def fork(self) -> "LawField":
        other = super().fork()
        assert isinstance(other, LawField)
        other.relations, other._radicals = dict(self.relations), dict(self._radicals)
        other._there = dict(self._there)
        return other

    def lowest(self, value: Quotient) -> Quotient:
        for atom, relation in reversed(self.relations.items()):
            degree = self.degree(relation, atom)
            if max(self.degree(value.above, atom), self.degree(value.below, atom)) >= degree:
                above, below = (self.remainder(p, relation, atom) for p in (value.above, value.below))
                value = above / below
            if atom.is_Pow:
                value = self._without_common(atom, value)
        return super().lowest(value)

    def _without_common(self, root: sp.Expr, value: Quotient) -> Quotient:
        """A square root r divides a + br if its square divides a, which no gcd sees."""
        k, r, square = self.index(root), self(root).above, self(root.base).above
        while not square.is_constant() and not value.above.is_zero():
            parts = []
            for polynomial in (value.below, value.above):
                whole, rest = divmod(polynomial.subs({k: 0}), square)
                if not rest.is_zero():
                    return value
                parts.append(whole * r + polynomial.derivative(k))
            value = Quotient(parts[1], parts[0])
        return value

    def inverse(self, value: Quotient) -> Quotient:
        """With no sum of square roots below."""
        found = value**-1
        for root in (atom for atom in self.relations if atom.is_Pow):
            conjugate = moved(Quotient(found.below), self.index(root), -self(root))
            if not found.below.subs({self.index(root): 0}).is_zero():
                above, below = (self.lowest(Quotient(p) * conjugate) for p in (found.above, found.below))
                found = above / below
        return found

    def without_zeros(self, form: Mapping[Key, Quotient]) -> dict[Key, Quotient]:
        return {key: value for key, c in form.items() if not (value := self.lowest(c)).above.is_zero()}

    def as_sum(self, form: Mapping[sp.Expr, Quotient]) -> sp.Expr:
        """A linear form, with the denominator taken out if its terms have the same."""
        shared = {str(c.below): Quotient(c.below) for c in form.values()}
        below = shared.popitem()[1] if len(shared) == 1 and len(form) > 1 else self.one
        return sp.Add(*(self.factored(c * below) * x for x, c in form.items())) / self.factored(below)

    def in_distance(self, value: Quotient) -> sp.Expr:
        """A rational function of z, as its value at 1 and the rest."""
        at_one = self.taken_at(value, self.one)
        return self.factored(at_one) + self.factored(value - at_one)

    def transform(self, law: Law, point: Quotient, order: int = 0) -> Quotient:
        """A derivative of a law's transform."""
        if order == 0 and point.above.is_zero():
            return self.one
        atom = self.names.atom(value := LawValue(law, self.factored(point), order))
        return self(value.scale * atom if atom.is_Symbol else atom)

    def square_root(self, square: sp.Expr) -> Quotient:
        """One of the two. Whatever is built on it must be symmetric in them."""
        if (value := self(square)).above.is_zero():
            return value
        constant, factors = (value.above * value.below).factor()
        outside, inside = Quotient(value.below) ** -1, self.ring.constant(constant)
        for factor, k in factors:
            outside, inside = outside * Quotient(factor ** int(k // 2)), inside * factor ** int(k % 2)
        as_given = square.is_Add and value.below.is_one() and inside == value.above
        root = self._radicals.setdefault(str(inside), sp.sqrt(square if as_given else self.expanded(inside)))
        for atom in (x for x in sp.Mul.make_args(root) if x.is_Pow):
            self.relations.setdefault(atom, (self(atom) ** 2 - self(atom.base)).above)
        return outside * self(root)

    def moving(self, *polynomials: Polynomial) -> list[sp.Expr]:
        """The atoms that depend on z."""
        return list(dict.fromkeys(a for p in polynomials for a in self.atoms_in(p) if a.has(self.z)))

    def slope(self, value: Quotient) -> Quotient:
        above, below, total = value.above, value.below, self.zero
        for atom in self.moving(above, below):
            if atom in self.names.meanings:
                meaning = self.names.meanings[atom]
                point = self(meaning.point)
                inner = self.transform(meaning.law, point, meaning.order + 1) * self.slope(point)
            else:
                inner = self.one if atom == self.z else self.slope(self(atom.base)) / self(2 * atom)
            k = self.index(atom)
            total += Quotient(above.derivative(k) * below - above * below.derivative(k), below**2) * inner
        return total

    def _atom_at(self, atom: sp.Expr, point: Quotient) -> Quotient:
        if atom in self.names.meanings:
            meaning = self.names.meanings[atom]
            return self.transform(meaning.law, self.taken_at(self(meaning.point), point), meaning.order)
        if atom == self.z:
            return point
        if (root := self.square_root(atom.base.xreplace({self.z: self.factored(point)}))).above.is_zero():
            raise NoClosedForm("two eigenvalues of the events during a clock meet where a series is needed")
        return root

    def taken_at(self, value: Quotient, point: Quotient) -> Quotient:
        for atom in self.moving(value.above, value.below):
            if (key := (atom, str(point.above), str(point.below))) not in self._there:
                self._there[key] = self._atom_at(atom, point)
            value = moved(value, self.index(atom), self._there[key])
        return value

    def _shifted(self, atom: sp.Expr, point: Quotient, length: int) -> Quotient:
        """An atom at point + z, up to that many powers of z."""
        value, total, z = self(atom), self.zero, self(self.z)
        for k in range(length):
            value = self.slope(value) if k else value
            total += self.lowest(self.taken_at(value, point)) * z**k / self.rational(factorial(k), 1)
        return total

    def _taylor(self, polynomial: Polynomial, point: Quotient, length: int) -> list[Quotient]:
        z, value = self(self.z), Quotient(polynomial)
        for atom in sorted(self.moving(polynomial), key=lambda atom: atom != self.z):
            if (key := (atom, str(point.above), str(point.below), length)) not in self._there:
                self._there[key] = point + z if atom == self.z else self._shifted(atom, point, length)
            value = moved(value, self.index(atom), self._there[key])
            value = Quotient(divmod(value.above, z.above**length)[1], value.below)
        found = [self.lowest(c) for c in self.powers(value, self.z)]
        return found + [self.zero] * (length - len(found))

    def series(self, value: Quotient, point: Quotient, last: int) -> dict[int, Quotient]:
        """The coefficient of each power of z - point, from the pole's up to `last`."""
        leads = (self._taylor(value.below, point, k + 1)[k] for k in range(_DEEPEST_ZERO))
        if (order := next((k for k, c in enumerate(leads) if not c.above.is_zero()), None)) is None:
            raise NoClosedForm("a denominator vanishes to a high order")
        if last + order < 0:
            return {}
        tops = self._taylor(value.above, point, last + order + 1)
        first = next((k for k, c in enumerate(tops) if not c.above.is_zero()), len(tops))
        lead, *later = self._taylor(value.below, point, order + max(1, len(tops) - first))[order:]
        found: list[Quotient] = []
        for top in tops[first:]:
            rest = top - self.total(a * b for a, b in zip(reversed(found), later, strict=False))
            found.append(self.lowest(rest / lead))
        return dict(enumerate(found, first - order))
