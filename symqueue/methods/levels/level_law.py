"""The stationary law of a level chain: in closed form by the kernel method, or else by matrices."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Literal

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import LimitError, SingularError, UnstableError
from symqueue.basics.trees import entries
from symqueue.formulas.conditions import Condition, stable, unless_zero
from symqueue.formulas.facts import NOTATION, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.levels.averages import Answer, Question
from symqueue.methods.levels.balance import Balance, Names, Probabilities
from symqueue.methods.levels.kernel_route import KernelRoute
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import LevelChain
from symqueue.methods.levels.load import Load
from symqueue.methods.levels.matrix_route import MatrixRoute
from symqueue.printing.lines import Statement

_MOST_PHASES, _MOST_LINKS, _MOST_LOWER_STATES = 16, 40, 60  # for the kernel method
Method = Literal["kernel", "matrices"]


class LevelLaw:
    """A question that is out of the reach of all the `methods` gets a `LimitError` with the reason."""

    def __init__(
        self,
        book: Workbook,
        chain: LevelChain,
        names: Names,
        methods: Sequence[Method] = ("kernel", "matrices"),
    ) -> None:
        self.book, self.chain, self._names, self._methods = book, chain, names, methods
        self.layout = Layout(chain.without_batches)
        self.load = Load(book, chain, self.layout)
        self._routes: dict[Method, KernelRoute | MatrixRoute | str] = {}

    @cached_property
    def shape(self) -> tuple[Condition, ...]:
        """A rate that becomes 0 may change which states are reached, so the queue is then derived again."""
        return tuple(unless_zero(rate, "a rate is 0") for rate in self.layout.rates)

    @property
    def steady(self) -> tuple[Condition, ...]:
        return (*self.shape, stable(self.load.symbol))

    def _probabilities(self, layout: Layout) -> Probabilities:
        """With the first letter that no parameter has, nor the law of the phase, nor another route."""
        taken = [route.sums.p.stem for route in self._routes.values() if not isinstance(route, str)]
        taken += ["pi"] if any(len(group) > 1 for group in self.load.groups) else []
        letters = [letter for letter in ("p", "pi", "q", "y") if letter not in taken]
        stem = next((c for c in letters if self.book.stem(c) == c), self.book.stem(letters[0]))
        return Probabilities(self.book, layout, stem, self._names)

    def _by_kernel(self) -> KernelRoute:
        layout, _ = self.layout, self.load.symbol
        links = {(i, m.target) for i in layout.upper for m in layout.chain.moves((layout.boundary, i))}
        if (
            len(layout.upper) > _MOST_PHASES
            or len(links) > _MOST_LINKS
            or len(layout.lower) > _MOST_LOWER_STATES
        ):
            raise LimitError("it has too many states for the kernel method")
        return KernelRoute(Balance(self.book, layout, self._probabilities(layout)), self.load)

    def _by_matrices(self) -> MatrixRoute:
        limits.at_most(self.layout.chain.longest_jump, limits.PHASES, "the length of a jump")
        chain = self.chain.in_unit_steps if self.layout.upper else self.layout.chain
        layout = self.layout if chain is self.layout.chain else Layout(chain)
        limits.at_most(len(layout.lower), limits.BOUNDARY_STATES, "the number of states below the boundary")
        limits.at_most(len(layout.upper), limits.STATES, "the number of phases")
        moves = (m for i in layout.upper for m in chain.moves((layout.boundary + 1, i)))
        if layout.upper and not any(m.step < 0 or m.resets for m in moves):
            raise UnstableError("the queue is unstable: it never gets shorter")
        if not layout.lower:
            raise LimitError("it never falls below the level from which its rates repeat")
        return MatrixRoute(self.book, layout, self._probabilities(layout), self.load)

    def _route(self, method: Method) -> KernelRoute | MatrixRoute:
        if method not in self._routes:
            try:
                self._routes[method] = self._by_kernel() if method == "kernel" else self._by_matrices()
            except (LimitError, SingularError) as reason:
                self._routes[method] = str(reason)
        if isinstance(found := self._routes[method], str):
            raise LimitError(found)
        return found

    @property
    def matrices(self) -> MatrixRoute:
        found = self._route("matrices")
        assert isinstance(found, MatrixRoute)
        return found

    def _answer(self, question: Question) -> Answer:
        for method in self._methods[:-1]:
            with suppress(LimitError):
                return self._route(method).answer(question)
        return self._route(self._methods[-1]).answer(question)

    def result(self, left: sp.Basic, question: Question, meaning: Words, rule: Premise = NOTATION) -> Result:
        """`meaning` says in words why the new quantity `left` is what the question asks for."""
        answer = self._answer(question)

        @cache
        def explain() -> Fact:
            stated = Fact(meaning, (Statement(left, answer.sums),), rule, unknowns=tuple(entries(left)))
            stated = replace(stated, after=tuple(answer.notation()))
            return stated if answer.sums == answer.value else answer.steps(stated)

        return Result(answer.value, explain, answer.definitions, answer.conditions)

    def named(self, name: str, question: Question, meaning: Words) -> Result:
        """The same as a quantity of the workbook, for a question that needs no definitions of its own."""
        symbol = self.book.name(name)
        found = self.result(symbol, question, meaning)
        self.book.define(name, found.expression)

        @cache
        def explain() -> Fact:
            last = found.steps()
            if self.book.stated(symbol) == (last.result,):
                return replace(last, solves=(symbol,))
            (source,) = (self.book.solvers[x]() for x in [found.expression])
            return fact(
                ("By ", source, " and ", last, ","), self.book.stated(symbol), source, last, solves=[symbol]
            )

        self.book.solved_by(explain, symbol)
        return Result(symbol, explain, conditions=found.conditions)
