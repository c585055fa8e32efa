"""`simulate`: each derived value beside its estimate from a simulation."""

import math
import random
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symqueue.core.errors import InputError, clip
from symqueue.core.formula import Formula
from symqueue.core.printing.expressions import listed
from symqueue.core.printing.lines import Line, Verbatim
from symqueue.core.printing.sections import Displayed, Section
from symqueue.core.reading.entries import read_count
from symqueue.core.trees import is_condition
from symqueue.models.base import Model
from symqueue.models.requests import Request
from symqueue.simulation.estimates import BATCHES, Estimate, estimates, estimator
from symqueue.simulation.queues import run_of

DEFAULT_CUSTOMERS = 200_000
_LONGEST_STRETCH = 5_000
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class Row:
    """`estimate` and `half_width` (of a 99% interval) are None for a measure that is not simulated."""

    derived: Any
    estimate: Any = None
    half_width: Any = None

    @property
    def agrees(self) -> bool | None:
        """Whether the interval holds the derived value. About one in a hundred does not, by chance."""
        if self.estimate is None:
            return None
        return bool(
            np.all(np.abs(self.estimate - self.derived) <= self.half_width + 1e-9 * np.abs(self.derived))
        )

    def _simulated(self) -> Line:
        if self.estimate is None:
            return ("not simulated",)
        pairs = zip(np.atleast_1d(self.estimate), np.atleast_1d(self.half_width), strict=True)
        parts = [
            part
            for value, width in pairs
            for part in (", ", f"{value:.5g}", Verbatim(" ± ", r"\pm"), f"{width:.2g}")
        ]
        return (
            "simulated ",
            *parts[1:],
            *(" (the derived value is outside this interval)",) * (not self.agrees),
        )


@dataclass(frozen=True, repr=False)
class Comparison(Displayed, Mapping[str, Row]):
    """A `Row` for each measure, by the name that it was asked for."""

    _rows: dict[str, Row]
    customers: int
    seed: int

    def __getitem__(self, request: str) -> Row:
        return self._rows[request]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _sections(self, brief: bool = False) -> list[Section]:
        lines = [
            (
                f"{request}: derived {', '.join(f'{x:.6g}' for x in np.ravel(row.derived))}; ",
                *row._simulated(),
            )
            for request, row in self._rows.items()
        ]
        heading = f"{self.customers:,} customers with seed {self.seed}; intervals at 99% confidence"
        return [Section((heading,), lines, whole=True)]


class _Progress:
    def __init__(self, shown: bool) -> None:
        self.shown, self.next_time, self.has_written = shown, time.monotonic() + _QUIET_SECONDS, False

    def __call__(self, share: float) -> None:
        if self.shown and (time.monotonic() > self.next_time or (share == 1 and self.has_written)):
            print(f"\rsimulating: {share:.0%}", end="\n" if share == 1 else "", file=sys.stderr, flush=True)
            self.next_time, self.has_written = time.monotonic() + 0.5, True


def compared(
    model: Model,
    calls: Mapping[str, Request],
    formulas: Mapping[str, Formula],
    customers: object,
    seed: object,
    progress: bool = True,
) -> Comparison:
    count, number = (
        read_count(customers, "the number of customers", 100 * BATCHES, 10**12),
        read_count(seed, "the seed", 0, 2**64),
    )
    for formula in formulas.values():
        if free := {*model.parameters, *formula.parameters}:
            raise InputError(f"a simulation needs numbers, but no value is given for {listed(free)}")
    stretches = math.ceil(count / BATCHES / _LONGEST_STRETCH)
    run = run_of(model, random.Random(number), math.ceil(count / BATCHES / stretches))
    sums = {
        request: summed
        for request, call in calls.items()
        if (summed := estimator(run, call.name, dict(call.arguments)))
    }
    if sums:
        model.utilization()  # an unstable queue is refused, since a run of it would never settle
    found: dict[str, Estimate] = dict(
        zip(
            sums,
            estimates(run, list(sums.values()), stretches, _Progress(progress)) if sums else (),
            strict=True,
        )
    )
    rows = {}
    for request, formula in formulas.items():
        derived = (
            float(bool(formula.evalf()))
            if is_condition(formula.expr)
            else np.array(formula.evalf(8), dtype=float).squeeze()[()]
        )
        rows[request] = (
            Row(derived, found[request].value, found[request].half_width)
            if request in found
            else Row(derived)
        )
    return Comparison(rows, count, number)


def simulate(
    model: Model, *measures: str, customers: int = DEFAULT_CUSTOMERS, seed: int = 0, progress: bool = True
) -> Comparison:
    """Simulate a queue whose entries are all numbers, and put each estimate beside the derived value.

    Measures are named as on the command line; by default they are the usual ones. The same seed gives the
    same result. A run that takes more than two seconds shows its progress on standard error.
    """
    if not isinstance(model, Model):
        raise InputError(f"simulate takes a queue, not {clip(repr(model))}")
    calls = {request: Request.read(model, request) for request in measures or model._usual}
    formulas = {request: call.formula(model) for request, call in calls.items()}
    return compared(model, calls, formulas, customers, seed, progress)
