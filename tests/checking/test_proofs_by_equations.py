"""Claims on matrices that are computed numerically, proved from their equations or their closed forms."""

import pytest
import sympy as sp

import symqueue as sq
from symqueue.arithmetic.balls import Balls, precision
from symqueue.formulas.derived import body_of
from symqueue.methods.matrix_analytic.service_matrices import ServiceMatrix

D = [[[-1, "1/2"], [1, -3]], [["1/4", 0], ["1/2", 1]], [[0, "1/4"], [0, "1/2"]]]
LAWS = ["erlang(2, 9)", "exponential(6)"]
LIMITED = sq.BMAP_G_1(D, LAWS, ["1/2", "1/4"], ["1/4", "1/4", "1/2"])
UNLIMITED = sq.BMAP_G_1(D, LAWS, ["1/3", "1/5"])
ONE_STATE = sq.BMAP_G_1([[[-1]], [["1/2"]], [["1/2"]]], "erlang(2, 9)")
AT_START = sq.MMPP_G_1([[-1, 1], [2, -2]], [2, 3], LAWS, service_chosen_at="start")


def matrices_of(formula):
    found = [x for x in body_of(formula).system.definitions if isinstance(x, ServiceMatrix) and not x.inputs]
    assert found
    return found


def numbers(definition):
    with precision(128):
        return [float(x) for x in definition.enclose(Balls())]


@pytest.mark.parametrize(
    "ask",
    [
        lambda: LIMITED.pass_arrivals("1/3"),
        lambda: LIMITED.service_arrivals("2/3"),
        lambda: UNLIMITED.service_arrivals(0),
        lambda: UNLIMITED.load(),
        lambda: ONE_STATE.embedded_probabilities(3),
        lambda: AT_START.generation_transform(3, "1/2", "3/4", 2),
    ],
)
def test_a_closed_form_agrees_with_uniformisation(ask):
    for matrix in matrices_of(ask()):
        assert list(map(float, matrix.closed_form())) == pytest.approx(numbers(matrix), rel=1e-13)


def test_the_passage_matrix_meets_its_equations():
    (matrix,) = matrices_of(AT_START.number_served_transform("2/3"))
    values = dict(zip(matrix.symbols, numbers(matrix), strict=True))
    assert [float(e.xreplace(values)) for e in matrix.joint_relations()] == pytest.approx([0] * 4, abs=1e-8)
    moved = values | {matrix.symbols[0]: sp.S.One}
    assert max(abs(float(e.xreplace(moved))) for e in matrix.joint_relations()) > 1e-2


def test_a_law_that_is_not_rational_has_no_closed_form():
    (matrix,) = matrices_of(sq.BMAP_G_1(D, "deterministic(1/5)").pass_arrivals("1/3"))
    assert matrix.closed_form() is None


MODULATED = sq.Modulated_M_M_1(sq.Chain.two_state("a", "b"), ["lambda_0", "lambda_1"], ["mu_0", "mu_1"])
BLOCKS = {
    "N": MODULATED.generator,
    "A": [["lambda_0", 0], [0, "lambda_1"]],
    "M": [["mu_0", 0], [0, "mu_1"]],
    "I": [[1, 0], [0, 1]],
    "B": "busy_period_transform(s)",
}


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("A B^2 - [s I + A + M - N] B + M = 0", "proved"),
        ("B^2 A - [s I + A + M - N] B + M = 0", "refuted"),
        ("A B^2 - [s I + A + M - N] B + M = 10^{-30} B", "refuted"),
    ],
)
def test_only_what_follows_from_the_equations_is_proved(claim, verdict):
    entry = {"label": "B", "claim": claim, "model": MODULATED, "assume": "s > 0", "notation": BLOCKS}
    assert sq.check_claims({"claims": [entry]}, time_limit=60)["B"].verdict == verdict
