"""The law of the wait, the sojourn time and the workload, when the law of service is chosen at its start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import factorial

import sympy as sp
from flint import acb, arb_mat, fmpq

from symqueue.arithmetic.algebra import shortest
from symqueue.arithmetic.balls import Ball, Balls, inexact
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector, diagonal
from symqueue.formulas.conditions import RealBound, not_negative, unless_zero
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise, Use, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.embedded_chain.at_departures import EmbeddedChain
from symqueue.methods.embedded_chain.offspring import Offspring
from symqueue.methods.embedded_chain.service_matrices import counted_in
from symqueue.methods.embedded_chain.services import Services
from symqueue.methods.embedded_chain.tail_rate import decay_rate
from symqueue.methods.embedded_chain.wait_sums import WaitSum, remembered
from symqueue.methods.engine import theorems
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.moments import Drift, Moments
from symqueue.methods.engine.shapes import law_moments
from symqueue.methods.engine.stationary import solvers_of
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.printing.notation import Transform
from symqueue.processes.laws import continued_transform, law_at
from symqueue.solvers.convergence import Converges
from symqueue.solvers.distribution import Quantile, not_yet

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


@dataclass(frozen=True)
class WaitingTimes:
    departures: EmbeddedChain

    @property
    def _offspring(self) -> Offspring:
        return self.departures.offspring

    @property
    def _book(self) -> Workbook:
        return self.departures.book

    def _definition(self, view: View, name: sp.Symbol, query: str, argument: sp.Expr) -> FromThoseAhead:
        offspring, empty = self._offspring, self.departures.empty
        means = tuple(dict.fromkeys(law.moment(1) for law in offspring.laws)) if query == "moment" else ()
        return FromThoseAhead(
            (name,),
            offspring.services,
            empty,
            offspring.throughput,
            view.letter,
            view.weights,
            query,
            argument,
            means,
        )

    def _cited(self, view: View, theorem: Premise, conclusion: Words, *definitions: Definition) -> Result:
        """The last of the definitions gives the result."""
        names, departures = definitions[-1].symbols, self.departures

        def steps() -> Fact:
            if departures.size == 1:
                reason: Words = (
                    "The transform of the ",
                    view.noun,
                    " is that in ",
                    self._single(view)[-1],
                    ". ",
                )
            else:
                reason = (
                    "By ", departures.at_departures, ", services start at the rates ", _STARTS,
                    ", by the number that waits. An arrival waits for the rest of the service that it finds,"
                    " and for a whole service ", _B, " of each customer ahead, while the state moves on. ",
                    *view.reason, " ",
                )  # fmt: skip
            return fact((*reason, *conclusion), [], rule=theorem, unknowns=names, solves=names)

        return Result(names[0], steps, definitions, view.conditions)

    def moment(self, view: View, order: int) -> Result:
        if order == 1 and view.state is None and view.letter != "V":
            return self.departures.mean_sojourn() if view.with_service else self.departures.mean_wait()
        if self.departures.size == 1:
            return self._single_moment(view, order)
        found = self._definition(view, self._book.name(view.moment_name(order)), "moment", sp.Integer(order))
        return self._cited(
            view, theorems.CONDITIONING, (f"Summing over those gives {view.moment_words(order)}:",), found
        )

    def transform(self, view: View, s: sp.Expr) -> Result:
        if self.departures.size == 1:
            return self._single_transform(view, s)
        found = self._definition(view, self._book.name(f"Phi_{view.stem}"), "transform", s)
        result = self._cited(view, theorems.CONDITIONING, ("Summing over those gives the transform:",), found)
        bound = RealBound(s, ">=", ZERO, "s is {}, but with several states it must not be negative")
        return replace(result, conditions=(*view.conditions, bound))

    def cdf(self, view: View, time: sp.Expr) -> Result:
        found = self._definition(view, self._book.name(f"F_{view.stem}"), "cdf", time)
        result = self._cited(
            view, theorems.INVERSION, ("Inverting term by term gives the distribution function:",), found
        )
        return replace(result, conditions=(*view.conditions, not_negative(time, "the time")))

    def quantile(self, view: View, level: sp.Expr) -> Result:
        book, laws = self._book, self._offspring.laws
        time, function, atom = book.dummy("t"), book.dummy("F"), book.name(f"F_{view.stem}_zero")
        inner, scale = self._definition(view, function, "cdf", time), sp.Add(*(law.moment(1) for law in laws))
        found = Quantile(
            (book.name(f"t_{view.stem}"),), function, time, (inner,), level, atom, (), scale / len(laws)
        )
        conclusion = ("The quantile is the first time at which its inverse reaches the level ", level, ":")
        result = self._cited(
            view, theorems.INVERSION, conclusion, self._definition(view, atom, "cdf", ZERO), found
        )
        return replace(result, conditions=(*view.conditions, *quantile_conditions(level)))

    def decay_rate(self, view: View) -> Result:
        found = TailRate((self._book.name("eta"),), self._offspring.services)
        conclusion = ("The tail decays at the rate at which that transform ceases to converge:",)
        return self._cited(view, theorems.DOMINANT_POLE, conclusion, found)

    def _sides(self, view: View, s: sp.Expr, service: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """For one state: the kernel of the workload's transform, and the factor that gives this time's."""
        offspring = self._offspring
        sizes = [rows[0][0] for rows in offspring.batches]
        ahead = sp.Add(*(sp.Add(*sizes[k + 1 :]) * service**k for k in range(len(sizes))))
        factor = ONE if view.letter == "V" else ahead / offspring.throughput
        return s - (1 - service) * ahead, factor * (service if view.with_service else 1)

    def _service(self, s: sp.Expr) -> sp.Expr:
        return self._offspring.with_repeats([continued_transform(self._offspring.laws[0], s)])[0]

    def _single(self, view: View) -> tuple[Fact, Fact]:
        """The transform of a whole service, and the equation for that of the time."""
        book, idle = self._book, self.departures.idle
        s = book.name("s")
        service, work, whole = (
            Transform.of(book.name.free_name(f), s) for f in ("B", "phi", f"Phi_{view.stem}")
        )
        kernel, factor = self._sides(view, s, service)
        passes = fact(
            "A customer's whole service has the transform",
            [Statement(service, self._service(s))],
            rule=MODEL,
            unknowns=[service],
        )
        balance = fact(
            ("The workload drains at the rate 1, and each customer of a batch adds ", passes, ". With ",
             *solvers_of(book, idle), " for an empty queue, its transform ", work, " has"),
            [Statement(work * kernel, s * idle)], rule=MODEL, unknowns=[work],
        )  # fmt: skip
        words = (
            "Batches find the workload of ",
            balance,
            ", and a customer also waits for those ahead in its batch. ",
        )
        opening = ("So ",) if view.letter == "V" else (*words, *view.reason, " So " if view.reason else "So ")
        seen = fact(
            (*opening, f"the {view.noun} has the transform"),
            [Statement(whole, factor * work)],
            rule=view.theorem,
            unknowns=[whole],
        )
        return passes, fact(
            ("By ", balance, " and ", seen, ","),
            [Statement(whole * kernel, s * idle * factor)],
            balance,
            seen,
        )

    def _single_transform(self, view: View, s: sp.Expr) -> Result:
        kernel, factor = self._sides(view, s, self._service(s))
        value, x, (law,) = (
            s * self.departures.idle * factor / kernel,
            self._book.dummy("s"),
            self._offspring.laws,
        )

        def steps() -> Fact:
            sources, point = self._single(view), {self._book.name("s"): s}
            result = Statement(Transform.of(self._book.name.free_name(f"Phi_{view.stem}"), s), value)
            return fact(
                ("Solving ", sources[1], " with ", sources[0], ","), [result], *(f.at(point) for f in sources)
            )

        growths = [self._sides(view, x, self._service(x))[0]]
        if self._offspring.feedback and self._offspring.allowed is None:
            growths.insert(0, self._offspring.feedback[0] * continued_transform(law, x) - 1)
        finite = Converges((s,), (x,), tuple(((growth,),) for growth in growths), (law_at(ONE, law, x),))
        return Result(value, steps, (), (unless_zero(s, "the transform is 0/0 at 0"), finite))

    def _single_moment(self, view: View, order: int) -> Result:
        """The derivatives at 0 of the equation for the transform give the moments one by one."""
        book, (law,), s = self._book, self._offspring.laws, self._book.name("s")
        series = self._offspring.with_repeats([law.moment(k) / factorial(k) for k in range(order + 2)])
        means = [ONE, *(book.define(f"b_{k}", shortest(c * factorial(k))) for k, c in enumerate(series) if k)]
        service, whole = Transform.of(book.name.free_name("B"), s), book.name.free_name(f"Phi_{view.stem}")
        kernel, factor = self._sides(view, s, service)
        sources = cache(lambda: self._single(view))

        @cache
        def slopes() -> Fact:
            passes, orders = sources()[0], range(order + 2)
            values = (Statement(service.at(0, orders=[k]), (-1) ** k * means[k]) for k in orders)
            uses: list[Use | Fact] = [
                *(passes.at({s: 0}, [s] * k) for k in orders),
                *law_moments([law], orders, passes),
            ]
            return fact(("By ", passes, " and its derivatives at 0,"), values, *uses)

        equations = TransformEquations(
            whole, (whole,), s, ZERO, (Term.of("K", ((kernel,),), varies=True),),
            (s * self.departures.idle * factor,), lambda _: sources()[1],
            {service: lambda k: (-1) ** k * means[k]}, slope_facts=lambda _: [[slopes()]],
        )  # fmt: skip
        drift = Drift((ONE,), equations.slope(kernel, 1), tuple)
        moments = Moments(
            book, equations, view.stem, view.moment_words, lambda: drift, lambda: tuple, lambda: (ONE,),
            mean_name=f"{view.stem}_1",
        )  # fmt: skip
        return Result(moments.total(order), lambda: moments.total_fact(order))
