"""The number of jobs: its law, and the means that Little's law ties to the times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp

from symqueue.basics.errors import SingularError
from symqueue.formulas.conditions import Comparison, unless_zero
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.solving import concluded, listed_facts, row_of
from symqueue.methods.engine.theorems import LITTLE, ONE_STEADY_STATE, PASTA
from symqueue.methods.modulated_service.geometric_laws import (
    GeometricLaw,
    OneType,
    TwoTypes,
    TwoTypesInRoom,
    TwoTypesUnlimited,
    by_poles,
)
from symqueue.methods.modulated_service.room_averages import RoomAverage, RoomTimes
from symqueue.methods.modulated_service.rooms import DataProcessor, HumanServer, Room
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.methods.modulated_service.spectrum import sum_over_poles
from symqueue.methods.modulated_service.wait_by_type import WaitByType
from symqueue.methods.workload.time_laws import WorkloadTimes
from symqueue.printing.lines import Statement
from symqueue.solvers.matrices import MatrixGeometric

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class Counts:
    balance: RowBalance

    @property
    def book(self) -> Workbook:
        return self.balance.queue.book

    def row(self, n: sp.Expr, stem: str = "P") -> Result:
        """X(n). Where it has no closed form, its entries are named after `stem`."""
        raise NotImplementedError

    @property
    def two_types(self) -> TwoTypes | None:
        """The roots of the cubic and the law that they give, if the queue has those."""
        raise NotImplementedError

    @cached_property
    def _closed(self) -> GeometricLaw | None:
        return OneType(self.balance) if self.balance.queue.size == 1 else self.two_types

    def _total(self, n: sp.Expr, row: Result) -> sp.Expr:
        if self._closed and any(row.expression):
            return self._closed.level_probability(n)
        return by_poles(sp.Add(*row.expression), n)

    def level(self, n: sp.Expr) -> Result:
        row = self.row(n)
        return self.balance.added_up(n, row, self._total(n, row))


@dataclass(frozen=True)
class UnlimitedCounts(Counts):
    @cached_property
    def two_types(self) -> TwoTypes | None:
        return TwoTypesUnlimited(self.balance, self.empty) if self.balance.queue.size == 2 else None

    @cached_property
    def _wait(self) -> WaitByType:
        return WaitByType.of(self.balance, self.two_types)

    @cached_property
    def times(self) -> WorkloadTimes:
        return WorkloadTimes(self._wait)

    def row(self, n: sp.Expr, stem: str = "P") -> Result:
        if self._closed:
            return self._closed.probabilities(n)
        if n == 0:
            return Result(sp.ImmutableMatrix([self._wait.empty]), lambda: self._wait.found_empty)
        if not n.is_number and (found := sum_over_poles(self.balance, self.row(ZERO), n)):
            return found
        names = self.book.name.several(stem, self.balance.queue.size)
        left, row = (sp.ImmutableMatrix([x]) for x in (self.balance.probabilities(n), names))
        definition = MatrixGeometric(names, self.balance.queue.process, n)
        return Result(row, lambda: self.balance.by_neuts(names, Statement(left, row)), (definition,))

    def empty(self) -> Result:
        return row_of(self._wait.empty, self.book, lambda: self._wait.empty_fact)

    @cached_property
    def loss(self) -> Result:
        name, words = self.book.name("B"), "With unlimited room no job is lost:"
        return Result(ZERO, lambda: fact(words, [Statement(name, ZERO)], rule=MODEL, unknowns=[name]))


@dataclass(frozen=True)
class RoomCounts(Counts):
    is_data_processor: bool

    @property
    def _capacity(self) -> sp.Expr:
        return self.balance.last

    @cached_property
    def two_types(self) -> TwoTypes | None:
        has_closed_form = self.balance.queue.size == 2 and not self.is_data_processor
        return TwoTypesInRoom(self.balance) if has_closed_form else None

    @cached_property
    def _room(self) -> Room:
        queue = self.balance.queue
        parts = queue.arrival, queue.speeds, queue.switching, queue.capacity
        return DataProcessor(*parts) if self.is_data_processor else HumanServer(*parts, queue.process)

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

    @cached_property
    def times(self) -> RoomTimes:
        return RoomTimes(self.book, self._room, lambda: self._solved, self._mean_time)

    def _in_numbers(self, average: RoomAverage, words: Words, *equations: Statement) -> Callable[[], Fact]:
        def steps() -> Fact:
            names, reason = average.symbols, ("The solution in ", self._solved, " gives ", *words)
            return fact(reason, equations, rule=NOTATION, unknowns=names, solves=names)

        return cache(steps)

    def row(self, n: sp.Expr, stem: str = "P") -> Result:
        left = sp.ImmutableMatrix([self.balance.probabilities(n)])
        if (n - self._capacity).is_positive:
            nothing, words = sp.ImmutableMatrix.zeros(*left.shape), "No level lies above the capacity:"
            return Result(nothing, lambda: fact(words, [Statement(left, nothing)], rule=MODEL))
        if self._closed:
            within = Comparison(
                n, "<=", self._capacity, "no level lies above the capacity", SingularError, shown=True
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
        last = self._capacity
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
        words = (
            "By Little's law for the server and the admitted jobs, the fraction of time that it is busy is"
        )
        value = self.balance.queue.load * (1 - self.loss.expression)
        return concluded(self.book, "U", value, LITTLE, words, self.loss)

    @cached_property
    def number(self) -> Result:
        if self._closed:
            return self._closed.mean_number
        name = self.book.name("L")
        average, meaning = (
            RoomAverage((name,), self._room, "mean_number"),
            self.balance.weighted(self.balance.index),
        )
        self.book.add(average)
        steps = self._in_numbers(average, ("the mean number of jobs, ", meaning, ":"))
        self.book.solved_by(steps, name)
        return Result(name, steps)

    @cached_property
    def waiting(self) -> Result:
        number, busy = self.number, self.busy
        if self._capacity == 1:
            return concluded(
                self.book, "L_q", ZERO, MODEL, "With a capacity of 1, the mean number of jobs that wait is"
            )
        words = "Without the job in service, the mean number is"
        found = concluded(
            self.book, "L_q", number.expression - busy.expression, NOTATION, words, number, busy
        )
        return replace(found, conditions=(*found.conditions, unless_zero(self._capacity - 1, "nobody waits")))

    def _mean_time(self, letter: str) -> Result:
        count, noun = (self.waiting, "wait") if letter == "W" else (self.number, "sojourn time")
        value = count.expression / (self.balance.queue.arrival * (1 - self.loss.expression))
        words = f"By Little's law for the jobs that are admitted, the mean {noun} is"
        return concluded(self.book, letter, value, LITTLE, words, count, self.loss)
