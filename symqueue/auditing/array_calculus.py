"""Calculus on arrays of complex doubles. A value that is not to be trusted is NaN.

Each rule lays its nodes along a new first axis. `depth` is the number of axes that are in use already.
A `fine` rule has other nodes, so that a value which is the same under both does not come from the rule.
`noise` is the size below which a term may be all error.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Integrand = Callable[[np.ndarray], np.ndarray]


def on_axis(values: Any, depth: int) -> np.ndarray:
    return np.reshape(values, (-1,) + (1,) * depth)


def weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of the products over the first axis of `weights`."""
    values = np.reshape(values, (1,) * (weights.ndim - np.ndim(values)) + np.shape(values))
    return np.einsum("k...,k...->...", weights, values)


def endless_total(terms: np.ndarray, noise: float) -> np.ndarray:
    """The terms must die away. After that they may overflow, as a hazard rate does far out."""
    is_lost = np.logical_or.accumulate(~np.isfinite(terms), axis=0)
    terms, count = np.where(is_lost, 0, terms), (~is_lost).sum(axis=0, keepdims=True)
    sizes = abs(terms)
    last = sum(np.take_along_axis(sizes, np.maximum(count - k, 0), axis=0)[0] for k in (1, 2))
    return np.where(
        (count[0] > 8) & (last <= max(1e-12, 1e3 * noise) * sizes.sum(axis=0) + noise), terms.sum(0), np.nan
    )


def integral(f: Integrand, low: Any, high: Any, depth: int, fine: bool, noise: float) -> np.ndarray:
    """By the double exponential rule, which bears singular ends and slow tails. `high` is None for ∞."""
    if np.isneginf(low.real).all():
        zero = np.array(0j)
        backward = integral(lambda x: f(-x), zero, None, depth, fine, noise)
        return backward + integral(f, zero, high, depth, fine, noise)
    count = (64 if high is None else 28) + 6 * fine
    reach, rate = (4, np.pi / 2) if high is None else (3.5, np.pi)
    t, step = np.linspace(-reach, reach, 2 * count + 1, retstep=True)
    u = on_axis(np.exp(rate * np.sinh(t)), depth)
    slopes = u * on_axis(rate * np.cosh(t) * step, depth)
    if high is None:
        return _settled(slopes * f(low + u), noise)
    found = _settled(slopes / (1 + u) ** 2 * f(low + (high - low) * u / (1 + u)), noise)
    if np.isnan(found).all():  # doubles cannot come near a root at an end, but an angle takes it away
        rough, found = (_by_angles(f, low, high, depth, count + more) for more in (0, 20))
        found = np.where(abs(found - rough) < 1e-9 * abs(found), found, np.nan)
    return np.where((high - low).real < 0, np.nan, (high - low) * found)


def _by_angles(f: Integrand, low: Any, high: Any, depth: int, count: int) -> np.ndarray:
    """The mean of f between the ends, by Gauss's rule in θ, where x = low + (high - low) sin²θ."""
    nodes, weights = (on_axis(part, depth) for part in np.polynomial.legendre.leggauss(count))
    angles = np.pi / 4 * (nodes + 1)
    return weighted(weights * np.sin(2 * angles) * np.pi / 4, f(low + (high - low) * np.sin(angles) ** 2))


def _settled(terms: np.ndarray, noise: float) -> np.ndarray:
    """The sum of a rule whose terms die away at both ends, if every second node gives nearly the same."""
    middle = len(terms) // 2
    kept = [np.logical_and.accumulate(np.isfinite(half)) for half in (terms[middle::-1], terms[middle + 1 :])]
    is_kept = np.concatenate([kept[0][::-1], kept[1]])
    terms = np.where(is_kept, terms, 0)
    is_end = np.diff(is_kept, axis=0, prepend=False) | np.diff(is_kept, axis=0, append=False)
    total, sizes = terms.sum(0), abs(terms)
    doubt = abs(total - 2 * terms[::2].sum(0)) + 1e3 * (sizes * is_end).sum(0)
    return np.where(is_kept[middle] & (doubt < 1e-6 * sizes.sum(0) + noise), total, np.nan)


def derivative(f: Integrand, at: Any, order: int, depth: int, fine: bool) -> np.ndarray:
    """By Cauchy's formula. Order 0 is the limit at a removable singularity."""
    turns, found = on_axis(np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12), depth), np.array(np.nan)
    for radius in np.array([0.03, 0.006, 0.001]) * (0.8 if fine else 1):
        values = f(at + radius * turns) + 0 * turns
        # A function that is analytic in the circle has no negative powers.
        rest = sum(abs(weighted(turns**k, values)) for k in (1, 2, 3))
        value = weighted(turns**-order, values) * math.factorial(order) / (12 * radius**order)
        found = np.where(np.isnan(found) & (rest <= 1e-8 * abs(values).sum(axis=0) + 1e-12), value, found)
        if not (np.isnan(found) & np.isfinite(rest)).any():
            break
    return found


def coefficient(f: Integrand, power: np.ndarray, depth: int, fine: bool) -> np.ndarray:
    """Of a generating function whose coefficients fall fast."""
    count = 112 if fine else 96
    turns = on_axis(np.exp(2j * np.pi * (np.arange(count) + 0.5) / count), depth)
    found = weighted(turns**-power, f(turns)) / count
    return np.where((power.real < 0) | (power.real >= count) | (abs(found) < 1e-14), 0, found)


def original(f: Integrand, time: np.ndarray, depth: int, fine: bool) -> np.ndarray:
    """The inverse of a Laplace transform, by Euler summation. It stays right of any branch cut."""
    m = 16 if fine else 15
    tails = np.cumsum([math.comb(m, k) / 2**m for k in range(m)])[::-1]
    k = np.arange(-2 * m, 2 * m + 1)
    weights = np.concatenate([np.ones(m + 1), tails])[abs(k)] * (-1.0) ** k * 10 ** (m / 3) / 2
    return (
        weighted(on_axis(weights, depth), f(on_axis(m * math.log(10) / 3 + 1j * np.pi * k, depth) / time))
        / time
    )


def least_root(f: Integrand) -> np.ndarray:
    """Newton's method from 0, which finds the least root of the convex equations of queues."""
    x = np.array(0j)
    for _ in range(40):
        step = 2e-6 * f(x) / (f(x + 1e-6) - f(x - 1e-6))
        x = x - step
        if not (abs(step) > 1e-13).any():
            break
    return np.where(abs(step) < 1e-11, x, np.nan)
