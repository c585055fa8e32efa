"""The balance equations as facts, and what they say about rows that fall off geometrically."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.events import premises
from symqueue.events.rules import Rules
from symqueue.formulas.facts import MODEL, Equation, Fact, Family, Premise, Span, fact
from symqueue.methods.engine.equations import MOST_WRITTEN_OUT
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import NEUTS, NORMALISATION
from symqueue.methods.modulated_service.completions import ModulatedService
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Named, Transform, written_out
from symqueue.solvers.levels import Level

ZERO, ONE = sp.S.Zero, sp.S.One


class RowBalance:
    """`events` give the queue's own statement, if it has one."""

    def __init__(self, queue: ModulatedService, events: Callable[[], Rules | None]) -> None:
        self.queue, self.events, self.index = queue, events, queue.book.dummy("k")
        self.last = sp.oo if queue.capacity is None else queue.capacity
        self._middle = (Span(self.index, ONE, self.last - 1),)

    def probabilities(self, n: sp.Expr | int) -> Vector:
        """The entries of X(n)."""
        size, free_name = self.queue.size, self.queue.book.name.free_name
        return tuple(Transform.of(free_name(f"P_{i}" if size > 1 else "P"), n) for i in range(size))

    def row(self, n: sp.Expr | int) -> Named:
        return Named.row(Transform.of("X", n), self.probabilities(n))

    def _flows(self, n: sp.Expr, level: Level) -> Sequence[Statement]:
        arrival, size = self.queue.arrival, self.queue.size
        speeds, leaving, entering = Named.of("M", diagonal(self.queue.speeds)), ZERO, ZERO
        if level.up:
            leaving += arrival * Named.identity(size) if level.down else arrival
            entering += self.row(n + 1) * speeds * self.queue.named_switching
        if level.down:
            leaving, entering = leaving + speeds, entering + arrival * self.row(n - 1)
        sides = self.row(n) * leaving, entering
        return (
            [Statement(*sides)] if size > MOST_WRITTEN_OUT else list(map(Statement, *map(written_out, sides)))
        )

    def _premise(self, *levels: sp.Expr) -> Premise:
        """The premise that the states of these levels are in balance."""
        if not (rules := self.events()):
            return MODEL
        (n, kind), calls = rules.symbols, self.probabilities(self.index)
        states = (sp.KroneckerDelta(kind, i) * sp.KroneckerDelta(n, self.index) for i in range(len(calls)))
        tests = tuple(call for level in levels for call in self.probabilities(level))
        return premises.Balance(
            MODEL.name, rules=rules, meanings=tuple(map(premises.Meaning, calls, states)), tests=tests
        )

    @cached_property
    def between(self) -> Fact:
        """The levels between the ends. With a capacity of 1 there are none."""
        k, size = self.index, self.queue.size
        first = self.row(k) if size > MOST_WRITTEN_OUT else self.probabilities(k)[0]
        by_type = (
            "",
            " with one of type 0 in service, or next to be served, and likewise for type 1",
            ", by the type in service or next to be served",
        )[min(size, 3) - 1]
        flows = (Family(flow, self._middle) for flow in self._flows(k, self.queue.process.repeating))
        meaning = ("Let ", first, " be the probability of ", k, f" jobs{by_type}.")
        return fact(
            (*meaning, " The flow out of each state equals the flow into it:"), flows, rule=self._premise(k)
        )

    @cached_property
    def ends(self) -> Fact:
        process = self.queue.process
        flows = [*self._flows(ZERO, process.bottom[0])]
        flows += self._flows(self.last, process.top[0]) if process.top else ()
        reason = f"In the empty queue{' and in the full one' if process.top else ''}, "
        rule = self._premise(ZERO, *[self.last] * len(process.top))
        return fact((reason, self.between, " is replaced by"), flows, rule=rule)

    def weighted(self, weight: sp.Expr) -> sp.Sum:
        """The sum over all states."""
        return sp.Sum(weight * sp.Add(*self.probabilities(self.index)), (self.index, 0, self.last))

    @cached_property
    def total(self) -> Fact:
        reason = ("The probabilities in ", self.between, " add up to 1:")
        return fact(reason, [Statement(self.weighted(ONE), ONE)], rule=NORMALISATION)

    def _net_flow(self, *terms: tuple[sp.Expr | int, Rows]) -> Statement:
        products = (self.row(n) * Named.of(f"A_{j}", block) for j, (n, block) in enumerate(terms))
        return Statement(sp.Add(*products), ZERO)

    def in_blocks(self, with_ends: bool = True) -> tuple[Equation, ...]:
        """The equations that the level solver is given. A theorem that rests on it needs these."""
        process, k, last = self.queue.process, self.index, self.last
        busy = process.repeating
        found: list[Equation] = [
            Family(self._net_flow((k - 1, busy.up), (k, busy.local), (k + 1, busy.down)), self._middle)
        ]
        if with_ends:
            found.append(self._net_flow((0, process.bottom[0].local), (1, busy.down)))
            found += [self._net_flow((last - 1, busy.up), (last, top.local)) for top in process.top]
        return tuple(found)

    def citing(self, theorem: Premise, with_ends: bool = True) -> Premise:
        return replace(theorem, needs=self.in_blocks(with_ends))

    def by_neuts(self, names: Vector, equations: Sequence[Statement], *more: Fact) -> Fact:
        """The fact that defines these probabilities of a queue with unlimited room."""
        flows, k = (self.between, self.ends, self.total), self.index
        reason = ("By Neuts's theorem the solution of ", *listed_facts(flows), " is matrix-geometric:")
        rule = premises.OnLevels(NEUTS.name, row=self.probabilities(k), index=k, first=ONE)
        members = self.between.at({k: 1}), self.between.at({k: k + 1})
        return fact(reason, equations, *flows, *members, *more, rule=rule, unknowns=names, solves=names)
