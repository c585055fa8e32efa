"""When a queue with several counts is stable, by the drift of a linear or a quadratic function."""

from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.algebra import Quotient, tidied
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Condition
from symqueue.methods.queues.plane.cells import SCALE, Cell, Cells
from symqueue.methods.queues.plane.positivity import positive_conditions
from symqueue.methods.queues.plane.row_space import weights_for


@dataclass(frozen=True)
class Work:
    """A linear function of the counts, plus a term for the phase, whose drift has the sign of `load` - 1.

    If that holds in all but finitely many states it `is_exact`, and the queue is stable just if the load is
    below 1. Otherwise the drift is larger in some, and a load below 1 is only necessary.
    """

    value: sp.Expr
    load: sp.Expr
    is_exact: bool
    conditions: tuple[Condition, ...]


def work_of(cells: Cells) -> Work | None:
    """For constant rates and steps, and arrivals in all but finitely many states."""
    field, counts, first = cells.field, cells.counts, cells.phases[0]
    for cell, own in cells.moves.items():
        steps = (a - b for move in own for a, b in zip(move.target, cell, strict=True))
        if any(x.has(*counts) for x in (*steps, *(move.rate for move in own))):
            return None
        if cells.free(cell) and not any(cells.gain(cell, move).is_positive for move in own):
            return None
    long = [cell for cell in cells.moves if cells.free(cell)]
    units = [tuple(int(x == n) for x in counts) for n in counts]
    functions = [[(phase, k) for phase in cells.phases] for k in units]
    functions += [[(phase, len(counts) * (0,))] for phase in cells.phases if phase != first]
    leading, *rows = (
        {cell: field(sp.Add(*(cells.change(test, cell, SCALE) for test in tests))) for cell in long}
        for tests in functions
    )
    rows = [dict.fromkeys(long, field(-sp.S.One)), *rows]  # the first weight is the drift itself

    def fitted(chosen: list[Cell]) -> dict[int, Quotient] | None:
        target, *others = (
            {c: row[c] for c in chosen if not row[c].above.is_zero()} for row in (leading, *rows)
        )
        return weights_for({cell: -x for cell, x in target.items()}, others)

    chosen, weights = list[Cell](), dict[int, Quotient]()

    def excess(cell: Cell) -> Quotient:
        return sum((w * rows[k][cell] for k, w in weights.items()), leading[cell])

    for cell in long:
        found = weights if excess(cell).above.is_zero() else fitted([*chosen, cell])
        if found is not None:
            chosen, weights = [*chosen, cell], found
    if not weights.keys() >= set(range(len(counts))):
        return None
    drift, slopes = weights[0], [sp.S.One, *(field.factored(weights[k]) for k in range(1, len(counts)))]
    if (
        field.degree(drift.above, SCALE) != 1
        or field.degree(drift.below, SCALE) > 0
        or sp.Tuple(*slopes).has(SCALE)
    ):
        return None
    down, up = (field.factored(Quotient(x, drift.below)) for x in field.coefficients(drift.above, SCALE))
    rest = [tidied(field.factored(excess(cell)).xreplace({SCALE: sp.S.One})) for cell in long]
    complaint = "the work in the queue does not show when it is stable"
    try:
        conditions = positive_conditions([*slopes, up, -down], complaint) + positive_conditions(
            rest, complaint, ">="
        )
    except NoClosedForm:
        return None
    value = sp.Add(*(tidied(slope / -down) * n for slope, n in zip(slopes, counts, strict=True)))
    load = tidied(up / -down)
    return Work(value, min(sp.expand(load), load, key=sp.count_ops), not any(rest), conditions)


def foster_conditions(cells: Cells) -> tuple[Condition, ...]:
    """Enough for a steady state with finite means, as inequalities that sweeps and exported code can test.

    A quadratic function whose drift is a constant less the total count must be bounded below. Where one
    fails, the queue is derived again with its numbers, and `stability/` decides.
    """
    field, counts, tests = cells.field, cells.counts, cells.tests(2)
    complaint = "the drift equations do not show that the queue is stable"
    for cell, own in cells.moves.items():
        gains = [(move, cells.gain(cell, move)) for move in own]
        if any(
            x.diff(n) > 0 or (move.rate.has(n) and not x.is_nonpositive) for move, x in gains for n in counts
        ):
            raise NoClosedForm(complaint)
    rows = [cells.mean(lambda _: sp.S.One), *map(cells.drift, tests)]
    if (weights := weights_for(cells.mean(lambda cell: sp.Add(*cells.counts_in(cell))), rows)) is None:
        raise NoClosedForm("the drift equations do not give the mean of all its counts")
    terms = {tests[k - 1]: -field.factored(w) for k, w in sorted(weights.items()) if k}
    values = []
    for phase in cells.phases:
        free = {n for cell in cells.moves if cells.phase(cell) == phase for n in cells.free(cell)}
        places = [k for k, n in enumerate(counts) if n in free]
        own_terms = {powers: c for (p, powers), c in terms.items() if p == phase}
        for k in places:
            pure = [c for powers, c in own_terms.items() if 0 < powers[k] == sum(powers)]
            mixed = [c for powers, c in own_terms.items() if powers[k] == 1 < sum(powers)]
            values += [*pure[-1:], *mixed]
    return positive_conditions(values, complaint)
