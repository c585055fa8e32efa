"""A cited theorem counts only with its hypotheses, and a result that rests on trust is not proved."""

from dataclasses import replace
from functools import cache

import pytest
import sympy as sp
from mutants import claiming, follows, throughout, wrong_equation

import symqueue as sq
from symqueue.basics.trees import substituted
from symqueue.checking.clock import Clock
from symqueue.events.premises import GeometricTail
from symqueue.formulas.derived import body_of
from symqueue.formulas.facts import Premise, Residues
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.measures.event_queue import rules_of
from symqueue.replay.cited_theorems import check_hypotheses
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.report import verdicts_of
from symqueue.replay.rule_tests import Step
from symqueue.replay.scope import Gap, Scope
from symqueue.solvers.roots import Root

ARRIVAL = {"name": "arrival", "after": "general(h)", "then": "n += 1"}
SERVICE = {"name": "service", "when": "n >= 1", "rate": "mu", "then": "n -= 1"}


def renewal(*more):
    return sq.Queue({"n": "0.."}, [ARRIVAL, SERVICE, *more])


@cache
def mean_number():
    return renewal().ask("E[n]")


def tail_verdict(formula, change=lambda fact: fact):
    proof = body_of(formula).shown.proof
    (place,) = (k for k, fact in enumerate(proof.facts) if isinstance(fact.rule, GeometricTail))
    facts = (*proof.facts[:place], change(proof.facts[place]), *proof.facts[place + 1 :])
    return dict(verdicts_of(replace(proof, facts=facts), 60, None))[f"premise of step {place + 1}"]


def test_each_equation_of_a_geometric_tail_is_checked():
    assert tail_verdict(mean_number()).verdict == "proved"

    def steeper(fact):
        last, sigma = fact.equations[-1], fact.rule.ratios[0][0]
        return replace(fact, equations=(*fact.equations[:-1], substituted(last, {sigma: sigma**2})))

    def shifted(fact):
        return replace(fact, equations=(wrong_equation(fact.equations[0]), *fact.equations[1:]))

    assert not tail_verdict(mean_number(), steeper) and not tail_verdict(mean_number(), shifted)


def test_a_ratio_must_be_a_zero_of_the_kernel():
    def halved(fact):
        (sigma,) = fact.rule.ratios[0]
        values = {sigma: sigma / 2}
        return replace(
            fact, equations=substituted(fact.equations, values), rule=substituted(fact.rule, values)
        )

    assert "of which 0 are confirmed" in tail_verdict(mean_number(), halved).argument[0]


@pytest.mark.parametrize(
    ("event", "fault"),
    [
        ({"rate": "a", "when": "n >= 5", "then": "n += 1"}, "not the same at each high level"),
        ({"rate": "a", "when": "n >= 5", "then": "n -= 1"}, "not the same at each high level"),
        ({"rate": "a", "when": "n == 0", "then": "n = 1"}, "rises while a clock runs"),
    ],
)
def test_the_hypotheses_of_a_geometric_tail_are_checked(event, fault):
    other = rules_of(renewal({"name": "other", **event}))
    assert fault in tail_verdict(claiming(mean_number(), True, rules=other)).argument[0]


@pytest.mark.parametrize(
    ("derive", "words"),
    [
        (lambda: sq.BMAP_G_1([[["-a"]], [["a"]]], "general(h)").mean_wait(), "not written afresh"),
        (lambda: sq.SM_M_1("general(h)", [[1]], "mu").mean_wait(), "cites Neuts's theorem"),
    ],
)
def test_a_premise_that_is_not_checked_is_named(derive, words):
    report = sq.check(formula := derive())
    assert report.verdict == "undecided" and follows(formula)
    assert any(words in report[label].argument[0] for label in report if label.startswith("premise of step"))


@pytest.mark.parametrize(
    ("arrival", "verdict"), [({"rate": "a"}, "proved"), ({"after": "general(h)"}, "undecided")]
)
def test_arrivals_at_the_end_of_a_clock_do_not_see_time_averages(arrival, verdict):
    queue = sq.Queue({"n": "0.."}, [{"name": "in", "then": "n += 1", **arrival}, SERVICE], customers="n")
    facts = body_of(queue.ask("E[n]")).shown.proof.facts
    end = next(k for k, fact in enumerate(facts) if fact.answers)
    cited = replace(facts[end], rule=Premise("PASTA"))
    found = dict(verdicts_of(Proof((*facts[:end], cited), cited.answers.system.conditions), 60, None))
    assert found[f"premise of step {end + 1}"].verdict == verdict


@pytest.mark.parametrize(
    ("service", "serving", "change"),
    [
        ({"after": "general(h)"}, "min(n, 1)", {"restarts": "service"}),
        ({"after": "general(h)"}, "min(n, 1)", {"when": "n != 2"}),
        ({"after": "general(h)"}, "min(n, 1)", {"then": "n += 2"}),
        ({"rate": "min(n, c)*mu"}, "min(n, c)", {"then": "n = n + 1 - 3*(n >= 9)"}),
    ],
)
def test_the_law_of_a_wait_needs_its_discipline(service, serving, change):
    def queue(**changed):
        arrival = {"name": "arrival", "rate": "a", "then": "n += 1", **changed}
        events = [arrival, {"name": "service", "when": "n >= 1", "then": "n -= 1", **service}]
        return sq.Queue({"n": "0.."}, events, customers="n", serving=serving)

    right = sq.check(formula := queue().wait_moment(2))
    assert right.verdict == "proved"
    (label,) = (x for x in right if "leave one by one" in right[x].argument[0])
    step = body_of(formula).shown.proof.facts[int(label.split()[-1]) - 1]
    other = Interpreter(rules_of(queue(**change)), System(), Clock(60))
    with pytest.raises(Gap, match="not checked"):
        check_hypotheses(step.rule, Step(step, (), Scope(), Clock(60)), other, System(), True)


def test_a_pole_that_is_left_out_is_found():
    def without_a_pole(fact):
        if not isinstance(fact.rule, Residues):
            return fact
        terms = sp.Add.make_args(fact.result.right)
        return replace(fact, equations=(replace(fact.result, right=sp.Add(*terms[:-1])),))

    proof = body_of(sq.M_G_1("1/2", "erlang(2, 3)").wait_cdf()).shown.proof
    found = verdicts_of(replace(proof, facts=tuple(map(without_a_pole, proof.facts))), 60, None)
    assert any("another pole" in verdict.argument[0] for _, verdict in found)


def test_the_roots_in_an_interval_are_counted():
    formula = sq.M_MMPP_1(1, [2, 3], [["3/4", "1/4"], ["1/3", "2/3"]]).mean_number()
    wide = throughout(formula, lambda x: replace(x, upper=sp.oo) if isinstance(x, Root) else x)
    assert "3 real roots in its interval" in " ".join(str(sq.check(wide)).split())


def test_the_users_equations_are_taken_only_where_their_functions_are_finite():
    """Bulk service. With the zero of the kernel that lies outside the unit disc, the algebra still holds."""
    recurrences = [
        "a q_0 = q_1 + q_2",
        "(a + 1) q_k = a q_{k-1} + q_{k+2}, k >= 1",
        r"\sum_{k=0}^\infty q_k = 1",
    ]
    empty = sq.Equations(recurrences, ["q_k"]).ask("q_0")
    other = throughout(empty, lambda x: replace(x, lower=sp.S.One, upper=sp.oo) if isinstance(x, Root) else x)
    assert sq.check(empty) and not sq.check(other)


def test_a_remainder_that_is_zero_refutes_nothing():
    interpreter, (a, x) = Interpreter(rules_of(renewal()), System(), Clock(60)), sp.symbols("a x")

    def require(value):
        interpreter.require_nothing(lambda case, **_: case.value(value))

    require(a / (3 - sp.exp(-x)) + a / (sp.exp(-x) - 3))
    for value, is_certain in ((a / (3 - sp.exp(-x)), True), (sp.cos(x) ** 2 + sp.sin(x) ** 2 - 1, False)):
        with pytest.raises(Gap) as gap:
            require(value)
        assert gap.value.certain == is_certain


def test_a_limit_that_needs_no_stability_is_not_refuted_where_the_queue_is_unstable():
    queue = sq.MMPP_G_1("[-a a; b -b]", ["lambda_0", "lambda_1"], "exponential(mu)")
    assert sq.check(queue.heavy_traffic_constant()).verdict == "undecided"


def constant_retrials():
    ends = [{"probability": "q", "then": "k = 0"}, {"probability": "1 - q", "then": "n -= 1, k = 0"}]
    events = [
        {"name": "arrival", "rate": "lambda", "then": "n += 1, k = 1"},
        {"name": "service", "when": "n >= 1 and k == 1", "after": "general(h)", "then": ends},
        {"name": "retrial", "when": "n >= 1 and k == 0", "after": "general(v)", "then": "k = 1"},
    ]
    return sq.Queue({"n": "0..", "k": "0..1"}, events)


@pytest.mark.parametrize("derive", [lambda x: x.ask("P[n == 2]"), lambda x: x.load()])
def test_the_value_of_a_law_is_no_unknown(derive):
    assert sq.check(derive(constant_retrials())).verdict == "proved"


def test_a_model_must_mean_the_same_by_a_name():
    def tandem(first, second):
        events = [
            {"name": "in", "when": f"{first} < 2", "rate": 1, "then": f"{first} += 1"},
            {"name": "on", "when": f"{first} > 0 and {second} < 2", "rate": 2,
             "then": f"{first} -= 1, {second} += 1"},
            {"name": "out", "when": f"{second} > 0", "rate": 5, "then": f"{second} -= 1"},
        ]  # fmt: skip
        return sq.Queue(dict.fromkeys(sorted((first, second)), "0..2"), events)

    formula = tandem("x", "y").ask("E[x]")
    assert sq.check(formula, tandem("v", "u")).verdict == "proved"
    assert sq.check(formula, tandem("y", "x")).verdict == "refuted"
    assert sq.check(mean_number().subs(mu=2), renewal()).verdict == "proved"
    assert sq.check(mean_number().subs(mu="2*mu"), renewal()).verdict == "refuted"


def test_a_queue_with_five_general_laws_is_proved():
    """Two stages of service, feedback, retrials, working vacations and disasters. Its last rows are long."""

    def either(when, then, otherwise, else_then, chance="1"):
        pairs = (when, then), (otherwise, else_then)
        return [{"when": guard, "then": change, "probability": chance} for guard, change in pairs]

    leaves = "n >= 1", "k = free", "n == 0", "k = away"
    rates = [
        ("k == free or k == away", "lambda", either("k == free", "k = first", "k == away", "k = slow")),
        ("k != free and k != away", "lambda*q", "n += 1"),
        ("k == away or k == slow", "theta", either("k == away", "k = free", "k == slow", "k = first")),
        ("k == first or k == second", "alpha", "k = broken"),
    ]
    clocks = [
        ("k == free and n >= 1", "a", "n -= 1, k = first"),
        ("k == first", "h", "k = second"),
        ("k == second", "g", [{"then": "n += 1, k = free", "probability": "p"}, *either(*leaves, "1 - p")]),
        ("k == slow", "v", either(*leaves)),
        ("k == broken", "r", "k = free"),
    ]
    events = [{"when": when, "rate": rate, "then": then} for when, rate, then in rates]
    events += [{"when": when, "after": f"general({law})", "then": then} for when, law, then in clocks]
    phases = ["free", "first", "second", "away", "slow", "broken"]
    queue = sq.Queue({"n": "0..", "k": phases}, [{"name": f"e{k}", **e} for k, e in enumerate(events)])
    assert sq.check(queue.ask("E[n]"), time_limit=60).verdict == "proved"
