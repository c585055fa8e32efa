"""Sums with a symbolic or infinite end. A sum whose last index is below its first is empty."""

from collections.abc import Sequence

import sympy as sp

from symqueue.arithmetic.telescoping import slope_of
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.symbols import name_of, natural_order
from symqueue.basics.trees import is_singular, outermost, symbols_in
from symqueue.checking.binding.closed_forms import closed_sum, last_ratio
from symqueue.checking.binding.indices import RANGED, put
from symqueue.checking.binding.name_values import Resolve
from symqueue.checking.binding.ranges import Corner, Range
from symqueue.checking.binding.setting import Setting
from symqueue.checking.binding.term_ratios import hypergeometric_sum
from symqueue.checking.problem import (
    CONTRADICTION,
    Diverges,
    Unsupported,
    assumed,
    between,
    is_whole,
    varies_freely,
    whole_symbols,
)
from symqueue.formulas.conditions import Comparison, Condition, Whole
from symqueue.printing.lines import Statement
from symqueue.reading.operations import iterated, scalar

_MOST_EARLY_TERMS = 500


class Sums:
    """A term is worked out with a fresh symbol for the index. The conditions that then hold this symbol
    are those under which the term's formula is right, so they must be shown for the whole range.
    """

    operator, joined = sp.Sum, sp.Add
    name, method = "sum", "By telescoping, or as an exponential, binomial or logarithmic series, "

    def __init__(self, setting: Setting, resolve: Resolve) -> None:
        self.setting, self.resolve = setting, resolve
        self._keeps_sums = False
        self._made = 0

    def value(self, node: sp.Sum) -> sp.Expr:
        setting, (body, index, *ends) = self.setting, outermost(node)
        first, last = (self._end(end) for end in ends)
        if first.is_infinite or last == -sp.oo:
            raise Unsupported(f"a {self.name} must have a first term")
        if last != sp.oo and not setting.indices and not setting.has_stated_range(last - first):
            setting.require(assumed(last, ">=", first, shown=True))
        value = self._sum(body, index, first, last)
        if last == sp.oo and setting.is_exact:
            is_kept = any(part.has(sp.oo) for part in value.atoms(sp.Sum))
            said = ("It is taken that ", node, " converges.")
            setting.note(*said if is_kept else (self.method, Statement(node, value), ", where it converges."))
        elif symbols_in((first, last)) and (len(value.atoms(self.operator)) != 1 or value.is_Add):
            setting.note(self.method, Statement(node, value), ".")
        return value

    def _end(self, raw: sp.Expr) -> sp.Expr:
        setting, end = self.setting, scalar(self.resolve(raw))
        if symbols_in(end) & setting.system.defined.keys():
            end = setting.system.expanded(end)
        if end.is_infinite:
            return end
        symbols = sorted(symbols_in(end), key=natural_order)
        if end.is_polynomial():
            setting.require(*(Whole(s, "the end of a sum") for s in symbols))
        if not is_whole(end, set(symbols)):
            setting.require(Whole(end, "the end of a sum"))
        return end

    def _sum(self, body: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        setting = self.setting
        setting.clock.tick()
        if (length := sp.expand(last - first)).is_Integer:
            start = sp.Dummy("k", real=True)
            shifted = put(body, {index: first + start})
            return scalar(self.resolve(iterated(self.operator, shifted, start, sp.S.Zero, length)))
        if last != sp.oo and setting.proves(length, "<"):
            return self.joined()
        earlier = setting.branch()
        if not self._keeps_sums or last == sp.oo:
            term, n, needs = self._term(body, index)
            term, corners = (over := Range(setting, n, first, last)).smoothed(term)
            unmet = [c for c in needs if not self._holds_throughout(c, n, first, last)]
            cuts = [cut for corner in corners if (cut := self._cut(corner, over)) is not None][:1]
            is_plain = not (unmet or cuts or is_singular(term))
            if is_plain and (value := self._closed(term, over)) is not None:
                return value
            if unmet and all(early := [self._early_terms(c, n, first) for c in unmet]):
                cuts = [first + max(early)]
            setting.return_to(earlier)
            for cut in cuts:
                if setting.supposed(cut, first) and (last == sp.oo or setting.supposed(last, cut - 1)):
                    return self.joined(
                        self._sum(body, index, first, cut - 1), self._sum(body, index, cut, last)
                    )
                setting.return_to(earlier)
        if last == sp.oo:
            raise Unsupported(f"no formula for the terms of the sum over {index} holds for all of them")
        return self._kept(body, index, first, last)

    def _cut(self, corner: Corner, over: Range) -> sp.Expr | None:
        """The first index past the corner, if that parts the range."""
        place, whole = corner.place, whole_symbols(self.setting.system)
        if not (place.is_Rational or is_whole(place, whole)):
            return None
        before, after = (sp.ceiling(place), sp.floor(place) + 1) if place.is_Rational else (place, place + 1)
        options = {"<": [before], ">=": [before], "<=": [after], ">": [after]}.get(
            corner.relation, [before, after]
        )
        return next(
            (c for c in options if 0 not in map(sp.expand, (c - over.first, c - over.last - 1))), None
        )

    def _term(self, body: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, sp.Symbol, list[Condition]]:
        """The term, its own index, and what its formula needs of that index."""
        setting = self.setting
        self._made += 1
        n = setting.namer.fresh(f"{name_of(index)}_index{self._made}")
        term = put(body, {index: n})
        setting.require(Whole(n, "an index"))
        with setting.binding(n, are_indices=True):
            value = setting.system.inlined(scalar(self.resolve(term)), n)
        if setting.hides(value, n):
            raise Unsupported(f"the terms of the sum over {index} have no explicit formula in {index}")
        if setting.depends_on(value, [index]) and index not in symbols_in(tuple(setting.fixed.values())):
            raise Unsupported(
                f"a name in the sum over {index} is defined in terms of {index}, which may or may not be "
                "the index; make that name a function, or rename the index"
            )
        needs = [c for c in setting.system.conditions if setting.depends_on(c, [n])]
        setting.drop(needs)
        return value, n, needs

    def _holds_throughout(self, need: Condition, n: sp.Symbol, first: sp.Expr, last: sp.Expr) -> bool:
        setting = self.setting
        if isinstance(need, Whole):
            slope = slope_of(need.value, n)
            if slope is None or not slope.is_Integer:
                return is_whole(need.value, {n, *whole_symbols(setting.system)})
            if not (rest := need.value.xreplace({n: sp.S.Zero})).is_Integer:
                setting.require(Whole(rest, need.place))
            return True
        if not isinstance(need, Comparison):
            return False
        if need.error is LimitError:  # it bounds the work for a number, and the formula holds beyond
            return True
        gap, slope = need.gap, slope_of(need.gap, n)
        if need.relation != "!=" and slope is not None and slope.is_Rational and not setting.hides(gap, n):
            end = first if (slope > 0) == (need.relation[0] == ">") else last
            if end != sp.oo and setting.depends_on(worst := gap.xreplace({n: end}), setting.indices):
                setting.require(assumed(worst, need.relation))  # the sum round this one sees to it
                return True
            if end != sp.oo == last and symbols_in(worst) and need.relation == ">=":
                if need.error is not SingularError and need.complaint != CONTRADICTION:
                    setting.require(assumed(worst, ">=", shown=True))  # the term has no value otherwise
                    return True
                if is_whole(worst, whole_symbols(setting.system)):
                    return setting.supposed(worst, sp.S.Zero)
        return setting.proves(gap, need.relation, *between(n, first, last))

    @staticmethod
    def _early_terms(need: Condition, n: sp.Symbol, first: sp.Expr) -> int:
        """How many terms come before those that meet the condition; 0 if that is not known."""
        if not isinstance(need, Comparison) or need.relation != ">=":
            return 0
        slope = slope_of(gap := need.gap, n)
        if slope is None or not slope.is_Rational or slope <= 0:
            return 0
        count = sp.expand(-gap.xreplace({n: first}) / slope)
        return int(sp.ceiling(count)) if count.is_Rational and 0 < count <= _MOST_EARLY_TERMS else 0

    def _closed(self, term: sp.Expr, over: Range) -> sp.Expr | None:
        setting, n, first, last = self.setting, over.variable, over.first, over.last
        if varies_freely(term, n):
            return sp.Sum(term, (n, first, last)) if last == sp.oo else None
        has_sum = any(node.has(n) for node in term.atoms(*RANGED))
        found = None if has_sum else closed_sum(term, n, first, last)
        if found is None:
            found = None if has_sum else hypergeometric_sum(term, over)
            if found is None:
                return self._by_sympy(term, n, first) if last == sp.oo else None
            if last != sp.oo and not setting.supposed(last, first):
                return None
        if last == sp.oo:
            self._converging(found.ratios)
        elif not setting.supposed(last, first - 1):
            return None
        for divisor in (*found.divisors, *(r - 1 for r in found.ratios if last != sp.oo)):
            if setting.proves(divisor, "="):
                return None
            if divisor in found.divisors or not setting.depends_on(divisor, setting.moving):
                setting.unless_zero(divisor)
        return found.value

    def _converging(self, ratios: Sequence[sp.Expr]) -> None:
        for ratio in ratios:
            if ratio.is_number:
                if abs(ratio) >= 1:
                    raise Diverges("the sum diverges")
            elif all(s.is_real for s in ratio.free_symbols):
                if self.setting.may_end_at_zero(1 - ratio):
                    # The range was given with its end, where the terms may all be 0.
                    self.setting.split(assumed(ratio, "!=", 1), assumed(ratio, "=", 1, shown=True))
                self.setting.require(assumed(ratio, "<", 1, shown=True), assumed(ratio, ">", -1, shown=True))
            else:
                self.setting.require(assumed(sp.Abs(ratio, evaluate=False), "<", 1, shown=True))

    def _by_sympy(self, term: sp.Expr, n: sp.Symbol, first: sp.Expr) -> sp.Expr:
        """SymPy also gives values to sums that diverge, so the ratio test comes first."""
        k, missing = (
            sp.Dummy("k", integer=True, positive=True),
            "no closed form was found for an infinite sum",
        )
        term = term.xreplace({n: k})
        parts = (term,) if last_ratio(term, k) is not None else sp.Add.make_args(term)
        for part in parts:
            if (ratio := last_ratio(part, k)) is None:
                raise Unsupported(missing)
            if ratio not in (1, -1):
                self._converging([ratio])
                continue
            moving = part.as_independent(k, as_Add=False)[1]
            if moving.free_symbols != {k} or not _converges(sp.Sum(moving, (k, 1, sp.oo))):
                raise Unsupported("the sum is not known to converge")
        node = sp.Sum(term.xreplace({k: n}), (n, first, sp.oo))
        value = node.doit().replace(lambda e: isinstance(e, sp.Piecewise), lambda e: e.args[0].expr)
        if value.has(sp.Sum, sp.hyper, sp.oo, -sp.oo) or is_singular(value):
            raise Unsupported(missing)
        self.setting.is_exact = False
        self.setting.note("SymPy gives an infinite sum, unchecked: ", Statement(_readable(node), value), ".")
        return value

    def _kept(self, body: sp.Expr, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        """The sum as it stands, with those inside it. It is written out at each point that is tested."""
        before, self._keeps_sums = self._keeps_sums, True
        try:
            term, n, needs = self._term(body, index)
        finally:
            self._keeps_sums = before
        if not all(self._holds_throughout(need, n, first, last) for need in needs):
            raise Unsupported(f"no formula for the terms of the sum over {index} holds for all of them")
        return self.operator(term, (n, first, last))


def _converges(node: sp.Sum) -> bool:
    try:
        return bool(node.is_convergent())
    except NotImplementedError:
        return False


def _readable(node: sp.Sum) -> sp.Sum:
    n = node.limits[-1][0]
    plain = sp.Symbol(n.name.rpartition("_index")[0], real=True)
    return node if node.has(plain) else node.xreplace({n: plain})
