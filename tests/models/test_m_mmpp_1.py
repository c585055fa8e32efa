from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, strategies as st
from mutants import follows
from oracles import absorption, agrees, data_processor, human_server

import symqueue as sq

GENERAL = sq.M_MMPP_1("lambda", ["mu_S", "mu_F"], sq.Chain.two_state("p_SF", "p_FS"))
LIMITED = sq.M_MMPP_1("lambda", ["mu_S", "mu_F"], sq.Chain.two_state("p_SF", "p_FS"), capacity="N")
THREE = [[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0.2, 0, 0.8]]


def values(arrival, slow, fast, up, down):
    return {"lambda": arrival, "mu_S": slow, "mu_F": fast, "p_SF": up, "p_FS": down}


def direct(arrival, slow, fast, up, down, capacity):
    return human_server(arrival, [slow, fast], [[1 - up, up], [down, 1 - down]], capacity)


def mean(law):
    return sum(n * p for (n, _), p in law.items())


def floats(formula):
    return np.array(formula.evalf(20).tolist(), dtype=float)


rates = st.sampled_from([Fraction(1, 20), Fraction(1, 2), 1, 2, 3, 10, 200])
chances = st.sampled_from([Fraction(1, 50), Fraction(1, 4), Fraction(1, 2), Fraction(3, 4), 1])
loads = st.sampled_from([Fraction(1, 100), Fraction(1, 2), Fraction(9, 10), 1, Fraction(3, 2), 5])


def at_load(load, slow, fast, up, down):
    return load * (up + down) / (Fraction(down) / slow + Fraction(up) / fast), slow, fast, up, down


@given(loads, rates, rates, chances, chances, st.integers(1, 9))
def test_finite_closed_form_equals_the_balance_equations(load, slow, fast, up, down, capacity):
    point = at_load(load, slow, fast, up, down)
    law, given_ = direct(*point, capacity), values(*point) | {"N": capacity}
    lost = law[capacity, 0] + law[capacity, 1]
    waiting = sum((n - 1) * p for (n, _), p in law.items() if n)
    assert float(LIMITED.mean_number().subs(given_)) == pytest.approx(mean(law), rel=1e-7)
    assert float(LIMITED.loss_probability().subs(given_)) == pytest.approx(lost, rel=1e-7)
    assert float(LIMITED.mean_wait().subs(given_)) == pytest.approx(waiting / point[0] / (1 - lost), rel=1e-7)
    assert floats(LIMITED.state_probabilities().subs(given_, n=1))[0] == pytest.approx(
        [law[1, 0], law[1, 1]], rel=1e-7
    )


@given(loads, rates, rates, chances, chances)
def test_unlimited_closed_form_equals_the_balance_equations(load, slow, fast, up, down):
    assume(load < 1)
    point = at_load(load, slow, fast, up, down)
    law, given_ = direct(*point, 8000 if min(up, down) < 0.1 else 1500), values(*point)
    assert float(GENERAL.mean_number().subs(given_)) == pytest.approx(mean(law), rel=1e-5)
    assert floats(GENERAL.state_probabilities().subs(given_, n=3))[0] == pytest.approx(
        [law[3, 0], law[3, 1]], rel=1e-6
    )
    first = np.array([law[0, 0], law[0, 1]]) @ floats(GENERAL.rate_matrix().subs(given_))
    assert first == pytest.approx([law[1, 0], law[1, 1]], rel=1e-6)


@given(loads, rates, rates, chances, chances, st.sampled_from(["named", "trigonometric", "radical"]))
def test_every_form_of_the_roots_is_real_and_on_the_right_branch(load, slow, fast, up, down, form):
    point = lam, *_ = at_load(load, slow, fast, up, down)
    middle = lam * slow * (1 - up) + lam * fast * (1 - down) + slow * fast
    cubic = sp.Poly(
        [lam**2, -lam * (lam + slow + fast), middle, -slow * fast * (1 - up - down)], sp.Symbol("z")
    )
    roots = LIMITED.characteristic_roots(form).subs(values(*point))
    assert agrees(roots, [str(z.evalf(30)) for z in cubic.real_roots()], 20)


def test_the_mean_is_short():
    assert len(str(GENERAL.mean_number().expr)) < 200


POINTS = {
    "ordinary": (10, 8, 50, 0.15, 0.15, None),
    "negative root": (10, 8, 50, 0.9, 0.9, None),
    "equal rates": (1, 2, 2, 0.25, 0.5, None),
    "alternating": (1, 1, 3, 1, 1, None),
    "finite": (10, 8, 50, 0.3, 0.6, 7),
    "overloaded": (4, 1, 10, 0.1, 0.2, 7),
    "load one": (1.5, 1, 3, 0.25, 0.25, 6),
}


@pytest.mark.parametrize("name", POINTS)
def test_each_part_of_the_construction_satisfies_its_equation(name):
    *point, capacity = POINTS[name]
    parts, given_ = (
        (LIMITED if capacity else GENERAL).construction(),
        values(*point) | ({"N": capacity} if capacity else {}),
    )
    C, D, R1, R2, K1, K2, R, X0 = (
        getattr(parts, key).subs(given_).lambdify("numpy")()
        for key in ("C", "D", "R1", "R2", "K1", "K2", "R", "X0")
    )
    law = direct(*point, capacity or 3000)
    for rate in (R1, R2, R):
        assert rate @ rate + C == pytest.approx(D @ rate)
    assert pytest.approx(np.linalg.solve(R1 - R2, C - R2), abs=1e-10) == K1
    assert pytest.approx(np.eye(2), abs=1e-10) == K1 + K2
    for n in range(4):
        expected = [law[n, 0], law[n, 1]]
        assert (
            np.linalg.matrix_power(R1, n) @ K1 + np.linalg.matrix_power(R2, n) @ K2
        ) @ X0 == pytest.approx(expected)
        assert floats(parts.X().subs(given_, n=n))[:, 0] == pytest.approx(expected)
    gammas, vectors = (
        floats(parts.eigenvalues.subs(given_))[0],
        parts.eigenvectors.subs(given_).lambdify("numpy")(),
    )
    assert R2 @ vectors[:, 2:] == pytest.approx(vectors[:, 2:] * gammas[2:])
    assert parts.quartic.subs(given_).lambdify("numpy")(gamma=gammas[3] * np.array([0.999, 1.001])).prod() < 0


def test_independent_services_have_limits_but_no_c(slow_fast):
    lam, slow, fast, p = sp.symbols("lambda mu_S mu_F p_SF", real=True)
    first, second = (1 - p) / slow + p / fast, 2 * ((1 - p) / slow**2 + p / fast**2)
    pollaczek_khinchine = lam * first + lam**2 * second / (2 * (1 - lam * first))
    point = {"lambda": 10, "mu_S": 8, "mu_F": 50, "p_SF": 0.7}
    expected = pollaczek_khinchine.subs({lam: 10, slow: 8, fast: 50, p: sp.Rational(7, 10)})
    assert GENERAL.mean_number().subs(p_FS="1 - p_SF").subs(point).expand().expr == expected
    assert GENERAL.with_independent_services().subs(point, p_FS=0.3).mean_number().expr == expected
    law = direct(10, 8, 50, 0.7, 0.3, 2000)
    assert floats(GENERAL.construction().X().subs(point, p_FS=0.3, n=2))[:, 0] == pytest.approx(
        [law[2, 0], law[2, 1]]
    )
    with pytest.raises(sq.SingularError, match="diverges for independent services"):
        GENERAL.construction().C.subs(p_FS="1 - p_SF")
    with pytest.raises(sq.SingularError, match="diverges for independent services"):
        _ = slow_fast(up=0.3, down=0.7).construction().R1


def test_a_million_places():
    point = values(10, 8, 50, 0.15, 0.15)
    assert agrees(LIMITED.mean_number().subs(point, N=10**6), "5.321475634019616705198284105")
    assert LIMITED.loss_probability().subs(values(2, 2, 2, 0.5, 0.25), N=10**6).evalf(30) == sp.Rational(
        1, 10**6 + 1
    ).evalf(30)
    assert agrees(
        LIMITED.loss_probability().subs(point | {"lambda": 20}, N=10**6), str(1 - 1 / sp.Float("1.45", 40))
    )
    three = sq.M_MMPP_1(2, [2, 3, 5], THREE, capacity=10**6)
    assert agrees(three.mean_number(), "1.925551537446603704190114074")
    assert agrees(three.number_probability(3), "0.08757080928675616996392964896")
    assert agrees(three.wait_cdf(2), str(sq.M_MMPP_1(2, [2, 3, 5], THREE).wait_cdf(2).evalf(30)))


def test_the_derivative_at_load_one():
    slope = LIMITED.mean_number().diff("lambda").subs(values(1.5, 1, 3, 0.25, 0.25), N=6)
    before, after = (mean(direct(1.5 + step, 1, 3, 0.25, 0.25, 6)) for step in (-1e-5, 1e-5))
    assert float(slope) == pytest.approx((after - before) / 2e-5, rel=1e-7)


def test_a_sweep_through_load_one_stays_accurate():
    arrivals = np.array([1.4, 1.5 - 1e-9, 1.5, 1.5 + 1e-13, 30])
    swept = LIMITED.mean_number().lambdify("numpy")(values(arrivals, 1, 3, 0.25, 0.25), N=6)
    assert swept == pytest.approx([mean(direct(lam, 1, 3, 0.25, 0.25, 6)) for lam in arrivals], rel=1e-9)


def test_a_sweep_up_to_load_0_999_is_accurate_and_nan_beyond():
    arrivals, number = np.linspace(0.01, 0.999, 50) / 0.0725, GENERAL.mean_number()
    with pytest.warns(sq.SymqueueWarning, match="unstable"):
        swept = number.lambdify("numpy")(values(np.append(arrivals, 14), 8, 50, 0.15, 0.15))
    assert swept[:-1] == pytest.approx(
        [float(number.subs(values(lam, 8, 50, 0.15, 0.15))) for lam in arrivals], rel=1e-9
    )
    assert np.isnan(swept[-1])


CHAINS = {
    "one": ([3], [[1]]),
    "two": ([1.5, 6], [[0.8, 0.2], [0.1, 0.9]]),
    "three": ([2, 3, 5], THREE),
    "cyclic": ([2, 3, 9, 4], sq.Chain.cyclic(4, 1).switching.tolist()),
    "learning": ([2, 3, 5], sq.Chain.learning(3, 0.3, [0.1, 0.05]).switching.tolist()),
}


@pytest.mark.parametrize("capacity", [None, 1, 4])
@pytest.mark.parametrize("name", CHAINS)
def test_times_of_the_human_server_against_a_tagged_customer(name, capacity):
    speeds, switching = CHAINS[name]
    queue, room = sq.M_MMPP_1(1, speeds, switching, capacity), capacity or 55
    law = human_server(1, speeds, np.array(switching, dtype=float), room)

    def moves(state):
        n, i = state
        return [((n - 1, j) if n > 1 else None, speeds[i] * float(p)) for j, p in enumerate(switching[i])]

    sojourn = absorption({(n + 1, i): p for (n, i), p in law.items() if n < room}, moves, 0.7)
    got = queue.sojourn_cdf(0.7), queue.mean_sojourn(), queue.sojourn_moment(2)
    assert list(map(float, got)) == pytest.approx(sojourn, rel=1e-7)
    found = Counter()
    for (n, i), p in law.items():
        found[(n, i) if n else None] += p
    got = queue.workload_cdf(0.7), queue.mean_workload(), queue.workload_moment(2)
    assert list(map(float, got)) == pytest.approx(absorption(found, moves, 0.7), rel=1e-7)
    assert float(queue.number_probability().subs(n=1)) == pytest.approx(
        sum(law[1, i] for i in range(len(speeds)))
    )
    assert agrees(queue.sojourn_cdf(queue.sojourn_quantile(0.9).evalf(20)), "0.9", 15)
    shares = np.linalg.lstsq(
        np.vstack([np.array(switching, dtype=float).T - np.eye(len(speeds)), np.ones(len(speeds))]),
        np.eye(len(speeds) + 1)[-1],
    )[0]
    by_type = [float(queue.wait_cdf(0.7, state=i)) for i in range(len(speeds))]
    assert shares @ by_type == pytest.approx(float(queue.wait_cdf(0.7)))


@pytest.mark.parametrize(("name", "capacity"), [("two", 2), ("two", 7), ("three", 4), ("cyclic", 3)])
def test_data_processor(name, capacity):
    speeds, switching = CHAINS[name]
    queue = sq.M_MMPP_1(4, speeds, switching, capacity, switches_at="arrival")
    law = data_processor(4, speeds, np.array(switching, dtype=float), capacity)
    assert float(queue.mean_number()) == pytest.approx(sum(len(jobs) * p for (jobs, _), p in law.items()))
    assert float(queue.loss_probability()) == pytest.approx(
        sum(p for (jobs, _), p in law.items() if len(jobs) == capacity)
    )
    found = Counter()
    for (jobs, _), p in law.items():
        found[jobs or None] += p * (len(jobs) < capacity)
    wait = absorption(found, lambda jobs: [(jobs[1:] or None, speeds[jobs[0]])], 0.7)
    assert [
        float(f) for f in (queue.wait_cdf(0.7), queue.mean_wait(), queue.wait_moment(2))
    ] == pytest.approx(wait)


def test_roots_of_three_states_give_the_rate_matrix():
    queue = sq.M_MMPP_1(2, [2, 3, 5], THREE)
    roots = [complex(z) for z in queue.characteristic_roots().evalf()]
    assert np.sort_complex(1 / np.linalg.eigvals(floats(queue.rate_matrix()))) == pytest.approx(
        np.sort_complex([z for z in roots if abs(z) > 1])
    )
    assert queue.characteristic_polynomial(0).expr == -30 * sp.Matrix(THREE).applyfunc(sp.nsimplify).det()


def test_three_types_have_a_law_that_is_explicit_in_the_level():
    queue = sq.M_MMPP_1(2, [2, 3, 5], THREE)
    law = queue.number_probability()
    assert float(law.subs(n=4)) == pytest.approx(float(queue.number_probability(4)))  # poles against R
    assert law.limit("n", "oo").expr == 0
    assert follows(law)


def test_fifty_states_near_saturation_lump_into_two():
    switching = [[Fraction(17 if (i < 25) == (j < 25) else 3, 500) for j in range(50)] for i in range(50)]
    arrival = "(1 - 10^-12) / 0.0725"
    expected = GENERAL.mean_number().subs(values(arrival, 8, 50, 0.15, 0.15)).evalf(60)
    assert agrees(sq.M_MMPP_1(arrival, [8] * 25 + [50] * 25, switching).mean_number(), str(expected), 50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": 0}, "at least 1"),
        ({"capacity": 2.5}, "whole number"),
        ({"capacity": 12, "switches_at": "arrival"}, "at most 11"),
        ({"switches_at": "arival"}, "Did you mean 'arrival'"),
        ({"up": 1.5}, r"switching\[0\]\[0\] is -1/2"),
        ({"slow": 0}, r"service_rates\[0\]"),
    ],
)
def test_bad_input(slow_fast, change, message):
    with pytest.raises(sq.InputError, match=message):
        slow_fast(**change)


def test_plot_draws_the_sweep():
    import matplotlib

    matplotlib.use("Agg")
    axes = sq.plot({"$cost$": sq.M_MMPP_1(1, ["mu"], [[1]]).mean_number()}, mu=np.array([2, 3, 5]))
    assert axes.lines[0].get_ydata() == pytest.approx([1, 0.5, 0.25])
    assert (axes.get_xlabel(), axes.lines[0].get_label()) == (r"$\mu$", r"\$cost\$")
    with pytest.raises(sq.InputError, match="exactly one"):
        sq.plot(GENERAL.mean_number(), values(1, 2, 3, 0.5, 0.5))
