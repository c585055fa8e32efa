"""Finite sums and hypergeometric series, in balls."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from symqueue.arithmetic.evaluator import Evaluator
from symqueue.basics import limits
from symqueue.basics.errors import InputError, SingularError, clip
from symqueue.basics.progress import pulse
from symqueue.basics.trees import outermost

_MOST_EXACT_TERMS = 60


def _is_count(value: Any) -> bool:
    return isinstance(value, fmpq) and value.q == 1


def _rounded(value: Any) -> Any:
    return arb(value) if isinstance(value, fmpq) else value


@lru_cache(maxsize=256)
def split_summand(summand: sp.Expr, n: sp.Symbol) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The powers and factorials in a product, their ratio from n to n + 1, and the other factors."""
    term, ratio, rest = sp.S.One, sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(summand):
        base, exponent = factor.as_base_exp()
        is_factorial = isinstance(base, sp.factorial | sp.RisingFactorial) and exponent.is_Integer
        if not base.has(n) and not exponent.diff(n).has(n):
            step = base ** exponent.diff(n)
        elif is_factorial and not any(x.has(n) for x in base.args[:-1]) and abs(base.args[-1].diff(n)) == 1:
            following = base.args[-1] + (base.args[0] if len(base.args) == 2 else 1)
            step = following**exponent if base.args[-1].diff(n) == 1 else (following - 1) ** -exponent
        else:
            rest *= factor
            continue
        term, ratio = term * factor, ratio * step
    return term, ratio, rest


def _of_index(value: sp.Expr, n: sp.Symbol, scope: Evaluator) -> Callable[[int], Any]:
    """The value as a function of the index, with all that is constant computed once."""
    if not value.has(n):
        constant = scope(value)
        return lambda _: constant
    if value == n:
        return fmpq
    if value.is_Pow and value.exp.is_Integer:
        base, power = _of_index(value.base, n, scope), int(value.exp)
        return lambda k: base(k) ** power
    if value.is_Add or value.is_Mul:
        first, rest = (_of_index(part, n, scope) for part in value.as_two_terms())
        return (lambda k: first(k) + rest(k)) if value.is_Add else lambda k: first(k) * rest(k)
    light = scope.only(x for x in value.free_symbols if x != n)
    return lambda k: light.at(n, fmpq(k))(value)


def finite_sum(node: sp.Sum, scope: Evaluator) -> Any:
    """Each term comes from the one before, so that a million of them take a few seconds."""
    summand, n, *ends = outermost(node)
    if any(end.is_infinite for end in ends) or not all(_is_count(scope(end)) for end in ends):
        raise InputError(f"{clip(node)} cannot be evaluated, since its ends are not whole numbers")
    first, last = (int(scope(end).p) for end in ends)
    first, last, sign = (first, last, 1) if first <= last + 1 else (last + 1, first - 1, -1)
    limits.at_most(last - first, limits.SUMMED_TERMS, "the number of terms in a sum")
    term, ratio, rest = (_of_index(part, n, scope) for part in split_summand(summand, n))
    total, current = fmpq(0), None
    for k in range(first, last + 1):
        if k % 4096 == 0:
            pulse()
        try:
            current = term(k) if current is None or current == 0 else current * ratio(k - 1)
            current = _rounded(current) if last - first > _MOST_EXACT_TERMS else current
            total += current * rest(k)
        except ZeroDivisionError:
            raise SingularError("a term of a sum divides by zero here") from None
    return sign * total


def rising_factorial(start: Any, count: Any) -> Any:
    if _is_count(count) and 0 <= count <= _MOST_EXACT_TERMS:
        found = fmpq(1)
        for k in range(int(count.p)):
            found *= start + k
        return found
    return _rounded(start).rising(_rounded(count))


def hypergeometric_series(node: sp.hyper, scope: Evaluator) -> Any:
    above, below, x = list(map(scope, node.ap)), list(map(scope, node.bq)), scope(node.argument)
    if any(_is_count(b) and b <= 0 for b in below):
        raise SingularError("a hypergeometric series divides by zero here")
    is_real = not any(isinstance(value, acb) for value in (*above, *below, x))
    kind = arb if is_real and (len(above) <= len(below) or x < 1) else acb
    return kind(x).hypgeom([*map(kind, above)], [*map(kind, below)])
