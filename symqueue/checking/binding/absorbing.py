"""A formula enters a claim, with its conditions. What it does not cover is stated or split off."""

from collections.abc import Collection, Iterable

import sympy as sp

from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import is_condition, substituted, symbols_in
from symqueue.checking.binding.setting import Setting
from symqueue.checking.problem import Unsupported, assumed, is_whole, whole_symbols
from symqueue.formulas.conditions import Assumption, Comparison, Condition, Whole, is_proviso
from symqueue.formulas.definitions import Definition
from symqueue.formulas.derived import Derived, body_of
from symqueue.formulas.system import System
from symqueue.printing.expressions import text
from symqueue.solvers.convergence import Finite
from symqueue.solvers.roots import Root

_NEAR_LEVELS = 3


def absorbed(setting: Setting, given: Derived, arguments: Collection[sp.Symbol] = ()) -> sp.Basic:
    """The formula's value, in terms of quantities that are added to the setting.

    `arguments` are the symbols in the arguments of a call.
    """
    formula = body_of(given)
    formula = formula.renamed({s: symbol(s.name) for s in formula.known if s != symbol(s.name)})
    if values := {s: value for s, value in setting.fixed.items() if s in formula.known}:
        formula = formula.substituted(values)
    if is_condition(formula.expr):
        raise InputError("a condition has no value; write the inequality itself")
    setting.namer.taken |= {name_of(s) for s in formula.known}
    earlier, scope = set(setting.system.conditions), _Scope(setting, arguments)
    setting.system, changes = setting.system.merged(formula.system, setting.namer)
    new = [c for c in setting.system.conditions if c not in earlier]
    on_arguments = [c for c in new if c.inputs & set(arguments)]
    for condition in on_arguments:
        scope.state_domain(condition, earlier)
    if formula.origin:
        scope.leave_out_edges(new, substituted(formula.system.definitions, changes))
    bounds = [c for c in on_arguments if isinstance(c, Comparison) and c.relation == ">="]
    setting.drop(bounds := [c for c in bounds if not setting.is_bound(c)])
    for bound in sorted(bounds, key=lambda c: c.error is not SingularError):
        scope.require_bound(bound)
    for condition in setting.system.conditions:
        if isinstance(condition, Comparison) and condition.error is SingularError:
            scope.leave_out_low_levels(condition)
    return substituted(formula.expr, changes)


class _Scope:
    """`stated` are the user's own symbols to which the assumptions give a range. `ranged` are in the call."""

    def __init__(self, setting: Setting, arguments: Collection[sp.Symbol]) -> None:
        model = setting.context.subject
        self.setting, self.parameters = setting, set(model.parameters if model else ())
        self.stated = symbols_in(setting.context.assumptions) - self.parameters
        self.ranged = self.stated & set(arguments)

    def state_domain(self, condition: Condition, earlier: Collection[Condition]) -> None:
        """A formula for whole arguments says nothing of others, nor a transform of where it diverges."""
        setting = self.setting
        if isinstance(condition, Whole):
            known = {c.value for c in earlier if isinstance(c, Whole)}
            value, whole = setting.system.inlined(condition.value), whole_symbols(System((), tuple(earlier)))
            free = symbols_in(value) - whole - self.parameters - setting.system.defined.keys()
            if known.isdisjoint([value, condition.value]) and not is_whole(value, whole | free):
                raise Unsupported(f"a formula is for whole arguments, and {text(value)} need not be one")
            for x in sorted(free & self.stated, key=str):
                setting.require(Whole(x, text(x)), Assumption(f"{text(x)} is a whole number"))
        margins = condition.margins if isinstance(condition, Finite) else ()
        if any(symbols_in(gap) & self.stated and not setting.proves(gap, ">=") for gap in margins):
            setting.require(Assumption("the transforms converge"))

    def leave_out_edges(self, conditions: Iterable[Condition], definitions: Iterable[Definition]) -> None:
        """A formula is derived again at ρ = 1, at t = 0, or where a root meets the end of its interval."""
        setting = self.setting
        for condition in conditions:
            if not isinstance(condition, Comparison) or setting.is_bound(condition):
                continue
            is_edge = condition.error is SingularError and condition.relation in ("!=", "<", ">")
            if is_proviso(condition) or (is_edge and condition.inputs & self.ranged):
                setting.drop([condition])
                setting.split(condition, assumed(condition.left, "=", condition.right, shown=True))
        for root in (d for d in definitions if isinstance(d, Root) and self.ranged):
            for value in map(sp.expand, root.at_ends.values()):
                if setting.depends_on(value, self.ranged):
                    setting.unless_zero(value, shown=True)

    def require_bound(self, bound: Comparison) -> None:
        """The formula of P(j - 1) needs j ≥ 1. Where the user gave j a range, the rest of it counts too."""
        setting, has_cases, is_ranged = self.setting, bound.error is SingularError, self.ranged & bound.inputs
        gap = sp.expand(bound.left if has_cases and bound.right.is_Integer else bound.gap)
        if not setting.proves(gap, ">="):
            if has_cases and is_ranged:
                most = next((k for k in range(1, _NEAR_LEVELS + 1) if setting.proves(gap + k, ">=")), None)
                near = [assumed(gap, "=", -k) for k in range(1, (most or _NEAR_LEVELS) + 1)]
                far = [] if most else [assumed(gap, "<", -_NEAR_LEVELS)]
                setting.split(assumed(gap, ">=", shown=not bound.shown), *near, *far)
            elif not bound.shown and (is_ranged or not gap.is_Symbol):
                setting.require(assumed(gap, ">=", shown=True))
        setting.require(bound)

    def leave_out_low_levels(self, start: Comparison) -> None:
        """A formula may hold from some level on. The levels below it are cases of their own."""
        setting, level, first = self.setting, start.left, start.right
        if start.relation != ">=" or not first.is_Integer or setting.is_bound(start):
            return
        setting.drop([start])
        if not setting.proves(level - first, ">="):
            setting.split(assumed(level, ">=", first), *(assumed(level, "=", k) for k in range(first)))
