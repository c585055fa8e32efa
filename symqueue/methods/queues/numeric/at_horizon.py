"""A mean at a time, or at a first passage, that is known by its equations alone."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import sympy as sp
from flint import arb, fmpq

from symqueue.arithmetic.balls import Ball, Balls, TooCoarse, inexact, is_exact, precision, working_bits
from symqueue.basics import limits
from symqueue.basics.errors import InputError, PrecisionError, UnstableError
from symqueue.basics.trees import Vector
from symqueue.events.mistakes import first_cap
from symqueue.events.moves import value_at
from symqueue.events.reducing import reduced, renewed, with_cap
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Horizon, Mark, Query, Rules, indicator
from symqueue.events.stages import in_stages, phases_of
from symqueue.events.wording import event_line, plain, worded
from symqueue.formulas.definitions import Definition
from symqueue.methods.queues.numeric.backward import (
    UNIT_BITS,
    Backward,
    Term,
    Total,
    chain_of,
    terms_of,
    without_totals,
)
from symqueue.methods.queues.numeric.listed import ball
from symqueue.methods.queues.numeric.long_run import at_values, safe_cap, with_bound_state
from symqueue.methods.queues.numeric.moment_bounds import OFFSETS, growth_rate, majorant
from symqueue.methods.queues.stability.local_values import NotShown
from symqueue.printing.lines import Line
from symqueue.processes.laws import Erlang, Gamma
from symqueue.solvers.finite_chain import total_reward
from symqueue.solvers.sparse import Tabled
from symqueue.solvers.uniformization import Uniformized

ONE = sp.S.One
_SLACK_BITS = 32  # of the working precision, which a truncation need not reach
_FEW_CAPS, _MOST_CAPS = 5, 16
_HOLDER = 8  # the power in Hölder's inequality
_NEVER = "the condition may never come, or take a time with no mean, so no finite value can be proved"


@dataclass(frozen=True, repr=False)
class AtHorizon(Definition):
    """The mean of `value` at the horizon. A first passage counts as 0 unless it comes by the `deadline`.

    With the `order` 1 it is the derivative by the deadline.
    """

    rules: Rules
    value: sp.Expr
    horizon: Horizon
    marks: tuple[Mark, ...]
    reason: str
    deadline: sp.Expr = sp.oo
    order: int = 0

    def lines(self) -> list[Line]:
        kind, value = self.horizon.kind, self.horizon.value
        when: Line = (" at time " if kind == "time" else " at an exponential time with the rate ", value)
        if kind == "first":
            by = () if self.deadline is sp.oo else (", if that is by the time ", self.deadline)
            when = (" when first ", *worded(self.rules, value), *by)
        what = " is the density in time of the mean of " if self.order else " is the mean of "
        start = f", from {self.rules.describe(self.horizon.start)}"
        counts = (("; ", plain(m.symbol), f" counts '{m.event}'") for m in self.marks if m.event)
        words = (*when, start, *(word for count in counts for word in count))
        return [(self.symbols[0], what, *worded(self.rules, self.value), *words)]

    def background(self) -> tuple[Line, ...]:
        is_estimated = self.horizon.kind == "first" and self.deadline is sp.oo
        error = "may be an estimate" if is_estimated else "has a proven bound"
        cut = (f"where the states are cut off to get numbers, the part beyond {error}",)
        return (
            (f"no closed form was found: {self.reason}",),
            ("it solves Kolmogorov's backward equations for the events",),
            *(event_line(self.rules, event) for event in self.rules.events),
            *([cut] if self.rules.unbounded else []),
        )

    def enclose(self, scope: Balls) -> Sequence[Ball]:
        horizon, end = self.horizon, self.deadline
        if horizon.kind == "time":  # all times share their work
            horizon, end = replace(horizon, value=ONE), horizon.value
        time = None if end is sp.oo else scope(end)
        if time is not None and time < 0:
            raise InputError("the time must not be negative")
        if time is not None and self.rules.is_discrete:
            if (time := time.floor() if is_exact(time) else time.floor().unique_fmpz()) is None:
                raise TooCoarse
            time = fmpq(time)

        def compute(rules: Rules, query: Query) -> tuple[Ball, bool]:
            found = [(p, run.mean(time, self.order)) for p, run in _runs(rules, query)]
            return sum((ball(p) * x for p, (x, _) in found), fmpq(0)), all(sure for _, (_, sure) in found)

        try:
            return [
                at_values(
                    scope, (self.rules, Query("E", self.value, horizon=horizon, marks=self.marks)), compute
                )
            ]
        except NoClosedForm as reason:
            raise InputError(f"no formula was found, and no numbers: {reason}") from None


def _require_stages(rules: Rules) -> None:
    """Raises `NoClosedForm` unless the queue is a Markov chain once its parameters have values."""
    if any(variable.is_real for variable in rules.variables):
        raise NoClosedForm("a real variable has no list of states")
    for event in rules.clocks:
        if not phases_of(event.clock) and not (
            isinstance(event.clock, Erlang | Gamma)
            and not (event.clock.moment(1) * event.clock.rate).is_number
        ):
            raise NoClosedForm(f"the clock of '{event.name}' is not of phase type")


def _starts(rules: Rules) -> Iterator[tuple[sp.Expr, Rules]]:
    """The queue in stages, for each first stage of the clocks that are alive, with its probability."""
    _require_stages(rules)
    staged, choices = in_stages(rules, [event.name for event in rules.clocks]), []
    for event in rules.clocks:
        first, _ = phases_of(event.clock) or ((), ())
        is_alive = value_at(rules, event.guard, rules.start) is sp.true
        choices += [list(enumerate(first if is_alive else [ONE]))] * (len(first) > 1)
    for choice in product(*choices):
        if (chance := sp.Mul(*(p for _, p in choice))) != 0:
            yield chance, replace(staged, start=(*rules.start, *(sp.Integer(k) for k, _ in choice)))


@lru_cache(maxsize=8)
def _runs(rules: Rules, query: Query) -> list[tuple[sp.Expr, "_Run"]]:
    assert query.horizon
    starts = _starts(replace(rules, start=query.horizon.start))
    return [(chance, _Run(staged, query, query.horizon)) for chance, staged in starts]


class _Run:
    """A queue of rates from one start. `whole` has a variable for each mark; `rules`, only if needed."""

    def __init__(self, given: Rules, query: Query, horizon: Horizon) -> None:
        self.given, self.horizon, self.value = given, horizon, query.value
        ending = replace(horizon, kind="exponential") if horizon.kind == "time" else horizon
        whole = reduced(given, replace(query, horizon=replace(ending, start=given.start)))[0]
        self.turns = len(given.events) + sum(bool(e.slots) for e in given.events) if given.in_slots else 1
        totals: Vector = ()
        for x in (mark.symbol for mark in query.marks):
            if not horizon.value.has(x) and terms_of(query.value, (x,)):
                totals += (x,)
            elif whole.variables[whole.symbols.index(x)].is_real:
                raise NoClosedForm("the query is no polynomial or exponential in the time")
            else:
                whole = with_cap(whole, x, sp.Tuple(query.value, horizon.value))
        if (terms := terms_of(query.value, totals)) is None:
            raise NoClosedForm("the query is no polynomial or exponential in the time and the counts")
        self.whole, self.symbols, self.terms = whole, totals, terms
        self.rules, self.totals = without_totals(whole, totals)
        self.cap = max(16, first_cap(self.rules, query.value, horizon.value)) if self.rules.unbounded else 0

    def mean(self, time: Ball | None, order: int) -> tuple[Ball, bool]:
        """The value, and whether its error bound is proven. The cap rises until the part beyond is small."""
        cap, before, tolerance = self.cap, None, arb(2) ** (_SLACK_BITS - working_bits())
        if not chain_of(self.rules, cap).is_far.any():
            return self._within(cap, time, order), True
        size = self._size(time)
        if size is None:
            cap = self._safe_cap(cap)
        for _ in range(_MOST_CAPS if time is None else _FEW_CAPS if self._may_explode() else 100):
            value, error = self._within(cap, time, order), arb("inf")
            if not (chain := chain_of(self.rules, cap)).is_far.any():
                return value, True
            lost = self._escape(cap, time, order, size)
            if size is not None and (error := lost) <= tolerance * abs(inexact(value)).max(1):
                return value + arb(0, error), True
            if before is not None and time is None and not value == 0:
                change = abs(inexact(value - before[0]).mid())
                # A queue that drifts away never comes back from far enough, unless its rates change there.
                is_lost = size is not None and lost > 0.9 * before[1] and self._has_settled_rates()
                if (is_lost or (size is None and lost < tolerance)) and change <= tolerance * abs(value):
                    return value + arb(0, (tolerance * abs(value)).upper()), False
            cap, before, growth = cap * 3 // 2, (value, lost), 1.5 ** len(self.rules.unbounded)
            if growth * chain.moves.size > limits.REACHED_STATES or growth * len(chain.events) > limits.MOVES:
                break
        if error < abs(value) / 10**4:
            return value + arb(0, error), True
        raise PrecisionError(f"the value does not settle with the queue cut off at {cap * 2 // 3:,}")

    def _may_explode(self) -> bool:
        with suppress(NotShown):
            return not growth_rate(self.whole, 1, OFFSETS[0]).is_finite()
        return True

    def _within(self, cap: int, time: Ball | None, order: int) -> Ball:
        return sum((self._solved(term, cap, time, order, False) for term in self.terms), fmpq(0))

    def _solved(self, term: Term, cap: int, time: Ball | None, order: int, is_escape: bool) -> Ball:
        fields = self.rules, self.totals, term, cap, self.horizon.kind == "first", is_escape, working_bits()
        if time is None:
            return _over_the_run(*fields)
        if (ticks := _in_time(*fields, self.given.is_discrete)) is None:
            return fmpq(0)
        if time == 0 and not order:
            return ticks.vector[:1].array()[0]
        found = ticks.at(time * self.turns, order)
        return (
            fmpq(0)
            if ticks.in_steps and found.contains(0) and ticks.is_zero(int(time * self.turns))
            else found
        )

    def _size(self, time: Ball | None) -> tuple[arb, Ball] | None:
        """(C, p), such that an event with the probability q holds at most C qᵖ of the mean."""
        try:
            if any(base > 1 for term in self.terms for base in term.bases):
                raise NotShown("it grows exponentially")
            parts = [c * sp.Mul(*map(pow, self.symbols, k)) for term in self.terms for k, c in term.monomials]
            sizes = []
            for offset in OFFSETS:
                each = [majorant(self.whole, x, offset) for x in parts]
                factor, degree = sum(size for size, _ in each), max(k for _, k in each)
                if not degree:
                    return factor, fmpq(1)
                if time is None and self.horizon.kind == "first":
                    return None
                rate = growth_rate(self.whole, _HOLDER * degree, offset) * self.turns
                s = None if time is not None else inexact(ball(self.horizon.value))
                if s is None or s > rate:
                    first = sum(
                        int(self.whole.start[i] - self.whole.variables[i].low) for i in self.whole.unbounded
                    )
                    gain = (rate * time).exp() if s is None else s / (s - rate)
                    sizes.append((factor * (offset + first) ** degree * gain.root(_HOLDER)).upper())
            if not sizes:
                raise NotShown("the queue may grow faster than the time ends")
            return min(sizes), 1 - fmpq(1, _HOLDER)
        except NotShown as reason:
            raise PrecisionError(
                f"no bound was found for this mean where the queue is long: {reason}"
            ) from None

    def _escape(self, cap: int, time: Ball | None, order: int, size: tuple[arb, Ball] | None) -> arb:
        """A bound on what the runs that reach the cap add to the mean or, with no size, on their share."""
        factor, power = size or (arb(1), fmpq(1))
        if order:  # the density is a mean of the rates into the target
            rates = [majorant(self.whole, event.rate, 1) for event in self.whole.events]
            if any(degree for _, degree in rates):
                raise PrecisionError("no bound was found for this density where the queue is long")
            factor *= sum(rate for rate, _ in rates)
        bases = {term.bases for term in self.terms}
        term = Term(
            bases.pop() if len(bases) == 1 else (ONE,) * len(self.totals), (((0,) * len(self.totals), ONE),)
        )
        spare = 32 * (1 + int(float(factor.max(1).log())) // 16)
        with precision(int(working_bits() / power) + spare):
            share = abs(inexact(self._solved(term, cap, time, 0, True))).upper()
        return (factor * share**power).upper() if share > 0 else share

    def _has_settled_rates(self) -> bool:
        """Whether the counts stand only in comparisons, and in minima with a number."""
        flat = sp.Tuple(*(e.rate * b.probability for e in self.rules.events for b in e.branches))
        flat = flat.xreplace({x: sp.Dummy() for x in flat.atoms(sp.Min) if any(a.is_number for a in x.args)})
        return not flat.xreplace({x: sp.Dummy() > 0 for x in flat.atoms(sp.Rel)}).has(*self._counts)

    @property
    def _counts(self) -> list[sp.Symbol]:
        return [self.rules.symbols[i] for i in self.rules.unbounded]

    def _safe_cap(self, cap: int) -> int:
        """A mean over one passage is finite if the queue that then starts afresh has such an average."""
        rules = self.rules
        stop = rules.discount.args[0].cond if rules.discount.args else sp.S(rules.discount != 0)
        if all(any(base < 1 for base in term.bases) for term in self.terms):
            return cap
        degree = max(t.degree + majorant(rules, c, 1)[1] for t in self.terms for _, c in t.monomials)
        try:
            return safe_cap(
                renewed(replace(rules, discount=indicator(stop))), sp.Add(*self._counts) ** degree, cap
            )
        except UnstableError:
            raise InputError(_NEVER) from None


@lru_cache(maxsize=32)
def _over_the_run(
    rules: Rules, totals: tuple[Total, ...], term: Term, cap: int, stops: bool, is_escape: bool, bits: int
) -> Ball:
    chain = chain_of(rules, cap)
    ending, at_cap = chain.values(rules.discount, ~chain.is_far), chain.is_far * 1
    ending = Tabled([*ending.table, fmpq(1)], ending.picks + len(ending.table) * at_cap)
    is_transform = any(base != 1 for base in term.bases)
    has_indicator = all(
        any(isinstance(x, sp.Piecewise) for x in sp.Mul.make_args(c)) for _, c in term.monomials
    )
    if stops and not (
        is_escape or is_transform or has_indicator or chain.moves.reaching(ending.support).all()
    ):
        raise InputError(_NEVER)
    system = Backward(chain, totals, term, ending)
    rewards = (
        system.vector(ONE, chain.is_far)
        if is_escape
        else system.vector(rules.discount, ending.support & ~chain.is_far)
    )
    return total_reward(*found) if (found := system.relevant(rewards)) else fmpq(0)


@lru_cache(maxsize=32)
def _in_time(
    rules: Rules,
    totals: tuple[Total, ...],
    term: Term,
    cap: int,
    stops: bool,
    is_escape: bool,
    bits: int,
    in_steps: bool,
) -> Uniformized | None:
    chain = chain_of(rules, cap)
    system, where = Backward(chain, totals, term, None), chain.is_far if is_escape else ~chain.is_far
    if stops and not is_escape:
        where = chain.values(rules.discount, where).support
    found = system.relevant(system.vector(ONE, where))
    return found and Uniformized(*found, system.growth, in_steps, UNIT_BITS * term.degree)


def at_horizon(
    rules: Rules, query: Query, name: sp.Symbol, reason: str, deadline: sp.Expr = sp.oo
) -> AtHorizon:
    """The mean of the query's value. Raises `NoClosedForm` unless there are states to list."""
    _require_stages(rules)
    if any(mark.kind in ("elapsed", "left") for mark in query.marks):
        raise NoClosedForm("the time on a clock has no list of states")
    rules, value, horizon = with_bound_state(rules, query.value, query.horizon)
    marks = tuple(mark for mark in query.marks if sp.Tuple(value, horizon.value).has(mark.symbol))
    return AtHorizon((name,), rules, value, horizon, marks, reason, deadline, len(query.density[:1]))
