"""The distribution function, the quantiles and the decay rate, from a transform."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import InputError, LimitError
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import not_negative, unless_zero
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import MODEL, NOTATION, Fact, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.inverting import by_residues
from symqueue.methods.engine.theorems import INVERSION
from symqueue.methods.queues.waiting_times.decay_rates import by_singularities
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by
from symqueue.methods.workload.views import quantile_conditions
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.processes.laws import Deterministic, moment_of
from symqueue.solvers.distribution import Quantile
from symqueue.solvers.residues import single_exponential, sum_of_residues

_MOST_POLES, _MOST_TERMS = 24, 600


class Rational:
    """A transform that is a ratio of polynomials, none of whose poles lies in the right half plane."""

    def __init__(self, stay: Stay) -> None:
        self.stay, self.fraction = stay, (fraction := stay.fraction.cancelled())
        if len(fraction.coefficients[1]) > _MOST_POLES + 1 or (fraction.has_roots and stay.may_hide_poles):
            raise NoClosedForm("")
        self.at_zero = sp.S.Zero if stay.is_never_zero else fraction.at_infinity
        self.has_linear_factors = all(degree == 1 for *_, degree in fraction.poles)

    @cached_property
    def fact(self) -> Fact:
        earlier = self.stay.whole.steps()
        ratio = Statement(earlier.result.left, self.fraction.field.factored(self.fraction.value))
        return (
            earlier
            if earlier.result == ratio
            else fact(("As one fraction, ", earlier, " is"), [ratio], earlier)
        )

    def cdf(self, time: sp.Symbol) -> Result:
        own, stay, s = self.fraction, self.stay, self.fraction.s
        own.require_short(_MOST_POLES, _MOST_TERMS // 2 if own.has_roots else _MOST_TERMS)
        above, below = Quotient(own.value.above), own.value.below * own.field(s).above
        found = sum_of_residues(
            own.field, above, below, own.poles, s, time, stay.book.name, f"_{stay.letter}"
        )
        function = Transform.of(stay.book.name.free_name(f"F_{stay.letter}"), time)
        meaning = (f"The distribution function of the {stay.noun}, ", function, ",")
        value, named = self._gathered(found.cdf, time)
        every = (*stay.whole.definitions, *substituted(found.definitions, {s: stay.bound("s")}), *named)
        return Result(
            value, lambda: by_residues(self.fact, function, value, meaning), every, stay.whole.conditions
        )

    def _gathered(self, cdf: sp.Expr, time: sp.Symbol) -> tuple[sp.Expr, list[Definition]]:
        """The amplitudes add up to F(0) − 1, so the longest need not be written."""
        terms = sorted(
            (x.as_independent(time, as_Add=False) for x in sp.Add.make_args(cdf - 1)),
            key=lambda x: sp.count_ops(x[0]),
        )
        if len(terms) < 2 or self.fraction.has_roots or not all(isinstance(x, sp.exp) for _, x in terms):
            return cdf, []
        if not self.has_linear_factors or sp.count_ops(terms[-1][0]) <= sp.count_ops(self.at_zero) + 10:
            return cdf, []
        names = [self.stay.book.name(f"c_{self.stay.letter}_{k}") for k in range(1, len(terms))]
        amplitudes = [*names, -(1 - self.at_zero + sp.Add(*names))]
        value = 1 + sp.Add(*(c * wave for c, (_, wave) in zip(amplitudes, terms, strict=True)))
        return value, [explicit(name, c) for name, (c, _) in zip(names, terms, strict=False)]

    def decay_rate(self, name: sp.Symbol) -> Result:
        if not self.fraction.poles:
            raise InputError(f"the {self.stay.noun} is always 0, so there is no tail to decay")
        if self.fraction.has_roots and not self.has_linear_factors:
            raise NoClosedForm("")
        return by_singularities(self.stay, name, self.fraction)


def _apart_from_zero(found: Result, time: sp.Expr) -> Result:
    return replace(found, conditions=(*found.conditions, unless_zero(time, "the terms cancel at time 0")))


def _first(
    stays: Iterable[Stay], closed: Callable[[Rational], Result], other: Callable[[Stay], Result]
) -> Result:
    """`stays` are the methods that apply, the best first."""
    tried, reasons = [], []
    for stay in stays:
        with suppress(NoClosedForm, LimitError):
            return closed(Rational(stay))
        tried.append(stay)
    for stay in tried[-1:] + tried[:-1]:
        try:
            return other(stay)
        except NoClosedForm as reason:
            reasons.append(str(reason))
    raise NoClosedForm("; ".join(dict.fromkeys(filter(None, reasons))))


def _lasting(stay: Stay, found: Result) -> Result:
    """A fixed time that is a symbol may yet be given the value 0."""
    lengths = (law.d for law in stay.route.rules.laws if isinstance(law, Deterministic))
    apart = (unless_zero(d, "a fixed time is 0") for d in lengths if not d.is_number)
    return replace(found, conditions=(*found.conditions, *apart))


def cdf(stays: Iterable[Stay], time: sp.Expr, name: sp.Symbol) -> Result:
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
            return _lasting(stay, asserted(MODEL, f"The {stay.noun} is never 0:", name, time, found))
        return _apart_from_zero(found, time) if stay.is_never_zero else found

    found = _first(stays, closed, other)
    return replace(found, conditions=(*found.conditions, not_negative(time, "the time")))


def quantile(stays: Iterable[Stay], level: sp.Expr, name: sp.Symbol) -> Result:
    def found_from(general: Result, definition: Definition) -> Result:
        words = ("The quantile is the first time at which the level ", level, " is reached by ")
        found = defined_by(general, words, NOTATION, definition)
        return replace(found, conditions=(*found.conditions, *quantile_conditions(level)))

    def closed(rational: Rational) -> Result:
        general = rational.cdf(time := rational.stay.bound("t"))
        if single := single_exponential(general.expression, time):
            return found_from(general, explicit(name, sp.Max(0, sp.log(single[0] / (1 - level))) / single[1]))
        search = Quantile((name,), general.expression, time, (), level, rational.at_zero, (), sp.S.One)
        return found_from(general, explicit(name, sp.S.Zero) if general.expression == 1 else search)

    def other(stay: Stay) -> Result:
        time, function, atom = stay.bound("t"), stay.bound("F"), stay.book.name(f"F_{stay.letter}_0")
        at_zero = stay.cdf(sp.S.Zero, atom)
        inner = stay.cdf(time, function).definitions[-1:]
        least = sp.S.Zero if stay.is_never_zero else atom
        means = [moment_of(event.clock, 1) for event in stay.route.rules.events if event.clock]
        scale = sp.Add(*(mean for mean in means if mean.is_number)) or sp.S.One  # where the search begins
        definition = Quantile((name,), function, time, inner, level, least, stay.jumps, scale)
        return _lasting(stay, found_from(at_zero, definition))

    return _first(stays, closed, other)


def decay_rate(stays: Iterable[Stay], name: sp.Symbol) -> Result:
    return _first(stays, lambda rational: rational.decay_rate(name), lambda stay: stay.decay_rate(name))
