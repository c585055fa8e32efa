"""The number of jobs in M/MMPP/1, with unlimited room or in a finite one."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import sympy as sp

from symqueue.basics.errors import SingularError
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison, unless_zero
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.solving import concluded, listed_facts, row_of
from symqueue.methods.engine.theorems import LITTLE, ONE_STEADY_STATE, PASTA
from symqueue.methods.modulated_service.geometric_laws import (
    OneType,
    TwoTypes,
    TwoTypesInRoom,
    TwoTypesUnlimited,
)
from symqueue.methods.modulated_service.room_averages import RoomAverage, RoomTimes
from symqueue.methods.modulated_service.rooms import DataProcessor, HumanServer
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.methods.modulated_service.spectrum import sum_over_poles
from symqueue.methods.modulated_service.wait_by_type import WaitByType
from symqueue.methods.workload.time_laws import WorkloadTimes
from symqueue.printing.lines import Statement
from symqueue.solvers.matrices import MatrixGeometric

ZERO, ONE = sp.S.Zero, sp.S.One


class Counts:
    """`two_types` has the roots of the cubic and the law that they give, if the queue has those."""

    def __init__(self, balance: RowBalance, two_types: TwoTypes | None) -> None:
        self.balance, self.queue, self.book = balance, balance.queue, balance.queue.book
        self.two_types = two_types
        self._closed = OneType(balance) if self.queue.size == 1 else two_types

    def row(self, n: sp.Expr) -> Result:
        """X(n)."""
        raise NotImplementedError

    def _total(self, n: sp.Expr, row: Result) -> sp.Expr:
        """The sum of the row, with one term for each root."""
        if isinstance(self.two_types, TwoTypesInRoom) and any(row.expression):
            return self.two_types.level_probability(n)
        total = sp.Add(*row.expression)
        powers = sorted((p for p in total.atoms(sp.Pow) if p.exp == -n and p.base.is_Symbol), key=str)
        return sp.collect(total, powers, sp.factor_terms, exact=True) if powers else total

    def level(self, n: sp.Expr) -> Result:
        row = self.row(n)
        value = self._total(n, row)

        def steps() -> Fact:
            source, opening = row.steps(), "Adding the entries of " if self.queue.size > 1 else "By "
            total = Statement(sp.Add(*self.balance.probabilities(n)), value)
            return fact((opening, source, ","), [total], source)

        return replace(row, expression=value, steps=steps)


class UnlimitedCounts(Counts):
    """`as_workload` states the same queue by the work in it."""

    def __init__(self, balance: RowBalance, as_workload: Callable[[], Rules]) -> None:
        super().__init__(balance, TwoTypesUnlimited(balance, self.empty) if balance.queue.size == 2 else None)
        self._as_workload = as_workload
        self.loss = asserted(MODEL, "With unlimited room no job is lost:", self.book.name("B"), ZERO)

    @cached_property
    def _wait(self) -> WaitByType:
        return WaitByType.of(self.balance, self.two_types, self._as_workload)

    @property
    def times(self) -> WorkloadTimes:
        return WorkloadTimes(self._wait)

    def row(self, n: sp.Expr) -> Result:
        if self._closed:
            return self._closed.probabilities(n)
        if n == 0:
            return Result(sp.ImmutableMatrix([self._wait.empty]), lambda: self._wait.found_empty)
        if not n.is_number and (found := sum_over_poles(self.balance, self.row(ZERO), n)):
            return found
        names = self.book.name.several("P", self.queue.size)
        left, row = (sp.ImmutableMatrix([x]) for x in (self.balance.probabilities(n), names))
        definition = MatrixGeometric(names, self.queue.process, n)
        return Result(row, lambda: self.balance.by_neuts(names, [Statement(left, row)]), (definition,))

    def empty(self) -> Result:
        return row_of(self._wait.empty, self.book, lambda: self._wait.empty_fact)


class RoomCounts(Counts):
    def __init__(self, balance: RowBalance, is_data_processor: bool) -> None:
        queue, self.is_data_processor = balance.queue, is_data_processor
        has_cubic = queue.size == 2 and not is_data_processor
        super().__init__(balance, TwoTypesInRoom(balance) if has_cubic else None)
        parts = queue.arrival, queue.speeds, queue.switching, queue.capacity
        self._room = DataProcessor(*parts) if is_data_processor else HumanServer(*parts, queue.process)
        self.times = RoomTimes(self.book, self._room, lambda: self._solved)

    @cached_property
    def _solved(self) -> Fact:
        """The fact that there is one steady state, which is found in numbers."""
        balance, k = self.balance, self.balance.index
        if not self.is_data_processor:
            flows = balance.between, balance.ends
            reason = ("The chain is finite and irreducible, so ", *listed_facts(flows), " have one solution")
            total = Statement(balance.weighted(ONE), ONE)
            return fact((*reason, " with ", total, "."), (), *flows, rule=balance.citing(ONE_STEADY_STATE))
        words: Words = (
            "The state is the type of each job in the room, in order, and of the next arrival. An arrival,"
            " lost or not, draws the next type from its row of ", balance.queue.named_switching, ", and a"
            " completion removes the first job. Let ", balance.probabilities(k)[0], " be the stationary"
            " probability of ", k, " jobs with one of type 0 in service, or next to arrive, and so on.",
        )  # fmt: skip
        return fact(words, (), rule=MODEL)

    def _in_numbers(self, average: RoomAverage, words: Words, *equations: Statement) -> Callable[[], Fact]:
        def steps() -> Fact:
            names, reason = average.symbols, ("The solution in ", self._solved, " gives ", *words)
            return fact(reason, equations, rule=NOTATION, unknowns=names, solves=names)

        return cache(steps)

    def row(self, n: sp.Expr, stem: str = "P") -> Result:
        """Where the entries have no closed form, they are named after `stem`."""
        left = sp.ImmutableMatrix([self.balance.probabilities(n)])
        if (n - self.balance.last).is_positive:
            return asserted(MODEL, "No level lies above the capacity:", left, left * 0)
        if self._closed:
            within = Comparison(
                n, "<=", self.balance.last, "no level lies above the capacity", SingularError, shown=True
            )
            found = self._closed.probabilities(n)
            return replace(found, conditions=(within, *found.conditions))
        average = RoomAverage(self.book.name.several(stem, len(left)), self._room, "probabilities", n)
        row = sp.ImmutableMatrix([average.symbols])
        steps = self._in_numbers(average, ("the row",), Statement(left, row))
        if stem != "P":  # these names mean the same in every formula
            self.book.solved_by(steps, *average.symbols)
        return Result(row, steps, (average,))

    def empty(self) -> Result:
        return self.row(ZERO, "p")

    @cached_property
    def loss(self) -> Result:
        last = self.balance.last
        full, meaning = self.row(last, "f"), sp.Add(*self.balance.probabilities(last))
        words = "By PASTA, the fraction of jobs that are lost is the probability of a full room:"
        return concluded(self.book, "B", meaning, PASTA, words, full, worked_out=self._total(last, full))

    @cached_property
    def busy(self) -> Result:
        if self.is_data_processor:
            idle, meaning = self.empty(), 1 - sp.Add(*self.balance.probabilities(0))
            words = "The server is busy unless the queue is empty:"
            value = 1 - sp.Add(*idle.expression)
            return concluded(self.book, "U", meaning, NOTATION, words, idle, worked_out=value)
        words = "By Little's law for the server and the admitted jobs, it is busy for the fraction of time"
        value = self.queue.load * (1 - self.loss.expression)
        return concluded(self.book, "U", value, LITTLE, words, self.loss)

    @cached_property
    def number(self) -> Result:
        if self._closed:
            return self._closed.mean_number
        name, meaning = self.book.name("L"), self.balance.weighted(self.balance.index)
        average = RoomAverage((name,), self._room, "mean_number")
        steps = self._in_numbers(average, ("the mean number of jobs, ", meaning, ":"))
        self.book.add(average)
        self.book.solved_by(steps, name)
        return Result(name, steps)

    @cached_property
    def waiting(self) -> Result:
        if self.balance.last == 1:
            return concluded(
                self.book, "L_q", ZERO, MODEL, "With a capacity of 1, the mean number waiting is"
            )
        number, busy, words = self.number, self.busy, "Without the job in service, the mean number is"
        found = concluded(
            self.book, "L_q", number.expression - busy.expression, NOTATION, words, number, busy
        )
        return replace(
            found, conditions=(*found.conditions, unless_zero(self.balance.last - 1, "nobody waits"))
        )
