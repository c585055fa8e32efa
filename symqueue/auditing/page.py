"""An audit as HTML. The filter is plain CSS, so the page has no script, and works in a notebook too."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from symqueue.auditing.mathml import mathml
from symqueue.auditing.outcomes import OUTCOMES, SUSPECT, AuditedStep, place_of

MARK = '<meta name="generator" content="symqueue audit">'
_NOTHING_IS_FETCHED = "default-src 'none'; style-src 'unsafe-inline'"
_COLOURS = dict(zip(OUTCOMES, ("#d1342f", "#1f8a4c", "#2b7bb9", "#8a6bbd", "#808080"), strict=True))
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
        "Using": escape(", ".join(step.using)),
    }
    for key, value in rows.items():
        if value:
            yield f'<p><span class="sq-key">{key}:</span> {value}</p>' if key else f"<p>{value}</p>"


def _row(step: AuditedStep) -> str:
    number = f" ({step.equation})" if step.equation and not step.page else ""
    return (
        f'<div class="sq-step sq-{step.outcome}"><div><b>{step.outcome}</b>'
        f'<div class="sq-place">{escape(f"{place_of(step)}{number}")}</div></div>'
        f'<div><div class="sq-formula">{_typeset(step.source, step.latex)}</div>'
        f"{''.join(_remarks(step))}</div></div>"
    )


def fragment(
    title: str, steps: Sequence[AuditedStep], counts: Mapping[str, int], warnings: Sequence[str]
) -> str:
    boxes = (
        f'<label class="sq-{outcome}"><input type="checkbox" checked> <b>{count} {outcome}</b></label>'
        for outcome, count in counts.items()
    )
    parts = [
        f'<div class="sq-audit tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>',
        f"<h1>Audit of {escape(title)}</h1><div>{''.join(boxes)}</div>",
        *(f"<p>Warning: {escape(warning)}</p>" for warning in warnings),
        "<h2>Lines to look at</h2>",
        *([_row(step) for step in steps if step.outcome == SUSPECT] or ["<p>No step is suspect.</p>"]),
        "<h2>The other steps, in the paper's order</h2>",
        *(_row(step) for step in steps if step.outcome != SUSPECT),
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
