"""Model files, in TOML or JSON."""

import codecs
import inspect
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from symqueue.core import limits
from symqueue.core.errors import InputError, LimitError, clip, located, unknown
from symqueue.core.reading.entries import keyword
from symqueue.models.base import Model
from symqueue.models.breakdowns import Breakdowns
from symqueue.models.departures.bmap_g_1 import BMAP_G_1
from symqueue.models.levels.model import LevelQueue
from symqueue.models.m_g_1 import M_G_1
from symqueue.models.m_mmpp_1.model import M_MMPP_1
from symqueue.models.m_sm_1 import M_SM_1
from symqueue.models.mmpp_g_1 import MMPP_G_1
from symqueue.models.modulated_m_m_1 import Modulated_M_M_1
from symqueue.models.priority import Priority
from symqueue.models.sm_m_1.model import SM_M_1

MODELS: dict[str, type[Model]] = {
    model._kind: model
    for model in (
        M_G_1,
        MMPP_G_1,
        M_MMPP_1,
        Modulated_M_M_1,
        Breakdowns,
        Priority,
        LevelQueue,
        BMAP_G_1,
        SM_M_1,
        M_SM_1,
    )
}


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML or JSON file."""
    with located(clip(path, 200)):
        return model_of(read_table(Path(path)))


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    limits.at_most(len(data), limits.FILE_BYTES, "the size of the file in bytes")
    text = _decoded(data)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        table = (
            json.loads(text, parse_float=Decimal, object_pairs_hook=_distinct)
            if is_json
            else tomllib.loads(text, parse_float=Decimal)
        )
    except InputError:
        raise
    except (RecursionError, InvalidOperation):
        raise LimitError("the file nests its lists too deeply, or holds an enormous number") from None
    except ValueError as error:
        hint = 'Symbols, fractions and laws go in quotes, as in "1/3".'
        raise InputError(f"the file is not valid {'JSON' if is_json else 'TOML'}: {error}. {hint}") from None
    if not isinstance(table, dict):
        raise InputError("the file must hold a table of keys and values")
    return table


def _decoded(data: bytes) -> str:
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding)).replace("\N{NO-BREAK SPACE}", " ")
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not UTF-8 text; save the file as UTF-8") from None


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key '{clip(key)}' is given twice")
        table[key] = value
    return table


def with_known_keys(table: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """The table with its keys in their usual spelling; any other key is an error."""
    found, choices = _distinct((keyword(key), value) for key, value in table.items()), list(known)
    for key in found:
        if key not in choices:
            raise unknown("key", key, choices)
    return found


def _squeezed(kind: object) -> str:
    return "".join(str(kind).split()).upper()


def model_of(table: Mapping[str, Any]) -> Model:
    kinds = [value for key, value in table.items() if keyword(key) == "model"]
    if not kinds:
        raise InputError(f"the key 'model' is missing; it names the kind: {', '.join(MODELS)}")
    kind = next((name for name in MODELS if _squeezed(name) == _squeezed(kinds[0])), None)
    if kind is None:
        raise unknown("model", kinds[0], MODELS)
    parameters = dict(list(inspect.signature(MODELS[kind].__init__).parameters.items())[1:])
    values = with_known_keys(table, ["model", *parameters])
    del values["model"]
    for key, parameter in parameters.items():
        if key not in values and parameter.default is parameter.empty:
            raise InputError(f"the key '{key}' is missing; {kind} needs it")
    return MODELS[kind](**values)
