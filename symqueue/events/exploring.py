"""The states that a queue reaches, one by one. Mistakes in the events show here, each in its state."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import count, product
from math import inf

import numpy as np
import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.arithmetic.doubles import NotVectorised
from symqueue.basics.errors import InputError, LimitError, clip
from symqueue.basics.trees import expressions, substituted, with_entry
from symqueue.events.compiled import Exact, Function, Point, as_sympy, compiled, from_sympy
from symqueue.events.on_arrays import box_of, on_arrays
from symqueue.events.rules import Branch, Event, Rules
from symqueue.formulas.system import require
from symqueue.processes.batches import Batch, Binomial
from symqueue.processes.laws import law_conditions
from symqueue.solvers.sparse import Graph, walked

_ENDLESS_DRAW, _MOST_OF_SEVERAL = 10**30, 200


def times(a: Exact, b: Exact) -> Exact:
    return as_sympy(a) * as_sympy(b) if isinstance(a, sp.Basic) or isinstance(b, sp.Basic) else a * b


def _total(values: list[Exact]) -> Exact:
    is_symbolic = any(isinstance(value, sp.Basic) for value in values)
    return sp.cancel(sp.Add(*map(as_sympy, values))) if is_symbolic else sum(values)


def _is_sure(event: Event) -> bool:
    """Whether it has one outcome, whatever the state."""
    return [(b.guard, b.probability, b.draws) for b in event.branches] == [(sp.true, 1, ())]


def _is_sound(event: Event) -> bool:
    return _is_sure(event) and event.rate.is_Rational and bool(event.rate >= 0)


@dataclass(frozen=True)
class Outcome:
    """A branch, compiled. `changes` take the state with the draws after it, and `laws` gives their laws."""

    guard: Function
    probability: Function
    changes: tuple[tuple[int, Function], ...]
    draw: Function | None
    laws: tuple[Callable[[Point], Batch], ...]


@lru_cache(maxsize=4096)
def _mass(law: Batch, k: int) -> Exact:
    return from_sympy(law.mass(k))


@lru_cache(maxsize=4096)
def _tail(law: Batch, k: int) -> Exact:
    """The probability of k or more."""
    if k <= law.least:
        return 1
    return from_sympy(tidied(as_sympy(_tail(law, k - 1)) - as_sympy(_mass(law, k - 1))))


def law_in(law: Batch, symbols: Sequence[sp.Symbol]) -> Callable[[Point], Batch]:
    used = [i for i, x in enumerate(symbols) if any(part.has(x) for part in expressions(law))]

    @cache
    def at(*values: int) -> Batch:
        found = substituted(law, {symbols[i]: sp.S(x) for i, x in zip(used, values, strict=True)})
        require(law_conditions((found,), "a draw") if used else ())
        return found

    return lambda state: at(*(state[i] for i in used))


def _outcome(branch: Branch, symbols: Sequence[sp.Symbol]) -> Outcome:
    changed = [(i, value) for i, value in enumerate(branch.target) if value != symbols[i]]
    return Outcome(
        compiled(branch.guard, symbols),
        compiled(branch.probability, symbols),
        tuple((i, compiled(value, (*symbols, *(d.symbol for d in branch.draws)))) for i, value in changed),
        None if branch.draw is None else compiled(branch.draw, symbols),
        tuple(law_in(draw.law, symbols) for draw in branch.draws if isinstance(draw.law, Batch)),
    )


@lru_cache(maxsize=8)
def _compiled_events(rules: Rules) -> list[tuple[Function, Function, list[Outcome], bool]]:
    """The guard, the rate and the outcomes of each, and whether it has one outcome in every state."""
    of = partial(compiled, symbols=rules.symbols)
    return [
        (of(e.running), of(e.rate), [_outcome(b, rules.symbols) for b in e.branches], _is_sure(e))
        for e in rules.events
    ]


class Stepper:
    """The moves of single states, for rules that have no `shape_parameters`. Rates may hold symbols.

    `demands` collects what those symbols must satisfy: (value, relation to 0) → the complaint otherwise.
    `together` collects the pairs of clocks that run at once. Without `weighs`, a draw's values all count 1.
    """

    def __init__(self, rules: Rules, weighs: bool = True) -> None:
        self.rules, self.weighs, self._events = rules, weighs, _compiled_events(rules)
        self.together: dict[tuple[str, str], None] = {}
        self.demands: dict[tuple[sp.Expr, str], str] = {}
        self._ranges = [(int(v.low), None if v.is_unbounded else int(v.high)) for v in rules.variables]
        self.start = tuple(self._in_range(i, x, "start: ") for i, x in enumerate(map(int, rules.start)))

    def outcomes(self, event: int) -> list[Outcome]:
        return self._events[event][2]

    def place(self, event: int, state: Point) -> str:
        return f"event '{clip(self.rules.events[event].name)}' in the state {self.rules.describe(state)}: "

    def _located(self, error: Exception, event: int, state: Point) -> Exception:
        error = error if isinstance(error, InputError) else InputError("this divides by zero")
        return type(error)(f"{self.place(event, state)}{error}")

    def _in_range(self, i: int, value: Exact, place: str = "") -> int:
        low, high = self._ranges[i]
        if value != int(value) or value < low or (high is not None and value > high):
            variable = self.rules.variables[i]
            span = "its labels" if variable.labels else f"its range {low}..{'' if high is None else high}"
            raise InputError(f"{place}{variable.name} would be {value}, which is outside {span}")
        return int(value)

    def _demand(self, value: Exact, relation: str, what: str, event: int, state: Point) -> None:
        """`value` must stand in that relation to 0; `what` is the complaint, with {} for the value."""
        if isinstance(value, sp.Basic) and not value.is_number:
            if (value, relation) not in self.demands:
                self.demands[value, relation] = self.place(event, state) + what
        elif not (value >= 0 if relation == ">=" else value > 0 if relation == ">" else value == 0):
            raise InputError(what.replace("{}", str(value)))

    def enabled(
        self, state: Point, only: int | None = None
    ) -> list[tuple[int, Exact, list[tuple[Exact, Outcome]]]]:
        """Each event that can fire, by number, with its rate and the probabilities of its outcomes."""
        found, clocks, event = [], list[str](), 0
        word = "probability" if self.rules.is_discrete else "rate"
        negative = f"the {word} is {{}}, but it must not be negative"
        try:
            for event, (guard, rate_in, outcomes, is_sure) in enumerate(self._events):
                if (only is not None and event != only) or not guard(state) or (rate := rate_in(state)) == 0:
                    continue
                if isinstance(rate, sp.Basic) or rate < 0:
                    self._demand(rate, ">=", negative, event, state)
                if self.rules.events[event].clock is not None:
                    self.together |= {(other, self.rules.events[event].name): None for other in clocks}
                    clocks.append(self.rules.events[event].name)
                chances = [(1, outcomes[0])] if is_sure else self._chances(outcomes, event, state)
                found.append((event, rate, chances))
            if self.rules.is_discrete and found:
                event, rest = found[-1][0], _total([1, *(-rate for _, rate, _ in found)])
                names = ", ".join(f"'{clip(self.rules.events[e].name)}'" for e, _, _ in found)
                self._demand(rest, ">=", f"the probabilities of {names} add up to more than 1", event, state)
        except (ZeroDivisionError, InputError) as error:
            raise self._located(error, event, state) from None
        return found

    def _chances(self, outcomes: list[Outcome], event: int, state: Point) -> list[tuple[Exact, Outcome]]:
        live = [(o.probability(state), o) for o in outcomes if o.guard(state)]
        if len(live) == 1 and live[0][0] == 1 and not live[0][1].laws:
            return live
        if not live:
            raise InputError("no branch applies")
        for chance, outcome in live:
            self._demand(chance, ">=", "a branch has the probability {}, which is negative", event, state)
            if outcome.draw:
                p, complaint = outcome.draw(state), "geometric(p) needs 0 < p ≤ 1"
                self._demand(p, ">", complaint, event, state)
                self._demand(1 - p, ">=", complaint, event, state)
            for law in outcome.laws:
                law(state)
        if (total := _total([chance for chance, _ in live])) != 1:
            self._demand(
                total - 1, "=", f"the probabilities of its branches add up to {total}, not 1", event, state
            )
        return [(chance, outcome) for chance, outcome in live if chance != 0]

    def target(self, event: int, outcome: Outcome, state: Point, *draws: int) -> Point:
        """By default each draw has its least value."""
        found, before = list(state), (*state, *(draws or (law(state).least for law in outcome.laws)))
        try:
            for i, change in outcome.changes:
                found[i] = self._in_range(i, change(before))
        except (ZeroDivisionError, InputError) as error:
            raise self._located(error, event, state) from None
        return tuple(found)

    def steps(self, state: Point, cap: int) -> Iterator[tuple[int, Exact, Point]]:
        """(event, rate, target), with every unbounded variable held at or below `cap`."""
        for event, rate, outcomes in self.enabled(state):
            for chance, outcome in outcomes:
                weight = rate if chance == 1 else times(rate, chance)
                for share, draws in self.drawn(outcome, state, cap) if outcome.laws else [(1, ())]:
                    target = self.capped(self.target(event, outcome, state, *draws), cap)
                    yield event, weight if share == 1 else times(weight, share), target

    def drawn(
        self, outcome: Outcome, state: Point, cap: int, earlier: Point = ()
    ) -> Iterator[tuple[Exact, Point]]:
        """The values of the draws after the `earlier` ones, with their probabilities.

        The target is monotone in each draw, so a value at which it reaches its limit stands for all higher.
        """
        if len(earlier) == len(outcome.laws):
            yield 1, earlier
            return
        law, *later = (law_in(state) for law_in in outcome.laws[len(earlier) :])
        ends = list(product(*((other.least, _ENDLESS_DRAW**2) for other in later)))

        def targets(k: int) -> list[Point]:
            changed = ({i: f((*state, *earlier, k, *end)) for i, f in outcome.changes} for end in ends)
            return [self.capped(tuple(own.get(i, x) for i, x in enumerate(state)), cap) for own in changed]

        most = int(law.trials) if isinstance(law, Binomial) and law.trials.is_Integer else _ENDLESS_DRAW
        limit = targets(most)
        for k in count(law.least):
            rest = _tail(law, k) if self.weighs else 1
            mass = _mass(law, k) if self.weighs or _mass(law, k) == 0 else 1
            is_last = targets(k) == limit or (self.weighs and mass == rest)
            if not is_last and later and k > _MOST_OF_SEVERAL + cap:
                raise LimitError("the draws of one event have too many outcomes")
            for share, draws in (
                self.drawn(outcome, state, cap, (*earlier, k)) if is_last or mass != 0 else ()
            ):
                yield times(rest if is_last else mass, share), draws
            if is_last or (mass == 0 and k > law.least + _MOST_OF_SEVERAL):
                return

    def capped(self, state: Point, cap: int) -> Point:
        for i in self.rules.unbounded:
            if state[i] > cap:
                state = with_entry(state, i, cap)
        return state


def explored(stepper: Stepper, cap: int = 0, enough: int | None = None) -> Graph:
    """What the start reaches with the unbounded variables held at or below `cap`.

    With `enough`, the search stops after that many states; otherwise it refuses past the limit.
    """
    try:
        graph, lost = box_of(stepper.rules, cap if stepper.rules.unbounded else 0).graph(enough or inf)
    except (NotVectorised, ZeroDivisionError, InputError) as error:
        if isinstance(error, LimitError):
            raise
        return walked(stepper.start, partial(stepper.steps, cap=cap), enough)
    # On arrays nothing was checked. One state of each kind stands for all.
    rules, rows, samples = stepper.rules, np.arange(graph.moves.size)[:enough], set(np.sort(lost)[:1])
    is_joint = rules.is_discrete or len(rules.clocks) > 1
    for events in [rules.events] if is_joint else ([e] for e in rules.events if not _is_sound(e)):
        parts = [(e.guard, e.paused, e.rate, *((b.guard, b.probability) for b in e.branches)) for e in events]
        samples.update(on_arrays(sp.Tuple(*parts), rules.symbols).kinds(graph.values, rows)[0])
    for state in graph.values[:, sorted(samples)].T.tolist():
        list(stepper.steps(tuple(state), cap))
    return graph
