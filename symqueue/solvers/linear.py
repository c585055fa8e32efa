"""Quantities that solve linear equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symqueue.core.definitions import Definition, Slopes, explicit
from symqueue.core.numeric import balls
from symqueue.core.numeric.balls import Ball, Balls
from symqueue.core.numeric.doubles import EPSILON, Doubles, NotVectorised, Rough
from symqueue.core.printing.lines import Line, Statement, sequence
from symqueue.core.trees import Rows, Vector, dot, transposed

_LARGEST_VECTORISED = 24


@dataclass(frozen=True, repr=False)
class LinearSystem(Definition):
    """The solution x of `matrix` · x = `right`."""

    matrix: Rows
    right: Vector

    @property
    def equations(self) -> tuple[Statement, ...]:
        return tuple(
            Statement(dot(row, self.symbols), b) for row, b in zip(self.matrix, self.right, strict=True)
        )

    def lines(self) -> list[Line]:
        return [(*sequence(self.symbols), " solve"), *(("    ", equation) for equation in self.equations)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        left = balls.matrix(scope.rows(self.matrix))
        return balls.solve(left, balls.matrix([[scope(b)] for b in self.right])).entries()

    def exactly(self) -> Vector | None:
        if not all(entry.is_Rational for row in (self.right, *self.matrix) for entry in row):
            return None
        return tuple(map(balls.to_rational, self.enclose(Balls())))

    def linear_form(self) -> tuple[Sequence[Vector], Vector]:
        return self.matrix, self.right

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        size = len(self.symbols)
        if size > _LARGEST_VECTORISED:
            raise NotVectorised
        parts = [scope(e) for row, b in zip(self.matrix, self.right, strict=True) for e in (*row, b)]
        stacked = np.stack(np.broadcast_arrays(*(p.value for p in parts), *(p.error for p in parts)), axis=-1)
        values, errors = np.moveaxis(stacked.reshape(*stacked.shape[:-1], 2, size, size + 1), -3, 0)
        left, right = values[..., :size], values[..., size:]
        determinant = np.linalg.det(left)
        broken = ~np.isfinite(determinant) | (determinant == 0)
        inverse = np.linalg.inv(np.where(broken[..., None, None], np.eye(size), left))
        x = inverse @ right
        slack = abs(errors[..., :size]) @ abs(x) + abs(errors[..., size:]) + abs(left @ x - right)
        error = np.where(broken[..., None, None], np.inf, abs(inverse) @ slack + EPSILON * abs(x))
        return [Rough(x[..., i, 0], error[..., i, 0]) for i in range(size)]

    def differentiated(
        self, slope_of: Slopes, names: tuple[sp.Symbol, ...], by: sp.Symbol
    ) -> list[Definition]:
        right = tuple(
            slope_of(b) - dot([slope_of(a) for a in row], self.symbols)
            for row, b in zip(self.matrix, self.right, strict=True)
        )
        return [LinearSystem(names, self.matrix, right)]


def _shared_symbols(sums: Sequence[sp.Expr]) -> sp.Expr:
    """The product of the symbols that are a factor of every term."""
    factors = [set(sp.Mul.make_args(term)) for e in sums for term in sp.Add.make_args(e)]
    return sp.Mul(*(x for x in set.intersection(*factors) if x.is_Symbol))


def solution(unknowns: Sequence[sp.Symbol], matrix: Rows, right: Vector) -> list[Definition]:
    """Definitions for the solution of matrix · x = right: written out for one or two unknowns."""
    if len(unknowns) > 2:
        return [LinearSystem(tuple(unknowns), matrix, right)]
    if len(unknowns) == 2:
        (a, b), (c, d) = matrix
        tops, bottom = [right[0] * d - b * right[1], a * right[1] - c * right[0]], a * d - b * c
    else:
        tops, bottom = list(right), matrix[0][0] if matrix else sp.S.One
    if bottom.is_Add and (shared := _shared_symbols([*tops, bottom])) != 1:
        *tops, bottom = (sp.Add(*(term / shared for term in sp.Add.make_args(e))) for e in (*tops, bottom))
    flip = -1 if bottom.could_extract_minus_sign() else 1
    return [explicit(x, (flip * top) / (flip * bottom)) for x, top in zip(unknowns, tops, strict=True)]


def balanced(
    unknowns: Sequence[sp.Symbol], generator: Rows, right: Vector, total: sp.Expr
) -> list[Definition]:
    """The row x with x Q = right and the given sum. One column of Q repeats the others, so it is dropped."""
    ones = (sp.S.One,) * len(unknowns)
    return solution(unknowns, (*transposed(generator)[1:], ones), (*right[1:], total))
