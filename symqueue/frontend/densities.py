"""The differential equations of the supplementary variable, as the inverses of a derivation's transforms.

If G(s) is the transform of the density g(r) of a clock's time left, then s G(s) is that of g′(r) + g(0) δ(r).
The terms without s are multiples of δ too, and together they are the boundary condition.
"""

from collections.abc import Callable

import sympy as sp

from symqueue.basics.trees import Values, summands
from symqueue.events.premises import Balance
from symqueue.events.rules import bound
from symqueue.formulas.facts import Fact
from symqueue.printing.lines import Statement, in_turn
from symqueue.printing.notation import Transform
from symqueue.printing.sections import Section
from symqueue.processes.laws import Deterministic

Naming = Callable[[str, str], str]  # a letter like the first, for the density of the second


def in_densities(fact: Fact, rule: Balance, name: Naming) -> list[Section]:
    """Nothing unless some equation is about a running clock, and every clock's law has a density."""
    times, densities = _times(fact, rule), {}
    for call in (x for e in fact.statements for x in sp.ordered((e.left - e.right).atoms(Transform))):
        if times.keys() & call.point:
            letter = name(f"f_{call.name}" if call.name in dict(rule.laws) else call.name.lower(), call.name)
            densities[call] = Transform.of(letter, *(times.get(x, x) for x in call.point), orders=call.orders)
    found = [pair for e in fact.statements if (pair := _inverted(e, densities, times))]
    if not found or any(isinstance(event.clock, Deterministic) for event in rule.rules.clocks):
        return []
    pairs = in_turn([(density, " for the inverse of ", call) for call, density in densities.items()])
    words = ("Write ", *pairs, ". The time left on a running clock falls at rate 1, so")
    equations, ends = ([*zip(part)] for part in zip(*found, strict=True))
    boundary = "with the boundary condition" + "s" * (len(ends) > 1)
    return [Section(words, equations), Section((boundary,), ends)]


def _times(fact: Fact, rule: Balance) -> Values:
    """For each argument that belongs to a clock, the letter that the step's words give to the time left."""
    calls = ((x.value, s) for x in rule.meanings for s in getattr(x.unknown, "point", ()))
    own = dict.fromkeys(s for value, s in calls if not value.as_independent(s)[1].has(*rule.rules.symbols))
    letter = next((x.name.partition("_")[0] for x in fact.reason if isinstance(x, sp.Dummy)), "r")
    return {s: bound(f"{letter}_{k}" if len(own) > 1 else letter) for k, s in enumerate(own, 1)}


def _inverted(equation: Statement, densities: Values, times: Values) -> tuple[Statement, Statement] | None:
    """The differential equation and its boundary condition, if the equation holds s G(s) once."""
    terms = summands(equation.right - equation.left, [*times, *densities])
    whole = sp.Add(*terms).xreplace(densities)
    moving = [s for s in times if whole.has(s)]
    if len(moving) != 1 or (density := whole.diff(s := moving[0])) not in densities.values():
        return None
    at_zero = -sp.Add(*(term for term in terms if not term.has(s))).xreplace(densities)
    rest = sp.Add(*(term for term in terms if term.has(s))).xreplace(densities).xreplace({s: sp.S.Zero})
    return (
        Statement(-sp.Derivative(density, times[s]), rest.collect([*densities.values()], sp.factor)),
        Statement(density.xreplace({times[s]: sp.S.Zero}), at_zero),
    )
