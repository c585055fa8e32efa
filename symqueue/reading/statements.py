"""Claims and assumptions: each relation sign with the values of its two sides."""

from dataclasses import dataclass, replace
from decimal import Decimal

import sympy as sp

from symqueue.basics.errors import InputError
from symqueue.printing.lines import Statement
from symqueue.reading import syntax
from symqueue.reading.binding import bind
from symqueue.reading.binding_scope import Scope
from symqueue.reading.grammar import parse_conditions, parse_display
from symqueue.reading.letter_values import opaque
from symqueue.reading.names import Vocabulary
from symqueue.reading.side_conditions import COMPARISONS, Conditions, conditions_of
from symqueue.reading.syntax import Chain, Display, Node
from symqueue.reading.usage import Usage

_UNCLEAR = {
    "comma": "this may be a condition or another claim; give conditions as assumptions, and part claims"
    " with ;",
    "space": "a wide space may be a product or part two formulas; use \\cdot or ;",
    "implies": "give what is assumed as assumptions, and what follows as the claim",
}


@dataclass(frozen=True)
class Link:
    """One relation of a claim, and where its two sides and its sign stand in the user's text.

    Both sides have real values only in the `domain`. The relation is claimed under the side `conditions`,
    and where the values in `whole` are whole numbers. `unit` is the last place of a side that is one decimal.
    """

    statement: Statement
    start: int = 0
    sign: tuple[int, int] = (0, 0)
    end: int = 0
    domain: tuple[Statement, ...] = ()
    conditions: tuple[Statement, ...] = ()
    whole: tuple[sp.Expr, ...] = ()
    unit: sp.Rational | None = None


class Reading:
    """The values of a display's parts under one vocabulary. Each method raises `InputError` if it must."""

    def __init__(self, display: Display, vocabulary: Vocabulary) -> None:
        vocabulary = replace(vocabulary, usage=vocabulary.usage or Usage())
        self.scope = Scope(bind, display.text, display.chains, vocabulary, display.typeset)
        self._sides: dict[int, tuple[Node, sp.Basic, tuple[Statement, ...]]] = {}

    def side(self, node: Node) -> tuple[sp.Basic, tuple[Statement, ...]]:
        """A value, and where it is defined."""
        if id(node) not in self._sides:
            self.scope.domain = []
            self._sides[id(node)] = node, self.scope.value(node), tuple(dict.fromkeys(self.scope.domain))
        return self._sides[id(node)][1:]

    def conditions(self, *chains: Chain) -> Conditions:
        """The relations that the chains state, and the values that they say are whole."""
        return conditions_of(self.scope, chains)

    def _side_condition(self, chain: Chain) -> Conditions:
        """In a document, one that cannot be read leaves room for a proof, but not for a refutation."""
        try:
            return self.conditions(chain)
        except InputError:
            if not self.scope.typeset:
                raise
        return [Statement(opaque(self.scope, chain), sp.S.Zero, "!=")], []

    def link(self, chain: Chain, k: int) -> Link:
        """The sign k of a chain, between the sides k and k + 1."""
        sides, sign = chain.sides[k : k + 2], chain.signs[k]
        (first, before), (second, after) = map(self.side, sides)
        if sign.relation not in (*COMPARISONS, "~"):
            raise self.scope.error(sign, f"the relation {self.scope.source(sign)} is not known here")
        stated = [self._side_condition(condition) for condition in chain.conditions]
        decimals = [number for side in sides if (number := decimal_of(side))]
        is_cut = sign.relation == "=" and any(number.is_cut for number in decimals)
        return Link(
            Statement(first, second, "~" if is_cut else sign.relation),
            sides[0].span[0],
            sign.span,
            sides[1].span[1],
            tuple(dict.fromkeys(before + after)),
            tuple(relation for relations, _ in stated for relation in relations),
            tuple(value for _, whole in stated for value in whole),
            max(map(unit_of, decimals), default=None),
        )


def decimal_of(side: Node) -> syntax.Number | None:
    side = syntax.unbraced(side.body if isinstance(side, syntax.Signed) else side)
    return side if isinstance(side, syntax.Number) and not side.text.isdigit() else None


def unit_of(number: syntax.Number) -> sp.Rational:
    return sp.Integer(10) ** Decimal(number.text).as_tuple().exponent


def _within_rounding(reading: Reading, chain: Chain, k: int) -> Link:
    """An approximation as an inequality: a decimal must be the value rounded or, with dots, cut."""
    link = reading.link(chain, k)
    if link.statement.relation != "~":
        return link
    left, right = link.statement.left, link.statement.right
    if link.unit is None or left.is_Matrix or right.is_Matrix:
        raise reading.scope.error(
            chain.signs[k], "\\approx is not known without a decimal, whose digits say how near"
        )
    is_cut = any(number.is_cut for side in chain.sides[k : k + 2] if (number := decimal_of(side)))
    bound = link.unit if is_cut else link.unit / 2
    return replace(link, statement=Statement(sp.Abs(left - right, evaluate=False), bound, "<="))


def read_claim(text: str, vocabulary: Vocabulary) -> list[Link]:
    display = parse_display(text, vocabulary)
    reading, links = Reading(display, vocabulary), []
    scope = reading.scope
    for before, chain in zip((None, *display.chains), display.chains, strict=False):
        if chain.remarks or chain.lead == "words" or not chain.sides:
            raise scope.error(
                (*chain.remarks, chain)[0],
                "words beside a claim are not read; give conditions as assumptions",
            )
        if before and chain.lead not in ("", "and"):
            gap = Node((before.span[1], chain.span[0])) if chain.lead == "space" else chain
            raise scope.error(gap, _UNCLEAR.get(chain.lead, _UNCLEAR["comma"]))
        if not chain.signs:
            reading.side(chain.sides[0])
            raise scope.error(Node((chain.span[1],) * 2), "expected =, <, > or another relation")
        links += [_within_rounding(reading, chain, k) for k in range(len(chain.signs))]
    if not links:
        raise InputError("expected a claim with =, <, > or another relation")
    return links


def read_assumption(text: str, vocabulary: Vocabulary) -> Conditions:
    """The relations of an assumption such as ``a, b > 0`` or ``p \\in (0, 1]``, and what it says is whole."""
    display = parse_conditions(text, vocabulary)
    if not display.chains:
        raise InputError("expected an assumption with =, <, > or another relation")
    reading = Reading(display, vocabulary)
    relations, whole = reading.conditions(*display.chains)
    return relations + list(dict.fromkeys(reading.scope.domain)), whole
