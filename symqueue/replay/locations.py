"""Whether the points at which a step takes its transforms lie where those are finite."""

from collections.abc import Callable, Iterator, Set
from itertools import islice

import sympy as sp
from flint import arb

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Ball, Balls, inexact, precision
from symqueue.basics.trees import Vector, expressions, has_unknown_function, substituted
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.search.points import Tester
from symqueue.checking.search.sampling import Search
from symqueue.formulas.definitions import enclose_all
from symqueue.formulas.facts import Family, Solution
from symqueue.formulas.sequence_rules import SolutionByPieces
from symqueue.formulas.series_rules import Divisibility, Trial
from symqueue.formulas.system import System
from symqueue.printing.lines import Line, Statement
from symqueue.printing.notation import Transform
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Doubt, Gap
from symqueue.replay.stability import require_relation
from symqueue.solvers.polynomials import all_roots
from symqueue.solvers.roots import Root

_STYLES = ("small", "random", "random")
_BITS = 200
_Z = sp.Dummy("z")
_BOUNDS = {"count": [(">=", -1), ("<=", 1)], "time": [(">=", 0)]}


def calls_in(thing: object) -> set[Transform]:
    return {call for part in expressions(thing) for call in part.atoms(Transform)}


def require_finite(
    step: Step, kinds: Callable[[Transform], list[str]], asked: Set[sp.Expr], system: System
) -> None:
    """|z| ≤ 1 for a count with no bound, and s ≥ 0 for a time. The points `asked` for are the query's own."""
    needed: dict[Statement, None] = {}
    for use, equations in step.used:
        for call in sorted(calls_in(equations), key=str) if use.at else ():
            for k, value in enumerate(substituted(call.point, dict(use.at))):
                if value in asked or value in (0, 1, call.point[k]) or value.atoms(sp.Dummy):
                    continue
                for relation, end in _BOUNDS.get((*kinds(call), *[""] * (k + 1))[k], ()):
                    needed[Statement(value, sp.Integer(end), relation)] = None
    for statement in needed:
        words = ("an equation is taken where its transforms may be infinite. It needs ",)
        require_relation(statement, system, step.clock, words)


def require_zeros_placed(step: Step, system: System) -> None:
    """The zeros that a step cancels lie in the unit disc, and the poles and powers that it keeps die away.

    They are found and counted at a few admissible points. While the queue is stable, none crosses the circle.
    """
    fact, clock = step.fact, step.clock
    for root in (d for d in fact.definitions if isinstance(d, Root) and d.coefficients):
        if not has_unknown_function((root, system.conditions, system.behind((root, system.conditions)))):
            list(at_points(root.symbols, system, clock))  # an interval with no root or several has no value
    if isinstance(fact.rule, Divisibility):
        for point, size in _moduli(fact.rule.divisor, z := fact.rule.variable, system, clock):
            if size > 1:
                raise Gap(fact.rule.divisor, " has a zero outside the unit disc", *point, ".")
        for split in step.statements[1:]:  # Rouché's theorem says that its other zeros are outside
            for point, size in _moduli(split.right / fact.rule.divisor, z, system, clock):
                if size < 1:
                    raise Gap(split.left, " has more zeros in the unit disc than are counted", *point, ".")
    elif isinstance(fact.rule, Trial):
        for statement in (s for s in fact.statements if isinstance(s.left, Transform)):
            for point, size in _moduli(1 / statement.right, fact.rule.variable, system, clock):
                if not size > 1:
                    raise Gap(statement.left, " has a pole in the unit disc", *point, ".")
    elif isinstance(fact.rule, Solution | SolutionByPieces):
        for ratio in dict.fromkeys(x for e in fact.equations if isinstance(e, Family) for x in _ratios(e)):
            for point, size in _moduli(_Z - ratio, _Z, system, clock):
                if not size < 1:
                    raise Gap("the powers of ", ratio, " have no finite sum", *point, ".")


def _ratios(family: Family) -> Iterator[sp.Expr]:
    """Those of the geometric terms of a sequence with no end."""
    for n in (span.index for span in family.spans if span.last is sp.oo):
        for term in sp.Add.make_args(sp.expand_mul(family.statement.right)):
            powers = [x for x in sp.Mul.make_args(term) if x.is_Pow and x.exp.has(n)]
            if powers and all(x in powers or x.is_polynomial(n) for x in sp.Mul.make_args(term)):
                yield sp.Mul(*(x.base ** x.exp.diff(n) for x in powers))


def _moduli(ratio: sp.Expr, z: sp.Symbol, system: System, clock: Clock) -> Iterator[tuple[Line, arb]]:
    """Those of the zeros, each with its point in words."""
    if not ratio.has(z):
        return
    field = Field([ratio])
    coefficients = tuple(map(field.expanded, field.coefficients(field(ratio).above, z)))
    for point, values in at_points(coefficients, system, clock):
        with precision(_BITS):
            sizes = [abs(inexact(root)) for root, _ in all_roots(values)]
        yield from ((point, size) for size in sizes)


def at_points(values: Vector, system: System, clock: Clock) -> Iterator[tuple[Line, list[Ball]]]:
    """The values at a few admissible points, each with its point in words."""
    search = Search(Tester(Problem(sp.Tuple(*values), sp.S.Zero, "=", system)), clock)
    points = list(islice(filter(None, map(search.draw, _STYLES)), 3)) if search.tester.parameters else [{}]
    if not points:
        raise Doubt("no admissible point was found at which to place the zeros.")
    for point in points:
        with precision(_BITS):
            scope = enclose_all(system.behind(values), Balls({x: Balls()(v) for x, v in point.items()}))
            found = [scope(value) for value in values]
        words = (part for pair in point.items() for part in (", ", Statement(*pair)))
        yield (" at ", *list(words)[1:]) if point else (), found
