"""Real variables that fall while a clock runs, as GI/M/1's workload. Their tails are sums of exponentials.

This is the Wiener-Hopf method for gains with rational transforms (Asmussen, "Applied probability and
queues"). The decay rates are the zeros of the kernel at -s. With the terms put in, each equation is rational
in s, so its derivatives at 0 take the place of the equations of single levels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.trees import with_entry
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.facts import Fact, Premise, Use
from symqueue.methods.engine.linear_forms import ONE
from symqueue.methods.generator.axes import ZERO
from symqueue.methods.generator.balance_equations import BalanceEquations
from symqueue.methods.generator.cells import Box
from symqueue.methods.generator.generator import Quantity
from symqueue.methods.generator.geometric_tails import GeometricTails
from symqueue.methods.transforms.kernel_method import Place
from symqueue.methods.transforms.relations import Row, Stated, Step, differentiated_at, form_of, free_in

_WIENER_HOPF = Premise("the Wiener-Hopf factorisation of a rational kernel")


class ExponentialTails(GeometricTails):
    letter, opening = "eta", "The densities are sums of exponentials, with the rate"

    def _require_shape(self) -> None:
        held = {k for c in self._coefficients for k in self.ring.moving(c, [self.z])}
        if (
            self.method.of_role("mark")
            or self.equations.rules.discount != 0
            or held != {self.ring.index(self.z)}
        ):
            raise NoClosedForm(
                "a real variable falls while a clock runs, and its gains are not of phase type"
            )

    @cached_property
    def _coefficients(self) -> list[Quotient]:
        return [
            c for row in self._balanced(Row(self.equations.always[0], {}), ONE) for c in row.form.values()
        ]

    @property
    def _mirrored(self) -> sp.Expr:
        return -self.z

    def _balanced(self, goal: Row, first: sp.Expr) -> list[Row]:
        boxes = dict.fromkeys(self.equations.generator.parts)
        boxes |= {part: None for tail in self.tails for part in self._at_0(tail)}
        return [own.row for own in (*filter(None, map(self.equations.of_box, boxes)), *self.equations.always)]

    def _at_0(self, box: Box) -> Iterator[Box]:
        return self.equations.generator.collapsed(with_entry(box, self.place, (ZERO, ZERO)))

    def _in_terms(
        self, step: Step, first: sp.Expr, owner: BalanceEquations, quantity: Quantity, marked: Place
    ) -> Stated:
        unknown = owner.unknown(quantity)
        terms = {unknown: -ONE}
        terms |= {
            self.equations.unknown(Quantity(part, quantity.clock)): ONE for part in self._at_0(quantity.box)
        }
        for rate in self._ratios(()):
            self._used[rate] = None
            terms[self._term(quantity, rate, [x for x in unknown.point if x != self.z])] = 1 / (self.z + rate)
        return Stated(step, form_of(self.ring, terms), note=unknown)

    def _spread(self, row: Row) -> list[Row]:
        """More derivatives than the numerator has coefficients."""
        if not free_in(self.ring, row, [self.z]):
            return [row]
        degree = max(self.ring.degree(top, self.z) for top in self.ring.cleared(list(row.form.values())))
        return [differentiated_at(self.ring, row, {self.z: ZERO}, (self.z,) * k) for k in range(degree + 1)]

    def _premise(self, first: sp.Expr, stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        return replace(super()._premise(first, stated, uses), rule=_WIENER_HOPF)

    def needed(self, goal: Row, name: sp.Symbol) -> list[list[Row]]:
        rows, tests = self._rows(goal, ONE)
        return self.method.needed(goal, name, [rows.copy], tests=tests)
