"""The numbers of a paper's table, against the model's values."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

import sympy as sp

from symqueue.arithmetic.balls import Balls
from symqueue.arithmetic.digits import bits_for, certain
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
_UNREAD = (SymqueueError, Unsupported, NameClash)
_DIGITS = 12
_MOST_ROUNDED_INPUTS = 3


class Headings:
    """What the mathematics round a table names and sets. `read` gives the sides of each chain in a text."""

    def __init__(self, grid: Grid, read: Callable[[str], list[list[sp.Expr]]]) -> None:
        self.read = cache(read)
        self.fixed = self.settings(grid.nearby) | self.settings(grid.caption)

    def quantities(self, sources: Iterable[str]) -> list[sp.Expr]:
        lone = (sides[0] for source in sources for sides in self.read(source) if len(sides) == 1)
        return [quantity for quantity in dict.fromkeys(lone) if not quantity.is_number]

    def settings(self, sources: Iterable[str]) -> Point:
        """A letter that is given several values is given none."""
        values: dict[sp.Expr, set[sp.Expr | None]] = defaultdict(set)
        for chains in map(self.read, sources):
            is_list = any(len(sides) == 1 for sides in chains)
            for *names, value in (sides for sides in chains if sides and sides[-1].is_Rational):
                for name in names:
                    values[name] |= {value, None} if is_list else {value}
        return {name: found.pop() for name, found in values.items() if len(found) == 1}


class _Table(Headings):
    def __init__(self, grid: Grid, context: Context, clock: Clock) -> None:
        self.context, self.clock = context, clock
        self.meanings = Resolver(Setting(context, {}, (), clock)).meanings
        super().__init__(grid, self._read)
        named = [q for q in self.quantities(grid.caption) if not self.is_parameter(q)]
        self.subject = named if len(named) == 1 else []

    def _read(self, source: str) -> list[list[sp.Expr]]:
        """The sides of each chain of equalities in it; nothing if it cannot be read."""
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

    def body(self, quantity: sp.Expr, point: Point) -> Body:
        context = self.context.assuming([Statement(name, value) for name, value in point.items()], [])
        taken = {name_of(s) for s in symbols_in((quantity, tuple(point)))} - self.meanings.names
        setting = setting_of(context, Case(), taken, self.clock)
        value = scalar(Resolver(setting)(quantity))
        return settled(value, sp.Dummy(), setting.system)

    def steps(self, cells: Sequence[Cell]) -> Iterator[AuditedStep]:
        """On one line, the parameters are inputs. So is each first quantity that those leave open."""
        named = [(c, found[0]) for c in cells if len(found := self.quantities(c.heads) or self.subject) == 1]
        inputs = {quantity: cell.number for cell, quantity in named if self.is_parameter(quantity)}
        for number, (cell, quantity) in enumerate(named):
            if quantity in inputs:
                continue
            given = self.fixed | self.settings(cell.heads)
            step = unchecked_at(cell.number.place, f"{latex(quantity)} = {cell.number.text}")
            try:
                self.clock.tick()
                body = self.body(quantity, _with(given, inputs))
                if body.parameters and number < len(named) - 1 and quantity not in self.subject:
                    self.body(quantity, _with(given, inputs | {quantity: cell.number}))
                    inputs[quantity] = cell.number
                    continue
                yield self._judged(step, cell, quantity, body, given, inputs)
            except _UNREAD as error:
                yield replace(step, reason=f"The model gives no value here: {error}.")
            except OutOfTime:
                yield replace(step, reason="The time limit ran out.")

    def _judged(
        self,
        step: AuditedStep,
        cell: Cell,
        quantity: sp.Expr,
        body: Body,
        given: Point,
        inputs: dict[sp.Expr, Printed],
    ) -> AuditedStep:
        printed = cell.number
        at = ", ".join(f"{text(name, True)} = {text(value)}" for name, value in _with(given, inputs).items())
        step = replace(step, reading=f"{text(quantity, True)} = {printed.text}" + (f" at {at}" if at else ""))
        digits = _DIGITS + len(printed.text)
        value = _value(body, digits)
        miss = abs(value - printed.value) - abs(value) / 10 ** (digits - 1)
        right = f"{float(value):.{min(15, len(printed.text.lstrip('-0.')) + 2)}g}"
        if miss <= printed.unit:
            how = (
                "to the printed digits"
                if miss <= printed.unit / 2
                else "but for the rounding of the last digit"
            )
            is_proved = miss <= printed.unit / 2 and printed.unit and _is_proven(body, digits)
            return replace(
                step,
                outcome=CONFIRMED if is_proved else SUPPORTED,
                reason=f"The model gives {right}, which agrees {how}.",
            )
        if not cell.is_exact:
            return replace(step, reason=f"The model gives {right}; the table may hold an estimate.")
        rounded = [name for name, number in inputs.items() if number.may_be_rounded][:_MOST_ROUNDED_INPUTS]
        values = [value]
        for signs in product((-1, 1), repeat=len(rounded)) if rounded else ():
            moved = {
                x: replace(inputs[x], value=inputs[x].value + sign * inputs[x].unit / 2)
                for x, sign in zip(rounded, signs, strict=True)
            }
            with suppress(*_UNREAD):
                values.append(_value(self.body(quantity, _with(given, inputs | moved)), digits))
        if min(values) - printed.unit <= printed.value <= max(values) + printed.unit:
            return replace(
                step, reason=f"The model gives {right}; the table is right if its inputs are rounded."
            )
        return replace(
            step,
            outcome=SUSPECT,
            reason="The table disagrees with the model.",
            counterexample=f"the model gives {right}" + (f" at {at}" if at else ""),
        )


def _with(given: Point, inputs: dict[sp.Expr, Printed]) -> Point:
    return given | {name: sp.Rational(number.value) for name, number in inputs.items()}


def _value(body: Body, digits: int) -> Fraction:
    value = body.evaluated(digits)
    if not value.is_Number or not value.is_finite:
        raise InputError("it is not a finite real number")
    exact = sp.Rational(value)
    return Fraction(exact.p, exact.q)


def _is_proven(body: Body, digits: int) -> bool:
    witness = Balls()
    certain(lambda: body.system.evaluate(body.expr, {}, witness), bits_for(digits))
    return not witness.estimates


def table_steps(grid: Grid, context: Context, seconds: float) -> list[AuditedStep]:
    """One step for each number whose heading the model or the notation gives a meaning."""
    table, lines = _Table(grid, context, Clock(seconds)), defaultdict(list)
    for cell in grid.cells:
        lines[cell.line].append(cell)
    return sorted(
        (step for cells in lines.values() for step in table.steps(cells)), key=lambda step: step.line
    )
