"""The lines of a PDF's pages, and what each is: words, a display, a heading or a row of a table."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, takewhile
from statistics import median

from symqueue.auditing.source.boxes import (
    UNCLEAR,
    WIDE,
    Box,
    around,
    atoms,
    gap,
    levels,
)
from symqueue.auditing.source.running_text import is_word
from symqueue.auditing.source.stacks import stacked
from symqueue.auditing.source.transcript import NUMBER
from symqueue.auditing.source.typefaces import MATH, WORD
from symqueue.basics.progress import pulse

HEADINGS = re.compile(
    r"(?:Chapter |Appendix )?((?:[0-9]{1,2}|[A-Z]|[IVX]+)(?:\.[0-9]{1,2})*)\.? [A-Z].*[^.,:;]"
)
_LABEL = re.compile(r"(?:•|\(?(?:[0-9]{1,2}|[a-z]|[ivx]+)[.)]) ")
DECIMAL = re.compile(r"-?[0-9]*\.?[0-9]+%?")
PROSE, DISPLAY, TABLE, HEADING = range(4)


def words_of(line: list[Box], gaps: list[float]) -> str:
    texts = (re.sub(r"\\\w+|[{}]", "", atom.text) for atom in line)
    return "".join(" " * (width > 0.15) + text for text, width in zip(texts, gaps, strict=False))


@dataclass
class Row:
    atoms: list[Box]
    page: int
    line: int = 0
    number: str = ""
    kind: int = PROSE
    opens: bool = False  # a paragraph
    doubt: str = ""
    notes: list[str] = field(default_factory=list)  # the marks of its page's footnotes

    @cached_property
    def box(self) -> Box:
        return around("", max(self.atoms, key=lambda atom: (not atom.is_centred, atom.size)), self.atoms)

    @cached_property
    def gaps(self) -> list[float]:
        """A blank may shrink to a thin space. It is then known by the blanks between this line's words."""
        pairs = list(pairwise(self.atoms))
        blank = min(
            (gap(a, b) for a, b in pairs if is_word(a) and is_word(b) and gap(a, b) > 0.11), default=9
        )
        return [
            max(gap(a, b), 0.25)
            if WORD in (a.kind, b.kind) and b.left - a.right > (blank - 0.015) * b.size
            else gap(a, b)
            for a, b in pairs
        ]

    @cached_property
    def text(self) -> str:
        return words_of(self.atoms, [0, *self.gaps])

    @cached_property
    def cells(self) -> list["Row"]:
        least = [0.3 if (a.text + b.text).isdigit() else WIDE for a, b in pairwise(self.atoms)]
        cuts = [0, *(k + 1 for k, width in enumerate(self.gaps) if width > least[k]), len(self.atoms)]
        return [Row(self.atoms[a:b], self.page, self.line) for a, b in pairwise(cuts)]

    @cached_property
    def words(self) -> int:
        return sum(map(is_word, self.atoms))

    @property
    def has_math(self) -> bool:
        return any(atom.kind == MATH or atom.text == "=" and atom.face != r"\mathtt" for atom in self.atoms)


def _numbered(row: Row) -> Row:
    """Without the number of its equation, which stands well apart at either end."""
    for k, width in enumerate(row.gaps if row.has_math else (), 1):
        head, tail = row.atoms[:k], row.atoms[k:]
        is_squeezed = (abs(width) > 0.25 or head[-1].text in ",.") and not head[-1].is_operator
        for part, rest, is_apart in ((tail, head, is_squeezed), (head, tail, width > 0.45)):
            found = len(part) < 12 and re.fullmatch(
                rf"\(({NUMBER}|\*+)\)", "".join(a.text + a.scripts for a in part)
            )
            if (
                found
                and is_apart
                and sum(map(is_word, rest)) < (8 if width > 0.9 else 2)
                and (width > 0.9 or not is_word(head[-1]))
            ):
                return Row(rest, row.page, number=found[1], kind=DISPLAY)
    return row


def _without_line_numbers(rows: list[Row]) -> list[Row]:
    """A manuscript may have them in a margin: small, one under another, and rising."""
    em, columns = median([row.box.size for row in rows if row.words] or [0]), defaultdict(list)
    for row in rows:
        for cell in row.cells[:1] + row.cells[1:][-1:]:
            if re.fullmatch("[0-9]{1,5}", cell.text) and cell.box.size < 0.8 * em:
                columns[round(cell.box.right / em)].append(cell)
    rising = (
        cells for cells in columns.values() if all(int(a.text) < int(b.text) for a, b in pairwise(cells))
    )
    numbers = {id(atom) for cells in rising if len(cells) > 3 for cell in cells for atom in cell.atoms}
    kept = ([atom for atom in row.atoms if id(atom) not in numbers] for row in rows)
    return [Row(line, rows[0].page) for line in kept if line]


def rows_of(boxes: list[Box], page: int) -> list[Row]:
    pulse()
    lines = _without_line_numbers([Row(atoms(level), page) for level in levels(stacked(boxes))])
    lines = [_numbered(row) for row in lines]
    rows, numbers, notes = list[Row](), list[int](), list[str]()
    for k, row in enumerate(lines):
        box, other = row.box, lines[min(k + 1, len(lines) - 1)].box
        if (
            row.text.isdigit()
            and box.size < other.size
            and abs(other.left - box.right) + abs(box.y - other.y) < other.size
        ):
            notes.append(row.text)
        elif re.fullmatch(rf"\({NUMBER}\)", row.text):
            numbers.append(k)
        else:
            rows.append(row)
    for line, row in enumerate(rows, 1):
        row.line, row.notes = line, notes
    for first, second in pairwise(rows):
        a, b, em = first.box, second.box, max(first.box.size, second.box.size)
        is_near = b.left < a.right + 3 * em and b.right > a.left - 3 * em and b.bottom < a.top + 2 * em
        if is_near and b.axis > a.axis - 0.75 * em:  # no line below the last, but a piece of a stack
            first.doubt = second.doubt = UNCLEAR
    for k in numbers:
        _give_number(lines[k], lines[max(k - 12, 0) : k][::-1], lines[k + 1 : k + 13])
    return rows


def _give_number(number: Row, before: list[Row], after: list[Row]) -> None:
    """A number that is set by itself belongs to the rows on which it is centred, or else to the next one."""

    def offset(rows: list[Row]) -> float:
        whole = around("", number.box, [row.box for row in rows])
        middle = (whole.top + whole.bottom) / 2 if len(rows) > 1 else rows[0].box.axis
        return abs(middle - number.box.axis) / number.box.size

    sides = [
        list(takewhile(lambda row: row.line and row.has_math and not row.number, side))
        for side in (before, after)
    ]
    runs = [side[:count] for side in sides for count in range(1, len(side) + 1)]
    # With no room beside its row, a number on the left is raised, and one on the right is lowered.
    box, ends = number.box, [side[0] for side in sides if side and offset(side[:1]) < 5]
    nearest = [row for row in ends if (box.left < row.box.middle) == (box.y > row.box.y)][:1]
    for row in next((run for run in runs if offset(run) < 0.4), nearest):
        row.number, row.kind = number.text[1:-1], DISPLAY


def without_furniture(pages: list[list[Row]]) -> list[Row]:
    """Page numbers and running heads may stand in the middle of a formula."""

    def key(row: Row) -> tuple[str, int]:
        return re.sub(r"[\d\s]", "", row.text), round(row.box.y)

    seen = Counter(key(row) for rows in pages for row in rows[:1] + rows[1:][-1:])
    for rows in pages:
        for k in (-1, 0):
            is_repeated = rows and seen[key(rows[k])] > 1 and not rows[k].has_math
            if is_repeated or rows and rows[k].text.isdigit() and not rows[k].doubt and not rows[k].number:
                del rows[k]
    return [row for rows in pages for row in rows]


def is_numbers(row: Row) -> bool:
    count = sum(bool(DECIMAL.fullmatch(cell.text)) for cell in row.cells)
    return len(row.cells) > 1 and 2 * count >= len(row.cells) and "=" not in row.text and not row.number


def _is_in_a_table(last: Row, row: Row, following: Row) -> bool:
    is_heading = len(row.cells) > 1 and not row.number and not row.text.startswith("Table")
    return (
        is_heading
        and following is not row
        and is_numbers(following)
        or is_numbers(row)
        and last.kind == TABLE
    )


def _is_heading(row: Row, em: float) -> bool:
    stands_out = all(
        a.face in (r"\mathbf", r"\textsc") or a.size > 1.1 * em for a in row.atoms if a.kind == WORD
    )
    is_set_apart = len(row.cells) == 2 and bool(re.fullmatch(r"[0-9]+(\.[0-9]+){2}", row.cells[0].text))
    is_numbered = HEADINGS.fullmatch(row.text) and (stands_out or row.text.isupper() or is_set_apart)
    return bool(
        row.words and not row.number and (is_numbered or stands_out and row.atoms[0].size > 1.15 * em)
    )


def _is_worded(row: Row) -> bool:
    first = row.atoms[0]
    is_item = first.kind != MATH and bool(_LABEL.match(row.text))
    return is_item or len(row.cells) == 1 and row.words > (1 if first.kind == WORD else 3)


def blocks_of(rows: list[Row]) -> list[list[Row]]:
    """Each is a heading, a paragraph, a display or a table."""
    full = [row for row in rows if row.words > 4] or rows
    margins, em = Counter(round(row.box.left) for row in full), median(row.box.size for row in full)
    leading = median([d for a, b in pairwise(full) if em < (d := a.box.y - b.box.y) < 2.5 * em] or [1.2 * em])
    blocks: list[list[Row]] = []
    for last, row, following in zip([rows[0], *rows], rows, [*rows[1:], rows[-1]], strict=False):
        drop, indent, first = last.box.y - row.box.y, row.box.left - last.box.left, row.atoms[0]
        at_margin = sum(margins[round(row.box.left) + shift] for shift in (-1, 0, 1))
        after_words, is_open = last.kind == PROSE and last is not row, last.atoms[-1].is_operator
        if _is_in_a_table(last, row, following):
            row.kind = TABLE
            is_under_more = (last.kind == DISPLAY or len(last.cells) > 1) and 0 < drop < 2 * em
            if is_under_more and last.kind != TABLE and not last.text.startswith("Table"):
                row.doubt = UNCLEAR
        elif _is_heading(row, em):
            row.kind = HEADING
        elif row.has_math or last.kind == DISPLAY and not row.words and first.is_operator:
            goes_on = after_words and (0 < drop < 1.2 * leading or is_open)
            is_flush = at_margin or after_words and -3 * em < indent < 1
            row.kind = row.kind or (
                PROSE if _is_worded(row) or is_flush and (row.words or goes_on) else DISPLAY
            )
        is_set_off = drop > 1.25 * leading if after_words else at_margin < max(margins.values()) / 4
        is_set_off |= indent > 0.8 * em or first.face != r"\mathrm" and last.text.endswith(".")
        row.opens = (
            is_set_off
            and not is_open
            and (first.text[:1].isupper() and first.kind == WORD or bool(_LABEL.match(row.text)))
        )
        is_new_heading = row.kind == HEADING and (
            not 0 < drop < 1.5 * row.box.size or HEADINGS.fullmatch(row.text)
        )
        if not blocks or row.kind != last.kind or is_new_heading or row.kind == PROSE and row.opens:
            blocks.append([])
            row.opens |= last.kind != DISPLAY
        blocks[-1].append(row)
    return blocks
