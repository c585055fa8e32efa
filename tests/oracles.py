"""Answers by methods that share nothing with the package: finite Markov chains, solved directly."""

import itertools

import mpmath
import numpy as np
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
