"""The admissible interval of one parameter, and the zeros of a polynomial in it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import sympy as sp

from symqueue.analysis.admissible import (
    Point,
    Refusal,
    Region,
    candidate_points,
    laws_in,
    lightest_first,
    proviso,
)
from symqueue.analysis.varying import require_one_value, steadied
from symqueue.arithmetic.algebra import Field, Quotient, tidied
from symqueue.basics.errors import InputError, LimitError, SingularError, SymqueueError
from symqueue.basics.symbols import Namer, name_of
from symqueue.basics.trees import substituted
from symqueue.checking.problem import facts_of, whole_symbols
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.definitions import Definition
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.solvers.convergence import Converges
from symqueue.solvers.roots import Root

_WITNESSES = 40


class Uncounted(Exception):
    """Signs do not tell how many zeros there are."""


class Glance(Region):
    """Reads signs at the witness and proves nothing, to see quickly which case a point belongs to."""

    def sign(self, expression: sp.Expr) -> int:
        return self.seen_sign(expression)

    def proves(self, expression: sp.Expr, relation: str) -> bool:
        return (self.seen_sign(expression) > 0) == (relation[0] == ">")


@dataclass(frozen=True)
class End:
    value: sp.Expr
    is_closed: bool = False


@dataclass(frozen=True)
class Zero:
    """`value` is explicit, or else the symbol that `root` defines."""

    value: sp.Expr
    root: Root | None = None
    is_simple: bool = True


def admissible_points(body: Body, variable: sp.Symbol, others: object) -> list[Point]:
    system = body.system
    require_one_value(body)
    if variable in whole_symbols(system):
        raise InputError(
            f"{name_of(variable)} is a whole number; use minimize, or compare its values in a table"
        )
    symbols = system.parameters((body.expr, system.conditions, others)) | {variable}
    points = candidate_points(system, symbols, laws_in((body.expr, system.definitions)))
    most = _WITNESSES if len(symbols) > 1 else 3
    if found := lightest_first((p for p in points if p.admits(system)), system, {}, most):
        _require_one_case(system, variable, found)
        return found
    raise InputError(
        f"no admissible value of {name_of(variable)} was found; do the assumptions fit the model?"
    )


def _require_one_case(system: System, variable: sp.Symbol, points: list[Point]) -> None:
    """The edge of a case is no edge of the admissible interval, and the answer may lie beyond it."""
    cases = system.cases(variable)
    region = Region(System(system.definitions, tuple(c for c in system.conditions if c not in cases)), points)
    for case in cases:
        if not region.proves(case.gap, case.relation):
            stated = f"{text(case.left)} {case.relation} {text(case.right)}"
            raise Refusal(
                f'this form holds only for some {name_of(variable)}; keep to them with assume="{stated}"'
            )


class Interval:
    """The bounds that conditions linear in the variable put on it. The `others` are tested on a result."""

    def __init__(self, body: Body, variable: sp.Symbol, region: Region) -> None:
        self.body, self.variable, self.region = body, variable, region
        self.system = steadied(body.system, variable)
        self.moving = self.system.moving_with(variable)
        self.others: list[Condition] = []
        self._start = len(region.conditions)
        self.namer = Namer(body.symbols | region.points[0].values.keys())
        self.star = self.namer.fresh(f"{variable.name}_star")
        self._unordered: list[tuple[sp.Expr, int, End]] = []
        ends: dict[int, list[End]] = {1: [], -1: []}
        for condition in body.system.conditions:
            if not self.moving.isdisjoint(condition.inputs):
                bounds = [self._bounds(*fact) for fact in facts_of(System((), (condition,)))]
                if None in bounds or not bounds:
                    self.others.append(condition)
                for side, end in (bound for found in bounds for bound in found or ()):
                    ends[side].append(end)
        self.lower, self.upper = (self._tightest(ends[side], side) for side in (1, -1))
        self._ends, self._end_roots = ends, list[Root]()
        self._narrowing: list[tuple[sp.Expr, str]] = []
        for condition in self.others:
            if isinstance(condition, Comparison) and condition.relation[0] in "<>":
                with suppress(Uncounted, Refusal, LimitError):
                    self._narrow(condition)

    def _narrow(self, condition: Comparison) -> None:
        """To the part on which a rational condition holds, if that is one piece."""
        gap = Fraction(self, condition.gap)
        zeros = gap.zeros()
        if gap.zeros(of_denominator=True) or not all(zero.is_simple for zero in zeros):
            return
        opens_well = (gap.opening_sign > 0) == (condition.relation[0] == ">")
        ends = [self.lower, *(End(zero.value, "=" in condition.relation) for zero in zeros), self.upper]
        if len(pieces := list(pairwise(ends))[not opens_well :: 2]) == 1:
            self.lower, self.upper = pieces[0]
            self._end_roots += [zero.root for zero in zeros if zero.root]
            self._narrowing.append((gap.expression, condition.relation))
            self._ends[1].append(self.lower)
            self._ends[-1].append(self.upper)
            self.others = [other for other in self.others if other != condition]

    def exceptions(self) -> Iterator[sp.Expr]:
        """The values inside the interval at which the formula gives way to another, if they are explicit."""
        for condition in self.others:
            if isinstance(condition, Comparison) and condition.relation == "!=":
                with suppress(Uncounted, Refusal, LimitError):
                    zeros = Fraction(self, condition.gap).zeros()
                    yield from (zero.value for zero in zeros if zero.root is None)

    def admits(self, value: sp.Expr) -> bool:
        """False only if the value fails one of the `others` and no parameter could change that."""
        bounds = (c for c in self.others if not (isinstance(c, Comparison) and c.error is SingularError))
        system = System(self.region.system.definitions, tuple(bounds))
        if not system.conditions or system.parameters((system.conditions, value)) - {self.variable}:
            return True
        there = substituted(self.body.system.definitions, {self.variable: value})
        roots = (d for d in system.behind(value) if d not in self.body.system.definitions)
        return Point({}, {}).admits(
            System((*roots, *there), substituted(system.conditions, {self.variable: value}))
        )

    def _bounds(self, gap: sp.Expr, relation: str) -> list[tuple[int, End]] | None:
        if relation not in ("<", "<=", ">", ">="):
            return None
        field = Field([gap := self.system.inlined(gap)])
        value, found = field(gap), []
        for factor, order in (*field.factors(value.below)[1], *field.factors(value.above)[1]):
            if order % 2 and not (shown := field.expanded(factor)).has(*self.moving):
                self.region.sign(shown)  # λq ≥ 0 bounds q only once λ has a sign
        for part in (value.below, value.above):
            for factor, order in field.factors(part)[1]:
                holders = [a for a in field.atoms_in(factor) if a.has(*self.moving)]
                if not holders or order % 2 == 0:
                    continue
                shown = field.expanded(factor)
                sign = self.region.seen_sign(shown)
                if holders != [self.variable] or field.degree(factor, self.variable) > 1:
                    return None
                if not self.region.proves(sign * shown, ">="):
                    return None
                constant, slope = field.coefficients(factor, self.variable)
                end = End(field.factored(Quotient(-constant, slope)), part is value.above and "=" in relation)
                found.append((sign * self.region.sign(field.expanded(slope)), end))
        return found

    def _tightest(self, ends: list[End], side: int) -> End:
        best, *others = ends or [End(-side * sp.oo)]
        for end in others:
            if (gap := tidied(side * (end.value - best.value))) == 0:
                best = End(best.value, best.is_closed and end.is_closed)
                continue
            sign = self.region.seen_sign(gap)
            if not self.region.proves(sign * gap, ">="):
                self._unordered.append((gap, side, best if sign > 0 else end))
            best = end if sign > 0 else best
        return best

    def order_ends(self) -> None:
        """From here on, the bounds that are tightest at the witness are so in the whole region.

        Until then the interval may be too wide, which does no harm to a result that meets the other bounds.
        """
        while self._unordered:
            self.region.sign(self._unordered.pop()[0])

    def system_with(self, value: sp.Expr, definitions: tuple[Definition, ...]) -> System:
        """What a result needs: the quantities that stay, and the conditions with the variable at `value`."""
        if definitions:
            self.order_ends()
        for _, side, end in self._unordered:
            self.region.sign(tidied(side * (value - end.value)))
        still = self.system.without(self.variable, *self._end_roots, *definitions)
        kept = list(still.conditions)
        for condition in self.others:
            if isinstance(condition, Converges) or (
                isinstance(condition, Comparison) and condition.error is not SingularError
            ):
                opened = substituted(condition, {s: self.system.inlined(s) for s in condition.inputs})
                if opened.inputs & self.moving - {self.variable}:
                    raise Refusal(f"a condition depends on {name_of(self.variable)} through a root")
                if value.is_finite is not False:  # the limit tests the conditions on the way there
                    kept.append(substituted(opened, {self.variable: value}))
                    if isinstance(kept[-1], Comparison):  # it now limits the result, and not the model
                        kept[-1] = replace(kept[-1], shown=True)
        found = self.region.conditions[self._start :]
        provisos = (*found, *self._not_empty([*kept, *found]))
        return System(tuple(dict.fromkeys(still.definitions)), tuple(dict.fromkeys((*kept, *provisos))))

    def _not_empty(self, given: list[Condition]) -> Iterator[Condition]:
        """Signs were proved for an admissible value, so a result must ask that there is one."""
        region = Region(System(self.region.system.definitions, tuple(given)), self.region.points)
        for lower, upper in [(self.lower, self.upper), *product(self._ends[1], self._ends[-1])]:
            if lower.value.is_infinite or upper.value.is_infinite:
                continue
            gap, relation = (
                tidied(upper.value - lower.value),
                ">=" if lower.is_closed and upper.is_closed else ">",
            )
            if region.system.parameters(gap) and not region.proves(gap, relation):
                region.conditions.append(needed := proviso(gap, relation))
                yield needed
        finite = [end.value for end in (self.lower, self.upper) if end.value.is_finite is not False]
        for gap, relation in self._narrowing:
            inside = (
                sum(finite) / 2
                if len(finite) == 2
                else sum(finite) + (1 if self.upper.value == sp.oo else -1)
            )
            if region.system.parameters(there := substituted(gap, {self.variable: inside})):
                yield replace(proviso(there, relation), shown=False)

    def hidden(
        self, system: System, wanted: object
    ) -> tuple[sp.Dummy, tuple[Definition, ...], dict[sp.Symbol, sp.Dummy]]:
        """The moving definitions behind what is wanted, in bound variables; and those variables."""
        moving = system.moving_with(self.variable)
        names = {s: sp.Dummy(s.name, real=s.is_real) for s in sorted(moving, key=str)}
        inner = tuple(d for d in system.behind(wanted) if not moving.isdisjoint(d.symbols))
        return names[self.variable], substituted(inner, names), names


class Fraction:
    """A rational function of the variable on its interval."""

    def __init__(self, interval: Interval, expression: sp.Expr) -> None:
        self.interval, self.region, self.x = interval, interval.region, interval.variable
        self.expression = interval.system.expanded(expression)
        self.field = Field([self.expression, self.x])
        self.value = self.field(self.expression)
        if any(atom != self.x and atom.has(*interval.moving) for atom in self.field.atoms):
            raise Uncounted

    def _sign_near(self, polynomial: sp.Expr, end: sp.Expr, inwards: int) -> int:
        if end.is_infinite:
            *_, top = parts = self.field.coefficients(self.field(polynomial).above, self.x)
            return self.region.sign(self.field.expanded(top)) * (-inwards) ** (len(parts) - 1)
        while (there := tidied(substituted(polynomial, {self.x: end}))) == 0:
            polynomial = inwards * polynomial.diff(self.x)
        return self.region.sign(there)

    @cached_property
    def opening_sign(self) -> int:
        """The sign just above the lower end."""
        parts = (self.field.expanded(p) for p in (self.value.above, self.value.below))
        above, below = (self._sign_near(p, self.interval.lower.value, 1) for p in parts)
        return above * below

    def zeros(self, of_denominator: bool = False) -> list[Zero]:
        """Those inside the interval, in order."""
        found: list[Zero] = []
        for factor, order in self.field.factors(self.value.below if of_denominator else self.value.above)[1]:
            if self.field.degree(factor, self.x) > 0:
                parts = [self.field.factored(c) for c in self.field.coefficients(factor, self.x)]
                zeros = self._zeros_of(self.field.collected(factor, self.x), parts)
                found += [replace(zero, is_simple=order % 2 == 1) for zero in zeros]
            elif not of_denominator:
                self.region.keep_from_zero(self.field.expanded(factor))
        return sorted(found, key=lambda zero: self.region.value(zero.value).mid())

    def _is_inside(self, point: sp.Expr) -> bool:
        ends = ((self.interval.lower.value, 1), (self.interval.upper.value, -1))
        gaps = [tidied(side * (point - end)) for end, side in ends if not end.is_infinite]
        if 0 in gaps:
            return False
        outside = [gap for gap in gaps if self.region.seen_sign(gap) < 0]
        if any(self.region.proves(gap, "<=") for gap in outside):
            return False
        return all(self.region.sign(gap) > 0 for gap in outside or gaps)

    def _zeros_of(self, polynomial: sp.Expr, parts: list[sp.Expr]) -> Iterator[Zero]:
        region, lower, upper = self.region, self.interval.lower.value, self.interval.upper.value
        if len(parts) == 2:
            if self._is_inside(point := tidied(-parts[0] / parts[1])):
                yield Zero(point)
            return
        if len(parts) > 3 and not region.system.parameters((parts, lower, upper)):
            yield from self._counted(polynomial, len(parts) - 1)
            return
        opening, closing = self._sign_near(polynomial, lower, 1), self._sign_near(polynomial, upper, -1)
        if len(parts) == 3:
            constant, middle, top = parts
            square = tidied(middle**2 - 4 * top * constant)
            if opening != closing:
                yield self._quadratic(parts, square, closing)
            elif (
                region.sign(square) > 0
                and region.sign(top) == opening
                and self._is_inside(-middle / (2 * top))
            ):
                yield from (self._quadratic(parts, square, sign) for sign in (1, -1))
        elif opening == closing:
            if not region.proves(opening * polynomial, ">"):
                raise Uncounted
        elif self._has_one_change(polynomial, len(parts) - 1, closing):
            yield self._root(polynomial, None, True)
        else:
            raise Uncounted

    def _has_one_change(self, polynomial: sp.Expr, degree: int, closing: int) -> bool:
        """By monotony, or by Descartes' rule for the polynomial moved to the lower end."""
        if self.region.proves(closing * polynomial.diff(self.x), ">"):
            return True
        if (lower := self.interval.lower.value).is_infinite:
            return False
        slopes = (tidied(substituted(polynomial.diff(self.x, k), {self.x: lower})) for k in range(degree + 1))
        signs = [(self.region.seen_sign(slope), slope) for slope in slopes if slope != 0]
        is_single = sum(a[0] != b[0] for a, b in zip(signs, signs[1:], strict=False)) == 1
        return is_single and all(self.region.proves(sign * slope, ">=") for sign, slope in signs)

    def _quadratic(self, parts: list[sp.Expr], square: sp.Expr, slope: int) -> Zero:
        """The root at which the polynomial's slope has this sign."""
        _, middle, top = parts
        self.region.keep_from_zero(top)
        outside, inside = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(square):
            base, order = factor.as_base_exp()
            if factor.is_Rational:
                front, rest = sp.sqrt(abs(factor)).as_coeff_Mul()
                outside, inside = outside * front, inside * sp.sign(factor) * rest**2
            elif order.is_Integer and abs(order) > 1:
                outside *= (self.region.sign(base) * base) ** (order // 2)
                inside *= base ** (order % 2)
            else:
                inside *= factor
        return Zero(tidied(-middle / (2 * top)) + tidied(slope * outside / (2 * top)) * sp.sqrt(inside))

    def _root(self, polynomial: sp.Expr, index: int | None, is_unique: bool) -> Zero:
        interval = self.interval
        name = interval.namer.fresh(f"{self.x.name}_root")
        equation = substituted(polynomial, {self.x: name})
        root = Root((name,), equation, interval.lower.value, interval.upper.value, index, is_unique)
        self.region.definitions.append(root)
        return Zero(name, root)

    def _counted(self, polynomial: sp.Expr, degree: int) -> Iterator[Zero]:
        """With numbers for coefficients, the roots are isolated."""
        lower, upper, count = self.interval.lower.value, self.interval.upper.value, 0
        for index in range(degree):
            trial = Root((self.x,), polynomial, lower, upper, index)
            try:
                Point({}, {}).value(self.x, (*self.region.system.behind(tuple(trial.inputs)), trial))
            except SymqueueError:
                break
            count += 1
        for index in range(count):
            yield self._root(polynomial, index if count > 1 else None, True)
