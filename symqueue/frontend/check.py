"""`check`: a verdict on a claim, against a model if there is one."""

import inspect
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, cast

import sympy as sp

from symqueue.basics.argument_types import Assumptions, Entries
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import symbols_in
from symqueue.checking.binding.context import Notation, Unanswered
from symqueue.checking.checker import Checker
from symqueue.checking.verdict import Report, Verdict
from symqueue.formulas.derivation import Derivation, proof_of
from symqueue.formulas.derived import body_of
from symqueue.measures.event_queue import EventQueue, asked, read_query, rules_of
from symqueue.measures.model import Interior, Model
from symqueue.measures.requests import Request
from symqueue.processes.laws import moment_of
from symqueue.reading.lists import is_list
from symqueue.replay.report import replay
from symqueue.results.formula import Formula

DEFAULT_SECONDS = 10.0
_QUERY = re.compile(r"(?<![\w\\])(?:E|P|Var|rate|pdf)\s*\[(?:[^\[\]]|\[[^\[\]]*\])*\]|^\s*E\s*\([^()]*\)\s*$")


class ModelSubject:
    def __init__(self, model: Model, text: str = "") -> None:
        """`text` is all that the user wrote about the model."""
        self._text = text
        self._spellings = {name_of(name): name for name in model.measures()}  # a query p0 is read as p_0
        self.model, self.measures = model, tuple(self._spellings)
        self._laws = {law.name: law for law in Interior(model).general_laws}
        self.laws = tuple(self._laws)
        moments = symbols_in([moment_of(law, k) for law in self._laws.values() for k in range(1, 5)])
        self.parameters: Collection[sp.Symbol] = (*model.parameters, *sorted(moments, key=str))
        states = rules_of(model).symbols if isinstance(model, EventQueue) else ()
        self.variables: Collection[str] = [*map(name_of, states)]
        self._names = {*self.measures, *Interior(model).quantities} - {"stability_condition"}

    def names(self) -> Collection[str]:
        return self._names

    @cached_property
    def spoken_of(self) -> list[Formula]:
        """A queue of events has no quantities but those of its formulas, as ρ is in its mean number."""
        words = {word.replace("_", "") for word in re.findall(r"[A-Za-z]\w*", re.sub("[{}]", "", self._text))}
        named = [name for name in self.measures if name.replace("_", "") in words]
        found = []
        for name in (named or ["mean_number"]) if isinstance(self.model, EventQueue) and words else ():
            with suppress(InputError):
                found.append(self.formula(name, (), {}))
        return found

    def takes_arguments(self, name: str) -> bool:
        return name in self.measures and bool(
            inspect.signature(getattr(self.model, self._spellings[name])).parameters
        )

    def formula(self, name: str, positional: Sequence[Any], named: Mapping[str, Any]) -> Formula:
        if name not in self.measures:
            return self.model.quantity(name)
        return Request.of(self.model, self._spellings[name], positional, named).formula(self.model)

    def ask(self, query: str) -> Formula:
        return cast(EventQueue, self.model).ask(query)

    def moment(self, law: str, order: int) -> sp.Expr:
        return moment_of(self._laws[law], order)

    def steady_state(self) -> Formula:
        return Interior(self.model).steady_state()


def _listed(raw: Any, what: str) -> list[Any]:
    if isinstance(raw, str | sp.Basic):
        return [raw]
    if not (isinstance(raw, Set) or is_list(raw)):
        raise InputError(f"{what} must be text or a list of texts, not {clip(repr(raw))}")
    return list(raw)


@lru_cache(64)  # every claim of a file has the same notation
def _answer(queue: EventQueue, text: str) -> Formula | Unanswered:
    query = read_query(rules_of(queue), text)
    try:
        return asked(queue, query)
    except InputError as error:
        return Unanswered(f"{clip(text.strip())} has no formula: {error}")


def _with_queries_asked(where: Mapping[Any, Any], queue: EventQueue) -> dict[Any, Any]:
    """A meaning such as E[n] is a query of the queue. One inside a formula gets a name of its own."""
    found: dict[Any, Any] = {}
    for key, meaning in where.items():
        with located(f"the notation '{clip(key)}'"):
            if isinstance(meaning, str) and _QUERY.fullmatch(meaning.strip()) and meaning not in where:
                meaning = _answer(queue, meaning)
            elif isinstance(meaning, str):
                call = re.fullmatch(r"[^()\[]+\(([^()]+)\)\s*", str(key))
                variables = call[1].split(",") if call else []
                for query in (q for q in _QUERY.findall(meaning) if q == key or q not in where):
                    answer = _answer(queue, query)
                    own = [x for x in variables if any(name_of(x) == y for y in _names(answer))]
                    name = _call(f"query_{len(found)}", own)
                    found[name], meaning = answer, meaning.replace(query, f" {name} ")
            found[key] = meaning
    return found


def _with_queries_named(claim: str, queue: EventQueue) -> tuple[str, dict[str, Formula | Unanswered]]:
    """The grammar of claims has no `at`, so each query with one gets a name, as a function of its symbols."""
    found: dict[str, Formula | Unanswered] = {}
    for text in dict.fromkeys(q for q in _QUERY.findall(claim) if re.search(r"\sat\s", q)):
        answer = _answer(queue, text)
        name = _call(f"asked_{len(found) + 1}", [x for x in _names(answer) if x not in _names(queue)])
        found[name], claim = answer, claim.replace(text, f" {name} ")
    return claim, found


def _names(thing: Formula | Model | Unanswered) -> list[str]:
    return [name_of(x) for x in getattr(thing, "parameters", ())]


def _call(name: str, variables: Sequence[str]) -> str:
    return f"{name}({','.join(variables)})" if variables else name


def notation_of(where: Mapping[Any, Any] | None, functions: Any, model: Model | None) -> Notation:
    if isinstance(model, EventQueue) and isinstance(where, Mapping):
        where = _with_queries_asked(where, model)
    return Notation.of(where, [name_of(str(f).partition("(")[0]) for f in _listed(functions, "functions")])


def read_seconds(raw: Any) -> float:
    try:
        seconds = float(raw)
    except (TypeError, ValueError):
        seconds = math.nan
    if isinstance(raw, bool) or not 0 < seconds <= 86_400:
        raise InputError(
            f"the time limit must be a number of seconds above 0 and at most 86400, not {clip(raw)}"
        )
    return seconds


def check(
    claim: str | sp.Basic | Formula | Derivation,
    model: Model | None = None,
    assume: Assumptions = (),
    *,
    where: Mapping[Any, Formula | Entries] | None = None,
    functions: str | Iterable[str] = (),
    time_limit: float = DEFAULT_SECONDS,
) -> Verdict | Report:
    """Prove or refute an equation or inequality in LaTeX, plain text or SymPy.

    With a `model`, the claim may name its measures and quantities, and its conditions are assumed.
    `where` gives names a meaning: a formula, an expression or a matrix, or a function such as "f(n)".
    `functions` declares unknown functions. A derivation, or a formula, is replayed step by step from its
    events. With a `model`, those must give the same equations as the model's.

    Args:
        claim: The text, a SymPy relation, a formula or a derivation.
        assume: Conditions such as "0 < p < 1".
        time_limit: In seconds.

    >>> check("1/(mu - lambda) > 1/mu", assume="0 < lambda < mu").verdict
    'proved'
    """
    seconds = read_seconds(time_limit)
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model must be a queue, such as the result of load(path), not {clip(repr(model))}")
    if isinstance(claim, Formula | Derivation):
        if assume or where or functions:
            raise InputError("a derivation is replayed as it stands; it takes no assumptions or notation")
        with working("checking"):
            shown = body_of(claim).shown if isinstance(claim, Formula) else None
            proof = proof_of(claim) if isinstance(claim, Derivation) else body_of(claim).shown.proof
            return replay(proof, seconds, shown, None if model is None else Interior(model).statements)
    if isinstance(model, EventQueue) and isinstance(claim, str) and isinstance(where or {}, Mapping):
        claim, queries = _with_queries_named(claim, model)
        where = {**queries, **(where or {})}
    notation = notation_of(where, functions, model)
    texts = [claim, *_listed(assume, "assume"), *(where or {}).values()]
    written = " ".join(str(x) for x in texts if isinstance(x, str | sp.Basic))
    subject = ModelSubject(model, written) if model is not None else None
    with working("checking"):
        return Checker(subject, notation, _listed(assume, "assume"), seconds).check(claim)
