"""The balance equations of several counts, state by state, as the premise of a product form."""

from collections.abc import Iterable, Mapping

import sympy as sp

from symqueue.arithmetic.convolution import simplex
from symqueue.basics.trees import Values, Vector
from symqueue.events.premises import Balance, Meaning, in_state
from symqueue.events.rules import Guard, Rules
from symqueue.formulas.facts import MODEL, Fact, Family, Span, Words
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Bracket, Transform


class JointLaw:
    """The probability of a state. `indices` stand for the counts, and run over the `limits` of a sum."""

    def __init__(self, rules: Rules, letter: str, counts: Vector, size: sp.Expr = sp.oo) -> None:
        self.rules, self.letter, self.counts = rules, letter, counts
        self.indices: Values = {n: sp.Dummy(n.name, real=True) for n in counts}
        indices = tuple(self.indices.values())
        self.limits = (
            tuple((n, sp.S.Zero, size) for n in indices[::-1]) if size is sp.oo else simplex(indices, size)
        )

    def __call__(self, phase: Vector = ()) -> Transform:
        return Transform.of(self.letter, *self.counts, *(x for x in phase if x.is_Integer))

    def everywhere(self, left: sp.Expr, right: sp.Expr) -> Family:
        statement = Statement(left.xreplace(self.indices), right.xreplace(self.indices))
        return Family(statement, tuple(Span(*limit) for limit in self.limits[::-1]))

    def balance(
        self, flows: Mapping[Vector, tuple[sp.Expr, sp.Expr]], cells: Iterable[Guard], remark: Words
    ) -> Fact:
        """`flows` has the rate out of each phase, and the flow into it. Without phases its key is ()."""
        equations = tuple(self.everywhere(out * self(phase), into) for phase, (out, into) in flows.items())
        here = sp.And(*(sp.Eq(*pair) for pair in self.indices.items()))
        meanings = tuple(
            Meaning(
                self(phase).xreplace(self.indices),
                Bracket(here & in_state(self.rules, phase or self.rules.symbols)),
            )
            for phase in flows
        )
        tests = tuple(meaning.unknown for meaning in meanings)
        rule = Balance(MODEL.name, rules=self.rules, meanings=meanings, tests=tests, cells=tuple(cells))
        others = (x for x, value in zip(self.rules.symbols, next(iter(flows)), strict=False) if x != value)
        joint = Transform.of(self.letter, *self.counts, *others)
        reason = (
            "Let ", joint, " be the probability of a state", *remark,
            ". A bracket is 1 if its comparison holds, and 0 otherwise. The flows out and in balance:",
        )  # fmt: skip
        return Fact(reason, equations, rule, unknowns=(joint,))
