"""The proof of an assertion that held at the usual points. Only the checker confirms anything."""

from collections.abc import Iterable

import sympy as sp

from symqueue.auditing.context.assertions import Assertion
from symqueue.auditing.context.quantities import OPERATORS, QUANTITIES, Named, quantities_in, restored
from symqueue.auditing.context.screening import whole_symbols_of
from symqueue.basics.symbols import Namer
from symqueue.basics.trees import is_singular, rebuilt
from symqueue.checking.binding.context import Context
from symqueue.checking.clock import Clock
from symqueue.checking.findings import Finding
from symqueue.checking.judging import Judge
from symqueue.printing.lines import Statement
from symqueue.reading.statements import Link


def _differentiated(node: sp.Basic) -> sp.Basic:
    """With the derivatives of unknown functions carried out."""
    if not node.has(sp.Derivative, sp.Subs) or not node.has(*QUANTITIES):
        return node
    node = rebuilt(node, [_differentiated(part) for part in node.args])
    if isinstance(node, sp.Derivative) and not node.has(sp.Limit, sp.Abs):
        return node.expr.diff(*node.variables)
    if isinstance(node, sp.Subs) and not node.expr.has(*OPERATORS):
        value = node.expr.xreplace(dict(zip(node.variables, node.point, strict=True)))
        return node if is_singular(value) else value
    return node


def _with_plain_symbols(assertion: Assertion) -> tuple[Assertion, set[sp.Symbol]]:
    """Each unknown quantity as a symbol, unless one stands under an operator. Also those of any sign."""
    parts = quantities_in(*assertion.parts)
    if any(isinstance(part, OPERATORS) for part in parts):
        return assertion.changed(restored), set()
    namer = Namer(x for side in assertion.parts for x in side.free_symbols if not x.is_Dummy)
    symbols = {part: namer.fresh(f"u_unknown{k}") for k, part in enumerate(parts) if not part.is_Symbol}
    signed = {x for part, x in symbols.items() if isinstance(part, Named) and part.order}
    return assertion.changed(lambda side: side.xreplace(symbols)), signed


def link_of(assertion: Assertion) -> Link:
    """A decimal must be the other side, rounded."""
    left, right = assertion.left, assertion.right
    if assertion.slack is not None and assertion.relation == "=" and (left - right).is_zero is not True:
        return Link(Statement(sp.Abs(left - right, evaluate=False), assertion.slack, "<="))
    return Link(assertion.statement)


def _is_rational(parts: Iterable[sp.Expr]) -> bool:
    return all(
        node.is_Atom or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        for part in parts
        for node in sp.preorder_traversal(part)
    )


def certified(assertion: Assertion, clock: Clock) -> tuple[Finding, bool]:
    """The checker's finding, and whether it took the letters to be positive, as papers on queues do."""
    whole = whole_symbols_of(assertion)
    said, signed = _with_plain_symbols(assertion.changed(_differentiated))
    symbols = set().union(*(side.free_symbols for side in said.parts))
    if said.relation == "=" and _is_rational((said.left, said.right)):
        return Judge(Context()).finding(link_of(said), clock), False
    positive = [Statement(x, sp.S.Zero, ">") for x in sp.ordered(symbols - signed)]
    ranges = [
        Statement(last + 1, first, ">=")
        for node in said.sides.atoms(sp.Sum, sp.Product)
        for _, first, last in node.limits
        if last is not sp.oo
        and (last - first).free_symbols
        and (last - first).free_symbols <= symbols
        and not (last + 1 - first)
        .xreplace({x: sp.Dummy(positive=True, integer=x in whole or None) for x in symbols})
        .is_nonnegative
    ]
    context = Context().assuming(
        [*said.conditions, *positive, *sorted(ranges, key=str)], [*sp.ordered(whole & symbols)]
    )
    return Judge(context).finding(link_of(said), clock), bool(positive)
