"""The matrix T(s) of a transform equation φ(s) T(s) = s p.

    T(s) = s I + Q - (I - H(s)) B

Q is a generator. B holds the rates of those transitions that add work, and the diagonal H(s) holds
the transforms of that work, by the state that the transition leaves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp
from flint import arb_mat

from symqueue.arithmetic.algebra import Field, eliminated
from symqueue.arithmetic.evaluator import Evaluator
from symqueue.basics.trees import Rows, Vector, symbols_in

LARGEST_EXACT_STATES = 12
_LARGEST_EXACT_DEGREE = 80
_LARGEST_PLAIN_SHAPE = 20


@dataclass(frozen=True)
class Piece:
    """exp(-delay s) (rate / (s + rate))^shape above(s) / below(s); every law's transform is a sum of these.

    `above` and `below` are the coefficients of 1, s, s², ...
    """

    delay: sp.Expr = sp.S.Zero
    shape: sp.Expr = sp.S.Zero
    rate: sp.Expr = sp.S.One
    above: Vector = (sp.S.One,)
    below: Vector = (sp.S.One,)

    @property
    def is_atom(self) -> bool:
        return self.shape == 0 and len(self.below) == 1

    def at(self, s: sp.Expr) -> sp.Expr:
        above, below = (sp.Add(*(c * s**k for k, c in enumerate(p))) for p in (self.above, self.below))
        return sp.exp(-self.delay * s) * (self.rate / (s + self.rate)) ** self.shape * above / below


class PieceValues:
    """A `Piece` whose parameters have values."""

    def __init__(self, piece: Piece, scope: Evaluator) -> None:
        self.delay, self.shape, self.rate = map(scope, (piece.delay, piece.shape, piece.rate))
        self.above, self.below = scope.rows([piece.above, piece.below])


def matrix_of(generator: Rows, jumps: Rows, transforms: Vector, s: sp.Expr) -> Rows:
    return tuple(
        tuple(
            sp.Add(q, s if i == j else 0, -b * (1 - transforms[i])) if i == j or b != 0 else q
            for j, (q, b) in enumerate(zip(generator[i], jumps[i], strict=True))
        )
        for i in range(len(generator))
    )


@dataclass(frozen=True)
class Kernel:
    variable: sp.Dummy
    generator: Rows
    jumps: Rows
    transforms: Vector
    pieces: tuple[tuple[Piece, ...], ...]

    @property
    def size(self) -> int:
        return len(self.generator)

    @cached_property
    def matrix(self) -> Rows:
        return matrix_of(self.generator, self.jumps, self.transforms, self.variable)

    @cached_property
    def scaled_transforms(self) -> Vector:
        """The transforms for numerical work. SymPy splits off rate^shape, which may overflow a double."""
        return tuple(
            (1 + self.variable / row[0].rate) ** -row[0].shape
            if len(row) == 1 and row[0].shape.is_Rational and row[0].shape > _LARGEST_PLAIN_SHAPE
            else h
            for h, row in zip(self.transforms, self.pieces, strict=True)
        )

    def matrix_at(self, s: sp.Expr) -> Rows:
        return tuple(tuple(e.xreplace({self.variable: s}) for e in row) for row in self.matrix)

    def polynomial_form(self, right: Rows, extra: Vector = ()) -> "PolynomialForm | None":
        """T(s)⁻¹ · right as polynomials over one determinant, if T is rational and not too large."""
        parameters = len(symbols_in(self))
        if self.size > LARGEST_EXACT_STATES or (self.size > 1 and parameters * self.size > 36):
            return None
        field = Field(
            [self.variable, *extra, *self.transforms, *(e for row in (*self.matrix, *right) for e in row)]
        )
        if any(atom != self.variable and atom.has(self.variable) for atom in field.atoms):
            return None
        rows = [[field(e) for e in (*a, *b)] for a, b in zip(self.matrix, right, strict=True)]
        poles = field.ring.constant(1)
        for transform in self.transforms:
            poles *= field(transform).below
        if field.degree(poles, self.variable) > (_LARGEST_EXACT_DEGREE if parameters < 3 else 12):
            return None
        determinant, solved = eliminated([field.cleared(row) for row in rows])
        return PolynomialForm(field, determinant, solved, poles)


@dataclass(frozen=True)
class PolynomialForm:
    field: Field
    determinant: Any
    numerators: list[list[Any]]
    law_poles: Any


class NumericKernel:
    """A kernel whose parameters have values, in any arithmetic."""

    def __init__(self, kernel: Kernel, scope: Evaluator) -> None:
        self.kernel, self.size = kernel, kernel.size
        self.generator, self.jumps = scope.rows(kernel.generator), scope.rows(kernel.jumps)
        self.scope = scope.only(symbols_in((kernel.transforms, kernel.pieces)))

    def transforms(self, s: Any) -> list[Any]:
        return list(map(self.scope.at(self.kernel.variable, s), self.kernel.scaled_transforms))

    def free_rate(self, s: Any) -> arb_mat:
        """T(s) at a real s: the rate at which E[exp(-s (input - time))] changes."""
        return arb_mat(self.matrix(s, [1] * self.size if s == 0 else self.transforms(s)))

    def matrix(self, s: Any, transforms: list[Any]) -> list[list[Any]]:
        rows = []
        for i, h in enumerate(transforms):
            row = [
                q if b == 0 else q - b * (1 - h)
                for q, b in zip(self.generator[i], self.jumps[i], strict=True)
            ]
            row[i] += s
            rows.append(row)
        return rows
