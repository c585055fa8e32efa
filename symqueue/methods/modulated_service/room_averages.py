"""The named quantities of a finite room, and the customers' times built from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.arithmetic.balls import Ball, Balls, is_exact, precision, to_rational
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import Vector, expressions
from symqueue.formulas.conditions import Comparison, Condition, not_negative, unless_zero
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import DOMINANT_POLE, PASTA
from symqueue.methods.modulated_service.rooms import Customer, Room
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Line, Statement, sequence
from symqueue.solvers.convergence import Converges
from symqueue.solvers.distribution import Quantile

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
        return [
            (
                *sequence(self.symbols),
                *meaning,
                " under the solution of the balance equations for the capacity ",
                self.room.capacity,
            )
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        room, value = self.room, scope(self.argument)
        if self.query == "probabilities":
            return room.probabilities(scope, int(value.p))
        if self.customer is None:
            return [room.mean_number(scope)]
        share = room.moment(scope, self.customer, 0)
        return [
            getattr(room, self.query)(scope, self.customer, int(value.p) if self.query == "moment" else value)
            / share
        ]

    def exactly(self) -> Vector | None:
        is_small = self.room.capacity <= _LARGEST_EXACT_CAPACITY and len(self.room.speeds) <= 3
        if (
            self.query == "cdf"
            or not is_small
            or not all(e.is_Rational for e in expressions((self.room, self.argument)))
        ):
            return None
        with precision(128):
            values = self.enclose(Balls())
        return tuple(map(to_rational, values)) if all(map(is_exact, values)) else None


@dataclass(frozen=True)
class RoomTimes:
    """`mean_time(letter)` is the overall mean by Little's law, which may have a closed form.

    `solved` says that the balance equations have one solution.
    """

    book: Workbook
    room: Room
    solved: Callable[[], Fact]
    mean_time: Callable[[str], Result]

    def _average(self, view: View, name: sp.Symbol, query: str, argument: sp.Expr) -> RoomAverage:
        return RoomAverage(
            (name,), self.room, query, argument, Customer(view.with_service, view.letter == "V", view.state)
        )

    def _found(
        self, view: View, what: Words, *definitions: Definition, conditions: tuple[Condition, ...] = ()
    ) -> Result:
        """The quantity of the last definition. `what` says what it is."""
        (name,) = definitions[-1].symbols

        def steps() -> Fact:
            who = "An arrival" if view.letter == "V" else "An admitted job"
            reason = (
                f"{who} finds the law in ", self.solved(), ", by PASTA, and the work ahead of it is a sum of",
                " exponential services, one for each job there. ", *view.reason, " That gives ", *what, ":",
            )  # fmt: skip
            return fact(reason, (), rule=PASTA, unknowns=[name], solves=[name])

        return Result(name, steps, definitions, conditions)

    def _evident(self, name: str, value: sp.Expr, words: str, theorem: Premise = MODEL) -> Result:
        symbol = self.book.name(name)
        return Result(value, lambda: fact(words, [Statement(symbol, value)], rule=theorem, unknowns=[symbol]))

    def _never_waits(self, view: View) -> bool:
        return view.letter == "W" and self.room.capacity == 1

    def moment(self, view: View, order: int) -> Result:
        if self._never_waits(view):
            return self._evident(view.moment_name(order), sp.S.Zero, _NOBODY_WAITS)
        if order == 1 and view.state is None and view.letter != "V":
            return self.mean_time(view.letter)
        name = self.book.name(view.moment_name(order))
        average = self._average(view, name, "moment", sp.Integer(order))
        return self._found(view, (view.moment_words(order),), average)

    def transform(self, view: View, s: sp.Expr) -> Result:
        name = self.book.name(f"Phi_{view.stem}")
        if self._never_waits(view):
            return self._evident(name.name, sp.S.One, _NOBODY_WAITS)
        x = self.book.dummy("s")
        finite = Converges((s,), (x,), tuple(((-speed - x,),) for speed in self.room.speeds))
        what = (f"the transform of the {view.noun}",)
        return self._found(view, what, self._average(view, name, "transform", s), conditions=(finite,))

    def cdf(self, view: View, time: sp.Expr) -> Result:
        if view.with_service and time == 0:
            return self._evident(f"F_{view.stem}", sp.S.Zero, "No service is over at time 0, so")
        name = self.book.name(f"F_{view.stem}")
        conditions: tuple[Condition, ...] = (not_negative(time, "the time"),)
        if view.with_service:
            conditions += (unless_zero(time, "no service is over at 0"),)
        what = (f"the distribution function of the {view.noun}",)
        return self._found(view, what, self._average(view, name, "cdf", time), conditions=conditions)

    def quantile(self, view: View, level: sp.Expr) -> Result:
        time, function = self.book.dummy("t"), self.book.dummy("F")
        name, atom = self.book.name(f"t_{view.stem}"), self.book.name(f"F_{view.stem}_atom")
        at_zero = () if view.with_service else (self._average(view, atom, "cdf", sp.S.Zero),)
        search = Quantile(
            (name,), function, time, (self._average(view, function, "cdf", time),), level,
            atom if at_zero else sp.S.Zero, (), 1 / self.room.speeds[0],
        )  # fmt: skip
        what = (f"the distribution function of the {view.noun}, and so its quantile",)
        return self._found(view, what, *at_zero, search, conditions=quantile_conditions(level))

    def decay_rate(self, view: View) -> Result:
        """A bounded number of services has the tail of the slowest one."""
        if self._never_waits(view):
            raise InputError("with a capacity of 1 nobody waits, so there is no tail to decay")
        words = f"The {view.noun} is a bounded number of services, so its tail decays at the slowest rate:"
        found = self._evident("eta", sp.Min(*self.room.speeds), words, DOMINANT_POLE)
        somebody = Comparison(self.room.capacity, "!=", sp.S.One, "nobody waits", SingularError)
        return replace(found, conditions=(somebody,)) if view.letter == "W" else found
