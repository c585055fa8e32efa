"""How many zeros a polynomial has where a transform is finite: in |z| ≤ 1, or in Re s ≥ 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symqueue.arithmetic.balls import Ball, Balls, is_exact
from symqueue.arithmetic.doubles import Doubles
from symqueue.basics.errors import SingularError
from symqueue.formulas.conditions import Condition, settled_sign
from symqueue.printing.lines import Line
from symqueue.solvers.polynomials import all_roots, coefficients, depth


def zeros_inside(values: Sequence[Ball], in_disc: bool) -> list[Ball]:
    """With their multiplicities, but for the origin of moments, z = 1 or s = 0."""

    def is_inside(z: Ball) -> bool:
        gap = depth(z, in_disc)
        return not z == int(in_disc) and (settled_sign(gap) >= 0 if is_exact(gap) else not gap < 0)

    return [z for z, count in all_roots(values) if is_inside(z) for _ in range(count)] if values[1:] else []


@dataclass(frozen=True)
class ZeroCount(Condition):
    polynomial: sp.Expr
    variable: sp.Dummy
    in_disc: bool
    count: int
    shown: bool = False

    def enforce(self, scope: Balls) -> None:
        values = [scope(c) for c in coefficients(self.polynomial, self.variable) or ()]
        if len(zeros_inside(values, self.in_disc)) != self.count:
            raise SingularError("the formula was derived for other places of the zeros of its kernel")

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        return False, False

    def caveat(self) -> Line:
        place = "in the unit disc" if self.in_disc else "in the right half-plane"
        number = f"{self.count or 'no'} zero{'s' * (self.count > 1)}"
        return (self.polynomial, f" has {number} {place}") if self.shown else ()
