"""From which side in time a comparison of a rising variable is continuous.

Until an event resets it, an age lies exactly on the line x = t. So P[x ≤ b at time t] jumps at t = b, and the
inverse of its transform must be read from the side that has the value at that instant.
"""

import sympy as sp

from symqueue.events.rules import Query, Rules


def compared_and_rising(rules: Rules, query: Query) -> list[sp.Symbol]:
    """The real variables and ages of clocks that may rise, and stand in a comparison."""
    positive = {x: sp.Dummy(positive=True) for x in rules.parameters}
    rising = [v.symbol for v in rules.variables if v.flow and not v.flow.xreplace(positive).is_nonpositive]
    rising += [mark.symbol for mark in query.marks if mark.kind == "elapsed"]
    return [x for x in rising if any(test.has(x) for test in query.value.atoms(sp.Rel))]


def sides_of(test: sp.Basic, slope: sp.Expr) -> set[str]:
    """One side for an inequality, and both for `==` and `!=`, which agree with neither."""
    at, later = (test.func(gap, 0) for gap in (0, slope))
    return {"before", "after"} if isinstance(test, sp.Eq | sp.Ne) else {"after" if at == later else "before"}
