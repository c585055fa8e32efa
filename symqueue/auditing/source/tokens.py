"""LaTeX source as tokens that remember their file and line."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_UNREAD = r"verbatim\*?|Verbatim|lstlisting|minted|comment|filecontents\*?|pyconsole|pycode|pyblock|alltt"
_TOKEN = (
    rf"(?P<unread>\\begin\s*\{{(?P<name>{_UNREAD})\}}.*?(?:\\end\s*\{{(?P=name)\}}|(?P<endless>\Z))"
    r"|\\(?:verb\*?|lstinline(?:\[[^\]\n]*\])?)(?P<fence>[^\sA-Za-z@{}\[\\])[^\n]*?(?P=fence)"
    r"|\\(?:url|href|nolinkurl|path|lstinline)[ \t]*(?:\[[^\]\n]*\])?\{[^{}\n]*\})"
    r"|(?P<comment>COMMENT)|(?P<space>\s+)"
    r"|(?P<word>\\[LETTER]+)(?P<blank>(?:[ \t]++|COMMENT)*+(?:\n[ \t]*+(?!\n))?(?!\n))?|\\.|."
).replace("COMMENT", r"%[^\n]*+(?:\n[ \t]*+(?!\n))?")
_TOKENS = {
    at: re.compile(_TOKEN.replace("LETTER", "A-Za-z@" if at else "A-Za-z"), re.DOTALL) for at in (False, True)
}
PARAGRAPH = "\n\n"


class Token(NamedTuple):
    """`depth` counts the macros that it came through. A negative one marks a built-in meaning.

    A command `is_spaced` if a blank follows it, which TeX skips. A `doubt` says why TeX may not read it.
    """

    text: str
    file: str
    line: int
    depth: int = 0
    is_spaced: bool = False
    doubt: str = ""
    equation: str | None = None

    @property
    def is_command(self) -> bool:
        return self.text[0] == "\\"

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"


def tokens_of(source: str, file: str, warnings: list[str], at_is_letter: bool = False) -> Iterator[Token]:
    """Comments and verbatim text are dropped. A run of white space is one blank, or a paragraph's end."""
    at, line = 0, 1
    while found := _TOKENS[at_is_letter].match(source, at):
        text, at = found["word"] or found[0], found.end()
        if found["space"]:
            yield Token(PARAGRAPH if text.count("\n") > 1 else " ", file, line)
        elif text in (r"\makeatletter", r"\makeatother"):
            at_is_letter = text == r"\makeatletter" or is_package(file)
        elif found["endless"] is not None and not is_package(file):
            warnings.append(f"{file}:{line}: {found['name']} is never closed, so the rest was not read")
        elif not (found["comment"] or found["unread"]):
            yield Token(r"\ " if text == "\\\n" else text, file, line, is_spaced=bool(found["blank"]))
        line += found[0].count("\n")


def is_package(file: str) -> bool:
    return file.endswith((".sty", ".cls", ".clo"))


def written(source: str) -> tuple[Token, ...]:
    return tuple(tokens_of(source, "", [], at_is_letter=True))


def in_doubt(tokens: Iterable[Token], doubt: str) -> list[Token]:
    return [t._replace(doubt=t.doubt or doubt) for t in tokens] if doubt else list(tokens)


def pieces_of(tokens: Iterable[Token]) -> Iterator[str]:
    """The text of each token, with a blank before a letter that would lengthen the command before it."""
    before = ""
    for token in tokens:
        runs_on = token.text.isalpha() and before[:1] == "\\" and before[-1].isalpha()
        yield (before := " " * runs_on + token.text + " " * token.is_spaced)


def text_of(tokens: Iterable[Token]) -> str:
    return "".join(pieces_of(tokens))


class Stream:
    """Tokens to be read, in front of which a macro or a file puts its own."""

    def __init__(self, tokens: Iterable[Token] = ()) -> None:
        self._pending = list(tokens)[::-1]
        self.unclosed: Token | None = None  # the start of an argument that ran to the end

    def __bool__(self) -> bool:
        return bool(self._pending)

    def push(self, tokens: Sequence[Token]) -> None:
        self._pending += reversed(tokens)

    def take(self) -> Token:
        return self._pending.pop()

    def peek(self) -> str:
        return self._pending[-1].text if self._pending else ""

    def accept(self, text: str) -> bool:
        """Take this token, if it comes next after blanks."""
        ahead = 1
        while ahead <= len(self._pending) and self._pending[-ahead].text == " ":
            ahead += 1
        if ahead > len(self._pending) or self._pending[-ahead].text != text:
            return False
        del self._pending[-ahead:]
        return True

    def until(self, *ending: str) -> list[Token]:
        """The tokens before this ending, outside all braces. The ending is taken too."""
        found: list[Token] = []
        level = 0
        while self._pending:
            found.append(token := self.take())
            is_outside = level == ("{" in ending)
            if (
                is_outside
                and token.text == ending[-1]
                and tuple(t.text for t in found[-len(ending) :]) == ending
            ):
                return found[: -len(ending)]
            level = max(0, level + (token.text == "{") - (token.text == "}"))
        self.unclosed = found[0] if found else self.unclosed
        return found

    def argument(self) -> list[Token]:
        if self.accept("{"):
            return self.until("}")
        while self.peek() == " ":
            self.take()
        return [self.take()] if self and self.peek() != "}" else []

    def arguments(self) -> list[Token]:
        """All the groups in braces that come next, with their braces."""
        found: list[Token] = []
        while self.accept("{"):
            found += [*written("{"), *self.until("}"), *written("}")]
        return found

    def rest(self) -> list[Token]:
        found, self._pending = self._pending[::-1], []
        return found

    def optional(self) -> list[Token] | None:
        return self.until("]") if self.accept("[") else None

    def word(self) -> str:
        return text_of(self.argument()).strip()
