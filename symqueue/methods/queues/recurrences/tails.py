"""The segment that has no end: its load, and which of its solutions can be summed."""

import random
from functools import cached_property

import numpy as np
import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import SingularError, UnstableError
from symqueue.basics.trees import Values
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, stable, unless_zero
from symqueue.formulas.system import require
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.hypergeometric import Term
from symqueue.methods.queues.recurrences.positivity import sign_of
from symqueue.methods.queues.recurrences.ratios import Ratios
from symqueue.methods.queues.recurrences.term_field import TermField

_POINTS_TRIED = 400


class Tail:
    """`load` is below 1 just if the queue is stable."""

    def __init__(self, layout: Layout, ratios: Ratios) -> None:
        self.layout, self.ratios = layout, ratios
        self.flows = [flow for flow in layout.flows if flow.stop is sp.oo]
        self.load: sp.Expr = sp.S.Zero
        self.is_by_drift = False

    def _set_load(self, value: sp.Expr) -> None:
        require([stable(value)])
        self.load = self.ratios.named(value, "rho")
        if sign_of(1 - value) <= 0:
            self.ratios.conditions.append(stable(self.load))

    def find_drift(self) -> None:
        """For constant rates: the mean step up over the mean step down, in the phases that last."""
        field, phases = TermField(), list(dict.fromkeys(flow.source for flow in self.flows))
        rows: dict[Phase, dict[Phase, Quotient]] = {phase: {} for phase in self.layout.support}
        for flow in self.flows:
            for end, sign in [(flow.source, -1)] + ([] if flow.step is None else [(flow.target, 1)]):
                rows[end][flow.source] = rows[end].get(flow.source, field.zero) + field(sign * flow.rate)
        found = field.null_space(rows.values(), phases)
        if len(found) > 1:
            raise NoClosedForm("long queues have several sets of phases that they cannot leave")
        for shares in found:
            up, down = (
                field.total(
                    shares[f.source] * field(f.rate * max(sign * (f.step or 0), 0)) for f in self.flows
                )
                for sign in (1, -1)
            )
            if down.above.is_zero():
                raise UnstableError("the queue is unstable: once it is long it never shrinks")
            self.is_by_drift = True
            self._set_load(field.factored(up / down))

    def admit(self, term: Term, degree: int) -> None:
        """The ratio test, for probabilities that are this term times polynomials of this degree."""
        growth = sum(factor.power for factor in term.factors)
        if growth > 0:
            raise UnstableError("the queue is unstable: it grows the faster the longer it is")
        if growth < 0:
            return
        load = sp.Mul(*term.bases)
        # At load 1 the probabilities go like n to the power excess - 1.
        excess = TermField(self.ratios.traded, self.ratios.roots)
        power = excess.written(excess(sp.Add(1, degree, *(f.power * f.shift for f in term.factors))))
        power = self.ratios.value(power.xreplace({load: sp.S.One}))
        if power != 0 and sign_of(power) <= 0:
            if load == 1:
                raise NoClosedForm("its tail falls more slowly than any geometric sequence")
            self.ratios.conditions.append(unless_zero(1 - load, "the load is 1"))
        self._set_load(self.ratios.value(load))

    @cached_property
    def _point(self) -> Values:
        """Parameters at which the rates are positive and the queue is stable."""
        draw, rules = random.Random(0), self.layout.rules
        tests = [flow.rate.xreplace({self.layout.n: flow.first}) for flow in self.layout.flows]
        tests.append(1 - self.ratios.value(self.load))
        for attempt in range(_POINTS_TRIED):
            low, high = (-4, 0) if attempt % 2 else (-12, 12)
            point = {
                x: sp.Float(2 ** draw.uniform(low, high)) for x in rules.parameters
            } | self.layout.order.values
            if all(sp.S(test.xreplace(point)).is_positive for test in tests):
                return point
        raise NoClosedForm("no parameters were found at which it is stable")

    def has_small_root(self, coefficients: list[sp.Expr]) -> bool:
        if len(coefficients) == 2:
            return self.is_small(-coefficients[0] / coefficients[1])
        values = [complex(c.xreplace(self._point)) for c in reversed(coefficients)]
        return bool((abs(np.roots(values)) < 1 - 1e-9).any())

    def is_small(self, root: sp.Expr) -> bool:
        return bool(abs(sp.N(root.xreplace(self._point), 30)) < 1)

    def keep(self, base: sp.Expr) -> None:
        """A solution that can be summed is the right one, wherever the point was that suggested it."""
        if base != self.load:
            small = Comparison(sp.Abs(base), "<", sp.S.One, "a ratio is not below 1", SingularError)
            self.ratios.conditions.append(small)
