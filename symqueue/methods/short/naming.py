"""Which parts of a formula deserve a name: what repeats does, and what is used once does not."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter

import sympy as sp

from symqueue.basics.trees import entries, is_singular, substituted, symbols_in
from symqueue.formulas.definitions import Definition, Explicit, explicit, needed
from symqueue.methods.short.length import LETTER, LINE, length, printed_length, printed_parts

_LONGEST_LINE = 36 * LETTER
_PLAIN = 3 * LETTER  # 1 - ρ says more than any name for it


@dataclass(frozen=True)
class Draft:
    """An expression with definitions in order. The `pinned` names are printed whatever the expression is."""

    expression: sp.Basic
    definitions: tuple[Definition, ...]
    pinned: frozenset[sp.Symbol]

    @cached_property
    def shown(self) -> tuple[Definition, ...]:
        return needed(self.definitions, symbols_in(self.expression) | self.pinned)

    @property
    def length(self) -> int:
        return printed_length(self.expression, self.shown)

    def changed(self, changes: Mapping[sp.Basic, sp.Expr], new: Iterable[Definition] = ()) -> "Draft":
        shown = {d.symbols[0] for d in self.shown}
        own = [
            replace(d, value=d.value.xreplace(changes))
            if isinstance(d, Explicit) and d.symbols[0] in shown
            else d
            for d in self.definitions
        ]
        return Draft(
            self.expression.xreplace(changes), in_order([*own, *new]) if new else tuple(own), self.pinned
        )


def in_order(definitions: Sequence[Definition]) -> tuple[Definition, ...]:
    """Each after those that it uses, and otherwise as they come."""
    place = {name: k for k, d in enumerate(definitions) for name in d.symbols}
    needs = {k: sorted({place[x] for x in d.inputs if x in place}) for k, d in enumerate(definitions)}
    sorter, order, ready = TopologicalSorter(needs), list[int](), list[int]()
    sorter.prepare()
    while ready := sorted([*ready, *sorter.get_ready()]):
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return tuple(definitions[k] for k in order)


def without_idle_names(draft: Draft) -> Draft:
    """Write out each quantity whose name saves nothing, unless that makes a line too long."""
    for name in [d.symbols[0] for d in reversed(draft.shown) if isinstance(d, Explicit)]:
        shown = draft.shown
        users = [d for d in shown if name in d.inputs]
        own = next((d for d in shown if isinstance(d, Explicit) and d.symbols[0] == name), None)
        if own is None or name in draft.pinned or not all(isinstance(d, Explicit) for d in users):
            continue
        lines = [
            e for e in (*entries(draft.expression), *(printed_parts(d)[0] for d in users)) if e.has(name)
        ]
        if any(sum_.has(name) for e in lines for sum_ in e.atoms(sp.Sum, sp.Integral, sp.Subs)):
            continue
        longer = [substituted(e, {name: own.value}) for e in lines]
        fits = all(
            length(new) <= max(_LONGEST_LINE, length(old)) for old, new in zip(lines, longer, strict=True)
        )
        saved = LINE + length(own.value) + sum(map(length, lines)) - sum(map(length, longer))
        if fits and saved > 0 and not is_singular(tuple(longer)):
            draft = draft.changed({name: own.value})
    return draft


def with_repeats_named(draft: Draft, spare: Collection[sp.Symbol]) -> Draft:
    """Name the sums and functions that stand so often that a name saves a few symbols."""
    for name in (x for x in spare if not any(x in d.symbols for d in draft.definitions)):
        lines = [*entries(draft.expression), *(d.value for d in draft.shown if isinstance(d, Explicit))]
        counts = Counter(part for line in lines for part in _parts(line))
        savings = {
            part: (n - 1) * length(part) - n * LETTER - LINE
            for part, n in counts.items()
            if n > 1 and length(part) > _PLAIN
        }
        best = max(savings, key=lambda part: (savings[part], str(part)), default=None)
        if best is None or savings[best] < 2 * LETTER:
            break
        draft = draft.changed({best: name}, [explicit(name, best)])
    return draft


def _parts(node: sp.Expr) -> Iterable[sp.Expr]:
    is_arithmetic = node.is_Add or node.is_Mul or node.is_Pow and node.exp.is_Integer
    if node.args and (node.is_Add or not is_arithmetic) and not node.has(sp.I):
        yield node
    for part in node.args if is_arithmetic else ():
        yield from _parts(part)
