"""The derivations of M/MMPP/1 and of the priority queue replay, and no corruption of them does."""

from dataclasses import replace

import pytest
from mutants import assert_replay_is_sharp, follows

import symqueue as sq
from symqueue.methods.modulated_service.geometric_laws import GeometricLaw
from symqueue.methods.preemptive_priority import JointLaw

TWO = [["3/4", "1/4"], ["1/3", "2/3"]]
THREE = [["1/2", "1/4", "1/4"], ["1/5", "3/5", "1/5"], [0, "1/3", "2/3"]]
ALIKE = [["1/3", "2/3"]] * 2

SHARP = {
    "one state": lambda: sq.M_MMPP_1("lambda", ["mu"], [[1]]).state_probabilities(),
    "three states": lambda: sq.M_MMPP_1(1, [2, 3, 5], THREE).characteristic_polynomial(),
    "construction": lambda: sq.M_MMPP_1(1, [2, 3], TWO).construction().C,
}


@pytest.mark.parametrize("name", SHARP)
def test_no_corrupted_step_is_proved(name):
    assert_replay_is_sharp(SHARP[name]())


@pytest.mark.parametrize(
    "derive",
    [
        lambda: sq.M_MMPP_1("lambda", ["mu_0", "mu_1"], [["1-a", "a"], ["b", "1-b"]]).mean_number(),
        lambda: sq.M_MMPP_1(1, [2, 3], ALIKE).number_probability(),
        lambda: sq.M_MMPP_1(1, [2, 3], TWO).characteristic_roots("trigonometric"),
        lambda: sq.M_MMPP_1(1, [2, 3, 5], THREE).wait_cdf(1),
        lambda: sq.M_MMPP_1("lambda", ["mu", "mu"], TWO).empty_probabilities(),
        lambda: sq.M_MMPP_1(1, [2, 2, 2], THREE).empty_probabilities(),
        lambda: sq.M_MMPP_1("12/5", [2, 3], [["3/4", "1/4"], ["1/4", "3/4"]], "N").mean_number(),
        lambda: sq.Priority(["a", "b"], ["c", "d"]).mean_wait_by_class(),
        lambda: sq.Priority([0, 1], [4, 2]).number_probability(2),
    ],
)
def test_each_form_of_the_queues_replays(derive):
    assert follows(derive())


def test_a_wrong_geometric_sum_is_found(monkeypatch):
    sums = GeometricLaw._sums
    monkeypatch.setattr(GeometricLaw, "_sums", lambda *given: (sums(*given)[0], sums(*given)[1] + 1))
    assert sq.check(sq.M_MMPP_1(1, [2, 3], ALIKE, 3).mean_number()).verdict != "proved"


def test_the_kernel_method_solves_the_equation_that_it_is_given(monkeypatch):
    """With a wrong kernel equation the formula changes, and the sum of the balance equations fails."""
    right, factors = sq.Priority([1, 1], [4, 2]).generating_function(0, 0.5), JointLaw._factors.func
    faster = property(lambda law: factors(replace(law, service_rates=(4, 3))))
    monkeypatch.setattr(JointLaw, "_factors", faster)
    wrong = sq.Priority([1, 1], [4, 2]).generating_function(0, 0.5)
    assert wrong.evalf() != right.evalf()
    assert sq.check(wrong)["step 3"].verdict != "proved"
