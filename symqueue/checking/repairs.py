"""Small edits of a claim's text: a sign, a factor, an exponent, an index or a bracket."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

from symqueue.basics.letters import LETTER_COMMANDS, Name
from symqueue.printing.expressions import latex_name
from symqueue.reading.statements import Link

_TOKEN = re.compile(
    r"(?P<cell>&|\\\\|\\begin\{\w+\})|(?P<open>(?:\\left|\\[bB]igg?l?)?[(\[])|(?P<close>(?:\\right|\\[bB]igg?r?)?[)\]])|(?P<group>[{}])"
    r"|(?P<sign>[-+−])|(?P<power>\^|\*\*)|(?P<number>\d+(?:\.\d+)?)"
    r"|(?P<name>(?:\\[A-Za-z]+|[^\W\d_]+)(?P<index>_(?:\{[^{}]*\}|\w+))?)|(?P<other>\S)"
)
_OTHER_RELATIONS = {
    "<": (">", "<=", "=", ">="),
    ">": ("<", ">=", "=", "<="),
    "<=": (">=",),
    ">=": ("<=",),
    "!=": ("=",),
}


@dataclass(frozen=True)
class Edit:
    kind: str
    text: str
    place: int


class Editor:
    """Edits one link of a claim.

    `names` are the symbols that an edit may bring in, and `measures` may stand in for one another.
    """

    def __init__(self, text: str, link: Link, names: Collection[str], measures: Collection[str]) -> None:
        self.text, self.link, self.names, self.measures = text, link, sorted(names), sorted(measures)
        self.is_latex = "\\" in text or "{" in text
        self.tokens: list[re.Match[str]] = []

    def _edit(self, kind: str, start: int, end: int, new: str) -> Edit:
        return Edit(kind, self.text[:start] + new + self.text[end:], start)

    def _spelled(self, name: str) -> str:
        return latex_name(name) + " " if self.is_latex else name

    def _times(self, factor: str) -> str:
        return f"{factor} " if self.is_latex else f"{factor}*"

    def _is_symbol(self, token: re.Match[str]) -> bool:
        word = (token["name"] or "").partition("_")[0]
        return len(word) == 1 or word.lstrip("\\") in LETTER_COMMANDS or token[0] in self.names

    def edits(self) -> Iterator[Edit]:
        """The likeliest slips come first: those on the right, and those that change least."""
        yield from self._relations()
        spans = (self.link.sign[1], self.link.end), (self.link.start, self.link.sign[0])
        slips = (self._signs, self._indices, self._exponents, self._factors, self._brackets)
        # Almost any inequality can be made true by some large change, which would explain nothing.
        is_equation = self.link.statement.relation == "="
        for groups in ((*slips, self._other_measures), (self._insertions,)) if is_equation else (slips[:3],):
            for span in spans:
                self.tokens = list(_TOKEN.finditer(self.text, *span))
                for group in groups if self.tokens else ():
                    yield from group()

    def _term_starts(self) -> Iterator[int]:
        yield self.tokens[0].start()
        yield from (
            b.start() for a, b in pairwise(self.tokens) if a["sign"] or a["open"] or a["cell"] or a[0] == "{"
        )

    def _groups(self) -> Iterator[tuple[int, int]]:
        """The whole side, and the inside of each pair of braces that holds a sum."""
        yield self.tokens[0].start(), self.tokens[-1].end()
        opened = []
        for token in self.tokens:
            if token[0] == "{":
                opened.append(token.end())
            elif (
                token[0] == "}"
                and opened
                and re.search("[-+−]", self.text[(start := opened.pop()) : token.start()])
            ):
                yield start, token.start()

    def _scaled(self, factor: str) -> Iterator[Edit]:
        for start in self._term_starts():
            yield self._edit("factor", start, start, self._times(factor))
        for start, end in self._groups():
            yield self._edit("factor", start, end, f"{self._times(factor)}({self.text[start:end]})")

    def _signs(self) -> Iterator[Edit]:
        starts = set(self._term_starts())
        for token in self.tokens:
            if token["sign"]:
                flipped = "-" if token[0] == "+" else "" if token.start() in starts else "+"
                yield self._edit("sign", *token.span(), flipped)
        signed = {token.start() for token in self.tokens if token["sign"]}
        for start in sorted(starts - signed):
            if not self.text[:start].rstrip().endswith(("+", "-", "−")):
                yield self._edit("sign", start, start, "-")

    def _indices(self) -> Iterator[Edit]:
        for token in filter(self._is_symbol, self.tokens):
            if not token["index"]:
                continue
            base, index = token[0].partition("_")[0].lstrip("\\"), token["index"].strip("_{}")
            others = [
                ",".join(Name.of(n).subscripts)
                for n in self.names
                if Name.of(n).base == base or not base.isascii()
            ]
            for new in dict.fromkeys([*others, index[::-1]]):
                if new and new != index:
                    yield self._edit(
                        "index",
                        *token.span("index"),
                        f"_{{{new}}}" if self.is_latex else "_" + new.replace(",", "_"),
                    )

    def _is_exponent(self, token: re.Match[str]) -> bool:
        return self.text[: token.start()].rstrip("{(-").endswith(("^", "**"))

    def _exponents(self) -> Iterator[Edit]:
        for token in self.tokens:
            if token["number"] and token[0].isdigit() and self._is_exponent(token):
                for new in dict.fromkeys((int(token[0]) - 1, int(token[0]) + 1, 1, 2, 3)):
                    yield self._edit("exponent", *token.span(), str(new))
            elif self._is_symbol(token) and self._is_exponent(token):
                ends = (
                    ("", "")
                    if self.text[token.start() - 1] in "{("
                    else ("{", "}")
                    if self.is_latex
                    else ("(", ")")
                )
                yield from (
                    self._edit("exponent", *token.span(), (token[0] + step).join(ends))
                    for step in ("+1", "-1")
                )
            elif (token["close"] or self._is_symbol(token)) and not self.text.startswith(
                ("^", "**"), token.end()
            ):
                yield self._edit("exponent", token.end(), token.end(), "^2 " if self.is_latex else "^2")

    def _factors(self) -> Iterator[Edit]:
        for token in self.tokens:
            if self._is_symbol(token) or (token["number"] and not self._is_exponent(token)):
                star = re.match(r"\s*(\*(?!\*)|\\cdot)", self.text[token.end() :])
                is_alone = re.match(r"\s*([-+)}\]/^=<>]|\\right|$)", self.text[token.end() :])
                is_last = re.search(r"[\w})\]]\s*$", self.text[: token.start()]) and not self.text[
                    token.end() :
                ].lstrip().startswith("^")
                yield self._edit(
                    "factor",
                    token.start(),
                    token.end() + (star.end() if star else 0),
                    "1" if is_alone and not is_last else "",
                )
            if token["number"] and token[0].isdigit() and not self._is_exponent(token):
                for new in dict.fromkeys(
                    (int(token[0]) + 1, int(token[0]) - 1, 2 * int(token[0]), 2, 3, 4, 6)
                ):
                    yield self._edit("factor", *token.span(), str(new))
        if any(map(self._is_symbol, self.tokens)):  # any number is a multiple of any other
            yield from self._scaled("2")
            yield from self._scaled(r"\frac{1}{2}" if self.is_latex else "(1/2)")

    def _brackets(self) -> Iterator[Edit]:
        side = self.tokens
        boundaries = [t.start() for t in side if t["sign"] or t["close"] or t[0] == "}"] + [
            t.end() for t in side[-1:]
        ]
        starts = list(self._term_starts())
        for token in side:
            places = boundaries if token["close"] else starts if token["open"] else []
            without = self.text[: token.start()] + self.text[token.end() :]
            for place in sorted(places, key=lambda p: abs(p - token.start()))[:5]:
                at = place if place <= token.start() else place - len(token[0])
                yield Edit(
                    "bracket",
                    without[:at].rstrip() + token[0] + " " * bool(token["close"]) + without[at:],
                    token.start(),
                )
        for start in (t.start() for t in side if self._is_symbol(t) or t["number"]):
            for end in [b for b in boundaries if b > start][1:3]:
                yield Edit(
                    "bracket",
                    f"{self.text[:start]}({self.text[start:end].rstrip()}) {self.text[end:]}",
                    start,
                )

    def _relations(self) -> Iterator[Edit]:
        spelled = {"<=": r"\le ", ">=": r"\ge "} if self.is_latex else {}
        for relation in _OTHER_RELATIONS.get(self.link.statement.relation, ()):
            yield self._edit("relation", *self.link.sign, spelled.get(relation, relation))

    def _other_measures(self) -> Iterator[Edit]:
        for token in (t for t in self.tokens if t[0] in self.measures):
            yield from (self._edit("measure", *token.span(), other) for other in self.measures)

    def _insertions(self) -> Iterator[Edit]:
        for name in self.names:
            yield from self._scaled(self._spelled(name).strip())
            for token in filter(self._is_symbol, self.tokens):
                yield self._edit("symbol", *token.span(), self._spelled(name))
