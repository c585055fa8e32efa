"""A queue given by its state and its events."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.argument_types import Entries, Entry
from symqueue.basics.errors import InputError, PrecisionError, clip, located
from symqueue.basics.trees import symbols_in
from symqueue.events.diagram import Diagram, diagram_of
from symqueue.events.keys import read_rules
from symqueue.events.mistakes import inspected
from symqueue.events.query_text import read_query
from symqueue.events.reducing import reduced
from symqueue.events.rules import Query
from symqueue.measures.event_queue import EventQueue
from symqueue.measures.queue_times import QueueTimes
from symqueue.methods.queues.numeric.long_run import in_doubles
from symqueue.methods.queues.transform_route import TransformRoute
from symqueue.models.own_equations import Equations, QueueEquations
from symqueue.processes.chains import Chain
from symqueue.processes.laws import Laws
from symqueue.reading.entries import read_count
from symqueue.results.formula import Formula


@dataclass(frozen=True, init=False, repr=False)
class Queue(EventQueue, QueueTimes):
    """Your own queue, from its state and its events. `ask` derives any quantity, steady or in time.

    `state` gives each variable's range ("0..", "1..K") or its labels. Each of `events` has a `name`, perhaps
    a guard `when`, one of `rate`, `after` and `probability`, and the assignments `then`. The clock of an
    `after` stands still while `paused` holds, and starts afresh at an event that `restarts` it. An event with
    `leaves="waiting"` takes away a customer who is not in service.

    `start` is a state from which the queue is explored, and `time` is "continuous", "discrete" or "slots".
    `queries` names queries, which become measures. The usual measures need `customers` and `serving`, the
    numbers present and in service. `flows` gives the rate of change of each variable that is "real".
    With `stable`, you vouch that the averages exist where no Lyapunov function shows it.

    >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
    >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
    >>> Queue({"n": "0.."}, [arrival, service]).parameters
    (lambda, mu)
    """

    _kind = "Queue"

    def __init__(
        self,
        state: Mapping[str, Entries],
        events: Iterable[Mapping[str, Any]],
        start: Mapping[str, Entry] | None = None,
        time: str = "continuous",
        queries: Mapping[str, str] | None = None,
        customers: Entry | None = None,
        serving: Entry | None = None,
        flows: Mapping[str, Entry] | None = None,
        stable: bool = False,
    ) -> None:
        if not isinstance(stable, bool):
            raise InputError(f"stable: expected true or false, not {clip(repr(stable))}")
        rules = replace(read_rules(state, events, start, time, customers, serving, flows), is_stable=stable)
        if not isinstance(queries, Mapping | None):
            raise InputError('queries: expected a dict such as {"L": "E[n]"}')
        named = []
        for name, text in (queries or {}).items():
            with located(f"queries: {clip(name)}"):
                if not (
                    isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name)
                ):
                    raise InputError("a name has letters, digits and _, and starts with a letter")
                if hasattr(Queue, name) and name != "equations":
                    raise InputError("every queue has something of this name; choose another")
                named.append((name, read_query(rules, text)))
        self._keep(rules, tuple(named), with_warnings=True)

    @property
    def _events(self) -> EventQueue:
        return self

    @classmethod
    def in_doubles(cls, *positional: Entries | Laws | Chain, **named: Entry) -> dict[str, float]:
        """The named queries and the usual measures as floats with ten digits or more.

        Without clocks and draws no formula is derived, so 100,000 states take a second or two.

        Args:
            positional: The queue's arguments, with numbers for all parameters.
            named: The same, by name.

        >>> arrival = dict(name="arrival", when="n < 2", rate=1, then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate=2, then="n -= 1")
        >>> round(Queue.in_doubles({"n": "0..2"}, [arrival, service], queries={"L": "E[7*n]"})["L"], 9)
        4.0
        """
        build: Callable[..., Queue] = cls
        return build(*positional, **named)._in_doubles()

    def _in_doubles(self) -> dict[str, float]:
        meanings = {name: self._meaning(name) for name in self._usual}
        wanted = [meaning or (read_query(self._rules, name), False) for name, meaning in meanings.items()]
        is_steady = not any(query.horizon or query.marks or query.density for query, _ in wanted)
        rules = self._rules
        has_rates = rules.is_plain and not (rules.clocks or any(event.draws for event in rules.events))
        is_numeric = symbols_in((rules, wanted)) <= set(rules.symbols)
        if is_steady and has_rates and is_numeric and not inspected(rules).objection:
            with suppress(InputError, PrecisionError):  # a formula may still be found
                return {name: in_doubles(rules, *x) for name, x in zip(meanings, wanted, strict=True)}
        return {name: float(getattr(self, name)() if meanings[name] else self.ask(name)) for name in meanings}

    def equations(self) -> Equations | Formula:
        """The equations of the steady state, with the meaning of each unknown, to ask or to work by steps.

        If you named a query `equations`, this is that query.

        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> Queue({"n": "0.."}, [arrival, service]).equations().ask("G'(1)").subs(lambda_=2, mu=3).expr
        2
        """
        if "equations" in dict(self._queries):
            return self.ask("equations")
        if (inspection := inspected(self._rules)).objection:
            raise InputError(inspection.objection)
        rules, _ = reduced(self._rules, Query("E", sp.S.One))
        route = partial(TransformRoute, rules, self._new_book(rules, frozenset()))
        return QueueEquations(self, route, (*self._on_entries, *inspection.steady))

    def diagram(self, levels: int | None = None) -> Diagram:
        """The transition diagram, with unbounded variables below `levels`.

        A notebook draws it, and its `svg()` and `tikz()` give the text for a file.

        >>> import symqueue as sq
        >>> arrival = dict(name="arrival", rate="lambda", then="n += 1")
        >>> service = dict(name="service", when="n >= 1", rate="mu", then="n -= 1")
        >>> queue = sq.Queue({"n": "0.."}, [arrival, service], customers="n", serving="n >= 1")
        >>> queue.diagram().svg().startswith("<svg")
        True
        """
        cap = None if levels is None else read_count(levels, "levels", 1, limits.DRAWN_STATES)
        return diagram_of(self._rules, cap)
