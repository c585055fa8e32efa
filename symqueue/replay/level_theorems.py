"""Neuts's theorems on levels with phases: the matrices that a step names are those of the balance equations.

With the flow U into a level from below, the balance U + X(n) A_1 + X(n + 1) A_2 = 0 and G's equation make
D(n) = X(n) A_2 - U G equal to D(n + 1) G. The powers of G are bounded and X(n) tends to 0, so D(n) = 0.
"""

import sympy as sp

from symqueue.basics.trees import Rows, substituted
from symqueue.events.premises import OnLevels
from symqueue.formulas.facts import Equation, Family, Span
from symqueue.printing.lines import Statement
from symqueue.replay.instances import differences, parts_of
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Gap
from symqueue.solvers.levels import Level
from symqueue.solvers.matrices import GeometricRow, MatrixGeometric, Passage

Matrix = sp.ImmutableMatrix


class Levels:
    def __init__(self, rule: OnLevels, step: Step) -> None:
        self.rule, self.step, self.n, self.first = rule, step, rule.index, rule.first

    def require(self) -> None:
        own = next(iter(self.step.solved), None)
        if isinstance(own, GeometricRow):
            self._require_powers(own)
        elif isinstance(own, MatrixGeometric):
            self._require_law(own)
        elif self.rule.blocks:
            self._require_passage(self.rule.blocks)
        else:
            raise Gap("the step names no matrices.")

    def _row(self, level: sp.Expr) -> sp.Basic:
        return substituted(Matrix([substituted(self.rule.row, {self.n: level})]), self.step.scope.members)

    def _family(self, left: sp.Basic, right: sp.Basic = sp.S.Zero) -> Family:
        return Family(Statement(left, right), (Span(self.n, self.first),))

    def _balance(self, entering: sp.Basic, blocks: Level) -> list[Equation]:
        def net(inflow: sp.Basic, n: sp.Expr) -> sp.Basic:
            return inflow + self._row(n) * Matrix(blocks.local) + self._row(n + 1) * Matrix(blocks.down)

        above = net(self._row(self.n) * Matrix(blocks.up), self.n + 1)
        return [Statement(net(entering, self.first), sp.S.Zero), self._family(above)]

    def _require_stated(self, *conclusions: Equation) -> None:
        """Each equation of the step is one of these."""
        for statement, spans in map(parts_of, self.step.fact.equations):
            alike = (x for x, own in map(parts_of, conclusions) if own == spans)
            self.step.require([statement], [gap for x in alike for gap in differences(x)])

    def _require_passage(self, blocks: Level) -> None:
        entering, g, down = Matrix([self.rule.entering]), Matrix(self.rule.passage), Matrix(blocks.down)
        self.step.require(self._balance(entering, blocks))
        self.step.require_zero(list((down + Matrix(blocks.local) + Matrix(blocks.up)) * sp.ones(g.rows, 1)))
        if not self._is_least(self.rule.passage, blocks):
            rest = down + (Matrix(blocks.local) + Matrix(blocks.up) * g) * g
            self.step.require_zero([*rest, *(g * g - g)])
        self._require_stated(
            Statement(self._row(self.first) * down, entering * g),
            self._family(self._row(self.n + 1) * down, self._row(self.n) * Matrix(blocks.up) * g),
        )

    def _is_least(self, passage: Rows, blocks: Level) -> bool:
        """Whether it is defined as the least solution. A phase that no move down enters has a column of 0."""
        for d in (d for d in self.step.scope.system.behind(passage) if isinstance(d, Passage)):
            entered = sp.diag(*(int(any(column)) for column in zip(*blocks.down, strict=True)))
            least = Matrix(entered.rows, entered.rows, d.symbols) * entered
            return Level(d.down, d.local, d.up) == blocks and Matrix(passage) == least
        return False

    def _require_powers(self, own: GeometricRow) -> None:
        leaving, n = Matrix(own.leaving), self.n
        start = Statement(self._row(self.first) * leaving, Matrix([own.first]))
        self.step.require([start, self._family(self._row(n + 1) * leaving, self._row(n) * Matrix(own.up))])
        self._require_stated(Statement(self._row(self.first + own.power), Matrix([own.symbols])))

    def _require_law(self, own: MatrixGeometric) -> None:
        """A stable queue has one solution whose probabilities add up to 1."""
        (bottom, *more), blocks, empty = own.process.bottom, own.process.repeating, self._row(sp.S.Zero)
        total = Statement(sp.Sum(sp.Add(*self.rule.row), (self.n, 0, sp.oo)), sp.S.One)
        if more or self.first != 1 or total not in self.step.equations:
            raise Gap("the levels are not those of the balance equations.")
        lowest = Statement(
            empty * Matrix(bottom.local) + self._row(self.first) * Matrix(blocks.down), sp.S.Zero
        )
        self.step.require([lowest, *self._balance(empty * Matrix(bottom.up), blocks)])
        conclusion = Statement(self._row(own.level), Matrix([own.symbols]))
        self._require_stated(conclusion)
        self.step.require([] if self.step.fact.equations else [conclusion])  # an earlier step names them
