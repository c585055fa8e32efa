"""Piecewise functions of the state, case by case. A comparison that a case leaves open splits it."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import factorial, lcm
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Quotient
from symqueue.checking.clock import Clock
from symqueue.printing.lines import Line, Statement
from symqueue.printing.notation import Bracket, Transform
from symqueue.processes.batches import Batch
from symqueue.processes.laws import General, Law, transform_of
from symqueue.replay.interpreter.exponentials import PLAIN, Coefficients, Terms
from symqueue.replay.interpreter.glossary import Glossary, Power, at_origin, derivative
from symqueue.replay.interpreter.lattice import Form, Polyhedron, is_constant, negation, plus, shifted
from symqueue.replay.scope import Doubt

T = TypeVar("T")
_CHOICES = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta, Bracket)
_WIDEST = 4096  # a range that is taken value by value
_POINT = sp.Dummy("point")


@dataclass(frozen=True)
class At:
    """Symbols take these `values`. An unknown counts as its function if that is averaged by this `clock`.

    The clock None is time, and "" is none at all. The function must be smooth in the `moving` variables.
    """

    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    clock: str | None = None
    moving: Set[sp.Symbol] = frozenset()
    depth: int = 0  # the number of sums around it


HERE = At()


class Split(Exception):
    """A case must be divided into its `parts`, by the sign of `form` if there is one."""

    def __init__(
        self, about: Set[int], parts: Callable[[Polyhedron], list[Polyhedron]], form: Form | None = None
    ):
        self.about, self.parts, self.form = about, parts, form


class Space:
    """The variables by number, and all that the cases of one queue share.

    A real variable is never negative, and only its sign is ever compared, so 1 stands for any positive value.
    """

    def __init__(self, glossary: Glossary, size: int, sign_of: Callable[[sp.Expr], int | None]) -> None:
        self.glossary, self.field, self.sign_of = glossary, Coefficients(size), sign_of
        self.clock = Clock(0)
        self.symbols: list[sp.Expr] = [sp.S.One]
        self.numbers: dict[sp.Symbol, int] = {}
        self.reals: set[int] = set()
        self.constants: dict[sp.Basic, Terms] = {}
        # The symbols of each node; None if it makes a choice or holds a mean.
        self.free: dict[sp.Basic, Set[sp.Symbol] | None] = {}
        self.zero, self.one = self.plain(self.field.zero), self.plain(self.field.one)

    def plain(self, value: Quotient) -> Terms:
        return Terms(self.field, {PLAIN: value})

    def number(self, symbol: sp.Symbol, is_real: bool = False) -> int:
        if symbol not in self.numbers:
            self.numbers[symbol] = len(self.symbols)
            self.symbols.append(symbol)
            self.reals |= {self.numbers[symbol]} if is_real else set()
        return self.numbers[symbol]

    def expression(self, form: Form) -> sp.Expr:
        return sp.Add(*(sp.Rational(c) * self.symbols[x] for x, c in form.items()))

    def cases(self, region: Polyhedron, work: Callable[["Case"], T]) -> Iterator[tuple[Polyhedron, T]]:
        """The parts of a region in which the work meets no open comparison, each with its result."""
        pending = [region]
        while pending:
            self.clock.tick()
            part = pending.pop()
            try:
                found = work(Case(self, part))
            except Split as split:
                pending += split.parts(part)
            else:
                yield part, found


class Case:
    def __init__(self, space: Space, region: Polyhedron) -> None:
        self.space, self.region, self.field = space, region, space.field

    def words(self) -> Line:
        """What is known of the variables."""
        space, region = self.space, self.region
        known = [Statement(space.symbols[x], space.expression(form)) for x, form in region.pins.items()]
        for k, bound in enumerate(region.bounds):
            if not Polyhedron(region.bounds[k + 1 :]).decides(bound):
                is_real = not space.reals.isdisjoint(bound)
                constant = bound.get(0, 0)
                left, right = space.expression(bound) - constant, sp.Integer(0 if is_real else -constant)
                known.append(Statement(left, right, ">" if is_real and constant else ">="))
        return tuple(part for statement in known for part in (", ", statement))[1:]

    def at_least_zero(self, form: Form) -> bool:
        if (found := self.region.decides(form)) is None:
            raise Split(form.keys(), lambda part: [part.where(form), part.where(negation(form))], form)
        return found

    def number(self, form: Form) -> int | None:
        """The value of a form that takes few values, each in a case of its own."""
        low, high = -_WIDEST, _WIDEST
        if is_constant(form):
            return int(form.get(0, 0))
        if not (self.region.decides(shifted(form, high)) and self.region.decides(plus({0: high}, form, -1))):
            return None
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.at_least_zero(shifted(form, -middle)) else (low, middle - 1)
        return low

    def refine(self) -> None:
        """Split until each narrow range is one value. Functions that differ may agree on so few."""
        for bound in self.region.bounds:
            self.number(bound)

    def quotient(self, form: Form, divisor: int) -> Form:
        """Rounded down. A variable is split by its remainder where that matters."""
        for x in (x for x, c in form.items() if x and c % divisor):
            q = self.space.number(sp.Dummy("q"))

            def parts(region: Polyhedron, x: int = x, q: int = q) -> list[Polyhedron]:
                values = [plus({q: divisor}, {0: r}) for r in range(divisor)]
                return [region.pinned(x, v) for v in values if region.allows(x, v)]

            raise Split({x}, parts)
        return plus({}, {x: c // divisor for x, c in form.items()})

    def form(self, node: sp.Basic, at: At = HERE) -> Form | None:
        """None unless it is linear in the variables, with rational factors."""
        if node.is_Rational:
            return {0: node.p if node.q == 1 else Fraction(node.p, node.q)} if node.p else {}
        if node.is_Symbol:
            if node in at.values:
                return self.form(at.values[node])
            x = self.space.numbers.get(node)
            return None if x is None else self.region.pins.get(x, {x: 1})
        if node.is_Add or node.is_Mul:
            total: Form = {0: 1} if node.is_Mul else {}
            for part in node.args:
                if (form := self.form(part, at)) is None:
                    return None
                if node.is_Add:
                    total = plus(total, form)
                elif is_constant(form) or is_constant(total):
                    factor, rest = (form, total) if is_constant(form) else (total, form)
                    total = plus({}, rest, factor.get(0, 0))
                else:
                    return None
            return total
        if isinstance(node, sp.floor | sp.ceiling | sp.Mod):
            return self._rounded(node, at)
        return self.form(self._chosen(node, at), at) if isinstance(node, _CHOICES) else None

    def _rounded(self, node: sp.Expr, at: At) -> Form | None:
        forms: list[Any] = [self.form(part, at) for part in node.args]
        if None in forms or not all(map(self.space.reals.isdisjoint, forms)):
            return None
        scale = lcm(*(c.denominator for form in forms for c in form.values()))
        above, *divisor = ({x: int(c * scale) for x, c in form.items()} for form in forms)
        if not divisor:
            return self.quotient(shifted(above, (scale - 1) * isinstance(node, sp.ceiling)), scale)
        if is_constant(divisor[0]) and (size := divisor[0].get(0, 0)) > 0:
            return plus(forms[0], self.quotient(above, size), -forms[1][0])
        rests = [plus(above, divisor[0], -k) for k in (-2, -1, 0, 1, 2, 3)]
        if self.region.decides(rests[0]) and self.region.decides(rests[-1]) is False:
            return plus({}, next(filter(self.at_least_zero, reversed(rests)), {}), Fraction(1, scale))
        return None

    def _chosen(self, node: sp.Expr, at: At) -> sp.Expr:
        first, *others = node.args
        if isinstance(node, sp.Piecewise):
            return next((part.expr for part in node.args if self.holds(part.cond, at)), sp.nan)
        if isinstance(node, sp.Min | sp.Max):
            for other in others:
                is_larger = self.compare(other, ">=", first, at)
                first = other if is_larger == isinstance(node, sp.Max) else first
            return first
        if isinstance(node, Bracket | sp.KroneckerDelta):
            holds = self.compare(first, "==", others[0], at) if others else self.holds(first, at)
            return sp.Integer(int(holds))
        sign = self.compare(first, ">", sp.S.Zero, at) - self.compare(first, "<", sp.S.Zero, at)
        return node.func(sp.Integer(sign), *others) * (sign * first if isinstance(node, sp.Abs) else 1)

    def holds(self, guard: sp.Basic, at: At = HERE) -> bool:
        if guard.is_Relational:
            return self.compare(guard.args[0], guard.rel_op, guard.args[1], at)
        if isinstance(guard, sp.And | sp.Or):
            decisive, waiting = isinstance(guard, sp.Or), None
            for part in guard.args:
                try:
                    if self.holds(part, at) == decisive:
                        return decisive
                except Split as split:  # a later part may make the split needless
                    waiting = waiting or split
            if waiting:
                raise waiting
            return not decisive
        if isinstance(guard, sp.ITE):
            return self.holds(guard.args[1 if self.holds(guard.args[0], at) else 2], at)
        return not self.holds(guard.args[0], at) if isinstance(guard, sp.Not) else bool(guard)

    def compare(self, left: sp.Expr, relation: str, right: sp.Expr, at: At = HERE) -> bool:
        if at.moving and not at.moving.isdisjoint(left.free_symbols | right.free_symbols):
            raise Doubt("a test function must be smooth in each real variable that moves.")
        first, second = self.form(left, at), self.form(right, at)
        gap = None if first is None or second is None else self._whole(plus(first, second, -1))
        if gap is None:
            gap = {0: self._sign(self.value(left, at) - self.value(right, at))}
        if relation in ("==", "!="):
            other = plus({}, gap, -1)
            is_apart = self.region.decides(other) is False
            return (not is_apart and self.at_least_zero(gap) and self.at_least_zero(other)) == (
                relation == "=="
            )
        is_above = self.at_least_zero(gap if relation in (">=", "<") else shifted(gap, -1))
        return is_above == (relation[0] == ">")

    def _whole(self, form: Form) -> Form | None:
        """A form with whole factors and the same sign."""
        if self.space.reals.isdisjoint(form):
            scale = lcm(*(c.denominator for c in form.values()))
            return {x: int(c * scale) for x, c in form.items()}
        signs = {x: 1 if c > 0 else -1 for x, c in form.items()}
        return signs if self.space.reals >= form.keys() and len(set(signs.values())) == 1 else None

    def _sign(self, gap: Terms) -> int:
        """Of what is not linear. Unless the conditions decide it, each sign is a case."""
        if gap.is_zero:
            return 0
        value = gap.expression()
        about = {self.space.numbers[x] for x in value.free_symbols & self.space.numbers.keys()}
        for x in about - self.space.reals:
            self.number({x: 1})
        is_positive = all(self.region.decides({x: 1}) for x in about)
        if is_positive and (found := self.space.sign_of(value)) is not None:
            return found
        key: Hashable = value
        for other, side in ((value, 1), ((self.space.zero - gap).expression(), -1)):
            if other in self.region.signs:
                return side * self.region.signs[other]
        raise Split(about, lambda part: [replace(part, signs={**part.signs, key: s}) for s in (-1, 0, 1)])

    def value(self, node: sp.Basic, at: At = HERE) -> Terms:
        space = self.space
        if node not in space.free:
            has_means = any(space.glossary.entry(x, {}) for x in space.glossary.unknowns_in(node))
            is_plain = not (has_means or node.has(*_CHOICES, sp.Sum, Transform))
            space.free[node] = node.free_symbols if is_plain else None
        free = space.free[node]
        if free is None or any(x in at.values or x in space.numbers for x in free):
            return self._computed(node, at)
        if node not in space.constants:
            space.constants[node] = self._computed(node, HERE)
        return space.constants[node]

    def _computed(self, node: sp.Basic, at: At) -> Terms:
        space, field = self.space, self.field
        if node in at.values:
            return self.value(at.values[node])
        if node.is_Add:
            return sum((self.value(part, at) for part in node.args), space.zero)
        if node.is_Mul:
            factors = []
            for part in sorted(node.args, key=_order_of_factors):
                factors.append(self.value(part, at))
                if not factors[-1]:
                    return space.zero
            total = factors.pop()
            for factor in factors:
                total *= factor
            return total
        if isinstance(node, _CHOICES):
            return self.value(self._chosen(node, at), at)
        if found := space.glossary.entry(node, at.values):
            entry, point = found
            if entry.meaning and entry.meaning.clock != at.clock:
                return space.zero
            orders = zip(entry.point, getattr(node, "orders", ()), strict=False)
            function = derivative(entry.value, tuple(x for x, k in orders for _ in range(k)))
            pairs, state = zip(entry.point, point, strict=True), space.glossary.rules.symbols
            values = {x: value for x, value in pairs if x.is_Symbol and x not in state}
            return self.value(function, replace(at, values={**at.values, **values}))
        if isinstance(node, sp.Pow | Power):
            return self._power(node.args[0], node.args[1], at)
        if isinstance(node, sp.exp) or node is sp.E:
            exponent = self.value(node.as_base_exp()[1], at).flat()
            return Terms(field, {field.shape({None: exponent}): field.one})
        if isinstance(node, sp.Sum):
            return self._sum(node, at)
        if isinstance(node, Transform | AppliedUndef) and (law := space.glossary.laws.get(node.name)):
            order = sum(getattr(node, "orders", ()))
            return self.transform(law, order, self.value(node.args[-1], at))
        if (form := self.form(node, at)) is not None:
            parts = (
                field.rational(c.numerator, c.denominator) * field(space.symbols[x]) for x, c in form.items()
            )
            return space.plain(sum(parts, field.zero))
        if isinstance(node, sp.UnevaluatedExpr):
            return self.value(node.args[0], at)
        if node.is_Atom and node not in (sp.nan, sp.zoo):
            return space.plain(field(node))
        if not (node.is_Function or isinstance(node, Transform)):
            raise Doubt("the value of ", node, " is not known.")
        inner = node.func(
            *(self.value(x, at).expression() if isinstance(x, sp.Expr) else x for x in node.args)
        )
        return space.plain(field(inner)) if inner.func == node.func else self.value(inner)

    def _power(self, base: sp.Expr, exponent: sp.Expr, at: At) -> Terms:
        space, field, value = self.space, self.field, self.value(base, at)
        form = self.form(exponent, at)
        if form is None or any(c.denominator > 1 for c in form.values()):
            whole, rest = exponent.as_coeff_Add()
            if whole.is_Integer and whole:
                return self._power(base, rest, at) * value ** int(whole)
            return space.plain(field(value.expression() ** self.value(exponent, at).expression()))
        form = {x: int(c) for x, c in form.items()}
        if not value:
            if not self.at_least_zero(form):
                self.refine()
                raise Doubt("a function of the state divides by zero where ", *self.words(), ".")
            return space.zero if self.at_least_zero(shifted(form, -1)) else space.one
        total = value ** form.pop(0, 0)
        for x, c in form.items():
            growth, factor = value.single()
            if growth.keys() - {None}:
                growth, factor = {}, value.flat()
            rate = growth.get(None, field.zero) * field(c * space.symbols[x])
            total *= Terms(field, {field.shape({space.symbols[x]: factor**c, None: rate}): field.one})
        return total

    def transform(self, law: Law, order: int, point: Terms) -> Terms:
        """A derivative of the transform of a time, or of the generating function of a batch."""
        if (point - self.value(sp.S(int(isinstance(law, Batch))))).is_zero:
            return self.value(at_origin(law, order))
        if isinstance(law, Batch) and not point and order < law.least:
            return self.space.zero
        if isinstance(law, General):
            return self.space.plain(self.field(Transform.of(law.name, point.expression(), orders=[order])))
        return self.value(
            derivative(transform_of(law, _POINT), (_POINT,) * order), At({_POINT: point.expression()})
        )

    def mass(self, law: Batch, k: int) -> Terms:
        return self.transform(law, k, self.space.zero) * self.value(sp.Rational(1, factorial(k)))

    def _sum(self, node: sp.Sum, at: At) -> Terms:
        (index, first, last), *inner = node.limits[::-1]
        summand = sp.Sum(node.function, *inner[::-1]) if inner else node.function
        own = sp.Dummy(f"k_{at.depth}", dummy_index=0)
        low, high = self.form(first, at), None if last is sp.oo else self.form(last, at)
        if low is None or (high is None and last is not sp.oo):
            raise Doubt("the ends of ", node, " are not linear.")
        within, total = replace(at, values={**at.values, index: own}, depth=at.depth + 1), self.space.zero
        for start, end, term in self.segments(own, low, high, lambda case: case.value(summand, within)):
            if term and start != end:
                self.refine()
                if end is None or (length := self.number(plus(end, start, -1))) is None:
                    raise Doubt(node, " has too many terms in one state.")
                x = self.space.numbers[own]
                points = (
                    Case(self.space, self.region.pinned(x, shifted(start, k))) for k in range(length + 1)
                )
                term = sum((case.value(summand, within) for case in points), self.space.zero)
            total += term
        return total

    def segments(
        self, symbol: sp.Symbol, low: Form, high: Form | None, work: Callable[["Case"], Terms]
    ) -> Iterator[tuple[Form, Form | None, Terms]]:
        """The range of a further variable, cut wherever a function of it changes its formula."""
        x = self.space.number(symbol)
        if high is not None and not self.at_least_zero(plus(high, low, -1)):
            return
        if high is not None and not self.at_least_zero(shifted(plus(high, low, -1), -1)):
            yield low, low, work(Case(self.space, self.region.pinned(x, low)))
            return
        ends = [plus({x: 1}, low, -1), *([] if high is None else [plus(high, {x: -1})])]
        try:
            found = work(Case(self.space, self.region.bounded(*ends)))
        except Split as split:
            if x not in split.about:
                raise
            if split.form is None:
                raise Doubt(symbol, " stands in a comparison that is not linear.") from None
            rising = split.form if split.form[x] > 0 else negation(split.form)
            cut = plus({}, self.quotient(plus(rising, {x: -rising[x]}), rising[x]), -1)
            is_inside = self.at_least_zero(shifted(plus(cut, low, -1), -1))
            if not (is_inside and (high is None or self.at_least_zero(plus(high, cut, -1)))):
                raise Doubt("the values of ", symbol, " could not be told apart.") from None
            yield from self.segments(symbol, low, shifted(cut, -1), work)
            yield from self.segments(symbol, cut, high, work)
        else:
            yield low, high, found


def _order_of_factors(node: sp.Basic) -> tuple[bool, ...]:
    """A factor that is 0 spares the work on those after it, which need not even have a value there."""
    return not isinstance(node, _CHOICES), isinstance(node, sp.Pow | Power), bool(node.is_Number)
