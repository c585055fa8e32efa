"""Queues whose level falls while a clock runs, as in GI/M/1. Their tails are sums of geometric terms.

The ratios are the zeros in the unit disc of the kernel at 1/z (Neuts, "Matrix-geometric solutions in
stochastic models"). More levels are balanced than the terms need, so too few terms are found out.
"""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from symqueue.events.regions import NoClosedForm
from symqueue.formulas.facts import Fact, Use
from symqueue.methods.engine.linear_forms import ONE, as_equation, bounded
from symqueue.methods.engine.theorems import MATRIX_GEOMETRIC
from symqueue.methods.generator.axes import ZERO, is_segment, singles
from symqueue.methods.generator.balance_equations import BalanceEquations
from symqueue.methods.generator.cells import Box, with_interval
from symqueue.methods.generator.generator import Quantity
from symqueue.methods.transforms.echelon import Echelon, exact_form, rows_in
from symqueue.methods.transforms.kernel_method import Contradiction, KernelMethod
from symqueue.methods.transforms.law_letters import free_stem
from symqueue.methods.transforms.relations import Row, Stated, Step, differentiated_at, form_of
from symqueue.methods.transforms.wording_of_steps import by_elimination
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform

_SPARE_LEVELS = 3


class GeometricTails:
    """`asked` are the equations in which the goal is written. The level is the variable at `place`."""

    def __init__(
        self, equations: BalanceEquations, asked: BalanceEquations, method: KernelMethod, place: int
    ) -> None:
        self.equations, self.asked, self.method, self.place = equations, asked, method, place
        self.ring, partition = equations.ring, equations.partition
        self.z = equations.generator.arguments[equations.rules.symbols[place]]
        self.first = partition.intervals[place][-1][0]
        self.tails = [box for box in equations.generator.parts if box[place][1] is sp.oo]
        if equations.marks or not self.first.is_Integer:
            raise NoClosedForm("its level falls while a clock runs")
        self.ratios = method.zeros(self._far_rows(), self.z, "sigma")
        self._stem, self._terms = (
            free_stem(self.ring.letters.book, "C", "A"),
            dict[tuple[object, ...], sp.Expr](),
        )

    def _far_rows(self) -> list[Row]:
        """The equations of the tails with 1/z for z, and one symbol for each boundary."""
        found, equations, ring = [], self.equations, self.ring
        for stated in filter(None, map(equations.of_box, self.tails)):
            own = {x: c for x, c in stated.form.items() if x.has(self.z)}
            form = {x: ring(ring.factored(c).xreplace({self.z: 1 / self.z})) for x, c in own.items()}
            found.append(Row(stated, form | {sp.Dummy("boundary"): ring.one}))
        return found

    def _term(self, quantity: Quantity, number: int, arguments: Sequence[sp.Expr]) -> sp.Expr:
        """The first member of one geometric term, a function of what is left of the quantity's arguments."""
        key = with_interval(quantity.box, self.place, (ZERO, ZERO)), quantity.clock, number
        if key not in self._terms:
            name = f"{self._stem}_{len(self._terms)}"
            self._terms[key] = Transform.of(name, *arguments) if arguments else sp.Symbol(name, real=True)
            self.method.functions |= {name: self._terms[key]} if arguments else {}
        return self._terms[key]

    def _in_terms(self, step: Step, first: sp.Expr, owner: BalanceEquations, quantity: Quantity) -> Stated:
        (low, high), z, unknown = quantity.box[self.place], self.z, owner.unknown(quantity)
        others = [x for x in getattr(unknown, "point", ()) if x != z]
        terms = {unknown: -ONE}
        for level in singles(low, first - 1) if low.is_Integer and low < first else ():
            for part in self.equations.generator.collapsed(with_interval(quantity.box, self.place, level)):
                terms[self.equations.unknown(Quantity(part, quantity.clock))] = z ** level[0]
            low = level[0] + 1
        for k, ratio in enumerate(self.ratios):
            beyond = ZERO if high is sp.oo else ratio ** (high + 1 - first) * z ** (high + 1)
            total = (ratio ** (low - first) * z**low - beyond) / (1 - ratio * z)
            terms[self._term(quantity, k, others)] = (
                total if is_segment(quantity.box[self.place]) else ratio ** (low - first)
            )
        return Stated(step, form_of(self.ring, terms), note=unknown)

    def _premise(self, stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        sums = [
            sp.Add(*(self.ring.factored(c) * x for x, c in own.form.items() if x != own.note))
            for own in stated
        ]
        ratios = [word for ratio in self.ratios for word in (", ", ratio)][1:]
        reason = (
            f"The tails are geometric, with the ratio{'s' * (len(self.ratios) > 1)} ",
            *ratios,
            ". So for some first members,",
        )
        held = sp.Tuple(*sums, *(own.note for own in stated))
        unknowns = (
            *held.atoms(Transform),
            *(
                x
                for x in held.free_symbols
                if x in self._terms.values() or x.name in self.equations.quantities
            ),
        )
        return Fact(
            reason,
            tuple(map(Statement, (own.note for own in stated), sums)),
            MATRIX_GEOMETRIC,
            unknowns=tuple(sorted(unknowns, key=str)),
        )

    def _rows(self, goal: Row, first: sp.Expr) -> list[Row]:
        """The equations of single levels, for tails that are geometric from `first` on."""
        equations, ring, place, step = self.equations, self.ring, self.place, Step(self._premise)
        top = first + len(self.ratios) + _SPARE_LEVELS
        boxes: list[Box] = [box for box in equations.generator.parts if box not in self.tails]
        for tail in self.tails:
            levels = (with_interval(tail, place, level) for level in singles(tail[place][0], top))
            boxes += (part for box in levels for part in equations.generator.collapsed(box))
        rows = [stated.row for stated in (*filter(None, map(equations.of_box, boxes)), *equations.always)]
        in_terms, forms = cache(self._in_terms), dict[sp.Expr, Row]()
        for owner, unknown in (
            *((equations, x) for row in rows for x in row.form),
            *((self.asked, x) for x in goal.form),
        ):
            quantity = owner.quantities.get(getattr(unknown, "name", ""))
            if quantity and unknown not in forms and not (quantity.box[place][1] - first).is_negative:
                general = in_terms(step, first, owner, quantity).row
                point, by = (
                    self.method.place(unknown, list(self.method.arguments))
                    if isinstance(unknown, Transform)
                    else ((), ())
                )
                forms[unknown] = differentiated_at(ring, general, dict(point), by)
        echelon = Echelon(ring, bounded)
        echelon.eliminate(map(echelon.line, forms.values()), forms.__contains__)
        putting = by_elimination(
            ring,
            lambda own: as_equation(ring, own.form, self.method.sign),
            "With the geometric terms put in,",
        )
        found, rank = [], Echelon(ring)
        for line in (echelon.reduced(echelon.line(row)) for row in rows):
            row = Stated(putting, exact_form(line), rows_in(line)).row
            if not (rest := rank.eliminate([rank.line(row)])) or ONE in rest[0]:  # higher levels only repeat
                found.append(row)
        return found + [forms[x] for x in goal.form if x in forms]

    def needed(self, goal: Row, name: sp.Symbol) -> list[list[Row]]:
        for spare in range(_SPARE_LEVELS):
            try:
                return self.method.needed(
                    goal, name, [lambda spare=spare: self._rows(goal, self.first + spare)]
                )
            except Contradiction:
                continue
        raise NoClosedForm("its tail is not a sum of geometric terms with real ratios")
