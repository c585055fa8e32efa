"""The value of an expression on arrays of complex doubles, with sums, integrals, limits and matrices."""

import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
import sympy as sp

from symqueue.arithmetic.doubles import NotVectorised
from symqueue.auditing import array_calculus
from symqueue.auditing.array_calculus import on_axis
from symqueue.auditing.context.quantities import RANGED, Named
from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import SymqueueError
from symqueue.basics.trees import outermost
from symqueue.events.regions import NoClosedForm

Bound = Mapping[sp.Basic, np.ndarray]
Value = Any  # an array, or a `Grid`

Rows, Entry = sp.Function("Rows"), sp.Function("Entry")  # Rows(width, ...) and Entry(matrix, i, j)
Coefficient, Original = map(sp.Function, ("Coefficient", "Original"))  # (transform, its variable, where)
LeastRoot = sp.Function("LeastRoot")  # (what vanishes, its variable)
ONES = sp.Dummy("ones")
_MOST_WORK = 8_000_000
RELATIONS = {
    "=": operator.eq, "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le,
    ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.exp: np.exp, sp.sin: np.sin, sp.cos: np.cos, sp.tan: np.tan, sp.atan: np.arctan,
    sp.sinh: np.sinh, sp.cosh: np.cosh, sp.tanh: np.tanh, sp.Not: np.logical_not,
    sp.log: lambda x: np.log(_off_the_cut(x)),
    sp.Abs: lambda x: x * np.sign(x.real),  # analytic beside the real line, so it has a derivative
    sp.gamma: lambda x: _gamma(x),
    sp.factorial: lambda n: _gamma(n + 1),
    sp.RisingFactorial: lambda x, n: scipy.special.poch(x.real, n.real),
    sp.binomial: lambda n, k: _binomial(n.real, k.real),
    sp.besseli: lambda n, x: scipy.special.iv(n.real, x),
    sp.floor: lambda x: np.floor(x.real + 1e-9),
    sp.ceiling: lambda x: np.ceil(x.real - 1e-9),
    sp.Mod: lambda a, b: a.real % b.real,
    sp.Min: lambda *parts: reduce(np.minimum, parts),
    sp.Max: lambda *parts: reduce(np.maximum, parts),
    sp.And: lambda *parts: reduce(np.logical_and, parts),
    sp.Or: lambda *parts: reduce(np.logical_or, parts),
}  # fmt: skip


class NoValue(Exception):
    pass


# What SymPy, NumPy and the layers below raise for an expression that they cannot work with.
REFUSALS = (
    NoValue, SymqueueError, NoClosedForm, NotVectorised,
    ArithmeticError, AttributeError, RuntimeError, TypeError, ValueError,
)  # fmt: skip


class Parameter(sp.Function):
    """A coordinate of the point, by its name."""

    is_real, is_number = True, False

    def _eval_evalf(self, precision: int) -> None:
        return None


class Ordered(sp.Function):
    """A product of what may be matrices."""


class Grid(NamedTuple):
    """Matrices, along the last two axes."""

    rows: np.ndarray


def _off_the_cut(x: np.ndarray) -> np.ndarray:
    """A negative number has no real logarithm or root."""
    return np.where((x.real < 0) & (x.imag == 0), np.nan, x)


def _gamma(x: np.ndarray) -> np.ndarray:
    return scipy.special.gamma(x if x.imag.any() else x.real)


def _binomial(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    binom = scipy.special.binom
    return np.where((n < 0) & (k % 1 == 0), np.cos(np.pi * k) * binom(k - n - 1, k), binom(n, k))


def depth_of(bound: Bound, *others: Any) -> int:
    return max((x.ndim for x in (*bound.values(), *others) if not isinstance(x, Grid)), default=0)


def as_rows(value: Value, like: Grid) -> np.ndarray:
    """Beside a matrix, a number is a multiple of the identity."""
    if isinstance(value, Grid) and value.rows.shape[-2:] == like.rows.shape[-2:]:
        return value.rows
    if isinstance(value, Grid) or (like.rows.shape[-1] != like.rows.shape[-2] and np.any(value)):
        raise NoValue
    return value[..., None, None] * np.eye(*like.rows.shape[-2:])


def chosen(where: np.ndarray, value: Value, otherwise: Value) -> Value:
    if not isinstance(value, Grid) and not isinstance(otherwise, Grid):
        return np.where(where, value, otherwise)
    parts = (x.rows if isinstance(x, Grid) else x[..., None, None] for x in (value, otherwise))
    return Grid(np.where(where[..., None, None], *parts))


def _total(terms: list[Value]) -> Value:
    """What is left of a cancellation is made 0, so that 0/0 shows."""
    if grids := [term for term in terms if isinstance(term, Grid)]:
        return Grid(_total([as_rows(term, grids[0]) for term in terms]))
    total = sum(terms)
    return total * (abs(total) >= 1e-12 * sum(map(abs, terms)))


def _times(first: Value, second: Value) -> Value:
    if isinstance(first, Grid) and isinstance(second, Grid):
        rows = first.rows @ second.rows
        return rows[..., 0, 0] if rows.shape[-2:] == (1, 1) else Grid(rows)
    if isinstance(second, Grid):
        first, second = second, first
    if isinstance(first, Grid):
        return Grid(first.rows * second[..., None, None])
    return first * second


def _power(base: Value, exponent: np.ndarray) -> Value:
    if not isinstance(base, Grid):
        base = np.where(exponent.real % 1 == 0, base, _off_the_cut(base))
        return np.where(exponent == 0, 1, base**exponent)
    found: Value = np.array(np.nan)
    for k in np.unique(exponent):
        if k == (whole := round(k.real)):
            found = chosen(exponent == k, Grid(np.linalg.matrix_power(base.rows, whole)), found)
    return found


class Calculator:
    """A subclass gives the values of the names. Those that are smaller than `noise` may be all error."""

    noise = 1e-12

    def __init__(self, fine: bool) -> None:
        self.fine, self.work = fine, 0

    def spend(self, elements: int) -> None:
        """Nested sums and integrals multiply their nodes, so some are too dear."""
        self.work += elements + 1000
        if self.work > _MOST_WORK * (1 + 2 * self.fine):
            raise NoValue

    def named(self, node: sp.Basic, bound: Bound) -> Value:
        raise NoValue

    def number(self, node: sp.Basic, bound: Bound) -> np.ndarray:
        if isinstance(found := self.value(node, bound), Grid):
            raise NoValue
        return np.asarray(found, complex)

    def function(self, body: sp.Basic, x: sp.Basic, bound: Bound) -> array_calculus.Integrand:
        return lambda at: self.number(body, {**bound, x: np.asarray(at, complex)})

    def value(self, node: sp.Basic, bound: Bound) -> Value:
        if node.is_Symbol:
            return bound[node] if node in bound else self.named(node, bound)
        if node.is_Rational:
            return np.complex128(node.p / node.q)
        if node.is_Add:
            return _total([self.value(term, bound) for term in node.args])
        if node.is_Mul or type(node) is Ordered:
            return self._product(node, bound)
        if node.is_Pow:
            base = self.value(node.base, bound)
            is_plain = node.exp.is_Integer and not isinstance(base, Grid)
            return base**node.exp.p if is_plain else _power(base, self.number(node.exp, bound))
        if isinstance(node, Named) or node.func is Parameter:
            return self.named(node, bound)
        if not node.args:
            return np.complex128(bool(node) if node.is_Boolean else complex(node))
        if node.is_Relational:
            gap = (self.number(node.lhs, bound) - self.number(node.rhs, bound)).real
            return RELATIONS[node.rel_op](gap.round(10), 0) & ~np.isnan(gap)
        if node.func in _FUNCTIONS:
            return np.asarray(_FUNCTIONS[node.func](*(self.number(x, bound) for x in node.args)), complex)
        if isinstance(node, ByCases | sp.Piecewise):
            found: Value = np.array(np.nan)
            for value, test in reversed(node.cases if isinstance(node, ByCases) else node.args):
                if (holds := self.number(test, bound) != 0).any():
                    found = chosen(holds, self.value(value, bound), found)
            return found
        return self.bound_by(node, bound)

    def _product(self, node: sp.Basic, bound: Bound) -> Value:
        factors = [self.value(factor, bound) for factor in node.args if factor is not ONES]
        shapes = [f.rows.shape[-2:] for f in factors if isinstance(f, Grid)]
        if node.is_Mul and len(shapes) > 1:  # the order was not kept, so the shapes must show it
            if sum(rows == columns for rows, columns in shapes) > 1:
                raise NoValue
            factors.sort(key=lambda f: f.rows.shape[-2] - f.rows.shape[-1] if isinstance(f, Grid) else 0)
        found = reduce(_times if shapes else operator.mul, factors)
        self.spend(0 if isinstance(found, Grid) else found.size)
        if len(factors) == len(node.args):
            return found
        if not isinstance(found, Grid) or (not node.is_Mul and node.args[-1] != ONES):
            raise NoValue
        return _times(found, Grid(np.ones((found.rows.shape[-1], 1))))

    def bound_by(self, node: sp.Basic, bound: Bound) -> Value:
        """Operators that bind a variable, and matrices."""
        depth, number = depth_of(bound), partial(self.number, bound=bound)
        if isinstance(node, RANGED) and len(node.limits[-1]) == 3:
            body, x, low, high = outermost(node)
            ends = number(low), None if high is sp.oo else number(high)
            if isinstance(node, sp.Integral):
                return array_calculus.integral(
                    self.function(body, x, bound), *ends, depth, self.fine, self.noise
                )
            return self.series(isinstance(node, sp.Sum), body, x, *ends, bound)
        if isinstance(node, sp.Derivative):
            *inner, (x, order) = node.variable_count
            f = self.function(sp.Derivative(node.expr, *inner) if inner else node.expr, x, bound)
            if x not in bound:
                self.value(x, bound)  # asks for it, if it is a variable
                raise NoValue
            return array_calculus.derivative(f, bound[x], int(order), depth, self.fine)
        if isinstance(node, sp.Subs):
            return self.value(
                node.expr, {**bound, **dict(zip(node.variables, map(number, node.point), strict=True))}
            )
        if isinstance(node, sp.Limit):
            f = self.function(node.args[0], node.args[1], bound)
            if node.args[2] is not sp.oo:
                return array_calculus.derivative(f, number(node.args[2]), 0, depth, self.fine)
            near, far = f(np.array(100)), f(np.array(160 if self.fine else 140))
            return np.where(abs(far - near) < 1e-8, far, np.nan)
        if node.func in (Coefficient, Original):
            rule = array_calculus.coefficient if node.func is Coefficient else array_calculus.original
            return rule(
                self.function(node.args[0], node.args[1], bound), number(node.args[2]), depth, self.fine
            )
        if node.func is LeastRoot:
            return self._root(node.args[0], node.args[1], bound)
        if isinstance(node, sp.Determinant):
            return np.asarray(np.linalg.det(self.value(Rows(node.arg.cols, *node.arg), bound).rows))
        if node.func is Rows:
            entries = np.stack(np.broadcast_arrays(*map(number, node.args[1:])), axis=-1)
            return Grid(entries.reshape(*entries.shape[:-1], -1, int(node.args[0])))
        if node.func is Entry and isinstance(whole := self.value(node.args[0], bound), Grid):
            return whole.rows[..., int(node.args[1]), int(node.args[2])]
        return self.named(node, bound)

    def series(self, adds: bool, body: sp.Basic, x: sp.Basic, low: Any, high: Any, bound: Bound) -> Value:
        if high is None:
            counts = [80, 600] if self.fine else [72, 500]
        elif (longest := (high - low).real.max()) < 2000:
            counts = [max(round(longest) + 1, 1)]
        else:
            raise NoValue
        for count in counts:
            index = low + on_axis(np.arange(count), depth_of(bound))
            is_in = index.real <= (np.inf if high is None else high.real + 1e-9)
            terms = chosen(is_in, self.value(body, {**bound, x: index}), np.array(0 if adds else 1))
            if not adds and (high is None or isinstance(terms, Grid)):
                raise NoValue
            total: Any = partial(np.sum if adds else np.prod, axis=0)
            if high is None:
                total = partial(array_calculus.endless_total, noise=self.noise)
            if isinstance(terms, Grid):
                return Grid(total(terms.rows))
            if np.isfinite(found := total(terms)).any():
                break
        return np.asarray(found)

    def _root(self, body: sp.Basic, x: sp.Basic, bound: Bound) -> Value:
        if not isinstance(first := self.value(body, {**bound, x: np.array(0j)}), Grid):
            return array_calculus.least_root(self.function(body, x, bound))

        def residual(entries: np.ndarray) -> np.ndarray:
            return self.value(body, {**bound, x: Grid(entries.reshape(first.rows.shape))}).rows.real.ravel()  # type: ignore[dict-item]

        found = scipy.optimize.root(residual, np.zeros(first.rows.size), tol=1e-14, options={"factor": 0.1})
        if first.rows.ndim > 2 or not abs(found.fun).max() < 1e-12:
            raise NoValue
        return Grid(found.x.reshape(first.rows.shape) + 0j)
