"""The derivations of the departure queues, SM/M/1, Markov input and the transients replay, and can fail."""

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, assert_symbols_are_defined, follows

import symqueue as sq
from symqueue.methods.transients.busy_period import BusyPeriod
from symqueue.printing.notation import Transform
from symqueue.replay.nesting import with_inner_values

TWO = [[-1, 1], [1, -1]]


def batches():
    return sq.BMAP_G_1([[["-a-b"]], [["a"]], [["b"]]], "general(h)")


def feedback():
    arrivals = [[[-3, 1], [1, -2]], [[1, 0], [0, 1]], [[0, 1], [0, 0]]]
    return sq.BMAP_G_1(arrivals, ["exponential(9)", "deterministic(1/8)"], [0.25, 0.5], [0.5, 0.5])


def at_start():
    return sq.MMPP_G_1(TWO, [2, 3], ["exponential(4)", "exponential(5)"], service_chosen_at="start")


def at_arrival():
    return sq.MMPP_G_1(TWO, [2, 3], ["exponential(4)", "exponential(5)"])


def renewal_gaps():
    return sq.SM_M_1("general(h)", [[1]], "mu")


def markov_gaps():
    return sq.SM_M_1(["deterministic(1)", "deterministic(3)"], [[0.75, 0.25], [0.25, 0.75]], 1)


def compound_poisson():
    return sq.MarkovInput([[0]], ["lambda"], "general(h)", ["d"])


SHARP = {
    "empty batch queue": lambda: batches().empty_probabilities(),
    "load with feedback": lambda: feedback().load(),
    "wait after renewal gaps": lambda: renewal_gaps().mean_wait(),
    "input moment": lambda: compound_poisson().input_moment(2),
    "busy period moment": lambda: sq.M_G_1("lambda", "general(h)").busy_period_moment(2),
    "busy period transform": lambda: sq.M_G_1("lambda", "exponential(mu)").busy_period_transform(),
}
PROVED = {
    "wait with feedback": lambda: feedback().mean_wait(),
    "batch wait": lambda: batches().mean_wait(),
    "generating function": lambda: batches().generating_function(),
    "found by an arrival": lambda: at_start().arrival_number_probability(2),
    "number served": lambda: at_start().number_served_moment(2, state=0),
    "workload after Markov gaps": lambda: markov_gaps().workload_moment(2),
    "distribution of the wait": lambda: markov_gaps().wait_cdf(),
    "idle by type": lambda: markov_gaps().empty_probabilities(),
    "count": lambda: sq.MarkovInput(TWO, [2, 3]).count_probability(1),
    "transient transform": lambda: at_arrival().transient_transform(1, 1, 1, 1),
    "workload in time": lambda: at_arrival().mean_workload_at(1, state=0),
    "extinction": lambda: sq.M_G_1("lambda", "exponential(mu)").extinction_probabilities(),
    "uniform busy period": lambda: sq.M_G_1(1, "uniform(0, 1)").busy_period_moment(3),
}


@pytest.mark.parametrize("name", SHARP)
def test_no_mutant_is_proved(name):
    assert_replay_is_sharp(SHARP[name]())


@pytest.mark.parametrize("name", PROVED)
def test_the_derivation_replays(name):
    formula = PROVED[name]()
    assert follows(formula)
    assert_symbols_are_defined(formula)


def test_the_mean_wait_of_a_batch_queue_is_reached():
    formula = batches().mean_wait()
    last = formula.derivation[-1].equations[-1]
    assert (str(last.left), last.right) == ("W", formula.expr)


def test_a_wrong_chain_rule_is_refuted(monkeypatch):
    right = BusyPeriod._composed
    monkeypatch.setattr(BusyPeriod, "_composed", lambda self, order, own: right(self, order, own) * order)
    assert sq.check(sq.M_G_1("lambda", "general(h)").busy_period_moment(2)).verdict == "refuted"


def test_only_a_given_value_is_put_inside_a_function():
    eta, other = Transform.of("eta", 0), Transform.of("eta", 1)
    nested = Transform.of("h", eta) - 1
    assert with_inner_values([2 * eta - 6, nested]) == [2 * eta - 6, Transform.of("h", 3) - 1]
    for given in (other - 3, eta - other, eta**2 - 9, sp.Symbol("a") * eta):
        assert with_inner_values([given, nested]) == [given, nested]
