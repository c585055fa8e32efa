"""Linear relations between unknowns, the operation of differentiating one at a point, and their steps.

Every relation remembers what it rests on, so a derivation holds only the equations that its result needs.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, count
from typing import Any, TypeAlias

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import LimitError
from symqueue.basics.progress import pulse
from symqueue.formulas.facts import Fact, Pairs, Use
from symqueue.methods.engine.linear_forms import ONE, Form, terms_in, without_zeros
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.printing.notation import Transform

_LONGEST_ROW = 12_000
_ages = count()


@dataclass(eq=False)
class Step:
    """Equations that are stated together. `write` makes the fact of those that are needed."""

    write: Callable[[Sequence["Stated"], Sequence[Use]], Fact]


@dataclass(eq=False)
class Stated:
    """An equation of a step: that `form` is 0. It follows from the rows that it `rests_on`."""

    step: Step
    form: Form
    rests_on: tuple["Row", ...] = ()
    note: Any = None  # for the writer of the step
    age: int = field(default_factory=lambda: next(_ages))
    place: int | None = None  # among the equations of its step, if that is written already

    @cached_property
    def row(self) -> "Row":
        return Row(self, self.form)


@dataclass(eq=False)
class Row:
    """A stated equation, differentiated `by` some variables and taken `at` a point, which `also` speak of."""

    source: Stated
    form: Form
    at: Pairs = ()
    by: tuple[sp.Symbol, ...] = ()
    also: tuple[Stated, ...] = ()
    slopes: dict[sp.Symbol, "Row"] = field(default_factory=dict)

    @property
    def calls(self) -> list[Transform]:
        return [x for x in self.form if isinstance(x, Transform)]


Point: TypeAlias = Mapping[sp.Symbol, sp.Expr]


def _summed(terms: Iterable[tuple[sp.Expr, Quotient]]) -> Form:
    total: dict[sp.Expr, Quotient] = {}
    for unknown, c in terms:
        total[unknown] = total[unknown] + c if unknown in total else c
    return without_zeros(total)


def _slope(ring: AnalyticField, row: Row, x: sp.Symbol) -> Row:
    if x not in row.slopes:
        if sum(map(terms_in, row.form.values())) > _LONGEST_ROW:
            raise LimitError("its equations swell when they are differentiated")
        terms = [(unknown, ring.slope(c, x)) for unknown, c in row.form.items()]
        for call in row.calls:
            for i, argument in (pair for pair in enumerate(call.point) if pair[1].has(x)):
                orders = [k + (i == j) for j, k in enumerate(call.orders)]
                terms.append(
                    (call.at(*call.point, orders=orders), row.form[call] * ring.slope(ring(argument), x))
                )
        row.slopes[x] = Row(row.source, _summed(terms), row.at, (*row.by, x), row.also)
    return row.slopes[x]


def differentiated_at(
    ring: AnalyticField, row: Row, point: Point, by: Iterable[sp.Symbol] = (), also: Iterable[Stated] = ()
) -> Row:
    pulse()
    for x in by:
        row = _slope(ring, row, x)

    def there(unknown: sp.Expr) -> sp.Expr:
        if not isinstance(unknown, Transform):
            return unknown
        return unknown.at(
            *(
                point.get(x, x) if x.is_Atom else ring.factored(ring.taken_at(ring(x), point))
                for x in unknown.point
            )
        )

    form = _summed((there(unknown), ring.taken_at(c, point)) for unknown, c in row.form.items())
    return Row(row.source, form, (*row.at, *point.items()), row.by, (*row.also, *also))


def free_in(ring: AnalyticField, row: Row, variables: Iterable[sp.Symbol]) -> list[sp.Symbol]:
    held = {x for call in row.calls for argument in call.point for x in argument.free_symbols}
    return [x for x in variables if x in held or any(ring.moving(c, [x]) for c in row.form.values())]


def form_of(ring: AnalyticField, terms: Mapping[sp.Expr, sp.Expr]) -> Form:
    """From the coefficient of each unknown; the key 1 has the constant."""

    def plain(unknown: sp.Expr) -> sp.Expr:
        return unknown.at(*map(ring.canonical, unknown.point)) if isinstance(unknown, Transform) else unknown

    return _summed((plain(unknown), ring(c)) for unknown, c in terms.items())


def ancestry(last: Stated) -> tuple[list[Stated], list[Row]]:
    """The equations that it rests on, from the first, and the rows in which they are used."""
    seen, rows, pending = {last}, list[Row](), [last]
    while pending:
        rows += (own := pending.pop().rests_on)
        pending += (new := {x for row in own for x in (row.source, *row.also)} - seen)
        seen |= new
    return sorted(seen, key=lambda stated: stated.age), rows


def fact_of(last: Stated) -> Fact:
    """The step that states it, with all that lead there."""
    groups: dict[Step, list[Stated]] = {}
    for stated in ancestry(last)[0]:
        groups.setdefault(stated.step, []).append(stated)
    facts: dict[Step, Fact] = {}

    def written(step: Step) -> Fact:
        if step not in facts:
            chosen: dict[tuple[Step, Pairs, tuple[sp.Symbol, ...]], set[int]] = {}
            for row in (row for stated in groups[step] for row in stated.rests_on):
                # A derived equation is shown without fractions, so its derivatives hold the lower ones too.
                own = row.source
                is_scaled = own.rests_on and not all(c.below.is_constant() for c in own.form.values())
                orders = range(0 if is_scaled else len(row.by), len(row.by) + 1)
                lower = (by for k in orders for by in combinations(row.by, k))
                taken = (*((row.source, row.at, by) for by in lower), *((x, (), ()) for x in row.also))
                for source, at, by in taken:
                    place = groups[source.step].index(source) if source.place is None else source.place
                    chosen.setdefault((source.step, at, by), set()).add(place)
            uses = [
                Use(written(source), at, by, only=tuple(sorted(places)))
                for (source, at, by), places in chosen.items()
            ]
            facts[step] = step.write(groups[step], uses)
        return facts[step]

    return written(last.step)


def unknowns_of(form: Form) -> list[sp.Expr]:
    return [x for x in form if x != ONE]
