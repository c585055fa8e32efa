"""The blocks of a level chain in unit steps, its first-passage matrix, and the states below its boundary."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero, tidied
from symqueue.arithmetic.long_sums import added, dot, multiplied
from symqueue.basics.trees import Rows, Vector, transposed
from symqueue.events.premises import OnLevels
from symqueue.formulas.facts import NOTATION, Equation, Fact, Family, Premise, Span, Use, Words, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.summing import by_summing, generating_functions
from symqueue.methods.engine.theorems import NEUTS, NORMALISATION
from symqueue.methods.levels.balance import Probabilities
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import State
from symqueue.methods.levels.level_meanings import level_balance
from symqueue.methods.levels.load import Load
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Named, Transform
from symqueue.solvers.levels import Level
from symqueue.solvers.matrices import Passage, Product, flat, named_rows, short_solution

ZERO, ONE = sp.S.Zero, sp.S.One
_MOST_PRODUCT_TERMS = 2000  # beyond one for each entry; a longer product of matrices is named


def _total(terms: Sequence[sp.Expr]) -> sp.Expr:
    return terms[0] if len(terms) == 1 else added(terms) if terms else ZERO


def times(row: Vector, matrix: Rows) -> Vector:
    used = [(a, other) for a, other in zip(row, matrix, strict=True) if a is not ZERO]
    return tuple(
        _total([multiplied(a, other[j]) for a, other in used if other[j] is not ZERO])
        for j in range(len(matrix[0]))
    )


def _plus(first: Rows, second: Rows) -> Rows:
    return tuple(
        tuple(a if b is ZERO else b if a is ZERO else a + b for a, b in zip(*rows, strict=True))
        for rows in zip(first, second, strict=True)
    )


def _negated(matrix: Rows) -> Rows:
    return tuple(tuple(-a for a in row) for row in matrix)


class Blocks:
    """The names are those at the head of `matrix_route`. Making it solves the states below the boundary."""

    def __init__(self, book: Workbook, layout: Layout, p: Probabilities, load: Load) -> None:
        self.book, self.layout, self.p, self._load = book, layout, p, load
        b, lower, letter = layout.boundary, layout.lower, book.name.free_name("H")
        self.functions = {i: Transform.of(f"{letter}_{i}", p.z) for i in layout.upper}
        self.x = tuple(p(*state) for state in lower)
        self.down, self.local, self.up = (
            self._block(self._level(b + 1), self._level(b + k)) for k in range(3)
        )
        self.within, self.rising = self._block(lower, lower), self._block(lower, self._level(b))
        self._solve()

    def _level(self, n: int) -> list[State]:
        return [(n, i) for i in self.layout.upper]

    def _block(self, sources: Sequence[State], targets: Sequence[State]) -> Rows:
        rows = []
        for n, i in sources:
            rates: dict[State, list[sp.Expr]] = defaultdict(list)
            moves = self.layout.chain.moves((n, i))
            for move in moves:
                rates[n + move.step, move.target].append(move.rate)
            if (n, i) in targets:
                rates[n, i].append(-added(move.rate for move in moves))
            rows.append(tuple(_total(rates[state]) if state in rates else ZERO for state in targets))
        return tuple(rows)

    @cached_property
    def _common_fall(self) -> Vector | None:
        """The mix of phases that every move down leads to, if there is just one."""
        model = next(row for row in self.down if any(rate != 0 for rate in row))
        for row in self.down:
            total = added(row)
            if not all(
                is_identically_zero(a * added(model) - m * total)
                for a, m in zip(row, model, strict=True)
                if a != 0 or m != 0
            ):
                return None
        return tuple(tidied(rate / added(model)) for rate in model)

    @cached_property
    def passage(self) -> Rows:
        size = len(self.down)
        if self._common_fall:
            return (self._common_fall,) * size
        names = named_rows(self.book.name, "g", size)
        self.book.add(Passage(flat(names), self.down, self.local, self.up, recurrent=True))
        entered = [any(rate != 0 for rate in column) for column in transposed(self.down)]
        return tuple(
            tuple(g if is_entered else ZERO for g, is_entered in zip(row, entered, strict=True))
            for row in names
        )

    def _returning(self, rates: Rows, stem: str) -> Rows:
        """rates · G."""
        size, present = len(self.passage), sum(rate is not ZERO for rate in flat(rates))
        if self._common_fall or (present - len(rates)) * size <= _MOST_PRODUCT_TERMS:
            return tuple(times(row, self.passage) for row in rates)
        names = named_rows(self.book.name, stem, len(rates), size)
        self.book.add(Product(flat(names), rates, self.passage))
        return names

    @cached_property
    def _returns(self) -> Rows:
        return self._returning(self.up, "v")

    @cached_property
    def censored(self) -> Rows:
        """C."""
        return _negated(_plus(self.local, self._returns))

    @cached_property
    def entering(self) -> Vector:
        """x F."""
        return times(self.x, self.rising)

    @cached_property
    def _landing(self) -> list[int | None]:
        """For each lower state just below the boundary, the place of its phase among the upper ones."""
        places = {(self.layout.boundary - 1, i): k for k, i in enumerate(self.layout.upper)}
        return [places.get(state) for state in self.layout.lower]

    @cached_property
    def _watched(self) -> Rows:
        """The generator of the chain, watched only while it is below the boundary."""
        if not self.layout.upper:
            return self.within
        returns = self._returns if self.rising == self.up else self._returning(self.rising, "w")
        return _plus(
            self.within, tuple(tuple(ZERO if k is None else row[k] for k in self._landing) for row in returns)
        )

    @cached_property
    def _stays(self) -> Vector:
        """The mean time from each phase at the boundary until the level is below it."""
        names = tuple(self.book.name(f"u_{i}") for i in self.layout.upper)
        if names:
            matrix = _plus(self.censored, _negated(self.up))
            self.book.add(*short_solution(names, matrix, self._counted(self._level(self.layout.boundary))))
            self.book.solved_by(lambda: self._stays_fact, *names)
        return names

    def _counted(self, states: Iterable[State]) -> Vector:
        return tuple(ONE if self.layout.chain.is_real(i) else ZERO for _, i in states)

    @cached_property
    def _shares(self) -> Vector:
        """What each lower state stands for in the total probability."""
        return tuple(
            own + dot(row, self._stays)
            for own, row in zip(self._counted(self.layout.lower), self.rising, strict=True)
        )

    def _solve(self) -> None:
        """The first balance equation follows from the others, and gives way to the total."""
        matrix = (self._shares, *transposed(self._watched)[1:])
        self.book.add(*short_solution(self.x, matrix, (ONE, *(ZERO for _ in self.x[1:]))))
        self.book.solved_by(lambda: self.fact, *self.x)

    def _named(self, name: str, rows: Rows) -> Named:
        return Named.of(self.book.name.free_name(name), rows)

    def _row(self, level: sp.Expr | int) -> Named:
        index = str(level).replace(" ", "").removeprefix("_")
        return Named.row(f"X_{index}", [self.p(level, i) for i in self.layout.upper])

    def shown_entering(self) -> sp.Expr:
        return Named.row("x", self.x) * self._named("F", self.rising)

    @cached_property
    def _tail_span(self) -> tuple[Span, ...]:
        return (Span(self.p.n, sp.Integer(self.layout.boundary)),)

    @cached_property
    def balance(self) -> Fact:
        b, n, row = self.layout.boundary, self.p.n, self._row
        lower = Named.row("x", self.x) * self._named("B", self.within)
        equations: list[Equation] = [Statement(lower, ZERO)]
        if self.layout.upper:
            up, local, down = (
                self._named(f"A_{k}", rows) for k, rows in enumerate((self.up, self.local, self.down))
            )
            equations = [
                Statement(
                    lower + row(b) * self._named("D", self._block(self._level(b), self.layout.lower)), ZERO
                ),
                Statement(self.shown_entering() + row(b) * local + row(b + 1) * down, ZERO),
                Family(
                    Statement(row(n) * up + row(n + 1) * local + row(n + 2) * down, ZERO), self._tail_span
                ),
            ]
        reason = (*self.p.meaning, " The flows into and out of each state cancel:")
        states = (*self.layout.lower, *((k, i) for k in (b, n + 1) for i in self.layout.upper))
        tests = (-self.p(k, i) if self.layout.chain.is_real(i) else ZERO for k, i in states)
        return fact(
            reason, equations, rule=level_balance(self.layout, self.p, tests), unknowns=[self.p.family]
        )

    def citing(self, theorem: Premise) -> OnLevels:
        row, first = tuple(self.p(self.p.n, i) for i in self.layout.upper), sp.Integer(self.layout.boundary)
        return OnLevels(theorem.name, row=row, index=self.p.n, first=first)

    @cached_property
    def _falls(self) -> Fact:
        n, down, g = self.p.n, self._named("A_2", self.down), self._named("G", self.passage)
        lowest = Statement(self._row(self.layout.boundary) * down, self.shown_entering() * g)
        flows = Statement(self._row(n + 1) * down, self._row(n) * self._named("A_0", self.up) * g)
        opening: Words = (
            ("Under the condition in ", self._load.fact, ", every") if self._load.groups else ("Every",)
        )
        reason = (
            *opening,
            " move up is followed by a first return to its level. Let ",
            g,
            " give the phase of that. So",
        )
        blocks = Level(self.down, self.local, self.up)
        rule = replace(self.citing(NEUTS), entering=self.entering, blocks=blocks, passage=self.passage)
        return fact(reason, [lowest, Family(flows, self._tail_span)], self.balance, rule=rule)

    @cached_property
    def recursion(self) -> Fact:
        b, n, row, c = self.layout.boundary, self.p.n, self._row, self._named("C", self.censored)
        up, g = self._named("A_0", self.up), self._named("G", self.passage)
        equations: list[Equation] = [
            Statement(row(b) * c, self.shown_entering()),
            Family(Statement(row(n + 1) * c, row(n) * up), self._tail_span),
        ]
        meaning = Statement(c, -self._named("A_1", self.local) - up * g)
        reason = ("Putting ", self._falls, " into ", self.balance, ", with ", meaning, ",")
        return fact(reason, equations, self.balance, self._falls.at({n: b}), self._falls.at({n: n + 1}))

    @cached_property
    def series(self) -> Fact:
        (span,), terms = self._tail_span, tuple(self.p(self.p.n, i) for i in self.layout.upper)
        return generating_functions(list(self.functions.values()), terms, span, span.first, self.balance)

    @cached_property
    def _stays_fact(self) -> Fact:
        matrix = self._named("C", self.censored) - self._named("A_0", self.up)
        counted = self._counted(self._level(self.layout.boundary))
        right = Named.ones(len(counted)) if ZERO not in counted else Named.column("c", counted)
        column = Named.column("u", self._stays)
        reason = ("Let ", column, " solve")
        found = fact(
            reason,
            [Statement(matrix * column, right)],
            rule=NOTATION,
            unknowns=self._stays,
            solves=self._stays,
        )
        return replace(found, after=(self.recursion,))

    def _normalisation(self) -> Fact:
        upper = zip(self.functions.values(), self._counted(self._level(self.layout.boundary)), strict=True)
        total = dot(self.x, self._counted(self.layout.lower)) + added(call.at(1) * own for call, own in upper)
        source = self.series if self.functions else self.balance
        return replace(
            fact("The probabilities add up to 1:", [Statement(total, ONE)], rule=NORMALISATION),
            after=(source,),
        )

    @cached_property
    def fact(self) -> Fact:
        """It solves the lower states."""
        total, flows = self._normalisation(), self.balance
        if self.layout.upper:
            watched = Statement(Named.row("x", self.x) * self._named("S", self._watched), ZERO)
            reason: Words = ("Putting ", self._falls, " into the first equation of ", self.balance, ",")
            flows = fact(reason, [watched], self.balance, self._falls)
            masses = tuple(call.at(1) for call in self.functions.values())
            uses = [
                replace(self.equations.at(ONE), weights=self._stays),
                Use(self._stays_fact, weights=tuple(-mass for mass in masses)),
                Use(total, weights=(-ONE,)),
            ]
            reason = (
                "Multiplying ",
                self.equations.fact,
                " at 1 by the solution of ",
                self._stays_fact,
                ", ",
                total,
                " becomes",
            )
            total = fact(reason, [Statement(dot(self.x, self._shares), ONE)], *uses)
        others = [Statement(dot(self.x, column), ZERO) for column in transposed(self._watched)[1:]]
        if others and self.layout.upper:
            rest = Named.of(self.book.name.free_name("S_hat"), tuple(row[1:] for row in self._watched))
            reason = ("The first column of ", flows, " follows from the others, which are")
            flows = fact(reason, [Statement(Named.row("x", self.x) * rest, ZERO)], flows)
        sources = [flows, total] if others else [total]
        found = fact(
            ("The solution of ", *listed_facts(sources), " is"),
            self.book.stated(*self.x),
            *sources,
            solves=self.x,
        )
        return replace(found, after=(flows,))

    @cached_property
    def equations(self) -> TransformEquations:
        name, z = self.book.name.free_name, self.p.z
        terms = (Term.of(name("C"), self.censored), Term.of(name("A_0"), self.up, -z))
        names = tuple(call.name for call in self.functions.values())
        source = by_summing(lambda: self.recursion, lambda: self.series)
        return TransformEquations(
            name("H"), names, z, ONE, terms, self.entering, source, shown_boundary=self.shown_entering
        )
