import pickle

import pytest
import sympy as sp
from oracles import agrees, stationary

import symqueue as sq

Q = [[-1, 1], [1, -1]]


def at_start(rates, laws, generator=Q):
    return sq.MMPP_G_1(generator, rates, laws, service_chosen_at="start")


def test_the_load_is_its_own():
    assert agrees(at_start([1, 4], ["exponential(1)", "exponential(5)"]).load(), "1.1")


def test_erlang_services_against_their_chain():
    rates, stages, speeds = [2, 0, 1], [2, 1, 3], [5, 2, 9]

    def moves(state):
        n, i, law, left = state
        yield (n, (i + 1) % 3, law, left), 1
        yield ((min(n + 1, 150), i, law, left) if n else (1, i, i, stages[i])), rates[i]
        if n:
            after = (n - 1, i, i, stages[i]) if n > 1 else (0, i, 0, 0)
            yield ((n, i, law, left - 1) if left > 1 else after), speeds[law]

    law = stationary((0, 0, 0, 0), moves)
    queue = at_start(
        rates, [sq.Erlang(k, r) for k, r in zip(stages, speeds, strict=True)], sq.Chain.cyclic(3, 1)
    )
    queue = pickle.loads(pickle.dumps(queue))
    assert float(queue.mean_wait()) == pytest.approx(sum(max(s[0] - 1, 0) * p for s, p in law.items()))
    assert float(queue.number_probability(4)) == pytest.approx(sum(p for s, p in law.items() if s[0] == 4))
    assert float(queue.empty_probabilities()[2]) == pytest.approx(law[0, 2, 0, 0])
    assert float(queue.arrival_number_probability(1)) == pytest.approx(
        sum(p * rates[s[1]] for s, p in law.items() if s[0] == 1)
    )


@pytest.mark.parametrize(
    "law",
    ["deterministic(1/4)", "uniform(0, 1/2)", "gamma(1/2, 2)", "phase_type([1, 0], [[-9, 4], [1, -6]])"],
)
def test_with_one_law_the_moment_of_choice_does_not_matter(law):
    expected = sq.MMPP_G_1(Q, [1, 4], law).mean_number().evalf(40)
    assert agrees(at_start([1, "x"], law).mean_number().subs(x=4), str(expected), 30)


def test_the_number_served_has_borels_law():
    queue, half = at_start([0.5, 0.5], "deterministic(1)"), sp.S.Half
    assert agrees(
        queue.number_served_probability(5), str((sp.exp(-5 * half) * (5 * half) ** 4 / 120).evalf(40))
    )
    assert agrees(queue.number_served_moment(2, state=0), "8")
    assert queue.extinction_probabilities().evalf() == sp.Matrix([[1.0, 1.0]])


def test_extinction_under_overload():
    assert agrees(at_start([2, 2], "exponential(1)").extinction_probabilities(), ["0.5", "0.5"])


def test_generations_of_a_geometric_branching_process():
    def offspring(z):
        return 3 / (3 + 2 * (1 - z))

    found = at_start([2, 2], "exponential(3)").generation_transform(3, 0.25, ancestors=2).evalf()
    assert float(sum(found[0, :])) == pytest.approx(offspring(offspring(offspring(0.25))) ** 2)
