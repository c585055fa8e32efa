"""The tokens that TeX would set: files are included, and definitions and options take effect."""

import re
from dataclasses import replace
from pathlib import Path

from symqueue.auditing.source.conditionals import UNDEFINED, WITH_ARGUMENTS, doubt_of
from symqueue.auditing.source.expanding import Expander
from symqueue.auditing.source.including import Files, is_published, shown_path
from symqueue.auditing.source.macros import DEFINERS, Macro
from symqueue.auditing.source.numbering import COUNTING, Counters
from symqueue.auditing.source.scopes import DISPLAYS
from symqueue.auditing.source.tokens import PARAGRAPH, Token, in_doubt, is_package, text_of, written
from symqueue.basics.errors import InputError
from symqueue.basics.progress import pulse

_INPUTS = (r"\input", r"\include", r"\subfile", r"\InputIfFileExists")
_IMPORTS = (r"\import", r"\subimport", r"\inputfrom", r"\subinputfrom", r"\includefrom", r"\subincludefrom")
_PACKAGES = {
    r"\usepackage": ".sty",
    r"\RequirePackage": ".sty",
    r"\documentclass": ".cls",
    r"\LoadClass": ".cls",
}
_PREFIXES = (r"\global", r"\long", r"\protected", r"\outer")
_LETS = (r"\let", r"\LetLtxMacro", r"\NewCommandCopy", r"\RenewCommandCopy", r"\DeclareCommandCopy")
_SILENT = (r"\xspace", r"\relax", r"\protect", r"\noexpand", r"\begingroup", r"\endgroup", r"\ignorespaces")
# A class may change how these look, but they mean what they always do.
_FRAME = re.compile(
    r"\\(begin|end|[\[\]()\\]|par|item|label|(eq)?ref|chapter|(sub)*section"
    r"|caption|footnote|maketitle|expandafter|(begin|end)\{(document|tabular)\})"
)
_LATEX = r"""
\def\empty{}\def\@empty{}\def\space{ }\long\def\@gobble#1{}\long\def\@firstofone#1{#1}
\long\def\@firstoftwo#1#2{#1}\long\def\@secondoftwo#1#2{#2}\def\@nameuse#1{\csname#1\endcsname}
\def\@namedef#1{\expandafter\def\csname#1\endcsname}\let\csdef\@namedef\let\csuse\@nameuse
\def\appto#1#2{\edef#1{\expandafter\unexpanded\expandafter{#1#2}}}\def\g@addto@macro{\global\appto}
\def\@ifundefined#1#2#3{\expandafter\ifx\csname#1\endcsname\relax#2\else#3\fi}
\def\newboolean#1{\expandafter\newif\csname if#1\endcsname}\let\newbool\newboolean
\def\provideboolean#1{\@ifundefined{if#1}{\newboolean{#1}}{}}
\def\setboolean#1#2{\csname#1#2\endcsname}\let\setbool\setboolean\def\ifbool#1{\ifthenelse{\boolean{#1}}}
\def\booltrue#1{\setbool{#1}{true}}\def\boolfalse#1{\setbool{#1}{false}}
\def\newtoggle#1{\newbool{TOGGLE#1}}\def\settoggle#1{\setbool{TOGGLE#1}}\def\iftoggle#1{\ifbool{TOGGLE#1}}
\def\notbool#1{\ifthenelse{\not\boolean{#1}}}\def\nottoggle#1{\notbool{TOGGLE#1}}
\def\ifblank#1{\ifthenelse{\isempty{#1}}}\let\ifstrempty\ifblank
\def\toggletrue#1{\booltrue{TOGGLE#1}}\def\togglefalse#1{\boolfalse{TOGGLE#1}}
"""


class Typesetter:
    def __init__(self, files: Files) -> None:
        self.files, self.expander = files, Expander(files.warnings)
        self.scopes = self.expander.scopes
        self._set: list[Token] = []
        self._open: list[str] = []
        self._loaded: dict[str, list[str]] = {}  # each package and class, with its options
        self._counters = Counters(self.scopes.macros, self._loaded)
        self._class_options: list[str] = []
        self._options: dict[tuple[str, str], list[Token]] = {}
        self._prefixes: set[str] = set()
        self._at_begin: list[Token] = []
        self._begun_in: set[str] = set()
        self._only: list[str] | None = None
        self._is_over = False
        self._run(list(written(_LATEX)), "")

    def tokens(self, path: Path) -> list[Token]:
        self._set, self._is_over = [], False
        self._include(path, Token("", "", 0))
        return self._set

    def transcribed(self, tokens: list[Token]) -> list[Token]:
        self._set, self._is_over = [], False
        self._run(tokens, "")
        return self._set

    @property
    def _is_in_package(self) -> bool:
        return any(map(is_package, self._open))

    def _run(self, tokens: list[Token], file: str) -> None:
        self._open.append(file)
        with self.expander.reading(tokens):
            while not self._is_over and (token := self.expander.take()):
                if not (token.is_command and self._obey(token)):
                    self._put(token)
                if token.text not in (*_PREFIXES, " "):
                    self._prefixes.clear()
            if (start := self.expander.stream.unclosed) and not self._is_in_package:
                self.files.warnings.append(f"{start.place}: this argument has no end, so text may be lost")
        self._open.pop()

    def _put(self, token: Token) -> None:
        self.scopes.follow(token)
        if token.text in _SILENT and not token.doubt or self._is_in_package:
            return
        self._set.append(token._replace(text=" ", is_spaced=False) if token.text in _SILENT else token)
        if token.is_command:
            pulse()
            self._counters.follow(self._set, self.expander.stream.peek())

    def _obey(self, token: Token) -> bool:
        """Whether it is a command that sets nothing itself."""
        stream, name = self.expander.stream, token.text
        if name in _PREFIXES:
            self._prefixes.add(name)
        elif name in DEFINERS:
            for defined, macro in DEFINERS[name](stream):
                self._define(token, defined, self._made(name, macro))
        elif name in COUNTING:
            self._counters.obey(token, stream)
        elif name in _LETS:
            self._let(token)
        elif name in _INPUTS or name in _IMPORTS:
            self._input(token)
        elif name in _PACKAGES:
            self._load(token)
            return name != r"\documentclass"
        elif name in (r"\DeclareOption", r"\ExecuteOptions", r"\ProcessOptions"):
            self._option(name)
        elif name == r"\includeonly":
            self._only = self._list(stream.argument())
        elif name == r"\AtBeginDocument" and not self._begun_in:
            self._at_begin += in_doubt(stream.argument(), token.doubt)
        elif name == r"\begin{document}":
            self._begin(token)
        elif name in (r"\endinput", r"\end{document}"):
            self._end(token)
        elif name == r"\@ifpackageloaded":
            self.expander.choose(token, stream.word() + ".sty" in self._loaded or None)
        elif name == r"\opt" and "optional.sty" in self._loaded:
            wanted, text = set(self._list(stream.argument())), stream.argument()
            stream.push(text if wanted & {*self._loaded["optional.sty"], *self._class_options} else [])
        elif name == r"\IfFileExists":
            self.expander.choose(token, bool(self.files.find(stream.word(), "", token, False)) or None)
        elif WITH_ARGUMENTS.fullmatch(name) or re.fullmatch(r"\\if..+", name):
            tested = stream.argument() if stream.peek()[:1] == "\\" else []
            stream.push(in_doubt([*written(r"\relax"), *tested[1:], *stream.arguments()], doubt_of(token)))
        else:
            return False
        return True

    def _made(self, definer: str, macro: Macro) -> Macro:
        if definer in (r"\edef", r"\xdef"):
            macro = replace(macro, body=tuple(self.expander.expanded(macro.body)))
        return replace(
            macro,
            is_long=macro.is_long or r"\long" in self._prefixes,
            is_protected=macro.is_protected or r"\protected" in self._prefixes,
            is_from_package=self._is_in_package,
        )

    def _let(self, token: Token) -> None:
        stream = self.expander.stream
        name = stream.word()
        stream.accept("=")
        stream.accept(" ")
        is_brace = token.text == r"\let" and stream.peek() in ("{", "}")
        for meaning in [stream.take()] if is_brace else stream.argument()[:1]:
            macro = self.scopes.macros.get(meaning.text) if meaning.depth >= 0 else None
            self._define(
                token._replace(doubt=token.doubt or meaning.doubt), name, macro or Macro.alias(meaning.text)
            )

    def _define(self, definer: Token, name: str, macro: Macro) -> None:
        earlier = self.scopes.macros.get(name)
        is_free = earlier is None or earlier.stands_for in (r"\relax", *UNDEFINED)
        is_display = DISPLAYS.fullmatch(name.replace("end", "begin", 1))
        if not name.startswith("\\") or _FRAME.fullmatch(name) or is_display:
            return
        if definer.text.lower().startswith(r"\provide") and not is_free:
            return
        if macro.is_from_package and "{" in name and Token(name, "", 0, -1) in macro.body:
            macro = Macro.alias(name)  # a package's environment for words only changes their look
        if earlier is None and name == self.expander.conditionals.asked_for:  # as \providecommand does
            macro = replace(macro, body=tuple(token._replace(doubt="") for token in macro.body))
        elif definer.doubt:
            macro = replace(macro, doubt=definer.doubt)
        self.scopes.define(name, macro, r"\global" in self._prefixes or definer.text in (r"\gdef", r"\xdef"))

    def _list(self, tokens: list[Token]) -> list[str]:
        return [item.strip() for item in text_of(self.expander.expanded(tokens)).split(",")]

    def _input(self, call: Token) -> None:
        stream, folder = self.expander.stream, []
        if call.text in _IMPORTS:
            stream.accept("*")
            folder = stream.argument()
        is_braced = stream.peek() == "{"
        parts = stream.argument()
        while not is_braced and stream.peek().strip()[:1] not in ("", "\\", "}"):
            parts.append(stream.take())
        names = [
            "".join(t.text for t in self.expander.expanded(x)).strip().strip('"') for x in (folder, parts)
        ]
        if call.text == r"\include" and self._only is not None and names[1] not in self._only:
            self.files.warnings.append(rf"{call.place}: \includeonly leaves out {names[1]}")
            return
        call = call._replace(doubt=max(token.doubt for token in (call, *self.expander.expanded(parts))))
        is_needed = not self._is_in_package and call.text != r"\InputIfFileExists"
        path = self.files.find(str(Path(*names)), ".tex", call, is_needed, call.text.startswith(r"\sub"))
        if call.text == r"\InputIfFileExists":
            self.expander.choose(call, bool(path) or None)
        if path:
            self._include(path, call)

    def _load(self, call: Token) -> None:
        stream, ending = self.expander.stream, _PACKAGES[call.text]
        options = self._list(stream.optional() or [])
        if call.text == r"\documentclass":
            self._class_options += options
        for name in self._list(stream.argument()):
            if Path(name).name + ending not in self._loaded:
                self._loaded[Path(name).name + ending] = options
                path = self.files.find(name, ending, call, is_needed=False)
                if path and path.suffix == ending and not is_published(path):
                    with self.scopes.sealed():
                        self._include(path, call)

    def _option(self, command: str) -> None:
        stream, file = self.expander.stream, self._open[-1]
        is_starred = stream.accept("*")
        if command == r"\DeclareOption":
            name = "*" if is_starred else stream.word()
            self._options[file, name] = stream.argument()
            return
        if command == r"\ExecuteOptions":
            names = self._list(stream.argument())
        else:
            names = [*self._class_options, *self._loaded.get(Path(file).name, [])]
            names = names if is_starred else [n for f, n in self._options if f == file and n in names]
        self.expander.insert([token for name in names for token in self._options.get((file, name), [])])

    def _include(self, path: Path, call: Token) -> None:
        name = shown_path(path)
        if name not in self._open:
            tokens = self.files.tokens(path, is_package(name) or self._is_in_package)
            self._run(in_doubt(tokens, call.doubt), name)
        elif not (call.doubt or self._is_in_package):
            raise InputError(f"{call.place}: {name} includes itself, so the paper has no end")

    def _begin(self, token: Token) -> None:
        self._begun_in.add(self._open[-1])
        hooks, self._at_begin = self._at_begin, []
        self._run(hooks, "hooks.sty" if any(is_package(t.file) for t in hooks) else "")
        self._put(token)

    def _end(self, token: Token) -> None:
        """A file that begins a document of its own, as a figure may, ends only itself."""
        stream, is_input = self.expander.stream, token.text == r"\endinput"
        if token.doubt and is_input and not self._begun_in:
            return  # a guard against being read twice
        rest = stream.rest()
        if token.doubt:
            stream.push(in_doubt(rest, token.doubt))
        elif is_input:
            stream.push([t for t in rest if t.line == token.line and t.text != PARAGRAPH])
        elif not self._is_in_package:
            self._is_over = self._open[-1] not in self._begun_in
