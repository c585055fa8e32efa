"""Inputs on which an estimated error is easily too small."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg
import scipy.special
import scipy.stats

import symqueue as sq
from symqueue.arithmetic.balls import Balls, precision
from symqueue.formulas.definitions import enclose_all
from symqueue.formulas.derived import body_of


def erlang_empty(rate, stages, time, workload=0):
    """The ballot theorem, for a service of mean 1: n services have a gamma law."""
    n, room = np.arange(1, 3 * time), stages * (time - workload)
    fits = scipy.special.gammainc(n * stages, room) - n / time * scipy.special.gammainc(n * stages + 1, room)
    return np.exp(-rate * time) + scipy.stats.poisson.pmf(n, rate * time) @ fits


@pytest.mark.parametrize(("rate", "stages", "time", "workload"), [(1, 500, 70, 0), (0.9, 200, 70, 20)])
def test_a_nearly_fixed_service_at_a_late_time(rate, stages, time, workload):
    found = sq.M_G_1(rate, sq.Erlang(stages, stages)).empty_probabilities_at(time, workload).evalf(10)[0]
    assert float(found) == pytest.approx(erlang_empty(rate, stages, time, workload), rel=1e-9)


def test_m_d_1_in_time():
    queue = sq.M_G_1(1, "deterministic(1)")
    # At load 1 and a whole time, the sum telescopes to P(t arrivals in the time t).
    assert float(queue.empty_probabilities_at(100)[0]) == pytest.approx(
        scipy.stats.poisson.pmf(100, 100), 1e-12
    )
    # From the workload 1/2, n services fit into the time u from n + 1/2 on.
    idle = sum(
        mp.quad(lambda u, n=n: (1 - n / u) * mp.exp(-u) * u**n / mp.factorial(n), [n + 0.5, 3])
        for n in range(3)
    )
    assert float(queue.mean_idle_time_at(3, "1/2")) == pytest.approx(float(idle), 1e-12)
    # Before any service ends, the workload is the input less the busy time.
    assert float(queue.mean_workload_at("1/2")) == pytest.approx(1 - np.exp(-0.5))


def test_a_ripple_out_of_reach_costs_digits():
    with pytest.raises(sq.PrecisionError):
        sq.M_G_1(1, "deterministic(1)").joint_transform_at(1000, 1).evalf(8)


def test_a_wide_uniform_law_leaves_no_ripple():
    found = sq.M_G_1("1/2", "uniform(0.9, 1.1)").empty_probabilities_at(10**5).evalf(10)[0]
    assert float(found) == pytest.approx(0.5)
    late = sq.M_G_1(1, "uniform(0.8, 1.2)").empty_probabilities_at(10**6).evalf(8)[0]
    assert float(late) == pytest.approx(np.sqrt((1 + 0.16 / 12) / (2e6 * np.pi)), 1e-5)  # the diffusion limit


def test_a_chain_that_runs_in_a_cycle():
    size, time = 12, 30
    generator = 8 * (np.roll(np.eye(size), 1, axis=1) - np.eye(size))
    queue = sq.MMPP_G_1(generator / 2, [0] * size, "exponential(1)")
    found = queue.empty_probabilities_at(time, state=0)[0].evalf(10)
    assert float(found) == pytest.approx(scipy.linalg.expm(generator * time / 2)[0, 0], rel=1e-9)


@pytest.mark.parametrize(
    ("equation", "between"),
    [
        ("tan(x) - x", (1, 2)),
        ("exp(x)/x", (-1, 1)),
        ("atan(1/(x - 1))", (0, 2)),
        ("abs(x - 1)/(x - 1) + x/9", (0, 3)),
    ],
)
def test_a_pole_or_a_jump_is_no_root(equation, between):
    with pytest.raises(sq.InputError, match="a pole or a jump"):
        sq.root(equation, "x", between).evalf(12)


def test_a_root_beside_a_pole_and_at_a_cusp():
    assert float(sq.root("tan(x) - x", "x", (2, 5))) == pytest.approx(mp.besseljzero(1.5, 1))
    assert float(sq.root("(x - 1)/sqrt(abs(x - 1))", "x", (0, 3))) == 1


@pytest.mark.parametrize("unit", ["1", "10^-12", "10^-90"])
def test_a_difference_quotient_follows_the_unit_of_time(unit):
    # Before the first service time is over, P(W ≤ t) = (1 - ρ) exp(λ t).
    slope = sq.M_G_1(f"1/(2*{unit})", f"deterministic({unit})").sojourn_cdf().diff("t").subs(t=f"3/2*{unit}")
    assert float(sq.combine(f"f*{unit}", f=slope).evalf(10)) == pytest.approx(np.exp(0.25) / 4, 1e-9)


def test_the_quadrature_owns_up_to_a_narrow_peak():
    share, peak = 5e-4, "exp(-abs(t - 0.95)/0.0002)/0.0004"
    load = sq.SM_M_1.by_quadrature(f"{1 - share} + {share}*{peak}", 4, (0, 1)).load()
    assert abs(load.value - 1 / (4 * (0.5 + 0.45 * share))) < load.error < 0.01


def test_a_large_queue_in_numbers_expands():
    moves = [("*", "*", 1, 100), ("*", "*", -1, "n")]
    wait = sq.LevelQueue(["s"], moves, boundary=120, servers=120).mean_wait().expand().expr
    blocked = scipy.stats.poisson.pmf(120, 100) / scipy.stats.poisson.cdf(120, 100)
    assert wait.is_Rational and float(wait) == pytest.approx(blocked / (20 + 100 * blocked) * 120 / 20)


def test_an_estimate_belongs_to_its_own_evaluation():
    slope = body_of(sq.M_G_1("1/2", "deterministic(1)").wait_cdf().diff("t").subs(t="1/2"))
    value = body_of(sq.M_G_1("1/2", "deterministic(1)").wait_cdf("1/2"))
    with precision(100):
        # The second evaluation of the slope is remembered from the first.
        scopes = [enclose_all(body.system.definitions, Balls()) for body in (slope, value, slope)]
    assert [scope.estimates > 0 for scope in scopes] == [True, False, True]
