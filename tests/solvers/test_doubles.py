"""Large queues and sweeps in doubles, against finite chains and against the route in balls."""

import warnings

import numpy as np
import pytest
import sympy as sp
from oracles import agrees, human_server, stationary

import symqueue as sq
from symqueue.arithmetic.doubles import NotVectorised
from symqueue.arithmetic.long_sums import dot
from symqueue.formulas.sweeps import Sweep


def chain(states, seed=0):
    weights = np.random.default_rng(seed).random((states, states))
    return weights / weights.sum(axis=1, keepdims=True)


def mean_level(law):
    return sum(n * mass for (n, _), mass in law.items())


@pytest.mark.parametrize("states", [1, 2, 15])
def test_switching_service_against_a_finite_chain(states):
    speeds, switching = np.linspace(2, 6, states), chain(states)
    law = human_server(1.5, speeds, switching, 150)
    found, busy = sq.M_MMPP_1._quickly(1.5, speeds, switching), sum(p for (n, _), p in law.items() if n)
    number = mean_level(law)
    expected = [busy, busy, number, number - busy, (number - busy) / 1.5, number / 1.5]
    assert list(found.values()) == pytest.approx(expected, rel=1e-10)
    assert agrees(sq.M_MMPP_1(1.5, speeds, switching).mean_number(), number, 10)


def test_modulated_rates_against_a_finite_chain():
    generator, arrivals, speeds = chain(15) - np.eye(15), np.linspace(0, 2, 15), np.linspace(5, 0, 15)

    def moves(state):
        n, i = state
        yield from (((n, j), rate) for j, rate in enumerate(generator[i]))
        yield from (((n + 1, i), arrivals[i] * (n < 200)), ((n - 1, i), speeds[i] * (n > 0)))

    number = mean_level(stationary((0, 0), moves))
    assert sq.Modulated_M_M_1._quickly(generator, arrivals, speeds)["mean_number"] == pytest.approx(number)
    assert agrees(sq.Modulated_M_M_1(generator, arrivals, speeds).mean_number(), number, 10)


def stiff_queues(count):
    """Sparse chains with rates over twelve orders of magnitude, at light and heavy loads."""
    draw = np.random.default_rng(5)
    for k in range(count):
        size, span = draw.integers(2, 6), draw.choice([0, 3, 6])
        links = (draw.random((size, size)) < 0.4) + np.roll(np.eye(size), 1, 1)
        moves = links * (1 - np.eye(size)) * 10 ** draw.uniform(-span, span, (size, size))
        moves /= moves.sum(axis=1).max() * draw.choice([1.1, 1e6])
        generator, (rates, speeds) = moves - np.diag(moves.sum(axis=1)), 10 ** draw.uniform(-2, 2, (2, size))
        law = np.linalg.solve(np.vstack([np.ones(size), generator.T[1:]]), np.eye(size)[0])
        load = draw.choice([1e-6, 0.3, 0.9, 0.999, 1 - 1e-7])
        if k % 2:
            yield sq.M_MMPP_1, (load / (law @ (1 / speeds)), speeds, generator + np.eye(size))
        else:
            yield sq.Modulated_M_M_1, (generator, rates * load * (law @ speeds) / (law @ rates), speeds)


def test_doubles_give_ten_digits_or_decline():
    answered = 0
    for model, arguments in stiff_queues(120):
        try:
            with np.errstate(all="ignore"):
                found = model._quickly(*arguments)
        except NotVectorised:
            continue
        queue, answered = model(*arguments), answered + 1
        for name in ("load", "utilization", "mean_wait"):
            assert found[name] == pytest.approx(float(getattr(queue, name)()), rel=1e-10, abs=0)
    assert 40 < answered < 120


@pytest.mark.parametrize("load", [1e-7, 0.01, 0.9999])
def test_light_and_heavy_loads_stay_in_doubles(load):
    found = sq.M_MMPP_1._quickly(load, np.ones(40), chain(40))  # with equal rates this is M/M/1
    assert found["mean_wait"] == pytest.approx(load / (1 - load), rel=1e-10, abs=0)


def test_every_model_and_spelling_has_doubles(point):
    wait = 2.768729009576444649
    for generator in (np.array([[-0.5, 0.5], [1, -1]]), "[-1/2 1/2; 1 -1]", sq.Chain.two_state(0.5, 1)):
        found = sq.MMPP_G_1.in_doubles(generator, arrival_rates=[1, 4], service="exponential(2.5)")
        assert found["mean_wait"] == pytest.approx(wait, rel=1e-12)
    assert sq.M_G_1.in_doubles(1, "deterministic(1/2)")["mean_wait"] == 0.25
    assert sq.M_MMPP_1.in_doubles(1, [1], [[1]], 3)["loss_probability"] == 0.25
    assert sq.Priority.in_doubles([1, 1], [4, 2])["mean_number_by_class"] == pytest.approx([1 / 3, 7 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[-1, 1], [1, -1]], [3, 3], [2, 4]), "unstable"),
        (([[-1, 1], [0, 0]], [1, 1], [2, 4]), "reducible"),
        (([[-1, 1], [1, -2]], [1, 1], [2, 4]), "sums to"),
        (([[1, -1], [1, -1]], [1, 1], [2, 4]), "negative"),
        (([[-1, 2, -1], [1, -2, 1], [1, 1, -2]], [1, 1, 1], [4, 4, 4]), "negative"),
        (([[-1, 1], [1, -1]], [-1, 2], [2, 4]), "negative"),
        (([[-1, 1], [1, -1]], [1, np.nan], [2, 4]), "finite"),
        (([[-1, 1], [1, -1]], [1], [2, 4]), "1 entries"),
        (([[-1, 1], [1, -1]], [1, "x"], [2, 4]), "no value is given for x"),
        ((np.ones((501, 501)) - 501 * np.eye(501), np.ones(501), np.full(501, 2)), "limit"),
    ],
)
def test_doubles_refuse_what_the_model_refuses(arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Modulated_M_M_1.in_doubles(*arguments)


RATES, MIXED = (
    ["x", "2 x", 0, "x/2"],
    ["uniform(0, 1)", "deterministic(1/2)", "gamma(1/2, 3)", "erlang(2, 5 + x)"],
)
SWEPT = {
    "empty row": lambda: sq.M_MMPP_1("x", [1, 2, 3, 9], chain(4)).mean_wait(),
    "rate matrix": lambda: sq.M_MMPP_1("x", [1, 2, 3, 9], sq.Chain.cyclic(4, "1/(1 + x)")).rate_matrix(),
    "passage": lambda: sq.Modulated_M_M_1(chain(4) - np.eye(4), RATES, [1, 2, 0, 3]).mean_wait(),
    "zeros": lambda: sq.MMPP_G_1(sq.Chain.cyclic(4, 3), RATES, MIXED).mean_wait(),
    "typed jobs": lambda: sq.M_SM_1("x", MIXED, chain(4)).empty_probabilities(),
}


@pytest.mark.parametrize("name", SWEPT)
def test_sweeps_over_many_states_stay_in_doubles(name, monkeypatch):
    formula, exactly, points = SWEPT[name](), Sweep._exactly, []
    monkeypatch.setattr(Sweep, "_exactly", lambda sweep, point: points.append(point) or exactly(sweep, point))
    values = [*np.linspace(0.2, 1.1, 30), 40, -1]
    with warnings.catch_warnings(action="ignore"):
        found = formula.lambdify()(values)
    assert set(points) <= {30, 31} and np.isnan(found[30:]).all()
    for k in (0, 17, 29):
        assert found[k] == pytest.approx(
            np.array(formula.subs(x=values[k]).evalf(17), float).squeeze(), rel=1e-10
        )


@pytest.mark.parametrize("digits", [50, 400])
def test_refinement_and_reduction_agree_with_the_zeros_of_the_determinant(digits):
    generator, rates = sq.Chain.birth_death(5, 1, 2), [1, 2, 0, 3, 4]
    expected = sq.MMPP_G_1(generator, rates, "exponential(2)").mean_wait().evalf(digits + 9)
    assert agrees(sq.Modulated_M_M_1(generator, rates, [2] * 5).mean_wait(), str(expected), digits)


@pytest.mark.parametrize("rate", ["1e-40", "1e-400", "1e400"])
def test_rates_that_doubles_cannot_hold(rate):
    generator, rates = sq.Chain.cyclic(3, [1, 2, rate]), [1, 2, 0.5]
    found = sq.Modulated_M_M_1(generator, rates, [3] * 3).mean_number()
    # The chain all but stays in its last state, or all but skips it.
    limit = (
        sq.M_G_1(0.5, "exponential(3)")
        if "-" in rate
        else sq.MMPP_G_1("[-1 1; 2 -2]", [1, 2], "exponential(3)")
    )
    assert agrees(found, str(limit.mean_number().evalf(40)), 30)


def test_a_long_sum_is_what_sympy_would_build():
    names = sp.symbols("x_0:14", real=True)
    numbers = [
        *map(
            sp.Rational, ["1", "-1", "1/2", "2", "-7", "2/3", "-2/3", "2/3", "5/7", "1", "0", "3", "3", "1/9"]
        )
    ]
    for terms in (names, (*names[:-1], sp.S(4)), (*names[:-1], names[0]), (*names[:-1], names[0] * names[1])):
        assert dot(numbers, terms).args == sp.Add(*(a * b for a, b in zip(numbers, terms, strict=True))).args
