"""Exact arithmetic on rational functions of many variables, through FLINT."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cmp_to_key, reduce
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from symqueue.arithmetic import balls
from symqueue.arithmetic.balls import to_rational
from symqueue.arithmetic.evaluator import Evaluator
from symqueue.arithmetic.unevaluated import product_as_given, sum_as_given
from symqueue.basics import limits
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.progress import pulse

Polynomial = Any  # a flint.fmpq_mpoly

_MOST_TERM_PRODUCTS = 100_000_000
_MOST_FACTORED_TERMS = 5000
_LARGEST_EXPANDED_POWER = 200


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MOST_TERM_PRODUCTS or len(result := a * b) > limits.EXPANDED_TERMS:
        raise LimitError(
            f"the expansion is past the limit of {limits.EXPANDED_TERMS:,} terms; "
            "keep the named form, or give some of the symbols values first"
        )
    return result


def _cancelled(a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Both, over their gcd. FLINT is slow to find that it is 1 when a has many variables that b lacks.

    A common factor involves only b's variables, so it survives any values for the others.
    """
    if b.is_constant():
        return a, b
    if len(a) > 200:
        others = {i: 2 * i + 3 for i, degree in enumerate(b.degrees()) if degree == 0}
        if others and a.subs(others).gcd(b).is_one():
            return a, b
    common = a.gcd(b)
    return (a, b) if common.is_one() else (a / common, b / common)


class Quotient:
    """A ratio of two polynomials, in lowest terms."""

    __slots__ = ("above", "below")

    def __init__(self, above: Polynomial, below: Polynomial | None = None) -> None:
        if below is None:
            below = above.context().constant(1)
        elif below.is_zero():
            raise SingularError("the formula divides by zero here")
        elif not below.is_one():
            above, below = _cancelled(above, below)
            if (lead := below.leading_coefficient()) != 1:
                above, below = above / lead, below / lead
        self.above, self.below = above, below

    @classmethod
    def _coprime(cls, above: Polynomial, below: Polynomial) -> "Quotient":
        """Skip the gcd, which is the costly step, for parts that are coprime with a monic denominator."""
        result = object.__new__(cls)
        result.above, result.below = above, below**0 if above.is_zero() else below
        return result

    def __add__(self, other: "Quotient") -> "Quotient":
        if self.below == other.below:
            return Quotient(self.above + other.above, self.below)
        common = self.below.gcd(other.below)
        mine, theirs = self.below / common, other.below / common
        above, common = _cancelled(times(self.above, theirs) + times(other.above, mine), common)
        return Quotient._coprime(above, times(times(mine, common), theirs))

    def __neg__(self) -> "Quotient":
        return Quotient._coprime(-self.above, self.below)

    def __sub__(self, other: "Quotient") -> "Quotient":
        return self + -other

    def __mul__(self, other: "Quotient") -> "Quotient":
        (a, d), (c, b) = _cancelled(self.above, other.below), _cancelled(other.above, self.below)
        return Quotient._coprime(times(a, c), times(b, d))

    def __truediv__(self, other: "Quotient") -> "Quotient":
        return self * other**-1

    def __pow__(self, order: int) -> "Quotient":
        above, below = self.above, self.below
        if order < 0:
            if above.is_zero():
                raise SingularError("the formula divides by zero here")
            lead = above.leading_coefficient()
            above, below = below / lead, above / lead
        if abs(order) < 2 or len(above) == len(below) == 1:
            return Quotient._coprime(above ** abs(order), below ** abs(order))
        return Quotient._coprime(*(reduce(times, [part] * abs(order)) for part in (above, below)))


def variables_of(polynomial: Polynomial) -> set[int]:
    """The indices of those that occur."""
    return {i for i, degree in enumerate(polynomial.degrees()) if degree > 0}


def by_power(polynomial: Polynomial, index: int) -> list[Polynomial]:
    """The coefficients of 1, x, x², ... for the variable x with this index."""
    parts, x = list[Polynomial](), polynomial.context().gen(index)
    while not parts or not polynomial.is_zero():
        polynomial, part = divmod(polynomial, x)
        parts.append(part)
    return parts


def at_ratio(
    polynomial: Polynomial, index: int, above: Polynomial, below: Polynomial
) -> tuple[Polynomial, Polynomial]:
    """The polynomial with above / below for one variable, as a numerator and a power of `below`."""
    *lower, top = by_power(polynomial, index)
    bottom = below**0
    for part in reversed(lower):
        bottom *= below
        top = top * above + part * bottom
    return top, bottom


def at_point(polynomial: Polynomial, index: int, point: Quotient) -> Quotient:
    """The polynomial with one variable replaced."""
    return Quotient(*at_ratio(polynomial, index, point.above, point.below))


def moved(value: Quotient, index: int, point: Quotient) -> Quotient:
    if value.above.degrees()[index] <= 0 and value.below.degrees()[index] <= 0:
        return value
    return at_point(value.above, index, point) / at_point(value.below, index, point)


def _is_arithmetic(node: sp.Basic) -> bool:
    if node.is_Pow:
        return node.exp.is_Integer and (node.base.is_Symbol or abs(node.exp) <= _LARGEST_EXPANDED_POWER)
    return node.is_Add or node.is_Mul or node.is_Rational


def atoms_of(expressions: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
    """The symbols, and the parts such as exp(x) that arithmetic cannot open."""
    pending, seen = list(expressions), set()
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if _is_arithmetic(node):
                pending += node.args
            else:
                yield node


class Field(Evaluator):
    """The rational functions in the atoms of some expressions. Calling it converts an expression."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self.atoms = sorted(atoms_of(expressions), key=sp.default_sort_key)
        self.ring = fmpq_mpoly_ctx.get(("x", max(1, len(self.atoms))), "lex")
        super().__init__(dict(zip(self.atoms, map(Quotient, self.ring.gens()), strict=False)))

    def _compute(self, node: sp.Basic) -> Quotient:
        if not node.is_Add:
            return super()._compute(node)
        *tops, bottom = self.cleared(
            [*map(self, node.args), self.rational(1, 1)]
        )  # one gcd for the whole sum
        return Quotient(sum(tops[1:], tops[0]), bottom)

    def rational(self, numerator: int, denominator: int) -> Quotient:
        return Quotient(self.ring.constant(fmpq(numerator, denominator)))

    def power(self, base: Quotient, exponent: sp.Expr) -> Quotient:
        return base ** int(exponent)

    def index(self, atom: sp.Expr) -> int:
        return self.atoms.index(atom)

    def degree(self, polynomial: Polynomial, atom: sp.Expr) -> int:
        return int(polynomial.degrees()[self.index(atom)]) if atom in self.atoms else -polynomial.is_zero()

    def atoms_in(self, polynomial: Polynomial) -> list[sp.Expr]:
        return [a for a, degree in zip(self.atoms, polynomial.degrees(), strict=False) if degree > 0]

    def coefficients(self, polynomial: Polynomial, atom: sp.Expr) -> list[Polynomial]:
        """The coefficients of 1, atom, atom², ..."""
        if atom not in self.atoms:
            return [polynomial]
        at = self.index(atom)
        if len(polynomial) > 10 * self.degree(polynomial, atom) > 0:  # FLINT does the sorting
            return by_power(polynomial, at)
        groups: list[dict[tuple[int, ...], Any]] = [{} for _ in range(self.degree(polynomial, atom) + 1)]
        for powers, coefficient in polynomial.terms():
            groups[powers[at]][(*powers[:at], 0, *powers[at + 1 :])] = coefficient
        return [self.ring.from_dict(group) for group in groups]

    def hides(self, x: sp.Expr, polynomial: Polynomial | None = None) -> bool:
        """Whether x stands inside an atom such as exp(x): one of the polynomial, or else any."""
        return any(
            a != x and a.has(x) for a in (self.atoms if polynomial is None else self.atoms_in(polynomial))
        )

    def solved_for(self, x: sp.Expr, polynomial: Polynomial) -> Quotient | None:
        """The x that makes the polynomial 0, if that is linear in x."""
        if self.degree(polynomial, x) != 1 or self.hides(x, polynomial):
            return None
        constant, slope = self.coefficients(polynomial, x)
        return Quotient(-constant, slope)

    def remainder(self, polynomial: Polynomial, divisor: Polynomial, atom: sp.Expr) -> Quotient:
        """The remainder of a division in one variable, with the other variables as coefficients."""
        *lower, leading = self.coefficients(divisor, atom)
        rest, scale = self.coefficients(polynomial, atom), self.ring.constant(1)
        while len(rest) > len(lower):
            top = rest.pop()
            if not top.is_zero():
                shift = len(rest) - len(lower)
                rest = [times(c, leading) for c in rest]
                rest[shift:] = [c - times(top, d) for c, d in zip(rest[shift:], lower, strict=True)]
                scale = times(scale, leading)
        x = self.ring.gens()[self.index(atom)]
        return Quotient(sum((c * x**k for k, c in enumerate(rest)), self.ring.constant(0)), scale)

    def expanded(self, polynomial: Polynomial) -> sp.Expr:
        """A polynomial as a SymPy sum."""
        if len(polynomial) >= 50 and all(atom.is_Symbol for atom in self.atoms_in(polynomial)):
            return _long_sum(polynomial, self.atoms)
        return sp.Add(
            *(
                sp.Mul(
                    to_rational(c),
                    *(atom ** int(k) for atom, k in zip(self.atoms, powers, strict=False) if k),
                )
                for powers, c in polynomial.terms()
            )
        )

    def factors(self, polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
        """The factors of a short polynomial; a long one gives up its common monomial only."""
        if len(polynomial) <= _MOST_FACTORED_TERMS and polynomial.total_degree() <= _LARGEST_EXPANDED_POWER:
            return _factors(polynomial)
        monomial = polynomial.term_content()
        return fmpq(1), [(monomial, 1), (polynomial / monomial, 1)]

    def factors_of(self, value: Quotient) -> list[Polynomial]:
        """Those of the numerator and of the denominator."""
        return [f for part in (value.above, value.below) for f, _ in self.factors(part)[1]]

    def factored(self, value: Quotient | Polynomial) -> sp.Expr:
        """A SymPy product, with no minus sign in front where a difference can take it."""
        value = value if isinstance(value, Quotient) else Quotient(value)
        (top, above), (bottom, below) = self.factors(value.above), self.factors(value.below)
        constant, parts = top / bottom, [*((f, -k) for f, k in below), *above]
        mixed = [
            i for i, (f, _) in enumerate(parts) if len(f) < 500 and len({c > 0 for c in f.coeffs()}) == 2
        ]
        for i in mixed:
            if _reads_better_negated(parts[i][0]):
                constant, parts[i] = constant * (-1) ** abs(parts[i][1]), (-parts[i][0], parts[i][1])
        odd = sorted((i for i in mixed if parts[i][1] % 2), key=lambda i: not any(parts[i][0].monoms()[-1]))
        if constant < 0 and odd:
            constant, parts[odd[0]] = -constant, (-parts[odd[0]][0], parts[odd[0]][1])
        return sp.Mul(to_rational(constant), *(self.expanded(f) ** k for f, k in parts))

    def collected(self, polynomial: Polynomial, atom: sp.Expr) -> sp.Expr:
        """A polynomial by powers of one variable, with its coefficients factored."""
        return sp.Add(
            *(self.factored(c) * atom**k for k, c in enumerate(self.coefficients(polynomial, atom)))
        )

    def cleared(self, row: Sequence[Quotient]) -> list[Polynomial]:
        """A row multiplied by the least common multiple of its denominators."""
        common = self.ring.constant(1)
        for entry in row:
            common = times(common, entry.below / common.gcd(entry.below))
        return [times(entry.above, common / entry.below) for entry in row]

    def solve(self, left: Sequence[Sequence[Quotient]], right: Sequence[Sequence[Quotient]]) -> list[Any]:
        """The rows of x in left · x = right."""
        if all(x.above.is_constant() and x.below.is_one() for row in (*left, *right) for x in row):
            return self._solved_in_numbers(left, right)
        # The right side gets one denominator of its own, which keeps it out of the determinant.
        width, one = len(right[0]), self.rational(1, 1)
        *tops, bottom = self.cleared([*(entry for row in right for entry in row), one])
        scaled = [self.cleared([*row, one]) for row in left]
        determinant, rows = eliminated(
            [
                [*row[:-1], *(times(b, row[-1]) for b in tops[i * width : (i + 1) * width])]
                for i, row in enumerate(scaled)
            ]
        )
        return [[Quotient(entry, determinant) / Quotient(bottom) for entry in row] for row in rows]

    def _solved_in_numbers(self, *sides: Sequence[Sequence[Quotient]]) -> list[list[Quotient]]:
        left, right = (fmpq_mat([[x.above.leading_coefficient() for x in row] for row in s]) for s in sides)
        return [[Quotient(self.ring.constant(x)) for x in row] for row in balls.solve(left, right).tolist()]


def _factors(polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """FLINT's time grows fast with the variables of the ring, so it is given only those that are used."""
    ring = polynomial.context()
    if ring.nvars() < 24 or polynomial.is_constant():
        constant, factors = polynomial.factor()
        return constant, [(factor, int(k)) for factor, k in factors]
    used = sorted(variables_of(polynomial))
    small = fmpq_mpoly_ctx.get(("x", len(used)), "lex")
    constant, factors = polynomial.project_to_context(small, {k: j for j, k in enumerate(used)}).factor()
    return constant, [
        (factor.project_to_context(ring, dict(enumerate(used))), int(k)) for factor, k in factors
    ]


def _reads_better_negated(polynomial: Polynomial) -> bool:
    """1 - ρ rather than ρ - 1, and otherwise the sign under which most terms are positive."""
    signs = [1 if c > 0 else -1 for c in polynomial.coeffs()]
    return signs[-1] < 0 if not any(polynomial.monoms()[-1]) or sum(signs) == 0 else sum(signs) < 0


def eliminated(augmented: list[list[Polynomial]]) -> tuple[Polynomial, list[list[Polynomial]]]:
    """For the rows of [A | B], the determinant of A and adj(A) B, by elimination without fractions."""
    rows, size = [list(row) for row in augmented], len(augmented)
    previous, flips = rows[0][0] ** 0, 1
    for k in range(size):
        pulse()
        candidates = [i for i in range(k, size) if not rows[i][k].is_zero()]
        if not candidates:
            raise SingularError("the linear equations of this formula are singular here")
        best = min(candidates, key=lambda i: len(rows[i][k]))
        rows[k], rows[best], flips = rows[best], rows[k], flips if best == k else -flips
        pivot = rows[k]
        for row in rows:
            if row is not pivot:
                for j in range(k + 1, len(row)):
                    row[j] = (times(row[j], pivot[k]) - times(row[k], pivot[j])) / previous
        previous = pivot[k]
    return flips * previous, [[flips * entry for entry in row[size:]] for row in rows]


def _long_sum(polynomial: Polynomial, atoms: Sequence[sp.Symbol]) -> sp.Expr:
    """What `Add` of `Mul`s gives for distinct monomials, without comparing them all pair by pair."""
    by_sympy = cmp_to_key(sp.Basic.compare)
    powers = {(i, k): atoms[i] ** k for i, top in enumerate(polynomial.degrees()) for k in range(1, top + 1)}
    coefficients = [(int(c.p), int(c.q)) for c in polynomial.coeffs()]  # an fmpq is slow to hash
    numbers = {c: sp.Rational(*c) for c in set(coefficients)}
    factors = sorted({*powers.values(), *numbers.values()}, key=lambda f: (not f.is_Number, by_sympy(f)))
    rank = {f: i for i, f in enumerate(factors)}
    of_power = [
        [0, *(rank[powers[i, k]] for k in range(1, top + 1))] for i, top in enumerate(polynomial.degrees())
    ]
    of_number = {c: [rank[number]] * (number != 1) for c, number in numbers.items()}
    ranked = [
        of_number[c] + sorted([row[k] for row, k in zip(of_power, monomial, strict=True) if k])
        or [rank[sp.S.One]]
        for monomial, c in zip(polynomial.monoms(), coefficients, strict=True)
    ]
    compared = {
        i: place for place, i in enumerate(sorted(range(len(factors)), key=lambda i: by_sympy(factors[i])))
    }
    products = sorted((r for r in ranked if len(r) > 1), key=lambda r: (len(r), compared[r[0]], r))
    built = [product_as_given(map(factors.__getitem__, r), True) for r in products]
    single = [factors[r[0]] for r in ranked if len(r) == 1]
    lone = sorted((f for f in single if not f.is_Number), key=by_sympy)
    before = [t for t in lone if not built or t.compare(built[0]) < 0]
    constant = [f for f in single if f.is_Number]
    return sum_as_given((*constant, *before, *built, *lone[len(before) :]))


def tidied(expression: sp.Expr) -> sp.Expr:
    """One fraction in lowest terms, factored."""
    if expression.is_Atom:
        return expression
    field = Field([expression])
    return field.factored(field(expression))


def shortest(expression: sp.Expr) -> sp.Expr:
    """The expression or its tidied form, whichever is shorter."""
    return min(expression, tidied(expression), key=sp.count_ops)


def is_identically_zero(expression: sp.Expr) -> bool:
    if expression.is_Atom:
        return expression == 0
    return Field([expression])(expression).above.is_zero()
