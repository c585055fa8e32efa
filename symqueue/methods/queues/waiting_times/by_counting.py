"""The time from the number present, by the distributional form of Little's law (Keilson and Servi)."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import indicator
from symqueue.formulas.conditions import Comparison
from symqueue.formulas.facts import Premise
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.engine.theorems import INVERSION
from symqueue.methods.inverses_of_formulas import Wanted, defined_inverse, speed_of
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.decay_rates import by_singularities, singularities
from symqueue.methods.queues.waiting_times.rational_form import inverse_of_fraction
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by, on_the_right
from symqueue.methods.queues.waiting_times.tagged import Tagged
from symqueue.processes.laws import General, moment_of
from symqueue.solvers.absorption import WithinDecay

DISTRIBUTIONAL_LITTLE = Premise("the distributional form of Little's law")


def poisson_rate(tagged: Tagged) -> sp.Expr | None:
    """The rate of arrivals, or None unless the law applies.

    Customers must come one by one in a Poisson stream. None may overtake another, wait again once its
    service has started, or change the time of one who came before.
    """
    walk = tagged.walk
    arrivals = {state: [hop for hop in walk.hops(state) if hop.change > 0] for state in walk.states}
    rates = {tidied(sp.Add(*(hop.rate for hop in hops))) for hops in arrivals.values()}
    if len(rates) > 1 or any(x.change > 1 or x.event.clock for hops in arrivals.values() for x in hops):
        return None
    if tagged.overtaken & tagged.live or not all(map(tagged.is_counted, tagged.live)):
        return None
    classes, _ = tagged.merged(by_clock=True)
    for node in tagged.live:
        for hop in (hop for hop in walk.hops(node.state) if hop.change > 0):
            if hop.event.restarts or classes[node] != classes[tagged.node(node.position, hop.target)]:
                return None
    return rates.pop()


class ByTransform(Stay):
    """A method that gives a transform in the laws of the clocks, and inverts it in numbers."""

    may_hide_poles = True

    def decay_rate(self, name: sp.Symbol) -> Result:
        return by_singularities(self, name, self.fraction)

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        words = (f"The distribution function of the {self.noun} has no short form. It is the inverse of ",)
        try:
            field, value, atoms = self.fraction.field, self.fraction.value, self.fraction.atoms
        except NoClosedForm:
            value, wanted = self.whole.expression, Wanted(time, speed=speed_of(self.route.rules))
            system = self.book.system(self.whole.definitions).pruned(value)
            inverse = defined_inverse(name, value, system, self.variable, wanted)
            return defined_by(self.whole, words, INVERSION, inverse)
        delays = [atom.delay if (atom := atoms.get(x)) else sp.S.Zero for x in field.atoms]
        sums = {sp.Add(*(d * int(k) for d, k in zip(delays, ks, strict=True))) for ks in value.above.monoms()}
        self.jumps = tuple(sorted(sums - {0}, key=sp.default_sort_key))
        s = self.bound("s")
        inverse = inverse_of_fraction((name,), field.factored(value).xreplace({self.variable: s}), s, time)
        return defined_by(self.whole, words, INVERSION, inverse)


class ByCounting(ByTransform):
    """Those who are counted are the Poisson arrivals during one such time."""

    def __init__(self, route: Route, waits: bool, rate: sp.Expr) -> None:
        super().__init__(route, waits)
        rules, self.rate = route.rules, rate
        assert rules.customers is not None and rules.serving is not None
        self.is_never_zero = not waits and not any(
            isinstance(e.clock, General) or (e.clock and moment_of(e.clock, 1) == 0) for e in rules.events
        )
        self.count = rules.customers - rules.serving if waits else rules.customers

    def _from(self, name: sp.Expr, value: sp.Expr, scale: sp.Expr, what: str) -> Result:
        part = self.book.name(f"{self.book.stem('S')}_1")
        words = (
            "Customers come one by one in a Poisson stream of rate ", self.rate,
            f", none overtakes another, and later arrivals do not change a {self.noun}. So ", self.count,
            f" has the law of the arrivals in one {self.noun}, and {what} is",
        )  # fmt: skip
        return combined(
            name, part / scale, {part: self.route.average(value, part)}, words, DISTRIBUTIONAL_LITTLE
        )

    def _formal(self, s: sp.Expr, name: sp.Expr) -> Result:
        z = 1 - s / self.rate
        value = indicator(sp.Eq(self.count, 0)) if z == 0 else z**self.count
        return self._from(name, value, sp.S.One, "its transform")

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        found = self._formal(s, name)
        if s.is_Symbol and self.route.rules.clocks:  # the formula holds up to its nearest singularity
            with suppress(NoClosedForm):
                own = singularities(self, self.book.name("eta"), self.fraction)
                inner = substituted(own, {d.symbols[0]: sp.Dummy() for d in own})
                kept = (
                    c
                    for c in found.conditions
                    if not (s in c.inputs and isinstance(c, Comparison) and c.left.has(sp.Abs))
                )
                return replace(found, conditions=(*kept, WithinDecay(s, inner)))
        return replace(found, conditions=on_the_right(found.conditions, s))

    def moment(self, order: int, name: sp.Symbol) -> Result:
        falling = sp.Mul(*(self.count - k for k in range(order)))
        return self._from(name, falling, self.rate**order, moment_words(self.noun, order))
