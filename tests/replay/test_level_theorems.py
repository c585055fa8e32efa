"""Neuts's theorems count only with the matrices of the balance equations."""

from dataclasses import replace

import pytest
from mutants import is_proved, throughout, with_facts, wrong_equation

import symqueue as sq
from symqueue.events.premises import OnLevels
from symqueue.formulas.derived import body_of
from symqueue.solvers.matrices import GeometricRow, MatrixGeometric, Passage


def modulated():
    return sq.Modulated_M_M_1(sq.Chain.cyclic(3, 1), [1, 2, 1], [3, 5, 4]).number_probability(3)


def typed():
    return sq.M_MMPP_1(1, [2, 3, 5], sq.Chain.cyclic(3, "1/2")).number_probability(2)


def halved(rows):
    return tuple(tuple(x / 2 for x in row) for row in rows)


def with_fewer_arrivals(d):
    if isinstance(d, MatrixGeometric):
        level = replace(d.process.repeating, up=halved(d.process.repeating.up))
        return replace(d, process=replace(d.process, repeating=level))
    return replace(d, up=halved(d.up))


@pytest.mark.parametrize(
    ("derive", "kind"), [(modulated, Passage), (modulated, GeometricRow), (typed, MatrixGeometric)]
)
def test_the_matrices_of_a_definition_are_checked(derive, kind):
    assert is_proved(formula := derive())
    assert not is_proved(throughout(formula, lambda d: with_fewer_arrivals(d) if isinstance(d, kind) else d))


def test_the_conclusion_is_checked():
    body = body_of(modulated()).shown
    k, fact = next((k, x) for k, x in enumerate(body.proof.facts) if isinstance(x.rule, OnLevels))
    wrong = replace(fact, equations=tuple(map(wrong_equation, fact.equations)))
    report = sq.check(with_facts(body, (*body.proof.facts[:k], wrong, *body.proof.facts[k + 1 :])))
    assert report[f"premise of step {k + 1}"].verdict == "refuted"


def test_a_tail_that_telescopes_is_summed_afresh():
    arrival = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
    service = {"name": "service", "when": "n >= 1", "rate": "min(n, 2)*mu", "then": "n -= 1"}
    assert is_proved(sq.Queue({"n": "0.."}, [arrival, service]).ask("P[n >= j]"))
