"""A query's own threshold, as j in P[n == j], may lie in any segment. Each place gives one case."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import sympy as sp

from symqueue.formulas.facts import NOTATION, Fact, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.queues.recurrences.flows import is_long
from symqueue.methods.queues.recurrences.joints import Stretch
from symqueue.methods.queues.recurrences.ordering import Order
from symqueue.printing.lines import Statement

_MOST_CASES = 8


def placed(order: Order, stretches: Sequence[Stretch], own: Sequence[sp.Symbol]) -> Iterator[Order]:
    """The thresholds, in turn, inside each long segment from the lowest up."""
    ends = sorted({end for x in stretches for end in (x.first, x.stop)}, key=lambda x: (order(x), str(x)))
    for first, stop in (pair for pair in pairwise(ends) if is_long(*pair)):
        low = order(first)
        high = 9 * abs(low) + 10_000 if stop is sp.oo else order(stop)
        sample = {name: low + (high - low) * k // (len(own) + 1) for k, name in enumerate(own, 1)}
        yield Order(order.sample | sample, order.gaps)


def _beyond(order: Order, base: Order) -> sp.Basic:
    """What an order assumes beyond the base."""
    own = (s for s in order.statements if s not in base.statements)
    return sp.And(*(sp.Rel(s.left, s.right, s.relation) for s in own))


def by_cases(
    book: Workbook,
    name: sp.Symbol,
    threshold: sp.Symbol,
    base: Order,
    stretches: Sequence[Stretch],
    average: Callable[[Order, sp.Symbol, sp.Expr], Result],
) -> Result | None:
    """None if one case would do, or too many are needed. `average` takes the threshold's value last.

    A level that no long segment's formula reaches is a case of its own.
    """
    cases: list[tuple[float, sp.Basic, Result]] = []

    def add(order: Order, value: sp.Expr, place: float) -> None:
        result = average(order, book.name(f"{name.name}_{len(cases) + 1}"), value)
        test = _beyond(order, base) & (sp.Eq(threshold, value) if value != threshold else sp.true)
        kept = tuple(c for c in result.conditions if c not in order.conditions)
        cases.append((place, test, replace(result, conditions=kept)))

    for order in placed(base, stretches, [threshold]):
        add(order, threshold, order.sample[threshold])
    near = {end + k for x in stretches for end in (x.first, x.stop) if end is not sp.oo for k in (-1, 0)}
    for level in sorted(near, key=lambda x: (base(x), str(x))):
        point = base.values | {threshold: sp.Integer(base(level))}
        is_state = any(base(x.first) <= base(level) < base(x.stop) for x in stretches)
        if is_state and not any(test.xreplace(point) for _, test, _ in cases):
            if len(cases) == _MOST_CASES:
                return None
            add(Order(base.sample, base.gaps), level, base(level))
    if len(cases) < 2:
        return None
    ranked = sorted(range(len(cases)), key=lambda k: cases[k][0])
    value = sp.Piecewise(*((cases[k][2].expression, cases[k][1]) for k in ranked))

    def steps() -> Fact:
        parts = [cases[k][2].steps() for k in ranked]
        named = sp.Piecewise(
            *((part.result.left, cases[k][1]) for k, part in zip(ranked, parts, strict=True))
        )
        meaning = Fact(
            ("By cases,",), (Statement(name, named),), NOTATION, unknowns=(name,), after=tuple(parts)
        )
        return fact("So", [Statement(name, value)], meaning, *parts)

    conditions = (*base.conditions, *(c for _, _, result in cases for c in result.conditions))
    return Result(value, steps, conditions=tuple(dict.fromkeys(conditions)))
