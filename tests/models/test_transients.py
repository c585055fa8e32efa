"""Against matrix exponentials on a truncated chain: every job is a number of exponential stages."""

import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from mutants import follows
from oracles import agrees

import symqueue as sq

Q, STAGES, SPEED, ROOM = np.array([[-1, 1], [2, -2]]), [1, 2], 5, 120
WORK, STATE = np.divmod(np.arange(2 * (ROOM + 1)), 2)


def queue_and_chain(rates):
    chain = np.kron(np.eye(ROOM + 1), Q).astype(float)
    for k, (work, i) in enumerate(zip(WORK, STATE, strict=True)):
        for target, rate in ((min(work + STAGES[i], ROOM), rates[i]), (max(work - 1, 0), SPEED)):
            chain[k, 2 * target + i] += rate
            chain[k, k] -= rate
    return sq.MMPP_G_1(Q, rates, [sq.Erlang(k, SPEED) for k in STAGES]), chain


def after_first_workload(chain, rates, x):
    """The row at time x from state 0: arrivals have piled up behind the first workload."""
    served = np.kron(np.eye(ROOM + 1, k=-1) - np.diag(np.arange(ROOM + 1) > 0), np.eye(2)) * SPEED
    return scipy.linalg.expm((chain - served) * x)[0]


def value(formula):
    return np.array(formula.evalf(9), dtype=float).squeeze()


@pytest.mark.parametrize("rates", [[2, 3], [6, 4]])
@pytest.mark.parametrize("x", [0, 0.5])
def test_values_at_a_time(rates, x):
    queue, chain = queue_and_chain(rates)
    first, t, empty = after_first_workload(chain, rates, x), 2, WORK == 0
    row = first @ scipy.linalg.expm(chain * (t - x))
    integral = scipy.linalg.expm(
        np.block([[chain, empty[:, None]], [np.zeros((1, len(chain) + 1))]]) * (t - x)
    )[:-1, -1]
    joint = (
        first @ scipy.linalg.expm((chain - 0.7 * np.diag(empty)) * (t - x)) @ (SPEED / (SPEED + 3)) ** WORK
    )
    assert value(queue.empty_probabilities_at(t, x, state=0)) == pytest.approx(row[empty], rel=1e-7)
    assert value(queue.mean_workload_at(t, x, state=0)) == pytest.approx(row @ WORK / SPEED, rel=1e-7)
    assert value(queue.mean_idle_time_at(t, x, state=0)) == pytest.approx(first @ integral, rel=1e-7)
    assert value(queue.joint_transform_at(t, 3, 0.7, x, state=0)) == pytest.approx(joint, rel=1e-7)


@pytest.mark.parametrize("rates", [[2, 3], [6, 4]])
def test_transforms_in_time(rates):
    queue, chain = queue_and_chain(rates)
    resolvent = np.linalg.inv(np.eye(len(chain)) - chain + 0.7 * np.diag(WORK == 0))
    weights = ((SPEED / (SPEED + 3)) ** WORK)[:, None] * np.eye(2)[STATE]
    assert value(queue.transient_transform(1, 3, 0.7)) == pytest.approx(resolvent[:2] @ weights, rel=1e-7)
    delayed = np.exp(-0.5) * after_first_workload(chain, rates, 0.5) @ resolvent[:, :2]
    assert value(queue.transient_empty_transform(1, 0.7, 0.5))[0] == pytest.approx(delayed, rel=1e-7)


def test_the_busy_period():
    queue, chain = queue_and_chain([2, 3])
    busy, starts = chain[2:, 2:], [2 * (STAGES[i] - 1) + i for i in (0, 1)]
    means = np.linalg.solve(-busy, np.ones(len(busy)))
    assert value(queue.busy_period_transform(1)) == pytest.approx(
        np.linalg.solve(np.eye(len(busy)) - busy, chain[2:, :2])[starts]
    )
    assert value(queue.mean_busy_period(state=1)) == pytest.approx(means[starts[1]], rel=1e-6)
    assert value(queue.busy_period_moment(2, state=0)) == pytest.approx(
        2 * np.linalg.solve(-busy, means)[0], rel=1e-6
    )
    assert value(queue.busy_period_cdf(1, state=0)) == pytest.approx(1 - scipy.linalg.expm(busy)[0].sum())
    assert agrees(queue.busy_period_moment(1), str(queue.mean_busy_period().evalf(30)))


def test_takacs_moments_of_the_busy_period():
    lam, h1, h2, h3 = sp.symbols("lambda h_1 h_2 h_3", real=True)
    third = h3 / (1 - lam * h1) ** 4 + 3 * lam * h2**2 / (1 - lam * h1) ** 5
    assert sp.cancel(sq.M_G_1("lambda", "general(h)").busy_period_moment(3).expand().expr - third) == 0


def test_deterministic_service():
    queue = sq.M_G_1(0.5, "deterministic(1)")
    assert agrees(queue.busy_period_cdf(2), str((sp.exp(-sp.S.Half) + sp.exp(-1) / 2).evalf(40)))  # Borel
    assert float(queue.empty_probabilities_at(0.5)[0].evalf(3)) == pytest.approx(np.exp(-0.25), rel=2e-3)


def test_limits_under_overload():
    queue, chain = queue_and_chain([6, 4])
    assert queue.limiting_empty_probabilities().expr == sp.zeros(1, 2)
    ends = np.linalg.solve(-chain[2:-4, 2:-4], chain[2:-4, :2].sum(axis=1))
    assert value(queue.extinction_probabilities()) == pytest.approx(ends[[0, 3]], rel=1e-6)
    plain = sq.M_G_1("lambda", "exponential(1)")
    assert agrees(plain.total_idle_cdf(2, 1).subs(lambda_=3), str((1 - sp.exp(-6)).evalf(40)))
    assert plain.total_idle_cdf(2).subs(lambda_=0.5).expr == 0
    assert [plain.limiting_empty_probabilities().subs(lambda_=x).expr[0] for x in (0.25, 2)] == [
        sp.Rational(3, 4),
        0,
    ]


def test_input_with_drifts_and_jumps_at_switches():
    process = sq.MarkovInput(
        Q, [2, 3], ["exponential(4)", "deterministic(1/2)"], [0.5, 0], [[None, "uniform(0, 2)"], [None, None]]
    )

    def transform(s):
        exponent = [
            [-1 + 2 * (4 / (4 + s) - 1) - s / 2, (1 - np.exp(-2 * s)) / (2 * s)],
            [2, -2 + 3 * (np.exp(-s / 2) - 1)],
        ]
        return scipy.linalg.expm(1.5 * np.array(exponent))

    assert value(process.input_transform(0.3, 1.5)) == pytest.approx(transform(0.3))
    circle = 0.5 * np.exp(2j * np.pi * np.arange(32) / 32)
    second = 2 * np.mean([transform(s)[1].sum() / s**2 for s in circle]).real
    assert value(process.input_moment(2, 1.5, state=1)) == pytest.approx(second)
    assert process.mean_rate().expr == sp.Rational(2, 3) * 2 + sp.Rational(1, 3) * sp.Rational(3, 2)


def test_counts():
    rates, t = np.diag([2, 3]), 1.5
    law = (
        scipy.linalg.expm(t * (np.kron(np.eye(60), Q - rates) + np.kron(np.eye(60, k=1), rates)))[0]
        .reshape(60, 2)
        .sum(axis=1)
    )
    process = sq.MarkovInput(Q, [2, 3])
    assert value(process.count_probability(3, t, state=0)) == pytest.approx(law[3])
    assert value(process.count_moment(2, t, state=0)) == pytest.approx(law @ np.arange(60) ** 2)
    assert value(process.counting_transform(0.5, t))[0].sum() == pytest.approx(law @ 0.5 ** np.arange(60))


def test_the_matrix_of_a_modulated_busy_period_replays():
    found = sq.Modulated_M_M_1([[-1, 1], [2, -2]], [1, 2], [3, 5]).busy_period_transform()
    assert follows(found)
