"""A queue given by its phases and its transitions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import InputError, located
from symqueue.basics.trees import Vector
from symqueue.formulas.conditions import (
    Condition,
    not_negative,
    positive,
)
from symqueue.measures.level_model import LevelModel
from symqueue.methods.levels.description import (
    LEVEL,
    Description,
    Transition,
    in_the_level,
    least_boundary,
    read_transitions,
)
from symqueue.printing.sections import Section
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.lists import as_vector, per_state


@dataclass(frozen=True, init=False, repr=False)
class LevelQueue(LevelModel):
    """Your own queue: its phases, and its transitions (from, to, step, rate[, when]).

    `step` is the change in the number of customers, n. "*" is every phase as a source, and the same phase
    as a target. A rate may hold n; from the level `boundary` on, n counts as that level.
    `serving` is the number of customers in service. By default it is min(n, servers) where a step down is
    possible, and 0 elsewhere. Where that is in doubt, the measures that need it are refused.

    Args:
        phases: Their names.
        transitions: A list of those tuples, or of dicts.
        servers: Their number, for the utilization and the default of `serving`; 1 if not given.

    >>> moves = [("*", "*", 1, "lambda"), ("on", "on", -1, "mu")]
    >>> LevelQueue(["on"], moves).mean_number().expand().expr
    lambda/(-lambda + mu)
    """

    _kind = "levels"
    phases: tuple[str, ...]
    transitions: tuple[Transition, ...]
    boundary: int
    serving: Vector | None
    servers: sp.Expr | None

    def __init__(
        self,
        phases: int | Sequence[str | int],
        transitions: Iterable[Sequence[Entry] | Mapping[str, Entry]],
        boundary: Entry | None = None,
        serving: Entry | None = None,
        servers: Entry | None = None,
    ) -> None:
        with located("phases"):
            names = tuple(str(name).strip() for name in as_vector(phases))
            if not names or len(set(names)) < len(names) or "*" in names:
                raise InputError("give at least one name, no name twice, and none that is *")
        moves = read_transitions(transitions, names)
        listed = per_state(serving, "serving", len(names), "phases", or_one=True)
        with located("serving"):
            busy = None if serving is None else tuple(map(in_the_level, listed))
        least = least_boundary(moves)
        if boundary is None and any(e.has(LEVEL) for e in (*(t.rate for t in moves), *(busy or ()))):
            raise InputError(
                "boundary: an entry depends on the level n, so say from which level on it stays the same"
            )
        top = least if boundary is None else read_count(boundary, "boundary", least, limits.BOUNDARY_STATES)
        limits.at_most(top * len(names), limits.BOUNDARY_STATES, "the number of states below the boundary")
        count = None if servers is None else read_entry(servers, "servers")
        self._store(phases=names, transitions=moves, boundary=top, serving=busy, servers=count)
        self._description.require_returns(self._law.layout)

    def _input_conditions(self) -> list[Condition]:
        rates = {t.rate_at(n): (t, n) for t in self.transitions for n in range(self.boundary, -1, -1)}
        place = "transitions: the rate from '{}' to '{}' at level {}"
        return [
            positive(self._description.servers, "servers"),
            *(
                not_negative(rate, place.format(self.phases[t.source], self.phases[t.target], n))
                for rate, (t, n) in rates.items()
            ),
        ]

    def _describe(self) -> Description:
        count = sp.S.One if self.servers is None else self.servers
        given = self.servers is not None
        return Description(self.phases, self.transitions, self.boundary, self.serving, count, given)

    def _sections(self, brief: bool = False) -> list[Section]:
        heading = (
            f"A queue with the phases {', '.join(self.phases)}, whose levels are alike from"
            f" {self.boundary} on"
        )
        return [Section((heading,), [t.line(self.phases) for t in self.transitions])]
