"""The derivations of the workload route replay, and no corruption of a step or of an operation does."""

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, is_proved

import symqueue as sq
from symqueue.methods.engine import cancelling, solving
from symqueue.methods.engine.equations import TransformEquations
from symqueue.methods.engine.moments import Moments
from symqueue.methods.workload import time_laws

MODELS = {
    "general": lambda: sq.M_G_1("lambda", "general(h)"),
    "erlang": lambda: sq.M_G_1("1/2", "erlang(2, 3)"),
    "two states": lambda: sq.MMPP_G_1("[-a a; b -b]", ["lambda_0", "lambda_1"], "general(h)"),
    "three states": lambda: sq.MMPP_G_1(sq.Chain.cyclic(3, 1), [1, 2, 0], "deterministic(1/5)"),
    "types": lambda: sq.M_SM_1("1/4", ["deterministic(1)", "exponential(mu)"], sq.Chain.two_state(0.5, 0.25)),
}


@pytest.mark.parametrize(
    "model, measure",
    [
        ("general", "mean_number"),
        ("general", "stability_condition"),
        ("general", "sojourn_transform"),
        ("erlang", "wait_cdf"),
        ("two states", "mean_wait"),
        ("three states", "mean_workload"),
        ("types", "mean_sojourn"),
    ],
)
def test_no_corrupted_step_is_proved(model, measure):
    assert_replay_is_sharp(getattr(MODELS[model](), measure)())


@pytest.mark.parametrize("model", ["erlang", "three states", "types"])
def test_every_measure_of_the_steady_state_replays(model):
    queue = MODELS[model]()
    formulas = [
        queue.load(), queue.utilization(), queue.empty_probabilities(), queue.wait_moment(2, state=0),
        queue.wait_transform(1), queue.sojourn_cdf(1), queue.wait_cdf(0), queue.wait_quantile(),
        queue.wait_decay_rate(), queue.quantity("rho"), queue.quantity("p_0"),
    ]  # fmt: skip
    for formula in formulas:
        assert is_proved(formula), str(sq.check(formula))


def tripled(thing):
    return tuple(map(tripled, thing)) if isinstance(thing, tuple) else 3 * thing


def at_order(order):
    return lambda right: lambda self, k, *rest: (tripled if k == order else tuple)(right(self, k, *rest))


def wrong_adjugate(right):
    def wrong(matrix):
        determinant, ((a, b), row) = right(matrix)
        return determinant, ((3 * a, b), row)

    return wrong


def wrong_solution(right):
    return lambda names, matrix, side: right(names, matrix, tripled(side))


def wrong_residues(right):
    return lambda kernel, boundary, *rest: right(kernel, tripled(boundary), *rest)


@pytest.mark.parametrize(
    "owner, operation, corrupt, model, measure",
    [
        (TransformEquations, "kernel_slope", at_order(2), "general", "mean_wait"),
        (TransformEquations, "kernel_slope", at_order(2), "three states", "mean_wait"),
        (TransformEquations, "kernel_slope", at_order(1), "two states", "load"),
        (TransformEquations, "boundary_slope", at_order(1), "two states", "mean_workload"),
        (Moments, "known_side", at_order(1), "three states", "mean_wait"),
        (Moments, "numerator", lambda right: lambda *a: right(*a) + sp.S.One, "types", "mean_wait"),
        (cancelling, "determinant_and_adjugate", wrong_adjugate, "two states", "empty_probabilities"),
        (solving, "solution", wrong_solution, "two states", "wait_transform"),
        (time_laws, "closed_form", wrong_residues, "erlang", "wait_cdf"),
    ],
)
def test_no_corrupted_operation_is_proved(monkeypatch, owner, operation, corrupt, model, measure):
    assert is_proved(getattr(MODELS[model](), measure)())
    monkeypatch.setattr(owner, operation, corrupt(getattr(owner, operation)))
    assert not is_proved(getattr(MODELS[model](), measure)())
