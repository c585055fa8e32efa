"""How long a hypothesis holds. What is only supposed is no fact of the paper."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

from symqueue.auditing.context.cues import SENTENCE_END, open_sentence
from symqueue.auditing.source.passages import Block, Passage

_IF = r"\b(?:if|when|whenever|unless|provided|(?:in|the|special) case)\b"
_UNREAL = re.compile(r"^\W*(?:Were|Had|Should)\b|\bwould\b(?! like)")
_LASTING = re.compile(
    r"\b(?:throughout|henceforth|hereafter|from (?:now|here) on|always|sequel|paper|thesis|book)\b",
    re.IGNORECASE,
)
_NAMING = r"\b(?:then|let|defin\w+|denot\w+|put|set|writ\w+|where|have|get|obtain)\b"
_IN_A_CLAUSE = re.compile(rf"{_IF}(?:(?!{_NAMING})[^,:]|(?<=\bx),(?=\s*(?:and\s+)?x\b))*$", re.IGNORECASE)
_OPEN = re.compile(r"\b(?:conjectur\w+|(?:remains|need|want|wish|suffices) to (?:show|prove))\b")
_SPECIAL_CASE = re.compile(r"\s*\\?\w+\s*=[^=,<>]*[A-Za-z][^=,<>]*")
_ON_AN_INDEX = re.compile(r"\s*([i-n])\s*(?:[=<>]|\\[lgn]e)")
_DEFINING = re.compile(r"\b(?:say|said|call|called)\b")
_SUPPOSED = r"\b(?:suppos|assum|hypothes)\w+"
_AFTER_SUPPOSE = re.compile(
    rf"{_SUPPOSED}(?!.*\b(?:then|so|hence|thus|let|put|defin\w+)\b)", re.IGNORECASE | re.DOTALL
)
_AWAITED = re.compile(rf"{_SUPPOSED}[^=]*$", re.IGNORECASE)  # a supposition with no formula yet
_GOES_ON = re.compile(r"\s*(?:Then|In (?:this|that) case)\b")
_TO_REFUTE = re.compile(r"\b(?:contradiction|contrary)\b", re.IGNORECASE)
_GIVEN_UP = re.compile(r"\b(?:contradict\w+|absurd|impossible|otherwise|conversely)\b", re.IGNORECASE)
_INDUCTION = re.compile(r"\b(?:inducti\w+|for some)\b", re.IGNORECASE)
_FOR_ALL = re.compile(r"\bfor (?:all|each|every|any)\b", re.IGNORECASE)
_EQUATION = re.compile(r"(?!.*(?:[<>]|\\[lg]eq?\b)).*=", re.DOTALL)
_ON_A_VARIABLE = re.compile(r"(?<![A-Za-z\\_^])[i-nt-z](?![A-Za-z])")
_PARAGRAPH_END = re.compile(
    r"\n\n\s*(?:\\(?!begin)\w+\W*)?[A-Z]|\\(?:item|paragraph|\w*section)\b|\b(?:Example|Problem)\b"
)
_THEOREMS = ("theorem", "thm", "lemma", "lem", "prop", "cor", "claim")
_LOOK_AHEAD = 200


@dataclass(frozen=True)
class Standing:
    """A formula holds up to the passage `until`, or for good. It `is_supposed` if it is itself a hypothesis,
    and `is_instance` if that is one of an induction. It `is_for_all` if its sentence says so.
    """

    until: int | None = None
    is_supposed: bool = False
    is_instance: bool = False
    is_for_all: bool = False


def is_theorem(kind: str) -> bool:
    return kind.lower().startswith(_THEOREMS)


def _ends_its_sentence(passage: Passage) -> bool:
    words = (". " if re.search(r"\.\s*(?:\\label\{[^{}]*\}\s*)?$", passage.text) else "") + passage.after
    return any(not _GOES_ON.match(sentence) for sentence in SENTENCE_END.split(words)[1:])


def _is_a_condition(passage: Passage, sentence: str) -> bool:
    """Not so in "we say that X is exponential if", nor a display after "the mean when it is busy is"."""
    if _UNREAL.search(sentence):
        return True
    is_result = passage.environment != "inline" and re.search(r"\b(?:is|are|by|equals|becomes)\s*$", sentence)
    return bool(_IN_A_CLAUSE.search(sentence)) and not (is_result or _DEFINING.search(sentence))


def _last_before(ends: Callable[[Passage], bool], passages: Sequence[Passage], k: int) -> int:
    """The first passage from this one on that ends a sentence or a paragraph."""
    later = range(k, min(k + _LOOK_AHEAD, len(passages)))
    return next((j for j in later if ends(passages[j])), later[-1])


def _argument_ends(passages: Sequence[Passage]) -> dict[int, int]:
    """The last passage of the proof that each lies in, or that follows its theorem."""

    def block_of(k: int) -> tuple[object, bool] | None:
        blocks = [b for b in passages[k].blocks if b.kind.lower() == "proof" or is_theorem(b.kind)]
        return (blocks[0], is_theorem(blocks[0].kind)) if blocks else None

    ends: dict[int, int] = {}
    statement: list[int] = []
    for block, group in groupby(range(len(passages)), block_of):
        members = list(group)
        if block:
            ends |= dict.fromkeys(members if block[1] else statement + members, members[-1])
        statement = members if block and block[1] else []
    return ends


def _section_ends(passages: Sequence[Passage]) -> dict[Block, int]:
    """The last passage under each heading."""
    blocks = ((block, k) for k, passage in enumerate(passages) for block in passage.blocks)
    return {block: k for block, k in blocks if block.kind.endswith(("chapter", "section"))}


def _given_up_at(passages: Sequence[Passage], k: int) -> int | None:
    """Where a supposition turns out to be absurd, or gives way to the other case, in its own paragraph."""
    is_bound_to = bool(_TO_REFUTE.search(open_sentence(passages[k].before)))
    for j in range(k, min(k + _LOOK_AHEAD, len(passages))):
        words = passages[j].after
        if j > k and passages[j].blocks[: len(passages[k].blocks)] != passages[k].blocks:
            return j - 1 if is_bound_to else None
        found = _GIVEN_UP.search(words if is_bound_to else _PARAGRAPH_END.split(words)[0])
        # In "1 if it is busy, and 0 otherwise" no case ends.
        if found and found[0] != "otherwise":
            return j
        if ends_its_paragraph(passages[j]) and not is_bound_to:
            return None
    return _last_before(_ends_its_sentence, passages, k) if is_bound_to else None


def standings(passages: Sequence[Passage]) -> list[Standing]:
    """One for each passage. "If" lasts for its sentence, and "suppose" for its proof or section.

    What is said under an equation, or under a bound on a variable, ends with it. A bound on the rates,
    such as that of stability, is the setting of the results that it introduces.
    """
    found, ends, shared, about = list[Standing](), _argument_ends(passages), -1, ""
    sections = _section_ends(passages)
    opening = sum(sections.keys().isdisjoint(p.blocks) for p in passages) - 1  # the last before any heading
    for k, passage in enumerate(passages):
        sentence, until = open_sentence(passage.before), None
        is_relation = bool(re.search(r"[=<>]|\\[lgn]eq?\b", passage.text))
        is_supposed = is_relation and bool(_AFTER_SUPPOSE.search(sentence))
        if is_relation and _is_a_condition(passage, sentence):
            until, is_supposed = _last_before(_ends_its_sentence, passages, k), True
            if _EQUATION.match(passage.text) or _ON_A_VARIABLE.search(passage.text):
                index = _ON_AN_INDEX.match(passage.text)
                shared, about = max(shared, until), index[1] if index and (k > shared or about) else ""
                if k and re.fullmatch(rf"[\s,]*(?:only\s+)?{_IF}\s*", passages[k - 1].after):
                    found[-1] = Standing(until)
        elif is_supposed and (until := _given_up_at(passages, k)) is not None:
            shared, about = max(shared, until), ""
        elif _OPEN.search(sentence) or (
            re.search(r"\b[Ff]or\s*$", sentence) and _SPECIAL_CASE.fullmatch(passage.text)
        ):
            until = _last_before(_ends_its_sentence, passages, k)
        elif is_supposed:
            until = ends.get(k)
        near = passage.before + SENTENCE_END.split(passage.after)[0]
        is_instance = bool((is_supposed or _AWAITED.search(passage.before)) and _INDUCTION.search(near))
        if is_instance and until is None:
            until = _last_before(ends_its_paragraph, passages, k)
        elif is_supposed and until is None and k > shared and not _LASTING.search(sentence + near[-80:]):
            until = min((sections[block] for block in passage.blocks if block in sections), default=opening)
        # The balance equation "if n = 0" holds no n, and so holds for good.
        if until is None and k <= shared and about in re.sub(r"\\[A-Za-z]+", "", passage.text):
            until = shared
        found.append(
            Standing(until, is_supposed, is_instance, bool(_FOR_ALL.search(sentence + passage.after[:30])))
        )
    return found


def ends_its_paragraph(passage: Passage) -> bool:
    """A blank line beside a display, in the middle of a sentence, ends none."""
    return bool(_PARAGRAPH_END.search(passage.after))
