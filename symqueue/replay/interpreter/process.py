"""What the events do to a function of the state: between firings of clocks, and at them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller

import sympy as sp
from sympy.core.relational import Relational

from symqueue.basics.trees import Vector, expressions
from symqueue.events.rules import Branch, Draw, Event, Guard, Rules
from symqueue.printing.notation import Bracket
from symqueue.processes.batches import Batch
from symqueue.replay.interpreter.expectations import mean, over_time, support
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.lattice import Form, Polyhedron, plus
from symqueue.replay.interpreter.splitting import HERE, At, Case, Space
from symqueue.replay.scope import Doubt, Gap

ZERO = sp.S.Zero
_MOST_PHASES, _HUGE, _AHEAD = 1000, 10**9, 1000


@dataclass(frozen=True)
class Regime:
    """A set of states in which the same `moves` can happen, and the same clocks are alive and run.

    `speeds` has the real variables that move. No time is spent in a regime that `is_passing`.
    """

    region: Polyhedron
    moves: tuple[tuple[Event, Branch], ...]
    alive: tuple[Event, ...]
    running: tuple[Event, ...]
    speeds: tuple[tuple[sp.Symbol, sp.Expr], ...]
    is_passing: bool


@dataclass(frozen=True)
class Move:
    """One way out of the states of a `region`. It may not `happen` in each. The clocks `kept` run on."""

    cause: str
    region: Polyhedron
    end: At
    happens: Callable[[Case], object]
    kept: Sequence[Event] = ()


class Process:
    """The queue within its cells. `region` says what is known of the parameters that are whole numbers."""

    def __init__(self, space: Space, rules: Rules, cells: Sequence[Guard], region: Polyhedron) -> None:
        self.space, self.rules, self.cells, self.parameters = space, rules, cells or (sp.true,), region
        self.lefts = {clock.name: clock.left for clock in rules.clocks}
        self._targets = {
            id(branch): {x: y for x, y in zip(rules.symbols, branch.target, strict=True) if x != y}
            for event in rules.events
            for branch in event.branches
        }
        self.start = At(dict(zip(rules.symbols, rules.start, strict=True)))
        sizes = {v.symbol: v.high - v.low for v in rules.variables}
        self.finite = [x for x, size in sizes.items() if size.is_Integer and size < _MOST_PHASES]
        self._invariant = sp.Or(*self.cells, evaluate=False)
        for variable in rules.variables:
            space.number(variable.symbol, variable.is_real)
        for left in self.lefts.values():
            space.number(left, is_real=True)

    def _in_range(self, case: Case, at: At) -> bool:
        return all(
            case.compare(v.symbol, ">=", v.low, at)
            and (v.is_unbounded or case.compare(v.symbol, "<=", v.high, at))
            for v in self.rules.variables
        )

    @cached_property
    def regimes(self) -> list[Regime]:
        inside = self.space.cases(self.parameters, lambda case: self._in_range(case, At()))
        regions = [region for region, is_inside in inside if is_inside]
        return [
            regime
            for region in regions
            for cell in self.cells
            for _, regime in self.space.cases(region, partial(self._regime, cell=cell))
            if regime
        ]

    def _regime(self, case: Case, cell: Guard) -> Regime | None:
        return self.regime_at(case) if case.holds(cell) else None

    def regime_at(self, case: Case) -> Regime:
        enabled = [event for event in self.rules.events if case.holds(event.guard)]
        active = [e for e in enabled if not case.holds(e.paused) and case.value(e.rate)]
        moves = tuple(
            (e, b) for e in active for b in e.branches if case.holds(b.guard) and case.value(b.probability)
        )
        speeds, is_passing = [], False
        for x, flow in ((v.symbol, v.flow) for v in self.rules.variables if v.is_real and case.value(v.flow)):
            if case.compare(x, ">", ZERO):
                speeds.append((x, flow))
            elif case.compare(flow, ">", ZERO):
                is_passing = True
        alive, running = (tuple(e for e in events if e.clock) for events in (enabled, active))
        return Regime(case.region, moves, alive, running, tuple(speeds), is_passing)

    def states(self, clock: str | None) -> Iterator[tuple[Regime, Polyhedron]]:
        """Those in which time is spent, or in which a clock fires, with the time that is left on each."""
        for regime in self.regimes:
            if clock in [e.name for e in regime.running] or (clock is None and not regime.is_passing):
                region, alive = regime.region, {e.name for e in regime.alive} - {clock}
                for name, left in self.lefts.items():
                    x = self.space.numbers[left]
                    region = region.bounded({x: 1, 0: -1}) if name in alive else region.pinned(x, {})
                yield regime, region

    def values(self, f: sp.Expr, clock: str | None) -> Iterator[tuple[Polyhedron, Terms]]:
        """What f is in each case of those states."""
        for _, region in self.states(clock):
            yield from self.space.cases(region, methodcaller("value", f, At(clock=clock)))

    def _entering(
        self, case: Case, f: sp.Expr, state: Mapping[sp.Symbol, sp.Expr], kept: Sequence[Event]
    ) -> Terms:
        """f in a new state. A clock that is alive there draws afresh, unless it is `kept`."""
        values, fresh, region = dict(state), [], case.region
        for clock in self.rules.clocks:
            if not case.holds(clock.guard, At(state)):
                values[self.lefts[clock.name]] = ZERO
            elif all(clock is not other for other in kept):
                time = values[self.lefts[clock.name]] = sp.Dummy(
                    f"new_{self.lefts[clock.name].name}", dummy_index=0
                )
                region = region.bounded({self.space.number(time, is_real=True): 1, 0: -1})
                fresh.append((time, clock.clock))
        value = (Case(self.space, region) if fresh else case).value(f, At(values))
        for time, law in fresh:
            value = over_time(case, time, law, value)  # type: ignore[arg-type]
        return value

    def at_start(self, case: Case, f: sp.Expr) -> Terms:
        return self._entering(case, f, self.start.values, ())

    def after(self, case: Case, regime: Regime, event: Event, branch: Branch, f: sp.Expr) -> Terms:
        """The mean of f just after a move."""
        state, kept = self._targets[id(branch)], _kept(regime, event)
        return mean(case, branch.draws, lambda inner: self._entering(inner, f, state, kept))

    def moves(self, regime: Regime, clock: str | None) -> Iterator[tuple[Event, Branch]]:
        return ((e, b) for e, b in regime.moves if (e.name if e.clock else None) == clock)

    def drift(self, case: Case, regime: Regime, clock: str | None, f: sp.Expr) -> Terms:
        """The change of f per unit of time or, with a clock, at one of its firings."""
        total = self.space.zero
        if f is ZERO:
            return total
        speeds = () if clock else (*regime.speeds, *((self.lefts[e.name], -sp.S.One) for e in regime.running))
        here = case.value(f, At(moving={x for x, _ in speeds}))
        for event, branch in self.moves(regime, clock):
            if change := self.after(case, regime, event, branch, f) - here:
                total += change * case.value(event.rate) * case.value(branch.probability)
        if here and not clock:
            total -= here * case.value(self.rules.discount)
            for x, speed in speeds:
                total += here.slope(x) * case.value(speed)
        return total

    def flow(self, sign: int, case: Case, regime: Regime, clock: str | None) -> Terms:
        """The customers who come, or with the sign -1 those who go."""
        total, present = self.space.zero, ZERO if self.rules.customers is None else self.rules.customers
        for event, branch in self.moves(regime, clock):
            change = sign * (present.xreplace(self._targets[id(branch)]) - present)
            gain = methodcaller("value", change * Bracket(sp.Gt(change, 0, evaluate=False)))
            total += mean(case, branch.draws, gain) * case.value(event.rate * branch.probability)
        return total

    @cached_property
    def exponential(self) -> sp.Expr:
        """A test function whose drift tells all the moves apart."""
        counts = (sp.Dummy("z") ** v.symbol for v in self.rules.variables if not v.is_real)
        times = (*(v.symbol for v in self.rules.variables if v.is_real), *self.lefts.values())
        return sp.Mul(*counts, *(sp.exp(-sp.Dummy("s") * x) for x in times))

    def difference(
        self, other: "Process", case: Case, regime: Regime, clock: str | None, f: sp.Expr
    ) -> Terms:
        """The drift of f, less that in another queue with the same variables."""
        theirs = other.regime_at(case)
        for ours, others in ((regime.alive, theirs.alive), (regime.running, theirs.running)):
            if {e.name for e in ours} != {e.name for e in others}:
                raise Gap("other clocks run where ", *case.words(), ".")
        return self.drift(case, regime, clock, f) - other.drift(case, theirs, clock, f)

    def steps(self) -> Iterator[Move]:
        """The jumps, and the flows of a real variable to 0 or away from it."""
        for regime in self.regimes:
            for event, branch in regime.moves:
                at, kept = At(self._targets[id(branch)]), _kept(regime, event)
                happens = methodcaller("value", event.rate * branch.probability)
                for region in self._with_draws(regime.region, branch.draws):
                    yield Move(f"'{event.name}'", region, at, happens, kept)
            for v in (v for v in self.rules.variables if v.is_real):
                for value, sign in ((ZERO, "<"), (sp.S.One, ">")):
                    happens = methodcaller("compare", v.flow, sign, ZERO)
                    yield Move(f"the flow of {v.name}", regime.region, At({v.symbol: value}), happens)

    def for_each_move(self, work: Callable[[Case, Move], None]) -> None:
        for move in self.steps():
            list(self.space.cases(move.region, lambda case: work(case, move)))  # noqa: B023

    def _with_draws(self, region: Polyhedron, draws: Sequence[Draw]) -> Iterator[Polyhedron]:
        if not draws:
            yield region
            return
        x = self.space.number(draws[0].symbol, is_real=not isinstance(draws[0].law, Batch))
        for part, (low, high) in self.space.cases(region, partial(support, law=draws[0].law)):
            part = part.where(plus({x: 1}, low, -1))
            yield from self._with_draws(part if high is None else part.where(plus(high, {x: -1})), draws[1:])

    def is_inside(self, case: Case, at: At = HERE) -> bool:
        """A real variable that leaves 0 at once counts as positive."""
        if not self._in_range(case, at):
            return False
        if case.holds(self._invariant, at):
            return True
        rising = (v.symbol for v in self.rules.variables if v.is_real and case.compare(v.flow, ">", ZERO, at))
        return case.holds(self._invariant, At({**at.values, **dict.fromkeys(rising, sp.S.One)}))

    def phase(self, case: Case, at: At = HERE) -> tuple[int | None, ...]:
        """The values of the variables that have few."""
        return tuple(case.number(case.form(x, at) or {}) for x in self.finite)

    def label(self, case: Case, at: At = HERE) -> Hashable:
        """The phase, and the side of each threshold on which a state lies."""
        return self.phase(case, at), tuple(case.holds(test, at) for test in self.thresholds)

    @cached_property
    def thresholds(self) -> list[Guard]:
        guards = [
            (e.guard, e.paused, e.rate, [(b.guard, b.probability) for b in e.branches])
            for e in self.rules.events
        ]
        wide = {*self.rules.symbols} - {*self.finite}
        tests = [x for guard in expressions(guards) for x in guard.atoms(Relational) if x.free_symbols & wide]
        sides = (sp.Gt(*x.args, evaluate=False) for x in tests if x.rel_op in ("==", "!="))
        return sorted({*tests, *sides}, key=str)

    def far(self, x: sp.Symbol) -> Form:
        """It is at least 0 where a variable is far above all else that it can be compared with."""
        numbers, reals = self.space.numbers, self.space.reals
        if numbers[x] in reals:
            return {numbers[x]: 1, 0: -1}
        counts = (v.symbol for v in self.rules.variables if v.is_unbounded and not v.is_real)
        asked = (y for y, k in numbers.items() if not (k in reals or y.is_Dummy or y in self.rules.symbols))
        rivals = {numbers[y]: -_AHEAD for y in (*self.rules.whole_parameters, *asked, *counts)}
        return {**rivals, numbers[x]: 1, 0: -_HUGE}

    def labels_of(self, state: Vector, label: Callable[..., Hashable]) -> list[Hashable]:
        """One for each case of the parameters."""
        at = At(dict(zip(self.rules.symbols, state, strict=True)))
        return [found for _, found in self.space.cases(self.parameters, partial(label, at=at))]

    def links(self, label: Callable[..., Hashable]) -> dict[Hashable, set[Hashable]]:
        """The graph of the states by their labels."""
        found = defaultdict(set)

        def link(case: Case, move: Move) -> None:
            if move.happens(case) and self._in_range(case, move.end):
                found[label(case, HERE)].add(label(case, move.end))

        self.for_each_move(link)
        return found

    def require_closed(self) -> None:
        """Neither a move nor a flow takes the queue out of the cells."""
        if any(
            e.guard.has(*(v.symbol for v in self.rules.variables if v.is_real)) for e in self.rules.clocks
        ):
            raise Doubt("a real variable decides whether a clock is alive.")

        def require(case: Case, move: Move) -> None:
            if not self.is_inside(case, move.end) and move.happens(case):
                case.refine()
                words = f"{move.cause} leads out of the states that are counted, where "
                raise Gap(words, *case.words(), ".", certain=not case.region.signs)

        self.for_each_move(require)

    def require_entered(self) -> None:
        """The queue starts in the cells. For a steady state it is enough that it cannot stay outside them."""
        if all(self.labels_of(self.rules.start, self.is_inside)):
            return

        def label(case: Case, at: At) -> Hashable:
            return self.is_inside(case, at) or self.label(case, at)

        links = Process(self.space, self.rules, (), self.parameters).links(label)
        starts = self.labels_of(self.rules.start, label)
        if self.rules.discount != 0 or any(True not in reached(links, [x]) for x in reached(links, starts)):
            raise Gap("the queue starts outside the states that are counted.")

    def reachable(self, starts: Iterable[Vector]) -> "Process":
        """Without the regimes whose labels these states do not lead to."""
        first = (x for start in starts for x in self.labels_of(start, self.label))
        seen, narrower = reached(self.links(self.label), first), copy(self)
        narrower.regimes = [
            replace(regime, region=part)
            for regime in self.regimes
            for part, label in self.space.cases(regime.region, self.label)
            if label in seen
        ]
        return narrower


def reached(links: Mapping[Hashable, Iterable[Hashable]], starts: Iterable[Hashable]) -> set[Hashable]:
    seen = set(pending := list(starts))
    for node in pending:
        pending += (new := set(links.get(node, ())) - seen)
        seen |= new
    return seen


def closed_classes(links: Mapping[Hashable, Iterable[Hashable]]) -> list[frozenset[Hashable]]:
    ahead = {node: frozenset(reached(links, [node])) for node in links}
    return list(dict.fromkeys(own for own in ahead.values() if all(ahead.get(x) == own for x in own)))


def _kept(regime: Regime, event: Event) -> list[Event]:
    return [clock for clock in regime.alive if clock is not event and clock.name not in event.restarts]
