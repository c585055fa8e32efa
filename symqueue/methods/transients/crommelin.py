"""A modulated queue with fixed service times at late times, by Crommelin's argument.

Let every service be a multiple of a unit g, and N the workload in units, rounded up. After a time g more,
N has become max(N - 1, 0) plus the units that arrived. To be empty after k such steps it must be at most k,
so the backward recursion is finite, and its errors are proven.
"""

import math
from functools import cached_property, lru_cache
from itertools import accumulate
from operator import mul

from flint import arb, arb_mat, arb_poly, fmpq

from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact, working_bits
from symqueue.basics.progress import pulse
from symqueue.methods.transients.returns import Question
from symqueue.solvers.delayed import poisson_reach
from symqueue.solvers.delayed_laws import DelayedLaws, fastest

Polynomials = list[list[arb_poly]]  # a matrix, by state. A power counts units, or stands for N
_MOST_TICKS = 300  # before the first workload has drained


def _product(a: Polynomials, b: Polynomials) -> Polynomials:
    return [[sum(map(mul, row, column), arb_poly([])) for column in zip(*b, strict=True)] for row in a]


@lru_cache(maxsize=4)
def lattice(question: Question, bits: int) -> "Lattice":
    """Cached, since all the times of a plot share the steps."""
    return Lattice(question)


class Lattice:
    def __init__(self, question: Question) -> None:
        self.question, self.query, self.scope = (
            question,
            question.query,
            (scope := Balls(dict(question.values))),
        )
        kernel, self.size = question.kernel, question.kernel.size
        self.laws, self.first = DelayedLaws(kernel.pieces, scope), scope(question.workload)
        self.level = scope(question.arguments[0]) if self.query == "cdf" else fmpq(0)
        self.clock = fastest([scope(kernel.jumps[i][i] - kernel.generator[i][i]) for i in range(self.size)])
        self.unit, self.columns = fmpq(0), self.size if self.query == "empty" else 1
        if self.laws.are_atoms and self.laws.are_exact and is_exact(self.first) and is_exact(self.level):
            grid = self.laws.grid()
            self.unit = fmpq(
                math.gcd(*(int(part.delay * grid) for law in self.laws.laws for part in law)), grid
            )
        self._steps: list[Polynomials] = []  # the value by N and state, with N counted down from its most
        self._idle = [arb_mat(self.size, 1)]

    def seconds(self, time: Ball) -> float:
        """Roughly what this time still takes."""
        if (
            not (self.unit > 0 and is_exact(time) and time > self.first + 2 * self.unit)
            or self.query == "joint"
        ):
            return math.inf
        if self.clock * (self.first + self.unit) > _MOST_TICKS:
            return math.inf
        steps = float((time + self.level) / self.unit)
        return max(0, steps**2 - len(self._steps) ** 2) * self.size**2 * self.columns * working_bits() * 1e-8

    @cached_property
    def _served(self) -> Polynomials:
        def law(i: int) -> arb_poly:
            parts = self.laws.laws[i]
            return sum(
                arb_poly([p.above[0] / p.below[0]]).left_shift(int(p.delay / self.unit)) for p in parts
            )

        return [[law(i) * int(i == j) for j in range(self.size)] for i in range(self.size)]

    @cached_property
    def _powers(self) -> list[Polynomials]:
        """The units that arrive in 0, 1, 2, ... ticks of a Poisson clock."""
        generator, jumps = map(self.scope.rows, (self.question.kernel.generator, self.question.kernel.jumps))
        places = range(self.size)
        unit = [[arb_poly([int(i == j)]) for j in places] for i in places]
        tick = [
            [
                unit[i][j]
                + (self._served[j][j] * jumps[i][j] + generator[i][j] - jumps[i][j]) * (1 / self.clock)
                for j in places
            ]
            for i in places
        ]
        ticks = poisson_reach(float(self.clock * (self.first + self.unit)), working_bits() * math.log(2))
        return list(accumulate([tick] * ticks, _product, initial=unit))

    def _chances(self, time: fmpq) -> list[arb]:
        mean = arb(self.clock * time)
        return list(accumulate((mean / k for k in range(1, len(self._powers))), mul, initial=(-mean).exp()))

    def _mixed(self, weights: list[arb]) -> Polynomials:
        places = range(self.size)
        return [
            [sum(p[i][j] * w for p, w in zip(self._powers, weights, strict=True)) for j in places]
            for i in places
        ]

    def _stepped(self, arrivals: Polynomials, later: Polynomials, top: int) -> Polynomials:
        """One step earlier. `top` is the most that N may be, and so the power that stands for N = 0."""
        pulse()
        found = _product([[p.truncate(top + 1) for p in row] for row in arrivals], later)
        ends = self.query == "busy"
        return [
            [p.truncate(top + 1) + arb_poly([1 if ends else p[top]]).left_shift(top + 1) for p in row]
            for row in found
        ]

    @cached_property
    def _arrivals(self) -> Polynomials:
        return self._mixed(self._chances(self.unit))

    def _value(self, first: Polynomials, steps: int) -> arb_mat:
        """By first state, from these laws of N. With a level, the steps after the time have no arrivals."""
        spare = int((self.level / self.unit).floor())
        if not self._steps:
            last = [[int(self.columns == 1 or i == j) for j in range(self.columns)] for i in range(self.size)]
            self._steps.append([[arb_poly([x] * (spare + 1)) for x in row] for row in last])
            arrivals = self._mixed(self._chances((spare + 1) * self.unit - self.level))
            self._steps.append(self._stepped(arrivals, self._steps[0], spare))
        while (top := spare + len(self._steps) - 1) < steps:
            self._steps.append(self._stepped(self._arrivals, self._steps[-1], top))
        skipped = max(0, steps - max(p.length() for row in first for p in row))
        values = [[p.right_shift(skipped) for p in row] for row in self._steps[steps - spare]]
        return arb_mat([[p[steps - skipped] for p in row] for row in _product(first, values)])

    def _within(self, span: fmpq) -> Polynomials:
        """The integral of the arrivals over this span after the first workload has drained."""
        early, late = (accumulate(self._chances(self.first + x)) for x in (0, span))
        return self._mixed([(a - b) / self.clock for a, b in zip(early, late, strict=True)])

    def at(self, start: list[Ball], time: fmpq) -> list[arb]:
        """`start` is the law of the first state."""
        steps = int(((time + self.level - self.first) / self.unit).floor())
        rest = time + self.level - self.first - steps * self.unit
        if self.query == "busy":
            found = self._value(
                self._served if self.first == 0 else self._mixed(self._chances(self.first)), steps
            )
        elif self.query != "idle":
            found = self._value(self._mixed(self._chances(self.first + rest)), steps)
        else:
            whole = self._within(self.unit)
            for k in range(len(self._idle) - 1, steps):
                self._idle.append(self._idle[-1] + self._value(whole, k))
            found = self._idle[steps] + self._value(self._within(rest), steps)
        left_out = (steps + 2) * (1 + inexact(time)) * arb(2) ** -working_bits()  # with the later ticks
        return [x + arb(0, left_out.upper()) for x in (arb_mat([start]) * found).entries()]
