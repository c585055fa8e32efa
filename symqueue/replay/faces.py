"""A product of one law for each count, put into the balance equations on every face."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import sympy as sp

from symqueue.basics.trees import Values, Vector, substituted
from symqueue.formulas.facts import Equation, Family
from symqueue.formulas.sequence_rules import SolutionByFaces
from symqueue.printing.notation import Bracket, Transform
from symqueue.replay.instances import differences, parts_of
from symqueue.replay.locations import calls_in
from symqueue.replay.pieces import at_most, follows
from symqueue.replay.rule_tests import Step, check_rule
from symqueue.replay.scope import Doubt, Gap


def _decided(node: sp.Basic, gaps: Vector) -> sp.Basic:
    """Without the brackets, min and max, which must be alike wherever all of `gaps` are at least 0."""
    parts = [_decided(part, gaps) for part in node.args]
    if node.is_Relational:
        gap = parts[0] - parts[1]
        excluded = {1: -gap, -1: gap, 0: gap - 1 if follows(gap, gaps) else -gap - 1}
        outcomes = {node.func(sign, 0) for sign, test in excluded.items() if not follows(test, gaps)}
    elif isinstance(node, sp.Min | sp.Max):
        sign = 1 if isinstance(node, sp.Max) else -1
        outcomes = set([x for x in parts if all(follows(sign * (x - y), gaps) for y in parts)][:1])
    elif isinstance(node, Bracket):
        return sp.S.One if parts[0] else sp.S.Zero
    else:
        return node.func(*parts) if parts else node
    if len(outcomes) != 1:
        raise Doubt(node, " changes inside a face.")
    return outcomes.pop()


def _ratio(recurrence: Sequence[Equation], level: sp.Expr, gaps: Vector) -> sp.Expr:
    """p(level)/p(level - 1). Where the recurrence does not say, it is a symbol that nothing can cancel."""
    for equation in recurrence:
        statement, spans = parts_of(equation)
        (difference,) = differences(statement)
        if spans:
            (span,) = spans
            if not (at_most(span.first, level, gaps) and at_most(level, span.last, gaps)):
                continue
            difference = substituted(difference, {span.index: level})
        calls = {sp.expand(call.point[0] - level): call for call in difference.atoms(Transform)}
        if calls.keys() == {0, -1}:
            low, high = (difference.xreplace({calls[-1]: 1 - k, calls[0]: k}) for k in (0, 1))
            return -low / high
    return sp.Dummy("ratio")


def _faces(
    balance: sp.Expr, n: sp.Dummy, unit: sp.Dummy, ends: Vector, recurrence: Sequence[Equation], gaps: Vector
) -> Iterator[Values]:
    """What the parts that depend on one count are on each of its faces. `unit` is its law at n."""
    if ends[0] != 0:
        raise Gap("the faces do not start at 0.")
    parts = [x for x in balance.atoms(Bracket, sp.Min, sp.Max) if x.has(n)]
    calls = [call for call in balance.atoms(Transform) if call.has(n)]
    for first, stop in pairwise((*ends, sp.oo)):
        level = first if stop - first == 1 else n
        inside = (*gaps, n - first, *(() if stop is sp.oo else (stop - 1 - n,)))
        steps = {0: 1, 1: _ratio(recurrence, level + 1, inside), -1: 1 / _ratio(recurrence, level, inside)}
        if any(call.point[0] - n not in steps for call in calls):
            raise Doubt("a count moves by more than 1.")
        values = {x: _decided(x.xreplace({n: level}), inside) for x in parts}
        yield {n: level} | values | {call: unit * steps[call.point[0] - n] for call in calls}


@check_rule.register
def _by_faces(rule: SolutionByFaces, step: Step) -> str:
    balances, *recurrences = (equations for _, equations in step.used)
    families = [e for e in (*balances, *step.fact.equations) if isinstance(e, Family)]
    spans = families[0].spans if families else ()
    if len(families) != len(balances) + len(step.fact.equations) or any(e.spans != spans for e in families):
        raise Gap("the equations do not all hold over the same counts.")
    counts = tuple(span.index for span in spans)
    if step.solved or not len(counts) == len(recurrences) == len(rule.ends):
        raise Gap("the step does not name one law for each count.")
    forms = {e.left.point[len(counts) :]: e.right for e in step.fact.statements}
    laws = (next(iter(calls_in(own[0]))) for own in recurrences)
    goals = [sp.Add(*forms.values()) - sp.Mul(*(law.at(n) for law, n in zip(laws, counts, strict=True)))]

    def form(call: Transform) -> sp.Expr:
        if (found := forms.get(call.point[len(counts) :])) is None:
            raise Gap("no closed form reaches ", call, ".")
        return found.xreplace(dict(zip(counts, call.point, strict=False)))

    units = [sp.Dummy("law") for _ in counts]
    for family in families[: len(balances)]:
        (balance,) = differences(family.statement)
        balance = balance.xreplace({call: form(call) for call in balance.atoms(Transform)})
        each = zip(counts, units, rule.ends, recurrences, strict=True)
        for face in product(*(_faces(balance, *own, rule.gaps) for own in each)):
            step.clock.tick()
            goals.append(balance.xreplace({x: value for own in face for x, value in own.items()}))
    step.require_zero(goals)
    return "The products add up to 1, and solve the balance equations on every face."
