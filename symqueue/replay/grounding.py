"""The premises of one derivation, checked against the events from which it starts."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import symbols_in
from symqueue.checking.clock import Clock
from symqueue.events.premises import Balance, Inquiry, Meaning
from symqueue.events.reducing import reduced
from symqueue.events.rules import Query, Rules
from symqueue.events.stages import in_phases, with_plain_rates
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import NOTATION, Equation, Fact, Family, Premise, Reference, Span
from symqueue.formulas.proofs import Proof
from symqueue.formulas.sequence_rules import SolutionByFaces
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Determinant, Transform, written_out
from symqueue.replay.instances import differences, with_transforms
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.interpreter.mean_drift import Saturation
from symqueue.replay.locations import calls_in, require_finite, require_zeros_placed
from symqueue.replay.questions import require_answer
from symqueue.replay.rule_tests import Case
from symqueue.replay.scope import Gap, Scope
from symqueue.replay.stability import require_load, require_stable

_BY_MEANINGS = (NOTATION.name, "the total probability is 1")
# Theorems whose conclusion only puts means together, so that the query can be compared with it.
_DEFINING = ("Little's law", "independence", "a generating function determines its coefficients")


def _entries(fact: Fact) -> Iterator[tuple[sp.Expr, tuple[Span, ...]]]:
    """The right side less the left of each equation, entry by entry."""
    for equation in fact.equations:
        statement, spans = (
            (equation.statement, equation.spans) if isinstance(equation, Family) else (equation, ())
        )
        if statement.relation != "=":
            raise Gap(statement, " is no equation.")
        yield from ((-difference, spans) for difference in differences(statement))


def _joined(scope: Scope, system: System | None) -> System:
    """The definitions so far, with the conditions of the result and all that those name."""
    if system is None:
        return System(scope.system.definitions, scope.conditions)
    own = (d for d in system.definitions if d.symbols[0] not in scope.definitions)
    return System(scope.defining(own).system.definitions, system.conditions)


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

    def __init__(self, facts: Sequence[Fact]) -> None:
        self.interpreters: dict[Rules, Interpreter] = {}
        self.drifts: list[sp.Expr] = []  # those of long queues, which the conditions must keep negative
        self.checked: list[Fact] = []  # premises whose conclusions a later check has confirmed
        self._facts = facts
        inquiries = [fact.answers for fact in facts if isinstance(fact.answers, Inquiry)]
        self._system = inquiries[-1].system if inquiries else None

    def take(self, case: Case) -> str | None:
        """How a premise was checked; None if it defines a symbol, or is taken as given."""
        fact, scope = case.fact, case.scope
        for interpreter in self.interpreters.values():
            interpreter.space.clock = case.clock
        if isinstance(fact.rule, Balance):
            return self._by_events(fact, fact.rule, scope, case.clock)
        found = [self._by_meanings(interpreter, fact, scope) for interpreter in self.interpreters.values()]
        if self._system is not None and self.interpreters:
            system = _joined(scope, self._system)
            require_zeros_placed(fact, system, case.clock)
            defining = (fact for fact in self._facts if fact.rule == NOTATION)
            asked = {x for call in calls_in([fact.equations for fact in defining]) for x in call.point}
            for interpreter in self.interpreters.values():
                require_finite(interpreter, case.used, asked, system)
        return (
            "Each side is the same function of the state, by the meanings of the symbols."
            if any(found)
            else None
        )

    def answer(self, fact: Fact, inquiry: Inquiry, scope: Scope, clock: Clock) -> Iterator[str]:
        """What was confirmed of the question and the conditions."""
        query, system = inquiry.query or Query("E", sp.S.One), _joined(scope, inquiry.system)
        if query.horizon and query.horizon.kind == "time":
            return
        rules, query = reduced(inquiry.rules, query)
        versions = (rules, with_plain_rates(rules), in_phases(with_plain_rates(rules)))
        interpreter = next((self.interpreters[x] for x in versions if x in self.interpreters), None)
        if interpreter is None:
            if (
                self.interpreters and inquiry.kind != "load"
            ):  # a load may come from a queue that never empties
                raise Gap("the steps start from other events than those of the queue.")
            interpreter = Interpreter(rules, system, clock)
        interpreter.space.clock = clock
        if (
            inquiry.query
            and self.interpreters
            and not query.density
            and self._is_by_meaning(interpreter, inquiry.label)
        ):
            require_answer(interpreter, inquiry.label, query, inquiry.kind == "per customer")
            self.checked += (x for x in self._facts if inquiry.label in x.unknowns)
            yield "By the meanings of its symbols, the result is what was asked."
        if inquiry.kind == "other" or rules.discount != 0 or not rules.unbounded:
            return
        if interpreter.process.cells == (sp.true,):
            interpreter.confine_to_reached([rules.start])
        drifts = Saturation(interpreter.process).drifts()
        if inquiry.kind == "load":
            load = next((x.result.right for x in self._facts[::-1] if x.result.left == inquiry.label), None)
            stated = fact.value.lhs if fact.value.is_Relational else load if load is not None else fact.value
            require_load(stated, drifts, system, clock)
            self.checked += (x for x in self._facts if isinstance(x.rule, Premise) and not x.rule.needs)
            yield "The load is below 1 just if long queues drift down, by the events."
        else:
            self.drifts = drifts
            require_stable(drifts, system, clock)
            yield "Under the conditions, long queues drift down, by the events."

    def _is_by_meaning(self, interpreter: Interpreter, label: sp.Symbol) -> bool:
        """Whether the label has a meaning. If not, a theorem must give it, which is then listed as given."""
        if interpreter.glossary.entry(label, {}):
            return True
        named = symbols_in([x.equations for x in self._facts if label in x.unknowns])
        if not any(
            isinstance(x.rule, Premise) and x.rule != NOTATION and named & {*x.unknowns} for x in self._facts
        ):
            raise Gap("no step says what ", label, " is the mean of.", certain=False)
        return False

    def _by_events(self, fact: Fact, rule: Balance, scope: Scope, clock: Clock) -> str:
        if rule.rules.in_slots:
            raise Gap("events that take turns in a slot have no drift of their own.", certain=False)
        is_new = rule.rules not in self.interpreters
        if is_new:
            self.interpreters[rule.rules] = Interpreter(rule.rules, _joined(scope, self._system), clock)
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

    def _take_marginals(self, interpreter: Interpreter, product: Statement) -> None:
        """Each factor of a product form is the law of one count."""
        variables, factors = interpreter.rules.symbols, sp.Mul.make_args(product.right)
        if len(variables) == len(factors) and sorted(
            (x.point for x in factors if isinstance(x, Transform)), key=str
        ) == sorted(zip(product.left.point), key=str):
            interpreter.glossary.is_product = True
            for law in factors:
                value = sp.KroneckerDelta(variables[product.left.point.index(*law.point)], *law.point)
                interpreter.define(law, value, Meaning(law, value))

    def _defines(self, interpreter: Interpreter, equation: Equation, fact: Fact, scope: Scope) -> bool:
        """Whether its left side is new. That gets a meaning if the right side has one."""
        if isinstance(equation, Family) or equation.relation != "=" or isinstance(equation.left, Determinant):
            return False
        unknowns = written_out(equation.left)
        if any(x not in fact.unknowns or interpreter.glossary.entry(x, {}) for x in unknowns):
            return False
        if self.is_meant(interpreter, equation.right, scope):
            for unknown, value in zip(unknowns, written_out(equation.right), strict=True):
                interpreter.define(unknown, with_transforms(value))
        return True

    def _by_meanings(self, interpreter: Interpreter, fact: Fact, scope: Scope) -> bool:
        """A premise may say what a new symbol stands for. What else it says as notation must be true."""
        if isinstance(fact.rule, SolutionByFaces) and len(fact.equations) == 1:
            self._take_marginals(interpreter, fact.result)
        if type(fact.rule) is not Premise or fact.rule.name not in (*_BY_MEANINGS, *_DEFINING):
            return False
        self._abbreviate(interpreter, scope)
        claims = [e for e in fact.equations if not self._defines(interpreter, e, fact, scope)]
        stated = Fact((), tuple(claims))
        sides = [side for statement in stated.statements for side in (statement.left, statement.right)]
        # Equations of other named quantities are out of the interpreter's sight.
        is_open = all(interpreter.glossary.entry(x, {}) for x in symbols_in(sides) & scope.definitions.keys())
        if not (
            claims
            and fact.rule.name in _BY_MEANINGS
            and is_open
            and self.is_meant(interpreter, sp.Tuple(*sides), scope)
        ):
            return False
        totals = _entries(stated)
        for total, spans in totals:
            interpreter.require_drift(
                total, sp.S.Zero, spans, "by the meanings of the symbols, the two sides differ"
            )
        return True
