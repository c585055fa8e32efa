"""A joint law that is a weight over its sum, put into the balance equation and into means."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from symqueue.basics.trees import Values, Vector
from symqueue.formulas.analytic_rules import written_out_sum
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import Equation, Family
from symqueue.formulas.sequence_rules import Averaging, SolutionByStations
from symqueue.printing.notation import Bracket, Transform
from symqueue.replay.instances import differences
from symqueue.replay.pieces import follows
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap


class _Law:
    def __init__(self, equations: Sequence[Equation], step: Step) -> None:
        if len(equations) != 1 or not isinstance(law := equations[0], Family) or step.solved:
            raise Gap("the step has no joint law.")
        self.spans, self.call, self.step = law.spans, law.statement.left, step
        self.indices = tuple(span.index for span in law.spans)
        self.limits = tuple((x.index, x.first, x.last) for x in law.spans[::-1])
        self.constant, self.weight = law.statement.right.as_independent(*self.indices, as_Add=False)
        if getattr(self.call, "point", ()) != self.indices or law.statement.right.has(Transform):
            raise Gap(law.statement, " is no closed form.")

    def mean(self, total: sp.Sum, stated: sp.Expr) -> sp.Expr:
        """A sum of a multiple of the law. It is written out if the `stated` value has no sum."""
        is_inside = all(follows(gap, _ranges(total.limits)) for gap in _ranges(self.limits))
        if (
            not is_inside
            or tuple(total.variables[::-1]) != self.indices
            or total.function.xreplace({self.call: sp.S.Zero}) != 0
        ):
            raise Gap(total, " is no mean over the states.")
        name = sp.Dummy()
        if total.function.xreplace({self.call: name}).diff(name).has(name, Transform):
            raise Gap(total, " is not linear in the law.")
        found = sp.Sum(total.function.xreplace({self.call: self.weight}), *total.limits)
        while not stated.has(sp.Sum) and (terms := _opened(found)) != found:
            self.step.clock.tick()
            found = terms
        return self.constant * found

    def ratio(self, shift: Values) -> sp.Expr:
        """The law at a neighbouring state, over the law here."""
        found = sp.S.One
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(self.weight)):
            if not base.has(*self.indices):
                found *= base ** sp.expand(power.xreplace(shift) - power)
            elif isinstance(base, sp.factorial) and power.is_Integer:
                found *= _quotient(base.args[0], shift) ** power
            else:
                raise Doubt("the ratios of ", base, " are not known.")
        return sp.powsimp(found)


def _ranges(limits: Sequence[Vector]) -> Vector:
    return tuple(gap for index, first, last in limits for gap in (index - first, last - index))


def _opened(value: sp.Expr) -> sp.Expr:
    if isinstance(value, sp.Sum):
        return value if (terms := written_out_sum(value)) is None else terms
    return value.func(*map(_opened, value.args)) if value.has(sp.Sum) else value


def _quotient(level: sp.Expr, shift: Values) -> sp.Expr:
    """The factorial of the shifted level, over that of the level."""
    parts = level.args if isinstance(level, sp.Min) else (level,)
    steps = {x: sp.expand(x.xreplace(shift) - x) for x in parts}
    if not (moving := [step for step in steps.values() if step != 0]):
        return sp.S.One
    if moving not in ([1], [-1]):
        raise Doubt("the factorial of ", level, " moves by more than 1.")
    low, high = (level, level.xreplace(shift))[:: moving[0]]
    # Once a minimum stops growing it equals its cap, which then cancels it.
    cap = sp.Min(*(x for x in parts if steps[x] == 0)) if len(parts) > 1 else sp.S.One
    return (high if moving == [1] else 1 / high) * cap ** sp.expand(moving[0] * (high - low - 1))


@check_rule.register
def _by_stations(rule: SolutionByStations, step: Step) -> str:
    law, used = _Law(step.fact.equations, step), step.equations
    if len(used) != 1 or not isinstance(used[0], Family) or used[0].spans != law.spans:
        raise Gap("the step names no balance equation for those states.")
    mass = step.scope.definitions.get(1 / law.constant)
    mass = mass.value if isinstance(mass, Explicit) else 1 / law.constant
    ranges = _ranges(law.limits)
    groups: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    (balance,) = differences(used[0].statement)
    for term in sp.Add.make_args(sp.expand_mul(balance)):
        step.clock.tick()
        rate, bracket = term.as_independent(Bracket, as_Add=False)
        rate, call = rate.as_independent(Transform, as_Add=False)
        is_plain = isinstance(bracket, Bracket) and isinstance(bracket.args[0], sp.Ge | sp.Le)
        if not (is_plain and isinstance(call, Transform) and call.at(*law.indices) == law.call):
            raise Doubt(term, " is no flow.")
        shift, test = dict(zip(law.indices, call.point, strict=True)), bracket.args[0]
        if not all(follows(gap.xreplace(shift), (*ranges, test.gts - test.lts)) for gap in ranges):
            raise Gap("no closed form reaches ", call, ".")
        groups[bracket] += rate * law.ratio(shift)
    total = law.mean(sp.Sum(law.call, *law.limits), mass) / law.constant
    step.require_zero([*groups.values(), total - mass])
    return "The terms with each bracket cancel, and the weights are divided by their sum."


@check_rule.register
def _by_averaging(rule: Averaging, step: Step) -> str:
    if len(step.used) != 2 or isinstance(meaning := step.used[1][1][-1], Family):
        raise Gap("the step needs a law and a sum.")
    law, (difference,) = _Law(step.used[0][1], step), differences(meaning)
    means = {total: law.mean(total, step.fact.value) for total in difference.atoms(sp.Sum)}
    step.require(step.fact.equations, [difference.xreplace(means)])
    return "With the law put in, the sum is the same."
