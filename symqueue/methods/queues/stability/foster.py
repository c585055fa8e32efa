"""A Lyapunov function of a given shape: a linear program finds it, and exact arithmetic checks it."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.algebra import Polynomial
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse
from symqueue.events.compiled import as_sympy
from symqueue.methods.queues.stability.local_values import fraction
from symqueue.methods.queues.stability.partition import Jump, Partition, Piece, Place, Zone
from symqueue.methods.queues.stability.polyhedra import Polyhedron, coefficients_on
from symqueue.solvers.inequalities import has_solution

_POLYA = 4  # a form times this power of the sum of its variables has positive coefficients more often
_SPARE = fmpq(1, 200)
_MOST_UNKNOWNS = 6000


class Unfit(Exception):
    """A function of this shape shows nothing, since the jumps of the queue are too large for it."""


@dataclass(frozen=True)
class Shape:
    """V is a polynomial in each piece, in the counts `along`, times a power of each of the `bases`.

    Its leading terms are the same in every piece, and positive. Where one of those counts is large, the drift
    of V must be below a negative multiple of their sum to the `power`, and `with_rates` times the rate at
    which V changes too. With the `sign` -1 it must be above a positive multiple.
    """

    along: tuple[int, ...]
    degree: int
    power: int
    with_rates: bool = False
    bases: tuple[fmpq, ...] = ()
    sign: int = 1


class Lyapunov:
    """In each polynomial here, the label's power k marks the factor of the unknown k, and 0 the margin."""

    def __init__(self, partition: Partition, shape: Shape) -> None:
        self.rules, self.axes, self.zones = partition.rules, partition.axes, partition.zones
        self.shape = shape
        self._unknowns: dict[Hashable, int] = defaultdict(lambda: len(self._unknowns) + 1)
        self._size = sum(self.axes.counts[i] for i in shape.along)
        self._formula, self._time_moments = cache(self._formula_in), cache(self._moments_of_clock)
        unbounded = [zone for zone in self.zones if self.axes.span(zone.region, self._size)[1] == math.inf]
        self.is_unbounded = bool(unbounded)
        self._fading: dict[str | None, fmpq] = {}
        for zone in unbounded:
            if clock := zone.source.piece.clock:
                rate = self._fading_in(zone)
                self._fading[clock] = min(self._fading.get(clock, rate), rate)
        self._demands = [(zone, *demand) for zone in self.zones for demand in self._demands_in(zone)]

    def holds_from(self, level: int) -> bool:
        """Whether some V does what the shape asks, wherever one of its counts is at least `level`."""
        rows = list(self._positive())
        for zone, region, excess in self._demands:
            pulse()
            for i in self.shape.along:
                if not (far := region.where(self.axes.row(self.axes.counts[i] - level)[0])).is_empty:
                    rows += coefficients_on(excess, self.axes.within_curves(far, zone.curves).generators)
        strict = [row.pop(0, 0) > 0 for row in rows]
        return len(self._unknowns) <= _MOST_UNKNOWNS and has_solution(rows, strict)

    def _fading_in(self, zone: Zone) -> fmpq:
        """The rate at which V would fall while the clock runs, if the queue stayed in this zone.

        Jumps that discard the clock end its term, and those that keep it change the powers of the bases.
        """
        clock, found = zone.source.piece.clock, fmpq(0)
        for jump in zone.jumps:
            if jump.event != clock and jump.rate.is_constant() and zone.divisor.is_one():
                kept = self._factor(zone, jump) if self._keeps(zone, jump) else 0
                found += jump.rate.coeffs()[0] * (1 - kept)
        return found - abs(found) * _SPARE if self.shape.bases else found

    def _formula_in(self, piece: Piece, is_leading: bool = False) -> Polynomial:
        axes, degree, found = self.axes, self.shape.degree, self.axes.one * 0
        variables = [*(axes.counts[i] for i in self.shape.along), *([axes.time] if piece.clock else [])]
        if not degree and piece.clock:
            found += axes.label ** self._unknowns[piece, "time"] * axes.time
        for order in range(degree * is_leading, degree + 1):
            for factors in combinations_with_replacement(variables, order):
                sharers = piece.clock if axes.time in factors else None
                owner = sharers if 0 < order == degree else piece
                term = math.prod(factors, start=axes.one)
                found += axes.label ** self._unknowns[owner, str(term)] * term
        return found

    def _positive(self) -> Iterator[dict[int, fmpq]]:
        axes, degree = self.axes, self.shape.degree
        if not degree:
            pieces = (place.piece for z in self.zones for place in (z.source, *(j.target for j in z.jumps)))
            for piece in dict.fromkeys(pieces):
                times = axes.everywhere.where(axes.row(self._speed(piece.clock))[0])
                yield from coefficients_on(1 - self._formula(piece), times.generators)
            return
        short = (self._size**degree - self._formula(Piece((), (), None), True)) * self._size**_POLYA
        for directions in {tuple(g for g in zone.region.generators if not g[0]) for zone in self.zones}:
            yield from coefficients_on(short, directions)

    def _value(self, place: Place, is_fresh: bool) -> Polynomial:
        """With `is_fresh`, the clock there has just started."""
        axes, clock = self.axes, place.piece.clock
        rest = axes.coordinates[len(axes.counts) :]
        value = self._formula(place.piece).compose(axes.label, *place.counts, *rest)
        return _mean(value, axes.time, self._time_moments(clock).__getitem__) if clock and is_fresh else value

    def _speed(self, clock: str | None) -> Polynomial:
        """How fast the time coordinate falls, which is (1 - exp(-a·r))/a for the time left r and fading a."""
        return 1 - self._fading.get(clock, 0) * self.axes.time

    def _moments_of_clock(self, clock: str) -> list[fmpq]:
        """Those of the time coordinate when the clock starts."""
        law, a = self.rules.event(clock).clock, as_sympy(self._fading.get(clock, 0))
        assert law is not None
        orders = range(max(self.shape.degree, 1) + 1)
        if a == 0:
            return [fraction(law.moment(k)) for k in orders]
        try:
            signed = [(-1) ** j * law.transform(j * a) if j else sp.S.One for j in orders]
        except InputError:
            raise Unfit from None
        return [fraction(sum(math.comb(k, j) * signed[j] for j in orders) / a**k) for k in orders]

    def _factor(self, zone: Zone, jump: Jump) -> fmpq:
        """The most by which a jump multiplies the powers of the bases, in the mean."""
        axes, found, tilt = self.axes, fmpq(1), fmpq(1)
        for i in self.shape.along:
            if (step := jump.target.counts[i] - axes.counts[i]).is_zero():
                continue
            stride = step[axes.draw.monoms()[0]]
            low, high = axes.span(zone.region, step - stride * axes.draw)
            if (self.shape.with_rates and math.inf in (-low, high)) or (
                self.shape.bases and high == math.inf
            ):
                raise Unfit
            if self.shape.bases:
                found *= self.shape.bases[i] ** int(high.floor())
                tilt *= self.shape.bases[i] ** int(stride.ceil())
        if (drawn := jump.excess.mean_power(tilt) if jump.excess and tilt != 1 else fmpq(1)) is None:
            raise Unfit
        return found * drawn

    def _keeps(self, zone: Zone, jump: Jump) -> bool:
        """Whether the clock, if any, goes on with the time that it has left."""
        clock = zone.source.piece.clock
        return clock == jump.target.piece.clock and clock not in (
            jump.event,
            *self.rules.event(jump.event).restarts,
        )

    def _after(self, zone: Zone, jump: Jump) -> Polynomial:
        """The mean of V after a jump, over the powers of the bases before it."""
        value = self._value(jump.target, not self._keeps(zone, jump))
        value = _mean(value, self.axes.draw, jump.excess.moment) if jump.excess else value
        return value * self._factor(zone, jump)

    def _demands_in(self, zone: Zone) -> Iterator[tuple[Polyhedron, Polynomial]]:
        """Polynomials that must not be positive: the drift, the change when the clock ends, and stand-ins."""
        axes, shape, clock = self.axes, self.shape, zone.source.piece.clock
        here, region = self._value(zone.source, False), zone.region.where(axes.row(self._speed(clock))[0])
        for is_end in (False, True)[: 1 + bool(clock)]:
            jumps = [jump for jump in zone.jumps if (jump.event == clock) == is_end]
            changes = [self._after(zone, jump) - here for jump in jumps]
            drift = sum((j.rate * x for j, x in zip(jumps, changes, strict=True)), axes.one * 0)
            if is_end:
                yield region, shape.sign * drift.subs({_index(axes.time): 0})
            else:
                drift -= zone.divisor * self._speed(clock) * here.derivative(_index(axes.time))
                rates = sum(j.rate for j, x in zip(jumps, changes, strict=True) if shape.with_rates and x)
                margin = self._size**shape.power * (zone.divisor + rates)
                yield region, shape.sign * drift + margin
        for part, least, larger in zone.stand_ins:
            if shape.bases or least.piece.clock != larger.piece.clock:
                raise Unfit
            yield part, shape.sign * (self._value(larger, False) - self._value(least, False))


def _index(variable: Polynomial) -> int:
    return variable.degrees().index(1)


def _mean(value: Polynomial, variable: Polynomial, moment: Callable[[int], fmpq]) -> Polynomial:
    place, found = _index(variable), value * 0
    for k in range(value.degrees()[place] + 1):
        found += value.subs({place: 0}) * moment(k) / math.factorial(k)
        value = value.derivative(place)
    return found
