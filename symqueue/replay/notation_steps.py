"""Premises that only speak of symbols: they define new ones, or hold by the meanings of the old."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Vector, symbols_in
from symqueue.events.premises import Meaning
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import NOTATION, Equation, Fact, Family, Premise, Span
from symqueue.formulas.sequence_rules import SolutionByFaces
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Determinant, Transform, written_out
from symqueue.replay.instances import differences, parts_of, with_transforms
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.scope import Gap, Scope

_BY_MEANINGS = (NOTATION.name, "the total probability is 1")
# Theorems whose conclusion only puts means together, so that the query can be compared with it.
_DEFINING = ("Little's law", "independence", "a generating function determines its coefficients")


def totals_of(equations: Sequence[Equation]) -> Iterator[tuple[sp.Expr, tuple[Span, ...]]]:
    """The right side less the left of each equation, entry by entry."""
    for statement, spans in map(parts_of, equations):
        if statement.relation != "=":
            raise Gap(statement, " is no equation.")
        yield from ((-difference, spans) for difference in differences(statement))


class NotationStep:
    """One fact, as the interpreter of one queue sees it."""

    def __init__(self, interpreter: Interpreter, fact: Fact, scope: Scope) -> None:
        self.interpreter, self.glossary = interpreter, interpreter.glossary
        self.fact, self.scope = fact, scope

    def name_members(self) -> None:
        stems = [x.args[0].name for x in self.fact.unknowns if isinstance(x, Subscripted)]
        for name, member in self.fact.members:
            stem = max((stem for stem in stems if name.name.startswith(f"{stem}_")), key=len, default="")
            indices = name.name.removeprefix(f"{stem}_").split("_")
            if all(map(str.isdigit, indices)):
                self.glossary.members[member] = stem, tuple(sp.Integer(int(k)) for k in indices)

    def take_abbreviations(self) -> None:
        for definition in (d for d in self.scope.system.definitions if isinstance(d, Explicit)):
            (name,) = definition.symbols
            if not self.glossary.entry(name, {}) and self._is_meant(definition.value):
                self.interpreter.define(name, with_transforms(definition.value))

    def take_definitions(self) -> list[Equation]:
        """Gives the equations that define nothing."""
        if type(rule := self.fact.rule) is not Premise or rule.name not in (*_BY_MEANINGS, *_DEFINING):
            return []
        self.take_abbreviations()
        return [equation for equation in self.fact.equations if not self._defines(equation)]

    def is_confirmed(self) -> bool:
        """Takes in what it defines. What else it states must be true, where its symbols have meanings."""
        rule = self.fact.rule
        if isinstance(rule, SolutionByFaces) and len(self.fact.equations) == 1:
            self._take_marginals(self.fact.result)
        claims = self.take_definitions()
        if not (claims and getattr(rule, "name", "") in _BY_MEANINGS and all(map(self._is_in_sight, claims))):
            return False
        for total, spans in totals_of(claims):
            self.interpreter.require_drift(total, sp.S.Zero, spans, "by their meanings, the two sides differ")
        return True

    def _is_meant(self, value: sp.Basic) -> bool:
        """Whether each unknown in it is solved, or has a meaning."""
        calls = self.glossary.unknowns_in(with_transforms(value))
        unknowns = (x for x in calls if self.scope.is_unknown(x) and x not in self.scope.definitions)
        return all(
            self.glossary.entry(x, {}) or getattr(x, "name", "") in self.glossary.laws for x in unknowns
        )

    def _is_in_sight(self, claim: Equation) -> bool:
        """Not if it names a root, or a constant that other equations have fixed, such as a stationary law."""
        statement, _ = parts_of(claim)
        for x in symbols_in(statement) & self.scope.definitions.keys():
            if not self.glossary.entry(x, {}) or (x in self.scope.unknowns and not self.glossary.degree(x)):
                return False
        return self._is_meant(statement.left) and self._is_meant(statement.right)

    def _defines(self, equation: Equation) -> bool:
        """Whether its left side is new. That gets a meaning if the right side has one."""
        if isinstance(equation, Family) or equation.relation != "=" or isinstance(equation.left, Determinant):
            return False
        unknowns = written_out(equation.left)
        if any(x not in self.fact.unknowns or self.glossary.entry(x, {}) for x in unknowns):
            return False
        if self._is_meant(equation.right):
            for unknown, value in zip(unknowns, written_out(equation.right), strict=True):
                self.interpreter.define(unknown, with_transforms(value))
        return True

    def _take_marginals(self, product: Statement) -> None:
        """Each factor of a product form with no phase is the law of one count."""
        counts: dict[Vector, sp.Symbol] = dict(
            zip(zip(product.left.point), self.interpreter.rules.symbols, strict=True)
        )
        laws = {x.point if isinstance(x, Transform) else (x,): x for x in sp.Mul.make_args(product.right)}
        if laws.keys() == counts.keys():
            self.glossary.is_product = True
            for point, law in laws.items():
                value = sp.KroneckerDelta(counts[point], *law.point)
                self.interpreter.define(law, value, Meaning(law, value))
