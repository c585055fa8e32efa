"""Quantities that solve linear equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls
from symqueue.arithmetic.doubles import EPSILON, Doubles, Rough, inverse, stacked, unstacked
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Rows, Vector, rows_of, transposed
from symqueue.formulas.definitions import Definition, Slopes, explicit
from symqueue.formulas.workbook import Workbook
from symqueue.printing.lines import Line, Statement, sequence

_MOST_EXACT_BITS = 1500


def _is_long(*blocks: list[list[Ball]]) -> bool:
    """Whether a large system's exact solution would have so many digits that balls are much faster."""
    size = len(blocks[0])
    heights = (x.height_bits() for rows in blocks for row in rows for x in row if balls.is_exact(x))
    return size > 12 and any(size * bits > _MOST_EXACT_BITS and bits > 16 for bits in heights)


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
        if self._exact:
            return list(map(scope, self._exact))
        rows, right = scope.rows(self.matrix), [[scope(b)] for b in self.right]
        if _is_long(rows, right):
            right = [[balls.inexact(b)] for (b,) in right]
        return balls.solve(balls.matrix(rows), balls.matrix(right)).entries()

    def exactly(self) -> Vector | None:
        return self._exact

    @cached_property
    def _exact(self) -> Vector | None:
        """It serves every query and every precision."""
        if not all(entry.is_Rational for row in (self.right, *self.matrix) for entry in row):
            return None
        sides = Balls().rows(self.matrix), Balls().rows([b] for b in self.right)
        if _is_long(*sides):
            return None
        return tuple(map(balls.to_rational, balls.solve(*map(balls.matrix, sides)).entries()))

    def linear_form(self) -> tuple[Sequence[Vector], Vector]:
        return self.matrix, self.right

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        left, right = stacked(scope.rows(self.matrix)), stacked([[scope(b)] for b in self.right])
        undone = inverse(left.value)
        x = undone @ right.value
        slack = left.error @ abs(x) + right.error + abs(left.value @ x - right.value)
        return unstacked(Rough(x, abs(undone) @ slack + EPSILON * abs(x)))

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


def named_law(book: Workbook, stem: str, generator: Rows) -> Vector:
    """The stationary law of a chain, written into the workbook."""
    if len(generator) == 1:
        return (sp.S.One,)
    law = book.name.several(stem, len(generator))
    book.add(*balanced(law, generator, (sp.S.Zero,) * len(law), sp.S.One))
    return law


def rows_solving(names: Rows, matrix: sp.MatrixBase, right: sp.MatrixBase) -> list[Definition]:
    """Definitions for the matrix X of these names with X · matrix = right."""
    columns = rows_of(matrix.T)
    return [d for row, b in zip(names, rows_of(right), strict=True) for d in solution(row, columns, b)]
