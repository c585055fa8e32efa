"""Matrices as other programs print them, and rows that printing has rounded."""

import warnings

import numpy as np
import pytest
import sympy as sp

import symqueue as sq
from symqueue.reading.entries import read_entry
from symqueue.reading.lists import as_rows, read_vector

RATES = [[-1500, 1000, 500], [250, -250, 0], [0, 2000, -2000]]


@pytest.mark.parametrize(
    "printed",
    [
        "      [,1] [,2]  [,3]\n[1,] -1500 1000   500\n[2,]   250 -250     0\n[3,]     0 2000 -2000\n",
        "> Q\n [,1] [,2]\n[1,] -1500 1000\n[2,] 250 -250\n[3,] 0 2000\n [,3]\n[1,] 500\n[2,] 0\n[3,] -2e+03",
        "     up down idle\nup -1500 1000 500\ndown 250 -250 0\nidle 0 2000 -2000",
        "Q =\n\n   1.0e+03 *\n\n   -1.5000  1.0000  0.5000\n    0.2500 -0.2500  0\n    0  2.0000 -2.0000\n",
        "ans =\r\n 1.0e+03 *\r\n Columns 1 through 2\r\n\r\n -1.5 1\r\n 0.25 -0.25\r\n 0 2\r\n\r\n"
        " Column 3\r\n\r\n 0.5\r\n 0\r\n -2\r\n",
        "Q =\n\n Columns 1 and 2:\n\n -1500 1000\n 250 -250\n 0 2000\n\n Column 3:\n\n 500\n 0\n -2000\n",
        str(np.array(RATES, dtype=float)),
        repr(np.array(RATES, dtype=np.float32)),
        np.array2string(np.array(RATES, dtype=float), max_line_width=20),
        str([list(row) for row in np.array(RATES, dtype=float)]),
        repr(sp.Matrix(RATES)),
    ],
)
def test_printed_matrices(printed):
    assert [list(map(read_entry, row)) for row in as_rows(printed)] == RATES


def test_printed_vectors():
    assert read_vector("[1] 1 2 3\n[4] -4", "rates") == (1, 2, 3, -4)
    assert read_vector("[1] 0.5 2", "rates") == read_vector("array([0.5, 2. ])", "rates") == (sp.S.Half, 2)
    assert read_vector("x =\n 1.0e-02 *\n Columns 1 through 2\n 100 200\n Column 3\n 300", "rates") == (
        1,
        2,
        3,
    )


def test_a_printout_with_entries_left_out_is_refused():
    with pytest.raises(sq.InputError, match="leaves some entries out"):
        as_rows(str(np.eye(100)))


@pytest.mark.parametrize("form", ["{:.4f}", "{:.3g}", "{:.2e}"])
def test_any_generator_survives_rounding(form):
    rng = np.random.default_rng(1)
    for _ in range(10):
        rates = rng.uniform(0.005, 0.05, (4, 4))
        rates -= np.diag(rates.sum(axis=1))
        printed = [[form.format(rate) for rate in row] for row in rates]
        for typed in (printed, np.array(printed, dtype=float)):
            with warnings.catch_warnings(action="ignore", category=sq.SymqueueWarning):
                found = sq.MMPP_G_1(typed, [1, 1, 1, 2], "exponential(4)").generator
            assert all(sum(row) == 0 for row in found)
            assert np.allclose(np.array(found, dtype=float), rates, atol=2e-4)


@pytest.mark.parametrize(
    "row", [[-0.0312, 0.0205, 0.0111], [-0.5, 0.2051, 0.27], [-0.2, 0.1, 0.2], [-3, 1, 1]]
)
def test_a_miss_that_rounding_cannot_explain_is_refused(row):
    with pytest.raises(sq.InputError, match="row 0 sums to"):
        sq.MMPP_G_1([row, [1, -2, 1], [1, 1, -2]], [1, 1, 2], "exponential(4)")
