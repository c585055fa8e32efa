"""Walks over SymPy expressions and over the tuples and frozen records that hold them."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

T = TypeVar("T")
Values = Mapping[sp.Symbol, sp.Expr]
Vector = tuple[sp.Expr, ...]
Rows = tuple[Vector, ...]

_LARGEST_EXACT_POWER_BITS = 12_000


def transformed(thing: T, change: Callable[[sp.Basic], sp.Basic]) -> T:
    """A copy with `change` applied to each expression inside."""
    found: Any = thing
    if isinstance(thing, sp.Basic):
        found = change(thing)
    elif isinstance(thing, tuple):
        found = tuple(transformed(part, change) for part in thing)
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        parts = {f.name: transformed(getattr(thing, f.name), change) for f in dataclasses.fields(thing)}
        if any(new != getattr(thing, name) for name, new in parts.items()):
            # Laws and models check raw input in their constructors; these parts are read already.
            found = object.__new__(type(thing))
            found.__dict__.update(parts)
    return found


def expressions(thing: object) -> Iterator[sp.Basic]:
    if isinstance(thing, sp.Basic):
        yield thing
    elif isinstance(thing, tuple | list):
        for part in thing:
            yield from expressions(part)
    elif dataclasses.is_dataclass(thing):
        for field in dataclasses.fields(thing):
            yield from expressions(getattr(thing, field.name))


def symbols_in(thing: object) -> set[sp.Symbol]:
    """The free symbols. A `Dummy` is a variable bound by the record that holds it, so it is left out."""
    found: set[sp.Symbol] = set()
    pending, seen = list(expressions(thing)), set()
    while pending:  # SymPy's own walk revisits shared parts, and builds a set at every node
        node = pending.pop()
        if node.is_Add or node.is_Mul or node.is_Pow:
            if id(node) not in seen:
                seen.add(id(node))
                pending += node.args
        elif node.is_Symbol:
            found.add(node)
        elif not node.is_Number:
            found |= node.free_symbols
    return {s for s in found if not s.is_Dummy}


def substituted(thing: T, values: Values) -> T:
    """Replace symbols all at once, without computing an enormous exact power."""
    if not values:
        return thing
    done: dict[sp.Basic, sp.Basic] = dict(values)

    def change(node: sp.Basic) -> sp.Basic:
        if node.is_Number:
            return node
        if node not in done:
            if isinstance(node, sp.MatrixBase):
                done[node] = node.applyfunc(change)
            elif isinstance(node, sp.Sum | sp.Limit | sp.Derivative):
                done[node] = node.subs({s: values[s] for s in node.free_symbols if s in values})
            else:
                done[node] = rebuilt(node, [change(part) for part in node.args])
        return done[node]

    return transformed(thing, change)


def rebuilt(node: sp.Basic, parts: list[sp.Basic]) -> sp.Basic:
    if all(new is old for new, old in zip(parts, node.args, strict=True)):
        return node
    if node.is_Pow and is_huge_power(*parts):
        return sp.Pow(sp.UnevaluatedExpr(parts[0]), parts[1])
    if isinstance(node, sp.re):  # left to itself, SymPy would turn a radical into arctangents
        return parts[0] if parts[0].is_Rational else sp.re(*parts, evaluate=False)
    return node.func(*parts)


def is_huge_power(base: sp.Expr, exponent: sp.Expr) -> bool:
    if not exponent.is_Rational or base in (0, 1, -1) or not (base.is_Mul or base.is_number):
        return False
    bits = sum(max(abs(r.p), r.q).bit_length() for r in base.atoms(sp.Rational) if abs(r) != 1)
    return bool(bits * abs(exponent) > _LARGEST_EXACT_POWER_BITS)


def is_singular(thing: object) -> bool:
    return any(not e.is_Rational and e.has(sp.nan, sp.zoo) for e in expressions(thing))


def larger_than(expression: sp.Basic, nodes: int) -> bool:
    """Whether the tree has more than this many nodes; it stops counting there."""
    return any(seen >= nodes for seen, _ in enumerate(sp.preorder_traversal(expression)))


def entries(expression: sp.Basic) -> list[sp.Expr]:
    return list(expression) if isinstance(expression, sp.MatrixBase) else [expression]


def dot(left: Vector | list[sp.Expr], right: Vector | list[sp.Expr]) -> sp.Expr:
    return sp.Add(*(_product(a, b) for a, b in zip(left, right, strict=True) if a != 0 and b != 0))


def _product(a: Any, b: Any) -> sp.Expr:
    """A number times a symbol is the usual term of a large system, and needs none of SymPy's checks."""
    number, name = (a, b) if isinstance(a, sp.Rational) else (b, a)
    if isinstance(number, sp.Rational) and isinstance(name, sp.Symbol) and number is not sp.S.One:
        return sp.Mul._from_args((number, name), True)
    return a * b


def linear_coefficients(expression: sp.Expr, unknowns: set[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """The coefficient of each unknown, for an expression whose terms are all linear in them."""
    found: dict[sp.Symbol, list[sp.Expr]] = {}
    pending = [(expression, sp.S.One)]
    while pending:
        node, factor = pending.pop()
        if node in unknowns:
            found.setdefault(node, []).append(factor)
        elif node.is_Add:
            pending += [(term, factor) for term in node.args]
        elif node.is_Mul:
            holds = [
                part in unknowns or (not part.is_Atom and part.has_xfree(unknowns)) for part in node.args
            ]
            if any(holds):
                rest = [part for part, is_inner in zip(node.args, holds, strict=True) if not is_inner]
                pending.append((node.args[holds.index(True)], reduce(_product, rest, factor)))
    return {x: sp.Add(*terms) for x, terms in found.items()}


def transposed(rows: Rows) -> Rows:
    return tuple(zip(*rows, strict=True))


def rows_of(matrix: sp.MatrixBase) -> Rows:
    return tuple(tuple(row) for row in matrix.tolist())


def diagonal(values: Vector) -> Rows:
    size = len(values)
    return tuple(tuple(v if i == j else sp.S.Zero for j in range(size)) for i, v in enumerate(values))


def has_unknown_function(thing: object) -> bool:
    return any(not e.is_Atom and e.has(AppliedUndef) for e in expressions(thing))


def is_condition(expression: sp.Basic) -> bool:
    return bool(expression.is_Relational) or expression is sp.true or expression is sp.false


def each_entry(expression: sp.Basic, change: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    return expression.applyfunc(change) if isinstance(expression, sp.MatrixBase) else change(expression)
