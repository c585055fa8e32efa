"""A query's sums over weighted samples of a path."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised, PlainDoubles
from symqueue.basics.errors import InputError, clip
from symqueue.events.compiled import Function, Point, compiled
from symqueue.events.rules import Query
from symqueue.simulation.estimates import Batches
from symqueue.simulation.paths import ROUNDING, Paths

_FUNCTIONS: dict[type, np.ufunc] = {
    sp.Add: np.add, sp.Mul: np.multiply, sp.Pow: np.power, sp.Min: np.minimum, sp.Max: np.maximum,
    sp.Mod: np.mod, sp.Abs: np.abs, sp.floor: np.floor,
    sp.And: np.minimum, sp.Or: np.maximum, sp.Not: np.logical_not,
}  # fmt: skip


def coordinates(paths: Paths, query: Query) -> dict[sp.Symbol, int]:
    """The place of each real variable and each clock that a query asks for."""
    reals = [variable.symbol for variable in paths.rules.variables if variable.is_real]
    clocks = (mark for mark in query.marks if mark.kind in ("left", "elapsed"))
    found = {mark.symbol: paths.coordinate(mark.event) + (mark.kind == "elapsed") for mark in clocks}
    return found | {x: k for k, x in enumerate(reals)}


@dataclass(frozen=True)
class Samples:
    """Sample i is the state `states[index[i]]`, with entry i of the `columns` for all that is no count."""

    states: Sequence[Point]
    index: np.ndarray
    weights: np.ndarray
    columns: Mapping[sp.Symbol, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, states: Sequence[Point], weights: Any) -> "Samples":
        numbers: dict[Point, int] = {}
        index = np.array([numbers.setdefault(state, len(numbers)) for state in states], dtype=int)
        return cls(list(numbers), index, np.array(weights, dtype=float))

    def where(self, kept: np.ndarray) -> "Samples":
        columns = {x: column[kept] for x, column in self.columns.items()}
        return Samples(self.states, self.index[kept], self.weights[kept], columns)


class Estimator:
    """`parts` is the number of stretches in the whole run. A variance has two sums until it is `centred`."""

    def __init__(self, query: Query, symbols: Sequence[sp.Symbol], parts: int) -> None:
        self.query, self._parts, self._shift = query, parts, None
        self._exactly: Callable[[sp.Basic], Function] = cache(lambda node: compiled(node, symbols))

    def _values(self, node: sp.Basic, samples: Samples) -> np.ndarray:
        """What depends on the counts alone is worked out exactly, once for each state."""
        if node in samples.columns:
            return samples.columns[node]
        if not node.has(*samples.columns):
            used, index = np.unique(samples.index, return_inverse=True)
            found = map(self._exactly(node), map(samples.states.__getitem__, used.tolist()))
            return np.array(list(map(float, found)))[index]
        if isinstance(node, sp.Piecewise):
            cases = ((self._values(c, samples) > 0, self._values(x, samples)) for x, c in node.args)
            return np.select(*zip(*cases, strict=True))
        parts = [self._values(part, samples) for part in node.args]
        if node.is_Relational:  # rounding must not split an atom
            signs = np.where(np.isclose(parts[0], parts[1], ROUNDING, 0), 0, np.sign(parts[0] - parts[1]))
            return 1.0 * np.isin(signs, [sign for sign in (-1, 0, 1) if node.func(sign, 0)])
        if isinstance(node, sp.ITE):
            return np.where(*parts)
        if function := _FUNCTIONS.get(type(node)):
            return reduce(function, parts) if parts[1:] else 1.0 * function(parts[0])
        try:
            return PlainDoubles().function(type(node).__name__, parts)
        except NotVectorised:
            raise InputError(f"{type(node).__name__} of a real variable cannot be simulated") from None

    def _given(self, samples: Samples) -> tuple[Samples, np.ndarray]:
        """The samples that meet the query's condition, and its value at each."""
        try:
            with np.errstate(all="ignore"):
                samples = samples.where(samples.weights > 0)
                samples = samples.where(self._values(self.query.given, samples) > 0)
                values = self._values(self.query.value, samples)
        except ZeroDivisionError:
            values = np.array(np.nan)
        if not np.isfinite(values).all():
            raise InputError(f"{clip(self.query.text)} has no finite value in a state that the run reached")
        return samples, values

    def total(self, samples: Samples) -> float:
        samples, values = self._given(samples)
        return float(values @ samples.weights)

    def sums(self, samples: Samples, zeros: int = 0, is_still: Any = True) -> tuple[Any, float]:
        """`zeros` further samples have the value 0. A density is estimated from those that are still."""
        if self.query.density:
            return self._in_a_window(samples, is_still), zeros + self._given(samples)[0].weights.sum()
        samples, values = self._given(samples)
        values, weights = np.append(values, 0), np.append(samples.weights, zeros)
        if self.query.kind != "Var":
            return values @ weights, weights.sum()
        if self._shift is None and weights.any():
            self._shift = values[0]  # so that a small variance is not lost beside a large mean
        values -= self._shift or 0
        return np.array([values @ weights, values**2 @ weights]), weights.sum()

    def _in_a_window(self, samples: Samples, is_still: Any) -> float:
        """The window narrows so fast with the length of the run that its bias is small beside the noise."""
        x, point = samples.columns[self.query.density[0]], float(self.query.density[1])
        if not (above := x[x > 0]).size:
            return 0.0
        width = (above.std() or above.mean()) * (self._parts * above.size) ** -0.4
        inside = samples.where(is_still & (point < x) & (x <= point + width))
        return self.total(replace(inside, weights=inside.weights / width))

    def centred(self, batches: Batches) -> Batches:
        if self.query.kind != "Var" or not (weight := sum(batch[1] for batch in batches)):
            return [[np.sum(top), bottom] for top, bottom in batches]
        mean = sum(top[0] for top, _ in batches) / weight
        return [[top[1] - 2 * mean * top[0] + mean**2 * bottom, bottom] for top, bottom in batches]
