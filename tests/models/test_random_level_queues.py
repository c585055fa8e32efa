"""Level queues of every shape, against the truncated chain."""

import random

import numpy as np
import pytest

import symqueue as sq

TOP = 140
STAGES = [("*", "*", 1, 1), ("first", "second", 0, 4, "n >= 1"), ("second", "first", -1, 4)]
WHEN = {
    "n >= 0": range(TOP),
    "n < 2": range(2),
    "n >= 2": range(2, TOP),
    "n = 1": [1],
    "n >= 1": range(1, TOP),
}


def truncated(size, moves):
    """The law by level and phase, or None if the empty queue is not recurrent or the tail is too long."""
    rates = np.zeros((TOP * size, TOP * size))
    for source, target, step, rate, when in moves:
        for n in WHEN[when]:
            if 0 <= n + step < TOP:
                rates[n * size + int(source), (n + step) * size + int(target)] += rate

    def reached(links):
        found = [0]
        for state in found:
            found += set(np.flatnonzero(links[state])) - set(found)
        return sorted(found)

    states, back = reached(rates), reached(rates.T)
    if any(state < size * TOP // 2 for state in set(states) - set(back)):
        return None
    states = sorted(set(states) & set(back))
    generator = rates[np.ix_(states, states)]
    generator -= np.diag(generator.sum(1))
    generator[:, 0] = 1
    law = np.zeros(TOP * size)
    law[states] = np.linalg.solve(generator.T, np.eye(len(states))[0])
    return law.reshape(TOP, size) if abs(law[-20 * size :]).sum() < 1e-13 else None


def random_queue(seed):
    draw = random.Random(seed)
    while True:
        size = draw.randint(1, 4)
        moves = []
        for _ in range(draw.randint(size + 1, 3 * size + 1)):
            step = draw.choice((-1, -1, 0, 1, 1))
            rate = draw.choice((1, 2, 3, 4, 6) if step < 1 else (1, 2))
            when = draw.choice(["n >= 0"] * 6 + list(WHEN))
            moves.append((str(draw.randrange(size)), str(draw.randrange(size)), step, rate, when))
        law = truncated(size, moves)
        if law is not None and law[2:].sum() > 1e-6:
            return moves, law


def agrees(moves, law):
    queue = sq.LevelQueue(list(map(str, range(law.shape[1]))), moves, serving=1)
    levels, by_level = np.arange(TOP), law.sum(1)
    assert float(queue.number_moment(2)) == pytest.approx(by_level @ levels**2)
    assert queue.number_probability().lambdify()(n=np.arange(6)) == pytest.approx(by_level[:6], abs=1e-10)
    points = np.array([-1, -0.5, 0.25, 0.5, 1])
    found = queue.generating_function().lambdify()(z=points)
    assert found == pytest.approx(points[:, None] ** levels @ by_level, abs=1e-9)
    assert float(queue.generating_function("1/3")) == pytest.approx(by_level @ 3.0**-levels)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_queue(seed):
    agrees(*random_queue(seed))


@pytest.mark.parametrize(
    "moves",
    [
        pytest.param([(0, 1, 1, 1), (1, 2, 1, 2), (2, 1, -1, 3), (1, 0, -1, 1)], id="never far up"),
        pytest.param(
            [(0, 1, 1, 1), (0, 2, 1, 2), (1, 1, 1, 1), (2, 2, 1, 1), (1, 1, -1, 3), (2, 2, -1, 2)]
            + [(1, 0, 0, 1, "n < 2"), (2, 0, 0, 3, "n < 2"), (0, 0, 1, 1)],
            id="two closed groups",
        ),
        pytest.param(
            [
                (0, 0, 1, 1),
                (0, 0, -1, 6),
                (0, 1, 0, 2, "n < 2"),
                (1, 1, 1, 2),
                (1, 1, -1, 3, "n >= 2"),
                (1, 0, 0, 2),
            ],
            id="a root at 1/2",
        ),
    ],
)
def test_an_awkward_queue(moves):
    moves = [(*move, "n >= 0")[:5] for move in moves]
    agrees(moves, truncated(1 + max(move[0] for move in moves), moves))


def same_as_events(queue):
    for measure in ("mean_number", "mean_queue_length", "mean_wait"):
        assert float(getattr(queue._events, measure)()) == pytest.approx(float(getattr(queue, measure)()))


@pytest.mark.parametrize("seed", range(6))
def test_a_random_queue_is_the_same_as_its_events(seed):
    moves, law = random_queue(seed)
    same_as_events(sq.LevelQueue(list(map(str, range(law.shape[1]))), moves, 4, f"min(n, {1 + seed % 3})"))


def test_the_models_on_levels_are_the_same_as_their_events():
    same_as_events(sq.Breakdowns(1, 3, "1/2", 2, servers=2, fails_while="serving"))
    same_as_events(sq.Modulated_M_M_1([[-1, 1], [2, -2]], [1, 3], [3, 2]))
    same_as_events(sq.LevelQueue(["s"], [("*", "*", 1, 1)] * 2 + [("*", "*", -1, "n")], 3, serving="n"))


def test_servers_set_the_number_in_service():
    moves = [("*", "*", 1, 2), ("*", "*", -1, "n")]
    assert float(sq.LevelQueue(["s"], moves, 3, servers=3).mean_wait()) == pytest.approx(4 / 9)
    assert float(sq.LevelQueue(["s"], moves, 3, servers="c").mean_wait().subs(c=3)) == pytest.approx(4 / 9)
    # With one server the wait is the mean number 26/9, less the busy share 8/9, over the arrival rate.
    assert float(sq.LevelQueue(["s"], moves, 3, servers=1).mean_wait()) == pytest.approx(1)


TWO_SERVERS = [
    ("one", "one", 1, 1, "n = 0"),
    ("one", "two", 1, 1, "n = 1"),
    ("two", "two", 1, 1),
    ("one", "one", -1, 1),
    ("two", "one", -1, 2, "n = 2"),
    ("two", "two", -1, 2, "n >= 3"),
]


@pytest.mark.parametrize("measure", ["mean_wait", "mean_queue_length", "utilization", "wait_cdf"])
@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((["s"], [("*", "*", 1, 2), ("*", "*", -1, "n*mu")], 3), "Add `servers`"),
        ((["one", "two"], TWO_SERVERS), "Add `servers`"),
        ((["first", "second"], STAGES), "phase 'first'.*Add `serving`"),
    ],
)
def test_the_number_in_service_is_not_guessed(arguments, advice, measure):
    queue = sq.LevelQueue(*arguments)
    queue = queue.subs(mu=1) if queue.parameters else queue
    assert float(queue.mean_number()) > 0
    with pytest.raises(sq.InputError, match=advice):
        getattr(queue, measure)()


@pytest.mark.parametrize("servers", [3, "c"])
def test_servers_may_outnumber_the_boundary(servers):
    queue = sq.LevelQueue(["s"], [("*", "*", 1, 1), ("*", "*", -1, 2)], servers=servers).mean_queue_length()
    waiting = sum((n - 3) / 2 ** (n + 1) for n in range(3, 80))
    assert float(queue if servers == 3 else queue.subs(c=3)) == pytest.approx(waiting)


def test_a_set_up_is_taken_for_one_and_says_so():
    moves = [("*", "*", 1, 1), ("off", "on", 0, 4, "n >= 1"), ("on", "on", -1, 2, "n >= 2")]
    with pytest.warns(sq.SymqueueWarning, match="give serving"):
        wait = sq.LevelQueue(["off", "on"], [*moves, ("on", "off", -1, 2, "n = 1")]).mean_wait()
    assert "nobody is in service in phase off" in str(wait)
    assert float(wait) == pytest.approx(1 / 2 + 1 / 4)


def test_serving_says_that_a_first_stage_is_service():
    assert float(sq.LevelQueue(["first", "second"], STAGES, serving=1).mean_wait()) == pytest.approx(3 / 8)


def test_a_queue_whose_service_is_in_doubt_is_simulated_for_its_number():
    queue = sq.LevelQueue(["first", "second"], STAGES)
    assert sq.simulate(queue, "mean_number", customers=5000)["mean_number"].agrees
