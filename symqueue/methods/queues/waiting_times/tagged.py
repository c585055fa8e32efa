"""The chain that one customer sees: its position in the line, and the state of the queue.

It is made finite in two ways. Beyond some number, those behind make no difference. And from the position
`far` on, all positions have the same moves, so one stands for all. States with the same future are merged.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.progress import pulse
from symqueue.events.compiled import Point
from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.waiting_times.leaving import Leaving
from symqueue.methods.queues.waiting_times.walking import Hop

_MOST_NODES = 6000
OVER = 0  # the class in which the time has ended


class Node(NamedTuple):
    position: int
    state: Point


class Link(NamedTuple):
    """From a far position, a fall by `drop` places leads to a far node. For each `below` from 1 to `drop` it
    also has a link to the node that many places under `far`. It may restart some clocks."""

    drop: int = 0
    below: int = 0
    restarts: tuple[str, ...] = ()


_GONE = Node(0, ())
Edge = tuple[Link, Node, sp.Expr]


class Tagged:
    """The time counts while the customer is present or, if `waits`, while it is present and not in service.

    `moves[k]` gives the rates from class k, by link and class. That of a clock holds a symbol of `clocks`.
    """

    def __init__(self, leaving: Leaving, waits: bool, far: int, starts: Iterable[Node]) -> None:
        self.walk, self.waits, self.far = leaving.walk, waits, far
        self.clocks = {event.name: sp.Dummy() for event in self.walk.rules.clocks}
        self.edges: dict[Node, list[Edge]] = {_GONE: []}
        self._shared: set[Node] = set()  # where one of several in service leaves
        self._twins: list[tuple[Node, Node]] = []  # they must be alike, or those behind always matter
        self.overtaken: set[Node] = set()
        self._explore([self.node(*start) for start in starts])
        self.live = self._live()
        if self._shared & self.live:
            leaving.require_equal_servers()
        self.classes, self.moves = self.merged()
        self.members = {self.classes[node]: node for node in sorted(self.live, reverse=True)}
        if any(self.classes[a] != self.classes[b] for a, b in self._twins):
            raise NoClosedForm("a customer's service depends on how many stand behind it, without any bound")

    def node(self, position: int, state: Point) -> Node:
        """The one that stands for this position and state."""
        walk = self.walk
        if not walk.levels:
            return Node(position, state)
        behind = min(walk.present(state) - position, walk.settled - 1)
        position = min(position, self.far)
        return Node(position, walk.raised(state, position + behind - walk.present(state)))

    def is_far(self, node: Node) -> bool:
        return bool(self.walk.levels) and node.position == self.far

    def is_counted(self, node: Node) -> bool:
        return node != _GONE and (not self.waits or node.position > self.walk.served(node.state))

    def _explore(self, pending: list[Node]) -> None:
        while pending:
            if (node := pending.pop()) in self.edges:
                continue
            if len(self.edges) > _MOST_NODES:
                raise NoClosedForm(f"a customer passes through more than {_MOST_NODES:,} states")
            pulse()
            known = len(self._twins)
            self.edges[node] = [
                (link._replace(restarts=hop.event.restarts), target, rate)
                for hop in self.walk.hops(node.state)
                for link, target, rate in self._after(node, hop)
            ]
            pending += [target for _, target, _ in self.edges[node]] + [b for _, b in self._twins[known:]]

    def _after(self, node: Node, hop: Hop) -> Iterator[Edge]:
        walk, (position, state), gone = self.walk, node, -hop.change
        rate, served = hop.rate * self.clocks.get(hop.event.name, 1), walk.served(state)
        if gone <= 0 or (hop.is_abandonment and position <= served):
            yield Link(), self.node(position, hop.target), rate
        elif hop.is_abandonment:
            self.overtaken.add(node)
            ahead, behind = (position - served - 1, walk.present(state) - position) if gone == 1 else (0, 0)
            for count, place in ((gone, 0), (ahead, position - 1), (behind, position)):
                if count:
                    there = self.node(place, hop.target) if place else _GONE
                    yield Link(), there, rate * count / walk.waiting(state)
        elif not walk.present(hop.target) or position <= gone == served:
            yield Link(), _GONE, rate
        elif self.is_far(node):
            yield Link(gone), self.node(position, walk.raised(hop.target, gone)), rate
            for k in range(1, gone + 1):
                yield Link(gone, k), self.node(position - k, walk.raised(hop.target, gone - k)), rate
        elif position > served:
            yield Link(), self.node(position - gone, hop.target), rate
        else:
            self._shared.add(node)
            yield Link(), _GONE, rate / served
            if position > 1:
                yield Link(), self.node(position - 1, hop.target), rate * (position - 1) / served
            if position < served:
                self.overtaken.add(node)
                yield Link(), (there := self.node(position, hop.target)), rate * (served - position) / served
                if walk.levels and walk.present(state) - position == walk.settled - 1:
                    self._twins.append((there, self.node(position, walk.raised(hop.target, 1))))

    def _live(self) -> set[Node]:
        """Those from which some time is still to come."""
        sources = defaultdict(list)
        for node, edges in self.edges.items():
            for _, target, _ in edges:
                sources[target].append(node)
        pending = list(filter(self.is_counted, self.edges))
        live = set(pending)
        while pending:
            pending += (found := set(sources[pending.pop()]) - live)
            live |= found
        return live

    def merged(
        self, by_clock: bool = False
    ) -> tuple[dict[Node, int], dict[int, dict[tuple[Link, int], sp.Expr]]]:
        """The coarsest classes within which all have the same rates to every other class.

        With `by_clock`, the same clocks must run and be paused throughout a class, and restarts count.
        """
        total = cache(lambda rates: tidied(sp.Add(*rates)))
        nodes = sorted(self.live)

        def numbered(marks: list[object]) -> dict[Node, int]:
            numbers: dict[object, int] = {}
            found = (numbers.setdefault(mark, len(numbers) + 1) for mark in marks)
            return dict.fromkeys(self.edges, OVER) | dict(zip(nodes, found, strict=True))

        def rates_of(node: Node) -> dict[tuple[Link, int], sp.Expr]:
            rates = defaultdict(list)
            for link, target, rate in self.edges[node]:
                link = link if by_clock else link._replace(restarts=())
                if link != Link() or classes[target] != classes[node]:
                    rates[link, classes[target]].append(rate)
            return {key: total(tuple(parts)) for key, parts in rates.items()}

        def clock(node: Node) -> object:
            running = frozenset(x.event.name for x in self.walk.hops(node.state) if x.event.clock)
            return by_clock and (running, self.walk.alive(node.state))

        classes = numbered([(self.is_far(x), self.is_counted(x), clock(x)) for x in nodes])
        while True:
            pulse()
            rates = list(map(rates_of, nodes))
            finer = numbered([(classes[x], frozenset(r.items())) for x, r in zip(nodes, rates, strict=True)])
            if finer == classes:
                return classes, {classes[x]: r for x, r in zip(nodes, rates, strict=True)}
            classes = finer

    def words(self, number: int) -> str:
        """One state of a class."""
        position, state = self.members[number]
        rules, walk = self.walk.rules, self.walk
        others = [
            f"{v.name} = {v.word(x)}"
            for i, (v, x) in enumerate(zip(rules.variables, state, strict=True))
            if i != walk.place
        ]
        behind = walk.present(state) - position
        place = [] if self.is_far(self.members[number]) else [f"position {position}"]
        return ", ".join([*place, *([f"{behind} behind"] if behind else []), *others])
