"""The numbers of a paper's table, against the values that a model or the paper's formulas give."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp

from symqueue.arithmetic.balls import Balls
from symqueue.arithmetic.digits import bits_for, certain
from symqueue.auditing.calculator import NoValue
from symqueue.auditing.context.quantities import restored, shown
from symqueue.auditing.grids import Cell, Grid, Printed
from symqueue.auditing.outcomes import CONFIRMED, SUPPORTED, SUSPECT, AuditedStep, unchecked_at
from symqueue.basics.errors import InputError, SymqueueError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import symbols_in
from symqueue.checking.binding.cases import Case, setting_of
from symqueue.checking.binding.context import Context
from symqueue.checking.binding.name_values import NameClash
from symqueue.checking.binding.resolving import Resolver
from symqueue.checking.binding.setting import Setting
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.problem import Unsupported
from symqueue.formulas.body import Body, settled
from symqueue.printing.expressions import latex, text
from symqueue.printing.lines import Statement
from symqueue.reading.grammar import parse_display
from symqueue.reading.operations import scalar
from symqueue.reading.statements import Reading

Point = dict[sp.Expr, sp.Expr]
_UNREAD = (SymqueueError, Unsupported, NameClash, NoValue)
_DIGITS = 12


class Computed(NamedTuple):
    """`error` is relative. `origin` says where the value comes from, as in "the model gives"."""

    value: Fraction
    error: float
    origin: str = "the model gives"
    is_proven: bool = False

    def miss(self, printed: Printed) -> float:
        return abs(self.value - printed.value) - abs(self.value) * self.error


class Table:
    """What the mathematics round a table names and sets. A subclass reads it, and gives the values."""

    fault = "The table disagrees with the model."

    def __init__(self, grid: Grid) -> None:
        self.grid, self._chains = grid, cache(self.read)
        self.fixed = self._settings(grid.nearby) | self._settings(grid.caption)
        named = [q for q in self._quantities(grid.caption) if not self.is_parameter(q)]
        self.subject = named if len(named) == 1 else []

    def read(self, source: str) -> list[list[sp.Expr]]:
        """The sides of each chain of equalities in it; nothing if it cannot be read."""
        raise NotImplementedError

    def is_parameter(self, quantity: sp.Expr) -> bool:
        raise NotImplementedError

    def computed(self, quantity: sp.Expr, point: Point, digits: int) -> Computed:
        raise NotImplementedError

    def is_input(self, quantity: sp.Expr, point: Point, value: sp.Expr) -> bool:
        """Whether the point leaves this quantity open, and it can be given that value."""
        return False

    def described(self, point: Point) -> str:
        return ", ".join(f"{text(name, True)} = {text(value)}" for name, value in point.items())

    def blamed(self, step: AuditedStep, quantity: sp.Expr, point: Point, printed: Printed) -> AuditedStep:
        return step

    def _quantities(self, sources: Iterable[str]) -> list[sp.Expr]:
        lone = (sides[0] for source in sources for sides in self._chains(source) if len(sides) == 1)
        return [quantity for quantity in dict.fromkeys(lone) if not quantity.is_number]

    def _settings(self, sources: Iterable[str]) -> Point:
        """A letter that is given several values is given none."""
        values: dict[sp.Expr, set[sp.Expr | None]] = defaultdict(set)
        for chains in map(self._chains, sources):
            is_list = any(len(sides) == 1 for sides in chains)
            for *names, value in (sides for sides in chains if sides and sides[-1].is_Rational):
                for name in names:
                    values[name] |= {value, None} if is_list else {value}
        return {name: found.pop() for name, found in values.items() if len(found) == 1}

    def steps(self) -> list[AuditedStep]:
        """One for each number whose heading has a meaning. It has a `reading` if a value was found."""
        lines = defaultdict(list)
        for cell in self.grid.cells:
            lines[cell.line].append(cell)
        return sorted((step for cells in lines.values() for step in self._line(cells)), key=lambda s: s.line)

    def _line(self, cells: Sequence[Cell]) -> Iterator[AuditedStep]:
        """On one line, the parameters are inputs. So is each first quantity that those leave open."""
        named = [(c, own[0]) for c in cells if len(own := self._quantities(c.heads) or self.subject) == 1]
        inputs = {quantity: cell.number for cell, quantity in named if self.is_parameter(quantity)}
        for cell, quantity in (pair for pair in named if pair[1] not in inputs):
            point = self.fixed | self._settings(cell.heads) | {x: sp.S(n.value) for x, n in inputs.items()}
            step = unchecked_at(cell.number.place, f"{latex(restored(quantity))} = {cell.number.text}")
            try:
                may_be_input = cell is not named[-1][0] and quantity not in self.subject
                if may_be_input and self.is_input(quantity, point, sp.S(cell.number.value)):
                    inputs[quantity] = cell.number
                else:
                    yield self._judged(step, cell, quantity, point, inputs)
            except _UNREAD as error:
                yield replace(step, reason=f"The model gives no value here: {error}.")
            except OutOfTime:
                yield replace(step, reason="The time limit ran out.")

    def _judged(
        self, step: AuditedStep, cell: Cell, quantity: sp.Expr, point: Point, inputs: dict[sp.Expr, Printed]
    ) -> AuditedStep:
        printed, digits = cell.number, _DIGITS + len(cell.number.text)
        found, at = self.computed(quantity, point, digits), self.described(point)
        at, miss = at and f" at {at}", found.miss(printed)
        step = replace(step, reading=f"{shown(quantity)} = {printed.text}{at}")
        said = f"{found.origin} {float(found.value):.{min(15, len(printed.text.lstrip('-0.')) + 2)}g}"
        if miss <= printed.unit:
            is_rounded = miss <= printed.unit / 2
            how = "to the printed digits" if is_rounded else "but for the rounding of the last digit"
            outcome = CONFIRMED if is_rounded and printed.unit and found.is_proven else SUPPORTED
            return replace(step, outcome=outcome, reason=f"{said.capitalize()}, which agrees {how}.")
        if not cell.is_exact:
            return replace(step, reason=f"{said.capitalize()}; the table may hold an estimate.")
        for x, number in (pair for pair in inputs.items() if pair[1].may_be_rounded):
            moved = (point | {x: point[x] + sign * sp.S(number.unit) / 2} for sign in (-1, 1))
            miss -= max(abs(self.computed(quantity, own, digits).value - found.value) for own in moved)
        if miss <= printed.unit:
            return replace(step, reason=f"{said.capitalize()}; the table is right if its inputs are rounded.")
        step = replace(step, outcome=SUSPECT, reason=self.fault, counterexample=said + at)
        return self.blamed(step, quantity, point, printed)


class _ByFormulas(Table):
    """The values are those of the model's derived formulas."""

    def __init__(self, grid: Grid, context: Context, clock: Clock) -> None:
        self.context, self.clock = context, clock
        self.meanings = Resolver(Setting(context, {}, (), clock)).meanings
        self._body = cache(self._derived)
        super().__init__(grid)

    def read(self, source: str) -> list[list[sp.Expr]]:
        with suppress(*_UNREAD):
            vocabulary = self.meanings.vocabulary()
            display = parse_display(source, vocabulary, typeset=True)
            reading = Reading(display, vocabulary)
            chains = [c for c in display.chains if all(s.relation == "=" for s in c.signs)]
            return [[scalar(reading.side(side)[0]) for side in chain.sides] for chain in chains]
        return []

    def is_parameter(self, quantity: sp.Expr) -> bool:
        """Whether it is made of parameters alone, perhaps in the paper's notation."""
        with suppress(*_UNREAD):
            resolve = Resolver(Setting(self.context, {}, (), self.clock))
            names = set(map(name_of, symbols_in(resolve(quantity))))
            return bool(names) and names <= self.meanings.parameters and not resolve.setting.system.conditions
        return False

    def _derived(self, quantity: sp.Expr, *point: tuple[sp.Expr, sp.Expr]) -> Body:
        self.clock.tick()
        context = self.context.assuming([Statement(name, value) for name, value in point], [])
        taken = {name_of(s) for s in symbols_in((quantity, point))} - self.meanings.names
        setting = setting_of(context, Case(), taken, self.clock)
        return settled(scalar(Resolver(setting)(quantity)), sp.Dummy(), setting.system)

    def is_input(self, quantity: sp.Expr, point: Point, value: sp.Expr) -> bool:
        is_open = bool(self._body(quantity, *point.items()).parameters)
        return is_open and self._body(quantity, *point.items(), (quantity, value)) is not None

    def computed(self, quantity: sp.Expr, point: Point, digits: int) -> Computed:
        body, witness = self._body(quantity, *point.items()), Balls()
        value = body.evaluated(digits)
        if not value.is_Number or not value.is_finite:
            raise InputError("it is not a finite real number")
        certain(lambda: body.system.evaluate(body.expr, {}, witness), bits_for(digits))
        exact = sp.Rational(value)
        return Computed(Fraction(exact.p, exact.q), 10.0 ** (1 - digits), is_proven=not witness.estimates)


def table_steps(grid: Grid, context: Context, seconds: float) -> list[AuditedStep]:
    return _ByFormulas(grid, context, Clock(seconds)).steps()
