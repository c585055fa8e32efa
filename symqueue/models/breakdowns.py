"""M/M/s whose servers break down, at any time or only while they serve. The phase counts those under repair.

Prabhu and Zhu, "Markov-modulated queueing systems", equations (17) and (18).
"""

from dataclasses import dataclass

import sympy as sp

from symqueue.basics.argument_types import Entry
from symqueue.formulas.conditions import Condition, not_negative, positive
from symqueue.measures.level_model import LevelModel
from symqueue.methods.levels.description import LEVEL, Description, Transition
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.keywords import read_choice

_MOST_SERVERS = 20


@dataclass(frozen=True, init=False, repr=False)
class Breakdowns(LevelModel):
    """Each server fails and is repaired on its own. An interrupted customer moves to a free server, if any
    works.

    Phase i has i servers under repair.

    Args:
        arrival_rate: The rate of the Poisson arrivals.
        service_rate: The rate of the exponential service.
        failure_rate: The rate at which a server fails.
        repair_rate: The rate at which a failed server is repaired.
        servers: Their number, up to 20.
        fails_while: "up" if an idle server fails too, or else "serving".

    >>> Breakdowns(1, 3, 0.5, 2).mean_number().expr
    31/35
    """

    _kind = "breakdowns"
    arrival_rate: sp.Expr
    service_rate: sp.Expr
    failure_rate: sp.Expr
    repair_rate: sp.Expr
    servers: int
    fails_while: str

    def __init__(
        self,
        arrival_rate: Entry,
        service_rate: Entry,
        failure_rate: Entry,
        repair_rate: Entry,
        servers: Entry = 1,
        fails_while: str = "up",
    ) -> None:
        rates = {
            "arrival_rate": arrival_rate,
            "service_rate": service_rate,
            "failure_rate": failure_rate,
            "repair_rate": repair_rate,
        }
        self._store(
            **{key: read_entry(raw, key) for key, raw in rates.items()},
            servers=read_count(servers, "servers", 1, _MOST_SERVERS),
            fails_while=read_choice(fails_while, "value of fails_while", ("up", "serving")),
        )

    def _input_conditions(self) -> list[Condition]:
        return [
            not_negative(self.arrival_rate, "arrival_rate"), positive(self.service_rate, "service_rate"),
            not_negative(self.failure_rate, "failure_rate"), positive(self.repair_rate, "repair_rate"),
        ]  # fmt: skip

    def _describe(self) -> Description:
        phases = range(self.servers + 1)
        serving = tuple(sp.Min(LEVEL, self.servers - broken) for broken in phases)
        moves = []
        for broken in phases:
            exposed = serving[broken] if self.fails_while == "serving" else self.servers - broken
            moves += [
                Transition(broken, broken, 1, self.arrival_rate),
                Transition(broken, broken, -1, serving[broken] * self.service_rate),
            ]
            moves += [Transition(broken, broken + 1, 0, exposed * self.failure_rate)] * (
                broken < self.servers
            )
            moves += [Transition(broken, broken - 1, 0, broken * self.repair_rate)] * (broken > 0)
        return Description(
            tuple(f"{broken} under repair" for broken in phases),
            tuple(moves),
            self.servers,
            serving,
            sp.Integer(self.servers),
        )
