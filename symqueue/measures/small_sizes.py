"""The generator takes symbolic levels to lie far apart. Its equations mostly hold for small sizes too."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.workbook import Result

_SECONDS = 10  # for each step


def _relaxed(condition: Condition, least: int) -> Condition:
    """With `least` 2, it gives N ≥ 2 for N ≥ 5, and K ≥ N + 1 for K ≥ N + 3."""
    if not (isinstance(condition, Comparison) and condition.relation == ">=" and condition.left.is_Symbol):
        return condition
    margin, below = condition.right.as_coeff_Add()
    return replace(condition, right=below + sp.Min(margin, least - (below != 0)))


def for_small_sizes(result: Result, written: Callable[[Result], Body]) -> Body:
    """The formula under weaker conditions, if its steps follow from the events under those."""
    body = written(result)
    for least in (2, 3) if all(isinstance(x, Explicit) for x in body.system.definitions) else ():
        if (conditions := tuple(_relaxed(x, least) for x in result.conditions)) != result.conditions:
            from symqueue.replay.report import verdicts_of

            tried = written(replace(result, conditions=conditions))
            if all(own.verdict == "proved" for _, own in verdicts_of(tried.proof, _SECONDS, tried)):
                return tried
    return body
