"""The measures that every queue has. Each model supplies their derivations."""

from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised
from symqueue.basics.argument_types import Entries
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Vector
from symqueue.formulas.conditions import Condition, stable
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import Fact
from symqueue.formulas.workbook import Result
from symqueue.measures.mean_values import MeanValues
from symqueue.measures.model import measure
from symqueue.methods.engine.solving import by_theorem, concluded
from symqueue.methods.engine.theorems import DRIFT, LITTLE
from symqueue.printing.lines import Statement
from symqueue.processes.chains import Chain
from symqueue.processes.laws import Laws
from symqueue.results.formula import Formula

USUAL = "load", "utilization", "mean_number", "mean_queue_length", "mean_wait", "mean_sojourn"


class SteadyQueue(MeanValues):
    @property
    def _usual(self) -> tuple[str, ...]:
        return USUAL

    @property
    def _load(self) -> sp.Symbol:
        raise NotImplementedError

    def _load_steps(self) -> Fact:
        """The fact that ends in the value of the load."""
        return self._book.solvers[self._load]()

    @property
    def _throughput(self) -> sp.Expr:
        """The rate at which customers are admitted. By default all of a Poisson stream are."""
        return self._fields["arrival_rate"]

    def _busy(self) -> Result:
        """The utilization. By default it is the load."""
        reason = ("By Little's law for the server, the fraction of time that it is busy is",)
        return by_theorem(self._book, "U", self._load, LITTLE, lambda _: reason, lambda: [self._load_steps()])

    def _stability_steps(self) -> Fact:
        load, condition = self._load_steps(), self._stability
        if condition is sp.true:
            return Fact(
                ("A finite irreducible chain always has a steady state, so the condition is",),
                (Statement(condition, condition),),
                DRIFT,
            )
        reason = ("With the load in ", load, ", the queue has a steady state if and only if")
        return Fact(reason, (Statement(condition.lhs, condition.rhs, condition.rel_op),), DRIFT)

    def _number(self) -> Result:
        raise NotImplementedError

    def _waiting(self) -> Result:
        raise NotImplementedError

    def _per_customer(self, letter: str, count: Result) -> Result:
        """The mean wait W or sojourn time T, from the mean number who spend it."""
        noun = "wait" if letter == "W" else "sojourn time"
        reason = f"By Little's law for the customers who are admitted, the mean {noun} is"
        return concluded(self._book, letter, count.expression / self._throughput, LITTLE, reason, count)

    def _measured(self, label: str, name: str) -> Formula:
        derive = {"U": self._busy, "L": self._number, "L_q": self._waiting}[label]
        return self._formula(label, derive(), *self._steady)

    @property
    def _shape(self) -> tuple[Condition, ...]:
        """Where the model has the form that even its load was derived for."""
        return ()

    @property
    def _stability(self) -> sp.Basic:
        return self._load < 1

    @property
    def _steady(self) -> tuple[Condition, ...]:
        return (*self._shape, stable(self._load))

    @property
    def _always_defined(self) -> Vector:
        """Named quantities that need no steady state, beside the load. Nor do those that they rest on."""
        return ()

    def _conditions_of(self, name: sp.Symbol) -> tuple[Condition, ...]:
        wanted = (self._load, *self._always_defined)
        is_free = any(name in definition.symbols for definition in self._book.system().behind(wanted))
        return self._shape if is_free else self._steady

    @classmethod
    def in_doubles(
        cls, *positional: Entries | Laws | Chain, **named: Entries | Laws | Chain
    ) -> dict[str, Any]:
        """The usual measures as floats with ten digits or more, from the arguments of the model.

        For M/MMPP/1, modulated M/M/1, MMPP/G/1 and BMAP/G/1 no formula is derived, which is far quicker.

        Args:
            positional: The model's arguments, all of them numbers.
            named: The same, by name.

        >>> import symqueue as sq
        >>> round(sq.M_G_1.in_doubles(1, "exponential(3)")["mean_number"], 9)
        0.5
        """
        with np.errstate(all="ignore"), suppress(NotVectorised, InputError, TypeError):
            return cls._quickly(*positional, **named)
        model = cls(*positional, **named)
        with np.errstate(all="ignore"), suppress(NotVectorised):
            return model._quickly(**model._fields)
        return {name: body_of(getattr(model, name)()).doubles() for name in model._usual}

    @staticmethod
    def _quickly(*positional: Any, **named: Any) -> dict[str, float]:
        """`in_doubles` for those arguments that need no exact arithmetic."""
        raise NotVectorised

    @measure
    def load(self) -> Formula:
        """ρ: the rate of arrivals over that of departures in a long queue. An unstable queue has one too.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").load().expr
        lambda/mu
        """
        return self._formula("rho", Result(self._load, self._load_steps), *self._shape)

    @measure
    def stability_condition(self) -> Formula:
        """The inequality under which there is a steady state; with finite room it is always true.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").stability_condition().expr
        rho < 1
        """
        return self._formula("C", Result(self._stability, self._stability_steps), *self._shape)
