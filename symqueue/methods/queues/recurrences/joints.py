"""The solutions of the segments, matched where they meet: the probabilities up to one factor."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics import limits
from symqueue.basics.errors import SingularError
from symqueue.events.regions import NoClosedForm
from symqueue.methods.queues.recurrences.balances import Balance, Share
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.hypergeometric import Forced, Form, Term, value_of
from symqueue.methods.queues.recurrences.modes import Mode, Segment
from symqueue.methods.queues.recurrences.term_field import TermField

_SPARE_LEVELS = 2  # whose equations fix the undetermined coefficients


@dataclass(frozen=True)
class Stretch:
    """The probabilities of a phase have this form for first ≤ n < stop. Neighbours may overlap."""

    phase: Phase
    first: sp.Expr
    stop: sp.Expr
    form: Form


def segments_of(layout: Layout, balances: Sequence[Balance]) -> list[Segment]:
    """Their order is the sample's. What of it matters is recorded when the solution is verified."""
    ends = {x for b in balances for x in (b.first, b.stop)}
    ends |= {x for intervals in layout.support.values() for interval in intervals for x in interval}
    for b, end in product(balances, ends - {sp.oo}):  # a source from far changes where its own segment does
        shifted = {end - share.level + layout.n for share in b.shares if share.distance(layout.n) != 0}
        ends |= {x for x in shifted if layout.order(b.first) < layout.order(x) < layout.order(b.stop)}
    return list(pairwise(sorted(ends, key=lambda x: (layout.order(x), str(x)))))


class Joints:
    """Near a threshold each probability is an unknown, and in between each solution has one coefficient."""

    def __init__(
        self, layout: Layout, balances: Sequence[Balance], modes: dict[Segment, list[Mode]], field: TermField
    ) -> None:
        self.layout, self.balances, self.modes, self.field = layout, balances, modes, field
        self.n, self.order = layout.n, layout.order
        self.reach = max([1, *(abs(flow.step or 0) for flow in layout.flows)])
        self.constant = Term(self.n, sp.S.Zero)
        has_sources = any(share.distance(self.n) != 0 for b in balances for share in b.shares)
        is_forced = any(isinstance(mode.term, Forced) for own in modes.values() for mode in own)
        self.spare = _SPARE_LEVELS * (has_sources or is_forced)

    def stretches(self) -> list[Stretch]:
        """A solution may set in only some steps from a threshold, so the margin widens until one is found."""
        for margin in range(0, self.reach * len(self.layout.support) + 2, self.reach):
            zones = {(a + margin, b - margin): modes for (a, b), modes in self.modes.items()}
            if any(self.order(a) >= self.order(b) for a, b in zones):
                break
            found = self._matched(zones, margin + self.reach + self.spare)
            if found is not None:
                return found
        raise NoClosedForm("the solutions of the segments could not be matched")

    def _near_thresholds(self, width: int) -> list[sp.Expr]:
        found: dict[int, sp.Expr] = {}
        for a, b in segments_of(self.layout, self.balances):
            ends = [*(a + k for k in range(width)), *(b - k for k in range(1, width + 1) if b is not sp.oo)]
            for level in ends if (a, b) in self.modes else (a + k for k in range(b - a)):
                if found.setdefault(self.order(level), level) != level:
                    raise NoClosedForm("two thresholds lie too close together")
        return [found[value] for value in sorted(found)]

    def _matched(self, zones: dict[Segment, list[Mode]], width: int) -> list[Stretch] | None:
        field, order, n = self.field, self.order, self.n

        def unknowns(phase: Phase, level: sp.Expr) -> dict[Hashable, Quotient]:
            for (a, b), modes in zones.items():
                if order(a) <= order(level) < order(b):
                    forms = ({mode.term: field(mode.weights.get(phase, sp.S.Zero))} for mode in modes)
                    return {(a, k): value_of(form, field, level) for k, form in enumerate(forms)}
            return {(phase, level): field.one}

        levels, rows = self._near_thresholds(width), []
        states = [(phase, x) for x in levels for phase in self.layout.support if self.layout.holds(phase, x)]
        if len(states) > limits.JOINT_STATES:
            raise NoClosedForm(f"more than {limits.JOINT_STATES} states lie next to thresholds")
        for balance, level in ((b, x) for x in levels for b in self.balances):
            if order(balance.first) <= order(level) < order(balance.stop):
                row: dict[Hashable, Quotient] = {}
                for share in (share.at(n, level) for share in balance.shares):
                    for key, c in unknowns(share.phase, share.level).items():
                        row[key] = row.get(key, field.zero) + c * field(share.side * share.rate)
                rows.append(row)
        keys = dict.fromkeys(key for row in (*(unknowns(*state) for state in states), *rows) for key in row)
        found = field.null_space(rows, list(keys))
        if len(found) != 1:
            return None
        values = {s: field.total(c * found[0][key] for key, c in unknowns(*s).items()) for s in states}
        unit = next(value for value in values.values() if not field.is_zero(value))
        parts = [
            Stretch(phase, level, level + 1, {self.constant: field.lowest(value / unit)})
            for (phase, level), value in values.items()
            if not any(order(a) <= order(level) < order(b) for a, b in zones)
        ]
        for (a, b), modes in zones.items():
            for phase in (phase for phase in self.layout.support if self.layout.holds(phase, a)):
                form: Form = {}
                for k, mode in enumerate(modes):
                    part = found[0][a, k] / unit * field(mode.weights.get(phase, sp.S.Zero))
                    form[mode.term] = field.lowest(form.get(mode.term, field.zero) + part)
                parts.append(Stretch(phase, a, b, {t: c for t, c in form.items() if not c.above.is_zero()}))
        return [x for phase in self.layout.support for x in self._widened(phase, parts, values, unit)]

    def _widened(
        self,
        phase: Phase,
        parts: list[Stretch],
        values: dict[tuple[Phase, sp.Expr], Quotient],
        unit: Quotient,
    ) -> list[Stretch]:
        """Each form as far as it stays right, without the parts that this covers."""

        def fits(form: Form, level: sp.Expr) -> bool:
            try:
                return (phase, level) in values and self.field.is_zero(
                    value_of(form, self.field, level) * unit - values[phase, level]
                )
            except SingularError:
                return False

        found: list[Stretch] = []
        for part in sorted((x for x in parts if x.phase == phase), key=lambda x: self.order(x.first)):
            first, stop = part.first, part.stop
            while part.stop - part.first != 1 and fits(part.form, first - 1):
                first -= 1
            while part.stop - part.first != 1 and fits(part.form, stop):
                stop += 1
            while found and self.order(found[-1].first) >= self.order(first):
                found.pop()
            if found and self.order(found[-1].stop) >= self.order(first) and self._is_same(found[-1], part):
                first = found.pop().first
            if not found or self.order(found[-1].stop) < self.order(stop):
                found.append(replace(part, first=first, stop=stop))
        return found

    def _is_same(self, a: Stretch, b: Stretch) -> bool:
        return a.form.keys() == b.form.keys() and all(
            self.field.is_zero(c - b.form[t]) for t, c in a.form.items()
        )

    def verified(self, stretches: list[Stretch]) -> tuple[list[Stretch], list[Balance]]:
        """The stretches as far as the equations use them, and those cut so that each call has one form.

        Every equation is tested, and the order of thresholds that the test needs is recorded.
        """
        used: dict[int, list[sp.Expr]] = {}
        balances = [part for balance in self.balances for part in self._cut(balance, stretches, used)]
        kept = [
            replace(x, first=min(used[k], key=self.order), stop=max(used[k], key=self.order))
            for k, x in enumerate(stretches)
            if k in used
        ]
        for k, ends in used.items():
            low, high = min(ends, key=self.order), max(ends, key=self.order)
            for end in ends:
                self.order.require(stretches[k].first, low, end, high, stretches[k].stop)
        for a, b in pairwise(kept):
            if a.phase == b.phase:
                self.order.require(a.first, b.first)
                self.order.require(a.stop, b.stop)
        return kept, [b for b in balances if any(share.rate != 0 for share in b.shares)]

    def _cut(
        self, balance: Balance, stretches: list[Stretch], used: dict[int, list[sp.Expr]]
    ) -> Iterator[Balance]:
        order, first = self.order, balance.first
        for _ in range(limits.JOINT_STATES):
            if first == balance.stop:
                return
            here = [share.at(self.n, first) for share in balance.shares]
            chosen = [self._holder(share, stretches) for share in here]
            ends = [stretches[k].stop - (share.level - first) for k, share in zip(chosen, here, strict=True)]
            stop = min((balance.stop, *ends), key=order)
            forms = [stretches[k].form for k in chosen]
            if stop - first == 1 or not self._holds_throughout(balance.shares, forms):
                stop, values = first + 1, zip(here, forms, strict=True)
                flows = (
                    self.field(s.side * s.rate) * value_of(form, self.field, s.level) for s, form in values
                )
                if not self.field.is_zero(self.field.total(flows)):
                    break
            order.require(first, stop, balance.stop)
            for k, share in zip(chosen, here, strict=True):
                used.setdefault(k, []).extend((share.level, share.level + stop - first))
            yield Balance(first, stop, tuple(here) if stop - first == 1 else balance.shares, balance.phase)
            first = stop
        raise NoClosedForm("the solutions of the segments do not fit together")

    def _holder(self, share: Share, stretches: list[Stretch]) -> int:
        level = self.order(share.level)
        around = (
            k for k, x in enumerate(stretches) if x.phase == share.phase and self.order(x.first) <= level
        )
        return max(around)

    def _holds_throughout(self, shares: Sequence[Share], forms: Sequence[Form]) -> bool:
        field, n, totals = self.field, self.n, dict[Term, Quotient]()
        for share, form in sorted(zip(shares, forms, strict=True), key=lambda x: x[0].distance(n) != 0):
            for term, weight in form.items():
                value, distance = field.moved(weight, n, share.level), share.distance(n)
                if distance != 0:
                    far = term.shifted(distance)
                    term = next((x for x in totals if x.ratio == far.ratio and type(x) is Term), far)
                    value *= far.at(field, term.anchor)
                for own, c in term.stepped(field, n, int(share.level - n - distance)).items():
                    totals[own] = totals.get(own, field.zero) + c * value * field(share.side * share.rate)
        return all(map(field.is_zero, totals.values()))
