"""The derivation by segments: the balance equations, their solution, its total, and the sum asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from symqueue.events import premises
from symqueue.formulas.facts import MODEL, NOTATION, Equation, Fact, Family, Premise, Rule, Span, Use, Words
from symqueue.formulas.sequence_rules import SolutionByPieces, Telescope, Telescoping
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.theorems import DRIFT, NORMALISATION, ONE_STEADY_STATE
from symqueue.methods.queues.recurrences.balances import Balance
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.hypergeometric import value_of
from symqueue.methods.queues.recurrences.joints import Stretch
from symqueue.methods.queues.recurrences.ordering import Order
from symqueue.methods.queues.recurrences.tails import Tail
from symqueue.methods.queues.recurrences.term_field import TermField
from symqueue.printing.lines import Part, Statement
from symqueue.printing.notation import Bracket, Transform

RATIO_TEST = Premise("the ratio test")


@dataclass(frozen=True)
class Summed:
    """A weight times the probabilities of one phase, over first ≤ n < stop."""

    phase: Phase
    weight: sp.Expr
    first: sp.Expr
    stop: sp.Expr
    telescopes: tuple[Telescope, ...]


@dataclass(frozen=True)
class Steps:
    """With `is_short`, the equation of one state is left out."""

    layout: Layout
    book: Workbook
    field: TermField
    stretches: Sequence[Stretch]
    balances: Sequence[Balance]
    tail: Tail
    is_short: bool
    mark: str = ""

    @cached_property
    def index(self) -> sp.Dummy:
        return sp.Dummy(self.layout.n.name)

    @cached_property
    def _stem(self) -> str:
        stems = [f"{x}_{self.mark}" if self.mark else x for x in ("p", "q", "pi")]
        return next((x for x in stems if self.book.stem(x) == x), self.book.stem(stems[0]))

    @property
    def unit_name(self) -> str:
        first = self.stretches[0].first
        return f"{self._stem}_0" if len(self.layout.support) == 1 and first == 0 else "C"

    def _name(self, phase: Phase) -> str:
        phases = list(self.layout.support)
        own = [x for x in phase if x.is_Integer]
        place = own[0] if len(own) == 1 and all(x >= 0 for p in phases for x in p if x.is_Integer) else None
        return (
            self._stem
            if len(phases) == 1
            else f"{self._stem}_{phases.index(phase) if place is None else place}"
        )

    def _p(self, phase: Phase, level: sp.Expr) -> Transform:
        return Transform.of(self._name(phase), self._indexed(level))

    def _indexed(self, value: sp.Expr) -> sp.Expr:
        return value.xreplace({self.layout.n: self.index})

    def _over(self, statement: Statement, first: sp.Expr, stop: sp.Expr) -> Equation:
        return statement if stop - first == 1 else Family(statement, (Span(self.index, first, stop - 1),))

    def _meanings(self) -> Words:
        rules, n, words = self.layout.rules, self.layout.n, list[Part]()
        if len(self.layout.support) == 1:
            return (
                "Let ",
                self._p(next(iter(self.layout.support)), n),
                " be the probability of level ",
                n,
                ".",
            )
        for phase in self.layout.support:
            pairs = zip(rules.variables, phase, strict=True)
            label = ", ".join(f"{v.name} = {v.word(x)}" for v, x in pairs if x != n)
            words += [", " if words else "Let ", self._p(phase, n)]
            words += (
                [f" that with {label}"]
                if len(words) > 2
                else [" be the probability of level ", n, f" with {label}"]
            )
        return (*words, ".")

    @cached_property
    def balance(self) -> Fact:
        equations = []
        for b in self.balances:
            sides = (
                sp.Add(
                    *(self._indexed(s.rate) * self._p(s.phase, s.level) for s in b.shares if s.side == side)
                )
                for side in (1, -1)
            )
            equations.append(self._over(Statement(*sides), b.first, b.stop))
        sizes = _listed(self.layout.order.statements)
        is_by_cuts = len(self.layout.support) == 1 and self.layout.is_skip_free
        what = "between neighbouring levels" if is_by_cuts else "into and out of sets of states"
        reason = (
            *self._meanings(),
            *((" For ", *sizes, ", the") if sizes else (" The",)),
            f" flows {what} balance",
            "; one state's equation follows from the others and is left out:" if self.is_short else ":",
        )
        calls = tuple(self._p(phase, self.layout.n) for phase in self.layout.support)
        if self.mark:
            words = (
                *(("For ", *sizes, ", let ") if sizes else ("Let ",)),
                *_listed(calls),
                " be the law with",
            )
            return Fact(words, tuple(equations), NOTATION, unknowns=calls)
        return Fact(reason, tuple(equations), self._premise(), unknowns=calls)

    def _premise(self) -> premises.Balance:
        rules, n, meanings, cells, tests = self.layout.rules, self.layout.n, [], list[sp.Basic](), []
        for phase, intervals in self.layout.support.items():
            own = premises.in_state(rules, phase)
            meanings.append(
                premises.Meaning(self._p(phase, n), Bracket(own) * sp.KroneckerDelta(n, self.index))
            )
            cells += (sp.And(own, n >= first, stop is sp.oo or n < stop) for first, stop in intervals)
        for b in self.balances:
            level = b.first if b.stop - b.first == 1 else self.index
            tests.append(self._p(b.phase, level) if b.phase else Bracket(n < level))
        return premises.Balance(
            MODEL.name, rules=rules, meanings=tuple(meanings), tests=tuple(tests), cells=tuple(cells)
        )

    def solution(self, unit: sp.Symbol) -> Fact:
        equations = []
        for x in self.stretches:
            if x.stop - x.first == 1:
                level, value = x.first, self.field.written(value_of(x.form, self.field, x.first))
            else:
                parts = (
                    self._indexed(self.field.written(c)) * t.closed(self.index) for t, c in x.form.items()
                )
                level, value = self.index, sp.factor_terms(sp.Add(*parts))
            equations.append(self._over(Statement(self._p(x.phase, level), unit * value), x.first, x.stop))
        is_endless = any(x.stop is sp.oo for x in self.stretches)
        load = (" if ", Statement(self.tail.load, sp.S.One, "<")) if self.tail.load != 0 else ()
        reason = (
            "Solve the recurrences in ", self.balance, ", and match the solutions at their ends. ",
            *(("The result has a finite sum", *load) if is_endless else ("The states are connected",)),
            ", so for some constant ", unit, " this is ", "that law:" if self.mark else "the steady state:",
        )  # fmt: skip
        rule = SolutionByPieces(ONE_STEADY_STATE.name, gaps=self.layout.order.gaps)
        return Fact(reason, tuple(equations), rule, (Use(self.balance),), unknowns=(unit,))

    def _sums(self, sums: Sequence[Summed], unit: sp.Symbol, order: Order) -> tuple[sp.Expr, Telescoping]:
        total, parts = sp.S.Zero, []
        for x in sums:
            summand = self._indexed(x.weight) * self._p(x.phase, self.index)
            if x.stop - x.first == 1:
                total += summand.xreplace({self.index: x.first})
            else:
                total += (whole := sp.Sum(summand, (self.index, x.first, x.stop - 1)))
                parts.append((whole, x.telescopes))
        return total, Telescoping(tuple(parts), unit, order.gaps)

    def normalised(self, unit: sp.Symbol, sums: Sequence[Summed]) -> Fact:
        (total, rule), solution = self._sums(sums, unit, self.layout.order), self.solution(unit)
        one = Fact(
            ("The probabilities add up to 1:",),
            (Statement(total, sp.S.One),),
            NORMALISATION,
            after=(solution,),
        )
        reason = ("Putting ", solution, " into ", one, " and summing,")
        return Fact(reason, self.book.stated(unit), rule, (Use(solution), Use(one)), solves=(unit,))

    def average(
        self, name: sp.Symbol, value: sp.Expr, sums: Sequence[Summed], unit: sp.Symbol, order: Order
    ) -> Fact:
        (total, rule), solution = self._sums(sums, unit, order), self.solution(unit)
        further = _listed([s for s in order.statements if s not in self.layout.order.statements])
        remark = (" for ", *further, ",") if further else ()
        return inserted(Statement(name, value), total, rule, solution, remark, self.book.solvers[unit]())

    def load(self, name: sp.Symbol) -> Fact:
        """Whether the solution can be summed is settled by the long queues."""
        value = self.tail.ratios.value(self.tail.load)
        if self.tail.is_by_drift:
            words, rule = "In long queues the mean step up, over the mean step down, is", DRIFT
        else:
            words, rule = "The ratio of the probabilities of neighbouring levels tends to", RATIO_TEST
        fact = Fact((words,), (Statement(name, value),), rule, unknowns=(name,), after=(self.balance,))
        if value == 0:
            return replace(fact, reason=("The queue is stable for all rates:",))
        return fact


def inserted(
    result: Statement,
    total: sp.Expr,
    rule: Rule,
    law: Fact,
    remark: Words = (),
    after: Fact | None = None,
    others: Sequence[Fact] = (),
) -> Fact:
    """The result of putting a law into the `total` that a mean is by its meaning."""
    name, reason = result.left, ("By its meaning,", *remark)
    meaning = Fact(reason, (Statement(name, total),), NOTATION, unknowns=(name,), after=(after or law,))
    words = ("Putting ", law, " into ", meaning, " and summing," if total.has(sp.Sum) else ",")
    return Fact(words, (result,), rule, tuple(map(Use, (law, meaning, *others))))


def _listed(statements: Sequence[Part]) -> tuple[Part, ...]:
    return tuple(part for statement in statements for part in (" and ", statement))[1:]
