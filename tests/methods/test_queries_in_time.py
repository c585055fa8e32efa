"""Queries at a time and at a first passage, against matrix exponentials, absorbing chains and textbooks."""

import math
import random

import mpmath
import numpy as np
import prism_chains
import pytest
import sympy as sp
from scipy import linalg, special, stats

import symqueue as sq
from symqueue.formulas.derived import body_of
from symqueue.frontend.cli import main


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
        "E[exp(-s*time) at first a == 3": 1 - s * np.linalg.inv(s * np.eye(9) - within)[1].sum(),
    }
    for query, value in expected.items():
        found = queue.ask(f"{query} from b = 1]")
        assert float(found.subs(dict.fromkeys(found.parameters, "0.3")).evalf(12)) == near(value, 9), query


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


def test_a_count_may_be_the_target():
    found = birth_death(2, 1).ask("P[time <= 1 at first count[arrival] == 3]")
    assert float(found) == near(stats.gamma.cdf(1, 3, scale=1 / 2))


def test_a_very_late_time_of_a_small_chain():
    assert float(birth_death(1, "n^2", 2).ask("P[n == 2 at time 10^9]")) == near(1 / 9)


@pytest.mark.parametrize(
    "query", ["E[n at time -1]", "E[n at time 1 from n = 7]", "E[n at time 1 from n = 1/2]"]
)
def test_a_time_or_a_start_that_cannot_be_is_refused(query):
    with pytest.raises(sq.InputError, match="negative|range|whole"):
        birth_death(1, 2, 3).ask(query)


BUSY = "at first n == 0 from n = 1]"


def workload(law):
    return sq.Queue(
        {"x": "real"}, [{"name": "arrival", "rate": "1/2", "then": f"x += {law}"}], flows={"x": -1}
    )


def test_a_rational_transform_gives_exponentials_with_steps_that_replay():
    queue = birth_death("lambda", "mu", 1)
    found = queue.ask("P[n == 1 at time t]")
    assert (
        sq.check("P[n == 1 at time t] = lambda (1 - exp(-(lambda + mu) t))/(lambda + mu)", queue).verdict
        == "proved"
    )
    assert sq.check("P[n == 1 at time t] = 1 - exp(-lambda t)", queue).verdict == "refuted"
    assert sq.check(found, queue).verdict == "proved" and not found.where


def test_poles_that_meet_give_a_formula_of_their_own():
    moves = [("first", "n == 0", {"n = 1": "a"}), ("second", "n == 1", {"n = 2": "b"})]
    density = prism_chains.queue({"n": "0..2"}, moves).ask("pdf[time == t at first n == 2]")
    assert float(density.subs(a=2, b=2, t=3)) == near(stats.gamma.pdf(3, 2, scale=1 / 2))


def test_the_tail_of_a_fluid_queue_is_one_exponential():
    events = [
        {"name": "wake", "when": "k == 0", "rate": "alpha", "then": "k = 1"},
        {"name": "sleep", "when": "k == 1", "rate": "beta", "then": "k = 0"},
    ]
    tail = sq.Queue({"k": "0..1", "x": "real"}, events, flows={"x": "2*k - 1"}).ask("P[x > b]").to_sympy()
    values = {x: {"alpha": 1, "beta": 3, "b": 2}[x.name] for x in tail.free_symbols}
    assert float(tail.subs(values)) == near(math.exp(-2 * (3 - 1)) / 2)


def test_the_density_of_a_busy_period_is_a_bessel_function():
    found = birth_death(1, 2).ask(f"pdf[time == 1.5 {BUSY}")
    assert float(found) == near(math.sqrt(2) / 1.5 * math.exp(-4.5) * special.iv(1, 3 * math.sqrt(2)))


def test_a_root_is_followed_to_complex_s(tmp_path):
    """By Takács, n services make the busy period if n - 1 arrive during them, in one order out of n."""
    birth_death("lambda", None, after="gamma(5/2, 3)").ask(f"pdf[time == t {BUSY}").save(tmp_path / "f.json")
    found, n = sq.load(tmp_path / "f.json").subs(lambda_="1/2"), np.arange(1, 200)
    times = np.linspace(0.5, 6, 12)
    expected = [
        stats.poisson.pmf(n - 1, t / 2) @ (stats.gamma.pdf(t, 2.5 * n, scale=1 / 3) / n) for t in times
    ]
    assert found.lambdify()(times) == pytest.approx(expected, rel=1e-11)


def test_the_jumps_of_a_busy_period_with_fixed_services_are_exact():
    """The number served has Borel's law."""
    queue, n = birth_death("1/2", None, after="deterministic(1)"), np.arange(1, 11)
    steps = np.cumsum([0, *stats.poisson.pmf(n - 1, n / 2) / n])
    times = np.linspace(0, 10, 41)
    assert queue.ask(f"P[time <= t {BUSY}").lambdify()(times) == pytest.approx(
        steps[times.astype(int)], rel=1e-13
    )
    assert float(queue.ask(f"P[time < 3 {BUSY}")) == near(steps[2])
    assert float(queue.ask(f"P[time == 3 {BUSY}")) == near(steps[3] - steps[2])


def test_the_kinks_of_a_workload_are_exact():
    """Erlang's formula for M/D/1, and the ballot theorem for its empty probability."""
    queue = workload("deterministic(1)")
    expected = sum(((k - 2) / 2) ** k / math.factorial(k) * math.exp((2 - k) / 2) for k in range(3)) / 2
    assert float(queue.ask("P[x <= 2]")) == near(expected, 14)
    empty = sum((1 - k / 2.5) * stats.poisson.pmf(k, 1.25) for k in range(3))
    assert float(queue.ask("P[x == 0 at time 2.5]")) == near(empty, 14)


def test_a_uniform_time_has_two_delays():
    """Before the second service can end, the first must have ended with no arrival."""
    found = birth_death("1/2", None, after="uniform(1, 3)").ask(f"P[time <= 1.75 {BUSY}")
    assert float(found) == near(math.exp(-1 / 2) - math.exp(-7 / 8), 14)


def test_the_time_on_a_clock_is_a_real_variable():
    queue = birth_death(1, None, 1, after="gamma(3/2, 2)")
    assert float(queue.ask("pdf[elapsed[service] == 0.7]")) == near(
        stats.gamma.sf(0.7, 1.5, scale=1 / 2) / 1.75
    )
    assert float(queue.ask("pdf[elapsed[service] == 0]")) == near(1 / 1.75)


def test_the_command_takes_a_query_in_time(tmp_path, capsys):
    events = '[{name = "failure", when = "n == 0", rate = "a", then = "n = 1"}]'
    (path := tmp_path / "unit.toml").write_text(
        f'model = "Queue"\nstate = {{n = "0..1"}}\nevents = {events}\n'
    )
    assert main(["solve", str(path), "P[n == 0 at time t]", "--set", "a=2", "t=1/2"]) == 0
    assert "0.367879441171442" in capsys.readouterr().out


def test_the_busy_period_of_m_m_1_has_a_bessel_density():
    density = birth_death("lambda", "mu").ask("pdf[time == t at first n == 0 from n = i]")
    assert density.to_sympy().has(sp.besseli)
    expected = 3 / 2 * math.exp(-6) * 2**1.5 * special.iv(3, 4 * math.sqrt(2))
    assert float(density.subs(lambda_=1, mu=2, i=3, t=2)) == near(expected)
    assert float(density.subs(lambda_=1, mu=2, i=1, t=0)) == near(2)


@pytest.mark.parametrize(("value", "weights"), [("P[n == 0", np.eye(60)[0]), ("E[n", np.arange(60))])
@pytest.mark.parametrize("up", [1, 2])
def test_the_bessel_series_that_is_shown_has_the_value(value, weights, up):
    generator = up * np.eye(60, k=1) + 2 * np.eye(60, k=-1)
    expected = linalg.expm(2 * (generator - np.diag(generator.sum(1))))[0] @ weights
    found = birth_death("lambda", "mu").ask(f"{value} at time t]").subs(lambda_=up, mu=2, t=2)
    (series,) = (d.series for d in body_of(found).system.definitions if hasattr(d, "chain"))
    assert float(series.subs(sp.oo, 60).doit()) == near(expected) == float(found)


@pytest.mark.parametrize(("up", "down"), [(1, 3), (3, 1)])
def test_a_busy_period_given_that_it_ends(up, down):
    """Given that it ends, an overloaded queue moves like the one with its two rates exchanged."""
    queue = birth_death("lambda", "mu")
    mean, variance = (queue.ask(f"{kind}[time | n == 0 {BUSY}") for kind in ("E", "Var"))
    assert mean.subs(lambda_=up, mu=down).evalf() == 0.5 == variance.subs(lambda_=up, mu=down).evalf()


def test_births_and_deaths_have_exponential_moments():
    births = birth_death("n*lambda", "n*mu", start={"n": 1})
    variance = births.ask("Var[n at time t]")
    assert variance.expr.has(sp.exp)
    assert float(variance.subs(lambda_=3, mu=1, t=1)) == near(2 * math.exp(2) * (math.exp(2) - 1))
    assert float(variance.subs(lambda_=1, mu=1, t=3)) == near(6)
    with pytest.raises(sq.SymqueueError):
        births.ask("E[n at time exponential(1)]").subs(lambda_=3, mu=1).evalf()


@pytest.mark.parametrize(("p", "q"), [(0.3, 0.2), (0.5, 0.5), (0.9, 0.8)])
def test_a_value_in_slots_is_a_sum_of_powers(p, q):
    moves = [("up", "n < 2", "p", "n += 1"), ("down", "n == 2", "q", "n = 1")]
    events = [dict(zip(("name", "when", "probability", "then"), move, strict=True)) for move in moves]
    queue, step = (
        sq.Queue({"n": "0..2"}, events, time="discrete"),
        [[1 - p, p, 0], [0, 1 - p, p], [0, q, 1 - q]],
    )
    mean, reached = queue.ask("E[n at time t]"), queue.ask("P[time <= t at first n == 2]")
    assert all(found.expr.has(sp.floor) for found in (mean, reached))
    for t in (0, 1, 4.5):
        law = np.linalg.matrix_power(step, int(t))[0]
        assert float(mean.subs(p=p, q=q, t=t)) == near(law @ [0, 1, 2])
        assert float(reached.subs(p=p, t=t)) == near(stats.binom.sf(1, int(t), p))


def test_a_passage_with_a_fixed_clock_and_three_phases():
    """The phases change nothing, so this is the busy period of M/D/1."""
    events = [
        {"name": "arrival", "rate": 1, "then": "n += 1"},
        {"name": "turn", "rate": 2, "then": "k = mod(k + 1, 3)"},
        {"name": "service", "when": "n >= 1", "after": "deterministic(1/4)", "then": "n -= 1"},
    ]
    queue = sq.Queue({"n": "0..", "k": "0..2"}, events)
    assert float(queue.ask(f"E[time {BUSY}")) == near(1 / 3)
    assert float(queue.ask(f"E[count[service] {BUSY}")) == near(4 / 3)
    plain = birth_death(1, None, after="deterministic(1/4)")
    for query in ("E[n at time exponential(2) from n = 1]", "E[time at first n == 3]"):
        assert float(queue.ask(query).evalf(8)) == near(plain.ask(query), 7)


def test_the_transition_law_of_m_m_1_with_both_levels_as_symbols():
    found = birth_death("lambda", "mu").ask("P[n == j at time exponential(s) from n = i]")
    generator = np.eye(80, k=1) + 2 * np.eye(80, k=-1)
    expected = 3 * np.linalg.inv(np.diag(3 + generator.sum(1)) - generator)
    assert sq.check(found).verdict == "proved"
    for i, j in [(1, 5), (4, 2)]:
        assert float(found.subs(lambda_=1, mu=2, s=3, i=i, j=j)) == near(expected[i, j])


@pytest.mark.parametrize(("when", "then"), [("n >= 2", "n -= 2"), ("n >= 1", "n = max(n - 2, 0)")])
def test_an_overloaded_queue_of_pairs_is_the_gamblers_ruin(when, then):
    """Its kernel vanishes at z = -1, where the transforms of a queue that escapes are infinite."""
    events = [
        {"name": "a", "rate": 2, "then": "n += 2"},
        {"name": "s", "when": when, "rate": 1, "then": then},
    ]
    queue = sq.Queue({"n": "0.."}, events)
    for query, expected in [("P[n == 0", 0.5), ("E[time | n == 0", 1), ("E[time*(n == 0)", 0.5)]:
        assert float(queue.ask(f"{query} at first n == 0 from n = 2]")) == near(expected)


@pytest.mark.filterwarnings("ignore:event")
def test_a_level_that_is_a_symbol_may_lie_at_or_below_the_start():
    queue = sq.Queue({"n": "0.."}, [{"name": "death", "when": "n >= 1", "rate": "mu", "then": "n -= 1"}])
    law = queue.ask("P[n == j at time t from n = i]")
    for j, expected in [(3, math.exp(-2)), (1, 2 * math.exp(-2)), (4, 0)]:
        assert float(law.subs(i=3, j=j, mu=1, t=2)) == near(expected)


def age():
    return sq.Queue({"x": "real"}, [{"name": "update", "rate": 1, "then": "x = 0"}], flows={"x": 1})


@pytest.mark.parametrize(
    ("condition", "right"),
    [
        ("x > 1", 0),
        ("x >= 1", math.exp(-1)),
        ("x == 1", math.exp(-1)),
        ("x < 1", 1 - math.exp(-1)),
        ("x <= 1", 1),
        ("x > 1/2 and x <= 1", math.exp(-1 / 2)),
    ],
)
def test_an_age_that_was_never_reset_equals_the_time(condition, right):
    assert float(age().ask(f"P[{condition} at time 1]")) == pytest.approx(right, abs=1e-12)


def test_the_atom_of_an_age_is_kept_for_symbols_and_at_the_start():
    assert float(age().ask("P[x > b at time t]").subs(b=2, t=2)) == 0
    assert float(age().ask("P[x == 0 at time t]").subs(t=0)) == 1


def test_the_age_of_a_clock_that_ran_from_the_start_equals_the_time():
    events = [
        {"name": "begin", "rate": 1, "when": "n == 0", "then": "n = 1"},
        {"name": "end", "after": "erlang(2, 1)", "when": "n == 1", "then": "n = 0"},
    ]
    chance = sq.Queue({"n": "0..1"}, events).ask("P[elapsed[end] == 1 at time 1 from n = 1]")
    assert float(chance) == pytest.approx(2 * math.exp(-1), rel=1e-12)


def test_a_general_clock_may_end_at_just_the_time_asked():
    renewals = sq.Queue(
        {"x": "real"}, [{"name": "u", "after": "general(h)", "then": "x = 0"}], flows={"x": 1}
    )
    with pytest.raises(sq.InputError, match="just that instant"):
        renewals.ask("P[x == 0 at time 1]")


def test_a_busy_period_with_fixed_services_serves_a_borel_number():
    events = [
        {"name": "arrival", "rate": 1, "then": "n += 1"},
        {"name": "service", "after": "deterministic(1/2)", "when": "n >= 1", "then": "n -= 1"},
    ]
    chance = sq.Queue({"n": "0.."}, events).ask("P[count[service] == 3 at first n == 0 from n = 1]")
    assert float(chance) == pytest.approx(math.exp(-1.5) * 1.5**2 / 6, rel=1e-12)


def test_a_passage_of_a_fluid_is_shown_for_a_source_that_fills_it():
    events = [
        {"name": "on", "rate": "a", "when": "k == 0", "then": "k = 1"},
        {"name": "off", "rate": "b", "when": "k == 1", "then": "k = 0"},
    ]
    fluid = sq.Queue({"k": "0..1", "x": "real"}, events, flows={"x": "r*(k == 1) - c"})
    assert "r - c > 0" in str(fluid.ask("E[time at first x == 0 from x = 1]"))


def test_a_workload_has_no_atom_above_0_only():
    workload = sq.Queue(
        {"x": "real"}, [{"name": "job", "rate": 1, "then": "x += exponential(2)"}], flows={"x": -1}
    )
    assert "provided that a > 0" in str(workload.ask("P[x == a]"))
