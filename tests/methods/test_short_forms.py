"""Measures come back as an author would print them, and are still right."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, is_proved, with_facts
from oracles import stages_of_work, stationary

import symqueue as sq
from symqueue.basics.symbols import symbol
from symqueue.formulas.body import settled
from symqueue.formulas.conditions import not_negative, positive, stable
from symqueue.formulas.definitions import explicit
from symqueue.formulas.derived import body_of
from symqueue.formulas.system import System
from symqueue.methods.short.shortening import Shortening
from symqueue.results.formula import formula_of
from symqueue.solvers.roots import Root

lam, mu, nu, theta, rho, r, K, z = map(symbol, ["lambda", "mu", "nu", "theta", "rho", "r", "K", "z"])
SWITCHING = "[-a a; b -b]"
LOAD = (
    (explicit(rho, lam / mu),),
    (not_negative(lam, "λ"), positive(mu, "μ"), positive(theta, "θ"), stable(rho)),
)


def letters(*expressions):
    """Symbols and numbers, as a reader counts them."""
    nodes = (node for e in expressions for node in sp.preorder_traversal(e))
    return sum(node.is_Atom and node != -1 for node in nodes)


def printed_letters(formula):
    return letters(formula.expr, *(getattr(d, "equation", d) for d in formula.where.values()))


def shortened(expression, definitions=(), conditions=()):
    system = System((*LOAD[0], *definitions), (*LOAD[1], *conditions))
    return formula_of(replace(settled(expression, symbol("L"), system), shortening=Shortening()))


def printed_value(formula, point):
    """From the printed form alone."""
    shown = body_of(formula).shown
    system = System(shown.system.definitions, tuple(c for c in shown.system.conditions if c.caveat()))
    return float(formula_of(replace(shown, system=system, origin=None, shortening=None)).subs(point))


@pytest.fixture(scope="module")
def vacations():
    moves = [
        ("*", "*", 1, "lambda"),
        ("away", "on", 0, "theta", "n >= 1"),
        ("away", "away", -1, "nu", "n >= 1"),
    ]
    moves += [("on", "on", -1, "mu", "n >= 2"), ("on", "away", -1, "mu", "n = 1")]
    return sq.LevelQueue(["away", "on"], moves).mean_number()


@pytest.fixture(scope="module")
def wait():
    return sq.MMPP_G_1(SWITCHING, ["lambda_0", "lambda_1"], "general(h)").mean_wait()


def test_textbook_forms():
    assert sq.M_G_1("lambda", "exponential(mu)").mean_number().expr == rho / (1 - rho)
    number = sq.M_G_1("lambda", "general(h)").mean_number()
    assert number.expr == rho + lam**2 * symbol("h_2") / 2 / (1 - rho)
    assert list(number.where) == [rho]
    assert_replay_is_sharp(number)


@pytest.mark.parametrize(
    "known",
    [
        rho / (1 - rho) + lam / theta,
        rho / (1 - rho) ** 2 + (K**2 - 1) / 12,
        rho / (1 - rho) - (K + 1) * rho ** (K + 1) / (1 - rho ** (K + 1)),
        (1 - rho) * rho**K / (1 - rho ** (K + 1)),
        rho**2 * (1 + mu / theta) / (1 - rho),
        rho / (1 - rho) ** 2 + lam * (lam + theta) / theta**2,
        (1 - rho) * (1 - sp.exp(-lam * theta)) / (lam * theta),
    ],
    ids=str,
)
def test_a_known_form_is_recovered_from_one_expanded_fraction(known):
    above, below = sp.fraction(sp.together(known.subs(rho, lam / mu)))
    formula = shortened(sp.expand_mul(above) / sp.expand_mul(below))
    assert letters(formula.expr) <= letters(known) + 1
    point = {lam: 2, mu: 3, theta: 5, K: 4}
    value = printed_value(formula, {x: point[x] for x in formula.parameters})
    assert value == pytest.approx(float(known.subs(rho, lam / mu).subs(point)))
    assert sq.check(formula).verdict == "proved"


@pytest.mark.parametrize("slow", [1, 0, 3, 2])  # also with no service, at full speed, and at the arrival rate
def test_working_vacations(vacations, slow):
    known = rho / (1 - rho) + (1 - nu / mu) * r / ((1 - r) * (1 - r * nu / mu))
    assert printed_letters(vacations) <= 1.2 * letters(
        known, lam / mu, nu * r**2 - (lam + nu + theta) * r + lam
    )

    def moves(state):
        n, on = state
        yield (min(n + 1, 150), on), 2
        if n:
            yield (n, True), 0.5
            yield (n - 1, on and n > 1), 3 if on else slow

    mean = sum(n * p for (n, _), p in stationary((0, False), moves).items())
    point = {"lambda": 2, "mu": 3, "nu": slow, "theta": 0.5}
    assert printed_value(vacations, point) == pytest.approx(mean) == float(vacations.subs(point))


def test_the_two_state_wait_is_pollaczek_khinchine_plus_a_correction(wait):
    first, second = sorted(wait.expr.args, key=letters)
    assert first == symbol("lambda_bar") * symbol("h_2") / 2 / (1 - rho)
    assert symbol("lambda_1") - symbol("lambda_0") in second.args
    assert len(wait.where) <= 5 and sq.check(wait).verdict == "proved"


@pytest.mark.parametrize("rates", [(1, 3), (0, 3), (2, 2), (1, 4)])
def test_the_two_state_wait_against_a_chain(two_state, rates):
    law = stages_of_work([[0, 1], [2, 0]], rates, [1, 1], 4, room=300)
    expected = sum(n / 4 * rates[i] * p for (n, i), p in law.items()) / (2 * rates[0] + rates[1]) * 3
    point = {"a": 1, "b": 2, "lambda_0": rates[0], "lambda_1": rates[1], "mu": 4}
    assert printed_value(two_state.mean_wait(), point) == pytest.approx(expected)


def test_the_wait_of_a_modulated_server_is_a_correction_too():
    wait = sq.M_MMPP_1("lambda", ["mu_0", "mu_1"], "[1-p p; q 1-q]").mean_wait()
    slow, fast, first, second = map(symbol, ["mu_0", "mu_1", "pi_0", "pi_1"])
    averaged = lam * (first / slow**2 + second / fast**2) / (1 - rho)
    assert averaged in wait.expr.args and {fast - slow, slow - fast} & set((wait.expr - averaged).args)
    point = {"lambda": 1, "mu_0": 1, "mu_1": 3, "p": 0.25, "q": 0.125}
    assert printed_value(wait, point) == pytest.approx(float(wait.subs(point)))


def test_the_loss_of_m_m_1_k_is_elementary():
    queue = sq.M_MMPP_1("lambda", ["mu"], "[1]", capacity="K")
    loss, number = queue.loss_probability(), queue.mean_number()
    assert loss.expr == (1 - rho) * rho**K / (1 - rho ** (K + 1))
    assert str(loss).endswith("provided that ρ ≠ 1")
    assert loss.subs(lambda_="mu").expr == 1 / (K + 1)
    assert sq.check(number).verdict == sq.check(number.subs(lambda_="mu")).verdict == "proved"
    assert_replay_is_sharp(loss)
    for rate in (1, 2, 5):
        weights = [(rate / 2) ** n for n in range(5)]
        point = {"lambda": rate, "mu": 2, "K": 4}
        assert loss.lambdify()(point) == pytest.approx(weights[4] / sum(weights))
        assert float(number.subs(point)) == pytest.approx(
            sum(n * w for n, w in enumerate(weights)) / sum(weights)
        )


def test_a_root_keeps_only_the_factor_that_holds_it():
    quadratic = lam * z**2 - (lam + nu + theta) * z + nu
    cubic = Root((z,), sp.expand((lam * z - mu) * quadratic), sp.S.NegativeOne, sp.S.One)
    formula = shortened(z / (1 - z), [cubic], [not_negative(nu, "ν")])
    assert sp.expand(formula.where["z"].equation) in (sp.expand(quadratic), sp.expand(-quadratic))
    assert_replay_is_sharp(formula)

    # The same step is not accepted without the stability that rules the other factor out.
    body = body_of(formula).shown
    careless = [
        replace(f, rule=replace(f.rule, conditions=f.rule.conditions[:-2]))
        if getattr(f.rule, "conditions", ())
        else f
        for f in body.proof.facts
    ]
    assert not is_proved(with_facts(body, careless))


def test_a_root_that_changes_its_factor_keeps_both():
    either = Root((z,), sp.expand((z - lam) * (z - 1 / lam)), sp.S.Zero, sp.S.One)
    formula = shortened(z, [either])
    for rate, value in ((2, 0.5), (0.25, 0.25)):
        assert printed_value(formula, {lam: rate, mu: 3}) == value


def test_a_denominator_is_written_positive():
    assert shortened(rho / (rho - 1) ** 2).expr == rho / (1 - rho) ** 2


def test_a_difference_that_may_vanish_is_a_proviso():
    assert "θ - λ ≠ 0" in str(shortened(1 / (theta - lam) + 1 / mu)).replace("λ - θ", "θ - λ")
    assert "≠" not in str(shortened(1 / (2 * mu - lam) + 1 / mu))


def test_residues_state_their_proviso_and_a_double_pole_is_derived_again():
    cdf = sq.M_G_1("lambda", "erlang(2, mu)").sojourn_cdf()
    assert "are distinct" in str(cdf)
    idle = cdf.subs(lambda_=0)
    t = symbol("t")
    assert sp.expand(idle.expr) == sp.expand(1 - (1 + mu * t) * sp.exp(-mu * t))
    assert "distinct" not in str(idle)


def test_numbers_never_start_the_search(two_state, point):
    def refuse(body):
        raise AssertionError("the search ran")

    wait = formula_of(replace(body_of(two_state.mean_wait()), shortening=refuse))
    assert float(wait.subs(point)) == pytest.approx(wait.lambdify()(point))
    with pytest.raises(AssertionError, match="search ran"):
        str(wait)


def test_a_named_quantity_is_printed_once():
    wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
    assert str(wait["rho"]) == "ρ = λ/μ\nprovided that ρ < 1"


def test_names_survive(wait):
    assert wait["rho"].subs(a=1, b=1, lambda_0=1, lambda_1=3, h_1=0.25).expr == sp.S.Half
    assert wait["V"].parameters == wait.parameters and wait.where["x_1"].has(rho)
    changes = {rho: symbol("varrho"), symbol("a"): symbol("z")}
    assert wait.rename(changes).expr == wait.expr.xreplace(changes)
    assert wait.rename(changes).subs(b=1).expr.has(symbol("varrho"))
    assert pickle.loads(pickle.dumps(wait)).expr == wait.expr


def test_an_entry_and_a_derivative_are_short_too():
    classes = sq.Priority(["lambda", "nu"], ["mu", "theta"]).mean_number_by_class()
    assert classes.rename(mu="z")[0].expr == lam / (z - lam)
    slope = sq.M_G_1("lambda", "exponential(mu)").mean_number().diff("lambda")
    assert letters(slope.expr) <= 4 and printed_value(slope, {"lambda": 1, "mu": 3}) == 0.75
    assert_replay_is_sharp(slope)


def test_the_form_does_not_depend_on_the_hash_seed(two_state):
    queue = f"sq.MMPP_G_1('{SWITCHING}', ['lambda_0', 'lambda_1'], 'exponential(mu)')"
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    command = [sys.executable, "-c", f"import symqueue as sq; print({queue}.mean_wait().latex(where=True))"]
    shown = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert shown.strip() == two_state.mean_wait().latex(where=True)


def test_in_terms_of():
    queue = sq.M_G_1("lambda", "exponential(mu)")
    number = queue.mean_number().in_terms_of(rho="lambda/mu")
    assert (number.expr, number.parameters, len(number.where)) == (rho / (1 - rho), (rho,), 0)
    assert number.subs(rho="1/3").expr == sp.S.Half and "ρ < 1" in str(number)
    with pytest.raises(sq.UnstableError):
        number.subs(rho=2)
    wait = queue.mean_wait().in_terms_of(u="rho", m="1/mu")
    assert wait.expr == symbol("u") * symbol("m") / (1 - symbol("u"))
    assert_replay_is_sharp(wait)


def test_in_terms_of_through_a_root(two_state, point):
    wait = two_state.mean_wait()
    own = wait.in_terms_of(k="a + b", p="a/k")
    assert {str(x) for x in own.parameters} == {"k", "p", "lambda_0", "lambda_1", "mu"}
    assert float(own.subs(k=1.5, p="1/3", lambda_0=1, lambda_1=4, mu=2.5)) == pytest.approx(
        float(wait.subs(point))
    )


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({}, "at least one"),
        ({"mu": "1/lambda"}, "parameter already"),
        ({"u": "nu/mu"}, "holds nu"),
        ({"u": 2}, "expression in the parameters"),
        ({"u": "mu^2"}, "uniquely"),
        ({"u": "lambda/mu", "v": "mu/lambda"}, "uniquely"),
    ],
)
def test_in_terms_of_refuses(quantities, message):
    with pytest.raises(sq.InputError, match=message):
        sq.M_G_1("lambda", "exponential(mu)").mean_number().in_terms_of(quantities)


@pytest.mark.parametrize("query, most", [("P[n == 0 and k == 1]", 60), ("E[n]", 85)])
def test_a_square_root_hides_no_common_factor(query, most):
    """Two-state MMPP/D/1. With equal rates it is M/D/1, at which the printed form must not be 0/0."""
    events = [{"name": "service", "when": "n >= 1", "after": "deterministic(d)", "then": "n -= 1"}]
    for k in (1, 2):
        events.append({"name": f"in{k}", "when": f"k == {k}", "rate": f"lambda_{k}", "then": "n += 1"})
        events.append({"name": f"turn{k}", "when": f"k == {k}", "rate": f"eta_{k}", "then": f"k = {3 - k}"})
    formula = sq.Queue({"n": "0..", "k": "1..2"}, events).ask(query)
    point = {"lambda_1": 1, "lambda_2": 1, "eta_1": 2, "eta_2": 3, "d": "1/2"}
    assert printed_value(formula, point) == pytest.approx(3 / 4 if query == "E[n]" else 1 / 2 * 3 / 5)
    assert printed_letters(formula) <= most
