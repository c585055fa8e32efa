"""The modulated M/M/1 queue: one chain sets both the arrival rate and the service rate, at every instant.

Prabhu and Zhu, "Markov-modulated queueing systems", equations (11) and (16).
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.trees import Rows, Vector, diagonal, rows_of
from symqueue.formulas.conditions import Condition, not_negative
from symqueue.measures.large_queue import LargeQueue
from symqueue.measures.level_model import LevelModel
from symqueue.measures.model import measure
from symqueue.methods import in_doubles, without_formula
from symqueue.methods.engine.theorems import LITTLE
from symqueue.methods.levels.averages import Averaged, OneLevel, Question, StateFunction
from symqueue.methods.levels.descent import fall_by_one
from symqueue.methods.levels.description import Description, Transition
from symqueue.processes.chains import Chain, generator_conditions, read_generator
from symqueue.reading.lists import read_per_state
from symqueue.results.formula import Formula
from symqueue.solvers.convergence import before_the_branch_point
from symqueue.solvers.levels import Level


@dataclass(frozen=True, init=False, repr=False)
class Modulated_M_M_1(LevelModel, LargeQueue):
    """In state i customers arrive at `arrival_rates[i]`, and the server works at `service_rates[i]`.

    Args:
        generator: The rates of the chain of states, as a matrix or a `Chain`.

    >>> Modulated_M_M_1([[-0.5, 0.5], [1, -1]], [1, 3], [3, 2]).mean_number().evalf(10)
    2.595912070
    """

    _kind = "modulated M/M/1"
    generator: Rows
    arrival_rates: Vector
    service_rates: Vector

    def __init__(self, generator: Entries | Chain, arrival_rates: Entries, service_rates: Entries) -> None:
        self._take(generator, arrival_rates, service_rates)

    def _read(self, *arguments: Any) -> None:
        generator, arrival_rates, service_rates = arguments
        rows = read_generator(generator)
        self._store(
            generator=rows,
            arrival_rates=read_per_state(arrival_rates, "arrival_rates", len(rows), "generator"),
            service_rates=read_per_state(service_rates, "service_rates", len(rows), "generator"),
        )

    _quickly = staticmethod(in_doubles.modulated)
    _as_levels = staticmethod(without_formula.modulated)

    def _input_conditions(self) -> list[Condition]:
        keys = ("arrival_rates", "service_rates")
        rates = [
            not_negative(rate, f"{key}[{i}]") for key in keys for i, rate in enumerate(getattr(self, key))
        ]
        return [*generator_conditions(self.generator), *rates]

    def _describe(self) -> Description:
        states = range(len(self.generator))
        moves = [
            *(Transition(i, i, 1, self.arrival_rates[i]) for i in states),
            *(Transition(i, i, -1, self.service_rates[i]) for i in states),
            *(Transition(i, j, 0, self.generator[i][j]) for i in states for j in states if i != j),
        ]
        return Description(tuple(map(str, states)), tuple(moves), 1, (sp.S.One,) * len(states))

    @measure
    def busy_period_transform(self, s: Entry = None) -> Formula:
        """E[exp(-s B); it ends in state j], for a busy period B that starts in state i. Any load will do.

        Args:
            s: The transform's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.busy_period_transform(1).evalf(4).tolist()
        [[0.4711, 0.1335], [0.1178, 0.5334]]
        """
        down, up = diagonal(self.service_rates), diagonal(self.arrival_rates)
        local = rows_of(sp.Matrix(self.generator) - sp.Matrix(up) - sp.Matrix(down) - s * sp.eye(len(up)))
        bound: Condition = not_negative(s, "s")
        if len(self.generator) == 1:
            bound = before_the_branch_point(s, up[0][0], down[0][0])
        return self._formula("B", fall_by_one(self._book, Level(down, local, up), s), bound)

    @measure
    def mean_busy_period(self) -> Formula:
        """The mean length of a busy period, in steady state.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.mean_busy_period().evalf(6)
        0.767592
        """
        busy, starts = sp.Dummy("busy"), sp.Dummy("starts")
        means: dict[sp.Symbol, Averaged] = {
            busy: StateFunction.constant_from(1, lambda state: sp.Integer(state[0])),
            starts: OneLevel(sp.S.Zero, self.arrival_rates.__getitem__),
        }
        meaning = (
            "The mean busy period is the fraction of time with customers, over the rate of its starts:",
        )
        found = self._law.result(self._book.name("B"), Question(busy / starts, means), meaning, LITTLE)
        return self._formula("B", found, *self._steady, self._has_customers)
