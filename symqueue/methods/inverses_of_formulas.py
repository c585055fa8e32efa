"""The inverse of a formula that is a transform: in closed form if it is rational, and otherwise as such."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp

from symqueue.arithmetic.algebra import Quotient
from symqueue.basics.errors import LimitError, SingularError
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import divisors_in, expressions, is_singular, larger_than, substituted
from symqueue.events.regions import NoClosedForm
from symqueue.events.rules import Rules, indicator
from symqueue.formulas.body import Body
from symqueue.formulas.conditions import Condition, unless_zero
from symqueue.formulas.definitions import Definition, Explicit
from symqueue.formulas.derivatives import differentiated
from symqueue.formulas.facts import Fact, Residues
from symqueue.formulas.proofs import Proof
from symqueue.formulas.reduction import quotient_at
from symqueue.formulas.system import System
from symqueue.methods.bessel_forms import in_bessel_functions
from symqueue.methods.engine.expansions import general_term
from symqueue.methods.engine.theorems import INVERSION
from symqueue.methods.queues.waiting_times.rational_form import Fraction
from symqueue.printing.lines import Statement
from symqueue.processes.laws import Erlang, Gamma
from symqueue.solvers.boundary_constants import BoundaryConstants
from symqueue.solvers.inverse_laplace import Inverse
from symqueue.solvers.residues import sum_of_residues
from symqueue.solvers.roots import Root

_MOST_POLES, _MOST_TERMS, _LONGEST_SERIES = 12, 300, 160
_NOT_ANALYTIC = (sp.Abs, sp.Min, sp.Max, sp.Piecewise, sp.floor, sp.re)


@dataclass(frozen=True)
class Wanted:
    """The inverse of the transform over s at a `point`. The other fields are those of an `Inverse`."""

    point: sp.Expr
    order: int = 0
    is_strict: bool = False
    speed: sp.Expr = sp.S.Zero
    chain: Definition | None = None


def inverse_of(transform: Body, s: sp.Symbol, wanted: Wanted, taken: Iterable[sp.Symbol]) -> Body:
    """`taken` are names that its own quantities must leave free."""
    transform = transform.renamed(transform.giving_way(taken))
    with suppress(NoClosedForm, LimitError):
        return _by_residues(transform, s, wanted, Namer([*transform.symbols, *taken]))
    return _as_such(transform.shown, s, wanted, taken)


def _moving(system: System, s: sp.Symbol) -> tuple[System, System]:
    """What depends on s, and the rest."""
    names = {s}
    for definition in system.definitions:
        names.update(definition.symbols if definition.inputs & names else ())
    parts: tuple[tuple[Definition, ...], tuple[Condition, ...]] = system.definitions, system.conditions
    moving, fixed = (
        [tuple(x for x in part if bool(x.inputs & names) == side) for part in parts] for side in (True, False)
    )
    return System(*moving), System(*fixed)  # type: ignore[arg-type]


def _bound(x: sp.Symbol) -> sp.Dummy:
    """The same on every call, so that equal definitions are seen to be equal."""
    return sp.Dummy(x.name, dummy_index=0)


def _apart(proof: Proof, ours: Iterable[sp.Symbol], shared: frozenset[sp.Symbol]) -> Proof:
    """The names that only the earlier steps use give way to ours."""
    namer, names = Namer([*proof.symbols, *ours]), {x.name for x in ours}
    clashing = sorted((x for x in proof.symbols - shared if x.name in names), key=str)
    return proof.renamed({x: namer.fresh(x.name, like=x) for x in clashing})


def _by_residues(transform: Body, s: sp.Symbol, wanted: Wanted, name: Namer) -> Body:
    system, point, fraction = (
        transform.system,
        wanted.point,
        Fraction.of(transform.expr, s, transform.system).cancelled(),
    )
    field, value = fraction.field, fraction.value
    whole = replace(fraction, value=value / field(s))
    whole.require_short(_MOST_POLES, _MOST_TERMS)
    above, below = Quotient(whole.value.above), whole.value.below
    time, label = name.fresh("t"), name.fresh("F")
    found = sum_of_residues(field, above, below, whole.poles, s, time, name, "", "anywhere")
    own = substituted(found.definitions, {s: _bound(s)})
    fixed = _moving(system, s)[1]
    after = System((*fixed.definitions, *own), fixed.conditions).pruned(found.cdf)

    def explain() -> Proof:
        ours = [time, label, *(x for d in own for x in d.symbols)]
        proof = _apart(transform.proof, ours, transform.symbols)
        proof = proof.rewritten(("As one fraction, ", proof.last, " is"), field.factored(value), system)
        integrand = sp.exp(s * time) * proof.result.left / s
        reason = ("The inverse of ", proof.last, " is the sum of the residues of ", integrand, ":")
        rule = Residues(INVERSION.name, variable=s, time=time)
        return proof.then(
            Fact(reason, (Statement(label, found.cdf),), rule, unknowns=(label,), definitions=own), after
        )

    body = Body(found.cdf, label, after, transform.known - {s} | {time}, explain)
    body = differentiated(body, time) if wanted.order else body
    if point == 0 and not wanted.order and fraction.at_infinity == 0:  # balls cannot show that terms cancel
        return Body(sp.S.Zero, label, System((), fixed.conditions), body.known - {time})
    body = (
        body.renamed({time: point})
        if point.is_Symbol and point not in body.known
        else body.substituted({time: point})
    )
    return body


def in_powers_of_the_slot(transform: Body, s: sp.Symbol, slot: sp.Expr, taken: Iterable[sp.Symbol]) -> Body:
    """The f(n) for which the transform is s Σ f(n)/(1 + s)ⁿ⁺¹, if its poles are rational."""
    transform = transform.renamed(transform.giving_way(taken))
    fraction = Fraction.of(transform.expr, s, transform.system).cancelled()
    field, value = fraction.field, fraction.value
    generating = quotient_at(field, value, s, field(1 / s - 1)) / field(1 - s)
    (found, first), label = (
        general_term(field, generating, s, slot),
        Namer([*transform.symbols, *taken]).fresh("F"),
    )
    found += sum(extra * indicator(sp.Eq(slot, j)) for j, extra in enumerate(first))
    after = _moving(transform.system, s)[1].pruned(found)

    def explain() -> Proof:
        proof = _apart(transform.proof, [label], transform.symbols)
        reason = ("Each partial fraction of ", proof.last, " generates a sequence of powers:")
        return proof.then(Fact(reason, (Statement(label, found),), INVERSION, unknowns=(label,)), after)

    return Body(found, label, after, transform.known - {s} | after.parameters(found), explain)


def speed_of(rules: Rules) -> sp.Expr:
    """The rates of the events and of the stages of the laws, added up."""
    rates = [law.rate for law in rules.laws if isinstance(law, Erlang | Gamma)]
    rates += [
        event.rate.as_independent(*rules.symbols, as_Add=False)[0]
        for event in rules.events
        if not event.clock
    ]
    return sp.Add(*map(abs, rates))


def defined_inverse(
    label: sp.Symbol, value: sp.Expr, system: System, s: sp.Symbol, wanted: Wanted
) -> Inverse:
    moving = _moving(system, s)[0]
    names = {s, *moving.defined}
    for d in moving.definitions:
        if not (isinstance(d, Explicit | Root | BoundaryConstants) or d.linear_form()):
            raise NoClosedForm(f"{d.symbols[0]} is not known for complex s")
    parts = sp.Tuple(value, *expressions(moving.definitions))
    if any(part.free_symbols & names for part in parts.atoms(*_NOT_ANALYTIC)):
        raise NoClosedForm("its transform is not known for complex s")
    bound = {x: _bound(x) for x in names}
    own = substituted((value, s, wanted.point, moving.definitions, moving.conditions), bound)
    chain = wanted.chain and replace(wanted.chain, symbols=(label,))
    return Inverse((label,), *own, wanted.order, wanted.is_strict, wanted.speed, chain)


def _as_such(transform: Body, s: sp.Symbol, wanted: Wanted, taken: Iterable[sp.Symbol]) -> Body:
    label, fixed = Namer([*transform.symbols, *taken]).fresh("F"), _moving(transform.system, s)[1]
    inverse, value = defined_inverse(label, transform.expr, transform.system, s, wanted), label
    with suppress(NoClosedForm, LimitError, SingularError):
        whole = transform.expr / s ** (1 - wanted.order)
        series = in_bessel_functions(whole, _moving(transform.system, s)[0], s, wanted.point)
        if not (is_singular(series) or larger_than(series, _LONGEST_SERIES)):
            inverse, value = replace(inverse, series=series), label if series.has(sp.Sum) else series
    apart = [] if value == label else [unless_zero(wanted.point, "the formula is 0/0 at the time 0")]
    sums = sorted({x for x in divisors_in(value) if x.is_Add and x.free_symbols}, key=str)
    apart += [unless_zero(x, "the formula is 0/0 there") for x in sums]
    after = System((*fixed.definitions, inverse), (*fixed.conditions, *apart)).pruned(value)

    def explain() -> Proof:
        proof = _apart(transform.proof, [label], transform.symbols)
        if value != label:
            reason = ("Each power of the root in ", proof.last, " is the transform of a Bessel function:")
            return proof.then(Fact(reason, (Statement(label, value),), INVERSION, unknowns=(label,)), after)
        reason = ("The inverse of ", proof.last, " has no short form:")
        step = Fact(reason, (), INVERSION, unknowns=(label,), solves=(label,), definitions=(inverse,))
        return proof.then(step, after)

    return Body(value, label, after, transform.known - {s} | after.parameters(value), explain)
