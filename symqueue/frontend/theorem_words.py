"""What a formula says, in the words that open its theorem."""

import sympy as sp

from symqueue.events.premises import Inquiry
from symqueue.events.rules import Query, Rules
from symqueue.events.wording import worded
from symqueue.formulas.body import Body
from symqueue.formulas.facts import Algebra, Substitution
from symqueue.formulas.proofs import Restatement
from symqueue.printing.lines import Line, Statement, joined

_MEASURES = {
    "load": "load",
    "mean_number": "mean number of customers in the system",
    "mean_queue_length": "mean number of customers who wait",
    "mean_sojourn": "mean time that a customer spends in the system",
    "mean_wait": "mean time that a customer waits",
}


def is_stability(body: Body) -> bool:
    return body.measure == "stability_condition"


def claim(body: Body) -> Line:
    """The words before the formula. A quantity is named only where the steps show what it is."""
    rules = [fact.rule for fact in body.proof.facts]
    values: list[Line] = [
        (Statement(*pair),) for rule in rules if isinstance(rule, Substitution) for pair in rule.values
    ]
    case: Line = ("Let ", *joined(values, ", "), ". ") if values else ()
    if is_stability(body):
        verdicts = {sp.true: "has a steady state", sp.false: "has no steady state"}
        return (*case, f"The queue {verdicts.get(body.expr, 'has a steady state if and only if')}")
    quantity = (_MEASURES[body.measure],) if body.measure in _MEASURES else _asked(body)
    return (*case, "The ", *quantity, " is") if quantity else (*case, "We have")


def _asked(body: Body) -> Line:
    for fact in reversed(body.proof.facts):
        if isinstance(asked := fact.answers, Inquiry):
            is_own = asked.kind == "query" and asked.label == body.label
            return _query(asked.rules, asked.query) if is_own and asked.query else ()
        if not isinstance(fact.rule, Algebra | Restatement | Substitution):
            break
    return ()


def _query(rules: Rules, query: Query) -> Line:
    if query.horizon or query.marks or query.density:
        return (f"value of {query.text}",)
    given = () if query.given is sp.true else (", given that ", *worded(rules, query.given), ",")
    if query.kind == "rate":
        return () if given or query.value != 1 else (f"long-run rate of the event '{query.event}'",)
    what = ("variance of " if query.kind == "Var" else "mean of ", *worded(rules, query.value))
    if query.kind == "P" and isinstance(query.value, sp.Piecewise):
        what = ("probability that ", *worded(rules, query.value.args[0].cond))
    return ("stationary ", *what, *([f" at the event '{query.event}'"] if query.event else []), *given)
