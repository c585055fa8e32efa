import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy as sp
from hypothesis import given, settings, strategies as st
from oracles import agrees, stages_of_work

import symqueue as sq

R = sp.Rational


def test_example_is_exact(example_e):
    assert example_e.empty_probabilities().expr == sp.Matrix([[R(6, 25), R(21, 100)]])
    assert example_e.mean_workload().expr == R(41, 150)
    assert example_e.mean_wait().expr == R(413, 1500)
    assert example_e.heavy_traffic_constant().expr == R(549, 2420)


def test_rational_probabilities_are_exact_with_three_states():
    # States 1 and 2 lump into one state of the two-state example.
    queue = sq.MMPP_G_1(
        [[-1, 0.5, 0.5], [1, -3, 2], [1, 2, -3]], [2, 3, 3], ["exponential(4)", *["exponential(5)"] * 2]
    )
    assert list(queue.empty_probabilities().expr) == [R(6, 25), R(21, 200), R(21, 200)]


def test_dimitrovs_theorem_1_comes_out():
    queue = sq.MMPP_G_1(sq.Chain.dense(3), ["l_0", "l_1", "l_2"], [f"general(h_{n})" for n in range(3)])
    pi, p, x, rate, first, second = (
        sp.symbols(" ".join(form.format(n) for n in range(3)), real=True)
        for form in ("pi_{}", "p_{}", "x_{}", "l_{}", "h_{}_1", "h_{}_2")
    )
    terms = [
        rate[n] * pi[n] * second[n] / 2 + x[n] * pi[n] * (rate[n] * first[n] - 1) + p[n] * x[n]
        for n in range(3)
    ]
    theorem = sum(terms).subs(x[0], 0) / (1 - sp.Symbol("rho", real=True))
    assert sp.expand(queue.mean_workload().expr - theorem) == 0


@st.composite
def erlang_queues(draw):
    size = draw(st.integers(2, 5))
    generator = [[draw(st.integers(int(j == (i + 1) % size), 3)) for j in range(size)] for i in range(size)]
    for i, row in enumerate(generator):
        row[i] -= sum(row)
    rates = [draw(st.integers(int(i == 0), 3)) for i in range(size)]
    return generator, rates, [draw(st.integers(1, 3)) for _ in range(size)]


@settings(max_examples=15)
@given(erlang_queues())
def test_against_a_chain_of_stages(case):
    generator, rates, stages = case
    queue = sq.MMPP_G_1(generator, rates, [sq.Erlang(k, 11) for k in stages])
    law = stages_of_work(generator, rates, stages, 11)
    work, state = np.array(list(law)).T
    time_average = np.array(list(law.values()))
    at_arrivals = time_average * np.array(rates)[state] / (time_average @ np.array(rates)[state])
    with_own = work + np.array(stages)[state]
    in_last = time_average * (state == len(rates) - 1) / time_average[state == len(rates) - 1].sum()
    done = np.where(work == 0, 1, scipy.stats.gamma.cdf(0.5, np.maximum(work, 1), scale=1 / 11))
    pairs = [
        (queue.empty_probabilities()[1], law[0, 1]),
        (queue.workload_moment(3), time_average @ (work * (work + 1) * (work + 2)) / 11**3),
        (queue.mean_wait(), at_arrivals @ work / 11),
        (queue.mean_workload(state=len(rates) - 1), in_last @ work / 11),
        (queue.sojourn_moment(2), at_arrivals @ (with_own * (with_own + 1)) / 11**2),
        (queue.sojourn_transform(2), at_arrivals @ (11 / 13) ** with_own),
        (queue.wait_cdf(0.5), at_arrivals @ done),
        (queue.workload_cdf(0.5, state=len(rates) - 1), in_last @ done),
        (queue.sojourn_cdf(0.5), at_arrivals @ scipy.stats.gamma.cdf(0.5, with_own, scale=1 / 11)),
    ]
    assert [float(formula) for formula, _ in pairs] == pytest.approx([value for _, value in pairs], rel=1e-8)


def test_numerical_inversion_agrees_with_residues():
    # A gamma law whose shape is set later is inverted numerically, and an Erlang law by residues.
    chain, rates = sq.Chain.cyclic(3, [1, 2, 3]), [1, 0, 3]
    exact, numerical = sq.MMPP_G_1(chain, rates, "erlang(2, 3)"), sq.MMPP_G_1(chain, rates, "gamma(k, 3)")
    for time in (0.25, 3, 150):
        assert agrees(numerical.sojourn_cdf(time).subs(k=2), str(exact.sojourn_cdf(time).evalf(40)), 30)


@pytest.mark.parametrize("moves", [[1, 1, 4], [1, 1, 1], ["1e-20", 1, 1]])
def test_repeated_complex_and_stiff_roots(moves):
    # With equal rates the chain does not matter, so p = (1 - ρ) π. Moves (1, 1, 4) give a Jordan block.
    queue = sq.MMPP_G_1(sq.Chain.cyclic(3, moves), ["x", 1, 1], "deterministic(1/2)")
    stays = [1 / R(move) for move in moves]
    assert agrees(
        queue.empty_probabilities().subs(x=1), [str((stay / sum(stays) / 2).evalf(70)) for stay in stays], 60
    )


def test_many_states_lump_into_two(two_state, point):
    generator = [[R(1, 50) if i < 25 else R(1, 25) for _ in range(50)] for i in range(50)]
    for i, row in enumerate(generator):
        row[i] -= sum(row)
    queue = sq.MMPP_G_1(generator, [1] * 25 + [4] * 25, "exponential(5/2)")
    assert agrees(queue.mean_wait(), str(two_state.mean_wait().subs(point).evalf(60)), 50)


def test_heavy_traffic_limits_and_bounds():
    queue = sq.MMPP_G_1(
        sq.Chain.cyclic(3, 1), ["c", 0, "2c"], ["uniform(0, 2)", "exponential(1)", "deterministic(1)"]
    )
    heavy = queue.subs(c="1 - 10^-12")
    constant = float(queue.heavy_traffic_constant().subs(c=0.3))
    assert float(heavy.mean_workload()) * 1e-12 == pytest.approx(constant, rel=1e-9)
    assert float(heavy.workload_moment(2)) * 1e-24 == pytest.approx(2 * constant**2, rel=1e-9)
    assert float(heavy.workload_cdf(0).evalf()) == pytest.approx(1e-12)
    assert float(queue.heavy_traffic_cdf(1).subs(c=0.3)) == pytest.approx(1 - np.exp(-1 / constant))
    lower, upper = queue.mean_workload_bounds().subs(c=0.5).evalf()
    assert lower < queue.mean_workload().subs(c=0.5).evalf() < upper


def test_decay_rate_is_the_slope_of_the_tail(example_e):
    with mpmath.workdps(80):
        tail = example_e.wait_cdf().lambdify("mpmath")
        assert agrees(example_e.wait_decay_rate(), mpmath.log((1 - tail(40)) / (1 - tail(41))), 15)


def test_special_values_in_the_general_formula(two_state):
    alike = {"a": 1, "b": 2, "lambda_0": 1, "lambda_1": 1, "mu": 2}
    assert agrees(two_state.wait_cdf().subs(alike, t=1), str((1 - sp.exp(-1) / 2).evalf(40)))
    assert two_state.workload_transform().subs(s=0).expr == 1
    assert two_state.sojourn_cdf().subs(t=0).expr == 0


def test_a_transform_is_finite_at_the_root_of_the_determinant(example_e):
    root = example_e.quantity("s_1").expr
    nearby = example_e.workload_transform(root + R(1, 10**30))
    assert agrees(example_e.workload_transform(root), str(nearby.evalf(40)))
    assert agrees(example_e.workload_transform().subs(s=root), str(nearby.evalf(40)))


def test_builders_of_chains():
    a0, a1, b0, b1 = sp.symbols("a_0 a_1 b_0 b_1", real=True)
    assert sq.Chain.birth_death(3).generator == sp.Matrix([[-a0, a0, 0], [b0, -a1 - b0, a1], [0, b1, -b1]])
    assert sq.Chain.two_state(0.25, 1).switching == sp.Matrix([[R(3, 4), R(1, 4)], [1, 0]])
    assert len(sq.Chain.dense(12).generator.free_symbols) == 132
