"""The distribution function, the quantiles and the decay rate, from a transform."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.basics.errors import InputError, LimitError
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import not_negative, unless_zero
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import MODEL, NOTATION, Fact, fact
from symqueue.formulas.reduction import primitive
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.inverting import by_residues
from symqueue.methods.engine.theorems import INVERSION
from symqueue.methods.queues.waiting_times.decay_rates import by_singularities
from symqueue.methods.queues.waiting_times.rational_form import cancelled, has_roots, others_in
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by
from symqueue.methods.workload.views import quantile_conditions
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.distribution import Quantile
from symqueue.solvers.residues import single_exponential, sum_of_residues

_MOST_POLES, _MOST_TERMS, _MOST_WITH_ROOTS = 24, 600, 2


class Rational:
    """A transform that is a short ratio of polynomials, none of whose poles lies in the right half plane."""

    def __init__(self, stay: Stay) -> None:
        self.stay, book = stay, stay.book
        self.s = s = stay.variable
        self.whole = stay.whole
        if not stay.fraction or others_in(*stay.fraction, s):
            raise NoClosedForm("")
        field, value = stay.fraction
        system = book.system(self.whole.definitions)
        self.field, self.value = field, value = field, cancelled(field, value, s, system)
        if field.degree(value.below, s) > _MOST_POLES:
            raise NoClosedForm("")
        self.factors: list[tuple[Polynomial, int]] = [
            (factor, int(k)) for factor, k in primitive(field, value.below, s).factor()[1]
        ]
        constants = [x for part in (value.above, value.below) for x in field.atoms_in(part) if x != s]
        self.has_roots = has_roots(constants, system)
        if self.has_roots and stay.may_hide_poles:
            raise NoClosedForm("")
        self._named = system.defined

    def _require_short(self) -> None:
        field, value = self.field, self.value
        if len(value.above) + len(value.below) > (_MOST_TERMS // 2 if self.has_roots else _MOST_TERMS):
            raise NoClosedForm("")
        for factor, k in self.factors:
            degree = field.degree(factor, self.s)
            is_hidden = any(x in self._named for x in field.atoms_in(factor))  # its roots may coincide
            if degree > 1 and (k > 1 or (is_hidden and degree > _MOST_WITH_ROOTS)):
                raise NoClosedForm("")

    @cached_property
    def fact(self) -> Fact:
        earlier = self.whole.steps()
        ratio = Statement(earlier.result.left, self.field.factored(self.value))
        return (
            earlier
            if earlier.result == ratio
            else fact(("As one fraction, ", earlier, " is"), [ratio], earlier)
        )

    @cached_property
    def at_zero(self) -> sp.Expr:
        if self.stay.is_never_zero:
            return sp.S.Zero
        tops, bottoms = (
            self.field.coefficients(part, self.s) for part in (self.value.above, self.value.below)
        )
        return (
            self.field.factored(Quotient(tops[-1], bottoms[-1])) if len(tops) == len(bottoms) else sp.S.Zero
        )

    def cdf(self, time: sp.Symbol) -> Result:
        self._require_short()
        field, s, stay = self.field, self.s, self.stay
        groups = [(factor, k, field.degree(factor, s)) for factor, k in self.factors]
        below = self.value.below * field(s).above
        found = sum_of_residues(
            field, Quotient(self.value.above), below, groups, s, time, stay.book.name, f"_{stay.letter}"
        )
        function = Transform.of(stay.book.name.free_name(f"F_{stay.letter}"), time)
        meaning = (f"The distribution function of the {stay.noun}, ", function, ",")
        value, named = self._gathered(found.cdf, time)
        own = (*self.whole.definitions, *substituted(found.definitions, {s: stay.bound("s")}), *named)
        return Result(
            value, lambda: by_residues(self.fact, function, value, meaning), own, self.whole.conditions
        )

    def _gathered(self, cdf: sp.Expr, time: sp.Symbol) -> tuple[sp.Expr, list[Definition]]:
        """The amplitudes add up to F(0) − 1, so the longest need not be written."""
        terms = sorted(
            (x.as_independent(time, as_Add=False) for x in sp.Add.make_args(cdf - 1)),
            key=lambda x: sp.count_ops(x[0]),
        )
        if len(terms) < 2 or self.has_roots or not all(isinstance(wave, sp.exp) for _, wave in terms):
            return cdf, []
        if (
            not all(self.field.degree(f, self.s) == 1 for f, _ in self.factors)
            or sp.count_ops(terms[-1][0]) <= sp.count_ops(self.at_zero) + 10
        ):
            return cdf, []
        names = [self.stay.book.name(f"c_{self.stay.letter}_{k}") for k in range(1, len(terms))]
        amplitudes = [*names, -(1 - self.at_zero + sp.Add(*names))]
        value = 1 + sp.Add(*(c * wave for c, (_, wave) in zip(amplitudes, terms, strict=True)))
        return value, [explicit(name, c) for name, (c, _) in zip(names, terms, strict=False)]

    def decay_rate(self, name: sp.Symbol) -> Result:
        if not self.factors:
            raise InputError(f"the {self.stay.noun} is always 0, so there is no tail to decay")
        if self.has_roots and any(self.field.degree(factor, self.s) > 1 for factor, _ in self.factors):
            raise NoClosedForm("")
        is_sure = not self.has_roots or len(self.factors) == 1  # the equation of a root may cancel a pole
        return by_singularities(self.stay, name, self.field, self.value, {}, is_sure)


def _apart_from_zero(found: Result, time: sp.Expr) -> Result:
    return replace(found, conditions=(*found.conditions, unless_zero(time, "the terms cancel at time 0")))


@dataclass(frozen=True)
class Inverses:
    """`stays` gives the methods that apply, the best first."""

    stays: Callable[[], Iterable[Stay]]

    def _first(self, closed: Callable[[Rational], Result], other: Callable[[Stay], Result]) -> Result:
        tried, reasons = [], []
        for stay in self.stays():
            try:
                return closed(Rational(stay))
            except (NoClosedForm, LimitError) as reason:
                tried.append(stay)
                reasons.append(str(reason))
        for stay in tried[-1:] + tried[:-1]:
            try:
                return other(stay)
            except NoClosedForm as reason:
                reasons.append(str(reason))
        raise NoClosedForm("; ".join(dict.fromkeys(filter(None, reasons))))

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        def closed(rational: Rational) -> Result:
            if time.is_Symbol:
                found = rational.cdf(time)
                return _apart_from_zero(found, time) if rational.at_zero == 0 else found
            variable = rational.stay.bound("t")
            general = rational.cdf(variable)
            value = rational.at_zero if time == 0 else substituted(general.expression, {variable: time})

            def steps() -> Fact:
                earlier = general.steps()
                left = earlier.result.left.at(time)
                if time == 0:
                    words = ("The probability of the time 0 is the limit of ", rational.fact, " at infinity:")
                    return fact(words, [Statement(left, value)], rule=INVERSION, unknowns=[left])
                return fact(
                    ("At ", Statement(variable, time), ","),
                    [Statement(left, value)],
                    earlier.at({variable: time}),
                )

            return replace(general, expression=value, steps=steps)

        def other(stay: Stay) -> Result:
            found = stay.cdf(time, name)
            if time == 0 and stay.is_never_zero:
                last = Fact(
                    (f"The {stay.noun} is never 0:",), (Statement(name, time),), MODEL, unknowns=(name,)
                )
                return replace(found, expression=time, steps=lambda: last)
            return _apart_from_zero(found, time) if stay.is_never_zero else found

        found = self._first(closed, other)
        return replace(found, conditions=(*found.conditions, not_negative(time, "the time")))

    def quantile(self, level: sp.Expr, name: sp.Symbol) -> Result:
        def found_from(general: Result, definition: Definition) -> Result:
            words = ("The quantile is the first time at which the level ", level, " is reached by ")
            found = defined_by(general, words, NOTATION, definition)
            return replace(found, conditions=(*found.conditions, *quantile_conditions(level)))

        def closed(rational: Rational) -> Result:
            general = rational.cdf(time := rational.stay.bound("t"))
            if single := single_exponential(general.expression, time):
                return found_from(
                    general, explicit(name, sp.Max(0, sp.log(single[0] / (1 - level))) / single[1])
                )
            if general.expression == 1:
                return found_from(general, explicit(name, sp.S.Zero))
            return found_from(
                general,
                Quantile((name,), general.expression, time, (), level, rational.at_zero, (), sp.S.One),
            )

        def other(stay: Stay) -> Result:
            time, function, atom = stay.bound("t"), stay.bound("F"), stay.book.name(f"F_{stay.letter}_0")
            at_zero = stay.cdf(sp.S.Zero, atom)
            inner = stay.cdf(time, function).definitions[-1:]
            least = sp.S.Zero if stay.is_never_zero else atom
            definition = Quantile((name,), function, time, inner, level, least, stay.jumps, sp.S.One)
            return found_from(at_zero, definition)

        return self._first(closed, other)

    def decay_rate(self, name: sp.Symbol) -> Result:
        return self._first(lambda rational: rational.decay_rate(name), lambda stay: stay.decay_rate(name))
