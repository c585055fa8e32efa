"""Fifty digits at load 1 - 10⁻¹². Each queue is solved as two models, which share no solver."""

import mpmath
import pytest
import sympy as sp
from oracles import agrees

import symqueue as sq

LOAD = 1 - sp.Rational(1, 10**12)
Q = sp.Matrix([[-3, 1, 2], [1, -2, 1], [2, 1, -3]])  # its stationary law is uniform
P = Q / 4 + sp.eye(3)
RATES = [LOAD, 2 * LOAD, 6 * LOAD]
SPEEDS = [1, 2, 6]  # the mean service time is 5/9
LAWS = [f"exponential({speed})" for speed in SPEEDS]
ARRIVING, GAPS = sp.diag(*RATES), sp.diag(2, 3)
STICKY = sp.Matrix([[3, 1], [1, 3]]) / 4
REPAIRED = sp.Matrix([[-1, 1], [4, -4]])


def mmpp(law, chosen_at="arrival"):
    return sq.MMPP_G_1(Q, RATES, law, chosen_at)


PAIRS = {
    "modulated": lambda: (mmpp("exponential(3)"), sq.Modulated_M_M_1(Q, RATES, [3] * 3)),
    "at start": lambda: (mmpp("deterministic(1/3)"), mmpp("deterministic(1/3)", "start")),
    "batches": lambda: (mmpp("uniform(0, 2/3)"), sq.BMAP_G_1([Q - ARRIVING, ARRIVING], "uniform(0, 2/3)")),
    "services": lambda: (sq.M_MMPP_1(LOAD * 9 / 5, SPEEDS, P), sq.M_SM_1(LOAD * 9 / 5, LAWS, P)),
    "gaps": lambda: (
        sq.SM_M_1(["exponential(2)", "exponential(3)"], STICKY, 12 / LOAD / 5),
        sq.BMAP_G_1([-GAPS, GAPS * STICKY], sq.Exponential(12 / LOAD / 5)),
    ),
    "breakdowns": lambda: (
        sq.Breakdowns(4 * LOAD, 5, 1, 4),
        sq.Modulated_M_M_1(REPAIRED, [4 * LOAD] * 2, [5, 0]),
    ),
    "priority": lambda: (sq.Priority([LOAD, 2 * LOAD], [3, 3]), sq.M_G_1(3 * LOAD, "exponential(3)")),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_models_of_one_queue_agree(name):
    first, second = PAIRS[name]()
    assert agrees(first.load(), str(LOAD.evalf(60)), 50)
    assert agrees(first.mean_number(), str(second.mean_number().evalf(60)), 50)


def test_distributions():
    by_work, by_levels = PAIRS["services"]()
    for request in (("wait_cdf", 10**12), ("wait_quantile", 0.5), ("wait_moment", 3), ("wait_decay_rate",)):
        first, second = (getattr(queue, request[0])(*request[1:]) for queue in (by_work, by_levels))
        assert agrees(first, str(second.evalf(60)), 50), request


def test_finite_room_against_the_geometric_sum():
    with mpmath.workdps(120):
        load, room = mpmath.mpf(LOAD.p) / LOAD.q, 10**12
        expected = (1 - load) * load**room / (1 - load ** (room + 1))
    assert agrees(sq.M_MMPP_1(LOAD, [1] * 3, P, room).loss_probability(), expected, 50)


def test_doubles_hand_over_to_balls():
    arrival = float(LOAD * 9 / 5)
    expected = float(sq.M_SM_1(arrival, LAWS, P).mean_number())
    assert sq.M_MMPP_1.in_doubles(arrival, SPEEDS, P)["mean_number"] == pytest.approx(expected, rel=1e-13)
    swept = sq.M_MMPP_1("lambda", SPEEDS, P).mean_number().lambdify()([1, arrival])
    assert swept[1] == pytest.approx(expected, rel=1e-13)
