"""`simulate`: each derived value beside its estimate from a simulation."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from symqueue.basics import limits
from symqueue.basics.errors import InputError, UnstableError, clip
from symqueue.basics.parallel import read_executor, run_tasks
from symqueue.basics.progress import working
from symqueue.basics.trees import is_condition
from symqueue.formulas.derived import body_of
from symqueue.measures.event_queue import EventQueue, meaning_of, rules_of
from symqueue.measures.level_model import LevelModel
from symqueue.measures.model import Interior, Model
from symqueue.measures.requests import Request
from symqueue.measures.steady_state import SteadyQueue
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Line, Verbatim, joined
from symqueue.printing.sections import Displayed, Section
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula
from symqueue.simulation.estimates import BATCHES, Batches, Estimate, is_simulated, replication
from symqueue.simulation.event_runs import can_stand_in, event_replication

DEFAULT_CUSTOMERS = 200_000


@dataclass(frozen=True)
class Row:
    """`estimate` and `half_width` (of a 99% interval) are None for a measure that is not simulated.

    `derived` is None where no formula is found, and `reason` then says why.
    """

    derived: Any
    estimate: Any = None
    half_width: Any = None
    reason: str = ""

    @property
    def agrees(self) -> bool | None:
        """Whether the interval holds the derived value. About one in a hundred does not, by chance."""
        if self.estimate is None or self.derived is None:
            return None
        return bool(
            np.all(np.abs(self.estimate - self.derived) <= self.half_width + 1e-9 * np.abs(self.derived))
        )


def simulated_line(row: Row) -> Line:
    if row.estimate is None:
        return ("not simulated",)
    pairs = zip(np.atleast_1d(row.estimate), np.atleast_1d(row.half_width), strict=True)
    intervals = joined((f"{x:.5g}", Verbatim(" ± ", r"\pm"), f"{width:.2g}") for x, width in pairs)
    remark = " (the derived value is outside this interval)"
    return ("simulated ", *intervals, *[remark] * (row.agrees is False))


@dataclass(frozen=True, repr=False)
class Comparison(Displayed, Mapping[str, Row]):
    """A `Row` for each measure, by the name that it was asked for."""

    _rows: dict[str, Row]
    _heading: str

    def __getitem__(self, request: str) -> Row:
        return self._rows[request]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _sections(self, brief: bool = False) -> list[Section]:
        lines = [(f"{request}: {_derived(row)}; ", *simulated_line(row)) for request, row in self.items()]
        return [Section((self._heading,), lines, whole=True)]


def _derived(row: Row) -> str:
    if row.derived is None:
        return f"not derived ({row.reason})"
    return "derived " + ", ".join(f"{x:.6g}" for x in np.ravel(row.derived))


def _estimates(
    model: SteadyQueue | EventQueue,
    calls: Mapping[str, Request],
    customers: int,
    seed: int,
    runs: int,
    executor: Executor | None,
) -> dict[str, Batches]:
    measures = [(call.name, call.arguments) for call in calls.values()]
    if isinstance(model, EventQueue):
        meanings = [meaning_of(model, name, dict(arguments)) for name, arguments in measures]
        run = partial(event_replication, rules_of(model), meanings, customers)
    elif is_simulated(model, events := next(iter(Interior(model).statements), None), measures):
        # An unstable queue is refused, since a run of it would never settle.
        (model.mean_number if isinstance(model, LevelModel) else model.utilization)()
        run = partial(replication, model, events, measures, customers)
    else:
        return {}
    # Each run has a stream of its own, so the result does not depend on who runs it or when.
    tasks = [(f"{seed}/{k}" if k else seed,) for k in range(runs)]
    found: dict[int, list[Batches]] = {}
    if executor is not None:
        run_tasks(executor, "simulating", run, tasks, found.__setitem__)
    elif runs == 1:
        found[0] = run(seed)
    else:
        with working("simulating", runs) as progress:
            for k, task in enumerate(tasks):
                found[k] = run(*task)
                progress.advance()
    return {
        request: [found[k][i][j] for j in range(BATCHES) for k in range(runs)]
        for i, request in enumerate(calls)
        if found[0][i]
    }


def derived_or_reason(model: Model, call: Request) -> Formula | InputError:
    """A queue of events can be simulated where no method gives a value."""
    try:
        formula = call.formula(model)
        if isinstance(model, EventQueue) and not (formula.parameters or is_condition(body_of(formula).expr)):
            formula.evalf(8)
    except InputError as error:
        if isinstance(error, UnstableError) or not isinstance(model, EventQueue) or call.variables(model):
            raise
        if call.symbols(model):
            return error
        if call.name.endswith("_moment"):
            read_count(call.arguments[0][1], "the order of a moment", 0, limits.MOMENT_ORDER)
        if not can_stand_in(rules_of(model), meaning_of(model, call.name, dict(call.arguments))):
            raise
        return error
    return formula


def _alone(request: str, batches: Batches, reason: InputError) -> Row:
    """Nothing has shown that the queue is stable, so a run that keeps growing or falling is refused."""
    means = [top / bottom for top, bottom in batches if bottom]
    early, late = means[: len(means) // 3], means[len(means) - len(means) // 3 :]
    if not means:
        raise InputError(f"{clip(request)}: the run saw nothing to average, and {reason}")
    if len(early) >= BATCHES // 3 and (min(late) > max(early) or max(late) < min(early)):
        raise UnstableError(
            f"{clip(request)}: the run does not settle; the queue is unstable, or needs a longer run"
        )
    found = Estimate.of(batches)
    return Row(None, found.value, found.half_width, str(reason))


def compared(
    model: SteadyQueue | EventQueue,
    calls: Mapping[str, Request],
    formulas: Mapping[str, Formula | InputError],
    customers: object,
    seed: object,
    replications: object = 1,
    executor: object = None,
) -> Comparison:
    count = read_count(customers, "the number of customers", 100 * BATCHES, limits.SIMULATED_CUSTOMERS)
    number = read_count(seed, "the seed", 0, 2**64)
    runs = read_count(replications, "the number of replications", 1, limits.REPLICATIONS)
    for request, formula in formulas.items():
        own = formula.parameters if isinstance(formula, Formula) else calls[request].symbols(model)
        if free := {*model.parameters, *own}:
            raise InputError(f"a simulation needs numbers, but no value is given for {listed(free)}")
    found = _estimates(model, calls, count, number, runs, read_executor(executor))
    rows = {}
    for request, formula in formulas.items():
        if isinstance(formula, InputError):
            rows[request] = _alone(request, found[request], formula)
            continue
        value = formula.evalf(8)
        derived = np.array(bool(value) if is_condition(value) else value, dtype=float).squeeze()[()]
        is_seen = any(np.any(weight) for _, weight in found.get(request, ()))
        estimate = Estimate.of(found[request]) if is_seen else Estimate(None, None)
        rows[request] = Row(derived, estimate.value, estimate.half_width)
    length = f"{runs} runs of {count:,}" if runs > 1 else f"{count:,}"
    unit = "events" if isinstance(model, EventQueue) else "customers"
    return Comparison(rows, f"{length} {unit} with seed {number}; intervals at 99% confidence")


def simulate(
    model: SteadyQueue | EventQueue,
    *measures: str,
    customers: int = DEFAULT_CUSTOMERS,
    seed: int = 0,
    replications: int = 1,
    executor: Executor | None = None,
) -> Comparison:
    """Simulate a queue whose entries are all numbers, and put each estimate beside the derived value.

    Measures are named as on the command line; by default they are the usual ones. Each of the
    `replications` is an independent run of `customers` arrivals, and one task for the `executor`. The same
    seed gives the same result, with or without an executor. For a `Queue`, `customers` counts events, and
    a query that has no formula still gets its estimate.

    Args:
        model: The queue.
        measures: Names such as "mean_wait" or "wait_cdf(1)".
        seed: A whole number.

    >>> import symqueue as sq
    >>> runs = sq.simulate(sq.M_G_1(1, "exponential(2)"), "mean_wait", customers=20_000)
    >>> runs["mean_wait"].agrees
    True
    """
    if not isinstance(model, SteadyQueue | EventQueue):
        raise InputError(f"simulate takes a queue, not {clip(repr(model))}")
    calls = {request: Request.read(model, request) for request in measures or Interior(model).usual}
    formulas = {request: derived_or_reason(model, call) for request, call in calls.items()}
    return compared(model, calls, formulas, customers, seed, replications, executor)
