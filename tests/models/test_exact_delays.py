"""Values at a time t with fixed and uniform service times, and the workload's distribution at a time."""

import math

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from mutants import assert_symbols_are_defined, follows
from oracles import agrees

import symqueue as sq
from symqueue.methods.transients import in_time

Q = np.array([[-1, 1], [2, -2]])
RATES, UNITS, ROOM = [0.5, 1.5], [2, 1], 50
FIXED = sq.MMPP_G_1(Q.tolist(), RATES, ["deterministic(1)", "deterministic(1/2)"])


def arriving(units):
    """The generator of (units of work, state) while nothing is served."""
    chain = np.kron(np.eye(ROOM), Q - np.diag(RATES))
    for i, count in enumerate(units):
        chain += np.kron(np.eye(ROOM, k=count), np.diag(np.eye(2)[i] * RATES))
    return chain


def crommelin(t, y, first):
    """P(V(t) ≤ y, state) for FIXED, whose work is watched in halves at the times t + y - k/2."""
    now = (t + y) % 0.5
    law = np.zeros((ROOM, 2))
    law[max(0, math.ceil((first - now) * 2)), 0] = 1
    law = (law.ravel() @ scipy.linalg.expm(arriving(UNITS) * now)).reshape(ROOM, 2)
    while now < t:
        served = np.vstack([law[0] + law[1], law[2:], [0, 0]])
        law = (served.ravel() @ scipy.linalg.expm(arriving(UNITS) * min(0.5, t - now))).reshape(ROOM, 2)
        now += 0.5
    return law[: round((t + y - now) * 2) + 1].sum(axis=0)


@pytest.mark.parametrize(("t", "first"), [(3.125, 0), (3.25, 0.75)])
def test_fixed_times_against_crommelins_recursion(t, first):
    found = np.array(FIXED.empty_probabilities_at(t, first, state=0).evalf(16), float)[0]
    assert found == pytest.approx(crommelin(t, 0, first), rel=1e-12)


@pytest.mark.parametrize(("t", "y", "first"), [(2.25, 1, 0), (1.5, 0.625, 0.25), (1, 1.25, 2)])
def test_the_workload_at_a_time_against_crommelins_recursion(t, y, first):
    found = float(FIXED.workload_cdf_at(t, y, first, state=0))
    assert found == pytest.approx(crommelin(t, y, first).sum(), rel=1e-12)


def test_uniform_times_against_the_ballot_theorem():
    """P(empty at t) = E[(1 - input/t)⁺], and the input is a Poisson sum of Irwin-Hall variables."""
    with mpmath.workdps(60):
        t = mpmath.mpf(7) / 2

        def short_of_t(n):
            terms = ((-1) ** k * math.comb(n, k) * (t - k) ** (n + 1) for k in range(4))
            return sum(terms) / math.factorial(n + 1)

        expected = sum(mpmath.exp(-t) * t**n / math.factorial(n) * short_of_t(n) for n in range(70)) / t
    assert agrees(sq.M_G_1(1, "uniform(0, 1)").empty_probabilities_at(3.5), [expected], 30)


def test_a_plot_has_no_gaps():
    queue = sq.MMPP_G_1(Q.tolist(), RATES, ["uniform(0.5, 1)", "deterministic(0.5)"])
    times = np.linspace(0, 2, 17)
    curve = queue.busy_period_cdf(state=0).lambdify("numpy")(times)
    assert list(curve[:5]) == [0] * 5
    assert (np.diff(curve[4:]) > 0).all()
    assert np.isfinite(queue.mean_workload_at(workload=0.5).lambdify("numpy")(times)).all()


@pytest.mark.parametrize("seconds", [0, 100], ids=["Fourier", "expansion"])
def test_the_workload_at_a_time_against_a_chain_of_stages(seconds, monkeypatch):
    monkeypatch.setattr(in_time, "_CHEAP_SECONDS", (seconds, seconds))
    queue = sq.MMPP_G_1(Q.tolist(), RATES, ["erlang(2, 4)", "exponential(4)"])
    served = np.kron(np.eye(ROOM, k=-1) - np.diag(np.arange(ROOM) > 0), np.eye(2)) * 4
    law = scipy.linalg.expm(arriving(UNITS) * 0.5)[0] @ scipy.linalg.expm((arriving(UNITS) + served) * 1.5)
    expected = law.reshape(ROOM, 2).sum(axis=1) @ scipy.stats.poisson.sf(np.arange(ROOM) - 1, 4 * 0.75)
    assert float(queue.workload_cdf_at(2, 0.75, 0.5, state=0).evalf(4)) == pytest.approx(expected, rel=2e-4)


def test_the_edges_of_the_workloads_distribution():
    formula = FIXED.workload_cdf_at(workload=2)
    assert [float(formula.subs(t=t, y=y)) for t, y in [(1, 0.5), (0, 3), (0, 2)]] == [0, 1.0, 1.0]
    assert float(formula.subs(t=2.5, y=0)) == pytest.approx(sum(FIXED.empty_probabilities_at(2.5, 2).evalf()))
    assert follows(formula)
    assert_symbols_are_defined(formula)
    with pytest.raises(sq.InputError, match="level y"):
        FIXED.workload_cdf_at(1, -1)


def test_a_plot_of_a_modulated_queue_with_fixed_services_has_no_gaps():
    """With equal rates it is M/D/1, which has Borel's law and the ballot theorem."""
    queue, n = sq.MMPP_G_1([[-1, 1], [2, -2]], [0.9, 0.9], "deterministic(1)"), np.arange(1, 201)
    borel = np.cumsum(scipy.stats.poisson.pmf(n - 1, 0.9 * n) / n)
    assert queue.busy_period_cdf().lambdify()(n[9::10]) == pytest.approx(borel[9::10], rel=1e-11)
    single = sq.M_G_1(0.9, "deterministic(1)").mean_workload_at(workload=0.3).lambdify()([40.5, 200])
    assert queue.mean_workload_at(workload=0.3).lambdify()([40.5, 200]) == pytest.approx(single, rel=1e-11)
