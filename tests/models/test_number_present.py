"""The law of the number present in M/G/1 and MMPP/G/1, against chains and other models."""

import numpy as np
import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, assert_symbols_are_defined
from oracles import agrees, stationary

import symqueue as sq

TWO = [[-1, 1], [2, -2]]


def test_the_far_tail_of_m_d_1():
    assert agrees(sq.M_G_1(0.9, "deterministic(1)").number_probability(80), "1.36474163635392e-8", 14)


def test_m_m_1_is_geometric():
    queue = sq.M_G_1("lambda", "exponential(mu)")
    formula = queue.number_probability()
    assert formula.subs({"lambda": 2, "mu": 3, "n": 7}).expr == sp.Rational(2, 3) ** 7 / 3
    assert not set(map(str, formula.where)) - {"rho"}
    assert queue.number_moment(2).subs({"lambda": 2, "mu": 3}).expr == 10


@pytest.mark.parametrize("law", ["uniform(0, 1)", "gamma(1/2, 1)", "erlang(3, 5)"])
def test_one_state_agrees_with_the_chain_at_departures(law):
    ours, other = sq.M_G_1(1.5, law), sq.BMAP_G_1([[[-1.5]], [[1.5]]], law)
    for name, argument in [("number_probability", 9), ("number_moment", 3), ("generating_function", 0.3)]:
        expected = getattr(other, name)(argument).evalf(30)
        expected = list(expected) if expected.is_Matrix else expected
        assert agrees(getattr(ours, name)(argument), expected)


def test_unequal_laws_agree_with_the_chain_of_all_types_in_the_room():
    rates, speeds = [0.1, 0.4], [2, 5]

    def moves(state):
        jobs, i = state
        yield from (((jobs, j), q) for j, q in enumerate(TWO[i]))
        if len(jobs) < 9:
            yield ((*jobs, i), i), rates[i]
        if jobs:
            yield (jobs[1:], i), speeds[jobs[0]]

    law = stationary(((), 0), moves)
    queue = sq.MMPP_G_1(TWO, rates, [f"exponential({speed})" for speed in speeds])
    for n in (0, 1, 3):
        expected = sum(p for (jobs, _), p in law.items() if len(jobs) == n)
        assert float(queue.number_probability(n)) == pytest.approx(expected, rel=1e-7)
    second = sum(p * len(jobs) ** 2 for (jobs, _), p in law.items())
    assert float(queue.number_moment(2)) == pytest.approx(second, rel=1e-7)
    parts = [sum(p * 0.5 ** len(jobs) for (jobs, i), p in law.items() if i == j) for j in range(2)]
    assert np.allclose(np.array(queue.generating_function(0.5).evalf(12), float), [parts], rtol=1e-8)


@pytest.mark.parametrize(("name", "argument"), [("number_probability", 40), ("number_moment", 3)])
def test_with_one_law_it_does_not_matter_when_it_is_chosen(name, argument):
    first, second = (
        getattr(sq.MMPP_G_1(TWO, [0, 2.4], "deterministic(1)", moment), name)(argument)
        for moment in ("arrival", "start")
    )
    assert agrees(first, second.evalf(30))


def test_an_infinite_generating_function_is_refused():
    queue = sq.M_G_1(1, "exponential(2)")
    assert queue.generating_function(1.5).expr[0] == 2
    for z in (3, -3):
        with pytest.raises(sq.InputError, match="infinite"):
            queue.generating_function(z)


def test_the_derivations_replay():
    general, plain = sq.M_G_1("lambda", "general(h)"), sq.M_G_1("lambda", "exponential(mu)")
    assert_replay_is_sharp(general.generating_function())
    for formula in (
        general.number_moment(2),
        general.number_probability(0),
        general.number_probability(),
        plain.number_probability(),
        sq.M_G_1("lambda", "deterministic(d)").number_probability(2),
        sq.MMPP_G_1(TWO, [1, 2], ["exponential(4)", "deterministic(1/4)"]).generating_function(0.5),
    ):
        assert sq.check(formula, time_limit=120).verdict == "proved", formula
        assert_symbols_are_defined(formula)
