"""The route by drift equations: they do not close, but a query may still be a combination of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import sympy as sp

from symqueue.basics.errors import LimitError
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Assumption, Condition, stable
from symqueue.formulas.facts import NOTATION, Fact, Use, Words
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import DRIFT
from symqueue.methods.queues.growing.moment_route import ZERO_DRIFT, monomial
from symqueue.methods.queues.plane.cells import Cells, Combination, Moment
from symqueue.methods.queues.plane.lyapunov import foster_conditions, work_of
from symqueue.methods.queues.plane.positivity import sign_of
from symqueue.methods.queues.plane.row_space import weights_for
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.stability.certificate import require_mean
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Mean


class DriftRoute(Route):
    """For priorities and polling. The test functions are the monomials in the counts, in each phase."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        self.cells = Cells(rules)
        self.work = work = work_of(self.cells)
        self.is_exact = work is not None and work.is_exact
        self._needed: tuple[Condition, ...] = ()
        if work:
            parts = sp.Add.make_args(work.load)
            is_split = len(parts) > 1 and all(sign_of(x) > 0 for x in parts)
            shares = [book.define(f"rho_{k}", x) for k, x in enumerate(sorted(parts, key=str), 1) if is_split]
            self.rho = book.define("rho", sp.Add(*shares) if shares else work.load)
            # These follow, and let the short form divide by 1 - ρ₁ - ρ₂ without a proviso.
            sums = (sp.Add(*own) for k in range(1, min(len(shares), 4)) for own in combinations(shares, k))
            implied = (replace(stable(x), shown=False) for x in sums)
            self._needed = (*work.conditions, stable(self.rho), *implied)
        self._enough: tuple[Condition, ...] = ()
        if not self.is_exact:
            self._refuse_overload()
            self._enough = foster_conditions(self.cells) if rules.parameters else ()

    def _refuse_overload(self) -> None:
        """At a load of 1 the equations have no solution, which must not pass for the lack of a formula."""
        require([stable(self.work.load)] if self.work else ())

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self._needed, *self._enough)

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        self._refuse_overload()
        cells = Cells(self.rules, value)
        wanted, one = cells.mean(cells.value_in), cells.mean(lambda _: sp.S.One)
        degree = max([1, *(sum(powers) for _, powers in wanted)]) + 1
        tests = cells.tests(degree)
        try:
            weights = weights_for(wanted, [one, *map(cells.drift, tests)])
        except LimitError as cause:
            raise NoClosedForm(f"in the drift equations, {cause}") from None
        if weights is None:
            raise NoClosedForm("this mean does not follow from the drift equations")
        if not (self.is_exact or self.rules.parameters):
            require_mean(self.rules, sp.Add(*cells.counts) ** degree)
        expression = cells.field.factored(weights[0]) if 0 in weights else sp.S.Zero
        used = {tests[k - 1]: w for k, w in sorted(weights.items()) if k}

        def steps() -> Fact:
            equations = [self._balanced(cells, cells.drift(test)) for test in used]
            factors = [-cells.field.factored(w) for w in used.values()]
            if (total := self._sum(cells, one)) != 1 and expression != 0:
                equations, factors = [*equations, Statement(total, sp.S.One)], [*factors, expression]
            mean = Statement(name, self._sum(cells, wanted))
            if not equations:
                return Fact(("By its meaning,",), (Statement(name, expression),), NOTATION, unknowns=(name,))
            words = self._words(list(used), len(equations) > len(used))
            drifts = Fact(words, tuple(equations), ZERO_DRIFT)
            meaning = Fact(("By its meaning,",), (mean,), NOTATION, unknowns=(name,), after=(drifts,))
            reason = ("One combination of ", drifts, " leaves only the means in ", meaning, ", so")
            uses = (Use(drifts, weights=tuple(factors)), Use(meaning))
            return Fact(reason, (Statement(name, expression),), uses=uses)

        assumed = Assumption(f"the queue is stable (tested on numbers) with finite moments of order {degree}")
        return Result(expression, steps, conditions=() if self.is_exact else (assumed,))

    def load(self, name: sp.Symbol) -> Result:
        if not (self.work and self.is_exact):
            raise NoClosedForm("its drifts do not give a condition that is both needed and enough")
        step = Fact(
            (*self._on_work, "of this load, less 1:"),
            (Statement(name, self.work.load),),
            DRIFT,
            unknowns=(name,),
        )
        return Result(self.work.load, lambda: step, conditions=self.work.conditions)

    @property
    def _on_work(self) -> Words:
        assert self.work
        extra = " plus a term for the phase" if len(self.cells.phases) > 1 else ""
        return "In all but finitely many states the work ", self.work.value, extra, " has the drift "

    def _words(self, tests: Sequence[Moment], with_total: bool) -> Words:
        words: Words = ("Assume a steady state with finite moments. ",)
        if self.is_exact:
            below = Statement(self.rho, sp.S.One, "<")
            words = (*self._on_work, self.rho - 1, ", so for ", below, " all moments are finite. ")
        if tests:
            means = tuple(part for test in tests for part in (", ", self._mean(test)))[1:]
            words += ("Write E[x; A] for the mean of x times the indicator of A. Each of ", *means)
            words += (" loses what it gains", ", and the" * with_total)
        return (*words, "" if tests else "The", " probabilities add up to 1:" if with_total else ":")

    @cached_property
    def _bound(self) -> dict[sp.Symbol, sp.Dummy]:
        return {x: sp.Dummy(x.name) for x in self.rules.symbols}

    @cached_property
    def _labels(self) -> dict[str, sp.Dummy]:
        return {word: sp.Dummy(word) for variable in self.rules.variables for word in variable.labels}

    def _mean(self, moment: Moment) -> sp.Expr:
        (cell, powers), fixed = moment, list[sp.Expr]()
        for variable, x in zip(self.rules.variables, cell, strict=True):
            if x.is_Integer:
                fixed += [self._bound[variable.symbol], self._labels.get(variable.word(x), x)]
        value = monomial(self.cells.counts, powers).xreplace(self._bound)
        return Mean.of("E", value, *fixed) if fixed or value != 1 else value

    def _sum(self, cells: Cells, combination: Combination) -> sp.Expr:
        return sp.Add(*(cells.field.factored(c) * self._mean(moment) for moment, c in combination.items()))

    def _balanced(self, cells: Cells, drift: Combination) -> Statement:
        """The losses on the left, and the gains on the right."""
        sides = [sp.S.Zero, sp.S.Zero]
        for moment, c in drift.items():
            factor = cells.field.factored(c)
            constant, rest = factor.as_coeff_Mul()
            for term in (constant * x for x in sp.Add.make_args(rest)):
                is_loss = term.as_coeff_Mul()[0] < 0
                sides[0 if is_loss else 1] += (-term if is_loss else term) * self._mean(moment)
        return Statement(*sides)
