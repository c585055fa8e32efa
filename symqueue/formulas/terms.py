"""A formula in the user's own quantities."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.basics.errors import InputError, LimitError, clip
from symqueue.basics.symbols import name_of, natural_order, symbol
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.formulas.body import Body
from symqueue.printing.expressions import listed
from symqueue.reading.entries import read_entry
from symqueue.reading.values import unified

_MOST_WAYS = 8


def in_terms_of(body: Body, meanings: Mapping[str, object]) -> Body:
    """Each quantity replaces a parameter, chosen so that the fewest are left."""
    if not meanings:
        raise InputError('name at least one quantity, as in in_terms_of(rho="lambda/mu")')
    equations: dict[sp.Symbol, sp.Expr] = {}
    for name, raw in meanings.items():
        if name in map(name_of, body.known):
            raise InputError(f"{name} is a parameter already; choose another name, or use subs")
        equations[symbol(name)] = _meaning(body, name, raw, equations)
    ways = list(islice(_solutions(equations, body.known, {}), _MOST_WAYS))
    if not ways:
        raise InputError(
            f"no parameters can be written uniquely in terms of {listed(equations)}; each quantity needs a"
            " parameter of its own, in which it is a ratio of linear functions"
        )
    found = [_finished(body.substituted(values)) for values in ways]
    return min(found, key=lambda way: len(set(way.parameters) - equations.keys()))


def _meaning(body: Body, name: str, raw: object, earlier: Values) -> sp.Expr:
    """In the parameters. The text may use the formula's quantities, and the user's earlier ones."""
    system = body.shown.system
    value = unified(read_entry(raw, name), [*body.known, *system.defined])
    value = system.inlined(substituted(value, earlier))
    if foreign := symbols_in(value) - body.known:
        raise InputError(f"{name} holds {listed(foreign)}, but the parameters are {listed(body.known)}")
    if not symbols_in(value):
        raise InputError(f"{name} must be an expression in the parameters, not {clip(raw)}")
    return value


def _solutions(equations: Values, parameters: frozenset[sp.Symbol], done: Values) -> Iterator[Values]:
    """The ways to solve each equation for a parameter; one in the numerator comes first."""
    if not equations:
        yield done
        return
    (name, meaning), *rest = equations.items()
    field = Field([name, meaning := substituted(meaning, done)])
    polynomial, below = field(name - meaning).above, field(meaning).below
    for x in sorted(
        symbols_in(meaning) & parameters, key=lambda x: (field.degree(below, x), natural_order(x))
    ):
        if solution := field.solved_for(x, polynomial):
            value = {x: field.factored(solution)}
            earlier = {key: substituted(old, value) for key, old in done.items()}
            yield from _solutions(dict(rest), parameters, earlier | value)


def _finished(body: Body) -> Body:
    """The short form for good, so that a parameter which cancels is gone."""
    short = body.shown
    if short is body:
        try:
            short = body.rewritten("Cancelled, ", body.system.expanded(body.expr))
        except LimitError:
            short = replace(body, shortening=None)
    return short
