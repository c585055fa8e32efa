"""Which states of a chain lead to which. `links` holds the targets of each state's moves."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

from sympy.utilities.iterables import strongly_connected_components

State = TypeVar("State", bound=Hashable)


def reached(links: Mapping[State, Iterable[State]], start: State) -> list[State]:
    """The states that `start` leads to, in the order in which they are found."""
    found, seen = [start], {start}
    for state in found:
        for target in links.get(state, ()):
            if target not in seen:
                seen.add(target)
                found.append(target)
    return found


def communicating_classes(links: Mapping[State, Iterable[State]]) -> list[list[State]]:
    """Each class comes after those that it leads to, and has its states in the order of `links`."""
    place = {state: k for k, state in enumerate(links)}
    edges = [(state, target) for state, targets in links.items() for target in targets]
    return [sorted(own, key=place.__getitem__) for own in strongly_connected_components((list(links), edges))]


def closed_classes(links: Mapping[State, Iterable[State]]) -> list[list[State]]:
    """The communicating classes that no move leaves."""
    classes = communicating_classes(links)
    return [own for own in classes if {x for state in own for x in links[state]} <= set(own)]
