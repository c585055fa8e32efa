"""The outcomes side by side: nothing is confirmed from a suspect equation, and one slip is blamed once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from symqueue.auditing.context.assertions import Premise
from symqueue.auditing.context.quantities import base_of
from symqueue.auditing.jobs import Job, JudgedStep
from symqueue.auditing.outcomes import (
    CONFIRMED,
    DEFINITION,
    SUPPORTED,
    SUSPECT,
    UNCHECKED,
    AuditedStep,
    place_of,
    plain_step,
)
from symqueue.basics.symbols import symbol
from symqueue.printing.expressions import text

_GOOD = (CONFIRMED, SUPPORTED)


def reviewed(jobs: Sequence[Job], steps: Sequence[AuditedStep]) -> list[AuditedStep]:
    """`steps` has one outcome for each job, in their order."""
    review = _Review(jobs, steps)
    for job in jobs:
        review.settle(job)
    return list(map(plain_step, review.steps))


class _Review:
    def __init__(self, jobs: Sequence[Job], steps: Sequence[AuditedStep]) -> None:
        self.jobs, self.steps = jobs, list(steps)
        self.blamed = {k: str(place_of(step)) for k, step in enumerate(steps) if step.outcome == SUSPECT}
        self.undone: dict[int, int] = {}  # a link, and the later one after which its slip is gone
        self.supposing: dict[int, Premise] = {}  # a step, and the shortest-lived hypothesis behind it

    def _slip_in(self, links: Sequence[int]) -> str | None:
        """Where the slip is that spoils the equation between the two ends of these links."""
        spoiled = (k for k in links if k in self.blamed and self.undone.get(k) not in links)
        return next((self.blamed[k] for k in spoiled), None)

    def _withdraw(self, number: int, reason: str) -> None:
        outcome = DEFINITION if self.jobs[number].draft.outcome == DEFINITION else UNCHECKED
        self.steps[number] = replace(
            self.steps[number], outcome=outcome, reason=reason, counterexample=None, repair=None
        )

    def settle(self, job: Job) -> None:
        number, step = job.number, self.steps[job.number]
        premises = step.rests_on if isinstance(step, JudgedStep) else ()
        slip = next(filter(None, (self._slip_in(premise.steps) for premise in premises)), None)
        rivals = [k for p in premises for k in p.overruled_by if not self._merely_follows(k)]
        if step.outcome == SUSPECT and isinstance(step, JudgedStep) and self._ends_a_slip(step, number):
            return
        if slip and step.outcome in _GOOD:
            self._withdraw(number, f"It follows, but from {slip}, which is suspect.")
            self.blamed[number] = slip
        elif slip and step.outcome == SUSPECT:
            self._withdraw(number, f"It does not agree with {slip}, which is suspect.")
            del self.blamed[number]
        elif rivals and step.outcome in _GOOD:
            self._withdraw(
                number, f"It holds with a meaning that {place_of(self.steps[rivals[0]])} has changed."
            )
        elif step.outcome in _GOOD and (
            doubt := self._lapsed(job, premises) or self._exchanged(job, premises)
        ):
            self._withdraw(number, doubt)
        elif job.repeats is not None and step.outcome not in (*_GOOD, SUSPECT):
            self._repeat(job, job.repeats)
            if self.steps[number].outcome in _GOOD and (doubt := self._lapsed(job, ())):
                self._withdraw(number, doubt)

    def _lapsed(self, job: Job, premises: Sequence[Premise]) -> str:
        """What follows from a hypothesis ends with it."""
        links = [job.repeats] if not premises else [k for premise in premises for k in premise.steps]
        behind = [*premises, *(self.supposing[k] for k in links if k in self.supposing)]
        if not (supposed := [premise for premise in behind if premise.until is not None]):
            return ""
        first = self.supposing[job.number] = min(supposed, key=lambda premise: premise.until or 0)
        is_over = job.passage > (first.until or 0)
        return f"It holds given {first.place}, which was only supposed." if is_over else ""

    def _exchanged(self, job: Job, premises: Sequence[Premise]) -> str:
        order = reduce(or_, (premise.order for premise in premises), job.order)
        for premise in reversed(premises):
            order = order.opened(
                None if premise.head is None else base_of(premise.head), premise.order.letters
            )
        spelled = (x.partition("(")[0].rstrip("'") + "_prime" * x.endswith("'") for x in order.exchanged())
        names = " and ".join([text(symbol(x), True) for x in spelled][:2])
        return names and f"It holds if {names} commute, but nothing shows that they are numbers."

    def _merely_follows(self, number: int) -> bool:
        return self.steps[number].outcome in _GOOD or self.jobs[number].repeats is not None

    def _ends_a_slip(self, step: JudgedStep, number: int) -> bool:
        if step.returns_to is None:
            return False
        links = range(step.returns_to, number + 1)
        slip = next((self.blamed[k] for k in links[:-1] if k in self.blamed), None)
        if step.is_sound_again:
            self.undone |= {k: number if k < number else step.returns_to for k in links}
        if slip:
            self._withdraw(
                number, f"It only {'undoes' if step.is_sound_again else 'carries on'} the slip at {slip}."
            )
        return bool(slip)

    def _repeat(self, job: Job, number: int) -> None:
        first = self.steps[number]
        outcome = first.outcome if first.outcome != SUSPECT else UNCHECKED
        if outcome == DEFINITION and job.goes_on:
            outcome = CONFIRMED  # the start of a calculation
        if number in self.blamed:
            self.blamed[job.number] = self.blamed[number]
            outcome = UNCHECKED
        reason = f"It repeats {place_of(first)}{', which is in doubt' if number in self.blamed else ''}."
        self.steps[job.number] = replace(
            self.steps[job.number], outcome=outcome, reason=reason, using=(str(place_of(first)),)
        )
