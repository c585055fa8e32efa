"""The M/MMPP/1 model and its measures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised
from symqueue.basics import limits
from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import InputError, LimitError
from symqueue.basics.trees import Rows, Vector
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import (
    Comparison,
    Condition,
    Whole,
    is_a_count,
    positive,
    stable,
)
from symqueue.formulas.workbook import Result
from symqueue.measures import stated_queues
from symqueue.measures.customer_times import CustomerTimes, Times, view_by_type
from symqueue.measures.large_queue import LargeQueue
from symqueue.measures.model import measure
from symqueue.methods import in_doubles, without_formula
from symqueue.methods.modulated_service import spectrum
from symqueue.methods.modulated_service.completions import ModulatedService
from symqueue.methods.modulated_service.counts import RoomCounts, UnlimitedCounts
from symqueue.methods.modulated_service.geometric_laws import TwoTypesInRoom
from symqueue.methods.modulated_service.rooms import require_small
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.methods.workload.views import View
from symqueue.models.papers.zhou_gans import PARTS, Construction, Parts
from symqueue.processes.chains import Chain, read_switching, switching_conditions
from symqueue.processes.laws import Exponential
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import read_choice
from symqueue.reading.lists import read_per_state
from symqueue.results.formula import Formula


def _with_unlimited_room(
    solve: Callable[[Any, Any, Any], Any],
    arrival_rate: Any,
    service_rates: Any,
    switching: Any,
    capacity: Any = None,
    switches_at: Any = "completion",
) -> Any:
    if capacity is not None or str(switches_at) not in ("completion", "arrival"):
        raise NotVectorised
    return solve(arrival_rate, service_rates, switching)


@dataclass(frozen=True, init=False, repr=False)
class M_MMPP_1(CustomerTimes, LargeQueue):
    """A job of type i is served at `service_rates[i]`, and `switching` gives the type of the next job.

    `capacity` counts the job in service. With it, `switches_at` matters: at "completion" (a human server)
    only served jobs move the chain, and at "arrival" (a data processor) lost jobs move it too.

    Args:
        arrival_rate: The rate of the Poisson arrivals.

    >>> M_MMPP_1(10, [8, 50], [[0.85, 0.15], [0.15, 0.85]]).mean_number().evalf(10)
    5.321475634
    """

    _kind = "M/MMPP/1"
    arrival_rate: sp.Expr
    service_rates: Vector
    switching: Rows
    capacity: sp.Expr | None
    switches_at: str

    def __init__(
        self,
        arrival_rate: Entry,
        service_rates: Entries,
        switching: Entries | Chain,
        capacity: Entry | None = None,
        switches_at: str = "completion",
    ) -> None:
        self._take(arrival_rate, service_rates, switching, capacity, switches_at)

    def _read(self, *arguments: Any) -> None:
        arrival_rate, service_rates, switching, capacity, switches_at = arguments
        rate = read_entry(arrival_rate, "arrival_rate")
        room = None if capacity is None else read_entry(capacity, "capacity")
        rows = read_switching(switching)
        speeds = read_per_state(service_rates, "service_rates", len(rows), "switching")
        moment = read_choice(switches_at, "value of switches_at", ("completion", "arrival"))
        self._store(
            arrival_rate=rate, service_rates=speeds, switching=rows, capacity=room, switches_at=moment
        )
        if self._is_data_processor and self.capacity is not None and self.capacity.is_Integer:
            require_small(len(rows), int(self.capacity))

    _quickly = staticmethod(partial(_with_unlimited_room, in_doubles.switching_at_completions))
    _as_levels = staticmethod(partial(_with_unlimited_room, without_formula.switching_at_completions))

    def _input_conditions(self) -> list[Condition]:
        found = [
            positive(self.arrival_rate, "arrival_rate"),
            *(positive(rate, f"service_rates[{i}]") for i, rate in enumerate(self.service_rates)),
            *switching_conditions(self.switching),
        ]
        if self.capacity is not None:
            too_small = "capacity is {}, but it counts the job in service, so it must be at least 1"
            too_large = f"capacity is past the limit of {limits.CAPACITY:,}"
            found += [
                Whole(self.capacity, "capacity"),
                Comparison(self.capacity, ">=", sp.S.One, too_small),
                Comparison(self.capacity, "<=", sp.Integer(limits.CAPACITY), too_large, LimitError),
            ]
        return found

    @property
    def _usual(self) -> tuple[str, ...]:
        return super()._usual if self.capacity is None else (*super()._usual, "loss_probability")

    @property
    def _is_data_processor(self) -> bool:
        """With unlimited room, or with independent types, lost jobs make no difference."""
        return self.switches_at == "arrival" and self.capacity is not None and len(set(self.switching)) > 1

    @cached_property
    def _queue(self) -> ModulatedService:
        return ModulatedService(
            self._book, self.arrival_rate, self.service_rates, self.switching, self.capacity
        )

    @cached_property
    def _stated(self) -> Rules | None:
        """A data processor must remember the type of every job."""
        entries = self.arrival_rate, self.service_rates, self.switching, self.capacity
        return None if self._is_data_processor else stated_queues.typed_services(*entries)

    @property
    def _twins(self) -> tuple[Rules, ...]:
        if self.capacity is not None:
            return ()
        laws = [Exponential(rate) for rate in self.service_rates]
        return (stated_queues.typed_workload(self.arrival_rate, laws, self.switching),)

    @cached_property
    def _counts(self) -> UnlimitedCounts | RoomCounts:
        balance = RowBalance(self._queue, lambda: self._stated)
        if self.capacity is None:
            return UnlimitedCounts(balance, lambda: self._twins[0])
        return RoomCounts(balance, self._is_data_processor)

    @property
    def _throughput(self) -> sp.Expr:
        return self.arrival_rate * (1 - self._counts.loss.expression)

    @property
    def _load(self) -> sp.Symbol:
        return self._queue.load

    @property
    def _stability(self) -> sp.Basic:
        return self._load < 1 if self.capacity is None else sp.true

    @property
    def _steady(self) -> tuple[Condition, ...]:
        return (stable(self._load),) if self.capacity is None else ()

    def _derived(self, label: str, result: Result, *conditions: Condition) -> Formula:
        return self._formula(label, result, *self._steady, *conditions)

    @property
    def _times(self) -> Times:
        return self._counts.times

    def _view(self, letter: str, state: object) -> View:
        return view_by_type(letter, state, self._queue.stationary)

    def _busy(self) -> Result:
        return self._counts.busy if isinstance(self._counts, RoomCounts) else super()._busy()

    def _number(self) -> Result:
        if isinstance(self._counts, RoomCounts):
            return self._counts.number
        return self._by_little("L", "W", self._load, unfold=True)

    def _waiting(self) -> Result:
        if isinstance(self._counts, RoomCounts):
            return self._counts.waiting
        return self._by_little("L_q", "W", unfold=True)

    def _mean_time(self, letter: str) -> Result:
        if self.capacity is None:
            return super()._mean_time(letter)
        return self._per_customer(letter, self._waiting() if letter == "W" else self._number())

    def _write_usual_quantities(self) -> None:
        _ = self._waiting(), self._number(), self._busy(), *map(self._mean_time, "WT")
        if self._counts.two_types:
            self._counts.row(sp.S.One)

    def _conditions_of(self, name: sp.Symbol) -> tuple[Condition, ...]:
        two, plain = self._counts.two_types, (self._load, *self._queue.stationary)
        if isinstance(two, TwoTypesInRoom) and name not in (*plain, *two.roots):
            return two.exceptions
        return super()._conditions_of(name)

    @measure
    def loss_probability(self) -> Formula:
        """The fraction of arrivals that are turned away.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2], [[1]], capacity=3)
        >>> queue.loss_probability().expr
        1/15
        """
        return self._derived("B", self._counts.loss)

    def _empty_row(self) -> Result:
        return self._counts.empty()

    @measure
    def state_probabilities(self, n: Entry = None) -> Formula:
        """X_n, as a row: P(n jobs, and the one in service has type i).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.state_probabilities(2).evalf(6)
        Matrix([[0.0624129, 0.0250378]])
        """
        return self._derived("X", self._counts.row(n), *is_a_count(n))

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n jobs in the system).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.number_probability(2).evalf(6)
        0.0874506
        """
        return self._derived("P", self._counts.level(n), *is_a_count(n))

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an arrival, admitted or not, finds n jobs). Poisson arrivals see time averages.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.arrival_number_probability(0).evalf(6)
        0.625000
        """
        return self._derived("P", self._counts.level(n), *is_a_count(n))

    def _require_levels(self, what: str) -> None:
        if self._is_data_processor:
            raise InputError(
                f"a data processor with finite room has no {what}, since its levels are not alike"
            )

    @measure
    def characteristic_polynomial(self, z: Entry = None) -> Formula:
        """det(λ z² I - z (λ I + M) + M P) / (z - 1). Each root z gives a term γ^n, with γ = 1/z.

        Args:
            z: The generating function's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.characteristic_polynomial().expr
        z**3 - 7*z**2 + 25*z/2 - 4
        """
        self._require_levels("characteristic polynomial")
        return self._formula("chi", spectrum.characteristic_at(self._counts.balance, z))

    @measure
    def characteristic_roots(self, form: str = "named") -> Formula:
        """The 2m - 1 roots z, by real part. For two states `form` may be "trigonometric" or "radical".

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.characteristic_roots().evalf(6)
        Matrix([[0.407634, 2.27047, 4.3219]])
        """
        self._require_levels("characteristic roots")
        form = read_choice(form, "value of form", ("named", "trigonometric", "radical"))
        balance, two = self._counts.balance, self._counts.two_types
        if form != "named" and not two:
            raise InputError("only the cubic of two states has its roots in explicit form")
        if form != "named":
            return self._derived("z", spectrum.roots_of_the_cubic(balance, form))
        if two:
            return self._derived("z", spectrum.all_roots(balance, two.roots))
        return self._formula("z", spectrum.all_roots(balance))

    @measure
    def rate_matrix(self) -> Formula:
        """Neuts's R for rows: X_(n+1) = X_n R with unlimited room. The paper's R is its transpose.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.rate_matrix().evalf(4).tolist()
        [[0.4360, 0.03200], [0.02837, 0.2358]]
        """
        self._require_levels("rate matrix")
        if self._counts.two_types:
            return self._derived("R", self._parts.neuts_for_rows())
        return self._formula("R", spectrum.rate_matrix_by_name(self._counts.balance), stable(self._load))

    @cached_property
    def _parts(self) -> Parts:
        if not (two := self._counts.two_types):
            raise InputError(
                "the construction of Zhou and Gans needs two states and, with finite room, switches_at ="
                " 'completion'"
            )
        return Parts(two)

    @measure
    def _part(self, name: str, n: Entry = 0) -> Formula:
        if name == "X":
            return self._derived("X", self._parts.superposition(n, self._counts.row), *is_a_count(n))
        return self._derived(PARTS[name], self._parts.part(name))

    def construction(self) -> Construction:
        """For two states, the objects of Zhou and Gans's solution: C, D, the quartic, R1, R2, K1, K2, X_n.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.construction().R.evalf(4).tolist()
        [[0.4360, 0.02837], [0.03200, 0.2358]]
        """
        _ = self._parts  # refuses at once if there is no such construction
        return Construction(self._part)

    @property
    def _composites(self) -> dict[str, Callable[[], Formula]]:
        if self._queue.size != 2 or self._is_data_processor:
            return {}
        free_name = self._book.name.free_name
        return {free_name(label): partial(self._part, name) for name, label in PARTS.items()}

    def with_independent_services(self) -> Self:
        """The analogue whose service times have the same law but are independent: M/H/1 or M/H/1/N.

        >>> import symqueue as sq
        >>> queue = sq.M_MMPP_1(1, [2, 4], sq.Chain.two_state(0.25, 0.25))
        >>> queue.with_independent_services().mean_wait().evalf(6)
        0.250000
        """
        law = sp.ImmutableMatrix([self._queue.stationary])
        row = self._book.system().expanded(law)
        return type(self)(
            self.arrival_rate, self.service_rates, [list(row)] * len(row), self.capacity, self.switches_at
        )
