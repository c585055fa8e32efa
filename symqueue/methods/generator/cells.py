"""The states that a queue reaches, as finitely many cells on each of which the events do one thing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import TypeAlias

import sympy as sp

from symqueue.basics.progress import pulse
from symqueue.basics.trees import Vector, symbols_in, with_entry
from symqueue.events.exploring import Stepper, explored
from symqueue.events.moves import Move, moves, value_at
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Draw, Event, Guard, Rules
from symqueue.formulas.conditions import unreached
from symqueue.methods.generator.axes import MOST_SINGLES, ONE, ZERO, Interval, Order, intervals_of, is_segment
from symqueue.processes.laws import Deterministic

Box: TypeAlias = tuple[Interval, ...]  # an interval for each variable
_MOST_CELLS = 400
_TOO_MANY = f"its states fall into more than {_MOST_CELLS} kinds"


@dataclass(frozen=True)
class Outcome:
    """A move with some of its draws fixed. Each other draw is at least its value in `rest`."""

    target: Vector
    rest: tuple[tuple[Draw, int], ...]
    fixed: tuple[tuple[Draw, int], ...] = ()

    @classmethod
    def of(cls, move: Move) -> "Outcome":
        nothing = {d.symbol: ZERO for d in move.draws if isinstance(d.law, Deterministic) and d.law.d == 0}
        target = tuple(x.xreplace(nothing) for x in move.target) if nothing else move.target
        return cls(target, tuple((draw, draw.least) for draw in move.draws))

    def split(self, value: sp.Expr, region: Region) -> tuple["Outcome", "Outcome"]:
        """By whether a draw that the value holds has its least value, or a higher one."""
        draw, least = next(((d, k) for d, k in self.rest if value.has(d.symbol)), (None, 0))
        if draw is None or not draw.symbol.is_integer or least > MOST_SINGLES:
            raise NoClosedForm(f"an event leads to {value}, which is no fixed step")
        others = tuple(pair for pair in self.rest if pair[0] != draw)
        lowest = tuple(x.xreplace({draw.symbol: sp.Integer(least)}) for x in self.target)
        parts = (
            Outcome(lowest, others, (*self.fixed, (draw, least))),
            replace(self, rest=(*others, (draw, least + 1))),
        )
        return parts[0].settled(region), parts[1].settled(region)

    def settled(self, region: Region) -> "Outcome":
        for draw, least in self.rest:
            region = region.where(draw.symbol, least)
        return replace(self, target=tuple(map(region.settled, self.target)))


@dataclass(frozen=True)
class Status:
    """What must be the same throughout the support of a test function."""

    alive: tuple[Event, ...]
    running: tuple[Event, ...]
    idle_timers: tuple[bool, ...]
    discount: sp.Expr


class Partition:
    """The `axes` are the variables whose values cannot be listed, and all others make up the phase.

    `cuts` has those of each axis. `signs` gives the sign of each flow that depends on the parameters.
    """

    def __init__(
        self, rules: Rules, cuts: Mapping[int, frozenset[sp.Expr]], signs: Mapping[sp.Expr, int]
    ) -> None:
        self.rules, self.signs, self.axes = rules, signs, tuple(cuts)
        counts = [i for i in cuts if not rules.variables[i].is_real]
        tops = [rules.variables[i].high for i in counts if not rules.variables[i].is_unbounded]
        marked = sorted(
            (c for i in counts for c in cuts[i]), key=lambda c: (c.has(*symbols_in(tops)), str(c))
        )
        ranked = [*(rules.start[i] for i in counts), *marked, *tops]
        self.order = Order(ranked, sorted(rules.whole_parameters - symbols_in(ranked), key=str))
        self.intervals = {
            i: intervals_of(rules.variables[i].low, rules.variables[i].high, own, self.order)
            for i, own in cuts.items()
        }
        self.sizes = Region(tuple(self.order.assumed))
        self.moves, self.status, self.region = cache(self._moves), cache(self._status), cache(self._region_of)
        self.successors: dict[Box, set[Box]] = {}
        self._explore()
        self.assumed = tuple(dict.fromkeys(self.order.assumed))

    def state(self, box: Box) -> Vector:
        """With its symbol for each variable that is not fixed there."""
        return tuple(
            low if low == high else x for x, (low, high) in zip(self.rules.symbols, box, strict=True)
        )

    def guard(self, box: Box) -> Guard:
        parts = []
        for variable, (low, high) in zip(self.rules.variables, box, strict=True):
            x = variable.symbol
            if low == high:
                parts.append(sp.Eq(x, low))
                continue
            parts += [x > 0 if variable.is_real else x >= low] * (low != variable.low)
            parts += [x <= high] * (high != variable.high)
        return sp.And(*parts)

    def _region_of(self, box: Box) -> Region:
        region = self.sizes
        for i in (i for i in self.axes if box[i][0] != box[i][1]):
            region = region.where(self.rules.symbols[i], *box[i])
        return region

    def value(self, function: sp.Basic, cell: Box) -> sp.Basic:
        return value_at(self.rules, function, self.state(cell), self.region(cell))

    def _moves(self, cell: Box) -> tuple[Move, ...]:
        return moves(self.rules, self.state(cell), self.region(cell))

    def _status(self, cell: Box) -> Status:
        def holds(guard: Guard) -> bool:
            return self.region(cell).holds(value_at(self.rules, guard, self.state(cell)))

        alive = tuple(event for event in self.rules.clocks if holds(event.guard))
        timers = tuple(cell[i][1] == 0 for i in self.axes if self.rules.variables[i].is_timer)
        running = tuple(event for event in alive if not holds(event.paused))
        return Status(alive, running, timers, self.value(self.rules.discount, cell))

    def flow(self, place: int, cell: Box) -> sp.Expr:
        """That of a real variable, which stands still at 0."""
        return ZERO if cell[place][1] == 0 else self.value(self.rules.variables[place].flow, cell)

    def direction(self, place: int, cell: Box) -> int:
        """The sign of a real variable's flow, were it not 0."""
        flow = self.value(self.rules.variables[place].flow, cell)
        if not (flow.is_number or flow in self.signs):
            raise NoClosedForm(f"the sign of the flow {flow} is not known")
        return int(sp.sign(flow)) if flow.is_number else self.signs[flow]

    def _require_rising(self, place: int, cell: Box) -> None:
        """A real variable that has no cell for 0 must never fall, however high the counts are."""
        flow = self.value(self.rules.variables[place].flow, cell)
        lows = {x: x + low for x, (low, _) in zip(self.rules.symbols, cell, strict=True) if flow.has(x)}
        polynomial = sp.expand(flow.xreplace(lows))
        if lows and polynomial.is_polynomial(*lows):
            terms = sp.Poly(polynomial, *lows).coeffs()
            if not any(term.is_negative for term in terms):
                self.order.assumed += (term.primitive()[1] for term in terms if not term.is_number)
                return
        if self.direction(place, cell) < 0:
            raise NoClosedForm(f"the flow {flow} may take {self.rules.symbols[place]} down to 0")

    def image(self, place: int, cell: Box, outcome: Outcome) -> Interval | None:
        """The least and the greatest value of a variable after an outcome; None if it is no linear form."""
        value = outcome.target[place]
        if self.rules.variables[place].is_real and len(self.intervals[place]) == 1:
            return self.intervals[place][0]
        if value.is_Integer and not self.rules.variables[place].is_real:
            return value, value
        ranges = {self.rules.symbols[i]: cell[i] for i in self.axes if cell[i][0] != cell[i][1]}
        ranges |= {
            draw.symbol: (sp.Integer(k) if draw.symbol.is_integer else ONE, sp.oo) for draw, k in outcome.rest
        }
        low = high = value.xreplace(dict.fromkeys(ranges, ZERO))
        if self.rules.variables[place].is_real:
            if any(ranges[x][0] == 0 for x in value.free_symbols & ranges.keys()) and low == 0:
                return ZERO, sp.oo
            return (ZERO, ZERO) if value == 0 else (ONE, sp.oo)
        for x in value.free_symbols & ranges.keys():
            if place not in self.intervals or not (slope := value.diff(x)).is_Integer:
                return None
            first, last = ranges[x][:: 1 if slope > 0 else -1]
            low, high = low + slope * first, high + slope * last
        return None if value.has(sp.Piecewise, sp.Min, sp.Max, sp.Mod, sp.floor) else (low, high)

    def _landings(self, cell: Box, outcome: Outcome) -> Iterator[Box]:
        options = []
        for place, value in enumerate(outcome.target):
            if (image := self.image(place, cell, outcome)) is None:
                for part in outcome.split(value, self.region(cell)):
                    yield from self._landings(cell, part)
                return
            if place not in self.intervals and not image[0].is_Integer:
                raise NoClosedForm(f"an event leads to {value}, which is not a number")
            options.append([x for x in self.intervals.get(place, [image]) if self._may_meet(x, image)])
        yield from map(self._after_no_time, product(*options))

    def _may_meet(self, one: Interval, other: Interval) -> bool:
        return (
            self.order.holds(one[0], other[1]) is not False
            and self.order.holds(other[0], one[1]) is not False
        )

    def _after_no_time(self, cell: Box) -> Box:
        """A real variable that rises leaves 0 at once."""
        for i in self.axes:
            if self.rules.variables[i].is_real and cell[i][1] == 0 and self.direction(i, cell) > 0:
                if self.status(after := with_entry(cell, i, (ONE, sp.oo))) != self.status(cell):
                    raise NoClosedForm(f"a clock or the end depends on {self.rules.symbols[i]} leaving 0")
                return self._after_no_time(after)
        return cell

    def _explore(self) -> None:
        is_listed = not (self.axes or self.rules.shape_parameters)  # its cells are then its states
        if is_listed and not explored(Stepper(self.rules, weighs=False), enough=_MOST_CELLS).is_whole:
            raise NoClosedForm(_TOO_MANY)
        nowhere = tuple((ZERO, ZERO) for _ in self.rules.variables)
        pending = list(self._landings(nowhere, Outcome(self.rules.start, ())))
        while pending:
            if (cell := pending.pop()) in self.successors:
                continue
            if len(self.successors) >= _MOST_CELLS:
                raise NoClosedForm(_TOO_MANY)
            pulse()
            found = {after for move in self.moves(cell) for after in self.landings(cell, move)}
            for i in (i for i in self.axes if self.rules.variables[i].is_real):
                if len(self.intervals[i]) == 1:
                    self._require_rising(i, cell)
                elif cell[i][0] == 1 and self.direction(i, cell) < 0:
                    found.add(self._after_no_time(with_entry(cell, i, (ZERO, ZERO))))
            self.successors[cell] = found
            pending += found

    def landings(self, cell: Box, move: Move) -> set[Box]:
        return set(self._landings(cell, Outcome.of(move)))

    @cached_property
    def cells(self) -> list[Box]:
        """Those that may be reached, in order."""
        return sorted(self.successors, key=self.key)

    def key(self, box: Box) -> tuple[object, ...]:
        phase = (box[i][0] for i in range(len(box)) if i not in self.axes)
        return *phase, *(self.order.key(box[i][0]) for i in self.axes)

    @cached_property
    def lost(self) -> frozenset[Box]:
        """The cells from which a queue with a discount never ends."""
        ends = [k for k, cell in enumerate(self.cells) if self.status(cell).discount != 0]
        links = [[cell in self.successors[other] for other in self.cells] for cell in self.cells]
        return frozenset(self.cells[k] for k in unreached(links, ends) if self.rules.discount != 0)

    def phase(self, box: Box) -> Box:
        return tuple(interval for i, interval in enumerate(box) if i not in self.axes)

    @cached_property
    def by_phase(self) -> dict[Box, list[Box]]:
        found: dict[Box, list[Box]] = {}
        for cell in self.cells:
            found.setdefault(self.phase(cell), []).append(cell)
        return found

    @cached_property
    def spans(self) -> dict[tuple[Box, int], Interval]:
        """In each phase, the highest segment of each axis, widened as far as the status stays the same."""
        found = {}
        for (phase, cells), i in product(self.by_phase.items(), self.axes):
            own, reached = self.intervals[i], {cell[i] for cell in cells}
            grid = list(product(*({cell[j] for cell in cells} for j in range(len(cells[0])))))

            def is_like(k: int, top: int, i: int = i, grid: list[Box] = grid) -> bool:
                pairs = (
                    (cell, with_entry(cell, i, self.intervals[i][top]))
                    for cell in grid
                    if cell[i] == self.intervals[i][k]
                )
                return all(self._kind(a, i) == self._kind(b, i) for a, b in pairs)

            tops = [k for k, interval in enumerate(own) if interval in reached and is_segment(interval)]
            if tops:
                first = last = tops[-1]
                while first and own[first - 1] in reached and is_like(first - 1, tops[-1]):
                    first -= 1
                while own[last + 1 :] and own[last + 1] in reached and is_like(last + 1, tops[-1]):
                    last += 1
                if self.rules.variables[i].is_real and first and own[0] in reached:
                    raise NoClosedForm(f"a clock depends on whether {self.rules.symbols[i]} is 0")
                found[phase, i] = ZERO if self.rules.variables[i].is_real else own[first][0], own[last][1]
        return found

    def _kind(self, cell: Box, place: int) -> object:
        """A test function may not jump where a real variable flows to 0, so there only the clocks count."""
        status = self.status(cell)
        return (
            (status.alive, status.running)
            if self.rules.variables[place].is_real
            else (status, cell in self.lost)
        )

    def cells_in(self, box: Box) -> Iterator[tuple[Box, Box]]:
        """Each cell that meets a box, with what they have in common."""
        for cell in self.by_phase.get(self.phase(box), ()):
            common = list(box)
            for i in self.axes:
                if (interval := self.order.common(cell[i], box[i])) is None:
                    break
                common[i] = interval
            else:
                yield cell, tuple(common)

    def preimages(self, cell: Box, outcome: Outcome, box: Box) -> Iterator[tuple[Box, Outcome]]:
        """The parts of a cell, and of the values of the draws, from which an outcome leads into a box."""
        images = [self.image(i, cell, outcome) for i in range(len(box))]
        if any(image and not self._may_meet(image, box[i]) for i, image in enumerate(images)):
            return
        source = cell
        for (low, high), image, value in zip(box, images, outcome.target, strict=True):
            if image and self.order.holds(low, image[0]) and self.order.holds(image[1], high):
                continue
            if not image or value.has(*(draw.symbol for draw, _ in outcome.rest)):
                for part in outcome.split(value, self.region(cell)):
                    yield from self.preimages(cell, part, box)
                return
            i = next(
                (i for i in self.axes if not (value - self.rules.symbols[i]).has(*self.rules.symbols)), None
            )
            if i is None or self.rules.variables[i].is_real:
                raise NoClosedForm(f"an event leads to {value}, which is no fixed step")
            step = value - self.rules.symbols[i]
            if (interval := self.order.common(source[i], (low - step, high - step))) is None:
                return
            source = with_entry(source, i, interval)
        yield source, outcome
