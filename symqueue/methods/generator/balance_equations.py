"""A queue's equations, with names for their unknowns and the premise that states them."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import count

import sympy as sp

from symqueue.basics.trees import with_entry
from symqueue.events.premises import Balance, Meaning
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Event, bound, indicator
from symqueue.events.wording import worded
from symqueue.formulas.facts import Fact, Use, Words
from symqueue.formulas.workbook import Workbook
from symqueue.methods.generator.axes import ONE, ZERO, is_segment
from symqueue.methods.generator.cells import Box
from symqueue.methods.generator.generator import Generator, Instance, Quantity, Sum
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.law_letters import free_stem, origin_of
from symqueue.methods.transforms.relations import Row, Stated, Step, form_of
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.processes.laws import General, transform_of

BALANCE = "a test function has no mean drift"
_MOST_EQUATIONS = 250


class Names:
    """Small letters for single states, and capitals for sums over many. A quantity keeps its name."""

    def __init__(self, book: Workbook) -> None:
        wanted = (("p", "q", "x"), ("f", "y"), ("G", "Q"), ("F", "D"))
        self._stems = [free_stem(book, *letters) for letters in wanted]
        self._indices: dict[Box, str] = {}
        self._numbers = count(1)

    def of(self, quantity: Quantity, values: Sequence[sp.Expr] | None, is_alone: bool) -> str:
        """`values` are those of a single state."""
        if quantity.box not in self._indices:
            if values and all(x.is_Integer and x >= 0 for x in values):
                index = "".join(f"_{x}" for x in values)
            else:
                is_bare = is_alone and "" not in self._indices.values()
                index = "" if is_bare else f"_{'a_' * (values is not None)}{next(self._numbers)}"
            self._indices[quantity.box] = index
        return self._stems[2 * (values is None) + (quantity.clock is not None)] + self._indices[quantity.box]


class BalanceEquations:
    """`marks` are the places of the variables on which no event depends."""

    def __init__(self, generator: Generator, ring: AnalyticField, names: Names, marks: Sequence[int]) -> None:
        self.generator, self.ring, self.names, self.marks = generator, ring, names, marks
        self.partition, self.rules = generator.partition, generator.rules
        self.functions: dict[str, Transform] = {}
        self.entire: set[str] = set()
        self.quantities: dict[str, Quantity] = {}
        self.assumed: dict[Stated, list[sp.Expr]] = {}
        self._step = Step(self._premise)
        self.of_box, self.unknown = cache(self._of_box), cache(self._unknown)
        self.always = (
            []
            if self.rules.discount != 0
            else [self._stated(self._step, lambda: generator.mean(ONE) | {None: [-ONE]}, None)]
        )

    def _unknown(self, quantity: Quantity) -> sp.Expr:
        def own(box: Box) -> list[tuple[sp.Expr, sp.Expr]]:
            return [interval for i, interval in enumerate(box) if i not in self.marks]

        wide = [box for box in self.generator.parts if any(map(is_segment, own(box)))]
        values = None if any(map(is_segment, own(quantity.box))) else [low for low, _ in own(quantity.box)]
        name = self.names.of(quantity, values, wide == [quantity.box] or values == [])
        self.quantities[name] = quantity
        if not (point := [self.generator.arguments[x] for x in self.generator.variables(quantity)]):
            return sp.Symbol(name, real=True)
        self.functions[name] = Transform.of(name, *point)
        self.entire |= {name} if all(high is not sp.oo for _, high in own(quantity.box)) else set()
        return self.functions[name]

    def _call(self, instance: Instance | None) -> sp.Expr:
        unknown = ONE if instance is None else self.unknown(instance.quantity)
        return unknown.at(*instance.point, orders=instance.orders) if instance and instance.point else unknown

    def _stated(self, step: Step, terms: Callable[[], Sum], note: object, *more: sp.Expr) -> Stated:
        known = len(self.partition.order.assumed)
        coefficients = {self._call(instance): sp.Add(*own) for instance, own in terms().items()}
        stated = Stated(step, form_of(self.ring, coefficients | dict.fromkeys(more, -ONE)), note=note)
        self.assumed[stated] = self.partition.order.assumed[known:]
        return stated

    def _of_box(self, box: Box) -> Stated | None:
        """None where a box that is no part has no equation."""
        try:
            return self._stated(self._step, lambda: self.generator.drift(box), box)
        except NoClosedForm:
            if box in self.generator.parts:
                raise
            return None

    def at_zero(self, function: Transform) -> list[Row]:
        """A generating function at 0 is the probability of the level 0."""
        box, origin = self.quantities[function.name].box, (ZERO, ZERO)
        (i,) = (i for i in self.partition.axes if is_segment(box[i]))
        lowest = self.generator.collapsed(with_entry(box, i, origin)) if box[i][0] == 0 else ()
        terms = {function.at(0): -ONE} | {self.unknown(Quantity(part)): ONE for part in lowest}
        return [Stated(Step(self._meaning), form_of(self.ring, terms), note=function.at(0)).row]

    def goal(self, name: sp.Symbol, value: sp.Expr, clock: Event | None) -> Stated:
        """That `name` is the mean of a function of the state."""
        meaning = Meaning(name, value, clock.name if clock else None)
        return self._stated(Step(self._meaning), lambda: self.generator.mean(value, clock), meaning, name)

    def _boxes(self, stated: Iterable[Stated]) -> list[tuple[Box, sp.Expr]]:
        unknowns = (x for own in stated for x in own.form if x != ONE and x.name in self.quantities)
        return [(self.quantities[x.name].box, x) for x in unknowns]

    def tier(self, goal: Stated, is_full: bool) -> list[Stated]:
        """The equations of the parts, and of the boxes that they need or, if `is_full`, that they hold."""
        partition = self.partition
        found = dict.fromkeys(filter(None, map(self.of_box, self.generator.parts)))
        held = {box for box, _ in self._boxes([goal, *found])}
        levels = {(i, box[i][0]) for box in held for i in partition.axes}
        tops = {
            i: max((x for j, x in levels if i == j and x.is_Integer), default=ZERO) for i in partition.axes
        }
        clocks = [self.generator.arguments[event.left] for event in self.rules.clocks]

        def is_wanted(box: Box, unknown: sp.Expr) -> bool:
            if not all(
                (i, box[i][0]) in levels or (box[i][0].is_Integer and box[i][0] <= tops[i])
                for i in partition.axes
            ):
                return False
            spans = ((box[i], partition.spans.get((partition.phase(box), i))) for i in partition.axes)
            return (
                is_full or unknown.has(*clocks) or any(is_segment(own) and own != span for own, span in spans)
            )

        if is_full and any(
            not level.is_Integer for _, level in levels
        ):  # only the stretch before it fixes it
            stretches = (c for c in partition.cells if any(is_segment(x) and x[1] is not sp.oo for x in c))
            found |= dict.fromkeys(filter(None, map(self.of_box, stretches)))
        pending = [goal, *found]
        while pending:
            new = (
                self.of_box(box) for box, unknown in self._boxes([pending.pop()]) if is_wanted(box, unknown)
            )
            pending += (fresh := [own for own in dict.fromkeys(new) if own and own not in found])
            found |= dict.fromkeys(fresh)
            if len(found) > _MOST_EQUATIONS:
                raise NoClosedForm(f"it has more than {_MOST_EQUATIONS} equations")
        return [*found, *self.always]

    def _function(self, quantity: Quantity) -> sp.Expr:
        return self.generator.exponential(quantity) * indicator(self.partition.guard(quantity.box))

    def _statement(self, stated: Stated, left: sp.Expr) -> Statement:
        own = self.ring.factored(-stated.form[left]) * left if left in stated.form else ZERO
        return Statement(
            own, sp.Add(*(self.ring.factored(c) * x for x, c in stated.form.items() if x != left))
        )

    def _fact(
        self,
        opening: Words,
        closing: str,
        equations: Sequence[Statement],
        tests: Sequence[sp.Expr],
        stated: Sequence[Stated],
        *more: Meaning,
    ) -> Fact:
        names = dict.fromkeys(x.name for _, x in self._boxes(stated))
        quantities = [self.quantities[name] for name in names]
        meanings = (
            Meaning(self.unknown(q), self._function(q), q.clock.name if q.clock else None) for q in quantities
        )
        rule = Balance(
            BALANCE,
            rules=self.rules,
            meanings=(*meanings, *more),
            tests=tuple(tests),
            cells=tuple(map(self.partition.guard, self.partition.cells)),
            laws=tuple(self.ring.letters.laws.items()),
        )
        reason = (*opening, *(word for q in quantities for word in self._in_words(q)), closing)
        unknowns = (*map(self.unknown, quantities), *(meaning.unknown for meaning in more))
        return Fact(reason, tuple(equations), rule, unknowns=unknowns)

    def _premise(self, stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        stated = sorted(stated, key=lambda own: own.age)
        equations, tests = [], []
        for own in stated:
            if own.note is None:
                total = self._statement(own, ONE)
                equations.append(Statement(total.right, total.left))
            else:
                equations.append(self._statement(own, self.unknown(Quantity(own.note))))
            tests.append(ZERO if own.note is None else self._function(Quantity(own.note)))
        held = {call.name for e in equations for side in (e.left, e.right) for call in side.atoms(Transform)}
        opening = tuple(
            word for letter in self.ring.letters.laws if letter in held for word in self._of_law(letter)
        )
        laws = ["the probabilities add up to 1"] * any(own.note is None for own in stated)
        laws += ["the flows into and out of each set of states balance"] * any(x != 0 for x in tests)
        steady = f"In the steady state {', and '.join(laws)}:"
        closing = steady if self.rules.discount == 0 else "From the start to the end,"
        return self._fact(opening, closing, equations, tests, stated)

    def _meaning(self, stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        (own,) = stated
        new = [own.note] if isinstance(own.note, Meaning) else []
        left = own.note.unknown if new else own.note
        return self._fact((), "By its meaning,", [self._statement(own, left)], [ZERO], stated, *new)

    def _of_law(self, letter: str) -> Words:
        law = self.ring.letters.laws[letter]
        x = bound("z" if origin_of(law) else "s")
        events = [
            f"'{e.name}'" for e in self.rules.events if law == e.clock or any(d.law == law for d in e.draws)
        ]
        what = "generating function of the draw in" if origin_of(law) else "Laplace transform of the time of"
        call = Transform.of(letter, x)
        shown = call if isinstance(law, General) else Statement(call, transform_of(law, x))
        return "Let ", shown, f" be the {what} {' and '.join(events)}. "

    def _in_words(self, quantity: Quantity) -> Words:
        alive = [event for event in self.generator.alive(quantity.box) if event != quantity.clock]
        taken = {name.partition("_")[0] for name in self.ring.letters.book.name.taken}
        r = next((letter for letter in ("r", "tau", "y", "eta") if letter not in taken), "left")
        lefts = {event.left: bound(r if len(alive) == 1 else f"{r}_{k}") for k, event in enumerate(alive, 1)}
        weight, guard = (
            self.generator.exponential(quantity).xreplace(lefts),
            self.partition.guard(quantity.box),
        )
        is_steady = self.rules.discount == 0
        states = () if guard is sp.true else worded(self.rules, guard)
        words: list[object] = ["Let ", self.unknown(quantity), " be "]
        if quantity.clock or not is_steady:
            count = "rate" if is_steady else "mean number"
            words += [
                f"the {count} of the events '{quantity.clock.name}'"
                if quantity.clock
                else "the mean time spent"
            ]
            words += [" while ", *states] if states else []
            words += [] if weight == 1 else [", weighted by ", weight]
        elif weight == 1 and states:
            words += ["the probability that ", *states]
        else:
            words += ["the mean of ", weight, *((" on the event that ", *states) if states else ())]
        for event in alive:
            words += [", with ", lefts[event.left], f" the time left until '{event.name}'"]
        return *words, ". "
