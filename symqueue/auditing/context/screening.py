"""Testing an assertion at a few usual points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.core.relational import Relational

from symqueue.auditing.calculator import RELATIONS, NoValue
from symqueue.auditing.context.assertions import Assertion
from symqueue.auditing.context.quantities import COUNTERS, Named, keys_in
from symqueue.auditing.context.usual_points import Point, usual_value
from symqueue.basics.by_cases import ByCases

HOLDS, FAILS, MIXED, UNKNOWN = "holds", "fails", "mixed", "unknown"
_CORNERS = (sp.Abs, sp.Min, sp.Max, sp.floor, sp.ceiling, ByCases)
_SEEDS = 120
_MOST_WORK = 3_000_000  # since the last point that served


@dataclass(frozen=True)
class Sample:
    point: Point
    left: float
    right: float
    holds: bool


@lru_cache(maxsize=64)
def whole_symbols_of(assertion: Assertion) -> set[sp.Symbol]:
    """The symbols that count something."""
    counts: list[sp.Basic] = list(assertion.whole)
    named: list[sp.Basic] = [side for c in assertion.conditions for side in (c.left, c.right)]
    for node in (part for side in assertion.parts for part in sp.preorder_traversal(side)):
        if isinstance(node, sp.Sum | sp.Product):
            counts += [end for _, *ends in node.limits for end in ends]
            counts += [test for test in node.atoms(Relational) if test.has(*node.variables)]
        elif isinstance(node, sp.factorial | sp.binomial):
            # Beside a sine, as in the reflection formula, it is a gamma function.
            (named if any(side.has(sp.sin, sp.cos) for side in assertion.parts) else counts).extend(node.args)
        elif isinstance(node, Named):
            counts.append(node.args[1])
            named.append(node.args[2])
        elif node.is_Pow:
            (counts if node.base.is_negative else named).append(node.exp)
        elif node.is_Relational or isinstance(node, sp.Min | sp.Max):
            named.append(node)
    rounded = {x for part in counts for f in part.atoms(sp.floor, sp.ceiling) for x in f.free_symbols}
    found = {x for part in counts for x in part.free_symbols} - rounded
    found |= {x for part in named for x in part.free_symbols if x.name.partition("_")[0] in COUNTERS}
    return found & set().union(*(side.free_symbols for side in assertion.parts))


def has_corners(assertion: Assertion) -> bool:
    """Whether it may hold in one region and fail in another."""
    powers = assertion.sides.atoms(sp.Pow)
    has_root = any(p.exp.is_Rational and not p.exp.is_Integer and not p.is_number for p in powers)
    return assertion.relation != "=" or has_root or assertion.sides.has(*_CORNERS)


def agree(left: float, right: float) -> bool | None:
    """None if rounding may be the cause of their gap."""
    gap, size = abs(left - right), abs(left) + abs(right)
    if gap <= 1e-8 * size:
        return True
    if gap < 1e-11 and 0 in (left, right):
        return True if gap < 1e-13 else None
    return False if gap > 1e-6 * size else None


def sample_at(assertion: Assertion, point: Point) -> Sample | None:
    """None if the point is not admissible, or does not decide."""
    try:
        for c in assertion.conditions:
            if not RELATIONS[c.relation](round(point.real(c.left) - point.real(c.right), 12), 0):
                return None
        left, right = point.real(assertion.left), point.real(assertion.right)
    except NoValue:
        return None
    holds, relation = agree(left, right), assertion.relation
    if not holds and assertion.keys and abs(left - right) < 1e-13:  # larger terms may have cancelled
        return None
    if relation == "=" and assertion.slack is not None:
        holds = holds or abs(left - right) <= float(assertion.slack) * (1 + 1e-9)
    elif relation != "=" and holds is not None:
        holds = RELATIONS[relation](0 if holds else left - right, 0)
    return None if holds is None else Sample(point, left, right, holds)


def samples(assertion: Assertion) -> Iterator[Sample]:
    symbols = {x for side in assertion.parts for x in keys_in(side) if isinstance(x, sp.Symbol)}
    whole, work = whole_symbols_of(assertion), 0
    for seed in range(_SEEDS if assertion.keys else 1):
        point = Point({x: usual_value(x.name, seed, x in whole) for x in symbols}, seed)
        if sample := sample_at(assertion, point):
            yield sample
        if (work := 0 if sample else work + point.work) > _MOST_WORK:
            return


@lru_cache(maxsize=512)
def screened(assertion: Assertion) -> tuple[str, tuple[Sample, ...]]:
    """A smooth equation is dismissed by one point. One point where it holds may be a coincidence."""
    is_smooth, found, held = not has_corners(assertion), [], 0
    for sample in samples(assertion):
        found.append(sample)
        held = sum(sample.holds for sample in found)
        if len(found) - held > (0 if is_smooth else 1 if held else 5) or len(found) == (
            4 if is_smooth else 12
        ):
            break
    if not found or (held == len(found) == 1 and assertion.keys):
        return UNKNOWN, ()
    if held == len(found):
        return HOLDS, tuple(found)
    return MIXED if held > is_smooth else FAILS, tuple(found)
