"""Queues whose level falls while a clock runs, as in GI/M/1. Their tails are sums of geometric terms.

The ratios are the zeros in the unit disc of the kernel at 1/z (Neuts, "Matrix-geometric solutions in
stochastic models"). They move with the arguments of the marks, so a moment of a mark also has the
terms' derivatives in their ratios. More levels are balanced than the terms need, so too few terms are
found out.
"""

from collections.abc import Sequence
from functools import cache, partial
from itertools import product

import sympy as sp

from symqueue.basics.trees import with_entry
from symqueue.events.premises import GeometricTail
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.facts import Fact, Pairs, Use
from symqueue.methods.engine.linear_forms import ONE, as_equation, bounded
from symqueue.methods.engine.theorems import MATRIX_GEOMETRIC
from symqueue.methods.generator.axes import ZERO, is_segment, singles
from symqueue.methods.generator.balance_equations import BalanceEquations
from symqueue.methods.generator.cells import Box
from symqueue.methods.generator.generator import Quantity
from symqueue.methods.transforms.echelon import Echelon, exact_form, rows_in
from symqueue.methods.transforms.kernel_method import Contradiction, KernelMethod, Place
from symqueue.methods.transforms.law_letters import free_stem
from symqueue.methods.transforms.relations import Row, Stated, Step, differentiated_at, form_of
from symqueue.methods.transforms.wording_of_steps import by_elimination
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform

_SPARE_LEVELS, _ORDERS = 3, 4


class GeometricTails:
    """`asked` are the equations in which the goal is written. The level is the variable at `place`."""

    letter, opening = "sigma", "The tails are geometric, with the ratio"

    def __init__(
        self, equations: BalanceEquations, asked: BalanceEquations, method: KernelMethod, place: int
    ) -> None:
        self.equations, self.asked, self.method, self.place = equations, asked, method, place
        self.ring, partition = equations.ring, equations.partition
        self.z = equations.generator.arguments[equations.rules.symbols[place]]
        self.first = partition.intervals[place][-1][0]
        self.tails = [box for box in equations.generator.parts if box[place][1] is sp.oo]
        self._require_shape()
        self.marks, self._is_signed = method.of_role("mark"), False
        self._zeros, self._used = cache(self._zeros_at), dict[sp.Expr, None]()
        self._stem, self._terms = (
            free_stem(self.ring.letters.book, "C", "A"),
            dict[tuple[object, ...], sp.Expr](),
        )

    def _require_shape(self) -> None:
        equations, place, partition = self.equations, self.place, self.equations.partition
        if not self.first.is_Integer:
            raise NoClosedForm("its level falls while a clock runs")
        if equations.rules.clocks and any(
            move.event.clock is None
            and not (move.target[place] - partition.state(cell)[place]).is_nonpositive
            for cell in partition.cells
            for move in partition.moves(cell)
            if cell[place][1] is sp.oo
            and partition.status(cell).running
            and move.target[place].has(equations.rules.symbols[place])
        ):
            raise NoClosedForm("its level rises while a clock runs, and its transform equations do not close")

    @property
    def _mirrored(self) -> sp.Expr:
        return 1 / self.z

    def _zeros_at(self, point: Pairs) -> list[sp.Expr]:
        """From the equations of the tails with 1/z for z, and one symbol for each boundary."""
        rows, ring = [], self.ring
        for stated in filter(None, map(self.equations.of_box, self.tails)):
            own = {
                x: c
                for x, c in differentiated_at(ring, stated.row, dict(point)).form.items()
                if x.has(self.z)
            }
            form = {x: ring(ring.factored(c).xreplace({self.z: self._mirrored})) for x, c in own.items()}
            rows.append(Row(stated, form | {sp.Dummy("boundary"): ring.one}))
        return self.method.zeros(rows, self.z, self.letter)

    def _ratios(self, point: Pairs) -> list[sp.Expr]:
        return [x for x in self._zeros(point) if self._is_signed or self.ring.shadow(self.ring(x)) > 0]

    def _term(self, quantity: Quantity, which: object, arguments: Sequence[sp.Expr]) -> sp.Expr:
        """The first member of one geometric term, a function of what is left of the quantity's arguments."""
        key = with_entry(quantity.box, self.place, (ZERO, ZERO)), quantity.clock, which
        if key not in self._terms:
            name = f"{self._stem}_{len(self._terms)}"
            self._terms[key] = Transform.of(name, *arguments) if arguments else sp.Symbol(name, real=True)
            self.method.functions |= {name: self._terms[key]} if arguments else {}
        return self._terms[key]

    def _in_terms(
        self, step: Step, first: sp.Expr, owner: BalanceEquations, quantity: Quantity, marked: Place
    ) -> Stated:
        """The quantity in geometric terms, with its marks' arguments at this place."""
        (low, high), z, (point, by) = quantity.box[self.place], self.z, marked

        def there(unknown: sp.Expr) -> sp.Expr:
            if not point:
                return unknown
            return unknown.at(
                *(dict(point).get(x, x) for x in unknown.point), orders=list(map(by.count, unknown.point))
            )

        unknown, r = owner.unknown(quantity), sp.Dummy("r")
        others = [x for x in getattr(unknown, "point", ()) if x not in (z, *self.marks)]
        terms = {there(unknown): -ONE}
        for level in singles(low, first - 1) if low.is_Integer and low < first else ():
            for part in self.equations.generator.collapsed(with_entry(quantity.box, self.place, level)):
                terms[there(self.equations.unknown(Quantity(part, quantity.clock)))] = z ** level[0]
            low = level[0] + 1
        total = r ** (low - first)
        if is_segment(quantity.box[self.place]):
            beyond = ZERO if high is sp.oo else r ** (high + 1 - first) * z ** (high + 1)
            total = (total * z**low - beyond) / (1 - r * z)
        for ratio, k in product(self._ratios(point), range(len(by) + 1)):
            self._used[ratio] = None
            terms[self._term(quantity, (ratio, k, marked), others)] = total.diff(r, k).xreplace({r: ratio})
        return Stated(step, form_of(self.ring, terms), note=there(unknown))

    def _premise(self, first: sp.Expr, stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        sums = [
            sp.Add(*(self.ring.factored(c) * x for x, c in own.form.items() if x != own.note))
            for own in stated
        ]
        ratios = [word for ratio in self._used for word in (", ", ratio)][1:]
        reason = (
            f"{self.opening}{'s' * (len(self._used) > 1)} ",
            *ratios,
            ". So for some coefficients,",
        )
        places = (self.method.place(x.note, self.marks) if x.note.args else ((), ()) for x in stated)
        level, listed = (
            self.equations.rules.symbols[self.place],
            tuple(tuple(self._ratios(at)) for at, _ in places),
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
            GeometricTail(MATRIX_GEOMETRIC.name, level=level, argument=self.z, first=first, ratios=listed),
            unknowns=tuple(sorted(unknowns, key=str)),
        )

    def _balanced(self, goal: Row, first: sp.Expr) -> list[Row]:
        equations, place = self.equations, self.place
        places = [self.method.place(call, self.marks) for call in goal.calls] or [((), ())]
        top = first + max(len(self._ratios(point)) * (len(by) + 1) for point, by in places) + _SPARE_LEVELS
        boxes: list[Box] = [box for box in equations.generator.parts if box not in self.tails]
        for tail in self.tails:
            levels = (with_entry(tail, place, level) for level in singles(tail[place][0], top))
            boxes += (part for box in levels for part in equations.generator.collapsed(box))
        return self.method.at_marks([*filter(None, map(equations.of_box, boxes)), *equations.always], goal)

    def _spread(self, row: Row) -> list[Row]:
        """Rows that say as much, and do not hold the level's argument."""
        return [row]

    def _rows(self, goal: Row, first: sp.Expr) -> tuple[list[Row], list[Row]]:
        """The equations of single levels, for tails that are geometric from `first` on, and their tests.

        Higher levels only repeat if the guess is right. The tests are the derivatives of all of them.
        """
        equations, ring, place = self.equations, self.ring, self.place
        step = Step(partial(self._premise, first))
        rows = self._balanced(goal, first)
        free = [x for x in self.method.arguments if x not in self.marks]
        in_terms, forms = cache(self._in_terms), dict[sp.Expr, Row]()
        for owner, unknown in (
            *((equations, x) for row in rows for x in row.form),
            *((self.asked, x) for x in goal.form),
        ):
            quantity = owner.quantities.get(getattr(unknown, "name", ""))
            if quantity and unknown not in forms and not (quantity.box[place][1] - first).is_negative:
                marked, (point, by) = (
                    self.method.place(unknown, own) if isinstance(unknown, Transform) else ((), ())
                    for own in (self.marks, free)
                )
                general = in_terms(step, first, owner, quantity, marked).row
                forms[unknown] = differentiated_at(ring, general, dict(point), by)
        echelon = Echelon(ring, bounded)
        echelon.eliminate(map(echelon.line, forms.values()), forms.__contains__)
        putting = by_elimination(
            ring,
            lambda own: as_equation(ring, own.form, self.method.sign),
            "With the geometric terms put in,",
        )
        found, tests, rank, clocks = [], list[Row](), Echelon(ring), self.method.of_role("clock")
        origin = {x: self.method.arguments[x].origin for x in clocks}
        lines = (echelon.reduced(echelon.line(row)) for row in rows)
        for row in (
            x for line in lines for x in self._spread(Stated(putting, exact_form(line), rows_in(line)).row)
        ):
            tests += (differentiated_at(ring, row, origin, (x,) * k) for x in clocks for k in range(_ORDERS))
            if not (rest := rank.eliminate([rank.line(row)])) or ONE in rest[0]:
                found.append(row)
        return found + [forms[x] for x in goal.form if x in forms], tests

    def needed(self, goal: Row, name: sp.Symbol) -> list[list[Row]]:
        """A negative zero may only be where a count of slots has the argument 0, so those are tried last."""
        for is_signed, spare in product((False, True), range(_SPARE_LEVELS)):
            self._is_signed = is_signed
            rows, tests = self._rows(goal, self.first + spare)
            try:
                return self.method.needed(goal, name, [rows.copy], tests=tests)
            except Contradiction:
                continue
        raise NoClosedForm("its tail is not a sum of geometric terms with real ratios")
