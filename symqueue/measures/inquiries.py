"""What a formula keeps of its question and its queue, so that replay can start from them."""

import re
from collections.abc import Callable
from dataclasses import replace

from symqueue.events.premises import Inquiry, Unstated
from symqueue.events.rules import Rules
from symqueue.formulas.body import Body
from symqueue.formulas.proofs import Proof

_STEADY = re.compile(
    r"mean_(number|queue_length|wait|sojourn|workload)(_by_class)?|(wait|sojourn|number|arrival_number)_(?!served).*"
    r"|workload_(transform|moment|cdf)|(empty|state)_probabilities|generating_function|utilization"
)


def answering(body: Body, asked: Callable[[], Inquiry | None]) -> Body:
    """The same formula, whose steps say what was asked unless they already do."""

    def explain() -> Proof:
        facts = list(body.proof.facts)
        if not any(fact.answers for fact in facts):
            end = max(k for k, fact in enumerate(facts) if not any(use.as_result for use in fact.uses))
            inquiry = (found := asked()) and replace(found, label=body.label, system=body.system.pruned(()))
            facts[end] = replace(facts[end], answers=inquiry or Unstated())
        return replace(body.proof, facts=tuple(facts))

    return replace(body, explain=explain)


def about(rules: Rules, measure: str) -> Inquiry:
    """For a measure that is not stated as a query."""
    if measure in ("load", "stability_condition"):
        return Inquiry(rules, "load")
    return Inquiry(rules, "steady" if _STEADY.fullmatch(measure) else "other")
