"""``symqueue audit``."""

import json
from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from symqueue.auditing.page import MARK
from symqueue.auditing.result import plain
from symqueue.auditing.workers import DIED
from symqueue.basics.errors import InputError, clip, warn
from symqueue.basics.writing_files import write_file
from symqueue.frontend.paper_audit import audit


def _check_target(target: Path) -> None:
    """Before the work starts. Only an earlier report may be replaced."""
    with suppress(OSError, ValueError):
        if not target.exists() and target.parent.is_dir():
            return
        if target.is_file():
            with target.open("rb") as file:
                if not (head := file.read(200)) or MARK.encode() in head:
                    return
    fault = "exists and is not an earlier report" if target.exists() else "lies in no folder that exists"
    raise InputError(f"{clip(target, 200)} {fault}; choose another name")


def run(options: Namespace) -> tuple[str, int]:
    if options.html is not None:
        _check_target(Path(options.html))
    result = audit(
        options.paper, preamble=options.preamble, claims=options.claims, time_limit=options.time_limit
    )
    if not result:
        causes = "".join(f"; {plain(warning)}" for warning in result.warnings[:5])
        raise InputError(
            f"no step was found in {clip(options.paper, 200)}: a step is a relation sign, such as =,"
            f" inside mathematics, such as $...${causes}"
        )
    status = 2 if any(DIED in warning for warning in result.warnings) else 1 if result.suspects else 0
    for warning in result.warnings:
        warn(plain(warning))
    if options.json:
        found = {key: getattr(result, key) for key in ("counts", "warnings", "missing")}
        return json.dumps({"steps": [*map(asdict, result)]} | found, indent=2), status
    if options.html is not None:
        write_file(options.html, result.html().encode(errors="replace"), overwrite=True)
    return str(result), status
