"""The verdict on each step of a proof, and on the formula that it should end in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from symqueue.basics.errors import LimitError, PrecisionError, SymqueueError
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.findings import PROVED, REFUTED, UNDECIDED, Finding
from symqueue.checking.verdict import Report, Verdict
from symqueue.events.premises import Balance, Inquiry
from symqueue.events.rules import Rules, bound
from symqueue.formulas.analytic_rules import Departure
from symqueue.formulas.body import Body
from symqueue.formulas.derivation import reason_of
from symqueue.formulas.facts import Equation, Fact, Premise, Reference, Substitution, Use
from symqueue.formulas.proofs import Proof, Restatement
from symqueue.formulas.system import System
from symqueue.printing.lines import Line
from symqueue.printing.sections import Section
from symqueue.replay import (  # noqa: F401  (they add the tests of their rules)
    coefficientwise,
    faces,
    insertion,
    joint_laws,
    law_rules,
    limit_steps,
    pieces,
    poles,
    power_series,
    sequence_forms,
    solutions,
)
from symqueue.replay.grounding import Grounds, derivations_in
from symqueue.replay.interpreter.identities import passes
from symqueue.replay.interpreter.same_queue import likeliest_pair, require_same_queue
from symqueue.replay.restating import scopes_around
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap, Scope
from symqueue.replay.stability import require_stable


def replay(
    proof: Proof, seconds: float, body: Body | None = None, model: Sequence[Rules] | None = None
) -> Report:
    """Each step has `seconds`. With a `body`, the last step must also give that formula.

    A `model` comes in each of the ways in which events state it. The steps must start from that queue.
    """
    run = _Replay(proof)
    verdicts = dict(run.verdicts(seconds, body))
    if model is not None:
        verdicts["model"] = Verdict(_finding(partial(run.against, model), seconds))
    premises: list[Line] = [
        (f"({place + 1}) {fact.rule.name}: ", *reason_of(fact))
        for place, fact in enumerate(proof.facts)
        if isinstance(fact.rule, Premise) and place not in run.grounded
    ]
    heading = ("Taken as given, since they state the model, define a symbol or cite a theorem:",)
    return Report("Replay of the derivation", verdicts, (Section(heading, premises),) if premises else ())


def verdicts_of(proof: Proof, seconds: float, body: Body | None) -> Iterator[tuple[str, Verdict]]:
    return _Replay(proof).verdicts(seconds, body)


def _finding(test: Callable[[Clock], str], seconds: float) -> Finding:
    clock = Clock(seconds)
    try:
        with clock.enforced():
            return Finding(PROVED, ((test(clock),),))
    except Gap as gap:
        opening = "It does not follow: " if gap.certain else "It could not be confirmed: "
        return Finding(REFUTED if gap.certain else UNDECIDED, ((opening, *gap.line),))
    except OutOfTime:
        return Finding(UNDECIDED, (("The time limit ran out.",),))
    except (LimitError, PrecisionError) as cause:
        return Finding(UNDECIDED, ((f"This cannot be checked: {cause}.",),))
    except SymqueueError as cause:
        return Finding(REFUTED, ((f"A named quantity has no value: {cause}.",),))


class _Replay:
    def __init__(self, proof: Proof) -> None:
        self.proof = proof
        self.scopes: list[Scope | None] = []
        self.grounded: set[int] = set()  # the places of the premises that were checked against events
        self._premises: dict[int, Step] = {}
        self._drifts: dict[int, list[sp.Expr]] = {}
        self._derivations = [
            (places, Grounds([proof.facts[k] for k in sorted(places)])) for places in derivations_in(proof)
        ]

    def verdicts(self, seconds: float, body: Body | None) -> Iterator[tuple[str, Verdict]]:
        """A premise that is taken as given has a verdict only if it has hypotheses, or contradicts others."""
        for place, fact in enumerate(self.proof.facts):
            found = _finding(partial(self.step, fact), seconds)
            if len(self.scopes) == place:
                self.scopes.append(None)
            is_given = isinstance(fact.rule, Premise) and not fact.rule.needs and place not in self.grounded
            if not (is_given and found.verdict == PROVED):
                yield f"step {place + 1}", Verdict(found, fact.statements)
            if isinstance(fact.answers, Inquiry):
                found = _finding(partial(self.question, place), seconds)
                if found.lines != (("",),):  # a result such as a busy period has nothing here to confirm
                    yield f"question of step {place + 1}", Verdict(found)
        yield "result", Verdict(_finding(partial(self.result, body), seconds))
        # Steps that name no model, as those of an older file, are replayed from their premises.
        has_model = any(fact.answers or isinstance(fact.rule, Balance) for fact in self.proof.facts)
        for place, step in (
            self._premises.items() if has_model else ()
        ):  # last, since they need all the meanings
            if place not in self.grounded:
                found = _finding(partial(self.premise, place, step), seconds)
                if found.lines != (("",),):
                    self.grounded.add(place)
                    yield f"premise of step {place + 1}", Verdict(found, step.fact.statements)

    def premise(self, place: int, step: Step, clock: Clock) -> str:
        assert isinstance(rule := step.fact.rule, Premise)
        step = replace(step, clock=clock)
        found = [grounds.hypotheses(rule, step) for places, grounds in self._derivations if place in places]
        return next((f"The premise is {rule.name}. {how}" for how in found if how), "")

    def _source(self, reference: Fact | Reference) -> tuple[Fact, Scope]:
        if not (isinstance(reference, Reference) and 0 <= reference.place < len(self.scopes)):
            raise Gap("it names a step that does not come before it.")
        if (scope := self.scopes[reference.place]) is None:
            raise Doubt(f"the symbols of step {reference.place + 1} are not defined.")
        return self.proof.facts[reference.place], scope

    def step(self, fact: Fact, clock: Clock) -> str:
        rules = (f.rule for f in self.proof.facts[len(self.scopes) + 1 :])
        change = next((rule for rule in rules if isinstance(rule, Departure | Substitution)), None)
        scope = Scope(conditions=self.proof.conditions if change is None else change.earlier)
        values = dict(fact.rule.values) if isinstance(fact.rule, Substitution) else {}
        used: list[tuple[Use, tuple[Equation, ...]]] = []
        for use in fact.uses:
            source, inherited = self._source(use.source)
            equations = tuple(e for k, e in enumerate(source.equations) if use.only is None or k in use.only)
            if use.as_result:
                inherited, result = inherited.closed(source.result, values)
                equations = (result,)
            scope = scope.joined(inherited)
            used.append((use, equations))
        results = {use.source for use in fact.uses if use.as_result}
        for reference in (r for r in fact.sources if r not in results):
            scope = scope.joined(self._source(reference)[1])
        if isinstance(fact.rule, Restatement):
            scope, after = scopes_around(fact, scope)
        else:
            scope = scope.entering(fact)
            after = scope.defining(fact.definitions)
        self.scopes.append(after)
        place = len(self.scopes) - 1
        if isinstance(fact.rule, Balance):
            self.grounded.add(place)
        step = Step(fact, used, scope, clock)
        if isinstance(fact.rule, Premise):
            self._premises[place] = Step(fact, used, after, clock)
        found = [grounds.take(step) for places, grounds in self._derivations if place in places]
        how = check_rule(fact.rule, step)
        if any(found):
            self.grounded.add(place)
        return next(filter(None, found), how)

    def question(self, place: int, clock: Clock) -> str:
        fact = self.proof.facts[place]
        assert isinstance(fact.answers, Inquiry)
        grounds = next(grounds for places, grounds in self._derivations if place in places)
        confirmed = " ".join(grounds.answer(fact, fact.answers, self._source(Reference(place))[1], clock))
        self.grounded |= {k for k, other in enumerate(self.proof.facts) if other in grounds.confirmed}
        self._drifts[place] = grounds.drifts
        return confirmed

    def _later_values(self, place: int) -> Iterator[Values]:
        """Those that are put in by the steps that rest on this one."""
        resting = {Reference(place)}
        for k, fact in enumerate(self.proof.facts):
            if any(source in resting for source in fact.sources):
                resting.add(Reference(k))
                if isinstance(fact.rule, Substitution):
                    yield dict(fact.rule.values)

    def _require_conditions(self, system: System, clock: Clock) -> None:
        """Those of the formula itself keep each queue stable, with the values that later steps put in."""
        pending = dict(self._drifts)
        for place, fact in enumerate(self.proof.facts):
            sources = (x.place for x in fact.sources if isinstance(x, Reference))
            drifts = (*pending.get(place, ()), *(drift for k in sources for drift in pending.get(k, ())))
            if isinstance(fact.rule, Substitution):
                drifts = substituted(drifts, dict(fact.rule.values))
            pending[place] = [] if isinstance(fact.rule, Departure) else list(dict.fromkeys(drifts))
        require_stable(pending[self.proof.last.place], system, clock)

    def against(self, statements: Sequence[Rules], clock: Clock) -> str:
        """The model may still hold the symbols that the formula has given values."""
        inquiries = {k: f.answers for k, f in enumerate(self.proof.facts) if isinstance(f.answers, Inquiry)}
        if not (statements and inquiries):
            lacking = "the formula" if statements else "this model"
            raise Doubt(f"{lacking} keeps no events, so the two cannot be compared.")
        for place, inquiry in inquiries.items():
            ours, model = likeliest_pair((inquiry.rules, *inquiry.twins), statements)
            inquiry = replace(inquiry, rules=ours)
            model = substituted(
                model, {x: bound(x.name) for x in model.symbols}
            )  # a value may hold their names
            same = model
            for values in self._later_values(place):
                inquiry = replace(substituted(inquiry, values), rules=inquiry.rules.with_values(values))
                is_special_case = symbols_in(tuple(values.values())).isdisjoint(values)
                same = same.with_values(values) if is_special_case else same
            if same == model or not passes(partial(require_same_queue, inquiry, same, clock)):
                require_same_queue(inquiry, model, clock)
        return "The model's events give every test function the same drift as those of the formula."

    def result(self, body: Body | None, clock: Clock) -> str:
        fact, scope = self._source(self.proof.last)
        closed, result = scope.closed(fact.result)
        if body is None:
            return "Every quantity in the result is solved."
        shown = result.right if result.relation == "=" else sp.Rel(result.left, result.right, result.relation)
        if body.expr not in (shown, fact.value):
            raise Gap("the steps end in ", fact.value, ", but the formula is ", body.expr, ".")
        if not body.system.defined.keys() >= body.expr.free_symbols & closed.definitions.keys():
            raise Gap("the formula lacks a definition that the steps have.")
        for definition in body.system.behind(body.expr):
            name = definition.symbols[0]
            if definition not in (closed.definitions.get(name), scope.definitions.get(name)):
                raise Gap("the formula defines ", name, " in another way than the steps.")
        self._require_conditions(body.system, clock)
        return "The last step gives the formula, and the same definitions."
