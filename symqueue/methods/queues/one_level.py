"""The routes for a queue with at most one unbounded variable, whose rates stop changing at some level."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import sympy as sp

from symqueue.basics.errors import LimitError
from symqueue.basics.symbols import name_of, symbol
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Rules, gaps_in
from symqueue.events.stages import in_phases, is_of_phase_type
from symqueue.events.structure import thresholds
from symqueue.formulas.conditions import Condition
from symqueue.formulas.facts import NOTATION, Fact, Words
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.levels.averages import (
    LEVEL,
    Averaged,
    Beyond,
    OneLevel,
    Question,
    StateFunction,
    from_level,
)
from symqueue.methods.levels.balance import Names
from symqueue.methods.levels.level_law import LevelLaw, Method
from symqueue.methods.queues.as_levels import as_levels
from symqueue.methods.queues.queries import is_indicator
from symqueue.methods.queues.route import Route
from symqueue.printing.lines import Statement

_NEAR_LEVELS = 4  # a query that changes further above the boundary is summed from there on


@contextmanager
def _within_bounds() -> Iterator[None]:
    try:
        yield
    except LimitError as reason:
        raise NoClosedForm(str(reason)) from None


class ByKernel(Route):
    """Closed forms, in the roots of the kernel."""

    method: ClassVar[Method] = "kernel"

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        self.levels = as_levels(rules)
        taken = {name_of(x) for x in (*rules.parameters, *rules.symbols)}
        z = book.name("z") if "z" in taken else symbol("z")  # the z of a query may well be ours
        n = sp.Dummy("n") if name_of(self.levels.level) == "n" else book.dummy("n")
        self.law = LevelLaw(book, self.levels.chain, Names(z, n), (self.method,))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.law.steady if self.law.load.groups else self.law.shape

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        pieces = _Pieces(self, value)
        meaning: Words = ("The mean of ", value, " is")
        if not value.has(*self.rules.symbols):
            meaning = ("Since ", value, " is the same in every state, it is its own mean:")
        elif value.has(sp.Piecewise):
            is_chance = is_indicator(value)
            meaning = (f"Summed over the states that count, the {'probability' if is_chance else 'mean'} is",)
        with _within_bounds():
            found = self.law.result(name, pieces.question, meaning)
        return replace(found, conditions=(*found.conditions, *pieces.conditions))

    def load(self, name: sp.Symbol) -> Result:
        load = self.law.load
        if name == load.symbol:
            return Result(name, lambda: load.fact)
        same = (Statement(name, load.symbol),)
        return Result(
            load.symbol, lambda: Fact(("By ", load.fact, " the load is"), same, NOTATION, unknowns=(name,))
        )


class ByFirstPassage(ByKernel):
    """The first-passage matrix stays named, and has proven digits."""

    method = "matrices"


class KernelInStages(ByKernel):
    """For clocks of phase type, where their transforms give no formula."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(in_phases(rules) or rules, book)

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        return is_of_phase_type(rules)


class FirstPassageInStages(KernelInStages, ByFirstPassage):
    """The same, with the first-passage matrix."""


class _Pieces:
    """A function of the state: one that settles near the boundary, and changes to it at far levels."""

    def __init__(self, route: ByKernel, value: sp.Expr) -> None:
        self._levels, self._n, layout = route.levels, route.levels.level, route.law.layout
        moved = {self._n: self._n + self._levels.offset}
        self._values = [value_at(route.rules, value, phase).xreplace(moved) for phase in self._levels.phases]
        plain = replace(route.rules, events=())
        cuts = [thresholds(plain, self._levels.place, value) for value in self._values]
        numbers = {int(sp.floor(t)) + 1 for found in cuts for t in found if t.is_number}
        self._settled = max([0, *(n for n in numbers if n <= layout.boundary + _NEAR_LEVELS)])
        self._cuts = [self._far(found) for found in cuts]
        self._open = [found[0] for found in self._cuts if found and not found[0].is_number]
        if self._open and not layout.upper:
            raise NoClosedForm("the query compares a finite variable with a symbol")

    def _far(self, found: frozenset[sp.Expr]) -> list[sp.Expr]:
        """In order, the levels at which a function may change on arriving or on leaving."""
        cuts = {sp.floor(t) if t.is_number else sp.expand(t) for t in found}
        far = [t for t in cuts if not t.is_number or t >= self._settled]
        for t in far:
            if not (t - far[0]).is_Integer or not all(
                c.is_Integer for c in t.as_coefficients_dict().values()
            ):
                raise NoClosedForm(f"the order of the levels at which the query changes is not known: {t}")
        return sorted(far, key=lambda t: t - far[0])

    def _within(self, phase: int, low: sp.Expr | int, high: sp.Expr = sp.oo) -> sp.Expr:
        first = self._cuts[phase][:1]
        region = Region(tuple(t - self._settled for t in first if not t.is_number)).where(self._n, low, high)
        found = region.settled(self._values[phase])
        if any(gap.has(self._n) for gap in gaps_in(found)) or found.has(sp.Piecewise):
            raise NoClosedForm("the query holds a comparison that the state does not decide")
        return found.xreplace({self._n: LEVEL})

    def _near(self, phase: int) -> sp.Expr:
        cuts = self._cuts[phase]
        if cuts and cuts[0] == self._settled:
            return self._within(phase, cuts[0], cuts[0])
        return self._within(phase, self._settled, cuts[0] - 1 if cuts else sp.oo)

    def _at(self, state: tuple[int, int]) -> sp.Expr:
        n, phase = state
        found = self._within(phase, n, sp.Integer(n)) if n < self._settled else self._tails[phase]
        return found.xreplace({LEVEL: sp.Integer(n)})

    @cached_property
    def _tails(self) -> list[sp.Expr]:
        return list(map(self._near, range(len(self._values))))

    @cached_property
    def question(self) -> Question:
        changes: dict[tuple[Callable[..., Averaged], sp.Expr], dict[int, sp.Expr]] = defaultdict(
            lambda: defaultdict(lambda: sp.S.Zero)
        )
        for phase, cuts in enumerate(self._cuts):
            before = self._tails[phase]
            for t, onward in zip(cuts, [*cuts[1:], sp.oo], strict=False):
                after = before if onward == t + 1 else self._within(phase, t + 1, onward - 1)
                there = self._within(phase, t, t).xreplace({LEVEL: t})
                is_reached = sp.expand(there - after.xreplace({LEVEL: t})) == 0
                if (change := sp.expand(after - before)) != 0:
                    changes[Beyond, t if is_reached else t + 1][phase] += change
                if not is_reached and (change := sp.expand(there - before.xreplace({LEVEL: t}))) != 0:
                    changes[OneLevel, t][phase] += change
                before = after
        near = StateFunction(self._at, self._tails.__getitem__, self._settled)
        means = [near, *(kind(level, weights.__getitem__) for (kind, level), weights in changes.items())]
        names = [sp.Dummy("mean") for _ in means]
        return Question(sp.Add(*names), dict(zip(names, means, strict=True)))

    @property
    def conditions(self) -> list[Condition]:
        return [from_level(t, self._settled) for t in dict.fromkeys(self._open) if self._settled]
