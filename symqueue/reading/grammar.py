"""From text to a syntax tree. This file has the entry points, and chooses the rule for each atom."""

import re

import sympy as sp

from symqueue.basics.name_reader import FONT, NameReader
from symqueue.basics.scanner import Scanner
from symqueue.reading import syntax
from symqueue.reading.arithmetic_grammar import NUMBER
from symqueue.reading.binding import value_of
from symqueue.reading.clauses import DOTS
from symqueue.reading.joining import with_conditions
from symqueue.reading.letter_grammar import LetterGrammar
from symqueue.reading.markup import BRACES, CLOSERS, without_markup
from symqueue.reading.names import Vocabulary
from symqueue.reading.operations import FUNCTIONS
from symqueue.reading.operator_grammar import OperatorGrammar
from symqueue.reading.pasted import cells_of
from symqueue.reading.syntax import Display, Node, Standard
from symqueue.reading.usage import CHANCE_WORDS

_ENCLOSING = {
    "|": ("|", "abs"), r"\vert": (r"\vert", "abs"), r"\lvert": (r"\rvert", "abs"),
    r"\lfloor": (r"\rfloor", "floor"), r"\lceil": (r"\rceil", "ceiling"),
}  # fmt: skip
_FRACTIONS = (r"\frac", r"\dfrac", r"\tfrac", r"\cfrac", r"\nicefrac", r"\sfrac")
_BINOMIALS = (r"\binom", r"\dbinom", r"\tbinom")
_EXTREMES = (r"\sup", r"\inf", r"\limsup", r"\liminf", r"\max", r"\min")
_OPENERS = {
    *CLOSERS, *_ENCLOSING, *_FRACTIONS, *_BINOMIALS, *_EXTREMES, *(f"\\{name}" for name in FUNCTIONS),
    r"\surd", r"\sum", r"\prod", r"\int", r"\lim", r"\infty", r"\begin", r"\cases",
}  # fmt: skip
_UPRIGHT = (
    r"(?:\\mathrm\s*\{\s*(\\pi|i|e)\s*\}|(?:\\text(?:rm)?\s*\{|\{\s*\\rm\s)\s*(e)\s*\})(?!\s*_)"
    r"|\\infty(?![A-Za-z])|oo\b"
)
_PHRASE = rf"{FONT}\s*(?!\{{\s*[A-Za-z][\w\\]*\s*\}}){BRACES}"


class Grammar(OperatorGrammar, LetterGrammar):
    """Of the vocabulary, it uses only the spelling of words."""

    def __init__(self, scanner: Scanner, vocabulary: Vocabulary) -> None:
        self.standard = FUNCTIONS.keys() - vocabulary.functions.keys()
        known = {*vocabulary.names, *vocabulary.functions, *FUNCTIONS, *CHANCE_WORDS}
        super().__init__(scanner, NameReader(scanner, known, vocabulary.keywords, vocabulary.splits_words))

    def atom_comes_next(self) -> bool:
        scanner = self.scanner
        return scanner.peek() in _OPENERS or self.names.comes_next() or bool(scanner.sees(f"{DOTS}|{NUMBER}"))

    def atom(self) -> Node:
        scanner = self.scanner
        start, coming = scanner.skip(), scanner.peek()
        if coming.isalpha() and coming != "o":
            return self._named(start) if self.names.comes_next() else self._command(start)
        if scanner.match(DOTS):
            return syntax.Dots(scanner.span(start))
        if indicator := self.indicator(start):
            return indicator
        if number := scanner.match(NUMBER if scanner.typeset else rf"{NUMBER}(?:[eE][+-]?\d+)?"):
            is_cut = "." in number[0] and bool(scanner.match(DOTS))
            return syntax.Number(scanner.span(start), number[0], is_cut)
        if upright := scanner.match(_UPRIGHT):
            return syntax.Constant(scanner.span(start), (upright[1] or upright[2] or "oo").lstrip("\\"))
        if coming == "[" and (matrix := self._typed_matrix(start)):
            return matrix
        if scanner.match(_PHRASE):
            return self.verbal(start)
        if scanner.sees(r"\\(?:Sigma|Pi)\s*_\s*\{[^{}=]*="):
            return self.iterated(start, "sum" if scanner.take(r"\Sigma", r"\Pi") == r"\Sigma" else "prod")
        if self.names.comes_next():
            return self._named(start)
        if (braces := self.enclosure(r"\{")) and self.holds_relation(braces):
            raise scanner.error("this is a set or an event, and only values are compared")
        if coming in CLOSERS:
            return self.fraction(self.group())
        if opener := scanner.take(*_ENCLOSING):
            closer, name = _ENCLOSING[opener]
            self.open_bars += name == "abs"
            inside = self.sum()
            self.open_bars -= name == "abs"
            scanner.expect(closer)
            return Standard(scanner.span(start), name, (inside,))
        return self._command(start)

    def _command(self, start: int) -> Node:
        scanner = self.scanner
        if scanner.take(*_FRACTIONS):
            above, below = self.argument(), self.argument()
            return self.fraction(syntax.Fraction(scanner.span(start), above, below))
        if scanner.take(*_BINOMIALS):
            arguments = self.argument(), self.argument()
            return Standard(scanner.span(start), "binomial", arguments)
        if scanner.take(r"\sqrt"):
            degree = self.group() if scanner.peek() == "[" else None
            inside = self.group() if scanner.peek() == "(" else self.argument()
            return syntax.Root(scanner.span(start), inside, degree)
        if scanner.take(r"\surd"):
            return self._standard(start, "sqrt")
        if kind := scanner.take(r"\sum", r"\prod"):
            return self.iterated(start, kind[1:])
        if scanner.take(r"\int"):
            return self.integral(start)
        if scanner.take(r"\lim"):
            return self.limit(start)
        if scanner.take(r"\cases") or scanner.sees(r"\\begin\s*\{[dr]?cases"):
            return self.cases(start)
        if table := scanner.sees(r"\\begin\s*\{([pbv]?matrix|smallmatrix|array)\}"):
            matrix = self.matrix(start)
            return Standard(matrix.span, "det", (matrix,)) if table[1] == "vmatrix" else matrix
        if scanner.peek() in _OPENERS and (scanner.peek()[1:] in FUNCTIONS or scanner.peek() in _EXTREMES):
            return self._standard(start, scanner.take(scanner.peek())[1:])
        raise scanner.unexpected("a number, a symbol or a bracket")

    def _typed_matrix(self, start: int) -> Node | None:
        scanner = self.scanner
        if scanner.sees(r"\[\s*\[[^\[\]]*(,|\]\s*,)") and not scanner.is_latex:
            rows = self.listed(lambda: self.listed(self.sum))
        elif (found := scanner.sees(r"\[[^\[\];]*+(?<!\\);[^\[\]]*+\]")) and not scanner.typeset:
            rows = [[self.part(*cell) for cell in row] for row in cells_of(scanner.text, *found.span())]
            scanner.move_to(found.end())
        else:
            return None
        span = scanner.span(start)
        return syntax.Matrix(span, tuple(syntax.Listed(span, tuple(row)) for row in rows))

    def _named(self, start: int) -> Node:
        name = self.names.read()
        return self._standard(start, str(name)) if str(name) in self.standard else self.lettered(start, name)

    def _standard(self, start: int, name: str) -> Node:
        scanner = self.scanner
        is_over_set = scanner.peek() == "_" or scanner.sees(r"\\\{[^:]{1,40}:")
        if f"\\{name}" in _EXTREMES and (is_over_set or name not in FUNCTIONS):
            self.scripts()
            if not self.bracket():
                self.signed(self.product)
            return self.verbal(start)
        base = self.argument() if name == "log" and scanner.take("_") else None
        exponent = syntax.unbraced(self.exponent()) if scanner.take("^") else None
        if exponent and not (
            isinstance(exponent, syntax.Number) and re.fullmatch(r"[1-9]\d*", exponent.text)
        ):
            raise scanner.error(f"write this power after the argument of {name}", start)
        is_bare = scanner.peek() not in CLOSERS
        arguments = [self.power()] if is_bare else self.listed(self.quotient, scanner.peek())
        if is_bare and (
            scanner.peek() == "/" or self.factor_comes_next() and scanner.peek()[1:] not in FUNCTIONS
        ):
            raise scanner.error("use brackets to show where the function's argument ends")
        arity = FUNCTIONS[name][1]
        if not arguments or (arity and len(arguments) != arity):
            raise scanner.error(f"{name} takes {arity or 'one or more'} argument(s)", start)
        node: Node = Standard(span := scanner.span(start), name, tuple(arguments), is_bare)
        if base:
            node = syntax.Fraction(span, node, Standard(span, name, (base,)))
        return syntax.Power(span, node, exponent) if exponent else node


def parse_display(text: str, vocabulary: Vocabulary | None = None, typeset: bool = False) -> Display:
    """The formulas of a claim or a display. A side that cannot be parsed is `Unread`, and spoils no other.

    `typeset` text comes from a LaTeX document, with its macros expanded.
    """
    grammar = _without_layout(text, vocabulary or Vocabulary(), typeset)
    return Display(text, with_conditions(grammar.chains(0, grammar.scanner.end, is_claim=True)), typeset)


def parse_conditions(text: str, vocabulary: Vocabulary) -> Display:
    """Conditions such as ``a, b > 0`` or ``n whole``, each as a chain."""
    spelled = re.sub(r"\s+(is\s+)?(an?\s+)?(integer|whole)s?\s*$", " ∈ ℤ", text)
    grammar = _without_layout(spelled, vocabulary, False)
    return Display(spelled, tuple(grammar.chains(0, grammar.scanner.end)))


def _without_layout(text: str, vocabulary: Vocabulary, typeset: bool) -> Grammar:
    scanner = Scanner(text, typeset)
    scanner.text = without_markup(scanner.text)
    return Grammar(scanner, vocabulary)


def read_expression(text: str, vocabulary: Vocabulary | None = None) -> sp.Basic:
    vocabulary = vocabulary or Vocabulary()
    grammar = Grammar(Scanner(text), vocabulary)
    node = grammar.quotient()
    grammar.finish()
    return value_of(node, text, vocabulary)
