"""A queue as phases and transitions."""

import math
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import Vector, substituted
from symqueue.methods.levels.averages import LEVEL
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import LevelChain, Move, State
from symqueue.printing.lines import Line, Statement
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import with_known_keys
from symqueue.reading.lists import is_list
from symqueue.reading.names import Vocabulary
from symqueue.reading.pasted import pasted
from symqueue.reading.statements import read_assumption

_KEYS = ("from", "to", "step", "rate", "when")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}


@dataclass(frozen=True)
class Transition:
    """A move between phases that changes the level by `step`, at the levels from `first` to `last`."""

    source: int
    target: int
    step: int
    rate: sp.Expr
    first: int = 0
    last: int | None = None

    def rate_at(self, n: int) -> sp.Expr:
        applies = self.first <= n and n + self.step >= 0 and (self.last is None or n <= self.last)
        return substituted(self.rate, {LEVEL: sp.Integer(n)}) if applies else sp.S.Zero

    def line(self, phases: Sequence[str]) -> Line:
        change = {1: "level up", 0: "same level", -1: "level down"}[self.step]
        span = (
            ""
            if (self.first, self.last) == (0, None)
            else f", for n from {self.first}" + f" to {self.last}" * (self.last is not None)
        )
        return (f"{phases[self.source]} to {phases[self.target]}, {change}, at rate ", self.rate, span)


def in_the_level(raw: object) -> sp.Expr:
    """An entry in which n is the level."""
    if isinstance(raw, sp.Expr) and raw.has(LEVEL):
        return raw
    value = read_entry(raw)
    return value.xreplace({s: LEVEL for s in value.free_symbols if name_of(s) == "n"})


def _levels(raw: object) -> tuple[int, int | None]:
    relations: list[Statement] = read_assumption(str(raw), Vocabulary())[0] if isinstance(raw, str) else []
    numbers = [int(x) for r in relations for x in (r.left, r.right) if x.is_Integer]
    letters = [x for r in relations for x in (r.left, r.right) if x.is_Symbol and x.name == "n"]
    if (
        not relations
        or not len(numbers) == len(letters) == len(relations)
        or any(r.relation not in _TESTS or r.left.is_Integer == r.right.is_Integer for r in relations)
    ):
        raise InputError(
            f'when must compare n with whole numbers, as in "n = 1" or "2 <= n <= 5", not {clip(repr(raw))}'
        )
    limits.at_most(max(numbers), limits.BOUNDARY_STATES, "a level in when")
    beyond = max(0, *numbers) + 1
    allowed = [
        n
        for n in range(beyond + 1)
        if all(
            _TESTS[r.relation](*(n if x.is_Symbol else int(x) for x in (r.left, r.right))) for r in relations
        )
    ]
    if not allowed:
        raise InputError(f"no level has {clip(raw)}")
    return allowed[0], None if allowed[-1] == beyond else allowed[-1]


def _is_any(raw: object) -> bool:
    return str(raw).strip() == "*"


def _phase(raw: object, phases: Sequence[str]) -> int:
    if str(raw).strip() not in phases:
        raise unknown("phase", raw, phases)
    return phases.index(str(raw).strip())


def _as_table(raw: Any) -> dict[str, Any]:
    if isinstance(raw, Mapping):
        return with_known_keys(raw, _KEYS)
    if not isinstance(raw, list | tuple) or len(raw) not in (4, 5):
        raise InputError(
            "a transition is (from, to, step, rate), with a condition on n as a fifth entry if needed"
        )
    return dict(zip(_KEYS, raw, strict=False))


def read_transitions(raw: object, phases: Sequence[str]) -> tuple[Transition, ...]:
    raw = pasted(raw) if isinstance(raw, str) and is_list(raw) else raw
    if not isinstance(raw, list | tuple) or not raw:
        raise InputError("transitions must be a list with at least one transition")
    limits.at_most(len(raw), 100 * limits.STATES, "the number of transitions")
    found = []
    for k, item in enumerate(raw):
        if isinstance(item, Transition):
            found.append(item)
            continue
        with located(f"transitions[{k}]"):
            table = {"from": "*", "to": "*", "step": 0} | _as_table(item)
            if "rate" not in table:
                raise InputError("the key 'rate' is missing")
            step, rate = read_entry(table["step"]), in_the_level(table["rate"])
            if step not in (-1, 0, 1):
                raise InputError(f"step must be -1, 0 or 1, not {clip(step)}")
            span = _levels(table["when"]) if "when" in table else (0, None)
            for source in range(len(phases)) if _is_any(table["from"]) else [_phase(table["from"], phases)]:
                target = source if _is_any(table["to"]) else _phase(table["to"], phases)
                found.append(Transition(source, target, int(step), rate, *span))
    return tuple(found)


@dataclass(frozen=True)
class Description:
    """From the level `boundary` on, the rates and the given numbers in service are those of that level."""

    phases: tuple[str, ...]
    transitions: tuple[Transition, ...]
    boundary: int
    serving: Vector | None = None
    servers: sp.Expr = sp.S.One
    has_servers: bool = True  # whether their number was given

    @cached_property
    def chain(self) -> LevelChain:
        table: dict[State, list[Move]] = defaultdict(list)
        for n in range(self.boundary + 1):
            for t in self.transitions:
                if (rate := t.rate_at(n)) != 0 and (t.step, t.target) != (0, t.source):
                    table[n, t.source].append(Move(t.target, t.step, rate))
        return LevelChain(self.phases, self.boundary, {state: tuple(moves) for state, moves in table.items()})

    def rate_of(self, state: State, step: int) -> sp.Expr:
        return sp.Add(*(move.rate for move in self.chain.moves(state) if move.step == step))

    def in_service(self, state: State) -> sp.Expr:
        n, phase = state
        if self.serving is None:
            return sp.Min(n, self.servers) if self.rate_of(state, -1) != 0 else sp.S.Zero
        return (
            substituted(self.serving[phase], {LEVEL: sp.Integer(min(n, self.boundary))}) if n else sp.S.Zero
        )

    @property
    def all_serving_from(self) -> int:
        """The level from which the number in service stays the same."""
        if self.serving is not None or not self.servers.is_number:
            return self.boundary
        limits.at_most(
            self.servers * len(self.phases), limits.BOUNDARY_STATES, "the number of states below the boundary"
        )
        return max(self.boundary, math.ceil(self.servers))

    def _occupied(self, layout: Layout) -> list[State]:
        """The states with customers, up to a level that stands for all higher ones."""
        upper = ((layout.boundary + k, i) for k in (0, 1) for i in layout.upper)
        return [(n, i) for n, i in (*layout.lower, *upper) if n]

    def stalled_phases(self, layout: Layout) -> list[str]:
        """The phases that hold customers at some level with no step down."""
        stalled = {state[1] for state in self._occupied(layout) if self.rate_of(state, -1) == 0}
        return [self.phases[i] for i in sorted(stalled)]

    def require_known_service(self, layout: Layout) -> None:
        """Refuses where the transitions leave the number in service in doubt."""
        by_level, by_phase = defaultdict(set), defaultdict(set)
        for n, i in self._occupied(layout):
            if (rate := self.rate_of((n, i), -1)) != 0:
                by_level[n].add(rate)
                by_phase[i].add(rate)
            for move in self.chain.moves((n, i)):
                if move.step == -1 and n > 1 and self.rate_of((n - 1, move.target), -1) == 0:
                    raise InputError(
                        f"a departure leads to phase '{clip(self.phases[move.target])}', which then has"
                        " customers and no step down: it may be a first stage of service, or a vacation."
                        " Add `serving`, the number in service in each phase"
                    )
        varies = len(set(map(frozenset, by_level.values()))) > 1 or any(len(x) > 1 for x in by_phase.values())
        if varies and not self.has_servers:
            raise InputError(
                "the rate down varies with the level: there may be several servers, or one that changes its"
                " speed. Add `servers`, their number, or `serving`, the number in service"
            )

    def require_returns(self, layout: Layout) -> None:
        if layout.trap:
            n, phase = layout.trap
            raise InputError(
                f"the queue is reducible: from level {n} in phase '{clip(self.phases[phase])}' it never"
                f" returns to level 0 in its first phase, '{clip(self.phases[0])}'"
            )


def least_boundary(transitions: Sequence[Transition]) -> int:
    return max(1, *(t.first if t.last is None else t.last + 1 for t in transitions))
