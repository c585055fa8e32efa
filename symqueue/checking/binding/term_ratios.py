"""Sums of hypergeometric terms: one term over the term before is a rational function of the index.

As in Gosper's algorithm, the part that telescopes is taken off. What is left may be a known series.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import sympy as sp

from symqueue.arithmetic.algebra import Field, is_identically_zero, tidied
from symqueue.arithmetic.telescoping import slope_of, telescoped, terms_in
from symqueue.basics.trees import is_singular
from symqueue.checking.binding.closed_forms import ClosedSum, divisors_of
from symqueue.checking.binding.ranges import Range
from symqueue.checking.problem import is_whole, whole_symbols

_LONGEST_SHIFT = 12


class _NoForm(Exception):
    pass


@dataclass
class _Kernel:
    """value(n + 1) Π(n + b) = value(n) ratio Π(n + a), for a in `above` and b in `below`.

    That is so wherever the `needs` hold, which are relations to 0.
    """

    value: sp.Expr
    n: sp.Symbol
    ratio: sp.Expr = sp.S.One
    above: list[sp.Expr] = field(default_factory=list)
    below: list[sp.Expr] = field(default_factory=list)
    needs: list[tuple[sp.Expr, str]] = field(default_factory=list)

    def top(self, n: sp.Expr) -> sp.Expr:
        return self.ratio * sp.Mul(*(n + a for a in self.above))

    def bottom(self, n: sp.Expr) -> sp.Expr:
        return sp.Mul(*(n + b for b in self.below))

    def at(self, n: sp.Expr) -> sp.Expr:
        return self.value.xreplace({self.n: n})

    def times_factor(self, factor: sp.Expr) -> None:
        base, exponent = factor.as_base_exp()
        if not base.has(self.n) and (slope := slope_of(exponent, self.n)) is not None:
            self.ratio *= base**slope
            self.needs += [] if slope.is_Integer or base is sp.E else [(base, ">")]
        elif not exponent.is_Integer or abs(exponent) > 4:
            raise _NoForm
        elif isinstance(base, sp.factorial):
            self._times_factorial(base.args[0], int(exponent))
            self.needs.append((base.args[0] + 1, ">"))
        elif isinstance(base, sp.binomial):
            top, bottom = base.args
            parts = (top, bottom, top - bottom)
            steps = [
                self._times_factorial(x, s * int(exponent)) for x, s in zip(parts, (1, -1, -1), strict=True)
            ]
            # A step of 1 in two of the three parts is Pascal's triangle, which goes on to a negative top.
            must_be_usual = parts if exponent < 0 else () if sum(map(abs, steps)) == 2 else parts[:1]
            self.needs += [(x + 1, ">") for x in must_be_usual]
        else:
            raise _NoForm

    def _times_factorial(self, argument: sp.Expr, power: int) -> int:
        slope = slope_of(argument, self.n)
        if slope is None or not slope.is_Integer or abs(slope) > 4:
            raise _NoForm
        start = argument.xreplace({self.n: sp.S.Zero})
        roots = [
            sp.expand((start + j) / slope)
            for j in (range(1, slope + 1) if slope > 0 else range(0, slope, -1))
        ]
        (self.above if slope * power > 0 else self.below).extend(roots * abs(power))
        self.ratio *= slope ** (slope * power)
        return int(slope)

    def over(self, root: sp.Expr) -> None:
        """Divide by n + root."""
        self.value /= self.n + root
        self.above.append(root)
        self.below.append(root + 1)
        self.needs.append((self.n + root, "!="))

    def freed(self, over: Range) -> sp.Expr:
        """Take out the polynomial that hides in the ratio, and return it."""
        taken = sp.S.One
        for a, b in sorted(
            ((a, b) for a in self.above for b in self.below), key=lambda pair: pair[0] != pair[1]
        ):
            shift = sp.expand(a - b)
            if a in self.above and b in self.below and shift.is_Integer and 0 <= shift <= _LONGEST_SHIFT:
                factors = [self.n + b + j for j in range(max(1, shift))]
                if all(over.holds(factor, "!=") for factor in factors):
                    self.above.remove(a)
                    self.below.remove(b)
                    self.needs += [(factor, "!=") for factor in factors[:shift]]
                    taken *= sp.Mul(*factors[:shift])
        self.value /= taken
        return taken

    def is_valid(self, over: Range) -> bool:
        return all(over.holds(gap, relation) for gap, relation in dict.fromkeys(self.needs))


def _explicit(kernel: _Kernel, first: sp.Expr, last: sp.Expr) -> sp.Expr:
    """The terms from `first` to `last`; minus those between the two, if they are not in order."""
    count = sp.expand(last - first + 1)
    if not count.is_Integer or abs(count) > 50:
        return sp.Sum(kernel.value, (kernel.n, first, last))
    start = first if count > 0 else last + 1
    return sp.sign(count) * sp.Add(*(kernel.at(start + j) for j in range(abs(count))))


def _series(kernel: _Kernel, over: Range) -> ClosedSum | None:
    """The exponential, logarithmic or binomial series or Vandermonde's, less the terms before the range."""
    setting, r, last = over.setting, kernel.ratio, over.last
    whole = whole_symbols(setting.system)
    shape = len(kernel.above), len(kernel.below)
    is_logarithm = shape == (1, 1) and sp.expand(kernel.below[0] - kernel.above[0]) == 1
    for start in (sp.expand(1 - x) for x in (kernel.above if is_logarithm else kernel.below)):
        skipped = sp.expand(over.first - start)
        if not is_whole(skipped, whole) or not (skipped.is_Integer or setting.proves(skipped, ">=")):
            continue
        tops = [sp.expand(start + a) for a in kernel.above]
        bottoms = [sp.expand(start + b) for b in kernel.below]
        lengths = [-a for a in tops if last != sp.oo and sp.expand(last - start + a).is_Integer]
        if last != sp.oo and not (lengths and setting.proves(lengths[0], ">=")):
            continue
        end = start + lengths[0] if lengths else last
        series, head = replace(over, first=start, last=end), kernel.at(start)
        if not kernel.is_valid(series) or not all(b == 1 or setting.proves(b, ">") for b in bottoms):
            continue
        powers = [p for p in kernel.value.atoms(sp.Pow) if skipped != 0 and p.exp.has(kernel.n)]
        divisors = [p.base for p in powers if not series.holds(p.exp, ">=")]
        if shape == (0, 1):
            value = head * sp.exp(r)
        elif is_logarithm and not lengths:
            value = -(factor := tidied(head / r)) * sp.log(1 - r)
            divisors += divisors_of(factor)
        elif shape == (1, 1) and not is_logarithm:
            value = head * tidied(1 - r) ** -tops[0]
        elif shape == (2, 2) and lengths and is_identically_zero(r - 1):
            m, c = lengths[0], sum(bottoms) - 1
            value = head * sp.binomial(c - sum(tops) - 1, m) / sp.binomial(c + m - 1, m)
        else:
            continue
        value -= _explicit(kernel, start, over.first - 1) + (
            _explicit(kernel, last + 1, end) if lengths else 0
        )
        return ClosedSum(value, (), tuple(divisors))
    return None


def _at_infinity(
    kernel: _Kernel, x: sp.Expr, rest: sp.Expr, over: Range
) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """The limit of the telescoped part, and the ratio that must lie inside (-1, 1) for it."""
    n, r, excess = kernel.n, kernel.ratio, len(kernel.above) - len(kernel.below)
    if excess < 0:
        return sp.S.Zero, ()
    if excess > 0 or r.is_number and abs(r) > 1:
        raise _NoForm
    if not (r.is_number and abs(r) == 1):
        return sp.S.Zero, (r,)
    growth = sp.Add(*kernel.above) - sp.Add(*kernel.below)  # the terms are about n to this power
    if x == 0 and r == -1 and growth == -1 and not rest.has(n):
        return sp.S.Zero, ()  # the logarithmic series at its end, by Abel's theorem
    order = sp.expand(growth + len(kernel.above) + sp.degree(x, n)) if rest == 0 else sp.S.One
    if over.setting.proves(order, "<"):
        return sp.S.Zero, ()
    if order == 0 and kernel.value.is_rational_function(n):
        above, below = sp.fraction(sp.together(x * kernel.top(n) * kernel.value))
        return sp.LC(above, n) / sp.LC(below, n), ()
    raise _NoForm


def _one_kind(rational: sp.Expr, other: sp.Expr, over: Range) -> ClosedSum:
    n, first, last = over.variable, over.first, over.last
    kernel, ring, constant = _Kernel(other, n), Field([rational, n]), sp.S.One
    for factor in sp.Mul.make_args(other) if other != 1 else ():
        kernel.times_factor(factor)
    quotient = ring(rational)
    number, factors = ring.factors(quotient.below)
    for factor, order in factors:
        *lower, lead = map(ring.expanded, ring.coefficients(factor, n))
        if len(lower) > 1:
            raise _NoForm
        constant /= lead**order
        for _ in range(order * len(lower)):
            kernel.over(sp.expand(lower[0] / lead))
    polynomial = ring.expanded(quotient.above / number) * kernel.freed(over)
    if not kernel.is_valid(over):
        raise _NoForm
    parts = polynomial, kernel.top(n), kernel.bottom(n - 1)
    ring = Field([*parts, n])
    x, rest = map(ring.factored, telescoped(ring, n, *map(ring, parts)))
    divisors = divisors_of(x, rest, kernel.ratio, *kernel.above, *kernel.below)
    if last == sp.oo:
        value, ratios = _at_infinity(kernel, x, rest, over)
    else:
        value, ratios = (x.xreplace({n: last + 1}) * kernel.top(last) * kernel.at(last)), ()
    value -= x.xreplace({n: first}) * kernel.bottom(first - 1) * kernel.at(first)
    if rest != 0:
        if not rest.has(n) and (known := _series(kernel, over)):
            value, divisors = value + rest * known.value, [*divisors, *known.divisors]
        elif last == sp.oo or divisors_of(x, rest):
            raise _NoForm
        else:
            value, divisors = value + sp.Sum(rest * kernel.value, (n, first, last)), divisors * (x != 0)
    divisors += [
        b for b in divisors_of(constant) if any(f.has(b) and f.has(n) for f in divisors_of(rational))
    ]
    return ClosedSum(constant * value, ratios, tuple(divisors))


def _parts(rational: sp.Expr, other: sp.Expr, over: Range) -> list[ClosedSum]:
    """As one sum if that will do, and otherwise by partial fractions."""
    try:
        return [_one_kind(rational, other, over)]
    except _NoForm:
        if over.last != sp.oo or other == 1 or rational.is_polynomial(over.variable):
            raise
    constant, moving = tidied(rational).as_independent(over.variable, as_Add=False)
    if moving.free_symbols != {over.variable} or moving.atoms(sp.Function):
        raise _NoForm
    return [_one_kind(constant * part, other, over) for part in sp.Add.make_args(sp.apart(moving))]


def hypergeometric_sum(term: sp.Expr, over: Range) -> ClosedSum | None:
    """The range must not be empty. The value may hold a simpler finite sum."""
    n = over.variable
    kinds: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for part in terms_in(term, n):
        factors = sp.sift(sp.Mul.make_args(part), lambda f: not f.has(n) or bool(f.is_rational_function(n)))
        kinds[sp.Mul(*factors[False])] += sp.Mul(*factors[True])
    try:
        parts = [
            p for other, rational in kinds.items() if rational != 0 for p in _parts(rational, other, over)
        ]
    except _NoForm:
        return None
    if parts and all(any(isinstance(f, sp.Sum) for f in sp.Mul.make_args(part.value)) for part in parts):
        return None  # nothing came off
    value = sp.Add(*(part.value for part in parts))
    ratios, divisors = (
        (r for part in parts for r in part.ratios),
        (d for part in parts for d in part.divisors),
    )
    return None if is_singular(value) else ClosedSum(value, tuple(ratios), tuple(dict.fromkeys(divisors)))
