"""The ways to a quantity's value that the equations offer, and an order in which none runs in a circle."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import sympy as sp

from symqueue.auditing.calculator import REFUSALS, Coefficient, Entry, LeastRoot, Ordered, Original, Rows
from symqueue.auditing.context.quantities import OPERATORS, Named, base_of, key_of
from symqueue.auditing.context.rewriting import linear_root
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import indices_of, quantities_in, slots_of

GIVEN, MODEL, STATED, SOLVED, ROOT, GUESSED = "given", "model", "stated", "solved", "root", "guessed"
Plan = dict[object, list[tuple[int, "Source"]]]


@dataclass(frozen=True, eq=False)
class Source:
    """`head` has the value `body` under the `conditions`, if the steps `lines` hold.

    A guess has one negative number in their place.
    """

    head: sp.Expr
    body: sp.Basic
    kind: str = GIVEN
    lines: frozenset[int] = frozenset()
    conditions: tuple[sp.Basic, ...] = ()
    variables: frozenset[sp.Basic] = frozenset()

    @cached_property
    def slots(self) -> list[tuple[sp.Symbol | None, sp.Expr]]:
        """Each slot of the head as a variable plus a shift, or as None and a constant."""
        found: list[tuple[sp.Symbol | None, sp.Expr]] = []
        for slot in slots_of(self.head):
            x = next(iter(slot.free_symbols & self.variables), None)
            found.append((x, slot) if x is None or x in dict(found) else (x, slot - x))
        return found

    @cached_property
    def letters(self) -> set[sp.Basic]:
        return self.body.free_symbols

    @property
    def is_sound(self) -> bool:
        own = {x for x, _ in self.slots}
        is_plain = not isinstance(self.head, Named) or not self.head.order
        return is_plain and not any(x and shift.has(*own - {None}) for x, shift in self.slots)

    def is_narrower(self, use: sp.Expr) -> bool:
        return any(
            x is None and rest != slot for (x, rest), slot in zip(self.slots, slots_of(use), strict=True)
        )

    def covers(self, use: sp.Expr) -> bool:
        known, size = {}, len(indices_of(use))
        for k, ((x, rest), slot) in enumerate(zip(self.slots, slots_of(use), strict=True)):
            if x is not None:
                known[x] = slot - rest
            elif slot != rest and (k >= size or (slot.is_number and rest.is_number)):
                return False
        known = {x: value for x, value in known.items() if value.is_number}
        return not known or all(c.xreplace(known) is not sp.false for c in self.conditions)


def is_quantity(side: sp.Basic | None, variables: Collection[sp.Basic]) -> bool:
    return isinstance(side, Named | sp.Symbol) and not side.is_Dummy and side not in variables


def offered(
    line: Equality, variables: frozenset[sp.Basic], is_matrix: Callable[[sp.Basic], bool]
) -> Iterator[Source]:
    """A quantity from its formula, or else by solving, from its transform, or as an entry of a matrix."""
    for k, left in enumerate(line.lefts):
        lines = frozenset(range(line.number - k, line.number + 1))
        blank = Source(sp.nan, sp.nan, STATED, lines, line.conditions, variables)
        if left is None or (k and not is_quantity(left, variables)):
            continue
        for one, other in ((left, line.right), (line.right, left)):
            if is_quantity(one, variables) and not other.has(one):
                yield replace(blank, head=one, body=other, kind=STATED if one is left else SOLVED)
            for head, body, *conditions in _inverted(one, other, variables):
                yield replace(
                    blank, head=head, body=body, kind=SOLVED, conditions=(*line.conditions, *conditions)
                )
        with suppress(*REFUSALS):
            for head, body in _solved(left, line.right, variables, is_matrix) if not k else ():
                yield replace(blank, head=head, body=body, kind=ROOT if body.func is LeastRoot else SOLVED)


def _inverted(
    whole: sp.Basic, written: sp.Basic, variables: frozenset[sp.Basic]
) -> Iterator[tuple[sp.Basic, ...]]:
    if written.func is Rows and is_quantity(whole, variables):
        for k, entry in enumerate(written.args[1:]):
            if isinstance(entry, Named):
                yield entry, Entry(whole, *divmod(k, int(written.args[0])))
    if not isinstance(written, sp.Sum | sp.Integral) or [x[2:] for x in written.limits] != [(sp.oo,)]:
        return
    (x, low, _), parts = (
        written.limits[0],
        [q for q in written.function.atoms(Named) if q.has(written.limits[0][0])],
    )
    for z in whole.free_symbols & variables if len(parts) == 1 else ():
        weight = written.function / parts[0]
        if isinstance(written, sp.Integral) and low == 0 and weight == sp.exp(-z * x):
            yield parts[0], Original(whole, z, x)
        elif isinstance(written, sp.Sum) and weight.is_Pow and weight.base == z and not parts[0].has(z):
            yield parts[0], Coefficient(whole, z, weight.exp), sp.Ge(x, low)


def _solved(
    left: sp.Basic, right: sp.Basic, variables: frozenset[sp.Basic], is_matrix: Callable[[sp.Basic], bool]
) -> Iterator[tuple[sp.Expr, sp.Basic]]:
    gap, x = left - right, sp.Dummy()
    inside = {q for node in gap.atoms(*OPERATORS) for q in quantities_in(node)}
    has_matrices = gap.has(Ordered, Rows) or any(map(is_matrix, quantities_in(gap)))
    for head in sp.ordered(quantities_in(gap) - inside - variables):
        marked = gap.xreplace({head: x})
        if not (gap.free_symbols & variables) <= head.free_symbols or (
            head in (left, right) and gap.count(head) == 1
        ):
            continue
        if has_matrices:
            if head.is_Symbol and base_of(head).isupper() and marked.count(x) > 1:
                yield head, LeastRoot(marked, x)
        elif (root := linear_root(marked, x)) is None:
            if not any(index.free_symbols for index in indices_of(head)):
                yield head, LeastRoot(marked, x)
        elif root != 0:
            yield head, root


class Planner:
    def __init__(self, sources: Sequence[Source], variables: frozenset[sp.Basic]) -> None:
        self.sources, self.variables = sources, variables
        self.needs = {source: self.needed(source) for source in sources}
        self._waiting, by_key = defaultdict(list), defaultdict(list)
        for source, needs in self.needs.items():
            for need in needs:
                self._waiting[need].append(source)
        for need in self._waiting:
            by_key[key_of(need)].append(need)
        self._met = {s: {x: s.is_narrower(x) for x in by_key[key_of(s.head)] if s.covers(x)} for s in sources}

    def needed(self, source: Source) -> frozenset[sp.Expr]:
        parts = sp.Tuple(source.body, *source.conditions, *slots_of(source.head))
        return quantities_in(parts) - self.variables - source.variables

    def plan(self, priority: Callable[[Source], tuple[float, int] | None]) -> Plan:
        """Sources by key, each with its rank. One uses only those of lower rank. None leaves a source out."""
        turn = {s: (*first, k) for k, s in enumerate(self.sources) if (first := priority(s)) is not None}
        unmet = {source: len(self.needs[source]) for source in turn}
        ready, met = sorted(turn[source] for source in turn if not unmet[source]), set()
        found: Plan = defaultdict(list)
        partly = list[sp.Expr]()  # as P_n is met by P_0; such a need waits until nothing else is ready
        for rank in count():
            if not ready and not partly:
                break
            if ready:
                source = self.sources[heapq.heappop(ready)[-1]]
                found[key_of(source.head)].append((rank, source))
                needs = self._met[source]
            else:
                needs = {partly.pop(0): False}
            for need, is_partly in needs.items():
                if is_partly and need not in met:
                    partly.append(need)
                elif need not in met:
                    met.add(need)
                    for other in filter(turn.__contains__, self._waiting[need]):
                        unmet[other] -= 1
                        if not unmet[other]:
                            heapq.heappush(ready, turn[other])
        return dict(found)
