"""A table of numbers as its author meant it: for each number, what it is a value of, and at which point."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from symqueue.auditing.source.passages import Paper, Passage, Place, Tabular

_LAYOUT = re.compile(
    r"\\(?:hline|[a-z]+rule|cline|addlinespace|endhead|endfirsthead)\b(?:\(\w+\))?(?:\{\d+-\d+\})?|^\s*\[[\d.]+\w\w\]"
)
_SPAN = re.compile(r"\s*\\multicolumn\s*\{(\d\d?)\}\s*\{(?:[^{}]|\{[^{}]*\})*\}\s*\{(.*)\}\s*", re.DOTALL)
_DRESS = re.compile(r"\\(?:textbf|mathbf|bf|bfseries|emph|num|phantom\{[^{}]*\}|[,;! ])|[${}\s~]")
_DECIMAL = re.compile(
    r"([-+]?(?:\d{1,60}(?:\.\d{0,60})?|\.\d{1,60}))(?:(?:[eE]|\\(?:times|cdot)10\^)([-+]?\d{1,3}))?(\\%)?"
)
_FRACTION = re.compile(r"[\s$]*(?:\\[dt]?frac\s*\{(\d{1,60})\}\s*\{(\d{1,60})\}|(\d{1,60})/(\d{1,60}))[\s$]*")
_INEXACT = re.compile(r"simul|sim\.|approx|bound|error|estimat|asympt|heuristic|diff", re.IGNORECASE)
_EXACT = re.compile(r"exact|analyt|formula|theor", re.IGNORECASE)


@dataclass(frozen=True)
class Printed:
    """`unit` is that of its last digit, and 0 for a fraction."""

    text: str
    value: Fraction
    unit: Fraction
    place: Place

    @property
    def may_be_rounded(self) -> bool:
        return bool(self.unit) and self.unit < 1 and abs(self.value) >= 100 * self.unit


@dataclass(frozen=True)
class Cell:
    """`heads` is the mathematics above it or to its left. Cells on one `line` speak of the same queue."""

    number: Printed
    heads: tuple[str, ...]
    line: int
    is_exact: bool


@dataclass(frozen=True)
class Grid:
    """`caption` and `nearby` are the mathematics in its caption, and in the words before it."""

    cells: tuple[Cell, ...]
    caption: tuple[str, ...]
    nearby: tuple[str, ...]


def _printed(text: str, place: Place) -> Printed | None:
    if (found := _FRACTION.fullmatch(text)) and int(found[2] or found[4]):
        value = Fraction(int(found[1] or found[3]), int(found[2] or found[4]))
        return Printed(str(value), value, Fraction(0), place)
    if not (found := _DECIMAL.fullmatch(_DRESS.sub("", text))):
        return None
    number = Decimal(f"{found[1]}e{int(found[2] or 0) - 2 * bool(found[3])}")
    return Printed(f"{number:f}", Fraction(number), Fraction(10) ** int(number.as_tuple().exponent), place)


def _entries(row: Sequence[Passage]) -> Iterator[Printed | str]:
    for cell in row:
        text, times = _LAYOUT.sub(lambda rule: " " * len(rule[0]), cell.text), 1
        place = cell.place(len(text) - len(text.lstrip()))
        if span := _SPAN.fullmatch(text):
            times, text = int(span[1]), span[2]
        yield from [_printed(text, place) or text] * times


def _mathematics(*texts: str) -> tuple[str, ...]:
    return tuple(a or b for text in texts for a, b in re.findall(r"\$([^$]+)\$|\\\((.+?)\\\)", text))


def _is_quantity(head: str) -> bool:
    """Not a setting such as μ = 2. An event such as P(N = 0) is a quantity."""
    return "=" not in re.sub(r"\(.*\)|\[.*\]|\{.*\}", "", head)


def grid_of(table: Tabular, paper: Paper) -> Grid:
    rows = [list(_entries(row)) for row in table.rows]
    floats = [block for block in table.blocks if block.kind.rstrip("*") == "table"][-1:]
    caption = [
        p for p in paper.passages if floats and floats[0] in p.blocks and table.blocks[-1] not in p.blocks
    ]
    words = " ".join([table.before.rpartition(r"\begin{table")[2], *(p.before + p.after for p in caption)])
    cells = []
    above: dict[int, list[str]] = {}
    had_numbers = False
    for r, row in enumerate(rows):
        has_numbers = any(isinstance(entry, Printed) for entry in row)
        if not has_numbers and any(_mathematics(str(entry)) for entry in row):
            if had_numbers and len(set(row)) == 1:  # a line across the table opens a part
                above = {c: [text for text in texts if _is_quantity(text)] for c, texts in above.items()}
            elif had_numbers:
                above = {}
            had_numbers = False
        had_numbers |= has_numbers
        for c, entry in enumerate(row):
            if isinstance(entry, str):
                above[c] = above.get(c, []) + ([] if has_numbers else [entry])
                continue
            left = [text for text in row[:c] if isinstance(text, str)]
            labels = " ".join([*above.get(c, []), *left])
            is_exact = not _INEXACT.search(labels) and bool(
                _EXACT.search(labels) or not _INEXACT.search(words)
            )
            line = -1 - c if any(map(_is_quantity, _mathematics(*left))) else r
            cells.append(Cell(entry, _mathematics(*above.get(c, []), *left), line, is_exact))
    nearby = table.before.rpartition(r"\end{tab")[2]
    return Grid(
        tuple(cells),
        tuple(p.text for p in caption),
        _mathematics(nearby[nearby.count("$") % 2 * (nearby.find("$") + 1) :]),
    )
