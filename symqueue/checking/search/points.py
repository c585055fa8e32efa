"""Testing a problem at one point, with a result that is certain or says that it is not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, fmpq

from symqueue.arithmetic.balls import (
    Ball,
    Balls,
    TooCoarse,
    inexact,
    is_exact,
    precision,
    sign,
    to_rational,
)
from symqueue.arithmetic.digits import decimal_string
from symqueue.basics.errors import InputError, SymqueueError
from symqueue.basics.symbols import Subscripted, natural_order
from symqueue.basics.trees import expressions, outermost, substituted, symbols_in
from symqueue.checking.binding.indices import member_at
from symqueue.checking.findings import Witness
from symqueue.checking.problem import Problem, whole_symbols
from symqueue.formulas.conditions import SIGNS_ALLOWED, Comparison, Condition
from symqueue.formulas.definitions import Explicit, enclose_all
from symqueue.printing.lines import Statement
from symqueue.reading.operations import iterated
from symqueue.solvers.polynomials import real_roots

Point = Mapping[sp.Symbol, sp.Rational]
_BITS = 240


@dataclass(frozen=True)
class Outcome:
    """`holds` is None when the two sides agree to `digits` digits but are not known to be equal."""

    holds: bool | None
    digits: int
    is_certain: bool
    sides: tuple[Ball, Ball, Ball]


class Tester:
    """The problem holds no unknown function; `stand_ins` says what took the place of each."""

    def __init__(self, problem: Problem, stand_ins: Sequence[Statement] = ()) -> None:
        self.problem, self.stand_ins = problem, stand_ins
        self.arbitrary: Sequence[sp.Expr] = ()  # unknowns whose values here may be impossible
        self.system = problem.system
        self.sides = (problem.left, problem.right)
        self.relevant = self.system.parameters(self.sides)
        conditions = self.system.conditions
        self.parameters = sorted(
            self.relevant.union(*(self.system.parameters(c) for c in conditions)), key=natural_order
        )
        self.whole = whole_symbols(self.system)
        self.has_sums = any(side.has(sp.Sum, sp.Product, Subscripted) for side in self.sides)
        numbers = [
            r for e in expressions((self.sides, self.system.behind(self.sides))) for r in e.atoms(sp.Rational)
        ]
        # A claim that spells out a tiny number may be wrong by as little.
        self.bits = _BITS + 2 * max((max(abs(r.p), r.q).bit_length() for r in numbers), default=0)
        self._cheap_first = sorted(conditions, key=lambda c: len(self.system.behind(c)))

    def _scope(self, point: Point) -> Balls:
        numbers = Balls()
        return Balls({x: _root(v) if isinstance(v, sp.CRootOf) else numbers(v) for x, v in point.items()})

    def admits(self, point: Point) -> bool:
        is_same = (point.get(member_at(x, point), value) == value for x, value in point.items())
        return self._meets(point, self._cheap_first) and all(is_same)  # most points miss a condition

    def _meets(self, point: Point, conditions: Sequence[Condition]) -> bool:
        with precision(self.bits):
            try:
                self.system.enforce(self._scope(point), conditions)
            except (SymqueueError, TooCoarse, ZeroDivisionError):
                return False
        return True

    def at_fault(self, point: Point) -> list[sp.Symbol]:
        """The parameters of the first condition that the point misses."""
        missed = next((c for c in self._cheap_first if not self._meets(point, [c])), None)
        return sorted(self.system.parameters(missed), key=natural_order) if missed is not None else []

    def unrolled(self, point: Point) -> tuple[sp.Expr, ...]:
        """The sides with each finite sum written out, which may bring in new symbols such as x_0."""
        if not self.has_sums:
            return self.sides

        def written_out(node: sp.Basic) -> sp.Basic:
            if not node.has(sp.Sum, sp.Product):
                return node
            if not isinstance(node, sp.Sum | sp.Product):
                return node.func(*map(written_out, node.args))
            term, index, *ends = outermost(node)
            first, last = (written_out(end.xreplace(point)) for end in ends)
            if not (first.is_Integer and last.is_Integer):
                raise InputError("the ends of a sum must be whole numbers")
            return written_out(iterated(node.func, term, index, first, last))

        whole = {x: value for x, value in point.items() if x in self.whole}
        sides = map(written_out, self.sides)
        return tuple(side.xreplace({x: x.xreplace(whole) for x in side.atoms(Subscripted)}) for side in sides)

    def test(self, point: Point) -> Outcome | None:
        """None where a side is undefined or not real. The point must be admissible."""
        outcome = None
        for bits in (self.bits, 3 * self.bits):
            with precision(bits):
                try:
                    outcome = self._compared(point)
                except (SymqueueError, ZeroDivisionError):
                    return None
                except TooCoarse:
                    continue
            if outcome is None or outcome.holds is not None or outcome.digits >= self.bits // 6:
                break
        return outcome

    def _compared(self, point: Point) -> Outcome | None:
        sides = self.unrolled(point)
        scope = enclose_all(self.system.behind(sides), self._scope(point))
        values = [scope(side) for side in sides]
        if not all(inexact(v).is_finite() for v in values):
            raise TooCoarse
        if any(isinstance(v, acb) and not v.imag.contains(0) for v in values):
            return None
        if any(
            _leaves_the_reals(node, scope)
            for side in sides
            if not side.has(sp.I)
            for node in side.atoms(sp.Pow, sp.Function)
        ):
            return None
        left, right = (v.real if isinstance(v, acb) else v for v in values)
        gap = left - right
        is_certain = self.problem.exact and not scope.estimates
        try:
            return Outcome(
                sign(gap) in SIGNS_ALLOWED[self.problem.relation], 10**6, is_certain, (left, right, gap)
            )
        except TooCoarse:
            size = max(abs(inexact(v)).lower() for v in (left, right))
            scale = size if size > 0 else arb(1)
            digits = int(float((scale / abs(gap).upper()).log().lower()) / math.log(10))
            return Outcome(None, max(0, digits), False, (left, right, gap))

    def witness(self, point: Point, outcome: Outcome) -> Witness:
        own = symbols_in([s.right for s in self.stand_ins])
        moments = {m for law in self.problem.laws for m in law.moments}
        used = self.system.parameters((self.unrolled(point), self.sides)) | {
            s
            for c in self.system.conditions
            if isinstance(c, Comparison) and self.system.parameters(c) & self.relevant
            for s in self.system.parameters(c)
        }
        stated = [
            Statement(s, point[s]) for s in sorted(used - (own - moments), key=natural_order) if s in point
        ]
        fixed = [
            d
            for d in self.system.definitions
            if isinstance(d, Explicit) and d.symbols[0] in self.problem.fixed
        ]
        stated += [
            Statement(d.symbols[0], substituted(d.value, point)) for d in fixed if d.inputs <= point.keys()
        ]
        stated += [
            Statement(f.left, f.right.xreplace({s: point.get(s, sp.S.Zero) for s in own}))
            for f in self.stand_ins
        ]
        with precision(3 * self.bits):
            return Witness(tuple(stated), tuple(map(_shown, outcome.sides)))


def _root(value: sp.CRootOf) -> Ball:
    return real_roots([fmpq(c.p, c.q) for c in reversed(value.poly.all_coeffs())])[value.index]


def _leaves_the_reals(node: sp.Expr, scope: Balls) -> bool:
    """Whether this is a root or logarithm of a negative number, or the like, which authors do not mean."""
    return isinstance(scope.values.get(node), acb) and not any(
        isinstance(scope.values.get(a), acb) for a in node.args
    )


def _shown(value: Ball) -> sp.Rational | str:
    if is_exact(value) and value.height_bits() < 140:
        return to_rational(value)
    if not is_exact(value) and value.contains(0):
        return "0"
    certain_digits = 12 if is_exact(value) else int(value.rel_accuracy_bits() * 0.3) - 1
    return decimal_string(value, max(1, min(12, certain_digits)))
