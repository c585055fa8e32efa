"""Whether homogeneous linear inequalities have a solution. It is sought in doubles, and checked exactly."""

from collections.abc import Mapping, Sequence

import numpy as np
from flint import fmpq, fmpq_mat

Row = Mapping[int, fmpq]  # the factors of the unknowns, by their numbers


def has_solution(rows: Sequence[Row], strict: Sequence[bool]) -> bool:
    """True only if there is an x at which no row is positive, and each strict row is negative."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    distinct: dict[tuple[tuple[int, fmpq], ...], bool] = {}
    for row, is_strict in zip(rows, strict, strict=True):
        largest = max(map(abs, row.values()), default=1)
        key = tuple((k, row[k] / largest) for k in sorted(row))
        distinct[key] = is_strict or distinct.get(key, False)
    if distinct.pop((), False) or not distinct:
        return not any(strict)
    size, weak = (
        1 + max(row[-1][0] for row in distinct),
        [i for i, x in enumerate(distinct.values()) if not x],
    )
    # Each weak row has a slack up to 1. Where that stays 0, every solution makes the row 0.
    entries = [(float(c), i, k) for i, row in enumerate(distinct) for k, c in row]
    values, *places = zip(*entries, *((1.0, i, size + j) for j, i in enumerate(weak)), strict=True)
    found = linprog(
        np.r_[np.zeros(size), -np.ones(len(weak))],
        csr_array((values, tuple(places))),
        -np.array(list(distinct.values()), float),
        bounds=size * [(None, None)] + len(weak) * [(0, 1)],
    )
    if not found.success:
        return False
    x, scaled = [fmpq(*value.as_integer_ratio()) for value in found.x[:size].tolist()], list(distinct)
    _make_zero([dict(scaled[i]) for i, slack in zip(weak, found.x[size:], strict=True) if slack < 0.5], x)
    return all(sum(c * x[k] for k, c in row) <= -fmpq(int(margin), 2) for row, margin in distinct.items())


def _make_zero(rows: Sequence[Row], x: list[fmpq]) -> None:
    """Change x, at which the rows are 0 but for rounding, so that they are exactly 0."""
    used = sorted({k for row in rows for k in row})
    reduced, rank = fmpq_mat(len(rows), len(used), [row.get(k, 0) for row in rows for k in used]).rref()
    for line in reduced.tolist()[:rank]:
        (pivot, _), *others = ((k, c) for k, c in zip(used, line, strict=True) if c != 0)
        x[pivot] = -sum((c * x[k] for k, c in others), fmpq(0))
