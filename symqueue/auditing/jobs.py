"""One step with all that is needed to judge it, and what comes back. Both can go to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import sympy as sp

from symqueue.auditing.commuting import Order
from symqueue.auditing.context.assertions import Assertion, Premise
from symqueue.auditing.given import Given
from symqueue.auditing.outcomes import AuditedStep
from symqueue.reading.usage import Usage


class Kind(Enum):
    """What a step is, if the rewriting of one relation between numbers does not settle it."""

    ENTRIES, JACOBIAN, ORDERS, IDENTITY, REARRANGED = auto(), auto(), auto(), auto(), auto()
    BIG_O, LITTLE_O = auto(), auto()


@dataclass(frozen=True)
class Unfolded:
    """The `steps` that one step stands for. It `rests_on` the matrices or the inequality that it took up.

    `approach` is the variable of a limit, its point, and the size of the remainder. A step that `may_fail` is
    no assumption, and one that `is_asserted` is no equation to solve. An inequality that `restates` another
    is meant to be equivalent to it.
    """

    kind: Kind
    steps: tuple[Assertion, ...]
    rests_on: tuple[Premise, ...] = ()
    premises: tuple[Premise, ...] = ()
    approach: tuple[sp.Symbol, sp.Expr, sp.Expr] | None = None
    may_fail: bool = False
    is_asserted: bool = False
    restates: bool = False


@dataclass(frozen=True)
class Job:
    """`draft` has the outcome that stands unless the step is proved or fails. `number` is its place in the
    paper, from 0. `sources` are its left side, its sign and its right side as they were typed.

    `earlier` are the sides before its own that the chain sets equal to them, None where one was not read.
    `goes_on` says that another link follows, and `cue` what the words before the chain say about it.
    A step that is `hedged` has a condition that was not read. `rounding` is the relative error that
    decimals inside its sides may have. `repeats` is the number of an earlier step that says the same.
    `passage` numbers its formula. `order` and `ranges` are as in `Side` and `ReadChain`.
    """

    draft: AuditedStep
    number: int
    step: Assertion | None = None
    premises: tuple[Premise, ...] = ()
    sources: tuple[str, str, str] = ("", "", "")
    earlier: tuple[sp.Expr | None, ...] = ()
    goes_on: bool = False
    cue: str = ""
    hedged: bool = False
    rounding: float = 0.0
    repeats: int | None = None
    usage: Usage = field(default_factory=Usage)
    given: Given | None = None
    passage: int = 0
    order: Order = field(default_factory=Order)
    ranges: Mapping[str, str] = field(default_factory=dict)
    unfolded: Unfolded | None = None

    @property
    def needs_work(self) -> bool:
        return self.step is not None or self.unfolded is not None


@dataclass(frozen=True)
class JudgedStep(AuditedStep):
    """With what only the other outcomes can settle.

    `rests_on` are the earlier equations that it used. A suspect with `returns_to` fails if any link from that
    one on does. If it `is_sound_again`, those links together change nothing: the slip is gone again.
    """

    rests_on: tuple[Premise, ...] = ()
    returns_to: int | None = None
    is_sound_again: bool = False
