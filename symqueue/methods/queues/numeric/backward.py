"""Kolmogorov's backward equations for a queue of rates, as a sparse matrix.

The time and the counts of events need no states of their own. The mean of zᶜ times a polynomial in such a
total c is again of that form, so each state has one unknown for each coefficient.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp
from flint import fmpq

from symqueue.arithmetic.balls import inexact
from symqueue.basics.trees import Vector, with_entry
from symqueue.events.exploring import Stepper, explored
from symqueue.events.rules import Rules
from symqueue.methods.queues.numeric.listed import ball, values_on
from symqueue.solvers.sparse import Sparse, Tabled

UNIT_BITS = 12  # totals are counted in so large a unit that a row of the matrix hardly gains by them
_UNIT = 2**UNIT_BITS


class Chain:
    """The first state is the start. No move leaves a state that `is_far`, at the cap."""

    def __init__(self, rules: Rules, cap: int) -> None:
        self.rules, self._graph = rules, (graph := explored(Stepper(rules), cap))
        self.is_far = graph.at_least(cap, rules.unbounded)
        kept = ~self.is_far[graph.moves.rows]
        self.moves, self.events = graph.moves[kept].mapped(ball), graph.events[kept]

    def values(self, function: sp.Basic, where: np.ndarray) -> Tabled:
        """As balls; 0 outside the mask."""
        return values_on(self.rules, self._graph, function, np.flatnonzero(where))


chain_of = lru_cache(maxsize=8)(Chain)


@dataclass(frozen=True)
class Total:
    """A variable that only rises: by its `steps` at the events, and at the rate `flow` between them."""

    steps: tuple[int, ...]
    flow: sp.Expr


def without_totals(rules: Rules, symbols: Vector) -> tuple[Rules, tuple[Total, ...]]:
    def total(i: int) -> Total:
        steps = (e.branches[0].target[i] - rules.symbols[i] if e.branches else 0 for e in rules.events)
        return Total(tuple(map(int, steps)), rules.variables[i].flow or sp.S.Zero)

    rest = rules.only([i for i, x in enumerate(rules.symbols) if x not in symbols])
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
        rates, gains, parts = moves.entries, np.zeros(moves.size * width), []
        # In a run that never ends, a leading coefficient that is a number stays so: one unknown will do.
        is_endless = (
            not (ending or chain.is_far.any()) and chain.rules.discount.is_number and set(term.bases) == {1}
        )
        leading = [k for k, c in term.monomials if is_endless and c.is_number and sum(k) == term.degree]
        shared = set(map(self._powers.index, leading))
        for j in range(width):
            parts.append((moves.rows * width + j, moves.rows * width + j, rates.mapped(lambda x: -x)))
            if ending:
                parts.append((own * width + j, own * width + j, ending.mapped(lambda x: -x)))
            for i, sources, targets, entries, gain in (*self._jumps(j, rates), *self._flows(j)):
                parts.append((sources * width + j, targets * width * (i not in shared) + i, entries))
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
            if (higher := with_entry(lower, k, lower[k] + 1)) in self._powers:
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
        """Without the unknowns that are 0, or that the first does not need. None if the first is 0."""
        if not (support := vector.support).any() or not (is_kept := self.matrix.reaching(support))[0]:
            return None
        kept = np.intersect1d(self.matrix.reached(0), np.flatnonzero(is_kept))
        return self.matrix.restricted(kept), vector[kept]
