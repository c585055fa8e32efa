"""`table`: formulas over a grid of parameters, for a notebook, a paper or a spreadsheet."""

import csv
import html
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symqueue.arithmetic.balls import Balls, precision
from symqueue.arithmetic.digits import bits_for, decimal_string
from symqueue.basics import limits
from symqueue.basics.argument_types import Entries, ListsByName
from symqueue.basics.errors import InputError, LimitError, PrecisionError, unknown, warn
from symqueue.basics.progress import working
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import entries, is_condition
from symqueue.formulas.body import Body
from symqueue.formulas.derived import body_of
from symqueue.printing.expressions import latex, listed, text
from symqueue.printing.lines import decimal_latex, escaped
from symqueue.processes.particular_laws import general_laws_in
from symqueue.reading.entries import read_count, read_entry
from symqueue.reading.values import by_name
from symqueue.results.formula import Formula

_MOST_ROWS = 10_000
_LISTS = list, tuple, range, np.ndarray


class _Words(str):
    """A cell that names a law."""


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of correct digits, with the parameters that vary first. A cell with no value is empty."""

    _parameters: tuple[sp.Symbol, ...]
    _labels: tuple[str, ...]
    _rows: tuple[tuple[str, ...], ...]

    @property
    def _heads(self) -> list[str]:
        return [*(text(s, True) for s in self._parameters), *self._labels]

    def latex(self) -> str:
        """A ``tabular``, which needs no package. The labels stay text."""
        heads = [*(f"${latex(s)}$" for s in self._parameters), *(_typeset(_Words(x)) for x in self._labels)]
        head, *rows = (" & ".join(row) + r" \\" for row in (heads, *(map(_typeset, x) for x in self._rows)))
        opening, rule = f"\\begin{{tabular}}{{{'r' * len(heads)}}}", r"\hline"
        return "\n".join([opening, rule, head, rule, *rows, rule, r"\end{tabular}"])

    def csv(self) -> str:
        """Comma-separated text. A label that a spreadsheet would run as a formula gets an apostrophe."""
        rows = [[_inert(cell) if isinstance(cell, _Words) else cell for cell in row] for row in self._rows]
        output = io.StringIO()
        csv.writer(output, lineterminator="\n").writerows(
            [[*map(name_of, self._parameters), *map(_inert, self._labels)], *rows]
        )
        return output.getvalue()

    def __repr__(self) -> str:
        rows = [self._heads, *self._rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        head, body = line("th", self._heads), "".join(line("td", row) for row in self._rows)
        inside = f"<thead>{head}</thead><tbody>{body}</tbody>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{inside}</table>'


def _inert(words: str) -> str:
    return f"'{words}" if re.match(r"\s*[-=+@]|[\t\r]", words) else words


def _typeset(cell: str) -> str:
    if isinstance(cell, _Words):
        return f"{{{escaped(cell)}}}"
    return "--" if not cell else cell if cell.isalpha() else f"${decimal_latex(cell)}$"


def by_label(formulas: Formula | Mapping[str, Formula], label: str, caller: str) -> Mapping[str, Formula]:
    """A single formula gets the `label`."""
    found = {label: formulas} if isinstance(formulas, Formula) else formulas
    if not (isinstance(found, Mapping) and found and all(isinstance(f, Formula) for f in found.values())):
        raise InputError(f"{caller} takes a formula, or a dict from labels to formulas")
    return found


def laws_among(given: Mapping[str, object], formulas: Iterable[Formula]) -> list[str]:
    """The names that are the letters of general laws."""
    letters = {law.name for formula in formulas for law in general_laws_in(body_of(formula), given)}
    return [name for name in given if name in letters]


def with_laws(formula: Formula, laws: Mapping[str, Any]) -> Formula:
    own = laws_among(laws, [formula])
    return formula.subs({name: laws[name] for name in own}) if own else formula


def refuse_unknown(names: Iterable[str], formulas: Iterable[Formula]) -> None:
    known = {name_of(s) for formula in formulas for s in body_of(formula).known}
    for name in set(names) - known:
        raise unknown("symbol", name, sorted(known))


def table(
    formulas: Formula | Mapping[str, Formula],
    values: ListsByName | None = None,
    /,
    *,
    digits: int = 6,
    **named: Entries,
) -> Table:
    """The values of a formula, or of a dict of labelled ones, each with `digits` correct digits.

    A parameter takes one value or a list; there is a row for each combination of the lists' values. An
    unstable or otherwise invalid point gives an empty cell, and one warning.

    Args:
        formulas: One column each.
        values: Values or lists of them, by name. Those of a general law are particular laws.
        named: The same as keywords; ``lambda_`` means λ.

    >>> import symqueue as sq
    >>> number = sq.M_G_1("lambda", "exponential(mu)").mean_number()
    >>> sq.table({"M/M/1": number}, lambda_=[0.5, 0.9], mu=1, digits=3)
      λ  M/M/1
    0.5   1.00
    0.9   9.00
    """
    label = text(body_of(formulas).label, True) if isinstance(formulas, Formula) else ""
    columns, given = by_label(formulas, label, "table"), by_name(values, named)
    digits, laws = read_count(digits, "digits", 1, limits.DIGITS), laws_among(given, columns.values())
    lists = {x: raw for x, raw in given.items() if isinstance(raw, _LISTS) and np.ndim(raw)}
    size = math.prod(map(len, lists.values()))
    limits.at_most(size, _MOST_ROWS, "the number of rows")
    grid = {name: list(lists.get(name, [raw])) for name, raw in given.items()}
    particular = {
        chosen: [with_laws(f, dict(zip(laws, chosen, strict=True))) for f in columns.values()]
        for chosen in itertools.product(*(grid[name] for name in laws))
    }
    every = [*itertools.chain(*particular.values())]
    refuse_unknown(given.keys() - laws, every or columns.values())
    if missing := {s for formula in every for s in formula.parameters if name_of(s) not in given}:
        raise InputError(f"no value is given for {listed(missing)}")
    grid |= {name: [_number(x, name) for x in raw] for name, raw in grid.items() if name not in laws}
    rows, causes = [], list[str]()
    with working("tabulating", size) as progress:
        for numbers in itertools.product(*grid.values()):
            point = dict(zip(grid, numbers, strict=True))
            bodies = map(body_of, particular[tuple(point[name] for name in laws)])
            cells = [cell for body in bodies for cell in _cells(body, point, digits, causes)]
            heads = (_Words(point[name]) if name in laws else _as_given(point[name]) for name in lists)
            rows.append((*heads, *cells))
            progress.advance()
    if causes:
        warn(f"{len(causes)} of {size * len(columns)} values are left empty; at the first, {causes[0]}")
    return Table(tuple(map(symbol, lists)), tuple(_labels(columns)), tuple(rows))


def _labels(columns: Mapping[str, Formula]) -> Iterator[str]:
    for label, formula in columns.items():
        count = len(entries(body_of(formula).expr))
        yield from [str(label)] if count == 1 else (f"{label} [{k}]" for k in range(count))


def _number(raw: object, name: str) -> sp.Expr:
    value = read_entry(raw, name)
    if not value.is_number:
        raise InputError(f"{name} needs numbers, not {text(value)}")
    return value


def _as_given(value: sp.Expr) -> str:
    """A parameter as a decimal with no padding, to at most 12 digits."""
    with precision(128):
        mantissa, mark, exponent = decimal_string(Balls()(value), 12).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + mark + exponent


def _cells(body: Body, point: Mapping[str, sp.Expr], digits: int, causes: list[str]) -> list[str]:
    values = {s: point[name_of(s)] for s in body.known if name_of(s) in point}
    # Substitution is slower, but it names the cause, and tests a condition in which a free symbol cancels.
    with suppress(InputError, PrecisionError):
        if not is_condition(body.expr) and body.system.testable(values) == [*body.system.conditions]:
            return [decimal_string(value, digits) for value in body.values(bits_for(digits), values)]
    try:
        decimals = body.substituted(values).decimals(digits)
    except LimitError:
        raise
    except (InputError, PrecisionError) as error:
        causes.append(str(error))
        return [""] * len(entries(body.expr))
    if decimals is None:
        raise InputError("this formula needs the whole transform of a general law; use a particular law")
    return decimals
