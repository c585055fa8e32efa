"""The routes that skip the formula, against exact arithmetic and against the formulas."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from queue_oracle import Truncated

import symqueue as sq
from symqueue.arithmetic.twofold import Inverse, Twofold
from symqueue.formulas.derived import body_of

USUAL = "load", "utilization", "mean_number", "mean_queue_length", "mean_wait", "mean_sojourn"
exact = np.vectorize(Fraction, otypes=[object])
spelled = np.vectorize(lambda x: Fraction(repr(float(x))), otypes=[object])


def assert_encloses(found, expected, within):
    misses = abs(exact(found.high) + exact(found.low) - expected).sum(axis=1)
    assert (misses <= exact(found.error[:, 0])).all()
    assert found.error.max() <= within * found.size.max()


def test_doubles_stand_for_the_decimals_that_they_spell():
    draw = np.random.default_rng(0)
    long = draw.normal(size=3000) * 10.0 ** draw.integers(-30, 12, 3000)
    short = [float(f"{x:.{k % 17}e}") for k, x in enumerate(long)]
    edges = np.concatenate(
        [2.0 ** np.arange(-120, 40), 10.0 ** np.arange(-35, 12), np.arange(1, 400) / 2**22]
    )
    column = np.concatenate([long, short, edges, np.nextafter(edges, 0), np.nextafter(edges, 1e13), [0]])
    assert_encloses(Twofold.of_decimals(column[:, None]), spelled(column[:, None]), 1e-28)


@pytest.mark.parametrize("spread", [0, 8])
def test_twofold_arithmetic_encloses_the_exact_results(spread):
    draw = np.random.default_rng(spread)
    doubles = draw.normal(size=(2, 12, 12)) * 10 ** draw.uniform(-spread, spread, (2, 12, 12))
    (a, b), (x, y) = map(Twofold.of_decimals, doubles), spelled(doubles)
    assert_encloses(a @ b - a.row_sums() * b, x @ y - x.sum(axis=1)[:, None] * y, 1e-26)
    inverse = Inverse(a, np.linalg.inv(a.high))
    assert_encloses(inverse @ (a @ b.row_sums()), y.sum(axis=1)[:, None], 1e-10 if spread else 1e-24)


def chain(states, seed):
    draw = np.random.default_rng(seed)
    moves = draw.random((states, states)) * (draw.random((states, states)) < 0.5) + np.roll(
        np.eye(states), 1, 1
    )
    np.fill_diagonal(moves, 0)
    return moves - np.diag(moves.sum(axis=1)), draw.uniform(0.2, 1.4, states), draw.uniform(1, 2, states)


def large_queues():
    generator, arrivals, speeds = chain(9, 0)
    yield sq.Modulated_M_M_1(generator, arrivals, speeds)
    yield sq.Modulated_M_M_1(sq.Chain.cyclic(8, "1/30"), range(8), ["11/3"] * 8)
    yield sq.M_MMPP_1(1.2, speeds.tolist(), (np.eye(9) + generator / 7).tolist())
    yield sq.MMPP_G_1(generator, arrivals, "exponential(4/3)")


@pytest.mark.parametrize("number", range(4))
def test_proven_digits_come_before_the_formula_and_agree_with_it(number):
    queue = list(large_queues())[number]
    formulas = [getattr(queue, name)() for name in USUAL]
    values = [formula.evalf(19) for formula in formulas]
    assert "_book" not in vars(queue)
    assert values == [body_of(formula).evaluated(19) for formula in formulas]


def test_a_deferred_formula_is_a_formula_like_any_other():
    generator, arrivals, speeds = chain(8, 1)
    queue = sq.Modulated_M_M_1(generator, arrivals, speeds)
    typed = sq.Modulated_M_M_1(generator, list(map(str, arrivals)), speeds)
    number, arrivals[:] = queue.mean_number(), 0
    assert queue == typed == pickle.loads(pickle.dumps(queue))
    assert pickle.loads(pickle.dumps(number)).evalf(40) == number.evalf(40) == (number + 0).evalf(40)


def test_large_arrays_are_refused_and_repaired_at_once():
    generator, arrivals, speeds = chain(8, 2)
    with pytest.raises(sq.UnstableError):
        sq.Modulated_M_M_1(generator, 5 * arrivals, speeds).mean_number()
    with pytest.raises(sq.InputError, match="service_rates"):
        sq.Modulated_M_M_1(generator, arrivals, -speeds)
    with pytest.warns(sq.SymqueueWarning, match="diagonal"):
        sq.Modulated_M_M_1(generator + 1e-9 * np.eye(8), arrivals, speeds)


GENERATOR, RATES, _ = chain(3, 3)
BATCHES = [GENERATOR - np.diag(RATES) - 0.1, np.diag(RATES), np.zeros((3, 3)), np.full((3, 3), 0.1)]
BATCHES[0] += 0.1 - 0.3 * np.eye(3)
MIXED = ["deterministic(0.2)", "uniform(0.1, 0.3)", "gamma(1/2, 3)"]


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (sq.MMPP_G_1, (GENERATOR, RATES, "erlang(3, 3)")),
        (sq.MMPP_G_1, (GENERATOR, RATES, ["exponential(1)", "erlang(2, 3)", "exponential(2)"])),
        (sq.MMPP_G_1, (GENERATOR, 4 * RATES, MIXED)),
        (sq.MMPP_G_1, (GENERATOR, 4 * RATES, MIXED, "start")),
        (sq.BMAP_G_1, (BATCHES, "hyperexponential([0.5, 0.5], [2, 5])")),
        (sq.BMAP_G_1, (BATCHES, MIXED, [0.1, 0.5, 0.3])),
        (sq.BMAP_G_1, (BATCHES, "erlang(2, 9)", [0.1, 0.5, 0.3], [0.25, 0.25, 0.5])),
    ],
)
def test_general_services_in_doubles_agree_with_the_formulas(model, arguments):
    queue = model(*arguments)
    expected = {name: float(getattr(queue, name)()) for name in USUAL}
    assert model._quickly(*arguments) == pytest.approx(expected, rel=1e-10)


ROUTING = [
    {"probability": "1/3", "then": "n -= 1"},
    {"probability": "2/3", "then": "n -= 1, m = min(m + 1, 4)"},
]
EVENTS = [
    {"name": "arrival", "when": "n < 9 or m > 1", "rate": "1/10 + m/50", "then": "n += 2"},
    {"name": "first", "when": "n >= 1", "rate": "min(n, 2)/4 - 1/(10*n)", "then": ROUTING},
    {"name": "second", "when": "m >= 1", "rate": "1/4", "then": "m -= 1"},
]


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_events_in_doubles_agree_with_a_truncated_chain(time, monkeypatch):
    monkeypatch.delattr("symqueue.measures.event_queue.EventQueue._derived")
    key = "rate" if time == "continuous" else "probability"
    events = [{key if k == "rate" else k: x for k, x in event.items()} for event in EVENTS]
    queue = {"state": {"n": "0..", "m": "0..4"}, "events": events, "time": time}
    queries = dict(
        zip("abcd", ["E[n - 9*m]", "Var[n | m == 1]", "P[n <= 2 at first]", "rate[second]"], strict=True)
    )
    oracle = Truncated(queue, cap=120)
    expected = {name: oracle.ask(query) for name, query in queries.items()}
    found = sq.Queue.in_doubles(**queue, queries=queries, customers="n", serving="min(n, 2)")
    assert {name: found[name] for name in queries} == pytest.approx(expected, rel=1e-9)
    if time == "continuous":
        assert found["mean_sojourn"] == pytest.approx(oracle.ask("E[n]") / oracle.ask("rate[arrival]") / 2)


def test_events_in_doubles_refuse_what_shows_only_far_out():
    arrival = {"name": "arrival", "rate": "1/10 + 4*(n > 25)", "then": "n += 1"}
    service = {"name": "service", "when": "n >= 1", "rate": 3.9, "then": "n -= 1"}
    with pytest.raises(sq.UnstableError):
        sq.Queue.in_doubles({"n": "0.."}, [arrival, service])
