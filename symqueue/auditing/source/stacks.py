"""Fractions, roots, limits, accents and matrices, from the order in which TeX sets their parts.

A stack whose parts do not lie as TeX would put them is left in pieces, and so puts its lines in doubt.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice, pairwise, takewhile

from symqueue.auditing.source.boxes import (
    AXIS,
    CLOSERS,
    OPENERS,
    RELATION,
    UNCLEAR,
    WIDE,
    Box,
    around,
    atoms,
    formula,
    gap,
    levels,
)
from symqueue.auditing.source.typefaces import ACCENT, DRAWING, MATH, RULE, WORD

_LONGEST = 400  # boxes in one part of a stack
_WITH_LIMITS = re.compile(r"\\(sum|prod|int|bigcup|bigcap) |lim|max|min|sup|inf")
_OVERPRINTED = {
    r"\not =": r"\ne ", r"\not \in ": r"\notin ", r"/\in ": r"\notin ", r"=\Rightarrow ": r"\Rightarrow ",
    r"-\to ": r"\to ", r"\Leftarrow \Rightarrow ": r"\Leftrightarrow ", r"\mapstochar \to ": r"\mapsto ",
}  # fmt: skip


def with_words(glyphs: list[Box]) -> list[Box]:
    """Also joins the pieces of tall brackets and of overprinted signs, and puts accents on letters."""
    found: list[Box] = []
    for box, following in zip(glyphs, [*glyphs[1:], None], strict=False):
        last = found[-1] if found else None
        if last and last.kind == ACCENT and box.size and abs(last.middle - box.middle) < 0.33 * box.size:
            is_wider = (
                following
                and abs(following.y - box.y) < 0.1
                and box.left < following.left < last.right - 0.2 * box.size
            )
            doubt = UNCLEAR if is_wider or box.kind == ACCENT else last.doubt or box.doubt
            box = replace(box, text=f"{last.text}{{{box.text}}}", top=found.pop().top, doubt=doubt)
            last = found[-1] if found else None
        if not last or not box.size or not last.size:
            found.append(box)
        elif _extends(last, box):
            found[-1] = replace(last, bottom=box.bottom, y=(last.top + box.bottom) / 2 - AXIS * box.size)
        elif abs(last.y - box.y) > 0.1 or box.left < last.left - 0.2 * box.size:
            found.append(box)
        elif last.text + box.text in _OVERPRINTED and box.left < last.right + 0.1:
            found[-1] = around(_OVERPRINTED[last.text + box.text], box, (last, box))
        elif last.kind == box.kind == WORD and last.face == box.face and gap(last, box) < 0.11:
            last.text, last.right, last.doubt = last.text + box.text, box.right, last.doubt or box.doubt
            last.bottom, last.top = min(last.bottom, box.bottom), max(last.top, box.top)
            last.ink = box.ink
        else:
            found.append(box)
    return found


def _extends(bracket: Box, piece: Box) -> bool:
    is_below = abs(bracket.left - piece.left) < 0.1 and abs(bracket.bottom - piece.top) < 1.5
    is_alike = piece.text in (bracket.text, "") and not _WITH_LIMITS.match(piece.text)
    return is_below and is_alike and bracket.is_centred and piece.is_centred


def stacked(boxes: list[Box]) -> list[Box]:
    """Each stack as one box. No rule or drawing is left."""
    boxes, k = list(boxes), 0
    while k < len(boxes):
        k += _fence(boxes, k) if boxes[k].is_centred and boxes[k].text in OPENERS else 1
    k = 0
    while k < len(boxes):
        text = boxes[k].text
        k = 1 + (_limits(boxes, k) if _WITH_LIMITS.fullmatch(text) or RELATION.fullmatch(text.strip()) else k)
    rules = sorted((box for box in boxes if box.kind == RULE), key=lambda box: box.right - box.left)
    for rule in rules[:_LONGEST]:
        _bar(boxes, next(k for k, box in enumerate(boxes) if box is rule))
    for k, mark in enumerate(boxes):
        for box in boxes[max(k - 12, 0) : k + 12] if mark.kind in (RULE, DRAWING) else ():
            if box.size and _touches(mark, box):
                box.doubt = "something is drawn across it"
        if mark.text in (r"\surd ", r"\not ") or mark.kind == ACCENT:
            mark.doubt, mark.kind = UNCLEAR, MATH
    return [box for box in boxes if box.size]


def _touches(mark: Box, box: Box) -> bool:
    """Whether it strikes the box out, or may be a bar that belongs to it."""
    is_across = mark.top > box.y - 0.1 * box.size and mark.bottom < box.top - 0.1 * box.size
    is_flush = abs(mark.left - box.left) < 0.26 * box.size or box.left < mark.left < mark.right < box.right
    is_bar = box.kind == MATH and is_flush and box.bottom - 1.5 * box.size < mark.y < box.top + 1.5 * box.size
    return is_bar or is_across and mark.left < box.right + 2 and mark.right > box.left - 2


def _run(boxes: Iterable[Box], fits: Callable[[Box], bool]) -> list[Box]:
    return list(islice(takewhile(fits, boxes), _LONGEST))


def _near(boxes: list[Box], k: int, step: int) -> Iterable[Box]:
    return (boxes[j] for j in range(k + step, len(boxes) if step > 0 else -1, step))


def _fence(boxes: list[Box], k: int) -> int:
    """The number of boxes that are done with."""
    opener, depth = boxes[k], 0
    inside = _run(_near(boxes, k, 1), lambda box: box.left > opener.left)
    for count, box in enumerate(inside):
        if box.is_centred and abs(box.top - opener.top) + abs(box.bottom - opener.bottom) < 0.5:
            depth += (box.text in OPENERS) - (box.text in CLOSERS)
            if depth < 0:
                lines = [atoms(level) for level in levels(stacked(inside[:count]))]
                boxes[k : k + count + 2] = [_fenced(opener, lines, box)]
                return 1
    if opener.text == r"\{":
        inside = _run(inside, lambda box: opener.bottom - 0.3 * opener.size < box.y < opener.top)
        found = levels(reduced := stacked(inside))
        count = 1 + len(
            list(takewhile(lambda p: p[1][0][0].y < p[0][0][0].y - 0.8 * opener.size, pairwise(found)))
        )
        if count > 1:
            used = sum(len(atom) for level in found[:count] for atom in level)
            reduced[:used] = [_fenced(opener, [atoms(level) for level in found[:count]], None)]
        boxes[k + (count == 1) : k + 1 + len(inside)] = reduced
        return len(reduced) + (count == 1)
    return 1


def _fenced(opener: Box, lines: list[list[Box]], closer: Box | None) -> Box:
    parts, em = [opener, *(atom for line in lines for atom in line), closer or opener], opener.size
    wholes = [formula(line) for line in lines]
    doubt = next((whole.doubt for whole in wholes if whole.doubt), "")
    if len(lines) < 2 and closer:
        is_level = (
            lines and abs(wholes[0].axis - opener.axis) < 0.07 * em and wholes[0].left > opener.right - 0.9
        )
        doubt = doubt or ("" if is_level else UNCLEAR)
        return around(
            rf"\left{opener.text} {''.join(w.text for w in wholes)} \right{closer.text}", opener, parts, doubt
        )
    starts, right = [], 0.0  # a column begins after a gap that runs through all the lines
    for atom in sorted(parts[1:-1], key=lambda atom: atom.left):
        starts += [atom.left] if atom.left > right + 0.7 * em else []
        right = max(right, atom.right)
    cells = [
        [[a for a in line if x <= a.left < end] for x, end in pairwise([*starts, right + 1])]
        for line in lines
    ]
    if not closer:  # whatever follows the first column is a condition
        cells = [[row[0], [atom for cell in row[1:] for atom in cell]] for row in cells]
    is_full = all(
        all(row) and (not closer or r"\quad" not in "".join(formula(c).text for c in row)) for row in cells
    )
    is_apart = all(0.6 * em < a.axis - b.axis for a, b in pairwise(wholes))
    doubt = doubt or ("" if is_full and is_apart else UNCLEAR)
    body = r" \\ ".join(" & ".join(formula(cell).text if cell else "" for cell in row) for row in cells)
    if len(starts) == 1 and len(lines) == 2 and opener.text == "(":
        size, height = wholes[0].size, (wholes[0].axis - opener.axis) / wholes[0].size
        if size < 0.85 * em or abs(height - 0.677) < 0.03:  # as high as a numerator
            return around(rf"\binom{{{wholes[0].text}}}{{{wholes[1].text}}}", opener, parts, doubt)
        doubt = "it may hold a vector or a binomial coefficient"
    kind = {"(": "pmatrix", "[": "bmatrix"}.get(opener.text, "Bmatrix") if closer else "cases"
    return around(rf"\begin{{{kind}}} {body} \end{{{kind}}}", opener, parts, doubt)


def _limits(boxes: list[Box], k: int) -> int:
    """The operator's new index."""
    operator, ends, texts = boxes[k], [k, k + 1], ["", ""]
    parts, em = [operator], operator.size
    for side, step in enumerate((-1, 1)):
        edge = operator.top if step < 0 else operator.bottom

        def fits(box: Box, step: int = step, edge: float = edge) -> bool:
            return (box.size < 0.92 * em or box.is_centred) and -0.1 < step * (
                edge - (box.top if step > 0 else box.bottom)
            ) < 2.2 * em

        run = _run(_near(boxes, k, step), fits)[:40]
        for count in range(len(run), 0, -1):
            whole = around("", operator, run[:count])
            lean = -step * 0.22 * em if operator.text == r"\int " else 0
            offset = whole.middle - operator.middle - lean - abs(lean)
            if (
                abs(offset) < 0.2 * em
                and step * (edge - (whole.top if step > 0 else whole.bottom)) < 0.65 * em
            ):
                lines = [formula(atoms(level)) for level in levels(stacked(run[:count][::step]))]
                if lines and all(abs(line.middle - whole.middle) < 0.2 * em for line in lines):
                    text = r" \\ ".join(line.text for line in lines)
                    texts[side] = text if len(lines) == 1 else rf"\substack{{{text}}}"
                    ends[side], parts = ends[side] + step * count, parts + lines
                    break
    if len(parts) > 1:
        text = "\\" * (operator.kind == WORD) + operator.text.strip()
        if RELATION.match(text):
            text = rf"\overset{{{' '.join(texts)}}}{{{text}}}"
        else:
            text += f"_{{{texts[1]}}}" * bool(texts[1]) + f"^{{{texts[0]}}}" * bool(texts[0])
        boxes[ends[0] : ends[1]] = [around(text, operator, parts)]
    return ends[0]


def _beside(boxes: list[Box], k: int, step: int) -> tuple[Box | None, int]:
    """The line just above or below a rule, if it is centred there, and the number of its boxes."""
    rule = boxes[k]

    def fits(box: Box) -> bool:
        is_within = rule.left - 0.1 * box.size < box.left and box.right < rule.right + 0.1 * box.size
        return is_within and 0 < step * (rule.y - (box.bottom + box.top) / 2) < 8 * box.size

    if not (run := _run(_near(boxes, k, step), fits)):
        return None, 0
    level = levels(run[::step])[0 if step > 0 else -1]
    line = formula(row := atoms(level))
    is_centred = abs(line.middle - rule.middle) < 0.16 * line.size
    is_close = step * (rule.y - (line.top if step > 0 else line.bottom)) < 1.1 * line.size
    is_whole = all(gap(*pair) < WIDE for pair in pairwise(row))  # and no row of a table
    return (line, sum(map(len, level))) if is_centred and is_close and is_whole else (None, 0)


def _is_index(box: Box, root: Box) -> bool:
    return (
        bool(box.size)
        and root.left < box.right - 0.1 * root.size < root.right
        and root.bottom < box.y < root.top
    )


def _bar(boxes: list[Box], k: int) -> None:
    rule, sign = boxes[k], boxes[k - 1]
    (above, before), (below, after) = _beside(boxes, k, -1), _beside(boxes, k, 1)
    filling = [part for part in (above, below) if part and part.left < rule.left + 0.3 * part.size]
    if below and k and sign.text == r"\surd " and abs(sign.right - rule.left) < 0.5:
        index = _run(_near(boxes, k - 1, -1), lambda box: _is_index(box, sign))
        degree = f"[{index[0].text}]" if index else ""
        is_torn = any(box.left < sign.left or box is not index[0] for box in index)
        root = around(
            rf"\sqrt{degree}{{{below.text}}}", below, (*index, sign, rule, below), UNCLEAR * is_torn
        )
        boxes[k - 1 - len(index) : k + 1 + after] = [root]
    elif above and below and filling:
        size = max(above.size, below.size)
        level = replace(rule, y=rule.y - AXIS * size, size=size, is_centred=True)
        padded = replace(rule, left=rule.left - 1.2, right=rule.right + 1.2)
        text = rf"\frac{{{above.text}}}{{{below.text}}}"
        boxes[k - before : k + 1 + after] = [around(text, level, (above, padded, below))]
    elif below and below.left < rule.left + 0.2 * below.size and rule.y - below.top < 0.3 * below.size:
        boxes[k : k + 1 + after] = [around(rf"\overline{{{below.text}}}", below, (rule, below))]
    elif (
        above
        and above.left < rule.left + 1
        and above.bottom - rule.y < 0.3 * above.size
        and any(b.kind == MATH for b in boxes[k - before : k])
    ):
        boxes[k - before : k + 1] = [around(rf"\underline{{{above.text}}}", above, (above, rule))]
