"""Tests of facts about rational generating functions: poles, coefficients and trial solutions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import factorial
from operator import mul

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial
from symqueue.basics.trees import is_singular, substituted, symbols_in
from symqueue.formulas.facts import Equation, Family
from symqueue.formulas.series_rules import Coefficients, Divisibility, Trial
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.replay.instances import differences
from symqueue.replay.rule_tests import Step, check_rule, defining_equations
from symqueue.replay.scope import Doubt, Gap, Scope

_HIGHEST_MEMBER = 100


def _require_rational(field: Field, z: sp.Symbol) -> None:
    if any(atom != z and atom.has(z) and not isinstance(atom, Transform) for atom in field.atoms):
        raise Doubt("the equation is not rational in ", z, ".")


@check_rule.register
def _by_divisibility(rule: Divisibility, step: Step) -> str:
    (_, (equation, *more)), *others = step.used
    if more or isinstance(equation, Family):
        raise Gap("the step does not start from one equation.")
    divisor, z = rule.divisor, rule.variable
    (difference,) = differences(equation)
    field = Field([difference, divisor, z])
    _require_rational(field, z)
    calls = [atom for atom in field.atoms if isinstance(atom, Transform)]
    value, modulus = field(difference), field(divisor)
    if len(calls) != 1 or field.degree(value.above, calls[0]) != 1 or field.degree(value.below, z) > 0:
        raise Doubt("the equation does not give one transform as a ratio of polynomials.")

    def rest(polynomial: Polynomial) -> list[sp.Expr]:
        found = field.remainder(polynomial, modulus.above, z).above
        return [field.expanded(c) for c in field.coefficients(found, z)]

    right, left = field.coefficients(value.above, calls[0])
    step.require_zero([*rest(left), *replace(step, used=others).given()])
    step.require_zero(step.goals, rest(right))
    return "The divisor is a factor of the left side, and the equations follow if the right side has it too."


@dataclass(frozen=True)
class _Ratio:
    """A transform as a power series, the sum of term · z^index from `first` on, and as a ratio."""

    term: sp.Expr
    index: sp.Dummy
    first: int
    value: sp.Expr

    def member(self, k: int, scope: Scope) -> sp.Expr:
        return substituted(substituted(self.term, {self.index: sp.Integer(k)}), scope.members)


def _ratios(series: Sequence[Equation], values: Sequence[Equation], z: sp.Symbol) -> dict[str, _Ratio]:
    sums = {e.left: e.right for e in series if isinstance(e, Statement) and isinstance(e.right, sp.Sum)}
    found = {}
    for e in values:
        if isinstance(e, Statement) and e.left in sums and not e.right.has(sp.Sum, Transform):
            (index, first, last), *others = sums[e.left].limits
            term = sp.powsimp(sums[e.left].function / z**index)
            if others or last != sp.oo or term.has(z) or e.left.point != (z,):
                raise Doubt(e.left, " is not given as a power series.")
            found[e.left.name] = _Ratio(term, index, int(first), e.right)
    return found


@check_rule.register
def _by_coefficients(rule: Coefficients, step: Step) -> str:
    """For each ratio N/D, D times the stated series must be N. A member that is not stated is itself."""
    stated, used, z, scope = step.fact.equations, step.equations, rule.variable, step.scope
    families = [e for e in stated if isinstance(e, Family)]
    single = {e.left: e.right for e in stated if isinstance(e, Statement)}
    conditions, checked = [], set()
    for ratio in _ratios(used, used, z).values():
        family = next((f for f in families if f.statement.left == ratio.term), None)
        if family is None or family.spans[0].last != sp.oo:
            continue
        general, start = family.statement.right, int(family.spans[0].first)
        low = {k: ratio.member(k, scope) for k in range(ratio.first, start)}
        checked |= {family, *low.values()}
        field = Field([ratio.value, z])
        _require_rational(field, z)
        above, below = (
            list(map(field.expanded, field.coefficients(part, z)))
            for part in (field(ratio.value).above, field(ratio.value).below)
        )
        head = {k: single.get(member, member) for k, member in low.items()}
        if start < ratio.first:
            raise Gap("the terms start below the series.")
        for m in (*map(sp.Integer, range(start + len(above) + len(below))), ratio.index + len(below)):
            own = above[m] if m.is_Integer and m < len(above) else 0
            levels = (m - j for j in range(len(below)))
            terms = (
                head.get(k, 0) if k.is_Integer and k < start else substituted(general, {ratio.index: k})
                for k in levels
            )
            conditions.append(sp.Add(*map(mul, below, terms)) - own)
    if step.solved or not checked >= {*families, *single}:
        raise Gap("it states a coefficient of no series that it uses.")
    step.require_zero(conditions)
    return "The series with these coefficients, times the denominator, is the numerator."


@check_rule.register
def _by_trial(rule: Trial, step: Step) -> str:
    stated, z, scope = step.fact.equations, rule.variable, step.scope
    ratios = _ratios(step.equations, stated, z)
    plain = [e for e in stated if isinstance(e, Statement) and not isinstance(e.left, Transform)]
    goals = [e for e in step.given() if not e.has(sp.Sum)]
    if not ratios or len(ratios) + len(plain) < len(stated):
        raise Gap("the step states more than ratios and values.")

    def taken(name: str, order: int, point: sp.Expr) -> sp.Expr:
        return substituted(ratios[name].value.diff(z, order), {z: point})

    values = {c: taken(c.name, c.orders[0], c.point[0]) for e in goals for c in e.atoms(Transform)}
    held, solved = symbols_in((goals, plain)), {e.left for e in plain}
    for name, ratio in ratios.items():
        goals += [taken(name, k, sp.S.Zero) for k in range(ratio.first)]
        for k in range(ratio.first, ratio.first + _HIGHEST_MEMBER):
            if (member := ratio.member(k, scope)) in solved:
                goals.append(member - taken(name, k, sp.S.Zero) / factorial(k))
            elif member in held:
                values[member] = taken(name, k, sp.S.Zero) / factorial(k)
    goals = [goal.xreplace(values) for goal in goals]
    if is_singular(goals):
        raise Gap("a ratio has a pole where it must be finite.")
    goals += (x for d in step.solved for e in defining_equations(d) for x in differences(e))
    step.require_zero(goals, [d for e in plain for d in differences(e)])
    return "With these values put in, every equation that it uses holds."
