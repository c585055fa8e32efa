"""Which atoms of a paragraph are mathematics. TeX sets digits, brackets, + and = in the font of the words."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise

from symqueue.auditing.source.boxes import BINARY, CLOSERS, OPENERS, OPERATORS, RELATION, WIDE, Box, formula
from symqueue.auditing.source.typefaces import MATH, SIGN, WORD

CUT = "where it begins or ends is not clear"
_TIGHT = 0.185  # more than a thin space, and less than any blank
_NAMES = re.compile(r"rank|diag|trace|erfc|sign|card|span|supp|Prob|Corr")
_SHORT_WORDS = re.compile(
    r"a|i|[ai][nst]|if|o[fnr]|b[ey]|[dgnst]o|[hw]e|u[ps]|th|s|and|are|all|any|but|can|for|has|its|let|may|nor|not"
    r"|one|our|per|see|set|the|two|use|was|who|yet|get|put|now|out|new|sum|law|due|way|how|off|low|end|via|iff|et|al",
    re.IGNORECASE,
)


def is_word(atom: Box) -> bool:
    return atom.kind == WORD and len(atom.text) > 1 and not OPERATORS.fullmatch(atom.text)


def with_italic_letters(boxes: list[Box], gaps: list[float]) -> None:
    """Times has no math italic, so a run of italic letters is a product unless it reads as a word."""
    gaps = [9.0, *gaps, 9.0]
    for k, box in enumerate(boxes):
        if box.kind == WORD and box.face == r"\mathit":
            near = [(boxes[j], gaps[max(j, k)]) for j in (k - 1, k + 1) if 0 <= j < len(boxes)]
            is_upright = [b for b, _ in near if b.kind == MATH or b.face != box.face or b.size != box.size]
            is_bound = any(
                b in is_upright
                and (b.is_operator and width < 1.2 or width < _TIGHT and b.text not in tuple(",.:;-'"))
                for b, width in near
            )
            letters = re.sub(r"\\\w+|\W", "", box.text)
            is_broken = any(
                b.text in "-'." and b.face == box.face and b.kind == SIGN and width < _TIGHT
                for b, width in near
            )
            is_short = len(letters) < 4 and not _SHORT_WORDS.fullmatch(letters) and not is_broken
            is_alone = len(letters) == 1 and len(is_upright) == len(near)
            if is_short or is_alone or is_bound and (len(letters) < 4 or any(w < _TIGHT for _, w in near)):
                box.kind = MATH


def _are_math(atoms: list[Box], gaps: list[float]) -> list[bool]:
    """`gaps` has one more entry than `atoms`, at each end."""
    found = [
        a.kind == MATH or a.text in tuple("0123456789()[]+=<>!:;%") and a.face != r"\mathit" for a in atoms
    ]
    until = -1
    for k, atom in enumerate(atoms):
        before, after = atoms[k - 1] if k else atom, atoms[min(k + 1, len(atoms) - 1)]
        holds_left = gaps[k] < _TIGHT and found[k - 1] and before.text not in OPENERS
        holds_right = gaps[k + 1] < _TIGHT and (after.kind == MATH or found[k + 1] and after.text in OPENERS)
        if atom.text in OPENERS and holds_left:  # words inside P(...) belong to it
            until = max(
                until, next((j for j in range(k, min(k + 14, len(atoms))) if atoms[j].text in CLOSERS), k)
            )
        if found[k] or k <= until:
            found[k] = True
        elif atom.kind == SIGN:
            is_between = k and found[k - 1] and k + 1 < len(atoms) and found[k + 1]
            is_in_number = (before.text + after.text).isdigit() and max(gaps[k : k + 2]) < 0.1
            is_inside = (
                atom.text in ",/" and max(gaps[k : k + 2]) < _TIGHT and MATH in (before.kind, after.kind)
            )
            is_inside |= atom.text == "," and 0.1 < gaps[k + 1] < _TIGHT
            found[k] = bool(is_between and (is_in_number or is_inside or atom.text in "-–/*"))
            atom.doubt = CUT if found[k] and atom.text != "." and not is_inside else atom.doubt
        elif len(atom.text) == 1 or re.fullmatch(r"\\\w+\{\w\}", atom.text):
            is_odd = atom.face != r"\mathit" and atom.face not in (before.face, after.face, r"\mathrm")
            is_operand = atom.text not in "aAI" and (before.is_operator or after.is_operator)
            found[k] = (
                is_odd or is_operand or bool(atom.scripts) or holds_right or holds_left and atom.text != "s"
            )
        elif OPERATORS.fullmatch(atom.text):
            found[k] = (
                bool(atom.scripts) or holds_right or k + 1 < len(atoms) and found[k + 1] and gaps[k + 1] < 0.3
            )
        else:
            is_operand = (
                atom.face == r"\mathbf" and len(atom.text) < 4 and (before.is_operator or after.is_operator)
            )
            if len(atom.text) > 3 and not _NAMES.fullmatch(atom.text):  # a kern may narrow a blank
                holds_right &= gaps[k + 1] < 0.06 or after.text in OPENERS
                is_last = holds_left and gaps[k] > 0.06 and not (holds_right or after.is_operator)
                atom.doubt = CUT if is_last else atom.doubt
            is_held = holds_left or holds_right or is_operand or atom.text in ("mod", "div")
            found[k] = is_held and not _SHORT_WORDS.fullmatch(atom.text)
    return found


def _parts(atoms: list[Box], gaps: list[float], start: int, end: int) -> Iterator[tuple[int, int]]:
    """A run may hold several formulas, and brackets and numbers that belong to the words."""

    def is_blank(k: int) -> bool:
        """Whether one stands before this atom, and not just the space round an operator."""
        return k in (start, end) or gaps[k] > 0.21 and not (atoms[k].is_operator or atoms[k - 1].is_operator)

    opened, cuts = list[int](), {start, end}
    for k, atom in enumerate(atoms[start:end], start):
        is_last = (is_blank(k + 1) or atoms[k + 1].text in ":;") and not atom.scripts
        if (
            is_blank(k)
            and not opened
            and (gaps[k] > WIDE or all(a.kind == SIGN and not a.is_operator for a in atoms[start:k]))
        ):
            cuts.add(k)
        if atom.text in OPENERS:
            opened.append(k)
        elif atom.text in CLOSERS and opened:
            first = opened.pop()
            is_own = first > start and not (atoms[first - 1].text in ",;" or atoms[first - 1].is_centred)
            is_clause = is_own or first == start and any(RELATION.match(a.text) for a in atoms[first:k])
            is_aside = is_clause and (atom.text == ")" or atoms[first + 1].kind == SIGN)
            if is_aside and is_blank(first) and is_last and not opened:
                cuts |= {first, first + 1, k, k + 1}
        elif is_last and (atom.text in CLOSERS or atom.text in ":;" and not opened and gaps[k] < 0.2):
            cuts |= {k, k + 1}
    cuts.update(j for k in opened if is_blank(k) for j in (k, k + 1))
    yield from pairwise(sorted(cuts))


def _is_cut(atoms: list[Box], gaps: list[float]) -> bool:
    """Whether it may be a part of a formula, or two formulas with only a blank between them."""
    depth = 0
    for k, atom in enumerate(atoms):
        last = atoms[k - 1]
        are_operands = not (atom.is_operator or last.is_operator or {atom.text, last.text} & set(",;:|."))
        is_loose = (
            k and gaps[k - 1] > 0.225 and not (last.is_centred or OPERATORS.match(last.text.lstrip("\\")))
        )
        if (
            is_loose
            and are_operands
            and not depth
            or (depth := depth + (atom.text in OPENERS) - (atom.text in CLOSERS)) < 0
        ):
            return True
    return bool(depth or BINARY.match(atoms[0].text) and gaps and gaps[0] > 0.1)


def pieces_of(atoms: list[Box], gaps: list[float]) -> Iterator[tuple[int, int, Box]]:
    """Each formula of a paragraph, after its start and its end. `gaps` lie between the atoms."""
    gaps, start = [9.0, *gaps, 9.0], 0
    for is_math, group in groupby(_are_math(atoms, gaps)):
        stop = start + len(list(group))
        for first, end in _parts(atoms, gaps, start, stop) if is_math else ():
            part, inner = atoms[first:end], gaps[first + 1 : end]
            is_code = all(a.face == r"\mathtt" for a in part)
            is_sum = {"+", "="} <= {a.text for a in part}  # "level 1 = 4" is only words
            if not is_code and (is_sum or any(a.kind != SIGN or a.scripts for a in part)):
                found = formula(part, inner)
                found.doubt = found.doubt or CUT * _is_cut(part, inner)
                yield first, end, found
        start = stop
