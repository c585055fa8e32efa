"""Queries in time on a queue whose events are those of a workload under Markov-modulated Poisson input.

Its transforms need a matrix root, and yet the methods of this folder keep its jumps and kinks exactly.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from symqueue.basics.trees import Vector, diagonal, with_entry
from symqueue.events.moves import moves, value_at
from symqueue.events.reals import without_idle_reals
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Horizon, Rules
from symqueue.events.structure import reachable
from symqueue.formulas.conditions import not_negative
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.transients.busy_period import BusyPeriod
from symqueue.methods.transients.idle_time import IdleTime
from symqueue.methods.workload.transform import WORKLOAD, Workload
from symqueue.processes.laws import Deterministic, Law, kernel_of, moment_of

ZERO, ONE = sp.S.Zero, sp.S.One
Thresholds = Mapping[sp.Basic, tuple[sp.Expr, sp.Expr]]  # the level of each comparison, and its slope in x
_NOT_A_WORKLOAD = "it is no workload that drains at the rate 1, with one law of work in each phase"


class WorkloadInTime:
    """Raises `NoClosedForm` for any other queue. `states` have the symbol x for the workload."""

    def __init__(self, rules: Rules, horizon: Horizon, book: Workbook) -> None:
        self.rules = rules = replace(rules, start=horizon.start)
        reals, phases = [v for v in rules.variables if v.is_real], without_idle_reals(rules)
        is_modulated = phases is not rules and not phases.unbounded
        if rules.clocks or [v.flow for v in reals] != [-1] or (rules.variables[1:] and not is_modulated):
            raise NoClosedForm(_NOT_A_WORKLOAD)
        self.x, place = reals[0].symbol, rules.variables.index(reals[0])
        listed = reachable(phases) if is_modulated else [()]
        self.states = [tuple(map(sp.S, (*phase[:place], self.x, *phase[place:]))) for phase in listed]
        generator, rates, laws = zip(*(self._row(state, place) for state in self.states), strict=True)
        kernel = kernel_of(book.dummy("s"), generator, diagonal(rates), laws)
        busy = BusyPeriod(Workload(book, kernel, lambda i, k: moment_of(laws[i], k), WORKLOAD), laws)
        self.idle, first = IdleTime(busy, rules.start[place]), with_entry(rules.start, place, self.x)
        self.start = tuple(sp.S(int(state == first)) for state in self.states)

    def _row(self, state: Vector, place: int) -> tuple[Vector, sp.Expr, Law]:
        """The rates to the other phases, and the rate and the law of the work that comes."""
        switches, arrivals = (
            defaultdict[Vector, sp.Expr](lambda: ZERO),
            defaultdict[Law, sp.Expr](lambda: ZERO),
        )
        for move in moves(self.rules, state):
            work, after = move.target[place] - self.x, with_entry(move.target, place, self.x)
            laws = [draw.law for draw in move.draws if draw.symbol == work and not work.is_integer]
            if move.rate.has(self.x) or work.has(self.x) or (work != 0 and after != state):
                raise NoClosedForm(_NOT_A_WORKLOAD)
            if work == 0:
                switches[after] += move.rate
                switches[state] -= move.rate
            elif laws or not move.draws:
                arrivals[laws[0] if laws else Deterministic(work)] += move.rate
            else:
                raise NoClosedForm(_NOT_A_WORKLOAD)
        if len(arrivals) > 1 or switches.keys() - set(self.states):
            raise NoClosedForm(_NOT_A_WORKLOAD)
        law, rate = next(iter(arrivals.items()), (Deterministic(ZERO), ZERO))
        return tuple(switches[other] for other in self.states), rate, law

    def emptied_by(self, horizon: Horizon, time: sp.Expr) -> Result:
        """The probability that the condition of a first passage, x == 0, has come."""
        if horizon.value != sp.Eq(self.x, 0) or self.idle.first == 0:
            raise NoClosedForm("its passage is not the one to 0")
        return self.idle.at("P", "busy", time, self.start)

    def parts(
        self, value: sp.Expr, tests: Thresholds, time: sp.Expr
    ) -> Iterator[tuple[sp.Expr, Result | None]]:
        """A mean at this time as a sum of multiples of results, and of 1."""
        x, above_0 = self.x, sp.Dummy("x", positive=True)
        if tests:
            below, there, value = (
                value.xreplace({test: test.func(side * slope, 0) for test, (_, slope) in tests.items()})
                for side in (-1, 0, 1)
            )
            y, *others = {level for level, _ in tests.values()}
            if others or below != there:
                raise NoClosedForm(f"at a time, {x} may be compared with one level y, by {x} <= y or {x} > y")
            found = self.idle.at("F", "cdf", time, self.start, (y, ZERO))
            yield self._constant(below - value), replace(found, conditions=(not_negative(y, "the level"),))
        values = [value_at(self.rules, value, state) for state in self.states]
        if len(tails := {own.xreplace({x: above_0}) for own in values}) > 1:
            raise NoClosedForm("above 0 the query depends on the phase")
        tail = tails.pop()
        weights = [self._constant(own.xreplace({x: ZERO}) - tail.xreplace({above_0: ZERO})) for own in values]
        if any(weights):
            empty = self.idle.at("P", "empty", time, self.start)
            yield from (
                (w, replace(empty, expression=p)) for w, p in zip(weights, empty.expression, strict=True)
            )
        for term in sp.Add.make_args(sp.expand_mul(tail)) if tail != 0 else ():
            factor, rest = term.as_independent(above_0, as_Add=False)
            if isinstance(rest, sp.exp):
                theta = self._constant((-rest.exp / above_0).xreplace({above_0: x}))
                found = self.idle.at("F", "joint", time, self.start, (theta, ZERO))
                yield factor, replace(found, conditions=(not_negative(theta, "the transform's argument"),))
            elif rest in (1, above_0):
                yield factor, None if rest == 1 else self.idle.mean_workload(time, self.start)
            else:
                raise NoClosedForm(f"{value} is not linear or exponential in {x}")

    def _constant(self, value: sp.Expr) -> sp.Expr:
        if value.has(*self.rules.symbols):
            raise NoClosedForm(f"the query does not change by a constant at a level of {self.x}")
        return value
