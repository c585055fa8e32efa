import contextlib

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

import symqueue as sq
from symqueue.reading.entries import read_entry

GOOD = {"generator": [[-1, 1], [1, -1]], "arrival_rates": [1, 2], "service": "exponential(4)"}
lam, mu, N, S, x = sp.symbols("lambda mu N S x", real=True)


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (0.1, sp.Rational(1, 10)), (".5", sp.S.Half), ("1e-3", sp.Rational(1, 1000)), ("−½", -sp.S.Half),
        (np.float32(0.1), sp.Rational(1, 10)), ("lambda + λ + \\lambda", 3 * lam), ("N/S", N / S),
        ("2λμ²", 2 * lam * mu**2), ("e^x", sp.exp(x)), ("-x^2", -(x**2)), ("2^3^2", 512),
        ("λ₀ - lambda_0", 0), ("gamma*I*E", sp.prod(sp.symbols("gamma I E", real=True))),
    ],
)  # fmt: skip
def test_entries(raw, expected):
    assert read_entry(raw) == expected


@pytest.mark.parametrize(
    "raw",
    ["__import__('os').system('true')", "x.real", "1/0", "0,5", "1/2x", "9^9^9",
     "1e999999999", "(" * 500 + "1",
     "sqrt(-1)", "", "1 2", True, None, [1], float("inf"), "f(x)", "1000000!"],
)  # fmt: skip
def test_bad_entries(raw):
    with pytest.raises(sq.InputError):
        read_entry(raw)


PIECES = [
    *"ax019.,+-*/^_()[]{}|!' =&",
    "\\frac",
    "\\sqrt",
    "\\sum",
    "\\lim",
    "\\to",
    "exp",
    "max",
    "λ",
    "²",
    "\\bar",
    "e",
    "\\infty",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_text_gives_a_value_or_our_own_error(pieces):
    with contextlib.suppress(sq.InputError):
        assert isinstance(read_entry("".join(pieces)), sp.Expr)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generator": [[1, -1], [1, -1]]}, r"generator\[0\]\[1\] is -1"),
        ({"generator": [[-1, 1], [1, -1, 0]]}, "row 1: it has 3 entries"),
        ({"generator": [["-a", "a"], ["b", "-a"]]}, "row 1 sums to b - a"),
        ({"generator": [[-1, 1], [0, 0]]}, "state 0 cannot be reached from state 1"),
        ({"generator": [[-1, 1.002], [1, -1]]}, "row 0 sums to 0.002"),
        ({"generator": [[-1, "10001/10000"], [1, -1]]}, "row 0"),
        ({"arrival_rates": [1, -2]}, r"arrival_rates\[1\] is -2"),
        ({"arrival_rates": [1, 2, 3]}, "arrival_rates has 3 entries, but generator has 2"),
        ({"service": ["exponential(1)", "exponentail(2)"]}, r"service\[1\].*Did you mean 'exponential'"),
        ({"service": "erlang(2.5, 1)"}, "whole number"),
        ({"service": "erlang(2)"}, r"erlang\(k, rate\)"),
        ({"service": "uniform(2, 1)"}, "width"),
        ({"service": "hyperexponential([0.5, 0.4], [1, 2])"}, "sums to 0.9"),
        ({"service": "phase_type([1, 0], [[-1, 1], [1, -1]])"}, "never ends"),
        ({"service": 4}, "expected a law"),
    ],
)
def test_bad_models_name_the_cause(change, message):
    with pytest.raises(sq.InputError, match=message):
        sq.MMPP_G_1(**GOOD | change)


def test_rounded_rows_are_repaired_with_a_warning():
    with pytest.warns(sq.SymqueueWarning, match="row 0"):
        queue = sq.MMPP_G_1(**GOOD | {"generator": [[-1, 1.001], [1, -1]]})
    assert queue.generator[0] == (sp.Rational(-1001, 1000), sp.Rational(1001, 1000))
    with pytest.warns(sq.SymqueueWarning, match="rescaled"):
        queue = sq.M_G_1(1, "hyperexponential([0.333, 0.666], [1, 2])")
    assert queue.service.probabilities == (sp.Rational(1, 3), sp.Rational(2, 3))


def test_arrays_and_matrices_are_entries_too():
    expected = sq.MMPP_G_1(**GOOD)
    assert (
        sq.MMPP_G_1(np.array(GOOD["generator"], dtype=float), np.array([1, 2]), sq.Exponential(4)) == expected
    )
    assert sq.MMPP_G_1(sp.Matrix(GOOD["generator"]), sp.Matrix([1, 2]), "Exponential( 4 )") == expected
