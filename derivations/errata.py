"""Writes docs/errata.md from what the papers' scripts find."""

from pathlib import Path
from types import ModuleType
from typing import Any

import dimitrov
import kazimirsky
import lind
import prabhu_zhu
import zhou_gans

PAGE = Path(__file__).parent.parent / "docs" / "errata.md"
SCRIPTS = (dimitrov, zhou_gans, prabhu_zhu, kazimirsky, lind)
_OPENING = """# Errata

The statements of the source papers that fail, each with a counterexample. `make errata` writes this page
from the scripts in `derivations/`, and a test keeps the two equal. Equation numbers are each paper's own.
The last column is the verdict on the corrected statement. A verdict holds for the model that the script
gives to that claim, which is often an example with two states.
"""


def section(script: ModuleType, report: Any) -> str:
    refuted = [label for label in report if report[label].verdict == "refuted"]
    proved, supported = (
        [label for label in report if report[label].verdict == verdict and not label.endswith(", corrected")]
        for verdict in ("proved", "supported")
    )
    lines = [f"## {script.PAPER}", "", f"Script: `derivations/{script.__name__}.py`. {script.EXAMPLE}", ""]
    lines += ["| Statement | Fault | Counterexample | Correction |", "|---|---|---|---|"]
    for label in refuted:
        found = report[label].counterexample
        point = "".join(f"{name} = {value}, " for name, value in found.values.items())
        corrected = f"{label}, corrected"
        status = report[corrected].verdict if corrected in report else "not checked"
        sides = f"{point}left side {found.left}, right side {found.right}"
        lines.append(f"| {label} | {script.ERRATA[label]} | {sides} | {status} |")
    lines += ["", f"Proved: {'; '.join(proved)}."]
    lines += ["", f"Supported numerically, with no proof: {'; '.join(supported)}."] * bool(supported)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sections = [section(script, script.report()) for script in SCRIPTS]
    PAGE.write_text("\n".join([_OPENING, *sections]), encoding="utf-8")
