"""The time where service depends on the number present alone, and that may have symbolic thresholds.

With c servers that together finish at the rate δ, a customer who finds n ≥ c waits for n − c + 1 departures.
"""

from collections.abc import Callable
from dataclasses import replace
from math import comb, factorial

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.errors import InputError
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Rules, indicator
from symqueue.formulas.conditions import RealBound, positive
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import Premise
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.engine.theorems import DOMINANT_POLE
from symqueue.methods.queues.customers import admitted, servers
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.rational_form import without
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by, on_the_right
from symqueue.solvers.expanded_inverse import PoissonMixture

STAGES = Premise("a wait is a sum of exponential times between departures, first come first served")

_LARGEST_BATCH = 10
DIVERGES = "the transform at {} is infinite: its expectation diverges there"


class Stages:
    """The structure of the queue. Its `NoClosedForm` has no message, since other methods say more."""

    def __init__(self, rules: Rules, waits: bool) -> None:
        if rules.customers not in rules.symbols or rules.serving is None:
            raise NoClosedForm("")
        place = rules.symbols.index(rules.customers)
        self.n = rules.symbols[place]
        self.top, self.waits = rules.variables[place].high, waits
        events = [event for event in rules.events if event.rate != 0 or not event.leaves]
        self.sizes = {e: [b.target[place] - self.n for b in e.branches] for e in events}
        falling = [e for e, sizes in self.sizes.items() if set(sizes) == {-1}]
        self.abandonments = [event for event in falling if event.leaves]
        if len(falling) != 1 + len(self.abandonments) or any(event.clock for event in falling):
            raise NoClosedForm("")
        (service,) = (event for event in falling if not event.leaves)
        self.sizes = {event: sizes for event, sizes in self.sizes.items() if event not in falling}
        for event, sizes in self.sizes.items():
            is_unseen = set(sizes) == {0} and any(b.target == rules.symbols for b in event.branches)
            may_be_feedback = is_unseen and not self._is_at_the_top(event.guard)
            if may_be_feedback or not all(x.is_Integer and 0 <= x <= _LARGEST_BATCH for x in sizes):
                raise NoClosedForm("")
        try:
            self.servers = c = servers(_with_no_top(rules, place), rules.serving)
        except InputError:
            raise NoClosedForm("") from None
        self.rate = self.on(service.intensity, c, self.top)
        is_known = (
            not self.rate.has(*rules.symbols)
            and self.rate != 0
            and self.on(rules.serving, c, self.top) == c
            and self.on(rules.serving - self.n, 1, c) == 0
            and self.on(rules.serving, 0, 0) == 0
            and (waits or self.on(c * service.intensity - self.rate * self.n, 1, c) == 0)
        )
        if not is_known:
            raise NoClosedForm("")
        self.own = tidied(self.rate / c)
        self.slowest = self.rate if waits else self.own

    def _is_at_the_top(self, guard: sp.Basic) -> bool:
        return Region().where(self.n, 0, self.top - 1).settled(guard) is sp.false

    def on(self, value: sp.Expr, low: sp.Expr | int, high: sp.Expr | int) -> sp.Expr:
        """A function of the state, where the number present is in that range."""
        found = Region().where(self.servers, 1).where(self.n, low, high).settled(value)
        return tidied(found.xreplace({self.n: sp.S(low)}) if low == high else found)


def _with_no_top(rules: Rules, place: int) -> Rules:
    """Under min(n, c) there are c servers, however small the room."""
    variables = tuple(replace(v, high=sp.oo) if i == place else v for i, v in enumerate(rules.variables))
    return rules if rules.serving == rules.symbols[place] else replace(rules, variables=variables)


def _gathered(product: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """With no negative power of z that a sum beside it makes up for."""
    product = sp.powsimp(product, combine="exp")
    powers = [
        x
        for x in sp.Mul.make_args(product)
        if x.as_base_exp()[0] == z and not x.as_base_exp()[1].is_nonnegative
    ]
    sums = [x for x in sp.Mul.make_args(product) if x.is_Add and x.has(z)]
    if not (powers and sums):
        return product
    inside = sp.Add(*(_gathered(term * powers[0], z) for term in sums[0].args))
    return product / (powers[0] * sums[0]) * inside


class ByStages(Stay):
    def __init__(self, route: Route, stages: Stages) -> None:
        super().__init__(route, stages.waits)
        self.stages, self.is_never_zero = stages, not stages.waits

    def _mean(
        self,
        name: sp.Expr,
        at_once: sp.Expr,
        after: Callable[[sp.Expr], sp.Expr],
        what: str,
        factor: sp.Expr = sp.S.One,
    ) -> Result:
        """Over admitted customers, of `at_once` without a wait and else of a function of the stages."""
        stages, flows, parts = self.stages, admitted(self.route), dict[sp.Symbol, Result]()
        c = stages.servers

        def given(found: sp.Expr) -> sp.Expr:
            return (after(found - c + 1) - at_once) * (1 if c == 1 else indicator(found >= c))

        for event, sizes in stages.sizes.items():
            value = sp.Add(
                *(
                    indicator(branch.guard) * branch.probability * given(stages.n + k)
                    for branch, size in zip(event.branches, sizes, strict=True)
                    for k in range(size)
                )
            )
            if value != 0:
                part = self.book.name(f"{self.book.stem('S')}_{len(parts) + 1}")
                parts[part] = self.route.firings(event, value, part)
        n = stages.n
        words = (
            "A customer who finds ", n >= c, " waits for ", n - c + 1, " departures at the rate ",
            stages.rate,
            *(() if self.waits else (", and is then served at the rate ", stages.own)),
            f". Over the admitted customers, {what} is",
        )  # fmt: skip
        return combined(
            name, factor * (at_once + sp.Add(*parts) / sp.Add(*flows)), parts | flows, words, STAGES
        )

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        rate, own, slowest = self.stages.rate, self.stages.own, self.stages.slowest
        if s.is_number and slowest.is_number and s.is_real and s <= -slowest:
            raise InputError(DIVERGES.format(s))
        factor = sp.S.One if self.waits else own / (own + s)
        what = f"the transform of the {self.noun}"
        found = self._mean(name, sp.S.One, lambda k: (rate / (rate + s)) ** k, what, factor)
        finite = RealBound(s, ">", -slowest, DIVERGES)
        return replace(found, conditions=(finite, *on_the_right(found.conditions, s)))

    def moment(self, order: int, name: sp.Symbol) -> Result:
        def served(k: int) -> sp.Expr:
            return sp.Integer(k == 0) if self.waits else factorial(k) / self.stages.own**k

        def after(stages: sp.Expr) -> sp.Expr:
            waited = (sp.Mul(*(stages + i for i in range(j))) / self.stages.rate**j for j in range(order + 1))
            return sp.Add(*(comb(order, j) * x * served(order - j) for j, x in enumerate(waited)))

        return self._mean(name, served(order), after, moment_words(self.noun, order))

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        """Count the time in stages of the rate δ. A service takes a geometric number of them."""
        z, c = self.book.name("zeta"), self.stages.servers
        factor = sp.S.One if self.waits else z / (c - (c - 1) * z)
        what = f"the generating function of the number of exponential stages of that rate in the {self.noun}"
        count = without(
            self._mean(self.book.name("Gamma"), sp.S.One, lambda k: z**k, what, factor), z, self.book
        )
        bound = self.bound("z")
        function = tidied(count.expression).xreplace({z: bound})
        function = function.replace(lambda x: x.is_Mul and x.has(bound), lambda x: _gathered(x, bound))
        system = self.book.system(count.definitions).pruned(count.expression)
        if system.moving_with(z) != {z} or any(
            x.has(bound) for x in function.atoms(sp.Sum, sp.hyper, sp.Integral)
        ):
            return super().cdf(time, name)
        words = ("The time is over if a Poisson process has as many points as there are stages in ",)
        mixture = PoissonMixture((name,), function, bound, self.stages.rate * time)
        return defined_by(count, words, STAGES, mixture)

    def decay_rate(self, name: sp.Symbol) -> Result:
        if self.stages.top is sp.oo:
            return super().decay_rate(name)
        mean = self.moment(1, self.book.name(self.letter))
        words = ("The slowest stage gives the decay rate, since there are finitely many in ",)
        found = defined_by(mean, words, DOMINANT_POLE, explicit(name, self.stages.slowest))
        some = positive(mean.expression, f"the mean {self.noun}, for a tail to exist,")
        return replace(found, conditions=(*found.conditions, some))
