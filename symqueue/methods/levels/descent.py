"""The transform of the time in which a level process comes down by one level."""

from dataclasses import replace

import sympy as sp

from symqueue.formulas.facts import Fact, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.shapes import as_matrix, transforms
from symqueue.methods.engine.theorems import CONDITIONING, FIRST_PASSAGE
from symqueue.printing.lines import Statement
from symqueue.solvers.levels import Level
from symqueue.solvers.matrices import Passage, flat, named_rows

_FIRST_EVENT = "Condition on the first event. After an arrival the level must come down twice, so"


def fall_by_one(book: Workbook, level: Level, s: sp.Expr) -> Result:
    """By the first and the last phase. The diagonal of `level.local` holds the transform's argument s too."""
    names = named_rows(book.name, "B", len(level.local))
    matrix = sp.ImmutableMatrix(names)
    if len(names) > 1:
        passage = Passage(flat(names), level.down, level.local, level.up, recurrent=False)
        cited = Fact((f"{_FIRST_EVENT} the transforms are given by a matrix equation:",), (), FIRST_PASSAGE)
        solved = replace(cited, unknowns=flat(names), solves=flat(names))
        whole = transforms("Gamma", len(names), len(names), s)
        return Result(matrix, lambda: as_matrix(whole, matrix, solved), (passage,))
    ((b,),), ((down,),), ((local,),), ((up,),) = names, level.down, level.local, level.up
    radical = sp.sqrt(local**2 - 4 * up * down)
    least = 2 * down / (radical - local)  # the usual form of the lesser root is 0/0 without arrivals

    def explain() -> Fact:
        first = fact(
            (f"{_FIRST_EVENT} the transform ", b, " satisfies"),
            [Statement(-local * b, down + up * b**2)],
            rule=CONDITIONING,
            unknowns=[b],
        )
        factored = Statement((b - least) * (2 * up * b + local - radical), sp.S.Zero)
        result = Statement(matrix, sp.ImmutableMatrix([[least]]))
        return fact(
            ("It is the lesser root of ", first, ":"),
            [result],
            first,
            rule=replace(FIRST_PASSAGE, needs=(factored,)),
        )

    return Result(sp.ImmutableMatrix([[least]]), explain)
