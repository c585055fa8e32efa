"""Theorems for every size: a stock or a number of servers that is a symbol, beside the queue length."""

import pytest
from queue_oracle import Truncated
from segment_queues import arrival, assert_agrees, described, event, is_closed, service, values_of

import symqueue as sq

RATES = "lambda=2/5 mu=7/5 nu=3/7 alpha=5/4 xi=1/3 "
SELLING = event("service", "mu", "n -= 1, k -= 1", "n >= 1 and k >= 1")
BATCH = event("delivery", "nu", "k += Q", "k <= r")
ENDING = [{"when": "n > k", "then": "n -= 1"}, {"when": "n == k", "then": "n -= 1, k -= 1"}]
LAST = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, s = off"}]
SERVERS = event("service", "min(n, c)*mu", LAST, "s == on")


def stocked(*events, top, selling=SELLING):
    return described(arrival("k >= 1"), selling, *events, k=f"0..{top}")


CASES = {
    "fixed orders": (
        stocked(BATCH, top="r + Q"),
        ["E[k]", "P[k == 0]", "E[n]"],
        "r=3 Q=7",
        "r=0 Q=1",
        "r=3 Q=2",
    ),
    "orders up to a level": (
        stocked(event("delivery", "nu", "k = S", "k <= s"), top="S"),
        ["E[n*k]", "rate[delivery]"],
        "s=2 S=9",
        "s=0 S=1",
    ),
    "one for one": (
        stocked(event("delivery", "(S - k)*nu", "k += 1", "k < S"), top="S"),
        ["E[k]", "P[n + k == 0]"],
        "S=7",
        "S=1",
    ),
    "orders when empty": (
        stocked(event("delivery", "nu", "k = Q", "k == 0"), top="Q"),
        ["Var[k]"],
        "Q=7",
        "Q=1",
    ),
    "several servers and a stock that perishes": (
        stocked(
            event("delivery", "nu", "k += 1", "k < S"),
            event("loss", "k*xi", "k -= 1", "k >= 1"),
            top="S",
            selling=SELLING | {"rate": "min(n, c)*mu"},
        ),
        ["E[n + k]"],
        "S=7 c=3",
        "S=2 c=1",
    ),
    "all servers set up together": (
        described(
            arrival(), event("ready", "alpha", "s = on", "s == off and n >= 1"), SERVERS, s=["off", "on"]
        ),
        ["E[n]", "P[n >= c]"],
        "c=7",
        "c=2",
    ),
    "set-up by minima": (
        described(
            arrival(),
            event("setup", "alpha", "k += 1", "k < min(n, c)"),
            event("service", "k*mu", "n -= 1, k = min(k, n - 1)", "n >= 1"),
            k="0..c",
        ),
        ["E[n]"],
        "c=8",
    ),
    "stages": (
        described(
            arrival(),
            event("advance", "K*mu", "k += 1", "n >= 1 and k < K"),
            event("service", "K*mu", "n -= 1, k = 1", "n >= 1 and k == K"),
            k="1..K",
        ),
        ["P[n == 1]"],
        "K=7",
        "K=1",
    ),
    "staggered set-up": (
        described(
            arrival(),
            event("setup", "alpha", "k += 1", "n > k and k < c"),
            event("service", "k*mu", ENDING, "k >= 1"),
            k="0..c",
        ),
        ["E[n]", "P[n == 0]", "P[n >= c]", "Var[n - k]"],
        "c=7",
        "c=2",
        "c=1",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_chain(name):
    description, queries, *sizes = CASES[name]
    queue = sq.Queue(**description)
    formulas = {query: queue.ask(query) for query in queries}
    assert all(map(is_closed, formulas.values()))
    for values in (values_of(RATES + own) for own in sizes):
        chain = Truncated(description, values, cap=20)
        for query, formula in formulas.items():
            found = formula.subs({x: y for x, y in values.items() if x in map(str, formula.parameters)})
            assert float(found) == pytest.approx(chain.ask(query), rel=1e-7), (query, values)


def test_a_jump_whose_size_is_a_symbol():
    stock = described(service(), event("delivery", "nu", "n += Q", "n <= r"), n="0..r + Q")
    assert_agrees(stock, ["E[n]", "P[n == 0]"], RATES + "r=3 Q=8", RATES + "r=1 Q=2", RATES + "r=4 Q=3")


def test_the_order_of_the_sizes_and_the_load_are_conditions():
    queue = sq.Queue(**stocked(BATCH, top="r + Q"))
    assert "Q ≥ r + 1" in str(queue.ask("E[k]"))
    assert float(queue.load().subs({"lambda": 3, "mu": 2, "r": 2, "Q": 5})) == 1.5
    with pytest.raises(sq.UnstableError):
        sq.Queue(**CASES["staggered set-up"][0]).ask("P[k == c]").subs(lambda_=7, mu=1, alpha=1, c=7).evalf()


def test_a_trial_that_fails_is_not_returned():
    """Customers also come while the stock is empty."""
    assert not is_closed(sq.Queue(**described(arrival(), SELLING, BATCH, k="0..r + Q")).ask("E[k]"))


def test_a_product_is_not_taken_for_a_queue_that_keeps_n_plus_k_even():
    """The two counts are independent walks in the equations, but they always move together."""
    moves = [
        event(f"move {i}{j}", rate, f"n {a}= 1, k {b}= 1", f"{room} and n >= {i}")
        for i, (a, rate) in enumerate([("+", "lambda"), ("-", "mu")])
        for j, (b, room) in enumerate([("+", "k < S"), ("-", "k >= 1")])
    ]
    assert not is_closed(sq.Queue(**described(*moves, k="0..S")).ask("P[n + k == 0]"))


def test_the_steps_are_saved(tmp_path):
    mean = sq.Queue(**CASES["staggered set-up"][0]).ask("E[n]")
    mean.save(tmp_path / "mean.json")
    assert sq.load(tmp_path / "mean.json").derivation.latex() == mean.derivation.latex()


@pytest.mark.parametrize(("size", "mean"), [(4, 2), (5, 3), (6, 3)])
def test_steps_of_two_are_right_for_both_parities_of_a_size(size, mean):
    """With equal rates, the even levels up to the first one at or above N are equally likely."""
    arrival = {"name": "arrival", "when": "n < N", "rate": "lambda", "then": "n += 2"}
    queue = sq.Queue(
        {"n": "0.."}, [arrival, {"name": "clear", "when": "n >= N", "rate": "mu", "then": "n = 0"}]
    )
    assert float(queue.ask("E[n]").subs(N=size, lambda_=1, mu=1)) == pytest.approx(mean)


def test_the_cut_leads_to_no_states_that_the_queue_never_has():
    """Pairs under the N-policy with a set-up. An odd cap would lead to the odd levels, and keep it there."""
    leave = [{"when": "n > 2", "then": "n -= 2"}, {"when": "n == 2", "then": "n = 0, v = 0"}]
    events = [
        {"name": "arrival", "rate": 1, "then": "n += 2"},
        {"name": "set-up", "when": "v == 0 and n >= 4", "rate": "3/5", "then": "v = 1"},
        {"name": "service", "when": "v == 1 and n >= 2", "rate": 2, "then": leave},
    ]
    found = sq.Queue.in_doubles({"n": "0..", "v": "0..1"}, events, queries={"L": "E[n]", "off": "P[v == 0]"})
    assert found == pytest.approx({"L": 194 / 33, "off": 1 / 2})


def test_a_level_far_from_zero_is_not_listed_from_zero():
    low = 2**53
    up = {"name": "up", "when": f"n < {low + 400}", "rate": 1, "then": "n += 1"}
    down = {"name": "down", "when": f"n > {low}", "rate": 1, "then": "n -= 1"}
    queue = sq.Queue({"n": f"{low}..{low + 400}"}, [up, down])
    assert float(queue.ask("P[mod(n, 2) == 1]")) == pytest.approx(200 / 401)
