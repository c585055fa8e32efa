"""The plan of a search. Its length never depends on the clock, so `supported` always means the same."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.balls import inexact
from symqueue.basics.errors import SymqueueError
from symqueue.basics.symbols import natural_order
from symqueue.basics.trees import is_singular, substituted
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.findings import Witness
from symqueue.checking.problem import STRICT
from symqueue.checking.proofs.proving import follows
from symqueue.checking.search.points import Outcome, Point, Tester
from symqueue.checking.search.sampling import Search
from symqueue.checking.search.scanning import line_through, touching_point
from symqueue.formulas.system import System
from symqueue.printing.lines import Line

_FIRST_POINTS = 4
_ENOUGH_POINTS = 100
_FEWEST_POINTS = 12
_SCANNED_SYMBOLS = 3
_WALKS = 10
_STEPS = 40
_TIES = 3
_SMALL_SIZE = 10
_SOLVER_COST = 20
_HIGHEST_DEGREE = 20


class Refuted(Exception):
    def __init__(self, hunt: "Hunt", point: Point, outcome: Outcome) -> None:
        self.hunt, self.point, self.outcome = hunt, point, outcome


def _effort(tester: Tester) -> float:
    """The plan is shorter where a point costs more: with many quantities, or one from a solver."""
    definitions = tester.system.behind(tester.sides)
    size = len(tester.parameters) + sum(1 if d.has_equations else _SOLVER_COST for d in definitions)
    size += _SOLVER_COST * any(side.has(sp.Integral) for side in tester.sides)
    return min(1.0, _SMALL_SIZE / max(1, size)) ** 2


class Hunt:
    """Each stage raises `Refuted` at a point where the problem certainly fails."""

    def __init__(self, tester: Tester, clock: Clock, share: float) -> None:
        """`share` is this hunt's part of the whole search."""
        self.tester, self.clock, self._effort = tester, clock, share * _effort(tester)
        self.search = Search(tester, clock)
        self.outcomes: dict[frozenset, Outcome] = {}
        self.doubts: list[Line] = []
        self._has_begun, self._ties_to_try = False, _TIES

    @property
    def fewest_points(self) -> int:
        relevant = self.tester.relevant
        return _FEWEST_POINTS if relevant - self.tester.whole else 3 if relevant else 1

    def begin(self) -> bool:
        """A few small points. False if both sides have values at none of them."""
        if not self._has_begun:
            self._has_begun = True
            self._test(self._draws(["small"] * _FIRST_POINTS * 6 + ["random"] * 40), _FIRST_POINTS)
        return bool(self.outcomes)

    def near_walls(self) -> None:
        self._test(self.search.coincidences())
        self._test(self.search.along_lines(), len(self.outcomes) + 8 * _FIRST_POINTS)

    def try_values(self, values: Point) -> None:
        start = {x: values.get(x, value) for x, value in self.search.found[0].items()}
        if (point := self.search.completed(start)) is not None:
            self._test([point])

    def widely(self) -> None:
        """Points all over the region, and then each whole symbol from small values to large ones."""
        self.begin()
        if not (self.search.found and self.tester.parameters):
            return
        self._test(self._wider(), max(2 * _FEWEST_POINTS, self._effort * _ENOUGH_POINTS))
        for x in sorted(self.tester.relevant & self.tester.whole, key=natural_order)[:_SCANNED_SYMBOLS]:
            self._test(line_through(self.search, self.search.random.choice(self.search.found), x))

    def closely(self) -> None:
        """An inequality may fail in a small region only, so go towards where its margin is least."""
        search, tester = self.search, self.tester
        if tester.problem.relation == "=" or not tester.relevant or not self.outcomes:
            return
        if tester.problem.relation in STRICT and tester.problem.exact:
            self._at_irrational_zeros()
        self._test(search.small_grid(round(self._effort * _ENOUGH_POINTS)))
        scanned = round(self._effort * _SCANNED_SYMBOLS)
        for x in sorted(tester.relevant - tester.whole, key=natural_order)[:scanned]:
            line = list(line_through(search, min(search.found[:8], key=self._margin), x))
            touching = touching_point(search, line, x, self._gap)
            if touching and tester.problem.relation in STRICT and not self.doubts:
                lines = tester.witness(touching, self.outcomes[frozenset(touching.items())]).lines()
                self.doubts = [("The sides seem to meet, close to this point:",), *lines]
        for _ in range(math.ceil(self._effort * _WALKS) if len(tester.relevant) > 1 else 1):
            best = search.draw(search.random.choice(("random", "extreme"))) or search.random.choice(
                search.found
            )
            self._test([best, *search.along_lines()])
            for _ in range(_STEPS):
                if (point := search.neighbour(best)) is not None:
                    self._test([point])
                    best = min(point, best, key=self._margin)

    def _at_irrational_zeros(self) -> None:
        """The sides are equal where the numerator of their difference is 0, which may be at no fraction."""
        tester, start = self.tester, self.search.found[0]
        with suppress(SymqueueError):
            field = tester.system.in_field([gap := tester.sides[0] - tester.sides[1]])
            above = field.expanded(field(gap).above)
            for x in sorted(tester.relevant - tester.whole, key=natural_order)[:_SCANNED_SYMBOLS]:
                line = above.xreplace({s: value for s, value in start.items() if s != x})
                if line.free_symbols != {x} or not line.is_polynomial(x):
                    continue
                polynomial = sp.Poly(line, x)
                is_short = polynomial.domain in (sp.ZZ, sp.QQ) and polynomial.degree() <= _HIGHEST_DEGREE
                for point in (
                    ({**start, x: zero} for zero in polynomial.real_roots()[::-1]) if is_short else ()
                ):
                    if tester.admits(point) and (outcome := tester.test(point)) and not outcome.holds:
                        raise Refuted(self, point, Outcome(False, 0, True, (*outcome.sides[:2], fmpq(0))))

    @property
    def changes_sign(self) -> bool:
        """Whether each side is the larger somewhere, so that they may well meet in between."""
        gaps = [outcome.sides[2] for outcome in self.outcomes.values()]
        relevant = self.tester.relevant
        was_scanned = len(relevant) == 1 and relevant <= self.tester.whole
        return not was_scanned and any(g < 0 for g in gaps) and any(g > 0 for g in gaps)

    def simplest(self, point: Point, outcome: Outcome) -> Witness:
        """A counterexample with values as small as can be found quickly."""
        tester, settled = self.tester, set()
        with suppress(OutOfTime), self.clock.share(0.5, most=1.0).enforced():
            for x, value in list(self.search.smaller(point)):
                simpler = {**point, x: value}
                if (
                    x not in settled
                    and not (tester.has_sums and x in tester.whole)
                    and tester.admits(simpler)
                ):
                    found = tester.test(simpler)
                    if found and found.holds is False and found.is_certain:
                        point, outcome = simpler, found
                        settled.add(x)
        return tester.witness(point, outcome)

    def _draws(self, styles: Iterable[str]) -> Iterator[Point]:
        for style in styles:
            if (point := self.search.draw(style)) is not None:
                yield point
            if not self.search.found or not self.tester.parameters:
                return

    def _wider(self) -> Iterator[Point]:
        for round_ in range(12):
            yield from self._draws(["small", "random", "random", "extreme", "extreme"] * 2)
            if round_ % 2 == 0:
                yield from self.search.along_lines()

    def _gap(self, point: Point) -> float:
        self._test([point])
        outcome = self.outcomes.get(frozenset(point.items()))
        return float(abs(inexact(outcome.sides[2]))) if outcome and outcome.holds is not None else math.inf

    def _margin(self, point: Point) -> float:
        outcome = self.outcomes.get(frozenset(point.items()))
        if outcome is None or outcome.holds is None or outcome.sides[2] == 0:
            return math.inf
        left, right, gap = (abs(inexact(value)) for value in outcome.sides)
        return float(gap / (left + right))

    def _is_a_tie(self, point: Point) -> bool:
        """Balls never show that irrational sides are equal, but algebra may; a strict relation then fails."""
        problem = self.tester.problem
        if problem.relation not in STRICT or not problem.exact or not self._ties_to_try:
            return False
        self._ties_to_try -= 1
        with suppress(SymqueueError):
            sides = substituted(self.tester.unrolled(point), point)
            system = System(problem.system.definitions).substituted(point)
            return not is_singular((sides, system)) and follows(
                sides[0] - sides[1], "=", system, self.clock.remaining
            )
        return False

    def _test(self, points: Iterable[Point], enough: float = math.inf) -> None:
        for point in points:
            key = frozenset(point.items())
            if key not in self.outcomes and (outcome := self.tester.test(point)):
                if outcome.holds is None and self._is_a_tie(point):
                    outcome = Outcome(False, outcome.digits, True, (*outcome.sides[:2], fmpq(0)))
                if outcome.holds is False and outcome.is_certain:
                    raise Refuted(self, point, outcome)
                if outcome.holds is False and not self.doubts:
                    self.doubts = [
                        ("The sides seem to differ, but one of them is only an estimate:",),
                        *self.tester.witness(point, outcome).lines(),
                    ]
                self.outcomes[key] = outcome
            if len(self.outcomes) >= enough:
                return
