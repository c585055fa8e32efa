"""Entries as users give them (numbers, strings, SymPy, NumPy, mpmath), made exact."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.symbols import name_of
from symqueue.reading.grammar import read_expression
from symqueue.reading.operations import exact_decimal, scalar

_DECIMAL = re.compile(r"-?\d{1,40}(\.\d{0,40})?([eE][-+]?\d{1,3})?", re.ASCII)
# The first words are never symbols. The others may be, so they are refused only where they join two terms.
_PROSE = re.compile(
    r"(?<![^\W\d])(?<![\\{])(if|elif|else|when|whenever|until|unless|while|then|otherwise)(?![\w}])"
    r"|(?<=[\w)\]]\s)(and|or|not|is|in|for|where|with|at|of|per|mod|div|times|plus|minus)(?=\s+[-\w(\\]|\()",
    re.IGNORECASE,
)
# A symbol before a bracket is a factor, which nobody means by these.
_FOREIGN_CALL = re.compile(
    r"(?<![\w\\{])(round|int|trunc|float|bool|sgn|pow|sum|len|erf|heaviside|indicator)\(", re.IGNORECASE
)


def read_entry(raw: object, place: str = "") -> sp.Expr:
    """One real, finite value. A decimal means the rational that it spells. An error names the `place`."""
    try:
        value = _exact(raw)
        if not value.is_Rational:
            _refuse_unusable(value, raw)
    except InputError:
        with located(place):
            raise
    return value


def _refuse_unusable(value: sp.Expr, raw: object) -> None:
    if value.has(sp.oo, -sp.oo, sp.zoo, sp.nan) or (value.is_number and not value.is_real):
        raise InputError(f"{clip(raw)} is not a finite real number")
    if value.atoms(AppliedUndef, sp.Limit, sp.Derivative, sp.Integral, sp.Dummy):
        raise InputError(f"{clip(raw)} holds an unknown function, a limit, a derivative or a Dummy")
    for free in value.free_symbols:
        name_of(free)


def within_limits(expression: sp.Basic) -> None:
    """The limits that the grammar puts on text, for an expression that was built in SymPy."""
    pending, count = [(expression, 0)], 0
    while pending:
        node, depth = pending.pop()
        count += 1
        limits.at_most(count, limits.NODES, "the number of parts of an expression")
        limits.at_most(depth, limits.TREE_DEPTH, "the depth of an expression")
        if node.is_Pow and node.exp.is_Number:
            limits.at_most(abs(node.exp), limits.EXPONENT, "an exponent")
        elif node.is_Rational:
            digits = 0.3 * max(node.p.bit_length(), node.q.bit_length())
            limits.at_most(digits, limits.COMPUTED_DIGITS, "the number of digits in a number")
        pending += [(part, depth + 1) for part in node.args]


def _exact(raw: Any) -> sp.Expr:
    if isinstance(raw, float) and math.isfinite(raw):  # the usual entry of a large matrix
        return sp.Rational.from_coprime_ints(*Decimal(str(raw)).as_integer_ratio())
    if isinstance(raw, str):
        if word := _PROSE.search(raw):
            raise InputError(
                f"the word '{word[0]}' has no meaning in '{clip(raw)}'; use signs, min and max. In the events"
                " of a Queue a condition counts as 1 or 0, as in a*(n == 1) + b*(n > 1)"
            )
        if call := _FOREIGN_CALL.search(raw):
            raise InputError(f"there is no function '{call[1]}', as in '{clip(raw)}'; for a product, write *")
        return exact_decimal(Decimal(raw)) if _DECIMAL.fullmatch(raw) else scalar(read_expression(raw))
    if isinstance(raw, sp.Expr) and not isinstance(raw, sp.MatrixBase):
        within_limits(raw)
        return (
            raw
            if raw.is_Rational
            else raw.xreplace({f: exact_decimal(Decimal(str(f))) for f in raw.atoms(sp.Float)})
        )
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
    if (exponent and not mantissa) or 0.3 * (abs(exponent) + mantissa.bit_length()) > limits.COMPUTED_DIGITS:
        raise InputError(f"a number is not finite, or has more than {limits.COMPUTED_DIGITS:,} digits")
    value = int(mantissa) * Fraction(2) ** int(exponent)
    return sp.Rational(-value.numerator if negative else value.numerator, value.denominator)


def is_decimal(raw: object) -> bool:
    """Whether an entry was typed with decimals, so that it may have been rounded."""
    if isinstance(raw, str):
        return bool(re.search(r"\.\d|\d\.?[eE]-\d", raw))
    if isinstance(raw, sp.Basic):
        return raw.has(sp.Float)
    return isinstance(raw, Decimal | numbers.Real) and not isinstance(raw, numbers.Rational)


def as_decimal(raw: object) -> Decimal | None:
    """An entry that is one plain number, with the digits that it was typed with."""
    if not isinstance(raw, str | Decimal | numbers.Real | sp.Float):
        return None
    text = str(raw).strip().replace("−", "-")
    if isinstance(raw, sp.Float) and "e" not in text:
        text = text.rstrip("0")
    return (
        Decimal(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", text, re.ASCII) else None
    )


def read_count(raw: object, what: str, least: int, most: int) -> int:
    value = read_entry(raw, what)
    if not (value.is_Integer and value >= least):
        raise InputError(f"{what} must be a whole number, at least {least}, not {clip(value)}")
    limits.at_most(value, most, what)
    return int(value)
