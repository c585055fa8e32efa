"""The expansion of macros and conditionals, which changes no meaning."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

from symqueue.auditing.source.conditionals import ENDS, UNDEFINED, Conditionals, doubt_of
from symqueue.auditing.source.macros import DEFINERS, Macro
from symqueue.auditing.source.scopes import SOME_STYLE, STYLES, WORDS, Scopes
from symqueue.auditing.source.tokens import Stream, Token, in_doubt, text_of, written
from symqueue.basics.errors import LimitError, clip
from symqueue.basics.limits import at_most

DEEPEST_MACRO = 60
MOST_EXPANDED_TOKENS = 100_000  # from one call in the source
MOST_TOKENS_IN_ALL = 3_000_000
_INTERNAL = re.compile(
    r"\\(\w*@[\w@]*|futurelet|afterassignment|catcode|loop|mathpalette|If[A-Z]\w*|genfrac|qopname)"
)
_FOLLOWED = (r"\@ifnextchar", r"\@ifstar", r"\@undefined", r"\@ifpackageloaded", r"\IfFileExists")
_LAYOUT = re.compile(r"\\(\w+style|[,;:! ]|[bB]igg?[lr]?|left|right)\b|\\[,;:! ]|[\s{}]")


class Expander:
    r"""An environment's two ends come out as single tokens, such as ``\begin{align}``."""

    def __init__(self, warnings: list[str]) -> None:
        self.stream, self.scopes, self.warnings = Stream(), Scopes(), warnings
        self.conditionals = Conditionals(self.scopes, warnings, self.take, self._name)
        self._produced = self._produced_in_all = 0
        self._has_branched = self._is_defining = False

    @contextmanager
    def reading(self, tokens: Sequence[Token]) -> Iterator[None]:
        """Nothing reaches past these tokens for an argument."""
        outer, self.stream = self.stream, Stream(tokens)
        yield
        self.stream = outer

    def take(self) -> Token | None:
        """The next token that cannot be expanded."""
        while self.stream:
            token = self.stream.take()
            if token.text in (r"\begin", r"\end") and not self._is_defining:
                name = text_of(self.expanded(self.stream.argument())).strip()
                token = token._replace(text=f"{token.text}{{{name}}}", is_spaced=False)
            if not (token.is_command and self._expand(token)):
                return token
        return None

    def expanded(self, tokens: Sequence[Token]) -> list[Token]:
        r"""As the body of an \edef."""
        found: list[Token] = []
        was_defining, self._is_defining = self._is_defining, True
        with self.reading(tokens):
            while token := self.take():
                if token.text in (r"\noexpand", r"\unexpanded", r"\protect"):
                    found += self.stream.argument()
                else:
                    found.append(token)
        self._is_defining = was_defining
        return found

    def insert(self, tokens: list[Token]) -> None:
        self._produced_in_all += len(tokens)
        at_most(self._produced_in_all, MOST_TOKENS_IN_ALL, "the number of tokens that macros expand to")
        self.stream.push(tokens)

    def choose(self, test: Token, holds: bool | None) -> None:
        """One of the next two arguments."""
        then, otherwise = self.stream.argument(), self.stream.argument()
        if holds is None or test.doubt:
            self._has_branched = True
            self.conditionals.push_all([then, otherwise], test, self.stream)
        else:
            self.stream.push(then if holds else otherwise)

    def _expand(self, token: Token) -> bool:
        """One step, if there is one to take."""
        stream, name = self.stream, token.text
        macro = self.scopes.macros.get(name) if token.depth >= 0 else None
        if self.conditionals.opens(token, stream) or name == r"\unless" and stream:
            self._has_branched = True
            self.conditionals.follow(
                stream.take() if name == r"\unless" else token, stream, name == r"\unless"
            )
        elif name in ENDS and not macro:
            self.conditionals.close(token, stream)
        elif macro:
            return self._call(token, macro)
        elif name == r"\expandafter" and stream:
            held = stream.take()
            if stream and not self._expand(following := stream.take()):
                stream.push([following])
            stream.push([held])
        elif name == r"\csname":
            stream.push(in_doubt([self._name()._replace(file=token.file, line=token.line)], token.doubt))
        elif name == r"\detokenize":
            stream.push([token._replace(text=c.replace("\\", "/")) for c in text_of(stream.argument())])
        elif name == r"\mathchoice":
            self._choose_style(token)
        elif name in (r"\@ifnextchar", r"\@ifstar"):
            self._look_ahead(token)
        elif name == r"\ifthenelse" and not self._is_defining:
            test = stream.argument()
            is_compound = any(t.text.lower() in (r"\and", r"\or") for t in test)
            self.choose(token, None if is_compound else self.conditionals.holds(self.expanded(test)))
        else:
            return False
        return True

    def _name(self) -> Token:
        parts = []
        while (token := self.take()) and token.text != r"\endcsname":
            parts.append(token)
        doubts = (t.doubt or (doubt_of(t) if t.is_command else "") for t in parts)
        depth = max((t.depth for t in parts), default=0)
        return Token(
            "\\" + "".join(t.text for t in parts), "", 0, max(depth, 0), False, max(doubts, default="")
        )

    def _call(self, call: Token, macro: Macro) -> bool:
        if self._is_defining and (macro.is_protected or macro.stands_for) or macro.stands_for == call.text:
            return False
        if macro.stands_for in (r"\relax", *UNDEFINED):  # a package that is not read may fill it again
            return False
        if self._is_program(macro):
            self._pass_over(call, macro)
            return False
        if not call.depth:
            self._produced, self._has_branched = 0, False
        if macro.doubt and all(token.text != "#" for token in macro.body):  # another meaning may print them
            shown = "".join(f"#{k + 1}" for k in range(len(macro.parameters)))
            macro = replace(macro, body=(*macro.body, *written(shown)))
        found = macro.expanded(call, self.stream)
        self._produced += len(found)
        if call.depth > DEEPEST_MACRO or self._produced > MOST_EXPANDED_TOKENS:
            is_deep = call.depth > DEEPEST_MACRO
            cause = "calls itself" if is_deep else f"expands past {MOST_EXPANDED_TOKENS:,} tokens"
            fault = f"{call.place}: the macro {clip(call.text)} is recursive: it {cause}"
            if not (self._has_branched or macro.is_from_package):  # else TeX may find a way out
                raise LimitError(fault)
            self._pass_over(call, macro)
            found = [call._replace(depth=-1, doubt=fault)]
        doubt = call.doubt or macro.doubt
        self.insert(in_doubt(found or ([call._replace(text=r"\relax")] if doubt else []), doubt))
        return True

    def _is_program(self, macro: Macro) -> bool:
        """One that works through TeX's internals keeps its name, and so its usual meaning if it has one."""
        names = [token.text for token in macro.body if token.is_command]
        if macro.is_from_package:
            names = [name for name in names if name not in _FOLLOWED]
            return any(_INTERNAL.fullmatch(name) and not name.startswith(r"\if") for name in names)
        return any(
            _INTERNAL.fullmatch(n) and n not in self.scopes.macros and n not in _FOLLOWED for n in names
        )

    def _pass_over(self, call: Token, macro: Macro) -> None:
        """What it may define is in doubt from here on."""
        doubt = f"{call.place}: the macro {clip(call.text)} cannot be followed without running TeX"
        for first, second in pairwise((*macro.body, *written(" "))):
            setting = re.fullmatch(r"\\(.+)(true|false)", first.text)
            name = rf"\if{setting[1]}" if setting else second.text
            if (setting or first.text in (*DEFINERS, r"\let")) and name in self.scopes.macros:
                self.scopes.define(name, replace(self.scopes.macros[name], doubt=doubt))
        if not macro.is_from_package and re.search(r"(\$|\\\[|\\begin)[^$]*=", text_of(macro.body)):
            self.warnings.append(f"{doubt}, so its formulas were not read")

    def _choose_style(self, call: Token) -> None:
        branches = [self.stream.argument() for _ in STYLES]
        mode = SOME_STYLE if self._is_defining else self.scopes.mode
        if mode not in (WORDS, SOME_STYLE):
            found = branches[STYLES.index(mode)]
        else:
            forms = {_LAYOUT.sub("", text_of(self.expanded(branch))) for branch in branches}
            found = in_doubt(branches[1], doubt_of(call) if len(forms) > 1 else "")
        self.stream.push(found)

    def _look_ahead(self, test: Token) -> None:
        """One of two texts, by what comes next. A star is used up."""
        stream = self.stream
        wanted = "*" if test.text == r"\@ifstar" else stream.word()
        then, otherwise = stream.argument(), stream.argument()
        if stream.peek() == " ":
            stream.take()
        is_next = stream.accept("*") if test.text == r"\@ifstar" else stream.peek() == wanted
        stream.push(then if is_next else otherwise)
