"""Neuts's theorem on geometric tails, with its hypotheses, its ratios and its conclusion checked.

Let the moves above some level be the same at each level, and let a rise end in one of d states with fresh
clocks. Then a d by d matrix takes the rates of those rises from each level to the next. Its eigenvalues are
the zeros of the kernel in the unit disc, so d different such zeros give all the geometric terms.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import combinations, product

import sympy as sp

from symqueue.basics.trees import Vector, substituted
from symqueue.events.premises import GeometricTail
from symqueue.events.rules import Draw
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.processes.batches import Geometric
from symqueue.replay.interpreter.expectations import mean
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.interpreter.mean_drift import Row, Saturation, eliminate, is_transform
from symqueue.replay.interpreter.process import Process, Regime
from symqueue.replay.interpreter.splitting import At, Case
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Doubt
from symqueue.replay.stability import require_relation

_RATIO, _ARGUMENT, _STEPS = sp.symbols("r t k", cls=sp.Dummy)


class Tail:
    """The marks are the variables with no bound that are only added to, such as the time."""

    def __init__(self, interpreter: Interpreter, rule: GeometricTail, step: Step, system: System) -> None:
        self.interpreter, self.rule, self.step, self.system = interpreter, rule, step, system
        self.process, self.space, self.field = interpreter.process, interpreter.space, interpreter.space.field
        variables = interpreter.rules.variables
        self.level = next(v for v in variables if v.symbol == rule.level)
        self.marks = [v.symbol for v in variables if v.is_unbounded and not v.is_timer and v != self.level]
        # The kernel needs no cells, and no case of its own for the instant at which the time is 0.
        self.later = Process(self.space, interpreter.rules, (), self.process.parameters)
        marks = {self.space.numbers[x] for x in self.marks} & self.space.reals
        self.later.regimes = [x for x in self.later.regimes if marks.isdisjoint(x.region.pins)]
        self.saturation = Saturation(self.later)

    def require(self) -> None:
        self.interpreter.require_same_moves(self.level.symbol, self.rule.first)
        entries, groups = len(self._entries()), dict[tuple[sp.Expr, int, Vector], list[sp.Expr]]()
        for statement, ratios in zip(self.step.fact.statements, self.rule.ratios, strict=True):
            if self.interpreter.glossary.entry(statement.left, {}):  # any other one is only defined here
                key = *self._marking(statement.left), ratios
                groups.setdefault(key, []).append(statement.left - statement.right)
        for (marking, order, ratios), totals in groups.items():
            eigenvalues = self._eigenvalues(ratios, marking)
            if len(eigenvalues) < entries:
                raise Doubt(f"the tail needs {entries} ratios, of which {len(eigenvalues)} are confirmed.")
            for ratio, k in product(eigenvalues, range(order + 1)):
                self.interpreter.require_nothing(partial(self._misfit, totals, ratio, k))

    def _entries(self) -> set[Hashable]:
        """The states in which the level can first be at or above a high one: the excess, phase and timers."""
        n, first, found = self.level.symbol, self.rule.first, set[Hashable]()

        def enter(case: Case, at: At, passed: sp.Expr, is_fresh: bool) -> None:
            if not case.compare(at.values.get(n, n), ">=", passed):
                return
            excess = case.number(case.form(at.values[n] - passed) or {})
            timers = sp.Tuple(*(case.value(x, at).expression() for x in self.saturation.timers))
            if excess is None or not is_fresh or timers.has(*self.saturation.timers):
                raise Doubt("the level rises while a clock runs, or by a step with no bound.")
            found.update((k, self.process.phase(case, at), timers) for k in range(excess + 1))

        self.process.for_each_move(
            lambda case, move: enter(case, move.end, sp.Max(n + 1, first), not move.kept)
        )
        if self.interpreter.rules.discount != 0:
            work = partial(enter, at=self.process.start, passed=first, is_fresh=True)
            list(self.space.cases(self.process.parameters, work))
        return found

    def _marking(self, unknown: sp.Expr) -> tuple[sp.Expr, int]:
        """The exponential of the marks that it averages, and the degree of the polynomial beside that."""
        found, shown = set(), self.field.factored
        for clock in (None, *self.process.lefts):
            for _, terms in self.later.values(unknown, clock):
                for parts in product(*map(terms.in_variable, self.marks)) if terms else ():
                    pairs = zip(self.marks, parts, strict=True)
                    factors = (shown(base) ** x * sp.exp(shown(rate) * x) for x, (_, _, base, rate) in pairs)
                    found.add((sp.Mul(*factors), sum(k for _, k, _, _ in parts)))
        if len(found) > 1:
            raise Doubt(unknown, " is no transform of the time and the counts.")
        return found.pop() if found else (sp.S.One, 0)

    def _kernel(self, marking: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """From the balance of a far level, if each level has `_RATIO` times the weight of the one below.

        The transforms of the time left on a clock drop out at some points, which are given too.
        """
        field, far, growth, rows = (
            self.field,
            self.saturation,
            _RATIO**-self.level.symbol * marking,
            list[Row](),
        )
        origins = [sp.S.Zero, *[sp.S.One] * bool(far.timers)]
        points = list(dict.fromkeys((*origins, *far.points(self.level, far.clocks, growth))))
        for point in points:
            eliminate(own := far.rows(self.level, far.of_clocks(far.clocks, point), growth), is_transform)
            rows += own
        columns = {
            tuple(field.number(row.get(key, field.zero)) for row in rows) for key in set().union(*rows)
        }
        if not len(rows) == len(columns) == len(pivots := eliminate(rows)):
            raise Doubt("the kernel of the high levels could not be found.")
        return sp.Mul(*map(field.factored, pivots)), points

    def _eigenvalues(self, ratios: Vector, marking: sp.Expr) -> list[sp.Expr]:
        """Where two of the points meet, the kernel has a zero that is none of the matrix."""
        (kernel, points), found = self._kernel(marking), list[sp.Expr]()
        for ratio in ratios:
            zero, *gaps = substituted((kernel, *(a - b for a, b in combinations(points, 2))), {_RATIO: ratio})
            if not any(map(self.step.is_zero, (*gaps, *(ratio - x for x in found)))) and self.step.is_zero(
                zero
            ):
                found.append(ratio)
        for ratio, (relation, end) in product(found, ((">", -1), ("<", 1))):
            words = ("the powers of a ratio must die away. It needs ",)
            require_relation(
                Statement(self.system.inlined(ratio), sp.S(end), relation),
                self.system,
                self.step.clock,
                words,
            )
        return found

    def _misfit(
        self,
        totals: Sequence[sp.Expr],
        ratio: sp.Expr,
        order: int,
        case: Case,
        regime: Regime,
        clock: str | None,
    ) -> Terms:
        """For one geometric term, first members that are free of the level's argument make the totals 0."""
        n, first, field, glossary = self.level.symbol, self.rule.first, self.field, self.interpreter.glossary
        rows: list[Row] = []
        for total in totals:
            members = [
                x
                for x in set(glossary.unknowns_in(total)) & {*self.step.fact.unknowns}
                if not glossary.entry(x, {})
            ]
            meant = total.xreplace(dict.fromkeys(members, sp.S.Zero))
            if case.compare(n, "<", first):
                if rest := case.value(meant, At(clock=clock)):
                    return rest
                continue
            above = partial(Case.value, node=meant, at=At({n: first + _STEPS - 1}, clock))
            summed = mean(case, [Draw(_STEPS, Geometric(1 - _RATIO))], above).expression() / (1 - _RATIO)
            row = {x: (total - meant).xreplace({y: sp.S(int(x == y)) for y in members}) for x in members} | {
                None: summed.diff(_RATIO, order).xreplace({_RATIO: ratio})
            }
            for z in (self.rule.argument, _ARGUMENT):
                values = {key: field(c.xreplace({self.rule.argument: z})) for key, c in row.items()}
                rows.append({key: c for key, c in values.items() if not c.above.is_zero()})
        eliminate(rows)
        return next((self.space.plain(row[None]) for row in rows), self.space.zero)
