"""A transform has a value exactly where its expectation is finite, and is continued off the real line."""

import mpmath as mp
import numpy as np
import pytest

import symqueue as sq

ALIKE = [[-1, 1], [2, -2]]
MM1 = sq.M_G_1(1, "exponential(2)")
LEVELS = sq.LevelQueue(["s"], [("*", "*", 1, 1), ("*", "*", -1, 2)])
SOJOURNS = {
    "M/G/1": lambda: MM1,
    "MMPP/G/1": lambda: sq.MMPP_G_1(ALIKE, [1, 1], "exponential(2)"),
    "three states": lambda: sq.MMPP_G_1([[-1, 1, 0], [0, -1, 1], [1, 0, -1]], [1, 1, 1], "exponential(2)"),
    "M/SM/1": lambda: sq.M_SM_1(1, "exponential(2)", [["1/2", "1/2"], ["1/3", "2/3"]]),
    "M/MMPP/1": lambda: sq.M_MMPP_1(1, [2, 2], [["1/2", "1/2"], ["1/3", "2/3"]]),
    "SM/M/1": lambda: sq.SM_M_1("exponential(1)", [[1]], 2),
}
NUMBERS = {
    "levels": lambda: LEVELS.generating_function(),
    "modulated": lambda: sq.Modulated_M_M_1(ALIKE, [1, 1], [2, 2]).generating_function(),
    "batches": lambda: sq.BMAP_G_1([[[-1]], [[1]]], "exponential(2)").generating_function()[0],
    "priority": lambda: sq.Priority([1, "1/2"], [2, 4]).generating_function(y=1),
}


def check_region(formula, name, inside, outside, exact):
    for x in inside:
        assert float(formula.subs({name: x})) == pytest.approx(exact(x))
    for x in outside:
        with pytest.raises(sq.InputError, match="diverges"):
            formula.subs({name: x}).evalf()
    with pytest.warns(sq.SymqueueWarning, match="diverges"):
        swept = formula.lambdify()(np.array([*inside, *outside]))
    assert swept == pytest.approx([*map(exact, inside), *[np.nan] * len(outside)], nan_ok=True)


@pytest.mark.parametrize("name", SOJOURNS)
def test_every_form_of_m_m_1_has_its_abscissa(name):
    queue = SOJOURNS[name]()
    check_region(
        queue.sojourn_transform(), "s", [1.5, -0.5, -0.99], [-1, -1.5, -2, -7], lambda s: 1 / (1 + s)
    )
    with pytest.raises(sq.InputError, match="diverges"):
        queue.wait_transform(-3).evalf()


@pytest.mark.parametrize("name", NUMBERS)
def test_every_form_of_m_m_1_has_its_radius(name):
    check_region(NUMBERS[name](), "z", [0.3, -1.5, 1.9], [2, -2.5, 3, 9], lambda z: 1 / (2 - z))


@pytest.mark.parametrize(
    "law", ["erlang(2, 5)", "gamma(1/2, 2)", "deterministic(1/2)", "hyperexponential([1/2, 1/2], [2, 9])"]
)
def test_the_abscissa_is_the_decay_rate(law):
    queue = sq.MMPP_G_1(ALIKE, [1, "1/2"], law)
    rate, transform = float(queue.wait_decay_rate()), queue.wait_transform().lambdify("mpmath")
    assert transform(-0.9999 * rate) > 100
    for factor in (1.0001, 2, 5, 40):
        with pytest.raises(sq.InputError, match="diverges"):
            transform(-factor * rate)


def test_a_law_and_an_input_stop_at_the_law_s_pole():
    assert sq.Erlang(2, 2).transform(-1) == 4
    with pytest.raises(sq.InputError, match="diverges"):
        sq.Erlang(2, 2).transform(-3)
    source = sq.MarkovInput([[0]], [1], "exponential(2)")
    check_region(source.input_transform(t=1)[0], "s", [1, -1], [-2, -3], lambda s: np.exp(-s / (2 + s)))
    check_region(source.input_resolvent(s=1)[0], "theta", [-0.5], [-1, -3], lambda x: 1 / (1 + x / (2 + x)))


def test_a_phase_has_the_radius_of_what_leads_to_it():
    moves = [
        ("*", "*", 1, 1),
        ("away", "on", 0, 3, "n >= 1"),
        ("on", "on", -1, 2),
        ("on", "away", 0, 1, "n = 0"),
    ]
    queue = sq.LevelQueue(["away", "on"], moves)
    empty = float(queue.empty_probabilities()[0])
    check_region(queue.generating_function(state=0), "z", [3], [4, 5], lambda z: empty / (1 - z / 4))


def test_the_busy_period_of_m_m_1_reaches_its_branch_point():
    transform = sq.M_G_1(1, "exponential(4)").busy_period_transform()[0]
    check_region(transform, "s", [-0.5, -1], [-1.5, -10], lambda s: min(np.roots([1, -5 - s, 4]).real))


@pytest.mark.parametrize("method", ["talbot", "dehoog", "stehfest"])
def test_mpmath_inverts_a_transform(method):
    for queue in (MM1, SOJOURNS["three states"](), SOJOURNS["SM/M/1"]()):
        density = mp.invertlaplace(queue.sojourn_transform().lambdify("mpmath"), 1, method=method)
        assert density == pytest.approx(mp.exp(-1), 1e-8)
    density = mp.invertlaplace(MM1.busy_period_transform()[0].lambdify("mpmath"), 1, method=method)
    assert density == pytest.approx(mp.sqrt(2) * mp.exp(-3) * mp.besseli(1, mp.sqrt(8)), 1e-8)


def test_a_busy_period_with_no_closed_form_at_a_complex_point():
    transform, s = sq.M_G_1("1/2", "deterministic(1)").busy_period_transform()[0].lambdify("mpmath"), 1 + 2j
    assert mp.almosteq(transform(s), -2 * mp.lambertw(-mp.exp(-s - 0.5) / 2), 1e-14)
    with pytest.raises(sq.InputError, match="de Hoog"):
        transform(-s)


@pytest.mark.parametrize("name", SOJOURNS)
@pytest.mark.parametrize("level", [1, 2, -1])
def test_a_quantile_needs_a_level_below_one(name, level):
    queue = SOJOURNS[name]()
    for ask in (queue.wait_quantile, lambda q: queue.wait_quantile().subs(q=q)):
        with pytest.raises(sq.InputError, match="the level of a quantile"):
            ask(level)


def test_a_sweep_reaches_the_levels_below_the_boundary():
    queue = sq.LevelQueue(["s"], [("*", "*", 1, "lambda"), ("*", "*", -1, "n*mu")], boundary=3)
    found = queue.number_probability().lambdify()(n=np.arange(5), lambda_=1, mu=1)
    assert found * 11 == pytest.approx([4, 4, 2, 2 / 3, 2 / 9])
