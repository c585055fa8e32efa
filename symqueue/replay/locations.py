"""Whether the points at which a step takes its transforms lie where those are finite."""

from collections.abc import Iterator, Sequence, Set
from itertools import islice

import sympy as sp
from flint import arb

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.balls import Balls, inexact, precision
from symqueue.basics.trees import expressions, substituted
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.search.points import Tester
from symqueue.checking.search.sampling import Search
from symqueue.formulas.definitions import enclose_all
from symqueue.formulas.facts import Equation, Fact, Family, Solution, Use
from symqueue.formulas.sequence_rules import SolutionByPieces
from symqueue.formulas.series_rules import Divisibility, Trial
from symqueue.formulas.system import System
from symqueue.printing.lines import Line, Statement
from symqueue.printing.notation import Transform
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.scope import Doubt, Gap
from symqueue.replay.stability import require_relation
from symqueue.solvers.polynomials import all_roots

_STYLES = ("small", "random", "random")
_BITS = 200
_Z = sp.Dummy("z")
_BOUNDS = {"count": [(">=", -1), ("<=", 1)], "time": [(">=", 0)]}


def calls_in(thing: object) -> set[Transform]:
    return {call for part in expressions(thing) for call in part.atoms(Transform)}


def require_finite(
    interpreter: Interpreter,
    used: Sequence[tuple[Use, Sequence[Equation]]],
    asked: Set[sp.Expr],
    system: System,
) -> None:
    """|z| ≤ 1 for a count with no bound, and s ≥ 0 for a time. The points `asked` for are the query's own."""
    needed: dict[Statement, None] = {}
    for use, equations in used:
        for call in sorted(calls_in(equations), key=str) if use.at else ():
            for k, value in enumerate(substituted(call.point, dict(use.at))):
                if value in asked or value in (0, 1, call.point[k]) or value.atoms(sp.Dummy):
                    continue
                for relation, end in _BOUNDS.get((*interpreter.arguments_of(call), *[""] * (k + 1))[k], ()):
                    needed[Statement(value, sp.Integer(end), relation)] = None
    for statement in needed:
        words = ("an equation is taken where its transforms may be infinite. It needs ",)
        require_relation(statement, system, interpreter.space.clock, words)


def require_zeros_placed(fact: Fact, system: System, clock: Clock) -> None:
    """The zeros that a step cancels lie in the unit disc, and the poles and powers that it keeps die away.

    They are found at a few admissible points. While the queue is stable, no zero crosses the circle.
    """
    if isinstance(fact.rule, Divisibility):
        for point, size in _moduli(fact.rule.divisor, fact.rule.variable, system, clock):
            if size > 1:
                raise Gap(fact.rule.divisor, " has a zero outside the unit disc", *point, ".")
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
    search = Search(Tester(Problem(sp.Tuple(*coefficients), sp.S.Zero, "=", system)), clock)
    points = list(islice(filter(None, map(search.draw, _STYLES)), 3)) if search.tester.parameters else [{}]
    if not points:
        raise Doubt("no admissible point was found at which to place the zeros.")
    for point in points:
        with precision(_BITS):
            numbers = Balls()
            scope = enclose_all(system.behind(coefficients), Balls({x: numbers(v) for x, v in point.items()}))
            sizes = [abs(inexact(root)) for root, _ in all_roots([scope(c) for c in coefficients])]
        words = tuple(
            part for k, pair in enumerate(point.items()) for part in (", " if k else " at ", Statement(*pair))
        )
        yield from ((words, size) for size in sizes)
