"""A letter for the transform of each law, and names for its values, so that all laws are treated alike."""

from collections.abc import Iterable, Sequence
from itertools import count
from math import factorial

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from symqueue.basics.trees import substituted
from symqueue.formulas.definitions import Definition, Explicit, explicit
from symqueue.formulas.workbook import Workbook
from symqueue.printing.notation import Transform
from symqueue.processes.batches import Batch, GeneralBatch, Geometric
from symqueue.processes.laws import General, Law, moment_of, transform_of

_OF_TIMES, _OF_BATCHES, _OF_VALUES = (
    ("h", "g", "v", "b", "k", "d", "B", "V", "H", "phi", "psi"),
    ("x", "y", "m"),
    ("a", "c", "b", "alpha"),
)


def free_stem(book: Workbook, *wanted: str) -> str:
    """The first of these letters that is free with any subscript. It is then taken."""
    stem = next((x for x in wanted if book.stem(x) == x), book.stem(wanted[0]))
    book.name.taken.add(stem)
    return stem


def origin_of(law: Law) -> sp.Expr:
    """Where the derivatives of its transform are moments."""
    return sp.S.One if isinstance(law, Batch) else sp.S.Zero


class LawLetters:
    """Geometric laws and those that are `rational` are written out.

    `values` gives calls in named quantities, and `meanings` gives those names in calls.
    """

    def __init__(self, laws: Iterable[Law], book: Workbook, rational: Iterable[Law] = ()) -> None:
        self.book, self.laws = book, dict[str, Law]()
        self._rational, self._letters = set(rational), dict[Law, str]()
        book.name.taken.update(law.name for law in laws if isinstance(law, General))
        self._stem, self._numbers = free_stem(book, *_OF_VALUES), count()
        self._short_stem, self._abbreviations = "", dict[sp.Expr, sp.Symbol]()
        self.in_letters: dict[sp.Symbol, sp.Expr] = {}  # abbreviations, before they were made `plain`
        self.loads: dict[sp.Symbol, sp.Expr] = {}
        self.roots: dict[sp.Symbol, Definition] = {}  # with their equations in the letters
        self.values: dict[Transform, sp.Expr] = {}
        self.meanings: dict[sp.Symbol, sp.Expr] = {}

    def _letter(self, law: Law) -> str:
        if law not in self._letters:
            wanted = _OF_BATCHES if isinstance(law, Batch) else _OF_TIMES
            self._letters[law] = law.name if isinstance(law, General) else free_stem(self.book, *wanted)
            self.laws[self._letters[law]] = law
        return self._letters[law]

    def transform(self, law: Law, point: sp.Expr) -> sp.Expr:
        if point == origin_of(law):
            return sp.S.One
        if isinstance(law, Geometric) or law in self._rational:
            return transform_of(law, point)
        return Transform.of(self._letter(law), point)

    def mass(self, law: Law, k: int) -> sp.Expr:
        assert isinstance(law, Batch)
        if isinstance(law, Geometric):
            return law.mass(k)
        return Transform.of(self._letter(law), 0, orders=[k]) / factorial(k)

    def value(self, call: Transform) -> sp.Expr:
        """A call whose point holds no variable, as a multiple of a moment or of another named quantity."""
        if call not in self.values:
            self.values[call] = self._named(call)
        return self.values[call]

    def _named(self, call: Transform) -> sp.Expr:
        law, (point,), (order,) = self.laws[call.name], call.point, call.orders
        if point == origin_of(law) and order == 0:
            return sp.S.One
        if point == origin_of(law) and isinstance(law, GeneralBatch):
            orders = range(1, order + 1)
            return sp.Add(*(stirling(order, k, kind=1, signed=True) * self._moment(call, k) for k in orders))
        if point == origin_of(law):
            return (
                law.falling_moment(order)
                if isinstance(law, Batch)
                else (-1) ** order * self._moment(call, order)
            )
        if isinstance(law, Batch) and point == 0 and order < law.least:
            return sp.S.Zero
        # The name is then a probability: that of so many events at the rate `point` within the time.
        scale = sp.S(factorial(order)) * (1 if isinstance(law, Batch) else (-point) ** -order)
        name = sp.Symbol(f"{self._stem}_{next(self._numbers)}", real=True)
        self.book.add(explicit(name, self.written(call) / scale))
        self.meanings[name] = call / scale
        return scale * name

    def _moment(self, call: Transform, order: int) -> sp.Symbol:
        law, name = self.laws[call.name], sp.Symbol(f"{call.name}_{order}", real=True)
        if (moment := moment_of(law, order)) != name:
            self.book.add(explicit(name, moment))
        weights = (
            {k: stirling(order, k) for k in range(1, order + 1)}
            if isinstance(law, Batch)
            else {order: (-1) ** order}
        )
        self.meanings[name] = sp.Add(*(w * call.at(*call.point, orders=[k]) for k, w in weights.items()))
        return name

    def load(self, name: str, value: sp.Expr, shares: Sequence[sp.Symbol] = ()) -> sp.Symbol:
        """Name a load, so that formulas show 1 less it. It is defined as the sum of its `shares`, if any."""
        symbol = self.book.define(name, sp.Add(*shares) if shares else self.plain(value))
        self.loads[symbol] = self.in_letters[symbol] = value
        return symbol

    def plain(self, value: sp.Expr) -> sp.Expr:
        """Without the names of moments that are no shorter than their values, as those of a fixed time."""
        own = ((x, self.book.definition(x)) for x in value.free_symbols & self.meanings.keys())
        return value.xreplace(
            {
                x: d.value
                for x, d in own
                if isinstance(d, Explicit)
                and d.value.as_base_exp()[0].is_Symbol
                and d.value.as_base_exp()[1].is_Integer
            }
        )

    def abbreviation(self, value: sp.Expr) -> sp.Symbol:
        if value not in self._abbreviations:
            self._short_stem = self._short_stem or free_stem(self.book, "c", "y", "e", "kappa")
            self._abbreviations[value] = self.book.name(f"{self._short_stem}_{len(self._abbreviations) + 1}")
            self.book.add(explicit(self._abbreviations[value], self.plain(value)))
            self.in_letters[self._abbreviations[value]] = value
        return self._abbreviations[value]

    def formulas(self, x: sp.Symbol) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        """Each letter at x, and what it stands for."""
        calls = (Transform.of(letter, x) for letter, law in self.laws.items() if not isinstance(law, General))
        return tuple((call, self.written(call)) for call in calls)

    def written(self, expression: sp.Expr) -> sp.Expr:
        """With each law's own transform in place of its letter."""

        def own(call: Transform) -> sp.Expr:
            law, (point,), (order,), s = self.laws[call.name], call.point, call.orders, sp.Dummy("s")
            if isinstance(law, Batch) and point == 0:
                return factorial(order) * law.mass(order)
            slope = transform_of(law, s).diff(s, order)
            return (
                sp.Subs(slope, s, point)
                if isinstance(law, General) and order
                else substituted(slope, {s: point})
            )

        return expression.replace(lambda x: isinstance(x, Transform) and x.name in self.laws, own)
