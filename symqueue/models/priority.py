"""Two classes with pre-emptive priority."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp

from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import CountError
from symqueue.basics.trees import Vector
from symqueue.events.rules import Rules, Variable, indicator, plain_event
from symqueue.formulas.conditions import Comparison, Condition, is_a_count, not_negative, positive
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import NOTATION
from symqueue.formulas.proofs import names_for
from symqueue.formulas.system import require
from symqueue.formulas.workbook import Result
from symqueue.measures.event_queue import EventQueue, derived, queue_of, rules_of
from symqueue.measures.model import measure
from symqueue.measures.steady_state import SteadyQueue
from symqueue.methods.engine.solving import noted
from symqueue.methods.engine.theorems import LITTLE
from symqueue.methods.preemptive_priority import JointLaw
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.reading.lists import read_vector
from symqueue.results.formula import Formula, formula_of

Groups = tuple[tuple[int, ...], ...]
_BY_CLASS = (0,), (1,)
_MOST_CUSTOMERS = 10_000
_BY_LITTLE = "By Little's law, a mean time is a mean number over the arrival rate:", LITTLE


@dataclass(frozen=True, init=False, repr=False)
class Priority(SteadyQueue):
    """Two classes, the high one first. Its customers interrupt those of the low class.

    Args:
        arrival_rates: One for each class.
        service_rates: One for each class.

    >>> Priority([1, 1], [4, 2]).mean_number_by_class().expr
    Matrix([[1/3, 7/3]])
    """

    _kind = "priority"
    _usual = (
        "load",
        "utilization",
        "mean_number_by_class",
        "mean_queue_length_by_class",
        "mean_wait_by_class",
        "mean_sojourn_by_class",
    )
    arrival_rates: Vector
    service_rates: Vector

    def __init__(self, arrival_rates: Entries, service_rates: Entries) -> None:
        rates = {
            "arrival_rates": read_vector(arrival_rates, "arrival_rates"),
            "service_rates": read_vector(service_rates, "service_rates"),
        }
        for key, values in rates.items():
            if len(values) != 2:
                raise CountError(f"{key} has {len(values)} entries, but there are two classes")
        self._store(**rates)

    def _input_conditions(self) -> list[Condition]:
        arrivals = [not_negative(rate, f"arrival_rates[{i}]") for i, rate in enumerate(self.arrival_rates)]
        return [
            *arrivals,
            *(positive(rate, f"service_rates[{i}]") for i, rate in enumerate(self.service_rates)),
        ]

    @cached_property
    def _events(self) -> EventQueue:
        counts = high, low = self._book.name("n_H"), self._book.name("n_L")
        moves = {
            "high arrival": (sp.true, (high + 1, low)),
            "low arrival": (sp.true, (high, low + 1)),
            "high service": (high >= 1, (high - 1, low)),
            "low service": (sp.Eq(high, 0) & (low >= 1), (high, low - 1)),
        }
        rates = zip(moves.items(), (*self.arrival_rates, *self.service_rates), strict=True)
        events = tuple(plain_event(name, guard, rate, target) for (name, (guard, target)), rate in rates)
        most = (sp.S.Zero if rate == 0 else sp.oo for rate in self.arrival_rates)
        variables = tuple(Variable(str(n), n, sp.S.Zero, top) for n, top in zip(counts, most, strict=True))
        return queue_of(Rules(variables, (sp.S.Zero, sp.S.Zero), events))

    @property
    def _stated(self) -> Rules:
        return rules_of(self._events)

    def _measured(self, label: str, name: str, groups: Groups = ((0, 1),)) -> Formula:
        """The mean for each group of classes. A time is a mean count over the arrival rate."""
        rules, is_time = rules_of(self._events), name in ("mean_wait", "mean_sojourn")
        serving = sp.Matrix([indicator(event.guard) for event in rules.events[2:]])
        present = sp.Matrix(rules.symbols)
        counted = {"U": serving, "L_q": present - serving, "W": present - serving}.get(label, present)
        counts, rates = (
            [sp.Add(*(x[k] for k in group)) for group in groups] for x in (counted, self.arrival_rates)
        )
        complaint = "an arrival rate is 0, so there is no customer whose time could be measured"
        arriving = require(Comparison(rate, ">", sp.S.Zero, complaint) for rate in rates if is_time)

        def derive(route: Route, symbol: sp.Symbol) -> Result:
            means = route.book.name.several("N", len(counts))
            parts = {mean: route.average(count, mean) for mean, count in zip(means, counts, strict=True)}
            values = [mean / rate if is_time else mean for mean, rate in zip(means, rates, strict=True)]
            left, right = symbol, values[0]
            if len(groups) > 1:
                right = sp.ImmutableMatrix([values])
                left = names_for(right, symbol)
            found = combined(left, right, parts, *(_BY_LITTLE if is_time else ("The result is", NOTATION)))
            return replace(found, conditions=(*self._on_entries, *found.conditions, *arriving))

        return derived(self._events, label, derive, frozenset())

    @cached_property
    def _load(self) -> sp.Symbol:
        rates = zip("HL", self.arrival_rates, self.service_rates, strict=True)
        shares = [self._book.define(f"rho_{c}", a / b) for c, a, b in rates]
        reason = "The load is the work that the high and the low class bring in a unit of time:"
        return noted(self._book, reason, *shares, self._book.define("rho", sp.Add(*shares)))

    def _write_usual_quantities(self) -> None:
        _ = self._load

    @property
    def _composites(self) -> dict[str, Callable[[], Formula]]:
        labels = zip(map(self._book.name.free_name, ("L_H", "L_L")), _BY_CLASS, strict=True)
        return {label: partial(self._measured, label, "mean_number", (own,)) for label, own in labels}

    @cached_property
    def _joint_law(self) -> JointLaw:
        return JointLaw(self._book, self._stated, self.arrival_rates, self.service_rates, self._load)

    @measure
    def generating_function(self, z: Entry = None, y: Entry = None) -> Formula:
        """E[z^high y^low], for the numbers of customers of the two classes.

        Args:
            z: The generating function's argument; by default a symbol.
            y: The same for the low class.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).generating_function(0.5, 0.5).evalf(6)
        0.593030
        """
        law = self._joint_law
        found = self._formula("P", law.generating_function(), *self._steady, law.converges())
        point = {x: value for x, value in zip(law.function.point, (z, y), strict=True) if x != value}
        return formula_of(body_of(found).substituted(point)) if point else found

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers of both classes together).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).number_probability(0).evalf(6)
        0.416667
        """
        found = self._joint_law.number_probability(n)
        return self._formula("P", found, *self._steady, *is_a_count(n, _MOST_CUSTOMERS))

    @measure
    def mean_number_by_class(self) -> Formula:
        """The mean number of each class, the high one first.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_number_by_class().expr
        Matrix([[1/3, 1]])
        """
        return self._measured("L", "mean_number", _BY_CLASS)

    @measure
    def mean_queue_length_by_class(self) -> Formula:
        """The mean number of each class who are not being served.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_queue_length_by_class().expr
        Matrix([[1/12, 2/3]])
        """
        return self._measured("L_q", "mean_queue_length", _BY_CLASS)

    @measure
    def mean_wait_by_class(self) -> Formula:
        """The mean time that a customer of each class spends not being served, interruptions included.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_wait_by_class().expr
        Matrix([[1/12, 2/3]])
        """
        return self._measured("W", "mean_wait", _BY_CLASS)

    @measure
    def mean_sojourn_by_class(self) -> Formula:
        """The mean time that a customer of each class spends in the system.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_sojourn_by_class().expr
        Matrix([[1/3, 1]])
        """
        return self._measured("T", "mean_sojourn", _BY_CLASS)
