"""The wait with unlimited room, which is that of M/SM/1 with exponential laws.

With φ_i(s) the transform of the wait of jobs of type i, Lindley's recursion gives

    φ(s) [(s - λ) I + λ H(s) P] = s p.

By PASTA, p is also the row X(0) of the balance equations. So their roots, or Neuts's theorem, give it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.long_sums import multiplied
from symqueue.basics.trees import Vector
from symqueue.events.rules import Rules
from symqueue.formulas.facts import Fact, fact
from symqueue.methods.engine.cancelling import Cancellation
from symqueue.methods.engine.stationary import solvers_of
from symqueue.methods.engine.theorems import PASTA
from symqueue.methods.modulated_service.geometric_laws import TwoTypes
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.methods.workload.transform import WAIT_BY_TYPE, Solved, Workload
from symqueue.printing.lines import Statement
from symqueue.processes.laws import Exponential, kernel_of, moment_of
from symqueue.solvers.matrices import MatrixGeometric


@dataclass(frozen=True, eq=False, kw_only=True)
class WaitByType(Workload):
    balance: RowBalance
    two: TwoTypes | None

    @classmethod
    def of(cls, balance: RowBalance, two: TwoTypes | None, events: Callable[[], Rules]) -> "WaitByType":
        queue, book = balance.queue, balance.queue.book
        laws = tuple(map(Exponential, queue.speeds))
        generator, jumps = (
            tuple(tuple(multiplied(queue.arrival, entry) for entry in row) for row in rows)
            for rows in (queue.moves, queue.switching)
        )
        kernel = kernel_of(book.dummy("s"), generator, jumps, laws)
        is_plain = len(set(laws)) == 1 or queue.has_independent_types
        known = Solved(
            queue.stationary, queue.load, lambda: solvers_of(book, queue.stationary[0], queue.load)
        )
        shared = book, kernel, lambda state, order: moment_of(laws[state], order), WAIT_BY_TYPE, is_plain
        return cls(*shared, known, events, balance=balance, two=two)

    @cached_property
    def empty(self) -> Vector:
        if self.is_plain:
            return super().empty
        queue, p = self.balance.queue, self._boundary_names
        if two := self.two:  # p has the sum 1 - ρ, and is orthogonal to the null column of K(z_0)
            z, idle = two.roots[0], 1 - self.load
            (_, forward), (back, _) = queue.pencil(z)
            self.book.define("p_0", idle * back / two.row_sum(1, z))
            self.book.define("p_1", idle * forward / two.row_sum(0, z))
        else:
            self.book.add(MatrixGeometric(p, queue.process, sp.S.Zero))
        self.book.solved_by(lambda: self.empty_fact, *p)
        return p

    @cached_property
    def _cancellation(self) -> Cancellation:
        assert self.two
        root = self.balance.queue.arrival * (1 - self.two.roots[0])
        return Cancellation(self.equations, root, ("and no other with a positive real part",))

    @cached_property
    def found_empty(self) -> Fact:
        """The fact that p is X(0)."""
        balance = self.balance
        sides = (sp.ImmutableMatrix([row]) for row in (balance.probabilities(0), self._boundary_names))
        reason = ("A job of ", self.equations.fact, " does not wait if it finds the empty queue of ")
        return fact((*reason, balance.ends, ". So by PASTA,"), [Statement(*sides)], rule=PASTA)

    def _by_all_roots(self) -> Fact:
        return replace(self.balance.by_neuts(self.empty, (), self.found_empty), unknowns=())
