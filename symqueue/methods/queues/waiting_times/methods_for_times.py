"""Which methods give the wait or the sojourn time of a queue."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property

from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Assumption
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.by_absorption import ByAbsorption, require_no_clock
from symqueue.methods.queues.waiting_times.by_counting import ByCounting, poisson_rate
from symqueue.methods.queues.waiting_times.by_offered_wait import ByOfferedWait, erlang_a_rates
from symqueue.methods.queues.waiting_times.by_passage import ByPassage
from symqueue.methods.queues.waiting_times.by_stages import ByStages, Stages
from symqueue.methods.queues.waiting_times.entering import tagged_chain
from symqueue.methods.queues.waiting_times.leaving import Leaving
from symqueue.methods.queues.waiting_times.stay import Stay
from symqueue.methods.queues.waiting_times.walking import Walk

Maker = Callable[[Route], Stay]


class Methods:
    """The structure is examined once, whichever route gives the law of the state.

    Making it raises `NoClosedForm` if the events do not say who leaves.
    """

    def __init__(self, rules: Rules, waits: bool) -> None:
        self.rules, self.waits = rules, waits
        self._chain = cache(lambda level: tagged_chain(self._leaving, waits, level))
        self._stay = cache(lambda maker, route: maker(route))
        try:
            self._stages: Maker | None = self._by_stages(Stages(rules, waits))
        except NoClosedForm:
            self._stages = None
            self._chain(0)

    @cached_property
    def _leaving(self) -> Leaving:
        return Leaving(Walk(self.rules))

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        return () if self._stages else self._leaving.assumptions

    def _by_stages(self, stages: Stages) -> Maker:
        if not stages.abandonments:
            return lambda route: ByStages(route, stages)
        rates = erlang_a_rates(self.rules, stages)
        return lambda route: ByOfferedWait(route, stages, *rates)

    def _by_counting(self) -> Maker:
        rate = poisson_rate(self._chain(0)[0])
        return lambda route: ByCounting(route, self.waits, rate)

    def _by_absorption(self) -> Maker:
        tagged, entries = self._chain(0)
        require_no_clock(tagged)
        if any(entry.rate is None for entry in entries):
            raise NoClosedForm("its batches are not geometric")
        return lambda route: ByAbsorption(route, self._chain)

    @cached_property
    def _by_chain(self) -> list[Maker]:
        found = []
        for method in (self._by_counting, self._by_absorption):
            with suppress(NoClosedForm):
                found.append(method())
        return found

    @property
    def is_by_passage(self) -> bool:
        """Whether only the general method is left."""
        return not (self._stages or self._by_chain)

    def stays(self, route: Route) -> Iterator[Stay]:
        """The one with the shortest formulas comes first."""
        if self._stages:
            yield self._stages(route)
        for maker in self._by_chain:
            yield self._stay(maker, route)
        if self.is_by_passage:
            yield self._stay(self._by_passage, route)

    def _by_passage(self, route: Route) -> Stay:
        return ByPassage(route, self._chain(0)[0])
