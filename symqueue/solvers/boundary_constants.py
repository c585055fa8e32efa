"""The kernel method in numbers, for kernels whose zeros are complex or too many to name.

If K(x) F(x) = b(x) and F is finite in a region, the integrals of xᵏ K⁻¹ b round each zero of det K in it are
0. Every such condition is necessary, so a zero that is missed can only leave the constants in b open.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import add

import sympy as sp
from flint import acb, acb_mat, arb

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, is_exact, precision, working_bits
from symqueue.basics.errors import PrecisionError
from symqueue.basics.trees import Rows
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Line, Statement, sequence
from symqueue.solvers.analytic_zeros import Zero, ZeroSearch

ONE = sp.S.One
Equation = dict[int, acb]  # a sum that is 0: each unknown's coefficient by its number, and the constant at -1
_SPARE_BITS, _ENOUGH_BITS = 48, 300
_OPEN = "the zeros of the kernel that were found do not fix its constants"


@dataclass(frozen=True, repr=False)
class BoundaryConstants(Definition):
    """`right` has the coefficients in b of the symbols, and then its constant.

    The `known` equations may hold further unknowns, whose numbers come after those of the symbols.
    """

    variable: sp.Dummy
    is_whole: bool
    kernel: Rows
    right: Rows
    known: tuple[tuple[tuple[int, sp.Expr], ...], ...]

    def lines(self) -> list[Line]:
        x = self.variable
        region = Statement(abs(x), ONE, "<") if self.is_whole else Statement(sp.re(x), sp.S.Zero, ">")
        unknowns = sp.ImmutableMatrix([*self.symbols, ONE])
        return [
            (*sequence(self.symbols), " are the constants that obey the queue's other equations, and"),
            ("    for which the solution y of A y = b has no pole in ", region, ", with"),
            ("    A = ", sp.ImmutableMatrix(self.kernel)),
            ("    b = ", sp.ImmutableMatrix(self.right) * unknowns),
        ]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        hints, found, solved = _last_zeros(self.kernel), [], dict[int, Equation]()
        light = scope.only(self.inputs)
        centres = light.with_values({x: v if is_exact(v) else v.mid() for x, v in light.values.items()})
        rough = (v.rel_accuracy_bits() for v in light.values.values() if not (is_exact(v) or v.contains(0)))
        bits = min([working_bits() + _SPARE_BITS, *rough])
        with precision(4 * bits + 128):
            _eliminate(solved, ({k: acb(light(c)) for k, c in row} for row in self.known))
            search = ZeroSearch(
                lambda x: acb_mat(centres.at(self.variable, x).rows(self.kernel)).det(), self.is_whole
            )
            zeros = search.zeros([2 * a - b for a, b in zip(*hints, strict=False)])
            while (values := _values(solved, len(self.symbols))) is None:
                if (zero := next(zeros, None)) is None:
                    raise TooCoarse if bits < _ENOUGH_BITS else PrecisionError(_OPEN)
                found.append(zero.point)
                _eliminate(solved, self._conditions(centres, zero, bits))
        hints[:] = found, hints[0] if len(hints[0]) == len(found) else found
        scope.note_estimate()
        is_complex = any(isinstance(value, acb) for value in light.values.values())
        return values if is_complex else [x.real for x in values]

    def _conditions(self, scope: Balls, zero: Zero, bits: int) -> Iterator[Equation]:
        """By the trapezoid rule on a circle so small that a few points give these bits."""
        count, radius, values = zero.multiplicity + 4, zero.room * arb(2) ** -(bits // 4), []
        turns = [(acb(2 * k) / count).exp_pi_i() for k in range(count)]
        for turn in turns:
            there = scope.at(self.variable, zero.point + radius * turn)
            kernel, right = (acb_mat(there.rows(rows)) for rows in (self.kernel, self.right))
            values.append(balls.solve(kernel, right))
        integrals = [
            reduce(add, (value * (radius * turn) ** k for value, turn in zip(values, turns, strict=True)))
            / zero.room**k
            for k in range(1, zero.multiplicity + 1)
        ]
        size = max(abs(entry).mid() for integral in integrals for entry in integral.entries())
        error = arb(0, (size * arb(2) ** (8 - bits)).upper())
        for row in (row for integral in reversed(integrals) for row in integral.tolist()):
            yield {k: c + acb(error, error) for k, c in zip((*range(len(row) - 1), -1), row, strict=True)}


def _eliminate(solved: dict[int, Equation], equations: Iterable[Equation]) -> None:
    """`solved` gives unknowns in the others. An equation with no accurate pivot says nothing new."""

    def put_in(equation: Equation, k: int) -> None:
        factor = equation.pop(k)
        equation.update((j, equation.get(j, 0) + factor * c) for j, c in solved[k].items())

    for equation in equations:
        for k in equation.keys() & solved.keys():
            put_in(equation, k)
        pivots = [k for k, c in equation.items() if k >= 0 and abs(c).rel_accuracy_bits() > 24 and c != 0]
        if pivots:
            pivot = equation.pop(k := max(pivots, key=lambda k: abs(equation[k]).mid()))
            solved[k] = {j: -c / pivot for j, c in equation.items()}
            for other in (other for other in solved.values() if k in other):
                put_in(other, k)


def _values(solved: dict[int, Equation], count: int) -> list[acb] | None:
    """Those of the first unknowns, if no open unknown has a weight in them."""
    rows = [solved.get(k) for k in range(count)]
    if any(row is None or not all(c.contains(0) for k, c in row.items() if k >= 0) for row in rows):
        return None
    return [sum(row.values(), acb(0)) for row in rows if row is not None]


@lru_cache(maxsize=16)
def _last_zeros(kernel: Rows) -> list[list[acb]]:
    """Those of the last two evaluations. Along a curve or a line, they show where the next ones are."""
    return [[], []]
