"""An average that is known by its equations alone, and the route that gives such averages."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from flint import arb

from symqueue.arithmetic.balls import Ball, Balls, dyadic, inexact, is_exact, real, to_rational, working_bits
from symqueue.arithmetic.digits import certain
from symqueue.basics import limits
from symqueue.basics.errors import InputError, PrecisionError
from symqueue.basics.trees import expressions, substituted
from symqueue.events.mistakes import first_cap
from symqueue.events.reals import without_idle_reals
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event, Query, Rules
from symqueue.events.stages import in_stages, phases_of
from symqueue.events.wording import event_line, plain, worded
from symqueue.formulas.definitions import Definition, enclose_all
from symqueue.formulas.facts import NOTATION, Fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.queues.customers import per_customer
from symqueue.methods.queues.numeric.grouped_levels import average_by_blocks
from symqueue.methods.queues.numeric.listed import NEEDS_A_LAW, Occupancy, RoundedPoisson, occupancy
from symqueue.methods.queues.queries import PARTS, answer
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.stability.certificate import stays_below, tail_start
from symqueue.methods.queues.stability.local_values import NotShown
from symqueue.printing.lines import Line, Statement, Verbatim
from symqueue.processes.batches import Poisson
from symqueue.processes.laws import General

_BALANCE = Verbatim("p(x) Σ_y q(x, y) = Σ_y p(y) q(y, x)", r"p(x) \sum_y q(x, y) = \sum_y p(y) q(y, x)")
UNLISTED = (
    "; there are no numbers for a real variable, or with a paused clock that is not of phase type, but"
    " simulate gives estimates"
)
_SLACK_BITS = 32  # of the working precision, which a truncation need not reach
_BITS_OF_DOUBLES = 34  # ten digits
_MOST_AT_CAP, _MOST_WITH_CLOCKS = 1e-6, 3000
_MOST_BEHIND_CAP, _CAPS_TRIED = 0.1, 12


@dataclass(frozen=True, repr=False)
class LongRun(Definition):
    """The time average of `value` or, with `clock`, its sum per unit of time over that event's firings."""

    rules: Rules
    value: sp.Expr
    clock: str | None
    reason: str

    def lines(self) -> list[Line]:
        what = (
            " is the time average of "
            if self.clock is None
            else f" is the rate of '{self.clock}', weighted by "
        )
        return [(self.symbols[0], what, *worded(self.rules, self.value))]

    def background(self) -> tuple[Line, ...]:
        if self.rules.clocks:
            method: Line = (
                "the error is estimated, from the chain at the starts of the clocks, with the events",
            )
        else:
            method = ("the law p of the state x solves ", _BALANCE, ", where q is given by")
        ground = "is taken to exist" if self.rules.is_stable else "must exist by Foster's criterion"
        cut = (f"where the states are cut off to get numbers, the average {ground}; the error is estimated",)
        return (
            (f"no closed form was found: {self.reason}",),
            method,
            *(event_line(self.rules, event) for event in self.rules.events),
            *([cut] if self.rules.unbounded and not self.rules.clocks else []),
        )

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        return [at_values(scope, (self.rules, self.value, self.clock), _average)]


def at_values(scope: Balls, parts: tuple[Any, ...], compute: Callable[..., tuple[Ball, bool]]) -> Ball:
    """`compute` takes the parts with numbers for their parameters, and says whether its bound is proven."""
    # A derivative moves the inputs by a step, which is bound outside and so is no input itself.
    used = {x for part in expressions(parts) for x in part.free_symbols}
    given = {name: real(scope(name)) for name in used if not name.is_Dummy or name in scope.values}
    found, is_proven = compute(*substituted(parts, {x: to_rational(dyadic(given[x])) for x in given}))
    if not all(map(is_exact, given.values())):
        found, is_proven = found * arb(1, arb(2) ** (_SLACK_BITS - working_bits())), False
    if not is_proven:
        scope.note_estimate()
    return found


def with_bound_state(rules: Rules, *parts: Any) -> tuple[Any, ...]:
    """The rules and other parts of a definition, whose variables no parameter can then be taken for."""
    return rules.bound, *substituted(parts, dict(zip(rules.symbols, rules.bound.symbols, strict=True)))


def _listable(rules: Rules) -> Rules:
    """With stages for the clocks that may be paused, and an end to the timers of a fixed length."""
    if any(isinstance(draw.law, General) for event in rules.events for draw in event.draws):
        raise InputError(NEEDS_A_LAW)
    variables = list(rules.variables)
    for i in (i for i, variable in enumerate(variables) if variable.is_timer):
        lengths = {
            b.target[i] for e in rules.events for b in e.branches if not b.target[i].has(rules.symbols[i])
        }
        if all(length.is_Integer for length in lengths):
            variables[i] = replace(variables[i], high=max(lengths))
    return in_stages(replace(rules, variables=tuple(variables)), [event.name for event in rules.paused])


def _average(rules: Rules, value: sp.Expr, clock: str | None) -> tuple[Ball, bool]:
    """The value, and whether its error bound is proven."""
    bits, rules = working_bits(), _listable(rules)
    if clock and not rules.event(clock).clock:
        value, clock = value * rules.event(clock).intensity, None
    if not rules.unbounded:
        total = occupancy(rules, 0, bits).mean(value, clock)
        return (total * arb(1, arb(2) ** (_SLACK_BITS - bits)), False) if rules.clocks else (total, True)
    with suppress(NoClosedForm):
        return average_by_blocks(rules, value), True
    return _by_truncation(rules, value, clock), False


def safe_cap(rules: Rules, value: sp.Expr, cap: int) -> int:
    """That cap or a higher one, beyond which the queue drifts back. Refuses if the average may not exist."""
    states = _MOST_WITH_CLOCKS if rules.clocks else limits.REACHED_STATES
    try:
        return tail_start(rules, value, cap, max(cap, int(states ** (1 / len(rules.unbounded)) / 1.5)))
    except NotShown as reason:
        if rules.is_stable or stays_below(rules, rules.unbounded):
            return cap
        raise PrecisionError(
            f"the queue may be unstable, or this average infinite: {reason}. If you know that the average"
            " exists, say so with stable=True in the Queue (stable = true in its file)"
        ) from None


def _cut_off(rules: Rules, least: int, bits: int) -> tuple[int, Occupancy, Any]:
    """A cap, its law, and the mask of the states that only the cut may have brought about.

    A step of 2 that stops at an odd cap leads to states that the queue never has. Another cap may not.
    """
    for cap in range(least, least + _CAPS_TRIED):
        law = occupancy(rules, cap, bits)
        far = law.graph.behind(at_cap := law.graph.at_least(cap, rules.unbounded))
        if not inexact(law.mean(sp.S.One, None, far & ~at_cap)) > _MOST_BEHIND_CAP:
            break
    return cap, law, far


def _by_truncation(rules: Rules, value: sp.Expr, clock: str | None) -> Ball:
    """Raise the cap until the value stands still. What lies at the cap shows how fast the error falls."""
    bits = working_bits()
    # An error is estimated from two caps or more, so dear states must start low.
    least = 32 if len(rules.unbounded) + bool(rules.clocks) <= 2 else 12
    cap = safe_cap(rules, value, max(least, first_cap(rules, value)))
    rules = rules.with_laws({x: RoundedPoisson(x.mean, cap, bits) for x in rules.laws if type(x) is Poisson})
    tolerance = arb(2) ** (_SLACK_BITS - bits)
    before, error, stalls = None, arb("inf"), 0
    patience = 3 if len(rules.unbounded) > 1 else 5 if rules.clocks else 14  # as dearer steps allow
    while True:
        cap, law, far = _cut_off(rules, cap, bits)
        size = len(law.recurrent)
        if not far[law.recurrent].any() and not rules.clocks:
            return law.mean(value, clock)
        total, crowd = inexact(law.mean(value, clock)), abs(inexact(law.mean(sp.S.One, None, far)).mid())
        edge = (crowd * abs(total) + abs(inexact(law.mean(value, clock, far, abs)).mid())).upper()
        if before is not None:
            fall = min(arb(1), (100 * edge / before[1]).upper()) if before[1] > 0 else arb(1)
            error = (abs(total.mid() - before[0].mid()) * fall + edge).upper()
            # A value of 0 stands still in an unstable queue too, so the time at the cap must also vanish.
            is_crowded = crowd > _MOST_AT_CAP
            stalls = stalls + 1 if edge > 0.9 * before[1] or (is_crowded and crowd > 0.9 * before[2]) else 0
            enough = (tolerance * abs(total) + total.rad()).upper()
            if error <= enough and (cap > 100 or not total == 0) and not is_crowded:
                return total + arb(0, enough)
        is_spent = 2.25 * size > limits.REACHED_STATES or 4 * len(law.graph.events) > limits.MOVES
        if is_spent or stalls >= patience or (rules.clocks and size > _MOST_WITH_CLOCKS):
            if error < abs(total) / 10**4:
                return total + arb(0, error)
            names = " and ".join(rules.variables[i].name for i in rules.unbounded)
            raise PrecisionError(
                f"the value does not settle with {names} cut off at {cap:,}: the queue is unstable, the"
                " average is infinite, or the tail is too long"
            )
        before, cap = (total, edge, crowd), cap * 3 // 2


class Numbers(Route):
    """It applies to every queue whose states can be listed. `reasons` say why the other routes did not."""

    def __init__(self, rules: Rules, book: Workbook, reasons: Sequence[str] = ()) -> None:
        super().__init__(rules, book)
        self._counts = without_idle_reals(rules)
        self.reason = "; ".join(dict.fromkeys(filter(None, reasons))) or "no method applies"

    @classmethod
    def takes(cls, rules: Rules) -> bool:
        is_counted = not any(variable.is_real for variable in without_idle_reals(rules).variables)
        return rules.discount == 0 and is_counted and all(phases_of(event.clock) for event in rules.paused)

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        return self._defined(value, None, name)

    def firings(self, event: Event, value: sp.Expr, name: sp.Symbol) -> Result:
        return (
            super().firings(event, value, name)
            if event.clock is None
            else self._defined(value, event.name, name)
        )

    def _defined(self, value: sp.Expr, clock: str | None, name: sp.Symbol) -> Result:
        times = {*self.rules.symbols, *(event.left for event in self.rules.clocks)} - {*self._counts.symbols}
        if value.free_symbols & times:
            raise NoClosedForm(self.reason + UNLISTED)
        rules, bound_value = with_bound_state(self._counts, value)
        definition = LongRun((name,), rules, bound_value, clock, self.reason)
        step = Fact(
            ("No closed form is known for the average of ", *worded(rules, plain(value)), "."),
            (),
            solves=(name,),
        )
        return Result(name, lambda: step, (definition,))

    def load(self, name: sp.Symbol) -> Result:
        if self.rules.unbounded:
            raise NoClosedForm(self.reason)
        step = Fact(
            ("With finitely many states there is no load:",),
            (Statement(name, sp.S.Zero),),
            NOTATION,
            unknowns=(name,),
        )
        return Result(sp.S.Zero, lambda: step)


def in_doubles(rules: Rules, query: Query, is_time: bool) -> float:
    """A steady query with no search for a formula. If it `is_time`, Little's law turns it into a time."""
    route = Numbers(rules, book := Workbook(rules.symbols))
    name, *parts = map(book.name, ("E", *PARTS))
    result = (
        per_customer(route, query.value, name, parts[0]) if is_time else answer(route, query, name, parts)
    )

    def value() -> list[Ball]:
        scope = enclose_all(result.definitions, Balls())
        for condition in result.conditions:
            condition.enforce(scope)
        return [scope(result.expression)]

    return float(inexact(certain(value, _BITS_OF_DOUBLES)[0]))
