"""The replay of steps that hold the transforms of general laws."""

from collections.abc import Sequence
from functools import partial
from math import factorial

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient
from symqueue.arithmetic.growing_field import GrowingField
from symqueue.basics.trees import substituted
from symqueue.events.premises import BackSubstitution, Eliminating
from symqueue.formulas.clock_rules import AmongLaws, AtPole, Comparing, Expanding, Integrating
from symqueue.formulas.definitions import explicit
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.processes.batches import Batch
from symqueue.processes.laws import transform_of
from symqueue.replay.instances import differences, with_transforms
from symqueue.replay.interpreter.glossary import at_origin
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Gap
from symqueue.replay.truncated import series_at

_ROOM = 160


class _Calls(GrowingField):
    """A call has one atom however its point is written, or the value that the step was given for it."""

    def __init__(self, rule: AmongLaws, step: Step) -> None:
        super().__init__(_ROOM)
        self.laws, self.step, self.stated = rule.laws, step, dict[sp.Expr, sp.Expr]()
        self.used, self.sign = step.statements, partial(step.scope.sign, clock=step.clock)
        for equation in self.used:
            if self.is_law(equation.left) and not equation.right.has(Transform):
                call, value = self.plain(equation.left), equation.right
                if self.stated.setdefault(call, value) != value:
                    raise Gap(call, " is given two values.")

    def take(self, rule: Eliminating) -> None:
        """The values of the calls, each compared with its law. Those in a call's point come before it."""
        laws, s, gaps = dict(rule.given), sp.Dummy("s"), []
        for call, value in rule.values:
            law, (point,), (order,) = laws[call.name], call.point, call.orders
            if point == int(isinstance(law, Batch)):
                right = at_origin(law, order)
            elif isinstance(law, Batch) and point == 0:
                right = law.mass(order) * factorial(order)
            else:
                right = sp.Subs(transform_of(law, s).diff(s, order), s, point).doit()
            gaps.append(value - right)
            self.stated[self.plain(call)] = value
        self.step.require_zero(gaps)

    def without_perfect_squares(self, value: sp.Expr) -> sp.Expr:
        roots = {
            x: self.factored(self(x.base)) ** x.exp
            for x in value.atoms(sp.Pow)
            if x.exp.is_Rational and x.exp.q == 2
        }
        value = value.xreplace({x: y for x, y in roots.items() if y.has(sp.Abs)})
        return value.xreplace({x: self.sign(x.args[0]) * x.args[0] for x in value.atoms(sp.Abs)})

    def is_law(self, node: sp.Basic) -> bool:
        return isinstance(node, Transform) and node.name in self.laws

    def plain(self, call: Transform) -> Transform:
        return call.at(*(self.factored(self(x)) for x in call.point))

    def _compute(self, node: sp.Basic) -> Quotient:
        if isinstance(node, Transform):
            call = self.plain(node)
            return self(self.stated[call]) if call in self.stated else self._atom(call)
        if isinstance(node, sp.Abs):
            return self(self.sign(node.args[0]) * node.args[0])
        return super()._compute(node)

    def equation_of(self, left: sp.Expr) -> Statement:
        for equation in self.used:
            if equation.left == left:
                return equation
        raise Gap("no step that it uses gives ", left, ".")

    def require(self, given: Sequence[sp.Expr], goals: Sequence[sp.Expr] | None = None) -> None:
        """A law's value becomes a symbol, so that the elimination stays linear in the unknowns."""
        step, names = self.step, dict[sp.Expr, sp.Symbol]()
        goals = step.goals if goals is None else [*goals, *step.goals[1:]]

        def value(call: Transform) -> sp.Expr:
            call = self.plain(call)
            if call in self.stated and not call.atoms(sp.Dummy):
                return self.stated[call]
            return names.setdefault(call, sp.Symbol(f"{call.name}_value_{len(names)}"))

        values = {x: value(x) for e in (*goals, *given) for x in e.atoms(Transform) if self.is_law(x)}
        goals, given = ([e.xreplace(values) for e in part] for part in (goals, given))
        step.require_zero(goals, given)


def _in_constants(step: Step) -> list[sp.Expr]:
    return [e for e in step.given() if not any(x.is_Dummy for x in e.free_symbols)]


@check_rule.register
def _among_laws(rule: AmongLaws, step: Step) -> str:
    calls, given = _Calls(rule, step), step.given()
    if isinstance(rule, Eliminating):
        calls.take(rule)
        given = list(map(calls.without_perfect_squares, given))
    calls.require(given)
    return "Eliminating the unknowns by the equations that it uses leaves 0 = 0."


@check_rule.register
def _by_back_substitution(rule: BackSubstitution, step: Step) -> str:
    used, values = _Calls(AmongLaws(), step), dict[sp.Basic, sp.Basic]()
    for statement in step.fact.statements:
        value = used.equation_of(statement.left).right.xreplace(values)
        named = step.scope.definitions.get(statement.right)
        if step.solved or (value != statement.right and named != explicit(statement.right, value)):
            step.require_zero([value - statement.right])
        values[statement.left] = statement.right
    return "With the values before it put in, each equation that it uses gives the same."


@check_rule.register
def _by_expanding(rule: Expanding, step: Step) -> str:
    field, x, given = _Calls(rule, step), rule.variable, _in_constants(step)
    for left, point, last in rule.series:
        if not isinstance(left, Transform) or left.point != (x,):
            raise Gap(left, " is no function of ", x, ".")
        terms = series_at(
            field, with_transforms(field.equation_of(left).right), x, point, last, step.clock, field.sign
        ).terms
        given += [field.expanded(c.above) for k, c in terms.items() if k < 0]
        for k in range(last + 1):
            c, call = terms.get(k, field.zero), left.at(point, orders=[left.orders[0] + k])
            given.append(call * field.expanded(c.below) - factorial(k) * field.expanded(c.above))
    field.require(given)
    return "The series of the equations that it uses, found afresh, give the same."


@check_rule.register
def _at_pole(rule: AtPole, step: Step) -> str:
    calls = _Calls(rule, step)
    (difference,) = differences(calls.equation_of(rule.function))
    field = Field([difference])
    cleared = substituted(field.expanded(field(difference).above), {rule.variable: rule.point})
    calls.require([*_in_constants(step), cleared])
    return "Without its fractions, the equation that it uses says this at the root."


@check_rule.register
def _by_comparing(rule: Comparing, step: Step) -> str:
    calls, x, (_, forms), (_, equations) = _Calls(rule, step), rule.variable, *step.used[:2]
    values = {e.left: e.right for e in forms if isinstance(e, Statement)}
    given: list[sp.Expr] = []
    for difference in (d for e in equations if isinstance(e, Statement) for d in differences(e)):
        whole = difference.xreplace(values)
        field = Field([whole])
        if any(atom != x and atom.has(x) for atom in field.atoms):
            raise Gap(difference, " is no rational function of ", x, ".")
        given += map(field.expanded, field.coefficients(field(whole).above, x))
    calls.require(given)
    return "With those forms put in, the coefficients of each power give the same."


@check_rule.register
def _by_integrating(rule: Integrating, step: Step) -> str:
    calls, ((function, value),) = _Calls(rule, step), ((e.left, e.right) for e in step.fact.statements)
    if not isinstance(function, Transform) or function.orders != (0,) or value.has(function):
        raise Gap("the step gives no function in closed form.")
    (x,), slope = function.point, calls.equation_of(function.diff(*function.point)).right
    given = (*calls.stated.items(), *rule.transforms)
    laws = {call.name: (*call.point, law) for call, law in given if call.point[0].is_Dummy}

    def by_formula(call: Transform) -> sp.Expr:
        s, law = laws[call.name]
        return substituted(law.diff(s, call.orders[0]), {s: call.point[0]})

    slope = slope.replace(lambda x: isinstance(x, Transform) and x.name in laws, by_formula)
    at_one = value.xreplace({i: sp.S.Zero for i in value.atoms(sp.Integral) if i.limits[0][1:] == (x, 1)})
    at_one = substituted(at_one, {x: sp.S.One})
    goals = [with_transforms(value.diff(x) - slope.xreplace({function: value})), at_one - function.at(1)]
    calls.require(_in_constants(step), goals)
    return "Differentiated afresh, it solves the equation, and it has the right value at 1."
