"""The rules for sequences and functions in closed form, which may change at thresholds."""

from dataclasses import dataclass

import sympy as sp

from symqueue.basics.trees import Vector
from symqueue.formulas.facts import Premise, Rule


@dataclass(frozen=True)
class SolutionByPieces(Premise):
    """They give sequences piece by piece, each in the order of its levels. Each of `gaps` is at least 0.

    The replay puts the pieces into the used equations, and compares them where they overlap.
    """

    gaps: Vector = ()


@dataclass(frozen=True)
class SolutionByFaces(Premise):
    """They give a joint law as products of one law for each count. Each of `gaps` is at least 0.

    The first use has the balance equations, and each later one the recurrence of one count's law. The replay
    cuts each count at its `ends`, and tests the balance equations on every face that this makes.
    """

    ends: tuple[Vector, ...] = ()
    gaps: Vector = ()


@dataclass(frozen=True)
class SolutionByStations(Premise):
    """They give a joint law as a weight over the sum of all the weights.

    The replay puts it into the used balance equation, in which the terms with each bracket must cancel.
    """


@dataclass(frozen=True)
class Averaging(Rule):
    """They follow by algebra, once the joint law of the first use is put into the sum of the second."""


@dataclass(frozen=True)
class Multinomial(Rule):
    """They hold since the counts are multinomial for a given total. The replay has no test for this."""


@dataclass(frozen=True)
class Separating(Rule):
    """They give a joint law as a sum of products of the used sequences. The replay has no test for this."""


@dataclass(frozen=True)
class Remainder:
    """The sum of `summand` from `first` to `last` is `head` times `value`: a sum, or a known series."""

    coefficient: sp.Expr
    summand: sp.Expr
    first: sp.Expr
    last: sp.Expr
    value: sp.Expr
    head: sp.Expr = sp.S.One


@dataclass(frozen=True)
class Telescope:
    """From `first` to `last` a summand is the forward difference of `before`, plus the remainders.

    Without `before` its few terms are added one by one.
    """

    first: sp.Expr
    last: sp.Expr
    before: sp.Expr | None = None
    remainders: tuple[Remainder, ...] = ()


@dataclass(frozen=True)
class Telescoping(Rule):
    """They follow by algebra once the used pieces are put into the used sums, which `parts` close.

    The parts leave out the constant `factor` of the pieces.
    """

    parts: tuple[tuple[sp.Sum, tuple[Telescope, ...]], ...]
    factor: sp.Expr
    gaps: Vector = ()


@dataclass(frozen=True)
class SolvesEquations(Premise):
    """They give functions in closed form. The replay puts those into the used differential equations."""


@dataclass(frozen=True)
class Insertion(Rule):
    """They follow by algebra, once the functions of the first use are put into the other uses."""
