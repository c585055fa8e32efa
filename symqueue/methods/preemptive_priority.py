"""The joint generating function of two classes with pre-emptive priority, by the kernel method.

The balance equations sum to K(z, y) P(z, y) = A(z, y) P(0, y) + B(y) P(0, 0). Derivatives at (1, 1) give
P(0, 0). At the kernel's root in the unit disc the right side must vanish, which gives P(0, y); cancelling
that root then gives P(z, y). Prabhu and Zhu state the result in "Markov-modulated queueing systems", (19).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import Vector
from symqueue.events.premises import Balance, Meaning
from symqueue.events.rules import Rules
from symqueue.formulas.conditions import Condition
from symqueue.formulas.definitions import Explicit, explicit
from symqueue.formulas.facts import MODEL, NOTATION, Equation, Fact, Family, Span, Summation, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.theorems import NORMALISATION, ROUCHE, citing
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.coefficient import Coefficient
from symqueue.solvers.convergence import Converges

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class JointLaw:
    """The law of the numbers (i, j) of high and low customers. The high class comes first in each pair."""

    book: Workbook
    rules: Rules
    arrival_rates: Vector
    service_rates: Vector
    load: sp.Symbol

    @cached_property
    def function(self) -> Transform:
        """P(z, y) = E[z^i y^j]."""
        return Transform.of(self.book.name.free_name("P"), self.book.name("z"), self.book.name("y"))

    @cached_property
    def _factors(self) -> Vector:
        """K, A and B."""
        (z, y), (high, low), (fast, slow) = self.function.point, self.arrival_rates, self.service_rates
        first, second = fast * (1 - 1 / z), slow * (1 - 1 / y)
        return high * (1 - z) + low * (1 - y) + first, first - second, second

    def _balance_at(self, p: Transform, i: sp.Expr, j: sp.Expr) -> Equation:
        """An index that is a symbol stands for 1 or more."""
        (high, low), (fast, slow) = self.arrival_rates, self.service_rates
        leaving = high + low + (fast if i != 0 else slow if j != 0 else 0)
        entering = fast * p.at(i + 1, j) + (high * p.at(i - 1, j) if i != 0 else slow * p.at(0, j + 1))
        statement = Statement(leaving * p.at(i, j), entering + (low * p.at(i, j - 1) if j != 0 else 0))
        spans = tuple(Span(index, ONE) for index in (i, j) if index != 0)
        return Family(statement, spans) if spans else statement

    @cached_property
    def _summed(self) -> tuple[Fact, Fact]:
        """The fact that defines P(z, y), and the fact that gives its equation."""
        whole, (z, y), (kernel, edge, corner) = self.function, self.function.point, self._factors
        p = Transform.of(self.book.name.free_name("p"), i := self.book.dummy("i"), j := self.book.dummy("j"))
        meaning = ("Let ", p, " be the probability of ", i, " high and ", j, " low customers. ")
        states = list(product((ZERO, i), (ZERO, j)))
        meanings = (Meaning(p, sp.Mul(*map(sp.KroneckerDelta, self.rules.symbols, p.point))),)
        rule = Balance(MODEL.name, rules=self.rules, meanings=meanings, tests=tuple(p.at(*x) for x in states))
        flows = (self._balance_at(p, *state) for state in states)
        balance = fact((*meaning, "The flow out of each state equals the flow into it:"), flows, rule=rule)
        total = Statement(whole, sp.Sum(p * z**i * y**j, (j, 0, sp.oo), (i, 0, sp.oo)))
        series = fact(("The generating function of the solution of ", balance, " is"), [total], rule=NOTATION)
        equation = Statement(kernel * whole, edge * whole.at(0, y) + corner * whole.at(0, 0))
        reason = ("Multiplying ", balance, " by ", z**i * y**j, " and summing,")
        return series, fact(reason, [equation], balance, series, rule=Summation((z, y)))

    def _empty_fact(self) -> Fact:
        whole, (z, y), (series, summed) = self.function, self.function.point, self._summed
        reason = ("The probabilities in ", series, " add up to 1:")
        total = fact(reason, [Statement(whole.at(1, 1), ONE)], rule=NORMALISATION)
        no_high = Statement(whole.at(0, 1), 1 - self.arrival_rates[0] / self.service_rates[0])
        return fact(
            ("Differentiating ", summed, " once by ", z, " and once by ", y, " at (1, 1), with ", total, ","),
            [no_high, Statement(whole.at(0, 0), 1 - self.load)],
            *(summed.at({z: 1, y: 1}, [x]) for x in (z, y)),
            total,
        )

    @cached_property
    def _quadratic(self) -> Vector:
        """K(1, y), and the b and b² - 4ac of the quadratic for u = (1 - root) / K(1, y), finite at y = 1."""
        (_, y), (high, low), (fast, _) = self.function.point, self.arrival_rates, self.service_rates
        at_one = low * (1 - y)
        return at_one, (linear := fast - high + at_one), linear**2 + 4 * high * at_one

    @cached_property
    def _root(self) -> tuple[Explicit, Explicit]:
        (at_one, linear, discriminant), u = self._quadratic, self.book.name("u")
        scaled = 1 / linear if self.arrival_rates[0] == 0 else 2 / (linear + sp.sqrt(discriminant))
        return explicit(u, scaled), explicit(self.book.name("xi"), 1 - at_one * u)

    @cached_property
    def _solution(self) -> Vector:
        """P(0, y) and P(z, y) / P(0, y). At the root A is A - K, which has no pole there."""
        (z, _), (kernel, edge, corner), (_, root) = self.function.point, self._factors, self._root
        high, fast = self.arrival_rates[0], self.service_rates[0]
        no_high = (1 - self.load) * tidied(corner / (kernel - edge).xreplace({z: root.value}))
        return no_high, fast / (fast - high * root.symbols[0] * z)

    @cached_property
    def _joint_fact(self) -> Fact:
        whole, (z, y), (_, summed) = self.function, self.function.point, self._summed
        (root,), empty = self._root[1].symbols, self._empty_fact()
        vanishes, there = Statement(self._factors[0].xreplace({z: root}), ZERO), Statement(z, root)
        opening = ("By Rouché's theorem, for ", y, " inside the unit disc the factor of ", whole, " in ")
        located = (*opening, summed, " has one root ", there, " in that disc:")
        inside = fact(located, [vanishes], rule=citing(ROUCHE, vanishes))
        edge = fact(
            ("At ", there, " the right side of ", summed, " must be 0. With ", inside, " and ", empty, ","),
            [Statement(whole.at(0, y), self._solution[0])],
            summed.at({z: root}),
            inside,
            empty,
        )
        reason = ("Putting ", edge, " into ", summed, " and cancelling the factor ", z - root, ",")
        return fact(reason, [Statement(whole, sp.Mul(*self._solution))], summed, edge, empty)

    def generating_function(self) -> Result:
        return Result(sp.Mul(*self._solution), lambda: self._joint_fact, self._root)

    def _written_out(self, expression: sp.Expr, *point: sp.Expr) -> sp.Expr:
        for definition in reversed(self._root):
            expression = expression.xreplace({definition.symbols[0]: definition.value})
        return expression.xreplace(dict(zip(self.function.point, point, strict=True)))

    def converges(self) -> Condition:
        """The series converges before the branch point of the root, and before the pole of each factor."""
        point = self.book.dummy("z"), self.book.dummy("y")
        margins = *self._quadratic[1:], *(1 / factor for factor in self._solution)
        blocks = tuple(((-self._written_out(x, *point),),) for x in margins)
        return Converges(self.function.point, point, blocks, counts=True)

    def number_probability(self, n: sp.Expr) -> Result:
        x, name = self.book.dummy("x"), self.book.name("P")
        both, function = self.function.at(x, x), self._written_out(sp.Mul(*self._solution), x, x)

        def steps() -> Fact:
            reason = ("Both classes together have the generating function ", both, ", by ", self._summed[0])
            return fact(
                (*reason, ". So ", self._joint_fact, " gives the probability of ", n, " customers:"),
                [],
                self._joint_fact.at(dict.fromkeys(self.function.point, x)),
                rule=replace(NOTATION, needs=(Statement(both, function),)),
                unknowns=[name],
                solves=[name],
            )

        return Result(name, steps, (*self._root, Coefficient((name,), function, x, n)))
