"""One walk from a statement as it was read to plain expressions."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import is_singular, rebuilt, symbols_in, transformed
from symqueue.checking.binding.calculus import Calculus
from symqueue.checking.binding.case_values import CaseValues, is_guard
from symqueue.checking.binding.indices import live_subscripts, member_at, put
from symqueue.checking.binding.integral_values import Integrals
from symqueue.checking.binding.matrix_values import MatrixCall, entry_by_entry, matrix_value
from symqueue.checking.binding.name_values import Meanings
from symqueue.checking.binding.product_values import Products
from symqueue.checking.binding.setting import Setting
from symqueue.checking.binding.sum_values import Sums
from symqueue.checking.problem import Problem, Unsupported, assumed
from symqueue.printing.lines import Statement
from symqueue.reading.operations import OnlyEntry, scalar
from symqueue.reading.statements import Link
from symqueue.reading.unknowns import Expectation, Probability


class Resolver:
    """Each operator that binds a variable has a rule, which returns its value and adds to the setting."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.meanings = setting, Meanings(setting, self)
        self._calculus = calculus = Calculus(self.meanings)
        self._cases = CaseValues(setting, self)
        self._rules: dict[type, Callable[[Any], sp.Expr]] = {
            sp.Sum: Sums(setting, self).value,
            sp.Product: Products(setting, self).value,
            sp.Integral: Integrals(setting, self).value,
            ByCases: self._cases.value,
            sp.Limit: calculus.limit,
            sp.Derivative: calculus.derivative,
            sp.Subs: calculus.at_point,
        }

    def problems(self, link: Link) -> list[tuple[str, Problem]]:
        """One problem for each entry, with that entry's place in its matrix."""
        for x in symbols_in(link.statement):
            self.meanings.look_up(name_of(x))
        live = live_subscripts((link.statement.left, link.statement.right))
        if live := {x: value for x, value in live.items() if name_of(x) not in self.meanings.names}:
            link = transformed(link, lambda part: put(part, live))
        for condition in link.domain:
            left, right = scalar(self(condition.left)), scalar(self(condition.right))
            # A series is listed as equal to itself, so that it is worked out even where it cancels.
            if condition.relation != "=" or left != right:
                self.setting.require(assumed(left, condition.relation, right))
        left, right = self(link.statement.left), self(link.statement.right)
        if any(map(_is_infinite, (left, right))):
            raise Unsupported("infinite values are not compared")
        entries = entry_by_entry(Statement(left, right, link.statement.relation))
        return [(place, self.setting.problem(entry)) for place, entry in entries]

    def __call__(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.MatrixSymbol) or (node.is_Symbol and not node.is_Dummy):
            return self._named(node)
        if isinstance(node, sp.MatrixBase):
            return node.applyfunc(lambda entry: scalar(self(entry)))
        if isinstance(node, MatrixCall):
            return self(node.args[0])
        if isinstance(node, OnlyEntry):
            return self(node.args[0])[0]
        if isinstance(node, sp.MatrixExpr | sp.Determinant):
            return matrix_value(node, [self(part) for part in node.args])
        if rule := self._rules.get(type(node)):
            return self._by_rule(node, self._cases.guard if is_guard(node) else rule)
        if isinstance(node, AppliedUndef):
            value = self.meanings.called(node.func.__name__, node.args)
            if value is not None:
                return scalar(value) if getattr(value, "shape", None) == (1, 1) else value
        if isinstance(node, Expectation | Probability) and (value := self.meanings.chance(node)) is not None:
            return value
        if not node.args:
            return node
        value = self._calculus.at_zero(rebuilt(node, [self(part) for part in node.args]))
        if is_singular(value):
            raise InputError("the claim divides by zero, or takes a function where it has no value")
        return value

    def _named(self, node: sp.Symbol) -> sp.Basic:
        setting = self.setting
        if node in setting.indices or node in setting.moving:
            return node
        self.meanings.look_up(name_of(node))
        if self.meanings.names and name_of(node) in self.meanings.names:
            return self.meanings.meaning(name_of(node))
        node = node if name_of(node) in self.meanings.parameters else member_at(node, setting.fixed)
        return setting.fixed.get(node, node)

    def _by_rule(self, node: sp.Basic, rule: Callable[[Any], sp.Expr]) -> sp.Expr:
        setting = self.setting
        key = node, setting.indices, setting.moving
        if setting.indices or key not in setting.known:
            value = rule(node)
            setting.known = {**setting.known, key: value}
        return setting.known[key]


def _is_infinite(node: sp.Basic) -> bool:
    """Whether it holds infinity, other than as an end of a range."""
    if not node.has(sp.oo, -sp.oo):
        return False
    parts = [node.function] if isinstance(node, sp.Sum | sp.Integral) else node.args
    return not parts or any(map(_is_infinite, parts))
