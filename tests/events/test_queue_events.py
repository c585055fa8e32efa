"""`Queue`: reading events, mistakes, numbers without a closed form, measures, simulation and diagrams."""

import math
import random
import re
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy as sp
from queue_oracle import Truncated

import symqueue as sq
from symqueue.measures import event_queue
from symqueue.methods.queues.numeric.long_run import Numbers

ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "rate": "mu", "then": "n -= 1"}


@pytest.fixture
def numbers_only(monkeypatch):
    monkeypatch.setattr(event_queue, "ROUTES", (Numbers,))


def random_queue(seed):
    pick = random.Random(seed).choice
    finish = pick([{"rate": "4"}, {"rate": "min(n, 3)*3"}, {"rate": "2*n"}, {"after": "uniform(0, 1/2)"},
                   {"after": "deterministic(1/4)"}, {"after": "erlang(2, 9)"}])  # fmt: skip
    leave = [
        {"probability": "3/4", "then": pick(["n -= 1", "n -= min(n, 2)"])},
        {"probability": "1/4", "then": "n -= 1, s = b"},
    ]
    events = [
        {
            "name": "arrival",
            "rate": pick(["1/2", "(1 + (s == a))/4"]),
            "then": pick(["n += 1", "n += 2", "n += geometric(4/5)"]),
        },
        dict(name="service", when=pick(["n >= 1", "n >= 1 and s == a"]), then=leave, **finish),
        {"name": "back", "when": pick(["s == b", "s == b and n >= 2"]), "rate": "3", "then": "s = a"},
        *pick([[], [{"name": "reset", "when": "n > 2", "rate": "1/3", "then": "n = 1"}]]),
    ]
    return {"state": {"n": "0..", "s": ["a", "b"]}, "events": events}


@pytest.mark.parametrize("routes", ["all", "numbers"])
@pytest.mark.parametrize("seed", range(8))
def test_random_queues_agree_with_a_truncated_chain(seed, routes, request):
    if routes == "numbers":
        request.getfixturevalue("numbers_only")
    description = random_queue(seed)
    queue, chain = sq.Queue(**description), Truncated(description, cap=45)
    for query in ("E[n]", "Var[n | s == b]", "P[n <= 2 at service]", "rate[back]"):
        assert float(queue.ask(query).evalf(10)) == pytest.approx(chain.ask(query), rel=1e-7)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([ARRIVAL, SERVICE | {"when": True}], "'service' in the state n = 0, s = up: n would be -1"),
        (
            [ARRIVAL | {"when": "s == upp"}],
            "event 'arrival': when: unknown label of s 'upp'. Did you mean 'up'",
        ),
        ([ARRIVAL | {"then": [{"probability": "1/3", "then": "n += 1"}]}], "n = 0, s = up: .* add up to 1/3"),
        ([ARRIVAL | {"then": [{"when": "n < 2", "then": "n += 1"}]}], "n = 2, s = up: no branch applies"),
        ([ARRIVAL | {"rate": "5/2 - n"}], "'arrival' in the state n = 3, s = up: the rate is -1/2"),
        ([ARRIVAL | {"when": "n < 2"}], "trap: event 'arrival' leads to the state n = 2, s = up"),
        (
            [{"name": x, "after": "deterministic(1)", "then": "n += 1"} for x in "ab"],
            "clocks of 'a' and 'b' run at once.*simulate",
        ),
        ([ARRIVAL | {"when": "__import__('os').getcwd() > 0"}], "event 'arrival': when"),
    ],
)
def test_a_mistake_names_its_event_and_state(events, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Queue({"n": "0..", "s": ["up", "down"]}, events).ask("E[n]")


def test_an_event_that_never_fires_is_a_warning():
    with pytest.warns(sq.SymqueueWarning, match="'idle' can never fire"):
        sq.Queue(
            {"n": "0.."}, [ARRIVAL, SERVICE, {"name": "idle", "when": "n < 0", "rate": 1, "then": "n = 0"}]
        )


def test_many_servers_match_the_erlang_recursion(numbers_only):
    blocked = Fraction(1)
    for k in range(1, 301):
        blocked = 290 * blocked / (k + 290 * blocked)
    delayed = blocked / (1 - Fraction(290, 300) * (1 - blocked))
    queue = sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE | {"rate": "min(n, c)"}])
    found = queue.ask("P[n >= c]")
    assert "no closed form was found" in str(found)
    assert abs(found.subs(lambda_=290, c=300).evalf(40) - sp.Rational(delayed)) < 1e-38


@pytest.mark.parametrize("query", ["E[n]", "E[(21/10)^n]"])
def test_an_average_that_is_infinite_gets_no_number(numbers_only, query):
    queue = sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE]).subs(lambda_=1, mu=1 if query == "E[n]" else 2)
    with pytest.raises(sq.SymqueueError, match="unstable"):
        queue.ask(query).evalf()


def test_the_usual_measures_of_two_servers_with_batches():
    events = [ARRIVAL | {"rate": 1, "then": "n += geometric(4/5)"}, SERVICE | {"rate": "2*min(n, 2)"}]
    queue = sq.Queue({"n": "0.."}, events, customers="n", serving="min(n, 2)")
    waiting = Truncated({"state": {"n": "0.."}, "events": events}).ask("E[max(n - 2, 0)]")
    assert float(queue.utilization().evalf()) == pytest.approx(5 / 16)
    assert float(queue.mean_wait().evalf()) == pytest.approx(waiting * 4 / 5)
    assert float(queue.mean_sojourn().evalf()) == pytest.approx(waiting * 4 / 5 + 1 / 2)


def test_the_simulator_runs_clocks_and_slots():
    timed = sq.Queue(**random_queue(0) | {"customers": "n"})
    slots = [
        {"name": "up", "probability": 0.2, "then": "n += 1"},
        {"name": "down", "when": "n > 0", "probability": 0.5, "then": "n -= 1"},
    ]
    runs = (
        sq.simulate(timed, "mean_sojourn", "Var[n]", "P[n == 1 at service]", customers=20_000),
        sq.simulate(sq.Queue({"n": "0.."}, slots, time="discrete"), "E[n]", "rate[down]", customers=20_000),
    )
    assert all(row.agrees and row.half_width < row.derived / 3 for run in runs for row in run.values())


def test_a_file_names_its_queries_for_the_checker(repository):
    queue = sq.load(repository / "examples" / "vacations.toml").subs(lambda_=1, mu=2, theta=3)
    assert float(queue.L().evalf()) == pytest.approx(4 / 3)
    assert sq.check("p0 = 1/2", queue).verdict == "refuted"


def test_a_diagram_keeps_labels_as_text():
    events = [
        {"name": "on", "when": "s == '<b>&'", "rate": "a", "then": "s = 50%_x"},
        {"name": "off", "when": "s != '<b>&'", "rate": 2, "then": "s = '<b>&'"},
    ]
    diagram = sq.Queue({"s": ["<b>&", "50%_x"]}, events).diagram()
    texts = {node.text for node in ElementTree.fromstring(diagram.svg()).iter() if node.tag.endswith("text")}
    assert texts == {"<b>&", "50%_x", "a", "2", "s"}
    assert r"50\%\_x" in diagram.tikz()
    assert len(re.findall(r"\\draw", diagram.tikz())) == 2


def test_two_endless_classes_are_a_trap():
    choices = [{"name": x, "when": "s == new", "rate": 1, "then": f"s = {x}"} for x in "ab"]
    with pytest.raises(sq.InputError, match="depends on chance"):
        sq.Queue({"n": "0..", "s": ["new", "a", "b"]}, [ARRIVAL, SERVICE, *choices]).ask("E[n]")


def warming_up(cold, ready="n == 0"):
    """The server is `cold` until the queue first empties."""
    events = [
        ARRIVAL,
        {"name": "cold", "when": "n >= 1 and s == cold", "then": "n -= 1", **cold},
        SERVICE | {"when": "n >= 1 and s == warm"},
        {"name": "ready", "when": f"s == cold and {ready}", "rate": 1, "then": "s = warm"},
    ]
    return sq.Queue({"n": "0..", "s": ["cold", "warm"]}, events)


def test_a_queue_may_run_away_before_its_long_run_begins():
    number = warming_up({"rate": "nu"}).ask("E[n]")
    assert "λ ≤ ν" in str(number)
    assert number.subs(lambda_=1, mu=3, nu=1).expr == sp.Rational(1, 2)  # a fair walk returns
    with pytest.raises(sq.UnstableError, match="grow without bound"):
        number.subs(lambda_=1, mu=3, nu="1/2")
    with pytest.raises(sq.InputError, match="give a `start`"):
        warming_up({"after": "deterministic(2)"}).ask("E[n]")
    assert warming_up({"rate": "1/2"}, "n >= 0").ask("E[n]").subs(lambda_=1, mu=2).expr == 1


def test_an_unstable_queue_has_no_probability_of_zero(numbers_only):
    events = [{"name": "arrival", "rate": "n + 1", "then": "n += 1"}, SERVICE | {"when": "n == 1", "rate": 1}]
    with pytest.raises(sq.UnstableError, match="unstable"):
        sq.Queue({"n": "0.."}, events).ask("P[n == 0]").evalf()


@pytest.mark.parametrize("timing", [{"rate": "1"}, {"after": "deterministic(1)"}])
def test_a_queue_that_is_unstable_only_when_long(timing):
    arrival = {"name": "arrival", "then": "n += geometric(9/10)", **timing}
    tiring = sq.Queue({"n": "0.."}, [arrival, SERVICE | {"rate": "400/(n + 40)"}])
    with pytest.raises(sq.UnstableError, match="grows without bound"):
        tiring.ask("E[n]").evalf()


def test_a_second_hump_beyond_the_first_cap(numbers_only):
    slowing = SERVICE | {"rate": "400/(n + 40) + n^2/10^8"}
    weights = [1.0]
    for n in range(1, 20_000):
        weights.append(weights[-1] - math.log(400 / (n + 40) + n**2 / 10**8))
    law = np.exp(np.array(weights) - max(weights))
    number = sq.Queue({"n": "0.."}, [ARRIVAL | {"rate": 1}, slowing]).ask("E[n]")
    assert float(number.evalf(6)) == pytest.approx(law @ np.arange(len(law)) / law.sum(), rel=1e-5)


def test_two_overloaded_lines_are_given_up_early():
    shorter = [{"when": "x <= y", "then": "x += 1"}, {"when": "x > y", "then": "y += 1"}]
    services = [{"name": v, "when": f"{v} >= 1", "rate": 2, "then": f"{v} -= 1"} for v in "xy"]
    queue = sq.Queue({"x": "0..", "y": "0.."}, [{"name": "arrival", "rate": 5, "then": shorter}, *services])
    with pytest.raises(sq.UnstableError, match="x \\+ y is large"):
        queue.ask("E[x + y]").evalf()


@pytest.mark.parametrize(
    "rate",
    ["slow if n == 1 else fast", "0 if n else 2", "mu when (n > 1)", "mu UNTIL n", "2 per hour", "n mod 2"],
)
def test_words_are_not_read_as_factors(rate):
    with pytest.raises(sq.InputError, match="the word"):
        sq.Queue({"n": "0..2"}, [{"when": "n < 2", "rate": rate, "then": "n += 1"}])


def test_words_are_refused_in_every_model_but_may_be_subscripts():
    for entries in (("a if b else c", "exponential(1)"), (1, "exponential(a if b else c)")):
        with pytest.raises(sq.InputError, match="the word 'if'"):
            sq.M_G_1(*entries)
    assert len(sq.M_G_1("lambda_if + lambda_in + 2*per", "exponential(1)").parameters) == 3


@pytest.mark.parametrize("query", ["E[N]", "P[N == 0]", "E[z^N]", "E[n + M]", "E[n | k == 1]", "Var[mu]"])
def test_a_mistyped_variable_is_refused(query):
    events = [{"rate": "mu", "then": "n = 1 - n"}, {"rate": 1, "then": "m = 1 - m"}]
    queue = sq.Queue({"n": "0..1", "m": "0..1"}, events)
    with pytest.raises(sq.InputError, match="variable"):
        queue.ask(query)
    assert float(queue.ask("E[N*n]").subs(N=4, mu=1)) == 2
