"""Values by cases, and the conditions that the reader wrote as cases over a range."""

import sympy as sp

from symqueue.basics.by_cases import ByCases
from symqueue.basics.errors import InputError, LimitError, SingularError
from symqueue.basics.symbols import Subscripted, name_of
from symqueue.basics.trees import has_unknown_function, outermost, symbols_in
from symqueue.checking.binding.calculus import SetVariable
from symqueue.checking.binding.indices import put
from symqueue.checking.binding.name_values import Resolve
from symqueue.checking.binding.ranges import Range
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import OPPOSITE, Diverges, Unsupported, assumed, gap_of
from symqueue.reading.operations import scalar
from symqueue.reading.unknowns import Unknown

_TESTED_TERMS = 60


def is_guard(node: sp.Basic) -> bool:
    """Whether this is a sum or an integral of zeros, which has a value only where one test holds."""
    body = node.function if isinstance(node, sp.Sum | sp.Integral) else None
    return (
        isinstance(body, ByCases) and len(body.args) == 2 and body.args[0] == 0 and body.args[1].is_Relational
    )


class CaseValues:
    def __init__(self, setting: Setting, resolve: Resolve) -> None:
        self.setting, self.resolve = setting, resolve

    def value(self, node: ByCases) -> sp.Expr:
        """One case is followed, and the rest is left out. So no case asks anything of another's region."""
        setting, kept = self.setting, list[tuple[sp.Expr, sp.Basic]]()
        for value, raw in node.cases:
            test = self.resolve(raw)
            if not kept and self._is_plain(test):
                test = sp.S(all(map(self._follows, sp.And.make_args(test))))
            if test is sp.false:
                continue
            try:
                kept += [scalar(self.resolve(value)), test]
            except (InputError, Diverges) as cause:
                if isinstance(cause, LimitError | SingularError | SetVariable) or kept or test is not sp.true:
                    raise Unsupported(f"one of the cases has no value: {cause}") from None
                break
            if test is sp.true:
                break
        if not kept:  # other regions may have been left out by now, so this is no error
            setting.require(assumed(sp.S.Zero, ">"))
        return ByCases(*kept) if kept else sp.S.One

    def _is_plain(self, test: sp.Basic) -> bool:
        return not (
            test.has(Unknown, Subscripted, sp.Or, sp.Not, sp.oo, -sp.oo)
            or has_unknown_function(test)
            or test.atoms(sp.Dummy)
            or self.setting.is_bound(test)
        )

    def _follows(self, test: sp.Basic) -> bool:
        """Whether the test holds in the region that is followed."""
        if not test.is_Relational:
            return bool(test)
        setting, (gap, relation) = self.setting, gap_of(test)
        gap = setting.system.expanded(gap) if symbols_in(gap) & setting.system.defined.keys() else gap
        usual = "!=" if relation == "=" else relation
        if not setting.proves(gap, usual):
            if setting.proves(gap, OPPOSITE[usual]):
                return relation == "="
            setting.split(assumed(gap, usual), assumed(gap, OPPOSITE[usual]))
        return relation != "="

    def guard(self, node: sp.Sum | sp.Integral) -> sp.Expr:
        """0 if the test always holds; otherwise a sum that rules out the points at which it fails."""
        setting, (body, index, *ends) = self.setting, outermost(node)
        first, last = (scalar(self.resolve(end)) for end in ends)
        n, earlier = setting.namer.fresh(f"{name_of(index)}_guard"), setting.branch()
        with setting.binding(n, are_indices=True):
            test = self.resolve(put(body.args[1], {index: n}))
        setting.keep(earlier.system.conditions)
        if test is sp.true or test.has(Unknown, Subscripted) or has_unknown_function(test):
            return sp.S.Zero
        is_sum = isinstance(node, sp.Sum)
        if test is not sp.false and Range(setting, n, first, last, not is_sum).holds(*gap_of(test)):
            return sp.S.Zero
        if not is_sum:
            raise Unsupported("the integrand may have no value on a part of its range")
        if put(test, {n: first}) is sp.false and not (setting.fixed or setting.indices):
            raise InputError(f"the term for {index} = {first} divides by zero or has no value")
        last = sp.Max(first - 1, sp.Min(last, first + _TESTED_TERMS))
        return sp.Sum(ByCases(sp.S.Zero, test), (n, first, last))
