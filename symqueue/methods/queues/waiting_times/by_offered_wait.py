"""The times in the Erlang A queue, from the offered wait V: the wait of a customer who would never give up.

Its density is that of Baccelli and Hébuterne, "On queues with impatient customers". The wait is the smaller
of V and an exponential patience.
"""

from math import comb, factorial

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules, indicator
from symqueue.formulas.conditions import Condition, RealBound, positive, unless_zero
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import Premise
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.queues.customers import admitted
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.by_stages import DIVERGES, Stages
from symqueue.methods.queues.waiting_times.stay import Stay

OFFERED_WAIT = Premise("the density of the offered wait in the Erlang A queue, first come first served")


def erlang_a_rates(rules: Rules, stages: Stages) -> tuple[sp.Expr, sp.Expr]:
    """The rate of arrivals while all servers are busy, and that at which each waiting customer gives up."""
    n, c = stages.n, stages.servers
    if len(rules.variables) > 1 or stages.top is not sp.oo or rules.clocks:
        raise NoClosedForm("")
    ways = [
        (size, e.intensity * indicator(b.guard) * b.probability)
        for e, sizes in stages.sizes.items()
        for b, size in zip(e.branches, sizes, strict=True)
    ]
    arrivals = stages.on(sp.Add(*(size * rate for size, rate in ways)), c, sp.oo)
    leaving = sp.Add(*(event.intensity for event in stages.abandonments))
    patience = stages.on(leaving / (n - c), c + 1, sp.oo)
    is_patient = stages.on(leaving, c, c) == 0 == stages.on(leaving, 0, c - 1)
    if sp.Tuple(arrivals, patience).has(n) or any(size > 1 for size, _ in ways) or not is_patient:
        raise NoClosedForm("")
    return arrivals, patience


class ByOfferedWait(Stay):
    """`share` names the share of the admitted customers who find every server busy and nobody waiting."""

    def __init__(self, route: Route, stages: Stages, rates: tuple[sp.Expr, sp.Expr]) -> None:
        super().__init__(route, stages.waits)
        arrivals, patience = rates
        self.stages, self.arrivals, self.theta = stages, arrivals, patience
        self.delta, self.mu, self.rho = stages.rate, stages.own, tidied(arrivals / patience)
        self.flows, self.full = admitted(route), self.book.name(f"{self.book.stem('S')}_1")
        self.share = arrivals * self.full / sp.Add(*self.flows)
        self.is_never_zero = not stages.waits

    def _density(self, u: sp.Expr) -> sp.Expr:
        return self.share * self.delta * sp.exp(self.rho * (1 - sp.exp(-self.theta * u)) - self.delta * u)

    def _integral(self, rate: sp.Expr, power: int = 0) -> sp.Expr:
        """That of the density at u, times exp(-rate·u) and a power of u."""
        total = self.delta + rate
        b, factor = total / self.theta, self.share * self.delta * factorial(power) / total ** (power + 1)
        if power == 0:
            return factor * sp.hyper([1], [b + 1], self.rho)
        return factor * sp.exp(self.rho) * sp.hyper([b] * (power + 1), [b + 1] * (power + 1), -self.rho)

    def _served(self, s: sp.Expr, power: int = 0) -> sp.Expr:
        """The mean of exp(-sW) times a power of the wait W, where those who give up count 0."""
        return self._integral(self.theta + s, power) + (0 if power else 1 - self._integral(sp.S.Zero))

    def _result(self, name: sp.Expr, value: sp.Expr, what: str, *conditions: Condition) -> Result:
        n, c = self.stages.n, self.stages.servers
        parts = {self.full: self.route.average(indicator(sp.Eq(n, c)), self.full), **self.flows}
        words = (
            "The wait of a customer who never gives up has the density ", self._density(u := self.bound("u")),
            " at ", u > 0, ". One who waits gives up at the rate ", self.theta, f", so {what} is",
        )  # fmt: skip
        found = combined(name, value, parts, words, OFFERED_WAIT)
        every = (*found.conditions, unless_zero(self.theta, "nobody gives up"), *conditions)
        return Result(found.expression, found.steps, found.definitions, every)

    @property
    def _slowest(self) -> sp.Expr:
        return self.delta + self.theta if self.waits else self.mu

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        theta, service = self.theta, 1 if self.waits else self.mu / (self.mu + s)
        gone = self._integral(sp.S.Zero) - self._integral(theta + s)
        gone = theta * self._integral(sp.S.Zero, 1) if theta + s == 0 else gone * theta / (theta + s)
        finite = RealBound(s, ">", -self._slowest, DIVERGES)
        return self._result(
            name, self._served(s) * service + gone, f"the transform of the {self.noun}", finite
        )

    def moment(self, order: int, name: sp.Symbol) -> Result:
        theta, orders = self.theta, range(order)
        outlasted = sp.Add(*(theta**i / factorial(i) * self._integral(theta, i) for i in orders))
        value = factorial(order) / theta**order * (self._integral(sp.S.Zero) - outlasted)
        for i in () if self.waits else orders:
            value += (
                comb(order, i) * factorial(order - i) / self.mu ** (order - i) * self._served(sp.S.Zero, i)
            )
        return self._result(name, value, moment_words(self.noun, order))

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        theta, u, patient = self.theta, self.bound("u"), sp.exp(-self.theta * time)
        longer = (
            self._density(time) / self.delta * sp.hyper([1], [self.delta / theta + 1], self.rho * patient)
        )
        value = 1 - patient * longer
        if not self.waits:
            later = sp.Integral(self._density(u) * sp.exp((self.mu - theta) * u) / self.share, (u, 0, time))
            value -= sp.exp(-self.mu * time) * (1 - self._integral(sp.S.Zero) + self.share * later)
        found = self._result(name, value, f"the distribution function of the {self.noun}")
        return Result(
            name, found.steps, (*found.definitions, explicit(name, found.expression)), found.conditions
        )

    def decay_rate(self, name: sp.Symbol) -> Result:
        some = [positive(self.arrivals, "the rate of joining the line, for a tail to exist,")] * self.waits
        return self._result(name, self._slowest, f"the decay rate of the {self.noun}", *some)
