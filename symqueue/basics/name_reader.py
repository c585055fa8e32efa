"""Reading the name of one symbol: its letter, accents, subscripts, labels and primes."""

import re
from collections.abc import Collection
from dataclasses import replace

from symqueue.basics import limits
from symqueue.basics.errors import LimitError
from symqueue.basics.letters import ACCENTS, BRACKETED, LABELLED, LETTER_COMMANDS, Name
from symqueue.basics.scanner import SPACE, Scanner

_ACCENT_COMMANDS = {f"\\{accent}": accent for accent in ACCENTS} | {
    r"\overline": "bar", r"\widehat": "hat", r"\widetilde": "tilde", r"\boldsymbol": "mathbf",
    r"\bm": "mathbf", r"\pmb": "mathbf", r"\textbf": "mathbf", r"\bf": "mathbf", r"\cal": "mathcal",
    r"\mathscr": "mathcal", r"\mathds": "mathbb", r"\mathbbm": "mathbb", r"\Bbb": "mathbb",
    r"\textsf": "mathsf", r"\sf": "mathsf",
}  # fmt: skip
WORD_COMMANDS = (
    r"\mathit", r"\mathrm", r"\mathtt", r"\text", r"\textit", r"\textrm", r"\texttt", r"\textup",
    r"\textnormal", r"\mbox", r"\hbox", r"\operatorname",
)  # fmt: skip
_USUAL_MACROS = (r"\Pr", r"\Prob", r"\P", r"\E", r"\Var", r"\var", r"\Cov", r"\cov", r"\partial")
FONT = "(?:" + "|".join(map(re.escape, WORD_COMMANDS)) + r")(?![A-Za-z])\*?"
_WORD = r"[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)*"
_STAR = r"\^\s*(?:\*|\\ast\b|\\star\b|\{\s*(?:\*|\\ast|\\star)\s*\})"
_COMMAND_PIECE = rf"\\(?:{'|'.join(sorted(LETTER_COMMANDS))}|min|max|ast|infty)(?![A-Za-z])"
_PIECE = rf"(?:[A-Za-z0-9*]|{_COMMAND_PIECE}|{FONT}\s*\{{\s*[A-Za-z0-9]+\s*\}}|\\rm\b)"
_RUN = rf"(?:{SPACE}*+{_PIECE})++{SPACE}*+"
_SCRIPTS = rf"{_RUN}(?:[-+,]{_RUN})*+"
_WORD_LABEL = (
    rf"\^\s*(\{{)?\s*(?:{FONT}\s*\{{\s*([A-Za-z]{{2,}})\s*\}}"
    r"|\\(?:rm\s+|(?=m[ia][nx]\b))([A-Za-z]{2,}))(?(1)\s*\})"
)


def _parts(scripts: str) -> list[str]:
    bare = re.sub(rf"{SPACE}|{FONT}|\\rm\b|[\\{{}}]", "", scripts)
    return [_in_order(part) for part in bare.replace("*", "ast").split(",")]


def _in_order(subscript: str) -> str:
    """One spelling for n+1 and 1+n."""
    terms = re.findall(r"[-+]\w+", f"+{subscript}")
    if len(terms) == 1 or any(len(term) > 9 for term in terms):
        return subscript
    number = sum(int(term) for term in terms if term[1:].isdigit())
    letters = sorted(term for term in terms if not term[1:].isdigit())
    ordered = "".join([*letters, f"{number:+}" if number or not letters else ""])
    return ordered[1:] if ordered.startswith("+") else subscript


def _with_label(name: Name, labels: list[str]) -> Name:
    return replace(name, subscripts=(*name.subscripts, LABELLED, *labels))


class NameReader:
    """`known` words are read whole, and `keywords` in any letter case and with spaces for underscores.

    With `splits_words`, plain text may write a product such as ``2ab`` with no sign.
    """

    def __init__(
        self,
        scanner: Scanner,
        known: Collection[str] = (),
        keywords: Collection[str] = (),
        splits_words: bool = False,
    ) -> None:
        self.scanner, self.known, self.splits_words = scanner, known, splits_words
        self._split_until = 0
        self._keywords = {word.replace("_", "").lower(): word for word in keywords}
        words = "|".join(w.replace("_", r"(?:\\?_|\s)*+") for w in sorted(keywords, key=len, reverse=True))
        self._keyword = rf"(?i:{words})(?![A-Za-z0-9_])"

    def comes_next(self) -> bool:
        coming = self.scanner.peek()
        return (
            (coming.isascii() and coming.isalpha())
            or coming[1:] in LETTER_COMMANDS
            or coming in _ACCENT_COMMANDS
            or coming in (*WORD_COMMANDS, *_USUAL_MACROS, r"\rm")
            or (coming == "{" and self._is_braced_name())
        )

    def _is_braced_name(self) -> bool:
        """Braces that only hold a name together, as in {B^*}' and {\\cal F}."""
        letter = rf"(?:[A-Za-z]|{_COMMAND_PIECE})"
        accent = "|".join(map(re.escape, _ACCENT_COMMANDS))
        head = rf"(?:(?:{accent}|{FONT})\s*(?:\{{\s*{letter}\s*\}}|{letter})|\\rm\s+[A-Za-z]+|{letter})"
        scripts = rf"(?:\s*(?:{_STAR}|'|_\s*(?:{_PIECE}|\{{{_SCRIPTS}\}})))*+"
        return bool(self.scanner.sees(rf"\{{(?!\s*\\(?:infty|min|max|ast)){SPACE}*+{head}{scripts}\s*\}}"))

    def read(self, depth: int = 0) -> Name:
        return self.scripts(self.head(depth))

    def head(self, depth: int = 0) -> Name:
        scanner = self.scanner
        coming = scanner.peek()
        if coming.isalpha():
            return self._as_keyword(f"({self._keyword})") or self._word()
        if scanner.typeset and (step := scanner.match(r"\\Delta\s*([a-z])(?![_A-Za-z])")):
            return Name("Delta", subscripts=(step[1],))  # one quantity, and no product
        if scanner.take(*_USUAL_MACROS):
            return Name(coming[1:], accents=("mathbb",) if len(coming) == 2 else ())
        if coming[1:] in LETTER_COMMANDS:
            return Name(scanner.take(coming)[1:])
        if depth > limits.NESTING:
            raise scanner.error(f"accents are nested past the limit of {limits.NESTING}", kind=LimitError)
        if scanner.take("{"):
            name = self.read(depth + 1)
            scanner.expect("}")
            return name
        if accent := scanner.take(*_ACCENT_COMMANDS):
            letter = scanner.match(r"[A-Za-z]") if scanner.is_latex else None
            name = Name(letter[0]) if letter else self.head(depth + 1)
            return replace(name, accents=(*name.accents, _ACCENT_COMMANDS[accent]))
        if upright := scanner.match(r"\\rm\s+([A-Za-z]+)"):
            return Name(upright[1])
        if not scanner.match(FONT):
            raise scanner.unexpected("a symbol")
        if keyword := self._as_keyword(rf"\{{\s*({self._keyword})\s*\}}"):
            return keyword
        word = scanner.match(r"\{\s*([A-Za-z][A-Za-z0-9]*(?:\\?_[A-Za-z0-9]+)*)\s*\}|([A-Za-z])")
        if not word:
            raise scanner.unexpected("one word in braces")
        return Name.of((word[1] or word[2]).replace("\\", ""))

    def _as_keyword(self, pattern: str) -> Name | None:
        found = self._keywords and self.scanner.at >= self._split_until and self.scanner.sees(pattern)
        if not found or found[1] in self.known:
            return None
        self.scanner.move_to(found.end())
        return Name.of(self._keywords[re.sub(r"[\W_]", "", found[1]).lower()])

    def _word(self) -> Name:
        scanner = self.scanner
        word = scanner.sees(_WORD)
        if not word:
            raise scanner.unexpected("a symbol")
        whole, letters = Name.of(word[0]), re.split(r"[\d_]", word[0])[0]
        if scanner.at >= self._split_until:
            is_one_name = len(letters) == 1 or letters in LETTER_COMMANDS or letters in self.known
            if str(whole) in self.known or not (scanner.is_latex or self._splits(letters, is_one_name)):
                scanner.move_to(word.end())
                return whole
            if is_one_name or (
                scanner.typeset and re.fullmatch(r"(?=.*[aeiou]).[a-z]{3,}|[A-Z]{4,}", letters)
            ):
                scanner.move_to(scanner.at + len(letters))
                if scanner.touches(r"\d(?!_|\\\{)") and letters not in self.known:
                    raise scanner.error(f"put _ before a subscript of {letters}, or * before a factor")
                return Name(letters)
            if re.match(r"[A-Za-z]{3,}_[A-Za-z]{3}", word[0]):
                scanner.move_to(word.end())
                return whole
            self._split_until = scanner.at + len(letters)
        scanner.move_to(scanner.at + 1)
        return Name(word[0][0])

    def _splits(self, letters: str, is_one_name: bool) -> bool:
        """Whether a word in plain text is a product: each of its letters is a symbol elsewhere."""
        if is_one_name or not self.splits_words:
            return False
        text = self.scanner.text
        if all(c in self.known or re.search(rf"(?<![A-Za-z_]){c}(?![A-Za-z])", text) for c in letters):
            return True
        if len(letters) <= 3 and "*" not in text:
            raise self.scanner.error(
                f"'{letters}' may be one symbol or a product; write {'*'.join(letters)} "
                f"or \\mathit{{{letters}}}"
            )
        return False

    def scripts(self, name: Name) -> Name:
        """The name with its scripts. A subscript that is more than letters, digits and signs is left."""
        scanner = self.scanner
        while (coming := scanner.peek()) in ("_", "'", "^"):
            if coming == "_":
                if name.subscripts and name.subscripts[0] != LABELLED:
                    raise scanner.error("a symbol has two subscripts; write them as _{i,j}")
                if not (subscripts := self._subscripts(name)):
                    break
                name = Name.of("_".join([name.stem, *subscripts, *name.subscripts]))  # before any label
            elif scanner.take("'"):
                name = Name.of(f"{name}_prime")
            elif primes := scanner.match(r"\^\s*(\\prime\b|\{(\s*(\\prime|'))+\s*\})"):
                name = Name.of(str(name) + "_prime" * len(re.findall("prime|'", primes[0])))
            elif marks := scanner.match(rf"{_STAR}|\^\s*\{{\s*(?:\*|\\ast)(?:\s*(?:\\prime|'))+\s*\}}"):
                name = Name.of(f"{name}_star" + "_prime" * len(re.findall("prime|'", marks[0])))
            elif str(name) == "e" or LABELLED in name.subscripts:
                break
            elif label := scanner.match(rf"\^\s*\{{{SPACE}*+\(({_RUN}(?:,{_SCRIPTS})?)\){SPACE}*+\}}"):
                name = _with_label(name, _parts(label[1]))
            elif (label := scanner.sees(_WORD_LABEL)) and "mathit" not in label[0]:
                scanner.move_to(label.end())
                name = _with_label(name, [label[2] or label[3]])
            else:
                break
        return name

    def _subscripts(self, name: Name) -> list[str]:
        scanner = self.scanner
        if braced := scanner.match(rf"_\s*\{{(?:({_SCRIPTS})|{SPACE}*+\(({_SCRIPTS})\){SPACE}*+)\}}"):
            return _parts(braced[1]) if braced[1] else [BRACKETED, *_parts(braced[2])]
        run = scanner.sees(r"_\s*([A-Za-z0-9]+(?:_[A-Za-z0-9]+)*)")
        if not run:
            piece = scanner.match(rf"_\s*({_PIECE})")
            return _parts(piece[1]) if piece else []
        text = run[1]
        if (
            not scanner.is_latex
            or len(text) == 1
            or text.isdigit()
            or str(Name.of(f"{name}_{text}")) in self.known
        ):
            scanner.move_to(run.end())
            return text.split("_")
        # TeX lowers one character. That is clearly meant in x_0h and x_nh_n, but not in p_SF.
        if not (scanner.typeset or re.match(r"\d[A-Za-z]|[A-Za-z]{2}_", scanner.text[run.start(1) :])):
            raise scanner.error(
                f"put braces round the subscript: _{{{text}}} or _{{{text[0]}}}", run.start(1)
            )
        scanner.move_to(run.start(1) + 1)
        return [text[0]]
