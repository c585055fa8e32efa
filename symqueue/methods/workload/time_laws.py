"""The law of the wait, the sojourn or the workload, from the equation φ(s) T(s) = s p."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import comb

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, shortest
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Vector, substituted
from symqueue.formulas.conditions import Condition, not_negative, positive, unless_zero
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import NOTATION, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.inverting import by_residues
from symqueue.methods.engine.solving import by_theorem, stated, transforms_at
from symqueue.methods.engine.theorems import DOMINANT_POLE, INVERSION
from symqueue.methods.workload.averaged import averaged_wait
from symqueue.methods.workload.transform import Workload
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.convergence import Converges, LawAt
from symqueue.solvers.distribution import DecayRate, InverseTransform, Quantile, mass_at_zero
from symqueue.solvers.kernel import Kernel
from symqueue.solvers.residues import ClosedForm, closed_form, single_exponential


@dataclass(frozen=True)
class WorkloadTimes:
    workload: Workload

    @property
    def book(self) -> Workbook:
        return self.workload.book

    @property
    def kernel(self) -> Kernel:
        return self.workload.kernel

    def _result(
        self, view: View, value: sp.Expr, last: Callable[[], Fact], *definitions: Definition
    ) -> Result:
        return Result(value, last, definitions, view.conditions)

    def moment(self, view: View, order: int) -> Result:
        """With two states, a mean is offered as a correction to that of the averaged queue."""
        found = self._moment(view, order)
        if order == 1 and self.kernel.size == 2 and view.state is None and not view.with_service:
            return replace(found, reference=averaged_wait(self.workload))
        return found

    def _moment(self, view: View, order: int) -> Result:
        moments = self.workload.moments
        if view.with_service:
            value = _weighted(view.weights, [self._with_service(i, order) for i in range(self.kernel.size)])
        elif set(view.weights) == {1}:
            value = moments.total(order)
        else:
            value = _weighted(view.weights, moments.by_state(order))
        name = view.moment_name(order)
        if self.book.name(name) == value:
            return self._result(view, value, lambda: moments.total_fact(order))
        found = by_theorem(
            self.book,
            name,
            value,
            view.theorem,
            lambda symbol: (*view.reason, f" So {view.moment_words(order)} is"),
            lambda: [moments.total_fact(order)],
        )
        return replace(found, conditions=view.conditions)

    def _with_service(self, state: int, order: int) -> sp.Expr:
        workload = self.workload
        return sp.Add(
            *(
                comb(order, j)
                * workload.moments.by_state(j)[state]
                * (workload.law_moment(state, order - j) if j < order else 1)
                for j in range(order + 1)
            )
        )

    def _factors(self, view: View, s: sp.Expr) -> Vector:
        """The transform of the time is the sum of the φ_i(s) with these factors."""
        if not view.with_service:
            return view.weights
        served = substituted(self.kernel.transforms, {self.kernel.variable: s})
        return tuple(w * h for w, h in zip(view.weights, served, strict=True))

    def _whole(self, view: View) -> Fact:
        """The transform of the time, in those of the equation."""
        equations = self.workload.equations
        s = equations.variable
        whole = Transform.of(self.book.name.free_name(f"Phi_{view.stem}"), s)
        reason = (
            (*view.reason, f" So the transform of the {view.noun} is")
            if view.reason
            else (f"The transform of the {view.noun} is",)
        )
        value = dot(self._factors(view, s), equations.unknowns)
        found = fact(reason, [Statement(whole, value)], rule=view.theorem, unknowns=[whole])
        return replace(found, after=(equations.fact, *self.workload.boundary_facts))

    def transform(self, view: View, s: sp.Expr) -> Result:
        workload, equations = self.workload, self.workload.equations
        empty = self.workload.empty
        definitions: list[Definition] = []
        if workload.size == 1:
            parts: Vector = (s * self.book.unfolded(empty[0]) / equations.kernel_at(s)[0][0],)
        else:
            parts = tuple(map(self.book.name, equations.names))
            definitions, solving = transforms_at(equations, s, parts)
        value = dot(self._factors(view, s), parts)

        def explain() -> Fact:
            whole = self._whole(view)
            result = Statement(whole.result.left.at(s), value)
            there = whole.at({equations.variable: s})
            if workload.size == 1:
                return fact(
                    ("Solving ", equations.fact, " for the transform in ", whole, ","),
                    [result],
                    equations.at(s),
                    there,
                    *workload.boundary_facts,
                )
            solved = solving()
            return fact(("With ", solved, ", ", whole, " is"), [result], there, solved.uses[-1], solved)

        exception = unless_zero(s, "the transform is 0/0 at 0")
        return Result(
            value, explain, tuple(definitions), (*view.conditions, exception, self._converges(view, s))
        )

    def _converges(self, view: View, s: sp.Expr) -> Condition:
        kernel = self.kernel
        laws = (
            LawAt(sp.Add(*rates, weight if view.with_service else 0), pieces, kernel.variable)
            for rates, weight, pieces in zip(kernel.jumps, view.weights, kernel.pieces, strict=True)
        )
        return Converges((s,), (kernel.variable,), (kernel.matrix,), tuple(laws))

    def _closed_form(self, view: View, time: sp.Expr) -> ClosedForm | None:
        right = self._factors(view, self.kernel.variable)
        boundary, right = self.book.with_constants((self.workload.empty, right))
        if self.kernel.size == 1:
            boundary = tuple(self.book.system().inlined(p) for p in boundary)
        return closed_form(self.kernel, boundary, right, time, self.book.name, view.stem)

    def _function(self, view: View, time: sp.Expr) -> Transform:
        return Transform.of(self.book.name.free_name(f"F_{view.stem}"), time)

    def _residues(self, view: View, time: sp.Symbol, cdf: sp.Expr) -> Fact:
        kernel, equations, whole = self.kernel, self.workload.equations, self._whole(view)
        s = equations.variable
        form = kernel.polynomial_form(tuple((e,) for e in self._factors(view, kernel.variable)))
        assert form
        tops = [form.field.factored(Quotient(top, form.determinant)) for (top,) in form.numerators]
        ratio = substituted(dot(self.workload.empty, tops), {kernel.variable: s})
        reason = ("Solving ", equations.fact, " for the transform in ", whole, ",")
        rational = fact(reason, [Statement(whole.result.left, shortest(s * ratio))], equations.fact, whole)
        function = self._function(view, time)
        meaning = (f"The distribution function of the {view.noun}, ", function, ",")
        known = [self.workload.idle_fact] if kernel.size > 2 else []
        return by_residues(rational, function, cdf, meaning, *known)

    def _inverse(self, view: View, name: sp.Symbol, time: sp.Expr) -> InverseTransform:
        return InverseTransform(
            (name,), self.kernel, self.workload.empty, view.weights, view.with_service, time
        )

    def _cited(
        self, view: View, words: Words, theorem: Premise, definition: Definition, kernel: Kernel
    ) -> Fact:
        """A quantity that a theorem defines from the transform. Its kernel must be that of the equation."""
        whole, equations = self._whole(view), self.workload.equations
        rule = replace(theorem, needs=self.workload.equations_with(kernel))
        reason = (*words, " the transform in ", whole, ":")
        return fact(
            reason, (), equations.fact, rule=rule, unknowns=definition.symbols, solves=definition.symbols
        )

    def _at_zero(self, view: View) -> sp.Expr:
        empty = self.workload.empty
        if view.with_service:
            return dot(
                [w * mass_at_zero(row) for w, row in zip(view.weights, self.kernel.pieces, strict=True)],
                empty,
            )
        return 1 - self.workload.load if set(view.weights) == {1} else _weighted(view.weights, empty)

    def _lasting(self, view: View) -> tuple[Condition, ...]:
        """A fixed time that is a symbol puts no mass at 0, until it is given the value 0."""
        delays = (p.delay for row in self.kernel.pieces for p in row if p.is_atom and view.with_service)
        return tuple(unless_zero(d, "a fixed time is 0") for d in dict.fromkeys(delays) if not d.is_number)

    def _atom(self, view: View, value: sp.Expr) -> Fact:
        whole, function = self._whole(view), self._function(view, sp.S.Zero)
        masses = [mass_at_zero(row) if view.with_service else 1 for row in self.kernel.pieces]
        atom = dot([w * mass for w, mass in zip(view.weights, masses, strict=True)], self.workload.empty)
        reason = (f"The probability that the {view.noun} is 0 is the limit of ", whole, " at infinity:")
        limit = fact(reason, [Statement(function, atom)], rule=INVERSION, unknowns=[function])
        if atom == value:
            return limit
        return fact(
            ("So by ", self.workload.idle_fact, ","),
            [Statement(function, value)],
            limit,
            self.workload.idle_fact,
        )

    def cdf(self, view: View, time: sp.Expr) -> Result:
        conditions = (*view.conditions, not_negative(time, "the time"))
        if time == 0:
            atom = self._at_zero(view)
            return Result(atom, lambda: self._atom(view, atom), (), (*conditions, *self._lasting(view)))
        variable = time if time.is_Symbol else self.book.dummy("t")
        if found := self._closed_form(view, variable):
            value = substituted(found.cdf, {variable: time})

            def explain() -> Fact:
                general = self._residues(view, variable, found.cdf)
                if variable == time:
                    return general
                reason = ("At ", Statement(variable, time), ",")
                return fact(
                    reason, [Statement(self._function(view, time), value)], general.at({variable: time})
                )

            if view.with_service:
                conditions += (unless_zero(time, "the residues cancel at time 0"),)
            return Result(value, explain, found.definitions, conditions)
        inverse = self._inverse(view, self.book.name(f"F_{view.stem}"), time)
        words = (f"The distribution function of the {view.noun} has no short form. It is the inverse of",)
        cited = cache(lambda: self._cited(view, words, INVERSION, inverse, inverse.kernel))
        return Result(inverse.symbols[0], cited, (inverse,), (*conditions, *self._lasting(view)))

    def quantile(self, view: View, level: sp.Expr) -> Result:
        time, name = self.book.dummy("t"), self.book.name(f"t_{view.stem}")
        found, conditions = self._closed_form(view, time), (*view.conditions, *quantile_conditions(level))
        conditions += self._lasting(view)
        function = self.book.dummy("F")
        inner = () if found else (self._inverse(view, function, time),)
        definition: Definition
        if found and (single := single_exponential(found.cdf, time)):
            definition = explicit(name, sp.Max(0, sp.log(single[0] / (1 - level))) / single[1])
        else:
            jumps = {p.delay for row in self.kernel.pieces for p in row if p.is_atom and view.with_service}
            means = [self.workload.law_moment(i, 1) for i in range(self.kernel.size)]
            ordered = tuple(sorted(jumps, key=sp.default_sort_key))
            cdf, scale = found.cdf if found else function, sp.Add(*means) / len(means)
            definition = Quantile((name,), cdf, time, inner, level, self._at_zero(view), ordered, scale)

        def explain() -> Fact:
            opening: Words = ("The quantile is the first time at which the level ", level, " is reached by")
            if not found:
                return self._cited(view, (*opening, " the inverse of"), INVERSION, definition, self.kernel)
            general, equations = self._residues(view, time, found.cdf), stated([definition])
            shown = definition.cdf if isinstance(definition, Quantile) else found.cdf
            rule = replace(NOTATION, needs=(Statement(self._function(view, time), shown),))
            return fact(
                (*opening, " ", general, ":"), equations, general, rule=rule, unknowns=[name], solves=[name]
            )

        return Result(name, explain, (*(found.definitions if found else ()), definition), conditions)

    def decay_rate(self, view: View) -> Result:
        name, equations = self.book.name("eta"), self.workload.equations
        rate = self._only_pole()
        definition = DecayRate((name,), self.kernel) if rate is None else explicit(name, rate)
        tail = sp.exp(-name * self.book.name("t"))

        def explain() -> Fact:
            words = ("The tail falls off like ", tail, ", where ", -name, " is the pole nearest to 0 of")
            if rate is None:
                return self._cited(view, words, DOMINANT_POLE, definition, self.kernel)
            rule = replace(DOMINANT_POLE, needs=(Statement(equations.kernel_at(-rate)[0][0], sp.S.Zero),))
            reason = (*words, " the solution of ", equations.fact, ":")
            return fact(reason, stated([definition]), rule=rule, unknowns=[name], solves=[name])

        arrivals = sp.Add(*(rate for row in self.kernel.jumps for rate in row))
        conditions = (*view.conditions, positive(arrivals, "the arrival rate, for a tail to exist,"))
        return Result(name, explain, (definition,), conditions)

    def _only_pole(self) -> sp.Expr | None:
        """The decay rate as a formula, when the transform has a single pole."""
        if self.kernel.size > 1:
            return None
        time = self.book.dummy("t")
        found = self._closed_form(View("V", (sp.S.One,)), time)
        single = single_exponential(found.cdf, time) if found and not found.definitions else None
        return single[1] if single else None


def _weighted(weights: Vector, values: Vector | list[sp.Expr]) -> sp.Expr:
    """Σ weight · value, over the weights' common denominator when they have a named one."""
    denominators = {sp.denom(w).as_coeff_Mul()[1] for w in weights if w != 0}
    common = denominators.pop() if len(denominators) == 1 else sp.S.One
    return dot([w * common for w in weights], values) / common
