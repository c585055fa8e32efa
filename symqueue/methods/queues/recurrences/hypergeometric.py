"""Sequences whose ratio t(n + 1)/t(n) is rational: products of powers and factorials."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector, factorial_of, is_singular
from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.recurrences.term_field import TermField

NEAR = 12  # a level within so many steps of another is reached from it by ratios
_J = sp.Dummy("j")


@dataclass(frozen=True)
class Factor:
    """(sign · (n + shift))^power, in a ratio. If it `is_whole`, its products are factorials."""

    shift: sp.Expr
    power: int
    sign: int = 1
    is_whole: bool = False

    def product(self, first: sp.Expr, stop: sp.Expr) -> sp.Expr:
        """Over first ≤ n < stop."""
        start, end = sp.expand(first + self.shift), sp.expand(stop + self.shift)
        if not self.is_whole:
            return factorial_of(start, stop - first) ** self.power
        above, below = (end - 1, start - 1) if self.sign > 0 else (-start, -end)
        return (factorial_of(above) / factorial_of(below)) ** self.power


@dataclass(frozen=True)
class Term:
    """It is 1 at `anchor`. Its ratio is the product of `bases` and `rest`, which has these `factors`."""

    n: sp.Symbol
    anchor: sp.Expr
    bases: Vector = ()
    factors: tuple[Factor, ...] = ()
    rest: sp.Expr = sp.S.One
    first_value: ClassVar[sp.Expr] = sp.S.One

    @property
    def is_constant(self) -> bool:
        return bool(self.ratio == 1 == self.first_value)

    @cached_property
    def ratio(self) -> sp.Expr:
        return sp.Mul(*self.bases) * self.rest

    def closed(self, level: sp.Expr) -> sp.Expr:
        powers = (base ** (level - self.anchor) for base in self.bases)
        return sp.Mul(*powers, *(factor.product(self.anchor, level) for factor in self.factors))

    def shifted(self, by: sp.Expr) -> "Term":
        """The sequence t(n + by)."""
        factors = tuple(replace(factor, shift=factor.shift + by) for factor in self.factors)
        rest = self.rest.xreplace({self.n: self.n + by})
        return self if self.ratio == 1 else Term(self.n, self.anchor - by, self.bases, factors, rest)

    def quotient(self, field: TermField, level: sp.Expr, steps: int) -> Quotient:
        """t(level + steps)/t(level)."""
        found = field.one
        for k in range(min(steps, 0), max(steps, 0)):
            found *= field.moved(field(self.ratio), self.n, level + k)
        return found if steps >= 0 else found**-1

    def stepped(self, field: TermField, level: sp.Expr, steps: int) -> "Form":
        """t(level + steps), as multiples of terms at the level."""
        return {self: self.quotient(field, level, steps)}

    def at(self, field: TermField, level: sp.Expr) -> Quotient:
        """Levels near each other share their powers and factorials, so that those cancel."""
        if self.is_constant:
            return field.one

        def reached(start: sp.Expr, value: sp.Expr) -> Quotient:
            parts = self.stepped(field, start, int(level - start)).items()
            return field.total(c * (field(value) if t == self else t.at(field, start)) for t, c in parts)

        if (steps := level - self.anchor).is_Integer and abs(steps) <= NEAR:
            return reached(self.anchor, self.first_value)
        near = [x for x in field.landmarks if (level - x).is_Integer and abs(level - x) <= NEAR]
        constant, symbolic = level.as_coeff_Add()
        for start in (*near, symbolic if symbolic != 0 and abs(constant) <= NEAR else level, level):
            if (value := self.closed(start)) != 0 and not is_singular(value):
                field.landmarks += () if start in near else (start,)
                return reached(start, value)
        if value == 0:
            return field.zero
        raise SingularError("a factorial has a negative argument here")

    def series(self, start: sp.Expr, order: int, poles: Vector = ()) -> sp.Expr:
        """The sum of t(n)/t(start) · binomial(n - start + order, order) over n ≥ start.

        Each of `poles` divides the terms by (n - pole)/(start - pole).
        """
        above = [sp.Integer(order + 1), *(sp.expand(start - pole) for pole in poles)]
        below = [x + 1 for x in above[1:]]
        x = sp.Mul(*self.bases, *(f.sign ** abs(f.power) for f in self.factors))
        for factor in self.factors:
            (above if factor.power > 0 else below).extend(
                abs(factor.power) * [sp.expand(start + factor.shift)]
            )
        for common in below.copy():
            if common in above:
                above.remove(common)
                below.remove(common)
        if not below and len(above) <= 1:
            return (1 - x) ** -above[0] if above else sp.exp(x)
        return sp.hyper(above, below, x)


@dataclass(frozen=True, kw_only=True)
class Forced(Term):
    """It is 0 at `anchor`, and t(n + 1) = ratio·(t(n) + `gain`·`source`(n)). Its closed form holds a sum."""

    source: Term
    gain: sp.Expr
    first_value: ClassVar[sp.Expr] = sp.S.Zero

    def closed(self, level: sp.Expr) -> sp.Expr:
        summand = self.gain.xreplace({self.n: _J}) * self.source.closed(_J) / super().closed(_J)
        constant, moving = sp.expand_power_exp(summand).as_independent(_J, as_Add=False)
        return constant * super().closed(level) * sp.Sum(moving, (_J, self.anchor, level - 1))

    def shifted(self, by: sp.Expr) -> Term:
        raise NoClosedForm("a sum is carried along by a jump whose size is a symbol")

    def stepped(self, field: TermField, level: sp.Expr, steps: int) -> "Form":
        gains = field.total(
            field.moved(field(self.gain), self.n, level + k)
            * self.source.quotient(field, level, k)
            * self.quotient(field, level + k, steps - k)
            for k in range(min(steps, 0), max(steps, 0))
        )
        return super().stepped(field, level, steps) | {self.source: gains if steps >= 0 else -gains}


Form = dict[Term, Quotient]  # the sum of these terms, each times a polynomial in the level


def value_of(form: Form, field: TermField, level: sp.Expr) -> Quotient:
    return field.total(field.moved(weight, t.n, level) * t.at(field, level) for t, weight in form.items())
