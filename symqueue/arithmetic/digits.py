"""Raising the working precision until the digits asked for are certain."""

import math
from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_EVEN, Context, Decimal

import mpmath
import sympy as sp
from flint import acb, arb

from symqueue.arithmetic.balls import Ball, TooCoarse, inexact, is_exact, precision
from symqueue.basics.errors import PrecisionError

SPARE_BITS = 48  # the least by which the working precision exceeds the one asked for
_GUARD_BITS = 12


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10))


def precisions(bits: int) -> Iterator[int]:
    """Working precisions to try, for a result of this many bits."""
    extra = SPARE_BITS
    while extra <= max(13_000, 8 * bits):
        yield bits + extra
        extra *= 4 if extra < 700 else 2


def _accuracy(value: Ball) -> int:
    if is_exact(value) or value.is_zero():
        return 10**9
    return value.rel_accuracy_bits() if value.is_finite() else -1


def is_certain(value: Ball, bits: int) -> bool:
    return _accuracy(value) >= bits + _GUARD_BITS


def certain(compute: Callable[[], list[Ball]], bits: int) -> list[Ball]:
    """The values, each with a relative error below 2^-bits."""
    values: list[Ball] = []
    reached = 0
    for working in precisions(bits):
        with precision(working):
            try:
                values = [*map(_without_dust, compute())]
            except TooCoarse:
                continue
        before, reached = reached, min(map(_accuracy, values), default=10**9)
        if reached >= bits + _GUARD_BITS:
            return values
        if before > 0 and reached < before + 4:  # the method is what limits the digits, not the precision
            break
    raise _shortfall(values, bits)


def _without_dust(value: Ball) -> Ball:
    if isinstance(value, acb) and value.imag.contains(0):
        dust = value.imag.abs_upper()
        return value.real + arb(0, dust) if not dust.is_zero() else value.real
    return value


def _shortfall(values: list[Ball], bits: int) -> PrecisionError:
    asked = f"{round(bits / math.log2(10))} digits were not reached"
    worst = min(values, key=_accuracy, default=None)
    if worst is None or not worst.is_finite():
        return PrecisionError(f"{asked}: the formula is singular or nearly so at this point")
    if worst.contains(0):
        size = abs(worst).upper().str(1, radius=False)
        return PrecisionError(f"{asked}: the value is within {size} of 0, and may be exactly 0")
    reached = max(0, int((_accuracy(worst) - _GUARD_BITS) / math.log2(10)))
    return PrecisionError(f"{asked}: only {reached} are certain")


def to_mpmath(value: Ball, bits: int) -> mpmath.mpf | mpmath.mpc:
    if isinstance(value, acb):
        return mpmath.mp.make_mpc((to_mpmath(value.real, bits)._mpf_, to_mpmath(value.imag, bits)._mpf_))
    with precision(bits + _GUARD_BITS):
        mantissa, exponent = inexact(value).mid().man_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent), bits, "n"))


def to_sympy(value: Ball, digits: int) -> sp.Expr:
    """A `Float` that prints as the value rounded to this many digits."""
    if isinstance(value, acb):
        return to_sympy(value.real, digits) + sp.I * to_sympy(value.imag, digits)
    mantissa, exponent = _rounded(value, digits)
    bits = mpmath.libmp.dps_to_prec(digits)
    with precision(bits + 2 * _GUARD_BITS):
        rounded = arb(int(mantissa)) * arb(10) ** exponent
    return sp.Float._new(to_mpmath(rounded, bits)._mpf_, bits, zero=False)


def _rounded(value: Ball, digits: int) -> tuple[Decimal, int]:
    """An integer of this many digits, and the power of ten that scales it to the value."""
    with precision(bits_for(digits) + 64):
        mantissa, _, exponent = inexact(value).mid().mid_rad_10exp(digits + 8)
    _, figures, shift = Context(digits, ROUND_HALF_EVEN).create_decimal(str(mantissa)).as_tuple()
    padding = digits - len(figures)
    return Decimal((int(mantissa < 0), figures + (0,) * padding, 0)), int(exponent) + int(shift) - padding


def decimal_string(value: Ball, digits: int) -> str:
    """The value rounded to this many significant digits."""
    if isinstance(value, acb):
        imaginary = decimal_string(value.imag, digits)
        return f"{decimal_string(value.real, digits)}{'' if imaginary[0] == '-' else '+'}{imaginary}i"
    if value == 0:
        return "0"
    mantissa, exponent = _rounded(value, digits)
    minus, figures = "-" * mantissa.is_signed(), str(mantissa.copy_abs())
    point = digits + exponent
    if not -6 < point <= digits:
        return f"{minus}{figures[0]}{'.' * (digits > 1)}{figures[1:]}e{point - 1:+d}"
    if point <= 0:
        return f"{minus}0.{'0' * -point}{figures}"
    return f"{minus}{figures[:point]}{'.' * (point < digits)}{figures[point:]}"
