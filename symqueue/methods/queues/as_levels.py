"""A queue's events as a level chain: one variable is the level, and the others make up the phase."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.trees import Vector
from symqueue.events import moves as events
from symqueue.events.premises import in_state
from symqueue.events.regions import EVERYWHERE, NoClosedForm, Region
from symqueue.events.rules import DRAW, Guard, Rules, State
from symqueue.events.structure import levels_of, reachable, settled_level
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import Batch, LevelChain, Move

_MOST_DRAWS, _MOST_RESTARTS = 100, 20


@dataclass(frozen=True)
class AsLevels:
    """The level is the variable at `place` less `offset`. Each of `phases` is a state with it left open."""

    rules: Rules
    place: int
    offset: int
    phases: tuple[Vector, ...]
    chain: LevelChain

    @property
    def level(self) -> sp.Symbol:
        return self.rules.symbols[self.place]


def as_levels(rules: Rules) -> AsLevels:
    if rules.clocks:
        raise NoClosedForm(f"event '{rules.clocks[0].name}' has a clock")
    if not rules.unbounded:
        lower = reachable(rules)
        place = max(range(len(rules.variables)), key=lambda k: _as_a_level(rules, k))
        return _Translation(rules, place, lower, (), 1 + max(state[place] for state in lower)).result()
    if len(rules.unbounded) == 1 and settled_level(rules, rules.unbounded[0]) > limits.BOUNDARY_STATES:
        raise NoClosedForm(f"the events change at more than {limits.BOUNDARY_STATES} levels")
    found = levels_of(rules, at_least=1)
    return _Translation(rules, found.place, found.boundary, found.tail, found.first).result()


def _as_a_level(rules: Rules, place: int) -> tuple[bool, int]:
    """How well a finite variable would do: a count, with a wide range."""
    variable = rules.variables[place]
    return not variable.labels, int(variable.high - variable.low)


class _Translation:
    def __init__(
        self, rules: Rules, place: int, lower: tuple[State, ...], tail: tuple[Vector, ...], first: int
    ) -> None:
        self.rules, self.place, self.n = rules, place, rules.symbols[place]
        self.offset = min(0, int(rules.variables[place].low))
        if first - self.offset > limits.LEVELS_SUMMED:
            raise NoClosedForm(f"it reaches more than {limits.LEVELS_SUMMED:,} levels above 0")
        self.lower, self.tail, self.first = lower, tail, first
        phases = sorted(
            {*map(self._phase, lower), *tail}, key=lambda state: [x for x in state if x != self.n]
        )
        self.numbers = {phase: i for i, phase in enumerate(phases)}

    def _phase(self, state: State) -> Vector:
        return tuple(self.n if k == self.place else sp.S(x) for k, x in enumerate(state))

    def _moves(self, state: State, region: Region = EVERYWHERE) -> tuple[Move, ...]:
        own, found = self.numbers[self._phase(state)], list[Move]()
        for move in events.moves(self.rules, state, region):
            if move.rate.has(self.n) or (move.draw is not None and move.draw.has(self.n)):
                raise NoClosedForm(f"the rate of event '{move.event.name}' keeps changing with {self.n}")
            found += (
                self._move(move, sp.S(state[self.place]), *part) for part in self._outcomes(move, region)
            )
        return tuple(
            m for m in found if m.rate != 0 and (m.target, m.step, m.resets, m.batch) != (own, 0, False, None)
        )

    def _outcomes(self, move: events.Move, region: Region) -> Iterator[tuple[sp.Expr, Vector]]:
        """Rates and targets, draw by draw, until a larger draw only moves the level on. It has no memory."""
        rate, target = move.rate, move.target
        for _ in range(_MOST_DRAWS):
            if move.draw == 1:
                target = tuple(x.xreplace({DRAW: sp.S.One}) for x in target)
            target = tuple(map(region.where(DRAW, 1).settled, target)) if move.draw is not None else target
            level, others = target[self.place], self._phase(target)
            moves_on = level.is_polynomial(DRAW) or (isinstance(level, sp.Max) and level.has(self.n))
            if move.draw is None or (moves_on and not any(x.has(DRAW) for x in others)):
                yield rate, target
                return
            yield rate * move.draw, tuple(region.settled(x.xreplace({DRAW: sp.S.One})) for x in target)
            rate, target = rate * (1 - move.draw), tuple(x.xreplace({DRAW: DRAW + 1}) for x in target)
        raise NoClosedForm(f"the draw in event '{move.event.name}' has too many different outcomes")

    def _move(self, move: events.Move, before: sp.Expr, rate: sp.Expr, target: Vector) -> Move:
        level, floor = sp.expand(target[self.place]), 0
        if (
            isinstance(level, sp.Max)
            and len(level.args) == 2
            and min(level.args, key=sp.count_ops).is_Integer
        ):
            floor, level = sorted(level.args, key=sp.count_ops)
        stride = level.diff(DRAW)
        resets = before == self.n and not level.has(self.n)
        step = sp.expand(level - stride * DRAW - (self.offset if resets else before))
        is_usable = (
            step.is_Integer
            and stride.is_Integer
            and (stride >= 0) == (level == sp.expand(target[self.place]))
        )
        if not is_usable or stride < -1 or self._phase(target) not in self.numbers:
            raise NoClosedForm(f"event '{move.event.name}' does not move {self.n} alike at all high levels")
        batch = Batch(move.draw, int(stride), int(floor) - self.offset) if stride else None
        return Move(self.numbers[self._phase(target)], int(step), rate, resets, batch)

    def _names(self) -> tuple[tuple[str, ...], str]:
        """Those of the phases, and a sentence that says what the level and the phase are."""
        variables = [(k, v) for k, v in enumerate(self.rules.variables) if k != self.place]
        level = self.rules.variables[self.place].name + (f" + {-self.offset}" if self.offset else "")
        if not variables:
            return ("0",), "" if level == "n" else f"The level is {level}."
        names = [
            ", ".join(v.word(phase[k]) if v.labels else f"{v.name} = {phase[k]}" for k, v in variables)
            for phase in self.numbers
        ]
        (k, variable), *more = variables
        if not (more or variable.labels) and all(phase[k] == i for phase, i in self.numbers.items()):
            return tuple(
                map(str, self.numbers.values())
            ), f"The level is {level}, and the phase is {variable.name}."
        return tuple(names), "" if level == "n" else f"The level is {level}."

    def _events(self) -> tuple[Rules, sp.Expr, list[Guard]]:
        return self.rules, self.n - self.offset, [in_state(self.rules, phase) for phase in self.numbers]

    def result(self) -> AsLevels:
        def state_of(state: State) -> tuple[int, int]:
            return int(state[self.place]) - self.offset, self.numbers[self._phase(state)]

        boundary, region = self.first - self.offset, Region().where(self.n, self.first)
        table = {state_of(state): self._moves(state) for state in self.lower}
        table |= {(boundary, self.numbers[phase]): self._moves(phase, region) for phase in self.tail}
        names, note = self._names()
        chain = LevelChain(names, boundary, table, state_of(self.rules.start), note=note, events=self._events)
        return AsLevels(
            self.rules, self.place, self.offset, tuple(self.numbers), _from_a_recurrent_state(chain)
        )


def _from_a_recurrent_state(chain: LevelChain) -> LevelChain:
    """States that are only passed at the start have no part in the steady state."""
    moved = chain
    for _ in range(_MOST_RESTARTS):
        layout = Layout(moved.without_batches)
        if layout.trap is None:
            lowest = next((s for s in layout.lower if layout.chain.is_real(s[1])), moved.start)
            return moved if lowest == moved.start else replace(moved, start=lowest)
        if not layout.chain.is_real(layout.trap[1]):
            break
        moved = replace(moved, start=layout.trap)
    return chain
