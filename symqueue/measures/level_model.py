"""The measures of any queue that has a `Description`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.basics.errors import SingularError, clip, warn
from symqueue.basics.trees import Vector, substituted
from symqueue.events.premises import Inquiry
from symqueue.events.rules import Guard, Query, Rules, bound, indicator
from symqueue.formulas.conditions import Assumption, Comparison, Condition, is_a_count
from symqueue.formulas.workbook import Result
from symqueue.measures.event_queue import EventQueue, queue_of
from symqueue.measures.model import measure, read_state
from symqueue.measures.queue_times import QueueTimes
from symqueue.measures.steady_state import SteadyQueue
from symqueue.methods.engine.theorems import CONDITIONING
from symqueue.methods.levels.as_events import as_events
from symqueue.methods.levels.averages import LEVEL, Averaged, OneLevel, Question, StateFunction
from symqueue.methods.levels.balance import Names
from symqueue.methods.levels.description import Description
from symqueue.methods.levels.level_law import LevelLaw
from symqueue.reading.entries import read_count, read_entry
from symqueue.results.formula import Formula


class LevelModel(SteadyQueue, QueueTimes):
    """The level is the number of customers, and every move up is an arrival."""

    def _describe(self) -> Description:
        raise NotImplementedError

    @cached_property
    def _description(self) -> Description:
        return self._describe()

    @cached_property
    def _events(self) -> EventQueue:
        """The same queue as events, for the methods that start from those."""
        return queue_of(as_events(self._description, self._book.name))

    @cached_property
    def _stated(self) -> Rules:
        """With variables of its own, since the argument of a measure is called n too."""
        rules = as_events(self._description, self._book.name)
        return substituted(rules, {x: bound(x.name) for x in rules.symbols})

    def _inquiry(self, name: str, *arguments: Any) -> Inquiry | None:
        rules, (x, phase, *_) = self._stated, (*arguments, None, None)
        (n, j), serving = rules.symbols, rules.serving
        values: dict[str, Callable[[], sp.Expr]] = {
            "mean_number": lambda: n,
            "mean_sojourn": lambda: n,
            "mean_queue_length": lambda: n - serving,
            "mean_wait": lambda: n - serving,
            "utilization": lambda: serving / self._description.servers,
            "number_moment": lambda: n ** read_entry(x),
            "number_probability": lambda: indicator(sp.Eq(n, x)),
            "generating_function": lambda: x**n * indicator(phase is None or sp.Eq(j, read_entry(phase))),
        }
        if name not in values:
            return super()._inquiry(name)
        is_time = name in ("mean_sojourn", "mean_wait")
        return Inquiry(rules, "per customer" if is_time else "query", Query("E", values[name](), text=name))

    def _states(self) -> tuple[Rules, sp.Expr, list[Guard]]:
        level, phase = self._stated.symbols
        return self._stated, level, [sp.Eq(phase, i) for i in range(len(self._description.phases))]

    @cached_property
    def _law(self) -> LevelLaw:
        book, chain = self._book, replace(self._description.chain, events=self._states)
        return LevelLaw(book, chain, Names(book.name("z"), book.dummy("n"), indexed=True))

    @property
    def _shape(self) -> tuple[Condition, ...]:
        return self._law.shape

    @property
    def _load(self) -> sp.Symbol:
        return self._law.load.symbol

    @property
    def _always_defined(self) -> Vector:
        return tuple(share for law in self._law.load.laws for share in law)

    def _busy(self) -> Result:
        description = self._description
        share = StateFunction.constant_from(
            description.all_serving_from, lambda state: description.in_service(state) / description.servers
        )
        found = self._law.named("U", Question.mean(share), ("The mean share of the servers that serve is",))
        return replace(found, conditions=(*found.conditions, *self._assumed_of_service()))

    def _assumed_of_service(self) -> tuple[Condition, ...]:
        """What a result rests on if the number in service was left to the default."""
        description = self._description
        if description.serving is not None:
            return ()
        description.require_known_service(self._law.layout)
        found: list[Condition] = []
        if not description.servers.is_number:
            boundary, complaint = sp.Integer(description.boundary), "the servers outnumber the boundary"
            found.append(
                Comparison(description.servers, "<=", boundary, complaint, SingularError, shown=True)
            )
        if stalled := description.stalled_phases(self._law.layout):
            wording = f"nobody is in service in phase {clip(', '.join(stalled))} while it has no step down"
            warn(f"it is assumed that {wording}; give serving to say how many are")
            found.append(Assumption(wording))
        return tuple(found)

    def _number(self, order: int = 1) -> Result:
        name, words = ("L", "The mean") if order == 1 else (f"L_{order}", f"Moment {order} of the")
        power = StateFunction.of(lambda _: LEVEL**order)
        return self._law.named(name, Question.mean(power), (f"{words} number of customers is",))

    def _waiting(self) -> Result:
        return replace(self._unserved, conditions=(*self._unserved.conditions, *self._assumed_of_service()))

    @cached_property
    def _unserved(self) -> Result:
        serving, settled = self._description.in_service, self._description.all_serving_from
        waiting = StateFunction(lambda s: s[0] - serving(s), lambda i: LEVEL - serving((settled, i)), settled)
        return self._law.named(
            "L_q", Question.mean(waiting), ("The mean number who are not being served is",)
        )

    @cached_property
    def _arrivals(self) -> StateFunction:
        description = self._description
        return StateFunction.constant_from(description.boundary, lambda state: description.rate_of(state, 1))

    @cached_property
    def _throughput(self) -> sp.Expr:
        if (rate := self._arrivals.constant(self._law.layout)) is not None:
            return rate
        meaning = ("The rate at which customers are admitted is",)
        return self._law.named("lambda_bar", Question.mean(self._arrivals), meaning).expression

    @property
    def _has_customers(self) -> Condition:
        return Comparison(
            self._throughput, ">", sp.S.Zero, "no customer ever arrives, so there is no time to measure"
        )

    def _measured(self, label: str, name: str) -> Formula:
        if label not in ("W", "T"):
            return super()._measured(label, name)
        count = self._waiting() if label == "W" else self._number()
        return self._formula(label, self._per_customer(label, count), *self._steady, self._has_customers)

    def _write_usual_quantities(self) -> None:
        self._per_customer("W", self._unserved)
        self._per_customer("T", self._number())

    def _row(self, label: str, n: sp.Expr) -> Formula:
        phases = range(len(self._description.phases))
        means: dict[sp.Symbol, Averaged] = {
            sp.Dummy(f"X_{i}"): OneLevel(n, partial(sp.KroneckerDelta, i)) for i in phases
        }
        left = sp.ImmutableMatrix([self._book.name.several("Y", len(phases))])
        question = Question(sp.ImmutableMatrix([list(means)]), means)
        found = self._law.result(left, question, ("The probabilities of level ", n, ", by phase, are"))
        return self._formula(label, found, *self._steady, *is_a_count(n))

    @measure
    def empty_probabilities(self) -> Formula:
        """P(no customer, phase i), as a row.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.empty_probabilities().evalf(6)
        Matrix([[0.325694, 0.424306]])
        """
        return self._row("p", sp.S.Zero)

    @measure
    def state_probabilities(self, n: Entry = None) -> Formula:
        """P(n customers, phase i), as a row.

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.state_probabilities(2).evalf(6)
        Matrix([[0.0395817, 0.0171887]])
        """
        return self._row("X", n)

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.number_probability(2).evalf(6)
        0.0567704
        """
        question = Question.mean(OneLevel(n, lambda _: sp.S.One))
        found = self._law.result(self._book.name("P"), question, ("The probability of level ", n, " is"))
        return self._formula("P", found, *self._steady, *is_a_count(n))

    @measure
    def arrival_number_probability(self, n: Entry = None) -> Formula:
        """P(an admitted arrival finds n customers).

        Args:
            n: The number of customers; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.arrival_number_probability(0).evalf(6)
        0.651388
        """
        boundary, rates, found = sp.Integer(self._description.boundary), self._arrivals, sp.Dummy("found")
        count = sp.S(n)
        level = int(count if count.is_Integer and count >= 0 else boundary)
        question = Question(found / self._throughput, {found: OneLevel(n, lambda i: rates.at((level, i)))})
        meaning = ("Arrivals find each state in proportion to its probability times its arrival rate:",)
        result = self._law.result(self._book.name("P"), question, meaning, CONDITIONING)
        alike = all(rates.at((k, i)) == rates.tail(i) for k, i in self._law.layout.lower)
        upper = Comparison(n, ">=", boundary, "this level has rates of its own", SingularError, shown=True)
        own = () if alike or count.is_number else (upper,)
        return self._formula("P", result, *self._steady, self._has_customers, *is_a_count(n), *own)

    @measure
    def generating_function(self, z: Entry = None, state: int | None = None) -> Formula:
        """E[z^N], for the number of customers N; with `state`, E[z^N; that phase].

        Args:
            z: The generating function's argument; by default a symbol.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.generating_function(0.5).evalf(6)
        0.848612
        """
        phase = read_state(state, len(self._description.phases))
        function: Averaged = StateFunction.of(lambda i: z**LEVEL if phase in (None, i) else sp.S.Zero)
        if z == 0:
            function = OneLevel(z, lambda i: sp.Integer(int(phase in (None, i))))
        meaning = ("The generating function of the number of customers, at ", z, ", is")
        return self._formula(
            "G", self._law.result(self._book.name("G"), Question.mean(function), meaning), *self._steady
        )

    @measure
    def number_moment(self, k: int) -> Formula:
        """E[N^k].

        Args:
            k: The order of the moment.

        >>> import symqueue as sq
        >>> queue = sq.Modulated_M_M_1("[-1 1; 1 -1]", [1, 0], [2, 2])
        >>> queue.number_moment(2).evalf(6)
        0.794599
        """
        order = read_count(k, "the order of a moment", 1, limits.MOMENT_ORDER)
        return self._formula(f"L_{order}", self._number(order), *self._steady)
