"""Batch Markovian arrivals D(z), the arrivals Y(z) during one customer's service, and so the load."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from math import comb, factorial
from typing import Any

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.algebra import shortest, tidied
from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Use, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine import theorems
from symqueue.methods.engine.by_matrices import balanced_row, matrix_value, named_value
from symqueue.methods.engine.citing import arranged, asserted, defined
from symqueue.methods.engine.equations import times_in_words
from symqueue.methods.engine.moments import by_order
from symqueue.methods.engine.shapes import (
    identity,
    law_moments,
    named,
    ones,
    row,
    transforms,
    without_identity,
)
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.stationary import stationary_law
from symqueue.methods.matrix_analytic.feedback import whole_service
from symqueue.methods.matrix_analytic.service_matrices import ServiceMatrix
from symqueue.methods.matrix_analytic.services import Services
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform, written_out
from symqueue.processes.laws import Law, continued_transform, kernel_of
from symqueue.solvers.matrices import flat, named_rows


def rates_near_one(batches: Sequence[Rows], order: int) -> Matrix:
    """A Taylor coefficient of D(z) at 1."""
    terms = (comb(k, order) * Matrix(rows) for k, rows in enumerate(batches))
    return sum(terms, Matrix.zeros(len(batches[0]))).applyfunc(tidied)


class Offspring:
    """`batches[k]` holds the rates with k arrivals. `feedback` and `allowed` are as in `Services`."""

    def __init__(
        self,
        book: Workbook,
        batches: tuple[Rows, ...],
        laws: tuple[Law, ...],
        feedback: Vector = (),
        allowed: Vector | None = None,
    ) -> None:
        self.book, self.batches, self.laws, self.feedback, self.allowed = (
            book,
            batches,
            laws,
            feedback,
            allowed,
        )
        self.size, self.z, self.rates = len(laws), book.dummy("z"), cache(partial(rates_near_one, batches))
        self.found: dict[tuple[str, int], Any] = {}

    @cached_property
    def services(self) -> Services:
        s = self.book.dummy("s")
        laws = tuple(continued_transform(law, s) for law in self.laws)
        pieces = kernel_of(s, (), (), self.laws).pieces
        return Services(self.batches, s, laws, (), self.feedback, self.allowed, pieces)

    def computed(self, stem: str, query: str, *arguments: sp.Expr | int) -> tuple[Matrix, Definition]:
        """A matrix by name, which is found numerically."""
        names, services = named_rows(self.book.name, stem, self.size), self.services
        shown = stem if query == "coefficient" or stem == "G" else ""
        if query == "coefficient":
            orders = range(1, int(arguments[0]) + 1)
            moments = tuple(tuple(law.moment(k) for law in self.laws) for k in orders)
            services = replace(services, moments=moments)
        return Matrix(names), ServiceMatrix(flat(names), services, query, tuple(map(sp.S, arguments)), shown)

    def shown_rates(self, z: sp.Expr) -> sp.Expr:
        return named(Transform.of("D", z), self.services.rates_at(z))

    def shown_slope(self, order: int) -> sp.Expr:
        """A derivative of D(z) at 1."""
        if order >= len(self.batches):
            return sp.S.Zero
        return named(Transform.of("D", 1, orders=[order]), factorial(order) * self.rates(order))

    def batch(self, k: int) -> sp.Expr:
        return named(f"D_{k}", self.batches[k])

    def unknown(self, z: sp.Expr, order: int = 0, letter: str = "Y") -> sp.Expr:
        return transforms(letter, self.size, self.size, z, orders=[order])

    @cached_property
    def stationary(self) -> Vector:
        def subject() -> Words:
            whole = sp.Add(*(self.batch(k) * self.z**k for k in range(len(self.batches))))
            rates = Statement(self.shown_rates(self.z), whole)
            return (
                "In ",
                rates,
                ", each power holds the rates of the moves with that many arrivals. The state",
            )

        if self.size <= 2:
            return stationary_law(
                self.book, "pi", self.rates(0), partial(self.shown_rates, sp.S.One), subject
            )
        return self._law("pi", self.shown_slope(0), subject)

    def _law(self, stem: str, moves: sp.Expr, subject: Callable[[], Words], in_steps: bool = False) -> Vector:
        def reasoning(equations: Sequence[Statement]) -> Fact:
            uses = self.coefficient_facts(0) if in_steps else ()
            needs = [Statement(self.unknown(sp.S.One) * ones(self.size), ones(self.size))] if in_steps else []
            reason, rule = (*subject(), " has the stationary law"), theorems.citing(MODEL, *needs)
            return fact(reason, equations, *uses, rule=rule, unknowns=law)

        total = Statement(ones(self.size), sp.S.One)
        law = balanced_row(self.book, stem, self.size, Statement(moves, sp.S.Zero), total, reasoning)
        return law

    @cached_property
    def throughput(self) -> sp.Expr:
        value = row("pi", self.stationary) * self.shown_slope(1) * ones(self.size)
        value = written_out(value)[0] if self.size <= 2 else value
        if value.is_Atom:
            return value
        return named_value(self.book, "lambda_bar", value, "Customers arrive at the mean rate")

    @cached_property
    def starts(self) -> Vector:
        """The law of the state at the starts of service, in a queue that never empties."""
        if self.size == 1:
            return (sp.S.One,)
        moves = named("Y_0", self.coefficient(0)) - identity(self.size)
        subject = "In a queue that never empties, the state at the start of a service moves by "
        return self._law("alpha", moves, lambda: (subject, self.coefficient_facts(0)[0], ", and"), True)

    @cached_property
    def load(self) -> sp.Symbol:
        if len({law.moment(1) for law in self.laws}) == 1 and not self.feedback:
            reason = "The load is the arrival rate times the mean service:"
            return named_value(self.book, "rho", self.throughput * self.laws[0].moment(1), reason)
        law, column = row("alpha", self.starts), ones(self.size)

        def reasoning(equations: Sequence[Statement]) -> Fact:
            words = "The load is the mean number of arrivals during a service, in a queue that never empties:"
            meaning = asserted(
                NOTATION, words, self.book.name("rho"), law * self.unknown(sp.S.One, 1) * column
            ).steps()
            slope = self.coefficient_facts(1)[0]
            return fact(("By ", slope, ", ", meaning, " is"), equations, slope, meaning)

        return matrix_value(self.book, "rho", law * named("Y_1", self.coefficient(1)) * column, reasoning)

    def with_repeats(self, one_pass: Sequence[sp.Expr]) -> list[sp.Expr]:
        if not self.feedback:
            return list(one_pass)
        chances = named("F", diagonal(self.feedback))
        return whole_service(list(one_pass), chances, self.allowed, identity(self.size), lambda x: x**-1)

    def _one_pass(self, z: sp.Expr) -> sp.Expr:
        """The generating function of the arrivals during one pass, for a single state."""
        return continued_transform(self.laws[0], tidied(-self.services.rates_at(z)[0]))

    @cached_property
    def _model(self) -> tuple[Fact, ...]:
        """What gives Y(z): one pass, and then the repeats. With several states that is said in words."""
        z, is_single, t = self.z, self.size == 1, self.book.dummy("t")
        one_pass, what = (
            self.unknown(z, letter="H" if self.feedback else "Y"),
            "pass" if self.feedback else "service",
        )
        opening = ("Let ", one_pass, f" generate the arrivals during one {what}")
        if is_single:
            over_time = (
                ". Over a time ",
                t,
                " they are generated by ",
                sp.exp(t * self.shown_rates(z)),
                ", so",
            )
            first = fact((*opening, *over_time), [Statement(one_pass, self._one_pass(z))], rule=MODEL)
        else:
            reason = (
                *opening, ", by first and last state. Each of its rows is the mean of that row of the"
                " exponential of ", t * self.shown_rates(z), ", over the first state's law of the time.",
            )  # fmt: skip
            first = Fact(reason, (), MODEL)
        if not self.feedback:
            return (first,)
        whole = Statement(self.unknown(z), without_identity(self.with_repeats([one_pass])[0], self.size))
        summed = (
            "Summing over the repeats of ",
            first,
            " that the feedback's limit allows, a whole service has",
        )
        second = Fact(summed, (whole,), MODEL) if is_single else Fact((*summed, " ", whole, "."), (), MODEL)
        return first, second

    @property
    def meaning(self) -> Fact:
        """The fact that says what Y(z) is."""
        return self._model[-1]

    @by_order
    def coefficient(self, order: int) -> Matrix:
        """A Taylor coefficient of Y(z) at 1."""
        if self.size > 1:
            matrix, definition = self.computed(f"Y_{order}", "coefficient", order)
            self.book.add(definition)
        elif order == 0:
            return Matrix([[1]])
        else:
            slopes, law = [self.rates(j)[0] * factorial(j) for j in range(1, order + 1)], self.laws[0]
            one_pass = [
                sp.Add(*(law.moment(j) * sp.bell(r, j, slopes) for j in range(1, r + 1))) / factorial(r)
                for r in range(1, order + 1)
            ]
            value = shortest(self.with_repeats([sp.S.One, *one_pass])[order])
            matrix = Matrix([[self.book.define(f"Y_{order}", value)]])
        self.book.solved_by(lambda: self.coefficient_facts(order)[-1], *matrix)
        return matrix

    def _at_one(self, order: int) -> list[Use | Fact]:
        """For a single state: all that gives the derivatives of Y at 1, up to this order."""
        orders = range(order + 1)
        uses = [source.at({self.z: 1}, [self.z] * k) for source in self._model for k in orders]
        return [*uses, *(moment for k in orders for moment in law_moments(self.laws, [k], self._model[0]))]

    @by_order
    def coefficient_facts(self, order: int) -> tuple[Fact, ...]:
        """The first says what the coefficient is, and the last solves it."""
        value, slope = self.coefficient(order), self.unknown(sp.S.One, order)
        sources = listed_facts(self._model)
        if self.size == 1 and order == 0:
            return (fact(("By ", *sources, " at 1,"), [Statement(slope, sp.S.One)], *self._at_one(0)),)
        name = named(f"Y_{order}", value)
        equations = [Statement(name, slope / factorial(order))]
        reason: Words = ("For short, in ", self.meaning, " write")
        if self.size > 1:
            if order == 0:
                reason = ("At 1, ", self.meaning, " holds the moves of the state over a service:")
                equations.append(Statement(name * ones(self.size), ones(self.size)))
            return (fact(reason, equations, rule=NOTATION, unknowns=value, solves=value),)
        meaning = fact(reason, equations, rule=NOTATION, unknowns=value)
        reason = ("Differentiating ", *sources, f" {times_in_words(order)} at 1,")
        return meaning, fact(reason, self.book.stated(name), meaning, *self._at_one(order), solves=value)

    def during(self, query: str, z: sp.Expr) -> Result:
        """The generating function of the arrivals during a "pass" or a whole "service"."""
        is_whole = query == "service"
        sources = cache(lambda: self._model if is_whole else self._model[:1])
        left = self.unknown(z, letter="Y" if is_whole or not self.feedback else "H")
        if self.size > 1:
            matrix, definition = self.computed("Y_z" if is_whole else "H", query, z)
            named_entries = defined(
                NOTATION, lambda: ("Name the entries of ", sources()[-1], ":"), definition
            )
            return arranged(named_entries, left, matrix)
        one_pass = self._one_pass(z)
        value = Matrix([self.with_repeats([one_pass]) if is_whole else [one_pass]])

        def steps() -> Fact:
            uses = [source.at({self.z: z}) for source in sources()]
            whole = law_moments(self.laws, [0], sources()[0]) if z == 1 else []
            return fact(("By ", *listed_facts(sources()), ","), [Statement(left, value)], *uses, *whole)

        return Result(value, steps)

    @cached_property
    def passage(self) -> Matrix:
        """G: the state in which the number of customers first falls by one, by the state at a departure."""
        matrix, definition = self.computed("G", "passage", 1)
        self.book.add(definition)

        def reason() -> Words:
            return (
                "Let ", named("G", matrix), " hold the moves of the state until the number of customers"
                " first falls by one. Each arrival of ", self.meaning, " adds one such passage, so",
            )  # fmt: skip

        self.book.solved_by(defined(theorems.NEUTS, reason, definition).steps, *matrix)
        return matrix
