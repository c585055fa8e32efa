"""A single server fed by a Markov-modulated Poisson stream, with the service law chosen at arrival.

In state i the workload drains at rate 1, the chain moves by Q, and work with the transform h_i(s)
arrives at rate λ_i. With φ_i(s) = E[exp(-sV); state i] and p_i = P(V = 0, state i) that balances as

    φ(s) [Q + s I - Λ (I - H(s))] = s p.

Dimitrov, "Single-server queueing system with Markov-modulated arrivals and service times".
"""

from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.long_sums import dot
from symqueue.basics.argument_types import Entry
from symqueue.basics.trees import Rows, Vector, diagonal
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison, Condition, not_negative
from symqueue.formulas.facts import Fact
from symqueue.formulas.workbook import Result
from symqueue.measures import stated_queues
from symqueue.measures.model import measure, read_state
from symqueue.measures.number_present import NumberPresent, at_most_one
from symqueue.methods.engine.solving import by_theorem, row_of
from symqueue.methods.engine.theorems import CONDITIONING, LITTLE, PASTA
from symqueue.methods.workload.heavy_traffic import (
    heavy_traffic_constant,
    heavy_traffic_law,
    mean_workload_bounds,
)
from symqueue.methods.workload.present import ModulatedCount, PoissonCount
from symqueue.methods.workload.time_laws import WorkloadTimes
from symqueue.methods.workload.transform import WORKLOAD, Workload
from symqueue.methods.workload.views import View
from symqueue.printing.lines import Line, Statement
from symqueue.processes.laws import kernel_of, moment_of
from symqueue.results.formula import Formula
from symqueue.solvers.kernel import Kernel


class WorkloadQueue(NumberPresent):
    @property
    def _generator(self) -> Rows:
        raise NotImplementedError

    @property
    def _rates(self) -> Vector:
        raise NotImplementedError

    @property
    def _size(self) -> int:
        return len(self._rates)

    def _law_moment(self, state: int, order: int) -> sp.Expr:
        return moment_of(self._laws()[state], order)

    @cached_property
    def _kernel(self) -> Kernel:
        return kernel_of(self._book.dummy("s"), self._generator, diagonal(self._rates), self._laws())

    @cached_property
    def _workload(self) -> Workload:
        states_are_alike = len(set(zip(self._rates, self._laws(), strict=True))) == 1
        return Workload(
            self._book,
            self._kernel,
            self._law_moment,
            WORKLOAD,
            states_are_alike,
            events=lambda: self._stated,
        )

    @cached_property
    def _stated(self) -> Rules:
        return stated_queues.workload(self._generator, self._rates, self._laws())

    @property
    def _twins(self) -> tuple[Rules, ...]:
        """With one law, the number of customers and the clock of the service state it too."""
        (law, *others), matrices = dict.fromkeys(self._laws()), (self._generator, diagonal(self._rates))
        return () if others else (stated_queues.batch_arrivals(matrices, law),)

    @property
    def _times(self) -> WorkloadTimes:
        return WorkloadTimes(self._workload)

    @property
    def _empty(self) -> Vector:
        """p, which the paper leaves open beyond its sum."""
        return self._workload.empty

    @property
    def _law(self) -> PoissonCount | ModulatedCount:
        if self._size > 1:
            return ModulatedCount(self._times)
        return PoissonCount(self._times, self._view("T", None), self._laws()[0])

    def _where_generated(self, z: sp.Expr) -> tuple[Condition, ...]:
        return at_most_one(z, "z") if self._size > 1 else ()

    @cached_property
    def _mean_rate(self) -> sp.Expr:
        if len(set(self._rates)) == 1:
            return self._rates[0]
        return self._book.define("lambda_bar", dot(self._workload.stationary, self._rates))

    def _view(self, letter: str, state: object) -> View:
        index, with_service = read_state(state, self._size), letter == "T"
        service: Line = (
            (" The customer's own service, by the law of its state, is added.",) if with_service else ()
        )
        if index is not None:
            weights = tuple(
                1 / pi if i == index else sp.S.Zero for i, pi in enumerate(self._workload.stationary)
            )
            reason = (f"Condition on state {index}.", *service)
            return View(
                letter, weights, with_service, index, reason, theorem=CONDITIONING if letter == "V" else PASTA
            )
        ones = (sp.S.One,) * self._size
        if letter == "V":
            return View(letter, ones)
        if len(set(self._rates)) == 1:
            reason = ("Poisson arrivals wait for the time-average workload.", *service)
            return View(letter, ones, with_service, None, reason, theorem=PASTA)
        complaint = "every arrival rate is 0, so there is no customer whose time could be measured"
        arrives = Comparison(self._mean_rate, ">", sp.S.Zero, complaint)
        seen = "An arrival waits for the workload, and finds each state in proportion to its arrival rate."
        weights = tuple(rate / self._mean_rate for rate in self._rates)
        theorem = replace(
            PASTA, needs=(Statement(self._mean_rate, dot(self._workload.stationary, self._rates)),)
        )
        return View(letter, weights, with_service, None, (seen, *service), (arrives,), theorem)

    def _write_usual_quantities(self) -> None:
        for letter in "VWT":
            self._times.moment(self._view(letter, None), 2)
            self._times.moment(self._view(letter, None), 1)
        self._workload.moments.by_state(2)
        self._number()
        heavy_traffic_constant(self._workload)

    @property
    def _always_defined(self) -> Vector:
        return (self._mean_rate, *self._workload.moments.offsets)

    @property
    def _load(self) -> sp.Symbol:
        return self._workload.load

    def _load_steps(self) -> Fact:
        return self._workload.load_result.steps()

    def _empty_row(self) -> Result:
        return row_of(self._empty, self._book, lambda: self._workload.empty_fact)

    def _waiting(self) -> Result:
        moments = self._workload.moments
        is_poisson = len(set(self._rates)) == 1
        waiting = self._rates[0] * moments.total(1) if is_poisson else dot(self._rates, moments.by_state(1))
        reason = "Arrivals wait for the workload that they find. By Little's law the mean number waiting is"
        return by_theorem(
            self._book, "L_q", waiting, LITTLE, lambda _: (reason,), lambda: [moments.total_fact(1)]
        )

    def _number(self) -> Result:
        waiting = self._waiting()
        reason = ("The server is busy with probability ", self._load, ", so the mean number present is")
        return by_theorem(
            self._book,
            "L",
            waiting.expression + self._load,
            LITTLE,
            lambda _: reason,
            lambda: [waiting.steps()],
        )

    @measure
    def heavy_traffic_constant(self) -> Formula:
        """The limit of (1 - ρ) E[V] as all arrival rates are scaled together until ρ tends to 1.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1("[-1 1; 1 -1]", [2, 3], ["exponential(4)", "exponential(5)"])
        >>> queue.heavy_traffic_constant().evalf(6)
        0.226860
        """
        return self._formula("M", heavy_traffic_constant(self._workload))

    @measure
    def heavy_traffic_cdf(self, t: Entry = None) -> Formula:
        """The limit of P((1 - ρ) V ≤ t) in heavy traffic; it is the same in every state.

        Args:
            t: The time; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1("[-1 1; 1 -1]", [2, 3], ["exponential(4)", "exponential(5)"])
        >>> queue.heavy_traffic_cdf(1).evalf(6)
        0.987821
        """
        return self._formula("F", heavy_traffic_law(self._workload, t), not_negative(t, "the time"))

    @measure
    def mean_workload_bounds(self) -> Formula:
        """A lower and an upper bound on E[V] that need no empty probabilities.

        >>> import symqueue as sq
        >>> queue = sq.MMPP_G_1("[-1 1; 1 -1]", [2, 3], ["exponential(4)", "exponential(5)"])
        >>> queue.mean_workload_bounds().evalf(6)
        Matrix([[0.25, 0.3]])
        """
        return self._formula("B", mean_workload_bounds(self._workload), *self._steady)
