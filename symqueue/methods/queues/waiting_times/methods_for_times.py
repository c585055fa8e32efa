"""Which methods give the wait or the sojourn time of a queue."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial

import sympy as sp

from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.by_absorption import ByAbsorption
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
        self._by_stages: Maker | None = None
        with suppress(NoClosedForm):
            stages = Stages(rules, waits)
            kind = (
                partial(ByOfferedWait, rates=erlang_a_rates(rules, stages))
                if stages.abandonments
                else ByStages
            )
            self._by_stages = partial(kind, stages=stages)
        self.assumptions = () if self._by_stages else self._leaving.assumptions
        self.is_by_passage = not (self._by_stages or self._by_chain)  # only the general method is left

    @cached_property
    def _leaving(self) -> Leaving:
        return Leaving(Walk(self.rules))

    @cached_property
    def _by_chain(self) -> list[Maker]:
        try:
            (tagged, entries), found = self._chain(0), list[Maker]()
        except NoClosedForm:
            if self._by_stages:
                return []
            raise
        if (rate := poisson_rate(tagged)) is not None:
            found.append(partial(ByCounting, waits=self.waits, rate=rate))
        # A clock may bring the arrivals, but must not move a customer who is here.
        rates = sp.Tuple(*(rate for own in tagged.moves.values() for rate in own.values()))
        if not rates.has(*tagged.clocks.values()) and all(entry.rate is not None for entry in entries):
            found.append(partial(ByAbsorption, chain=self._chain))
        return found

    def stays(self, route: Route) -> Iterator[Stay]:
        """The one with the shortest formulas comes first."""
        if self._by_stages:
            yield self._by_stages(route)
        for maker in [self._by_passage] if self.is_by_passage else self._by_chain:
            yield self._stay(maker, route)

    def _by_passage(self, route: Route) -> Stay:
        return ByPassage(route, self._chain(0)[0])
