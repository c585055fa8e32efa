"""Queues with pauses, batches, slots and real variables, against truncated chains and the simulator."""

import random
from itertools import product
from math import comb, exp, factorial

import numpy as np
import pytest
from scipy.linalg import expm

import symqueue as sq

TOP = 90
BATCHES = {
    "1": {1: 1},
    "2": {2: 1},
    "geometric(3/4)": {k: 3 / 4**k for k in range(1, 25)},
    "1 + poisson(1/4)": {1 + k: exp(-1 / 4) / 4**k / factorial(k) for k in range(15)},
    "binomial(2, 1/3)": {k: comb(2, k) * 2 ** (2 - k) / 9 for k in range(3)},
}
COUNTS = {"E[n]": lambda n: n, "P[n == 0]": lambda n: n == 0, "E[n^2]": lambda n: n**2}
ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "rate": "mu", "then": "n -= 1"}


def chain(start, moves):
    """The states that are reached, and the generator. A state begins with the level."""
    states, places, entries = [start], {start: 0}, []
    for state in states:
        for weight, (n, *rest) in moves(*state):
            if places.setdefault(target := (min(n, TOP), *rest), len(states)) == len(states):
                states.append(target)
            entries.append((places[state], places[target], weight))
    rates = np.zeros((len(states), len(states)))
    for i, j, weight in entries:
        rates[i, j] += weight
    return np.array([state[0] for state in states]), rates - np.diag(rates.sum(axis=1))


def steady(generator):
    equations = generator.T.copy()
    equations[0] = 1
    return np.linalg.solve(equations, np.eye(len(generator))[0])


def value(queue, query, values):
    return float(queue.ask(query).subs(values).evalf(10))


@pytest.mark.parametrize("seed", range(6))
def test_pauses_restarts_and_batches_agree_with_the_chain_of_stages(seed):
    draws = random.Random(seed)
    batch, stages, repairs = draws.choice(list(BATCHES)), draws.randint(1, 3), draws.randint(1, 2)
    fails_idle, restarts = draws.random() < 0.5, draws.random() < 0.4
    values = {"lambda": draws.randint(1, 4) / 8, "mu": 4 * stages, "alpha": draws.randint(1, 4) / 4, "nu": 5}
    failure = {"name": "failure", "when": f"down == 0 and n >= {1 - fails_idle}", "rate": "alpha"}
    events = [
        ARRIVAL | {"then": f"n += {batch}"},
        {"name": "service", "when": "n >= 1", "paused": "down == 1", "after": "general(h)", "then": "n -= 1"},
        failure | {"then": "down = 1"} | ({"restarts": "service"} if restarts else {}),
        {"name": "repair", "when": "down == 1", "after": "general(g)", "then": "down = 0"},
    ]
    queue = sq.Queue({"n": "0..", "down": "0..1"}, events)

    def moves(n, done, left):
        for size, chance in BATCHES[batch].items():
            yield values["lambda"] * chance, (n + size, done, left)
        if left:
            yield values["nu"], (n, done, left - 1)
        if not left and (n or fails_idle):
            yield values["alpha"], (n, 0 if restarts else done, repairs)
        if not left and n:
            yield values["mu"], (n, done + 1, 0) if done + 1 < stages else (n - 1, 0, 0)

    given = {name: values[name] for name in ("lambda", "alpha")}
    given |= {"h": f"erlang({stages}, {values['mu']})", "g": f"erlang({repairs}, {values['nu']})"}
    levels, generator = chain((1, 0, 0), moves)
    for query, function in draws.sample(list(COUNTS.items()), 2):
        assert value(queue, query, given) == pytest.approx(steady(generator) @ function(levels), rel=1e-7)
    busy = np.flatnonzero(levels)
    times = np.linalg.solve(-generator[np.ix_(busy, busy)], np.ones(len(busy)))
    assert value(queue, "E[time at first n == 0 from n = 1]", given) == pytest.approx(times[0], rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_slots_agree_with_their_chain(seed):
    draws = random.Random(seed)
    batch, length, p = draws.choice(list(BATCHES)), draws.randint(1, 3), draws.randint(1, 3) / 32
    events = [
        {"name": "arrival", "probability": "p", "then": f"n += {batch}"},
        {"name": "service", "when": "n >= 1", "after": "deterministic(d)", "then": "n -= 1"},
    ][:: draws.choice([1, -1])]
    queue = sq.Queue({"n": "0.."}, events, time="slots")

    def turn(name, n, count):
        if name == "arrival":
            return [(1 - p, (n, count)), *((p * w, (n + k, count)) for k, w in BATCHES[batch].items())]
        return [(1, (n - 1, 0) if n and count + 1 == length else (n, count + 1 if n else 0))]

    def moves(*state):
        first, second = (event["name"] for event in events)
        return [(a * b, end) for a, middle in turn(first, *state) for b, end in turn(second, *middle)]

    levels, generator = chain((0, 0), moves)
    for query, function in draws.sample(list(COUNTS.items()), 2):
        expected = steady(generator) @ function(levels)
        assert value(queue, query, {"p": p, "d": length}) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_real_variables_agree_with_the_simulator(seed):
    draws = random.Random(seed)
    flow, end = draws.choice([("2*on - 1", "x = x"), ("on - 3/4", "x = x"), ("1", "x = 0"), ("on", "x = 0")])
    jump = draws.choice(["x = x", "x += uniform(0, 1/2)", "x += exponential(8)"])
    length = draws.choice(["uniform(0, 1)", "deterministic(1/2)", "gamma(3/2, 3)"])
    events = [
        {"name": "wake", "when": "on == 0", "rate": f"{draws.randint(2, 4)}/8", "then": f"on = 1, {jump}"},
        {"name": "sleep", "when": "on == 1", "after": length, "then": f"on = 0, {end}"},
    ]
    queue = sq.Queue({"on": "0..1", "x": "real"}, events, flows={"x": flow})
    queries = ["E[x]", draws.choice(["E[exp(-x)]", "E[x at sleep]", "E[x*on]"])]
    rows = sq.simulate(queue, *queries, customers=8000, seed=seed)
    for row in (rows[query] for query in queries):
        assert float(row.derived) == pytest.approx(float(row.estimate), abs=2 * float(row.half_width) + 1e-9)


@pytest.mark.parametrize("flow", ["1 - 4*(n >= 4)", "5 - n", "1 - 4*(n == K)"])
def test_a_flow_that_is_negative_only_in_long_queues_is_not_taken_to_pass_below_0(flow):
    reset = {"name": "reset", "rate": "1/4", "then": "x = 0"}
    queue = sq.Queue({"n": "0..", "x": "real"}, [ARRIVAL, SERVICE, reset], flows={"x": flow})
    with pytest.raises(sq.SymqueueError, match="no formula"):
        queue.ask("E[x]")


def test_a_flow_that_grows_with_the_queue_gives_the_area_under_it():
    queue = sq.Queue({"n": "0..", "x": "real"}, [ARRIVAL, SERVICE], flows={"x": "a*n + b"})
    area = value(queue, "E[x at first n == 0 from n = 1]", {"lambda": 1, "mu": 3, "a": 4, "b": 2})
    assert area == pytest.approx(4 * 3 / (3 - 1) ** 2 + 2 / (3 - 1))


@pytest.mark.parametrize(("query", "speed"), list(product(["P[x == 0]", "P[x > 1]", "E[exp(-x)]"], [0, -1])))
def test_work_that_is_never_done_has_no_steady_state(query, speed):
    queue = sq.Queue({"x": "real"}, [ARRIVAL | {"then": "x += uniform(0, 2)"}], flows={"x": "-c"})
    with pytest.raises(sq.SymqueueError):
        value(queue, query, {"lambda": 1, "c": speed})


def test_the_time_left_on_a_service_has_the_mean_of_renewal_theory():
    service = {"name": "service", "when": "n >= 1", "after": "uniform(0, d)", "then": "n -= 1"}
    queue = sq.Queue({"n": "0.."}, [ARRIVAL, service])
    assert value(queue, "E[left[service]]", {"lambda": 0.5, "d": 2}) == pytest.approx(0.5 * (4 / 3) / 2)


def test_a_busy_period_with_breakdowns_is_derived_for_a_fixed_service_time():
    events = [
        ARRIVAL,
        {"name": "service", "when": "n >= 1", "paused": "down == 1", "after": "deterministic(d)"},
        {"name": "failure", "when": "down == 0 and n >= 1", "rate": "alpha", "then": "down = 1"},
        {"name": "repair", "when": "down == 1", "after": "uniform(0, c)", "then": "down = 0"},
    ]
    events[1]["then"] = "n -= 1"
    queue, values = (
        sq.Queue({"n": "0..", "down": "0..1"}, events),
        {"lambda": 0.5, "d": 0.5, "alpha": 1, "c": 1},
    )
    completion = 0.5 * (1 + 1 / 2)
    expected = completion / (1 - 0.5 * completion)
    assert value(queue, "E[time at first n == 0 from n = 1]", values) == pytest.approx(expected)


def test_a_law_may_be_given_after_the_numbers_when_the_load_holds_its_transform():
    service = {"name": "service", "when": "n >= 1", "after": "general(h)", "then": "n -= 1"}
    failure = {"name": "failure", "when": "n >= 1", "rate": "alpha", "then": "n = n", "restarts": "service"}
    number = sq.Queue({"n": "0.."}, [ARRIVAL, service, failure]).ask("E[n]").subs({"lambda": 1, "alpha": 1})
    assert float(number.subs(h="exponential(3)").evalf(10)) == pytest.approx(1 / (3 - 1))
    with pytest.raises(sq.UnstableError):
        number.subs(h="exponential(1/2)")


def test_slots_of_a_symbolic_length_may_be_looked_at_after_an_exponential_time():
    events = [
        {"name": "arrival", "when": "n == 0", "probability": "1", "then": "n = 1"},
        {"name": "service", "when": "n == 1", "after": "deterministic(d)", "then": "n = 0"},
    ]
    queue = sq.Queue({"n": "0..1"}, events, time="slots")
    # With d = 2 it is busy after each odd number of slots.
    assert value(queue, "E[n at time exponential(s)]", {"d": 2, "s": 1}) == pytest.approx(1 / (1 + exp(1)))


@pytest.mark.parametrize("jump", ["d", "deterministic(d)"])
def test_a_real_variable_stays_at_0_if_its_jump_or_its_start_is_0(jump):
    events = [
        {"name": "jump", "when": "x == 0", "rate": "1", "then": f"x += {jump}"},
        {"name": "switch", "rate": "1", "then": "on = 1 - on"},
    ]
    queue = sq.Queue({"x": "real", "on": "0..1"}, events, flows={"x": "-on"})
    assert value(queue, "P[x == 0]", {"d": 0}) == 1
    assert value(queue, "E[time at first x > 0 from x = y]", {"d": 1, "y": 0}) == 1


def test_a_capped_time_has_its_cap_where_the_condition_never_comes():
    queue = sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE])
    levels, generator = chain((1,), lambda n: [(2, (n + 1,)), (1, (n - 1,))] if n else [])
    busy = generator[np.ix_(levels > 0, levels > 0)][:30, :30]
    expected = np.linalg.solve(busy, expm(busy) - np.eye(30))[0].sum()
    found = value(queue, "E[min(time, 1) at first n == 0 from n = 1]", {"lambda": 2, "mu": 1})
    assert found == pytest.approx(expected)


def test_a_count_that_has_numbers_only_can_be_printed():
    queue = sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE | {"rate": "mu*n/(n + 1)"}])
    found = queue.ask("E[n*count[arrival] at time t]")
    assert "counts 'arrival'" in " ".join(str(found).split())
    assert "counts" in found.latex(where=True)
