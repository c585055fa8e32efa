"""Large vectors and sparse matrices with few distinct entries, each of which is a ball."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symqueue.arithmetic.balls import Ball, inexact


@dataclass(frozen=True, eq=False)
class Tabled:
    """The vector whose entry i is `table[picks[i]]`."""

    table: Sequence[Any]
    picks: np.ndarray

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Tabled":
        """Equal entries are mostly one object, and a hash costs more than an identity."""
        distinct = {id(value): value for value in values}
        places = {key: k for k, key in enumerate(distinct)}
        return cls(list(distinct.values()), np.fromiter(map(places.get, map(id, values)), int, len(values)))

    @classmethod
    def joined(cls, parts: Iterable["Tabled"]) -> "Tabled":
        table, picks = list[Any](), [np.zeros(0, int)]
        for part in parts:
            picks.append(part.picks + len(table))
            table += part.table
        return cls(table, np.concatenate(picks))

    def __getitem__(self, places: Any) -> "Tabled":
        return Tabled(self.table, self.picks[places])

    def mapped(self, change: Any) -> "Tabled":
        return Tabled(list(map(change, self.table)), self.picks)

    def array(self, kind: type = object) -> np.ndarray:
        return np.array(self.table, kind)[self.picks]

    @property
    def doubles(self) -> np.ndarray:
        return self.mapped(lambda x: float(inexact(x))).array(float)

    @property
    def support(self) -> np.ndarray:
        return self.mapped(lambda x: not x == 0).array(bool)


@dataclass(frozen=True, eq=False)
class Sparse:
    """A square matrix. Entries in the same place add up."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    entries: Tabled

    def with_entries(self, entries: np.ndarray) -> Any:
        """The SciPy matrix that has these numbers in the same places."""
        from scipy.sparse import csr_array

        places = self.rows.astype(np.int32), self.columns.astype(np.int32)
        return csr_array((entries, places), (self.size, self.size))

    def reaching(self, is_goal: np.ndarray) -> np.ndarray:
        """The mask of the rows from which entries lead to a goal."""
        from scipy.sparse.csgraph import dijkstra

        links = self.with_entries(np.ones(len(self.rows))).T
        return np.isfinite(dijkstra(links, indices=np.flatnonzero(is_goal), unweighted=True, min_only=True))

    def restricted(self, is_kept: np.ndarray) -> "Sparse":
        numbers, inside = np.cumsum(is_kept) - 1, is_kept[self.rows] & is_kept[self.columns]
        rows, columns = numbers[self.rows[inside]], numbers[self.columns[inside]]
        return Sparse(int(is_kept.sum()), rows, columns, self.entries[inside])

    def by_rows(self) -> list[dict[int, Ball]]:
        found: list[dict[int, Ball]] = [{} for _ in range(self.size)]
        for i, j, x in zip(self.rows.tolist(), self.columns.tolist(), self.entries.array(), strict=True):
            found[i][j] = found[i].get(j, 0) + x
        return found
