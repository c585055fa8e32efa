"""Integrals that a linear substitution turns into Euler's gamma or beta integral."""

from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero, tidied
from symqueue.arithmetic.telescoping import slope_of, terms_in
from symqueue.checking.binding.antiderivatives import exponent_and_rest, merged
from symqueue.checking.binding.ranges import Range
from symqueue.checking.problem import Diverges, is_whole, whole_symbols


def euler_integral(term: sp.Expr, over: Range) -> sp.Expr | None:
    """The term has no constant factor. It is taken where it converges, which the setting then requires."""
    x, first, last = over.variable, over.first, over.last
    if (found := _incomplete_gamma(term, over)) is not None:
        return found
    if not (first.is_infinite or last.is_infinite):
        return _beta(term, over)
    halves = [(last, -1)] if not last.is_infinite else [(first, 1)]
    if first.is_infinite and last.is_infinite:
        slope = exponent_and_rest(term)[0].diff(x)
        if not (curve := slope_of(slope, x)) or not over.setting.taken_positive(-curve):
            return None
        halves = [(tidied(-slope.xreplace({x: 0}) / curve), side) for side in (1, -1)]
    parts = [
        merged(part, x)
        for start, side in halves
        for part in terms_in(term.xreplace({x: start + side * x}), x)
    ]
    total = sp.S.Zero
    for constant, moving in parts:
        try:
            found = _gamma(moving, replace(over, first=sp.S.Zero, last=sp.oo))
        except Diverges:
            if len(parts) == 1 and over.setting.proves(constant, "!="):
                raise
            return None
        if found is None:
            return None
        total += constant * found
    return total


def _powers(term: sp.Expr, over: Range) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """c and (p, q), if the term is c (x - first)ᵖ (last - x)^q."""
    x, setting, found = over.variable, over.setting, []
    for factor in sp.Mul.make_args(term) if term != 1 else ():
        base, order = factor.as_base_exp()
        if order.has(x) or not (slope := slope_of(base, x)):
            return None
        ends = [(0, over.first, slope), (1, over.last, -slope)][: 1 if over.last.is_infinite else 2]
        zeros = [(k, tidied(scale)) for k, end, scale in ends if is_identically_zero(base.xreplace({x: end}))]
        if not zeros:
            return None
        found.append((*zeros[0], order))
    constant, orders = sp.S.One, [sp.S.Zero, sp.S.Zero]
    for k, scale, order in found:
        if not is_whole(order, whole_symbols(setting.system)) and not setting.taken_positive(scale):
            return None
        constant, orders[k] = constant * scale**order, orders[k] + order
    return constant, orders


def _gamma(term: sp.Expr, over: Range) -> sp.Expr | None:
    """xᵖ exp(-a x^q) from 0 on."""
    x, setting = over.variable, over.setting
    exponent, power = exponent_and_rest(term)
    exponent = tidied(exponent) if exponent.is_rational_function(x) else exponent
    rate, rest = (-exponent).as_independent(x, as_Add=False) if exponent != 0 else (exponent, x)
    if not (inner := _powers(rest, over)) or not (outer := _powers(power, over)):
        return None
    rate, q, p = rate * inner[0], inner[1][0], outer[1][0]
    if not setting.taken_positive(q):
        return None
    if not (setting.taken_positive(rate) and setting.taken_positive(p + 1)):
        if setting.proves(outer[0], "!="):
            raise Diverges("the integral diverges")
        return None
    order = sp.expand((p + 1) / q)
    return outer[0] * _gamma_of(order) / (q * rate**order)


def _incomplete_gamma(term: sp.Expr, over: Range) -> sp.Expr | None:
    """xⁿ exp(-a x) for a symbol n that is whole: n integrations by parts leave a Poisson sum."""
    x, setting = over.variable, over.setting
    exponent, power = exponent_and_rest(term)
    base, n = power.as_base_exp()
    rate, scale = tidied(-exponent / x), base / x
    if over.first.is_infinite or (over.first, over.last) == (0, sp.oo) or rate == 0 or n.is_number:
        return None
    if sp.Tuple(rate, scale).has(x) or not is_whole(n, whole_symbols(setting.system)):
        return None
    if not setting.proves(n, ">=") or over.last == sp.oo and not setting.taken_positive(rate):
        return None
    setting.unless_zero(rate)
    k = setting.namer.fresh("k")

    def tail(end: sp.Expr) -> sp.Expr:
        if end in (0, sp.oo):
            return sp.Integer(end == 0)
        return sp.exp(-rate * end) * sp.Sum((rate * end) ** k / sp.factorial(k), (k, 0, n))

    return scale**n * sp.factorial(n) / rate ** (n + 1) * (tail(over.first) - tail(over.last))


def _gamma_of(x: sp.Expr) -> sp.Expr:
    return sp.gamma(x) if x.is_Rational and x.q == 2 and x < 100 else sp.factorial(x - 1)


def _beta(term: sp.Expr, over: Range) -> sp.Expr | None:
    if term.is_polynomial(over.variable) or not (found := _powers(term, over)):
        return None
    constant, (p, q) = found
    if not (over.setting.taken_positive(p + 1) and over.setting.taken_positive(q + 1)):
        return None
    share = 1 / (p + q + 1) if p * q == 0 else _gamma_of(p + 1) * _gamma_of(q + 1) / _gamma_of(p + q + 2)
    return constant * (over.last - over.first) ** (p + q + 1) * share
