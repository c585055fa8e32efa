"""The ways in which a step may follow from earlier equations, likeliest first.

Each rule takes one quantity away for good. So the rules of one attempt cannot contradict each other.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.quantities import (
    OPERATORS,
    Named,
    head_of,
    is_quantity,
    key_of,
    keys_in,
    quantities_in,
    shape_of,
    size_of,
)
from symqueue.auditing.context.rewriting import (
    Rule,
    by_cases,
    by_taylor,
    matched,
    rule_of,
    solved,
    with_names_opened,
)
from symqueue.auditing.context.screening import FAILS, HOLDS, agree, has_corners, samples, screened
from symqueue.basics.trees import is_singular
from symqueue.reading.unknowns import Expectation, Probability

WRITTEN, DEFINITIONS, VALUES, EQUATIONS, OTHER = "written", "definitions", "values", "equations", "other"
_MOST_RULES = 14
_MOST_NODES = 900
_MOST_LEFT_OUT = 8
_MOST_SOLVED = 14
_DEFINITIONS_SOLVED = 5


@dataclass(frozen=True)
class Attempt:
    """A step with `rules` applied, under the `bounds` that the paper has assumed."""

    assertion: Assertion
    rules: tuple[Rule, ...] = ()
    bounds: tuple[Premise, ...] = ()

    @property
    def premises(self) -> list[Premise]:
        found = {*self.bounds, *(source for rule in self.rules for source in rule.sources)}
        return sorted(found, key=lambda premise: premise.steps)

    def then(self, rule: Rule) -> "Attempt | None":
        """None if the rule changes nothing, or leads in a circle."""
        if self._leads_back(rule):
            return None
        try:
            if (found := rule.applied(self.assertion)) == self.assertion:
                return None
            for _ in range(3):
                earlier = found
                if sum(map(size_of, found.parts)) > _MOST_NODES:
                    return None
                for again in (*self.rules, rule):
                    found = again.applied(found)
                if found == earlier:
                    is_circle = rule.head.is_Symbol and rule.head in found.keys
                    return None if is_circle else Attempt(found, (*self.rules, rule), self.bounds)
        except REFUSALS:
            pass
        return None

    def behind(self, assertion: Assertion) -> Iterator[Premise]:
        """The sources of those rules that reach an assertion."""
        keys, pending = assertion.keys, list(self.rules)
        while rule := next((r for r in pending if key_of(r.head) in keys or not is_quantity(r.head)), None):
            pending.remove(rule)
            keys |= keys_in(rule.value)
            yield from rule.sources

    def _leads_back(self, rule: Rule) -> bool:
        """Also if the family has a formula already: a second one would be that of another model."""
        key, reached = key_of(rule.head), keys_in(rule.value)
        for other in self.rules:
            if rule.variables and other.variables and key_of(other.head) == key:
                return True
            if key_of(other.head) in reached:
                reached |= keys_in(other.value)
                if key in keys_in(other.value) and (rule.head.is_Symbol or other.value.has(sp.Sum)):
                    return True
        return False

    def on(self, assertion: Assertion) -> "Attempt":
        """The same rules and bounds for another assertion."""
        found = Attempt(assertion.under(*(b.assertion.statement for b in self.bounds)), (), self.bounds)
        for rule in self.rules:
            found = found.then(rule) or replace(found, rules=(*found.rules, rule))
        return found

    def least(self, assertion: Assertion) -> "Attempt":
        """Without the rules and bounds that the assertion holds without."""
        found = self
        for part in (*self.bounds, *self.rules[::-1]):
            rules = tuple(rule for rule in found.rules if rule is not part)
            bounds = tuple(bound for bound in found.bounds if bound is not part)
            shorter = Attempt(assertion, rules, bounds).on(assertion)
            found = shorter if screened(shorter.assertion)[0] == HOLDS else found
        return found


class Search:
    """`premises` come in the order of their right to be used."""

    def __init__(self, step: Assertion, premises: Sequence[Premise]) -> None:
        self.step, self.premises = step, premises
        rules = [rule for p in premises if p.head is not None and (rule := _rule(p))]
        names = [rule for rule in rules if rule.head.is_Symbol and not rule.sources[0].overruled_by]
        rules = [with_names_opened(rule, names) if rule.variables else rule for rule in rules]
        self.values = [rule for rule in rules if rule.sources[0].is_value]
        self.rules = list(_with_cases([rule for rule in rules if not rule.sources[0].is_value]))
        self.equations = [p for p in premises if p.head is None and p.assertion.relation == "="]
        self.bounds = [p for p in premises if p.assertion.relation != "="]

    def attempts(self) -> Iterator[tuple[str, Attempt]]:
        """Each with its kind. All but the last attempt on the way to a full expansion are `OTHER`."""
        start = Attempt(self.step)
        yield WRITTEN, start
        known = frozenset().union(*(premise.assertion.keys for premise in self.premises))
        strays = (keys_in(self.step.left) ^ keys_in(self.step.right)) - known
        if any(isinstance(key, str) and not key.startswith("Expectation") for key in strays):
            return  # no equation can take away what none of them holds
        lines = [(DEFINITIONS, self.rules), *[(VALUES, self.values + self.rules)] * bool(self.values)]
        ends = []
        for kind, rules in lines:
            end = start
            for end in self.expansions(start, rules):
                yield OTHER, end
            ends.append(end)
            yield kind, end
        for attempt in dict.fromkeys((start, *ends)):
            if has_corners(attempt.assertion):
                yield from ((OTHER, bounded) for bounded in self._bounded(attempt))
        if strays and not any(p.variables and p.assertion.right.has(Expectation) for p in self.premises):
            return
        yield from ((EQUATIONS, a) for a in islice(self._by_equations(start, ends[0]), _MOST_SOLVED))
        for (_, rules), end in zip(lines, ends, strict=True):
            for unwanted in end.rules[:_MOST_LEFT_OUT]:
                others = [rule for rule in rules if rule != unwanted and rule.sources != unwanted.sources]
                kept = Attempt(self.step, end.rules[: end.rules.index(unwanted)]).on(self.step)
                yield OTHER, self.expanded(kept, others, unwanted)

    def expansions(
        self, start: Attempt, rules: Sequence[Rule], unwanted: Rule | None = None
    ) -> Iterator[Attempt]:
        pending = [rule for rule in rules if rule not in start.rules]
        while len(start.rules) < _MOST_RULES:
            keys = frozenset().union(*map(keys_in, start.assertion.parts))
            for rule in [rule for rule in pending if key_of(rule.head) in keys]:
                found = start.then(rule) or self._by_taylor(start, rule, pending, unwanted)
                if found:
                    break
            else:
                return
            pending.remove(rule)
            yield (start := found)

    def expanded(self, start: Attempt, rules: Sequence[Rule], unwanted: Rule | None = None) -> Attempt:
        return [start, *self.expansions(start, rules, unwanted)][-1]

    def _by_taylor(
        self, start: Attempt, rule: Rule, rules: Sequence[Rule], unwanted: Rule | None
    ) -> Attempt | None:
        """A limit needs a function close to the point at which the paper gave its derivatives."""
        key, sides = key_of(rule.head), start.assertion.sides
        if rule.variables or not any(key in keys_in(limit) for limit in sides.atoms(sp.Limit)):
            return None
        series = by_taylor(r for r in reversed(rules) if key_of(r.head) == key)
        return (
            start.then(series) if series and not (unwanted and unwanted.sources == series.sources) else None
        )

    def _bounded(self, attempt: Attempt) -> Iterator[Attempt]:
        keys = self.step.keys | attempt.assertion.keys | {key_of(rule.head) for rule in attempt.rules}
        bounds = tuple(bound for bound in self.bounds if bound.assertion.keys <= keys)
        for chosen in dict.fromkeys([bounds, *((bound,) for bound in bounds[:4])] if bounds else []):
            yield replace(attempt, bounds=chosen).on(self.step)

    def _by_equations(self, start: Attempt, end: Attempt) -> Iterator[Attempt]:
        own = head_of(self.step.left)
        near = [equation for equation in self.equations if equation.near][:3]
        for equation in self.equations:
            yield from islice(self._with(start, equation, ()), 2)
            yield from islice(self._with(end, equation, self.rules), 2)
        if own is None:
            return
        # A definition is an equation too: L = λW gives W once L is known, and P(1) = 1 gives a constant.
        for premise in [p for p in self.premises if p.near and p.head is not None][:_DEFINITIONS_SOLVED]:
            others = [r for r in self.rules if r.head != own and _is_apart(r.sources[0], premise)]
            for found in islice(self._with(start, replace(premise, overruled_by=()), others, only=own), 1):
                yield self.expanded(found, others)
        for first in near:
            for middle in islice(self._with(end, first, self.rules, is_last=False), 2):
                for second in (e for e in near if e is not first):
                    yield from islice(self._with(middle, second, self.rules), 1)

    def _with(
        self,
        base: Attempt,
        equation: Premise,
        rules: Sequence[Rule],
        is_last: bool = True,
        only: sp.Expr | None = None,
    ) -> Iterator[Attempt]:
        """The attempts that solve the equation, or one of its instances, for a quantity of the step.

        The last equation of an attempt is of use only if it brings in nothing new.
        """
        is_closed = is_last and only is None
        gone = {key_of(rule.head) for rule in (*rules, *base.rules)}
        if is_closed and not equation.assertion.keys - equation.variables <= base.assertion.keys | gone:
            return
        wanted = quantities_in(base.assertion.left, base.assertion.right)
        for instance in _instances(equation, wanted):
            known = self.expanded(replace(base, bounds=()).on(instance), rules)
            said = known.assertion
            is_definition = said.left == only and key_of(only) not in keys_in(said.right)
            if (is_closed and not said.keys <= base.assertion.keys) or is_definition:
                continue
            own = {_plain(part) for part in quantities_in(said.left, said.right)}
            targets = [part for part in wanted if _plain(part) in own and only in (None, part)]
            for target in sorted(targets, key=lambda t: (t != base.assertion.left, bool(t.is_Symbol)))[:4]:
                value = solved(said, target)
                if value is None or _is_degenerate(said, target, value):
                    continue
                if screened(said)[0] != FAILS:
                    break  # an identity says nothing about its letters
                rule = Rule(target, value, (equation, *known.behind(instance)), conditions=said.conditions)
                if found := replace(base, rules=known.rules if only is None else ()).then(rule):
                    yield found
                    if is_last:
                        break


def _is_apart(other: Premise, premise: Premise) -> bool:
    """Whether it is neither a part of the premise's own chain, nor has given way to the premise."""
    return set(premise.steps).isdisjoint((*other.steps, *other.overruled_by))


def _is_degenerate(said: Assertion, target: sp.Expr, value: sp.Expr) -> bool:
    """Equations that belong to two different models agree only where a rate is 0 or a count is 1."""
    found = list(islice(samples(Assertion(value, sp.S.Zero, conditions=said.conditions)), 2))
    if not found or (value == 0 and target in (said.left, said.right)):
        return not found
    is_constant = agree(found[0].left, found[-1].left)
    return found[0].holds or bool(is_constant and target.is_Symbol and len(said.keys) > 1)


def _plain(part: sp.Expr) -> sp.Expr:
    return part.as_dummy() if isinstance(part, OPERATORS) else part


def _rule(premise: Premise) -> Rule | None:
    try:
        return rule_of(premise)
    except REFUSALS:
        return None


def _with_cases(rules: Iterable[Rule]) -> Iterator[Rule]:
    for _, group in groupby(
        rules, lambda rule: (key_of(rule.head), bool(rule.conditions and rule.variables))
    ):
        parts = list(group)
        try:
            if len({part.sources[0].assertion.conditions for part in parts}) == len(parts) > 1:
                yield from filter(None, [by_cases(parts)])
        except REFUSALS:
            pass
        yield from parts


def _instances(equation: Premise, wanted: Sequence[sp.Expr]) -> Iterator[Assertion]:
    """The equation at the indices and points of the step, and differentiated as often as the step is."""
    said = equation.assertion
    found: dict[tuple[tuple[tuple[sp.Symbol, sp.Expr], ...], tuple[sp.Expr, ...]], None] = {}
    own = [q for q in quantities_in(said.left, said.right) if isinstance(q, Named | Probability)]
    for pattern in own if equation.variables else ():
        variables = equation.variables & pattern.free_symbols
        for target in (w for w in wanted if variables and is_quantity(w) and key_of(w) == key_of(pattern)):
            if (values := matched(pattern, target, frozenset(variables))) is not None:
                order = target.order - pattern.order if isinstance(pattern, Named) else 0
                if order <= 0 or shape_of(pattern)[1][-1] in variables:
                    slopes = (shape_of(pattern)[1][-1],) * max(order, 0)
                    found[tuple(values.items()), slopes] = None
    if not found:
        yield said
    for pairs, slopes in sorted(found, key=lambda f: (-len(f[1]), any(x != v for x, v in f[0])))[:4]:
        try:
            left, right = (side.diff(*slopes) if slopes else side for side in (said.left, said.right))
            instance = Assertion(left, right, "=", said.conditions)
            for x, value in pairs:
                instance = instance if x == value else Rule(x, value).applied(instance)
        except REFUSALS:
            continue
        if not is_singular(instance.parts):
            yield instance
