"""The chains of relations in a paper, each with the values of its sides and the places of its signs."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from symqueue.auditing.calculator import REFUSALS
from symqueue.auditing.commuting import Order, letters_of_words, numbers_in, order_in
from symqueue.auditing.context.assertions import Assertion
from symqueue.auditing.context.cues import (
    FOLLOWS,
    GIVES,
    approximates,
    assumes,
    cited_in,
    cue_of,
    explains,
    names,
    opens_a_case,
    unit_in,
)
from symqueue.auditing.context.either_sign import ABSTRACT, COMPLEX
from symqueue.auditing.context.hypotheses import Standing, ends_its_paragraph, standings
from symqueue.auditing.context.memory import Position
from symqueue.auditing.context.quantities import uniform
from symqueue.auditing.context.rewriting import Rule
from symqueue.auditing.declarations import matrices_in, new_meanings, ranges_in
from symqueue.auditing.source.passages import Passage, Place
from symqueue.basics.errors import InputError
from symqueue.basics.letters import Name
from symqueue.basics.progress import pulse
from symqueue.basics.trees import is_singular
from symqueue.printing.lines import Statement
from symqueue.reading import syntax
from symqueue.reading.grammar import parse_display
from symqueue.reading.markup import without_markup
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import Reading, decimal_of, unit_of
from symqueue.reading.usage import Usage, usage_of

_NEAR_A_LIMIT = re.compile(r"\\(?:to|rightarrow|uparrow|downarrow)\b|\b(?:large|small|as)[\s~]+(?:\$|\Z)")
_HEDGES = re.compile(r"\b(?:for|if|when|as|large|small|provided|unless|at)\b")


@dataclass(frozen=True)
class Side:
    """`read` is its value as the reader gave it, or else `trouble` says why there is none.

    `slack` is how far off it may be if it is one decimal, and `rounding` the relative error of the decimals
    that it holds. `order` is that of its letters that may be matrices.
    """

    source: str
    read: sp.Basic | None = None
    value: sp.Expr | None = None
    trouble: str = ""
    slack: sp.Rational | None = None
    rounding: float = 0.0
    order: Order = field(default_factory=Order)


@dataclass(frozen=True)
class RelationSign:
    source: str
    relation: str
    defines: bool
    place: Place
    number: int = 0


@dataclass(frozen=True)
class ReadChain:
    """A chain that is `explaining` says what the letters of the display before it mean.

    It `is_case` if it is inline after a word such as "if", and `is_assumed` after one such as "suppose".
    It `is_rough` if the words before it speak of an approximation. `unit` is that of time after it.
    `renamed` are the letters to which words have given a meaning since the chain before.
    It `is_naming` if its words or its sign say that it brings in a name.
    `ranges` says which letters the paper has called positive, real or complex.
    """

    sides: tuple[Side, ...]
    signs: tuple[RelationSign, ...]
    position: Position
    is_inline: bool = False
    conditions: tuple[Statement, ...] = ()
    whole: tuple[sp.Expr, ...] = ()
    cue: str = ""
    hedged: bool = False
    explaining: bool = False
    is_case: bool = False
    is_assumed: bool = False
    is_rough: bool = False
    unit: str = ""
    renamed: tuple[Name, ...] = ()
    ranges: Mapping[str, str] = field(default_factory=dict)
    standing: Standing = field(default_factory=Standing)
    is_naming: bool = False

    def assertion(self, first: int, last: int, relation: str = "=") -> Assertion | None:
        """The relation between two sides. A condition such as n = 0 is put in."""
        left, right = self.sides[first], self.sides[last]
        if left.value is None or right.value is None:
            return None
        slack = max((side.slack for side in (left, right) if side.slack), default=None)
        said = Assertion(left.value, right.value, relation, self.conditions, self.whole, slack)
        try:
            for condition in (c for c in self.conditions if c.relation == "=" and c.left.is_Symbol):
                said = Rule(condition.left, condition.right).applied(said)
        except REFUSALS:
            return None
        kept = tuple(c for c in said.conditions if c.relation != "=" or c.left != c.right)
        return None if is_singular(said.parts) else replace(said, conditions=kept)


def chains_of(passages: Sequence[Passage], functions: set[str]) -> tuple[list[ReadChain], Usage]:
    """The chains with their signs numbered, and how the whole paper uses its letters."""
    displays: list[syntax.Display | InputError] = []
    for passage in passages:
        pulse()
        try:
            displays.append(parse_display(passage.text, typeset=True))
        except InputError as error:
            displays.append(error)
    trees = [chain for display in displays if isinstance(display, syntax.Display) for chain in display.chains]
    usage = usage_of(trees, typeset=True)
    usage = replace(usage, called=usage.called | functions, families=usage.families | _families(trees))
    usage = replace(usage, brackets=set())
    if any(re.search(r"(?<!incomplete )beta[- ]function", p.before + p.after, re.I) for p in passages):
        is_loss = any(re.search(r"Erlang(?:'s)?\W+(?:B\b|loss)", p.before) for p in passages)
        usage = replace(usage, betas={"beta"} if is_loss else {"B", "beta"})
    matrices, ranges = list(matrices_in(passages, displays)), list(ranges_in(passages, displays))
    numbers, standing, paragraph = numbers_in(trees), standings(passages), 0
    found: list[ReadChain] = []
    for number, (passage, display) in enumerate(zip(passages, displays, strict=True)):
        pulse()
        labels = frozenset(label for _, label in passage.labels)
        position = Position(passage.blocks, number, 0, labels, cited_in(passage.before), paragraph)
        paragraph += ends_its_paragraph(passage)
        local = replace(usage, matrices=matrices[number])
        for chain in _chains(passage, display, local, position, numbers, ranges[number]):
            is_defined = any(sign.defines for sign in chain.signs[:1])
            is_naming = chain.explaining or is_defined or (chain.cue == GIVES and names(passage.before))
            chain = replace(chain, ranges=ranges[number], standing=standing[number], is_naming=is_naming)
            last = found[-1] if found and not (found[-1].is_inline or chain.is_inline) else None
            if last and not chain.sides[0].source and last.position.passage == number - 1:
                found[-1:] = _continued(last, chain)
            else:
                found.append(chain)
    found = [chain for chain in found if chain.signs]
    count, pending = 0, deque(new_meanings(passages, displays))
    for k, chain in enumerate(found):
        while pending and pending[0][0] <= chain.position.passage:
            chain = replace(chain, renamed=(*chain.renamed, pending.popleft()[1]))
        signs = tuple(replace(sign, number=count + j) for j, sign in enumerate(chain.signs))
        found[k], count = (
            replace(chain, signs=signs, position=replace(chain.position, chain=k)),
            count + len(signs),
        )
    return found, usage


def _continued(last: ReadChain, chain: ReadChain) -> list[ReadChain]:
    """A display that begins with a sign goes on from the one before, or else gives another case of it."""
    if not last.signs or (last.conditions and chain.conditions not in ((), last.conditions)):
        first = last.sides[-2 if last.signs else 0]
        return [
            last,
            replace(chain, sides=(first, *chain.sides[1:]), cue=last.cue, hedged=last.hedged or chain.hedged),
        ]
    sides, signs = last.sides + chain.sides[1:], last.signs + chain.signs
    return [replace(last, sides=sides, signs=signs, hedged=last.hedged or chain.hedged)]


def _families(trees: Sequence[syntax.Chain]) -> set[str]:
    """The stems that have both an index and a number as a subscript, as in p_n and p_0."""
    kinds: dict[str, set[bool]] = defaultdict(set)
    for node in (node for tree in trees for node in syntax.walk(tree) if isinstance(node, syntax.Letter)):
        name: Name = node.name.unprimed
        if len(name.subscripts) == 1 and (
            name.subscripts[0].isdigit() or name.subscripts[0] in tuple("ijklmn")
        ):
            kinds[name.stem].add(name.subscripts[0].isdigit())
    return {stem for stem, seen in kinds.items() if len(seen) == 2}


def _chains(
    passage: Passage,
    display: syntax.Display | InputError,
    usage: Usage,
    position: Position,
    numbers: set[str],
    ranges: Mapping[str, str],
) -> Iterator[ReadChain]:
    is_inline = passage.environment == "inline"
    if isinstance(display, InputError):
        if (at := passage.text.find("=")) >= 0:
            sides = (Side(part, trouble=_cause(display)) for part in passage.text[:400].partition("=")[::2])
            yield ReadChain(
                tuple(sides), (RelationSign("=", "=", False, passage.place(at)),), position, is_inline
            )
        return
    reading = Reading(display, Vocabulary(usage=usage))
    imaginary = {x for x, kind in ranges.items() if kind in (COMPLEX, ABSTRACT)} | _imaginary_unit(display)
    imaginary |= {key.removesuffix("_") for key in usage.matrices}
    # OCR tools give a long left side a display of its own.
    is_whole = (
        not is_inline and len(display.chains) == 1 and not passage.after.strip() and passage.before.strip()
    )
    for chain in (chain for chain in display.chains if chain.signs or (is_whole and not passage.doubt)):
        is_asymptotic = r"\sim" in passage.text and _NEAR_A_LIMIT.search(
            passage.before[-60:] + passage.after[:40]
        )
        if is_inline and not is_asymptotic and all(s.relation in ("in", "to", "other") for s in chain.signs):
            continue
        conditions, whole, hedged = _conditions(reading, chain, usage)
        cue = {"implies": FOLLOWS, "where": GIVES, "if": GIVES}.get(chain.lead)
        unreal = imaginary | (_freed_of_bars(chain) - ranges.keys())
        sides = (_if_real(_side_of(reading, node, usage), node, unreal) for node in chain.sides)
        sides = (Side(side.source, trouble=passage.doubt) if passage.doubt else side for side in sides)
        abstract = letters_of_words(chain) - ranges.keys() | {x for x in ranges if ranges[x] == ABSTRACT}
        orders = (order_in(node, numbers, usage.matrices, abstract) for node in chain.sides)
        yield ReadChain(
            tuple(replace(side, order=order) for side, order in zip(sides, orders, strict=True)),
            tuple(
                RelationSign(reading.scope.source(s), s.relation, s.defines, passage.place(s.span[0]))
                for s in chain.signs
            ),
            position,
            is_inline,
            conditions,
            whole,
            cue or cue_of(passage.before, passage.after),
            hedged or any(_HEDGES.search(remark.text) for remark in chain.remarks),
            chain.lead == "where" or (explains(passage.before) if is_inline else _is_gloss(chain)),
            is_inline and opens_a_case(passage.before),
            assumes(passage.before),
            approximates(passage.before),
            unit_in(passage.after),
            _letters_set(chain) if passage.doubt else (),
        )


def _letters_set(chain: syntax.Chain) -> tuple[Name, ...]:
    """The letter to which the chain may give a new formula."""
    letters = (node.name for node in syntax.walk(chain.sides[0]) if isinstance(node, syntax.Letter))
    return tuple(letters)[:1] if chain.signs[0].relation == "=" else ()


def _imaginary_unit(display: syntax.Display) -> set[str]:
    """An i may be one unless it is a subscript, is summed over, or stands beside other indices."""
    names = [x.name for chain in display.chains for x in syntax.walk(chain) if isinstance(x, syntax.Letter)]
    is_index = any(name.base in "jkmn" or "i" in "".join(name.subscripts) for name in names)
    return set() if is_index or "i" in usage_of(display.chains).counters else {"i"}


def _freed_of_bars(chain: syntax.Chain) -> set[str]:
    """The letters of |x|², and those that an equation has both between bars and outside them.

    Only a real number can lose its bars in these ways.
    """

    def letters(*nodes: syntax.Node) -> list[str]:
        return [x.name.base for node in nodes for x in syntax.walk(node) if isinstance(x, syntax.Letter)]

    def moduli(node: syntax.Node) -> list[syntax.Node]:
        return [x for x in syntax.walk(node) if isinstance(x, syntax.Standard) and x.name == "abs"]

    powers = [x for x in syntax.walk(chain) if isinstance(x, syntax.Power)]
    inside, everywhere = letters(*moduli(chain)), letters(*chain.sides)
    found = set(letters(*(modulus for power in powers for modulus in moduli(power.base))))
    if all(sign.relation == "=" for sign in chain.signs):
        found |= {x for x in inside if everywhere.count(x) > inside.count(x)}
    return {x for x in found if x.islower()} - {*"ejklmnt", "lambda", "mu", "rho"}


def _if_real(side: Side, node: syntax.Node, imaginary: set[str]) -> Side:
    """The rules for moduli, and for roots and logarithms of products, hold for real numbers only."""
    for part in syntax.walk(node):
        if isinstance(part, syntax.Standard) and part.name in ("abs", "Re", "re", "log", "ln"):
            inside, is_modulus = part.arguments[0], part.name not in ("log", "ln")
        elif isinstance(part, syntax.Root):
            inside, is_modulus = part.body, False
        elif isinstance(part, syntax.Power) and any(
            isinstance(x, syntax.Fraction | syntax.Divisor) for x in syntax.walk(part.exponent)
        ):
            inside, is_modulus = part.base, False
        else:
            continue
        while isinstance(inside, syntax.Group):
            inside = inside.body
        is_plain = isinstance(inside, syntax.Letter) and (part is node or not is_modulus)
        if is_plain or (isinstance(inside, syntax.Terms) and not is_modulus):
            continue
        if letters := imaginary & {x.name.base for x in syntax.walk(inside) if isinstance(x, syntax.Letter)}:
            return Side(side.source, side.read, trouble=f"{min(letters)} may be complex, or a matrix")
    return side


def _is_gloss(chain: syntax.Chain) -> bool:
    """Whether it is a short definition beside a formula, as in "p_n = (1 - ρ)ρ^n, ρ = λ/μ"."""
    is_short = len(chain.signs) == 1 and chain.span[1] - chain.span[0] <= 45
    return chain.lead in ("comma", "space") and is_short and isinstance(chain.sides[0], syntax.Letter)


def _conditions(
    reading: Reading, chain: syntax.Chain, usage: Usage
) -> tuple[tuple[Statement, ...], tuple[sp.Expr, ...], bool]:
    relations, whole, hedged = list[Statement](), list[sp.Expr](), False
    for condition in chain.conditions:
        try:
            stated, counts = reading.conditions(condition)
            relations += [
                Statement(uniform(s.left, usage), uniform(s.right, usage), s.relation) for s in stated
            ]
            whole += counts
        except REFUSALS:
            hedged = True
    finite = (
        s
        for s in relations
        if isinstance(s.left, sp.Expr) and not (s.left.is_infinite or s.right.is_infinite)
    )
    return tuple(finite), tuple(whole), hedged


def _cause(error: Exception) -> str:
    return str(error).partition(", at character")[0].splitlines()[0]


def _side_of(reading: Reading, node: syntax.Node, usage: Usage) -> Side:
    source = " ".join(
        re.sub(r"[^\s -~\xa0-\U0010ffff]", " ", without_markup(reading.scope.source(node))).split()
    )
    if percent := re.fullmatch(r"(\d{1,6}(?:\.(\d{1,9}))?)(?:\s|\\[,; ])*\\%[\s.,]*", source):
        value, unit = sp.Rational(percent[1]) / 100, sp.Rational(1, 100 * 10 ** len(percent[2] or ""))
        return Side(source, value, value, slack=unit / 2)
    try:
        read = reading.side(node)[0]
        if not isinstance(read, sp.Expr) or read.is_Matrix or read.is_infinite:
            return Side(source, read, trouble="only finite numbers are compared, and no matrices")
        value = uniform(read, usage)
    except REFUSALS as error:
        return Side(
            source, trouble=_cause(error) if isinstance(error, InputError) else "it has no clear value"
        )
    numbers = [n for n in syntax.walk(node) if isinstance(n, syntax.Number) and not n.text.isdigit()]
    rounding = sum(float(unit_of(n)) / 2 / float(n.text) for n in numbers if _may_be_rounded(n.text))
    slack = unit_of(lone) / (1 if lone.is_cut else 2) if (lone := decimal_of(node)) else None
    return Side(source, read, value, slack=slack, rounding=rounding)


def _may_be_rounded(decimal: str) -> bool:
    """Short ones such as 0.8, 1.5 and 0.75 are data."""
    digits = decimal.replace(".", "").lstrip("0")
    return len(digits) > 1 and not (len(digits) <= 3 and digits.endswith(("25", "75")) or digits[1:] == "5")
