"""Equations between means, each reduced to identities between functions of the state.

The mean drift of a test function is 0 (Dynkin's formula, or rate conservation). So an equation holds if what
it averages over time, and over the firings of each clock, is that drift in every state.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import methodcaller

import sympy as sp

from symqueue.basics.errors import SymqueueError
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem, assumed, facts_of, whole_symbols
from symqueue.checking.proofs.proving import Prover
from symqueue.events.premises import Meaning
from symqueue.events.rules import Guard, Rules, is_linear
from symqueue.formulas.facts import Span
from symqueue.formulas.system import System
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.glossary import Glossary
from symqueue.replay.interpreter.lattice import Polyhedron
from symqueue.replay.interpreter.process import Process, Regime
from symqueue.replay.interpreter.splitting import At, Case, Space
from symqueue.replay.scope import Gap

_SPARE_ATOMS = 96
_CONSTANT = At(clock="")


class Interpreter:
    """One queue, under the conditions of `system`, with the meanings that a derivation has given so far."""

    def __init__(self, rules: Rules, system: System, clock: Clock) -> None:
        self.rules, self.system, self.glossary = rules, system, Glossary(rules)
        self.space = Space(
            self.glossary, len(rules.parameters) + 3 * len(rules.variables) + _SPARE_ATOMS, self._sign_of
        )
        self.space.clock, self._signs = clock, dict[sp.Expr, int | None]()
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
            names = {
                x: sp.Symbol(f"{x.name}_value", real=True)
                for x in value.free_symbols & self.space.numbers.keys() - self.system.symbols
            }
            conditions = (*self.system.conditions, *(assumed(x, ">=") for x in names.values()))
            system, self._signs[value] = System(self.system.definitions, conditions), None
            for sign in (1, -1):
                with suppress(SymqueueError):
                    if Prover(
                        Problem(sign * value.xreplace(names), sp.S.Zero, ">=", system), self.space.clock
                    ).proof():
                        self._signs[value] = sign
                        break
        return self._signs[value]

    def confine(self, cells: Sequence[Guard]) -> None:
        """From now on only these states count."""
        process = Process(self.space, self.rules, cells, self.process.parameters)
        process.require_closed()
        process.require_entered()
        self.process = process

    def define(self, unknown: sp.Expr, value: sp.Expr, meaning: Meaning | None = None) -> None:
        self.glossary.add(unknown, value, meaning)
        self.space.free.clear()

    def require_zero(self, region: Polyhedron, work: Callable[[Case], Terms], what: str) -> None:
        def require(case: Case) -> None:
            if not (rest := work(case)).is_zero:
                case.refine()
                words = (" where ", *case.words()) if case.words() else ()
                is_plain = not case.region.signs and all(
                    x.is_Symbol or not x.has(*self.space.numbers) for x in case.field.atoms
                )
                raise Gap(what, *words, ". This is left over: ", rest.expression(), certain=is_plain)

        for _ in self.space.cases(region, require):
            pass

    def require_drift(self, total: sp.Expr, test: sp.Expr, spans: Sequence[Span], what: str) -> None:
        """The `total` is linear in the means, and is the mean drift of the test function."""
        process, zero = self.process, self.space.zero
        if self.glossary.degree(total) > 1 or not {*self.rules.symbols}.isdisjoint(
            self.glossary.unknowns_in(total)
        ):
            raise Gap(total, " is not linear in the means.")
        for span in spans:
            self.space.number(span.index)

        def is_member(case: Case) -> bool:
            return all(
                case.compare(s.index, ">=", s.first)
                and (s.last is sp.oo or case.compare(s.index, "<=", s.last))
                for s in spans
            )

        def rest(case: Case, regime: Regime, clock: str | None) -> Terms:
            if not is_member(case):
                return zero
            stated = case.value(total, At(clock=clock))
            if clock or self.rules.discount != 0:  # in the steady state a constant is its own time average
                stated -= case.value(total, _CONSTANT)
            return stated - process.drift(case, regime, clock, test)

        for clock in (None, *process.lefts):
            place = f"{what} at the firings of '{clock}'" if clock else what
            for regime, region in process.states(clock):
                self.require_zero(region, lambda case, r=regime, c=clock: rest(case, r, c), place)  # type: ignore[misc]
        if self.rules.discount != 0:
            self.require_zero(
                process.parameters,
                lambda case: (
                    case.value(total, _CONSTANT) - process.at_start(case, test) if is_member(case) else zero
                ),
                f"{what} at the start",
            )

    def holds(self, total: sp.Expr, test: sp.Expr = sp.S.Zero) -> bool:
        try:
            self.require_drift(total, test, (), "")
        except Gap as gap:
            if not gap.certain:
                raise
            return False
        return True
