"""Sequences that are given piece by piece, put into the equations and the sums that hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import sympy as sp

from symqueue.basics.trees import Vector, substituted, transformed
from symqueue.formulas.facts import Equation, Span
from symqueue.formulas.sequence_rules import Remainder, SolutionByPieces, Telescope, Telescoping
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.replay.consequence import require_consequence
from symqueue.replay.instances import differences, parts_of
from symqueue.replay.interpreter.lattice import is_empty
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap

_MOST_STEPS, _LARGEST_OPENED = 40, 2000
_ONCE = Span(sp.Dummy(), sp.S.Zero, sp.S.Zero)


def follows(gap: sp.Expr, gaps: Vector) -> bool:
    """Whether a whole linear form is at least 0 where all of `gaps` are: no solution makes it negative."""
    if gap.is_infinite or gap.is_Rational:
        return bool(gap >= 0)
    rows = [sp.expand(row).as_coefficients_dict() for row in (*gaps, -gap - 1)]
    numbers = {x: k for k, x in enumerate(dict.fromkeys(chain([sp.S.One], *rows)))}
    whole = (row for row in rows if all(c.is_Integer for c in row.values()))
    return is_empty({numbers[x]: int(c) for x, c in row.items()} for row in whole)


def at_most(low: sp.Expr, high: sp.Expr, gaps: Vector) -> bool:
    return high is sp.oo or follows(high - low, gaps)


@dataclass(frozen=True)
class _Piece:
    name: str
    index: sp.Dummy
    first: sp.Expr
    last: sp.Expr
    value: sp.Expr

    @classmethod
    def of(cls, equation: Equation) -> "_Piece":
        statement, spans = parts_of(equation)
        call = statement.left
        if not (isinstance(call, Transform) and len(call.point) == 1) or statement.right.has(Transform):
            raise Gap(statement, " is no closed form of a sequence.")
        span, *more = spans or [Span(sp.Dummy(), *call.point * 2)]
        if more or (spans and span.index != call.point[0]):
            raise Gap("a closed form must hold over the span of its index.")
        return cls(call.name, span.index, span.first, span.last, statement.right)

    def at(self, level: sp.Expr) -> sp.Expr:
        return substituted(self.value, {self.index: level})


@dataclass(frozen=True)
class _Pieces:
    pieces: Sequence[_Piece]
    gaps: Vector

    def inserted(self, expression: sp.Expr, span: Span = _ONCE) -> sp.Expr:
        """Each call must lie in one piece throughout the span."""
        n, first, last = span.index, span.first, span.last
        gaps, values = self.gaps if last is sp.oo else (*self.gaps, last - first), {}
        for call in expression.atoms(Transform):
            (level,) = call.point
            if level.diff(n) not in (0, 1):
                raise Doubt(call, " does not move with its index.")
            low, high = (level if not level.has(n) else level - n + end for end in (first, last))
            holders = (
                x
                for x in self.pieces
                if x.name == call.name and at_most(x.first, low, gaps) and at_most(high, x.last, gaps)
            )
            if (piece := next(holders, None)) is None:
                raise Gap("no closed form reaches ", call, ".")
            values[call] = piece.at(level)
        return expression.xreplace(values)

    def disagreements(self) -> Iterator[sp.Expr]:
        for name in {piece.name for piece in self.pieces}:
            for a, b in pairwise(piece for piece in self.pieces if piece.name == name):
                if not (at_most(a.first, b.first, self.gaps) and at_most(a.last, b.last, self.gaps)):
                    raise Gap("the pieces of a sequence are not in order.")
                if not at_most(a.last + 1, b.first, self.gaps):
                    yield from (a.at(level) - b.at(level) for level in _levels(b.first, a.last))


def _levels(first: sp.Expr, last: sp.Expr) -> list[sp.Expr]:
    count = last - first + 1
    if not (count.is_Integer and 0 <= count <= _MOST_STEPS):
        raise Doubt("the levels from ", first, " to ", last, " cannot be listed.")
    return [first + k for k in range(count)]


def _plain(expression: sp.Basic) -> sp.Basic:
    """Factorials whose arguments differ by whole numbers, as multiples of one of them."""
    if not expression.args or isinstance(expression, sp.Sum):
        return expression
    parts = [_plain(part) for part in expression.args]
    if not isinstance(expression, sp.factorial | sp.RisingFactorial):
        return expression if parts == list(expression.args) else expression.func(*parts)
    steps, count = sp.expand(parts[-1]).as_coeff_Add()
    if abs(steps) > _LARGEST_OPENED:
        raise Doubt(expression, " is too large to multiply out.")
    if not steps.is_Integer or count == 0:
        return expression.func(*parts)
    start = parts[0] if len(parts) == 2 else sp.S.One
    factors = (start + count + k for k in range(min(steps, 0), max(steps, 0)))
    return expression.func(*parts[:-1], count) * sp.Mul(*factors) ** sp.sign(steps)


def _require(goals: Sequence[sp.Expr], given: Sequence[sp.Expr], step: Step) -> None:
    definitions = {name: transformed(d, _plain) for name, d in step.scope.definitions.items()}
    scope = replace(step.scope, definitions=definitions)
    require_consequence([*map(_plain, goals)], [*map(_plain, given)], scope, step.clock)


@check_rule.register
def _by_pieces(rule: SolutionByPieces, step: Step) -> str:
    forms = _Pieces([_Piece.of(equation) for equation in step.fact.equations], rule.gaps)
    goals = list(forms.disagreements())
    used = step.equations
    if step.solved or not used:
        raise Gap("the step names no equations for its closed forms to solve.")
    for equation in used:
        step.clock.tick()
        statement, spans = parts_of(equation)
        goals += (forms.inserted(difference, *spans) for difference in differences(statement))
    _require(goals, [], step)
    return "The closed forms solve the equations that it uses, and agree where they overlap."


@check_rule.register
def _by_telescoping(rule: Telescoping, step: Step) -> str:
    """The first use gives the pieces. An infinite sum is taken to converge, as one of probabilities does."""
    forms = _Pieces([_Piece.of(equation) for equation in step.used[0][1]], rule.gaps)
    values, identities = {}, list[sp.Expr]()
    for total, telescopes in rule.parts:
        ((n, first, last),) = total.limits
        if [first, *(t.last + 1 for t in telescopes)] != [*(t.first for t in telescopes), last + 1]:
            raise Gap("the parts of ", total, " do not make up its range.")
        values[total] = sp.Add(
            *(_closed(total.function, n, t, forms, rule.factor, identities) for t in telescopes)
        )
    _require(identities, [], step)
    used = [e for _, equations in step.used[1:] for e in equations if isinstance(e, Statement)]
    given = [difference.xreplace(values) for statement in used for difference in differences(statement)]
    _require(step.goals, list(map(forms.inserted, given)), step)
    return "Each summand is a difference that telescopes, plus terms of the sums that are left."


def _closed(
    summand: sp.Expr, n: sp.Dummy, part: Telescope, forms: _Pieces, factor: sp.Expr, identities: list[sp.Expr]
) -> sp.Expr:
    """The value of one part of a sum. What must be 0 for that is added to `identities`."""

    def at(value: sp.Expr, level: sp.Expr) -> sp.Expr:
        return substituted(value, {n: level})

    def between(value: sp.Expr, first: sp.Expr, stop: sp.Expr) -> sp.Expr:
        if first == stop:
            return sp.S.Zero
        if (stop - first).is_negative:
            return -between(value, stop, first)
        return sp.Add(*(at(value, level) for level in _levels(first, stop - 1)))

    if not at_most(part.first, part.last + 1, forms.gaps):
        raise Gap("a sum runs backwards from ", part.first, ".")
    term = forms.inserted(summand, Span(n, part.first, part.last))
    if part.before is None:
        return between(term, part.first, part.last + 1)
    onward = _plain(at(part.before, n + 1))
    identities.append(
        term - factor * (onward - part.before + sum(r.coefficient * r.summand for r in part.remainders))
    )
    total = (0 if part.last is sp.oo else at(sp.factor_terms(onward), part.last)) - at(
        part.before, part.first
    )
    for r in part.remainders:
        if r.coefficient.has(n):
            raise Gap("a coefficient of a sum depends on its index.")
        identities += _series_conditions(r, n)
        ends = between(r.summand, part.first, r.first) + between(r.summand, r.last + 1, part.last + 1)
        total += r.coefficient * (r.head * r.value + ends)
    return factor * total


def _series_conditions(remainder: Remainder, n: sp.Dummy) -> list[sp.Expr]:
    """A hypergeometric series is fixed by its first term and the ratio of its terms."""
    series, summand, k = remainder.value, remainder.summand, n - remainder.first
    if remainder.head == 1 and series == sp.Sum(summand, (n, remainder.first, remainder.last)):
        return []
    is_binomial = series.is_Pow and sp.expand(series.exp - remainder.last + remainder.first) == 0
    if remainder.last is not sp.oo and not is_binomial:
        raise Gap(series, " is not the sum that is left.")
    if isinstance(series, sp.hyper):
        above, below, x = series.ap, series.bq, series.argument
    elif isinstance(series, sp.exp) or series is sp.E:
        above, below, x = (), (), series.as_base_exp()[1]
    else:
        base, exponent = series.as_base_exp()
        above, below, x = (-exponent,), (), 1 - base
    ratio = x * sp.Mul(*(a + k for a in above)) / sp.Mul(k + 1, *(b + k for b in below))
    first, following = (substituted(summand, {n: level}) for level in (remainder.first, n + 1))
    return [first - remainder.head, following - ratio * summand]
