"""The load and the stability condition of a queue that is stable when one named quantity is below 1."""

from collections.abc import Iterator

import sympy as sp

from symqueue.core.conditions import Condition, stable
from symqueue.core.derivation import Step
from symqueue.core.formula import Formula
from symqueue.core.workbook import Result
from symqueue.models.base import Model, measure


class LoadedQueue(Model):
    @property
    def _load(self) -> sp.Symbol:
        raise NotImplementedError

    def _load_steps(self) -> Iterator[Step]:
        raise NotImplementedError

    def _holds_when_unstable(self, name: sp.Symbol) -> bool:
        """Whether a named quantity has its meaning without a steady state."""
        raise NotImplementedError

    @property
    def _steady(self) -> tuple[Condition, ...]:
        return (stable(self._load),)

    def _conditions_of(self, name: sp.Symbol) -> tuple[Condition, ...]:
        return (*self.__dict__["_conditions"], *(() if self._holds_when_unstable(name) else self._steady))

    @measure
    def load(self) -> Formula:
        """The arrival rate times the mean service time of a customer, in a queue that never empties."""
        return self._formula("rho", Result(self._load, self._load_steps))

    @measure
    def stability_condition(self) -> Formula:
        """The inequality under which there is a steady state."""
        return self._formula("C", Result(self._load < 1, self._load_steps))
