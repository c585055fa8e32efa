"""Queries that one chain cannot answer, as of a workload. Their values come from the derived formulas."""

from contextlib import suppress
from functools import cache

import numpy as np
import sympy as sp

from symqueue.arithmetic.balls import inexact, precision
from symqueue.auditing.calculator import REFUSALS, Bound, Calculator, NoValue
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import substituted, symbols_in
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.events.rules import Query, Rules
from symqueue.formulas.derived import body_of
from symqueue.measures.event_queue import asked, queue_of

Point = tuple[tuple[str, sp.Rational], ...]
Derived = sp.Function("Derived")  # (the number of a query, *the values of its own letters)
_MOST_MEMBERS, _SECONDS, _BITS = 12, 5.0, 200


class DerivedMeans:
    """The `rules` have particular laws."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._queries = rules, list[tuple[Query, list[sp.Symbol]]]()
        self._formula = cache(self._formula_of)

    def asked(self, query: Query) -> sp.Expr:
        letters = symbols_in(query) - {*self._rules.symbols, *self._rules.parameters}
        own = [x for x in sp.ordered(letters) if not x.is_Dummy]
        self._queries.append((query, own))
        return Derived(len(self._queries) - 1, *(symbol(x.name) for x in own))

    def mean(self, node: sp.Basic, bound: Bound, calculator: Calculator, point: Point) -> np.ndarray:
        """Each member of a family has a formula of its own."""
        query, own = self._queries[number := int(node.args[0])]
        values = {x: calculator.number(value, bound) for x, value in zip(own, node.args[1:], strict=True)}
        indices = [x for x in own if x in self._rules.whole_in(query)]
        members = {member[2:] for member in np.broadcast(0, 0, *(values[x].real.round() for x in indices))}
        if len(members) > _MOST_MEMBERS:
            raise NoValue
        found = np.array(np.nan)
        for member in members:
            chosen = tuple((x, sp.Integer(int(k))) for x, k in zip(indices, member, strict=True))
            formula, constants = self._formula(number, point, chosen)
            misses = sum(abs(values[x] - int(k)) for x, k in chosen)
            found = np.where(
                misses < 1e-9, calculator.number(formula, {**bound, **values, **constants}), found
            )
        return found

    def _formula_of(self, number: int, point: Point, indices: tuple) -> tuple[sp.Expr, Bound]:
        """With the values of its roots and other constants. It is NaN if none is found soon."""
        values = {x: dict(point)[name_of(x)] for x in self._rules.parameters}
        query = substituted(self._queries[number][0], values | dict(indices))
        with suppress(*REFUSALS, OutOfTime), Clock(_SECONDS).enforced(), precision(_BITS):
            body = body_of(asked(queue_of(substituted(self._rules, values)), query))
            formula = body.system.inlined(body.expr)
            constants = formula.free_symbols & body.system.defined.keys()
            return formula, {x: np.array(complex(inexact(*body.system.evaluate(x, {})))) for x in constants}
        return sp.nan, {}
