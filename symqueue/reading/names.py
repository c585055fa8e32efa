"""What the reader knows beforehand about names."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import sympy as sp

from symqueue.reading.usage import Usage


@dataclass(frozen=True)
class Vocabulary:
    """All names are canonical.

    `meaning` gives the value of a known name, or None. A name in `functions` takes arguments.
    With `splits_words`, plain text may write a product such as ``2ab`` with no sign.
    A subscript follows the value of any of `indices`, as it does under a sum, and they are never random.
    The `keywords` are those names that may have any letter case, and spaces for underscores.
    `usage` is how the surrounding text uses its letters. With one, as in a claim, the reader also takes
    what has no value of its own, such as an unknown function or an expectation.
    `in_order` makes a product of what may be matrices, which is otherwise refused.
    """

    names: Collection[str] = ()
    functions: Mapping[str, Callable[..., sp.Basic]] = field(default_factory=dict)
    meaning: Callable[[str], sp.Basic | None] | None = None
    splits_words: bool = False
    indices: Collection[str] = ()
    keywords: Collection[str] = ()
    usage: Usage | None = None
    in_order: Callable[..., sp.Basic] | None = None
