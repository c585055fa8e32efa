"""Indices: those of sums, which no other symbol of that name is confused with, and those in subscripts."""

import re
from dataclasses import replace

import sympy as sp
from sympy.core.symbol import Str

from symqueue.basics.letters import Name
from symqueue.basics.symbols import Subscripted, name_of, symbol
from symqueue.basics.trees import Values, outermost, rebuilt, substituted, symbols_in

_RUNNING = re.compile(r"(\d*)([A-Za-z]+)([+-]\d+)?")
_INDEX_LETTERS = frozenset("ijklmnKMN")
RANGED = (sp.Sum, sp.Product, sp.Integral)


def put(node: sp.Basic, values: Values) -> sp.Basic:
    """The expression with these values for its free symbols."""
    if isinstance(node, sp.MatrixBase):
        return node.applyfunc(lambda entry: put(entry, values))
    if not node.has(*RANGED):
        return substituted(node, values)
    if not isinstance(node, RANGED) or len(node.limits[-1]) != 3:
        if isinstance(node, sp.Limit | sp.Derivative | sp.Subs | sp.Integral):
            return substituted(node, values)
        return rebuilt(node, [put(part, values) for part in node.args])
    term, index, first, last = outermost(node)
    inner = {x: value for x, value in values.items() if x != index}
    if any(value.has(index) for value in inner.values()):
        inner[index] = sp.Dummy(index.name, real=True)
    return node.func(put(term, inner), (inner.get(index, index), put(first, values), put(last, values)))


def _running(subscript: str, letters: dict[str, sp.Expr]) -> sp.Basic:
    """The value of a subscript such as 2n+1. It stays text unless its letter is among these."""
    found = _RUNNING.fullmatch(subscript)
    if not found or found[2] not in letters:
        return Str(subscript)
    return int(found[1] or 1) * letters[found[2]] + int(found[3] or 0)


def live_subscripts(sides: tuple[sp.Basic, ...]) -> Values:
    """Beside a sum of x_n up to K, the symbol x_K is one of those terms, and no symbol of its own."""
    sums = [node for side in sides for node in side.atoms(sp.Sum, sp.Product)]
    stems = {str(node.args[0]) for total in sums for node in total.atoms(Subscripted)}
    if not stems:
        return {}
    symbols = symbols_in(sides)
    ends = {name_of(s): s for s in symbols & symbols_in([pair for t in sums for _, *pair in t.limits])}

    values = {}
    for x in symbols:
        name = Name.of(name_of(x))
        stem, parts = str(replace(name, subscripts=())), [_running(part, ends) for part in name.subscripts]
        if stem in stems and any(part.free_symbols for part in parts):
            values[x] = Subscripted(Str(stem), *parts)
    return values


def member_at(x: sp.Symbol, values: Values) -> sp.Symbol:
    """x_n is x_2 where n is 2. Only the usual letters for indices count, since W_q is a label."""
    if "_" not in x.name or not (known := {s.name: v for s, v in values.items() if s.name in _INDEX_LETTERS}):
        return x
    name = Name.of(name_of(x))

    def value(subscript: str) -> str:
        index = _running(subscript, known)
        is_index = index.is_Integer and index >= 0 or index.is_Symbol and index.name in _INDEX_LETTERS
        return str(index) if is_index else subscript

    subscripts = tuple(map(value, name.subscripts))
    return x if subscripts == name.subscripts else symbol(str(replace(name, subscripts=subscripts)))
