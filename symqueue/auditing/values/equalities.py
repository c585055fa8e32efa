"""A paper's equations, each with what is supposed round it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.chains_read import ReadChain
from symqueue.auditing.context.assertions import relation_of
from symqueue.auditing.context.cues import DENIES, FOLLOWS, GIVES, SENTENCE_END, asserts, open_sentence
from symqueue.auditing.context.hypotheses import is_theorem
from symqueue.auditing.context.quantities import Named
from symqueue.auditing.source.passages import Block, Passage, Place
from symqueue.auditing.values.one_form import INDICES, Speller, families_in, indices_of, quantities_in
from symqueue.basics.letters import Name
from symqueue.basics.symbols import name_of, symbol
from symqueue.measures.event_queue import EventQueue, rules_of
from symqueue.reading.unknowns import Opaque
from symqueue.reading.usage import Usage

_HEADING = re.compile(r"\\(sub)*section\*?\s*\{([^{}]*)")
_OF_CASES = re.compile(
    r"special|particular|cases?\b|numeric|example|illustrat|limit|approx|asympt|heavy", re.I
)
_IN_WORDS = re.compile(
    r"(?:^|[.:}]\s)\s*(?:Now,? |Let us )?(?:if|when|without|suppose|assume)\b"
    r"(?! (?:that )?x\b|.{0,30}(?:stab|stea|erg))"
    r"|\b(?:(?<!that )(?<!this )case|reduces?|recover|ordinary|classical"
    r"|tends?|absence|heavy|instead|no \w+s)"
    r"\b[^.]*$",
    re.IGNORECASE,
)
_A_LAW = re.compile(
    r"exponential|deterministic|constant \w+ times|Erlang|geometric(?:ally| batch)|single arrival|/[MDE]/",
    re.I,
)
_SUM = re.compile(r"\\sum(?:\\limits)?(_\{\s*([a-z])\s*=[^{}]*\}\s*\^\s*(?:\{[^{}]*\}|\\?\w))")
_TENDING = re.compile(r"(.{1,30}?)\\(?:to|rightarrow|downarrow|uparrow)\b(.{1,30}?)(?:\^?\{?\+\}?)?\s*")


@dataclass(frozen=True, eq=False)
class Equality:
    """The step `number`, which is -1 for a limit such as θ → ∞.

    `lefts` are the sides before its `right`, nearest first; None where one is unread.
    `source` is the text of its right side.

    It `is_supposed` if the paper only asks for it to hold, `is_naming` if words say that it brings in a name,
    and `is_loose` if words may restrict it. It `is_aside` among special cases or examples, and `is_worded` if
    the last two sentences open a case. It `has_a_law` if its paragraph names a particular law.
    """

    number: int
    place: Place
    lefts: tuple[sp.Basic | None, ...]
    right: sp.Basic
    relation: str = "="
    conditions: tuple[sp.Basic, ...] = ()
    passage: int = 0
    paragraph: int = 0
    section: int = 0
    is_inline: bool = True
    is_supposed: bool = True
    is_naming: bool = False
    is_loose: bool = False
    is_aside: bool = False
    is_worded: bool = False
    has_a_law: bool = False
    theorem: Block | None = None
    source: str = ""

    @property
    def is_local(self) -> bool:
        """Whether it may be said of one case only."""
        return self.is_aside or self.is_worded or bool(self.right.is_number and self.is_supposed)

    @property
    def in_theorem(self) -> bool:
        return self.theorem is not None

    @property
    def left(self) -> sp.Basic | None:
        return self.lefts[0]

    @property
    def stated(self) -> sp.Basic:
        return relation_of(self.left, self.right, self.relation, False)

    @cached_property
    def sides(self) -> sp.Tuple:
        return sp.Tuple(*(side for side in (self.left, self.right) if side is not None))


def speller_of(
    passages: Sequence[Passage], chains: Sequence[ReadChain], usage: Usage, queue: EventQueue | None
) -> Speller:
    """Without a model, a letter is whole if it counts or bounds an index."""
    bounds = (set(map(str, (s.left - s.right).free_symbols)) for c in chains for s in c.conditions)
    stated = set().union(*(letters for letters in bounds if letters & INDICES))
    wholes = {x for x in usage.counters | stated if x.isalpha()} - INDICES
    wholes = set(map(name_of, rules_of(queue).whole_parameters)) if queue else wholes
    members = {
        q for c in chains for side in c.sides if side.value is not None for q in side.value.atoms(Named)
    }
    families = {q.args[0].name for q in members if any(index.free_symbols for index in indices_of(q))}
    counted = {q.args[0].name for q in members if INDICES & set(map(str, q.args[2].free_symbols))}
    plain = {*map(symbol, INDICES | wholes), *(k for q in members for k in q.atoms(sp.Integer))}
    counted -= {q.args[0].name for q in members if q.order or q.args[2].atoms(sp.Rational, sp.Symbol) - plain}
    return Speller(usage, frozenset(wholes), frozenset(families), counted, _ranges(passages))


def _ranges(passages: Sequence[Passage]) -> dict[str, tuple[str, set[str]]]:
    """The limits of each index whose sums all run between the same two, such as 0 and K."""
    limits, families = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for found in (
        found for passage in passages if not passage.doubt for found in _SUM.finditer(passage.text)
    ):
        limits[found[2]].add(re.sub(r"\^(\w)$", r"^{\1}", "".join(found[1].split())))
        families[found[2]] |= families_in(found.string[found.end() :], found[2])
    return {
        index: (min(own), families[index])
        for index, own in limits.items()
        if len(own) == 1 and re.fullmatch(r"_\{\w=\d\}\^\{[A-Z](?:-1)?\}", min(own))
    }


def _frames(passages: Sequence[Passage]) -> Iterator[Equality]:
    """For each passage, an equality that says only where it stands."""
    paragraph, section, titles, words = 0, 0, ["", ""], ""
    for number, passage in enumerate(passages):
        last = passages[number - 1] if number else replace(passage, after="", environment="")
        fresh = last.after if passage.before.endswith(last.after) and number else last.after + passage.before
        if passage.environment != "inline":  # a display is part of its paragraph
            fresh = fresh.rstrip()
        for is_sub, title in (headings := _HEADING.findall(fresh)):
            titles = [titles[0], title] if is_sub else [title, ""]
        section += bool(headings)
        paragraph += "\n\n" in fresh or passage.blocks != last.blocks
        words = ((words + " x " if last.environment == "inline" else "") + fresh).rpartition("\n\n")[2]
        is_aside = any(map(_OF_CASES.search, titles)) or any(
            b.kind.startswith(("rem", "ex")) for b in passage.blocks
        )
        lead = ". ".join(SENTENCE_END.split(" ".join(words.split()))[-2:])
        yield Equality(
            -1, passage.place(0), (), sp.nan, passage=number, paragraph=paragraph, section=section,
            is_aside=is_aside, is_worded=bool(_IN_WORDS.search(lead)),
            has_a_law=bool(_A_LAW.search(words + titles[1] if is_aside else lead)),
            theorem=next((block for block in passage.blocks if is_theorem(block.kind)), None),
        )  # fmt: skip


def _sides(
    chain: ReadChain, spell: Speller, is_doubted: bool
) -> tuple[list[sp.Basic | None], list[sp.Basic]]:
    parts = [s.read for s in chain.sides if s.read is not None] + [s.left - s.right for s in chain.conditions]
    indices = INDICES & {x.name for part in parts for x in part.free_symbols}
    sides: list[sp.Basic | None] = []
    for side in chain.sides:
        sides.append(None)
        with suppress(*REFUSALS):
            if side.read is not None and not side.read.has(Opaque):
                sides[-1] = None if side.rounding and not chain.is_inline else spell(side.read, indices)
            elif not is_doubted:
                sides[-1] = spell.read(side.source, indices)
    return sides, [relation_of(spell(s.left), spell(s.right), s.relation, False) for s in chain.conditions]


def equalities_of(passages: Sequence[Passage], chains: Sequence[ReadChain], spell: Speller) -> list[Equality]:
    """In the paper's order. Inline bounds and limits, such as ρ < 1 and θ → ∞, are among them."""
    frames, found = list(_frames(passages)), list[Equality]()
    for passage, frame in zip(passages, frames, strict=True):
        tending = passage.environment == "inline" and not passage.doubt and _TENDING.fullmatch(passage.text)
        if tending and (right := spell.read(tending[2])) is not None:
            found.append(replace(frame, lefts=(spell.read(tending[1]),), right=right))
    declared = Counter[Name]()
    for chain in (chain for chain in chains if chain.cue != DENIES):
        declared.update(set(chain.renamed))
        reused = {name.stem for name, times in declared.items() if times > 1}  # it may have a second meaning
        (sides, conditions), start = _sides(chain, spell, bool(passages[chain.position.passage].doubt)), 0
        frame = frames[chain.position.passage]
        letters = (
            q for side in sides if side is not None for q in quantities_in(side) if str(q) not in INDICES
        )
        is_reused = any(q.args[0].name in reused if q.args else q.name in reused for q in letters)
        is_asked = chain.is_assumed and chain.cue == GIVES and not frame.in_theorem
        frame = replace(
            frame, conditions=tuple(conditions), is_inline=chain.is_inline,
            is_loose=chain.hedged or chain.is_rough or is_reused,
            is_supposed=is_asked or (chain.is_inline and (chain.is_case or chain.cue != FOLLOWS)),
        )  # fmt: skip
        passage = passages[chain.position.passage]
        is_asserted = frame.in_theorem and asserts(passage.before, passage.after)
        for k, sign in enumerate(chain.signs):
            is_bound = sign.relation in ("<", "<=", ">", ">=", "!=") and (chain.is_inline or is_asserted)
            if (right := sides[k + 1]) is not None and (sign.relation == "=" or is_bound):
                lefts = tuple(sides[start : k + 1][::-1])
                line = replace(
                    frame,
                    number=sign.number,
                    place=sign.place,
                    lefts=lefts,
                    right=right,
                    source=chain.sides[k + 1].source,
                )
                found.append(replace(line, relation=sign.relation, is_naming=chain.is_naming and not k))
            start = start if sign.relation == "=" else k + 1
    return _with_ranges(sorted(found, key=lambda line: line.passage), passages)


def _with_ranges(lines: list[Equality], passages: Sequence[Passage]) -> list[Equality]:
    """The n ≥ 1 of "for n ≥ 1", just before or after a display, is a condition of that display."""
    ranges: dict[int, list[sp.Basic]] = {}
    for line in lines:
        passage = passages[line.passage]
        if line.is_inline and line.left is not None and INDICES & set(map(str, line.sides.args)):
            stated = line.stated
            if re.search(r"\b(?:for|when|if)(?: all| each| every)?[\s~]*$", passage.before, re.I):
                is_after = len(open_sentence(passages[line.passage - 1].after).split()) <= 3
                is_after &= (
                    "." not in passages[line.passage - 1].after + passages[line.passage - 1].text[-20:]
                )
                if is_after or "." not in passage.after:
                    ranges.setdefault(line.passage + (-1 if is_after else 1), []).append(stated)
    return [
        replace(line, conditions=(*line.conditions, *own))
        if (own := [c for c in ranges.get(line.passage, ()) if c.free_symbols & line.sides.free_symbols])
        and not line.is_inline and not line.conditions else line
        for line in lines
    ]  # fmt: skip
