"""Deciding whether a letter before a bracket is a function or a factor, and the value of a call."""

import re
from dataclasses import replace
from typing import Any

import sympy as sp

from symqueue.basics.letters import LABELLED, LETTER_COMMANDS, Name
from symqueue.basics.symbols import Subscripted, SubscriptedCall
from symqueue.reading import operations, syntax
from symqueue.reading.binding_scope import Scope
from symqueue.reading.letter_values import head_value, labelled, opaque
from symqueue.reading.syntax import Juxtaposition, Letter, Node, unbraced, walk
from symqueue.reading.unknowns import Opaque, Random
from symqueue.reading.usage import call_key, is_capital, is_lone, operator_of

_USUAL_FUNCTIONS = {*"ABFGHPQUVWh", "phi", "varphi", "psi", "Phi", "Psi"}


def operator_in(scope: Scope, node: Juxtaposition) -> str | None:
    """Like `operator_of`, unless a plain letter has another meaning here."""
    head, vocabulary = node.head, scope.vocabulary
    if str(head.name) in vocabulary.functions or not (operator := operator_of(node)):
        return None
    if head.font or operator not in ("E", "Var") or len(head.name.base) > 1:
        return operator
    bare = (scope.local if scope.typeset else scope.usage).bare
    is_value = str(head.name) in vocabulary.names or str(head.name) in bare
    return None if not scope.takes_unknowns or is_value and not is_lone(node) else operator


def _declared(scope: Scope, name: Name) -> tuple[str, int] | None:
    """The declared function behind a name, and how often it is differentiated, as in h'' or h^{(2)}."""
    functions = scope.vocabulary.functions
    if str(name) in functions:
        return str(name), 0
    if str(name.unprimed) in functions:
        return str(name.unprimed), name.marks.count("prime")
    if name.subscripts[-2:-1] == (LABELLED,) and re.fullmatch(r"\d", name.subscripts[-1]):
        plain = str(replace(name, subscripts=name.subscripts[:-2]))
        return (plain, int(name.subscripts[-1])) if plain in functions else None
    return None


def is_call(scope: Scope, node: Juxtaposition) -> bool:
    name, vocabulary = node.head.name, scope.vocabulary
    if _declared(scope, name) or operator_in(scope, node):
        return True
    is_member = name.subscripts and any(call_key(Name.of(f)) == call_key(name) for f in vocabulary.functions)
    if is_member and scope.indices and isinstance(head_value(scope, node.head), Subscripted):
        return True
    is_single = len(node.bracket.arguments) == 1 and not node.bracket.given
    if is_single and (str(name) in vocabulary.names or str(name) in scope.indices and not is_lone(node)):
        return False
    if str(name) == "Gamma" and is_single and "Gamma" not in scope.local.bare:
        return True
    decided = _inferred(scope, node) if scope.takes_unknowns else _plainly(node)
    if decided is None:
        raise scope.error(
            node, f"{name}(...) may be a function or a product; declare the function, or write *"
        )
    return decided


def _plainly(node: Juxtaposition) -> bool | None:
    return None if is_lone(node) and not node.power else False


def _inferred(scope: Scope, node: Juxtaposition) -> bool | None:
    """From how the claim and the text round it use the letter; None if they use it in both ways."""
    name, usage = node.head.name, scope.usage
    is_called = call_key(name) in usage.called
    # A document names its functions in its sentences, so only this formula shows that one is a value.
    is_value = str(name) in (scope.local if scope.typeset else usage).bare
    if is_lone(node) and not node.power:
        return True if not is_value or scope.typeset or len(node.bracket.arguments) != 1 else None
    letters = {str(part.name) for part in walk(node.bracket) if isinstance(part, Letter)}
    if str(name) in letters and not any(
        isinstance(p, Juxtaposition) and p.head.name == name for p in walk(node.bracket)
    ):
        return False
    if is_called:
        is_alike = any((call_key(name), letter) in usage.arguments for letter in letters)
        if (
            scope.typeset
            and not is_alike
            and (is_value or name.base in LETTER_COMMANDS and str(name) in usage.bare)
        ):
            return False
        return None if is_value else True
    if str(name) in usage.bare and (is_value or not is_capital(name)):
        return False
    if name.base in ("f", "g") or (is_capital(name) and ("star" in name.marks or "tilde" in name.accents)):
        return True
    if str(name) in usage.likely_called or (node.power and is_lone(node) and is_capital(name)):
        return True
    is_usual = name.base in _USUAL_FUNCTIONS and str(name) not in usage.bare
    if is_usual and sum(head == str(name) for head, _ in scope.local.brackets) > 1:
        return scope.typeset or None  # as a factor, it would hardly always stand before a bracket
    return False


def split(scope: Scope, node: Node) -> tuple[Node, Node] | None:
    """The two factors of what was parsed as one, if it turns on a juxtaposition that is a product.

    So a(b)^2 gives a and (b)^2, and in plain text x^a(b + c) gives x^a and (b + c).
    """
    match node:
        case Juxtaposition() if not is_call(scope, node):
            bracket, head = node.bracket, node.head
            if bracket.given or len(bracket.arguments) != 1:
                raise scope.error(
                    bracket, f"{head.name} is not a function, so its bracket must hold one value"
                )
            first = syntax.Power(head.span, head, node.power) if node.power else head
            return first, syntax.Group(bracket.span, bracket.opener, bracket.arguments[0])
        case syntax.Power() if parts := split(scope, node.base):
            return parts[0], replace(node, span=(parts[1].span[0], node.span[1]), base=parts[1])
        case syntax.Power() if parts := split(scope, node.exponent):
            return replace(node, exponent=parts[0]), parts[1]
        case syntax.Suffixed() if parts := split(scope, node.body):
            return parts[0], replace(node, span=(parts[1].span[0], node.span[1]), body=parts[1])
        case syntax.Signed() if parts := split(scope, node.body):
            return replace(node, body=parts[0]), parts[1]
    return None


def _arguments(scope: Scope, node: Juxtaposition) -> tuple[list[sp.Basic], dict[str, Any]]:
    """The ``(1/2, state=0)`` of a declared function."""
    positional, named = [], {}
    if node.bracket.given:
        raise scope.error(node.bracket.given[0], f"{node.head.name} takes nothing after a bar")
    for argument in node.bracket.arguments:
        if not isinstance(argument, syntax.Chain):
            positional.append(scope.value(argument))
        elif not (key := re.match(r"([A-Za-z_]+)\s*=", scope.source(argument))) or argument.signs[1:]:
            raise scope.error(argument, "expected a value, or a keyword and its value")
        elif key[1].lower() in named:
            raise scope.error(argument, f"{key[1]} is given twice")
        else:
            named[key[1].lower()] = scope.value(argument.sides[1])
    return positional, named


def call_value(scope: Scope, node: Juxtaposition) -> sp.Basic:
    if node.power and (head := labelled(scope, node.head, node.power)):
        node = replace(node, head=head, power=None)
    if node.power:  # f^2(x) is a square, but f^n(x) and f^{-1}(x) are more often iterates and inverses
        power = unbraced(node.power)
        if isinstance(power, syntax.Number) and power.text == "2":
            return scope.power(node, call_value(scope, replace(node, power=None)), sp.Integer(2))
        return opaque(scope, node)
    if declared := _declared(scope, node.head.name):
        function, (positional, named) = scope.vocabulary.functions[declared[0]], _arguments(scope, node)
        if not declared[1]:
            return scope.do(node, lambda: function(*positional, **named))
        if len(positional) != 1 or named:
            raise scope.error(node, "only a function of one variable has primes")
        x = sp.Dummy("x")
        return sp.diff(scope.do(node, function, x), x, declared[1]).subs(
            x, scope.do(node, operations.scalar, positional[0])
        )
    return _unknown_call(scope, node)


def _unknown_call(scope: Scope, node: Juxtaposition) -> sp.Basic:
    name, bracket = node.head.name, node.bracket
    if str(name) in ("o", "O", "O_mathcal", "Theta", "Omega") and len(bracket.arguments) == 1:
        raise scope.error(node, f"{name.base}(...) is an order of magnitude, which has no one value")
    if not bracket.arguments:
        raise scope.error(bracket, "expected an argument")
    if bracket.given or any(
        isinstance(a, syntax.Unread | syntax.Chain | syntax.Dots)
        or isinstance(a, syntax.Suffixed)
        and a.mark in "+-"
        for a in bracket.arguments
    ):
        return opaque(scope, node)
    arguments = [scope.scalar(argument) for argument in bracket.arguments]
    if str(name) == "Gamma" and len(arguments) == 1:
        return scope.do(node, operations.gamma, arguments[0])
    if str(name) in scope.usage.betas and len(arguments) == 2 and ";" not in bracket.text:
        a, b, both = (scope.do(node, operations.gamma, x) for x in (*arguments, sp.Add(*arguments)))
        return a * b / both
    is_random, order = str(name) in scope.random, name.marks.count("prime")
    head = head_value(scope, node.head if is_random else replace(node.head, name=name.unprimed))
    if isinstance(head, Opaque) or (order and len(arguments) > 1) or any(a.is_infinite for a in arguments):
        return opaque(scope, node)
    if is_random:
        return Random(head, *arguments)
    head = head if isinstance(head, Subscripted) else sp.Symbol(str(name.unprimed))
    if not order:
        return SubscriptedCall(head, *arguments)
    x = sp.Dummy("x")
    return sp.Subs(sp.Derivative(SubscriptedCall(head, x), (x, order)), x, arguments[0]).doit()
