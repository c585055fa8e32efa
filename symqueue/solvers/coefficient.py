"""One coefficient of a power series."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, Balls, to_rational
from symqueue.arithmetic.taylor import taylor
from symqueue.arithmetic.truncated_series import quotient
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line

_HIGHEST_EXACT_POWER = 130


@dataclass(frozen=True, repr=False)
class Coefficient(Definition):
    function: sp.Expr
    variable: sp.Dummy
    power: sp.Expr

    def lines(self) -> list[Line]:
        return [
            (
                self.symbols[0],
                " is the coefficient of ",
                sp.Pow(self.variable, self.power, evaluate=False),
                " in ",
                self.function,
            )
        ]

    def exactly(self) -> Vector | None:
        field = Field([self.function, self.variable])
        if field.atoms != [self.variable] or not self.power.is_Integer or self.power > _HIGHEST_EXACT_POWER:
            return None
        ratio = field(self.function)
        above, below = (
            [c.leading_coefficient() for c in field.coefficients(side, self.variable)]
            for side in (ratio.above, ratio.below)
        )
        padded = [*above, *[0] * (self.power + 1)][: self.power + 1]
        return (to_rational(quotient(padded, below, lambda rest: rest / below[0])[-1]),)

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        return taylor(scope, self.function, self.variable, 0, 1, int(scope(self.power).p) + 1)[-1:]
