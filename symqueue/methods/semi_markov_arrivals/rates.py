"""The rate matrix of the queue at arrivals, and the ratios of Lind's formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb, arb_mat

from symqueue.arithmetic.balls import Ball, Balls, inexact
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line, Statement, sequence
from symqueue.solvers.first_passage import identity
from symqueue.solvers.least_fixed_point import least_fixed_point
from symqueue.solvers.matrix_arguments import equations_for
from symqueue.solvers.skip_free import SkipFree
from symqueue.solvers.ticks import tick_counts, weights_of


@dataclass(frozen=True, repr=False)
class Carried(Definition):
    """The matrix S with R = S P, where R is the least solution of R = Σ R^k diag(P(k services in a gap)) P.

    Reversed in time with the stationary `law`, that equation is the one for G in a chain of M/G/1 type.
    """

    variable: sp.Dummy
    transforms: Vector
    switching: Rows
    law: Vector
    service_rate: sp.Expr

    def lines(self) -> list[Line]:
        return [
            (
                *sequence(self.symbols),
                " are the entries of the least matrix S whose column i is that of transform i at ",
                self.service_rate,
                " (I - S P),",
            ),
            (
                "    with the transforms ",
                sp.ImmutableMatrix([self.transforms]),
                " and ",
                Statement(sp.Dummy("P"), sp.ImmutableMatrix(self.switching)),
            ),
        ]

    def joint_relations(self) -> Vector:
        carried = sp.ImmutableMatrix(len(self.law), len(self.law), self.symbols)
        argument = self.service_rate * (sp.eye(carried.rows) - carried * sp.Matrix(self.switching))
        laws = sp.ImmutableMatrix(diagonal(self.transforms))
        return equations_for(carried.T, laws, self.variable, sp.ImmutableMatrix(argument.T))

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        counts, lost = tick_counts(scope, self.transforms, self.variable, inexact(scope(self.service_rate)))
        moves = arb_mat(scope.rows(self.switching))
        weights, inverse = (arb_mat(scope.rows(diagonal(tuple(a**k for a in self.law)))) for k in (1, -1))
        served = [weights_of(counts, k) for k in range(len(counts[0]))]
        reversed_moves = inverse * moves.transpose() * weights
        chain = SkipFree([reversed_moves * block for block in served], lost)
        carried = SkipFree(served, lost).tails(chain.passage)[0] + chain.blur()
        return (inverse * carried.transpose() * weights).entries()


@dataclass(frozen=True, repr=False)
class LindRatios(Definition):
    """The least solution of C_j = Σ_i P(the gap before has type i | j) a_i(μ (1 - C_i))."""

    images: Vector  # each term a_i(μ (1 - C_i)), in the symbols themselves
    backwards: Rows

    def lines(self) -> list[Line]:
        equations = [
            ("    ", Statement(c, dot(row, self.images)))
            for c, row in zip(self.symbols, self.backwards, strict=True)
        ]
        return [(*sequence(self.symbols), " are the least solution of"), *equations]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        light, backwards = scope.only(self.inputs), arb_mat(scope.rows(self.backwards))
        slopes = [image.diff(c) for image, c in zip(self.images, self.symbols, strict=True)]

        def weighted(terms: Sequence[sp.Expr], at: list[arb]) -> arb_mat:
            values = [[light.at(c, x)(term)] for term, c, x in zip(terms, self.symbols, at, strict=True)]
            return backwards * weights_of(values, 0)

        def image(at: list[arb]) -> list[arb]:
            return list(map(sum, weighted(self.images, at).tolist()))

        return least_fixed_point(len(slopes), image, lambda at: identity(len(at)) - weighted(slopes, at))
