"""Measures and named quantities asked for by name, as on the command line."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.kinds import kind_of
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import symbols_in
from symqueue.events.query_text import read_query
from symqueue.measures.event_queue import EventQueue, asked, meaning_of, rules_of
from symqueue.measures.model import Interior, Model
from symqueue.reading.calls import read_call
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import bound, read_choice, spelled
from symqueue.reading.pasted import comma_hint
from symqueue.results.formula import Formula


@dataclass(frozen=True)
class Request:
    """A measure in its usual spelling with its arguments by name, or else a named quantity."""

    name: str
    arguments: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, model: Model, name: str, positional: Sequence[Any], named: Mapping[str, Any]) -> "Request":
        if name in model.measures() and not (positional or named or hasattr(type(model), name)):
            return cls(name)  # a query with a name, in which capitals count
        may_be_quantity = name.isidentifier() and not (positional or named or spelled(name, model.measures()))
        if may_be_quantity and name_of(name) in Interior(model).quantities:
            return cls(name)
        word = read_choice(name, f"measure of {kind_of(model)}", model.measures())
        return cls(word, tuple(bound(getattr(model, word), word, positional, named).items()))

    @classmethod
    def read(cls, model: Model, text: object) -> "Request":
        if not isinstance(text, str):
            raise InputError(f"name a measure in text, as in 'wait_cdf(1/2)', not {clip(repr(text))}")
        if isinstance(model, EventQueue) and re.match(r"\s*\w+\s*\[", text):
            return cls("ask", (("query", read_query(rules_of(model), text)),))
        with located(f"the measure '{clip(text)}'"):
            name, positional, named = read_call(text)
            if len(positional) > 1 and (hint := comma_hint(text)):
                raise InputError(f"its arguments are ambiguous{hint}")
            typed = cls.of(model, name, positional, named)
            return cls(
                typed.name, tuple((k, v if k == "form" else read_entry(v)) for k, v in typed.arguments)
            )

    def variables(self, model: Model) -> list[str]:
        """The arguments, such as t, that were left out and so stay symbols."""
        if self.name not in model.measures():
            return []
        parameters = inspect.signature(getattr(model, self.name)).parameters
        given = {"state", *dict(self.arguments)}
        return [name for name, p in parameters.items() if p.default is None and name not in given]

    def symbols(self, model: Model) -> set[sp.Symbol]:
        """Those in its arguments, or in the query that it names."""
        if not isinstance(model, EventQueue):
            return symbols_in(self)
        meaning = None if self.arguments or self.variables(model) else meaning_of(model, self.name, {})
        return symbols_in((self, meaning)) - set(rules_of(model).symbols)

    def formula(self, model: Model) -> Formula:
        if isinstance(model, EventQueue) and self.name == "ask":
            return asked(model, self.arguments[0][1])
        if self.name not in model.measures():
            return model.quantity(self.name)
        return getattr(model, self.name)(**dict(self.arguments))
