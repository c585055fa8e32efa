"""Multiple sums over all counts with a bounded total. Buzen's convolution takes one pass for each count."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb_poly, fmpq, fmpq_poly

from symqueue.arithmetic.evaluator import Evaluator
from symqueue.basics import limits
from symqueue.basics.progress import pulse
from symqueue.basics.trees import Vector

TOTAL = sp.Dummy("total", real=True)
_MOST_EXACT_TERMS, _MOST_PRODUCTS = 200, 500


def simplex(indices: Sequence[sp.Symbol], size: sp.Expr) -> tuple[Vector, ...]:
    """The limits of a `Sum` over counts that add up to at most `size`. The first count is the outermost."""
    return tuple((n, sp.S.Zero, size - sp.Add(*indices[:k])) for k, n in enumerate(indices))[::-1]


def by_total(value: sp.Basic, counts: Sequence[sp.Symbol], total: sp.Symbol = TOTAL) -> sp.Basic | None:
    """The value as a function of the total of the counts, if it plainly is one."""
    found = value.xreplace({counts[0]: total - sp.Add(*counts[1:])})
    return None if found.has(*counts) else found


def _multiplied_out(value: sp.Expr, indices: Vector) -> Iterator[Vector]:
    """Products that add up to the value. Only what ties several indices together is opened."""
    if len(value.free_symbols & {*indices}) < 2 or by_total(value, indices) is not None:
        yield (value,)
    elif value.is_Add:
        yield from (found for part in value.args for found in _multiplied_out(part, indices))
    elif value.is_Mul:
        yield from (sum(x, ()) for x in product(*(_multiplied_out(part, indices) for part in value.args)))
    elif value.is_Pow and (opened := sp.expand(value, mul=False, deep=False)) != value:
        yield from _multiplied_out(opened, indices)
    elif isinstance(value, sp.Piecewise) and value.args[1:] == ((0, True),):
        part, test = value.args[0]
        tests = tuple(sp.Piecewise((1, x), (0, True)) for x in sp.And.make_args(test))
        yield from ((*found, *tests) for found in _multiplied_out(part, indices))
    else:
        yield (value,)


@lru_cache(maxsize=64)
def convolved_factors(node: sp.Sum) -> tuple[Vector, ...] | None:
    """The summand as a sum of products, each with one factor for each index and one for their total."""
    indices, rows = tuple(node.variables[::-1]), list[Vector]()
    if len(indices) < 2 or node.has(TOTAL) or node.limits != simplex(indices, node.limits[-1][2]):
        return None
    for factors in _multiplied_out(node.function, indices):
        row = dict.fromkeys((*indices, TOTAL), sp.S.One)
        for factor in factors:
            if len(own := factor.free_symbols & {*indices}) == 1:
                row[own.pop()] *= factor
            elif (shared := by_total(factor, indices)) is not None and len(rows) < _MOST_PRODUCTS:
                row[TOTAL] *= shared
            else:
                return None
        rows.append(tuple(row.values()))
    return tuple(rows)


def convolved_sum(node: sp.Sum, scope: Evaluator) -> Any:
    """None unless the sum has such factors, and a whole number for its bound."""
    if (rows := convolved_factors(node)) is None or node.limits[-1][2].is_infinite:
        return None
    if not (isinstance(size := scope(node.limits[-1][2]), fmpq) and size.q == 1 and size >= 0):
        return None
    limits.at_most(int(size.p), limits.POPULATION, "the population of a network")
    levels, total = range(int(size.p) + 1), fmpq(0)
    light = scope.only(node.free_symbols)

    def at(factor: sp.Expr, n: sp.Symbol, k: int) -> Any:
        """Indicators come first, since the rest may have no value where they are 0."""
        here, tests = light.at(n, fmpq(k)), (x for x in sp.Mul.make_args(factor) if x.is_Piecewise)
        return fmpq(0) if any(here(x) == 0 for x in tests) else here(factor)

    for *own, shared in rows:
        pulse()
        tables = [[at(x, n, k) for k in levels] for x, n in zip(own, node.variables[::-1], strict=True)]
        kinds = {type(x) for table in tables for x in table}
        is_exact = kinds == {fmpq} and size <= _MOST_EXACT_TERMS
        kind = fmpq_poly if is_exact else acb_poly if acb in kinds else arb_poly
        found = kind([1])
        for table in tables:
            found = kind((found * kind(table)).coeffs()[: len(levels)])
        total += sum(x * at(shared, TOTAL, k) for k, x in enumerate(found.coeffs()) if not x == 0)  # noqa: SIM201
    return total
