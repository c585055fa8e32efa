"""The time as that until the tagged chain is absorbed.

The far positions are summed with the weights w(k) by which arrivals find them. As w(k + 1) = w(k) Γ, those
sums obey finitely many equations. See Ozawa, "Sojourn time distributions in the queue defined by a general
QBD process".
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import sympy as sp

from symqueue.arithmetic.algebra import shortest
from symqueue.basics.graphs import communicating_classes
from symqueue.basics.trees import Rows, Vector
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.definitions import Definition
from symqueue.formulas.facts import Fact, Premise, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.moments import moment_words
from symqueue.methods.engine.solving import stated
from symqueue.methods.engine.theorems import CONDITIONING, DOMINANT_POLE, LINEAR_FLOW
from symqueue.methods.queues.customers import admitted
from symqueue.methods.queues.one_level import ByKernel
from symqueue.methods.queues.queries import combined
from symqueue.methods.queues.route import Route
from symqueue.methods.queues.waiting_times.entering import Entry
from symqueue.methods.queues.waiting_times.found_states import Found, Mix
from symqueue.methods.queues.waiting_times.stay import Stay, defined_by
from symqueue.methods.queues.waiting_times.tagged import OVER, Tagged
from symqueue.printing.lines import Part, Statement
from symqueue.solvers.absorption import Absorbing, PerronRate, RightOfPoles, Survival
from symqueue.solvers.linear import solution

FIRST_STEP = Premise("first-step analysis of a tagged customer, first come first served")

_MOST_UNKNOWNS, _MOST_BY_KERNEL, _MOST_DESCRIBED = 400, 40, 12
ZERO, ONE = sp.S.Zero, sp.S.One

Unknown = tuple[int, int | None]  # a class, and for a far one the term that weights it
Row = dict[Unknown, sp.Expr]


class ByAbsorption(Stay):
    """`chain(level)` is the tagged chain with entries that repeat from that level on."""

    def __init__(self, route: Route, chain: Callable[[int], tuple[Tagged, list[Entry]]]) -> None:
        tagged, _ = chain(0)
        super().__init__(route, tagged.waits)
        self.found = Found(route, tagged.walk)
        self.tagged, entries = chain(self.found.base if self.found.matrices else 0)
        self.start = self._start(entries)
        self.is_never_zero = all(self.tagged.is_counted(entry.node) for entry in entries)
        self.rows: dict[Unknown, Row] = {}
        pending = list(self.start)
        while pending:
            if (unknown := pending.pop()) not in self.rows:
                self.rows[unknown] = self._row(*unknown)
                pending += self.rows[unknown]
        may_be_long = not (tagged.walk.levels and type(route) is ByKernel)
        if len(self.rows) > (_MOST_UNKNOWNS if may_be_long else _MOST_BY_KERNEL):
            raise NoClosedForm(f"the {self.noun} needs {len(self.rows)} equations, which are too many")
        self.blocks = self._blocks()
        self.unknowns = [unknown for block in self.blocks for unknown in block]
        self.counted = tuple(
            sp.Integer(self.tagged.is_counted(self.tagged.members[k])) for k, _ in self.unknowns
        )
        self.totals = tuple(ONE if i is None else self.found.terms[i].total for _, i in self.unknowns)
        self.flows = admitted(route)

    def _start(self, entries: list[Entry]) -> Row:
        """The rates at which customers start, each with the unknown that gives its time."""
        found, start = self.found, defaultdict[Unknown, sp.Expr](lambda: ZERO)
        batches: dict[tuple[int, sp.Expr], Mix] = defaultdict(lambda: defaultdict(lambda: ZERO))
        alone = cache(lambda stops: found.spread(None, stops))
        for entry in entries:
            if (k := self.tagged.classes[self.tagged.node(*entry.node)]) == OVER:
                continue
            assert entry.rate is not None
            if entry.repeats:
                for i, factor in found.from_level(entry.event, entry.source).items():
                    if entry.stops is None:
                        start[k, i] += entry.rate * factor
                    else:
                        batches[k, entry.stops][i] += entry.rate * factor
            else:
                term = None if entry.stops is None else next(iter(alone(entry.stops)))
                start[k, term] += entry.rate * found.single(entry.event, entry.source)
        for (k, stops), mix in batches.items():
            start[k, next(iter(found.spread({i: shortest(c) for i, c in mix.items()}, stops)))] += 1
        return {unknown: weight for unknown, rate in start.items() if (weight := shortest(rate)) != 0}

    def _row(self, own: int, term: int | None) -> Row:
        row, terms = defaultdict[Unknown, sp.Expr](lambda: ZERO), self.found.terms
        for (link, k), rate in self.tagged.moves[own].items():
            row[own, term] -= ZERO if link.below else rate
            if k == OVER:
                continue
            if term is None:
                row[k, None] += rate
                continue
            # Falling d places, the first d of the far positions become near ones, and the weights shift.
            mix = {term: ONE}
            for _ in range(link.drop - link.below):
                mix = self.found.shifted(mix)
            for i, factor in mix.items():
                row[(k, None) if link.below else (k, i)] += (
                    rate * factor * (terms[i].first if link.below else 1)
                )
        return {unknown: entry for unknown, rate in row.items() if (entry := shortest(rate)) != 0}

    def _blocks(self) -> list[list[Unknown]]:
        """Groups that must be solved together, each after those that it needs."""
        unknowns = sorted(self.rows, key=lambda x: (x[0], -1 if x[1] is None else x[1]))
        return communicating_classes({x: self.rows[x] for x in unknowns})

    @property
    def generator(self) -> Rows:
        return tuple(tuple(self.rows[x].get(y, ZERO) for y in self.unknowns) for x in self.unknowns)

    def _names(self, stem: str) -> Vector:
        return tuple(self.book.name(f"{stem}_{k + 1}") for k in range(len(self.unknowns)))

    def _solved(self, names: Vector, s: sp.Expr, right: Vector) -> tuple[list[Statement], list[Definition]]:
        """(s·counted − generator) · names = right."""
        name, counted, rest = (
            dict(zip(self.unknowns, part, strict=True)) for part in (names, self.counted, right)
        )
        equations, definitions = [], []
        for block in self.blocks:
            matrix = tuple(
                tuple(s * counted[x] * int(x == y) - self.rows[x].get(y, ZERO) for y in block) for x in block
            )
            known = [
                rest[x] + sp.Add(*(q * name[y] for y, q in self.rows[x].items() if y not in block))
                for x in block
            ]
            definitions += solution([name[x] for x in block], matrix, tuple(known))
            for k, x in enumerate(block):
                others = sp.Add(*(self.rows[x].get(y, ZERO) * name[y] for y in block if y != x))
                equations.append(Statement(matrix[k][k] * name[x], known[k] + others))
        return equations, definitions

    def _meaning(self, names: Vector, what: Words) -> Words:
        words: list[Part | Fact] = [
            "Follow one customer. Let ",
            names[0],
            *([", ..."] if len(names) > 1 else []),
            " be ",
            *what,
        ]
        words.append(f" the {self.noun} that remains, from each of its states")
        if len(names) <= _MOST_DESCRIBED:
            labels = [
                ", ".join(filter(None, ["" if i is None else "far", self.tagged.words(k)]))
                for k, i in self.unknowns
            ]
            words.append(f" ({'; '.join(f'{k}: {label}' for k, label in enumerate(labels, 1))})")
        if any(i is not None for _, i in self.unknowns):
            words.append(
                f". A far state is a sum over the positions from {self.tagged.far} on, weighted by one of the"
                " sequences that make up the law that arrivals find"
            )
        return (*words, ". By the first event,")

    def _equations(self, words: Words, equations: list[Statement], names: Vector) -> Fact:
        tails = [tail.steps() for tail in self.found.tails]
        rule = replace(FIRST_STEP, needs=tuple(self.found.needs))
        premise = fact(words, equations, *(tails if self.found.needs else ()), rule=rule, unknowns=names)
        return replace(premise, after=tuple(tails))

    def _weighted(self, values: Vector) -> sp.Expr:
        value = dict(zip(self.unknowns, values, strict=True))
        return sp.Add(*(rate * value[x] for x, rate in self.start.items())) / sp.Add(*self.flows)

    def _result(
        self,
        name: sp.Expr,
        value: sp.Expr,
        words: str,
        steps: Callable[[], Fact],
        own: list[Definition],
        rule: Premise = CONDITIONING,
    ) -> Result:
        parts = {x: part for x, part in {**self.found.parts, **self.flows}.items() if value.has(x)}
        tails = self.found.tails
        definitions = (*(d for tail in tails for d in tail.definitions), *own)
        conditions = tuple(c for tail in tails for c in tail.conditions)
        solved = Result(ZERO, steps, definitions, conditions)
        return combined(name, value, parts, words, rule, [solved])

    def transform(self, s: sp.Expr, name: sp.Expr) -> Result:
        names = self._names(self.book.stem("chi"))
        right = tuple(c * total for c, total in zip(self.counted, self.totals, strict=True))
        equations, definitions = self._solved(names, s, right)

        def steps() -> Fact:
            tail = ("the integral of ", sp.exp(-s * self.book.dummy("u")), " times the tail at u of")
            premise = self._equations(self._meaning(names, tail), equations, names)
            return fact(("The solution of ", premise, " is"), stated(definitions), premise, solves=names)

        words = f"Over the states in which admitted customers start, the transform of the {self.noun} is"
        found = self._result(name, 1 - s * self._weighted(names), words, steps, definitions)
        return replace(found, conditions=(*found.conditions, RightOfPoles(s, self._absorbing())))

    def moment(self, order: int, name: sp.Symbol) -> Result:
        names, definitions, systems = self.totals, list[Definition](), []
        for k in range(1, order + 1):
            right = tuple(k * c * x for c, x in zip(self.counted, names, strict=True))
            names = self._names(f"{self.book.stem('nu')}_{k}")
            equations, own = self._solved(names, ZERO, right)
            systems.append((names, equations, own))
            definitions += own

        def steps() -> Fact:
            last = None
            for k, (unknowns, equations, own) in enumerate(systems, 1):
                if last is None:
                    premise = self._equations(self._meaning(unknowns, ("the mean of",)), equations, unknowns)
                else:
                    words = (f"In the same way, for moment {k} and with ", last, ",")
                    premise = fact(words, equations, rule=FIRST_STEP, unknowns=unknowns)
                last = fact(("The solution of ", premise, " is"), stated(own), premise, solves=unknowns)
            assert last
            return last

        words = f"Over the states in which admitted customers start, {moment_words(self.noun, order)} is"
        return self._result(name, self._weighted(names), words, steps, definitions)

    def _absorbing(self) -> Absorbing:
        values = {x: part.expression for x, part in {**self.found.parts, **self.flows}.items()}
        start = tuple((self.start.get(x, ZERO) / sp.Add(*self.flows)).xreplace(values) for x in self.unknowns)
        return Absorbing(start, self.generator, self.counted, self.totals)

    def cdf(self, time: sp.Expr, name: sp.Symbol) -> Result:
        words = (
            f"The distribution function of the {self.noun} is a matrix exponential in the rates behind ",
        )
        return defined_by(self.whole, words, LINEAR_FLOW, Survival((name,), self._absorbing(), time))

    def decay_rate(self, name: sp.Symbol) -> Result:
        if not self.found.is_positive:
            return super().decay_rate(name)
        words = ("No coefficient has the wrong sign, so the dominant eigenvalue gives the nearest pole of ",)
        return defined_by(self.whole, words, DOMINANT_POLE, PerronRate((name,), self._absorbing()))
