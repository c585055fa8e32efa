"""Queries at a time, at a first passage, or with a threshold on a real variable.

Each is put together from means. A mean at the time t, or up to a threshold, is the inverse of a transform
that the routes give. Where they give none, the backward equations give numbers.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cmp_to_key

import sympy as sp

from symqueue.basics.errors import InputError, SingularError, clip
from symqueue.basics.symbols import Namer, natural_order
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.continuity import compared_and_rising, sides_of
from symqueue.events.exploring import Stepper, explored
from symqueue.events.premises import Inquiry
from symqueue.events.reducing import conditions_in_time, reduced, renewed, with_cap
from symqueue.events.regions import NoClosedForm, NoFormula
from symqueue.events.rules import Horizon, Query, Rules, indicator
from symqueue.events.stages import phases_of
from symqueue.formulas.body import Body, settled
from symqueue.formulas.combining import calculated
from symqueue.formulas.conditions import Comparison, Condition, Whole, not_negative, unless_zero
from symqueue.formulas.facts import NOTATION, Fact
from symqueue.formulas.proofs import proof_of_fact
from symqueue.formulas.system import System
from symqueue.formulas.workbook import Result, Workbook
from symqueue.measures.inquiries import answering
from symqueue.methods.inverses_of_formulas import Wanted, in_powers_of_the_slot, inverse_of, speed_of
from symqueue.methods.queues.numeric.long_run import Numbers
from symqueue.methods.short.shortening import Shortening
from symqueue.printing.lines import Statement
from symqueue.processes.laws import Deterministic, General, moment_of

ByRoutes = Callable[[Query, str], Body]  # from a query and a label
_MOST_POLES, _MOST_SOLVED = 13, 50  # states, for a formula in t and for any other
_TOO_MANY = "it has too many states"
Part = tuple[sp.Expr, Body]  # a factor, and a mean


def answered(rules: Rules, query: Query, label: str, by_routes: ByRoutes) -> Body:
    asking, horizon = _Asking(rules, query, by_routes), query.horizon
    is_wide = len(rules.variables) > 1 and not rules.parameters
    reason = _TOO_MANY if horizon and is_wide and _has_more_states(rules, horizon, _MOST_SOLVED) else ""
    if horizon and horizon.value.has(*(mark.symbol for mark in query.marks)):
        reason = "its condition holds the time or a count"
    if not (reason or query.density or asking.variable(query) or (horizon and horizon.kind == "time")):
        try:
            return by_routes(query, label)
        except NoFormula as error:
            if not horizon:
                raise
            reason = error.reason
    return asking.whole(label or {"Var": "V", "pdf": "f"}.get(query.kind, query.kind), reason)


class _Asking:
    def __init__(self, rules: Rules, query: Query, by_routes: ByRoutes, taken: Collection[str] = ()) -> None:
        """`taken` are the names of an outer query, which needs this one as its transform."""
        self.rules, self.query, self.by_routes = rules, query, by_routes
        self.known = frozenset({*rules.parameters, *symbols_in(query)} - set(rules.symbols))
        self.name, self.reason = Namer([*self.known, *rules.symbols, *taken]), ""
        self.is_for_a_transform = bool(taken)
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
        body = body.renamed(body.giving_way([name], keep=[body.label]) | {body.label: name})
        return replace(body, shortening=Shortening(), measure=query.text)

    def _check_horizon(self) -> None:
        query, horizon = self.query, self.query.horizon
        if not horizon:
            return
        self.conditions += conditions_in_time(self.rules, query)
        whole = self.rules.whole_in((query.value, query.given, horizon.kind == "first" and horizon.value))
        self.conditions += [Whole(x, str(x)) for x in sorted(whole, key=natural_order)]
        self.conditions += [not_negative(horizon.value, "the time")] if horizon.kind == "time" else []
        if self.time in query.density[:1] and (self.rules.is_discrete or horizon.kind != "first"):
            raise InputError("the time has a density only at first, in continuous time")
        _with(settled(sp.S.One, self.name("m"), System()), *self.conditions)

    def mean(self, query: Query) -> Body:
        """For a query with no condition, which is not a variance."""
        horizon = query.horizon
        if horizon and horizon.kind == "time" and self.time:
            now = sp.floor(horizon.value) if self.rules.is_discrete else horizon.value
            query = replace(query, value=query.value.xreplace({self.time: now}))
        if horizon and horizon.kind == "time":
            return self._at_time(query, horizon)
        if query.density:
            return self._up_to(query, query.density[0], query.density[1], False)
        if x := self.variable(query):
            return self._by_stretches(query, x)
        if horizon and horizon.kind == "first" and query.kind == "P":
            query = replace(query, value=query.value if query.value != 1 else indicator(horizon.value))
        if self.reason:
            return self._numbers(query, self.reason)
        try:
            return self.by_routes(_with_its_marks(query), self.name.fresh("m").name)
        except NoFormula as error:
            return self._numbers(query, error.reason)

    def _at_time(self, query: Query, horizon: Horizon) -> Body:
        """The mean at an exponential time is s times the transform in t."""
        fixed = [moment_of(e.clock, 1) for e in self.rules.clocks if isinstance(e.clock, Deterministic)]
        rising = compared_and_rising(self.rules, query)
        if rising and any(isinstance(e.clock, Deterministic | General) for e in self.rules.clocks):
            # A transform cannot see what holds only at the instant of a reset.
            raise NoFormula("a fixed time may end at just that instant, and a real variable is compared")
        if horizon.value == 0 and not query.density and all(mark.kind != "left" for mark in query.marks):
            complaint = "a clock of length 0 fires at time 0; ask for a later time"
            self.conditions += [Comparison(length, "!=", sp.S.Zero, complaint) for length in fixed]
            first = dict(zip(self.rules.symbols, horizon.start, strict=True))
            value = substituted(query.value, first | {mark.symbol: sp.S.Zero for mark in query.marks})
            return settled(value, self.name.fresh("m"), System())
        # An inverse cannot show that it is exactly 0 there, and knows nothing of the time before.
        if (self.rules.laws or rising) and not horizon.value.is_number:
            self.conditions.append(unless_zero(horizon.value, "no time has passed"))
        sides: set[str] = set()
        for x in rising:
            tests = self._thresholds(sp.Tuple(*query.value.atoms(sp.Rel)), x)
            own = {side for test, (_, slope) in tests.items() for side in sides_of(test, slope)}
            if len(own) > 1:
                return self._by_stretches(query, x)
            sides |= own
        if len(sides) > 1:
            raise NoFormula("two rising variables are compared; use <= and > for both, or < and >=")
        s = self.name("s")
        transform = replace(query, horizon=replace(horizon, kind="exponential", value=s))
        return self._inverse(query, transform, s, Wanted(horizon.value, is_strict="before" in sides))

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
                self.conditions.append(
                    Comparison(level, relation, sp.S.Zero, complaint, SingularError, shown=is_strict)
                )
            is_cap = level is sp.oo and x == self.time and change.free_symbols <= self.known
            if is_cap and not query.value.has(sp.Piecewise):
                # A capped time, such as min(time, t), has its cap too where the condition never comes.
                parts.append((factor, settled(change, self.name.fresh("m"), System())))
                continue
            own = replace(query, value=change)
            parts.append(
                (factor, self.mean(own) if level is sp.oo else self._up_to(own, x, level, is_strict))
            )
        return self._sum(parts)

    def _sum(self, parts: list[Part]) -> Body:
        if not parts:
            return settled(sp.S.Zero, self.name.fresh("m"), System())
        if len(parts) == 1 and parts[0][0] == 1:
            return parts[0][1]
        factors, bodies = zip(*parts, strict=True)
        return calculated(lambda *means: sp.Add(*map(sp.Mul, factors, means)), *bodies)

    def _up_to(self, query: Query, x: sp.Symbol, level: sp.Expr, is_strict: bool) -> Body:
        """The mean over the x up to a level or, for a density, its derivative there."""
        if query.horizon and query.horizon.kind == "time":
            below = indicator(x < level if is_strict else x <= level)
            return self.mean(replace(query, kind="E", value=query.value * below))
        if query.density:
            self.conditions.append(not_negative(level, "the point of a density"))
        if is_strict and self.rules.is_discrete and x == self.time:
            level = sp.ceiling(level) - 1
        s = self.name("s" if x == self.time or not query.horizon else "theta")
        transform = replace(query, kind="E", value=query.value * sp.exp(-s * x), density=())
        return self._inverse(query, transform, s, Wanted(level, len(query.density[:1]), is_strict), x)

    def _inverse(
        self, query: Query, transform: Query, s: sp.Symbol, wanted: Wanted, x: sp.Symbol | None = None
    ) -> Body:
        """The inverse in the time of the horizon, or in x."""
        from symqueue.methods.queues.numeric.at_horizon import at_horizon

        is_in_time, chain, reason = x in (None, self.time), None, ""
        deadline = sp.oo if x is None else wanted.point
        with suppress(NoClosedForm):
            return self._as_a_workload(query, wanted, x)
        with suppress(NoClosedForm):
            chain = at_horizon(self.rules, query, s, "", deadline) if is_in_time else None
        in_slots = is_in_time and self.rules.is_discrete
        if self.reason or (in_slots and (self.rules.unbounded or not self.known)):
            reason = self.reason or "it is found slot by slot"
        elif chain and _has_more_states(chain.rules, chain.horizon, _MOST_POLES):
            reason = _TOO_MANY
        else:
            try:
                if in_slots:  # a slot passes with the chance 1/(1 + s)
                    transform = substituted(transform, {s: sp.log(1 + s)})
                    transform = replace(transform, value=transform.value.rewrite(sp.exp, sp.Pow))
                inner = _Asking(self.rules, transform, self.by_routes, {*self.name.taken, s.name})
                body = inner.mean(transform)
                body = _with(body, *inner.conditions) if inner.conditions else body
                if in_slots:
                    return in_powers_of_the_slot(body, s, sp.floor(wanted.point), self.known)
                return inverse_of(
                    body, s, replace(wanted, speed=speed_of(self.rules), chain=chain), self.known
                )
            except (NoFormula, NoClosedForm) as error:
                reason = str(error.args[0])
        if not is_in_time:
            raise NoFormula(reason)
        return self._numbers(query, reason, deadline)

    def _as_a_workload(self, query: Query, wanted: Wanted, x: sp.Symbol | None) -> Body:
        """Where one inverse of a scalar transform will not do."""
        from symqueue.methods.transients.from_events import WorkloadInTime

        horizon, book = query.horizon, Workbook(self.name.taken)
        if not horizon or x not in (None, self.time) or wanted.order or wanted.is_strict or query.density:
            raise NoClosedForm
        workload = WorkloadInTime(self.rules, horizon, book)
        tests = self._thresholds(query.value, workload.x)
        if (len(workload.states) == 1 and not tests) or query.value.has(*(m.symbol for m in query.marks)):
            raise NoClosedForm
        if x is None:
            parts = list(workload.parts(query.value, tests, wanted.point))
        elif query.value == 1:
            parts = [(sp.S.One, workload.emptied_by(horizon, wanted.point))]
            self.conditions.append(unless_zero(workload.idle.first, "it starts empty"))
        else:
            raise NoClosedForm

        def body(result: Result | None) -> Body:
            result, name = result or Result(sp.S.One), self.name.fresh("m")
            system = book.system(result.definitions, result.conditions).pruned(result.expression)
            return self._without_steps(result.expression, name, system)

        return self._sum([(factor, body(result)) for factor, result in parts if factor != 0])

    def _numbers(self, query: Query, reason: str, deadline: sp.Expr = sp.oo) -> Body:
        from symqueue.methods.queues.numeric.at_horizon import at_horizon

        if self.is_for_a_transform or not query.horizon:
            raise NoFormula(reason)
        name = self.name.fresh("m")
        try:
            system = System((at_horizon(self.rules, query, name, reason, deadline),))
        except NoClosedForm as why:
            with suppress(NoClosedForm):
                return self._over_cycles(query, reason, deadline)
            raise NoFormula(f"{reason}; {why}") from None
        return self._without_steps(name, name, system)

    def _over_cycles(self, query: Query, reason: str, deadline: sp.Expr) -> Body:
        """By the renewal-reward theorem, which serves any law of a clock. Of the time it gives the mean."""
        horizon, total = query.horizon, next((m for m in query.marks if m.symbol == query.value), None)
        if self.rules.is_discrete or deadline is not sp.oo or not horizon or horizon.kind == "time":
            raise NoClosedForm
        is_total = total is not None and total.kind in ("time", "count")
        asked = _with_its_marks(replace(query, value=sp.S.One) if is_total else query)
        rules = reduced(self.rules, asked)[0]
        for mark in (mark for mark in asked.marks if mark.kind == "count" and not is_total):
            rules = with_cap(rules, mark.symbol, sp.Tuple(query.value, horizon.value))
        cycles, ends, name = renewed(rules), rules.discount, self.name.fresh("m")
        if not Numbers.takes(cycles) or any(variable.is_real for variable in rules.variables):
            raise NoClosedForm
        route = Numbers(cycles, Workbook(()), [reason])
        if not (total and is_total):
            reward = route.average(query.value * ends, name)
        elif total.kind == "count":
            reward = route.firings(cycles.event(total.event), sp.S.One, name)
        else:
            reward = route.average(1 - ends if horizon.kind == "first" else sp.S.One, name)
        rate = route.average(ends, self.name.fresh("m"))
        system = System((*reward.definitions, *rate.definitions))
        return self._without_steps(reward.expression / rate.expression, self.name.fresh("m"), system)

    def _without_steps(self, value: sp.Expr, name: sp.Symbol, system: System) -> Body:
        step = Fact(("No closed form is known for this mean.",), (), solves=tuple(system.defined))
        if value != name:
            step = Fact(
                ("With the values in ", step, ","), (Statement(name, value),), NOTATION, unknowns=(name,)
            )
        body = Body(value, name, system, self.known, lambda: proof_of_fact(step, value, system, {}))
        return answering(body, lambda: Inquiry(self.rules))


def _has_more_states(rules: Rules, horizon: Horizon, most: int) -> bool:
    """Whether it is a finite Markov chain, with more states than that."""
    rules = replace(rules, start=horizon.start)
    if (
        rules.unbounded
        or rules.shape_parameters
        or rules.in_slots
        or not all(phases_of(e.clock) for e in rules.clocks)
    ):
        return False
    return not explored(Stepper(rules, weighs=False), enough=most).is_whole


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
    body = replace(body, system=system, known=body.known | symbols_in(conditions))
    return replace(body, explain=lambda: replace(body.proof, conditions=system.conditions))
