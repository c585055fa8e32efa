"""Sums of a polynomial times a term. All that telescopes is closed, and few sums or series are left."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.telescoping import by_growth, telescoped
from symqueue.basics.errors import SingularError, UnstableError
from symqueue.basics.trees import Vector
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, Condition, RealBound
from symqueue.formulas.reduction import primitive
from symqueue.formulas.sequence_rules import Remainder, Telescope
from symqueue.methods.queues.recurrences.hypergeometric import NEAR, Forced, Form, Term, value_of
from symqueue.methods.queues.recurrences.term_field import TermField

Spans = tuple[tuple[Term, sp.Expr, sp.Expr], ...]

_FEW = 6  # so many terms are added one by one


@dataclass(frozen=True)
class _Left:
    """`weight` times the term, summed over first ≤ n < stop, is `head` times `value`."""

    weight: sp.Expr
    first: sp.Expr
    stop: sp.Expr
    value: sp.Expr
    head: sp.Expr = sp.S.One


class Summer:
    """It remembers the sums that it has left, so that a later one over nearly the same span uses them."""

    def __init__(self, field: TermField, n: sp.Symbol, index: sp.Dummy, spans: Spans = ()) -> None:
        self.field, self.n, self.index, self.spans = field, n, index, spans
        self.conditions: list[Condition] = []

    def fork(self) -> "Summer":
        return Summer(self.field.fork(), self.n, self.index, self.spans)

    def total(self, weight: sp.Expr, form: Form, first: sp.Expr, stop: sp.Expr) -> tuple[Quotient, Telescope]:
        """The sum over first ≤ n < stop, and what shows a reader that it is right."""
        field, n = self.field, self.n
        if (stop - first).is_Integer and stop - first <= _FEW:
            levels = (first + k for k in range(stop - first))
            values = (field(weight.xreplace({n: x})) * value_of(form, field, x) for x in levels)
            return field.total(values), Telescope(first, stop - 1)
        total, before, remainders = field.zero, sp.S.Zero, []
        for term, factor in (products := list(self._products(weight, form, stop))):
            closed, rest = self._reduced(term, factor)
            if isinstance(term, Forced):  # the difference of closed·term also holds the source
                gain = field.moved(closed, n, n + 1) * field(term.ratio * term.gain)
                products.append((term.source, -gain))
                total += value_of({term.source: gain}, field, stop - 1)
            before += self._shown(field.written(closed), term)
            total -= value_of({term: closed}, field, first)
            if stop is not sp.oo:
                onward = field.moved(closed, n, n + 1) * field(term.ratio)
                total += value_of({term: onward}, field, stop - 1)
            for c, left in self._left_over(term, rest, first, stop):
                own = {term: field(left.weight)}
                ends = self._between(own, first, left.first) + self._between(own, left.stop, stop)
                total += c * (field(left.head) * field(left.value) + ends)
                summand = self._shown(left.weight, term)
                remainders.append(
                    Remainder(field.written(c), summand, left.first, left.stop - 1, left.value, left.head)
                )
        return total, Telescope(first, stop - 1, before, tuple(remainders))

    def _shown(self, weight: sp.Expr, term: Term) -> sp.Expr:
        return weight.xreplace({self.n: self.index}) * term.closed(self.index)

    def _between(self, form: Form, first: sp.Expr, stop: sp.Expr) -> Quotient:
        if first == stop:
            return self.field.zero
        if stop - first < 0:
            return -self._between(form, stop, first)
        return self.field.total(value_of(form, self.field, first + k) for k in range(stop - first))

    def _products(self, weight: sp.Expr, form: Form, stop: sp.Expr) -> Iterator[tuple[Term, Quotient]]:
        """A power such as zⁿ in the weight goes into the term."""
        groups = {sp.S.One: weight} if weight.is_rational_function(self.n) else by_growth(weight, self.n)
        if not all(rest.is_rational_function(self.n) for rest in groups.values()):
            raise NoClosedForm(f"no sum is known with the factor {weight}")
        for (growth, rest), (term, c) in ((group, pair) for group in groups.items() for pair in form.items()):
            if growth != 1 and isinstance(term, Forced):
                raise NoClosedForm(f"no sum is known with the factor {weight}")
            if growth != 1:
                term, rest = replace(term, bases=(*term.bases, growth)), rest * growth**term.anchor
                if stop is sp.oo and sum(factor.power for factor in term.factors) == 0:
                    complaint = "the expectation is infinite, since the ratio of its terms is {}"
                    size = sp.Abs(sp.Mul(*term.bases), evaluate=False)
                    self.conditions.append(RealBound(size, "<", sp.S.One, complaint, UnstableError, True))
            yield term, c * self.field(rest)

    def _reduced(self, term: Term, weight: Quotient) -> tuple[Quotient, Quotient]:
        """The x and the r of least degree with weight·t = Δ(x·t) + r·t, as in Gosper's algorithm."""
        field, n = self.field, self.n
        if field.degree(weight.below, n) > 0:
            return field.zero, weight
        ratio = field(term.ratio)
        above, below = Quotient(ratio.above), field.moved(Quotient(ratio.below), n, n - 1)
        closed, rest = telescoped(field, n, weight, above, below)
        return closed * below, field.lowest(rest)

    def _left_over(
        self, term: Term, rest: Quotient, first: sp.Expr, stop: sp.Expr
    ) -> Iterator[tuple[Quotient, _Left]]:
        """One sum or series for each power of n in the numerator."""
        field, n = self.field, self.n
        below = field.factored(primitive(field, rest.below, n)) if field.holds(Quotient(rest.below), n) else 1
        if below == 1:
            near = (x for x in self.spans if x[0] == term and _is_near(x[1], first) and _is_near(x[2], stop))
            _, first, stop = next(near, (term, term.anchor if _is_near(term.anchor, first) else first, stop))
            self.spans += ((term, first, stop),)
        while parts := field.powers(rest * field(sp.S(below)), n):
            order = len(parts) - 1
            if stop is sp.oo:
                start, weight = first + order, sp.Mul(*(n - first - j for j in range(order))) / below
                head = field.written(value_of({term: field(weight)}, field, start))
                left = _Left(weight, start, stop, term.series(start, order, self._poles(below, first)), head)
            elif order == 0 and below == 1 and (binomial := self._binomial(term, first, stop)):
                left, weight = binomial, sp.S.One
            else:
                weight = n**order / below
                left = _Left(
                    weight, first, stop, sp.Sum(self._shown(weight, term), (self.index, first, stop - 1))
                )
            rest -= parts[-1] * field(weight)
            yield parts[-1], left

    def _binomial(self, term: Term, first: sp.Expr, stop: sp.Expr) -> _Left | None:
        """The sum by the binomial theorem, if its terms are all but a few of those of (1 + x)ᴷ."""
        factors = sorted(term.factors, key=lambda factor: factor.power)
        if [(factor.power, factor.sign) for factor in factors] != [(-1, 1), (1, -1)] or type(term) is Forced:
            return None
        start, end = (sp.expand(1 - factor.shift) for factor in factors)
        if not (_is_near(start, first) and _is_near(end, stop) and first - start >= 0 and end - stop >= 0):
            return None
        if (series := term.series(start, 0)).as_base_exp()[1] != end - 1 - start or not series.is_Pow:
            return None
        return _Left(sp.S.One, start, end, series, self.field.written(term.at(self.field, start)))

    def _poles(self, divisor: sp.Expr, first: sp.Expr) -> Vector:
        poles = []
        for part, count in sp.factor_list(divisor, self.n)[1]:
            slope = part.diff(self.n)
            if slope.has(self.n):
                raise NoClosedForm(f"no series is known with {part} in a denominator")
            poles += count * [pole := sp.expand(self.n - part / slope)]
            self.conditions.append(Comparison(first, ">", pole, f"{part} may be 0", SingularError))
        return tuple(poles)


def _is_near(a: sp.Expr, b: sp.Expr) -> bool:
    return bool(a == b or ((a - b).is_Integer and abs(a - b) <= NEAR))
