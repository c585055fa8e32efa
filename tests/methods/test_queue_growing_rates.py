"""Queues whose rates grow with the counts: infinite servers, abandonment and retrials."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from mutants import assert_replay_is_sharp
from queue_oracle import Truncated
from segment_queues import arrival, assert_agrees, described, event, is_closed, service

import symqueue as sq

SWITCHES = event("off", "alpha", "s = b", "s == a"), event("on", "beta", "s = a", "s == b")
RETRIAL = event("retrial", "n*theta", "n -= 1, k += 1", "k == 0 and n >= 1")
END = event("service", "k*mu", "k -= 1", "k >= 1")
DISASTER = event("disaster", "xi", "n = 0", "n >= 1")
BATCH = arrival(then="n += geometric(p)")

ERLANG_A = described(arrival(), service("min(n, c)*mu"), event("leave", "(n - c)*theta", "n -= 1", "n > c"))
ONE_SERVER = described(
    arrival("k == 0", then="k = 1"), event("orbit", "lambda", "n += 1", "k == 1"), RETRIAL, END, k="0..1"
)
TWO_SERVERS = described(
    arrival("k < 2", then="k += 1"),
    event("orbit", "lambda", "n += 1", "k == 2"),
    RETRIAL | {"when": "k < 2 and n >= 1"},
    END,
    k="0..2",
)
PAIRS = described(
    arrival("k == 0", then="n += 1, k = 1"),
    event("orbit", "lambda", "n += 2", "k == 1"),
    RETRIAL,
    END,
    k="0..1",
)
MODULATED = described(arrival("s == a"), service("n*mu"), *SWITCHES, s=["a", "b"])
CLEARED = described(arrival(), service("n*mu"), DISASTER)
MULTIPLYING = described(arrival(rate="lambda + n*alpha"), service("n*mu"), DISASTER)
POINT = "lambda=3/10 mu=9/10 alpha=2/5 beta=7/10 theta=4/5 xi=3/10 p=3/5 z=2/5 c=2"
CASES = {
    "abandonment": (ERLANG_A, ["rate[leave]", "P[n >= c]"]),
    "discouragement": (described(arrival(rate="lambda/(n + 1)"), service()), ["rate[arrival]", "Var[n]"]),
    "one server": (ONE_SERVER, ["E[z^n]", "Var[n]", "P[n + k == 0]"]),
    "two servers": (TWO_SERVERS, ["P[k == 2]", "E[n]"]),
    "pairs in orbit": (PAIRS, ["P[n <= 1]", "Var[n]"]),
    "modulation": (MODULATED, ["Var[n]", "E[n | s == a]"]),
    "batches": (described(BATCH, service("n*mu")), ["P[n >= 3]", "E[n^3]", "E[n*z^n]"]),
    "disasters": (CLEARED, ["rate[disaster]", "Var[n]", "E[z^n]"]),
    "batches and disasters": (described(BATCH, service("n*mu"), DISASTER), ["E[max(n - 2, 0)]"]),
    "interruptions": (
        described(arrival(), service("n*mu", "s == a and n >= 1"), *SWITCHES, s=["a", "b"]),
        ["P[n == 0]", "E[n]"],
    ),
    "births": (MULTIPLYING, ["E[n^2]"]),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_chain(name):
    assert_agrees(*CASES[name], POINT, cap=130)


def test_two_stations_of_infinite_servers():
    first = service("n*mu") | {"then": "n -= 1, m += 1"}
    line = described(arrival(then="n += 2"), first, event("exit", "m*beta", "m -= 1", "m >= 1"), m="0..")
    assert_agrees(line, ["E[n*m]", "Var[m]"], POINT, cap=24)


@pytest.mark.parametrize(
    ("description", "query"),
    [(ERLANG_A, "P[n >= c]"), (MODULATED, "E[n]"), (CLEARED, "P[n == 0]"), (PAIRS, "E[n]")],
)
def test_replay_is_sharp(description, query):
    assert_replay_is_sharp(sq.Queue(**description).ask(query))


def test_what_is_infinite_is_refused():
    with pytest.raises(sq.UnstableError):
        sq.Queue(**PAIRS).ask("E[n]").subs({"lambda": 1, "mu": 2, "theta": 1})
    with pytest.raises(sq.UnstableError):
        sq.Queue(**TWO_SERVERS).ask("E[n]").subs({"lambda": 2, "mu": 1, "theta": 1})
    births, values = sq.Queue(**MULTIPLYING), {"lambda": 1, "mu": 1, "alpha": 2, "xi": "3/2"}
    assert births.ask("E[n]").subs(values).to_sympy() == 2
    with pytest.raises(sq.UnstableError, match="order 2 is infinite"):
        births.ask("Var[n]").subs(values)


def test_three_servers_with_retrials_get_no_formula():
    events = [e | {"when": e["when"].replace("2", "3")} for e in TWO_SERVERS["events"]]
    assert not is_closed(sq.Queue({"n": "0..", "k": "0..3"}, events).ask("E[n]"))


def waiting_with_abandonment(arrivals, servers, patience):
    weights = [mpmath.mpf(1)]
    for n in range(1, 600):
        weights.append(weights[-1] * arrivals / (min(n, servers) + max(n - servers, 0) * patience))
    return sum(weights[servers:]) / sum(weights)


def test_digits_sweeps_and_slopes_of_a_hypergeometric_series():
    waits = sq.Queue(**ERLANG_A).ask("P[n >= c]").subs(mu=1, c=20)
    with mpmath.workdps(60):
        exact = waiting_with_abandonment(25, 20, mpmath.mpf(1) / 2)
        slope = mpmath.diff(lambda theta: waiting_with_abandonment(25, 20, theta), mpmath.mpf(1) / 2)
        point = {"lambda": 25, "theta": "1/2"}
        assert abs(mpmath.mpf(waits.subs(point).evalf(45)) / exact - 1) < 1e-43
        assert abs(mpmath.mpf(waits.diff("theta").subs(point).evalf(30)) / slope - 1) < 1e-28
    rates = np.array([1.0, 19.5, 40.0])
    wanted = [float(waiting_with_abandonment(rate, 20, 0.5)) for rate in rates.tolist()]
    assert waits.lambdify()({"lambda": rates, "theta": 0.5}) == pytest.approx(wanted, rel=1e-10)


def test_digits_of_an_integral():
    """The chain is solved level by level, from the balance of idle states and across cuts."""
    empty = sq.Queue(**PAIRS).ask("P[n + k == 0]").subs({"lambda": 1, "mu": 8, "theta": 1})
    with mpmath.workdps(60):
        idle, busy = [mpmath.mpf(1)], []
        for n in range(300):
            busy.append((1 + n) * idle[n] / 8)
            idle.append((idle[n] + sum(busy[-2:])) / (n + 1))
        assert abs(mpmath.mpf(empty.evalf(40)) * (sum(idle) + sum(busy)) - 1) < 1e-38


def test_rates_whose_growth_cancels():
    queue = sq.Queue(**described(arrival(rate="n + 1"), service("2*n")))
    assert queue.ask("P[n == 1]").expr == sp.Rational(1, 4)  # geometric


def test_retrials_at_a_constant_rate_are_derived_afresh():
    joining, retrial = event("orbit", "lambda", "n += 1", "k == 1"), RETRIAL | {"rate": "n*theta + nu"}
    description = described(arrival("k == 0", then="k = 1"), joining, retrial, END, k="0..1")
    values = {"lambda": 1, "mu": 3, "nu": 2, "theta": 0}
    number, chain = sq.Queue(**description).ask("E[n]"), Truncated(description, values, cap=80)
    for found in (number.subs(values), number.subs(theta=0).subs(lambda_=1, mu=3, nu=2)):
        assert float(found) == pytest.approx(chain.ask("E[n]"), rel=1e-10)


def test_an_event_that_changes_nothing_does_not_lighten_the_tail():
    """Without service the tail is geometric, at a ratio above 1/2."""
    looking = event("look", "n", "n = n")
    queue = sq.Queue(**described(arrival(rate="1", then="n += 2"), looking, DISASTER | {"rate": "1/2"}))
    with pytest.raises(sq.SymqueueError):
        queue.ask("E[2^n]").evalf()
