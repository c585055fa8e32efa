"""The queue at a time t. The idle time is the inverse of the time to drain, and gives the workload."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Vector, rows_of
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine import theorems
from symqueue.methods.engine.shapes import as_matrix, identity, named, transforms
from symqueue.methods.engine.solving import stated
from symqueue.methods.transients.busy_period import BusyPeriod
from symqueue.methods.transients.in_time import InTime
from symqueue.printing.lines import Statement, Verbatim
from symqueue.printing.notation import Transform
from symqueue.solvers.linear import rows_solving
from symqueue.solvers.matrices import Exponential, exponential, flat, named_rows

ZERO = sp.S.Zero
_EMPTY = Verbatim("E[exp(-σ I(t)); V(t) = 0]", r"\mathrm{E}[e^{-\sigma I(t)};\, V(t) = 0]")
_JOINT = Verbatim("E[exp(-θ V(t) - σ I(t))]", r"\mathrm{E}[e^{-\theta V(t) - \sigma I(t)}]")
_V, _I = Verbatim("V(t)", "V(t)"), Verbatim("I(t)", "I(t)")
_INVERTED = {
    "busy": "Inverting it in time gives the law of the first time that it is empty:",
    "cdf": "With the balance of work, that gives the transform of the workload. Inverting it twice,",
    "empty": "Inverting it in time gives the probabilities of an empty queue:",
    "idle": "The mean idle time is its integral over time. Inverting that,",
    "joint": "With the balance of work, that gives the joint transform. Inverting it in time,",
}


@dataclass(frozen=True)
class IdleTime:
    """The queue starts with the workload `first`."""

    busy: BusyPeriod
    first: sp.Expr

    @property
    def _book(self) -> Workbook:
        return self.busy.book

    def _divided(self, stem: str, left: Matrix, by: Matrix) -> tuple[Matrix, list[Definition]]:
        """left · by⁻¹, by name."""
        names = named_rows(self._book.name, stem, self.busy.size)
        return Matrix(names), rows_solving(names, by, left)

    def _solved(
        self, reason: Words, equation: Statement, rule: Premise, names: Matrix, by: list[Definition]
    ) -> Fact:
        given = fact(reason, [equation], rule=rule, unknowns=names)
        return fact(("Solving ", given, ","), stated(by), given, solves=names)

    def _when_empty(self, s: sp.Expr, sigma: sp.Expr) -> Result:
        size, exponent = self.busy.size, self.busy.exponent(s)
        drained, more = exponential(self._book.name, "E", rows_of(-self.first * exponent.eta))
        value, own = self._divided("I", Matrix(drained), sigma * sp.eye(size) + exponent.eta)

        def steps() -> Fact:
            whole, eta = named("J", value), named("eta", exponent.eta)
            reason = (
                "For the workload ", _V, " and the idle time ", _I, ", let ", whole, " be the Laplace"
                " transform in time of ", _EMPTY, ". The idle time passes a level once the first workload"
                " and that much more have drained. So by ", exponent.steps(), ",",
            )  # fmt: skip
            right = identity(size) if self.first == 0 else named("E", drained)
            equation = Statement(whole * (sigma * identity(size) + eta), right)
            return self._solved(reason, equation, theorems.FIRST_PASSAGE, value, own)

        return Result(value, steps, (*exponent.definitions, *more, *own))

    def empty_transform(self, s: sp.Expr, sigma: sp.Expr) -> Result:
        found, size = self._when_empty(s, sigma), self.busy.size
        left = transforms("J", size, size, s)
        return replace(found, steps=lambda: as_matrix(left, found.expression, found.steps()))

    def joint_transform(self, s: sp.Expr, theta: sp.Expr, sigma: sp.Expr) -> Result:
        idle, kernel, size = self._when_empty(s, sigma), self.busy.workload.kernel, self.busy.size
        free, unit = Matrix(kernel.generator if theta == 0 else kernel.matrix_at(theta)), sp.eye(size)
        first = sp.exp(-theta * self.first)
        value, own = self._divided("F", first * unit - (theta + sigma) * idle.expression, s * unit - free)

        def steps() -> Fact:
            whole, one, rate = named("F", value), identity(size), named(Transform.of("T", theta), free)
            reason = (
                "Let ", whole, " be the Laplace transform in time of ", _JOINT, ". The input less the time"
                " changes that at the rate ", rate, ", and an empty queue idles as in ", idle.steps(), ":",
            )  # fmt: skip
            equation = Statement(
                whole * (s * one - rate), first * one - (theta + sigma) * named("J", idle.expression)
            )
            return as_matrix(
                transforms("F", size, size, s), value, self._solved(reason, equation, MODEL, value, own)
            )

        return Result(value, steps, (*idle.definitions, *own))

    def _after_chain(self, start: Vector, step: Fact) -> Fact:
        is_stationary = start == self.busy.workload.stationary
        return replace(step, after=self.busy.chain) if is_stationary else step

    def at(
        self, label: str, query: str, t: sp.Expr, start: Vector, arguments: Vector = (ZERO, ZERO)
    ) -> Result:
        """The value of a `query` of `InTime`, from the law `start` of the state."""
        busy = self.busy
        names = self._book.name.several(label, busy.size) if query == "empty" else (self._book.name(label),)
        value = Matrix([names]) if query == "empty" else names[0]

        def steps() -> Fact:
            eta = busy.unknown("eta", busy.s)
            drained = () if self.first == 0 else (sp.exp(-self.first * eta, evaluate=False),)
            rate = arguments[1] * identity(busy.size) + eta
            reason = (
                "The idle time passes a level once the first workload and that much more have drained. So"
                " by ", busy.model, ", being empty has the Laplace transform in time ", *drained, rate**-1,
                f". {_INVERTED[query]}",
            )  # fmt: skip
            found = self._after_chain(start, busy.citing(theorems.INVERSION, reason, names))
            return as_matrix(transforms(label, 1, busy.size, t), value, found) if query == "empty" else found

        return Result(
            value, steps, (InTime(names, busy.workload.kernel, query, t, start, self.first, arguments),)
        )

    def mean_workload(self, t: sp.Expr, start: Vector) -> Result:
        workload, size, name = self.busy.workload, self.busy.size, Transform.of("V", t)
        if t == 0:
            return Result(
                self.first, lambda: fact("The first workload is", [Statement(name, self.first)], rule=MODEL)
            )
        idle, arrived = self.at("I", "idle", t, start), workload.load * t
        definitions = idle.definitions
        if start != workload.stationary:
            # The last column of this exponential is the integral of exp(Q u) times the load of each state.
            loads = [workload.kernel.jumps[i][i] * workload.law_moment(i, 1) for i in range(size)]
            moves = zip(workload.kernel.generator, loads, strict=True)
            rows = (*(tuple(t * x for x in (*each, load)) for each, load in moves), (ZERO,) * (size + 1))
            names = named_rows(self._book.name, "E", size, size + 1)
            arrived = dot(start, [each[-1] for each in names])
            definitions += (Exponential(flat(names), rows),)
        value = self.first + arrived - t + idle.expression

        def steps() -> Fact:
            reason = (
                "The mean workload is the first one, plus the mean input ", arrived, ", less the time that"
                " is not the idle time ", idle.steps(), ":",
            )  # fmt: skip
            return fact(reason, [Statement(name, value)], rule=MODEL)

        return Result(value, steps, definitions)

    def total_cdf(self, t: sp.Expr, start: Vector) -> Result:
        """P(the server is idle for at most t in all its future)."""
        exponent = self.busy.exponent(ZERO)
        drained, more = exponential(self._book.name, "E", rows_of(-(self.first + t) * exponent.eta))
        value = 1 - dot(start, [sp.Add(*each) for each in drained])

        def steps() -> Fact:
            reason = (
                "The idle time passes ", t, " exactly if the first workload and that much more are ever"
                " drained. By ", exponent.steps(), ", it stays below with the probability",
            )  # fmt: skip
            equation = Statement(Transform.of("F_I", t), value)
            return self._after_chain(start, fact(reason, [equation], rule=theorems.FIRST_PASSAGE))

        return Result(value, steps, (*exponent.definitions, *more))
