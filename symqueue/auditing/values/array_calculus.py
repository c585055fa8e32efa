"""Calculus on arrays of complex doubles. A value that is not to be trusted is NaN.

Each rule lays its nodes along a new first axis. `depth` is the number of axes that are in use already.
A `fine` rule has other nodes, so that a value which is the same under both does not come from the rule.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

Integrand = Callable[[np.ndarray], np.ndarray]
_TO_INFINITY = np.array([0, *2.0 ** np.arange(-2, 9)])
_FINITE = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1])
_NEGLIGIBLE = 1e-9


def on_axis(values: Any, depth: int) -> np.ndarray:
    return np.reshape(values, (-1,) + (1,) * depth)


def weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of the products over the first axis of `weights`."""
    values = np.reshape(values, (1,) * (weights.ndim - np.ndim(values)) + np.shape(values))
    return np.einsum("k...,k...->...", weights, values)


def endless_total(terms: np.ndarray) -> np.ndarray:
    """The terms must die away. After that they may overflow, as a hazard rate does far out."""
    is_lost = np.logical_or.accumulate(~np.isfinite(terms), axis=0)
    terms, count = np.where(is_lost, 0, terms), (~is_lost).sum(axis=0, keepdims=True)
    sizes = abs(terms)
    last = sum(np.take_along_axis(sizes, np.maximum(count - k, 0), axis=0)[0] for k in (1, 2))
    return np.where((count[0] > 8) & (last <= _NEGLIGIBLE * (sizes.sum(axis=0) + 1e-3)), terms.sum(0), np.nan)


def integral(f: Integrand, low: Any, high: Any, depth: int, fine: bool) -> np.ndarray:
    """`high` is None for ∞."""
    ends, (nodes, weights) = _TO_INFINITY if high is None else _FINITE, leggauss(15 if fine else 12)
    halves = np.diff(ends)[:, None] / 2
    nodes, weights = on_axis(ends[:-1, None] + halves * (nodes + 1), depth), on_axis(halves * weights, depth)
    if high is None:
        return endless_total(weights * f(low + nodes))
    return (high - low) * weighted(weights, f(low + (high - low) * nodes))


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
