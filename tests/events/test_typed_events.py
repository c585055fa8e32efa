"""Model files and queries in the notation for pauses, batches, slots and time, as users type them."""

import pytest

import symqueue as sq

ARRIVAL = {"name": "arrival", "rate": 1, "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "rate": 9, "then": "n -= 1"}
FILE = """
model = Queue
flows = {x = -(n >= 1)}
[state]
n = "0.."
x = real
[[events]]
name = arrival
rate = lambda
then = "n += 1 + Poisson(a), x += Erlang(2, 3)"
restarts = service
[[events]]
name = service
when = n >= 1
paused = n == 3
after = general(h)
then = n -= 1
"""


def test_a_file_takes_every_key(tmp_path):
    (path := tmp_path / "queue.toml").write_text(FILE)
    shown = " ".join(str(sq.load(path)).split())
    for words in (
        "rate -[n ≥ 1]",
        "poisson(a)",
        "2 stages of rate 3",
        "'service' starts again",
        "still while n = 3",
    ):
        assert words in shown
    assert "afresh" not in shown


def test_ceil_is_no_product():
    halving = {"name": "halving", "when": "n == 3", "rate": 1, "then": "n = ceil(n/2)"}
    queue = sq.Queue({"n": "0..3"}, [ARRIVAL | {"when": "n < 3"}, halving])
    assert float(queue.ask("E[n]")) == 2.5


@pytest.mark.parametrize(
    ("then", "message"),
    [("n += poisson(mean=2)", "without names"), ("n = (n + 1) % 3", r"mod\(a, b\)"), ("n = n // 2", "floor")],
)
def test_an_assignment_is_not_misread(then, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Queue({"n": "0.."}, [ARRIVAL | {"then": then}, SERVICE])


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("E[n from n = 1]", "needs at time"),
        ("E[n at time exp(2)]", "exponential"),
        ("E[n at time = 1 from n = 1/2]", "whole number"),
        ("E[n at time -1]", "negative"),
    ],
)
def test_a_query_is_not_misread(query, message):
    with pytest.raises(sq.InputError, match=message):
        sq.simulate(sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE]), query, customers=3000)


@pytest.mark.parametrize(
    ("timing", "message"), [({"probability": 1.5}, "above 1"), ({"after": 2.5}, "slots")]
)
def test_a_mistake_in_slots_names_the_users_own_event(timing, message):
    with pytest.raises(sq.InputError, match=f"event 'step': .*{message}"):
        sq.Queue({"n": "0..1"}, [{"name": "step", "then": "n = 1 - n"} | timing], time="slots")


def test_a_pause_must_name_a_variable():
    with pytest.raises(sq.InputError, match="names no variable"):
        sq.Queue(
            {"n": "0.."}, [{"name": "a", "after": "uniform(0, 1)", "paused": "s == down", "then": "n += 1"}]
        )
