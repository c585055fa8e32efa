"""Values at a time t with exact delays, from the returns of the free workload to 0.

Let the workload run on below 0, as the first one plus the input X(t) less t. It only falls continuously, so
it is at most 0 at t exactly if it crossed 0 for a last time, at which the true queue was empty. With k for
the mean number of crossings from 0, that is a renewal equation p * k = f for the empty probabilities p
(Beneš, "General Stochastic Processes in the Theory of Queues"). The inverse of k is I less the law of the
first return, so it is no larger than 2.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp
from flint import arb, arb_mat, arb_poly, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, precision, working_bits
from symqueue.basics.trees import Vector
from symqueue.solvers.delayed import Delayed, Horizon, by_ticks, poisson_reach, powers
from symqueue.solvers.delayed_laws import DelayedLaws, fastest
from symqueue.solvers.first_passage import identity
from symqueue.solvers.kernel import Kernel, NumericKernel


@dataclass(frozen=True)
class Question:
    """The fields of an `InTime` but its time. `values` are those of their symbols."""

    kernel: Kernel
    query: str
    start: Vector
    workload: sp.Expr
    arguments: Vector
    values: tuple[tuple[sp.Symbol, Ball], ...]


@lru_cache(maxsize=4)
def returns(question: Question, end: fmpq, bits: int) -> "Returns":
    """Cached, since one expansion serves all the times of a plot up to its end."""
    return Returns(question, end, bits)


class Returns:
    """`level` is the workload whose distribution function is asked for, and counts toward the `end`."""

    def __init__(self, question: Question, end: fmpq, bits: int) -> None:
        self.question, self.query, scope = question, question.query, Balls(dict(question.values))
        self.scope, kernel = scope, question.kernel
        self.size, self.laws = kernel.size, DelayedLaws(kernel.pieces, scope)
        self.first, (self.theta, self.sigma) = scope(question.workload), map(scope, question.arguments)
        self.level, self.theta = (self.theta, fmpq(0)) if self.query == "cdf" else (fmpq(0), self.theta)
        leaving = [scope(kernel.jumps[i][i] - kernel.generator[i][i]) for i in range(self.size)]
        self.clock = fastest(leaving)
        arrivals = max(float(inexact(scope(kernel.jumps[i][i]))) for i in range(self.size))
        clock, theta, sigma = (float(inexact(x)) for x in (self.clock, self.theta, self.sigma))
        damping = self.laws.cancellation(arrivals, float(end)) + theta
        nats = (bits - 24) * math.log(2) + damping * float(end) + 2 * clock * float(inexact(self.level))
        # Errors in the parts of a sum over the ticks grow as if those parts were not damped.
        spare = clock * float(end) if sigma or not self.laws.are_atoms else 0.0
        rate, grid = (
            self.clock + max(self.laws.speed, dyadic(self.sigma)),
            self.laws.grid(self.first, self.level),
        )
        self.horizon = Horizon(end, rate, arb(damping), grid, nats, spare)

    @property
    def seconds(self) -> float:
        """Roughly what the expansion still takes. It needs rational delays."""
        horizon, laws = self.horizon, self.laws
        if "_measure" in self.__dict__:
            return 0.0
        is_exact = all(map(balls.is_exact, (self.first, self.level)))
        if (
            not (is_exact and (laws.are_whole if self.level else laws.are_exact))
            or float(horizon.rate * horizon.end) > 1e5
        ):
            return math.inf
        shifts, ticks = laws.shifts(horizon), poisson_reach(float(self.clock * horizon.end), horizon.nats)
        one = horizon.length() * (0.08 + horizon.bits / 5000) * 1e-6
        added, multiplied = 4e-6 + one, 4e-6 + one * (1 if laws.are_atoms else 15)
        tables = (
            shifts * ticks * self.size * (self.size + 2) * (6 * added + (multiplied if laws.speed else 0))
        )
        return tables / (1 + laws.have_delays) + (shifts * self.size) ** 2 * multiplied / 2

    def _constant(self, rows: object) -> Delayed:
        return self.horizon.constant(arb_mat(rows))

    @cached_property
    def _measure(self) -> Delayed:
        """The measure whose mass up to a time gives the answer."""
        horizon, clock, kernel = self.horizon, self.clock, self.question.kernel
        generator, jumps = (balls.matrix(self.scope.rows(rows)) for rows in (kernel.generator, kernel.jumps))
        eye, served = identity(self.size), self.laws.measures(horizon, clock)
        unit, ones, start = map(
            self._constant, (eye, [[1]] * self.size, self.scope.rows([self.question.start]))
        )
        growth = self._constant(generator - jumps) + self._constant(jumps) * served
        tick = unit + growth.scaled(1 / clock)
        crossings = by_ticks(powers(unit, tick), clock, 1).without_first_atom()
        delay = arb_poly([arb(-clock * self.first).exp()])
        start = Delayed(horizon, {(horizon.on_grid(self.first), 0): {(0, 0): delay}}) * start
        if self.query == "busy":
            start = start * served if self.first == 0 else start
            return by_ticks(powers(start, tick), clock, 1).over(crossings, unit, 2) * ones
        start += start * (growth - unit.scaled(self.sigma)) * horizon.resolvent(-eye * (clock + self.sigma))
        size = 1 + (2 * clock + self.sigma) * horizon.end
        empty = by_ticks(powers(start, tick), clock, size).over(crossings, unit, 2)
        if self.query == "cdf":
            free = by_ticks(powers(start, tick), clock, size, self.level) * ones
            return free - empty * by_ticks(powers(ones, tick, True), clock, 1, self.level).after(self.level)
        return empty if self.query == "empty" else empty * (horizon.resolvent(self._free) * ones)

    @cached_property
    def _free(self) -> arb_mat:
        return NumericKernel(self.question.kernel, self.scope).free_rate(self.theta)

    def at(self, time: Ball) -> list[arb]:
        with precision(max(self.horizon.bits, working_bits())):
            found = self._measure.until(time + self.level, self.size if self.query == "empty" else 1)
            if self.query != "joint":
                return found
            free = arb_mat(self.scope.rows([self.question.start])) * (self._free * inexact(time)).exp()
            return [
                sum(free.entries()) * inexact(-self.theta * self.first).exp()
                - (self.theta + self.sigma) * found[0]
            ]
