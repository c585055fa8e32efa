"""The named quantities of a finite room, and the customers' times built from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.arithmetic.balls import Ball, Balls, is_exact, precision, to_rational
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import Vector, expressions
from symqueue.formulas.conditions import Comparison, Condition, unless_zero
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.theorems import DOMINANT_POLE, PASTA
from symqueue.methods.modulated_service.rooms import Customer, Room
from symqueue.methods.named_times import NamedTimes
from symqueue.methods.workload.views import View
from symqueue.printing.lines import Line, sequence
from symqueue.solvers.convergence import Converges

_LARGEST_EXACT_CAPACITY = 4
_NOBODY_WAITS = "With a capacity of 1, a job is admitted only to an empty queue, so"


@dataclass(frozen=True, repr=False)
class RoomAverage(Definition):
    """`query` names the method of `room` that gives the value, and `argument` is what it takes."""

    restates_the_question = True
    room: Room
    query: str
    argument: sp.Expr = sp.S.Zero
    customer: Customer | None = None

    def lines(self) -> list[Line]:
        meaning: Line = {
            "probabilities": (" are the probabilities of ", self.argument, " jobs, by state,"),
            "mean_number": (" is the mean number of jobs",),
            "moment": (" is moment ", self.argument, " of the time"),
            "transform": (" is the transform at ", self.argument, " of the time"),
            "cdf": (" is the probability that the time is at most ", self.argument),
        }[self.query]
        under = " under the solution of the balance equations for the capacity "
        return [(*sequence(self.symbols), *meaning, under, self.room.capacity)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        room, value = self.room, scope(self.argument)
        if self.query == "probabilities":
            return room.probabilities(scope, int(value.p))
        if self.customer is None:
            return [room.mean_number(scope)]
        total = getattr(room, self.query)(
            scope, self.customer, int(value.p) if self.query == "moment" else value
        )
        return [total / room.moment(scope, self.customer, 0)]

    def exactly(self) -> Vector | None:
        is_small = self.room.capacity <= _LARGEST_EXACT_CAPACITY and len(self.room.speeds) <= 3
        is_rational = all(e.is_Rational for e in expressions((self.room, self.argument)))
        if self.query == "cdf" or not (is_small and is_rational):
            return None
        with precision(128):
            values = self.enclose(Balls())
        return tuple(map(to_rational, values)) if all(map(is_exact, values)) else None


class RoomTimes(NamedTimes):
    """`solved` says that the balance equations have one solution."""

    def __init__(self, book: Workbook, room: Room, solved: Callable[[], Fact]) -> None:
        super().__init__(book, 1 / room.speeds[0])
        self.room, self.solved = room, solved

    def _definition(self, view: View, name: sp.Symbol, query: str, argument: sp.Expr) -> Definition:
        customer = Customer(view.with_service, view.letter == "V", view.state)
        return RoomAverage((name,), self.room, query, argument, customer)

    def _law(self, view: View, theorem: Premise) -> Fact:
        reason = (
            "An arrival" if view.letter == "V" else "An admitted job", " finds the law in ", self.solved(),
            ", by PASTA, and the work ahead of it is a sum of exponential services, one for each job there. ",
            *view.reason,
        )  # fmt: skip
        return Fact(reason, (), PASTA)

    def _converges(self, s: sp.Expr) -> Condition:
        x = self.book.dummy("s")
        return Converges((s,), (x,), tuple(((-speed - x,),) for speed in self.room.speeds))

    def _at_zero(self, view: View) -> Result:
        return Result(sp.S.Zero) if view.with_service else super()._at_zero(view)

    def _never_waits(self, view: View) -> bool:
        return view.letter == "W" and self.room.capacity == 1

    def moment(self, view: View, order: int) -> Result:
        if self._never_waits(view):
            return asserted(MODEL, _NOBODY_WAITS, self.book.name(view.moment_name(order)), sp.S.Zero)
        return super().moment(view, order)

    def transform(self, view: View, s: sp.Expr) -> Result:
        if self._never_waits(view):
            return asserted(MODEL, _NOBODY_WAITS, self.book.name(f"Phi_{view.stem}"), sp.S.One)
        return super().transform(view, s)

    def cdf(self, view: View, time: sp.Expr) -> Result:
        if view.with_service and time == 0:
            return asserted(MODEL, "No service is over at time 0, so", self.book.name(f"F_{view.stem}"), time)
        found, later = super().cdf(view, time), unless_zero(time, "no service is over at 0")
        return replace(found, conditions=(*found.conditions, later)) if view.with_service else found

    def decay_rate(self, view: View) -> Result:
        if self._never_waits(view):
            raise InputError("with a capacity of 1 nobody waits, so there is no tail to decay")
        words = f"The {view.noun} is a bounded number of services, so its tail decays at the slowest rate:"
        found = asserted(DOMINANT_POLE, words, self.book.name("eta"), sp.Min(*self.room.speeds))
        somebody = Comparison(self.room.capacity, "!=", sp.S.One, "nobody waits", SingularError)
        return replace(found, conditions=(somebody,)) if view.letter == "W" else found
