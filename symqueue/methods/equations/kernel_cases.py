"""Where the zeros of the kernel lie, which takes the place of a stability condition.

Equations have a finite solution only if they have a free constant for each zero of their kernel in the
region. A formula is derived for the case with the fewest such zeros, and its conditions say which that is.
In a queue a zero comes in through the origin, as the kernel's slope there changes sign: that is the drift.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import sympy as sp
from flint import arb

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import InputError, SingularError, UnstableError
from symqueue.basics.trees import symbols_in
from symqueue.formulas.conditions import Assumption, Comparison, Condition, settled_sign
from symqueue.methods.queues.recurrences.positivity import sign_of
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.kernel_roots import (
    Argument,
    blocks,
    explicit_roots,
    free_calls,
    kernel_factors,
)
from symqueue.methods.transforms.relations import Row
from symqueue.methods.transforms.sample_point import Sample
from symqueue.printing.lines import Statement, as_text
from symqueue.printing.notation import Transform
from symqueue.solvers.polynomials import coefficients
from symqueue.solvers.zero_counts import ZeroCount, zeros_inside

ZERO = sp.S.Zero


@dataclass(frozen=True)
class Case:
    """The `signs` of the kernel's tests, and for each of its factors the number of zeros inside.

    `growing` counts the homogeneous solutions that are infinite at the origin, and so must be absent.
    """

    signs: tuple[int, ...]
    counts: tuple[int, ...]
    growing: int


class Kernel:
    """Of differential equations it is the determinant of their highest derivatives."""

    def __init__(self, ring: AnalyticField, rows: Sequence[Row], argument: Argument) -> None:
        self.ring, self.argument, self.x = ring, argument, argument.symbol
        self.factors: dict[sp.Expr, bool] = {}  # and whether the solver can cancel its zeros
        self.is_algebraic, self.order_at_0, self.exponents = True, 0, list[sp.Expr]()
        self.is_strict = True  # whether a zero that cannot cancel rules out every solution
        self._no_powers = 0  # the solutions that go like a logarithm or an exponential at the origin
        self.derivatives = sp.oo  # how many derivatives of the equations hold there
        self.is_singular_at_0 = False  # whether a homogeneous solution is no power series
        for block in blocks(rows, self.x):
            calls = free_calls(block, self.x)
            highest = {call.name: call for call in sorted(calls, key=lambda call: call.orders)}
            leading = [
                replace(r, form={y: c for y, c in r.form.items() if y in highest.values()}) for r in block
            ]
            is_plain = all(call.point == (self.x,) for call in calls)
            factors = kernel_factors(ring, leading, self.x) if is_plain else None
            is_algebraic = factors is not None and len(highest) == len(calls)
            self.is_algebraic &= is_algebraic
            for factor, k in factors or ():
                if (own := ring.expanded(factor)) in (self.x, -self.x):
                    self.order_at_0 += k * argument.is_whole
                elif (
                    own.has(Transform)
                    and argument.is_whole
                    and ring.taken_at(ring(own), {self.x: ZERO}).above.is_zero()
                ):
                    raise InputError(
                        "a law at z is a batch of 1, 2, ...; write out a count that may be 0, as h(a - a z)"
                    )
                else:
                    self.factors[own] = is_algebraic
            if factors and len(block) == 1 and len(highest) == 1 < len(calls):
                self._take_exponents({call.orders[0]: block[0].form[call] for call in calls})
                self._spare_whole_powers(block[0], calls)

    def _leading(self, value: Quotient, point: sp.Expr) -> tuple[int, Quotient]:
        """The order of its first derivative that is not 0 at a point, and that derivative."""
        order = 0
        while (there := self.ring.taken_at(value, {self.x: point})).above.is_zero():
            order, value = order + 1, self.ring.slope(value, self.x)
        return order, there

    def _indicial(self, terms: Mapping[int, Quotient], point: sp.Expr) -> tuple[int, list[sp.Expr]]:
        """Frobenius's exponents at a point, for the coefficient of each derivative in one equation.

        The exponents 0 to n - 1 of a smooth solution are left out, and n comes first. It may be negative.
        """
        leading, e = {i: self._leading(c, point) for i, c in terms.items()}, sp.Dummy("e")
        smooth = max(i - order for i, (order, _) in leading.items())
        skipped = max(smooth, 0)
        parts = (
            self.ring.factored(c) * sp.ff(e - skipped, i - skipped) / sp.factorial(order)
            for i, (order, c) in leading.items()
            if i - order == smooth
        )
        return smooth, [sp.factor(x) for x in sp.roots(sp.Add(*parts), e, multiple=True)]

    def _take_exponents(self, terms: Mapping[int, Quotient]) -> None:
        """Near a zero of the kernel, a solution of the homogeneous equation goes like a power.

        At the origin that is a heavy tail, with no moments from that order on.
        """
        smooth, exponents = self._indicial(terms, self.argument.origin)
        if any(x.has(sp.I) or not all(y.exp.is_Integer for y in x.atoms(sp.Pow)) for x in exponents):
            raise InputError(
                "the solution may have a tail like an irrational power, which no method here finds"
            )
        self.exponents += (powers := [x for x in exponents if x != 0])
        self._no_powers += max(terms) - max(smooth, 0) - len(powers)
        # A whole exponent brings a logarithm, which a later derivative would wrongly rule out.
        self.derivatives = min([self.derivatives, *(x - smooth for x in powers if x.is_Integer and x > 0)])
        if self.argument.is_whole:
            smooth, exponents = self._indicial(terms, ZERO)
            series = max(smooth, 0) + len({x for x in exponents if x.is_Integer and x >= smooth and x >= 0})
            self.is_singular_at_0 |= series < max(terms)

    def _spare_whole_powers(self, row: Row, calls: Sequence[Transform]) -> None:
        """Of a homogeneous equation of first order. Its solution is finite where its exponent is whole."""
        terms = {call.orders[0]: row.form[call] for call in calls}
        for factor in list(self.factors) if len(row.form) == 2 and max(terms) == 1 else ():
            for zero in explicit_roots(self.ring, self.ring(factor).above, self.x):
                for exponent in self._indicial(terms, zero)[1]:
                    if exponent.is_Integer and exponent > 0:
                        del self.factors[factor]
                    elif not exponent.is_number and self.ring.sample(exponent) > 0:
                        self.is_strict = False

    def is_zero_on_edge(self, sample: Sample) -> bool:
        lists = (list(map(sample, coefficients(f, self.x) or ())) for f in self.factors)
        zeros = (z for own in lists for z in zeros_inside(own, self.argument.is_whole))
        return not all(self.argument.holds(inexact(z), with_edge=False) for z in zeros)

    def _first_slope(self, factor: sp.Expr, point: sp.Expr) -> Polynomial:
        return self._leading(self.ring(factor), point)[1].above

    @cached_property
    def tests(self) -> list[sp.Expr]:
        """Quantities that change sign as a zero comes in. For a linear factor they say all."""
        slopes = [self._first_slope(factor, self.argument.origin) for factor in self.factors]
        for factor in (f for f in self.factors if len(coefficients(f, self.x) or ()) == 2):
            is_whole = self.argument.is_whole
            slopes.append(
                self._first_slope(factor, sp.S(-1)) if is_whole else self.ring(factor.diff(self.x)).above
            )
        pieces = (self.ring.expanded(f) for slope in slopes for f, _ in self.ring.factors(slope)[1])
        return list(dict.fromkeys(pieces))

    def case_at(self, sample: Sample) -> Case:
        """Only polynomials are counted here."""
        lists = (list(map(sample, coefficients(f, self.x) or (sp.S.One,))) for f in self.factors)
        return Case(
            tuple(settled_sign(sample(test)) for test in self.tests),
            tuple(len(zeros_inside(own, self.argument.is_whole)) for own in lists),
            self._no_powers + sum(settled_sign(sample(exponent)) < 0 for exponent in self.exponents),
        )

    def zeros_at(self, sample: Sample) -> Iterator[bool]:
        """For each zero in the region, whether the solver finds it. Of transforms, real zeros are sought."""
        is_whole = self.argument.is_whole
        for factor, is_algebraic in self.factors.items():
            if own := coefficients(factor, self.x):
                for zero in zeros_inside(list(map(sample, own)), is_whole):
                    yield is_algebraic and isinstance(inexact(zero), arb)
                continue
            light = sample.with_values({y: sample(y) for y in symbols_in(factor)})
            odds = [arb(2) ** (arb(k) ** 3 / 8000 + arb(k) / 8) for k in range(-60, 61)]
            for grid in ([y / (1 + y) for y in odds], [-y / (1 + y) for y in odds]) if is_whole else (odds,):
                heights = (inexact(light.at(self.x, y)(factor)) for y in grid)
                signs = [y > 0 for y in heights if isinstance(y, arb) and y.is_finite() and not y.contains(0)]
                count = sum(a != b for a, b in pairwise(signs))
                yield from [is_algebraic and count == 1] * count

    def conditions(self, case: Case, others: Sequence[Case], is_only: bool) -> Iterator[Condition]:
        """Those that tell it from the others are shown. It `is_only` if those have no solution."""
        for i, (test, sign) in enumerate(zip(self.tests, case.signs, strict=True)):
            terms = sp.sift(sp.Add.make_args(sign * test), lambda y: y.could_extract_minus_sign())
            less, more = map(self.ring.letters.written, (-sp.Add(*terms[True]), sp.Add(*terms[False])))
            words = as_text((Statement(less, more, "<"),))
            is_shown = any(other.signs[i] != sign for other in others)
            error: type[InputError]
            if is_shown and is_only and self.is_strict:
                opening = (
                    "the equations have a finite solution" if self.is_algebraic else "a solution is found"
                )
                error, complaint = UnstableError, f"{opening} only if {words}"
            else:  # beyond a `SingularError` the formula is derived again
                error, complaint = SingularError if less != 0 else InputError, f"the formula is for {words}"
            yield Comparison(less, "<", more, complaint, error, is_shown)
        for i, factor in enumerate(self.factors):
            if symbols_in(factor) and len(coefficients(factor, self.x) or ()) > 2:
                is_shown = any(o.signs == case.signs and o.counts[i] != case.counts[i] for o in others)
                yield ZeroCount(factor, self.x, self.argument.is_whole, case.counts[i], is_shown)

    def for_moments(self, order: int) -> Iterator[Condition]:
        """What else the derivatives at the origin need, up to this order."""
        for exponent in self.exponents:
            if self.ring.sample(exponent) < 0:  # a finite solution then holds none of that power
                error = InputError if sign_of(exponent) < 0 else SingularError
                yield Comparison(exponent, "<", ZERO, "the formula is for positive parameters", error)
                continue
            if not sign_of(exponent) > 0:
                yield Comparison(exponent, ">", ZERO, "the formula is for a tail that falls", SingularError)
            complaint = f"the moment of order {order} may be infinite: a solution has the exponent {{}}"
            yield Comparison(exponent, ">", sp.Integer(order), complaint, InputError, True)
        if not self.is_algebraic:
            yield Assumption("the equations have a solution with finite moments")
