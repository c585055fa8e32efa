"""``symqueue solve``."""

import json
import re
import textwrap
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import Values, entries, is_condition, substituted, symbols_in
from symqueue.formulas.derived import body_of
from symqueue.formulas.where import definition_lines
from symqueue.frontend.comparison import compared, derived_or_reason, simulated_line
from symqueue.frontend.documents import typeset
from symqueue.frontend.files import load_model
from symqueue.measures.event_queue import EventQueue
from symqueue.measures.model import Interior, Model
from symqueue.measures.requests import Request
from symqueue.measures.steady_state import SteadyQueue
from symqueue.printing.expressions import text
from symqueue.printing.lines import Line, Statement, approximately, as_text
from symqueue.printing.sections import Section, sections_of, sections_prose, sections_text
from symqueue.processes.laws import law_line
from symqueue.processes.particular_laws import Particular, read_with_laws
from symqueue.reading.entries import read_count
from symqueue.reading.keywords import spelled
from symqueue.reading.values import by_name
from symqueue.results.formula import Formula, formula_of, printed


@dataclass(frozen=True)
class _Answer:
    """A measure with the values of --set put in. If they leave a number, `general` is its formula."""

    request: str
    formula: Formula
    decimals: list[str] | None
    general: Formula | None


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
    answers, valued, formulas = [], {}, dict[str, Formula | InputError]()
    with working("solving", len(calls)) as progress:
        for request, call in calls.items():
            valued[request] = substituted(call, values)
            derive = derived_or_reason if options.simulate else lambda queue, asked: asked.formula(queue)
            if isinstance(formula := derive(particular, valued[request]), InputError):
                formulas[request] = formula
                continue
            if own := {s: values[s] for s in formula.parameters if s in values and s not in model.parameters}:
                formula = formula_of(body_of(formula).substituted(own))
            decimals = body_of(formula).decimals(digits)
            has_general = values and decimals and not options.json
            general = call.formula(model) if has_general else None
            formulas[request] = formula
            answers.append(_Answer(request, formula, decimals, general))
            progress.advance()
    assert isinstance(particular, SteadyQueue | EventQueue)
    runs = (
        compared(particular, valued, formulas, options.customers, options.seed) if options.simulate else None
    )
    refused = {request: x for request, x in formulas.items() if isinstance(x, InputError)}
    if options.json:
        measures: dict[str, Any] = {
            r: {"formula": None, "value": None, "reason": str(x)} for r, x in refused.items()
        }
        measures = dict.fromkeys(calls) | measures | {a.request: _as_json(a, options.steps) for a in answers}
        for request, row in (runs or {}).items():
            interval = {
                "estimate": np.asarray(row.estimate).tolist(),
                "half_width": np.asarray(row.half_width).tolist(),
            }
            measures[request]["simulated"] = None if row.estimate is None else interval
        return json.dumps({"measures": measures}, indent=2), 0
    shown = {request: [Section((f"not derived: {reason}",))] for request, reason in refused.items()}
    shown |= {a.request: _sections(a, values, options, digits) for a in answers}
    blocks = [(request, shown[request]) for request in calls]
    if runs:
        blocks = [
            (request, [*sections, Section(simulated_line(runs[request]))]) for request, sections in blocks
        ]
        blocks.append(("simulation", [Section(sections_of(runs)[0].heading)]))
    if options.document:
        titled = [
            part for request, sections in blocks for part in (Section((request,), title=True), *sections)
        ]
        return typeset([*sections_of(model), *titled]).rstrip(), 0
    if options.latex:
        return "\n\n".join(
            f"% {clip(request, 200)}\n{sections_prose(sections)}" for request, sections in blocks
        ), 0
    return "\n\n".join(
        f"{request}\n{textwrap.indent(sections_text(s, not options.steps), '  ')}" for request, s in blocks
    ), 0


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


def _as_json(answer: _Answer, steps: bool) -> dict[str, Any]:
    formula, decimals = answer.formula, answer.decimals
    found: dict[str, Any] = {
        "formula": text(formula.expr),
        "latex": formula.latex(),
        "value": decimals if decimals is None or body_of(formula).is_matrix else decimals[0],
        "where": [
            as_text(line, unicode=False).strip()
            for line in definition_lines(printed(formula).shown_definitions)
        ],
        "conditions": [as_text(line, unicode=False) for line in printed(formula).caveats],
    }
    if steps:
        found["steps"] = [
            {
                "reason": as_text(step.reason, unicode=False),
                "equations": [as_text((e,), unicode=False) for e in step.equations],
            }
            for step in formula.derivation
        ]
    return found


def _sections(answer: _Answer, values: Values, options: Namespace, digits: int) -> list[Section]:
    shown, formula = answer.general or answer.formula, answer.formula
    brief = not (options.steps or options.latex or options.document)
    sections = [*sections_of(shown.derivation), Section(("Result",))] if options.steps else []
    if answer.general is None:
        return sections + printed(shown).sections(brief, digits)
    value: Line = (body_of(formula).label,)
    if is_condition(formula.expr):
        value = ((answer.decimals or [""])[0],)
    else:
        if all(entry.is_Rational for entry in entries(formula.expr)):
            value = (Statement(body_of(formula).label, formula.expr),)
        if not all(entry.is_Integer for entry in entries(formula.expr)):
            value += approximately(answer.decimals or [], body_of(formula).is_matrix)
    settings = (
        (symbol(name.name), " = ", *law_line(x.law)) if isinstance(x, Particular) else (Statement(name, x),)
        for name, x in values.items()
    )
    given = tuple(part for setting in settings for part in (", ", *setting))[1:]
    return [*sections, *printed(shown).sections(brief, None), Section(("At ", *given, ":"), [value])]
