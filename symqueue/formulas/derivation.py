"""The steps that lead to a formula, as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symqueue.basics.trees import larger_than, substituted
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.facts import Equation, Fact, Family, Premise, Reference, Span, Substitution
from symqueue.formulas.proofs import Proof
from symqueue.formulas.where import Where, definition_lines, matrices_in, matrix_line
from symqueue.printing.lines import Line, Part, Statement, Verbatim, first_of
from symqueue.printing.sections import Displayed, Section, sections_math

_LONGEST_ENTRY = 25


@dataclass(frozen=True, repr=False)
class Step(Displayed):
    """A reason and its equations, each stored as a `left` side, a `relation` and a `right` side.

    A `premise` states the model or cites a theorem; every other step follows from the steps that it names.
    """

    reason: Line
    equations: tuple[Statement, ...] = ()
    premise: bool = False

    def _sections(self, brief: bool = False) -> list[Section]:
        lines: list[Line] = [(equation,) for equation in self.equations]
        return [Section(self.reason, first_of(lines, 5) if brief else lines)]


class Derivation(Displayed, Sequence[Step]):
    """A sequence of steps, and the named quantities that they use. Step k has the equations numbered (k)."""

    def __init__(self, proof: Proof) -> None:
        self._proof = proof

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        return tuple(
            Step(reason_of(fact), fact.statements, isinstance(fact.rule, Premise))
            for fact in self._proof.facts
        )

    def __getitem__(self, index: int) -> Step:  # type: ignore[override]
        return self._steps[index]

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def where(self) -> Where:
        found: dict[sp.Symbol, Definition] = {}
        for fact in self._proof.facts:
            if isinstance(fact.rule, Substitution):
                found = {name: substituted(d, dict(fact.rule.values)) for name, d in found.items()}
            found |= {d.symbols[0]: d for d in fact.definitions}
        return Where(tuple(found.values()))

    def latex(self) -> str:
        """An ``aligned`` block, for math mode."""
        return sections_math(self._sections())

    def _sections(self, brief: bool = False) -> list[Section]:
        return proof_sections(self._proof, brief)


def proof_of(derivation: Derivation) -> Proof:
    return derivation._proof


def reason_of(fact: Fact) -> Line:
    parts: list[Part] = []
    for part in fact.reason:
        assert not isinstance(part, Fact)
        word = f"({part.place + 1})" if isinstance(part, Reference) else part
        if parts and isinstance(word, str) and isinstance(parts[-1], str):
            parts[-1] += word
        else:
            parts.append(word)
    return tuple(parts)


def proof_sections(proof: Proof, brief: bool = False) -> list[Section]:
    """Each name is explained under the first step that has it."""
    sections, explained = [], set[object]()
    for number, fact in enumerate(proof.facts, 1):
        lines = [_equation_line(e) for e in fact.equations if not _is_verdict(e)]
        fresh = [d for d in fact.definitions if d not in explained and not _is_stated(d, fact)]
        matrices = [m for m in matrices_in((fact.reason, fact.equations)) if m.label.name not in explained]
        where = definition_lines(fresh, brief, (d for d in explained if isinstance(d, Definition)), False)
        explained.update(fact.definitions, (m.label.name for m in matrices))
        if not fact.equations:
            lines, where = where, []
        where = [*map(matrix_line, {m.label.name: m for m in reversed(matrices)}.values())][::-1] + where
        verdicts = tuple(f" {str(e.left).lower()}." for e in fact.statements if _is_verdict(e))
        shown = first_of(lines, 5) if brief else lines
        sections.append(Section((*reason_of(fact), *verdicts), shown, tag=str(number)))
        if where:
            sections.append(Section(("where",), where))
    return sections


def _is_verdict(equation: Equation) -> bool:
    return isinstance(equation, Statement) and (equation.left is sp.true or equation.left is sp.false)


def _is_stated(definition: Definition, fact: Fact) -> bool:
    if isinstance(definition, Explicit):
        in_matrices = definition.symbols[0] in fact.solves and matrices_in(fact.equations)
        if in_matrices and larger_than(definition.value, _LONGEST_ENTRY):
            return True  # the matrices say it in fewer words
        return Statement(definition.symbols[0], definition.value) in fact.equations
    if len(definition.symbols) == 1 and any(
        Statement(e, sp.S.Zero) in fact.equations for e in definition.relations()
    ):
        return True  # the reason says which root it is
    is_solved = bool(fact.equations) and definition.symbols[0] in fact.solves
    return is_solved and bool(matrices_in(definition.lines()) or definition.linear_form())


def _equation_line(equation: Equation) -> Line:
    if not isinstance(equation, Family):
        return (equation,)
    gap = Verbatim(",   ", r",\quad")
    return (equation.statement, *(part for span in equation.spans for part in (gap, *_span_line(span))))


def _span_line(span: Span) -> Line:
    if span.last == sp.oo:
        return (Statement(span.index, span.first, ">="),)
    return (Statement(span.first, span.index, "<="), Verbatim(" ≤ ", r"\le"), span.last)
