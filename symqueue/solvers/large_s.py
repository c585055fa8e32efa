"""A transform for large s, as a sum of terms exp(-τ s)/s^m. Its inverse keeps every jump and kink exactly.

Such a term is the transform of (t - τ)^(m-1)/(m-1)! from the time τ on. Only delays up to t count, and the
series in t - τ converge at every time. The error of cutting them off is estimated from their last terms.
With s + a in place of s they get a factor exp(-a t). For a rate a of the queue, their terms then cancel less.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import sympy as sp
from flint import acb, arb, arb_poly, arb_series, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, is_exact, sign, working_bits
from symqueue.arithmetic.taylor import series_length
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.solvers.roots import Root

Key = tuple[fmpq, fmpq]  # τ, and the fraction in m
Laurent = tuple[int, arb_poly]  # the least whole part of m, and the coefficients from there on
ZERO, _FOREVER = fmpq(0), fmpq(10**100)
_NEWTON_STEPS, _DOUBLINGS, _MOST_TERMS = 16, 7, 20_000


class NoExpansion(Exception):
    """The transform has no such form, or it takes too long to find."""


@dataclass
class Frame:
    """Delays past `end` are dropped, and each series has `length` terms. `seconds` is the work left.

    The series are in 1/(s + `shift`).
    """

    end: fmpq
    length: int
    seconds: float
    shift: fmpq

    def product(self, a: Laurent, b: Laurent) -> Laurent:
        short, long = sorted((a[1].length(), b[1].length()))
        self.seconds -= 1e-5 + long * min(short, 16) * working_bits() * 4e-10
        if self.seconds < 0:
            raise NoExpansion
        return a[0] + b[0], (a[1] * b[1]).truncate(self.length)

    def total(self, parts: list[Laurent]) -> Laurent:
        low = min(low for low, _ in parts)
        found = sum((p.left_shift(k - low) for k, p in parts if k - low < self.length), arb_poly([]))
        return low, found.truncate(self.length)

    def function(self, series: arb_poly, change: Callable[[arb_series], arb_series]) -> arb_poly:
        with series_length(self.length):
            return arb_poly(change(arb_series(series.coeffs())).coeffs())


def _stripped(series: Laurent) -> Laurent:
    """Without the leading coefficients that have cancelled."""
    low, p = series
    dust = next((k for k in range(p.length()) if not p[k].contains(0)), p.length())
    return low + dust, p.right_shift(dust)


def _fraction(value: Ball) -> fmpq:
    """The short fraction that a ball stands for."""
    if is_exact(value):
        return value
    centre = dyadic(value)
    near = Fraction(int(centre.p), int(centre.q)).limit_denominator(2 ** (working_bits() // 2 - 12))
    return fmpq(near.numerator, near.denominator)


class Expansion:
    """Its terms are complete up to the delay `reach`."""

    def __init__(self, frame: Frame, terms: Iterable[tuple[Key, Laurent]], reach: fmpq = _FOREVER) -> None:
        groups: dict[Key, list[Laurent]] = {}
        for (delay, order), (low, series) in terms:
            if delay > frame.end:
                reach = min(reach, frame.end)
            elif series.length():
                groups.setdefault((delay, order - order.floor()), []).append(
                    (low + int(order.floor()), series)
                )
        self.frame, self.reach = frame, reach
        self.terms = {key: frame.total(parts) for key, parts in groups.items() if key[0] <= reach}

    @classmethod
    def of(cls, frame: Frame, value: Any, order: int = 0) -> "Expansion":
        if isinstance(value, acb):
            raise NoExpansion
        return value if isinstance(value, cls) else cls(frame, [((ZERO, ZERO), (order, arb_poly([value])))])

    @property
    def first(self) -> fmpq:
        return min((delay for delay, _ in self.terms), default=self.reach)

    def __add__(self, other: "Expansion") -> "Expansion":
        return Expansion(
            self.frame, [*self.terms.items(), *other.terms.items()], min(self.reach, other.reach)
        )

    def __neg__(self) -> "Expansion":
        return Expansion(self.frame, ((key, (low, -p)) for key, (low, p) in self.terms.items()), self.reach)

    def __mul__(self, other: "Expansion") -> "Expansion":
        pulse()
        frame, others = self.frame, sorted(other.terms.items())

        def products() -> Iterator[tuple[Key, Laurent]]:
            for (delay, order), a in self.terms.items():
                for (more, higher), b in others:
                    yield (delay + more, order + higher), frame.product(a, b)
                    if delay + more > frame.end:
                        break

        return Expansion(frame, products(), min(self.reach + other.first, other.reach + self.first))

    def cleaned(self, change: Callable[[arb], arb] = arb) -> "Expansion":
        terms = ((key, _stripped(series)) for key, series in self.terms.items())
        return Expansion(
            self.frame,
            ((key, (low, arb_poly(list(map(change, p.coeffs()))))) for key, (low, p) in terms),
            self.reach,
        )

    def _recurrence(self, weight: Callable[[fmpq, fmpq], Ball]) -> "Expansion":
        """The B = 1 + ... with g B_g = Σ weight(h, g) A_h B_(g-h), for a grade that adds up in products."""
        frame, steps = self.frame, sorted(self.terms.items())
        pending: dict[Key, list[Laurent]] = {(ZERO, ZERO): [(0, arb_poly([1]))]}
        queue, found = list(pending), []
        while queue:
            pulse()
            key = heapq.heappop(queue)
            found.append((key, series := frame.total(pending.pop(key))))
            for (more, higher), step in steps:
                if (onward := (key[0] + more, key[1] + higher))[0] > frame.end:
                    break
                if higher == 0 or series[0] + step[0] + onward[1] < frame.length:
                    if onward not in pending:
                        heapq.heappush(queue, onward)
                    low, p = frame.product(series, step)
                    pending.setdefault(onward, []).append(
                        (low, p * (weight(more + higher, sum(onward)) / sum(onward)))
                    )
        is_endless = any(delay for delay, _ in self.terms)
        return Expansion(frame, found, min(self.reach, frame.end if is_endless else _FOREVER))

    def __pow__(self, power: Ball) -> "Expansion":
        """By Miller's recurrence."""
        frame = self.frame
        if is_exact(power) and power.q == 1 and 0 < power < 4:
            return reduce(Expansion.__mul__, [self] * int(power))
        terms = self.cleaned().terms
        if not terms:
            raise NoExpansion
        delay, fraction = min(terms, key=lambda key: (key[0], key[1] + terms[key][0]))
        low, lead = terms.pop((delay, fraction))
        size, exact = Balls({(x := sp.Dummy()): lead[0], (y := sp.Dummy()): power})(x**y), _fraction(power)
        inverse = (-low, frame.function(lead, arb_series.inv))
        rest = (
            ((d - delay, f - fraction), frame.product(series, inverse)) for (d, f), series in terms.items()
        )
        others = Expansion(frame, rest, self.reach - delay)._recurrence(lambda h, g: (power + 1) * h - g)
        first = frame.function(
            lead * (1 / lead[0]), lambda u: u.inv() if power == -1 else (u.log() * inexact(power)).exp()
        )
        leading = Expansion(frame, [((delay * exact, (low + fraction) * exact), (0, first))])
        return leading * Expansion.of(frame, size) * others

    def exp(self) -> "Expansion":
        terms = self.cleaned().terms
        low, lead = terms.pop((ZERO, ZERO), (0, arb_poly([])))
        if low < -1 or any(delay < 0 or (delay == 0 and k < 0) for (delay, _), (k, _) in terms.items()):
            raise NoExpansion
        delay, lead = (-_fraction(lead[0]), lead.right_shift(1)) if low < 0 else (ZERO, lead.left_shift(low))
        leading = Expansion(self.frame, [((delay, ZERO), (0, self.frame.function(lead, arb_series.exp)))])
        return leading * Expansion(self.frame, terms.items(), self.reach)._recurrence(lambda h, _: h)

    def at(self, s: arb) -> arb:
        s += self.frame.shift
        return sum(
            ((-s * d).exp() * p(1 / s) / s ** (f + k) for (d, f), (k, p) in self.terms.items()), arb(0)
        )

    @property
    def radius(self) -> float:
        """About the s from which its series converge."""
        series = [p.coeffs() for _, p in self.cleaned().terms.values()]
        return max(
            (float(abs(c / p[0]).upper().root(k)) for p in series for k, c in enumerate(p[1:9], 1)), default=0
        )

    @cached_property
    def _in_time(self) -> list[tuple[fmpq, fmpq, arb_poly, arb_poly]]:
        """For the inverse: each delay, the least power, the series, and its last terms."""
        found, kept = [], self.frame.length * 3 // 4
        for (delay, fraction), (low, p) in self.terms.items():
            terms = [c * arb(fraction + low + k).rgamma() for k, c in enumerate(p.coeffs())]
            last = arb_poly(list(map(abs, terms[kept:]))).left_shift(kept)
            found.append((delay, fraction + low - 1, arb_poly(terms), last))
        return found

    def until(self, time: Ball, is_strict: bool = False) -> tuple[Ball, arb]:
        """The inverse, and the size of its last terms. Strictly, a jump there is left out."""
        total, error = ZERO, arb(0)
        for delay, order, series, last in self._in_time:
            if (side := sign(time - delay)) > 0:
                factor = (span := inexact(time - delay)) ** order
                total, error = total + factor * series(span), error + factor * last(span)
            elif side == 0 and not is_strict and order <= 0:
                if order.q > 1 and not all(series[k].contains(0) for k in range(int((-order).ceil()))):
                    raise InputError("the density is infinite here")
                total += series[int(-order)] if order.q == 1 else 0
        damping = inexact(-self.frame.shift * time).exp()
        return total * damping, error * damping


class _Expanding(Balls):
    frame: Frame

    def with_values(self, values: Any) -> "_Expanding":
        other = _Expanding(values, self)
        other.frame = self.frame
        return other

    def lifted(self, node: sp.Basic) -> Expansion:
        return Expansion.of(self.frame, self(node))

    def _compute(self, node: sp.Basic) -> Any:
        if not any(isinstance(self(x), Expansion) for x in node.free_symbols - {node}):
            return super()._compute(node)
        if node.is_Add or node.is_Mul:
            return reduce(
                Expansion.__add__ if node.is_Add else Expansion.__mul__, map(self.lifted, node.args)
            )
        if isinstance(node, sp.exp):
            return self.lifted(node.exp).exp()
        if node.is_Pow and not isinstance(self(node.exp), Expansion):
            return self.lifted(node.base) ** self(node.exp)
        raise NoExpansion

    def root(self, root: Root, s: sp.Symbol, scope: Balls, earlier: tuple[Definition, ...]) -> Expansion:
        """By Newton's method. A root in the unit disc starts at 0, and one in a half plane at s."""
        (name,), slope = root.symbols, root.equation.diff(root.symbols[0])
        found = Expansion.of(self.frame, self(s) if root.upper is sp.oo else 0)
        light = self.only(root.equation.free_symbols - {name})
        frame, end = self.frame, self.frame.end
        for frame.end in (end / 2**k for k in reversed(range(_DOUBLINGS))):  # each step doubles the reach
            for _ in range(_NEWTON_STEPS):
                there = light.at(name, found)
                if not (divisor := there.lifted(slope).cleaned()).terms and frame.end < end:
                    break
                step = -there.lifted(root.equation) * divisor ** fmpq(-1)
                moved = found + step
                lows = {key: found.terms.get(key, series)[0] for key, series in step.terms.items()}
                found = Expansion(frame, moved.cleaned(arb.mid).terms.items())
                if all(
                    2 * key[0] - divisor.first > frame.end or low >= lows[key] + frame.length * 3 // 4
                    for key, (low, _) in step.cleaned().terms.items()
                ):
                    break
            else:
                raise NoExpansion
        far = scope.at(s, dyadic(arb(8 * moved.radius + 40 / float(self.frame.end))))
        for definition in (*earlier, root):
            far.values.update(zip(definition.symbols, definition.enclose(far), strict=True))
        if not abs(moved.at(arb(far(s))) - far(name)) < 1e-4 * abs(inexact(far(name))) + 1e-12:
            raise NoExpansion  # it is another root
        return moved


def expanded(
    transform: sp.Expr,
    s: sp.Symbol,
    inner: tuple[Definition, ...],
    scope: Balls,
    end: fmpq,
    seconds: float,
    shift: fmpq,
) -> Expansion:
    """For times up to `end`, and in about so many seconds. `inner` defines what else depends on s."""
    frame = Frame(end, 32 + int(2 * shift * end), seconds, shift)
    while frame.length <= _MOST_TERMS:
        values = _Expanding(
            {**scope.values, s: Expansion.of(frame, 1, -1) + Expansion.of(frame, -shift)}, scope
        )
        values.frame = frame
        for k, definition in enumerate(inner):
            if isinstance(definition, Root):
                values.values[definition.symbols[0]] = values.root(definition, s, scope, inner[:k])
            elif isinstance(definition, Explicit):
                values.values[definition.symbols[0]] = values(definition.value)
            else:
                raise NoExpansion
        found = values.lifted(transform)
        if found.reach < end:  # a division has moved the delays forward
            frame = replace(frame, end=frame.end + end - found.reach)
            continue
        total, last = found.until(end)
        if last.mid() <= abs(inexact(total).mid()) * arb(2) ** -working_bits() + 4 * inexact(total).rad():
            return found
        frame = replace(frame, length=frame.length * 2)
    raise NoExpansion
