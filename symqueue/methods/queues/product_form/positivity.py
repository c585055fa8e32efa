"""The signs that a method relies on: seen from the form of a value, or tested when numbers come in."""

from collections.abc import Iterable
from math import prod

import sympy as sp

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
    """That of a factored value for positive parameters, or 0 if its form does not show one."""
    if value.is_Add:
        signs = set(map(sign_of, value.args))
        return signs.pop() if len(signs) == 1 else 0
    if value.is_Mul:
        return prod(map(sign_of, value.args))
    if value.is_Pow and value.exp.is_Integer:
        return sign_of(value.base) ** abs(int(value.exp))
    return int(sp.sign(value)) if value.is_Rational else int(value.is_Symbol)
