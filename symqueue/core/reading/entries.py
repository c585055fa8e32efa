"""Entries as users give them (numbers, strings, SymPy, NumPy, mpmath), made exact."""

import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.core import limits
from symqueue.core.errors import InputError, clip, located
from symqueue.core.reading.grammar import read_expression
from symqueue.core.reading.operations import exact_decimal, scalar
from symqueue.core.symbols import name_of
from symqueue.core.trees import Vector


def read_entry(raw: object) -> sp.Expr:
    """One real, finite value. A decimal means the rational that it spells."""
    value = _exact(raw)
    if value.is_Rational:
        return value
    if value.has(sp.oo, -sp.oo, sp.zoo, sp.nan) or (value.is_number and not value.is_real):
        raise InputError(f"{clip(raw)} is not a finite real number")
    if value.atoms(AppliedUndef, sp.Limit, sp.Derivative, sp.Integral, sp.Dummy):
        raise InputError(f"{clip(raw)} holds an unknown function, a limit, a derivative or a Dummy")
    for free in value.free_symbols:
        name_of(free)
    return value


def _exact(raw: Any) -> sp.Expr:
    if isinstance(raw, str):
        return scalar(read_expression(raw))
    if isinstance(raw, sp.Expr) and not isinstance(raw, sp.MatrixBase):
        if raw.is_Rational:
            return raw
        return raw.xreplace({f: exact_decimal(Decimal(str(f))) for f in raw.atoms(sp.Float)})
    if isinstance(raw, Decimal):
        return exact_decimal(raw)
    if isinstance(raw, numbers.Rational) and not isinstance(raw, bool):
        above, below = int(raw.numerator), int(raw.denominator)
        digits = 0.3 * max(above.bit_length(), below.bit_length())
        limits.at_most(digits, limits.NUMBER_DIGITS, "the number of digits in a number")
        return sp.Rational(above, below)
    if hasattr(raw, "_mpf_"):
        return _binary(raw)
    if isinstance(raw, numbers.Real) and not isinstance(raw, bool):
        return exact_decimal(Decimal(str(raw)))
    if getattr(raw, "ndim", None) == 0 and hasattr(raw, "item"):
        return _exact(raw.item())
    raise InputError(f"expected a number or an expression, not {clip(repr(raw))}")


def _binary(number: Any) -> sp.Rational:
    negative, mantissa, exponent, _ = number._mpf_
    if (exponent and not mantissa) or abs(exponent) > 100 * limits.DIGITS:
        raise InputError(f"{number} is not a finite number of a usable size")
    value = int(mantissa) * Fraction(2) ** int(exponent)
    return sp.Rational(-value.numerator if negative else value.numerator, value.denominator)


def is_decimal(raw: object) -> bool:
    """Whether an entry was typed with decimals, so that it may have been rounded."""
    if isinstance(raw, str):
        return bool(re.search(r"\.\d|\d[eE]-\d", raw))
    if isinstance(raw, sp.Basic):
        return raw.has(sp.Float)
    return isinstance(raw, Decimal | numbers.Real) and not isinstance(raw, numbers.Rational)


def read_count(raw: object, what: str, least: int, most: int) -> int:
    with located(what):
        value = read_entry(raw)
    if not (value.is_Integer and value >= least):
        raise InputError(f"{what} must be a whole number, at least {least}, not {clip(value)}")
    limits.at_most(value, most, what)
    return int(value)


def as_list(raw: Any) -> list[Any]:
    if (
        isinstance(raw, str | bytes | Mapping | set)
        or not hasattr(raw, "__len__")
        or getattr(raw, "ndim", 1) == 0
    ):
        raise InputError(f"expected a list, not {clip(repr(raw))}")
    limits.at_most(len(raw), limits.STATES, "the length of a list")
    return list(raw)


def as_rows(raw: Any) -> list[list[Any]]:
    """The raw entries of a square matrix."""
    rows = as_list(raw.tolist() if hasattr(raw, "tolist") else raw)
    if not rows:
        raise InputError("the matrix has no rows")
    for i, row in enumerate(rows):
        with located(f"row {i}"):
            rows[i] = as_list(row)
            if len(row) != len(rows):
                raise InputError(f"it has {len(row)} entries, but the matrix has {len(rows)} rows")
    return rows


def read_vector(raw: object, place: str) -> Vector:
    with located(place):
        items = as_list(raw)
    found = []
    for i, item in enumerate(items):
        with located(f"{place}[{i}]"):
            found.append(read_entry(item))
    return tuple(found)


def keyword(text: object) -> str:
    """A key, kind, law or measure with its letter case and stray spaces set aside."""
    return re.sub(r"[\s_-]+", "_", str(text).strip().lower())
