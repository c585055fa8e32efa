"""The entry for statements that are read already: `Judge(context).finding(link, clock)`."""

from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.balls import Balls, TooCoarse, precision
from symqueue.basics.errors import InputError, LimitError, SingularError
from symqueue.basics.symbols import name_of, natural_order
from symqueue.basics.trees import is_singular, substituted, symbols_in
from symqueue.checking.binding.calculus import SetVariable
from symqueue.checking.binding.cases import Case, cases_of, setting_of
from symqueue.checking.binding.context import Context
from symqueue.checking.binding.name_values import NameClash
from symqueue.checking.binding.resolving import Resolver
from symqueue.checking.binding.setting import LeftOut, Setting
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.checking.deciding import NO_POINT, Decision
from symqueue.checking.findings import (
    PROVED,
    REFUTED,
    SUPPORTED,
    UNDECIDED,
    Finding,
    joined,
    undecided,
    weakest,
)
from symqueue.checking.problem import OPPOSITE, STRICT, Diverges, Problem, Unsupported
from symqueue.formulas.conditions import Assumption, Comparison
from symqueue.formulas.where import definition_lines
from symqueue.printing.lines import Line, Statement
from symqueue.reading.statements import Link

_MOST_CASES = 600
Entries = list[tuple[str, Problem]]


class Judge:
    """Judges any number of statements under one context, which is worked out once.

    >>> x = sp.Symbol("x", real=True)
    >>> judge = Judge(Context(assumptions=(Statement(x, sp.S.One, ">"),)))
    >>> judge.finding(Link(Statement(x**2, x, ">")), Clock(10)).verdict
    'proved'
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self._settings: dict[Case, Setting] = {}
        self._taken: set[str] = set()
        self._latest: Setting | None = None
        given = [e for e in context.notation.names.values() if isinstance(e, sp.Basic)]
        self._named = Resolver(Setting(context, {}, (), Clock(0))).meanings.names
        self._reserve((context.assumptions, context.whole, context.mentioned, given))

    def _reserve(self, thing: object) -> None:
        """Our own quantities give way to the user's symbols."""
        self._give_way({name_of(s) for s in symbols_in(thing)} - self._named)

    def _give_way(self, names: set[str]) -> None:
        new = names - self._taken
        self._taken |= new
        self._settings = {case: s for case, s in self._settings.items() if s.namer.taken.isdisjoint(new)}

    def problems(self, link: Link, clock: Clock, case: Case | None = None) -> tuple[Resolver, Entries]:
        """The problem of each entry, and the resolver whose setting holds what was left out."""
        case = case or Case()
        self._reserve((link.statement, link.domain))
        while True:
            try:
                if case not in self._settings:
                    self._settings[case] = setting_of(self.context, case, self._taken, clock)
                resolver = Resolver(self._settings[case].branch(clock))
                resolver.setting.namer.taken |= self._taken
                self._latest = resolver.setting
                return resolver, resolver.problems(link)
            except NameClash as clash:
                self._taken.add(clash.args[0])
                self._settings.clear()

    def finding(self, link: Link, clock: Clock) -> Finding:
        """Never runs much past the clock. Raises `InputError` if the statement has no meaning."""
        if link.conditions or link.whole:
            context = self.context.assuming(link.conditions, link.whole)
            return Judge(context).finding(replace(link, conditions=(), whole=()), clock)
        try:
            with clock.enforced():
                resolver, entries = self.problems(link, clock)
                given, where = self._given(entries), _glossary(resolver, link, entries)
        except (Unsupported, LimitError) as cause:
            return undecided(f"This cannot be checked: {cause}.")
        except OutOfTime:
            return undecided("The time limit ran out while the two sides were being worked out.")
        setting = resolver.setting
        found = _decided(entries, clock.share(0.7) if setting.left_out else clock)
        if found.verdict != REFUTED and setting.left_out:
            try:
                found = self._with_special_cases(found, link, setting, clock)
            except OutOfTime:
                found = undecided("The time limit ran out among the special cases.")
        if found.verdict == REFUTED:  # the point speaks for itself, and may lie in a case that was left out
            split = {(p.condition.left, p.condition.right) for p in setting.left_out}
            given = tuple(s for s in given if (s.left, s.right) not in split)
        caveats = tuple(c.caveat() for c in setting.system.conditions if isinstance(c, Assumption))
        return replace(found, given=given, where=where, caveats=caveats)

    def _with_special_cases(self, usual: Finding, link: Link, setting: Setting, clock: Clock) -> Finding:
        parts = []
        if usual.lines != NO_POINT.lines:
            parts.append(replace(usual, lines=(("Apart from special cases:",), *usual.lines)))
        gaps: list[Line] = []
        pending, seen = self._cases(Case(), setting, gaps, clock), {Case()}
        while pending:
            if (case := pending.pop(0)) in seen:
                continue
            if len(seen) > _MOST_CASES:
                return undecided("There are too many special cases.")
            seen.add(case)
            heading = ("In the special case ", *joined(case.statements))
            self._latest = None
            try:
                with clock.enforced():
                    resolver, entries = self.problems(link, clock, case)
                    is_empty = _is_empty(resolver.setting)
                    if link.statement.relation in STRICT and _has_other_case(resolver.setting, setting):
                        gaps.append((*heading, " the model's formula is for other values of its parameters."))
            except (Unsupported, LimitError, SingularError, SetVariable) as cause:
                if not isinstance(cause, Diverges):
                    parts.append(Finding(UNDECIDED, ((*heading, f" this cannot be checked: {cause}."),)))
                    continue
                is_empty = True
            except InputError:
                is_empty = True  # a side has no value there, or the assumptions exclude it
            # What was left out on the way is judged even if the rest has no value.
            pending += self._cases(case, self._latest, gaps, clock) if self._latest else []
            if is_empty:
                continue
            found = _decided(entries, clock.share(0.6))
            if found.verdict == REFUTED:
                return found
            if found.lines == NO_POINT.lines:
                gaps.append((*heading, " no admissible point was found."))
            else:
                parts.append(replace(found, lines=((*heading, ":"), *found.lines)))
        if not parts or (len(parts) == 1 and not gaps and usual.lines != NO_POINT.lines):
            return usual
        return _together(parts, gaps, link.statement.relation)

    def _cases(self, case: Case, setting: Setting, gaps: list[Line], clock: Clock) -> list[Case]:
        found = []
        for part in setting.left_out:
            with clock.enforced():
                cases = cases_of(part.condition, case, _as_it_was(setting, part))
            if (cases is None and not part.condition.shown) or (cases and case in cases):
                stated = part.condition.statement
                gaps.append(("The special case ", stated, " was not examined."))
            found += cases or []
        return found

    def _given(self, entries: Entries) -> tuple[Statement, ...]:
        """The assumptions, the model's stability, and the provisos of sums, limits and special cases."""
        conditions = (c for _, p in entries for c in p.system.conditions if isinstance(c, Comparison))
        shown = (c.statement for c in conditions if c.shown or c.error is SingularError)
        return tuple(dict.fromkeys((*self.context.assumptions, *shown)))


def _as_it_was(setting: Setting, part: LeftOut) -> Setting:
    earlier = setting.branch()
    earlier.system = part.system
    return earlier


def _decided(entries: Entries, clock: Clock) -> Finding:
    findings = []
    for k, (place, problem) in enumerate(entries):
        found = Decision(problem, clock.share(1 / min(2, len(entries) - k))).finding()
        if found.verdict == REFUTED:
            return replace(found, lines=(*found.lines, (f"In {place}:",))) if place else found
        findings.append(found)
    return weakest(findings, "entry")


def _is_empty(setting: Setting) -> bool:
    """Whether some condition certainly fails."""
    conditions = setting.system.conditions
    with precision(200):
        for condition in (c for c in conditions if not c.inputs):
            try:
                condition.enforce(Balls())
            except TooCoarse:
                continue
            except InputError:
                return True
    if is_singular(conditions):
        return True
    return any(
        setting.proves(c.gap, OPPOSITE[c.relation])
        for c in conditions
        if isinstance(c, Comparison) and c.inputs and len(conditions) <= 12
    )


def _has_other_case(special: Setting, usual: Setting) -> bool:
    """Whether a formula that was derived again is for only some of the region, such as ρ > 1."""
    stated = substituted(usual.system.cases(), special.fixed)
    new, wider = [c for c in special.system.cases() if c not in stated], special.branch()
    wider.drop(new)
    return not (all(wider.proves(c.gap, c.relation) for c in new) or _is_empty(wider))


def _together(parts: list[Finding], gaps: list[Line], relation: str) -> Finding:
    """The finding on the whole region.

    A proof with a gap is only evidence, and not even that for a strict relation: it often fails just there.
    """
    worst = weakest(parts, "case")
    lines = [
        line
        for part in parts
        if worst.verdict == PROVED or part.verdict == worst.verdict
        for line in part.lines
    ]
    if gaps and relation in STRICT:
        worst = replace(worst, verdict=UNDECIDED)
    elif gaps and worst.verdict == PROVED:
        worst = replace(worst, verdict=SUPPORTED)
    return replace(worst, lines=(*lines, *dict.fromkeys(gaps)))


def _glossary(resolver: Resolver, link: Link, entries: Entries) -> tuple[Line, ...]:
    """What each name of the statement stands for, and then the quantities behind those."""
    setting, meanings = resolver.setting, resolver.meanings
    used = sorted(link.statement.left.free_symbols | link.statement.right.free_symbols, key=natural_order)
    named = [Statement(s, meanings.meaning(name_of(s))) for s in used if name_of(s) in meanings.names]
    shown = tuple(c for c in setting.system.conditions if c.caveat())
    behind = setting.system.behind((tuple((p.left, p.right) for _, p in entries), shown))
    own = setting.fixed.keys() | setting.context.system.defined.keys()
    lines = definition_lines([d for d in behind if d.symbols[0] not in own], brief=True)
    return tuple(dict.fromkeys([*((s,) for s in named if s.left != s.right), *lines]))
