"""Kolmogorov's backward equations for a queue of rates, as a sparse matrix.

The time and the counts of events need no states of their own. The mean of zᶜ times a polynomial in such a
total c is again of that form, so each state has one unknown for each coefficient.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp
from flint import fmpq

from symqueue.arithmetic.balls import Ball, inexact
from symqueue.arithmetic.doubles import NotVectorised
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector
from symqueue.events.compiled import compiled
from symqueue.events.exploring import Stepper, explored
from symqueue.events.rules import Rules
from symqueue.methods.in_doubles import require
from symqueue.methods.queues.numeric.listed import ball
from symqueue.methods.queues.numeric.on_arrays import AllMoves
from symqueue.solvers.sparse import Sparse, Tabled

_FEW_STATES = 500  # more are found faster on arrays
UNIT_BITS = 12  # totals are counted in so large a unit that a row of the matrix hardly gains by them
_UNIT = 2**UNIT_BITS


@dataclass(frozen=True, eq=False)
class Chain:
    """The first state is the start. No move leaves a state that `is_far`, at the cap."""

    rules: Rules
    states: np.ndarray
    is_far: np.ndarray
    moves: Sparse
    events: np.ndarray

    def values(self, function: sp.Basic, where: np.ndarray) -> Tabled:
        """As balls; 0 outside the mask."""
        found, picks = _tabled(self.rules, function, self.states[where]), np.zeros(len(where), int)
        picks[where] = found.picks + 1
        return Tabled([0, *found.table], picks).mapped(ball)


def _tabled(rules: Rules, function: sp.Basic, states: np.ndarray) -> Tabled:
    """Exactly, and once for each combination of the variables that the function holds."""
    keys, firsts = np.zeros(len(states), int), np.arange(min(1, len(states)))
    for column in (states[:, i] for i, x in enumerate(rules.symbols) if function.has(x)):
        codes = np.unique(column, return_inverse=True)[1]
        _, firsts, keys = np.unique(keys * len(states) + codes, return_index=True, return_inverse=True)
    at, places, picks = compiled(function, rules.symbols), dict[object, int](), []
    for state in states[firsts].tolist():
        try:
            picks.append(places.setdefault(at(state), len(places)))
        except ZeroDivisionError:
            raise InputError(f"the query divides by zero in the state {rules.describe(state)}") from None
    return Tabled(list(places), np.array(picks, int)[keys])


@lru_cache(maxsize=8)
def chain_of(rules: Rules, cap: int) -> Chain:
    graph = explored(stepper := Stepper(rules), cap, enough=_FEW_STATES)
    if not graph.is_whole:
        with suppress(NotVectorised):
            return _cut(rules, cap, *_on_arrays(rules, cap))
        graph = explored(stepper, cap)
    sources, targets, events = (np.array([edge[k] for edge in graph.edges], int) for k in range(3))
    moves = Sparse(len(graph.states), sources, targets, Tabled.of([edge[3] for edge in graph.edges]))
    return _cut(rules, cap, np.array(graph.states, int), moves, events)


def _cut(rules: Rules, cap: int, states: np.ndarray, moves: Sparse, events: np.ndarray) -> Chain:
    is_far = np.count_nonzero(states[:, list(rules.unbounded)] >= cap, axis=1) > 0
    kept = ~is_far[moves.rows]
    moves = Sparse(moves.size, moves.rows[kept], moves.columns[kept], moves.entries[kept])
    return Chain(rules, states, is_far, moves, events[kept])


def _on_arrays(rules: Rules, cap: int) -> tuple[np.ndarray, Sparse, np.ndarray]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    require(not any(event.draws for event in rules.events))
    every = AllMoves(rules, cap)
    graph = csr_array((every.flows, (every.sources, every.targets)), (len(every.is_wrong),) * 2)
    reached = breadth_first_order(graph, every.start, return_predecessors=False)
    require(not every.is_wrong[reached].any())
    numbers = np.full(len(every.is_wrong), -1)
    numbers[reached] = np.arange(len(reached))
    lows = [span[0] for span in every.box.ranges]
    states = np.column_stack(np.unravel_index(reached, every.box.shape)) + lows
    owners = [(k, e.rate * b.probability) for k, e in enumerate(rules.events) for b in e.branches]
    used = [numbers[sources[numbers[sources] >= 0]] for sources, _, _ in every.branches]
    rates = Tabled.joined(
        _tabled(rules, rate, states[own]) for (_, rate), own in zip(owners, used, strict=True)
    )
    targets = numbers[every.targets[numbers[every.sources] >= 0]]
    events = np.repeat([k for k, _ in owners], list(map(len, used)))
    return states, Sparse(len(reached), np.concatenate(used), targets, rates), events


@dataclass(frozen=True)
class Total:
    """A variable that only rises: by its `steps` at the events, and at the rate `flow` between them."""

    steps: tuple[int, ...]
    flow: sp.Expr


def without_totals(rules: Rules, symbols: Vector) -> tuple[Rules, tuple[Total, ...]]:
    def kept(values: tuple) -> tuple:
        return tuple(value for value, x in zip(values, rules.symbols, strict=True) if x not in symbols)

    def total(i: int) -> Total:
        steps = (e.branches[0].target[i] - rules.symbols[i] if e.branches else 0 for e in rules.events)
        return Total(tuple(map(int, steps)), rules.variables[i].flow or sp.S.Zero)

    events = (
        replace(e, branches=tuple(replace(b, target=kept(b.target)) for b in e.branches))
        for e in rules.events
    )
    rest = replace(rules, variables=kept(rules.variables), start=kept(rules.start), events=tuple(events))
    return rest, tuple(total(rules.symbols.index(x)) for x in symbols)


@dataclass(frozen=True)
class Term:
    """The `bases` to the powers of the totals, times a polynomial in them: its exponents and coefficients."""

    bases: Vector
    monomials: tuple[tuple[tuple[int, ...], sp.Expr], ...]

    @property
    def degree(self) -> int:
        return max(sum(powers) for powers, _ in self.monomials)


def terms_of(value: sp.Expr, totals: Vector) -> list[Term] | None:
    """None unless the value is a sum of such terms."""
    found: dict[Vector, dict[tuple[int, ...], sp.Expr]] = {}
    for part in sp.Add.make_args(sp.expand(value, power_base=False) if value.has(*totals) else value):
        rest, moving = part.as_independent(*totals, as_Add=False) if totals else (part, sp.S.One)
        bases, powers = dict.fromkeys(totals, sp.S.One), dict.fromkeys(totals, 0)
        for base, exponent in (x.as_base_exp() for x in sp.Mul.make_args(moving) if x != 1):
            slope, x = exponent.as_independent(*totals, as_Add=False)
            if base in totals and exponent.is_Integer and exponent > 0:
                powers[base] += int(exponent)
            elif x in totals and (base**slope).is_number and (base**slope).is_positive:
                bases[x] *= base**slope
            else:
                return None
        own = found.setdefault(tuple(bases.values()), {})
        own[tuple(powers.values())] = own.get(tuple(powers.values()), 0) + rest
    return [Term(bases, tuple(own.items())) for bases, own in found.items()]


class Backward:
    """`matrix` acts on the coefficients, state by state. `growth` bounds the sums of its rows."""

    def __init__(self, chain: Chain, totals: tuple[Total, ...], term: Term, ending: Tabled | None) -> None:
        """A run ends at the rate `ending`."""
        self.chain, self.totals, self.term = chain, totals, term
        below = (product(*(range(k + 1) for k in powers)) for powers, _ in term.monomials)
        self._powers = sorted({powers for each in below for powers in each})
        moves, own, width = chain.moves, np.arange(chain.moves.size), len(self._powers)
        rates, gains, parts = moves.entries.mapped(ball), np.zeros(moves.size * width), []
        for j in range(width):
            parts.append((moves.rows * width + j, moves.rows * width + j, rates.mapped(lambda x: -x)))
            if ending:
                parts.append((own * width + j, own * width + j, ending.mapped(lambda x: -x)))
            for i, sources, targets, entries, gain in (*self._jumps(j, rates), *self._flows(j)):
                parts.append((sources * width + j, targets * width + i, entries))
                gains += np.bincount(sources * width + j, gain * abs(entries.doubles), len(gains))
        rows, columns, tables = zip(*parts, strict=True)
        self.matrix = Sparse(len(gains), np.concatenate(rows), np.concatenate(columns), Tabled.joined(tables))
        self.growth = float(gains.max())

    def _jumps(self, j: int, rates: Tabled) -> Iterator[tuple[int, np.ndarray, np.ndarray, Tabled, float]]:
        """The coefficient that is used, the moves, their entries, and which share of those is a gain."""
        moves, lower = self.chain.moves, self._powers[j]
        by_event = [tuple(x.steps[k] for x in self.totals) for k in range(len(self.chain.rules.events))]
        for steps in set(by_event):
            chosen = np.array([own == steps for own in by_event])[self.chain.events]
            weight = ball(sp.Mul(*map(pow, self.term.bases, steps)))
            for i, higher in enumerate(self._powers):
                triples = list(zip(higher, lower, steps, strict=True))
                if all(a == b or (a > b and step) for a, b, step in triples):
                    factor = weight * math.prod(
                        math.comb(a, b) * fmpq(d, _UNIT) ** (a - b) for a, b, d in triples
                    )
                    gain = 1.0 if i != j else max(0.0, float(inexact(1 - 1 / weight)))
                    entries = rates[chosen].mapped(lambda x, factor=factor: x * factor)
                    yield i, moves.rows[chosen], moves.columns[chosen], entries, gain

    def _flows(self, j: int) -> Iterator[tuple[int, np.ndarray, np.ndarray, Tabled, float]]:
        lower = self._powers[j]
        for k, (total, base) in enumerate(zip(self.totals, self.term.bases, strict=True)):
            states = np.flatnonzero(self.chain.values(total.flow, ~self.chain.is_far).support)
            if base != 1:
                slope = ball(sp.expand_log(sp.log(base)))
                yield j, states, states, Tabled([slope], states * 0), float(slope > 0)
            if (higher := (*lower[:k], lower[k] + 1, *lower[k + 1 :])) in self._powers:
                yield (
                    self._powers.index(higher),
                    states,
                    states,
                    Tabled([fmpq(higher[k], _UNIT)], states * 0),
                    1.0,
                )

    def vector(self, factor: sp.Expr, where: np.ndarray) -> Tabled:
        """The coefficients of the term, times a function of the state."""
        given = dict(self.term.monomials)
        each = (self.chain.values(given.get(k, 0) * factor * _UNIT ** sum(k), where) for k in self._powers)
        return Tabled.joined(each)[np.arange(self.matrix.size).reshape(len(self._powers), -1).T.ravel()]

    def relevant(self, vector: Tabled) -> tuple[Sparse, Tabled] | None:
        """Without the unknowns that are 0. None if the first is."""
        if not (support := vector.support).any() or not (kept := self.matrix.reaching(support))[0]:
            return None
        return self.matrix.restricted(kept), vector[kept]


def first_entry(vector: Tabled) -> Ball:
    return vector.table[vector.picks[0]]
