"""MMPP/G/1 whose service law is chosen when the service starts, with its busy period and branching process.

Neuts's model, in section 3 of Prabhu and Zhu, "Markov-modulated queueing systems".
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector, rows_of
from symqueue.formulas.conditions import Comparison, Condition, is_a_count
from symqueue.measures.departure_queue import DepartureQueue
from symqueue.measures.mmpp_input import MMPPInput
from symqueue.measures.model import measure, read_state
from symqueue.measures.number_present import at_most_one, is_a_level
from symqueue.methods.matrix_analytic.branching import Branching
from symqueue.methods.matrix_analytic.offspring import Offspring
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula


@dataclass(frozen=True, init=False, repr=False)
class ServiceAtStart(MMPPInput, DepartureQueue):
    """What `MMPP_G_1` returns for ``service_chosen_at="start"``."""

    @cached_property
    def _offspring(self) -> Offspring:
        arriving = sp.diag(*self.arrival_rates)
        batches = rows_of(Matrix(self.generator) - arriving), rows_of(arriving)
        return Offspring(self._book, batches, self.service)

    @property
    def _branching(self) -> Branching:
        return Branching(self._offspring)

    def _start(self, state: object) -> tuple[Vector, tuple[Condition, ...]]:
        """Weights for the state in which a busy period starts: `state`, or as in steady state."""
        size = len(self.generator)
        if (index := read_state(state, size)) is not None or size == 1:
            return tuple(sp.S(int(i == (index or 0))) for i in range(size)), ()
        empty = self._law.empty
        return tuple(p * rate for p, rate in zip(empty, self.arrival_rates, strict=True)), self._steady

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an arrival finds n customers).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.arrival_number_probability(1).evalf(6)
        0.250000
        """
        found = self._law.probability(n, self.arrival_rates)
        return self._formula("P", found, *self._steady, *is_a_level(n))

    @measure
    def generation_transform(self, k: int, z: Entry = None, w: Entry = 1, ancestors: int = 1) -> Formula:
        """E[w^(X_0 + ... + X_(k-1)) z^(X_k); last state | first state], for the generations X of a busy
        period.

        Args:
            k: The generation, up to 20.
            z: The generating function's argument; by default a symbol.
            w: The argument for the numbers served.
            ancestors: The size of generation 0.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.generation_transform(1, 0.5, 1).evalf(6)
        Matrix([[0.8]])
        """
        number, start = read_count(k, "the generation", 0, 20), read_count(ancestors, "ancestors", 1, 1000)
        found = self._branching.generation(number, z, w, start)
        return self._formula("F", found, *at_most_one(z, "z"), *at_most_one(w, "w"))

    @measure
    def number_served_transform(self, w: Entry = None) -> Formula:
        """E[w^(the number served in a busy period); last state | first state]. Any load will do.

        Args:
            w: The argument for the numbers served.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.number_served_transform(0.5).evalf(6)
        Matrix([[0.381966]])
        """
        return self._formula("xi", self._branching.served_transform(w), *at_most_one(w, "w"))

    @measure
    def number_served_probability(self, n: Entry = None, state: int | None = None) -> Formula:
        """P(a busy period serves n customers). It starts in `state`, or as in steady state.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.number_served_probability(1).evalf(6)
        0.666667
        """
        start, conditions = self._start(state)
        found = self._branching.served_probability(n, start)
        return self._formula("P", found, *conditions, *is_a_count(n, limits.CUSTOMERS_COUNTED))

    @measure
    def number_served_moment(self, k: int, state: int | None = None) -> Formula:
        """The k-th moment of the number served in a busy period.

        Args:
            k: The order of the moment.
            state: The state in which the busy period starts.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.number_served_moment(1).evalf(6)
        2.00000
        """
        order = read_count(k, "the order of a moment", 1, 10)
        found = self._branching.served_moment(order, self._start(state)[0])
        return self._formula(f"S_{order}", found, *self._steady)

    @measure
    def extinction_probabilities(self) -> Formula:
        """P(a busy period ends), by the state in which it starts.

        They are below 1 only for a load above 1.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1([[0]], [1], "exponential(2)", service_chosen_at="start")
        >>> queue.extinction_probabilities().evalf(6)
        Matrix([[1.0]])
        """
        load = self.load().expr
        if load.is_number and load <= 1:
            return self._formula("zeta", self._branching.extinction(is_certain=True))
        critical = Comparison(
            self._load, "!=", sp.S.One, "at load 1 a busy period ends with probability 1", SingularError
        )
        return self._formula("zeta", self._branching.extinction(is_certain=False), critical)
