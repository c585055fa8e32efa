"""The outcome of one step of a paper."""

from dataclasses import dataclass, fields, replace

from symqueue.auditing.source.passages import Place

SUSPECT, CONFIRMED, SUPPORTED, DEFINITION, UNCHECKED = OUTCOMES = (
    "suspect", "confirmed", "supported", "definition", "unchecked",
)  # fmt: skip


@dataclass(frozen=True)
class AuditedStep:
    """One relation sign with its two sides. `file` and `line` are those of the sign.

    `source` is the author's text with its macros expanded. `reading` and `latex` say how it was read, and are
    empty if it was not. `using` names the earlier equations that it rests on, each as "file:line".
    `equation` is its printed number. `line` counts within the `page` of a PDF or the `cell` of a notebook.
    A false step that only `carries` an earlier slip names its place. `in_theorem` says that a theorem,
    a lemma or the like states it.
    """

    file: str
    line: int
    outcome: str
    source: str = ""
    reading: str = ""
    latex: str = ""
    using: tuple[str, ...] = ()
    reason: str = ""
    counterexample: str | None = None
    repair: str | None = None
    equation: str | None = None
    page: int | None = None
    cell: int | None = None
    carries: str | None = None
    in_theorem: bool = False


def carrying(step: AuditedStep, slip: str) -> AuditedStep:
    reason = f"It is false, but it only carries the slip at {slip}."
    return replace(step, outcome=UNCHECKED, reason=reason, carries=slip, repair=None)


def plain_step(step: AuditedStep) -> AuditedStep:
    """Without what only the review needed."""
    return AuditedStep(*(getattr(step, field.name) for field in fields(AuditedStep)))


def unchecked_at(place: Place, source: str) -> AuditedStep:
    file, line, equation, page, cell = place
    return AuditedStep(file, line, UNCHECKED, source, equation=equation, page=page, cell=cell)


def place_of(step: AuditedStep) -> Place:
    return Place(step.file, step.line, step.equation, step.page, step.cell)
