"""SM/M/1 at its arrivals. If the types have the law a, the number found has the law a (I - R) Rⁿ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from flint import arb_mat
from sympy import ImmutableMatrix as Matrix
from sympy.core.symbol import Str

from symqueue.arithmetic.balls import Ball, Balls, inexact
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Rows, Vector, diagonal, rows_of
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import NOTATION, Fact, Family, Span, Summation, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine import theorems
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.shapes import identity, named, ones, row, transforms
from symqueue.methods.engine.solving import noted
from symqueue.methods.engine.stationary import solvers_of, stationary_law
from symqueue.printing.lines import Line, Statement, sequence
from symqueue.printing.notation import Transform
from symqueue.processes.laws import Law, continued_transform
from symqueue.solvers.large_passage import tails_of
from symqueue.solvers.linear import solution
from symqueue.solvers.matrices import GeometricRow, flat, named_rows
from symqueue.solvers.matrix_arguments import equations_for
from symqueue.solvers.roots import Root
from symqueue.solvers.skip_free import SkipFree, require_few_states
from symqueue.solvers.ticks import tick_counts, weights_of

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True, repr=False)
class Carried(Definition):
    """The matrix S with R = S P, where R is the least solution of R = Σ R^k diag(P(k services in a gap)) P.

    Reversed in time with the stationary `law`, that equation is the one for G in a chain of M/G/1 type.
    """

    variable: sp.Dummy
    transforms: Vector
    switching: Rows
    law: Vector
    service_rate: sp.Expr

    def lines(self) -> list[Line]:
        meaning = " are the entries of the least matrix S whose column i is that of transform i at "
        switching = Statement(sp.Dummy("P"), Matrix(self.switching))
        return [
            (*sequence(self.symbols), meaning, self.service_rate, " (I - S P),"),
            ("    with the transforms ", Matrix([self.transforms]), " and ", switching),
        ]

    def joint_relations(self) -> Vector:
        carried = Matrix(len(self.law), len(self.law), self.symbols)
        argument = self.service_rate * (sp.eye(carried.rows) - carried * sp.Matrix(self.switching))
        laws = Matrix(diagonal(self.transforms))
        return equations_for(carried.T, laws, self.variable, Matrix(argument.T))

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        counts, lost = tick_counts(scope, self.transforms, self.variable, inexact(scope(self.service_rate)))
        moves = arb_mat(scope.rows(self.switching))
        weights, inverse = (arb_mat(scope.rows(diagonal(tuple(a**k for a in self.law)))) for k in (1, -1))
        served = [weights_of(counts, k) for k in range(len(counts[0]))]
        reversed_moves = inverse * moves.transpose() * weights
        chain = SkipFree([reversed_moves * block for block in served], lost)
        carried = tails_of(served, chain.passage)[0] + chain.blur()
        return (inverse * carried.transpose() * weights).entries()


class ArrivalChain:
    """`switching` gives the type of the next gap. A model may know their `law` and the arrival `rate`."""

    def __init__(
        self,
        book: Workbook,
        gaps: tuple[Law, ...],
        switching: Rows,
        service_rate: sp.Expr,
        law: Vector = (),
        rate: sp.Expr | None = None,
    ) -> None:
        self.book, self.gaps, self.switching, self.service_rate = book, gaps, switching, service_rate
        self.size, self.z, self.means = len(gaps), book.dummy("z"), tuple(gap.moment(1) for gap in gaps)
        self.law = law or stationary_law(
            book, "a", Matrix(switching), lambda: named("P", switching), lambda: ("The type of gap",), True
        )
        if rate is None:
            reason = "The arrival rate is the reciprocal of the mean gap:"
            rate = noted(book, reason, book.define("lambda_bar", 1 / dot(self.law, self.means)))
        reason = "The load is the arrival rate times the mean service:"
        self.arrival_rate, self.load = rate, noted(book, reason, book.define("rho", rate / service_rate))

    def served_in_a_gap(self, state: int, z: sp.Expr) -> sp.Expr:
        """The generating function of the services that fit into a gap of this type."""
        return continued_transform(self.gaps[state], self.service_rate * (1 - z))

    @cached_property
    def carried(self) -> Matrix:
        """S, which takes a row of the law at the start of a gap to the next level's at its end."""
        require_few_states(self.size)
        book = self.book
        if self.size == 1:
            names: Rows = ((sigma := book.name("sigma"),),)
            book.add(Root((sigma,), self.served_in_a_gap(0, sigma) - sigma, ZERO, ONE))
        else:
            names, s = named_rows(book.name, "S", self.size), book.dummy("s")
            gaps = tuple(continued_transform(gap, s) for gap in self.gaps)
            book.add(Carried(flat(names), s, gaps, self.switching, self.law, self.service_rate))
        book.solved_by(lambda: self._least_solution, *flat(names))
        return Matrix(names)

    @cached_property
    def rate(self) -> Matrix:
        value = self.carried * Matrix(self.switching)
        if self.size == 1:
            return value
        rate = Matrix(*value.shape, lambda i, j: self.book.define(f"R_{i}_{j}", value[i, j]))
        self.book.solved_by(lambda: self._least_solution, *rate)
        return rate

    @property
    def shown_rest(self) -> sp.Expr:
        """I - R."""
        return identity(self.size) - named("R", self.rate)

    @cached_property
    def _least_solution(self) -> Fact:
        names, rate = (*self.carried, *self.rate), named("R", self.rate)
        reason = (
            "From one arrival to the next, the number of customers rises by at most one. By Neuts's theorem"
            " its law is geometric, and the ratio ", rate, " is as follows.",
        )  # fmt: skip
        is_stable = Statement(self.load, ONE, "<")
        if self.size == 1:  # σ only abbreviates the root, so the replay can hold it to the equation
            rule = theorems.citing(theorems.NEUTS, is_stable, Statement(rate, self.served_in_a_gap(0, rate)))
            return fact(reason, [], rule=rule, solves=names)
        product = Statement(rate, named("S", self.carried) * named("P", self.switching))
        rule = theorems.citing(theorems.NEUTS, is_stable)
        return fact(reason, [product], rule=rule, unknowns=names, solves=names)

    def rate_matrix(self) -> Result:
        left = named("R", self.rate) if self.size > 1 else self.book.name("R")
        return asserted(NOTATION, lambda: ("From ", self._least_solution, ", the result is"), left, self.rate)

    def generating(self, z: sp.Expr, order: int = 0) -> sp.Expr:
        """X(z), which generates the number that an arrival finds."""
        return transforms("X", 1, self.size, z, orders=[order])

    @cached_property
    def summed(self) -> Fact:
        """X(z) (I - z R) = a (I - R)."""
        stem, n, z, rate = self.book.stem("f"), self.book.dummy("n"), self.z, named("R", self.rate)
        first = row("a", self.law) * self.shown_rest

        def members(index: sp.Expr) -> Vector:
            subscripts = [(index, sp.S(i)) for i in range(self.size)] if self.size > 1 else [(index,)]
            return tuple(Subscripted(Str(stem), *each) for each in subscripts)

        def level(index: sp.Expr) -> sp.Expr:
            return row(Transform.of(stem, index), members(index))

        by_type = ", by the type of the gap that follows" if self.size > 1 else ""
        rising = Family(Statement(level(n + 1), level(n) * rate), (Span(n, ZERO),))
        geometric = fact(
            ("Let ", level(n), " be the probability that an arrival finds ", n, f" customers{by_type}. By ",
             self._least_solution, ","),
            [Statement(level(ZERO), first), rising],
            rule=theorems.NEUTS,
            unknowns=members(n),
        )  # fmt: skip
        sums = [sp.Sum(member * z**n, (n, 0, sp.oo)) for member in members(n)]
        series = Statement(self.generating(z), Matrix([sums]) if self.size > 1 else sums[0])
        meaning = fact("Its generating function is", [series], rule=NOTATION)
        whole = Statement(self.generating(z) * (identity(self.size) - z * rate), first)
        reason = ("Multiplying ", geometric, " by powers of ", z, " and summing,")
        return fact(reason, [whole], geometric, meaning, rule=Summation((z,)))

    def found(self, n: sp.Expr) -> Result:
        """P(an arrival finds n customers)."""
        unit = Matrix.eye(self.size)
        first, definitions = Matrix([self.law]) * (unit - self.rate), list[Definition]()
        if self.size == 1 or n == 0:
            terms = tuple(first * self.rate[0] ** n)
        else:
            terms = self.book.name.several("P", self.size)
            definitions.append(GeometricRow(terms, tuple(first), rows_of(unit), rows_of(self.rate), n))

        def reason() -> Words:
            shape = row("a", self.law) * self.shown_rest * named("R", self.rate) ** n * ones(self.size)
            opening = (
                "By ",
                self._least_solution,
                ", an arrival finds ",
                n,
                " customers with the probability",
            )
            return (*opening, " ", shape, ", which is") if self.size > 1 else opening

        found = asserted(theorems.NEUTS, reason, Transform.of("f", n), sp.Add(*terms))
        return replace(found, definitions=tuple(definitions))

    def in_time(self, n: sp.Expr) -> Result:
        """P(n customers)."""
        chance = Transform.of("P", n)
        if n == 0:
            reason = "By Little's law for the server, the fraction of time with no customer is"
            return asserted(theorems.LITTLE, reason, chance, 1 - self.load)
        below = self.found(n - 1)
        value = self.load * below.expression

        def steps() -> Fact:
            found = below.steps()
            crossing = fact(
                ("Let ", chance, " be the fraction of time with ", n, " customers. The number falls from ", n,
                 " as often as it rises to it:"),
                [Statement(self.service_rate * chance, self.arrival_rate * found.result.left)],
                rule=theorems.RATE_CONSERVATION,
            )  # fmt: skip
            uses = found, crossing, *solvers_of(self.book, self.load)
            return fact(("By ", found, " and ", crossing, ","), [Statement(chance, value)], *uses)

        return Result(value, steps, below.definitions)

    def idle_by_type(self) -> Result:
        """A gap's busy time is its services over μ: the mean number at its start, less that at its end."""
        names = Matrix([self.book.name.several("p", self.size)])
        if self.size == 1:
            reason = "By Little's law for the server, the fraction of time with no customer is"
            return asserted(theorems.LITTLE, reason, names, Matrix([[1 - self.load]]))
        starts = self.book.name.several("n", self.size)
        definitions = solution(starts, rows_of((Matrix.eye(self.size) - self.rate).T), self.law)
        served = Matrix([starts]) * (Matrix.eye(self.size) - self.carried)
        shares = [
            a * mean - x / self.service_rate if mean != 0 else ZERO
            for a, mean, x in zip(self.law, self.means, served, strict=True)
        ]

        def by_little() -> Words:
            n, z = row("n", starts), self.z
            words = (
                "A gap starts with those whom its arrival found, and one more. By type, their mean number is"
            )
            total = Statement(n, self.generating(ONE) + self.generating(ONE, 1))
            meaning = fact(words, [total], rule=NOTATION, unknowns=starts)
            uses = self.summed.at({z: 1}), self.summed.at({z: 1}, [z]), meaning
            equation = Statement(n * self.shown_rest, row("a", self.law))
            solved = fact(("By ", self.summed, " and its derivative at 1,"), [equation], *uses, solves=starts)
            return (
                "By ", solved, " a gap ends with the mean number ", n * named("S", self.carried), ", and has"
                " served the rest. So by Little's law for the server, the empty probabilities are",
            )  # fmt: skip

        found = asserted(theorems.LITTLE, by_little, names, Matrix([shares]) * self.arrival_rate)
        return replace(found, definitions=tuple(definitions))
