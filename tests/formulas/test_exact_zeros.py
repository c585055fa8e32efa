"""A value that is exactly 0 evaluates to 0 when that can be proved, and no other value does."""

import pytest

import symqueue as sq

CYCLE = [[-1, 1, 0], [0, -1, 1], [1, 0, -1]]


def three_states():
    return sq.MMPP_G_1(CYCLE, [2, 3, 1], "deterministic(1/4)")


def plastic():
    return sq.root("x^3 - x - 1", "x", between=(1, 2))


def crossing():
    return sq.root("exp(x) - 3*x", "x", between=(0, 1))


def by_two_routes():
    chain = [[-1, 1], [2, -2]]
    first, second = sq.Modulated_M_M_1(chain, [1, 2], [4, 4]), sq.MMPP_G_1(chain, [1, 2], "exponential(4)")
    return first.mean_number() - second.mean_number()


def little():
    queue = three_states()
    return queue.mean_number() - 2 * queue.mean_sojourn()


ZEROS = {
    "one formula from two models": lambda: three_states().wait_cdf(1) - three_states().wait_cdf(1),
    "Little's law": little,
    "two routes": by_two_routes,
    "a root's own equation": lambda: plastic() ** 3 - plastic() - 1,
    "two polynomials": lambda: plastic() ** 2 - sq.root("y^3 - 2*y^2 + y - 1", "y", between=(1, 2)),
    "nested radicals": lambda: sq.root("x^2 - 2", "x", between=(0, 2)) + "sqrt(3) - sqrt(5 + 2*sqrt(6))",
    "times a transcendental root": lambda: crossing() * plastic() ** 3 - crossing() * (plastic() + 1),
    "exponentials": lambda: (
        sq.M_G_1(0.5, "deterministic(1)").generating_function(0.5)[0] - "1/(4 - 2*exp(1/4))"
    ),
    "nobody arrives": lambda: sq.MMPP_G_1(CYCLE, [0, 0, 0], "deterministic(1)").number_probability(2),
    "a state that needs an arrival": lambda: sq.BMAP_G_1(
        [[[-1, 0], [1, -1]], [[0, 1], [0, 0]]], "deterministic(1)"
    ).pass_arrivals(0)[0, 1],
}


@pytest.mark.parametrize("name", ZEROS)
def test_a_zero_is_proved(name):
    assert float(ZEROS[name]()) == 0


def test_a_tiny_value_is_not_zero():
    root = sq.root("x^2 - 2", "x", between=(0, 2))
    assert float(root - "sqrt(2 + 10^(-200))") == pytest.approx(-1e-200 / 8**0.5, rel=1e-14, abs=0)
    assert float(plastic() ** 3 - plastic() - 1 + crossing() / 10**90) == pytest.approx(
        0.6190612867e-90, rel=1e-9, abs=0
    )


def test_a_zero_at_one_point_of_a_sweep():
    gap = sq.root("x^2 - a", "x", between=(0, 9)) + "sqrt(3) - sqrt(5 + 2*sqrt(6))"
    assert list(gap.lambdify("numpy")(a=[2, 4])) == [0, pytest.approx(2 - 2**0.5)]


def test_a_zero_without_a_proof_is_refused():
    with pytest.raises(sq.PrecisionError, match="may be exactly 0"):
        (sq.root("sin(x)", "x", between=(3, 4)) - "4*atan(1/2) + 4*atan(1/3)").evalf(5)
