"""A formula at many points: in doubles where their error is small, and otherwise in balls."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import acb

from symqueue.arithmetic.balls import Balls
from symqueue.arithmetic.digits import certain, to_mpmath
from symqueue.arithmetic.doubles import TOLERANCE, Doubles, NotVectorised, Rough
from symqueue.basics.errors import InputError, LimitError, PrecisionError
from symqueue.basics.parallel import run_tasks
from symqueue.basics.progress import Progress, silently, working
from symqueue.basics.trees import entries
from symqueue.formulas.body import Body
from symqueue.formulas.definitions import Definition, needed
from symqueue.reading.entries import read_entry

_CHUNK = 16_000  # small enough for a chunk's temporaries to stay in the processor's cache
_DOUBLES_IN_A_CHUNK = 1_000_000
_FEW_POINTS = 8
_MOST_TASKS = 128

Arrays = Mapping[sp.Symbol, np.ndarray]


class Sweep:
    def __init__(self, formula: Body, arrays: Arrays, size: int) -> None:
        self.formula, self.arrays, self.size = formula, arrays, size
        self.conditions = formula.system.testable(arrays)
        wanted = set(formula.expr.free_symbols).union(*(c.inputs for c in self.conditions))
        self.definitions = needed(formula.system.definitions, wanted)
        self.varying = {d.symbols[0] for d in self.definitions if formula.system.parameters(d.symbols)}
        self.constants: dict[sp.Symbol, Rough] = {}
        self.fixed: dict[sp.Basic, Rough] = {}  # the parts that are the same in every chunk
        self.passed: set[int] = set()
        self.values = np.empty((len(entries(formula.expr)), size))

    @property
    def failures(self) -> int:
        return int(np.isnan(self.values[0]).sum())

    def first_cause(self) -> str:
        try:
            silently(self._exactly, int(np.isnan(self.values[0]).argmax()))
        except (InputError, PrecisionError) as error:
            return str(error)
        return "the formula has no real value"

    def run(self, executor: Executor | None = None) -> np.ndarray:
        if executor is None:
            with working("sweeping", self.size) as progress:
                self._fill(progress)
        elif self.size:
            self._distribute(executor)
        return self.values

    def _distribute(self, executor: Executor) -> None:
        ends = np.linspace(0, self.size, min(self.size, _MOST_TASKS) + 1).round().astype(int).tolist()
        spans = [slice(*pair) for pair in pairwise(ends)]
        formula = replace(self.formula, explain=None)  # the steps are slow to build and to send
        tasks = [(formula, self._at(span), span.stop - span.start) for span in spans]
        run_tasks(
            executor,
            "sweeping",
            _values_of,
            tasks,
            lambda k, found: np.copyto(self.values[:, spans[k]], found),
        )

    def _at(self, points: Any) -> Arrays:
        return {s: a[points] if a.ndim else a for s, a in self.arrays.items()}

    def _fill(self, progress: Progress) -> None:
        doubtful = np.ones(self.size, dtype=bool)
        footprints = [d.footprint for d in self.definitions if d.symbols[0] in self.varying]
        length = min(_CHUNK, 1 + _DOUBLES_IN_A_CHUNK // max(footprints, default=1))
        if self.size > length:
            # Once it has freed one large block, glibc keeps each chunk's memory for the next: 3 times faster.
            np.empty(4_000_000)
        with np.errstate(all="ignore"), suppress(NotVectorised):
            for start in range(0, self.size, length):
                chunk = slice(start, start + length)
                doubtful[chunk] = self._in_doubles(chunk)
                progress.advance(int(np.count_nonzero(~doubtful[chunk])))
        points = np.flatnonzero(doubtful)
        if len(points) > _FEW_POINTS and any(a.ndim == 0 for a in self.arrays.values()):
            self._specialised(points, progress)
            return
        for point in points.tolist():
            try:
                self.values[:, point] = self._exactly(point)
            except LimitError:
                raise
            except (InputError, PrecisionError):
                self.values[:, point] = np.nan
            progress.advance()

    def _specialised(self, points: np.ndarray, progress: Progress) -> None:
        """With the fixed parameters set exactly, special cases and costly constants are dealt with once."""
        try:
            fixed = {s: read_entry(float(a)) for s, a in self.arrays.items() if a.ndim == 0}
            formula = self.formula.substituted(fixed)
        except InputError:
            self.values[:, points] = np.nan
        else:
            rest = Sweep(formula, {s: a for s, a in self._at(points).items() if a.ndim}, len(points))
            rest._fill(progress)
            self.values[:, points] = rest.values

    def _exactly(self, point: int) -> list[float]:
        values = {s: read_entry(float(a[point] if a.ndim else a)) for s, a in self.arrays.items()}
        found = self.formula.values(53, values)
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
            is_accurate = (error <= TOLERANCE * found.size) | (error < 1e-315)  # or too small for a double
            trusted = trusted & is_accurate & np.isfinite(found.value)
            row[chunk] = np.where(refused, np.nan, found.value.real) if np.any(refused) else found.value.real
        self.fixed = self.fixed or {node: x for node, x in scope.values.items() if x.value.ndim == 0}
        return np.logical_not(trusted | refused)

    def _approximate(self, definition: Definition, scope: Doubles) -> Any:
        if definition.symbols[0] in self.varying:
            return definition.approximate(scope)
        if definition.symbols[0] not in self.constants:
            system, names = self.formula.system, sp.ImmutableMatrix([definition.symbols])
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


def _values_of(formula: Body, arrays: Arrays, size: int) -> np.ndarray:
    return Sweep(formula, arrays, size).run()
