"""The rows that give a result, solved in one piece if that is short, and otherwise in named blocks."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp
from flint import arb

from symqueue.arithmetic.algebra import Quotient, moved
from symqueue.arithmetic.balls import precision
from symqueue.basics.errors import LimitError
from symqueue.events.premises import BackSubstitution
from symqueue.formulas.facts import Fact, Use
from symqueue.methods.engine.linear_forms import ONE, Form, terms_in
from symqueue.methods.short.length import LETTER, LINE, length, printed_length
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.echelon import Echelon, exact_form, rows_in, unknowns_in
from symqueue.methods.transforms.gathering import gathered, with_margin, with_repeats_named
from symqueue.methods.transforms.law_letters import free_stem
from symqueue.methods.transforms.relations import Row, Stated, Step, fact_of
from symqueue.methods.transforms.sample_point import BITS
from symqueue.methods.transforms.wording_of_steps import by_elimination
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.linear import LinearSystem

_SHORT, _MOST_STATED, _MOST_TERMS, _MOST_WORK = 160, 40, 400, 300_000


@dataclass(frozen=True)
class Solution:
    """`last` states the result. `value` writes it in the names of all moments, and names its blocks."""

    last: Stated
    value: Callable[[], sp.Expr]
    length: int

    def steps(self) -> Fact:
        with precision(BITS):
            return fact_of(self.last)


def solution(ring: AnalyticField, rounds: Sequence[Sequence[Row]], name: sp.Symbol) -> Solution:
    found = []
    for method in (_in_one_piece, _in_blocks):
        with suppress(LimitError):
            found.append(method(_Writer(ring), rounds, name))
        if found and found[-1].length < _SHORT * LETTER:
            break
    if not found:
        raise LimitError("its formula is too long")
    return min(found, key=lambda own: own.length)


class _Writer:
    """It also keeps count of the work, so that a solution that swells is given up."""

    def __init__(self, ring: AnalyticField) -> None:
        self.ring, self._work = ring, 0

    def counted(self, value: Quotient) -> Quotient:
        self._work += terms_in(value)
        if self._work > _MOST_WORK or terms_in(value) > 10 * _MOST_TERMS:
            raise LimitError("too long")
        return value

    def written(self, value: Quotient) -> sp.Expr:
        if terms_in(value) > _MOST_TERMS:
            raise LimitError("too long")
        for name, load in self.ring.letters.loads.items():
            value = with_margin(self.ring, value, name, load)
        return gathered(self.ring, value)

    def linear(self, form: Form) -> sp.Expr:
        """Term by term, or with the common factor in front."""
        by_terms = sp.Add(*(self.written(c) * x for x, c in form.items()))
        if len(form) < 2:
            return by_terms
        *_, below = self.ring.cleared([*form.values(), self.ring.one])
        above = sp.Add(*(self.written(c * Quotient(below)) * x for x, c in form.items()))
        return min(by_terms, above / self.written(Quotient(below)), key=length)

    def length(self, parts: Sequence[sp.Expr]) -> int:
        parts = list(map(self.ring.letters.plain, parts))
        behind = self.ring.letters.book.system().behind((*parts, *self.ring.letters.loads))
        return printed_length(ONE, behind) + sum(map(length, parts))


def _in_one_piece(writer: _Writer, rounds: Sequence[Sequence[Row]], name: sp.Symbol) -> Solution:
    """Each round states the short values that it finds."""
    ring, echelon, stated = writer.ring, Echelon(writer.ring, writer.counted), dict[Hashable, Stated]()

    def statement(own: Stated) -> Statement:
        return Statement(
            own.note, ring.letters.plain(value() if own.note == name else writer.linear(own.form))
        )

    for rows in rounds:
        echelon.eliminate(map(echelon.line, rows))
        step = by_elimination(ring, statement, "Solving gives")
        for unknown, line in list(echelon.solved.items()):
            form = exact_form(line)
            is_short = unknown == name or all(terms_in(c) <= _MOST_STATED for c in form.values())
            if unknown not in stated and not unknowns_in(line) and is_short:
                stated[unknown] = own = Stated(step, form, rows_in(line), unknown)
                echelon.solved[unknown] = {x: line[x] for x in form} | {Row(own, {}): (None, arb(1))}
    forms = [whole := stated[name].form.get(ONE, ring.zero)]
    for block, meaning in ring.blocks.items():  # the names of effective times may or may not help
        if block in ring.atoms and terms_in(whole) <= _MOST_TERMS:
            whole = moved(whole, ring.index(block), meaning)
    forms += [whole] if whole is not forms[0] and terms_in(whole) <= _MOST_TERMS else []
    size, chosen = min(
        ((writer.length([x]), x) for x in map(writer.written, forms)), key=lambda pair: pair[0]
    )
    value = cache(lambda: with_repeats_named([chosen], ring.letters.abbreviation)[0])
    return Solution(stated[name], value, size)


def _rank(unknown: Hashable, name: sp.Symbol) -> tuple[int, ...]:
    """Higher moments go first, and single states last, so that each is given in those that are simpler."""
    if isinstance(unknown, Transform):
        return -sum(unknown.orders), -sum(x == 1 for x in unknown.point)
    return (-(10**6),) if unknown == name else (0, 0)


def _in_blocks(writer: _Writer, rounds: Sequence[Sequence[Row]], name: sp.Symbol) -> Solution:
    """Each unknown is given in later ones, and keeps a name. Nothing is expanded on the way back."""
    ring = writer.ring
    echelon = Echelon(ring, writer.counted, lambda unknown: _rank(unknown, name))
    echelon.eliminate(echelon.line(row) for rows in rounds for row in rows)
    echelon.pass_on_loose()
    needed, uses = dict[Any, sp.Expr](), Counter[Hashable]()
    for unknown, line in echelon.solved.items():
        if unknown == name or uses[unknown]:
            needed[unknown] = writer.linear(exact_form(line))
            uses.update(unknowns_in(line))

    @cache
    def values() -> tuple[dict[sp.Expr, sp.Expr], dict[sp.Expr, sp.Expr]]:
        """Each unknown in the later ones, and in named quantities."""
        sides = dict(
            zip(
                needed,
                with_repeats_named(list(needed.values()), ring.letters.abbreviation, needed),
                strict=True,
            )
        )
        found: dict[sp.Expr, sp.Expr] = {}
        for unknown, side in reversed(sides.items()):
            value = side.xreplace(found)
            found[unknown] = (
                ring.letters.abbreviation(value) if uses[unknown] > 1 and length(value) > 2 * LINE else value
            )
        return sides, found

    def write(_: Sequence[Stated], used: Sequence[Use]) -> Fact:
        equations = tuple(Statement(x, ring.letters.plain(value)) for x, value in values()[1].items())
        return Fact(
            ("From the last line of ", used[0].source, " back to the first,"),
            equations,
            BackSubstitution(),
            tuple(used),
        )

    step = by_elimination(
        ring, lambda own: Statement(own.note, ring.letters.plain(values()[0][own.note])), "Elimination gives"
    )
    lines = (Row(Stated(step, {}, rows_in(echelon.solved[x]), x), {}) for x in needed)
    last = Stated(Step(write), {}, tuple(lines))
    hidden = dict.fromkeys(needed, name)
    return Solution(
        last, lambda: values()[1][name], writer.length([x.xreplace(hidden) for x in needed.values()])
    )


def as_a_system(ring: AnalyticField, rows: Sequence[Row], name: sp.Symbol) -> Solution:
    """The rows are left unsolved. The result does not depend on the unknowns that they leave open."""
    echelon, letters = Echelon(ring), ring.letters
    rows = [row for row in rows if not echelon.eliminate([echelon.line(row)])]
    names = letters.book.name.several(free_stem(letters.book, "y", "w"), len(rows))
    matrix, right = (
        tuple(tuple(letters.plain(ring.factored(row.form.get(x, ring.zero))) for x in own) for row in rows)
        for own in (echelon.solved, [ONE])
    )
    letters.book.add(LinearSystem(names, matrix, tuple(-b for (b,) in right)))
    value = names[list(echelon.solved).index(name)]
    step = by_elimination(ring, lambda _: Statement(name, value), "Solving gives")
    return Solution(Stated(step, {}, tuple(rows)), lambda: value, 0)
