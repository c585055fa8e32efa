"""A paper as its passages of mathematics, each with its lines, its labels and the words around it."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from symqueue.auditing.source.including import Files, shown_path
from symqueue.auditing.source.markdown import transcribe_markdown, transcribe_notebook
from symqueue.auditing.source.numbering import with_equations
from symqueue.auditing.source.passages import Block, Paper, Passage, Place, Tabular
from symqueue.auditing.source.pdf import transcribe_pdf
from symqueue.auditing.source.scopes import DISPLAYS
from symqueue.auditing.source.tokens import PARAGRAPH, Stream, Token, pieces_of, text_of
from symqueue.auditing.source.transcript import Transcript
from symqueue.auditing.source.typesetting import Typesetter
from symqueue.basics import limits
from symqueue.basics.errors import InputError, LimitError, clip, located
from symqueue.basics.reading_files import read_bytes, read_text

_WITH_ARGUMENT = ("alignat", "IEEEeqnarray", "empheq")
_CLOSERS = {"$": "$", r"\(": r"\)", r"\begin{math}": r"\end{math}", r"\[": r"\]"}
_PICTURES = re.compile(r"\\begin\{(tikzpicture|picture|pspicture|thebibliography)\}")
_TABLES = re.compile(r"\\begin\{(tabular[x*]?|longtable)\}")
_HEADINGS = (r"\chapter", r"\section", r"\subsection", r"\subsubsection")
_WORDS_KEPT = 400
_MARKDOWN = (".md", ".markdown", ".mmd", ".qmd", ".rmd")
_ONLY_IN_LATEX = re.compile(
    r"(?m)^[ \t]*\\(documentclass|(sub)*section|input|include|begin\{(document|equation))"
)
_ONLY_IN_MATHEMATICS = re.compile(r"\\([dt]?frac|sum|int|prod|sqrt|left|lambda|mu|rho|[lg]eq)|\^")


def read_paper(path: str | os.PathLike[str], preamble: str | os.PathLike[str] | None = None) -> Paper:
    """Only the macros of `preamble` count, and not its text."""
    named = [preamble, path] if preamble is not None else [path]
    if wrong := [x for x in named if not isinstance(x, str | os.PathLike) or "\0" in str(x)]:
        raise InputError(f"{clip(repr(wrong[0]))} is not the path of a file")
    files = Files((Path(path).resolve().parent, Path.cwd().resolve()))
    try:
        typesetter = Typesetter(files)
        if preamble is not None:
            typesetter.tokens(Path(preamble))
        with located(clip(path, 200)):
            transcript = _transcript(Path(path))
        files.warnings += transcript.warnings if transcript else []
        tokens = typesetter.transcribed(transcript.tokens) if transcript else typesetter.tokens(Path(path))
    except RecursionError:
        raise LimitError(f"{clip(path, 200)} nests its files or its macros too deeply") from None
    reader = _Reader(Stream(tokens))
    reader.read()
    doubts = (f"{p.doubt}, so the steps that depend on it are unchecked" for p in reader.passages if p.doubt)
    warnings = dict.fromkeys((*files.warnings, *doubts, *reader.warnings))
    return Paper(tuple(reader.passages), tuple(reader.tables), tuple(warnings))


def _transcript(path: Path) -> Transcript | None:
    """None for LaTeX. A text file is what an OCR tool wrote, unless it has the frame of a LaTeX paper."""
    suffix = path.suffix.lower()
    if suffix == ".pdf":
        return transcribe_pdf(read_bytes(path, limits.PDF_BYTES), shown_path(path))
    if suffix == ".ipynb":
        return transcribe_notebook(read_text(path), shown_path(path))
    if suffix in _MARKDOWN or suffix == ".txt" and not _ONLY_IN_LATEX.search(read_text(path)):
        return transcribe_markdown(read_text(path), shown_path(path))
    return None


def _place(token: Token) -> Place:
    """A transcript names the page or the cell with the file."""
    part = re.fullmatch(r"(.*):(?:page ([0-9]+)|cell ([0-9]+))", token.file)
    if not part:
        return Place(token.file, token.line, token.equation)
    return Place(part[1], token.line, token.equation, *(int(n) if n else None for n in part.groups()[1:]))


def _passage(tokens: list[Token], environment: str, first: Token) -> Passage:
    text, starts, places = "", [0], [_place(first)]
    for token, piece in zip(tokens, pieces_of(tokens), strict=True):
        if (place := _place(token)) != places[-1]:
            starts.append(len(text))
            places.append(place)
        text += " " if piece == PARAGRAPH else piece
    doubt = next((token.doubt for token in (first, *tokens) if token.doubt), "")
    return Passage(text, environment, tuple(starts), tuple(places), doubt=doubt)


def _without_wrappers(tokens: list[Token]) -> list[Token]:
    r"""Inside mathematics, \ensuremath is only its argument."""
    stream, found = Stream(tokens), []
    while stream:
        if (token := stream.take()).text == r"\ensuremath":
            stream.push(stream.argument())
        else:
            found.append(token)
    return found


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self.stream, self._numbers = stream, count()
        self.passages: list[Passage] = []
        self.tables: list[Tabular] = []
        self.warnings: list[str] = []
        self._blocks: list[Block] = []
        self._words: list[Token] = []  # since the last passage
        self._earlier = ""

    def read(self) -> None:
        stream = self.stream
        while stream:
            token = stream.take()
            text = token.text
            if text == "$" and stream.peek() == "$":
                stream.take()
                self._add(self._mathematics(token, "$", "$"), "displaymath", token)
            elif text in _CLOSERS:
                self._add(
                    self._mathematics(token, _CLOSERS[text]),
                    "displaymath" if text == r"\[" else "inline",
                    token,
                )
            elif text == r"\ensuremath":
                self._add(stream.argument(), "inline", token)
            elif not token.is_command:
                self._words.append(token)
            elif display := DISPLAYS.fullmatch(text):
                if display[1].endswith(_WITH_ARGUMENT):
                    stream.optional()
                    stream.argument()
                self._add(self._mathematics(token, text.replace("begin", "end", 1)), display[1], token)
            elif _PICTURES.fullmatch(text):
                self._leave_out(token, text.replace("begin", "end", 1), text[7:-1])
            elif text == r"\documentclass":
                self._leave_out(token, r"\begin{document}", "preamble")
            else:
                self._structure(token)
        self._close_words()

    def _leave_out(self, opening: Token, closing: str, kind: str) -> None:
        """If its end is missing, all is read."""
        found = []
        while self.stream and self.stream.peek() != closing:
            found.append(self.stream.take())
        if not self.stream.accept(closing):
            self.stream.push(found)
        elif any("=" in part for part in re.split(r"(?<!\\)\$+|\\[][()]", text_of(found))[1::2]):
            self.warnings.append(f"{opening.place}: the equations in this {kind} were not read")

    def _mathematics(self, opening: Token, *closing: str) -> list[Token]:
        """A paragraph's end also ends it, so that one stray dollar costs one paragraph."""
        found: list[Token] = []
        level = 0
        while self.stream and not (self.stream.peek() == PARAGRAPH and closing[0] == "$"):
            token = self.stream.take()
            if token.text == closing[0] and (level <= 0 or closing[0] != "$"):
                for text in closing[1:]:
                    self.stream.accept(text)
                return found
            level += (token.text == "{") - (token.text == "}")
            found.append(token)
        self.warnings.append(f"{opening.place}: the mathematics that begins here is never closed")
        if closing[0] != "$":
            self.stream.push(found)
        return []

    def _structure(self, token: Token) -> None:
        text, blocks = token.text, self._blocks
        self._words.append(token)
        if text in _HEADINGS:
            higher = [heading[1:] for heading in _HEADINGS[: _HEADINGS.index(text)]]
            blocks[:] = [
                *(block for block in blocks if block.kind in higher),
                Block(text[1:], next(self._numbers)),
            ]
        elif text.startswith(r"\begin{"):
            blocks.append(Block(text[7:-1], next(self._numbers)))
            if _TABLES.fullmatch(text):
                self._table(token)
        elif text.startswith(r"\end{") and blocks and blocks[-1].kind == text[5:-1]:
            blocks.pop()

    def _table(self, opening: Token) -> None:
        """Its tokens go back, so that the mathematics in its cells is read like any other."""
        closing = opening._replace(text=opening.text.replace("begin", "end", 1))
        self.stream.optional()
        for _ in range(2 if opening.text[-2] in "x*" else 1):
            self.stream.argument()
        tokens = self.stream.until(closing.text)
        self.stream.push([*tokens, closing])
        rows = (
            tuple(_passage(cell, "cell", (cell or [opening])[0]) for cell in _split(row, "&"))
            for row in _split(tokens, "\\\\")
        )
        before = (self._earlier + text_of(self._words))[-_WORDS_KEPT:]
        if doubt := max(token.doubt for token in (opening, *tokens)):
            self.warnings.append(f"{doubt}, so the table at {opening.place} is not compared with a model")
        else:
            self.tables.append(Tabular(tuple(rows), tuple(self._blocks), before))

    def _close_words(self) -> None:
        stray = next((token for token in self._words if _ONLY_IN_MATHEMATICS.fullmatch(token.text)), None)
        if stray and any(t.text == "=" and abs(t.line - stray.line) <= 1 for t in self._words):
            self.warnings.append(f"{stray.place}: a formula was not read, since what opens it is not known")
        words, self._words = text_of(self._words), []
        if self.passages:
            self.passages[-1] = replace(self.passages[-1], after=words[:_WORDS_KEPT])
        self._earlier = (self._earlier + words)[-_WORDS_KEPT:]

    def _add(self, tokens: list[Token], environment: str, opening: Token) -> None:
        if not tokens:
            return
        self._close_words()
        tokens = tokens if environment == "inline" else with_equations(tokens)
        passage = _passage(_without_wrappers(tokens), environment, opening)
        self.passages.append(replace(passage, blocks=tuple(self._blocks), before=self._earlier))
        self._earlier = f"{self._earlier}${passage.text}$" if environment == "inline" else ""


def _split(tokens: list[Token], separator: str) -> Iterator[list[Token]]:
    stream = Stream(tokens)
    while stream:
        yield stream.until(separator)
