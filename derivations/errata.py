"""Writes docs/errata.md from what the papers' scripts find."""

import re
from pathlib import Path
from types import ModuleType
from typing import Any

import dimitrov
import kazimirsky
import lind
import prabhu_zhu
import sympy as sp
import zhou_gans

PAGE = Path(__file__).parent.parent / "docs" / "errata.md"
SCRIPTS = (dimitrov, zhou_gans, prabhu_zhu, kazimirsky, lind)
_OPENING = """# Errata

These statements fail in the papers behind the [ready-made models](models.md). Equation numbers and notation
are each paper's own. The scripts in `derivations/` check them on models with two or three states, whose
rates are symbols unless a section says otherwise. "Proved" means that a statement follows by algebra from
symqueue's solution of that model.
"""


def _number(value: str) -> str:
    return sp.latex(sp.Rational(value)) if re.fullmatch(r"-?\d{1,6}(/\d{1,6})?", value) else _decimal(value)


def _decimal(value: str) -> str:
    return f"{float(sp.Rational(value)):.8g}"


def _erratum(label: str, erratum: Any, report: Any) -> list[str]:
    found, status = report[label].counterexample, report[erratum.checked_as or f"{label}, corrected"].verdict
    point = r",\ ".join(f"{sp.latex(sp.Symbol(name))} = {sp.latex(x)}" for name, x in found.values.items())
    says = f"${_number(found.left)} {erratum.relation} {_number(found.right)}$"
    opening = f" At ${point}$, the" if point else " The"
    fault = erratum.fault + f"{opening} printed form gives {says}." * bool(erratum.relation)
    printed, corrected = (f"$${statement}$$" for statement in (erratum.printed, erratum.corrected))
    return [f"### {label}", "Printed:", printed, f"Corrected, and {status}:", corrected, fault]


def section(script: ModuleType, report: Any) -> str:
    parts = [f"## {script.PAPER}", f"Script: `derivations/{script.__name__}.py`. {script.EXAMPLE}"]
    for label in (label for label in report if report[label].verdict == "refuted"):
        parts += _erratum(label, script.ERRATA[label], report)
    proved = [label for label in report if report[label] and not label.endswith(", corrected")]
    parts += ["### What holds", f"Proved: {'; '.join(proved)}."]
    if supported := [label for label in report if report[label].verdict == "supported"]:
        parts += ["Supported numerically, with no proof:"]
        parts += ["\n".join(f"- {label}. {script.UNPROVED[label]}" for label in supported)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    sections = [section(script, script.report()) for script in SCRIPTS]
    PAGE.write_text("\n".join([_OPENING, *sections]), encoding="utf-8")
