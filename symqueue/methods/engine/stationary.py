"""The stationary law of a chain, with the fact that solves it."""

from collections.abc import Callable
from functools import cache

import sympy as sp

from symqueue.basics.trees import Vector, rows_of
from symqueue.formulas.facts import MODEL, Fact, Words, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.shapes import ones, row
from symqueue.printing.lines import Statement
from symqueue.solvers.linear import named_law


def stationary_fact(stem: str, law: Vector, moves: sp.Expr, subject: Words, in_steps: bool = False) -> Fact:
    """`moves` is a generator or, `in_steps`, a stochastic matrix."""
    whole = row(stem, law)
    balance = Statement(whole * moves, whole if in_steps else sp.S.Zero)
    equations = Statement(whole * ones(len(law)), sp.S.One), balance
    reason = (*subject, " has the stationary law ", whole, ":")
    return fact(reason, equations, rule=MODEL, unknowns=law, solves=law)


def stationary_law(
    book: Workbook,
    stem: str,
    moves: sp.MatrixBase,
    shown: Callable[[], sp.Expr],
    subject: Callable[[], Words],
    in_steps: bool = False,
) -> Vector:
    """The law by name. `shown` gives `moves` in matrices by name, and `subject` says what moves."""
    law = named_law(book, stem, rows_of(moves - sp.eye(moves.rows) if in_steps else moves))
    book.solved_by(cache(lambda: stationary_fact(stem, law, shown(), subject(), in_steps)), *law)
    return law


def solvers_of(book: Workbook, *names: sp.Expr) -> tuple[Fact, ...]:
    """The facts that solve those of these quantities that are unknowns."""
    solvers = dict.fromkeys(book.solvers[name] for name in names if name in book.solvers)
    return tuple(solver() for solver in solvers)
