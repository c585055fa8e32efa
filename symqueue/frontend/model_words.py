"""A model in words and symbols, for a document. Each key of a ready-made model has its sentence."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import sympy as sp

from symqueue.basics.symbols import symbol
from symqueue.basics.trees import Vector
from symqueue.events.wording import law_in_words
from symqueue.measures.event_queue import EventQueue
from symqueue.measures.model import Model
from symqueue.printing.lines import Line, Statement, in_turn
from symqueue.printing.sections import Section, sections_of
from symqueue.processes.laws import Law


def _laws(what: str, given: Law | tuple[Law, ...]) -> Line:
    laws = (given,) if isinstance(given, Law) else given
    by_state = [(*law_in_words(law), f" in state {i}") for i, law in enumerate(laws)]
    return (f"{what} are ", *(in_turn(by_state) if len(set(laws)) > 1 else law_in_words(laws[0])), ".")


def _by_state(what: str, rates: Vector) -> Line:
    return (f"{what} ", *in_turn([*zip(rates)]), ", from state 0 on." if len(rates) > 2 else " respectively.")


_SENTENCES: dict[str, Callable[[Any], Line]] = {
    "arrival_rate": lambda rate: ("Customers arrive in a Poisson stream of rate ", rate, "."),
    "arrival_rates": partial(_by_state, "Customers arrive in Poisson streams, at the rates"),
    "service": partial(_laws, "Service times"),
    "interarrival": partial(_laws, "The times between arrivals"),
    "service_rate": lambda rate: ("Service times are exponential with rate ", rate, "."),
    "service_rates": partial(_by_state, "Service is exponential, at the rates"),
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
        *in_turn([*zip(dict.fromkeys(chances))]),
        ".",
    ),
}
_MATRICES = {
    "generator": ("Q", "A Markov chain in continuous time modulates the queue. Its generator is"),
    "switching": ("P", "The type of each time follows from that of the one before, by the transition matrix"),
    "arrival_matrices": ("D_{}", "Batches of 0, 1, ... customers arrive at the rates in these matrices:"),
}


def described(model: Model) -> list[Section]:
    """A model that lists its own events or transitions keeps that list."""
    own = sections_of(model)
    given = {field.name: getattr(model, field.name) for field in fields(model)}
    if isinstance(model, EventQueue):
        return [Section(line) for line in (own[0].heading, *own[0].lines)]
    if not given.keys() & {"arrival_rate", "arrival_rates", "arrival_matrices", "interarrival"} or own[1:]:
        return own
    sections = [Section(("The model is the ", *own[0].heading, " queue."))]
    listed = {line[0]: line[1:] for line in own[0].lines}
    for key, value in given.items():
        if key in _MATRICES:
            (name, sentence), matrices = _MATRICES[key], value if key == "arrival_matrices" else [value]
            named = (Statement(symbol(name.format(k)), sp.ImmutableMatrix(x)) for k, x in enumerate(matrices))
            sections.append(Section((sentence,), [*zip(named)]))
        elif value is not None:
            plain = (f"The {key.replace('_', ' ')} is ", *listed.get(f"{key}: ", ()), ".")
            sections.append(Section(_SENTENCES[key](value) if key in _SENTENCES else plain))
    return sections
