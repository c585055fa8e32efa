"""Queues with general clocks, for the tests. H and V stand for laws, which `with_laws` fills in."""

import json
import re


def at(name, rate, then, when=None):
    return {"name": name, "rate": rate, "then": then} | ({"when": when} if when else {})


def after(name, law, then, when=None):
    return {"name": name, "after": law, "then": then} | ({"when": when} if when else {})


def queue(*events, **state):
    return {"state": {"n": "0.."} | state, "events": list(events)}


def with_laws(description, h="general(h)", v="general(v)"):
    return json.loads(json.dumps(description).replace('"H"', f'"{h}"').replace('"V"', f'"{v}"'))


ARRIVAL = at("arrival", "lambda", "n += 1")
BATCH = at("arrival", "lambda", "n += geometric(q)")
SERVICE = after("service", "H", "n -= 1", "n >= 1")
RENEWAL = after("arrival", "H", "n += 1")
DEPARTURE = at("service", "mu", "n -= 1", "n >= 1")
UNTIL_EMPTY = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]
EXHAUSTIVE = after("service", "H", UNTIL_EMPTY, "k == 1")
VACATION = after(
    "back", "V", [{"when": "n >= 1", "then": "k = 1"}, {"when": "n == 0", "then": "k = 0"}], "k == 0"
)
FEEDBACK = [{"probability": "q", "then": "n -= 1"}, {"probability": "1 - q", "then": "n = n"}]
MODULATED = (
    at("arrival", "lambda", "n += 1", "m == 0"),
    at("burst", "nu", "n += 1", "m == 1"),
    at("up", "theta", "m = 1", "m == 0"),
    at("down", "delta", "m = 0", "m == 1"),
)
ORBIT = (at("arrival", "lambda", "k = 1", "k == 0"), at("join", "lambda", "n += 1", "k >= 1"))
RETRIAL = at("retrial", "n*theta", "n -= 1, k = 1", "k == 0 and n >= 1")
FREED = after("service", "H", "k = 0", "k == 1")
ROOM = at("arrival", "lambda", "n += 1", "n < 4")

QUEUES = {
    "plain": queue(ARRIVAL, SERVICE),
    "batches": queue(BATCH, SERVICE),
    "feedback": queue(ARRIVAL, after("service", "H", FEEDBACK, "n >= 1")),
    "vacations": queue(ARRIVAL, EXHAUSTIVE, VACATION, k="0..1"),
    "batches and vacations": queue(BATCH, EXHAUSTIVE, VACATION, k="0..1"),
    "set-up": queue(ARRIVAL, EXHAUSTIVE, after("setup", "V", "k = 1", "k == 0 and n >= 1"), k="0..1"),
    "threshold": queue(ARRIVAL, EXHAUSTIVE, after("setup", "V", "k = 1", "k == 0 and n >= 3"), k="0..1"),
    "exponential service and vacations": queue(
        ARRIVAL, at("service", "mu", UNTIL_EMPTY, "k == 1"), VACATION, k="0..1"
    ),
    "disasters": queue(ARRIVAL, SERVICE, at("disaster", "delta", "n = 0", "n >= 1")),
    "disasters and vacations": queue(
        ARRIVAL, EXHAUSTIVE, VACATION, at("disaster", "delta", "n = 0, k = 0"), k="0..1"
    ),
    "breakdowns": queue(
        ARRIVAL,
        after("service", "H", "n -= 1", "n >= 1 and k == 0"),
        at("failure", "delta", "k = 1", "n >= 1 and k == 0"),
        after("repair", "V", "k = 0", "k == 1"),
        k="0..1",
    ),
    "pairs": queue(ARRIVAL, after("service", "H", "n -= 2", "n >= 2")),
    "modulated": queue(*MODULATED, SERVICE, m="0..1"),
    "modulated set-up": queue(
        *MODULATED, EXHAUSTIVE, after("setup", "V", "k = 1", "k == 0 and n >= 1"), k="0..1", m="0..1"
    ),
    "two stages of arrival": queue(
        at("stage", "mu", "k = 1", "k == 0"),
        at("arrival", "lambda", "k = 0, n += 1", "k == 1"),
        SERVICE,
        k="0..1",
    ),
    "room": queue(ROOM, SERVICE, n="0..4"),
    "room and vacations": queue(ROOM, EXHAUSTIVE, VACATION, n="0..4", k="0..1"),
    "room, batches and disasters": queue(
        at("arrival", "lambda", "n = min(n + geometric(q), 3)"),
        SERVICE,
        at("disaster", "delta", "n = 0"),
        n="0..3",
    ),
    "retrials": queue(*ORBIT, RETRIAL, FREED, k="0..1"),
    "retrials and rests": queue(
        *ORBIT,
        RETRIAL,
        after(
            "service",
            "H",
            [{"probability": "q", "then": "k = 0"}, {"probability": "1 - q", "then": "k = 2"}],
            "k == 1",
        ),
        after("back", "V", "k = 0", "k == 2"),
        k="0..2",
    ),
    "retrials and vacations": queue(
        *ORBIT,
        RETRIAL,
        after(
            "service",
            "H",
            [{"when": "n >= 1", "then": "k = 0"}, {"when": "n == 0", "then": "k = 2"}],
            "k == 1",
        ),
        after("back", "V", "k = 0", "k == 2"),
        k="0..2",
    ),
    "general retrials": queue(
        *ORBIT, after("retrial", "V", "n -= 1, k = 1", "k == 0 and n >= 1"), FREED, k="0..1"
    ),
    "renewal": queue(RENEWAL, DEPARTURE),
    "renewal, three servers": queue(RENEWAL, at("service", "min(n, 3)*mu", "n -= 1", "n >= 1")),
    "renewal of pairs": queue(after("arrival", "H", "n += 2"), at("service", "2*mu", "n -= 1", "n >= 1")),
    "renewal of batches": queue(after("arrival", "H", "n += geometric(q)"), DEPARTURE),
    "renewal and disasters": queue(RENEWAL, DEPARTURE, at("disaster", "delta", "n = 0")),
    "renewal and vacations": queue(
        RENEWAL,
        at("service", "mu", UNTIL_EMPTY, "k == 1"),
        at("back", "theta", "k = 1", "k == 0 and n >= 1"),
        k="0..1",
    ),
    "renewal and room": queue(after("arrival", "H", "n = min(n + 1, 3)"), DEPARTURE, n="0..3"),
}

VALUES = {"lambda": "2/5", "mu": "3", "nu": "4/5", "q": "4/5", "theta": "7/10", "delta": "1/5"}


def with_particular_laws(source, time):
    """A model file with a law for each general one. `time` is a pattern such as "erlang(2, \\1)"."""
    if '"slots"' in source:
        return re.sub(r"general\((\w)\)", r"1 + poisson(\1)", source)
    return re.sub(r"general\((\w)\)", time, re.sub(r"\+= general\((\w)\)", r"+= 1 + poisson(\1)", source))
