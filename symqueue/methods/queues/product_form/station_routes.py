"""The routes by a product form whose counts are tied by their total: a population, a room or a processor."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from math import comb

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from symqueue.arithmetic.convolution import TOTAL, by_total, convolved_factors, simplex
from symqueue.basics.trees import divisors_in, is_singular, substituted
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Condition
from symqueue.formulas.facts import Fact, Use
from symqueue.formulas.sequence_rules import Averaging, Multinomial, SolutionByStations
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import ONE_STEADY_STATE
from symqueue.methods.queues.product_form.joint_balance import JointLaw
from symqueue.methods.queues.product_form.stations import OUTSIDE, Stations
from symqueue.methods.queues.recurrences.by_recurrences import Recurrences, birth_and_death, conditions_of
from symqueue.methods.queues.recurrences.segment_steps import inserted
from symqueue.methods.queues.route import Route
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Bracket

_STATES_WRITTEN_OUT = 20


class _StationRoute(Route):
    """The loads of the stations, and the balance equations."""

    def __init__(self, rules: Rules, book: Workbook, is_bounded: bool) -> None:
        super().__init__(rules, book)
        self.stations = stations = Stations(rules)
        if stations.is_bounded != is_bounded:
            raise NoClosedForm("")
        self.loads = tuple(
            x if x.is_Atom else book.define(f"rho_{i}", x) for i, x in enumerate(stations.loads, 1)
        )
        self.law = JointLaw(rules, book.name.free_name("pi"), stations.counts, stations.size)
        self.joint, self.indices = self.law(), self.law.indices

    @cached_property
    def _balance(self) -> Fact:
        stations, joint = self.stations, self.joint
        tests = {i: stations.has_job(i) for i in (*range(len(self.loads)), OUTSIDE)}
        busy = {i: sp.S.One if test is sp.true else Bracket(test) for i, test in tests.items()}
        out = sp.Add(*(busy[x.source] * stations.rates[x] for x in stations.passages))
        into = (
            busy[x.target] * (stations.rates[x] * joint).xreplace(stations.before(x))
            for x in stations.passages
        )
        rest = [Statement(*x) for x in zip(self.rules.symbols, stations.state, strict=True) if x[0] != x[1]]
        remark = (", in which ", *rest) if rest else ()
        return self.law.balance({(): (out, sp.Add(*into))}, [stations.cell], remark)


class BoundedNetworkRoute(_StationRoute):
    """For a closed network, or one with a shared room. Its sums are evaluated by convolution."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book, is_bounded=True)
        self.weight = self.stations.weight(self.loads)
        self.mass = book.define("G", self._total(self.weight, self.stations.size))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.stations.conditions

    def _sum(self, value: sp.Expr, size: sp.Expr) -> sp.Expr:
        return sp.Sum(value.xreplace(self.indices), *simplex(tuple(self.indices.values()), size))

    def _total(self, value: sp.Expr, size: sp.Expr) -> sp.Expr:
        total, counts = self._sum(value, size), len(self.loads)
        if size.is_Integer and comb(size + counts, counts) <= _STATES_WRITTEN_OUT:
            states = (x for x in product(range(size + 1), repeat=counts) if sum(x) <= size)
            points = (dict(zip(self.indices.values(), map(sp.S, x), strict=True)) for x in states)
            total = sp.Add(*(substituted(total.function, point) for point in points))
        if is_singular(total):
            raise NoClosedForm("the query has no value in some state")
        if counts > 2 and not all(map(convolved_factors, total.atoms(sp.Sum))):
            raise NoClosedForm("the query ties the stations together")
        return total

    @cached_property
    def _law(self) -> Fact:
        reason = (
            "This product makes the terms with each bracket in ",
            self._balance,
            " cancel. All states are connected, so it is the steady state:",
        )
        equation = self.law.everywhere(self.joint, self.weight / self.mass)
        return Fact(reason, (equation,), SolutionByStations(ONE_STEADY_STATE.name), (Use(self._balance),))

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        region, jobs, size = self.stations.region, self.stations.total, self.stations.size
        value = value_at(self.rules, value, self.stations.state, region)
        if region.where(jobs, size).settled(value) == 0:  # as a throughput is, which has one job fewer
            value, size = region.where(jobs, high=size - 1).settled(value), size - 1
        constant, rest = value.as_independent(*self.indices, as_Add=False)
        found = constant * self._total(rest * self.weight, size) / self.mass
        total = constant * self._sum(rest * self.joint, size)
        return Result(found, lambda: inserted(Statement(name, found), total, Averaging(), self._law))


class SharedServerRoute(_StationRoute):
    """For classes whose jobs are all served alike. Their total has the law of a birth and death process."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book, is_bounded=False)
        stations, self.level = self.stations, book.name.fresh("n")
        if tuple(stations.serving) != stations.counts:
            raise NoClosedForm("")
        n, self.offered = self.level, book.define("rho", sp.Add(*self.loads))
        up, down = (x.xreplace({TOTAL: n}) for x in (stations.entering, TOTAL * stations.leaving))
        self.whole = Recurrences(birth_and_death(n, self.offered * up, down), book, "0")

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.stations.conditions, *conditions_of(self.whole))

    @cached_property
    def _law(self) -> Fact:
        law, total = self.whole.steps.balance, self.stations.total
        shares = (
            (x / self.offered) ** n / sp.factorial(n) for x, n in zip(self.loads, self.indices, strict=True)
        )
        equation = self.law.everywhere(
            self.joint, law.unknowns[0].at(total) * sp.factorial(total) * sp.Mul(*shares)
        )
        reason = (
            "By ",
            law,
            " this solves ",
            self._balance,
            ". All states are connected, so it is the steady state:",
        )
        return Fact(reason, (equation,), Multinomial(), (Use(self._balance), Use(law)))

    def _given_total(self, value: sp.Expr) -> sp.Expr:
        """The mean of a polynomial in the counts, by the factorial moments of a multinomial law."""
        counts = self.stations.counts

        def gathered(node: sp.Expr) -> sp.Expr:
            if (found := by_total(node, counts, self.level)) is not None:
                return found
            return node.func(*map(gathered, node.args)) if node.is_Add or node.is_Mul else node

        if any(x.has(*counts) for x in divisors_in(value)) or not (value := gathered(value)).is_polynomial(
            *counts
        ):
            raise NoClosedForm("the query is no polynomial in the classes")
        mean = sp.S.Zero
        for powers, coefficient in sp.Poly(value, *counts, domain="EX").terms():
            for orders in product(*(range(k + 1) for k in powers)):
                own = (
                    stirling(k, r) * (x / self.offered) ** r
                    for k, r, x in zip(powers, orders, self.loads, strict=True)
                )
                mean += coefficient * sp.Mul(*own) * sp.ff(self.level, sum(orders))
        return mean

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        found = self.whole.average(self._given_total(value), self.book.name.fresh("M"))
        result = Statement(name, found.expression)
        total = sp.Sum((value * self.joint).xreplace(self.indices), *self.law.limits)
        return replace(
            found, steps=lambda: inserted(result, total, Multinomial(), self._law, others=[found.steps()])
        )

    def load(self, name: sp.Symbol) -> Result:
        found = self.whole.load(name)
        return replace(
            found,
            steps=lambda: replace(found.steps(), after=(self._law,)),
            conditions=(*self.stations.conditions, *found.conditions),
        )
