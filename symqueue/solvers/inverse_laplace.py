"""The inverse of any Laplace transform that a formula holds, at one time and to the digits asked for.

Fixed times put jumps and kinks into a function, which the expansion for large s keeps. A smooth function is
summed along a vertical line, to which its roots and radicals are followed from the real axis.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp
from flint import acb, arb, fmpq

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, is_exact, working_bits
from symqueue.arithmetic.digits import SPARE_BITS
from symqueue.basics import limits
from symqueue.basics.errors import InputError, PrecisionError
from symqueue.basics.trees import expressions
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.printing.lines import Line, Statement
from symqueue.solvers.boundary_constants import BoundaryConstants
from symqueue.solvers.delayed_laws import rounded_up
from symqueue.solvers.inversion_fourier import inverted, terms_up_to
from symqueue.solvers.large_s import Expansion, NoExpansion, expanded
from symqueue.solvers.ripples import Reach
from symqueue.solvers.roots import Root

_CHEAP_SECONDS, _MOST_TICKS = 2, 2000
_MOST_TERMS, _HARMONICS = 20_000, 6
_SLACK_BITS = 24
_MOST_HALVINGS, _NEWTON_STEPS = 12, 40


@dataclass(frozen=True, repr=False)
class Inverse(Definition):
    """The function with the transform `transform`/s at a time or, with the `order` 1, its derivative.

    With `is_strict` it is the limit from the left. `inner` defines what else depends on s, and `conditions`
    hold where the transform is finite. No part of the queue is faster than `speed`. A `chain` has the same
    value, with a proven bound, and so has a `series`, which is only shown.
    """

    transform: sp.Expr
    variable: sp.Dummy
    time: sp.Expr
    inner: tuple[Definition, ...] = ()
    conditions: tuple[Condition, ...] = ()
    order: int = 0
    is_strict: bool = False
    speed: sp.Expr = sp.S.Zero
    chain: Definition | None = None
    series: sp.Expr | None = None

    def lines(self) -> list[Line]:
        words = f" is the inverse Laplace transform, {'just before' if self.is_strict else 'at'} "
        head = (
            self.symbols[0],
            words,
            self.time,
            ", of ",
            self.transform / self.variable ** (1 - self.order),
        )
        inner = [("    ", *line) for definition in self.inner for line in definition.lines()]
        series = [] if self.series is None else [("    so that ", Statement(self.symbols[0], self.series))]
        return [(*head, ", with"), *inner, *series] if inner else [head]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        if scope(self.time) < 0:
            raise InputError("the inverse of a transform is not taken below 0")
        if self.chain is None:
            return self._from_the_transform(scope)
        ways = self.chain.enclose, self._from_the_transform
        first, second = ways[::-1] if scope(self.speed * self.time) > _MOST_TICKS else ways
        with suppress(InputError, PrecisionError):  # as when there is no list of states, or too long a one
            return first(scope)
        return second(scope)

    def _from_the_transform(self, scope: Balls) -> Sequence[Ball]:
        timeless = replace(self, time=sp.S.Zero, chain=None, is_strict=False, series=None)
        used = {x for part in expressions(timeless) for x in part.free_symbols}
        given = {x: scope(x) for x in used if x in timeless.inputs or x in scope.values}
        given.pop(self.symbols[0], None)
        key = sorted((str(x), repr(value if is_exact(value) else value.mid())) for x, value in given.items())
        found = _shared(timeless, _Given(tuple(key), given), working_bits()).at(
            scope(self.time), self.is_strict
        )
        scope.note_estimate()
        return [found]


@dataclass(frozen=True)
class _Given:
    text: tuple[tuple[str, str], ...]
    values: dict[sp.Symbol, Ball] = field(compare=False)  # balls have no hash


@lru_cache(maxsize=8)
def _shared(inverse: Inverse, given: _Given, bits: int) -> "_Function":
    """The times of a curve share the expansions, and the values along each line."""
    return _Function(inverse, Balls(given.values))


class _Function:
    def __init__(self, inverse: Inverse, scope: Balls) -> None:
        self.inverse, self.scope = inverse, scope
        self._lines: dict[fmpq, _Line] = {}
        self._expansions: dict[fmpq, Expansion] = {}
        self._given_up: dict[float, fmpq] = {}  # by the seconds allowed, the least end that took longer

    def real(self, s: fmpq) -> Balls:
        there = self.scope.at(self.inverse.variable, s)
        for definition in self.inverse.inner:
            there.values.update(zip(definition.symbols, definition.enclose(there), strict=True))
        for condition in self.inverse.conditions:
            condition.enforce(there)
        return there

    def _delays(self, there: Balls) -> list[float]:
        """The factors of s, and of the roots that grow like s, in the exponents."""
        inverse, opened = self.inverse, dict[sp.Symbol, sp.Expr]()
        large = [
            inverse.variable,
            *(d.symbols[0] for d in inverse.inner if isinstance(d, Root) and d.upper is sp.oo),
            *(d.variable for d in inverse.inner if isinstance(d, BoundaryConstants) and not d.is_whole),
        ]
        for d in inverse.inner:
            opened |= {d.symbols[0]: d.value.xreplace(opened)} if isinstance(d, Explicit) else {}
        waves = {x for part in expressions((inverse.transform, inverse.inner)) for x in part.atoms(sp.exp)}
        sizes = (float(abs(inexact(there(x.exp.xreplace(opened).diff(s))))) for x in waves for s in large)
        return [size for size in sizes if size]

    def at(self, time: Ball, is_strict: bool) -> Ball:
        span = rounded_up(time, 1) if not time == 0 else fmpq(1)
        there = self.real(dyadic(arb(8 * math.log(3) / float(span))))  # so it grows no faster than this
        there(self.inverse.transform)  # a general law is refused here
        delays = self._delays(there)
        found = self._by_expansion(time, is_strict, _CHEAP_SECONDS, delays) if time == 0 or delays else None
        if found is not None:
            return found
        if time == 0:
            raise PrecisionError("the inverse of this transform was not found at 0; ask for a small value")
        try:
            smooth = self._along_a_line(time, min(delays, default=math.inf))
            if not delays or smooth.rel_accuracy_bits() > working_bits() - SPARE_BITS + 12:
                return smooth
        except PrecisionError:
            if not delays:
                raise
            smooth = arb("nan")
        found = self._by_expansion(time, is_strict, limits.EXPANSION_SECONDS / 3, delays)
        if found is None and not smooth.is_finite():
            raise PrecisionError("with these fixed times the inverse takes too long; ask for an earlier time")
        return smooth if found is None else found

    def _by_expansion(self, time: Ball, is_strict: bool, seconds: float, delays: list[float]) -> Ball | None:
        inverse = self.inverse
        least = rounded_up(arb(1.01 * max(delays))) if delays else fmpq(1, 2**40)
        end = min(
            (x for x in self._expansions if x >= time), default=rounded_up(time, 2) if time > least else least
        )
        if end not in self._expansions:
            if end >= self._given_up.get(seconds, end + 1):
                return None
            try:
                transform = inverse.transform / inverse.variable ** (1 - inverse.order)
                shift = dyadic(self.scope(inverse.speed)) if inverse.inner else fmpq(0)
                self._expansions[end] = expanded(
                    transform, inverse.variable, inverse.inner, self.scope, end, seconds, shift
                )
            except NoExpansion:
                self._given_up[seconds] = end
                return None
        total, last = self._expansions[end].until(time, is_strict)
        return fmpq(0) if total == 0 else total + arb(0, last.upper())

    def _along_a_line(self, time: Ball, delay: float) -> arb:
        """A ripple of the frequency ω dies out at the rate ω²/(2 speed), or faster. A delay's may last."""
        bits, speed = working_bits() - 8, float(inexact(self.scope(self.inverse.speed)))
        period = rounded_up(time * fmpq(4, 5), 1)
        frequency = max(
            2 * min(speed, math.sqrt(2 * speed * bits / float(period))), 2 * math.pi * _HARMONICS / delay
        )
        # Past the first ripples of a delay, more terms gain little.
        most = min(
            _MOST_TERMS, 2 * terms_up_to(frequency, period) + 6 * bits if delay < math.inf else _MOST_TERMS
        )
        line = self._lines.setdefault(period, _Line(self))

        def transform(s: acb) -> list[acb]:
            value = line.at(s) / s ** (1 - self.inverse.order)
            # The conjugate series shows a jump just at this time, to which the other is blind.
            return [value, value * acb(0, 1)] if delay < math.inf else [value]

        found = inverted(transform, time, bits, Reach(frequency), most, period, _SLACK_BITS - 6)[0]
        return found * arb(
            1, arb(2) ** (_SLACK_BITS - bits)
        )  # the rule folds in later values, which may be larger


class _Followed(Balls):
    """Each power takes the branch that is next to the one `before`. `logs` are those of the bases."""

    before: dict[sp.Basic, tuple[Ball, acb]]
    logs: dict[sp.Basic, tuple[Ball, acb]]

    def with_values(self, values: object) -> "_Followed":
        other = _Followed(values, self)  # type: ignore[arg-type]
        other.before, other.logs = self.before, self.logs
        return other

    def _compute(self, node: sp.Basic) -> Ball:
        if not node.is_Pow or node.exp.is_Integer or not isinstance(base := self(node.base), acb):
            return super()._compute(node)
        if is_exact(power := self(node.exp)) and power.q == 1:
            return super()._compute(node)
        last, log = self.before.get(node.base) or (base, base.log())
        if not (ratio := base / last).real > 0:
            raise _TooFar
        self.logs[node.base] = base.mid(), (log + (base.mid() / last).log()).mid()
        return ((log + ratio.log()) * power).exp()


class _TooFar(Exception):
    pass


class _Line:
    """The transform at points that go up a vertical line, from the real axis."""

    def __init__(self, function: _Function) -> None:
        self.function, self.inverse = function, function.inverse
        self._slopes = {d: d.equation.diff(d.symbols[0]) for d in self.inverse.inner if isinstance(d, Root)}
        self._last: tuple[acb, dict[sp.Symbol, Ball], dict[sp.Basic, tuple[Ball, acb]]] | None = None
        self._known: dict[fmpq, acb] = {}

    def at(self, s: acb) -> acb:
        if (key := dyadic(s.imag)) not in self._known:
            self._known[key] = self._moved_to(s.mid(), _MOST_HALVINGS)
        return self._known[key]

    def _moved_to(self, s: acb, halvings: int) -> acb:
        if self._last is None:
            there = self.function.real(dyadic(s.real))
            self._last = s, {d.symbols[0]: there(d.symbols[0]) for d in self._slopes}, {}
        last, roots, logs = self._last
        scope = _Followed({**self.function.scope.values, self.inverse.variable: s})
        scope.before, scope.logs = logs, {}
        try:
            for d in self.inverse.inner:
                if isinstance(d, Root):
                    found: Sequence[Ball] = [self._root(d, scope, roots[d.symbols[0]])]
                else:  # within the region of its zeros, a kernel has no cut to cross
                    found = d.enclose(Balls(scope.values) if isinstance(d, BoundaryConstants) else scope)
                scope.values.update(zip(d.symbols, found, strict=True))
            value = acb(scope(self.inverse.transform))
        except _TooFar:
            if not halvings:
                raise PrecisionError("a root of this transform could not be followed to complex s") from None
            self._moved_to((last + s) / 2, halvings - 1)
            return self._moved_to(s, halvings - 1)
        self._last = s, {name: scope(name) for name in roots}, scope.logs
        return value

    def _root(self, root: Root, scope: Balls, start: Ball) -> acb:
        """By Newton's method, which must close in at once so that it cannot go to another root."""
        light, x, before = (
            scope.only(root.equation.free_symbols - {root.symbols[0]}),
            acb(start).mid(),
            arb("inf"),
        )
        for _ in range(_NEWTON_STEPS):
            there = light.at(root.symbols[0], x)
            step = there(root.equation) / there(self._slopes[root])
            if not step.is_finite():
                break
            if abs(step.mid()) <= 8 * step.rad() + abs(x) * arb(2) ** (8 - working_bits()):
                return x - step
            if not abs(step.mid()) < before / 4:
                break
            x, before = (x - step).mid(), abs(step.mid())
        raise _TooFar
