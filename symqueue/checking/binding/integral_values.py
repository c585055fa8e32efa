"""Integrals: by an antiderivative that is verified, or as Euler's. Others stay, to be found numerically."""

from collections import defaultdict
from dataclasses import replace

import sympy as sp

from symqueue.arithmetic.telescoping import slope_of, terms_in
from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import LimitError
from symqueue.basics.symbols import name_of
from symqueue.basics.trees import is_singular, outermost
from symqueue.checking.binding.antiderivatives import antiderivative, merged
from symqueue.checking.binding.closed_forms import divisors_of
from symqueue.checking.binding.euler_integrals import euler_integral
from symqueue.checking.binding.indices import put
from symqueue.checking.binding.limit_values import ENTIRE, ExactLimit
from symqueue.checking.binding.name_values import Resolve
from symqueue.checking.binding.ranges import Range
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import (
    UNKNOWNS,
    Diverges,
    Unsupported,
    assumed,
    is_whole,
    varies_freely,
    whole_symbols,
)
from symqueue.formulas.conditions import Comparison
from symqueue.printing.lines import Statement
from symqueue.reading.operations import scalar

_MOST_PIECES = 6
Needs = list[tuple[sp.Expr, str]]


class Integrals:
    def __init__(self, setting: Setting, resolve: Resolve) -> None:
        self.setting, self.resolve = setting, resolve

    def value(self, node: sp.Integral) -> sp.Expr:
        if any(len(limit) != 3 for limit in node.limits):
            raise Unsupported("an integral with no ends has no one value")
        setting, (body, name, *ends) = self.setting, outermost(node)
        if (swapped := _term_by_term(body, name, ends)) is not None:
            return self.resolve(swapped)
        first, last = (scalar(self.resolve(end)) for end in ends)
        if first == last:
            return sp.S.Zero
        x, before = setting.namer.fresh(f"{name_of(name)}_variable"), setting.system.conditions
        with setting.binding(x, are_indices=True):
            term = setting.system.inlined(scalar(self.resolve(put(body, {name: x}))), x)
        if setting.hides(term, x):
            raise Unsupported(f"the integrand has no explicit formula in {name}")
        needs = [c for c in setting.system.conditions if c not in before and setting.depends_on(c, [x])]
        setting.drop(needs)
        plain = term.xreplace({node: x for node in term.atoms(*UNKNOWNS) if node.has(x)})
        is_entire = self._smooth_where(plain, x) == [] and not term.has(sp.Abs, sp.Min, sp.Max, ByCases)
        is_in_order = bool(first.is_infinite or last.is_infinite or needs or not is_entire)
        sign = self._direction(first, last) if is_in_order else 1
        low, high = (first, last)[:: sign or 1]
        over = Range(setting, x, low, high, is_open=True, is_in_order=is_in_order)
        for need in (c for c in needs if sign and getattr(c, "error", None) is not LimitError):
            if not (isinstance(need, Comparison) and self._has(over, need.gap, need.relation)):
                raise Unsupported(f"no formula for the integrand holds for every {name} in the range")
        value = sign * self._in_pieces(term, over, _MOST_PIECES) if sign else sp.S.Zero
        if not value.has(sp.Integral):
            how = "By an antiderivative, checked by differentiation, or as a gamma or beta integral, "
            setting.note(how, Statement(node, value), ".")
        return value

    def _direction(self, first: sp.Expr, last: sp.Expr) -> int:
        """The sign of last - first. An author who gives no range for the ends means them to be in order."""
        setting = self.setting
        if first.is_infinite or last.is_infinite:
            return 1 if first == -sp.oo or last == sp.oo else -1
        if setting.proves(length := last - first, ">"):
            return 1
        if setting.proves(length, "="):
            return 0
        sign = -1 if setting.proves(length, "<=") else 1
        if sign > 0 and not setting.indices and not setting.has_stated_range(length):
            setting.require(assumed(last, ">", first, shown=True))
        else:
            setting.supposed(sign * length, sp.S.Zero, are_whole=False)
            setting.unless_zero(length)
        return sign

    def _in_pieces(self, term: sp.Expr, over: Range, most: int) -> sp.Expr:
        setting, (term, corners) = self.setting, over.smoothed(term)
        if is_singular(term):
            raise Unsupported("the integrand has no value on a part of its range")
        if not corners or not most:
            return self._of_smooth(term, over)
        cut, total = corners[0].place, sp.S.Zero
        pieces = [replace(over, last=cut), replace(over, first=cut)]
        lengths = [piece.last - piece.first for piece in pieces]
        if not all(x == sp.oo or setting.supposed(x, sp.S.Zero, are_whole=False) for x in lengths):
            raise Unsupported("the order of the points at which the integrand changes its form is not known")
        for piece, length in zip(pieces, lengths, strict=True):
            if length != sp.oo:
                setting.unless_zero(length)
            total += self._in_pieces(term, piece, most - 1)
        return total

    def _of_smooth(self, body: sp.Expr, over: Range) -> sp.Expr:
        setting, x = self.setting, over.variable
        if varies_freely(body, x):
            return sp.Integral(body, (x, over.first, over.last))
        needs = self._smooth_where(body, x)
        if needs is None:
            raise Unsupported("the integrand is not known to be continuous")
        terms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for constant, moving in (merged(term, x) for term in terms_in(body, x)):
            terms[moving] += constant
        total, rest, diverging = sp.S.Zero, sp.S.Zero, []
        for moving, constant in ((m, c) for m, c in terms.items() if c != 0):
            earlier, found = setting.branch(), None
            try:
                found = euler_integral(moving, over)
            except Diverges:
                diverging.append((moving, constant))
            if found is None:
                setting.return_to(earlier)
                rest += constant * moving
            else:
                total += constant * found
        if len(diverging) == 1 and rest == sp.Mul(*diverging[0]) and setting.proves(diverging[0][1], "!="):
            raise Diverges("the integral diverges")
        if rest == 0:
            return total
        if not all(self._has(over, *need) for need in needs):
            raise Unsupported("the integrand is not known to have a value all over its range")
        earlier = setting.branch()
        if (found := self._by_antiderivative(rest, over)) is not None:
            return total + found
        setting.return_to(earlier)
        closed = replace(over, is_open=False)
        if over.first.is_infinite or over.last.is_infinite or not all(closed.holds(*need) for need in needs):
            raise Unsupported("an improper integral has no closed form here, and is not known to converge")
        return total + sp.Integral(rest, (x, over.first, over.last))

    def _smooth_where(self, node: sp.Expr, x: sp.Symbol) -> Needs | None:
        """Relations to 0 under which the expression is real and smooth in x; None if none are known."""
        if node == x or not node.has(x):
            return []
        needs: Needs = []
        if node.is_Pow:
            if not is_whole(node.exp, whole_symbols(self.setting.system)):
                needs = [(node.base, ">")]
            elif not self.setting.proves(node.exp, ">="):
                needs = [(node.base, "!=")]
        elif isinstance(node, sp.log | sp.asin | sp.acos):
            needs = [(node.args[0] if isinstance(node, sp.log) else 1 - node.args[0] ** 2, ">")]
        elif not (node.is_Add or node.is_Mul or isinstance(node, ENTIRE)):
            return None
        for part in node.args:
            if (inner := self._smooth_where(part, x)) is None:
                return None
            needs += inner
        return list(dict.fromkeys(needs))

    def _has(self, over: Range, gap: sp.Expr, relation: str) -> bool:
        """Whether a relation that the integrand needs holds. If it is linear, it is required of the ends."""
        setting, x = self.setting, over.variable
        if setting.hides(gap, x):
            return False
        if over.holds(gap, relation):
            return True
        if (slope := slope_of(gap, x)) is None:
            return False
        ends = [
            sp.sign(e) * slope if e.is_infinite else gap.xreplace({x: e}) for e in (over.first, over.last)
        ]
        for sign in (1, -1) if relation == "!=" else (1 if relation[0] == ">" else -1,):
            signed = [sign * end for end in ends]
            if relation != "!=" or any(setting.proves(end, ">") for end in signed):
                is_met = all(setting.proves(end, ">=") or setting.taken_positive(end) for end in signed)
                return is_met and any(setting.proves(end, ">") for end in signed)
        return False

    def _by_antiderivative(self, body: sp.Expr, over: Range) -> sp.Expr | None:
        """If F is smooth inside the range and F' is the integrand, then the limits of F give the integral."""
        setting, x = self.setting, over.variable
        guess = antiderivative(body, x)
        if guess is None or is_singular(guess):
            return None
        known = self._smooth_where(body, x) or []
        for node in (
            node for node in guess.atoms(sp.log) if node.has(x) and (node.args[0], ">") not in known
        ):
            if over.holds(node.args[0], "<"):
                guess = guess.xreplace({node: sp.log(-node.args[0])})
        needs = self._smooth_where(guess, x)
        if needs is None or not all(need in known or over.holds(*need) for need in needs):
            return None
        roots = {p.base for p in guess.atoms(sp.Pow) - body.atoms(sp.Pow) if not p.exp.is_Integer}
        if not all(base.has(x) or setting.proves(base, ">=") for base in roots):
            return None
        if not over.holds(guess.diff(x) - body, "="):
            return None
        limit, ends = ExactLimit(setting, narrows_powers=True), []
        for point, side in ((over.first, 1), (over.last, -1)):
            if not point.is_infinite and all(setting.proves(g.xreplace({x: point}), r) for g, r in needs):
                value = guess.xreplace({x: point})
            elif (value := limit.by_sizes(guess, x, point, side)) is None and not point.is_infinite:
                value = limit.of_quotient(guess, x, point)
            if value is None:
                return None
            ends.append(value)
        for divisor in dict.fromkeys([*divisors_of(guess), *limit.provisos]):
            if not divisor.has(x):
                setting.unless_zero(divisor)
        return None if is_singular(ends) else ends[1] - ends[0]


def _term_by_term(body: sp.Expr, x: sp.Symbol, ends: list[sp.Expr]) -> sp.Expr | None:
    """The integral of a finite sum, as a sum of integrals."""
    sums = [factor for factor in sp.Mul.make_args(body) if isinstance(factor, sp.Sum) and factor.has(x)]
    if len(sums) != 1:
        return None
    (term, index, first, last), rest = outermost(sums[0]), body / sums[0]
    if last.is_infinite or sp.Tuple(first, last).has(x) or sp.Tuple(rest, x, *ends).has(index):
        return None
    return sp.Sum(sp.Integral(rest * term, (x, *ends)), (index, first, last))
