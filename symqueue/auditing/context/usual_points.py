"""The usual points of a step: positive values, and small whole numbers for what counts.

Unknown functions and families get smooth values that die out, and random variables a law on a few points.
Values at these points guide the search, and prove nothing.
"""

import zlib
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.balls import Balls, TooCoarse, inexact, precision, real
from symqueue.auditing.calculator import REFUSALS, Bound, Calculator, NoValue, Value
from symqueue.auditing.context.quantities import QUANTITIES, RANGED, Named, shape_of
from symqueue.reading.unknowns import Expectation, Hidden, Opaque

_BITS = 320
_OUTCOMES = 4


@lru_cache(maxsize=16384)
def _share(*name: object) -> float:
    """A number between 0 and 1 that depends only on the name."""
    return pow(zlib.crc32(repr(name).encode()) + 2, 65537, 2**61 - 1) / 2**61


@lru_cache(maxsize=16384)
def usual_value(name: str, seed: int, is_whole: bool) -> sp.Rational:
    size, digits = _share(name, seed), _share(seed, name)
    if is_whole:
        return sp.Integer(2 + int(digits * (6 if seed < 60 else 14)))
    if size < 0.6:
        return sp.Rational(11 + int(digits * 62), 100)
    return sp.Rational(111 + int(digits * (250 if size < 0.9 else 800)), 100)


_shape, _differentiated = lru_cache(4096)(shape_of), lru_cache(256)(sp.diff)


class Point(Calculator):
    """`exact` has the values of the symbols, and `seed` chooses the unknown functions."""

    noise = 0.0

    def __init__(self, exact: dict[sp.Symbol, sp.Rational], seed: int) -> None:
        super().__init__(False)
        self.exact, self.seed, self._outcome = exact, seed, -1
        self._bound: dict[sp.Basic, Any] = {x: np.complex128(value.p / value.q) for x, value in exact.items()}

    def real(self, node: sp.Basic) -> float:
        """Raises `NoValue` unless the expression has a real value here that is cheap to find."""
        self.work = 0
        if is_number := bool(node.args) and node.is_number:  # it may pass the range of doubles, as 365! does
            with suppress(NoValue):
                return self._in_balls(node, {})
        with suppress(*REFUSALS), np.errstate(all="ignore"):
            found = self.number(node, self._bound)
            is_lost = is_number and found == 0 and node.has(*RANGED)  # by underflow or by cancelling
            if node.is_infinite or (np.isfinite(found) and not is_lost):
                return float(found.real)
        raise NoValue

    def _in_balls(self, node: sp.Basic, more: dict[sp.Basic, sp.Expr]) -> float:
        with suppress(*REFUSALS, TooCoarse), precision(_BITS):
            if not node.has(*RANGED):
                values = {x: Balls()(value.xreplace(self.exact)) for x, value in (self.exact | more).items()}
                found = Balls(values)(node)
                if (value := inexact(real(found))).rad() < 1e-20 * (1 + abs(value)):
                    return 0.0 if value.contains(0) else float(value)
        raise NoValue

    def bound_by(self, node: sp.Basic, bound: Bound) -> Value:
        if isinstance(node, sp.Limit) and bound is self._bound and not node.has(*QUANTITIES, *RANGED):
            return np.array(complex(self._one_sided_limit(*node.args)))
        if isinstance(node, sp.Derivative) and node.derivative_count > 1:  # Cauchy's formula loses digits
            worked = _differentiated(node.expr, *node.variable_count)
            if not worked.has(sp.Derivative):
                return self.value(worked, bound)
        return super().bound_by(node, bound)

    def _one_sided_limit(self, body: sp.Expr, x: sp.Symbol, place: sp.Expr, side: sp.Symbol) -> float:
        """The body need not be analytic there, so it is taken very near, with many digits."""
        sign = 1 if side.name == "+" or (side.name == "+-" and place == 0) else -1
        gaps = (sp.S(2) ** -bits for bits in (38, 44))
        ends = (sp.sign(place) / gap if place.is_infinite else place + sign * gap for gap in gaps)
        far, near = (self._in_balls(body, {x: end}) for end in ends)
        if abs(near) < 1e-6 and not abs(near) > abs(far) / 4:
            return 0.0
        return near if abs(near - far) < 1e-8 * abs(near) else np.nan

    def series(self, adds: bool, body: sp.Basic, x: sp.Basic, low: Any, high: Any, bound: Bound) -> Value:
        """A point is not admissible where a range runs backward, or has an end that is not whole."""
        length = 0 * low if high is None else high - low + 1
        is_range = (length.real > -0.5) & (abs(low - low.round()) + abs(length - length.round()) < 1e-9)
        return np.where(is_range, super().series(adds, body, x, low, high, bound), np.nan)

    def named(self, node: sp.Basic, bound: Bound) -> Value:
        if isinstance(node, Expectation) and not (node.is_qualified or node.has(*RANGED)):
            earlier, total = self._outcome, np.array(0j)
            try:
                for self._outcome in range(_OUTCOMES):  # noqa: B020
                    total = total + self.value(node.args[0], bound)
            finally:
                self._outcome = earlier
            return np.asarray(total / _OUTCOMES)
        if not isinstance(node, (*QUANTITIES, Hidden)):
            raise NoValue
        (name, slots), is_random = _shape(node), isinstance(node, Hidden | Opaque)
        places, total = [self.number(slot, bound) for slot in slots], np.array(0j)
        outcome = self._outcome if is_random and self._outcome >= 0 else None
        for k in range(2):
            size, *rates = (
                0.25 + 0.6 * _share(name, self.seed, outcome, k, j) for j in range(len(slots) + 1)
            )
            term = size * np.exp(-sum(rate * place for rate, place in zip(rates, places, strict=True)))
            total = total + (term * (-rates[-1]) ** node.order if isinstance(node, Named) and rates else term)
        return np.asarray(total**3 if is_random else total / 2)
