"""η(s) and Γ(s) at real s ≥ 0, with proven errors.

η = s I - Q + Λ - Λ Γ, and row i of Γ is that of h_i(η). On a Poisson clock of rate θ, the matrix I - η/θ
is the first-passage matrix of a chain of M/G/1 type, which is the least solution at any load.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial
from operator import mul

import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, fmpq

from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, precision, solve, working_bits
from symqueue.arithmetic.truncated_series import composed
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line, Verbatim, sequence
from symqueue.solvers.distribution import kernel_line
from symqueue.solvers.first_passage import identity
from symqueue.solvers.kernel import Kernel, NumericKernel
from symqueue.solvers.matrix_arguments import equations_for
from symqueue.solvers.skip_free import SkipFree
from symqueue.solvers.ticks import clock_rate, tick_counts, weights_of
from symqueue.solvers.zeros import Pairs, ZeroFinder


class OnAClock:
    """The workload as a chain of M/G/1 type, whose level counts the ticks of a Poisson clock in it."""

    def __init__(self, kernel: Kernel, scope: Balls, s: Ball) -> None:
        self.size, self.unit = kernel.size, arb_mat(identity(kernel.size))
        jumps = arb_mat(scope.rows(kernel.jumps))
        quiet = arb_mat(scope.rows(kernel.generator)) - jumps - self.unit * s
        self.rate = clock_rate([-quiet[i, i] for i in range(self.size)])
        counts, self.lost = tick_counts(scope, kernel.transforms, kernel.variable, self.rate)
        self.ticks = [weights_of(counts, k) for k in range(len(counts[0]))]
        blocks = [jumps * tick / self.rate for tick in self.ticks]
        self.chain = SkipFree([self.unit + quiet / self.rate + blocks[0], *blocks[1:]], self.lost)


def eigenpairs(kernel: NumericKernel, s: acb) -> Pairs:
    """The eigenvalues of η(s) and its eigenvectors, as centres with no bound on their error."""
    finder = ZeroFinder(kernel, s)
    pairs = finder.quickly() or finder.thoroughly()
    if pairs is None or not all(root.real > 0 for root in pairs[0]):
        raise TooCoarse
    return pairs


def served(kernel: NumericKernel, pairs: Pairs) -> acb_mat:
    """Γ(s) times the eigenvectors of η(s)."""
    columns = zip(pairs[0], pairs[1].transpose().tolist(), strict=True)
    return acb_mat([list(map(mul, kernel.transforms(root), column)) for root, column in columns]).transpose()


def _off_the_real_line(kernel: NumericKernel, s: acb) -> list[acb]:
    """η(s) and Γ(s). Their error is estimated by the change when a third of the digits are dropped."""
    if not s.real > 0:
        raise InputError(
            "this busy period has no closed form, and is continued only to a positive real part;"
            " invert it by de Hoog's method, not by Talbot's"
        )

    def entries(bits: int) -> list[acb]:
        with precision(bits):
            roots, vectors = pairs = eigenpairs(kernel, s)
            scaled = acb_mat([list(map(mul, row, roots)) for row in vectors.tolist()])
            undone = solve(vectors, identity(kernel.size))
            return [*(scaled * undone).entries(), *(served(kernel, pairs) * undone).entries()]

    kernel.scope.note_estimate()
    fine, coarse = entries(working_bits() * 3 // 2), entries(working_bits())
    return [x + acb(arb(0, 1), arb(0, 1)) * abs(x - y).upper() for x, y in zip(fine, coarse, strict=True)]


@dataclass(frozen=True, repr=False)
class BusyExponent(Definition):
    """The entries of η(s), and then those of Γ(s)."""

    kernel: Kernel
    s: sp.Expr

    def lines(self) -> list[Line]:
        half = len(self.symbols) // 2
        equation = Verbatim("T∘η = s I", r"T \circ \eta = s I")
        return [
            (
                *sequence(self.symbols[:half]),
                " are the entries of the solution of ",
                equation,
                " with no eigenvalue left of 0, at ",
                self.s,
                ",",
            ),
            (
                "    ",
                *sequence(self.symbols[half:]),
                " are those of each state's service transform at that matrix,",
            ),
            kernel_line(self.kernel),
        ]

    def joint_relations(self) -> Vector:
        kernel, size = self.kernel, self.kernel.size
        exponent, busy = (sp.ImmutableMatrix(size, size, self.symbols[k:][: size**2]) for k in (0, size**2))
        unit, jumps = sp.eye(size), sp.Matrix(kernel.jumps)
        balance = self.s * unit - sp.Matrix(kernel.generator) + jumps * (unit - busy) - exponent
        laws = sp.ImmutableMatrix(sp.diag(*kernel.transforms))
        return (*balance, *equations_for(busy, laws, kernel.variable, exponent))

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        if isinstance(s := scope(self.s), acb):
            return _off_the_real_line(NumericKernel(self.kernel, scope), s)
        clock = OnAClock(self.kernel, scope, s)
        passage = clock.chain.passage
        busy = composed(clock.ticks, [passage])[0] + clock.chain.blur()
        return [*((clock.unit - passage) * clock.rate).entries(), *busy.entries()]


@dataclass(frozen=True, repr=False)
class BusyMoments(Definition):
    """One moment of a busy period, by the state in which it starts: a derivative of Γ at 0."""

    kernel: Kernel
    order: int

    def lines(self) -> list[Line]:
        meaning = (
            f" are the row sums, up to their sign, of derivative {self.order} at 0 of the busy period's"
            " transform,"
        )
        return [(*sequence(self.symbols), meaning), kernel_line(self.kernel)]

    def enclose(self, scope: Balls) -> Vector:
        clock = OnAClock(self.kernel, scope, fmpq(0))
        scope.note_estimate()
        series = composed(clock.ticks, clock.chain.perturbed(self.order, clock.unit / clock.rate))
        blur = arb(0, (clock.lost * arb(len(clock.ticks)) ** (2 * self.order)).upper())
        return tuple(sum(row) * factorial(self.order) * (1 + blur) for row in series[self.order].tolist())
