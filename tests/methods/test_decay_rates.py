"""The decay rate of a wait: only a pole that does not cancel counts, and so does each law's own tail."""

from math import exp

import pytest
import sympy as sp
from scipy.optimize import brentq

import symqueue as sq

ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
LAST = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]


def queue(law, room="", *more):
    arrival = ARRIVAL | ({"when": f"n < {room}"} if room else {})
    service = {"name": "service", "when": "n >= 1", "after": law, "then": "n -= 1"}
    return sq.Queue({"n": f"0..{room}"}, [arrival, service, *more], customers="n", serving="min(n, 1)")


def with_set_up(set_up, **service):
    events = [
        ARRIVAL,
        {"name": "set-up", "when": "k == 0 and n >= 1", "then": "k = 1", **set_up},
        {"name": "service", "when": "k == 1", "then": LAST, **service},
    ]
    return sq.Queue({"n": "0..", "k": "0..1"}, events, customers="n", serving="k == 1")


def test_a_general_set_up_may_have_the_heavier_tail():
    model = with_set_up({"after": "general(r)"}, rate=2)
    with pytest.raises(sq.InputError, match="depends on that of r"):
        model.wait_decay_rate()
    assert float(model.subs(r="exponential(1/4)").wait_decay_rate().subs(lambda_="1/2")) == 0.25


@pytest.mark.parametrize("law", ["deterministic(1)", "uniform(0, 1)"])
def test_a_bounded_wait_has_no_decay_rate(law):
    with pytest.raises(sq.InputError, match="falls faster than any exponential"):
        queue(law, 2).wait_decay_rate()


def test_a_wait_for_one_service_has_its_tail():
    assert queue("gamma(1/2, 3)", 2).wait_decay_rate().expr == 3


def test_patience_adds_to_the_rate_and_the_kernel_adds_no_pole():
    leaving = {"name": "leave", "when": "n > 1", "rate": "n - 1", "then": "n -= 1", "leaves": "waiting"}
    assert queue("gamma(3/2, 3)", 3, leaving).wait_decay_rate().expr == 4


def test_a_phase_that_nobody_takes_gives_no_pole():
    rate = queue("hyperexponential([p, 1 - p], [1, 5])").wait_decay_rate()
    assert float(rate.subs(lambda_="1/2", p=0)) == 4.5


def test_a_law_that_is_named_later_limits_the_search():
    rate = with_set_up({"rate": 9}, after="general(h)").wait_decay_rate()
    right = brentq(lambda x: 0.15 * ((1 - x / 3) ** -1.5 - 1) - x, 1, 2.999)
    assert float(rate.subs(lambda_="3/20", h="gamma(3/2, 3)")) == pytest.approx(right, rel=1e-9)


def test_the_least_of_several_roots_counts():
    """Geometric batches: the work of a batch has a pole, and a second root lies beyond it."""
    second = [{"probability": "1/4", "then": "k = 1"}, {"probability": "3/4", "then": "n -= 1"}]
    events = [
        ARRIVAL | {"rate": "3/20", "then": "n += geometric(3/5)"},
        {"name": "first", "when": "n >= 1 and k == 0", "after": "deterministic(1/2)", "then": second},
        {"name": "second", "when": "k == 1", "rate": 1, "then": "n -= 1, k = 0"},
    ]
    model = sq.Queue({"n": "0..", "k": "0..1"}, events, customers="n", serving="n >= 1")

    def excess(x):
        service = exp(x / 2) * (0.75 + 0.25 / (1 - x))
        return 0.15 * (0.6 * service / (1 - 0.4 * service) - 1) - x

    assert float(model.wait_decay_rate()) == pytest.approx(brentq(excess, 0.1, 0.65), rel=1e-9)


@pytest.mark.parametrize("unit", [10**7, sp.Rational(1, 10**7)])
def test_a_decay_rate_and_a_quantile_follow_the_unit_of_time(unit):
    def repaired(k):
        events = [
            {"name": "arrival", "rate": k / sp.S(5), "then": "n += 1"},
            {"name": "service", "rate": 2 * k, "when": "n >= 1 and down == 0", "then": "n -= 1"},
            {"name": "failure", "rate": k / sp.S(3), "when": "down == 0", "then": "down = 1"},
            {
                "name": "repair",
                "after": f"deterministic({1 / sp.S(k)})",
                "when": "down == 1",
                "then": "down = 0",
            },
        ]
        return sq.Queue({"n": "0..", "down": "0..1"}, events, customers="n", serving="min(n, 1)")

    plain, scaled = repaired(1), repaired(unit)
    assert float(scaled.wait_decay_rate()) == pytest.approx(float(plain.wait_decay_rate()) * unit, rel=1e-12)
    assert float(scaled.wait_quantile(0.9)) * unit == pytest.approx(float(plain.wait_quantile(0.9)), rel=1e-9)
