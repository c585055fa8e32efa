"""Matrices of measures on a finite stretch of time, with exact delays and a proven error.

A measure is kept as its Laplace transform, a sum of terms exp(-τ s) w^(ν + n) in w = Θ/(s + Θ). Each is a
gamma law of rate Θ after the delay τ, so atoms and kinks are never approximated. Terms that start after the
end are dropped, and so are those with too many stages to finish in time.

Sizes and errors are total variations with the weight exp(-σ t), as the largest sum over a row. That norm
makes a product no larger than its factors, and a large enough σ keeps every factor below 1.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, islice
from operator import mul

from flint import arb, arb_mat, arb_poly, fmpq, fmpq_mat

from symqueue.arithmetic.balls import Ball, inexact, sign
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import identity, largest_row_sum

Shift = tuple[int, int]  # τ, and ν in [0, 1), as multiples of one over the horizon's `grid`
Entries = dict[tuple[int, int], arb_poly]
ORIGIN: Shift = (0, 0)
_NONE = arb(0)


def poisson_reach(mean: float, nats: float) -> int:
    """A count that a Poisson variable reaches with a probability below exp(-nats), by Chernoff's bound."""
    count = math.ceil(mean) + 3
    while mean > 0 and count * math.log(count / mean) - count + mean < nats + 1:
        count += 1 + count // 40
    return count


@dataclass(frozen=True, eq=False)
class Horizon:
    """Time runs up to `end`. `rate` is Θ and `damping` σ. Each delay and shape times `grid` is whole.

    A sum over ticks may lose exp(-`nats`) of its size, and a product exp(-`nats` - `spare`).
    """

    end: fmpq
    rate: fmpq
    damping: arb
    grid: int
    nats: float
    spare: float
    _lengths: dict[int, int] = field(default_factory=dict, init=False)

    @cached_property
    def cut(self) -> arb:
        return arb(-self.nats - self.spare).exp()

    @cached_property
    def last(self) -> int:
        return self.on_grid(self.end)

    @property
    def bits(self) -> int:
        """A working precision that leaves room for the terms to cancel."""
        return int((self.nats + self.spare) * 1.5) + 30

    def on_grid(self, time: fmpq) -> int:
        return int((time * self.grid).floor())

    def length(self, delay: int = 0) -> int:
        """The stages that are kept after this delay."""
        if delay not in self._lengths:
            mean = (self.rate + self.damping) * (self.end - fmpq(delay, self.grid))
            self._lengths[delay] = poisson_reach(float(mean.upper()), self.nats + self.spare)
        return self._lengths[delay]

    def constant(self, matrix: arb_mat) -> "Delayed":
        """An atom at 0."""
        return self.series([matrix])

    def series(self, coefficients: Sequence[arb_mat], error: arb = _NONE) -> "Delayed":
        columns = coefficients[0].ncols()
        entries = enumerate(zip(*(c.entries() for c in coefficients), strict=True))
        polynomials = {divmod(k, columns): arb_poly(list(entry)) for k, entry in entries}
        return Delayed(self, {ORIGIN: {at: p for at, p in polynomials.items() if p.degree() >= 0}}, error)

    def resolvent(self, matrix: arb_mat | fmpq_mat) -> "Delayed":
        """(s I - matrix)⁻¹, which is the density exp(t matrix)."""
        unit = arb_mat(identity(matrix.nrows()))
        step = arb_mat(identity(matrix.nrows()) + matrix / self.rate)
        powers = accumulate([step] * (self.length() - 2), arb_mat.__mul__, initial=unit / self.rate)
        room = self.rate * (1 - (growth := largest_row_sum(step))) + self.damping
        error = _NONE if growth == 0 else self.cut / room if room > 0 else arb("inf")
        return self.series([unit * 0, *powers], error)


@dataclass(frozen=True, eq=False)
class Delayed:
    """`error` bounds how far the measure that is meant lies from that of the `terms`."""

    horizon: Horizon
    terms: dict[Shift, Entries]
    error: arb = _NONE

    @cached_property
    def size(self) -> arb:
        damping, rows = self.horizon.damping, dict[int, arb]()
        w = arb(0, (self.horizon.rate / (self.horizon.rate + damping)).upper())
        for (delay, _), entries in self.terms.items():
            weight = (-damping * delay / self.horizon.grid).exp()
            for (i, _), polynomial in entries.items():
                rows[i] = rows.get(i, _NONE) + weight * polynomial(w).abs_upper()
        return max((total.upper() for total in rows.values()), default=_NONE)

    @cached_property
    def _by_row(self) -> list[tuple[Shift, dict[int, list[tuple[int, arb_poly]]]]]:
        found = []
        for shift in sorted(self.terms):
            rows: dict[int, list[tuple[int, arb_poly]]] = {}
            for (i, j), polynomial in self.terms[shift].items():
                rows.setdefault(i, []).append((j, polynomial))
            found.append((shift, rows))
        return found

    def __add__(self, other: "Delayed") -> "Delayed":
        terms = {shift: dict(entries) for shift, entries in self.terms.items()}
        for shift, entries in other.terms.items():
            _add(terms, shift, entries.items())
        return Delayed(self.horizon, terms, self.error + other.error)

    def __sub__(self, other: "Delayed") -> "Delayed":
        return self + other.scaled(-1)

    def scaled(self, factor: Ball) -> "Delayed":
        terms = {shift: {at: p * factor for at, p in each.items()} for shift, each in self.terms.items()}
        return Delayed(self.horizon, terms, self.error * abs(factor))

    def _add_product(self, terms: dict[Shift, Entries], shift: Shift, entries: Entries) -> bool:
        """Add these entries times this matrix to `terms`, and say whether any stage was cut off."""
        is_cut, grid = False, self.horizon.grid
        for (delay, fraction), rows in self._by_row:
            delay, fraction = delay + shift[0], fraction + shift[1]
            if delay > self.horizon.last:
                break
            length, (whole, fraction) = self.horizon.length(delay), divmod(fraction, grid)
            there = terms.get((delay, fraction), {})
            for (i, k), left in entries.items():
                for j, right in rows.get(k, ()):
                    if left.degree() + right.degree() + whole < length:
                        product = left * right
                    else:
                        is_cut, product = True, left.truncate(length) * right.truncate(length)
                        product = product.truncate(length - whole)
                    if product.length():
                        product, at = product.left_shift(1) if whole else product, (i, j)
                        there[at] = there[at] + product if at in there else product
            if there:
                terms[delay, fraction] = there
        return is_cut

    def __mul__(self, other: "Delayed") -> "Delayed":
        pulse()
        terms: dict[Shift, Entries] = {}
        cuts = [other._add_product(terms, shift, entries) for shift, entries in self.terms.items()]
        error = self.horizon.cut * self.size * other.size if any(cuts) else _NONE
        if not self.error.is_zero():
            error += self.error * (other.size + other.error)
        return Delayed(
            self.horizon, terms, error if other.error.is_zero() else error + self.size * other.error
        )

    def over(self, divisor: "Delayed", unit: "Delayed", inverse_size: Ball) -> "Delayed":
        """This times the inverse of `unit + divisor`, which is known to be no larger than `inverse_size`.

        The divisor has no atom at 0. The error is bounded through the residual.
        """
        early, late = (
            Delayed(
                self.horizon, {shift: e for shift, e in divisor.terms.items() if (shift[0] > 0) == is_late}
            )
            for is_late in (False, True)
        )
        first, power = unit, early.scaled(-1)
        while power.terms:
            first, power = first + first * power, power * power
        pending, step = (self * first).terms, (late * first).scaled(-1)
        queue, found = sorted(pending), {}
        while queue:
            pulse()
            shift = heapq.heappop(queue)
            found[shift], known = pending.pop(shift), set(pending)
            step._add_product(pending, shift, found[shift])
            for later in pending.keys() - known:
                heapq.heappush(queue, later)
        quotient = Delayed(self.horizon, found)
        cut = self.horizon.cut * (quotient.size * (1 + divisor.size) + self.size)
        return replace(quotient, error=inverse_size * (cut + quotient.size * divisor.error + self.error))

    def timed(self, since: fmpq | int, factor: fmpq) -> "Delayed":
        """The measure times factor · (t - since)."""
        grid, scale, terms = self.horizon.grid, arb(factor / self.horizon.rate), {}
        for (delay, fraction), entries in self.terms.items():
            line = arb_poly([(fmpq(delay, grid) - since) * factor, scale * fraction / grid])
            terms[delay, fraction] = {
                at: p * line + p.derivative().left_shift(2) * scale for at, p in entries.items()
            }
        return Delayed(self.horizon, terms, self.error * factor * self.horizon.end)

    def trace_with(self, other: "Delayed", size: int) -> "Delayed":
        """The trace of the product, for square matrices of this size."""
        row = {at: {(0, i * size + j): p for (i, j), p in each.items()} for at, each in self.terms.items()}
        column = {
            at: {(j * size + i, 0): p for (i, j), p in each.items()} for at, each in other.terms.items()
        }
        return Delayed(self.horizon, row, self.error * size) * Delayed(self.horizon, column, other.error)

    def without_first_atom(self) -> "Delayed":
        terms = {shift: entries for shift, entries in self.terms.items() if shift != ORIGIN}
        _add(terms, ORIGIN, ((at, p.right_shift(1).left_shift(1)) for at, p in self.terms[ORIGIN].items()))
        return Delayed(self.horizon, terms, self.error)

    def after(self, time: fmpq) -> "Delayed":
        """Only what lies past this time. Every shape must be whole."""
        start, grid = self.horizon.on_grid(time), self.horizon.grid
        terms = {shift: entries for shift, entries in self.terms.items() if shift[0] > start}
        for (delay, _), entries in self.terms.items():
            mean = arb(self.horizon.rate * (start - delay) / grid)
            for at, polynomial in entries.items() if delay <= start else ():
                stages = polynomial.coeffs()[:0:-1]
                done = accumulate((mean / k for k in range(1, len(stages))), mul, initial=(-mean).exp())
                left = arb_poly(stages) * arb_poly(list(done))
                _add(
                    terms,
                    (start, 0),
                    [(at, arb_poly([0, *(left[k] for k in reversed(range(len(stages))))]))],
                )
        return Delayed(self.horizon, terms, self.error)

    @cached_property
    def _finished(self) -> list[tuple[fmpq, fmpq, int, arb, arb_poly]]:
        """For each term: τ, its most stages, its column, its mass, and that up to stage k over (k + ν)!."""
        found, factorials = [], dict[int, list[arb]]()
        for (delay, fraction), entries in self.terms.items():
            nu = fmpq(fraction, self.horizon.grid)
            inverses = factorials.setdefault(fraction, [arb(nu + 1).rgamma()])
            for (_, j), polynomial in entries.items():
                masses = list(accumulate(polynomial.coeffs() or [_NONE]))
                for k in range(len(inverses), len(masses)):
                    inverses.append(inverses[-1] / (k + nu))
                finished = arb_poly(list(map(arb.__mul__, masses, inverses)))
                found.append((fmpq(delay, self.horizon.grid), nu + len(masses), j, masses[-1], finished))
        return found

    def until(self, time: Ball, columns: int = 1) -> list[arb]:
        """For a row: the mass of each entry up to this time, an atom there included."""
        found = [arb(0, (self.error * (self.horizon.damping * time).exp()).upper())] * columns
        for delay, stages, j, mass, finished in self._finished:
            if sign(time - delay) >= 0:
                x, nu = inexact(self.horizon.rate * (time - delay)), stages - stages.floor()
                early = (-x).exp() * finished(x)
                found[j] += (early * x**nu if nu else early) + mass * x.gamma_lower(stages, regularized=1)
        return found


def _add(
    terms: dict[Shift, Entries], shift: Shift, entries: Iterable[tuple[tuple[int, int], arb_poly]]
) -> None:
    for at, polynomial in entries:
        if polynomial.degree() >= 0:
            there = terms.setdefault(shift, {})
            there[at] = there[at] + polynomial if at in there else polynomial


def powers(first: Delayed, step: Delayed, on_the_left: bool = False) -> Iterator[Delayed]:
    while True:
        yield first
        first = step * first if on_the_left else first * step


def by_ticks(parts: Iterator[Delayed], rate: fmpq, size: Ball, since: fmpq | int = 0) -> Delayed:
    """The sum over j of a measure times the Poisson probability of j ticks between `since` and t.

    `parts` holds the measures times exp(-rate t). Without that factor, none is larger than `size`.
    """
    horizon = (first := next(parts)).horizon
    count = poisson_reach(float(rate * horizon.end), horizon.nats)
    *earlier, total = [first, *islice(parts, count)]
    for j in reversed(range(count)):
        pulse()
        total = earlier.pop() + total.timed(since, rate / (j + 1))
    total = total.scaled(arb(rate * since).exp()) if since else total
    return replace(total, error=total.error + size * (2 * rate * since - arb(horizon.nats)).exp())
