"""The states that a queue may reach, as finitely many polyhedra in each of which it moves in one way."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import permutations, product
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.basics.progress import pulse
from symqueue.basics.trees import substituted, transformed
from symqueue.events.compiled import as_sympy
from symqueue.events.rules import Branch, Draw, Event, Rules
from symqueue.methods.queues.stability.excess import Excess
from symqueue.methods.queues.stability.local_values import Axes, Curve, LocalValues, NotShown
from symqueue.methods.queues.stability.polyhedra import Polyhedron, Row, Straddles, parts
from symqueue.processes.batches import Binomial

Phase = tuple[int, ...]  # the bounded variables
Path = tuple[bool, ...]  # the side of each wall on the way to a cell
_MOST_PARTS = 20_000
_MOST_DRAWS, _RARE = 64, fmpq(1, 100)


class _Impossible(Exception):
    """The events make no sense in these states. A queue that reaches one is refused when it is listed."""


class Piece(NamedTuple):
    """The states that share one polynomial of a Lyapunov function. `levels` stop at a depth."""

    phase: Phase
    levels: tuple[int, ...]
    clock: str | None


class Place(NamedTuple):
    piece: Piece
    counts: tuple[Polynomial, ...]


@dataclass(frozen=True)
class Jump:
    """`rate` is a probability for a clock. With an `excess`, `target` holds a draw with that law."""

    event: str
    rate: Polynomial
    target: Place
    excess: Excess | None = None


@dataclass(frozen=True)
class Zone:
    """A polyhedron and its jumps, whose rates are still to be divided by the positive `divisor`.

    A jump may stand for larger draws too. `stand_ins` then have its target, and where such a draw leads.
    """

    region: Polyhedron
    source: Place
    divisor: Polynomial
    jumps: list[Jump]
    curves: dict[sp.Expr, Curve]
    stand_ins: list[tuple[Polyhedron, Place, Place]]


Effect = tuple[Event, Quotient, Branch]


def _effects(rules: Rules, at: LocalValues) -> Iterator[Effect]:
    """Each branch that can be taken, with its rate and at most one draw, whose law holds numbers."""

    def number(node: sp.Basic) -> sp.Basic:
        if not ((value := at(node)).above.is_constant() and value.below.is_one()):
            raise NotShown("the mean of a draw depends on an unbounded variable")
        return as_sympy(value.above.leading_coefficient())

    for event in (event for event in rules.events if at.holds(event.guard)):
        for branch in (branch for branch in event.branches if at.holds(branch.guard)):
            draws = [Draw(draw.symbol, transformed(draw.law, number)) for draw in branch.draws]
            listed = {draw.symbol: draw.law for draw in draws if isinstance(draw.law, Binomial)}
            if len(endless := tuple(draw for draw in draws if draw.symbol not in listed)) > 1:
                raise NotShown(f"'{event.name}' has several draws with no bound")
            for values in product(*(range(law.trials + 1) for law in listed.values())):
                chance = sp.Mul(branch.probability, *map(Binomial.mass, listed.values(), values))
                target = substituted(branch.target, dict(zip(listed, map(sp.Integer, values), strict=True)))
                yield event, at(event.rate) * at(chance), replace(branch, target=target, draws=endless)


def _conserved(rules: Rules) -> list[sp.Basic]:
    """Linear equations that hold at the start, and that no event changes."""
    state, rows = sp.Matrix(rules.symbols), list[list[sp.Expr]]()
    for branch in (branch for event in rules.events for branch in event.branches):
        steps = [step.as_coefficients_dict() for step in sp.Matrix(branch.target) - state]
        rows += ([step[term] for step in steps] for term in set().union(*steps))
    return [sp.Eq(form.dot(state), form.dot(rules.start)) for form in sp.Matrix(rows).nullspace()]


class Partition:
    """Each phase has a tree of walls, grown as its cells are reached. Counts below `depth` are apart."""

    def __init__(self, rules: Rules, depth: int) -> None:
        if rules.in_slots or any(v.is_real for v in rules.variables) or rules.paused:
            raise NotShown("no Lyapunov function is sought with real variables or paused clocks")
        self.rules, self.depth, self.axes = rules, depth, Axes(rules)
        self._counts = [rules.variables[i] for i in rules.unbounded]
        self._bounded = [v for v in rules.variables if not v.is_unbounded]
        self._regions: dict[tuple[Phase, Path], Polyhedron] = {}
        self._walls: dict[tuple[Phase, Path], Row | None] = {}
        self._effects: dict[tuple[Phase, Path], tuple[list[Effect], dict[sp.Expr, Curve]]] = {}
        self._conserved, self._work = _conserved(rules), 0

    def _at(self, region: Polyhedron, phase: Phase, counts: tuple[Polynomial, ...]) -> LocalValues:
        self._work += 1
        if self._work > 10 * _MOST_PARTS or len(self._walls) > _MOST_PARTS:
            raise NotShown("its states fall into too many regions")
        values = {v.symbol: x + int(v.low) for v, x in zip(self._counts, counts, strict=True)}
        values |= {v.symbol: self.axes.one * k for v, k in zip(self._bounded, phase, strict=True)}
        return LocalValues(self.axes, region, values)

    def _place(self, region: Polyhedron, phase: Phase, counts: tuple[Polynomial, ...]) -> Place:
        at = self._at(region, phase, counts)
        levels = (at.whole_number(x, self.depth) for x in counts)
        clock = next((event.name for event in self.rules.clocks if at.holds(event.guard)), None)
        return Place(Piece(phase, tuple(levels), clock), counts)

    def _landing(self, at: LocalValues, branch: Branch, more: Polynomial) -> tuple:
        """The phase and the counts, where the draw is so much more than its least value."""
        drawn = {draw.symbol: more + draw.least for draw in branch.draws}
        at, phase, counts = replace(at, values={**at.values, **drawn}), [], []
        for variable, node in zip(self.rules.variables, branch.target, strict=True):
            value = at.polynomial(node)
            ends = [
                value - int(variable.low),
                *([] if variable.is_unbounded else [int(variable.high) - value]),
            ]
            if value.total_degree() > 1:
                raise NotShown(f"{node} is not linear in the unbounded variables")
            if not all(at.is_not_negative(Quotient(x)) for x in ends):
                raise _Impossible
            counts += ends[:1] if variable.is_unbounded else []
            phase += [] if variable.is_unbounded else [at.whole_number(value, int(variable.high))]
        return tuple(phase), tuple(counts)

    def _settle(self, phase: Phase, path: Path) -> None:
        """Find the effects in a cell, or raise the next wall."""
        pulse()
        own, found = tuple(self.axes.counts), []
        at = self._at(region := self._regions[phase, path], phase, own)
        if not all(map(at.holds, self._conserved)):
            return
        self._place(region, phase, own)
        for x, y in permutations(own, 2) if self.depth else ():  # one count may never pass another
            at.is_not_negative(Quotient(x - y))
        with suppress(_Impossible, ZeroDivisionError):
            for event, rate, branch in _effects(self.rules, at):
                with suppress(NotShown):  # a rate whose sign is not known counts as positive
                    if not at.is_not_negative(rate):
                        raise _Impossible
                    if at.is_not_negative(-rate):
                        continue
                self._landing(at, branch, self.axes.one * 0)
                found.append((event, rate, branch))
            if len({event.name for event, _, _ in found if event.clock}) > 1:
                raise NotShown("two clocks may run at once")
            self._effects[phase, path] = found, at.curves

    def _cell(self, region: Polyhedron, phase: Phase, counts: tuple[Polynomial, ...]) -> tuple[Phase, Path]:
        path, at = Path(), self._at(region, phase, counts)
        self._regions.setdefault((phase, path), self.axes.everywhere)
        while True:
            if (phase, path) not in self._walls:
                self._walls[phase, path] = None
                try:
                    self._settle(phase, path)
                except Straddles as open_:
                    self._walls[phase, path] = open_.wall
                    for side, half in enumerate(self._regions[phase, path].halves(open_.wall)):
                        self._regions[phase, (*path, bool(side))] = half
            if (wall := self._walls[phase, path]) is None:
                return phase, path
            gap = sum((k * x for k, x in zip(wall[1:], counts, strict=False)), self.axes.one * wall[0])
            path = (*path, at.is_not_negative(Quotient(gap)))

    def _next_cell(self, phase: Phase, branch: Branch, region: Polyhedron) -> list:
        with suppress(_Impossible):
            at = self._at(region, phase, tuple(self.axes.counts))
            return [self._cell(region, *self._landing(at, branch, self.axes.draw))]
        return []

    @cached_property
    def zones(self) -> list[Zone]:
        """They cover every state that the queue reaches, and perhaps more."""
        start = Branch(sp.true, sp.S.One, self.rules.start)
        cells = self._next_cell(len(self._bounded) * (0,), start, self.axes.everywhere)
        seen, found = set(cells), list[Zone]()
        for cell in (cell for cell in cells if cell in self._effects):
            phase, region, (effects, curves) = cell[0], self._regions[cell], self._effects[cell]
            for _, _, branch in effects:
                for _, reached in parts(region, partial(self._next_cell, phase, branch)):
                    cells += set(reached) - seen
                    seen.update(reached)
            found += (zone for _, zone in parts(region, partial(self._zone, phase, effects, curves)))
        return found

    def _zone(self, phase: Phase, effects: list[Effect], curves: dict, region: Polyhedron) -> Zone:
        own = tuple(self.axes.counts)
        at, divisor = self._at(region, phase, own), Quotient(self.axes.one)
        for _, rate, _ in effects:
            divisor *= Quotient((rate * divisor).below)
        divisor = divisor if at.is_not_negative(divisor) else -divisor
        zone = Zone(region, self._place(region, phase, own), divisor.above, [], curves, [])

        def target(branch: Branch, draw: Polynomial, part: Polyhedron) -> Place:
            try:
                return self._place(part, *self._landing(self._at(part, phase, own), branch, draw))
            except _Impossible:
                raise NotShown("a large draw takes a variable out of its range") from None

        for event, rate, branch in effects:
            weight = (rate * divisor).above
            if not branch.draws:
                zone.jumps.append(Jump(event.name, weight, target(branch, self.axes.one * 0, region)))
            for k in range(_MOST_DRAWS if branch.draws else 0):
                excess, beyond = (Excess(branch.draws[0].law, j) for j in (k, k + 1))
                rest, is_last = weight * excess.chance, beyond.chance == 0
                larger = partial(target, branch, k + self.axes.draw * (not is_last))
                try:
                    zone.jumps.append(Jump(event.name, rest, larger(region), None if is_last else excess))
                    break
                except Straddles as open_:
                    if not open_.wall[len(own) + 1]:
                        raise
                    is_endless = any(x * open_.wall[len(own) + 1] < 0 for x in open_.wall[1 : len(own) + 1])
                least = target(branch, self.axes.one * k, region)
                if k + 1 == _MOST_DRAWS or (is_endless and beyond.chance < _RARE):
                    zone.jumps.append(Jump(event.name, rest, least))
                    zone.stand_ins.extend((part, least, place) for part, place in parts(region, larger))
                    break
                zone.jumps.append(Jump(event.name, rest - weight * beyond.chance, least))
        return zone
