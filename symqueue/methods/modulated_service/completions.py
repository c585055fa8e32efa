"""The balance equations of the queue whose chain moves at each completion.

With X_n the row of probabilities of n jobs by the type in service (or next to be served),
M = diag(μ) and the switching matrix P, a level between the ends balances as

    λ X_(n-1) - X_n (λ I + M) + X_(n+1) M P = 0.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy as sp

from symqueue.arithmetic.algebra import Field, eliminated, is_identically_zero
from symqueue.arithmetic.long_sums import added, dot, multiplied
from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.formulas.definitions import explicit
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.solving import noted
from symqueue.methods.engine.stationary import stationary_fact
from symqueue.printing.notation import Named
from symqueue.solvers.levels import Level, LevelProcess
from symqueue.solvers.linear import named_law


@dataclass(frozen=True)
class ModulatedService:
    book: Workbook
    arrival: sp.Expr
    speeds: Vector
    switching: Rows
    capacity: Any  # an expression, or None for unlimited room

    @property
    def size(self) -> int:
        return len(self.speeds)

    @cached_property
    def process(self) -> LevelProcess:
        up = diagonal((self.arrival,) * self.size)
        down = tuple(
            tuple(multiplied(speed, p) for p in row)
            for speed, row in zip(self.speeds, self.switching, strict=True)
        )
        # The rows of P sum to 1, so the rate out of a busy level is known without adding them up.
        busy = Level(down, diagonal(tuple(-self.arrival - speed for speed in self.speeds)), up)
        empty = Level((), diagonal((-self.arrival,) * self.size), up)
        full = Level(down, diagonal(tuple(-speed for speed in self.speeds)), ())
        return LevelProcess((empty,), busy, () if self.capacity is None else (full,), self.capacity)

    @cached_property
    def moves(self) -> Rows:
        """P - I."""
        return tuple(
            tuple(p if i != j else -added((*row[:i], *row[i + 1 :])) for j, p in enumerate(row))
            for i, row in enumerate(self.switching)
        )

    @cached_property
    def stationary(self) -> Vector:
        if self.size == 1 or not self.has_independent_types:
            law = named_law(self.book, "pi", self.moves)
        else:
            law = self.book.name.several("pi", self.size)
            self.book.add(*map(explicit, law, self.switching[0]))
        subject = ("The type of job",)
        steps = cache(lambda: stationary_fact("pi", law, self.named_switching, subject, in_steps=True))
        self.book.solved_by(steps, *law)
        return law

    @cached_property
    def load(self) -> sp.Symbol:
        mean_service = dot(self.stationary, [1 / speed for speed in self.speeds])
        load = self.book.define("rho", self.arrival * mean_service)
        return noted(self.book, "The load is the arrival rate times the mean service time:", load)

    @cached_property
    def has_load_one(self) -> bool:
        load = self.load  # first, so that the workbook has it
        return is_identically_zero(self.book.system().inlined(load) - 1)

    @cached_property
    def has_independent_types(self) -> bool:
        first = self.switching[0]
        return all(
            is_identically_zero(a - b) for row in self.switching[1:] for a, b in zip(row, first, strict=True)
        )

    def pencil(self, z: sp.Expr) -> Rows:
        """K(z): a row y with y K(z) = 0 gives the solution X_n = y z^-n between the ends."""
        return self.process.repeating.pencil(z)

    def characteristic(self, z: sp.Symbol) -> sp.Expr:
        """det K(z) / (z - 1), by powers of z."""
        field = Field([z, *(entry for row in self.pencil(z) for entry in row)])
        rows = field.rows(self.pencil(z))
        scaled = [field.cleared([*row, field.rational(1, 1)]) for row in rows]
        determinant, _ = eliminated([row[:-1] for row in scaled])
        scale = sp.Mul(*(field.factored(row[-1]) for row in scaled))
        return sp.Add(
            *(term / scale for term in sp.Add.make_args(field.collected(determinant / field(z - 1).above, z)))
        )

    @property
    def named_switching(self) -> Named:
        return Named.of("P", self.switching)
