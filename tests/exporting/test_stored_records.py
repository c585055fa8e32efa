"""A saved formula names our records and their fields, so those must stay as they were released.

`python tests/exporting/test_stored_records.py` adds new ones to the list, and never removes a line.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import typing
import zipfile
from pathlib import Path

import pytest
import sympy as sp

import symqueue as sq
from symqueue.basics.errors import SymqueueError
from symqueue.exporting.records import Reader, reads
from symqueue.formulas.facts import Span
from symqueue.formulas.proofs import Proof
from symqueue.formulas.series_form import SeriesForm
from symqueue.formulas.system import System
from symqueue.frontend import stored_kinds
from symqueue.frontend.stored_kinds import readers_of

STORED = Path(__file__).parents[1] / "stored"
LIST = STORED / "records.txt"
LAYERS = [
    "basics",
    "printing",
    "formulas",
    "solvers",
    "processes",
    "events",
    "analysis",
    "methods",
    "measures",
    "models",
]
# No formula holds these: base classes, errors that no condition names, and what only reads or prints.
NEVER_STORED = {
    "Condition", "Definition", "Departure", "InMatrices", "Law", "Room", "Rule", "Search",
    "Finite", "_FiniteAt",
    "AtAnEnd", "CountError", "Exploding", "NoFormula", "PrecisionError", "Refusal", "SymqueueError",
    "Part", "RootBetween", "RootInRegion", "RoundedPoisson", "SubscriptedCall", "_ImplicitRoot", "_Omitted",
}  # fmt: skip


def data_classes():
    """Our frozen records, expressions and errors, in the layers that make formulas."""
    for module in pkgutil.walk_packages(sq.__path__, "symqueue."):
        if module.name.split(".")[1] in LAYERS:
            for _, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
                is_record = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen
                if kind.__module__ == module.name and (
                    is_record or issubclass(kind, sp.Basic | SymqueueError)
                ):
                    yield kind


def classes_in(annotation):
    parts = [kind for part in typing.get_args(annotation) for kind in classes_in(part)]
    return [annotation] if isinstance(annotation, type) else parts


def reachable():
    known = list(data_classes())
    found = {kind for kind in known if issubclass(kind, sp.Basic | SymqueueError)}
    pending = [System, Proof, SeriesForm]
    while pending:
        base = pending.pop()
        for kind in (k for k in known if base in k.__mro__[:-1] and k not in found):
            found.add(kind)
            hints = typing.get_type_hints(kind, localns={k.__name__: k for k in known})
            pending += [c for field in dataclasses.fields(kind) for c in classes_in(hints[field.name])]
    return {kind for kind in found if kind.__name__ not in NEVER_STORED}


def fields(kind):
    return dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()


def line(kind):
    return " ".join([kind.__name__, *sorted(field.name for field in fields(kind))])


def readers(listed):
    name, *stored = listed.split()
    return [kind for kind in readers_of(name) if reads(kind, stored) or not (stored or fields(kind))]


def test_each_record_that_was_ever_stored_has_one_class_that_reads_it():
    assert [x for x in LIST.read_text().splitlines() if len(readers(x)) != 1] == []


def test_each_record_that_can_be_stored_is_listed():
    assert sorted(set(map(line, reachable())) - set(LIST.read_text().splitlines())) == []


def test_each_record_that_can_be_stored_is_read_as_its_own_class():
    assert sorted(line(kind) for kind in reachable() if readers(line(kind)) != [kind]) == []


def test_a_renamed_class_reads_its_old_name_and_its_new_one(monkeypatch):
    monkeypatch.setattr(stored_kinds, "STORED_KINDS", [("Range", "formulas.facts:Span")])
    reader = Reader(readers_of)
    for name in ("Range", "Span"):
        reader.add(["record", name, {"index": 1, "first": 2, "last": 3}])
    assert reader.nodes == [Span(1, 2, 3)] * 2


def test_a_migration_reads_a_record_whose_class_is_gone():
    def from_length(index: sp.Symbol, first: int, length: int = 1) -> Span:
        return Span(index, first, first + length - 1)

    reader = Reader(lambda name: [Span, from_length])
    reader.add(["record", "Span", {"index": 0, "first": 2, "length": 5}])
    assert reader.nodes == [Span(0, 2, 6)]
    with pytest.raises(TypeError, match="text stands"):
        reader.add(["record", "Span", {"index": "n", "first": 2, "length": 5}])


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formulas")
    for path in STORED.glob("*.zip"):
        with zipfile.ZipFile(path) as stored:
            stored.extractall(folder)
    return folder


# The values are those of the textbook formulas.
SAVED = {
    "m_g_1_vacations_L": ({"lambda_": 1, "h_1": "1/2", "h_2": "1/3", "v_1": 2, "v_2": 5}, "1/2 + 1/3 + 5/4"),
    "erlang_c_delay": ({"lambda_": 1, "mu": 1, "c": 2}, "1/3"),
    "retrials_orbit": ({"lambda_": 1, "mu": 2, "theta": 3}, "(1/2) * (1/2 + 1/3) / (1/2)"),
    "tandem_L": ({"lambda_": 1, "mu1": 2, "mu2": 4}, "1 + 1/3"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_of_format_1_opens_with_its_value_and_its_proof(archive, name):
    values, expected = SAVED[name]
    path = archive / f"{name}.json"
    formula = sq.load(path)
    assert json.loads(path.read_text())["version"] == 1
    assert float(formula.subs(**values)) == pytest.approx(float(sp.sympify(expected)), rel=1e-14)
    assert sq.check(formula, time_limit=120).verdict == "proved"


# Between them these files hold every kind of record of version 0.1.0. That version also gave each one's value
# at a point, which three with an unknown function lack, and the number of equations in each of its steps.
EVERY_KIND = json.loads(zipfile.Path(STORED / "every_kind_1.zip", "expected.json").read_text())


@pytest.mark.parametrize("name", EVERY_KIND)
def test_each_kind_of_record_opens_with_its_value_and_its_steps(archive, name):
    formula, expected = sq.load(archive / f"{name}.json"), EVERY_KIND[name]
    assert {x.name for x in formula.parameters} == set(expected["point"])
    assert [len(step.equations) for step in formula.derivation] == expected["equations"]
    assert str(formula) and str(formula.derivation) and formula.derivation.latex()
    if expected["value"] is not None:
        value = formula.subs(expected["point"]).evalf(15)
        entries = value if isinstance(value, sp.MatrixBase) else [value]
        assert list(map(float, entries)) == pytest.approx(expected["value"], rel=1e-12)


if __name__ == "__main__":
    LIST.write_text(
        "".join(f"{x}\n" for x in sorted({*LIST.read_text().splitlines(), *map(line, reachable())}))
    )
