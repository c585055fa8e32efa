"""Text for an output stream that lacks Greek letters, such as a pipe on Windows."""

import codecs
import sys
import unicodedata
from typing import Any

from symqueue.basics.letters import NAME_OF_LETTER

_SPELLINGS = NAME_OF_LETTER | {
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "·": "*", "−": "-", "–": "-", "’": "'", "′": "'", "∞": "oo",
    "→": "->", "∂": "d", "\u0302": "_hat", "\u0303": "_tilde", "\u0304": "_bar", "\u0307": "_dot",
}  # fmt: skip


def _spelled(error: Any) -> tuple[bytes, int]:
    plain = unicodedata.normalize("NFKC", error.object[error.start : error.end])
    return "".join(_SPELLINGS.get(c, c) for c in plain).encode("ascii", "backslashreplace"), error.end


codecs.register_error("symqueue.spelled", _spelled)


def printable(text: str) -> str:
    """The text, with each character that `print` could not write spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "symqueue.spelled").decode(encoding)
