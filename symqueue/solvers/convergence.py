"""Where the expectation behind a transform or a generating function is finite.

Its formula has values beyond that region too, but they are no expectations.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq_poly

from symqueue.arithmetic.balls import Ball, Balls, is_exact, real, sign
from symqueue.arithmetic.doubles import Doubles
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Rows, Vector, has_unknown_function
from symqueue.formulas.conditions import Condition, RealBound, describe, settled_sign, usual_bound
from symqueue.solvers.kernel import Piece
from symqueue.solvers.polynomials import real_roots


@dataclass(frozen=True)
class LawAt:
    """The transform of a law at `point`, which counts unless `weight` is 0."""

    weight: sp.Expr
    pieces: tuple[Piece, ...]
    point: sp.Expr

    def is_finite(self, scope: Balls) -> bool:
        return scope(self.weight) == 0 or all(
            settled_sign(scope(self.point) + pole) > 0
            for piece in self.pieces
            for pole in poles_of(piece, scope)
        )


class Finite(Condition):
    """E[exp(-s X)] is finite at the `arguments`, or E[z^N] if `counts`: always, for Re s ≥ 0 or |z| ≤ 1."""

    arguments: Vector
    counts = False
    bounds_a_series = True

    @property
    def is_idle(self) -> bool:
        return all(x.is_Rational and (abs(x) <= 1 if self.counts else x >= 0) for x in self.arguments)

    @property
    def margins(self) -> Vector:
        """If none of these is negative, the expectation is finite whatever the model."""
        return tuple(m for x in self.arguments for m in ((1 - x, 1 + x) if self.counts else (x,)))

    @property
    def usual_range(self) -> tuple[RealBound, ...]:
        return tuple(usual_bound(x, self.counts) for x in self.arguments)

    def enforce(self, scope: Balls) -> None:
        values = [scope(x) for x in self.arguments]
        sizes = [abs(x) if self.counts else x if is_exact(x) else x.real for x in values]
        is_usual = all(settled_sign(1 - x if self.counts else x) >= 0 for x in sizes)
        if not (is_usual or self.holds(sizes, scope)):
            kind = "generating function" if self.counts else "transform"
            shown = ", ".join(map(describe, values))
            raise InputError(f"the {kind} at {shown} is infinite: its expectation diverges there")

    def holds(self, sizes: list[Ball], scope: Balls) -> bool:
        """Whether it is finite at these values of Re s or |z|."""
        raise NotImplementedError

    def screen(self, scope: Doubles) -> tuple[Any, Any]:
        usual: Any = True
        for x in map(scope, self.arguments):
            usual = usual & (x.size <= 1 if self.counts else np.real(x.value) >= 0)
        return usual, False


@dataclass(frozen=True)
class Converges(Finite):
    """Where a test is needed, the `variables` take the values Re s or |z|.

    Then each of the `laws` must be finite, and each of the `growths` must decay: such a matrix M has no
    negative entry off its diagonal, and the expectation holds the integral of exp(M t) over all t.
    """

    arguments: Vector
    variables: tuple[sp.Dummy, ...]
    growths: tuple[Rows, ...] = ()
    laws: tuple[LawAt, ...] = ()
    counts: bool = False

    def exact_margins(self) -> Iterator[sp.Expr]:
        """If all of these are positive, the expectation is finite at the `variables`."""
        for law in self.laws:
            for piece in law.pieces if law.weight != 0 else ():
                yield from [law.point + piece.rate] if piece.shape != 0 else []
                below = piece.below  # with positive Taylor coefficients it has no zero further right
                for k in range(len(below) - 1):
                    yield (
                        sum(comb(j, k) * c * law.point ** (j - k) for j, c in enumerate(below) if j >= k)
                        / below[-1]
                    )
        for rows in self.growths:
            yield from ((-sp.Matrix(rows))[:k, :k].det("berkowitz") for k in range(1, len(rows) + 1))

    def holds(self, sizes: list[Ball], scope: Balls) -> bool:
        there = Balls(scope.values | dict(zip(self.variables, sizes, strict=True)))
        return has_unknown_function(self.growths) or (
            all(law.is_finite(there) for law in self.laws)
            and all(_decays(there.rows(x)) for x in self.growths)
        )


def before_the_branch_point(s: sp.Expr, arrival: sp.Expr, service: sp.Expr) -> Condition:
    """Where the busy period of M/M/1 has a finite transform."""
    edge = sp.S.Zero if s.is_nonnegative else -((sp.sqrt(service) - sp.sqrt(arrival)) ** 2)
    return RealBound(s, ">=", edge, "the transform at {} is infinite: its expectation diverges there")


def last_pivot(rows: list[list[Ball]], shift: Ball = 0, sign_of: Callable[[Ball], int] = sign) -> Ball:
    """The last pivot of M + shift·I, or infinity after one that is not negative.

    M has no negative entry off its diagonal. The result is then negative exactly when all eigenvalues of M
    lie left of -shift, so it changes sign at the Perron root.
    """
    rows = [[x + shift if i == j else x for j, x in enumerate(row)] for i, row in enumerate(rows)]
    while len(rows) > 1:
        *last, pivot = rows.pop()
        if sign_of(real(pivot)) >= 0:
            return arb("inf")
        rows = [
            row[:-1] if row[-1] == 0 else [a - row[-1] / pivot * b for a, b in zip(row, last, strict=False)]
            for row in rows
        ]
    return real(rows[0][0])


def _decays(rows: list[list[Ball]]) -> bool:
    return not rows or settled_sign(last_pivot(rows, sign_of=settled_sign)) < 0


def poles_of(piece: Piece, scope: Balls) -> Sequence[Ball]:
    """The η > 0 at which this piece of a transform, taken at -η, is infinite."""
    above, below = scope.rows([piece.above, piece.below])
    if all(c == 0 for c in above):
        return []
    if all(map(is_exact, (*above, *below))):
        below = (fmpq_poly(below) // fmpq_poly(below).gcd(fmpq_poly(above))).coeffs()
    poles = [-z for z in real_roots(below) if z < 0]
    return poles if scope(piece.shape) == 0 else [*poles, scope(piece.rate)]
