"""One exponential server, with gaps between arrivals whose types form a Markov chain."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Rows, Vector, rows_of
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Comparison, Condition, is_a_count, positive, stable, unless_zero
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result
from symqueue.measures import stated_queues
from symqueue.measures.customer_times import CustomerTimes
from symqueue.measures.model import measure
from symqueue.methods.matrix_analytic.at_arrivals import ArrivalChain
from symqueue.methods.matrix_analytic.geometric_times import GeometricTimes
from symqueue.methods.workload.views import View
from symqueue.models.papers import lind
from symqueue.models.papers.quadrature import Quadrature
from symqueue.processes.chains import Chain, read_switching, switching_conditions
from symqueue.processes.laws import Deterministic, Law, Laws, law_conditions, read_laws
from symqueue.reading.entries import read_entry
from symqueue.results.formula import Formula
from symqueue.solvers.roots import Root


class MarkovGaps(CustomerTimes):
    """The state is the type of the gap that is running."""

    service_rate: sp.Expr

    @property
    def _chain(self) -> ArrivalChain:
        raise NotImplementedError

    @property
    def _load(self) -> sp.Symbol:
        return self._chain.load

    @cached_property
    def _times(self) -> GeometricTimes:
        return GeometricTimes(self._chain)

    def _view(self, letter: str, state: object) -> View:
        if state is not None:
            raise InputError("the times of SM/M/1 have no version by state")
        return View(letter, (), letter == "T")

    @property
    def _throughput(self) -> sp.Expr:
        return self._chain.arrival_rate

    def _number(self) -> Result:
        return self._by_little("L", "T")

    @property
    def _always_defined(self) -> Vector:
        return self._chain.law

    def _write_usual_quantities(self) -> None:
        _ = self._load, self._number(), self._waiting()

    @measure
    def rate_matrix(self) -> Formula:
        """R: the rows of the law at arrivals are a (I - R) Rⁿ.

        >>> import symqueue as sq
        >>> queue = sq.SM_M_1(["exponential(1)", "exponential(3)"], sq.Chain.two_state(0.1, 0.1), 4)
        >>> queue.rate_matrix().evalf(4).tolist()
        [[0.2217, 0.03939], [0.09616, 0.5833]]
        """
        return self._formula("R", self._chain.rate_matrix(), *self._steady)

    def _empty_row(self) -> Result:
        return self._chain.idle_by_type()

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an arrival finds n customers).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.SM_M_1(["exponential(1)", "exponential(3)"], sq.Chain.two_state(0.1, 0.1), 4)
        >>> queue.arrival_number_probability(0).evalf(6)
        0.529725
        """
        return self._formula("P", self._chain.found(n), *self._steady, *is_a_count(n))

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers), in time. The level crosses from n - 1 to n as often as back.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.SM_M_1(["exponential(1)", "exponential(3)"], sq.Chain.two_state(0.1, 0.1), 4)
        >>> queue.number_probability(1).evalf(6)
        0.198647
        """
        require(is_a_count(n))
        busy = [] if n == 0 else [replace(unless_zero(n, "level 0 has a formula of its own"), shown=True)]
        return self._formula("P", self._chain.in_time(n), *self._steady, *busy, *is_a_count(n))

    @measure
    def lind_mean_wait(self) -> Formula:
        """What Lind's formula gives for the mean wait. It is here for comparison: in general it is wrong.

        >>> import symqueue as sq
        >>> queue = sq.SM_M_1(["exponential(1)", "exponential(3)"], sq.Chain.two_state(0.1, 0.1), 4)
        >>> queue.lind_mean_wait().evalf(6)
        0.265971
        """
        return self._formula("W_Lind", lind.mean_wait(self._chain), *self._steady)

    @measure
    def lind_arrival_number_probability(self, n: Entry = None) -> Formula:
        """What Lind's formula gives for the number that an arrival finds. In general it is wrong.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.SM_M_1(["exponential(1)", "exponential(3)"], sq.Chain.two_state(0.1, 0.1), 4)
        >>> queue.lind_arrival_number_probability(0).evalf(6)
        0.533473
        """
        return self._formula("P_Lind", lind.number_found(self._chain, n), *self._steady, *is_a_count(n))


@dataclass(frozen=True, init=False, repr=False)
class FourPoint(MarkovGaps):
    """Lind's example, as reconstructed from the constraints that he states. `SM_M_1.four_point` builds it."""

    _kind = "four-point SM/M/1"
    arrival_rate: sp.Expr
    service_rate: sp.Expr
    correlation: sp.Expr

    def __init__(self, arrival_rate: object, service_rate: object, correlation: object) -> None:
        values = {"arrival_rate": arrival_rate, "service_rate": service_rate, "correlation": correlation}
        self._store(**{key: read_entry(raw, key) for key, raw in values.items()})

    def _input_conditions(self) -> list[Condition]:
        below_one = Comparison(self.correlation, "<", sp.S.One, "correlation is {}, but it must be below 1")
        # Without a stable M/M/1 queue to match, the family does not exist.
        return [
            positive(self.arrival_rate, "arrival_rate"),
            positive(self.service_rate, "service_rate"),
            below_one,
            stable(self.arrival_rate / self.service_rate),
        ]

    @cached_property
    def _spread(self) -> sp.Symbol:
        """The x for which independent gaps would give the ratio ρ of M/M/1."""
        x, excess = self._book.name("x"), self.service_rate / self.arrival_rate - 1
        mixed = sp.exp(-excess * (1 - x)) + x**2 * sp.exp(-excess * (1 + 1 / x))
        self._book.add(Root((x,), mixed - (1 + x**2) / (1 + excess), sp.S.Zero, sp.S.One))
        return x

    @cached_property
    def _chain(self) -> ArrivalChain:
        x = self._spread
        law = self._book.define("a_0", 1 / (1 + x**2)), self._book.define("a_1", x**2 / (1 + x**2))
        switching = rows_of(self.correlation * sp.eye(2) + (1 - self.correlation) * Matrix([law] * 2))
        return ArrivalChain(self._book, self._laws(), switching, self.service_rate, law, self.arrival_rate)

    def _laws(self) -> tuple[Law, ...]:
        return tuple(
            Deterministic(gap / self.arrival_rate) for gap in (1 - self._spread, 1 + 1 / self._spread)
        )

    @property
    def _general_laws(self) -> list:
        return []

    @property
    def _steady(self) -> tuple[Condition, ...]:
        complaint = "correlation is {}, but no chain on these two gaps has so negative a correlation"
        return (Comparison(self.correlation, ">=", -(self._spread**2), complaint),)


@dataclass(frozen=True, init=False, repr=False)
class SM_M_1(MarkovGaps):
    """A gap of type i has the law `interarrival[i]`, and `switching` gives the type of the next gap.

    Args:
        service_rate: The rate of the exponential service.

    >>> gaps = ["deterministic(1)", "deterministic(3)"]
    >>> SM_M_1(gaps, [[0.75, 0.25], [0.25, 0.75]], 1).mean_wait().evalf(10)
    0.6532804135
    """

    _kind = "SM/M/1"
    interarrival: tuple[Law, ...]
    switching: Rows
    service_rate: sp.Expr

    def __init__(self, interarrival: Laws, switching: Entries | Chain, service_rate: Entry) -> None:
        rows = read_switching(switching)
        laws = read_laws(interarrival, "interarrival", len(rows), "switching")
        rate = read_entry(service_rate, "service_rate")
        self._store(interarrival=laws, switching=rows, service_rate=rate)

    @cached_property
    def _stated(self) -> Rules:
        return stated_queues.typed_gaps(self.interarrival, self.switching, self.service_rate)

    @staticmethod
    def four_point(arrival_rate: Entry, service_rate: Entry, correlation: Entry) -> FourPoint:
        """Two gaps with the mean and variance of Poisson arrivals, which give M/M/1's law if uncorrelated.

        Args:
            arrival_rate: One over the mean gap.
            service_rate: The rate of the exponential service.
            correlation: That of two successive gaps.

        >>> import symqueue as sq
        >>> sq.SM_M_1.four_point(1, 2, 0).mean_wait().evalf(6)
        0.500000
        """
        return FourPoint(arrival_rate, service_rate, correlation)

    @staticmethod
    def by_quadrature(
        density: Entry, service_rate: Entry, support: Entries = (0, "oo"), nodes: int = 40
    ) -> Quadrature:
        """Gaps that form a Markov process: `density` is that of the next gap t, given the last one y.

        Args:
            service_rate: The rate of the exponential service.
            support: The ends of the range of a gap.
            nodes: The number of points of the quadrature.

        >>> import symqueue as sq
        >>> wait = sq.SM_M_1.by_quadrature("2*t", 4, support=(0, 1)).mean_wait()
        >>> round(wait.value, 6)
        0.04299
        """
        return Quadrature(density, service_rate, support, nodes)

    def _input_conditions(self) -> list[Condition]:
        total = sp.Add(*(law.moment(1) for law in self.interarrival))
        return [
            positive(self.service_rate, "service_rate"),
            *switching_conditions(self.switching),
            *law_conditions(self.interarrival, "interarrival"),
            positive(total, "interarrival: the sum of the mean gaps"),
        ]

    def _laws(self) -> tuple[Law, ...]:
        return self.interarrival

    @cached_property
    def _chain(self) -> ArrivalChain:
        return ArrivalChain(self._book, self.interarrival, self.switching, self.service_rate)
