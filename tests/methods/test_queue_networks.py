"""Closed networks, shared rooms and shared processors, against mean value analysis and small chains."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy as sp

import symqueue as sq
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import Family
from symqueue.formulas.sequence_rules import Averaging, SolutionByStations
from symqueue.replay.report import replay


def event(rate, then, when=None):
    return {
        "name": then[: then.index(" ")] + ("_down" if "-=" in then else "_up"),
        "rate": rate,
        "then": then,
    } | ({"when": when} if when else {})


def ring(rates, jobs):
    size = len(rates)
    events = [event(r, f"n{i} -= 1, n{(i + 1) % size} += 1", f"n{i} >= 1") for i, r in enumerate(rates)]
    return sq.Queue({f"n{i}": f"0..{jobs}" for i in range(size)}, events, start={"n0": jobs})


def classes(service, when=None):
    events = [event(f"l{x}", f"{x} += 1", when) for x in "ab"]
    events += [event(service.format(x), f"{x} -= 1", f"{x} >= 1") for x in "ab"]
    return sq.Queue({"a": "0..", "b": "0.."}, events)


def by_mean_values(rates, jobs):
    means = [0.0] * len(rates)
    for population in range(1, jobs + 1):
        times = [(1 + mean) / rate for mean, rate in zip(means, rates, strict=True)]
        means = [population * time / sum(times) for time in times]
    return means


def by_chain(size, moves, value):
    """The mean of a function of two counts whose total is at most `size`."""
    states = [x for x in product(range(size + 1), repeat=2) if sum(x) <= size]
    generator = np.zeros((len(states), len(states)))
    for k, state in enumerate(states):
        for rate, target in moves(*state):
            if target in states:
                generator[k, states.index(target)] += rate
                generator[k, k] -= rate
    law = np.linalg.solve(np.vstack([generator.T[1:], np.ones(len(states))]), np.eye(len(states))[-1])
    return sum(p * value(*state) for p, state in zip(law, states, strict=True))


def near(formula, right):
    return float(formula.evalf(12)) == pytest.approx(right, rel=1e-9)


@pytest.fixture(scope="module")
def mean():
    return ring("xyz", "N").ask("E[n0]")


def test_six_stations_with_forty_jobs():
    rates = [2, 3, 4, 5, 6, 7]
    queue, means = ring(rates, 40), by_mean_values(rates, 40)
    assert near(queue.ask("E[n0]"), means[0])
    assert near(queue.ask("E[n1 + n5]"), means[1] + means[5])


@pytest.mark.parametrize(
    ("rates", "jobs"), [((2, 3, 5), 7), ((1, 1, 1), 9), ((3, 2, 2), 1000), ((2, 3, 5), 1)]
)
def test_the_population_is_a_symbol(mean, rates, jobs):
    assert near(mean.subs(dict(zip("xyz", rates, strict=True)), N=jobs), by_mean_values(rates, jobs)[0])


def test_a_throughput_is_a_ratio_of_two_constants():
    """Three like stations each serve N/(N + 2) of the time."""
    rate = ring("xyz", "N").ask("rate[n2_down]")
    assert not any(total.has(sp.Piecewise) for total in rate.to_sympy().atoms(sp.Sum))
    for jobs in (1, 7):
        assert near(rate.subs(x=2, y=2, z=2, N=jobs), 2 * jobs / (jobs + 2))


def test_the_steps_are_replayed_and_a_wrong_one_is_found(mean):
    assert sq.check(mean.derivation).verdict == "proved"
    proof = body_of(mean).shown.explain()
    (first, _) = proof.facts[0].equations[0].spans
    for kind, factor in [(SolutionByStations, 2), (SolutionByStations, 2**first.index), (Averaging, 2)]:
        place, fact = next(x for x in enumerate(proof.facts) if isinstance(x[1].rule, kind))
        wrong = replace(fact.result, right=factor * fact.result.right)
        wrong = Family(wrong, fact.equations[0].spans) if kind is SolutionByStations else wrong
        facts = (*proof.facts[:place], replace(fact, equations=(wrong,)), *proof.facts[place + 1 :])
        assert replay(replace(proof, facts=facts), 20)[f"step {place + 1}"].verdict != "proved"


def test_stations_with_several_servers():
    def moves(a, b):
        return [(min(a, 3), (a - 1, b + 1)), (2 * b, (a, b - 1)), (3 * min(6 - a - b, 2), (a + 1, b))]

    queue = ring(["x*min(n0, c)", "2*n1", "3*min(n2, 2)"], "N")
    for query, value in [("P[n0 == 0]", lambda a, b: a == 0), ("P[n0 > n1]", lambda a, b: a > b)]:
        assert near(queue.ask(query).subs(x=1, c=3, N=6), by_chain(6, moves, value))


def test_a_shared_room():
    empty = classes("1", "a + b < 2").ask("P[a + b == 0]")
    a, b = empty.parameters
    assert sp.cancel(1 / empty.to_sympy() - (1 + a + b + a**2 + a * b + b**2)) == 0


@pytest.mark.parametrize("size", [3, "K"])
def test_a_shared_processor_with_a_limit(size):
    def moves(a, b):
        serving = [(4 * a / max(a + b, 1), (a - 1, b)), (8 * b / max(a + b, 1), (a, b - 1))]
        return [(1, (a + 1, b)), (3, (a, b + 1)), *serving]

    served = classes("m{0}*{0}/(a + b)", f"a + b < {size}").ask("rate[a_down]")
    values = {"la": 1, "lb": 3, "ma": 4, "mb": 8} | ({"K": 3} if size == "K" else {})
    assert near(served.subs(values), by_chain(3, moves, lambda a, b: a + b < 3))


def test_classes_on_a_shared_processor():
    """By the theorem of Baskett, Chandy, Muntz and Palacios each class is geometric."""
    queue, values = classes("m{0}*{0}/(a + b)"), {"la": 1, "lb": 1, "ma": 4, "mb": 8}
    mean = Fraction(1, 4) / Fraction(5, 8)
    assert near(queue.ask("E[a]").subs(values), mean)
    assert near(queue.ask("Var[a]").subs(values), mean * (1 + mean))
    assert near(queue.load().subs(values), 3 / 8)
    assert sq.check(queue.ask("E[a]").derivation).verdict == "undecided"
    with pytest.raises(sq.UnstableError):
        queue.ask("E[a]").subs(values | {"lb": 7}).evalf()


def test_a_guess_that_fails_is_not_returned():
    """Only one class shares the processor."""

    def moves(a, b):
        return [(1, (a + 1, b)), (2, (a, b + 1)), (3 * a / max(a + b, 1), (a - 1, b)), (b, (a, b - 1))]

    events = [event(1, "a += 1", "a + b < K"), event(2, "b += 1", "a + b < K")]
    events += [event("3*a/(a + b)", "a -= 1", "a >= 1"), event("b", "b -= 1", "b >= 1")]
    mean = sq.Queue({"a": "0..K", "b": "0..K"}, events).ask("E[a]")
    assert near(mean.subs(K=4), by_chain(4, moves, lambda a, b: a))


@pytest.mark.parametrize("failure", ["alpha", "2"])
def test_independent_machines_have_a_binomial_law(failure):
    events = [event(f"{failure}*(K - x)", "x += 1", "x < K"), event("3*x", "x -= 1", "x > 0")]
    law = sq.Queue({"x": "0..K"}, events).ask("P[x == j]")
    assert not law.to_sympy().has(sp.Sum)
    assert near(law.subs({"alpha": 2} if failure == "alpha" else {}, K=6, j=2), 15 * 0.4**2 * 0.6**4)
    assert sq.check(law.derivation).verdict == "proved"
