import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st
from oracles import absorption, agrees, stationary

import symqueue as sq

lam, mu, alpha, beta, z = sp.symbols("lambda mu alpha beta z", real=True)
ROOM = 400


@pytest.fixture
def setup_times(repository):
    return sq.load(repository / "examples" / "setup_times.toml")


def same(formula, expected):
    return sp.cancel(formula.expand().expr - expected) == 0


def test_set_up_times_give_the_known_decomposition(setup_times):
    rho = lam / mu
    assert same(setup_times.mean_sojourn(), 1 / (mu - lam) + 1 / alpha)
    assert same(setup_times.load(), rho) and same(setup_times.utilization(), rho)
    assert same(
        setup_times.generating_function(), (1 - rho) / (1 - rho * z) * alpha / (alpha + lam - lam * z)
    )
    assert sq.check(setup_times.number_moment(2).derivation).verdict == "proved"


@pytest.mark.parametrize("rates", [(1, 3, 5), (1, 3, 2)])  # with the second, two poles meet
@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_the_formula_in_n_covers_every_level(setup_times, rates, n):
    arrival, service, start = map(sp.Integer, rates)
    known = (1 - arrival / service) / (1 - arrival * z / service) * start / (start + arrival - arrival * z)
    found = setup_times.number_probability().subs(lambda_=arrival, mu=service, alpha=start, n=n)
    assert agrees(found, str(sp.series(known, z, 0, n + 1).coeff(z, n).evalf(40)))


def test_rates_that_depend_on_the_level_give_erlangs_formula():
    queue = sq.LevelQueue(
        ["only"], [("*", "*", 1, "lambda"), ("*", "*", -1, "n*mu")], boundary=2, serving="n", servers=2
    )
    rho = lam / (2 * mu)
    assert same(queue.mean_queue_length(), 2 * rho**3 / (1 - rho**2)) and same(queue.utilization(), rho)


def test_a_queue_with_finite_room():
    queue = sq.LevelQueue(["only"], [("*", "*", 1, 2, "n < 3"), ("*", "*", -1, 1)])
    assert queue.mean_number().expr == sp.Rational(2 + 8 + 24, 15) and queue.number_probability(7).expr == 0


@st.composite
def descriptions(draw):
    size, rate = draw(st.integers(1, 4)), st.integers(1, 3)
    phase = st.integers(0, size - 1)
    moves = [(i, (i + 1) % size, 0, draw(rate), 0) for i in range(size)] + [
        (0, draw(phase), 1, 1, 0),
        (draw(phase), draw(phase), -1, 40, 0),
    ]
    extra = st.tuples(phase, phase, st.sampled_from([-1, -1, 0, 1]), rate, st.integers(0, 3))
    return size, moves + draw(st.lists(extra, max_size=4))


@given(descriptions())
def test_any_description_against_its_truncated_chain(description):
    size, moves = description
    queue = sq.LevelQueue(
        range(size), [(i, j, step, rate, f"n >= {first}") for i, j, step, rate, first in moves]
    )
    if float(queue.load()) > 0.9:
        return

    def moves_from(state):
        n, phase = state
        return [
            ((n + step, j), rate)
            for i, j, step, rate, first in moves
            if i == phase and n >= first and 0 <= n + step <= ROOM
        ]

    law = stationary((0, 0), moves_from)
    rising = {
        state: p * sum(r for (n, _), r in moves_from(state) if n > state[0]) for state, p in law.items()
    }
    pairs = [
        (queue.number_moment(2), sum(n * n * p for (n, _), p in law.items())),
        (queue.generating_function(0.5), sum(0.5**n * p for (n, _), p in law.items())),
        (queue.number_probability(4), sum(p for (n, _), p in law.items() if n == 4)),
        (queue.number_probability().subs(n=4), sum(p for (n, _), p in law.items() if n == 4)),
        (
            queue.arrival_number_probability().subs(n=1),
            sum(p for (n, _), p in rising.items() if n == 1) / sum(rising.values()),
        ),
        (queue.mean_sojourn(), sum(n * p for (n, _), p in law.items()) / sum(rising.values())),
    ]
    assert [float(formula) for formula, _ in pairs] == pytest.approx([value for _, value in pairs], rel=1e-7)


def test_two_modulated_states_in_closed_form():
    queue = sq.Modulated_M_M_1(sq.Chain.two_state(), ["l_0", "l_1"], ["m_0", "m_1"])
    number = queue.mean_number()
    assert "is the root in (0, 1)" in str(number.where["z_0"])
    assert agrees(number.subs(a=0.5, b=1, l_0=1, l_1=3, m_0=3, m_1=2), "2.595912070050424801643712976")
    assert number.subs(a=0.5, b=2, l_0=1, l_1=1, m_0=3, m_1=0).expr == sp.Rational(31, 35)  # breakdowns
    assert sq.check(number.derivation, time_limit=60).verdict == "proved"


@pytest.mark.parametrize("arrivals", [[1, 2, 0], [6, 9, 4]])
def test_the_modulated_busy_period_at_any_load(arrivals):
    generator, speeds, s = sq.Chain.cyclic(3, 1).generator.tolist(), [3, 0, 5], 0.25

    def moves(state):
        n, i = state
        return [
            ((min(n + 1, 150), i), arrivals[i]),
            ((n - 1, i) if n > 1 else "over", speeds[i]),
            ((n, (i + 1) % 3), 1),
            ("late", s),
        ]

    # A run that starts again after it ends spends equal times in each ending, per visit.
    law = stationary((1, 0), lambda state: [((1, 0), 1)] if isinstance(state, str) else moves(state))
    found = sq.Modulated_M_M_1(generator, arrivals, speeds).busy_period_transform(s).evalf()
    assert float(sum(found[0, :])) == pytest.approx(law["over"] / (law["over"] + law["late"]))


def test_one_server_with_breakdowns_has_the_known_mean():
    # White and Christie: an M/G/1 queue whose service includes the repairs.
    queue = sq.Breakdowns("lambda", "mu", "alpha", "beta", fails_while="serving")
    first = (1 + alpha / beta) / mu
    second = 2 * first**2 + 2 * alpha / (mu * beta**2)
    assert same(queue.load(), lam * first)
    assert same(queue.mean_number(), lam * first + lam**2 * second / (2 * (1 - lam * first)))
    assert same(queue.mean_number().subs(alpha=0), lam / (mu - lam))


def test_three_servers_that_fail_while_serving():
    def moves(state):
        n, broken = state
        busy = min(n, 3 - broken)
        return [
            ((min(n + 1, ROOM), broken), 2),
            ((n - 1, broken), busy),
            ((n, broken + 1), busy / 4),
            ((n, broken - 1), 2 * broken),
        ]

    law, queue = stationary((0, 0), moves), sq.Breakdowns(2, 1, 0.25, 2, servers=3, fails_while="serving")
    assert float(queue.mean_number()) == pytest.approx(sum(n * p for (n, _), p in law.items()))
    assert agrees(queue.utilization(), str(sp.Rational(2, 3).evalf(30)))


def test_priority_against_its_truncated_chain_and_the_textbook():
    def moves(state):
        high, low = state
        served = ((high - 1, low), 4) if high else ((0, max(low - 1, 0)), 2)
        return [((min(high + 1, 25), low), 1), ((high, min(low + 1, 120)), 1), served]

    law, queue = stationary((0, 0), moves), sq.Priority([1, 1], [4, 2])
    assert float(queue.generating_function(0.5, 0.25)) == pytest.approx(
        sum(0.5**h * 0.25**k * p for (h, k), p in law.items())
    )
    assert float(queue.number_probability(3)) == pytest.approx(
        sum(p for state, p in law.items() if sum(state) == 3)
    )
    a, b, c, d = sp.symbols("a b c d", real=True)
    general = sq.Priority(["a", "b"], ["c", "d"])
    low_sojourn = (1 / d + (a / c**2 + b / d**2) / (1 - a / c - b / d)) / (1 - a / c)
    assert same(general.mean_sojourn_by_class()[1], low_sojourn)
    assert sq.check(general.mean_number_by_class().derivation, time_limit=60).verdict == "proved"


def test_mean_busy_period_of_one_state():
    mean = absorption({1: 1}, lambda n: [(min(n + 1, 60), 1), (n - 1 or None, 3)], 0)[1]
    assert float(sq.Modulated_M_M_1([[0]], [1], [3]).mean_busy_period()) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["a"], [("a", "b", 1, 1)]), r"transitions\[0\]: unknown phase 'b'"),
        ((["a"], [("a", "a", 2, 1)]), "step must be"),
        ((["a"], [("a", "a", 1, -1)]), "must not be negative"),
        ((["a"], [("a", "a", 1, 1, "n > mu")]), "when must compare"),
        ((["a"], [{"rat": 1}]), "Did you mean 'rate'"),
        ((["a"], [("a", "a", 1, 1), ("a", "a", -1, "n")]), "boundary"),
        ((["a", "b"], [("a", "b", 1, 1)]), "never returns"),
        ((["a", "a"], [("a", "a", 1, 1)]), "twice"),
    ],
)
def test_bad_descriptions(arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.LevelQueue(*arguments)


def test_unstable_queues_are_refused():
    for queue in (
        sq.Breakdowns(2, 3, 1, 1),
        sq.Priority([1, 1], [2, 2]),
        sq.Modulated_M_M_1(np.array([[0]]), [2], [1]),
    ):
        with pytest.raises(sq.UnstableError):
            queue.mean_number()
