"""The one place that writes balance equations: the mean of the generator, applied to a test function.

A test function is the indicator of a box, times zⁿ for each count, exp(-sx) for each real variable and
exp(-θr) for the time r that is left on each clock. This is the method of supplementary variables (Cox, "The
analysis of non-Markovian stochastic processes by the inclusion of supplementary variables").
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import TypeAlias

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from symqueue.basics.trees import summands, symbols_in, with_entry
from symqueue.events.moves import Move
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event
from symqueue.methods.generator.axes import ONE, ZERO, Interval, is_segment, singles
from symqueue.methods.generator.cells import Box, Outcome, Partition
from symqueue.methods.transforms.law_letters import LawLetters

# The argument for each variable that an exponential holds: z in zⁿ for whole numbers, and s in exp(-sx).
Exponential: TypeAlias = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Quantity:
    """The mean of the exponential in a box: in time or, with `clock`, summed over that clock's firings."""

    box: Box
    clock: Event | None = None


@dataclass(frozen=True)
class Instance:
    """A quantity, differentiated `orders` times in its arguments and taken at a `point`."""

    quantity: Quantity
    point: tuple[sp.Expr, ...]
    orders: tuple[int, ...]


Sum: TypeAlias = dict[Instance | None, list[sp.Expr]]  # the terms of each coefficient; None has the constant


class Generator:
    """`arguments` has the variable of the transforms for each axis, and for the time left on each clock."""

    def __init__(self, partition: Partition, arguments: Exponential, letters: LawLetters) -> None:
        self.partition, self.arguments, self.letters = partition, arguments, letters
        self.rules, self.order = partition.rules, partition.order
        self._whole = {self.rules.symbols[i] for i in partition.axes if not self.rules.variables[i].is_real}
        self.variables, self._basis = cache(self._variables), cache(self._in_basis)

    def alive(self, box: Box) -> tuple[Event, ...]:
        return self.partition.status(next(self.partition.cells_in(box))[0]).alive

    def _variables(self, quantity: Quantity) -> tuple[sp.Symbol, ...]:
        """Those of the state and the clocks that a quantity has an argument for."""
        axes = (self.rules.symbols[i] for i in self.partition.axes if is_segment(quantity.box[i]))
        return *axes, *(event.left for event in self.alive(quantity.box) if event != quantity.clock)

    def power(self, x: sp.Symbol, argument: sp.Expr, value: sp.Expr) -> sp.Expr:
        return argument**value if x in self._whole else sp.exp(-argument * value)

    def exponential(self, quantity: Quantity) -> sp.Expr:
        return sp.Mul(*(self.power(x, self.arguments[x], x) for x in self.variables(quantity)))

    @cached_property
    def parts(self) -> list[Box]:
        """The widest boxes on which the status is the same. Between them they hold every state."""
        partition, found = self.partition, dict[Box, None]()
        for cell in (cell for cell in partition.cells if cell not in partition.lost):
            for i in partition.axes:
                span = partition.spans.get((partition.phase(cell), i))
                cell = with_entry(cell, i, span) if span and self.order.common(span, cell[i]) else cell
            found |= dict.fromkeys(self.collapsed(cell))
        return list(found)

    def collapsed(self, box: Box) -> Iterator[Box]:
        """The box or, where only single values of a segment in it are reached, those."""
        common = [own for _, own in self.partition.cells_in(box)]
        for i in self.partition.axes:
            if common and is_segment(box[i]) and not any(is_segment(own[i]) for own in common):
                for interval in dict.fromkeys(own[i] for own in common):
                    yield from self.collapsed(with_entry(box, i, interval))
                return
        yield from [box] if common else []

    def _on_axis(self, box: Box, i: int) -> list[tuple[int, Interval]]:
        """An interval within a cell, as a sum of spans, segments and single values, with signs."""
        (low, high), order = box[i], self.order
        if not is_segment(box[i]):
            return [(1, single) for single in singles(low, high)]
        own = self.partition.intervals[i]
        segment = next(x for x in own if is_segment(x) and order.common(x, box[i]))
        span = self.partition.spans[self.partition.phase(box), i]
        inside = [x for x in own if order.common(x, span)]
        found = [(1, segment)]
        if segment == [x for x in inside if is_segment(x)][-1]:
            found = [(1, span), *((-1, x) for x in inside if x != segment)]
        above = singles(high + 1, segment[1]) if segment[1] is not sp.oo or high is not sp.oo else []
        return found + [(-1, single) for single in (*singles(segment[0], low - 1), *above)]

    def _in_basis(self, box: Box) -> tuple[list[tuple[int, Box]], list[sp.Expr]]:
        """The same for a box, and what that assumes of the symbolic levels."""
        known, signs = len(self.order.assumed), defaultdict[Box, int](int)
        options = [self._on_axis(box, i) if i in self.partition.axes else [(1, x)] for i, x in enumerate(box)]
        for choice in product(*options):
            for part in self.collapsed(tuple(interval for _, interval in choice)):
                signs[part] += (-1) ** sum(sign < 0 for sign, _ in choice)
        return [(sign, part) for part, sign in signs.items() if sign], self.order.assumed[known:]

    def add(
        self, total: Sum, box: Box, clock: Event | None, polynomial: sp.Expr, weights: Exponential
    ) -> None:
        """Add the mean of a polynomial times an exponential, over a box within a cell."""
        parts, assumed = self._basis(box)
        self.order.assumed += assumed
        for sign, part in parts:
            quantity = Quantity(part, clock)
            variables, state = self.variables(quantity), self.partition.state(part)
            fixed = {
                x: value for x, value in zip(self.rules.symbols, state, strict=True) if x not in variables
            }
            fixed |= {event.left: ZERO for event in self.rules.clocks if event.left not in variables}
            factor = sp.Mul(sign, *(self.power(x, weights[x], fixed[x]) for x in weights.keys() & fixed))
            point = tuple(weights.get(x, ONE if x in self._whole else ZERO) for x in variables)
            for orders, c in self._derivatives(polynomial.xreplace(fixed), variables, point):
                total.setdefault(Instance(quantity, point, orders), []).append(factor * c)

    def _derivatives(
        self, polynomial: sp.Expr, variables: tuple[sp.Symbol, ...], point: tuple[sp.Expr, ...]
    ) -> Iterator[tuple[tuple[int, ...], sp.Expr]]:
        """A factor n is z d/dz, and a factor x is -d/ds."""
        if not polynomial.has(*variables):
            yield (0,) * len(variables), polynomial
            return
        if not polynomial.is_polynomial(*variables):
            raise NoClosedForm(f"{polynomial} is no polynomial in the state")
        for powers, c in sp.Poly(polynomial, *variables).terms():
            each = (
                [(j, stirling(k, j) * z**j) for j in range(k > 0, k + 1)]
                if x in self._whole
                else [(k, (-1) ** k)]
                for x, z, k in zip(variables, point, powers, strict=True)
            )
            for choice in product(*each):
                yield tuple(j for j, _ in choice), sp.Mul(c, *(weight for _, weight in choice))

    def drift(self, box: Box) -> Sum:
        """The mean of 𝒜f, for the test function f of a box."""
        partition, total = self.partition, Sum()
        weights = {x: self.arguments[x] for x in self.variables(Quantity(box))}
        reals = [i for i in partition.axes if self.rules.variables[i].is_real]
        for cell, common in partition.cells_in(box):
            status = partition.status(cell)
            change = [-status.discount, *(-m.rate for m in partition.moves(cell) if m.event.clock is None)]
            change += [weights[event.left] for event in status.running]
            for i in reals:
                above = with_entry(cell, i, (ONE, sp.oo))
                if box[i][1] == 0 and above in partition.successors and partition.direction(i, above) < 0:
                    raise NoClosedForm(f"{self.rules.symbols[i]} flows into 0")
                change.append(-weights.get(self.rules.symbols[i], ZERO) * partition.flow(i, cell))
            self.add(total, common, None, sp.Add(*change), weights)
            for event in status.running:
                self.add(total, common, event, -ONE, weights)
        for cell, move in self._sources.get(partition.phase(box), ()):
            for source, outcome in partition.preimages(cell, Outcome.of(move), box):
                self._add_inflow(total, box, source, move, outcome, partition.status(cell).alive)
        if self.rules.discount != 0:
            start = Outcome(self.rules.start, ())
            for _ in partition.preimages(((ZERO, ZERO),) * len(box), start, box):
                total[None] = [self._pulled_back(box, start, ())[0]]
        return total

    @cached_property
    def _sources(self) -> dict[Box, list[tuple[Box, Move]]]:
        """The moves that may lead into each phase."""
        partition, found = self.partition, defaultdict(list)
        for cell in partition.cells:
            for move in partition.moves(cell):
                for phase in set(map(partition.phase, partition.landings(cell, move))):
                    found[phase].append((cell, move))
        return found

    def _add_inflow(
        self, total: Sum, box: Box, source: Box, move: Move, outcome: Outcome, alive: tuple[Event, ...]
    ) -> None:
        event = move.event
        kept = tuple(clock for clock in alive if clock != event and clock.name not in event.restarts)
        factor, weights = self._pulled_back(box, outcome, kept)
        self.add(total, source, event if event.clock else None, move.rate * factor, weights)

    def _pulled_back(
        self, box: Box, outcome: Outcome, kept: tuple[Event, ...]
    ) -> tuple[sp.Expr, Exponential]:
        """The exponential of a box after an outcome, as a factor and an exponential in the state before."""
        if symbols_in([draw.law for draw, _ in (*outcome.rest, *outcome.fixed)]) & {*self.rules.symbols}:
            raise NoClosedForm("the law of a draw depends on a variable with no bound")
        draws = {draw.symbol: (draw, least) for draw, least in outcome.rest}
        factors = [self.letters.mass(draw.law, k) for draw, k in outcome.fixed]
        weights: dict[sp.Symbol, sp.Expr] = {}
        for i in (i for i in self.partition.axes if is_segment(box[i])):
            x, value = self.rules.symbols[i], outcome.target[i]
            moving = value.free_symbols & {*self.rules.symbols, *draws}
            factors.append(self.power(x, self.arguments[x], value.xreplace(dict.fromkeys(moving, ZERO))))
            for y in moving:
                if (slope := value.diff(y)).has(*moving):
                    raise NoClosedForm(f"an event leads to {value}, which is not linear")
                if y in self._whole or y.is_integer:
                    weights[y] = weights.get(y, ONE) * self.power(x, self.arguments[x], slope)
                else:
                    weights[y] = weights.get(y, ZERO) + self.arguments[x] * slope
        for y, (draw, least) in draws.items():
            z = weights.pop(y, ONE if y.is_integer else ZERO)
            lower = (self.letters.mass(draw.law, k) * z**k for k in range(draw.least, least))
            factors.append(self.letters.transform(draw.law, z) - sp.Add(*lower))
        for clock in self.alive(box):
            if clock in kept:
                weights[clock.left] = self.arguments[clock.left]
            elif clock.clock:
                factors.append(self.letters.transform(clock.clock, self.arguments[clock.left]))
        return sp.Mul(*factors), weights

    def mean(self, function: sp.Expr, clock: Event | None = None) -> Sum:
        """That of a sum of polynomials times exponentials, in time or over the firings of a clock."""
        partition, total = self.partition, Sum()
        variables = {*self.rules.symbols, *(event.left for event in self.rules.clocks)}
        for cell in (c for c in partition.cells if clock is None or clock in partition.status(c).running):
            if (value := partition.value(function, cell)).has(sp.Piecewise, sp.nan, sp.zoo):
                raise NoClosedForm(
                    "the query has no value in some state, or one that depends on a symbol's size"
                )
            for polynomial, weights in self._terms(value, variables) if value != 0 else ():
                self.add(total, cell, clock, polynomial, weights)
        return total

    def _terms(self, value: sp.Expr, variables: set[sp.Symbol]) -> Iterator[tuple[sp.Expr, Exponential]]:
        if value.is_polynomial(*variables):
            yield value, {}
            return
        for term in summands(value, variables):
            factors, weights = [], dict[sp.Symbol, sp.Expr]()
            for factor in sp.Mul.make_args(term):
                base, exponent = factor.as_base_exp()
                moving = exponent.free_symbols & variables
                if moving and (base.has(*variables) or any(exponent.diff(x).has(*variables) for x in moving)):
                    raise NoClosedForm(f"{factor} is no exponential in the state")
                factors.append(base ** exponent.xreplace(dict.fromkeys(moving, ZERO)))
                for x in moving:
                    if x in self._whole:
                        weights[x] = weights.get(x, ONE) * base ** exponent.diff(x)
                    else:
                        weights[x] = weights.get(x, ZERO) - sp.log(base) * exponent.diff(x)
            yield sp.Mul(*factors), weights
