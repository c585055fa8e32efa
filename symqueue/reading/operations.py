"""The arithmetic that the grammar performs, with its limits and its rules for matrices."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, LimitError
from symqueue.basics.trees import is_huge_power, is_singular, substituted

MATRICES = (sp.MatrixBase, sp.MatrixExpr)


class OnlyEntry(sp.Expr):
    """The value of a product such as row · matrix · column, before its matrices are known."""

    is_commutative = True
    is_number = False

    def _latex(self, printer: Any) -> str:
        return f"\\left({printer.doprint(self.args[0])}\\right)"

    def _sympystr(self, printer: Any) -> str:
        return f"({printer.doprint(self.args[0])})"


def exact_decimal(number: Decimal) -> sp.Rational:
    if not number.is_finite():
        raise InputError(f"{number} is not a finite number")
    size = len(number.as_tuple().digits) + abs(int(number.as_tuple().exponent))
    limits.at_most(size, limits.NUMBER_DIGITS, "the number of digits in a number")
    return sp.Rational(*number.as_integer_ratio())


def scalar(value: sp.Basic) -> sp.Expr:
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        return value[0]
    if isinstance(value, MATRICES):
        if value.shape == (1, 1):
            return OnlyEntry(value)
        raise InputError("a matrix stands where a single value is needed")
    return value


def total(terms: list[sp.Basic]) -> sp.Basic:
    if len(terms) == 1:
        return terms[0]
    shapes = {t.shape if isinstance(t, MATRICES) else (1, 1) for t in terms}
    if len(shapes) > 1:
        raise InputError("terms of different sizes are added")
    return _defined(sp.Add(*map(scalar, terms))) if shapes == {(1, 1)} else sum(terms[1:], terms[0])


def product(factors: list[sp.Basic]) -> sp.Basic:
    if len(factors) == 1:
        return factors[0]
    if not any(isinstance(f, MATRICES) for f in factors):
        if len(factors) == 2 and factors[0].is_Integer and factors[0] > 1 and factors[1].is_Add:
            return sp.Mul(*factors, evaluate=False)  # keep 2(1 - ρ) as it was typed
        limits.at_most(
            sum(f.p.bit_length() + f.q.bit_length() for f in factors if f.is_Rational) * 0.3,
            2 * limits.NUMBER_DIGITS, "the number of digits in a product",
        )  # fmt: skip
        return _defined(sp.Mul(*factors))
    result = factors[0]
    for factor in factors[1:]:
        if isinstance(result, MATRICES) and isinstance(factor, MATRICES) and result.cols != factor.rows:
            raise InputError("the sizes of the matrices in a product do not fit")
        result = result * factor
    return result


def power(base: sp.Basic, exponent: sp.Basic) -> sp.Basic:
    exponent = scalar(exponent)
    if exponent.is_number and exponent.is_finite:
        size = max(abs(exponent.p), exponent.q) if exponent.is_Integer else abs(exponent.evalf(5))
        limits.at_most(size, limits.EXPONENT, "an exponent")
    if isinstance(base, MATRICES):
        if base.rows != base.cols or not exponent.is_Integer or abs(exponent) > 64:
            raise InputError("only a square matrix has powers, and they must be whole numbers up to 64")
        return sp.MatPow(base, exponent)
    if is_huge_power(base, exponent):
        raise LimitError(f"a power has too many digits; the limit is about {limits.NUMBER_DIGITS:,}")
    result = _defined(base**exponent)
    if result.is_Pow and result.exp.is_Rational:
        limits.at_most(abs(result.exp), limits.EXPONENT, "an exponent")
    return result


def odd_root(value: sp.Basic, degree: sp.Integer) -> sp.Expr:
    """The real root, where SymPy's power is complex at a negative number."""
    value = scalar(value)
    if value.is_nonnegative:
        return power(value, 1 / degree)
    return sp.sign(value) * power(sp.Abs(value), 1 / degree)


def reciprocal(value: sp.Basic) -> sp.Expr:
    return _defined(sp.Pow(scalar(value), -1))


def iterated(
    operator: type[sp.Sum | sp.Product], term: sp.Basic, index: sp.Symbol, first: sp.Expr, last: sp.Expr
) -> sp.Basic:
    """A sum or a product. It is written out if its ends are numbers."""
    is_sum = operator is sp.Sum
    name = "sum" if is_sum else "product"
    if any(end.is_number and not end.is_Integer for end in (first, last if last != sp.oo else first)):
        raise InputError(f"the ends of a {name} must be whole numbers")
    if not (first.is_Integer and last.is_Integer):
        return operator(scalar(term), (index, first, last))
    size = (last - first + 1) * (1 + is_sum * sum(len(a.args) for a in term.atoms(sp.Add)))
    limits.at_most(size, limits.SUM_TERMS, f"the number of {'terms' if is_sum else 'factors'} in a {name}")
    parts = [substituted(term, {index: sp.Integer(k)}) for k in range(first, last + 1)]
    return _defined((total if is_sum else product)(parts)) if parts else sp.Integer(not is_sum)


def gamma(argument: sp.Expr) -> sp.Expr:
    """As a factorial, so that Γ(n + 1) and n! are one quantity."""
    if argument.is_Rational and argument.q <= 2:
        return _bounded(sp.gamma)(argument)
    return _bounded(sp.factorial)(argument - 1)


def _defined(value: sp.Basic) -> sp.Basic:
    if is_singular(value):
        raise InputError("this divides by zero or has no value")
    return value


def _bounded(function: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    def call(*arguments: sp.Expr) -> sp.Expr:
        for argument in map(scalar, arguments):
            if argument.is_number:
                limits.at_most(abs(argument.evalf(5)), 1000, "the argument of a factorial or binomial")
        return _defined(function(*arguments))

    return call


def _of_scalars(function: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    def call(*arguments: sp.Basic) -> sp.Expr:
        for argument in arguments:
            if argument.is_number and argument.is_finite and function is not sp.Abs:
                limits.at_most(abs(argument.evalf(5)), 10**15, "the argument of a function")
        try:
            return _defined(function(*map(scalar, arguments)))
        except ValueError as error:
            raise InputError(str(error)) from None

    return call


def _exponential(argument: sp.Expr) -> sp.Expr:
    for term in sp.Add.make_args(argument):
        if term.has(sp.log):  # SymPy turns exp(n log 2) into the exact power
            limits.at_most(abs(term.as_coeff_Mul()[0]), 1000, "an exponent")
    return sp.exp(argument)


def _real_part(argument: sp.Expr) -> sp.Expr:
    return sp.re(argument, evaluate=argument.is_number)


def _determinant(matrix: sp.Basic) -> sp.Expr:
    if not isinstance(matrix, MATRICES) or matrix.rows != matrix.cols:
        raise InputError("only a square matrix has a determinant")
    return sp.Determinant(matrix)


# name: (what it builds, how many arguments it takes; 0 is any number)
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    name: (_of_scalars(function), 1)
    for name, function in {
        "exp": _exponential, "log": sp.log, "ln": sp.log, "sqrt": sp.sqrt, "abs": sp.Abs, "sin": sp.sin,
        "cos": sp.cos, "tan": sp.tan, "arccos": sp.acos, "acos": sp.acos, "arcsin": sp.asin, "asin": sp.asin,
        "arctan": sp.atan, "atan": sp.atan, "sinh": sp.sinh, "cosh": sp.cosh, "tanh": sp.tanh,
        "sign": sp.sign, "Re": _real_part, "re": _real_part, "Heaviside": sp.Heaviside,
        "DiracDelta": sp.DiracDelta, "floor": sp.floor, "ceiling": sp.ceiling,
    }.items()
} | {
    "min": (_of_scalars(sp.Min), 0), "max": (_of_scalars(sp.Max), 0), "det": (_determinant, 1),
    "factorial": (_bounded(sp.factorial), 1), "binomial": (_bounded(sp.binomial), 2),
}  # fmt: skip
