"""Whole LaTeX documents, for pdflatex with amsmath."""

import os
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import sympy as sp

from symqueue.basics.errors import InputError, SymqueueError, clip
from symqueue.basics.trees import is_condition
from symqueue.events.diagram import Diagram
from symqueue.events.premises import Eliminating, Inquiry
from symqueue.formulas.derivation import Derivation, proof_of
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import Premise
from symqueue.frontend.model_words import described
from symqueue.frontend.shared_steps import SharedSteps, Steps, reference
from symqueue.frontend.theorem_words import claim, is_stability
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
    inline_latex,
    latex_rows,
    statement_latex,
)
from symqueue.printing.sections import Displayed, Section, sections_of, sections_prose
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
    "By the drift criterion, the queue is stable just if its level falls faster than it rises while it is"
    " high. So this proof concerns the saturated queue, whose level is too high to reach 0."
)
_GROWING = " Where rates grow with the level, they outrun the others, and only their coefficients are kept."
_LONGEST_PROOF = 28  # lines, beside those that state the model
_TAG = re.compile(r"\\tag\{(\w+)\}~?")
_CITED = re.compile(r"\\eqref\{eq:(\w+)\}")
_OPENING_QUOTE = re.compile(r"(?<=\s)'(?=\w)")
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
    writer = _Writer(SharedSteps([body_of(part) for part in parts if isinstance(part, Formula) and steps]))
    for part in _completed(parts) if steps else parts:
        writer.add(part, steps)
    body, labels = _numbered("\n\n".join([*writer.blocks, *writer.appendices]))
    packages = ["amsmath", *(name for name, sign in _PACKAGES.items() if re.search(sign, body))]
    needs = f"\\usepackage{{{','.join(packages)}}}\n" + "\\newtheorem{theorem}{Theorem}\n" * bool(
        writer.theorems
    )
    if not preamble:
        return "% The preamble needs:\n" + textwrap.indent(needs, "% ") + _titled(body, title)
    return _whole(body, title, needs + _known_at_once(labels))


def typeset(sections: list[Section], title: str = "") -> str:
    return _whole(sections_prose(sections), title, "\\usepackage{amsmath}\n")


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
                yield from _figure(part)
        if isinstance(part, Model) and not any(is_stability(body_of(x)) for x in formulas):
            with suppress(SymqueueError):  # no condition is known, so none is claimed
                yield from [part.stability_condition()] if hasattr(part, "stability_condition") else []
        if isinstance(part, Queue) and not formulas:
            yield from (part.ask(name) for name in part.measures() if name not in Queue.measures())


def _figure(queue: Queue) -> tuple[Diagram, Section]:
    rules = rules_of(queue)
    sizes = dict.fromkeys(rules.shape_parameters, sp.Integer(3))
    names = ", ".join(variable.name for variable in rules.variables if not variable.is_real)
    caption = "The diagram shows the moves between the states" + f" ({names})" * bool(names)
    drawn = [word for pair in sizes.items() for word in (", for ", Statement(*pair))]
    dashes = " A dashed arrow marks the end of a time that is not exponential." * bool(rules.clocks)
    return queue.subs(sizes).diagram(), Section((caption, *drawn, f".{dashes}"))


def _numbered(body: str) -> tuple[str, list[str]]:
    """Only what is referred to keeps its tag, and the tags count up from 1. It gives the labels too."""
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
    body = re.sub(r"\$((?:\\eqref\{eq:\d+\}(?:, )?)+)\$", r"\1", body)
    return body, re.findall(r"\\label\{(\w+:\d+)\}", body)


def _known_at_once(labels: list[str]) -> str:
    lines = (f"\\sq@known{{{label}}}{{{label.partition(':')[2]}}}%\n" for label in labels)
    return _KNOWN + "".join(lines) + "}\\makeatother\n" if labels else ""


def _accented(letter: re.Match[str]) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter[0]))
    return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks and marks[0] in _ACCENTS else letter[0]


class _Writer:
    def __init__(self, steps: SharedSteps) -> None:
        self.blocks: list[str] = []
        self.appendices: list[str] = []
        self.theorems = 0
        self._steps = steps

    def add(self, part: object, steps: bool) -> None:
        if isinstance(part, str):
            self.blocks += [_paragraph(text) for text in re.split(r"\n\s*\n", part.strip())]
        elif isinstance(part, Formula) and steps:
            self._theorem(part)
        elif isinstance(part, Formula):
            head, *rest = sections_of(part)
            self._sections([replace(head, tag=f"shown{len(self.blocks)}"), *rest])
        elif isinstance(part, Derivation):
            new, _ = self._steps.added(proof_of(part))
            self._sections([section for _, own in new.values() for section in own])
        elif isinstance(part, Model | Section):
            self._sections(described(part) if isinstance(part, Model) else [part])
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

    def _theorem(self, formula: Formula) -> None:
        body, (head, *rest) = body_of(formula), sections_of(formula)
        proof, is_settled = (
            proof_of(formula.derivation),
            is_stability(body) and body.expr in (sp.true, sp.false),
        )
        while is_settled and len(proof.facts) > 1 and is_condition(proof.facts[-1].value):
            proof = replace(proof, facts=proof.facts[:-1])
        steps, last = self._steps.added(proof)
        self.theorems += 1
        head = replace(head, heading=claim(body), tag=f"theorem{self.theorems}")
        closing = [] if steps else [Section(("This is ", last, "."))]
        if is_settled:
            head, rest = Section(()), [Section(head.heading), *rest]
            verdict = f" is {'' if body.expr else 'not '}below 1."
            closing = (
                [Section(("The load in ", last, verdict))]
                if proof.facts[-1].result.left.is_Symbol
                else closing
            )
        elif steps and _only_restates(step := steps[max(steps)][1][0], head):
            head = replace(head, tag=str(max(steps)))
            before, after = (" ", " holds.") if is_stability(body) else (" the formula ", ".")
            closing = [Section((*step.heading, before, reference(max(steps)), after))]
            del steps[max(steps)]
        statement = f"\\label{{theorem:{self.theorems}}}\n{_source([head, *_as_clauses(rest)])}"
        self.blocks.append(f"\\begin{{theorem}}{statement}\n\\end{{theorem}}")
        self.blocks.append(
            f"\\begin{{proof}}\n{self._proof(steps, closing, is_stability(body))}\n\\end{{proof}}"
        )

    def _proof(self, steps: Steps, closing: list[Section], of_stability: bool) -> str:
        """A long proof keeps the equations that state the model, and an appendix solves them."""
        is_saturated = of_stability and any(isinstance(fact.rule, Eliminating) for fact, _ in steps.values())
        asked = [fact.answers.rules for fact, _ in steps.values() if isinstance(fact.answers, Inquiry)]
        grows = any(event.rate.has(*rules.symbols) for rules in asked for event in rules.events)
        opening = [Section((_SATURATED + _GROWING * grows,))] * is_saturated
        stated = [
            tag
            for tag, (fact, _) in steps.items()
            if isinstance(fact.rule, Premise) and not fact.sources and not is_saturated
        ]
        rest = [section for tag, (_, own) in steps.items() if tag not in stated for section in own]
        if sum(2 + len(latex_rows(section.lines)) for section in rest) <= _LONGEST_PROOF:
            return _source([*opening, *(section for _, own in steps.values() for section in own), *closing])
        self.appendices += [
            f"\\subsection*{{Appendix: the proof of Theorem~\\ref{{theorem:{self.theorems}}} in full}}",
            _source([*rest, *closing]),
        ]
        ending = "solves these equations" if stated else "gives the calculation"
        kept = [section for tag in stated for section in steps[tag][1]]
        return _source([*opening, *kept, Section((f"The appendix {ending}, step by step.",))])


def _as_clauses(sections: list[Section]) -> list[Section]:
    """The "where" and "provided that" of a formula, as the end of one sentence."""
    found = list(map(_packed, sections))
    for k, section in enumerate(found):
        if not section.lines:
            words = section.heading[:-1] if section.heading[-1] == "." else section.heading
            found[k] = Section((*words, "." if k == len(found) - 1 else ","))
    return found


def _only_restates(step: Section, head: Section) -> bool:
    """Whether the last step shows the theorem's formula again, and its words can end on a reference."""
    is_same = list(map(as_text, step.lines)) == list(map(as_text, head.lines))
    return (
        is_same
        and bool(step.heading)
        and str(step.heading[-1]).endswith((" is", " gives", " becomes", " only if"))
    )


def _source(sections: Sequence[Section]) -> str:
    """One paragraph, with its displays. A tag stays as it is until the whole text is known."""
    blocks = []
    for section in map(_packed, sections):
        if section.tag and not section.lines:
            blocks.append(f"\\tag{{{section.tag}}}~{inline_latex(section.heading)}")
        else:
            blocks.append(sections_prose([section]).removeprefix("\\noindent "))
    return "\n".join(filter(None, blocks))


def _packed(section: Section) -> Section:
    """As an author sets them: short equations share a row, and a short "where" runs on in the text."""
    widths = [width(" ".join(latex_rows([line]))) for line in section.lines]
    is_flat = not any(r"\begin" in row for row in latex_rows(section.lines))
    if section.heading == ("where",) and is_flat and all(w < LINE_WIDTH for w in widths) and len(widths) <= 4:
        return Section(("where ", *[part for line in section.lines for part in ("; ", *line)][1:], "."))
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
