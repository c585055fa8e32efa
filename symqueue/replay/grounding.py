"""The premises of one derivation, checked against the events from which it starts."""

from collections.abc import Iterator

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import entries
from symqueue.checking.clock import Clock
from symqueue.events.premises import Balance
from symqueue.events.rules import Rules
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import NOTATION, Fact, Family, Premise, Reference, Span
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.notation import Transform
from symqueue.replay.instances import differences, with_transforms
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.scope import Gap, Scope

_BY_MEANINGS = (NOTATION.name, "the total probability is 1")


def _entries(fact: Fact) -> Iterator[tuple[sp.Expr, tuple[Span, ...]]]:
    """The right side less the left of each equation, entry by entry."""
    for equation in fact.equations:
        statement, spans = (
            (equation.statement, equation.spans) if isinstance(equation, Family) else (equation, ())
        )
        if statement.relation != "=":
            raise Gap(statement, " is no equation.")
        yield from ((-difference, spans) for difference in differences(statement))


def derivations_in(proof: Proof) -> list[set[int]]:
    """The places of each set of facts that ends in a result. A step on a whole formula starts a new set."""
    found: dict[int, set[int]] = {}
    inner: set[int] = set()
    for place, fact in enumerate(proof.facts):
        results = {use.source for use in fact.uses if use.as_result}
        sources = {
            x.place for x in fact.sources if isinstance(x, Reference) and x not in results
        } & found.keys()
        found[place] = {place}.union(*(found[k] for k in sources))
        inner |= sources
    return [places for place, places in found.items() if place not in inner]


class Grounds:
    """It takes in the facts of a derivation in their order, and keeps what their symbols mean."""

    def __init__(self) -> None:
        self.interpreters: dict[Rules, Interpreter] = {}

    def take(self, fact: Fact, scope: Scope, clock: Clock) -> str | None:
        """How a premise was checked; None if it defines a symbol, or is taken as given."""
        for interpreter in self.interpreters.values():
            interpreter.space.clock = clock
        if isinstance(fact.rule, Balance):
            return self._by_events(fact, fact.rule, scope, clock)
        found = [self._by_meanings(interpreter, fact, scope) for interpreter in self.interpreters.values()]
        return (
            "Each side is the same function of the state, by the meanings of the symbols."
            if any(found)
            else None
        )

    def _by_events(self, fact: Fact, rule: Balance, scope: Scope, clock: Clock) -> str:
        if rule.rules.in_slots:
            raise Gap("events that take turns in a slot have no drift of their own.", certain=False)
        is_new = rule.rules not in self.interpreters
        if is_new:
            self.interpreters[rule.rules] = Interpreter(
                rule.rules, System(scope.system.definitions, scope.conditions), clock
            )
        interpreter = self.interpreters[rule.rules]
        for letter, law in rule.laws:
            if interpreter.glossary.laws.setdefault(letter, law) != law:
                raise Gap(f"{letter} stands for two laws.")
        self._name_members(interpreter, fact)
        for meaning in rule.meanings:
            if meaning.clock not in (None, *interpreter.process.lefts):
                raise Gap(f"'{meaning.clock}' is no event with a clock.")
            interpreter.define(meaning.unknown, meaning.value, meaning)
        self._abbreviate(interpreter, scope)
        if is_new or (rule.cells and rule.cells != interpreter.process.cells):
            interpreter.confine(rule.cells)
        totals = list(_entries(fact))
        if len(totals) != len(rule.tests):
            raise Gap(f"{len(rule.tests)} test functions are given for {len(totals)} equations.")
        for k, ((total, spans), test) in enumerate(zip(totals, rule.tests, strict=True), 1):
            interpreter.require_drift(total, test, spans, f"equation {k} differs from what the events give")
        return "Each equation was written afresh from the events, as the mean drift of its test function."

    def _name_members(self, interpreter: Interpreter, fact: Fact) -> None:
        stems = [x.args[0].name for x in fact.unknowns if isinstance(x, Subscripted)]
        for name, member in fact.members:
            stem = max((stem for stem in stems if name.name.startswith(f"{stem}_")), key=len)
            indices = name.name.removeprefix(f"{stem}_").split("_")
            if all(map(str.isdigit, indices)):
                interpreter.glossary.members[member] = stem, tuple(sp.Integer(int(k)) for k in indices)

    def _abbreviate(self, interpreter: Interpreter, scope: Scope) -> None:
        for definition in scope.system.definitions:
            name = definition.symbols[0]
            is_new = not interpreter.glossary.entry(name, {})
            if (
                is_new
                and isinstance(definition, Explicit)
                and self.is_meant(interpreter, definition.value, scope)
            ):
                interpreter.define(name, with_transforms(definition.value))

    def is_meant(self, interpreter: Interpreter, value: sp.Basic, scope: Scope) -> bool:
        """Whether each unknown in it has a meaning."""
        glossary = interpreter.glossary
        return all(
            glossary.entry(x, {})
            or (isinstance(x, Transform) and x.name in glossary.laws)
            or not scope.is_unknown(x)
            or x in scope.definitions
            for x in glossary.unknowns_in(with_transforms(value))
        )

    def _by_meanings(self, interpreter: Interpreter, fact: Fact, scope: Scope) -> bool:
        """A premise may say what a new symbol stands for. What else it says as notation must be true."""
        if type(fact.rule) is not Premise:
            return False
        self._abbreviate(interpreter, scope)
        claims = []
        for equation in fact.equations:
            if (
                isinstance(equation, Family)
                or equation.relation != "="
                or any(
                    x not in fact.unknowns or interpreter.glossary.entry(x, {})
                    for x in entries(equation.left)
                )
            ):
                claims.append(equation)
            elif self.is_meant(interpreter, equation.right, scope):
                for unknown, value in zip(entries(equation.left), entries(equation.right), strict=True):
                    interpreter.define(unknown, with_transforms(value))
        if not claims or fact.rule.name not in _BY_MEANINGS:
            return False
        totals = list(_entries(Fact((), tuple(claims))))
        if not all(self.is_meant(interpreter, total, scope) for total, _ in totals):
            return False
        for total, spans in totals:
            interpreter.require_drift(
                total, sp.S.Zero, spans, "by the meanings of the symbols, the two sides differ"
            )
        return True
