"""Lind's general setting: the gaps between arrivals form a Markov process with a conditional density.

Gauss-Legendre nodes turn it into a finite chain, which is solved in doubles. The error is estimated from
the change between two rules, the second with half as many nodes again, and from one step on a fine rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised, PlainDoubles
from symqueue.basics.errors import InputError, PrecisionError, UnstableError, located
from symqueue.basics.symbols import name_of
from symqueue.printing.expressions import listed
from symqueue.printing.lines import Verbatim
from symqueue.printing.sections import Displayed, Section
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.lists import as_vector

Array = np.ndarray

_MOST_ROUNDS = 20_000
_FINE_PANELS = 2000


@dataclass(frozen=True)
class Approximation:
    """A value, and an estimate of its absolute error."""

    value: float
    error: float


def _nodes(speed: float, lower: float, upper: float, count: int, panels: int = 1) -> tuple[Array, Array]:
    """The gaps and the weights of a Gauss-Legendre rule on each of some equal panels."""
    x, weights = np.polynomial.legendre.leggauss(count)
    x = ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel()
    weights = np.tile(weights, panels) / (2 * panels)
    if np.isinf(upper):
        return lower + 2 * x / (1 - x) / speed, 2 * weights / (1 - x) ** 2 / speed
    return lower + (upper - lower) * x, (upper - lower) * weights


def _table(density: sp.Expr, before: Array, after: Array) -> Array:
    points = {"y": before[:, None], "t": after[None, :]}
    with np.errstate(all="ignore"):
        values = PlainDoubles({s: points[name_of(s)] for s in density.free_symbols})(density)
    return np.broadcast_to(values, (len(before), len(after)))


class _Rule:
    def __init__(self, density: sp.Expr, speed: float, lower: float, upper: float, nodes: int) -> None:
        self.density = density
        self.gaps, self.weights = _nodes(speed, lower, upper, nodes)
        moves = _table(density, self.gaps, self.gaps) * self.weights
        if not (np.isfinite(moves).all() and (moves >= 0).all() and moves.sum(axis=1).all()):
            raise InputError(
                "density: it must be finite and not negative on its support, and not 0 throughout"
            )
        self.speed, self.moves = speed, moves / moves.sum(axis=1, keepdims=True)
        self.law = np.linalg.solve(
            np.vstack([np.ones(nodes), (self.moves.T - np.eye(nodes))[1:]]), np.eye(nodes)[0]
        )
        if (miss := self.law @ abs(moves.sum(axis=1) - 1)) > 1e-3:
            raise InputError(
                f"density: its integral over t misses 1 by {miss:.2g}; if it is right, use more nodes"
            )
        self.load = 1 / (speed * self.law @ self.gaps)
        if self.load >= 1:
            raise UnstableError(
                f"the queue is unstable: its load is {self.load:.6g}, and a steady state needs a load below 1"
            )
        self.rate = _fixed_point(self._next_rate, np.zeros((nodes, nodes)))

    def roughness(self, gaps: Array, weights: Array) -> float:
        """How much the law of a gap changes when the gap before, or the gap itself, is on a far finer rule.

        That shows a narrow peak or a kink, which two coarse rules may both pass over.
        """
        law = np.nan_to_num(self.law @ _table(self.density, self.gaps, gaps), posinf=0) * weights
        following = law @ np.nan_to_num(_table(self.density, gaps, self.gaps), posinf=0) * self.weights

        def averages(law: Array, gaps: Array) -> Array:
            return np.array([law.sum(), law @ gaps, law @ np.exp(-self.speed * gaps)])

        coarse, fine = averages(self.law, self.gaps), [averages(law, gaps), averages(following, self.gaps)]
        return float(abs(fine / coarse - 1).max())

    def _next_rate(self, rate: np.ndarray) -> np.ndarray:
        """R = A_0 (I - Σ R^(k-1) A_k)⁻¹, with A_k for k services in a gap."""
        means = self.speed * self.gaps
        logs, power, later = -means, np.eye(len(means)), np.zeros_like(rate)
        for k in range(1, _MOST_ROUNDS):
            logs = logs + np.log(means / k)
            later, power = later + power * np.exp(logs), power @ rate
            if power.max() < 1e-18 or (k > means.max() and logs.max() < -42):
                break
        return np.exp(-means)[:, None] * self.moves @ np.linalg.inv(np.eye(len(means)) - later @ self.moves)

    def mean_wait(self) -> float:
        return (
            self.law
            @ self.rate
            @ np.linalg.solve(np.eye(len(self.law)) - self.rate, np.ones(len(self.law)))
            / self.speed
        )

    def lind_mean_wait(self) -> float:
        flows = np.maximum(self.law, 1e-300)[:, None] * self.moves
        backwards = (flows / np.maximum(flows.sum(axis=0), 1e-320)).T
        ratios = _fixed_point(
            lambda c: backwards @ np.exp(-self.speed * self.gaps * (1 - c)), np.zeros(len(self.law))
        )
        return self.law @ (ratios / (1 - ratios)) / self.speed


def _fixed_point(step: Callable[[np.ndarray], np.ndarray], value: np.ndarray) -> np.ndarray:
    for _ in range(_MOST_ROUNDS):
        value, before = step(value), value
        if abs(value - before).max() < 1e-15:
            return value
    raise PrecisionError("the load is too close to 1 for the quadrature's iteration to settle")


class Quadrature(Displayed):
    """Measures of the continuous model. Each is an `Approximation`, with a `value` and an `error`."""

    def __init__(self, density: object, service_rate: object, support: object, nodes: object) -> None:
        with located("density"):
            expression = read_entry(density)
            if others := [s for s in expression.free_symbols if name_of(s) not in ("t", "y")]:
                raise InputError(
                    f"it may hold only t, the next gap, and y, the one before, but it holds {listed(others)}"
                )
        with located("service_rate and support"):
            ends = [sp.oo if str(end) in ("oo", "inf") else read_entry(end) for end in as_vector(support)]
            speed = read_entry(service_rate)
            if (
                len(ends) != 2
                or not all(x.is_number for x in (speed, *ends))
                or not (speed > 0 and 0 <= ends[0] < ends[1])
            ):
                raise InputError("give a positive number, and two numbers with 0 <= lower < upper")
        count = read_count(nodes, "nodes", 4, 200)
        try:
            self._rules = [
                _Rule(expression, float(speed), float(ends[0]), float(ends[1]), n)
                for n in (count, count * 3 // 2)
            ]
            fine = _nodes(float(speed), float(ends[0]), float(ends[1]), 8, _FINE_PANELS)
            self._roughness = self._rules[1].roughness(*fine)
        except NotVectorised:
            raise InputError("density: it may use arithmetic, powers, exp, log, sin, cos and abs") from None

    def _measured(self, of: Callable[[_Rule], Any], unit: float = 0.0) -> Approximation:
        """`unit` is 1 for a probability, whose error need not shrink with it."""
        coarse, fine = (float(of(rule)) for rule in self._rules)
        idle = 1 - float(self._rules[1].load)
        unseen = 4 * self._roughness * max(abs(fine), unit) / idle
        return Approximation(fine, 4 * abs(fine - coarse) + unseen + 1e-12 * abs(fine) / idle**2)

    def load(self) -> Approximation:
        return self._measured(lambda rule: rule.load)

    def mean_wait(self) -> Approximation:
        return self._measured(_Rule.mean_wait)

    def mean_sojourn(self) -> Approximation:
        return self._measured(lambda rule: rule.mean_wait() + 1 / rule.speed)

    def mean_number(self) -> Approximation:
        return self._measured(lambda rule: rule.load * (rule.speed * rule.mean_wait() + 1))

    def lind_mean_wait(self) -> Approximation:
        """What Lind's formula gives. It is wrong unless the gaps are independent."""
        return self._measured(_Rule.lind_mean_wait)

    def arrival_number_probability(self, n: int) -> Approximation:
        power = read_count(n, "n", 0, 10**9)
        return self._measured(
            lambda rule: (
                (rule.law - rule.law @ rule.rate) @ np.linalg.matrix_power(rule.rate, power).sum(axis=1)
            ),
            unit=1.0,
        )

    def wait_cdf(self, t: float) -> Approximation:
        import scipy.linalg

        time = read_entry(t)
        if not (time.is_number and time >= 0):
            raise InputError("the time must be a number, and not negative")
        return self._measured(
            lambda rule: (
                1
                - rule.law
                @ rule.rate
                @ scipy.linalg.expm(float(time) * rule.speed * (rule.rate - np.eye(len(rule.law)))).sum(
                    axis=1
                )
            ),
            unit=1.0,
        )

    def _sections(self, brief: bool = False) -> list[Section]:
        found = {name: getattr(self, name)() for name in ("load", "mean_wait", "mean_sojourn", "mean_number")}
        lines = [
            (f"{name}: {x.value:.12g}", Verbatim(" ± ", r"\pm"), f"{x.error:.1g}")
            for name, x in found.items()
        ]
        return [Section(("SM/M/1 by quadrature, with estimated errors",), lines)]
