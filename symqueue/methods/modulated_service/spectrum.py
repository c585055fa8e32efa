"""The characteristic roots, the law as a sum over them, and Neuts's rate matrix by name."""

from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.algebra import Field, Quotient, eliminated
from symqueue.arithmetic.long_sums import dot
from symqueue.basics.trees import Vector, symbols_in, transposed
from symqueue.formulas.facts import NOTATION, Fact, fact
from symqueue.formulas.proofs import names_for
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.solving import listed_facts, stated
from symqueue.methods.engine.theorems import COEFFICIENTS, NEUTS, ROOTS_BY_RADICALS
from symqueue.methods.modulated_service.row_balance import RowBalance
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Determinant, Named, Transform
from symqueue.solvers.cubic import explicit_roots
from symqueue.solvers.kernel import LARGEST_EXACT_STATES
from symqueue.solvers.matrices import MatrixGeometric, flat
from symqueue.solvers.roots import EachOf, RootsIn

_MOST_PARAMETERS = 40  # times the number of types, for partial fractions


def _polynomial(balance: RowBalance) -> Transform:
    name = balance.queue.book.name
    return Transform.of(name.free_name("chi"), name("z"))


def _characteristic(balance: RowBalance) -> Fact:
    """The fact that writes χ(z) out."""
    chi, queue = _polynomial(balance), balance.queue
    (z,) = chi.point
    kernel = Named.of(Transform.of("K", z), queue.pencil(z))
    reason = (
        "Probabilities proportional to ", z**-balance.index, " solve ", balance.between, " only if the"
        " matrix ", kernel, " is singular. Its rows add up to 0 at ", Statement(z, sp.S.One), ", so write",
    )  # fmt: skip
    divided = Statement(Determinant(kernel), (z - 1) * chi)
    meaning = fact(reason, [divided], balance.between, rule=balance.citing(NOTATION, with_ends=False))
    return fact(("Expanding ", meaning, ","), [Statement(chi, queue.characteristic(z))], meaning)


def characteristic_at(balance: RowBalance, point: sp.Expr) -> Result:
    (z,) = (chi := _polynomial(balance)).point
    value = balance.queue.characteristic(z).xreplace({z: point})

    def steps() -> Fact:
        general = _characteristic(balance)
        reason = ("At ", Statement(z, point), ", ", general, " is")
        return (
            general if point == z else fact(reason, [Statement(chi.at(point), value)], general.at({z: point}))
        )

    return Result(value, steps)


def named_roots(balance: RowBalance, names: Vector) -> Fact:
    source, chi = _characteristic(balance), _polynomial(balance)
    order = "are real and distinct; in increasing order, they" if len(names) == 3 else "by their real parts"
    zeros = (Statement(chi.at(root), sp.S.Zero) for root in names)
    return fact(
        ("The roots of ", source, f" {order} are"), zeros, *(source.at({chi.point[0]: x}) for x in names)
    )


def all_roots(balance: RowBalance, names: Vector = ()) -> Result:
    """The row of the roots. It defines them, unless the workbook has them under these `names`."""
    queue, z, definitions = balance.queue, balance.queue.book.dummy("z"), []
    if not names:
        names = tuple(sp.Symbol(queue.book.name.free_name(f"z_{j}")) for j in range(2 * queue.size - 1))
        definitions.append(RootsIn(names, queue.characteristic(z), z, "plane"))

    def steps() -> Fact:
        return Fact(
            ("The result is the row of the roots in ", named_roots(balance, names), "."), (), solves=names
        )

    return Result(sp.ImmutableMatrix([names]), steps, tuple(definitions))


def roots_of_the_cubic(balance: RowBalance, form: str) -> Result:
    (z,), name = _polynomial(balance).point, balance.queue.book.name
    found = explicit_roots(balance.queue.characteristic(z), z, form, name)
    row = sp.ImmutableMatrix([found.roots])

    def steps() -> Fact:
        source, names = _characteristic(balance), name.several("zeta", 3)
        opening = "Shifting the variable removes the square from " if found.definitions else "0 is a root of "
        reduced = fact((opening, source, ":"), [Statement(source.result.left, found.reduced)], source)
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
