"""Queries at a time and at a first passage, against matrix exponentials, absorbing chains and textbooks."""

import math
import random

import mpmath
import numpy as np
import prism_chains
import pytest
from scipy import linalg, stats

import symqueue as sq


def birth_death(up, down, top="", after=None, **keys):
    arrival = {"name": "arrival", "when": f"n < {top}" if top else "n >= 0", "rate": up, "then": "n += 1"}
    service = {"name": "service", "when": "n >= 1", "then": "n -= 1"}
    return sq.Queue(
        {"n": f"0..{top}"}, [arrival, service | ({"after": after} if after else {"rate": down})], **keys
    )


def near(expected, digits=11):
    return pytest.approx(float(expected), rel=10.0**-digits, abs=0)


@pytest.mark.parametrize("name", prism_chains.SMALL)
def test_published_results_of_the_prism_suite(name):
    build, arguments, query, published = prism_chains.SMALL[name]
    assert float(build(*arguments).ask(query).evalf(12)) == near(published, 9)


def random_queue(seed, is_discrete):
    """Its events, and for each the matrix of its rates between the states 3 a + b."""
    draw, events, matrices = random.Random(seed), [], []
    steps = [(1, 0), (-1, 0), (0, 1), *draw.sample([(0, -1), (-1, 1), (1, -1), (2, 0), (0, 0)], 3)]
    for k, (da, db) in enumerate(steps):
        base, slope = draw.randint(1, 9) / 100, draw.randint(0, 2) / 100
        guard = f"0 <= a + {da} and a + {da} <= 3 and 0 <= b + {db} and b + {db} <= 2"
        weight = {"probability" if is_discrete else "rate": f"{base} + {slope}*b"}
        events.append({"name": f"e{k}", "when": guard, "then": f"a += {da}, b += {db}", **weight})
        matrices.append(matrix := np.zeros((12, 12)))
        for a, b in np.ndindex(4, 3):
            if 0 <= a + da <= 3 and 0 <= b + db <= 2:
                matrix[3 * a + b, 3 * (a + da) + b + db] = base + slope * b
    queue = sq.Queue({"a": "0..3", "b": "0..2"}, events, time="discrete" if is_discrete else "continuous")
    return queue, matrices


@pytest.mark.parametrize("seed", range(4))
def test_random_queues_agree_with_a_matrix_exponential_and_an_absorbing_chain(seed):
    is_discrete = seed % 2 == 1
    queue, matrices = random_queue(seed, is_discrete)
    rates, (a, b), t, unit = sum(matrices), np.divmod(np.arange(12), 3), 7 + seed, np.eye(12)
    generator, inside = rates - np.diag(rates.sum(1)), a < 3

    def moved(matrix):
        return (
            np.linalg.matrix_power(np.eye(len(matrix)) + matrix, t)
            if is_discrete
            else linalg.expm(matrix * t)
        )

    law, within = moved(generator)[1], generator[inside][:, inside]
    stays = np.linalg.inv(-within)
    mean, second = stays.sum(1)[1], 2 * (stays @ stays).sum(1)[1]
    s = math.expm1(0.3) if is_discrete else 0.3
    expected = {
        f"Var[a - 2*b at time {t}": law @ (a - 2 * b) ** 2 - (law @ (a - 2 * b)) ** 2,
        f"E[a | b >= 1 at time {t}": law @ (a * (b >= 1)) / (law @ (b >= 1)),
        f"E[count[e0] at time {t}": moved(np.block([[generator, matrices[0]], [0 * unit, generator]]))[
            1, 12:
        ].sum(),
        f"P[count[e2] == 0 at time {t}": moved(generator - matrices[2])[1].sum(),
        f"P[time > {t} at first a == 3": moved(within)[1].sum(),
        "P[b == 2 at first a == 3": stays[1] @ rates[inside][:, 11],
        "Var[time at first a == 3": second - mean**2 - is_discrete * mean,
        "E[count[e1] at first a == 3": stays[1] @ matrices[1][inside].sum(1),
        "E[exp(-0.3*time) at first a == 3": 1 - s * np.linalg.inv(s * np.eye(9) - within)[1].sum(),
    }
    for query, value in expected.items():
        assert float(queue.ask(f"{query} from b = 1]").evalf(12)) == near(value, 9), query


def test_infinitely_many_servers_have_a_poisson_law_to_forty_digits():
    queue = birth_death(3, "2*n")
    with mpmath.workdps(50):
        mean = 1.5 * -mpmath.expm1(-2)
        for query, value in {
            "E[n^2": mean + mean**2,
            "P[n == 30": mean**30 / mpmath.fac(30) / mpmath.exp(mean),
        }.items():
            assert abs(queue.ask(f"{query} at time 1]").evalf(40) / value - 1) < 1e-39


def test_a_population_that_grows_exponentially_is_not_cut_short():
    assert float(birth_death("2*n", "n", start={"n": 1}).ask("E[n at time 0.25]").evalf(8)) == near(
        math.exp(0.25), 7
    )


def test_a_queue_that_explodes_gets_no_mean():
    with pytest.raises(sq.PrecisionError, match="grows faster than the queue"):
        birth_death("(n + 1)^2", 1).ask("E[n at time 3]").evalf()


def two_queues(arrival):
    moves = [("in", "a >= 0", {"a += 1": arrival}), ("on", "a > 0", {"a -= 1, b += 1": "a"})]
    return prism_chains.queue({"a": "0..", "b": "0.."}, moves)


def test_two_unbounded_counts_at_a_time():
    assert float(two_queues(1).ask("P[b == 2 at time 1]").evalf(10)) == near(
        stats.poisson.pmf(2, 1 / math.e), 9
    )


def test_a_target_too_rare_for_doubles():
    """The mean time from k to k + 1 is 2^(k + 1) - 1. The coin only widens the chain."""
    moves = [
        ("up", "n < 200", {"n += 1": 1}),
        ("down", "n > 0", {"n -= 1": 2}),
        ("coin", "n >= 0", {"k = 1 - k": "n"}),
    ]
    found = prism_chains.queue({"n": "0..200", "k": "0..1"}, moves).ask("E[time at first n == 200]")
    assert float(found) == near(2**201 - 202, 14)


def test_a_wide_chain_at_first():
    """Two independent counts, of which the first must reach 60."""
    moves = [
        ("a", "a < 60", {"a += 1": 2}),
        ("up", "b < 59", {"b += 1": "1 + a"}),
        ("down", "b > 0", {"b -= 1": "b"}),
    ]
    queue = prism_chains.queue({"a": "0..60", "b": "0..59"}, [*moves, ("reset", "b > 0", {"b = 0": 1})])
    assert abs(queue.ask("Var[time at first a == 60]").evalf(25) - 15) < 1e-23


def test_a_mean_is_refused_where_the_target_may_never_come():
    moves = [("win", "0 < n and n < 4", {"n += 1": "n"}), ("loss", "0 < n and n < 4", {"n -= 1": "n"})]
    queue = prism_chains.queue({"n": "0..4"}, moves, start={"n": 1})
    assert float(queue.ask("P[time >= 0 at first n == 4]")) == near(1 / 4)
    with pytest.raises(sq.InputError, match="never|infinite"):
        queue.ask("E[time at first n == 4]").evalf()


def test_a_clock_of_phase_type_starts_in_a_drawn_phase():
    repair = {
        "name": "repair",
        "when": "n == 1",
        "after": "hyperexponential([0.25, 0.75], [1, 3])",
        "then": "n = 0",
    }
    noise = {"name": "noise", "rate": "1/(1 + k)", "then": "k += 1"}
    found = sq.Queue({"n": "0..1", "k": "0.."}, [repair, noise], start={"n": 1}).ask("P[n == 1 at time 2]")
    assert float(found) == near(math.exp(-2) / 4 + 3 * math.exp(-6) / 4)


def test_slots_are_counted_exactly():
    arrival = {"name": "arrival", "probability": "0.3", "then": "n += 1"}
    service = {"name": "service", "when": "n >= 1", "after": "deterministic(3)", "then": "n -= 1"}
    queue = sq.Queue({"n": "0.."}, [arrival, service], time="slots")
    ends = "at first n == 0 from n = 1]"
    assert float(queue.ask(f"P[time < 3 {ends}")) == float(queue.ask("P[n == 3 at time 2]")) == 0
    assert float(queue.ask(f"P[time == 6 {ends}")) == near(3 * 0.3 * 0.7**5)
    assert float(queue.ask("E[count[arrival] + time at time 10.5]")) == near(13)


def test_a_very_late_time_of_a_small_chain():
    assert float(birth_death(1, "n^2", 2).ask("P[n == 2 at time 10^9]")) == near(1 / 9)


@pytest.mark.parametrize(
    "query", ["E[n at time -1]", "E[n at time 1 from n = 7]", "E[n at time 1 from n = 1/2]"]
)
def test_a_time_or_a_start_that_cannot_be_is_refused(query):
    with pytest.raises(sq.InputError, match="negative|range|whole"):
        birth_death(1, 2, 3).ask(query)
