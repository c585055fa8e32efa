import json
import tracemalloc

import numpy as np
import pytest

import symqueue as sq

Q = [[-1, 1], [2, -2]]
TIMES = ["wait_cdf(0.5)", "sojourn_moment(2)", "workload_cdf(0.5)", "mean_workload", "empty_probabilities"]
LEVELS = ["number_probability(2)", "arrival_number_probability(1)", "empty_probabilities"]
SETUP = [
    ("*", "*", 1, 1),
    ("off", "on", 0, 2, "n >= 1"),
    ("on", "on", -1, 3, "n >= 2"),
    ("on", "off", -1, 3, "n = 1"),
]
BATCHES = [[[-1, 0.5], [1, -3]], [[0.25, 0], [0.5, 1]], [[0, 0.25], [0, 0.5]]]
QUEUES = {
    "M/G/1": (sq.M_G_1(1, "phase_type([1/2, 1/2], [[-4, 2], [1, -3]])"), [*TIMES, "busy_period_moment(2)"]),
    "M/D/1": (sq.M_G_1(0.5, "deterministic(1)"), ["sojourn_cdf(1)", "busy_period_cdf(2)"]),
    "MMPP/G/1": (sq.MMPP_G_1(Q, [1, 3], ["uniform(0, 1)", "gamma(1/2, 3)"]), [*TIMES, "mean_busy_period"]),
    "at start": (
        sq.MMPP_G_1(Q, [1, 3], ["deterministic(1/2)", "hyperexponential([1/2, 1/2], [4, 9])"], "start"),
        [*LEVELS, "number_served_probability(2)", "number_served_moment(1)"],
    ),
    "M/MMPP/1": (sq.M_MMPP_1(1, [1, 4], sq.Chain.two_state(0.4, 0.2)), TIMES + LEVELS),
    "human server": (sq.M_MMPP_1(3, [1, 4], sq.Chain.two_state(0.4, 0.2), 4), TIMES + LEVELS),
    "data processor": (sq.M_MMPP_1(3, [1, 4], sq.Chain.two_state(0.1, 0.1), 4, "arrival"), TIMES + LEVELS),
    "modulated": (sq.Modulated_M_M_1(Q, [1, 3], [4, 2]), [*LEVELS, "mean_busy_period", "number_moment(2)"]),
    "breakdowns": (sq.Breakdowns(2, 2, 0.5, 2, 2, "serving"), LEVELS),
    "priority": (sq.Priority([1, 0.5], [4, 2]), ["mean_wait", "number_probability(2)"]),
    "feedback": (
        sq.BMAP_G_1(BATCHES, ["uniform(0, 0.3)", "erlang(2, 9)"], [0.5, 0.2], [0.2, 0.3, 0.5]),
        LEVELS[::2],
    ),
    "geometric limit": (
        sq.BMAP_G_1(BATCHES, "deterministic(0.2)", [1, 0.2], "geometric(0.6)"),
        ["number_moment(2)"],
    ),
    "SM/M/1": (sq.SM_M_1(["uniform(0, 1)", "erlang(2, 2)"], sq.Chain.two_state(0.4, 0.2), 2), TIMES + LEVELS),
    "four-point": (sq.SM_M_1.four_point(1, 2, 0.3), LEVELS[1:]),
    "M/SM/1": (
        sq.M_SM_1(1, ["deterministic(1)", "gamma(1/2, 2)", "uniform(0, 1)"], sq.Chain.cyclic(3, 0.5)),
        TIMES,
    ),
    "own": (sq.LevelQueue(["off", "on"], SETUP, serving=[0, 1]), LEVELS),
}


def is_close(row):
    # Some 170 intervals are compared, so each is widened to about four standard errors.
    return np.all(abs(row.estimate - row.derived) <= 1.5 * row.half_width + 1e-7)


@pytest.mark.parametrize("name", QUEUES)
def test_every_model_agrees_with_its_simulation(name):
    queue, further = QUEUES[name]
    comparison = sq.simulate(queue, *queue._usual[1:], *further, customers=100_000)
    for request, row in comparison.items():
        if not is_close(row):  # chance fades in a longer run, and a real error stands out more
            row = sq.simulate(queue, request, customers=1_000_000)[request]
        assert is_close(row), request
        assert np.all(row.half_width <= 0.2 * row.derived), request


def test_a_seed_fixes_the_run_and_intervals_cover():
    queue = sq.M_G_1(1, "exponential(2)")
    rows = [
        sq.simulate(queue, "mean_number", customers=6000, seed=seed)["mean_number"]
        for seed in (0, *range(40))
    ]
    assert rows[0] == rows[1] != rows[2]
    assert sum(row.agrees for row in rows) >= 37


def test_memory_does_not_grow_with_the_run(monkeypatch):
    monkeypatch.setattr("symqueue.simulation.estimates._LONGEST_STRETCH", 200)
    queue, peaks = sq.M_G_1(1, "exponential(2)"), []
    for customers in (6000, 6000, 60_000):
        tracemalloc.start()
        sq.simulate(queue, "mean_wait", customers=customers)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_the_command(command, repository):
    path = repository / "examples" / "breakdowns.toml"
    measures = json.loads(command("solve", path, "load", "mean_number", "--simulate", "--json")[1])[
        "measures"
    ]
    assert measures["load"]["simulated"] is None
    assert abs(measures["mean_number"]["simulated"]["estimate"] - 3.571) < 0.3
    assert "±" in command("solve", path, "--simulate", "--customers", 3000)[1]
    status, _, errors = command("solve", repository / "examples" / "two_state.toml", "--simulate")
    assert status == 2 and "needs numbers" in errors


def test_a_measure_is_never_simulated_at_another_argument(command, tmp_path):
    (path := tmp_path / "queue.toml").write_text("model = M/G/1\narrival_rate = 1\nservice = exponential(2)")
    words = ["wait_cdf", "wait_cdf(t)", "--set", "t=3", "--simulate", "--customers", 30_000, "--json"]
    measures = json.loads(command("solve", path, *words)[1])["measures"]
    assert measures["wait_cdf"]["simulated"] is None
    assert abs(measures["wait_cdf(t)"]["simulated"]["estimate"] - (1 - np.exp(-3) / 2)) < 0.02
