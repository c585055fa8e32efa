"""The entries of an MMPP/G/1 queue, which its two rules for choosing the service law share."""

from dataclasses import dataclass
from typing import Any

from symqueue.core.conditions import Condition, not_negative
from symqueue.core.numeric.doubles import NotVectorised
from symqueue.core.reading.keywords import read_choice
from symqueue.core.reading.lists import read_per_state
from symqueue.core.trees import Rows, Vector
from symqueue.models import in_doubles
from symqueue.models.queue import Queue
from symqueue.processes.chains import generator_conditions, read_generator
from symqueue.processes.laws import Exponential, Law, law_conditions, read_laws


def read_moment(raw: object) -> str:
    return read_choice(raw, "value of service_chosen_at", ("arrival", "start"))


@dataclass(frozen=True, init=False, repr=False)
class MMPPInput(Queue):
    _kind = "MMPP/G/1"
    generator: Rows
    arrival_rates: Vector
    service: tuple[Law, ...]
    service_chosen_at: str

    def __init__(
        self, generator: object, arrival_rates: object, service: object, service_chosen_at: str = "arrival"
    ) -> None:
        rows = read_generator(generator)
        rates = read_per_state(arrival_rates, "arrival_rates", len(rows), "generator")
        laws = read_laws(service, "service", len(rows), "generator")
        self._store(
            generator=rows,
            arrival_rates=rates,
            service=laws,
            service_chosen_at=read_moment(service_chosen_at),
        )

    @staticmethod
    def _quickly(
        generator: Any, arrival_rates: Any, service: Any, service_chosen_at: Any = "arrival"
    ) -> dict[str, float]:
        """With one exponential law for all states, it does not matter when the law is chosen."""
        rates = in_doubles.plain(arrival_rates, 1)
        read_moment(service_chosen_at)
        law, *others = dict.fromkeys(read_laws(service, "service", len(rates), "arrival_rates"))
        if others or not isinstance(law, Exponential):
            raise NotVectorised
        return in_doubles.modulated(generator, rates, [float(in_doubles.plain(law.rate, 0))] * len(rates))

    def _input_conditions(self) -> list[Condition]:
        return [
            *generator_conditions(self.generator),
            *(not_negative(rate, f"arrival_rates[{i}]") for i, rate in enumerate(self.arrival_rates)),
            *law_conditions(self.service, "service"),
        ]

    def _laws(self) -> tuple[Law, ...]:
        return self.service
