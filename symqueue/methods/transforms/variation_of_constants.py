"""Equations that hold the derivative of one function, as retrials at the rate nθ give.

The other functions are eliminated, which leaves a linear differential equation of first order. Its solution
ties the values of that function at any two points.
"""

from collections.abc import Iterable, Sequence

import sympy as sp
from flint import fmpq

from symqueue.arithmetic.algebra import Quotient
from symqueue.arithmetic.balls import inexact
from symqueue.basics.trees import has_unknown_function, substituted
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import bound
from symqueue.formulas.clock_rules import Integrating
from symqueue.formulas.facts import Fact, Rule, Use
from symqueue.formulas.sequence_rules import SolvesEquations
from symqueue.methods.engine.linear_forms import ONE, Form, bounded
from symqueue.methods.transforms.analytic_field import AnalyticField
from symqueue.methods.transforms.echelon import Echelon, exact_form, rows_in
from symqueue.methods.transforms.first_order import homogeneous_solution, series_solution
from symqueue.methods.transforms.kernel_roots import free_calls
from symqueue.methods.transforms.relations import Row, Stated, Step, form_of
from symqueue.methods.transforms.wording_of_steps import by_elimination
from symqueue.printing.lines import Statement
from symqueue.printing.notation import Transform

_NEAR = fmpq(1, 2**120)
_MOST_INTEGRALS = 3  # SymPy evaluates each one that has no symbol, to learn its sign


def differential_equation(
    ring: AnalyticField, moving: Sequence[Row], constant: Sequence[Row], z: sp.Dummy
) -> Stated | None:
    """Its note is the function. The `constant` rows cancel the poles of its terms at 0 and at 1."""
    calls = free_calls(moving, z)
    slopes = [call for call in calls if any(call.orders)]
    if len(slopes) != 1 or slopes[0].point != (z,) or slopes[0].orders != (1,):
        return None
    function, echelon = slopes[0].at(z, orders=[0]), Echelon(ring, bounded)
    echelon.eliminate(map(echelon.line, moving), lambda x: x in calls and x != function)
    echelon.eliminate(echelon.line(row) for row in constant if ONE not in row.form)
    form = exact_form(line := echelon.solved.get(slopes[0], {}))
    is_regular = all(_is_regular(ring, c, z) for c in form.values())
    if not is_regular:  # resets put a pole at 1, where the total probability picks the solution
        echelon.eliminate(echelon.line(row) for row in constant if ONE in row.form)
        form = exact_form(line := echelon.solved[slopes[0]])
    is_reset = form.keys() == {function, ONE} and _is_rational(ring, form, z)
    is_reset = is_reset and not _is_regular(ring, form[function], z)
    if not line or any(x.has(z) and x != function for x in form) or not (is_regular or is_reset):
        raise NoClosedForm("the differential equation of its generating function is singular")

    def statement(stated: Stated) -> Statement:
        return Statement(slopes[0], sp.Add(*(ring.factored(c) * x for x, c in form.items())))

    return Stated(
        by_elimination(ring, statement, "Without the other functions,"), form, rows_in(line), function
    )


def _is_rational(ring: AnalyticField, form: Form, z: sp.Dummy) -> bool:
    return all(ring.atoms[k] == z for c in form.values() for k in ring.moving(c, [z]))


def _is_regular(ring: AnalyticField, value: Quotient, z: sp.Dummy) -> bool:
    ends = (ring.sample.with_values({z: x}) for x in (_NEAR, 1 - _NEAR))
    return all(abs(inexact(at(ring.factored(value)))) * _NEAR < fmpq(1, 2**60) for at in ends)


def _solution(ring: AnalyticField, form: Form, function: Transform, start: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The function at a point, in its value at 1 and the constants."""
    (z,), (u, v) = function.point, (bound(ring.letters.book.name.free_name(x)) for x in "tx")

    def integral(value: Quotient, x: sp.Dummy, low: sp.Expr, factor: sp.Expr = ONE) -> sp.Expr:
        constant, moving = ring.factored(value).as_independent(z, as_Add=False)
        return constant * sp.Integral(ring.letters.written(moving.xreplace({z: x})) * factor, (x, low, 1))

    slope = form.get(function, ring.zero)
    if not _is_regular(ring, slope, z):
        return {ONE: substituted(series_solution(ring, slope, form[ONE], z), {z: start})}
    if form.keys() == {function} and _is_rational(ring, form, z):
        return {function.at(1): substituted(homogeneous_solution(ring, slope, z, u), {z: start})}
    factors = sp.Tuple(*(ring.letters.written(ring.factored(c)) for c in form.values()))
    if len(form) > _MOST_INTEGRALS and factors.free_symbols <= {z} and not has_unknown_function(factors):
        raise NoClosedForm("its formula would be a list of integrals of numbers")
    decay = sp.exp(-integral(slope, u, start))
    found = {function.at(1): decay}
    for x, c in form.items():
        found[x] = (
            found.get(x, 0) - decay * integral(c, u, start, sp.exp(integral(slope, v, u)))
            if x != function
            else 0
        )
    return found


def integrated(ring: AnalyticField, equation: Stated, points: Iterable[sp.Expr]) -> list[Row]:
    function = equation.note
    (z,) = function.point

    def write(stated: Sequence[Stated], uses: Sequence[Use]) -> Fact:
        value = sp.Add(*(c * x for x, c in _solution(ring, equation.form, function, z).items()))
        rule: Rule = Integrating(laws=tuple(ring.letters.laws), transforms=ring.letters.formulas(z))
        if value.has(sp.hyper):
            rule = SolvesEquations("the one solution that is bounded at a pole")
        return Fact(("Integrating ", uses[0].source, ","), (Statement(function, value),), rule, tuple(uses))

    solved = Stated(Step(write), {}, (equation.row,))
    forms = {x: _solution(ring, equation.form, function, x) | {function.at(x): -ONE} for x in points}
    return [Row(solved, form_of(ring, terms), ((z, x),)) for x, terms in forms.items()]
