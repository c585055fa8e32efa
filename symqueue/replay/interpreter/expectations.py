"""The mean of a piecewise exponential polynomial over a draw."""

from collections.abc import Callable, Sequence

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from symqueue.events.rules import Draw
from symqueue.processes.batches import Batch, Binomial, Geometric
from symqueue.processes.laws import Law
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.glossary import Power, derivative
from symqueue.replay.interpreter.lattice import Form, plus, shifted
from symqueue.replay.interpreter.splitting import At, Case, Split
from symqueue.replay.scope import Doubt

_BASE, _FIRST, _STOPS = sp.symbols("b t p", cls=sp.Dummy)
_GEOMETRIC_TAIL = _STOPS * Power(1 - _STOPS, _FIRST - 1) * Power(_BASE, _FIRST) / (1 - (1 - _STOPS) * _BASE)


def support(case: Case, law: Law) -> tuple[Form, Form | None]:
    """The least and the greatest value. For a time, 1 stands for any that is positive."""
    low = plus({}, {0: law.least if isinstance(law, Batch) else 1})
    if isinstance(law, Geometric) and law.p == 1:
        return low, low
    return low, case.form(law.trials) if isinstance(law, Binomial) else None


def mean(case: Case, draws: Sequence[Draw], work: Callable[[Case], Terms]) -> Terms:
    if not draws:
        return work(case)
    symbol, law, space = draws[0].symbol, draws[0].law, case.space
    x = space.number(symbol, is_real=not isinstance(law, Batch))

    def rest(inner: Case) -> Terms:
        return mean(inner, draws[1:], work)

    if not isinstance(law, Batch):
        try:
            return over_time(case, symbol, law, rest(Case(space, case.region.bounded({x: 1, 0: -1}))))
        except Split as split:
            if x in split.about:
                raise Doubt("a time that is drawn decides what happens.") from None
            raise
    total, (low, high) = space.zero, support(case, law)
    for first, last, value in case.segments(symbol, low, high, rest):
        if value and first == last and not isinstance(law, Geometric):
            total += value * case.mass(law, _number(case, law, first))
        elif value:
            total += _tail(case, symbol, law, value, first)
            if last is not None and last != high:
                total -= _tail(case, symbol, law, value, shifted(last, 1))
    return total


def over_time(case: Case, symbol: sp.Symbol, law: Law, value: Terms) -> Terms:
    """E[Xᵏ exp(−sX)] is a derivative of the transform."""
    space, total = case.space, case.space.zero
    for c, k, base, rate in value.in_variable(symbol):
        if not case.field.is_zero(base - case.field.one):
            raise Doubt("a time is an exponent in ", value.expression(), ".")
        total += c * case.value(sp.Integer((-1) ** k)) * case.transform(law, k, space.plain(-rate))
    return total


def _number(case: Case, law: Law, form: Form) -> int:
    if (found := case.number(form)) is None:
        raise Doubt("a batch that is not geometric is compared with ", case.space.expression(form), ".")
    return found


def _tail(case: Case, symbol: sp.Symbol, law: Batch, value: Terms, first: Form) -> Terms:
    """The mean over the values from `first` on: that over all, less some point masses."""
    space, field, total = case.space, case.field, case.space.zero
    for c, k, base, rate in value.in_variable(symbol):
        point = Terms(field, {field.shape({None: rate}): base})
        for j in range(min(k, 1), k + 1):  # Xᵏ in falling powers, whose means are derivatives
            if isinstance(law, Geometric):
                at = At({_BASE: point.expression(), _FIRST: space.expression(first), _STOPS: law.p})
                part = case.value(derivative(_GEOMETRIC_TAIL, (_BASE,) * j), at) * point**j
            else:
                part = case.transform(law, j, point) * point**j
                for size in range(j, _number(case, law, first)):
                    part -= case.mass(law, size) * case.value(sp.ff(size, j)) * point**size
            total += c * case.value(stirling(k, j)) * part
    return total
