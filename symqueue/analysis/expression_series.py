"""The series of an expression as one parameter nears a point, through all that the expression names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from math import factorial

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from symqueue.analysis.admissible import Refusal, Region
from symqueue.analysis.lazy_series import Series
from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.evaluator import Evaluator
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.errors import clip
from symqueue.basics.symbols import Namer, name_of, symbol
from symqueue.basics.trees import is_singular, symbols_in
from symqueue.formulas.analytic_rules import Path, varies_in_terms_only, written_out_sum
from symqueue.formulas.definitions import Definition
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.solvers.roots import Root

_SPARE_ATOMS = 30
_MOMENTS_OF_A_LAW = 4
_SMOOTH = (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.erf, sp.erfc)


class Ramified(Exception):
    """A power ε^(p/degree) has turned up; the work starts again with ε^degree for ε."""

    def __init__(self, degree: int) -> None:
        self.degree = degree


class Exploding(Refusal):
    """`node` grows faster than any power."""

    def __init__(self, node: sp.Expr) -> None:
        super().__init__(f"{clip(text(node))} grows faster than any power there")
        self.node = node


@dataclass
class Expansion:
    """The state of one expansion. `moving` holds the parameter and the quantities that depend on it."""

    system: System
    path: Path
    region: Region
    namer: Namer
    known: frozenset[sp.Symbol]
    moving: frozenset[sp.Symbol]
    follow: Callable[["Expansion", Root], Series]

    def __post_init__(self) -> None:
        self.field = GrowingField(len(self.system.symbols | self.known) + _SPARE_ATOMS)
        self.bounded: dict[sp.Expr, sp.Symbol] = {}  # stand-ins for a transform far out, between 0 and 1
        self.divisors: list[Quotient] = []
        self.roots: dict[sp.Symbol, Series] = {}
        self.of = Expander(self, {})
        self._named: dict[sp.Symbol, Series] = {}
        self._opened: set[Definition] = set()

    def constant(self, expression: sp.Expr) -> Quotient:
        """A value that does not move, in the parameters and the quantities that have no explicit form."""
        for definition in self.region.system.behind(expression):
            if definition not in self._opened:
                self._opened.add(definition)
                self._open(definition)
        return self.field(expression)

    def _open(self, definition: Definition) -> None:
        for name, value in zip(definition.symbols, definition.written_out() or (), strict=False):
            self.field.values[name] = self.field(value)
        for name, equation in zip(definition.symbols, definition.relations(), strict=False):
            self.field.adjoin(name, self.field(equation).above)

    def term(self, value: Quotient, order: int = 0) -> Series:
        return Series.of(self.field, [value], order)

    def named(self, name: sp.Symbol) -> Series:
        if name not in self._named:
            self._named[name] = self._expanded(name)
        return self._named[name]

    def _expanded(self, name: sp.Symbol) -> Series:
        path = self.path
        if name == path.variable:
            side = self.field.rational(path.side, 1)
            if path.point.is_infinite:
                return self.term(side, -path.degree)
            return self.term(self.constant(path.point)) + self.term(side, path.degree)
        definition = self.system.defined[name]
        if isinstance(definition, Root):
            self.roots[name] = self.follow(self, definition)
            return self.roots[name]
        if (values := definition.written_out()) is None:
            raise Refusal(
                f"{name_of(name)} depends on {name_of(path.variable)} and has no finite equations to expand;"
                " evaluate the formula near the point instead"
            )
        return self.of(values[definition.symbols.index(name)])

    def near(self, expression: sp.Expr, epsilon: sp.Rational) -> arb:
        """The value at the witness, on the way to the point."""
        more = {self.path.variable: self.path.at(epsilon)}
        definitions = tuple(dict.fromkeys((*self.region.definitions, *self.system.definitions)))
        return self.region.points[0].value(expression, definitions, more)

    def shown(self, value: Quotient) -> sp.Expr:
        """A coefficient that a result or a decision rests on."""
        for call, name in self.bounded.items():
            if self.field.holds(value, name):
                raise Refusal(
                    f"this depends on how the transform {call.func}(s) falls as s grows, which its moments"
                    " do not tell; use a particular law, or fewer terms"
                )
        return self.field.factored(value)

    def leading(self, series: Series, what: sp.Expr) -> int:
        if (order := series.order()) is None:
            raise Refusal(f"{clip(text(what))} is 0 there, or smaller than every power that was tried")
        return order

    def sign(self, series: Series, what: sp.Expr) -> int:
        return self.region.sign(self.shown(series[self.leading(series, what)]))

    def moment(self, law: str, order: int) -> Quotient:
        name = f"{law}_{order}"
        found = next((s for s in self.known if name_of(s) == name), None)
        if found is None and order <= _MOMENTS_OF_A_LAW:
            raise Refusal(f"{law}(s) must be expanded in its moments; give {name} its value afterwards")
        return self.field(found or symbol(name))


class Expander(Evaluator):
    """Turns expressions into series. `given` has trial series for some symbols."""

    def __init__(self, expansion: Expansion, given: Mapping[sp.Symbol, Series]) -> None:
        self.expansion, self.field, self.given = expansion, expansion.field, given
        super().__init__(given)

    def _compute(self, node: sp.Expr) -> Series:
        expansion, inside = self.expansion, symbols_in(node)
        if inside.isdisjoint(self.given):
            if self.given:
                return expansion.of(node)
            if inside.isdisjoint(expansion.moving):
                return expansion.term(expansion.constant(node))
        if node.is_Symbol:
            return expansion.named(node)
        if node.is_Add:
            return self(node.args[0]).plus(map(self, node.args[1:]))
        if node.is_Mul:
            return super()._compute(node)
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, sp.log):
            return self._logarithm(node.args[0])
        if isinstance(node, sp.Abs | sp.Max | sp.Min | sp.sign | sp.Heaviside):
            return self(self._piece(node))
        if isinstance(node, sp.exp):
            return self._exponential(self(node.args[0]), node, sp.exp)
        if isinstance(node, sp.Subs | sp.Derivative | AppliedUndef):
            return self._transform(node)
        if isinstance(node, _SMOOTH):
            return self._smooth(node.func, node.args[0], node)
        if isinstance(node, sp.Sum) and (terms := written_out_sum(node)) is not None:
            return self(terms)
        if isinstance(node, sp.Sum) and (x := varies_in_terms_only(node, inside & expansion.moving)):
            if expansion.leading(self(x), x) != 0:
                raise Refusal(f"the order of {clip(text(node))} depends on its ends; give them values")
            return self._smooth(lambda at: node.xreplace({x: at}), x, node)
        if (
            isinstance(node, sp.hyper)
            and symbols_in((node.ap, node.bq)).isdisjoint(expansion.moving)
            and (len(node.ap) <= len(node.bq) or self(node.argument).order(below=1) is None)
        ):
            return self._smooth(partial(sp.hyper, node.ap, node.bq), node.argument, node)
        raise Refusal(f"there is no rule to expand {clip(text(node))} there")

    def _piece(self, node: sp.Expr) -> sp.Expr:
        """The case of a function with corners that holds near the point."""
        best, *others = node.args
        if not isinstance(node, sp.Max | sp.Min):
            sign = self.expansion.sign(self(best), best)
            return best * sign if isinstance(node, sp.Abs) else node.func(sp.S(sign))
        for other in others:
            if (self.expansion.sign(self(other - best), other - best) > 0) == isinstance(node, sp.Max):
                best = other
        return best

    def _power(self, node: sp.Pow) -> Series:
        expansion, (base, exponent) = self.expansion, node.args
        series = self(base)
        if exponent.is_Integer and 0 < exponent <= 12:
            return series if exponent == 1 else series * self(base ** (exponent - 1))
        order = expansion.leading(series, base)
        lead = series[order]
        if not symbols_in(exponent).isdisjoint({*expansion.moving, *self.given}):
            return self._moving_power(node, order)
        expansion.divisors.append(lead)
        shift = expansion.shown(expansion.constant(exponent)) * order
        if not shift.is_Rational:
            raise Refusal(f"the order of {clip(text(node))} depends on a symbol; give the exponent a value")
        if not shift.is_Integer:
            raise Ramified(shift.q)
        if exponent.is_Integer:
            factor = lead ** int(exponent)
        elif expansion.sign(series, base) > 0:
            factor = expansion.constant(expansion.shown(lead) ** exponent)
        else:
            raise Refusal(f"the base of {clip(text(node))} is negative there")
        return series.unit_power(order, expansion.constant(exponent)).scaled(factor, int(shift))

    def _moving_power(self, node: sp.Pow, order: int) -> Series:
        """The exponential of exponent · log(base), with the value at the point kept as a power."""
        expansion, exponent, logarithm = self.expansion, self(node.exp), self._logarithm(node.base)
        lead = expansion.shown(self(node.base)[order])
        if exponent.order(below=0) is None:
            return self._exponential(
                exponent * logarithm, node, lambda _: lead ** expansion.shown(exponent[0])
            )
        if lead != 1:
            if expansion.region.sign(lead - 1) * expansion.sign(exponent, node.exp) > 0:
                raise Exploding(node)
            return Series.of(self.field, [])
        return self._exponential(exponent * logarithm, node, sp.exp)

    def _exponential(self, inside: Series, node: sp.Expr, start: Callable[[sp.Expr], sp.Expr]) -> Series:
        expansion = self.expansion
        if inside.order(below=0) is not None:
            if expansion.sign(inside, node) > 0:
                raise Exploding(node)
            return Series.of(self.field, [])  # smaller than every power
        value = expansion.constant(start(expansion.shown(inside[0])))
        return inside.tail(1).composed(lambda k: value * self.field.rational(1, factorial(k)))

    def _logarithm(self, argument: sp.Expr) -> Series:
        expansion, series = self.expansion, self(argument)
        if expansion.leading(series, argument) != 0 or expansion.sign(series, argument) < 0:
            raise Refusal(f"the logarithm of {clip(text(argument))} has no series in powers there")
        value = expansion.constant(sp.log(expansion.shown(series[0])))
        ratio = series.tail(1).scaled(series[0] ** -1)
        return ratio.composed(lambda k: self.field.rational((-1) ** (k + 1), k) if k else value)

    def _smooth(self, function: Callable[[sp.Expr], sp.Expr], argument: sp.Expr, node: sp.Expr) -> Series:
        expansion, series = self.expansion, self(argument)
        if series.order(below=0) is not None:
            raise Refusal(f"the argument of {clip(text(node))} grows without bound there")
        centre = expansion.shown(series[0])

        @cache
        def taylor(k: int) -> Quotient:
            value = _derivative(function, k, centre)
            value = value.replace(lambda e: isinstance(e, sp.hyper) and e.argument == 0, lambda _: sp.S.One)
            if is_singular(value):
                raise Refusal(f"{clip(text(node))} is singular there")
            return expansion.constant(value / factorial(k))

        return series.tail(1).composed(taylor)

    def _transform(self, node: sp.Expr) -> Series:
        """A general law's transform, or a derivative of it. At 0 its coefficients are the moments."""
        expansion = self.expansion
        slope = node.expr if isinstance(node, sp.Subs) else node
        call, count = (slope.expr, slope.derivative_count) if slope.is_Derivative else (slope, 0)
        argument = node.point[0] if isinstance(node, sp.Subs) else call.args[0]
        series = self(argument)
        if (order := series.order(below=1)) is None:

            def taylor(k: int) -> Quotient:
                size = self.field.rational((-1) ** (k + count), factorial(k))
                return size * expansion.moment(call.name, k + count) if k + count else size

            return series.tail(1).composed(taylor)
        if order == 0:
            expansion.divisors.append(series[0])
            return self._smooth(lambda x: _derivative(call.func, count, x), argument, node)
        if count or expansion.sign(series, argument) < 0:
            raise Refusal(f"nothing is known of {clip(text(node))} there")
        if node not in expansion.bounded:
            expansion.bounded[node] = expansion.namer.fresh("theta")
        return expansion.term(self.field(expansion.bounded[node]))


def _derivative(function: Callable[[sp.Expr], sp.Expr], order: int, at: sp.Expr) -> sp.Expr:
    x = sp.Dummy("x", real=True)
    return function(x).diff(x, order).subs(x, at) if order else function(at)
