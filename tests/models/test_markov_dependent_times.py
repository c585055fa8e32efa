import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import sympy as sp
from oracles import agrees, stationary

import symqueue as sq

STICKY = [[0.75, 0.25], [0.25, 0.75]]
THREE = [[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0.2, 0, 0.8]]


def test_exponential_gaps_against_their_chain():
    rates = [3, 1, 0.5]

    def moves(state):
        n, i = state
        return [
            *(((min(n + 1, 300), j), rates[i] * p) for j, p in enumerate(THREE[i])),
            ((max(n - 1, 0), i), 2),
        ]

    law, queue = stationary((0, 0), moves), sq.SM_M_1([sq.Exponential(rate) for rate in rates], THREE, 2)
    found = np.bincount([n for n, _ in law], [p * rates[i] for (_, i), p in law.items()])
    found, n = found / found.sum(), np.arange(301)
    pairs = [
        (queue.arrival_number_probability(3), found[3]),
        (queue.number_probability().subs(n=2), sum(law[2, i] for i in range(3))),
        (queue.number_probability().subs(n=0), sum(law[0, i] for i in range(3))),
        (queue.empty_probabilities()[1], law[0, 1]),
        (queue.wait_moment(2), found @ (n * (n + 1)) / 4),
        (queue.sojourn_cdf(1), found @ scipy.stats.gamma.cdf(1, n + 1, scale=0.5)),
        (queue.wait_transform(1), found @ (2 / 3) ** n),
        (queue.mean_workload(), sum(k * p for (k, _), p in law.items()) / 2),
        (queue.wait_decay_rate(), 2 * (1 - found[31] / found[30])),
        (queue.wait_cdf(queue.wait_quantile(0.9).evalf(20)), 0.9),
    ]
    assert [float(formula) for formula, _ in pairs] == pytest.approx([value for _, value in pairs], rel=1e-5)


def test_one_state_gives_the_classical_root():
    wait = sq.SM_M_1("deterministic(d)", [[1]], "mu").mean_wait()
    root = -sp.LambertW(-2 * sp.exp(-2)) / 2
    assert "is the root in (0, 1)" in str(wait.where["sigma"])
    assert agrees(wait.subs(d=2, mu=1), str((root / (1 - root)).evalf(40)))
    assert sq.SM_M_1("exponential(1)", [[1]], 3).mean_wait().expr == sp.Rational(1, 6)


def test_linds_formula_is_right_only_for_independent_gaps():
    gaps = ["deterministic(1)", "deterministic(3)"]
    assert agrees(sq.SM_M_1(gaps, STICKY, 1).lind_mean_wait(), "0.568042", 6)
    assert agrees(sq.SM_M_1(gaps, [[0.5, 0.5]] * 2, 1).lind_mean_wait(), "0.46405751934678246887", 18)


def test_the_four_point_family():
    family = sq.SM_M_1.four_point("lambda", "mu", "r")
    assert agrees(family.mean_wait().subs(lambda_=1, mu=1.25, r=0.5), "6.0527", 5)
    assert agrees(family.lind_mean_wait().subs(lambda_=1, mu=1.25, r=0.5), "3.0202", 5)
    assert agrees(family.subs(lambda_=2, mu=2.5, r=0).mean_wait(), "1.6")  # M/M/1
    with pytest.raises(sq.InputError, match="so negative"):
        family.mean_wait().subs(lambda_=1, mu=1.25, r=-0.99)


def test_quadrature_with_independent_gaps():
    found = sq.SM_M_1.by_quadrature("4*t*exp(-2*t)", 2).mean_wait()
    root = scipy.optimize.brentq(lambda x: (1 / (2 - x)) ** 2 - x, 0, 0.9, xtol=1e-15)
    assert abs(found.value - root / (1 - root) / 2) <= found.error < 1e-5


def test_quadrature_with_a_density_that_is_a_finite_chain_in_disguise():
    # The next gap is a mixture of two uniform-like laws, with a weight that is linear in the last gap.
    solved = sq.SM_M_1.by_quadrature("(1 - y) * 2*(1 - t) + y * 2*t", 4, (0, 1), nodes=12)
    size = 400  # midpoints of a fine grid, as a chain for the customers' numbers by direct iteration
    gaps = (np.arange(size) + 0.5) / size
    moves = ((1 - gaps)[:, None] * 2 * (1 - gaps) + gaps[:, None] * 2 * gaps) / size
    law = np.zeros((60, size))
    law[0] = 1 / size
    served = scipy.stats.poisson.pmf(np.arange(61)[:, None], 4 * gaps)
    for _ in range(250):
        after = np.array([(law[k - 1 :] * served[: 61 - k]).sum(axis=0) for k in range(1, 60)])
        law = np.vstack([law.sum(axis=0) - after.sum(axis=0), after]) @ moves
    assert solved.mean_wait().value == pytest.approx(law.sum(axis=1) @ np.arange(60) / 4, rel=1e-4)
    assert solved.arrival_number_probability(2).value == pytest.approx(law[2].sum(), rel=1e-4)
    assert solved.mean_wait().error < 1e-9 < abs(solved.mean_wait().value - solved.lind_mean_wait().value)
    with pytest.raises(sq.InputError, match="misses 1"):
        sq.SM_M_1.by_quadrature("t", 4, (0, 1))


@pytest.mark.parametrize("switching", [STICKY, [[0, 1], [1, 0]], THREE, sq.Chain.cyclic(3, 1)])
def test_exponential_services_give_m_mmpp_1(switching):
    speeds = [2, 5, 3][: 2 if switching in (STICKY, [[0, 1], [1, 0]]) else 3]
    ours, other = (
        sq.M_SM_1(2, [sq.Exponential(speed) for speed in speeds], switching),
        sq.M_MMPP_1(2, speeds, switching),
    )
    assert agrees(ours.wait_moment(2), str(other.wait_moment(2).evalf(40)))
    assert agrees(ours.empty_probabilities(), [str(p) for p in other.empty_probabilities().evalf(40)])


def test_the_generalised_pollaczek_khinchine_mean():
    general = sq.M_SM_1("lambda", ["general(g)", "general(h)"], sq.Chain.two_state())
    assert sq.check(general.regression_mean_wait().derivation, time_limit=60).verdict == "proved"
    laws = [sq.Deterministic(d) for d in (1, 2, 3)]
    three = sq.M_SM_1("1/4", laws, [["2/3" if i == j else "1/6" for j in range(3)] for i in range(3)])
    assert agrees(three.regression_mean_wait(), "1.2923263054461366081", 18)
    with pytest.raises(sq.InputError, match="not linear"):
        sq.M_SM_1("1/4", laws, THREE).regression_mean_wait()


def test_the_law_of_the_types_is_free_of_the_arrival_rate():
    a, b = sp.symbols("a b", real=True)
    queue = sq.M_SM_1("lambda", ["deterministic(1)", "deterministic(2)"], sq.Chain.two_state())
    assert queue.load().where["pi_0"] == b / (a + b)


def test_a_gap_of_length_zero_holds_no_idle_time():
    pairs = sq.SM_M_1(["deterministic(0)", "deterministic(3)"], [[0, 1], [1, 0]], 1)
    first, second = pairs.empty_probabilities().evalf(30)
    assert first.is_zero and abs(second - sp.Rational(1, 3)) < 1e-29
