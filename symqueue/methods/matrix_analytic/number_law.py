"""The whole law of the number of customers: level by level, and as a generating function."""

from dataclasses import replace

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Vector, rows_of, transposed
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine import theorems
from symqueue.methods.engine.citing import arranged, asserted, defined
from symqueue.methods.engine.shapes import as_matrix, identity, named, row, transforms
from symqueue.methods.engine.solving import stated
from symqueue.methods.matrix_analytic.at_departures import EmbeddedChain
from symqueue.methods.matrix_analytic.service_matrices import ServiceMatrix
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.linear import rows_solving, solution
from symqueue.solvers.matrices import flat, named_rows


class NumberLaw(EmbeddedChain):
    def _ending_idle_times(self, batch: int) -> Matrix:
        """How many batches of this size find the queue empty, for each departure."""
        idle = [p / self.offspring.throughput for p in self.empty]
        return Matrix([[dot(idle, column) for column in transposed(self.offspring.batches[batch])]])

    def level(self, n: sp.Expr, in_time: bool = True) -> Result:
        """The row of the probabilities of n customers: in time, or just after departures."""
        if n == 0 and in_time:
            return self.empty_row()
        names, first = self.book.name.several("P", self.size), -self._ending_idle_times(0)
        query, more = ("level", (self.offspring.throughput,)) if in_time else ("departure", ())

        def reason() -> Words:
            timed = (", and from those the coefficients in ", self.over_time) if in_time else ()
            return "Ramaswami's recursion gives the coefficients in ", self.at_departures, *timed, ":"

        definition = ServiceMatrix(names, self.offspring.services, query, (n, *more, *first))
        return replace(defined(theorems.RAMASWAMI, reason, definition), expression=Matrix([names]))

    def probability(self, n: sp.Expr, at_arrivals: Vector = ()) -> Result:
        """P(n customers): in time, or as Poisson arrivals with these rates by state find it."""
        level, theorem = self.level(n), theorems.PASTA if at_arrivals else NOTATION
        value, words = sp.Add(*level.expression), "Adding over the states in "
        if at_arrivals:
            value = dot(list(level.expression), at_arrivals) / self.offspring.throughput
            words = "Arrivals find the states in proportion to their rates. By "
        return asserted(theorem, lambda: (words, level.steps(), ","), Transform.of("P", n), value, level)

    def with_batches(self, n: sp.Expr) -> Result:
        """The law just after departures and arrivals to an empty queue, as a row."""
        first = -self._ending_idle_times(0)
        level = Result(first, lambda: self.at_departures) if n == 0 else self.level(n, in_time=False)
        value = level.expression
        if n.is_Integer and 1 <= n < len(self.offspring.batches):
            value += self._ending_idle_times(int(n))

        def reason() -> Words:
            return (
                "For each departure of ", level.steps(), " there are ", sp.Add(*first), " batches that end an"
                " idle time. Counting both kinds of epoch,",
            )  # fmt: skip

        return asserted(
            theorems.CONDITIONING, reason, self.unknown("q", n), value / (1 + sp.Add(*first)), level
        )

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
        passage, load = self.passage, self.offspring.load
        if self.size > 1:
            return arranged(Result(passage, self.book.solvers[passage[0]]), named("G", passage), passage)
        rule = theorems.citing(theorems.BRANCHING, Statement(load, sp.S.One, "<"))
        return asserted(
            rule, "The load is below 1, so the number surely falls:", self.book.name("G"), passage
        )

    def generating_function(self, z: sp.Expr) -> Result:
        """E[z^N; state i], as a row."""
        offspring, size, whole = self.offspring, self.size, self.unknown("m", z)
        if z == 1:
            reason = "At 1, the generating function is the law of the state:"
            return asserted(NOTATION, reason, whole, Matrix([offspring.stationary]))
        during, rates = offspring.during("service", z), offspring.services.rates_at(z)
        left, in_time = (self.book.name.several(stem, size) for stem in ("x_z", "y_z"))
        source = Matrix([self.when_empty]) * rates * during.expression
        first = solution(left, rows_of((z * Matrix.eye(size) - during.expression).T), tuple(source))
        second = solution(in_time, rows_of(rates.T), tuple(self.idle * (z - 1) * x for x in left))

        def steps() -> Fact:
            departures, time, arrivals = self.at_departures, self.over_time, during.steps()
            short = fact(
                ("For short, write the rows of ", departures, " and ", time, " as"),
                [Statement(row("x_z", left), self.unknown("x", z)), Statement(row("y_z", in_time), whole)],
                rule=NOTATION,
                unknowns=(*left, *in_time),
            )
            words: Words = ("With ", arrivals, ", ", departures, " is linear, and its solution is")
            solved = fact(words, stated(first), departures.at({self.z: z}), short, arrivals, solves=left)
            words = ("With ", solved, ", the solution of ", time, " is")
            found = fact(words, stated(second), time.at({self.z: z}), short, solves=in_time)
            return as_matrix(whole, Matrix([in_time]), found)

        return Result(Matrix([in_time]), steps, (*during.definitions, *first, *second))
