"""A document of another kind, written down as the tokens of a LaTeX paper that says the same."""

import re

from symqueue.auditing.source.tokens import PARAGRAPH, Token, in_doubt, tokens_of

NUMBER = r"(?:[A-Z]\.?)?[0-9]{1,3}(?:[.-][0-9]{1,3}){0,2}[a-z]?['′*]?"
_REFERENCE = re.compile(rf"\(({NUMBER})\)|\b((?i:equations?|eqs?\.|formula|expression) )({NUMBER})\b")
_STATEMENT = re.compile(
    r"(Theorem|Lemma|Proposition|Corollary|Claim|Definition|Example|Exercise|Problem|Remark|Solution|Proof)"
    r"(?: of \w+)?(?: ?[A-Z]?\.?[0-9]+(?:\.[0-9]+)*+)?\s*+(?:[.:(]|$|(?=(?-i:[A-Z])))",
    re.IGNORECASE,
)


class Transcript:
    """`file`, `line` and `doubt` go to all that is written next."""

    def __init__(self) -> None:
        self.tokens: list[Token] = []
        self.warnings: list[str] = []
        self.file, self.line, self.doubt, self.statement = "", 1, "", ""

    def latex(self, source: str) -> None:
        tokens = tokens_of(source, self.file, self.warnings)
        self.tokens += in_doubt((t._replace(line=t.line + self.line - 1) for t in tokens), self.doubt)

    def command(self, *texts: str) -> None:
        self.tokens += (Token(text, self.file, self.line, doubt=self.doubt) for text in texts)

    def words(self, text: str) -> None:
        """No character is markup here. Both (3) and "equation 3" refer to the equation with that number."""
        plain = " ".join(re.sub(r"[\\$%{}&#^_~]", "", f"|{text}|").split())[1:-1]
        self.latex(_REFERENCE.sub(r"\2\\eqref{\1\3}", plain))
        if re.search(r"[□∎■]|Q\.?E\.?D", text):
            self.end_statement()

    def number(self, number: str) -> None:
        self.latex(rf"\tag{{{number}}}\label{{{number}}}")

    def heading(self, level: int) -> None:
        self.end_statement()
        self.latex(PARAGRAPH + "\\" + "sub" * min(level - 1, 2) + "section ")

    def paragraph(self, start: str, is_emphasized: bool) -> None:
        """One that opens a theorem, a proof or the like ends the last. Plain words end a theorem."""
        opening = _STATEMENT.match(start)
        is_plain = not is_emphasized and start[:1].isupper() and not start.startswith("Then")
        if opening or is_plain and self.statement not in ("proof", "solution", "example"):
            self.end_statement()
        self.command(PARAGRAPH)
        if opening:
            self.statement = opening[1].lower()
            self.latex(rf"\begin{{{self.statement}}}")

    def end_statement(self) -> None:
        if self.statement:
            self.latex(rf"\end{{{self.statement}}}")
        self.statement = ""
