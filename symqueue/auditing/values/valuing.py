"""All that values show of a paper, and how that changes the outcomes of its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from symqueue.auditing.chains_read import chains_of
from symqueue.auditing.given import Given
from symqueue.auditing.grids import Grid
from symqueue.auditing.outcomes import (
    CONFIRMED,
    DEFINITION,
    SUPPORTED,
    SUSPECT,
    UNCHECKED,
    AuditedStep,
    carrying,
    place_of,
    plain_step,
)
from symqueue.auditing.source.passages import Paper
from symqueue.auditing.values.blaming import Inquest
from symqueue.auditing.values.cell_values import cells_of
from symqueue.auditing.values.conclusions import Finding, against_their_proofs, findings_of, missing_in
from symqueue.auditing.values.world import World

_MOST_STEPS = 500
# Without a model, and with one.
_HOLDS = ("It agreed with the paper's other equations", "It held for the given model")
_FAILS = ("It contradicts the paper's other equations.", "It does not hold for the given model.")
_EXERCISES = ("exercise", "problem", "question", "solution")


@dataclass(frozen=True)
class Valued:
    """`findings` are by the number of the step. `missing` are the symbols that lack a meaning.

    `results` are the steps that give a formula for a quantity which has a meaning already.
    """

    findings: dict[int, Finding] = field(default_factory=dict)
    cells: tuple[AuditedStep, ...] = ()
    missing: tuple[str, ...] = ()
    is_whole: bool = True
    results: frozenset[int] = frozenset()


def may_be_of_one_queue(paper: Paper, steps: int) -> bool:
    """A long text, or one with exercises, uses its letters for many queues."""
    kinds = {block.kind for passage in paper.passages for block in passage.blocks}
    return steps <= _MOST_STEPS and not any(kind.startswith(_EXERCISES) for kind in kinds)


def valued(paper: Paper, grids: Sequence[Grid], given: Given, seconds: float) -> Valued:
    passages, (chains, usage) = paper.passages, chains_of(paper.passages, given.functions)
    world = World(passages, chains, usage, given.queue, given.meanings, given.context.assumptions)
    if not world.points:
        return Valued()
    inquest = Inquest(world, seconds)
    findings, is_whole = findings_of(inquest), not inquest.is_late
    if not is_whole:  # a conflict may have been settled with too little evidence
        findings = {k: x for k, x in findings.items() if x.is_modelled and not x.using}
    in_proofs = {k for k, own in enumerate(passages) if any(block.kind == "proof" for block in own.blocks)}
    findings = against_their_proofs(world.lines, in_proofs) | findings
    slips = [k for k, x in findings.items() if not (x.holds or x.case) and x.carries is None]
    cells = tuple(step for grid in grids for step in cells_of(grid, inquest, world.by_number.keys() & slips))
    missing = tuple(missing_in(inquest)) if given.queue else ()
    return Valued(findings, cells, missing, not inquest.is_late, world.results())


def with_suspects(steps: Sequence[AuditedStep], findings: dict[int, Finding]) -> list[AuditedStep]:
    """Before the review, so that it confirms nothing from a false line."""
    found = list(steps)
    for number, finding in findings.items():
        step = steps[number]
        is_algebra = step.outcome == CONFIRMED and not step.using
        if finding.case:
            if step.outcome in (UNCHECKED, DEFINITION) or (step.outcome == SUSPECT and not step.repair):
                reason = f"It holds for {finding.case}, but not in general."
                found[number] = _told(step, UNCHECKED, reason, replace(finding, example=""), steps)
        elif finding.holds and step.outcome == SUSPECT and (step.using or finding.is_modelled):
            found[number] = _told(step, UNCHECKED, "", finding, steps)
        elif not finding.holds and not is_algebra and (step.outcome != SUSPECT or step.using):
            reason = _FAILS[finding.is_modelled]
            found[number] = replace(_told(step, SUSPECT, reason, finding, steps), repair=step.repair)
    return found


def with_the_rest(
    steps: Sequence[AuditedStep], before: Sequence[AuditedStep], values: Valued
) -> list[AuditedStep]:
    """After the review. `before` are the outcomes that algebra alone gave."""
    found, findings = list(steps), values.findings
    for number, step in enumerate(steps):
        if step.outcome == DEFINITION and (step.in_theorem or number in values.results):
            found[number] = replace(
                step, outcome=UNCHECKED, reason="It states a result, which was not reached."
            )
    for number, finding in sorted(findings.items()):
        step, old = found[number], before[number]
        is_open = step.outcome == UNCHECKED or (step.outcome == DEFINITION and finding.is_modelled)
        if finding.holds and is_open:
            found[number] = _told(
                step, SUPPORTED, f"{_HOLDS[finding.is_modelled]} at every point tried.", finding, steps
            )
        elif not finding.holds and step.outcome == SUSPECT:
            premises = getattr(old, "rests_on", ()) if old.outcome in (CONFIRMED, SUPPORTED) else ()
            slips = [finding.carries, *(k for premise in premises for k in premise.steps)]
            behind = (found[k] for k in slips if k is not None and k < number)
            if slip := next(
                (x.carries or str(place_of(x)) for x in behind if x.carries or x.outcome == SUSPECT), None
            ):
                found[number] = carrying(step, slip)
    return found


def with_cells(proved: Sequence[AuditedStep], tried: Sequence[AuditedStep]) -> list[AuditedStep]:
    """The numbers of tables. What a formula of the model has decided stands."""

    def key(step: AuditedStep) -> tuple[object, ...]:
        return place_of(step), step.source.rpartition("=")[2]

    decided = {key(step) for step in proved if step.reading}
    kept = [step for step in tried if key(step) not in decided]
    found = [*kept, *(step for step in proved if key(step) not in set(map(key, kept)))]
    return sorted(found, key=lambda step: (step.file, place_of(step).order))


def _told(
    step: AuditedStep, outcome: str, reason: str, finding: Finding, steps: Sequence[AuditedStep]
) -> AuditedStep:
    using = tuple(dict.fromkeys(str(place_of(steps[k])) for k in finding.using))
    example = finding.example or None
    return replace(
        plain_step(step), outcome=outcome, reason=reason, using=using, counterexample=example, repair=None
    )
