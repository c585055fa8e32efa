"""TeX's conditionals. Where a test cannot be decided, every branch is read, in doubt."""

import operator
import re
from collections.abc import Callable

from symqueue.auditing.source.macros import Macro
from symqueue.auditing.source.scopes import WORDS, Scopes
from symqueue.auditing.source.tokens import Stream, Token, in_doubt, is_package, text_of
from symqueue.basics.limits import at_most

UNDEFINED = (r"\undefined", r"\@undefined")
# These take their branches as arguments, and have no \fi.
WITH_ARGUMENTS = re.compile(
    r"\\(@if|If[A-Z]|if(thenelse|toggle|bool|undef|str|blank|language|label|(def(?!ined)|cs(?!name))|(num|dim).)).*"
)
ENDS = (r"\else", r"\or", r"\fi")
_ONLY_NAMES = re.compile(r"\\(newif|def|ifx|ifdefined|let(\s*\\[\w@]+\s*=?)?)\s*$")
_DEEPEST = 100
_COMPARISONS = {"<": operator.lt, "=": operator.eq, ">": operator.gt}


def doubt_of(test: Token) -> str:
    return test.doubt or f"{test.place}: the condition {test.text} cannot be decided without running TeX"


class Conditionals:
    """`expanded` takes the next token that cannot be expanded, and `name` all those before \\endcsname."""

    def __init__(
        self,
        scopes: Scopes,
        warnings: list[str],
        expanded: Callable[[], Token | None],
        name: Callable[[], Token],
    ) -> None:
        self.scopes, self.warnings, self.expanded, self.name = scopes, warnings, expanded, name
        self.asked_for = ""  # the last name that was tested, and that the paper had not defined
        self._is_sure = True

    def meaning(self, token: Token) -> str:
        macro = self.scopes.macros.get(token.text) if token.depth >= 0 else None
        return macro.stands_for if macro else token.text

    def opens(self, token: Token, stream: Stream) -> bool:
        """A name that nothing here defines is taken for the switch of a class or package."""
        name = self.meaning(token)
        if name in (r"\if", r"\ifx", r"\iftrue", r"\iffalse"):
            return True
        is_switch = name.startswith(r"\if") and name != r"\iff" and not WITH_ARGUMENTS.fullmatch(name)
        return is_switch and (stream.peek() != "{" or name == r"\ifmmode")

    def follow(self, test: Token, stream: Stream, is_negated: bool = False) -> None:
        """Leave in the stream what TeX would read of this conditional."""
        was_sure, self._is_sure = self._is_sure, True
        self._sure(test)
        value = self._value(self.meaning(test), stream)
        is_sure, self._is_sure = self._is_sure and value is not None, was_sure
        if value is None or not is_sure:
            self.push_all(self._remaining(test, stream), test, stream)
            return
        to_skip, end = int(value == is_negated) if isinstance(value, bool) else value, r"\or"
        while to_skip and end == r"\or":
            to_skip, end = to_skip - 1, self._branch(test, stream)[1]
        self.scopes.open_conditionals += end != r"\fi"

    def close(self, token: Token, stream: Stream) -> None:
        r"""At the \else, \or or \fi that ends the branch which TeX took."""
        skipped = [] if token.text == r"\fi" else self._remaining(token, stream)
        if self.scopes.open_conditionals:
            self.scopes.open_conditionals -= 1
        elif skipped:
            self.push_all(skipped, token, stream)

    def push_all(self, branches: list[list[Token]], test: Token, stream: Stream) -> None:
        r"""A branch that ends in \expandafter\macro reaches for the arguments after \fi."""
        found = [test._replace(text=r"\relax", depth=-1, is_spaced=False)]
        for branch in branches:
            reaches = any(token.text == r"\expandafter" for token in branch[-2:])
            found += [*branch[:-2], *stream.arguments()] if reaches else branch
        macro = self.scopes.macros.get(test.text)
        stream.push(in_doubt(found, macro and macro.doubt or doubt_of(test)))

    def _remaining(self, test: Token, stream: Stream) -> list[list[Token]]:
        branches, end = [], ""
        while end != r"\fi":
            branch, end = self._branch(test, stream)
            branches.append(branch)
        return branches

    def _branch(self, test: Token, stream: Stream) -> tuple[list[Token], str]:
        """With the command that ends it."""
        branch, level = list[Token](), 0
        while stream:
            token = stream.take()
            name = self.meaning(token) if token.is_command else ""
            if level == 0 and name in ENDS:
                return branch, name
            if name and self.opens(token, stream):
                level += not _ONLY_NAMES.search(text_of(branch[-3:]))
                at_most(level, _DEEPEST, "the nesting of conditionals")
            level -= name == r"\fi"
            branch.append(token)
        if not is_package(test.file):
            self.warnings.append(rf"{test.place}: {test.text} has no \fi, so it reaches to the file's end")
        return branch, r"\fi"

    def _sure(self, token: Token | None) -> Token:
        macro = self.scopes.macros.get(token.text) if token and token.depth >= 0 else None
        self._is_sure &= token is not None and not (macro and macro.doubt or token.doubt)
        return token or Token(r"\relax", "", 0)

    def _value(self, name: str, stream: Stream) -> bool | int | None:
        def unexpanded() -> Token:
            return self._sure(stream.take() if stream else None)

        if name in (r"\iftrue", r"\iffalse"):
            return name == r"\iftrue"
        if name == r"\ifmmode":
            return self.scopes.mode != WORDS
        if name in (r"\ifdefined", r"\ifcsname"):
            return self._is_defined(unexpanded() if name == r"\ifdefined" else self._sure(self.name()))
        if name == r"\ifx":
            return self._are_alike(unexpanded(), unexpanded())
        if name == r"\if":
            texts = [self.meaning(self._sure(self.expanded())) for _ in range(2)]
            is_known = all(text == r"\relax" or not text.startswith("\\") for text in texts)
            return texts[0] == texts[1] if is_known else None
        if name not in (r"\ifnum", r"\ifodd", r"\ifcase") or (number := self._number(stream)) is None:
            return None
        if name != r"\ifnum":
            return number % 2 == 1 if name == r"\ifodd" else number
        sign = next((sign for sign in _COMPARISONS if stream.accept(sign)), None)
        other = self._number(stream)
        return _COMPARISONS[sign](number, other) if sign and other is not None else None

    def _number(self, stream: Stream) -> int | None:
        """None for a register, whose value only TeX knows."""
        digits = ""
        while len(digits) < 20 and stream.peek() not in ENDS:
            if not (token := self.expanded()):
                break
            if not re.fullmatch(r" ?-?[0-9]*", digits + token.text):
                stream.push([token] if token.text != " " else [])
                break
            digits += self._sure(token).text
        return int(digits) if digits.strip(" -") else None

    def _is_defined(self, token: Token) -> bool | None:
        """A class or a package that is not read may define any name."""
        if self.meaning(token) in UNDEFINED:
            return False
        if token.is_command and token.text not in self.scopes.macros:
            self.asked_for = token.text
            return None
        return True

    def _are_alike(self, first: Token, second: Token) -> bool | None:
        names = self.meaning(first), self.meaning(second)
        if first.text == second.text or names[0] and names[0] == names[1]:
            return True
        for one, other in ((first, second), (second, first)):
            if self.meaning(other) in UNDEFINED:
                return None if (is_defined := self._is_defined(one)) is None else not is_defined
        if not any(names):
            return _shape(self.scopes.macros[first.text]) == _shape(self.scopes.macros[second.text])
        if names[1] == r"\relax" and self._is_defined(first) is None:
            return None
        is_foreign = any(name.startswith("\\") and name not in (r"\relax", "\\\\") for name in names)
        return None if is_foreign and self.scopes.mode == WORDS else False  # a symbol is no empty argument

    def holds(self, test: list[Token]) -> bool | None:
        r"""The test of \ifthenelse, with its macros expanded."""
        words = re.sub(r"\s", "", text_of(test))
        negated, words = words.startswith((r"\not", r"\NOT")), re.sub(r"^\\(not|NOT)", "", words)
        value = None
        if found := re.fullmatch(r"\\boolean\{(\w+)\}", words):
            switch = self.scopes.macros.get(rf"\if{found[1]}") or Macro.alias(rf"\if{found[1]}")
            value = None if switch.doubt else {r"\iftrue": True, r"\iffalse": False}.get(switch.stands_for)
        elif found := re.fullmatch(r"\\equal\{([^{}\\]*)\}\{([^{}\\]*)\}|\\equal\{(.+)\}\{\}", words):
            value = found[1] == found[2] and not found[3]
        elif found := re.fullmatch(r"\\isempty\{(.*)\}", words):
            value = not found[1]
        elif found := re.fullmatch(r"(-?[0-9]{1,10})([<=>])(-?[0-9]{1,10})", words):
            value = _COMPARISONS[found[2]](int(found[1]), int(found[3]))
        return None if value is None or any(token.doubt for token in test) else value != negated


def _shape(macro: Macro) -> tuple[object, ...]:
    return [token.text for token in macro.body], len(macro.parameters), macro.is_long, macro.is_protected
