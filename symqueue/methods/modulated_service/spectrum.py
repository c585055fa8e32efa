"""The characteristic roots, the law as a sum over them, and Neuts's rate matrix by name."""

from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient, eliminated
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import symbols_in, transposed
from symqueue.formulas.facts import Fact, fact
from symqueue.formulas.proofs import names_for
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.solving import listed_facts, stated
from symqueue.methods.engine.theorems import COEFFICIENTS, NEUTS, ROOTS_BY_RADICALS
from symqueue.methods.modulated_service.geometric_laws import TwoTypes
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.printing.lines import Statement
from symqueue.solvers.cubic import explicit_roots
from symqueue.solvers.kernel import LARGEST_EXACT_STATES
from symqueue.solvers.matrices import MatrixGeometric, flat
from symqueue.solvers.roots import EachOf, RootsIn

_MOST_PARAMETERS = 40  # times the number of types, for partial fractions


def _as_row(roots: Fact, names: tuple[sp.Symbol, ...]) -> Fact:
    return Fact(("The result is the row of the roots in ", roots, "."), (), solves=names)


def three_roots(two: TwoTypes, form: str) -> Result:
    if form == "named":
        return Result(sp.ImmutableMatrix([two.roots]), lambda: _as_row(two.roots_fact, two.roots))
    found = explicit_roots(two.cubic, two.variable, form, two.book.name)
    row = sp.ImmutableMatrix([found.roots])

    def steps() -> Fact:
        source, names = two.balance.characteristic, two.book.name.several("zeta", 3)
        opening = "Shifting the variable removes the square from " if found.definitions else "0 is a root of "
        reduced = fact((opening, source, ":"), [Statement(two.balance.polynomial, found.reduced)], source)
        own = [d for d in found.definitions if not found.reduced.has(d.symbols[0])]
        formula = {"trigonometric": "Viète's", "radical": "Cardano's"}[form] if own else "the quadratic"
        unknowns = [d.symbols[0] for d in own]
        return fact(
            (f"By {formula} formula, the roots of ", reduced, " are, in increasing order,"),
            [*stated(own), Statement(sp.ImmutableMatrix([names]), row)],
            rule=ROOTS_BY_RADICALS,
            unknowns=(*unknowns, *names),
            solves=unknowns,
        )

    return Result(row, steps, found.definitions, found.conditions)


def all_roots_by_name(balance: RowBalance) -> Result:
    queue, book = balance.queue, balance.queue.book
    z = book.dummy("z")
    names = tuple(sp.Symbol(book.name.free_name(f"z_{j}")) for j in range(2 * queue.size - 1))
    roots = RootsIn(names, queue.characteristic(z), z, "plane")
    return Result(sp.ImmutableMatrix([names]), lambda: _as_row(balance.roots(names), names), (roots,))


def sum_over_poles(balance: RowBalance, empty: Result, n: sp.Expr) -> Result | None:
    """X(n) with unlimited room, by partial fractions; None if the queue is large or a pole is multiple.

    `empty` is the row p = X(0). The generating function of the levels above it solves G K = λ (1 - z) p.
    """
    queue, p, z = balance.queue, tuple(empty.expression), balance.queue.book.dummy("z")
    if queue.size > LARGEST_EXACT_STATES or queue.size * len(symbols_in(queue.process)) > _MOST_PARAMETERS:
        return None
    columns = transposed(queue.pencil(z))
    field = Field([z, *p, *flat(columns)])
    rows = ((*column, queue.arrival * z * x) for column, x in zip(columns, p, strict=True))
    below, tops = eliminated(list(map(field.cleared, field.rows(rows))))
    below, x = below / field(z - 1).above, field(z).above
    if any(k > 1 and field.degree(factor, z) and factor != x for factor, k in below.factor_squarefree()[1]):
        return None
    ratios = (Quotient(top, below.derivative(field.index(z)) * x) for (top,) in tops)
    residues = [field.collected(r.above, z) / field.collected(r.below, z) for r in ratios]
    poles, *weights = (
        tuple(sp.Symbol(queue.book.name.free_name(f"{stem}_{j}")) for j in range(queue.size))
        for stem in ("zeta", *(f"a_{i}" for i in range(queue.size)))
    )
    denominator = field.collected(below, z)
    values = (EachOf(names, residue, z, poles) for names, residue in zip(weights, residues, strict=True))
    row = sp.ImmutableMatrix([[dot(names, [pole**-n for pole in poles]) for names in weights]])

    def steps() -> Fact:
        flows, right = (balance.between, balance.ends), queue.arrival * (z - 1) * denominator
        sides = zip(columns, p, strict=True)
        solved = (Statement(dot(residues, column) * denominator.diff(z), right * x) for column, x in sides)
        reason = (
            "With ", empty.steps(), ", the solution of ", *listed_facts(flows), " has a rational generating"
            " function, whose poles lie outside the unit circle. By partial fractions,",
        )  # fmt: skip
        found = Statement(sp.ImmutableMatrix([balance.probabilities(n)]), row)
        return fact(
            reason, [found], *flows, rule=replace(COEFFICIENTS, needs=(*balance.in_blocks(), *solved))
        )

    return Result(row, steps, (RootsIn(poles, denominator, z, "outside"), *values))


def rate_matrix_by_name(balance: RowBalance) -> Result:
    queue, size = balance.queue, balance.queue.size
    names = tuple(queue.book.name(f"r_{i}_{j}") for i in range(size) for j in range(size))
    value = sp.ImmutableMatrix(size, size, names)

    def steps() -> Fact:
        reason = ("By Neuts's theorem, with unlimited room ", balance.between, " is solved by the powers of")
        unknown = names_for(value, queue.book.name("R"))
        rule = balance.citing(NEUTS, with_ends=False)
        equation = Statement(unknown, value)
        return fact(reason, [equation], balance.between, rule=rule, unknowns=(*unknown, *names), solves=names)

    return Result(value, steps, (MatrixGeometric(names, replace(queue.process, top=(), last=None), None),))
