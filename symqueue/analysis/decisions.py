"""The best whole number, such as a threshold or a number of servers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy as sp

from symqueue.analysis.admissible import follows, laws_in, proviso
from symqueue.analysis.intervals import require_one_value
from symqueue.analysis.varying import moving_with
from symqueue.arithmetic.algebra import Field, tidied
from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import InputError, SingularError, SymqueueError
from symqueue.basics.symbols import Namer, name_of
from symqueue.basics.trees import substituted
from symqueue.checking.problem import constant_bounds
from symqueue.formulas.analytic_rules import Choosing
from symqueue.formulas.body import Body, settled
from symqueue.formulas.conditions import Comparison, Condition, Whole
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.facts import Fact, Words
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.solvers.choices import Postponed, Threshold

_SECONDS, _MOST_TRIED, _PATIENCE, _BITS = 3, 1000, 20, 100
_SHOWN = "It is shown to be global: the formula improves up to there, and never again."


def opened_in(system: System, value: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """With the quantities that depend on x written out; None if one of them has no formula."""
    moving = moving_with(system, x)
    for definition in reversed(system.behind(value)):
        if definition.symbols[0] in moving:
            if not isinstance(definition, Explicit):
                return None
            value = substituted(value, {definition.symbols[0]: definition.value})
    return value


def under(system: System, *more: Condition) -> System:
    return System(system.definitions, (*system.conditions, *more))


def with_positive_costs(system: System, value: sp.Expr, x: sp.Symbol) -> System:
    """Costs and rewards of which nothing is known are taken to be positive, and that is said."""
    free = system.parameters(value) - constant_bounds(system).keys() - {x}
    return under(system, *(proviso(s, ">") for s in sorted(free, key=str)))


def without(system: System, x: sp.Symbol, *more: Definition) -> System:
    """What is left when x has been chosen."""
    moving = moving_with(system, x)
    return System(
        (*(d for d in system.definitions if moving.isdisjoint(d.symbols)), *more),
        tuple(c for c in system.conditions if moving.isdisjoint(c.inputs)),
    )


def chosen(body: Body, x: sp.Symbol, sense: int, value: sp.Expr | None, system: System, why: Words) -> Body:
    """The choice as a formula. With no `value`, the system's last definition gives it."""
    star = system.definitions[-1].symbols[0] if value is None else star_of(body, x)
    result = settled(star if value is None else value, star, system)
    rule = Choosing(x, sense, body.system.behind(body.system.conditions), earlier=body.system.conditions)
    step = (
        Fact(why, (Statement(star, star),), rule, definitions=system.behind(star))
        if value is None
        else Fact(why, (Statement(star, value),), rule, unknowns=(star,), definitions=system.behind(value))
    )
    return replace(
        result,
        known=result.known | (body.known - {x}),
        explain=lambda: body.proof.then(step, system).with_values({}, result.expr, result.system),
    )


def star_of(body: Body, x: sp.Symbol) -> sp.Symbol:
    return Namer(body.symbols).fresh(f"{x.name}_star")


def whole_range(system: System, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The bounds that numbers set, beyond which the model has no meaning or the user no interest."""
    firm = (c for c in system.conditions if not (isinstance(c, Comparison) and c.error is SingularError))
    low, high = constant_bounds(System((), tuple(firm))).get(x, (-sp.oo, sp.oo))
    return sp.ceiling(low), sp.floor(high)


def _from_its_least(body: Body, x: sp.Symbol) -> Body:
    """With a bound at the least value, from 0 on, at which the formula has a meaning."""
    first = max(whole_range(body.system, x)[0], sp.S.Zero)
    for k in (first, first + 1, first + 2):
        with suppress(InputError):
            body.substituted({x: k})
            first = k
            break
    bound = Comparison(x, ">=", first, f"{name_of(x)} is {{}}, but the formula starts at {first}")
    return replace(body, system=under(body.system, bound))


def _holds_throughout(body: Body, x: sp.Symbol, objective: sp.Expr) -> bool:
    """Whether the one formula gives every value in the range, the small ones with forms of their own too."""
    first, moving = whole_range(body.system, x)[0], moving_with(body.system, x)
    for condition in (c for c in body.system.conditions if c.inputs & moving and not isinstance(c, Whole)):
        if not isinstance(condition, Comparison):
            return False
        slope = (gap := condition.left - condition.right).diff(x)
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


def _factors(value: sp.Expr) -> list[sp.Expr]:
    field = Field([value])
    return list(sp.Mul.make_args(field.factored(field(value))))


def _is_shown(system: System, value: sp.Expr, x: sp.Symbol, relation: str) -> bool:
    """That the value has this relation to 0 for every x in its range. A power r^x lies on r's side of 1."""
    first, (value, letters) = whole_range(system, x)[0], _with_letters(value, x)
    if letters and not (first >= 0 and all(follows(r, ">", system, _SECONDS) for r in letters)):
        return False
    steady, value = without(system, x), sp.Mul(*_factors(value))
    for sides in product(("<=", ">="), repeat=len(letters)):
        more = [proviso(x, ">=", first), *(proviso(t, ">") for t in letters.values())]
        more += (
            proviso(y, side, sp.S.One)
            for pair, side in zip(letters.items(), sides, strict=True)
            for y in pair
        )
        case = under(steady, *more)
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
    above = [f for f in _factors(step) if f.is_Add or not f.is_Pow]
    back = {t: r**x for r, t in letters.items()}
    longest = sp.powsimp(max(above, key=sp.count_ops, default=step).xreplace(back))
    yield from (longest, -longest, _step(cost, x))


def _sides(test: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The part with x and the rest, each gathered by the symbol that makes it shortest."""

    def short(value: sp.Expr) -> sp.Expr:
        gathered = (sp.collect(value, s, sp.factor) for s in sorted(value.free_symbols, key=str))
        found = sp.powsimp(min(sp.factor(value), *gathered, value, key=sp.count_ops))
        sums = [f for f in sp.Mul.make_args(found) if f.is_Add and found.could_extract_minus_sign()]
        return sp.Mul(-found / sums[0], -sums[0]) if sums else found

    constant, rest = sp.expand(test).as_independent(x, as_Add=True)
    return short(rest), short(-constant)


def _by_threshold(body: Body, x: sp.Symbol, sense: int) -> Body | None:
    first, last = whole_range(body.system, x)
    objective = opened_in(body.system, body.expr, x)
    if objective is None or not _holds_throughout(body, x, objective):
        return None
    system = with_positive_costs(body.system, objective, x)
    test = next(
        (t for t in _tests(sense * objective, x) if marks_the_best(system, sense * objective, x, t)), None
    )
    if test is None:
        return None
    bound, (left, right) = sp.Dummy(x.name, real=True), _sides(test, x)
    found = Threshold((star_of(body, x),), bound, left.xreplace({x: bound}), right, first, last)
    change = (
        "Raising ",
        x,
        " by 1 changes ",
        body.proof.last,
        " by a ",
        "positive" if sense > 0 else "negative",
    )
    why = (
        *change,
        " multiple of ",
        left - right,
        ", which never falls as ",
        x,
        " grows. So the best value is",
    )
    return chosen(body, x, sense, None, without(system, x, found), why)


def _by_search(body: Body, x: sp.Symbol, sense: int) -> tuple[Body, str]:
    """Values at which the model has no steady state are passed over."""
    first, last = whole_range(body.system, x)
    first, best, failure = int(first), None, None
    end = int(last) if last - first < _MOST_TRIED else None
    for k in range(first, first + _MOST_TRIED if end is None else end + 1):
        try:
            cost = sense * inexact(body.values(_BITS, {x: sp.S(k)})[0])
        except InputError as error:
            failure = error
            continue
        best = (cost, k) if best is None or cost < best[0] else best
        if end is None and k >= 2 * best[1] - first + _PATIENCE:
            break
    else:
        if best is None:
            raise failure or InputError(f"no value of {name_of(x)} is admissible")
        if end is None:
            raise InputError(f"the formula still improves near {name_of(x)} = {k}; give a bound with assume")
    why = ("Of the whole values of ", x, f" from {first} to {k}, the best for ", body.proof.last, " is")
    remark = (
        "It is global: every admissible value was tried."
        if end is not None
        else f"It is not shown to be global: it is the best of the values up to {k}."
    )
    return chosen(body, x, sense, sp.S(best[1]), without(body.system, x), why), remark


def best_whole(body: Body, x: sp.Symbol, sense: int) -> tuple[Body, str]:
    """The least of the best values, and what is known of it."""
    require_one_value(body)
    if x not in body.parameters:
        raise InputError(f"the formula does not depend on {name_of(x)}")
    body, others = _from_its_least(body, x), tuple(s for s in body.parameters if s != x)
    with suppress(SymqueueError):
        if (at := _by_threshold(body, x, sense)) is not None:
            return at, _SHOWN
    if not others and not laws_in((body.expr, body.system.definitions)):
        return _by_search(body, x, sense)
    wording = (" is the whole ", x.name, f" at which the formula is {'least' if sense > 0 else 'greatest'}")
    system = without(body.system, x, Postponed((star_of(body, x),), wording, others))
    at = chosen(body, x, sense, None, system, ("The best value of ", x, " for ", body.proof.last, " is"))
    return (
        at,
        "No condition was found that marks it. It is searched for once the other parameters are numbers.",
    )
