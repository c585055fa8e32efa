"""Approximate pairs (s, v) with T(s) v = 0 and Re s > 0. Their accuracy is proved elsewhere.

They are the eigenpairs of -K, where K = Q - B + ∫ dH(x) B exp(Kx), row i with law i. Newton's method
for K rises to that solution from Q - B, and in K's eigenbasis it needs only the scalar transforms.
The quick route runs it in doubles and then polishes each pair. Where that fails (defective or
clustered roots, extreme rates), the same iteration runs at the full working precision.
"""

import math
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, fmpq

from symqueue.core.numeric import balls
from symqueue.core.numeric.balls import inexact, working_bits
from symqueue.core.numeric.doubles import NotVectorised, PlainDoubles
from symqueue.solvers.kernel import NumericKernel

Pairs = tuple[list[acb], acb_mat]  # the roots, and their vectors as columns


class _InDoubles:
    bits = 52
    solve, eig, product = staticmethod(np.linalg.solve), staticmethod(np.linalg.eig), staticmethod(np.matmul)

    def __init__(self, kernel: NumericKernel) -> None:
        self.kernel = kernel.kernel
        self.slopes = tuple(h.diff(self.kernel.variable) for h in self.kernel.transforms)
        self.scope = self._scope(kernel)

    def _scope(self, kernel: NumericKernel) -> Any:
        return PlainDoubles({s: np.float64(float(inexact(v))) for s, v in kernel.scope.values.items()})

    def array(self, rows: Any) -> np.ndarray:
        return np.array([[complex(inexact(e)) for e in row] for row in rows], dtype=complex)

    def table(self, expressions: Any, points: np.ndarray) -> np.ndarray:
        scope = self.scope.at(self.kernel.variable, points)
        return np.array([scope(e) + 0 * points for e in expressions])

    def log_sizes(self, values: np.ndarray) -> np.ndarray:
        return np.log2(np.abs(values) + 1e-320)


class _InFullPrecision(_InDoubles):
    """The same operations on arrays of `acb` centres."""

    def __init__(self, kernel: NumericKernel) -> None:
        super().__init__(kernel)
        self.bits = working_bits()

    def _scope(self, kernel: NumericKernel) -> Any:
        return kernel.scope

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


def _newton(
    ops: _InDoubles, generator: np.ndarray, jumps: np.ndarray, skip: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The pairs with the smallest residual met on the way, less the `skip` smallest roots."""
    size, kernel = len(generator), ops.kernel
    # Unequal extra rates of killing keep the start below K and its eigenvalues apart.
    killing = ops.array(np.diag([fmpq(i + 1, 7 * size) for i in range(size)]).tolist())
    k = generator - jumps + killing * np.diag(generator - jumps)[:, None]
    scale = ops.log_sizes(k).max()
    best, best_residual, stalled = None, math.inf, 0
    for _ in range(60 + ops.bits):
        s, v = ops.eig(-k)
        order = np.argsort(ops.log_sizes(s))
        s, v = s[order], v[:, order]
        h, slope, u = ops.table(kernel.transforms, s), ops.table(ops.slopes, s), ops.product(jumps, v)
        residuals = v * s + ops.product(generator, v) - (1 - h) * u
        residual = ops.log_sizes(residuals[:, skip:]).max() - scale
        if np.isnan(residual):
            break
        stalled = stalled + 1 if residual > best_residual - 0.1 else 0
        if residual < best_residual:
            best, best_residual = (s[skip:], v[:, skip:]), residual
        if residual < 6 - ops.bits or stalled > (2 if best_residual < -ops.bits / 2 else 12):
            break
        # Transforms such as the uniform law's are 0/0 at s = 0, so that eigenvalue stops short of it.
        sizes = ops.log_sizes(s)
        steps = residuals * 0
        for j in range(int(skip and sizes[0] < sizes[1] - ops.bits / 3), size):
            close = ops.log_sizes(s - s[j]) < sizes[j] - ops.bits / 3
            gaps = np.where(close, 1, s - s[j])
            chords = np.where(close, slope[:, j : j + 1], (h - h[:, j : j + 1]) / gaps)
            steps[:, j : j + 1] = ops.solve(v + u * chords, residuals[:, j : j + 1])
        k = ops.solve(v.T, (ops.product(v, steps) - v * s).T).T
    return best


def _balancing(kernel: NumericKernel) -> list[fmpq]:
    """Powers of two near √π. They make a reversible chain symmetric, and so its eigenvectors well apart."""
    columns = [[balls.dyadic(e) for e in column] for column in zip(*kernel.generator, strict=True)]
    ones = [fmpq(1)] * kernel.size
    right = balls.matrix([[fmpq(0)]] * (kernel.size - 1) + [[fmpq(1)]])
    law = balls.solve(balls.matrix([*columns[1:], ones]), right).entries()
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
                ops = _InDoubles(self.kernel)
                generator, jumps = ops.array(self.generator), ops.array(self.jumps)
                start = _newton(ops, generator, jumps, self.skip)
                return start and self._polished(ops, generator, jumps, *start)
        except (np.linalg.LinAlgError, OverflowError, NotVectorised):
            return None

    def thoroughly(self) -> Pairs | None:
        ops = _InFullPrecision(self.kernel)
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
        h, slope = ops.table(ops.kernel.transforms, s), ops.table(ops.slopes, s)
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
