"""The balance equations of a layout, each for a span of levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp

from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.ordering import joined


@dataclass(frozen=True)
class Share:
    """A rate times the probability of a state, on the left (`side` 1) or the right (-1) of an equation."""

    phase: Phase
    level: sp.Expr
    rate: sp.Expr
    side: int

    def at(self, n: sp.Symbol, level: sp.Expr) -> "Share":
        return Share(self.phase, self.level.xreplace({n: level}), self.rate.xreplace({n: level}), self.side)

    def distance(self, n: sp.Symbol) -> sp.Expr:
        """The part of level - n that is no number, as a jump of symbolic size gives."""
        return (self.level - n).as_coeff_Add()[1] if self.level.has(n) else sp.S.Zero


@dataclass(frozen=True)
class Balance:
    """The two sides are equal for first ≤ n < stop: at a state of that `phase`, or at the cut below n."""

    first: sp.Expr
    stop: sp.Expr
    shares: tuple[Share, ...]
    phase: Phase | None = None


Run = tuple[sp.Expr, sp.Expr, Share]


def of_cuts(layout: Layout) -> list[Balance]:
    """The flow up from level n - 1 equals the flow down from level n. For steps of at most 1."""
    n, runs = layout.n, list[Run]()
    for flow in layout.flows:
        if flow.step == 1:
            runs.append((flow.first + 1, flow.stop + 1, Share(flow.source, n, flow.rate, 1).at(n, n - 1)))
        elif flow.step == -1:
            runs.append((flow.first, flow.stop, Share(flow.source, n, flow.rate, -1)))
    return list(gathered(layout, runs))


def of_states(layout: Layout) -> tuple[list[Balance], bool]:
    """The flow out of each state equals the flow in; and whether one state's equation is left out.

    That is the state to which whole segments jump. Its equation holds sums, and follows from the others.
    """
    n, found = layout.n, list[Balance]()
    sinks = {(f.target, f.level) for f in layout.flows if f.shift is None and f.stop - f.first != 1}
    if len(sinks) > 1:
        raise NoClosedForm("whole segments of the level jump to more than one state")
    for phase in layout.support:
        runs: list[Run] = []
        for flow in layout.flows:
            share = Share(flow.source, n, flow.rate, -1)
            if flow.source == phase:
                runs.append((flow.first, flow.stop, Share(phase, n, flow.rate, 1)))
            if flow.target == phase and flow.shift is not None:
                runs.append((flow.first + flow.shift, flow.stop + flow.shift, share.at(n, n - flow.shift)))
            elif flow.target == phase and flow.stop - flow.first == 1:
                runs.append((flow.level, flow.level + 1, share.at(n, flow.first)))
        own = gathered(layout, runs, [level for target, level in sinks if target == phase])
        found += (replace(balance, phase=phase) for balance in own)
    return found, bool(sinks)


def gathered(layout: Layout, runs: Sequence[Run], skipped: Sequence[sp.Expr] = ()) -> Iterator[Balance]:
    order, spans = layout.order, []
    ends = order.sorted([*(x for run in runs for x in run[:2]), *skipped, *(x + 1 for x in skipped)])
    for first, stop in pairwise(ends):
        rates: dict[tuple[int, Phase, sp.Expr], sp.Expr] = {}
        for a, b, share in runs:
            if ends.index(a) <= ends.index(first) < ends.index(b):
                key = share.side, share.phase, share.level
                rates[key] = rates.get(key, 0) + share.rate
        if rates and first not in skipped:
            shares = (Share(phase, level, _plain(rate), side) for (side, phase, level), rate in rates.items())
            spans.append((first, stop, frozenset(shares)))
    for first, stop, own in joined(spans):
        yield Balance(first, stop, tuple(sorted(own, key=str)))


def _plain(rate: sp.Expr) -> sp.Expr:
    return min(rate, sp.expand(rate), key=sp.count_ops) if rate.is_Add else rate
