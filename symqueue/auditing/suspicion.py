"""Whether a step that fails was meant as algebra. Most that fail are equations about the model."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, islice
from typing import Any

import sympy as sp

from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.attempts import DEFINITIONS, EQUATIONS, VALUES, WRITTEN, Attempt, Search
from symqueue.auditing.context.cues import DENIES, FOLLOWS, GIVES
from symqueue.auditing.context.quantities import (
    OPERATORS,
    Named,
    head_of,
    is_of_an_event,
    is_quantity,
    key_of,
    keys_in,
    quantities_in,
    rests_on_a_tail,
    shown,
)
from symqueue.auditing.context.screening import (
    FAILS,
    HOLDS,
    MIXED,
    Sample,
    agree,
    sample_at,
    samples,
    screened,
    whole_symbols_of,
)
from symqueue.auditing.context.usual_points import Point
from symqueue.auditing.jobs import Job, JudgedStep
from symqueue.auditing.mending import is_off_by_a_factor, mended
from symqueue.auditing.outcomes import SUSPECT, UNCHECKED, AuditedStep
from symqueue.checking.clock import Clock
from symqueue.printing.expressions import text
from symqueue.reading.unknowns import Expectation, Opaque, Probability, Random, SetSum

_UNITS = (60, 100, 1000, 24, 3600)
_AMPLIFICATION = 10
_POINTS = 5
_MOST_GUESSED = 6

Tried = Sequence[tuple[str, Attempt]]


def concluded(job: Job, outcome: str, reason: str, premises: Sequence[Premise] = ()) -> JudgedStep:
    using = tuple(dict.fromkeys(premise.place for premise in premises))
    fields: dict[str, Any] = vars(job.draft) | {"outcome": outcome, "reason": reason, "using": using}
    return JudgedStep(**fields, rests_on=tuple(premises))


def _is_plain(said: Assertion) -> bool:
    """Whether its quantities are free of ties that go without saying, as that probabilities add up to 1."""
    sides = said.sides
    if sides.has(Probability, Opaque, SetSum) or any(m.is_qualified for m in sides.atoms(Expectation)):
        return False
    if any(part.has(Named, Random) for part in sides.atoms(sp.Sum, sp.Integral, sp.Limit, sp.Product)):
        return False
    return said.left.atoms(Named) == said.right.atoms(Named)


def _chances(side: sp.Expr) -> set[object]:
    """Its probabilities and conditional means, whose values and ties often go without saying."""
    side = sp.factor_terms(side) if side.has(Opaque) and not side.has(*OPERATORS) else side
    chances: set[object] = {key_of(chance) for chance in side.atoms(Probability, Opaque)}
    chances |= {key_of(mean) for mean in side.atoms(Expectation) if mean.is_qualified}
    return chances | set(filter(is_of_an_event, side.atoms(Named)))


def _lacks_a_total(said: Assertion) -> bool:
    """Whether one side adds up unknown terms that the other does not hold. They may add up to 1."""
    return any(
        key_of(term) not in keys_in(other)
        for side, other in ((said.left, said.right), (said.right, said.left))
        for part in side.atoms(sp.Sum, sp.Integral)
        for term in part.atoms(Named)
        if term.has(*part.variables)
    )


def _letters(side: sp.Expr) -> frozenset[object]:
    """Its keys, with all the moments of one random variable as one."""
    moments = [m for m in side.atoms(Expectation) if len(m.atoms(Random)) == 1 and not m.is_qualified]
    variables = {key_of(moment): min(moment.atoms(Random)) for moment in moments}
    return frozenset(variables.get(key, key) for key in keys_in(side))


def _is_even(said: Assertion) -> bool:
    return _letters(said.left) == _letters(said.right)


def _stripped(said: Assertion) -> Assertion:
    """Without the terms and factors that both sides share."""
    for kind in (sp.Add, sp.Mul, sp.Add):
        left, right = set(kind.make_args(said.left)), set(kind.make_args(said.right))
        said = replace(said, left=kind(*left - right), right=kind(*right - left))
    return said


def _is_nested(said: Assertion) -> bool:
    left, right = _letters(said.left), _letters(said.right)
    return left <= right or right <= left


def _is_settled(premise: Premise) -> bool:
    """A formula for a family or a mean may belong to the model of another section."""
    return not premise.doubtful and (premise.near or bool(premise.head and premise.head.is_Symbol))


def _is_borrowed(attempt: Attempt) -> bool:
    """Whether it takes a formula such as that of f(x) from another part of the paper."""
    return any(premise.variables and not premise.near for premise in attempt.premises)


def _is_linear(side: sp.Expr, attempt: Attempt) -> bool:
    """Whether it adds up multiples of letters that were given as numbers."""
    values = {premise.head for premise in attempt.premises if premise.is_value}
    return all(term.as_coeff_Mul()[1] in (*values, 1) for term in side.args)


def _example(sample: Sample, attempt: Attempt) -> str:
    point, said = sample.point, attempt.assertion
    values = [f"{text(x, True)} = {float(v):g}" for x, v in sorted(point.exact.items(), key=str)]
    for part in quantities_in(said.left, said.right):
        if not part.is_Symbol and not isinstance(part, OPERATORS):
            values.append(f"{shown(part)} = {point.real(part):.6g}")
    sides = f"the left side is {sample.left:.7g} and the right side {sample.right:.7g}"
    return f"at {', '.join(values)}, {sides}" if values else sides


class Suspicion:
    """`tried` are the attempts, none of which held."""

    def __init__(self, job: Job, search: Search, tried: Tried, clock: Clock) -> None:
        assert job.step is not None
        self.job, self.step, self.search, self.tried, self.clock = job, job.step, search, tried, clock
        self.failed = [(kind, a) for kind, a in tried if screened(a.assertion)[0] == FAILS]
        self.is_inner = bool(job.earlier)

    def outcome(self) -> AuditedStep:
        job = self.job
        if any(screened(attempt.assertion)[0] == MIXED for _, attempt in self.tried):
            if job.draft.outcome == UNCHECKED:
                return concluded(job, UNCHECKED, "It holds for some values only; the text may say for which.")
            return job.draft
        if job.hedged or job.cue == DENIES:
            return job.draft
        return self._of_numbers() or (self.step.relation == "=" and self._of_formulas()) or job.draft

    def counterexample_to(self, attempt: Attempt) -> str | None:
        """For a step that is known to be meant as algebra."""
        found = list(islice(samples(said := attempt.assertion), 3 * _POINTS))
        is_wrong = (
            _fails_throughout(said) and sum(s.holds for s in found) < 3 and not _needs_a_tie(said, set())
        )
        return self._suspect(attempt, "").counterexample if is_wrong else None

    def _suspect(self, attempt: Attempt, reason: str, repair: str | None = None) -> JudgedStep:
        found = concluded(self.job, SUSPECT, reason, attempt.premises)
        for kind, whole in self.failed:  # the point should meet the definitions of its own letters
            for rule in whole.rules if kind == DEFINITIONS else ():
                if keys_in(rule.head) | keys_in(rule.value) <= attempt.assertion.keys:
                    attempt = attempt.then(rule) or attempt
        attempt = self._within_bounds(attempt)
        sample = next((s for s in screened(attempt.assertion)[1] if not s.holds), None)
        example = _example(sample, attempt) if sample else None
        back = self._return
        return replace(
            found, counterexample=example, repair=repair, returns_to=back, is_sound_again=back is not None
        )

    def _within_bounds(self, attempt: Attempt) -> Attempt:
        """Under those of the paper's assumptions that are about its letters."""
        for bound in self.search.bounds:
            start = attempt.on(bound.assertion)
            for said in (way.assertion for way in (start, *self.search.expansions(start, self.search.rules))):
                narrower = attempt.assertion.under(said.statement)
                if said.keys <= attempt.assertion.keys and screened(narrower)[0] == FAILS:
                    attempt = replace(attempt, assertion=narrower)
                    break
        return attempt

    def _of_numbers(self) -> AuditedStep | None:
        job, step = self.job, self.step
        kinds = (WRITTEN, VALUES) if step.slack is not None or step.right.is_number else (WRITTEN,)
        attempt = next((a for kind, a in self.failed if kind in kinds and not a.assertion.keys), None)
        if attempt is None or not self._is_worked_out(attempt):
            return None
        sample = screened(attempt.assertion)[1][0]
        left, right = sample.left, sample.right
        rounding = job.rounding + sum(premise.rounding for premise in attempt.premises)
        slack = float(step.slack or 0)
        slack = max(slack, 0.5) if job.sources[2].isdigit() and right > 2 else slack
        error = slack + _AMPLIFICATION * rounding * max(abs(left), abs(right))
        if abs(left - right) <= error or (slack and 0 < abs(left) - abs(right) < 2 * slack):
            return concluded(job, UNCHECKED, "It is off only by what rounding may explain.", attempt.premises)
        for a, b in ((left, right), (right, left)):
            if any(abs(unit * a - b) <= unit * error + 1e-9 * abs(b) for unit in _UNITS):
                return concluded(
                    job, UNCHECKED, "The two numbers may be in different units.", attempt.premises
                )
        repair = None
        if step.relation == "=" and step.slack and re.fullmatch(r"[-\d.]+", job.sources[2]):
            places = len(job.sources[2].partition(".")[2].rstrip(" ,.}"))
            repair = f"{job.sources[0]} {job.sources[1]} {left:.{min(places, 12)}f}"
        elif step.relation == "=" and (found := mended(job, [attempt], self.clock.share(0.3))):
            repair = found[0]
        return self._suspect(attempt, "The numbers on the two sides do not agree.", repair)

    def _is_worked_out(self, attempt: Attempt) -> bool:
        """Whether the step computes a number, as against setting one or showing an absurdity."""
        job, premises = self.job, attempt.premises
        if not premises:
            return not all(source.lstrip("-").isdigit() for source in job.sources[::2])
        if any(p.doubtful or p.overruled_by for p in premises) or job.cue == GIVES and not self.is_inner:
            return False
        if _is_borrowed(attempt) or len({p.unit for p in premises if p.unit}) > 1:
            return False
        if self.step.left.is_Add and self.step.slack is None and _is_linear(self.step.left, attempt):
            return False  # an equation for the constants of another problem
        head = head_of(self.step.left)
        if any(p.is_value and (p.head == head or not p.near) for p in self.search.premises if p.head in
               {rule.head for rule in attempt.rules} and not p.overruled_by):  # fmt: skip
            return False
        return self.is_inner or (
            self.step.slack is not None and (job.cue == FOLLOWS or "=" not in job.sources[1])
        )

    def _of_formulas(self) -> AuditedStep | None:
        job, step = self.job, self.step
        kinds = (WRITTEN, DEFINITIONS, *[EQUATIONS] * (job.cue == FOLLOWS and not self.is_inner))
        closed = [a for kind, a in self.failed if kind in kinds and self._is_telling(a)]
        if not closed or job.rounding or not self._is_meant():
            return None
        closed = [a for a in dict.fromkeys(closed) if _fails_throughout(a.assertion)][:3]
        if not closed or _needs_a_tie(closed[-1].assertion, self._arguments):
            return None
        fullest = [a for kind, a in self.failed if kind == DEFINITIONS and a not in closed]
        clear = next(filter(self._is_clear, closed), None)
        first, effort = "right" if self._return is None else "left", 4 if clear else 1
        if found := mended(job, [*closed, *fullest], self.clock.share(0.7), effort, first):
            attempt = found[1].on(step)
            is_sure = not any(p.doubtful for p in attempt.premises) and not _is_borrowed(attempt)
            if is_sure and screened(attempt.assertion)[0] == FAILS:
                return self._suspect(attempt, "It fails, and one small edit mends it.", found[0])
        for attempt in (a for a in closed if not any(p.doubtful for p in a.premises)):
            if is_off_by_a_factor(attempt):
                return self._suspect(attempt, "The two sides differ by a constant factor.")
        if clear is None:
            return None
        return self._suspect(clear, "It fails, though both sides hold the same quantities.")

    def _is_clear(self, attempt: Attempt) -> bool:
        """Whether the failure speaks for itself, with no repair to show what was meant."""
        if not self.is_inner or head_of(self.step.left) is not None:
            return False
        said = attempt.assertion
        return _is_even(_stripped(said)) and _is_plain(said) and all(map(_is_settled, attempt.premises))

    def _is_telling(self, attempt: Attempt) -> bool:
        """Whether nothing that the paper leaves unsaid is likely to account for the failure."""
        said = attempt.assertion
        if rests_on_a_tail(said.left, said.right) or _lacks_a_total(said):
            return False
        if _chances(said.left) != _chances(said.right) or _is_borrowed(attempt):
            return False
        if (
            said.right.is_number
            and not _is_constant(said)
            or said.left.is_number
            and not said.right.is_number
        ):
            return False
        if self.is_inner and not is_quantity(self.step.left) and keys_in(said.left) == keys_in(said.right):
            return True  # inside a chain, a variance or a square is not being named
        if head_of(self.step.left) is None:
            return _is_nested(said) or (self.is_inner and self._return is not None)
        # One earlier formula for the same quantity shows only that it has a new meaning.
        is_new = len(attempt.premises) == 1 and attempt.premises[0].head == head_of(self.step.left)
        is_current = all(_is_settled(p) and not p.overruled_by for p in attempt.premises)
        return bool(attempt.rules) and _is_even(said) and is_current and not is_new

    def _is_meant(self) -> bool:
        job, left = self.job, self.step.left
        if self.is_inner:
            return True
        if job.cue == GIVES or job.repeats is not None:
            return False
        if head_of(left) is not None:
            return job.cue == FOLLOWS or (isinstance(left, Named) and left.order > 0)
        return job.goes_on or job.cue == FOLLOWS or sp.Tuple(left, self.step.right).has(*OPERATORS)

    @property
    def _arguments(self) -> set[sp.Symbol]:
        """The s of a chain that starts from B(s). It is free, so no single parameter fixes it."""
        first = self.job.earlier[0] if self.job.earlier else None
        return {x for x in first.args[2] if x.is_Symbol} if isinstance(first, Named) else set()

    @cached_property
    def _return(self) -> int | None:
        """The link that starts at an earlier side of the chain, if that equals this step's right side."""
        for back, side in enumerate(reversed(self.job.earlier), 1):
            if side is not None:
                start = Attempt(replace(self.step, left=side))
                for attempt in (start, self.search.expanded(start, self.search.rules)):
                    if screened(attempt.assertion)[0] == HOLDS:
                        return self.job.number - back
        return None


def _needs_a_tie(said: Assertion, untied: set[sp.Symbol]) -> bool:
    """Whether one relation such as ρ = λ/μ or q = 1 - p would do. It may stand in words, or elsewhere."""
    parts = [q for q in quantities_in(said.left, said.right) if not isinstance(q, OPERATORS)]
    symbols = {q: q if q.is_Symbol else sp.Dummy(f"x{k}", real=True) for k, q in enumerate(parts)}
    said = said.changed(lambda side: side.xreplace(symbols))
    if len(parts) > _MOST_GUESSED or (start := next(samples(said), None)) is None:
        return False
    free = [x for x in symbols.values() if x not in whole_symbols_of(said)]
    untied = untied.union(*(node.variables for node in said.left.atoms(sp.Derivative)))
    for x, value in _ties(free):
        if len(value.free_symbols) == 1 and {x, *value.free_symbols} & untied:
            continue
        point = Point({**start.point.exact, x: value.xreplace(start.point.exact)}, start.point.seed)
        if (sample := sample_at(said, point)) and sample.holds:
            return True
    return False


def _ties(symbols: Sequence[sp.Symbol]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    for x, y in combinations(symbols, 2):
        yield from ((x, 1 - y), (x, 1 / y))
    for y, z in combinations(symbols, 2):
        for x in (x for x in symbols if x not in (y, z)):
            yield from ((x, y * z), (x, y + z))


def _fails_throughout(said: Assertion) -> bool:
    found = list(islice(samples(said), _POINTS))
    return (
        len(found) >= (2 if said.keys else 1)
        and sum(sample.holds for sample in found) <= len(found) // _POINTS
    )


def _is_constant(said: Assertion) -> bool:
    """Whether the left side is one number whatever its letters are, so that this is no equation to solve."""
    found = list(islice(samples(said), 2))
    return not said.keys or (len(found) == 2 and bool(agree(found[0].left, found[1].left)))
