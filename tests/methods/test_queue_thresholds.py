"""Queues whose bounds and thresholds are symbols."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, is_proved, with_facts
from queue_oracle import Truncated
from segment_queues import arrival, assert_agrees, described, event, service

import symqueue as sq
from symqueue.basics.trees import transformed
from symqueue.formulas.derived import body_of
from symqueue.formulas.sequence_rules import SolutionByPieces, Telescoping

ROOM = described(arrival("n < K"), service(), n="0..K")
SERVERS = described(arrival(), service("min(n, c)*mu"))
BOTH = described(arrival("n < K"), service("min(n, c)*mu"), n="0..K")
POLICY = described(
    arrival("s == on or n < N - 1"),
    event("start", "lambda", "n += 1, s = on", "s == off and n == N - 1"),
    service(when="s == on and n >= 2"),
    event("stop", "mu", "n = 0, s = off", "s == on and n == 1"),
    s=["off", "on"],
)
HYSTERESIS = described(
    arrival("s == fast or n < H"),
    event("up", "lambda", "n += 1, s = fast", "s == slow and n == H"),
    service(when="s == slow and n >= 1"),
    event("quick", "nu", "n -= 1", "s == fast and n > L"),
    event("down", "nu", "n -= 1, s = slow", "s == fast and n == L"),
    s=["slow", "fast"],
)
CASES = {
    "room": (
        ROOM,
        ["Var[n]", "P[n == j]", "E[z^n]"],
        "lambda=4/5 mu=1 K=7 j=3 z=1/2",
        "lambda=1 mu=1 K=30 j=31 z=1",
    ),
    "servers": (
        SERVERS,
        ["E[max(n - c, 0)]", "P[n == j]"],
        "lambda=3 mu=1 c=5 j=2",
        "lambda=1/2 mu=1 c=1 j=4",
    ),
    "servers and room": (
        BOTH,
        ["E[n]"],
        "lambda=3 mu=1 c=3 K=20",
        "lambda=3 mu=2 c=4 K=4",
        "lambda=3 mu=2 c=9 K=4",
    ),
    "policy": (
        POLICY,
        ["Var[n]", "rate[start]"],
        "lambda=1 mu=2 N=5",
        "lambda=1 mu=2 N=2",
        "lambda=1 mu=2 N=1",
    ),
    "hysteresis": (HYSTERESIS, ["E[n]"], "lambda=1 mu=4/5 nu=2 L=3 H=8", "lambda=1 mu=1 nu=2 L=2 H=2"),
    "sources": (
        described(arrival(rate="(M - n)*lambda"), service("min(n, c)*mu"), n="0..M"),
        ["E[n]", "P[n >= c at arrival]"],
        "lambda=1/3 mu=1 M=9 c=3",
    ),
    "stock": (
        described(service(), event("order", "theta", "n = S", "n <= s"), n="0..S"),
        ["E[n]"],
        "mu=1 theta=1/3 s=3 S=9",
        "mu=1 theta=1/3 s=0 S=1",
    ),
    "disasters": (
        described(arrival("n < K"), service(), event("disaster", "xi", "n = 0", "n >= 1"), n="0..K"),
        ["P[n == 0]"],
        "lambda=1 mu=4/5 xi=1/5 K=6",
    ),
    "symbol below a number": (
        described(arrival("n < 10"), service("min(n, c)*mu"), n="0..10"),
        ["P[n == 10]"],
        "lambda=3 mu=1 c=2",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_chain(name):
    assert_agrees(*CASES[name], cap=70)


def test_the_assumed_order_is_shown_and_derived_again():
    mean = sq.Queue(**BOTH).ask("E[n]")
    assert "c ≥ 1 and K ≥ c and ρ ≠ 1" in str(mean)
    assert "≥ c" not in str(mean.subs(K="c + 2"))
    assert "ρ" not in str(mean.subs(K="c - 1"))
    assert sq.Queue(**ROOM).ask("E[n]").subs({"lambda": "mu"}).to_sympy() == sp.Symbol("K", real=True) / 2


def erlang_c(load, servers):
    blocking = mpmath.mpf(1)
    for k in range(1, servers + 1):
        blocking = load * blocking / (k + load * blocking)
    return blocking / (1 - load * (1 - blocking) / servers)


def test_many_servers_and_a_large_room():
    waits = sq.Queue(**SERVERS).ask("P[n >= c]")
    with mpmath.workdps(40):
        found = waits.subs({"lambda": 950, "mu": 1, "c": 1000}).evalf(30)
        assert abs(mpmath.mpf(found) / erlang_c(950, 1000) - 1) < 1e-28
    servers = np.array([10, 11, 60, 200])
    swept = waits.lambdify()({"lambda": 9.5, "mu": 1, "c": servers})
    assert swept == pytest.approx([float(erlang_c(9.5, c)) for c in servers.tolist()], rel=1e-10)
    with pytest.raises(sq.UnstableError):
        waits.subs({"lambda": 5, "mu": 1, "c": 5})
    full = sq.Queue(**ROOM).ask("P[n == K]").subs({"lambda": 1, "mu": 1, "K": 10**6})
    assert full.to_sympy() == sp.Rational(1, 10**6 + 1)


@pytest.mark.parametrize("description", [SERVERS, POLICY])
def test_replay_is_sharp(description):
    assert_replay_is_sharp(sq.Queue(**description).ask("E[n]"))


@pytest.mark.parametrize("kind", [SolutionByPieces, Telescoping])
def test_replay_needs_the_order_and_the_right_certificates(kind):
    body = body_of(sq.Queue(**BOTH).ask("E[n]")).shown

    def proved_with(change):
        facts = [replace(f, rule=change(f.rule)) if isinstance(f.rule, kind) else f for f in body.proof.facts]
        return is_proved(with_facts(body, facts))

    assert proved_with(lambda rule: rule)
    assert not proved_with(lambda rule: replace(rule, gaps=()))
    if kind is Telescoping:
        assert not proved_with(lambda rule: transformed(rule, lambda x: 2 * x if x.is_Mul else x))


def test_a_level_that_is_a_symbol_has_a_case_for_each_segment():
    values, levels = {"lambda": 0.5, "mu": 1, "N": 4}, np.arange(8)
    chain, law = Truncated(POLICY, values, cap=50), sq.Queue(**POLICY).ask("P[n == j]")
    wanted = [chain.ask(f"P[n == {j}]") for j in levels]
    assert law.lambdify()(values | {"j": levels}) == pytest.approx(wanted)
    names = {}
    exec(law.code("python", name="f"), names)
    assert [names["f"](j=j, N=4, lambda_=0.5, mu=1) for j in levels] == pytest.approx(wanted)


def test_a_threshold_beside_a_clock_holds_for_small_sizes():
    """The N-policy adds (N - 1)/2 customers to M/D/1."""
    starts = [{"when": "n == N - 1", "then": "n += 1, on = 1"}, {"when": "n != N - 1", "then": "n += 1"}]
    ends = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, on = 0"}]
    service = {"name": "service", "when": "on == 1", "after": "deterministic(1)", "then": ends}
    queue = sq.Queue(
        {"n": "0..", "on": "0..1"}, [{"name": "arrival", "rate": "1/2", "then": starts}, service]
    )
    mean = queue.ask("E[n]")
    assert [mean.to_sympy().subs(mean.parameters[0], size) for size in (2, 3, 4)] == [
        sp.S(k) / 4 for k in (5, 7, 9)
    ]


@pytest.mark.filterwarnings("ignore:event")
@pytest.mark.parametrize(("first", "mean"), [(0, 4 / 7), (5, 5)])
@pytest.mark.parametrize("symbols", ["K N", "i"])
def test_the_start_decides_which_states_recur(symbols, first, mean):
    """Below the gap it is M/M/1/2, and above it M/M/1 on a floor of 4."""
    values = {"K": 2, "N": 4, "i": first}
    K, N, i = (x if x in symbols else value for x, value in values.items())
    events = [
        event("arrival", 1, "n += 1", f"n != {K}"),
        event("service", 2, "n -= 1", f"n >= 1 and n != {N}"),
    ]
    found = sq.Queue({"n": "0.."}, events, start={"n": i}).ask("E[n]")
    assert float(found.subs({x: values[x] for x in symbols.split()})) == pytest.approx(mean)


@pytest.mark.filterwarnings("ignore:event")
@pytest.mark.parametrize(
    ("back", "share"), [([], 1), ([event("back", 3, "x = 0", "x == 1 and n >= N")], 1 / 4)]
)
def test_a_switch_whose_threshold_is_out_of_reach_never_happens(back, share):
    switch = event("switch", 1, "x = 1", "x == 0 and n >= N")
    moves = [event("arrival", 1, "n += 1", "n < K"), event("service", 2, "n -= 1", "n >= 1"), switch, *back]
    switched = sq.Queue({"n": "0..K", "x": "0..1"}, moves).ask("P[x == 1]")
    assert [float(switched.subs(K=2, N=size)) for size in (2, 3, 4)] == pytest.approx([share, 0, 0])
