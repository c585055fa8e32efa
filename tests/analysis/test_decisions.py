"""Best whole numbers and equilibria, against a search over queues with numbers."""

import random
from fractions import Fraction

import pytest
from clock_queues import at
from mutants import is_proved

import symqueue as sq


def room(size):
    events = [at("join", "lambda", "n += 1", f"n < {size}"), at("leave", "mu", "n -= 1", "n >= 1")]
    return sq.Queue({"n": f"0..{size}"}, events)


def welfare_by_sums(size, load, reward):
    weights = [load**n for n in range(size + 1)]
    return (reward * load * sum(weights[:-1]) - sum(n * w for n, w in enumerate(weights))) / sum(weights)


@pytest.fixture(scope="module")
def naor():
    return ("R" * room("K").ask("rate[join]") - "C" * room("K").ask("E[n]")).maximize("K")


@pytest.fixture(scope="module")
def gain():
    events = [at("join", "lambda*q", "n += 1"), at("leave", "mu", "n -= 1", "n >= 1")]
    return "R" - "C" * sq.Queue({"n": "0.."}, events, customers="n").mean_sojourn()


def test_naors_threshold_agrees_with_a_search(naor):
    assert is_proved(naor.at)
    assert str(naor.at).count("ρ^(K") == 1
    chance = random.Random(3)
    for load in (Fraction(1), *(Fraction(chance.randint(1, 30), 10) for _ in range(12))):
        reward = Fraction(chance.randint(1, 200), 7)
        right = max(range(60), key=lambda size: welfare_by_sums(size, load, reward))
        values = {"R": reward, "C": 1, "lambda": load, "mu": 1}
        assert naor.at.subs(values).expr == right
        assert float(naor.value.subs(values)) == pytest.approx(float(welfare_by_sums(right, load, reward)))


@pytest.mark.parametrize(("setup", "right"), [(100, 10), (110, 10), (111, 11), ("1/2", 1)])
def test_the_best_n_policy(setup, right):
    number = sq.load("examples/queues/n_policy.toml").ask("E[n]")
    best = ("h" * number + "K*lambda*(1 - lambda/mu)/N").minimize("N").at
    assert is_proved(best) and best.subs(h=1, K=setup, lambda_=1, mu=2).expr == right


def test_a_bound_is_kept():
    welfare = 10 * room("K").ask("rate[join]") - room("K").ask("E[n]")
    assert welfare.subs(lambda_=1, mu=2).maximize("K", assume="K <= 4").at.expr == 4


def test_servers_are_searched_for_among_the_stable_queues():
    def queue(servers):
        events = [at("join", 5, "n += 1"), at("leave", f"min(n, {servers})", "n -= 1", "n >= 1")]
        return sq.Queue({"n": "0.."}, events)

    best = (queue("c").ask("E[n]") + "c*w").minimize("c")
    assert best.at.subs(w="1/2").expr == min(range(6, 14), key=lambda c: float(queue(c).ask("E[n]")) + c / 2)
    assert sq.check(best.at).verdict == "undecided"


def test_a_threshold_is_saved(naor, tmp_path):
    naor.at.save(tmp_path / "best.json")
    assert sq.load(tmp_path / "best.json").subs(R=10, C=1, lambda_=1, mu=2).expr == 10


@pytest.mark.parametrize(
    ("reward", "rate", "right"),
    [("1/4", 4, 0), ("1/3", 1, 0), (1, 4, 0.5), (1, 3, 2 / 3), (1, 2, 1), (1, 1, 1), (-1, 4, 0)],
)
def test_the_equilibrium_of_edelson_and_hildebrand(gain, reward, rate, right):
    joining = gain.equilibrium("q")
    assert float(joining.subs(R=reward, C=1, lambda_=rate, mu=3)) == pytest.approx(right)


def test_the_cases_of_an_equilibrium_are_proved_and_typeset(gain):
    joining = gain.equilibrium("q")
    assert is_proved(joining) and r"\begin{cases}" in joining.latex()


def test_several_equilibria_are_named(gain):
    with pytest.raises(sq.InputError, match=r"several equilibria: q = 0 and about 0.572949 and 1"):
        (gain.subs(R=-2, C=1, lambda_=1, mu=4) + "4*q").equilibrium("q")


def test_an_equilibrium_with_two_servers():
    events = [at("join", "4*q", "n += 1"), at("leave", "min(n, 2)", "n -= 1", "n >= 1")]
    gain = "R" - sq.Queue({"n": "0.."}, events, customers="n").mean_sojourn()
    assert float(gain.equilibrium("q").subs(R=2)) == pytest.approx(2**0.5 / 4)  # W = 1/(1 - ρ²)


def least(formula, *assumed):
    """The best whole k for a formula that is typed in."""
    return (sq.root("x", "x", between=(-1, 1)) + formula).minimize("k", assume=["k whole", *assumed])


@pytest.mark.parametrize(
    ("formula", "assumed", "right", "is_global"),
    [
        ("(k + 3)^2", ["k >= -10"], -3, True),
        ("(k + 3)^2", [], -3, False),
        ("(k + 3)^2", ["k <= 4"], -3, False),
        ("k^3 - 30*k", ["-9 <= k <= 9"], -9, True),
        ("k^3 - 30*k", ["-9 <= k <= 9", "k^2 < 30"], 3, True),
        ("k*(k - 3)*(k - 7) + 10^30", ["0 <= k <= 9"], 5, True),
    ],
)
def test_only_a_proved_optimum_is_called_global(formula, assumed, right, is_global):
    best = least(formula, *assumed)
    assert best.at.expr == right
    assert ("not shown" not in best.remark) == is_global


def test_a_value_that_cannot_be_computed_is_named():
    best = least("k^3 - 30*k + 1/(k - 3)^2", "0 <= k <= 9")
    assert best.at.expr == 4 and "not shown to be global: at k = 3" in best.remark


def test_no_least_value_is_found_among_the_negative_numbers():
    with pytest.raises(sq.InputError, match="still improves near k = -999"):
        least("k^3")
