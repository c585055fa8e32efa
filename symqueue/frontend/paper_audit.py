"""`audit`: an outcome for each step of a paper."""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from symqueue.auditing.given import Given
from symqueue.auditing.grids import Grid, grid_of
from symqueue.auditing.outcomes import UNCHECKED, AuditedStep, place_of, unchecked_at
from symqueue.auditing.planning import plan
from symqueue.auditing.result import Audit
from symqueue.auditing.reviewing import reviewed
from symqueue.auditing.source.paper import read_paper
from symqueue.auditing.steps import judged
from symqueue.auditing.table_values import table_steps
from symqueue.auditing.values.valuing import (
    Valued,
    may_be_of_one_queue,
    valued,
    with_cells,
    with_suspects,
    with_the_rest,
)
from symqueue.auditing.workers import DIED, Failure, Task, results_of
from symqueue.basics.errors import SymqueueError
from symqueue.basics.parallel import read_executor
from symqueue.basics.progress import working
from symqueue.frontend.check import DEFAULT_SECONDS, read_seconds
from symqueue.frontend.claims import given_in

_TIMES_WITH_A_MODEL = 3  # each step may have to derive a measure
_TIMES_FOR_VALUES = 6  # all the steps are tried with values in one task
_GRACE_SECONDS = 5.0


def audit(
    paper: str | os.PathLike[str],
    *,
    preamble: str | os.PathLike[str] | None = None,
    claims: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    time_limit: float = DEFAULT_SECONDS,
    executor: Executor | None = None,
) -> Audit:
    """Check each step of a paper, and tell which lines to look at. TeX is never run.

    `paper` is LaTeX, a PDF, Markdown or a notebook, and `preamble` a file with a chapter's macros. `claims`
    is a claims file, or a dict with its keys: the formulas and tables are then checked against its model.
    `time_limit` is in seconds for each step. The work goes to the `executor`, or else to all the cores.

    >>> import symqueue as sq
    >>> [step.line for step in sq.audit("examples/paper/setup.tex").suspects]
    [56, 67]
    """
    seconds, pool = read_seconds(time_limit), read_executor(executor)
    given = None if claims is None else given_in(claims)
    with working("reading"):
        source = read_paper(paper, preamble)
        jobs = plan(source, given)
    has_model = bool(given and given.subject)
    grids = [grid for table in source.tables if (grid := grid_of(table, source)).cells]
    tasks, is_valued = [], bool(given and given.queue) or may_be_of_one_queue(source, len(jobs))
    if is_valued:
        share = seconds * _TIMES_FOR_VALUES
        tasks.append(Task(valued, (source, grids, given or Given(), share), 2 * share + _GRACE_SECONDS))
    seconds *= _TIMES_WITH_A_MODEL if has_model else 1
    for grid in (grids := grids if has_model else []):
        share = seconds + len(grid.cells)
        tasks.append(Task(table_steps, (grid, given and given.context, share), share + _GRACE_SECONDS))
    tasks += [Task(judged, (job, seconds), seconds + _GRACE_SECONDS) for job in jobs if job.needs_work]
    found = results_of(tasks, pool)
    faults = [result.reason for result in found if isinstance(result, Failure) and result.is_fault]
    if faults and len(faults) == len(tasks):
        raise SymqueueError(f"no step could be checked: for the first, {faults[0]}")
    warnings = [f"a step was left unchecked, since {reason}" for reason in faults if reason.startswith(DIED)]
    results = iter(found)
    if isinstance(values := next(results) if is_valued else Valued(), Failure) or not values.is_whole:
        cause = values.reason if isinstance(values, Failure) else "the time limit ran out"
        warnings.append(f"not every equation was tried with values, since {cause}")
        values = Valued() if isinstance(values, Failure) else values
    cells = with_cells([step for grid in grids for step in _cells(grid, next(results))], values.cells)
    alone = [_or_unchecked(next(results), job.draft) if job.needs_work else job.draft for job in jobs]
    steps = with_the_rest(reviewed(jobs, with_suspects(alone, values.findings)), alone, values)
    return Audit(
        Path(paper).name,
        tuple(_in_order(steps, cells)),
        (*source.warnings, *(given.warnings if given else ()), *warnings),
        values.missing,
    )


def _or_unchecked(result: AuditedStep | Failure, draft: AuditedStep) -> AuditedStep:
    if isinstance(result, Failure):
        return replace(draft, outcome=UNCHECKED, reason=f"This was left, since {result.reason}.")
    return result


def _cells(grid: Grid, result: list[AuditedStep] | Failure) -> list[AuditedStep]:
    draft = unchecked_at(grid.cells[0].number.place, r"\text{a table}")
    return [_or_unchecked(result, draft)] if isinstance(result, Failure) else result


def _in_order(steps: list[AuditedStep], cells: list[AuditedStep]) -> Iterator[AuditedStep]:
    """A table's numbers go before the next step of their file."""
    for step in steps:
        order = place_of(step).order
        yield from (cell for cell in cells if cell.file == step.file and place_of(cell).order < order)
        cells = [cell for cell in cells if cell.file != step.file or place_of(cell).order >= order]
        yield step
    yield from cells
