"""G for a chain of M/G/1 type with many phases: Newton's method in doubles, refined and bounded by residuals.

With F(X) = Σ A_k X^k, the error Δ of a guess X ≥ 0 solves Δ = F(X) - X + Σ A_k Σ X^j Δ G^(k-1-j). The rows of
G sum to at most 1, so the row norms d of Δ satisfy d ≤ r + U d, with U = Σ A_k Σ X^j over j < k.
"""

from collections.abc import Callable
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
from flint import arb, arb_mat

from symqueue.arithmetic.balls import TooCoarse, working_bits
from symqueue.basics.progress import pulse
from symqueue.solvers.first_passage import as_doubles, largest_row_sum

Image = Callable[[arb_mat, arb_mat], arb_mat]  # Σ A_k X Z^k, from X and Z


def tails_of(blocks: Any, g: Any, times: Callable[[Any, Any], Any] = mul) -> list[Any]:
    """Σ A_k G^(k-j) over k ≥ j, for each j."""
    return list(accumulate(blocks[::-1], lambda tail, block: block + times(tail, g)))[::-1]


def _correction(tails: list[np.ndarray], g: np.ndarray, residual: np.ndarray, tolerance: float) -> np.ndarray:
    """The Δ with Δ = residual + Σ tails[j + 1] Δ g^j."""
    from scipy.sparse.linalg import LinearOperator, gmres

    stay = np.linalg.inv(np.eye(len(g)) - tails[1])

    def reduced(entries: np.ndarray) -> np.ndarray:
        pulse()
        step, total = entries.reshape(g.shape), np.zeros(g.shape)
        for tail in tails[:1:-1]:
            total = (total + tail @ step) @ g
        return (step - stay @ total).ravel()

    operator = LinearOperator((g.size, g.size), reduced, dtype=float)
    return gmres(operator, (stay @ residual).ravel(), rtol=tolerance, restart=80, maxiter=3)[0].reshape(
        g.shape
    )


def refined_passage(blocks: np.ndarray, image: Image, lost: arb) -> arb_mat:
    """`blocks` are the A_k in doubles. Those that `image` leaves out have row sums of at most `lost`."""
    size = len(blocks[0])
    g, unit = np.zeros((size, size)), np.eye(size)
    for _ in range(60):
        tails = tails_of(blocks, g, np.matmul)
        if abs(tails[0] - g).max() < 1e-15:
            break
        g = g + _correction(tails, g, tails[0] - g, 1e-3)
    visits = np.linalg.solve(unit - sum(tails[1:]), np.ones(size)).tolist()
    guess, start, before = arb_mat(g.tolist()), arb_mat(np.eye(size, size + 1).tolist()), arb("inf")
    while True:
        rows = [[max(x.mid(), arb(0)) for x in row] for row in guess.tolist()]
        # Powers of this bordered matrix hold the sums Σ X^j d in their last column.
        bordered = arb_mat([*([*row, d] for row, d in zip(rows, visits, strict=True)), [0] * size + [1]])
        found, guess = image(start, bordered).tolist(), arb_mat(rows)
        residual = arb_mat([row[:-1] for row in found]) - guess
        room = min((d - row[-1]).lower() for d, row in zip(visits, found, strict=True))
        if not (room > 0 and min(visits) > 0):
            raise TooCoarse
        if (largest := largest_row_sum(residual)) < arb(2) ** (
            20 - working_bits()
        ) or not largest < before / 16:
            return guess + arb_mat([[arb(0, (d * (largest + lost) / room).upper())] * size for d in visits])
        step, before = _correction(tails, g, as_doubles(residual / largest), 1e-12), largest
        guess += arb_mat(step.tolist()) * largest
