"""The test of each rule that a step may give for its equations."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import singledispatch

import sympy as sp

from symqueue.basics.trees import entries, substituted
from symqueue.checking.clock import Clock
from symqueue.formulas.definitions import Definition, DifferenceQuotient, Explicit
from symqueue.formulas.facts import (
    Algebra,
    Equation,
    Fact,
    Premise,
    Rule,
    Slope,
    Span,
    Substitution,
    Use,
)
from symqueue.printing.lines import Statement
from symqueue.replay.consequence import require_consequence
from symqueue.replay.instances import differences, instances, parts_of, with_transforms
from symqueue.replay.scope import Doubt, Gap, Scope


@dataclass(frozen=True)
class Step:
    """A fact, with the equations behind each of its uses."""

    fact: Fact
    used: Sequence[tuple[Use, Sequence[Equation]]]
    scope: Scope
    clock: Clock

    @property
    def equations(self) -> list[Equation]:
        """All that are used."""
        return [equation for _, equations in self.used for equation in equations]

    @property
    def statements(self) -> list[Statement]:
        """Those that are used, apart from the families."""
        return [e for e in self.equations if isinstance(e, Statement)]

    @property
    def goals(self) -> list[sp.Expr]:
        """What the fact states and solves, as expressions that must be 0."""
        solved = (e for definition in self.solved for e in defining_equations(definition))
        if not all(map(defining_equations, self.solved)):
            raise Gap("such a step cannot solve for a root.")
        return [d for statement in (*self.fact.statements, *solved) for d in differences(statement)]

    def require_zero(self, goals: Sequence[sp.Expr], given: Sequence[sp.Expr] = ()) -> None:
        require_consequence(goals, given, self.scope, self.clock)

    def is_zero(self, value: sp.Expr) -> bool:
        with suppress(Gap):
            self.require_zero([value])
            return True
        return False

    def given(self, within: Sequence[Span] = ()) -> list[sp.Expr]:
        found, total = [], sp.S.Zero
        for use, equations in self.used:
            own = list(instances(equations, use, self.scope, within, self.clock))
            if use.weights is None:
                found += own
            elif len(use.weights) == len(own):
                total += sp.Add(*(with_transforms(w) * e for w, e in zip(use.weights, own, strict=True)))
            else:
                raise Gap(f"{len(use.weights)} weights are given for {len(own)} equations.")
        return [*found, total]

    def require(self, equations: Sequence[Equation], given: Sequence[sp.Expr] | None = None) -> None:
        """The equations follow by algebra from those that are used, or from `given`."""
        groups: dict[tuple[Span, ...], list[sp.Expr]] = {}
        for equation in equations:
            statement, spans = parts_of(equation)
            if statement.right in (sp.oo, -sp.oo):
                if statement not in self.equations:
                    raise Gap("no step that it uses says ", statement, ".")
            elif _is_equation(statement):
                groups.setdefault(spans, []).extend(differences(statement))
            else:
                self._require_inequality(statement)
        for spans, goals in groups.items():
            self.require_zero(goals, self.given(spans) if given is None else given)

    def _require_inequality(self, statement: Statement) -> None:
        stated = [e for e in self.statements if e.relation != "="]
        if statement.left is sp.true or statement.left is sp.false:
            truths = (sp.Rel(e.left, e.right, e.relation) for e in stated)
            if statement not in self.statements and statement.left not in truths:
                raise Gap("the inequality has the other truth value.")
            return
        for earlier in (e for e in stated if e.relation == statement.relation):
            self.require([Statement(statement.left - statement.right, earlier.left - earlier.right)])
            return
        if not self.scope.proves(statement.left - statement.right, statement.relation, self.clock):
            raise Doubt("no proof was found of ", statement, ".")

    @property
    def solved(self) -> list[Definition]:
        return [d for d in self.fact.definitions if self.scope.solved_by(d)]

    @property
    def result(self) -> Statement:
        """The one result that a step on a whole formula starts from."""
        results = [equations[-1] for use, equations in self.used if use.as_result]
        if len(results) != 1 or not isinstance(results[0], Statement):
            raise Gap("the step names no result to start from.")
        return results[0]


def _is_equation(statement: Statement) -> bool:
    is_finite = statement.right not in (sp.oo, -sp.oo)
    return statement.relation == "=" and isinstance(statement.left, sp.Expr | sp.MatrixBase) and is_finite


def defining_equations(definition: Definition) -> list[Statement]:
    """Equations that fix the values. None for a definition that also says which solution is meant."""
    if isinstance(definition, Explicit):
        return [Statement(definition.symbols[0], definition.value)]
    rows, right = definition.linear_form() or ((), ())
    return [
        Statement(sp.Add(*(a * x for a, x in zip(row, definition.symbols, strict=True))), b)
        for row, b in zip(rows, right, strict=True)
    ]


@singledispatch
def check_rule(rule: Rule, step: Step) -> str:
    """How the fact was checked; a `Gap` if it does not follow."""
    raise Doubt("this kind of step cannot be replayed.")


@check_rule.register
def _by_algebra(rule: Algebra | Substitution, step: Step) -> str:
    """The values of a substitution are already in the result that it uses."""
    if not step.fact.equations:
        _require_equations(step)
    solved = []
    for definition in step.solved:
        if not (equations := defining_equations(definition)):
            raise Gap("algebra alone cannot give ", definition.symbols[0], ".")
        solved += equations
    step.require([*step.fact.equations, *solved])
    return "Eliminating the unknowns by the equations that it uses leaves 0 = 0."


def _require_equations(step: Step) -> None:
    """A step that only names its result proves nothing if an algorithm finds that result."""
    for definition in step.fact.definitions:
        has_equations = defining_equations(definition) or definition.relations()
        if not has_equations and definition.symbols[0] in step.fact.solves:
            words = " is computed by an algorithm, and this step has no equation to check."
            raise Doubt(definition.symbols[0], words)


@check_rule.register
def _by_premise(rule: Premise, step: Step) -> str:
    """What a premise solves in closed form must agree with its equations. It may speak of unknowns only."""
    if any(definition.restates_the_question for definition in step.solved):
        _require_equations(step)
    step.require(rule.needs)
    stated = [
        d for e in step.fact.equations if isinstance(e, Statement) and _is_equation(e) for d in differences(e)
    ]
    scope = step.scope
    known = [d for d in stated if not any(map(scope.is_unknown, (d, *scope.system.pruned(d).symbols)))]
    step.require_zero(known)
    if stated:
        step.require([e for d in step.solved for e in defining_equations(d)], [*stated, *step.given()])
    return "The hypotheses of the theorem follow from the equations that it uses."


@check_rule.register
def _by_slope(rule: Slope, step: Step) -> str:
    """The derivative of each defining equation must hold for the derivatives that the step names."""
    slopes = {rule.by: sp.S.One, **dict(rule.slopes)}

    def derivative(expression: sp.Expr) -> sp.Expr:
        moving = expression.free_symbols & slopes.keys()
        return sp.Add(*(with_transforms(expression).diff(x) * slopes[x] for x in moving))

    before, (stated,) = step.result.right, step.fact.statements
    old, new = entries(before), entries(stated.right)
    if tuple(entries(stated.left)) != step.fact.unknowns or len(old) != len(new):
        raise Gap("the left side is not the name of the derivative.")
    goals = [derivative(a) - with_transforms(b) for a, b in zip(old, new, strict=True)]
    for definition in step.scope.system.behind(before):
        if slopes.keys().isdisjoint(definition.inputs):
            continue
        if not slopes.keys() >= set(definition.symbols):
            raise Gap(definition.symbols[0], " depends on ", rule.by, ", and is taken as constant.")
        equations = [e.left - e.right for e in defining_equations(definition)] or definition.relations()
        if len(equations) == len(definition.symbols):
            goals += map(derivative, equations)
        else:
            _require_quotient(definition, slopes, step)
    step.require_zero(goals)
    return "Each defining equation, differentiated, holds for these derivatives."


def _require_quotient(definition: Definition, slopes: dict[sp.Basic, sp.Expr], step: Step) -> None:
    """A quantity with no finite equations has a derivative that is defined as the limit of its quotients."""
    quotient = step.scope.definitions.get(slopes[definition.symbols[0]])
    if not isinstance(quotient, DifferenceQuotient):
        raise Doubt("the derivative of ", definition.symbols[0], " cannot be replayed.")
    moved = {x: x + quotient.step * slopes.get(x, 0) for x in definition.inputs}
    hidden = dict(zip(definition.symbols, quotient.moved.symbols, strict=False))
    if substituted(definition, moved | hidden) != quotient.moved:
        raise Gap("the quotient is not that of ", definition.symbols[0], ".")
