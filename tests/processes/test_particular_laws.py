"""A particular law in place of a general one. Expected values are Pollaczek and Khinchine's, or Takács's."""

import json
from math import exp, sqrt

import pytest
import sympy as sp

import symqueue as sq
from symqueue.formulas.body import Body
from symqueue.formulas.derived import body_of
from symqueue.formulas.system import System
from symqueue.processes.batches import GeneralBatch
from symqueue.processes.laws import law_conditions, moment_of, transform_of
from symqueue.results.formula import formula_of

ARRIVAL = {"name": "arrival", "rate": "lambda", "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "after": "general(h)", "then": "n -= 1"}
QUEUE = sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE])
BATCHES = sq.Queue({"n": "0.."}, [ARRIVAL | {"then": "n += general(x)"}, SERVICE])
CATALOGUE = sq.M_G_1("lambda", "general(h)")


@pytest.mark.parametrize("law", ["erlang(2, 4)", sq.Erlang(2, 4)])
def test_moments_come_from_the_law(law):
    mean = QUEUE.ask("E[n]").subs(lambda_=1, h=law)
    assert mean.expr == QUEUE.subs(lambda_=1, h=law).ask("E[n]").expr == sp.Rational(7, 8)
    assert CATALOGUE.subs(lambda_=1, h=law).mean_number().expr == sp.Rational(7, 8)
    assert sq.check(mean.derivation).verdict == "proved"


def test_a_transform_comes_from_the_law_also_in_a_saved_formula(tmp_path):
    room = sq.Queue({"n": "0..2"}, [ARRIVAL | {"when": "n < 2"}, SERVICE])
    room.ask("P[n == 0]").save(tmp_path / "empty.json")
    empty = sq.load(tmp_path / "empty.json").subs(h="deterministic(d)")
    assert float(empty.subs(lambda_=1, d=2)) == pytest.approx(exp(-2) / (exp(-2) + 2))
    assert sq.check(empty.derivation).verdict == "proved"


def test_a_root_takes_the_law():
    gaps = {"name": "arrival", "after": "general(h)", "then": "n += 1"}
    queue = sq.Queue({"n": "0.."}, [gaps, {"name": "service", "when": "n >= 1", "rate": 2, "then": "n -= 1"}])
    assert float(queue.ask("E[n]").subs(h="erlang(2, 2)")) == pytest.approx((1 + sqrt(5)) / 4)


def test_the_laws_conditions_come_with_it():
    with pytest.raises(sq.InputError, match="width"):
        QUEUE.ask("E[n]").subs(h="uniform(a, b)").subs(a=2, b=1)
    with pytest.raises(sq.UnstableError):
        QUEUE.ask("E[n]").subs(h="erlang(2, 1)", lambda_=1)
    transform = CATALOGUE.wait_transform().subs(h="exponential(2)", lambda_=1)
    assert transform.subs(s="-1/2").expr == sp.Rational(3, 2)
    with pytest.raises(sq.InputError, match="infinite"):
        transform.subs(s=-3)
    both = CATALOGUE.wait_transform() + CATALOGUE.mean_wait()
    assert both.subs(h="exponential(2)", lambda_=1).subs(s=1).expr == sp.Rational(5, 4)


def test_a_batch_in_a_model_is_as_if_it_were_typed():
    for text in ("1 + poisson(m)", "geometric(p)", "3", "2 + binomial(k, p)"):
        typed = sq.Queue({"n": "0.."}, [ARRIVAL | {"then": f"n += {text}"}, SERVICE])
        assert str(BATCHES.subs(x=text)) == str(typed)


def test_a_batch_in_a_formula():
    law, z = GeneralBatch("x"), sp.Symbol("z", real=True)
    value = moment_of(law, 2) + transform_of(law, z).diff(z).subs(z, 0)
    system = System((), tuple(law_conditions((law,), "")))
    formula = formula_of(Body(value, sp.Symbol("f"), system, system.symbols))
    assert float(formula.subs(x="1 + poisson(2)")) == pytest.approx(11 + exp(-2))
    assert not body_of(found := formula.subs(x="geometric(1/2)")).known and found.expr == sp.Rational(13, 2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"h": "poisson(2)"}, "the law h: unknown law"),
        ({"h": "erlang(2, 4)", "h_2": 1}, "not both"),
        ({"x": "poisson(2)"}, "at least one member"),
        ({"x": "erlang(2, 4)"}, "whole numbers"),
        ({"x": "1/2 + geometric(p)"}, "whole number"),
    ],
)
def test_a_law_that_does_not_fit_is_refused(values, message):
    with pytest.raises(sq.InputError, match=message):
        BATCHES.subs(values)


def test_the_command_and_tables_take_laws(command, tmp_path):
    (path := tmp_path / "queue.toml").write_text("model = M/G/1\narrival_rate = lambda\nservice = general(h)")
    words = ["solve", path, "mean_number", "--set", "lambda=1", "h=erlang(2, 4)"]
    assert "h = erlang(2, 4)" in command(*words)[1]
    assert json.loads(command(*words, "--json")[1])["measures"]["mean_number"]["formula"] == "7/8"
    table = sq.table(QUEUE.ask("E[n]"), h=["erlang(2, nu)", "deterministic(1/2)"], lambda_=1, nu=4, digits=3)
    assert table.csv() == 'h,L\n"erlang(2, nu)",0.875\ndeterministic(1/2),0.750\n'
