"""The value of a parameter at which a formula meets a target."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, islice

import sympy as sp

from symqueue.analysis.admissible import Point, Region, laws_in
from symqueue.analysis.intervals import Fraction, Glance, Interval, Uncounted, Zero, admissible_points
from symqueue.analysis.varying import Question, answer
from symqueue.arithmetic.algebra import tidied
from symqueue.basics.errors import InputError, LimitError, SingularError, SymqueueError, clip
from symqueue.basics.symbols import Namer, name_of
from symqueue.basics.trees import Values, is_singular, substituted
from symqueue.checking.problem import whole_symbols
from symqueue.formulas.analytic_rules import Solving
from symqueue.formulas.body import Body, after_substitution
from symqueue.formulas.conditions import Assumption
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact, Words
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.printing.lines import Statement
from symqueue.solvers.roots import Root
from symqueue.solvers.searches import Solution

_POINTS_KEPT, _MOST_PAIRS, _HALVINGS = 10, 40, 24


def interval_for(
    body: Body,
    variable: sp.Symbol,
    points: list[Point],
    suits: Callable[[Interval], bool],
    more: Iterable[Point] = (),
) -> Interval:
    """The interval, with a witness for which the question has a plain answer if there is one."""

    def glance(point: Point) -> bool:
        try:
            return suits(Interval(body, variable, Glance(body.system, [point])))
        except (SymqueueError, ZeroDivisionError):
            return False

    in_order = chain((p for p in points if p.is_positive), more, (p for p in points if not p.is_positive))
    try:
        witness = next(filter(glance, in_order), points[0])
    except Uncounted:
        witness = points[0]
    others = [point for point in points if point is not witness][:_POINTS_KEPT]
    return Interval(body, variable, Region(body.system, [witness, *others]))


def near_zeros(system: System, value: sp.Expr, points: list[Point]) -> Iterator[Point]:
    """Admissible points at which the value is nearly 0, however narrow the region that has a solution."""

    def is_positive(point: Point) -> bool:
        return bool(point.value(value, system.definitions) > 0)

    whole = whole_symbols(system)
    if len(points[0].values) == 1:  # there is no other parameter to choose
        return
    for low, high in islice(combinations(points, 2), _MOST_PAIRS):
        with suppress(SymqueueError):
            high = low.moved({x: v for x, v in high.values.items() if x not in whole})
            if (side := is_positive(low)) != is_positive(high):
                for _ in range(_HALVINGS):
                    middle = low.moved({x: (v + high.values[x]) / 2 for x, v in low.values.items()})
                    low, high = (middle, high) if is_positive(middle) == side else (low, middle)
                if low.admits(system):
                    yield low


def monotony(interval: Interval, system: System, slope: sp.Expr) -> int | None:
    """The sign of the derivative on the whole interval, if that can be proved."""
    region = Region(System(system.definitions, interval.region.system.conditions), interval.region.points)
    if laws_in(system.definitions) or any(
        isinstance(d, Root) and not d.coefficients for d in system.behind(slope)
    ):
        return None
    try:
        signs = {1 if point.value(slope, system.definitions) > 0 else -1 for point in region.points}
    except SymqueueError:
        return None
    sign = signs.pop()
    is_monotone = not signs and region.proves(sign * slope, ">") and _is_continuous(interval, region)
    return sign if is_monotone else None


def _is_continuous(interval: Interval, region: Region) -> bool:
    """A derivative of one sign says nothing across a pole or a jump."""
    for node in sp.preorder_traversal(interval.system.expanded(interval.body.expr)):
        if node.is_Atom or node.is_Add or node.is_Mul or interval.moving.isdisjoint(node.free_symbols):
            continue
        if node.is_Pow and not node.exp.is_positive:
            if not region.proves(region.seen_sign(node.base) * node.base, ">"):
                return False
        elif not isinstance(node, sp.Pow | sp.exp | sp.log | sp.Abs | sp.Max | sp.Min):
            return False
    return True


def solved(question: Question, values: Values) -> Body:
    """`question.point` is the target."""
    asked = question.given(values)
    body, x, target = asked.body, asked.variable, asked.point
    if x not in body.parameters and not target.has(x):
        raise InputError(f"the formula does not depend on {name_of(x)}")
    points = admissible_points(body, x, target)
    more = near_zeros(body.system, body.expr - target, points)
    interval = interval_for(body, x, points, lambda trial: len(_exact(trial, body.expr - target)) == 1, more)
    definition: Definition | None
    words: Words = ("The only admissible ", x, " at which ")
    try:
        zero = _only(_exact(interval, body.expr - target), interval, target)
        value, definition = zero.value, zero.root
    except (Uncounted, LimitError):
        interval = interval_for(body, x, points, lambda _: True)
        interval.order_ends()
        search = _by_search(interval, target)
        if not (special := special_solutions(interval, body, target)):
            value, definition, words = interval.star, search, ("The admissible ", x, " at which ")
        else:
            value, definition = special[0], None
            if not search.is_unique:
                _require_no_other(interval, search, special)
                words = ("An admissible ", x, " at which ")
    result = located_at(interval, body, target, value, definition, words)
    return replace(result, origin=partial(after_substitution, partial(solved, question), values))


def _exact(interval: Interval, gap: sp.Expr) -> list[Zero]:
    fraction = Fraction(interval, gap)
    if fraction.value.above.is_zero():
        raise InputError(f"every admissible {name_of(interval.variable)} gives that value")
    ends = [end.value for end in (interval.lower, interval.upper) if end.is_closed]
    there = [substituted(fraction.expression, {interval.variable: end}) for end in ends]
    at_ends = [
        Zero(end) for end, gap in zip(ends, there, strict=True) if not is_singular(gap) and tidied(gap) == 0
    ]
    return [zero for zero in (*at_ends, *fraction.zeros()) if interval.admits(zero.value)]


def special_solutions(interval: Interval, source: Body, target: sp.Expr) -> list[sp.Expr]:
    """Those that a search cannot see: a closed end, or a point with a formula of its own, such as load 1.

    If the other parameters decide whether such a point is a solution, a proviso says that it is none.
    """
    found = []
    ends = [end.value for end in (interval.lower, interval.upper) if end.is_closed]
    for place in dict.fromkeys((*ends, *interval.exceptions())):
        with suppress(SymqueueError):
            there = source.substituted(change := {interval.variable: place})
            gap = there.system.expanded(there.expr - substituted(target, change))
            if gap == 0:
                found.append(place)
            elif gap.free_symbols <= interval.region.points[0].values.keys():
                interval.region.keep_from_zero(sp.numer(gap))
    return found


def _require_no_other(interval: Interval, search: Solution, special: list[sp.Expr]) -> None:
    """As far as a search at the witness tells."""
    region, name = interval.region, name_of(interval.variable)
    try:
        other = region.points[0].value(interval.star, (*region.definitions, search))
    except SingularError:  # it found none
        other = region.value(special[0])
    if len(special) > 1 or not other.overlaps(region.value(special[0])):
        raise InputError(
            f"{name} = {text(special[0])} is a solution, but not the only one; choose with assume"
        )
    if region.system.parameters(search) - {interval.star}:
        region.conditions.append(Assumption("there is no other solution (it is not shown to be unique)"))


def _only(zeros: list[Zero], interval: Interval, target: sp.Expr) -> Zero:
    if len(zeros) == 1:
        return zeros[0]
    interval.order_ends()
    name = name_of(interval.variable)
    provisos = [c for c in interval.region.conditions if c not in interval.body.system.conditions]
    case = " for the values of the other parameters that were tried" if provisos else ""
    if not zeros:
        opening = "no solution was found" if provisos else "there is no solution"
        raise InputError(f"{opening}: no admissible {name} gives the value {clip(text(target))}{case}")
    places = (
        f"about {float(interval.region.value(z.value)):.6g}" if z.root else text(z.value) for z in zeros
    )
    raise InputError(
        f"there are {len(zeros)} solutions{case}, {name} = {' and '.join(places)}; choose one with assume"
    )


def _by_search(interval: Interval, target: sp.Expr) -> Solution:
    body, x = interval.body, interval.variable
    system, slope, _ = body.system.with_slopes(body.expr - target, x, Namer(interval.namer.taken))
    variable, inner, names = interval.hidden(body.system, (body.expr, target))
    value, goal = substituted((body.expr, target), names)
    is_unique = monotony(interval, system, slope) is not None
    return Solution(
        (interval.star,), variable, inner, value, interval.lower.value, interval.upper.value, goal, is_unique
    )


def located_at(
    interval: Interval,
    source: Body,
    target: sp.Expr,
    value: sp.Expr,
    definition: Definition | None,
    words: Words,
) -> Body:
    """The value as a formula, whose last step says that `source` equals the target there."""
    star, x = interval.star, interval.variable
    if definition is not None and value != star:
        value, definition = star, substituted(definition, {value: star})
    new = () if definition is None else (definition,)
    is_special = value in interval.exceptions()
    system = interval.system_with(value, new)

    def steps(result: Body) -> Proof:
        there = source.substituted({x: value}) if is_special else source
        proof, rule = there.proof, Solving(x, target, earlier=there.system.conditions)
        reason = (*words, proof.last, " equals ", target, " is")
        if new:
            own = result.system.defined.get(star, new[0])  # with rational quantities put in
            step = Fact((*reason, " ", star, "."), (), rule, solves=(star,), definitions=(own,))
        else:
            step = Fact(reason, (Statement(star, value),), rule, unknowns=(star,))
        return proof.then(step, system)

    result = answer(interval.body, x, value, star, system, steps)
    if not result.parameters and not laws_in(result.system.definitions):
        result.values(30)  # an equation with no solution says so at once
    return result
