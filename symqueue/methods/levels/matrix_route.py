"""A level chain in unit steps, through the matrix G of the phases in which it first comes down a level.

With the rows X_n of the levels from the boundary b on, and the blocks A_0, A_1, A_2 of the rates up, within
a level and down, the flow down from a level is the flow up to it times G. So with C = -(A_1 + A_0 G),

    X_b C = x F,    X_(n+1) C = X_n A_0,    and    H(z) (C - z A_0) = x F,

where x holds the lower states, F their rates into level b, and H(z) = Σ X_n z^(n-b).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import sympy as sp

from symqueue.basics.trees import Vector, transposed
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import NOTATION, Fact, Words, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.equations import times_in_words
from symqueue.methods.engine.solving import listed_facts, stated
from symqueue.methods.engine.theorems import MATRIX_GEOMETRIC
from symqueue.methods.levels.averages import Answer, Question, Sums, from_level, in_unknowns
from symqueue.methods.levels.balance import Probabilities, converges
from symqueue.methods.levels.blocks import Blocks, times
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.load import Load
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.linear import solution
from symqueue.solvers.matrices import GeometricRow


class Found(NamedTuple):
    """A row of named values, with their definitions and the facts that say what they are."""

    row: Vector
    definitions: tuple[Definition, ...]
    facts: Callable[[], Sequence[Fact]]


class MatrixRoute:
    def __init__(self, book: Workbook, layout: Layout, p: Probabilities, load: Load) -> None:
        self.book, self.layout, self.p, self.z = book, layout, p, p.z
        self.blocks = blocks = Blocks(book, layout, p, load)
        self._found: dict[tuple[sp.Expr, int], Found] = {}
        self.sums = Sums(
            layout, p, blocks.functions, dict.fromkeys(layout.upper, layout.boundary), layout.boundary
        )

    def _derivative(self, point: sp.Expr, order: int) -> Found:
        """H^(k) (C - z A_0) = k H^(k-1) A_0. At z = 1 the names are the workbook's, for all measures."""
        if (point, order) in self._found:
            return self._found[point, order]
        blocks, book, equations = self.blocks, self.book, self.blocks.equations
        earlier = [self._derivative(point, order - 1)] if order else []
        others = list(dict.fromkeys(x for x, _ in (*self._found, (point, order)) if x != 1))
        stem = "m" if point == 1 else "h" + "_tilde" * others.index(point)
        names = tuple(book.name(f"{stem}_{order}_{i}") for i in self.layout.upper)
        right = tuple(order * flow for flow in times(earlier[0].row, blocks.up)) if order else blocks.entering
        own = tuple(solution(names, transposed(equations.kernel_at(point)), right))

        @cache
        def explain() -> Sequence[Fact]:
            there = sp.ImmutableMatrix([[call.at(point, orders=[order]) for call in equations.unknowns]])
            short = Statement(sp.ImmutableMatrix([names]), there)
            named = Fact(
                ("For short, write",), (short,), NOTATION, unknowns=names, after=(equations.fact, blocks.fact)
            )
            at = Statement(self.z, point)
            reason: Words = ("Taking ", equations.fact, " at ", at, ",")
            if order:
                reason = ("Differentiating ", equations.fact, f" {times_in_words(order)} at ", at, ",")
            before = [found.facts()[0] for found in earlier]
            solved = fact(reason, stated(own), equations.at(point, order), named, *before, solves=names)
            return named, replace(solved, after=tuple(found.facts()[1] for found in earlier))

        if point == 1:
            book.add(*own)
            book.solved_by(lambda: explain()[1], *names)
        definitions = () if point == 1 else (*(d for found in earlier for d in found.definitions), *own)
        return self._found.setdefault((point, order), Found(names, definitions, explain))

    def _level(self, n: sp.Expr) -> Found:
        blocks, book = self.blocks, self.book
        names = tuple(book.name(f"P_{n}_{i}" if n.is_number else f"P_{i}") for i in self.layout.upper)
        row = GeometricRow(names, blocks.entering, blocks.censored, blocks.up, n - self.layout.boundary)

        def explain() -> list[Fact]:
            reason = ("By ", blocks.recursion, " each level is the one below times one matrix, so")
            there = Statement(
                sp.ImmutableMatrix([[self.p(n, i) for i in self.layout.upper]]), sp.ImmutableMatrix([names])
            )
            rule = blocks.citing(MATRIX_GEOMETRIC)
            found = fact(reason, [there], blocks.recursion, rule=rule, unknowns=names, solves=names)
            return [replace(found, after=(blocks.fact,))]

        return Found(names, (row,), explain)

    def answer(self, question: Question) -> Answer:
        weights = {m: self.sums.weights(function) for m, function in question.means.items()}
        held = list(dict.fromkeys(x for part in weights.values() for x in part))
        calls = [x for x in held if isinstance(x, Transform)]
        rows: dict[Vector, Found] = {}
        conditions: list[Condition] = []
        for point, order in dict.fromkeys((call.point[0], call.orders[0]) for call in calls):
            there = tuple(f.at(point, orders=[order]) for f in self.blocks.equations.unknowns)
            rows[there] = self._derivative(point, order)
        for point in dict.fromkeys(call.point[0] for call in calls if call.point[0] != 1):
            phases = [self.sums.phase_of(call) for call in calls if call.point[0] == point]
            conditions.append(converges(self.layout, point, phases))
        boundary = sp.Integer(self.layout.boundary)
        for n in dict.fromkeys(self.p.states[x][0] for x in held if x in self.p.states):
            if not n.is_number or n >= boundary:
                rows[tuple(self.p(n, i) for i in self.layout.upper)] = self._level(n)
        conditions += [from_level(n, self.layout.boundary) for n in question.open_levels]
        names = {
            x: name for unknowns, (row, _, _) in rows.items() for x, name in zip(unknowns, row, strict=True)
        }
        sums = in_unknowns(question, weights)
        value = sums.xreplace(names)

        def steps(meaning: Fact) -> Fact:
            sources = [source for _, _, explain in rows.values() for source in explain()]
            if not sources:
                return meaning
            reason = ("By ", *listed_facts(sources), ", ", meaning, " becomes")
            return fact(reason, [Statement(meaning.result.left, value)], meaning, *sources)

        definitions = tuple(dict.fromkeys(d for found in rows.values() for d in found.definitions))
        return Answer(
            value,
            sums,
            lambda: [self.blocks.series if calls else self.blocks.balance],
            steps,
            definitions,
            tuple(conditions),
        )
