"""Queries at a time, at a first passage, or with a threshold on a real variable.

Each is put together from means. A mean at the time t, or up to a threshold, is the inverse of a transform
that the routes give. Where they give none, the backward equations give numbers.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cmp_to_key

import sympy as sp

from symqueue.basics.errors import InputError, SingularError, clip
from symqueue.basics.symbols import Namer, natural_order
from symqueue.basics.trees import symbols_in
from symqueue.events.mistakes import inspected
from symqueue.events.regions import NoClosedForm, NoFormula
from symqueue.events.rules import Query, Rules, indicator
from symqueue.formulas.body import Body, settled
from symqueue.formulas.combining import calculated
from symqueue.formulas.conditions import Comparison, Condition, Whole, not_negative, positive
from symqueue.formulas.facts import Fact
from symqueue.formulas.proofs import proof_of_fact
from symqueue.formulas.system import System
from symqueue.methods.queues.numeric.at_horizon import at_horizon

ByRoutes = Callable[[Query, str], Body]  # from a query and a label
Part = tuple[sp.Expr, Body]  # a factor, and a mean


def answered(rules: Rules, query: Query, label: str, by_routes: ByRoutes) -> Body:
    asking, reason = _Asking(rules, query, by_routes), ""
    if not (query.density or asking.variable(query) or (query.horizon and query.horizon.kind == "time")):
        try:
            return by_routes(query, label)
        except NoFormula as error:
            if not query.horizon:
                raise
            reason = error.reason
    return asking.whole(label or {"Var": "V", "pdf": "f"}.get(query.kind, query.kind), reason)


class _Asking:
    def __init__(self, rules: Rules, query: Query, by_routes: ByRoutes) -> None:
        self.rules, self.query, self.by_routes = rules, query, by_routes
        self.known = frozenset({*rules.parameters, *symbols_in(query)} - set(rules.symbols))
        self.name, self.reason = Namer([*self.known, *rules.symbols]), ""
        self.time = next((mark.symbol for mark in query.marks if mark.kind == "time"), None)
        self.conditions: list[Condition] = []

    def _thresholds(self, value: sp.Basic, x: sp.Symbol) -> dict[sp.Basic, tuple[sp.Expr, sp.Expr]]:
        """The comparisons of x with a constant: that constant, and the slope of their sides in x."""
        found = {}
        for test in (test for test in _by_cases(value, x).atoms(sp.Rel) if test.has(x)):
            slope, level = (test.lhs - test.rhs).diff(x), (test.rhs - test.lhs).xreplace({x: 0})
            if slope.is_number and level.free_symbols <= self.known and (level != 0 or x == self.time):
                found[test] = level / slope, slope
        return found

    def variable(self, query: Query) -> sp.Symbol | None:
        """The time, or a real variable, that the query compares with a threshold."""
        reals = [v.symbol for v in self.rules.variables if v.is_real]
        reals += [mark.symbol for mark in query.marks if mark.kind in ("elapsed", "left")]
        reals += [self.time] if self.time and query.horizon and query.horizon.kind == "first" else []
        return next((x for x in reals if self._thresholds(sp.Tuple(query.value, query.given), x)), None)

    def whole(self, label: str, reason: str) -> Body:
        query, self.reason, name = self.query, reason, self.name.fresh(label)
        self._check_horizon()
        weight, plain = indicator(query.given), replace(query, given=sp.true)
        kind = "E" if query.kind == "Var" else query.kind
        powers = (1, 2) if query.kind == "Var" else (1,)
        means = [self.mean(replace(plain, kind=kind, value=query.value**k * weight)) for k in powers]
        if weight != 1:
            total = self.mean(replace(plain, kind="P", value=weight, density=()))
            complaint = f"{clip(query.text)} has no value, since what it is conditioned on never happens"
            total = _with(total, Comparison(total.expr, "!=", sp.S.Zero, complaint))
            means = [calculated(lambda a, b: a / b, mean, total) for mean in means]
        body = calculated(lambda a, b: b - a**2, *means) if means[1:] else means[0]
        body = _with(replace(body, known=body.known | self.known), *self.conditions)
        return body.renamed(body.giving_way([name], keep=[body.label]) | {body.label: name})

    def _check_horizon(self) -> None:
        query, horizon = self.query, self.query.horizon
        if not horizon:
            return
        self.conditions += inspected(replace(self.rules, start=horizon.start)).conditions
        whole = self.rules.whole_in((query.value, query.given, horizon.kind == "first" and horizon.value))
        self.conditions += [Whole(x, str(x)) for x in sorted(whole, key=natural_order)]
        if horizon.kind != "first":
            place = "the time" if horizon.kind == "time" else "the rate of the time"
            self.conditions.append(
                (not_negative if horizon.kind == "time" else positive)(horizon.value, place)
            )
        if self.time in query.density[:1] and (self.rules.is_discrete or horizon.kind != "first"):
            raise InputError("the time has a density only at first, in continuous time")
        _with(settled(sp.S.One, self.name("m"), System()), *self.conditions)

    def mean(self, query: Query) -> Body:
        """For a query with no condition, which is not a variance."""
        horizon = query.horizon
        if horizon and horizon.kind == "time" and self.time:
            now = sp.floor(horizon.value) if self.rules.is_discrete else horizon.value
            query = replace(query, value=query.value.xreplace({self.time: now}))
        if query.density:
            return self._up_to(query, query.density[0], query.density[1], False)
        if x := self.variable(query):
            return self._by_stretches(query, x)
        if horizon and horizon.kind == "first" and query.kind == "P":
            query = replace(query, value=query.value if query.value != 1 else indicator(horizon.value))
        if self.reason or (horizon and horizon.kind == "time"):
            return self._numbers(query, self.reason)
        try:
            return self.by_routes(_with_its_marks(query), self.name.fresh("m").name)
        except NoFormula as error:
            return self._numbers(query, error.reason)

    def _by_stretches(self, query: Query, x: sp.Symbol) -> Body:
        """The value is that beyond the last threshold, plus its change at each one for the x up to there."""
        tests = self._thresholds(value := _by_cases(query.value, x), x)
        levels = sorted({level for level, _ in tests.values()}, key=cmp_to_key(_order))
        for low, high in zip(levels, levels[1:], strict=False):
            self.conditions.append(Comparison(low, "<", high, "the thresholds meet", SingularError, True))

        def on_stretch(k: int) -> sp.Expr:
            """Stretch 2i + 1 is threshold i itself."""
            sides = {
                test: (k - 2 * levels.index(level) - 1) * slope for test, (level, slope) in tests.items()
            }
            return value.xreplace({test: test.func(side, 0) for test, side in sides.items()})

        values, parts = [on_stretch(k) for k in range(2 * len(levels) + 1)], list[Part]()
        for k, (below, above) in enumerate(zip(values, [*values[1:], sp.S.Zero], strict=True)):
            factor, change = (below - above).as_coeff_Mul()
            level, is_strict = levels[k // 2] if k < 2 * len(levels) else sp.oo, k % 2 == 0
            if factor == 0 or (level.is_number and (level < 0 or (level == 0 and is_strict))):
                continue
            if level is not sp.oo:
                relation, complaint = ">" if is_strict else ">=", "the threshold is below every value"
                self.conditions.append(Comparison(level, relation, sp.S.Zero, complaint, SingularError))
            own = replace(query, value=change)
            parts.append(
                (factor, self.mean(own) if level is sp.oo else self._up_to(own, x, level, is_strict))
            )
        if not parts:
            return settled(sp.S.Zero, self.name.fresh("m"), System())
        if len(parts) == 1 and parts[0][0] == 1:
            return parts[0][1]
        factors, bodies = zip(*parts, strict=True)
        return calculated(lambda *means: sp.Add(*map(sp.Mul, factors, means)), *bodies)

    def _up_to(self, query: Query, x: sp.Symbol, level: sp.Expr, is_strict: bool) -> Body:
        """The mean over the x up to a level or, for a density, its derivative there."""
        if query.density:
            self.conditions.append(not_negative(level, "the point of a density"))
        if x != self.time:
            raise NoFormula("a real variable has no list of states")
        if is_strict and self.rules.is_discrete:
            level = sp.ceiling(level) - 1
        return self._numbers(query, self.reason, level)

    def _numbers(self, query: Query, reason: str, deadline: sp.Expr = sp.oo) -> Body:
        name = self.name.fresh("m")
        try:
            system = System((at_horizon(self.rules, query, name, reason or "no method applies", deadline),))
        except NoClosedForm as why:
            raise NoFormula("; ".join(filter(None, (reason, str(why))))) from None
        step = Fact(("No closed form is known for this mean.",), (), solves=(name,))
        return Body(name, name, system, self.known, lambda: proof_of_fact(step, name, system, {}))


def _by_cases(value: sp.Basic, x: sp.Symbol) -> sp.Basic:
    return value.replace(
        lambda node: isinstance(node, sp.Min | sp.Max | sp.Abs) and node.has(x),
        lambda node: node.rewrite(sp.Piecewise),
    )


def _order(a: sp.Expr, b: sp.Expr) -> int:
    """Where the symbols leave it open, numbers come first, and then the order of the alphabet."""
    gap = (a - b).xreplace({x: sp.Dummy(positive=True) for x in (a - b).free_symbols})
    if gap.is_positive or gap.is_negative:
        return int(sp.sign(gap))
    return -1 if (not a.is_number, str(a)) < (not b.is_number, str(b)) else 1


def _with_its_marks(query: Query) -> Query:
    used = sp.Tuple(query.value, query.horizon.value if query.horizon else 0)
    return replace(query, marks=tuple(mark for mark in query.marks if used.has(mark.symbol)))


def _with(body: Body, *conditions: Condition) -> Body:
    """Those that hold numbers only are enforced."""
    every = tuple(dict.fromkeys((*conditions, *body.system.conditions)))
    kept = System(body.system.definitions, every).settled()[0].conditions
    system = System(body.system.definitions, tuple(kept))
    return replace(body, system=system, explain=lambda: replace(body.proof, conditions=system.conditions))
