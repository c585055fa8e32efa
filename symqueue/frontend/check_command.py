"""``symqueue check``."""

import json
import re
from argparse import Namespace

from symqueue.basics.errors import InputError, clip
from symqueue.checking.verdict import Report, as_json
from symqueue.frontend.check import check, read_seconds
from symqueue.frontend.claims import check_claims
from symqueue.frontend.documents import document
from symqueue.frontend.files import load_model

_STATUS = {"proved": 0, "refuted": 1, "supported": 3, "undecided": 3}


def run(options: Namespace) -> tuple[str, int]:
    seconds = read_seconds(options.time_limit)
    if re.search(r"\.(toml|json)$", options.claim, re.IGNORECASE):
        if options.model or options.assume or options.where or options.function:
            raise InputError("a claims file holds its own model, assumptions and notation")
        result = check_claims(options.claim, seconds)
    else:
        for word in options.where:
            if "=" not in word:
                raise InputError(f"--where takes NAME=MEANING, not '{clip(word)}'")
        result = check(  # type: ignore[assignment]
            options.claim,
            load_model(options.model) if options.model else None,
            options.assume,
            where=dict(word.split("=", 1) for word in options.where),
            functions=options.function,
            time_limit=seconds,
        )
    if not options.json:
        output = document(result).rstrip() if options.latex else str(result)
    elif isinstance(result, Report):
        claims = {label: as_json(result[label]) for label in result}
        output = json.dumps({"verdict": result.verdict, "title": result.title, "claims": claims}, indent=2)
    else:
        output = json.dumps(as_json(result), indent=2)
    return output, _STATUS[result.verdict]
