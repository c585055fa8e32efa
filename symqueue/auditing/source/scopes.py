"""What each name means, group by group, and whether TeX is in mathematics."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from symqueue.auditing.source.macros import Macro
from symqueue.auditing.source.tokens import PARAGRAPH, Token

DISPLAYS = re.compile(
    r"\\begin\{(equation|(?:fl|x|xx)?align(?:at)?|gather|multline|eqnarray|displaymath|dmath|IEEEeqnarray|empheq)\*?\}"
)
STYLES = (r"\displaystyle", r"\textstyle", r"\scriptstyle", r"\scriptscriptstyle")
WORDS, SOME_STYLE = "words", "mathematics in a style that is not known"
_BOXES = re.compile(r"\\(text(rm|bf|it|sf|tt|normal)?|[mhf]box|(short)?intertext|footnote)")
_TAKERS = re.compile(r"\\(?!(noindent|par|item|centering|(small|med|big)skip)$)[A-Za-z@]+|\]")
_ALIGNMENTS = re.compile(r"\\end\{\w*(align|array|gather|multline|split|matrix|cases|tabular|longtable).*")
_CLOSERS = {"{": "}", r"\begingroup": r"\endgroup", r"\bgroup": "}", r"\[": r"\]", r"\(": r"\)", "$": "$"}
_MODES = {r"\[": STYLES[0], r"\(": STYLES[1], "$": STYLES[1], r"\begin{math}": STYLES[1]}


@dataclass
class _Group:
    """`taker` is the command whose argument it may be, in which case its definitions may last."""

    closer: str
    mode: str
    taker: str = ""
    hidden: dict[str, Macro | None] = field(default_factory=dict)


class Scopes:
    def __init__(self) -> None:
        self.macros: dict[str, Macro] = {}
        self.open_conditionals = 0
        self._groups = [_Group("", WORDS)]
        self._last = ""  # the last token, or the command whose argument has just ended
        self._is_after_dollar = False

    @property
    def mode(self) -> str:
        """`WORDS`, one of the `STYLES`, or `SOME_STYLE`."""
        return self._mode_after(self._last) if self._last in ("^", "_") else self._groups[-1].mode

    def define(self, name: str, macro: Macro, is_global: bool = False) -> None:
        if is_global:
            for group in self._groups:
                group.hidden.pop(name, None)
        else:
            self._groups[-1].hidden.setdefault(name, self.macros.get(name))
        self.macros[name] = macro

    @contextmanager
    def sealed(self) -> Iterator[None]:
        """A package that changes the meaning of braces may seem to leave groups open."""
        outer = self._groups, self.open_conditionals
        self._groups, self.open_conditionals = [_Group("", WORDS)], 0
        yield
        self._groups, self.open_conditionals = outer

    def follow(self, token: Token) -> None:
        """Open or close the group that this token does."""
        text, group, last = token.text, self._groups[-1], self._last
        is_second_dollar, self._is_after_dollar = text == "$" and self._is_after_dollar, False
        self._last = last if text == " " else text
        if is_second_dollar and group.closer == "$":
            group.closer, group.mode = "$$", STYLES[0]
        elif text == "$" and group.closer == "$$":
            group.closer = "$"
        elif text in STYLES and group.mode != WORDS:
            group.mode = text
        elif text in ("&", "\\\\") and _ALIGNMENTS.fullmatch(group.closer):  # each cell is a group
            self._close(group.closer, token)
            self._groups.append(_Group(group.closer, group.mode))
        elif text == PARAGRAPH or text == "$" and group.mode != WORDS:
            self._close("$", token)
        elif text in _CLOSERS or text.startswith(r"\begin{") and text != r"\begin{document}":
            taker = last if text == "{" and _TAKERS.fullmatch(last) and not _BOXES.fullmatch(last) else ""
            mode = self._mode_after(last if text == "{" else text)
            self._groups.append(_Group(_CLOSERS.get(text) or text.replace("begin", "end", 1), mode, taker))
            self._is_after_dollar = text == "$"
        elif text in ("}", r"\egroup", r"\endgroup", r"\]", r"\)") or text.startswith(r"\end{"):
            self._close("}" if text == r"\egroup" else text, token)

    def _mode_after(self, text: str) -> str:
        mode = self._groups[-1].mode
        if text in _MODES or DISPLAYS.fullmatch(text):
            return _MODES.get(text, STYLES[0])
        if _BOXES.fullmatch(text):
            return WORDS
        if text in ("^", "_") and mode in STYLES:
            return STYLES[2 if mode in STYLES[:2] else 3]
        return SOME_STYLE if text == r"\ensuremath" or mode != WORDS and text[:1] == "\\" else mode

    def _close(self, closer: str, token: Token) -> None:
        """With the few that were left open inside it. A closer with no group is passed over."""
        closers = [group.closer for group in self._groups[:-9:-1]]
        for _ in range(closers.index(closer) + 1 if closer in closers else 0):
            group = self._groups.pop()
            self._last = group.taker
            for name, earlier in group.hidden.items():
                inner = self.macros.pop(name)
                if earlier:
                    self.macros[name] = earlier
                hides = name.endswith("}") and not inner.body  # what only some versions print is read
                if group.taker and not (earlier is None and (inner.stands_for == name or hides)):
                    doubt = f"{token.place}: whether {name} keeps its meaning after this brace is not known"
                    self.define(name, replace(inner, doubt=doubt))
