"""The premise from which a derivation starts: equations that say that a test function has no mean drift.

It holds all that is needed to write those equations again from the events.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import sympy as sp

from symqueue.basics.trees import Rows, Values, Vector
from symqueue.events.rules import Guard, Query, Rules, State
from symqueue.formulas.clock_rules import AmongLaws
from symqueue.formulas.facts import Pairs, Premise, Rule
from symqueue.formulas.system import System
from symqueue.processes.laws import General, Law, is_moment_name, with_values
from symqueue.solvers.levels import Level


@dataclass(frozen=True)
class Meaning:
    """`unknown` is the time average of `value` or, with `clock`, its sum per unit of time over those firings.

    In a queue with a discount it is the integral, or the sum, over the whole run. `value` is a function of
    the state, of the time left on each clock (`Event.left`), and of the arguments of `unknown`.
    """

    unknown: sp.Expr
    value: sp.Expr
    clock: str | None = None


@dataclass(frozen=True, kw_only=True)
class Balance(Premise):
    """By the `meanings`, the right side less the left of an equation is the mean drift of its test function.

    With a discount, the drift includes the end of the run, and the test function at the start is added.
    An equation with the test function 0 holds by the meanings alone. The queue stays within the `cells`, once
    it is there. In a test function or a meaning, an unknown stands for the function whose mean it is.
    `laws` gives the letter of each transform or generating function that the equations hold.
    """

    rules: Rules
    meanings: tuple[Meaning, ...]
    tests: Vector
    cells: tuple[Guard, ...] = ()
    laws: tuple[tuple[str, Law], ...] = ()

    def with_moments(self, names: Values) -> Self:
        laws = tuple((letter, _renamed(law, names)) for letter, law in self.laws)
        return replace(self, rules=_with_moments(self.rules, names), laws=laws)


@dataclass(frozen=True, kw_only=True)
class GeometricTail(Premise):
    """From `first` on, the law of the `level` is a sum of geometric terms. Each equation has its `ratios`.

    A generating function of the level has this `argument`.
    """

    level: sp.Symbol
    argument: sp.Symbol
    first: sp.Expr
    ratios: tuple[Vector, ...]


@dataclass(frozen=True, kw_only=True)
class OnLevels(Premise):
    """A theorem on the `row` of the probabilities of the level `index`, from the level `first` on.

    One on first passage names the flow `entering` that level from below, the `blocks` and the matrix G.
    """

    row: Vector
    index: sp.Dummy
    first: sp.Expr
    entering: Vector = ()
    blocks: Level | None = None
    passage: Rows = ()


@dataclass(frozen=True)
class Inquiry(Rule):
    """What was asked of the queue with these `rules`, and the conditions of the answer, in their `system`.

    The symbol `label` is the `query`, or that over the rate of customers, or the load. Of any other result
    it is only known whether it needs a steady state. `twins` state the same queue in other variables.
    """

    rules: Rules
    kind: Literal["query", "per customer", "load", "steady", "other"] = "other"
    query: Query | None = None
    label: sp.Symbol | None = None
    twins: tuple[Rules, ...] = ()
    system: System = System()  # noqa: RUF009

    def with_moments(self, names: Values) -> Self:
        twins = tuple(_with_moments(twin, names) for twin in self.twins)
        return replace(self, rules=_with_moments(self.rules, names), twins=twins)


@dataclass(frozen=True)
class Unstated(Rule):
    """It stands in place of an `Inquiry`, for a model that events do not state."""


def _renamed(law: Law, names: Values) -> Law:
    own = {
        x: y for x, y in names.items() if x != y and isinstance(law, General) and is_moment_name(law, x.name)
    }
    return with_values(law, own) if own else law


def _with_moments(rules: Rules, names: Values) -> Rules:
    laws = {law: new for law in rules.laws if (new := _renamed(law, names)) != law}
    return rules.with_laws(laws) if laws else rules


def in_state(rules: Rules, state: State) -> Guard:
    """The guard of one state, or of several if some variables stand for themselves."""
    return sp.And(*(sp.Eq(x, value) for x, value in zip(rules.symbols, state, strict=True) if x != value))


@dataclass(frozen=True, kw_only=True)
class Eliminating(AmongLaws):
    """They are linear combinations of the equations that are used.

    `given` has the law of each letter, and `values` the named value of each call of one that is needed.
    """

    given: tuple[tuple[str, Law], ...] = ()
    values: Pairs = ()

    def with_moments(self, names: Values) -> Self:
        return replace(self, given=tuple((letter, _renamed(law, names)) for letter, law in self.given))


@dataclass(frozen=True)
class BackSubstitution(Rule):
    """Each gives an unknown as a used equation does, with the earlier values put in, or names that."""
