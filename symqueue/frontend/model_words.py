"""A model in words and symbols, for a document. Each key of a model has its sentence."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import sympy as sp

from symqueue.events.rules import Branch, Event, Rules, Variable
from symqueue.events.wording import drawn_from, joined, may_be_interrupted, plain, worded
from symqueue.measures.event_queue import rules_of
from symqueue.measures.model import Model
from symqueue.models.queue import Queue
from symqueue.printing.lines import Line, Statement
from symqueue.printing.sections import Section, sections_of
from symqueue.processes.laws import Deterministic, Erlang, Exponential, Gamma, General, Law, Uniform


def _in_turn(lines: list[Line]) -> Line:
    """a, b and c."""
    *first, last = lines
    return (*(part for line in first for part in (", ", *line)), " and ", *last)[1:] if first else last


def _values(values: Any) -> Line:
    return _in_turn([(value,) for value in values])


def _law(law: Law) -> Line:
    match law:
        case Exponential():
            return ("exponential with rate ", law.rate)
        case Deterministic():
            return ("equal to ", law.moment(1))
        case General():
            return (
                "general, with transform ",
                law.transform(),
                " and moments ",
                law.moment(1),
                ", ",
                law.moment(2),
                " and so on",
            )
        case Erlang() | Gamma() | Uniform():
            word = "Erlang" if isinstance(law, Erlang) else type(law).__name__.lower()
            first, second = (getattr(law, field.name) for field in fields(law))
            if isinstance(law, Uniform):
                return ("uniform between ", first, " and ", second)
            return (f"{word} with shape ", first, " and rate ", second)
    return ("of the law ", *sections_of(law)[0].lines[0])


def _laws(what: str) -> Callable[[Any], Line]:
    def sentence(given: Law | tuple[Law, ...]) -> Line:
        laws = (given,) if isinstance(given, Law) else given
        if len(set(laws)) == 1:
            return (f"{what} are ", *_law(laws[0]), ".")
        return (
            f"{what} are ",
            *_in_turn([(*_law(law), f" in state {i}") for i, law in enumerate(laws)]),
            ".",
        )

    return sentence


def _by_state(what: str) -> Callable[[Any], Line]:
    return lambda rates: (
        f"{what} ",
        *_values(rates),
        ", from state 0 on." if len(rates) > 2 else " respectively.",
    )


_SENTENCES: dict[str, Callable[[Any], Line]] = {
    "arrival_rate": lambda rate: ("Customers arrive in a Poisson stream of rate ", rate, "."),
    "arrival_rates": _by_state("Customers arrive in Poisson streams, at the rates"),
    "service": _laws("Service times"),
    "interarrival": _laws("The times between arrivals"),
    "service_rate": lambda rate: ("Service times are exponential with rate ", rate, "."),
    "service_rates": _by_state("Service is exponential, at the rates"),
    "service_chosen_at": lambda moment: (
        "A service time has the law of the state in which "
        + ("the customer arrives." if moment == "arrival" else "it starts."),
    ),
    "capacity": lambda room: ("The system holds at most ", room, " customers, the one in service included."),
    "switches_at": lambda moment: (f"The chain moves at each {moment}.",),
    "failure_rate": lambda rate: ("Each server fails at rate ", rate, "."),
    "repair_rate": lambda rate: ("A failed server is repaired at rate ", rate, "."),
    "servers": lambda count: (
        ("There is one server.",) if count == 1 else ("There are ", sp.S(count), " servers.")
    ),
    "fails_while": lambda state: (
        "A server can fail at any time." if state == "up" else "A server can fail only while it serves.",
    ),
    "feedback": lambda chances: (
        "After a pass a customer is served again with probability ",
        *_values(dict.fromkeys(chances)),
        ".",
    ),
}
_MATRICES = {
    "generator": ("Q", "A Markov chain in continuous time modulates the queue. Its generator is"),
    "switching": ("P", "The type of each time follows from that of the one before, by the transition matrix"),
}


def _range(rules: Rules, variable: Variable) -> Line:
    if variable.labels:
        return (f"{variable.name} is {' or '.join(variable.labels)}",)
    if variable.is_real:
        return (plain(variable.symbol), " is real and changes at rate ", *worded(rules, variable.flow))
    end = (" on",) if variable.is_unbounded else (" to ", variable.high)
    return (plain(variable.symbol), " is a whole number from ", variable.low, *end)


def _change(rules: Rules, variable: Variable, value: sp.Expr) -> Line:
    if variable.labels and value.is_Integer:
        return (f"{variable.name} becomes {variable.word(value)}",)
    if (step := value - variable.symbol).has(*rules.symbols):
        return (plain(variable.symbol), " becomes ", *worded(rules, value))
    verb, size = (" falls by ", -step) if step.could_extract_minus_sign() else (" rises by ", step)
    return (plain(variable.symbol), verb, *worded(rules, size))


def _outcome(rules: Rules, branch: Branch) -> Line:
    pairs = zip(rules.variables, branch.target, strict=True)
    changes = _in_turn([_change(rules, v, x) for v, x in pairs if x != v.symbol] or [("nothing changes",)])
    chance = () if branch.probability == 1 else (" with probability ", *worded(rules, branch.probability))
    case = () if branch.guard is sp.true else (" if ", *worded(rules, branch.guard))
    return (*changes, *chance, *case, *drawn_from(branch.draws))


def _event(rules: Rules, event: Event) -> Line:
    timing: Line = ("with probability " if rules.is_discrete else "at rate ", *worded(rules, event.rate))
    if event.clock is not None:
        timing = ("after a time that is ", *_law(event.clock))
    if event.slots is not None:
        timing = ("after ", *worded(rules, event.slots.length), " slots", *drawn_from(event.slots.draws))
    words: Line = ("The",) if event.guard is sp.true else ("While ", *worded(rules, event.guard), ", the")
    words += (f" event '{event.name}' occurs ", *timing, ". Then ")
    words += (*joined([_outcome(rules, branch) for branch in event.branches], "; "), ".")
    if event.paused is not sp.false:
        words += (" Its time stands still while ", *worded(rules, event.paused), ", and then resumes.")
    words += (" If its time is interrupted, it starts afresh.",) * may_be_interrupted(rules, event)
    words += tuple(f" The time of '{name}' starts afresh." for name in event.restarts)
    return words + (" The customer who leaves is one who waits.",) * bool(event.leaves)


def _of_events(rules: Rules) -> list[Section]:
    state = ("In a state of the queue, ", *_in_turn([_range(rules, v) for v in rules.variables]), ".")
    slots = " Time runs in slots." * (rules.is_discrete or rules.in_slots)
    turns = " In each, the events take turns in the order below, and averages are taken at its end."
    events = (Section(_event(rules, event)) for event in rules.events)
    return [Section((*state, slots + turns * rules.in_slots)), *events]


def described(model: Model) -> list[Section]:
    """A model that lists its own transitions keeps that list."""
    if isinstance(model, Queue):
        return _of_events(rules_of(model))
    own = sections_of(model)
    given = {field.name: getattr(model, field.name) for field in fields(model)}
    if (
        not given.keys() & {"arrival_rate", "arrival_rates", "arrival_matrices", "interarrival"}
        or len(own) > 1
    ):
        return own
    sections, words = [], ["The model is the ", *own[0].heading, " queue."]
    for key, value in given.items():
        if key == "arrival_matrices":
            rows = [
                (Statement(sp.Symbol(f"D_{k}"), sp.ImmutableMatrix(rates)),) for k, rates in enumerate(value)
            ]
            sections.append(
                Section(
                    (*words, " Batches of k customers arrive at the rates in ", sp.Symbol("D_k"), ":"), rows
                )
            )
        elif key in _MATRICES:
            name, sentence = _MATRICES[key]
            sections.append(
                Section((*words, f" {sentence}"), [(Statement(sp.Symbol(name), sp.ImmutableMatrix(value)),)])
            )
        elif value is not None:
            line = next((line for line in own[0].lines if line[0] == f"{key}: "), ("",))
            listed = (f"The {key.replace('_', ' ')} is ", *line[1:], ".")
            words += [" ", *(_SENTENCES[key](value) if key in _SENTENCES else listed)]
            continue
        else:
            continue
        words = []
    return [*sections, Section(tuple(words))] if words else sections
