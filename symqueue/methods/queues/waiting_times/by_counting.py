"""The time from the number present, by the distributional form of Little's law (Keilson and Servi)."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.algebra import Field, Quotient, tidied
from symqueue.basics.trees import substituted
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import indicator
from symqueue.formulas.conditions import Comparison, unless_zero
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.engine.solving import stated
from symqueue.methods.engine.theorems import DOMINANT_POLE, INVERSION
from symqueue.methods.inverses_of_formulas import Wanted, defined_inverse, speed_of
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.rational_form import (
    Atom,
    atom_of,
    fraction_of,
    has_roots,
    inverse_of_fraction,
    others_in,
    without,
)
from symqueue.methods.queues.waiting_times.stay import Stay, on_the_right
from symqueue.methods.queues.waiting_times.tagged import Tagged
from symqueue.processes.laws import General, moment_of
from symqueue.solvers.absorption import WithinDecay
from symqueue.solvers.roots import Root

DISTRIBUTIONAL_LITTLE = Premise("the distributional form of Little's law")


def poisson_rate(tagged: Tagged) -> sp.Expr:
    """The rate of arrivals, once the conditions of the law are seen to hold in the tagged chain."""
    walk, noun = tagged.walk, "wait" if tagged.waits else "sojourn time"
    arrivals = {state: [hop for hop in walk.hops(state) if hop.change > 0] for state in walk.states}
    rates = {tidied(sp.Add(*(hop.rate for hop in hops))) for hops in arrivals.values()}
    if len(rates) > 1 or any(x.change > 1 or x.event.clock for hops in arrivals.values() for x in hops):
        raise NoClosedForm("the admitted customers do not come one by one in a Poisson stream")
    if tagged.overtaken & tagged.live:
        raise NoClosedForm("customers may overtake each other")
    if not all(map(tagged.is_counted, tagged.live)):
        raise NoClosedForm("a customer may wait again after its service has started")
    classes, _ = tagged.merged(by_clock=True)
    for node in tagged.live:
        for hop in (hop for hop in walk.hops(node.state) if hop.change > 0):
            if hop.event.restarts or classes[node] != classes[tagged.node(node.position, hop.target)]:
                raise NoClosedForm(f"later arrivals change a customer's {noun}")
    return rates.pop()


def _vanishes(function: sp.Expr, s: sp.Symbol, point: sp.Expr, order: int) -> bool:
    for k in range(order):
        there = function.diff(s, k).subs(s, point)
        there = there.replace(lambda x: isinstance(x, AppliedUndef) and x.args == (0,), lambda _: sp.S.One)
        if there.has(sp.zoo, sp.nan) or sp.expand(there) != 0:
            return False
    return True


class ByTransform(Stay):
    """A method that gives a transform in the laws of the clocks, and inverts it in numbers."""

    may_hide_poles = True

    def _transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        return self.transform(s, name)

    @cached_property
    def _whole(self) -> Result:
        return without(
            self._transform(self.variable, self.book.name(f"Phi_{self.letter}")), self.variable, self.book
        )

    @cached_property
    def _fraction(self) -> tuple[Field, Quotient, dict[sp.Expr, Atom | None]]:
        """The transform, with what each part that is not rational is. None stands for a general law."""
        if found := fraction_of(self._whole, self.variable, self.book):
            atoms = {x: atom_of(x, self.variable) for x in others_in(*found, self.variable)}
            if all(atom or isinstance(x, AppliedUndef) for x, atom in atoms.items()):
                return (*found, atoms)
        raise NoClosedForm(f"the transform of the {self.noun} has no closed form to invert")

    def _defined(self, words: Words, rule: Premise, *own: Definition) -> Result:
        names = tuple(d.symbols[0] for d in own)

        def steps() -> Fact:
            reason = (*words, self._whole.steps(), ":")
            return fact(reason, stated(own), rule=rule, unknowns=names, solves=names)

        return Result(names[-1], steps, (*self._whole.definitions, *own), self._whole.conditions)

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        words = (f"The distribution function of the {self.noun} has no short form. It is the inverse of ",)
        try:
            field, value, atoms = self._fraction
        except NoClosedForm:
            value, wanted = self._whole.expression, Wanted(time, speed=speed_of(self.route.rules))
            system = self.book.system(self._whole.definitions).pruned(value)
            return self._defined(
                words, INVERSION, defined_inverse(name, value, system, self.variable, wanted)
            )
        delays = [atom.delay if (atom := atoms.get(x)) else sp.S.Zero for x in field.atoms]
        sums = {sp.Add(*(d * int(k) for d, k in zip(delays, ks, strict=True))) for ks in value.above.monoms()}
        self.jumps = tuple(sorted(sums - {0}, key=sp.default_sort_key))
        s = self.bound("s")
        inverse = inverse_of_fraction((name,), field.factored(value).xreplace({self.variable: s}), s, time)
        return self._defined(words, INVERSION, inverse)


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
        part = self.book.name(f"{self.book.stem('f')}_1")
        words = (
            "Customers come one by one in a Poisson stream of rate ", self.rate,
            f", none overtakes another, and later arrivals do not change a {self.noun}. So ", self.count,
            f" has the law of the arrivals in one {self.noun}, and {what} is",
        )  # fmt: skip
        return combined(
            name, part / scale, {part: self.route.average(value, part)}, words, DISTRIBUTIONAL_LITTLE
        )

    def _transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        z = 1 - s / self.rate
        value = indicator(sp.Eq(self.count, 0)) if z == 0 else z**self.count
        return self._from(name, value, sp.S.One, "its transform")

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        found = self._transform(s, name)
        if s.is_Symbol and self.route.rules.clocks:  # the formula holds up to its nearest singularity
            with suppress(NoClosedForm):
                own = self._singularities(self.book.name("eta"))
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

    def _singularities(self, name: sp.Symbol) -> tuple[Definition, ...]:
        """The nearest singularity of a transform is real: a zero of its denominator, or a branch point."""
        (field, value, atoms), s = self._fraction, self.variable
        branches = {x: atom.shift for x, atom in atoms.items() if atom and atom.power != 0}
        rates, roots = list(branches.values()), list[Root]()
        for factor, count in value.below.factor()[1]:
            held = [x for x in field.atoms_in(factor) if x in atoms]
            if not held and field.degree(factor, s) <= 1:
                if len(parts := field.coefficients(factor, s)) > 1:
                    rate, above = field.factored(Quotient(*parts)), field.expanded(value.above)
                    rates += [rate] if rate != 0 and not _vanishes(above, s, -rate, int(count)) else []
            elif len(factor) > 1:
                root = self.book.name(f"{name}_{len(roots) + 1}")
                equation = field.factored(factor).xreplace({s: -root})
                limit = sp.Min(*(branches[x] for x in held if x in branches))
                roots.append(Root((root,), equation, sp.S.Zero, limit, None if held else 0, is_unique=False))
        rates = [x for x in dict.fromkeys(rates) if x != 0 and not any(x == root.upper for root in roots)]
        least = [*rates, *(root.symbols[0] for root in roots)]
        if not least:
            raise NoClosedForm(f"the transform of the {self.noun} has no pole")
        if has_roots(rates, self.book.system(self._whole.definitions)):
            raise NoClosedForm("it is not known on which side of 0 a pole lies")
        if not rates and len(roots) == 1:
            return (substituted(roots[0], {least[0]: name}),)
        return (*roots, explicit(name, sp.Min(*least, evaluate=len(least) == 1)))

    def decay_rate(self, name: sp.Symbol) -> Result:
        (field, value, atoms), own = self._fraction, self._singularities(name)
        words = ("The tail falls off at the distance from 0 to the nearest singularity of ",)
        found = self._defined(words, DOMINANT_POLE, *own)
        if len(own) == 1 or any(atom and atom.power != 0 for atom in atoms.values()):
            return found
        there = field.expanded(value.above).xreplace({self.variable: -name})
        return replace(found, conditions=(*found.conditions, unless_zero(there, "a pole cancels")))
