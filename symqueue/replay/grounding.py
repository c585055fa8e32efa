"""The premises and the question of one derivation, checked against the events from which it starts."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.trees import symbols_in
from symqueue.checking.clock import Clock
from symqueue.events.premises import Balance, Inquiry
from symqueue.events.reducing import reduced
from symqueue.events.rules import Query, Rules
from symqueue.events.stages import in_phases, with_plain_rates
from symqueue.formulas.facts import NOTATION, Fact, GivenEquations, Premise, Reference
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.processes.laws import Law
from symqueue.replay.cited_theorems import check_hypotheses
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.interpreter.mean_drift import Saturation
from symqueue.replay.locations import calls_in, require_finite, require_zeros_placed
from symqueue.replay.notation_steps import NotationStep, totals_of
from symqueue.replay.questions import require_answer
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Doubt, Gap, Scope
from symqueue.replay.stability import require_load, require_stable

_ANY = Query("E", sp.S.One)


def derivations_in(proof: Proof) -> list[set[int]]:
    """The places of each set of facts that ends in a result. A step on a whole formula starts a new set."""
    found: dict[int, set[int]] = {}
    inner: set[int] = set()
    for place, fact in enumerate(proof.facts):
        results = {use.source for use in fact.uses if use.as_result}
        sources = {x.place for x in fact.sources if isinstance(x, Reference) and x not in results}
        found[place] = {place}.union(*(found.get(k, ()) for k in sources))
        inner |= sources
    return [places for place, places in found.items() if place not in inner]


class Grounds:
    """It takes in the facts of a derivation in their order, and keeps what their symbols mean."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        self.drifts: list[sp.Expr] = []  # those of long queues, which the conditions must keep negative
        self.confirmed: list[Fact] = []  # the premises that the check of the question has confirmed
        self._facts, self._interpreters = facts, dict[Rules, Interpreter]()
        self._is_stable, self._taken = False, list[Step]()
        self._letters: dict[str, Law] = {}
        self._inquiry = next((x.answers for x in facts[::-1] if isinstance(x.answers, Inquiry)), None)
        balances = (x for x in facts if isinstance(x.rule, Balance) and set(x.rule.tests) == {0})
        notation = calls_in([x.equations for x in (*balances, *(x for x in facts if x.rule == NOTATION))])
        regions = [x.rule.region for x in facts if isinstance(x.rule, GivenEquations)]
        self._regions = {x.name: regions for x in calls_in([x.unknowns for x in facts]) if regions}
        self._asked = {value for call in notation for value in call.point}

    def _system(self, scope: Scope) -> System:
        """The definitions so far, with the conditions of the result and all that those name."""
        if self._inquiry is None:
            return System(scope.system.definitions, scope.conditions)
        own = (d for d in self._inquiry.system.definitions if d.symbols[0] not in scope.definitions)
        return System(scope.defining(own).system.definitions, self._inquiry.system.conditions)

    def take(self, step: Step) -> str | None:
        """How a premise was checked; None if it defines a symbol, or is taken as given."""
        fact, rule, interpreters = step.fact, step.fact.rule, self._interpreters.values()
        self._taken.append(step)
        for interpreter in interpreters:
            interpreter.space.clock = step.clock
        letters = rule.laws if isinstance(rule, Balance) else getattr(rule, "given", ())
        for letter, law in letters:
            if self._letters.setdefault(letter, law) != law:
                raise Gap(f"{letter} stands for two laws.")
        if isinstance(rule, Balance):
            self._require_balance(rule, step)
            return "Each equation was written afresh from the events, as the mean drift of its test function."
        confirmed = [x for x in interpreters if NotationStep(x, fact, step.scope).is_confirmed()]
        if self._inquiry and interpreters:
            system = self._system(step.scope)
            try:
                require_zeros_placed(step, system)
            except InputError:
                if self._inquiry.kind == "other":
                    raise Doubt("its roots may be those of a stable queue, which is not required.") from None
                raise
            for interpreter in interpreters:
                require_finite(step, interpreter.arguments_of, self._asked, system)
            asked, points = self._inquiry.query or _ANY, {x for use, _ in step.used for _, x in use.at}
            if -1 in points and asked.horizon and asked.horizon.kind == "first" and not _must_end(asked):
                raise Doubt("the transforms of a queue that never gets there may be infinite at -1.")
        if self._regions:
            require_finite(
                step, lambda x: self._regions.get(x.name, []), self._asked, self._system(step.scope)
            )
        return (
            "By their meanings, the two sides average the same function of the state." if confirmed else None
        )

    def _require_balance(self, rule: Balance, step: Step) -> None:
        if rule.rules.in_slots:
            raise Doubt("events that take turns in a slot have no drift of their own.")
        if is_new := rule.rules not in self._interpreters:
            self._interpreters[rule.rules] = Interpreter(rule.rules, self._system(step.scope), step.clock)
        interpreter = self._interpreters[rule.rules]
        interpreter.glossary.laws.update(rule.laws)
        (notation := NotationStep(interpreter, step.fact, step.scope)).name_members()
        for meaning in rule.meanings:
            if meaning.clock not in (None, *interpreter.process.lefts):
                raise Gap(f"'{meaning.clock}' is no event with a clock.")
            interpreter.define(meaning.unknown, meaning.value, meaning)
        notation.take_abbreviations()
        if is_new or (rule.cells and rule.cells != interpreter.process.cells):
            interpreter.confine(rule.cells)
        totals = list(totals_of(step.fact.equations))
        if len(totals) != len(rule.tests):
            raise Gap(f"{len(rule.tests)} test functions are given for {len(totals)} equations.")
        for k, ((total, spans), test) in enumerate(zip(totals, rule.tests, strict=True), 1):
            interpreter.require_drift(total, test, spans, f"equation {k} differs from what the events give")

    def answer(self, fact: Fact, inquiry: Inquiry, scope: Scope, clock: Clock) -> Iterator[str]:
        """What is confirmed of the question and the conditions."""
        asked, system = inquiry.query or _ANY, self._system(scope)
        if asked.horizon and asked.horizon.kind == "time":
            return
        rules, query = reduced(inquiry.rules, asked)
        versions = (rules, with_plain_rates(rules), in_phases(with_plain_rates(rules)), *inquiry.twins)
        own = next((self._interpreters[x] for x in versions if x in self._interpreters), None)
        # A load may well be that of a queue which never empties.
        if own is None and self._interpreters and inquiry.kind != "load":
            raise Gap("the steps start from other events than those of the queue.")
        if own:
            own.space.clock = clock
        if own and inquiry.query and not query.density and self._has_meaning(own, inquiry.label):
            require_answer(own, inquiry.label, query, inquiry.kind == "per customer")
            self.confirmed += (x for x in self._facts if inquiry.label in x.unknowns)
            yield "By the meanings of its symbols, the result is what was asked."
        if inquiry.kind == "other" or (asked.horizon and not _must_end(asked)):
            return
        if asked.horizon:  # the time and the counts grow in any case
            own, (rules, _) = None, reduced(inquiry.rules, replace(_ANY, horizon=asked.horizon))
        drifts = _drifts(own or Interpreter(rules, system, clock)) if rules.unbounded else []
        if inquiry.kind == "load" and rules.unbounded:
            require_load(self._load(fact, inquiry.label), drifts, system, clock)
            self.confirmed += (x for x in self._facts if isinstance(x.rule, Premise) and not x.rule.needs)
            yield "The load is below 1 just if long queues drift down, by the events."
        elif drifts:
            self.drifts = drifts
            require_stable(drifts, system, clock)
            yield "Under the conditions, long queues drift down, by the events."
        self._is_stable = inquiry.kind != "load"

    def hypotheses(self, rule: Premise, step: Step) -> str | None:
        if queue := next(iter(self._interpreters.values()), None):
            queue.space.clock = step.clock
        system = self._system(step.scope)
        if not self._is_stable and self._inquiry and self._inquiry.kind == "other":
            with suppress(Gap):  # the question has left that open
                rules, _ = reduced(self._inquiry.rules, _ANY)
                require_stable(_drifts(Interpreter(rules, system, step.clock)), system, step.clock)
                self._is_stable = True
        return check_hypotheses(rule, step, queue, system, self._is_stable)

    def _load(self, last: Fact, label: sp.Symbol) -> sp.Expr:
        """That of a stability condition which is just true or false stands in an earlier step."""
        if last.value.is_Relational:
            return last.value.lhs
        return next((x.result.right for x in self._facts[::-1] if x.result.left == label), last.value)

    def _has_meaning(self, interpreter: Interpreter, label: sp.Symbol) -> bool:
        """If the label has none, it must rest on a theorem, whose hypotheses are checked later."""
        for step in self._taken:  # a symbol may be defined by others that get their meanings later
            if not interpreter.glossary.entry(label, {}):
                NotationStep(interpreter, step.fact, step.scope).take_definitions()
        if interpreter.glossary.entry(label, {}):
            return True
        named = symbols_in([x.equations for x in self._facts if label in x.unknowns])
        theorems = (x for x in self._facts if type(x.rule) is Premise and x.rule != NOTATION)
        if all(named.isdisjoint(x.unknowns) for x in theorems):
            raise Doubt("no step says what ", label, " is the mean of.")
        return False


def _must_end(query: Query) -> bool:
    """Whether it is a moment of the time or of a count at a first passage, which long queues must reach."""
    growing = [mark.symbol for mark in query.marks]
    is_moment = bool(growing) and query.value.has(*growing) and query.value.is_polynomial(*growing)
    return bool(query.horizon and query.horizon.kind == "first" and is_moment and query.given is sp.true)


def _drifts(interpreter: Interpreter) -> list[sp.Expr]:
    if interpreter.process.cells == (sp.true,):
        interpreter.confine_to_reached([interpreter.rules.start])
    return Saturation(interpreter.process).drifts()
