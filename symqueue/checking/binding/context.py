"""What a statement is judged under: a model, a notation, assumptions and named quantities."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import sympy as sp

from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.symbols import name_of
from symqueue.formulas.derived import Derived
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import scalar
from symqueue.reading.unknowns import Expectation, Probability
from symqueue.reading.usage import Usage

_CHANCE = r"[\[<>=]|\\\{|\\(?:[lg]e|Pr)|\\(?:math\w+|operatorname)\s*\{?[EP]\}?\s*[(A-Z]|Var|Cov"


class Subject(Protocol):
    """A model, as the checker sees it."""

    parameters: Collection[sp.Symbol]
    laws: tuple[str, ...]
    measures: tuple[str, ...]
    variables: Collection[str]

    def names(self) -> Collection[str]: ...
    def takes_arguments(self, name: str) -> bool: ...
    def formula(self, name: str, positional: Sequence[Any], named: Mapping[str, Any]) -> Derived: ...
    def ask(self, query: str) -> Derived: ...
    def moment(self, law: str, order: int) -> sp.Expr: ...
    @property
    def spoken_of(self) -> Sequence[Derived]: ...
    def steady_state(self) -> Derived: ...


@dataclass(frozen=True)
class Unanswered:
    """A meaning that could not be derived. It spoils only the statements that need it."""

    reason: str


@dataclass(frozen=True)
class Notation:
    """`names` gives formulas or expressions by name; `functions` gives (variables, body), or None if
    unknown. `chances` gives them for expectations and probabilities, such as E[W].
    """

    names: Mapping[str, Any] = field(default_factory=dict)
    functions: Mapping[str, tuple[tuple[str, ...], Any] | None] = field(default_factory=dict)
    chances: Mapping[sp.Expr, Any] = field(default_factory=dict)
    # The formula that shows each named quantity. It is slow to fill, so that waits for a name that needs it.
    quantities: dict[str, Derived] = field(default_factory=dict, compare=False)

    @property
    def meanings(self) -> list[Any]:
        return [*self.names.values(), *self.chances.values(), *(f[1] for f in self.functions.values() if f)]

    @classmethod
    def of(cls, where: Mapping[Any, Any] | None, functions: Collection[str]) -> "Notation":
        if where is not None and not isinstance(where, Mapping):
            raise InputError("the notation must be a table of names and their meanings")
        names: dict[str, Any] = {}
        chances: dict[sp.Expr, Any] = {}
        declared: dict[str, Any] = {name_of(str(name).partition("(")[0]): None for name in functions}
        for key, value in (where or {}).items():
            with located(f"the notation '{clip(key)}'"):
                value = value.tolist() if isinstance(value, np.ndarray) else value
                if isinstance(key, str) and re.search(_CHANCE, key):
                    if chances.setdefault(_chance(key), value) is not value:
                        raise InputError("it is given twice")
                    continue
                call = re.fullmatch(r"([^()]+)\(([^()]+)\)\s*", key) if isinstance(key, str) else None
                name = name_of(call[1] if call else key)
                if declared.get(name) if call else name in names:
                    raise InputError("it is given twice")
                if call:
                    declared[name] = tuple(map(name_of, call[2].split(","))), value
                else:
                    names[name] = value
        return cls(names, declared, chances)


def _chance(key: str) -> sp.Expr:
    value = read_expression(key, Vocabulary(usage=Usage()))
    if not isinstance(value, Expectation | Probability):
        raise InputError("expected a name, a function such as f(x), or one expectation or probability")
    return value


@dataclass(frozen=True)
class Context:
    """Plain data, all of it read already, so it can be sent to another process.

    Each equation among the `assumptions` eliminates one parameter. The values in `whole` are whole numbers.
    `system` defines quantities that the statements use by their own symbols. The conditions of the
    model's formulas in `mentioned` are assumed even for a statement that does not hold them.
    `usage` is how the assumptions use their letters, which tells functions from factors in other text.
    """

    subject: Subject | None = None
    notation: Notation = field(default_factory=Notation)
    assumptions: tuple[Statement, ...] = ()
    whole: tuple[sp.Expr, ...] = ()
    system: System = field(default_factory=System)
    mentioned: tuple[sp.Basic, ...] = ()
    usage: Usage = field(default_factory=Usage)

    def assuming(self, relations: Sequence[Statement], whole: Sequence[sp.Expr]) -> "Context":
        """With further assumptions. A bound that is infinite says nothing, and E[X] = 1 is notation."""
        finite = [s for s in relations if not (scalar(s.left).is_infinite or scalar(s.right).is_infinite)]
        chances = dict(self.notation.chances)
        for s in finite:
            if (
                s.relation == "="
                and isinstance(s.left, Expectation | Probability)
                and not s.right.has(s.left)
            ):
                chances.setdefault(s.left, s.right)
        return replace(
            self,
            notation=replace(self.notation, chances=chances),
            assumptions=(*self.assumptions, *finite),
            whole=(*self.whole, *whole),
        )
