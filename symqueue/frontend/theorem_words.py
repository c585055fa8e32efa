"""What a formula says, in the words that open its theorem, and the setting in which its proof works."""

from collections.abc import Iterator
from itertools import product, takewhile

import sympy as sp

from symqueue.basics.trees import expressions, symbols_in
from symqueue.events.premises import Balance, Inquiry, Meaning
from symqueue.events.query_text import read_query
from symqueue.events.rules import Query, Rules
from symqueue.events.wording import plain, worded
from symqueue.formulas.body import Body
from symqueue.formulas.facts import Algebra, Substitution
from symqueue.formulas.proofs import Proof, Restatement
from symqueue.printing.lines import Line, latex_rows, settings
from symqueue.printing.notation import Transform

_QUANTITIES = {
    "number": "number of customers in the system",
    "queue_length": "number of customers who wait",
    "sojourn": "time that a customer spends in the system",
    "wait": "time that a customer waits",
    "workload": "workload",
    "busy_period": "length of a busy period",
}
_MEASURES = {"load": "load", "utilization": "utilization"} | {
    measure.format(key): f"{words} {quantity}"
    for key, quantity in _QUANTITIES.items()
    for measure, words in (
        ("mean_{}", "mean"),
        ("{}_transform", "Laplace transform of the"),
        ("{}_cdf", "distribution function of the"),
    )
}
_KINDS = {"E": "mean of ", "Var": "variance of ", "P": "probability that "}
_MOMENTS = {  # in words, and as a subscript
    "time": ("the time", ""),
    "exponential": ("an independent exponential time of rate", "rate "),
    "first": ("the first moment at which", "first "),
}
_ENDS = {
    "exponential": "In the next proof, the run of the queue ends at the rate ",
    "first": "In the next proof, the queue stands still and its run ends at the rate 1 as soon as ",
}
# The letter and the meaning of each kind of variable that a derivation adds to a queue's own.
ADDED = {
    "time": ("T", "the time since the start"),
    "count": ("N", "the number of events '{}' since the start"),
    "elapsed": ("A", "the time for which the clock of '{}' has run"),
    "left": ("Y", "the time left until '{}'"),
    "stage": ("I", "the stage of a clock whose law is of phase type, counted from 0"),
    "turn": ("J", "the turn within a slot. Each event has a turn, and a clock has another before it, in"
             " which it may start. A turn lasts an exponential time of mean 1; turn 0 shows the slot's end"),
}  # fmt: skip


class Typeset(sp.Symbol):
    """A symbol that a note prints as a whole phrase, such as E[n]. Its name holds that LaTeX."""

    @classmethod
    def of(cls, source: str) -> "Typeset":
        return cls(f"E_x{source.encode().hex()}", real=True)

    def _latex(self, printer: object, exp: str | None = None) -> str:
        return bytes.fromhex(self.name[3:]).decode()


def is_stability(body: Body) -> bool:
    return body.measure == "stability_condition"


def inquiries(proof: Proof, body: Body | None = None) -> list[Inquiry]:
    """What was asked. A query that is put together from others, as one at a time t is, comes last."""
    found = [fact.answers for fact in proof.facts if isinstance(fact.answers, Inquiry)]
    if found and body and "[" in body.measure:
        query = read_query(found[-1].rules, body.measure)
        if symbols_in(query) <= proof.symbols | body.known:  # or its symbols have been renamed
            found.append(Inquiry(found[-1].rules, "query", query, body.label))
    return found


def _own_query(body: Body) -> Line:
    """A quantity is named only where the steps show what it is."""
    later = (fact.rule for fact in takewhile(lambda fact: not fact.answers, reversed(body.proof.facts)))
    is_same = "[" in body.measure or all(isinstance(x, Algebra | Restatement | Substitution) for x in later)
    for asked in inquiries(body.proof, body)[-1:]:
        if is_same and asked.kind == "query" and asked.label == body.label and asked.query:
            return _query(asked.rules, asked.query)
    return ("The result is",)


def claim(body: Body) -> Line:
    """The words before the formula."""
    pairs = (x for fact in body.proof.facts if isinstance(fact.rule, Substitution) for x in fact.rule.values)
    values = settings(pairs)
    case: Line = ("Let ", *values, ". ") if values else ()
    if is_stability(body):
        verdicts = {sp.true: "has a steady state", sp.false: "has no steady state"}
        return (*case, f"The queue {verdicts.get(body.expr, 'has a steady state if and only if')}")
    return case + ((f"The {_MEASURES[body.measure]} is",) if body.measure in _MEASURES else _own_query(body))


def _event(query: Query) -> sp.Basic:
    """The condition whose probability is asked for, or else the value."""
    is_event = query.kind == "P" and isinstance(query.value, sp.Piecewise)
    return query.value.args[0].cond if is_event else query.value


def _query(rules: Rules, query: Query) -> Line:
    what: Line = (_KINDS.get(query.kind, ""), *worded(rules, _event(query)))
    moment: Line = (f" at the event '{query.event}'",) * bool(query.event)
    if query.kind == "rate":
        what, moment = (f"rate of the event '{query.event}'", *_weight(rules, query.value)), ()
    elif query.density:
        what = ("density at ", *worded(rules, sp.Eq(*query.density)), *_weight(rules, query.value))
    given = () if query.given is sp.true else (", given that ", *worded(rules, query.given), ",")
    if not (horizon := query.horizon):
        return ("The long-run " if query.kind == "rate" else "The stationary ", *what, *moment, *given, " is")
    start = sp.And(*map(sp.Eq, rules.symbols, horizon.start))
    moment = (f". At {_MOMENTS[horizon.kind][0]} ", *worded(rules, horizon.value), ", the ")
    return ("Let the queue start so that ", *worded(rules, start), *moment, *what, *given, " is")


def _weight(rules: Rules, value: sp.Expr) -> Line:
    return () if value == 1 else (", weighted by ", *worded(rules, value), ",")


def query_symbol(rules: Rules, query: Query) -> sp.Symbol:
    """As E[n] or P[n = 0], with a subscript for the event or the time at which it is taken."""
    inside = worded(rules, sp.Eq(*query.density) if query.density else _event(query))
    inside += () if query.given is sp.true else (" given ", *worded(rules, query.given))
    moment: Line = (query.event or "",)
    if horizon := query.horizon:
        moment = (_MOMENTS[horizon.kind][1], *worded(rules, horizon.value))
    rows = (latex_rows([line]) for line in (inside, moment))
    inner, lower = (" ".join(row[1:].removeprefix(r"\qquad") for row in own) for own in rows)
    return Typeset.of(rf"\mathrm{{{query.kind}}}_{{{lower}}}" + rf"\left[{inner}\right]" * (inside != (1,)))


def added_variables(proof: Proof) -> Iterator[tuple[sp.Symbol, str, str]]:
    """Those that a derivation has beside the queue's own, each with its kind and its event."""
    stated = dict.fromkeys(fact.rule.rules for fact in proof.facts if isinstance(fact.rule, Balance))
    for asked, rules in product(inquiries(proof), stated):
        yield from ((mark.symbol, mark.kind, mark.event) for mark in getattr(asked.query, "marks", ()))
        timed = (event.name for event in asked.rules.events if event.slots)
        for variable in (v for v in rules.variables if v.symbol not in asked.rules.symbols):
            if (kind := variable.name.partition("_")[0]) in ("turn", "stage") or variable.is_timer:
                yield variable.symbol, kind, next(timed) if variable.is_timer else ""


def setting(proof: Proof) -> Iterator[Line]:
    """What the reader must be told before a theorem and its proof."""
    for x, kind, event in added_variables(proof):
        yield ("Let ", plain(x), f" be {ADDED[kind][1].format(event)}.")
    has_end = any(isinstance(fact.rule, Balance) and fact.rule.rules.discount != 0 for fact in proof.facts)
    for asked in inquiries(proof) * has_end:
        if (horizon := asked.query and asked.query.horizon) and horizon.kind in _ENDS:
            yield (_ENDS[horizon.kind], *worded(asked.rules, horizon.value), ".")
    if any(x.orders[1:] and any(x.orders) for part in expressions(proof) for x in part.atoms(Transform)):
        yield ("Below, a superscript in brackets gives the order of the derivative in each argument.",)


def meaning_in_words(rules: Rules, meaning: Meaning) -> Line:
    value, is_steady = worded(rules, meaning.value), rules.discount == 0
    what: Line = ("the mean of " if is_steady else "the mean integral over the run of ", *value)
    if meaning.clock:
        what = (f"the {'rate' if is_steady else 'mean number'} of the events '{meaning.clock}'",)
        what += _weight(rules, meaning.value)[:-1]
    key = ", where a bracket is 1 if its condition holds and 0 otherwise" * meaning.value.has(sp.Piecewise)
    return ("Let ", meaning.unknown, " be ", *what, f"{key}. ")
