"""A truncated chain gives a number only if the average is shown to exist."""

import random
from fractions import Fraction

import pytest

import symqueue as sq
from symqueue.events.query_text import read_query
from symqueue.measures import event_queue
from symqueue.measures.event_queue import rules_of
from symqueue.methods.queues.numeric.long_run import Numbers, safe_cap
from symqueue.methods.queues.stability import certificate


def event(when, timing, then):
    key = "after" if str(timing).startswith(("deterministic", "uniform")) else "rate"
    return {"when": when or True, key: timing, "then": then}


def service(name, timing):
    return event(f"{name} >= 1", timing, f"{name} -= 1")


def queue(counts, *events, stable=False, **phases):
    return sq.Queue(dict.fromkeys(counts, "0..") | phases, events, stable=stable)


def shorter(rate, size=1):
    arrivals = event("x <= y", rate, f"x += {size}"), event("x > y", rate, f"y += {size}")
    return queue("xy", *arrivals, service("x", 1), service("y", 1))


def retrials(rate, c):
    arrivals = event(f"k < {c}", rate, "k += 1"), event(f"k == {c}", rate, "n += 1")
    retrial = event(f"k < {c} and n >= 1", "n", "n -= 1, k += 1")
    return queue("n", *arrivals, retrial, service("k", "k"), k=f"0..{c}")


def limited_polling(rate, walk, serve):
    events = []
    for own, other in ("xy", "yx"):
        leave = f"s = to_{other}"
        reach = [{"when": f"{own} >= 1", "then": f"s = at_{own}"}, {"when": f"{own} == 0", "then": leave}]
        events += [event("", rate, f"{own} += 1"), event(f"s == to_{own}", walk, reach)]
        events += [event(f"s == at_{own}", serve, f"{own} -= 1, {leave}")]
    return queue("xy", *events, s=["to_x", "at_x", "to_y", "at_y"])


def coupled(rate):
    services = service("x", "1 + (y == 0)"), service("y", "1 + (x == 0)/2")
    return queue("xy", event("", rate, "x += 1"), event("", "1/2", "y += 1"), *services)


def impatient_priority(rate):
    arrivals = event("", 1, "x += 1"), event("", rate, "y += 1")
    return queue("xy", *arrivals, service("x", "x"), event("x == 0 and y >= 1", 1, "y -= 1"))


def repeated_service(rate):
    work = event("n >= 1 and k == 0", "deterministic(1)", "n -= 1")
    return queue("n", event("", rate, "n += 1"), work, event("", "1 + k", "k = 1 - k"), k="0..1")


def three_in_line(rate):
    moves = event("x >= 1", 2, "x -= 1, y += 1"), event("y >= 1", "2 + (x == 0)", "y -= 1, z += 1")
    return queue("xyz", event("", rate, "x += 1"), *moves, service("z", 1))


def slots(chance):
    events = [{"probability": chance, "then": "n += geometric(1/2)"}]
    events += [{"when": "n >= 1", "probability": "1/2 + 1/(n + 9)", "then": "n -= 1"}]
    return sq.Queue({"n": "0.."}, events, time="discrete")


def is_shown(model, query):
    try:
        return safe_cap(rules_of(model), read_query(rules_of(model), query).value, 32) > 0
    except (sq.PrecisionError, sq.UnstableError):
        return False


@pytest.fixture(autouse=True)
def only_short_searches(monkeypatch):
    """No closed form is sought. A search that fails would go through every depth, which takes seconds."""
    monkeypatch.setattr(event_queue, "ROUTES", (Numbers,))
    monkeypatch.setattr(certificate, "_DEPTHS", {1: (0,), 2: (0, 3), 3: (0,)})


@pytest.mark.parametrize(
    ("model", "query", "limit"),
    [
        (shorter, "E[x^3]", 2),
        (lambda rate: shorter(rate, "geometric(1/2)"), "E[x]", 1),
        (lambda rate: retrials(rate, 20), "E[n]", 20),
        (lambda rate: limited_polling(rate, 4, 1), "E[x]", 0.4),  # 2λ + λ/2 < 1
        (lambda rate: limited_polling(rate, "deterministic(1/4)", "uniform(0, 2)"), "E[x]", 0.4),
        (coupled, "E[x]", 1.5),  # y is empty for half the time
        (impatient_priority, "E[y]", 0.36788),  # x is empty with probability 1/e
        (repeated_service, "E[n]", 0.38799),  # a service takes 3(e − 1)/2 in all
        (three_in_line, "E[z]", 1),
        (slots, "E[n]", 0.25),
        (lambda rate: queue("n", event("", rate, "n += 1"), service("n", "1 + 5/sqrt(n)")), "E[n]", 1),
        (
            lambda rate: queue(
                "n", event("", rate, "n += 1"), event("n >= 1", 1, "n = max(n - geometric(1/3), 0)")
            ),
            "E[n]",
            3,
        ),
    ],
)
def test_the_limit_of_stability_is_found(model, query, limit):
    assert is_shown(model(0.9 * limit), query)
    assert not is_shown(model(1.001 * limit), "P[true]")


@pytest.mark.parametrize(
    ("model", "radius"),
    [
        (retrials(2, 4), 2),  # the orbit falls like the load
        (
            queue("n", event("", "1/2", "n += 1"), service("n", "deterministic(1)")),
            3.5129,
        ),  # z = e^((z − 1)/2)
        (queue("n", event("", "deterministic(1)", "n += 1"), service("n", 2)), 4.9216),  # z = e^(2 − 2/z)
        (queue("n", event("n == 0", 1, "n += geometric(1/2)"), service("n", "n")), 2),
    ],
)
def test_a_generating_function_ends_at_its_radius(model, radius):
    assert is_shown(model, f"E[n*{0.95 * radius}^n]")
    assert not is_shown(model, f"E[{radius}^n]")


def test_a_heavy_tail_has_few_moments():
    """The law falls like n^-6 in the first queue, and like n^-4 in the second."""
    slow = queue("n", event("", "n + 1", "n += 1"), service("n", "n + 6"))
    cleared = queue("n", event("", 1, "n += 1"), event("n >= 1", "4/n", "n = 0"))
    assert [is_shown(slow, f"E[n^{k}]") for k in (3, 5)] == [True, False]
    assert [is_shown(cleared, f"E[n^{k}]") for k in (2, 3)] == [True, False]


@pytest.mark.parametrize("seed", range(12))
def test_walks_in_the_quadrant_against_the_drifts_on_their_axes(seed):
    draw = random.Random(seed)
    a, b, mu, nu, alone_x, alone_y = (Fraction(draw.randint(1, 40), k) for k in (20, 20, 10, 10, 9, 9))
    services = (
        service("x", f"{mu}*(y > 0) + {alone_x}*(y == 0)"),
        service("y", f"{nu}*(x > 0) + {alone_y}*(x == 0)"),
    )
    walk = queue("xy", event("", a, "x += 1"), event("", b, "y += 1"), *services)
    x_returns = b >= nu or a < mu * b / nu + alone_x * (1 - b / nu)
    y_returns = a >= mu or b < nu * a / mu + alone_y * (1 - a / mu)
    assert is_shown(walk, "E[x]") == (x_returns and y_returns and (a < mu or b < nu))


def test_a_queue_that_runs_away_along_the_diagonal_has_no_mean():
    services = service("x", "10 - 19/2*(y >= 40)"), service("y", "10 - 19/2*(x >= 40)")
    events = [event("", 1, "x += 1"), event("", 1, "y += 1"), *services]
    with pytest.raises(sq.PrecisionError, match="no Lyapunov function.*stable=True"):
        queue("xy", *events).ask("E[x]").evalf(6)
    with pytest.raises(sq.PrecisionError, match="no Lyapunov function"):
        sq.Queue.in_doubles({"x": "0..", "y": "0.."}, events)


@pytest.mark.parametrize("stable", [False, True])
def test_service_that_dies_away_is_unstable_whatever_the_user_says(stable):
    first = event("x >= 1", "10/(1 + x/5)", "x -= 1, y += 1")
    later = event("y >= 1", 50, "y -= 1, z += 1"), service("z", 50)
    with pytest.raises(sq.UnstableError, match="once x is large"):
        queue("xyz", event("", "1/100", "x += 1"), first, *later, stable=stable).ask("E[x]").evalf(6)


def test_a_sum_that_diverges_far_out_has_no_value():
    """The terms fall like (3/10)^n at first, and in the end grow like (3/2)^n."""
    tiring = queue("n", event("", 1, "n += 1"), service("n", "2 + 8*exp(-n/2000)"))
    with pytest.raises(sq.PrecisionError, match="it is stable, but"):
        tiring.ask("E[3^n]").evalf(6)


def test_the_user_may_vouch_for_a_queue(tmp_path):
    """The guard always holds, so this is M/M/∞, in which E[n] = 2."""
    events = [event("sqrt(n) < n + 1", 2, "n += 1"), service("n", "n")]
    with pytest.raises(sq.PrecisionError, match="sqrt.*stable = true"):
        queue("n", *events).ask("E[n]").evalf(6)
    queue("n", *events, stable=True).ask("E[n]").save(tmp_path / "mean.json")
    assert float(sq.load(tmp_path / "mean.json").evalf(8)) == pytest.approx(2)
    with pytest.raises(sq.InputError, match="stable: expected true or false"):
        queue("n", *events, stable="no")


def test_a_queue_that_stays_short_by_parity_is_not_called_unstable():
    """It alternates between 0 and 2."""
    pairs = queue("n", event("n != 2", "sqrt(n + 1)", "n += 2"), event("n == 2", 1, "n = 0"))
    assert float(pairs.ask("E[n]").evalf()) == pytest.approx(1)


def test_limited_polling_with_clocks_has_its_known_mean():
    """The pseudo-conservation law gives the wait at two equal queues."""
    rate, walk, load = 1 / 10, 1 / 4, 1 / 5
    wait = (2 * rate + walk * (2 + load)) / (2 * (1 - load - 2 * rate * walk))
    polling = limited_polling("1/10", "deterministic(1/4)", "deterministic(1)")
    assert float(polling.ask("E[x]").evalf(6)) == pytest.approx(rate * (wait + 1), rel=1e-5)
