import pytest
import sympy as sp
from mutants import follows
from oracles import agrees, stationary

import symqueue as sq

lam, f, h1, h2, z, q = sp.symbols("lambda f h_1 h_2 z q", real=True)
POISSON = [[["-lambda"]], [["lambda"]]]
D = [[[-1, 0.5], [1, -3]], [[0.25, 0], [0.5, 1]], [[0, 0.25], [0, 0.5]]]


def same(formula, expected):
    return sp.cancel(formula.expand().expr - expected) == 0


def pollaczek_khinchine(first, second):
    return lam * first + lam**2 * second / (2 * (1 - lam * first))


def test_bernoulli_feedback_in_closed_form():
    first, second = h1 / (1 - f), h2 / (1 - f) + 2 * f * h1**2 / (1 - f) ** 2
    assert same(sq.BMAP_G_1(POISSON, "general(h)", "f").mean_number(), pollaczek_khinchine(first, second))
    thinned = sq.BMAP_G_1(POISSON, "general(h)", "f", "geometric(q)")
    assert same(thinned.mean_number(), pollaczek_khinchine(first, second).subs(f, f * q))
    once = sq.BMAP_G_1(POISSON, "general(h)", "f", [0, 1])
    assert same(once.mean_number(), pollaczek_khinchine((1 + f) * h1, (1 + f) * h2 + 2 * f * h1**2))
    assert follows(once.mean_number())


def test_batches_in_closed_form():
    queue, rho = sq.BMAP_G_1([[["-lambda"]], [[0]], [["lambda"]]], "general(h)"), 2 * lam * h1
    assert same(queue.mean_wait(), (2 * lam * h2 + h1) / (2 * (1 - rho)))
    plain = sq.BMAP_G_1([[[-1]], [[1]]], "exponential(2)")
    assert same(plain.generating_function()[0], 1 / (2 - z))


@pytest.mark.parametrize("limit", [[0.25, 0.25, 0.5], None])
def test_against_the_chain_with_its_count_of_repeats(limit):
    speeds, chances = [4, 6], [0.5, 0.25]

    def starts(n, i, rate):
        return [((n, i, i, m), rate * p) for m, p in enumerate(limit or [1])] if n else [((0, i, 0, 0), rate)]

    def moves(state):
        n, i, law, left = state
        for size, rows in enumerate(D):
            for j, rate in enumerate(rows[i]):
                if size or j != i:
                    yield from [((min(n + size, 150), j, law, left), rate)] if n else starts(size, j, rate)
        if n:
            again = chances[i] if left or limit is None else 0
            yield (n, i, i, max(left - 1, 0)), speeds[law] * again
            yield from starts(n - 1, i, speeds[law] * (1 - again))

    law = stationary((0, 0, 0, 0), moves)
    queue = sq.BMAP_G_1(D, [sq.Exponential(speed) for speed in speeds], chances, limit)
    assert float(queue.number_moment(3)) == pytest.approx(sum(s[0] ** 3 * p for s, p in law.items()))
    assert float(queue.state_probabilities(5)[1]) == pytest.approx(
        sum(p for s, p in law.items() if s[:2] == (5, 1))
    )
    assert float(queue.generating_function(0.5)[0]) == pytest.approx(
        sum(0.5 ** s[0] * p for s, p in law.items() if s[1] == 0)
    )
    flows = [(t, p * rate) for s, p in law.items() for t, rate in moves(s) if t[0] < s[0] or s[0] == 0 < t[0]]
    seen = sum(flow for t, flow in flows if t[:2] == (2, 1)) / sum(flow for _, flow in flows)
    assert float(queue.embedded_probabilities().subs(n=2)[1]) == pytest.approx(seen)


def test_the_papers_example_loads_with_a_warning(repository):
    with pytest.warns(sq.SymqueueWarning, match="arrival_matrices: row"):
        queue = sq.load(repository / "examples" / "limited_feedback.toml")
    assert agrees(queue.mean_number().subs(f_1=0.1), "1.08938499035", 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((D[:1], "exponential(4)"), "at least D1"),
        (([D[0], [[1]]], "exponential(4)"), r"arrival_matrices\[1\]"),
        ((D[:2], "exponential(4)"), "row 0 sums"),
        ((D, "exponential(4)", [0.5, 2]), r"feedback\[1\] is 2"),
        ((D, "exponential(4)", 1), "no customer ever leaves"),
        ((D, "exponential(4)", None, [1]), "feedback is not"),
        ((D, "exponential(4)", 0.5, "poisson(2)"), "geometric"),
        ((D, "exponential(4)", 0.5, [0.5, 0.25]), "feedback_limit sums"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sq.InputError, match=message):
        sq.BMAP_G_1(*arguments)
