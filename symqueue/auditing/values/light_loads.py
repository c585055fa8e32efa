"""The points at which a paper is tried: light loads, where its bounds hold with room to spare."""

import random
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import cycle

import sympy as sp

from symqueue.auditing.calculator import Parameter
from symqueue.auditing.context.rewriting import linear_root
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.model_means import REFUSALS, Point
from symqueue.auditing.values.one_form import quantities_in
from symqueue.auditing.values.sources import Plan, Source
from symqueue.auditing.values.trials import Setup, Valuation, is_met

_DRAWS, _MOST_CHAINS, _MOST_BOUNDS = 48, 8, 12


class Sampler:
    """`arrivals` are the parameters that raise the load, and `wholes` those that count."""

    def __init__(self, setup: Setup, plan: Plan, arrivals: Collection[str], wholes: Collection[str]) -> None:
        self._setup, self._plan, self._arrivals, self._wholes = setup, plan, arrivals, wholes
        self._draw = random.Random(1)

    def points(
        self, sources: Sequence[Source], lines: Sequence[Equality], assumed: Sequence[sp.Basic]
    ) -> list[Point]:
        """Two, with their whole numbers in opposite orders if the bounds allow: words may fix an order."""
        model = self._setup.model
        names = {p.args[0].name for s in sources for p in s.body.atoms(Parameter)}.union(
            model.names if model else ()
        )
        stated = [x for x in lines if not (x.is_aside or x.left is None or 0 in x.sides)]
        ties = [
            x.sides[0] - x.right
            for x in stated
            if x.relation == "=" and x.is_supposed and x.sides[0].is_Add and not x.is_worded
        ]
        ties += [bound.lhs - bound.rhs for bound in assumed if bound.is_Equality]
        bounds = dict.fromkeys(
            bound
            for line in stated
            for bound in _bounds_in(line)
            if not bound.free_symbols & self._setup.variables
        )
        ranked = []
        for k in range(_DRAWS):
            point = reduce(self._tied, ties, self._drawn(sorted(names), k))
            unmet = [
                is_met(self._setup, self._plan, point, x) is False
                for x in (*assumed, *list(bounds)[:_MOST_BOUNDS])
            ]
            ranked += (
                [] if any(unmet[: len(assumed)]) or any(x < 0 for _, x in point) else [(unmet, k, point)]
            )
        best = [(k, point) for unmet, k, point in sorted(ranked) if unmet == min(ranked)[0]]
        halves = [[point for k, point in best if k % 2 == parity] for parity in (0, 1)]
        halves = halves if all(halves) else [[point for _, _, point in sorted(ranked)[k::2]] for k in (0, 1)]
        return [self._first_light(half) for half in halves if half]

    def _first_light(self, points: Sequence[Point]) -> Point:
        model, step = self._setup.model, max(1, len(points) // _MOST_CHAINS)
        return (
            next(filter(model.means.is_light, points[::step]), points[-1])
            if model
            else points[len(points) // 4]
        )

    def _drawn(self, names: Sequence[str], k: int) -> Point:
        """The load falls with k."""
        shares, load = cycle(self._draw.sample(range(21, 96), 75)), sp.Rational(round(60 * 0.93**k) + 2, 100)
        counts = cycle(sorted(self._draw.sample(range(3, 8), min(5, len(self._wholes))), reverse=bool(k % 2)))
        scales = {name: load if name in self._arrivals else 1 for name in names}
        return tuple(
            (x, sp.S(next(counts)) if x in self._wholes else scales[x] * sp.Rational(next(shares), 101))
            for x in names
        )

    def _tied(self, point: Point, gap: sp.Expr) -> Point:
        """One parameter gives way to a tie such as p + q = 1."""
        valuation, x = Valuation(self._setup, self._plan, point), sp.Dummy()
        names = {q: valuation.parameter_of(q) for q in sp.ordered(quantities_in(gap))}
        for quantity, name in names.items() if all(names.values()) else ():
            with suppress(*REFUSALS):
                if name and (root := linear_root(gap.xreplace({quantity: x}), x)) is not None:
                    return valuation.moved({name: root}, True).point
        return point


def _bounds_in(line: Equality) -> Iterator[sp.Basic]:
    """Its own, such as ρ < 1, and the c ≤ K that a range c ≤ n ≤ K takes for granted."""
    if line.relation not in ("=", "!="):
        small, large = line.sides if "<" in line.relation else line.sides[::-1]
        yield sp.Le(small, large * (sp.Rational(3, 5) if len(line.relation) == 1 else 1), evaluate=False)
    ends = [(c.lts, c.gts) for c in line.conditions if c.rel_op not in ("==", "!=")]
    yield from (
        sp.Le(low, high, evaluate=False) for low, x in ends for y, high in ends if x == y and low.free_symbols
    )
