"""Queues with general clocks: formulas against textbooks and a truncated chain, and their replay."""

import random

import pytest
import sympy as sp
from clock_queues import ARRIVAL, QUEUES, SERVICE, VALUES, after, at, queue, with_laws
from mutants import assert_replay_is_sharp, is_proved
from queue_oracle import Truncated

import symqueue as sq
from symqueue.formulas.derived import body_of
from symqueue.methods.queues.numeric.long_run import LongRun


def value(formula, values=VALUES):
    names = set(map(str, formula.parameters))
    return float(formula.subs({name: x for name, x in values.items() if name in names}).evalf(12))


def is_closed(formula):
    return not any(isinstance(x, LongRun) for x in body_of(formula).system.definitions)


def random_queue(seed):
    """Up to three phases, each with a clock of its own or none. A long queue always comes back to work."""
    draw = random.Random(seed)
    pick, phases = draw.choice, draw.randint(1, 3)

    def timed(name, then, when):
        law = pick(["deterministic(1/4)", "uniform(1/10, 1/2)", "gamma(3/2, 5)", "erlang(2, 9)", None])
        return after(name, law, then, when) if law else at(name, "4", then, when)

    def phase():
        return f"k = {draw.randrange(phases)}"

    rise = pick(["n += 1", "n += 1", "n += 2", "n += geometric(4/5)", "n = min(n + 1, 3)"])
    ending = pick(
        [
            [{"probability": "3/4", "then": "n -= 1"}, {"probability": "1/4", "then": phase()}],
            [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": f"n = 0, {phase()}"}],
            f"n -= {pick(['1', 'min(n, 2)'])}, {phase()}",
        ]
    )
    events = [at("arrival", pick(["1/3", "(1 + (k == 0))/6", "(1 + (n == 0))/4"]), rise)]
    events += [timed("service", ending, "k == 0 and n >= 1")]
    for k in range(1, phases):
        events += [
            timed(
                f"back{k}", f"k = {draw.randrange(k)}", f"k == {k}" + pick(["", " and n >= 1", " and n >= 2"])
            )
        ]
    for name in draw.sample(["fault", "shock"], draw.randint(0, 2)):
        effect = pick([phase(), f"k = {phases - 1}", "n = 0", f"n = 0, {phase()}", "n = min(n, 1)"])
        events += [at(name, pick(["1/5", "1/2"]), effect, pick([None, "k == 0", "n >= 1"]))]
    return queue(*events, k=f"0..{phases - 1}")


@pytest.mark.filterwarnings("ignore:.*can never fire")
@pytest.mark.parametrize("seed", range(12))
def test_a_random_queue_agrees_with_a_truncated_chain(seed):
    description = random_queue(seed)
    model, chain = sq.Queue(**description), Truncated(description, cap=45)
    for query in ("Var[n]", "P[n <= 1 at service]", "E[(1/2)^n | k == 0]"):
        assert value(found := model.ask(query)) == pytest.approx(chain.ask(query), rel=1e-7), query
        assert is_closed(found)


@pytest.mark.parametrize("name", QUEUES)
def test_a_classical_queue_has_a_closed_form(name):
    description = with_laws(QUEUES[name], "deterministic(1/2)", "uniform(1/10, 7/10)")
    model, chain = (
        sq.Queue(**description),
        Truncated(description, VALUES, cap=90 if "renewal" in name else 45),
    )
    event = next(event["name"] for event in description["events"] if "after" in event)
    for query in ("E[n]", f"P[n == 1 at {event}]"):
        assert value(found := model.ask(query)) == pytest.approx(chain.ask(query), rel=1e-7), query
        assert is_closed(found)


WAITING = "lambda*h_1 + lambda^2*h_2/(2*(1 - lambda*h_1))"


@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("plain", WAITING),
        ("vacations", f"{WAITING} + lambda*v_2/(2*v_1)"),
        ("set-up", f"{WAITING} + (2*lambda*v_1 + lambda^2*v_2)/(2*(1 + lambda*v_1))"),
        ("retrials", "lambda^2*(h_2/2 + h_1/theta)/(1 - lambda*h_1)"),
    ],
)
def test_the_mean_is_the_textbooks(name, mean):
    found = sq.Queue(**with_laws(QUEUES[name])).ask("E[n]")
    assert sp.cancel(found.to_sympy() - (0 * found + mean).to_sympy()) == 0
    assert is_proved(found)


def test_the_replay_is_sharp():
    assert_replay_is_sharp(sq.Queue(**with_laws(QUEUES["plain"])).ask("P[n == 0]"))


def test_an_overloaded_queue_has_no_mean():
    with pytest.raises(sq.UnstableError):
        sq.Queue(**with_laws(QUEUES["feedback"], "deterministic(1)")).ask("E[n]").subs(lambda_=0.9, q=0.8)


@pytest.mark.parametrize("when", ["n >= 2", "n >= 40", "n >= N"])
def test_two_clocks_in_one_state_are_refused_by_name(when):
    events = with_laws(queue(ARRIVAL, SERVICE, after("timeout", "V", "n -= 1", when)))
    with pytest.raises(sq.InputError, match="'service' and 'timeout' run at once"):
        sq.Queue(**events).ask("E[n]")


def test_a_queue_that_never_moves_has_steps():
    service = {"name": "service", "when": "n >= 1", "after": "deterministic(1)", "then": "n -= 1"}
    with pytest.warns(UserWarning, match="never fire"):
        number = sq.Queue({"n": "0.."}, [service]).ask("E[n]")
    assert float(number.evalf()) == 0 and str(number.derivation)
