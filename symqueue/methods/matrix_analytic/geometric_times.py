"""The times of SM/M/1. Each has the tail r exp(-μ (I - R) t) e, for a row r of its own.

So its transform is 1 - x r w(x), where x = s/μ and the column w solves (x I + I - R) w(x) = e.
"""

from dataclasses import replace
from functools import cached_property, partial

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.long_sums import dot
from symqueue.basics import limits
from symqueue.basics.trees import Vector, rows_of, substituted
from symqueue.formulas.conditions import not_negative
from symqueue.formulas.facts import MODEL, NOTATION, Fact, Premise, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine import theorems
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.moments import Moments
from symqueue.methods.engine.shapes import identity, ones, transforms
from symqueue.methods.engine.solving import transforms_at
from symqueue.methods.engine.stationary import solvers_of
from symqueue.methods.matrix_analytic.at_arrivals import ArrivalChain
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform, written_out
from symqueue.solvers.convergence import Converges
from symqueue.solvers.distribution import Quantile
from symqueue.solvers.matrices import exponential
from symqueue.solvers.roots import Root

_SERVICES = {
    "W": "A customer waits for one exponential service for each customer that it finds.",
    "T": "A customer stays for one exponential service for each customer that it finds, and for its own.",
    "V": "While the server is busy, the workload has the law of a sojourn time.",
}


class GeometricTimes:
    def __init__(self, chain: ArrivalChain) -> None:
        self.chain, self.book, self.speed, self._s = (
            chain,
            chain.book,
            chain.service_rate,
            chain.book.dummy("s"),
        )
        self.decay = self.speed * (Matrix.eye(chain.size) - chain.rate)

    def _start(self, view: View) -> Vector:
        """r."""
        factor = self.chain.rate if view.letter == "W" else self.chain.load if view.letter == "V" else 1
        return tuple(Matrix([self.chain.law]) * factor)

    @cached_property
    def _columns(self) -> Moments:
        """The derivatives of w at 0."""
        chain, x = self.chain, self.book.dummy("x")
        size, w = chain.size, transforms("w", chain.size, 1, x)
        terms = Term.of("I", rows_of(sp.eye(size)), x + 1), Term.of("K", rows_of(chain.rate.T), -sp.S.One)
        names = tuple(entry.name for entry in written_out(w))
        equation = Statement((x * identity(size) + chain.shown_rest) * w, ones(size))
        source = fact(("Let ", w, " solve"), [equation], rule=NOTATION)
        equations = TransformEquations("w", names, x, sp.S.Zero, terms, (sp.S.One,) * size, lambda _: source)
        words = "the size of derivative {} of that solution".format
        return Moments(self.book, equations, "U", words, lambda: None, lambda: tuple, mean_name="U_1")

    def _transformed(self, view: View) -> Fact:
        """The fact that Φ(s) = 1 - x r w(x)."""
        chain, s, column = self.chain, self._s, self._columns.equations
        phi, service = Transform.of(f"Phi_{view.letter}", s), self.speed / (self.speed + s)
        stay = chain.generating(service) * ones(chain.size) * (1 if view.letter == "W" else service)
        meaning = fact(
            f"{_SERVICES[view.letter]} So the Laplace transform of the {view.noun} is",
            [Statement(phi, 1 - chain.load + chain.load * stay if view.letter == "V" else stay)],
            rule=theorems.TAKACS if view.letter == "V" else MODEL,
        )
        x = s / self.speed
        value = 1 - x * dot(self._start(view), [w.at(x) for w in column.unknowns])
        uses = chain.summed.at({chain.z: service}), column.at(x)
        reason = ("Multiplying ", chain.summed, " by the solution of ", column.fact, ", ", meaning, " is")
        return fact(reason, [Statement(phi, value)], meaning, *uses, *solvers_of(self.book, *chain.law))

    def moment(self, view: View, order: int) -> Result:
        value = order * dot(self._start(view), self._columns.by_state(order - 1)) / self.speed**order
        name = self.book.define(view.moment_name(order), value)

        def steps() -> Fact:
            source = self._transformed(view)
            slope = Statement(name, (-1) ** order * source.result.left.at(0, orders=[order]))
            meaning = fact(f"Then {view.moment_words(order)} is", [slope], rule=NOTATION, unknowns=[name])
            uses = source.at({self._s: 0}, [self._s] * order), self._columns.notation(order - 1)
            reason = ("By ", source, " and its derivatives at 0, ", meaning, " is")
            return fact(reason, [Statement(name, value)], *uses, meaning, solves=[name])

        self.book.solved_by(steps, name)
        return Result(name, steps)

    def transform(self, view: View, s: sp.Expr) -> Result:
        names, x, unit = self.book.name.several("w", self.chain.size), self._s, sp.eye(self.chain.size)
        definitions, solving = transforms_at(self._columns.equations, s / self.speed, names)
        value = 1 - s * dot(self._start(view), names) / self.speed

        def steps() -> Fact:
            source, solved = self._transformed(view), solving()
            uses = source.at({x: s}), solved.uses[-1], solved
            return fact(
                ("With ", solved, ", ", source, " is"), [Statement(source.result.left.at(s), value)], *uses
            )

        finite = Converges((s,), (x,), (rows_of(-self.decay - x * unit),))
        return Result(value, steps, tuple(definitions), (finite,))

    def _inverting(
        self, theorem: Premise, view: View, conclusion: str, left: sp.Expr, value: sp.Expr
    ) -> Fact:
        """What a theorem says of the law that has this transform."""
        source, column = self._transformed(view), self._columns.equations
        rule, unknowns = theorems.citing(theorem, source.result, *column.statements), [left] * left.is_Symbol
        rate = self.speed * self.chain.shown_rest
        reason = (source, " is the transform of a tail that decays at the rate ", rate, f". {conclusion}")
        found = fact(reason, [Statement(left, value)], source, column.fact, rule=rule, unknowns=unknowns)
        return replace(found, solves=(left,)) if left == value else found

    def cdf(self, view: View, time: sp.Expr) -> Result:
        rows, definitions = exponential(self.book.name, "E", rows_of(-time * self.decay))
        inverse = 1 - dot(self._start(view), [sp.Add(*row) for row in rows])
        function, words = Transform.of(f"F_{view.letter}", time), "So the distribution function is"
        steps = partial(self._inverting, theorems.INVERSION, view, words, function, inverse)
        value = sp.S.Zero if view.with_service and time == 0 else inverse
        return Result(value, steps, definitions, (not_negative(time, "the time"),))

    def quantile(self, view: View, level: sp.Expr) -> Result:
        name, time, conditions = (
            self.book.name(f"t_{view.stem}"),
            self.book.dummy("t"),
            quantile_conditions(level),
        )
        cdf, tail = self.cdf(view, time), sp.S.One if view.with_service else sp.Add(*self._start(view))
        if self.chain.size > 1:
            bound = {x: sp.Dummy(x.name) for d in cdf.definitions for x in d.symbols}
            function, inner = substituted((cdf.expression, cdf.definitions), bound)
            search = Quantile((name,), function, time, inner, level, 1 - tail, (), 1 / self.decay[0])
            words = "That gives the distribution function, and so its quantile:"
            return Result(
                name,
                partial(self._inverting, theorems.INVERSION, view, words, name, name),
                (search,),
                conditions,
            )
        rise = sp.log(tail / (1 - level))
        value, crossing = sp.Max(0, rise) / self.decay[0], rise / self.decay[0]

        def steps() -> Fact:
            source = cdf.steps()
            reached, there = Statement(source.result.left.at(crossing), level), source.at({time: crossing})
            reason = (source, " increases, and ", reached, ". So the least time that reaches that level is")
            rule = theorems.citing(NOTATION, reached)
            return fact(reason, [Statement(name, value)], there, rule=rule, unknowns=[name])

        return Result(value, steps, conditions=conditions)

    def decay_rate(self, view: View) -> Result:
        name, size = self.book.name("eta"), self.chain.size
        words = "Far out, its least eigenvalue prevails, and that is real:"
        if size == 1:
            rate = self.decay[0]
            return Result(rate, partial(self._inverting, theorems.INVERSION, view, "So", name, rate))
        limits.at_most(size, 5, "the number of states, for the decay rate of SM/M/1,")
        entries = Matrix(size, size, lambda i, j: sp.Dummy())
        values = {sp.Symbol(name.name): name, **dict(zip(entries, self.decay, strict=True))}
        root = Root((name,), entries.charpoly(name).as_expr().xreplace(values), index=0)
        return Result(name, partial(self._inverting, theorems.PERRON, view, words, name, name), (root,))
