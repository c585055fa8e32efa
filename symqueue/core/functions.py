"""Formulas as functions of their parameters: what `lambdify` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import acb

from symqueue.core.definitions import Definition, needed
from symqueue.core.errors import InputError, LimitError, PrecisionError, clip, warn
from symqueue.core.formula import Formula
from symqueue.core.numeric.balls import Balls
from symqueue.core.numeric.digits import certain, to_mpmath
from symqueue.core.numeric.doubles import Doubles, NotVectorised, Rough
from symqueue.core.printing.expressions import listed
from symqueue.core.reading.entries import read_entry
from symqueue.core.reading.values import by_name
from symqueue.core.symbols import name_of
from symqueue.core.trees import entries, has_unknown_function

TOLERANCE = 1e-10
_CHUNK = 32_000  # small enough for a chunk's temporaries to stay in the processor's cache
_FEW_POINTS = 8

Arrays = Mapping[sp.Symbol, np.ndarray]


@dataclass(frozen=True)
class _Function:
    formula: Formula

    def __post_init__(self) -> None:
        if has_unknown_function((self.formula.expr, self.formula._system.behind(self.formula.expr))):
            raise InputError("this formula needs the whole transform of a general law; use a particular law")

    def _bound(self, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[sp.Symbol, Any]:
        parameters = self.formula.parameters
        if len(positional) == 1 and isinstance(positional[0], Mapping):
            given = positional[0]
        elif len(positional) > len(parameters):
            raise InputError(f"too many values; the parameters are {listed(parameters) or 'none'}")
        else:
            given = dict(zip(parameters, positional, strict=False))
        values = {self.formula._parameter(name): raw for name, raw in by_name(given, named).items()}
        if missing := set(parameters) - values.keys():
            raise InputError(f"no value is given for {listed(missing)}")
        return values


class MpmathFunction(_Function):
    """Every digit of the caller's working precision is right. Arguments are taken exactly."""

    def __call__(self, /, *positional: Any, **named: Any) -> Any:
        given = self._bound(positional, named)
        values = self.formula._read_values(given, {})
        found = [to_mpmath(v, mpmath.mp.prec) for v in self.formula._values(mpmath.mp.prec, values)]
        if not self.formula._is_matrix:
            return found[0]
        return mpmath.matrix(np.array(found, dtype=object).reshape(self.formula.expr.shape).tolist())


class NumpyFunction(_Function):
    """Broadcasts over arrays. A point whose rounding error may pass TOLERANCE is computed again exactly."""

    def __call__(self, /, *positional: Any, **named: Any) -> Any:
        given = {s: _as_array(s, raw) for s, raw in self._bound(positional, named).items()}
        try:
            shape = np.broadcast_shapes(*(a.shape for a in given.values()))
        except ValueError:
            shapes = ", ".join(f"{name_of(s)} {a.shape}" for s, a in given.items() if a.ndim)
            raise InputError(f"the arrays do not broadcast together: {shapes}") from None
        flat = {
            s: a.reshape(()) if a.size == 1 else np.broadcast_to(a, shape).ravel() for s, a in given.items()
        }
        sweep = _Sweep(self.formula, flat, math.prod(shape))
        values = sweep.run()
        if sweep.failures:
            warn(f"{sweep.failures} of {sweep.size} points are NaN; at the first, {sweep.first_cause()}")
        inner = self.formula.expr.shape if self.formula._is_matrix else ()
        return values.T.reshape(shape + ((math.prod(inner),) if 1 in inner else inner))[()]


def _as_array(name: sp.Symbol, raw: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(raw):
            raise TypeError
        return np.asarray(read_entry(raw) if isinstance(raw, str) else raw, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name_of(name)} must be a real number or an array of them, not {clip(raw)}"
        ) from None


class _Sweep:
    def __init__(self, formula: Formula, arrays: Arrays, size: int) -> None:
        self.formula, self.arrays, self.size = formula, arrays, size
        self.conditions = formula._system.testable(arrays)
        wanted = set(formula.expr.free_symbols).union(*(c.inputs for c in self.conditions))
        self.definitions = needed(formula._system.definitions, wanted)
        self.constants: dict[sp.Symbol, Rough] = {}
        self.fixed: dict[sp.Basic, Rough] = {}  # the parts that are the same in every chunk
        self.passed: set[int] = set()
        self.values = np.empty((len(entries(formula.expr)), size))

    @property
    def failures(self) -> int:
        return int(np.isnan(self.values[0]).sum())

    def first_cause(self) -> str:
        try:
            self._exactly(int(np.isnan(self.values[0]).argmax()))
        except (InputError, PrecisionError) as error:
            return str(error)
        return "the formula has no real value"

    def run(self) -> np.ndarray:
        doubtful = np.ones(self.size, dtype=bool)
        if self.size > _CHUNK:
            # Once it has freed one large block, glibc keeps each chunk's memory for the next: 3 times faster.
            np.empty(4_000_000)
        try:
            with np.errstate(all="ignore"):
                for start in range(0, self.size, _CHUNK):
                    chunk = slice(start, start + _CHUNK)
                    doubtful[chunk] = self._in_doubles(chunk)
        except NotVectorised:
            pass
        points = np.flatnonzero(doubtful)
        if len(points) > _FEW_POINTS and any(a.ndim == 0 for a in self.arrays.values()):
            self._specialised(points)
        else:
            for point in points.tolist():
                try:
                    self.values[:, point] = self._exactly(point)
                except LimitError:
                    raise
                except (InputError, PrecisionError):
                    self.values[:, point] = np.nan
        return self.values

    def _specialised(self, points: np.ndarray) -> None:
        """With the fixed parameters set exactly, special cases and costly constants are dealt with once."""
        try:
            fixed = {s: read_entry(float(a)) for s, a in self.arrays.items() if a.ndim == 0}
            formula = self.formula._substituted(fixed)
        except InputError:
            self.values[:, points] = np.nan
        else:
            varying = {s: a[points] for s, a in self.arrays.items() if a.ndim}
            self.values[:, points] = _Sweep(formula, varying, len(points)).run()

    def _exactly(self, point: int) -> list[float]:
        values = {s: read_entry(float(a[point] if a.ndim else a)) for s, a in self.arrays.items()}
        found = self.formula._values(53, values)
        return [np.nan if isinstance(v, acb) else float(to_mpmath(v, 53)) for v in found]

    def _in_doubles(self, chunk: slice) -> Any:
        """Fill a chunk, and return the mask of its points that cannot be trusted."""
        scope = Doubles(
            self.fixed | {s: Rough(a[chunk] if a.ndim else a[()]) for s, a in self.arrays.items()}
        )
        for definition in self.definitions:
            scope.values.update(zip(definition.symbols, self._approximate(definition, scope), strict=True))
        trusted: Any = True
        refused: Any = False
        for condition in self.conditions:
            if condition.inputs <= self.fixed.keys() and id(condition) in self.passed:
                continue
            passes, fails = condition.screen(scope)
            if np.all(passes):
                self.passed.add(id(condition))
            else:
                trusted, refused = trusted & passes, refused | fails
        for row, entry in zip(self.values, entries(self.formula.expr), strict=True):
            found = scope(entry)
            error = found.error + np.abs(found.value.imag) if np.iscomplexobj(found.value) else found.error
            trusted = trusted & (error <= TOLERANCE * found.size) & np.isfinite(found.value)
            row[chunk] = np.where(refused, np.nan, found.value.real) if np.any(refused) else found.value.real
        self.fixed = self.fixed or {node: x for node, x in scope.values.items() if x.value.ndim == 0}
        return np.logical_not(trusted | refused)

    def _approximate(self, definition: Definition, scope: Doubles) -> Any:
        system = self.formula._system
        if definition.symbols[0] not in self.constants:
            if system.parameters(definition.symbols):
                return definition.approximate(scope)
            names = sp.ImmutableMatrix([definition.symbols])
            try:
                values = certain(lambda: _rounded_to_zero(system.evaluate(names, {})), 53)
            except (InputError, PrecisionError):
                raise NotVectorised from None
            for name, value in zip(definition.symbols, values, strict=True):
                number = to_mpmath(value, 53)
                self.constants[name] = Rough(np.complex128(number) if number.imag else np.float64(number))
        return [self.constants[name] for name in definition.symbols]


def _rounded_to_zero(values: list[Any]) -> list[Any]:
    """A constant below the smallest double is 0 as a double, whatever its digits are."""
    tiny = Balls()(sp.Rational(1, 2**1100))
    return [0 * tiny if abs(value) < tiny else value for value in values]
