"""Plots of sweeps and distributions. They need the extra "plot"."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from symqueue.basics.argument_types import Entries, ListsByName
from symqueue.basics.errors import InputError
from symqueue.basics.symbols import name_of, symbol
from symqueue.formulas.conditions import Whole
from symqueue.formulas.derived import body_of
from symqueue.frontend.value_tables import by_label, laws_among, refuse_unknown, with_laws
from symqueue.printing.expressions import latex, listed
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
    curves, given = by_label(formulas, "", "plot"), dict(by_name(values, named))
    laws = {name: given.pop(name) for name in laws_among(given, curves.values())}
    if several := [name for name, law in laws.items() if np.ndim(law)]:
        raise InputError(f"{several[0]} takes one law here; for several, plot a dict of formulas")
    curves = {label: with_laws(formula, laws) for label, formula in curves.items()}
    refuse_unknown(given, curves.values())
    swept = [name for name, value in given.items() if np.ndim(value)]
    if len(swept) != 1 or np.ndim(given[swept[0]]) != 1:
        arrays = listed(swept) or "none"
        raise InputError(
            f"give exactly one parameter a one-dimensional array; arrays were given for: {arrays}"
        )
    x, heights = np.asarray(given[swept[0]]), {}
    for label, formula in curves.items():
        own = {name: value for name, value in given.items() if name in map(name_of, body_of(formula).known)}
        y = np.reshape(
            formula.lambdify("numpy", executor=executor)(own), (len(x) if swept[0] in own else 1, -1)
        )
        heights[label] = np.broadcast_to(y, (len(x), y.shape[1]))
    counts = (c.value for f in curves.values() for c in body_of(f).system.conditions if isinstance(c, Whole))
    is_count = any(count.is_Symbol and name_of(count) == swept[0] for count in counts)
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
