"""Limits, series, solutions and optima, against values of the formula itself and textbook results."""

from dataclasses import replace

import pytest
import sympy as sp
from mutants import is_proved, with_facts

import symqueue as sq
from symqueue.formulas.derived import body_of

TINY = sp.Rational(1, 10**20)
RATES = {"a": "1/2", "b": "3/4", "lambda_0": "1/3", "lambda_1": "3/2"}


def two_state(service):
    return sq.MMPP_G_1("[-a a; b -b]", ["lambda_0", "lambda_1"], service).mean_wait()


def scaled(formula):
    return formula.subs(a="k*a", b="k*b")


def on_off():
    return sq.MMPP_G_1("[-a a; b -b]", [0, "lambda"], "exponential(mu)").mean_wait()


def server():
    return sq.M_MMPP_1("lambda", [1, 3], sq.Chain.two_state("1/4", "1/3")).mean_wait()


def renewal():
    return sq.SM_M_1("deterministic(1)", [[1]], "mu").mean_wait()


# The formula, the variable, the point, a value near it, the terms, and a bound on the relative error there.
CASES = {
    "fast": (lambda: scaled(two_state("exponential(2)")).subs(RATES), "k", "oo", 1 / TINY, 3, TINY**3),
    "slow": (lambda: scaled(two_state("deterministic(1/2)")).subs(RATES), "k", 0, TINY, 2, TINY**2),
    "overloaded": (lambda: scaled(two_state("exponential(1)")).subs(RATES), "k", 0, TINY, 2, TINY**2),
    "critical": (lambda: scaled(on_off()).subs(a=1, b=2, mu=1, lambda_=1), "k", 0, TINY**2, 3, TINY**3),
    "light": (server, "lambda", 0, TINY, 2, TINY**2),
    "roots meet": (renewal, "mu", 1, 1 + TINY, 3, TINY**3),
    "new root": (renewal, "mu", 2, 2 + TINY, 2, TINY**2),
    "runs away": (lambda: sq.root("y^2*x^2 + x - 1", "x", ("-oo", 0)), "y", 0, TINY, 2, TINY**4),
    "power": (lambda: sq.combine("x^7*(1 - x)/(1 - x^8) + log(x)*exp(x)"), "x", 1, 1 - TINY, 3, TINY**3),
}


@pytest.mark.parametrize("case", CASES)
def test_a_series_agrees_with_values_near_its_point(case):
    build, name, point, near, terms, error = CASES[case]
    formula = build()
    series = formula.series(name, point, terms)
    exact, approximate = (f.subs({name: near}).evalf(100) for f in (formula, series))
    assert 0 < abs(approximate / exact - 1) < 10**4 * error
    assert "O(" in str(series) and "O\\left(" in series.latex()


def test_a_general_law_has_the_limits_of_a_particular_one():
    moments = {"h_1": "1/2", "h_2": "3/8"}
    general, erlang = scaled(two_state("general(h)")), scaled(two_state("erlang(2, 4)")).subs(RATES)
    for point, near in (("oo", TINY**-4), (0, TINY**4)):
        limit = general.limit("k", point)
        assert abs(limit.subs(RATES | moments).evalf(100) - erlang.subs(k=near).evalf(100)) < TINY**3
        assert sq.check(limit, time_limit=120).verdict == "proved"
    with pytest.raises(sq.InputError, match="falls as s grows"):
        general.series("k", "oo", 3)


def test_a_case_is_derived_again_where_its_proviso_fails():
    slow = scaled(on_off()).limit("k", 0)
    assert "λ < μ" in str(slow)
    assert slow.subs(a=1, b=3, lambda_=1, mu=2).expr == sp.S.Half  # the wait in M/M/1 while the source is on
    assert slow.subs(a=1, b=3, lambda_=3, mu=2).evalf() == sp.oo


def test_heavy_traffic_through_the_load():
    wait = on_off().subs(a=1, b=2, mu=3)
    near = wait.subs(lambda_=9 * (1 - TINY**4)).evalf(100) * TINY**4
    assert abs((wait * "1 - rho").limit("rho", 1).evalf(100) - near) < TINY**3
    assert wait.limit("rho", 1).expr == sp.oo


def test_a_finite_room_at_load_one_is_uniform():
    loss = sq.M_MMPP_1("lambda", ["mu"], [[1]], capacity="K").loss_probability()
    assert loss.limit("lambda", "mu").subs(K=6).expr == sp.Rational(1, 7)


def test_a_power_in_a_growing_room():
    loss = sq.combine("x^K*(1 - x)/(1 - x^(K + 1))").limit("K", "oo")
    assert (loss.subs(x="1/2").expr, loss.subs(x=2).expr) == (0, sp.S.Half)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: sq.combine("1/x").limit("x", 0), "two sides disagree"),
        (lambda: on_off().limit("lambda", -1), "admissible region"),
        (lambda: on_off().limit("mu", 0), "unstable"),
        (lambda: sq.combine("x*log(x)").limit("x", 0), "logarithm"),
        (lambda: on_off().subs(a=1, b=1, lambda_=1).solve("mu", equals=-1), "no solution"),
        (lambda: sq.combine("x^3 - x").solve("x"), "3 solutions"),
        (lambda: sq.M_G_1(1, "exponential(mu)").mean_wait().maximize("mu"), "unbounded"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(sq.InputError, match=words):
        ask()


def test_the_replay_refuses_a_wrong_term_and_a_wrong_branch():
    root = sq.root("y*x^2 + x - 1", "x", ("-oo", 0))
    series = root.series("y", 0, 2, assume="y > 0")
    other = sq.root("y*x^2 + x - 1", "x", (0, "oo")).series("y", 0, 2, assume="y > 0")
    assert is_proved(series) and is_proved(other)
    body, (*earlier, step) = body_of(series), body_of(series).proof.facts
    (stated,) = step.rule.roots
    slipped = replace(stated, terms=(*stated.terms[:-1], (stated.terms[-1][0], sp.S(7))))
    for wrong in (
        replace(step.rule, terms=((-1, sp.S(-1)), (0, sp.S(2)))),
        replace(step.rule, roots=(slipped,)),
    ):
        assert not is_proved(with_facts(body, [*earlier, replace(step, rule=wrong)]))
    assert not is_proved(with_facts(body_of(other), [*earlier, body_of(other).proof.facts[-1]]))


def test_a_solution_meets_its_target():
    explicit = sq.M_G_1("lambda", "exponential(mu)").mean_wait().solve("mu", equals="w")
    assert explicit.subs(lambda_=2, w="1/4").expr == 4 and is_proved(explicit)
    wait = on_off().subs(a=1, b=1, lambda_=1)
    implicit = wait.solve("mu", equals=1)
    assert abs(wait.subs(mu=sp.Rational(implicit.evalf(60))).evalf(60) - 1) < 1e-55
    assert is_proved(implicit)
    assert "not shown to be unique" in str(sq.combine("x*exp(x)").solve("x", equals=1))


def test_optima():
    cost = sq.M_G_1("lambda", "exponential(mu)").mean_number() + "c*mu"
    best = cost.minimize("mu", assume="c > 0")
    assert best.at.subs(lambda_=9, c=4).expr == sp.Rational(21, 2)  # λ + √(λ/c)
    assert "unique and global" in str(best) and is_proved(best.at) and is_proved(best.value)
    assert cost.subs(lambda_=1, c=2).minimize("mu", assume="mu >= 3").at.expr == 3
    assert float(sq.combine("x^4 - 4*x^2 - x").minimize("x").at) > 1  # the deeper of two dips


def test_an_optimum_through_a_root():
    cost = on_off().subs(a=1, b=1, lambda_=1) + "mu"
    best = cost.minimize("mu")
    at, least = sp.Rational(best.at.evalf(60)), best.value.evalf(60)
    assert all(0 < cost.subs(mu=at + step).evalf(60) - least < 100 * TINY**2 for step in (TINY, -TINY))
    assert "not shown" in best.remark


def test_results_can_be_saved(tmp_path):
    series = on_off().series("lambda", 0, 1)
    series.save(tmp_path / "series.json")
    assert sq.load(tmp_path / "series.json").expr == series.expr


def test_the_wait_of_an_on_off_source_rises_with_its_rate():
    assert sq.check("D > 0", where={"D": on_off().diff("lambda")}, time_limit=120).verdict == "proved"
