"""Measures that no other test reaches, on queues whose answers are in the textbooks."""

import pytest
import sympy as sp
from oracles import agrees

import symqueue as sq

R = sp.Rational
MM1 = [sq.M_G_1(1, "exponential(3)"), sq.M_MMPP_1(1, [3, 3], sq.Chain.two_state(0.2, 0.4))]


def equals(formula, value):
    return agrees(formula[0] if isinstance(formula.expr, sp.MatrixBase) else formula, str(sp.N(value, 40)))


@pytest.mark.parametrize("queue", [*MM1, sq.SM_M_1("exponential(1)", [[1]], 3)])
def test_tails_of_m_m_1(queue):
    assert equals(queue.sojourn_decay_rate(), 2) and equals(queue.workload_decay_rate(), 2)
    assert equals(queue.workload_quantile(0.9), sp.log(R(10, 3)) / 2)


def test_arrivals_during_an_exponential_service():
    queue = sq.BMAP_G_1([[[-2]], [[1]], [[1]]], "exponential(8)", feedback=0.5)
    outflow = 2 - R(1, 2) - R(1, 4)
    assert equals(queue.pass_arrivals(0.5), 8 / (8 + outflow))
    assert equals(queue.service_arrivals(0.5), 4 / (4 + outflow))
    assert equals(queue.idle_arrivals(0.5), R(3, 8))


def test_busy_periods_of_m_m_1():
    served = sq.MMPP_G_1([[0]], [1], "exponential(3)", "start").number_served_transform(0.5)
    assert equals(served, 2 - sp.sqrt(R(5, 2)))
    assert equals(MM1[0].busy_period_exponent(1), 2 - (5 - sp.sqrt(13)) / 2)


def test_the_resolvent_of_poisson_input():
    assert equals(sq.MarkovInput([[0]], [2], "exponential(3)").input_resolvent(1, 4), 1 / (4 + R(2, 4)))


def test_priority_by_class():
    # The high class is M/M/1, and with equal service rates so are both together.
    queue = sq.Priority([1, 2], [4, 4])
    assert list(queue.mean_queue_length_by_class().expr) == [R(1, 12), 3 - R(1, 3) - R(1, 2)]
    assert list(queue.mean_wait_by_class().expr) == [R(1, 12), R(13, 12)]


def test_linds_law_is_right_for_poisson_arrivals():
    queue = sq.SM_M_1("exponential(1)", sq.Chain.two_state(0.2, 0.4), 3)
    assert equals(queue.lind_arrival_number_probability(2), R(2, 27))


@pytest.mark.parametrize(
    ("queue", "name"),
    [
        (sq.Priority([2, 2], [3, 3]), "rho_H"),
        (sq.Modulated_M_M_1("[-1 1; 2 -2]", [4, 4], [1, 2]), "pi_0"),
        (sq.M_MMPP_1(4, [1, 2], "[1/2 1/2; 1 0]"), "pi_0"),
        (sq.MMPP_G_1("[-1 1; 2 -2]", [4, 5], "exponential(1)", "start"), "pi_0"),
    ],
)
def test_an_unstable_queue_keeps_the_quantities_that_need_no_steady_state(queue, name):
    assert queue.quantity(name).expr == R(2, 3)
    with pytest.raises(sq.UnstableError):
        queue.quantity("L_H" if name == "rho_H" else "L")
