"""The equations that a step uses, entry by entry, as expressions that are 0."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from math import factorial

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.trees import Values, is_singular, substituted
from symqueue.checking.clock import Clock
from symqueue.checking.problem import assumed
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import Equation, Family, Span, Use
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform, written_out
from symqueue.replay.scope import Doubt, Gap, Scope
from symqueue.replay.truncated import series_at

_ROOM = 160


def parts_of(equation: Equation) -> tuple[Statement, tuple[Span, ...]]:
    return (equation.statement, equation.spans) if isinstance(equation, Family) else (equation, ())


def differences(statement: Statement) -> list[sp.Expr]:
    try:
        left, right = written_out(statement.left), written_out(statement.right)
        return [with_transforms(e) for e in (left if statement.right == 0 else left - right)]
    except sp.ShapeError:
        raise Gap("the matrices in ", statement, " do not fit.") from None


def with_transforms(expression: sp.Basic) -> sp.Basic:
    """A general law's h(s), and its derivatives, in the notation of the other transforms."""
    if not expression.has(AppliedUndef):
        return expression
    named = expression.replace(lambda x: isinstance(x, AppliedUndef), lambda x: Transform.of(x.name, *x.args))
    return named.replace(lambda x: isinstance(x, sp.Derivative | sp.Subs), lambda x: x.doit())


def instances(
    equations: Sequence[Equation], use: Use, scope: Scope, within: Sequence[Span], clock: Clock
) -> Iterator[sp.Expr]:
    """A member of a family is left out unless it is in range for all the indices `within`."""
    point = dict(use.at)
    for equation in equations:
        statement, spans = parts_of(equation)
        inside = all(is_in_span(point.get(s.index, s.index), s, within, scope, clock) for s in spans)
        if statement.relation == "=" and inside and statement.left not in (sp.true, sp.false):
            for difference in differences(statement):
                clock.tick()
                yield substituted(_taken(difference, use.by, point, scope, clock), scope.members)


def is_in_span(value: sp.Expr, span: Span, within: Sequence[Span], scope: Scope, clock: Clock) -> bool:
    if span.index in value.free_symbols and all(span.index != other.index for other in within):
        return False
    gaps = [value - span.first] if span.last == sp.oo else [value - span.first, span.last - value]
    return all(is_never_negative(sp.expand(gap), within, scope, clock) for gap in gaps)


def is_never_negative(gap: sp.Expr, within: Sequence[Span], scope: Scope, clock: Clock) -> bool:
    """For an expression that is linear in the indices, the worst case is at an end of each span."""
    for span in reversed(within):
        if (slope := gap.diff(span.index)) != 0:
            if not slope.is_Rational or (slope < 0 and span.last == sp.oo):
                return False
            gap = sp.expand(gap.xreplace({span.index: span.first if slope > 0 else span.last}))
    if gap.is_Rational:
        return bool(gap >= 0)
    not_empty = (assumed(span.last, ">=", span.first) for span in within if span.last != sp.oo)
    return scope.proves(gap, ">=", clock, *not_empty)


def _taken(
    difference: sp.Expr, by: Sequence[sp.Symbol], point: Values, scope: Scope, clock: Clock
) -> sp.Expr:
    variables = {*by, *point}
    if not variables:
        return difference
    difference = _opened(difference, variables, scope)
    arguments = {x for call in difference.atoms(Transform) for x in call.free_symbols}
    fixed = {x for x in variables & difference.free_symbols if not x.is_Dummy} - arguments
    if fixed and scope.is_unknown(difference) and not difference.has(Transform):
        raise Gap("the unknowns may depend on ", min(fixed, key=str), ", so it is no free variable.")
    found = substituted(reduce(_slope, by, difference), point)
    if is_singular(found) and len(point) == 1 and set(by) <= point.keys():
        # A coefficient is 0/0 there, as the transform of a uniform law is at 0.
        ((x, centre),), field = point.items(), GrowingField(_ROOM)
        series = series_at(field, difference, x, centre, len(by), clock, partial(scope.sign, clock=clock))
        if series.lowest < 0:
            raise Doubt("an equation that is used has a pole at that point.")
        return field.factored(series.terms.get(len(by), field.zero)) * factorial(len(by))
    if is_singular(found):
        raise Gap("an equation that is used divides by zero at that point.")
    return found


def _slope(value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """SymPy's own derivative spends most of its time asking whether each part is 0."""
    if not value.has(x):
        return sp.S.Zero
    if value.is_Add:
        return sp.Add(*(_slope(part, x) for part in value.args))
    if value.is_Mul:
        parts = value.args
        return sp.Add(
            *(sp.Mul(*parts[:k], _slope(y, x), *parts[k + 1 :]) for k, y in enumerate(parts) if y.has(x))
        )
    if value.is_Pow and value.exp.is_Integer:
        return value.exp * value.base ** (value.exp - 1) * _slope(value.base, x)
    return value.diff(x)


def _opened(difference: sp.Expr, variables: set[sp.Symbol], scope: Scope) -> sp.Expr:
    """The named quantities that depend on these variables, written out."""
    values: dict[sp.Symbol, sp.Expr] = {}
    for definition in scope.system.behind(difference):
        if not definition.inputs.isdisjoint(variables | values.keys()):
            if not isinstance(definition, Explicit):
                raise Doubt(definition.symbols[0], " depends on the variable, and has no formula.")
            values[definition.symbols[0]] = with_transforms(substituted(definition.value, values))
    return substituted(difference, values)
