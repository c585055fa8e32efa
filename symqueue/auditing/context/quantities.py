"""The quantities of a paper in one form, so that p_0, p_{n+1} and P'(1) each find their definition."""

import math
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from symqueue.basics.letters import Name
from symqueue.basics.symbols import Juxtaposed, Subscripted, SubscriptedCall
from symqueue.basics.trees import rebuilt
from symqueue.printing.expressions import text
from symqueue.reading import syntax
from symqueue.reading.grammar import parse_display
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import Reading
from symqueue.reading.unknowns import Expectation, Hidden, Opaque, Probability, SetSum, Unknown
from symqueue.reading.usage import Usage

COUNTERS = frozenset("ijklmnKN")
RANGED = (sp.Sum, sp.Product, sp.Integral)
OPERATORS = (*RANGED, sp.Limit, sp.Derivative, sp.Subs)


class Named(sp.Function):
    """A member of a family or a call. Its arguments are its stem, a `Tuple` of subscripts, a `Tuple` of
    arguments, and how often it is differentiated in the last of those.
    """

    is_real = is_commutative = True
    is_number = False

    @property
    def slots(self) -> list[sp.Expr]:
        return [part for part in (*self.args[1], *self.args[2]) if not isinstance(part, Str)]

    @property
    def order(self) -> int:
        return int(self.args[3])

    def of_order(self, order: int) -> "Named":
        return Named(*self.args[:3], order)

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr | None:
        if not self.args[2] or any(slot.has(x) for slot in self.slots[:-1]):
            return None
        return self.of_order(self.order + 1) * self.slots[-1].diff(x)

    def _eval_evalf(self, precision: int) -> None:
        return None


QUANTITIES = (Named, Expectation, Probability, Opaque, SetSum)


def _member(name: Name, usage: Usage, arguments: Any = ()) -> Named | None:
    is_numbered = all(s.isdigit() and (len(s) == 1 or name.stem not in usage.paired) for s in name.subscripts)
    if name.subscripts and is_numbered and name.stem in usage.families and name.stem not in COUNTERS:
        return Named(Str(name.stem), tuple(map(sp.Integer, name.subscripts)), arguments, 0)
    return None


def _subscripts(parts: Any, usage: Usage) -> Iterator[sp.Basic]:
    for part in parts:
        if isinstance(part, Juxtaposed):
            yield from _subscripts(part.args, usage)
        elif isinstance(part, Str):
            yield sp.Integer(part.name) if part.name.isdigit() else part
        else:
            yield uniform(part, usage)


def uniform(node: sp.Basic, usage: Usage) -> sp.Basic:
    """An expression as the reader gave it, with `Named` for its members and calls."""
    if node.is_Symbol:
        return (None if node.is_Dummy else _member(Name.of(node.name), usage)) or node
    if not node.args or isinstance(node, Hidden):
        return node
    if isinstance(node, Subscripted):
        return Named(node.args[0], tuple(_subscripts(node.args[1:], usage)), (), 0)
    if isinstance(node, OPERATORS) and any(_member(Name.of(x.name), usage) for x in bound_by(node)):
        stems = {Name.of(x.name).stem for x in bound_by(node)}
        usage = replace(usage, families=usage.families - stems)
    parts = [uniform(part, usage) for part in node.args]
    if isinstance(node, SubscriptedCall):
        return Named(*parts[0].args[:2], tuple(parts[1:]), 0)
    if isinstance(node, AppliedUndef):
        name = node.func.__name__
        return _member(Name.of(name), usage, tuple(parts)) or Named(Str(name), (), tuple(parts), 0)
    if isinstance(node, sp.Derivative) and isinstance(parts[0], Named):
        return parts[0].diff(*node.variables)
    if isinstance(node, sp.Subs) and isinstance(parts[0], Named):
        return parts[0].xreplace(dict(zip(parts[1], parts[2], strict=True)))
    value = rebuilt(node, parts)
    return value.by_definition() if isinstance(value, Probability) else value


def lone_side(source: str) -> tuple[syntax.Display, syntax.Node]:
    """The tree of a text with no relation sign. Any other text raises one of the usual refusals."""
    display = parse_display(source, typeset=True)
    (chain,) = display.chains
    (side,) = chain.sides
    return display, side


def read_side(source: str, vocabulary: Vocabulary) -> sp.Basic:
    display, side = lone_side(source)
    return Reading(display, vocabulary).side(side)[0]


def restored(node: sp.Basic) -> sp.Basic:
    """The expression in the reader's own terms, which the checker and the printers know."""
    if not node.args:
        return node
    parts = [restored(part) for part in node.args]
    if not isinstance(node, Named):
        return rebuilt(node, parts)
    stem, subscripts, arguments, order = parts
    head = Subscripted(stem, *subscripts) if subscripts else sp.Symbol(stem.name)
    if not order:
        return SubscriptedCall(head, *arguments) if arguments else head
    x = sp.Dummy("x")
    slope = sp.Derivative(SubscriptedCall(head, *arguments[:-1], x), (x, order))
    return sp.Subs(slope, x, arguments[-1]).doit()


def shown(quantity: sp.Basic) -> str:
    """As text for the report."""
    if isinstance(quantity, Named) and not re.fullmatch(r"\w+", quantity.args[0].name):
        return str(quantity.args[0].name)
    return text(restored(quantity), True)


def bound_by(node: sp.Basic) -> tuple[sp.Symbol, ...]:
    """The variables of an operator."""
    return (node.args[1],) if isinstance(node, sp.Limit) else tuple(node.variables)


def _is_slot(node: sp.Basic) -> bool:
    return isinstance(node, sp.Expr) and not node.has(Hidden)


def shape_of(node: sp.Basic) -> tuple[str, list[sp.Expr]]:
    """A quantity as a text with gaps, and what stands in them: P(X > t) and P(X > 2) have one text."""
    if isinstance(node, Named):
        labels = ",".join(part.name if isinstance(part, Str) else "#" for part in node.args[1])
        return f"{node.args[0]}[{labels}]({len(node.args[2])})", node.slots
    slots: list[sp.Expr] = []

    def written(part: sp.Basic, parent: sp.Basic) -> str:
        is_place = parent.is_Relational or isinstance(parent, Hidden | Subscripted | Opaque)
        if _is_slot(part) and not isinstance(part, Subscripted) and (is_place or part.free_symbols):
            slots.append(part)
            return "#"
        inside = ",".join(written(inner, part) for inner in part.args)
        return f"{type(part).__name__}({inside})" if part.args else str(part)

    return type(node).__name__ + ",".join(written(part, node) for part in node.args), slots


@lru_cache(maxsize=4096)
def key_of(quantity: sp.Basic | None) -> Hashable:
    """What all the values of one quantity share. It is None for what is no quantity."""
    if isinstance(quantity, QUANTITIES):
        return shape_of(quantity)[0]
    return quantity if isinstance(quantity, sp.Symbol) else None


@lru_cache(maxsize=16384)
def keys_in(node: sp.Basic) -> frozenset[Hashable]:
    """The keys of the free symbols and of the other quantities."""
    if node.is_Symbol:
        return frozenset([node])
    keys = frozenset().union(*map(keys_in, node.args[:3] if isinstance(node, sp.Limit) else node.args))
    if isinstance(node, QUANTITIES):
        return keys | {key_of(node)}
    if isinstance(node, OPERATORS):
        return keys - (set(bound_by(node)) - node.free_symbols)
    return keys


@lru_cache(maxsize=16384)
def size_of(node: sp.Basic) -> float:
    """The number of nodes. An expression with no value is too large for any use."""
    return math.inf if node is sp.nan or node is sp.zoo else 1 + sum(map(size_of, node.args))


def quantities_in(*nodes: sp.Basic) -> list[sp.Expr]:
    """The outermost symbols and quantities, and the operators that hold unknown ones."""
    found: dict[sp.Expr, None] = {}
    for node in nodes:
        free = node.free_symbols
        for part in (walk := sp.preorder_traversal(node)):
            if part.is_Symbol or isinstance(part, QUANTITIES):
                walk.skip()
            elif not (isinstance(part, OPERATORS) and part.has(Named, Unknown)):
                continue
            if part.free_symbols <= free:
                found[part] = None
    return list(found)


def is_quantity(node: sp.Basic) -> bool:
    return bool(node.is_Symbol) or isinstance(node, QUANTITIES)


def base_of(quantity: sp.Basic) -> str:
    """The letter of x, x_1 and x(t)."""
    if isinstance(quantity, Named | sp.Symbol):
        return Name.of(quantity.name if quantity.is_Symbol else quantity.args[0].name).base
    return ""


def head_of(side: sp.Expr) -> sp.Expr | None:
    """The quantity that a side stands for: x for x, 1/x, x² and a complement, and E[X²] for a variance."""
    if is_quantity(side):
        return side
    if side.is_Pow and side.exp in (-1, 2) and is_quantity(side.base):
        return side.base
    if side.is_Add and isinstance(1 - side, Probability):
        return 1 - side
    for moment in side.args if side.is_Add and len(side.args) == 2 else ():
        root = (moment - side).base if (moment - side).is_Pow else None
        if isinstance(root, Expectation) and moment == Expectation(root.args[0] ** 2, *root.args[1:]):
            return moment
    return None


def rests_on_a_tail(*nodes: sp.Basic) -> bool:
    """Whether a value depends on the limit of an unknown function at infinity, which no sample can know."""
    for node in sp.Tuple(*nodes).atoms(sp.Limit):
        if node.args[2].is_infinite and any(q.has(node.args[1]) for q in node.atoms(*QUANTITIES)):
            return True
    return False


def is_of_an_event(node: sp.Basic) -> bool:
    """Whether a call is like P(A), which the reader cannot tell from a function of a number."""
    is_p = isinstance(node, Named) and str(node.args[0]) == "P" and not node.args[1]
    return is_p and any(x.name[0].isupper() for x in node.free_symbols)
