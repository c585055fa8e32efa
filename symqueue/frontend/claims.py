"""Claims files: a model, a paper's notation, assumptions, and numbered claims."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from symqueue.auditing.given import Given
from symqueue.auditing.values.model_sources import Modelled, is_only_valued
from symqueue.auditing.values.one_form import Speller
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.progress import working
from symqueue.checking.verdict import Report, Verdict
from symqueue.frontend.check import DEFAULT_SECONDS, ModelSubject, check, notation_of
from symqueue.frontend.files import load_model, model_of
from symqueue.frontend.tables import table_in
from symqueue.measures.event_queue import EventQueue
from symqueue.measures.model import Model
from symqueue.printing.sections import sections_of
from symqueue.reading.keywords import with_known_keys
from symqueue.reading.usage import Usage

_SHARED = ("model", "notation", "functions", "assume")


def check_claims(
    claims: str | os.PathLike[str] | Mapping[str, Any], time_limit: float = DEFAULT_SECONDS
) -> Report:
    """Check every claim of a claims file, or of a dict with the same keys.

    The time limit is for each claim.

    Args:
        claims: The path of the file, or the dict.
        time_limit: In seconds, for each claim.

    >>> import symqueue as sq
    >>> sq.check_claims({"claims": ["(a + b)^2 = a^2 + b^2"]})["(1)"].verdict
    'refuted'
    """
    with _opened(claims) as (table, folder):
        return _report(
            table, folder, "Claims" if isinstance(claims, Mapping) else Path(claims).stem, time_limit
        )


@contextmanager
def _opened(claims: str | os.PathLike[str] | Mapping[str, Any]) -> Iterator[tuple[Mapping[str, Any], Path]]:
    """The table, and the folder from which its model files are found."""
    with nullcontext(claims) if isinstance(claims, Mapping) else table_in(claims) as raw:
        folder = Path() if isinstance(claims, Mapping) else Path(claims).parent
        yield with_known_keys(raw, ("title", *_SHARED, "claims")), folder


def _report(table: Mapping[str, Any], folder: Path, name: str, seconds: float) -> Report:
    listed = table.get("claims")
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError("the key 'claims' must hold a list with at least one claim")
    shared_model = _model(table.get("model"), folder)
    verdicts: dict[str, Verdict] = {}
    with working("checking", len(listed)) as progress:
        for number, item in enumerate(listed, 1):
            with located(f"claim {number}"):
                entry = with_known_keys(
                    item if isinstance(item, Mapping) else {"claim": item}, ("label", "claim", *_SHARED)
                )
                label = str(entry.get("label", f"({number})")).strip()
                if "claim" not in entry:
                    raise InputError("the key 'claim' is missing")
                if label in verdicts:
                    raise InputError(f"the label '{clip(label)}' is used twice")
            with located(f"claim {clip(label)}"):
                verdict = check(
                    entry["claim"],
                    _model(entry["model"], folder) if "model" in entry else shared_model,
                    [*_texts(table, "assume"), *_texts(entry, "assume")],
                    where={**_notation(table), **_notation(entry)},
                    functions=[*_texts(table, "functions"), *_texts(entry, "functions")],
                    time_limit=seconds,
                )
            verdicts[label] = cast(Verdict, verdict)
            progress.advance()
    return Report(
        str(table.get("title", name)), verdicts, tuple(sections_of(shared_model)) if shared_model else ()
    )


def given_in(claims: str | os.PathLike[str] | Mapping[str, Any]) -> Given:
    """The model, the notation and the assumptions, for an audit. The list of claims may be left out."""
    with _opened(claims) as (table, folder):
        model = _model(table.get("model"), folder)
        where, functions = _notation(table), _texts(table, "functions")
        given = Given(ModelSubject(model) if model else None, assumptions=tuple(_texts(table, "assume")))
        if not isinstance(model, EventQueue):
            return replace(given, notation=notation_of(where, functions, model))
        typed = {key: x for key, x in where.items() if isinstance(x, str | int | float)}
        meanings = {key: str(x) for key, x in typed.items() if isinstance(key, str)}
        only_valued = {key: x for key, x in meanings.items() if is_only_valued(key, x)}
        Modelled(model, only_valued, Speller(Usage()))  # refuses what it cannot read
        proved = {key: meaning for key, meaning in where.items() if key not in only_valued}
        return replace(given, notation=notation_of(proved, functions, model), queue=model, meanings=meanings)


def _model(raw: object, folder: Path) -> Model | None:
    with located("model"):
        if raw is None or isinstance(raw, Model):
            return raw
        if isinstance(raw, str):
            return load_model(folder / raw.strip())
        if not isinstance(raw, Mapping):
            raise InputError("it must be a table with the keys of a model file, or the path of such a file")
        return model_of(raw)


def _texts(table: Mapping[str, Any], key: str) -> list[Any]:
    value = table.get(key, [])
    return list(value) if isinstance(value, list | tuple) else [value]


def _notation(table: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(notation := table.get("notation", {}), Mapping):
        raise InputError("'notation' must be a table of names and their meanings")
    return notation
