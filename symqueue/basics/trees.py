"""Walks over SymPy expressions and over the tuples and frozen records that hold them."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from math import inf
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

T = TypeVar("T")
Values = Mapping[sp.Symbol, sp.Expr]
Vector = tuple[sp.Expr, ...]
Rows = tuple[Vector, ...]

_LARGEST_EXACT_POWER_BITS = 12_000
_MOST_FACTORS = 30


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
    pending = [thing]
    while pending:
        part = pending.pop()
        if isinstance(part, sp.Basic):
            yield part
        elif isinstance(part, tuple | list):
            pending += reversed(part)
        elif dataclasses.is_dataclass(part):
            pending += [getattr(part, field.name) for field in reversed(dataclasses.fields(part))]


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
    """Replace symbols all at once, without computing an enormous exact power.

    A key such as h(s) replaces that function everywhere, and its derivatives too.
    """
    if not values:
        return thing
    if call := next((key for key in values if isinstance(key, AppliedUndef) and key.args[0].is_Dummy), None):
        rest = substituted(thing, {key: value for key, value in values.items() if key != call})
        return _with_function(rest, call, values[call])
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


def _with_function(thing: T, call: sp.Expr, value: sp.Expr) -> T:
    @cache
    def change(node: sp.Basic) -> sp.Basic:
        parts = [change(part) for part in node.args]
        if node.func == call.func:
            return substituted(value, {call.args[0]: parts[0]})
        if tuple(parts) == node.args:
            return node
        if isinstance(node, sp.Subs):
            return substituted(parts[0], dict(zip(parts[1], parts[2], strict=True)))
        return sp.diff(*parts) if isinstance(node, sp.Derivative) else rebuilt(node, parts)

    return transformed(thing, change)


def rebuilt(node: sp.Basic, parts: list[sp.Basic]) -> sp.Basic:
    if all(new is old for new, old in zip(parts, node.args, strict=True)):
        return node
    if node.is_Pow:
        with suppress(OverflowError):  # as when SymPy factors a long number under a high root
            if not is_huge_power(*parts):
                return node.func(*parts)
        return sp.Pow(sp.UnevaluatedExpr(parts[0]), parts[1])
    if isinstance(node, sp.factorial | sp.RisingFactorial):
        return factorial_of(*parts)
    if isinstance(node, sp.re):  # left to itself, SymPy would turn a radical into arctangents
        return parts[0] if parts[0].is_Rational else sp.re(*parts, evaluate=False)
    if isinstance(node, sp.Max | sp.Min) and any(x.is_extended_real is False or x is sp.nan for x in parts):
        return sp.nan  # SymPy would raise its own error, before a condition can name the cause
    if isinstance(node, sp.hyper) and is_singular(tuple(parts)):
        return sp.nan
    return node.func(*parts)


def outermost(node: sp.Sum | sp.Product | sp.Integral) -> tuple[sp.Expr, sp.Symbol, sp.Expr, sp.Expr]:
    """The term, the index and the two ends. SymPy keeps a nested sum as one with several ranges."""
    *inner, (index, first, last) = node.limits
    return node.func(node.function, *inner) if inner else node.function, index, first, last


def factorial_of(*parts: sp.Expr) -> sp.Expr:
    """n! from (n), or the rising factorial from (start, n). SymPy would multiply a large one out."""
    is_large = parts[-1].is_Integer and parts[-1] > _MOST_FACTORS
    return (sp.factorial if len(parts) == 1 else sp.RisingFactorial)(*parts, evaluate=not is_large)


def is_huge_power(base: sp.Expr, exponent: sp.Expr) -> bool:
    if not exponent.is_Rational or base in (0, 1, -1) or not (base.is_Mul or base.is_number):
        return False
    bits = sum(max(abs(r.p), r.q).bit_length() for r in base.atoms(sp.Rational) if abs(r) != 1)
    return bool(bits * abs(exponent) > _LARGEST_EXACT_POWER_BITS)


def is_singular(thing: object) -> bool:
    return _holds(thing, lambda node: node is sp.nan or node is sp.zoo)


def _holds(thing: object, test: Callable[[sp.Basic], bool]) -> bool:
    """Like SymPy's `has`, which is slow and visits a shared part again each time."""
    pending, seen = list(expressions(thing)), set()
    while pending:
        if test(node := pending.pop()):
            return True
        if node.args and id(node) not in seen:
            seen.add(id(node))
            pending += node.args
    return False


def larger_than(thing: object, nodes: int) -> bool:
    """Whether its expressions have more than this many nodes; it stops counting there."""
    pending = list(expressions(thing))
    while pending and nodes >= 0:
        pending += pending.pop().args
        nodes -= 1
    return nodes < 0


def entries(expression: sp.Basic) -> list[sp.Expr]:
    return list(expression) if isinstance(expression, sp.MatrixBase) else [expression]


def divisors_in(node: sp.Expr) -> Iterator[sp.Expr]:
    """The denominators, outside any function or sum."""
    if node.is_Pow and node.exp.is_negative and node.exp.is_Integer:
        yield node.base
    if node.is_Add or node.is_Mul or node.is_Pow and node.exp.is_Integer:
        for part in node.args:
            yield from divisors_in(part)


def with_entry(values: Sequence[Any], place: int, value: Any) -> tuple[Any, ...]:
    return (*values[:place], value, *values[place + 1 :])


def transposed(rows: Rows) -> Rows:
    return tuple(zip(*rows, strict=True))


def rows_of(matrix: sp.MatrixBase) -> Rows:
    return tuple(tuple(row) for row in matrix.tolist())


def diagonal(values: Vector) -> Rows:
    size = len(values)
    return tuple(tuple(v if i == j else sp.S.Zero for j in range(size)) for i, v in enumerate(values))


def is_law_at_origin(node: sp.Basic) -> bool:
    """Whether it may be 1, as a general law's transform is at 0 and a general batch's at 1."""
    return isinstance(node, AppliedUndef) and node.args in ((0,), (1,))


def has_unknown_function(thing: object) -> bool:
    return _holds(thing, lambda node: isinstance(node, AppliedUndef))


def is_condition(expression: sp.Basic) -> bool:
    return bool(expression.is_Relational) or expression is sp.true or expression is sp.false


def each_entry(expression: sp.Basic, change: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    return expression.applyfunc(change) if isinstance(expression, sp.MatrixBase) else change(expression)


def summands(value: sp.Expr, variables: Iterable[sp.Symbol], highest: float = inf) -> list[sp.Expr]:
    """The terms of a value, multiplied out as far as they hold the variables, up to the `highest` power.

    SymPy's `expand` would also multiply exp(-x) into a denominator beside it.
    """
    variables = tuple(variables)
    if not value.has(*variables):
        return [value]
    if value.is_Add:
        return [term for part in value.args for term in summands(part, variables, highest)]
    is_power = value.is_Pow and value.base.is_Add and value.exp.is_Integer and 0 < value.exp <= highest
    if not (value.is_Mul or is_power):
        return [value]
    factors = [value.base] * int(value.exp) if is_power else value.args
    terms = [sp.S.One]
    for own in (summands(factor, variables, highest) for factor in factors):
        alike = defaultdict(list)
        for constant, moving in (
            (a * b).as_independent(*variables, as_Add=False) for a in terms for b in own
        ):
            alike[moving].append(constant)
        terms = [sp.Mul(sp.Add(*constants), moving) for moving, constants in alike.items()]
    return terms
