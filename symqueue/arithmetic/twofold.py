"""Matrices of about 30 digits as sums of two doubles, with proven errors, at the speed of BLAS.

Products are cut into slices whose own products are exact, as in Ozaki, Ogita, Oishi and Rump, "Error-free
transformations of matrix multiplication by using fast routines of matrix multiplication and its
applications".
"""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import arb

from symqueue.arithmetic.doubles import NotVectorised

_UNIT = 2.0**-53  # of rounding
_GRIDS = 2.0 ** np.reshape([-21, -42, -63], (3, 1, 1))  # sums of 1,024 products of two slices are exact
_UPWARD, _UNDERFLOW = 1 + 2.0**-36, 1e-280  # they cover the rounding of the bounds themselves
LEAST, MOST = 1e-40, 1e13  # the sizes of entries that `of_decimals` takes


def _sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum and its exact error, after Knuth."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _product(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded product and its exact error, after Dekker."""
    (a1, b1), product = ((big := x * 134217729.0) - (big - x) for x in (a, b)), a * b
    a2, b2 = a - a1, b - b1
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _row_sums(matrix: np.ndarray) -> np.ndarray:
    return np.add.reduce(matrix, 1, keepdims=True)


def _halves(above: int, below: int) -> tuple[float, float]:
    p, q = (high := above / below).as_integer_ratio()
    return high, (above * q - p * below) / (below * q)


@cache
def _powers_of_ten() -> np.ndarray:
    return np.array([_halves(10**k, 1) for k in range(60)]).T


class Twofold:
    """The matrix `high + low`. Each entry of the column `error` bounds the summed errors of one row."""

    def __init__(self, high: np.ndarray, low: Any = None, error: Any = 0.0) -> None:
        self.high, self.low = high, np.zeros(high.shape) if low is None else low
        self.moduli = abs(high)
        self.size = _row_sums(self.moduli)
        self.error = error * _UPWARD + (self.size * 2.0**-102 + _UNDERFLOW)

    @classmethod
    def of_fractions(cls, rows: Sequence[Sequence[Any]]) -> "Twofold":
        parts = np.array([[_halves(x.numerator, x.denominator) for x in row] for row in rows])
        return cls(parts[..., 0].copy(), parts[..., 1].copy())

    @classmethod
    def of_decimals(cls, doubles: np.ndarray) -> "Twofold":
        """The decimals that these doubles spell: the nearest of the shortest that round to each."""
        sizes = np.where(doubles, abs(doubles), 1.0)
        ten, rest = _powers_of_ten()[:, 16 - np.floor(np.log10(sizes)).astype(int)]
        whole, part = _product(sizes, ten)  # 17 digits before the point
        last, reach = whole.astype(np.int64) % 100 + (part + sizes * rest), np.spacing(sizes) * ten / 2
        far, near, nearest = (np.rint(last / unit) * unit - last for unit in (100, 10, 1))
        low = np.where(abs(far) < reach, far, np.where(abs(near) < reach, near, nearest)) / ten
        gaps = abs(far) - reach, abs(near) - reach, abs(near) - 5, abs(nearest) - 0.5
        is_doubtful = (np.abs(gaps).min(axis=0) < 1e-9) | (abs(whole - 5.5e16) > 4.5e16 - 200)
        is_doubtful |= np.frexp(sizes)[0] == 0.5  # the doubles below a power of 2 lie closer
        is_doubtful &= abs(far) > 1e-9
        for place in zip(*np.nonzero(is_doubtful), strict=True):
            low[place] = Fraction(Decimal(repr(size := float(sizes[place])))) - Fraction(size)
        return cls(doubles, low * np.sign(doubles), _row_sums(abs(doubles)) * 2.0**-98)

    def __add__(self, other: "Twofold") -> "Twofold":
        """For equal shapes."""
        high, low = _sum(self.high, other.high)
        error = self.error + other.error + (self.size + other.size) * 2.0**-103
        return Twofold(*_sum(high, low + self.low + other.low), error)

    def __sub__(self, other: "Twofold") -> "Twofold":
        return self + Twofold(-other.high, -other.low, other.error)

    def __mul__(self, other: "Twofold") -> "Twofold":
        """This column times each column of the other, entry by entry."""
        high, low = _product(self.high, other.high)
        error = (self.size + self.error) * other.error + (self.error + self.size * 2.0**-102) * other.size
        return Twofold(*_sum(high, low + (self.high * other.low + self.low * other.high)), error)

    def _slices(self, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A power of 2 above the entries of each row or column, three slices, and what is left after each."""
        scale = np.ldexp(1.0, np.frexp(np.maximum.reduce(self.moduli, axis, keepdims=True) + _UNDERFLOW)[1])
        slices = np.rint(self.high / (grids := scale * _GRIDS)) * grids
        rests = self.high - slices
        slices[1:] = rests[:-1] - rests[1:]
        return scale, slices, rests

    @cached_property
    def _by_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale, slices, rests = self._slices(1)
        return scale, slices, rests[-1] + self.low

    def __matmul__(self, other: "Twofold") -> "Twofold":
        (left, a, rest), (right, b, rests), count = self._by_rows, other._slices(0), len(other.high)
        leading, next_ = a[0] @ b, a[1] @ b[:2]
        high, first = _sum(leading[0], leading[1] + next_[0])
        high, second = _sum(high, leading[2] + next_[1] + a[2] @ b[0])
        tail = np.add.reduce(a @ (rests[::-1] + other.low)) + rest @ other.high
        # The terms of the tail are within 8 units of |A| |B|, or else within 2^-62 of the scales.
        tail_size = 8 * _UNIT * (self.moduli @ other.size) + left * (right.sum() * count * 2.0**-62)
        inherited = self.moduli @ other.error + self.error * (other.size + other.error).max()
        return Twofold(*_sum(high, first + second + tail), inherited + (count + 32) * _UNIT * tail_size)

    def row_sums(self) -> "Twofold":
        return self @ Twofold(np.ones((self.high.shape[1], 1)))

    def where(self, is_kept: np.ndarray, otherwise: float = 0.0) -> "Twofold":
        """A column may be spread over a square mask that keeps one entry a row."""
        return Twofold(np.where(is_kept, self.high, otherwise), self.low * is_kept, self.error)

    def ball(self, row: int) -> arb:
        """An entry of a column."""
        return arb(self.high[row, 0], self.error[row, 0]) + self.low[row, 0]


class Inverse:
    """With R an inverse in doubles, A⁻¹ = R + (I − R A) A⁻¹. So a small I − R A bounds A⁻¹."""

    def __init__(self, matrix: Twofold, rough: np.ndarray) -> None:
        self.matrix, self.rough, size = matrix, rough, len(rough)
        self._moduli = abs(self.rough)
        miss = _row_sums(abs(np.eye(size) - self.rough @ matrix.high))
        self._miss = miss + self._moduli @ ((size + 4) * _UNIT * matrix.size + matrix.error)
        if not self._miss.max() < 0.25:
            raise NotVectorised

    def bound(self, column: np.ndarray) -> np.ndarray:
        """A column above |A⁻¹| times this one, which has no negative entry."""
        first = self._moduli @ column
        return (first + 2 * self._miss * first.max()) * _UPWARD + _UNDERFLOW

    def __matmul__(self, column: Twofold) -> Twofold:
        matrix, first = self.matrix, self.rough @ column.high
        residual = column - matrix @ Twofold(first)
        step = self.rough @ residual.high
        # The step is so small that doubles are enough for the residual which it leaves.
        rounding = (len(step) + 4) * _UNIT * (residual.size + matrix.moduli @ abs(step))
        left = abs(residual.high - matrix.high @ step) + residual.error + matrix.error * abs(step).max()
        return Twofold(*_sum(first, step), self.bound(left + rounding))
