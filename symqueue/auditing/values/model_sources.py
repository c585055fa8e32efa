"""Sources from a queue: its parameters, its laws, and the notation of a claims file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.context.quantities import Named
from symqueue.auditing.values.derived_means import Derived
from symqueue.auditing.values.model_means import UNLISTED, Mean, Means
from symqueue.auditing.values.one_form import INDICES, Speller, quantities_in, slots_of
from symqueue.auditing.values.sources import GIVEN, MODEL, Source
from symqueue.auditing.values.stand_in_laws import STAND_IN, StandIn, parameter
from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import symbols_in
from symqueue.events.query_text import read_query
from symqueue.events.rules import Query
from symqueue.measures.event_queue import EventQueue, meaning_of, rules_of
from symqueue.processes.batches import Batch
from symqueue.processes.laws import General
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.usage import Usage

_QUERY = re.compile(r"(?<![\w\\])(E|P|Var|rate|pdf|cdf)\s*\[((?:[^\[\]]|\[[^\[\]]*\])*)\]")
_OF_VALUES = re.compile(r"\b(?:pdf|cdf|elapsed|left)\s*\[|\bat (?:time|first)\b")
_MOMENTS = range(1, 5)


def is_only_valued(key: str, meaning: str) -> bool:
    """Whether an entry of the notation serves values alone, so that no formula is derived for it."""
    indices = INDICES & set(re.findall(r"\b[a-z]\b", key.partition("(")[0].partition("_")[2]))
    is_family = _QUERY.search(meaning) and any(re.search(rf"\b{index}\b", meaning) for index in indices)
    return bool(is_family or _OF_VALUES.search(meaning) or re.match(r"(?:E|Var)\([A-Z]", key))


class Modelled:
    """`names` are those of the parameters, and `arrivals` those that raise the load."""

    def __init__(self, queue: EventQueue, notation: Mapping[str, str], spell: Speller) -> None:
        self._queue, rules = queue, rules_of(queue)
        general = [law for law in rules.laws if isinstance(law, General)]
        self._laws = {law.name: StandIn(law.name, isinstance(law, Batch)) for law in general}
        rules = rules.with_laws({law: self._laws[law.name].law for law in general})
        self.means, self._spell = Means(rules), spell.calling(self._laws)
        self.names = list(map(name_of, rules.parameters))
        branches = [(e.rate, b.target) for e in rules.events for b in e.branches]
        rates = [x for x, to in branches for i in rules.unbounded if (to[i] - rules.symbols[i]).is_positive]
        self.arrivals = set(map(name_of, symbols_in(rates) - set(rules.whole_parameters)))
        self._own = {name: parameter(name) for name in self.names if STAND_IN not in name}
        self.sources = [Source(spell(symbol(name)), body) for name, body in self._own.items()]
        self._own |= {f"{h}_{k}": law.moment(k) for h, law in self._laws.items() for k in _MOMENTS}
        for key, meaning in notation.items():
            is_optional = not is_only_valued(key, meaning)  # the checker has read it already
            with located(f"the notation '{clip(key)}'"), suppress(*REFUSALS * is_optional):
                self.sources += list(self._entry(key, meaning))
        # A paper that has other names for a law may use its letter otherwise.
        for h in (
            h for h in self._laws if not any(re.search(rf"\b{h}(?:\b|_)", x) for x in notation.values())
        ):
            for name in (f"{h}(s)", *(f"{h}_{k}" for k in _MOMENTS)):
                with suppress(*REFUSALS):
                    self.sources += list(self._entry(name, name))

    def _entry(self, key: str, meaning: str) -> Iterator[Source]:
        if (variance := re.fullmatch(r".*Var\}?\s*[(\[](.*)[)\]]", key)) and meaning.startswith("Var["):
            query = read_query(rules_of(self._queue), meaning)
            for k in (1, 2):
                if (head := self._spell.read(f"E[({variance[1]})^{k}]")) is not None:
                    yield Source(
                        head, self.means.asked(replace(query, kind="E", value=query.value**k)), MODEL
                    )
            return
        body, name = self._meaning(meaning), re.match(r"([^E(\[]+)\(", key)
        spell = self._spell.calling([name_of(name[1])] if name else [])
        written = (
            spell(symbol(key))
            if key.isidentifier() and "_" not in key
            else spell.read(key, [x.name for x in body.free_symbols])
        )
        if written is None or not quantities_in(written):
            raise InputError("expected a name, a function such as f(x), or an expectation or a probability")
        head = max(written.atoms(Named) or quantities_in(written), key=lambda q: (q == written, len(str(q))))
        rest, whole = (written.xreplace({head: sp.S(k)}) for k in (0, 1))  # as for E[X²] in E[X(X − 1)]
        own = frozenset(x for slot in slots_of(head) for x in slot.free_symbols)
        yield Source(
            head,
            (body - rest) / (whole - rest),
            MODEL if body.has(Mean, Derived, UNLISTED) else GIVEN,
            variables=own,
        )

    def _meaning(self, text: str) -> sp.Basic:
        parts = dict(self._own)

        def named(found: re.Match[str]) -> str:
            parts[name := f"Xi_{len(parts)}"] = (
                self._measure(*found.groups()) if found.re is not _QUERY else self._query(found)
            )
            return f" {name} "

        text = re.sub(
            rf"(?<![\w\\])({'|'.join(self._queue.measures())})\b(?:\s*\(([^()]*)\))?",
            named,
            _QUERY.sub(named, text),
        )
        calls = {h: law.transform for h, law in self._laws.items()}
        read = read_expression(text, Vocabulary(parts, calls, splits_words=True, usage=Usage()))
        own = {x: sp.Dummy() for x in read.free_symbols if x.name in parts}
        return self._spell(read.xreplace(own)).xreplace({dummy: parts[x.name] for x, dummy in own.items()})

    def _query(self, found: re.Match[str]) -> sp.Expr:
        if found[1] != "cdf":
            return self.means.asked(read_query(rules_of(self._queue), found[0]))
        law, _, x = map(str.strip, found[2].partition(","))
        if law not in self._laws:
            raise unknown("general law", law, self._laws)
        return self._laws[law].cdf(self._meaning(x))

    def _measure(self, name: str, argument: str | None) -> sp.Expr:
        with suppress(*REFUSALS):
            found = meaning_of(self._queue, name, {"k": self._meaning(argument)} if argument else {})
            if found and isinstance(found[0], Query):
                return self.means.asked(found[0]) / (
                    self.means.asked(Query("rate", sp.S.One)) if found[1] else 1
                )
        return UNLISTED
