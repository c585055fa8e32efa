"""The whole law of the number of customers: level by level, and as a generating function."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Vector, rows_of, transposed
from symqueue.formulas.facts import MODEL, NOTATION, Fact, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.embedded_chain.at_departures import EmbeddedChain
from symqueue.methods.embedded_chain.offspring import Offspring
from symqueue.methods.embedded_chain.service_matrices import ServiceMatrix
from symqueue.methods.engine import theorems
from symqueue.methods.engine.shapes import as_matrix, identity, named, row, transforms
from symqueue.methods.engine.solving import stated
from symqueue.methods.engine.stationary import solvers_of
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.linear import rows_solving, solution
from symqueue.solvers.matrices import flat, named_rows

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class NumberLaw:
    departures: EmbeddedChain

    @property
    def offspring(self) -> Offspring:
        return self.departures.offspring

    @property
    def book(self) -> Workbook:
        return self.offspring.book

    @property
    def size(self) -> int:
        return self.offspring.size

    @property
    def _idle_row(self) -> Matrix:
        """The probabilities of an empty queue, over the rate of departures."""
        return Matrix([self.departures.empty]) / self.offspring.throughput

    def _ending_idle_times(self, batch: int) -> Matrix:
        """How many batches of this size find the queue empty, for each departure."""
        columns = transposed(self.offspring.batches[batch])
        return Matrix([[dot(tuple(self._idle_row), column) for column in columns]])

    @property
    def _leaving_nobody(self) -> Matrix:
        return -self._ending_idle_times(0)

    def level(self, n: sp.Expr, in_time: bool = True) -> Result:
        """The row of the probabilities of n customers: in time, or just after departures."""
        if n == 0 and in_time:
            return self.departures.empty_row()
        names, first = self.book.name.several("P", self.size), self._leaving_nobody
        query, more = ("level", (self.offspring.throughput,)) if in_time else ("departure", ())
        definition = ServiceMatrix(names, self.offspring.services, query, (n, *more, *first))

        def steps() -> Fact:
            left = self.departures.at_departures
            timed = (", and from those the coefficients in ", self.departures.over_time) if in_time else ()
            reason = ("Ramaswami's recursion gives the coefficients in ", left, " one by one", *timed, ":")
            return fact(reason, [], rule=theorems.RAMASWAMI, unknowns=names, solves=names)

        return Result(Matrix([names]), steps, (definition,))

    def probability(self, n: sp.Expr, at_arrivals: Vector = ()) -> Result:
        """P(n customers): in time, or as Poisson arrivals with these rates by state find it."""
        level, chance = self.level(n), Transform.of("P", n)
        value = sp.Add(*level.expression)
        if at_arrivals:
            value = dot(list(level.expression), at_arrivals) / self.offspring.throughput

        def steps() -> Fact:
            source = level.steps() if n != 0 else solvers_of(self.book, self.departures.empty[0])[0]
            if at_arrivals:
                reason = ("Arrivals find the states of ", source, " in proportion to their rates:")
                return fact(reason, [Statement(chance, value)], rule=theorems.PASTA)
            return fact(("Adding ", source, " over the states,"), [Statement(chance, value)], rule=NOTATION)

        return replace(level, expression=value, steps=steps)

    def moment(self, order: int) -> Result:
        return self.departures.moment(order)

    def with_batches(self, n: sp.Expr) -> Result:
        """The law just after departures and arrivals to an empty queue, as a row."""
        first, batches = self._leaving_nobody, self.offspring.batches
        level = Result(first) if n == 0 else self.level(n, in_time=False)
        value = level.expression
        if n.is_Integer and 1 <= n < len(batches):
            value += self._ending_idle_times(int(n))
        value /= 1 + sp.Add(*first)

        def steps() -> Fact:
            reason = (
                "For each departure of ", self.departures.at_departures if n == 0 else level.steps(),
                " there are ", sp.Add(*first), " batches that end an idle time. Counting both kinds"
                " of epoch,",
            )  # fmt: skip
            return fact(
                reason, [Statement(self.departures.unknown("q", n), value)], rule=theorems.CONDITIONING
            )

        return replace(level, expression=value, steps=steps)

    def first_batch(self, z: sp.Expr) -> Result:
        """V(z), which generates the batch that ends an idle time."""
        offspring, names = self.offspring, named_rows(self.book.name, "N", self.size)
        definitions = rows_solving(names, -Matrix(offspring.batches[0]), sp.eye(self.size))
        value = Matrix(names) * (offspring.services.rates_at(z) - Matrix(offspring.batches[0]))

        def steps() -> Fact:
            left, times = transforms("V", self.size, self.size, z), named("N", names)
            idle = fact(
                ("Let ", times, " hold the mean time in each state of an idle time, by its first state:"),
                [Statement(times * offspring.batch(0), -identity(self.size))],
                rule=MODEL, unknowns=flat(names), solves=flat(names),
            )  # fmt: skip
            reason = ("Multiply the times in ", idle, " by each state's rates of batches:")
            return fact(
                reason, [Statement(left, times * (offspring.shown_rates(z) - offspring.batch(0)))], rule=MODEL
            )

        return Result(value, steps, tuple(definitions))

    def passage_matrix(self) -> Result:
        def steps() -> Fact:
            if self.size > 1:
                return as_matrix(
                    named("G", self.departures.passage),
                    self.departures.passage,
                    *solvers_of(self.book, self.departures.passage[0]),
                )
            name, load = self.book.name("G"), self.offspring.load
            rule = theorems.citing(theorems.BRANCHING, Statement(load, ONE, "<"))
            reason = ("The load ", *solvers_of(self.book, load), " is below 1, so the number surely falls:")
            return fact(reason, [Statement(name, self.departures.passage)], rule=rule, unknowns=[name])

        return Result(self.departures.passage, steps)

    def generating_function(self, z: sp.Expr) -> Result:
        """E[z^N; state i], as a row."""
        offspring, size = self.offspring, self.size
        if z == 1:
            return Result(Matrix([offspring.stationary]), self._at_one)
        during, rates = offspring.during("service", z), offspring.services.rates_at(z)
        left, in_time = (self.book.name.several(stem, size) for stem in ("x_z", "y_z"))
        source = Matrix([self.departures.when_empty]) * rates * during.expression
        first = solution(left, rows_of((z * Matrix.eye(size) - during.expression).T), tuple(source))
        second = solution(in_time, rows_of(rates.T), tuple(self.departures.idle * (z - 1) * x for x in left))

        def steps() -> Fact:
            x, y, departures, time = (
                row("x_z", left),
                row("y_z", in_time),
                self.departures.at_departures,
                self.departures.over_time,
            )
            short = fact(
                ("For short, write the rows of ", departures, " and ", time, " as"),
                [
                    Statement(x, self.departures.unknown("x", z)),
                    Statement(y, self.departures.unknown("m", z)),
                ],
                rule=NOTATION,
                unknowns=(*left, *in_time),
            )
            arrivals = during.steps()
            reason = ("With ", arrivals, ", ", departures, " is linear, and its solution is")
            solved = fact(
                reason, stated(first), departures.at({offspring.z: z}), short, arrivals, solves=left
            )
            reason_in_time = ("With ", solved, ", the solution of ", time, " is")
            found = fact(reason_in_time, stated(second), time.at({offspring.z: z}), short, solves=in_time)
            return as_matrix(self.departures.unknown("m", z), Matrix([in_time]), found)

        return Result(Matrix([in_time]), steps, (*during.definitions, *first, *second))

    def _at_one(self) -> Fact:
        law = self.offspring.stationary
        equation = Statement(self.departures.unknown("m", ONE), Matrix([law]))
        return fact("At 1, the generating function is the law of the state:", [equation], rule=NOTATION)
