"""The steps of a derivation as operations make them: equations, the rule that gives them, and their inputs.

A `Fact` points at the facts that it rests on. `replay/` has an independent test for each rule.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import sympy as sp

from symqueue.basics.trees import Values, Vector
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Definition
from symqueue.printing.lines import Part, Statement

Pairs: TypeAlias = tuple[tuple[sp.Basic, sp.Expr], ...]


@dataclass(frozen=True)
class Span:
    """The whole numbers from `first` to `last`."""

    index: sp.Dummy
    first: sp.Expr
    last: sp.Expr = sp.oo


@dataclass(frozen=True)
class Family:
    """One equation for each value of its indices."""

    statement: Statement
    spans: tuple[Span, ...]


Equation: TypeAlias = Statement | Family


@dataclass(frozen=True)
class Rule:
    """Why the equations of a fact hold."""

    def with_moments(self, names: Values) -> Self:
        """A general law does not hold the symbols of its moments, so it must be told their new names."""
        return self


@dataclass(frozen=True)
class Algebra(Rule):
    """They follow from the equations that are used, by arithmetic and the definitions of named quantities."""


@dataclass(frozen=True)
class Premise(Rule):
    """They state the model, say what a symbol means, or are the conclusion of the theorem of this `name`.

    `needs` are the theorem's hypotheses, which must follow from the equations that are used.
    """

    name: str
    needs: tuple[Equation, ...] = ()


@dataclass(frozen=True, kw_only=True)
class GivenEquations(Premise):
    """A user's own. Their functions are finite in the `region` of a "count" or of a "time", if any."""

    region: str = ""


@dataclass(frozen=True, kw_only=True)
class Residues(Premise):
    """The inverse of the rational transform that is used, over its `variable`."""

    variable: sp.Symbol
    time: sp.Symbol


@dataclass(frozen=True)
class Solution(Premise):
    """They give sequences p(n) in closed form. The theorem says that the used equations have one solution.

    The replay puts the closed forms into those equations, which must then hold.
    """


@dataclass(frozen=True)
class Series(Rule):
    """They follow by algebra, once the used families are put into the used sums, which are geometric."""


@dataclass(frozen=True)
class Summation(Rule):
    """They are sums of the families that are used, times powers of these variables.

    The equations that are used must also give each transform as such a sum.
    """

    variables: tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class Substitution(Rule):
    """The result that is used, with values for some parameters. It held under the `earlier` conditions."""

    values: Pairs
    earlier: tuple[Condition, ...] = ()


@dataclass(frozen=True)
class Slope(Rule):
    """The derivative of the result that is used. `slopes` pairs each named quantity with its derivative."""

    by: sp.Symbol
    slopes: Pairs


ALGEBRA = Algebra()
MODEL = Premise("the model")
NOTATION = Premise("notation")


@dataclass(frozen=True)
class Reference:
    """A fact by its place in a `Proof`, from 0."""

    place: int


@dataclass(frozen=True)
class Use:
    """The equations of a fact, differentiated `by` each of those variables and then taken `at` a point.

    `at` also picks members of a family. `weights`, one for each equation entry by entry, replace the
    equations by that sum, and a fact's weighted uses are added together. That spares the replay much work.
    With `as_result`, only the last equation is used, and all that it names must be solved. `only` has
    the places of the equations that are used, if not all are.
    """

    source: "Fact | Reference"
    at: Pairs = ()
    by: tuple[sp.Symbol, ...] = ()
    weights: Vector | None = None
    as_result: bool = False
    only: tuple[int, ...] | None = None


Words: TypeAlias = "tuple[Part | Fact | Reference, ...]"


@dataclass(frozen=True, repr=False)
class Fact:
    """`reason` may hold other facts, which print as their numbers. The last equation is the fact's result.

    `unknowns` are the symbols, transforms and indexed families that get their meaning here. The workbook's
    definition of an unknown counts only once a fact `solves` it, which the replay checks. Any other named
    quantity is an abbreviation. A `Proof` fills in `definitions` and `members`.
    """

    reason: Words
    equations: tuple[Equation, ...]
    rule: Rule = ALGEBRA
    uses: tuple[Use, ...] = ()
    unknowns: Vector = ()
    solves: tuple[sp.Symbol, ...] = ()
    after: tuple["Fact | Reference", ...] = ()  # needed for their symbols, and not for their equations
    definitions: tuple[Definition, ...] = ()
    members: Pairs = ()  # the names of symbols such as p_0_1 in the families declared here, and those symbols
    answers: Rule | None = None  # the record of what was asked, if this fact ends the answer

    def at(self, point: Mapping[sp.Symbol, sp.Expr | int], by: Sequence[sp.Symbol] = ()) -> Use:
        return Use(self, tuple((x, sp.S(value)) for x, value in point.items()), tuple(by))

    @property
    def statements(self) -> tuple[Statement, ...]:
        return tuple(e.statement if isinstance(e, Family) else e for e in self.equations)

    @property
    def result(self) -> Statement:
        """A fact with no equation defines what it solves; that is then both sides."""
        if self.equations:
            return self.statements[-1]
        names = self.solves[0] if len(self.solves) == 1 else sp.ImmutableMatrix([self.solves])
        return Statement(names, names)

    @property
    def value(self) -> sp.Basic:
        """What a formula that ends on this fact shows."""
        result = self.result
        return result.right if result.relation == "=" else sp.Rel(result.left, result.right, result.relation)

    @property
    def sources(self) -> tuple["Fact | Reference", ...]:
        named = (part for part in self.reason if isinstance(part, Fact | Reference))
        return (*(use.source for use in self.uses), *self.after, *named)


def fact(
    reason: "str | Words",
    equations: Iterable[Equation],
    *uses: Fact | Use,
    rule: Rule = ALGEBRA,
    unknowns: Iterable[sp.Expr] = (),
    solves: Iterable[sp.Expr] = (),
) -> Fact:
    """A fact with no equation twice and no tautology. Only symbols are kept in `solves`."""
    kept = (e for e in dict.fromkeys(equations) if isinstance(e, Family) or e.left != e.right)
    return Fact(
        (reason,) if isinstance(reason, str) else reason,
        tuple(kept),
        rule,
        tuple(use if isinstance(use, Use) else Use(use) for use in uses),
        tuple(unknowns),
        tuple(x for x in solves if x.is_Symbol),
    )
