"""The law of the wait, the sojourn time and the workload, when the law of service is chosen at its start."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial

import sympy as sp
from flint import acb, arb_mat, fmpq

from symqueue.arithmetic.algebra import shortest
from symqueue.arithmetic.balls import Ball, Balls, inexact
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector, diagonal
from symqueue.formulas.conditions import Condition, RealBound, unless_zero
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine import theorems
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.moments import Drift, Moments
from symqueue.methods.engine.shapes import law_moments
from symqueue.methods.engine.stationary import solvers_of
from symqueue.methods.matrix_analytic.at_departures import EmbeddedChain
from symqueue.methods.matrix_analytic.service_matrices import counted_in
from symqueue.methods.matrix_analytic.services import Services
from symqueue.methods.matrix_analytic.tail_rate import decay_rate
from symqueue.methods.matrix_analytic.wait_sums import WaitSum, remembered
from symqueue.methods.named_times import NamedTimes
from symqueue.methods.workload.views import View
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.printing.notation import Transform
from symqueue.processes.laws import continued_transform, law_at
from symqueue.solvers.convergence import Converges
from symqueue.solvers.distribution import not_yet

ZERO, ONE = sp.S.Zero, sp.S.One
_NOUNS = {"V": "workload", "W": "wait", "T": "sojourn time"}
_QUERIES = {"transform": "the transform at ", "moment": "moment ", "cdf": "the distribution function at "}
_B, _Y = Verbatim("B(s)", "B(s)"), Verbatim("Y(ζ)", r"Y(\zeta)")
_STARTS = Verbatim("c (x(z) + g D(z))/z", r"c\,(x(z) + g D(z))/z")


@dataclass(frozen=True, repr=False)
class FromThoseAhead(Definition):
    """`weights` pick the states that a customer finds. `means` are the mean lengths of a pass."""

    services: Services
    empty: Vector
    throughput: sp.Expr
    letter: str
    weights: Vector
    query: str
    argument: sp.Expr
    means: Vector = ()

    def lines(self) -> list[Line]:
        what = f" of the {_NOUNS[self.letter]}, summed over the services ahead"
        return [(self.symbols[0], f" is {_QUERIES[self.query]}", self.argument, what)]

    def _ahead(self, scope: Balls) -> WaitSum:
        counted = counted_in(self.services, scope)
        if "sum" not in (known := remembered(counted, (self.letter, self.weights))):
            throughput, weights = scope(self.throughput), arb_mat(scope.rows(diagonal(self.weights)))
            later = [
                sum(counted.arrivals[k + 1 :], counted.unit * 0) for k in range(len(counted.arrivals) - 1)
            ]
            seen = [weights * rates for rates in later] if self.letter != "V" else [weights * throughput]
            known["sum"] = WaitSum(
                counted, arb_mat(scope.rows([self.empty])) / throughput, seen, self.letter == "T"
            )
        return known["sum"]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        ahead, argument = self._ahead(scope), scope(self.argument)
        if isinstance(argument, acb):
            raise InputError("with several states, this transform is evaluated at a real s only")
        if self.query == "transform":
            return [ahead.transform(argument)]
        if self.query == "moment":
            scope.note_estimate()
            return [ahead.moment(int(argument.p), max(inexact(scope(mean)).upper() for mean in self.means))]
        pieces = (piece for law in self.services.pieces for piece in law)
        if self.letter == "T" and all(not_yet(piece, argument, scope) for piece in pieces):
            return [fmpq(0)]
        return [ahead.cdf(argument)]


@dataclass(frozen=True, repr=False)
class TailRate(Definition):
    services: Services

    def lines(self) -> list[Line]:
        rate = Transform.of("B", -self.symbols[0])
        return [
            (self.symbols[0], " is where the transform ", rate, " of a service has the Perron root ζ,"),
            ("    and ζ > 1 is where ", _Y, ", which generates the arrivals during a service, has it too"),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        return [decay_rate(counted_in(self.services, scope))]


class WaitingTimes(NamedTimes):
    def __init__(self, departures: EmbeddedChain) -> None:
        self.departures, self.offspring = departures, departures.offspring
        self.means = tuple(law.moment(1) for law in self.offspring.laws)
        super().__init__(departures.book, sp.Add(*self.means) / departures.size)

    def _definition(self, view: View, name: sp.Symbol, query: str, argument: sp.Expr) -> Definition:
        queue = self.offspring.services, self.departures.empty, self.offspring.throughput
        means = tuple(dict.fromkeys(self.means)) if query == "moment" else ()
        return FromThoseAhead((name,), *queue, view.letter, view.weights, query, argument, means)

    def _law(self, view: View, theorem: Premise) -> Fact:
        reason = (
            "By ", self.departures.at_departures, ", services start at the rates ", _STARTS, ", by the number"
            " that waits. An arrival waits for the rest of the service that it finds, and for a whole"
            " service ", _B, " of each customer ahead, while the state moves on. ", *view.reason,
        )  # fmt: skip
        return Fact(reason, (), theorem)

    def _converges(self, s: sp.Expr) -> Condition:
        return RealBound(s, ">=", ZERO, "s is {}, but with several states it must not be negative")

    def decay_rate(self, view: View) -> Result:
        rate = TailRate((self.book.name("eta"),), self.offspring.services)
        what = "the decay rate, at which the transform ceases to converge"
        return self._named(view, theorems.DOMINANT_POLE, what, rate)


class BatchTimes(WaitingTimes):
    """For a single state, where the transforms and the moments have formulas."""

    def _service(self, s: sp.Expr) -> sp.Expr:
        return self.offspring.with_repeats([continued_transform(self.offspring.laws[0], s)])[0]

    def _sides(self, view: View, s: sp.Expr, service: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The kernel of the workload's transform, and the factor that gives this time's."""
        sizes = [rows[0][0] for rows in self.offspring.batches]
        ahead = sp.Add(*(sp.Add(*sizes[k + 1 :]) * service**k for k in range(len(sizes))))
        factor = ONE if view.letter == "V" else ahead / self.offspring.throughput
        return s - (1 - service) * ahead, factor * (service if view.with_service else 1)

    def _call(self, letter: str) -> Transform:
        return Transform.of(self.book.name.free_name(letter), self.book.name("s"))

    @cached_property
    def _passes(self) -> Fact:
        equation = Statement(self._call("B"), self._service(self.book.name("s")))
        return fact("A customer's whole service has the transform", [equation], rule=MODEL)

    def _equation(self, view: View) -> Fact:
        """That for the transform of the time."""
        s, idle = self.book.name("s"), self.departures.idle
        service, work, whole = map(self._call, ("B", "phi", f"Phi_{view.stem}"))
        kernel, factor = self._sides(view, s, service)
        balance = fact(
            ("The workload drains at the rate 1, and each customer of a batch adds ", self._passes, ". With ",
             *solvers_of(self.book, idle), " for an empty queue, its transform ", work, " has"),
            [Statement(work * kernel, s * idle)], rule=MODEL,
        )  # fmt: skip
        words = ("Batches find ", balance, ", and a customer also waits for those ahead in its batch. ")
        opening = () if view.letter == "V" else (*words, *view.reason)
        reason = (*opening, f" So the {view.noun} has the transform")
        seen = fact(reason, [Statement(whole, factor * work)], rule=view.theorem)
        equation = Statement(whole * kernel, s * idle * factor)
        return fact(("By ", balance, " and ", seen, ","), [equation], balance, seen)

    def _law(self, view: View, theorem: Premise) -> Fact:
        return Fact((f"The transform of the {view.noun} is that in ", self._equation(view), "."), (), theorem)

    def transform(self, view: View, s: sp.Expr) -> Result:
        kernel, factor = self._sides(view, s, self._service(s))
        value, x, (law,) = (
            s * self.departures.idle * factor / kernel,
            self.book.dummy("s"),
            self.offspring.laws,
        )

        def steps() -> Fact:
            sources, result = (self._equation(view), self._passes), self._call(f"Phi_{view.stem}").at(s)
            uses = (source.at({self.book.name("s"): s}) for source in sources)
            return fact(
                ("Solving ", sources[0], " with ", sources[1], ","), [Statement(result, value)], *uses
            )

        growths = [self._sides(view, x, self._service(x))[0]]
        if self.offspring.feedback and self.offspring.allowed is None:
            growths.insert(0, self.offspring.feedback[0] * continued_transform(law, x) - 1)
        finite = Converges((s,), (x,), tuple(((growth,),) for growth in growths), (law_at(ONE, law, x),))
        return Result(value, steps, (), (unless_zero(s, "the transform is 0/0 at 0"), finite))

    def moment(self, view: View, order: int) -> Result:
        """The derivatives at 0 of the equation for the transform give the moments one by one."""
        book, (law,), s, orders = self.book, self.offspring.laws, self.book.name("s"), range(order + 2)
        series = self.offspring.with_repeats([law.moment(k) / factorial(k) for k in orders])
        means = [ONE, *(book.define(f"b_{k}", shortest(c * factorial(k))) for k, c in enumerate(series) if k)]
        service, whole = self._call("B"), self._call(f"Phi_{view.stem}").name
        kernel, factor = self._sides(view, s, service)

        @cache
        def slopes() -> Fact:
            values = (Statement(service.at(0, orders=[k]), (-1) ** k * means[k]) for k in orders)
            uses = (self._passes.at({s: 0}, [s] * k) for k in orders)
            reason = ("By ", self._passes, " and its derivatives at 0,")
            return fact(reason, values, *uses, *law_moments([law], orders, self._passes))

        equations = TransformEquations(
            whole, (whole,), s, ZERO, (Term.of("K", ((kernel,),), varies=True),),
            (s * self.departures.idle * factor,), lambda _: self._equation(view),
            {service: lambda k: (-1) ** k * means[k]}, slope_facts=lambda _: [[slopes()]],
        )  # fmt: skip
        drift = Drift((ONE,), equations.slope(kernel, 1), tuple)
        moments = Moments(
            book, equations, view.stem, view.moment_words, lambda: drift, lambda: tuple, lambda: (ONE,),
            mean_name=f"{view.stem}_1",
        )  # fmt: skip
        return Result(moments.total(order), lambda: moments.total_fact(order))
