"""An audit as HTML. The filter is plain CSS, so the page has no script, and works in a notebook too."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape

from symqueue.auditing.mathml import mathml
from symqueue.auditing.outcomes import DEFINITION, OUTCOMES, SUSPECT, UNCHECKED, AuditedStep, place_of

MARK = '<meta name="generator" content="symqueue audit">'
_NOTHING_IS_FETCHED = "default-src 'none'; style-src 'unsafe-inline'"
_COLOURS = dict(zip(OUTCOMES, ("#d1342f", "#1f8a4c", "#2b7bb9", "#8a6bbd", "#808080"), strict=True))
_MOST_FROM_A_LINE = 3
_EQUALS = re.compile(r" = (?![^{}]*\}|[^()]*\))")  # not inside a bracket
_SCRIPT = r"(?:_(?:\w|\\\w+|\{[^{}]*\}))?"
_LETTER = r"(?:\\(?:math\w+|text\w*|bar|hat|tilde)\{\\?\w+\}|\\[A-Za-z]++|[A-Za-z])"
_NAME = rf"{_LETTER}{_SCRIPT}(?:\^(?:[*+A-Z]|\{{\(\w\)\}}))?"
_ITEM = rf"(?:-?[\d.]++(?:/\d+|\^\{{?-?\d+\}}?|\\%)?|{_NAME}(?: ?[-+] ?\d+)?)"
_LIST = rf"(?:\\?[(\[{{] ?)?{_ITEM}(?: ?, ?{_ITEM})*+(?: ?\\?[)\]}}])?"
_SETTING = re.compile(
    rf"{_NAME}(?:, ?{_NAME})*+ = (?=\W*\d){_LIST}"
    rf"|{_LIST} (?:[<>]|\\(?:[lgn]eq?(?:slant)?|not=|in|to|rightarrow)) {_LIST}"
)
_STYLE = """
.sq-audit {font: 15px/1.45 system-ui, sans-serif; max-width: 72em; margin: auto}
.sq-audit h1 {font-size: 1.4em}
.sq-audit h2 {font-size: 1.1em; margin: 1.4em 0 0.4em}
.sq-audit label {display: inline-block; margin: 0.2em 1.2em 0.2em 0; cursor: pointer}
.sq-audit .sq-step {display: grid; grid-template-columns: 11em minmax(0, 1fr); gap: 1em; padding: 0.6em 0.8em;
  border-left: 4px solid; border-top: 1px solid #8884}
.sq-audit .sq-place {font: 12px/1.4 monospace; overflow-wrap: anywhere; opacity: 0.8}
.sq-audit .sq-formula {overflow-x: auto; padding: 0.3em 0}
.sq-audit math {font-size: 1.15em}
.sq-audit code {white-space: pre-wrap; overflow-wrap: anywhere}
.sq-audit p {margin: 0.2em 0; overflow-wrap: anywhere}
.sq-audit .sq-key {opacity: 0.7}
.sq-audit .sq-number {float: right; font-weight: 600}
.sq-audit .sq-used {margin-left: 1.5em; overflow-x: auto; padding: 0.2em 0; font-size: 0.9em}
.sq-audit summary {margin: 1.4em 0 0.4em; font-weight: 600; cursor: pointer}
@media (max-width: 40em) {.sq-audit .sq-step {display: block}}
""" + "".join(
    f".sq-audit .sq-{outcome} {{border-left-color: {colour}}}\n"
    f".sq-audit .sq-{outcome} b {{color: {colour}}}\n"
    f".sq-audit:has(.sq-{outcome} input:not(:checked)) .sq-step.sq-{outcome} {{display: none}}\n"
    for outcome, colour in _COLOURS.items()
)


def _typeset(*spellings: str) -> str:
    """The first that can be typeset, or else the source."""
    found = next(filter(None, map(mathml, spellings)), None)
    return found or f"<code>{escape(next(filter(None, spellings), ''))}</code>"


def _remarks(step: AuditedStep) -> Iterator[str]:
    rows = {
        "": escape(step.reason),
        "Read as": escape(step.reading) if step.outcome == SUSPECT or step.page else "",
        "Counterexample": escape(step.counterexample or ""),
        "Repair": _typeset(step.repair) if step.repair else "",
    }
    for key, value in rows.items():
        if value:
            yield f'<p><span class="sq-key">{key}:</span> {value}</p>' if key else f"<p>{value}</p>"


def _is_a_setting(step: AuditedStep) -> bool:
    """Whether it only gives a parameter a value, or a letter a range."""
    plain = re.sub(r"\\[,;! ]|\\(?:left|right)\b", "", step.source).strip(" .,")
    return step.outcome in (UNCHECKED, DEFINITION) and bool(_SETTING.fullmatch(plain))


def _formulas_by_place(steps: Sequence[AuditedStep]) -> dict[str, dict[str, AuditedStep]]:
    """What each line says. The link of a chain says that the chain's first side equals its own last."""
    found: dict[str, dict[str, AuditedStep]] = defaultdict(dict)
    first = last = ""
    for step in steps:
        goes_on = bool(last) and step.source.startswith(f"{last} = ")
        if goes_on:
            last = step.source.removeprefix(f"{last} = ")
        else:
            first, last = ([*_EQUALS.split(step.source, 1), ""])[:2]
        found[str(place_of(step))][first] = (
            replace(step, source=f"{first} = {last}", latex="") if goes_on else step
        )
    return found


def _used(step: AuditedStep, formulas: Mapping[str, Mapping[str, AuditedStep]]) -> Iterator[str]:
    """Of several formulas on one line, those whose subject stands in the step or in what else it used."""
    lines = {place: formulas.get(place, {}) for place in step.using}
    for place, line in lines.items():
        others = (other.source for key in lines if key != place for other in lines[key].values())
        names = set(re.findall(_NAME, " ".join((step.source, *others))))
        there = {first: other for first, other in line.items() if other is not step}
        shown = [there[first] for first in there if names.issuperset(re.findall(_NAME, first)[:1])]
        shown = shown or list(there.values())
        number = f"({shown[0].equation}), " if shown and shown[0].equation and not shown[0].page else ""
        typeset = "&emsp;".join(_typeset(other.source, other.latex) for other in shown[:_MOST_FROM_A_LINE])
        key = f'<span class="sq-key">Using {escape(number + place)}:</span>'
        yield f'<div class="sq-used">{key} {typeset}</div>'


def _row(step: AuditedStep, formulas: Mapping[str, Mapping[str, AuditedStep]]) -> str:
    number = f'<span class="sq-number">({escape(step.equation)})</span>' if step.equation else ""
    return (
        f'<div class="sq-step sq-{step.outcome}"><div><b>{step.outcome}</b>{number}'
        f'<div class="sq-place">{escape(str(place_of(step)))}</div></div>'
        f'<div><div class="sq-formula">{_typeset(step.source, step.latex)}</div>'
        f"{''.join((*_remarks(step), *_used(step, formulas)))}</div></div>"
    )


def fragment(
    title: str,
    steps: Sequence[AuditedStep],
    counts: Mapping[str, int],
    warnings: Sequence[str],
    summary: Sequence[str],
) -> str:
    boxes = (
        f'<label class="sq-{outcome}"><input type="checkbox" checked> <b>{count} {outcome}</b></label>'
        for outcome, count in counts.items()
    )
    formulas, settings = _formulas_by_place(steps), list(filter(_is_a_setting, steps))
    folded = "".join(_row(step, formulas) for step in settings)
    parts = [
        f'<div class="sq-audit tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>',
        f"<h1>Audit of {escape(title)}</h1><div>{''.join(boxes)}</div>",
        *(f"<p>Warning: {escape(warning)}</p>" for warning in warnings),
        *(f"<p><b>{escape(line)}</b></p>" for line in summary),
        "<h2>Lines to look at</h2>",
        *(
            [_row(step, formulas) for step in steps if step.outcome == SUSPECT]
            or ["<p>No step is suspect.</p>"]
        ),
        "<h2>The other steps, in the paper's order</h2>",
        *(_row(step, formulas) for step in steps if step.outcome != SUSPECT and not _is_a_setting(step)),
        folded and f"<details><summary>{len(settings)} settings and ranges</summary>{folded}</details>",
        "</div>",
    ]
    return "\n".join(parts)


def page(title: str, body: str) -> str:
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{MARK}\n'
        '<meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_IS_FETCHED}">\n'
        f"<title>Audit of {escape(title)}</title></head>\n<body>\n{body}\n</body></html>\n"
    )
