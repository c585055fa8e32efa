"""The small edit of a step's source that makes it hold."""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, repeat

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.context.assertions import Assertion
from symqueue.auditing.context.attempts import Attempt
from symqueue.auditing.context.quantities import keys_in, read_side, uniform
from symqueue.auditing.context.screening import HOLDS, sample_at, samples, screened
from symqueue.auditing.jobs import Job
from symqueue.basics.letters import LETTER_COMMANDS
from symqueue.checking.clock import Clock
from symqueue.checking.repairs import Editor
from symqueue.printing.lines import Statement
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import Link

_LETTER = r"(?<![A-Za-z\\])[A-Za-z](?![A-Za-z])"


def _off_by_one(text: str) -> Iterator[str]:
    """Edits of an index, of a bound or of the argument of a factorial."""
    for found in re.finditer(rf"\s*[-+]\s*1(?![\d.])|(?<=[_^]){_LETTER}|{_LETTER}(?=\s*[!}})])", text):
        before, after = text[: found.start()], text[found.end() :]
        if found[0].endswith("1"):
            yield before + after
            continue
        brackets = "{%s}" if before.endswith(("^", "_")) else "(%s)" if after.lstrip()[:1] == "!" else "%s"
        yield from (before + brackets % (found[0] + step) + after for step in ("-1", "+1"))
    for found in re.finditer(r"(?<==)\s*(\d{1,6})(?=\s*\})", text):
        yield from (f"{text[: found.start()]}{int(found[1]) + k}{text[found.end() :]}" for k in (-1, 1))


def _swaps(text: str) -> Iterator[str]:
    """Two neighbouring letters in each other's place."""
    found = [x for x in re.finditer(rf"\\[A-Za-z]+|{_LETTER}", text) if x[0][1:] in ("", *LETTER_COMMANDS)]
    for k, a in enumerate(found):
        for b in (b for b in found[k + 1 : k + 3] if b[0] != a[0]):
            yield f"{text[: a.start()]} {b[0]} {text[a.end() : b.start()]} {a[0]} {text[b.end() :]}"


def edits_of(text: str, quantities: Iterable[object]) -> list[tuple[bool, str]]:
    """Edits of one side, which may bring in these letters. Each says whether it is among the likeliest."""
    names = {x.name for x in quantities if isinstance(x, sp.Symbol)}
    names = {name for name in names if len(name) == 1 or name in LETTER_COMMANDS or "_" in name}
    link = Link(Statement(sp.S.Zero, sp.S.Zero), 0, (0, 1), len(text) + 1)
    editor = Editor(f"={text}", replace(link, start=0), names, ())
    editor.is_latex = True
    edits = [(edit.kind in ("sign", "exponent"), edit.text[1:]) for edit in editor.edits()]
    edits += [*zip(repeat(True), _off_by_one(text))]
    return sorted([*zip(repeat(False), _swaps(text)), *edits], key=lambda edit: not edit[0])


def _value(text: str, job: Job) -> sp.Expr | None:
    with suppress(*REFUSALS):
        value = uniform(read_side(text, Vocabulary(usage=job.usage)), job.usage)
        return value if isinstance(value, sp.Expr) and not (value.is_Matrix or value.is_infinite) else None
    return None


def is_off_by_a_factor(attempt: Attempt) -> bool:
    """Whether two formulas have one simple ratio. That shows a slip, but not where it is."""
    found = list(islice(samples(attempt.assertion), 3))
    ratios = [s.left / s.right for s in found if s.right]
    if not attempt.assertion.keys or len(ratios) < 3 or not 0 < abs(ratios[0]) < 100:
        return False
    near = sp.Rational(ratios[0]).limit_denominator(24)
    return near != 0 and all(abs(near - ratio) < 1e-9 for ratio in ratios)


def mended(
    job: Job, attempts: Sequence[Attempt], clock: Clock, effort: float = 1, first: str = "right"
) -> tuple[str, Attempt] | None:
    """The source of the mended step, and the attempt with the fewest rules under which that holds."""
    step, (left, sign, right) = job.step, job.sources
    assert step is not None
    edits = [(likely, "right", text) for likely, text in edits_of(right, step.keys)]
    if job.earlier:
        edits += [(likely, "left", text) for likely, text in edits_of(left, step.keys)]
    seen = {("left", step.left), ("right", step.right)}
    end = time.process_time() + effort  # so that a busy machine changes no outcome
    for _, side, text in sorted(edits, key=lambda edit: (edit[1] != first, not edit[0])):
        if clock.remaining <= 0 or time.process_time() > end:
            break
        if (value := _value(text, job)) is None or (side, value) in seen or not keys_in(value) <= _known(job):
            continue
        seen.add((side, value))
        if _idle_operators(value) > _idle_operators(getattr(step, side)):
            continue
        edited = replace(step, left=value) if side == "left" else replace(step, right=value)
        for attempt in attempts if value != 0 else ():
            if _holds(edited, attempt):
                source = f"{text} {sign} {right}" if side == "left" else f"{left} {sign} {text}"
                return " ".join(source.split()), attempt.on(edited).least(edited)
    return None


def _idle_operators(side: sp.Expr) -> int:
    """The sums and integrals that do not hold their variable. An edit that makes one explains nothing."""
    return sum(not node.function.has(*node.variables) for node in side.atoms(sp.Sum, sp.Integral))


def _known(job: Job) -> frozenset[object]:
    assert job.step is not None
    return job.step.keys.union(*(premise.assertion.keys for premise in job.premises))


def _holds(edited: Assertion, attempt: Attempt) -> bool:
    """Most edits are dismissed at the point where the step failed."""
    said = attempt.on(edited).assertion
    point = screened(attempt.assertion)[1][-1].point
    if said.keys <= attempt.assertion.keys and not ((sample := sample_at(said, point)) and sample.holds):
        return False
    return screened(said)[0] == HOLDS
