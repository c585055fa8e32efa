"""Which equations must be set aside, so that the others agree."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import takewhile

import sympy as sp

from symqueue.auditing.calculator import REFUSALS, Parameter
from symqueue.auditing.context.quantities import key_of
from symqueue.auditing.mending import edits_of
from symqueue.auditing.values.derived_means import Point
from symqueue.auditing.values.equalities import Equality
from symqueue.auditing.values.one_form import INDICES, quantities_in, slots_of
from symqueue.auditing.values.sources import GUESSED, MODEL, ROOT, STATED, Plan, Source
from symqueue.auditing.values.trials import FAILS, HOLDS, OPEN, Trial, Valuation, is_met, sieved, tried
from symqueue.auditing.values.world import World

Believed = Mapping[sp.Basic, Source] | None
Trials = dict[int, Trial]
_MOST_FALSE = 20
_MENDING_SECONDS = 0.7  # of this process, for one line


class Inquest:
    """`false` has the lines that were set aside, each with the slip that it carries, if any.

    Those that are `unclear` may be right, if an earlier line is false instead.
    """

    def __init__(self, world: World, seconds: float) -> None:
        self.world, self._end = world, time.process_time() + seconds
        self.false: dict[int, int | None] = {}
        self.banned, self.repair = set[int](), cache(self._repair_of)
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
        self, line: Equality, banned: Collection[int], first: Sequence[Source] = (), believed: Believed = None
    ) -> Trial:
        """In general, and then in the cases that the paper has opened before it."""
        if self.is_late or self.world.is_question(line):
            return Trial()
        plan, settings = self.world.plan(line, banned, first), self.world.settings(line)
        latest, touched = self.latest(settings), frozenset[Source]()
        is_near = bool(latest) and (latest[-1].paragraph == line.paragraph or line.is_aside)
        cases = [latest, settings][: bool(settings) + (latest != settings)]
        for k, own in ((k, replace(line, lefts=(x,))) for k, x in enumerate(line.lefts) if x is not None):
            if (found := self.at_points(own, plan, (), believed)).verdict == OPEN and not settings:
                touched |= found.used
                continue
            for case in cases if found.verdict != HOLDS else ():
                if (special := self.at_points(own, plan, case, believed)).verdict == HOLDS:
                    return replace(special, skips=k > 0) if is_near else Trial()
                found = special if is_near and case is latest else found
            is_telling = any(s.lines or s.kind == MODEL or slots_of(s.head) for s in found.used)
            return replace(found, skips=k > 0) if is_telling else Trial()
        return Trial(used=touched)

    def latest(self, settings: Sequence[Equality]) -> list[Equality]:
        """Those with no display between them."""
        end = settings[-1].passage if settings else 0
        start = max(
            (x.passage for x in self.world.equations if not x.is_inline and x.passage < end), default=-1
        )
        return [x for x in settings if x.passage > start]

    def supposed_for(self, line: Equality) -> list[Equality]:
        before = (x for x in self.world.lines if x.passage < line.passage and x.left is not None)
        near = (
            x
            for x in before
            if x.paragraph == line.paragraph or (line.is_aside and x.section == line.section)
        )
        return [x for x in near if x.is_supposed]

    def at_points(
        self,
        line: Equality,
        plan: Plan,
        case: Sequence[Equality] = (),
        believed: Believed = None,
        points: Sequence[Point] = (),
    ) -> Trial:
        world, found, trial = self.world, [], Trial()
        if not all(key_of(q) in plan for q in quantities_in(line.sides) - world.variables):
            return trial
        bounds = [x.stated for x in self.supposed_for(line) if x.relation != "="]
        for k, point in enumerate(points or world.points):
            with suppress(*REFUSALS, KeyError):
                both = [
                    Valuation(world.setup, plan, point, fine, believed).in_case(case)
                    for fine in (False, True)
                ]
                trial = tried(both[0], both[1], line, k)
                unmet = (is_met(world.setup, plan, both[0].point, bound) is False for bound in bounds)
                if trial.verdict == HOLDS or (trial.verdict == FAILS and not any(unmet)):
                    found.append(trial)
        return found[0] if len({trial.verdict for trial in found}) == 1 else replace(trial, verdict=OPEN)

    def _repair_of(self, number: int) -> str | None:
        """A small edit of its right side after which it follows from earlier lines.

        That shows what was meant, unless it only gives a second formula in place of the first.
        """
        world, line, trial = self.world, self.world.by_number[number], self.trials[number]
        earlier = [world.by_number[k] for k in trial.lines if k >= 0]
        if line.left is None or line.is_inline or line.has_a_law or world.is_cased(line) or trial.skips:
            return None
        displays = [x for x in earlier if not x.is_inline]
        if any(x.number > number for x in displays) or [x.left for x in displays] == [line.left]:
            return None
        end, letters = min(self._end, time.process_time() + _MENDING_SECONDS), line.sides.free_symbols
        texts = takewhile(lambda _: time.process_time() < end, edits_of(line.source, letters))
        rights = ((text, world.spell.read(text, INDICES & set(map(str, letters)))) for _, text in texts)
        edited = (
            replace(line, right=x, source=text) for text, x in rights if x is not None and not x.is_number
        )
        valuation = Valuation(world.setup, world.plan(line, self.banned), world.points[0])
        holding = (x for x in sieved(valuation, line, edited) if self.trial(x, self.banned).verdict == HOLDS)
        return next((" ".join(x.source.split()) for x in holding), None)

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
        if guessed and self.repair(number):
            guessed = []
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
            is_long = sp.count_ops(lines[other].right) > 6 and not lines[other].is_naming
            if is_long and agreement(trials) > agreement(choices[chosen]) + 1:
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
        sound = (s for s in self._stated(line.number) if s.lines.isdisjoint(self.banned))
        routes = [[s] for s in sound if s.head in line.sides]
        for slip in sorted((k for k in earlier if self.false[k] is None), reverse=True)[:2]:
            wrong, believed = self.believing(slip, line.number)
            for route in [[], *routes[:4]]:
                trial = self.trial(line, self.banned, [*route, *wrong], believed)
                if trial.verdict == HOLDS and any(slip in (k, self.false.get(k)) for k in trial.lines):
                    return slip
        return None

    def _stated(self, without: int) -> Iterator[Source]:
        """The paper's formulas, the last first."""
        return (s for s in self.world.planner.sources[::-1] if s.kind == STATED and without not in s.lines)

    def believing(self, slip: int, before: int) -> tuple[list[Source], dict[sp.Basic, Source]]:
        """The formulas of a false line and of those that carry it, as sources and by their left sides."""
        lines = self.world.by_number
        family = {k for k in self.false if k < before and slip in (k, self.false[k])}
        stated = self._stated(before)
        sides = {lines[k].left: Source(sp.nan, lines[k].right, STATED, frozenset([k])) for k in family}
        believed = {side: s for side, s in sides.items() if side is not None and not side.is_number}
        return [s for s in stated if s.lines & family and s.lines & self.banned <= family], believed
