"""The law of the number of customers in M/G/1, MMPP/G/1 and BMAP/G/1."""

from dataclasses import replace
from typing import Protocol

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entry
from symqueue.formulas.conditions import Comparison, Condition, is_a_count, not_negative
from symqueue.formulas.workbook import Result
from symqueue.measures.customer_times import CustomerTimes
from symqueue.measures.model import measure
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula


def at_most_one(value: sp.Expr, name: str, shown: bool = True) -> tuple[Condition, ...]:
    above = Comparison(value, "<=", sp.S.One, f"{name} is {{}}, but it must be at most 1", shown=shown)
    return replace(not_negative(value, name), shown=shown), above


def is_a_level(n: sp.Expr) -> tuple[Condition, ...]:
    return is_a_count(n, 10 * limits.CUSTOMERS_COUNTED)


class Count(Protocol):
    def probability(self, n: sp.Expr) -> Result: ...
    def moment(self, order: int) -> Result: ...
    def generating_function(self, z: sp.Expr) -> Result: ...


class NumberPresent(CustomerTimes):
    _function_letter = "G"

    @property
    def _law(self) -> Count:
        raise NotImplementedError

    def _where_generated(self, z: sp.Expr) -> tuple[Condition, ...]:
        """The conditions on the argument of the generating function."""
        raise NotImplementedError

    @measure
    def number_probability(self, n: Entry = None) -> Formula:
        """P(n customers), with the one in service. Without `n`, it stays a symbol.

        >>> from symqueue import M_G_1
        >>> M_G_1(0.9, "deterministic(1)").number_probability(80).evalf(15)
        1.36474163635392e-8
        """
        return self._formula("P", self._law.probability(n), *self._steady, *is_a_level(n))

    @measure
    def number_moment(self, k: int) -> Formula:
        """E[N^k], for the number N of customers and an order `k` from 1 to 10.

        >>> from symqueue import M_G_1
        >>> M_G_1(1, "exponential(2)").number_moment(2).expr
        3
        """
        order = read_count(k, "the order of a moment", 1, limits.NUMBER_ORDER)
        found = self._number() if order == 1 else self._law.moment(order)
        return self._formula(f"L_{order}", found, *self._steady)

    @measure
    def generating_function(self, z: Entry = None) -> Formula:
        """E[z^N; state i], as a row. With several states, `z` must lie between 0 and 1.

        >>> from symqueue import M_G_1
        >>> M_G_1(1, "exponential(2)").generating_function(0.5).expr
        Matrix([[2/3]])
        """
        found = self._law.generating_function(z)
        return self._formula(self._function_letter, found, *self._steady, *self._where_generated(sp.S(z)))
