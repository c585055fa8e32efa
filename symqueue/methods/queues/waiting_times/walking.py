"""A queue's states one by one, with the customers that each holds and that each move brings or takes."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.trees import symbols_in, with_entry
from symqueue.events.compiled import Point, as_sympy, compiled
from symqueue.events.exploring import Stepper
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event, Rules
from symqueue.events.structure import Levels, levels_of, reachable
from symqueue.processes.batches import Batch


@dataclass(frozen=True)
class Hop:
    """One outcome of an event. For a clock, `rate` is the outcome's probability."""

    event: Event
    rate: sp.Expr
    target: Point
    change: int  # in the number of customers

    @property
    def is_abandonment(self) -> bool:
        return self.change < 0 and bool(self.event.leaves)


class Walk:
    """With an unbounded variable, the level, every state that holds `settled` customers is in the tail."""

    def __init__(self, rules: Rules) -> None:
        assert rules.customers is not None and rules.serving is not None
        if names := sorted(map(str, rules.shape_parameters | rules.whole_in(rules.serving))):
            raise NoClosedForm(f"the states depend on {', '.join(names)}, which must be given a value first")
        if reals := [variable.name for variable in rules.variables if variable.is_real]:
            raise NoClosedForm(f"the events depend on the real variable {' or '.join(reals)}")
        self.rules, self._stepper = rules, Stepper(rules)
        self._counts = compiled(rules.customers, rules.symbols), compiled(rules.serving, rules.symbols)
        self._guards = {event.name: compiled(event.guard, rules.symbols) for event in rules.clocks}
        self.hops, self._both = cache(self._hops), cache(self._counted)
        self.levels: Levels | None = None
        self.settled = 0
        levels = levels_of(rules, rules.customers, rules.serving, at_least=1) if rules.unbounded else None
        if levels is None or not levels.tail:
            self.states = levels.boundary if levels else reachable(rules)
            used = [i for i, x in enumerate(rules.symbols) if rules.customers.has(x)] or [0]
            self.place = max(used, key=lambda i: len({state[i] for state in self.states}))
            return
        self.levels, self.place = levels, levels.place
        self._require_alike(levels)
        lowest = self.tail_at(levels.first)
        self.settled = max(*map(self.present, lowest), *(self.present(x) + 1 for x in levels.boundary))
        self.states = (*levels.boundary, *(x for k in range(3) for x in self.tail_at(levels.first + k)))

    def _require_alike(self, levels: Levels) -> None:
        rules, n = self.rules, levels.level
        for phase in levels.tail:
            present, served = (
                value_at(rules, x, phase, levels.region) for x in (rules.customers, rules.serving)
            )
            if sp.expand(present - n).has(n) or served.has(n):
                raise NoClosedForm(
                    f"from some level on, each step of {n} must be one more customer who waits"
                )
            for move in levels.tail_moves(phase):
                moves_alike = move.target[self.place].diff(n) in (0, 1) and not any(
                    x.has(n) for i, x in enumerate(move.target) if i != self.place
                )
                if move.event.leaves:
                    raise NoClosedForm(
                        f"with '{move.event.name}' the room must be finite, unless arrivals are Poisson,"
                        " servers are exponential and equal, and each who waits leaves at one rate"
                    )
                if n in symbols_in((move.rate, move.draws)) or not moves_alike:
                    raise NoClosedForm(
                        f"'{move.event.name}' keeps changing with {n}, as abandonment and retrials do; the"
                        " events do not say which of those who wait it concerns"
                    )

    def _counted(self, state: Point) -> tuple[int, int]:
        present, served = (count(state) for count in self._counts)
        if not (all(as_sympy(x).is_Integer for x in (present, served)) and 0 <= served <= present):
            raise InputError(
                f"in the state {self.rules.describe(state)}, customers is {present} and serving is {served};"
                " both must be whole numbers, with 0 ≤ serving ≤ customers"
            )
        return int(present), int(served)

    def present(self, state: Point) -> int:
        return self._both(state)[0]

    def served(self, state: Point) -> int:
        return self._both(state)[1]

    def waiting(self, state: Point) -> int:
        return self.present(state) - self.served(state)

    def raised(self, state: Point, by: int) -> Point:
        return with_entry(state, self.place, state[self.place] + by)

    def alive(self, state: Point) -> frozenset[str]:
        """The clocks that run or are paused."""
        return frozenset(name for name, guard in self._guards.items() if guard(state))

    def phase(self, state: Point) -> Point:
        return self.raised(state, -state[self.place])

    def tail_at(self, level: int) -> list[Point]:
        assert self.levels
        return [tuple(level if x.is_Symbol else int(x) for x in phase) for phase in self.levels.tail]

    def _hops(self, state: Point) -> tuple[Hop, ...]:
        """A batch is cut off where the rest of it changes nothing for those already here."""
        cap, before = state[self.place] + 2 * self.settled + 2, self.present(state)
        cap = max([cap, *(target[self.place] for *_, target, _ in self.outcomes(state))])
        return tuple(
            Hop(self.rules.events[event], as_sympy(rate), target, self.present(target) - before)
            for event, rate, target in self._stepper.steps(state, cap)
        )

    def outcomes(self, state: Point) -> list[tuple[Event, sp.Expr, Point, Batch | None]]:
        """(event, rate, target, law), where the draw from that law has its least value."""
        return [
            (
                self.rules.events[event],
                as_sympy(rate) * as_sympy(chance),
                self._stepper.target(event, outcome, state),
                outcome.laws[0](state) if outcome.laws else None,
            )
            for event, rate, live in self._stepper.enabled(state)
            for chance, outcome in live
        ]

    def require_plain_draws(self) -> None:
        """Each further unit of a draw must be one more customer and one more level."""
        for event in self.rules.events:
            for branch in (b for b in event.branches if b.draws):
                rest = list(branch.target)
                rest[self.place] -= branch.draws[0].symbol
                if sp.Tuple(*rest).has(*(draw.symbol for draw in branch.draws)):
                    raise NoClosedForm(f"the draw in '{event.name}' is not simply the size of a batch")
