"""Truncated power series, as lists of coefficients. These may be numbers, formulas or matrices."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any

Series = list[Any]


def product(first: Sequence[Any], second: Sequence[Any]) -> Series:
    """The product has the length of `first`. A shorter `second` goes on with zeros."""
    return [reduce(add, (first[r - k] * b for k, b in enumerate(second[: r + 1]))) for r in range(len(first))]


def quotient(above: Iterable[Any], below: Sequence[Any], over_first: Callable[[Any], Any]) -> Series:
    """The series x with x · below = above. `over_first` divides a coefficient by below[0]."""
    found: Series = []
    for rest in above:
        for earlier, b in zip(reversed(found), below[1:], strict=False):
            rest = rest - earlier * b
        found.append(over_first(rest))
    return found


def composed(coefficients: Sequence[Any], series: Sequence[Any]) -> Series:
    """Σ coefficients[k] · series^k, by Horner's rule."""
    found = [series[0] * 0] * len(series)
    for c in reversed(coefficients):
        first, *rest = product(found, series)
        found = [first + c, *rest]
    return found
