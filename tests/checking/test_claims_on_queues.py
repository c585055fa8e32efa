"""Claims on a queue of events: the ends of a stated range, and the quantities that its formulas name."""

import pytest

import symqueue as sq

BALANCE = r"\lambda P(j-1) + \mu P(j+1) = (\lambda + \mu) P(j)"
LAW = {"P(j)": "P[n == j]"}


def queue(room="", service=None, arrival="n += 1"):
    events = [
        {"name": "arrival", "rate": "lambda", "then": arrival} | ({"when": f"n < {room}"} if room else {}),
        {"name": "service", "when": "n >= 1", "then": "n -= 1"} | (service or {"rate": "mu"}),
    ]
    return sq.Queue({"n": f"0..{room}"}, events, customers="n", serving="min(n, 1)")


@pytest.mark.parametrize(
    ("room", "claim", "assume", "verdict"),
    [
        ("", BALANCE, "j >= 0", "refuted"),
        ("", BALANCE, "j >= 1", "proved"),
        ("", "P(j - 1) > 0", "j >= 0", "refuted"),
        ("K", BALANCE, "1 <= j <= K", "refuted"),
        ("K", BALANCE, "1 <= j < K", "proved"),
        ("K", BALANCE, "K = j", "refuted"),
    ],
)
def test_a_claim_must_hold_at_the_ends_of_its_stated_range(room, claim, assume, verdict):
    assert sq.check(claim, queue(room), assume, where=LAW, time_limit=4).verdict == verdict


def test_a_range_that_the_claim_needs_is_listed():
    assert "j - 1 ≥ 0" in str(sq.check(BALANCE, queue(), where=LAW))
    model, where = sq.M_G_1("lambda", "exponential(mu)"), {"F(t)": "sojourn_cdf(t)"}
    late = sq.check(r"F(t-1) = 1 - e^{-(\mu-\lambda)(t-1)}", model, "t >= 0", where=where)
    assert "t - 1 ≥ 0" in str(late)


@pytest.mark.parametrize(
    ("service", "claim", "where"),
    [
        (None, r"W = \frac{\rho}{\mu - \lambda}", {"W": "mean_wait"}),
        (None, r"P(j) = (1 - \rho) \rho^j", {"P(j)": "number_probability(j)"}),
        (None, r"\rho < 1", None),
        ({"after": "general(h)"}, r"W = \frac{\lambda h_2}{2 (1 - \rho)}", {"W": "mean_wait"}),
    ],
)
def test_a_claim_may_name_the_load_of_a_queue(service, claim, where):
    assert sq.check(claim, queue(service=service), where=where).verdict == "proved"


def test_the_moments_of_a_batch_are_those_of_whole_numbers():
    assert sq.check("x_2 >= 3*x_1 - 2", queue(arrival="n += general(x)")).verdict == "proved"


def test_a_level_may_be_a_product_of_symbols():
    assert float(queue().ask("P[n == j*k]").subs(j=2, k=2, lambda_=1, mu=2)) == pytest.approx(1 / 32)
