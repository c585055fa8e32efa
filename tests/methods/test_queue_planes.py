"""Queues with several unbounded variables: product forms, and means from the drift equations."""

import random
from dataclasses import replace

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, is_proved, with_facts
from plane_queues import (
    BATCHES,
    FEEDBACK,
    HALTING,
    POLLING,
    PRIORITY,
    SERVERS,
    SIGNALS,
    TANDEM,
    THREE,
    counting,
    source,
    station,
)
from queue_oracle import Truncated
from segment_queues import assert_agrees, event, is_closed, values_of

import symqueue as sq
from symqueue.formulas.derived import body_of
from symqueue.formulas.sequence_rules import SolutionByFaces

LIGHT = "lambda1=1/9 lambda2=1/13 mu1=3/2 mu2=2 mu3=7/4 p=9/10 q=1/20 c=3 theta=5/2 j=2 z=1/2"
CASES = {
    "tandem": (TANDEM, ["P[n1 > n2 + 1]", "E[max(n1, n2)]", "P[n1 + n2 <= 2]", "E[z^(n1 + n2)]"]),
    "feedback": (FEEDBACK, ["Var[n1 + n2]", "P[n2 == j]", "E[n1*n2 | n1 >= 1 or n2 == 2]"]),
    "servers": (SERVERS, ["E[n1 + n2]", "P[n1 >= c at arrival1]"]),
    "signals": (SIGNALS, ["E[n2]", "rate[signal]"]),
    "halting": (HALTING, ["E[n2 | s == down]", "P[s == up]"]),
    "priority": (PRIORITY, ["Var[n2]", "E[n1*n2]", "P[n1 + n2 == 0]", "E[z*n1 + n2]"]),
    "batches": (BATCHES, ["E[n2]"]),
    "polling": (POLLING, ["E[n2]"]),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_chain(name):
    assert_agrees(*CASES[name], LIGHT, cap=22 if name == "batches" else 12)


def test_three_stations():
    assert_agrees(THREE, ["E[n1 + n2*n3]"], LIGHT.replace("1/9", "1/50"), cap=6)


@pytest.mark.parametrize("seed", range(4))
def test_random_routing_with_and_without_priority(seed):
    draw = random.Random(seed)
    p, q = (f"{draw.randint(0, 3)}/7" for _ in range(2))
    first, second = (draw.choice(["3", "2*min(n{}, 2)", "5/2*n{}"][: 1 if seed % 2 else 3]) for _ in range(2))
    description = counting(
        source(1, "1/7"),
        source(2, "1/11"),
        station(1, [(p, 2)], first.format(1)),
        station(2, [(q, 1)], second.format(2), " and n1 == 0" * (seed % 2)),
    )
    assert_agrees(description, ["E[n2]"], "", cap=13)


@pytest.mark.parametrize("description", [TANDEM, PRIORITY])
def test_replay_is_sharp(description):
    assert_replay_is_sharp(sq.Queue(**description).ask("E[n2]"))


def test_replay_needs_every_face():
    body = body_of(sq.Queue(**TANDEM).ask("E[n2]")).shown

    def proved_with(*ends):
        own = (tuple(map(sp.S, ends)),) * 2
        facts = body.proof.facts
        changed = (
            replace(f, rule=replace(f.rule, ends=own)) if isinstance(f.rule, SolutionByFaces) else f
            for f in facts
        )
        return is_proved(with_facts(body, changed))

    assert [proved_with(0, 1), proved_with(0), proved_with(1)] == [True, False, False]


@pytest.mark.parametrize("description", [TANDEM, PRIORITY, POLLING])
def test_an_overloaded_second_queue_is_refused_even_for_the_first(description):
    values = values_of("lambda1=1 lambda2=1 mu1=5 mu2=1 theta=1")
    values = {name: x for name, x in values.items() if name in str(description)}
    with pytest.raises(sq.UnstableError):
        sq.Queue(**description).subs(values).ask("E[n1]").evalf()


def test_an_assumption_is_shown_only_where_one_is_made():
    polling, priority = sq.Queue(**POLLING).subs(lambda2=1, mu1=3, mu2=3, theta=1), sq.Queue(**PRIORITY)
    assert "is stable" in str(polling.ask("E[n1]"))
    assert "is stable" not in str(priority.ask("E[n1]"))
    assert priority.subs(lambda1=3, lambda2=1, mu1=2, mu2=4).load().to_sympy() == sp.Rational(7, 4)
    assert priority.load().subs(lambda1=1, lambda2=1, mu1=2, mu2=3).to_sympy() == sp.Rational(5, 6)
    with pytest.raises(sq.InputError, match="both needed and enough"):
        polling.stability_condition()


def test_no_mean_is_given_where_only_the_drift_equations_have_a_solution():
    """The server leaves queue 2 to stand while it is off, so its load can pass 1 with μ₂ > λ₂."""
    description = counting(
        source(1), source(2), station(1, rate="n1*mu1"), station(2, when=" and s == on"),
        event("stop", "1", "s = off", "s == on"), event("go", "1", "s = on", "s == off"), s=["on", "off"],
    )  # fmt: skip
    mean = sq.Queue(**description).ask("E[n2]")
    good, bad = (values_of(f"lambda1=1/9 mu1=1 mu2=3 lambda2={x}") for x in ("1/20", "2"))
    assert is_closed(mean)
    assert float(mean.subs(good).evalf()) == pytest.approx(Truncated(description, good, 9).ask("E[n2]"))
    with pytest.raises(sq.UnstableError):
        mean.subs(bad).evalf()


def test_a_product_that_solves_the_balance_is_not_taken_for_a_queue_that_keeps_to_a_line():
    pairs = counting(
        event("arrival", "1", "n1 += 1, n2 += 1"),
        event("service", "3", "n1 -= 1, n2 -= 1", "n1 >= 1 and n2 >= 1"),
    )
    assert float(sq.Queue(**pairs).ask("E[n1*n2]").evalf()) == pytest.approx(1)  # E[n²] of M/M/1 at load 1/3


def test_the_low_class_is_empty_by_a_root_and_other_queries_get_numbers():
    values = values_of("lambda1=1/9 lambda2=1/13 mu1=3/2 mu2=2")
    queue, chain = sq.Queue(**PRIORITY), Truncated(PRIORITY, values, 10)
    for query, has_formula in (("P[n2 == 0]", True), ("P[n1 > n2]", False)):
        chance = queue.ask(query)
        assert ("no closed form" not in " ".join(str(chance).split())) == has_formula
        assert float(chance.subs(values).evalf(8)) == pytest.approx(chain.ask(query))


@pytest.mark.parametrize("description", [TANDEM, PRIORITY])
def test_the_steps_are_saved(description, tmp_path):
    mean = sq.Queue(**description).ask("E[n2]")
    mean.save(tmp_path / "mean.json")
    loaded = sq.load(tmp_path / "mean.json")
    assert loaded.derivation.latex() == mean.derivation.latex()
    assert is_proved(loaded)
