"""Guards, values and assignments as text. Logic is read here, and arithmetic as in any entry."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from itertools import count

import sympy as sp

from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, unknown
from symqueue.basics.symbols import canonical, name_of, symbol
from symqueue.basics.trees import Vector, symbols_in
from symqueue.events.rules import Draw, Guard, Slots, Variable, indicator
from symqueue.processes.batches import BATCHES, GeneralBatch
from symqueue.processes.laws import LAWS, Deterministic, Law, read_law
from symqueue.reading.entries import read_entry

QUOTED = r"""(?<![\w)}'])(?:"[^"]*"|'[^']*')"""
_COMPARISON = r"==|!=|<=|>=|[<>=≤≥≠]"
_LOGIC = re.compile(rf"{_COMPARISON}|\b(?:and|or|not)\b")
_RELATIONS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}
_CALL = re.compile(rf"(?<![^\W\d])(mod|floor|ceil|{'|'.join({**BATCHES, **LAWS})})\s*$", re.IGNORECASE)
_FUNCTIONS = {"mod": (sp.Mod, 2), "floor": (sp.floor, 1), "ceil": (lambda x: -sp.floor(-x), 1)}


def masked(text: str) -> str:
    """The text with what stands in quotes or inside brackets blanked out."""
    limits.at_most(len(text), limits.TEXT_LENGTH, "the length of a text")
    letters, depth = [], 0
    for letter in re.sub(QUOTED, lambda found: "\0" * len(found[0]), text):
        depth -= letter in ")]}"
        letters.append("\0" if depth else letter)
        if depth < 0:
            break
        depth += letter in "([{"
        limits.at_most(depth, limits.NESTING, "the depth of brackets")
    if depth:
        raise InputError(f"the brackets in '{clip(text)}' do not match")
    return "".join(letters)


def split(text: str, separator: str) -> list[str]:
    """The pieces and, between them, the separators; those in brackets or quotes do not count."""
    cuts = [0, *(end for found in re.finditer(separator, masked(text)) for end in found.span()), len(text)]
    return [text[cuts[i] : cuts[i + 1]].strip() for i in range(len(cuts) - 1)]


def unwrapped(text: str) -> str:
    while re.fullmatch(r"\(\0*\)", masked(text := text.strip())):
        text = text[1:-1]
    return text


@dataclass
class _Drawn:
    """The draws of one assignment so far. Those for a real variable are times, and all others are batches."""

    are_times: bool = False
    draws: list[Draw] = field(default_factory=list)


class Phrases:
    """Reads text in which these variables and their labels have a meaning."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        self._by_name = {name_of(variable.symbol): variable for variable in variables}

    def _variable(self, text: str) -> Variable | None:
        try:
            return self._by_name.get(canonical(unwrapped(text)))
        except InputError:
            return None

    def _labelled(self, text: str) -> Variable | None:
        found = self._variable(text)
        return found if found and found.labels else None

    def label(self, variable: Variable, text: str) -> sp.Expr:
        """The number of a label, or of the label that another variable has."""
        word = text[1:-1] if text not in variable.labels and re.fullmatch(QUOTED, text) else text
        if word in variable.labels:
            return sp.Integer(variable.labels.index(word))
        if other := self._labelled(text):
            if other.labels == variable.labels:
                return other.symbol
            places = [variable.labels.index(x) if x in variable.labels else -1 for x in other.labels]
            return sp.Add(*(k * indicator(sp.Eq(other.symbol, i)) for i, k in enumerate(places)))
        raise unknown(f"label of {variable.name}", word, variable.labels)

    def condition(self, raw: object) -> Guard:
        if isinstance(raw, bool):
            return sp.true if raw else sp.false
        if not isinstance(raw, str):
            raise InputError(f'expected a condition such as "n >= 1", not {clip(repr(raw))}')
        text = unwrapped(raw)
        for word, join in (("or", sp.Or), ("and", sp.And)):
            if len(parts := split(text, rf"\b{word}\b")) > 1:
                return join(*map(self.condition, parts[::2]))
        if negations := re.match(r"(not\b\s*)+", text):
            inner = self.condition(text[negations.end() :])
            return sp.Not(inner) if negations[0].count("not") % 2 else inner
        if re.search(r"[&|]|!(?!=)|=[<>]", masked(text)):
            raise InputError(f"in '{clip(text)}', use and, or, not, and the signs ==, !=, <, <=, >, >=")
        parts = split(text, _COMPARISON)
        if len(parts) > 1:
            return sp.And(*(self._comparison(*parts[i : i + 3]) for i in range(0, len(parts) - 1, 2)))
        if text.lower() in ("true", "false"):
            return self.condition(text.lower() == "true")
        value = self.value(text) if text else None
        if value is None or symbols_in(value) - {variable.symbol for variable in self.variables}:
            raise InputError(f"expected a condition such as \"n >= 1\", not '{clip(text)}'")
        return sp.Ne(value, 0)

    def _comparison(self, left: str, sign: str, right: str) -> Guard:
        sign = _RELATIONS.get(sign, sign)
        for one, other in ((left, right), (right, left)):
            if variable := self._labelled(one):
                if sign not in ("==", "!="):
                    raise InputError(f"the labels of {variable.name} have no order; use == or !=")
                return sp.Rel(variable.symbol, self.label(variable, other), sign)
        return sp.Rel(self.value(left), self.value(right), sign)

    def value(self, raw: object, drawn: _Drawn | None = None) -> sp.Expr:
        """A function of the state, in which a condition counts as 1 or 0."""
        if not isinstance(raw, str):
            return self._plain(read_entry(raw))
        if _LOGIC.search(masked(text := unwrapped(raw))):
            return indicator(self.condition(text))
        if re.search(r"//|%\s*\w", text):
            raise InputError(
                f"in '{clip(text)}', write mod(a, b) for a remainder, and floor(a/b) for a quotient"
            )
        parts: dict[sp.Symbol, sp.Expr] = {}
        names = (f"part_{k}" for k in count() if f"part_{k}" not in text and f"part{k}" not in text)
        return self._plain(read_entry(self._without_logic(text, parts, names, drawn))).xreplace(parts)

    def _without_logic(
        self, text: str, parts: dict[sp.Symbol, sp.Expr], names: Iterator[str], drawn: _Drawn | None
    ) -> str:
        """The text with a new name in place of each draw, mod and floor, and each condition in brackets."""
        result, done = "", 0
        for group in re.finditer(r"\(\0*\)", masked(text)):
            before, inside = text[done : group.start()], text[group.start() + 1 : group.end() - 1]
            pieces = []
            if (call := _CALL.search(before)) and (
                value := self._call(call[1].lower(), inside, drawn)
            ) is not None:
                before, pieces = before[: call.start()], [next(names)]
                parts[symbol(pieces[0])] = value
            else:
                for piece in split(inside, ",")[::2]:
                    if _LOGIC.search(masked(piece)):
                        pieces.append(next(names))
                        parts[symbol(pieces[-1])] = indicator(self.condition(piece))
                    else:
                        pieces.append(self._without_logic(piece, parts, names, drawn))
            result, done = f"{result}{before}({', '.join(pieces)})", group.end()
        return result + text[done:]

    def _call(self, word: str, inside: str, drawn: _Drawn | None) -> sp.Expr | None:
        """None for the gamma function and, outside an assignment, the binomial coefficient."""
        arguments = split(inside, ",")[::2]
        if word in _FUNCTIONS:
            function, size = _FUNCTIONS[word]
            values = self._arguments(word, arguments, size, drawn)
            if values[1:] == [0]:
                raise InputError(f"mod({clip(inside)}) divides by zero")
            return function(*values)
        if (word == "gamma" and len(arguments) == 1) or (word == "binomial" and drawn is None):
            return None
        if drawn is None:
            raise InputError(
                f"{word}({'p' if word == 'geometric' else '...'}) may stand only in an assignment"
            )
        law: Law
        if drawn.are_times and word in LAWS:
            law = self.law(f"{word}({inside})", word)
        elif word == "deterministic":
            return self.value(inside)
        elif word == "general":
            law = GeneralBatch(inside)
        elif word in BATCHES:
            law = BATCHES[word](*self._arguments(word, arguments, len(fields(BATCHES[word])), None))
        else:
            raise InputError(
                f"{word}(...) is no law of whole numbers; use {', '.join(BATCHES)} or deterministic"
            )
        drawn.draws.append(Draw.of(law, drawn.draws))
        return drawn.draws[-1].symbol

    def _arguments(self, word: str, texts: list[str], size: int, drawn: _Drawn | None) -> list[sp.Expr]:
        if len(texts) != size:
            raise InputError(f"{word} takes {('one argument', 'two arguments')[size - 1]}, not {len(texts)}")
        if any(re.match(r"\w+\s*=(?!=)", text) for text in texts):
            raise InputError(f"{word} takes its arguments without names")
        return [self.value(text, drawn) for text in texts]

    def law(self, raw: object, place: str) -> Law:
        law = read_law(raw, place)
        if {name_of(s) for s in symbols_in(law)} & self._by_name.keys():
            raise InputError(f"{place}: a law cannot depend on the state; use one event for each law")
        return law

    def slots(self, raw: object) -> Slots:
        """The length of a clock in slots."""
        length = self.value(raw.d if isinstance(raw, Deterministic) else raw, drawn := _Drawn())
        return Slots(length, tuple(drawn.draws))

    def _plain(self, value: sp.Expr) -> sp.Expr:
        """The value with our own symbols for the variables, none of which may have labels."""
        own = {s: self._by_name[name_of(s)] for s in symbols_in(value) if name_of(s) in self._by_name}
        for variable in own.values():
            if variable.labels:
                example = f"({variable.name} == {clip(variable.labels[0])})"
                raise InputError(f"{variable.name} has labels, so it is no number; {example} is 1 or 0")
        return value.xreplace({s: variable.symbol for s, variable in own.items()})

    def assignments(self, raw: object) -> tuple[Vector, tuple[Draw, ...]]:
        """The next state, and the draws in it."""
        if not isinstance(raw, str):
            raise InputError(f'expected assignments such as "n += 1", not {clip(repr(raw))}')
        changed: dict[Variable, sp.Expr] = {}
        drawn = _Drawn()
        for piece in filter(None, split(raw, "[,;]")[::2]):
            if not (found := re.fullmatch(r"([^=+<>!-]+?)\s*([-+]?)=(?!=)(.+)", piece, re.DOTALL)):
                raise InputError(f"expected an assignment with =, += or -=, not '{clip(piece)}'")
            name, sign, text = found.groups()
            if not (variable := self._variable(name)):
                raise unknown("variable", name, (v.name for v in self.variables))
            if variable in changed:
                raise InputError(f"{variable.name} is assigned twice")
            if variable.labels and sign:
                raise InputError(f"{variable.name} has labels, so it takes only =")
            drawn.are_times = variable.is_real
            value = self.label(variable, text.strip()) if variable.labels else self.value(text, drawn)
            changed[variable] = {"": value, "+": variable.symbol + value, "-": variable.symbol - value}[sign]
        target = tuple(changed.get(variable, variable.symbol) for variable in self.variables)
        limits.at_most(len(drawn.draws), limits.DRAWS, "the number of draws in one assignment")
        bent = (n for e in target for n in sp.preorder_traversal(e) if n.is_Pow or n.is_Function)
        own = [draw.symbol for draw in drawn.draws]
        if any(node.has(*own) and not isinstance(node, sp.Min | sp.Max) for node in bent):
            raise InputError("a draw such as geometric(p) may stand only in sums, multiples, min and max")
        return target, tuple(drawn.draws)
