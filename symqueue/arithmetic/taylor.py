"""Taylor coefficients of an expression, as balls."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import flint
import sympy as sp
from flint import arb, arb_series

from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact


class _Series(Balls):
    exact: Balls  # for exponents, which may have to be whole

    def power(self, base: Any, exponent: sp.Expr) -> Any:
        if not isinstance(base, arb_series):
            return super().power(base, exponent)
        if exponent.is_Integer and abs(exponent) <= 4:
            return base ** int(exponent) if exponent > 0 else (base ** -int(exponent)).inv()
        if base[0] == 0 and is_exact(power := self.exact(exponent)) and power.q == 1 and power >= 0:
            return base ** int(power.p)
        return (base.log() * inexact(self(exponent))).exp()

    def function(self, name: str, arguments: list[Any]) -> Any:
        is_series = isinstance(arguments[0], arb_series)
        return getattr(arguments[0], name)() if is_series else super().function(name, arguments)


@contextmanager
def series_length(length: int) -> Iterator[None]:
    """FLINT cuts all series at one length. The caller's precision lock covers that too."""
    before, flint.ctx.cap = flint.ctx.cap, max(length, 2)
    try:
        yield
    finally:
        flint.ctx.cap = before


def taylor(
    scope: Balls, expression: sp.Expr, x: sp.Symbol, centre: Ball, slope: Ball, length: int
) -> list[arb]:
    """The first coefficients in u of the expression at x = centre + slope · u."""
    with series_length(length):
        known = {
            s: inexact(scope(s)) if s != x else arb_series([arb(centre), arb(slope)])
            for s in expression.free_symbols
        }
        constants = (part for part in expression.atoms(sp.Rational, sp.Sum) if not part.has(x))
        evaluator = _Series(known | {part: inexact(scope(part)) for part in constants})
        evaluator.exact = scope
        found = (arb_series([0]) + evaluator(expression)).coeffs()[:length]
    return found + [arb(0)] * (length - len(found))
