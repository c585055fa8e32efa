"""The range of a sum, a product or an integral: what holds all over it, and where its term changes form."""

from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.telescoping import slope_of
from symqueue.basics.by_cases import ByCases
from symqueue.basics.trees import rebuilt
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import BINDERS, OPPOSITE, between, gap_of
from symqueue.reading.unknowns import Unknown

_MIRRORED = str.maketrans("<>", "><")


@dataclass(frozen=True)
class Corner:
    """A term has one form where the variable stands in this relation to the place, and another elsewhere."""

    relation: str
    place: sp.Expr


@dataclass(frozen=True)
class Range:
    """The values of a variable from `first` to `last`; without those two if it `is_open`."""

    setting: Setting
    variable: sp.Symbol
    first: sp.Expr
    last: sp.Expr
    is_open: bool = False
    is_in_order: bool = True

    def holds(self, gap: sp.Expr, relation: str) -> bool:
        """Whether the relation to 0 is proved for every value."""
        setting, x = self.setting, self.variable
        if not (gap.has(x) and self.is_in_order):
            return setting.proves(gap, relation)
        slope = slope_of(gap, x)
        if slope is not None and slope.is_Rational and slope != 0:
            if relation in ("=", "!="):
                return relation == "!=" and (self.holds(gap, ">") or self.holds(gap, "<"))
            worst = self.first if (slope > 0) == (relation[0] == ">") else self.last
            there = relation[0] + "=" if self.is_open else relation
            return not worst.is_infinite and setting.proves(sp.expand(gap.xreplace({x: worst})), there)
        return setting.proves(gap, relation, *between(x, self.first, self.last, self.is_open))

    def smoothed(self, term: sp.Expr) -> tuple[sp.Expr, list[Corner]]:
        """The term without each min, max, |...| or case that keeps one form, and where the others change."""
        corners: list[Corner] = []

        def truth(gap: sp.Expr, relation: str, opposite: str | None = None) -> bool | None:
            if self.holds(gap, relation):
                return True
            if self.holds(gap, opposite or OPPOSITE[relation]):
                return False
            if not (slope := slope_of(gap, self.variable)):
                return None
            for sign, side in ((1, relation), (-1, relation.translate(_MIRRORED))):
                if self.setting.proves(sign * slope, ">"):
                    corners.append(Corner(side, sp.expand(-gap.xreplace({self.variable: 0}) / slope)))
            return None

        def smooth(node: sp.Basic) -> sp.Basic:
            if not node.has(self.variable) or isinstance(node, (*BINDERS, Unknown)) or not node.args:
                return node
            if isinstance(node, ByCases):
                for value, test in node.cases:
                    parts = [truth(*gap_of(part)) for part in sp.And.make_args(test) if part is not sp.true]
                    if False not in parts:
                        return node if None in parts else smooth(value)
                return sp.nan
            node = rebuilt(node, [smooth(part) for part in node.args])
            if node.is_Pow and node.base == 0:
                return sp.S.Zero if truth(node.exp, ">") else node
            options = (node.args[0], -node.args[0]) if isinstance(node, sp.Abs) else node.args
            if isinstance(node, sp.Abs | sp.Min | sp.Max) and len(options) == 2:
                gap = options[0] - options[1]
                gap = -gap if (slope_of(gap, self.variable) or sp.S.One).could_extract_minus_sign() else gap
                if (is_above := truth(gap, ">=", "<=")) is not None:
                    is_first = is_above == (gap == options[0] - options[1])
                    return options[is_first == isinstance(node, sp.Min)]
            return node

        has_corners = term.has(ByCases, sp.Abs, sp.Min, sp.Max) or any(
            p.base == 0 for p in term.atoms(sp.Pow)
        )
        return (smooth(term) if has_corners else term), corners
