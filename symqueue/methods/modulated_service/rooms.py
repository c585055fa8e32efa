"""Finite room in numbers: the human server on the level solver, and the data processor on its own chain."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import accumulate
from math import factorial

import sympy as sp
from flint import arb, arb_poly, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact, working_bits
from symqueue.arithmetic.truncated_series import product
from symqueue.basics import limits
from symqueue.basics.errors import LimitError
from symqueue.basics.trees import Rows, Vector
from symqueue.solvers.finite_chain import stationary
from symqueue.solvers.levels import LevelProcess, LevelSolution, Weight, level_number
from symqueue.solvers.uniformization import poisson_mixture, ticks_needed


@dataclass(frozen=True)
class Customer:
    """Whose time is measured. A `virtual` one may find the room full; `state` is its own type."""

    with_service: bool
    virtual: bool
    state: int | None

    def counts(self, own_type: int) -> bool:
        return self.state in (None, own_type)


@dataclass(frozen=True)
class Room:
    """Each sum over customers is left unscaled: divide it by the moment of order 0."""

    arrival: sp.Expr
    speeds: Vector
    switching: Rows
    capacity: sp.Expr

    def probabilities(self, scope: Balls, n: int) -> list[Ball]:
        raise NotImplementedError

    def mean_number(self, scope: Balls) -> Ball:
        raise NotImplementedError

    def _series(self, scope: Balls, customer: Customer, terms: list[list[Ball]]) -> Ball:
        """The last coefficient of the customer's transform, given `terms[k][i]` of each service's."""
        raise NotImplementedError

    def moment(self, scope: Balls, customer: Customer, order: int) -> Ball:
        terms = [[scope(speed) ** -k for speed in self.speeds] for k in range(order + 1)]
        return factorial(order) * self._series(scope, customer, terms)

    def transform(self, scope: Balls, customer: Customer, s: Ball) -> Ball:
        return self._series(scope, customer, [[scope(speed) / (scope(speed) + s) for speed in self.speeds]])

    def cdf(self, scope: Balls, customer: Customer, time: Ball) -> Ball:
        raise NotImplementedError

    def _clock(self, scope: Balls) -> tuple[Ball, list[Ball]]:
        """A rate above every service rate, and each type's chance to finish at one of its ticks."""
        speeds = [scope(speed) for speed in self.speeds]
        rate = max(speeds) if all(map(is_exact, speeds)) else max(inexact(x).upper() for x in speeds)
        return rate, [inexact(speed / rate) for speed in speeds]


@dataclass(frozen=True)
class HumanServer(Room):
    """A customer who finds n jobs and type i waits for n services: its transform is row i of (H(s) P)ⁿ."""

    process: LevelProcess

    def probabilities(self, scope: Balls, n: int) -> list[Ball]:
        return LevelSolution(self.process, scope, [n]).probabilities(n)

    def mean_number(self, scope: Balls) -> Ball:
        return LevelSolution(self.process, scope, weights=[level_number()]).weighted_sum(0)

    def _series(self, scope: Balls, customer: Customer, terms: list[list[Ball]]) -> Ball:
        switching, size, length = scope.rows(self.switching), len(self.speeds), len(terms)
        limits.at_most(
            size * length, 400, "the number of states times the order of a moment, with finite room,"
        )
        places = [(a, i) for a in range(length) for i in range(size)]
        shift = [
            [terms[b - a][i] * switching[i][j] if b >= a else fmpq(0) for b, j in places] for a, i in places
        ]
        own = [terms[-1 - a][i] if customer.with_service else fmpq(int(a == length - 1)) for a, i in places]
        start = [[x * int(customer.counts(i))] for x, (_, i) in zip(own, places, strict=True)]
        first = [[fmpq(int(place == (0, i))) for place in places] for i in range(size)]
        weight = Weight(*map(balls.matrix, (shift, start, first)))
        return LevelSolution(self.process, scope, weights=[weight]).weighted_sum(0, not customer.virtual)

    def cdf(self, scope: Balls, customer: Customer, time: Ball) -> Ball:
        rate, chances = self._clock(scope)
        ticks, switching, size = ticks_needed(rate * time), scope.rows(self.switching), len(chances)
        # Nobody who finds more jobs than there are ticks is served in time, so N does not set the work.
        levels = min(ticks, int(scope(self.capacity).p) + customer.virtual)
        limits.at_most(
            ticks * levels * size**2, limits.TICK_WORK, "the work for this time (steps × levels × states²)"
        )
        solved = LevelSolution(self.process, scope, range(levels))
        rows = [solved.probabilities(n) for n in reversed(range(levels))]

        def done_after_ticks() -> Iterator[Ball]:
            # The coefficient of x^(levels - 1 - n) is the mass that still has n jobs ahead of it.
            ahead = [arb_poly([row[i] for row in rows]) for i in range(size)]
            serving, done = [arb(0)] * size, arb(0)
            while True:
                for i in filter(customer.counts, range(size)):
                    if customer.with_service:
                        serving[i] += ahead[i][levels - 1]
                    else:
                        done += ahead[i][levels - 1]
                yield done
                done += sum(mass * chance for mass, chance in zip(serving, chances, strict=True))
                serving = [mass * (1 - chance) for mass, chance in zip(serving, chances, strict=True)]
                ahead = [mass.truncate(levels - 1) for mass in ahead]
                moved = [(mass * chance).left_shift(1) for mass, chance in zip(ahead, chances, strict=True)]
                ahead = [
                    sum((moved[i] * switching[i][j] for i in range(size)), ahead[j] * (1 - chances[j]))
                    for j in range(size)
                ]

        return poisson_mixture(rate * time, done_after_ticks())


Jobs = tuple[tuple[int, ...], int]  # the types in the room, in order, and the type of the next arrival
Counts = tuple[int, ...]


def require_small(states: int, capacity: int) -> None:
    """The data processor has Σ states^(n+1) states over n ≤ capacity."""
    totals = accumulate(states ** (n + 1) for n in range(14))
    fits = sum(total <= limits.TYPED_STATES for total in totals) - 1
    if capacity > fits:
        raise LimitError(
            f"capacity: with switches_at = 'arrival' the order of the types in the room matters, and {states}"
            f" types allow a capacity of at most {fits} (the limit is {limits.TYPED_STATES:,} states)"
        )


@dataclass(frozen=True)
class DataProcessor(Room):
    """Lost jobs move the chain too, so the state must hold the type of every job in the room."""

    def _law(self, scope: Balls) -> dict[Jobs, Ball]:
        capacity = int(scope(self.capacity).p)
        require_small(len(self.speeds), capacity)
        rows = tuple(map(tuple, scope.rows([(self.arrival,), self.speeds, *self.switching])))
        solve = _typed_law if all(is_exact(x) for row in rows for x in row) else _typed_law.__wrapped__
        return solve(rows, capacity, working_bits())

    def probabilities(self, scope: Balls, n: int) -> list[Ball]:
        found = [fmpq(0)] * len(self.speeds)
        for (jobs, following), mass in self._law(scope).items():
            if len(jobs) == n:
                found[jobs[0] if jobs else following] += mass
        return found

    def mean_number(self, scope: Balls) -> Ball:
        return sum(len(jobs) * mass for (jobs, _), mass in self._law(scope).items())

    def _work_found(self, scope: Balls, customer: Customer) -> dict[Counts, Ball]:
        """The law of the numbers of services, by type, that the customer stays for."""
        found: dict[Counts, Ball] = defaultdict(fmpq)
        for (jobs, own), mass in self._law(scope).items():
            if customer.counts(own) and (customer.virtual or len(jobs) < scope(self.capacity)):
                served = (*jobs, own) if customer.with_service else jobs
                found[tuple(map(served.count, range(len(self.speeds))))] += mass
        return found

    def _series(self, scope: Balls, customer: Customer, terms: list[list[Ball]]) -> Ball:
        services, total = list(zip(*terms, strict=True)), fmpq(0)
        for counts, mass in self._work_found(scope, customer).items():
            stages = (service for service, count in zip(services, counts, strict=True) for _ in range(count))
            total += reduce(product, stages, [mass, *[fmpq(0)] * (len(terms) - 1)])[-1]
        return total

    def cdf(self, scope: Balls, customer: Customer, time: Ball) -> Ball:
        rate, chances = self._clock(scope)
        start = self._work_found(scope, customer)
        limits.at_most(
            20 * ticks_needed(rate * time) * len(start), limits.TICK_WORK, "the work for this time"
        )

        def done_after_ticks() -> Iterator[Ball]:
            left, nothing = start, (0,) * len(chances)
            while True:
                yield left.get(nothing, fmpq(0))
                after: dict[Counts, Ball] = defaultdict(fmpq, {nothing: left.get(nothing, fmpq(0))})
                for counts, mass in left.items():
                    if counts != nothing:
                        i = next(i for i, count in enumerate(counts) if count)  # any order gives the same sum
                        after[counts] += mass * (1 - chances[i])
                        after[(*counts[:i], counts[i] - 1, *counts[i + 1 :])] += mass * chances[i]
                left = after

        return poisson_mixture(rate * time, done_after_ticks())


@lru_cache(maxsize=4)
def _typed_law(rows: tuple[Sequence[Ball], ...], capacity: int, bits: int) -> dict[Jobs, Ball]:
    """Cached by precision too, since every measure of one queue needs the same law."""
    (arrival,), speeds, *switching = rows

    def moves(state: Jobs) -> Iterator[tuple[Jobs, Ball]]:
        jobs, following = state
        after = (*jobs, following) if len(jobs) < capacity else jobs
        yield from (((after, j), arrival * p) for j, p in enumerate(switching[following]))
        if jobs:
            yield (jobs[1:], following), speeds[jobs[0]]

    return stationary(((), 0), moves)
