"""The layout of a display: its brackets, and the markup that says nothing about values.

Markup is overwritten with spacing of the same length, so every character keeps its place.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from symqueue.basics.name_reader import FONT
from symqueue.basics.scanner import SPACE, Scanner

# Control characters that count as spacing stand for the ends of rows and for alignment marks.
ROW, COLUMN = "\x1e", "\x1f"
ROW_END = r"\\\\\*?(?:\[\s*[-\d.]+\s*[a-z]{2}\s*\])?|\\cr(?![A-Za-z])"
BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\})*+\}"
TABLES = r"[pbvB]?(?:small)?matrix\*?|array|[dr]?cases\*?"
CLOSERS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}", r"\lbrace": r"\rbrace", r"\lbrack": r"\rbrack"}
_BRACKET = re.compile(
    rf"{ROW_END}|(?P<hard>\{{|\\begin\s*\{{[^{{}}]*\}})|(?P<end>\}}|\\end\s*\{{[^{{}}]*\}})"
    r"|(?P<soft>[(\[]|\\\{|\\lbrac[ek])|(?P<close>[)\]]|\\\}|\\rbrac[ek])|\\."
)
_UNSEEN = re.compile(
    r"(?<!\\)%[^\n]*(?=\n)|[\x00-\x08\x1c-\x1f]|\\(?:nonumber|notag|hline|displaybreak|qedhere)\b"
    rf"|\\(?:label|tag\*?|[hv]?phantom|color|textcolor|vspace\*?|footnote)\s*{BRACES}"
    r"|\\math(?:open|close)\s*\{\}|\\(?:lefteqn|ensuremath|smash|mathclap|mathrel|mathbin|mathord)\b"
)
_PROOF_END = (
    rf"(?:(?:\\hspace\*?\s*{BRACES}|\\q?quad|\\hfill|\\eqno)\s*){{0,8}}"
    r"\\(?:(?:black)?square|Box|qed(?:symbol)?)\b"
)
_STRUCTURE = re.compile(
    rf"\\(?P<edge>begin|end)\s*\{{(?P<table>{TABLES})\}}|(?P<row>{ROW_END})|\\&|(?P<column>&)"
    r"|(?P<frame>\\begin\s*\{(?:alignat|alignedat|IEEEeqnarray)\*?\}\s*\{\w+\}|\\[\[\]()]|(?<=[-+=&\s])\{\}"
    r"|\\(?:begin|end)\s*\{(?:(?:fl)?align|aligned|align(?:ed)?at|equation|(?:IEEE)?eqnarray|gather|gathered"
    r"|multline|multlined|split|displaymath|math|subequations)\*?\}(?:\[[tbc]\])?)"
)


def _blank(found: re.Match[str]) -> str:
    return " " * len(found[0])


def _overwritten(found: re.Match[str], **groups: str) -> str:
    text = found[0]
    for group, new in groups.items():
        start, end = (at - found.start() for at in found.span(group))
        text = text[:start] + new.ljust(end - start) + text[end:]
    return text


def _with_bars_grouped(text: str) -> str:
    r"""``\left. ... \right|_a`` as a group in braces before the bar."""
    opened: list[re.Match[str]] = []
    for found in re.finditer(r"\\(left|right)(?![A-Za-z])\s*(\.|\||\\r?vert\b|\])?", text):
        if found[1] == "left":
            opened.append(found)
        elif opened and (left := opened.pop())[2] == "." and re.match(r"\s*[_^]", text[found.end() :]):
            inside = text[left.end() : found.start()]
            group = "{".ljust(len(left[0])) + inside + "}".ljust(len(found[0]) - 1) + "|"
            text = text[: left.start()] + group + text[found.end() :]
    return text


def _without_structure(text: str) -> str:
    """Rows and columns become marks, except inside a matrix or `cases`."""
    depth = 0

    def marked(found: re.Match[str]) -> str:
        nonlocal depth
        depth += {"begin": 1, "end": -1}.get(found["edge"], 0)
        mark = " " if found["frame"] else "" if depth else ROW if found["row"] else found["column"] and COLUMN
        return mark.ljust(len(found[0])) if mark else found[0]

    return _STRUCTURE.sub(marked, text)


def without_markup(text: str) -> str:
    if "\\" not in text and "&" not in text and "%" not in text:
        return text
    text = _UNSEEN.sub(_blank, text)
    for pattern, groups in (
        (
            rf"(?P<a>\\(?:under|over)brace)\s*{BRACES}(?P<b>\s*[_^]\s*(?:{BRACES}|\\?\w+)|)",
            {"a": "", "b": ""},
        ),
        (rf"(?P<a>\\boxed\s*\{{)(?=[^{{}}]*=)(?:[^{{}}]|{BRACES})*+(?P<b>\}})", {"a": "", "b": ""}),
        (r"(?P<a>\\boxed)\b", {"a": ""}),
        # A number typed in front, and the mark that ends a proof.
        (r"\A\s*(?P<a>\(\d[\d.]*[a-z']?\)\s*(?:\\q?quad\b\s*)+)(?![\s,;]*(?:[=<>]|\\[lg]eq?\b))", {"a": ""}),
        (rf"(?P<a>{_PROOF_END})[\s.]*(?:\\end\s*\{{[\w*]+\}}\s*)*\Z", {"a": ""}),
        # A side condition in brackets.
        (
            rf"(?:\\q?quad|&&|,\s*&){SPACE}*+(?P<a>\()(?=[^()]*(?:[<>=]|\\[lg]e|\\(?:in|to)\b))[^()]*(?P<b>\))",
            {"a": "", "b": ""},
        ),
        (
            rf"{FONT}\s*\{{[\s,]*(?:for|if|when|where|with|and|as)\b[^{{}}$]*(?P<a>\$)[^$]*\$[\s.,]*(?P<b>\}})",
            {"a": "}", "b": ""},
        ),
        # A table that is the whole display only aligns it, with or without a brace in front.
        (
            r"\A\s*(?P<a>(?:\\left\s*\\\{\s*)?\\begin\s*\{(?:array\}\s*\{[^{}]*|cases)\})(?=.*=)"
            r"(?:(?!\\begin).)*?(?P<b>\\end\s*\{\w+\})(?:\\right\s*\.|[\s.,])*\Z",
            {"a": "", "b": ""},
        ),
        (r"\A\s*(?P<a>\\left\s*\\\{)\s*\\begin\s*\{(?:aligned|split|gathered)\}", {"a": ""}),
        (r"(?P<a>\\left\s*\\\{)\s*\\begin\s*\{(?:array|matrix)\}(?=.*?\\right\s*\.)", {"a": r"\cases"}),
    ):
        text = re.sub(pattern, lambda found, new=groups: _overwritten(found, **new), text, flags=re.DOTALL)  # type: ignore[misc]
    return _without_structure(_with_bars_grouped(text))


def squeezed(text: str) -> str:
    """One spelling for texts that differ only in their spacing."""
    return re.sub(r"(?<![A-Za-z]) | (?![A-Za-z])", "", re.sub(f"{SPACE}+", " ", text))


@dataclass(frozen=True)
class Enclosure:
    """A bracket with its closer, and the stretch between them."""

    opener: str
    start: int
    inside: tuple[int, int]
    end: int


class Brackets:
    """Which bracket closes which. One that is never closed counts as an ordinary character."""

    def __init__(self, text: str) -> None:
        self.text = text

    @cached_property
    def closers(self) -> dict[int, tuple[int, int]]:
        """By the place of its opener, the start and the end of each closer."""
        pairs: dict[int, tuple[int, int]] = {}
        opened: list[re.Match[str]] = []
        for found in _BRACKET.finditer(self.text):
            if found["hard"] or found["soft"]:
                opened.append(found)
            elif found["end"]:
                while opened and opened[-1]["soft"]:
                    opened.pop()
                if opened:
                    pairs[opened.pop().start()] = found.span()
            elif found["close"] and opened and opened[-1]["soft"]:
                pairs[opened.pop().start()] = found.span()
        return pairs

    def enclosure(self, scanner: Scanner) -> Enclosure | None:
        """The bracket that comes next, if it is closed within the scanner's stretch."""
        start, opener = scanner.skip(), scanner.peek()
        closer = self.closers.get(start) if opener in CLOSERS else None
        if not closer or closer[1] > scanner.end:
            return None
        return Enclosure(opener, start, (start + len(opener), closer[0]), closer[1])

    def outside(self, pattern: str, start: int, end: int) -> Iterator[re.Match[str]]:
        """The matches that stand in no bracket."""
        search = re.compile(rf"{pattern}|(?P<other>\\[A-Za-z]+|\\.|[(\[{{])", re.DOTALL).search
        while found := search(self.text, start, end):
            start = found.end()
            if not found["other"]:
                yield found
            elif (closer := self.closers.get(found.start())) and closer[1] <= end:
                start = closer[1]

    def split(self, pattern: str, start: int, end: int) -> list[tuple[int, int]]:
        cuts = [start, *(at for found in self.outside(pattern, start, end) for at in found.span()), end]
        return list(zip(cuts[::2], cuts[1::2], strict=True))

    def conditioning_bar(self, start: int, end: int) -> tuple[int, int] | None:
        """The bar of P(A | B), as against those of |x| and of a value at a point."""
        bars = list(self.outside(r"(?:\\mid\b|\\middle\s*(?:\||\\vert)|\||\\vert\b)(?!\s*_)", start, end))
        depth = 0
        for k, bar in enumerate(bars):
            before = squeezed(self.text[start : bar.start()][-80:])
            follows_value = bool(re.search(r"(?<![A-Za-z\\])\w+$|[)\]}!'|*]$|\\(?![lg]e|cdot)\w+$", before))
            if "mid" in bar[0] or (follows_value and not depth and (len(bars) - k) % 2):
                return bar.span()
            depth += -1 if follows_value and depth else 1
        return None
