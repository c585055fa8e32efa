"""The keys of a queue, read into `Rules`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located, unknown
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import Vector, symbols_in
from symqueue.events.phrases import Phrases
from symqueue.events.reals import refuse_misused_reals
from symqueue.events.rules import Branch, Event, Rules, Variable
from symqueue.processes.laws import General
from symqueue.reading.entries import read_entry
from symqueue.reading.keywords import read_choice, with_known_keys
from symqueue.reading.values import unified

_WORDS = ("and", "or", "not", "at", "min", "max", "geometric")
_EVENT_KEYS = ("name", "when", "rate", "after", "probability", "then", "paused", "restarts", "leaves")
_TIMINGS = {
    "continuous": (
        ("rate", "after"),
        'in continuous time an event has either rate or after; probability needs time = "discrete"',
    ),
    "discrete": (("probability",), 'in discrete time an event has probability; after needs time = "slots"'),
    "slots": (("probability", "after"), "in slots an event has either probability or after"),
}


def read_rules(
    state: object,
    events: object,
    start: object = None,
    time: object = "continuous",
    customers: object = None,
    serving: object = None,
    flows: object = None,
) -> Rules:
    with located("state"):
        variables = _variables(state)
    phrases = Phrases(variables)
    with located("flows"):
        variables = _with_flows(flows, phrases)
    pace = read_choice(time, "time", ("continuous", "discrete", "slots"))
    if pace != "continuous" and (real := [v.name for v in variables if v.is_real]):
        raise InputError(f"state: {real[0]} is real, which needs continuous time; use a count of slots")
    with located("start"):
        first = _start(start, phrases)
    if isinstance(events, str) or not isinstance(events, Sequence) or not events:
        raise InputError("events: give a list with a dict for each event")
    limits.at_most(len(events), limits.EVENTS, "the number of events")
    read = tuple(_event(raw, place, phrases, pace) for place, raw in enumerate(events, 1))
    names = [event.name for event in read]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two events have the name '{clip(twice[0])}'")
    counts = []
    for key, raw in (("customers", customers), ("serving", serving)):
        with located(key):
            counts.append(None if raw is None else phrases.value(raw))
    rules = Rules(variables, first, read, pace != "continuous", counts[0], counts[1], pace == "slots")
    rules = unified(rules, (v.symbol for v in variables))
    _refuse_double_meanings(rules)
    refuse_misused_reals(rules)
    for event in read:
        for name in event.restarts:
            with located(f"event '{clip(event.name)}': restarts"):
                if not (rules.event(name).clock or rules.event(name).slots):
                    raise InputError(f"'{clip(name)}' has no clock")
    return rules


def _table(raw: object, example: str) -> Mapping[Any, Any]:
    if not isinstance(raw, Mapping) or not raw:
        raise InputError(f"expected a dict such as {example}, not {clip(repr(raw))}")
    return raw


def _variables(raw: object) -> tuple[Variable, ...]:
    table = _table(raw, '{"n": "0..", "server": ["idle", "busy"]}')
    limits.at_most(len(table), limits.VARIABLES, "the number of variables")
    found = []
    for key, values in table.items():
        with located(clip(key)):
            if key in _WORDS or not (isinstance(key, str) and read_entry(key).is_Symbol):
                raise InputError("this cannot be the name of a variable")
            found.append(_variable(key.strip(), values))
    if len({variable.symbol for variable in found}) < len(found):
        raise InputError("two variables have the same name")
    return tuple(found)


def _variable(name: str, raw: object) -> Variable:
    if isinstance(raw, str) and raw.strip().lower() == "real":
        return Variable(name, symbol(name), sp.S.Zero, sp.oo, flow=sp.S.Zero)
    if isinstance(raw, str) and len(ends := re.split(r"\.{2,3}|…", raw)) == 2 and ends[0].strip():
        high = sp.oo if ends[1].strip() in ("", "oo", "inf", "∞") else read_entry(ends[1])
        return Variable(name, symbol(name), read_entry(ends[0]), high)
    if isinstance(raw, str) or not isinstance(raw, Sequence) or not raw:
        raise InputError(
            f'expected a range such as "0.." or "1..K", "real", or a list of labels, not {clip(repr(raw))}'
        )
    limits.at_most(len(raw), limits.TYPED_STATES, "the number of labels")
    if all(type(x) is int for x in raw) and list(raw) == list(range(raw[0], raw[0] + len(raw))):
        return Variable(name, symbol(name), sp.Integer(raw[0]), sp.Integer(raw[-1]))
    labels = tuple(str(label).strip() for label in raw)
    if len(set(labels)) < len(labels) or "" in labels:
        raise InputError("a label is empty or stands twice")
    return Variable(name, symbol(name), sp.S.Zero, sp.Integer(len(labels) - 1), labels)


def _with_flows(raw: object, phrases: Phrases) -> tuple[Variable, ...]:
    reals = {name_of(v.symbol): v for v in phrases.variables if v.is_real}
    flows = {}
    for key, value in ({} if raw is None or raw == {} else _table(raw, '{"age": 1}')).items():
        if name_of(key) not in reals:
            raise unknown("real variable", key, (v.name for v in reals.values()))
        with located(clip(key)):
            flows[reals[name_of(key)]] = phrases.value(value)
    return tuple(replace(v, flow=flows[v]) if v in flows else v for v in phrases.variables)


def _start(raw: object, phrases: Phrases) -> Vector:
    values = {name_of(variable.symbol): variable.low for variable in phrases.variables}
    variables = dict(zip(values, phrases.variables, strict=True))
    for key, value in ({} if raw is None or raw == {} else _table(raw, '{"n": 0}')).items():
        if not (variable := variables.get(name_of(key))):
            raise unknown("variable", key, (v.name for v in phrases.variables))
        values[name_of(key)] = phrases.label(variable, str(value)) if variable.labels else read_entry(value)
    return tuple(values.values())


def _event(raw: object, place: int, phrases: Phrases, pace: str) -> Event:
    with located(f"event {place}"):
        table = _table(raw, 'dict(name="arrival", rate="lambda", then="n += 1")')
    name = str(table.get("name", f"event {place}")).strip()
    with located(f"event '{clip(name)}'"):
        keys = with_known_keys(table, _EVENT_KEYS)
        timing = [key for key in ("rate", "after", "probability") if key in keys]
        allowed, complaint = _TIMINGS[pace]
        if len(timing) != 1 or timing[0] not in allowed:
            raise InputError(complaint)
        if "then" not in keys:
            raise InputError("the key 'then' is missing; it says what changes")
        if "paused" in keys and "after" not in keys:
            raise InputError("only a clock can be paused; for an event with no `after`, put that in `when`")
        with located("when"):
            guard = phrases.condition(keys.get("when", True))
        with located("paused"):
            paused = phrases.condition(keys.get("paused", False))
            if paused is not sp.false and not paused.has(*(v.symbol for v in phrases.variables)):
                raise InputError(f"'{clip(keys['paused'])}' names no variable of the state")
        clock = phrases.law(keys["after"], "after") if "after" in keys and pace == "continuous" else None
        with located(timing[0]):
            slots = phrases.slots(keys["after"]) if "after" in keys and not clock else None
            rate = sp.S.One if "after" in keys else phrases.value(keys[timing[0]])
        with located("then"):
            listed = _listed(keys["then"])
            limits.at_most(len(listed), limits.EVENTS, "the number of branches")
            branches = tuple(_branch(part, phrases) for part in listed)
        restarts = tuple(str(x).strip() for x in _listed(keys["restarts"])) if keys.get("restarts") else ()
        leaves = read_choice(keys["leaves"], "leaves", ("waiting",)) if "leaves" in keys else ""
        return Event(name, guard, rate, clock, branches, paused, restarts, slots, leaves)


def _listed(raw: object) -> Sequence[object]:
    return raw if isinstance(raw, list | tuple) and raw else [raw]


def _branch(raw: object, phrases: Phrases) -> Branch:
    keys = (
        with_known_keys(raw, ["when", "probability", "then"]) if isinstance(raw, Mapping) else {"then": raw}
    )
    if "then" not in keys:
        raise InputError("a branch needs the key 'then'")
    guard, chance = phrases.condition(keys.get("when", True)), phrases.value(keys.get("probability", 1))
    return Branch(guard, chance, *phrases.assignments(keys["then"]), str(keys["then"]).strip())


def _refuse_double_meanings(rules: Rules) -> None:
    ends = [(variable.low, variable.high) for variable in rules.variables]
    if inside := symbols_in((ends, rules.start)) & set(rules.symbols):
        raise InputError(f"a range or the start holds the variable {min(map(str, inside))}; use a guard")
    letters = [law.name for law in rules.laws if isinstance(law, General)]
    if twice := [letter for letter in letters if letters.count(letter) > 1]:
        raise InputError(f"general({twice[0]}) stands for a time and for a batch; give each its own letter")
