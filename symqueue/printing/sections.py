"""Headed groups of lines: the one layout of formulas, derivations and verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from symqueue.basics.progress import working
from symqueue.printing.console import printable
from symqueue.printing.lines import Line, aligned, first_of, inline_latex, latex_rows, text_block

_LINES_IN_VIEW = 30


@dataclass(frozen=True)
class Section:
    """A `whole` section is never shortened. A `title` starts a new part of a long text.

    A `tag` numbers the lines, as one equation.
    """

    heading: Line
    lines: Sequence[Line] = ()
    whole: bool = False
    title: bool = False
    tag: str = ""

    @property
    def opening(self) -> Line:
        """The heading, which carries the tag if there is no line to carry it."""
        return (f"({self.tag}) ", *self.heading) if self.tag and not self.lines else self.heading

    def visible(self, brief: bool) -> Sequence[Line]:
        return first_of(self.lines, _LINES_IN_VIEW) if brief and not self.whole else self.lines


@working("writing")
def sections_text(sections: Sequence[Section], brief: bool = False) -> str:
    blocks = []
    for section in sections:
        heading = text_block([section.opening], 0, brief)
        if section.opening:
            blocks.append(f"\n{heading}\n{'-' * min(100, len(heading))}" if section.title else heading)
        if section.lines:
            tag = f"({section.tag}) " if section.tag else ""
            lines = text_block(section.visible(brief), max(len(tag), 4) if section.heading else 0, brief)
            blocks.append(tag + lines[len(tag) :])
    return "\n".join(blocks).lstrip("\n")


@working("writing")
def sections_math(sections: Sequence[Section], brief: bool = False) -> str:
    """One ``aligned`` block, for use in math mode."""
    rows: list[str] = []
    for section in sections:
        heading = latex_rows([section.opening] if section.opening else [], 0, brief)
        if section.title:
            heading = [*(["&"] if rows else []), *(row.replace("\\text{", "\\textbf{") for row in heading)]
        lines = latex_rows(section.visible(brief), bool(section.heading), brief)
        if section.tag and lines:
            lines[0] = f"({section.tag}) {lines[0]}"
        rows += [*heading, *lines]
    return aligned(rows or ["&"])


def sections_prose(sections: Sequence[Section]) -> str:
    """Paragraphs and displays, for the body of a document."""
    blocks = []
    for section in sections:
        heading, block = inline_latex(section.opening), []
        if section.opening:
            block.append(f"\\subsection*{{{heading}}}" if section.title else f"\\noindent {heading}")
        if section.lines:
            rows = latex_rows(section.lines, bool(section.heading) and not section.title)
            rows[-1] += " &&"
            if section.tag:
                rows[-1 if len(section.lines) == 1 else 0] += f" \\tag{{{section.tag}}}"
            block.append(aligned(rows, "flalign*"))
        blocks.append("\n".join(block))
    return "\n\n".join(blocks)


class Displayed:
    """Gives terminal and notebook output to anything that lays itself out in sections."""

    def _sections(self, brief: bool = False) -> list[Section]:
        raise NotImplementedError

    def __str__(self) -> str:
        return printable(sections_text(self._sections()))

    def __repr__(self) -> str:
        return printable(sections_text(self._sections(brief=True), brief=True))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sections_math(self._sections(brief=True), brief=True)}$"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def sections_of(thing: Displayed, brief: bool = False) -> list[Section]:
    return thing._sections(brief)
