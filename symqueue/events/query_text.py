"""A query as text, read into a `Query`."""

import re
from dataclasses import replace
from itertools import count
from typing import Any

import sympy as sp

from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import substituted, symbols_in
from symqueue.events.phrases import QUOTED, Phrases, masked, split
from symqueue.events.rules import TIME, Horizon, Mark, Query, Rules, Variable, bound, indicator
from symqueue.reading.values import unified

_MARK = re.compile(r"\b(count|elapsed|left)\s*\[([^\[\]]*)\]")


def read_query(rules: Rules, raw: object) -> Query:
    found = re.fullmatch(r"\s*(E|P|Var|rate|pdf)\s*[\[(](.*)[\])]\s*", str(raw), re.DOTALL)
    if not found:
        examples = "E[n], Var[n], P[n == 0] or rate[service]"
        raise InputError(f"expected a query such as {examples}, not '{clip(raw)}'")
    with located(clip(text := found[0].strip())):
        query = replace(_QueryReader(rules).read(found[1], found[2].strip()), text=text)
        query = unified(query, (*rules.symbols, *rules.parameters))
        _refuse_mistyped_variables(rules, query)
    return query


class _QueryReader:
    """The time, counts and clocks of a query are read as further variables, under names that are free."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.marks = rules, dict[str, Mark]()

    def _event(self, name: str) -> str:
        is_quoted = re.fullmatch(QUOTED, name) and not self._is_event(name)
        return self.rules.event(name[1:-1] if is_quoted else name).name

    def _is_event(self, name: str) -> bool:
        return any(event.name == name for event in self.rules.events)

    @property
    def _phrases(self) -> Phrases:
        extra = (Variable(name, symbol(name), sp.S.Zero, sp.oo) for name in self.marks)
        return Phrases([*self.rules.variables, *extra])

    def _without_marks(self, text: str) -> str:
        names = (f"mark_{k}" for k in count() if f"mark_{k}" not in text and f"mark{k}" not in text)

        def named(found: re.Match[str]) -> str:
            kind: Any = found[1]
            event = self.rules.event(self._event(found[2].strip()))
            if kind != "count" and event.clock is None:
                raise InputError(f"{kind}[...] needs an event with a clock in continuous time")
            own = bound(f"{kind}_{self.rules.events.index(event) + 1}")
            self.marks[name := next(names)] = Mark(event.left if kind == "left" else own, kind, event.name)
            return name

        return _MARK.sub(named, text)

    def read(self, kind: Any, inside: str) -> Query:
        if kind == "rate":
            return Query(kind, sp.S.One, event=self._event(inside))
        inside = self._without_marks(inside)
        at = re.search(r"\sat\s", masked(inside))
        if not at and re.search(r"\sfrom\s", masked(inside)):
            raise InputError("a start needs at time or at first, as in E[n at time t from n = 1]")
        inside, moment = (inside[: at.start()], inside[at.end() :].strip()) if at else (inside, "")
        if not self._is_event(moment) and "|" in moment:  # P[A at event | B]
            moment, condition = (part.strip() for part in moment.split("|", 1))
            inside = f"{inside} | {condition}"
        horizon = None if self._is_event(moment) else self._horizon(moment)
        if horizon and all(name_of(x) != "time" for x in self.rules.symbols):
            self.marks["time"] = Mark(TIME, "time")
        first, *rest = split(inside, r"\|")[::2]
        if len(rest) > 1:
            raise InputError("a query has at most one |; join conditions with and, or")
        phrases = self._phrases
        query = Query(
            kind,
            phrases.value(first) if kind in ("E", "Var") else indicator(phrases.condition(first)),
            phrases.condition(rest[0]) if rest else sp.true,
            self._event(moment) if moment and not horizon else None,
            horizon=horizon,
        )
        if kind == "pdf":
            query = self._as_density(query, phrases.condition(first))
        return self._with_marks(query)

    def _horizon(self, moment: str) -> Horizon | None:
        if not (found := re.fullmatch(r"(time|first)\b(?:\s*=+)?(.*)", moment, re.DOTALL)):
            return None
        text, *start = split(found[2], r"\bfrom\b")[::2]
        if not text or len(start) > 1:
            raise InputError("expected at time t, at time exponential(s) or at first n == 0, and one from")
        first, draws = Phrases(self.rules.variables).assignments(start[0] if start else "")
        if draws:
            raise InputError("a start cannot be drawn; give it as a symbol")
        first = substituted(first, dict(zip(self.rules.symbols, self.rules.start, strict=True)))
        if found[1] == "first":
            return Horizon("first", self._phrases.condition(text), first)
        if re.fullmatch(r"exp\s*\(\0*\)", masked(text), re.IGNORECASE):
            raise InputError("write exponential(s) for a random time, or e^s for that number")
        rate = re.fullmatch(r"exponential\s*\(\0*\)", masked(text), re.IGNORECASE)
        value = self._phrases.value(text[text.index("(") :] if rate else text)
        if symbols_in(value) & {*self.rules.symbols, *map(symbol, self.marks)}:
            raise InputError("the time of a query cannot depend on the state")
        return Horizon("exponential" if rate else "time", value, first)

    def _as_density(self, query: Query, condition: sp.Basic) -> Query:
        reals = {v.symbol for v in self.rules.variables if v.is_real}
        reals |= {symbol(name) for name, mark in self.marks.items() if mark.kind != "count"}
        parts = sp.And.make_args(condition)
        sides = ((part, *pair) for part in parts if part.is_Equality for pair in (part.args, part.args[::-1]))
        found = [
            (part, x, u) for part, x, u in sides if x in reals and not u.has(*reals, *self.rules.symbols)
        ]
        found = [own for own in found if own[2] != 0] or found
        if len(found) != 1:
            raise InputError("a density needs one real variable at one point, as in pdf[x == u and n == 1]")
        part, x, u = found[0]
        return replace(query, value=indicator(sp.And(*(parts - {part}))), density=(x, u))

    def _with_marks(self, query: Query) -> Query:
        used = {name_of(x): x for x in symbols_in(query)}
        marks = {used[name]: mark for name, mark in self.marks.items() if name in used}
        if not query.horizon and any(mark.kind == "count" for mark in marks.values()):
            raise InputError("count[...] needs at time or at first; in steady state ask for rate[...]")
        query = substituted(query, {x: mark.symbol for x, mark in marks.items()})
        return replace(query, marks=tuple(dict.fromkeys(marks.values())))


def _refuse_mistyped_variables(rules: Rules, query: Query) -> None:
    """A new name stays a symbol, as j does in P[n == j], but not where a variable must have been meant."""
    variables = {*rules.symbols, *(mark.symbol for mark in query.marks)}
    stop = [query.horizon.value] if query.horizon and query.horizon.kind == "first" else []
    asked = sp.Tuple(query.value, query.given, *stop, *query.density[:1])
    used = asked.free_symbols
    parts = (part.free_symbols for part in (query.value, *asked.atoms(sp.Rel)))
    alone = {name for names in parts if not names & variables for name in names}
    absent = {name_of(x).lower() for x in set(rules.symbols) - used}
    twins = {name for name in used - variables if name_of(name).lower() in absent}
    if wrong := (alone | twins) - set(rules.parameters) if used & variables else used:
        raise unknown("variable", min(map(name_of, wrong)), (v.name for v in rules.variables))
