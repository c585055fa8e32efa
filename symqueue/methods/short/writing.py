"""Ways to write one rational function: as a product, with names for its factors, or as a sum of such."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import lcm

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.algebra import Field, Polynomial, Quotient, moved
from symqueue.arithmetic.balls import to_rational
from symqueue.methods.short.length import BRACKET, LETTER, length, number_length
from symqueue.methods.short.opening import size, zero_of

_MOST_SPLIT_TERMS = 120
_STRANGER = 8  # for a factor that is there only to cancel part of a name


@dataclass(frozen=True, eq=False)
class Factor:
    """An irreducible polynomial, with the sign that reads best. Equal ones are the same object."""

    polynomial: Polynomial
    length: int


Powers = dict[Factor, int]
Known = tuple[sp.Expr, int, Quotient]  # an expression, its length and its value


@dataclass(frozen=True, eq=False)
class _Name:
    """An expression that equals `number` times the `powers`."""

    expression: sp.Expr
    length: int
    number: fmpq
    powers: Powers

    @cached_property
    def chief(self) -> Factor:
        """The factor without which the name cannot help."""
        return max(self.powers, key=lambda f: (f.length, self.powers[f]))

    @cached_property
    def is_scaled(self) -> bool:
        return bool(abs(self.number) != 1)


@dataclass(frozen=True)
class Form:
    """The sum of `terms` if there are any, and otherwise `number` times the `powers`."""

    length: int
    number: fmpq = fmpq(1)  # noqa: RUF009
    powers: tuple[tuple["Form | Factor | _Name", int], ...] = ()
    terms: tuple["Form", ...] = ()


class Factoring:
    """Factors, remembered. `work` counts the terms factored, which bounds the search."""

    def __init__(self, field: Field, weights: Mapping[sp.Expr, int]) -> None:
        self.field, self.work = field, 0
        self._weights = [weights.get(atom) or length(atom) for atom in field.atoms] or [LETTER]
        self._factors: dict[str, tuple[Factor, fmpq]] = {}
        self._products: dict[str, tuple[fmpq, Powers]] = {}

    def of(self, value: Quotient) -> tuple[fmpq, Powers]:
        (top, above), (bottom, below) = self.of_polynomial(value.above), self.of_polynomial(value.below)
        return top / bottom, above | {factor: -k for factor, k in below.items()}

    def of_polynomial(self, polynomial: Polynomial) -> tuple[fmpq, Powers]:
        key = str(polynomial)
        if key not in self._products:
            self.work += 4 + len(polynomial)
            (number, parts), powers = _factorisation(polynomial), {}
            for part, k in parts:
                factor, sign = self._factor(part)
                number, powers[factor] = number * sign**k, int(k)
            self._products[key] = number, powers
        return self._products[key]

    def prefer(self, positive: Polynomial) -> None:
        """Write this polynomial's one mixed factor so that it is positive, as in μ - λ."""
        number, parts = positive.factor()
        mixed = [part for part, k in parts if k % 2 and min(part.coeffs()) < 0]
        if len(mixed) == 1:
            self._factor(mixed[0], 1 if number > 0 else -1)

    def _factor(self, part: Polynomial, sign: int = 0) -> tuple[Factor, fmpq]:
        key = str(part)
        if key not in self._factors:
            numbers, monomials = part.coeffs(), part.monoms()
            balance = sum(1 if c > 0 else -1 for c in numbers)
            if not sign:
                by_lowest = not any(monomials[-1]) and len(numbers) < 4 or balance == 0
                lowest = min(reversed(range(len(numbers))), key=lambda i: sum(monomials[i]))
                sign = 1 if (numbers[lowest] if by_lowest else balance) > 0 else -1
            total = BRACKET if len(numbers) > 1 else 0
            for c, powers in zip(numbers, monomials, strict=True):
                letters = [
                    w if k == 1 else w + LETTER for w, k in zip(self._weights, powers, strict=True) if k
                ]
                total += sum(letters) + number_length(c.p, c.q) or LETTER
            self._factors[key] = Factor(part * sign, total), fmpq(sign)
        return self._factors[key]


def _factorisation(polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """That of FLINT. Most sums here are a·x + b with a and b coprime, which is far quicker to see."""
    monomial = polynomial.term_content()
    rest = polynomial / monomial if len(polynomial) > 1 else monomial
    i = next((i for i, degree in enumerate(rest.degrees()) if degree == 1), None)
    if i is None or len(rest) < 2 or not rest.derivative(i).gcd(rest.subs({i: 0})).is_one():
        return polynomial.factor()
    number = (lead := rest.leading_coefficient()) / lcm(*(int((c / lead).q) for c in rest.coeffs()))
    variables = [(monomial.context().gen(i), k) for i, k in enumerate(monomial.degrees()) if k]
    return number, [*reversed(variables), (rest / number, 1)]


def _power_length(own: int, k: int) -> int:
    return 0 if k == 0 else own if abs(k) == 1 else own + LETTER


class Writer:
    """`known` are expressions with their values, for use as factors. No form divides by a polynomial that
    the value does not divide by, unless it is among `nonzero`.
    """

    def __init__(
        self,
        factoring: Factoring,
        known: Sequence[Known] = (),
        nonzero: Sequence[Polynomial] = (),
        budget: int = 0,
    ) -> None:
        self.factoring, self.field, self._nonzero_polynomials = factoring, factoring.field, nonzero
        names = (_Name(name, own, *factoring.of(value)) for name, own, value in known if len(value.above))
        self._known = [name for name in names if name.powers]
        self._budget, self._last_work = budget, 0
        self._sums: dict[Factor, Form | Factor] = {}

    @cached_property
    def _nonzero(self) -> set[Factor]:
        return {f for p in self._nonzero_polynomials for f in self.factoring.of_polynomial(p)[1]}

    def written(self, value: Quotient, depth: int = 3) -> sp.Expr:
        """The shortest form found; with no `depth` it is one product."""
        self._last_work = self.factoring.work + self._budget
        return self._expression(self._best(value, depth, 2), is_whole=True)

    def product(self, value: Quotient, is_deep: bool = False) -> Form:
        """With `is_deep`, the terms of each factor are gathered."""
        number, powers = self.factoring.of(value)
        spelled = {f: self._sum(f) for f in powers} if is_deep else {}
        names: dict[_Name, int] = {}
        while found := self._best_name(number, powers, names, spelled):
            name, k = found
            names[name], number = names.get(name, 0) + k, number / name.number**k
            powers = {
                f: j for f in powers | name.powers if (j := powers.get(f, 0) - name.powers.get(f, 0) * k)
            }
        parts = [*((spelled.get(f, f), k) for f, k in powers.items()), *names.items()]
        total = sum(_power_length(part.length, k) for part, k in parts) + number_length(number.p, number.q)
        has_top = abs(number.p) != 1 or any(k > 0 for _, k in parts)
        return Form(total + (0 if has_top else LETTER), number, tuple(parts))

    def _best_name(
        self, number: fmpq, powers: Powers, names: dict[_Name, int], spelled: dict[Factor, Form | Factor]
    ) -> tuple[_Name, int] | None:
        """The power of a known expression whose taking out saves the most."""
        best, gained = None, 0
        for name in (name for name in self._known if name.chief in powers):
            have, needs = powers[name.chief], name.powers[name.chief]
            for k in dict.fromkeys((1 if have * needs > 0 else -1, int(have / needs))):
                before = names.get(name, 0)
                gain = _power_length(name.length, before) - _power_length(name.length, before + k)
                for f, j in name.powers.items():
                    had, each = powers.get(f, 0), spelled.get(f, f).length
                    gain += _power_length(each, had) - _power_length(each, had - j * k)
                    gain -= 0 if had or name.expression.is_Add else _STRANGER
                if name.is_scaled:
                    rest = number / name.number**k
                    gain += number_length(number.p, number.q) - number_length(rest.p, rest.q)
                if gain > gained and (k > 0 or self._may_divide(name, powers)):
                    best, gained = (name, k), gain
        return best

    def _may_divide(self, name: _Name, powers: Powers) -> bool:
        return all(j < 0 or powers.get(f, 0) < 0 or f in self._nonzero for f, j in name.powers.items())

    def _sum(self, factor: Factor) -> Form | Factor:
        """A factor with its terms gathered."""
        if factor not in self._sums:
            self._sums[factor] = factor
            is_long = len(factor.polynomial) > 1 and factor.length > 4 * LETTER
            if is_long and (found := self._split(Quotient(factor.polynomial), 1, 1)):
                self._sums[factor] = found if found.length + 3 < factor.length else factor
        return self._sums[factor]

    def _best(self, value: Quotient, depth: int, tries: int) -> Form:
        is_fraction = not value.below.is_constant()
        found = self._split(value, depth, tries) if depth and is_fraction and len(value.above) > 1 else None
        whole = self.product(value, is_deep=True)
        return found if found and found.length <= whole.length else whole

    def _split(self, value: Quotient, depth: int, tries: int) -> Form | None:
        """The best sum of a leading term and a correction. Only the most promising are worked out."""
        if size(value) > _MOST_SPLIT_TERMS or self.factoring.work > self._last_work:
            return None
        allowed = self.factoring.of_polynomial(value.below)[1].keys() | self._nonzero
        ranked, seen = [], set()
        for first in self._leading_terms(value):
            key = str(first.above), str(first.below)
            if key in seen or first.above.is_zero() or size(first) > size(value) + 2:
                continue
            seen.add(key)
            self.factoring.work += 10
            if self.factoring.of_polynomial(first.below)[1].keys() <= allowed:
                rest = value - first
                if not rest.above.is_zero() and size(rest) <= 2 * size(value):
                    ranked.append((self.product(first).length + self.product(rest).length, first, rest))
        ranked.sort(key=lambda option: option[0])
        options, most = [], self.product(value).length + 3 * LETTER
        for estimate, *pair in ranked[:tries]:
            if estimate <= most:
                forms = [self._best(part, depth - 1, 1) for part in pair]
                inner = sum(map(_is_sum, forms))
                # A sum of fractions is there to be understood, which a negative one hinders.
                minus = sum(f.number < 0 for f in forms)
                if value.below.is_constant():  # and a polynomial should not gain fractions
                    minus = sum(k < 0 for f in forms for _, k in f.powers)
                total = sum(f.length for f in forms) + BRACKET * (1 - inner) + LETTER * minus
                options.append(Form(total, terms=tuple(forms)))
        return min(options, key=lambda form: form.length, default=None)

    def _leading_terms(self, value: Quotient) -> Iterator[Quotient]:
        """The value where a variable is 0, 1 or infinite; partial fractions; remainders by known factors."""
        above, below = value.above, value.below
        tops, bottoms = above.degrees(), below.degrees()
        for i in (i for i, (top, bottom) in enumerate(zip(tops, bottoms, strict=True)) if top or bottom):
            for point in (0, 1) if _has_unit(value, i) else (0,):
                if not (there := below.subs({i: point})).is_zero():
                    yield Quotient(above.subs({i: point}), there)
            if tops[i] == bottoms[i]:
                a, b = above, below
                for _ in range(tops[i]):
                    a, b = a.derivative(i), b.derivative(i)
                yield Quotient(a, b)
        poles = self.factoring.of_polynomial(below)[1]
        for factor, k in poles.items() if len(poles) > 1 else ():
            pole = Quotient(factor.polynomial**k)
            for i in (i for i, degree in enumerate(factor.polynomial.degrees()) if degree == 1):
                yield moved(value * pole, i, zero_of(factor.polynomial, i)) / pole
        named = (f for name in self._known for f in name.powers)
        for factor in dict.fromkeys((*poles, *named)):
            if 1 < len(factor.polynomial) <= len(above):
                yield Quotient(divmod(above, factor.polynomial)[1], below)

    def _expression(self, form: Form | Factor | _Name, is_whole: bool = False) -> sp.Expr:
        if isinstance(form, Factor):
            return self.field.expanded(form.polynomial)
        if isinstance(form, _Name):
            return form.expression
        if form.terms:
            return sp.Add(*map(self._expression, form.terms))
        number, parts = to_rational(form.number), [(self._expression(f), k) for f, k in form.powers]
        if number < 0:
            mixed = [i for i, (f, k) in enumerate(parts) if k % 2 and _is_difference(f)]
            free = [i for i in mixed if 1 not in parts[i][0].args and (is_whole or parts[i][1] > 0)]
            if turned := sorted(free, key=lambda i: -parts[i][1]):
                number, parts[turned[0]] = -number, (-parts[turned[0]][0], parts[turned[0]][1])
        return sp.Mul(number, *(f**k for f, k in parts))


def _has_unit(value: Quotient, index: int) -> bool:
    """Whether two terms differ in this variable alone, as in 1 - z. A rate is never compared with 1."""
    return any(len(part.subs({index: 101})) < len(part) for part in (value.above, value.below))


def _is_sum(form: Form) -> bool:
    if len(form.powers) != 1 or abs(form.number) != 1:
        return bool(form.terms)
    ((part, k),) = form.powers
    return k == 1 and (isinstance(part, Form) or isinstance(part, Factor) and len(part.polynomial) > 1)


def _is_difference(expression: sp.Expr) -> bool:
    return expression.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in expression.args)
