"""What a printed formula needs beyond a sound model: its case, convergence, and divisors that are not 0.

A sound model goes without saying: rates and times are positive, chances lie between 0 and 1, and counts are
whole. Any other condition is printed, unless it follows from these and from what is printed already.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, tee

import sympy as sp

from symqueue.analysis.admissible import Point, candidate_points, laws_in, proviso
from symqueue.arithmetic.algebra import atoms_of, tidied
from symqueue.basics.errors import InputError, LimitError, SymqueueError, UnstableError
from symqueue.basics.trees import (
    divisors_in,
    entries,
    expressions,
    has_unknown_function,
    larger_than,
    substituted,
)
from symqueue.checking.problem import constant_bounds, whole_symbols
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import (
    Assumption,
    Certifying,
    Comparison,
    Condition,
    Connected,
    Whole,
    usual_bound,
)
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.system import System
from symqueue.solvers.convergence import Converges
from symqueue.solvers.roots import Root

_MOST_NODES, _MOST_NAMES, _MOST_STATES, _HIGHEST_POWER, _SAMPLES = 100, 60, 3, 12, 24
_MOST_SAMPLED = 25
_NOTHING = 1e-200
_FINITE = Assumption("the expectation is finite")
_NO_ZERO = Assumption("no denominator is 0")


def with_provisos(body: Body) -> Body:
    """The body for print. Its conditions are sufficient, and may be narrower than those that are enforced."""
    if not body.parameters:
        return body
    provisos, system = _Provisos(body), body.system
    others = [c for c in system.conditions if not (is_of_the_model(c) or _goes_unsaid(c))]
    for condition in sorted(dict.fromkeys(others), key=_place_in_print):
        provisos.state(condition)
    for divisor in divisors_of(body):
        if not (body.series and divisor.has(body.series.variable)):  # a series speaks of a neighbourhood
            provisos.state(replace(proviso(divisor, "!="), shown=False))
    return replace(body, system=System(system.definitions, tuple(provisos.conditions)))


def divisors_of(body: Body) -> list[sp.Expr]:
    values = (d.value for d in body.system.behind(body.expr) if isinstance(d, Explicit))
    return list(dict.fromkeys(e for line in (*entries(body.expr), *values) for e in divisors_in(line)))


def is_of_the_model(condition: Condition) -> bool:
    if isinstance(condition, Comparison):
        return condition.error is InputError and not condition.shown and not condition.bounds_a_series
    return isinstance(condition, Whole | Connected)


def _goes_unsaid(condition: Condition) -> bool:
    limits_work = isinstance(condition, Comparison) and condition.error is LimitError
    return limits_work or isinstance(condition, Certifying)


def _is_exception(condition: Condition) -> bool:
    return isinstance(condition, Comparison) and condition.relation == "!="


def _is_stability(condition: Comparison) -> bool:
    return condition.shown and condition.error is UnstableError


def _strictly(condition: Condition, whole: set[sp.Symbol]) -> Condition:
    """A rate that must not be negative is taken to be positive."""
    if isinstance(condition, Comparison) and condition.right.is_number and not condition.inputs <= whole:
        return replace(condition, relation={">=": ">", "<=": "<"}.get(condition.relation, condition.relation))
    return condition


def _without_modulus(condition: Condition) -> list[Condition]:
    if isinstance(condition, Comparison) and isinstance(condition.left, sp.Abs) and "<" in condition.relation:
        return [replace(condition, left=sign * condition.left.args[0]) for sign in (1, -1)]
    return [condition]


def _folded_arguments(condition: Condition) -> list[sp.Expr]:
    """The s for which convergence is tested at min(s, 0)."""
    minima = (x for part in expressions(condition) for x in part.atoms(sp.Min))
    return sorted({x.args[1] for x in minima if x.args[0] == 0}, key=str)


def _place_in_print(condition: Condition) -> tuple[bool, bool, bool]:
    """The stronger ones come first, so that more of the others follow."""
    is_folded = condition.bounds_a_series and _folded_arguments(condition)
    return _is_exception(condition), not condition.caveat(), not is_folded


class _Provisos:
    """`conditions` starts with the model's own, and grows by each proviso that does not follow from them."""

    def __init__(self, body: Body) -> None:
        self.body, self.system, whole = body, body.system, whole_symbols(body.system)
        self._found: dict[System, Iterator[Point]] = {}
        self.conditions = [
            _strictly(c, whole) for c in dict.fromkeys(body.system.conditions) if is_of_the_model(c)
        ]

    def state(self, condition: Condition) -> None:
        for needed in self._sufficient(condition) if condition.bounds_a_series else (condition,):
            if not isinstance(needed, Comparison):
                self._add(needed)
            elif _is_exception(needed):
                self._exclude(needed)
            elif _is_stability(needed) or not self.follows(needed.gap, needed.relation):
                self._add(replace(needed, shown=True))

    def _add(self, condition: Condition) -> None:
        if condition.caveat() not in (c.caveat() for c in self.conditions):
            self.conditions.append(condition)

    def _known(self, *more: Condition) -> System:
        conditions = (part for c in (*self.conditions, *more) for part in _without_modulus(c))
        return System(self.system.definitions, tuple(conditions))

    def _is_plain(self, value: sp.Expr) -> bool:
        """Whether it is a short rational function of the parameters, on which a proof is quick."""
        behind = self.system.behind(value)
        if len(behind) > _MOST_NAMES or not all(isinstance(d, Explicit) for d in behind):
            return False
        value = self.system.inlined(value)
        return (
            not larger_than(value, _MOST_NODES)
            and all(atom.is_Symbol for atom in atoms_of([value]))
            and all(abs(power.exp) <= _HIGHEST_POWER for power in value.atoms(sp.Pow))
        )

    def follows(self, value: sp.Expr, relation: str, *more: Condition) -> bool:
        known = self._known(*more)
        plain = (c for c in known.conditions if not isinstance(c, Comparison) or self._is_plain(c.gap))
        return self._is_plain(value) and follows(value, relation, System(known.definitions, tuple(plain)))

    def _sufficient(self, condition: Condition) -> Iterator[Condition]:
        """Convergence as inequalities. The usual range will do, unless the argument lies outside it."""
        if folded := _folded_arguments(condition):
            yield from map(usual_bound, folded)
        elif isinstance(condition, Comparison):
            yield condition
        elif self._can_hold(condition.usual_range):
            yield from (bound for bound in condition.usual_range if bound.inputs)
        elif (
            isinstance(condition, Converges)
            and len(condition.variables) == 1
            and all(len(rows) <= _MOST_STATES for rows in condition.growths)
            and not has_unknown_function(condition)
        ):
            yield from self._beyond_the_usual_range(condition)
        else:
            yield _FINITE

    def _can_hold(self, bounds: tuple[Comparison, ...]) -> bool:
        """With positive values for all parameters. That is plain where the arguments are symbols."""
        are_symbols = all(any(b.left in (x, abs(x)) for x in b.inputs) for b in bounds)
        return are_symbols or any(point.is_positive for point in self._points(*bounds))

    def _beyond_the_usual_range(self, condition: Converges) -> Iterator[Condition]:
        """The exact condition, less the factors whose sign is known there."""
        (x,), (argument,) = condition.variables, condition.arguments
        known = [proviso(x - 1 if condition.counts else -x, ">")]
        for margin in condition.exact_margins():
            left = sp.S.One
            for factor in sp.Mul.make_args(tidied(margin)):
                signs = (sign for sign in (1, -1) if self.follows(sign * factor, ">", *known))
                left *= next(signs, factor)
            known.append(proviso(left, ">"))
            there = tidied(substituted(left, {x: abs(argument) if condition.counts else argument}))
            there = there.as_content_primitive()[1]
            yield (
                _FINITE if larger_than(there, 2 * _MOST_NODES) else replace(proviso(there, ">"), shown=False)
            )

    def _exclude(self, exception: Comparison) -> None:
        gap = exception.gap
        roots = (d for d in self.system.definitions if isinstance(d, Root))
        ends = (d.symbols[0] - end for d in roots for end in (d.lower, d.upper))  # the intervals are open
        stated = {sign * x for x in (*ends, *(c.gap for c in self._exceptions)) for sign in (1, -1)}
        if gap in stated or not self.system.parameters(gap) or self.follows(gap, "!="):
            return
        if (
            not exception.shown
            and len(self.system.definitions) > _MOST_SAMPLED
            and len(self.body.parameters) > 8
        ):
            self._add(_NO_ZERO)  # sampling such a formula would take longer than deriving it
            return
        if not (exception.shown or self._is_plain(gap) or self._changes_sign(gap)):
            for x, end in self._ends_that_vanish(gap):
                self._exclude(proviso(x - end, "!="))
            return
        if (bound := replace(usual_bound(gap), shown=True)) in self.conditions:
            self.conditions[self.conditions.index(bound)] = replace(bound, relation=">")
        elif exception.shown:
            self._add(exception)
        else:
            self._add(_NO_ZERO if larger_than(gap, _MOST_NODES) else proviso(gap, "!="))

    @property
    def _exceptions(self) -> list[Comparison]:
        return [c for c in self.conditions if isinstance(c, Comparison) and _is_exception(c)]

    def _is_quick(self, thing: object) -> bool:
        """Whether its value needs no long computation."""
        behind = self.system.behind(thing)
        if any(part.has(sp.Integral) for part in expressions((thing, behind))):
            return False
        return sum(len(d.symbols) for d in behind) <= _MOST_NAMES and all(d.has_equations for d in behind)

    def _quickly_known(self, *more: Condition) -> System:
        return System(self.system.definitions, tuple(filter(self._is_quick, self._known(*more).conditions)))

    def _points(self, *more: Condition) -> Iterator[Point]:
        """They are found once for each state of the conditions, and only as far as they are needed."""
        if (known := self._quickly_known(*more)) not in self._found:
            symbols = self.system.parameters((self.body.expr, self.system.conditions))
            points = candidate_points(known, symbols, laws_in((self.body.expr, known.definitions)))
            self._found[known] = islice(
                (p for p in islice(points, 4 * _SAMPLES) if p.admits(known)), _SAMPLES
            )
        self._found[known], own = tee(self._found[known])
        return own

    def _ends_that_vanish(self, value: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """The admissible ends of a parameter's range at which the value is 0, as 1 - ρ^K is at K = 0."""
        known = self._quickly_known()
        own, ranges = self.system.parameters(value), constant_bounds(known)
        for point in islice(self._points(), 1) if self._is_quick(value) else ():
            for x, end in (
                (x, end) for x, ends in ranges.items() if x in own for end in ends if end.is_finite
            ):
                there = point.moved({x: end})
                with suppress(SymqueueError):
                    if there.admits(known) and abs(there.value(value, known.definitions)) < _NOTHING:
                        yield x, end

    def _changes_sign(self, value: sp.Expr) -> bool:
        """Between two admissible points, with no stated exception between them."""
        watched = (*(c.gap for c in self._exceptions), value)
        seen: dict[tuple[bool, ...], bool] = {}
        for point in self._points() if self._is_quick(watched) else ():
            with suppress(SymqueueError):
                *side, sign = (bool(point.value(e, self.system.definitions) > 0) for e in watched)
                if seen.setdefault(tuple(side), sign) != sign:
                    return True
        return False
