"""Named matrices: exponentials, first-passage matrices of level processes, and short linear solutions."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp
from flint import arb, arb_mat, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, Balls
from symqueue.arithmetic.doubles import EPSILON, Doubles, NotVectorised, Rough, stacked, unstacked
from symqueue.basics.errors import LimitError
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Rows, Vector, expressions, larger_than, symbols_in
from symqueue.formulas.definitions import Definition, explicit
from symqueue.printing.lines import Line, Statement, Verbatim, sequence
from symqueue.solvers.first_passage import identity, passage_matrix, times_power
from symqueue.solvers.level_doubles import Reduction, empty_row
from symqueue.solvers.levels import Level, LevelProcess, LevelSolution
from symqueue.solvers.linear import LinearSystem
from symqueue.solvers.matrix_arguments import LARGEST_SIZE, inverse
from symqueue.solvers.skip_free import SkipFree
from symqueue.solvers.ticks import clock_rate


def named_rows(name: Namer, stem: str, rows: int, columns: int | None = None) -> Rows:
    return tuple(name.several(f"{stem}_{i}", columns or rows) for i in range(rows))


def flat(rows: Rows) -> Vector:
    return tuple(entry for row in rows for entry in row)


def short_solution(unknowns: Vector, matrix: Rows, right: Vector) -> list[Definition]:
    """The solution of matrix · x = right: written out if every entry is short, and otherwise left as
    equations.
    """
    if len(unknowns) <= 8 and 0 < len(symbols_in((matrix, right))) <= 14:
        with suppress(LimitError):
            field = Field(expressions((matrix, right)))
            solved = field.solve(field.rows(matrix), [[field(b)] for b in right])
            if all(len(x.above) + len(x.below) <= 60 for (x,) in solved):
                values = [field.factored(x) for (x,) in solved]
                if not any(larger_than(value, 90) for value in values):
                    return list(map(explicit, unknowns, values))
    return [LinearSystem(tuple(unknowns), matrix, right)]


@dataclass(frozen=True, repr=False)
class Exponential(Definition):
    """The first rows of exp(matrix), row by row."""

    matrix: Rows

    def lines(self) -> list[Line]:
        whole = len(self.symbols) == len(self.matrix) ** 2
        part = " are the entries of " if whole else " are the first entries, row by row, of "
        return [(*sequence(self.symbols), part, Verbatim("exp ", r"\exp"), sp.ImmutableMatrix(self.matrix))]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        rows = [list(map(balls.inexact, row)) for row in scope.rows(self.matrix)]
        return balls.matrix(rows).exp().entries()[: len(self.symbols)]


def exponential(name: Namer, stem: str, matrix: Rows) -> tuple[Rows, tuple[Definition, ...]]:
    """exp(matrix), with the definition that it needs unless the matrix is diagonal."""
    size = len(matrix)
    if all(entry == 0 for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j):
        return tuple(tuple(sp.exp(matrix[i][i]) * int(i == j) for j in range(size)) for i in range(size)), ()
    names = named_rows(name, stem, size)
    return names, (Exponential(flat(names), matrix),)


def _least_solution(head: Line, equation: str, level: Level) -> list[Line]:
    """The lines that define a matrix by a quadratic equation in the blocks of a level."""
    blocks = enumerate(map(sp.ImmutableMatrix, (level.up, level.local, level.down)))
    shown = (("    ", Statement(sp.Dummy(f"A_{k}"), block)) for k, block in blocks)
    return [(*head, " the least solution of ", Verbatim(equation, equation), " with"), *shown]


@dataclass(frozen=True, repr=False)
class Passage(Definition):
    """The least solution G of down + local G + up G² = 0.

    Unless it is `recurrent`, the level may drift upwards.
    """

    down: Rows
    local: Rows
    up: Rows
    recurrent: bool

    def lines(self) -> list[Line]:
        head = (*sequence(self.symbols), " are the entries of")
        return _least_solution(head, "A_2 + A_1 G + A_0 G^2 = 0", Level(self.down, self.local, self.up))

    def joint_relations(self) -> Vector:
        down, local, up = map(sp.Matrix, (self.down, self.local, self.up))
        passage = sp.Matrix(*local.shape, self.symbols)
        return tuple(down + (local + up * passage) * passage) if local.rows <= LARGEST_SIZE else ()

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        down, local, up = (arb_mat(scope.rows(block)) for block in (self.down, self.local, self.up))
        size = local.nrows()
        if self.recurrent:
            found = passage_matrix(down, local, up)
        else:
            rate = clock_rate([-local[i, i] for i in range(size)])
            found = SkipFree([down / rate, identity(size) + local / rate, up / rate], arb(0)).passage
        is_entered = [not all(rate == 0 for rate in column) for column in down.transpose().tolist()]
        return [entry if is_entered[k % size] else fmpq(0) for k, entry in enumerate(found.entries())]

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        if not self.recurrent:
            raise NotVectorised
        blocks = (stacked(scope.rows(block)) for block in (self.down, self.local, self.up))
        return unstacked(Reduction.of(*blocks).passage())

    @property
    def footprint(self) -> int:
        return len(self.symbols)


@dataclass(frozen=True, repr=False)
class Product(Definition):
    """The entries of left · right, row by row. Written out, they would have a cubic number of terms."""

    left: Rows
    right: Rows

    def lines(self) -> list[Line]:
        factors = map(sp.ImmutableMatrix, (self.left, self.right))
        return [(*sequence(self.symbols), " are the entries of ", *factors)]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        left, right = (arb_mat(scope.rows(block)) for block in (self.left, self.right))
        return (left * right).entries()

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        left, right = (stacked(scope.rows(block)) for block in (self.left, self.right))
        error = abs(left.value) @ (right.error + EPSILON * abs(right.value)) + left.error @ abs(right.value)
        return unstacked(Rough(left.value @ right.value, error))

    @property
    def footprint(self) -> int:
        return len(self.symbols)


@dataclass(frozen=True, repr=False)
class GeometricRow(Definition):
    """The row first · N (up · N)^power, where N is the inverse of `leaving`."""

    first: Vector
    leaving: Rows
    up: Rows
    power: sp.Expr

    def lines(self) -> list[Line]:
        n, u = sp.Dummy("N"), sp.Dummy("U")
        shape = (Verbatim(" N (U N)^k", r"N (U N)^k"), ", with ", Statement(sp.Dummy("k"), self.power))
        return [
            (*sequence(self.symbols), " are the entries of ", sp.ImmutableMatrix([self.first]), *shape),
            ("    ", Statement(1 / n, sp.ImmutableMatrix(self.leaving))),
            ("    ", Statement(u, sp.ImmutableMatrix(self.up))),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        stay = balls.solve(balls.matrix(scope.rows(self.leaving)), identity(len(self.up)))
        first, up = (balls.matrix(scope.rows(rows)) * stay for rows in ([self.first], self.up))
        power = int(scope(self.power).p)
        return times_power(first, up if power <= 200 else arb_mat(up), power).entries()

    def closed_form(self) -> Vector | None:
        if not self.power.is_Integer or self.power > 8 or len(self.up) > LARGEST_SIZE:
            return None
        stay = inverse(sp.ImmutableMatrix(self.leaving))
        return tuple(sp.Matrix([self.first]) * stay * (sp.Matrix(self.up) * stay) ** self.power)

    def exactly(self) -> Vector | None:
        if self.power > 200 or not all(
            entry.is_Rational for entry in expressions((self.first, self.leaving, self.up))
        ):
            return None
        return tuple(map(balls.to_rational, self.enclose(Balls())))


@dataclass(frozen=True, repr=False)
class MatrixGeometric(Definition):
    """The probabilities of one level of an infinite process or, with no level, the rows of its matrix R."""

    process: LevelProcess
    level: sp.Expr | None

    def lines(self) -> list[Line]:
        level = (" are the stationary probabilities of level ", self.level, ", from")
        meaning = (" are the entries of",) if self.level is None else level
        head = (*sequence(self.symbols), *meaning, " Neuts's rate matrix R,")
        return _least_solution(head, "A_0 + R A_1 + R^2 A_2 = 0", self.process.repeating)

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        solved = LevelSolution(self.process, scope)
        return (
            solved.rate_matrix.entries()
            if self.level is None
            else solved.probabilities(int(scope(self.level).p))
        )

    def approximate(self, scope: Doubles) -> Sequence[Rough]:
        if self.level not in (None, 0):
            raise NotVectorised
        level = self.process.repeating
        blocks = [stacked(scope.rows(block)) for block in (level.down, level.local, level.up)]
        return unstacked(Reduction.of(*blocks).rate_matrix() if self.level is None else empty_row(*blocks))

    @property
    def footprint(self) -> int:
        return len(self.process.repeating.local) ** 2
