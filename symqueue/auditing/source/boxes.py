"""Glyphs on a level as a line of atoms, and such a line as LaTeX. Lengths are in points or in ems."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from symqueue.auditing.source.typefaces import ACCENT, MATH, SIGN, UNKNOWN, WORD

AXIS = 0.25  # the height of a fraction's bar
WIDE = 0.75  # a gap that no operator or blank makes
OPENERS, CLOSERS = ("(", "[", r"\{"), (")", "]", r"\}")
UNCLEAR = "its layout on the page is not clear"
OPERATORS = re.compile(
    r"lim|sup|inf|max|min|log|ln|exp|det|arg|Pr|gcd|(sin|cos|tan|cot)h?|arc(sin|cos|tan)|sec|csc|dim"
)
RELATION = re.compile(
    r"[=<>]|:=|\\([lgn]e|ll|gg|equiv|sim(eq)?|approx|propto|triangleq|in|notin|subset(eq)?|to|\w+arrow|overset)\b"
)
BINARY = re.compile(r"[-+]|\\(cdot|times|pm|mp|div|cup|cap|wedge|vee|otimes|oplus|circ|setminus)\b")


@dataclass(slots=True)
class Box:
    """A glyph, a rule, or what is built from them. `ink` is where its ink ends on the right.

    A box that `is_centred` was placed by its axis, and not by its baseline `y`.
    A glyph of a text font has a `face`.
    """

    text: str
    kind: str
    left: float
    right: float
    bottom: float
    top: float
    y: float
    size: float = 0.0
    ink: float = 0.0
    face: str = ""
    is_centred: bool = False
    doubt: str = ""
    scripts: str = ""

    @property
    def axis(self) -> float:
        return self.y + AXIS * self.size

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2

    @property
    def is_operator(self) -> bool:
        """Whether it is a relation or a binary operator."""
        return self.kind != WORD and bool(RELATION.match(self.text) or BINARY.match(self.text))


def gap(first: Box, second: Box) -> float:
    return (second.left - max(first.right, first.ink if first.kind == MATH else 0)) / max(
        first.size, second.size
    )


def around(text: str, like: Box, parts: Sequence[Box], doubt: str = "") -> Box:
    """One box on the level of `like`."""
    return Box(
        text, MATH, min(b.left for b in parts), max(b.right for b in parts),
        min(b.bottom for b in parts), max(b.top for b in parts), like.y, like.size, max(b.ink for b in parts),
        is_centred=like.is_centred, doubt=next((b.doubt for b in parts if b.doubt), doubt),
    )  # fmt: skip


def _is_level(box: Box, head: Box, atom: list[Box]) -> bool:
    if box.left < atom[0].left - 0.3 * box.size:
        return False
    if len(atom) > 1 and box.size < 0.85 * head.size and not (box.is_centred or head.is_centred):
        return False  # a script of a script may come back to the line
    if box.is_centred or head.is_centred or {box.text, head.text} & {*OPENERS, *CLOSERS}:
        return abs(box.axis - head.axis) < 0.07 * head.size or abs(box.y - head.y) < 0.01
    return abs(box.y - head.y) < 0.02 * head.size


def _is_script(box: Box, head: Box, atom: list[Box]) -> bool:
    nucleus, em = atom[0], max(head.size, atom[0].size)
    is_small = box.size < 0.92 * em or box.is_centred and r"\frac" not in box.text
    is_beside = nucleus.right - 0.2 * em < box.left < max(b.right for b in atom) + 0.6 * em
    bottom, top = min(b.bottom for b in atom), max(nucleus.y + 0.7 * em, *(b.top for b in atom))
    return is_small and is_beside and box.bottom < top + 0.25 * em and box.top > bottom - 0.25 * em


def levels(boxes: Sequence[Box]) -> list[list[list[Box]]]:
    """Lines of atoms, each of which is a nucleus with the boxes of its scripts."""
    found: list[list[list[Box]]] = []
    head = None
    for box in boxes:
        if head and _is_level(box, head, found[-1][-1]):
            found[-1].append([box])
            head = box if not box.is_centred or head.is_centred and box.size > head.size else head
        elif head and _is_script(box, head, found[-1][-1]):
            found[-1][-1].append(box)
        else:
            found.append([[head := box]])
    return found


def atoms(level: list[list[Box]]) -> list[Box]:
    found = [_scripted(*atom) for atom in level]
    for first, second in pairwise(found):
        if second.left < first.right - 0.36 * second.size or first.kind == ACCENT:
            first.doubt = second.doubt = UNCLEAR
    return found


def _scripted(nucleus: Box, *boxes: Box) -> Box:
    if not boxes:
        return replace(nucleus)
    scripts, texts = [formula(atoms(level)) for level in levels(boxes)], {"_": "", "^": "", "'": ""}
    reach, lean = max(nucleus.right, nucleus.ink) + 0.12 * nucleus.size, 0.2 * nucleus.size
    is_clear = nucleus.text not in (*OPENERS, "=", "+", "-")
    for script in scripts:
        is_prime = re.fullmatch(r"(\\prime ?)+", script.text)
        mark = "_" if script.axis < nucleus.axis else "'" if is_prime else "^"
        is_clear &= abs(script.axis - nucleus.axis) > 0.08 * nucleus.size
        is_clear &= (
            not texts[mark]
            and script.left < reach + lean * (mark != "_")
            and not (is_prime and texts["^"] not in ("", "^{*}"))
        )
        texts[mark] = "'" * script.text.count("\\") if mark == "'" else f"{mark}{{{script.text}}}"
        reach = max(reach, script.right + 0.12 * nucleus.size)
    text = texts["'"] + texts["_"] + re.sub(r"^\^\{((?:\\prime ?)+)(.+)", _primes_first, texts["^"])
    whole = around(nucleus.text, nucleus, (nucleus, *scripts), "" if is_clear else UNCLEAR)
    return replace(whole, kind=nucleus.kind, face=nucleus.face, scripts=text, right=whole.right + 0.5)


def _primes_first(found: re.Match[str]) -> str:
    return "'" * found[1].count("\\") + "^{" + found[2]


def _spelled(atom: Box, is_phrase: bool) -> str:
    text = atom.text
    if atom.kind == WORD and is_phrase:
        text = rf"\text{{ {text} }}"
    elif atom.kind == WORD and OPERATORS.fullmatch(text):
        text = f"\\{text} "
    elif atom.kind == WORD and (accented := re.fullmatch(r"(\\\w+)\{(\w)\}", text)):
        text = f"{accented[1]}{{{atom.face}{{{accented[2]}}}}}"
    elif atom.kind == WORD and atom.face == r"\mathbf":
        text = re.sub(r"(\\\w+\{)?(\w)", r"\1\\mathbf{\2}", text)
    elif atom.kind == WORD or atom.face == r"\mathbf" and text.isdigit():
        text = f"{atom.face}{{{text}}}"
    elif atom.kind == SIGN and text in "%&#$_□•":
        text = r"\%" if text == "%" else UNKNOWN
    return text + atom.scripts


def _is_phrase(line: Sequence[Box], gaps: list[float], k: int) -> bool:
    """Whether the atom is a word of a remark, and no name of a quantity."""
    atom = line[k]
    near = [(line[j], gaps[max(j, k)]) for j in (k - 1, k + 1) if 0 <= j < len(line)]
    if atom.kind != WORD or len(atom.text) == 1 or atom.scripts or OPERATORS.fullmatch(atom.text) or not near:
        return False
    is_operand = any(width < 0.2 or other.is_operator and width < WIDE for other, width in near)
    return not is_operand or any(other.kind == WORD and width > 0.2 for other, width in near)


def formula(line: Sequence[Box], gaps: Sequence[float] = ()) -> Box:
    """`gaps` are those between the atoms, if they come from more than one line."""
    gaps, texts, doubt = [0.0, *(gaps or [gap(*pair) for pair in pairwise(line)]), 9.0], list[str](), ""
    terms, bars = [0], 0  # where the last term begins, within each open bracket
    for k, atom in enumerate(line):
        is_infix = atom.is_operator and gaps[k + 1] > 0.15 and "arrow" not in atom.text
        is_apart = gaps[k] > WIDE and (line[k - 1].text in ",;." or not (is_infix or line[k - 1].is_operator))
        text = _spelled(atom, _is_phrase(line, gaps, k))
        if atom.text == "|" and "_" in atom.scripts and not bars % 2 and terms[-1] < k:
            # Where \left. stood is not printed, so after a sum the bar may evaluate one term or all.
            start = terms[-1]
            texts[start], text = rf"\left. {texts[start]}", rf"\right{text}"
            doubt = (
                UNCLEAR
                if start > 1 and BINARY.match(line[start - 1].text) and not line[start - 2].is_operator
                else doubt
            )
        elif atom.text in OPENERS:
            terms.append(k + 1)
        elif atom.text in CLOSERS:
            terms = terms[:-1] or [k + 1]
        elif is_apart or atom.is_operator or atom.text == ",":
            terms[-1] = k + (not is_apart)
        bars += atom.text == "|" and not text.startswith(r"\right")
        doubt = doubt or UNCLEAR * (text.startswith(UNKNOWN) and not atom.doubt)
        blank = r"\," if (line[k - 1].text + text).isdigit() else " "
        texts.append((r" \quad " if is_apart else blank * (gaps[k] > 0.12)) + text)
    text = re.sub(
        r"(?<!\\left)\.(\s*\.){2}", r"\\dots ", re.sub(r"(\\cdot\s*){3}", r"\\cdots ", "".join(texts))
    )
    text = " ".join(re.sub(r" \}\s*\\text\{ ", " ", text).split())
    text = re.sub(r"(?<=[A-Za-z]) (?=[_^)\],'/])", "", text)
    return around(text, max(line, key=lambda atom: (not atom.is_centred, atom.size)), line, doubt)
