"""Waits with batches, pauses, restarts, slots and abandonment, and numbers for such queues."""

from math import exp, isnan

import pytest
import sympy as sp
from mutants import follows

import symqueue as sq
from symqueue.measures import event_queue
from symqueue.methods.queues.numeric.long_run import Numbers


def event(name, when, then, **keys):
    return {"name": name, "when": when or True, "then": then, **keys}


def queue(*events, serving="min(n, 1)", time="continuous", **state):
    return sq.Queue({"n": "0..", **state}, events, time=time, customers="n", serving=serving)


def arrival(then="n += 1", when="", rate="2/5", **keys):
    return event("arrival", when, then, rate=rate, **keys)


def service(law="deterministic(1)", **keys):
    return event("service", "n >= 1", "n -= 1", after=law, **keys)


def number(formula):
    return float(formula.evalf(12))


def with_breakdowns(law, repair):
    failure = event("failure", "n >= 1 and k == 0", "k = 1", rate="1/2")
    events = (
        arrival(),
        service(law, paused="k == 1"),
        failure,
        event("repair", "k == 1", "k = 0", after=repair),
    )
    return queue(*events, serving="n >= 1 and k == 0", k="0..1")


def impatient(room, **state):
    leaving = event("leave", "n > 2", "n -= 1", rate="(n - 2)*7/10", leaves="waiting")
    ending = event("service", "n >= 1", "n -= 1", rate="min(n, 2)*3/2")
    return queue(arrival(when=room, rate=3), ending, leaving, serving="min(n, 2)", **state)


def in_slots(batch="n += 1", chance="p", **timing):
    events = event("service", "n >= 1", "n -= 1", **timing), event("arrival", "", batch, probability=chance)
    return queue(*events, time="slots")


def test_a_general_batch_waits_as_the_textbook_says():
    found = queue(arrival("n += general(x)", rate="lambda"), service("general(h)")).wait_transform()
    batch, served = 0.4 * exp(-0.5) / (1 - 0.6 * exp(-0.5)), exp(-0.5)
    right = 0.5 * 0.5 / (0.5 - 0.2 * (1 - batch)) * (1 - batch) / (2.5 * (1 - served))
    values = {"lambda": "1/5", "s": "1/2", "h": "deterministic(1)", "x": "geometric(2/5)"}
    assert number(found.subs(values)) == pytest.approx(right)
    assert follows(found)


def test_a_fixed_service_in_a_room_for_two():
    """The next admitted customer comes an exponential time after a service starts, or finds nobody."""
    model = queue(arrival(when="n < 2", rate="4/5"), service(), n="0..2")
    assert number(model.wait_cdf("1/4")) == pytest.approx(exp(-0.8 * 0.75))


def test_a_general_law_agrees_with_its_phases_under_an_n_policy():
    calling = [{"when": "n >= 2", "then": "n += 1, k = 1"}, {"when": "n < 2", "then": "n += 1"}]
    ending = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]

    def wait(law):
        events = arrival(calling), event("service", "k == 1", ending, after=law)
        return queue(*events, serving="k", k="0..1").wait_transform()

    in_phases = number(wait("erlang(2, 2)").subs(s=1))
    assert number(wait("gamma(a, 2)").subs(s=1, a=2)) == pytest.approx(in_phases)


def test_the_repairs_of_a_paused_service_count_as_waiting():
    """The wait in M/G/1 for the completion time, and then the repairs within one's own service."""
    repairs = 0.5 * (1 - exp(-1 / 3))
    right = (1 - 0.4 * 7 / 6) / (1 - 0.4 * (1 - exp(-1 - repairs))) * exp(-repairs)
    model = with_breakdowns("deterministic(1)", "deterministic(1/3)")
    assert number(model.wait_transform(1)) == pytest.approx(right)
    assert number(model.wait_cdf(0)) == pytest.approx((1 - 0.4 * 7 / 6) * exp(-0.5))


def test_an_arrival_that_restarts_the_service_lengthens_the_stay():
    """A customer is gone by the time 1 only if it finds nobody, and nobody follows within that time."""
    model = queue(arrival(restarts="service"), service())
    assert number(model.sojourn_cdf(1)) == pytest.approx((2 - exp(0.4)) * exp(-0.4))


def test_a_poisson_batch_is_not_taken_for_its_least_size():
    model = queue(arrival("n += 1 + poisson(1/2)"), event("service", "n >= 1", "n -= 1", rate=1))
    assert number(model.wait_cdf(0)) == pytest.approx((1 - 0.6) / 1.5)


def test_erlang_a_with_equal_rates():
    """The number present is Poisson. A caller who finds k must outlast k exponential times."""
    leaving = event("leave", "n >= 2", "n -= 1", rate="n - 1", leaves="waiting")
    model = queue(arrival(rate=1), event("service", "n >= 1", "n -= 1", rate=1), leaving)
    assert number(model.wait_cdf("1/2")) == pytest.approx(1 - exp(-0.5) * (1 - exp(-exp(-0.5))))


@pytest.mark.parametrize("time", ["wait", "sojourn"])
def test_erlang_a_agrees_with_a_tagged_customer_in_a_large_room(time):
    endless, large = impatient(""), impatient("n < 20", n="0..20")
    for measure, argument in (("cdf", "1/2"), ("moment", 2), ("transform", "-7/10")):
        one, other = (number(getattr(model, f"{time}_{measure}")(argument)) for model in (endless, large))
        assert one == pytest.approx(other, rel=1e-5)


def test_mean_times_in_slots():
    p, q = sp.symbols("p q", real=True)
    assert sp.simplify(in_slots(probability="q").mean_sojourn().expr - (1 - p) / (q - p)) == 0
    fixed = in_slots("n += poisson(1/5)", 1, after="deterministic(3)")
    assert number(fixed.mean_wait()) == pytest.approx(0.2 * 9 / (2 * 0.4))


def fluid_gate():
    events = arrival("n += 1, x += 1"), event("service", "n >= 1 and x == 0", "n -= 1", rate=2)
    return sq.Queue({"n": "0..", "x": "real"}, events, flows={"x": -1}, customers="n", serving="n >= 1")


BOTH = event("slot", "", "n = max(n - 1, 0) + poisson(a)", probability=1)


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        (lambda: queue(arrival(leaves="waiting"), service()), "removes no customer"),
        (lambda: queue(arrival(), service(leaves="waiting")), "more than those who wait"),
        (lambda: queue(BOTH, time="slots").mean_sojourn(), "make it two events"),
        (lambda: in_slots(probability="q").wait_moment(2), "in discrete time"),
        (lambda: fluid_gate().wait_moment(2), "the real variable x"),
    ],
)
def test_what_is_not_known_of_the_customers_is_refused(asked, reason):
    with pytest.raises(sq.InputError, match=reason):
        asked()


@pytest.mark.parametrize(
    "model",
    [
        lambda: queue(arrival("n += poisson(3/2)", rate="1/4"), service()),
        lambda: queue(arrival("n += 1 + binomial(3, 1/3)"), event("service", "n >= 1", "n -= 1", rate=1)),
        lambda: in_slots("n += poisson(1/5)", 1, after="deterministic(3)"),
        lambda: queue(arrival(restarts="service"), service()),
        lambda: with_breakdowns("erlang(2, 2)", "deterministic(1/3)"),
    ],
)
def test_numbers_agree_with_the_formulas(model, monkeypatch):
    right = number(model().ask("E[n]"))
    monkeypatch.setattr(event_queue, "ROUTES", (Numbers,))
    assert number(model().ask("E[n]")) == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("entry", [arrival("n += poisson(3)"), arrival(rate="3/4", restarts="service")])
def test_draws_and_restarts_can_make_a_queue_unstable(entry, monkeypatch):
    monkeypatch.setattr(event_queue, "ROUTES", (Numbers,))
    with pytest.raises(sq.UnstableError):
        queue(entry, service()).ask("E[n]").evalf()


def test_a_draw_may_depend_on_the_state(monkeypatch):
    """Each of four machines fails with the chance 1/4 in a slot, and then returns with the chance 1/2."""
    monkeypatch.setattr(event_queue, "ROUTES", (Numbers,))
    failing = event("fail", "", "n += binomial(4 - n, 1/4)", probability=1)
    model = queue(failing, event("mend", "", "n -= binomial(n, 1/2)", probability=1), time="slots", n="0..4")
    assert number(model.ask("E[n]")) == pytest.approx(4 / 5)


def test_a_large_queue_with_numbers_prints_its_value():
    events = [
        event("in", "a < 11", "a += 1", rate=7),
        event("on", "a > 0 and b < 11", "a -= 1, b += 1", rate=11),
        event("out", "b > 0", "b -= 1", rate=13),
    ]
    text = str(sq.Queue({"a": "0..11", "b": "0..11"}, events).ask("E[a]"))
    assert len(text) < 2000 and "≈" in text


def test_a_set_up_adds_its_time_to_the_wait_of_gi_m_1():
    last = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]
    events = (
        event("arrival", "", "n += 1", after="deterministic(1)"),
        event("set-up", "k == 0 and n >= 1", "k = 1", rate=3),
        event("service", "k == 1", last, rate=2),
    )
    plain = queue(events[0], event("service", "n >= 1", "n -= 1", rate=2)).wait_transform(1)
    found = queue(*events, serving="k == 1", k="0..1").wait_transform(1)
    assert number(found) == pytest.approx(number(plain) * 3 / 4, rel=1e-10)


def test_the_steps_of_a_wait_with_disasters_name_no_quantity_twice():
    events = (
        arrival(rate="lambda"),
        event("service", "n >= 1 and k == 0", "n -= 1", rate="mu"),
        event("failure", "k == 0", "k = 1", rate=1),
        event("repair", "k == 1", "k = 0", rate=2),
        event("disaster", "n >= 1", "n = 0", rate=1),
    )
    assert follows(queue(*events, serving="n >= 1 and k == 0", k="0..1").sojourn_moment(1))


def test_slots_that_bring_and_take_in_step_are_stable_at_the_load_1():
    events = (
        event("arrival", "", "n += 1", after="deterministic(2)"),
        event("service", "n >= 1", "n -= 1", after="deterministic(2)"),
    )
    assert number(queue(*events, time="slots").ask("E[n]")) == 0.5


def test_a_draw_that_depends_on_the_state_leaves_no_variable_in_a_formula():
    events = [arrival(rate=1), event("thinning", "n >= 1", "n = binomial(n, 1/2)", rate=4)]
    mean = sq.Queue({"n": "0.."}, events, stable=True).ask("E[n]")
    assert not mean.parameters and number(mean) == pytest.approx(0.5, rel=1e-9)


def test_a_clock_of_phase_type_has_its_stages_to_fall_back_on():
    chance = queue(arrival(rate="lambda"), service("erlang(2, 3)")).ask("P[n == j]")
    right = sq.M_G_1(1, "erlang(2, 3)").number_probability(4)
    assert "no closed form" not in str(chance)
    assert number(chance.subs(lambda_=1, j=4)) == pytest.approx(number(right), rel=1e-10)


def test_a_mean_in_time_that_has_only_numbers_takes_a_law_later():
    def mean(law):
        events = (
            event("arrival", "", "n += 1", after=law),
            event("service", "n >= 1 and k == 0", "n -= 1", rate=3),
            event("change", "", "k = mod(k + 1, 3)", rate="1 + k"),
        )
        return queue(*events, k="0..2").ask("E[n at time exponential(2)]")

    later = mean("general(h)").subs(h="deterministic(2)")
    assert number(later) == pytest.approx(number(mean("deterministic(2)")), rel=1e-9)


@pytest.mark.parametrize("rate", ["1/10000", "c", "r"])
def test_the_wait_of_m_g_1_has_its_law_at_any_rate_under_any_name(rate):
    law = "gamma(3/2, 3)"
    found, right = (
        x.wait_transform(5) for x in (queue(arrival(rate=rate), service(law)), sq.M_G_1(rate, law))
    )
    values = {rate: "1/2"} if rate.isalpha() else {}
    assert number(found.subs(values)) == pytest.approx(number(right.subs(values)), rel=1e-11)


def test_the_wait_of_gi_m_1_with_an_n_policy_obeys_littles_law():
    comes = [{"when": "n >= 2", "then": "n += 1, k = 1"}, {"when": "n < 2", "then": "n += 1"}]
    leaves = [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}]
    events = (
        event("arrival", "", comes, after="gamma(5/2, 1/2)"),
        event("service", "n >= 1 and k == 1", leaves, rate=2),
    )
    policy = queue(*events, serving="n >= 1 and k == 1", k="0..1")
    assert number(policy.wait_moment(1)) == pytest.approx(number(policy.mean_wait()), rel=1e-10)


def test_a_fixed_time_that_is_given_the_value_0_keeps_its_atom():
    for model in (sq.M_G_1(1, "deterministic(d)"), queue(arrival(rate=1), service("deterministic(d)"))):
        assert number(model.sojourn_cdf(0).subs(d=0)) == 1


def test_a_sweep_tests_a_load_in_which_a_parameter_cancels():
    events = (
        event("arrival", "k >= 1", "n += 1", rate="lambda"),
        event("service", "n >= 1 and k >= 1", "n -= 1, k -= 1", rate="mu"),
        event("delivery", "k <= 1", "k += 3", rate="nu"),
    )
    mean = sq.Queue({"n": "0..", "k": "0..4"}, events, start={"n": 0, "k": 4}).ask("E[n]")
    with pytest.warns(sq.SymqueueWarning, match="unstable"):
        assert isnan(mean.lambdify()(lambda_=7, mu=1))


def test_batches_that_make_up_for_each_service_are_unstable():
    events = [
        {"name": "first", "when": "n == 0", "probability": 1, "then": "n += geometric(1/2)"},
        {"name": "both", "when": "n >= 1", "probability": 1, "then": "n += geometric(1/2) - 1"},
    ]
    with pytest.raises(sq.UnstableError):
        sq.Queue({"n": "0.."}, events, time="discrete").ask("E[n]")


def test_a_long_decimal_under_a_high_root_has_a_value():
    events = [event("arrival", "n < 2", "n += 1", rate="a"), service("gamma(k, 3.1)")]
    chance, a = sq.Queue({"n": "0..2"}, events).ask("P[n == 0]"), 0.12040816326530612
    none = (3.1 / (3.1 + a)) ** 0.13
    assert number(chance.subs(k=0.13, a=a)) == pytest.approx(none / (none + a * 0.13 / 3.1), rel=1e-12)
