"""Where a model writes down its named quantities while it derives them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

import sympy as sp

from symqueue.basics.progress import pulse
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import T, larger_than, substituted
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition, Explicit, explicit
from symqueue.formulas.facts import Fact
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement

Steps = Callable[[], Fact]


def _unproved() -> Fact:
    raise NotImplementedError("this result is a part of another, which holds the steps")


@dataclass(frozen=True)
class Result:
    """An expression with what only it needs. `steps` gives the fact that ends in it, when someone asks.

    A `reference` is a simpler term that the result is printed as a correction to.
    """

    expression: sp.Basic
    steps: Steps = _unproved
    definitions: tuple[Definition, ...] = ()
    conditions: tuple[Condition, ...] = ()
    reference: sp.Expr | None = None


class Workbook:
    def __init__(self, taken: Iterable[object]) -> None:
        self.name = Namer(taken)
        self._definitions: dict[sp.Symbol, Definition] = {}
        self.solvers: dict[sp.Symbol, Callable[[], Fact]] = {}

    def add(self, *definitions: Definition) -> None:
        for definition in definitions:
            pulse()
            self._definitions.setdefault(definition.symbols[0], definition)

    def define(self, name: str, value: sp.Expr) -> sp.Symbol:
        symbol = self.name(name)
        self.add(explicit(symbol, self.unfolded(value)))
        return symbol

    def definition(self, name: sp.Symbol) -> Definition | None:
        return self._definitions.get(name)

    def solved_by(self, solver: Callable[[], Fact], *unknowns: sp.Expr) -> None:
        """Record the fact that solves these unknowns, so that every derivation that needs them has it."""
        self.solvers.update((x, solver) for x in unknowns if x.is_Symbol)

    def unfolded(self, value: sp.Expr) -> sp.Expr:
        """What a lone name stands for, so that no formula merely says W = V."""
        definition = self._definitions.get(value)
        return self.unfolded(definition.value) if isinstance(definition, Explicit) else value

    def stated(self, *symbols: sp.Expr) -> tuple[Statement, ...]:
        """The equations that define those of these quantities that are explicit."""
        found = [self._definitions.get(symbol) for symbol in symbols]
        return tuple(Statement(d.symbols[0], d.value) for d in found if isinstance(d, Explicit))

    def system(self, extra: Iterable[Definition] = (), conditions: Iterable[Condition] = ()) -> System:
        return System((*self._definitions.values(), *extra), tuple(conditions))

    def with_constants(self, thing: T) -> T:
        """The same, with the quantities that are rational numbers replaced by those."""
        return substituted(thing, self.system().pruned(thing).settled()[1])

    def shortened(self, value: sp.Expr) -> sp.Expr:
        """The value in the parameters alone, if it is explicit in them and fits on a line or two."""
        system = self.system()
        behind = system.behind(value)
        if len(behind) > 40 or not all(isinstance(definition, Explicit) for definition in behind):
            return value
        expanded = system.expanded(value)
        return value if larger_than(expanded, 70) else expanded

    def stem(self, wanted: str) -> str:
        """A name for a family such as p_{n,i}, whose members clash with no name that is taken."""
        candidates = (wanted + "_tilde" * k for k in count())
        return next(c for c in candidates if not any(f"{t}_".startswith(f"{c}_") for t in self.name.taken))

    def dummy(self, name: str) -> sp.Dummy:
        return sp.Dummy(self.name.free_name(name))
