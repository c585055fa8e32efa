"""The derivative of a formula, also at a point where its general form breaks down."""

from dataclasses import replace
from functools import partial

import sympy as sp

from symqueue.basics.errors import InputError, SingularError
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Values, entries, symbols_in
from symqueue.formulas.body import Body, Origin
from symqueue.formulas.definitions import DifferenceQuotient, derivative_caption, scoped
from symqueue.formulas.facts import Fact, Slope
from symqueue.formulas.proofs import Proof, names_for
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement


def differentiated(body: Body, by: sp.Symbol) -> Body:
    namer = Namer(body.symbols)
    label = namer.fresh(f"{body.label.name}_prime")
    system, slope, slopes = body.system.with_slopes(body.expr, by, namer)
    origin = body.origin and partial(_derived_again, body.origin, by)

    def explain() -> Proof:
        proof, names = body.proof, names_for(slope, label)
        reason = (
            "Differentiating ",
            proof.last,
            " with respect to ",
            by,
            ", with a prime for that derivative,",
        )
        rule = Slope(by, tuple((x, value) for x, value in slopes.items() if x != by))
        used = system.behind((slope, tuple(slopes.values())))
        new = tuple(d for d in used if d.symbols[0] not in body.system.defined)
        step = Fact(reason, (Statement(names, slope),), rule, unknowns=tuple(entries(names)), definitions=new)
        return proof.then(step, system)

    return Body(slope, label, system.pruned(slope), body.known, explain, origin, shortening=body.search)


def _derived_again(origin: Origin, by: sp.Symbol, values: Values) -> Body:
    # The other parameters may be set in terms of `by`, and must not be differentiated through.
    held = Namer([by, *values, *symbols_in(tuple(values.values()))]).fresh("u_held")
    general = origin({**values, by: held})
    general = replace(general, origin=None, known=general.known | {held})
    slope, point = differentiated(general, held), {held: values.get(by, by)}
    try:
        return slope.substituted(point)
    except SingularError:
        origin(values)  # if the formula itself has no value here, this says why
    try:
        System(general.system.definitions, general.system.cases(held)).pruned(()).substituted(point).settled()
    except SingularError:
        raise InputError(
            "the formula has another case there, or its cases meet; derive that case first, with assume or"
            " with values, and then differentiate"
        ) from None
    namer, parts = Namer(general.symbols), tuple(entries(general.expr))
    names = tuple(
        namer.fresh(f"{slope.label.name}_{i}") if slope.is_matrix else slope.label for i in range(len(parts))
    )
    step, caption = sp.Dummy("epsilon"), derivative_caption(general.label, by)
    moved = scoped(general.system.behind(parts), parts, {held: held + step})
    across = DifferenceQuotient(names, moved, step, (caption,) * len(names), held)
    expression = sp.ImmutableMatrix(*slope.expr.shape, names) if slope.is_matrix else names[0]
    return Body(expression, slope.label, System((across,)), frozenset([held, *general.known])).substituted(
        point
    )
