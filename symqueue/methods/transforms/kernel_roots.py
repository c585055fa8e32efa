"""The zeros of the kernel of some equations, within the region in which their unknowns are finite."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.algebra import Polynomial, Quotient
from symqueue.arithmetic.balls import inexact
from symqueue.basics.trees import substituted
from symqueue.methods.engine.linear_forms import bounded
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.echelon import Echelon, Line
from symqueue.methods.transforms.relations import Row
from symqueue.printing.notation import Transform
from symqueue.solvers.polynomials import depth, real_roots
from symqueue.solvers.roots import Root

_ODDS = [fmpq(2) ** k for k in (*range(-60, -6, 6), *range(-6, 7), *range(10, 61, 5))]


@dataclass(frozen=True)
class Argument:
    """A variable of the transforms: z in zⁿ, which lies in the unit disc, or s in exp(-sx), with Re s ≥ 0.

    That of a `clock` is eliminated first. A `mark` only gets values. A `level` is what is left.
    """

    symbol: sp.Dummy
    is_whole: bool
    role: str = "level"

    @property
    def origin(self) -> sp.Expr:
        """Where the derivatives are moments."""
        return sp.S.One if self.is_whole else sp.S.Zero

    def holds(self, value: arb, with_edge: bool = True) -> bool:
        gap = depth(value, self.is_whole)
        return not gap < 0 if with_edge else bool(gap > 0)


def free_calls(rows: Sequence[Row], x: sp.Symbol) -> list[Transform]:
    """The unknown functions of a variable."""
    return list(dict.fromkeys(call for row in rows for call in row.calls if call.has(x)))


def blocks(rows: Sequence[Row], x: sp.Symbol) -> list[list[Row]]:
    """The groups of rows that share unknown functions of a variable."""
    found: list[tuple[set[Transform], list[Row]]] = []
    for row in rows:
        calls, members = set(free_calls([row], x)), [row]
        for other in [group for group in found if group[0] & calls]:
            found.remove(other)
            calls, members = calls | other[0], other[1] + members
        found += [(calls, members)] if calls else []
    return [members for _, members in found]


def kernel_factors(
    ring: AnalyticField, rows: Sequence[Row], x: sp.Symbol
) -> list[tuple[Polynomial, int]] | None:
    """Those factors of the determinant that hold the variable; None unless the rows fix their functions."""
    calls, echelon = free_calls(rows, x), Echelon(ring, bounded)
    pending: list[Line] = [{c: e for c, e in echelon.line(row).items() if c in calls} for row in rows]
    factors, orders = dict[str, Polynomial](), Counter[str]()
    while pending := sorted(filter(None, map(echelon.reduced, pending)), key=len, reverse=True):
        line = pending.pop()
        echelon.eliminate([line])
        pivot = line[next(reversed(echelon.solved))][0]
        assert pivot is not None
        for part, sign in ((pivot.above, 1), (pivot.below, -1)):
            for factor, k in ring.factors(part)[1]:
                if ring.moving(Quotient(factor), [x]):
                    factors[str(factor)] = factor
                    orders[str(factor)] += sign * k
    return (
        [(factors[key], k) for key, k in orders.items() if k > 0]
        if len(echelon.solved) == len(calls)
        else None
    )


def explicit_roots(ring: AnalyticField, factor: Polynomial, x: sp.Symbol, most: int = 1) -> list[sp.Expr]:
    """Those of a polynomial of degree 1 or, with `most`, of degree 2 with real roots; otherwise none."""
    if ring.moving(Quotient(factor), [x]) != [ring.index(x)] or ring.degree(factor, x) > most:
        return []
    c, b, *a = map(Quotient, ring.coefficients(factor, x))
    if not a:
        return [ring.factored(-c / b)]
    if not ring.shadow(square := b * b - ring.rational(4, 1) * a[0] * c) > 0:
        return []
    root = ring(sp.sqrt(ring.factored(square)))
    return [ring.factored((own - b) / (a[0] + a[0])) for own in (-root, root)]


def named_roots(
    ring: AnalyticField, factor: Polynomial, argument: Argument, is_entire: bool, letter: str = ""
) -> Iterator[sp.Symbol]:
    """The real roots of a factor that can be told apart, each with its definition in the workbook."""
    x, book, sample = argument.symbol, ring.letters.book, ring.sample
    halves = (
        [(sp.S.Zero, sp.S.One), (sp.S.NegativeOne, sp.S.Zero)] if argument.is_whole else [(sp.S.Zero, sp.oo)]
    )
    is_polynomial = ring.moving(Quotient(factor), [x]) == [ring.index(x)]
    equation = ring.collected(factor, x) if is_polynomial else _by_transforms(ring, factor, x)
    if not (is_polynomial or argument.is_whole) and _crossings(ring, equation, x, *halves[0]) > 1:
        halves = list(pairwise([sp.S.Zero, *_walls(ring, factor, x), sp.oo]))
    for lower, upper in [(-sp.oo, sp.oo)] if is_entire and is_polynomial else halves:
        if is_polynomial:
            roots = real_roots([sample(ring.expanded(c)) for c in ring.coefficients(factor, x)])
            number = sum(float(lower) < float(inexact(root).mid()) < float(upper) for root in roots)
        else:
            number = int(_crossings(ring, equation, x, lower, upper) == 1)
        for index in range(number):
            place = lower, upper, index if number > 1 else None
            name = _known(ring, Root((x,), equation, *place), is_polynomial and ring.degree(factor, x) == 2)
            if name is None:
                name = book.name.fresh(
                    f"{letter or x.name}_{len(ring.letters.roots)}"
                    if ring.letters.roots or not letter
                    else letter
                )
                ring.letters.roots[name] = Root((name,), equation.xreplace({x: name}), *place)
                book.add(Root((name,), ring.letters.written(equation.xreplace({x: name})), *place))
            yield name


def _known(ring: AnalyticField, root: Root, is_quadratic: bool) -> sp.Symbol | None:
    """The name that it has already. A quadratic's root may be known by its rank, or by its interval."""
    (x,) = root.symbols
    for y, own in ring.letters.roots.items():
        same = substituted(root, {x: y})
        if own == same or (
            is_quadratic
            and isinstance(own, Root)
            and own.equation == same.equation
            and inexact(same.enclose(ring.sample)[0] - ring.sample(y)).contains(0)
        ):
            return y
    return None


def _crossings(ring: AnalyticField, equation: sp.Expr, x: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> int:
    """The changes of sign at the sample point. A law's transform may have no real value below 0."""
    sample = ring.sample
    light = sample.with_values({s: sample(s) for s in equation.free_symbols - {x}})
    points = (
        sample(lower) + odds if upper is sp.oo else (sample(lower) + odds * sample(upper)) / (1 + odds)
        for odds in _ODDS
    )
    values = (inexact(light.at(x, arb(point))(equation)) for point in points)
    signs = [y > 0 for y in values if isinstance(y, arb) and y.is_finite() and not y.contains(0)]
    return sum(a != b for a, b in pairwise(signs))


def _walls(ring: AnalyticField, factor: Polynomial, x: sp.Symbol) -> list[sp.Expr]:
    """The one or two positive poles that the kernel was cleared of. Its real zeros often lie between them."""
    free = ring.coefficients(factor, ring.atoms[ring.moving(Quotient(factor), [x])[-1]])[0]
    poles = (root for f, _ in ring.factors(free)[1] for root in explicit_roots(ring, f, x))
    found = [pole for pole in poles if ring.sample(pole) > 0]
    return [sp.Min(*found), sp.Max(*found)] if len(found) == 2 else found[:1]


def _by_transforms(ring: AnalyticField, factor: Polynomial, x: sp.Symbol) -> sp.Expr:
    return ring.collected(factor, ring.atoms[ring.moving(Quotient(factor), [x])[-1]])
