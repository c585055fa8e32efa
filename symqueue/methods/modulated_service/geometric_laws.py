"""The law of the number of jobs as a sum of geometric terms, for one type of job or two.

Each root z of det K(z) gives a term z^-n (the spectral expansion). The replay puts the sum into the balance
equations, which have only one solution.

With two types every formula is written in z = 1/γ, where it stays finite. The cubic changes sign between -1,
min(μ)/λ, max(μ)/λ and infinity, so its roots z_0 < z_1 < z_2 are real and distinct for all parameters. The
only double root of the quartic is z_1 = 1, at load 1.
"""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from symqueue.arithmetic.algebra import Field, tidied
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.errors import SingularError
from symqueue.basics.trees import Vector, transposed
from symqueue.formulas.conditions import Comparison, Condition
from symqueue.formulas.definitions import Definition, explicit
from symqueue.formulas.facts import NOTATION, Fact, Family, Series, Solution, Span, Words, fact
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import ONE_STEADY_STATE
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.methods.modulated_service.spectrum import named_roots
from symqueue.printing.lines import Statement, sequence
from symqueue.solvers.linear import solution
from symqueue.solvers.roots import Root

ZERO, ONE = sp.S.Zero, sp.S.One


class GeometricLaw:
    def __init__(self, balance: RowBalance) -> None:
        self.balance, self.queue, self.book = balance, balance.queue, balance.queue.book

    def _row(self, n: sp.Expr) -> Vector:
        """X(n)."""
        raise NotImplementedError

    def _construction(self) -> Words:
        """The words that say how `_row` is built, up to the name of the equations that it solves."""
        raise NotImplementedError

    def _mean(self) -> sp.Expr:
        """Σ n X(n) e over a finite room."""
        raise NotImplementedError

    @property
    def exceptions(self) -> tuple[Condition, ...]:
        if self.queue.capacity is None or self.queue.has_load_one:
            return ()
        complaint = "the geometric sums are 0/0 at load 1"
        return (Comparison(self.queue.load, "!=", ONE, complaint, SingularError, shown=True),)

    @cached_property
    def closed_form(self) -> Fact:
        balance, k = self.balance, self.balance.index
        sources, spans = (balance.between, balance.ends, balance.total), (Span(k, ZERO, balance.last),)
        pairs = zip(balance.probabilities(k), self._row(k), strict=True)
        reason = (*self._construction(), *listed_facts(sources), ". There is no other solution, so")
        values = (Family(Statement(*pair), spans) for pair in pairs)
        return fact(reason, values, *sources, rule=Solution(ONE_STEADY_STATE.name))

    def probabilities(self, n: sp.Expr) -> Result:
        row, k = sp.ImmutableMatrix([self._row(n)]), self.balance.index

        def steps() -> Fact:
            found = Statement(sp.ImmutableMatrix([self.balance.probabilities(n)]), row)
            reason = ("At ", Statement(k, n), ", ", self.closed_form, " is the row")
            return fact(reason, [found], self.closed_form.at({k: n}))

        return Result(row, steps, conditions=self.exceptions)

    @cached_property
    def mean_number(self) -> Result:
        name = self.book.define("L", self._mean())

        def steps() -> Fact:
            source, defined = self.closed_form, Statement(name, self.balance.weighted(self.balance.index))
            meaning = Fact(
                ("The mean number of jobs is",), (defined,), NOTATION, (), (name,), after=(source,)
            )
            reason = ("Summing the geometric series that ", source, " gives in ", meaning, ",")
            return fact(reason, self.book.stated(name), source, meaning, rule=Series(), solves=[name])

        self.book.solved_by(steps, name)
        return Result(name, steps, conditions=self.exceptions)

    def _sums(self, ratio: sp.Expr, name: str = "") -> tuple[sp.Expr, sp.Expr]:
        """Σ ratioⁿ, which gets the `name`, and Σ n ratioⁿ over the levels of a finite room."""
        last = self.balance.last
        if ratio == 1:
            return last + 1, last * (last + 1) / 2
        beyond = ratio ** (last + 1) if ratio.is_Symbol else (1 / ratio) ** -(last + 1)
        plain = (1 - beyond) / (1 - ratio)
        plain = self.book.define(name, plain) if name else plain
        return plain, (plain - 1 - last * beyond) / (1 - ratio)


class OneType(GeometricLaw):
    @property
    def _ratio(self) -> sp.Expr:
        return ONE if self.queue.has_load_one else self.queue.load

    def _row(self, n: sp.Expr) -> Vector:
        total = 1 / (1 - self.queue.load) if self.queue.capacity is None else self._sums(self._ratio)[0]
        return (self._ratio**n / total,)

    def _construction(self) -> Words:
        return ("Powers of the load, divided by their sum, solve ",)

    def _mean(self) -> sp.Expr:
        total, weighted = self._sums(self._ratio)
        return weighted / total


class TwoTypes(GeometricLaw):
    """The three roots of the cubic, and the row that each of them gives."""

    @cached_property
    def variable(self) -> sp.Symbol:
        return self.book.name("z")

    @cached_property
    def cubic(self) -> sp.Expr:
        return self.queue.characteristic(self.variable)

    @cached_property
    def roots(self) -> Vector:
        """z_0 = 0 for independent types, and z_1 = μ/λ for equal rates or 1 at load 1.

        The others are roots of what is left of the cubic.
        """
        names, z, queue = self.book.name.several("z", 3), self.variable, self.queue
        known = {names[0]: sp.S.Zero} if queue.has_independent_types else {}
        if queue.has_load_one:
            known[names[1]] = sp.S.One
        elif len(set(queue.speeds)) == 1:
            known[names[1]] = queue.speeds[0] / queue.arrival
        rest = self.cubic
        if known:
            field = Field([rest])
            quotient = field(rest / sp.Mul(*(z - root for root in known.values())))
            rest = field.collected(quotient.above, z)
        others = [name for name in names if name not in known]
        found: dict[sp.Symbol, Definition] = {name: explicit(name, value) for name, value in known.items()}
        found |= {name: Root((name,), rest.xreplace({z: name}), index=j) for j, name in enumerate(others)}
        if queue.capacity is None and names[0] in others:
            found[names[0]] = Root(names[:1], rest.xreplace({z: names[0]}), -sp.S.One, sp.S.One, rank=0)
        self.book.add(*(found[name] for name in names))
        return names

    def row_sum(self, state: int, z: sp.Expr) -> sp.Expr:
        """The sum of a row of K(z), factored."""
        return tidied(sp.Add(*self.queue.pencil(self.variable)[state])).xreplace({self.variable: z})

    def mode(self, z: sp.Expr) -> Vector:
        """A row y with y K(z) = 0 at a root z. Its first entry is constant, so it never vanishes."""
        (_, forward), (back, _) = self.queue.pencil(z)
        return back, forward - self.row_sum(0, z)

    @cached_property
    def modes(self) -> tuple[Vector, ...]:
        rows = [self.mode(z) for z in self.roots]
        return tuple((first, self.book.define(f"y_{j}", second)) for j, (first, second) in enumerate(rows))

    @cached_property
    def roots_fact(self) -> Fact:
        return named_roots(self.balance, self.roots)


class TwoTypesUnlimited(TwoTypes):
    """X_n mixes z_1^-n and z_2^-n. `empty` gives X_0, whose entries have the names p_0 and p_1."""

    def __init__(self, balance: RowBalance, empty: Callable[[], Result]) -> None:
        super().__init__(balance)
        self.empty = empty

    @cached_property
    def _weights(self) -> Vector:
        self.empty()
        weights = self.book.name.several("a", 3)[1:]
        self.book.add(*solution(weights, transposed(self.modes[1:]), self.book.name.several("p", 2)))
        return weights

    def _row(self, n: sp.Expr) -> Vector:
        terms = [a * z**-n for a, z in zip(self._weights, self.roots[1:], strict=True)]
        return tuple(dot(terms, column) for column in transposed(self.modes[1:]))

    def _construction(self) -> Words:
        return (
            "The two larger roots in ", self.roots_fact, " give geometric terms. The weights ",
            *sequence(self._weights), " make their mix start with ", self.empty().steps(), ", and it solves ",
        )  # fmt: skip


class TwoTypesInRoom(TwoTypes):
    """X_n mixes z_0^(N-n), z_1^-n and z_2^-n. The root 1 drops out, since it carries a net flow of jobs."""

    def _growth(self, n: sp.Expr) -> Vector:
        z = self.roots
        return z[0] ** (self.queue.capacity - n), z[1] ** -n, z[2] ** -n

    @cached_property
    def _shape(self) -> Vector:
        """The mix, up to a factor, that meets the equation of state 0 at both ends."""
        queue = self.queue
        # Each end's equation says that λ X_(n-1) = X_n M there, with X continued to n = -1.
        excess = [queue.arrival * z - queue.speeds[0] for z in self.roots]
        low, high = (sp.Matrix(self._growth(n)) for n in (sp.S.Zero, queue.capacity))
        minors = low.cross(high)
        return tuple(self.book.define(f"b_{j}", excess[j - 1] * excess[j - 2] * minors[j]) for j in range(3))

    @cached_property
    def _growth_sums(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Σ g(n) and Σ n g(n) over the levels, for the growth g of each root."""
        z = self.roots
        ratios = z[0], ONE if self.queue.has_load_one else 1 / z[1], 1 / z[2]
        (plain, from_top), *others = (self._sums(ratio, f"G_{j}") for j, ratio in enumerate(ratios))
        return [(plain, self.balance.last * plain - from_top), *others]

    @cached_property
    def _masses(self) -> Vector:
        return tuple(b * sp.Add(*y) for b, y in zip(self._shape, self.modes, strict=True))

    @cached_property
    def _total(self) -> sp.Symbol:
        return self.book.define("Z", dot(self._masses, [plain for plain, _ in self._growth_sums]))

    def _row(self, n: sp.Expr) -> Vector:
        terms = [b * g for b, g in zip(self._shape, self._growth(n), strict=True)]
        first, second = transposed(self.modes)
        return tuple(x / self._total for x in (first[0] * sp.Add(*terms), dot(terms, second)))

    def _construction(self) -> Words:
        return (
            "Each root in ", self.roots_fact, " gives a geometric term. With the weights ",
            *sequence(self._shape), " and the divisor ", self._total, ", their mix solves ",
        )  # fmt: skip

    def level_probability(self, n: sp.Expr) -> sp.Expr:
        return dot(self._masses, self._growth(n)) / self._total

    def _mean(self) -> sp.Expr:
        sums = [self.book.define(f"H_{j}", weighted) for j, (_, weighted) in enumerate(self._growth_sums)]
        return dot(self._masses, sums) / self._total
