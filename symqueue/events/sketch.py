"""What a diagram says: the states that it shows, and the words on them and on the arrows."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import clip
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import symbols_in, transformed
from symqueue.events.compiled import Point, as_sympy
from symqueue.events.drawing import Label, Pair
from symqueue.events.exploring import Outcome, Stepper, explored
from symqueue.events.reals import outline
from symqueue.events.rules import DRAW, Branch, Draw, Event, Rules
from symqueue.events.turns import in_turns
from symqueue.events.wording import plain, worded
from symqueue.printing.lines import Line, Statement, Verbatim, joined
from symqueue.processes.laws import law_line

_HIDDEN_STATES = 50  # for each that is shown: the turns, the timers and the real variables
_ARROW = Verbatim(" → ", r"{}\to{}")


class Sketch:
    """A state shows a real variable only if an event asks whether it is 0. In slots an arrow is one turn."""

    def __init__(self, rules: Rules, cap: int | None) -> None:
        self.rules = rules
        asked = [
            (e.guard, e.paused, e.rate, [(b.guard, b.probability) for b in e.branches]) for e in rules.events
        ]
        self._shown = [
            i for i, v in enumerate(rules.variables) if not v.is_real or v.symbol in symbols_in(asked)
        ]
        self.variables = [
            replace(v, high=sp.S.One, labels=(f"{v.name} = 0", f"{v.name} > 0")) if v.is_real else v
            for v in (rules.variables[i] for i in self._shown)
        ]
        free = [i for i, v in zip(self._shown, self.variables, strict=True) if v.is_unbounded]
        self._whole = Stepper(in_turns(rules) if rules.in_slots else outline(rules))
        is_dense = len(free) > 1 or any(b.draws for e in outline(rules).events for b in e.branches)
        self.levels = 2 if len(self.variables) > 2 <= len(free) else 3 if is_dense else 5
        self.cap = cap or max([0, *(int(rules.start[i]) for i in free)]) + self.levels
        has_hidden = self._whole.rules is not rules
        graph = explored(self._whole, self.cap, limits.DRAWN_STATES * _HIDDEN_STATES**has_hidden + 1)
        self._reached, self.states = graph.states, list(dict.fromkeys(map(self._seen, graph.states)))
        size = len(self.states) if graph.is_whole else len(graph.states)
        limits.at_most(size, limits.DRAWN_STATES, "the number of states in a diagram")
        namer = Namer([*rules.symbols, *rules.parameters])
        draws = dict.fromkeys(draw for event in rules.events for draw in event.draws)
        self._letters = {draw: namer.fresh("XYZ"[k % 3]) for k, draw in enumerate(draws)}
        self._used: set[sp.Symbol] = set()

    def _seen(self, state: Point) -> Point:
        return tuple(state[i] for i in self._shown)

    def is_beyond(self, state: Point) -> bool:
        return any(v.is_unbounded and x >= self.cap for v, x in zip(self.variables, state, strict=True))

    def _at(self, value: sp.Basic, state: Point, with_reals: bool = True) -> sp.Basic:
        pairs = zip(self.variables, state, strict=True)
        return value.xreplace({v.symbol: sp.S(x) for v, x in pairs if with_reals or not v.is_real})

    def name(self, state: Point) -> Label:
        """Below its values stand the slopes of the real variables, and the clocks that are paused."""
        if self.is_beyond(state):
            return [("...",)]
        words = ", ".join(clip(v.word(x), 24) for v, x in zip(self.variables, state, strict=True))
        slopes: list[Line] = [
            (v.symbol, Verbatim("′", "{}'"), Verbatim(" = ", "{}={}"), slope)
            for v in self.rules.variables
            if v.is_real and (slope := self._at(v.flow, state)) != 0
            if not (slope.is_negative and self._at(v.symbol, state) == 0)
        ]
        paused = [e.name for e in self.rules.events if self._at(e.guard & e.paused, state) is sp.true]
        lines = [(words,) * bool(words), joined(slopes), *((f"{clip(x, 24)} paused",) for x in paused)]
        return list(filter(None, lines)) or [("",)]

    @property
    def legend(self) -> tuple[Line, ...]:
        """It is known once the arrows are."""
        used = ((x, transformed(draw.law, plain)) for draw, x in self._letters.items() if x in self._used)
        laws = [(x, Verbatim(" ~ ", r"{}\sim{}"), *law_line(law)) for x, law in used]
        return (*laws, *[("In each slot the events take turns by their numbers.",)] * self.rules.in_slots)

    def _lettered(self, value: sp.Expr, draws: tuple[Draw, ...]) -> sp.Expr:
        found = value.xreplace({draw.symbol: self._letters[draw] for draw in draws})
        self._used |= found.free_symbols
        return found

    def _ways(self, branch: Branch, outcome: Outcome, state: Point) -> Iterator[tuple[sp.Expr, Line, Point]]:
        """A share, the draws in words, and their values. Only a lone geometric law is written out."""
        ways = list(self._whole.drawn(outcome, state, self.cap))
        for share, values in ways:
            if all(draw.symbol == DRAW for draw in branch.draws):
                yield as_sympy(share), (), values
                continue
            tests: list[Line] = []
            for k, draw in enumerate(branch.draws):
                is_last = not any(other[:k] == values[:k] and other[k] > values[k] for _, other in ways)
                if not (is_last and values[k] == draw.least):
                    letter = self._lettered(draw.symbol, branch.draws)
                    tests.append((Statement(letter, sp.S(values[k]), ">=" if is_last else "="),))
            yield sp.S.One, ("if ", *joined(tests, ", ")) if tests else (), values

    def _notes(self, event: Event, branch: Branch, state: Point) -> tuple[Line, ...]:
        """What it does beside changing the state that is shown."""
        pairs = zip(self.rules.variables, branch.target, strict=True)
        reals = [(v, self._lettered(self._at(x, state, False), branch.draws)) for v, x in pairs if v.is_real]
        jumps = joined((v.symbol, _ARROW, *worded(self.rules, x)) for v, x in reals if x != v.symbol)
        alive = (name for name in event.restarts if self._at(self.rules.event(name).guard, state) is sp.true)
        return tuple(filter(None, (jumps, *((f"restarts {clip(x, 24)}",) for x in alive))))

    def _timing(self, event: Event) -> Line:
        turn: Line = (f"({self.rules.events.index(event) + 1}) ",) * self.rules.in_slots
        if slots := event.slots:
            return (*turn, "after ", *worded(self.rules, self._lettered(slots.length, slots.draws)))
        return law_line(event.clock) if event.clock else turn

    def arrows(self) -> tuple[dict[Pair, Label], set[Pair]]:
        """The words on each, by the numbers of its states, and those that end a clock."""
        whole, own = self._whole, {event.name: event for event in self.rules.events}
        numbers = {state: k for k, state in enumerate(self.states)}
        # The same move may be met in several states that look alike, and counts once.
        moves: dict[tuple[Pair, Line, bool, tuple[Line, ...]], dict[object, sp.Expr]] = defaultdict(dict)
        for state in (state for state in self._reached if not self.is_beyond(self._seen(state))):
            for k, rate, outcomes in whole.enabled(state):
                name, here = whole.rules.events[k].name, self._seen(state)
                event = own.get(name)
                for chance, outcome in outcomes if event or not self.rules.in_slots else ():
                    j = whole.outcomes(k).index(outcome)
                    notes = self._notes(event, event.branches[j], here) if event else ()
                    is_timed = not event or bool(event.clock or event.slots)
                    head = self._timing(event) if event else (name,)
                    for share, drawn, values in self._ways(whole.rules.events[k].branches[j], outcome, state):
                        there = self._seen(whole.capped(whole.target(k, outcome, state, *values), self.cap))
                        if there != here or notes or (event and is_timed):
                            key = (
                                (numbers[here], numbers[there]),
                                head,
                                is_timed,
                                (*filter(None, [drawn]), *notes),
                            )
                            moves[key][k, j, values] = as_sympy(rate) * as_sympy(chance) * share
        labels: dict[Pair, list[Line]] = defaultdict(list)
        for (pair, head, is_timed, notes), rates in moves.items():
            rate = min(total := sp.Add(*rates.values()), sp.factor(total), key=sp.count_ops)
            weight = (rate,) if not is_timed else () if rate == 1 else (": ", rate)
            labels[pair] += [(*head, *weight), *notes]
        return dict(labels), {pair for pair, _, is_timed, _ in moves if is_timed}
