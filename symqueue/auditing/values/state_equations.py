"""A paper's own balance equations as its model: they are one only if a law on the states solves them."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from symqueue.auditing.array_calculus import on_axis
from symqueue.auditing.calculator import Bound, NoValue, Value
from symqueue.auditing.context.quantities import Named, key_of
from symqueue.auditing.values.derived_means import Point
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import INDICES, in_general, indices_of, quantities_in, slots_of
from symqueue.auditing.values.sources import SOLVED, Plan, Source
from symqueue.auditing.values.trials import Setup, Valuation
from symqueue.basics.symbols import symbol

_LEVELS = 70


def state_equations(
    lines: Sequence[Equality], variables: Collection[sp.Basic], known: Collection[object]
) -> list[list[Equality]]:
    """Each run of displays that relate the members of a family to their neighbours."""
    runs, keys = list[list[Equality]](), set[object]()
    for line in (line for line in lines if not line.is_inline and line.left is not None):
        members = {q for q in line.sides.atoms(Named) if indices_of(q) and key_of(q) not in known}
        letters = {str(x) for x in line.sides.free_symbols if x in variables} - INDICES
        if len(members) > 1 and len(line.lefts) == 1 and letters <= set("txy"):
            gap = line.passage - runs[-1][-1].passage if runs and runs[-1][-1].section == line.section else 9
            if gap > 4 or (gap and keys.isdisjoint(map(key_of, members))):
                runs, keys = [*runs, []], set()
            runs[-1].append(line)
            keys.update(map(key_of, members))
    return [run for run in runs if any(x.sides.free_symbols & {*map(symbol, INDICES)} for x in run)]


class _Coefficients(Valuation):
    """Each unknown is a unit vector along the last axis. A constant counts as the total does."""

    columns: dict[tuple[object, tuple[int, ...]], int]
    width = 600

    def named(self, node: sp.Basic, bound: Bound) -> Value:
        if (
            self.plan.get(key_of(node))
            or not isinstance(node, Named | sp.Symbol)
            or node in self.setup.variables
        ):
            return super().named(node, bound)
        if isinstance(node, Named) and node.order:
            return np.array(0j)
        indices = np.broadcast(0, *(self.number(index, bound).real for index in indices_of(node)))
        places = [
            self.columns.setdefault((key_of(node), tuple(map(round, own))), len(self.columns))
            if all(0 <= i < _LEVELS for i in own) else -1
            for _, *own in indices
        ]  # fmt: skip
        return np.reshape(places, indices.shape) == np.arange(self.width) + 0j


class Balance:
    """The stationary law of the `lines`. Equations in time have the same, but it gives no values."""

    def __init__(self, lines: Sequence[Equality], setup: Setup, plan: Plan) -> None:
        self.lines, self._setup, self._plan, self.law = lines, setup, plan, cache(self._law)

    def _law(self, point: Point) -> dict[tuple[object, tuple[int, ...]], float]:
        reader, rows = _Coefficients(self._setup, self._plan, point), []
        reader.columns = {}
        for line in self.lines:
            indices = list(sp.Tuple(line.sides, *line.conditions).free_symbols & self._setup.wholes)
            grid: Any = (
                np.array(list(product(*(range(_LEVELS) for _ in indices)))).T if len(indices) < 3 else []
            )
            bound = {x: on_axis(row + 0j, 1) for x, row in zip(indices, grid, strict=True)}
            is_in = reduce(
                np.logical_and, (reader.number(c, bound) != 0 for c in line.conditions), np.array(True)
            )
            bound = {x: row[np.broadcast_to(is_in, row.shape)][:, None] for x, row in bound.items()}
            rows.append(
                np.atleast_2d(reader.number(line.left - line.right, {sp.Dummy(): np.zeros(1), **bound}).real)
            )
        size, matrix = len(reader.columns), np.vstack(rows)
        if size > reader.width or not np.isfinite(matrix).all():
            raise NoValue
        matrix = np.vstack([matrix[:, :size], np.ones(size)])
        law, _, rank, _ = np.linalg.lstsq(matrix, np.eye(len(matrix))[-1], rcond=1e-11)
        if rank < size or abs(matrix[:-1] @ law).max() > 1e-10 or law.min() < -1e-9:
            raise NoValue
        found = dict(zip(reader.columns, law, strict=True))
        if sum(p for (_, own), p in found.items() if max(own, default=0) >= _LEVELS - 2) > 1e-9:
            raise NoValue
        return found

    def sources(self, point: Point) -> Iterator[Source]:
        used = {key_of(q): q for line in self.lines for q in quantities_in(line.sides)}
        for key in dict.fromkeys(key for key, _ in self.law(point)):
            if len(slots_of(used[key])) == len(own := [sp.Dummy() for _ in indices_of(used[key])]):
                self._setup.tables[table := sp.Function(f"law{len(self._setup.tables)}")] = partial(
                    self._members, key
                )
                numbers = frozenset(line.number for line in self.lines)
                yield Source(
                    in_general(used[key], own), table(0, *own), SOLVED, numbers, variables=frozenset(own)
                )

    def _members(self, key: object, point: Point, *indices: np.ndarray) -> np.ndarray:
        law, grid = self.law(point), np.broadcast(*indices)
        found = [law.get((key, tuple(round(i.real) for i in own)), 0) for _, *own in grid]
        return np.where(np.abs(found) < 1e-14, 0j, found).reshape(grid.shape)
