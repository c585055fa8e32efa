"""Moment equations, where the drift of a polynomial in the counts is a polynomial of no higher degree.

They are the generator's equations, differentiated at z = 1. The moments of one degree stay bounded just if
their matrix is stable, so no other test of stability is needed (Bailey, "The elements of stochastic
processes").
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations_with_replacement
from math import comb

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics import limits
from symqueue.basics.errors import SingularError, UnstableError
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.theorems import DRIFT
from symqueue.methods.generator.balance_equations import BalanceEquations, Names
from symqueue.methods.generator.generator import Quantity
from symqueue.methods.generator.roles import Setting, cuts_for
from symqueue.methods.queues.recurrences.positivity import positive_conditions, sign_of
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.transform_route import at_sample_point
from symqueue.methods.transforms.in_blocks import solution
from symqueue.methods.transforms.law_letters import LawLetters
from symqueue.methods.transforms.relations import differentiated_at
from symqueue.printing.notation import Transform

_MOST_MINORS = 4


def _require_moments(equations: BalanceEquations, unknowns: Iterable[sp.Expr], complaint: str) -> None:
    """Each unknown must be a moment of a whole phase, and no probability of a boundary."""
    for x in unknowns:
        if equations.quantities[x.name].box not in equations.generator.parts or set(x.point) != {1}:
            raise NoClosedForm(complaint)


class MomentEquations(Route):
    """For infinite servers, also with phases, batches, resets, births or several stations."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        self.counts = counts = [rules.symbols[i] for i in rules.unbounded]
        if rules.shape_parameters or rules.is_discrete or not any(e.rate.has(*counts) for e in rules.events):
            raise NoClosedForm("")
        self.letters = LawLetters(rules.laws, book, [draw.law for e in rules.events for draw in e.draws])
        names = Names(book)
        self._setting = cache(lambda cuts: Setting(rules, cuts, {}, self.letters, names))
        self._solver = cache(lambda setting: setting.solver(setting.sample()))
        with at_sample_point():
            self.own = self._setting(cuts_for(rules, {}))
            self._matrix(0)
            matrix = self._matrix(1)
        point = {x: sp.Rational(1, sp.prime(k + 2)) for k, x in enumerate(rules.parameters)}
        if not self.own.multiplying and matrix.xreplace(point).to_DM().det() == 0:
            raise NoClosedForm("some customers never leave")
        partition = self.own.partition
        rates = (
            x.rate for c in partition.cells for x in partition.moves(c) if x.target != partition.state(c)
        )
        if not (slopes := {tidied(rate.diff(n)) for rate in rates for n in counts} - {0}):
            raise NoClosedForm("")
        self._slopes = positive_conditions(sorted(slopes, key=str), "a rate does not grow with a count")

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        """An exponential time only adds its rate to the diagonal of each matrix."""
        return not rules.discount.has(*rules.symbols) and super().takes(replace(rules, discount=sp.S.Zero))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self._slopes

    def _matrix(self, degree: int) -> sp.Matrix:
        """Row k, times the moments of one degree, is what they take from the drift of the k-th one."""
        (equations, method), rows = self._solver(self.own), {}
        origin, parts = dict.fromkeys(method.arguments, sp.S.One), equations.generator.parts
        if comb(degree + len(origin) - 1, degree) * len(parts) > limits.PHASES:
            raise NoClosedForm(f"there are too many moments of degree {degree}")
        for box in parts:
            function, stated = equations.unknown(Quantity(box)), equations.of_box(box)
            if not (stated and isinstance(function, Transform) and len(function.point) == len(origin)):
                raise NoClosedForm("the events at the boundary differ from those of long queues")
            for by in combinations_with_replacement(origin, degree):
                moment = function.at(*origin.values(), orders=list(map(by.count, function.point)))
                rows[moment] = differentiated_at(method.ring, stated.row, origin, by).form
        unknowns, complaint = (
            {x for form in rows.values() for x in form if x != 1},
            "its moment equations do not close",
        )
        _require_moments(equations, unknowns, complaint)
        if any(sum(x.orders) > degree for x in unknowns):
            raise NoClosedForm(complaint)
        entries = [[-form.get(x, method.ring.zero) for x in rows] for form in rows.values()]
        return sp.Matrix([[self.letters.plain(method.ring.factored(x)) for x in row] for row in entries])

    def _finite(self, degree: int) -> Iterator[Condition]:
        """The matrix of a degree is stable just if it has positive leading minors."""
        matrix = self._matrix(max(degree, 1))
        if matrix.rows > _MOST_MINORS:
            raise NoClosedForm("customers multiply, and too many moments would have to be shown finite")
        error = (
            UnstableError if degree and len(self.counts) == 1 and self.rules.discount == 0 else SingularError
        )
        complaint = f"the moment of order {max(degree, 1)} is infinite, since customers multiply too fast"
        for size in range(1, matrix.rows + 1):
            minor = tidied(matrix[:size, :size].det(method="berkowitz"))
            yield Comparison(minor, ">", sp.S.Zero, complaint, error, sign_of(minor) <= 0)

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        with at_sample_point():
            equations, method = self._solver(self._setting(cuts_for(self.rules, {}, value)))
            weight = value if self.rules.discount == 0 else value * self.rules.discount
            goal, finite = equations.goal(name, weight, None), tuple[Condition, ...]()
            if self.own.multiplying or len(self.counts) > 1:
                _require_moments(equations, goal.form.keys() - {name}, "it is not the mean of a polynomial")
            if self.own.multiplying:
                finite = require(self._finite(max((sum(x.orders) for x in goal.row.calls), default=0)))
            elif len(self.counts) == len(equations.generator.parts) == 1 and not self.rules.laws:
                equations.entire |= set(equations.functions)  # the tail is as light as Poisson's
            tiers = [partial(equations.tier, goal, is_full) for is_full in (False, True)]
            found = solution(method.ring, method.needed(goal.row, name, tiers), name)
            domain = method.domain(goal.row)
            return Result(self.letters.plain(found.value()), found.steps, conditions=(*finite, *domain))

    def load(self, name: sp.Symbol) -> Result:
        if self.own.multiplying:
            raise NoClosedForm("customers multiply, and moments alone do not say when the queue is stable")
        reason = "The mean numbers present stay bounded, so the queue is stable for all rates:"
        return asserted(DRIFT, reason, name, sp.S.Zero)
