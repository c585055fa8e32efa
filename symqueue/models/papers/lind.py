"""Lind's formula for SM/M/1, which takes the number found to be geometric given the type of gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb, arb_mat

from symqueue.arithmetic.balls import Ball, Balls
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Rows, Vector
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import MODEL, Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.citing import asserted, defined
from symqueue.methods.matrix_analytic.at_arrivals import ArrivalChain
from symqueue.printing.lines import Line, Statement, sequence
from symqueue.printing.notation import Transform
from symqueue.solvers.first_passage import identity
from symqueue.solvers.least_fixed_point import least_fixed_point
from symqueue.solvers.ticks import weights_of

_ASSUMPTION = Premise("Lind's assumption, which is false in general")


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


def _ratios(chain: ArrivalChain) -> tuple[Vector, Result]:
    names, law, types = chain.book.name.several("C", chain.size), chain.law, range(chain.size)
    backwards = tuple(tuple(law[i] * chain.switching[i][j] / law[j] for i in types) for j in types)
    images = tuple(map(chain.served_in_a_gap, types, names))
    reason = (
        "Lind takes the number found to be geometric given the type of gap. That is false unless its ratio is"
        " the same for all types. His ratios are:"
    )
    return names, defined(_ASSUMPTION, reason, LindRatios(names, images, backwards))


def number_found(chain: ArrivalChain, n: sp.Expr) -> Result:
    ratios, assumed = _ratios(chain)

    def reason() -> Words:
        return ("With ", assumed.steps(), ", an arrival would find ", n, " with the probability")

    value = dot(chain.law, [(1 - c) * c**n for c in ratios])
    return asserted(_ASSUMPTION, reason, Transform.of("f", n), value, assumed)


def mean_wait(chain: ArrivalChain) -> Result:
    (ratios, assumed), z, wait = _ratios(chain), chain.z, chain.book.name("W_Lind")
    value, found = dot(chain.law, [c / (1 - c) for c in ratios]) / chain.service_rate, Transform.of("X", z)

    def steps() -> Fact:
        mixture = fact(
            ("With ", assumed.steps(), ", the number found would have the generating function"),
            [Statement(found, dot(chain.law, [(1 - c) / (1 - c * z) for c in ratios]))],
            rule=_ASSUMPTION,
        )
        words = "A customer waits for one service for each that it finds:"
        meaning = asserted(MODEL, words, wait, found.at(1, orders=[1]) / chain.service_rate).steps()
        reason = ("Differentiating ", mixture, " at 1, ", meaning, " is")
        return fact(reason, [Statement(wait, value)], mixture.at({z: 1}, [z]), meaning)

    return Result(value, steps, assumed.definitions)
