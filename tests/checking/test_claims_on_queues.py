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


@pytest.mark.parametrize(
    ("claim", "assume", "verdict", "given"),
    [
        (r"Q(j/2) = \rho^{j/2}", r"j \in \mathbb{N}", "undecided", ""),
        (r"Q(L) = \rho^L", (), "undecided", ""),
        (r"Q(\lambda) = \rho^\lambda", (), "undecided", ""),
        (r"Q(2 j) = \rho^{2 j}", r"j \in \mathbb{N}", "proved", ""),
        (r"Q(x) = \rho^x", "x > 0", "proved", "x is a whole number"),
        (r"F(t) = 1 - \rho e^{-(\mu - \lambda) t}", "t >= -1", "proved", "t ≥ 0"),
        (r"G(z) = (1 - \rho)/(1 - \rho z)", "z > 1", "proved", "the transforms converge"),
    ],
)
def test_a_formula_is_used_only_for_the_arguments_that_it_has(claim, assume, verdict, given):
    where = {"Q(j)": "P[n >= j]", "L": "E[n]", "F(t)": "wait_cdf(t)", "G(z)": "E[z^n]"}
    found = sq.check(claim, queue(), assume, where=where)
    assert found.verdict == verdict and given in str(found)


@pytest.mark.parametrize(
    ("claim", "assume", "verdict"),
    [
        (r"\rho \ne 1", (), "refuted"),
        ("L = K/2", r"\rho = 1", "proved"),
        (r"L \ne 1", "K = 2", "refuted"),
        (r"L = \frac{\rho}{1 - \rho} - \frac{(K + 1) \rho^{K + 1}}{1 - \rho^{K + 1}}", (), "proved"),
    ],
)
def test_a_finite_room_may_have_the_load_1(claim, assume, verdict):
    assert sq.check(claim, queue("K"), assume, where={"L": "E[n]"}).verdict == verdict


BUSY = "E[exp(-s*time) at first n == 0 from n = 1]"


@pytest.mark.parametrize(
    ("claim", "assume", "verdicts"),
    [
        ("F(t) > 0", "t >= 0", ["refuted"]),
        ("F(t) > 0", "t > 0", ["proved"]),
        ("B(s) < 1", r"s >= 0, \lambda < \mu", ["refuted", "undecided"]),
        ("B(s) < 1", "s >= 0", ["refuted", "undecided"]),
        ("P(2 j) <= P(2)", "j > 0", ["proved", "supported"]),
    ],
)
def test_the_end_of_a_stated_range_is_not_left_out(claim, assume, verdicts):
    found = sq.check(claim, queue(), assume, where={**LAW, "F(t)": "sojourn_cdf(t)", "B(s)": BUSY})
    assert found.verdict in verdicts


def test_a_busy_period_is_sure_to_end_only_in_a_stable_queue():
    transform = queue().ask(BUSY)
    assert "provided that ρ > 1" in str(chance := transform.subs(s=0))
    assert [chance.subs(lambda_=x, mu=2).expr * 2 for x in (1, 4)] == [2, 1]
    assert "λ" not in str(transform.diff("s").subs(s=0)).partition("where")[0]  # it was that of ρ > 1


def test_a_special_case_is_not_sought_between_whole_numbers():
    moves = [("arrival", "n >= 0", "lambda", "n += 2"), ("service", "n >= 2", "mu", "n -= 2")]
    pairs = sq.Queue(
        {"n": "0.."}, [dict(zip(("name", "when", "rate", "then"), x, strict=True)) for x in moves]
    )
    claim = r"P(2 j) = (1 - \lambda/\mu) (\lambda/\mu)^j"
    assert sq.check(claim, pairs, "j >= 0", where=LAW, time_limit=4).verdict != "refuted"
