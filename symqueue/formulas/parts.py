"""An entry or a named quantity of a formula, as a formula of its own."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symqueue.basics.symbols import Namer
from symqueue.basics.trees import Values
from symqueue.formulas.body import Body, Origin, quantity
from symqueue.formulas.conditions import is_proviso
from symqueue.formulas.definitions import Explicit
from symqueue.formulas.facts import Fact, fact
from symqueue.formulas.proofs import Proof
from symqueue.formulas.system import System
from symqueue.printing.lines import Statement
from symqueue.printing.notation import written_out


def entry(body: Body, key: Any) -> Body:
    value, index = body.expr[key], "_".join(re.findall(r"\d+", str(key)))
    label, system = Namer(body.known).fresh(f"{body.label.name}_{index}"), body.system.pruned(value)
    origin = body.origin and partial(_entry_again, body.origin, key)

    def explain() -> Proof:
        proof = body.proof
        return proof.then(
            Fact(("From ", proof.last, ","), (Statement(written_out(proof.result.left)[key], value),)), system
        )

    return replace(body, expr=value, label=label, system=system, explain=explain, origin=origin)


def _entry_again(origin: Origin, key: Any, values: Values) -> Body:
    return entry(origin(values), key)


def named_part(body: Body, name: sp.Symbol) -> Body:
    system = body.system
    if all(isinstance(d, Explicit) for d in system.behind(name)):  # ρ has a value where L needs ρ ≠ 1
        system = System(system.definitions, tuple(c for c in system.conditions if not is_proviso(c)))
    part = quantity(name, system, body.known, {})

    def explain() -> Proof:
        proof, shared = body.proof, body.system.behind(body.expr)
        step = fact(("In ", proof.last, ","), [Statement(name, part.expr)], solves=[name])
        own = tuple(d for d in body.system.behind(name) if d not in shared)
        return proof.then(replace(step, definitions=own), part.system)

    return replace(part, explain=explain)
