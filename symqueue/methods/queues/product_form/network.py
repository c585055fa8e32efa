"""A queue whose counts move by steps of 1, at rates that are products of one factor for each count."""

from collections.abc import Iterable, Mapping, Sequence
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
from symqueue.events.rules import Rules, indicator
from symqueue.methods.queues.product_form.separating import separated
from symqueue.methods.queues.recurrences.by_recurrences import birth_and_death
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
        return birth_and_death(self.counts[i], inflow, self.falling_rate(i))


def require_connected(
    rules: Rules, sizes: Mapping[sp.Symbol, int], boxes: Iterable[Sequence[Iterable[int]]]
) -> None:
    """From each state of the boxes the queue can shrink or reach an earlier one, and so the first of them.

    Otherwise it may keep some quantity fixed, and then lives on only a part of the product.
    """
    stepper = Stepper(substituted(rules, {x: sp.Integer(k) for x, k in sizes.items()}))

    def total(state: Point) -> int:
        return sum(state[k] for k in rules.unbounded)

    first, *others = sorted((tuple(map(int, x)) for box in boxes for x in product(*box)), key=total)
    linked = {first}
    for start in others:
        seen = [start]
        for state in seen:
            if state in linked or total(state) < total(start):
                break
            found = (target for _, _, target in stepper.steps(state, total(start) + _STATES_SEARCHED))
            seen += [x for x in dict.fromkeys(found) if x not in seen and len(seen) < _STATES_SEARCHED]
        else:
            raise NoClosedForm(f"no way was found from {rules.describe(start)} to an empty queue")
        linked.add(start)
