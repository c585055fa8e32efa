"""Approximate pairs (s, v) with T(s) v = 0 and Re s > 0. Their accuracy is proved elsewhere.

They are the eigenpairs of -K, where K = Q - B + ∫ dH(x) B exp(Kx), row i with law i. Newton's method
for K rises to that solution from Q - B, and in K's eigenbasis it needs only the scalar transforms.
The quick route runs it in doubles and then polishes each pair. Where that fails (defective or
clustered roots, extreme rates), the same iteration runs at the full working precision.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_mat, arb, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import inexact, working_bits
from symqueue.arithmetic.doubles import EPSILON, NotVectorised, PlainDoubles
from symqueue.arithmetic.evaluator import Evaluator
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import stationary_row
from symqueue.solvers.kernel import Kernel, NumericKernel

Pairs = tuple[list[acb], acb_mat]  # the roots, and their vectors as columns
_MOST_ROUNDS_OF_A_SWEEP = 30


class _InDoubles:
    bits = 52
    solve, eig, product = staticmethod(np.linalg.solve), staticmethod(np.linalg.eig), staticmethod(np.matmul)

    def __init__(self, kernel: Kernel, scope: Evaluator) -> None:
        self.kernel, self.scope = kernel, scope
        self.slopes = tuple(h.diff(kernel.variable) for h in kernel.scaled_transforms)

    def array(self, rows: Any) -> np.ndarray:
        return np.array([[complex(inexact(e)) for e in row] for row in rows], dtype=complex)

    def table(self, expressions: Any, points: np.ndarray) -> np.ndarray:
        scope = self.scope.at(self.kernel.variable, points)
        return np.stack([scope(e) + 0 * points for e in expressions], axis=-2)

    def log_sizes(self, values: np.ndarray) -> np.ndarray:
        return np.log2(np.abs(values) + 1e-320)


class _InFullPrecision(_InDoubles):
    """The same operations on arrays of `acb` centres."""

    def __init__(self, kernel: Kernel, scope: Evaluator) -> None:
        super().__init__(kernel, scope)
        self.bits = working_bits()

    def array(self, rows: Any) -> np.ndarray:
        return np.array([[acb(e).mid() for e in row] for row in rows], dtype=object)

    def table(self, expressions: Any, points: np.ndarray) -> np.ndarray:
        return self.array([map(self.scope.at(self.kernel.variable, s), expressions) for s in points]).T

    def log_sizes(self, values: np.ndarray) -> np.ndarray:
        return np.vectorize(_log_size, otypes=[float])(values)

    def solve(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return self.array(_matrix(left).solve(_matrix(right), algorithm="approx").tolist())

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return self.array((_matrix(left) * _matrix(right)).tolist())

    def eig(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        values, vectors = _matrix(matrix).eig(right=True, algorithm="approx")
        return self.array([values])[0], self.array(vectors.tolist())


def _matrix(array: np.ndarray) -> acb_mat:
    return acb_mat(array.tolist()).mid()


def _log_size(value: acb) -> float:
    if not value.is_finite():
        return math.nan
    mantissa, exponent = abs(value.mid()).mid().man_exp()
    return float(exponent) + math.log2(int(mantissa)) if mantissa else -1e9


def _start(ops: _InDoubles, generator: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Unequal extra rates of killing keep the start below K and its eigenvalues apart."""
    size, quiet = ops.kernel.size, generator - jumps
    killing = ops.array(np.diag([fmpq(i + 1, 7 * size) for i in range(size)]).tolist())
    return quiet + killing * np.diagonal(quiet, 0, -2, -1)[..., None]


class _Iterate:
    """An estimate of K as its pairs, the smallest root first. Leading axes may hold many kernels."""

    def __init__(self, ops: _InDoubles, generator: np.ndarray, jumps: np.ndarray, k: np.ndarray) -> None:
        s, v = ops.eig(-k)
        order = np.argsort(ops.log_sizes(s))
        self.ops, self.roots = ops, np.take_along_axis(s, order, -1)
        self.vectors = v = np.take_along_axis(v, order[..., None, :], -1)
        self.h, self.u = ops.table(ops.kernel.scaled_transforms, self.roots), ops.product(jumps, v)
        self.residuals = v * self.roots[..., None, :] + ops.product(generator, v) - (1 - self.h) * self.u

    def improved(self, skip: int) -> np.ndarray:
        ops, s, v, h = self.ops, self.roots[..., None, :], self.vectors, self.h
        slope, sizes, steps = ops.table(ops.slopes, self.roots), ops.log_sizes(s), v * 0
        # Transforms such as the uniform law's are 0/0 at s = 0, so that eigenvalue stops short of it.
        has_stopped = sizes[..., :1] < sizes[..., 1:2] - ops.bits / 3 if skip else False
        for j in range(int(np.all(has_stopped)), ops.kernel.size):
            own = (..., slice(j, j + 1))
            close = ops.log_sizes(s - s[own]) < sizes[own] - ops.bits / 3
            chords = np.where(close, slope[own], (h - h[own]) / np.where(close, 1, s - s[own]))
            steps[own] = ops.solve(v + self.u * chords, self.residuals[own])
        steps[..., :1] = np.where(has_stopped, v[..., :1] * 0, steps[..., :1])
        return ops.solve(v.swapaxes(-1, -2), (ops.product(v, steps) - v * s).swapaxes(-1, -2)).swapaxes(
            -1, -2
        )


def _newton(
    ops: _InDoubles, generator: np.ndarray, jumps: np.ndarray, skip: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The pairs with the smallest residual met on the way, less the `skip` smallest roots."""
    k = _start(ops, generator, jumps)
    scale = ops.log_sizes(k).max()
    best, best_residual, stalled = None, math.inf, 0
    for _ in range(60 + ops.bits):
        pulse()
        now = _Iterate(ops, generator, jumps, k)
        residual = ops.log_sizes(now.residuals[:, skip:]).max() - scale
        if np.isnan(residual):
            break
        stalled = stalled + 1 if residual > best_residual - 0.1 else 0
        if residual < best_residual:
            best, best_residual = (now.roots[skip:], now.vectors[:, skip:]), residual
        if residual < 6 - ops.bits or stalled > (2 if best_residual < -ops.bits / 2 else 12):
            break
        k = now.improved(skip)
    return best


def pairs_over_points(
    kernel: Kernel, values: Mapping[sp.Symbol, np.ndarray], generator: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in doubles, for the points on the first axis of each array. NaN marks a failure."""
    ops = _InDoubles(kernel, PlainDoubles())
    k = _start(ops, generator, jumps)
    negligible = 16 * EPSILON * abs(k).max(axis=(-2, -1))
    roots, vectors = np.full(k.shape[:-1], np.nan, complex), np.full(k.shape, np.nan, complex)
    active, before = np.arange(len(k)), np.full(len(k), np.inf)
    for _ in range(_MOST_ROUNDS_OF_A_SWEEP):
        is_finite = np.isfinite(k).all(axis=(-2, -1))
        active, k = active[is_finite], k[is_finite]
        if not len(active):
            break
        ops.scope = PlainDoubles({s: a[active, None] for s, a in values.items()})
        try:
            now = _Iterate(ops, generator[active], jumps[active], k)
            roots[active], vectors[active] = now.roots, now.vectors
            k, residual = now.improved(1), abs(now.residuals[..., 1:]).max(axis=(-2, -1))
        except np.linalg.LinAlgError:
            break
        has_stalled = (residual > before[active] / 2) & (residual < 1e4 * negligible[active])
        goes_on, before[active] = (residual > negligible[active]) & ~has_stalled, residual
        active, k = active[goes_on], k[goes_on]
    return roots[:, 1:], vectors[..., 1:]


def _balancing(kernel: NumericKernel) -> list[fmpq]:
    """Powers of two near √π. They make a reversible chain symmetric, and so its eigenvectors well apart."""
    law = stationary_row(balls.matrix([list(map(balls.dyadic, row)) for row in kernel.generator])).entries()
    return [fmpq(2) ** ((int(p.p.bit_length()) - int(p.q.bit_length())) // 2) for p in law]


class ZeroFinder:
    """With a `discount` whose real part is positive, the pairs are those of T(s) - discount · I: one for
    each state.
    """

    def __init__(self, kernel: NumericKernel, discount: acb | None = None) -> None:
        self.kernel, self.skip = kernel, int(discount is None)
        self.weights = w = _balancing(kernel)
        self.generator, self.jumps = (
            [[e * w[i] / w[j] for j, e in enumerate(row)] for i, row in enumerate(rows)]
            for rows in (kernel.generator, kernel.jumps)
        )
        for i, row in enumerate(self.generator if discount is not None else ()):
            row[i] -= discount

    def quickly(self) -> Pairs | None:
        try:
            with np.errstate(all="ignore"):
                values = {s: np.float64(float(inexact(v))) for s, v in self.kernel.scope.values.items()}
                ops = _InDoubles(self.kernel.kernel, PlainDoubles(values))
                generator, jumps = ops.array(self.generator), ops.array(self.jumps)
                start = _newton(ops, generator, jumps, self.skip)
                return start and self._polished(ops, generator, jumps, *start)
        except (np.linalg.LinAlgError, OverflowError, NotVectorised):
            return None

    def thoroughly(self) -> Pairs | None:
        ops = _InFullPrecision(self.kernel.kernel, self.kernel.scope)
        try:
            found = _newton(ops, ops.array(self.generator), ops.array(self.jumps), self.skip)
        except ZeroDivisionError:
            return None
        return found and self._unbalanced(list(found[0]), _matrix(found[1]))

    def _unbalanced(self, roots: list[acb], vectors: acb_mat) -> Pairs:
        rows = [[e / w for e in row] for row, w in zip(vectors.tolist(), self.weights, strict=True)]
        return roots, acb_mat(rows).mid()

    def _polished(
        self, ops: _InDoubles, generator: np.ndarray, jumps: np.ndarray, s: np.ndarray, v: np.ndarray
    ) -> Pairs | None:
        """Residuals at the working precision, corrections in doubles: some 13 digits a round."""
        size = self.kernel.size
        h, slope = ops.table(ops.kernel.scaled_transforms, s), ops.table(ops.slopes, s)
        scale = np.abs(generator - jumps).max()
        correctors = []
        for j, root in enumerate(s):
            matrix = root * np.eye(size) + generator - (1 - h[:, j : j + 1]) * jumps
            turn = v[:, j] + slope[:, j] * (jumps @ v[:, j])
            bordered = np.block(
                [[matrix / scale, turn[:, None]], [v[:, j].conj()[None, :], np.zeros((1, 1))]]
            )
            correctors.append(np.linalg.pinv(bordered, 1e-11)[:, :size])  # a repeated root makes it singular
        roots, vectors = [acb(z) for z in s.tolist()], acb_mat(v.tolist())
        exact = acb_mat(self.generator), acb_mat(self.jumps)
        previous = math.inf
        while True:
            pulse()
            found = [e.mid() for e in residuals(self.kernel, *exact, roots, vectors).entries()]
            largest = max(abs(e).upper() for e in found) / scale
            size_now = _log_size(acb(largest))
            if not size_now < previous - 4 or size_now < 4 - working_bits():
                return self._unbalanced(roots, vectors) if size_now < 30 - working_bits() else None
            previous, unit = size_now, arb(2) ** int(size_now)
            small = np.array([complex(e / unit) for e in found]).reshape(size, len(roots)) / scale
            steps = np.array([corrector @ small[:, j] for j, corrector in enumerate(correctors)]).T
            vectors = (vectors - acb_mat(steps[:size].tolist()) * unit).mid()
            roots = [
                (z - acb(d) * unit * scale).mid() for z, d in zip(roots, steps[size].tolist(), strict=True)
            ]


def residuals(
    kernel: NumericKernel, generator: acb_mat, jumps: acb_mat, roots: list[acb], vectors: acb_mat
) -> acb_mat:
    """The columns T(s_j) v_j."""
    transforms = [kernel.transforms(s) for s in roots]
    v, moved, jumped = (m.tolist() for m in (vectors, generator * vectors, jumps * vectors))
    return acb_mat(
        [
            [s * v[i][j] + moved[i][j] - (1 - transforms[j][i]) * jumped[i][j] for j, s in enumerate(roots)]
            for i in range(kernel.size)
        ]
    )
