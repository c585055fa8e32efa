"""What changes, and what stays, when one parameter or one named quantity varies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from symqueue.analysis.admissible import assumptions, laws_in, moment_order
from symqueue.analysis.expression_series import Expansion
from symqueue.analysis.provisos import is_of_the_model
from symqueue.arithmetic.algebra import Field, Quotient, tidied
from symqueue.basics.errors import InputError, located
from symqueue.basics.symbols import Namer, name_of, natural_order
from symqueue.basics.trees import Values, is_condition, larger_than, substituted, symbols_in
from symqueue.formulas.body import Body, Origin, settled
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.lines import Line
from symqueue.reading.entries import read_entry
from symqueue.reading.values import unified

_INFINITY = ("oo", "inf", "infinity", "∞", "\\infty")


@dataclass(frozen=True)
class Question:
    """A formula, the parameter that varies, and a point or a target. `how` words the way it varies."""

    body: Body
    variable: sp.Symbol
    point: sp.Expr
    how: Line

    def given(self, values: Values) -> "Question":
        """With values for the other parameters, which may hold the variable's own name."""
        body, variable = self.body, self.variable
        values = {s: v for s, v in values.items() if s != variable}
        point = self.point
        if variable in (incoming := symbols_in(tuple(values.values()))):
            variable = Namer([*body.symbols, *incoming]).fresh(variable.name)
            body, point = (
                body.renamed({self.variable: variable}),
                substituted(point, {self.variable: variable}),
            )
        own = {s: v for s, v in values.items() if s in body.known}
        return Question(
            body.substituted(own) if own else body, variable, substituted(point, values), self.how
        )


def require_one_value(body: Body) -> None:
    if body.is_matrix or is_condition(body.expr) or body.expr.is_infinite:
        raise InputError("this needs a formula for a single finite value; of a vector, pick one entry")


def answer(
    body: Body,
    x: sp.Symbol,
    value: sp.Expr,
    star: sp.Symbol,
    system: System,
    steps: Callable[[Body], Proof] | None,
) -> Body:
    """A value of x as a formula in the body's other parameters. `steps` is given that formula."""
    result = settled(value, star, system)
    explain = (lambda: steps(result).with_values({}, result.expr, result.system)) if steps else None
    return replace(result, known=result.known | (body.known - {x}), explain=explain)


def read_question(body: Body, name: object, point: object, place: str, assume: object) -> Question:
    """`place` names the point in messages. The point and the assumptions may use named quantities."""
    if not all(d.has_equations for d in body.system.behind(body.expr)):
        body = body.shown  # it may have a closed form for what is otherwise only computed
    word = str(point).strip().lower() if isinstance(point, str | float | sp.Expr) else ""
    if word.lstrip("+-") in _INFINITY:
        value = -sp.oo if word.startswith("-") else sp.oo
    else:
        with located(place):
            value = body.system.inlined(unified(read_entry(point), body.known | body.system.defined.keys()))
    extra = assumptions(body, assume, symbols_in(value))
    known = body.known | (symbols_in((value, extra)) - body.system.defined.keys())
    system = body.system.under(*extra)
    origin = body.origin and partial(_assuming, body.origin, System(system.behind(extra), extra))
    wider = replace(body, system=system, known=known, origin=origin) if extra or known != body.known else body
    found, variable, how, change = _varied(wider, name)
    found = _without_higher_moments(found, variable, value)
    return Question(
        found, variable, tidied(substituted(value, change)) if value.is_finite is not False else value, how
    )


def _without_higher_moments(body: Body, variable: sp.Symbol, point: sp.Expr) -> Body:
    """Moments above those of the formula put no bound on one that varies, since they can vary with it."""
    system, law = body.system, name_of(variable).rpartition("_")[0]
    orders = {x: order for x in body.known if (order := moment_order(x, law))}
    own = [c for c in system.conditions if is_of_the_model(c) and c.inputs <= orders.keys()]
    used = system.parameters((body.expr, point, variable, [c for c in system.conditions if c not in own]))
    if variable not in orders or law in laws_in((body.expr, system.definitions)):
        return body
    top = max(orders[x] for x in used & orders.keys())
    kept = (c for c in system.conditions if c not in own or all(orders[x] <= top for x in c.inputs))
    return replace(body, system=System(system.definitions, tuple(kept)))


def _assuming(origin: Origin, assumed: System, values: Values) -> Body:
    """The formula derived afresh, under the same assumptions."""
    body = origin(values)
    system, _ = body.system.merged(assumed.substituted(values), Namer(body.symbols))
    return replace(body, system=system)


def steadied(system: System, variable: sp.Symbol) -> System:
    """The variable is cancelled where that is easy, as k is in ka/(ka + kb)."""
    definitions: list[Definition] = []
    for definition in system.definitions:
        if (
            isinstance(definition, Explicit)
            and variable in definition.inputs
            and not larger_than(definition.value, 200)
            and not (plain := tidied(definition.value)).has(variable)
        ):
            definition = replace(definition, value=plain)
        definitions.append(definition)
    return System(tuple(definitions), system.conditions)


def _varied(body: Body, name: object) -> tuple[Body, sp.Symbol, Line, Values]:
    """The formula with this name as a parameter, that parameter, words on how it varies, and the change made.

    A named quantity such as the load takes the place of one parameter: an arrival rate if that will do.
    """
    laws = laws_in((body.expr, body.system.definitions))

    def is_moment(parameter: sp.Symbol) -> bool:
        return any(moment_order(parameter, law) for law in laws)

    named = next((s for s in body.system.defined if name_of(s) == name_of(name)), None)
    if named is None:
        if is_moment(variable := body.parameter(name_of(name))):
            raise InputError(
                f"{name_of(name)} cannot vary while its law's transform stays; use a particular law"
            )
        return body, variable, (), {}
    value = body.system.expanded(named)
    field = Field([value, named])
    equation = (field(value) - field(named)).above
    parameters = sorted(body.system.parameters(named), key=natural_order, reverse=True)
    for parameter in sorted(parameters, key=lambda p: not p.name.startswith("lambda")):
        holders = [
            a for a in field.atoms_in(equation) if a != named and parameter in body.system.parameters(a)
        ]
        if (
            holders == [parameter]
            and not is_moment(parameter)
            and (found := field.solved_for(parameter, equation))
        ):
            change = {parameter: field.factored(found)}
            if change[parameter].free_symbols <= {named, *body.known}:
                return body.substituted(change), named, (" by a change in ", parameter, " alone"), change
    raise InputError(f"{name_of(named)} cannot be solved for one of its parameters; vary a parameter instead")


def with_names(coefficient: sp.Expr, expansion: Expansion) -> sp.Expr:
    """The coefficient with factors such as ρ and 1 - ρ by name, where they stay and that is shorter."""
    field, system = expansion.field, expansion.region.system
    if larger_than(coefficient, 3000):
        return coefficient
    names = [d.symbols[0] for d in system.definitions if isinstance(d, Explicit)]
    candidates = [(c, expansion.constant(c)) for name in reversed(names) for c in (1 - name, name)]
    candidates = [(c, q) for c, q in candidates if len(q.above) + len(q.below) > 2 and not q.above.is_zero()]

    def size(value: Quotient) -> int:
        return sum(1 + sum(map(bool, powers)) for f in field.factors_of(value) for powers in f.monoms())

    value, front = expansion.constant(coefficient), sp.S.One
    while options := [
        (size(value / q**k) + 2 * len(c.args) + 1, c**k, q**k) for c, q in candidates for k in (1, -1)
    ]:
        best, factor, divisor = min(options, key=lambda option: option[0])
        if best >= size(value):
            break
        value, front = value / divisor, front * factor
    return sp.Mul(front, *sp.Mul.make_args(field.factored(value)))
