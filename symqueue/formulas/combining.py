"""One formula made from several."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.basics.symbols import Namer, name_of, symbol
from symqueue.basics.trees import Values, is_condition, substituted, symbols_in
from symqueue.formulas.body import Body, settled
from symqueue.formulas.definitions import explicit
from symqueue.formulas.facts import Fact, Use
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.reading.entries import read_entry
from symqueue.reading.grammar import read_expression
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import scalar
from symqueue.reading.values import unified


def _require_single(body: Body, name: str) -> None:
    if body.is_matrix or is_condition(body.expr):
        raise InputError(f"{name} must be a formula for a single value")


def combined(expression: str, parts: Mapping[str, Body]) -> Body:
    """The parts keep their names, as quantities of the result."""
    for name, part in parts.items():
        _require_single(part, name)
    known = {name_of(s): s for part in parts.values() for s in part.known}
    if clash := known.keys() & parts.keys():
        raise InputError(f"{min(clash)} is a parameter of one of the formulas; choose another name")
    value = unified(scalar(read_expression(expression, Vocabulary({*parts, *known}))), known.values())
    return _combined(value, dict(parts), False, frozenset(), {})


def calculated(operation: Callable[[sp.Expr, sp.Expr], sp.Expr], *operands: Body | object) -> Body:
    """Arithmetic on formulas and entries. An entry may name a quantity of the formula, such as ρ."""
    bodies = [operand for operand in operands if isinstance(operand, Body)]
    for body in bodies:
        _require_single(body, "each side of an operation (take one entry of a vector, as in formula[0])")
    known = [s for body in bodies for s in body.known]
    plain = [unified(read_entry(x), known) for x in operands if not isinstance(x, Body)]
    namer = Namer([*known, *symbols_in(tuple(plain)), *(s for body in bodies for s in body.system.defined)])
    parts: dict[str, Body] = {}

    def as_part(body: Body) -> sp.Symbol:
        if body not in parts.values():
            parts[namer.fresh(body.label.name).name] = body
        return next(symbol(name) for name, part in parts.items() if part is body)

    named = {name_of(s): s for d in bodies[0].shown_definitions for s in d.symbols}
    entry = unified(plain[0], named.values()) if plain else None
    value = operation(*(as_part(x) if isinstance(x, Body) else entry for x in operands))
    own = frozenset(symbols_in(value) & set(named.values()))
    # Where the formula is derived again, its quantities may be gone.
    general = substituted(value, {s: bodies[0].system.inlined(s) for s in own})
    origin = (
        None
        if symbols_in(general) & set(named.values())
        else partial(_combined, general, parts, True, frozenset())
    )
    return replace(_combined(value, parts, True, own, {}), origin=origin)


def _combined(
    value: sp.Expr, parts: dict[str, Body], written_out: bool, own: frozenset[sp.Symbol], values: Values
) -> Body:
    """`own` are the quantities of the first part that the value names."""
    value = substituted(value, values)
    parts = {
        name: f.substituted({s: v for s, v in values.items() if s in f.known or s.is_Dummy}) if values else f
        for name, f in parts.items()
    }
    known = {name_of(s): s for part in parts.values() for s in part.known}
    namer, system = Namer([*known, *parts, *symbols_in(value) - own]), System()
    merged = {}
    for name, part in parts.items():
        part = part.renamed({s: known[name_of(s)] for s in part.known})
        system, changes = system.merged(part.system, namer)
        result = explicit(symbol(name), substituted(part.expr, changes))
        system = System((*system.definitions, result), system.conditions)
        merged[symbol(name)] = part, changes
    value = substituted(value, {s: changes[s] for s in own})
    results = {name: substituted(part.expr, changes) for name, (part, changes) in merged.items()}
    formula = settled(substituted(value, results) if written_out else value, namer.fresh("f"), system)
    return replace(
        formula,
        known=formula.known | set(known.values()),
        explain=partial(_proof, value, merged, system, formula, frozenset(namer.taken)),
        origin=partial(_combined, value, parts, written_out, own),
    )


def _proof(
    value: sp.Expr,
    parts: dict[sp.Symbol, tuple[Body, Values]],
    system: System,
    whole: Body,
    taken: frozenset[str],
) -> Proof:
    """Each part's own steps, whose other names give way to those of the whole."""
    proof, ends, words = Proof(()), [], list[Any]()
    for name, (part, changes) in parts.items():
        own = part.proof.symbols - part.known - changes.keys() - ({name} & {part.proof.result.left})
        namer = Namer([*taken, *own])
        moved = {s: namer.fresh(s.name, like=s) for s in sorted(own, key=str) if name_of(s) in taken}
        proof, places = proof.followed_by(part.proof.renamed({**moved, **changes}))
        ends.append(Use(places[-1], as_result=True))
        words += [" and " if words else "With ", name, " from ", places[-1]]
    named = [Statement(name, substituted(part.expr, changes)) for name, (part, changes) in parts.items()]
    stated = [proof.facts[end.source.place].result for end in ends]  # type: ignore[union-attr]
    equations = (*(e for e in named if e not in stated), Statement(whole.label, value))
    shared = system.behind(tuple(e.right for e in named))
    own_definitions = (d for d in system.behind((value, tuple(parts))) if d not in shared)
    definitions = (*own_definitions, explicit(whole.label, value))
    step = Fact((*words, ", let"), equations, uses=tuple(ends), definitions=definitions)
    proof = Proof((*proof.facts, step), system.conditions)
    return proof.rewritten(("With the results put in, ", proof.last, " is"), whole.expr, whole.system)
