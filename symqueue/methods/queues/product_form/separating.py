"""A function of several counts, as a sum of products of functions of one count each."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import gaps_in, indicator

Products = dict[tuple[sp.Expr, ...], sp.Expr]  # one factor for each count, and their coefficient

_MOST_LEVELS, _MOST_PRODUCTS = 31, 1000


class Tied(NoClosedForm):
    """A function is no short sum of such products."""


def separated(value: sp.Expr, counts: Sequence[sp.Symbol], state: Sequence[sp.Symbol] = ()) -> Products:
    """The counts are at least 0. A comparison of several, as n + m ≥ 2, is listed level by level.

    The factor of the first count must hold no other variable of the `state`.
    """
    value = value.replace(lambda x: x.is_Relational, _by_arguments)
    found: Products = defaultdict(lambda: sp.S.Zero)
    value = Region(tuple(counts)).settled(_by_indicators(_untangled(value, counts, Region(tuple(counts)))))
    for coefficient, factors in _products(value, counts):
        own = (sp.Mul(*{x for x in factors if x.has(n) and _is_test(x)}) for n in counts)
        others = (sp.Mul(*(x for x in factors if x.has(n) and not _is_test(x))) for n in counts)
        found[tuple(a * b for a, b in zip(own, others, strict=True))] += coefficient
    if any(factors[0].has(*set(state) - {counts[0]}) for factors in found):
        raise NoClosedForm(f"{counts[0]} is compared with a phase")
    return {factors: c for factors, c in found.items() if c != 0}


def _by_arguments(test: sp.Basic) -> sp.Basic:
    """k < min(a, b) as k < a and k < b, and m + k > k as m > 0."""
    if not test.is_Relational:
        return test
    if test.rel_op not in ("==", "!="):
        for side, is_all in ((test.gts, sp.Min), (test.lts, sp.Max)):
            if isinstance(side, sp.Min | sp.Max):
                parts = (test.func(*(x if own == side else own for own in test.args)) for x in side.args)
                return (sp.And if isinstance(side, is_all) else sp.Or)(*map(_by_arguments, parts))
    return test.func(test.lhs - test.rhs, 0) if test.lhs.free_symbols & test.rhs.free_symbols else test


def _is_test(node: sp.Basic) -> bool:
    return isinstance(node, sp.Piecewise)


def _untangled(value: sp.Expr, counts: Sequence[sp.Symbol], region: Region) -> sp.Expr:
    value = region.settled(value)
    for gap in gaps_in(value):
        if len(own := [n for n in counts if gap.has(n)]) > 1:
            n, slopes, rest = own[0], [gap.diff(x) for x in own], gap.xreplace(dict.fromkeys(own, sp.S.Zero))
            is_bounded = all(x.is_Rational for x in (rest, *slopes)) and all(
                x * slopes[0] > 0 for x in slopes
            )
            if not is_bounded or (top := max(int(-rest / slopes[0]) + 1, 1)) > _MOST_LEVELS:
                raise Tied(f"the comparison of {gap} with 0 ties the counts together")
            if region.at_least_zero(n - top):
                raise NoClosedForm(f"the comparison of {gap} with 0 cannot be settled")
            low = (
                indicator(sp.Eq(n, k)) * _untangled(value.xreplace({n: sp.Integer(k)}), counts, region)
                for k in range(top)
            )
            return sp.Add(*low, indicator(n >= top) * _untangled(value, counts, region.where(n, top)))
    return value


def _by_indicators(value: sp.Expr) -> sp.Expr:
    """With cases, and, or and not written as arithmetic on the indicators of single comparisons."""

    def of(test: sp.Basic) -> sp.Expr:
        if isinstance(test, sp.And):
            return sp.Mul(*map(of, test.args))
        if isinstance(test, sp.Or | sp.Not):
            none = sp.Mul(*(1 - of(part) for part in test.args))
            return 1 - none if isinstance(test, sp.Or) else none
        if isinstance(test, sp.ITE):
            return of(test.to_nnf())
        return indicator(test)

    def opened(cases: sp.Piecewise) -> sp.Expr:
        found = sp.S.Zero
        for part, test in reversed(cases.args):
            found = part * of(test) + found * (1 - of(test))
        return found

    return value.replace(_is_test, opened)


def _products(value: sp.Expr, counts: Sequence[sp.Symbol]) -> list[tuple[sp.Expr, tuple[sp.Expr, ...]]]:
    own = [n for n in counts if value.has(n)]
    if not own:
        return [(value, ())]
    if value.is_Add and (len(own) > 1 or value.has(sp.Piecewise)):
        return [found for part in value.args for found in _products(part, counts)]
    if value.is_Mul:
        parts = value.args
    elif (
        value.is_Pow and value.exp.is_Integer and value.exp > 0 and (len(own) > 1 or value.has(sp.Piecewise))
    ):
        parts = int(value.exp) * (value.base,)
    elif len(own) == 1:
        return [(sp.S.One, (value,))]
    elif not value.as_base_exp()[0].has(*counts) and (power := sp.expand(value.as_base_exp()[1])).is_Add:
        parts = tuple(value.as_base_exp()[0] ** x for x in power.args)
    else:
        raise Tied(f"{value} ties the counts together")
    found: list[tuple[sp.Expr, tuple[sp.Expr, ...]]] = [(sp.S.One, ())]
    for part in parts:
        found = [(a * b, (*x, *y)) for b, y in _products(part, counts) for a, x in found]
        if len(found) > _MOST_PRODUCTS:
            raise NoClosedForm("the query has too many terms")
    return found
