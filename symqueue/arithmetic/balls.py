"""Arithmetic that stays exact while it can, and then goes on in balls with proven radii."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import flint
import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, fmpq, fmpq_mat
from sympy.core.function import AppliedUndef

from symqueue.arithmetic.analytic import derivative, integral
from symqueue.arithmetic.convolution import convolved_sum
from symqueue.arithmetic.evaluator import Evaluator
from symqueue.arithmetic.summation import finite_sum, hypergeometric_series, rising_factorial
from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError, LimitError, SingularError

Ball = Any  # an exact fmpq, a real arb or a complex acb

_LARGEST_EXACT_BITS = 100_000
_ANALYTIC = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "gamma")
_precision_lock = threading.RLock()


def _unlock_after_fork() -> None:
    """The thread that held the lock does not exist in a forked child, so it would never be released."""
    global _precision_lock
    _precision_lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)


class TooCoarse(ArithmeticError):
    """The working precision is too low to go on; a higher one may do."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT has one precision for the whole process, so threads take turns and it is always put back."""
    with _precision_lock:
        before = flint.ctx.prec
        flint.ctx.prec = bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def working_bits() -> int:
    return flint.ctx.prec


def is_exact(value: Ball) -> bool:
    return isinstance(value, fmpq)


def to_rational(value: fmpq) -> sp.Rational:
    return sp.Rational.from_coprime_ints(int(value.p), int(value.q))


def inexact(value: Ball) -> Ball:
    return arb(value) if isinstance(value, fmpq | int) else value


def real(value: Ball) -> Ball:
    """A value that is known to be real, without the imaginary dust of its computation."""
    if not isinstance(value, acb):
        return value
    if value.is_finite() and not value.imag.contains(0):
        raise InputError("a value that must be real is complex here")
    return value.real


def sign(value: Ball) -> int:
    """The certain sign of a real value."""
    value = real(value)
    if value > 0:
        return 1
    if value < 0:
        return -1
    if value == 0:
        return 0
    raise TooCoarse


def dyadic(value: Ball) -> fmpq:
    """The exact centre of a real ball."""
    return value if is_exact(value) else value.mid().fmpq()


def matrix(rows: Sequence[Sequence[Ball]]) -> Any:
    kinds = {type(entry) for row in rows for entry in row}
    return (acb_mat if acb in kinds else arb_mat if arb in kinds else fmpq_mat)([list(row) for row in rows])


def solve(left: Any, right: Any) -> Any:
    """The solution of left · x = right, exact if both are."""
    kinds = {type(left), type(right)}
    kind = acb_mat if acb_mat in kinds else arb_mat if arb_mat in kinds else fmpq_mat
    try:
        return kind(left).solve(kind(right))
    except ZeroDivisionError:
        if isinstance(left, fmpq_mat) and left.det() == 0:
            raise SingularError("the linear equations of this formula are singular here") from None
        raise TooCoarse from None


class Balls(Evaluator):
    """It also knows whether some radius in it, or in an evaluator made from it, is an estimate."""

    def __init__(self, values: Mapping[sp.Basic, Ball] | None = None, outer: "Balls | None" = None) -> None:
        super().__init__(values)
        self.outer, self.estimates = outer, 0

    def with_values(self, values: Mapping[sp.Basic, Ball]) -> "Balls":
        return Balls(values, self)

    def note_estimate(self) -> None:
        self.estimates += 1
        if self.outer is not None:
            self.outer.note_estimate()

    def _compute(self, node: sp.Basic) -> Ball:
        if node.is_Mul or node.is_Add or node.is_Pow:  # nearly all nodes, which the tests below would slow
            return super()._compute(node)
        if isinstance(node, sp.Sum):
            found = convolved_sum(node, self)
            return finite_sum(node, self) if found is None else found
        if isinstance(node, sp.Integral):
            return integral(node, self)
        if isinstance(node, sp.Derivative | sp.Subs) and not node.has(AppliedUndef):
            return derivative(node, self)
        if isinstance(node, sp.hyper):
            return hypergeometric_series(node, self)
        if not isinstance(node, ByCases | sp.Piecewise):
            return super()._compute(node)
        for value, test in node.cases if isinstance(node, ByCases) else node.args:
            if self._passes(test):
                return self(value)
        raise SingularError("none of the cases holds here")

    def _passes(self, test: sp.Basic) -> bool:
        if isinstance(test, sp.And | sp.Or):
            return (all if isinstance(test, sp.And) else any)(map(self._passes, test.args))
        return test is sp.true or bool(test.func(sign(self(test.lhs) - self(test.rhs)), 0))

    def rational(self, numerator: int, denominator: int) -> Ball:
        return fmpq(numerator, denominator)

    def power(self, base: Ball, exponent: sp.Expr) -> Ball:
        order = self(exponent)
        if is_exact(base) and base == 0:
            if sign(order) < 0:
                raise SingularError("the formula divides by zero here")
            return fmpq(int(sign(order) == 0))
        if is_exact(order) and order.q == 1:
            size = abs(int(order.p))
            if is_exact(base) and abs(base) == 1:
                return base ** (size % 2)
            if is_exact(base) and (size < 3 or size * base.height_bits() < _LARGEST_EXACT_BITS):
                return base ** int(order.p)
            return whole_power(inexact(base), int(order.p))
        if is_exact(base) and is_exact(order) and base > 0 and order.q < 100:
            roots = [part.root(int(order.q)) for part in (base.p, base.q)]
            if fmpq(*roots) ** int(order.q) == base:
                return self.power(fmpq(*roots), sp.Integer(int(order.p)))
        base, order = inexact(base), inexact(order)
        if isinstance(base, arb) and isinstance(order, arb) and not base < 0:
            return base**order
        return acb(base) ** acb(order)

    def function(self, name: str, arguments: list[Ball]) -> Ball:
        x = arguments[0]
        if name in _ANALYTIC:
            return _analytic(name, x)
        if name in ("Max", "Min"):
            reals = [real(a) for a in arguments]
            if all(map(is_exact, reals)):
                return (max if name == "Max" else min)(reals)
            return reduce(arb.max if name == "Max" else arb.min, map(inexact, reals))
        if name == "Abs":
            return abs(x)
        if name == "re":
            return x.real if isinstance(x, acb) else x
        if name in ("floor", "ceiling"):
            return real(x).floor() + fmpq(0) if name == "floor" else real(x).ceil() + fmpq(0)
        if name == "sign":
            return fmpq(sign(x))
        if name in ("Heaviside", "DiracDelta"):  # they come from differentiating Max, Min and Abs
            if sign(x) == 0:
                raise SingularError("the formula has a corner here, so it has no derivative")
            return fmpq(int(name == "Heaviside" and sign(x) > 0))
        if name == "besseli":
            return inexact(arguments[1]).bessel_i(x)
        if name == "RisingFactorial":
            return rising_factorial(*arguments)
        if name == "factorial":
            if is_exact(x) and x.q == 1 and x < 0:
                raise SingularError("the formula takes the factorial of a negative number here")
            if is_exact(x) and x.q == 1 and 0 <= x < 5000:
                return fmpq(flint.fmpz.fac_ui(int(x.p)))
            return _analytic("gamma", x + 1)
        if name == "binomial":
            k = arguments[1]
            if is_exact(k) and k.q == 1 and k < 5000:
                return reduce(lambda c, j: c * (x - j) / (j + 1), range(int(k.p)), fmpq(int(k >= 0)))
            return inexact(x + 1).gamma() * inexact(k + 1).rgamma() * inexact(x - k + 1).rgamma()
        raise InputError(f"the function {name} cannot be evaluated")


def whole_power(base: Ball, order: int) -> Ball:
    if order > 0 and isinstance(base, arb) and base.contains(0):
        return arb(0, (base.abs_upper() ** order).upper())
    return base**order


def _analytic(name: str, x: Ball) -> Ball:
    if is_exact(x):
        if x == 0 and name in ("log", "gamma"):
            raise SingularError(f"the formula takes {name}(0) here")
        if x == (1 if name in ("log", "acos") else 0):
            return fmpq(int(name in ("exp", "cos", "cosh")))
    x = inexact(x)
    if name == "exp" and abs(x) > arb(2) ** 1000:
        raise LimitError("an exponent is past the limit of 2^1000")
    leaves_the_reals = isinstance(x, arb) and (
        (name == "log" and x < 0) or (name in ("asin", "acos") and abs(x) > 1)
    )
    return getattr(acb(x) if leaves_the_reals else x, name)()
