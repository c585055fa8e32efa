"""The second pass: from a syntax tree to SymPy, with the meanings that a vocabulary gives the names."""

from decimal import Decimal, InvalidOperation

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import LimitError
from symqueue.reading import chance, domains, operations, operator_values, syntax
from symqueue.reading.binding_scope import Scope
from symqueue.reading.dots import dotted_value
from symqueue.reading.functions_or_products import call_value, operator_in, split
from symqueue.reading.letter_values import is_euler, labelled, letter_value, opaque
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import FUNCTIONS, MATRICES
from symqueue.reading.side_conditions import cases_value, refuse_decimal_comma
from symqueue.reading.syntax import Juxtaposition, Letter, Node, is_dots, unbraced
from symqueue.reading.usage import call_key, is_capital

_CONSTANTS = {"pi": sp.pi, "i": sp.I, "e": sp.E, "oo": sp.oo}


def value_of(node: Node, text: str, vocabulary: Vocabulary) -> sp.Basic:
    """The value of an expression that stands by itself."""
    return Scope(bind, text, (node,), vocabulary).value(node)


def bind(scope: Scope, node: Node) -> sp.Basic:
    match node:
        case Letter():
            return letter_value(scope, node)
        case syntax.Number():
            return scope.do(node, _exact, node.text)
        case syntax.Group():
            return scope.value(node.body)
        case syntax.Terms():
            return _total(scope, node)
        case syntax.Factors():
            return _product(scope, node, node.factors)
        case syntax.Signed():
            return -scope.value(node.body) if node.sign == "-" else scope.value(node.body)
        case syntax.Divisor():
            if parts := split(scope, node.body):
                raise scope.error(parts[1], "a/bc may mean a/(bc) or (a/b)c; add brackets")
            return scope.reciprocal(node, scope.value(node.body))
        case syntax.Fraction():
            factors = [scope.value(node.above), scope.reciprocal(node, scope.value(node.below))]
            return scope.do(node, operations.product, factors)
        case Juxtaposition() | syntax.Power() | syntax.Suffixed() if split(scope, node):
            return _product(scope, node, (node,))
        case Juxtaposition():
            operator = operator_in(scope, node)
            return chance.chance_value(scope, node, operator) if operator else call_value(scope, node)
        case syntax.Power():
            return _power(scope, node)
        case syntax.Suffixed():
            return _suffixed(scope, node)
        case syntax.Root():
            return _root(scope, node)
        case syntax.Standard():
            return _standard(scope, node)
        case syntax.Constant():
            return _CONSTANTS[node.name]
        case syntax.Matrix():
            if len({len(row.items) for row in node.rows}) != 1 or not node.rows[0].items:
                raise scope.error(node, "the rows of this matrix differ in length")
            return sp.ImmutableMatrix([[scope.scalar(entry) for entry in row.items] for row in node.rows])
        case syntax.Iterated():
            return operator_values.iterated_value(scope, node)
        case syntax.OverSet():
            return operator_values.set_sum_value(scope, node)
        case syntax.Limit():
            return operator_values.limit_value(scope, node)
        case syntax.Derivative():
            return operator_values.derivative_value(scope, node)
        case syntax.Evaluated():
            return operator_values.evaluated_value(scope, node)
        case syntax.Cases():
            return cases_value(scope, node)
        case syntax.Indicator():
            return chance.indicator_value(scope, node, node.event)
        case syntax.Verbal():
            return opaque(scope, node, node.text)
        case syntax.Unread():
            raise node.error
        case syntax.Missing():
            raise scope.error(node, "a side is missing before this sign")
    refuse_decimal_comma(scope, node)
    found = {syntax.Listed: "a list", syntax.Chain: "a relation", syntax.Dots: "dots"}.get(
        type(node), "a set"
    )
    raise scope.error(node, f"expected one value but found {found}")


def _exact(text: str) -> sp.Rational:
    if text.isdigit() and len(text) < limits.NUMBER_DIGITS:
        return sp.Integer(int(text))
    try:
        return operations.exact_decimal(Decimal(text))
    except InvalidOperation:
        raise LimitError(f"a number has more digits than the limit of {limits.NUMBER_DIGITS:,}") from None


def _total(scope: Scope, node: syntax.Terms) -> sp.Basic:
    if any(map(is_dots, node.terms)):
        return dotted_value(scope, node, node.terms, is_sum=True)
    if scope.takes_unknowns:
        operator_values.refuse_unclear_reach(scope, node.terms)
    return scope.do(node, operations.total, [scope.value(term) for term in node.terms])


def _product(scope: Scope, node: Node, written: tuple[Node, ...]) -> sp.Basic:
    factors, pending = [], list(reversed(written))
    while pending:
        if parts := split(scope, factor := pending.pop()):
            pending += reversed(parts)
        else:
            factors.append(factor)
    if any(map(is_dots, factors)):
        return dotted_value(scope, node, factors, is_sum=False)
    factors = operator_values.with_integrals_nested(scope, factors)
    if scope.vocabulary.in_order and not any(isinstance(f, syntax.Divisor) for f in factors):
        return scope.vocabulary.in_order(*map(scope.value, factors))
    if scope.typeset and sum(map(_is_bold, factors)) > 1:
        raise scope.error(node, "bold letters may be matrices, whose order in a product matters")
    if scope.typeset and _may_not_commute(scope, factors):
        raise scope.error(node, "these letters may be matrices, whose order in a product matters")
    return scope.do(node, operations.product, [scope.value(factor) for factor in factors])


def _is_bold(node: Node) -> bool:
    if isinstance(node, Juxtaposition) and node.head.name.base in ("E", "P"):
        return False
    if isinstance(node, Letter):
        return bool({"mathbf", "vec"} & set(node.name.accents))
    return any(map(_is_bold, syntax.children(node)))


def _may_not_commute(scope: Scope, factors: list[Node]) -> bool:
    """A capital beside a known matrix is likely to be one too."""
    known = [_has_matrix(scope, factor) for factor in factors]
    bases = (unbraced(f.base if isinstance(f, syntax.Power) else f) for f in factors)
    capitals = (isinstance(base, Letter) and is_capital(base.name) for base in bases)
    return any(known) and sum(a or b for a, b in zip(known, capitals, strict=True)) > 1


def _has_matrix(scope: Scope, node: Node) -> bool:
    if not scope.vocabulary.usage or not (matrices := scope.vocabulary.usage.matrices):
        return False
    if isinstance(node, Juxtaposition) and operator_in(scope, node):
        return False
    if isinstance(node, Letter):
        return call_key(node.name) in matrices or _is_bold(node)
    return any(_has_matrix(scope, part) for part in syntax.children(node))


def _power(scope: Scope, node: syntax.Power) -> sp.Basic:
    if is_euler(scope, node.base, node.exponent):
        return scope.do(node, FUNCTIONS["exp"][0], scope.value(node.exponent))
    if letter := labelled(scope, node.base, node.exponent):
        return scope.value(letter)
    exponent = unbraced(node.exponent)
    if isinstance(node.base, Letter) and isinstance(exponent, syntax.Unread) and scope.typeset:
        return opaque(scope, node)
    is_label = isinstance(exponent, syntax.Group) and isinstance(exponent.body, Letter | syntax.Number)
    if is_label and exponent is not node.exponent and not isinstance(node.base, syntax.Number):
        raise scope.error(exponent, "^{(k)} may be a label or a derivative; use a subscript or primes")
    if isinstance(node.base, Juxtaposition) and operator_in(scope, node.base) == "E":
        chance.refuse_unclear_power(scope, node.base)
    capitals = [str(x.name) for x in (node.base, exponent) if isinstance(x, Letter) and is_capital(x.name)]
    if len(capitals) == 2 and capitals[0] in scope.random:
        return opaque(scope, node)  # W^B is more often a label than a power
    base = scope.value(node.base)
    if isinstance(base, MATRICES) and isinstance(exponent, Letter) and str(exponent.name) == "T":
        return base.T
    return scope.power(node, base, scope.value(node.exponent))


def _suffixed(scope: Scope, node: syntax.Suffixed) -> sp.Basic:
    if node.mark in "+-" and not (node.mark == "+" and isinstance(node.body, syntax.Group)):
        return opaque(scope, node)  # a label, a part of either sign, or a limit from one side
    body = scope.value(node.body)
    if node.mark == "!":
        return scope.do(node, FUNCTIONS["factorial"][0], body)
    if node.mark == "+":
        return scope.do(node, FUNCTIONS["max"][0], body, sp.S.Zero)
    if isinstance(body, MATRICES) and node.mark in ("'", "T"):
        return body.T
    if node.mark == "T" or len(body.free_symbols) != 1 or isinstance(body, MATRICES):
        raise scope.error(node, "this may be a transpose or a derivative; for that, write \\frac{d}{dx}")
    return sp.Derivative(body, (*body.free_symbols, len(node.mark)))


def _root(scope: Scope, node: syntax.Root) -> sp.Basic:
    body, degree = scope.value(node.body), scope.scalar(node.degree) if node.degree else sp.Integer(2)
    if degree.is_odd:
        return scope.do(node, operations.odd_root, body, degree)
    return scope.power(node, body, scope.reciprocal(node, degree))


def _standard(scope: Scope, node: syntax.Standard) -> sp.Basic:
    if node.is_bare and (parts := split(scope, node.arguments[0])):
        raise scope.error(parts[1], "use brackets to show where the function's argument ends")
    if node.name in ("floor", "ceiling"):
        scope.only_in_claims(node, "a floor or a ceiling")
    if any(map(is_dots, node.arguments)):
        return opaque(scope, node)
    arguments = [scope.value(argument) for argument in node.arguments]
    scope.domain += domains.of_function(node.name, arguments[0])
    return scope.do(node, FUNCTIONS[node.name][0], *arguments)
