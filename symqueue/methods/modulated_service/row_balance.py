"""The balance equations as facts, and what they say about rows that fall off geometrically."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.events import premises
from symqueue.events.rules import Rules
from symqueue.formulas.facts import MODEL, NOTATION, Equation, Fact, Family, Premise, Span, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.equations import MOST_WRITTEN_OUT
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import NEUTS, NORMALISATION
from symqueue.methods.modulated_service.completions import ModulatedService
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Determinant, Named, Transform
from symqueue.solvers.levels import Level

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class RowBalance:
    queue: ModulatedService
    events: Callable[[], Rules | None]
    as_workload: Callable[[], Rules]  # with unlimited room, the same queue by the work in it

    @cached_property
    def index(self) -> sp.Dummy:
        return self.queue.book.dummy("k")

    @property
    def last(self) -> sp.Expr:
        return sp.oo if self.queue.capacity is None else self.queue.capacity

    @property
    def in_matrix_form(self) -> bool:
        return self.queue.size > MOST_WRITTEN_OUT

    def probabilities(self, n: sp.Expr | int) -> Vector:
        """The entries of X(n)."""
        size, free_name = self.queue.size, self.queue.book.name.free_name
        return tuple(Transform.of(free_name(f"P_{i}" if size > 1 else "P"), n) for i in range(size))

    def row(self, n: sp.Expr | int) -> Named:
        return Named.row(Transform.of("X", n), self.probabilities(n))

    def _flows(self, n: sp.Expr, level: Level) -> Sequence[Statement]:
        busy, at = self.queue.process.repeating, self.probabilities
        if not self.in_matrix_form:
            return level.balance(
                (at(n - 1), busy) if level.down else None, at(n), (at(n + 1), busy) if level.up else None
            )
        arrival, size = self.queue.arrival, self.queue.size
        speeds, switching = Named.of("M", diagonal(self.queue.speeds)), self.queue.named_switching
        leaving, entering = ZERO, ZERO
        if level.up:
            leaving += arrival * Named.identity(size) if level.down else arrival
            entering += self.row(n + 1) * speeds * switching
        if level.down:
            leaving, entering = leaving + speeds, entering + arrival * self.row(n - 1)
        return [Statement(self.row(n) * leaving, entering)]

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

    @property
    def _middle(self) -> tuple[Span]:
        return (Span(self.index, ONE, self.last - 1),)

    @cached_property
    def between(self) -> Fact:
        """The levels between the ends. With a capacity of 1 there are none."""
        k, queue = self.index, self.queue
        first = self.row(k) if self.in_matrix_form else self.probabilities(k)[0]
        meaning: Words = (
            ("Let ", first, " be the probability of ", k, " jobs."),
            ("Let ", first, " be the probability of ", k, " jobs with one of type 0 in service, or next to",
             " be served, and likewise for type 1."),
            ("Let ", first, " hold the probabilities of ", k, " jobs, by the type in service or next to be",
             " served."),
        )[min(queue.size, 3) - 1]  # fmt: skip
        flows = (Family(flow, self._middle) for flow in self._flows(k, queue.process.repeating))
        reason = (*meaning, " The flow out of each state equals the flow into it:")
        return fact(reason, flows, rule=self._premise(k))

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

    def by_neuts(self, names: Vector, *equations: Statement) -> Fact:
        """The fact that defines these probabilities of a queue with unlimited room."""
        flows = self.between, self.ends
        reason = ("By Neuts's theorem the solution of ", *listed_facts(flows), " is matrix-geometric:")
        return fact(reason, equations, *flows, rule=self.citing(NEUTS), unknowns=names, solves=names)

    def added_up(self, n: sp.Expr, row: Result, value: sp.Expr) -> Result:
        """The probability of a level, whose `row` ends in X(n)."""

        def steps() -> Fact:
            source, total = row.steps(), Statement(sp.Add(*self.probabilities(n)), value)
            opening = "Adding the entries of " if self.queue.size > 1 else "By "
            return fact((opening, source, ","), [total], source)

        return replace(row, expression=value, steps=steps)

    @cached_property
    def polynomial(self) -> Transform:
        book = self.queue.book
        return Transform.of(book.name.free_name("chi"), book.name("z"))

    @cached_property
    def characteristic(self) -> Fact:
        """The fact that writes χ(z) out."""
        (z,), queue = self.polynomial.point, self.queue
        kernel = Named.of(Transform.of("K", z), queue.pencil(z))
        reason = (
            "Probabilities proportional to ", z**-self.index, " solve ", self.between, " only if the matrix ",
            kernel, " is singular. Its rows add up to 0 at ", Statement(z, ONE), ", so write",
        )  # fmt: skip
        divided = Statement(Determinant(kernel), (z - 1) * self.polynomial)
        meaning = fact(reason, [divided], self.between, rule=self.citing(NOTATION, with_ends=False))
        expanded = Statement(self.polynomial, queue.characteristic(z))
        return fact(("Expanding ", meaning, ","), [expanded], meaning)

    def characteristic_at(self, point: sp.Expr) -> Result:
        (z,) = self.polynomial.point
        value = self.queue.characteristic(z).xreplace({z: point})

        def steps() -> Fact:
            general, there = self.characteristic, Statement(self.polynomial.at(point), value)
            reason = ("At ", Statement(z, point), ", ", general, " is")
            return general if point == z else fact(reason, [there], general.at({z: point}))

        return Result(value, steps)

    def roots(self, names: Vector) -> Fact:
        source, (z,) = self.characteristic, self.polynomial.point
        zeros = (Statement(self.polynomial.at(root), ZERO) for root in names)
        order = "are real and distinct; in increasing order" if len(names) == 3 else "by their real parts"
        reason = ("The roots of ", source, " ", order, ", they are" if len(names) == 3 else " are")
        return fact(reason, zeros, *(source.at({z: root}) for root in names))
