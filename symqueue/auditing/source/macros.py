"""Macros: reading their definitions, and one step of their expansion."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from symqueue.auditing.source.tokens import Stream, Token, text_of, written


@dataclass(frozen=True)
class Parameter:
    """An optional one has a `default`. A delimited one has the `ending` that follows it."""

    default: tuple[Token, ...] | None = None
    ending: tuple[str, ...] = ()

    def read(self, stream: Stream) -> list[Token]:
        if self.ending:
            found = Stream(tokens := stream.until(*self.ending))
            inside = found.until("}") if found.peek() == "{" and found.take() else tokens
            return tokens if found else inside  # TeX takes off braces round the whole
        if self.default is None:
            return stream.argument()
        given = stream.optional()
        return list(self.default) if given is None else given


@dataclass(frozen=True)
class Macro:
    r"""`opening` must follow its name. A paired delimiter `takes_size`: a star or an option, to be dropped.

    \edef leaves one that `is_protected`. A `doubt` says why the name may have another meaning.
    """

    body: tuple[Token, ...]
    parameters: tuple[Parameter, ...] = ()
    opening: tuple[str, ...] = ()
    takes_size: bool = False
    is_protected: bool = False
    is_long: bool = False
    is_from_package: bool = False
    doubt: str = ""

    @staticmethod
    def alias(name: str) -> "Macro":
        """The meaning that TeX, or a package that is not read, gives to this name."""
        return Macro((Token(name, "", 0, -1),))

    @property
    def stands_for(self) -> str:
        """The name of which it is an alias, if it is one."""
        return self.body[0].text if len(self.body) == 1 and self.body[0].depth < 0 else ""

    def expanded(self, call: Token, stream: Stream) -> list[Token]:
        """The body takes the place of the call. The arguments keep their own lines."""
        if self.takes_size and not stream.accept("*"):
            stream.optional()
        for text in self.opening:
            stream.accept(text)
        arguments = [parameter.read(stream) for parameter in self.parameters]
        found, body = list[Token](), iter(self.body)
        for token in body:
            if token.text == "#" and (token := next(body, token)).text in "123456789"[: len(arguments)]:
                given = arguments[int(token.text) - 1]
                found += [t if t.depth < 0 else t._replace(depth=max(t.depth, call.depth + 1)) for t in given]
            else:
                depth = -1 if token.depth < 0 else call.depth + 1
                found.append(Token(token.text, call.file, call.line, depth, token.is_spaced, token.doubt))
        if found and call.is_spaced and not arguments and found[-1].text != "$":
            found[-1] = found[-1]._replace(is_spaced=True)
        return found


Definitions = Iterator[tuple[str, Macro]]


def _latex_parameters(stream: Stream) -> tuple[Parameter, ...]:
    count, default = text_of(stream.optional() or []).strip(), stream.optional()
    required = [Parameter()] * (int(count) if count in tuple("123456789") else 0)
    return tuple(required if default is None else [Parameter(tuple(default)), *required[1:]])


def _new_command(stream: Stream) -> Definitions:
    is_long = not stream.accept("*")
    name, parameters = stream.word(), _latex_parameters(stream)
    has_option = any(parameter.default is not None for parameter in parameters)
    yield name, Macro(tuple(stream.argument()), parameters, is_protected=has_option, is_long=is_long)


def _robust_command(stream: Stream) -> Definitions:
    yield from ((name, replace(macro, is_protected=True)) for name, macro in _new_command(stream))


def _document_command(stream: Stream) -> Definitions:
    name, letters, body = stream.word(), Stream(stream.argument()), tuple(stream.argument())
    parameters = []
    while letters:
        if (letter := letters.take().text) in "mO":
            parameters.append(Parameter(tuple(letters.argument()) if letter == "O" else None))
        elif letter not in " +":
            yield name, Macro.alias(name)
            return
    yield name, Macro(body, tuple(parameters), is_protected=True)


def _def(stream: Stream) -> Definitions:
    name, groups = stream.word(), [list[str]()]
    while stream and stream.peek() != "{":
        if (text := stream.take().text) != "#":
            groups[-1].append(text)
        elif stream.peek().isdigit():
            stream.take()
            groups.append([])
    parameters = tuple(Parameter(ending=tuple(ending)) for ending in groups[1:])
    yield name, Macro(tuple(stream.argument()), parameters, tuple(groups[0]))


def _new_if(stream: Stream) -> Definitions:
    name = stream.word()
    yield name, Macro.alias(r"\iffalse")
    for value in ("true", "false"):
        setting = (Token(r"\let", "", 0), Token(name, "", 0), Token(rf"\if{value}", "", 0))
        yield f"\\{name[3:]}{value}", Macro(setting)


def _math_operator(stream: Stream) -> Definitions:
    stream.accept("*")
    name, body = stream.word(), stream.argument()
    is_plain = any(token.is_command and token.text[1:].isalpha() for token in body)
    yield name, Macro(tuple(body) if is_plain else (*written(r"\operatorname{"), *body, *written("}")))


def _paired_delimiter(stream: Stream) -> Definitions:
    name, left, right = stream.word(), stream.word(), stream.word()
    yield name, Macro(written(rf"\left{left} #1 \right{right} "), (Parameter(),), takes_size=True)


def _new_environment(stream: Stream) -> Definitions:
    """Unless it opens mathematics it keeps its name, which marks a scope."""
    stream.accept("*")
    name, parameters = stream.word(), _latex_parameters(stream)
    opening, closing = stream.argument(), stream.argument()
    begin, end = rf"\begin{{{name}}}", rf"\end{{{name}}}"
    words = text_of(opening)
    if re.fullmatch(r"\s*(\\expandafter\s*)?\\(comment|verbatim)\s*", words):
        yield begin, Macro((), (*parameters, _contents(name)))
        return
    if words.count("$") % 2 == 0 and not re.search(
        r"\\\[|\$\$|\\begin\{(equation|align|eqnarray|gather|multline|array|[pb]?matrix|cases|split)", words
    ):
        opening, closing = [*Macro.alias(begin).body, *opening], [*closing, *Macro.alias(end).body]
    yield begin, Macro(tuple(opening), parameters)
    yield end, Macro(tuple(closing))


def _hidden_environment(stream: Stream) -> Definitions:
    name = stream.word()
    yield rf"\begin{{{name}}}", Macro((), (_contents(name),))


def _collecting_environment(stream: Stream) -> Definitions:
    name = stream.word()
    parameters = (*_latex_parameters(stream), _contents(name))[:9]
    parts = (written(f"#{len(parameters)}") if t.text == r"\BODY" else [t] for t in stream.argument())
    yield rf"\begin{{{name}}}", Macro(tuple(token for part in parts for token in part), parameters)


def _contents(environment: str) -> Parameter:
    return Parameter(ending=(r"\end", "{", *environment, "}"))


def _shown_environment(stream: Stream) -> Definitions:
    name = rf"\begin{{{stream.word()}}}"
    yield name, Macro.alias(name)


DEFINERS: dict[str, Callable[[Stream], Definitions]] = {
    **dict.fromkeys((r"\newcommand", r"\renewcommand", r"\providecommand"), _new_command),
    **{rf"\{verb}DocumentCommand": _document_command for verb in ("New", "Renew", "Declare", "Provide")},
    **dict.fromkeys((r"\def", r"\gdef", r"\edef", r"\xdef"), _def),
    **dict.fromkeys((r"\newenvironment", r"\renewenvironment"), _new_environment),
    r"\DeclareRobustCommand": _robust_command,
    r"\newif": _new_if,
    r"\DeclareMathOperator": _math_operator,
    r"\DeclarePairedDelimiter": _paired_delimiter,
    **dict.fromkeys((r"\NewEnviron", r"\RenewEnviron"), _collecting_environment),
    r"\excludecomment": _hidden_environment,
    r"\includecomment": _shown_environment,
}
