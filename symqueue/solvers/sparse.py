"""Large vectors and sparse matrices with few distinct entries, and the chains that they describe."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from symqueue.arithmetic.balls import Ball, dyadic, inexact, is_exact
from symqueue.basics import limits
from symqueue.basics.errors import LimitError
from symqueue.basics.graphs import closed_classes, reached
from symqueue.basics.progress import pulse

_FEW_STATES = 4000  # up to here, importing SciPy takes longer than a search in Python
Steps = Callable[[Any], Iterable[tuple[int, Any, Any]]]  # the moves of a state: (event, rate, target)


def largest(values: Iterable[Ball]) -> fmpq:
    """A bound on the moduli."""
    return dyadic(max(abs(inexact(x)).upper() for x in values))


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
        table, picks = list[Any](), [np.zeros(0, np.int32)]
        for part in parts:
            picks.append(np.add(part.picks, len(table), dtype=np.int32))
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

    def rounded(self, scale: fmpq) -> "Tabled":
        """The entries times the scale, rounded down to whole numbers."""
        return self.mapped(lambda x: int((dyadic(x) * scale).floor()))

    def slip(self, scale: fmpq) -> int:
        """A bound on the errors of `rounded`."""
        return 1 + max(
            (int((dyadic(x.rad()) * scale).ceil()) for x in self.table if not is_exact(x)), default=0
        )

    def limbs(self, width: int, count: int) -> list[np.ndarray]:
        """The digits of whole numbers in the base 2^width. The leading one comes first, and has the sign."""
        parts = (np.array(self.table, object) >> (width * k) for k in reversed(range(count)))
        return [(x % 2**width if k else x).astype(np.int64)[self.picks] for k, x in enumerate(parts)]


@dataclass(frozen=True, eq=False)
class Sparse:
    """A square matrix. Entries in the same place add up."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    entries: Tabled

    def __getitem__(self, kept: np.ndarray) -> "Sparse":
        """The entries of a mask."""
        if kept.all():
            return self
        return Sparse(self.size, self.rows[kept], self.columns[kept], self.entries[kept])

    def mapped(self, change: Any) -> "Sparse":
        return Sparse(self.size, self.rows, self.columns, self.entries.mapped(change))

    def with_entries(self, entries: np.ndarray) -> Any:
        """The SciPy matrix that has these numbers in the same places."""
        from scipy.sparse import csr_array

        places = self.rows.astype(np.int32, copy=False), self.columns.astype(np.int32, copy=False)
        return csr_array((entries, places), (self.size, self.size))

    @property
    def _links(self) -> Any:
        return self.with_entries(np.ones(len(self.rows)))

    @property
    def _targets(self) -> dict[int, list[int]]:
        links: dict[int, list[int]] = {k: [] for k in range(self.size)}
        for source, target in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            links[source].append(target)
        return links

    def reached(self, start: int) -> np.ndarray:
        """The rows that entries lead to from this one, the nearest first."""
        if self.size <= _FEW_STATES:
            return np.array(reached(self._targets, start))
        from scipy.sparse.csgraph import breadth_first_order

        return breadth_first_order(self._links, start, return_predecessors=False)

    def reaching(self, is_goal: np.ndarray) -> np.ndarray:
        """The mask of the rows from which entries lead to a goal."""
        from scipy.sparse.csgraph import dijkstra

        goals = np.flatnonzero(is_goal)
        return np.isfinite(dijkstra(self._links.T, indices=goals, unweighted=True, min_only=True))

    def closed_classes(self, most: int) -> list[np.ndarray]:
        """At most so many of the communicating classes that no entry leaves."""
        if self.size <= _FEW_STATES:
            return list(map(np.array, closed_classes(self._targets)[:most]))
        from scipy.sparse.csgraph import connected_components

        count, part = connected_components(self._links, connection="strong")
        left = part[self.rows[part[self.rows] != part[self.columns]]] if count > 1 else []
        return [np.flatnonzero(part == k) for k in np.setdiff1d(np.arange(count), left)[:most]]

    def restricted(self, kept: np.ndarray) -> "Sparse":
        """The rows and columns with these numbers, in that order."""
        numbers = np.full(self.size, -1, np.int32)
        numbers[kept] = np.arange(len(kept))
        found = Sparse(len(kept), numbers[self.rows], numbers[self.columns], self.entries)
        return found[(found.rows >= 0) & (found.columns >= 0)]

    def by_rows(self) -> list[dict[int, Ball]]:
        found: list[dict[int, Ball]] = [{} for _ in range(self.size)]
        for i, j, x in zip(self.rows.tolist(), self.columns.tolist(), self.entries.array(), strict=True):
            found[i][j] = found[i].get(j, 0) + x
        return found


@dataclass(frozen=True, eq=False)
class Graph:
    """States, of which the first is the start, with their moves and the event that makes each move.

    `found` is a list of the states, or an array with a row for each of their variables.
    """

    found: Any
    moves: Sparse
    events: np.ndarray
    is_whole: bool = True

    @cached_property
    def states(self) -> list[Any]:
        return self.found if isinstance(self.found, list) else list(zip(*self.found.tolist(), strict=True))

    @cached_property
    def values(self) -> np.ndarray:
        """A row for each variable. Numbers that might overflow in a sum stay Python's."""
        if not isinstance(self.found, list):
            return self.found
        values = np.array(self.found, object).T
        return values.astype(int) if abs(values).max(initial=0) < 2**31 else values

    def at_least(self, level: int, places: Sequence[int]) -> Any:
        """The mask of the states in which one of these variables has reached the level."""
        return (self.values[list(places)] >= level).any(axis=0)

    def behind(self, is_far: np.ndarray) -> np.ndarray:
        """The mask of the states that are far, or that the start reaches only through such a state."""
        found = np.ones(self.moves.size, bool)
        found[self.moves[~is_far[self.moves.rows]].reached(0)] = False
        return found | is_far


def walked(start: Hashable, steps: Steps, enough: int | None = None) -> Graph:
    """The states that `start` reaches, one by one.

    With `enough`, the search stops after that many states; otherwise it refuses past the limit.
    """
    states, numbers, is_whole = [start], {start: 0}, True
    ends, rates = list[tuple[int, int, int]](), list[Any]()
    for source, state in enumerate(states):
        if enough is not None and (source >= enough or len(rates) > 20 * enough):
            is_whole = False
            break
        if source % 1024 == 0:
            pulse()
        require_within(len(states), len(rates), limits.REACHED_STATES, limits.MOVES)
        for event, rate, target in steps(state):
            if (number := numbers.setdefault(target, len(states))) == len(states):
                states.append(target)
            ends.append((source, number, event))
            rates.append(rate)
    sources, targets, events = np.array(ends, int).reshape(-1, 3).T
    return Graph(states, Sparse(len(states), sources, targets, Tabled.of(rates)), events, is_whole)


def require_within(states: int, moves: int, most_states: int, most_moves: int) -> None:
    if states > most_states or moves > most_moves:
        raise LimitError(f"the queue is past the limit of {most_states:,} states or {most_moves:,} moves")
