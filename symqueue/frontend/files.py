"""Model files, in TOML or JSON."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import symqueue
from symqueue.basics.errors import InputError, clip, located
from symqueue.exporting.saving import FORMAT, is_saved_formula, opened
from symqueue.frontend.stored_kinds import readers_of
from symqueue.frontend.tables import table_in, text_of
from symqueue.measures.model import Model
from symqueue.reading.keywords import read_choice, spelled, with_known_keys
from symqueue.results.formula import formula_of

# The public class of each kind, by name, so that only the one that a file asks for is imported.
MODELS = {
    "Queue": "Queue", "M/G/1": "M_G_1", "MMPP/G/1": "MMPP_G_1", "M/MMPP/1": "M_MMPP_1",
    "modulated M/M/1": "Modulated_M_M_1", "breakdowns": "Breakdowns", "priority": "Priority",
    "levels": "LevelQueue", "BMAP/G/1": "BMAP_G_1", "SM/M/1": "SM_M_1", "M/SM/1": "M_SM_1",
}  # fmt: skip


def load(path: str | os.PathLike[str]) -> Any:
    """The model in the TOML or JSON file at `path`, or the formula that `Formula.save` stored there.

    >>> import symqueue as sq
    >>> sq.load("examples/two_state.toml").parameters
    (a, b, lambda_0, lambda_1, mu)
    """
    with located(clip(path, 200)):
        if is_saved_formula(source := text_of(path)):
            return formula_of(opened(source, readers_of))
    return load_model(path)


def load_model(path: str | os.PathLike[str]) -> Model:
    with table_in(path) as table:
        return model_of(table)


def model_of(table: Mapping[str, Any]) -> Model:
    if table.get("format") == FORMAT:
        raise InputError("this is a saved formula, and a model is needed here")
    kinds = [value for key, value in table.items() if spelled(key, ["model"])]
    if not kinds:
        raise InputError(f"the key 'model' is missing; it names the kind: {', '.join(MODELS)}")
    kind = read_choice(kinds[0], "model", MODELS)
    model: type[Model] = getattr(symqueue, MODELS[kind])
    parameters = dict(list(inspect.signature(model.__init__).parameters.items())[1:])
    values = with_known_keys(table, ["model", *parameters])
    del values["model"]
    for key, parameter in parameters.items():
        if key not in values and parameter.default is parameter.empty:
            raise InputError(f"the key '{key}' is missing; {kind} needs it")
    return model(**values)
