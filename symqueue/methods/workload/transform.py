"""The equation φ(s) [s I + Q - (I - H(s)) B] = s p, up to the point where p is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp

from symqueue.arithmetic.algebra import Field
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.errors import LimitError
from symqueue.basics.trees import Vector, diagonal, substituted, transposed
from symqueue.events.premises import Balance, Meaning
from symqueue.events.rules import Rules
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import MODEL, Fact, Words, fact
from symqueue.formulas.workbook import Result, Workbook
from symqueue.methods.engine.cancelling import Cancellation
from symqueue.methods.engine.equations import Term, TransformEquations
from symqueue.methods.engine.moments import Drift, Moments, moment_words
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import INDEPENDENCE, ROUCHE
from symqueue.printing.lines import Statement, Verbatim
from symqueue.printing.notation import Bracket, Named
from symqueue.solvers.boundary import BoundaryVector
from symqueue.solvers.kernel import Kernel
from symqueue.solvers.linear import named_law
from symqueue.solvers.roots import Root

_SHORT_POLYNOMIAL = 30


@dataclass(frozen=True)
class Time:
    """What φ is the transform of: its `letter`, its `noun`, and why the equation holds.

    `part` and `empty` finish the sentences "φ_i is its transform ..." and "p_i is the probability ...".
    """

    letter: str
    noun: str
    balance: str
    part: str
    empty: str


WORKLOAD = Time("V", "workload", "Balance the flow of probability.", "in state i", "of an empty queue")
WAIT_BY_TYPE = Time(
    "W",
    "wait",
    "A job waits for the wait and service of the one before, less the gap between them, or not at all.",
    "for jobs of type i",
    "that a job does not wait",
)


@dataclass(frozen=True)
class Solved:
    """π and ρ by name, if another route has them. `facts` state π's equations, its sum and ρ."""

    stationary: Vector
    load: sp.Symbol
    facts: Callable[[], tuple[Fact, ...]]


@dataclass(frozen=True, eq=False)
class Workload:
    """`law_moment(i, k)` is moment k of the work that state i adds.

    If the queue `is_plain`, its being empty says nothing about the state.
    """

    book: Workbook
    kernel: Kernel
    law_moment: Callable[[int, int], sp.Expr]
    time: Time
    is_plain: bool = False
    solved: Solved | None = None
    events: Callable[[], Rules] | None = None  # in the work and the state

    @property
    def size(self) -> int:
        return self.kernel.size

    @cached_property
    def _boundary_names(self) -> Vector:
        return self.book.name.several("p", self.size)

    @cached_property
    def equations(self) -> TransformEquations:
        kernel, name, s, p = self.kernel, self.book.name, self.book.name("s"), self._boundary_names
        laws = substituted(kernel.transforms, {kernel.variable: s})
        terms = (
            Term.of("I", diagonal((sp.S.One,) * self.size), s),
            Term.of(name.free_name("Q"), kernel.generator),
            Term(name.free_name("B"), kernel.jumps, tuple(h - 1 for h in laws), name.free_name("D")),
        )

        def slope(state: int) -> Callable[[int], sp.Expr]:
            return lambda k: (-1) ** k * self.law_moment(state, k) if k else sp.S.One

        slopes = {h: slope(i) for i, h in enumerate(laws) if any(rate != 0 for rate in kernel.jumps[i])}
        slopes |= {h - 1: _less_one(of) for h, of in slopes.items() if h.is_Add}
        names = tuple(name.free_name(f"phi_{i}" if self.size > 1 else "phi") for i in range(self.size))
        return TransformEquations(
            name.free_name("phi"), names, s, sp.S.Zero, terms, tuple(s * x for x in p), self._balance, slopes,
            lambda: s * Named.row("p", p),
        )  # fmt: skip

    def _balance(self, equations: TransformEquations) -> Fact:
        time, s, first = self.time, equations.variable, equations.unknowns[0]
        expectation = Verbatim(
            f"E[exp(-{s}·{time.letter})]", rf"\mathrm{{E}}[e^{{-{sp.latex(s)} {time.letter}}}]"
        )
        p = self._boundary_names[0]
        meaning: Words = (
            first,
            Verbatim(" = ", "="),
            expectation,
            f" is the transform of the {time.noun}, and ",
            p,
            f" the probability {time.empty}:",
        )
        if self.size > 1:
            part = time.part.removesuffix("i") + "0"
            meaning = (
                first,
                " is the part of ",
                expectation,
                f", the transform of the {time.noun}, {part}; ",
                p,
                f" is that part of the probability {time.empty}; and so on:",
            )
        found = fact(
            (time.balance, " Here ", *meaning),
            equations.statements,
            rule=self._premise(self.events(), equations) if self.events else MODEL,
            unknowns=(*equations.unknowns, *self._boundary_names),
        )
        return replace(found, after=self.solved.facts() if self.solved else ())

    def _premise(self, rules: Rules, equations: TransformEquations) -> Balance:
        (x, state), meanings = rules.symbols, []
        for i, (transform, empty) in enumerate(zip(equations.unknowns, self._boundary_names, strict=True)):
            own = sp.KroneckerDelta(state, i)
            meanings += [
                Meaning(transform, own * sp.exp(-equations.variable * x)),
                Meaning(empty, own * Bracket(x <= 0)),
            ]
        return Balance(
            MODEL.name, rules=rules, meanings=tuple(meanings), tests=tuple(-f for f in equations.unknowns)
        )

    @cached_property
    def moments(self) -> Moments:
        def drift() -> Drift:
            return Drift(
                self.stationary,
                1 - self.load,
                self.solved.facts if self.solved else lambda: self._chain_facts,
            )

        def boundary() -> Callable[[], tuple[Fact, ...]]:
            _ = self.empty
            return lambda: self.boundary_facts

        return Moments(
            self.book,
            self.equations,
            self.time.letter,
            partial(moment_words, self.time.noun),
            drift,
            boundary,
            lambda: self.stationary,
        )

    @cached_property
    def stationary(self) -> Vector:
        if self.solved:
            return self.solved.stationary
        law = named_law(self.book, "pi", self.kernel.generator)
        self.book.solved_by(lambda: self._stationary_fact, *law)
        return law

    @cached_property
    def _stationary_fact(self) -> Fact:
        sources = self.moments.notation(0), self.moments.order_fact(0)
        reason = ("So ", *listed_facts(sources), " give the stationary law of the chain:")
        return fact(reason, self.book.stated(*self.stationary), *sources, solves=self.stationary)

    @cached_property
    def load(self) -> sp.Symbol:
        if self.solved:
            return self.solved.load
        return self.book.define("rho", dot(self.stationary, [r + 1 for r in self.moments.row_sums(1)]))

    @cached_property
    def idle_fact(self) -> Fact:
        """That the entries of p sum to 1 - ρ."""
        moments, load = self.moments, self.load
        statements = [*self.book.stated(load), Statement(sp.Add(*self._boundary_names), 1 - load)]
        reason = (*moments.differentiating(1, True), " and writing ", load, " for the load,")
        solves = self.empty if self.size == 1 else ()
        found = fact(reason, statements, *moments.uses(1, True), solves=solves)
        return replace(found, after=(self._stationary_fact,) if self.size > 1 and not self.solved else ())

    @cached_property
    def load_result(self) -> Result:
        load = self.load

        def explain() -> Fact:
            reason = (
                "By ",
                self.idle_fact,
                " the queue is ever empty only if ",
                load,
                " is below 1. Its value is",
            )
            return fact(reason, self.book.stated(load), self.idle_fact)

        return Result(load, explain)

    @property
    def _chain_facts(self) -> tuple[Fact, ...]:
        return (self.moments.notation(0), self.idle_fact) if self.size > 1 else (self.idle_fact,)

    @cached_property
    def _cancellation(self) -> Cancellation:
        return Cancellation(
            self.equations, self.book.name("s_1"), ("and no other with a positive real part",)
        )

    @cached_property
    def empty(self) -> Vector:
        """p, from the fact that φ has no pole in Re s > 0."""
        book, p = self.book, self._boundary_names
        idle = 1 - self.load
        if self.size == 1 or self.is_plain:
            book.add(*(explicit(name, idle * pi) for name, pi in zip(p, self.stationary, strict=True)))
        elif self.size == 2:
            cancelled = self._cancellation
            book.add(
                Root((cancelled.root,), _readable(cancelled.determinant, cancelled.root), sp.S.Zero, sp.oo)
            )
            # Either null vector gives p. Each is used for the entry in which nothing cancels.
            (a, b), (c, d) = cancelled.null_vectors
            book.add(explicit(p[0], idle * -b / (a - b)), explicit(p[1], idle * -c / (d - c)))
        else:
            book.add(BoundaryVector(p, self.kernel, idle))
        book.solved_by(lambda: self.empty_fact, *p)
        return p

    @cached_property
    def empty_fact(self) -> Fact:
        p, idle = self.empty, self.idle_fact
        if self.size == 1:
            return idle
        if self.is_plain:
            shares = [Statement(name, pi * sp.Add(*p)) for name, pi in zip(p, self.stationary, strict=True)]
            source = fact(
                "Whether the queue is empty does not depend on the state:", shares, idle, rule=INDEPENDENCE
            )
        elif self.size == 2:
            vector = self._cancellation.null_vectors[0]
            source = self._cancellation.fact(vector, dot(p, vector))
        else:
            return self._by_all_roots()
        return fact(("By ", *listed_facts([idle, source]), ","), self.book.stated(*p), idle, source, solves=p)

    @property
    def boundary_facts(self) -> tuple[Fact, ...]:
        """What solves p."""
        return (self.empty_fact,)

    def equations_with(self, kernel: Kernel) -> tuple[Statement, ...]:
        """The equations, with the kernel of a definition that is evaluated: a hypothesis of its theorem."""
        equations, s = self.equations, self.equations.variable
        sides = zip(transposed(kernel.matrix_at(s)), self._boundary_names, strict=True)
        return tuple(Statement(dot(equations.unknowns, column), s * p) for column, p in sides)

    def _by_all_roots(self) -> Fact:
        source, definition = self.equations.fact, self.book.system().defined[self.empty[0]]
        assert isinstance(definition, BoundaryVector)
        total = Statement(sp.Add(*definition.symbols), definition.total)
        rule = replace(ROUCHE, needs=(*self.equations_with(definition.kernel), total))
        count = f" has {self.size - 1} roots with a positive real part. The transforms are finite there."
        reason = ("By Rouché's theorem the determinant of ", source, count, " So, with ", self.idle_fact, ",")
        return fact(reason, (), source, self.idle_fact, rule=rule, solves=definition.symbols)


def _less_one(slope: Callable[[int], sp.Expr]) -> Callable[[int], sp.Expr]:
    return lambda order: slope(order) if order else sp.S.Zero


def _readable(determinant: sp.Expr, s: sp.Symbol) -> sp.Expr:
    """A short polynomial with the same positive root, if there is one; otherwise the determinant itself."""
    field = Field([determinant])
    if any(atom != s and atom.has(s) for atom in field.atoms):
        return determinant
    try:
        polynomial = field(determinant).above / field(s).above
    except LimitError:
        return determinant
    return field.collected(polynomial, s) if len(polynomial) <= _SHORT_POLYNOMIAL else determinant
