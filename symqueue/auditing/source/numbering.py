"""The numbers that LaTeX prints beside equations. Where one is not known, there is none."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

from symqueue.auditing.source.macros import Macro
from symqueue.auditing.source.scopes import DISPLAYS
from symqueue.auditing.source.tokens import Stream, Token, text_of

COUNTING = (
    r"\setcounter", r"\addtocounter", r"\stepcounter", r"\refstepcounter",
    r"\numberwithin", r"\counterwithin", r"\counterwithout", r"\@addtoreset",
)  # fmt: skip
_HEADINGS = ("chapter", "section", "subsection")
_ROMAN = [
    a + b for a in ("", "X", "XX") for b in ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
]
_TAG = re.compile(r"\\tag\*?\s*\{\s*\(?([^{}]*?)\)?\s*\}|\\l?eqno\W*([\w.]+)")
_GOES_ON = re.compile(
    r"(?:[\s&{}]|\\q?quad|\\(?:tag|label)\{[^{}]*\})*(?:[-+=<>]|\\(?:[lg]eq?|approx|times)\b)"
)


def _rows(tokens: list[Token]) -> list[list[Token]]:
    rows, level = [list[Token]()], 0
    for token in tokens:
        rows[-1].append(token)
        level += token.text.startswith(("{", r"\begin{")) - token.text.startswith(("}", r"\end{"))
        if token.text == "\\\\" and level == 0:
            rows.append([])
    return rows


def with_equations(display: list[Token]) -> list[Token]:
    r"""Each row has its \tag or its count. A row with neither shares the number of its chain."""
    rows = _rows(display)
    tags = [_TAG.search(text_of(row)) for row in rows]
    numbers = [
        t[1] or t[2] if t else row[0].equation if row else None for t, row in zip(tags, rows, strict=True)
    ]
    joints = [k for k in range(1, len(rows)) if _GOES_ON.match(text_of(rows[k]))]
    for own, other in [*((k - 1, k) for k in reversed(joints)), *((k, k - 1) for k in joints)]:
        numbers[own] = numbers[own] or numbers[other]
    return [t._replace(equation=n or None) for n, row in zip(numbers, rows, strict=True) for t in row]


class Counters:
    """`macros` and `loaded` are the paper's definitions and its packages, as they stand."""

    def __init__(self, macros: Mapping[str, Macro], loaded: Collection[str]) -> None:
        self.macros, self.loaded, self.values = macros, loaded, Counter[str]()
        self.within = {"subsection": "section", "section": "chapter", "equation": "chapter"}
        self._forms = {"subsection": r"\thesection.\arabic{subsection}"}
        self._start = self._part = -1  # where the display began, and the last letter of subequations
        self._is_known = self._is_main = True

    def obey(self, command: Token, stream: Stream) -> None:
        is_starred, name, verb = stream.accept("*"), stream.word(), command.text
        other = "" if "step" in verb else stream.word()
        self._is_known &= not (command.doubt and name == "equation")
        if "step" in verb:
            self._step(name)
        elif verb.endswith("counter") and re.fullmatch(r"-?[0-9]{1,6}", other):
            self.values[name] = int(other) + (self.values[name] if "add" in verb else 0)
        elif name == "equation" and verb.endswith("counter"):
            self._is_known = False
        elif name == "equation":
            self.within[name] = "" if "without" in verb else other
            if "@" not in verb and not is_starred:
                self._forms[name] = rf"\the{other}." * ("without" not in verb) + r"\arabic{equation}"

    def follow(self, tokens: list[Token], coming: str) -> None:
        """After the last of these commands is set. At the end of a display, its tokens get their numbers."""
        text = tokens[-1].text
        if text == r"\documentclass" and any(name.startswith("siam") for name in self.loaded):
            self.within["equation"], self._forms["equation"] = "section", r"\thesection.\arabic{equation}"
        elif text[1:] in _HEADINGS and coming != "*" and self._is_main:
            self._step(text[1:])
            for name in ("section", "equation") if text == r"\chapter" else ():
                self._forms.setdefault(name, rf"\thechapter.\arabic{{{name}}}")
        elif text in (r"\frontmatter", r"\mainmatter", r"\backmatter"):
            self._is_main = text == r"\mainmatter"
        elif text in (r"\appendix", r"\appendices", r"\begin{appendices}", r"\begin{appendix}"):
            top = "chapter" if self.values["chapter"] else "section"
            self.values[top], self._forms[top] = 0, rf"\Alph{{{top}}}"
            if "elsarticle.cls" in self.loaded and text == r"\appendix":
                self.within["equation"], self._forms["equation"] = top, rf"\the{top}.\arabic{{equation}}"
        elif text.endswith("{subequations}"):
            self._part = 0 if "begin" in text else -1
            self.values["equation"] += "begin" in text
        elif DISPLAYS.fullmatch(text):
            self._start = len(tokens)
        elif DISPLAYS.fullmatch(text.replace("end", "begin", 1)) and not re.search(r"\*|displaymath", text):
            display = tokens[self._start :]
            self._is_known &= self._start >= 0 and not (tokens[-1].doubt or "IEEE" in text or "emph" in text)
            if self._is_known:
                rows = [display] if re.search("equation|multline|dmath", text) else _rows(display)
                tokens[self._start :], self._start = [t for row in rows for t in self._counted(row)], -1

    def _counted(self, row: list[Token]) -> list[Token]:
        if any(token.text in (r"\nonumber", r"\notag", r"\tag") for token in row):
            return row
        self._part += self._part >= 0
        self.values["equation"] += self._part < 0
        number = self._printed("equation") + (chr(96 + min(self._part, 26)) if self._part > 0 else "")
        is_whole = any(name.endswith(".cls") for name in self.loaded) and "autonum.sty" not in self.loaded
        is_plain = is_whole and re.fullmatch(r"[\w.-]{1,20}", number)
        return [token._replace(equation=number) for token in row] if is_plain else row

    def _step(self, name: str) -> None:
        self.values[name] += 1
        for _ in _HEADINGS:
            for inner in (inner for inner, outer in self.within.items() if outer == name):
                self.values[inner] = 0
            name = dict(zip(_HEADINGS, _HEADINGS[1:], strict=False)).get(name, "?")

    def _printed(self, name: str, depth: int = 0) -> str:
        def value(found: re.Match[str]) -> str:
            if found[1]:
                return self._printed(found[1], depth + 1) if depth < 3 else "?"
            count, style = self.values[found[3]], found[2]
            if style == "arabic" or not 0 < count < 27:
                return str(count) if style == "arabic" else "?"
            text = _ROMAN[count] if style.endswith("oman") else chr(64 + count)
            return text if style[0].isupper() else text.lower()

        macro = self.macros.get(rf"\the{name}")
        form = text_of(macro.body)[:80] if macro else self._forms.get(name, rf"\arabic{{{name}}}")
        text = re.sub(r"\\the([a-z]+)|\\(arabic|[aA]lph|[rR]oman)\s*\{(\w+)\}", value, form)
        return re.sub(r"[{}\s]", "", text)
