"""A step that names a measure of the given model, judged against that model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.attempts import Attempt, Search
from symqueue.auditing.context.certifying import link_of
from symqueue.auditing.context.quantities import OPERATORS, Named, quantities_in, restored
from symqueue.auditing.context.screening import whole_symbols_of
from symqueue.auditing.given import Given
from symqueue.checking.clock import Clock
from symqueue.checking.findings import PROVED, SUPPORTED, Finding
from symqueue.checking.judging import Judge
from symqueue.printing.lines import Statement


def _quantities(*sides: sp.Expr) -> Iterator[sp.Expr]:
    for part in quantities_in(*sides):
        inside = quantities_in(part.args[0]) if isinstance(part, OPERATORS) else [part]
        yield from (q for q in inside if not q.is_Symbol or q in part.free_symbols)


def _is_explained(given: Given, quantity: sp.Expr) -> bool:
    return given.explains(restored(quantity.of_order(0) if isinstance(quantity, Named) else quantity))


def mentions_model(given: Given, step: Assertion, earlier: Sequence[sp.Expr | None] = ()) -> bool:
    sides = [step.left, step.right, *(side for side in earlier[:1] if side is not None)]
    return any(_is_explained(given, quantity) for quantity in _quantities(*sides))


def against_model(
    given: Given, said: Assertion, search: Search, clock: Clock
) -> tuple[Finding, list[Premise]] | None:
    """The finding and the paper's equations that it used; None if a letter has no meaning in the model.

    A special case, such as c = 1 or λ = μ, counts only if the formula no longer holds all its letters.
    """
    own = [r for r in search.rules if not _is_explained(given, r.head) and not r.sources[0].doubtful]
    own = [r for r in own if r.head not in given.parameters or r.sources[0].steps == ()]
    attempt = search.expanded(Attempt(said), own)
    said, parts = attempt.assertion, list(_quantities(*attempt.assertion.parts))
    named = [part for part in parts if _is_explained(given, part)]
    variables = {x for part in named if not part.is_Symbol for x in part.free_symbols}
    if not named or not set(parts) <= {*named, *given.parameters, *variables}:
        return None
    cases = [r for r in search.rules if r.value in given.parameters and not r.sources[0].doubtful]
    latest = {rule.head: rule for rule in reversed(search.values + cases) if rule.sources[0].steps}
    values = [
        rule
        for x, rule in latest.items()
        if x in given.parameters and not {x, *rule.value.free_symbols} <= said.keys
    ]
    whole = [*said.whole, *sp.ordered(whole_symbols_of(said) & variables)]
    signs = [Statement(x, sp.S.Zero, ">") for x in sp.ordered(variables)]
    said, found = said.changed(restored), None
    for rules in ([], values) if values else ([],):
        settings = [Statement(rule.head, rule.value) for rule in rules]
        context = given.context.assuming([*said.conditions, *signs, *settings], whole)
        if said.right.is_number and said.right != 0 and given.parameters and values and not rules:
            continue
        premises = replace(attempt, rules=(*attempt.rules, *rules)).premises
        finding = Judge(context).finding(link_of(said), clock.share(0.7))
        if finding.verdict in (PROVED, SUPPORTED):
            return finding, premises
        found = found or (finding, premises)
    return found
