"""Changes of variables: a rate is traded for a load, for a root, or for its ratio to another rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, at_point, moved
from symqueue.basics.errors import SingularError
from symqueue.methods.short.length import LETTER, LINE
from symqueue.methods.short.opening import Opening, size, zero_of
from symqueue.methods.short.survey import Survey
from symqueue.methods.short.writing import Known, Writer

_MOST_TRADES = 3
_KEPT = 2
_MOST_RELATION_TERMS = 60
_MOST_WORK = 5000

Relations = Sequence[tuple[sp.Expr, Polynomial]]


@dataclass(frozen=True)
class Trade:
    """The variable at `index` becomes `point`, by the relation that belongs to `name`."""

    name: sp.Expr
    index: int
    point: Quotient
    ratio: sp.Expr | None = None  # the meaning of a new name


@dataclass(frozen=True)
class Chart:
    """A value after some trades. `relations` are the polynomials, each 0, that are still unused."""

    value: Quotient
    relations: Relations
    trades: tuple[Trade, ...] = ()

    @property
    def ratios(self) -> dict[sp.Symbol, sp.Expr]:
        return {trade.name: trade.ratio for trade in self.trades if trade.ratio is not None}

    def known(self, field: Opening, known: Sequence[Known]) -> list[Known]:
        """In the new variables. A rate that was traded away may still be written as a factor."""
        found = list(known)
        for trade in self.trades:
            found = [(e, own, moved(value, trade.index, trade.point)) for e, own, value in found]
            found.append((field.atoms[trade.index], LETTER, trade.point))
        return [entry for entry in found if size(entry[2]) < 40]

    def nonzero(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        found = list(polynomials)
        for trade in self.trades:
            found = [at_point(p, trade.index, trade.point).above for p in found if len(p) < 200]
        return [p for p in found if not p.is_zero()]


class Trader:
    """The `survey` has the names for new ratios, and the rates that may be their denominators."""

    def __init__(self, field: Opening, survey: Survey) -> None:
        self.field, self.survey, self.factoring = field, survey, survey.factoring
        self._indices = [field.index(x) for x in survey.parameters if x in field.variables]

    def charts(self, start: Chart) -> list[Chart]:
        """The most promising, by a beam search on the length as a plain product."""
        found: list[tuple[int, Chart]] = []
        start = replace(start, relations=self._irreducible(start.relations))
        beam, last = [(self._estimate(start), start)], self.factoring.work + _MOST_WORK
        for _ in range(_MOST_TRADES):
            options: dict[str, tuple[int, Chart]] = {}
            for before, chart in beam:
                for child in self._children(chart):
                    if self.factoring.work < last and (estimate := self._estimate(child)) < before + LETTER:
                        options.setdefault(f"{child.value.above}/{child.value.below}", (estimate, child))
            best = sorted(options.values(), key=lambda option: option[0])[:_KEPT]
            beam = [(estimate, self._with_relations_moved(chart)) for estimate, chart in best]
            found += beam
        return [chart for _, chart in sorted(found, key=lambda option: option[0])[:_KEPT]]

    def _with_relations_moved(self, chart: Chart) -> Chart:
        trade = chart.trades[-1]
        others = [
            (x, at_point(p, trade.index, trade.point).above) for x, p in chart.relations if x != trade.name
        ]
        return replace(chart, relations=self._irreducible(others))

    def _irreducible(self, relations: Relations) -> Relations:
        """Only a factor that holds a dependent quantity can be 0. Where several do, none is relied on."""
        dependent, found = [self.field.index(x) for x, _ in relations], []
        for name, polynomial in relations:
            if 0 < len(polynomial) < _MOST_RELATION_TERMS:
                factors = [f.polynomial for f in self.factoring.of_polynomial(polynomial)[1]]
                live = [f for f in factors if len(f) > 1 and any(f.degrees()[i] > 0 for i in dependent)]
                if len(live) == 1 and self.field.degree(live[0], name) > 0:
                    found.append((name, live[0]))
        return found

    def _estimate(self, chart: Chart) -> int:
        return Writer(self.factoring).product(chart.value).length + (LINE + 2 * LETTER) * len(chart.ratios)

    def _children(self, chart: Chart) -> Iterator[Chart]:
        for trade in self._trades(chart):
            try:
                value = moved(chart.value, trade.index, trade.point)
            except SingularError:
                continue
            if size(value) <= size(chart.value) + 4:
                yield Chart(value, chart.relations, (*chart.trades, trade))

    def _trades(self, chart: Chart) -> Iterator[Trade]:
        tops, bottoms, atoms = chart.value.above.degrees(), chart.value.below.degrees(), self.field.atoms
        present = [i for i in self._indices if tops[i] > 0 or bottoms[i] > 0]
        for name, polynomial in chart.relations:
            degrees = polynomial.degrees()
            for i in (i for i in present if degrees[i] == 1):
                yield Trade(name, i, zero_of(polynomial, i))
        for i, j in permutations(present, 2):
            is_load = self.survey.load is not None and (atoms[i].name, atoms[j].name) == ("lambda", "mu")
            names = (
                [self.survey.load] if is_load else [x for x in self.survey.spare[:2] if x not in chart.ratios]
            )
            if names and atoms[j] in self.survey.divisors.positive:
                point = self.field.variables[names[0]] * self.field.variables[atoms[j]]
                if self._scale_together(chart.value, i, j):
                    yield Trade(names[0], i, point, atoms[i] / atoms[j])

    def _scale_together(self, value: Quotient, i: int, j: int) -> bool:
        """Whether the sums hold the two variables by their ratio alone."""
        sums = [f.polynomial for f in self.factoring.of(value)[1] if len(f.polynomial) > 1]
        return any(p.degrees()[i] for p in sums) and all(
            len({m[i] + m[j] for m in p.monoms()}) == 1 for p in sums
        )
