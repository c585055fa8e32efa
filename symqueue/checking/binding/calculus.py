"""Limits and derivatives, through the named quantities that depend on their variable."""

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import is_singular, symbols_in
from symqueue.checking.binding.limit_values import Approach, ExactLimit
from symqueue.checking.binding.name_values import Meanings
from symqueue.checking.problem import CONTRADICTION, Unsupported, assumed
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.definitions import scoped
from symqueue.printing.lines import Statement
from symqueue.reading.operations import scalar


class SetVariable(InputError):
    """The variable of a limit or a derivative is not free to move."""


class Calculus:
    def __init__(self, meanings: Meanings) -> None:
        self.meanings, self.setting, self.resolve = meanings, meanings.setting, meanings.resolve

    def at_zero(self, expression: sp.Expr) -> sp.Expr:
        """A general law's transform at 0 is 1, and its derivatives there are its moments."""
        laws = self.setting.laws
        if not laws or not expression.has(AppliedUndef):
            return expression
        values = {}
        for node in expression.atoms(sp.Subs):
            call = node.expr.expr if isinstance(node.expr, sp.Derivative) and node.point == (0,) else None
            if isinstance(call, AppliedUndef) and call.func.__name__ in laws and call.args == node.variables:
                order = node.expr.derivative_count
                values[node] = (-1) ** order * self.setting.moment(call.func.__name__, order)
        return expression.xreplace(values | {sp.Function(law)(0): 1 for law in laws}) + sp.S.Zero

    def _variable(self, x: sp.Symbol, what: str) -> sp.Symbol:
        if not x.is_Dummy and (name_of(x) in self.meanings.names or x in self.setting.fixed):
            raise SetVariable(
                f"{x} is set by other symbols, so {what} in it is not defined; use a free parameter"
            )
        return x

    def _near(self, body: sp.Basic, x: sp.Symbol, point: sp.Expr) -> sp.Expr:
        """The body in terms of x. A series in it must converge close to the point."""
        setting, before = self.setting, self.setting.system.conditions
        with setting.binding(x):
            value = setting.system.inlined(scalar(self.resolve(body)), x)
        added = [c for c in setting.system.conditions if c not in before and isinstance(c, Comparison)]
        for bound in (c for c in added if c.complaint == CONTRADICTION and c.relation in ("<", ">")):
            gap = setting.system.inlined(bound.gap, x)
            if gap.has(x):
                there, relation = gap.subs(x, point), f"{bound.relation}="
                if is_singular(there) or (there.is_number and not sp.Rel(there, 0, relation)):
                    raise Unsupported("the sum diverges close to the point")
                setting.drop([bound])
                if not there.is_number:
                    setting.require(assumed(there, relation, shown=True))
        return value

    def limit(self, node: sp.Limit) -> sp.Expr:
        setting = self.setting
        x, point = self._variable(node.args[1], "a limit"), self.resolve(node.args[2])
        body = self._near(node.args[0], x, point)
        if setting.hides(body, x):
            body = setting.system.expanded(body)
        direction = str(node.args[3])
        value = None if setting.hides(body, x) else self._exact(body, x, point, direction)
        if value is None:
            return self._estimate(body, x, point, direction)
        how = "By cancelling, l'Hôpital's rule or the sizes of powers and exponentials, "
        setting.note(how, Statement(node, value), ".")
        return value

    def _exact(self, body: sp.Expr, x: sp.Symbol, point: sp.Expr, direction: str) -> sp.Expr | None:
        setting, earlier = self.setting, self.setting.branch()
        limit = ExactLimit(setting, narrows_powers=False, simplified=self.at_zero)
        if (value := limit.of_quotient(body, x, point)) is None:
            sides = (
                [1] if point.is_infinite else [s for s, mark in ((1, "+"), (-1, "-")) if mark in direction]
            )
            # From a side on which the body has no value, there is nothing to approach.
            values = {
                limit.by_sizes(body, x, point, s) for s in sides if not _has_no_value(body, x, point, s)
            }
            if len(values) != 1 or (value := values.pop()) is None:
                setting.return_to(earlier)
                return None
        for proviso in dict.fromkeys(p for p in limit.provisos if not p.is_number):
            setting.unless_zero(proviso, shown=True)
        return value

    def _estimate(self, body: sp.Expr, x: sp.Symbol, point: sp.Expr, direction: str) -> sp.Symbol:
        gap, system = sp.Dummy("epsilon"), self.setting.system
        inner = tuple(d for d in system.behind(body) if x in system.parameters(d.symbols))
        close = sp.sign(point) / gap if point.is_infinite else point + gap
        near = scoped(inner, (body,), {x: close})
        sides = (1,) if point.is_infinite else {"+": (1,), "-": (-1,), "+-": (-1, 1)}[direction]
        name = self.setting.namer.fresh("ell")
        self.setting.define(Approach((name,), near, gap, sides))
        return name

    def derivative(self, node: sp.Derivative) -> sp.Expr:
        setting = self.setting
        if node.expr.has(sp.Sum) and self._is_plain(node):
            # Term by term, since a closed form has no value at the ratio 1.
            return self.resolve(node.expr.diff(*node.variables))
        with setting.binding(*(self._variable(x, "a derivative") for x in node.variables)):
            body = scalar(self.resolve(node.expr))
        _refuse_unsafe_exchange(body, node.variables)
        for corner in sorted(body.atoms(sp.Abs), key=sp.default_sort_key):
            if setting.depends_on(corner, node.variables):  # SymPy would give it the slope 0 there
                setting.require(assumed(corner.args[0], "!=", shown=True))
        for x in node.variables:
            if setting.hides(body, x):
                setting.system, body, _ = setting.system.with_slopes(body, x, setting.namer)
            else:
                body = body.diff(x)
        return body

    def _is_plain(self, node: sp.Derivative) -> bool:
        """Whether its variables stand nowhere but in plain sight, and only in the terms of finite sums."""
        setting, symbols = self.setting, symbols_in(node)
        ends = [end for s in node.atoms(sp.Sum) for _, *pair in s.limits for end in pair]
        return not (
            node.has(sp.Limit, sp.oo, sp.MatrixExpr, sp.Abs, sp.Integral, sp.Product, ByCases)
            or any(name_of(s) in self.meanings.names for s in symbols)
            or any(self.meanings.has_value(call.func.__name__) for call in node.atoms(AppliedUndef))
            or any(setting.hides(node.expr, x) or x in symbols_in(ends) for x in node.variables)
        )

    def at_point(self, node: sp.Subs) -> sp.Expr:
        point = self.resolve(node.point[0])
        value = self._near(node.expr, node.variables[0], point)
        if self.setting.hides(value, node.variables[0]):
            raise Unsupported("this derivative at a point has no explicit formula")
        there = value.subs(node.variables[0], point)
        if is_singular(there) and not node.expr.has(sp.Derivative):  # as in [x log x] from 0 to 1
            found = self._exact(value, node.variables[0], point, "+-")
            there = there if found is None else found
        return self.at_zero(there)


def _has_no_value(body: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> bool:
    """Whether a logarithm or a root of the distance to the point rules this side out."""
    roots = (p.base for p in body.atoms(sp.Pow) if p.exp.is_Rational and not p.exp.is_Integer)
    insides = [*roots, *(node.args[0] for node in body.atoms(sp.log))]
    return not point.is_infinite and any(inside == side * (point - x) for inside in insides)


def _refuse_unsafe_exchange(body: sp.Expr, variables: tuple[sp.Symbol, ...]) -> None:
    """Only a power series or a Laplace transform is differentiated under an infinite sum or integral."""
    for node in body.atoms(sp.Sum, sp.Integral):
        if node.has(sp.oo, -sp.oo):
            base, exponent = node.function.as_independent(*variables, as_Add=False)[1].as_base_exp()
            is_laplace = base is sp.E and not any(exponent.diff(x).has(*variables) for x in variables)
            if base != 1 and not is_laplace and (base not in variables or exponent.has(*variables)):
                raise Unsupported("it is not known whether this may be differentiated term by term")
