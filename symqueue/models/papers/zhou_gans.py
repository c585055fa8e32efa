"""The objects of Zhou and Gans's two-state solution, in their notation: X_n is a column here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from symqueue.arithmetic.algebra import is_identically_zero, tidied
from symqueue.basics.errors import SingularError
from symqueue.formulas.conditions import Comparison, Condition, unless_zero
from symqueue.formulas.facts import NOTATION, Fact, Family, Premise, Span, Words, fact
from symqueue.formulas.proofs import names_for
from symqueue.formulas.workbook import Result
from symqueue.methods.engine.citing import asserted
from symqueue.methods.engine.shapes import named
from symqueue.methods.engine.solving import listed_facts
from symqueue.methods.engine.theorems import NEUTS
from symqueue.methods.modulated_service.geometric_laws import TwoTypes, TwoTypesUnlimited
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Determinant, Named, Transform, written_out
from symqueue.printing.sections import Displayed, Section
from symqueue.results.formula import Formula

ZERO = sp.S.Zero

# Each part, and the symbol that stands for it.
PARTS = {
    "C": "C", "D": "D", "quartic": "quartic", "cubic": "cubic", "eigenvalues": "Gamma", "eigenvectors": "Y",
    "R1": "R_1", "R2": "R_2", "K1": "K_1", "K2": "K_2", "X0": "X_0", "R": "R",
}  # fmt: skip
_LARGEST_SUPERPOSED_LEVEL = 100  # beyond it, terms that grow like γⁿ cancel to too many digits


def _inverse(matrix: Matrix) -> Matrix:
    (a, b), (c, d) = matrix.tolist()
    return Matrix([[d, -b], [-c, a]]) / (a * d - b * c)


def _transposed(found: Result, words: str = "For a column, transpose ") -> Result:
    def steps() -> Fact:
        source = found.steps()
        return fact((words, source, ":"), [Statement(written_out(source.result.left).T, value)], source)

    value = found.expression.T
    return replace(found, expression=value, steps=steps)


class Parts:
    """R1 takes the eigenvalues 1/z_0 and 1, and R2 takes 1/z_1 and 1/z_2.

    At load 1 the eigenvalue 1 is double: R1 is then its Jordan block, and R2 takes the other two.
    """

    def __init__(self, two: TwoTypes) -> None:
        self.two, self.queue, self.book = two, two.queue, two.book
        self.is_jordan = self.queue.has_load_one and self.queue.capacity is not None
        level, self._persistence = self.queue.process.repeating, tidied(Matrix(self.queue.switching).det())
        # The recurrence is A X_(n+2) - B X_(n+1) + λ X_n = 0.
        self._a, self._b = named("A", Matrix(level.down).T), named("B", -Matrix(level.local))
        self._arrival = self.queue.arrival * Named.identity(2)

    def _finite(self, name: str) -> Comparison:
        complaint = (
            f"{name} diverges for independent services (the two switching probabilities sum to 1); the"
            " measures, X_n and R stay finite"
        )
        return unless_zero(self._persistence, complaint)

    @property
    def _pairing(self) -> tuple[Condition, ...]:
        slow, fast = self.queue.speeds
        if self.is_jordan:
            return (
                unless_zero(
                    slow - fast,
                    "with equal service rates at load 1 there is no such pair of matrices R1 and R2",
                ),
            )
        return (
            () if self.queue.capacity is None else (unless_zero(1 - self.queue.load, "two eigenvalues meet"),)
        )

    @cached_property
    def _spectra(self) -> tuple[tuple[Matrix, Matrix], tuple[Matrix, Matrix]]:
        """For R1 and for R2: the eigenvectors as columns, and the inverse of the Jordan form."""
        two, z = self.two, self.two.roots
        one, y = Matrix(two.mode(sp.S.One)), [Matrix(mode) for mode in two.modes]
        if not self.is_jordan:
            return (y[0].row_join(one), Matrix.diag(z[0], 1)), (y[1].row_join(y[2]), Matrix.diag(z[1], z[2]))
        # The derivative of an eigenvector by γ = 1/z is the generalised eigenvector.
        following = -Matrix(two.mode(two.variable)).diff(two.variable).xreplace({two.variable: sp.S.One})
        block = one.row_join(following), Matrix([[1, -1], [0, 1]])
        return block, (y[0].row_join(y[2]), Matrix.diag(z[0], z[2]))

    def _similar(self, vectors: Matrix, form: Matrix) -> Matrix:
        """V form V⁻¹, with each entry one short fraction."""
        hidden = {e: sp.Dummy() for e in vectors if not e.is_Atom}
        plain = vectors.xreplace(hidden)
        return (plain * form * _inverse(plain)).applyfunc(tidied).xreplace({d: e for e, d in hidden.items()})

    def _defined(self, stem: str, matrix: Matrix) -> Matrix:
        return Matrix(2, 2, lambda i, j: self.book.define(f"{stem}_{i}{j}", matrix[i, j]))

    @cached_property
    def _inverse_rates(self) -> list[Matrix]:
        parts = zip("uv", self._spectra, strict=True)
        return [self._defined(stem, self._similar(*part)) for stem, part in parts]

    @cached_property
    def _first_coefficient(self) -> Matrix:
        """K1 = (R1 - R2)⁻¹ (C - R2). Since A R = B - λ R⁻¹, it needs only the inverses, which stay finite."""
        first, second = self._inverse_rates
        gap = second - first
        scale = self.book.define("Delta", gap[0, 0] * gap[1, 1] - gap[0, 1] * gap[1, 0])
        return gap.adjugate() * (second - written_out(self._b - self._arrival) / self.queue.arrival) / scale

    @cached_property
    def _recurrence(self) -> Fact:
        balance, k = self.two.balance, self.two.balance.index
        above, here, below = (
            Named.column(Transform.of("X", n), balance.probabilities(n)) for n in (k + 1, k, k - 1)
        )
        flow = Statement(self._a * above - self._b * here + self.queue.arrival * below, ZERO)
        family = Family(flow, (Span(k, sp.S.One, balance.last - 1),))
        return fact(("With columns, ", balance.between, " is"), [family], balance.between)

    def _pair(self, k: int) -> tuple[Named, Named, Fact]:
        """V and J by name, and the fact that V J^(-n) solves the recurrence."""
        vectors, form = (named(f"{stem}_{k + 1}", m) for stem, m in zip("VJ", self._spectra[k], strict=True))
        solved = self._a * vectors - self._b * vectors * form + self.queue.arrival * vectors * form * form
        reason = (
            "Put two of 1 and the roots in ", self.two.roots_fact, " into ", form, ", and their null vectors",
            " into ", vectors, ". That gives two solutions of ", self._recurrence, ", since",
        )  # fmt: skip
        return vectors, form, fact(reason, [Statement(solved, ZERO)])

    def _solving(
        self, label: str, value: Matrix, words: Words, meaning: Callable[[Named], Statement],
        theorem: Premise = NOTATION, is_rate: bool = False,
    ) -> Fact:  # fmt: skip
        """The matrix that an equation defines. One that `is_rate` also solves the matrix equation."""
        unknown = named(label, Matrix(2, 2, lambda i, j: self.book.name(f"{label}_{i}{j}")))
        defined = fact(words, [meaning(unknown)], rule=theorem, unknowns=written_out(unknown))
        solved, reason = [Statement(unknown, value)], ("Solving ", defined, ",")
        if is_rate:
            solved.insert(0, Statement(self._a * unknown**2 - self._b * unknown + self._arrival, ZERO))
            reason = ("Solving ", defined, " gives a root of the matrix equation:")
        return fact(reason, solved, defined)

    def neuts(self) -> Result:
        """The least solution. An overloaded queue has z_1 < 1, and then 1 takes its place."""
        two, is_unlimited = self.two, self.queue.capacity is None
        vectors, form = self._spectra[1]
        if not is_unlimited:
            z = self.book.define("z_max", sp.Max(1, two.roots[1]))
            first = Matrix([two.modes[2][0], self.book.define("y_max", two.mode(z)[1])])
            vectors, form = first.row_join(Matrix(two.modes[2])), Matrix.diag(z, two.roots[2])
        value = self._similar(vectors, _inverse(form))

        def steps() -> Fact:
            shown, largest = named("V", vectors), named("J", form)
            words = (
                "By Neuts's theorem, the least rate matrix of ", self._recurrence, " has the reciprocals of",
                " the two largest of 1 and the roots in ", two.roots_fact, " as its eigenvalues:",
            )  # fmt: skip
            return self._solving(
                "R", value, words, lambda r: Statement(r * shown * largest, shown), NEUTS, is_unlimited
            )

        return Result(value, steps)

    def neuts_for_rows(self) -> Result:
        return _transposed(self.neuts(), "For rows, transpose ")

    def part(self, name: str) -> Result:
        if name in ("C", "D"):
            return self._solved_for_top(name)
        if name in ("quartic", "cubic"):
            return self._polynomial(name)
        if name == "R":
            return self.neuts()
        if name == "X0":
            two = self.two
            return _transposed(two.empty() if isinstance(two, TwoTypesUnlimited) else two.probabilities(ZERO))
        holds_z0 = "R2" if self.is_jordan else "R1"
        finite = (self._finite(name),) if name in (holds_z0, "eigenvalues") else ()
        if name in ("R1", "R2"):
            found = self._rate_result(int(name[1]) - 1)
        else:
            found = self._coefficient_result(name) if name in ("K1", "K2") else self._eigen(name)
        return replace(found, conditions=(*self._pairing, *finite))

    def _solved_for_top(self, name: str) -> Result:
        if is_identically_zero(self._persistence):
            raise SingularError(self._finite("each of C and D").complaint)
        block, role = (self._arrival, "the lowest") if name == "C" else (self._b, "minus the middle")
        value = (_inverse(written_out(self._a)) * written_out(block)).applyfunc(tidied)

        def steps() -> Fact:
            words = (
                "Solved for its highest level, ",
                self._recurrence,
                f" has as the factor of {role} level",
            )
            return self._solving(name, value, words, lambda x: Statement(self._a * x, block))

        return Result(value, steps, conditions=(self._finite(name),))

    def _polynomial(self, name: str) -> Result:
        gamma, two = self.book.name("gamma"), self.two
        terms = sp.Add.make_args(two.cubic)
        cubic = sp.Add(*(-term.xreplace({two.variable: 1 / gamma}) * gamma**3 for term in terms))
        value = sp.Mul(gamma - 1, cubic, evaluate=False) if name == "quartic" else cubic

        def steps() -> Fact:
            unknown = Transform.of(self.book.name.free_name("q"), gamma)
            whole = unknown if name == "quartic" else (gamma - 1) * unknown
            meaning = fact(
                ("A solution of ", self._recurrence, " that grows like ", gamma**two.balance.index,
                 " needs this determinant to be 0:"),
                [Statement(Determinant(gamma**2 * self._a - gamma * self._b + self._arrival), whole)],
                rule=NOTATION,
            )  # fmt: skip
            return fact(("Expanding ", meaning, ","), [Statement(unknown, value)], meaning)

        return Result(value, steps)

    def _eigen(self, name: str) -> Result:
        (first, _), (second, _) = self._spectra
        value, label, words = first.row_join(second), "Y", "Put side by side the null vectors in "
        if name == "eigenvalues":
            value = Matrix([[1 / form[i, i] for _, form in self._spectra for i in (0, 1)]])
            label, words = "gamma", "The eigenvalues are the reciprocals of the roots in "

        def reason() -> Words:
            return words, *listed_facts([self._pair(k)[2] for k in (0, 1)]), ":"

        return asserted(NOTATION, reason, names_for(value, self.book.name(label)), value)

    def _rate_result(self, k: int) -> Result:
        value = self._similar(self._spectra[k][0], _inverse(self._spectra[k][1]))

        def steps() -> Fact:
            vectors, form, source = self._pair(k)
            words = ("The matrix that moves the solutions in ", source, " up by one level has")
            return self._solving(
                f"R_{k + 1}", value, words, lambda r: Statement(r * vectors * form, vectors), is_rate=True
            )

        return Result(value, steps)

    def _coefficient_result(self, name: str) -> Result:
        first = self._first_coefficient
        value = first if name == "K1" else Matrix.eye(2) - first

        def steps() -> Fact:
            pairs = [self._pair(k) for k in (0, 1)]
            inverses = [named(f"U_{k + 1}", matrix) for k, matrix in enumerate(self._inverse_rates)]
            lowering = fact(
                ("The matrices that move the solutions in ", *listed_facts([pair[2] for pair in pairs]),
                 " down by one level are the inverses of the two rate matrices:"),
                (Statement(u * v, v * j) for u, (v, j, _) in zip(inverses, pairs, strict=True)),
            )  # fmt: skip
            own, other = (self._b - self.queue.arrival * u for u in inverses[:: 1 if name == "K1" else -1])
            words = ("The coefficients add up to I. With ", lowering, ", the balance at level 0 needs")

            def balance(x: Named) -> Statement:
                return Statement(own * x + other * (Named.identity(2) - x), self._arrival)

            return self._solving(PARTS[name], value, words, balance)

        return Result(value, steps)

    def superposition(self, n: sp.Expr, row_at: Callable[[sp.Expr], Result]) -> Result:
        """(R1ⁿ K1 + R2ⁿ K2) X_0, with each power taken through the eigenvectors."""
        (slow, fast), levels = self.queue.speeds, row_at(n)
        is_lumped = self.is_jordan and is_identically_zero(slow - fast)
        if n.is_number or is_lumped or is_identically_zero(self._persistence):
            return _transposed(levels)
        start, k1 = self.part("X0"), self._defined("k", self._first_coefficient)
        column = Matrix([self.book.define(f"p_{i}", p) for i, p in enumerate(start.expression)])
        value = Matrix.zeros(2, 1)
        for k, coefficient in enumerate((k1, Matrix.eye(2) - k1)):
            vectors, form = self._spectra[k]
            shares = _inverse(vectors) * (coefficient * column)
            names = Matrix([self.book.define(f"c_{2 * k + j}", c) for j, c in enumerate(shares)])
            value += vectors * (Matrix([[form[0, 0] ** -n, -n * form[0, 1]], [0, form[1, 1] ** -n]]) * names)
        highest = sp.Min(_LARGEST_SUPERPOSED_LEVEL, self.two.balance.last)
        is_low = Comparison(n, "<=", highest, "n is too large for this form", SingularError)
        exceptions = self._finite("R1"), *self._pairing, is_low

        def steps() -> Fact:
            source, parts = levels.steps(), self._coefficient_result("K1").steps()
            reason = ("Splitting the empty queue's column by ", parts, ", ", source, " is the superposition")
            return fact(reason, [Statement(Matrix(self.two.balance.probabilities(n)), value)], source)

        return Result(value, steps, conditions=(*levels.conditions, *exceptions))


def _part(name: str, meaning: str) -> property:
    return property(lambda self: self._derive(name), doc=meaning)


@dataclass(frozen=True, repr=False)
class Construction(Displayed):
    """The solution X_n = (R1ⁿ K1 + R2ⁿ K2) X_0 of X_(n+2) - D X_(n+1) + C X_n = 0, as formulas."""

    _derive: Callable[..., Formula]

    C = _part("C", "The coefficient of X_n; also X_1 = C X_0.")
    D = _part("D", "The coefficient of -X_(n+1).")
    quartic = _part("quartic", "det(γ² I - γ D + C), cleared of fractions, with its factor γ - 1.")
    cubic = _part("cubic", "The quartic without that factor.")
    eigenvalues = _part("eigenvalues", "The four roots γ: those of R1, and then those of R2.")
    eigenvectors = _part("eigenvectors", "A column for each eigenvalue.")
    R1 = _part("R1", "A solution of R² - D R + C = 0, with the eigenvalue 1.")
    R2 = _part("R2", "The solution with the other two eigenvalues.")
    K1 = _part("K1", "(R1 - R2)⁻¹ (C - R2).")
    K2 = _part("K2", "(R1 - R2)⁻¹ (R1 - C).")
    X0 = _part("X0", "The probabilities of an empty queue, as a column.")
    R = _part("R", "Neuts's single rate matrix: with unlimited room X_n = Rⁿ X_0.")

    def X(self, n: object = None) -> Formula:
        """The column X_n."""
        return self._derive("X", n)

    def _sections(self, brief: bool = False) -> list[Section]:
        heading = ("The construction of Zhou and Gans. Its parts are ", ", ".join(PARTS), " and X(n).")
        return [Section(heading)]
