"""The parameters for which a result is to hold, and the signs that it rests on.

A sign is proved if it can be. Otherwise it is read at one admissible point, the witness, and becomes a
proviso. A result whose proviso fails is derived again, so the witness decides only which case is shown first.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from math import factorial

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import tidied
from symqueue.arithmetic.balls import Balls, TooCoarse, inexact, precision, real
from symqueue.basics.errors import InputError, SingularError, SymqueueError, clip, located
from symqueue.basics.symbols import name_of, natural_order
from symqueue.basics.trees import T, Values, expressions, has_unknown_function, symbols_in, transformed
from symqueue.checking.problem import constant_bounds, inside, whole_symbols
from symqueue.checking.proofs.proving import follows
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Comparison, Condition, Whole
from symqueue.formulas.definitions import Definition, enclose_all, needed
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import read_assumption
from symqueue.reading.values import unified

BITS = 900
_TRIES = 400
_SAMPLES = 10
_SECONDS_FOR_A_SIGN = 5


class Refusal(InputError):
    """The method cannot settle the question; the message says why."""


def proviso(left: sp.Expr, relation: str, right: sp.Expr = sp.S.Zero) -> Comparison:
    """Where it fails, the result is derived again. Negative terms move to the other side."""
    if right == 0 and relation in ("<", ">", "!="):
        right = -sp.Add(*(t for t in sp.Add.make_args(left) if t.could_extract_minus_sign()))
        left += right
        if left.is_number or (relation == ">" and right != 0 and not right.is_number):
            left, right, relation = right, left, {"<": ">", ">": "<"}.get(relation, relation)
    complaint = f"this form needs {text(left)} {relation} {text(right)}"
    return Comparison(left, relation, right, complaint, SingularError, shown=True)


def assumptions(body: Body, assume: object, more: set[sp.Symbol]) -> tuple[Condition, ...]:
    """Inequalities in text, on the parameters and the named quantities."""
    items = () if assume is None else (assume,) if isinstance(assume, str) else assume
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise InputError('assume takes text, such as "0 < c < mu", or a list of texts')
    known, found = body.known | body.system.defined.keys() | more, list[Condition]()
    for item in items:
        with located(f"the assumption '{clip(item)}'"):
            relations, whole = read_assumption(item, Vocabulary({name_of(s) for s in known}))
            found += [Whole(x, text(x)) for x in unified(tuple(whole), known)]
            for stated in unified(tuple(relations), known):
                if stated.relation not in ("<", "<=", ">", ">=", "!="):
                    raise InputError("it must be an inequality; give values with subs")
                complaint = f"the assumption {text(stated.left)} {stated.relation} {text(stated.right)} fails"
                found.append(Comparison(stated.left, stated.relation, stated.right, complaint, shown=True))
    return tuple(found)


def laws_in(thing: object) -> set[str]:
    """The names of the transforms of general laws."""
    if not has_unknown_function(thing):
        return set()
    return {call.name for part in expressions(thing) for call in part.atoms(AppliedUndef)}


def moment_order(symbol: sp.Symbol, law: str) -> int | None:
    stem, _, order = name_of(symbol).rpartition("_")
    return int(order) if stem == law and order.isdigit() else None


def _mean_of(law: str) -> sp.Symbol:
    return sp.Dummy(law, dummy_index=0, positive=True)


@lru_cache(maxsize=4096)
def _with_exponential_laws(part: sp.Basic, laws: tuple[str, ...]) -> sp.Basic:
    """The means stay symbols, so that all points share the work."""
    for law in laws if has_unknown_function(part) else ():
        part = part.replace(sp.Function(law), lambda s, law=law: 1 / (1 + _mean_of(law) * s))
    return part.doit() if part.has(sp.Derivative) else part


class Point:
    """Values for the parameters. An exponential law with the right mean stands in for a general one."""

    def __init__(self, values: Values, means: dict[str, sp.Expr]) -> None:
        self.values, self._means = dict(values), means

    @property
    def is_positive(self) -> bool:
        return all(value > 0 for value in self.values.values())

    def moved(self, values: Values) -> "Point":
        return Point({**self.values, **values}, self._means)

    def _concrete(self, thing: T) -> T:
        if not self._means or not has_unknown_function(thing):
            return thing
        return transformed(thing, lambda part: _with_exponential_laws(part, tuple(self._means)))

    def _scope(self, thing: object, more: Values) -> Balls:
        numbers = Balls()
        scope = Balls({name: numbers(value) for name, value in self.values.items()})
        for law, mean in self._means.items():
            scope.values[_mean_of(law)] = numbers(mean)
            for name in symbols_in(thing) - self.values.keys():
                if order := moment_order(name, law):
                    scope.values[name] = numbers(factorial(order) * mean**order)
        scope.values.update({name: scope(value) for name, value in more.items()})
        return scope

    def value(
        self, expression: sp.Expr, definitions: Sequence[Definition], more: Values | None = None
    ) -> arb:
        used = self._concrete(needed(definitions, symbols_in(expression)))
        for bits in (BITS, 4 * BITS):
            try:
                with precision(bits):
                    scope = enclose_all(used, self._scope((expression, used), more or {}))
                    return inexact(real(scope(self._concrete(expression))))
            except TooCoarse:
                continue
        return arb(0, 1)

    def require(self, system: System, more: Values | None = None) -> None:
        """Raise the error of the first condition that fails here."""
        system = self._concrete(system)
        with precision(BITS):
            try:
                system.enforce(self._scope(system, more or {}), system.conditions)
            except TooCoarse:
                raise InputError("the point is on the edge of the admissible region") from None

    def admits(self, system: System, more: Values | None = None) -> bool:
        try:
            self.require(system, more)
        except SymqueueError:
            return False
        return True


def candidate_points(system: System, symbols: Iterable[sp.Symbol], laws: set[str]) -> Iterator[Point]:
    """Always the same points, over ever wider scales. Negative values come late."""
    names, chance = sorted(symbols, key=natural_order), random.Random(0)
    bounds, whole = constant_bounds(system), whole_symbols(system)
    stems = laws | {name_of(s)[:-2] for s in names if moment_order(s, name_of(s)[:-2]) == 4}
    stems = {s for s in stems if s in laws or system.symbols >= {x for x in names if moment_order(x, s)}}

    for attempt in range(_TRIES if names else 1):

        def size(spread: float = 1 + attempt // 50) -> sp.Rational:
            return sp.Rational(chance.randrange(5004, 15000), 10007) * sp.S(2) ** round(
                chance.uniform(-3, 3) * spread
            )

        means, values = {law: size() for law in sorted(stems)}, {}
        for name in names:
            lower, upper = bounds.get(name, (-sp.oo, sp.oo))
            step = sp.S(chance.randrange(2, 9)) if name in whole else size()
            if lower.is_infinite and upper.is_infinite and attempt > 60 and chance.random() < 0.3:
                step = -step
            value = inside(
                lower, sp.oo if name in whole and lower.is_finite and lower + step < upper else upper, step
            )
            values[name] = sp.floor(value) if name in whole else value
            for law, mean in means.items() if attempt % 4 < 3 else ():
                if order := moment_order(name, law):
                    values[name] = factorial(order) * mean**order
        yield Point(values, {law: means[law] for law in laws})


def lightest_first(
    points: Iterable[Point], system: System, more: Values, most: int = _SAMPLES
) -> list[Point]:
    """A few of the points. Positive values and light loads come first, as the case that an author expects."""
    loads = [c.left for c in system.conditions if isinstance(c, Comparison) and c.right == 1 and c.shown]
    loads = loads or [s for s in system.symbols if s.name == "rho"]

    def strangeness(point: Point) -> tuple[bool, float]:
        load = point.value(sp.Add(*loads), system.definitions, more)
        return not point.is_positive, round(float(load), 9)

    return sorted(islice(points, most), key=strangeness)


class Region:
    """`points` are admissible, and the first is the witness. Definitions and conditions are only added."""

    def __init__(self, system: System, points: Sequence[Point]) -> None:
        self.definitions, self.conditions = list(system.definitions), list(system.conditions)
        self.points = list(points)
        self._signs: dict[sp.Expr, int] = {}
        self._nonzero: set[sp.Expr] = set()
        self._guesses: Values = {}

    @property
    def system(self) -> System:
        return System(tuple(self.definitions), tuple(dict.fromkeys(self.conditions)))

    def value(self, expression: sp.Expr, more: Values | None = None) -> arb:
        return self.points[0].value(expression, self.definitions, {**self._guesses, **(more or {})})

    @contextmanager
    def supposing(self, unknown: sp.Symbol, guess: sp.Expr) -> Iterator[None]:
        """For a trial that is checked afterwards: signs are read at the witness, and nothing is recorded."""
        before, self._guesses = self._guesses, {**self._guesses, unknown: guess}
        try:
            yield
        finally:
            self._guesses = before

    def proves(self, expression: sp.Expr, relation: str) -> bool:
        return follows(expression, relation, self.system, _SECONDS_FOR_A_SIGN)

    def allows(self, condition: Condition) -> bool:
        """Whether it holds at the witness."""
        return self.points[0].admits(System(tuple(self.definitions), (condition,)))

    def seen_sign(self, expression: sp.Expr) -> int:
        """The sign at the witness, of a value that algebra could not show to be 0."""
        if (value := self.value(expression)).contains(0):
            raise Refusal(f"it cannot be decided whether {clip(text(expression), 200)} is 0")
        return 1 if value > 0 else -1

    def _agreeing(self, expression: sp.Expr, sign: int) -> list[Point]:
        def agrees(point: Point) -> bool:
            try:
                return bool(sign * point.value(expression, self.definitions) > 0)
            except SymqueueError:
                return False

        return [self.points[0], *filter(agrees, self.points[1:])]

    def _factors(self, expression: sp.Expr) -> list[tuple[sp.Expr, int]]:
        parts = (part.as_base_exp() for part in sp.Mul.make_args(tidied(expression)))
        return [(base, int(k)) if k.is_Integer else (base**k, 1) for base, k in parts]

    def sign(self, expression: sp.Expr) -> int:
        """The strict sign of an expression that is not 0, which from here on holds in the whole region."""
        if not self._guesses.keys().isdisjoint(expression.free_symbols):
            return self.seen_sign(expression)
        total = 1
        for factor, order in self._factors(expression):
            if order % 2:
                total *= self._sign_of_factor(factor)
            else:
                self.keep_from_zero(factor)
        return total

    def _sign_of_factor(self, factor: sp.Expr) -> int:
        if factor.is_Pow and factor.exp.is_Rational:  # a square root
            return self.sign(factor.base)
        if factor not in self._signs:
            sign = self._signs[factor] = self.seen_sign(factor)
            relation, agreeing = ">" if sign > 0 else "<", self._agreeing(factor, sign)
            if self.system.parameters(factor) and not (
                len(agreeing) == len(self.points) and self.proves(factor, relation)
            ):
                self.points = agreeing
                self.conditions.append(proviso(factor, relation))
        return self._signs[factor]

    def keep_from_zero(self, expression: sp.Expr) -> None:
        """A value that was divided by. Where it is 0 the result is derived again."""
        for factor, _ in self._factors(expression):
            if factor not in self._signs and factor not in self._nonzero:
                self._nonzero.add(factor)
                sign = self.seen_sign(factor)
                if not self.system.parameters(factor):
                    continue
                is_steady = len(self._agreeing(factor, sign)) == len(self.points)
                # A sum of like signs is 0 on the edge of the region only, and a root is slow to bound.
                is_mixed = len({term.could_extract_minus_sign() for term in sp.Add.make_args(factor)}) > 1
                if is_steady and (not is_mixed or self.system.behind(factor)):
                    self.conditions.append(replace(proviso(factor, "!="), shown=False))
                elif not (is_steady and self.proves(factor, ">" if sign > 0 else "<")):
                    self.conditions.append(proviso(factor, "!="))
