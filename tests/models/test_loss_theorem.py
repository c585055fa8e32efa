"""docs/loss-probability.md, against the exact solution of the finite chain."""

import random

import pytest
import sympy as sp

import symqueue as sq


def probabilities(mu, switch, room):
    """P[n][i], from the balance equations."""
    generator = sp.zeros(2 * room + 2)
    for n in range(room + 1):
        for i in range(2):
            if n < room:
                generator[2 * n + i, 2 * n + 2 + i] = 1
            if n:
                generator[2 * n + i, 2 * n - 2 + i] = mu[i] * (1 - switch[i])
                generator[2 * n + i, 2 * n - 1 - i] = mu[i] * switch[i]
    generator -= sp.diag(*(generator * sp.ones(2 * room + 2, 1)))
    weights = generator.T.to_DM().to_field().nullspace().to_Matrix()
    return (weights / sum(weights)).reshape(room + 1, 2).tolist()


def sums(mu, switch, room):
    """The page's F_S and F_F, scaled to F(1) = 1, and the loss probability."""
    shares, found = [switch[1] / sum(switch), switch[0] / sum(switch)], probabilities(mu, switch, room)
    scales = [mu[i] / shares[i] / sum(found[0]) for i in range(2)]
    slow, fast = ([scales[i] * sum(p[i] for p in found[1 : k + 1]) for k in range(room + 1)] for i in (0, 1))
    return slow, fast, sum(found[room])


def coefficients(polynomial, count):
    """Of the power series of 1/polynomial, and then zeros for the indices -2 and -1."""
    found = []
    for j in range(count):
        earlier = sum(c * found[j - k] for k, c in enumerate(polynomial) if 0 < k <= j)
        found.append((int(j == 0) - earlier) / sp.S(polynomial[0]))
    return [*found, 0, 0]


@pytest.mark.parametrize("seed", range(36))
def test_each_formula_of_the_proof(seed):
    draw, room, z = random.Random(seed), 1 + seed % 12, sp.Symbol("z")
    mu = sorted(sp.Rational(k, 10) for k in draw.sample(range(1, 60), 2))
    switch = [sp.Rational(draw.randint(1, 19), 20) for _ in mu]
    a, b, r = switch[1] / sum(switch), switch[0] / sum(switch), 1 - sum(switch)
    rho, m, d = a / mu[0] + b / mu[1], a / mu[1] + b / mu[0], 1 / mu[0] - 1 / mu[1]
    slow, fast, loss = sums(mu, switch, room)
    independent, _, independent_loss = sums(mu, [b, a], room)
    for rate, own in zip(mu, (slow, fast), strict=True):
        for k in range(1, room):
            mean = a * slow[k + 1] + b * fast[k + 1]
            assert (own[k] - own[k - 1]) / rate + own[k] == r * own[k + 1] + (1 - r) * mean
    gap = [x - y for x, y in zip(fast, slow, strict=True)]
    quadratic = sp.Poly((1 + m - m * z) * (1 - rho * z) + a * b * d**2 * z * (1 - z), z)
    q = coefficients(quadratic.all_coeffs()[::-1], room)
    response = sum(q[room - 1 - k] * gap[k + 1] for k in range(1, room - 1))
    assert slow[room] - independent[room] == -a * b * d * r * response
    second = mu[0] * mu[1] + mu[0] * (1 - switch[0]) + mu[1] * (1 - switch[1])
    u = coefficients([1, -1 - sum(mu), second, -r * mu[0] * mu[1]], room)
    brackets = {j: u[j - 1] * u[room - 2] - u[j - 2] * u[room - 1] for j in range(1, room)}
    constants = {gap[room - j] / bracket for j, bracket in brackets.items()}
    assert len(constants) == min(1, room - 1) and all(x > 0 for x in (*constants, *brackets.values()))
    assert sp.sign(loss - independent_loss) == (sp.sign(r) if room >= 3 else 0)
    queue = sq.M_MMPP_1(1, mu, sq.Chain.two_state(*switch), capacity=room)
    assert float(queue.loss_probability()) == pytest.approx(float(loss), rel=1e-13)
