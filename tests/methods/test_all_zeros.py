"""Real variables whose kernels have complex zeros, against spectral solutions, the catalogue and Takács."""

import math

import numpy as np
import pytest
from scipy import linalg

import symqueue as sq


def cycle(phases, arrival=None, flow="-1", rate="k + 1"):
    """The phase k goes round at the rate 2."""
    events = [{"name": "turn", "rate": 2, "then": f"k = mod(k + 1, {phases})"}]
    events += [{"name": "arrival", "rate": rate, "then": f"x += {arrival}"}] if arrival else []
    return sq.Queue({"k": f"0..{phases - 1}", "x": "real"}, events, flows={"x": flow})


def generator(phases):
    return 2 * (np.roll(np.eye(phases, dtype=int), 1, axis=1) - np.eye(phases, dtype=int))


def near(expected, digits=12):
    return pytest.approx(float(expected), rel=10.0**-digits, abs=0)


@pytest.mark.parametrize(
    ("phases", "law"), [(3, "deterministic(1/4)"), (4, "gamma(3/2, 6)"), (9, "exponential(8)")]
)
def test_a_workload_with_many_phases(phases, law):
    queue, model = cycle(phases, law), sq.MMPP_G_1(generator(phases).tolist(), range(1, phases + 1), law)
    assert abs(queue.ask("E[x]").evalf(40) - model.mean_workload().evalf(40)) < 1e-38
    assert float(queue.ask("P[x == 0 and k == 1]")) == near(model.empty_probabilities().evalf()[1])
    assert float(queue.ask("P[x <= 1]")) == near(model.workload_cdf(1))


def test_a_fluid_against_its_spectral_solution():
    """P(x ≤ b, k) is the stationary law plus a multiple of the one eigenvector that dies away."""
    rates, vectors = linalg.eig((generator(4) @ np.diag(1 / np.array([2, -2, -2, -2]))).T)
    rate, vector = rates[least := rates.real.argmin()].real, vectors[:, least].real
    tail = vector.sum() / vector[0] / 4
    queue = cycle(4, flow="4*(k == 0) - 2")
    assert float(queue.ask("P[x > 1]")) == near(tail * math.exp(rate))
    assert float(queue.ask("E[x]")) == near(-tail / rate)


def test_constants_from_a_search_are_not_called_proved(tmp_path):
    mean = cycle(3, "exponential(mu)").ask("E[x]")
    assert sq.check(mean).verdict == "undecided"
    mean.save(tmp_path / "mean.json")
    assert sq.load(tmp_path / "mean.json").subs(mu=4).evalf() == mean.subs(mu=4).evalf()
    with pytest.raises(sq.UnstableError):
        mean.subs(mu=2)


def test_moments_of_a_passage_need_multiple_zeros():
    """The phases have one arrival rate, so this is the time to drain a workload 1 in M/D/1."""
    queue = cycle(3, "deterministic(1/2)", rate="1 + 0*k")
    assert float(queue.ask("E[time at first x == 0 from x = 1]")) == near(2)
    assert float(queue.ask("Var[time at first x == 0 from x = 1]")) == near(0.25 / 0.5**3)


def test_a_second_moment_in_time_against_the_transform_of_the_catalogue():
    model = sq.MMPP_G_1(generator(2).tolist(), [1, 2], "gamma(3/2, 6)")
    step, middle = 1e-3, 0.5
    values = [float(model.joint_transform_at(2, middle + k * step, state=0)) for k in (-1, 0, 1)]
    found = cycle(2, "gamma(3/2, 6)").ask("E[x**2*exp(-x/2) at time 2]")
    assert float(found) == near((values[0] - 2 * values[1] + values[2]) / step**2, 5)


@pytest.mark.parametrize("t", [0.5, 1, 2, 2.25, 40])
def test_the_time_to_drain_keeps_its_jumps(t):
    """By the ballot theorem it is 1 + n/2 with the probability P(n arrivals by then)/(1 + n/2)."""
    ends = (1 + n / 2 for n in range(int(2 * t) - 1))
    expected = sum(math.exp(-u + n * math.log(u) - math.lgamma(n + 1)) / u for n, u in enumerate(ends))
    found = cycle(2, "deterministic(1/2)", rate=1).ask("P[time <= t at first x == 0 from x = 1]")
    assert float(found.subs(t=t)) == near(expected)


@pytest.mark.parametrize("t", [2, 30])
def test_the_time_to_drain_with_a_smooth_law(t):
    arrival = {"name": "arrival", "rate": 1, "then": "x += erlang(2, 3)"}
    plain, query = (
        sq.Queue({"x": "real"}, [arrival], flows={"x": -1}),
        f"P[time <= {t} at first x == 0 from x = 1]",
    )
    assert float(cycle(2, "erlang(2, 3)", rate=1).ask(query)) == near(plain.ask(query))


def test_a_modulated_workload_at_a_time():
    queue = cycle(2, "deterministic(1/4)")
    for query in ("P[x > 1/2 at time 2 from x = 1]", "E[3*x + (x == 0)*k at time 1 from k = 1]"):
        assert sq.simulate(queue, query, seed=1)[query].agrees


def test_a_clock_of_phase_type_beside_three_phases():
    """The server rests for an Erlang time, and the same queue is stated with a variable for its stage."""
    common = [
        ("turn", "k >= 0", 2, "k = mod(k + 1, 3)"),
        ("arrival", "k >= 0", "k + 1", "x += exponential(4)"),
    ]
    common.append(("leave", "x == 0 and v == 0", 2, "v = 1"))
    events = [dict(zip(("name", "when", "rate", "then"), event, strict=True)) for event in common]
    ends = [{"after": "erlang(2, 3)", "then": "v = 0"}, {"rate": 3, "then": "v = mod(v + 1, 3)"}]
    timed, staged = (
        sq.Queue(
            {"v": "0..2", "k": "0..2", "x": "real"},
            [*events, {"name": "back", "when": "v >= 1", **end}],
            flows={"x": "-1*(v == 0)"},
        )
        for end in ends
    )
    assert float(timed.ask("E[x]")) == near(staged.ask("E[x]"))
