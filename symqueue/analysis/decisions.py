"""The best whole number, such as a threshold or a number of servers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy as sp

from symqueue.analysis.admissible import Point, laws_in, proviso
from symqueue.analysis.varying import answer, require_one_value
from symqueue.arithmetic.algebra import tidied
from symqueue.arithmetic.balls import Ball, precision, real
from symqueue.basics.errors import InputError, LimitError, SingularError, SymqueueError, UnstableError
from symqueue.basics.symbols import Namer, name_of
from symqueue.basics.trees import Values, symbols_in
from symqueue.checking.problem import constant_bounds
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.analytic_rules import Choosing
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison, Whole
from symqueue.formulas.facts import Fact, Words
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.solvers.choices import Postponed, Threshold

_SECONDS, _MOST_TRIED, _PATIENCE, _BITS = 3, 1000, 20, 100


def opened_in(system: System, value: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """With the quantities that depend on x written out; None if one of them has no formula."""
    value = system.inlined(value, x)
    return value if symbols_in(value) & system.moving_with(x) <= {x} else None


def with_positive_costs(system: System, value: sp.Expr, x: sp.Symbol) -> System:
    """Costs and rewards of which nothing is known are taken to be positive, and that is said."""
    free = system.parameters(value) - constant_bounds(system).keys() - {x}
    return system.under(*(proviso(s, ">") for s in sorted(free, key=str)))


def chosen(body: Body, x: sp.Symbol, sense: int, value: sp.Expr | None, system: System, why: Words) -> Body:
    """The choice as a formula. With no `value`, the system's last definition gives it."""
    star = system.definitions[-1].symbols[0] if value is None else star_of(body, x)
    rule = Choosing(x, sense, body.system.behind(body.system.conditions), earlier=body.system.conditions)
    step = (
        Fact(why, (Statement(star, star),), rule, definitions=system.behind(star))
        if value is None
        else Fact(why, (Statement(star, value),), rule, unknowns=(star,), definitions=system.behind(value))
    )
    return answer(body, x, step.result.right, star, system, lambda _: body.proof.then(step, system))


def star_of(body: Body, x: sp.Symbol) -> sp.Symbol:
    return Namer(body.symbols).fresh(f"{x.name}_star")


def _firm(system: System) -> System:
    """Without the conditions that only mark a case or limit the work."""
    soft = (SingularError, LimitError)
    return System(
        system.definitions, tuple(c for c in system.conditions if getattr(c, "error", None) not in soft)
    )


def whole_range(system: System, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The bounds that numbers set, beyond which the model has no meaning or the user no interest."""
    low, high = constant_bounds(_firm(system)).get(x, (-sp.oo, sp.oo))
    return sp.ceiling(low), sp.floor(high)


def _from_its_least(body: Body, x: sp.Symbol) -> Body:
    """With a bound at the first value that the formula takes. With none stated, that is sought near 0."""

    def has_value(k: sp.Expr) -> bool:
        try:
            body.substituted({x: k})
        except InputError as error:
            return isinstance(error, LimitError | UnstableError)
        return True

    low, high = whole_range(body.system, x)
    if low.is_infinite and (high < 0 or any(has_value(sp.S(-k)) for k in (1, 2, 3))):
        return body
    start = low if low.is_finite else sp.S.Zero
    first = next(filter(has_value, (start, start + 1, start + 2)), start)
    bound = Comparison(x, ">=", first, f"{name_of(x)} is {{}}, but the formula starts at {first}")
    return replace(body, system=body.system.under(bound))


def _holds_throughout(body: Body, x: sp.Symbol, objective: sp.Expr) -> bool:
    """Whether the one formula gives every value in the range, the small ones with forms of their own too."""
    first, moving = whole_range(body.system, x)[0], body.system.moving_with(x)
    for condition in (c for c in body.system.conditions if c.inputs & moving and not isinstance(c, Whole)):
        if not isinstance(condition, Comparison):
            return False
        slope = (gap := condition.gap).diff(x)
        if not (slope.is_Rational and gap.free_symbols == {x}):
            if condition.relation != "!=":
                return False
        elif condition.error is SingularError:
            is_cap = condition.relation != "!=" and (slope > 0) != (condition.relation[0] == ">")
            if is_cap or (edge := sp.floor(-gap.xreplace({x: 0}) / slope)) > first + _PATIENCE:
                return False
            for k in range(first, edge + 1):
                own = body.substituted({x: sp.S(k)})
                general = body.system.expanded(objective.xreplace({x: sp.S(k)}))
                if tidied(own.system.expanded(own.expr) - general) != 0:
                    return False
    return True


def _with_letters(value: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, dict[sp.Expr, sp.Symbol]]:
    """With a letter for each power r^x, and those letters by their bases."""
    letters, powers = dict[sp.Expr, sp.Symbol](), {}
    for power in sorted((p for p in value.atoms(sp.Pow) if p.exp.has(x)), key=str):
        if (slope := power.exp.diff(x)).is_Integer and not power.base.has(x):
            letter = letters.setdefault(power.base, sp.Symbol(f"power_{len(letters)}", real=True))
            powers[power] = letter**slope * power.base ** sp.expand(power.exp - slope * x)
    return value.xreplace(powers), letters


def _is_shown(system: System, value: sp.Expr, x: sp.Symbol, relation: str) -> bool:
    """That the value has this relation to 0 for every x in its range. A power r^x lies on r's side of 1."""
    first, (value, letters) = whole_range(system, x)[0], _with_letters(value, x)
    if letters and not (first >= 0 and all(follows(r, ">", system, _SECONDS) for r in letters)):
        return False
    steady, value = system.without(x), tidied(value)
    for sides in product(("<=", ">="), repeat=len(letters)):
        more = [proviso(x, ">=", first), *(proviso(t, ">") for t in letters.values())]
        more += (
            proviso(y, side, sp.S.One)
            for pair, side in zip(letters.items(), sides, strict=True)
            for y in pair
        )
        case = steady.under(*more)
        is_void = any(
            r.is_number and follows(r - 1, ">" if side == "<=" else "<", steady)
            for r, side in zip(letters, sides, strict=True)
        )
        if not is_void and not follows(value, relation, case, _SECONDS):
            return False
    return True


def _step(value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return value.xreplace({x: x + 1}) - value


def marks_the_best(system: System, cost: sp.Expr, x: sp.Symbol, test: sp.Expr) -> bool:
    """Whether a step up changes the cost by a positive multiple of the test, and the test never falls."""
    return _is_shown(system, _step(test, x), x, ">=") and _is_shown(system, _step(cost, x) / test, x, ">")


def _tests(cost: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """The longest factor of the step, and then the step itself."""
    step, letters = _with_letters(_step(cost, x), x)
    above = [f for f in sp.Mul.make_args(tidied(step)) if f.is_Add or not f.is_Pow]
    back = {t: r**x for r, t in letters.items()}
    longest = sp.powsimp(max(above, key=sp.count_ops, default=step).xreplace(back))
    yield from (longest, -longest, _step(cost, x))


def _sides(test: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The part with x and the rest, each gathered by the symbol that makes it shortest."""

    def short(value: sp.Expr) -> sp.Expr:
        gathered = (sp.collect(value, s, sp.factor) for s in sorted(value.free_symbols, key=str))
        found = sp.powsimp(min(sp.factor(value), *gathered, value, key=sp.count_ops))
        sums = [f for f in sp.Mul.make_args(found) if f.is_Add and found.could_extract_minus_sign()]
        return sp.Mul(-found / sums[0], -sums[0]) if sums and found.is_Mul else found

    constant, rest = sp.expand(test).as_independent(x, as_Add=True)
    return short(rest), short(-constant)


def _by_threshold(body: Body, x: sp.Symbol, sense: int) -> Body | None:
    first, last = whole_range(body.system, x)
    objective = opened_in(body.system, body.expr, x)
    if objective is None or first.is_infinite or not _holds_throughout(body, x, objective):
        return None
    system = with_positive_costs(body.system, objective, x)
    test = next(
        (t for t in _tests(sense * objective, x) if marks_the_best(system, sense * objective, x, t)), None
    )
    if test is None:
        return None
    bound, (left, right) = sp.Dummy(x.name, real=True), _sides(test, x)
    found = Threshold((star_of(body, x),), bound, left.xreplace({x: bound}), right, first, last)
    change = f" by a {'positive' if sense > 0 else 'negative'} multiple of "
    why: Words = (
        "Raising ",
        x,
        " by 1 changes ",
        body.proof.last,
        change,
        left - right,
        ", which never falls as ",
    )
    why += (x, f" grows. So from {first} on, the best value is")
    return chosen(body, x, sense, None, system.without(x, found), why)


def _by_search(body: Body, x: sp.Symbol, sense: int) -> tuple[Body, str]:
    """The best value from one end of the range on, or else round 0; and why it may not be global."""
    first, last = whole_range(body.system, x)
    start, is_short = (
        next((int(end) for end in (first, last) if end.is_finite), 0),
        last - first < _MOST_TRIED,
    )
    values: dict[int, Ball] = {}
    failure, doubt, best, tried, span = None, "", start, [], ""
    for k in (k for step in range(_MOST_TRIED) for k in {start - step, start + step} if first <= k <= last):
        if values and not is_short and abs(k - start) > 2 * abs(best - start) + _PATIENCE:
            doubt = doubt or f"it is the best of the values {span}"
            break
        tried.append(k)
        span = f"from {min(tried)} to {max(tried)}"
        try:
            value = values[k] = real(body.values(_BITS, {x: sp.S(k)})[0])
        except InputError as error:
            failure = error
            if not _is_excluded(body, {x: sp.S(k)}, error):
                doubt = f"at {name_of(x)} = {k}, {error}"
            continue
        with precision(2 * _BITS):
            gain = sense * (values.get(best, value) - value)
        best = k if best not in values or gain > 0 or (gain == 0 and k < best) else best
    else:
        if not values:
            raise failure or InputError(f"no value of {name_of(x)} is admissible")
        if not is_short:
            raise InputError(
                f"the formula still improves near {name_of(x)} = {best}; give a bound with assume"
            )
    with precision(2 * _BITS):
        if not all(k == best or sense * (value - values[best]) >= 0 for k, value in values.items()):
            doubt = "another value does as well, to all the digits tried"
    why = ("Of the whole values of ", x, f" {span}, the best for ", body.proof.last, " is")
    return chosen(body, x, sense, sp.S(best), body.system.without(x), why), doubt


def _is_excluded(body: Body, point: Values, error: InputError) -> bool:
    """Whether the error means that the queue is unstable there, or that a stated condition fails."""
    return isinstance(error, UnstableError) or (
        type(error) is InputError and not Point(point, {}).admits(_firm(body.system))
    )


def _remark(doubt: str, certainty: str) -> str:
    return f"It is not shown to be global: {doubt}." if doubt else certainty


def best_whole(body: Body, x: sp.Symbol, sense: int) -> tuple[Body, str]:
    """The least of the best values, and what is known of it."""
    require_one_value(body)
    if x not in body.parameters:
        raise InputError(f"the formula does not depend on {name_of(x)}")
    low, others = whole_range(body.system, x)[0], tuple(s for s in body.parameters if s != x)
    body = _from_its_least(body, x)
    first = whole_range(body.system, x)[0]
    left_out = (
        ""
        if first == low
        else f"it is the best from {first} on, and just below that the formula has no value"
    )
    with suppress(SymqueueError):
        if (at := _by_threshold(body, x, sense)) is not None:
            return at, _remark(
                left_out, "It is shown to be global: the formula improves up to there, and never again."
            )
    if not others and not laws_in((body.expr, body.system.definitions)):
        at, doubt = _by_search(body, x, sense)
        return at, _remark(doubt or left_out, "It is global: every admissible value was tried.")
    wording = (" is the whole ", x.name, f" at which the formula is {'least' if sense > 0 else 'greatest'}")
    system = body.system.without(x, Postponed((star_of(body, x),), wording, others))
    at = chosen(body, x, sense, None, system, ("The best value of ", x, " for ", body.proof.last, " is"))
    return (
        at,
        "No condition was found that marks it. It is searched for once the other parameters are numbers.",
    )
