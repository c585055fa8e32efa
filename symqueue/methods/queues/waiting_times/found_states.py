"""How often arrivals find each state. At high levels that is a mix of terms w(k + 1) = w(k) Γ."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, tidied
from symqueue.basics.trees import Vector, transposed
from symqueue.events.compiled import Point
from symqueue.events.rules import Event, indicator
from symqueue.formulas.conditions import unreached
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.theorems import MATRIX_GEOMETRIC
from symqueue.methods.queues.one_level import ByFirstPassage
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.rational_form import Fraction, without
from symqueue.methods.queues.waiting_times.walking import Walk
from symqueue.printing.lines import Statement, Verbatim
from symqueue.solvers.linear import solution

Mix = dict[int, sp.Expr]  # a factor for each of some terms
ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass
class Term:
    """w(0) is `first`, w(k + 1) is the `following` mix of the terms at k, and all add up to `total`."""

    first: sp.Expr
    following: Mix
    total: sp.Expr


@dataclass
class Found:
    """`parts` are single probabilities or rates, by their names. `tails` are the results behind the terms."""

    route: Route
    walk: Walk
    terms: list[Term] = field(default_factory=list)
    parts: dict[sp.Symbol, Result] = field(default_factory=dict)
    tails: list[Result] = field(default_factory=list)
    needs: list[Statement] = field(default_factory=list)
    is_positive: bool = True  # whether no factor is negative

    def __post_init__(self) -> None:
        self._blocks: dict[Vector, int] = {}
        self._single, self._tail = cache(self._single_of), cache(self._tail_of)
        self.matrices = (
            self.route.law.matrices if isinstance(self.route, ByFirstPassage) and self.walk.levels else None
        )
        self.base = self.walk.levels.first if self.walk.levels else 0
        if self.matrices and isinstance(self.route, ByFirstPassage):
            self.base = self.matrices.layout.boundary + self.route.levels.offset

    def _mean(self, clock: Event | None, value: sp.Expr, name: sp.Expr) -> Result:
        return self.route.average(value, name) if clock is None else self.route.firings(clock, value, name)

    def _is(self, state: Point, from_level: bool = False) -> sp.Expr:
        pairs = enumerate(zip(self.walk.rules.symbols, state, strict=True))
        return indicator(
            sp.And(*(x >= k if from_level and i == self.walk.place else sp.Eq(x, k) for i, (x, k) in pairs))
        )

    def single(self, event: Event, state: Point) -> sp.Expr:
        """The probability of the state or, for a clock, the rate at which it ends there."""
        return self._single(event if event.clock else None, state)

    def _single_of(self, clock: Event | None, state: Point) -> sp.Expr:
        name = self.route.book.name(f"{self.route.book.stem('S')}_{len(self.parts) + 1}")
        result = self._mean(clock, self._is(state), name)
        if result.expression == 0:
            return ZERO
        self.parts[name] = result
        return name

    def from_level(self, event: Event, state: Point) -> Mix:
        """The same for this state and those above it, in terms."""
        above = state[self.walk.place] - self.base
        mix = self._tail(event if event.clock else None, self.walk.raised(state, -above))
        for _ in range(above):
            mix = self.shifted(mix)
        return mix

    def shifted(self, mix: Mix) -> Mix:
        found: Mix = defaultdict(lambda: ZERO)
        for i, factor in mix.items():
            for j, weight in self.terms[i].following.items():
                found[j] += factor * weight
        return dict(found)

    def spread(self, mix: Mix | None, stops: sp.Expr) -> Mix:
        """The sum over j ≤ k of (1 − stops)^(k − j) times the mix at j; without a mix, just j = 0."""
        own = len(self.terms)
        if mix is None:
            term = Term(ONE, {own: 1 - stops}, 1 / stops)
        else:
            first, total = (
                sp.Add(*(c * getattr(self.terms[i], x) for i, c in mix.items())) for x in ("first", "total")
            )
            term = Term(first, {**self.shifted(mix), own: 1 - stops}, total / stops)
        self.terms.append(term)
        return {own: ONE}

    def _tail_of(self, clock: Event | None, state: Point) -> Mix:
        if self.matrices:
            return self._by_matrices(state)
        book, n = self.route.book, self.walk.rules.symbols[self.walk.place]
        z = book.name("zeta")
        function = book.name(f"{book.stem('Gamma')}_{len(self.tails) + 1}")
        result = self._mean(clock, self._is(state, True) * z ** (n - self.base), function)
        if result.expression == 0:
            return {}
        fraction = Fraction.of(result.expression, z, book.system(result.definitions)).rational()
        unit = fraction.coefficients[1][0]
        tops, bottoms = (
            [fraction.field.factored(Quotient(c, unit)) for c in x] for x in fraction.coefficients
        )
        self.tails.append(without(result, z, book))
        polynomials = [sp.Add(*(c * z**k for k, c in enumerate(part))) for part in (tops, bottoms)]
        self.needs.append(Statement(function * polynomials[1], polynomials[0]))
        start = self._companion((*bottoms[1:], *[ZERO] * (len(tops) - len(bottoms) + 1)))
        return {start + k: c for k, c in enumerate(tops) if c != 0}

    def _companion(self, lower: Vector) -> int:
        """Terms with the coefficients of 1, z, z², ... over 1 + lower[0] z + lower[1] z² + ...."""
        if lower not in self._blocks:
            start = self._blocks[lower] = len(self.terms)
            total = tidied(1 / sp.Add(1, *lower))
            self.terms.append(Term(ONE, {start + k: -c for k, c in enumerate(lower) if c != 0}, total))
            self.terms += [Term(ZERO, {start + k: ONE}, total) for k in range(len(lower) - 1)]
            self.is_positive = False
        return self._blocks[lower]

    def _by_matrices(self, state: Point) -> Mix:
        assert self.matrices and isinstance(self.route, ByFirstPassage)
        if not self.tails:
            self._name_the_matrix()
        phase = tuple(self.route.levels.level if i == self.walk.place else x for i, x in enumerate(state))
        number, upper = self.route.levels.phases.index(phase), list(self.matrices.layout.upper)
        return {self._blocks[()] + upper.index(number): ONE} if number in upper else {}

    def _name_the_matrix(self) -> None:
        assert self.matrices
        blocks, book, start = self.matrices.blocks, self.route.book, len(self.terms)
        size, columns = len(blocks.up), transposed(blocks.censored)
        first, total = (book.name.several(book.stem(stem), size) for stem in ("omega", "tau"))
        lasting = tuple(
            tuple(c - a for c, a in zip(*pair, strict=True))
            for pair in zip(columns, transposed(blocks.up), strict=True)
        )
        definitions: list[Definition] = [
            *solution(first, columns, blocks.entering),
            *solution(total, lasting, blocks.entering),
        ]
        links = [
            [any(x != 0 for x in rates) for rates in zip(*rows, strict=True)]
            for rows in zip(blocks.down, blocks.local, blocks.up, strict=True)
        ]
        self.terms += [Term(u, {}, whole) for u, whole in zip(first, total, strict=True)]
        for i, row in enumerate(blocks.up):
            if any(rate != 0 for rate in row):
                names, missed = book.name.several(f"{book.stem('Gamma')}_{i}", size), unreached(links, [i])
                definitions += solution(names, columns, row)
                for j in (j for j in range(size) if j not in missed):
                    self.terms[start + j].following[start + i] = names[j]
        self._blocks[()] = start
        named = tuple(x for d in definitions for x in d.symbols)

        def steps() -> Fact:
            equation = Verbatim("Γ C = A_0", r"\Gamma C = A_0")
            reason = (
                "By ", blocks.recursion, " the row of each level is the one below times the matrix with ",
                equation, ". Name its entries, the first row ", first[0], ", ... and the sum of all rows ",
                total[0], ", ....",
            )  # fmt: skip
            return Fact(reason, (), MATRIX_GEOMETRIC, unknowns=named, solves=named, after=(blocks.fact,))

        self.tails.append(Result(ONE, cache(steps), tuple(definitions)))
