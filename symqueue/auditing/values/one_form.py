"""One form for each quantity, however the paper or the notation spells it."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp
from sympy.core.symbol import Str

from symqueue.auditing.calculator import ONES, REFUSALS, Ordered, Rows
from symqueue.auditing.context.quantities import OPERATORS, Named, bound_by, read_side, uniform
from symqueue.basics.letters import Name
from symqueue.basics.symbols import name_of, symbol
from symqueue.basics.trees import rebuilt
from symqueue.printing.expressions import text
from symqueue.reading.names import Vocabulary
from symqueue.reading.unknowns import Expectation, Probability, Random
from symqueue.reading.usage import Usage, call_key

INDICES = frozenset("ijklmn")
_VECTOR = re.compile(
    r"(?:\\left|\\[Bb]igl?)?[(\[](.*(?<!\\),.*?)(?:\\right|\\[Bb]igr?)?[)\]](\^\{?(?:T|\\top)\}?)?"
)
_INNER = re.compile(r"\([^()]*\)|\[[^][]*\]")
_D = r"(?:d|\\mathrm\s*\{d\}|\\partial)"
_STIELTJES = re.compile(rf"(?<![A-Za-z\\{{]){_D}\s*([A-Z](?:_\w|_\{{\w+\}})?)\(([a-z])\)")
_OPERATOR = re.compile(  # as in [d/dx + λ] P(x)
    rf"(?:\\left|\\[Bb]igg?l?)?[(\[]\s*(\\frac\s*\{{{_D}\}}\s*\{{{_D}\s*\w\}})\s*([-+].*?)(?:\\right|\\[Bb]igg?r?)?[)\]]"
    r"\s*(\\?[A-Za-z]+(?:[_^](?:\w|\{[^{}]*\}))*\([\w, ]+\))"
)
_RANGELESS = re.compile(r"\\sum(?:\\limits)?_(?:\{\s*([a-z])\s*(?:\\neq?\s*(\w)\s*)?\}|([a-z]))(?!\s*\^)")
_BOLD = r"\\(?:mathbf|boldsymbol|bm|vec)\s*(?:\{\s*%s\s*\}|%s)"


def slots_of(quantity: sp.Basic) -> list[sp.Expr]:
    return quantity.slots if isinstance(quantity, Named) else []


def indices_of(quantity: sp.Basic) -> list[sp.Expr]:
    return [s for s in quantity.args[1] if not isinstance(s, Str)] if isinstance(quantity, Named) else []


def in_general(quantity: sp.Expr, indices: Sequence[sp.Expr], arguments: Sequence[sp.Expr] = ()) -> sp.Expr:
    """With the last of these variables in its slots."""
    if not isinstance(quantity, Named):
        return quantity
    stem, subscripts, own, _ = quantity.args
    free = iter(indices[len(indices) - len(indices_of(quantity)) :])
    subscripts = tuple(s if isinstance(s, Str) else next(free) for s in subscripts)
    return Named(stem, subscripts, tuple(arguments[len(arguments) - len(own) :]), 0)


@lru_cache(maxsize=4096)
def quantities_in(node: sp.Basic) -> frozenset[sp.Expr]:
    """The members, calls and free letters."""
    return frozenset({*node.atoms(Named), *(x for x in node.free_symbols if not x.is_Dummy)})


def families_in(source: str, index: str) -> set[str]:
    """The letters that have this index in a subscript."""
    return set(re.findall(rf"(\\[A-Za-z]+|[A-Za-z])_(?:{index}|\{{[\w, ]*?{index})", source)) - {r"\sum"}


@dataclass(frozen=True)
class Speller:
    """A letter of `wholes` is an index wherever it is the subscript of one of the `families`.

    The arguments of the `counted` functions are indices too, as in p(n, 1). `ranges` has, for an index, the
    limits of the paper's sums over it, and the families that those add up.
    """

    usage: Usage
    wholes: Collection[str] = ()
    families: Collection[str] = ()
    counted: Collection[str] = ()
    ranges: Mapping[str, tuple[str, set[str]]] = field(default_factory=dict)

    def read(self, source: str, indices: Collection[str] = ()) -> sp.Basic | None:
        """One side from its text, with vectors and products of matrices."""
        indices = frozenset(indices)
        source = re.sub(_BOLD % ("1", "1"), r"\\mathbf{e}", re.sub(_BOLD % ("0", "0"), "0", source))
        source = _STIELTJES.sub(r"\1'(\2)\\,d\2", source)
        source = _RANGELESS.sub(self._with_range, source)
        source = _OPERATOR.sub(r"\1 \3 + (0 \2) \3", source) if _OPERATOR.fullmatch(source) else source
        if (vector := _VECTOR.fullmatch(source)) and not re.match(r"[^(\[]*[)\]]", _INNER.sub("", vector[1])):
            entries = re.sub(r",(?![^{}]*\})(?![^()]*\))", r"\\\\" if vector[2] else "&", vector[1])
            source = rf"\begin{{pmatrix}}{entries}\end{{pmatrix}}"
        with suppress(*REFUSALS):
            return self(read_side(source, Vocabulary(usage=self.usage, in_order=_in_order)), indices)
        return None

    def _with_range(self, found: re.Match[str]) -> str:
        index, excluded = found[1] or found[3], found[2]
        limits, families = self.ranges.get(index, ("", set()))
        if families.isdisjoint(families_in(found.string[found.end() :], index)):
            return found[0]
        return rf"\sum{limits} " + (rf"\mathbb{{1}}_{{{index} \neq {excluded}}} " if excluded else "")

    def __call__(self, read: sp.Basic, indices: Collection[str] = ()) -> sp.Basic:
        """From the reader's form. The letters of `indices` are no labels."""
        if read.is_Matrix:
            return Rows(read.cols, *(self(entry, indices) for entry in read))
        return self._spelt(uniform(read, self.usage), frozenset(indices), frozenset())

    def _spelt(self, node: sp.Basic, indices: frozenset[str], bound: frozenset[sp.Basic]) -> sp.Basic:
        if node.is_Symbol and not node.is_Dummy and node.name.strip("+-"):
            name = Name.of(name_of(node))
            if name.stem == "e_mathbf":
                return ONES
            if node in bound or not name.subscripts:
                return symbol(str(name))
            node = Named(Str(str(name)), (), (), 0)
        if isinstance(node, Expectation | Probability):
            free = sorted(node.free_symbols, key=str)
            counts = tuple(x for x in free if x.name in INDICES)
            written = text(node.xreplace({x: symbol("n") for x in counts[:1] if len(counts) == 1}), True)
            return Named(Str(written), counts, tuple(x for x in free if x not in counts), 0)
        if node.is_Matrix:
            return self(node, indices)
        if not node.args:
            return node
        if isinstance(node, OPERATORS):
            bound |= set(bound_by(node))
        parts = [self._spelt(part, indices, bound) for part in node.args]
        if not isinstance(node, Named):
            return rebuilt(node, parts)
        name = Name.of(parts[0].name)
        indices = indices.union(
            self.wholes if name.stem in self.families or len((*name.subscripts, *parts[1])) > 1 else ()
        )
        subscripts = [
            s for part in (*map(Str, name.subscripts), *parts[1]) for s in self._pieces(name, part, indices)
        ]
        if name.stem in self.counted and not parts[3]:
            return Named(Str(name.stem), (*subscripts, *parts[2]), (), 0)
        return Named(Str(name.stem), tuple(subscripts), *parts[2:])

    def _pieces(self, name: Name, part: sp.Basic, indices: frozenset[str]) -> list[sp.Basic]:
        if not isinstance(part, Str):
            return [part]
        is_pair = len(part.name) == 2 and name.stem in self.usage.paired | {name.stem * part.name.isdigit()}
        pieces = list(part.name) if is_pair else [part.name]
        if not all(piece.isdigit() or piece in indices for piece in pieces):
            return [part]
        return [sp.Integer(piece) if piece.isdigit() else symbol(piece) for piece in pieces]

    def calling(self, names: Collection[str]) -> "Speller":
        called = self.usage.called | {call_key(Name.of(name)) for name in names}
        return replace(self, usage=replace(self.usage, called=called))


def _in_order(*factors: sp.Basic) -> sp.Basic:
    """Only capitals and bold letters are taken to be matrices."""
    names = ([Name.of(str(x)) for x in f.atoms(sp.Symbol, Str)] for f in factors)
    count = sum(any(x.base[:1].isupper() or x.accents for x in own) for own in names)
    is_plain = (count < 2 or sp.Tuple(*factors).has(Random)) and not any(f.is_Matrix for f in factors)
    return sp.Mul(*factors) if is_plain else Ordered(*factors)
