"""The records that state a queue. They hold SymPy expressions in the state variables and the parameters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, TypeVar

import sympy as sp

from symqueue.basics.errors import clip, unknown
from symqueue.basics.symbols import natural_order
from symqueue.basics.trees import Values, Vector, expressions, substituted, symbols_in
from symqueue.processes.batches import Batch, Geometric, Shifted
from symqueue.processes.laws import General, Law, with_values

Guard: TypeAlias = sp.Basic  # a SymPy Boolean
State: TypeAlias = Sequence[sp.Expr | int]  # one value for each variable, in their order
Drawing = TypeVar("Drawing", "Branch", "Slots")

DRAW = sp.Dummy(
    "G", integer=True, positive=True, dummy_index=0
)  # the value of a branch's first `geometric(p)`


def bound(name: str) -> sp.Dummy:
    """A variable of our own, which no parameter can be taken for. It is the same on every call."""
    return sp.Dummy(name, real=True, dummy_index=0)


TIME = bound("time")


def indicator(condition: Guard) -> sp.Expr:
    """1 where the condition holds, and 0 elsewhere."""
    return sp.Piecewise((1, condition), (0, True))


@dataclass(frozen=True)
class Variable:
    """Its values are the whole numbers from `low` to `high`, which may be oo. Labels count from 0.

    A variable with a `flow` is real instead: it lies in [0, ∞), and changes at that rate between events.
    A timer counts the slots that are left on a clock.
    """

    name: str
    symbol: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    labels: tuple[str, ...] = ()
    flow: sp.Expr | None = None
    is_timer: bool = False

    @property
    def is_unbounded(self) -> bool:
        return self.high is sp.oo

    @property
    def is_real(self) -> bool:
        return self.flow is not None

    def word(self, value: sp.Expr | int) -> str:
        """A value as the user would write it."""
        is_label = self.labels and sp.S(value).is_Integer and 0 <= value < len(self.labels)
        return self.labels[int(value)] if is_label else str(value)


@dataclass(frozen=True)
class Draw:
    """A random value in an assignment. Draws are independent."""

    symbol: sp.Dummy
    law: Law

    @classmethod
    def of(cls, law: Law, earlier: Sequence["Draw"]) -> "Draw":
        if isinstance(law, Geometric) and all(draw.symbol != DRAW for draw in earlier):
            return cls(DRAW, law)
        kind = {"integer": True} if isinstance(law, Batch) else {}
        sign = {"nonnegative": True} if isinstance(law, Batch) and not law.least else {"positive": True}
        return cls(sp.Dummy(f"X_{len(earlier) + 1}" if earlier else "X", dummy_index=0, **kind, **sign), law)

    @property
    def least(self) -> int:
        return self.law.least if isinstance(self.law, Batch) else 0


def geometric_of(draws: Sequence[Draw]) -> sp.Expr | None:
    """The p of `DRAW`. In plain rules there is no other draw."""
    return next((d.law.p for d in draws if isinstance(d.law, Geometric) and d.symbol == DRAW), None)


@dataclass(frozen=True)
class Branch:
    """`target` is the next state. It may hold the symbols of the `draws`."""

    guard: Guard
    probability: sp.Expr
    target: Vector
    draws: tuple[Draw, ...] = ()
    text: str = ""

    @property
    def draw(self) -> sp.Expr | None:
        return geometric_of(self.draws)


@dataclass(frozen=True)
class Slots:
    """The law of a clock in slotted time: that of `length`, a function of the `draws`."""

    length: sp.Expr
    draws: tuple[Draw, ...] = ()


@dataclass(frozen=True)
class Event:
    """`rate` is the probability per slot in discrete time, and 1 for an event with a `clock` or `slots`.

    A clock is alive while the guard holds, and keeps the time that it has left while it is `paused`.
    `restarts` names the events whose clocks start afresh when this one fires.
    """

    name: str
    guard: Guard
    rate: sp.Expr
    clock: Law | None
    branches: tuple[Branch, ...]
    paused: Guard = sp.false
    restarts: tuple[str, ...] = ()
    slots: Slots | None = None
    leaves: str = ""

    @cached_property
    def running(self) -> Guard:
        """Where it can fire."""
        return self.guard & ~self.paused

    @property
    def intensity(self) -> sp.Expr:
        """The rate as a function of the state: 0 where the guard fails."""
        return self.rate * indicator(self.guard)

    @property
    def draws(self) -> tuple[Draw, ...]:
        return (
            *(draw for branch in self.branches for draw in branch.draws),
            *(self.slots.draws if self.slots else ()),
        )

    @property
    def left(self) -> sp.Dummy:
        """The time that is left on its clock, as a function of the state may hold it."""
        return bound("left_" + self.name.encode().hex())


def plain_event(name: str, guard: Guard, rate: sp.Expr, target: Vector) -> Event:
    """An event with a rate and a single outcome."""
    return Event(name, guard, rate, None, (Branch(sp.true, sp.S.One, target),))


@dataclass(frozen=True)
class Mark:
    """What a query may ask beside the state: the time, an event's count, or how long its clock has run."""

    symbol: sp.Dummy
    kind: Literal["time", "count", "elapsed", "left"]
    event: str = ""


@dataclass(frozen=True)
class Horizon:
    """When a queue that begins in `start` is looked at.

    That is at the time `value`, at an exponential time with that rate, or when that condition first holds.
    """

    kind: Literal["time", "exponential", "first"]
    value: sp.Basic
    start: Vector


@dataclass(frozen=True)
class Query:
    """The mean or variance of `value`, among the moments at which `given` holds and `event` fires.

    A probability is the mean of an indicator. A rate counts the firings of `event`. A density is that of
    the first of `density` at the second, times the indicator `value`. Without a `horizon` it is steady.
    """

    kind: Literal["E", "P", "Var", "rate", "pdf"]
    value: sp.Expr
    given: Guard = sp.true
    event: str | None = None
    text: str = ""
    horizon: Horizon | None = None
    marks: tuple[Mark, ...] = ()
    density: Vector = ()


@dataclass(frozen=True)
class Rules:
    """A whole queue. `in_slots` its events take turns; otherwise a slot of discrete time has at most one.

    With a `discount`, a function of the state, the queue runs from its start and ends at that rate.
    """

    variables: tuple[Variable, ...]
    start: Vector
    events: tuple[Event, ...]
    is_discrete: bool = False
    customers: sp.Expr | None = None
    serving: sp.Expr | None = None
    in_slots: bool = False
    discount: sp.Expr = sp.S.Zero
    is_stable: bool = False  # on the word of the user

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is a steady queue of counts, with geometric draws alone and clocks that never stand."""
        return not (
            self.in_slots
            or self.discount != 0
            or any(variable.is_real for variable in self.variables)
            or any(e.paused is not sp.false or e.restarts for e in self.events)
            or any(draw.symbol != DRAW for e in self.events for draw in e.draws)
        )

    @property
    def laws(self) -> tuple[Law, ...]:
        own = (law for e in self.events for law in (e.clock, *(draw.law for draw in e.draws)))
        return tuple(dict.fromkeys(filter(None, own)))

    def with_values(self, values: Values) -> "Rules":
        """With values for some parameters, and for moments of the general laws."""
        general = [law for law in self.laws if isinstance(law, General)]
        return substituted(self, values).with_laws(
            {substituted(x, values): with_values(x, values) for x in general}
        )

    def with_laws(self, laws: Mapping[Law, Law]) -> "Rules":
        def redrawn(part: Drawing) -> Drawing:
            draws, values = list[Draw](), {}
            for draw in part.draws:
                new = laws.get(draw.law, draw.law)
                shift, law = (new.shift, new.law) if isinstance(new, Shifted) else (sp.S.Zero, new)
                draws += [Draw.of(law, draws)] if law else []
                values[draw.symbol] = shift + (draws[-1].symbol if law else 0)
            return replace(substituted(part, values), draws=tuple(draws))

        events = (
            replace(
                e,
                clock=e.clock and laws.get(e.clock, e.clock),
                branches=tuple(map(redrawn, e.branches)),
                slots=e.slots and redrawn(e.slots),
            )
            for e in self.events
        )
        return replace(self, events=tuple(events))

    def with_branches(self, change: Callable[[Branch], Branch]) -> "Rules":
        events = (replace(e, branches=tuple(map(change, e.branches))) for e in self.events)
        return replace(self, events=tuple(events))

    def only(self, places: Sequence[int]) -> "Rules":
        """Without the other variables."""

        def kept(values: tuple) -> tuple:
            return tuple(values[i] for i in places)

        found = replace(self, variables=kept(self.variables), start=kept(self.start))
        return found.with_branches(lambda branch: replace(branch, target=kept(branch.target)))

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The state with every variable left a symbol."""
        return tuple(variable.symbol for variable in self.variables)

    @cached_property
    def bound(self) -> "Rules":
        """The events alone, in variables that no parameter can be taken for."""
        own = {x: sp.Dummy(x.name, real=True, dummy_index=i) for i, x in enumerate(self.symbols)}
        events = replace(self, customers=None, serving=None)
        return substituted(events, {x: new for x, new in own.items() if new != x})

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return tuple(sorted(symbols_in(self) - set(self.symbols), key=natural_order))

    @cached_property
    def unbounded(self) -> tuple[int, ...]:
        """The places in a state of the variables that have no upper end."""
        return tuple(i for i, variable in enumerate(self.variables) if variable.is_unbounded)

    @property
    def clocks(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.clock is not None)

    @property
    def paused(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.paused is not sp.false)

    @cached_property
    def shape_parameters(self) -> frozenset[sp.Symbol]:
        """The parameters that decide which states and moves there are. Without any, states can be listed."""
        branches = [branch for event in self.events for branch in event.branches]
        guards = [(event.guard, event.paused) for event in self.events] + [
            branch.guard for branch in branches
        ]
        found = symbols_in((self._ends, guards, self._jumps))
        return frozenset(found - set(self.symbols)) | self.whole_in(self.events)

    @property
    def _ends(self) -> list[Vector]:
        return [(v.low, v.high, x) for v, x in zip(self.variables, self.start, strict=True) if not v.is_real]

    @property
    def _jumps(self) -> list[sp.Expr]:
        """All that a variable of whole numbers is set to."""
        targets = (zip(self.variables, b.target, strict=True) for e in self.events for b in e.branches)
        lengths = [event.slots.length for event in self.events if event.slots]
        return [*(value for pairs in targets for variable, value in pairs if not variable.is_real), *lengths]

    @cached_property
    def whole_parameters(self) -> frozenset[sp.Symbol]:
        """The symbolic bounds, thresholds and jumps, such as K, c and N."""
        linear = [e for e in expressions((self._ends, self._jumps)) if is_linear(e)]
        return frozenset(symbols_in(linear) - set(self.symbols)) | self.whole_in(self)

    def whole_in(self, thing: object) -> frozenset[sp.Symbol]:
        """The symbols that are compared with a count, as c is in min(n, c)."""
        counts = {variable.symbol for variable in self.variables if not variable.is_real}
        found = [gap for gap in gaps_in(thing) if gap.free_symbols & counts and is_linear(gap)]
        return frozenset(symbols_in(found) - set(self.symbols))

    def event(self, name: str) -> Event:
        found = {event.name: event for event in self.events}
        if name not in found:
            raise unknown("event", name, found)
        return found[name]

    def describe(self, state: State) -> str:
        """A state for a message: n = 0, server = busy."""
        pairs = zip(self.variables, state, strict=True)
        return ", ".join(f"{variable.name} = {clip(variable.word(value))}" for variable, value in pairs)


def gaps_in(thing: object) -> Iterator[sp.Expr]:
    """The differences whose signs settle every comparison, min, max and abs inside."""
    for expression in expressions(thing):
        for node in sp.preorder_traversal(expression):
            if node.is_Relational:
                yield node.lhs - node.rhs
            elif isinstance(node, sp.Min | sp.Max):
                yield from (a - b for i, a in enumerate(node.args) for b in node.args[:i])
            elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
                yield node.args[0]


def is_linear(expression: sp.Expr) -> bool:
    """Whether it is built from symbols and rational numbers by sums, multiples, min and max."""
    if expression.is_Add or isinstance(expression, sp.Min | sp.Max):
        return all(map(is_linear, expression.args))
    factor, rest = expression.as_coeff_Mul()
    return bool(rest.is_Symbol or rest == 1 or (factor != 1 and is_linear(rest)))
