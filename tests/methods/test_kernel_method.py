"""Queues with one level, derived from their events, against their truncated chains."""

import random

import numpy as np
import pytest
import sympy as sp
from mutants import assert_replay_is_sharp

import symqueue as sq

TOP = 220
GUARDS = {
    "n >= 0": range(TOP),
    "n >= 1": range(1, TOP),
    "n >= 2": range(2, TOP),
    "n == 1": [1],
    "n < 2": [0, 1],
}
JUMPS = {
    "n = n": lambda n: {n: 1},
    "n += 1": lambda n: {n + 1: 1},
    "n += 2": lambda n: {n + 2: 1},
    "n = max(n - 1, 0)": lambda n: {max(n - 1, 0): 1},
    "n -= min(n, 2)": lambda n: {max(n - 2, 0): 1},
    "n -= min(n, 3)": lambda n: {max(n - 3, 0): 1},
    "n = 0": lambda n: {0: 1},
    "n = min(n, 1)": lambda n: {min(n, 1): 1},
    "n += geometric(3/4)": lambda n: {n + k: 3 / 4**k for k in range(1, 30)},
    "n = max(n - geometric(1/2), 0)": lambda n: (
        {n - k: 1 / 2**k for k in range(1, n)} | {0: 2.0 ** min(0, 1 - n)}
    ),
}
QUERIES = {
    "E[n]": lambda n, k: n,
    "E[n^2*k]": lambda n, k: n**2 * k,
    "P[n == 3]": lambda n, k: n == 3,
    "P[n > 12 and k == 0]": lambda n, k: (n > 12) & (k == 0),
    "E[max(n - k - 2, 0)]": lambda n, k: np.maximum(n - k - 2, 0),
    "E[n*(1/2)^n]": lambda n, k: n * 0.5**n,
}


def events(*rows):
    return [
        {"name": f"e{k}", "when": when, "rate": rate, "then": then}
        for k, (when, rate, then) in enumerate(rows)
    ]


def truncated(size, moves):
    """The law by level and phase, or None unless the chain is irreducible and has a short tail."""
    rates = np.zeros((TOP * size, TOP * size))
    for source, target, guard, rate, jump in moves:
        for n in GUARDS[guard]:
            for level, chance in JUMPS[jump](n).items():
                if level < TOP:
                    rates[n * size + source, level * size + target] += rate * chance

    def reached(links):
        found = [0]
        for state in found:
            found += set(np.flatnonzero(links[state])) - set(found)
        return set(found)

    ahead, behind = reached(rates), reached(rates.T)
    if any(state < size * TOP // 2 for state in ahead - behind):
        return None
    states = sorted(ahead & behind)
    generator = rates[np.ix_(states, states)]
    generator -= np.diag(generator.sum(1))
    generator[:, 0] = 1
    law = np.zeros(TOP * size)
    law[states] = np.linalg.solve(generator.T, np.eye(len(states))[0])
    return law.reshape(TOP, size) if abs(law[-60 * size :]).sum() < 1e-13 else None


def with_branches(rows):
    """Moves with the same guard as the branches of one event."""
    found = []
    for when in dict.fromkeys(row[0] for row in rows):
        total = "+".join(str(rate) for guard, rate, _ in rows if guard == when)
        then = [{"probability": f"{rate}/({total})", "then": x} for guard, rate, x in rows if guard == when]
        found.append((when, total, then))
    return found


def random_queue(seed, has_branches=False, time="continuous"):
    """The first two rates are symbols, whose values come with the law. A slot lasts 1/50."""
    draw = random.Random(seed)
    while True:
        size = draw.randint(1, 3)
        moves = [
            (
                draw.randrange(size),
                draw.randrange(size),
                draw.choice(["n >= 0"] * 5 + list(GUARDS)),
                draw.randint(1, 5),
                draw.choice(list(JUMPS)),
            )
            for _ in range(draw.randint(size + 1, 2 * size + 3))
        ]
        law = truncated(size, moves)
        if law is not None and law[5:].sum() > 1e-4:
            break
    values = {"a": moves[0][3], "b": moves[1][3]}
    rates = [*values, *(move[3] for move in moves[2:])]
    rows = [
        (f"k == {source} and {guard}", rate, f"{jump}, k = {target}")
        for (source, target, guard, _, jump), rate in zip(moves, rates, strict=True)
    ]
    listed = events(*(with_branches(rows) if has_branches else rows))
    for event in listed if time == "discrete" else ():
        event["probability"] = f"({event.pop('rate')})/50"
    return sq.Queue({"n": "0..", "k": f"0..{max(size - 1, 1)}"}, listed, time=time), values, law


def value_of(formula, values):
    return float(
        formula.subs({name: x for name, x in values.items() if name in map(str, formula.parameters)})
    )


def agrees(queue, values, law):
    assert "no closed form" not in str(queue.ask("E[n]"))
    n, k = np.indices(law.shape)
    for query, function in QUERIES.items():
        expected = (function(n, k) * law).sum()
        assert value_of(queue.ask(query), values) == pytest.approx(expected, rel=1e-7, abs=1e-11), query
    for j in (-1, 0, 5):
        found = value_of(queue.ask("P[n == j]"), values | {"j": j})
        assert found == pytest.approx(law[n == j].sum(), rel=1e-7, abs=1e-11)


@pytest.mark.filterwarnings("ignore:event .* can never fire")
@pytest.mark.parametrize("seed", [0, 3, 5, 7, 8, 9, 10])
def test_a_random_queue(seed):
    agrees(*random_queue(seed, has_branches=seed % 2 == 1, time=("continuous", "discrete")[seed % 3 == 0]))


ARRIVAL, SERVICE = ("n >= 0", "lambda", "n += 1"), ("n >= 1", "mu", "n -= 1")
LAMBDA, MU = sp.symbols("lambda mu", real=True)
LEVEL = {"n": "0.."}


def working_vacations():
    return sq.Queue(
        LEVEL | {"server": ["away", "busy"]},
        events(
            ARRIVAL,
            ("server == busy and n >= 2", "mu", "n -= 1"),
            ("server == busy and n == 1", "mu", "n = 0, server = away"),
            ("server == away and n >= 1", "nu", "n -= 1"),
            ("server == away and n >= 1", "theta", "server = busy"),
        ),
    )


def stock():
    """Its kernel has several zeros on each side of the unit circle, and its law is a product."""
    moves = events(
        ("k >= 1", "lambda", "n += 1"),
        ("n >= 1 and k >= 1", "mu", "n -= 1, k -= 1"),
        ("k == 0", "nu", "k = 3"),
    )
    return sq.Queue(LEVEL | {"k": "0..3"}, moves)


def three_speeds():
    moves = events(
        ("n >= 0", 1, "n += 1"), ("n >= 1", "2 + k", "n -= 1"), ("k < 2", 1, "k += 1"), ("k == 2", 2, "k = 0")
    )
    return sq.Queue(LEVEL | {"k": "0..2"}, moves)


def single(*rows):
    return sq.Queue(LEVEL, events(*rows))


@pytest.mark.parametrize(
    ("queue", "query"),
    [
        (working_vacations, "E[n]"),
        (lambda: single(ARRIVAL, SERVICE), "E[max(n - c, 0)]"),
        (lambda: single(ARRIVAL, SERVICE, ("n >= 1", "xi", "n = 0")), "P[n == j]"),
        (lambda: single(("n >= 0", "lambda", "n += geometric(p)"), SERVICE), "P[n == 2]"),
        (lambda: single(ARRIVAL, ("n >= 1", "mu", "n -= min(n, 3)")), "E[z^n]"),
        (lambda: sq.Queue({"n": "0..2"}, events(("n < 2", "lambda", "n += 1"), SERVICE)), "E[n]"),
        (stock, "E[k]"),
        (three_speeds, "E[n]"),
    ],
    ids=["a root", "a tail", "a reset", "batches", "divisibility", "finite", "a trial", "matrices"],
)
def test_no_corrupted_derivation_is_proved(queue, query):
    assert_replay_is_sharp(queue().ask(query))


def same(formula, expected):
    return sp.cancel(formula.expand().expr - expected) == 0


def test_a_triangular_kernel_needs_only_a_quadratic():
    mean = working_vacations().ask("E[n]")
    assert sp.degree(mean.where["r"].equation, mean["r"].expr) == 2
    lam, mu, nu, theta = 0.8, 1.3, 0.5, 0.3
    r = min(np.roots([nu, -lam - nu - theta, lam]))
    known = lam / (mu - lam) + (1 - nu / mu) * r / ((1 - r) * (1 - r * nu / mu))
    assert float(mean.subs(lambda_=lam, mu=mu, nu=nu, theta=theta)) == pytest.approx(known)
    assert mean.subs(lambda_=1, mu=2, nu=0, theta=1).expr == 2  # plain vacations add λ/θ
    assert mean.subs(lambda_=1, mu=3, nu=3, theta=1).evalf(20) == sp.Float("0.5", 20)


def test_a_formula_in_the_level_still_replays_once_the_level_has_a_value():
    assert sq.check(single(ARRIVAL, SERVICE).ask("P[n == j]").subs(j=3)).verdict == "proved"


def test_a_product_form_is_found():
    assert same(stock().ask("E[n]"), LAMBDA / (MU - LAMBDA))


def test_periodic_jumps_put_a_root_on_the_circle():
    pairs = single(("n >= 0", "lambda", "n += 2"), ("n >= 2", "mu", "n -= 2"))
    assert same(pairs.ask("E[n]"), 2 * LAMBDA / (MU - LAMBDA))
    assert pairs.ask("P[n == 5]").expr == 0
    assert float(pairs.ask("P[n >= j]").subs(lambda_=1, mu=2, j=3)) == pytest.approx(1 / 4)


def test_roots_that_change_sides_between_two_stable_regions():
    # The kernel is (az - 1)(z - a), and the reset keeps the queue stable for every a but 1.
    queue = single(("n >= 0", "a", "n += 1"), ("n >= 1", "a", "n -= 1"), ("n >= 1", "(1 - a)^2", "n = 0"))
    assert [float(queue.ask("E[n]").subs(a=a)) for a in ("1/3", 3)] == pytest.approx([0.5, 0.5])


def test_a_start_that_is_left_for_good():
    moves = events(ARRIVAL, ("n >= 1 and k == 1", "mu", "n -= 1"), ("k == 0", 1, "k = 1"))
    queue = sq.Queue(LEVEL | {"k": "0..1"}, moves, start={"n": 3, "k": 0})
    assert same(queue.ask("E[n]"), LAMBDA / (MU - LAMBDA))


def test_a_level_below_zero_and_a_draw_that_is_cut_off():
    backlog = sq.Queue({"x": "-2.."}, events(("x >= -2", 1, "x += 1"), ("x > -2", 3, "x -= 1")))
    assert backlog.ask("E[x]").expr == sp.Rational(-3, 2)
    assert backlog.ask("P[x < 0]").expr == sp.Rational(8, 9)
    room = sq.Queue(
        {"n": "0..2"}, events(("n < 2", 1, "n = min(n + geometric(1/2), 2)"), ("n >= 1", 1, "n -= 1"))
    )
    assert room.ask("E[n]").expr == sp.Rational(8, 7)  # the law is (2, 2, 3)/7


def test_an_unstable_queue_is_refused():
    with pytest.raises(sq.UnstableError):
        single(("n >= 0", "lambda", "n += 2"), SERVICE).ask("E[n]").subs(lambda_=1, mu=2)
    with pytest.raises(sq.UnstableError):
        single(("n >= 0", 1, "n += geometric(1/3)"), ("n >= 1", 2, "n -= 1")).ask("E[n]")


def test_a_wide_chain_gets_the_same_digits_by_iteration(monkeypatch):
    """Independent M/M/1/6 queues at load 1/2 each hold 120/127 customers on average."""
    monkeypatch.setattr("symqueue.solvers.finite_chain._WIDEST_FACTORISED", 10)
    rows = [row for x in "abc" for row in ((f"{x} < 6", 1, f"{x} += 1"), (f"{x} > 0", 2, f"{x} -= 1"))]
    queue = sq.Queue(dict.fromkeys("abc", "0..6"), events(*rows))
    assert abs(queue.ask("E[a*b + c]").evalf(30) - sp.Rational(120 * 247, 127**2)) < 1e-29
