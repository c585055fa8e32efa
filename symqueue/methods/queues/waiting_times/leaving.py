"""Whether the events say who leaves. They count customers and name none, so much has to be ruled out.

Customers stand in the order of their arrival, and the first `serving` of them are in service. Those who leave
are everybody, or all who are in service, or one of those. With `leaves`, they are one or all who wait.
"""

from collections import defaultdict
from functools import cached_property
from itertools import combinations

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.events.compiled import Point
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Assumption
from symqueue.methods.queues.waiting_times.walking import Hop, Walk

_REMEDY = 'if both end a service, make them one event, and mark abandonment with leaves="waiting"'


class Leaving:
    """Making it refuses a queue in which the order is in doubt."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self._doubtful = walk, set[str]()
        if not any(hop.change > 0 for state in walk.states for hop in walk.hops(state)):
            raise NoClosedForm("no customer ever arrives")
        for state in walk.states:
            self._require_known_leavers(state)
        self._require_no_abandonment()
        self._require_no_feedback()
        self._require_no_overtaking()
        self._require_one_line()

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """Where several events lower the count, one might be a customer who gives up."""
        names = " or ".join(f"'{name}'" for name in sorted(self._doubtful))
        return (Assumption(f"whoever leaves by {names} was in service"),) if names else ()

    def _refusal(self, hop: Hop, state: Point, what: str) -> NoClosedForm:
        return NoClosedForm(f"in the state {self.walk.rules.describe(state)}, '{hop.event.name}' {what}")

    def _require_known_leavers(self, state: Point) -> None:
        present, served = self.walk.present(state), self.walk.served(state)
        rivals = defaultdict(set)
        for hop in self.walk.hops(state):
            gone = 0 if hop.is_abandonment else max(0, -hop.change)
            if hop.is_abandonment and (-hop.change not in (1, present - served) or present == served):
                raise self._refusal(hop, state, "removes neither one nor all of those who wait")
            if 0 < self.walk.served(hop.target) < served - gone:
                raise self._refusal(hop, state, "interrupts some services, and the events do not say whose")
            if 0 < gone < present:
                if gone != served and not gone == 1 <= served:
                    what = f"removes {gone} of {present} customers while {served} are in service"
                    raise self._refusal(hop, state, f"{what}, and the events do not say which")
                rivals[hop.target].add(hop.event.name)
                if len(rivals[hop.target]) > served:
                    other = min(rivals[hop.target] - {hop.event.name})
                    what = f"does the same as '{other}', and the events do not say whom each removes"
                    raise self._refusal(hop, state, f"{what}; {_REMEDY}")

    @cached_property
    def _clearing(self) -> set[str]:
        """The events that remove everybody, served or not."""
        walk = self.walk
        falls = [(state, hop) for state in walk.states for hop in walk.hops(state) if hop.change < 0]
        partial = {hop.event.name for _, hop in falls if walk.present(hop.target)}
        return {hop.event.name for state, hop in falls if walk.waiting(state)} - partial

    def _services(self, state: Point) -> dict[str, sp.Expr]:
        """The rate at which customers leave by each event that ends services."""
        found: dict[str, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for hop in (hop for hop in self.walk.hops(state) if not hop.is_abandonment):
            if 0 < -hop.change <= self.walk.served(state) and hop.event.name not in self._clearing:
                found[hop.event.name] -= hop.change * hop.rate
        return {name: tidied(rate) for name, rate in found.items()}

    def _require_no_abandonment(self) -> None:
        """Compare the states that differ only in the number who wait."""
        alike = defaultdict(list)
        for state in self.walk.states:
            if services := self._services(state):
                alike[self.walk.phase(state), self.walk.served(state)].append(services)
        for (_, served), group in alike.items():
            names = sorted({name for services in group for name in services})
            is_several = any(len(services) > 1 for services in group)
            is_varying = len({tidied(sp.Add(*services.values())) for services in group}) > 1
            changing = [x for x in names if len({services[x] for services in group if x in services}) > 1]
            if is_varying and (changing or (is_several and served > 1)):
                raise NoClosedForm(
                    f"the rate of leaving by '{(changing or names)[0]}' depends on the number who wait,"
                    ' so the events do not say who leaves; mark abandonment with leaves="waiting"'
                )
            if is_varying or (is_several and served > 1):
                self._doubtful.update(names)

    def _require_no_feedback(self) -> None:
        walk, idle = self.walk, defaultdict(list)
        what = "may end a service and keep the customer, and the events do not say where that one goes"
        for state in walk.states:
            hops = [hop for hop in walk.hops(state) if not hop.event.leaves]
            ends = {(hop.event.name, walk.phase(hop.target)) for hop in hops if hop.change < 0}
            for hop in (hop for hop in hops if hop.change == 0):
                is_alike = (hop.event.name, walk.phase(hop.target)) in ends
                if walk.waiting(state) and is_alike:
                    raise self._refusal(hop, state, what)
                if not any(other.change > 0 for other in hops if other.event is hop.event):
                    idle[hop.event.name].append((state, hop, hop.target == state and bool(ends)))
        for firings in idle.values():
            is_at_any_length = {walk.waiting(state) > 0 for state, *_ in firings} == {True, False}
            if is_at_any_length and all(is_unseen for *_, is_unseen in firings):
                raise self._refusal(firings[-1][1], firings[-1][0], what)

    def _require_no_overtaking(self) -> None:
        """An arrival may call the server to those who wait, but not at every length of the queue."""
        walk, alike = self.walk, defaultdict(list)
        for state in walk.states:
            arrivals = [hop for hop in walk.hops(state) if hop.change > 0]
            least = min((hop.change for hop in arrivals), default=0)
            starts = [x for x in arrivals if x.change == least and walk.served(x.target) > walk.served(state)]
            if arrivals:
                alike[walk.phase(state) if walk.served(state) == 0 else state].append((state, starts))
        for group in alike.values():
            state, starts = max(group, key=lambda pair: walk.waiting(pair[0]))
            if walk.waiting(state) and all(found for _, found in group) and self._is_habit(state):
                what = "starts a service while others wait, as with retrials: not first come first served"
                raise self._refusal(starts[0], state, what)

    def _require_one_line(self) -> None:
        """Counts of several kinds of waiting customers do not record who came first."""
        walk, rules = self.walk, self.walk.rules
        assert rules.customers is not None
        counts = [i for i, x in enumerate(rules.symbols) if rules.customers.has(x)]
        for state in walk.states if len(counts) > 1 else ():
            joined = {
                frozenset(i for i in counts if hop.target[i] != state[i]): hop
                for hop in walk.hops(state)
                if hop.change > 0 and walk.waiting(hop.target) > walk.waiting(state)
            }
            for one, other in combinations(joined, 2):
                if one.isdisjoint(other):
                    names = " and ".join(rules.variables[min(line)].name for line in (one, other))
                    what = f"feeds one of the lines {names}, as with priorities: not first come first served"
                    raise self._refusal(joined[one], state, what)

    def _is_habit(self, state: Point) -> bool:
        """Whether an arrival starts a service with one customer fewer in the same phase too."""
        walk, fewer = self.walk, self.walk.raised(state, -1)
        return (
            fewer in walk.states
            and walk.served(fewer) == walk.served(state)
            and any(x.change > 0 and walk.served(x.target) > walk.served(fewer) for x in walk.hops(fewer))
        )

    def require_equal_servers(self) -> None:
        """No one's rate of service may change because somebody else comes, goes or starts."""
        walk = self.walk

        def speed(state: Point) -> sp.Expr:
            return tidied(sp.Add(*self._services(state).values()) / walk.served(state))

        for state in filter(walk.served, walk.states):
            for hop in walk.hops(state):
                before, after = walk.served(state), walk.served(hop.target)
                is_kept = min(before + (0 if hop.is_abandonment else min(hop.change, 0)), after) >= 1
                if is_kept and (hop.change or before != after) and speed(state) != speed(hop.target):
                    what = "changes the rate per server, so the servers may be unequal"
                    raise self._refusal(hop, state, f"{what}, and the events do not say who has which")
