"""Answers by methods that share nothing with the package: finite Markov chains, solved directly."""

import itertools

import mpmath
import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg


def agrees(formula, expected, digits=25):
    """Whether a formula matches decimal strings or mpmath numbers to this many digits."""
    got = formula.evalf(digits + 5)
    got, expected = (list(got), expected) if isinstance(expected, list) else ([got], [expected])
    with mpmath.workdps(digits + 10):
        return all(
            abs(mpmath.mpf(g) - mpmath.mpf(e)) <= abs(mpmath.mpf(e)) * mpmath.mpf(10) ** (1 - digits)
            for g, e in zip(got, expected, strict=True)
        )


def stationary(start, moves):
    """The stationary law of the chain reachable from `start`; `moves(state)` yields (state, rate)."""
    index, states, entries = {start: 0}, [start], []
    for i, state in enumerate(states):
        for target, rate in moves(state):
            if rate and target != state:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries += [(index[target], i, float(rate)), (i, i, -float(rate))]
    rows, columns, rates = zip(*entries, strict=True)
    flows = scipy.sparse.csc_matrix((rates, (rows, columns)), shape=(len(states),) * 2)
    rest = scipy.sparse.linalg.spsolve(flows[1:, 1:], -flows[1:, 0].toarray().ravel())
    law = np.concatenate([[1.0], np.atleast_1d(rest)])
    return dict(zip(states, law / law.sum(), strict=True))


def stages_of_work(generator, arrival_rates, stages, rate, room=600):
    """MMPP/G/1 in which a job of state i brings stages[i] exponential stages: the law of (stages, state)."""

    def moves(state):
        work, i = state
        yield from (((work, j), q) for j, q in enumerate(generator[i]))
        if work + stages[i] <= room:
            yield (work + stages[i], i), arrival_rates[i]
        if work:
            yield (work - 1, i), rate

    return stationary((0, 0), moves)


def erlang_md1_cdf(arrival_rate, t):
    """Erlang's formula for the wait in M/D/1 with unit service times."""
    with mpmath.workdps(400):
        rate, t = mpmath.mpf(arrival_rate), mpmath.mpf(t)
        terms = itertools.takewhile(lambda k: k <= t, itertools.count())
        return (1 - rate) * sum(
            (rate * (k - t)) ** k / mpmath.factorial(k) * mpmath.exp(rate * (t - k)) for k in terms
        )


def human_server(arrival, speeds, switching, capacity):
    """The law of (jobs, type in service) when the chain moves at completions."""

    def moves(state):
        n, i = state
        if n < capacity:
            yield (n + 1, i), arrival
        if n:
            yield from (((n - 1, j), speeds[i] * p) for j, p in enumerate(switching[i]))

    return stationary((0, 0), moves)


def data_processor(arrival, speeds, switching, capacity):
    """The law of (the types in the room, the type of the last arrival) when every arrival moves the chain."""

    def moves(state):
        jobs, last = state
        for j, p in enumerate(switching[last]):
            yield ((jobs + (j,))[:capacity], j), arrival * p
        if jobs:
            yield (jobs[1:], last), speeds[jobs[0]]

    return stationary(((), 0), moves)


def absorption(start, moves, time):
    """P(absorbed by the time), the mean and the second moment; `moves` leads to None on absorption."""
    states = [state for state in start if state is not None]
    for state in states:
        states += [t for t, _ in moves(state) if t is not None and t not in states]
    rates = np.zeros((len(states),) * 2)
    for i, state in enumerate(states):
        for target, rate in moves(state):
            rates[i, i] -= rate
            if target is not None:
                rates[i, states.index(target)] += rate
    initial = np.array([start.get(state, 0) for state in states]) / sum(start.values())
    means = np.linalg.solve(-rates, np.ones(len(states)))
    cdf = 1 - initial @ scipy.linalg.expm(rates * time).sum(axis=1)
    return cdf, initial @ means, 2 * initial @ np.linalg.solve(-rates, means)
