"""The time until a finite chain is absorbed: its distribution function, its decay rate and its poles."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb, arb_mat, fmpq

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import Ball, Balls, inexact, is_exact
from symqueue.basics.errors import InputError
from symqueue.basics.graphs import communicating_classes
from symqueue.basics.trees import Rows, Vector
from symqueue.formulas.conditions import settled_sign, unreached
from symqueue.formulas.definitions import Definition, enclose_all
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.solvers.bracketing import rising_crossing
from symqueue.solvers.convergence import Finite, last_pivot


@dataclass(frozen=True)
class Absorbing:
    """A time X with P(X > t) = α exp(S t) τ, once the states in which `counted` is 0 are eliminated.

    α is `start`, S is `generator` and τ is `totals`.
    """

    start: Vector
    generator: Rows
    counted: Vector
    totals: Vector

    def lines(self) -> list[Line]:
        parts = {"alpha": [self.start], "S": self.generator, "tau": self.totals}
        found: list[Line] = [
            ("    ", Statement(sp.Dummy(x), sp.ImmutableMatrix(rows))) for x, rows in parts.items()
        ]
        if skipped := [str(k) for k, counts in enumerate(self.counted, 1) if counts == 0]:
            found.append(
                (f"    after these states, which take no time, are eliminated: {', '.join(skipped)}",)
            )
        return found

    def watched(self, scope: Balls) -> tuple[list[Ball], list[list[Ball]], list[Ball]]:
        """α, S and τ on the states that are reached and counted."""
        start, rows = list(map(scope, self.start)), scope.rows(self.generator)
        missed = unreached(
            [[not x == 0 for x in row] for row in rows], [k for k, x in enumerate(start) if not x == 0]
        )
        rows.append(start)
        kept = [k for k in range(len(start)) if k not in missed]
        for k in [k for k in kept if self.counted[k] == 0]:
            kept.remove(k)
            for row in (rows[i] for i in (*kept, -1) if not rows[i][k] == 0):
                share = -row[k] / rows[k][k]
                for j in (j for j in kept if not rows[k][j] == 0):
                    row[j] += share * rows[k][j]
        return (
            [start[k] for k in kept],
            [[rows[i][j] for j in kept] for i in kept],
            [scope(self.totals[k]) for k in kept],
        )


@dataclass(frozen=True, repr=False)
class Survival(Definition):
    """P(X ≤ time)."""

    chain: Absorbing
    time: sp.Expr

    def lines(self) -> list[Line]:
        value = Verbatim(" = 1 - α exp(S t) τ", r"= 1 - \alpha \exp(S t) \tau")
        return [(self.symbols[0], value, " at the time ", self.time, ", with"), *self.chain.lines()]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        (start, rows, totals), time = self.chain.watched(scope), scope(self.time)
        if start and not time == 0:
            totals = ((arb_mat(rows) * inexact(time)).exp() * arb_mat([[x] for x in totals])).entries()
        return [1 - sum((a * x for a, x in zip(start, totals, strict=True)), fmpq(0))]


def _classes(rows: list[list[Ball]]) -> list[list[list[Ball]]]:
    links = {i: [j for j, x in enumerate(row) if not x == 0] for i, row in enumerate(rows)}
    return [[[rows[i][j] for j in own] for i in own] for own in communicating_classes(links)]


@dataclass(frozen=True, repr=False)
class PerronRate(Definition):
    """Minus the dominant eigenvalue of S, which has no negative entry off its diagonal."""

    chain: Absorbing

    def lines(self) -> list[Line]:
        return [(-self.symbols[0], " is the largest real eigenvalue of S, with"), *self.chain.lines()]

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        if not (rows := self.chain.watched(scope)[1]):
            raise InputError("this time is always 0, so there is no tail to decay")

        def rate_of(block: list[list[Ball]]) -> Ball:
            start = -inexact(block[0][0]) * arb(2).log()  # irrational, so that it meets no pivot
            return -block[0][0] if len(block) == 1 else rising_crossing(lambda x: last_pivot(block, x), start)

        first, *others = rates = list(map(rate_of, _classes(rows)))
        if all(map(is_exact, rates)):
            return [min(rates)]
        for rate in others:
            first = inexact(first).min(inexact(rate))
        return [first]


@dataclass(frozen=True)
class _FiniteAt(Finite):
    argument: sp.Expr

    @property
    def arguments(self) -> Vector:  # type: ignore[override]
        return (self.argument,)


@dataclass(frozen=True)
class RightOfPoles(_FiniteAt):
    chain: Absorbing

    def holds(self, sizes: list[Ball], scope: Balls) -> bool:
        """All eigenvalues lie left of s if det(x + s - S) has positive coefficients: the first is real."""
        rows = self.chain.watched(scope)[1]
        shifted = [[x - sizes[0] if i == j else x for j, x in enumerate(row)] for i, row in enumerate(rows)]
        return not rows or all(settled_sign(c) > 0 for c in balls.matrix(shifted).charpoly().coeffs())


@dataclass(frozen=True)
class WithinDecay(_FiniteAt):
    """The last of `inner` defines the decay rate."""

    inner: tuple[Definition, ...]

    def holds(self, sizes: list[Ball], scope: Balls) -> bool:
        rate = enclose_all(self.inner, scope.only(self.inputs))(self.inner[-1].symbols[0])
        return settled_sign(sizes[0] + rate) > 0
