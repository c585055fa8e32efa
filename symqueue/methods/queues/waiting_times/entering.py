"""Where admitted customers start in the tagged chain."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from symqueue.events.compiled import Point
from symqueue.events.rules import Event
from symqueue.methods.queues.waiting_times.leaving import Leaving
from symqueue.methods.queues.waiting_times.tagged import Node, Tagged
from symqueue.methods.queues.waiting_times.walking import Walk
from symqueue.processes.batches import Geometric


@dataclass(frozen=True)
class Entry:
    """When `event` fires in `source`, a customer starts at `node` with the weight `rate`.

    If it `repeats`, each higher level does the same, as many places further back. With `stops`, so does
    the rest of a geometric batch, which ends after each customer with that probability. Other batches
    have no `rate`.
    """

    event: Event
    source: Point
    rate: sp.Expr | None
    node: Node
    repeats: bool = False
    stops: sp.Expr | None = None


def tagged_chain(leaving: Leaving, waits: bool, lowest: int = 0) -> tuple[Tagged, list[Entry]]:
    """Entries repeat from the level `lowest` on at the earliest."""
    walk = leaving.walk
    if not walk.levels:
        entries = [
            Entry(hop.event, state, hop.rate, Node(walk.present(state) + k, hop.target))
            for state in walk.states
            for hop in walk.hops(state)
            for k in range(1, hop.change + 1)
        ]
        return Tagged(leaving, waits, 0, [entry.node for entry in entries]), entries
    walk.require_plain_draws()
    first, base = walk.levels.first, max(walk.levels.first, lowest)
    below = [*walk.levels.boundary, *(x for level in range(first, base) for x in walk.tail_at(level))]
    tail = walk.tail_at(base)
    far = max(
        walk.settled,
        *(walk.served(x) + 1 for x in tail),
        *(
            walk.present(target) + (x not in tail)
            for x in (*below, *tail)
            for *_, target, _ in walk.outcomes(x)
        ),
    )
    entries = [entry for state in below for entry in _entries(walk, state, far, None)]
    for state in tail:
        for above in range(far - walk.present(state)):
            entries += _entries(walk, walk.raised(state, above), far, above)
    return Tagged(leaving, waits, far, [entry.node for entry in entries]), entries


def _entries(walk: Walk, state: Point, far: int, above: int | None) -> Iterator[Entry]:
    """`above` counts the levels from the first that repeats. Entries behind `far` are such repeats."""
    before, most = walk.present(state), walk.settled - 1
    for event, rate, target, law in walk.outcomes(state):
        size, p = walk.present(target) - before, law.p if isinstance(law, Geometric) else None
        if law is None:
            for k in range(before + 1, min(before + size, far) + 1):
                yield Entry(event, state, rate, Node(k, target), k == far)
            continue
        # The batch is `size` with probability p. Whoever is in it has a geometric number more behind.
        for k in range(before + 1, far + 1):
            more, stops = max(0, k - before - size), p if k == far and not above else None
            for behind in range(most + 1):
                weight = rate * (1 - p) ** (more + behind) * (p if behind < most else 1) if p else None
                node = Node(k, walk.raised(target, more + behind))
                yield Entry(event, state, weight, node, k == far and above is not None, stops)
