"""What the search knows about a formula: its names, their values, and what it may divide by."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, atoms_of
from symqueue.basics.symbols import Namer, name_of, natural_order, symbol
from symqueue.basics.trees import entries, symbols_in
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import Definition, Explicit, needed
from symqueue.methods.short.divisors import Divisors
from symqueue.methods.short.length import LETTER, LINE, length
from symqueue.methods.short.naming import in_order
from symqueue.methods.short.opening import Opening, size
from symqueue.methods.short.writing import Factoring, Known, Writer

_MOST_KNOWN_TERMS = 12
_WORK_FOR_A_FORM, _MOST_WORK = 2000, 30_000


class Survey:
    """`used` are the definitions behind what is printed, and `pinned` the names in the conditions."""

    def __init__(
        self, body: Body, reference: sp.Expr | None, definitions: Sequence[Definition], spare: Sequence[str]
    ) -> None:
        self.body, self.reference = body, reference
        system = body.system
        extra = [d for d in definitions if system.defined.keys().isdisjoint(d.symbols)]
        if any(name_of(d.symbols[0]) in map(name_of, body.symbols) for d in extra):
            self.reference, extra = None, []  # the user has taken one of its names
        self.all = in_order([*system.definitions, *extra])
        self.pinned = frozenset(symbols_in(body.caveats))
        targets = [*entries(body.expr), *([] if self.reference is None else [self.reference])]
        self.used = needed(self.all, symbols_in(targets) | self.pinned)
        self.names = {x for d in self.used for x in d.symbols}
        taken = body.symbols | {x for d in extra for x in d.symbols}
        namer = Namer(taken)
        self.spare = [namer.fresh(name) for name in spare]
        self.load = None if "rho" in map(name_of, taken) else symbol("rho")
        self.margins = [c.right - c.left for c in system.conditions if _is_margin(c)]
        self.parameters = sorted(symbols_in((targets, self.used)) - self.names, key=natural_order)
        self._extra = [*targets, *self.margins, *self.spare, *filter(None, [self.load])]
        self.field = Opening(self.used, self._extra)
        weights = dict.fromkeys(self.names, LETTER - 1)
        self.factoring = Factoring(self.field, weights)
        for margin in self.margins:
            self.factoring.prefer(self.field(margin).above)
        self.divisors = Divisors(self.field, self.factoring, self.used, targets, system)

    @cached_property
    def closed(self) -> set[sp.Symbol]:
        """The names that stand directly for something irrational, as an empty probability does."""
        plain = {*self.parameters, *self.field.opened}
        return {
            d.symbols[0]
            for d in self.used
            if isinstance(d, Explicit) and not plain.issuperset(atoms_of([d.value]))
        }

    @cached_property
    def openings(self) -> list[Opening]:
        return [self.field, *([Opening(self.used, self._extra, self.closed)] if self.closed else [])]

    @cached_property
    def rank(self) -> dict[sp.Symbol, int]:
        """An order of the names, the simplest first. A definition may use only the names before it."""

        def weight(d: Definition) -> tuple[int, object]:
            if (value := self.field.opened.get(d.symbols[0])) is None:
                return 0, natural_order(d.symbols[0])
            degree = value.above.total_degree() + value.below.total_degree()
            return min(size(value), 99) + degree, natural_order(d.symbols[0])

        ordered = in_order(sorted(self.used, key=weight))
        return {x: k for k, d in enumerate(ordered) for x in d.symbols}

    def known(self, field: Opening, before: sp.Symbol | None = None) -> list[Known]:
        """A name that nothing else prints bears part of the length of its definition."""
        names = sorted(field.opened.keys() - self.closed, key=lambda x: (self.rank[x], natural_order(x)))
        names = [x for x in names if size(field(x)) <= _MOST_KNOWN_TERMS and not _is_variable(field(x))]
        if before is not None:
            names = [x for x in names if self.rank[x] < self.rank[before]]
        plain = Writer(self.factoring)
        found = [
            (x, LETTER - 1 if x in self.free else LINE + plain.product(field(x)).length * 2 // 3, field(x))
            for x in names
        ]
        margins = [m for m in self.margins if symbols_in(m) & self.names <= set(names)]
        return [*found, *((m, length(m) - 1, field(m)) for m in margins)]

    @cached_property
    def free(self) -> set[sp.Symbol]:
        """The names that are printed anyway."""
        return {x for d in needed(self.used, self.pinned | symbols_in(self.reference)) for x in d.symbols}

    def writer(self, known: Sequence[Known], nonzero: Sequence[Polynomial]) -> Writer:
        budget = _WORK_FOR_A_FORM if self.factoring.work < _MOST_WORK else 0
        return Writer(self.factoring, known, nonzero, budget)


def _is_variable(value: Quotient) -> bool:
    return value.below.is_one() and value.above in value.above.context().gens()


def _is_margin(condition: object) -> TypeGuard[Comparison]:
    return isinstance(condition, Comparison) and condition.shown and condition.relation == "<"
