"""M/SM/1: Poisson arrivals, and service laws that follow a chain from one job to the next.

Each job waits for the wait and service of the one before, less an exponential gap, or else not at all:

    φ(s) [(s - λ) I + λ H(s) P] = s p.

Lind, "Queueing systems where arrival or service times are Markov-dependent".
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero, tidied
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Rows, Vector, rows_of
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Condition, positive, unless_zero
from symqueue.formulas.facts import Fact, fact
from symqueue.formulas.workbook import Result
from symqueue.measures import stated_queues
from symqueue.measures.customer_times import CustomerTimes, view_by_type
from symqueue.measures.model import measure
from symqueue.methods.engine.solving import row_of
from symqueue.methods.workload.time_laws import WorkloadTimes
from symqueue.methods.workload.transform import WAIT_BY_TYPE, Workload
from symqueue.methods.workload.views import View
from symqueue.printing.lines import Statement
from symqueue.processes.chains import Chain, read_switching, switching_conditions
from symqueue.processes.laws import Law, Laws, kernel_of, law_conditions, moment_of, read_laws
from symqueue.reading.entries import read_entry
from symqueue.results.formula import Formula


@dataclass(frozen=True, init=False, repr=False)
class M_SM_1(CustomerTimes):
    """A job of type i has the law `service[i]`, and `switching` gives the type of the next job.

    Args:
        arrival_rate: The rate of the Poisson arrivals.

    >>> laws = ["deterministic(1)", "deterministic(3)"]
    >>> M_SM_1("1/4", laws, [[0.75, 0.25], [0.25, 0.75]]).mean_wait().evalf(10)
    1.441909659
    """

    _kind = "M/SM/1"
    arrival_rate: sp.Expr
    service: tuple[Law, ...]
    switching: Rows

    def __init__(self, arrival_rate: Entry, service: Laws, switching: Entries | Chain) -> None:
        rate = read_entry(arrival_rate, "arrival_rate")
        rows = read_switching(switching)
        laws = read_laws(service, "service", len(rows), "switching")
        self._store(arrival_rate=rate, service=laws, switching=rows)

    def _input_conditions(self) -> list[Condition]:
        return [
            positive(self.arrival_rate, "arrival_rate"),
            *switching_conditions(self.switching),
            *law_conditions(self.service, "service"),
        ]

    def _laws(self) -> tuple[Law, ...]:
        return self.service

    def _law_moment(self, state: int, order: int) -> sp.Expr:
        return moment_of(self.service[state], order)

    @cached_property
    def _workload(self) -> Workload:
        jumps = self.arrival_rate * sp.Matrix(self.switching)
        generator = rows_of((jumps - self.arrival_rate * sp.eye(len(self.service))).applyfunc(tidied))
        kernel = kernel_of(self._book.dummy("s"), generator, rows_of(jumps), self.service)
        is_plain = len(set(self.service)) == 1 or len(set(self.switching)) == 1
        return Workload(
            self._book, kernel, self._law_moment, WAIT_BY_TYPE, is_plain, events=lambda: self._stated
        )

    @cached_property
    def _stated(self) -> Rules:
        return stated_queues.typed_workload(self.arrival_rate, self.service, self.switching)

    @property
    def _times(self) -> WorkloadTimes:
        return WorkloadTimes(self._workload)

    def _load_steps(self) -> Fact:
        return self._workload.load_result.steps()

    @property
    def _load(self) -> sp.Symbol:
        return self._workload.load

    def _view(self, letter: str, state: object) -> View:
        return view_by_type(letter, state, self._workload.stationary)

    def _write_usual_quantities(self) -> None:
        self._number()
        self._times.moment(self._view("T", None), 1)

    def _empty_row(self) -> Result:
        return row_of(self._workload.empty, self._book, lambda: self._workload.empty_fact)

    def _regression(self, means: Vector) -> sp.Expr:
        """The r in E[next service | this type] = m + r (this type's mean - m)."""
        following = [dot(row, means) for row in self.switching]
        gaps = [(mean - means[0], after - following[0]) for mean, after in zip(means, following, strict=True)]
        slope = next((tidied(after / gap) for gap, after in gaps if not is_identically_zero(gap)), sp.S.Zero)
        if not all(is_identically_zero(after - slope * gap) for gap, after in gaps):
            raise InputError(
                "the mean of the next service is not linear in the mean of this one; use mean_wait"
            )
        return slope

    @measure
    def regression_mean_wait(self) -> Formula:
        """The mean wait as the Pollaczek-Khinchine mean plus two corrections, if the regression is linear.

        m_1 is the mean first service of a busy period, and v the variance of the types' mean service times.

        >>> import symqueue as sq
        >>> queue = sq.M_SM_1(1, ["deterministic(1/4)", "deterministic(3/4)"], sq.Chain.two_state(0.1, 0.1))
        >>> queue.regression_mean_wait().evalf(6)
        0.430048
        """
        book, rate, moments = self._book, self.arrival_rate, self._workload.moments
        wait, law, idle = (
            self._times.moment(self._view("W", None), 1),
            self._workload.stationary,
            1 - self._load,
        )
        means, squares = (tuple(moment_of(service, k) for service in self.service) for k in (1, 2))
        slope, mean = book.define("r", self._regression(means)), book.define("m", dot(law, means))
        variance = book.define("v", dot(law, [(x - mean) ** 2 for x in means]))
        square, first = (
            book.define("m_2", dot(law, squares)),
            book.define("m_1", dot(self._workload.empty, means) / idle),
        )
        value = (
            rate * square / (2 * idle)
            + rate * slope * variance / ((1 - slope) * idle)
            + (first - mean) / (1 - slope)
        )

        def explain() -> Fact:
            offsets = [
                Statement(x, (h - means[0]) / (1 - slope))
                for x, h in zip(moments.offsets, means, strict=True)
            ]
            source, reason = (
                wait.steps(),
                "Under linear regression the mean service times solve Poisson's equation:",
            )
            solved = fact(reason, [*book.stated(slope, mean), *(e for e in offsets if e.left != 0)], source)
            result = [*book.stated(variance, square, first), Statement(wait.expression, value)]
            return fact(("With ", solved, ", ", source, " becomes"), result, solved, source)

        found = Result(value, explain)
        return self._formula(
            "W", found, *self._steady, unless_zero(1 - slope, "the regression has the slope 1")
        )
