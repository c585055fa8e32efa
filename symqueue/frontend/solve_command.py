"""``symqueue solve``."""

import json
import re
import textwrap
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import Values, entries, is_condition, substituted, symbols_in
from symqueue.formulas.derived import body_of
from symqueue.formulas.where import definition_lines
from symqueue.frontend.files import load_model
from symqueue.measures.model import Interior, Model
from symqueue.measures.requests import Request
from symqueue.printing.expressions import text
from symqueue.printing.lines import Line, Statement, approximately, as_text, joined
from symqueue.printing.sections import Section, sections_of, sections_prose, sections_text
from symqueue.processes.laws import law_line
from symqueue.processes.particular_laws import Particular, read_with_laws
from symqueue.reading.entries import read_count
from symqueue.reading.keywords import spelled
from symqueue.reading.values import by_name
from symqueue.results.formula import Formula, formula_of, printed


def run(options: Namespace) -> tuple[str, int]:
    digits = read_count(options.digits, "--digits", 1, limits.DIGITS)
    model = load_model(options.file)
    settings = [word for word in options.set if _is_setting(word)]
    requests = [*options.measures, *(word for word in options.set if not _is_setting(word))]
    for word in requests[len(options.measures) :]:
        if "[" not in word and not spelled(word.partition("(")[0], model.measures()):
            raise InputError(f"--set takes NAME=VALUE, not '{clip(word)}'")
    calls = {request: Request.read(model, request) for request in requests or Interior(model).usual}
    with located("--set"):
        values = _read_settings(settings, model, calls)
    particular = Interior(model).substituted(values)
    valued = {request: substituted(call, values) for request, call in calls.items()}
    if options.simulate:
        from symqueue.frontend.comparison import compared, derived_or_reason, simulated_line
    formulas, shown = dict[str, Formula | InputError](), dict[str, Any]()  # JSON, or sections
    with working("solving", len(calls)) as progress:
        for request, call in valued.items():
            formula = derived_or_reason(particular, call) if options.simulate else call.formula(particular)
            if isinstance(formula, InputError):
                refusal = {"formula": None, "value": None, "reason": str(formula)}
                shown[request] = refusal if options.json else [Section((f"not derived: {formula}",))]
            else:
                if own := {
                    s: values[s] for s in formula.parameters if s in values and s not in model.parameters
                }:
                    formula = formula_of(body_of(formula).substituted(own))
                general = partial(calls[request].formula, model)
                shown[request] = (
                    _as_json(formula, digits, options.steps)
                    if options.json
                    else _sections(formula, general, values, options, digits)
                )
            formulas[request] = formula
            progress.advance()
    if options.simulate:
        runs = compared(particular, valued, formulas, options.customers, options.seed)  # type: ignore[arg-type]
        for request, row in runs.items():
            if options.json:
                interval = {key: np.asarray(getattr(row, key)).tolist() for key in ("estimate", "half_width")}
                shown[request]["simulated"] = None if row.estimate is None else interval
            else:
                shown[request].append(Section(simulated_line(row)))
    if options.json:
        return json.dumps({"measures": shown}, indent=2), 0
    footer = [("simulation", [Section(sections_of(runs)[0].heading)])] if options.simulate else []
    return _output(model, [*shown.items(), *footer], options), 0


def _output(model: Model, blocks: list[tuple[str, list[Section]]], options: Namespace) -> str:
    if options.document:
        from symqueue.frontend.documents import typeset

        titled = (part for name, own in blocks for part in (Section((name,), title=True), *own))
        return typeset([*sections_of(model), *titled]).rstrip()
    if options.latex:
        return "\n\n".join(f"% {clip(name, 200)}\n{sections_prose(own)}" for name, own in blocks)
    texts = ((name, sections_text(own, not options.steps)) for name, own in blocks)
    return "\n\n".join(f"{name}\n{textwrap.indent(own, '  ')}" for name, own in texts)


def _is_setting(word: str) -> bool:
    return "=" in re.split(r"[(\[]", word)[0]


def _read_settings(settings: list[str], model: Model, calls: dict[str, Request]) -> Values:
    """Values for the model's symbols, and for the variables of the measures, such as t."""
    own = [Interior(model).variable(name) for call in calls.values() for name in call.variables(model)]
    variables = {name_of(s): s for s in (*symbols_in(tuple(calls.values())), *own)}
    pairs: dict[str, object] = {}
    for key, _, value in (setting.partition("=") for setting in settings):
        if name_of(key) in pairs:
            raise InputError(f"{name_of(key)} is given twice")
        pairs |= by_name({key: value}, {})
    return read_with_laws(
        pairs,
        Interior(model).general_laws,
        lambda name: variables.get(name) or Interior(model).parameter(name),
        model.parameters,
    )


def _as_json(formula: Formula, digits: int, steps: bool) -> dict[str, Any]:
    decimals, plain = body_of(formula).decimals(digits), partial(as_text, unicode=False)
    found: dict[str, Any] = {
        "formula": text(formula.expr),
        "latex": formula.latex(),
        "value": decimals if decimals is None or body_of(formula).is_matrix else decimals[0],
        "where": [plain(line).strip() for line in definition_lines(printed(formula).shown_definitions)],
        "conditions": [*map(plain, printed(formula).caveats)],
    }
    if steps:
        found["steps"] = [
            {"reason": plain(step.reason), "equations": [plain((e,)) for e in step.equations]}
            for step in formula.derivation
        ]
    return found


def _sections(
    formula: Formula, general: Callable[[], Formula], values: Values, options: Namespace, digits: int
) -> list[Section]:
    """If the `values` of --set leave a number, it follows the `general` formula."""
    body, brief = body_of(formula), not (options.steps or options.latex or options.document)
    decimals = body.decimals(digits)
    shown = general() if values and decimals else formula
    sections = [*sections_of(shown.derivation), Section(("Result",))] if options.steps else []
    if not (values and decimals):
        return sections + printed(shown).sections(brief, digits)
    value: Line = (decimals[0],)
    if not is_condition(formula.expr):
        is_exact = all(entry.is_Rational for entry in entries(formula.expr))
        value = (Statement(body.label, formula.expr) if is_exact else body.label,)
        if not all(entry.is_Integer for entry in entries(formula.expr)):
            value += approximately(decimals, body.is_matrix)
    given = joined(
        (symbol(name.name), " = ", *law_line(x.law)) if isinstance(x, Particular) else (Statement(name, x),)
        for name, x in values.items()
    )
    return [*sections, *printed(shown).sections(brief, None), Section(("At ", *given, ":"), [value])]
