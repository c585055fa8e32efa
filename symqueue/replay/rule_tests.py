"""The test of each rule that a step may give for its equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch

import sympy as sp

from symqueue.basics.trees import entries, substituted
from symqueue.checking.clock import Clock
from symqueue.checking.problem import Problem
from symqueue.checking.proofs.proving import Prover
from symqueue.formulas.analytic_rules import Asymptotic, Choosing, Solving
from symqueue.formulas.definitions import Definition, DifferenceQuotient, Explicit
from symqueue.formulas.facts import (
    Algebra,
    Equation,
    Fact,
    Family,
    Premise,
    Residues,
    Rule,
    Series,
    Slope,
    Solution,
    Span,
    Substitution,
    Summation,
    Use,
)
from symqueue.formulas.series_rules import Coefficients, Divisibility, Trial
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.replay.coefficientwise import by_members, require_summation
from symqueue.replay.consequence import require_consequence
from symqueue.replay.instances import differences, instances, with_transforms
from symqueue.replay.limit_steps import require_expansion
from symqueue.replay.poles import residue_conditions
from symqueue.replay.power_series import coefficient_conditions, remainders, tried
from symqueue.replay.scope import Doubt, Gap, Scope
from symqueue.replay.sequence_forms import ClosedForms
from symqueue.replay.solutions import require_choice, require_solution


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

    def require_zero(self, goals: Sequence[sp.Expr], given: Sequence[sp.Expr] = ()) -> None:
        require_consequence(goals, given, self.scope, self.clock)

    def is_zero(self, value: sp.Expr) -> bool:
        try:
            self.require_zero([value])
        except Gap:
            return False
        return True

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
            statement, spans = (
                (equation.statement, equation.spans) if isinstance(equation, Family) else (equation, ())
            )
            if statement.right in (sp.oo, -sp.oo):
                if not any(statement in used for _, used in self.used):
                    raise Gap("no step that it uses says ", statement, ".")
            elif _is_equation(statement):
                groups.setdefault(spans, []).extend(differences(statement))
            else:
                self._require_inequality(statement)
        for spans, goals in groups.items():
            require_consequence(goals, self.given(spans) if given is None else given, self.scope, self.clock)

    def _require_inequality(self, statement: Statement) -> None:
        stated = [
            e
            for _, equations in self.used
            for e in equations
            if isinstance(e, Statement) and e.relation != "="
        ]
        if statement.left is sp.true or statement.left is sp.false:
            results = (e for _, equations in self.used for e in equations if isinstance(e, Statement))
            if any(
                e == statement or (e in stated and sp.Rel(e.left, e.right, e.relation) is statement.left)
                for e in results
            ):
                return
            raise Gap("the inequality has the other truth value.")
        for earlier in (e for e in stated if e.relation == statement.relation):
            self.require([Statement(statement.left - statement.right, earlier.left - earlier.right)])
            return
        system = System(self.scope.system.definitions, self.scope.conditions)
        if not Prover(
            Problem(statement.left, statement.right, statement.relation, system), self.clock
        ).proof():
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
    require_consequence(known, [], scope, step.clock)
    if stated:
        step.require([e for d in step.solved for e in defining_equations(d)], [*stated, *step.given()])
    return "The hypotheses of the theorem follow from the equations that it uses."


@check_rule.register
def _by_residues(rule: Residues, step: Step) -> str:
    transform, inverse = step.used[0][1][-1], step.fact.result
    if isinstance(transform, Family) or inverse.left not in step.fact.unknowns:
        raise Gap("the step does not go from a transform to the function that it defines.")
    conditions = residue_conditions(transform.right, rule.variable, inverse.right, rule.time)
    step.require_zero(conditions, replace(step, used=step.used[1:]).given())
    return "Each exponent is a pole of the transform, and each coefficient is its residue."


@check_rule.register
def _by_solution(rule: Solution, step: Step) -> str:
    forms = ClosedForms(step.fact.equations, step.scope, step.clock)
    goals = list(forms.put_into(step.equations))
    if step.solved or not goals:
        raise Gap("the step names no equations for its closed forms to solve.")
    given = [e for e in step.given() if not forms.occur_in(e)]
    require_consequence(goals, given, forms.plain_scope, step.clock)
    return "The closed forms solve the equations that it uses."


@check_rule.register
def _by_series(rule: Series, step: Step) -> str:
    used = step.equations
    forms = ClosedForms([e for e in used if isinstance(e, Family)], step.scope, step.clock)
    stated = [*step.fact.statements, *(e for d in step.solved for e in defining_equations(d))]
    goals = [forms.without_zero_bases(e) for statement in stated for e in differences(statement)]
    given = list(forms.put_into([e for e in used if isinstance(e, Statement)]))
    require_consequence(goals, given, forms.plain_scope, step.clock)
    return "Each geometric sum was closed afresh, and gives the same."


@check_rule.register
def _by_summation(rule: Summation, step: Step) -> str:
    if step.solved:
        raise Gap("a sum of equations solves nothing.")
    goals = [difference for statement in step.fact.statements for difference in differences(statement)]
    used = step.equations
    if any(goal.has(sp.Sum) for goal in goals):
        step.require_zero([x for goal in goals for x in by_members(goal, used)])
        return "Each member of the sequences has the same weight on both sides."
    require_summation(goals, used, rule.variables, step.scope, step.clock)
    return "Each coefficient of the power series is 0 by the equations that it uses."


@check_rule.register
def _by_divisibility(rule: Divisibility, step: Step) -> str:
    (_, (equation, *more)), *others = step.used
    if more or isinstance(equation, Family) or step.solved:
        raise Gap("the step does not start from one equation.")
    left, right = remainders(equation, rule.divisor, rule.variable)
    factoring = Step(step.fact, others, step.scope, step.clock).given()
    step.require_zero([*left, *factoring])
    step.require(step.fact.equations, right)
    return "The divisor is a factor of the left side, and the equations follow if the right side has it too."


@check_rule.register
def _by_coefficients(rule: Coefficients, step: Step) -> str:
    if step.solved:
        raise Gap("an expansion solves nothing.")
    used = step.equations
    conditions = coefficient_conditions(step.fact.equations, used, rule.variable, step.scope)
    step.require_zero(conditions)
    return "The series with these coefficients, times the denominator, is the numerator."


@check_rule.register
def _by_trial(rule: Trial, step: Step) -> str:
    used = step.equations
    goals, values = tried(step.given(), step.fact.equations, used, rule.variable, step.scope)
    step.require_zero(goals, values)
    step.require([e for d in step.solved for e in defining_equations(d)], values)
    return "With these values put in, every equation that it uses holds."


@check_rule.register
def _by_expansion(rule: Asymptotic, step: Step) -> str:
    stated = step.fact.result
    if step.fact.unknowns != (stated.left,):
        raise Gap("the left side is not the name of the limit or the series.")
    require_expansion(rule, step.result.right, stated.right, step.scope.system, step.clock)
    return "Each root's series solves its equation and has its place, and with them the terms are as stated."


@check_rule.register
def _by_solving(rule: Solving, step: Step) -> str:
    require_solution(rule, step.result.right, step.fact.result.right, step.scope, step.clock)
    return "With this value the formula meets its target."


@check_rule.register
def _by_choosing(rule: Choosing, step: Step) -> str:
    return require_choice(rule, step.result.right, step.fact.result.right, step.scope)


@check_rule.register
def _by_slope(rule: Slope, step: Step) -> str:
    """The derivative of each defining equation must hold for the derivatives that the step names."""
    slopes = {rule.by: sp.S.One, **dict(rule.slopes)}

    def derivative(expression: sp.Expr) -> sp.Expr:
        return sp.Add(
            *(
                with_transforms(expression).diff(x) * slopes[x]
                for x in expression.free_symbols & slopes.keys()
            )
        )

    before, (stated,) = step.result.right, step.fact.statements
    if tuple(entries(stated.left)) != step.fact.unknowns or len(entries(before)) != len(
        entries(stated.right)
    ):
        raise Gap("the left side is not the name of the derivative.")
    goals = [
        derivative(a) - with_transforms(b)
        for a, b in zip(entries(before), entries(stated.right), strict=True)
    ]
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
