"""The simulator on all that a `Queue` can state. Each expected value is a textbook formula."""

import json
from math import exp, sqrt

import pytest

import symqueue as sq
from symqueue.events.query_text import read_query
from symqueue.measures.event_queue import rules_of
from symqueue.simulation.estimates import Estimate
from symqueue.simulation.event_runs import event_replication

N = {"n": "0.."}
ARRIVAL = {"name": "arrival", "rate": 1, "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "then": "n -= 1"}
BREAKDOWNS = [
    {"name": "failure", "when": "n >= 1 and s == up", "rate": 1, "then": "s = down"},
    {"name": "repair", "when": "s == down", "after": "deterministic(1/2)", "then": "s = up"},
]
TWO_CLOCKS = [
    {"name": "arrival", "after": "uniform(0, 2)", "then": "n = 1"},
    SERVICE | {"after": "deterministic(1)"},
]
CASES = {
    # Pollaczek and Khinchine, with a completion time of mean 3/8 and second moment 13/64.
    "paused": (
        sq.Queue(
            N | {"s": ["up", "down"]},
            [ARRIVAL, SERVICE | {"after": "deterministic(1/4)", "paused": "s == down"}, *BREAKDOWNS],
        ),
        {
            "E[n]": 3 / 8 + 13 / 80,
            "rate[failure]": 1 / 4,
            "E[left[repair] | s == down]": 1 / 4,
            "E[elapsed[service] at failure]": 1 / 8,
            "pdf[elapsed[service] == 1/10]": 3 / 2,
            "pdf[elapsed[service] == 0 and s == up]": 1,
            "pdf[left[repair] == 0]": 1 / 4,
        },
    ),
    "restarted": (
        sq.Queue(
            N, [ARRIVAL | {"then": "n = 1", "restarts": "service"}, SERVICE | {"after": "deterministic(1)"}]
        ),
        {"P[n == 0]": exp(-1)},
    ),
    # A cycle holds the arrivals up to the first past 1, whose mean number is √e.
    "two clocks": (sq.Queue(N, TWO_CLOCKS), {"P[n == 1]": exp(-1 / 2), "E[left[arrival]]": 2 / 3}),
    "batches": (
        sq.Queue(N, [ARRIVAL | {"then": "n += 1 + poisson(1)"}, SERVICE | {"rate": 4}]),
        {"E[n]": 7 / 4},
    ),
    "thinning": (
        sq.Queue(
            N, [{"name": "step", "probability": 1, "then": "n = binomial(n, 1/2) + poisson(1)"}], time="slots"
        ),
        {"E[n]": 2, "P[n == 0]": exp(-2), "E[n at time 2]": 3 / 2},
    ),
    "slots": (
        sq.Queue(
            N,
            [
                SERVICE | {"after": "deterministic(2)"},
                {"name": "arrival", "probability": "1/4", "then": "n += 1"},
            ],
            time="slots",
        ),
        {"P[n == 0]": 1 / 2, "rate[service]": 1 / 4, "E[time at first n == 0 from n = 1]": 4},
    ),
    "workload": (
        sq.Queue({"x": "real"}, [ARRIVAL | {"then": "x += exponential(2)"}], flows={"x": -1}),
        {
            "P[x == 0]": 1 / 2,
            "Var[x]": 3 / 4,
            "E[exp(-x)]": 3 / 4,
            "pdf[x == 1]": exp(-1) / 2,
            "pdf[x == 1 at arrival]": exp(-1) / 2,
            "E[time at first x == 0 from x = 1]": 2,
        },
    ),
    "age": (
        sq.Queue({"x": "real"}, [ARRIVAL | {"then": "x = 0"}], flows={"x": 1}),
        {"E[x at arrival]": 1, "E[time at first x > 1]": exp(1) - 1, "P[x == 1 at time 1]": exp(-1)},
    ),
    "in time": (
        sq.Queue(N, [ARRIVAL, SERVICE | {"rate": 3}]),
        {
            "Var[time at first n == 0 from n = 1]": 1 / 2,
            "E[count[service] at first n == 0 from n = 2]": 3,
            "E[exp(-time) at first n == 0 from n = 1]": (5 - sqrt(13)) / 2,
            "P[time <= 1 at first n == 1]": 1 - exp(-1),
            "E[count[arrival] at time exponential(1/2)]": 2,
            "E[time at first count[arrival] == 3]": 3,
        },
    ),
    "discrete": (
        sq.Queue(N, [{"name": "arrival", "probability": "1/4", "then": "n += 1"}], time="discrete"),
        {
            "E[n at time 4]": 1,
            "E[time at first n == 2]": 8,
            "E[n at first time > 3]": 1,
            "E[n at first time == 8]": 2,
        },
    ),
    "ruin": (
        sq.Queue(
            {"n": "0..3"},
            [ARRIVAL | {"when": "0 < n < 3"}, SERVICE | {"when": "0 < n < 3", "rate": 2}],
            {"n": 1},
        ),
        {"P[n == 3 at first n == 3 from n = 1]": 1 / 7},
    ),
}


def is_close(row, value):
    return abs(row.estimate - value) <= 1.5 * row.half_width <= 0.5 * value


@pytest.mark.parametrize("name", CASES)
def test_estimates_agree_with_the_textbook(name):
    queue, expected = CASES[name]
    wanted = [(read_query(rules_of(queue), query), False) for query in expected]
    found = map(Estimate.of, event_replication(rules_of(queue), wanted, 40_000, 1))
    for (query, value), estimate in zip(expected.items(), found, strict=True):
        assert abs(estimate.value - value) <= 1.5 * estimate.half_width <= 0.5 * value, query


def test_a_query_without_a_formula_has_an_estimate_and_the_reason(command, tmp_path):
    row = sq.simulate(sq.Queue(N, TWO_CLOCKS), "P[n == 1]", customers=9000)["P[n == 1]"]
    assert is_close(row, exp(-1 / 2)) and (row.derived, row.agrees) == (None, None) and row.reason
    (path := tmp_path / "queue.json").write_text(
        json.dumps({"model": "Queue", "state": N, "events": TWO_CLOCKS})
    )
    assert "not derived" in command("solve", path, "--simulate", "--customers", 3000)[1]
    shown = json.loads(command("solve", path, "--simulate", "--json", "--customers", 3000)[1])["measures"]
    assert shown["E[n]"]["value"] is None and shown["E[n]"]["simulated"]["estimate"] > 0.5
    queue = sq.Queue(N, TWO_CLOCKS, customers="n", serving="n")
    for request, message in (("P[n == j]", "for j"), ("wait_cdf(t)", "for t"), ("wait_moment(-1)", "order")):
        with pytest.raises(sq.InputError, match=message):
            sq.simulate(queue, request)


def test_a_run_that_keeps_growing_is_refused():
    events = [TWO_CLOCKS[0] | {"then": "n += 2"}, TWO_CLOCKS[1]]
    with pytest.raises(sq.UnstableError):
        sq.simulate(sq.Queue(N, events), "E[n]", customers=9000)


def test_a_passage_that_may_never_come():
    rules = rules_of(sq.Queue(N, [ARRIVAL | {"rate": 2}, SERVICE | {"rate": 1}]))

    def run(query):
        return Estimate.of(event_replication(rules, [(read_query(rules, query), False)], 6000, 1)[0])

    with pytest.warns(sq.SymqueueWarning, match="given up"):
        found = run("P[n == 0 at first n == 0 from n = 1]")
    assert abs(found.value - 1 / 2) < found.half_width < 0.2
    with pytest.raises(sq.InputError, match="may never come"):
        run("E[time at first n == 0 from n = 1]")


def test_whoever_gives_up_is_any_of_those_who_wait():
    # With patience as long as service, each customer stays for an exponential time.
    leaving = {"name": "leave", "when": "n >= 2", "rate": "n - 1", "then": "n -= 1", "leaves": "waiting"}
    queue = sq.Queue(
        N, [ARRIVAL | {"rate": 3}, SERVICE | {"rate": 1}, leaving], customers="n", serving="n >= 1"
    )
    found = event_replication(rules_of(queue), [("sojourn_moment", 2), ("wait_moment", 1)], 40_000, 1)
    for batches, value in zip(found, (2, (2 + exp(-3)) / 3), strict=True):
        assert abs(Estimate.of(batches).value - value) < 0.05 * value


def test_times_in_slots():
    # In the Geo/Geo/1 queue the stay is geometric, with the chance (1/2 - 1/4)/(1 - 1/4) in each slot.
    events = [SERVICE | {"probability": "1/2"}, {"name": "arrival", "probability": "1/4", "then": "n += 1"}]
    queue = sq.Queue(N, events, time="slots", customers="n", serving="n >= 1")
    expected = {"mean_sojourn": 3, "mean_wait": 1, "sojourn_cdf(1)": 1 / 3, "sojourn_moment(2)": 15}
    rows = sq.simulate(queue, *expected, customers=60_000)
    assert all(is_close(rows[name], value) for name, value in expected.items()), rows
