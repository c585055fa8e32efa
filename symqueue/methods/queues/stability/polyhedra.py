"""Convex sets of states, by their corners and directions, and the signs of polynomials on them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

from flint import fmpq

from symqueue.arithmetic.algebra import Polynomial

Row = tuple[int, ...]  # a constant, and then a factor for each coordinate
Found = TypeVar("Found")


class Straddles(Exception):
    """A question has one answer where a linear function is at least 0, and may have another elsewhere."""

    def __init__(self, wall: Row) -> None:
        self.wall = wall


def _dot(a: Row, b: Row) -> int:
    return sum(x * y for x, y in zip(a, b, strict=True))


@dataclass(frozen=True)
class Polyhedron:
    """A generator is a corner, scaled by its first entry, or a direction if that entry is 0.

    The bits of its number in `touched` are the walls on which it lies.
    """

    generators: tuple[Row, ...]
    touched: tuple[int, ...]
    walls: int

    @classmethod
    def orthant(cls, dimension: int) -> "Polyhedron":
        places = range(dimension + 1)
        units = tuple(tuple(int(i == j) for j in places) for i in places)
        return cls(units, tuple(2 ** len(places) - 1 - 2**i for i in places), len(places))

    @property
    def is_empty(self) -> bool:
        return not any(g[0] for g in self.generators)

    def where(self, wall: Row) -> "Polyhedron":
        """The part in which that function is at least 0, by the double description method."""
        sides = [(g, walls, _dot(wall, g)) for g, walls in zip(self.generators, self.touched, strict=True)]
        bit = 1 << self.walls
        kept = {g: walls | bit * (side == 0) for g, walls, side in sides if side >= 0}
        for (a, on_a, above), (b, on_b, below) in product(sides, sides):
            shared = on_a & on_b
            if above > 0 > below and sum(walls & shared == shared for walls in self.touched) == 2:
                between = [above * y - below * x for x, y in zip(a, b, strict=True)]
                kept[tuple(x // math.gcd(*between) for x in between)] = shared | bit
        return Polyhedron(tuple(kept), tuple(kept.values()), self.walls + 1)

    def halves(self, wall: Row) -> tuple["Polyhedron", "Polyhedron"]:
        """Where a function with whole values is at most -1, and where it is at least 0."""
        return self.where((-wall[0] - 1, *(-x for x in wall[1:]))), self.where(wall)

    def span(self, row: Row) -> tuple[Any, Any]:
        """The least and the greatest value of a linear function: fractions, or infinite floats."""
        corners = [fmpq(_dot(row, g), g[0]) for g in self.generators if g[0]]
        slopes = [_dot(row, g) for g in self.generators if not g[0]]
        return (
            -math.inf if any(x < 0 for x in slopes) else min(corners),
            math.inf if any(x > 0 for x in slopes) else max(corners),
        )


def parts(region: Polyhedron, job: Callable[[Polyhedron], Found]) -> Iterator[tuple[Polyhedron, Found]]:
    """The region, cut until the job has one result in each part."""
    pending = [region]
    while pending:
        part = pending.pop()
        try:
            found = job(part)
        except Straddles as open_:
            pending += part.halves(open_.wall)
        else:
            yield part, found


def coefficients_on(polynomial: Polynomial, generators: Sequence[Row]) -> list[dict[int, fmpq]]:
    """The coefficients that a polynomial has in the weights of generators, which are never negative.

    If none is negative, the polynomial is negative nowhere on their polyhedron. Its first variable is no
    coordinate: the powers of that label several polynomials, and are the keys of each coefficient.
    """
    terms, context = polynomial.to_dict(), polynomial.context()
    degree = max((sum(powers[1:]) for powers in terms), default=0)
    even = {(powers[0], degree - sum(powers[1:]), *powers[1:]): c for powers, c in terms.items()}
    target = type(context).get(("w", len(generators) + 1))
    label, *weights = target.gens()
    sums = [sum(w * x for w, x in zip(weights, axis, strict=True)) for axis in zip(*generators, strict=True)]
    whole = type(context).get(("x", context.nvars() + 1)).from_dict(even)
    found: dict[Row, dict[int, fmpq]] = {}
    for powers, c in whole.compose(label, *sums, ctx=target).terms():
        found.setdefault(powers[1:], {})[int(powers[0])] = c
    return list(found.values())
