"""The moves of many states at once. Whether an event is sound in a state is left to the caller."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from operator import itemgetter
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.events.compiled import compiled
from symqueue.events.rules import Rules
from symqueue.solvers.sparse import Graph, Sparse, Tabled, require_within

_FEW_STATES = 200  # they are listed faster one by one
_LAYER_COST = 500  # of one more layer of the search, in states of the whole box


def _is_linear(node: sp.Basic) -> bool:
    """Whether NumPy gets it right in 64 bits: a sum of small multiples, or conditions on such sums."""
    if node.is_Integer:
        return bool(abs(node) < 2**24)
    if isinstance(node, sp.Add | sp.And | sp.Or | sp.Rel):
        return all(map(_is_linear, node.args))
    factor, rest = node.as_coeff_Mul() if node.is_Mul else (sp.S.One, node)
    return rest.is_Symbol and _is_linear(factor)


def _ranked(keys: np.ndarray) -> np.ndarray:
    """Each key's place among the distinct ones."""
    if keys.dtype == object or np.ptp(keys) > 4 * len(keys) + 1000:
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys := keys - keys.min()) > 0) - 1)[keys]


def _merged(runs: Sequence[np.ndarray]) -> np.ndarray:
    return np.sort(np.concatenate(runs), kind="stable")  # this kind gains from parts that are sorted


class OnArrays:
    """A function of the state, for those `rows` of an array of `values` that has a line for each variable.

    Its linear parts are worked out by NumPy, and the rest exactly, once for each combination of those parts.
    """

    def __init__(self, node: sp.Basic, symbols: Sequence[sp.Symbol]) -> None:
        self._node, self._symbols, parts, walk = node, symbols, {}, sp.preorder_traversal(node)
        used = node.free_symbols & set(symbols)
        self._used = list(map(symbols.index, used))
        for part in walk:
            if (names := part.free_symbols) and names <= used and _is_linear(part):
                parts[part] = compiled(part, symbols)
                walk.skip()
        self._parts, self._is_linear = list(parts.values()), node in parts
        self._function = cache(partial(compiled, node, symbols))

    def _linear_parts(self, values: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
        used = {i: values[i][rows].astype(np.promote_types(values.dtype, int)) for i in self._used}
        return (part(used) for part in self._parts)  # type: ignore[arg-type]

    def kinds(self, values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each combination, and the number of each row's combination."""
        keys = np.zeros(len(rows), int)
        for k, part in enumerate(self._linear_parts(values, rows) if len(rows) else ()):
            own = _ranked(part * 1)
            keys = _ranked(keys * (own.max() + 1) + own) if k else own
        firsts = np.full(keys.max(initial=-1) + 1, values.shape[1])
        np.minimum.at(firsts, keys, rows)
        return firsts, keys

    def tabled(self, values: np.ndarray, rows: np.ndarray) -> Tabled:
        """Raises `ZeroDivisionError`, with the state, where there is no value."""
        (firsts, keys), table, function = self.kinds(values, rows), [], self._function()
        for state in values[:, firsts].T.tolist():
            try:
                table.append(function(state))
            except ZeroDivisionError:
                raise ZeroDivisionError(state) from None
        return Tabled(table, keys)

    def whole(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A condition, or a count. What is no whole number becomes a number outside every range."""
        if self._is_linear:
            return next(self._linear_parts(values, rows))
        return (
            self.tabled(values, rows)
            .mapped(lambda x: int(x) if x == int(x) and abs(x) < 2**62 else -(2**62))
            .array(int)
        )

    def where(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Those rows in which a condition holds, or a rate is not 0."""
        if not self._used:
            return rows if self._function()(()) != 0 else rows[:0]
        return rows[self.whole(values, rows) != 0 if self._is_linear else self.tabled(values, rows).support]


on_arrays = lru_cache(maxsize=4096)(OnArrays)


class Box:
    """Every combination of the variables' values, the unbounded ones up to `cap`. Each has a code.

    The constructor and the search raise `NotVectorised` where the states are better listed one by one.
    """

    def __init__(self, rules: Rules, cap: int) -> None:
        self.rules = rules
        self.ranges = [range(int(v.low), 1 + int(cap if v.is_unbounded else v.high)) for v in rules.variables]
        self.size = math.prod(span.stop - span.start for span in self.ranges)
        self._largest = max((max(-span.start, span.stop) for span in self.ranges), default=0)
        has_start = all(int(x) in span for x, span in zip(rules.start, self.ranges, strict=True))
        fits = _FEW_STATES < self.size < 2**62 and self._largest < 2**31 and has_start
        if not (fits and any(e.branches for e in rules.events)) or any(e.draws for e in rules.events):
            raise NotVectorised
        self._strides = [math.prod(map(len, self.ranges[i + 1 :])) for i in range(len(self.ranges))]
        offsets = (int(x) - span.start for x, span in zip(rules.start, self.ranges, strict=True))
        self.start = sum(offset * stride for offset, stride in zip(offsets, self._strides, strict=True))
        # Sorted runs of the codes seen, the last layer, and the numbers of states, layers and moves.
        self._search: tuple[Any, ...] = (np.array([self.start]),), np.array([self.start]), 1, 0, 0
        self._listing: tuple[float, np.ndarray, Sparse] | None = None  # first, how many states it serves

    @cached_property
    def _branches(self) -> list[tuple[int, list[OnArrays], OnArrays, list[tuple[int, OnArrays]]]]:
        """The event, the tests, the rate and the changes of each."""
        rules, of = self.rules, partial(on_arrays, symbols=self.rules.symbols)
        return [
            (
                number,
                [
                    of(x)
                    for x in (e.guard, ~e.paused, e.rate, b.guard, b.probability)
                    if x not in (sp.true, 1)
                ],
                of(e.rate * b.probability),
                [(i, of(x)) for i, x in enumerate(b.target) if x != rules.symbols[i]],
            )
            for number, e in enumerate(rules.events)
            for b in e.branches
        ]

    def _values(self, codes: np.ndarray) -> np.ndarray:
        found = np.empty((len(self.ranges), len(codes)), np.min_scalar_type(-self._largest))
        for row, span, stride in zip(found, self.ranges, self._strides, strict=True):
            row[:] = codes // stride % len(span) + span.start
        return found

    def _jumps(self, codes: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each branch: the rows that take it, and the codes of their targets, or -1 outside the box."""
        every = np.arange(len(codes))
        for _, tests, _, changes in self._branches:
            pulse()
            rows = every
            for test in tests:
                rows = test.where(values, rows)
            targets, is_outside = codes[rows], np.zeros(len(rows), bool)
            for i, change in changes if len(rows) else ():
                new, span = change.whole(values, rows), self.ranges[i]
                new = np.minimum(new, span[-1]) if i in self.rules.unbounded else new
                is_outside |= (new < span.start) | (new >= span.stop)
                targets += (new - values[i][rows]) * self._strides[i]
            targets[is_outside] = -1
            yield rows, targets

    def _candidates(self, enough: float) -> np.ndarray:
        """Codes that include all that the start reaches: the whole box, once a search costs as much."""
        runs, layer, seen, layers, moves = self._search
        most = min(limits.LISTED_STATES, limits.LISTED_MOVES // len(self._branches))
        fits = self.size <= min(most, 16 * enough)
        while len(layer) and seen - len(layer) < enough:
            is_thin = (layers := layers + 1) > 8 + seen // 8
            if fits and (is_thin or self.size < 16 * seen + (layers + 8) * _LAYER_COST):
                return np.arange(self.size)
            if is_thin:
                raise NotVectorised
            targets = _merged([targets for _, targets in self._jumps(layer, self._values(layer))])
            layer = targets[np.diff(targets, prepend=-1) > 0]
            for run in reversed(runs):
                layer = layer[run.take(np.searchsorted(run, layer), mode="clip") != layer]
            runs, seen, moves = (*runs, layer), seen + len(layer), moves + len(targets)
            require_within(seen, moves, limits.LISTED_STATES, limits.LISTED_MOVES)
            while len(runs) > 1 and len(runs[-2]) < 4 * len(runs[-1]):  # so that the runs stay few
                runs = (*runs[:-2], _merged(runs[-2:]))
        self._search = runs, layer, seen, layers, moves
        return _merged(runs)

    def _moves(self, codes: np.ndarray, values: np.ndarray) -> Sparse:
        """An entry is an event with its rate. One more state, the last, stands for all that have no code."""
        sources, places, entries = [], [], []
        jumps = self._jumps(codes, values)
        for (event, _, weight, _), (rows, targets) in zip(self._branches, jumps, strict=True):
            found = targets if len(codes) == self.size else np.searchsorted(codes, targets) % len(codes)
            sources.append(rows.astype(np.int32))
            places.append(np.where(codes[found] == targets, found, len(codes)).astype(np.int32))
            entries.append(weight.tabled(values, rows).mapped(lambda rate, event=event: (event, rate)))
        return Sparse(len(codes) + 1, np.concatenate(sources), np.concatenate(places), Tabled.joined(entries))

    def graph(self, enough: float) -> tuple[Graph, np.ndarray]:
        """As `walked` gives it, but without the moves that leave the box. Their sources come second."""
        if (listing := self._listing) is None or listing[0] < enough:
            codes = self._candidates(enough)
            moves = self._moves(codes, values := self._values(codes))
            order = moves.reached(int(np.searchsorted(codes, self.start)))
            moves = moves.restricted(np.append(order := order[order < len(codes)], len(codes)))
            served = enough if len(order) in moves.columns else math.inf
            listing = self._listing = served, values[:, order], moves
        _, values, moves = listing
        is_kept, is_lost = moves.rows < enough, moves.columns == moves.size - 1
        lost, moves = moves.rows[is_kept & is_lost], moves[is_kept & ~is_lost]
        size = 1 + int(moves.columns.max(initial=0))
        events, rates = (moves.entries.mapped(itemgetter(k)) for k in (0, 1))
        moves = replace(moves, size=size, entries=rates)
        return Graph(values[:, :size], moves, events.array(np.int16), size <= enough), lost


@lru_cache(maxsize=4)
def box_of(rules: Rules, cap: int) -> Box:
    """The look for mistakes, the routes and the solver share one box, whatever they call its variables."""
    box = Box(rules, cap)
    return box if rules.bound == rules else box_of(rules.bound, cap)
