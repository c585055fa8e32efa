"""A relation between two values, and an earlier one that a step may rest on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import sympy as sp

from symqueue.auditing.commuting import Order
from symqueue.auditing.context.quantities import keys_in
from symqueue.printing.lines import Statement
from symqueue.reading.unknowns import Expectation


def relation_of(left: sp.Basic, right: sp.Basic, sign: str, evaluate: bool = True) -> sp.Basic:
    return sp.Rel(left, right, "==" if sign == "=" else sign, evaluate=evaluate)


@dataclass(frozen=True)
class Assertion:
    """It is claimed under `conditions`, and where the values in `whole` are whole numbers.

    If a side is one decimal, the sides may differ by `slack`.
    """

    left: sp.Expr
    right: sp.Expr
    relation: str = "="
    conditions: tuple[Statement, ...] = ()
    whole: tuple[sp.Expr, ...] = ()
    slack: sp.Rational | None = None

    @property
    def keys(self) -> frozenset[Hashable]:
        return keys_in(self.left) | keys_in(self.right)

    @property
    def statement(self) -> Statement:
        return Statement(self.left, self.right, self.relation)

    @property
    def sides(self) -> sp.Tuple:
        return sp.Tuple(self.left, self.right)

    @property
    def parts(self) -> list[sp.Expr]:
        return [self.left, self.right, *(side for c in self.conditions for side in (c.left, c.right))]

    def changed(self, change: Callable[[sp.Expr], sp.Expr]) -> "Assertion":
        return replace(
            self,
            left=change(self.left),
            right=change(self.right),
            conditions=tuple(Statement(change(c.left), change(c.right), c.relation) for c in self.conditions),
            whole=tuple(map(change, self.whole)),
        )

    def under(self, *conditions: Statement) -> "Assertion":
        return replace(self, conditions=tuple(dict.fromkeys((*self.conditions, *conditions))))


@dataclass(frozen=True, eq=False)
class Premise:
    """Two sides of an earlier chain. `steps` are the numbers of the links between them.

    `head` is the quantity that it gives, and `variables` are the letters that may take any value.
    `rounding` is the relative error that its decimals may have, and `unit` its unit of time.
    `order` is that of its letters. A hypothesis, and what is said under it, holds up to the passage `until`.

    The last four fields say how it stands to one later step. It is `near` if it lies in the step's own
    section, and a value only in its own paragraph. If it is `doubtful`, it may excuse the step but not
    confirm it. `overruled_by` are later steps about the same head: it still stands only if they merely
    follow. A bound is `binding` if it was assumed, or stands just before the step.
    """

    assertion: Assertion
    place: str
    steps: tuple[int, ...]
    head: sp.Expr | None = None
    variables: frozenset[sp.Symbol] = frozenset()
    rounding: float = 0.0
    unit: str = ""
    order: Order = field(default_factory=Order)
    until: int | None = None
    near: bool = True
    doubtful: bool = False
    overruled_by: tuple[int, ...] = ()
    binding: bool = False

    @property
    def is_value(self) -> bool:
        """Whether it sets a parameter to a number, as an example or a special case does."""
        return isinstance(self.head, sp.Symbol | Expectation) and not keys_in(self.assertion.right)
