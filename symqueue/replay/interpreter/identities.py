"""Equations between means, each reduced to identities between functions of the state.

The mean drift of a test function is 0 (Dynkin's formula, or rate conservation). So an equation holds if what
it averages over time, and over the firings of each clock, is that drift in every state.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import methodcaller

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, is_identically_zero
from symqueue.arithmetic.balls import Balls, TooCoarse, inexact, precision
from symqueue.basics.errors import SymqueueError
from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Vector, substituted
from symqueue.checking.clock import Clock
from symqueue.checking.problem import assumed, facts_of, whole_symbols
from symqueue.events.premises import Meaning
from symqueue.events.rules import Guard, Rules, is_linear
from symqueue.formulas.facts import Span
from symqueue.formulas.system import System
from symqueue.printing.notation import Bracket, Transform
from symqueue.processes.laws import Deterministic, Uniform
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.glossary import Entry, Glossary
from symqueue.replay.interpreter.lattice import Polyhedron
from symqueue.replay.interpreter.process import Process, Regime
from symqueue.replay.interpreter.splitting import At, Case, Space
from symqueue.replay.scope import Doubt, Gap, Scope

Averaged = Callable[..., Terms]  # a function of a case, a `regime`, and a `clock` or None for time

_SPARE_ATOMS, _BITS = 96, 200
_CONSTANT = At(clock="")


class Interpreter:
    """One queue, under the conditions of `system`, with the meanings that a derivation has given so far."""

    def __init__(self, rules: Rules, system: System, clock: Clock) -> None:
        self.rules, self.system, self.glossary = rules, system, Glossary(rules)
        self.space = Space(
            self.glossary, len(rules.parameters) + 3 * len(rules.variables) + _SPARE_ATOMS, self._sign_of
        )
        self.space.clock, self._signs = clock, dict[sp.Expr, int | None]()
        self._arguments: dict[Entry, list[str]] = {}
        for x in sorted(rules.whole_parameters | whole_symbols(system), key=str):
            self.space.number(x)
        self.process = Process(self.space, rules, (), self._admissible())

    def _admissible(self) -> Polyhedron:
        """What the conditions say of the parameters that are whole numbers."""
        region = Polyhedron()
        for gap, relation in facts_of(self.system):
            if relation[0] in "<>" and is_linear(gap) and gap.free_symbols <= self.space.numbers.keys():
                parts = self.space.cases(region, methodcaller("compare", gap, relation, sp.S.Zero))
                kept = [part for part, holds in parts if holds]
                if not kept:
                    raise Gap("the conditions of the formula contradict each other.")
                region = kept[0] if len(kept) == 1 else region
        return region

    def _sign_of(self, value: sp.Expr) -> int | None:
        """Where the variables are not negative. A value that can be 0 at some parameters only has a sign."""
        if value not in self._signs:
            variables = value.free_symbols & self.space.numbers.keys() - self.system.symbols
            names = {x: sp.Symbol(f"{x.name}_value", real=True) for x in variables}
            conditions = (*self.system.conditions, *(assumed(x, ">=") for x in names.values()))
            self._signs[value] = None
            with suppress(SymqueueError, Doubt):
                scope = Scope(self.system.defined, conditions=conditions)
                self._signs[value] = scope.sign(value.xreplace(names), self.space.clock)
        return self._signs[value]

    def confine(self, cells: Sequence[Guard]) -> None:
        """From now on only these states count."""
        process = Process(self.space, self.rules, cells, self.process.parameters)
        process.require_closed()
        process.require_entered()
        self.process = process

    def confine_to_reached(self, starts: Sequence[Vector]) -> None:
        """Without cells, the states count that a start may lead to."""
        self.process = self.process.reachable(starts)

    def define(self, unknown: sp.Expr, value: sp.Expr, meaning: Meaning | None = None) -> None:
        self.glossary.add(unknown, value, meaning)
        self.space.free.clear()

    def require_zero(self, region: Polyhedron, work: Callable[[Case], Terms], what: str) -> None:
        def require(case: Case) -> None:
            if (rest := work(case)).is_zero or is_identically_zero(value := rest.expression()):
                return
            case.refine()
            words = (" where ", *case.words()) if case.words() else ()
            hidden = (x for x in case.field.atoms if not x.is_Symbol and x.has(*self.space.numbers))
            is_certain = not (case.region.signs or list(hidden)) and _is_not_zero_somewhere(value)
            raise Gap(what, *words, ". This is left over: ", value, certain=is_certain)

        list(self.space.cases(region, require))

    def require_nothing(self, function: Averaged, what: str = "") -> None:
        """It is 0 in time, and at the firings of each clock."""
        for clock in (None, *self.process.lefts):
            place = f"{what} at the firings of '{clock}'" if clock else what
            for regime, region in self.process.states(clock):
                self.require_zero(region, partial(function, regime=regime, clock=clock), place)

    def _require_mean(
        self, total: sp.Expr, function: Averaged, start: sp.Expr, within: Guard, what: str
    ) -> None:
        """With a discount, `total` also holds the function `start` of the first state."""
        process, zero, is_steady = self.process, self.space.zero, self.rules.discount == 0
        held = self.glossary.unknowns_in(total)
        if self.glossary.degree(total) > 1 or not {*self.rules.symbols}.isdisjoint(held):
            raise Gap(total, " is not linear in the means.")

        def rest(case: Case, regime: Regime, clock: str | None) -> Terms:
            if not case.holds(within):
                return zero
            stated = case.value(total, At(clock=clock))
            if clock or not is_steady:  # in the steady state a constant is its own time average
                stated -= case.value(total, _CONSTANT)
            return stated - function(case, regime=regime, clock=clock)

        def at_start(case: Case) -> Terms:
            return (
                case.value(total, _CONSTANT) - process.at_start(case, start) if case.holds(within) else zero
            )

        self.require_nothing(rest, what)
        if not is_steady:
            self.require_zero(process.parameters, at_start, f"{what} at the start")

    def require_drift(self, total: sp.Expr, test: sp.Expr, spans: Sequence[Span], what: str) -> None:
        """The `total` is linear in the means, and is the mean drift of the test function."""
        ends = []
        for span in spans:
            self.space.number(span.index)
            ends += [sp.Ge(span.index, span.first), span.last is sp.oo or sp.Le(span.index, span.last)]
        self._require_mean(total, partial(self.process.drift, f=test), test, sp.And(*ends), what)

    def is_mean(self, total: sp.Expr, function: Averaged, within: Guard = sp.true) -> bool:
        """Whether the `total` is the mean of that function, by the meanings alone."""
        return passes(partial(self._require_mean, total, function, sp.S.Zero, within, ""))

    def require_same_moves(self, n: sp.Symbol, first: sp.Expr) -> None:
        """Among the levels n ≥ first, the queue moves as it does one level higher."""
        rules = self.rules
        place, higher = rules.symbols.index(n), substituted(rules, {n: n + 1})

        def lowered(state: Vector) -> Vector:
            return tuple(x - int(k == place) for k, x in enumerate(state))

        events = (
            replace(e, branches=tuple(replace(b, target=lowered(b.target)) for b in e.branches))
            for e in higher.events
        )
        variables = (replace(v, flow=w.flow) for v, w in zip(rules.variables, higher.variables, strict=True))
        higher = replace(higher, variables=tuple(variables), events=tuple(events))
        other = Process(self.space, higher, (), self.process.parameters)
        test = Bracket(n >= first) * self.process.exponential

        def difference(case: Case, regime: Regime, clock: str | None) -> Terms:
            is_high = case.compare(n, ">=", first)
            return self.process.difference(other, case, regime, clock, test) if is_high else self.space.zero

        self.require_nothing(difference, "the moves are not the same at each high level")

    def is_drift_of(self, total: sp.Expr, tests: Sequence[sp.Expr]) -> bool:
        """Whether the `total` is the mean drift of one of the test functions, or its negative."""
        return any(passes(partial(self.require_drift, total, k * f, (), "")) for f in tests for k in (1, -1))

    def are_alike(self, first: Averaged, second: Averaged) -> bool:
        return passes(
            partial(self.require_nothing, lambda case, **place: first(case, **place) - second(case, **place))
        )

    def constant(self, function: Averaged) -> sp.Expr | None:
        """The mean of a function that is the same in every state."""
        regime, region = next(self.process.states(None))
        _, value = next(self.space.cases(region, partial(function, regime=regime, clock=None)))
        return value.expression() if self.is_mean(value.expression(), function) else None

    def arguments_of(self, call: Transform) -> list[str]:
        """What each argument is for: a "count" with no bound, a "time" with none, or neither."""
        if not (found := self.glossary.entry(call, {})):
            return []
        if (entry := found[0]) not in self._arguments:
            clock = entry.meaning.clock if entry.meaning else None
            kinds = self._arguments[entry] = [""] * len(entry.point)
            for part, terms in self.process.values(entry.value, clock):
                for x, value, kind in self._growing(terms):
                    if part.decides(part.reduced(self.process.far(x))) is not False:
                        places = (self.space.field.holds(value, y) for y in entry.point)
                        kinds[:] = (
                            kind if is_held else old for is_held, old in zip(places, kinds, strict=True)
                        )
        return self._arguments[entry]

    def _growing(self, terms: Terms) -> Iterator[tuple[sp.Symbol, Quotient, str]]:
        """Each variable with no bound that is an exponent, with its base or its rate."""
        clocks = (e for e in self.rules.clocks if not isinstance(e.clock, Deterministic | Uniform))
        for x in (*(self.rules.symbols[k] for k in self.rules.unbounded), *(e.left for e in clocks)):
            for _, _, base, rate in terms.in_variable(x):
                yield from ((x, base, "count"), (x, rate, "time"))


def _is_not_zero_somewhere(value: sp.Expr) -> bool:
    """In ball arithmetic, since a normal form may miss a relation between exponentials or roots."""
    names = sorted(value.atoms(Transform, Subscripted, sp.Symbol), key=str)
    point = {x: sp.Rational(sp.prime(k + 3), sp.prime(2 * k + 9)) for k, x in enumerate(names)}
    with precision(_BITS), suppress(SymqueueError, TooCoarse, ZeroDivisionError):
        return bool(abs(inexact(Balls()(value.xreplace(point)))) > 0)
    return False


def passes(test: Callable[[], None]) -> bool:
    try:
        test()
    except Gap as gap:
        if not gap.certain:
            raise
        return False
    return True
