import pickle
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from oracles import agrees

import symqueue as sq
from symqueue.arithmetic.algebra import Field

WAIT = "2.768729009576444649110490518"


def test_the_formula_is_short_and_named(two_state):
    wait = two_state.mean_wait()
    assert sp.count_ops(wait.expr) < 25 and len(wait.where) <= 5
    assert "is the root in (0, ∞)" in str(wait.where["s_1"])
    assert wait.where["π_0"] == sp.Symbol("b", real=True) / sum(sp.symbols("a b", real=True))


def test_every_route_to_a_number_agrees(two_state, point):
    wait = two_state.mean_wait()
    assert agrees(wait.subs(point), WAIT)
    assert agrees(wait.expand().subs(point), WAIT)
    assert agrees(two_state.subs(point).mean_wait(), WAIT)
    assert agrees(pickle.loads(pickle.dumps(wait)).subs(point), WAIT)
    assert agrees(pickle.loads(pickle.dumps(two_state)).mean_wait().subs(point), WAIT)
    assert pickle.loads(pickle.dumps(wait.lambdify("numpy")))(**point) == pytest.approx(
        float(WAIT), rel=1e-12
    )
    with mpmath.workdps(27):
        assert abs(wait.lambdify("mpmath")(**point) - mpmath.mpf(WAIT)) < 1e-26


def test_digits_are_rounded_correctly():
    assert str(sq.root("x^2 - 2", "x", (0, 2)).evalf(1000)) == str(sp.sqrt(2).evalf(1000))
    assert str(sq.M_G_1(2, "exponential(3)").load().evalf(3)) == "0.667"


def test_unreachable_digits_are_an_error():
    tiny = sq.root("x^2 - 2", "x", (0, 2)) - "sqrt(2 + exp(-20000))"
    with pytest.raises(sq.PrecisionError):
        tiny.evalf()


def test_no_global_state_changes(two_state, point):
    before = mpmath.mp.prec, flint.ctx.prec, np.geterr()
    two_state.wait_quantile(0.9).subs(point).evalf(60)
    assert (mpmath.mp.prec, flint.ctx.prec, np.geterr()) == before


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ({"mue": 1}, sq.InputError, "Did you mean 'mu'"),
        ({"rho": 1}, sq.InputError, "derived from"),
        ({"mu": -1}, sq.InputError, "rate of the exponential law is -1"),
        ({"a": 0}, sq.InputError, "reducible"),
        ({"lambda_0": "2 mu", "lambda_1": "2 mu"}, sq.UnstableError, "load is 2"),
        ({"a": 1, "b": 1, "lambda_0": 1, "lambda_1": 3, "mu": 2}, sq.UnstableError, "load is 1,"),
        ({"mu": float("nan")}, sq.InputError, "finite"),
    ],
)
def test_subs_refuses(two_state, values, error, message):
    with pytest.raises(error, match=message):
        two_state.mean_wait().subs(values)


def test_evalf_names_what_is_missing(two_state):
    with pytest.raises(sq.InputError, match="lambda_0, lambda_1, mu"):
        two_state.mean_wait().subs(a=1, b=1).evalf()


@pytest.mark.parametrize("law", ["exponential(mu)", "deterministic(1/mu)"])
@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize("request_", [("mean_wait",), ("wait_cdf", 0.75), ("wait_decay_rate",)])
def test_derivative_matches_a_difference_quotient(law, states, request_):
    queue = sq.MMPP_G_1(sq.Chain.cyclic(states, 1), [1, 3, 0][:states], law)
    formula, step = getattr(queue, request_[0])(*request_[1:]), Fraction(1, 10**12)
    ends = [formula.subs(mu=3 + k * step).evalf(40) for k in (-1, 1)]
    assert agrees(formula.diff("mu").subs(mu=3), str((ends[1] - ends[0]) / (2 * step)), 18)


def test_derivative_of_a_quantile():
    # With two equal branches this is M/M/1, whose median sojourn is log 2 / (μ - 1).
    median = sq.M_G_1(1, "gamma(k, mu)").sojourn_quantile(0.5)
    assert agrees(median.diff("mu").subs(k=1, mu=3), str((-sp.log(2) / 4).evalf(30)), 12)


def test_renaming_and_names_that_give_way(two_state, point):
    renamed = two_state.mean_wait().rename({"a": "q_{01}", "rho": r"\varrho"})
    assert "q_{01}" in renamed.latex(where=True) and r"\varrho" in renamed.derivation.latex()
    assert agrees(renamed.subs(q_01=point.pop("a"), **point), WAIT)
    with pytest.raises(sq.InputError, match="both be called b"):
        two_state.mean_wait().rename(a="b")
    clashing = sq.MMPP_G_1([["-s", "s"], ["s_1", "-s_1"]], ["rho", "pi_0"], "exponential(V)").mean_wait()
    assert agrees(clashing.subs(s=0.5, s_1=1, rho=1, pi_0=4, V=2.5), WAIT)
    assert agrees(two_state.mean_wait().subs(a="rho").subs(rho=0.5, **point), WAIT)


def test_the_users_own_sympy_symbols_are_kept():
    lam, mu = sp.symbols("lambda mu", positive=True)
    assert sp.simplify(sq.M_G_1(lam, sq.Exponential(mu)).mean_number().expand().expr - lam / (mu - lam)) == 0


def test_a_sweep_gives_nan_and_one_warning_where_it_is_unstable(two_state, point):
    wait = two_state.mean_wait()
    with pytest.warns(sq.SymqueueWarning, match="2 of 5 .* unstable") as caught:
        values = wait.lambdify("numpy")(**{**point, "lambda_1": [0, 4, 5.4999999999999, 5.5, 9]})
    assert len(caught) == 1 and np.isnan(values[3:]).all()
    expected = [float(wait.subs({**point, "lambda_1": rate})) for rate in (0, 4, 5.4999999999999)]
    assert values[:3] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("law", ["exponential(mu)", "deterministic(1/mu)", "gamma(3/2, 2 mu)"])
@pytest.mark.parametrize("states", [2, 3])
def test_sweeps_broadcast_for_every_kind_of_quantity(law, states):
    empty = sq.MMPP_G_1(sq.Chain.cyclic(states, "q"), [1, 3, 0][:states], law).empty_probabilities()
    values = empty.lambdify("numpy")(mu=np.array([[3], [4]]), q=np.array([0.5, 1, 2]))
    assert values.shape == (2, 3, states)
    assert values[1, 2] == pytest.approx([float(p) for p in empty.subs(mu=4, q=2).evalf()], rel=1e-10)


def test_root_objects():
    cubic = sq.root("x^3 - 3x + a", "x", index=1)
    assert cubic.subs(a="11/8").expr == sp.Rational(1, 2)
    assert agrees(cubic.diff("a").subs(a="11/8"), str(sp.Rational(4, 9).evalf(40)))
    assert cubic.lambdify("numpy")(a=[0.5, 1.375])[1] == pytest.approx(0.5)
    omega = pickle.loads(pickle.dumps(sq.root("x - exp(-a*x)", "x", (0, "oo"))))
    assert agrees(omega.subs(a=1), str(sp.LambertW(1).evalf(60)), 50)
    with pytest.raises(sq.InputError, match="2 real roots"):
        sq.root("x^2 - a", "x").subs(a=2)
    with pytest.raises(sq.InputError, match="several roots"):
        sq.root("sin(x)", "x", (1, 10)).evalf()


def test_a_long_expansion_is_what_sympy_would_build():
    x, y, z = sp.symbols("x y z")
    power = (x - 2 * y + z / 3 + 1) ** 7
    field = Field([power])
    assert field.expanded(field(power).above) == sp.expand(power)


def test_huge_formulas_stay_readable_and_their_size_is_limited():
    def mean(states):
        return sq.MMPP_G_1(
            sq.Chain.dense(states), [f"l_{i}" for i in range(states)], "general(h)"
        ).mean_workload()

    shown = mean(4).expand()._repr_latex_()
    assert "more terms" in shown and len(shown) < 12_000
    with pytest.raises(sq.LimitError):
        mean(8).expand()
