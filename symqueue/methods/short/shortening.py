"""A request for the short form, which costs nothing until the formula is looked at."""

from dataclasses import dataclass

import sympy as sp

from symqueue.basics.symbols import symbol
from symqueue.basics.trees import entries, is_condition, larger_than
from symqueue.formulas.body import Body
from symqueue.formulas.definitions import Definition
from symqueue.formulas.system import System
from symqueue.formulas.workbook import Result

_MOST_PARAMETERS, _MOST_NAMES, _MOST_ENTRIES, _MOST_NODES = 10, 60, 6, 20_000
_SPARE = ("kappa", "omega", "psi", "chi")


@dataclass(frozen=True)
class Shortening:
    """Call it on a body for its short form. A `reference` term is printed first, and then one correction.

    That is for the result with this `label`. `definitions` are those that the reference needs,
    and `spare` the names that new quantities may take.
    """

    label: sp.Symbol | None = None
    reference: sp.Expr | None = None
    definitions: tuple[Definition, ...] = ()
    spare: tuple[sp.Symbol, ...] = tuple(map(symbol, _SPARE))

    @classmethod
    def of(cls, label: sp.Symbol, result: Result, system: System) -> "Shortening":
        reference = result.reference
        return cls() if reference is None else cls(label, reference, system.behind(reference))

    def __call__(self, body: Body) -> Body:
        if _is_left_alone(body):
            return body
        from symqueue.methods.short.search import shortened  # it brings in the prover

        spare = [x.name if x.is_Symbol else _SPARE[0] for x in self.spare]  # a parameter may have had one
        return shortened(body, self.reference if body.label == self.label else None, self.definitions, spare)


def _is_left_alone(body: Body) -> bool:
    if is_condition(body.expr) or not 0 < len(body.parameters) <= _MOST_PARAMETERS:
        return True
    shown = body.shown_definitions
    if len(entries(body.expr)) > _MOST_ENTRIES or sum(len(d.symbols) for d in shown) > _MOST_NAMES:
        return True
    if not shown and not larger_than(body.expr, 20) and all(e.is_polynomial() for e in entries(body.expr)):
        return True  # a short polynomial reads best term by term
    return larger_than((body.expr, shown), _MOST_NODES)
