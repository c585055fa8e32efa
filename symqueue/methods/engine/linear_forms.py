"""Linear equations whose coefficients are exact rational functions, solved one equation at a time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, times
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.progress import pulse
from symqueue.printing.lines import Statement

Form = Mapping[sp.Expr, Quotient]  # a coefficient for each unknown; the key 1 has the constant term
Tidy = Callable[[Quotient], Quotient]
ONE = sp.S.One
MOST_TERMS = 1500


def terms_in(value: Quotient) -> int:
    return len(value.above) + len(value.below)


def bounded(value: Quotient) -> Quotient:
    if terms_in(value) > MOST_TERMS:
        raise LimitError(f"a coefficient has more than {MOST_TERMS:,} terms")
    return value


def combined(parts: Iterable[tuple[Quotient, Form]], tidy: Tidy = bounded) -> Form:
    """A sum of multiples of forms. `tidy` sees each coefficient, and may shorten or refuse it."""
    total: dict[sp.Expr, Quotient] = {}
    for factor, form in parts:
        for x, coefficient in form.items():
            term = tidy(factor * coefficient)
            total[x] = tidy(total[x] + term) if x in total else term
    return without_zeros(total)


def without_zeros(form: Form) -> Form:
    return {x: coefficient for x, coefficient in form.items() if not coefficient.above.is_zero()}


def over_one_denominator(ring: Field, form: Form) -> tuple[dict[sp.Expr, Polynomial], Polynomial]:
    *tops, bottom = ring.cleared([*form.values(), ring.rational(1, 1)])
    return dict(zip(form, tops, strict=True)), bottom


def common_factor(ring: Field, form: Form) -> Quotient:
    """What is left after dividing by it has polynomial coefficients with no common factor."""
    tops, bottom = over_one_denominator(ring, form)
    common = bottom * 0
    for top in tops.values():
        common = common.gcd(top)
    numbers = [c for top in tops.values() for c in (top / common).coeffs()]
    scale = numbers[0] * 0
    for number in numbers:
        scale = scale.gcd(number)
    return Quotient(times(common, ring.ring.constant(scale if numbers[0] > 0 else -scale)), bottom)


def as_equation(ring: Field, form: Form, sign: Callable[[Polynomial], int]) -> Statement:
    """That the form is 0, without fractions. Its terms go to the side on which they are positive."""
    factor = common_factor(ring, form)
    terms = {x: (c / factor).above for x, c in form.items()}
    lead = sign(next(c for x, c in terms.items() if x != ONE))
    moved = [ONE] if ONE in terms else [x for x, c in terms.items() if sign(c) != lead]
    left = sp.Add(*(ring.factored(c * lead) * x for x, c in terms.items() if x not in moved))
    return Statement(left, sp.Add(*(ring.factored(terms[x] * -lead) * x for x in moved)))


@dataclass(frozen=True)
class Elimination:
    """`values` has each unknown that is eliminated, as a form in those that are not."""

    values: Mapping[sp.Expr, Form] = field(default_factory=dict)
    tidy: Tidy = bounded

    def reduced(self, form: Form) -> Form:
        one = next((Quotient(c.above.context().constant(1)) for c in form.values()), None)
        if one is None or self.values.keys().isdisjoint(form):
            return form
        return combined(((c, self.values.get(x, {x: one})) for x, c in form.items()), self.tidy)

    def assuming(self, equation: Form, pivot: Callable[[Form], sp.Expr | None]) -> "Elimination":
        """With one more form that is 0. It is this same object if `pivot` finds nothing to solve for."""
        pulse()
        rest = self.reduced(equation)
        if not rest or (x := pivot(rest)) is None:
            return self
        if x is ONE:
            raise SingularError("the equations contradict each other")
        value = {y: self.tidy(-c / rest[x]) for y, c in rest.items() if y != x}
        step = Elimination({x: value}, self.tidy)
        return Elimination({y: step.reduced(form) for y, form in self.values.items()} | {x: value}, self.tidy)

    def determines(self, unknowns: Iterable[sp.Expr]) -> bool:
        return all(x in self.values and self.values[x].keys() <= {ONE} for x in unknowns)
