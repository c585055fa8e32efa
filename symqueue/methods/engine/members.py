"""A member of a sequence, from the partial fractions of its generating function."""

from collections.abc import Callable, Sequence

import sympy as sp

from symqueue.arithmetic.algebra import Field, tidied
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import substituted
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.facts import Fact, Family, Span, fact
from symqueue.formulas.series_rules import Coefficients
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.expansions import general_term
from symqueue.printing.lines import Statement

Sources = Callable[[], Sequence[Fact]]


def member_of(series: sp.Sum, z: sp.Symbol, value: sp.Expr, n: sp.Expr, sources: Sources) -> Result:
    """The `sources` say that a generating function is this series, and that it has this value."""
    (k, lowest, _), field = series.limits[0], Field([value, z])
    member, (term, extra) = series.function / z**k, general_term(field, field(value), z, k)
    first = max(lowest, sp.Integer(len(extra)))

    def steps() -> Fact:
        early = (
            Statement(member.subs(k, j), tidied(term.subs(k, j) + extra[j])) for j in range(lowest, first)
        )
        later, used = Family(Statement(member, term), (Span(k, first),)), sources()
        reason = ("Splitting ", used[0], " into partial fractions and expanding each in powers of ", z, ",")
        expanded = fact(reason, [*early, later], *used, rule=Coefficients(z))
        return fact(("So by ", expanded, ","), [substituted(later.statement, {k: n})], expanded.at({k: n}))

    own = Comparison(n, ">=", first, "this member has a formula of its own", SingularError, first > 0)
    return Result(substituted(term, {k: n}), steps, conditions=(own,))
