"""MMPP/G/1: a chain sets the arrival rate and the service law."""

from dataclasses import dataclass

from symqueue.core.conditions import Condition, not_negative
from symqueue.core.errors import InputError
from symqueue.core.reading.entries import read_vector
from symqueue.core.trees import Rows, Vector
from symqueue.models.base import read_choice
from symqueue.models.workload_queue import WorkloadQueue
from symqueue.processes.chains import generator_conditions, one_per_state, read_generator
from symqueue.processes.laws import Law, law_conditions, read_laws


@dataclass(frozen=True, init=False, repr=False)
class MMPP_G_1(WorkloadQueue):
    """In state i customers arrive at `arrival_rates[i]` and draw their service time from `service[i]`.

    >>> MMPP_G_1([[-1, 1], [1, -1]], [2, 3], ["exponential(4)", "exponential(5)"]).mean_wait().expr
    413/1500
    """

    _kind = "MMPP/G/1"
    generator: Rows
    arrival_rates: Vector
    service: tuple[Law, ...]
    service_chosen_at: str

    def __init__(
        self, generator: object, arrival_rates: object, service: object, service_chosen_at: str = "arrival"
    ) -> None:
        if read_choice(service_chosen_at, "service_chosen_at", ("arrival", "start")) == "start":
            raise InputError(
                "service_chosen_at: a law chosen at the start of service is not supported; use 'arrival'"
            )
        rows, rates = read_generator(generator), read_vector(arrival_rates, "arrival_rates")
        laws = read_laws(service, "service", len(rows))
        one_per_state(rates, "arrival_rates", len(rows), "generator")
        one_per_state(laws, "service", len(rows), "generator")
        self._store(generator=rows, arrival_rates=rates, service=laws, service_chosen_at="arrival")

    def _input_conditions(self) -> list[Condition]:
        return [
            *generator_conditions(self.generator),
            *(not_negative(rate, f"arrival_rates[{i}]") for i, rate in enumerate(self.arrival_rates)),
            *law_conditions(self.service, "service"),
        ]

    def _laws(self) -> tuple[Law, ...]:
        return self.service

    @property
    def _generator(self) -> Rows:
        return self.generator

    @property
    def _rates(self) -> Vector:
        return self.arrival_rates
