"""The names of loads, ratios and roots, and the conditions on them."""

import sympy as sp

from symqueue.arithmetic.algebra import Polynomial, Quotient, tidied
from symqueue.events.regions import NoClosedForm
from symqueue.formulas.conditions import Condition
from symqueue.formulas.workbook import Workbook
from symqueue.methods.queues.recurrences.term_field import TermField


class Ratios:
    """A name that is a product of powers replaces one rate, so that λ/μ is never seen beside ρ."""

    def __init__(self, book: Workbook, sizes: frozenset[sp.Symbol], mark: str = "") -> None:
        self.book, self.sizes, self.mark = book, sizes, mark
        self.names: dict[sp.Expr, sp.Symbol] = {}
        self.traded: dict[sp.Symbol, sp.Expr] = {}
        self.roots: dict[sp.Symbol, sp.Expr] = {}
        self.conditions: list[Condition] = []

    def _fresh(self, stem: str) -> str:
        stem = f"{stem}_{self.mark}" if self.mark else stem
        taken = {x.name for x in (*self.names.values(), *self.roots)} | self.book.name.taken
        return next(name for k in range(99) if (name := f"{stem}_{k}" if k else stem) not in taken)

    def named(self, value: sp.Expr, stem: str) -> sp.Expr:
        value = tidied(value)
        if value == 1:
            return value
        if value not in self.names:
            self.names[value] = name = self.book.define(self._fresh(stem), value)
            self._trade(name, value)
        return self.names[value]

    def _trade(self, name: sp.Symbol, value: sp.Expr) -> None:
        now = tidied(value.xreplace(self.traded))
        powers = now.as_powers_dict()
        options = [x for x, k in powers.items() if x.is_Symbol and abs(k) == 1 and x not in self.sizes]
        options = [x for x in options if not (now / x ** powers[x]).has(x)]
        options = [x for x in options if x not in self.names.values() or x.name[0] == "a" != name.name[0]]
        if not options or any(x.is_Add for x in powers):
            self.traded[name] = now
            return
        x = min(options, key=lambda x: (x in self.names.values(), -powers[x], x.name))
        change = {x: (name * x ** powers[x] / now) ** powers[x]}
        self.traded = {old: new.xreplace(change) for old, new in self.traded.items()} | change

    def zeros(self, field: TermField, factor: Polynomial, x: sp.Symbol, stem: str) -> list[sp.Expr]:
        """Those of an irreducible polynomial. The two of a quadratic are named."""
        *lower, leading = field.coefficients(factor, x)
        if len(lower) == 1:
            return [field.factored(Quotient(-lower[0], leading))]
        if len(lower) > 2:
            raise NoClosedForm(f"its ratios are roots of a polynomial of degree {len(lower)}")
        if leading.leading_coefficient() < 0:
            lower, leading = [-c for c in lower], -leading
        constant, slope, top = map(field.factored, (*lower, leading))
        square, outside = lower[1] ** 2 - 4 * lower[0] * leading, leading**0
        for part, count in square.factor()[1]:
            outside *= part ** (count // 2)
        spread = field.factored(outside) * sp.sqrt(field.factored(square / outside**2))
        found = []
        for value in (sp.factor_terms(-slope + sign * spread) / (2 * top) for sign in (-1, 1)):
            if value not in self.names:
                self.names[value] = self.book.define(self._fresh(stem), value)
            found.append(self.names[value])
        self.roots[found[0]] = top * found[0] ** 2 + slope * found[0] + constant
        self.roots[found[1]] = top * (found[0] + found[1]) + slope
        return found

    def value(self, name: sp.Expr) -> sp.Expr:
        return name.xreplace({x: value for value, x in self.names.items()})
