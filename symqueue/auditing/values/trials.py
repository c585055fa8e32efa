"""One equation at a few points, with the values that a plan gives."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from symqueue.auditing import array_calculus
from symqueue.auditing.calculator import (
    REFUSALS,
    Bound,
    Calculator,
    Grid,
    NoValue,
    Parameter,
    Value,
    as_rows,
    chosen,
    depth_of,
)
from symqueue.auditing.context.quantities import Named, key_of, shown
from symqueue.auditing.values.derived_means import Derived, Point
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.model_means import Mean
from symqueue.auditing.values.model_sources import Modelled
from symqueue.auditing.values.one_form import indices_of, slots_of
from symqueue.auditing.values.sources import GUESSED, MODEL, ROOT, SOLVED, Plan, Source
from symqueue.auditing.values.stand_in_laws import STAND_IN

HOLDS, FAILS, OPEN = "holds", "fails", "open"
_SAMPLES = np.array([[0.43, 0.71], [0.62, 0.37], [0.54, 0.83], [0.77, 0.48]])
_INDICES = 9


class _Unbound(NoValue):
    pass


@dataclass(frozen=True)
class Setup:
    """`wholes` are the variables that are indices, and `arrivals` the parameters that raise the load.

    `tables` give a family's members by their indices.
    """

    variables: frozenset[sp.Basic]
    wholes: frozenset[sp.Basic]
    arrivals: Collection[str]
    model: Modelled | None
    tables: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Trial:
    """`used` are the sources behind the verdict. It `opens` a law if it needs the law's moments, and it
    `skips` a side that has no value.
    """

    verdict: str = OPEN
    used: frozenset[Source] = frozenset()
    example: str = ""
    opens: bool = False
    skips: bool = False

    @cached_property
    def lines(self) -> frozenset[int]:
        return frozenset().union(*(source.lines for source in self.used))

    @property
    def is_modelled(self) -> bool:
        return any(source.kind == MODEL for source in self.used)


class Valuation(Calculator):
    """The sides in `believed` are replaced by what the paper says of them."""

    def __init__(
        self,
        setup: Setup,
        plan: Plan,
        point: Point,
        fine: bool = False,
        believed: Mapping[sp.Basic, Source] | None = None,
    ) -> None:
        super().__init__(fine)
        self.setup, self.plan, self.point, self.believed = setup, plan, point, dict(believed or {})
        self.used, self.opens = set[Source](), False
        self._rank, self._constants = math.inf, dict[Source, Value]()

    def value(self, node: sp.Basic, bound: Bound) -> Value:
        if self.believed and (source := self.believed.pop(node, None)):
            try:
                self.used.add(source)
                return self.value(source.body, bound)
            finally:
                self.believed[node] = source
        if isinstance(node, sp.Limit) and node.args[1] not in {*self.setup.variables, *bound}:
            return self._near(node, bound)
        return super().value(node, bound)

    def parameter_of(self, quantity: sp.Basic | None) -> str | None:
        first = [s.body for _, s in self.plan.get(key_of(quantity), ()) if s.head == quantity][:1]
        return first[0].args[0].name if first and first[0].func is Parameter else None

    def moved(self, values: Mapping[str, sp.Expr], is_exact: bool = False) -> "Valuation":
        """Beside these values, so that 0/0 has its limit. Each is a number, ∞, or a formula."""
        point, step = dict(self.point), sp.Rational(1, (3 if self.fine else 10) * 10**7)
        for name, value in values.items():
            is_whole = is_exact or point[name].is_Integer
            if not (value.is_Rational or value is sp.oo):
                here = Valuation(self.setup, self.plan, tuple(point.items()))
                value = sp.Rational(f"{here.number(value, {}).real.item():.13g}")
            if is_whole and not (value.is_Integer or is_exact):
                raise NoValue
            point[name] = (
                value if is_whole else 1 / step if value is sp.oo else value + (-step if value else step)
            )
        found = Valuation(self.setup, self.plan, tuple(point.items()), self.fine, self.believed)
        found.used, found._rank = self.used, self._rank
        return found

    def in_case(self, case: Sequence[Equality]) -> "Valuation":
        """For a limit such as ρ → 1 of a quantity that is no parameter, an arrival rate moves."""
        values = {}
        for line in case:
            if name := self.parameter_of(line.left):
                values[name] = line.right
                continue
            name = min(
                self.setup.arrivals, key=lambda name: (not name.startswith("lambda"), name), default=""
            )
            rate, gap = dict(self.point)[name], line.left - line.right
            a, b, c = (self.moved({name: k * rate}, True).number(gap, {}).real.item() for k in (1, 2, 3))
            if not abs(a - 2 * b + c) < 1e-9 * abs(a - b):
                raise NoValue
            values[name] = rate * sp.Rational(f"{1 + a / (a - b):.13g}")
        return self.moved(values) if case else self

    def _near(self, limit: sp.Limit, bound: Bound) -> Value:
        body, x, end, _ = limit.args
        if not (name := self.parameter_of(x)):
            raise NoValue
        self.opens = True
        return self.moved({name: end}).value(body, bound)

    def named(self, node: sp.Basic, bound: Bound) -> Value:
        if node.func is Parameter:
            return np.array((value := dict(self.point)[node.args[0].name]).p / value.q + 0j)
        if node.func in (Mean, Derived) and (model := self.setup.model):
            return (model.means if node.func is Mean else model.means.derived).mean(
                node, bound, self, self.point
            )
        if node.func in self.setup.tables:
            return self.setup.tables[node.func](self.point, *(self.number(x, bound) for x in node.args))
        if node in self.setup.variables:
            raise _Unbound(node)
        if not isinstance(node, Named | sp.Symbol):
            raise NoValue
        self.spend(0)
        slots = [self.number(slot, bound) for slot in slots_of(node)]
        outer = {
            x: value for x, value in bound.items() if x in self.setup.variables and x not in self.setup.wholes
        }
        if isinstance(node, Named) and node.args[2]:
            return self._call(node, slots, outer, node.order)
        return self._member(node, slots, outer)

    def _call(self, node: Named, slots: list[np.ndarray], outer: Bound, order: int) -> Value:
        """A derivative, or a value that may be 0/0."""

        def beside(k: int) -> np.ndarray:
            def f(at: np.ndarray) -> np.ndarray:
                if isinstance(found := self._member(node, [*slots[:k], at, *slots[k + 1 :]], outer), Grid):
                    raise NoValue
                return np.asarray(found)

            return array_calculus.derivative(f, slots[k], order, depth_of(outer, *slots), self.fine)

        if order:
            return beside(len(slots) - 1)
        found = self._member(node, slots, outer)
        for k in range(len(slots) - len(node.args[2]), len(slots)):
            if not isinstance(found, Grid) and (~np.isfinite(found) & np.isin(slots[k], (0, 1))).any():
                found = np.where(np.isfinite(found), found, beside(k))
        return found

    def _member(self, node: sp.Expr, slots: list[np.ndarray], outer: Bound) -> Value:
        found: Value = np.array(np.nan)
        is_left, rank, count = np.array(True), self._rank, len(indices_of(node))
        for own, source in self.plan.get(key_of(node), ()):
            if own >= rank or not is_left.any():
                break
            self._rank, inner, fits = own, dict(outer), is_left
            try:
                for k, ((x, rest), slot) in enumerate(zip(source.slots, slots, strict=True)):
                    if x is None:
                        fits = fits & (abs(slot - self.number(rest, inner)) < 1e-9)
                    else:
                        inner[x] = slot - self.number(rest, inner)
                        fits = fits & (slot.real >= 0) if k < count and source.lines else fits
                for condition in source.conditions if fits.any() else ():
                    if condition.free_symbols & self.setup.variables <= self.setup.wholes & inner.keys():
                        fits = fits & (self.number(condition, inner) != 0)
                if fits.any():
                    before = set(self.used)
                    self.used.add(source)
                    value = self._body(source, inner)
                    is_solved = source.kind in (SOLVED, ROOT) and not slots and not isinstance(value, Grid)
                    if is_solved and np.isnan(value).all():
                        self.used &= before  # the equation does not fix it
                        continue
                    if source.kind == GUESSED and source.body.has(Parameter) and len(slots) > count:
                        self.opens |= bool(
                            ((slots[-1].imag != 0) & (abs(slots[-1] * (slots[-1] - 1)) < 0.05)).any()
                        )
                    found, is_left = chosen(fits, value, found), is_left & ~fits
            finally:
                self._rank = rank
        if is_left.all() and not count:
            raise NoValue
        return found

    def _body(self, source: Source, bound: Bound) -> Value:
        if not source.letters.isdisjoint(bound):
            return self.value(source.body, bound)
        if source not in self._constants:
            try:
                self._constants[source] = self.value(source.body, {})
            except _Unbound:
                return self.value(source.body, bound)
        return self._constants[source]


def is_met(setup: Setup, plan: Plan, point: Point, bound: sp.Basic) -> bool | None:
    """None if that takes more than the parameters."""
    with suppress(*REFUSALS), np.errstate(all="ignore"):
        return bool(Valuation(replace(setup, model=None), plan, point).number(bound, {}).all())
    return None


def _samples(variables: Collection[sp.Basic], wholes: Collection[sp.Basic], shift: int) -> Bound:
    indices = [x for x in sp.ordered(variables) if x in wholes]
    if len(indices) > 3:
        raise NoValue
    others = (x for x in sp.ordered(variables) if x not in wholes)
    found = {x: _SAMPLES[(k + shift) % 4] + 0j for k, x in enumerate(others)}
    return found | {x: array_calculus.on_axis(np.arange(_INDICES) + 0j, k + 1) for k, x in enumerate(indices)}


def sieved(valuation: Valuation, line: Equality, others: Iterable[Equality]) -> Iterator[Equality]:
    """Those whose right side equals the line's left side somewhere. This is a quick sieve, and no trial."""
    variables = line.sides.free_symbols & valuation.setup.variables
    with suppress(*REFUSALS), np.errstate(all="ignore"):
        target = valuation.number(line.left, bound := _samples(variables, valuation.setup.wholes, 0))
        for other in others:
            valuation.work = 0
            with suppress(*REFUSALS):
                if (abs(valuation.number(other.right, bound) - target) < 1e-7 * abs(target)).any():
                    yield other


def _compared(valuation: Valuation, sides: sp.Tuple, bound: Bound) -> list[np.ndarray]:
    """Both sides and the size of their terms. Matrices lie along the first axes."""
    terms = [[valuation.value(term, bound) for term in sp.Add.make_args(side)] for side in sides]
    if grids := [term for own in terms for term in own if isinstance(term, Grid)]:
        zero = np.zeros((1,) * (depth_of(bound) + 2))
        terms = [[np.moveaxis(as_rows(x, grids[0]) + zero, (-2, -1), (0, 1)) for x in own] for own in terms]
    zero = np.zeros(np.broadcast(0, *bound.values()).shape)
    return list(
        np.broadcast_arrays(*(sum(own) + zero for own in terms), sum(abs(x) for own in terms for x in own))
    )


def tried(first: Valuation, fine: Valuation, line: Equality, shift: int) -> Trial:
    """At one point. The fine valuation must show the same failure."""
    variables = sp.Tuple(line.sides, *line.conditions).free_symbols & first.setup.variables
    with np.errstate(all="ignore"):
        for _ in range(3):
            try:
                return _tried(first, fine, line, _samples(variables, first.setup.wholes, shift))
            except _Unbound as unbound:  # a short name, such as a for λ − λz, has a variable of its own
                variables.add(unbound.args[0])
            except (*REFUSALS, IndexError):
                break
    return Trial(used=frozenset(first.used))


def _tried(first: Valuation, fine: Valuation, line: Equality, bound: Bound) -> Trial:
    sides, conditions = line.sides, line.conditions
    is_in = reduce(np.logical_and, (first.number(c, bound) != 0 for c in conditions), np.array(True))
    left, right, size = _compared(first, sides, bound)
    gap, is_in = abs(left - right), is_in & np.isfinite(size)
    is_off, is_telling = is_in & (gap > 1e-6 * size + 1e-7), is_in & (size > 1e-4)
    ranged = set().union(*(c.free_symbols for c in conditions))
    unranged = [x for x in bound if x in first.setup.wholes and x not in ranged]
    if unranged or (is_in & (left != 0) & (right != 0)).any():  # a missing range may leave out states
        is_outside = (left == 0) & isinstance(sides[0], Named) & any(x in first.setup.wholes for x in bound)
        is_inside = reduce(np.logical_and, (bound[x].real >= 2 for x in unranged), ~is_outside)
        if (is_telling & is_inside).any():
            is_off, is_telling = is_off & is_inside, is_telling & is_inside
    trial = Trial(OPEN, frozenset(first.used), opens=first.opens)
    if not is_off.any():
        return replace(trial, verdict=HOLDS) if is_telling.any() or (0 in sides and is_in.any()) else trial
    if unranged and (is_telling & ~is_off).any():
        return trial
    again = _compared(fine, sides, bound)
    is_sure = (
        is_off & (gap > 1e-4 * size + 1e-6) & (abs(again[0] - left) + abs(again[1] - right) < 1e-3 * gap)
    )
    if not is_sure.any():
        return trial
    at = tuple(np.argwhere(is_sure)[0])
    own = [f"{shown(x)} = {np.broadcast_to(value, gap.shape)[at].real:g}" for x, value in bound.items()]
    place = ", ".join(filter(None, [described(first), *own]))
    example = f"at {place}: " * bool(place) + f"the sides are {left[at].real:.6g} and {right[at].real:.6g}"
    return replace(trial, verdict=FAILS, example=example)


def described(valuation: Valuation) -> str:
    """The point, in the paper's letters."""
    values, own = dict(valuation.point), [s for found in valuation.plan.values() for _, s in found[:9]]
    anchored = any(source.kind == MODEL for source in valuation.used)
    named = (s for s in own if s.body.func is Parameter and (anchored or s in valuation.used))
    parts = [f"{shown(s.head)} = {round(float(values[s.body.args[0].name]), 6):g}" for s in named]
    has_laws = any(STAND_IN in name for name in values)
    return ", ".join(parts) + (
        ", with two phases for a general time and 1 to 4 for a general batch" * has_laws
    )
