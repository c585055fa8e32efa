"""Faults in the equation writer, the query, the conditions and the roots. None may leave a formula proved."""

from dataclasses import replace
from functools import cache

import pytest
import sympy as sp
from mutants import claiming, is_proved, throughout

import symqueue as sq
from symqueue.basics.errors import UnstableError
from symqueue.events.query_text import read_query
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.derived import body_of
from symqueue.measures.event_queue import rules_of
from symqueue.measures.model import Interior
from symqueue.methods.queues import customers
from symqueue.results.formula import formula_of
from symqueue.solvers.roots import Root

COUNT = {"n": "0.."}
# The state, and each event's guard, rate and effect. The first event is the arrival.
QUEUES = {
    "one server": (COUNT, ("true", "lambda", "n += 1"), ("n >= 1", "mu", "n -= 1")),
    "c servers": (COUNT, ("true", "lambda", "n += 1"), ("n >= 1", "min(n, c)*mu", "n -= 1")),
    "batches": (COUNT, ("true", "lambda", "n += geometric(p)"), ("n >= 1", "mu", "n -= 1")),
    "bulk service": (COUNT, ("true", "lambda", "n += 1"), ("n >= 3", "mu", "n -= 3")),
    "retrials": (
        {"n": "0..", "s": "0..1"},
        ("s == 1", "lambda", "n += 1"),
        ("s == 0", "lambda", "s = 1"),
        ("s == 0 and n >= 1", "n*theta", "n -= 1, s = 1"),
        ("s == 1", "mu", "s = 0"),
    ),
    "tandem": (
        {"n": "0..", "m": "0.."},
        ("true", "lambda", "n += 1"),
        ("n >= 1", "mu", "n -= 1, m += 1"),
        ("m >= 1", "nu", "m -= 1"),
    ),
}
POINT = {"lambda": "1/5", "mu": 2, "nu": 3, "c": 2, "p": "1/2", "theta": 1}


def built(state, *events, **keys):
    listed = [{"name": f"e{k}", "when": a, "rate": b, "then": c} for k, (a, b, c) in enumerate(events)]
    return sq.Queue(state, listed, **{"customers": "n", "serving": "min(n, 1)", **keys})


@cache
def queue(name):
    return built(*QUEUES[name])


def slower(name):
    state, (when, rate, then), *others = QUEUES[name]
    return built(state, (when, f"{rate}/2", then), *others)


def value(formula):
    return float(formula.subs({str(x): POINT[str(x)] for x in formula.parameters}))


def assert_equations_differ(formula):
    report = sq.check(formula)
    assert any("differs from what the events give" in report[step].argument[0] for step in report)
    assert report.verdict == "refuted"


@pytest.mark.parametrize("name", QUEUES)
def test_a_rate_that_is_halved_on_the_way_in_is_caught(name):
    right, wrong = queue(name).ask("E[n]"), slower(name).ask("E[n]")
    assert value(right) != value(wrong) and is_proved(right)
    assert sq.check(claiming(wrong, rules=rules_of(queue(name)))).verdict == "refuted"
    assert_equations_differ(claiming(wrong, True, rules=rules_of(queue(name))))
    assert sq.check(wrong, queue(name))["model"].verdict == "refuted"


@pytest.mark.parametrize(
    ("name", "asked", "answered"),
    [
        ("one server", "P[n >= 2]", "P[n > 2]"),
        ("one server", "Var[n]", "E[n^2]"),
        ("c servers", "E[n | n >= c]", "E[n*(n >= c)]"),
        ("c servers", "E[n at e1]", "E[n]"),
        ("batches", "rate[e1]", "rate[e0]"),
        ("retrials", "E[n | s == 1]", "E[n | s == 0]"),
        ("tandem", "E[n*m]", "E[n*n]"),
        ("tandem", "P[n == 0 and m == 0]", "P[n == 0 and m == 1]"),
    ],
)
def test_the_answer_to_another_query_is_caught(name, asked, answered):
    right, wrong = queue(name).ask(asked), queue(name).ask(answered)
    assert value(right) != value(wrong) and is_proved(right)
    assert sq.check(claiming(wrong, query=read_query(rules_of(queue(name)), asked))).verdict == "refuted"


@pytest.mark.parametrize("name", ["c servers", "batches"])
def test_a_wrong_rate_in_littles_law_is_caught(name, monkeypatch):
    right, moved = queue(name).mean_sojourn(), customers._moved
    monkeypatch.setattr(customers, "_moved", lambda *event: 2 * moved(*event))
    wrong = built(*QUEUES[name]).mean_sojourn()
    assert value(right) == pytest.approx(2 * value(wrong)) and is_proved(right)
    assert sq.check(wrong).verdict == "refuted"


@pytest.mark.parametrize("key", [{"flows": {"x": -1}}, {"time": "slots"}])
def test_real_variables_and_slots_are_replayed_from_their_events(key):
    def model(arrival):
        if "flows" in key:
            return sq.Queue(
                {"x": "real"}, [{"name": "in", "rate": arrival, "then": "x += general(h)"}], **key
            )
        events = [
            {"name": "in", "probability": arrival, "then": "x += 1"},
            {"name": "out", "when": "x >= 1", "probability": "q", "then": "x -= 1"},
        ]
        return sq.Queue({"x": "0.."}, events, **key)

    right, wrong = model("p").ask("E[x]"), model("p/2").ask("E[x]")
    assert right.expr != wrong.expr and sq.check(right, model("p"))
    assert sq.check(wrong, model("p")).verdict == "refuted"
    assert sq.check(claiming(wrong, rules=rules_of(model("p")))).verdict == "refuted"


def is_stability(record):
    return getattr(record, "error", None) is UnstableError


STEADY = {name: lambda name=name: queue(name).ask("E[n]") for name in QUEUES} | {
    "M/G/1": lambda: sq.M_G_1("lambda", "general(h)").mean_wait(),
    "breakdowns": lambda: sq.Modulated_M_M_1("[-a a; b -b]", ["lambda", "lambda"], ["mu", 0]).mean_number(),
    "priority": lambda: sq.Priority(["a", "b"], ["mu", "nu"]).mean_number(),
    "a busy period": lambda: queue("one server").ask("E[time at first n == 0 from n = 1]"),
    "with a value": lambda: queue("one server").ask("E[n]").subs(mu=2),
}


@pytest.mark.parametrize("name", STEADY)
def test_a_stability_condition_that_is_dropped_or_weakened_is_caught(name):
    formula = STEADY[name]()
    assert is_proved(formula)
    assert not is_proved(throughout(formula, lambda x: None if is_stability(x) else x))
    assert not is_proved(
        throughout(formula, lambda x: replace(x, right=2 * x.right) if is_stability(x) else x)
    )
    body = body_of(formula).shown
    lax = replace(body.system, conditions=tuple(c for c in body.system.conditions if not is_stability(c)))
    assert sq.check(formula_of(replace(body, system=lax, shortening=None)))["result"].verdict == "refuted"


@pytest.mark.parametrize("name", ["c servers", "batches", "retrials", "tandem"])
def test_a_wrong_load_is_caught(name):
    assert is_proved(queue(name).load()) and is_proved(queue(name).stability_condition())
    assert not is_proved(claiming(slower(name).load(), True, rules=rules_of(queue(name))))
    assert not is_proved(claiming(queue(name).load(), True, rules=rules_of(slower(name))))


ROOTED = {
    "bulk service": lambda: queue("bulk service").ask("E[n]"),
    "the workload": lambda: sq.MMPP_G_1("[-1 1; 1 -1]", [1, 2], "deterministic(1/4)").mean_wait(),
}


@pytest.mark.parametrize("name", ROOTED)
def test_a_root_that_is_moved_out_of_its_region_is_caught(name):
    formula = ROOTED[name]()

    def moved(record):
        if not isinstance(record, Root):
            return record
        return (
            replace(record, lower=sp.S.One, upper=sp.oo)
            if record.upper == 1
            else replace(record, lower=-sp.oo, upper=sp.S.Zero)
        )

    assert any(isinstance(d, Root) for d in body_of(formula).shown.system.definitions)
    assert is_proved(formula) and not is_proved(throughout(formula, moved))


def test_a_solution_that_grows_is_caught():
    """With the other root of the same quadratic, each equation still holds."""
    formula = built(COUNT, ("true", "lambda", "n += 1"), ("n >= N", "mu", "n -= 2")).ask("P[n == N]")

    def other_root(record):
        if not isinstance(record, Explicit):
            return None if isinstance(getattr(record, "left", None), sp.Abs) else record
        radicals = (x for x in record.value.atoms(sp.Pow) if x.exp == sp.S.Half)
        return replace(record, value=record.value.xreplace({x: -x for x in radicals}))

    report = sq.check(throughout(formula, other_root))
    assert is_proved(formula) and any("no finite sum" in report[step].argument[0] for step in report)


VACATIONS = [
    {"name": "arrival", "rate": "lambda", "then": "n += 1"},
    {"name": "service", "when": "server == on and n >= 2", "rate": "mu", "then": "n -= 1"},
    {"name": "last", "when": "server == on and n == 1", "rate": "mu", "then": "n = 0, server = off"},
    {"name": "return", "when": "server == off and n >= 1", "rate": "theta", "then": "server = on"},
]


def restated(back="theta", last=1):
    """Other names, another order of events, variables and labels, and other ways to say the same."""
    served = [
        {"when": f"k > {last}", "then": "k -= 1"},
        {"when": f"k <= {last}", "then": "k = 0, mode = rest"},
    ]
    events = [
        {"name": "wake", "when": "mode == rest and k > 0", "rate": back, "then": "mode = work"},
        {"name": "out", "when": "mode == work and k > 0", "rate": "mu", "then": served},
        {"name": "in", "rate": "lambda", "then": "k = k + 1"},
    ]
    return sq.Queue({"mode": ["work", "rest"], "k": "0.."}, events, start={"mode": "rest"})


def test_a_formula_is_replayed_against_a_model_however_that_is_stated(tmp_path):
    formula = sq.Queue({"n": "0..", "server": ["off", "on"]}, VACATIONS).ask("E[n at arrival]")
    assert (
        sq.check(formula, restated()).verdict == sq.check(formula.derivation, restated()).verdict == "proved"
    )
    for other in (
        restated(back="2*theta"),
        restated(last=2),
        queue("one server"),
        sq.M_G_1(1, "general(h)"),
    ):
        assert sq.check(formula, other).verdict == "refuted"
    given = formula.subs(theta=3)
    assert (
        sq.check(given, restated())
        and sq.check(given, restated(back=3))
        and not sq.check(given, restated(back=2))
    )
    formula.save(tmp_path / "formula.json")
    opened = sq.load(tmp_path / "formula.json")
    assert sq.check(opened, restated()) and sq.check(opened, restated(back=3)).verdict == "refuted"


def test_the_model_must_have_the_event_and_the_customers_that_were_asked_about():
    state, arrival, service = QUEUES["one server"]
    split = built(state, ("n <= 3", *arrival[1:]), ("n > 3", *arrival[1:]), service)
    assert sq.check(queue("one server").ask("E[n]"), split)
    assert sq.check(queue("one server").ask("E[n at e0]"), split).verdict == "refuted"
    assert (
        sq.check(queue("one server").mean_wait(), built(*QUEUES["one server"], serving="min(n, 2)")).verdict
        == "refuted"
    )


def test_clocks_are_matched_by_their_laws():
    def model(title, law):
        service = {"name": title, "when": "n >= 1", "after": law, "then": "n -= 1"}
        return sq.Queue(COUNT, [{"name": "arrival", "rate": "lambda", "then": "n += 1"}, service])

    formula = model("service", "deterministic(d)").ask("E[n]")
    assert sq.check(formula, model("job", "deterministic(d)"))["model"]
    catalogued = sq.M_G_1("lambda", "deterministic(d)")
    assert sq.check(formula, catalogued) and sq.check(
        catalogued.mean_wait(), model("job", "deterministic(d)")
    )
    assert sq.check(catalogued.mean_wait(), model("job", "deterministic(2*d)")).verdict == "refuted"
    assert sq.check(formula, model("job", "uniform(0, 2*d)"))["model"].verdict == "refuted"


@pytest.mark.parametrize(
    "model",
    [
        lambda rate: sq.M_G_1(rate, "general(h)"),
        lambda rate: sq.M_SM_1(rate, ["exponential(4)", "deterministic(1/3)"], [[0.75, 0.25], [0.5, 0.5]]),
        lambda rate: sq.M_MMPP_1(rate, [4, 5], [[0.75, 0.25], [0.5, 0.5]]),
        lambda rate: sq.Modulated_M_M_1("[-1 1; 2 -2]", [rate, 0], [4, 5]),
    ],
)
def test_the_starting_equations_of_a_catalogue_model_are_checked(model):
    formula, other = model(1).mean_number(), model(2)
    assert sq.check(formula, model(1)) and sq.check(formula, other)["model"].verdict == "refuted"
    assert_equations_differ(
        claiming(formula, True, rules=Interior(other).statements[-isinstance(other, sq.M_MMPP_1)])
    )


def test_a_model_that_events_cannot_state_is_not_compared():
    processor = sq.M_MMPP_1(1, [4, 5], [[0.75, 0.25], [0.5, 0.5]], capacity=2, switches_at="arrival")
    assert sq.check(queue("one server").ask("E[n]"), processor).verdict == "undecided"
    assert sq.check(processor.mean_number(), queue("one server")).verdict == "undecided"


@pytest.mark.parametrize("query", ["rate[vip]", "E[count[vip] at first n == 2]", "P[n == 0 at done]"])
def test_an_event_in_the_query_is_the_models_event_of_that_name(query):
    def model(first, second, last):
        events = [
            {"name": first, "when": "n < 3", "rate": "a", "then": "n += 1"},
            {"name": second, "when": "n < 3", "rate": "b", "then": "n += 1"},
            {"name": last, "when": "n >= 1", "rate": "mu", "then": "n -= 1"},
        ]
        return sq.Queue({"n": "0..3"}, events)

    formula = model("vip", "plain", "done").ask(query)
    assert sq.check(formula, model("x", "y", "z"))["model"]
    assert sq.check(formula, model("done", "vip", "plain")).verdict == "refuted"


def test_a_label_in_the_query_is_the_models_label_of_that_name():
    def cycle(*labels):
        moves = enumerate(zip(labels, (*labels[1:], labels[0]), strict=True), 1)
        events = [
            {"name": f"e{k}", "when": f"s == {a}", "rate": k, "then": f"s = {b}"} for k, (a, b) in moves
        ]
        return sq.Queue({"s": list(labels)}, events)

    formula = cycle("idle", "busy", "down").ask("P[s == busy]")
    assert sq.check(formula, cycle("down", "busy", "idle")) and sq.check(formula, cycle("x", "y", "z"))
    assert sq.check(formula, cycle("idle", "down", "busy")).verdict == "refuted"


def test_another_start_must_lead_to_the_same_states():
    def cycle(**start):
        events = [
            {"name": "one", "when": "x >= 1 and y < 3", "rate": 1, "then": "x -= 1, y += 1"},
            {"name": "two", "when": "y >= 1 and x < 3", "rate": 3, "then": "y -= 1, x += 1"},
        ]
        return sq.Queue({"x": "0..3", "y": "0..3"}, events, start=start)

    formula = cycle(x=2).ask("E[x]")
    assert sq.check(formula, cycle(x=1, y=1))["model"]
    assert sq.check(formula, cycle(x=3))["model"].verdict == "undecided"


def test_the_phases_of_a_vector_keep_their_order():
    empty = sq.Modulated_M_M_1([[-1, 1], [2, -2]], [1, 2], [3, 5]).empty_probabilities()[0]
    assert sq.check(empty, sq.Modulated_M_M_1([[-2, 2], [1, -1]], [2, 1], [5, 3])).verdict == "undecided"


def test_slots_whose_turns_differ_are_not_compared():
    def model(**service):
        arrival = {"name": "arrival", "probability": "p", "then": "n += 1"}
        return sq.Queue(
            COUNT, [arrival, {"name": "s", "when": "n >= 1", "then": "n -= 1", **service}], time="slots"
        )

    assert sq.check(model(probability="q").ask("E[n]"), model(after="geometric(q)")).verdict == "undecided"
