"""The hypotheses of the theorems that derivations cite, checked against the events of the queue."""

from contextlib import suppress
from functools import partial

import sympy as sp

from symqueue.events.premises import GeometricTail, OnLevels
from symqueue.formulas.facts import MODEL, Premise
from symqueue.formulas.sequence_rules import SolvesEquations
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.replay.geometric_tail import Tail
from symqueue.replay.instances import is_in_span, parts_of
from symqueue.replay.interpreter.exponentials import Terms
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.interpreter.process import Move, Regime, closed_classes
from symqueue.replay.interpreter.splitting import Case
from symqueue.replay.level_theorems import Levels
from symqueue.replay.notation_steps import totals_of
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Doubt, Gap
from symqueue.replay.sequence_forms import geometric_sum

# These ask nothing of the queue beyond what the steps and the question check.
_GENERAL = {
    "notation",
    "the total probability is 1",
    "the given equations",
    "the drift criterion for stability",
    "the ratio test",
    "Rouché's theorem",
    "the Fredholm alternative",
    "Taylor's formula",
    "independence",
    "conditional expectation",
    "a weighted mean lies between its extremes",
    "a generating function determines its coefficients",
    "a tail decays at the rate of its dominant pole",
    "the formulas for the roots of a quadratic and a cubic",
    "the inversion theorem for transforms",
    "the solution of linear differential equations",
}
_IN_STEADY_STATE = {
    "Little's law",
    "the renewal-reward theorem",
    "the ergodic theorem",
}
_UNIQUE = {
    "an irreducible chain has at most one steady state",
    "an irreducible chain has only one stationary law",
}


def check_hypotheses(
    rule: Premise, step: Step, queue: Interpreter | None, system: System, is_stable: bool
) -> str | None:
    """How they were checked, or None if there are none. `queue` is that of the starting equations."""
    if rule.name in _GENERAL:
        return None
    if queue and rule.name == MODEL.name and {x.is_Symbol for x in step.fact.unknowns} == {True}:
        return _check_side_law(step, queue)
    if queue and isinstance(rule, GeometricTail):
        Tail(queue, rule, step, system).require()
        return "High levels are alike, a rise starts each clock afresh, and the ratios are all the kernel's."
    if queue and is_stable and isinstance(rule, OnLevels):
        Levels(rule, step).require()
        return "The queue has a steady state, and the matrices are those of its balance equations."
    if queue and isinstance(rule, SolvesEquations) and _has_one_bounded_solution(step, queue):
        return "Every other solution of the equation is unbounded at 1."
    if is_stable and rule.name == "a convergent series telescopes":
        _require_sum(rule, step)
        return "The series was summed afresh from its terms."
    if queue and rule.name in _UNIQUE:
        process = queue.process.reachable([queue.rules.start])
        if len(closed_classes(process.links(process.label))) > 1:
            raise Doubt("the queue can end in one of several closed sets of states.")
        return "By the events, the phases and the ranges between thresholds have one closed class."
    if is_stable and rule.name in _IN_STEADY_STATE:
        return "Under the conditions, the queue has a steady state."
    if queue and is_stable and _sees_time_averages(rule, queue):
        return "The queue has a steady state, and customers come at rates that the state fixes."
    if queue and is_stable and rule.name in _IN_ORDER and (n := _in_order_of_arrival(queue)) is not None:
        with suppress(Gap):
            if _IN_ORDER[rule.name](queue, n):
                return "By the events, customers leave one by one, and no later arrival changes their time."
    if rule.name == MODEL.name:
        raise Doubt("this step states the model, and its equations are not written afresh from the events.")
    raise Doubt(f"this step cites {rule.name}, whose hypotheses are not checked.")


def _require_sum(rule: Premise, step: Step) -> None:
    """Its hypothesis gives the terms in closed form."""
    (needed,), total, value = rule.needs, step.fact.result.left, step.fact.result.right
    (terms, (span,)), ((n, first, last),) = parts_of(needed), total.limits
    if terms.right != total.function or not is_in_span(first, span, (), step.scope, step.clock):
        raise Gap("the closed form is not that of the terms of ", total, ".")
    step.require_zero([value - geometric_sum(terms.left, n, first, last)])


def _has_one_bounded_solution(step: Step, queue: Interpreter) -> bool:
    """In F' = a·F + b, the factor a has a simple pole at 1 with a negative residue."""
    function, (equation, *others) = step.fact.result.left, step.equations
    (z,), x = function.point, sp.Dummy()
    if others or not isinstance(equation, Statement) or equation.left != function.diff(z):
        return False
    residue = sp.cancel(equation.right.xreplace({function: x}).diff(x) * (z - 1)).xreplace({z: sp.S.One})
    return not residue.has(x, sp.zoo) and residue != 0 and queue.space.sign_of(residue) == -1


def _check_side_law(step: Step, queue: Interpreter) -> str | None:
    """A stationary law that is worked out on the side only defines numbers, unless they get a meaning."""
    if not (meant := [x for x in step.fact.unknowns if queue.glossary.degree(x)]):
        return None
    for total, _ in totals_of(step.fact.equations):
        if not queue.is_drift_of(total, (sp.S.Zero, *meant)):
            raise Doubt("the events do not give ", Statement(total, sp.S.Zero), ".")
    return "Each equation is the mean drift of the indicator of a phase."


def _sees_time_averages(rule: Premise, queue: Interpreter) -> bool:
    """No clock brings a customer. Only in a workload is it also known that nobody overtakes."""
    rules = queue.rules
    is_workload = any(v.is_real for v in rules.variables)
    if rule.name != "PASTA" and not (is_workload and rule.name == "the distributional form of Little's law"):
        return False
    present = sp.Add(*(v.symbol for v in rules.variables if v.is_real)) if is_workload else rules.customers
    return present is not None and not any(
        not (present.xreplace(dict(zip(rules.symbols, b.target, strict=True))) - present).is_nonpositive
        for clock in rules.clocks
        for b in clock.branches
    )


def _in_order_of_arrival(queue: Interpreter) -> sp.Symbol | None:
    """The number of customers, if that is a variable and none leaves before its service."""
    rules = queue.rules
    is_plain = rules.serving is not None and not any(event.leaves for event in rules.events)
    return rules.customers if is_plain and rules.customers in rules.symbols else None


def _has_one_server(queue: Interpreter, n: sp.Symbol) -> bool:
    """Arrivals are Poisson, and while somebody is present the server's moves do not depend on the number."""
    serving, process, faults = queue.rules.serving, queue.process, list[bool]()
    assert serving is not None

    def note(case: Case, move: Move) -> None:
        after = sp.Tuple(n, serving).xreplace(move.end.values)
        if not move.happens(case):
            return
        faults.append(
            case.compare(sp.Abs(after[0] - n), ">", sp.S.One) or case.compare(after[1], ">", sp.S.One)
        )
        if case.compare(n, ">=", sp.S.One) and case.compare(after[0], ">=", n):
            faults.append(
                case.compare(after[1], "<", serving)
                or case.compare(serving.xreplace({n: n + 1}), "!=", serving)
            )
            if case.compare(after[0], ">", n):
                others = (case.compare(x, "!=", y) for x, y in move.end.values.items() if x != n)
                faults.append(any(others) or len(move.kept) < len(process.regime_at(case).alive))

    process.for_each_move(note)
    queue.require_same_moves(n, sp.S.One)
    return not any(faults) and queue.constant(partial(process.flow, 1)) is not None


def _has_like_servers(queue: Interpreter, n: sp.Symbol) -> bool:
    """Each of some servers works whenever it can, and ends a service at one constant rate."""
    serving, place = queue.rules.serving, queue.rules.symbols.index(n)
    assert serving is not None
    limits = [x for x in serving.args if x != n] if isinstance(serving, sp.Min) and n in serving.args else [n]
    steps = {b.target[place] - n for event in queue.rules.events for b in event.branches}
    if sp.Tuple(*limits).has(*queue.rules.symbols) or not all((step + 1).is_nonnegative for step in steps):
        return False

    rates = set[sp.Expr]()

    def note(case: Case, regime: Regime, clock: str | None) -> Terms:
        going, busy = queue.process.flow(-1, case, regime, clock), case.value(serving)
        if clock or not busy:
            return going
        rates.add(sp.factor(going.expression() / busy.expression()))
        return case.space.zero

    queue.require_nothing(note)
    return len(rates) == 1 and not rates.pop().has(*queue.rules.symbols)


_IN_ORDER = {
    "the distributional form of Little's law": _has_one_server,
    "a wait is a sum of exponential times between departures, first come first served": _has_like_servers,
}
