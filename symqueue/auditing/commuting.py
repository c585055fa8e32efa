"""Whether a proof for numbers is also one for matrices and operators.

It is, if all its products keep their letters in one order. So a letter need not be known as a matrix: it is
enough that nothing shows it to be a number.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise, product

from symqueue.basics.letters import Name
from symqueue.reading import syntax
from symqueue.reading.syntax import Juxtaposition, Letter, Node, unbraced, walk
from symqueue.reading.usage import call_key, operator_of

_RATES = ("lambda", "mu", "rho")
_FUNCTIONS = (syntax.Root, syntax.Standard, syntax.Suffixed)
_SCALARS = (*_RATES, *"eijkmnstz")


@dataclass(frozen=True)
class Order:
    """The `letters` that may not commute, and the `pairs` of them in the order of some product."""

    letters: frozenset[str] = frozenset()
    pairs: frozenset[tuple[str, str]] = frozenset()

    def __or__(self, other: "Order") -> "Order":
        return Order(self.letters | other.letters, self.pairs | other.pairs)

    def opened(self, base: str | None, letters: frozenset[str]) -> "Order":
        """After an equation in these letters is put in: for those with this base, or else for any of them."""
        inside = {x: letters - {x} for x in letters if base in (None, Name.of(x).base)}
        pairs = (product({a, *inside.get(a, ())}, {b, *inside.get(b, ())}) for a, b in self.pairs)
        found = {(a, b) for some in pairs for a, b in some if base is None or not {a, b} & inside.keys()}
        return Order(self.letters, self.pairs | found)

    def exchanged(self) -> list[str]:
        """Some letters that stand in more than one order, or none."""
        sorter = TopologicalSorter[str]()
        for first, second in sorted(pair for pair in self.pairs if pair[0] != pair[1]):
            sorter.add(second, first)
        try:
            sorter.prepare()
        except CycleError as cycle:
            return sorted(set(cycle.args[1]))
        return []


def looks_like_a_matrix(name: Name) -> bool:
    return name.base[0].isupper() or bool({"mathbf", "vec"} & set(name.accents))


def letters_of_words(chain: syntax.Chain) -> set[str]:
    """Those of an equation between bare products, as in gh = hg. For numbers it would go without saying."""
    kinds = (Letter, Juxtaposition, syntax.Factors, syntax.Group, syntax.Bracket, syntax.Power)
    names, pending = list[Name](), list(chain.sides)
    for node in pending:
        if not isinstance(node, kinds) and not (node in chain.sides and getattr(node, "text", "") == "1"):
            return set()
        names += [node.name] if isinstance(node, Letter) else []
        pending += [node.base] if isinstance(node, syntax.Power) else syntax.children(node)
    is_power = any(isinstance(node, syntax.Power) for node in pending)
    return {name.base for name in names if names.count(name) > 1 or is_power} - {*_RATES, "e"}


def _lone_letter(term: Node) -> Node | None:
    """The B of B, -λB and 2B(s)."""
    factors = syntax.factors_of(term.body if isinstance(term, syntax.Signed) else term)
    heads = (f.head if isinstance(f, Juxtaposition) else f for f in factors)
    rest = [f for f in heads if not _is_plain_number(f)]
    return rest[0] if len(rest) == 1 and isinstance(rest[0], Letter) else None


def _is_plain_number(node: Node) -> bool:
    node = node.body if isinstance(node, syntax.Signed) else node
    return (isinstance(node, syntax.Number) and node.text != "0") or (
        isinstance(node, Letter) and node.name.base in _RATES and not node.name.accents
    )


def _where_numbers_stand(node: Node, known: set[str]) -> Iterator[Node | None]:
    match node:
        case syntax.Fraction():
            yield node.below
        case syntax.Divisor() | syntax.Suffixed(mark="!"):
            yield node.body
        case syntax.Iterated():
            yield from (node.first, node.last)
        case syntax.Terms() if any(map(_is_plain_number, node.terms)):
            yield from map(_lone_letter, node.terms)
        case syntax.Chain():
            for side, value in pairwise(node.sides):
                parts = list(walk(value))
                names = (x.name for x in parts if isinstance(x, Letter) and looks_like_a_matrix(x.name))
                is_scalar = all(call_key(name) in known for name in names) and not any(
                    isinstance(x, syntax.Matrix | syntax.Listed | syntax.Derivative) for x in parts
                )
                if is_scalar and any(_is_plain_number(x) or isinstance(x, syntax.Fraction) for x in parts):
                    yield _lone_letter(side)


def numbers_in(trees: Iterable[Node]) -> set[str]:
    """The `call_key` of each letter that stands where no matrix can: in a divisor, or added to a number."""
    found: set[str] = set()
    for node in (node for tree in trees for node in walk(tree)):
        for place in filter(None, list(_where_numbers_stand(node, found))):
            found |= {call_key(x.name) for x in walk(place) if isinstance(x, Letter)}
    return found


def order_in(side: Node, numbers: Collection[str], matrices: Collection[str], abstract: set[str]) -> Order:
    """Beside a known matrix or operator, a small letter may be what it acts on. The `abstract` letters may
    be anything. A derivative takes the place of its letter in the order, and need not commute with it.
    """
    has_matrix = any(isinstance(x, Letter) and call_key(x.name) in matrices for x in walk(side))
    pairs: set[tuple[str, str]] = set()

    def own(name: Name, argument: str = "") -> set[tuple[str, str]]:
        plain = replace(name.unprimed, accents=tuple(a for a in name.accents if a not in ("dot", "ddot")))
        is_open = looks_like_a_matrix(name) or (has_matrix and name.base not in _SCALARS)
        is_open |= name.base in abstract
        may_be = call_key(plain) in matrices or (is_open and call_key(plain) not in numbers)
        return {(str(plain), argument + "'" * (plain != name))} if may_be and name.base != "I" else set()

    def multiply(factors: Sequence[set[tuple[str, str]]]) -> None:
        for first, second in combinations(factors, 2):
            for (a, s), (b, t) in product(first, second):
                pairs.add((a + s, b + t) if a == b else (a, b))  # P(s) and P(t) are two matrices
                if a == b and "'" in s + t:
                    pairs.add((b + t, a + s))

    def letters(node: Node) -> set[tuple[str, str]]:
        if isinstance(node, Letter):
            return own(node.name)
        if isinstance(node, Juxtaposition) and operator_of(node):
            return letters(node.bracket) if has_matrix else set()
        parts = [letters(part) for part in syntax.children(node)]
        if isinstance(node, Juxtaposition):
            parts[0] = own(node.head.name, f"({node.bracket.text})")
        found = set().union(*parts)
        if isinstance(node, syntax.Derivative):
            is_lone = isinstance(unbraced(node.body), Letter)
            return {(a, s + "'" * (is_lone or bool(s))) for a, s in found}
        if isinstance(node, syntax.Factors | Juxtaposition):
            multiply(parts)
        elif isinstance(node, syntax.Power):
            multiply([parts[0]] * 2)
            multiply([parts[1]] * 2)
        elif isinstance(node, _FUNCTIONS) or (isinstance(node, syntax.Iterated) and node.kind == "prod"):
            multiply([found] * 2)
        return found

    return Order(frozenset(name for name, _ in letters(unbraced(side))), frozenset(pairs))
