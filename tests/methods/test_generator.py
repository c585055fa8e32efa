"""Pauses, batches, slots, real variables and queries in time, against the textbooks' formulas."""

import math

import pytest
import sympy as sp
from clock_queues import ARRIVAL, DEPARTURE, SERVICE, after, at, queue, with_laws
from mutants import is_proved

import symqueue as sq

PAUSED = after("service", "general(h)", "n -= 1", "n >= 1") | {"paused": "k == 1"}
REPAIR = after("repair", "general(r)", "k = 0", "k == 1")
BREAKDOWNS = queue(ARRIVAL, PAUSED, at("failure", "alpha", "k = 1", "k == 0 and n >= 1"), REPAIR, k="0..1")
M_M_1, M_G_1 = queue(ARRIVAL, DEPARTURE), with_laws(queue(ARRIVAL, SERVICE))
RUIN = queue(at("win", "lambda", "n += 1", "n < K"), at("loss", "mu", "n -= 1", "n >= 1"), n="0..K")
AGE = {
    "state": {"k": "0..1", "age": "real", "y": "real"},
    "flows": {"age": 1, "y": 1},
    "events": [
        at("arrival", "lambda", "k = 1, y = 0") | {"restarts": "delivery"},
        after("delivery", "general(h)", "age = y, k = 0", "k == 1"),
    ],
}
WORKLOAD = {"state": {"x": "real"}, "flows": {"x": -1}, "events": [at("job", "lambda", "x += general(h)")]}
FLUID = {
    "state": {"k": "0..1", "x": "real"},
    "flows": {"x": "r*k - c"},
    "events": [at("wake", "alpha", "k = 1", "k == 0"), at("sleep", "beta", "k = 0", "k == 1")],
}
RESUME = {
    "state": {"a": "0..", "b": "0.."},
    "events": [
        at("urgent", "lambda", "a += 1"),
        at("ordinary", "nu", "b += 1"),
        after("first", "general(h)", "a -= 1", "a >= 1"),
        after("second", "general(g)", "b -= 1", "b >= 1") | {"paused": "a >= 1"},
    ],
}
SLOTS = {
    "state": {"n": "0.."},
    "time": "slots",
    "events": [
        after("service", "general(h)", "n -= 1", "n >= 1"),
        {"name": "arrival", "probability": "p", "then": "n += 1"},
    ],
}
N_POLICY = queue(
    at(
        "arrival",
        "lambda",
        [{"when": "n == N - 1", "then": "n += 1, k = 1"}, {"when": "n != N - 1", "then": "n += 1"}],
    ),
    after(
        "service",
        "general(h)",
        [{"when": "n >= 2", "then": "n -= 1"}, {"when": "n == 1", "then": "n = 0, k = 0"}],
        "k == 1",
    ),
    k="0..1",
)
STRETCH = "(1 + alpha*r_1)"
POLLACZEK = "lambda*h_1 + lambda^2*h_2/(2*(1 - lambda*h_1))"
FORMULAS = {
    "Gaver's completion times": (
        BREAKDOWNS,
        "E[n]",
        f"lambda*h_1*{STRETCH} + lambda^2*(h_2*{STRETCH}^2 + alpha*h_1*r_2)/(2*(1 - lambda*h_1*{STRETCH}))",
    ),
    "general batches": (
        with_laws(queue(at("arrival", "lambda", "n += general(x)"), SERVICE)),
        "E[n]",
        "lambda*x_1*h_1 + (lambda^2*x_1^2*h_2 + lambda*h_1*(x_2 - x_1))/(2*(1 - lambda*x_1*h_1))",
    ),
    "Meisling's slots": (SLOTS, "E[n]", "p*h_1 + p^2*(h_2 - h_1)/(2*(1 - p*h_1))"),
    "the N-policy": (N_POLICY, "E[n]", f"{POLLACZEK} + (N - 1)/2"),
    "pre-emptive resume": (
        RESUME,
        "E[b]",
        "nu*(g_1 + (lambda*h_2 + nu*g_2)/(2*(1 - lambda*h_1 - nu*g_1)))/(1 - lambda*h_1)",
    ),
    "the workload": (WORKLOAD, "E[x]", "lambda*h_2/(2*(1 - lambda*h_1))"),
    "the residual service": (M_G_1, "E[left[service]]", "lambda*h_2/2"),
    "the elapsed service": (M_G_1, "E[elapsed[service] | n >= 1]", "h_2/(2*h_1)"),
    "an on-off fluid": (FLUID, "P[x == 0]", "1 - r*alpha/(c*(alpha + beta))"),
    "the busy period": (M_G_1, "E[time^2 at first n == 0 from n = 1]", "h_2/(1 - lambda*h_1)^3"),
    "those served in it": (M_G_1, "E[count[service] at first n == 0 from n = 1]", "1/(1 - lambda*h_1)"),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_the_formula_is_the_textbooks(name):
    description, query, known = FORMULAS[name]
    found = sq.Queue(**description).ask(query)
    whole, right = (f.to_sympy() for f in (found, 0 * found + known))
    values = {
        x: sp.Rational(1, 7 + k)
        for k, x in enumerate(sorted(whole.free_symbols | right.free_symbols, key=str))
    }
    values |= {x: 9 for x in values if x.name in ("N", "r")} | {x: 4 for x in values if x.name == "c"}
    values |= {x: sp.Rational(1, 100) for x in values if x.name == "alpha"}
    assert whole.subs(values) == right.subs(values) != sp.nan
    assert is_proved(found)


def test_the_age_with_preemption_is_that_of_najm_and_nasser():
    age = sq.Queue(**AGE).ask("E[age]").subs(lambda_=2, h="deterministic(1/4)")
    assert float(age) == pytest.approx(math.exp(1 / 2) / 2)


def test_the_gamblers_ruin_holds_for_every_stake_and_for_a_fair_game():
    chance = sq.Queue(**RUIN).ask("P[n == K at first n == 0 or n == K from n = i]")
    assert float(chance.subs(lambda_=2, mu=1, K=5, i=2)) == pytest.approx((1 - 1 / 4) / (1 - 1 / 32))
    assert [chance.subs(lambda_=1, mu=1, K=4, i=i).expr for i in (0, 1, 4)] == [0, sp.Rational(1, 4), 1]


def test_an_overloaded_queue_may_never_empty():
    model = sq.Queue(**M_M_1)
    chance = model.ask("P[n == 0 at first n == 0 from n = 2]")
    assert [float(chance.subs(lambda_=x, mu=2)) for x in (1, 2, 4)] == [1, 1, 1 / 4]
    with pytest.raises(sq.UnstableError):
        model.ask("E[time at first n == 0 from n = 1]").subs(lambda_=2, mu=2)


def test_the_resolvent_of_the_empty_queue():
    empty = sq.Queue(**M_M_1).ask("P[n == 0 at time exponential(s)]").subs(lambda_=3, mu=2, s=1)
    busy = (6 - math.sqrt(36 - 24)) / 6  # the transform of the busy period
    assert float(empty) == pytest.approx(1 / (1 + 3 * (1 - busy)))


def test_steps_of_two_never_reach_an_odd_level():
    pairs = queue(at("up", 1, "n += 2"), at("down", 3, "n -= 2", "n >= 2"))
    try:
        chance = float(sq.Queue(**pairs).ask("P[n == 0 at first n == 0 from n = 5]"))
    except sq.SymqueueError:
        chance = 0
    assert chance == 0


def test_a_fluid_whose_source_is_too_weak_stays_empty():
    assert sq.Queue(**FLUID).ask("E[x]").subs(r=1, c=2, alpha=1, beta=1).expr == 0


def test_a_real_variable_that_is_never_reset_has_no_mean():
    with pytest.raises(sq.SymqueueError):
        sq.Queue({"x": "real", "k": "0..1"}, [at("flip", 1, "k = 1 - k")], flows={"x": 1}).ask("E[x]").evalf()


def test_two_clocks_of_phase_type_run_side_by_side():
    events = [
        after("arrival", "erlang(2, 2)", "n += 1"),
        after("service", "erlang(2, 6)", "n -= 1", "n >= 1"),
    ]
    assert float(sq.Queue({"n": "0.."}, events).ask("P[n >= 1]")) == pytest.approx(1 / 3)


def test_several_laws_are_kept_in_blocks():
    """The steps end in named quantities, and with exponential laws the value is that of plain rates."""

    def model(timed):
        return sq.Queue(
            {"n": "0..", "s": ["idle", "one", "two", "down"]},
            [
                at("direct", "lambda", "s = one", "s == idle"),
                at("join", "lambda*q", "n += 1", "s != idle"),
                timed("retrial", "a", "n -= 1, s = one", "s == idle and n >= 1"),
                timed("first", "h", "s = two", "s == one"),
                timed(
                    "second",
                    "g",
                    [
                        {"probability": "p", "then": "n += 1, s = idle"},
                        {"probability": "1 - p", "then": "s = idle"},
                    ],
                    "s == two",
                ),
                at("kill", "alpha", "s = down", "s == one or s == two"),
                timed("repair", "r", "s = idle", "s == down"),
            ],
        )

    rates, rest = {"a": 5, "h": 6, "g": 7, "r": 4}, {"lambda": "1/2", "q": "2/3", "p": "1/5", "alpha": "1/3"}
    mean = model(lambda name, x, *more: after(name, f"general({x})", *more)).ask("E[n]")
    plain = model(lambda name, x, *more: at(name, rates[x], *more)).subs(rest).ask("E[n]")
    assert len(str(mean)) < 2000 and is_proved(mean)
    laws = {x: f"exponential({rate})" for x, rate in rates.items()}
    assert float(mean.subs(rest | laws)) == pytest.approx(float(plain))


def test_the_steps_are_saved(tmp_path):
    mean = sq.Queue(**BREAKDOWNS).ask("E[n]")
    mean.save(tmp_path / "mean.json")
    assert is_proved(sq.load(tmp_path / "mean.json"))


def test_a_law_whose_mean_is_one_symbol_is_sampled_as_a_stable_queue():
    renewal = queue(after("arrival", "uniform(0, 2*d)", "n += 1"), DEPARTURE)
    number = sq.Queue(**renewal).ask("E[n]")
    assert is_proved(number) and float(number.subs(d=1, mu=2)) == pytest.approx(0.78218829428)


def test_the_busy_period_of_renewal_arrivals():
    """With Poisson arrivals written as a clock, the moments are those of M/M/1."""
    model = sq.Queue(**queue(after("arrival", "general(a)", "n += 1"), DEPARTURE))
    for query, right in (("time", 1), ("time^2", 4), ("exp(-time)", 2 - math.sqrt(2))):
        found = model.ask(f"E[{query} at first n == 0 from n = 1]")
        assert is_proved(found) and float(found.subs(a="exponential(1)", mu=2)) == pytest.approx(right)


def test_renewal_arrivals_in_slots():
    service = {"name": "service", "probability": "mu", "when": "n >= 1", "then": "n -= 1"}
    arrivals = (
        after("arrival", "general(a)", "n += 1"),
        {"name": "arrival", "probability": "1/4", "then": "n += 1"},
    )
    renewal, plain = (sq.Queue({"n": "0.."}, [x, service], time="slots").ask("E[n]") for x in arrivals)
    assert is_proved(renewal)
    assert float(renewal.subs(a="geometric(1/4)", mu="1/2")) == pytest.approx(float(plain.subs(mu="1/2")))


def test_a_repair_that_is_itself_interrupted():
    model = sq.Queue(
        **queue(
            ARRIVAL,
            PAUSED | {"paused": "k >= 1"},
            at("failure", "alpha", "k = 1", "k == 0 and n >= 1"),
            after("repair", "deterministic(d)", "k = 0", "k >= 1") | {"paused": "k == 2"},
            at("mishap", "beta", "k = 2", "k == 1"),
            after("delay", "general(g)", "k = 1", "k == 2"),
            k="0..2",
        )
    )
    assert is_proved(model.ask("E[n]"))
    share = model.ask("P[k == 2]").subs(
        lambda_=1, alpha=1, beta=1, d="1/2", h="exponential(8)", g="exponential(3)"
    )
    assert float(share) == pytest.approx(1 / 8 * 1 / 2 * 1 / 3)


@pytest.mark.parametrize("description", [M_G_1, BREAKDOWNS, SLOTS])
def test_a_generating_function_is_1_at_1(description):
    assert sq.Queue(**description).ask("E[z^n]").subs(z=1).expr == 1


def test_the_argument_of_a_generating_function_is_sampled_in_the_unit_disc():
    renewal = sq.Queue(**queue(after("arrival", "general(h)", "n += 1"), DEPARTURE)).ask("E[z^n]")
    assert is_proved(renewal) and renewal.subs(h="exponential(1)", mu=2, z="1/2").evalf() == pytest.approx(
        2 / 3
    )


@pytest.mark.parametrize("call", ["round(n/2)", "int(n/2)", "Indicator(n)"])
def test_an_unknown_function_is_not_read_as_a_product(call):
    with pytest.raises(sq.InputError, match="no function"):
        sq.Queue(**queue(ARRIVAL, at("service", f"mu*{call}", "n -= 1", "n >= 1")))


def test_what_holds_only_at_the_end_of_a_fixed_time_is_not_given_as_0():
    sawtooth = sq.Queue({"x": "real"}, [after("reset", "deterministic(1)", "x = 0")], flows={"x": 1})
    with pytest.raises(sq.InputError, match="just that instant"):
        sawtooth.ask("P[x == 0 at time 1]")
    at_once = sq.Queue({"k": "0..1"}, [after("jump", "deterministic(0)", "k = 1", "k == 0")])
    with pytest.raises(sq.InputError, match="length 0"):
        at_once.ask("P[k == 1 at time 0]")
