"""TOML and JSON files as people save and type them."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from typing import Any

from symqueue.basics import limits
from symqueue.basics.errors import CountError, InputError, LimitError, clip, located
from symqueue.basics.reading_files import read_text
from symqueue.basics.scanner import ESCAPE_LIKE
from symqueue.frontend.quoting import STRING_OR_COMMENT, quoted
from symqueue.reading.keywords import distinct, spelled
from symqueue.reading.pasted import comma_hint, refuse_decimal_commas

_INVALID = (json.JSONDecodeError, tomllib.TOMLDecodeError)
_SLOW_TO_PARSE = 200_000  # characters
# A large file takes seconds to parse, so a list or a number that is plainly too long is looked for first.
_TOO_LONG_LISTS = [
    rf"\[\s*+(?:{item}){{{limits.STATES}}}\s*+[^\]]"
    for item in (r'(?:"[^"\n]*+"|[^\[\]{},"]++)*+,', r"-?[\d.][-+\w./]*+[ \t]++", r"\[[-+\d.,e\s]*+\],\s*+")
]
_TOO_LONG_NUMBER = rf"\D\d{{{limits.NUMBER_DIGITS + 1}}}"
_TOO_MANY_DIGITS = f"a number has more digits than the limit of {limits.NUMBER_DIGITS:,}"
_SWALLOWED = re.compile(rf"(?<!\\)(?:\\\\)*+\\({ESCAPE_LIKE}|nu|neq?)(?![A-Za-z])")


@contextmanager
def table_in(path: object) -> Iterator[dict[str, Any]]:
    """The keys and values of a file. An input error raised inside names the file."""
    with located(clip(path, 200)):
        text = text_of(path)
        table = _parsed(text, text.lstrip().startswith("{") or str(path).lower().endswith(".json"))
        try:
            yield table
        except CountError as error:
            raise InputError(f"{error}{_hint(text, str(error))}") from None


def text_of(path: Any) -> str:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"(?m)^[ \t]*+(```|//).*", "", text)  # a Markdown fence, or a comment in JSON


def _parsed(text: str, is_json: bool) -> dict[str, Any]:
    if len(text) > _SLOW_TO_PARSE:
        if re.search(rf"(?:\[\s*+){{{limits.NESTING}}}", text):
            raise LimitError("the file nests its lists too deeply")
        if any(re.search(pattern, text) for pattern in _TOO_LONG_LISTS):
            raise LimitError(f"the length of a list is past the limit of {limits.STATES}")
        if re.search(_TOO_LONG_NUMBER, text):
            raise LimitError(_TOO_MANY_DIGITS)
    _refuse_misreadings(text)
    try:
        try:
            table = _strictly(text, is_json)
        except _INVALID:
            table = _strictly(quoted(text, is_json), is_json)
    except InputError:
        raise
    except _INVALID as error:
        hint = " A backslash must be doubled inside double quotes." * ("\\" in str(error))
        raise InputError(f"the file is not valid {'JSON' if is_json else 'TOML'}: {error}.{hint}") from None
    except RecursionError:
        raise LimitError("the file nests its lists too deeply") from None
    except (ValueError, InvalidOperation):
        raise LimitError(_TOO_MANY_DIGITS) from None
    if not isinstance(table, dict):
        raise InputError("the file must hold a table of keys and values")
    return table


def _strictly(text: str, is_json: bool) -> Any:
    if is_json:
        return json.loads(text, parse_float=Decimal, object_pairs_hook=distinct)
    return tomllib.loads(text, parse_float=Decimal)


def _refuse_misreadings(text: str) -> None:
    """Both of these are valid TOML and JSON, but not for what the author meant."""

    def line(at: int) -> str:
        return "line " + str(text.count("\n", 0, at) + 1)

    def blanked(found: re.Match[str]) -> str:
        if found[0][0] == '"' and (command := _SWALLOWED.search(found[0])):
            raise InputError(
                f"{line(found.start())}: inside double quotes, \\{command[1]} begins with a control"
                " character; double the backslash or, in TOML, use single quotes"
            )
        return (" " if found[0][0] == "#" else "x") * len(found[0])

    for row in re.finditer(r"\[([-+−\d,\s]++)\]", STRING_OR_COMMENT.sub(blanked, text)):
        try:
            refuse_decimal_commas(row[1])
        except InputError as error:
            raise InputError(f"{line(row.start())}: {error}") from None


def _hint(text: str, message: str) -> str:
    """A decimal comma in the value of a key that the message names would explain a wrong count."""
    _, *parts = re.split(r"""(?m)(?:^|[{,])[ \t]*+["']?([A-Za-z][\w -]{0,40}+)["']?[ \t]*+[=:]""", text)
    words = re.findall(r"[a-z_]+", message)
    values = [value for key, value in zip(parts[::2], parts[1::2], strict=True) if spelled(key, words)]
    return "" if "decimal comma" in message else comma_hint(" ".join(values))
