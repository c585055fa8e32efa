"""The steps of all the derivations in a document, so that it says each thing once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.premises import Balance, Eliminating
from symqueue.formulas.body import Body
from symqueue.formulas.derivation import proof_sections
from symqueue.formulas.facts import Equation, Fact, Family, Reference, Words
from symqueue.formulas.proofs import Proof
from symqueue.methods.generator.balance_equations import BALANCE
from symqueue.printing.lines import Verbatim
from symqueue.printing.notation import Transform
from symqueue.printing.sections import Section

Steps = dict[int, tuple[Fact, list[Section]]]


def reference(*tags: int) -> Verbatim:
    return Verbatim("", ", ".join(f"\\eqref{{eq:{tag}}}" for tag in tags))


class SharedSteps:
    """The tag of a step is its place among all of them, from 1."""

    def __init__(self, results: Sequence[Body]) -> None:
        # A result in z has its transforms in another letter, which the other proofs then take too.
        widest = max(results, key=lambda body: len(body.known), default=None)
        self._arguments = _arguments(widest.shown.proof) if widest else {}
        self._proof = Proof(())
        self._shown: list[Fact] = []
        self._tags: list[list[int]] = []  # where the equations of each step are printed
        self._meanings: dict[object, object] = {}
        self._said: dict[Equation | Words, int] = {}

    def added(self, proof: Proof) -> tuple[Steps, Verbatim]:
        """The steps that are new, by their tags, and a reference to the last step of the proof."""
        # Each derivation makes its own indices, which would keep equal steps apart.
        spans = (x for fact in proof.facts for e in fact.equations if isinstance(e, Family) for x in e.spans)
        alike = {x.index: sp.Dummy(x.index.name, dummy_index=0, **x.index.assumptions0) for x in spans}
        proof = substituted(proof, alike)
        letters = {x: self._arguments[key] for key, x in _arguments(proof).items() if key in self._arguments}
        letters = {old: new for old, new in letters.items() if old != new}
        if letters and not letters.keys() & symbols_in(proof.result):
            taken = {x.name for x in proof.symbols - letters.keys()}
            proof = proof if taken & {x.name for x in letters.values()} else substituted(proof, letters)
        before = len(self._proof.facts)
        self._proof, places = self._proof.followed_by(proof)
        self._forget_other_queues([self._proof.facts[place.place] for place in places])
        for fact in self._proof.facts[before:]:
            self._shown.append(self._without_repeats(fact))
        groups: list[list[Section]] = []
        for section in proof_sections(Proof(tuple(self._shown))):
            groups += [[]] * bool(section.tag)
            groups[-1].append(section)
        steps = {
            tag: (fact, groups[tag - 1])
            for tag, fact in enumerate(self._proof.facts, 1)
            if tag > before and tag in self._tags[tag - 1]
        }
        return steps, reference(*self._tags[places[-1].place])

    def _forget_other_queues(self, facts: list[Fact]) -> None:
        """An equation repeats an earlier one only if its letters mean the same."""
        meanings: dict[object, object] = {}
        for rule in (fact.rule for fact in facts if isinstance(fact.rule, Balance)):
            meanings[Balance] = rule.rules
            for meaning in rule.meanings if set(rule.tests) != {0} else ():
                meanings[getattr(meaning.unknown, "name", meaning.unknown)] = meaning
        if any(self._meanings.get(name, meaning) != meaning for name, meaning in meanings.items()):
            self._meanings, self._said = {}, {}
        self._meanings |= meanings

    def _without_repeats(self, fact: Fact) -> Fact:
        tag, equations = len(self._tags) + 1, fact.equations
        tags = [tag]
        is_value = len(equations) == 1 and fact.result.left.is_Symbol
        is_balance = isinstance(fact.rule, Balance) and fact.rule.name == BALANCE
        if (is_balance or isinstance(fact.rule, Eliminating)) and equations and not is_value:
            tags = sorted({self._said.setdefault(equation, tag) for equation in equations})
            equations = tuple(equation for equation in equations if self._said[equation] == tag)
        self._tags.append(tags)
        if tag not in tags:
            return replace(fact, reason=(), definitions=())
        reason = [
            reference(*self._tags[part.place]) if isinstance(part, Reference) else part
            for sentence in _sentences(fact.reason)
            if not is_balance or sentence[0] != "Let " or self._said.setdefault(sentence, tag) == tag
            for part in sentence
        ]
        if is_balance and tags != [tag] and isinstance(reason[-1], str):
            reason = [*reason[:-1], "Besides ", reference(*tags[:-1]), ", the balance of flows gives"]
        return replace(fact, reason=tuple(reason), equations=equations)


def _arguments(proof: Proof) -> dict[object, sp.Symbol]:
    """The variable in each place of each transform."""
    return {
        (fact.rule.rules, meaning.unknown.name, place): x
        for fact in proof.facts
        if isinstance(fact.rule, Balance)
        for meaning in fact.rule.meanings
        if isinstance(meaning.unknown, Transform)
        for place, x in enumerate(meaning.unknown.point)
        if x.is_Symbol
    }


def _sentences(words: Words) -> Iterator[Words]:
    ends = [k for k, part in enumerate(words, 1) if k == len(words) or str(part).endswith(". ")]
    return (words[start:end] for start, end in zip([0, *ends], ends, strict=False))
