"""Answers at the edges of what a formula admits: poles, cases, constraints and diverging transforms."""

import math

import pytest
import sympy as sp
from mutants import follows, is_proved

import symqueue as sq


def births(*events, top=""):
    arrival = {"name": "arrival", "rate": "lambda", "then": "n += 1"} | (
        {"when": f"n < {top}"} if top else {}
    )
    others = [
        {"name": f"exit_{k}", "rate": r, "then": then, "when": "n >= 1"} for k, (r, then) in enumerate(events)
    ]
    return sq.Queue(state={"n": f"0..{top}"}, events=[arrival, *others], customers="n", serving="n >= 1")


@pytest.fixture(scope="module")
def cleared():
    """M/M/1 with catastrophes. By its balance equations, mu = (1 + L)(1 - L)/L at the mean number L."""
    return births(("mu", "n -= 1"), (1, "n = 0")).mean_number().subs(lambda_=1)


@pytest.fixture(scope="module")
def number():
    return sq.M_G_1(1, "exponential(mu)").mean_number()


def python_function(formula):
    exec(formula.code(), names := {})
    return names["f"]


def test_a_slope_of_one_sign_shows_no_optimum_across_a_pole(cleared):
    with pytest.raises(sq.InputError, match="pole"):
        (1 / (cleared - "1/2")).maximize("mu")


def test_two_solutions_between_neighbours_of_the_grid_are_found(cleared):
    near = ((cleared - "1/2") ** 2).solve
    with pytest.raises(sq.InputError, match="several solutions"):
        near("mu", equals="1/1000000")
    assert float(near("mu", equals="1/1000000", assume="mu > 3/2")) == pytest.approx(1.499 * 0.501 / 0.499)


def test_a_solution_at_a_closed_end_is_found(cleared):
    assert cleared.solve("mu", equals=1).expr == 0
    assert sq.M_G_1(1, "exponential(2)").wait_cdf().solve("t", equals="1/2").expr == 0


def test_a_transform_is_solved_only_where_it_is_finite():
    transform = sq.M_G_1(1, "exponential(2)").sojourn_transform()  # 1/(1 + s)
    assert transform.solve("s", equals=2).expr == sp.Rational(-1, 2)
    with pytest.raises(sq.InputError, match="no solution"):
        transform.solve("s", equals=-1)
    with pytest.raises(sq.InputError, match="diverges"):
        sq.M_G_1(1, "exponential(mu)").sojourn_transform().solve("s", equals=-1).subs(mu=2)


def test_a_transform_has_its_moments_as_a_series_and_its_atom_as_a_limit():
    transform = sq.M_G_1("lambda", "deterministic(1)").wait_transform()
    assert transform.series("s", 0, 2).subs(lambda_="1/2", s=1).expr == sp.Rational(1, 2)
    assert transform.limit("s", "oo").subs(lambda_="1/4").expr == sp.Rational(3, 4)


@pytest.mark.parametrize(
    ("constraint", "place"),
    [
        ("mu^2 >= 9", 3),
        ("rho/(mu - 1) <= 1/12", 4),
        ("rho/(mu - 1) <= 2", 1.5),
        ("mu^3 - mu >= 10", 2.308907320),
    ],
)
def test_a_constraint_that_is_not_linear_moves_the_optimum(number, constraint, place):
    assert float((number + "4*mu").minimize("mu", assume=constraint).at) == pytest.approx(place)


def test_an_optimum_at_a_corner_is_found(number):
    assert float((number + "4*max(mu - 3, 0)").minimize("mu").at) == pytest.approx(3)


def test_one_case_of_a_limit_is_not_taken_for_the_whole():
    throughput = births(("mu", "n -= 1"), top="K").ask("rate[exit_0]").limit("K", "oo")  # min(lambda, mu)
    with pytest.raises(sq.InputError, match='assume="lambda < mu"'):
        throughput.maximize("lambda")
    with pytest.raises(sq.InputError, match="another case"):
        throughput.diff("lambda").subs(lambda_=2, mu=1)
    assert throughput.diff("lambda").subs(lambda_=1, mu=2).expr == 1


def test_heavy_traffic_with_any_number_of_servers():
    scaled = (births(("min(n, c)*mu", "n -= 1")).mean_number() * "c*mu - lambda").limit("lambda", "c*mu")
    assert scaled.subs(c=3, mu=2).expr == 6
    assert is_proved(scaled)


def test_limits_that_rest_on_a_condition_or_a_bounded_transform_replay():
    assert is_proved(sq.M_G_1("lambda", "exponential(mu)").wait_cdf().limit("t", "oo"))
    assert is_proved(sq.M_G_1("lambda", "general(h)").wait_transform().limit("s", "oo"))


def test_a_truncated_series_is_never_printed_as_the_quantity(number, tmp_path):
    series = number.series("mu", "oo", 2)
    series.save(tmp_path / "series.json")
    assert str(sq.load(tmp_path / "series.json")) == "L = 1/μ + μ^(-2) + O(μ^(-3))"
    assert str(series.expand()).startswith("L̃ = ")


def test_the_law_of_a_finite_room_says_where_it_ends():
    assert "n ≤ K" in str(sq.M_MMPP_1("lambda", ["mu"], [[1]], capacity="K").number_probability())


def test_a_root_that_is_missing_in_an_unstable_queue_does_not_hide_the_cause():
    with pytest.raises(sq.UnstableError):
        sq.SM_M_1(["erlang(2, a)"], [[1]], "mu").mean_wait().subs(a=5, mu=1)


def test_exported_code_refuses_where_its_digits_would_be_noise():
    room = python_function(births(("mu", "n -= 1"), top="K").mean_number())
    assert room(1, 2, 1) == pytest.approx(2 / 3)
    assert room(5, 0.1 + 0.2, 0.3) == pytest.approx(2.5)
    for point in ((5, 0.3, 0.3), (2.5, 2, 1)):
        with pytest.raises(ValueError, match="needs"):
            room(*point)
    cdf = python_function(sq.M_G_1(2, "hyperexponential([p, 1 - p], [4, nu])").wait_cdf(2))
    assert cdf(3, 1) == pytest.approx(1 - math.exp(-4) / 2)
    with pytest.raises(ValueError, match="distinct poles"):
        cdf(2, 1)
    with pytest.raises(ValueError, match="s >= 0"):
        python_function(sq.M_G_1(1, "exponential(2)").wait_transform())(-3)


def test_exported_code_finds_a_root_at_any_scale():
    queue = sq.MMPP_G_1("[-k k; 2*k -2*k]", ["k", "5*k"], "deterministic(1/(5*k))")
    wait = python_function(queue.mean_wait())
    assert [k * wait(k) for k in (1e-14, 1e14)] == pytest.approx([wait(1)] * 2)
    fixed_gaps = python_function(sq.SM_M_1(["deterministic(1)"], [[1]], "mu").mean_wait())
    assert fixed_gaps(40) * 40 * math.exp(40) == pytest.approx(1)


def test_an_optimum_needs_an_admissible_value():
    first, second = (sq.M_G_1("lambda", f"exponential({mu})").mean_number() for mu in ("mu", "m - mu"))
    shared = (first + second).minimize("mu").value
    assert shared.subs(m=4, lambda_=1).expr == 2
    with pytest.raises(sq.InputError, match="no admissible"):
        shared.subs(m=1, lambda_=1)
    with pytest.raises(sq.InputError, match="no admissible"):
        first.minimize("lambda", assume="lambda >= a").value.subs(a=4, mu=3)


def test_a_level_keeps_its_value_where_two_poles_meet():
    moves = [
        ("lambda", "n += 1", "n >= 0"),
        ("nu", "n -= 1", "away == 1 and n >= 1"),
        ("mu", "n -= 1", "away == 0 and n >= 2"),
        ("mu", "n = 0, away = 1", "away == 0 and n == 1"),
        ("theta", "away = 0", "away == 1 and n >= 1"),
    ]
    events = [
        {"name": f"e{k}", "rate": r, "then": then, "when": when} for k, (r, then, when) in enumerate(moves)
    ]
    queue = sq.Queue(state={"n": "0..", "away": "0..1"}, start={"away": 1}, events=events, customers="n")
    rates = {"lambda": 1, "mu": 2, "nu": 1, "theta": "1/2"}
    assert queue.number_probability().subs(rates, j=1).expr == sp.Rational(1, 4)


def test_steps_replay_that_name_more_than_their_result_needs():
    queue = sq.MMPP_G_1([[-1, 1], [1, -1]], [2, 3], ["exponential(4)", "exponential(5)"])
    assert follows(queue.heavy_traffic_constant())


def test_a_wait_of_zero_replays():
    events = [
        {"name": "arrival", "rate": "lambda", "then": "n += 1"},
        {"name": "service", "rate": "n*mu", "then": "n -= 1", "when": "n >= 1"},
    ]
    assert is_proved(sq.Queue(state={"n": "0.."}, events=events, customers="n", serving="n").mean_wait())


def test_jobs_of_length_zero_have_no_decay_rate():
    with pytest.raises(sq.InputError, match="no work"):
        sq.M_G_1(2, "deterministic(d)").wait_decay_rate().subs(d=0).evalf()


def test_a_moment_is_not_bounded_by_higher_ones_that_the_formula_lacks():
    wait = sq.M_G_1("1/2", "general(h)").mean_wait().subs(h_1=1)
    assert wait.minimize("h_2").at.expr == 1
    assert float(wait.solve("h_2", equals=2)) == 4


def test_a_jump_over_the_target_is_no_solution():
    steps = sq.Queue({"x": "real"}, [{"name": "update", "rate": 1, "then": "x = 0"}], flows={"x": 1})
    with pytest.raises(sq.InputError, match="no solution"):
        float(steps.ask("P[x > 1 at time t]").solve("t", equals="1/4", assume="t < 2"))


def test_sympy_does_not_cancel_a_root_that_is_0():
    whole = sq.Modulated_M_M_1("[-a a; a -a]", ["l", "k"], ["m", "u"]).mean_number().to_sympy()
    values = {"a": 1, "l": 0, "k": 1, "m": 3, "u": 0}
    assert whole.subs({x: values[x.name] for x in whole.free_symbols}) is sp.nan


def test_a_limit_of_a_sum_of_many_terms():
    """Without breakdowns this is M/M/1/10."""
    events = [
        {"name": "arrival", "when": "n < 10", "rate": "lambda", "then": "n += 1"},
        {"name": "service", "when": "n >= 1 and up == 1", "rate": "mu", "then": "n -= 1"},
        {"name": "failure", "when": "up == 1", "rate": "a", "then": "up = 0"},
        {"name": "repair", "when": "up == 0", "rate": "b", "then": "up = 1"},
    ]
    limit = sq.Queue({"n": "0..10", "up": "0..1"}, events).ask("E[n]").limit("a", 0)
    assert float(limit.subs(lambda_=1, mu=2)) == pytest.approx(1 - 11 / (2**11 - 1))
