"""The mean drift of long queues, which must be negative for a steady state.

One variable is held at a huge value, and the others settle (the saturation rule of Baccelli and Foss). The
time spent in each regime then obeys linear equations, since no other function of the state has a drift.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.events.rules import Variable
from symqueue.printing.notation import Bracket
from symqueue.replay.interpreter.exponentials import PLAIN, Terms
from symqueue.replay.interpreter.process import Process, Regime, closed_classes
from symqueue.replay.interpreter.splitting import Case
from symqueue.replay.scope import Doubt, Gap

Row = dict[Hashable, Quotient]  # a factor for each unknown mean; None has the constant
Phase = tuple[int | None, ...]

_POINT = sp.Dummy("t")


@dataclass(frozen=True, unsafe_hash=True)
class _Part:
    """Far states that are alike, in time or at a clock's firings, with the drift of each test function."""

    place: Hashable  # which states
    phase: Phase
    is_time: bool
    ends: bool  # whether a run that has a discount may end there
    drifts: dict[tuple[sp.Expr, Phase | None], Terms] = field(compare=False)


class Saturation:
    def __init__(self, process: Process) -> None:
        self.process, self.space, self.field = process, process.space, process.space.field
        variables = process.rules.variables
        self.others = [
            *(v.symbol for v in variables if v.symbol not in process.finite),
            *process.lefts.values(),
        ]
        self.timers = [v.symbol for v in variables if v.is_timer]
        self.clocks = [*process.lefts.values(), *self.timers]
        self.unbounded = [v for v in variables if v.is_unbounded and not v.is_timer]
        # The powers of these marks tell the phases apart, so that one test function serves them all.
        self.marks = {
            v: sp.Dummy(f"mark_{k}", dummy_index=0)
            for k, v in enumerate(variables)
            if v.symbol in process.finite
        }
        self.marked = sp.Mul(*(mark ** (v.symbol - v.low) for v, mark in self.marks.items()))

    def drifts(self) -> list[sp.Expr]:
        """One for each variable, and each set of phases that a long queue does not leave."""
        found, pooled = [], []
        for variable in self.unbounded:
            for group in self._groups(variable):
                if (drift := self._settled(variable, group)) is None:
                    pooled.append((variable, group))
                else:
                    found.append(drift)
        if pooled and not found:  # each count grows while another is served, so they are long in turn
            parts = [part for _, group in pooled for part in group]
            if (drift := self._drift(pooled[0][0].symbol, parts)) is None:
                raise Doubt("the mean drift of long queues could not be found.")
            found.append(drift)
        return list(dict.fromkeys(found))

    def _settled(self, variable: Variable, group: list[_Part]) -> sp.Expr | None:
        """More test functions are tried if the first do not fix the drift.

        A clock that may be discarded needs the transform of its time left. Another count that starts a
        clock needs the indicator of its threshold.
        """
        try:
            return self._drift(variable.symbol, group)
        except Gap:
            tests = {self.of_clocks([x], y): None for x in self.clocks for y in self.points(variable, [x])}
            apart = [variable.symbol, *(v.symbol for v in self.unbounded if v.is_real)]
            tests |= {Bracket(side): None for side in self.process.thresholds if not side.has(*apart)}
            phases = {part.phase for part in group}
            return self._drift(
                variable.symbol, [part for part in self._parts(variable, tests) if part.phase in phases]
            )

    def _parts(self, variable: Variable, tests: Iterable[sp.Expr] = ()) -> list[_Part]:
        found = list[_Part]()
        for clock in (None, *self.process.lefts):
            for regime, region in self.process.states(clock):
                far = region.reduced(self.process.far(variable.symbol))
                if region.decides(far) is not False:
                    work = partial(self._part, regime=regime, clock=clock, tests=(sp.S.One, *tests))
                    found += (part for _, part in self.space.cases(region.where(far), work))
        return found

    def _part(self, case: Case, regime: Regime, clock: str | None, tests: Sequence[sp.Expr]) -> _Part:
        process, phase = self.process, self.process.phase(case)
        drifts: dict[tuple[sp.Expr, Phase | None], Terms] = {
            (y, None): process.drift(case, regime, clock, y) for y in self.others
        }
        for test in tests:
            for target, terms in self._by_phase(
                process.drift(case, regime, clock, test * self.marked), self.marks
            ):
                drifts[test, target] = drifts.get((test, target), self.space.zero) + terms
        place = clock, repr(case.region.bounds), repr(case.region.pins), repr(case.region.signs)
        return _Part(place, phase, clock is None, bool(case.value(process.rules.discount)), drifts)

    def of_clocks(self, clocks: Iterable[sp.Symbol], point: sp.Expr) -> sp.Expr:
        """The function whose mean is the transform of the time, or of the slots, that is left on them."""
        return sp.Mul(*(point**x if x in self.timers else sp.exp(-point * x) for x in clocks))

    def rows(self, variable: Variable, test: sp.Expr, growth: sp.Expr = sp.S.One) -> list[Row]:
        """The mean drift of growth · test in each phase, over that growth."""
        parts = self._parts(variable, [test := growth * test, *(Bracket(sp.Eq(x, 0)) for x in self.timers)])
        scale = Case(self.space, self.process.parameters).value(1 / growth)
        keys = dict.fromkeys(
            key for part in parts for key in part.drifts if key[0] == test and key[1] is not None
        )
        drifts = ([(p, p.drifts[key] * scale) for p in parts if key in p.drifts] for key in keys)
        return [self._row(own, variable.symbol) for own in drifts]

    def points(
        self, variable: Variable, clocks: Sequence[sp.Symbol], growth: sp.Expr = sp.S.One
    ) -> list[sp.Expr]:
        """The rational zeros of the determinant of those transforms, at which they drop out."""
        field, rows = self.field, self.rows(variable, self.of_clocks(clocks, _POINT), growth)
        factors = (x for pivot in eliminate(rows, is_transform) for x, _ in field.factors(pivot.above)[1])
        lines = (line for x in factors if len(line := field.coefficients(x, _POINT)) == 2)
        return list(dict.fromkeys(field.factored(Quotient(-low, high)) for low, high in lines))

    def _by_phase(self, terms: Terms, marks: Iterable[Variable]) -> Iterator[tuple[Phase, Terms]]:
        first, *rest = *marks, None
        if first is None:
            yield from [((), terms)] if terms else []
            return
        for c, k, _, _ in terms.in_variable(self.marks[first]):
            yield from (
                ((k + int(first.low), *phase), x) for phase, x in self._by_phase(c, filter(None, rest))
            )

    def _groups(self, variable: Variable) -> list[list[_Part]]:
        parts, links = self._parts(variable), dict[Hashable, set[Hashable]]()
        for part in parts:
            lasting = (
                key for key, terms in part.drifts.items() if self._row([(part, terms)], variable.symbol)
            )
            links.setdefault(part.phase, set()).update(phase for _, phase in lasting if phase is not None)
        groups = ([part for part in parts if part.phase in group] for group in closed_classes(links))
        return [group for group in groups if not any(part.ends for part in group)]

    def _row(self, drifts: Iterable[tuple[_Part, Terms]], x: sp.Symbol) -> Row:
        """The unknowns are the means of monomials over parts. A power with the exponent x has died away."""
        row: Row = {}
        for part, terms in drifts:
            for shape, c in terms.parts.items():
                growth = self.field.growth(shape)
                varies = any(self.field.holds(value, y) for value in growth.values() for y in self.others)
                if not (varies or growth.keys() & {*self.others}):
                    shape, c = PLAIN, c * Terms(self.field, {shape: self.field.one}).flat()
                monomials = [] if x in growth else [((), c)]
                for y in (y for y in self.others if y != x and self.field.holds(c, y)):
                    monomials = [
                        ((*key, *[y] * k), b)
                        for key, a in monomials
                        for k, b in enumerate(self.field.powers(a, y))
                    ]
                for key, b in monomials:
                    row[part, shape, key] = row.get((part, shape, key), self.field.zero) + b
        return {key: c for key, c in row.items() if not c.above.is_zero()}

    def _drift(self, x: sp.Symbol, parts: Sequence[_Part]) -> sp.Expr | None:
        """What has its sign as x grows; None if the other variables cannot settle."""
        field, keys = self.field, dict.fromkeys(key for part in parts for key in part.drifts)
        rows = {key: self._row(((p, p.drifts[key]) for p in parts if key in p.drifts), x) for key in keys}
        goal = rows.pop((x, None))
        by_phase = [row for (_, phase), row in rows.items() if phase is not None]
        if not any(field.holds(c, x) for row in by_phase for c in row.values()):
            slopes = [field.powers(c, x)[1:] for c in goal.values() if not field.holds(Quotient(c.below), x)]
            if any(slopes) and all(len(own) < 2 for own in slopes):  # it falls in proportion, or is reset
                falls = dict.fromkeys(field.factored(own[0]) for own in slopes if own)
                if all(self.space.sign_of(fall) == -1 for fall in falls):
                    return sp.Add(*falls)
        total: Row = {None: -field.one, **{(part, PLAIN, ()): field.one for part in parts if part.is_time}}
        eliminate(equations := [*rows.values(), total], also=[rest := goal])
        if equations:
            return None
        degrees = {key: field.degree(c.above, x) - field.degree(c.below, x) for key, c in rest.items()}
        if not rest:
            return sp.S.Zero
        if (
            None not in rest
            or any(degrees[None] <= k for key, k in degrees.items() if key)
            or degrees[None] < 0
        ):
            raise Doubt(f"the mean drift of {x.name} in long queues could not be found.")
        return field.factored(
            Quotient(*(field.coefficients(side, x)[-1] for side in (rest[None].above, rest[None].below)))
        )


def is_transform(key: Hashable) -> bool:
    """Whether that unknown of a row averages a power or an exponential."""
    return isinstance(key, tuple) and key[1] != PLAIN


def eliminate(
    rows: list[Row], is_wanted: Callable[[Hashable], object] = bool, also: Sequence[Row] = ()
) -> list[Quotient]:
    """Takes the wanted unknowns out of the rows, and of those in `also`, in place. Gives the pivots."""
    pivots = []
    while usable := [row for row in rows if any(map(is_wanted, row))]:
        row = min(usable, key=lambda row: (None in row, len(row)))
        pivot = min(filter(is_wanted, row), key=lambda key: len(row[key].above))
        pivots.append(row[pivot])
        rows[:] = (other for other in rows if other is not row)
        for other in (other for other in (*rows, *also) if pivot in other):
            factor = other[pivot] / row[pivot]
            for key, c in row.items():
                other[key] = other[key] - factor * c if key in other else -(factor * c)
                if other[key].above.is_zero():
                    del other[key]
    rows[:] = filter(None, rows)
    return pivots
