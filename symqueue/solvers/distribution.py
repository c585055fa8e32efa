"""Distribution functions with no closed form, quantiles, and the decay rate of the tail."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import (
    Ball,
    Balls,
    dyadic,
    inexact,
    is_exact,
    real,
    sign,
    working_bits,
)
from symqueue.basics.errors import InputError, PrecisionError
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import Definition, enclose_all
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.solvers.bracketing import rising_crossing
from symqueue.solvers.convergence import last_pivot, poles_of
from symqueue.solvers.inversion_fourier import FourierInversion
from symqueue.solvers.inversion_series import SeriesInversion
from symqueue.solvers.kernel import Kernel, NumericKernel, Piece

_CHEAP_SECONDS = 1.5
_MOST_SECONDS = 40.0


def kernel_line(kernel: Kernel) -> Line:
    matrix = kernel.matrix[0][0] if kernel.size == 1 else sp.ImmutableMatrix(kernel.matrix)
    return ("    with ", Statement(sp.Function("T")(kernel.variable), matrix))


@dataclass(frozen=True, repr=False)
class InverseTransform(Definition):
    """The function with the Laplace transform p T(s)⁻¹ w, or p T(s)⁻¹ H(s) w, at one time."""

    kernel: Kernel
    boundary: Vector
    weights: Vector
    with_service: bool
    time: sp.Expr

    def lines(self) -> list[Line]:
        kernel = self.kernel
        right = [
            w * h if self.with_service else w for w, h in zip(self.weights, kernel.transforms, strict=True)
        ]
        start: Line = (self.symbols[0], " is the inverse Laplace transform, at time ", self.time, ", of ")
        if kernel.size == 1:
            return [(*start, self.boundary[0] * right[0] / kernel.matrix[0][0])]
        inverse = (Verbatim(" ", r"\,"), sp.Function("T")(kernel.variable), Verbatim("^-1 ", "^{-1}"))
        return [
            (*start, sp.ImmutableMatrix([self.boundary]), *inverse, sp.ImmutableMatrix(right)),
            kernel_line(kernel),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        kernel, time = NumericKernel(self.kernel, scope), scope(self.time)
        kernel.transforms(fmpq(1))  # a general law is refused here
        boundary, weights = scope.rows([self.boundary, self.weights])
        served = [p for w, row in zip(weights, self.kernel.pieces, strict=True) for p in row if not w == 0]
        if self.with_service and all(not_yet(piece, time, scope) for piece in served):
            return [fmpq(0)]
        if sign(time) <= 0:
            kept = [scope(mass_at_zero(row)) for row in self.kernel.pieces]
            masses = zip(boundary, weights, kept if self.with_service else [1] * kernel.size, strict=True)
            return [sum(p * w * k for p, w, k in masses) if time == 0 else fmpq(0)]
        series = SeriesInversion(kernel, time)
        cost = series.cost()
        if cost > _CHEAP_SECONDS:
            fourier = FourierInversion(kernel, time, boundary, weights, self.with_service)
            is_smooth = all(time > 20 * delay for delay in fourier.delays)
            try:
                if is_smooth or cost > _MOST_SECONDS:
                    return [fourier.value()]
            except PrecisionError:
                if cost > _MOST_SECONDS:
                    raise
        return [series.value(boundary, weights, self.with_service)]


def not_yet(piece: Piece, time: Ball, scope: Balls) -> bool:
    """Whether this piece of a law has no mass up to the time."""
    delay = scope(piece.delay)
    return time < delay or (time == delay and not piece.is_atom)


def mass_at_zero(pieces: Sequence[Piece]) -> sp.Expr:
    return sp.Add(*(piece.above[0] for piece in pieces if piece.is_atom and piece.delay == 0))


@dataclass(frozen=True, repr=False)
class Quantile(Definition):
    """The least time at which `cdf`, an expression in `time`, reaches `level`.

    `inner` defines those symbols of `cdf` that depend on the time. The function has the value `at_zero`
    at 0, and may jump at the times in `jumps`. `scale` is a typical time, where the search starts.
    """

    cdf: sp.Expr
    time: sp.Dummy
    inner: tuple[Definition, ...]
    level: sp.Expr
    at_zero: sp.Expr
    jumps: Vector
    scale: sp.Expr

    def lines(self) -> list[Line]:
        head = (self.symbols[0], " is the least ", self.time, " with ", Statement(self.cdf, self.level, ">="))
        return [head, *(("    ", *line) for definition in self.inner for line in definition.lines())]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        light, level = scope.only(self.inputs), scope(self.level)

        def excess(time: Ball) -> Ball:
            return real(enclose_all(self.inner, light.at(self.time, time))(self.cdf)) - level

        if sign(scope(self.at_zero) - level) >= 0:
            return [fmpq(0)]
        for jump in map(scope, self.jumps):
            before = dyadic(jump) * (1 - fmpq(1, 2 ** (working_bits() - 8)))
            if is_exact(jump) and jump > 0 and excess(before) < 0 and excess(jump) >= 0:
                return [arb(before).union(arb(jump))]
        return [rising_crossing(excess, scope(self.scale))]


@dataclass(frozen=True, repr=False)
class DecayRate(Definition):
    """The least η > 0 with det T(-η) = 0. Below it -T(-η) is an M-matrix, so all its pivots are positive."""

    kernel: Kernel

    def lines(self) -> list[Line]:
        (rate,) = self.symbols
        if self.kernel.size == 1:
            equation = Statement(self.kernel.matrix_at(-rate)[0][0], sp.S.Zero)
            return [(rate, " is the least positive root of ", equation)]
        equation = Statement(sp.Function("T")(-rate), sp.S.Zero)
        return [
            (rate, " is the least positive root of ", Verbatim("det ", r"\det"), equation),
            kernel_line(self.kernel),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        kernel = NumericKernel(self.kernel, scope)
        at_one = kernel.transforms(fmpq(1))  # a general law is refused here
        active = [i for i, row in enumerate(kernel.jumps) if not all(rate == 0 for rate in row)]
        if all(at_one[i] == 1 for i in active):
            raise InputError("no work ever arrives, so there is no tail to decay")
        poles = [pole for i in active for piece in self.kernel.pieces[i] for pole in poles_of(piece, scope)]

        def overshoot(rate: fmpq) -> Ball:
            if any(sign(rate - pole) >= 0 for pole in poles):
                return arb("inf")
            there = kernel.scope.at(self.kernel.variable, -arb(rate))
            transforms = [there(h) if i in active else 1 for i, h in enumerate(self.kernel.transforms)]
            return last_pivot(kernel.matrix(-arb(rate), transforms))

        start = inexact(sum(map(sum, kernel.jumps))) * arb(2).log()  # irrational, so that it meets no pole
        return [rising_crossing(overshoot, start)]
