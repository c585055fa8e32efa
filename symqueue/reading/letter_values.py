"""The values of letters, and of what is known only by its text."""

import re
from dataclasses import replace

import sympy as sp
from sympy.core.symbol import Str

from symqueue.basics.errors import InputError
from symqueue.basics.letters import BRACKETED, LABELLED, LETTER_COMMANDS, Name
from symqueue.basics.symbols import Juxtaposed, Subscripted, symbol
from symqueue.reading import syntax
from symqueue.reading.binding_scope import Scope
from symqueue.reading.markup import squeezed
from symqueue.reading.operations import MATRICES
from symqueue.reading.syntax import Letter, Node
from symqueue.reading.unknowns import Opaque, Random
from symqueue.reading.usage import pieces_of

_LETTER = re.compile(
    r"\\(?:text\w*|mbox)\s*\{(?P<prose>[^{}]*)\}|(?:\\(?P<command>[A-Za-z]+)|(?P<latin>[A-Za-z]))"
    r"(?=(?:_\{?(?P<script>[A-Za-z0-9]))?)"
)


def opaque(scope: Scope, node: Node, text: str | None = None) -> sp.Expr:
    """A value that may depend on every letter of its text."""
    scope.only_in_claims(node, "a quantity with no formula")
    text = squeezed(scope.source(node)) if text is None else text
    names = []
    for found in _LETTER.finditer(text):
        names += re.findall(r"\b[A-Za-z]\b", found["prose"] or "")
        if base := found["latin"] or (found["command"] in LETTER_COMMANDS and found["command"]):
            names += [base, f"{base}_{found['script']}"] if found["script"] else [base]
    names += [index for index in scope.indices if Name.of(index).base in names]
    values = [_named(scope, Name.of(name)) for name in dict.fromkeys(names)]
    return Opaque(Str(text), *(value for value in values if not isinstance(value, MATRICES)))


def is_euler(scope: Scope, node: Node, exponent: Node | None = None) -> bool:
    """A lone e is Euler's number beside powers of e, and in a claim unless it is used as a variable:
    it goes on an alphabet, or stands in both the claim and an assumption.

    In a paper with an e of its own, only the base of a power such as e^{-λt} is the number.
    """
    if isinstance(node, syntax.Constant):
        return node.name == "e"
    if not isinstance(node, Letter) or str(node.name) != "e" or node.scripts or node.font == r"\mathit":
        return False
    if "e" in scope.indices or (not exponent and "e" in scope.vocabulary.names):
        return False
    if scope.typeset and "e" in scope.usage.parameters:
        return exponent is not None and not syntax.letters_in(exponent) <= {*"ijkmn"}
    if exponent or (scope.local if scope.typeset else scope.usage).has_exponential:
        return True
    wider = scope.vocabulary.usage
    return wider is not None and not (scope.typeset or "e" in wider.bare or {"c", "d"} <= scope.local.bare)


def _is_circle(scope: Scope) -> bool:
    """In a document, a plain π is the number if it is a factor under a root, or the angle of a sine."""
    parts = [part for formula in scope.formulas for part in syntax.walk(formula)]
    insides = [part.body for part in parts if isinstance(part, syntax.Root)]
    insides += [p.arguments[0] for p in parts if isinstance(p, syntax.Standard) and p.name in ("sin", "cos")]
    factors = (factor for inside in insides for factor in syntax.factors_of(inside))
    return "pi" not in {*scope.vocabulary.names, *scope.usage.parameters} and any(
        isinstance(f, Letter) and str(f.name) == "pi" for f in factors
    )


def letter_value(scope: Scope, node: Letter) -> sp.Basic:
    if node.name.base == "e" and is_euler(scope, node):
        return sp.E
    if scope.typeset and str(node.name) == "pi" and _is_circle(scope):
        return sp.pi
    if node.name.base == "partial":
        raise scope.error(node, "this is not a clear derivative")
    value = head_value(scope, node)
    if scope.random and str(node.name) in scope.random and not isinstance(value, Opaque):
        return Random(value)
    return value


def head_value(scope: Scope, node: Letter) -> sp.Basic:
    """The symbol with this name, a member of a family, or what the vocabulary says that it stands for."""
    name = node.name
    if node.scripts:
        scope.only_in_claims(node, "such a subscript")
        try:
            with scope.anywhere():
                parts = [scope.scalar(script) for script in node.scripts]
        except InputError:
            return opaque(scope, node)
        parts += [
            part
            for subscript in name.subscripts
            for part in _indexed(scope, node, subscript, set(scope.indices))
        ]
        return (
            Subscripted(Str(name.stem), *parts) if any(p.free_symbols for p in parts) else opaque(scope, node)
        )
    if name.subscripts and str(name) not in scope.indices:
        running = {*scope.indices, *_family_indices(scope, name)}
        if running:
            parts = [
                part for subscript in name.subscripts for part in _indexed(scope, node, subscript, running)
            ]
            if any(part.free_symbols for part in parts):
                return Subscripted(Str(name.stem), *parts)
    return symbol(str(name)) if str(name) in scope.random else scope.do(node, _named, scope, name)


def _family_indices(scope: Scope, name: Name) -> set[str]:
    """The n of π_n and the c of π_c, if π is a family. The q of L_q is a label, unless q counts something."""
    usage, found = scope.usage, set()
    if (
        scope.takes_unknowns
        and name.unprimed.stem in usage.families
        and str(name) not in scope.vocabulary.names
    ):
        for subscript in name.subscripts:
            letters = {piece for piece in pieces_of(subscript) if piece.isalpha()}
            if re.search("[-+]", subscript) or letters <= {*"ijklmn", *usage.counters}:
                found |= letters
    return found - scope.random


def _named(scope: Scope, name: Name) -> sp.Basic:
    meaning = scope.vocabulary.meaning
    if str(name) not in scope.indices and meaning and (value := meaning(str(name))) is not None:
        return value
    return symbol(str(name))


def _indexed(scope: Scope, node: Letter, subscript: str, running: set[str]) -> list[sp.Basic]:
    """A subscript as expressions in the letters that run: n+1, or n and 1 for n1."""
    pieces = pieces_of(subscript)
    if subscript in (LABELLED, BRACKETED) or running.isdisjoint(pieces):
        return [Str(subscript)]
    if not re.search("[+-]", subscript) and not _is_multiple(scope, node, pieces):
        parts = [symbol(p) if p in running else Str(p) for p in pieces]
        return parts if len(parts) == 1 else [Juxtaposed(*parts)]
    total = sp.S.Zero
    for sign, term in re.findall(r"([+-]?)(\w+)", subscript):
        factors = pieces_of(term)
        if any(
            len(f) > 9 or (f.isalpha() and len(f) > 1 and f not in LETTER_COMMANDS) for f in factors
        ) or any(map(str.isdigit, factors[1:])):
            raise scope.error(node, f"the subscript '{subscript}' is not a sum of indices and numbers")
        total += int(f"{sign}1") * sp.Mul(*(sp.Integer(f) if f.isdigit() else symbol(f) for f in factors))
    return [total]


def _is_multiple(scope: Scope, node: Letter, pieces: list[str]) -> bool:
    """Whether the 2i of x_{2i} is twice i, as against row 2 and column i. The other subscripts of x tell."""
    if len(pieces) != 2 or not pieces[0].isdigit() or int(pieces[0]) < 2:
        return False
    stem, written = node.name.stem, "".join(pieces)
    known = [name.subscripts for name in map(Name.of, scope.vocabulary.names) if name.stem == stem]
    is_paired = bool({stem, f"{stem}_{pieces[0]}"} & scope.usage.paired) or any(
        len(s[0]) == 2 for s in known if s
    )
    is_single = stem in scope.usage.single or any(len(s[0]) == 1 for s in known if s)
    if is_paired == is_single:
        cause = f"the subscript {written} may be a product or two subscripts"
        raise scope.error(node, f"{cause}; write {pieces[0]} \\cdot {pieces[1]} or {','.join(pieces)}")
    return is_single


def labelled(scope: Scope, base: Node, exponent: Node) -> Letter | None:
    """The letter of x^{(n+1)}, if other labels of x show that this is no power."""
    label = re.fullmatch(r"\{\(([A-Za-z0-9]+(?:[-+][A-Za-z0-9]+)+)\)\}", squeezed(scope.source(exponent)))
    if label and isinstance(base, Letter) and base.name.stem in scope.usage.labelled:
        return replace(base, name=replace(base.name, subscripts=(*base.name.subscripts, LABELLED, label[1])))
    return None
