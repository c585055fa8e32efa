"""Values that two independent methods or a textbook formula agree on, through the command line."""

import json
import re
from decimal import Decimal
from pathlib import Path

import pytest

CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_case(name, command, tmp_path):
    case, path = CASES[name], tmp_path / "model.json"
    path.write_text(json.dumps(case["input"]))
    settings = [word for key, value in case.get("set", {}).items() for word in ("--set", f"{key}={value}")]
    status, output, errors = command(
        "solve", path, *(case.get("ask") or case["expected"]), "--json", "--digits", 30, *settings
    )
    if "refused" in case:
        assert status == 2 and re.search(case["refused"], errors)
        return
    measures = json.loads(output)["measures"]
    for measure, expected in case["expected"].items():
        got = measures[measure]["value"]
        for g, e in zip(
            *((got, expected) if isinstance(expected, list) else ([got], [expected])), strict=True
        ):
            assert abs(Decimal(g) - Decimal(e)) <= Decimal(e).scaleb(1 - case["digits"])
