"""Plots of sweeps and distributions. They need the extra "plot"."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from symqueue.basics.argument_types import Entries, ListsByName
from symqueue.basics.errors import InputError, unknown
from symqueue.basics.symbols import name_of, symbol
from symqueue.formulas.conditions import Whole
from symqueue.formulas.derived import body_of
from symqueue.printing.expressions import latex, listed
from symqueue.processes.particular_laws import general_laws_in
from symqueue.reading.values import by_name
from symqueue.results.formula import Formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axis_label(formula: Formula) -> str:
    words = body_of(formula).measure.removesuffix("_at").replace("_", " ").replace("cdf", "CDF")
    return f"{words} ${latex(body_of(formula).label)}$".strip()


def plot(
    formulas: Formula | Mapping[str, Formula],
    values: ListsByName | None = None,
    /,
    *,
    ax: "Axes | None" = None,
    executor: Executor | None = None,
    **named: Entries,
) -> "Axes":
    """Draw a formula, or a dict of labelled ones, against the one parameter whose value is an array.

    Unstable points are left out. Returns the matplotlib axes, which are new unless `ax` is given.
    With an `executor`, the points are shared out among its workers.

    Args:
        formulas: What is drawn.
        values: A number for each parameter, and an array for one. A general law takes a particular one.
        named: The same as keywords; ``lambda_`` means λ.

    >>> import symqueue as sq
    >>> wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
    >>> axes = sq.plot(wait, mu=1, lambda_=[0.1, 0.5, 0.9])
    >>> len(axes.lines)
    1
    """
    try:
        import matplotlib.pyplot as plt
        from matplotlib.ticker import MaxNLocator
    except ImportError:
        raise ImportError('plots need matplotlib: in symqueue\'s folder, run pip install ".[plot]"') from None
    curves = {"": formulas} if isinstance(formulas, Formula) else formulas
    if (
        not isinstance(curves, Mapping)
        or not curves
        or not all(isinstance(f, Formula) for f in curves.values())
    ):
        raise InputError("plot takes a formula, or a dict from labels to formulas")
    given = by_name(values, named)
    laws = {
        label: [law.name for law in general_laws_in(body_of(formula), given)]
        for label, formula in curves.items()
    }
    if several := [name for own in laws.values() for name in own if np.ndim(given[name])]:
        raise InputError(f"{several[0]} takes one law here; for several, plot a dict of formulas")
    curves = {
        label: f.subs({x: given[x] for x in laws[label]}) if laws[label] else f for label, f in curves.items()
    }
    given = {name: value for name, value in given.items() if all(name not in own for own in laws.values())}
    known = {name_of(s) for formula in curves.values() for s in body_of(formula).known}
    for name in given.keys() - known:
        raise unknown("symbol", name, sorted(known))
    swept = [name for name, value in given.items() if np.ndim(value)]
    if len(swept) != 1 or np.ndim(given[swept[0]]) != 1:
        raise InputError(
            "give exactly one parameter a one-dimensional array; arrays were given for:"
            f" {listed(swept) or 'none'}"
        )
    x = np.asarray(given[swept[0]])
    heights = {}
    for label, formula in curves.items():
        own = {name: value for name, value in given.items() if name in map(name_of, body_of(formula).known)}
        y = formula.lambdify("numpy", executor=executor)(own)
        heights[label] = np.broadcast_to(
            np.reshape(y, (len(x) if swept[0] in own else 1, -1)),
            (len(x), len(formula.expr) if body_of(formula).is_matrix else 1),
        )
    is_count = any(
        isinstance(c, Whole) and c.value.is_Symbol and name_of(c.value) == swept[0]
        for f in curves.values()
        for c in body_of(f).system.conditions
    )
    axes = ax or plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
    for label, columns in heights.items():
        for i, y in enumerate(columns.T):
            entry = f"entry {i}" if columns.shape[1] > 1 else ""
            words = ", ".join(filter(None, (str(label).replace("$", r"\$"), entry)))
            axes.plot(x, y, label=words, **({"marker": "o", "linestyle": ":"} if is_count else {}))
    axes.set_xlabel(f"${latex(symbol(swept[0]))}$")
    axes.set_ylabel(", ".join(dict.fromkeys(map(_axis_label, curves.values()))))
    axes.grid(alpha=0.3)
    if is_count:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[1]:
        axes.legend()
    return axes
