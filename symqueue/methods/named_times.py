"""The law of a wait, a sojourn time or a workload whose values have no formula, and so are named."""

from dataclasses import replace

import sympy as sp

from symqueue.formulas.conditions import Condition, not_negative
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact, Premise
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import CONDITIONING, INVERSION
from symqueue.methods.workload.views import View, quantile_conditions
from symqueue.solvers.distribution import Quantile


class NamedTimes:
    """`scale` is a typical time, at which the search for a quantile starts."""

    def __init__(self, book: Workbook, scale: sp.Expr) -> None:
        self.book, self.scale = book, scale

    def _definition(self, view: View, name: sp.Symbol, query: str, argument: sp.Expr) -> Definition:
        """That of the "moment", the "transform" or the "cdf" at this argument."""
        raise NotImplementedError

    def _law(self, view: View, theorem: Premise) -> Fact:
        """The start of a step that cites the theorem: how the law of the time is known."""
        raise NotImplementedError

    def _converges(self, s: sp.Expr) -> Condition:
        raise NotImplementedError

    def _at_zero(self, view: View) -> Result:
        """The probability that the time is 0."""
        name = self.book.name(f"F_{view.stem}_zero")
        return Result(name, definitions=(self._definition(view, name, "cdf", sp.S.Zero),))

    def _named(
        self, view: View, theorem: Premise, what: str, definition: Definition, *conditions: Condition
    ) -> Result:
        def steps() -> Fact:
            law, names = self._law(view, theorem), definition.symbols
            return replace(law, reason=(*law.reason, f" That gives {what}:"), unknowns=names, solves=names)

        return Result(definition.symbols[0], steps, (definition,), (*view.conditions, *conditions))

    def moment(self, view: View, order: int) -> Result:
        found = self._definition(view, self.book.name(view.moment_name(order)), "moment", sp.Integer(order))
        return self._named(view, CONDITIONING, view.moment_words(order), found)

    def transform(self, view: View, s: sp.Expr) -> Result:
        found = self._definition(view, self.book.name(f"Phi_{view.stem}"), "transform", s)
        return self._named(view, CONDITIONING, f"the transform of the {view.noun}", found, self._converges(s))

    def cdf(self, view: View, time: sp.Expr) -> Result:
        found = self._definition(view, self.book.name(f"F_{view.stem}"), "cdf", time)
        what = f"the distribution function of the {view.noun}"
        return self._named(view, INVERSION, what, found, not_negative(time, "the time"))

    def quantile(self, view: View, level: sp.Expr) -> Result:
        name, time, function = self.book.name(f"t_{view.stem}"), self.book.dummy("t"), self.book.dummy("F")
        inner, atom = self._definition(view, function, "cdf", time), self._at_zero(view)
        search = Quantile((name,), function, time, (inner,), level, atom.expression, (), self.scale)
        what = f"the distribution function of the {view.noun}, and so its quantile"
        found = self._named(view, INVERSION, what, search, *quantile_conditions(level))
        return replace(found, definitions=(*atom.definitions, search))
