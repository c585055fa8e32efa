"""The wait's law in BMAP/G/1 and with the law chosen at the start, against chains and other models."""

import numpy as np
import pytest
import sympy as sp
from mutants import assert_symbols_are_defined, follows
from oracles import absorption, agrees, stationary

import symqueue as sq

D = np.array([[[-3, 1], [1, -2]], [[1, 0], [0, 1]], [[0, 1], [0, 0]]])
SPEEDS, AGAIN, ROOM = [9, 14], [0.25, 0.5], 45


def passes(state, is_limited):
    """The ends of a pass. A state is (customers, chain, the state that set the law, repeats so far)."""
    n, i, law, repeats = state
    again = AGAIN[i] * (1 if not is_limited else 0.5 * (repeats == 0))
    yield (n, i, i, int(is_limited)), SPEEDS[law] * again
    yield (n - 1, i, i if n > 1 else 0, 0), SPEEDS[law] * (1 - again)


def joined(state, batch, j):
    n, _, law, repeats = state
    return min(n + batch, ROOM), j, law if n else j * (batch > 0), repeats


@pytest.mark.parametrize("limit", [[0.5, 0.5], None])
def test_against_the_chain_that_a_customer_waits_through(limit):
    def moves(state):
        yield from ((joined(state, k, j), D[k, state[1], j]) for k in range(3) for j in range(2))
        yield from passes(state, bool(limit)) if state[0] else ()

    def draining(state):
        yield (state[0], 1 - state[1], *state[2:]), D[:, state[1], 1 - state[1]].sum()
        yield from ((after if after[0] else None, rate) for after, rate in passes(state, bool(limit)))

    law, start = stationary((0, 0, 0, 0), moves), {}
    for state, p in law.items():
        for k, ahead, j in [(1, 0, 0), (1, 0, 1), (2, 0, 1), (2, 1, 1)]:
            found = joined(state, ahead, j) if state[0] + ahead else None
            start[found] = start.get(found, 0) + p * D[k, state[1], j]
    cdf, _, second = absorption(start, draining, 0.25)
    queue = sq.BMAP_G_1(D.tolist(), [sq.Exponential(speed) for speed in SPEEDS], AGAIN, limit)
    assert float(queue.wait_moment(2)) == pytest.approx(second, rel=1e-9)
    assert float(queue.wait_cdf(0.25).evalf(10)) == pytest.approx(cdf, rel=1e-9)
    top = [sum(p for state, p in start.items() if state and state[0] == n) for n in (20, 21)]
    rate = float(queue.wait_decay_rate().evalf(8))
    # A service, followed through its passes, grows as fast at the decay rate as the number ahead falls off.
    states = [(1, i, law, repeats) for repeats in range(2) for law in range(2) for i in range(2)]
    inside, ends = np.diag([rate] * 8), np.zeros((8, 2))
    for row, state in enumerate(states):
        for after, speed in draining(state):
            inside[row, row] -= speed
            if after:
                inside[row, states.index(after)] += speed
            else:
                ends[row, state[1]] += speed
    growth = np.linalg.eigvals(np.linalg.solve(-inside, ends)[[0, 3]]).real.max()
    assert growth == pytest.approx(top[0] / top[1], rel=1e-3)


@pytest.mark.parametrize(
    ("law", "name", "arguments"),
    [
        ("deterministic(1/4)", "sojourn_cdf", (0.6,)),
        ("deterministic(1/4)", "wait_quantile", (0.7, 1)),
        ("uniform(0, 1/2)", "sojourn_moment", (3, 0)),
        ("gamma(1/2, 2)", "workload_transform", (1, 0)),
        ("erlang(2, 8)", "sojourn_decay_rate", ()),
    ],
)
def test_with_one_law_it_does_not_matter_when_it_is_chosen(law, name, arguments):
    first, second = (
        getattr(sq.MMPP_G_1([[-1, 1], [1, -1]], [2, 3], law, moment), name)(*arguments)
        for moment in ("start", "arrival")
    )
    assert agrees(first, second.evalf(20), 12)


def test_one_state_has_formulas_that_agree_with_two_alike_states():
    single = sq.BMAP_G_1([[["-a-b"]], [["a"]], [["b"]]], "erlang(2, mu)", feedback="f")
    alike = sq.BMAP_G_1([[[-4, 1], [1, -4]], [[1, 0], [0, 1]], [[0, 2], [2, 0]]], "erlang(2, 30)", 0.25)
    for name, argument in [("wait_moment", 2), ("sojourn_transform", 3), ("workload_moment", 1)]:
        value = getattr(single, name)(argument).subs(a=1, b=2, mu=30, f=0.25).expr
        assert value.is_Rational
        assert agrees(getattr(alike, name)(argument), sp.N(value, 30), 20)


def test_pairs_with_a_fixed_service_wait_for_each_other():
    pairs = sq.BMAP_G_1([[["-1/8"]], [[0]], [["1/8"]]], "deterministic(1)")
    whole = sq.M_G_1("1/8", "deterministic(2)")
    expected = (whole.wait_cdf(1.5).evalf(30) + whole.wait_cdf(0.5).evalf(30)) / 2
    assert agrees(pairs.wait_cdf(1.5), expected, 20)
    assert float(pairs.sojourn_cdf(0.9)) == 0
    assert float(pairs.wait_quantile(0.5).evalf(6)) == pytest.approx(1)


def test_many_states_agree_with_the_few_that_they_copy():
    copies = np.ones((9, 9), int)
    many = [np.kron(copies, np.maximum(rates, 0)) for rates in D]
    many[0] -= np.diag(sum(many).sum(axis=1))
    laws = ["deterministic(1/80)", "deterministic(1/100)"]
    for extra in ({}, {"feedback_limit": [0.5, 0.5]}):
        large = sq.BMAP_G_1([rates.tolist() for rates in many], laws * 9, AGAIN * 9, **extra)
        small = sq.BMAP_G_1((9 * D).tolist(), laws, AGAIN, **extra)
        assert agrees(large.mean_wait(), small.mean_wait().evalf(20), 10)


def test_the_mean_is_shown_in_matrices_and_the_derivations_replay():
    queue = sq.BMAP_G_1(D.tolist(), ["exponential(9)", "deterministic(1/8)"])
    assert "x_0 solves x_0·(Y_0 - I) = -g·D(1)·Y_0" in str(queue.mean_wait())
    assert len(queue.mean_wait().derivation) <= 21
    general = sq.BMAP_G_1([[["-a-b"]], [["a"]], [["b"]]], "general(h)")
    for formula in (
        queue.mean_wait(),
        general.wait_moment(2),
        general.sojourn_transform(),
        queue.wait_quantile(0.9),
    ):
        assert follows(formula), formula
        assert_symbols_are_defined(formula)
