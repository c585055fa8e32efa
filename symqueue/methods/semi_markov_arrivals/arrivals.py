"""The number that an arrival finds: its law is a (I - R) Rⁿ, where a is that of the types of gap."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix
from sympy.core.symbol import Str

from symqueue.arithmetic.long_sums import dot
from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Rows, Vector, diagonal, rows_of
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Family, Premise, Span, Summation, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine import theorems
from symqueue.methods.engine.shapes import as_matrix, identity, named, ones, row, transforms
from symqueue.methods.engine.solving import noted
from symqueue.methods.engine.stationary import solvers_of, stationary_law
from symqueue.methods.semi_markov_arrivals.rates import Carried, LindRatios
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.processes.laws import Law, continued_transform
from symqueue.solvers.linear import solution
from symqueue.solvers.matrices import GeometricRow, flat, named_rows
from symqueue.solvers.roots import Root
from symqueue.solvers.skip_free import require_few_states


@dataclass(frozen=True)
class ArrivalChain:
    """`switching` gives the type of the next gap. A model may know the types' law and the arrival rate."""

    book: Workbook
    gaps: tuple[Law, ...]
    switching: Rows
    service_rate: sp.Expr
    known_law: Vector | None = None
    known_rate: sp.Expr | None = None

    @property
    def size(self) -> int:
        return len(self.gaps)

    @cached_property
    def law(self) -> Vector:
        if self.known_law:
            return self.known_law
        moves = Matrix(self.switching)
        return stationary_law(
            self.book, "a", moves, lambda: named("P", moves), lambda: ("The type of gap",), True
        )

    @cached_property
    def types(self) -> tuple[Fact, ...]:
        """The fact that gives the law of the types, if there are several."""
        if not self.known_law:
            return solvers_of(self.book, *self.law)
        a = row("a", self.law)
        balance = Statement(a * named("P", self.switching), a), Statement(a * ones(self.size), sp.S.One)
        return (fact(("The type of gap has the stationary law ", a, ":"), balance),)

    @cached_property
    def arrival_rate(self) -> sp.Expr:
        if self.known_rate is not None:
            return self.known_rate
        rate = self.book.define("lambda_bar", 1 / dot(self.law, [gap.moment(1) for gap in self.gaps]))
        reason = "The arrival rate is the reciprocal of the mean gap:"
        return noted(self.book, reason, rate)

    @cached_property
    def load(self) -> sp.Symbol:
        load = self.book.define("rho", self.arrival_rate / self.service_rate)
        return noted(self.book, "The load is the arrival rate times the mean service:", load)

    def _gap_transform(self, state: int, ratio: sp.Expr) -> sp.Expr:
        return continued_transform(self.gaps[state], self.service_rate * (1 - ratio))

    @cached_property
    def carried(self) -> Matrix:
        """S, which takes a row of the law at the start of a gap to the next level's at its end."""
        require_few_states(self.size)
        book, law = self.book, self.law
        if self.size == 1:
            names: Rows = ((sigma := book.name("sigma"),),)
            book.add(Root((sigma,), self._gap_transform(0, sigma) - sigma, sp.S.Zero, sp.S.One))
        else:
            names, s = named_rows(book.name, "S", self.size), book.dummy("s")
            gaps = tuple(continued_transform(gap, s) for gap in self.gaps)
            book.add(Carried(flat(names), s, gaps, self.switching, law, self.service_rate))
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

    @cached_property
    def shown_rate(self) -> sp.Expr:
        return named("R", rows_of(self.rate))

    @cached_property
    def _least_solution(self) -> Fact:
        names, rate = (*self.carried, *self.rate), self.shown_rate
        if self.size == 1:
            equation, which = Statement(rate, self._gap_transform(0, rate)), " is as follows."
        else:
            product = named("S", rows_of(self.carried)) * named("P", self.switching)
            equation, which = Statement(rate, product), " is"
        reason = (
            "From one arrival to the next, the number of customers rises by at most one. By Neuts's theorem"
            " its law is geometric, and the ratio ",
            rate,
            which,
        )
        is_stable = Statement(self.load, sp.S.One, "<")
        if self.size == 1:  # σ only abbreviates the root, so the replay can hold it to the equation
            rule = theorems.citing(theorems.NEUTS, is_stable, equation)
            return fact(reason, [], rule=rule, solves=names)
        rule = theorems.citing(theorems.NEUTS, is_stable)
        return fact(reason, [equation], rule=rule, unknowns=names, solves=names)

    def rate_matrix(self) -> Result:
        left = self.shown_rate if self.size > 1 else self.book.name("R")
        unknowns = () if self.size > 1 else (left,)
        return Result(
            self.rate, lambda: replace(as_matrix(left, self.rate, self._least_solution), unknowns=unknowns)
        )

    @cached_property
    def _first(self) -> sp.Expr:
        return row("a", self.law) * (identity(self.size) - self.shown_rate)

    @cached_property
    def variable(self) -> sp.Dummy:
        return self.book.dummy("z")

    def generating(self, z: sp.Expr, order: int = 0) -> sp.Expr:
        return transforms("X", 1, self.size, z, orders=[order])

    @cached_property
    def summed(self) -> Fact:
        """X(z) (I - z R) = a (I - R), for the generating function X of the number found."""
        stem, n, z, types = self.book.stem("f"), self.book.dummy("n"), self.variable, range(self.size)

        def members(index: sp.Expr) -> Vector:
            subscripts = [(index, sp.S(i)) for i in types] if self.size > 1 else [(index,)]
            return tuple(Subscripted(Str(stem), *each) for each in subscripts)

        def level(index: sp.Expr) -> sp.Expr:
            return row(Transform.of(stem, index), members(index))

        by_type = ", by the type of the gap that follows" if self.size > 1 else ""
        geometric = fact(
            ("Let ", level(n), " be the probability that an arrival finds ", n, f" customers{by_type}. By ",
             self._least_solution, ","),
            [
                Statement(level(sp.S.Zero), self._first),
                Family(Statement(level(n + 1), level(n) * self.shown_rate), (Span(n, sp.S.Zero),)),
            ],
            rule=theorems.NEUTS,
            unknowns=members(n),
        )  # fmt: skip
        sums = [sp.Sum(member * z**n, (n, 0, sp.oo)) for member in members(n)]
        series = Statement(self.generating(z), Matrix([sums]) if self.size > 1 else sums[0])
        meaning = fact("Its generating function is", [series], rule=NOTATION)
        whole = Statement(self.generating(z) * (identity(self.size) - z * self.shown_rate), self._first)
        reason = ("Multiplying ", geometric, " by powers of ", z, " and summing,")
        return fact(reason, [whole], geometric, meaning, rule=Summation((z,)))

    def found(self, n: sp.Expr) -> Result:
        """P(an arrival finds n customers)."""
        unit, law = Matrix.eye(self.size), Matrix([self.law])
        first = law * (unit - self.rate)
        definitions: tuple[GeometricRow, ...] = ()
        if self.size == 1 or n == 0:
            names = tuple(first * self.rate[0] ** n)
        else:
            names = self.book.name.several("P", self.size)
            definitions = (GeometricRow(names, tuple(first), rows_of(unit), rows_of(self.rate), n),)

        def steps() -> Fact:
            reason = (
                "By ",
                self._least_solution,
                ", an arrival finds ",
                n,
                " customers with the probability",
            )
            shape = (" ", self._first * self.shown_rate**n * ones(self.size), ", which is")
            equation = Statement(Transform.of("f", n), sp.Add(*names))
            return fact((*reason, *(shape if self.size > 1 else ())), [equation], rule=theorems.NEUTS)

        return Result(sp.Add(*names), steps, definitions)

    def in_time(self, n: sp.Expr) -> Result:
        """P(n customers), for n ≥ 1."""
        below, chance = self.found(n - 1), Transform.of("P", n)
        value = self.load * below.expression

        def steps() -> Fact:
            found = below.steps()
            crossing = fact(
                ("Let ", chance, " be the fraction of time with ", n, " customers. The number falls from ", n,
                 " as often as it rises to it:"),
                [Statement(self.service_rate * chance, self.arrival_rate * found.result.left)],
                rule=theorems.RATE_CONSERVATION,
            )  # fmt: skip
            reason = ("By ", found, " and ", crossing, ",")
            return fact(
                reason, [Statement(chance, value)], found, crossing, *solvers_of(self.book, self.load)
            )

        return Result(value, steps, below.definitions)

    def idle(self, as_row: bool = False) -> Result:
        """P(no customer)."""

        def steps() -> Fact:
            p = self.book.name("p")
            little = fact(
                ("Let ", p, " be the fraction of time with no customer. By Little's law for the server,"),
                [Statement(1 - p, self.load)],
                rule=theorems.LITTLE,
                unknowns=[p],
            )
            return fact(("By ", little, ","), [Statement(shaped(p), shaped(1 - self.load))], little)

        def shaped(entry: sp.Expr) -> sp.Basic:
            return Matrix([[entry]]) if as_row else entry

        return Result(shaped(1 - self.load), steps)

    def idle_by_type(self) -> Result:
        """A gap's busy time is its services over μ: the mean number at its start, less that at its end."""
        if self.size == 1:
            return self.idle(as_row=True)
        starts, unit = self.book.name.several("n", self.size), Matrix.eye(self.size)
        definitions = solution(starts, rows_of((unit - self.rate).T), self.law)
        served, means = Matrix([starts]) * (unit - self.carried), [gap.moment(1) for gap in self.gaps]
        shares = [
            a * mean - x / self.service_rate if mean != 0 else sp.S.Zero
            for a, mean, x in zip(self.law, means, served, strict=True)
        ]
        value = Matrix([shares]) * self.arrival_rate

        def steps() -> Fact:
            n, a, z, one = row("n", starts), row("a", self.law), self.variable, identity(self.size)
            meaning = fact(
                "A gap starts with those whom its arrival found, and one more. By type, their mean number is",
                [Statement(n, self.generating(sp.S.One) + self.generating(sp.S.One, 1))],
                rule=NOTATION,
                unknowns=starts,
            )
            solved = fact(
                ("By ", self.summed, " and its derivative at 1,"),
                [Statement(n * (one - self.shown_rate), a)],
                self.summed.at({z: 1}), self.summed.at({z: 1}, [z]), meaning,
                solves=starts,
            )  # fmt: skip
            names, carried = self.book.name.several("p", self.size), named("S", rows_of(self.carried))
            lasting = named("D", diagonal(tuple(sp.S(int(mean != 0)) for mean in means)))
            busy = n * (one - carried) * (lasting if 0 in means else 1) / self.service_rate
            reason = (
                "By ", solved, " a gap ends with the mean number ", n * carried, ", so it serves ",
                n * (one - carried), ". By Little's law for the server, with the mean gaps ",
                lengths := named("M", diagonal(tuple(means))), ", the empty probabilities are",
            )  # fmt: skip
            equation = Statement(row("p", names), self.arrival_rate * (a * lengths - busy))
            return fact(reason, [equation], rule=theorems.LITTLE, unknowns=names)

        return Result(value, steps, tuple(definitions))

    def by_lind(self, n: sp.Expr | None) -> Result:
        """What Lind's formula gives for the chance of finding n customers, or else for the mean wait."""
        ratios, law, types = self.book.name.several("C", self.size), self.law, range(self.size)
        backwards = tuple(tuple(law[i] * self.switching[i][j] / law[j] for i in types) for j in types)
        images = tuple(self._gap_transform(i, c) for i, c in enumerate(ratios))
        if n is None:
            value = dot(law, [c / (1 - c) for c in ratios]) / self.service_rate
        else:
            value = dot(law, [(1 - c) * c**n for c in ratios])

        def steps() -> Fact:
            z, rule = self.variable, Premise("Lind's assumption, which is false in general")
            reason = (
                "Lind takes the number found to be geometric given the type of gap. That is false unless its"
                " ratio is the same for all types. His ratios are:"
            )
            assumed = fact(reason, [], rule=rule, unknowns=ratios, solves=ratios)
            if n is not None:
                reason_found = ("With ", assumed, ", an arrival would find ", n, " with the probability")
                return fact(reason_found, [Statement(Transform.of("f", n), value)], rule=rule)
            found, wait = Transform.of("X", z), self.book.name("W_Lind")
            mixture = fact(
                ("With ", assumed, ", the number found would have the generating function"),
                [Statement(found, dot(law, [(1 - c) / (1 - c * z) for c in ratios]))],
                rule=rule,
            )
            meaning = fact(
                "A customer waits for one service for each that it finds:",
                [Statement(wait, found.at(1, orders=[1]) / self.service_rate)],
                rule=MODEL,
                unknowns=[wait],
            )
            reason_wait = ("Differentiating ", mixture, " at 1, ", meaning, " is")
            return fact(reason_wait, [Statement(wait, value)], mixture.at({z: 1}, [z]), meaning)

        return Result(value, steps, (LindRatios(ratios, images, backwards),))
