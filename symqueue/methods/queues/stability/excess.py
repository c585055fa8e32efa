"""By how much a draw is above some value, given that it reaches that value."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import sympy as sp
from flint import fmpq

from symqueue.events.compiled import as_sympy
from symqueue.methods.queues.stability.local_values import fraction
from symqueue.processes.batches import Batch, Geometric
from symqueue.processes.laws import Law, moment_of, transform_of


@dataclass(frozen=True)
class Excess:
    """That value is `steps` above the least one of the law."""

    law: Law
    steps: int

    @cached_property
    def _below(self) -> tuple[int, dict[int, sp.Expr]]:
        """The value, and the probability of each lower one by its distance."""
        assert isinstance(self.law, Batch)
        value = self.law.least + self.steps
        return value, {k - value: self.law.mass(k) for k in range(self.law.least, value)}

    @cached_property
    def chance(self) -> fmpq:
        return fraction(1 - sp.Add(*self._below[1].values()))

    def moment(self, k: int) -> fmpq:
        value, lower = self._below
        terms = (comb(k, j) * moment_of(self.law, j) * (-value) ** (k - j) for j in range(1, k + 1))
        whole = sp.Add((-value) ** k, *terms)
        return fraction(whole - sp.Add(*(p * gap**k for gap, p in lower.items()))) / self.chance

    def mean_power(self, base: fmpq) -> fmpq | None:
        """None if it is infinite."""
        (value, lower), z = self._below, as_sympy(base)
        if isinstance(self.law, Geometric) and (1 - self.law.p) * z >= 1:
            return None
        whole = transform_of(self.law, z) / z**value
        return fraction(whole - sp.Add(*(p * z**gap for gap, p in lower.items()))) / self.chance
