"""The replay of a limit or a series.

The step states a series for each root. It is accepted if it solves the root's equation to the stated order,
as a simple branch, and has the root's place. The formula is then expanded afresh with those series in it.
"""

from collections.abc import Callable
from itertools import pairwise
from math import inf, prod

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.growing_field import GrowingField, numerator
from symqueue.basics.trees import expressions, symbols_in
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.analytic_rules import Asymptotic, RootSeries
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap
from symqueue.replay.truncated import TooShort, Truncated, Truncation
from symqueue.solvers.roots import Root

_SPARE_ATOMS = 40
_MOST_EXTRA_TERMS = 12


@check_rule.register
def _by_expansion(rule: Asymptotic, step: Step) -> str:
    stated = step.fact.result
    if step.fact.unknowns != (stated.left,):
        raise Gap("the left side is not the name of the limit or the series.")
    for way in (rule, *rule.others):
        for length in range(max(2, len(way.terms)), len(way.terms) + _MOST_EXTRA_TERMS):
            try:
                check = _Check(way, step.scope.system, length, step.clock)
                check.run(step.result.right, stated.right if way is rule else None, rule.is_limit)
                break
            except TooShort:
                continue
        else:
            raise Doubt("the terms of the roots do not suffice for this order.")
    return "Each root's series solves its equation and has its place, and with them the terms are as stated."


class _Check:
    def __init__(self, rule: Asymptotic, system: System, length: int, clock: Clock) -> None:
        self.rule, self.clock = rule, clock
        own = tuple(d for d in rule.definitions if d.symbols[0] not in system.defined)
        self.system = System((*system.definitions, *own))
        self.field = GrowingField(len(self.system.symbols | symbols_in(rule)) + _SPARE_ATOMS)
        self.series = Truncation(self.field, length, self._sign, clock)
        self._done: set[Definition] = set()
        self._still: list[Definition] = []

    def _sign(self, value: sp.Expr) -> int:
        """A step may divide by what is not identically 0, so a square counts as positive."""
        parts = (factor.as_base_exp() for factor in sp.Mul.make_args(value))
        return prod(self._sign_of_factor(base) for base, k in parts if not k.is_Integer or k % 2)

    def _sign_of_factor(self, factor: sp.Expr) -> int:
        if factor.is_number:
            return 1 if factor > 0 else -1
        prover = Prover(Problem(factor, sp.S.Zero, ">", self._region), self.clock)
        if prover.is_real and (found := prover.signs.of(prover.form.value(0))) and found.sign:
            return found.sign
        for sign, relation in ((1, ">"), (-1, "<")):
            if prover.by_signs(relation):
                return sign
        raise Doubt("no proof was found of the sign of ", factor, ".")

    @property
    def _region(self) -> System:
        still = {d.symbols[0]: d for d in (*self.rule.definitions, *self._still)}
        return System(tuple(still.values()), self.rule.conditions)

    def run(self, before: sp.Expr, stated: sp.Expr | None, is_limit: bool) -> None:
        rule, path, series, field = self.rule, self.rule.path, self.series, self.field
        self._enter(tuple(d.symbols for d in rule.definitions))
        side = field.rational(path.side, 1)
        series.values[path.variable] = (
            Truncated({-path.degree: side})
            if path.point.is_infinite
            else Truncated({**series(path.point).terms, path.degree: side})
        )
        self._enter(rule.conditions)
        self._bound(series, lambda call: not self.system.behind(call))
        self._enter(before)
        found = self.series(before)
        if found.order < rule.order and all(n in dict(rule.terms) for n in found.terms):
            raise TooShort
        claimed = {n: field(c) for n, c in rule.terms}
        for n in sorted(n for n in {*found.terms, *claimed} if n < rule.order):
            if not field.is_zero(found.terms.get(n, field.zero) - claimed.get(n, field.zero)):
                raise Gap(f"the term of order {n} is ", field.factored(found.terms.get(n, field.zero)), ".")
        if any(c.has(name) for _, c in rule.terms for _, name in rule.bounded):
            raise Gap("a term holds a quantity that is only known to be bounded.")
        if stated is not None and not self._is_value(stated, found, is_limit):
            raise Gap("the terms do not add up to ", stated, ".")

    def _is_value(self, stated: sp.Expr, found: Truncated, is_limit: bool) -> bool:
        field, rule = self.field, self.rule
        if is_limit and found.terms and found.lowest < 0:
            return bool(stated == self.series.sign_of(found) * sp.oo)
        if stated.is_infinite or (is_limit and rule.order < 1):
            return False
        terms = [rule.path.term(c, n) for n, c in rule.terms if n == 0 or not is_limit]
        return field.is_zero(field(stated) - field(sp.Add(*terms)))

    def _enter(self, thing: object) -> None:
        """Give each quantity behind the thing its series."""
        field = self.field
        for definition in self.system.behind(thing):
            if definition in self._done:
                continue
            self._done.add(definition)
            values = self._solved(definition)
            if not any(self._moves(x) for x in definition.inputs):
                field.values.update({name: field(value) for name, value in values.items()})
                for name, equation in zip(definition.symbols, definition.relations(), strict=False):
                    field.adjoin(name, field(equation).above)
                self._still.append(definition)
            elif isinstance(definition, Root):
                self._follow(definition)
            elif not values:
                raise Doubt(definition.symbols[0], " has no equations to expand.")
            for name, value in values.items():
                self.series.values[name] = self.series(value)
                if not self._moves(name):
                    field.values[name] = self.series.values[name].terms.get(0, field.zero)

    def _moves(self, name: sp.Symbol) -> bool:
        value = self.series.values.get(name)
        return value is not None and (value.order < inf or bool(set(value.terms) - {0}))

    def _solved(self, definition: Definition) -> dict[sp.Symbol, sp.Expr]:
        if isinstance(definition, Explicit):
            value = definition.value
            # Cancelling keeps a quantity such as ka/(ka + kb) exact.
            if self.rule.path.variable in definition.inputs and not value.atoms(sp.Function):
                value = min(value, sp.factor_terms(value), key=lambda v: v.has(self.rule.path.variable))
            return {definition.symbols[0]: value}
        if (form := definition.linear_form()) is None:
            return {}
        field = GrowingField(len(symbols_in(form)) + len(list(expressions(form))))
        solved = field.solve(field.rows(form[0]), [[field(b)] for b in form[1]])
        return {x: field.factored(row[0]) for x, row in zip(definition.symbols, solved, strict=True)}

    def _with_root(self, name: sp.Symbol, value: Truncated) -> Truncation:
        series = self.series.at(name, value)
        self._bound(series, lambda call: call.has(name))
        return series

    def _bound(self, series: Truncation, is_ready: Callable[[sp.Expr], bool]) -> None:
        for call, bounded in self.rule.bounded:
            if is_ready(call):
                if series(call.args[0]).lowest >= 0 or series.sign_of(series(call.args[0])) < 0:
                    raise Gap("the argument of ", call, " does not go to infinity.")
                series.values[call] = Truncated({0: self.field(bounded)})

    def _follow(self, root: Root) -> None:
        (name,), field = root.symbols, self.field
        stated: RootSeries | None = next((r for r in self.rule.roots if r.name == name), None)
        if stated is None:
            self.series.values[name] = Truncated({}, -inf)  # no term may then rest on it
            return
        terms = {n: field(c) for n, c in stated.terms}
        # A simple branch: with t added to the last coefficient, t = 0 is a simple zero of the first term.
        t, last = sp.Dummy("t", real=True), stated.order - 1
        trial = Truncated({**terms, last: terms.get(last, field.zero) + field(t)})
        lead = self._with_root(name, trial)(numerator(root.equation)).lead
        if min(terms) >= last or field.degree(lead.above, t) < 1:
            raise Gap("the series of ", name, " does not solve its equation.")
        constant, slope, *_ = (Quotient(c) for c in field.coefficients(lead.above, t))
        if field.is_zero(slope) or not field.is_zero(constant):
            raise Gap("the series of ", name, " does not solve its equation to the stated order.")
        self.series = self._with_root(name, Truncated(terms, stated.order))
        self._require_place(root)

    def _require_place(self, root: Root) -> None:
        (x,), series = root.symbols, self.series
        for end, side in ((root.lower, 1), (root.upper, -1)):
            if not end.is_infinite and series.sign_of(series(x - end)) != side:
                raise Gap(
                    "the series of ", x, " is outside its interval: ", Statement(x, end, "<>"[side < 0])
                )
        if root.index is None:
            return
        degree = len(root.coefficients or ()) - 1
        slopes = [series(root.equation.diff(x, k)) for k in range(1, degree + 1)]
        if degree == 3 and root.index == 1:  # the middle root of a cubic, whatever the curvature
            below = 1 if series.sign_of(slopes[0]) != series.sign_of(slopes[2]) else 0
        else:
            below = sum(a == b for a, b in pairwise(map(series.sign_of, slopes)))
        # Descartes' count is exact if it is 0 or 1, or if the index shows that all roots are real.
        if below != root.index or root.lower != -sp.oo or 1 < below < degree - 2:
            raise Gap("the series is not that of the real root ", x, f" with index {root.index}.")
