"""A PDF that TeX made, as its headings, paragraphs, displays and tables."""

import re
from itertools import pairwise

from symqueue.auditing.source.boxes import (
    BINARY,
    RELATION,
    UNCLEAR,
    Box,
    formula,
    gap,
)
from symqueue.auditing.source.page_rows import (
    DECIMAL,
    DISPLAY,
    HEADING,
    HEADINGS,
    PROSE,
    TABLE,
    Row,
    blocks_of,
    is_numbers,
    rows_of,
    without_furniture,
    words_of,
)
from symqueue.auditing.source.running_text import CUT, pieces_of, with_italic_letters
from symqueue.auditing.source.stacks import with_words
from symqueue.auditing.source.tokens import in_doubt
from symqueue.auditing.source.transcript import Transcript
from symqueue.auditing.source.typefaces import MATH, SIGN, WORD
from symqueue.basics.errors import InputError


class _Writer:
    def __init__(self, file: str) -> None:
        self.file, self.out = file, Transcript()
        self._last: dict[bool, tuple[int, slice]] = {}  # the page and tokens of the last formula of each kind
        self._torn: Row | None = None  # a line that ends with an operator, and has not gone on yet

    def write(self, blocks: list[list[Row]]) -> None:
        captions = [bool(re.match(r"Table ?[0-9IVXA-Z]", block[0].text, re.IGNORECASE)) for block in blocks]
        floats: dict[int, str] = {}
        for k in (k for k, block in enumerate(blocks) if block[0].kind == TABLE):
            j = next(
                (j for j in (k - 1, k + 1) if 0 <= j < len(blocks) and captions[j] and j not in floats), k
            )
            floats |= {min(j, k): "begin", max(j, k): "end"} if j != k else {}
        for k, block in enumerate(blocks):
            row = self._at(block[0])
            self.out.latex(r"\begin{table}" * (floats.get(k) == "begin"))
            if row.kind == HEADING:
                found = HEADINGS.fullmatch(row.text)
                self.out.heading(found[1].count(".") + 1 if found else 1)
            elif row.kind == PROSE and row.opens and k not in floats:
                faces = [atom.face for atom in row.atoms if atom.kind == WORD]
                self.out.paragraph(row.text, faces[:1] == [r"\mathit"])
            {DISPLAY: self._display, TABLE: self._table}.get(row.kind, self._paragraph)(block)
            self.out.latex(r"\end{table}" * (floats.get(k) == "end") + " ")

    def _at(self, row: Row, doubt: str = "") -> Row:
        self.out.file, self.out.line = f"{self.file}:page {row.page}", row.line
        self.out.doubt = doubt and f"{self.out.file}: a formula was not read with certainty, since {doubt}"
        return row

    def _formula(
        self, rows: list[Row], texts: list[str], line: list[Box], doubt: str, is_first: bool
    ) -> None:
        """A formula may have been torn by a footnote, a float or a word. Then each part is in doubt."""
        out, is_display, start = self.out, rows[0].kind == DISPLAY, len(self.out.tokens)
        is_rest = BINARY.match(line[0].text) and (line[0].text != "-" or not RELATION.search(texts[0]))
        is_rest = is_rest and is_first and len(line) > 1 and (is_display or gap(*line[:2]) > 0.1)
        if is_rest or is_first and self._torn and rows[0].page <= self._torn.page + 1:
            if self._torn and rows[0].box.size > 0.95 * self._torn.box.size:  # and so no footnote
                self._torn = None
            self._at(rows[0], doubt := CUT)
            for span in (span for page, span in self._last.values() if is_rest and page >= rows[0].page - 1):
                out.tokens[span] = in_doubt(out.tokens[span], out.doubt)
        for k, (row, text) in enumerate(zip(rows, texts, strict=True)):
            self._at(row, doubt)
            out.latex("\\\\" if k else r"\[" if is_display else "$")
            if is_display and row.number:
                out.number(row.number)
            out.latex(text)
        out.latex(r"\]" if is_display else "$")
        out.doubt, self._last[is_display] = "", (rows[-1].page, slice(start, len(out.tokens)))
        if len(line) > 1 and line[-1].is_operator and line[-1] is rows[-1].atoms[-1] and not doubt:
            self._torn = None if texts[-1].endswith("dots") else rows[-1]

    def _display(self, rows: list[Row]) -> None:
        if rows[-1].cells[-1].text == "□":  # the end of a proof
            del rows[-1].atoms[-1]
        lines = [formula(row.atoms) for row in rows]
        doubts = [*(line.doubt for line in lines), *(row.doubt for row in rows)]
        sizes = [line.size for line in lines if not line.is_centred] or [1]
        doubt = next(filter(None, doubts), UNCLEAR * (min(sizes) < 0.85 * max(sizes)))
        self._formula(
            rows, [line.text for line in lines], [a for row in rows for a in row.atoms], doubt, True
        )

    def _paragraph(self, rows: list[Row]) -> None:
        line, gaps, owners = list[Box](), list[float](), list[Row]()
        for row in rows:
            is_hyphen = (
                len(line) > 1 and line[-1].text == "-" and line[-1].kind == SIGN and line[-2].kind == WORD
            )
            if is_hyphen:
                del line[-1], gaps[-1], owners[-1]
            gaps += [0.0 if is_hyphen else 0.33] * bool(line) + row.gaps
            line += row.atoms
            owners += [row] * len(row.atoms)
        done, gaps = 0, [0.0, *gaps, 0.0]
        for start, end, found in pieces_of(line, gaps[1:-1]):
            first, last, atom = self._at(owners[start]), owners[end - 1], line[end - 1]
            self.out.words(words_of(line[done:start], gaps[done:start]) + " " * (gaps[start] > 0.15))
            is_marked = any(re.search(rf"\^.*{note}\}}$", atom.scripts) for note in last.notes)
            doubt = found.doubt or first.doubt or last.doubt or "a footnote's mark may end it" * is_marked
            row, done = last if atom.is_operator else first, end
            self._formula([row], [found.text], line[start:end], doubt, line[start] is first.atoms[0])
        self.out.words(words_of(line[done:], gaps[done:]))

    def _table(self, rows: list[Row]) -> None:
        """Only full columns under one line of headings are compared with a model."""
        columns, is_simple = [cell.box for cell in rows[-1].cells], True
        for row in rows:
            is_simple &= not row.doubt and is_numbers(row) == (row is not rows[0])
            is_simple &= len(row.cells) == len(columns) and all(
                cell.box.left < column.right + column.size and column.left < cell.box.right + column.size
                for cell, column in zip(row.cells, columns, strict=False)
            )
        self.out.doubt = "" if is_simple else f"{self.out.file}: the layout of a table is not clear"
        self.out.latex(r"\begin{tabular}{}")
        for row in rows:
            for cell in row.cells:
                if DECIMAL.fullmatch(self._at(cell).text) and not any(a.scripts for a in cell.atoms):
                    self.out.latex(cell.text.replace("%", r"\%"))
                else:
                    self._paragraph([cell])
                self.out.command("\\\\" if cell is row.cells[-1] else "&")
        self.out.latex(r"\end{tabular}")


def transcribe_pdf(data: bytes, file: str) -> Transcript:
    from symqueue.auditing.source.glyphs import pages_of

    writer = _Writer(file)
    pages = list(pages_of(data, file, writer.out.warnings))
    are_letters = [box.text.isalpha() for page in pages for box in page if box.kind == MATH]
    pages = [with_words(page) for page in pages]
    for page in pages if sum(are_letters) < 0.1 * len(are_letters) else ():
        glyphs = [box for box in page if box.size]
        with_italic_letters(glyphs, [abs(gap(*pair)) for pair in pairwise(glyphs)])
    rows = without_furniture([rows_of(page, number) for number, page in enumerate(pages, 1)])
    if not any(atom.kind == MATH and not atom.doubt for row in rows for atom in row.atoms):
        raise InputError(
            "this PDF has no mathematics in the fonts of TeX, as happens with a scan;"
            " run an OCR tool on it, and audit the Markdown that it writes"
        )
    for number, page in enumerate(pages, 1):
        if page and not any(box.size for box in page):
            writer.out.warnings.append(f"{file}:page {number}: this page is a picture, and was not read")
    writer.write(blocks_of(rows))
    return writer.out
