"""The entries that fix the arrivals during a service, and their rational forms where the laws have those."""

from dataclasses import dataclass

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.methods.matrix_analytic.feedback import whole_service
from symqueue.solvers.kernel import Piece
from symqueue.solvers.matrix_arguments import NotRational, at_matrix, equations_for, inverse

_HIGHEST_ORDER = 4
_Z = sp.Dummy("z")


@dataclass(frozen=True)
class Services:
    """`arrivals[k]` holds the rates with a batch of k. `moments[k]` holds each law's moment k + 1.

    `feedback` is the chance of a repeat by state, and `allowed` the chance that each further repeat is
    allowed. The methods give exact values for proofs; their queries are those of `ServiceMatrix`.
    """

    arrivals: tuple[Rows, ...]
    variable: sp.Dummy
    transforms: Vector
    moments: Rows = ()
    feedback: Vector = ()
    allowed: Vector | None = None
    pieces: tuple[tuple[Piece, ...], ...] = ()

    def rates_at(self, z: sp.Expr) -> Matrix:
        """D(z)."""
        terms = (Matrix(rows) * z**k for k, rows in enumerate(self.arrivals))
        return sum(terms, Matrix.zeros(len(self.transforms)))

    def _during(self, z: sp.Expr, is_whole: bool = True) -> Matrix:
        value = at_matrix(Matrix(diagonal(self.transforms)), self.variable, -self.rates_at(z))
        if is_whole and self.feedback:
            unit, again = Matrix(sp.eye(value.rows)), Matrix(diagonal(self.feedback))
            value = whole_service([value], again, self.allowed, unit, inverse)[0].applyfunc(tidied)
        return value

    def _generation(self, z: sp.Expr, w: sp.Expr, number: int, ancestors: int) -> Matrix:
        if number == 0:
            return Matrix(sp.eye(len(self.transforms)) * z**ancestors)
        inner = w * self._during(z)
        if number == 1:
            return (inner**ancestors).applyfunc(tidied)
        return at_matrix(self._generation(_Z, w, number - 1, ancestors), _Z, inner)

    def values(self, query: str, first: sp.Expr, *rest: sp.Expr) -> Vector | None:
        try:
            if query in ("pass", "service"):
                return tuple(self._during(first, query == "service"))
            if query == "generation" and max(rest[1:]) <= _HIGHEST_ORDER:
                return tuple(self._generation(first, rest[0], int(rest[1]), int(rest[2])))
            if query == "coefficient" and first <= _HIGHEST_ORDER:
                return tuple(_coefficient(entry, int(first), 1) for entry in self._during(_Z))
            if query == "departure" and len(rest) == 1 and first.is_Integer and first <= _HIGHEST_ORDER:
                served, idle = self._during(_Z)[0], -self.rates_at(_Z)[0] / self.arrivals[0][0][0]
                return (rest[0] * _coefficient(tidied(idle * served / (_Z - served)), int(first), 0),)
        except NotRational:
            pass
        return None

    def passage_equations(self, names: Vector, weight: sp.Expr) -> Vector:
        """G = weight · Y(G)."""
        passage = Matrix(len(self.transforms), len(self.transforms), names)
        try:
            return equations_for(passage, weight * self._during(_Z), _Z, passage)
        except NotRational:
            return ()


def _coefficient(function: sp.Expr, order: int, point: int) -> sp.Expr:
    for k in range(1, order + 1):
        function = tidied(function.diff(_Z) / k)
    return tidied(function.xreplace({_Z: sp.Integer(point)}))
