"""Measures and named quantities asked for by name, as on the command line."""

import inspect
from typing import Any

from symqueue.core.errors import InputError, unknown
from symqueue.core.formula import Formula
from symqueue.core.reading.entries import keyword
from symqueue.core.symbols import name_of
from symqueue.models.base import Model


def measure_named(model: Model, name: str, positional: list[Any], named: dict[str, Any]) -> Formula:
    word = keyword(name)
    if word not in model.measures():
        if (
            not (positional or named)
            and name.strip().isidentifier()
            and name_of(name) in {*model._composites, *model._quantities}
        ):
            return model.quantity(name)
        raise unknown(f"measure of {model._kind}", word, model.measures())
    method = getattr(model, word)
    signature = inspect.signature(method)
    try:
        signature.bind(*positional, **named)
    except TypeError:
        shown = [key if key != "state" else "state=i" for key in signature.parameters]
        raise InputError(f"write this measure as {word}({', '.join(shown)})") from None
    return method(*positional, **named)
