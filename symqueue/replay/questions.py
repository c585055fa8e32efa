"""Whether the symbol that a derivation solves for means what was asked."""

from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero
from symqueue.events.rules import Query
from symqueue.printing.notation import Bracket
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.identities import Averaged, Interpreter
from symqueue.replay.interpreter.process import Regime
from symqueue.replay.interpreter.splitting import Case
from symqueue.replay.scope import Gap

_MEANS = sp.symbols("mean_0:3", cls=sp.Dummy)


def require_answer(interpreter: Interpreter, label: sp.Symbol, query: Query, is_per_customer: bool) -> None:
    """The query is for the interpreter's own rules, in which a horizon has become a discount."""
    for wanted, means in _readings(interpreter, query, is_per_customer):
        values: list[sp.Expr] = []
        for k, function in enumerate(means):  # a mean that is known, or the same as another, has no symbol
            same = (values[j] for j in range(k) if interpreter.are_alike(means[j], function))
            constant = interpreter.constant(function)
            values.append(next(same, _MEANS[k]) if constant is None else constant)
        found = _in_means(interpreter, label, list(zip(values, means, strict=True)))
        if found is not None and is_identically_zero(
            found - wanted.xreplace(dict(zip(_MEANS, values, strict=False)))
        ):
            return
    what = "the mean number over the rate at which customers come" if is_per_customer else query.text
    raise Gap("by the meanings of its symbols, ", label, f" is not {what}.")


def _readings(
    interpreter: Interpreter, query: Query, is_per_customer: bool
) -> Iterator[tuple[sp.Expr, Sequence[Averaged]]]:
    """The query in terms of means, and the functions that those average."""
    rules = interpreter.rules
    event = rules.event(query.event) if query.event else None
    weight = Bracket(query.given) * (
        event.intensity if event else rules.discount if rules.discount != 0 else 1
    )

    def power(k: int, case: Case, regime: Regime, clock: str | None) -> Terms:
        is_counted = clock == (event.name if event and event.clock else None) and case.value(weight)
        return case.value(weight * query.value**k) if is_counted else case.space.zero

    first, second, third = _MEANS
    if is_per_customer:  # in the steady state as many customers come as go
        yield from (
            (first / second, [partial(power, 1), partial(interpreter.process.flow, sign)]) for sign in (1, -1)
        )
        return
    is_plain = query.kind == "rate" or (event is None and query.given is sp.true)
    orders = [1, *[2] * (query.kind == "Var"), *[0] * (not is_plain)]
    total = 1 if is_plain else _MEANS[len(orders) - 1]
    yield (
        second / total - (first / total) ** 2 if query.kind == "Var" else first / total,
        [partial(power, k) for k in orders],
    )


def _in_means(
    interpreter: Interpreter, node: sp.Expr, means: Sequence[tuple[sp.Expr, Averaged]]
) -> sp.Expr | None:
    """An expression in the unknowns, as one in these means."""
    glossary, own = interpreter.glossary, interpreter.glossary.entry(node, {})
    defined = own[0].value if own and not own[0].meaning and node.is_Symbol else None
    if (degree := glossary.degree(node)) == 1:
        # A formula by cases says nothing outside them.
        within = (
            sp.Or(*(part.cond for part in defined.args)) if isinstance(defined, sp.Piecewise) else sp.true
        )
        for value, function in means:
            if interpreter.is_mean(node, function, within):
                return value
    if defined is not None:
        return _in_means(interpreter, defined, means)
    if not (node.is_Add or node.is_Mul or node.is_Pow):
        return None if degree else node
    linear = [x for x in node.args if node.is_Add and degree > 1 and glossary.degree(x) <= 1]
    parts = [
        _in_means(interpreter, x, means)
        for x in (*[sp.Add(*linear)] * bool(linear), *(x for x in node.args if x not in linear))
    ]
    return None if None in parts else node.func(*parts)
