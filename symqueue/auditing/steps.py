"""Judging one step: alone, then from the paper's earlier equations, and against the model if there is one."""

import re
import time
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.context.attempts import DEFINITIONS, Attempt, Search
from symqueue.auditing.context.certifying import certified
from symqueue.auditing.context.cues import DENIES
from symqueue.auditing.context.either_sign import sign_doubts
from symqueue.auditing.context.quantities import (
    OPERATORS,
    QUANTITIES,
    Named,
    base_of,
    bound_by,
    restored,
    rests_on_a_tail,
)
from symqueue.auditing.context.screening import FAILS, HOLDS, UNKNOWN, samples, screened
from symqueue.auditing.jobs import Job
from symqueue.auditing.model_check import against_model, mentions_model
from symqueue.auditing.outcomes import CONFIRMED, DEFINITION, SUPPORTED, SUSPECT, UNCHECKED, AuditedStep
from symqueue.auditing.step_parts import judged_by_parts
from symqueue.auditing.suspicion import Suspicion, concluded
from symqueue.basics.symbols import Subscripted
from symqueue.checking import findings
from symqueue.checking.clock import Clock, OutOfTime
from symqueue.printing.lines import as_text

_CONSTANTS = {"pi": sp.pi, "e": sp.E}
_PROOF_SECONDS = 2.0
_SEARCH_SECONDS = 0.6  # of this process, so that a busy machine changes no outcome


def judged(job: Job, seconds: float) -> AuditedStep:
    """The outcome of one step, before `reviewed` has seen those of the others."""
    clock = Clock(seconds)
    found = _as_one_relation(job, clock)
    if job.unfolded and found.reason == job.draft.reason:
        with suppress(OutOfTime, *REFUSALS), clock.enforced():
            found = judged_by_parts(job, _proved, clock) or found
    return found


def _as_one_relation(job: Job, clock: Clock) -> AuditedStep:
    if job.step is None:
        return job.draft
    found = job.draft if job.draft.outcome == DEFINITION else concluded(job, UNCHECKED, "The time ran out.")
    search = Search(job.step, job.premises)
    with suppress(OutOfTime), (share := clock.share(0.4 if job.given else 1)).enforced():
        found = _in_context(job, search, share)
        found = (found.outcome in (SUSPECT, UNCHECKED) and _with_constants(job, share)) or found
        if found.outcome == SUSPECT and _may_be_imaginary(search):
            found = concluded(job, UNCHECKED, "It may hold for the imaginary unit i.")
    if job.given and (found.outcome != SUSPECT or found.using) and not job.hedged and job.cue != DENIES:
        with suppress(OutOfTime, *REFUSALS), clock.enforced():
            found = _with_model(job, found, search, clock)
    return found


def _in_context(job: Job, search: Search, clock: Clock) -> AuditedStep:
    tried, excuse, searching = [], None, time.process_time() + _SEARCH_SECONDS
    for kind, attempt in search.attempts():
        if screened(attempt.assertion)[0] == HOLDS:
            attempt = attempt.least(search.step)
            if not (excuse := _doubt(job, search, attempt) or None):
                return _proved(job, attempt, clock)
            tried.append((kind, attempt))
            break
        tried.append((kind, attempt))
        if time.process_time() > searching and DEFINITIONS in dict(tried):
            break
    is_unknown = screened(search.step)[0] == UNKNOWN and not sp.Tuple(*search.step.parts).has(*QUANTITIES)
    if is_unknown and (found := _proved(job, Attempt(search.step), clock)).outcome == CONFIRMED:
        return found
    if excuse:
        return _without_doubts(job, search, clock) or excuse
    if is_unknown:
        return job.draft
    return Suspicion(job, search, tried, clock).outcome()


def _with_constants(job: Job, clock: Clock) -> AuditedStep | None:
    """π, e and I are read as letters. A step may hold only for the numbers, or for the identity matrix."""
    assert job.step is not None
    keys = job.step.keys.union(*(p.assertion.keys for p in job.premises if p.head in job.step.keys))
    symbols = [x for x in keys if isinstance(x, sp.Symbol)]
    letters = {x: _CONSTANTS[x.name] for x in symbols if x.name in _CONSTANTS}
    letters |= {x: sp.S.One for x in symbols if base_of(x) == "I"}
    if not letters:
        return None
    as_number = methodcaller("xreplace", letters)
    step = job.step.changed(as_number)
    premises = tuple(
        replace(p, assertion=p.assertion.changed(as_number)) for p in job.premises if p.head not in letters
    )
    found = _in_context(
        replace(job, step=step, premises=premises, hedged=True), Search(step, premises), clock
    )
    is_shown = found.outcome in (CONFIRMED, SUPPORTED)
    if sp.S.One in letters.values() and (is_shown or screened(step)[0] == HOLDS):
        return concluded(job, UNCHECKED, "It may hold for the identity matrix I; matrices are not checked.")
    if not is_shown:
        return None
    if sp.E in letters.values() and "e" in job.usage.parameters:
        return concluded(job, UNCHECKED, "It holds for the number e, but the paper has an e of its own.")
    return found


def possible_units(value: sp.Basic) -> list[sp.Symbol]:
    """The letters i and j that are neither subscripts nor summed over."""
    counts = [*(node.args[1] for node in value.atoms(Named)), *value.atoms(Subscripted)]
    counts += [sp.Tuple(*node.limits) for node in value.atoms(sp.Sum, sp.Product)]
    return [x for x in value.free_symbols if x.name in ("i", "j") and not sp.Tuple(*counts).has(x)]


def _may_be_imaginary(search: Search) -> bool:
    """Whether a step that fails holds, or cannot be seen to fail, if its i is the root of -1."""
    said = search.expanded(Attempt(search.step), search.rules).assertion
    gap = said.left - said.right
    units = possible_units(gap)
    if len(units) != 1 or not (found := screened(said)[1]):
        return False
    if gap.has(*OPERATORS, *QUANTITIES):
        return not any(node.has(*units) for node in gap.atoms(sp.factorial, sp.binomial))
    value = gap.xreplace({**found[0].point.exact, units[0]: sp.I}).evalf(20, maxn=40, chop=1e-12)
    return bool(value == 0)


def _without_doubts(job: Job, search: Search, clock: Clock) -> AuditedStep | None:
    sure = tuple(premise for premise in job.premises if not premise.doubtful)
    if len(sure) == len(job.premises):
        return None
    found = _in_context(replace(job, premises=sure, hedged=True), Search(search.step, sure), clock)
    return found if found.outcome in (CONFIRMED, SUPPORTED) else None


def _doubt(job: Job, search: Search, attempt: Attempt) -> AuditedStep | None:
    """The outcome of a step that holds, but perhaps not as the paper means it."""
    if doubtful := [premise for premise in attempt.premises if premise.doubtful]:
        reason = f"It holds given {doubtful[0].place}, which may not apply here."
        return job.draft if job.draft.outcome == DEFINITION else concluded(job, UNCHECKED, reason, doubtful)
    for node in attempt.assertion.sides.atoms(sp.Derivative, sp.Limit):
        for rule in (r for r in search.rules if r.head in node.free_symbols and r.value.has(*bound_by(node))):
            if (moved := attempt.then(rule)) and screened(moved.assertion)[0] == FAILS:
                reason = (
                    f"It holds only if {as_text((rule.head,))} is kept fixed, in spite of its definition."
                )
                return concluded(job, UNCHECKED, reason, rule.sources)
    return None


def _proved(job: Job, attempt: Attempt, clock: Clock) -> AuditedStep:
    """The outcome of an attempt that held at the usual points."""
    said, premises = attempt.assertion, attempt.premises
    finding, is_positive = findings.undecided(""), False
    with suppress(OutOfTime, *REFUSALS), (share := clock.share(0.8, _PROOF_SECONDS)).enforced():
        finding, is_positive = certified(said, share)
    if (is_positive or finding.verdict != findings.PROVED) and (bound := _excluding(job, said)):
        reason = f"It holds at the usual values, but {bound.place} assumes others."
        return concluded(job, UNCHECKED, reason, (*premises, bound))
    bounds = [p for p in job.premises if p.assertion.relation != "="]
    has_bars = bool(re.search(r"\||\\(?:abs|l?vert)", " ".join(job.sources)))
    for letter, used in sign_doubts(said, bounds, job.ranges, has_bars):
        if used is None:
            reason = (
                f"It holds if {as_text((restored(letter),))} is positive, which the paper does not say here."
            )
            return concluded(job, UNCHECKED, reason, premises)
        premises = list(dict.fromkeys((*premises, *used)))
    provisos = _provisos(job, said, finding, is_positive)
    if finding.verdict == findings.PROVED:
        return concluded(job, CONFIRMED, f"Proved{provisos}.", premises)
    if finding.verdict == findings.REFUTED or (
        said.relation != "=" and finding.verdict != findings.SUPPORTED
    ):
        reason = "It holds at the usual values, but perhaps not at all; the text may say for which."
        return concluded(job, UNCHECKED, reason, premises)
    if rests_on_a_tail(said.left, said.right):
        return concluded(job, UNCHECKED, "It depends on a limit that the paper has not given.", premises)
    return concluded(job, SUPPORTED, "It held at every point tried, but no proof was found.", premises)


def _excluding(job: Job, said: Assertion) -> Premise | None:
    """An assumption that leaves none of the points where the step held, as r > 1 does for a series in r."""
    for bound in (p for p in job.premises if p.binding and p.near and p.assertion.relation != "="):
        keys = bound.assertion.keys
        is_about_it = keys <= said.keys and len(keys) <= 2 and screened(said)[0] == HOLDS
        if is_about_it and next(samples(said.under(bound.assertion.statement)), None) is None:
            return bound
    return None


def _provisos(job: Job, said: Assertion, finding: findings.Finding, is_positive: bool) -> str:
    assert job.step is not None
    added = [c for c in finding.given if c not in job.step.conditions and (c.left - c.right).free_symbols]
    shown = [c for c in added if not (c.left.is_Symbol and c.right == 0) and "unknown" not in str(c)]
    listed = ", ".join(as_text((condition,)) for condition in shown[:4])
    return " for positive values of its letters" * is_positive + (f", where {listed}" if listed else "")


def _with_model(job: Job, found: AuditedStep, search: Search, clock: Clock) -> AuditedStep:
    """The step itself, and at the end of a chain its first side against its last."""
    given, step = job.given, search.step
    assert given is not None
    claims = [step] if mentions_model(given, step) and (found.using or found.outcome != CONFIRMED) else []
    if job.earlier and job.earlier[0] is not None and not job.goes_on:
        claims.append(replace(step, left=job.earlier[0]))
    for said in claims:
        if (result := against_model(given, said, search, clock)) is None:
            continue
        finding, premises = result
        if finding.counterexample and found.outcome != SUSPECT:
            subject = "It" if said is step else "The result of this chain"
            suspect = concluded(job, SUSPECT, f"{subject} does not hold for the given model.", premises)
            shown = "; ".join(as_text(line) for line in finding.counterexample.lines()[:-1])
            return replace(suspect, counterexample=shown, returns_to=job.number - len(job.earlier))
        if finding.verdict == findings.PROVED and said is step:
            found = concluded(job, CONFIRMED, "Proved for the given model.", premises)
        elif finding.verdict == findings.SUPPORTED and said is step and found.outcome != CONFIRMED:
            found = concluded(job, SUPPORTED, "It held for the given model at every point tried.", premises)
    return found
