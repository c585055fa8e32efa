"""Markdown, Quarto and notebooks. As in Jupyter, the formulas are lifted out before the text is parsed."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

from symqueue.auditing.source.scopes import DISPLAYS
from symqueue.auditing.source.transcript import NUMBER, Transcript
from symqueue.basics.errors import InputError

_DEFINER = r"\\(?:(?:re)?newcommand|def|DeclareMathOperator)\b"
_LIFTED = re.compile(
    r"(?<!`)(?P<ticks>`{1,3})(?!`)(?:[^\n]|\n(?!\s*\n)){1,999}?(?P=ticks)|<!--.*?(?:-->|\Z)"
    r"|\$`(?P<quoted>[^`]+)`\$"
    r"|\$\$(?P<display>(?:[^$\n]|\$(?!\$)|\n(?![ \t]*\n[ \t]*[A-Z#][a-z# ]+ [a-z]{2}))++)\$\$"
    r"|\\\[(?P<bracketed>(?:(?!\\[\[\]])(?:\\.|[^\\]))++)\\\]"
    r"|(?P<environment>\\begin\{(?P<name>equation|align(?:at)?|gather|multline|eqnarray)(?P<star>\*?)\}"
    r"(?:(?!\\begin\{(?P=name)[*}]).)*?\\end\{(?P=name)(?P=star)\})"
    r"|\\\((?P<round>(?:(?!\\[()]|\n\s*\n)(?:\\.|[^\\]))++)\\\)"
    r"|\$(?=\s|(?![^$]*\s\$)|[^$]*[\\^_=])(?P<inline>(?:\\.|[^$\\\n]|\n(?!\s*\n))++)\$(?![0-9])"
    rf"|(?P<definition>^{_DEFINER}[^\n]*)|(?P<stray>\$\$)|\\.",
    re.DOTALL | re.MULTILINE,
)
_FRONT_MATTER = re.compile(r"\A---\n\w[\w-]*:.*?\n(?:---|\.\.\.)$", re.DOTALL | re.MULTILINE)
_AFTER = re.compile(
    rf"\s*+(?:\$*+\(({NUMBER})\)\$*+[ \t]*+$|\{{#([\w:-]+)[^}}\n]*\}})|[ \t]*\(([A-Za-z][\w:-]*)\)$",
    re.MULTILINE,
)
_BEFORE = re.compile(rf"(?:^|\n)[ \t]*\(({NUMBER})\)\s*\Z")
_GAP = r"(?:\\q?quad|\\[ ,;]|[\s&~])"
_FIRST = re.compile(rf"(^|\\\\|\\begin\{{\w+\}})[ \t&]*+\(({NUMBER})\)\s*+(?:\\q?quad|(?=&))", re.MULTILINE)
_LAST = re.compile(rf"(\\q?quad|(?<=[,.])|&){_GAP}{{0,9}}\(({NUMBER})\)(?=\s*+(?:\Z|\\\\|\\end))")
_WHOLE = re.compile(r"\A(\s*)\\begin\{(aligned|gathered)\}((?:(?!\\begin\{\2).)*)\\end\{\2\}\s*\Z", re.DOTALL)
_MARK = re.compile("\ue000([0-9]+)\ue001")


def _parsed(text: str) -> list[Any]:
    from markdown_it import MarkdownIt

    return MarkdownIt("commonmark", {"html": False}).enable(["table", "strikethrough"]).parse(text)


def _without_code(text: str) -> str:
    """A fence of mathematics becomes a display. Every line keeps its number."""
    lines = _FRONT_MATTER.sub(lambda found: "\n" * found[0].count("\n"), text).split("\n")
    for block in _parsed("\n".join(lines)):
        if (
            block.type == "fence"
            or block.type == "code_block"
            and not re.search(r"\\[a-z]{2}|\$", block.content)
        ):
            (first, end), kind, body = block.map, re.sub(r"[{}=]", "", block.info).strip(), block.content
            kept = re.sub(r"(?m)^ *:\w+:.*", "", body) if kind in ("math", "latex", "tex") else ""
            kept = (
                f"$$\n{kept}$$"
                if kept and not re.search(rf"\$|\\\[|{DISPLAYS.pattern}", kept)
                else f"\n{kept}"
            )
            lines[first:end] = (kept.split("\n") + [""] * (end - first))[: end - first]
    return "\n".join(lines)


class _Page:
    def __init__(self, text: str, transcript: Transcript) -> None:
        self.out = transcript
        self._formulas: list[tuple[int, str]] = []  # each with its line
        self._lines = [1]  # for each line of the text without them, its number in the file
        blocks = _parsed("".join(self._lifted(_without_code(re.sub("[\ue000\ue001]", " ", text)))))
        for k, block in enumerate(blocks):
            self.out.line = self._lines[block.map[0]] if block.map else self.out.line
            self._write(block, blocks[k + 1 : k + 2])

    def _lifted(self, text: str) -> Iterator[str]:
        done, line = 0, 1
        while found := _LIFTED.search(text, done):
            words, done, source = text[done : found.start()], found.end(), ""
            display = found["display"] or found["environment"] or found["bracketed"]
            is_citation = found["bracketed"] and not re.search(r"[=<>\\^_+]", found["bracketed"])
            self._lines += range(line + 1, line + 1 + words.count("\n"))
            line += words.count("\n")
            if display and not is_citation:
                after = _AFTER.match(text, done)
                before = _BEFORE.search(words[-40:])
                if after and after[1] and re.match(r"[ \t]*\n?[ \t]*\$\$", text[after.end() :][:40]):
                    after = None if "\n\n" in after[0] else after  # that number heads the next display
                done = after.end() if after else done
                is_quoted = words.rpartition("\n")[2].lstrip().startswith(">")
                source = _display(
                    re.sub(r"\n[ \t>]*", "\n", display) if is_quoted else display, before, after
                )
            elif inline := found["inline"] or found["round"] or found["quoted"]:
                source = rf"\({inline}" + "\n" * ("%" in inline) + r"\)"
            elif found["stray"]:
                self.out.warnings.append(f"{self.out.file}:{line}: this $$ is never closed")
            source = re.sub(_DEFINER, r"\\global\g<0>", source or found["definition"] or "")  # as in MathJax
            self._formulas.append((line, re.sub(r"(?<=[0-9])( ?)%", r"\1\\%", source)))
            line += text.count("\n", found.start(), done)
            yield words + (f"\ue000{len(self._formulas) - 1}\ue001" if source else " ")
        self._lines += range(line + 1, line + 2 + text.count("\n", done))
        yield text[done:]

    def _write(self, block: Any, following: list[Any]) -> None:
        out, kind = self.out, block.type
        if kind == "heading_open":
            out.heading(max(1, int(block.tag[1]) - 1))
        elif kind == "paragraph_open":
            content = following[0].content
            division = re.match(r":::+\s*(?:\{\s*[#.](thm|lem|prp|cor|exm|proof))?", content)
            names = {"thm": "Theorem", "lem": "Lemma", "prp": "Claim", "cor": "Claim", "exm": "Example"}
            if division:
                out.end_statement()
            start = (
                names.get(division[1], division[1] or "") if division else re.sub(r"[*_]", "", content[:80])
            )
            out.paragraph(start, content[:1] in "*_")
        elif kind in ("table_open", "table_close"):
            out.latex(r"\begin{tabular}{}" if kind == "table_open" else r"\end{tabular}")
        elif kind in ("th_close", "td_close", "tr_close"):
            out.command("\\\\" if kind == "tr_close" else "&")
        for child in block.children or ():
            pieces = _MARK.split(
                child.content if child.type in ("text", "image") else " " * ("br" in child.type)
            )
            for k, piece in enumerate(pieces):
                if k % 2 and int(piece) < len(self._formulas):
                    out.line, source = self._formulas[int(piece)]
                    out.latex(source)
                else:
                    out.words(piece)
                    out.latex("".join(rf"\eqref{{{label}}}" for label in re.findall(r"@(eq-[\w-]+)", piece)))


def _display(body: str, before: re.Match[str] | None, after: re.Match[str] | None) -> str:
    """OCR tools put the number at either end of a row, or outside the dollars."""
    body = re.sub(r"\\(?:begin|end)\{(?:equation|align|gather|multline|eqnarray)\*?\}", "", body)
    if len(_FIRST.findall(body) + _LAST.findall(body)) > 1:
        body = _WHOLE.sub(r"\1\3", body)  # so that each row has its own
    body = _LAST.sub(r"\\tag{\2}", _FIRST.sub(r"\1\\tag{\2}", body))
    if (number := after and after[1] or before and before[1]) and r"\tag" not in body:
        body = rf"\tag{{{number}}}{body}"
    label = rf"\label{{{after[2] or after[3]}}}" if after and not after[1] else ""
    return (
        rf"\[{label}"
        + re.sub(r"\\tag\*?\{([^{}]*)\}", r"\g<0>\\label{\1}", body)
        + "\n" * ("%" in body)
        + r"\]"
    )


def transcribe_markdown(text: str, file: str) -> Transcript:
    transcript = Transcript()
    transcript.file = file
    _Page(text, transcript)
    return transcript


def transcribe_notebook(text: str, file: str) -> Transcript:
    """Its Markdown cells. Code is never run, and its output is not read."""
    import nbformat

    try:
        with warnings.catch_warnings(action="ignore"):
            cells = nbformat.reads(text, as_version=4, capture_validation_error={}).cells
        sources = ["".join(cell["source"]) if cell["cell_type"] == "markdown" else "" for cell in cells]
    except Exception:  # the library's errors share no narrower base
        raise InputError("this is not a Jupyter notebook, or it is damaged") from None
    transcript = Transcript()
    for number, source in enumerate(sources, 1):
        transcript.file = f"{file}:cell {number}"
        _Page(re.sub(r"\r\n?", "\n", source), transcript)
    return transcript
