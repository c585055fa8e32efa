"""What a claims file adds to a paper: a model, a notation and assumptions."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from symqueue.auditing.context.quantities import key_of
from symqueue.basics.errors import clip, located
from symqueue.basics.letters import Name
from symqueue.basics.symbols import name_of, symbol
from symqueue.checking.binding.context import Context, Notation, Subject, Unanswered
from symqueue.checking.binding.resolving import Resolver
from symqueue.checking.binding.setting import Setting
from symqueue.checking.clock import Clock
from symqueue.measures.event_queue import EventQueue
from symqueue.reading.statements import read_assumption
from symqueue.reading.usage import call_key

_READING_SECONDS = 60.0


@dataclass(frozen=True)
class Given:
    """`meanings` is the notation as it was typed, where the model is a `queue` of events."""

    subject: Subject | None = None
    notation: Notation = field(default_factory=Notation)
    assumptions: tuple[str, ...] = ()
    queue: EventQueue | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def context(self) -> Context:
        """With the assumptions read."""
        context = Context(self.subject, self.notation)
        vocabulary = Resolver(Setting(context, {}, (), Clock(_READING_SECONDS))).meanings.vocabulary()
        for assumption in self.assumptions:
            with located(f"the assumption '{clip(assumption)}'"):
                context = context.assuming(*read_assumption(assumption, vocabulary))
        return context

    @cached_property
    def parameters(self) -> frozenset[sp.Symbol]:
        return frozenset(symbol(name_of(x)) for x in (self.subject.parameters if self.subject else ()))

    @property
    def functions(self) -> set[str]:
        """The `call_key` of each function that is declared."""
        typed = (key.partition("(")[0] for key in self.meanings if re.fullmatch(r"[^E(\[]+\(.*\)", key))
        return {
            call_key(Name.of(name_of(name)))
            for name in (*self.notation.functions, *(x for x in typed if "Var" not in x))
        }

    @property
    def warnings(self) -> list[str]:
        return [meaning.reason for meaning in self.notation.meanings if isinstance(meaning, Unanswered)]

    def explains(self, quantity: sp.Basic) -> bool:
        """Whether the notation or the model gives a value to a quantity, as the reader writes it."""
        if quantity.is_Symbol:
            measures = self.subject.measures if self.subject else ()
            return name_of(quantity) in self.notation.names or name_of(quantity) in measures
        name = type(quantity).__name__
        is_law = self.subject is not None and name in self.subject.laws
        return is_law or bool(self.notation.functions.get(name)) or key_of(quantity) in self._chances

    @cached_property
    def _chances(self) -> frozenset[Hashable]:
        chances = self.context.notation.chances
        opposites = (c.func(c.args[0].negated, *c.args[1:]) for c in chances if c.args[0].is_Relational)
        return frozenset(map(key_of, (*chances, *opposites)))
