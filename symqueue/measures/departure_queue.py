"""The measures of a queue with batch Markovian arrivals, whose service law is chosen at its start."""

from functools import cached_property

import sympy as sp

from symqueue.basics.argument_types import Entry
from symqueue.basics.trees import Vector
from symqueue.formulas.conditions import Comparison, Condition, stable, unless_zero
from symqueue.formulas.facts import NOTATION
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result
from symqueue.measures.model import measure, read_state
from symqueue.measures.number_present import NumberPresent, at_most_one, is_a_level
from symqueue.methods.engine.theorems import CONDITIONING, PASTA
from symqueue.methods.matrix_analytic.number_law import NumberLaw
from symqueue.methods.matrix_analytic.offspring import Offspring
from symqueue.methods.matrix_analytic.waiting_times import BatchTimes, WaitingTimes
from symqueue.methods.workload.views import View
from symqueue.processes.laws import continued_transform, law_at
from symqueue.results.formula import Formula
from symqueue.solvers.convergence import Converges


class DepartureQueue(NumberPresent):
    _function_letter = "P"

    @property
    def _offspring(self) -> Offspring:
        raise NotImplementedError

    @cached_property
    def _law(self) -> NumberLaw:
        return NumberLaw(self._offspring)

    @cached_property
    def _times(self) -> WaitingTimes:
        return (WaitingTimes if self._offspring.size > 1 else BatchTimes)(self._law)

    def _view(self, letter: str, state: object) -> View:
        """A `state` is that which a customer finds, just before its batch arrives."""
        offspring = self._offspring
        index = read_state(state, offspring.size)
        reason: tuple[str, ...] = ("Its own service is added.",) if letter == "T" else ()
        if index is None or offspring.size == 1:
            ones, theorem = (sp.S.One,) * offspring.size, NOTATION if letter == "V" else PASTA
            return View(letter, ones, letter == "T", None, reason, (), theorem)
        rate = sp.S.One if letter == "V" else sp.Add(*offspring.rates(1)[index, :]) / offspring.throughput
        arrives = Comparison(rate, ">", sp.S.Zero, f"no customer ever arrives in state {index}")
        require([arrives] if rate.is_number else [])
        weights = tuple(
            1 / (pi * rate) if i == index else sp.S.Zero for i, pi in enumerate(offspring.stationary)
        )
        reason = (f"Condition on state {index}. ", *reason)
        return View(letter, weights, letter == "T", index, reason, (arrives,), CONDITIONING)

    @property
    def _load(self) -> sp.Symbol:
        return self._offspring.load

    @property
    def _steady(self) -> tuple[Condition, ...]:
        complaint = "no customer ever arrives, so no service ever starts"
        return Comparison(self._offspring.throughput, ">", sp.S.Zero, complaint), stable(self._load)

    def _write_usual_quantities(self) -> None:
        _ = self._load, self._number(), self._busy()

    @property
    def _always_defined(self) -> Vector:
        offspring = self._offspring
        near_one = (y for k in range(3) for y in offspring.coefficient(k))
        return (offspring.throughput, *offspring.stationary, *near_one)

    def _busy(self) -> Result:
        return self._law.utilization()

    def _number(self) -> Result:
        return self._law.moment(1)

    def _waiting(self) -> Result:
        return self._law.queue_length()

    def _mean_time(self, letter: str) -> Result:
        return self._law.mean_time(letter)

    def _domain(self, z: sp.Expr) -> tuple[Condition, ...]:
        """Where the generating function of the arrivals during a service has its formula."""
        if self._offspring.size > 1:
            return at_most_one(z, "z")
        inside = (
            at_most_one(z, "z") if self._offspring.feedback else (self._converges(z, of_the_queue=False),)
        )
        return inside if z.is_number else (*inside, unless_zero(1 - z, "a transform is 0/0 at 0"))

    def _converges(self, z: sp.Expr, of_the_queue: bool) -> Condition:
        """For one state: Y(z) must be finite and, for the queue's own generating function, below z."""
        x, (law,) = self._book.dummy("z"), self._laws()
        point = -self._offspring.services.rates_at(x)[0]
        growths = (((continued_transform(law, point) - x,),),) if of_the_queue else ()
        return Converges((z,), (x,), growths, (law_at(sp.S.One, law, point),), counts=True)

    def _empty_row(self) -> Result:
        return self._law.empty_row()

    @measure
    def state_probabilities(self, n: Entry = None) -> Formula:
        """P(n customers, state i), as a row.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> sq.BMAP_G_1([[[-1]], [[1]]], "exponential(2)").state_probabilities(1).evalf(3)
        Matrix([[0.25]])
        """
        return self._formula("X", self._law.level(n), *self._steady, *is_a_level(n))

    @measure
    def passage_matrix(self) -> Formula:
        """G: the state in which the number of customers first falls by one, by the state at a departure.

        >>> import symqueue as sq
        >>> sq.BMAP_G_1([[[-1]], [[1]]], "exponential(2)").passage_matrix().evalf(3)
        Matrix([[1.0]])
        """
        return self._formula("G", self._law.passage_matrix(), *self._steady)

    def _where_generated(self, z: sp.Expr) -> tuple[Condition, ...]:
        if z == 1:
            return ()
        exception = unless_zero(1 - z, "the generating function is 0/0 at 1")
        finite = (self._converges(z, of_the_queue=True),) if self._offspring.size == 1 else ()
        return (*self._domain(z), exception, *finite)
