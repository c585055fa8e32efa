"""Functions of the state as Python closures, for work on many states. No text is run."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import sympy as sp
from flint import fmpq
from sympy.logic.boolalg import BooleanAtom

from symqueue.basics import limits
from symqueue.basics.errors import InputError
from symqueue.basics.trees import is_singular, substituted

Point: TypeAlias = tuple[int, ...]
Exact: TypeAlias = Any  # an int, a bool or an fmpq; a SymPy expression only where it is not rational
Function: TypeAlias = Callable[[Point], Exact]

_JOINS: dict[type, Callable[[Any, Any], Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Min: min,
    sp.Max: max,
    sp.Mod: lambda a, b: a - b * (fmpq(a) / b).floor(),
    sp.And: operator.and_,
    sp.Or: operator.or_,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
}


class _NotRational(Exception):
    pass


def as_sympy(value: Exact) -> sp.Expr:
    return sp.Rational(int(value.p), int(value.q)) if isinstance(value, fmpq) else sp.S(value)


def from_sympy(value: sp.Basic) -> Exact:
    if isinstance(value, BooleanAtom):
        return bool(value)
    return value if not value.is_Rational else int(value) if value.q == 1 else fmpq(value.p, value.q)


def compiled(node: sp.Basic, symbols: Sequence[sp.Symbol]) -> Function:
    """The function raises ZeroDivisionError where it has no value."""
    places = {s: i for i, s in enumerate(symbols)}
    try:
        return _rational(node, places)
    except _NotRational:
        used = [s for s in symbols if node.has(s)]
        known: dict[Point, Exact] = {}

    def by_sympy(state: Point) -> Exact:
        if (key := tuple(state[places[s]] for s in used)) not in known:
            value = substituted(node, {s: sp.Integer(k) for s, k in zip(used, key, strict=True)})
            if is_singular(value):
                raise ZeroDivisionError
            if value.is_number and value.is_real is False:
                raise InputError(f"{node} is not real there")
            known[key] = from_sympy(value)
        return known[key]

    return by_sympy


def _rational(node: sp.Basic, places: dict[sp.Symbol, int]) -> Function:
    if node in places:
        return operator.itemgetter(places[node])
    if node.is_Rational or isinstance(node, BooleanAtom):
        constant = from_sympy(node)
        return lambda state: constant
    if isinstance(node, sp.Piecewise):
        cases = [(_rational(value, places), _rational(guard, places)) for value, guard in node.args]
        return lambda state: next(value(state) for value, guard in cases if guard(state))
    parts = [_rational(part, places) for part in node.args]
    if type(node) in _JOINS:
        return _joined(_JOINS[type(node)], parts)
    if node.is_Pow and (node.exp.is_Integer or _is_whole(node.exp, places)):
        return _joined(_power, parts)
    if isinstance(node, sp.ITE):
        return lambda state: parts[1](state) if parts[0](state) else parts[2](state)
    if isinstance(node, sp.floor):
        return lambda state: int(fmpq(parts[0](state)).floor())
    if isinstance(node, sp.Not | sp.Abs):
        change: Callable[[Any], Any] = abs if isinstance(node, sp.Abs) else operator.not_
        return lambda state: change(parts[0](state))
    raise _NotRational


def _is_whole(node: sp.Expr, places: dict[sp.Symbol, int]) -> bool:
    return bool(node.xreplace({s: sp.Dummy(integer=True) for s in places}).is_integer)


def _power(base: Exact, exponent: Exact) -> Exact:
    size = abs(int(exponent)) * math.log10(max(abs(int(fmpq(base).p)), int(fmpq(base).q)))
    limits.at_most(size, limits.COMPUTED_DIGITS, "the number of digits in a power")
    return base ** int(exponent) if exponent >= 0 else 1 / fmpq(base) ** int(-exponent)


def _joined(join: Callable[[Any, Any], Any], parts: Sequence[Function]) -> Function:
    if len(parts) == 1:
        return parts[0]
    left, right = _joined(join, parts[: len(parts) // 2]), _joined(join, parts[len(parts) // 2 :])
    return lambda state: join(left(state), right(state))
