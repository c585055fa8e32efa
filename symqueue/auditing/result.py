"""What `audit` returns, and how it shows itself."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from symqueue.auditing.outcomes import OUTCOMES, SUSPECT, AuditedStep, place_of
from symqueue.auditing.page import fragment, page
from symqueue.printing.console import printable

_MOST_MISSING = 12


@dataclass(frozen=True, repr=False)
class Audit(Sequence[AuditedStep]):
    """The steps of a paper in its order, and the `warnings` from reading it.

    `missing` are the symbols that lack a meaning in the given model, the most needed first.
    """

    _title: str
    _steps: tuple[AuditedStep, ...]
    warnings: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()

    def __getitem__(self, index: Any) -> Any:
        return self._steps[index]

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def suspects(self) -> tuple[AuditedStep, ...]:
        """The steps to look at."""
        return tuple(step for step in self._steps if step.outcome == SUSPECT)

    @property
    def false_results(self) -> tuple[AuditedStep, ...]:
        """The steps of theorems that are suspect, or that carry an earlier slip."""
        return tuple(s for s in self._steps if s.in_theorem and (s.outcome == SUSPECT or s.carries))

    @property
    def counts(self) -> dict[str, int]:
        """The number of steps with each outcome."""
        found = Counter(step.outcome for step in self._steps)
        return {outcome: found[outcome] for outcome in OUTCOMES}

    def html(self) -> str:
        """A page of its own, with every step typeset. It needs no network."""
        return page(self._title, self._repr_html_())

    def _repr_html_(self) -> str:
        return fragment(self._title, self._steps, self.counts, self.warnings, list(self._summary()))

    def _summary(self) -> Iterator[str]:
        for step in self.false_results:
            cause = f"; it carries the slip at {step.carries}" if step.carries else ""
            yield f"{place_of(step)}: a stated result is false{cause}"
        if self.missing:
            yield f"symbols with no meaning in the model: {', '.join(self.missing[:_MOST_MISSING])}"

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {outcome}" for outcome, count in self.counts.items())
        lines = [line for step in self.suspects for line in _lines(step)]
        lines += [
            f"{place_of(s)}: carries the slip at {s.carries}" for s in self if s.carries and not s.in_theorem
        ]
        lines += self._summary()
        lines.append(f"{len(self)} step{'' if len(self) == 1 else 's'}: {counts}")
        return printable("\n".join(map(plain, lines)))


def plain(line: str) -> str:
    """A paper's control characters must not reach a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line)


def _lines(step: AuditedStep) -> Iterator[str]:
    yield f"{place_of(step)}: suspect: {step.reading or step.source}"
    details = {
        "read from the page as: ": step.page and step.source,
        "": step.reason, "counterexample: ": step.counterexample, "repair: ": step.repair,
        "using: ": ", ".join(step.using),
    }  # fmt: skip
    yield from (f"    {key}{value}" for key, value in details.items() if value)
