"""The vector p in φ(s) T(s) = s p, from the fact that φ has no pole in Re s > 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, fmpq_mat, fmpq_poly

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, precision, working_bits
from symqueue.arithmetic.doubles import EPSILON, Doubles, Rough, inverse, stacked, unstacked
from symqueue.basics.trees import Vector, diagonal, symbols_in
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line, Statement, Verbatim, sequence
from symqueue.solvers.first_passage import stationary_row
from symqueue.solvers.kernel import Kernel, NumericKernel
from symqueue.solvers.zeros import Pairs, ZeroFinder, pairs_over_points, residuals


@dataclass(frozen=True, repr=False)
class BoundaryVector(Definition):
    """The row p with the sum `total` that is orthogonal to the null vectors of T(s) in Re s > 0."""

    kernel: Kernel
    total: sp.Expr

    def lines(self) -> list[Line]:
        s = self.kernel.variable
        matrix = sp.Function("T")(s)
        return [
            (*sequence(self.symbols), " solve ", Statement(sp.Add(*self.symbols), self.total)),
            (
                "    and keep ",
                Verbatim("p ", r"p\,"),
                matrix,
                Verbatim("^-1", "^{-1}"),
                f" finite at the {self.kernel.size - 1} zeros of its determinant in ",
                Statement(sp.re(s), sp.S.Zero, ">"),
                ", with",
            ),
            ("    ", Statement(matrix, sp.ImmutableMatrix(self.kernel.matrix))),
        ]

    def relations(self) -> Vector:
        return (sp.Add(*self.symbols) - self.total,)

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        kernel = NumericKernel(self.kernel, scope)
        kernel.transforms(acb(1))  # a general law is refused here, before any work
        if all(rate == 0 for row in kernel.jumps for rate in row):
            return [scope(self.total) * p for p in stationary_row(balls.matrix(kernel.generator)).entries()]
        finder = ZeroFinder(kernel)
        shares = _proved_shares(kernel, finder.quickly())
        if shares is None or not all(e.rad() < arb(2) ** (-working_bits() // 2) for e in chain(*shares)):
            shares = _proved_shares(kernel, finder.thoroughly()) or shares
        if shares is None:
            raise TooCoarse
        total = scope(self.total)
        return [total * share + blur for share, blur in zip(*shares, strict=True)]

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        """As in `_proved_shares`, with estimates for the rounding."""
        kernel, size, total = self.kernel, self.kernel.size, scope(self.total)
        given = {s: scope(s) for s in symbols_in(kernel.transforms)}
        q, b = stacked(scope.rows(kernel.generator)), stacked(scope.rows(kernel.jumps))
        shape = np.broadcast_shapes(
            (1,), q.value.shape[:-2], b.value.shape[:-2], *(x.value.shape for x in given.values())
        )
        roots, v = pairs_over_points(
            kernel,
            {s: np.broadcast_to(x.value, shape) for s, x in given.items()},
            *(np.broadcast_to(rates.value, (*shape, size, size)) for rates in (q, b)),
        )
        columns = {s: Rough(x.value[..., None], np.asarray(x.error)[..., None]) for s, x in given.items()}
        h = stacked([list(map(Doubles(columns | {kernel.variable: Rough(roots)}), kernel.transforms))])
        served, blur = (
            np.broadcast_to(x[..., 0, :], (*roots.shape, size)).swapaxes(-1, -2) for x in (h.value, h.error)
        )
        s, jumped = roots[..., None, :], b.value @ v
        residual = abs(v * s + q.value @ v - (1 - served) * jumped) + abs(jumped) * (blur + EPSILON)
        residual += (q.error + 2 * b.error) @ abs(v) + EPSILON * abs(v * s)
        bounds = np.where(roots.real > 0, residual.max(axis=-2) / abs(roots), np.inf)
        undone = inverse(np.concatenate([np.ones((*shape, size, 1)), v], axis=-1))
        shares = undone[..., :1, :]
        error = (
            bounds[..., None, :] @ abs(undone[..., 1:, :])
            + abs(shares) * np.asarray(total.error)[..., None, None]
        )
        return unstacked(Rough(shares.real * total.value[..., None, None], error))

    def exactly(self) -> Vector | None:
        """A rational p that cancels one root of an irreducible factor cancels them all.

        So it solves linear equations with rational coefficients, which have a solution only then.
        """
        size, s = self.kernel.size, self.kernel.variable
        form = self.total.is_Rational and self.kernel.polynomial_form(diagonal((sp.S.One,) * size))
        if not form or form.field.atoms != [s]:
            return None

        def univariate(polynomial: object) -> fmpq_poly:
            return fmpq_poly([c.leading_coefficient() for c in form.field.coefficients(polynomial, s)])

        unstable = fmpq_poly([1])
        with precision(256):
            for factor, count in univariate(form.determinant).factor()[1]:
                sides = [(z.real > 0, z.real <= 0) for z, _ in factor.complex_roots()]
                if not all(map(any, sides)):
                    return None
                unstable *= factor**count if any(right for right, _ in sides) else 1
        rests = [[univariate(entry) % unstable for entry in row] for row in form.numerators]
        equations = [
            [rests[i][j][k] for i in range(size)] + [0] for j in range(size) for k in range(unstable.degree())
        ]
        reduced, rank = fmpq_mat([*equations, [1] * size + [Balls()(self.total)]]).rref()
        if rank != size or reduced[size - 1, size - 1] != 1:
            return None
        return tuple(balls.to_rational(reduced[i, size]) for i in range(size))


def _proved_shares(kernel: NumericKernel, pairs: Pairs | None) -> tuple[list[arb], list[arb]] | None:
    """Balls for p / (p e) as if the pairs were exact, and for the error of p since they are not.

    For any s with Re s > 0 and any v, s p v = φ(s) T(s) v. The entries of φ(s) have moduli that sum to
    at most 1, so |p v| is at most the largest entry of T(s) v over |s|.
    """
    if pairs is None or not all(s.real > 0 for s in pairs[0]):
        return None
    roots, vectors = pairs
    errors = residuals(kernel, acb_mat(kernel.generator), acb_mat(kernel.jumps), roots, vectors)
    if not all(e.is_finite() for e in errors.entries()):
        return None
    right = [[acb(1), acb(0)]]
    for s, column in zip(roots, errors.transpose().tolist(), strict=True):
        bound = (max(abs(e).upper() for e in column) / abs(s)).upper()
        right.append([acb(0), acb(arb(0, bound), arb(0, bound))])
    try:
        solved = acb_mat([[1] * kernel.size, *vectors.transpose().tolist()]).solve(acb_mat(right))
    except ZeroDivisionError:
        return None
    shares, blurs = ([e.real for e in column] for column in solved.transpose().tolist())
    return shares, blurs
