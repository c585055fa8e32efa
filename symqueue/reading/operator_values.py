"""Sums, products, integrals, limits, derivatives and values at a point. All stay unevaluated."""

import re
from dataclasses import replace

import sympy as sp

from symqueue.basics.symbols import symbol
from symqueue.printing.lines import Statement
from symqueue.reading import domains, operations, syntax
from symqueue.reading.binding_scope import Scope
from symqueue.reading.letter_values import opaque
from symqueue.reading.syntax import Letter, Node, letters_in, unbraced, walk
from symqueue.reading.unknowns import Running, SetSum


def iterated_value(scope: Scope, node: syntax.Iterated) -> sp.Basic:
    first, last = scope.scalar(node.first), scope.scalar(node.last)
    outside = len(scope.domain)
    with scope.binding(node.variable) as (variable,):
        body = scope.value(node.body)
        asked = [s for s in scope.domain[outside:] if variable in s.left.free_symbols]
    if node.kind == "sum" and first == -sp.oo:
        return opaque(scope, node)
    scope.domain += domains.throughout(asked, body, (variable, first, last), node.kind == "int")
    if node.kind == "sum":
        total = scope.do(node, operations.iterated, sp.Sum, body, variable, first, last)
        if last == sp.oo:  # it must have a value, even if it cancels
            scope.domain.append(Statement(total, total))
        return total
    body = scope.do(node, operations.scalar, body)
    if node.kind == "prod":
        value = scope.do(node, operations.iterated, sp.Product, body, variable, first, last)
    else:
        value = sp.Integral(body, (variable, first, last))
    if value.has(sp.Product, sp.Integral):
        scope.only_in_claims(node, "an integral, or a product with no fixed length,")
    return value


def set_sum_value(scope: Scope, node: syntax.OverSet) -> sp.Basic:
    letters = [index for index in node.indices if str(index.name) not in scope.indices] or node.indices
    with scope.binding(*letters) as variables:
        body, over = (
            scope.scalar(node.body),
            opaque(scope, node.range, node.range.text.removeprefix("\\sum_")),
        )
    hidden = {variable: Running(variable) for variable in variables}
    if any(not part.free_symbols.isdisjoint(hidden) for part in body.atoms(sp.Derivative, sp.Limit, sp.Subs)):
        return opaque(scope, node)
    return SetSum(body.subs(hidden), over.subs(hidden), sp.Tuple(*hidden.values()))


def limit_value(scope: Scope, node: syntax.Limit) -> sp.Basic:
    point = scope.scalar(node.point)
    with scope.anywhere(), scope.binding(node.variable) as (variable,):
        body = scope.scalar(node.body)
    if point.has(variable):
        raise scope.error(node, "a variable cannot tend to itself")
    return sp.Limit(body, variable, point, node.side)


def derivative_value(scope: Scope, node: syntax.Derivative) -> sp.Basic:
    names = [str(variable.name) for variable in node.variables]
    if node.beyond and not letters_in(node.beyond).isdisjoint([*names, *scope.vocabulary.names]):
        raise scope.error(node.beyond, "this factor may or may not be differentiated; put [ ] round what is")
    if any(variable.scripts for variable in node.variables):
        return opaque(scope, node)
    outer, scope.random = scope.random, scope.random - set(names)
    scope.indices += [name for name in names if name[0].isupper()]  # so that it is not taken for random
    try:
        body = scope.scalar(node.body)
    finally:
        scope.random = outer
        del scope.indices[len(scope.indices) - sum(name[0].isupper() for name in names) :]
    is_unexplained = letters_in(node.body).isdisjoint([*names, *scope.vocabulary.names]) and body.free_symbols
    if is_unexplained and scope.takes_unknowns and (scope.typeset or isinstance(unbraced(node.body), Letter)):
        return opaque(scope, node)  # in dy/dx, y is no constant
    return sp.Derivative(body, *map(symbol, names))


def _variable_of(scope: Scope, node: syntax.Evaluated) -> Letter:
    """The variable of a bar that names none: the one that is integrated over nearby, or the only one."""
    letters = {str(x.name): x for x in walk(node.body) if isinstance(x, Letter) and str(x.name) != "e"}
    for candidates in (letters.keys() & scope.local.integrated, letters.keys()):
        if len(candidates) == 1:
            return letters[min(candidates)]
    raise scope.error(node, "name the variable of this evaluation, as in |_{x=0}^{1}")


def evaluated_value(scope: Scope, node: syntax.Evaluated) -> sp.Basic:
    scope.only_in_claims(node, "a value at a point")
    ends = [scope.scalar(end) for end in (node.lower, node.upper) if end]
    with scope.binding(node.variable or _variable_of(scope, node)) as (x,):
        body = scope.scalar(node.body)
    values = [sp.Limit(body, x, end) if end.is_infinite else sp.Subs(body, x, end) for end in ends]
    return values[1] - values[0] if node.upper else values[0]


def refuse_unclear_reach(scope: Scope, terms: tuple[Node, ...]) -> None:
    """An operator governs one term. If its variable stands in a neighbour too, more may have been meant."""
    for k, term in enumerate(terms):
        last = syntax.factors_of(term.body if isinstance(term, syntax.Signed) else term)[-1]
        if (
            isinstance(last, syntax.Iterated)
            and last.kind != "int"
            and last.span[1] == term.span[1]
            or isinstance(last, syntax.Limit)
            and last.span[1] == term.span[1]
        ):
            variable, others = last.variable, terms[k + 1 :]
        elif isinstance(last, syntax.Evaluated) and not isinstance(last.body, syntax.Group):
            variable, others = last.variable or _variable_of(scope, last), terms[:k]
        else:
            continue
        for other in others:
            if str(variable.name) not in scope.indices and _is_free(str(variable.name), other):
                raise scope.error(
                    other,
                    f"this term may stand inside or outside the operator in {variable.name}; add brackets",
                )


def with_integrals_nested(scope: Scope, factors: list[Node]) -> list[Node]:
    """In ∫ f(y) dy ∫ g(t, y) dt the second integral stands inside the first, since it holds its variable."""
    for k, factor in enumerate(factors[:-1]):
        if isinstance(factor, syntax.Iterated) and factor.kind == "int":
            name = str(factor.variable.name)
            is_outer = name in letters_in(factor.first) | letters_in(factor.last)
        elif isinstance(factor, syntax.Verbal) and (law := re.fullmatch(r"\\int.*?(\w)\)?", factor.text)):
            name, is_outer = law[1], False
        else:
            continue
        rest = syntax.product_of(factors[k + 1 :])
        if is_outer or name in scope.indices or not _is_free(name, rest):
            continue
        if not isinstance(factor, syntax.Iterated) or not any(
            isinstance(x, syntax.Iterated) for x in factors[k + 1 :]
        ):
            raise scope.error(rest, f"this may stand inside or outside the integral in {name}; add brackets")
        body = syntax.product_of([factor.body, *factors[k + 1 :]])
        return [*factors[:k], replace(factor, span=(factor.span[0], rest.span[1]), body=body)]
    return factors


def _is_free(name: str, node: Node) -> bool:
    if isinstance(node, syntax.Iterated | syntax.Limit) and str(node.variable.name) == name:
        return False
    if isinstance(node, syntax.Evaluated | syntax.OverSet):
        return False
    if isinstance(node, Letter):
        return name in letters_in(node)
    return any(_is_free(name, part) for part in syntax.children(node))
