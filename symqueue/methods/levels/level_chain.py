"""A Markov chain on levels 0, 1, 2, ... and finitely many phases, whose moves repeat from some level on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.events.rules import Guard, Rules

State = tuple[int, int]  # the level and the phase


@dataclass(frozen=True)
class Batch:
    """1, 2, ... strides, each the last with the chance `stops`. Strides of -1 also end at the `floor`."""

    stops: sp.Expr
    stride: int = 1
    floor: int = 0


@dataclass(frozen=True, slots=True)
class Move:
    """To the phase `target`, with a change of level by `step`, and then by a geometric `batch`.

    A move that `resets` goes to the level `step`.
    """

    target: int
    step: int
    rate: sp.Expr
    resets: bool = False
    batch: Batch | None = None

    def level_after(self, n: int) -> int:
        return self.step if self.resets else n + self.step


@dataclass(frozen=True, eq=False)
class LevelChain:
    """`table` has the moves of the levels up to `boundary`; every higher level has those of that one.

    In discrete time the rates are probabilities, since P - I is a generator with the same stationary law.
    The last `passing` phases are not states of the queue. A long jump goes through them, level by level, and
    is left at rate 1, so that their "probability" is the rate at which jumps pass.
    """

    phases: tuple[str, ...]
    boundary: int
    table: Mapping[State, tuple[Move, ...]]
    start: State = (0, 0)
    passing: int = 0
    note: str = ""  # says what the level and the phase are
    # The queue that it stands for: its events, the level as a function of the state, and each phase's guard.
    events: Callable[[], tuple[Rules, sp.Expr, Sequence[Guard]]] | None = None

    def moves(self, state: State) -> tuple[Move, ...]:
        return self.table.get((min(state[0], self.boundary), state[1]), ())

    def is_real(self, phase: int) -> bool:
        return phase < len(self.phases) - self.passing

    @cached_property
    def longest_jump(self) -> int:
        return max([1, *(abs(m.step) for moves in self.table.values() for m in moves if not m.resets)])

    @cached_property
    def without_batches(self) -> "LevelChain":
        """A geometric batch goes on in a passing phase, and stops at each level with the same chance."""
        falling = [m for moves in self.table.values() for m in moves if m.batch and m.batch.stride < 0]
        added = _Passing(
            self, max([self.boundary, *(m.batch.floor + 1 + max(0, -m.step) for m in falling if m.batch)])
        )

        def plain(move: Move) -> Move:
            if (batch := move.batch) is None:
                return move

            def onward(own: int, n: int) -> tuple[Move, ...]:
                if batch.stride < 0 and n <= batch.floor:
                    return (Move(move.target, 0, sp.S.One),)
                return Move(move.target, 0, batch.stops), Move(own, batch.stride, 1 - batch.stops)

            name = "batches" if batch.stride > 0 else "batch removals"
            name += f" that end in phase {move.target}" if len(self.phases) > 1 else ""
            phase = added.phase((move.target, batch), name, onward)
            return Move(phase, move.step + batch.stride, move.rate, move.resets)

        return added.chain(plain, lambda move: move.batch is not None)

    @cached_property
    def in_unit_steps(self) -> "LevelChain":
        """The same stationary law from moves by one level at most."""
        chain = self.without_batches
        floors = [m.step for moves in chain.table.values() for m in moves if m.resets]
        added = _Passing(chain, max([chain.boundary, *(floor + 2 for floor in floors)]))

        def short(move: Move) -> Move:
            target, step = move.target, move.step
            if move.resets:
                phase = added.phase(
                    ("reset", target, step),
                    f"falls to level {step} in phase {target}",
                    lambda own, n: (Move(own, -1, sp.S.One) if n > step else Move(target, 0, sp.S.One),),
                )
                return Move(phase, 0, move.rate)
            if abs(step) <= 1:
                return move
            unit = 1 if step > 0 else -1
            onward = short(Move(target, step - unit, sp.S.One))
            phase = added.phase(
                (target, step - unit),
                f"jumps that end {step - unit:+} away in phase {target}",
                lambda *_: (onward,),
            )
            return Move(phase, unit, move.rate)

        return added.chain(short, lambda move: move.resets or abs(move.step) > 1)


class _Passing:
    """A chain that gains passing phases."""

    def __init__(self, chain: LevelChain, boundary: int | None = None) -> None:
        self._chain, self._boundary = chain, boundary or chain.boundary
        self._numbers: dict[object, int] = {}
        self._names: list[str] = []
        self._table: dict[State, tuple[Move, ...]] = {}

    def phase(self, key: object, name: str, moves: Callable[[int, int], tuple[Move, ...]]) -> int:
        """`moves` gives those of the new phase, from its number and a level."""
        if key not in self._numbers:
            own = self._numbers[key] = len(self._chain.phases) + len(self._names)
            self._names.append(name)
            for n in range(self._boundary + 1):
                self._table[n, own] = tuple(m for m in moves(own, n) if m.rate != 0 and n + m.step >= 0)
        return self._numbers[key]

    def _at(self, state: State) -> Iterator[Move]:
        """Only from the boundary on is a reset more than a jump. A fall may start at its floor."""
        for move in self._chain.moves(state):
            is_jump = move.resets and state[0] < self._boundary
            move = replace(move, step=move.step - state[0], resets=False) if is_jump else move
            if move.batch and move.batch.stride < 0 and state[0] + move.step <= move.batch.floor:
                move = Move(move.target, move.batch.floor - state[0], move.rate)
            if move.batch or move.resets or (move.step, move.target) != (0, state[1]):
                yield move

    def chain(self, change: Callable[[Move], Move], needs_change: Callable[[Move], bool]) -> LevelChain:
        old = self._chain
        if not any(needs_change(move) for moves in old.table.values() for move in moves):
            return old
        states = [(n, i) for n in range(self._boundary + 1) for i in range(len(old.phases))]
        table = {state: tuple(map(change, self._at(state))) for state in states}
        phases, passing = (*old.phases, *self._names), old.passing + len(self._names)
        return replace(
            old, phases=phases, boundary=self._boundary, table=table | self._table, passing=passing
        )
