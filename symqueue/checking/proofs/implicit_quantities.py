"""Identities between quantities that are computed numerically, from the equations that they meet."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb

import sympy as sp
from flint import arb, arb_mat

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, is_identically_zero
from symqueue.arithmetic.balls import Balls, TooCoarse, dyadic, inexact, precision
from symqueue.basics.errors import SymqueueError
from symqueue.basics.trees import Vector
from symqueue.checking.clock import Clock
from symqueue.formulas.definitions import Definition
from symqueue.formulas.reduction import substitute

_LARGEST_DENOMINATOR = 10**9
_MOST_MULTIPLES = 400
Row = dict[tuple[int, ...], Quotient]  # the coefficient of each monomial in the unknowns


def rational_solution(definition: Definition, equations: Vector) -> Vector | None:
    """Fractions that meet the equations are the values, if a box that holds both has one solution at most.

    That is so if every matrix of derivatives over the box is regular.
    """
    names = definition.symbols
    if definition.inputs or len(equations) != len(names):
        return None
    with suppress(SymqueueError, TooCoarse), precision(256):
        found = list(map(inexact, definition.values_in(scope := Balls())))
        if scope.estimates or not all(isinstance(x, arb) for x in found):
            return None
        near = (
            Fraction(int(c.p), int(c.q)).limit_denominator(_LARGEST_DENOMINATOR) for c in map(dyadic, found)
        )
        guess = dict(zip(names, map(sp.Rational, near), strict=True))
        if all(is_identically_zero(equation.xreplace(guess)) for equation in equations):
            box = Balls(
                {x: value.union(inexact(scope(guess[x]))) for x, value in zip(names, found, strict=True)}
            )
            slopes = arb_mat([[box(equation.diff(x)) for x in names] for equation in equations])
            if slopes.det().is_finite() and not slopes.det().contains(0):
                return tuple(guess.values())
    return None


def is_combination(
    field: Field, goal: Polynomial, equations: list[Polynomial], unknowns: Sequence[sp.Symbol], clock: Clock
) -> bool:
    """Whether the goal is a sum of multiples of the equations.

    The multipliers may divide by the parameters, since the unknowns are continuous in those.
    """
    places = [field.index(x) for x in unknowns if x in field.atoms]
    goal, equations = _without_linear(field, goal, equations, places)
    rows, target = [_row(field, e, places) for e in equations if not e.is_zero()], _row(field, goal, places)
    used = [k for k in range(len(places)) if any(powers[k] for row in rows for powers in row)]
    pivots: dict[tuple[int, ...], Row] = {}
    for degree in range(max(map(sum, target), default=0) + 2):
        extra = [degree - max(map(sum, row)) for row in rows]
        if sum(comb(len(used) + k, k) for k in extra if k >= 0) > _MOST_MULTIPLES:
            break
        for multiple in (m for row, k in zip(rows, extra, strict=True) for m in _multiples(row, used, k)):
            if rest := _reduced(multiple, pivots, clock):
                pivots[_leading(rest)] = rest
        if not (target := _reduced(target, pivots, clock)):
            return True
    return False


def _without_linear(
    field: Field, goal: Polynomial, equations: list[Polynomial], places: list[int]
) -> tuple[Polynomial, list[Polynomial]]:
    for k, equation in enumerate(equations):
        if not equation.is_zero() and max(map(sum, _row(field, equation, places))) == 1:
            x = next(field.atoms[i] for i in places if equation.degrees()[i] > 0)
            value, rest = field.solved_for(x, equation), (goal, *equations[:k], *equations[k + 1 :])
            assert value
            goal, *others = (substitute(field, p, x, value).above for p in rest)
            return _without_linear(field, goal, others, places)
    return goal, equations


def _row(field: Field, polynomial: Polynomial, places: list[int]) -> Row:
    groups: dict[tuple[int, ...], dict[tuple[int, ...], object]] = {}
    for powers, c in polynomial.terms():
        rest = tuple(0 if i in places else k for i, k in enumerate(powers))
        groups.setdefault(tuple(int(powers[i]) for i in places), {})[rest] = c
    return {monomial: Quotient(field.ring.from_dict(terms)) for monomial, terms in groups.items()}


def _multiples(row: Row, used: list[int], degree: int) -> Iterator[Row]:
    for chosen in combinations_with_replacement(used, degree) if degree >= 0 else ():
        yield {tuple(k + chosen.count(i) for i, k in enumerate(powers)): c for powers, c in row.items()}


def _leading(row: Row) -> tuple[int, ...]:
    return max(row, key=lambda powers: (sum(powers), powers))


def _reduced(row: Row, pivots: dict[tuple[int, ...], Row], clock: Clock) -> Row:
    row = dict(row)
    while row and (pivot := pivots.get(lead := _leading(row))):
        clock.tick()
        factor = -row[lead] / pivot[lead]
        for powers, c in pivot.items():
            row[powers] = row[powers] + factor * c if powers in row else factor * c
            if row[powers].above.is_zero():
                del row[powers]
    return row
