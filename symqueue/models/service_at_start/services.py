"""The arrivals during one service, and the named matrices that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import factorial, perm

import sympy as sp
from flint import acb, acb_mat, arb, arb_mat

from symqueue.core import limits
from symqueue.core.definitions import Definition
from symqueue.core.numeric import balls
from symqueue.core.numeric.balls import Ball, Balls, TooCoarse, is_exact, working_bits
from symqueue.core.printing.lines import Line, sequence
from symqueue.core.trees import Rows, Vector, symbols_in
from symqueue.solvers.first_passage import identity
from symqueue.solvers.skip_free import SkipFree
from symqueue.solvers.ticks import arrivals_in, clock_rate, tick_counts


@dataclass(frozen=True)
class Services:
    """`quiet` and `arriving` are the rates without and with an arrival; `moments[k]` holds each law's
    moment k + 1.
    """

    quiet: Rows
    arriving: Rows
    variable: sp.Dummy
    transforms: Vector
    moments: Rows

    def solved(self, scope: Balls) -> "Counted":
        values = tuple((s, scope(s)) for s in sorted(symbols_in(self), key=str))
        is_cacheable = all(is_exact(v) for _, v in values) and not any(key.is_Dummy for key in scope.values)
        return _counted(self, values, working_bits()) if is_cacheable else Counted(self, scope)


@lru_cache(maxsize=8)
def _counted(services: Services, values: tuple, bits: int) -> "Counted":
    """Cached by precision too, since every named matrix of one queue starts from the same blocks."""
    return Counted(services, Balls(dict(values)))


class Counted:
    def __init__(self, services: Services, scope: Balls) -> None:
        self.quiet, self.arriving = (
            arb_mat(scope.rows(rows)) for rows in (services.quiet, services.arriving)
        )
        self.size, self.moments = self.quiet.nrows(), scope.rows(services.moments)
        self.rate = clock_rate([-self.quiet[i, i] for i in range(self.size)])
        self.counts, self.lost = tick_counts(scope, services.transforms, services.variable, self.rate)
        self.chain = arrivals_in(
            self.counts, self.lost, identity(self.size) + self.quiet / self.rate, self.arriving / self.rate
        )

    def derivative(self, order: int) -> arb_mat:
        """The derivative of A(z) at 1. What was cut off is at most the like moment of the ticks that were."""
        blocks = self.chain.blocks
        kept = sum((block * perm(k, order) for k, block in enumerate(blocks)), blocks[0] * 0)
        missing = self.chain.lost * len(self.counts[0]) ** order
        for i, counts in enumerate(self.counts if order else ()):
            whole = self.rate**order * self.moments[order - 1][i]
            missing += abs(whole - sum(perm(j, order) * p for j, p in enumerate(counts)))
        return kept + arb_mat([[arb(0, missing.upper())] * self.size] * self.size)

    def at(self, z: acb) -> acb_mat:
        """A(z), for |z| ≤ 1."""
        value = acb_mat(self.size, self.size)
        if not abs(z) < 1 + arb(2) ** (-working_bits() // 4):
            raise TooCoarse
        for block in reversed(self.chain.blocks):
            value = acb_mat([[entry * z for entry in row] for row in value.tolist()]) + acb_mat(block)
        blur = arb(0, 2 * self.chain.lost)
        return value + acb_mat([[acb(blur, blur)] * self.size] * self.size)

    def generation(self, number: int, z: acb, w: Ball, ancestors: int) -> acb_mat:
        """E[w^(all earlier generations) z^(this one); last state].

        A matrix argument goes in by its eigenvalues.
        """
        if number == 0:
            return acb_mat(identity(self.size)) * z**ancestors
        inner = self.at(z) * acb(w)
        if number == 1:
            return inner**ancestors
        try:
            values, vectors = inner.eig(right=True)
        except ValueError:
            raise TooCoarse from None
        columns = [
            (self.generation(number - 1, value, w, ancestors) * acb_mat([[x] for x in column])).entries()
            for value, column in zip(values, vectors.transpose().tolist(), strict=True)
        ]
        return balls.solve(vectors.transpose(), acb_mat(columns)).transpose()

    def level(self, empty: Sequence[Ball], throughput: Ball, n: int) -> arb_mat:
        """The time-stationary row of level n, from the law at departures by Ramaswami's recursion."""
        waiting = balls.solve(-self.quiet, identity(self.size))
        entering = [waiting * self.arriving * block for block in self.chain.blocks]
        departures = self.chain.levels(arb_mat([list(empty)]), entering, n)
        row = departures[0] * waiting * throughput
        for before, now in zip(departures, departures[1:], strict=False):
            row = (row * self.arriving + (now - before) * throughput) * waiting
        return row


_MEANINGS = {
    "derivative": (
        "the derivative of order {} at 1 of A(z), the generating function of the arrivals during a service"
    ),
    "passage": "the least solution of G = w A(G) at w = {}",
    "served": "the probabilities that a busy period serves {} customers",
    "served_at_most": "the probabilities that a busy period serves at most {} customers",
    "served_moment": "the factorial moment of order {} of the number served in a busy period",
    "generation": "the generating function of a generation of the branching process, at {}",
    "level": "the stationary row of level {}, by Ramaswami's recursion",
}


@dataclass(frozen=True, repr=False)
class ServiceMatrix(Definition):
    """`query` says which matrix, and `arguments` what it is taken at."""

    services: Services
    query: str
    arguments: Vector

    def lines(self) -> list[Line]:
        before, after = _MEANINGS[self.query].split("{}")
        return [(*sequence(self.symbols), f" are the entries of {before}", self.arguments[0], after)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        counted, (first, *rest) = self.services.solved(scope), map(scope, self.arguments)
        chain = counted.chain
        if self.query == "derivative":
            return counted.derivative(int(first.p)).entries()
        if self.query == "passage":
            return (
                chain if first == 1 else SkipFree([block * first for block in chain.blocks], chain.lost)
            ).passage.entries()
        if self.query == "served":
            return chain.by_steps(int(first.p))[int(first.p)].entries()
        if self.query == "served_at_most":
            first_row, *rows = chain.by_steps(int(first.p))
            return sum(rows, first_row).entries()
        if self.query == "served_moment":
            balls.Estimates.made += 1
            order = int(first.p)
            blur = arb(0, (chain.lost * arb(len(chain.blocks)) ** (2 * order)).upper())
            return [
                entry * factorial(order) * (1 + blur) for entry in chain.perturbed(order)[order].entries()
            ]
        if self.query == "generation":
            w, number, ancestors = rest[0], int(rest[1].p), int(rest[2].p)
            limits.at_most(
                counted.size ** (number - 1),
                256,
                "the number of states to the power of the generation less 1",
            )
            return [entry.real for entry in counted.generation(number, acb(first), w, ancestors).entries()]
        return counted.level(rest[1:], rest[0], int(first.p)).entries()
