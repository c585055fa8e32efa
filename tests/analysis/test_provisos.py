"""What is printed is true wherever its provisos hold, and they hold somewhere."""

import random
import tomllib
from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from clock_queues import with_particular_laws

import symqueue as sq
from symqueue.analysis.admissible import Point
from symqueue.basics.trees import entries
from symqueue.formulas.conditions import Whole
from symqueue.formulas.system import System
from symqueue.results.formula import printed

GALLERY = {
    path.stem: path for path in sorted((Path(__file__).parents[2] / "examples" / "queues").glob("*.toml"))
}
TWO_STATES = "[-a a; b -b]"


def birth_death(down="mu", top="", up="lambda"):
    arrival = {"name": "arrival", "rate": up, "then": "n += 1"} | ({"when": f"n < {top}"} if top else {})
    return sq.Queue(
        {"n": f"0..{top}"}, [arrival, {"name": "service", "when": "n >= 1", "rate": down, "then": "n -= 1"}]
    )


@cache
def sojourn():
    return sq.M_G_1("lambda*q", "exponential(mu)").mean_sojourn()


@cache
def retrial_gain():
    events = [
        {"name": "direct", "when": "s == idle", "rate": "lambda", "then": "s = busy"},
        {"name": "join", "when": "s == busy", "rate": "lambda*q", "then": "n += 1"},
        {"name": "retrial", "when": "s == idle and n >= 1", "rate": "alpha", "then": "n -= 1, s = busy"},
        {"name": "service", "when": "s == busy", "rate": "mu", "then": "s = idle"},
    ]
    queue = sq.Queue({"n": "0..", "s": ["idle", "busy"]}, events)
    return "R" - (queue.ask("E[n]") / queue.ask("rate[join]") + "1/mu") * "C"


def random_values(formula, chance):
    whole = {x for c in printed(formula).system.conditions if isinstance(c, Whole) for x in c.inputs}

    def draw(x):
        if x in whole:
            return sp.Integer(chance.randrange(5))
        if x.name in "pq":
            return sp.Rational(chance.randrange(1, 8), 8)
        sign = chance.choice((1, 0, -1)) if x.name in "sz" else 1
        return sign * sp.Rational(chance.randrange(1, 7), chance.choice((1, 2, 8)))

    return {x: draw(x) for x in formula.parameters}


def check_where_the_provisos_hold(formula, wanted=3, truth=None):
    """The values are coarse, so that they often meet a special case. Only what is printed is read."""
    body, chance, seen = printed(formula), random.Random(0), 0
    provisos = System(body.system.definitions, tuple(c for c in body.system.conditions if c.caveat()))
    for _ in range(600):
        point = Point(values := random_values(formula, chance), {})
        if point.admits(provisos):
            right = (
                [truth(**{x.name: v for x, v in values.items()})]
                if truth
                else entries(formula.subs(values).evalf())
            )
            found = [float(point.value(entry, body.system.definitions)) for entry in entries(body.expr)]
            assert found == pytest.approx(list(map(float, right)), rel=1e-9, abs=1e-12), (
                str(formula),
                values,
            )
            if (seen := seen + 1) == wanted:
                return
    assert seen, f"the provisos hold nowhere: {formula}"


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery(name, tmp_path):
    source = with_particular_laws(GALLERY[name].read_text(encoding="utf-8"), r"erlang(2, \1)")
    (path := tmp_path / "queue.toml").write_text(source, encoding="utf-8")
    queue, description = sq.load(path), tomllib.loads(source)
    powers = (
        ["E[3^n]", "E[z^n]"]
        if name in ("m_m_1", "finite_room", "erlang_c", "batch_arrivals", "bulk_service")
        else []
    )
    for query in (*description["queries"].values(), *powers):
        check_where_the_provisos_hold(queue.ask(query), 12 if powers else 3)


CATALOGUE = {
    "wait": lambda: sq.M_G_1("lambda", "erlang(2, mu)").wait_transform(),
    "wait at -1": lambda: sq.M_G_1("lambda", "erlang(2, mu)").wait_transform(-1),
    "number": lambda: sq.M_G_1("lambda", "deterministic(d)").generating_function(),
    "number at 2": lambda: sq.M_G_1("lambda", "deterministic(d)").generating_function(2),
    "busy period": lambda: sq.M_G_1("lambda", "exponential(mu)").busy_period_transform(),
    "two states": lambda: sq.MMPP_G_1(TWO_STATES, [0, "lambda"], "exponential(mu)").wait_transform(),
    "breakdowns": lambda: sq.Breakdowns("lambda", "mu", "xi", "eta").generating_function(2),
    "breakdowns, wait": lambda: sq.Breakdowns("lambda", "mu", "xi", "eta").wait_transform(),
    "dependent gaps": lambda: sq.SM_M_1("erlang(2, lambda)", [[1]], "mu").wait_transform(),
    "exponential moment": lambda: birth_death().ask("E[exp(t*n)]"),
    "a quotient": lambda: birth_death().ask("E[n]") / "lambda - 1",
    "no room": lambda: birth_death(top="K").ask("E[n]") / birth_death(top="K").ask("P[n < K]"),
    "limited room": lambda: birth_death("min(n, c)*mu", "K").ask("P[n == K]"),
}


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_catalogue(name):
    check_where_the_provisos_hold(CATALOGUE[name](), 12)


def test_a_power_states_its_convergence():
    assert str(birth_death().ask("E[3^n]")).endswith("provided that ρ < 1 and 3·λ < μ")
    assert str(sq.M_G_1("lambda", "general(h)").wait_transform()).endswith("provided that ρ < 1 and s > 0")


def at(expression, **values):
    return expression.subs(
        {x: values[x.name.replace("lambda", "lam")] for x in expression.free_symbols}
    ).doit()


def test_to_sympy_keeps_its_case():
    loss = birth_death("min(n, c)*mu", "K").ask("P[n == K]").to_sympy()
    assert at(loss, lam=1, mu=1, c=2, K=3) == sp.Rational(1, 11)  # the weights are 1, 1, 1/2, 1/4
    assert at(loss, lam=1, mu=1, c=5, K=2) is sp.nan
    power = birth_death().ask("E[3^n]").to_sympy()
    assert at(power, lam=1, mu=4) == 3 and at(power, lam=1, mu=2) is sp.nan
    assert not birth_death(top="K").ask("P[n == K]").to_sympy().has(sp.Piecewise)


def test_a_joining_probability():
    def joining(mu, R, **rest):
        assert 0 <= (q := (mu - 1 / R) / rest["lambda"]) <= 1
        return q

    found = sojourn().solve("q", equals="R", assume="q <= 1")
    check_where_the_provisos_hold(found, 12, joining)
    assert at(found.to_sympy(), lam=2, mu=2, R=2) == sp.Rational(3, 4)


@pytest.mark.parametrize("sense", ["maximize", "minimize"])
def test_a_social_optimum(sense):
    """Edelson and Hildebrand's rate is μ - √(Cμ/R)."""

    def joining(mu, R, C, **rest):
        assert 0 <= (q := (mu - sp.sqrt(C * mu / R)) / rest["lambda"]) <= 1
        return q

    welfare = ("R" - sojourn() * "C") * ("lambda*q" if sense == "maximize" else "-lambda*q")
    check_where_the_provisos_hold(getattr(welfare, sense)("q", assume="q <= 1").at, 8, joining)


def test_a_searched_optimum_says_that_it_lies_inside():
    cost = birth_death(top="K").ask("P[n == K]").subs(lambda_=1) + "c*mu"
    assert "is not at an end" in str(cost.minimize("mu", assume="mu <= 2").at)


def test_a_solution_that_few_parameters_have():
    values = {"lambda_": 1, "mu": 2, "alpha": 2, "R": 4, "C": 1}
    found = retrial_gain().solve("q", assume="q <= 1")
    assert retrial_gain().subs(**values, q=found.subs(**values).expr).expr == 0
    check_where_the_provisos_hold(found)
    narrow = sojourn().solve("q", equals="R", assume="999/1000 <= q <= 1")
    assert narrow.subs(lambda_=2000, mu=2000, R=1).expr == sp.Rational(1999, 2000)


def test_load_one_is_a_solution():
    """There the K + 1 levels are equally likely."""
    queue = birth_death(top="K")
    loss, number = queue.ask("P[n == K]"), queue.ask("E[n]").subs(mu=1)
    assert loss.subs(mu=1).solve("lambda", equals="1/4").subs(K=3).expr == 1
    found = loss.solve("lambda", equals="1/(K + 1)")
    assert str(found.expr) == "mu" and sq.check(found).verdict == "proved"
    assert ((number - 2) ** 2).minimize("lambda").at.subs(K=4).evalf() == pytest.approx(1)


def test_a_series_through_a_sum_with_known_ends():
    """The weights are 1, λ, λ²/2, λ³/5, λ⁴/15, ..., and their mean is expanded by SymPy."""
    queue = birth_death("min(n, c)*mu + max(n - c, 0)*theta")
    found = queue.ask("E[n]").subs(c=2, mu=1, theta="1/2").series("lambda", 0, 3)
    (x,) = found.parameters
    weights = [1, x, x**2 / 2, x**3 / 5, x**4 / 15]
    assert found.expr == (sum(n * w for n, w in enumerate(weights)) / sum(weights)).series(x, 0, 5).removeO()
    assert sq.check(found).verdict == "proved"


def test_many_servers_print_as_derived():
    assert len(str(birth_death("min(n, 2000)*mu").ask("E[n]"))) < 300
