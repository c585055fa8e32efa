"""A queue whose counts move by steps of 1, at rates that are products of one factor for each count."""

from dataclasses import dataclass
from itertools import product

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics import limits
from symqueue.basics.trees import Vector, substituted
from symqueue.events.compiled import Point
from symqueue.events.exploring import Stepper
from symqueue.events.moves import value_at
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Branch, Event, Rules, indicator
from symqueue.methods.queues.product_form.separating import separated
from symqueue.methods.queues.recurrences.flows import Phase

_STATES_SEARCHED = 300


@dataclass(frozen=True)
class Transfer:
    """A move whose rate is `rate` times the `factors`."""

    source: Phase
    target: Phase
    steps: tuple[int, ...]
    rate: sp.Expr
    factors: Vector


def counts_of(rules: Rules) -> tuple[sp.Symbol, ...]:
    """The unbounded variables, if there are several, each from 0, and no clock."""
    if len(rules.unbounded) < 2:
        raise NoClosedForm("")
    if rules.clocks or any(rules.variables[place].low != 0 for place in rules.unbounded):
        raise NoClosedForm("several unbounded variables must count from 0, and have no clock")
    return tuple(rules.symbols[place] for place in rules.unbounded)


class Network:
    """A phase is a state with the counts left as symbols."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.counts = rules, counts_of(rules)
        self.phases, rates = (
            [self._phase(rules.start)],
            dict[tuple[Phase, Phase, tuple[int, ...], Vector], sp.Expr](),
        )
        for phase in self.phases:
            for event, branch in ((e, b) for e in rules.events for b in e.branches):
                weight = event.intensity * indicator(branch.guard) * branch.probability
                parts = separated(value_at(rules, weight, phase), self.counts)
                after = tuple(value_at(rules, x, phase) for x in branch.target)
                if not parts or after == phase:
                    continue
                target, steps = self._phase(after), [after[k] - phase[k] for k in rules.unbounded]
                if not all(x in (-1, 0, 1) for x in steps):
                    raise NoClosedForm(f"a product form needs steps of 1, unlike those of '{event.name}'")
                self.phases += [] if target in self.phases else [target]
                for factors, rate in parts.items():
                    key = phase, target, tuple(map(int, steps)), factors
                    rates[key] = rates.get(key, 0) + rate
            if len(self.phases) > limits.SEGMENT_PHASES:
                raise NoClosedForm(f"no product form is sought with over {limits.SEGMENT_PHASES} phases")
        self.transfers = [Transfer(*key[:3], rate, key[3]) for key, rate in rates.items()]

    def _phase(self, state: Vector) -> Phase:
        phase = tuple(n if n in self.counts else x for n, x in zip(self.rules.symbols, state, strict=True))
        if not all(x.is_Integer or x == n for n, x in zip(self.rules.symbols, phase, strict=True)):
            raise NoClosedForm("no product form is sought where a phase follows a count or a symbol")
        return phase

    def falling_rate(self, i: int) -> sp.Expr:
        """The rate at which count i falls while the others are 0, in the first phase in which it does."""
        n, others = self.counts[i], dict.fromkeys({*self.counts} - {self.counts[i]}, sp.S.Zero)
        for phase in self.phases:
            rates: dict[sp.Expr, sp.Expr] = {}
            for x in (x for x in self.transfers if x.source == phase and x.steps[i] < 0):
                own = Region().where(n, 1).settled(x.factors[i])
                rest = sp.Mul(*x.factors[:i], *x.factors[i + 1 :]).xreplace(others)
                rates[own] = rates.get(own, 0) + x.rate * rest
            if (total := sp.Add(*(own * tidied(rate) for own, rate in rates.items()))) != 0:
                return total
        raise NoClosedForm(f"no product form was found, since {n} does not fall by itself")

    def station(self, i: int, inflow: sp.Expr) -> Rules:
        """Count i alone, fed at a constant rate. Its law is the factor that a product form would have."""
        n = self.counts[i]
        events = (
            Event(name, guard, rate, None, (Branch(sp.true, sp.S.One, (n + step,)),))
            for name, guard, rate, step in (
                ("up", sp.true, inflow, 1),
                ("down", n >= 1, self.falling_rate(i), -1),
            )
        )
        return Rules((self.rules.variables[self.rules.unbounded[i]],), (sp.S.Zero,), tuple(events))

    def require_connected(self, sizes: dict[sp.Symbol, int], levels: list[list[int]]) -> None:
        """From the states at these levels the queue can shrink, and so reach one and the same empty state.

        Otherwise it may keep some quantity fixed, and then lives on only a part of the product.
        """
        stepper = Stepper(substituted(self.rules, {x: sp.Integer(k) for x, k in sizes.items()}))

        def point(phase: Phase, values: tuple[int, ...]) -> Point:
            return tuple(int(values[self.counts.index(x)] if x in self.counts else x) for x in phase)

        def size(state: Point) -> int:
            return sum(state[k] for k in self.rules.unbounded)

        empty = point(self.phases[0], len(self.counts) * (0,))
        for start in (point(phase, values) for phase in self.phases for values in product(*levels)):
            seen = [start]
            for state in seen:
                if state == empty or size(state) < size(start):
                    break
                found = (target for _, _, target in stepper.steps(state, size(start) + _STATES_SEARCHED))
                seen += [x for x in dict.fromkeys(found) if x not in seen and len(seen) < _STATES_SEARCHED]
            else:
                raise NoClosedForm(f"no way was found from {self.rules.describe(start)} to an empty queue")
