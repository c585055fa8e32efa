"""The rules for steps that hold the transforms of general laws."""

from dataclasses import dataclass

import sympy as sp

from symqueue.formulas.facts import Pairs, Rule


@dataclass(frozen=True, kw_only=True)
class AmongLaws(Rule):
    """They follow by algebra. The functions in `laws` are given, and a use may state their values."""

    laws: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Expanding(AmongLaws):
    """They follow from the series of used equations, whose left sides are analytic.

    Each of `series` has such a left side, a value of the `variable`, and the last power that is needed.
    """

    variable: sp.Dummy
    series: tuple[tuple[sp.Expr, sp.Expr, int], ...]


@dataclass(frozen=True, kw_only=True)
class AtPole(AmongLaws):
    """They follow from the used equation of `function`, without fractions, where the variable is `point`."""

    function: sp.Expr
    variable: sp.Dummy
    point: sp.Expr


@dataclass(frozen=True, kw_only=True)
class Comparing(AmongLaws):
    """They follow by comparing powers of the `variable`, once the first use is put into the second."""

    variable: sp.Dummy


@dataclass(frozen=True, kw_only=True)
class Integrating(AmongLaws):
    """The function that they give solves the used equation for its derivative, and is right at 1.

    `transforms` gives each law's letter, at a variable, as the formula that the integrals hold.
    """

    transforms: Pairs = ()
