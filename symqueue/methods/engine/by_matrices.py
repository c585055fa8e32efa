"""Rows and numbers that are solved in matrix form. With a single state they are plain formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from symqueue.arithmetic.algebra import shortest
from symqueue.basics.trees import Vector
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import NOTATION, Fact, Premise, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.shapes import named
from symqueue.methods.engine.stationary import solvers_of
from symqueue.printing.lines import Statement
from symqueue.solvers.matrix_forms import BalancedRow, MatrixValue

Reasoning = Callable[[Sequence[Statement]], Fact]  # the fact that states these equations


def entry_names(book: Workbook, stem: str, size: int) -> tuple[sp.Symbol, ...]:
    return book.name.several(stem, size) if size > 1 else (book.name(stem),)


def balanced_row(
    book: Workbook, stem: str, size: int, balance: Statement, total: Statement, reasoning: Reasoning
) -> Vector:
    """The row whose products with the left sides are the right sides.

    The left side of `balance` has rows that sum to 0, and that of `total` is a column.
    """
    names = entry_names(book, stem, size)
    if size == 1:
        book.add(explicit(names[0], shortest(total.right / total.left)))
        equations: Sequence[Statement] = book.stated(*names)
    else:
        row = BalancedRow(names, named(stem, [names]), balance.left, balance.right, total.left, total.right)
        book.add(row)
        equations = row.equations
    book.solved_by(cache(lambda: replace(reasoning(equations), solves=names)), *names)
    return names


def matrix_value(book: Workbook, name: str, value: sp.Expr, reasoning: Reasoning) -> sp.Symbol:
    symbol = book.name(name)
    book.add(explicit(symbol, value) if value.is_commutative else MatrixValue((symbol,), value))
    book.solved_by(cache(lambda: replace(reasoning([Statement(symbol, value)]), solves=(symbol,))), symbol)
    return symbol


def named_value(
    book: Workbook, name: str, value: sp.Expr, reason: str, rule: Premise = NOTATION
) -> sp.Symbol:
    """A new quantity that `reason` gives in terms of earlier ones."""

    def reasoning(equations: Sequence[Statement]) -> Fact:
        earlier = solvers_of(book, *sorted(value.free_symbols, key=str))
        return replace(fact(reason, equations, rule=rule, unknowns=[book.name(name)]), after=earlier)

    return matrix_value(book, name, value, reasoning)
