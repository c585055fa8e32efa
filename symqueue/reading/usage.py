"""What a text's own use of its letters shows: which are functions, families or random variables."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from symqueue.basics.letters import BRACKETED, LABELLED, LETTER_COMMANDS, Name
from symqueue.reading import syntax
from symqueue.reading.syntax import Juxtaposition, Letter, Node, Number, unbraced, walk

CHANCE_WORDS = {"Var": "Var", "var": "Var", "Cov": "Cov", "cov": "Cov", "Pr": "P", "Prob": "P"}
_RATES = ("lambda", "mu", "rho")
_CONSTANTS = {"e": math.e, "pi": math.pi}
_IN_A_FONT = {"E": "E", "P": "P", "V": "Var"}
_OPERATOR_FONTS = r"\\(?:math(?:bb|sf|rm|bf|ds|bbm)|text(?:rm|sf|bf)?|operatorname|mbox|rm|sf|bf|Bbb)|\\[EP]"


@dataclass
class Usage:
    """`called` letters stand before a bracket that a product would not need, as in f(x) or P_0(z, t), and
    `arguments` pairs each with the letters of those brackets. `bare` letters stand with no bracket.
    `likely_called` ones stand before a bracket with one term, as in V(2q) and φ(-s), and `brackets` has each
    letter with the text of any bracket after it. A member of a family is called under its `call_key`.

    The next four hold stems: `families` have a subscript that runs, `labelled` a label as in x^{(1)},
    `paired` two subscripts side by side as in q_{ij}, and `single` just one.
    `random` letters stand alone in an expectation. `counters` are the indices of sums and products and the
    letters in their ends, and `integrated` the variables of integrals. `matrices` has the `call_key` of each
    letter that a paper declares to be a matrix or a vector. `parameters` holds e and pi if the text says of
    them what is not true of the numbers. `betas` are Euler's beta function where they take two arguments.
    """

    called: set[str] = field(default_factory=set)
    arguments: set[tuple[str, str]] = field(default_factory=set)
    likely_called: set[str] = field(default_factory=set)
    brackets: set[tuple[str, str]] = field(default_factory=set)
    bare: set[str] = field(default_factory=set)
    families: set[str] = field(default_factory=set)
    labelled: set[str] = field(default_factory=set)
    paired: set[str] = field(default_factory=set)
    single: set[str] = field(default_factory=set)
    random: set[str] = field(default_factory=set)
    counters: set[str] = field(default_factory=set)
    integrated: set[str] = field(default_factory=set)
    matrices: set[str] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)
    betas: set[str] = field(default_factory=set)
    has_exponential: bool = False

    def __or__(self, other: "Usage") -> "Usage":
        return Usage(**{key: value | getattr(other, key) for key, value in vars(self).items()})


def call_key(name: Name) -> str:
    """P_0(z) shows that P_n(...) is a call too, but says nothing of a plain P."""
    return name.unprimed.stem + ("_" if name.subscripts else "")


def chance_operator(head: Letter) -> str | None:
    """E, Var, Cov or P, if the spelling of the letter says so."""
    if head.name.marks:
        return None
    if head.name.base in CHANCE_WORDS:
        return CHANCE_WORDS[head.name.base]
    return _IN_A_FONT.get(head.name.base) if re.fullmatch(_OPERATOR_FONTS, head.font) else None


def is_capital(name: Name) -> bool:
    return name.base[0].isupper() and name.base not in LETTER_COMMANDS


def operator_of(node: Juxtaposition) -> str | None:
    """E, Var, Cov, P or 1 (an indicator), if the letter or its bracket says so."""
    head, bracket = node.head, node.bracket
    inside = bracket.arguments
    has_event = any(isinstance(a, syntax.Chain | syntax.Verbal) for a in inside)
    if (operator := chance_operator(head)) and (
        head.font not in (r"\mathbf", r"\bf") or has_event or is_lone(node) or bracket.opener != "("
    ):
        return operator
    if head.name.marks or head.name.accents:
        return "P" if has_event and head.name.base == "P" else None
    has_capital = any(isinstance(x, Letter) and is_capital(x.name) for a in inside for x in walk(a))
    if head.name.base == "E" and len(inside) == 1:
        return "E" if bracket.opener != "(" or (has_capital and not head.name.subscripts) else None
    if head.name.base in "Pp" and (has_event or bracket.opener == r"\{" and is_lone(node)):
        return "P"
    if str(head.name) == "V" and bracket.opener in ("[", r"\{") and len(inside) == 1 and has_capital:
        return "Var"
    return "1" if str(head.name) in ("I", "chi") and has_event else None


def is_lone(node: Juxtaposition) -> bool:
    """Whether the bracket holds what would need none in a product, or could be no factor."""
    if len(node.bracket.arguments) != 1 or node.bracket.given:
        return True
    inside = unbraced(node.bracket.arguments[0])
    if isinstance(inside, syntax.Suffixed) and inside.mark in "+-":
        return True
    return isinstance(inside, Letter | Number | syntax.Constant | syntax.Chain | syntax.Verbal) or (
        isinstance(inside, syntax.Unread) and bool(re.fullmatch(r"[(\[]?[^,]+,[^,]+|\\?\w+[-+]", inside.text))
    )


def _is_one_term(node: Juxtaposition) -> bool:
    """A factor with one term needs no brackets, unless it holds a quotient."""
    inside = unbraced(node.bracket.arguments[0])
    has_quotient = any(isinstance(part, syntax.Divisor | syntax.Fraction) for part in walk(inside))
    return not has_quotient and isinstance(
        inside, syntax.Signed | syntax.Factors | syntax.Power | Juxtaposition
    )


def pieces_of(subscript: str) -> list[str]:
    """The letters and numbers of a subscript. A word, as in x_{max}, is one piece."""
    if subscript in LETTER_COMMANDS or re.search("[a-z]{3}", subscript) and not re.search("[-+]", subscript):
        return [subscript]
    return re.findall("|".join([*sorted(LETTER_COMMANDS), r"[A-Za-z]|\d+"]), subscript)


def usage_of(nodes: Iterable[Node], typeset: bool = False) -> Usage:
    """The evidence in some trees, such as the chains of one claim or of a whole document."""
    usage = Usage()
    for node in nodes:
        _note(usage, node, frozenset(), typeset)
    return usage


def _note_letter(usage: Usage, name: Name, bound: frozenset[str], typeset: bool) -> None:
    subscripts = [s for s in name.subscripts if s not in (LABELLED, BRACKETED)]
    if LABELLED in name.subscripts:
        usage.labelled.add(name.stem)
    for subscript in subscripts:
        pieces, has_sign = pieces_of(subscript), bool(re.search("[-+]", subscript))
        if not bound.isdisjoint(pieces) or typeset and has_sign:
            usage.families.add(name.unprimed.stem)
        if has_sign:
            usage.counters.update(pieces)
        if re.fullmatch(r"[A-Za-z][A-Za-z\d]|[01][A-Za-z]|0\d", subscript):
            usage.paired.add(name.stem)
        elif re.fullmatch(r"\d\d", subscript):  # x_{21} speaks for x_{2j}, but not for x_{3j}
            usage.paired.add(f"{name.stem}_{subscript[0]}")
        elif len(pieces) == 1 or has_sign:
            usage.single.add(name.stem)


def _is_no_constant(name: str, relation: str, other: Node) -> bool:
    """Whether the relation shows a parameter, as e = 0.4, e < 1 and e = λ/μ do."""
    if name not in _CONSTANTS:
        return False
    if isinstance(other, Number):
        excess = _CONSTANTS[name] - float(other.text)
        return {"=": abs(excess) > 0.1, "<": excess > 0, ">": excess < 0}.get(relation[0], False)
    is_series = any(isinstance(x, syntax.Iterated | syntax.Limit | syntax.Dots) for x in walk(other))
    return relation == "in" or (relation == "=" and not is_series and not syntax.letters_in(other) <= {name})


def _note(
    usage: Usage,
    node: Node,
    bound: frozenset[str],
    typeset: bool,
    in_chance: bool = False,
    is_raised: bool = False,
) -> None:
    parts = list(syntax.children(node))
    if isinstance(node, Letter):
        _note_letter(usage, node.name, bound, typeset)
        if not in_chance:
            usage.bare.add(str(node.name))
        return
    if isinstance(node, Juxtaposition):
        parts, name = parts[1:], node.head.name
        _note_letter(usage, name, bound, typeset)
        letters = {str(x.name) for x in walk(node.bracket) if isinstance(x, Letter)}
        if operator := operator_of(node):
            in_chance = in_chance or operator != "1"
            if operator in ("E", "Var") and len(letters) == 1:
                usage.random |= letters - bound
        elif is_lone(node) and not node.power:
            usage.called.add(call_key(name))
            usage.arguments |= {(call_key(name), letter) for letter in letters}
        elif not node.power and not is_raised:
            usage.brackets.add((str(name), node.bracket.text))
            if _is_one_term(node) and name.base not in _RATES:
                usage.likely_called.add(str(name))
    elif isinstance(node, syntax.Power) and isinstance(node.base, Letter) and str(node.base.name) == "e":
        usage.has_exponential |= node.base.font != r"\mathit"
    elif isinstance(node, syntax.Iterated):
        bound |= {str(node.variable.name)}
        if node.kind == "int":
            usage.integrated.add(str(node.variable.name))
        else:
            usage.counters.update(*map(syntax.letters_in, (node.variable, node.first, node.last)))
    elif isinstance(node, syntax.Terms | syntax.Factors) and any(map(syntax.is_dots, parts)):
        members = [x.name for x in walk(node) if isinstance(x, Letter) and x.name.subscripts]
        for name in (m for m in members if any(m.stem == other.stem and m != other for other in members)):
            usage.families.add(name.unprimed.stem)
            usage.counters.update(*map(pieces_of, name.subscripts))
    elif isinstance(node, syntax.Chain):
        for sign, left, right in zip(node.signs, node.sides, node.sides[1:], strict=False):
            if isinstance(left, Letter) and _is_no_constant(str(left.name), sign.relation, right):
                usage.parameters.add(str(left.name))
    elif isinstance(node, syntax.OverSet):
        bound |= {str(index.name) for index in node.indices}
    for part in parts:
        is_base = isinstance(node, syntax.Power | syntax.Suffixed) and part is parts[0]
        _note(usage, part, bound, typeset, in_chance, is_base)
