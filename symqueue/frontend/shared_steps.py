"""The steps of all the derivations in a document, so that it says each thing once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from symqueue.events.premises import Balance, Eliminating, Inquiry
from symqueue.formulas.derivation import proof_sections
from symqueue.formulas.facts import Fact, Reference, Words
from symqueue.formulas.proofs import Proof
from symqueue.frontend.densities import Naming, in_densities
from symqueue.frontend.theorem_words import Typeset, inquiries, meaning_in_words
from symqueue.methods.generator.balance_equations import BALANCE
from symqueue.printing.lines import Verbatim
from symqueue.printing.sections import Section


@dataclass(frozen=True)
class Printed:
    """A step in a note. `sources` are the tags of the steps on which it rests."""

    fact: Fact
    sections: list[Section]
    sources: set[int]


Steps = dict[int, Printed]  # by their tags


def reference(*tags: int | str) -> Verbatim:
    return Verbatim("", ", ".join(f"\\eqref{{eq:{tag}}}" for tag in tags))


class SharedSteps:
    """The tag of a step is its place among all of them, from 1."""

    def __init__(self, name: Naming) -> None:
        self._name, self._proof = name, Proof(())
        self._shown: list[Fact] = []
        self._tags: list[list[int]] = []  # where the equations of each step are printed
        self._said: dict[object, dict[object, int]] = defaultdict(dict)  # for each queue, with their tags

    def added(self, proof: Proof) -> tuple[Steps, Verbatim]:
        """The steps that are new, by their tags, and a reference to the last step of the proof."""
        asked, before = next(reversed(inquiries(proof)), None), len(self._proof.facts)
        said = self._said[asked and asked.rules]
        self._proof, places = self._proof.followed_by(proof)
        openings = {}
        for tag, fact in enumerate(self._proof.facts[before:], before + 1):
            openings[tag], shown = self._without_repeats(fact, tag, said, asked)
            self._shown.append(shown)
        groups: dict[int, list[Section]] = {}
        for section in proof_sections(Proof(tuple(self._shown))):
            groups.setdefault(len(groups) + bool(section.tag), []).append(section)
        steps = {}
        for tag in (tag for tag in openings if tag in self._tags[tag - 1]):
            fact = self._proof.facts[tag - 1]
            sources = {x for y in fact.sources if isinstance(y, Reference) for x in self._tags[y.place]}
            steps[tag] = Printed(fact, [*openings[tag], *groups[tag]], sources)
        return steps, reference(*self._tags[places[-1].place])

    def _without_repeats(
        self, fact: Fact, tag: int, said: dict[object, int], asked: Inquiry | None
    ) -> tuple[list[Section], Fact]:
        """What goes before the step, and the step with only the equations and meanings that are new."""
        tags, equations, rule = [tag], fact.equations, fact.rule
        is_balance = isinstance(rule, Balance) and rule.name == BALANCE
        is_value = len(equations) == 1 and fact.result.left.is_Symbol
        if (is_balance or isinstance(rule, Eliminating)) and equations and not is_value:
            tags = sorted({said.setdefault(equation, tag) for equation in equations})
            equations = tuple(equation for equation in equations if said[equation] == tag)
        self._tags.append(tags)
        if tag not in tags:
            return [], replace(fact, reason=(), definitions=())
        query = asked.query.text if asked and asked.query and "[" in asked.query.text else "\0"
        words = tuple(self._in_a_note(part, query) for part in fact.reason)
        if not (is_balance and isinstance(rule, Balance)):
            return [], replace(fact, reason=words, equations=equations)
        *lets, closing = _sentences(words)
        left = fact.result.left
        if not isinstance(left, Typeset) and not any(left in line for line in lets):
            lets += [meaning_in_words(rule.rules, x) for x in rule.meanings if x.unknown == left]
        meanings = sum((line for line in lets if said.setdefault((rule.rules, line), tag) == tag), ())
        fact, is_load = replace(fact, equations=equations), asked and asked.kind == "load"
        if densities := [] if is_load else in_densities(fact, rule, self._name):
            closing = ("Now take transforms; their equations hold also for laws with no density. ", *closing)
        elif tags != [tag]:
            closing = ("Besides ", reference(*tags[:-1]), ", the balance of flows gives")
        return [Section(meanings), *densities], replace(fact, reason=closing)

    def _in_a_note(self, part: object, query: str) -> object:
        if isinstance(part, Reference):
            return reference(*self._tags[part.place])
        return part.replace(query, "the result").replace(" (start)'", "'") if isinstance(part, str) else part


def _sentences(words: Words) -> Iterator[Words]:
    ends = [k for k, part in enumerate(words, 1) if k == len(words) or str(part).endswith(". ")]
    return (words[start:end] for start, end in zip([0, *ends], ends, strict=False))
