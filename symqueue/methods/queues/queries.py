"""A query, put together from the averages that a route gives."""

from collections.abc import Sequence

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.errors import InputError
from symqueue.basics.trees import entries, larger_than
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Query, indicator
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.facts import NOTATION, Fact, Premise, Words, fact
from symqueue.formulas.proofs import restated
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.theorems import DRIFT
from symqueue.methods.queues.route import Route
from symqueue.printing.lines import Statement

PARTS = ("m_0", "m_1", "m_2")  # the names of the averages inside one query


def answer(route: Route, query: Query, name: sp.Symbol, parts: Sequence[sp.Symbol]) -> Result:
    """`parts` are free names, one for each of `PARTS`."""
    if any(mark.kind == "left" for mark in query.marks) and not route.knows_time_left:
        raise NoClosedForm("the time left on a clock is not followed")
    weight = indicator(query.given)
    marks = [mark.symbol for mark in query.marks]
    is_cut = query.kind == "E" and any(map(is_indicator, sp.Mul.make_args(query.value)))
    if query.kind in ("E", "Var") and not (weight != 1 or is_cut or dies_away(query.value, marks)):
        route.require_end()
    elif query.kind != "P" or weight != 1:
        route = route.over_runs_that_end()

    def mean(value: sp.Expr, label: sp.Symbol) -> Result:
        if query.event is None:
            return route.average(value * weight, label)
        return route.firings(route.rules.event(query.event), value * weight, label)

    is_plain = query.kind == "rate" or (query.event is None and weight == 1)
    if is_plain and query.kind != "Var":
        return mean(query.value, name)
    orders = range(1 if is_plain else 0, 3 if query.kind == "Var" else 2)
    found = {parts[k]: mean(query.value**k, parts[k]) for k in orders}
    total = sp.S.One if is_plain else parts[0]
    value = parts[2] / total - (parts[1] / total) ** 2 if query.kind == "Var" else parts[1] / total
    result = combined(name, value, found, f"By its meaning, {query.text} is")
    if is_plain:
        return result
    complaint = f"{query.text} has no value, since what it is conditioned on never happens"
    if found[total].expression == 0:
        raise InputError(complaint)
    happens = Comparison(found[total].expression, "!=", sp.S.Zero, complaint)
    return Result(result.expression, result.steps, result.definitions, (*result.conditions, happens))


def is_indicator(value: sp.Expr) -> bool:
    return value.is_Piecewise and {piece.expr for piece in value.args} == {0, 1}


def dies_away(value: sp.Expr, marks: Sequence[sp.Symbol]) -> bool:
    """Whether each term has a factor such as exp(-s·time), which is 0 if the end never comes."""
    terms = map(sp.Mul.make_args, sp.Add.make_args(sp.expand_mul(value)))
    return all(any(factor.as_base_exp()[1].has(*marks) for factor in term) for term in terms)


def below_one(route: Route, name: sp.Symbol) -> Result:
    """The condition for a steady state."""
    load = route.load(name)
    condition = load.expression < 1

    def steps() -> Fact:
        reason = ("With the load in ", load.steps(), ", the queue has a steady state if and only if")
        return Fact(reason, (restated(Statement(condition, condition), condition),), DRIFT)

    return Result(condition, steps, load.definitions, load.conditions)


def combined(
    name: sp.Expr,
    value: sp.Expr,
    parts: dict[sp.Symbol, Result],
    reason: "str | Words",
    rule: Premise = NOTATION,
    besides: Sequence[Result] = (),
) -> Result:
    """`name` is `value`, in the names of other results and in unknowns that `besides` solve."""
    every, words = [*parts.values(), *besides], (reason,) if isinstance(reason, str) else reason
    expression = value.xreplace({part: result.expression for part, result in parts.items()})
    expression = expression if besides or value.is_Matrix else _shortest(expression)

    def steps() -> Fact:
        earlier = [result.steps() for result in parts.values()]
        after = (*earlier, *(result.steps() for result in besides))
        meaning = Fact(words, (Statement(name, value),), rule, unknowns=tuple(entries(name)), after=after)
        return fact("So", [Statement(name, expression)], meaning, *earlier)

    return Result(
        expression,
        steps,
        tuple(dict.fromkeys(d for result in every for d in result.definitions)),
        tuple(dict.fromkeys(c for result in every for c in result.conditions)),
    )


def _shortest(value: sp.Expr) -> sp.Expr:
    if (
        larger_than(value, 120)
        or value.atoms(sp.Function, sp.Sum, sp.Integral)
        or not value.is_rational_function()
    ):
        return value
    return min(value, tidied(value), key=lambda form: sum(not x.args for x in sp.preorder_traversal(form)))
