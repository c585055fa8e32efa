"""The series of a root, on the right branch.

Values at the witness suggest the power of ε in each step, as the edges of a Newton polygon would. Algebra
does the rest: a simple zero of the leading coefficient starts a real branch, and signs show that this branch
is the root that the definition means. Nothing that is returned rests on the values.
"""

from fractions import Fraction
from itertools import pairwise

import sympy as sp
from flint import arb

from symqueue.analysis.admissible import BITS, Refusal
from symqueue.analysis.expression_series import Expander, Expansion, Ramified
from symqueue.analysis.lazy_series import Series
from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.arithmetic.balls import precision
from symqueue.arithmetic.growing_field import numerator
from symqueue.basics.errors import SymqueueError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import substituted
from symqueue.solvers.roots import Root

NEAR = sp.Rational(1, 2**100)
_NEARER = sp.Rational(1, 2**120)
_MOST_SPLITS = 4
_CLOSE = 1e-6


def root_series(expansion: Expansion, root: Root) -> Series:
    series = _Branch(expansion, root).series()
    if root.index is None:
        _require_inside(expansion, root, series)
    else:
        _require_index(expansion, root, series)
    return series


def _lost(root: Root, why: str) -> Refusal:
    return Refusal(f"the root {name_of(root.symbols[0])} cannot be followed to that point: {why}")


class _Branch:
    def __init__(self, expansion: Expansion, root: Root) -> None:
        self.expansion, self.root, self.field = expansion, root, expansion.field
        self.name, self.equation = root.symbols[0], numerator(root.equation)
        self.centre = Series.of(self.field, [])  # the terms that several roots share

    def _residual(self, trial: Series) -> Series:
        return Expander(self.expansion, {self.name: self.centre + trial})(self.equation)

    def series(self) -> Series:
        expansion, rest = self.expansion, self.name
        for end in (self.root.lower, self.root.upper):
            if not end.is_infinite and end != 0 and self._suggested(rest - end)[0] > self._suggested(rest)[0]:
                self.centre, rest = expansion.of(end), rest - end  # it may meet another root at that end
                break
        for _ in range(_MOST_SPLITS):
            order, guess = self._suggested(rest)
            unknown = expansion.namer.fresh(f"{self.name.name}_hat")
            residual = self._with_unknown(unknown, order, guess)
            level = expansion.leading(residual, self.equation)
            factor, count = self._vanishing(residual[level], unknown, guess)
            lead = self._zero_of(factor, unknown, order, guess)
            if count == 1:
                slope = expansion.shown(residual[level]).diff(unknown)
                slope = expansion.constant(substituted(slope, {unknown: expansion.shown(lead)}))
                expansion.divisors.append(slope)
                return self.centre + self._by_newton(lead, order, level, slope)
            self.centre += expansion.term(lead, order)
            rest -= expansion.path.term(expansion.shown(lead), order)
        raise _lost(self.root, "it stays together with another root")

    def _suggested(self, rest: sp.Expr) -> tuple[int, sp.Rational]:
        """The order of what is left of the root, and about its coefficient."""
        try:
            far, near = (self.expansion.near(rest, epsilon) for epsilon in (NEAR, _NEARER))
        except SymqueueError as cause:
            raise _lost(self.root, f"it does not behave like a power ({cause})") from None
        if far.contains(0) or near.contains(0):
            raise _lost(self.root, "it is a repeated root, or 0, all the way")
        with precision(BITS):
            slope = float((abs(far) / abs(near)).log() / arb(int(NEAR / _NEARER)).log())
            order = Fraction(slope).limit_denominator(8) if abs(slope) < 50 else None
            if order is None or abs(order - slope) > 1e-3:
                raise _lost(self.root, "it does not behave like a power")
            if order.denominator > 1:
                raise Ramified(order.denominator)
            mantissa, exponent = (near * arb(_NEARER.q) ** int(order)).mid().man_exp()
        spare = max(0, int(mantissa).bit_length() - 90)
        return int(order), (int(mantissa) >> spare) * sp.S(2) ** (int(exponent) + spare)

    def _with_unknown(self, unknown: sp.Symbol, order: int, guess: sp.Rational) -> Series:
        """The equation for a leading coefficient of which only the sign is known; it is checked later."""
        with self.expansion.region.supposing(unknown, guess):
            before = len(self.expansion.divisors)
            residual = self._residual(self.expansion.term(self.field(unknown), order))
            residual.order()
            divisors = self.expansion.divisors
            divisors[before:] = [d for d in divisors[before:] if not self.field.holds(d, unknown)]
        return residual

    def _vanishing(self, edge: Quotient, unknown: sp.Symbol, guess: sp.Rational) -> tuple[Polynomial, int]:
        """The factor that changes sign at the guess, and its multiplicity."""
        for factor, count in self.field.factors(edge.above)[1]:
            if self.field.holds(Quotient(factor), unknown):
                shown, region = self.expansion.shown(Quotient(factor)), self.expansion.region
                below, above = (
                    region.value(shown, {unknown: guess * sp.Rational(1 + k * _CLOSE)}) for k in (-1, 1)
                )
                if below * above < 0:
                    return factor, count
        raise _lost(self.root, "its equation degenerates there")

    def _zero_of(self, factor: Polynomial, unknown: sp.Symbol, order: int, guess: sp.Rational) -> Quotient:
        field, region = self.field, self.expansion.region
        if zero := field.solved_for(unknown, factor):
            self.expansion.divisors.append(Quotient(field.coefficients(factor, unknown)[1]))
            return zero
        is_polynomial = not field.hides(unknown, factor)
        if is_polynomial and field.degree(factor, unknown) == 2:
            constant, middle, top = field.coefficients(factor, unknown)
            if middle.is_zero() and region.sign(square := self.expansion.shown(Quotient(-constant, top))) > 0:
                return self.expansion.constant(sp.sign(guess) * sp.sqrt(square))
        equation = field.collected(factor, unknown) if is_polynomial else self._tidy(factor, unknown)
        found = None if self.root.index is not None else self._in_interval(equation, unknown, order, guess)
        if found is None and is_polynomial:
            found = self._by_index(factor, Root((unknown,), equation), guess)
        if found is None:
            raise _lost(self.root, "no interval holds its limit alone")
        for earlier in region.definitions:
            if isinstance(earlier, Root) and substituted(found, {unknown: earlier.symbols[0]}) == earlier:
                return self.expansion.constant(earlier.symbols[0])
        region.definitions.append(found)
        return self.expansion.constant(unknown)

    def _tidy(self, factor: Polynomial, unknown: sp.Symbol) -> sp.Expr:
        calls = [a for a in self.field.atoms_in(factor) if a.has(unknown) and a != unknown]
        return self.field.collected(factor, calls[0])

    def _in_interval(self, equation: sp.Expr, x: sp.Symbol, order: int, guess: sp.Rational) -> Root | None:
        """The limit of the root's own interval, or else a half-line, if the equation changes sign on it."""
        expansion, ends = self.expansion, [sp.S.Zero, sp.oo] if guess > 0 else [-sp.oo, sp.S.Zero]
        for side, end in enumerate((self.root.lower, self.root.upper)):
            gap = None if end.is_infinite else expansion.of(end) - self.centre
            if gap is not None and gap.order(below=order) is None:
                ends[side] = expansion.shown(gap[order])
        leads = []
        for end, inwards in zip(ends, (1, -1), strict=True):
            step = self.field.rational(inwards, 1)
            trial = (
                expansion.term(-step, -1)
                if end.is_infinite
                else expansion.term(expansion.constant(end)) + expansion.term(step, 1)
            )
            series = Expander(expansion, {x: trial})(equation)
            leads.append(expansion.shown(series[expansion.leading(series, equation)]))
        if expansion.region.seen_sign(leads[0] * leads[1]) > 0:
            return None
        expansion.region.sign(leads[0] * leads[1])
        return Root((x,), equation, ends[0], ends[1], is_unique=self.root.is_unique)

    def _by_index(self, factor: Polynomial, root: Root, guess: sp.Rational) -> Root | None:
        field, region, (x,) = self.field, self.expansion.region, root.symbols
        self.expansion.divisors.append(Quotient(field.coefficients(factor, x)[-1]))
        for index in range(field.degree(factor, x)):
            found = Root(root.symbols, root.equation, index=index)
            try:
                ratio = region.points[0].value(x / guess, (*region.definitions, found))
            except SymqueueError:
                break
            if abs(ratio - 1) < _CLOSE:
                if field.degree(factor, x) == 2:
                    region.sign(field.factored(factor.discriminant(field.index(x))))
                return found
        return None

    def _by_newton(self, lead: Quotient, order: int, level: int, slope: Quotient) -> Series:
        """Each further coefficient enters the equation linearly, with the same slope."""

        def term(n: int) -> Quotient:
            if n == order:
                return lead
            known = Series.of(self.field, [series[k] for k in range(order, n)], order)
            return -self._residual(known)[level + n - order] / slope

        if self._residual(self.expansion.term(lead, order)).order(below=level + 1) is not None:
            raise _lost(self.root, "its equation degenerates there")
        series = Series(self.field, order, term)
        return series


def _require_inside(expansion: Expansion, root: Root, series: Series) -> None:
    """The interval holds one root only, so a real branch inside it is that root."""
    for end, side in ((root.lower, 1), (root.upper, -1)):
        if (
            end.is_finite is not False
            and expansion.sign(series - expansion.of(end), root.symbols[0] - end) != side
        ):
            raise _lost(root, "it leaves its interval")


def _require_index(expansion: Expansion, root: Root, series: Series) -> None:
    """By Descartes' rule, the signs of the derivatives at the root count the roots below it."""
    (x,), degree = root.symbols, len(root.coefficients or ()) - 1
    index = root.index or 0
    if (root.lower, root.upper) != (-sp.oo, sp.oo) or 1 < index < degree - 2:
        raise _lost(root, "its index does not tell it from the others; give it an interval of its own")
    at_root = Expander(expansion, {x: series})
    slopes = [root.equation.diff(x, k) for k in range(1, degree + 1)]
    found = [(s, order) for s in map(at_root, slopes) if (order := s.order()) is not None]
    leads = [expansion.shown(s[order]) for s, order in found]
    signs = [expansion.region.seen_sign(lead) for lead in leads]
    if len(signs) < degree or sum(a == b for a, b in pairwise(signs)) != index:
        raise _lost(root, "the signs of the derivatives do not tell it from the other roots")
    for k, lead in enumerate(leads):
        if k in (0, degree - 1) or signs[k - 1] == signs[k + 1] or degree > 3:  # else either sign will do
            expansion.region.sign(lead)
