"""The times of SM/M/1. Each has the tail r · exp(-μ (I - R) t) e, for a row r of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.long_sums import dot
from symqueue.basics import limits
from symqueue.basics.trees import Vector, rows_of, substituted
from symqueue.formulas.conditions import not_negative
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Premise, Use, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine import theorems
from symqueue.methods.engine.shapes import column, identity, named, ones, row, transforms
from symqueue.methods.semi_markov_arrivals.arrivals import ArrivalChain
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.convergence import Converges
from symqueue.solvers.distribution import Quantile
from symqueue.solvers.linear import solution
from symqueue.solvers.matrices import exponential
from symqueue.solvers.roots import Root

_TIMES = {"W": "wait", "T": "sojourn time", "V": "workload"}
_SERVICES = {
    "W": "A customer waits for one exponential service for each customer that it finds.",
    "T": "A customer stays for one exponential service for each customer that it finds, and for its own.",
    "V": "While the server is busy, the workload has the law of a sojourn time.",
}


@dataclass(frozen=True)
class GeometricTimes:
    chain: ArrivalChain

    @property
    def _book(self) -> Workbook:
        return self.chain.book

    @cached_property
    def _decay(self) -> Matrix:
        return self.chain.service_rate * (Matrix.eye(self.chain.size) - self.chain.rate)

    def _row(self, letter: str) -> Vector:
        factor = self.chain.rate if letter == "W" else self.chain.load if letter == "V" else 1
        return tuple(Matrix([self.chain.law]) * factor)

    def _shown_row(self, letter: str) -> sp.Expr:
        factor = self.chain.shown_rate if letter == "W" else self.chain.load if letter == "V" else 1
        return row("a", self.chain.law) * factor

    @cached_property
    def _shown_decay(self) -> sp.Expr:
        rest = identity(self.chain.size) - self.chain.shown_rate
        return self.chain.service_rate * rest

    @cached_property
    def _s(self) -> sp.Dummy:
        return self._book.dummy("s")

    def _resolvent(self, s: sp.Expr, order: int = 0) -> sp.Expr:
        if self.chain.size == 1:
            return 1 / (s + self._shown_decay)
        return transforms("w", self.chain.size, 1, s, orders=[order])

    @cached_property
    def _resolved(self) -> tuple[Fact, ...]:
        """The fact that defines the column w(s), which one state does without."""
        size, s = self.chain.size, self._s
        if size == 1:
            return ()
        equation = Statement((s * identity(size) + self._shown_decay) * self._resolvent(s), ones(size))
        return (fact(("Let the column ", self._resolvent(s), " solve"), [equation], rule=NOTATION),)

    def _transformed(self, letter: str) -> Fact:
        """Φ(s) = 1 - s r w(s)."""
        chain, s, size = self.chain, self._s, self.chain.size
        phi, service = Transform.of(f"Phi_{letter}", s), chain.service_rate / (chain.service_rate + s)
        found = chain.generating(service) * ones(size)
        stay = found if letter == "W" else service * found
        meaning = fact(
            f"{_SERVICES[letter]} So the Laplace transform of the {_TIMES[letter]} is",
            [Statement(phi, 1 - chain.load + chain.load * stay if letter == "V" else stay)],
            rule=theorems.TAKACS if letter == "V" else MODEL,
        )
        times = [part for resolved in self._resolved for part in (", multiplied by the column of ", resolved)]
        return fact(
            ("By ", chain.summed, " at ", Statement(chain.variable, service), *times, ", ", meaning, " is"),
            [Statement(phi, 1 - s * self._shown_row(letter) * self._resolvent(s))],
            chain.summed.at({chain.variable: service}), meaning, *self._resolved, *chain.types,
        )  # fmt: skip

    def _inverting(self, theorem: Premise, letter: str, reason: str, *equations: Statement) -> Fact:
        """A theorem about the law whose transform is 1 - s r (s I + μ (I - R))⁻¹ e."""
        transformed, s, size = self._transformed(letter), self._s, self.chain.size
        resolvent, decay = self._resolvent(s), named("K", self._decay)
        rule = theorems.citing(
            theorem,
            Statement(transformed.result.left, 1 - s * row("r", self._row(letter)) * resolvent),
            Statement((s * identity(size) + decay) * resolvent, ones(size)),
        )
        words = (
            transformed,
            " is the transform of a tail that decays at the rate ",
            self._shown_decay,
            reason,
        )
        return fact(words, equations, transformed, *self._resolved, rule=rule)

    def _column(self, order: int) -> Vector:
        """(μ (I - R))^-order · e."""
        if order == 0 or self.chain.size == 1:
            return (self._decay[0] ** -order,) * self.chain.size
        names = self._book.name.several(f"u_{order}", self.chain.size)
        self._book.add(*solution(names, rows_of(self._decay), self._column(order - 1)))
        self._book.solved_by(lambda: self._columns(order)[1], *names)
        return names

    def _columns(self, order: int) -> tuple[Fact, Fact]:
        """The fact that names the columns up to this order, and the fact that solves them."""
        (resolved,), s, orders = self._resolved, self._s, range(order)
        names = [self._book.name.several(f"u_{k + 1}", self.chain.size) for k in orders]
        columns = [ones(self.chain.size), *(column(f"u_{k + 1}", names[k]) for k in orders)]
        slopes = [(-1) ** k * self._resolvent(sp.S.Zero, k) / factorial(k) for k in orders]
        unknowns = [name for each in names for name in each]
        meaning = fact("Write", map(Statement, columns[1:], slopes), rule=NOTATION, unknowns=unknowns)
        solved = fact(
            ("By ", resolved, " and its derivatives at 0," if order > 1 else " at 0,"),
            [Statement(self._shown_decay * columns[k + 1], columns[k]) for k in orders],
            meaning, *(resolved.at({s: 0}, [s] * k) for k in orders),
            solves=unknowns,
        )  # fmt: skip
        return meaning, solved

    def moment(self, view: View, order: int) -> Result:
        value = factorial(order) * dot(self._row(view.letter), self._column(order))
        name = self._book.define(view.moment_name(order), value)

        def steps() -> Fact:
            transformed, s = self._transformed(view.letter), self._s
            slope = Transform.of(f"Phi_{view.letter}", 0, orders=[order])
            what = "mean" if order == 1 else f"moment of order {order} of the"
            meaning = fact(
                f"The {what} {_TIMES[view.letter]} is",
                [Statement(name, (-1) ** order * slope)],
                rule=NOTATION,
                unknowns=[name],
            )
            uses: list[Fact | Use] = [transformed.at({s: 0}, [s] * order)]
            shown = value
            if self.chain.size > 1:
                last = column(f"u_{order}", self._column(order))
                shown = factorial(order) * self._shown_row(view.letter) * last
                uses += self._columns(order)
            reason = ("By ", transformed, " and its derivatives at 0, ", meaning, " is")
            return fact(reason, [Statement(name, shown)], *uses, meaning, solves=[name])

        self._book.solved_by(steps, name)
        return Result(name, steps)

    def transform(self, view: View, s: sp.Expr) -> Result:
        size, x = self.chain.size, self._book.dummy("s")
        names = self._book.name.several("w", size)
        definitions = solution(names, rows_of(self._decay + s * sp.eye(size)), (sp.S.One,) * size)
        finite = Converges((s,), (x,), (rows_of(-self._decay - x * sp.eye(size)),))
        value = 1 - s * dot(self._row(view.letter), names)

        def steps() -> Fact:
            transformed, point = self._transformed(view.letter), {self._s: s}
            uses = [transformed.at(point), *(resolved.at(point) for resolved in self._resolved)]
            if size > 1:
                entries = Statement(self._resolvent(s), Matrix(names))
                uses.append(Use(fact("Write", [entries], rule=NOTATION, unknowns=names)))
            result = Statement(Transform.of(f"Phi_{view.letter}", s), value)
            return fact(("Entry by entry, ", transformed, " is"), [result], *uses, solves=names * (size > 1))

        return Result(value, steps, tuple(definitions), (finite,))

    def _cdf(self, view: View, time: sp.Expr) -> tuple[sp.Expr, tuple[Definition, ...]]:
        rows, definitions = exponential(self._book.name, "E", rows_of(-time * self._decay))
        return 1 - dot(self._row(view.letter), [sp.Add(*each) for each in rows]), definitions

    def _inverted(self, view: View, time: sp.Expr, value: sp.Expr) -> Fact:
        equation = Statement(Transform.of(f"F_{view.letter}", time), value)
        return self._inverting(theorems.INVERSION, view.letter, ". So the distribution function is", equation)

    def cdf(self, view: View, time: sp.Expr) -> Result:
        inverse, definitions = self._cdf(view, time)
        value = sp.S.Zero if view.with_service and time == 0 else inverse
        conditions = (not_negative(time, "the time"),)
        return Result(value, lambda: self._inverted(view, time, inverse), definitions, conditions)

    def quantile(self, view: View, level: sp.Expr) -> Result:
        first, conditions = self._row(view.letter), quantile_conditions(level)
        time, name = self._book.dummy("t"), self._book.name(f"t_{view.stem}")
        cdf, inner = self._cdf(view, time)
        if self.chain.size == 1:
            rise = sp.log(first[0] / (1 - level))
            value = sp.Max(0, rise) / self._decay[0]

            def steps() -> Fact:
                inverted, crossing = self._inverted(view, time, cdf), rise / self._decay[0]
                reached = Statement(Transform.of(f"F_{view.letter}", crossing), level)
                return fact(
                    (inverted, " increases, and ", reached, ". So the least time that reaches that level is"),
                    [Statement(name, value)],
                    inverted.at({time: crossing}),
                    rule=theorems.citing(NOTATION, reached),
                    unknowns=[name],
                )

            return Result(value, steps, conditions=conditions)
        cdf, inner = substituted((cdf, inner), {s: sp.Dummy(s.name) for d in inner for s in d.symbols})
        at_zero = sp.S.Zero if view.with_service else 1 - sp.Add(*first)
        quantile = Quantile((name,), cdf, time, inner, level, at_zero, (), 1 / self._decay[0])
        reason = ". That gives the distribution function, and so its quantile:"
        return Result(
            name, lambda: self._naming(theorems.INVERSION, view, reason, name), (quantile,), conditions
        )

    def _naming(self, theorem: Premise, view: View, reason: str, name: sp.Symbol) -> Fact:
        return replace(self._inverting(theorem, view.letter, reason), unknowns=(name,), solves=(name,))

    def decay_rate(self, view: View) -> Result:
        name, size = self._book.name("eta"), self.chain.size
        if size == 1:
            rate = Statement(name, self._decay[0])
            return Result(
                rate.right,
                lambda: replace(
                    self._inverting(theorems.INVERSION, view.letter, ":", rate), unknowns=(name,)
                ),
            )
        limits.at_most(size, 5, "the number of states, for the decay rate of SM/M/1,")
        entries = Matrix(size, size, lambda i, j: sp.Dummy())
        polynomial = (
            entries.charpoly(name)
            .as_expr()
            .xreplace({sp.Symbol(name.name): name, **dict(zip(entries, self._decay, strict=True))})
        )
        reason = ". Far out, the least eigenvalue of that matrix prevails, and it is real:"
        root = Root((name,), polynomial, index=0)
        return Result(name, lambda: self._naming(theorems.PERRON, view, reason, name), (root,))
