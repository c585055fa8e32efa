"""Separation of variables, for a queue length beside a second count whose bound is a symbol.

The trial is π(m, k) = s(m)·θ(k), where s is the law of a birth and death process, as in Schwarz, Sauer,
Daduna, Kulik and Szekli, "M/M/1 queueing systems with inventory". A value of k that long queues cannot leave
adds a geometric term of its own. On each face of m the balance equations become equations in k alone. They
are solved as recurrences, and every one is then tested with the sizes as symbols.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.errors import InputError
from symqueue.basics.trees import substituted, symbols_in, with_entry
from symqueue.events.regions import NoClosedForm, Region
from symqueue.events.rules import Rules, indicator
from symqueue.events.structure import thresholds
from symqueue.formulas.conditions import Condition
from symqueue.formulas.facts import Fact, Use
from symqueue.formulas.sequence_rules import Separating
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import CONDITIONING
from symqueue.methods.queues.product_form.network import require_connected
from symqueue.methods.queues.product_form.product_route import greatest_load, met_throughout
from symqueue.methods.queues.product_form.projection import NO_PRODUCT, Projection, Trial, Weights
from symqueue.methods.queues.product_form.separating import Tied, separated
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.recurrences.balances import Balance, Run, gathered, of_cuts
from symqueue.methods.queues.recurrences.by_recurrences import Recurrences, birth_and_death, conditions_of
from symqueue.methods.queues.recurrences.flows import Layout, Phase
from symqueue.methods.queues.recurrences.ordering import Order, pieces
from symqueue.methods.queues.route import Route
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform

ZERO, ONE = sp.S.Zero, sp.S.One
_SMALL_SIZES = (3, 4, 5, 6)

Face = list[tuple[int, Weights, Weights]]  # the number of each term, and its weights out and in


class _Sequences(Recurrences):
    """The θ of all the terms. Making it refuses unless the trial solves every balance equation."""

    def __init__(self, projection: Projection, terms: Sequence[Trial], book: Workbook) -> None:
        self.projection, self.terms, m = projection, terms, projection.m
        self.stations = [
            Recurrences(birth_and_death(m, x.up, x.down), book, str(j)) for j, x in enumerate(terms, 1)
        ]
        own = self.stations[0].layout.order
        self.order = Order(own.sample, own.gaps)  # that of the thresholds of m
        self.faces = list(self._faces())
        super().__init__(projection.layout.rules, book, "0")
        for face in self.faces if projection.is_short else ():  # the one left out is the sum of them all
            rates = sp.Add(*(event.rate for event in self.rules.events))
            net = self.by_term({j: rates.xreplace(out) - rates.xreplace(into) for j, out, into in face})
            if not self.sums_to_zero(net):
                raise NoClosedForm(NO_PRODUCT)

    def by_term(self, values: dict[int, sp.Expr]) -> sp.Expr:
        return sp.Add(*(x * indicator(sp.Eq(self.projection.m, j)) for j, x in values.items()))

    def _faces(self) -> Iterator[Face]:
        """The terms are balanced together at a single level of m, and each on its own over a range."""
        for piece in pieces(self.order, m := self.projection.m, ZERO, sp.oo):
            face = [(j, *self.projection.weights(term, piece)) for j, term in enumerate(self.terms)]
            if piece.stop(sp.oo) - piece.first != 1:
                yield from ([own] for own in face)
                continue
            for j, *sides in face:
                ratio = self.terms[j].up
                share = (1 - ratio) * ratio**piece.first if self.terms[1:] else ONE
                for weights in sides:
                    weights.update({w: share * x.xreplace({m: piece.first}) for w, x in weights.items()})
            yield face

    def _layout(self) -> Layout:
        layout, slotted = self.projection.layout, self.projection.slotted
        support, into = dict(layout.support), self.faces[-len(self.terms)][0][2]
        for j, (phase, level) in ((j, x.state) for j, x in enumerate(self.terms) if x.state):
            support[slotted(phase, sp.Integer(j))] = [(level, level + 1)]
        m = self.rules.variables[self.projection.place]
        variables = slotted(
            self.rules.variables, replace(m, name="term", high=sp.Integer(len(self.terms) - 1))
        )
        return replace(
            layout,
            rules=replace(self.rules, variables=variables),
            order=Order(layout.order.sample, layout.order.gaps),
            support=support,
            flows=tuple(replace(flow, rate=tidied(flow.rate.xreplace(into))) for flow in layout.flows),
            needs=substituted(layout.needs, dict.fromkeys(into, ONE)),
        )

    def _runs(self, balance: Balance, j: int, out: Weights, into: Weights) -> Iterator[Run]:
        """The flows of one term, with all that stays in the state on the left."""
        k, order, state = self.layout.n, self.layout.order, self.terms[j].state
        for share in balance.shares:
            first, stop, rate = (
                balance.first,
                balance.stop,
                share.rate.xreplace(out if share.side > 0 else into),
            )
            if state:
                at = state[1] - share.level + (k if share.level.has(k) else first)
                order.sorted([first, stop, at, at + 1])
                if share.phase != state[0] or not order(first) <= order(at) < order(stop):
                    continue
                first, stop = at, at + 1
            side = 1 if (share.phase, share.level) == (balance.phase, k) else -1
            phase = self.projection.slotted(share.phase, sp.Integer(j))
            yield first, stop, replace(share, phase=phase, rate=side * share.side * rate, side=side)

    def _on(self, face: Face) -> Iterator[Balance]:
        for b in self.projection.balances:
            for own in gathered(self.layout, [run for term in face for run in self._runs(b, *term)]):
                shares = tuple(replace(s, rate=rate) for s in own.shares if (rate := tidied(s.rate)) != 0)
                if any(s.rate.has(self.projection.m, sp.zoo, sp.nan) for s in shares):
                    raise NoClosedForm(NO_PRODUCT)
                yield from [replace(own, shares=shares, phase=b.phase)] if shares else []

    def _equations(self) -> tuple[list[Balance], list[Balance], bool]:
        layout, each = self.layout, [list(self._on(face)) for face in self.faces]
        cuts = of_cuts(layout) if layout.is_skip_free and layout.is_varying and not self.terms[1:] else []
        every = dict.fromkeys(b for own in (*each, cuts) for b in own)
        return list(every), [*each[-len(self.terms)], *cuts], self.projection.is_short


def _coordinates(rules: Rules, n: sp.Symbol, k: sp.Symbol) -> Iterator[sp.Expr]:
    """What m may be: n, or a difference such as n - k that the events compare, and is 0 at the start."""
    start = dict(zip(rules.symbols, rules.start, strict=True))
    slopes = [-level.diff(k) for level in thresholds(rules, rules.symbols.index(n))]
    for slope in sorted({ZERO, *(x for x in slopes if x.is_Integer)}, key=lambda x: (abs(x), x)):
        yield n + slope * k - (slope and (n + slope * k).xreplace(start))


def _require_connected(rules: Rules, layout: Layout) -> None:
    """At small sizes, with and without common factors."""
    ranked = sorted(rules.whole_parameters, key=lambda x: (layout.order.sample.get(x, 0), x.name))
    spare = 2 * max([0, *(-int(gap.as_coeff_Add()[0]) for gap in layout.order.gaps)])
    for small in _SMALL_SIZES:
        order = Order({x: small * 3**i + spare * (i + 1) + i * (small % 2) for i, x in enumerate(ranked)})
        boxes = (
            [
                range(3) if v.is_unbounded else range(*map(order, span)) if x == layout.n else [x]
                for v, x in zip(rules.variables, phase, strict=True)
            ]
            for phase, intervals in layout.support.items()
            for span in intervals
        )
        require_connected(rules, order.sample, boxes)


class Separation(Route):
    """For a queue with a stock, or with servers that are set up one at a time."""

    def __init__(self, rules: Rules, book: Workbook) -> None:
        super().__init__(rules, book)
        sized = [v for v in rules.variables if not (v.is_unbounded or (v.high - v.low).is_Integer)]
        if len(rules.unbounded) != 1 or len(sized) != 1 or rules.is_discrete or rules.laws:
            raise NoClosedForm("")
        (place,), self.k = rules.unbounded, sized[0].symbol
        if rules.variables[place].low != 0 or not sized[0].low.is_nonnegative:
            raise NoClosedForm("")
        self.n = rules.symbols[place]
        for level in _coordinates(rules, self.n, self.k):
            with suppress(NoClosedForm, InputError):
                self.level = level
                self.sequences = self._solved(place)
                return
        raise NoClosedForm(NO_PRODUCT)

    def _solved(self, place: int) -> _Sequences:
        rules, n = self.rules, self.n
        self.m = m = n if self.level == n else self.book.name.fresh("m", like=n)
        self.change = {n: m + n - self.level}

        def sheared(state: tuple) -> tuple:
            level = self.level.xreplace(dict(zip(rules.symbols, state, strict=True)))
            return with_entry(state, place, level)

        events = rules.with_branches(lambda b: replace(b, target=sheared(b.target))).events
        variables = tuple(replace(v, name=m.name, symbol=m) if v.symbol == n else v for v in rules.variables)
        own = Rules(variables, sheared(rules.start), substituted(events, self.change))
        projection = Projection(own, place, self.k)
        for terms in projection.trials():
            try:
                found = _Sequences(projection, terms, book := Workbook(self.book.name.taken))
            except (NoClosedForm, InputError):
                continue
            _require_connected(own, projection.layout)
            self.book = book
            return found
        raise NoClosedForm(NO_PRODUCT)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.sequences.order.conditions, *conditions_of(self.sequences, *self.sequences.stations))

    @cached_property
    def _law(self) -> Fact:
        own, m = self.sequences, self.m
        laws = [x.steps.balance for x in (*own.stations, own)]
        terms: dict[Phase, sp.Expr] = {}
        for phase, call in zip(own.layout.support, laws[-1].unknowns, strict=True):
            state, j = own.projection.slotted(phase, self.n), int(phase[own.projection.place])
            terms[state] = terms.get(state, 0) + laws[j].unknowns[0].at(self.level) * call
        name = self.book.name.free_name("pi")
        equations = tuple(Statement(Transform.of(name, *state), value) for state, value in terms.items())
        reason = (
            "By ", *listed_facts(laws), " these probabilities solve the balance equations on every face,",
            " whatever the sizes", *((", with ", Statement(m, self.level)) if m != self.n else ()),
            ". So they are the steady state:",
        )  # fmt: skip
        return Fact(reason, equations, Separating(), tuple(map(Use, laws)), unknowns=(equations[0].left,))

    def _given_k(self, j: int, value: sp.Expr, means: list[Result]) -> sp.Expr:
        """The mean over m in term j. The results that it holds are added to `means`."""
        own, m, k = self.sequences, self.m, self.k

        def mean(f: sp.Expr) -> Result:
            found = own.stations[j].average(f, self.book.name.fresh("M"))
            # The poles of several terms cancel only if their loads are written out.
            names = symbols_in(found.expression) if own.terms[1:] else ()
            opened = {x: self.book.system().expanded(x) for x in names}
            return replace(found, expression=found.expression.xreplace(opened))

        with suppress(Tied):
            parts = separated(value, (m, k), self.rules.symbols)
            found = {f: mean(f) for f, _ in parts if f != 1}
            means += found.values()
            return sp.Add(*(c * g * (found[f].expression if f != 1 else 1) for (f, g), c in parts.items()))
        # A comparison such as m + k ≥ c is one of m with a threshold t, which takes the place of k.
        levels = thresholds(replace(own.projection.rules, events=()), own.projection.place, value)
        if (level := next((x for x in sorted(levels, key=str) if x.diff(k) in (1, -1)), None)) is None:
            raise NoClosedForm("the query ties the two counts together")
        t, bounds = self.book.name.fresh("t", like=k), own.rules.variables[own.layout.place]
        there = k + (t - level) / level.diff(k)
        inner = mean(value.xreplace({k: there}))
        met = met_throughout(inner, t, Region(own.layout.order.gaps).where(there, bounds.low, bounds.high))
        means.append(replace(inner, conditions=tuple(c for c in inner.conditions if c not in met)))
        return inner.expression.xreplace({t: level})

    def average(self, value: sp.Expr, name: sp.Symbol) -> Result:
        own, means, part = self.sequences, [Result(ZERO, lambda: self._law)], self.book.name.fresh("M")
        given = {j: self._given_k(j, value.xreplace(self.change), means) for j in range(len(own.terms))}
        words = ("Average over ", self.m, " first, and then over ", self.k, ":")
        return combined(name, part, {part: own.average(own.by_term(given), part)}, words, CONDITIONING, means)

    def load(self, name: sp.Symbol) -> Result:
        own = self.sequences
        orders = (*own.order.conditions, *own.layout.order.conditions)
        return greatest_load(name, own.stations[1:] or own.stations, lambda: self._law, *orders)
