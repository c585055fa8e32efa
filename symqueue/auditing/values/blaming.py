"""Which equations must be set aside, so that the others agree."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symqueue.auditing.calculator import Parameter
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.model_means import REFUSALS, Point
from symqueue.auditing.values.one_form import key_of, quantities_in, slots_of
from symqueue.auditing.values.sources import GUESSED, MODEL, ROOT, STATED, Plan, Source
from symqueue.auditing.values.trials import FAILS, HOLDS, OPEN, Trial, Valuation, is_met, tried
from symqueue.auditing.values.world import World

Trials = dict[int, Trial]
_MOST_FALSE = 20


class Inquest:
    """`false` has the lines that were set aside, each with the slip that it carries, if any.

    Those that are `unclear` may be right, if an earlier line is false instead.
    """

    def __init__(self, world: World, seconds: float) -> None:
        self.world, self._end = world, time.process_time() + seconds
        self.false: dict[int, int | None] = {}
        self.banned = set[int]()
        lines = (x for x in world.equations if x.number >= 0 and not world.is_setting(x))
        self.trials: Trials = {
            x.number: Trial() if world.is_first_naming(x) else self.trial(x, ()) for x in lines
        }
        self.unclear = set[int]()
        while failing := [
            k for k, trial in self.trials.items() if trial.verdict == FAILS and k not in self.banned
        ]:
            if not world.model and len(self.false) > _MOST_FALSE:
                self._end = 0
            self._settle(min(failing, key=lambda k: (max({k, *self.trials[k].lines}), k)))

    @property
    def is_late(self) -> bool:
        return time.process_time() > self._end

    def trial(
        self,
        line: Equality,
        banned: Collection[int],
        first: Sequence[Source] = (),
        believed: Mapping[sp.Basic, Source] | None = None,
    ) -> Trial:
        """In general, and then in the cases that the paper has opened before it."""
        if self.is_late or self.world.is_question(line):
            return Trial()
        plan, settings = self.world.plan(line, banned, first), self.world.settings(line)
        latest = self.latest(settings)
        touched = frozenset[Source]()
        for k, left in ((k, left) for k, left in enumerate(line.lefts) if left is not None):
            if (found := self.at_points(line, left, plan, (), believed)).verdict == OPEN and not settings:
                touched |= found.used
                continue
            is_near = bool(latest) and (latest[-1].paragraph == line.paragraph or line.is_aside)
            for case in (
                [latest, settings][: 1 + (latest != settings)] if settings and found.verdict != HOLDS else ()
            ):
                if (special := self.at_points(line, left, plan, case, believed)).verdict == HOLDS:
                    return replace(special, skips=k > 0) if is_near else Trial()
                found = special if is_near and case is latest else found
            return (
                replace(found, skips=k > 0)
                if any(s.lines or s.kind == MODEL or slots_of(s.head) for s in found.used)
                else Trial()
            )
        return Trial(used=touched)

    def latest(self, settings: Sequence[Equality]) -> list[Equality]:
        """Those with no display between them."""
        displays = [
            x.passage
            for x in self.world.equations
            if not x.is_inline and settings and x.passage < settings[-1].passage
        ]
        return [x for x in settings if x.passage > max(displays, default=-1)]

    def supposed_for(self, line: Equality) -> list[Equality]:
        before = (
            x for x in self.world.lines if x.is_supposed and x.passage < line.passage and x.left is not None
        )
        return [
            x
            for x in before
            if x.paragraph == line.paragraph or (line.is_aside and x.section == line.section)
        ]

    def at_points(
        self,
        line: Equality,
        left: sp.Basic,
        plan: Plan,
        case: Sequence[Equality],
        believed: Mapping[sp.Basic, Source] | None,
        points: Sequence[Point] = (),
    ) -> Trial:
        def valuations(point: Point) -> Iterator[Valuation]:
            for fine in (False, True):
                plain = Valuation(self.world.setup, plan, point, fine, believed)
                yield (
                    plain.moved({plain.parameter_of(x.left) or "": x.right for x in case}) if case else plain
                )

        if not all(
            key_of(q) in plan for q in quantities_in(sp.Tuple(left, line.right)) - self.world.variables
        ):
            return Trial()
        bounds = [x.stated for x in self.supposed_for(line) if x.relation != "="]
        found, trial = [], Trial()
        for k, point in enumerate(points or self.world.points):
            with suppress(*REFUSALS, KeyError):
                trial = tried(valuations(point), (left, line.right), line.conditions, k)
                if trial.verdict == HOLDS or all(
                    is_met(self.world.setup, plan, next(valuations(point)).point, b) is not False
                    for b in bounds
                ):
                    found += [trial] if trial.verdict != OPEN else []
        return found[0] if len({trial.verdict for trial in found}) == 1 else replace(trial, verdict=OPEN)

    def _without(self, number: int) -> Trials:
        banned, lines = self.banned | {number}, self.world.by_number
        return {
            k: self.trial(lines[k], banned) if number in trial.lines else trial
            for k, trial in self.trials.items()
        }

    def _settle(self, number: int) -> None:
        """One line of a conflict is set aside: the last, unless others speak against an earlier one."""
        trial, lines = self.trials[number], self.world.by_number
        guessed = [
            min(s.lines) for s in trial.used if s.kind == GUESSED and not self._vouching(s, self.trials)
        ]
        last = min(guessed) if guessed else max({number, *trial.lines})
        choices = {last: self._without(last)}
        if last >= 0:
            self.false[last] = self._slip_behind(lines[last])
        is_open = last >= 0 and self.false[last] is None
        rivals: dict[int, Trials] = {}
        for other in sorted({number, *trial.lines} - {last}, reverse=True) if is_open else ():
            if other in lines and not self._is_sound(other):
                trials = self._without(other) | {other: self.trial(lines[other], self.banned)}
                if trials[other].verdict == FAILS:
                    (choices if self.is_shown(other, trials) else rivals)[other] = trials

        def agreement(trials: Trials) -> int:
            return sum(
                {HOLDS: 1, FAILS: -1, OPEN: 0}[t.verdict] for j, t in trials.items() if j not in self.banned
            )

        if (chosen := max(choices, key=lambda k: agreement(choices[k]))) != last:
            del self.false[last]
            self.false[chosen] = self._slip_behind(lines[chosen])
        for other, trials in rivals.items():  # a long formula that nothing bears out may be the false one
            if (
                agreement(trials) > agreement(choices[chosen]) + 1
                and sp.count_ops(lines[other].right) > 6
                and not lines[other].is_naming
            ):
                self.unclear.add(chosen)
        self.banned.add(chosen)
        self.trials = choices[chosen]

    def _is_sound(self, number: int) -> bool:
        trial = self.trials.get(number, Trial())
        is_name = self.world.is_first_naming(self.world.by_number[number])
        if self.world.is_conserved and self.world.by_number[number] in self.world.balance:
            return True
        if trial.verdict == HOLDS and max(trial.lines, default=-1) < number:
            return True
        return any(
            t.verdict == HOLDS and number in t.lines and (is_name or t.is_modelled)
            for t in self.trials.values()
        )

    def _vouching(self, source: Source, trials: Trials) -> list[int]:
        """The lines that hold with it."""
        alike = (k for k, t in trials.items() if source in t.used or source.lines & t.lines)
        return [k for k in alike if trials[k].verdict == HOLDS]

    def is_shown(self, number: int, trials: Trials) -> bool:
        """Whether the values against a line are right. Those of later lines must fit earlier ones."""
        lines, balance = self.world.by_number, {line.number for line in self.world.balance}
        for source in trials[number].used:
            own, vouching = max(source.lines, default=-1), self._vouching(source, trials)
            if own > number and not (lines[own].is_naming and source.kind == STATED):
                is_before = any(k < number or {k, number} <= balance for k in vouching)
                if not is_before and not any(trials[k].is_modelled for k in vouching):
                    return False
            elif not vouching and (
                source.kind in (GUESSED, ROOT) or (source.body.func is Parameter and not self.world.model)
            ):
                return False
        return True

    def _slip_behind(self, line: Equality) -> int | None:
        """The earlier false line from which this one follows."""
        earlier = [k for k in self.false if k < line.number]
        is_after_a_slip = line.number - 1 in earlier and len(line.lefts) > 1
        if is_after_a_slip and self.trial(replace(line, lefts=line.lefts[1:]), self.banned).verdict == HOLDS:
            return self.false[line.number - 1] or line.number - 1
        stated = [
            s for s in self.world.planner.sources[::-1] if s.kind == STATED and line.number not in s.lines
        ]
        keys = set(map(key_of, quantities_in(line.sides)))
        routes = [
            [s]
            for s in stated
            if key_of(s.head) in keys and s.lines.isdisjoint(self.banned) and s.head in line.sides
        ]
        for slip in sorted((k for k in earlier if self.false[k] is None), reverse=True)[:2]:
            wrong, believed = self.believing(slip, line.number)
            for route in [[], *routes[:4]]:
                trial = self.trial(line, self.banned, [*route, *wrong], believed)
                if trial.verdict == HOLDS and any(slip in (k, self.false.get(k)) for k in trial.lines):
                    return slip
        return None

    def believing(self, slip: int, before: int) -> tuple[list[Source], dict[sp.Basic, Source]]:
        """The formulas of a false line and of those that carry it, as sources and by their left sides."""
        lines = self.world.by_number
        family = {k for k in self.false if k < before and slip in (k, self.false[k])}
        stated = (s for s in self.world.planner.sources[::-1] if s.kind == STATED and before not in s.lines)
        sides = {lines[k].left: Source(sp.nan, lines[k].right, STATED, frozenset([k])) for k in family}
        believed = {side: s for side, s in sides.items() if side is not None and not side.is_number}
        return [s for s in stated if s.lines & family and s.lines & self.banned <= family], believed
