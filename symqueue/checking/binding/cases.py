"""The setting that assumptions give, and the special cases that closed forms leave out."""

from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from symqueue.arithmetic.algebra import Field, Polynomial
from symqueue.basics.errors import InputError
from symqueue.basics.trees import Values, substituted, symbols_in
from symqueue.checking.binding.absorbing import absorbed
from symqueue.checking.binding.context import Context
from symqueue.checking.binding.resolving import Resolver
from symqueue.checking.binding.setting import Setting
from symqueue.checking.clock import Clock
from symqueue.checking.problem import CONTRADICTION, assumed, constant_bounds, whole_symbols
from symqueue.formulas.conditions import Comparison, Whole
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement, as_text
from symqueue.reading.operations import scalar

_MOST_VALUES = 12


@dataclass(frozen=True)
class Case:
    """A part of the admissible region: values for some parameters, and further conditions."""

    values: frozenset[tuple[sp.Symbol, sp.Expr]] = frozenset()
    conditions: frozenset[Comparison] = frozenset()

    @property
    def statements(self) -> list[Statement]:
        conditions = (c.statement for c in self.conditions)
        return sorted([*(Statement(x, value) for x, value in self.values), *conditions], key=str)

    def with_values(self, values: Values) -> "Case":
        return Case(frozenset(_composed(dict(self.values), values).items()), self.conditions)


def _composed(fixed: Values, more: Values) -> dict[sp.Symbol, sp.Expr]:
    return {x: substituted(value, more) for x, value in fixed.items()} | dict(more)


def setting_of(context: Context, case: Case, taken: Collection[str], clock: Clock) -> Setting:
    """Each equation among the assumptions eliminates one parameter; then everything is worked out afresh."""
    fixed = dict(sorted(case.values, key=str))
    while True:
        resolve = Resolver(setting := Setting(context, fixed, taken, clock))
        if context.subject:
            absorbed(setting, context.subject.steady_state())
        setting.require(*(Whole(scalar(resolve(x)), "a whole number") for x in context.whole))
        setting.require(*(substituted(c, fixed) for c in sorted(case.conditions, key=str)))
        equations = []
        for statement in context.assumptions:
            left, right = scalar(resolve(statement.left)), scalar(resolve(statement.right))
            if statement.relation == "=":
                equations.append((statement, left, right))
            else:
                setting.require(assumed(left, statement.relation, right))
        solved = next(filter(None, (_solved(setting, *equation) for equation in equations)), None)
        if solved is None:
            for name in context.mentioned:
                resolve(name)
            return setting
        fixed = _composed(fixed, solved)


def _solved(setting: Setting, statement: Statement, left: sp.Expr, right: sp.Expr) -> Values | None:
    """A parameter that the equation fixes; None if the equation already holds."""
    field = setting.system.in_field([left - right])
    polynomial = field(left - right).above
    if polynomial.is_zero():
        return None
    if polynomial.is_constant():
        raise InputError(CONTRADICTION)
    if values := _zero_of(setting, field, polynomial, left):
        return values
    raise InputError(
        f"the assumption {as_text((statement,))} cannot be solved for one parameter; write it as x = ..."
    )


def _zero_of(setting: Setting, field: Field, polynomial: Polynomial, favourite: sp.Expr) -> Values | None:
    """A value for one parameter that gives every admissible zero of the polynomial."""
    atoms = field.atoms_in(polynomial)
    if symbols_in(atoms) & setting.system.defined.keys():
        return None
    linear = [x for x in atoms if x.is_Symbol and field.solved_for(x, polynomial)]
    for x in sorted(
        linear, key=lambda x: (x != favourite, not field.coefficients(polynomial, x)[1].is_constant())
    ):
        constant, slope = map(field.factored, field.coefficients(polynomial, x))
        # Where the slope is 0 the polynomial is its constant part, so either may rule that out.
        if setting.proves(slope, "!=") or setting.proves(constant, "!="):
            return {x: -constant / slope}
    return None


def cases_of(condition: Comparison, case: Case, setting: Setting) -> list[Case] | None:
    """Cases that cover the part of `case` where the condition holds; None if they cannot be written down."""
    if condition.relation != "=":
        return _by_values(condition, case, setting)
    field = setting.system.in_field([gap := condition.gap])
    found = []
    for factor, _ in field.factors(field(gap).above)[1]:
        value = field.expanded(factor)
        if (
            isinstance(value + 1, sp.exp)
            and (zeros := cases_of(assumed((value + 1).exp, "="), case, setting)) is not None
        ):
            found += zeros
        elif values := _zero_of(setting, field, factor, gap):
            fractions = {x for x, y in values.items() if y.is_Rational and not y.is_Integer}
            found += [] if fractions & whole_symbols(setting.system) else [case.with_values(values)]
        elif not setting.proves(value, "!=") and not _has_no_real_zero(value):
            return None
    return found


def _has_no_real_zero(polynomial: sp.Expr) -> bool:
    is_plain = len(polynomial.free_symbols) == 1 and polynomial.is_polynomial()
    return bool(
        is_plain and all(s.is_real for s in polynomial.free_symbols) and not sp.real_roots(polynomial)
    )


def _by_values(condition: Comparison, case: Case, setting: Setting) -> list[Case]:
    """A whole number with a short range takes each of its values in turn.

    The range is that of the setting before any closed form narrowed it.
    """
    system = System((), (*setting.system.conditions, condition))
    whole = whole_symbols(system)
    for x, (lower, upper) in constant_bounds(system).items():
        if x in whole and condition.inputs == {x} and upper - lower < _MOST_VALUES:
            return [
                case.with_values({x: sp.Integer(k)}) for k in range(sp.ceiling(lower), sp.floor(upper) + 1)
            ]
    return [Case(case.values, case.conditions | {condition})]
