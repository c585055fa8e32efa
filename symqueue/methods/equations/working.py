"""Equations in the hands of the kernel method: the answer to a question, and the single steps to it."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import InputError
from symqueue.basics.trees import symbols_in
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Condition
from symqueue.formulas.facts import Fact, Pairs
from symqueue.methods.engine.linear_forms import ONE, as_equation, bounded, common_factor
from symqueue.methods.equations.generating import Numbered
from symqueue.methods.equations.given_equations import Given
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.echelon import Echelon, Line, exact_form, rows_in, unknowns_in
from symqueue.methods.transforms.kernel_method import KernelMethod
from symqueue.methods.transforms.relations import (
    Row,
    Stated,
    Step,
    differentiated_at,
    fact_of,
    form_of,
    free_in,
    unknowns_of,
)
from symqueue.methods.transforms.wording_of_steps import by_elimination
from symqueue.printing.lines import Statement, as_text
from symqueue.printing.notation import Transform


class Solver(KernelMethod):
    """Functions with no known region are taken to be finite wherever they are evaluated."""

    has_region = cancels = True
    derivatives = sp.oo  # how many of them hold at the origin
    _is_listing = False

    def _require_inside(self, point: Pairs) -> None:
        try:
            super()._require_inside(point if self.has_region else ())
        except NoClosedForm as cause:
            raise InputError(str(cause)) from None

    def _at_origin(self, rows: Sequence[Row], degree: int) -> list[Row]:
        return super()._at_origin(rows, degree) if degree < self.derivatives else []

    def _at_roots(self, rows: Sequence[Row], x: sp.Dummy, with_edge: bool = True) -> Iterator[list[Row]]:
        return super()._at_roots(rows, x, with_edge) if self.cancels else iter(())

    def _by_integrals(
        self, moving: list[Row], known: list[Row], x: sp.Dummy, points: list[sp.Expr]
    ) -> list[Row]:
        return [] if self._is_listing else super()._by_integrals(moving, known, x, points)

    def at_zeros(self, rows: Sequence[Row], x: sp.Dummy) -> list[Row]:
        return list(chain(*self._at_roots(rows, x)))

    def _support(
        self, last: list[Row], name: sp.Symbol, rounds: Iterable[list[Row]]
    ) -> list[list[Row]] | None:
        """The name 1 asks for all the rows, but for those that need integrals."""
        self._is_listing = name == ONE
        return [last, *rounds] if self._is_listing else super()._support(last, name, rounds)


def as_stated(ring: AnalyticField, given: Given, equation: Numbered) -> Stated:
    fact, place = equation
    statement = fact.statements[place]
    form = form_of(ring, given.terms(statement.left - statement.right))
    return Stated(Step(lambda *_: fact), form, place=place)


def fact_with(stated: Sequence[Stated]) -> Fact:
    """The fact of one step, with all these equations."""
    return fact_of(Stated(Step(lambda _, uses: uses[0].source), {}, tuple(x.row for x in stated)))  # type: ignore[arg-type, return-value]


def _weight(unknown: Hashable) -> tuple[int, ...]:
    """Functions are eliminated first, then high moments, and numbers last."""
    return (bool(unknown.atoms(sp.Dummy)), 1, sum(unknown.orders)) if isinstance(unknown, Transform) else (0,)


@dataclass(frozen=True)
class Working:
    """`stated` are the equations at hand. `facts` led to them, and hold under the `conditions`."""

    given: Given
    method: Solver
    stated: tuple[Stated, ...]
    facts: tuple[Fact, ...]
    conditions: tuple[Condition, ...] = ()

    @property
    def ring(self) -> AnalyticField:
        return self.method.ring

    def variable(self, name: str | None) -> sp.Dummy:
        found = [x for x in self.method.arguments if name in (None, x.name) and self._holding([x])]
        if len(found) != 1:
            raise InputError(
                "name one variable of the functions" if name or found else "they hold no function"
            )
        return found[0]

    def _holding(self, variables: Iterable[sp.Symbol]) -> list[Row]:
        return [own.row for own in self.stated if free_in(self.ring, own.row, variables)]

    def _then(
        self, lines: Iterable[Line], conclusion: str, write: Callable[[Stated], Statement], nothing: str = ""
    ) -> "Working":
        """With one more step, which states these lines. `nothing` is the error if there is none."""
        step = by_elimination(self.ring, write, conclusion)
        new = {write(own): own for own in (Stated(step, exact_form(x), rows_in(x)) for x in lines)}
        if not new:
            raise InputError(nothing)
        fact = fact_with(list(new.values()))
        kept = (Stated(Step(lambda *_: fact), own.form, place=i) for i, own in enumerate(new.values()))
        return replace(self, stated=(*self.stated, *kept), facts=(*self.facts, fact))

    def _then_relations(self, lines: Iterable[Line], conclusion: str, nothing: str) -> "Working":
        """Each line is stated without fractions, and without a common factor."""
        ring, plain = self.ring, []
        for line in filter(unknowns_in, lines):
            factor = common_factor(ring, exact_form(line))
            plain.append({x: (c and c / factor, shadow) for x, (c, shadow) in line.items()})

        def write(own: Stated) -> Statement:
            return as_equation(ring, own.form, lambda c: 1 if ring.shadow(Quotient(c)) > 0 else -1)

        return self._then(plain, conclusion, write, nothing)

    def differentiated(self, x: sp.Dummy, point: sp.Expr, times: int) -> "Working":
        if symbols_in(point) - self.given.parameters(self.facts):
            raise InputError("the point must be a number, or an expression in the parameters")
        if self.method.has_region and not self.method.arguments[x].holds(inexact(self.ring.sample(point))):
            raise InputError(f"the functions may not be finite at {as_text((point,))}")
        rows = [differentiated_at(self.ring, row, {x: point}, (x,) * times) for row in self._holding([x])]
        lines = map(Echelon(self.ring, bounded).line, rows)
        return self._then_relations(lines, "That gives", "that leaves 0 = 0; differentiate once more")

    def cancelled(self, x: sp.Dummy) -> "Working":
        if not self.method.cancels:
            raise InputError('say where the functions are finite, as in finite="Re s >= 0"')
        echelon, rows = Echelon(self.ring, bounded), self._holding([x])
        own = {call for row in rows for call in row.calls}
        at_zeros = map(echelon.line, self.method.at_zeros(rows, x))
        lines = echelon.eliminate(at_zeros, lambda y: isinstance(y, Transform) and y not in own)
        nothing = "the kernel has no real zero to cancel, but for the origin; differentiate there"
        return self._then_relations(lines, "The functions drop out, which leaves", nothing)

    def substituted(self, wanted: Sequence[sp.Expr]) -> "Working":
        """The equations that held these unknowns give way to the new ones."""
        echelon, holding = (
            Echelon(self.ring, bounded),
            [x for x in self.stated if x.form.keys() & set(wanted)],
        )
        lines = echelon.eliminate((echelon.line(own.row) for own in holding), wanted.__contains__)
        names = ", ".join(as_text((x,)) for x in wanted)
        found = self._then_relations(lines, f"Without {names},", f"no other equation holds {names}")
        gone = {rows_in(line)[0].source for line in lines}
        return replace(found, stated=tuple(x for x in found.stated if x not in gone))

    def solved(self, wanted: Sequence[sp.Expr]) -> "Working":
        """Each in the simplest unknowns that are left."""
        ring, echelon = self.ring, Echelon(self.ring, bounded)
        moving = {row.source for row in self._holding(self.method.arguments)}
        rows = [x.row for x in self.stated if x not in moving or any(y.atoms(sp.Dummy) for y in wanted)]
        lines = list(map(echelon.line, reversed(rows)))
        others = sorted(
            {x for row in rows for x in unknowns_of(row.form)}, key=lambda x: (_weight(x), str(x))
        )
        for unknown in (*wanted, *reversed(others)):
            lines = echelon.eliminate(lines, unknown.__eq__)
        if missing := [x for x in wanted if x not in echelon.solved]:
            raise InputError(f"the equations so far do not give {as_text((missing[0],))}")

        def write(own: Stated) -> Statement:
            left, *rest = own.form
            return Statement(left, sp.Add(*(ring.factored(own.form[x]) * x for x in rest)))

        minus_one = (-ring.one, ring.shadow(-ring.one))
        found = self._then(({x: minus_one} | echelon.solved[x] for x in wanted), "Solving gives", write)
        # A function in closed form has its kernel in a denominator, so later steps use its equation.
        return replace(found, stated=self.stated) if any(x.atoms(sp.Dummy) for x in wanted) else found
