"""Closed forms of a sequence, put into the equations and the sums that hold it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.basics.trees import Values, substituted, transformed
from symqueue.checking.clock import Clock
from symqueue.formulas.facts import Equation, Family, Series, Solution, Span
from symqueue.printing.notation import Transform, written_out
from symqueue.replay.instances import differences, is_in_span, is_never_negative, parts_of
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap, Scope


@dataclass(frozen=True)
class ClosedForms:
    """Each family gives one or more sequences p(n), over the span of its one index."""

    families: Sequence[Equation]
    scope: Scope
    clock: Clock

    @cached_property
    def _forms(self) -> dict[str, tuple[Span, sp.Expr]]:
        found = {}
        for family in self.families:
            if not (isinstance(family, Family) and len(family.spans) == 1):
                raise Gap("a closed form must hold over the span of one index.")
            (span,), sides = family.spans, (family.statement.left, family.statement.right)
            for call, value in zip(*map(written_out, sides), strict=False):
                if not (isinstance(call, Transform) and call.point == (span.index,)) or call.name in found:
                    raise Gap(call, " is not a sequence that still lacks a closed form.")
                found[call.name] = span, value
        if any(self._calls(value, found) for _, value in found.values()):
            raise Gap("a closed form holds its own sequence.")
        return found

    def occur_in(self, expression: sp.Basic) -> bool:
        return bool(self._calls(expression, self._forms))

    @staticmethod
    def _calls(expression: sp.Basic, forms: dict[str, tuple[Span, sp.Expr]]) -> list[Transform]:
        return [call for call in expression.atoms(Transform) if call.name in forms]

    @cached_property
    def _constants(self) -> Values:
        """A ratio of 1 has another sum, and a base of 0 has no negative powers."""
        return {x: value for x, value in self.scope.system.settled()[1].items() if value in (0, 1)}

    def put_into(self, equations: Sequence[Equation]) -> Iterator[sp.Expr]:
        """What those of the equations that hold a sequence become, as expressions that should be 0."""
        for equation in equations:
            statement, spans = parts_of(equation)
            for difference in differences(statement):
                if self.occur_in(difference):
                    self.clock.tick()
                    closed = difference.xreplace(
                        {x: self._summed(x, spans) for x in difference.atoms(sp.Sum)}
                    )
                    yield self.without_zero_bases(self._inserted(closed, spans), spans)

    def _inserted(self, expression: sp.Expr, within: Sequence[Span]) -> sp.Expr:
        values = {}
        for call in self._calls(expression, self._forms):
            (span, value), (place,) = self._forms[call.name], call.point
            own = replace(span, index=sp.Dummy())
            if not is_in_span(place, own, within, self.scope, self.clock):
                raise Gap("the closed form does not reach ", call, ".")
            values[call] = substituted(value, {span.index: place})
        return expression.xreplace(values)

    def _summed(self, total: sp.Sum, within: Sequence[Span]) -> sp.Expr:
        """An infinite sum is taken to converge, as a series of probabilities does."""
        ((n, first, last),) = total.limits
        term = self._inserted(total.function, (*within, Span(n, first, last)))
        term = substituted(term, {x: value for x, value in self._constants.items() if value == 1})
        return geometric_sum(term, n, first, last)

    def without_zero_bases(self, expression: sp.Basic, within: Sequence[Span] = ()) -> sp.Basic:
        """Each power of 0 whose exponent is positive, as 0. Any other one stays a quantity of its own."""
        values = {}
        for power in expression.atoms(sp.Pow):
            if self._constants.get(power.base, power.base) == 0 and not power.exp.is_number:
                is_zero = is_never_negative(sp.expand(power.exp - 1), within, self.scope, self.clock)
                values[power] = sp.S.Zero if is_zero else sp.Function("zero_to_the")(sp.expand(power.exp))
        return expression.xreplace(values)

    @property
    def plain_scope(self) -> Scope:
        if 0 not in self._constants.values():
            return self.scope
        found = {x: transformed(d, self.without_zero_bases) for x, d in self.scope.definitions.items()}
        return replace(self.scope, definitions=found)


@check_rule.register
def _by_solution(rule: Solution, step: Step) -> str:
    forms = ClosedForms(step.fact.equations, step.scope, step.clock)
    if step.solved or not (goals := list(forms.put_into(step.equations))):
        raise Gap("the step names no equations for its closed forms to solve.")
    replace(step, scope=forms.plain_scope).require_zero(
        goals, [e for e in step.given() if not forms.occur_in(e)]
    )
    return "The closed forms solve the equations that it uses."


@check_rule.register
def _by_series(rule: Series, step: Step) -> str:
    forms = ClosedForms([e for e in step.equations if isinstance(e, Family)], step.scope, step.clock)
    goals, given = map(forms.without_zero_bases, step.goals), forms.put_into(step.statements)
    replace(step, scope=forms.plain_scope).require_zero(list(goals), list(given))
    return "Each geometric sum was closed afresh, and gives the same."


def geometric_sum(term: sp.Expr, n: sp.Dummy, first: sp.Expr, last: sp.Expr) -> sp.Expr:
    parts = []
    for constant, moving in _by_growth(term, n):
        before = _antidifference(moving, n)
        end = sp.S.Zero if last == sp.oo else before.xreplace({n: last + 1})
        if last == sp.oo and before.is_polynomial(n):
            raise Gap("a sum diverges.")
        parts.append(constant * (sp.powsimp(end) - sp.powsimp(before.xreplace({n: first}))))
    return sp.Add(*parts)


def _by_growth(term: sp.Expr, n: sp.Dummy) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """A term as a sum of constants times products of powers."""
    constant, moving = term.as_independent(n, as_Add=False)
    inner = next((factor for factor in sp.Mul.make_args(moving) if factor.is_Add), None)
    if inner is None:
        yield constant, moving
    for part in inner.args if inner is not None else ():
        yield from ((constant * c, rest) for c, rest in _by_growth(moving / inner * part, n))


def _antidifference(moving: sp.Expr, n: sp.Dummy) -> sp.Expr:
    """The F with F(n + 1) - F(n) = nᵈ c rⁿ, by undetermined coefficients."""
    degree, growth, ratio = 0, sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(moving):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if base == n and exponent.is_Integer and exponent > 0:
            degree += int(exponent)
        elif not base.has(n) and exponent.diff(n).is_Integer:
            growth, ratio = growth * factor, ratio * base ** exponent.diff(n)
        else:
            raise Doubt("a sum of ", moving, " is not geometric.")
    unknowns = [sp.Dummy() for _ in range(degree + 1)]
    guess = sp.Add(*(c * n ** (k + (ratio == 1)) for k, c in enumerate(unknowns)))
    error = sp.Poly(ratio * guess.xreplace({n: n + 1}) - guess - n**degree, n)
    return sp.factor(guess.xreplace(sp.solve(error.coeffs(), unknowns, dict=True)[0])) * growth
