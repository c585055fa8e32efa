"""Values at a time t: by an expansion with exact delays and a proven error, or else by Fourier series.

The error of a Fourier series is estimated. Until the first workload x has drained nothing can be idle, so
each function is inverted from the time x on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact, sign, working_bits
from symqueue.arithmetic.digits import SPARE_BITS
from symqueue.basics import limits
from symqueue.basics.errors import PrecisionError
from symqueue.basics.trees import Vector, diagonal, symbols_in
from symqueue.formulas.definitions import Definition
from symqueue.methods.transients.ballot import MOST_SERVICES, FixedService
from symqueue.methods.transients.by_level import ByLevel
from symqueue.methods.transients.crommelin import Lattice, lattice
from symqueue.methods.transients.exponent import eigenpairs, served
from symqueue.methods.transients.returns import Question, Returns, returns
from symqueue.printing.lines import Line, sequence
from symqueue.solvers.delayed_laws import rounded_up
from symqueue.solvers.distribution import kernel_line, mass_at_zero, not_yet
from symqueue.solvers.first_passage import identity
from symqueue.solvers.inversion_fourier import inverted, terms_up_to
from symqueue.solvers.kernel import Kernel, NumericKernel
from symqueue.solvers.ripples import Ripples

_MOST_TERMS = 1200
_MOST_WORK = 5000  # terms times states, for a sum that is known to end
_CHEAP_SECONDS = (0.7, 8.0)  # for the expansion to come first: without delays, and with them
_MEANINGS = {
    "cdf": "the distribution function of the workload",
    "empty": "the probabilities of an empty queue",
    "idle": "the mean idle time",
    "joint": "the joint transform of the workload and the idle time",
    "busy": "the distribution function of the busy period",
}


@dataclass(frozen=True, repr=False)
class InTime(Definition):
    """`start` is the law of the first state. `arguments` are those of the workload and of the idle time.

    For the distribution function of the workload, the first is the level that it must not pass.
    A busy period starts with the first `workload` or, if that is 0, with one service.
    """

    kernel: Kernel
    query: str
    time: sp.Expr
    start: Vector
    workload: sp.Expr = sp.S.Zero
    arguments: Vector = (sp.S.Zero, sp.S.Zero)

    def lines(self) -> list[Line]:
        verb = " are " if len(self.symbols) > 1 else " is "
        return [
            (
                *sequence(self.symbols),
                f"{verb}{_MEANINGS[self.query]} at ",
                *((self.arguments[0], ", at time ") if self.query == "cdf" else ("time ",)),
                self.time,
                ", inverted from its transform in time,",
            ),
            kernel_line(self.kernel),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        kernel, first, time = NumericKernel(self.kernel, scope), scope(self.workload), scope(self.time)
        kernel.transforms(fmpq(1))  # a general law is refused here
        if self.query == "cdf" and scope(self.arguments[0]) == 0:
            return [sum(replace(self, query="empty").enclose(scope))]
        if (plain := self._before_idle(kernel, scope)) is not None:
            return plain
        if fixed := self._fixed_service(kernel, first, time - first):
            return [(fixed.empty if self.query == "empty" else fixed.idle)(time)]
        seconds, has_delays, expanded = self._expansion(scope)
        is_affordable = seconds <= limits.EXPANSION_SECONDS
        if seconds > _CHEAP_SECONDS[has_delays]:
            try:
                self._refuse_kinks(first, has_delays)
                found = self._inverted(kernel, scope)
                converged = (1 + time) * arb(2) ** (16 - working_bits() * 3 // 4)
                enough = arb(2) ** (SPARE_BITS - 12 - working_bits())
                if not is_affordable or all(x.rad() < converged or x.rad() < enough * abs(x) for x in found):
                    scope.note_estimate()
                    return found
            except PrecisionError:
                if not is_affordable:
                    raise
        return expanded(time)

    def _question(self, start: Vector, scope: Balls) -> tuple[Question, bool]:
        """With whether its work can be kept for other times."""
        fields = self.kernel, self.query, start, self.workload, self.arguments
        values = tuple((x, scope(x)) for x in sorted(symbols_in(fields), key=str))
        if all(is_exact(value) for _, value in values) and not any(key.is_Dummy for key in scope.values):
            return Question(*fields, values), True
        # The fields may hold variables that an outer definition binds.
        return Question(*fields, tuple(scope.only(symbols_in(fields)).values.items())), False

    def _expansion(self, scope: Balls) -> tuple[float, bool, Callable[[Ball], list[arb]]]:
        """The cheaper way to a proven value: about how many seconds it takes, and whether it has delays."""
        time, level = scope(self.time), scope(self.arguments[0]) if self.query == "cdf" else 0
        question, is_shared = self._question(self.start, scope)
        series = (returns if is_shared else Returns)(question, rounded_up(time + level), working_bits())
        question, is_shared = self._question((), scope)
        steps = lattice(question, working_bits()) if is_shared else Lattice(question)
        if steps.seconds(time) < (seconds := series.seconds):
            return steps.seconds(time), True, partial(steps.at, list(map(scope, self.start)))
        return seconds, series.laws.have_delays, series.at

    def _refuse_kinks(self, first: Ball, has_delays: bool) -> None:
        """A Fourier series cannot follow a jump, nor can a double one follow a kink."""
        has_atoms = any(piece.is_atom for row in self.kernel.pieces for piece in row)
        may_jump = has_atoms and (self.query == "busy" or (self.query == "empty" and not first == 0))
        if has_delays and (may_jump or self.query == "cdf"):
            raise PrecisionError(
                f"with these delays, {_MEANINGS[self.query]} must be summed term by term, which needs"
                " rational times and, for a level, whole shapes, or takes too long; ask for an earlier time"
            )

    def _inverted(self, kernel: NumericKernel, scope: Balls) -> list[arb]:
        first, start = scope(self.workload), acb_mat(scope.rows([self.start]))
        elapsed, (theta, sigma) = scope(self.time) - first, map(scope, self.arguments)
        bits = working_bits() * 3 // 4 + int(math.log2(1 + abs(float(inexact(elapsed)))))
        if self.query == "cdf":
            by_level = ByLevel(
                kernel, start, min(first, scope(self.time)), theta - min(elapsed, 0), bits * 3 // 2
            )
            if not elapsed > 0:
                return [by_level.without_idling()]
        free = kernel.free_rate(theta)
        ones, unit = acb_mat([[1]] * kernel.size), acb_mat(identity(kernel.size))

        def transform(s: acb) -> list[acb]:
            roots, vectors = pairs = eigenpairs(kernel, s)
            if self.query == "busy" and first == 0:
                return [(start * served(kernel, pairs) * balls.solve(vectors, ones))[0, 0] / s]
            scaled = [
                x * (first * (s - root)).exp() / (1 if self.query == "busy" else sigma + root)
                for x, root in zip((start * vectors).entries(), roots, strict=True)
            ]
            idle = balls.solve(vectors.transpose(), acb_mat([[x] for x in scaled])).transpose()
            if self.query == "cdf":
                return [acb(by_level.at(s, idle))]
            if self.query != "joint":
                return idle.entries() if self.query == "empty" else [sum(idle.entries()) / s]
            drained = start * acb_mat((free * inexact(first)).exp()) * inexact(-theta * first).exp()
            return (
                (drained - idle * acb(theta + sigma)) * balls.solve(unit * s - acb_mat(free), ones)
            ).entries()

        affordable, per_term = max(_MOST_TERMS, _MOST_WORK // kernel.size), math.pi / float(inexact(elapsed))
        reach = Ripples(kernel, elapsed, bits).of_a_transient(
            first, affordable * per_term, _MOST_TERMS * per_term / 2
        )
        needed = min(affordable, terms_up_to(reach.frequency, elapsed)) * 3 // 2 + 2 * bits
        return inverted(transform, elapsed, bits, reach, max(_MOST_TERMS, needed))

    def _fixed_service(self, kernel: NumericKernel, first: Ball, elapsed: Ball) -> FixedService | None:
        if kernel.size > 1 or self.query not in ("empty", "idle"):
            return None
        piece, rate = self.kernel.pieces[0][0], kernel.jumps[0][0]
        service = kernel.scope(piece.delay)
        is_short = piece.is_atom and rate > 0 and elapsed < MOST_SERVICES * service
        return FixedService(rate, service, first) if is_short else None

    def _before_idle(self, kernel: NumericKernel, scope: Balls) -> list[Ball] | None:
        """The values, if it is too early for the queue to have been empty for any time."""
        time, first, theta = scope(self.time), scope(self.workload), scope(self.arguments[0])
        start = arb_mat(scope.rows([self.start]))
        if self.query == "busy" and first == 0:
            laws = (
                law
                for law, weight in zip(self.kernel.pieces, start.entries(), strict=True)
                if not weight == 0
            )
            if all(not_yet(piece, time, scope) for law in laws for piece in law):
                return [fmpq(0)]
            atoms = arb_mat(scope.rows((mass_at_zero(law),) for law in self.kernel.pieces))
            return (start * atoms).entries() if time == 0 else None
        room = sign(time - first + (theta if self.query == "cdf" else 0))
        if room > 0:
            return [fmpq(1)] if time == 0 else None
        if self.query == "joint":
            drained = start * (kernel.free_rate(theta) * inexact(time)).exp()
            return [sum(drained.entries()) * inexact(-theta * first).exp()]
        if self.query == "idle" or room < 0:
            return [fmpq(0)] * len(self.symbols)
        lasting = arb_mat(scope.rows(diagonal(tuple(1 - mass_at_zero(law) for law in self.kernel.pieces))))
        quiet = (
            start * ((arb_mat(kernel.generator) - lasting * arb_mat(kernel.jumps)) * arb(time)).exp()
        ).entries()
        return quiet if self.query == "empty" else [sum(quiet)]
