"""Elimination cannot see inside a function. So η(0) = 0 is first put into h(η(0)), and likewise."""

from collections.abc import Sequence

import sympy as sp

from symqueue.printing.notation import Transform


def _inside_functions(equations: Sequence[sp.Expr]) -> set[Transform]:
    outer = {call for e in equations for call in e.atoms(Transform, sp.exp)}
    return {inner for call in outer for part in call.args for inner in part.atoms(Transform)}


def _value(equation: sp.Expr) -> dict[Transform, sp.Expr]:
    """The value of the only transform in a linear equation."""
    calls = equation.atoms(Transform)
    if len(calls) != 1:
        return {}
    (call,), x = calls, sp.Dummy()
    line = equation.xreplace({call: x})
    slope = line.diff(x)
    return (
        {call: sp.expand(-line.xreplace({x: sp.S.Zero}) / slope)} if slope.is_Rational and slope != 0 else {}
    )


def with_inner_values(given: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Equivalent equations: each one that fixes a transform is kept, and put into all the others."""
    found, done = list(given), set[int]()
    while _inside_functions(found):
        values = ((k, _value(equation)) for k, equation in enumerate(found) if k not in done)
        place, value = next(((k, value) for k, value in values if value), (-1, {}))
        if not value:
            break
        done.add(place)
        found = [e if k == place else e.xreplace(value) for k, e in enumerate(found)]
    return found
