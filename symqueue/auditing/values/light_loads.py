"""The points at which a paper is tried: light loads, where its bounds hold with room to spare."""

import random
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import cycle

import sympy as sp

from symqueue.auditing.calculator import REFUSALS, Parameter
from symqueue.auditing.context.rewriting import linear_root
from symqueue.auditing.values.derived_means import Point
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import quantities_in
from symqueue.auditing.values.sources import Plan, Source
from symqueue.auditing.values.trials import Setup, Valuation, is_met

_DRAWS, _MOST_CHAINS, _MOST_BOUNDS = 48, 8, 12


def light_points(
    setup: Setup,
    plan: Plan,
    sources: Sequence[Source],
    wholes: Collection[str],
    lines: Sequence[Equality],
    assumed: Sequence[sp.Basic],
) -> list[Point]:
    """Two, with their `wholes` in opposite orders if the bounds allow: words may fix an order."""
    names = {p.args[0].name for s in sources for p in s.body.atoms(Parameter)}
    names.update(setup.model.names if setup.model else ())
    stated = [x for x in lines if not (x.is_aside or x.left is None or 0 in x.sides)]
    supposed = (x for x in stated if x.relation == "=" and x.is_supposed and not x.is_worded)
    ties = [x.sides[0] - x.right for x in supposed if x.sides[0].is_Add]
    ties += [bound.lhs - bound.rhs for bound in assumed if bound.is_Equality]
    bounds = dict.fromkeys(b for x in stated for b in _bounds_in(x) if not b.free_symbols & setup.variables)
    ranked, draw = [], random.Random(1)
    for k in range(_DRAWS):
        point = _drawn(draw, sorted(names), setup.arrivals, wholes, k)
        for gap in ties:
            point = _tied(Valuation(setup, plan, point), gap)
        unmet = [is_met(setup, plan, point, x) is False for x in (*assumed, *list(bounds)[:_MOST_BOUNDS])]
        if not any(unmet[: len(assumed)]) and all(x >= 0 for _, x in point):
            ranked.append((unmet, k, point))
    best = [(k, point) for unmet, k, point in sorted(ranked) if unmet == min(ranked)[0]]
    halves = [[point for k, point in best if k % 2 == parity] for parity in (0, 1)]
    halves = halves if all(halves) else [[point for _, _, point in sorted(ranked)[k::2]] for k in (0, 1)]
    return [_first_light(setup, half) for half in halves if half]


def _first_light(setup: Setup, points: Sequence[Point]) -> Point:
    if not setup.model:
        return points[len(points) // 4]
    return next(
        filter(setup.model.means.is_light, points[:: max(1, len(points) // _MOST_CHAINS)]), points[-1]
    )


def _drawn(
    draw: random.Random, names: list[str], arrivals: Collection[str], wholes: Collection[str], k: int
) -> Point:
    """The load falls with k."""
    shares, load = cycle(draw.sample(range(21, 96), 75)), sp.Rational(round(60 * 0.93**k) + 2, 100)
    counts = cycle(sorted(draw.sample(range(3, 8), min(5, len(wholes))), reverse=bool(k % 2)))
    scales = {x: (load if x in arrivals else sp.S.One) / 101 for x in names}
    return tuple((x, sp.S(next(counts)) if x in wholes else scales[x] * next(shares)) for x in names)


def _tied(valuation: Valuation, gap: sp.Expr) -> Point:
    """One parameter gives way to a tie such as p + q = 1."""
    names, x = {q: valuation.parameter_of(q) for q in sp.ordered(quantities_in(gap))}, sp.Dummy()
    for quantity, name in names.items() if all(names.values()) else ():
        with suppress(*REFUSALS):
            if name and (root := linear_root(gap.xreplace({quantity: x}), x)) is not None:
                return valuation.moved({name: root}, True).point
    return valuation.point


def _bounds_in(line: Equality) -> Iterator[sp.Basic]:
    """Its own, such as ρ < 1, and the c ≤ K that a range c ≤ n ≤ K takes for granted."""
    if line.relation not in ("=", "!="):
        small, large = line.sides if "<" in line.relation else line.sides[::-1]
        yield sp.Le(small, large * (sp.Rational(3, 5) if len(line.relation) == 1 else 1), evaluate=False)
    ends = [(c.lts, c.gts) for c in line.conditions if c.rel_op not in ("==", "!=")]
    yield from (
        sp.Le(low, high, evaluate=False) for low, x in ends for y, high in ends if x == y and low.free_symbols
    )
