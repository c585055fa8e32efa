"""The general route: the generator writes transform equations, and the kernel method solves them."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial

import sympy as sp

from symqueue.arithmetic.balls import inexact, precision
from symqueue.basics.errors import InputError, LimitError, SingularError
from symqueue.basics.trees import symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import TIME, Event, Rules
from symqueue.events.stages import in_phases, is_of_phase_type, phases_of
from symqueue.formulas.conditions import Comparison, Condition, stable
from symqueue.formulas.facts import Fact
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import DRIFT
from symqueue.methods.generator.balance_equations import BalanceEquations, Names
from symqueue.methods.generator.exponential_tails import ExponentialTails
from symqueue.methods.generator.geometric_tails import GeometricTails
from symqueue.methods.generator.roles import Cuts, Setting, cuts_for, flow_signs
from symqueue.methods.generator.saturation import saturated
from symqueue.methods.generator.traps import refuse_hidden_traps, stays_short
from symqueue.methods.queues.queries import combined, dies_away, is_indicator
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.several_levels import Stability, by_foster
from symqueue.methods.transforms.by_all_zeros import ByAllZeros
from symqueue.methods.transforms.kernel_method import Contradiction, KernelMethod
from symqueue.methods.transforms.law_letters import LawLetters
from symqueue.methods.transforms.relations import Stated, ancestry
from symqueue.methods.transforms.sample_point import BITS
from symqueue.printing.lines import Statement

ZERO, ONE = sp.S.Zero, sp.S.One
_CASE = "the formula was derived for another case"


@contextmanager
def at_sample_point() -> Iterator[None]:
    try:
        with precision(BITS):
            yield
    except (LimitError, SingularError) as cause:
        raise NoClosedForm(str(cause)) from None


def _case(left: sp.Expr, relation: str, right: sp.Expr, is_shown: bool = True) -> Comparison:
    return Comparison(left, relation, right, _CASE, SingularError, is_shown)


class TransformRoute(Route):
    """In a queue with a discount, an average is that at its end."""

    knows_time_left, _may_escape = True, False
    method: type[KernelMethod] = KernelMethod

    def __init__(self, rules: Rules, book: Workbook, letters: LawLetters | None = None) -> None:
        super().__init__(rules, book)
        drawn = [draw.law for event in rules.events for draw in event.draws if phases_of(draw.law)]
        self._is_inner = letters is not None  # it gives a load, which is tested at the sample point
        self.letters, self.names = letters or LawLetters(rules.laws, book, drawn), Names(book)
        self._setting, self._solver = cache(self._cut), cache(self._solver_for)
        self._load, self._tails = cache(self._load_of), cache(self._tails_of)
        with at_sample_point():
            self.signs = flow_signs(rules, self.letters)
            self.own = self._setting(cuts_for(rules, self.signs))

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        return True

    def _cut(self, cuts: Cuts) -> Setting:
        setting = Setting(self.rules, cuts, self.signs, self.letters, self.names)
        if setting.multiplying:
            raise NoClosedForm(setting.multiplying)
        return setting

    def over_runs_that_end(self) -> Route:
        view = copy(self)
        view._may_escape = True
        return view

    def require_end(self) -> None:
        if self.own.partition.lost:
            raise InputError(
                "the condition may never come, so there is no such mean; ask for its probability,"
                " or for the mean given that it comes, as in E[time | n == 0 at first n == 0]"
            )

    def _load_of(self, name: sp.Symbol) -> Result:
        """That of a queue with one level."""
        own = self.own
        if not own.levels or not (long := saturated(own.partition, own.levels[0], own.marks)):
            why = "Long queues do not occur, or are cut back to a fixed level, so the load is"
            return Result(ZERO, lambda: Fact((why,), (Statement(name, ZERO),), DRIFT, unknowns=(name,)))
        route, parts, sums = (
            TransformRoute(long.rules, self.book, self.letters),
            dict[sp.Symbol, Result](),
            [],
        )
        for changes, stem in ((long.rises, "nu_up"), (long.falls, "nu_down")):
            names: list[sp.Symbol] = []
            for event, change in changes.items():
                names.append(part := self.book.name(stem + f"_{len(names) + 1}" * (len(changes) > 1)))
                parts[part] = route.firings(event, change, part) if event else route.average(change, part)
            sums.append(sp.Add(*names))
        rise, fall = (x.xreplace({part: result.expression for part, result in parts.items()}) for x in sums)
        if fall == 0:
            raise NoClosedForm("long queues do not shrink")
        reason = "The load is the mean rate at which the level rises, over that at which it falls:"
        return combined(name, sums[0] / sums[1], parts, reason, DRIFT)

    @property
    def _flow_cases(self) -> tuple[Condition, ...]:
        return tuple(_case(sign * flow, ">", ZERO, flow.is_Add) for flow, sign in self.own.signs.items())

    @cached_property
    def _foster(self) -> Stability:
        return by_foster(self.own)

    def load(self, name: sp.Symbol) -> Result:
        with at_sample_point():
            if len(self.own.levels) < 2:
                return replace(self._load(name), conditions=self._flow_cases)
            if (load := self._foster.load) is None:
                raise NoClosedForm("its drifts do not give a condition that is both needed and enough")
        why = "In all states but the empty one, the work in the queue has the drift of this load, less 1:"
        return Result(load, lambda: Fact((why,), (Statement(name, load),), DRIFT, unknowns=(name,)))

    def _solver_for(
        self, setting: Setting, regime: str
    ) -> tuple[BalanceEquations, KernelMethod, tuple[Condition, ...]]:
        """The `regime` says where the load is, or is "any" if the end comes soon."""
        if regime == "any" or not self.own.levels:
            return *setting.solver(setting.sample(), self.method), ()
        if len(self.own.levels) > 1:
            conditions = self._foster.conditions(self.letters)
            return *setting.solver(setting.sample(self._foster.holds_at), self.method), conditions
        load = self._load(self.book.name("R")).expression
        if load == 0:
            return *setting.solver(setting.sample(), self.method), ()
        if load == 1 and stays_short(self.rules):
            raise NoClosedForm("at the load 1 nothing is random enough to make it long")
        rho = self.letters.load("rho", load)
        condition = {
            "stable": stable(rho),
            "below 1": _case(rho, "<", ONE),
            "returning": _case(rho, "<=", ONE),
            "escaping": _case(rho, ">", ONE),
        }[regime]
        if self.rules.discount != 0 and regime == "stable":
            condition = replace(
                condition, complaint="the load is {}, and from 1 on the mean time to get there is infinite"
            )
        require([replace(condition, left=self.letters.plain(load))])
        sample = setting.sample(lambda point: (inexact(point(load)) > 1) == (regime == "escaping"))
        return *setting.solver(sample, self.method), (condition,)

    def stated(self) -> tuple[KernelMethod, list[Stated], list[Condition]]:
        """All the equations of the steady state, with their solver and their conditions."""
        with at_sample_point():
            equations, method, conditions = self._solver(self.own, "stable")
            stated = equations.tier(equations.goal(self.book.name("X"), ZERO, None), True)
        gaps = [*self.own.partition.assumed, *(gap for own in stated for gap in equations.assumed[own])]
        return method, stated, [*conditions, *_orders(gaps), *self._flow_cases]

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        with at_sample_point():
            return self._mean(value if self.rules.discount == 0 else value * self.rules.discount, None, name)

    def firings(self, event: Event, value: sp.Expr, name: sp.Symbol) -> Result:
        if event.clock is None:
            return super().firings(event, value, name)
        with at_sample_point():
            return self._mean(value, event, name)

    def _mean(self, value: sp.Expr, clock: Event | None, name: sp.Symbol) -> Result:
        setting = self._setting(cuts_for(self.rules, self.signs, value))
        solved = partial(self._solved, setting, value, clock, name)
        if self.rules.discount == 0:
            self._refuse_growing(value)
            return solved("stable")
        if dies_away(value, [TIME]) or all(
            setting.partition.status(c).discount != 0 for c in setting.partition.cells
        ):
            return solved("any")
        refuse_hidden_traps(setting)
        is_chance = all(map(is_indicator, sp.Mul.make_args(value)))
        if (
            not (is_chance or self._may_escape)
            or len(self.own.levels) != 1
            or (load := self._load(self.book.name("R")).expression) == 0
        ):
            return solved("stable")
        # A queue that may escape has one formula for each side of the load 1. A constant tells the least.
        if (load := self.book.system().expanded(load)).is_number:
            return solved("escaping" if load > 1 else "returning" if is_chance else "stable")
        if self._may_escape:
            return solved("below 1")
        returning = solved("returning")
        return returning if symbols_in(returning.expression) else solved("escaping")

    @property
    def _falls_on_a_clock(self) -> bool:
        partition, levels = self.own.partition, self.own.levels
        has_clock = self.rules.clocks or any(variable.is_timer for variable in self.rules.variables)
        if not has_clock or len(levels) != 1:
            return False
        n = self.rules.symbols[levels[0]]
        return not any(move.rate.has(n) for cell in partition.cells for move in partition.moves(cell))

    def _tails_of(self, equations: BalanceEquations, method: KernelMethod) -> GeometricTails:
        own, (place,) = self.own.equations(method.ring), self.own.levels
        method.functions.update(own.functions)
        own.functions = method.functions
        kind = ExponentialTails if self.rules.variables[place].is_real else GeometricTails
        return kind(own, equations, method, place)

    def _refuse_growing(self, value: sp.Expr) -> None:
        """A mark that is never cut back has no steady state, though its transform settles at 0."""
        marks = (self.rules.symbols[i] for i in self.own.marks)
        for x in (x for x in marks if value.has(x) and not value.is_polynomial(x)):
            equations, method, _ = self._solver(self.own, "stable")
            goal = equations.goal(name := sp.Dummy("mean"), x, None)
            try:
                method.needed(goal.row, name, [partial(equations.tier, goal, False)])
            except Contradiction:
                raise NoClosedForm(f"{x.name} grows without bound") from None
            except NoClosedForm:
                continue

    def _solved(
        self, setting: Setting, value: sp.Expr, clock: Event | None, name: sp.Symbol, regime: str
    ) -> Result:
        equations, method, conditions = self._solver(setting, regime)
        known = len(assumed := setting.partition.order.assumed)
        goal = equations.goal(name, value, clock)
        if sample := method.sample_inside(goal.row):
            equations, method = setting.solver(sample, self.method)
            goal = equations.goal(name, value, clock)
        gaps = [*self.own.partition.assumed, *setting.partition.assumed, *assumed[known:]]
        tiers = [partial(equations.tier, goal, is_full) for is_full in (False, True)]
        try:
            rounds = method.needed(goal.row, name, tiers, regime != "escaping")
        except NoClosedForm:
            if not (self._falls_on_a_clock and regime != "escaping"):
                raise
            rounds = self._tails(equations, method).needed(goal.row, name)
            if is_of_phase_type(self.rules) and any(atom.is_Pow for atom in method.ring.atoms):
                raise NoClosedForm("its stages give a plainer formula than radicals") from None
        found = method.solution(rounds, name)
        stated, rows = ancestry(found.last)
        gaps += (gap for own in stated for gap in equations.assumed.get(own, ()))

        return Result(
            found.value() if self._is_inner else self.letters.plain(found.value()),
            found.steps,
            conditions=(*conditions, *_orders(gaps), *self._flow_cases, *method.domain(goal.row)),
        )


class AllZerosRoute(TransformRoute):
    """For queues whose states cannot be listed. Its formulas hold constants that have only numbers."""

    method = ByAllZeros
    _falls_on_a_clock = False

    def __init__(self, rules: Rules, book: Workbook) -> None:
        """A clock beside three phases cannot be eliminated, but its stages can."""
        super().__init__(in_phases(rules) or rules, book)
        self.knows_time_left = self.rules is rules

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        has_real = any(variable.is_real and variable.symbol != TIME for variable in rules.variables)
        return has_real or not all(phases_of(event.clock) for event in rules.clocks)


def _orders(gaps: list[sp.Expr]) -> Iterator[Condition]:
    """The strongest of those that differ by a number."""
    least: dict[sp.Expr, sp.Expr] = {}
    for constant, part in (gap.as_coeff_Add() for gap in gaps):
        least[part] = min(constant, least.get(part, constant))
    for part, constant in least.items():
        above = sp.Add(*(x for x in sp.Add.make_args(part) if not x.could_extract_minus_sign()))
        yield _case(above, ">=", above - part - constant)
