"""A formula as a JSON file, with its conditions and its steps. docs/files.md describes the format."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, SymqueueError, clip
from symqueue.basics.writing_files import write_file
from symqueue.exporting.records import Reader, Writer
from symqueue.formulas.body import Body
from symqueue.formulas.proofs import Proof
from symqueue.formulas.series_form import SeriesForm
from symqueue.formulas.system import System
from symqueue.printing.lines import as_text

FORMAT, VERSION = "symqueue formula", 1


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def save(body: Body, path: object, overwrite: bool) -> None:
    writer = Writer()
    parts = {
        "expression": body.expr,
        "label": body.label,
        "parameters": tuple(sorted(body.known, key=str)),
        "measure": body.measure,
        "system": body.system,
        "proof": body.proof,
        "series": body.series,
    }
    content = {"parts": {key: writer.value(part) for key, part in parts.items()}, "nodes": writer.nodes}
    head = {"format": FORMAT, "version": VERSION, "formula": clip(as_text((body.expr,), True, False), 300)}
    data = (json.dumps(head | {"sha256": _digest(content)} | content, separators=(",", ":")) + "\n").encode()
    limits.at_most(len(data), limits.FILE_BYTES, "the size of the saved formula in bytes")
    write_file(path, data, overwrite)


def is_saved_formula(source: str) -> bool:
    return f'"{FORMAT}"' in source and source.lstrip().startswith("{")


def opened(source: str, readers_of: Callable[[str], list[Any]]) -> Body:
    """`readers_of` gives the classes and migrations that read a stored name."""
    try:
        table = json.loads(source)
        if (version := table["version"]) != VERSION:
            raise InputError(
                f"the formula has the format version {clip(version)}, and this symqueue reads {VERSION}"
            )
        if table["sha256"] != _digest({"parts": table["parts"], "nodes": table["nodes"]}):
            raise ValueError("its content does not match its checksum")
        reader = Reader(readers_of)
        for node in table["nodes"]:
            reader.add(node)
        return _body({key: reader.value(raw) for key, raw in table["parts"].items()})
    except SymqueueError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(f"the saved formula is damaged: {clip(cause, 120)}") from None


def _body(parts: Mapping[str, Any]) -> Body:
    wanted = {"expression": sp.Basic, "label": sp.Symbol, "measure": str, "system": System, "proof": Proof}
    if wrong := [key for key, kind in wanted.items() if not isinstance(parts[key], kind)]:
        raise TypeError(f"its {wrong[0]} is of the wrong kind")
    if not isinstance(series := parts.get("series"), SeriesForm | None):
        raise TypeError("its series is of the wrong kind")
    expression, label, measure, system, proof = (parts[key] for key in wanted)
    known = frozenset(parts["parameters"])
    return Body(expression, label, system, known, lambda: proof, measure=measure, series=series)
