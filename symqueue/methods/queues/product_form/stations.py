"""Counts that pass jobs to each other and may share a bound, and the ratios that balance each station."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from symqueue.arithmetic.algebra import is_identically_zero, shortest
from symqueue.arithmetic.convolution import TOTAL, by_total
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector, factorial_of
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Guard, Rules, gaps_in, is_linear
from symqueue.formulas.conditions import Comparison
from symqueue.methods.queues.recurrences.positivity import positive_conditions

OUTSIDE = -1  # where jobs come from and go to; in a closed network it is the last station


@dataclass(frozen=True)
class Passage:
    """One job goes from `source` to `target`."""

    source: int
    target: int
    guard: Guard
    rate: sp.Expr


class Stations:
    """The states are all `counts` whose total is at most `size`. A closed network's last count is the rest.

    The guess is that one more job at station i multiplies the probability by its load, by a factor in its
    own count, and by one in the total. The constructor refuses unless that balances every station.
    """

    def __init__(self, rules: Rules) -> None:
        branches = [(event, b) for event in rules.events for b in event.branches if b.target != rules.symbols]
        if len(rules.variables) < 2 or rules.clocks or any(v.low != 0 for v in rules.variables):
            raise NoClosedForm("")
        is_closed = all(sp.Add(*b.target) == sp.Add(*rules.symbols) for _, b in branches)
        self.counts = counts = rules.symbols[:-1] if is_closed else rules.symbols
        self.total, jobs = sp.Add(*counts), sp.Add(*rules.start)
        self.state = (*counts, jobs - self.total) if is_closed else counts
        self.passages = []
        for event, branch in branches:
            steps = [after - n for after, n in zip(branch.target, counts, strict=False)]
            if [x for x in steps if x != 0] not in ([1], [-1], [1, -1], [-1, 1]):
                raise NoClosedForm("")
            source, target = (steps.index(x) if x in steps else OUTSIDE for x in (-1, 1))
            guard, rate = event.guard & branch.guard, event.rate * branch.probability
            self.passages += [
                Passage(source, target, *(value_at(rules, x, self.state) for x in (guard, rate)))
            ]
        self.sizes = sorted(rules.whole_parameters, key=str)
        self.region = Region((*counts, *(x - 1 for x in self.sizes)))
        self.size = jobs if is_closed else self._room()
        self.gaps = (*(x - 1 for x in self.sizes), *((self.size - 1, self.size - jobs) * self.is_bounded))
        self.region = Region((*counts, *self.gaps)).where(self.total, high=self.size)
        highs = (v.high for v in rules.variables if not v.is_unbounded)
        if self.region.is_empty or not all(self.region.at_least_zero(x - self.size) for x in highs):
            raise NoClosedForm("")
        self.cell = sp.Eq(sp.Add(*rules.symbols), jobs) if is_closed else self._at_most(self.size)
        self.rates = {x: self._rate(x) for x in self.passages}
        self._guess()
        self._verify()

    @property
    def is_bounded(self) -> bool:
        return self.size is not sp.oo

    def _at_most(self, size: sp.Expr) -> Guard:
        return self.total <= size if self.is_bounded else sp.true

    def has_job(self, i: int) -> Guard:
        """Whether a job can leave that place."""
        return self._at_most(self.size - 1) if i == OUTSIDE else self.counts[i] >= 1

    def _busy(self, i: int) -> Region:
        if i == OUTSIDE:
            return self.region.where(self.total, high=self.size - 1)
        return self.region.where(self.counts[i], 1)

    def _is_still(self, x: Passage, level: sp.Expr) -> bool:
        """Whether it has no rate while its source, or for an arrival the total, is at that level."""
        n, value = (self.counts[0], self.total) if x.source == OUTSIDE else 2 * (self.counts[x.source],)
        there, region = {n: level - value + n}, self.region.where(value, level, level)
        return region.settled(x.guard) is sp.false or region.settled(x.rate.xreplace(there)) == 0

    def _room(self) -> sp.Expr:
        """The total at which the first arrival stops, or oo."""
        for x in [x for x in self.passages if x.source == OUTSIDE][:1]:
            for gap in (*gaps_in((x.guard, x.rate)), *sp.Mul.make_args(x.rate)):
                own = by_total(gap, self.counts)
                if own is not None and own.diff(TOTAL) in (1, -1):
                    level = TOTAL - own * own.diff(TOTAL)
                    for size in (level, level + 1) if self._is_whole(level) else ():
                        if self._is_still(x, size):
                            return size
        return sp.oo

    def _is_whole(self, value: sp.Expr) -> bool:
        is_known = value.free_symbols <= {*self.sizes, *self.counts} and is_linear(value)
        return is_known and all(x.is_Integer for x in value.atoms(sp.Number))

    def _rate(self, x: Passage) -> sp.Expr:
        """It must be able to fire just where its source has a job."""
        region, is_endless = self._busy(x.source), x.source == OUTSIDE and not self.is_bounded
        stops = is_endless or self._is_still(x, self.size if x.source == OUTSIDE else sp.S.Zero)
        if not (stops and region.settled(x.guard) is sp.true):
            raise NoClosedForm("")
        return region.settled(x.rate)

    def _factors(self, x: Passage) -> Vector:
        """Those of its rate: a constant, one in the count of its source, and one in the total."""
        region, (constant, own, shared) = self._busy(x.source), 3 * (sp.S.One,)
        for factor in sp.Mul.make_args(sp.factor(self.rates[x])):
            base, power = factor.as_base_exp()
            if not factor.has(*self.counts):
                constant *= factor
                continue
            if region.at_least_zero(-base):
                base, constant = -base, constant * (-1) ** power
            parts = base.args if isinstance(base, sp.Min) else (base,)
            if not (
                power.is_Integer and self._is_whole(base) and all(region.at_least_zero(p - 1) for p in parts)
            ):
                raise NoClosedForm("")
            if x.source != OUTSIDE and base.free_symbols & {*self.counts} == {self.counts[x.source]}:
                own *= base**power
            elif (found := by_total(base, self.counts)) is not None:
                shared *= found**power
            else:
                raise NoClosedForm("")
        return constant, own, shared

    def _guess(self) -> None:
        """The loads solve the traffic equations. All states are connected if all places are."""
        from scipy.sparse.csgraph import connected_components

        places, factors = range(len(self.counts)), {x: self._factors(x) for x in self.passages}
        traffic = sp.zeros(len(places) + 1)
        for x in self.passages:
            traffic[x.target, x.source] += factors[x][0]
            traffic[x.source, x.source] -= factors[x][0]
        links = np.array([[x != 0 for x in row] for row in traffic.tolist()])
        if connected_components(links, connection="strong")[0] > 1:
            raise NoClosedForm("")
        bounds = (x.as_coeff_Add() for x in self.gaps if not x.is_number)
        self.conditions = (
            *(Comparison(x, ">=", -least, "a size is too small", SingularError) for least, x in bounds),
            *positive_conditions((f[0] for f in factors.values()), "a rate of the network is not positive"),
        )
        (loads,) = sp.linsolve((traffic[:-1, :-1], -traffic[:-1, -1]))
        self.loads: Vector = tuple(map(shortest, loads))
        self.serving = [next(f[1] for x, f in factors.items() if x.source == i) for i in places]
        self.entering = next(f[2] for x, f in factors.items() if x.source == OUTSIDE)
        self.leaving = next(f[2] for x, f in factors.items() if x.target == OUTSIDE)

    @property
    def _shared(self) -> sp.Expr:
        return self.entering.xreplace({TOTAL: TOTAL - 1}) / self.leaving

    def before(self, x: Passage) -> dict[sp.Symbol, sp.Expr]:
        """The counts before that passage, in those after it."""
        return {n: n + int(x.source == i) - int(x.target == i) for i, n in enumerate(self.counts)}

    def _verify(self) -> None:
        """At each place jobs come as fast as they go. On each face the balance equation is a sum of these."""
        ratios = {OUTSIDE: sp.S.One} | {
            i: load * self._shared.xreplace({TOTAL: self.total}) / own
            for i, (load, own) in enumerate(zip(self.loads, self.serving, strict=True))
        }
        for i, ratio in ratios.items():
            going = (self.rates[x] for x in self.passages if x.source == i)
            coming = (
                (self.rates[x] * ratios[x.source]).xreplace(self.before(x))
                for x in self.passages
                if x.target == i
            )
            if not is_identically_zero(ratio * sp.Add(*going) - sp.Add(*coming)):
                raise NoClosedForm("")

    def weight(self, loads: Vector) -> sp.Expr:
        """The probability of a state, apart from a constant factor."""
        own = (
            x**n / _running_product(f, n) for x, n, f in zip(loads, self.counts, self.serving, strict=True)
        )
        return sp.Mul(*own, _running_product(self._shared, TOTAL).xreplace({TOTAL: self.total}))


def _running_product(value: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """A sequence in which term n over term n - 1 is the value."""
    found = sp.S.One
    for base, power in (x.as_base_exp() for x in sp.Mul.make_args(value) if x != 1):
        moving = [x for x in base.args if x.has(n)] if isinstance(base, sp.Min) else [base]
        if len(moving) != 1 or (slope := moving[0].diff(n)) not in (1, -1):
            raise NoClosedForm("")
        level = moving[0] if slope == 1 else moving[0] - 1
        if isinstance(base, sp.Min):
            most = sp.Min(*(x for x in base.args if not x.has(n)))
            found *= (factorial_of(sp.Min(level, most)) * most ** (level - sp.Min(level, most))) ** (
                slope * power
            )
        else:
            found *= factorial_of(level) ** (slope * power)
    return found
