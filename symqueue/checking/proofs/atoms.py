"""Functions, powers and radicals as variables of their own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy as sp

from symqueue.arithmetic.algebra import tidied
from symqueue.basics.trees import outermost
from symqueue.checking.problem import is_whole, whole_symbols
from symqueue.checking.proofs.kept_operators import aligned
from symqueue.formulas.conditions import Whole
from symqueue.formulas.system import System
from symqueue.solvers.roots import Root

# The weak sign of an expression, 1 or -1, or None if it cannot be proved.
SignOracle = Callable[[sp.Expr], int | None]


_LONGEST_SHIFT = 30


def is_real_valued(node: sp.Basic) -> bool:
    return not node.has(sp.I) and all(s.is_real for s in node.free_symbols)


@dataclass
class Survey:
    """What must be known of a whole problem to choose its variables. If it grows, the work is done again."""

    highest: dict[sp.Expr, int] = field(default_factory=dict)  # x has factorials up to (x + k)!
    finest: dict[sp.Expr, int] = field(default_factory=dict)  # exponents hold x in steps of x / k
    bottoms: set[sp.Symbol] = field(default_factory=set)  # of binomial coefficients
    moved: set[sp.Symbol] = field(default_factory=set)
    is_outdated: bool = False

    def raised(self, table: dict[sp.Expr, int], key: sp.Expr, value: int) -> int:
        self.is_outdated |= table.setdefault(key, value) != value
        table[key] = value
        return value


@dataclass
class Atoms:
    """Gives each function value one variable, so that exp(a + b) and exp(a) exp(b) come out the same."""

    system: System
    sign: SignOracle
    survey: Survey = field(default_factory=Survey)
    for_identity: bool = False
    originals: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    radicals: list[Root] = field(default_factory=list)
    positive: set[sp.Symbol] = field(default_factory=set)
    parities: set[sp.Symbol] = field(default_factory=set)  # powers of -1 with a whole exponent
    may_be_complex: bool = False  # x^(2y) can be real where its variable x^y is not
    _names: dict[sp.Expr, sp.Symbol] = field(default_factory=dict)
    _done: dict[sp.Basic, sp.Expr] = field(default_factory=dict)

    def __call__(self, node: sp.Basic) -> sp.Expr:
        if node not in self._done:
            self._done[node] = self._converted(node)
        return self._done[node]

    def _variable(self, original: sp.Expr) -> sp.Symbol:
        if original not in self._names:
            name = sp.Symbol(f"#{len(self.originals)}")  # no user can type this name
            self._names[original], self.originals[name] = name, original
        return self._names[original]

    def _converted(self, node: sp.Basic) -> sp.Expr:
        if node.is_Symbol or node.is_Rational or (node.is_number and node.is_infinite):
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self, node.args))
        if isinstance(node, sp.UnevaluatedExpr):
            return self._variable(node)
        if node is sp.I:
            return self._radical(sp.S.NegativeOne, 2, is_real=False)
        if node is sp.E or isinstance(node, sp.exp):
            return self._power(sp.E, node.args[0] if node.args else sp.S.One)
        if node.is_Pow:
            return (
                self(node.base) ** node.exp
                if node.exp.is_Integer and abs(node.exp) <= 200
                else self._power(*node.args)
            )
        if isinstance(node, sp.Piecewise):
            return self._by_cases(node)
        if isinstance(node, sp.Sum | sp.Product | sp.Integral) and len(node.limits[-1]) == 3:
            return self._ranged(node)
        if node is sp.pi:
            self.positive.add(self._variable(node))
        if isinstance(node, sp.Abs | sp.Max | sp.Min) and (chosen := self._branch(node)) is not None:
            return self(chosen)
        if node.is_Function or isinstance(node, sp.Max | sp.Min):
            parts = [self.system.expanded(a) if isinstance(a, sp.Expr) else a for a in node.args]
            rebuilt = node if isinstance(node, sp.re) else node.func(*parts)
            return self._function(rebuilt) if rebuilt.func == node.func else self(rebuilt)
        return self._variable(node)

    def _by_cases(self, node: sp.Piecewise) -> sp.Expr:
        """Each value, times a variable that is 1 where its case decides and 0 where another does."""
        total, live = sp.S.Zero, [case for case in node.args if not self._is_sure(~case.cond)]
        if live and self._is_sure(live[0].cond):
            return self(live[0].expr)
        for k, case in enumerate(node.args):
            marks = ((int(j == k), other.cond) for j, other in enumerate(node.args))
            total += self(case.expr) * self._variable(sp.Piecewise(*marks, evaluate=False))
        return total

    def _is_sure(self, test: sp.Basic) -> bool:
        """Signs are weak, so a strict relation needs a gap of 1, as between whole numbers."""
        if isinstance(test := sp.to_nnf(test, simplify=False), sp.And | sp.Or):
            return (all if isinstance(test, sp.And) else any)(map(self._is_sure, test.args))
        if not test.is_Relational or isinstance(test, sp.Eq):
            return test is sp.true
        sides = [1] if ">" in test.rel_op else [-1] if "<" in test.rel_op else [1, -1]
        least = int(test.rel_op not in ("<=", ">="))
        return any(self.sign(side * (test.lhs - test.rhs) - least) == 1 for side in sides)

    def _function(self, node: sp.Expr) -> sp.Expr:
        x = node.args[0]
        if isinstance(node, sp.factorial | sp.gamma):
            return 1 / self._over_factorial(x if isinstance(node, sp.factorial) else x - 1)
        if isinstance(node, sp.binomial):
            return self._binomial(*node.args)
        if isinstance(node, sp.log) and is_real_valued(x):
            return self._logarithm(x)
        if isinstance(node, sp.floor | sp.ceiling):
            side = 1 if isinstance(node, sp.floor) else -1
            terms = sp.sift(sp.Add.make_args(sp.expand(side * x)), self._is_whole)
            rest = sp.floor(sp.Add(*terms[False]))
            inside = self._variable(rest) if isinstance(rest, sp.floor) else self(rest)
            return side * (self(sp.Add(*terms[True])) + inside)
        return self._variable(node)

    def _over_factorial(self, x: sp.Expr) -> sp.Expr:
        """1/x!, which is 0 at -1, -2, ... So it is always a polynomial times that of the highest x + k."""
        x = sp.expand(x)
        whole = int(sp.floor(x.as_coeff_Add()[0]))
        if (rest := x - whole) in (0, sp.S.Half) and abs(whole) <= _LONGEST_SHIFT:
            return self(1 / sp.gamma(x + 1))
        top = self.survey.highest.get(rest, whole)
        if abs(top - whole) > _LONGEST_SHIFT:
            top = whole
        else:
            top = self.survey.raised(self.survey.highest, rest, max(top, whole))
        highest = self._variable(sp.Pow(sp.factorial(rest + top, evaluate=False), -1, evaluate=False))
        return highest * sp.Mul(*(self(rest + j) for j in range(whole + 1, top + 1)))

    def _binomial(self, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
        """By factorials, unless the top may be a negative whole number.

        An identity reaches those by continuity, if a symbol moves the top and no bottom.
        """
        top, survey, factor = sp.expand(top), self.survey, sp.S.One
        if bottom.is_Integer and bottom <= _LONGEST_SHIFT:
            return sp.Mul(*((self(top) - j) / (j + 1) for j in range(bottom))) * int(bottom.p >= 0)
        survey.is_outdated |= not survey.moved.isdisjoint(bottom.free_symbols - survey.bottoms)
        survey.bottoms |= bottom.free_symbols
        if self._is_whole(bottom) and all(t.could_extract_minus_sign() for t in sp.Add.make_args(top)):
            top, factor = sp.expand(bottom - top - 1), self(sp.S.NegativeOne**bottom)
        if not (top.is_Rational and top.q > 1 or self.sign(top) == 1):
            movers = {x for x in top.free_symbols - survey.bottoms if top.diff(x).is_Rational}
            if not (self.for_identity and movers and top.is_polynomial()):
                return factor * self._variable(sp.binomial(top, bottom, evaluate=False))
            survey.moved |= movers
        return (
            factor
            * self._over_factorial(bottom)
            * self._over_factorial(top - bottom)
            / self._over_factorial(top)
        )

    def _logarithm(self, x: sp.Expr) -> sp.Expr:
        """log |x|, as a sum over the factors of x. That is log x wherever this is real."""
        total = sp.S.Zero
        for factor in sp.Mul.make_args(self._respelled(x, tidied) if x.has(sp.exp) else x):
            for base, order in _primes(factor) if factor.is_Rational else [factor.as_base_exp()]:
                if base is sp.E:
                    total += self(order)
                elif base != factor and base != 0 or isinstance(base, sp.Abs):
                    inside = base.args[0] if isinstance(base, sp.Abs) else base
                    total += self(sp.S(order)) * self._logarithm(self.system.expanded(inside))
                else:
                    base = -base if base.could_extract_minus_sign() else base
                    size = base if base.is_Rational else sp.Abs(base, evaluate=False)
                    total += self._variable(sp.log(size, evaluate=False))
        return total

    def _respelled(self, node: sp.Expr, change: Callable[[sp.Expr], sp.Expr], *whole: sp.Symbol) -> sp.Expr:
        """The expression, changed while its functions are variables. These symbols are whole numbers."""
        inner = Atoms(self.system.under(*(Whole(n, "") for n in whole)), self.sign, self.survey)
        changed = change(inner(node))
        return changed.xreplace({name: _evaluated(original) for name, original in inner.originals.items()})

    def _branch(self, node: sp.Expr) -> sp.Expr | None:
        if isinstance(node, sp.Abs):
            return (sign := self.sign(node.args[0])) and sign * node.args[0]
        wanted = 1 if isinstance(node, sp.Max) else -1
        return next(
            (a for a in node.args if all(a == b or self.sign(wanted * (a - b)) == 1 for b in node.args)), None
        )

    def _is_whole(self, exponent: sp.Expr) -> bool:
        return is_whole(exponent, whole_symbols(self.system))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """One variable for each term of the exponent. The base is split only where that is always right."""
        base = base if base is sp.E or base.has(sp.UnevaluatedExpr) else self.system.expanded(base)
        result = sp.S.One
        terms = sp.Add.make_args(sp.expand(self.system.expanded(exponent)))
        for term in terms:
            multiple, rest = (sp.signsimp(term) if term.has(sp.Add) else term).as_coeff_Mul()
            if abs(multiple.p) > 200 or multiple.q > 200:
                multiple, rest = sp.sign(multiple), abs(multiple) * rest
            if rest == 1 and base is not sp.E:
                result *= self._rational_power(base, multiple)
                continue
            logarithms = [f for f in sp.Mul.make_args(rest) if isinstance(f, sp.log) and is_real_valued(f)]
            if base is sp.E and len(logarithms) == 1:
                result *= self._power(logarithms[0].args[0], term / logarithms[0])
                continue
            steps = multiple.q
            finest = self.survey.raised(
                self.survey.finest, rest, math.lcm(self.survey.finest.get(rest, 1), steps)
            )
            if finest != steps and finest <= 200 and (base is sp.E or self.sign(base) == 1):
                steps = finest
            rest, count = rest / steps, multiple.p * steps // multiple.q
            is_split = abs(count) != 1 or any(not t.is_Integer for t in terms if t != term)
            if is_split and base is not sp.E and not self._is_whole(rest) and self.sign(base) != 1:
                self.may_be_complex = True
            for factor, order in self._parts(base, rest):
                inner, power = factor.as_base_exp()
                is_nested = power != 1 and not factor.is_Rational and is_real_valued(power)
                if is_nested and (inner is sp.E or self.sign(inner) == 1):
                    result *= self._power(inner, power * order * term)
                    continue
                name = self._variable(
                    sp.Pow(factor, rest, evaluate=False)
                    if factor is not sp.E
                    else sp.exp(rest, evaluate=False)
                )
                if factor is sp.E and is_real_valued(rest):
                    self.positive.add(name)
                is_parity = factor == -1 and self._is_whole(rest)
                self.parities |= {name} if is_parity else set()
                result *= name ** (order * count % 2 if is_parity else order * count)
        return result

    def _parts(self, base: sp.Expr, exponent: sp.Expr) -> list[tuple[sp.Expr, int]]:
        coefficient, rest = base.as_coeff_Mul()
        if coefficient == 0:
            return [(base, 1)]
        parts, signs, is_negative = [], [], bool(coefficient < 0)
        for factor in sp.Mul.make_args(rest) if rest != 1 else ():
            body, order = factor.as_base_exp()
            parts.append((body, int(order)) if order.is_Integer else (factor, 1))
        if is_count := self._is_whole(exponent):
            # Of a - b and b - a, the positive one is kept, or else always the same one.
            usual = [(body.is_Add and self.sign(body), body.could_extract_minus_sign()) for body, _ in parts]
            flips = [sign == -1 if sign else is_minus for sign, is_minus in usual]
        elif not is_negative and [order for _, order in parts] in ([], [1]):
            flips = [False] * len(parts)
        else:
            signs = [self.sign(body) for body, _ in parts]
            flips = [sign == -1 for sign in signs]
        minus = (is_negative + sum(k for (_, k), flip in zip(parts, flips, strict=True) if flip)) % 2
        if None in signs or (minus and not is_count):
            return [*_primes(coefficient), (base / abs(coefficient), 1)]
        parts = [(-body if flip else body, k) for (body, k), flip in zip(parts, flips, strict=True)]
        return [*_primes(coefficient), *parts, *[(sp.S.NegativeOne, 1)] * minus]

    def _rational_power(self, base: sp.Expr, exponent: sp.Rational) -> sp.Expr:
        if exponent.q == 1:
            return self(base) ** exponent
        coefficient, rest = base.as_coeff_Mul()
        parts = [factor.as_base_exp() for factor in sp.Mul.make_args(rest)]
        if (
            exponent.q == 2
            and sp.sqrt(coefficient).is_Rational
            and all(k.is_even for _, k in parts)
            and all(s.is_real for s in rest.free_symbols)
        ):
            inside = sp.sqrt(coefficient) * sp.Mul(*(b ** (k / 2) for b, k in parts))
            return self(sp.Abs(inside, evaluate=False)) ** exponent.p
        factors = [*_primes(coefficient), *(parts if rest != 1 else ())]
        is_product = (
            coefficient > 0
            and factors != [(base, 1)]
            and not any(b.is_Add and len(b.args) > 3 for b, _ in factors)
        )
        if (
            self.for_identity
            and is_product
            and all(is_real_valued(sp.S(k)) and (b is sp.E or self.sign(b) == 1) for b, k in factors)
        ):
            return sp.Mul(*(self._power(b, k * exponent) for b, k in factors))
        return self._radical(base, exponent.q, is_real=self.sign(base) == 1) ** exponent.p

    def _radical(self, base: sp.Expr, degree: int, is_real: bool) -> sp.Symbol:
        original = sp.Pow(base, sp.Rational(1, degree), evaluate=False)
        if original not in self._names:
            inside = self(base)
            name = self._variable(original)
            rank = 1 - degree % 2 if is_real and degree <= 2 else None
            self.radicals.append(
                Root(
                    (name,),
                    name**degree - inside,
                    sp.S.Zero if is_real else -sp.oo,
                    rank=rank,
                    is_unique=is_real,
                )
            )
        return self._names[original]

    def _ranged(self, node: sp.Sum | sp.Product | sp.Integral) -> sp.Expr:
        """Sums and integrals are linear, so constants come out and each monomial gets its own variable."""
        term, index, first, last = outermost(node)
        first, last = (end if end.is_infinite else self.system.expanded(end) for end in (first, last))
        is_integral, is_product = isinstance(node, sp.Integral), isinstance(node, sp.Product)
        is_aligned = (
            self.for_identity and not is_integral and (last == sp.oo or self.sign(last - first + 1) == 1)
        )
        # An aligned range may run backwards, and is then not empty. So it has an index of its own.
        depth = len(term.atoms(sp.Sum, sp.Product, sp.Integral))
        n = sp.Dummy("n", dummy_index=2 * depth + is_aligned, real=True)
        term, extra = term.xreplace({index: n}), list[sp.Expr]()
        if is_aligned:
            join = sp.Mul if is_product else sp.Add
            parts = join.make_args(term if is_product or last == sp.oo else sp.expand_mul(term, deep=False))
            if len(parts) > 1 and last != sp.oo:
                return join(*(self(node.func(part, (n, first, last))) for part in parts))
            term, first, last, extra = aligned(term, n, first, last)
        if is_product:
            base, order = term.as_base_exp() if term.is_Pow and term.exp.is_Integer else (term, 1)
            kept = self._variable(sp.Product(base, (n, first, last))) ** order
            return kept * sp.Mul(*(self(value) ** side for side, value in extra))
        ranges = [(1, sp.S.Zero, last), (-1, sp.S.Zero, first)] if is_integral else [(1, first, last)]
        total = sp.Add(*(side * self(value) for side, value in extra))
        for monomial in sp.Add.make_args(self._respelled(term, sp.expand, *[n] * (not is_integral))):
            constant, moving = monomial.as_independent(n, as_Add=False)
            for side, low, high in (r for r in ranges if r[1] != r[2] or not is_integral):
                kept = self._variable(node.func(moving, (n, low, high))) if constant != 0 else sp.S.Zero
                total += side * self(constant) * kept
        return total


def _evaluated(original: sp.Expr) -> sp.Expr:
    return original.func(*original.args) if original.is_Pow or isinstance(original, sp.exp) else original


def _primes(number: sp.Rational) -> list[tuple[sp.Expr, int]]:
    """The factors of its size, as far as they are quickly found."""
    if number == 0:
        return [(number, 1)]
    found = sp.factorrat(abs(number), limit=1000, use_rho=False, use_pm1=False)
    return [(sp.Integer(p), int(k)) for p, k in sorted(found.items())]
