"""The tagged chain as a queue of its own, which ends when the customer's time is over."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from symqueue.basics.symbols import Namer
from symqueue.events.rules import TIME, Branch, Event, Guard, Rules, Variable, indicator
from symqueue.methods.queues.waiting_times.tagged import OVER, Link, Tagged
from symqueue.processes.laws import Law

ZERO, ONE = sp.S.Zero, sp.S.One


class TaggedEvents:
    """Its variables are the class, the places beyond the first far one, and the time that has counted."""

    def __init__(self, tagged: Tagged, name: Namer) -> None:
        self.tagged, self.walk = tagged, tagged.walk
        self.classes, self.moves = tagged.merged(by_clock=True)
        self.members = {self.classes[node]: node for node in sorted(tagged.live, reverse=True)}
        self.kind, self.place = name.fresh("i"), name.fresh("k")
        self._flags = {event.name: name.fresh("first") for event in self.walk.rules.clocks}

    def alive(self, number: int) -> frozenset[str]:
        return frozenset() if number == OVER else self.walk.alive(self.members[number].state)

    def _among(self, numbers: Iterable[int]) -> Guard:
        return sp.Or(*(sp.Eq(self.kind, k) for k in numbers))

    def rules(self, first: int, place: sp.Expr, residual: Mapping[str, Law]) -> Rules:
        """From that class. The clocks in `residual` have those laws, until they end or are discarded."""
        flags, clocks = {name: self._flags[name] for name in residual}, self.tagged.clocks

        def branch(source: int, link: Link, target: int, chance: sp.Expr, own: str = "") -> Branch:
            k, is_far = self.place, target != OVER and self.tagged.is_far(self.members[target])
            guard = sp.Eq(k, link.drop - link.below) if link.below else k >= link.drop if link.drop else True
            kept = self.alive(target) - {own, *link.restarts}
            after = (sp.Integer(target), (k - link.drop) * int(is_far), TIME)
            marks = (flag * int(name in kept) for name, flag in flags.items())
            return Branch(sp.Eq(self.kind, source) & guard, chance, (*after, *marks))

        events: list[Event] = []
        for source, moves in self.moves.items():
            for (link, target), rate in moves.items():
                if (rate := rate.xreplace(dict.fromkeys(clocks.values(), ZERO))) != 0:
                    way, name = branch(source, link, target, ONE), f"move {len(events) + 1}"
                    ways = (replace(way, guard=sp.true),)
                    events.append(Event(name, way.guard, rate, None, ways, restarts=link.restarts))
        for clock in self.walk.rules.clocks:
            name, branches = clock.name, list[Branch]()
            alive = [k for k in self.members if name in self.alive(k)]
            running = [
                k for k in alive if any(x.event == clock for x in self.walk.hops(self.members[k].state))
            ]
            for source in running:
                chances = {key: rate.diff(clocks[name]) for key, rate in self.moves[source].items()}
                stays = sp.cancel(1 - sp.Add(*(p for (link, _), p in chances.items() if not link.below)))
                ways_on = (*chances.items(), ((Link(), source), stays))
                branches += (branch(source, *key, p, name) for key, p in ways_on if p != 0)
            guard, paused = self._among(alive), self._among(k for k in alive if k not in running)
            event = replace(clock, guard=guard, paused=paused, branches=tuple(branches), leaves="")
            if name in flags:
                is_first = sp.Eq(flags[name], 1)
                events.append(
                    replace(event, name=f"{name} (first)", guard=guard & is_first, clock=residual[name])
                )
                event = replace(event, guard=guard & sp.Eq(flags[name], 0))
            events += [event] if alive else []
        counts = indicator(self._among(k for k, node in self.members.items() if self.tagged.is_counted(node)))
        variables = (
            Variable(self.kind.name, self.kind, ZERO, sp.Integer(len(self.members))),
            Variable(self.place.name, self.place, ZERO, sp.oo if self.walk.levels else ZERO),
            Variable(TIME.name, TIME, ZERO, sp.oo, flow=counts),
            *(Variable(flag.name, flag, ZERO, ONE) for flag in flags.values()),
        )
        start = (sp.Integer(first), place, ZERO, *[ONE] * len(flags))
        return Rules(variables, start, tuple(events), discount=indicator(sp.Eq(self.kind, OVER)))
