"""The wait and the sojourn time of a queue that is given by events."""

from math import exp, factorial

import pytest
import sympy as sp
from mutants import assert_replay_is_sharp, follows

import symqueue as sq


def event(name, when, rate, then):
    timing = {"after" if "(" in rate and rate[:3] not in ("min", "max") and rate[0] != "(" else "rate": rate}
    return {"name": name, "then": then, **timing, **({"when": when} if when else {})}


def queue(events, serving="min(n, 1)", customers="n", **state):
    return sq.Queue({"n": "0..", **state}, events, customers=customers, serving=serving)


ARRIVAL, SERVICE = event("arrival", "", "lambda", "n += 1"), event("service", "n >= 1", "mu", "n -= 1")
ADMISSION = event("arrival", "n < K", "lambda", "n += 1")
SERVERS = event("service", "n >= 1", "min(n, c)*mu", "n -= 1")
EXHAUSTIVE = [
    event("service", "k == 1 and n >= 2", "mu", "n -= 1"),
    event("last", "k == 1 and n == 1", "mu", "n = 0, k = 0"),
]
SET_UP = event("ready", "k == 0 and n >= 1", "theta", "k = 1")
CALLING = [{"when": "n >= 2", "then": "n += 1, k = 1"}, {"when": "n < 2", "then": "n += 1"}]
ENDING = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]
FAILING = [
    event("service", "n >= 1 and k == 1", "mu", "n -= 1"),
    event("failure", "k == 1", "xi", "k = 0"),
    event("repair", "k == 0", "theta", "k = 1"),
]
QUEUES = {
    "servers": lambda: queue([ARRIVAL, SERVERS], "min(n, c)"),
    "room": lambda: queue([ADMISSION, SERVERS], "min(n, c)", n="0..K"),
    "set-up": lambda: queue([ARRIVAL, *EXHAUSTIVE, SET_UP], "k", k="0..1"),
    "third calls": lambda: queue([event("arrival", "", "lambda", CALLING), *EXHAUSTIVE], "k", k="0..1"),
    "breakdowns": lambda: queue([ARRIVAL, *FAILING], "n >= 1 and k == 1", k="0..1"),
    "room with breakdowns": lambda: queue([ADMISSION, *FAILING], "n >= 1 and k == 1", n="0..K", k="0..1"),
    "batches": lambda: queue([event("arrival", "", "lambda", "n += geometric(p)"), SERVICE]),
    "pairs for two": lambda: queue(
        [event("arrival", "", "lambda", "n += 2"), event("service", "n >= 1", "min(n, 2)*mu", "n -= 1")],
        "min(n, 2)",
    ),
    "batches with set-up": lambda: queue(
        [event("arrival", "", "lambda", "n += geometric(p)"), *EXHAUSTIVE, SET_UP], "k", k="0..1"
    ),
    "bulk": lambda: queue([ARRIVAL, event("service", "n >= 1", "mu", "n -= min(n, 2)")], "min(n, 2)"),
    "disasters": lambda: queue([ARRIVAL, SERVICE, event("disaster", "n >= 1", "xi", "n = 0")]),
    "working vacations": lambda: queue(
        [ARRIVAL, *EXHAUSTIVE, SET_UP, event("slow", "k == 0 and n >= 1", "xi", "n -= 1")], k="0..1"
    ),
}
VALUES = {"lambda": 1, "mu": 3, "theta": "3/2", "xi": "1/5", "p": "2/3", "c": 2, "K": 4}


def at(thing, **changes):
    names = set(map(str, thing.parameters))
    return thing.subs({name: x for name, x in (VALUES | changes).items() if name in names})


def value(formula, **changes):
    return float(at(formula, **changes).evalf())


def agree(formula, text):
    return sp.simplify(formula.to_sympy() - (0 * formula + text).to_sympy()) == 0


def test_the_service_level_with_c_a_symbol_is_erlangs():
    level = QUEUES["servers"]().wait_cdf()
    assert set(map(str, level.parameters)) == {"lambda", "mu", "c", "t"}
    for arrivals, c in ((2, 1), (10, 4), (280, 100)):
        blocking = 1
        for k in range(1, c + 1):
            blocking = blocking * arrivals / (3 * k + blocking * arrivals)
        delay = blocking / (1 - arrivals / (3 * c) * (1 - blocking))
        found = value(level, c=c, t="1/10", **{"lambda": arrivals})
        assert found == pytest.approx(1 - delay * exp(-(3 * c - arrivals) / 10), rel=1e-12)
    assert follows(level)


def test_where_two_poles_meet_the_law_is_derived_again():
    # With two servers and λ = μ, a third of the customers wait, and at the rate of a service.
    found = value(QUEUES["servers"]().sojourn_cdf(), mu=1, t=2)
    assert found == pytest.approx(1 - exp(-2) - 2 * exp(-2) / 3, rel=1e-12)


@pytest.mark.parametrize(("room", "arrivals"), [(4, 1), (40, 4), (7, 3)])
def test_a_room_of_symbolic_size_gives_a_mixture_of_erlang_laws(room, arrivals):
    chances = [(arrivals / 3) ** n for n in range(room)]
    tails = [sum(exp(-6) * 6**j / factorial(j) for j in range(n + 1)) for n in range(room)]
    expected = 1 - sum(p * tail for p, tail in zip(chances, tails, strict=True)) / sum(chances)
    law = queue([ADMISSION, SERVICE], n="0..K").sojourn_cdf(2)
    assert value(law, K=room, **{"lambda": arrivals}) == pytest.approx(expected, rel=1e-12)


def test_a_set_up_time_is_added_to_the_sojourn():
    model = QUEUES["set-up"]()
    assert agree(model.sojourn_transform(), "theta*(mu - lambda)/((theta + s)*(mu - lambda + s))")
    assert [value(model.sojourn_decay_rate(), theta=x) for x in (1, 2, 5)] == [1, 2, 2]
    assert model.wait_cdf(0).expr == 0
    with pytest.raises(sq.InputError, match="diverges"):
        value(model.sojourn_transform(), s="-7/4")
    assert value(model.sojourn_transform(), s=-1) == pytest.approx(6)


def test_later_arrivals_shorten_a_wait_under_a_threshold():
    # The first three of a cycle wait for 2, 1 and 0 arrivals and for 0, 1 and 2 services. A later one waits
    # for the work of a busy period that three have started.
    s, gap, service = sp.Rational(1, 2), sp.Rational(2, 3), sp.Rational(6, 7)
    called = sum(gap ** (2 - k) * service**k for k in range(3)) / 3
    later = (1 - sp.Rational(1, 3)) * (1 - service**3) / (s - 1 + service)
    assert at(QUEUES["third calls"]()).wait_transform(s).expr == called * 2 / 3 + later / 3


@pytest.mark.parametrize("name", QUEUES)
def test_the_law_agrees_with_littles_law_and_with_a_simulation(name):
    model = at(QUEUES[name]())
    for word in ("wait", "sojourn"):
        mean = getattr(model, f"mean_{word}")().evalf(20)
        assert abs(getattr(model, f"{word}_moment")(1).evalf(20) - mean) < 1e-18
    rows = sq.simulate(model, "wait_cdf(1/2)", "sojourn_moment(2)", "sojourn_transform(1)", customers=9000)
    assert all(abs(row.derived - row.estimate) < 1.6 * row.half_width for row in rows.values()), rows


@pytest.mark.parametrize("name", ["breakdowns", "room with breakdowns", "working vacations"])
def test_quantiles_and_the_decay_rate_are_those_of_the_distribution_function(name):
    model = at(QUEUES[name](), K=6)
    time = model.wait_quantile("9/10").evalf(25)
    assert abs(model.wait_cdf(str(time)).evalf(25) - sp.Rational(9, 10)) < 1e-22
    if "room" not in name:
        first, second = ((1 - model.wait_cdf(t)).evalf(15) for t in (100, 101))
        assert float(sp.log(first / second)) == pytest.approx(value(model.wait_decay_rate()), rel=1e-9)


@pytest.mark.parametrize("law", ["erlang(2, 6)", "hyperexponential([1/4, 3/4], [2, 5])"])
def test_a_phase_type_clock_gives_the_law_of_m_g_1(law):
    ours, known = at(queue([ARRIVAL, event("service", "n >= 1", law, "n -= 1")])), sq.M_G_1(1, law)
    for name, arguments in (("wait_moment", [3]), ("sojourn_cdf", ["1/2"]), ("wait_decay_rate", [])):
        assert (
            abs(getattr(ours, name)(*arguments).evalf(30) - getattr(known, name)(*arguments).evalf(30))
            < 1e-27
        )


@pytest.mark.parametrize("law", ["deterministic(1/3)", "uniform(1/10, 1/2)", "gamma(3/2, 6)"])
def test_a_general_clock_gives_the_law_of_m_g_1(law):
    ours, known = at(queue([ARRIVAL, event("service", "n >= 1", law, "n -= 1")])), sq.M_G_1(1, law)
    asked = [("sojourn_cdf", "1/3"), ("wait_cdf", 2), ("wait_transform", 7), ("wait_transform", "-1/2")]
    for name, *arguments in (*asked, ("wait_decay_rate",), ("sojourn_moment", 3)):
        found, expected = (getattr(model, name)(*arguments).evalf(20) for model in (ours, known))
        assert abs(found - expected) < 1e-18, name
    with pytest.raises(sq.InputError, match="diverges"):
        ours.wait_transform(-20).evalf()


def test_vacations_add_their_residual_time():
    back = [{"when": "n >= 1", "then": "k = 1"}, {"when": "n == 0", "then": "k = 0"}]
    events = [
        ARRIVAL,
        event("service", "k == 1", "general(h)", ENDING),
        event("back", "k == 0", "general(v)", back),
    ]
    model = queue(events, "k", k="0..1")
    mean = model.wait_moment(1)
    assert agree(mean, "lambda*h_2/(2*(1 - lambda*h_1)) + v_2/(2*v_1)")
    assert "distributional form of Little's law" in str(sq.check(mean))


def test_a_clock_on_the_arrivals_gives_an_exponential_sojourn():
    model = at(queue([event("arrival", "", "deterministic(1)", "n += 1"), SERVICE]))
    root = 0.0
    for _ in range(40):
        root = exp(-3 * (1 - root))
    assert value(model.sojourn_quantile("1/2")) == pytest.approx(float(sp.log(2)) / (3 - 3 * root), rel=1e-13)


def test_map_ph_1_agrees_with_butools():
    hidden = [(0, 1, 1), (0, 2, 2), (1, 2, 4), (2, 0, 3)]
    arrivals = [(0, 0, 4), (0, 1, 1), (1, 1, 2)]
    law = "phase_type([1/5, 7/10, 1/10], [[-20, 8, 0], [10, -14, 4], [2, 4, -16]])"
    events = [
        *(event(f"switch {i}{j}", f"k == {i}", str(rate), f"k = {j}") for i, j, rate in hidden),
        *(event(f"arrival {i}{j}", f"k == {i}", str(rate), f"n += 1, k = {j}") for i, j, rate in arrivals),
        event("service", "n >= 1", law, "n -= 1"),
    ]
    model = queue(events, k="0..2")
    moments = [0.3319478306164634, 0.2096472697367702, 0.19692925578058557, 0.2459821982322479]
    assert [value(model.sojourn_moment(k)) for k in (1, 2, 3, 4)] == pytest.approx(moments, rel=1e-11)
    assert [value(model.sojourn_cdf(t)) for t in ("1/2", 2)] == pytest.approx(
        [0.7826846864961573, 0.9982237038240755], rel=1e-11
    )


def test_the_models_on_levels_have_the_same_laws():
    ours, level = QUEUES["breakdowns"](), sq.Breakdowns("lambda", "mu", "xi", "theta")
    assert value(level.wait_cdf(), t=1) == pytest.approx(value(ours.wait_cdf(1)), rel=1e-13)
    assert value(level.sojourn_moment(2), xi=0) == pytest.approx(
        value(sq.M_G_1(1, "exponential(3)").sojourn_moment(2))
    )
    modulated = sq.Modulated_M_M_1([[-1, 1], [2, -2]], [1, 2], [3, 3])
    known = sq.MMPP_G_1([[-1, 1], [2, -2]], [1, 2], "exponential(3)")
    assert value(modulated.wait_quantile("9/10")) == pytest.approx(
        value(known.wait_quantile("9/10")), rel=1e-13
    )


def test_the_derivations_replay():
    assert_replay_is_sharp(
        queue([event("arrival", "", "1", "n += 2"), event("service", "n >= 1", "3", "n -= 1")]).wait_moment(1)
    )
    assert follows(QUEUES["set-up"]().sojourn_cdf())


def test_a_law_is_saved_and_loaded(tmp_path):
    law = sq.Modulated_M_M_1([[-1, 1], [2, -2]], [1, 2], [3, 4]).wait_cdf()
    law.save(tmp_path / "law.json")
    assert value(sq.load(tmp_path / "law.json"), t=1) == value(law, t=1)


def retrials(**state):
    events = [
        event("arrival", "n < 5" if state else "", "lambda", "n += 1, k = 1"),
        event("service", "k == 1", "mu", "n -= 1, k = 0"),
        event("retrial", "k == 0 and n >= 1", "theta", "k = 1"),
    ]
    return queue(events, "k", k="0..1", **state)


def impatient(rate, **state):
    arrival = event("arrival", "n < 5" if state else "", "lambda", "n += 1")
    return queue([arrival, SERVICE, event("abandon", "n >= 2", rate, "n -= 1")], **state)


def unequal():
    events = [ARRIVAL, event("fast", "n >= 1", "mu", "n -= 1"), event("slow", "n >= 2", "xi", "n -= 1")]
    return queue(events, "min(n, 2)")


AGAIN = [{"probability": "p", "then": "n -= 1"}, {"probability": "1 - p", "then": "n = n"}]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: impatient("(n - 1)*theta"), "as abandonment and retrials do"),
        (lambda: impatient("(n - 1)*theta", n="0..5"), "whom each removes"),
        (lambda: impatient("theta"), "whom each removes"),
        (
            lambda: queue(
                [event("a", "n < 5", "1", "n += 1"), event("s", "n >= 1", "(mu + n*xi)", "n -= 1")], n="0..5"
            ),
            "depends on the number who wait",
        ),
        (retrials, "not first come first served"),
        (lambda: retrials(n="0..5"), "not first come first served"),
        (lambda: queue([ARRIVAL, SERVICE, event("fault", "n >= 3", "xi", "n -= 2")]), "removes 2 of 3"),
        (lambda: queue([ARRIVAL, event("service", "n >= 1", "mu", AGAIN)]), "keep the customer"),
        (lambda: queue([ARRIVAL, SERVICE, event("again", "n >= 1", "xi", "n = n")]), "keep the customer"),
        (unequal, "may be unequal"),
        (lambda: sq.Breakdowns(1, 2, 1, 3, servers=2), "do not say whose"),
        (QUEUES["room with breakdowns"], "K, which must be given a value"),
        (lambda: queue([ARRIVAL, SERVICE], serving=None), "needs the key 'serving'"),
        (lambda: queue([ARRIVAL, SERVICE], serving="1"), "0 ≤ serving ≤ customers"),
    ],
)
def test_where_the_events_do_not_say_who_leaves_there_is_no_law(model, reason):
    with pytest.raises(sq.InputError, match=reason):
        model().sojourn_moment(2)


def test_unequal_servers_do_not_change_the_wait():
    model = unequal()
    assert value(model.wait_moment(1)) == pytest.approx(value(model.mean_wait()))
    assert "'fast' or 'slow' was in service" in str(model.wait_moment(1))


def test_priorities_are_not_taken_for_first_come_first_served():
    events = [
        event("urgent", "n < 2", "lambda", "n += 1"),
        event("ordinary", "k < 2", "lambda", "k += 1"),
        event("first", "n >= 1", "mu", "n -= 1"),
        event("second", "n == 0 and k >= 1", "mu", "k -= 1"),
    ]
    with pytest.raises(sq.InputError, match="as with priorities"):
        queue(events, "min(n + k, 1)", "n + k", n="0..2", k="0..2").wait_moment(2)


def test_there_is_no_time_without_arrivals_in_the_long_run():
    closing = [event("arrival", "k == 0", "lambda", "n += 1"), event("close", "", "xi", "k = 1")]
    with pytest.raises(sq.InputError, match="no customer arrives"):
        queue([*closing, SERVICE], k="0..1").sojourn_cdf(1)
