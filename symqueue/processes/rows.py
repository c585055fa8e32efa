"""Rows that must sum to 0 or 1, and the repair of those typed with rounded decimals."""

from decimal import Decimal
from typing import Any

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero, tidied
from symqueue.arithmetic.long_sums import added
from symqueue.basics.errors import CountError, clip, located, warn
from symqueue.basics.trees import Rows, Vector, with_entry
from symqueue.printing.expressions import text
from symqueue.reading.entries import as_decimal, is_decimal
from symqueue.reading.lists import as_rows, as_vector, read_entries
from symqueue.reading.values import unified

# Shares of the diagonal entry, or of 1. Between them, the decimals that were typed decide.
ALWAYS_REPAIRED, NEVER_REPAIRED = sp.Rational(1, 1000), sp.Rational(1, 10)
ROUNDING_OF_DOUBLES = sp.Rational(1, 10**14)


def _shown(value: sp.Expr) -> str:
    return clip(f"{float(value):.12g}" if value.is_Rational and abs(value) < 1e300 else text(value))


def _rounding_of(typed: list[Any]) -> Decimal:
    """How far rounding can have moved the sum: half a unit in the last place of each decimal.

    Trailing zeros get lost, so 0.5 beside 0.2051 is taken to have as many places, or digits, as that has.
    """
    numbers = [number for number in map(as_decimal, typed) if number]
    if not numbers:
        return Decimal(0)
    finest = min(int(number.as_tuple().exponent) for number in numbers)
    digits = max(len(number.as_tuple().digits) for number in numbers)
    places = (min(int(n.as_tuple().exponent), max(finest, n.adjusted() + 1 - digits)) for n in numbers)
    return sum((Decimal(5).scaleb(place - 1) for place in places), Decimal(0))


def _is_rounding(miss: sp.Expr, scale: sp.Expr, typed: list[Any]) -> bool:
    if not (miss.is_number and scale.is_number and any(map(is_decimal, typed))):
        return False
    if abs(miss) <= ALWAYS_REPAIRED * abs(scale):
        return True
    rounding = sp.Rational(*_rounding_of(typed).as_integer_ratio())
    return bool(abs(miss) < min(rounding, NEVER_REPAIRED * abs(scale)))


def read_rows(raw: object, key: str) -> tuple[Rows, list[list[Any]]]:
    """A square matrix, and its entries as they were typed."""
    with located(key):
        typed = as_rows(raw)
    return unified(tuple(read_entries(row, f"{key}[{i}]") for i, row in enumerate(typed))), typed


def rate_row(row: Vector, typed: list[Any], i: int, key: str, rule: str = "0") -> Vector:
    """Row i of a generator, with its diagonal repaired if rounding explains the miss."""
    total = added(row)
    if is_identically_zero(total):
        return row
    total = tidied(total)
    if not _is_rounding(total, row[i], typed):
        raise CountError(f"{key}: row {i} sums to {_shown(total)}, but it must sum to {rule}")
    if abs(total) > ROUNDING_OF_DOUBLES * abs(row[i]):
        warn(
            f"{key}: row {i} sums to {_shown(total)}; its diagonal entry was set to {_shown(row[i] - total)}"
        )
    return with_entry(row, i, row[i] - total)


def probability_row(row: Vector, typed: list[Any], place: str) -> Vector:
    """Probabilities that sum to 1, rescaled if rounding explains the miss."""
    total = added(row)
    if is_identically_zero(total - 1):
        return row
    total = tidied(total)
    if not _is_rounding(total - 1, sp.S.One, typed):
        raise CountError(f"{place} sums to {_shown(total)}, but it must sum to 1")
    if abs(total - 1) <= ROUNDING_OF_DOUBLES and all(entry.is_Rational for entry in row):
        # Rescaling would give each row a long denominator of its own, which slows exact arithmetic.
        top = row.index(max(row))
        return with_entry(row, top, row[top] + 1 - total)
    warn(f"{place} sums to {_shown(total)}; it was rescaled to sum to 1")
    return tuple(entry / total for entry in row)


def read_probabilities(raw: object, place: str) -> Vector:
    with located(place):
        typed = as_vector(raw)
    return probability_row(unified(read_entries(typed, place)), typed, place)
