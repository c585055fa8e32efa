"""Whether a step rests on the sign of a letter. The usual points are positive; the letter need not be."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import methodcaller

import sympy as sp
from sympy.core.relational import Relational

from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.quantities import OPERATORS, Named, base_of, keys_in, quantities_in
from symqueue.auditing.context.screening import (
    FAILS,
    HOLDS,
    MIXED,
    has_corners,
    samples,
    screened,
    whole_symbols_of,
)
from symqueue.basics.letters import LETTER_COMMANDS
from symqueue.reading.unknowns import Expectation, Probability

POSITIVE, REAL, COMPLEX, ABSTRACT = "positive", "real", "complex", "not known as a number"


def _is_positive_by_custom(quantity: sp.Expr, said: Assertion) -> bool:
    """Rates in Greek, the time t, counts, probabilities and means."""
    if isinstance(quantity, Named):
        return not quantity.order and base_of(quantity) in ("p", "P", "pi", "lambda", "mu", "rho")
    if quantity.is_Symbol:
        return base_of(quantity) in (*LETTER_COMMANDS, "t") or quantity in whole_symbols_of(said)
    return isinstance(quantity, Expectation | Probability)


def _asked_about(said: Assertion, has_bars: bool) -> set[sp.Expr]:
    """What the author puts between bars, or compares with 0, may be negative."""
    compared = (node.args for node in said.sides.atoms(Relational, sp.Max, sp.Min) if sp.S.Zero in node.args)
    inside = (node.args for node in said.sides.atoms(sp.Abs) if has_bars)
    return {x for parts in (*compared, *inside) for x in parts} - whole_symbols_of(said)


def sign_doubts(
    said: Assertion, bounds: Sequence[Premise], ranges: Mapping[str, str], has_bars: bool
) -> Iterator[tuple[sp.Expr, Sequence[Premise] | None]]:
    """Each quantity that must be positive, with the bounds that say so, or with None if none do."""
    asked, doubtful = _asked_about(said, has_bars), []
    parts = (
        q.atoms(Named) if isinstance(q, OPERATORS) else [q] for q in quantities_in(said.left, said.right)
    )
    for x in sp.ordered(set().union(*parts)):
        stated = ranges.get(base_of(x))
        if stated in (COMPLEX, ABSTRACT) and said.relation != "=" and base_of(x) != "i":
            yield x, None
        elif stated in (REAL, COMPLEX, ABSTRACT) or (
            not stated and has_corners(said) and (x in asked or not _is_positive_by_custom(x, said))
        ):
            doubtful.append(x)
    own = [p for p in bounds if not p.doubtful and p.assertion.keys <= said.keys]
    for negated in [*([x] for x in doubtful), *[doubtful] * (len(doubtful) > 1)]:
        mirror = methodcaller("subs", {x: -x for x in negated})
        is_stated = base_of(negated[0]) in ranges
        if _breaks(said.changed(mirror), is_stated):
            used = [p for p in own if not p.assertion.keys.isdisjoint(keys_in(sp.Tuple(*negated)))]
            bounded = said.under(*(p.assertion.statement for p in used))
            yield negated[0], None if _breaks(bounded.changed(mirror), is_stated) else used


def _breaks(said: Assertion, needs_a_value: bool) -> bool:
    """Where the paper says that a letter may be negative, one side may not lose its value there."""
    if (outcome := screened(said)[0]) in (FAILS, MIXED):
        return True
    alone = (replace(said, left=side, right=side) for side in (said.left, said.right))
    return needs_a_value and outcome != HOLDS and any(next(samples(side), None) for side in alone)
