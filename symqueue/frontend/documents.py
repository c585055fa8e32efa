"""Whole LaTeX documents, for pdflatex with amsmath."""

import os
import re
import textwrap
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product, zip_longest
from pathlib import Path

import sympy as sp

from symqueue.basics.errors import InputError, SymqueueError, clip
from symqueue.basics.progress import working
from symqueue.basics.trees import Values, is_condition, substituted
from symqueue.events.diagram import Diagram
from symqueue.events.premises import Eliminating
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.derivation import Derivation, proof_of
from symqueue.formulas.derived import body_of
from symqueue.formulas.proofs import Proof
from symqueue.frontend.model_words import described
from symqueue.frontend.note_letters import Letters
from symqueue.frontend.proof_sketch import sketched
from symqueue.frontend.shared_steps import SharedSteps, Steps, reference
from symqueue.frontend.theorem_words import claim, inquiries, is_stability, setting
from symqueue.frontend.value_tables import Table
from symqueue.measures.event_queue import rules_of
from symqueue.measures.model import Model
from symqueue.models.queue import Queue
from symqueue.printing.breaking import LINE_WIDTH, width
from symqueue.printing.expressions import latex
from symqueue.printing.lines import (
    Line,
    Statement,
    Verbatim,
    as_text,
    escaped,
    in_turn,
    inline_latex,
    joined,
    latex_rows,
    settings,
    statement_latex,
)
from symqueue.printing.sections import Displayed, Section, sections_of, sections_prose, sections_text
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import read_claim
from symqueue.results.formula import Formula

_PREAMBLE = r"""\documentclass{article}
\setlength{\textwidth}{6.5in}
\setlength{\oddsidemargin}{0in}
\setlength{\textheight}{9in}
\setlength{\topmargin}{-0.5in}
\setlength{\emergencystretch}{4em}
"""
_OPENING = r"""\begin{document}
\allowdisplaybreaks
\raggedright
\setlength{\abovedisplayskip}{4pt plus 2pt}
\setlength{\belowdisplayskip}{4pt plus 2pt}
"""
_KNOWN = r"""% This makes the references right after one run.
\makeatletter
\def\sq@known#1#2{\@ifundefined{r@#1}{\expandafter\gdef\csname r@#1\endcsname{{#2}{}{}{}{}}}{}}
\AtBeginDocument{%
"""
_PACKAGES = {
    "amssymb": r"\\mathbb|\\mathfrak",
    "amsthm": r"\\begin\{proof",
    "graphicx": r"\\includegraphics",
    "tikz": r"\\begin\{tikzpicture",
}
_SATURATED = (
    "By the drift criterion, the queue is stable if and only if its level falls faster than it rises while it"
    " is high. So consider the saturated queue, whose level is too high to reach 0."
)
_GROWING = " Where rates grow with the level, they outrun the others, and only their coefficients are kept."
_LEAST_LEFT_OUT = 8  # lines, for which an appendix is worth while
_TAG = re.compile(r"\\tag\{(\w+)\}~?")
_SIZES_TRIED = 125
_CITED = re.compile(r"\\eqref\{eq:(\w+)\}")
_OPENING_QUOTE = re.compile(r"(?<=\s)'(?=\w)")
_LONG_NAME = re.compile(r"(?<=[\w}]) (?=\\mathit\{\w\w)|(\\mathit\{\w\w+\}) (?=\w)")  # in a product
_TALL = re.compile(r"\\(begin|sum|int)|\\frac\{[^{}]*\\frac|^&\\text\{ ")  # or a part of a definition
_GOING_ON = ("where", "with", "provided", "and")
_GAP = 6
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
_MATHS = re.compile(r"\$(?=\S)([^$]{1,500})(?<=\S)\$(?!\d)")
_IMAGE = re.compile(r"[\w ./:-]+\.(pdf|png|jpe?g)", re.ASCII)


def document(
    *parts: Displayed | Path | str, title: str = "", steps: bool = True, preamble: bool = True
) -> str:
    """The source of a LaTeX note: a model in sentences, its stability, and each result as a theorem.

    Each of the `parts` is a formula, derivation, verdict, report, model, table or diagram, the `Path` of an
    image, or prose; `title` heads them. A queue with no formula beside it brings its named queries. If
    `steps` is false, nothing is added or proved. Without the `preamble`, the source is a section for your
    own paper. Prose stays text, but for a first "# ", which makes a heading, and mathematics between dollars.

    >>> import symqueue as sq
    >>> queue = sq.M_G_1("lambda", "general(h)")
    >>> source = sq.document("# Model", queue, "It waits $W$.", queue.mean_wait(), title="M/G/1")
    >>> "Poisson stream" in source and "eq:1" in source
    True
    """
    with working("writing"):
        every = tuple(_completed(parts)) if steps else parts
        writer = _Writer([body_of(part) for part in every if isinstance(part, Formula) and steps])
        for part in every:
            writer.add(part, steps)
    body = _numbered("\n\n".join([*writer.blocks, *writer.appendices]))
    packages = ["amsmath", *(name for name, sign in _PACKAGES.items() if re.search(sign, body))]
    needs = f"\\usepackage{{{','.join(packages)}}}\n"
    needs += "\\newtheorem{theorem}{Theorem}\n" * bool(writer.theorems)
    if preamble:
        labels = re.findall(r"\\label\{(\w+:(\d+))\}", body)
        known = "".join(f"\\sq@known{{{label}}}{{{number}}}%\n" for label, number in labels)
        return _whole(body, title, needs + f"{_KNOWN}{known}}}\\makeatother\n" * bool(labels))
    # Other notes in the same paper have other results, and so other labels.
    results = (sections_text(sections_of(part, True), True) for part in parts if isinstance(part, Displayed))
    key = f"{zlib.crc32(ascii([title, *results]).encode()):08x}"
    body = re.sub(r"(\\(?:label|ref|eqref)\{\w+):", rf"\1:{key}:", body)
    comment = textwrap.indent(f"Its labels are like eq:{key}:1. The preamble needs:\n{needs}", "% ")
    return comment + _titled(body, title)


def typeset(sections: list[Section]) -> str:
    return _whole(sections_prose(sections), "", "\\usepackage{amsmath}\n")


def _whole(body: str, title: str, preamble: str) -> str:
    return f"{_PREAMBLE}{preamble}{_OPENING}{_titled(body, title)}\\end{{document}}\n"


def _titled(body: str, title: str) -> str:
    heading = f"\\section*{{{escaped(title)}}}\n" if title else ""
    return re.sub(r"[À-ÿ]", _accented, _OPENING_QUOTE.sub("`", f"{heading}{body}\n"))


def _completed(parts: Sequence[object]) -> Iterator[object]:
    """After each model comes what a paper has there, unless the author has given it."""
    formulas = [part for part in parts if isinstance(part, Formula)]
    for part in parts:
        yield part
        if isinstance(part, Queue) and not any(isinstance(other, Diagram) for other in parts):
            with suppress(SymqueueError):  # it has too many states to draw
                yield _figure(part, formulas)
        if isinstance(part, Model) and not any(is_stability(body_of(x)) for x in formulas):
            with suppress(SymqueueError):  # no condition is known, so none is claimed
                yield from [part.stability_condition()] if hasattr(part, "stability_condition") else []
        if isinstance(part, Queue) and not formulas:
            yield from (part.ask(name) for name in part.measures() if name not in Queue.measures())


class _Figure(str):
    """Its LaTeX source, which is ours and so no prose."""


def _sizes(names: Sequence[sp.Symbol], formulas: Sequence[Formula]) -> dict[sp.Symbol, sp.Integer]:
    """Small ones, near 3, for which the results hold."""
    conditions = (c for x in formulas for c in body_of(x).system.conditions if isinstance(c, Comparison))
    orders = [sp.Rel(c.left, c.right, c.relation) for c in conditions if c.inputs <= {*names}]
    tried = islice(product(map(sp.Integer, (3, 2, 4, 1, 5)), repeat=len(names)), _SIZES_TRIED)
    options = [dict(zip(names, values, strict=True)) for values in tried]
    return max(options, key=lambda sizes: sum(bool(order.xreplace(sizes)) for order in orders))


def _figure(queue: Queue, formulas: Sequence[Formula]) -> _Figure:
    rules = rules_of(queue)
    sizes = _sizes(sorted(rules.shape_parameters, key=str), formulas)
    names = joined((v.name if v.labels else v.symbol,) for v in rules.variables if not v.is_real)
    caption: Line = ("The moves between the states", *((" (", *names, ")") if names else ()))
    caption += (", for ", *settings(sizes.items())) * bool(sizes)
    caption += ("." + " A dashed arrow ends a time with the law that it shows." * bool(rules.clocks),)
    inside = f"\\centering\n{queue.subs(sizes).diagram().tikz()}\n\\caption{{{inline_latex(caption)}}}"
    return _Figure(f"\\begin{{figure}}[!htb]\n{inside}\n\\end{{figure}}")


def _numbered(body: str) -> str:
    """Only what is referred to keeps its tag, and the tags count up from 1."""
    cited = {*_CITED.findall(body), *re.findall(r"\\tag\{(shown\d+)\}", body)}
    numbers = {tag: k for k, tag in enumerate((x for x in _TAG.findall(body) if x in cited), 1)}

    def counted(tag: re.Match[str]) -> str:
        if tag[1] not in numbers:
            return ""
        label = f"\\label{{eq:{numbers[tag[1]]}}}"
        if tag[0].endswith("~"):
            return rf"\refstepcounter{{equation}}{label}(\theequation) "
        return rf"\stepcounter{{equation}}\tag{{\theequation}}{label}"

    body = _TAG.sub(counted, _CITED.sub(lambda found: rf"\eqref{{eq:{numbers[found[1]]}}}", body))
    return re.sub(r"\$((?:\\eqref\{eq:\d+\}(?:, )?)+)\$", r"\1", body)


def _accented(letter: re.Match[str]) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter[0]))
    return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks and marks[0] in _ACCENTS else letter[0]


class _Writer:
    def __init__(self, results: list[Body]) -> None:
        self.blocks: list[str] = []
        self.appendices: list[str] = []
        self.theorems = 0
        self._said: dict[Line, None] = {}
        self._letters = Letters(results)
        self._steps = SharedSteps(self._letters.name)

    def add(self, part: object, steps: bool) -> None:
        if isinstance(part, _Figure):
            self.blocks.append(part)
        elif isinstance(part, str):
            self.blocks += [_paragraph(text) for text in re.split(r"\n\s*\n", part.strip())]
        elif isinstance(part, Formula) and steps:
            self._theorem(part)
        elif isinstance(part, Formula):
            head, *rest = sections_of(part)
            self._sections([replace(head, tag=f"shown{len(self.blocks)}"), *rest])
        elif isinstance(part, Derivation):
            new, _ = self._steps.added(self._lettered(proof_of(part), None)[0])
            self._sections([section for step in new.values() for section in step.sections])
        elif isinstance(part, Model):
            self._sections(described(part))
        elif isinstance(part, Table):
            self._centred(part.latex())
        elif isinstance(part, os.PathLike):
            self._image(os.fspath(part).replace(os.sep, "/"))
        elif isinstance(part, Diagram):
            self._centred(part.tikz())
        elif isinstance(part, Displayed):
            self.blocks.append(sections_prose(sections_of(part)).replace("\\tag{", "\\tag {"))
        else:
            raise InputError(
                "a document holds formulas, derivations, verdicts, reports, models, tables, diagrams,"
                f" paths of images and prose, not {clip(repr(part))}"
            )

    def _sections(self, sections: list[Section]) -> None:
        self.blocks.append(f"\\noindent {_source(sections)}")

    def _centred(self, source: str) -> None:
        self.blocks.append(f"\\begin{{center}}\n{source}\n\\end{{center}}")

    def _image(self, path: str) -> None:
        if not _IMAGE.fullmatch(path):
            raise InputError(f"an image is a PDF, PNG or JPEG file with a plain name, not {clip(path)}")
        self._centred(f"\\includegraphics[width=0.55\\textwidth]{{{path}}}")

    def _lettered(self, proof: Proof, body: Body | None) -> tuple[Proof, Values]:
        """It first writes what is new of the proof's setting."""
        lettered, changes = self._letters.lettered(proof, body)
        lines = dict.fromkeys(substituted(tuple(setting(proof)), changes))
        if new := [Section(line) for line in lines if line not in self._said]:
            self._sections(new)
        self._said |= lines
        return lettered, changes

    def _theorem(self, formula: Formula) -> None:
        body, self.theorems = body_of(formula), self.theorems + 1
        proof, changes = self._lettered(proof_of(formula.derivation), body)
        is_settled = is_stability(body) and body.expr in (sp.true, sp.false)
        while is_settled and len(proof.facts) > 1 and is_condition(proof.facts[-1].value):
            proof = replace(proof, facts=proof.facts[:-1])
        steps, last = self._steps.added(proof)
        head, *rest = (substituted(replace(x, lines=tuple(x.lines)), changes) for x in sections_of(formula))
        words = substituted(claim(body), changes)
        if body.expr == body.label and body.parameters and rest:  # its definition says it all
            (head, *rest), words = rest, (*words, " given as follows:")
        head = replace(head, heading=words, tag=f"theorem{self.theorems}")
        closing: Line = ("This proves ", reference(head.tag), ".") if steps else ("This is ", last, ".")
        if is_settled:
            head, rest = Section(()), [Section(words), *rest]
            closing = (f"This is {'' if body.expr else 'not '}below 1.",) * proof.result.left.is_Symbol
        elif steps and (own := _restating(steps[tag := max(steps)].sections, head, tag, is_stability(body))):
            head, steps[tag], closing = replace(head, tag=str(tag)), replace(steps[tag], sections=own), ()
        statement = f"\\label{{theorem:{self.theorems}}}\n{_source([head, *_as_clauses(rest)])}"
        self.blocks.append(f"\\begin{{theorem}}{statement}\n\\end{{theorem}}")
        shown = self._proof(proof, steps, is_stability(body), Section(closing))
        self.blocks.append(f"\\begin{{proof}}\n{_source(shown)}\n\\end{{proof}}")

    def _proof(self, proof: Proof, steps: Steps, of_stability: bool, end: Section) -> list[Section]:
        """A long proof is sketched, and an appendix has the steps that the sketch leaves out."""
        is_saturated = of_stability and any(isinstance(fact.rule, Eliminating) for fact in proof.facts)
        grows = any(e.rate.has(*x.rules.symbols) for x in inquiries(proof) for e in x.rules.events)
        opening = Section((_SATURATED + _GROWING * grows,) * is_saturated)
        whole = [section for step in steps.values() for section in step.sections]
        sketch, rest = sketched(
            steps, {proof.result.left, *(x.label for x in inquiries(proof))}, is_saturated
        )
        if _length(whole) - _length(sketch) < _LEAST_LEFT_OUT:
            return [opening, *whole, end]
        title = f"Appendix: the steps left out of the proof of Theorem~\\ref{{theorem:{self.theorems}}}"
        self.appendices += [f"\\subsection*{{{title}}}", _source(rest)]
        return [opening, *sketch, end, Section(("The appendix has the steps that are left out here.",))]


def _length(sections: list[Section]) -> int:
    return sum(2 + len(latex_rows(section.lines)) for section in sections)


def _as_clauses(sections: list[Section]) -> list[Section]:
    """The "where" and "provided that" of a formula, as the end of one sentence."""
    found = list(map(_packed, sections))
    for k, section in enumerate(found):
        if not section.lines:
            words = section.heading[:-1] if section.heading[-1] == "." else section.heading
            found[k] = Section((*words, "." if k == len(found) - 1 else ","))
    return found


def _restating(sections: list[Section], head: Section, tag: int, is_claim: bool) -> list[Section]:
    """If the last step only shows the theorem's formula again, its words, ending on that formula's number."""
    *before, step = sections[: 1 + next(k for k, section in enumerate(sections) if section.tag)]
    verb = re.search(r" (is|gives|becomes|only if)$|(,|^So)$", as_text(step.heading))
    if not verb or list(map(as_text, step.lines)) != list(map(as_text, head.lines)):
        return []
    first, last = (
        (" we obtain ", ".") if verb[2] else (" ", " holds.") if is_claim else (" the formula ", ".")
    )
    return [*before, Section((*step.heading, first, reference(tag), last))]


def _source(sections: Sequence[Section]) -> str:
    """One paragraph, with its displays. A tag stays as it is until the whole text is known."""
    blocks, packed = [], [_packed(section) for section in sections if section.heading or section.lines]
    for section, after in zip_longest(packed, packed[1:]):
        if section.tag and not section.lines:
            blocks.append(f"\\tag{{{section.tag}}}~{inline_latex(section.heading)}")
            continue
        goes_on = after and (not after.heading or str(after.heading[0]).startswith(_GOING_ON))
        lines = [line if isinstance(line[-1], str) else (*line, ",") for line in section.lines]
        if lines and lines[-1][-1] == "," and not goes_on:
            lines[-1] = (*lines[-1][:-1], ".")
        blocks.append(sections_prose([replace(section, lines=lines)]).removeprefix("\\noindent "))
    source = "\n".join(blocks).replace(r"\int\limits", r"\int")
    return _LONG_NAME.sub(lambda found: rf"{found[1] or ''}\,", source)


def _packed(section: Section) -> Section:
    """As an author sets them: short equations share a row, and a short "where" runs on in the text."""
    sources = [" ".join(latex_rows([line])) for line in section.lines]
    widths, is_flat = list(map(width, sources)), len(sources) <= 4 and not any(map(_TALL.search, sources))
    if section.heading == ("where",) and is_flat and all(w < LINE_WIDTH for w in widths):
        return Section(("where ", *in_turn(section.lines), "."))
    rows: list[Line] = []
    used = float(LINE_WIDTH)
    for line, own in zip(section.lines, widths, strict=True):
        own = own + _GAP if len(line) == 1 and isinstance(line[0], Statement) else LINE_WIDTH
        if used + own < LINE_WIDTH - _GAP:
            rows[-1], used = (*rows[-1], Verbatim(", ", r",\qquad"), *line), used + own
        else:
            rows, used = [*rows, line], own
    return replace(section, lines=rows) if section.tag else section


def _paragraph(text: str) -> str:
    if text.startswith("# "):
        heading, _, rest = text[2:].partition("\n")
        return f"\\subsection*{{{_prose(heading)}}}" + (f"\n{_paragraph(rest)}" if rest else "")
    return f"\\noindent {_prose(text)}"


def _prose(text: str) -> str:
    pieces = _MATHS.split(text)
    return "".join(_maths(piece) if k % 2 else inline_latex((piece,)) for k, piece in enumerate(pieces))


def _maths(source: str) -> str:
    """What the reader cannot read stays text, so that none of it reaches LaTeX as a command."""
    vocabulary = Vocabulary(splits_words=True)
    try:
        return f"${latex(read_expression(source, vocabulary))}$"
    except InputError:
        try:
            (link,) = read_claim(source, vocabulary)
        except (InputError, ValueError):
            return escaped(f"${source}$")
        return f"${statement_latex(link.statement)}$"
