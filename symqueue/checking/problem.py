"""One relation between two values, with everything that gives them meaning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.symbols import Subscripted, SubscriptedCall
from symqueue.formulas.conditions import Comparison, Connected, Whole, unreached
from symqueue.formulas.system import System
from symqueue.printing.lines import Line
from symqueue.reading.unknowns import Unknown

STRICT = ("<", ">", "!=")
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "!=": "=", "=": "!="}
BINDERS = (sp.Sum, sp.Product, sp.Integral, sp.Limit, sp.Derivative, sp.Subs)
UNKNOWNS = (AppliedUndef, Subscripted, SubscriptedCall, Unknown)
CONTRADICTION = "the assumptions contradict each other or the model"


class Unsupported(Exception):
    """The claim holds something that no method here can handle; the message says what."""


class Diverges(Unsupported):
    """A sum or an integral certainly has no value."""


@dataclass(frozen=True)
class GeneralLaw:
    """A law known only by its transform. `moments` has the first few; a free one is a plain symbol."""

    name: str
    moments: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Problem:
    """The conditions of `system` say which points are admissible.

    `notes` are exact steps already taken, such as a sum put in closed form. A problem that is not
    `exact` rests on an estimate, so it can be neither proved nor refuted. `fixed` has the parameters
    that assumptions set.
    """

    left: sp.Expr
    right: sp.Expr
    relation: str
    system: System
    notes: tuple[Line, ...] = ()
    exact: bool = True
    laws: tuple[GeneralLaw, ...] = ()
    fixed: frozenset[sp.Symbol] = frozenset()

    def under(self, *more: Comparison) -> "Problem":
        return replace(self, system=self.system.under(*more))


def assumed(left: sp.Expr, relation: str, right: sp.Expr | int = 0, shown: bool = False) -> Comparison:
    """A condition that is `shown` narrows the claim, so the verdict lists it."""
    return Comparison(left, relation, sp.S(right), CONTRADICTION, shown=shown)


def between(x: sp.Symbol, first: sp.Expr, last: sp.Expr, is_open: bool = False) -> list[Comparison]:
    ends = zip((first, last), "><" if is_open else (">=", "<="), strict=True)
    return [assumed(x, relation, end) for end, relation in ends if not end.is_infinite]


def gap_of(test: sp.Basic) -> tuple[sp.Expr, str]:
    """A SymPy relation as (expression, relation to 0)."""
    return test.lhs - test.rhs, test.rel_op.replace("==", "=")


def varies_freely(term: sp.Basic, x: sp.Symbol) -> bool:
    """Whether an unknown function or family in the term depends on x."""
    return any(node.has(x) for node in term.atoms(*UNKNOWNS))


def whole_symbols(system: System) -> set[sp.Symbol]:
    values = (c.value for c in system.conditions if isinstance(c, Whole))
    shifted = (rest for constant, rest in (v.as_coeff_Add() for v in values) if constant.is_Integer)
    return {x for x in shifted if x.is_Symbol}


def is_whole(expression: sp.Expr, whole: set[sp.Symbol]) -> bool:
    """Whether it is built from whole numbers by sums, products and powers."""
    if expression.is_Pow:
        return bool(expression.exp.is_Integer and expression.exp > 0) and is_whole(expression.base, whole)
    if expression.is_Add or expression.is_Mul:
        return all(is_whole(part, whole) for part in expression.args)
    return expression.is_Integer or expression in whole or isinstance(expression, sp.floor | sp.ceiling)


def facts_of(system: System) -> Iterator[tuple[sp.Expr, str]]:
    """The conditions as (expression, relation to 0)."""
    whole = whole_symbols(system)
    for condition in system.conditions:
        if isinstance(condition, Comparison):
            gap, relation = condition.gap, condition.relation
            if relation == "!=" and gap.is_Pow and gap.exp.is_Rational:
                gap = gap.base
            if whole and relation in ("<", ">") and is_whole(gap, whole):
                gap, relation = gap + (1 if relation == "<" else -1), f"{relation}="
            yield gap, relation
        elif isinstance(condition, Connected) and condition.target is None and len(condition.rates) <= 8:
            links = [[rate != 0 for rate in row] for row in condition.rates]
            for i, row in enumerate(condition.rates):
                for j in (j for j, rate in enumerate(row) if rate.free_symbols):
                    links[i][j] = False
                    if j in unreached(links, [i]):  # the chain cannot do without this move
                        yield row[j], ">"
                    links[i][j] = True


def constant_bounds(system: System) -> dict[sp.Symbol, list[sp.Expr]]:
    """The lower and upper bound of each symbol that a condition compares with a number."""
    ranges: dict[sp.Symbol, list[sp.Expr]] = {}
    for expression, relation in facts_of(system):
        constant, rest = expression.as_coeff_Add()
        slope, x = rest.as_coeff_Mul()
        if x.is_Symbol and relation[0] in "<>":
            ends = ranges.setdefault(x, [-sp.oo, sp.oo])
            side = int((relation[0] == ">") != bool(slope > 0))
            ends[side] = (min if side else max)(ends[side], -constant / slope)
    return ranges


def inside(lower: sp.Expr, upper: sp.Expr, size: sp.Expr) -> sp.Expr:
    """A value of a range, the further from its first finite end the larger the size. With none, the size."""
    if lower.is_finite and upper.is_finite:
        return (lower + upper * size) / (1 + size)
    return lower + size if lower.is_finite else upper - size if upper.is_finite else size
