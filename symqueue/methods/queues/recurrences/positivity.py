"""The signs that a method relies on: seen from the form of a value, or tested when numbers come in."""

from collections.abc import Iterable
from math import prod

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.basics.errors import SingularError
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.system import require


def positive_conditions(
    values: Iterable[sp.Expr], complaint: str, relation: str = ">"
) -> tuple[Condition, ...]:
    """Where one of them fails, the queue is derived again with its numbers."""
    values = list(dict.fromkeys(values))
    if any(sign_of(value) < 0 for value in values):
        raise NoClosedForm(complaint)
    try:
        return require(Comparison(x, relation, sp.S.Zero, complaint, SingularError) for x in values)
    except SingularError:
        raise NoClosedForm(complaint) from None


def sign_of(value: sp.Expr) -> int:
    """Its sign for all positive parameters, or 0 if the coefficients do not show one."""
    fraction = Field([value])(value)
    signs = [{1 if c > 0 else -1 for c in part.coeffs()} for part in (fraction.above, fraction.below)]
    return prod(own.pop() if len(own) == 1 else 0 for own in signs)
