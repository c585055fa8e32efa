"""Products with a symbolic end, as powers and factorials. An empty product is 1."""

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.arithmetic.telescoping import slope_of
from symqueue.checking.binding.closed_forms import closed_sum
from symqueue.checking.binding.ranges import Range
from symqueue.checking.binding.sum_values import Sums
from symqueue.checking.problem import Unsupported


class Products(Sums):
    """A range is cut up as that of a sum is."""

    operator, joined = sp.Product, sp.Mul
    name, method = "product", "Factor by factor, "

    def _closed(self, term: sp.Expr, over: Range) -> sp.Expr | None:
        if over.last == sp.oo:
            raise Unsupported("an infinite product is not worked out")
        if not self.setting.supposed(over.last, over.first - 1):
            return None
        n = over.variable
        factors = [f for part in sp.Mul.make_args(term) for f in sp.Mul.make_args(_factored(part, n))]
        values = {factor: _of_factor(factor, over) for factor in factors}
        rest = sp.Mul(*(factor for factor in factors if values[factor] is None))
        found = sp.Mul(*(values[factor] for factor in factors if values[factor] is not None))
        return found if rest == 1 else found * sp.Product(rest, (n, over.first, over.last))


def _factored(factor: sp.Expr, n: sp.Symbol) -> sp.Expr:
    return tidied(factor) if factor.has(n) and factor.is_rational_function(n) else factor


def _of_factor(factor: sp.Expr, over: Range) -> sp.Expr | None:
    setting, n, first, last = over.setting, over.variable, over.first, over.last
    (base, exponent), count = factor.as_base_exp(), sp.expand(last - first + 1)
    if not factor.has(n):
        return factor**count
    if not base.has(n) and exponent.is_polynomial(n):
        total = closed_sum(exponent, n, first, last)
        return None if total is None else base ** sp.expand(total.value)
    slope = slope_of(base, n)
    if slope is None or not exponent.is_Integer or not setting.proves(slope, "!="):
        return None
    ends = [sp.expand(base.xreplace({n: end}) / slope) for end in (first, last)]
    for sign, (low, high) in ((1, ends), (-1, [-ends[1], -ends[0]])):
        if setting.proves(low, ">"):
            return ((sign * slope) ** count * sp.factorial(high) / sp.factorial(low - 1)) ** exponent
    sign, high = (-1, -ends[0]) if slope.could_extract_minus_sign() else (1, ends[1])
    return ((sign * slope) ** count * sp.factorial(count) * sp.binomial(high, count)) ** exponent
