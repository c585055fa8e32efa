"""The value of a parameter at which a formula is least or greatest."""

from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from symqueue.analysis.admissible import Refusal, laws_in
from symqueue.analysis.asymptotics import along
from symqueue.analysis.decisions import best_whole
from symqueue.analysis.intervals import End, Fraction, Interval, Uncounted, Zero, admissible_points
from symqueue.analysis.targets import interval_for, located_at, monotony, near_zeros
from symqueue.analysis.varying import Question, answer
from symqueue.basics.errors import InputError, LimitError, SingularError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import Values, substituted
from symqueue.checking.problem import whole_symbols
from symqueue.formulas.body import Body, after_substitution, settled
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.derivatives import differentiated
from symqueue.formulas.facts import Fact, Premise, Substitution
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.printing.lines import Statement
from symqueue.solvers.searches import AtAnEnd, Extremum

_SHOWN = "It is shown to be unique and global."
_SEARCHED = (
    "It is not shown to be unique or global: it is the best that a search of the whole admissible interval"
    " finds, and a very narrow dip may escape that search."
)


@dataclass(frozen=True)
class Best:
    """`remark` says what is known of the optimum."""

    at: Body
    value: Body
    remark: str


def best(question: Question, sense: int, values: Values) -> Best:
    """The minimum for the sense 1, and the maximum for -1."""
    asked = question.given(values)
    if asked.variable in whole_symbols(asked.body.system):
        at, remark = best_whole(asked.body, asked.variable, sense)
        found = Best(at, _value_at_whole(asked.body, asked.variable, at, sense), remark)
    else:
        found = _Optimiser(asked, sense).best()

    def again(part: str) -> "partial[Body]":
        return partial(after_substitution, partial(_part, part, question, sense), values)

    return Best(
        replace(found.at, origin=again("at")), replace(found.value, origin=again("value")), found.remark
    )


def _value_at_whole(body: Body, x: sp.Symbol, at: Body, sense: int) -> Body:
    if at.expr.is_Integer:
        return replace(body.substituted({x: at.expr}), label=_label(body, sense))
    return value_at(body, x, at, sense)


def _label(body: Body, sense: int) -> sp.Symbol:
    return sp.Symbol(name_of(f"{body.label.name}_{'min' if sense > 0 else 'max'}"), real=True)


def _part(part: str, question: Question, sense: int, values: Values) -> Body:
    return getattr(best(question, sense, values), part)


class _Optimiser:
    def __init__(self, question: Question, sense: int) -> None:
        self.question, self.sense = question, sense
        self.body, self.x = question.body, question.variable
        self.points = admissible_points(self.body, self.x, ())
        if self.x not in self.body.parameters:
            raise InputError(f"the formula does not depend on {name_of(self.x)}")
        self.slope = differentiated(self.body, self.x)
        self.word = "min" if sense > 0 else "max"

    def best(self) -> Best:
        def turns_once(trial: Interval) -> bool:
            return [isinstance(place, Zero) for place in self._places(trial)] == [True]

        more = near_zeros(self.slope.system, self.slope.expr, self.points)
        try:
            interval = interval_for(self.body, self.x, self.points, turns_once, more)
            return self._compared(interval, self._places(interval))
        except (Uncounted, LimitError):
            return self._searched(interval_for(self.body, self.x, self.points, lambda _: True))

    def _places(self, interval: Interval) -> list[Zero | End]:
        """Each local optimum of a rational function, an end of the interval too."""
        objective = Fraction(interval, self.body.expr)
        slope = Fraction(interval, objective.expression.diff(self.x))
        if slope.value.above.is_zero():
            raise InputError(f"the formula does not depend on {name_of(self.x)}")
        if poles := objective.zeros(of_denominator=True):
            place = text(poles[0].value) if poles[0].root is None else "an admissible value"
            raise InputError(
                f"the formula has a pole at {place}; keep {name_of(self.x)} to one side with assume"
            )
        sign = self.sense * slope.opening_sign
        places: list[Zero | End] = [interval.lower] if sign > 0 else []
        turns = [zero for zero in slope.zeros() if zero.is_simple]
        for earlier, later in zip(turns, turns[1:], strict=False):
            interval.region.sign(later.value - earlier.value)
        for zero in turns:
            sign = -sign
            if sign > 0:
                places.append(zero)
        return places if sign > 0 else [*places, interval.upper]

    def _compared(self, interval: Interval, places: list[Zero | End]) -> Best:
        chosen, is_tied = places[0], False
        if len(places) > 1 or isinstance(chosen, End):
            interval.order_ends()
        heights = {place: self._height(interval, place) for place in places} if len(places) > 1 else {}
        for place in places[1:]:
            gap = self.sense * (heights[place] - heights[chosen])
            if gap is sp.nan or gap.is_infinite:
                chosen = place if gap == -sp.oo else chosen
            elif not interval.region.system.parameters(gap) and interval.region.value(gap).contains(0):
                is_tied = True
            elif interval.region.seen_sign(gap) < 0:
                chosen, is_tied = place, False
        for place in places if not is_tied else ():
            if (
                place != chosen
                and (gap := heights[place] - heights[chosen]).is_finite is not False
                and gap is not sp.nan
            ):
                interval.region.sign(gap)
        remark = (
            "It is global, but another value does as well, to all the digits tried." if is_tied else _SHOWN
        )
        if isinstance(chosen, End):
            return self._at_end(interval, chosen, remark)
        words = (
            "The derivative has the opposite signs on the two sides of the best admissible ",
            self.x,
            ". There ",
        )
        at = located_at(interval, self.slope, sp.S.Zero, chosen.value, chosen.root, words)
        return self._attained(at, remark)

    def _attained(self, at: Body, remark: str) -> Best:
        return Best(at, value_at(self.body, self.x, at, self.sense), remark)

    def _height(self, interval: Interval, place: Zero | End) -> sp.Expr:
        if isinstance(place, End) and not place.is_closed:
            limit = self._limit(interval, place)
            return limit.system.inlined(limit.expr)
        return substituted(interval.system.expanded(self.body.expr), {self.x: place.value})

    def _limit(self, interval: Interval, end: End) -> Body:
        system = System(self.body.system.definitions, interval.region.system.conditions)
        limit = along(
            replace(self.question, body=replace(self.body, system=system), point=end.value), None, {}
        )
        interval.region.conditions += [
            c for c in limit.system.conditions if c.inputs <= self.body.known - {self.x}
        ]
        return limit

    def _at_end(self, interval: Interval, end: End, remark: str) -> Best:
        star, side = interval.star, "lower" if end is interval.lower else "upper"
        limit = None if end.is_closed else self._limit(interval, end)
        if limit is not None and limit.expr.is_infinite:
            raise InputError(
                f"there is no {self.word}imum: the formula is unbounded, and goes to {text(limit.expr)}"
                f" as {name_of(self.x)} goes to {text(end.value)}"
            )
        system = interval.system_with(end.value, ())
        reason = (f"The formula is best at the {side} end of the admissible interval of ", self.x, ":")
        step = Fact(reason, (Statement(star, end.value),), Premise("the best end"), unknowns=(star,))
        proof = Proof((replace(step, definitions=system.behind(end.value)),), system.conditions)
        at = answer(self.body, self.x, end.value, star, system, lambda _: proof)
        if limit is None:
            return self._attained(at, f"It lies at the {side} end of the admissible interval. {remark}")
        remark = f"It is not attained: the value is the limit at the {side} end of the interval. {remark}"
        return Best(at, limit, remark)

    def _searched(self, interval: Interval) -> Best:
        slope = self.slope
        interval.order_ends()
        if (sign := monotony(interval, slope.system, slope.expr)) is not None:
            return self._at_end(interval, interval.lower if sign == self.sense else interval.upper, _SHOWN)
        own = interval.system.behind(self.body.expr)
        rest = tuple(
            d for d in slope.system.behind(slope.expr) if d.symbols[0] not in interval.system.defined
        )
        system = System((*own, *(d for d in interval.system.definitions if d not in own), *rest))
        variable, inner, names = interval.hidden(system, (self.body.expr, slope.expr))
        value, derivative = substituted((self.body.expr, slope.expr), names)
        count = sum(d.symbols[0] in names for d in own)
        ends = interval.lower.value, interval.upper.value
        found = Extremum((interval.star,), variable, inner, value, *ends, derivative, self.sense, count)
        still: list[Definition] = [d for d in rest if d.symbols[0] not in names]
        system = interval.system_with(interval.star, (*still, found))
        at = answer(self.body, self.x, interval.star, interval.star, system, None)
        try:
            if not at.parameters and not laws_in(system.definitions):
                at.values(30)
        except AtAnEnd as error:
            return self._at_end(interval, (interval.lower, interval.upper)[error.end], _SEARCHED)
        return self._attained(at, _SEARCHED)


def value_at(body: Body, x: sp.Symbol, at: Body, sense: int) -> Body:
    star = at.label
    place = at.expr if at.expr == star or at.expr.is_Atom else star
    change = {x: place}
    moved = body.system.substituted(change)
    named = () if place == at.expr else (explicit(star, at.expr),)
    # What the place needs comes first; those quantities do not move, so the formula's own may stay.
    first = tuple(moved.defined.get(d.symbols[0], d) for d in at.system.definitions)
    first = tuple(
        own if x in own.inputs or star in d.inputs else d
        for d, own in zip(first, at.system.definitions, strict=True)
    )
    names = {s for d in first for s in d.symbols}
    definitions = (*first, *named, *(d for d in moved.definitions if d.symbols[0] not in names))
    expression = substituted(body.expr, change)
    label = _label(body, sense)
    system = System(definitions, at.system.conditions)
    try:
        result = settled(expression, label, system)
    except SingularError:
        if place.free_symbols & {star}:
            raise Refusal("the formula divides by zero at its optimum") from None
        return replace(body.substituted(change), label=label)

    def explain() -> Proof:
        proof = body.proof
        new = tuple(d for d in system.behind(place) if d.symbols[0] not in body.system.defined)
        stated = Statement(substituted(proof.result.left, change), result.expr)
        reason = ("At the optimum, ", Statement(x, place), ", ", proof.last, " is")
        step = Fact(reason, (stated,), Substitution(tuple(change.items())), definitions=new)
        return proof.then(step, result.system)

    return replace(result, known=result.known | at.known, explain=explain)
