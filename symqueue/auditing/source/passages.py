"""What a reader makes of a file, and all that the checking sees of it."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple


class Place(NamedTuple):
    """`line` counts within the `page` of a PDF or the `cell` of a notebook. `equation` is as printed."""

    file: str
    line: int
    equation: str | None = None
    page: int | None = None
    cell: int | None = None

    def __str__(self) -> str:
        if self.page:
            return f"{self.file}:page {self.page}:{f'({self.equation})' if self.equation else self.line}"
        return f"{self.file}:cell {self.cell}:{self.line}" if self.cell else f"{self.file}:{self.line}"

    @property
    def order(self) -> tuple[int, int]:
        return self.page or self.cell or 0, self.line


class Block(NamedTuple):
    """A section or an environment. `number` tells it from all others of the paper."""

    kind: str
    number: int


@dataclass(frozen=True)
class Passage:
    """One piece of mathematics, with its macros expanded. `environment` is "inline" for running text.

    `before` and `after` are the nearest words, as source. `blocks` are those around it, outermost first.
    A `doubt` says why the paper may print something else here. Nothing is then concluded from the passage.
    """

    text: str
    environment: str
    starts: tuple[int, ...]
    places: tuple[Place, ...]
    blocks: tuple[Block, ...] = ()
    before: str = ""
    after: str = ""
    doubt: str = ""

    def place(self, offset: int) -> Place:
        """Where the author typed the character at this offset of `text`."""
        return self.places[max(0, bisect_right(self.starts, offset) - 1)]

    @property
    def labels(self) -> list[tuple[int, str]]:
        """Each with its offset."""
        return [(found.start(), found[1]) for found in re.finditer(r"\\label\{([^{}]*)\}", self.text)]


def text_after(passages: Sequence[Passage], k: int) -> str:
    """The words after one passage, with the next few inline formulas in them."""
    inline = takewhile(lambda passage: passage.environment == "inline", passages[k + 1 : k + 4])
    return passages[k].after + "".join(f"${passage.text}${passage.after}" for passage in inline)


@dataclass(frozen=True)
class Tabular:
    """Each cell is the passage of its source, dollars included."""

    rows: tuple[tuple[Passage, ...], ...]
    blocks: tuple[Block, ...]
    before: str


@dataclass(frozen=True)
class Paper:
    passages: tuple[Passage, ...]
    tables: tuple[Tabular, ...]
    warnings: tuple[str, ...]
