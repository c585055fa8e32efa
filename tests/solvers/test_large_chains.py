"""Chains whose states are listed on arrays, and solved by refinement."""

from math import comb

import numpy as np
import pytest
import sympy as sp
from queue_oracle import Truncated

import symqueue as sq
from symqueue.events.exploring import Stepper, explored
from symqueue.events.on_arrays import Box
from symqueue.measures.event_queue import rules_of


def events(*rows):
    return [{"name": f"e{k}", "when": a, "rate": b, "then": c} for k, (a, b, c) in enumerate(rows)]


def station(x, room, load):
    return (f"{x} < {room}", load, f"{x} += 1"), (f"{x} > 0", 1, f"{x} -= 1")


def geometric_mean(room, load):
    return sum(k * load**k for k in range(room + 1)) / sum(load**k for k in range(room + 1))


@pytest.mark.parametrize("load", ["2/3", "sqrt(2)", "123456789012345/234567890123457", "1/10^9"])
@pytest.mark.parametrize("names, room, widest", [("ab", 24, 400), ("ab", 23, 0), ("abcd", 5, 0)])
def test_independent_stations_to_many_digits(names, room, widest, load, monkeypatch):
    monkeypatch.setattr("symqueue.solvers.finite_chain._WIDEST_FACTORISED", widest)
    rows = [row for x in names for row in station(x, room, load if x == "a" else "3/2")]
    found = sq.Queue(dict.fromkeys(names, f"0..{room}"), events(*rows)).ask("E[a*b]").evalf(60)
    expected = geometric_mean(room, sp.sympify(load)) * geometric_mean(room, sp.Rational(3, 2))
    assert abs(found / expected.evalf(70) - 1) < 1e-58


def test_a_wide_chain_with_a_slow_switch():
    """The switch is independent of the stations, and up for a third of the time."""
    rows = [*(row for x in "abc" for row in station(x, 9, "1 + s")), *station("s", 1, "1/2")]
    rows[-2:] = [(when, f"{rate}/10^9", then) for when, rate, then in rows[-2:]]
    queue = sq.Queue(dict.fromkeys("abc", "0..9") | {"s": "0..1"}, events(*rows))
    assert float(queue.ask("E[s]")) == 1 / 3


def test_few_states_of_a_huge_box():
    """Seven customers circle through six equal stations, so all their places are equally likely."""
    rows = [(f"x{i} > 0", 1, f"x{i} -= 1, x{(i + 1) % 6} += 1") for i in range(6)]
    queue = sq.Queue({f"x{i}": "0..100" for i in range(6)}, events(*rows), start={"x0": 7})
    assert float(queue.ask("P[x0*x1 == 12]")) == pytest.approx(2 / 792, rel=1e-15)


@pytest.mark.parametrize("customers, order", [(11, (40, 3000, None, 500)), (12, (None, 7, 6187, 6188))])
def test_a_list_of_states_is_shared_whatever_was_asked_before(customers, order, monkeypatch):
    """Each way to place the customers at six stations is a state, and each busy station makes a move."""
    searched, jumps = [], Box._jumps
    monkeypatch.setattr(Box, "_jumps", lambda box, *layer: searched.append(layer[0]) or jumps(box, *layer))
    rows = [(f"x{i} > 0", 1, f"x{i} -= 1, x{(i + 1) % 6} += 1") for i in range(6)]
    queue = sq.Queue({f"x{i}": "0..100" for i in range(6)}, events(*rows), start={"x0": customers})
    count = comb(customers + 5, 5)
    for enough in order:
        graph = explored(Stepper(rules_of(queue)), enough=enough)
        assert graph.is_whole == ((enough or count) >= count)
        assert len(set(graph.states)) == graph.moves.size and set(map(sum, graph.states)) == {customers}
        assert np.bincount(graph.moves.rows).tolist() == (graph.values[:, :enough] > 0).sum(axis=0).tolist()
    assert float(queue.ask("E[x3]")) == customers / 6
    assert sum(map(len, searched)) < 3 * count


@pytest.mark.parametrize("seed", range(2))
def test_random_events_agree_with_a_direct_solution(seed):
    a, b, c = np.random.default_rng(seed).integers(2, 9, 3)
    split = [{"probability": "1/(m + 1)", "then": "n -= 1"}, {"probability": "m/(m + 1)", "then": "m -= 1"}]
    rows = events(
        (f"n + m < {50 + a} or n*m < {b}", f"{c}/2", "n = min(n + 2, 50)"),
        ("n > 0", f"min(n, {a}) + 1/n", split),
        (f"m < 15 and n != {b}", f"{b}/(1 + m)", "m += 1"),
    )
    queue = {"state": {"n": "0..50", "m": "0..15"}, "events": rows}
    for query in ("E[n*m]", "rate[e1]", "Var[m | n > 0]"):
        assert float(sq.Queue(**queue).ask(query)) == pytest.approx(Truncated(queue).ask(query), rel=1e-9)


@pytest.mark.parametrize(
    "row, complaint",
    [
        (("a == 60 and b == 70", 1, "a += 20"), "a = 60, b = 70: a would be 80, which is outside"),
        (("a == 60 and b == 70", 1, "a = a/7"), "a = 60, b = 70: a would be 60/7"),
        (("a == 60", "69 - b", "b = 0"), "a = 60, b = 70: the rate is -1"),
        (("a == 60", "1/(70 - b)", "b = 0"), "a = 60, b = 70: this divides by zero"),
        (("a == 60", 1, [{"probability": "min(1, 70 - b)", "then": "b = 0"}]), "b = 70: .* add up to 0"),
    ],
)
def test_a_mistake_far_from_the_start_is_named(row, complaint):
    rows = events(*station("a", 70, 2), *station("b", 70, 2), row)
    with pytest.raises(sq.InputError, match=complaint):
        sq.Queue.in_doubles(dict.fromkeys("ab", "0..70"), rows)


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr("symqueue.basics.limits.LISTED_STATES", 10_000)
    rows = events(*station("a", 500, 2), *station("b", 500, 2), ("a > b", 1, "a -= 1, b += 1"))
    with pytest.raises(sq.LimitError, match="past the limit of 10,000 states"):
        float(sq.Queue(dict.fromkeys("ab", "0..500"), rows).ask("E[a]"))
