"""Lines of words and mathematics, rendered for a terminal, a notebook or a document."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symqueue.basics.letters import NAME_OF_LETTER
from symqueue.basics.trees import larger_than
from symqueue.printing import breaking
from symqueue.printing.expressions import latex, text

_NODES_IN_VIEW = 400
_WORDS = re.compile(r"\\text\{[^{}]*\}( \\text\{[^{}]*\})+")
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne", "~": r"\approx"}
_UNICODE_RELATIONS = {"<=": "≤", ">=": "≥", "!=": "≠", "~": "≈"}
_ESCAPES = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "-", "–": "--", "’": "'",
    "≥": r"$\ge$", "≤": r"$\le$", "≠": r"$\ne$", "≈": r"$\approx$", "→": r"$\to$", "∞": r"$\infty$",
    "·": r"$\cdot$", "×": r"$\times$", "′": "$'$", "‘": "`", "“": "``", "”": "''", "—": "---", "…": "...",
}  # fmt: skip


@dataclass(frozen=True)
class Statement:
    """Two sides and the relation between them. Unlike SymPy's `Eq`, it never evaluates itself."""

    left: sp.Basic
    right: sp.Basic
    relation: str = "="


@dataclass(frozen=True)
class Verbatim:
    """Mathematics that is spelled out for both kinds of output."""

    text: str
    latex: str


Part: TypeAlias = str | sp.Basic | Statement | Verbatim
Line = tuple[Part, ...]
ELLIPSIS = Verbatim("...", r"\dots")


def joined(lines: Iterable[Line], word: Part = ", ") -> Line:
    return tuple(part for line in lines for part in (word, *line))[1:]


def in_turn(lines: Sequence[Line]) -> Line:
    """As in "a, b and c"."""
    return (*joined(lines[:-1]), " and ", *lines[-1]) if lines[1:] else joined(lines)


def settings(pairs: Iterable[tuple[sp.Basic, sp.Basic]]) -> Line:
    """As in "x = 1, y = 2"."""
    return joined((Statement(*pair),) for pair in pairs)


def sequence(items: Sequence[sp.Basic]) -> Line:
    """x_0, x_1, x_2, or x_0, ..., x_9."""
    shown: Sequence[Part] = items if len(items) <= 4 else (items[0], ELLIPSIS, items[-1])
    return joined(zip(shown))


def _shortened(expression: sp.Basic, budget: int = _NODES_IN_VIEW) -> tuple[sp.Basic, int]:
    """A view that fits a screen, with a stand-in for the tail of each long sum, and the terms left out."""
    if (
        breaking.has_matrices_by_name(expression)
        or not larger_than(expression, budget)
        or not expression.args
    ):
        return expression, 0
    if isinstance(expression, sp.MatrixBase) and min(expression.shape) > 6:
        return _Omitted(sp.S(len(expression))), len(expression)
    if expression.is_Add and len(expression.args) > 4:
        views = [_shortened(term, budget // 3) for term in expression.args[:3]]
        omitted = len(expression.args) - 3 + sum(n for _, n in views)
        return sp.Add(*(v for v, _ in views), _Omitted(sp.S(len(expression.args) - 3))), omitted
    parts = list(expression) if isinstance(expression, sp.MatrixBase) else expression.args
    views = [_shortened(part, max(30, budget // len(parts))) for part in parts]
    shown, omitted = [v for v, _ in views], sum(n for _, n in views)
    if isinstance(expression, sp.MatrixBase):
        return sp.ImmutableMatrix(*expression.shape, shown), omitted
    return (expression.func(*shown) if omitted else expression), omitted


class _Omitted(sp.Expr):
    is_commutative = True
    is_number = False

    def _latex(self, printer: object) -> str:
        return f"\\langle\\text{{{self.args[0]} more terms}}\\rangle"

    def _sympystr(self, printer: object) -> str:
        return f"<{self.args[0]} more terms>"


def escaped(words: str) -> str:
    """Words that stay words in LaTeX, whatever characters they hold."""

    def spelled(character: str) -> str:
        if character in NAME_OF_LETTER:
            return f"$\\{NAME_OF_LETTER[character]}$"
        if character in _ESCAPES:
            return _ESCAPES[character]
        if character.isspace():
            return " "
        is_latin = character.isascii() or (character.isalpha() and ord(character) < 0x100)
        return character if is_latin and character.isprintable() else f"[U+{ord(character):04X}]"

    return "".join(map(spelled, words))


def as_text(line: Line, brief: bool = False, unicode: bool = True) -> str:
    def show(part: Part) -> str:
        if isinstance(part, Statement):
            relation = _UNICODE_RELATIONS.get(part.relation, part.relation) if unicode else part.relation
            return f"{show(part.left)} {relation} {show(part.right)}"
        if isinstance(part, Verbatim):
            return part.text
        return part if isinstance(part, str) else text(_shortened(part)[0] if brief else part, unicode)

    return "".join(map(show, line))


def text_block(lines: Iterable[Line], indent: int = 0, brief: bool = False) -> str:
    margin = " " * indent
    wrapper = textwrap.TextWrapper(
        100, margin, margin + "    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(as_text(line, brief)) for line in lines)


def _latex_pieces(part: Part, brief: bool) -> list[str]:
    if isinstance(part, str):
        return [f"\\text{{{escaped(word)}}}" for word in re.findall(r"\s*\S+\s*|\s+", part)]
    if isinstance(part, Verbatim):
        return re.findall(r".{1,40}", part.latex) if re.fullmatch(r"[-\d.]+", part.latex) else [part.latex]
    if isinstance(part, Statement):
        first, *rest = _latex_pieces(part.right, brief)
        relation = _RELATIONS.get(part.relation, part.relation)
        return [*_latex_pieces(part.left, brief), f"{relation} {first}", *rest]
    return breaking.pieces(sp.S(_shortened(part)[0] if brief else part))


def latex_rows(lines: Iterable[Line], indent: int = 0, brief: bool = False) -> list[str]:
    """Rows for an ``align`` environment, none wider than the page."""
    rows = []
    for line in lines:
        first, *rest = breaking.filled([group for part in line if (group := _latex_pieces(part, brief))])
        margin = "&" + r"\quad " * indent
        for row in (margin + first, *(margin + r"\qquad " + more for more in rest)):
            rows.append(_WORDS.sub(lambda words: words[0].replace("} \\text{", ""), row))
    return rows


def inline_latex(line: Line) -> str:
    """A sentence for running text."""

    def show(part: Part) -> str:
        if isinstance(part, str):
            return escaped(part)
        if isinstance(part, sp.Basic | Statement) and not larger_than(part, 30):
            return f"${statement_latex(part) if isinstance(part, Statement) else latex(part)}$"
        return "$" + r" \allowbreak ".join(_latex_pieces(part, False)) + "$"

    return "".join(map(show, line))


def aligned(rows: Sequence[str], environment: str = "aligned") -> str:
    return f"\\begin{{{environment}}}\n" + " \\\\\n".join(rows) + f"\n\\end{{{environment}}}"


def first_of(lines: Sequence[Line], most: int) -> list[Line]:
    """About so many lines, and then a count of the rest."""
    if len(lines) <= most + 1:
        return list(lines)
    return [*lines[:most], (f"... and {len(lines) - most} more lines",)]


def decimal_latex(number: str) -> str:
    return re.sub(r"e\+?(-?\d+)", r" \\cdot 10^{\1}", number)


def approximately(decimals: Sequence[str], is_vector: bool) -> Line:
    """The " ≈ 0.275" that follows a formula."""
    parts = joined(((Verbatim(x, decimal_latex(x)),) for x in decimals), Verbatim(", ", r",\;"))
    body = (Verbatim("[", "("), *parts, Verbatim("]", ")")) if is_vector else parts
    return (Verbatim(" ≈ ", r"\approx"), *body)


def statement_latex(statement: Statement) -> str:
    relation = _RELATIONS.get(statement.relation, statement.relation)
    return f"{latex(statement.left)} {relation} {latex(statement.right)}"
