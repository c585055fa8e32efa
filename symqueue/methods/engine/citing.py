"""Results of one step, which cites a theorem or says what a symbol means."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import sympy as sp

from symqueue.basics.trees import entries
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.shapes import as_matrix
from symqueue.printing.lines import Statement

Reason = str | Callable[[], Words]  # words that hold facts are put together only when the steps are asked for


def _words(reason: Reason) -> Words:
    return (reason,) if isinstance(reason, str) else reason()


def defined(theorem: Premise, reason: Reason, *definitions: Definition) -> Result:
    """The quantities that the theorem shows to have these definitions: one symbol, or a row of several."""
    names = tuple(name for definition in definitions for name in definition.symbols)
    steps = cache(lambda: fact(_words(reason), (), rule=theorem, unknowns=names, solves=names))
    return Result(sp.ImmutableMatrix([names]) if names[1:] else names[0], steps, definitions)


def asserted(theorem: Premise, reason: Reason, left: sp.Basic, value: sp.Basic, *earlier: Result) -> Result:
    """The `value` that the theorem gives to a new quantity. It keeps what the `earlier` results need."""

    @cache
    def steps() -> Fact:
        unknowns = [name for name in entries(left) if name.is_Symbol]
        return fact(_words(reason), [Statement(left, value)], rule=theorem, unknowns=unknowns)

    definitions = tuple(definition for x in earlier for definition in x.definitions)
    return Result(value, steps, definitions, tuple(condition for x in earlier for condition in x.conditions))


def arranged(found: Result, left: sp.Expr, matrix: sp.ImmutableMatrix) -> Result:
    """What `found` has solved, as the matrix that is called `left`."""
    return replace(found, expression=matrix, steps=lambda: as_matrix(left, matrix, found.steps()))
