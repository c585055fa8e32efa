"""What a paper says in words about its letters: that one is a matrix, its range, or a new meaning."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from symqueue.auditing.context.either_sign import ABSTRACT, COMPLEX, POSITIVE, REAL
from symqueue.auditing.context.memory import Position
from symqueue.auditing.context.quantities import COUNTERS
from symqueue.auditing.source.passages import Passage
from symqueue.basics.errors import InputError
from symqueue.basics.letters import Name
from symqueue.reading import syntax
from symqueue.reading.usage import call_key, is_capital

Displays = Sequence[syntax.Display | InputError]

_ARRAY = (
    r"(?:matri(?:x|ces)|representation"
    r"|(?:vector|generator|block|operator|semigroup|(?:Markov|transition) kernel)s?)"
)
_ARRAY_BEFORE = re.compile(rf"\b{_ARRAY}[\s~]*$", re.IGNORECASE)
_ARRAY_AFTER = re.compile(
    rf"\s*(?:be|is|are|denotes?)\s+(?:(?!(?:of|in|for|by|to|with)\b)[\w-]+\s+){{0,4}}{_ARRAY}\b"
)
_IN_MATRICES = re.compile(
    r"(?<![\\A-Za-z])((?:[A-Za-z](?:_\w)?[\s,]*){1,8})\\in\b[^^=]{1,20}\^\s*\{[^{}]{1,20}\\times"
)
_ADJECTIVE = r"(?P<kind>positive|non-?negative|negative|reals?|complex|either sign|any sign)"
_RANGE_BEFORE = re.compile(
    rf"\b{_ADJECTIVE}(?:[\s-]+(?:real|valued|numbers?|constants?|\w*(?:ers?|bles?))){{0,3}}[\s~]*$"
)
_RANGE_AFTER = re.compile(
    r"(?:[^.$]{0,40}\b(?:may|can) be\s+|\s*(?:be|is|are|denotes?|has|have|takes?)\s+"
    r"(?:(?!(?:in|for|by|to|with|not|the)\b)[\w-]+\s+){0,3}?|\s*)"
    rf"{_ADJECTIVE}\b(?!\s+(?:part|recurrent))"
)
# A letter that is brought in as "a ..." is a number only if one of these words describes it.
_NUMERIC = (
    r"real|number|integer|constant|scalar|rate|parameter|probabilit|variable|time|value|bound|cost|weight"
    r"|function|sequence|process|distribut|densit|index|indices|positive|negative|rational|fraction|large|small"
)
_NO_NUMBER = rf"(?!(?:[\w-]+\s+){{0,4}}?[\w-]*(?:{_NUMERIC}))"
_THING_AFTER = re.compile(
    rf"\s*(?:(?:be|is|denotes?)\s+(?:an?|any|some)|be(?!\s+(?:the|as|\w+ed|given)\b)|are\s+(?=(?:\w+\s+)?\w+s\s+of\b))"
    rf"\s*\b{_NO_NUMBER}[a-z]|\s*(?:belongs?\s+to|lies?\s+in|in)\s+(?:an?|the)\s+{_NO_NUMBER}(?:\w+\s+)?(?:group|ring|algebra)"
    r"|[\s,]*(?:be|is|denotes?|an?)\b[^.,$]{0,40}\broot of unity"
)
_THING_BEFORE = re.compile(r"\b(?:elements?|roots? of unity|complex \w+)[\s~]*$")
_LETTER = r"(?<![A-Za-z\\_^])\\?([A-Za-z]+)(?:_(?:\w|\{[^{}]*\}))?"
_AT_MOST = r"\s*(?:<|\\leq?(?:slant)?(?![a-z]))\s*"
_MEMBERS = rf"(?P<letters>{_LETTER}(?:\s*,\s*{_LETTER}){{0,8}})[\s)]*\\in(?![a-z])\s*"
_SET = r"\{?\s*(?:\\(?:math\w+|Bbb|bf)|I\\!)?[\s{]*\\?"
_RANGES = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        (ABSTRACT, rf"^\s*(?![i-n]\b){_MEMBERS}{_SET}[A-Z]"),
        (REAL, rf"{_MEMBERS}(?:{_SET}[RZQ]|\\Re|(?:\\left)?[(\[]\s*-)"),
        (REAL, rf"-\s*[\\\w./]+{_AT_MOST}(?P<letters>{_LETTER})"),
        (REAL, rf"^\s*(?P<letters>{_LETTER}){_AT_MOST}(?:0(?!\.\d)|-)"),
        (POSITIVE, rf"{_MEMBERS}(?:{_SET}(?:N|[RZQ][\s}}]*[_^][\s{{]*(?:[+>]|\\ge))|(?:\\left)?[(\[]\s*\d)"),
        (COMPLEX, rf"{_MEMBERS}{_SET}C"),
        (COMPLEX, rf"\b(?:Re|Im)\b(?:[\s}}({{]|\\,|\\left)*(?P<letters>{_LETTER})"),
        (
            COMPLEX,
            rf"^\s*(?P<letters>{_LETTER})\s*=\s*(?:\\?\w+\s*[-+]\s*i\s*\\?\w+|\w?\s*e\^\{{i[^{{}}]*\}})\W*$",
        ),
        (COMPLEX, r"^\s*\|\s*(?P<letters>z)\s*\|\s*(?:[<=]|\\le)"),
    )
]
_NAMING_BEFORE = re.compile(r"\b(?:(let)|(?:denote|write)\s+by|redefine)(?:\s+now)?[\s~]*$", re.IGNORECASE)
_NAMING_AFTER = re.compile(r"\s*(now\s+)?(?:be|denotes?|stands? for|represents?|means?)\b")
_LISTING = re.compile(r"\s*(?:,|,?\s*and)[\s~]*")


def _runs(
    passages: Sequence[Passage], displays: Displays
) -> Iterator[tuple[int, list[syntax.Node], str, str]]:
    """Inline formulas as in "A, B and C": where they start, their first sides, and the words around them."""
    start = 0
    for k, passage in enumerate(passages):
        following = passages[k + 1] if k + 1 < len(passages) else None
        is_inline = following is not None and following.environment == "inline"
        if passage.environment == "inline":
            if is_inline and _LISTING.fullmatch(passage.after):
                continue
            read = (d for d in displays[start : k + 1] if isinstance(d, syntax.Display))
            sides = [syntax.unbraced(x) for display in read for c in display.chains for x in c.sides[:1]]
            sides = [side.body if isinstance(side, syntax.Group) else side for side in sides]
            items = [x for side in sides for x in (side.items if isinstance(side, syntax.Listed) else [side])]
            is_size = following and (r"\times" in following.text or following.after.startswith(("-", "th ")))
            size = f" n{following.after}" if following and is_size else ""
            yield start, items, passages[start].before, passage.after + size
        start = k + 1


def _head(node: syntax.Node) -> Name | None:
    node = node.head if isinstance(node, syntax.Juxtaposition) else node
    return node.name if isinstance(node, syntax.Letter) else None


def _used_as_matrices(node: syntax.Node) -> Iterator[syntax.Node]:
    """The A of A = [...] and of A^T, the capitals of (I - A)^{-1}, and those in sans serif."""
    if isinstance(node, syntax.Chain) and any(isinstance(side, syntax.Matrix) for side in node.sides):
        yield node.sides[0]
    if isinstance(node, syntax.Letter) and "mathsf" in node.name.accents and is_capital(node.name):
        yield node
    inner: list[syntax.Node] = []
    if isinstance(node, syntax.Suffixed) and node.mark == "T":
        inner = [node.body]
    elif isinstance(node, syntax.Power):
        exponent = syntax.unbraced(node.exponent)
        letters = [x for x in syntax.walk(node.base) if isinstance(x, syntax.Letter)]
        is_resolvent = isinstance(exponent, syntax.Signed) and Name("I") in map(_head, letters[:2])
        inner = [*letters] if is_resolvent or _head(exponent) == Name("T") else []
    yield from (x for x in inner if (name := _head(x)) and is_capital(name))


def _counts(display: syntax.Display | InputError) -> Iterator[str]:
    """The letters of its factorials. One that was a matrix in an earlier section is so no longer."""
    chains = display.chains if isinstance(display, syntax.Display) else ()
    for node in (node for chain in chains for node in syntax.walk(chain)):
        if isinstance(node, syntax.Suffixed) and node.mark == "!":
            yield from (call_key(x.name) for x in syntax.walk(node) if isinstance(x, syntax.Letter))


def matrices_in(passages: Sequence[Passage], displays: Displays) -> Iterator[set[str]]:
    """For each passage, the `call_key` of each matrix or vector of its section and those before."""
    found: dict[int, list[syntax.Node]] = defaultdict(list)
    for start, items, before, after in _runs(passages, displays):
        found[start] += items if _ARRAY_BEFORE.search(before) or _ARRAY_AFTER.match(after) else []
    known: set[str] = set()
    for _, group in groupby(range(len(passages)), lambda k: Position(passages[k].blocks, k, 0).section):
        numbers = list(group)
        known = known - {key for k in numbers for key in _counts(displays[k])}
        for k in numbers:
            chains = display.chains if isinstance(display := displays[k], syntax.Display) else ()
            found[k] += [
                x for chain in chains for node in syntax.walk(chain) for x in _used_as_matrices(node)
            ]
            known |= {call_key(name) for name in map(_head, found[k]) if name}
            known.update(re.findall(r"(?<!_)[A-Za-z]_?", ",".join(_IN_MATRICES.findall(passages[k].text))))
        yield from (known for _ in numbers)


def ranges_in(passages: Sequence[Passage], displays: Displays) -> Iterator[dict[str, str]]:
    """For each passage, the last word on whether a letter is positive, real, complex or something else.

    "Where y is real" also counts for the formulas just before it.
    """
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for start, items, before, after in _runs(passages, displays):
        if said := _RANGE_BEFORE.search(before) or _RANGE_AFTER.match(after):
            kind = POSITIVE if said["kind"].startswith(("pos", "non")) else REAL
            kind = COMPLEX if said["kind"] == "complex" else kind
        elif _THING_AFTER.match(after) or _THING_BEFORE.search(before):
            kind, items = ABSTRACT, [x for x in items if str(_head(x)) not in COUNTERS]
        else:
            continue
        found[start] |= {name.base: kind for name in map(_head, items) if name}
    known: dict[str, str] = {}
    for k, passage in enumerate(passages):
        for kind, pattern in _RANGES:
            for said in pattern.finditer(passage.text):
                found[k] |= dict.fromkeys(re.findall(_LETTER, said["letters"]), kind)
    for k in range(len(passages)):
        known = known | found[k] if found[k] else known
        later = {x: kind for j in (k + 2, k + 1) for x, kind in found[j].items() if kind != POSITIVE}
        yield known | later | found[k] if later else known


def new_meanings(passages: Sequence[Passage], displays: Displays) -> Iterator[tuple[int, Name]]:
    """Each letter that words introduce, as in "let x denote", with the number of its passage."""
    for start, items, before, after in _runs(passages, displays):
        opening, closing = _NAMING_BEFORE.search(before), _NAMING_AFTER.match(after)
        if (opening and (closing or not opening[1])) or (closing and closing[1]):
            yield from ((start, name) for name in map(_head, items) if name)
