"""The wait as the rest of one service and the whole services of those ahead, summed on a Poisson clock.

Services start with n others waiting at the rates y_n. A customer comes with tick j + 1 of a pass, whose rest
has the transform G_j(s) by first and last state. With B(s) for a whole service, the transform of its wait is

    Σ_j y(z) P(z)^j Δ(z)/θ · G_j(s), with B(s)^n e put in for z^n,

where P(z) is one tick and Δ(z) counts those ahead in the batch. No term is negative, so what the sum
lacks of 1 at s = 0 bounds what is cut off. It runs on Taylor series in s, and on measures with exact delays.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import accumulate, islice
from operator import add
from typing import Any

from flint import arb, arb_mat, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, inexact, precision, working_bits
from symqueue.arithmetic.truncated_series import product
from symqueue.basics import limits
from symqueue.basics.errors import PrecisionError
from symqueue.basics.progress import pulse
from symqueue.methods.matrix_analytic.feedback import geometric_sum
from symqueue.methods.matrix_analytic.service_matrices import ArrivalCounts, PassClock
from symqueue.solvers.delayed import Delayed, Horizon, by_ticks, powers
from symqueue.solvers.delayed_laws import DelayedLaws, rounded_up
from symqueue.solvers.first_passage import identity, largest_row_sum
from symqueue.solvers.large_passage import tails_of
from symqueue.solvers.renewal import renewed
from symqueue.solvers.ticks import tick_sum


@dataclass(frozen=True)
class _Series:
    """A matrix as a power series in the distance of s below some point."""

    terms: list[arb_mat]

    def __add__(self, other: "_Series") -> "_Series":
        short, long = sorted((self.terms, other.terms), key=len)
        return _Series([*map(add, short, long), *long[len(short) :]])

    def __mul__(self, other: "_Series") -> "_Series":
        if len(self.terms) == 1:
            return _Series([self.terms[0] * term for term in other.terms])
        return _Series(product(self.terms, other.terms))

    def scaled(self, factor: arb) -> "_Series":
        return _Series([term * factor for term in self.terms])

    def trace_with(self, other: "_Series", size: int) -> "_Series":
        row = _Series([arb_mat(1, size**2, term.entries()) for term in self.terms])
        return row * _Series([arb_mat(size**2, 1, term.transpose().entries()) for term in other.terms])


class _NearAPoint:
    """The transforms as Taylor series at a real s, which the clock must outrun."""

    def __init__(self, clock: PassClock, s: Ball, length: int) -> None:
        self.clock, self.length, unit = clock, length, clock.unit
        self.step = [reduce(add, clock.moves) - unit * (s / clock.rate), unit / clock.rate][:length]
        self.one_pass = _Series(tick_sum(clock.counts, self.step, length))

    def constant(self, matrix: arb_mat) -> _Series:
        return _Series([matrix])

    def is_spent(self, series: _Series) -> bool:
        return False

    def repeated(self, again: _Series) -> _Series:
        unit = self.clock.unit
        return _Series(geometric_sum(again.terms, unit, lambda matrix: balls.solve(matrix, unit)))

    def rests(self, state: int, count: int, after: _Series) -> Iterator[_Series]:
        """G_j · after, from G_(j-1) = P(j ticks) + (I + (D - s)/θ) G_j."""
        found = [_Series([self.clock.unit * 0] * self.length)]
        for chance in self.clock.counts[state][count - 1 : 0 : -1]:
            pulse()
            later = found[-1].terms
            raised = _Series([later[0] * 0, *later[:-1]]).scaled(1 / inexact(self.clock.rate))
            found.append(after.scaled(chance) + self.constant(self.step[0]) * found[-1] + raised)
        return reversed(found)


class _InTime:
    """The transforms as measures up to a horizon."""

    def __init__(
        self, clock: PassClock, horizon: Horizon, laws: Sequence[DelayedLaws], repeats: Ball
    ) -> None:
        self.clock, self.horizon, self.repeats, self.constant = clock, horizon, repeats, horizon.constant
        tick = self.constant(reduce(add, clock.moves))
        self.whole = {
            states[0]: by_ticks(powers(law.measures(horizon, clock.rate), tick), clock.rate, 1)
            for states, law in zip(clock.groups, laws, strict=True)
        }
        self.one_pass = reduce(add, (self.constant(clock.only(g)) * self.whole[g[0]] for g in clock.groups))
        self.back = horizon.resolvent(reduce(add, clock.moves) * clock.rate).scaled(-clock.rate)

    def is_spent(self, measure: Delayed) -> bool:
        return not measure.terms

    def repeated(self, again: Delayed) -> Delayed:
        unit = self.constant(self.clock.unit)
        return unit.over(again.scaled(-1), unit, self.repeats)

    def rests(self, state: int, count: int, after: Delayed) -> Iterator[Delayed]:
        """The same recursion, from G_(-1), which is the whole pass."""
        rest = self.whole[state] * after
        for chance in self.clock.counts[state][:count]:
            yield (rest := self.back * (rest - after.scaled(chance)))


def _just_below(matrix: arb_mat) -> arb_mat:
    """Exact entries, since terms that cancel would blow up a radius."""
    return arb_mat([[max(x.lower(), arb(0)) for x in row] for row in matrix.tolist()])


@lru_cache(maxsize=4)
def remembered(counted: ArrivalCounts, key: object) -> dict[str, Any]:
    """A place for one sum, since a plot or a quantile asks it for many times."""
    return {}


class WaitSum:
    """`empty` is p over the rate of arrivals. `seen[k]` holds the rates of those who come with k ahead in
    their batch, scaled so that they make up the rate of arrivals.
    """

    def __init__(
        self, counted: ArrivalCounts, empty: arb_mat, seen: Sequence[arb_mat], with_service: bool
    ) -> None:
        self.counted, self.empty, self.with_service = counted, empty, with_service
        self.seen = list(map(_just_below, seen))
        self.bits, self.is_endless = working_bits(), counted.feedback is not None and counted.allowed is None
        self._expanded: Delayed | None = None

    @cached_property
    def _starts(self) -> list[arb_mat]:
        """Rows just below y_n, by Ramaswami's recursion. Endless repeats count as starts."""
        counted, passage = self.counted, self.counted.passage
        first = [self.empty * tail for tail in tails_of(counted.arrivals, passage)[1:]]
        blocks = counted.chain.blocks
        rows = self._until_spent(renewed(first, tails_of(blocks, passage)[1:]), len(blocks))
        if self.is_endless:
            again = [block * counted.feedback for block in counted.one_pass.blocks]
            rows = self._until_spent(renewed(rows, again), len(rows))
        return list(map(_just_below, rows))

    def _until_spent(self, rows: Iterator[arb_mat], least: int) -> list[arb_mat]:
        found, tiny = list(islice(rows, least + len(self.seen))), arb(2) ** -self.bits
        while not sum(reduce(add, found[-len(self.seen) :]).entries(), arb(0)).mid() < tiny:
            limits.at_most(
                len(found) * self.counted.size, limits.LEVELS_SUMMED, "the number of terms at this load"
            )
            found += islice(rows, 16)
        return found

    def _endings(self, ring: Any) -> list[Any]:
        """For each pass, the transform of those that follow it, times the chance that it is allowed."""
        clock = ring.clock
        if clock.feedback is None:
            return [ring.constant(clock.unit)]
        again = ring.constant(clock.feedback) * ring.one_pass
        if self.is_endless:
            return [ring.repeated(again) * ring.constant(clock.unit - clock.feedback)]
        last = list(map(ring.constant, self.counted.endings))
        return list(accumulate(reversed(last), lambda later, own: own + again * later))[::-1]

    def _summed(self, ring: Any) -> Any:
        clock, size, endings = ring.clock, self.counted.size, self._endings(ring)
        service, column = ring.one_pass * endings[0], ring.constant(arb_mat([[1]] * size))
        column = service * column if self.with_service else column
        columns = accumulate(self.seen, lambda ahead, _: service * ahead, initial=column)
        total = reduce(
            add, (ring.constant(self.empty * s) * c for s, c in zip(self.seen, columns, strict=False))
        )
        # The columns of `behind` are the present state, and its rows the state after the present service.
        behind = ring.constant(clock.unit * 0)
        for n, row in enumerate(self._starts):
            pulse()
            if ring.is_spent(column):
                behind += column * ring.constant(reduce(add, self._starts[n:]))
                break
            behind, column = behind + column * ring.constant(row), service * column
        moves = list(map(ring.constant, clock.moves))
        seen = [ring.constant(rates / clock.rate) for rates in self.seen]
        for ending in endings:
            passed = ring.constant(clock.unit * 0)
            for states in clock.groups:
                now, count = behind * ring.constant(clock.only(states)), clock.needed(states[0], self.bits)
                for chance, rest in zip(
                    clock.counts[states[0]], ring.rests(states[0], count, ending), strict=False
                ):
                    more = list(accumulate(moves[1:], lambda ahead, _: service * ahead, initial=now))
                    total += rest.trace_with(
                        reduce(add, (a * b for a, b in zip(more, seen, strict=False))), size
                    )
                    passed = passed if ending is endings[-1] else passed + now.scaled(chance)
                    now = reduce(add, (a * b for a, b in zip(more, moves, strict=True)))
            behind = passed if clock.feedback is None else passed * ring.constant(clock.feedback)
        return total

    def _near(self, s: Ball, length: int, clock: PassClock) -> list[arb]:
        work = len(clock.groups) * len(self.seen) * (len(self.counted.allowed or ()) + 1) * length**2
        seconds = work * len(clock.counts[0]) * self.counted.size**3 * 2e-8
        limits.at_most(
            seconds, 4 * limits.EXPANSION_SECONDS, "the work for these laws and states, in seconds,"
        )
        return [term[0, 0] for term in self._summed(_NearAPoint(clock, s, length)).terms]

    @cached_property
    def _clock(self) -> PassClock:
        return PassClock(self.counted.services, self.counted.scope, rounded_up(self.counted.rate, 6))

    @cached_property
    def _lacking(self) -> arb:
        return abs(1 - self._near(0, 1, self._clock)[0]).upper()

    def transform(self, s: Ball) -> arb:
        clock = PassClock(self.counted.services, self.counted.scope, rounded_up(self.counted.rate + s, 6))
        return self._near(s, 1, clock)[0] + arb(0, abs(1 - self._near(0, 1, clock)[0]).upper())

    def moment(self, order: int, longest: Ball) -> arb:
        """Those cut off are taken to wait for twice as many of the `longest` passes as were kept."""
        clock = self._clock
        mass, *_, found = self._near(0, order + 1, clock)
        passes = len(self.counted.allowed or ()) + (self._repeats if self.is_endless else 1)
        reach = (
            2 * passes * ((len(self._starts) + len(self.seen)) * longest + len(clock.counts[0]) / clock.rate)
        )
        return found * math.factorial(order) + arb(0, (abs(1 - mass) * inexact(reach) ** order).upper())

    @cached_property
    def _repeats(self) -> Ball:
        """The most passes that a service has on average, without a limit."""
        clock = self._clock
        again = clock.feedback * (
            tick_sum(clock.counts, [reduce(add, clock.moves)])[0] + self.counted.one_pass.blur()
        )
        return largest_row_sum(balls.solve(clock.unit - again, identity(self.counted.size)))

    def cdf(self, time: Ball) -> arb:
        if self._expanded is None or not time <= self._expanded.horizon.end:
            self._expanded = self._expand(rounded_up(inexact(time).max(1 / self.counted.rate)))
        with precision(self._expanded.horizon.bits):
            value = self._expanded.until(time)[0]
        return value + arb(0, self._lacking)

    def _expand(self, end: fmpq) -> Delayed:
        counted, rate, scope = self.counted, self._clock.rate, self.counted.scope
        every = DelayedLaws(counted.services.pieces, scope)
        if not every.are_exact or (self.is_endless and every.may_vanish):
            raise PrecisionError("this needs rational times and shapes, and no endless instant passes")
        damping = 2 * float(rate) + every.cancellation(float(rate), float(end))
        nats = (self.bits - 24) * math.log(2) + damping * float(end)
        horizon = Horizon(end, rate + every.speed, arb(damping), every.grid(), nats, float(rate * end))
        if self._seconds(every, horizon) > limits.EXPANSION_SECONDS:
            raise PrecisionError("this distribution takes too long at this time; ask for an earlier one")
        repeats, _ = self._repeats if self.is_endless else 1, self._starts
        with precision(horizon.bits):
            scope = Balls({x: value for x, value in scope.values.items() if x.is_Symbol})
            clock = PassClock(counted.services, scope, rate)
            laws = [DelayedLaws([counted.services.pieces[g[0]]] * counted.size, scope) for g in clock.groups]
            return self._summed(_InTime(clock, horizon, laws, repeats))

    def _seconds(self, laws: DelayedLaws, horizon: Horizon) -> float:
        if float(horizon.rate * horizon.end) > 1e4:
            return math.inf
        clock, shifts = self._clock, laws.shifts(horizon)
        ticks = sum(clock.needed(g[0], self.bits) for g in clock.groups) * (
            len(self.counted.allowed or ()) + 1
        )
        one = horizon.length() * (0.08 + horizon.bits / 5000) * 1e-6
        each = 2 * shifts * len(self.seen) * (1 if laws.are_atoms else 15) + 15
        return ticks * self.counted.size**3 * each * one
