"""The text of a file."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from symqueue.basics import limits
from symqueue.basics.errors import InputError


def _as_western(error: Any) -> tuple[str, int]:
    """A byte that is no Unicode has its meaning in Windows-1252, which includes the letters of Latin-1."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("symqueue.western", _as_western)


def read_bytes(path: Any, most: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    except (TypeError, ValueError):
        raise InputError("this is not the path of a file") from None
    limits.at_most(len(data), most, "the size of the file in bytes")
    return data


def read_text(path: Any) -> str:
    """Every line ends with a line feed."""
    data = read_bytes(path, limits.FILE_BYTES)
    text = data.decode(json.detect_encoding(data), "symqueue.western")
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
