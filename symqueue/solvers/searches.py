"""Values of a parameter at which a formula, with its own named quantities, meets a target or is best."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, dyadic, inexact, precision, real
from symqueue.basics.errors import InputError, SingularError, SymqueueError, clip
from symqueue.basics.trees import has_unknown_function
from symqueue.formulas.definitions import Definition, enclose_all
from symqueue.printing.expressions import text
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.solvers.bracketing import Sample, only_crossing, point_between, vanishes

_INDENT = Verbatim("    ", r"\qquad")
_SCAN_BITS = 256
_DIP_STEPS = 80
_FAR = (20, 24, 28, 32, 40, 48, 64)
_EXPONENTS = (*(-k for k in reversed(_FAR)), *((k + 1 / 3) / 6 for k in range(-96, 96)), *_FAR)


class AtAnEnd(SingularError):
    """The best value is not inside the interval. `end` is 0 for its lower end, and 1 for its upper."""

    end = 0


@dataclass(frozen=True, repr=False)
class Search(Definition):
    """`value` is a function of `variable` between `lower` and `upper`, through the `inner` definitions."""

    variable: sp.Dummy
    inner: tuple[Definition, ...]
    value: sp.Expr
    lower: sp.Expr
    upper: sp.Expr

    def _interval(self) -> Line:
        brackets = (Verbatim(mark, mark) for mark in ("(", ", ", ")"))
        parts = (part for pair in zip(brackets, (self.lower, self.upper, ""), strict=True) for part in pair)
        return (self.variable, " in ", *(part for part in parts if part != ""))

    def _with_inner(self, opening: Line, count: int | None = None) -> list[Line]:
        inner = [(_INDENT, *line) for definition in self.inner[:count] for line in definition.lines()]
        return [(*opening, ", with"), *inner] if inner else [opening]

    def _at(self, scope: Balls, x: Ball, expression: sp.Expr) -> Ball:
        return enclose_all(self.inner, scope.only(self.inputs).at(self.variable, inexact(x)))(expression)

    def _scan(self, scope: Balls, expression: sp.Expr) -> list[Sample]:
        """The values on a grid that is even in the logarithm of the distance from each end."""
        lower, upper = (None if end.is_infinite else dyadic(scope(end)) for end in (self.lower, self.upper))
        if lower is not None and upper is not None and lower >= upper:
            raise InputError(f"no value of {self.variable.name} is admissible")
        if has_unknown_function(self):
            self._at(scope, fmpq(1), expression)  # says that a general law has no numbers
        # With one end, distances are in units of that end.
        samples, unit = [], 1 if (lower is None) == (upper is None) else abs(lower or upper or fmpq(1))
        unit = 1 / unit if lower is None and upper is not None else unit
        with precision(_SCAN_BITS):
            for exponent in _EXPONENTS:
                x = point_between(lower, upper, dyadic(arb(2) ** exponent) * unit)
                try:
                    samples.append((x, inexact(real(self._at(scope, x, expression)))))
                except (TooCoarse, SymqueueError):
                    continue
        return samples

    def _in_the_dip(
        self, scope: Balls, expression: sp.Expr, left: Sample, low: Sample, right: Sample
    ) -> list[Sample]:
        """A point of the other sign, where the values turn back short of 0: two zeros may lie close there."""
        side = 1 if low[1] > 0 else -1
        if not (0 < side * low[1] < side * left[1] and side * low[1] < side * right[1]):
            return []
        with precision(_SCAN_BITS), suppress(TooCoarse, SymqueueError):
            for _ in range(_DIP_STEPS):
                is_left = low[0] - left[0] > right[0] - low[0]
                x = (low[0] + (left if is_left else right)[0]) / 2
                new = x, inexact(real(self._at(scope, x, expression)))
                if side * new[1] < 0:
                    return [new]
                if side * new[1] < side * low[1]:
                    left, low, right = (left, new, low) if is_left else (low, new, right)
                else:
                    left, right = (new, right) if is_left else (left, new)
        return []

    def _crossings(self, scope: Balls, expression: sp.Expr, direction: int | None = None) -> list[arb]:
        """Where the expression changes sign; only upwards for the direction 1."""
        samples = self._scan(scope, expression)
        for three in list(zip(samples, samples[1:], samples[2:], strict=False)):
            samples += self._in_the_dip(scope, expression, *three)
        samples.sort(key=lambda sample: sample[0])
        signed = [(x, 1 if y > 0 else -1) for x, y in samples if y > 0 or y < 0]
        return [
            only_crossing(lambda x: self._at(scope, x, expression), left, right)
            for (left, before), (right, after) in pairwise(signed)
            if before != after and direction in (None, after)
        ]


@dataclass(frozen=True, repr=False)
class Solution(Search):
    """The point at which `value` equals `target`. If it `is_unique`, that has been proved."""

    target: sp.Expr
    is_unique: bool

    def lines(self) -> list[Line]:
        equation = Statement(self.value, self.target)
        return self._with_inner((self.symbols[0], " is the ", *self._interval(), " at which ", equation))

    def proviso(self) -> Line:
        return (
            ()
            if self.is_unique
            else ("there is just one such ", self.variable, " (it is not shown to be unique)")
        )

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        gap, name = self.value - self.target, self.variable.name

        def is_met(x: arb) -> bool:
            try:
                return bool(inexact(self._at(scope, x, gap)).is_finite())
            except TooCoarse:
                if vanishes(lambda y: self._at(scope, y, gap), x):
                    raise
                return False  # a jump, which more digits would not mend

        found = list(filter(is_met, self._crossings(scope, gap)))
        if not found:
            raise SingularError(  # the formula may be 0/0 at the solution
                f"no solution was found: a search of the admissible {name} never met the value"
                f" {clip(text(self.target))}"
            )
        if len(found) > 1:
            places = ", ".join(f"{float(x):.6g}" for x in found[:5])
            raise InputError(f"there are several solutions, near {name} = {places}; choose one with assume")
        return found


@dataclass(frozen=True, repr=False)
class Extremum(Search):
    """The point at which `value` is least, for the `sense` 1, or greatest. `slope` is its derivative."""

    slope: sp.Expr
    sense: int
    shown: int  # the number of inner definitions that `value` needs

    def lines(self) -> list[Line]:
        aim = " that minimises " if self.sense > 0 else " that maximises "
        opening = (self.symbols[0], " is the ", *self._interval(), aim, self.value)
        return self._with_inner(opening, self.shown)

    def proviso(self) -> Line:
        return ("the best ", self.variable, " is not at an end of that interval") if self.inputs else ()

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        objective = self.sense * self.value
        turns = [
            (x, y)
            for x in self._crossings(scope, self.slope, self.sense)
            if (y := inexact(self._at(scope, x, objective))).is_finite()
        ]
        best = min(turns, key=lambda turn: turn[1].mid(), default=None)
        samples = self._scan(scope, objective)
        if not samples:
            raise InputError(f"the formula has no value for any {self.variable.name} that was tried")
        lowest = min(range(len(samples)), key=lambda k: samples[k][1].upper())
        if best is not None and not samples[lowest][1] < best[1]:
            if sum(bool(y.overlaps(best[1])) for _, y in turns) > 1:
                raise InputError(
                    f"several values of {self.variable.name} are equally good; choose with assume"
                )
            return [best[0]]
        for end, place in enumerate((0, -1)):
            if not samples[place][1] > samples[lowest][1]:
                error = AtAnEnd(
                    f"the formula is best at the {('lower', 'upper')[end]} end of the admissible interval"
                )
                error.end = end
                raise error
        raise SingularError(
            f"the formula has a pole or a jump near {self.variable.name} = {float(samples[lowest][0]):.6g}"
        )
