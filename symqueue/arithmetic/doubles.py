"""Arrays of doubles that carry a first-order estimate of their rounding error."""

from collections.abc import Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.evaluator import Evaluator
from symqueue.arithmetic.summation import split_summand

EPSILON = 2.0**-52
TOLERANCE = 1e-10  # a result whose relative error may pass this is computed again in balls
UNDERFLOW = 1e-323
_MOST_TERMS = 2000


class NotVectorised(Exception):
    """This quantity has no method for whole arrays, so each point is computed on its own."""


class Rough:
    """A value and its absolute error.

    No input is taken as more exact than EPSILON, so the rounding of each operation is never
    larger than the error that it inherits, and need not be added.
    """

    __slots__ = ("value", "error", "_size")

    def __init__(self, value: Any, error: Any = None) -> None:
        self.value, self._size = value, None
        self.error = EPSILON * self.size if error is None else error

    @property
    def size(self) -> Any:
        if self._size is None:
            self._size = abs(self.value)
        return self._size

    def __add__(self, other: "Rough") -> "Rough":
        return Rough(self.value + other.value, self.error + other.error)

    def __sub__(self, other: "Rough") -> "Rough":
        return Rough(self.value - other.value, self.error + other.error)

    def __mul__(self, other: "Rough") -> "Rough":
        try:
            with np.errstate(under="raise"):
                return self._times(other)
        except FloatingPointError:  # a later factor may scale up what is lost here
            product = self._times(other)
            return Rough(product.value, product.error + UNDERFLOW)

    def _times(self, other: "Rough") -> "Rough":
        first, second = (other, self) if self.value.ndim > other.value.ndim else (self, other)
        if first.value.ndim == 0 and first.error <= EPSILON * first.size:  # no worse than one rounding
            return Rough(first.value * second.value, first.size * second.error)
        error = (first.size + first.error) * second.error
        error += second.size * first.error
        return Rough(self.value * other.value, error)

    def __truediv__(self, other: "Rough") -> "Rough":
        return self * other.reciprocal()

    def reciprocal(self) -> "Rough":
        value = 1 / self.value
        result = Rough(value, 0.0)
        # A divisor that may be 0 gives an infinite error.
        result.error = self.error * result.size / np.maximum(self.size - self.error, 0)
        return result


# name: (the function, its derivative from the argument x and the result y)
_SMOOTH: dict[str, tuple[Any, Any]] = {
    "exp": (np.exp, lambda x, y: y),
    "log": (np.log, lambda x, y: 1 / x),
    "sin": (np.sin, lambda x, y: 1.0),
    "cos": (np.cos, lambda x, y: 1.0),
    "acos": (np.arccos, lambda x, y: 1 / np.sin(y)),
    "Abs": (np.abs, lambda x, y: 1.0),
    "re": (np.real, lambda x, y: 1.0),
}


class Doubles(Evaluator):
    def _compute(self, node: sp.Basic) -> Rough:
        if node is sp.I:
            return Rough(np.complex128(1j))
        if isinstance(node, sp.Sum) and len(node.limits) == 1:
            return self._finite_sum(node.function, *node.limits[0])
        if isinstance(node, sp.Piecewise):
            masks, parts = [self._holds(x.cond) for x in node.args], [self(x.expr) for x in node.args]
            values, errors = [part.value for part in parts], [part.error for part in parts]
            return Rough(np.select(masks, values, np.nan), np.select(masks, errors, np.nan))
        if isinstance(node, sp.Sum | sp.Integral | sp.Derivative | sp.Subs):
            raise NotVectorised
        if isinstance(node, sp.hyper):
            return _positive_series(list(map(self, node.ap)), list(map(self, node.bq)), self(node.argument))
        if not (node.is_Add or node.is_Mul):
            return super()._compute(node)
        # Scalars first, so that they are combined before any array is touched.
        parts = sorted(map(self, node.args), key=lambda part: part.value.ndim)
        return reduce(Rough.__add__ if node.is_Add else Rough.__mul__, parts)

    def _holds(self, test: sp.Basic) -> Any:
        """Only a test of whole numbers is safe from rounding."""
        if isinstance(test, sp.And | sp.Or):
            return reduce(
                np.logical_and if isinstance(test, sp.And) else np.logical_or, map(self._holds, test.args)
            )
        if test is sp.true:
            return np.True_
        gap = self(test.lhs - test.rhs).value
        if np.any(gap != np.rint(gap)):
            raise NotVectorised
        return np.isin(np.sign(gap), [side for side in (-1, 0, 1) if test.func(side, 0)])

    def _finite_sum(self, summand: sp.Expr, n: sp.Symbol, *ends: sp.Expr) -> Rough:
        """Each term comes from the one before. A point that has fewer terms than others just waits."""
        if any(end.is_infinite for end in ends):
            raise NotVectorised
        first, last = (np.rint(self(end).value) for end in ends)
        if not np.all(np.abs(last - first) <= _MOST_TERMS):
            raise NotVectorised
        term, ratio, rest = split_summand(summand, n)
        light = self.only(summand.free_symbols - {n})
        current, total = light.at(n, Rough(first))(term), Rough(np.where(last < first - 1, np.nan, 0.0))
        for k in range(int(np.max(last - first)) + 1):
            here, is_inside = light.at(n, Rough(first + k)), first + k <= last
            part = current * here(rest)
            total += Rough(np.where(is_inside, part.value, 0), np.where(is_inside, part.error, 0))
            current *= here(ratio)
            current.error = current.error + EPSILON * current.size
        return total

    def rational(self, numerator: int, denominator: int) -> Rough:
        if numerator and abs(numerator.bit_length() - denominator.bit_length()) > 960:
            raise NotVectorised
        return Rough(np.float64(numerator / denominator))

    def power(self, base: Rough, exponent: sp.Expr) -> Rough:
        if exponent.is_Integer and 0 < abs(exponent) <= 4:
            result = reduce(Rough.__mul__, [base] * abs(int(exponent)))
            return result if exponent > 0 else result.reciprocal()
        order = self(exponent)
        result = Rough(base.value**order.value)
        size = np.maximum(base.size, 1e-300)
        growth = order.size * base.error / size + np.abs(np.log(size)) * order.error
        result.error = result.error + result.size * np.expm1(np.minimum(growth, 700)) + UNDERFLOW
        return result

    def function(self, name: str, arguments: list[Rough]) -> Rough:
        if name in ("Max", "Min"):
            value = reduce(np.maximum if name == "Max" else np.minimum, [a.value for a in arguments])
            near = [np.where(abs(a.value - value) <= a.error, a.error, 0) for a in arguments]
            return Rough(value, reduce(np.maximum, near))
        if name == "factorial":
            return _gamma(arguments[0] + self(sp.S.One))
        if name == "RisingFactorial":
            return _gamma(arguments[0] + arguments[1]) / _gamma(arguments[0])
        if name not in _SMOOTH:
            raise NotVectorised
        function, slope = _SMOOTH[name]
        x = arguments[0]
        result = Rough(function(x.value))
        result.error = result.error + np.abs(slope(x.value, result.value)) * x.error + UNDERFLOW
        return result


def _gamma(x: Rough) -> Rough:
    """An overflow gives NaN, since a quotient would hide it."""
    from scipy import special

    value = special.gamma(x.value)
    value = np.where(np.isfinite(value), value, np.nan)
    return Rough(value, np.abs(value) * (8 * EPSILON + np.abs(special.digamma(x.value)) * x.error))


def _positive_series(above: list[Rough], below: list[Rough], x: Rough) -> Rough:
    """A hypergeometric series. Once its ratios stay below 1, a geometric series bounds the rest."""
    if len(above) > len(below) + 1 or any(np.iscomplexobj(part.value) for part in (*above, *below, x)):
        raise NotVectorised
    total = term = Rough(np.float64(1))
    for k in range(_MOST_TERMS):
        step, bound = Rough(np.float64(k)), x.size
        for a, b in zip_longest(above, [*below, Rough(np.float64(1))]):
            term = term / (b + step) if a is None else term * (a + step) / (b + step)
            least = np.where(b.value + k > 0, b.value + k, np.nan)
            bound = bound * (1 / least if a is None else np.maximum(1, (a.size + k) / least))
        term *= x
        total += term
        rest = np.where(bound < 1, term.size * bound / (1 - bound), np.inf)
        if not np.any(rest > EPSILON * total.size):
            break
    return Rough(total.value, total.error + rest)


def stacked(rows: Sequence[Sequence[Rough]]) -> Rough:
    """A matrix for each point, on the last two axes."""
    parts = [entry for row in rows for entry in row]
    shape = np.broadcast_shapes(*{np.shape(x) for part in parts for x in (part.value, part.error)})
    kind = np.result_type(*{part.value.dtype for part in parts})
    values, errors = np.empty((*shape, len(parts)), kind), np.empty((*shape, len(parts)))
    for k, part in enumerate(parts):
        values[..., k], errors[..., k] = part.value, part.error
    return Rough(*(array.reshape(*shape, len(rows), -1) for array in (values, errors)))


def unstacked(matrices: Rough) -> list[Rough]:
    """The entries of a matrix for each point, row by row."""
    errors = np.broadcast_to(matrices.error, matrices.value.shape)
    cells = [(..., i, j) for i in range(errors.shape[-2]) for j in range(errors.shape[-1])]
    return [Rough(matrices.value[cell], errors[cell]) for cell in cells]


def inverse(matrices: np.ndarray) -> np.ndarray:
    """The inverse of each matrix; NaN for one that is singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        broken = ~np.isfinite(np.linalg.slogdet(matrices)[1])[..., None, None]
        return np.where(broken, np.nan, np.linalg.inv(np.where(broken, np.eye(matrices.shape[-1]), matrices)))


class PlainDoubles(Evaluator):
    """NumPy arithmetic with no error estimate, for first guesses that are refined and checked later."""

    def rational(self, numerator: int, denominator: int) -> Any:
        return np.float64(numerator / denominator)

    def power(self, base: Any, exponent: sp.Expr) -> Any:
        return base ** (int(exponent) if exponent.is_Integer else self(exponent))

    def function(self, name: str, arguments: list[Any]) -> Any:
        if name not in _SMOOTH:
            raise NotVectorised
        return _SMOOTH[name][0](arguments[0])
