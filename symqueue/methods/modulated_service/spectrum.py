"""The characteristic roots, and Neuts's rate matrix where it has no closed form."""

from dataclasses import replace

import sympy as sp

from symqueue.formulas.facts import Fact, fact
from symqueue.formulas.proofs import names_for
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.solving import stated
from symqueue.methods.engine.theorems import NEUTS, ROOTS_BY_RADICALS
from symqueue.methods.modulated_service.geometric_laws import TwoTypes
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.printing.lines import Statement
from symqueue.solvers.cubic import explicit_roots
from symqueue.solvers.matrices import MatrixGeometric
from symqueue.solvers.roots import RootsIn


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
