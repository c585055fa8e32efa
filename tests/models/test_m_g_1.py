import mpmath
import pytest
import sympy as sp
from oracles import agrees, erlang_md1_cdf

import symqueue as sq

lam, mu, t, s, h1, h2, h3 = sp.symbols("lambda mu t s h_1 h_2 h_3", real=True)
LAWS = [
    "exponential(2)", "erlang(3, 5)", "gamma(1/2, 1)", "deterministic(1/2)", "uniform(1/4, 1)",
    "hyperexponential([1/4, 3/4], [1, 3])", "phase_type([1/2, 1/2], [[-4, 2], [1, -3]])",
]  # fmt: skip


def same(formula, expected):
    return sp.simplify(formula.expand().expr - expected) == 0


def test_pollaczek_khinchine_and_takacs():
    queue = sq.M_G_1("lambda", "general(h)")
    mean = lam * h2 / (2 * (1 - lam * h1))
    assert same(queue.mean_wait(), mean)
    assert same(queue.wait_moment(2), 2 * mean**2 + lam * h3 / (3 * (1 - lam * h1)))
    assert same(queue.wait_transform(), (1 - lam * h1) * s / (s - lam + lam * sp.Function("h")(s)))


def test_m_m_1_in_closed_form():
    queue = sq.M_G_1("lambda", "exponential(mu)")
    assert same(queue.mean_number(), lam / (mu - lam))
    assert same(queue.wait_cdf(), 1 - lam / mu * sp.exp(-(mu - lam) * t))
    assert same(queue.sojourn_cdf(), 1 - sp.exp(-(mu - lam) * t))
    assert same(queue.sojourn_moment(5), 120 / (mu - lam) ** 5)
    assert same(queue.wait_decay_rate(), mu - lam)
    assert float(queue.sojourn_quantile(0.5).subs(lambda_=1, mu=3)) == pytest.approx(float(sp.log(2) / 2))
    assert queue.stability_condition().expand().expr == (lam / mu < 1)


@pytest.mark.parametrize("law", LAWS)
def test_moments_of_a_law_are_the_derivatives_of_its_transform(law):
    service = sq.M_G_1(1, law).service
    series = sp.series(service.transform(s), s, 0, 4).removeO()
    assert [sp.nsimplify((-1) ** k * sp.factorial(k) * series.coeff(s, k)) for k in range(4)] == [
        service.moment(k) for k in range(4)
    ]


@pytest.mark.parametrize("time", ["0", "0.5", "1", "1.000000000000000000000001", "2", "7.25", "40", "250"])
def test_m_d_1_at_and_between_its_kinks(time):
    assert agrees(sq.M_G_1(0.9, "deterministic(1)").wait_cdf(time), erlang_md1_cdf("0.9", time), 40)


def test_sojourn_of_m_d_1_jumps_at_the_service_time():
    queue = sq.M_G_1(0.8, "deterministic(1)")
    assert queue.sojourn_cdf(0.999).evalf() == 0.0
    assert agrees(queue.sojourn_cdf(1), "0.2")
    assert agrees(queue.sojourn_quantile(0.1), "1")
    assert queue.wait_quantile(0.2).evalf() == 0.0


@pytest.mark.parametrize("law", ["gamma(1/2, 1)", "gamma(5/2, 4)", "erlang(3, 5)", LAWS[-1]])
@pytest.mark.parametrize("time", [0.5, 60])
def test_smooth_distributions_match_talbot_inversion(law, time):
    queue = sq.M_G_1(1.5, law)
    h, idle = (
        sp.lambdify(s, queue.service.transform(s), "mpmath"),
        1 - sp.Rational(3, 2) * queue.service.moment(1),
    )
    with mpmath.workdps(60):
        expected = mpmath.invertlaplace(
            lambda z: h(z) * idle.p / idle.q / (z - 1.5 + 1.5 * h(z)), time, method="talbot"
        )
    assert agrees(queue.sojourn_cdf(time), expected, 20)


def test_uniform_service_before_its_first_kink():
    # Until t = b the equation F' = λ (F - ∫F / b) is a linear differential equation.
    y = sp.Function("y")
    solution = sp.dsolve(
        y(t).diff(t, 2) - y(t).diff(t) / 2 + y(t) / 4,
        ics={y(0): sp.S.Half, y(t).diff(t).subs(t, 0): sp.S.Half / 2},
    )
    assert agrees(sq.M_G_1("1/2", "uniform(0, 2)").wait_cdf(2), str(solution.rhs.subs(t, 2).evalf(40)))


@pytest.mark.parametrize("law", LAWS)
def test_quantile_inverts_the_distribution_and_the_tail_decays_at_its_rate(law):
    queue = sq.M_G_1(1, law)
    assert agrees(queue.wait_cdf(queue.wait_quantile(0.9).evalf(25)), "0.9", 20)
    rate = queue.wait_decay_rate().evalf(30)
    assert rate > 0 and abs(queue.service.transform(-rate).evalf(30) - 1 - rate) < 1e-25


def test_no_arrivals():
    queue = sq.M_G_1(0, "erlang(2, 1)")
    assert queue.mean_wait().expr == 0
    assert agrees(queue.sojourn_cdf(1), str((1 - 2 / sp.E).evalf(40)))  # a double pole


def test_a_general_law_has_moments_but_no_distribution():
    queue = sq.M_G_1(0.5, "general(h)")
    with pytest.raises(sq.InputError, match="general law"):
        queue.wait_cdf(1).subs(h_1=1).evalf()
    with pytest.raises(sq.InputError, match="h_2 must be at least"):
        queue.mean_wait().subs(h_1=1, h_2=0.5)
