"""The balance equations of a level chain, state by state, and their sums with powers of z."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy.core.symbol import Str

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.long_sums import added
from symqueue.basics.symbols import Subscripted
from symqueue.basics.trees import Rows, Vector
from symqueue.events.premises import Meaning
from symqueue.formulas.conditions import Condition, unreached
from symqueue.formulas.facts import NOTATION, Equation, Fact, Family, Span, Words, fact
from symqueue.formulas.workbook import Workbook
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.expansions import in_powers
from symqueue.methods.engine.summing import by_summing
from symqueue.methods.engine.theorems import NORMALISATION
from symqueue.methods.levels.layout import Layout
from symqueue.methods.levels.level_chain import Move, State
from symqueue.methods.levels.level_meanings import level_balance
from symqueue.methods.levels.root_forms import letters
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform
from symqueue.solvers.convergence import Converges

Flows = dict[sp.Expr, sp.Expr]  # a rate for each unknown
ZERO = sp.S.Zero


@dataclass(frozen=True)
class Names:
    """With `indexed`, a probability shows its phase even where there is only one."""

    z: sp.Symbol
    n: sp.Dummy
    indexed: bool = False


class Probabilities:
    """The names p_{n,i}, and the variable z of their generating functions."""

    def __init__(self, book: Workbook, layout: Layout, stem: str, names: Names) -> None:
        self._layout, self.indexed = layout, names.indexed or len(layout.chain.phases) > 1
        self.stem, self.n, self.z = stem, names.n, names.z
        self.family = self._name(self.n, book.dummy("i"))
        self.states: dict[sp.Expr, tuple[sp.Expr, int]] = {}  # of the names that are in use

    def _name(self, level: sp.Expr, phase: sp.Expr) -> sp.Expr:
        return Subscripted(Str(self.stem), *((level, phase) if self.indexed else (level,)))

    def __call__(self, level: sp.Expr | int, phase: int) -> sp.Expr:
        name = self._name(sp.S(level), sp.Integer(phase))
        self.states[name] = sp.S(level), phase
        return name

    @property
    def meaning(self) -> Words:
        chain, layout = self._layout.chain, self._layout
        used = sorted({*layout.upper, *(i for _, i in layout.lower)})
        is_single = len(chain.phases) - chain.passing == 1
        first = self(self.n, 0) if is_single else self.family
        words: Words = (f"{chain.note} Let ".lstrip(), first, " be the probability of level ", self.n)
        words += () if is_single else (" in phase ", self.family.args[-1])
        real = [f"{i}: {chain.phases[i]}" for i in used if chain.is_real(i) and chain.phases[i] != str(i)]
        words += (f" ({'; '.join(real)})." if real and not is_single else ".",)
        for i in (i for i in used if not chain.is_real(i)):
            words += (
                " Let ",
                self(self.n, i),
                f" be the rate at which {chain.phases[i]} reach level ",
                self.n,
                ".",
            )
        return words


def tail_matrix(layout: Layout, z: sp.Expr) -> Rows:
    """The generator of the upper phases, in which a jump by k counts z^k times, and a reset leaves."""
    rows = []
    for i in layout.upper:
        terms: dict[int, list[sp.Expr]] = {j: [] for j in layout.upper}
        for move in layout.chain.moves((layout.boundary, i)):
            terms[i].append(-move.rate)
            if not move.resets:
                terms[move.target].append(move.rate * z**move.step if move.step else move.rate)
        rows.append(tuple(found[0] if len(found) == 1 else added(found) for found in terms.values()))
    return tuple(rows)


def converges(layout: Layout, z: sp.Expr, phases: Iterable[int]) -> Condition:
    """That the generating functions of these phases are finite at z. Only those that lead to them matter."""
    x = sp.Dummy("z", dummy_index=3)
    matrix = tail_matrix(layout, x)
    arriving = [[row[j] != 0 for row in matrix] for j in range(len(matrix))]
    apart = unreached(arriving, [layout.upper.index(i) for i in phases])
    kept = [k for k in range(len(matrix)) if k not in apart]
    return Converges((z,), (x,), (tuple(tuple(matrix[i][j] for j in kept) for i in kept),), counts=True)


class Balance:
    """G_i(z) sums the probabilities of an upper phase from its first level on, so G_i(1) is its mass f_i."""

    def __init__(self, book: Workbook, layout: Layout, p: Probabilities) -> None:
        self.book, self.layout, self.p, self.z = book, layout, p, p.z
        self.first = {i: layout.first_level(i) for i in layout.upper}
        letter = book.name.free_name("G")
        self.functions = {
            i: Transform.of(f"{letter}_{i}" if p.indexed else letter, self.z) for i in layout.upper
        }
        self._tail = [(i, m) for i in layout.upper for m in layout.chain.moves((layout.boundary, i))]
        self.masses = {i: book.name(f"f_{i}" if p.indexed else "f") for i, move in self._tail if move.resets}
        self._regular = layout.boundary + layout.chain.longest_jump  # the equations are alike from here on

    @cached_property
    def _from_below(self) -> dict[State, list[tuple[sp.Expr, sp.Expr]]]:
        found = defaultdict(list)
        for n, i in self.layout.lower:
            for move in self.layout.chain.moves((n, i)):
                found[move.level_after(n), move.target].append((self.p(n, i), move.rate))
        return found

    def flows(self, state: State) -> Flows:
        """The flow out of a state less the flow into it."""
        (n, j), boundary = state, self.layout.boundary
        terms = [(x, -rate) for x, rate in self._from_below.get(state, ())]
        if self.layout.has(state):
            terms += [(self.p(n, j), move.rate) for move in self.layout.chain.moves(state)]
        for i, move in self._into(j):
            if move.resets and move.step == n:
                below = [(self.p(k, i), move.rate) for k in range(self.first[i], boundary)]
                terms += [(self.masses[i], -move.rate), *below]
            elif not move.resets and n - move.step >= boundary:
                terms.append((self.p(n - move.step, i), -move.rate))
        return _collected(terms)

    def _into(self, phase: int) -> Iterator[tuple[int, Move]]:
        return ((i, move) for i, move in self._tail if move.target == phase)

    def _regular_terms(self, j: int) -> list[tuple[int, int, sp.Expr]]:
        """The flows of a high state in phase j: the source's phase, its distance below, and the rate."""
        leaving = [(j, 0, move.rate) for i, move in self._tail if i == j]
        return leaving + [(i, move.step, -move.rate) for i, move in self._into(j) if not move.resets]

    def _regular_flows(self, n: int, j: int) -> Flows:
        """What the terms in the generating functions give at level n."""
        terms = self._regular_terms(j)
        return _collected((self.p(n - k, i), rate) for i, k, rate in terms if n - k >= self.first[i])

    def _is_regular(self, n: int, j: int) -> bool:
        inside = all(n - k >= self.first[i] for i, k, _ in self._regular_terms(j))
        return inside and not _difference(self.flows((n, j)), self._regular_flows(n, j))

    @cached_property
    def _regular_from(self) -> dict[int, int]:
        levels = range(self._regular - 1, -2, -1)
        return {j: 1 + next(n for n in levels if n < 0 or not self._is_regular(n, j)) for j in self.first}

    def _statement(self, flows: Flows, own: sp.Expr) -> Statement:
        inflow = sp.Add(*(x * _tidy(-rate) for x, rate in flows.items() if x != own))
        return Statement(own * _tidy(flows.get(own, ZERO)), inflow)

    @cached_property
    def fact(self) -> Fact:
        layout, n = self.layout, self.p.n
        tests: dict[Equation, sp.Expr] = {}
        for j in range(len(layout.chain.phases)):
            weight = int(layout.chain.is_real(j))  # a passing phase balances by its meaning
            for k in range(self._regular_from.get(j, self._regular)):
                if flows := self.flows((k, j)):
                    tests[self._statement(flows, self.p(k, j))] = weight * self.p(k, j)
            if j in self.first:
                flows = _collected((self.p(n - k, i), rate) for i, k, rate in self._regular_terms(j))
                span = Span(n, sp.Integer(self._regular_from[j]))
                tests[Family(self._statement(flows, self.p(n, j)), (span,))] = weight * self.p(n, j)
        reason = self.p.meaning
        for i, mass in self.masses.items():
            reason += (
                " Let ",
                mass,
                " be the sum of ",
                self.p(n, i),
                " over ",
                Statement(n, sp.S(self.first[i]), ">="),
                ".",
            )
        reason += (" The flow out of each state equals the flow into it:",)
        masses = (Meaning(x, sp.Sum(self.p(n, i), (n, self.first[i], sp.oo))) for i, x in self.masses.items())
        rule = level_balance(layout, self.p, tests.values(), masses)
        return fact(reason, tests, rule=rule, unknowns=[self.p.family, *self.masses.values()])

    @cached_property
    def series(self) -> Fact:
        n, calls = self.p.n, self.functions
        sums = [sp.Sum(self.p(n, i) * self.z**n, (n, first, sp.oo)) for i, first in self.first.items()]
        reason = f"Define the generating function{'s' if len(sums) > 1 else ''}"
        equations = map(Statement, calls.values(), sums)
        return fact(reason, equations, self.fact, rule=NOTATION, unknowns=calls.values())

    @cached_property
    def outside_the_sums(self) -> list[State]:
        """The states of the queue that no generating function holds."""
        return [(n, i) for n, i in self.layout.lower if n < self.first.get(i, n + 1)]

    @cached_property
    def normalisation(self) -> Fact:
        is_real = self.layout.chain.is_real
        total = sp.Add(
            *(self.p(n, i) for n, i in self.outside_the_sums if is_real(i)),
            *(call.at(1) for i, call in self.functions.items() if is_real(i)),
        )
        masses = [Statement(mass, self.functions[i].at(1)) for i, mass in self.masses.items()]
        source = self.series if self.functions else self.fact
        return fact(
            "The probabilities add up to 1:",
            [Statement(total, sp.S.One), *masses],
            source,
            rule=NORMALISATION,
        )

    @cached_property
    def summed(self) -> tuple[Rows, list[Flows]]:
        """K(z), and the entries of b(z) by their unknowns, in G(z) K(z) = b(z)."""
        z, matrix, columns, right = self.z, tail_matrix(self.layout, self.z), [], []
        for k, j in enumerate(self.layout.upper):
            deepest = max(0, *(-step for _, step, _ in self._regular_terms(j)))
            columns.append([_tidy(-row[k] * z**deepest, z) for row in matrix])
            terms = []
            for n in range(-deepest, self._regular):
                actual = self.flows((n, j)) if n >= self.first[j] else {}
                extra = _difference(self._regular_flows(n, j), actual)
                terms += [(x, rate * z ** (n + deepest)) for x, rate in extra.items()]
            right.append({x: _tidy(rate, z) for x, rate in _collected(terms).items()})
        return tuple(zip(*columns, strict=True)), right

    @cached_property
    def equations(self) -> TransformEquations:
        kernel, right = self.summed
        boundary: Vector = tuple(sp.Add(*(x * rate for x, rate in flows.items())) for flows in right)
        names = tuple(call.name for call in self.functions.values())
        terms = (Term.of(self.book.name.free_name("K"), kernel, varies=True),)
        source = by_summing(lambda: self.fact, lambda: self.series)
        return TransformEquations(
            self.book.name.free_name("G"), names, self.z, sp.S.One, terms, boundary, source
        )


def _tidy(rate: sp.Expr, z: sp.Symbol | None = None) -> sp.Expr:
    """Factored if it splits, and otherwise as it comes or by powers of z, whichever is the shortest."""
    field = Field([rate])
    factored = field.factored(value := field(rate))
    if z is None or not factored.has(z):
        return min(factored, rate, key=sp.count_ops)
    splits = sum(part.is_Add for part in sp.Mul.make_args(factored)) > 1
    return factored if splits else min(factored, in_powers(field, value, z), key=letters)


def _collected(terms: Iterable[tuple[sp.Expr, sp.Expr]]) -> Flows:
    parts = defaultdict(list)
    for x, rate in terms:
        parts[x].append(rate)
    totals = {x: added(rates) for x, rates in parts.items()}
    return {x: rate for x, rate in totals.items() if rate != 0 and (not rate.is_Add or sp.expand(rate) != 0)}


def _difference(first: Flows, second: Flows) -> Flows:
    return _collected([*first.items(), *((x, -rate) for x, rate in second.items())])
