"""Values of a parameter that are chosen by a test: the first whole number to pass, or a search."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.balls import Ball, Balls, is_exact
from symqueue.arithmetic.digits import certain
from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.trees import Vector, has_unknown_function
from symqueue.formulas.conditions import settled_sign
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line, Statement

_MOST_DOUBLINGS = 40


@dataclass(frozen=True, repr=False)
class Threshold(Definition):
    """The least whole `variable` from `first` on at which `left` ≥ `right`, or else `last`.

    Once that holds it holds for all larger values, so bisection finds it.
    """

    variable: sp.Dummy
    left: sp.Expr
    right: sp.Expr
    first: sp.Expr
    last: sp.Expr

    def lines(self) -> list[Line]:
        test, start = Statement(self.left, self.right, ">="), Statement(self.variable, self.first, ">=")
        cap = () if self.last is sp.oo else (", or ", self.last, " if that is less")
        return [(self.symbols[0], " is the least whole ", start, " with ", test, *cap)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        last = None if self.last is sp.oo else scope(self.last)

        def passes(k: fmpq) -> bool:
            if last is not None and k >= last:
                return True
            return settled_sign(scope.only(self.inputs).at(self.variable, k)(self.left - self.right)) >= 0

        failing = scope(self.first) - 1
        assert is_exact(failing)
        for k in range(_MOST_DOUBLINGS):
            if passes(passing := failing + 2**k):
                break
            failing = passing
        else:
            raise InputError(f"no {self.variable.name} below 10^12 is best: the formula keeps improving")
        while passing - failing > 1:
            middle = failing + ((passing - failing) / 2).floor()
            failing, passing = (failing, middle) if passes(middle) else (middle, passing)
        return [passing]

    def exactly(self) -> Vector | None:
        if has_unknown_function(self):
            return None
        return (sp.Integer(int(certain(lambda: list(self.enclose(Balls())), 53)[0])),)


@dataclass(frozen=True, repr=False)
class Postponed(Definition):
    """What is only searched for once the `parameters` are numbers. The formula is then derived again."""

    wording: Line
    parameters: Vector

    def lines(self) -> list[Line]:
        return [(self.symbols[0], *self.wording)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        raise SingularError(f"{self.symbols[0].name} is found by a search, which needs the model")

    def exactly(self) -> Vector | None:
        self.enclose(Balls())
        return None
