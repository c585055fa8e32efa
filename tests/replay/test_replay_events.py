"""Starting equations from textbooks, written out here, against the interpreter of events."""

from dataclasses import replace

import pytest
import sympy as sp
from mutants import wrong_equation

import symqueue as sq
from symqueue.basics.symbols import symbol
from symqueue.checking.clock import Clock
from symqueue.events.premises import Balance, Meaning
from symqueue.events.rules import indicator
from symqueue.events.turns import in_turns
from symqueue.formulas.conditions import positive
from symqueue.formulas.facts import Fact, Family, Span
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.measures.event_queue import rules_of
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.replay.interpreter.identities import Interpreter
from symqueue.replay.interpreter.mean_drift import Saturation
from symqueue.replay.report import verdicts_of

lam, mu, xi, a, c, d, p, r, p_0 = map(symbol, ["lambda", "mu", "xi", "a", "c", "d", "p", "r", "p_0"])
z, s, t, k = sp.symbols("z s t k", cls=sp.Dummy)
ZERO, ONE = sp.S.Zero, sp.S.One
T = Transform.of


def queue(state, *events, **keys):
    """An event is its name, its guard, its rate or law, what it does, and further keys."""
    listed = [
        {"name": name, "when": when, "after" if "(" in speed else "rate": speed, "then": then, **dict(*more)}
        for name, when, speed, then, *more in events
    ]
    return rules_of(sq.Queue(state, listed, **keys))


def premise(rules, meanings, equations, **keys):
    """Each equation comes with its test function."""
    stated = tuple(e if isinstance(e, Family) else Statement(*map(sp.S, e)) for e, _ in equations)
    meant = tuple(Meaning(*meaning) for meaning in meanings)
    rule = Balance("the model", rules=rules, meanings=meant, tests=tuple(f for _, f in equations), **keys)
    return Fact(("Balance:",), stated, rule, unknowns=tuple(meaning.unknown for meaning in meant))


def verdict(fact):
    proof = Proof((fact,), (positive(c, "c"), positive(r - c, "r - c")))
    return next(verdicts_of(proof, 60, None))[1]


def batches_and_a_clock(restarts=False):
    """M^X/G/1, in which a failure may start the service afresh."""
    events = [("in", True, "lambda", "n += general(x)"), ("out", "n >= 1", "general(h)", "n -= 1")]
    rules = queue({"n": "0.."}, *events, *[("fail", "n >= 1", "xi", "n = n", {"restarts": "out"})] * restarts)
    (n,), left, rate = rules.symbols, rules.event("out").left, xi * int(restarts)
    f, x, h = indicator(n >= 1) * z**n * sp.exp(-t * left), T("x", z), T("h", t)
    meanings = [(T("G", z, t), f), (T("D", z), z**n, "out"), (p_0, indicator(sp.Eq(n, 0)))]
    starts = lam * x * p_0 + T("D", z) / z - T("D", 0, orders=[1]) + rate * T("G", z, 0)
    busy = (lam - lam * x + rate - t) * T("G", z, t) + T("D", z), h * starts
    total = p_0 + T("G", 1, 0), 1
    return premise(
        rules, meanings, [(busy, f), ((lam * p_0, T("D", 0, orders=[1])), p_0), (total[::-1], ZERO)]
    )


def paused_clock():
    """A job that waits while the server is down."""
    rules = queue(
        {"n": "0..1", "up": "0..1"},
        ("in", "n == 0", "lambda", "n = 1"),
        ("out", "n == 1", "uniform(0, d)", "n = 0", {"paused": "up == 0"}),
        ("switch", True, "xi", "up = 1 - up"),
    )
    (n, up), left = rules.symbols, rules.event("out").left
    busy = [indicator(sp.Eq(n, 1) & sp.Eq(up, i)) * sp.exp(-t * left) for i in (0, 1)]
    meanings = [(T("B", t), busy[0]), (T("C", t), busy[1]), (T("I", k), (1 - n) * indicator(sp.Eq(up, k)))]
    h = (1 - sp.exp(-d * t)) / (d * t)
    down = xi * T("B", t), xi * T("C", t) + lam * T("I", 0) * T("h", t)
    running = (xi - t) * T("C", t) + p_0, xi * T("B", t) + lam * T("I", 1) * h
    laws = (("h", rules.event("out").clock),)
    return premise(rules, [*meanings, (p_0, ONE, "out")], [(down, busy[0]), (running, busy[1])], laws=laws)


def workload(discount=ZERO):
    """Takács's equation, also at an exponential time, and its derivative."""
    rules = queue({"x": "real"}, ("in", True, "lambda", "x += general(h)"), flows={"x": -1})
    (x,), phi = rules.symbols, T("phi", s)
    meanings = [(phi, sp.exp(-s * x)), (p_0, indicator(sp.Eq(x, 0)))]
    takacs = s * p_0 + discount * phi, (s - lam + lam * T("h", s)) * phi + int(discount != 0)
    mean = T("phi", 0) - p_0 - discount * T("phi", 0, orders=[1]), lam * symbol("h_1") * T("phi", 0)
    return premise(replace(rules, discount=discount), meanings, [(takacs, phi), (mean, x)])


def fluid():
    """No time is spent at 0 while the source is on."""
    rules = queue({"x": "real", "on": "0..1"}, ("switch", True, "a", "on = 1 - on"), flows={"x": "r*on - c"})
    (x, on), (off_part, on_part) = rules.symbols, (T("F_0", s), T("F_1", s))
    meanings = [(off_part, (1 - on) * sp.exp(-s * x)), (on_part, on * sp.exp(-s * x))]
    draining = (a - c * s) * off_part + c * s * p_0, a * on_part
    filling = (a + (r - c) * s) * on_part, a * off_part
    return premise(
        rules, [*meanings, (p_0, indicator(sp.Eq(x, 0)))], [(draining, off_part), (filling, on_part)]
    )


def geometric_removals():
    """Across the cut below k, a removal from n gets there with the chance (1 − p)^(n − k)."""
    rules = queue(
        {"n": "0.."}, ("in", True, "lambda", "n += 1"), ("out", True, "mu", "n = max(n - geometric(p), 0)")
    )
    (n,) = rules.symbols
    meanings = [(T("q", k), indicator(sp.Eq(n, k))), (T("u", k), indicator(n >= k) * (1 - p) ** (n - k))]
    cut = Family(Statement(lam * T("q", k - 1), mu * T("u", k)), (Span(k, ONE),))
    return premise(rules, meanings, [(cut, indicator(n < k))])


def thinning():
    rules = queue(
        {"n": "0.."}, ("in", True, "lambda", "n += poisson(a)"), ("out", True, "mu", "n = binomial(n, p)")
    )
    (n,), G = rules.symbols, T("G", z)
    whole = (lam + mu) * G, lam * sp.exp(a * z - a) * G + mu * T("G", 1 - p + p * z)
    mean = mu * (1 - p) * T("G", 1, orders=[1]), lam * a
    return premise(rules, [(G, z**n)], [(whole, G), (mean, n)])


def remainders():
    rules = queue({"n": "0.."}, ("in", True, "lambda", "n += 1"), ("out", "mod(n, 3) == 2", "mu", "n -= 2"))
    (n,) = rules.symbols
    meanings = [(T("G", k, z), indicator(sp.Eq(sp.Mod(n, 3), k)) * z ** sp.floor(n / 3))]
    first = lam * T("G", 0, z), (lam * z + mu) * T("G", 2, z)
    return premise(rules, meanings, [(first, T("G", 0, z))])


PREMISES = {
    "batches and a clock": batches_and_a_clock,
    "restarts": lambda: batches_and_a_clock(restarts=True),
    "a paused clock": paused_clock,
    "the workload": workload,
    "a discount": lambda: workload(xi),
    "a fluid": fluid,
    "geometric removals": geometric_removals,
    "thinning": thinning,
    "remainders": remainders,
}


@pytest.mark.parametrize("name", PREMISES)
def test_a_premise_is_written_afresh_from_the_events(name):
    fact = PREMISES[name]()
    assert verdict(fact).verdict == "proved", verdict(fact)
    for j, equation in enumerate(fact.equations):
        equations = (*fact.equations[:j], wrong_equation(equation), *fact.equations[j + 1 :])
        assert verdict(replace(fact, equations=equations)).verdict == "refuted"


def with_rule(fact, **changes):
    return replace(fact, rule=replace(fact.rule, **changes))


def with_event(fact, name, **changes):
    rules = fact.rule.rules
    events = tuple(replace(e, **changes) if e.name == name else e for e in rules.events)
    return with_rule(fact, rules=replace(rules, events=events))


def test_each_part_of_an_event_counts():
    assert verdict(with_event(paused_clock(), "out", paused=sp.false)).verdict == "refuted"
    assert verdict(with_event(batches_and_a_clock(True), "fail", restarts=())).verdict == "refuted"
    assert verdict(with_event(thinning(), "out", rate=mu / 2)).verdict == "refuted"
    late = workload(xi)
    assert (
        "at the start" in verdict(with_rule(late, rules=replace(late.rule.rules, start=(ONE,)))).argument[0]
    )


def test_the_cells_must_hold_the_queue():
    fact = geometric_removals()
    (n,) = fact.rule.rules.symbols
    assert "'in' leads out" in verdict(with_rule(fact, cells=(n <= 5,))).argument[0]
    assert "'out' leads out" in verdict(with_rule(fact, cells=(n >= 1,))).argument[0]
    assert "starts outside" in verdict(with_rule(fact, cells=(n < 0,))).argument[0]
    (x,) = workload().rule.rules.symbols
    assert "the flow of x leads out" in verdict(with_rule(workload(), cells=(x > 0,))).argument[0]


def test_a_test_function_may_not_jump_along_a_flow():
    """Or the rate at which the workload empties would be missed, and λ P(x = 0) = 0 would follow."""
    rules = workload().rule.rules
    empty = indicator(sp.Eq(rules.symbols[0], 0))
    assert verdict(premise(rules, [(p_0, empty)], [((lam * p_0, 0), empty)])).verdict == "undecided"


def test_an_unknown_has_one_meaning_and_stands_alone():
    fact = thinning()
    twice = (*fact.rule.meanings, Meaning(T("G", 0), ONE))
    assert "two meanings" in verdict(with_rule(fact, meanings=twice)).argument[0]
    squared = Statement(T("G", z) ** 2, T("G", z**2))
    assert not verdict(with_rule(replace(fact, equations=(squared,)), tests=(ZERO,)))


def test_a_state_that_a_flow_leaves_at_once_needs_no_cell():
    x, on = fluid().rule.rules.symbols
    assert verdict(with_rule(fluid(), cells=(sp.Eq(on, 0), x > 0))).verdict == "proved"


def drifts(rules):
    interpreter = Interpreter(rules, System(), Clock(60))
    interpreter.confine_to_reached([rules.start])
    return Saturation(interpreter.process).drifts()


def test_the_drift_of_long_queues_is_that_of_the_textbooks():
    h_1, g_1 = symbol("h_1"), symbol("g_1")
    (repeated,) = drifts(batches_and_a_clock(restarts=True).rule.rules)
    assert sp.cancel(repeated - (lam * symbol("x_1") - xi * T("h", xi) / (1 - T("h", xi)))) == 0
    resumed = queue(
        {"i": "0..", "j": "0.."},
        ("high", True, "lambda", "i += 1"),
        ("low", True, "a", "j += 1"),
        ("first", "i >= 1", "general(h)", "i -= 1"),
        ("second", "j >= 1", "general(g)", "j -= 1", {"paused": "i >= 1"}),
    )
    assert [sp.cancel(x - (a - (1 - lam * h_1) / g_1)) for x in drifts(resumed)] == [0]


def test_a_retrial_in_slots_may_be_cut_short():
    """Atencia and Moreno (2004): ρ < p + (1 − p)·A(1 − p). They count from 0, so g(x) = x·A(x)."""
    arrive = [{"when": "b == 0", "then": "b = 1"}, {"when": "b == 1", "then": "n += 1"}]
    events = [
        {"name": "out", "when": "b == 1", "after": "general(h)", "then": "b = 0"},
        {"name": "in", "probability": "p", "then": arrive},
        {"name": "retry", "when": "b == 0 and n >= 1", "after": "general(g)", "then": "n -= 1, b = 1"},
    ]
    (drift,) = drifts(in_turns(rules_of(sq.Queue({"n": "0..", "b": "0..1"}, events, time="slots"))))
    assert sp.cancel(drift.xreplace({symbol("h_1"): (p + T("g", 1 - p)) / p})) == 0
