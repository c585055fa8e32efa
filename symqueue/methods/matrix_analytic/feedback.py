"""From one pass to a customer's whole service: Y = Ŷ (H - I) + I, with Ŷ = Σ P(limit ≥ m) (H F)^m.

The arithmetic is on truncated power series of matrices, which may be SymPy's or balls.
"""

from collections.abc import Callable, Sequence
from typing import Any

from symqueue.arithmetic.truncated_series import Series, composed, product, quotient


def geometric_sum(again: Series, unit: Any, inverse: Callable[[Any], Any]) -> Series:
    """(I - again)⁻¹."""
    first, zeros = inverse(unit - again[0]), [unit * 0] * (len(again) - 1)
    return quotient([unit, *zeros], [-term for term in again], lambda rest: rest * first)


def whole_service(
    one_pass: Series, feedback: Any, allowed: Sequence[Any] | None, unit: Any, inverse: Callable[[Any], Any]
) -> Series:
    """`allowed[m]` is the probability that repeat m + 1 is allowed; None allows them all."""
    again = [term * feedback for term in one_pass]
    if allowed is None:
        passes = geometric_sum(again, unit, inverse)
    else:
        passes = composed([unit * chance for chance in (1, *allowed)], again)
    found = product(passes, [one_pass[0] - unit, *one_pass[1:]])
    return [found[0] + unit, *found[1:]]
