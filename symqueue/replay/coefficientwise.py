"""An equation between generating functions, checked the other way round: coefficient by coefficient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import substituted
from symqueue.formulas.facts import Equation, Family, Span, Summation, Use
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform, written_out
from symqueue.replay.instances import instances
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt

Powers = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class _Series:
    """Σ term · Π variable^(index + shift), with one span of an index for each argument of the transform."""

    term: sp.Expr
    spans: tuple[Span, ...]
    shifts: Powers

    @classmethod
    def of(cls, call: Transform, total: sp.Sum) -> "_Series":
        term, spans, shifts = total.function, [], []
        for variable in call.point:
            term, power = term.as_independent(variable, as_Add=False)
            base, exponent = sp.powsimp(power).as_base_exp()
            span = next((Span(*limit) for limit in total.limits if (exponent - limit[0]).is_Integer), None)
            if base != variable or span is None or not span.first.is_Integer or span.last != sp.oo:
                raise Doubt(call, " is not given as a power series.")
            spans.append(span)
            shifts.append(exponent - span.index)
        return cls(term, tuple(spans), tuple(shifts))

    def coefficient(self, call: Transform, variables: Sequence[sp.Symbol], powers: Powers) -> sp.Expr:
        """Of Π variables^powers in a derivative of the series, whose other arguments are 0."""
        wanted = dict(zip(variables, powers, strict=True))
        if any(power != 0 for x, power in wanted.items() if x not in call.point):
            return sp.S.Zero
        factor, indices = sp.S.One, {}
        for x, order, span, shift in zip(call.point, call.orders, self.spans, self.shifts, strict=True):
            if x != 0 and x not in wanted:
                raise Doubt(call, " mixes a variable with a constant.")
            power = wanted.get(x, sp.S.Zero) + order
            if power.is_Integer and power - shift < span.first:
                return sp.S.Zero
            factor *= sp.Mul(*(power - j for j in range(order)))
            indices[span.index] = power - shift
        return factor * substituted(self.term, indices)


@check_rule.register
def _by_summation(rule: Summation, step: Step) -> str:
    goals, used, variables = step.goals, step.equations, rule.variables
    if any(goal.has(sp.Sum) for goal in goals):
        step.require_zero([x for goal in goals for x in _by_members(goal, used)])
        return "Each member of the sequences has the same weight on both sides."
    series: dict[str, _Series] = {}
    balances: list[Equation] = []
    for equation in used:
        sides = _defining_sums(equation) if isinstance(equation, Statement) else []
        series |= {call.name: _Series.of(call, total) for call, total in sides}
        balances += [] if sides else [equation]
    expanded = [list(_terms(goal, variables, series)) for goal in goals]
    families = [e for e in balances if isinstance(e, Family)]
    starts = [
        span.first + shift for s in series.values() for span, shift in zip(s.spans, s.shifts, strict=True)
    ]
    degree = max(max(powers) for terms in expanded for _, powers, _ in terms)
    orders = max([0, *(max(call.orders) for terms in expanded for *_, call in terms if call is not None)])
    reach = int(degree + orders + max([0, *(abs(shift) for s in series.values() for shift in s.shifts)]))
    lowest = int(min([0, *starts])) - orders
    generic = int(max([0, *starts, *(s.first for f in families for s in f.spans)])) + 2 * reach + 1
    free = [Span(sp.Dummy("m"), sp.S.Zero) for _ in variables]
    single = [e for e in balances if isinstance(e, Statement)]
    plain = list(map(sp.expand, instances(single, Use(step.fact), step.scope, (), step.clock)))
    members: dict[Powers, list[sp.Expr]] = {}
    for powers in product(*([*map(sp.Integer, range(lowest, generic)), generic + m.index] for m in free)):
        wanted = [
            sp.expand(substituted(_coefficient(x, variables, powers, series), step.scope.members))
            for x in expanded
        ]
        near = sorted(product(range(-reach, reach + 1), repeat=len(powers)), key=lambda j: sum(map(abs, j)))
        given = list(plain)
        for steps in near:
            if not (wanted := [e for e in wanted if e != 0]):
                break
            indices = tuple(power + j for power, j in zip(powers, steps, strict=True))
            if indices not in members:
                members[indices] = list(map(sp.expand, _members(families, indices, free, step)))
            given += members[indices]
            # Most coefficients are one of the equations, which spares the elimination.
            own = {sign * e.primitive()[1] for e in (*plain, *members[indices]) for sign in (1, -1)}
            wanted = [e for e in wanted if e.primitive()[1] not in own]
        step.require_zero(wanted, given)
    return "Each coefficient of the power series is 0 by the equations that it uses."


def _by_members(goal: sp.Expr, used: Sequence[Equation]) -> tuple[sp.Expr, sp.Expr]:
    """What is left of an identity between sums and derivatives of series: in the first members, and later."""
    series = {f.name: (f, total) for e in used if isinstance(e, Statement) for f, total in _defining_sums(e)}
    sums = {total: (total.function, total.limits) for total in goal.atoms(sp.Sum)}
    for call in (call for call in goal.atoms(Transform) if call.name in series):
        function, total = series[call.name]
        term = total.function.diff((*function.point, *call.orders)).subs(*function.point, *call.point)
        sums[call] = term, total.limits
    names = {x: sp.Dummy() for x in sums}
    plain, parts = goal.xreplace(names), []
    for x, (term, ((k, first, last), *more)) in sums.items():
        weight, members = plain.diff(names[x]), term.atoms(Subscripted)
        shifts = {y: sp.Add(*(index - k for index in y.args if index.has(k))) for y in members}
        own = {y: y * term.xreplace({other: sp.S(int(other == y)) for other in members}) for y in members}
        is_linear = sp.expand(term - sum(own.values())) == 0
        is_plain = last is sp.oo and not more and all(d.is_Integer for d in (first, *shifts.values()))
        if weight.has(*names.values()) or not (is_linear and is_plain):
            raise Doubt(x, " is no plain sum of the members of a sequence.")
        parts += [(weight * own[y], k, first, d) for y, d in shifts.items()]
    start, m = max(first + d for *_, first, d in parts), sp.Dummy("m", integer=True)
    head = sp.Add(*(term.subs(k, j) for term, k, first, d in parts for j in range(first, start - d)))
    tail = sp.Add(*(term.subs(k, m - d) for term, k, _, d in parts))
    return plain.xreplace(dict.fromkeys(names.values(), sp.S.Zero)) + head, sp.expand(tail)


def _members(
    families: Sequence[Family], indices: Powers, within: Sequence[Span], step: Step
) -> Iterator[sp.Expr]:
    """A family along an edge has fewer indices than there are variables, and may take any of them."""
    for family in families:
        is_whole = len(family.spans) == len(indices)
        for chosen in [indices] if is_whole else product(indices, repeat=len(family.spans)):
            point = {span.index: index for span, index in zip(family.spans, chosen, strict=True)}
            yield from instances([family], step.fact.at(point), step.scope, within, step.clock)


def _defining_sums(statement: Statement) -> list[tuple[Transform, sp.Sum]]:
    if not statement.right.has(sp.Sum):
        return []
    pairs = zip(written_out(statement.left), written_out(statement.right), strict=False)
    return [
        (call, total) for call, total in pairs if isinstance(call, Transform) and isinstance(total, sp.Sum)
    ]


Term = tuple[sp.Expr, Powers, Transform | None]


def _terms(goal: sp.Expr, variables: Sequence[sp.Symbol], series: dict[str, _Series]) -> Iterator[Term]:
    """The goal's numerator, as terms: a constant, powers of the variables, and a transform or none."""
    calls = [
        call
        for call in sorted(goal.atoms(Transform), key=str)
        if call.name in series and all(x == 0 or x in variables for x in call.point)
    ]
    names = [sp.Dummy() for _ in calls]
    above = sp.numer(sp.together(goal.xreplace(dict(zip(calls, names, strict=True)))))
    try:
        polynomial = sp.Poly(above, *variables, *names, domain="EX")
    except sp.PolynomialError:
        raise Doubt("the coefficients of the transforms are not rational.") from None
    for exponents, constant in polynomial.terms():
        orders = exponents[len(variables) :]
        if sum(orders) > 1:
            raise Doubt("the equation is not linear in the transforms.")
        yield constant, exponents[: len(variables)], calls[orders.index(1)] if any(orders) else None


def _coefficient(
    terms: Sequence[Term], variables: Sequence[sp.Symbol], powers: Powers, series: dict[str, _Series]
) -> sp.Expr:
    parts = []
    for constant, own, call in terms:
        rest = tuple(power - k for power, k in zip(powers, own, strict=True))
        if call is not None:
            parts.append(constant * series[call.name].coefficient(call, variables, rest))
        elif not any(power != 0 for power in rest):
            parts.append(constant)
    return sp.Add(*parts)
